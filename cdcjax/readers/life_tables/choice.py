"""Which of a file's life tables the `mortality.` keys mean."""

import contextlib
import dataclasses
import itertools
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cdcjax.errors import SettingsError
from cdcjax.readers.life_tables import headings
from cdcjax.readers.life_tables.layouts import Candidate
from cdcjax.readers.numerals import is_number, parse_number
from cdcjax.readers.where import setting

_PREFERRED_KINDS = "qlmp"
_OVERRULE = (
    " If a heading misleads, name it with mortality.column and give mortality.kind: q (probabilities of death), "
    "m (central rates), l (survivors) or p (probabilities of surviving a year)."
)
_UNQUALIFIED = {"male", "female", "total"}
# Ever fuller ways to name a column.
_COLUMN_NAMES: list[Callable[[Candidate], str]] = [
    lambda each: each.label,
    lambda each: each.column,
    lambda each: f"{each.label} {each.column}",
    lambda each: f"{each.label} {each.group} {each.column}",
]


def choose(columns: list[Candidate], file: Path, given: dict[str, Any], kind: str | None) -> Candidate:
    is_stated = kind is not None and "column" in given
    columns = [_without_false_kind(each, is_stated=is_stated) for each in columns]
    found = [each for each in columns if each.kind != "other"]
    if not any(each.kind for each in found) and (pairs := _with_exposures(columns)):
        rates = [each for each in found if not headings.count_in(f"{each.column} {each.context}")]
        rates = [each for each in rates if any(re.match(r"0?[.,]\d", value) for *_, value in each.cells)]
        found = pairs + found if "column" in given else rates or pairs
    if not found or kind == "p" or "column" in given:
        found += [dataclasses.replace(each, kind="p") for each in columns if _is_survival(each)]
    others = list(dict.fromkeys(each.column for each in columns if each.kind == "other"))
    if not found:
        place = f"{file}, sheet {given['sheet']}" if "sheet" in given else file
        only = f", only {', '.join(others)[:200]}" if others else ""
        raise SettingsError(
            f"{place} has no life table{only}. Give a column headed age, with a row for each "
            "single age, and beside it one of death rates or survivors, such as qx, or deaths and exposures."
            f"{_OVERRULE if others else ''}"
        )
    if given.get("column") in others and given["column"] not in (each.column for each in found):
        raise SettingsError(
            f"mortality.column={given['column']} holds neither death rates nor survivors. "
            f"Choose from: {_options(found, 'column')}."
        )
    for key, narrow in (("sex", _of_sex), ("year", _of_year), ("column", _of_column), ("kind", _of_kind)):
        if key in given:
            # YAML reads yes and no as truth values.
            wanted = ("no", "yes")[given[key]] if isinstance(given[key], bool) else str(given[key])
            if not (kept := narrow(found, kind if key == "kind" and kind else wanted)):
                raise SettingsError(f"mortality.{key}={given[key]} does not match {file}, {_instead(found, key)}")
            found = kept
    chosen = _only(found, file, given)
    if "sex" in given and not chosen.sex:
        warnings.warn(
            f"{file} does not say whose rates it holds, so mortality.sex={given['sex']} chose nothing and is not "
            "confirmed. Check the table, then drop the key or name the sex in its heading.",
            stacklevel=3,
        )
    return chosen


def _numbers(candidate: Candidate) -> list[float]:
    """Return those of a column's values that can be read, in order of age."""
    found = []
    for _, age, text in candidate.cells:
        with contextlib.suppress(ValueError):
            if is_number(text) and (number := headings.age_in(age)):
                found.append((number[0], parse_number(text, candidate.mark)))
    return [value for _, value in sorted(found)]


def _without_false_kind(candidate: Candidate, *, is_stated: bool) -> Candidate:
    """Drop the kind that a column's words suggest, if the user's keys or rising values contradict it.

    A word such as "survivor" may say whose rates they are, and not that they count survivors.
    """
    if candidate.kind not in ("l", "other") or headings.has_symbol(f"{candidate.column} {candidate.label}"):
        return candidate
    values = _numbers(candidate) if candidate.kind == "l" else []
    is_rising = bool(values) and values[-1] > values[len(values) // 2] > 0
    return dataclasses.replace(candidate, kind=None) if is_stated or is_rising else candidate


def _is_survival(candidate: Candidate) -> bool:
    """Whether a column holds chances of survival. It must hold fractions, since Px also stands for population."""
    is_named = candidate.kind == "other" and headings.is_survival(f"{candidate.column} {candidate.context}")
    return is_named and any(0 < value <= 1 for value in _numbers(candidate)[:1])


def _instead(found: list[Candidate], key: str) -> str:
    options = _options(found, key)
    if key == "year" and not options:
        texts = (text for each in found for text in (each.column, each.group, each.sheet, each.title))
        spans = (span for text in texts for span in re.findall(r"\d{4}(?:[-–]\d+)?", text) if headings.years_in(span))
        options = "; ".join(dict.fromkeys(spans))[:600]
    if key == "sex" and not any(each.sex for each in found):
        options = ""
    return f"which has: {options}. Give one of those." if options else f"which names no {key}. Drop the key."


def _of_sex(found: list[Candidate], sex: str) -> list[Candidate]:
    wanted = headings.sex_in(sex, initials=True) or sex.strip().casefold()
    if wanted in ("male", "female") and not any(candidate.sex for candidate in found):
        return found
    return [candidate for candidate in found if candidate.sex == wanted]


def _of_year(found: list[Candidate], year: str) -> list[Candidate]:
    """Keep the tables for exactly this year or period, or else those whose period contains the year."""
    wanted = headings.years_in(year)
    for field in ("year", "column", "group", "sheet", "title"):
        years = [headings.years_in(getattr(candidate, field)) for candidate in found]
        if any(years):
            pairs = list(zip(found, years, strict=True))
            exact = [candidate for candidate, covered in pairs if wanted and covered == wanted]
            return exact or [candidate for candidate, covered in pairs if len(wanted) == 1 and wanted <= covered]
    return [candidate for candidate in found if candidate.year == year]


def stated_year(candidate: Candidate) -> float | None:
    """The middle of the year or the unbroken period that the file states for a table, if it states one."""
    texts = candidate.year, candidate.column, candidate.group, candidate.sheet, candidate.title
    years = next(filter(None, map(headings.years_in, texts)), None)
    if not years or max(years) - min(years) >= len(years):
        return None
    return (min(years) + max(years)) / 2


def _of_column(found: list[Candidate], column: str) -> list[Candidate]:
    """Keep the tables whose names match `column` most closely. A name with no sub-group means the total."""
    spelt = headings.words(column)
    wanted = set(spelt)

    def closeness(candidate: Candidate) -> int:
        own = set(headings.words(candidate.column))
        whole = own | set(headings.words(f"{candidate.group} {candidate.label}"))
        tests = [
            wanted <= whole | {candidate.sex},
            wanted <= whole and own - _UNQUALIFIED == wanted - _UNQUALIFIED,
            wanted in (own, whole),
            any(spelt == headings.words(name(candidate)) for name in _COLUMN_NAMES),
            candidate.column.casefold() == column.strip().casefold(),
        ]
        return max((rank for rank, passed in enumerate(tests, 1) if passed and wanted), default=0)

    best = max(map(closeness, found))
    return [candidate for candidate in found if best and closeness(candidate) == best]


def _of_kind(found: list[Candidate], kind: str) -> list[Candidate]:
    return [each for each in found if each.kind == kind] or [each for each in found if each.kind is None]


def _only(found: list[Candidate], file: Path, given: dict[str, Any]) -> Candidate:
    ultimate = [candidate for candidate in found if not candidate.is_select]
    if not ultimate and "column" not in given:
        raise SettingsError(f"{file} has only select rates. Give ultimate ones, or choose one with mortality.column.")
    found = ultimate or found

    def table_of(candidate: Candidate) -> tuple[object, ...]:
        rest = headings.subject(f"{candidate.label} {candidate.group} {candidate.column}")
        return (
            candidate.sheet,
            candidate.year,
            candidate.sex,
            (not candidate.label and candidate.cells[0][0]),
            *rest,
        )

    # qx, lx and mx of one table say the same thing, and qx says it directly.
    best: dict[tuple[object, ...], int] = {}
    for candidate in found:
        if candidate.kind:
            best[table_of(candidate)] = min(best.get(table_of(candidate), 3), _PREFERRED_KINDS.index(candidate.kind))
    found = [each for each in found if not each.kind or _PREFERRED_KINDS.index(each.kind) == best[table_of(each)]]
    if len(found) == 2 and {each.kind for each in found} == {"l"} and len(set(map(table_of, found))) == 1:
        # Where capitals do not tell lx from Lx, survivors start at a round number.
        found = [each for each in found if re.fullmatch(r"10[0,. ]*|1e.*", each.cells[0][2])] or found
    if len(found) == 1:
        return found[0]
    if len({each.sheet for each in found if each.kind}) > 1:  # Other sheets are then workings.
        found = [each for each in found if each.kind]
    choices: list[str] = []
    told: list[tuple[str, ...]] = [()] * len(found)
    for key in ("sheet", "year", "sex", "column"):
        names = _names(found, key, told)
        if len(set(further := [(*old, new) for old, new in zip(told, names, strict=True)])) > len(set(told)) and all(
            names
        ):
            choices = [*choices, f"mortality.{key} (one of: {_listed(names, key)})"]
            told = further
    advice = f"Choose with {' and '.join(choices)}." if choices else "Give their columns different headings."
    raise SettingsError(f"{file} holds {len(found)} life tables. {_row_advice(found, given)}{advice}")


def _row_advice(found: list[Candidate], given: dict[str, Any]) -> str:
    """Return a sentence that offers `mortality.where`, if the tables are stacked by more than year and sex."""
    values: dict[str, set[str]] = {}
    for heading, value in (pair for each in found for pair in each.keys):
        values.setdefault(heading, set()).add(value)
    first = {heading: value for heading, value in found[0].keys if len(values[heading]) > 1}
    if all(map(headings.key_in, first)):
        return ""
    example = setting("mortality.where", given.get("where", {}) | first)
    return f"Their rows differ in {' and '.join(first)}, so a setting such as {example} keeps some of them. "


def _names(found: list[Candidate], key: str, told: list[tuple[str, ...]]) -> list[str]:
    """Return the value of `key` that would choose each table.

    For a column, it is the shortest name that best tells apart the tables which the keys in `told` do not.
    """
    if key != "column":
        return [getattr(each, key) or "" for each in found]
    # On the command line a comma would start a sweep.
    ways = [[" ".join(re.sub(r"[,;'\"$]", " ", name(each)).split()) for each in found] for name in _COLUMN_NAMES]
    return max(ways, key=lambda names: (all(names), len(set(zip(told, names, strict=True)))))


def _options(found: list[Candidate], key: str) -> str:
    return _listed(_names(found, key, [(each.sheet, each.year, each.sex or "") for each in found]), key)


def _listed(names: list[str], key: str) -> str:
    options = list(dict.fromkeys(filter(None, names)))
    if len(options) > (60 if key == "column" else 24):
        options = [*options[:5], f"... {len(options) - 8} more ...", *options[-3:]]
    return "; ".join(options)


def _with_exposures(found: list[Candidate]) -> list[Candidate]:
    """Pair each column of deaths with the column of exposures that goes with it, if there is one."""
    counts: dict[tuple[object, ...], dict[str, list[Candidate]]] = {}
    for each in found:
        for text, label in ((each.column, each.label), (each.label and each.context, "")):
            if count := headings.count_in(text):
                whose = each.sheet, each.year, each.sex, each.group, label, *count[1]
                counts.setdefault(whose, {}).setdefault(count[0], []).append(each)
                break
    pairs = []
    for columns in counts.values():
        for deaths, exposures in itertools.product(columns.get("deaths", []), columns.get("exposures", [])):
            by_age = {age: value for _, age, value in exposures.cells}
            pairs.append(
                dataclasses.replace(
                    deaths,
                    column=f"{deaths.column} over {exposures.column}",
                    kind=None,
                    context=f"{exposures.column} {exposures.context}",
                    exposures=tuple(by_age.get(age, "") for _, age, _ in deaths.cells),
                )
            )
    return pairs
