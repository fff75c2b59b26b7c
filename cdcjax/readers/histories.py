"""Histories of prices, pay and yields, in one table or as their publishers serve them, for a fit or a back-test."""

import dataclasses
import datetime
import functools
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cdcjax.economies.file import with_inflation
from cdcjax.errors import SettingsError, refuse
from cdcjax.readers import formats
from cdcjax.readers.cells import MONTHS, Period, has_no_value, is_number, parse_number, parse_period, parse_periods
from cdcjax.readers.layout import Axis, Series, find_series, label_advice
from cdcjax.readers.scenario_layouts import role_of, time_unit
from cdcjax.readers.scenarios import INDEX_OF, INDICES, Meaning, NoStock, ScenarioFile, named_series, scenarios_of
from cdcjax.readers.table import Limit, Row, Sheet, open_files
from cdcjax.readers.where import Where, as_list, listed, one_of, setting
from cdcjax.readers.words import QUALIFIERS, ROLES, UNITS, asset_in, matching, plain, same_name, says, series_in

_LIMIT = Limit("a history", "Save the series that you want as a file of their own.")
_RANGES = {"cpi_growth": (-0.5, 0.5), "wage_growth": (-0.5, 0.5), "real_yield": (-0.2, 0.2)}
_LARGEST_FRACTION = 0.25
"""A yearly rate that is typically larger than this needs its unit stated."""
_LATE_DECEMBER = 20


class HistoryKeys(NamedTuple):
    """The `study.` keys that say how to read the files. The last two are for a back-test's stock."""

    columns: Mapping[str, str] | None = None
    sheet: str | int | None = None
    steps_per_year: int = 1
    where: Mapping[str, Any] | None = None
    in_percent: bool | None = None
    returns: str | None = None
    real_returns: bool | None = None


class BackTest(NamedTuple):
    series: dict[str, np.ndarray]
    """Nominal growth, and the real yield, as fractions by year."""
    calendar_year: int | None
    """That of the first values, if the files give one."""


class _Value(NamedTuple):
    number: float
    """NaN if the cell is blank."""
    has_sign: bool
    """Whether it had a per cent sign of its own, and so is a fraction already."""
    series: Series
    row: Row

    def fault(self, problem: str) -> SettingsError:
        return self.series.fault(self.row, problem)


@dataclasses.dataclass(frozen=True, eq=False)
class _Column:
    """One series of a file, and the texts about it."""

    series: Series
    titles: list[str]
    """The sheet's titles and name, and the conventions of its format."""
    is_alone: bool
    """Whether it is the only series under those titles."""

    @property
    def name(self) -> str:
        """Its label or heading, leaving out any that only says "value" or gives a unit."""
        series = self.series
        labels = [] if self.is_alone else list(series.labels.values())
        headings = [*series.block.headings[series.column], *series.groups]
        worded = [text for text in headings if not (labels and ROLES.meaning_of(text)) and not UNITS.meaning_of(text)]
        return " ".join([*labels, *worded[:1]]) or series.sheet.name or "with no heading"

    @functools.cached_property
    def own_texts(self) -> list[str]:
        """What the file says of this series and of no other, from the most specific."""
        codes = filter(None, map(formats.published_series, self.series.names))
        return [self.name, *self.series.names, *codes, *(self.titles if self.is_alone else [])]

    @property
    def place(self) -> str:
        return f"{self.series.sheet.place}, column {self.name}"


def read_history(
    path: str | Path | Sequence[str | Path],
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    steps_per_year: int = 1,
    in_percent: bool | None = None,
) -> xr.Dataset:
    """Read any of cpi_growth, wage_growth and real_yield, as fractions, for the years that they all have.

    Args:
        path: A file, or several. Files that hold different years of one series are joined.
        columns: Maps those names, or cpi_index and wage_index, to a heading, a series' code, a sheet or a file's
            name. It may also map year and variable, for the column of periods and a column of series' names.
        sheet: The one sheet to read, in each workbook that has it.
        where: Keeps the rows that have these values, in each file that has the columns.
        steps_per_year: 12 or 4 says that monthly or quarterly rates are each over one step, and compounds them.
        in_percent: Whether rates that state no unit are in per cent.

    For example:

        read_history(["cpi.csv", "curve.xlsx"], {"real_yield": "10"}, where={"country": "UK"})
    """
    keys = HistoryKeys(columns, sheet, steps_per_year, where, in_percent)
    return _history(open_files(as_list(path), _LIMIT, sheet, "study.sheet"), keys, Where(where, "study.where"))


def _history(
    files: list[list[Sheet]], keys: HistoryKeys, where: Where, stock: ScenarioFile | None = None
) -> xr.Dataset:
    """Read a history from open files. The file of a back-test's `stock` need have no other series."""
    named = named_series(keys.columns, "study.columns", "{cpi_index: D7BT}")
    paths = [sheets[0].path for sheets in files]
    place = " and ".join(map(str, paths))
    by_sheet = {sheet: _columns(sheet, named, where) for sheets in files for sheet in sheets}
    where.check(place)
    found = [column for own in by_sheet.values() for column in own]
    if stock:
        paths = [path for path in paths if str(path) != stock.name]
        found = [
            each
            for each in found
            if str(each.series.sheet.path) != stock.name
            or not any(matching(part.title, each.own_texts) for part in stock.parts if part.kind == "stock_return")
        ]
    refuse(
        f"{path} has no series by year. Give a column of years, quarters, months or dates, with values beside it, as "
        f"in: year, {', '.join(_RANGES)}."
        for path in paths
        if not any(each.series.sheet.path == path for each in found)
    )

    rates = {}
    readings = []
    used = []
    for name in _RANGES:
        field, parts = _choose(found, name, named, where, place)
        if parts:
            rates[name], ways = _yearly(parts, name, field, keys, where)
            readings += [f"{parts[0].name} as {name}{f' ({ways})' if ways else ''}"] if ways or not field else []
            used += parts
    unused = [each for each in found if each not in used]
    fields = ", ".join([*_RANGES, "cpi_index", "wage_index"])
    choices = f"{one_of('study.columns.FIELD', _names(unused))}, where FIELD is one of {fields}"
    known = {each.series.sheet.path for each in found if each in used or _holds(each, found) in rates}
    refuse(
        f"{path} does not say which series it holds. Say which with {choices}." for path in paths if path not in known
    )
    if readings:
        warnings.warn(f"{place}: reading {'; '.join(readings)}. To choose otherwise, set study.columns.", stacklevel=3)
    if unused:
        warnings.warn(f"{place}: some columns are ignored. To use one, set {choices}.", stacklevel=3)
    if bare := [sheet.place for sheet, own in by_sheet.items() if not own and sheet.name and sheet.top]:
        warnings.warn(f"Ignoring {listed(bare)}, where no series by year was found.", stacklevel=3)
    if keys.steps_per_year != 1 and not stock and not any("compounded" in reading for reading in readings):
        warnings.warn(
            f"{place}: study.steps_per_year={keys.steps_per_year} has no effect, as no series is of growth over one "
            "step.",
            stacklevel=3,
        )
    return _shared_years(rates, place) if rates else xr.Dataset()


def _shared_years(rates: dict[str, dict[int, float]], place: str) -> xr.Dataset:
    years = sorted(set.intersection(*map(set, rates.values())))
    spans = ", ".join(f"{name} {min(own)} to {max(own)}" for name, own in rates.items())
    if not years:
        raise SettingsError(f"{place}: the series share no years ({spans}). Give series of the same period.")
    if any(len(own) > len(years) for own in rates.values()):
        warnings.warn(f"{place}: only {years[0]} to {years[-1]} is in every series ({spans}).", stacklevel=4)
    return xr.Dataset({name: ("year", [own[year] for year in years]) for name, own in rates.items()}, {"year": years})


# Which column is which


def _columns(sheet: Sheet, named: dict[str, str], where: Where) -> list[_Column]:
    """Find a sheet's series. Periods say what they are, so their column needs no heading that we know."""

    def rank(heading: str) -> int:
        if role_of(heading, named) == "year":
            return 1 + ((time_unit(heading) or 1) == 1 or "year" in named)
        return int(ROLES.meaning_of(heading) == "year")

    axis = Axis(
        rank,
        is_key=lambda cell: bool(re.fullmatch(r"\d{1,5}", cell) or parse_period(cell)),
        is_label=lambda heading, _: role_of(heading, named) in ("variable", "scenario"),
    )
    rows, conventions = formats.plain_table(sheet, formats.HISTORIES)
    found = find_series(sheet, rows, axis, where)
    if not found and not any(where.verdicts.values()):
        found = find_series(sheet, _with_time_heading(rows, named.get("year", "date")), axis, where)
    found = [series for series in found if any(map(is_number, series.values))]
    columns = []
    for series in found:
        # A row that heads each of several columns is not a title of them all.
        titles = [
            text for text in series.block.titles if len(found) == 1 or not any(own in text for own in series.groups)
        ]
        columns.append(_Column(series, [*titles, sheet.name, conventions], len(found) == 1))
    return columns


def _with_time_heading(rows: list[Row], heading: str) -> list[Row]:
    """Put a heading over the first column that is mostly periods."""
    for column in range(min(len(rows[0].cells), 8) if rows else 0):
        dated = [at for at, row in enumerate(rows) if parse_period(row.cells[column]) and sum(map(bool, row.cells)) > 1]
        if dated and len(dated) > (len(rows) - dated[0]) / 2:
            first = dated[0]
            while first and parse_period(rows[first - 1].cells[column]):  # The first periods may have no values.
                first -= 1
            has_header = first > 0 and any(rows[first - 1].cells[column + 1 :])
            header = rows[first - 1] if has_header else Row(0, [""] * len(rows[0].cells))
            title = Row(0, [header.cells[column], *[""] * len(header.cells[1:])])
            header.cells[column] = heading
            return [*rows[: first - has_header], title, header, *rows[first:]]
    return []


def _holds(column: _Column, found: list[_Column]) -> str | None:
    """Return the series that the words about a column name, or None if they name none."""

    def first_named(texts: list[str]) -> str | None:
        return next(filter(None, map(series_in, texts)), None)

    sheet = column.series.sheet
    if own := first_named(column.own_texts):
        return own
    if sum(other.series.sheet.path == sheet.path for other in found) == 1:
        return series_in(sheet.path.stem)
    # A title over several columns, such as the maturities of a curve, speaks for them if none speaks for itself.
    is_any_named = any(first_named(other.own_texts) for other in found if other.series.sheet is sheet)
    return None if is_any_named else first_named(column.titles)


def _names(found: list[_Column]) -> list[str]:
    """Name each column for `study.columns`. Where its own name is no help, its sheet's or file's serves."""
    names = [each.name for each in found]
    return [
        (each.series.sheet.name or each.series.sheet.path.name)
        if each.is_alone and (names.count(name) > 1 or not each.series.heading)
        else name
        for each, name in zip(found, names, strict=True)
    ]


def _called(name: str, found: list[_Column]) -> list[_Column]:
    """Find the columns that a user means: by their own name, another heading, or their sheet's or file's name."""
    ways = (
        lambda each: [each.name],
        lambda each: each.series.names,
        lambda each: [each.series.sheet.name, each.series.sheet.path.name, each.series.sheet.path.stem],
    )
    return next(filter(None, ([each for each in found if matching(name, names(each))] for names in ways)), [])


def _choose(
    found: list[_Column], name: str, named: dict[str, str], where: Where, place: str
) -> tuple[str, list[_Column]]:
    """Return the field that the map or our own heading calls a series, and its columns in different sheets or files."""
    forms = [name, *([INDEX_OF[name]] if name in INDEX_OF else [])]

    def mapped(field: str) -> list[_Column]:
        options = _called(named[field], found)
        is_one_curve = all(same_name(each.name, named[field]) and not each.is_alone for each in options)
        holding = [each for each in options if _holds(each, found) == INDICES.get(field, field)]
        return holding if holding and not is_one_curve else options

    if field := next((form for form in forms if form in named), ""):
        if not (options := mapped(field)):
            raise SettingsError(
                f"study.columns.{field}={named[field]} is not in {place}. Choose from: {listed(_names(found))}."
            )
    else:
        taken = [each for other in named if other not in ROLES for each in mapped(other)]
        free = [each for each in found if each not in taken]
        ours = {form: [each for each in free if matching(form, each.series.names)] for form in forms}
        field = next((form for form in forms if ours[form]), "")
        options = ours[field] if field else [each for each in free if _holds(each, found) == name]
    sheets = [each.series.sheet for each in options]
    is_one_heading = all(same_name(each.name, options[0].name) for each in options)
    if len(options) < 2 or (is_one_heading and len(set(sheets)) == len(sheets) and _agree(options, where)):
        return field, options

    sheet_names = list(dict.fromkeys(sheet.name for sheet in sheets if sheet.name))
    by_sheet = one_of("study.sheet", sheet_names) if len(sheet_names) > 1 else ""
    by_rows = label_advice([each.series for each in options], where)
    if by_rows and len({each.series.heading for each in options}) == 1:
        advice = by_rows
    elif by_sheet and (is_one_heading or len(set(sheets)) == len(sheets)):
        advice = f"Choose with {by_sheet}."
    elif len(set(_names(options))) > 1:
        advice = f"Choose with {one_of(f'study.columns.{field or name}', _names(options))}."
        advice += f" If a heading is on several sheets, set {by_sheet} too." if by_sheet else ""
    else:
        advice = "They differ in a period that they share. Keep just one of them, or take that period out of one."
    raise SettingsError(f"{place} has {len(options)} series that could be {name}. {advice}")


def _agree(columns: list[_Column], where: Where) -> bool:
    """Whether some columns have the same value in every period that they share."""
    known: dict[Period, float] = {}
    return all(
        math.isclose(known.setdefault(period, value.number), value.number, rel_tol=1e-6, abs_tol=1e-9)
        for column in columns
        for period, value in _values(column.series, where).items()
        if not math.isnan(value.number)
    )


# From a column's cells to yearly rates


def _values(series: Series, where: Where) -> dict[Period, _Value]:
    """Read a series by period. Under a heading of years, they may count from any start."""
    block = series.block
    this_year = datetime.date.today().year
    periods = parse_periods(series.keys, range(this_year - 99, this_year + 1))
    counts_years = time_unit(block.heading(block.key)) == 1 or not ROLES.meaning_of(block.heading(block.key))
    entries = []
    for row, key, period, text in zip(series.rows, series.keys, periods, series.values, strict=True):
        if period is None and not (counts_years and re.fullmatch(r"\d{1,4}", key)):
            raise SettingsError(
                f"{series.sheet.place}, row {row.number}: {key[:80]!r} is not a year, quarter, month or date. "
                "Correct it, format it as a date, or remove the row."
            )
        period = period or Period(int(key), 12, 0, 12)
        try:
            for column in block.second_keys:
                period = _within(period, row.cells[column], block.heading(column))
            number = math.nan if has_no_value(text) else parse_number(text, series.sheet.mark)
        except ValueError as error:
            raise series.fault(row, error) from None
        entries.append((period, _Value(number, "%" in text, series, row)))
    series.refuse_repeats([None if math.isnan(value.number) else period for period, value in entries], "period", where)
    return _merged(entries)


def _merged(entries: Iterable[tuple[Period, _Value]]) -> dict[Period, _Value]:
    """Keep one value for each period. A blank never replaces a number."""
    return dict(sorted(entries, key=lambda entry: not math.isnan(entry[1].number)))


def _within(year: Period, cell: str, heading: str) -> Period:
    """Narrow a year to the month or quarter in a second column of times, such as 3, M03, Q3 or March."""
    per_year = time_unit(heading) or 1
    if (own := parse_period(cell)) and own.year != year.year:
        raise ValueError(
            f"its {heading}, {cell}, is not in {year.year}. Give each table's periods to the left of its values."
        )
    if year.months < 12 or not cell or (per_year == 1 and not own):
        return year
    if own:
        return own
    found = re.fullmatch(r"[a-z]* ?(\d\d?)", plain(cell))
    part = int(found[1]) if found else MONTHS.index(plain(cell)[:3]) + 1 if plain(cell)[:3] in MONTHS else 0
    if not 1 <= part <= per_year:
        raise ValueError(f"its {heading}, {cell[:80]!r}, is not a part of a year. Give a number from 1 to {per_year}.")
    return Period(year.year, part * 12 // per_year, 0, 12 // per_year)


def _joined(parts: list[_Column], name: str, where: Where) -> dict[Period, _Value]:
    """Join tables of different periods. Levels that share no period must not show a change of base."""

    def bases(column: _Column) -> set[str]:
        return set(re.findall(r"(\d{4})\s*=\s*100", " ".join([*column.own_texts, *column.titles])))

    tables = {part: _values(part.series, where) for part in parts}
    first, *later = sorted(parts, key=lambda part: min(tables[part]))
    values = tables[first]
    for part in later:
        own = tables[part]
        is_rebased = bases(part) != bases(first) or own[min(own)].number == 100
        if name != "real_yield" and is_rebased and not own.keys() & values.keys():
            raise SettingsError(
                f"{first.series.sheet.place} and {part.series.sheet.place} give {part.name} for different periods, and "
                "perhaps on different bases. Put the levels on one base, and give one period in both to show it."
            )
        values = _merged([*values.items(), *own.items()])
    return values


class _Form(NamedTuple):
    """What a series' numbers are."""

    is_index: bool
    is_percent: bool
    is_compounded: bool
    """Whether each is the growth over one month or quarter."""


def _yearly(
    parts: list[_Column], name: str, field: str, keys: HistoryKeys, where: Where
) -> tuple[dict[int, float], str]:
    """Convert a series to rates by year, and say how. `field` is what the user's map or our own heading calls it.

    Prices and pay take the year's average, or compound each step's growth. Yields take the year's last value. Where a
    series has years, quarters and months together, only the longest periods are read.
    """
    column = parts[0]
    every_value = _joined(parts, name, where)
    filled = {period: value for period, value in sorted(every_value.items()) if not math.isnan(value.number)}
    months = max(period.months for period in filled)
    years: dict[int, dict[Period, _Value]] = {}
    for period, value in filled.items():
        if period.months == months:
            years.setdefault(period.year, {})[period] = value
    per_year = max(len({period.month for period in own}) for own in years.values())
    per_year = 12 // months if per_year > 1 and months else per_year
    values = [value for own in years.values() for value in own.values()]
    form = _form(column, name, field, keys, values, per_year, is_part_of_year=months < 12)

    rates = {}
    is_daily = max(map(len, years.values())) > 12
    for year, own in years.items():
        numbers = np.array(
            [value.number / (100 if form.is_percent and not value.has_sign else 1) for value in own.values()]
        )
        last = max(own)
        if name != "real_yield" and len({period.month for period in own}) == per_year:
            rates[year] = float(np.prod(1 + numbers) - 1 if form.is_compounded else numbers.mean())
        elif name == "real_yield" and last.month > 12 - 12 // per_year and (last.day >= _LATE_DECEMBER or not is_daily):
            rates[year] = float(numbers[-1])
    partial = " and ".join(str(year) for year in years if year not in rates)
    for year in sorted(set(range(min(rates, default=0), max(rates, default=0))) - set(rates)):
        for period, value in every_value.items():
            if period.year == year and period not in filled:
                raise value.fault("the value is missing. Fill it in.")
        lack = f"only part of {year}" if year in years else f"no row for {year}"
        raise SettingsError(f"{column.series.sheet.place} has {lack}. Give every year, with no gaps.")
    if form.is_index:
        rates = {year: level / rates[year - 1] - 1 for year, level in rates.items() if year - 1 in rates}
    if not rates:
        raise SettingsError(f"{column.place} has too few whole years to give a yearly rate. Give a longer series.")
    low, high = _RANGES[name]
    for year, rate in rates.items():
        if not low <= rate <= high:
            advice = (
                "Correct it." if form.is_index or form.is_percent else "Write 0.05 for 5%, or put (%) in the heading."
            )
            advice += "" if form.is_index else _levels_advice(column, name)
            raise years[year][max(years[year])].fault(
                f"it gives {name} of {rate:g}, outside {low:g} to {high:g}. {advice}"
            )

    ways = {
        "levels": form.is_index,
        "per cent": form.is_percent,
        "each step's growth, compounded over the year": form.is_compounded,
        "each year's last value" if name == "real_yield" else "yearly averages": per_year > 1
        and not form.is_compounded,
        f"leaving out part of {partial}": partial,
        "leaving out the rows for shorter periods": len(values) < len(filled),
        f"joined from {len(parts)} tables": len(parts) > 1,
    }
    return rates, ", ".join(way for way, applies in ways.items() if applies)


def _form(
    column: _Column,
    name: str,
    field: str,
    keys: HistoryKeys,
    values: list[_Value],
    per_year: int,
    *,
    is_part_of_year: bool,
) -> _Form:
    """Settle what a series' numbers are, from the keys and the file's words. Our own headings mean fractions."""
    is_marked = bool(UNITS.saying("per cent", *column.own_texts, *column.titles))
    is_ours = bool(matching(name, column.series.names)) and not UNITS.saying("per cent", *column.series.names)
    is_rate = name == "real_yield" or is_ours or (field == name and keys.in_percent)
    is_index = field in INDICES or not (is_rate or _says_rates(column, name, values, is_marked=is_marked))
    is_growth = not is_index and name != "real_yield"
    _refuse_other_meanings(
        column, name, is_index=is_index, is_one_step_a_year=is_growth and per_year == 1 and is_part_of_year
    )
    is_compounded = is_growth and per_year > 1 and _is_by_step(column, per_year, keys.steps_per_year)
    for value in values:
        if is_index and value.number <= 0:
            raise value.fault(f"{value.number:g} is not a positive index level. Correct it.")
    sizes = np.abs([value.number for value in values if not value.has_sign]) * (per_year if is_compounded else 1)
    if is_index or is_ours or not sizes.any():
        return _Form(is_index, False, is_compounded)
    if keys.in_percent is None and not is_marked and np.median(sizes) > _LARGEST_FRACTION:
        raise SettingsError(
            f"{column.place} states no unit, and its values are large for fractions. If they are rates in per cent, "
            f"set study.in_percent=true.{_levels_advice(column, name)}"
        )
    if not keys.in_percent and is_marked and sizes.max() < _LARGEST_FRACTION:
        raise SettingsError(
            f"{column.place} is said to be in per cent, but its values are as small as fractions. If they are "
            f"fractions, head them {name}. If not, set study.in_percent=true."
        )
    return _Form(False, bool(keys.in_percent or is_marked), is_compounded)


def _levels_advice(column: _Column, name: str) -> str:
    if name not in INDEX_OF:
        return ""
    return f" If they are levels, set {setting(f'study.columns.{INDEX_OF[name]}', column.name)}."


def _says_rates(column: _Column, name: str, values: list[_Value], *, is_marked: bool) -> bool:
    """Whether prices or pay are given as rates, and not as levels. Numbers that could be either need words."""
    numbers = [value.number for value in values]
    if any(value.has_sign for value in values) or min(numbers) <= 0 or np.median(numbers) < 0.5:
        return True
    for text in column.own_texts:
        # An index may be named in the heading of its own growth, and inflation in the heading of an index.
        if UNITS.saying("per cent", text) or QUALIFIERS.saying("change", text):
            return True
        if QUALIFIERS.saying("level", text) or re.search(r"= ?100|[£$€]", text):
            return False
        if says("inflation", text):
            return True
    if is_marked:
        return True
    raise SettingsError(
        f"{column.place} does not say whether it holds levels or rates.{_levels_advice(column, name)} If they are "
        f"rates in per cent, set {setting(f'study.columns.{name}', column.name)} study.in_percent=true."
    )


def _refuse_other_meanings(column: _Column, name: str, *, is_index: bool, is_one_step_a_year: bool) -> None:
    texts = [*column.own_texts, *column.titles]

    def refuse_as(text: str | None, advice: str) -> None:
        if text:
            raise SettingsError(f"{column.place} is described as {text!r}, so it is not plain {name}. {advice}")

    convert = "Convert the values to simple rates or to levels, and take that word out."
    refuse_as(
        QUALIFIERS.saying("log", *texts) or (None if is_index else QUALIFIERS.saying("cumulative", *texts)), convert
    )
    if name == "wage_growth" and not QUALIFIERS.saying("nominal", *column.own_texts):
        refuse_as(QUALIFIERS.saying("real", *texts), "Give nominal pay or, if this is nominal, say so in its heading.")
    if name == "real_yield" and not any(says("real|linked|indexed", text) for text in texts):
        other = next((text for text in texts if says("nominal|implied inflation", text)), None)
        refuse_as(other, "Give a real yield, from index-linked bonds.")
    short = rf"{QUALIFIERS['over a step']}|(monthly|quarterly) ({QUALIFIERS['change']}|inflation)"
    if is_one_step_a_year and any(says(short, text) for text in column.own_texts):
        raise SettingsError(f"{column.place} gives growth over less than a year. Give the index, or yearly rates.")


def _is_by_step(column: _Column, per_year: int, steps_per_year: int) -> bool:
    """Whether monthly or quarterly rates are each over their own step, rather than over the year to it."""
    by_step, by_year = (
        bool(QUALIFIERS.saying(span, *column.own_texts, *column.titles)) for span in ("over a step", "over a year")
    )
    if by_step != by_year or steps_per_year == per_year:
        return by_step or not by_year
    raise SettingsError(
        f"{column.place} may give growth over less than a year. If each value is the change since the row before, set "
        f"study.steps_per_year={per_year}. If it is the change over twelve months, put the words 'year on year' in "
        "its heading."
    )


# Back-tests


def read_back_test(paths: list[Path], keys: HistoryKeys, assets: tuple[str, ...] = ()) -> BackTest:
    """Read a back-test's files.

    The first may have the returns of the stock and of these asset classes, as a scenario file gives them. Any others
    are histories, which are matched to it by calendar year.
    """
    named = named_series(keys.columns, "study.columns", "{stock_return: Equities}", assets)
    files = open_files(paths, _LIMIT, keys.sheet, "study.sheet")
    cells = {cell for sheet in files[0] for row in sheet.rows() for cell in (sheet.name, *row.cells)}
    texts = [cell for cell in cells if not is_number(cell)]
    mentioned = set(map(series_in, texts)) | {"stock_return" for text in texts if says("returns?(?! to)", text)}
    mapped = {INDICES.get(field, field) for field in named}
    # Values that name no series at all are the stock's, as they are in a scenario file.
    names = [*texts, paths[0].name, paths[0].stem]
    is_mapped = any(matching(name, names) for field, name in named.items() if INDICES.get(field, field) in _RANGES)
    is_history = is_mapped or bool({*mentioned, series_in(paths[0].stem)} & set(_RANGES))
    has_returns = bool(mapped - {*_RANGES, *ROLES}) or any(asset_in(text, assets) for text in texts)
    if has_returns or "stock_return" in mentioned or not is_history:
        try:
            return _with_stock(files, named, keys, assets)
        except NoStock:  # A note may speak of stocks or returns in a file that has none.
            if has_returns or not (is_history or mapped & set(_RANGES)):
                raise
    history = _history(files, keys, Where(keys.where, "study.where"))
    warnings.warn(
        f"{paths[0]} has no stock returns, so stock earns its central estimate. To give them, name their column in "
        "study.columns.stock_return, or list a file of them first.",
        stacklevel=2,
    )
    if keys.returns is not None or keys.real_returns is not None:
        warnings.warn("study.returns and study.real_returns have no effect without stock returns.", stacklevel=2)
    start = int(history.year[0])
    return BackTest({str(name): rates.values for name, rates in history.items()}, start if start > 1000 else None)


def _with_stock(
    files: list[list[Sheet]], named: dict[str, str], keys: HistoryKeys, assets: tuple[str, ...]
) -> BackTest:
    first, *others = files
    path = first[0].path
    for_stock = {field: name for field, name in named.items() if INDICES.get(field, field) not in _RANGES}

    def where_in(chosen: list[list[Sheet]]) -> Where:
        """Files without the columns of `study.where` are not filtered, so long as another has them."""
        where = Where(keys.where, "study.where")
        having = [own for own in files if any(where.columns(row.cells) for sheet in own for row in sheet.top)]
        return Where(keys.where if not having or any(own in having for own in chosen) else None, where.key)

    def read(columns: Mapping[str, Any] | None, *, returns_only: bool) -> ScenarioFile:
        meaning = Meaning(keys.returns, keys.real_returns)
        columns = {**(columns or {}), "spot_yields": None}  # A stress moves the whole curve with the ten-year yield.
        where = where_in([first])
        return scenarios_of(first, columns, keys.steps_per_year, where, meaning, assets, returns_only=returns_only)

    with warnings.catch_warnings(action="ignore"):  # This only shows the layout. The reading that is used will warn.
        file = read(for_stock, returns_only=True)
    if file.scenarios > 1:
        raise SettingsError(
            f"{path} has {file.scenarios:,} scenarios, and a stress is one. Keep only one in the file or, if a column "
            f"names them, choose it as in 'study.where={{HEADING: {file.labels[0]}}}'."
        )
    spool = file.parts[0].spool
    end = dict(zip(spool.times, parse_periods(list(spool.times.values())), strict=True))[keys.steps_per_year]
    start = end and end.year - (end.month == 1 and 0 < end.day < 8)  # New Year's Day ends the year before.
    if others and start is None:
        raise SettingsError(f"{path} has no calendar years to match the other files by. Give it years such as 2008.")
    # If the file runs down by calendar year, its other series are read just as study=calibrate reads them.
    is_history = bool(end and end.month == 12 and spool.runs_down)
    file = read(for_stock if others or is_history else keys.columns, returns_only=is_history)
    series = dict(zip(file.series, file.shocks(np.zeros(1, int), file.last_year)[..., 0].T, strict=True))
    rest = files if is_history else others
    of_history = {field: name for field, name in named.items() if field in (*ROLES, *INDICES, *INDEX_OF, *_RANGES)}
    if start and rest and (history := _history(rest, keys._replace(columns=of_history), where_in(rest), file)):
        refuse(f"{path} and another file both give {name}. Keep it in one." for name in series if name in history)
        rates = {name: dict(enumerate(values, start)) for name, values in series.items()}
        rates |= {str(name): values.to_series().to_dict() for name, values in history.items()}
        shared = _shared_years(rates, " and ".join(str(sheets[0].path) for sheets in files))
        series, start = {str(name): values.values for name, values in shared.items()}, int(shared.year[0])
    if keys.real_returns and "cpi_growth" not in file.series:
        if "cpi_growth" not in series:
            raise SettingsError(
                f"{path} has real returns, which need the inflation of the same years. Add a column of cpi_growth, or "
                "list a history of prices after the file."
            )
        series = with_inflation(series, series["cpi_growth"])
    return BackTest(series, start)
