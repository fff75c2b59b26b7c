"""Numbers as text, with no more digits than their standard errors support. A figure that does not apply is a dash."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

Z95 = 1.96
UNRELIABLE = " *"
"""The mark of an estimate on which no reliable error can be put."""


def _error(error: Any, least: float) -> float:
    """Return a standard error, or zero if it is missing or so small that it is only rounding."""
    return float(error) if error is not None and least < float(error) < math.inf else 0.0


def _fixed(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0:,.{max(decimals, 0)}f}"


class _Figure(NamedTuple):
    """A number as it is shown, so that a percentage's value is out of 100. An error of zero is not shown."""

    value: float
    error: float
    decimals: int
    unit: str

    def text(self) -> str:
        before, after = {"percent": ("", "%"), "pounds": ("£", "")}.get(self.unit, ("", ""))
        text = f"{before}{_fixed(self.value, self.decimals)}{after}".replace("£-", "-£")
        return f"{text} ± {before}{_fixed(self.error, self.decimals)}" if self.error else text


class Cell(str):
    """A figure's text that remembers its value, so that a table can show it with the decimals of its column.

    Words that are joined on with `+` keep the value. An f-string, or a table without `dtype=object`, keeps only text.
    """

    figure: _Figure
    before: str
    after: str

    @classmethod
    def of(cls, figure: _Figure, before: str = "", after: str = "") -> "Cell":
        cell = cls(f"{before}{figure.text()}{after}")
        cell.figure = figure
        cell.before = before
        cell.after = after
        return cell

    def with_decimals(self, decimals: int) -> "Cell":
        return self.of(self.figure._replace(decimals=decimals), self.before, self.after)

    def __add__(self, words: str) -> "Cell":
        if words == "":
            return self
        return self.of(self.figure, self.before, self.after + str(words)) if isinstance(words, str) else NotImplemented

    def __radd__(self, words: str) -> "Cell":
        return self.of(self.figure, str(words) + self.before, self.after) if isinstance(words, str) else NotImplemented


def _cell(value: float, error: float, decimals: int, unit: str) -> Cell:
    """Format a value to its error's first digit, or its second if the first is 1. With no error it has `decimals`."""
    return Cell.of(_Figure(value, error, -math.floor(math.log10(error / 1.95)) if error else decimals, unit))


def _hundredths(value: Any, error: Any, digits: int, unit: str) -> Cell:
    return _cell(100 * float(value), 100 * _error(error, 1e-7), 0 if float(value) in (0, 1) else digits, unit)


def percent(value: Any, error: Any = None, digits: int = 2) -> str:
    """Format a fraction, as in "30.79% ± 0.08". With no standard error, it has `digits` decimals."""
    return "-" if math.isnan(value) else _hundredths(value, error, digits, "percent")


def points(value: Any, error: Any = None, words: str = " points") -> str:
    """Format a difference of two fractions, as in "1.3 ± 0.2 points"."""
    return "-" if math.isnan(value) else _hundredths(value, error, 2, "points") + words


def plain(value: Any, error: Any = None) -> str:
    """Format a number, as in "12.3 ± 0.4". With no standard error, it has four digits."""
    if math.isnan(value := float(value)):
        return "-"
    spread = _error(error, 1e-9 * max(abs(value), 1))
    if spread or abs(value) >= 1000:
        return _cell(value, spread, 0, "plain")
    digits = f"{round(value, 9) + 0:.4g}"
    return digits if "e" in digits else _cell(round(value, 9), 0, len(digits.partition(".")[2]), "plain")


def pounds(value: Any, error: Any = None) -> str:
    """Format an amount of money, as in "£12,300 ± £400"."""
    if math.isnan(value := float(value)):
        return "-"
    return _cell(value, _error(error, 0.001), 2 if 0 < abs(value) < 100 else 0, "pounds")


class Number(float):
    """A value that knows how it is written: its standard error, its unit and any words of its own.

    An error of 0 means that it is exact, and NaN that no reliable error can be put on it. Arithmetic gives a bare
    float, so an error is never carried to a figure that it does not belong to.

    >>> str(Number(0.30791, 0.0008, "percent")), str(abs(Number(-1200, 300, "pounds")))
    ('30.79% ± 0.08', '£1,200 ± £300')
    """

    def __new__(cls, value: Any, *_: Any) -> "Number":
        return super().__new__(cls, value)

    def __init__(
        self,
        value: Any,
        error: Any = 0.0,
        unit: str = "plain",
        digits: int | None = None,
        mark: str = "",
        form: Callable[["Number"], str] | None = None,
    ) -> None:
        self.error = float(error)
        self.unit = unit
        self.digits = digits
        self.mark = mark
        self.form = form

    def text(self) -> str:
        """Write it. Unlike `str`, this gives a `Cell` where it can."""
        if math.isnan(self):
            return "-"
        return self._digits() + (UNRELIABLE * math.isnan(self.error) + self.mark)

    def _digits(self) -> str:
        if self.form:
            return self.form(self)
        if self.unit in ("percent", "points"):
            cell = _hundredths(self, self.error, 2 if self.digits is None else self.digits, self.unit)
            return cell + " points" * (self.unit == "points")
        if self.digits is None or self.error > 0:
            return (pounds if self.unit == "pounds" else plain)(self, self.error)
        return _cell(self, 0, self.digits, "pounds" if self.unit == "pounds" else "plain")

    def __str__(self) -> str:
        return str(self.text())

    def __bool__(self) -> bool:
        return not (self == 0 or math.isnan(self))

    def __abs__(self) -> "Number":
        return Number(abs(float(self)), self.error, self.unit, self.digits, self.mark, self.form)


def aligned(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table in which the figures of each column and unit have the decimals of the most precise of them.

    Each is written again from its value, so every digit is true and no error is rounded away. A cell that is only
    text, and so has no value, stays as it is.
    """
    cells = table.to_numpy(object, copy=True)
    for column in cells.T:
        figures = {row: cell for row, cell in enumerate(column) if isinstance(cell, Cell)}
        for row, cell in figures.items():
            decimals = max(other.figure.decimals for other in figures.values() if other.figure.unit == cell.figure.unit)
            # Amounts that are rounded to hundreds and to thousands already agree in having no decimals.
            column[row] = cell.with_decimals(decimals) if decimals > 0 else cell
    return pd.DataFrame(cells, table.index, table.columns, dtype=object)


def is_clear(difference: Any, error: Any) -> bool:
    """Whether a difference's 95% interval leaves out zero. One whose error is unknown is not clear."""
    return bool(abs(float(difference)) > max(Z95 * float(error), 1e-12)) and not math.isnan(error)


def gap(difference: Any, error: Any, more: str = "higher", less: str = "lower") -> str:
    """Describe a difference, as in "1.3 ± 0.2 points lower", or say that it is too close to call."""
    if is_clear(difference, error):
        return f"{points(abs(float(difference)), error)} {more if difference > 0 else less}"
    return "the same" if difference == 0 and not error > 0 else f"too close to call ({points(difference, error)})"


def quoted(label: str) -> str:
    """Put a user's label in quotes, to set it apart from the sentence around it."""
    return f"“{label}”"


def first_few(items: list[str], most: int = 5) -> str:
    """List the first items and count the rest, as in "a, b and 3 more"."""
    return listing(items if len(items) <= most else [*items[:most], f"{len(items) - most:,} more"])


def listing(items: list[str]) -> str:
    """Join items as a sentence lists them, as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
