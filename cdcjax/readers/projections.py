"""Rates by age and calendar year: scales of improvement, and projected life tables.

Both are laid out as life tables are, with a column of values for each year. So life_tables.py finds the columns, and
this module puts each table's years together.
"""

import dataclasses
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from cdcjax.errors import SettingsError
from cdcjax.membership.improvement import LARGEST_TREND, ScaleFile, checked_scale
from cdcjax.membership.life_table import LIMITING_AGE, LifeTable, Rates
from cdcjax.readers import formats
from cdcjax.readers.cells import regular_numbers
from cdcjax.readers.life_tables import Choice, Column, age_in, by_age, columns_on, years_in
from cdcjax.readers.table import Limit, open_files
from cdcjax.readers.where import Where, listed
from cdcjax.readers.words import NOT_ONE_YEAR, plain, says, without

_LIMIT = Limit("a scale of improvement", "Save the scale that you want as a file of its own.")
_EVERY_ROW = Where(None, "mortality.where")
_BY_BIRTH = r"cohorts?|years? of birth|birth years?|yob"
_PER_CENT = r"(?<!\d )(%|per ?cent(ages?)?|pct)"
_COMPLETE_TO = 100
"""The age up to which every year of a projected table must have the same ages."""

ByYear = dict[int, Column]


def read_scales(path: str | Path, sheet: object = None) -> ScaleFile:
    """Read a file's scale of improvement, or one for each sex, by age alone or by age and calendar year."""
    file = Path(path).expanduser().absolute()
    sheets = open_files([file], _LIMIT, sheet, "mortality.improvement_sheet")[0]
    plains = {each: formats.plain_table(each, [formats.years_across]) for each in sheets}
    found = [column for each, table in plains.items() for column in columns_on(each, table, {}, _EVERY_ROW)]
    if not found:
        raise SettingsError(
            f"{file} has no scale of improvement. Give a column headed age, with a row for each single age, and beside "
            "it the yearly rates: one column, or one for each calendar year."
        )
    found = _by_calendar_year(found, file)
    for text in (lambda each: each.full_name, lambda each: each.sheet, lambda each: each.titles):
        found = [each for each in found if says(r"improve\w*", text(each))] or found
    tables = _tables(found)
    firsts = [next(iter(table.values())) for table in tables]
    firsts = [each for each in firsts if each.sex != "both"] or firsts
    if len(firsts) > 1 and sorted(str(each.sex) for each in firsts) != ["female", "male"]:
        names = listed(map(_name, firsts))
        has_sheets = len({each.sheet for each in firsts}) > 1
        advice = "Choose a sheet with mortality.improvement_sheet, or save" if has_sheets else "Save"
        raise SettingsError(
            f"{file} holds {len(firsts)} scales: {names}. {advice} one, or one for each sex, as a file of its own."
        )
    kept = [table for table in tables if next(iter(table.values())) in firsts]
    return ScaleFile(str(file), tuple(map(_scale, kept)))


def read_projected_table(path: str | Path, **keys: Any) -> LifeTable:
    """Read death rates by age and calendar year. The `keys` are those of `read_life_table`.

    The result is the life table of the `year`, or else of the first, with every year's rates as its `projection`.
    """
    choice = Choice.of(path, **keys)
    found = _by_calendar_year(choice.candidates(but="year"), choice.file)
    found = [each for each in found if says("q ?x", each.sheet)] or found  # The ONS has sheets of lx and ex too.
    tables = [table for table in _tables(found) if len(table) > 1]
    if not tables:
        raise SettingsError(
            f"{choice.file} has no death rates by single calendar year, which mortality.projected=true needs. "
            "Give ages down and years across, or a column headed year. Or drop the key, and set mortality.improvement."
        )
    asked = str(keys.get("year", "")).strip()
    for table in tables:
        _refuse_skipped_years(table)
    having = [table for table in tables if not asked or asked in map(str, table)]
    if not having:
        raise SettingsError(
            f"mortality.year={asked} does not match {choice.file}, which has the years {min(tables[0])} to "
            f"{max(tables[0])}. Give one of those."
        )
    firsts = [table[int(asked or min(table))] for table in having]
    first = choice.only(firsts)
    table = having[firsts.index(first)]
    year = first.calendar_year
    chosen = choice.life_table(first)
    rates = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Each year would repeat what is said of the chosen one.
        for column in table.values():
            own = choice.life_table(column)
            if len({(each.first_age, min(each.last_age, _COMPLETE_TO)) for each in (own, chosen)}) > 1:
                raise SettingsError(
                    f"{column.place} has ages {own.first_age} to {own.last_age} in {column.calendar_year}, but "
                    f"{chosen.first_age} to {chosen.last_age} in {year}. Give a rate for every age in every year."
                )
            rates.append(own.death_rates(np.arange(own.first_age, LIMITING_AGE)))
    name = f"{_name(first)}, {min(table)} to {max(table)}"
    projection = Rates.of(name, chosen.first_age, min(table), np.transpose(rates))
    return dataclasses.replace(chosen, name=name, year=year, projection=projection)


def _by_calendar_year(found: list[Column], file: Path) -> list[Column]:
    """Leave out tables whose years are years of birth, as on the ONS's cohort sheets. The nearest text decides."""

    def is_by_birth(column: Column) -> bool:
        labels = " ".join(column.series.labels)
        for text in (f"{labels} {column.full_name}", column.sheet, *column.series.block.titles):
            if says(f"period|calendar|{_BY_BIRTH}", text):
                return not says("period|calendar", text)
        return False

    if not (kept := [each for each in found if not is_by_birth(each)]):
        raise SettingsError(
            f"{file} says that its rates are by cohort, or year of birth. Give rates by calendar year, as on the ONS's "
            "period sheets, under a title that says so. Each cohort then follows its own diagonal."
        )
    return kept


def _subject(column: Column) -> list[str]:
    """What the file calls a column, less the words that give its year."""
    if column.calendar_year is None or years_in(column.year):
        return [column.sheet, column.label, column.name]
    if years_in(column.name):
        words = rf"years?|{column.calendar_year}( \d\d)*|and (later|after)|onwards?"
        return [column.sheet, column.label, without(words, column.name)]
    return [column.sheet if years_in(column.group) else "", column.label, column.name]


def _name(column: Column) -> str:
    parts = [part for part in _subject(column) if part != "value"]
    whose = column.sex if column.sex and not says(f"{column.sex}s?", " ".join(parts)) else ""
    return ", ".join(filter(None, [column.series.sheet.path.name, *parts, whose]))


def _tables(found: list[Column]) -> list[ByYear]:
    """Gather the columns that differ only in their years, in order. A column with no year is a table, under year 0."""
    tables: dict[tuple, ByYear] = {}
    for column in sorted(found, key=lambda each: each.calendar_year or 0):
        table = tables.setdefault((column.sex, *_subject(column)), {})
        if table.setdefault(column.calendar_year or 0, column) is not column:
            raise SettingsError(
                f"{column.place}: these rates come twice, and nothing tells the two apart. Keep one table, or name the "
                "sex over each."
            )
    return list(tables.values())


def _refuse_skipped_years(table: ByYear) -> None:
    if skipped := set(range(min(table), max(table))) - set(table):
        place = table[min(table)].series.sheet.place
        raise SettingsError(f"{place} has no rates for the year {min(skipped)}. Give them for every calendar year.")


def _scale(table: ByYear) -> Rates:
    """Read one scale, which must have every age in every year."""
    _refuse_skipped_years(table)
    first = table[min(table)]
    about = " ".join([first.full_name, first.sheet, *(first.series.labels | first.series.shared).values()])
    if span := re.search(rf"\b({NOT_ONE_YEAR}|reduction factors?)\b", plain(about)):
        raise SettingsError(f"{first.place}: {span[0]!r} says that these are not yearly rates. Give those instead.")
    by_year = [_rates_by_age(column) for column in table.values()]
    ages = range(min(map(min, by_year)), max(map(max, by_year)) + 1)
    rates = np.array([[own.get(age, np.nan) for own in by_year] for age in ages])
    if len(gaps := np.argwhere(np.isnan(rates))):
        row, column = gaps[0]
        when = f" in {min(table) + column}" * (len(table) > 1)
        raise SettingsError(
            f"{first.series.sheet.place} has no rate for age {ages[row]}{when}. Give one for every single age. Rates "
            "at chosen ages can be given as a map, as in 'mortality.improvement={60: 0.015, 100: 0}'."
        )
    if not any("%" in text for column in table.values() for text in column.series.values):
        # A title may be about something else, such as the long-term rate, so it counts only for rates that need it.
        is_in_title = says(_PER_CENT, first.titles) and abs(np.median(rates, axis=1)).max() > LARGEST_TREND
        rates = rates / (100 if says(_PER_CENT, about) or is_in_title else 1)
    sex = first.sex if first.sex in ("male", "female") else None
    scale = checked_scale(
        Rates.of(_name(first), ages.start, min(table), rates, sex),
        "If the rates are in per cent, give each a % sign, or put (%) in a title over them. Death rates, and factors "
        "such as 0.985, are not a scale.",
    )
    if np.median(rates) < 0:
        warnings.warn(
            f"{scale.name} is mostly negative, so death rates rise each year. If they are meant to fall, reverse its "
            "signs.",
            stacklevel=2,
        )
    return scale


def _rates_by_age(column: Column) -> dict[int, float]:
    """A scale has thousands of cells, so a column in which all is regular is read at once."""
    series = column.series
    ages = [age[0] for age in map(age_in, series.keys) if age]
    rates = regular_numbers(pa.array(series.values), series.sheet.mark)
    if rates is not None and len(set(ages)) == len(rates):
        return dict(zip(ages, rates, strict=True))
    return {age: rate for age, (_, rate) in by_age(series, _EVERY_ROW).items()}
