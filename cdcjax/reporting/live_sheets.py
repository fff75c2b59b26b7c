"""Sheets of live formulas, which open already calculated.

Arithmetic on a `Formula` gives both the text that a spreadsheet runs and the value that it will find. So each formula
is written once, and a previewer or pandas, which calculate nothing, see every figure.

    sheet = LiveSheet("Savings", "What £100 grows to", [], years=10)
    rate = sheet.given("Interest", "interest", 0.04, PERCENT)
    saved = sheet.running("Savings", "Last year's, with interest", POUNDS, 100, lambda last, year: last * (1 + rate))
    sheet.result("At the end", "at_end", saved[-1], POUNDS)
    write_sheets([sheet], Path("savings.xlsx"))
"""

import dataclasses
import functools
import io
import math
import operator
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from cdcjax.reporting.spreadsheet import sheet_name

POUNDS = '"£"#,##0.00'
WHOLE_POUNDS = '"£"#,##0'
PERCENT = "0.000%"
FACTOR = "0.000000"
PLAIN = "General"

_OPERATORS = {">": operator.gt, ">=": operator.ge, "+": operator.add, "-": operator.sub}
_OPERATORS |= {"*": operator.mul, "/": operator.truediv}
_PRECEDENCE = {">": 0, ">=": 0, "+": 1, "-": 1, "*": 2, "/": 2}
_INPUT = {"font_color": "#0000C0", "bg_color": "#FFF8DC"}
_HEADING: dict[str, Any] = {"bold": True, "bg_color": "#E4E8EE"}
_ASIDE: dict[str, Any] = {"italic": True, "font_color": "#555555"}
_KEY = "Inputs are blue on yellow. Changing one recalculates this sheet alone. The figures headed cdcjax stay fixed."


@dataclasses.dataclass(frozen=True)
class Formula:
    """A spreadsheet's expression and its value. In `text`, D[3] is column D in the row of year 3."""

    text: str
    value: float
    precedence: int = 3
    """That of its last operator, which says where it needs brackets."""

    def __add__(self, other: "Formula | float") -> "Formula":
        return _joined(self, "+", other)

    def __radd__(self, other: float) -> "Formula":
        return _joined(other, "+", self)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return _joined(self, "-", other)

    def __rsub__(self, other: float) -> "Formula":
        return _joined(other, "-", self)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return _joined(self, "*", other)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return _joined(self, "/", other)

    def __gt__(self, other: "Formula | float") -> "Formula":
        return _joined(self, ">", other)

    def __ge__(self, other: "Formula | float") -> "Formula":
        return _joined(self, ">=", other)


def _formula(term: Formula | float) -> Formula:
    return term if isinstance(term, Formula) else Formula(str(term), term)


def _joined(first: Formula | float, sign: str, second: Formula | float) -> Formula:
    left, right, precedence = _formula(first), _formula(second), _PRECEDENCE[sign]
    before = f"({left.text})" if left.precedence < precedence else left.text
    after = f"({right.text})" if right.precedence <= precedence else right.text
    return Formula(before + sign + after, _OPERATORS[sign](left.value, right.value), precedence)


def added(terms: Iterable[Formula]) -> Formula:
    """The sum of one term or more."""
    return functools.reduce(operator.add, terms)


def either(test: Formula, then: Formula | float, otherwise: Formula | float) -> Formula:
    """A spreadsheet's IF."""
    yes, no = _formula(then), _formula(otherwise)
    return Formula(f"IF({test.text},{yes.text},{no.text})", yes.value if test.value else no.value)


@dataclasses.dataclass
class Column:
    """A column of a sheet's table. Indexing it by a year gives a reference to that cell."""

    letter: str
    heading: str
    method: str
    """How it is worked out, in words."""
    form: str
    cells: list[Formula | float]
    is_input: bool = False

    def __getitem__(self, year: int) -> Formula:
        return Formula(f"{self.letter}[{range(len(self.cells))[year]}]", _formula(self.cells[year]).value)

    def at(self, year: Formula) -> Formula:
        """The cell of a year that is itself in the sheet."""
        return Formula(f"INDEX({self.span},{year.text}+1)", self[int(year.value)].value)

    @property
    def span(self) -> str:
        return f"{self[0].text}:{self[-1].text}"


def summed(*columns: Column) -> Formula:
    """The sum over the years of one column, or of the product of several."""
    value = sum(math.prod(column[year].value for column in columns) for year in range(len(columns[0].cells)))
    return Formula(f"{'SUMPRODUCT' if columns[1:] else 'SUM'}({','.join(column.span for column in columns)})", value)


class _Line(NamedTuple):
    """A figure above the table."""

    label: str
    name: str
    cell: Formula | float | str
    form: str
    check: float | None = None


@dataclasses.dataclass
class LiveSheet:
    """Notes, then results beside named inputs, and then a table with a row for each year from 0."""

    name: str
    title: str
    notes: list[str]
    years: int
    results: list[_Line] = dataclasses.field(default_factory=list)
    inputs: list[_Line] = dataclasses.field(default_factory=list)
    columns: list[Column] = dataclasses.field(default_factory=list)

    def fact(self, label: str, text: str) -> None:
        """State some text among the inputs."""
        self.inputs.append(_Line(label, "", text, "@"))

    def given(self, label: str, name: str, value: Any, form: str) -> Formula:
        """Add an input, which formulas call by its `name`."""
        self.inputs.append(_Line(label, name, float(value), form))
        return Formula(name, float(value))

    def result(self, label: str, name: str, formula: Formula, form: str, check: Any = None) -> Formula:
        """Add a result. A `check` is cdcjax's own figure, which goes beside it with the difference."""
        self.results.append(_Line(label, name, formula, form, None if check is None else float(check)))
        return Formula(name, formula.value)

    def counting(self, heading: str, first: Any) -> Column:
        """Add a column of years or ages."""
        return self._column(heading, "", PLAIN, range(int(first), int(first) + self.years))

    def series(self, heading: str, method: str, form: str, values: Iterable[Any]) -> Column:
        """Add a column of inputs. It may stop short of the last year."""
        return self._column(heading, method, form, [float(value) for value in values][: self.years], is_input=True)

    def each(self, heading: str, method: str, form: str, rule: Callable[[int], Formula], *, short: int = 0) -> Column:
        """Add a column with a formula for each year, or for all but the last few."""
        return self._column(heading, method, form, map(rule, range(self.years - short)))

    def running(
        self, heading: str, method: str, form: str, first: Formula | float, step: Callable[[Formula, int], Formula]
    ) -> Column:
        """Add a column in which `step` gives each year after the first, from the cell above and the year."""
        column = self._column(heading, method, form, [first])
        for year in range(1, self.years):
            column.cells.append(step(column[year - 1], year))
        return column

    def _column(self, heading: str, method: str, form: str, cells: Iterable[Any], *, is_input: bool = False) -> Column:
        self.columns.append(Column(chr(ord("A") + len(self.columns)), heading, method, form, list(cells), is_input))
        return self.columns[-1]


def write_sheets(sheets: Sequence[LiveSheet], path: Path) -> None:
    """Write a workbook of these sheets."""
    import xlsxwriter  # Unlike openpyxl, it can store a formula's value.

    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        for sheet in sheets:
            _write(book, sheet)
    path.write_bytes(content.getvalue())


def _write(book: Any, sheet: LiveSheet) -> None:
    """Rows and columns count from 0 here, and from 1 in a formula."""
    # A defined name cannot belong to a sheet whose own has either of these signs.
    page = book.add_worksheet(sheet_name(re.sub("[!']", " ", sheet.name), list(book.sheetnames)))
    top = len(sheet.notes) + 3
    headings = top + max(len(sheet.results), len(sheet.inputs)) + 2
    first_year = headings + 2
    style = functools.cache(lambda **look: book.add_format(look))

    def put(row: int, column: int, cell: Formula | float | str, form: str = PLAIN, **look: Any) -> None:
        look = style(num_format=form, **look)
        if isinstance(cell, Formula):
            text = re.sub(r"\[(\d+)\]", lambda year: str(first_year + 1 + int(year[1])), cell.text)
            page.write_formula(row, column, text, look, cell.value)
        elif not isinstance(cell, str):
            page.write_number(row, column, cell, look)
        elif cell.startswith("<r>"):  # In one piece, XlsxWriter would take it for its own XML.
            page.write_rich_string(row, column, *cell.partition("r"), look)
        else:
            (page.write_string if cell else page.write_blank)(row, column, cell, look)

    def put_named(row: int, column: int, name_column: int, line: _Line, **look: Any) -> None:
        put(row, column - 4, line.label)
        put(row, column, line.cell, line.form, **look)
        if line.name:
            book.define_name(f"'{page.name}'!{line.name}", f"='{page.name}'!${chr(ord('A') + column)}${row + 1}")
            put(row, name_column, line.name, align="right", **_ASIDE)

    put(0, 0, sheet.title, bold=True, font_size=14)
    for row, note in enumerate([*sheet.notes, _KEY], 1):
        put(row, 0, note)
    page.write_row(top, 0, ["Results", None, None, None], style(**_HEADING))
    page.write_row(top, 4, ["This sheet", "cdcjax", "Difference", "Name"], style(align="right", **_HEADING))
    page.write_row(top, 9, ["Inputs", None, None, None], style(**_HEADING))
    page.write_row(top, 13, ["Value", "Name"], style(align="right", **_HEADING))
    for row, line in enumerate(sheet.results, top + 1):
        put_named(row, 4, 7, line, bold=line.check is not None)
        if line.check is not None and isinstance(line.cell, Formula):
            put(row, 5, line.check, line.form)
            put(row, 6, Formula(f"ROUND(E{row + 1}-F{row + 1},6)", round(line.cell.value - line.check, 6)), line.form)
    for row, line in enumerate(sheet.inputs, top + 1):
        put_named(row, 13, 14, line, **(_INPUT if line.name else {"align": "right"}))

    wrapped: dict[str, Any] = {"text_wrap": True, "align": "center", "valign": "top"}
    for place, own in enumerate(sheet.columns):
        put(headings, place, own.heading, left=2, left_color="white", **wrapped, **_HEADING)
        put(headings + 1, place, own.method, font_size=9, bottom=1, **wrapped, **_ASIDE)
        for row, cell in enumerate(own.cells, first_year):
            put(row, place, cell, own.form, **(_INPUT if own.is_input else {}))
    page.set_row(headings, 46)
    page.set_row(headings + 1, 62)
    page.set_column(0, 1, 9)
    page.set_column(2, 25, 18 if any(own.form == WHOLE_POUNDS for own in sheet.columns) else 14.5)
    page.hide_gridlines(2)
    page.set_landscape()
    page.set_paper(9)  # A4.
    page.set_margins(0.3, 0.3, 0.5, 0.5)
    page.fit_to_pages(1, 0)
    page.repeat_rows(headings)
