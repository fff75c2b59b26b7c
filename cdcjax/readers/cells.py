"""Numbers, dates and periods, as people write them. A cell that cannot be read raises a ValueError that says why."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Float

UNCALCULATED = "=(formula with no saved value)"
UNCALCULATED_ADVICE = "the formula has no saved value. Open the workbook in a spreadsheet, recalculate it and save it."
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
ORDERS = ("day_first", "month_first")

_NUMBER = re.compile(
    r"[£\s]*(?:[-+−]|(?P<bracket>\())?[£\s]*"
    r"(\d+|\d{1,3}([.,'’\s]\d{3})+|(?=[.,]\d))([.,]\d*)?([eE][+-]?\d{1,3})?"
    r"\s*[%£]?\s*(?(bracket)\))"
)
_NO_VALUE = re.compile(r"(?i)|#?n/?a!?|n\.a\.?|nan|null|none|nd|[-–—.:]+|\[[xz]\]")
_EITHER_WAY = r"[1-9]\d{0,2}[.,]\d{3}(?![\d.,eE])"
_YEARS = re.compile(
    r"(\d{1,3}) ?y(?:ears?|rs?)?\.?(?:[, ]*(?:and |& )?(\d{1,2}) ?m(?:onths?|ths?|os?)?\.?)?"
    r"(?:[, ]*(?:and |& )?(\d{1,3}) ?d(?:ays?)?)?"
)
_TIME_OF_DAY = r"(t|,?\s+)\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d:?\d\d)?$"
_NOT_THE_DATE = re.compile(rf"{_TIME_OF_DAY}|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b( of)?")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d\d|\d{4})(?!\d)")
_YEAR = r"(?P<year>1[2-9]\d\d|2[0-5]\d\d)"
# A period's length in months, and the ways to write one.
_PERIODS = [
    (12, rf"{_YEAR}([.,]0+)?"),
    (3, rf"{_YEAR}\W*q(?P<part>[1-4])"),
    (3, rf"q(?P<part>[1-4])\W*{_YEAR}"),
    (1, rf"{_YEAR}(\W*m|[-/]|(?=\d\d$))(?P<part>0?[1-9]|1[0-2])"),
    (1, rf"(?P<part>0?[1-9]|1[0-2])[-/]{_YEAR}"),
    (1, rf"{_YEAR}\W*(?P<part>{'|'.join(MONTHS)})[a-z]{{0,6}}"),
    (1, rf"(?P<part>{'|'.join(MONTHS)})[a-z]{{0,6}}\W*(?P<year>\d{{4}}|\d\d)"),
]


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, in any locale."""
    return bool(_NUMBER.fullmatch(cell)) or cell == UNCALCULATED


def has_no_value(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the signs that publishers put where a value is missing."""
    return bool(_NO_VALUE.fullmatch(cell))


def as_label(cell: str) -> str:
    """Normalise a cell that labels a row. Letter case and spacing do not count, and 10.0 is 10, but 010 is not."""
    text = re.sub(r"['\x00\u200b]", "", unicodedata.normalize("NFKC", cell).casefold())
    text = re.sub(r"(?<=\w)\.$", "", " ".join(text.split()))
    return text.rstrip("0").rstrip(".") if re.fullmatch(r"[+-]?\d+\.\d+", text) else text


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the mark that most cells can only be using for decimals, or None if no cell shows it."""
    text = "\n".join(cells)

    def votes(mark: str, other: str) -> int:
        decimals = rf"(?!{_EITHER_WAY})[\d{other}'’ \xa0\u202f]*[{mark}]\d+([eE][+-]?\d+)?"
        # The other mark is for thousands if it repeats, or has three digits of money after it.
        thousands = rf"[1-9]\d{{0,2}}([{other}]\d{{3}}){{2,}}|£ ?[1-9]\d{{0,2}}[{other}]\d{{3}}"
        return len(re.findall(rf"(?m)^[-+−(£]*({decimals}|{thousands})[ \xa0%£)]*$", text))

    points, commas = votes(".", ","), votes(",", ".")
    return "," if commas > points else "." if points else None


def parse_number(cell: str, mark: str | None, per: float = 1) -> float:
    """Read a cell as a number, with NaN for an empty one.

    `mark` is the file's decimal mark, if that is known. `per` divides a number that has no per cent sign of its own.

    >>> parse_number("(£1,200.50)", "."), parse_number("7,5 %", ","), parse_number("7.5", ".", per=100)
    (-1200.5, 0.075, 0.075)
    """
    from babel.numbers import parse_decimal

    if cell == UNCALCULATED:
        raise ValueError(UNCALCULATED_ADVICE)
    if not cell.strip():
        return math.nan
    digits = re.sub(r"[-+−()£%'’\s]*$|^[-+−(£\s]*|['’\s]", "", cell)
    if mark is None and "£" not in cell and re.fullmatch(_EITHER_WAY, digits):
        raise ValueError(
            f"{cell!r} is ambiguous, as nothing in the file shows whether its mark is for decimals or thousands. "
            "Remove the thousands separators, or save the file with commas between cells and decimal points."
        )
    mark = mark or decimal_mark([cell]) or "."
    try:
        number = parse_decimal(digits if is_number(cell) else "", "en" if mark == "." else "de", strict=True)
    except (ValueError, ArithmeticError):
        raise ValueError(f"{cell[:80]!r} is not a number. Write one like 0{mark}05, as in other rows.") from None
    # Moving the point of a Decimal rounds only once, so that 7.5% is exactly 0.075.
    value = float(number.scaleb(-2)) if "%" in cell else float(number) / per
    if math.isinf(value):
        raise ValueError(f"{cell[:80]!r} is too large a number. Correct it.")
    return -value if re.match(r"[£\s]*[-−(]", cell) else value


def regular_numbers(cells: pa.Array, mark: str | None, per: float = 1) -> Float[np.ndarray, " cells"] | None:
    """Do what `parse_number` does to many cells at once, or return None if any is written in an unusual way."""
    if mark == ".":
        try:
            values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
            if np.isfinite(values).all():  # The word "nan" must not pass for an empty cell.
                return values / per
        except pa.ArrowInvalid:
            pass
    other = "," if mark == "." else "."
    grouped = rf"|[1-9]\d{{0,2}}([{other}]\d{{3}}){{1,9}})([{mark}]\d+)?" if mark else ")"
    pattern = rf"^(-?£?(\d{{1,30}}{grouped}(%|[eE]-\d\d?)?)?$"
    if not pc.all(pc.match_substring_regex(cells, pattern)).as_py():
        return None
    has_sign = pc.ends_with(cells, "%").to_numpy(zero_copy_only=False)
    for old, new in ((other, ""), ("£", ""), (",", "."), ("%", "e-2")):
        cells = pc.replace_substring(cells, old, new)
    return pc.if_else(pc.equal(cells, ""), "nan", cells).cast(pa.float64()).to_numpy() / np.where(has_sign, 1, per)


def parse_years(cell: str, mark: str | None) -> float:
    """Read a number of years, which may be written with months or days, as in "71 yrs, 4 mos"."""
    text = " ".join(cell.casefold().split())
    if found := _YEARS.fullmatch(text):
        years, months, days = (int(part or 0) for part in found.groups())
        return years + months / 12 + days / 365.25
    number = re.sub(r"(?<=\d) ?(years?|yrs?)$", "", text)
    if number and not is_number(number):
        raise ValueError(f"{cell[:80]!r} is not a number of years. Write one like 71, or 71 years 4 months.")
    return parse_number(number, mark)


def shown_order(texts: Iterable[str]) -> str | None:
    """Return the order of day and month in the first date that can be read only one way, or None."""
    for text in texts:
        if (found := _DAY_AND_MONTH.match(text)) and (int(found[1]) > 12) != (int(found[2]) > 12):
            return ORDERS[int(found[2]) > 12]
    return None


def parse_date(text: str, order: str | None = None, years: range = range(0), order_key: str = "") -> datetime.date:
    """Read a date.

    `order` is one of `ORDERS`, if it is known, and `order_key` is any setting that gives it. A year of two digits must
    fit just once among `years`.

    >>> parse_date("March 31st, 1961") == parse_date("31/03/61", years=range(1920, 2020)) == parse_date("19610331")
    True
    """
    bare = _NOT_THE_DATE.sub("", text.strip().casefold())
    parts = [bare[:4], bare[4:6], bare[6:]] if len(bare) == 8 and bare.isdecimal() else re.findall(r"\d+|[a-z]+", bare)
    unreadable = f"{text[:80]!r} is not a date. Write one like 1961-03-31, or format the cell as a date."
    if len(parts) != 3:
        raise ValueError(unreadable)
    if parts[0].isalpha():
        month, day, year = parts
    elif len(parts[0]) == 4:
        year, month, day = parts
    else:
        day, month, year = parts
        if day.isdecimal() and month.isdecimal():
            day, month = _in_order(text, day, month, order, order_key)
    if len(year) == 2 and year.isdecimal():
        year = str(_full_year(year, years, text))
    try:
        number = MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return datetime.date(int(year) if len(year) == 4 else 0, number, int(day))
    except (ValueError, OverflowError):
        raise ValueError(unreadable) from None


def _in_order(text: str, first: str, second: str, order: str | None, order_key: str) -> tuple[str, str]:
    """Return the day and the month."""
    shown = ORDERS[int(second) > 12] if (int(first) > 12) != (int(second) > 12) else None
    if order and shown not in (None, order):
        raise ValueError(
            f"{text!r} is not {order}. Write every date one way{order_key and f', and check {order_key}'}."
        )
    if not (order or shown) and int(first) != int(second) <= 12:
        key = order_key and f", or set {order_key} to day_first or month_first"
        raise ValueError(
            f"{text!r} is ambiguous, as no date shows whether the day or the month comes first. Write dates year "
            f"first, as in 2026-03-31{key}."
        )
    return (second, first) if (order or shown) == "month_first" else (first, second)


def _full_year(digits: str, years: range, text: str) -> int:
    fits = [year for year in (1900 + int(digits), 2000 + int(digits)) if year in years]
    if len(fits) != 1:
        raise ValueError(f"the century of {text!r} is ambiguous. Write the year with four digits.")
    return fits[0]


class Period(NamedTuple):
    """A year, a quarter, a month or a day. Periods of one length sort in order of time."""

    year: int
    month: int
    """The last that it covers."""
    day: int
    """0 unless it is a date."""
    months: int
    """Its length, which is 0 for a date."""


def parse_period(text: str, order: str | None = None, years: range = range(2000, 2100)) -> Period | None:
    """Read a text such as 2026, 2026/27, 2026 Q1, Mar-26 or a date, or return None if it is none of those."""
    bare = re.sub(r"\s*\[.*\]$", "", text.strip().casefold())
    if len(bare) > 40 or not re.search(r"\d\d", bare):
        return None
    if _is_scheme_year(bare) and not re.search(r"\D(0\d|1[0-2])$", bare):
        bare = bare[:4]
    for months, pattern in _PERIODS:
        if found := re.fullmatch(pattern, bare):
            year = int(found["year"]) if len(found["year"]) == 4 else _full_year(found["year"], years, text)
            part = found.groupdict().get("part", "1")
            return Period(year, MONTHS.index(part) + 1 if part in MONTHS else int(part) * months, 0, months)
    if is_number(bare) and not bare.isdecimal():
        return None
    try:
        date = parse_date(bare, order or shown_order([bare]) or "day_first", years)
    except ValueError:
        return None
    return Period(date.year, date.month, date.day, 0)


def is_date(text: str) -> bool:
    """Whether a cell is a date, in either order of day and month."""
    period = parse_period(text)
    return period is not None and period.day > 0


def _is_scheme_year(text: str) -> bool:
    """Whether a text is a span such as 2026/27, which is known by the year that it starts in."""
    found = re.fullmatch(rf"{_YEAR}[-–/](\d\d|\d{{4}})", text)
    return bool(found and str(int(found[1]) + 1).endswith(found[2]))


def parse_periods(texts: Sequence[str], years: range = range(2000, 2100)) -> list[Period | None]:
    """Read a column of periods.

    If no date shows whether days or months come first, the one that stays the same is the day, as a series has no
    daily steps that stop at the twelfth.
    """
    order = shown_order(texts)
    if order is None:
        pairs = [found.groups() for text in texts if (found := _DAY_AND_MONTH.match(text))]
        order = ORDERS[len({pair[0] for pair in pairs}) > len({pair[1] for pair in pairs})]
    spans = [text for text in texts if re.fullmatch(r"\d{4}[-–/]\d+", text)]
    if len(spans) > 1 and all(map(_is_scheme_year, spans)):  # So 2010/11 is not November.
        texts = [text[:4] if _is_scheme_year(text) else text for text in texts]
    return [parse_period(text, order, years) for text in texts]
