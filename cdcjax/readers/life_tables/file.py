"""Life tables from the files that people hold."""

import dataclasses
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import LifeTable, check_shape
from cdcjax.membership.xtbml import check_content, read_xtbml
from cdcjax.readers.life_tables import headings
from cdcjax.readers.life_tables.choice import choose, stated_year
from cdcjax.readers.life_tables.layouts import Candidate, find_candidates
from cdcjax.readers.life_tables.rates import check_rise, probabilities
from cdcjax.readers.life_tables.rows import has_columns, kept_rows
from cdcjax.readers.life_tables.stacks import FEWEST_AGES, Grid, age_run, unpacked
from cdcjax.readers.limits import LIFE_TABLE
from cdcjax.readers.numerals import decimal_mark, is_number
from cdcjax.readers.series_names import listed, named_fields, same_name
from cdcjax.readers.text_files import DELIMITERS, encoding_of, file_format, read_text, split_rows
from cdcjax.readers.where import Where, setting
from cdcjax.readers.workbooks import Workbook

_KINDS = {"q": "q", "qx": "q", "m": "m", "mx": "m", "central": "m", "l": "l", "lx": "l", "survivors": "l"}
_KINDS |= {"p": "p", "px": "p"}


def read_life_table(
    path: str | Path,
    *,
    column: str | int | None = None,
    sheet: str | int | None = None,
    sex: str | None = None,
    year: str | int | None = None,
    kind: str | None = None,
    where: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
) -> LifeTable:
    """Read a life table from a CSV, text, Excel or XTbML file. The result holds yearly probabilities of death.

    `column`, `sheet`, `sex` and `year` choose among several tables. `where` keeps the rows that have given values.
    `kind` says what the values are: "q" for probabilities of death, "m" for central rates, "l" for survivors or "p"
    for probabilities of surviving a year. `columns` maps age, year or sex to the file's own heading.

        table = read_life_table("rates.csv", sex="female", where={"smoker_status": "N"})

    For example, `Members(mortality=read_life_table("tables.xlsx", sex="female", year=2024))`.
    """
    file = Path(path).expanduser().absolute()
    rows = Where(where, "mortality.where")
    choosers = {"column": column, "sheet": sheet, "sex": sex, "year": year, "kind": kind}
    given: dict[str, Any] = {key: value for key, value in choosers.items() if value is not None}
    if rows:
        given["where"] = rows.conditions
    named = named_fields(columns, ("age", "year", "sex"), "mortality.columns", "{age: age_group}")
    if named:
        given["columns"] = named
    if kind is not None and (kind := _KINDS.get(str(kind).strip().casefold())) is None:
        raise SettingsError(
            f"mortality.kind={given['kind']} is not a kind. Give q, m (central rates), l (survivors) or p (1 - q)."
        )
    chosen = choose(_candidates(file, sheet, rows, named), file, given, kind)

    place = f"{file}, sheet {chosen.sheet}" if chosen.sheet else str(file)
    rates = probabilities(chosen, kind, place)
    sex_label = chosen.sex if chosen.sex not in ("both", *headings.words(chosen.column)) else ""
    heading = "" if chosen.column == "1" else chosen.column[:80]
    details = [chosen.sheet, str(rows), chosen.year, sex_label, chosen.label, heading]
    name = ", ".join(filter(None, [file.name, *details]))
    source = (("table", str(file)), *given.items())
    one_sex = chosen.sex if chosen.sex in ("male", "female") else None
    table = check_shape(
        LifeTable(
            name, rates.first_age, tuple(rates.values), source, rates.open_age, sex=one_sex, year=stated_year(chosen)
        )
    )
    check_rise(table, chosen, is_stated=kind is not None)
    return table


def _candidates(file: Path, sheet: str | int | None, where: Where, named: dict[str, str]) -> list[Candidate]:
    form = file_format(file, LIFE_TABLE)
    if form == "workbook":
        book = Workbook(file, LIFE_TABLE)
        sheets = book.sheets if sheet is None else [book.named(sheet, "mortality.sheet")]
        grids = {name: _renamed(book.rows(name), named) for name in sheets}
        found = _in_grids(grids, file, ".", where)
        if not found:
            _refuse_unheaded_ages(file, list(grids.values()))
        _name_unread_sheets(file, grids, found)
        return found
    if sheet is not None:
        raise SettingsError(f"mortality.sheet={sheet} is set, but {file} is not a workbook. Remove the key.")
    if form == "parquet":
        raise SettingsError(f"{file} is a Parquet file. Save the life table as CSV or .xlsx.")
    text = read_text(file, encoding_of(file))
    LIFE_TABLE.check_rows(file, text.count("\n"))
    LIFE_TABLE.check_cells(file, max(map(text.count, DELIMITERS)))
    if re.match(r"\s*<[?!A-Za-z]", text):
        if where:
            raise SettingsError(f"{file} is XML, which has no rows for mortality.where. Use mortality.column instead.")
        name, parts = read_xtbml(text, str(file))
        return [
            Candidate(
                column=part.description if len(parts) > 1 and not part.year else name,
                cells=[(0, age, rate.strip()) for age, rate in part.cells],
                sex=headings.sex_in(part.description) or headings.sex_in(name),
                title=name,
                year=part.year,
                kind="q",
            )
            for part in parts
        ]
    tried = []
    # Commas are tried after the marks that leave them free for decimals.
    for delimiter in [*sorted(DELIMITERS, key=",".__eq__), " "]:
        if delimiter not in text:
            continue
        lines, rows = zip(*split_rows(text, delimiter), (0, []), strict=True)
        mark = decimal_mark(cell for row in rows[:500] for cell in row) or ("." if delimiter == "," else None)
        grid = _renamed(unpacked(list(rows)), named)
        tried.append(grid)
        if where and not has_columns(grid, where) and not _in_grid(grid, file, "", mark):
            continue
        if found := _in_grids({"": grid}, file, mark, where):
            if max(lines) < text.rstrip().count("\n"):
                raise SettingsError(f"{file}, row {len(rows)} opens a quote that hides later rows. Close it.")
            return found
    _refuse_unheaded_ages(file, tried)
    return []


def _renamed(grid: Grid, named: dict[str, str]) -> Grid:
    """Put our names in place of the headings that `mortality.columns` maps to them."""
    for field, heading in named.items():
        grid = [[field if not is_number(cell) and same_name(cell, heading) else cell for cell in row] for row in grid]
    return grid


def _refuse_unheaded_ages(file: Path, grids: list[Grid]) -> None:
    """List the columns of a table that has none headed as the age, with the key that names it."""
    for grid in grids:
        first = next((at for at, row in enumerate(grid) if sum(map(bool, row)) > 1 and any(map(is_number, row))), 0)
        header = next((row for row in reversed(grid[:first]) if sum(map(bool, row)) > 1), [])
        if not header or any(map(headings.is_age, header)):
            continue
        example = "HEADING"
        for place, heading in enumerate(header):
            cells = {row[place] for row in grid[first:] if place < len(row) and headings.age_in(row[place])}
            if heading and age_run(sorted(cells, key=lambda cell: headings.age_in(cell) or ())):
                example = heading
        raise SettingsError(
            f"{file} has no life table under a heading for age. Its columns are: {listed(header)}. If one has a row "
            f"for each single age, name it, as in {setting('mortality.columns', {'age': example})}."
        )


def _name_unread_sheets(file: Path, grids: dict[str, Grid], found: list[Candidate]) -> None:
    """Warn of sheets of figures that were not understood, since one may hold the table that was wanted."""
    read = {each.sheet for each in found if each.kind != "other"}
    unread = [
        name
        for name, rows in grids.items()
        if name not in read and sum(is_number(cell) for row in rows[:200] for cell in row) >= 2 * FEWEST_AGES
    ]
    if read and unread:
        warnings.warn(
            f"{file}: these sheets hold figures but are passed over: {', '.join(unread)[:300]}. To read one, or to "
            "confirm the choice, set mortality.sheet.",
            stacklevel=4,
        )


def _in_grids(grids: dict[str, Grid], file: Path, mark: str | None, where: Where) -> list[Candidate]:
    found = []
    for sheet, rows in kept_rows(grids, where, str(file)).items():
        numbers = [0, *rows]
        for each in _in_grid(list(rows.values()), file, sheet, mark):
            cells = [(numbers[row], age, value) for row, age, value in each.cells] if where else each.cells
            found.append(dataclasses.replace(each, cells=cells))
    return found


def _in_grid(rows: Grid, file: Path, sheet: str, mark: str | None) -> list[Candidate]:
    LIFE_TABLE.check_rows(file, len(rows))
    rows = [row[: max((place + 1 for place, cell in enumerate(row) if cell), default=0)] for row in rows]
    LIFE_TABLE.check_cells(file, len(rows) * max(map(len, rows), default=0))
    # The Society of Actuaries' exports describe themselves in their first two columns.
    about = {row[0].casefold(): row[1] for row in rows if len(row) > 1 and row[0].endswith(":")}
    check_content(about.get("table name:", ""), about.get("content type:", ""), str(file))
    if about.get("scaling factor:", "0").strip("0.,"):
        raise SettingsError(f"{file} has a scaling factor other than 0. Give its rates unscaled.")
    return find_candidates(rows, sheet, mark)
