"""Choose the column, block or sheet of a scenario file that gives each series, and say what was chosen."""

import difflib
import warnings
from pathlib import Path
from typing import NamedTuple

from cdcjax.errors import SettingsError, refuse
from cdcjax.readers.scenarios.meaning import Meaning
from cdcjax.readers.scenarios.series import RANGES, Series
from cdcjax.readers.scenarios.spool import Spool
from cdcjax.readers.series_names import INDICES, listed, plain, same_name, saying, series_in, typed

FORMS = (*RANGES, *INDICES)


class Source(NamedTuple):
    """Where a series is in the file."""

    spool: Spool
    column: int
    name: str
    field: str
    """What the user's map or our own name calls it. It is empty if only the words of its name say."""


def stated_field(name: str, named: dict[str, str]) -> str:
    """Return the field that the user's map, or else our own name for it, gives a series.

    It is empty if neither does.
    """
    given = [field for field in FORMS if field in named and same_name(named[field], name)]
    mapped = {INDICES.get(field, field) for field in named}
    own = [field for field in FORMS if same_name(field, name) and INDICES.get(field, field) not in mapped]
    return next(iter(given + own), "")


def choose(
    file: Path, spools: list[Spool], named: dict[str, str], meaning: Meaning, unread: list[str], wanted: list[str]
) -> dict[str, Source]:
    """Choose a source for each of the `wanted` series that the file has. The other names are added to `unread`."""
    found = [
        Source(spool, column, name, stated_field(name, named))
        for spool in spools
        for column, name in enumerate(spool.titles)
    ]
    headings = [name for name in unread if not name.startswith("sheet ")]
    names = listed([*(source.name for source in found), *headings]) or "(no names)"
    refuse(
        f"{file} has no series named {named[field]!r}. Give economy.columns.{field} one of: {names}."
        for field in FORMS
        if field in named and not any(source.field == field for source in found)
    )
    chosen = {}
    for series in wanted:
        options = _options(series, found, meaning)
        if len(options) > 1:
            raise SettingsError(f"{file} has {len(options)} series that could be {series}. {_advice(series, options)}")
        if options:
            chosen[series] = options[0]
    unread += [source.name for source in found if source not in chosen.values()]
    lacking = [field for field in FORMS if INDICES.get(field, field) in set(wanted) - set(chosen)]
    refuse(
        f"{file} has a column {name}, which looks like {close[0]}. Rename it, or map it in economy.columns."
        for name in unread
        if (close := difflib.get_close_matches(plain(name).replace(" ", "_"), lacking, n=1, cutoff=0.8))
        and (close[0] == "real_yield" or not saying("real", [name]))  # Renaming real pay would make it nominal.
    )
    if "stock_return" not in chosen:
        raise SettingsError(
            f"{file} has no stock_return or stock_index. Add one, or give economy.columns.stock_return (or "
            f".stock_index, for levels) one of: {names}."
        )
    refuse(
        f"{file}: column {name} may give {series}. To read it, set 'economy.columns.{series}={typed(name)}'"
        f"{'' if series == 'real_yield' else ', or .' + series.replace('growth', 'index') + ' for levels'}. To use the "
        f"long-term value instead, set economy.columns.{series}=null."
        for name in headings
        if (series := series_in(name)) and series in lacking
    )
    return chosen


def _options(series: str, found: list[Source], meaning: Meaning) -> list[Source]:
    if stated := [source for source in found if INDICES.get(source.field, source.field) == series]:
        return stated
    free = [source for source in found if not source.field]
    guessed = [source for source in free if series_in(source.name) == series]
    if series != "stock_return":
        return guessed
    if not any(series_in(source.name) for source in found):
        return free
    # Of a nominal and a real column, or a simple and a log one, the keys say which is meant.
    return [source for source in guessed if meaning.agrees_with(source.name)] or guessed


def _advice(series: str, options: list[Source]) -> str:
    sheets = dict.fromkeys(source.spool.place.rpartition(", sheet ")[2] for source in options)
    headings = dict.fromkeys(source.name for source in options)
    keys = []
    if len(sheets) > 1:
        keys.append(f"economy.sheet (one of: {'; '.join(sheets)})")
    if len(headings) > 1:
        index = next((f", or .{index} for levels" for index in INDICES if INDICES[index] == series), "")
        keys.append(f"economy.columns.{series} (one of: {listed(headings)}){index}")
    return f"Choose with {' or '.join(keys)}." if keys else "Remove all but one."


def warn_of_choices(file: Path, parts: tuple[Series, ...], sources: dict[str, Source], unread: list[str]) -> None:
    """Warn of each series that was known by its words alone, and of everything that was left out."""
    guesses = [
        f"{part.title} as {part.name}{' (from levels)' if part.is_index else ''}"
        f"{' (in per cent)' if part.divisor > 1 else ''}"
        for part in parts
        if part.title and not sources[part.name].field
    ]
    if guesses:
        warnings.warn(f"{file}: reading {', '.join(guesses)}. To choose otherwise, set economy.columns.", stacklevel=4)
    if ignored := listed(unread):
        absent = ", ".join(series for series in RANGES if series not in sources)
        instead = f", and using long-term values for {absent}" if absent else ""
        warnings.warn(f"{file}: ignoring {ignored}{instead}.", stacklevel=4)
