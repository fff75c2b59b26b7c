"""The files of a back-test: stock returns as a scenario file gives them, and the rest as a history does."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cdcjax.errors import SettingsError
from cdcjax.readers.histories.choice import SERIES
from cdcjax.readers.histories.file import Stock, history_of, open_files
from cdcjax.readers.periods import Period, parse_periods
from cdcjax.readers.scenarios.file import FIELDS, ScenarioFile, read_series
from cdcjax.readers.scenarios.meaning import Meaning
from cdcjax.readers.series_names import INDICES, named_fields, plain, series_in
from cdcjax.readers.sheets import Sheet
from cdcjax.readers.where import Where

_NO_STOCK = "has no stock_return", "has no scenarios in a known layout"


class BackTestKeys(NamedTuple):
    """The `study.` keys that say how to read the files."""

    columns: Mapping[str, str] | None = None
    sheet: str | None = None
    steps_per_year: int = 1
    where: Mapping[str, Any] | None = None
    returns: str | None = None
    real_returns: bool | None = None
    in_percent: bool | None = None


class BackTest(NamedTuple):
    series: dict[str, np.ndarray]
    """Nominal growth, and the real yield, as fractions by year."""
    calendar_year: int | None
    """That of the first values, if the files give one."""


def read_back_test(files: list[Path], keys: BackTestKeys) -> BackTest:
    """Read a back-test's files.

    The first may have the stock's returns. Any others are histories, which are matched to it by calendar year.
    """
    named = named_fields(keys.columns, FIELDS, "study.columns", "{stock_return: Equities}")
    where = Where(keys.where, "study.where")
    opened = open_files(files, keys.sheet, where)
    mentioned = _series_mentioned(opened[files[0]])
    mapped = {INDICES.get(field, field) for field in named}
    if "stock_return" in mapped:
        return _with_stock(opened, named, where, keys)
    if "stock_return" in mentioned:
        try:
            return _with_stock(opened, named, where, keys)
        except SettingsError as error:
            # A note may speak of stocks or returns in a file that has none.
            if not any(words in str(error) for words in _NO_STOCK) or not (mentioned | mapped) & set(SERIES):
                raise
    try:
        return _without_stock(opened, named, where, keys)
    except SettingsError as error:
        if mentioned or (mapped & set(SERIES) and not files[1:]):
            raise
        refusal = error
    # Values that name no series at all are the stock's, as they are in a scenario file.
    try:
        return _with_stock(opened, named, where, keys)
    except SettingsError as error:
        raise SettingsError(f"As a history: {refusal}", f"As stock returns: {error}") from None


def _series_mentioned(sheets: list[Sheet]) -> set[str]:
    """Return the series that any cell, or the name of any sheet, speaks of."""
    texts = {sheet.name for sheet in sheets}
    texts |= {cell for sheet in sheets for row in sheet.rows() for cell in row if cell[:1].isalpha()}
    found = set(filter(None, map(series_in, texts)))
    has_returns = any(re.search(r"\breturns?\b(?! to\b)", plain(text)) for text in texts)
    return found | {"stock_return"} if has_returns else found


def _without_stock(
    opened: dict[Path, list[Sheet]], named: dict[str, str], where: Where, keys: BackTestKeys
) -> BackTest:
    history = history_of(opened, named, where, keys.steps_per_year, keys.in_percent)
    warnings.warn(
        f"{next(iter(opened))} has no stock returns, so stock earns its central estimate. To give them, name their "
        "column in study.columns.stock_return, or list a file of them first.",
        stacklevel=3,
    )
    if keys.returns is not None or keys.real_returns is not None:
        warnings.warn("study.returns and study.real_returns have no effect without stock returns.", stacklevel=3)
    start = int(history.year[0])
    return BackTest({str(name): rates.values for name, rates in history.items()}, start if start > 1000 else None)


def _with_stock(opened: dict[Path, list[Sheet]], named: dict[str, str], where: Where, keys: BackTestKeys) -> BackTest:
    first, *others = opened
    sheets = opened[first]
    for_stock = {field: name for field, name in named.items() if INDICES.get(field, field) not in SERIES}

    def read(columns: dict[str, str], *, stock_only: bool) -> ScenarioFile:
        has_columns = any(where.fits(row) for sheet in sheets for row in sheet.top)
        return read_series(
            first,
            columns,
            sheets[0].name if len(sheets) == 1 and sheets[0].name else None,
            keys.steps_per_year,
            where if has_columns else Where(None, where.key),
            Meaning(keys.returns, keys.real_returns),
            stock_only=stock_only,
        )

    with warnings.catch_warnings(action="ignore"):  # This only shows the layout. The reading that is used will warn.
        file = read(for_stock, stock_only=True)
    if file.scenarios > 1:
        raise SettingsError(
            f"{first} has {file.scenarios:,} scenarios, and a stress is one. Keep only one in the file or, if a "
            f"column names them, choose it as in 'study.where={{HEADING: {file.labels[0]}}}'."
        )
    stock = Stock(first, file.parts[0].title)
    end = _end_of_first_year(file, keys.steps_per_year)
    # New Year's Day ends the year before.
    start = end and end.year - (end.month == 1 and 0 < end.day < 8)
    if end and end.month == 12 and file.parts[0].spool.runs_down:
        # The file is a history by calendar year, so its other series are read just as study=calibrate reads them.
        file = read(for_stock, stock_only=True)
        history = history_of(opened, named, where, keys.steps_per_year, keys.in_percent, stock)
    else:
        if others and start is None:
            raise SettingsError(
                f"{first} has no calendar years to match the other files by. Give it years such as 2008."
            )
        file = read(for_stock if others else dict(keys.columns or {}), stock_only=False)
        rest = {other: opened[other] for other in others}
        history = history_of(rest, named, where, keys.steps_per_year, keys.in_percent, stock) if rest else xr.Dataset()
    series = dict(zip(file.series, file.shocks(np.zeros(1, int), file.last_year)[..., 0].T, strict=True))
    result = _matched(first, series, start, history) if history and start else BackTest(series, start)
    if keys.real_returns and "cpi_growth" not in file.series:
        if "cpi_growth" not in result.series:
            raise SettingsError(
                f"{first} has real returns, which need the inflation of the same years. Add a column of cpi_growth, "
                "or list a history of prices after the file."
            )
        result.series["stock_return"] = (1 + result.series["stock_return"]) * (1 + result.series["cpi_growth"]) - 1
    return result


def _matched(first: Path, series: dict[str, np.ndarray], start: int, history: xr.Dataset) -> BackTest:
    """Join the first file's series to the history's, for the years that they share."""
    if twice := sorted(series.keys() & set(history)):
        raise SettingsError(f"{first} and another file both give {twice[0]}. Keep it in one.")
    count = len(series["stock_return"])
    years = np.intersect1d(history.year, start + np.arange(count))
    if not len(years):
        raise SettingsError(f"{first} shares no years with the other series. Give series of the same period.")
    if len(years) < count:
        warnings.warn(f"{first}: only {years[0]} to {years[-1]} is in every series, and so is used.", stacklevel=2)
    shared = {name: rates[years - start] for name, rates in series.items()}
    shared |= {str(name): rates.sel(year=years).values for name, rates in history.items()}
    return BackTest(shared, int(years[0]))


def _end_of_first_year(file: ScenarioFile, steps_per_year: int) -> Period | None:
    """Return the period in which the file's first year ends, or None if its times are not calendar dates."""
    timeline = file.parts[0].spool.timeline
    if not timeline.is_calendar:
        return None
    periods = dict(zip(timeline.labels, parse_periods(list(timeline.labels.values()), ahead=True), strict=True))
    return periods[steps_per_year]
