"""History files: yearly series of prices, pay and yields, in one table or as their publishers serve them."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from cdcjax.errors import SettingsError, refuse
from cdcjax.readers.histories.choice import SERIES, Found, choose, holds, names_of
from cdcjax.readers.histories.layout import columns_of
from cdcjax.readers.limits import HISTORY
from cdcjax.readers.scenarios.file import FIELDS
from cdcjax.readers.series_names import INDICES, is_percent, listed, named_fields, same_name
from cdcjax.readers.sheets import Sheet, open_sheets
from cdcjax.readers.text_files import file_format
from cdcjax.readers.where import Where, likeliest_header

_FORMS = (*SERIES, "cpi_index", "wage_index")


class Stock(NamedTuple):
    """Where a back-test found its stock returns. That file need have no other series."""

    file: Path
    name: str


def where_problems(key: str, value: Any) -> Iterator[str]:
    """Yield what is wrong with a study's `where` setting."""
    try:
        Where(value, key)
    except SettingsError as error:
        yield from error.problems


def read_history(
    path: str | Path | Sequence[str | Path],
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    steps_per_year: int = 1,
    in_percent: bool | None = None,
) -> xr.Dataset:
    """Those of cpi_growth, wage_growth and real_yield that the files hold, as fractions, for the years that they share.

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
    files = [Path(each).expanduser() for each in ([path] if isinstance(path, str | Path) else path)]
    conditions = Where(where, "study.where")
    return history_of(open_files(files, sheet, conditions), columns, conditions, steps_per_year, in_percent)


def open_files(files: list[Path], sheet: str | int | None, where: Where) -> dict[Path, list[Sheet]]:
    """Open the sheets to read. At least one of the files must have `sheet`, and one the columns of `where`."""
    books = [file for file in files if file_format(file, HISTORY) == "workbook"] or files
    opened = {}
    errors = []
    for file in files:
        try:
            opened[file] = open_sheets(file, sheet if file in books else None, "study.sheet", HISTORY)
        except SettingsError as error:
            errors.append(error)
            opened[file] = open_sheets(file, None, "study.sheet", HISTORY)
    if len(errors) == len(books):
        raise errors[0]
    sheets = [each for own in opened.values() for each in own]
    if where and not any(where.fits(row) for each in sheets for row in each.top):
        where.search(likeliest_header(sheets[0].top), sheets[0].place)  # Its error lists the columns.
    return opened


def history_of(
    files: dict[Path, list[Sheet]],
    columns: Mapping[str, str] | None,
    where: Where,
    steps_per_year: int,
    in_percent: bool | None,
    stock: Stock | None = None,
) -> xr.Dataset:
    """Read a history from files that are already open. With a `stock`, the result may be empty."""
    named = named_fields(columns, FIELDS, "study.columns", "{cpi_index: D7BT}")
    place = " and ".join(map(str, files))
    stock_file = stock.file if stock else None
    found, bare_sheets = _find(files, named, where, stock_file)
    if stock:
        found = [each for each in found if not _is_stock(each, stock)]
    series = {}
    readings = []
    used: list[Found] = []
    is_compounded = False
    for name in SERIES:
        if chosen := choose(found, name, named, place):
            column = chosen.column
            headings = [*column.headings, *column.labels]
            is_ours = any(same_name(text, name) and not is_percent(text) for text in headings)
            is_index = True if chosen.field in INDICES else False if is_ours else None
            if chosen.field == name and in_percent:
                is_index = False
            yearly = column.yearly(
                name, is_index=is_index, is_fraction=is_ours, steps_per_year=steps_per_year, in_percent=in_percent
            )
            series[name] = yearly.rates
            is_compounded |= yearly.is_compounded
            how = ", ".join(
                filter(None, [yearly.how, f"joined from {len(chosen.parts)} tables" if chosen.parts[1:] else ""])
            )
            if how or not chosen.field:
                readings.append(f"{column.name} as {name}" + (f" ({how})" if how else ""))
            used += chosen.parts
    unused = [each for each in found if each not in used]
    choices = f"study.columns.FIELD (one of: {names_of(unused)}), where FIELD is one of {', '.join(_FORMS)}"
    known = {each.file for each in found if each in used or (used and holds(each, found) in series)}
    unknown = [file for file in files if file not in known and file != stock_file]
    refuse(f"{file} does not say which series it holds. Say which with {choices}." for file in unknown)
    if readings:
        warnings.warn(f"{place}: reading {'; '.join(readings)}. To choose otherwise, set study.columns.", stacklevel=3)
    if unused:
        warnings.warn(f"{place}: some columns are ignored. To use one, set {choices}.", stacklevel=3)
    if bare_sheets:
        warnings.warn(f"Ignoring {listed(bare_sheets)}, where no series by year was found.", stacklevel=3)
    if steps_per_year != 1 and not is_compounded and not stock_file:
        warnings.warn(
            f"{place}: study.steps_per_year={steps_per_year} has no effect, as no series is of growth over one step.",
            stacklevel=3,
        )
    return _shared_years(series, place) if series else xr.Dataset()


def _find(
    files: dict[Path, list[Sheet]], named: dict[str, str], where: Where, stock_file: Path | None
) -> tuple[list[Found], list[str]]:
    """Find every series in the files, and name the sheets that have something else on them."""
    found = []
    bare_sheets = []
    for file, sheets in files.items():
        for sheet in sheets:
            own = [Found(file, column) for column in columns_of(sheet, named, where)]
            found += own
            if not own and sheet.name and any(map(any, sheet.top)):
                bare_sheets.append(sheet.place)
        if file != stock_file and not any(each.file == file for each in found):
            raise SettingsError(
                f"{file} has no series by year. Give a column of years, quarters, months or dates, with values "
                f"beside it, as in: year, {', '.join(SERIES)}."
            )
    return found, bare_sheets


def _is_stock(each: Found, stock: Stock) -> bool:
    return each.file == stock.file and any(same_name(text, stock.name) for text in each.column.own_texts)


def _shared_years(series: dict[str, dict[int, float]], place: str) -> xr.Dataset:
    years = sorted(set.intersection(*map(set, series.values())))
    spans = ", ".join(f"{name} {min(rates)} to {max(rates)}" for name, rates in series.items())
    if not years:
        raise SettingsError(f"{place}: the series share no years ({spans}). Give series of the same period.")
    if any(len(rates) > len(years) for rates in series.values()):
        warnings.warn(f"{place}: only {years[0]} to {years[-1]} is in every series ({spans}).", stacklevel=4)
    return xr.Dataset(
        {name: ("year", [rates[year] for year in years]) for name, rates in series.items()}, {"year": years}
    )
