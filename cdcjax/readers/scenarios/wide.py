"""Scenario tables with a row for each scenario and a column for each time, or the other way round."""

import itertools
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cdcjax.errors import SettingsError
from cdcjax.readers.limits import SCENARIOS
from cdcjax.readers.numerals import is_number, parse_number
from cdcjax.readers.periods import parse_period
from cdcjax.readers.scenarios.long import MOST_SERIES, is_mapped, role_of
from cdcjax.readers.scenarios.spool import Spool
from cdcjax.readers.scenarios.steps import numbered
from cdcjax.readers.series_names import plain, series_in
from cdcjax.readers.sheets import Sheet
from cdcjax.readers.where import Where
from cdcjax.readers.workbooks import UNCALCULATED, UNCALCULATED_ADVICE

_STATISTIC = re.compile(
    r"(mean|average|avg|median|total|sum|min(imum)?|max(imum)?|std?( ?dev)?|standard deviation|volatility)"
    r"|.*(percentile|quantile).*"
)


class Layout(NamedTuple):
    first_row: int
    """The first under any headings, counting from 0."""
    labels: list[str]
    """The headings of the columns that come before the values."""
    headings: list[str]
    is_headed: bool


def wide_layout(top: list[list[str]]) -> Layout | None:
    for index, row in enumerate(map(_trimmed, top)):
        is_label = [bool(parse_period(cell, ahead=True) or numbered(cell)) for cell in row[:40]]
        start = next((place for place in range(len(is_label)) if all(is_label[place : place + 3])), len(row))
        is_pair_of_values = len(row) == 2 and all(map(is_number, row))
        if len(row) - start > 1 and not is_pair_of_values and _are_headings(row[start : start + 12]):
            return Layout(index + 1, row[:start], row[start:], True)
        if len(row) > 2 and sum(map(is_number, row[1:])) > max(1, len(row[1:]) / 2):
            # Without headings, a first column of names or of different whole numbers labels the scenarios.
            firsts = [other[0] for other in top[index:] if len(_trimmed(other)) > 1]
            is_counted = all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts) > 1
            is_named = is_counted or not any(map(is_number, firsts))
            return Layout(
                index, [""] if is_named else [], [str(step) for step in range(1, len(row) + 1 - is_named)], False
            )
    return None


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)]


def _are_headings(cells: list[str]) -> bool:
    """Whether these cells are headings of times or scenarios. Bare numbers are so only if they count up evenly."""
    parts = [part for cell in cells if (part := numbered(cell))]
    if len(parts) < len(cells) or any(words for words, _ in parts) or all(map(parse_period, cells)):
        return sum(bool(parse_period(cell) or (numbered(cell) and not is_number(cell))) for cell in cells) > 1 or (
            len(parts) > 2 and _are_headings(cells[: len(parts)]) if len(parts) < len(cells) else False
        )
    gaps = np.diff([number for _, number in parts])
    is_whole = all(number.is_integer() for _, number in parts) and parts[0][1] <= 12 and (gaps > 0).all()
    return bool(is_whole or (len(gaps) > 2 and any(abs(gaps - gap).max() < 0.011 for gap in (1 / 12, 1 / 4, 1 / 2))))


def _scenarios_in(sheet: Sheet, layout: Layout, named: dict[str, str]) -> str | None:
    """Whether the headings say that the "rows" or the "columns" are scenarios. None if they leave it open."""

    def counted(heading: str) -> set[str | None]:
        """The words of a heading such as "Equity path 3" may name the series as well as what is counted."""
        words = (numbered(heading) or ("",))[0]
        roles = {role_of(text, names) for text in (words, *plain(words).split()) for names in (named, {}) if text}
        return roles | {"year"} if parse_period(heading) else roles

    across = counted(layout.headings[-1])
    corner = re.split(r"[\\/]", layout.labels[0])[0] if layout.labels else ""
    roles = [role_of(text, named) for text in (corner, *layout.labels[1:])]
    body = [row for row in sheet.top[layout.first_row :] if len(_trimmed(row)) > 1]
    firsts = [row[0] for row in body if layout.labels]
    down = set.intersection(*map(counted, firsts)) if firsts else set()
    if "scenario" in roles or "year" in across or "scenario" in down:
        return "rows"
    if "scenario" in across or "year" in down:
        return "columns"
    if "year" in roles:
        # "Year" beside 1, 2, 3 may head the column under it or the row that it starts.
        is_open = corner == layout.labels[0] and is_number(layout.headings[-1]) and len(body) > 1
        return None if is_open else "columns" if len(body) > 1 else "rows"
    is_one_scenario = len(body) == 1 or (firsts and all(_is_series(cell, named) for cell in set(firsts)))
    return "rows" if is_one_scenario and len(set(firsts)) == len(firsts) else None


def wide_spools(
    sheet: Sheet, layout: Layout, named: dict[str, str], where: Where | None, scenarios_in: str | None
) -> list[Spool]:
    """Read a table of scenarios against times. `scenarios_in` is the user's word on which way round it is.

    A series is named by a column, by the start of its headings, by a title over its rows or by the sheet.
    """
    stated = _scenarios_in(sheet, layout, named)
    runs_down = (stated or scenarios_in) == "columns"
    doubt = None
    if not (stated or scenarios_in):
        doubt = SettingsError(
            f"{sheet.place} does not say whether its rows or its columns are scenarios. If each row is one, set "
            "economy.scenarios_in=rows. If each column is one, set economy.scenarios_in=columns."
        )
    elif stated and scenarios_in not in (None, stated):
        doubt = SettingsError(
            f"economy.scenarios_in={scenarios_in}, but the headings of {sheet.place} make its {stated} the scenarios. "
            "Remove the key, or correct the headings."
        )
    width = len(layout.labels)
    key, variable = _label_columns(sheet, layout, named, "year" if runs_down else "scenario")
    if layout.is_headed:
        _refuse_statistics(layout.headings, f"{sheet.place}, column")
    groups: dict[str, list[int]] = {}
    for place, heading in enumerate(layout.headings):
        words = (numbered(heading) or ("",))[0]
        groups.setdefault(words if _is_series(words, named) else "", []).append(place)
    labels = {
        words: [
            f"{(numbered(text) or (0, 0))[1]:g}" if words else text for text in (layout.headings[at] for at in places)
        ]
        for words, places in groups.items()
    }
    titles = [" ".join(filter(None, row)) for row in sheet.top[: layout.first_row - layout.is_headed] if any(row)]
    candidates = [sheet.name, *layout.labels[:1], *titles[::-1]]
    candidates.sort(key=lambda text: not is_mapped(text, named))
    title = next((text for text in candidates if _is_series(text, named)), sheet.name or "".join(titles[-1:]))
    # The last title may belong to the first block alone. The others are about every block.
    shared_notes = [sheet.name, *titles[:-1], *layout.labels, (numbered(layout.headings[-1]) or ("",))[0]]
    shared_notes += [text for text in titles[-1:] if not _is_series(text, named)]
    block_notes = titles[-1:]
    new_notes: list[str] = []
    search = where.search(layout.labels, sheet.place) if where else None
    about = " ".join([*titles[-1:], *layout.labels, sheet.name])
    time_heading = layout.labels[key] if runs_down and key is not None else ""
    spools: dict[str, Spool] = {}
    counts: dict[str, int] = {}
    last_name = ""
    for number, cells in itertools.islice(enumerate(sheet.rows(), 1), layout.first_row, None):
        cells = _trimmed(cells)
        if not cells or (layout.is_headed and cells[width:] == layout.headings):
            title = cells[0] if cells and _is_series(cells[0], named) else title
            continue
        if len(cells) == 1 and not is_number(cells[0]) and not _is_row_label(cells[0], named):
            title = about = cells[0]  # A note, or the title of another series.
            new_notes.append(cells[0])
            continue
        if search and not search.keeps(cells):
            continue
        block_notes = new_notes or block_notes
        new_notes = []
        if len(cells) > width + len(layout.headings):
            raise SettingsError(f"{sheet.place}, row {number} is longer than the first. Give every row the same times.")
        cells += [""] * (width + len(layout.headings) - len(cells))
        last_name = title if variable is None else cells[variable] or last_name
        if key is not None:
            _refuse_statistics([cells[key]], f"{sheet.place}, row {number}:")
            if not cells[key]:
                raise SettingsError(f"{sheet.place}, row {number}, column {key + 1}: the cell is empty. Fill it in.")
        for words, places in groups.items():
            name = words or last_name
            if name not in spools:
                SCENARIOS.check(sheet.place, len(spools) + 1, MOST_SERIES, "series")
                units = " ".join([about, *cells[:width]])
                spools[name] = Spool(sheet.place, [name], time_heading or words, is_wide=True, about=units)
                spools[name].is_headed = key is not None if runs_down else layout.is_headed
                spools[name].runs_down = runs_down
                spools[name].notes = [*block_notes, *shared_notes, *cells[:width]]
            counts[name] = counts.get(name, 0) + 1
            own = np.zeros(len(places), int), [str(counts[name]) if key is None else cells[key]]
            across = np.arange(len(places)), labels[words]
            try:
                values = _numbers(cells, [width + place for place in places], sheet, number)
            except SettingsError as error:
                spools[name].error = spools[name].error or error
                continue
            scenarios, times = (across, own) if runs_down else (own, across)
            spools[name].add(scenarios, times, values[:, None], number)
    if search:
        search.finish()
    for spool in spools.values():
        spool.notes += new_notes  # Footnotes.
        spool.error = spool.error or doubt
    return list(spools.values())


def _is_series(text: str, named: dict[str, str]) -> bool:
    return bool(text) and bool(series_in(text) or is_mapped(text, named))


def _is_row_label(text: str, named: dict[str, str]) -> bool:
    return bool(numbered(text) or parse_period(text)) and len(text) < 16 and not _is_series(text, named)


def _label_columns(sheet: Sheet, layout: Layout, named: dict[str, str], role: str) -> tuple[int | None, int | None]:
    """Find the column that tells rows apart, and the one that names their series."""
    roles = [role_of(label, named) for label in layout.labels]
    body = [row for row in sheet.top[layout.first_row :] if len(_trimmed(row)) > len(roles)]
    body = [row for row in body if _trimmed(row)[len(roles) :] != layout.headings]
    columns = [[row[place] for row in body] for place in range(len(roles))]
    naming = [place for place, cells in enumerate(columns) if any(_is_series(cell, named) for cell in cells)]
    variable = roles.index("variable") if "variable" in roles else next(iter(naming), None)
    others = [place for place, cells in enumerate(columns) if place != variable and any(cells)]
    return roles.index(role) if role in roles else max(
        others, key=lambda at: len(set(columns[at])), default=None
    ), variable


def _refuse_statistics(labels: list[str], place: str) -> None:
    for label in labels:
        if _STATISTIC.fullmatch(plain(label)) or label.endswith("%"):
            raise SettingsError(f"{place} {label!r} is a statistic of the scenarios, not one of them. Remove it.")


def _numbers(cells: list[str], places: list[int], sheet: Sheet, row: int) -> Float[np.ndarray, " places"]:
    if sheet.mark == ".":
        try:
            values = np.array([cells[place] for place in places], float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    values = np.empty(len(places))
    for index, place in enumerate(places):
        try:
            values[index] = parse_number(cells[place], sheet.mark)
        except ValueError as error:
            problem = UNCALCULATED_ADVICE if cells[place] == UNCALCULATED else error
            raise SettingsError(f"{sheet.place}, row {row}, column {place + 1}: {problem}") from None
    return values
