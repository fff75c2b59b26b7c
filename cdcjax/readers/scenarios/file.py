"""Scenario files, whatever their layout, as yearly series."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from cdcjax.errors import SettingsError, refuse
from cdcjax.parameters import choice, flag, optional
from cdcjax.readers.limits import SCENARIOS
from cdcjax.readers.numerals import is_number
from cdcjax.readers.scenarios.choice import FORMS, choose, stated_field, warn_of_choices
from cdcjax.readers.scenarios.long import is_long_header, long_spools, one_path_advice, role_of
from cdcjax.readers.scenarios.meaning import RETURNS, Meaning, meaning_problems, warn_of_scope
from cdcjax.readers.scenarios.series import RANGES, Series
from cdcjax.readers.scenarios.spool import Spool
from cdcjax.readers.scenarios.steps import PACES
from cdcjax.readers.scenarios.timing import align, check_pace
from cdcjax.readers.scenarios.wide import wide_layout, wide_spools
from cdcjax.readers.series_names import listed, named_fields, plain, series_in
from cdcjax.readers.sheets import Sheet, open_sheets
from cdcjax.readers.text_files import file_format
from cdcjax.readers.where import Where, likeliest_header, setting

FIELDS = ("scenario", "year", "variable", "value", *FORMS)
_MOST_SEARCHED = 200_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ScenarioFile:
    """A scenario file that has been read and checked."""

    name: str
    options: dict[str, Any]
    """The other `economy.` keys that read it again."""
    parts: tuple[Series, ...]

    def __repr__(self) -> str:
        return f"ScenarioFile({self.name!r}, {self.scenarios:,} scenarios of {self.last_year} years, {self.series})"

    @property
    def columns(self) -> dict[str, str]:
        return self.options["columns"]

    @property
    def labels(self) -> list[str]:
        return self.parts[0].spool.scenarios

    @property
    def series(self) -> tuple[str, ...]:
        return tuple(part.name for part in self.parts)

    @property
    def scenarios(self) -> int:
        return len(self.labels)

    @property
    def last_year(self) -> int:
        return (self.parts[0].spool.records.shape[1] - 1) // self.options["steps_per_year"]

    @property
    def start_real_yield(self) -> float | None:
        """The real yield in year 0, if the file gives one that its scenarios share."""
        for part in self.parts:
            if part.name == "real_yield" and np.ptp(first := part.sample()[:, 0]) == 0:
                # A year 0 of noughts only fills the row that holds the base of index levels.
                return float(first[0]) or None
        return None

    def shocks(self, numbers: Int[np.ndarray, " scenarios"], years: int) -> Float[np.ndarray, "years series scenarios"]:
        """Return these scenarios' rates, for as many of the years as the file has.

        Real returns are made nominal if the file has its own CPI.
        """
        per_year = self.options["steps_per_year"]
        steps = min(years, self.last_year) * per_year + 1
        stored = {spool: spool.stored(spool.records[numbers, :steps]) for spool in {part.spool for part in self.parts}}
        rates = {part.name: part.by_year(stored[part.spool], per_year).T for part in self.parts}
        if self.options["real_returns"] and "cpi_growth" in rates:
            rates["stock_return"] = (1 + rates["stock_return"]) * (1 + rates["cpi_growth"]) - 1
        return np.stack(list(rates.values()), axis=1)


def read_scenarios(
    path: str | Path,
    columns: Mapping[str, str] | None = None,
    *,
    sheet: str | int | None = None,
    steps_per_year: int = 1,
    where: Mapping[str, Any] | None = None,
    returns: str | None = None,
    real_returns: bool | None = None,
    scenarios_in: str | None = None,
    year_zero: str | None = None,
) -> ScenarioFile:
    """Read and check a CSV, Excel or Parquet file of scenarios, for `FileEconomy(data=...)`.

    It has a row for each scenario and year, or a row for each scenario and a column for each year. It gives
    stock_return, and perhaps cpi_growth, wage_growth and real_yield, as fractions. Year t holds growth over (t - 1, t]
    and the yield at t. stock_index, cpi_index and wage_index give levels instead, from year 0.

    Args:
        path: The file.
        columns: Maps any of the names above, and scenario, year, variable and value, to the file's own. A series
            that maps to None is not read.
        sheet: The one sheet of a workbook to read. None reads them all.
        steps_per_year: 2, 4 or 12 compounds half-years, quarters or months into years.
        where: Keeps the rows that have these values, as in {"basis": "central"}.
        returns: Whether the stock's returns are "simple", "log" or "cumulative" from the start.
        real_returns: Whether they are after inflation. If so, the file's CPI is added, or else the economy's.
        scenarios_in: Whether the "rows" or the "columns" are scenarios, if the headings do not say.
        year_zero: Whether stock returns at time 0 are at the "start", before the run, or are its "first_step".

    With None for `returns` or `real_returns`, returns are simple and nominal, and a file that says otherwise is
    refused. For example:

        data = read_scenarios("esg.csv", {"stock_return": "UK equity"}, returns="log", where={"basis": "central"})
        cdcjax.simulate(economy=FileEconomy(data=data))
    """
    meaning = Meaning(returns, real_returns, scenarios_in, year_zero)
    return read_series(path, columns, sheet, steps_per_year, Where(where, "economy.where"), meaning)


def read_series(
    path: str | Path,
    columns: Mapping[str, str] | None,
    sheet: str | int | None,
    steps_per_year: int,
    where: Where,
    meaning: Meaning,
    *,
    stock_only: bool = False,
) -> ScenarioFile:
    """Read a scenario file. With `stock_only`, the other series are left for the caller to read and to name."""
    named = named_fields(columns, FIELDS, "economy.columns", "{scenario: Trial}")
    if isinstance(steps_per_year, bool) or steps_per_year not in list(PACES):
        raise SettingsError(f"economy.steps_per_year={steps_per_year!r} is not an option. Give 1, 2, 4 or 12.")
    refuse(optional(choice(*RETURNS))("economy.returns", meaning.returns))
    refuse(optional(flag)("economy.real_returns", meaning.real_returns))
    refuse(optional(choice("rows", "columns"))("economy.scenarios_in", meaning.scenarios_in))
    refuse(optional(choice("start", "first_step"))("economy.year_zero", meaning.year_zero))
    file = Path(path).expanduser()
    sheets = open_sheets(file, sheet, "economy.sheet", SCENARIOS)
    if where and not any(where.fits(row) for each in sheets for row in each.top):
        where.search(likeliest_header(sheets[0].top), sheets[0].place)  # Its error lists the columns.
    unread: list[str] = []
    sheet_of: dict[Spool, Sheet] = {}
    for each in sheets:
        own_where = where if any(map(where.fits, each.top)) else None
        spools = _spools(file, each, named, own_where, unread, meaning.scenarios_in, is_alone=len(sheets) == 1)
        sheet_of |= dict.fromkeys(spools, each)
        if not spools and len(sheets) > 1 and any(map(any, each.top)):
            unread.append(f"sheet {each.name}")
    others = [series for series in RANGES if series != "stock_return"]
    passed_over = {series: None for series in others if (columns or {}).get(series, "") is None}
    wanted = ["stock_return", *(series for series in others if not stock_only and series not in passed_over)]
    sources = choose(file, list(sheet_of), named, meaning, unread, wanted)
    for spool in dict.fromkeys(source.spool for source in sources.values()):
        spool.arrange(functools.partial(_tell_apart, sheet_of[spool], spool, named, where))
    parts = tuple(
        Series.of(
            source.field or series,
            source.spool,
            source.column,
            is_stated=bool(source.field),
            form=meaning.form_of(series, source.name),
        )
        for series, source in sources.items()
    )
    refuse(meaning_problems(parts, meaning, is_stock_mapped=bool({"stock_return", "stock_index"} & set(named))))
    warn_of_choices(file, parts, sources, [] if stock_only else unread)
    warn_of_scope(parts, meaning)
    align(parts, meaning.year_zero)
    refuse(problem for part in parts for problem in _problems(part))
    options = {
        "columns": named | passed_over,
        "sheet": sheet,
        "steps_per_year": int(steps_per_year),
        "where": where.conditions or None,
        **meaning._asdict(),
    }
    result = ScenarioFile(str(file), options, parts)
    check_pace(result.name, parts, int(steps_per_year))
    return result


def _problems(part: Series) -> tuple[str, ...]:
    try:
        part.check()
    except SettingsError as error:
        return error.problems
    return ()


def _spools(
    file: Path,
    sheet: Sheet,
    named: dict[str, str],
    where: Where | None,
    unread: list[str],
    scenarios_in: str | None,
    *,
    is_alone: bool,
) -> list[Spool]:
    def wanted(names: list[str]) -> list[str]:
        """Pick the headings to read.

        A file that names the stock in our way is taken to name everything so. Otherwise the words of a heading count.
        """
        is_ours = any((stated_field(name, named) or "").startswith("stock") for name in names)
        chosen = [name for name in names if stated_field(name, named) or (not is_ours and series_in(name))]
        chosen = chosen or [name for name in names if len(names) == 1 and "return" in plain(name)]
        unread.extend(name for name in names if name not in chosen)
        return chosen

    header = next((index for index, row in enumerate(sheet.top) if is_long_header(row, named)), None)
    if header is not None:
        return long_spools(file, sheet, header, named, where, wanted)
    layout = wide_layout(sheet.top)
    if layout is None or (not layout.is_headed and _has_unknown_header(sheet, layout.first_row)):
        if is_alone:
            first = next((row for row in sheet.top if sum(map(bool, row)) > 1), [])
            advice = one_path_advice(sheet, named) or (
                "Give columns scenario, year and stock_return, or map them as in "
                "'economy.columns={scenario: A, year: B, stock_return: C}', or give a column for each year from 1."
            )
            raise SettingsError(
                f"{sheet.place} has no scenarios in a known layout. Its header seems to be: "
                f"{', '.join(first)[:300] or '(nothing)'}. {advice}"
            )
        return []
    return wide_spools(sheet, layout, named, where, scenarios_in)


def _has_unknown_header(sheet: Sheet, first_row: int) -> bool:
    """Whether the sheet has a header that was not understood.

    Words over every column, or columns that count, mean that the rows are not one scenario each.
    """
    body = [row for row in sheet.top[first_row:] if sum(map(bool, row)) > 1]
    above = [row for row in sheet.top[:first_row] if any(row)][-1:]
    counts = len(body) > 2 and all(row[1].isdecimal() for row in body) and len({row[1] for row in body}) > 1
    repeats = len(body) > 2 and len(body[0]) < 8 and all(row[0].isdecimal() and row[1].isdecimal() for row in body)
    return counts or repeats or any(sum(map(bool, row)) >= sum(map(bool, body[0])) - 1 > 1 for row in above)


def _tell_apart(sheet: Sheet, spool: Spool, named: dict[str, str], where: Where, first: int, second: int) -> str:
    """Advise the user to choose by a column of labels in which two rows for the same scenario and time differ."""
    layout = wide_layout(sheet.top) if spool.is_wide else None
    header = layout.labels if layout else next((row for row in sheet.top if is_long_header(row, named)), [])
    # A long Parquet table numbers its rows without the header.
    is_parquet = not spool.is_wide and not sheet.name and file_format(Path(sheet.place), SCENARIOS) == "parquet"
    offset = 0 if is_parquet else 1
    one, other = (next(itertools.islice(sheet.rows(), number - offset, None), []) for number in (first, second))
    for place, (heading, cell, other_cell) in enumerate(zip(header, one, other, strict=False)):
        is_label = not is_number(cell) or re.fullmatch(r"\d+([.,][05])?", cell)
        is_read = heading in (*spool.names, spool.about)
        if cell != other_cell and heading and is_label and not is_read and role_of(heading, named) != "year":
            start = next(index for index, row in enumerate(sheet.top) if row[: len(header)] == header) + 1
            rows = itertools.islice(sheet.rows(), start, _MOST_SEARCHED)
            values = [cell, other_cell, *(row[place] for row in rows if len(row) >= len(header) and any(row))]
            # Rows of other series may leave the column blank, as those of the stock do a column of maturities.
            if "" in values and cell:
                example = setting(where.key, where.conditions | {heading: [cell, ""]})
                return f"Choose rows with {where.key}, as in {example}. Column {heading} has: {listed(values)}."
            return where.advice(heading, values)
    return ""
