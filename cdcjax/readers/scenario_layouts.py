"""The layouts of scenario files, which are streamed into temporary stores that `scenarios` then interprets.

A long table has a row for each scenario and time, and perhaps for each series too. A wide table has a row for each
scenario and a column for each time, or the other way round.
"""

import collections
import dataclasses
import itertools
import re
import tempfile
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from jaxtyping import Float, Int

from cdcjax.errors import SettingsError
from cdcjax.readers.cells import is_number, parse_number, parse_period, parse_periods, regular_numbers
from cdcjax.readers.table import Limit, Row, Sheet
from cdcjax.readers.where import Where, listed
from cdcjax.readers.words import (
    REMARKS,
    ROLES,
    STATISTICS,
    TIME_UNITS,
    UNITS,
    apart_from,
    asset_in,
    plain,
    same_name,
    says,
    series_in,
)

LIMIT = Limit("scenarios", "Keep fewer scenarios or steps, in CSV or Parquet.", 8000, 500, 40_000_000, 20_000_000)
PACES = {1: "yearly", 2: "half-yearly", 4: "quarterly", 12: "monthly"}
_MOST_SERIES = 200
_MOST_STEPS = 12_000
_MOST_SEARCHED = 200_000
_NUMBERED = re.compile(r"(\D*?|\w+_return|\w+_index)[\s_=:(\[+]*(\d+(?:[.,]\d+)?)[)\]]?\s*([a-zA-Z]{0,8})")

Labels = tuple[Int[np.ndarray, " records"], Sequence[str]]
"""Each record's index in a list of texts, and that list."""


def role_of(heading: str, named: dict[str, str]) -> str | None:
    """Return a heading's role, if it has one: the scenario, the year, the series' names or their values."""
    if given := [field for field, name in named.items() if same_name(name, heading)]:
        return given[0] if given[0] in ROLES else None
    return role if (role := ROLES.meaning_of(heading)) not in named else None


def time_unit(text: str) -> int | None:
    """If the text names just one unit of time, return how many of that unit make a year."""
    return found[0] if len(found := TIME_UNITS.found_in(text)) == 1 else None


def _unmapped_asset(text: str, named: dict[str, str]) -> str:
    """Return any asset class that a text names. Those that the user did not map have an empty heading in `named`."""
    return asset_in(text, [field.removesuffix("_return") for field, heading in named.items() if not heading])


def _is_mapped(text: str, named: dict[str, str]) -> bool:
    is_given = any(same_name(text, name) for field, name in named.items() if field not in ROLES)
    return is_given or bool(_unmapped_asset(text, named))


def _is_series(text: str, named: dict[str, str]) -> bool:
    return bool(series_in(text)) or _is_mapped(text, named)


def _numbered(label: str) -> tuple[str, float] | None:
    """Split a label such as "Year 3", "t=3" or "3" into its words and its number."""
    found = _NUMBERED.fullmatch(label)
    if not found or found[1].strip() in ("-", "−", ".", ","):
        return None
    return f"{found[1]} {found[3]}".strip(), float(found[2].replace(",", "."))


def _words_of(label: str) -> str:
    return (_numbered(label) or ("",))[0]


class Timeline(NamedTuple):
    steps: Int[np.ndarray, " labels"]
    """The step that each of the file's times is."""
    per_year: int | None
    """If the times or their heading show it."""
    is_calendar: bool
    """If so, the first is step 1 until the values show that it is the start."""


def _timeline(labels: list[str], heading: str, place: str) -> Timeline:
    def evenly(months: np.ndarray, *, is_calendar: bool) -> Timeline:
        gaps = np.diff(np.sort(months.round())).astype(int)
        stride = int(np.gcd.reduce(gaps)) if len(gaps) else 12
        if abs(months - months.round()).max() > 0.13 or not gaps.all() or 12 / max(stride, 1) not in PACES:
            raise SettingsError(
                f"{place}: its times are not years, quarters or months apart. Export it in one of those."
            )
        start = months.min() - stride if is_calendar else 0
        return Timeline(((months - start) / stride).round().astype(int), 12 // stride, is_calendar)

    periods = parse_periods(labels)
    if all(periods):
        # The first of a month is the end of the month before, and a last working day is the end of its own.
        return evenly(
            np.array([12.0 * each.year + each.month - (0 < each.day < 8) for each in periods if each]), is_calendar=True
        )
    if odd := [label for label in labels if not _numbered(label)]:
        odd.sort(key=lambda label: parse_period(label) is not None)
        raise SettingsError(
            f"{place}: {odd[0][:80]!r} is not a time like the others. Give every time in one way: as a step from 1, a "
            "calendar year or a date."
        )
    times = np.array([part[1] for part in map(_numbered, labels) if part])
    unit = time_unit(_words_of(labels[-1])) or time_unit(heading)
    if times.min() > 1200:
        if times.max() > 3000:
            raise SettingsError(f"{place}: {labels[0]} is not a step or a year. If it is a date, format it as one.")
        return evenly(12 * (times - times.min()), is_calendar=True)
    LIMIT.check(place, times.max(), _MOST_STEPS, "steps")
    if (times != times.round()).any():
        return evenly(12 * times, is_calendar=False)
    if len(times) > 2 and np.gcd.reduce(times.astype(int)) in (3, 6, 12) and unit in (None, 12):
        return evenly(times, is_calendar=False)  # Months, counted in longer steps.
    return Timeline(times.astype(int), unit, False)


@dataclasses.dataclass(eq=False)
class Spool:
    """A temporary file of series that share their rows, so that memory holds only a record number for each value.

    `add` records in the file's order, and then `arrange` them by scenario and step.
    """

    sheet: Sheet
    names: list[str]
    """What each series is known by: its heading, or else a title or the sheet's name."""
    about: str
    """Other text that may say whether the values are levels or per cent."""
    notes: list[str]
    """Titles, the sheet's name and anything else that may say what they mean."""
    time_heading: str
    label_columns: dict[int, str]
    """The headings of the columns that `where` could choose rows by."""
    first_row: int
    named: dict[str, str]
    is_wide: bool = False
    runs_down: bool = True
    """Whether each row is a time."""
    has_times: bool = True
    """If not, they are counted from 1."""
    error: SettingsError | None = None
    """It matters only if one of the series is used."""

    def __post_init__(self) -> None:
        texts = (
            [apart_from(_unmapped_asset(name, self.named), text) for text in (name, self.about)] for name in self.names
        )
        self.divisors = [100 if UNITS.saying("per cent", *own) else 1 for own in texts]
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        # The scenarios and the times, each numbered as it is first seen.
        self._labels: list[dict[str, int]] = [collections.defaultdict(itertools.count().__next__) for _ in range(2)]
        self._keys: list[list[np.ndarray]] = []
        self._count = 0

    @property
    def place(self) -> str:
        return self.sheet.place

    @property
    def last_step(self) -> int:
        return self.records.shape[1] - 1

    def add(self, scenarios: Labels, times: Labels, values: Float[np.ndarray, "records names"], rows: Any) -> None:
        self._count += len(values)
        LIMIT.check(self.place, self._count, LIMIT.rows, "values of one series")
        if len(times[1]) + len(self._labels[1]) >= 1 << 16:
            raise SettingsError(f"{self.place} has too many different times. Check which column is the year.")
        self._keys.append(
            [
                np.fromiter(map(known.__getitem__, texts), kind)[codes]
                for known, (codes, texts), kind in zip(self._labels, (scenarios, times), ("i4", "u2"), strict=True)
            ]
        )
        records = np.empty((len(values), len(self.names) + 1))
        records[:, :-1], records[:, -1] = values, rows
        try:
            self._file.write(records.tobytes())
            self._file.flush()
        except OSError as error:
            raise SettingsError(f"Cannot keep a copy of {self.place}: {error}. Free space, or set TMPDIR.") from None

    def arrange(self, where: Where) -> None:
        """Set `scenarios`, `timeline`, each step's label in `times`, and `records`.

        `records` says where each scenario's steps are stored, from step 0. A missing one is -1.
        """
        if self.error:
            raise self.error
        scenarios, times = map(list, self._labels)
        self.timeline = _timeline(times or ["0"], self.time_heading, self.place)
        self.times: dict[int, str] = dict(zip(self.timeline.steps.tolist(), times, strict=False))
        if not (last := int(self.timeline.steps.max())):
            raise SettingsError(f"{self.place} has no rows after year 0. Give each scenario's years, from year 1.")
        if len(scenarios) * last > 4 * self._count + 1_000_000:
            raise SettingsError(
                f"{self.place} seems to have {len(scenarios):,} scenarios and {last:,} steps, but only {self._count:,} "
                "values. Give the headings of the right columns in economy.columns.scenario and economy.columns.year."
            )
        records = np.full((len(scenarios), last + 1), -1, np.int32)
        first = 0
        for scenario, time in self._keys:
            steps = self.timeline.steps[time]
            numbers = first + np.arange(len(time))
            earlier = records[scenario, steps]
            records[scenario, steps] = numbers
            others = np.where(earlier >= 0, earlier, records[scenario, steps])
            for at in np.flatnonzero(others != numbers)[:1]:
                rows = self.stored(np.array([others[at], numbers[at]]))[:, -1].astype(int).tolist()
                raise SettingsError(
                    f"{self.place} has scenario {scenarios[scenario[at]]}, {self.time(steps[at])} more than once. "
                    + self._repeat_advice(rows, where)
                )
            first += len(time)
        self._keys.clear()
        try:
            order = np.argsort([float(label.replace(",", "")) for label in scenarios], kind="stable")
        except ValueError:  # Named scenarios keep the file's order.
            order = np.arange(len(scenarios))
        self.scenarios: list[str] = [scenarios[at] for at in order]
        self.records: Int[np.ndarray, "scenarios steps"] = records[order]

    def _repeat_advice(self, numbers: list[int], where: Where) -> str:
        """Offer to choose by a column of labels in which the rows with these numbers differ."""
        rows = itertools.takewhile(lambda row: row.number <= max(numbers), self.sheet.rows())
        pair = [row.cells for row in rows if row.number in numbers]
        for column, heading in self.label_columns.items():
            cells = ["".join(row[column : column + 1]) for row in pair]
            if cells[0] != cells[-1] and (not is_number(cells[0]) or re.fullmatch(r"\d+([.,][05])?", cells[0])):
                rows_searched = itertools.islice(self.sheet.rows(), _MOST_SEARCHED)
                cells += (
                    row.cells[column]
                    for row in rows_searched
                    if row.number >= self.first_row and row.cells[column + 1 :]
                )
                # Rows of other series may leave the column blank, as those of the stock do a column of maturities.
                return where.advice(heading, cells, [cells[0], ""] if cells[0] and "" in cells else None)
        return (
            "Keep one value for each scenario and time, or name the right columns in economy.columns: scenario, year "
            "and, if one names each row's series, variable."
        )

    def time(self, step: int) -> str:
        """Name a step as the file does."""
        unit = "year" if self.timeline.per_year == 1 else "step"
        if self.timeline.is_calendar and step not in self.times and (earlier := [at for at in self.times if at < step]):
            return f"the {unit} after {self.times[max(earlier)]}"
        label = self.times.get(int(step), str(step))
        return label if label[0].isalpha() else f"{unit} {label}"

    def renumber(self, by: int) -> None:
        """Shift the steps. With `by` = -1, step 1 becomes the start. With 1, the start becomes step 1."""
        self.records = self.records[:, 1:] if by < 0 else np.pad(self.records, ((0, 0), (1, 0)), constant_values=-1)
        self.times = {step + by: text for step, text in self.times.items()}

    def stored(self, records: Int[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape columns"]:
        """Return each record's series, as fractions or levels, followed by its row's number in the file."""
        # Mapping afresh each time hands the pages back.
        return np.asarray(np.memmap(self._file, float, "r").reshape(-1, len(self.names) + 1)[records])


def spools_of(
    sheet: Sheet,
    named: dict[str, str],
    where: Where,
    scenarios_in: str | None,
    wanted: Callable[[list[str]], list[str]],
) -> list[Spool] | None:
    """Stream a sheet's series, or return None for an unknown layout. `wanted` picks among a long table's headings."""
    if header := next((row for row in sheet.top if _is_long_header(row.cells, named)), None):
        return _long_spools(sheet, header, named, where, wanted)
    layout = _wide_layout(sheet.top, named)
    return None if layout is None else _wide_spools(sheet, layout, named, where, scenarios_in)


# Long tables


def _is_long_header(cells: list[str], named: dict[str, str]) -> bool:
    if not 1 < len(cells) < 2000:
        return False
    roles = [None if is_number(cell) and not named else role_of(cell, named) for cell in cells]
    others = [cell for cell, role in zip(cells, roles, strict=True) if cell and not role]
    axes = {"scenario", "year"} & set(roles)
    if sum(bool(re.search(r"\d\W*$", cell)) for cell in others) > max(1, 0.9 * len(others)):  # Years or scenarios.
        return len(axes) == 2 and not any(map(is_number, others))
    return len(axes) == 2 or (len(axes) == 1 and any(_is_series(cell, named) for cell in others))


def _long_spools(
    sheet: Sheet, header: Row, named: dict[str, str], where: Where, wanted: Callable[[list[str]], list[str]]
) -> list[Spool]:
    names = header.cells
    own_roles = [role_of(name, named) for name in names]
    roles: dict[str, int] = {}
    for column in sorted(range(len(names)), key=lambda at: plain(names[at]) not in ROLES):  # Our own names first.
        if role := own_roles[column]:
            roles.setdefault(role, column)
    for role in ROLES:
        if role not in roles and (role in named or role == "year"):
            raise SettingsError(
                f"{sheet.place} has no column named {named.get(role, role)!r}. Its header seems to be: "
                f"{listed(names)}. Rename the column, or give economy.columns.{role}=HEADING."
            )
    tested = where.columns(names)
    rest = [column for column, name in enumerate(names) if name and not own_roles[column] and column not in tested]
    sample = [row.cells + [""] * len(names) for row in sheet.top if row.number > header.number]
    if "value" in roles and len(rest) == 1 and not any(is_number(cells[rest[0]]) for cells in sample):
        roles.setdefault("variable", rest[0])
    is_stacked = {"variable", "value"} <= set(roles) and not any(same_name(names[at], "stock_return") for at in rest)
    if is_stacked or ("value" in roles and not rest):
        columns = [roles["value"]]
    else:
        chosen = wanted([names[at] for at in rest])
        if not (columns := [at for at in rest if names[at] in chosen]):
            return []
    within = _part_of_year(names, sample, roles["year"])

    notes = [*sheet.titles(header), sheet.name, *map(str, where.conditions.values() if tested else ())]
    labels = {at: name for at, name in enumerate(names) if name and at not in columns and own_roles[at] != "year"}
    spools: dict[str, Spool] = {}

    def spool_of(variable: str) -> Spool:
        if variable not in spools:
            LIMIT.check(sheet.place, len(spools) + 1, _MOST_SERIES, "series")
            own, about = ([variable], names[columns[0]]) if is_stacked else ([names[at] for at in columns], "")
            if ROLES.meaning_of(own[0]) == "value" and not _is_mapped(own[0], named):  # The heading names no series.
                own, about = (
                    [next((text for text in (sheet.name, *notes) if _is_series(text, named)), sheet.name or own[0])],
                    own[0],
                )
            spools[variable] = Spool(
                sheet, own, about, [*notes, about], names[roles["year"]], labels, header.number + 1, named
            )
        return spools[variable]

    if not is_stacked:
        spool_of("")
    for block in sheet.blocks(header, [*roles.values(), *columns, *tested, *([] if within is None else [within])]):
        block = block.only(where.kept(block, tested))
        if not len(block.rows):
            continue
        codes, variables = block.distinct(roles["variable"], filled=True) if is_stacked else (np.zeros(1), [""])
        for code, variable in enumerate(variables):
            spool = spool_of(variable)
            part = block.only(codes == code)
            scenarios = (
                part.distinct(roles["scenario"], filled=True)
                if "scenario" in roles
                else (np.zeros(len(part.rows), int), ["1"])
            )
            times: Labels = part.distinct(roles["year"], filled=True)
            if within is not None:
                times = _joined(times, part.distinct(within, filled=True), time_unit(names[within]) or 1)
            try:
                values = [part.numbers(column, per) for column, per in zip(columns, spool.divisors, strict=True)]
            except SettingsError as error:
                spool.error = spool.error or error
                continue
            spool.add(scenarios, times, np.column_stack(values), part.rows)
    return list(spools.values())


def _part_of_year(names: list[str], sample: list[list[str]], year: int) -> int | None:
    """Return a column of months or quarters that divides the column of years, if there is one."""
    for column, name in enumerate(names):
        if time_unit(names[year]) == 1 and ROLES.meaning_of(name) == "year" and (time_unit(name) or 1) > 1:
            pairs = {(cells[year], cells[column]) for cells in sample}
            if len(pairs) > len(dict(pairs)) and all(part.isdecimal() for _, part in pairs if part):
                return column
    return None


def _joined(years: Labels, parts: Labels, per_year: int) -> Labels:
    def label(year: str, part: str) -> str:
        unit = "M" if per_year == 12 else "Q"
        if not (year.isdecimal() and part.isdecimal()) or (int(year) > 1200 and int(part) <= per_year):
            return f"{year}{unit}{part}"
        # Parts may start again each year, or run on.
        return f"{unit}{int(part) + per_year * (int(year) - 1) * (0 < int(part) <= per_year)}"

    pairs, codes = np.unique(np.column_stack([years[0], parts[0]]), axis=0, return_inverse=True)
    return codes.ravel(), [label(years[1][year], parts[1][part]) for year, part in pairs]


# Wide tables


class _Wide(NamedTuple):
    labels: list[str]
    """The headings of the columns that come before the values."""
    headings: list[str]
    """Those of the values. They count from 1 if the table has none."""
    is_headed: bool
    titles: list[str]
    first_row: int
    sample: list[list[str]]
    """The first rows of values."""
    moved: range = range(0)
    """Any columns of labels that come after the values. They are moved to the front of each row."""


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: next((at + 1 for at in reversed(range(len(cells))) if cells[at]), 0)]


def _labels_first(cells: list[str], moved: range) -> list[str]:
    padded = cells + [""] * (moved.stop - len(cells))
    return _trimmed(
        [*padded[moved.start : moved.stop], *padded[: moved.start], *padded[moved.stop :]] if moved else cells
    )


def _wide_layout(top: list[Row], named: dict[str, str]) -> _Wide | None:
    rows = [_trimmed(row.cells) for row in top]
    for at, cells in enumerate(rows):
        titles = [row.text for row in top[:at]]
        body = [row for row in rows[at:] if len(row) > 1]
        is_label = [bool(parse_period(cell) or _numbered(cell)) for cell in cells[:40]]
        start = next((column for column in range(len(is_label)) if all(is_label[column : column + 3])), len(cells))
        is_pair_of_values = len(cells) == 2 and all(map(is_number, cells))
        if len(cells) - start > 1 and not is_pair_of_values and _are_headings(cells[start : start + 12]):
            end = len(cells)
            while not _numbered(cells[end - 1]) and (role_of(cells[end - 1], named) or says(REMARKS, cells[end - 1])):
                end -= 1
            moved = range(end, len(cells))
            width = start + len(moved)
            header, *others = (_labels_first(row, moved) for row in body)
            sample = [row for row in others if len(row) > width and row[width:] != header[width:]]
            return _Wide(header[:width], header[width:], True, titles, top[at].number + 1, sample, moved)
        if len(cells) > 2 and sum(map(is_number, cells[1:])) > max(1, len(cells[1:]) / 2):
            # Words over every column, or a second column that counts, belong to a table that was not understood.
            has_header = at > 0 and sum(map(bool, rows[at - 1])) >= len(cells) - 1
            if has_header or (
                len(body) > 2 and all(row[1].isdecimal() for row in body) and len({row[1] for row in body}) > 1
            ):
                return None
            # Names, or whole numbers that all differ, can be neither returns nor the start of levels.
            firsts = [row[0] for row in body]
            is_named = (all(map(str.isdecimal, firsts)) and len(set(firsts)) == len(firsts) > 1) or not any(
                map(is_number, firsts)
            )
            steps = [str(step) for step in range(1, len(cells) + 1 - is_named)]
            return _Wide([""] * is_named, steps, False, titles, top[at].number, body)
    return None


def _are_headings(cells: list[str]) -> bool:
    """Whether these cells are headings of times or scenarios. Bare numbers are so only if they count up evenly."""
    if sum(bool(parse_period(cell) or _words_of(cell)) for cell in cells) > 1:
        return True
    numbers = np.array([part[1] for part in itertools.takewhile(bool, map(_numbered, cells)) if part])
    if len(numbers) < min(len(cells), 3):
        return False
    gaps = np.diff(numbers)
    is_whole = (numbers == numbers.round()).all() and numbers[0] <= 12 and (gaps > 0).all()
    return bool(is_whole or (len(gaps) > 2 and any(abs(gaps - gap).max() < 0.011 for gap in (1 / 12, 1 / 4, 1 / 2))))


def _stated_direction(layout: _Wide, named: dict[str, str]) -> str | None:
    """Whether the headings say that the "rows" or the "columns" are scenarios. None if they leave it open."""

    def counted(label: str) -> set[str | None]:
        """The words of a label such as "Equity path 3" may name the series as well as what is counted."""
        words = _words_of(label)
        roles = {role_of(text, names) for text in (words, *plain(words).split()) for names in (named, {})}
        return roles | {"year"} if parse_period(label) else roles

    across = counted(layout.headings[-1])
    corner = re.split(r"[\\/]", layout.labels[0])[0] if layout.labels else ""
    roles = [role_of(text, named) for text in (corner, *layout.labels[1:])]
    firsts = [cells[0] for cells in layout.sample if layout.labels]
    down = set.intersection(*map(counted, firsts)) if firsts else set()
    if "scenario" in roles or "year" in across or "scenario" in down:
        return "rows"
    if "scenario" in across or "year" in down:
        return "columns"
    if "year" in roles and len(layout.sample) > 1:
        # "Year" beside 1, 2, 3 may head the column under it or the row that it starts.
        return None if corner == layout.labels[0] and is_number(layout.headings[-1]) else "columns"
    is_one_scenario = len(layout.sample) <= 1 or (firsts and all(_is_series(cell, named) for cell in firsts))
    return "rows" if is_one_scenario and len(set(firsts)) == len(firsts) else None


def _label_columns(
    sheet: Sheet, layout: _Wide, named: dict[str, str], role: str, tested: list[int]
) -> tuple[int | None, int | None]:
    """Find the column of a wide table that gives each row's `role`, and the one that names its series."""
    roles = [role_of(label, named) for label in layout.labels]
    columns = [{cells[at] for cells in layout.sample} - {""} for at in range(len(roles))]
    naming = [at for at, cells in enumerate(columns) if any(_is_series(cell, named) for cell in cells)]
    variable = roles.index("variable") if "variable" in roles else next(iter(naming), None)
    if role in roles:
        return roles.index(role), variable
    others = [at for at, cells in enumerate(columns) if at != variable and at not in tested and cells]
    varying = [at for at in others if len(columns[at]) > 1] or others[:1]
    if len(varying) > 1:
        raise SettingsError(
            f"{sheet.place} does not say which column gives each row's {role}. Name it in economy.columns.{role} "
            f"(one of: {listed(layout.labels[at] for at in varying)})."
        )
    return next(iter(varying), None), variable


def _wide_spools(
    sheet: Sheet, layout: _Wide, named: dict[str, str], where: Where, scenarios_in: str | None
) -> list[Spool]:
    """A series is named by a column, by the start of its headings, by a title over its rows or by the sheet."""
    stated = _stated_direction(layout, named)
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
    runs_down = (stated or scenarios_in) == "columns"
    width = len(layout.labels)
    tested = where.columns(layout.labels)
    key, variable = _label_columns(sheet, layout, named, "year" if runs_down else "scenario", tested)
    groups: dict[str, dict[int, str]] = {}
    for column, heading in enumerate(layout.headings, width):
        _refuse_statistic(heading, f"{sheet.place}, column")
        words, number = _numbered(heading) or ("", 0)
        is_series = _is_series(words, named)
        groups.setdefault(words if is_series else "", {})[column] = f"{number:g}" if is_series else heading

    last_title = layout.titles[-1:]
    options = sorted(
        [sheet.name, *layout.labels[:1], *layout.titles[::-1]], key=lambda text: not _is_mapped(text, named)
    )
    title = next((text for text in options if _is_series(text, named)), sheet.name or "".join(last_title))
    about = " ".join([*last_title, *layout.labels, sheet.name])
    # The last title may belong to the first block alone. The others are about every block.
    shared_notes = [sheet.name, *layout.titles[:-1], *layout.labels]
    shared_notes += [text for text in (_words_of(layout.headings[-1]), *last_title) if not _is_series(text, named)]
    block_notes, new_notes = last_title, list[str]()
    spools: dict[str, Spool] = {}
    counts: dict[str, int] = {}
    row_name = ""
    for number, untrimmed in itertools.dropwhile(lambda row: row.number < layout.first_row, sheet.rows()):
        cells = _trimmed(untrimmed)
        cells = _labels_first(cells, layout.moved) if layout.moved and len(cells) > 1 else cells
        if not cells or (layout.is_headed and cells[width:] == layout.headings):
            title = cells[0] if cells and _is_series(cells[0], named) else title
            continue
        if len(cells) == 1 and _is_note(cells[0], named):
            title = about = cells[0]  # It may be the title of another series.
            new_notes.append(title)
            continue
        if len(cells) > width + len(layout.headings):
            raise SettingsError(f"{sheet.place}, row {number} is longer than the first. Give every row the same times.")
        cells += [""] * (width + len(layout.headings) - len(cells))
        if not where.keeps(cells, tested):
            continue
        block_notes, new_notes = new_notes or block_notes, []
        row_name = title if variable is None else cells[variable] or row_name
        if key is not None and not cells[key].isdecimal():
            _refuse_statistic(cells[key], f"{sheet.place}, row {number}:")
            if not cells[key]:
                raise SettingsError(f"{sheet.place}, row {number}, column {key + 1}: the cell is empty. Fill it in.")
        for words, columns in groups.items():
            name = words or row_name
            if name not in spools:
                LIMIT.check(sheet.place, len(spools) + 1, _MOST_SERIES, "series")
                spools[name] = Spool(
                    sheet,
                    [name],
                    about=" ".join([about, *cells[:width]]),
                    notes=[*block_notes, *shared_notes, *cells[:width]],
                    time_heading=layout.labels[key] if runs_down and key is not None else words,
                    label_columns={at: label for at, label in enumerate(layout.labels) if label},
                    first_row=layout.first_row,
                    named=named,
                    is_wide=True,
                    runs_down=runs_down,
                    has_times=key is not None if runs_down else layout.is_headed,
                )
            spool = spools[name]
            counts[name] = counts.get(name, 0) + 1
            own = np.zeros(len(columns), int), [str(counts[name]) if key is None else cells[key]]
            across = np.arange(len(columns)), list(columns.values())
            try:
                values = _row_of_numbers(sheet, Row(number, cells), list(columns), spool.divisors[0])
            except SettingsError as error:
                spool.error = spool.error or error
                continue
            spool.add(across if runs_down else own, own if runs_down else across, values[:, None], number)
    for spool in spools.values():
        spool.notes += new_notes  # Footnotes.
        spool.error = spool.error or doubt
    return list(spools.values())


def _is_note(text: str, named: dict[str, str]) -> bool:
    """Whether a row's only cell is a title or a note, and not the label of a row whose values are missing."""
    is_label = bool(_numbered(text) or parse_period(text)) and len(text) < 16 and not _is_series(text, named)
    return not (is_label or is_number(text))


def _refuse_statistic(label: str, place: str) -> None:
    if STATISTICS.meaning_of(label) and not re.search(r"\(%\)", label):
        raise SettingsError(f"{place} {label!r} is a statistic of the scenarios, not one of them. Remove it.")


def _row_of_numbers(sheet: Sheet, row: Row, columns: list[int], per: int) -> Float[np.ndarray, " columns"]:
    values = regular_numbers(pa.array([row.cells[at] for at in columns], pa.string()), sheet.mark, per)
    if values is not None:
        return values
    numbers = []
    for column in columns:
        try:
            numbers.append(parse_number(row.cells[column], sheet.mark, per))
        except ValueError as error:
            raise SettingsError(f"{sheet.place}, row {row.number}, column {column + 1}: {error}") from None
    return np.array(numbers)
