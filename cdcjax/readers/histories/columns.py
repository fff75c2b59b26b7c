"""One series of a history, and the yearly rates that it gives."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from cdcjax.errors import SettingsError
from cdcjax.readers.numerals import parse_number
from cdcjax.readers.periods import Period
from cdcjax.readers.series_names import is_percent, plain, saying, typed
from cdcjax.readers.sheets import Sheet
from cdcjax.readers.workbooks import UNCALCULATED, UNCALCULATED_ADVICE

_RANGES = {"cpi_growth": (-0.5, 0.5), "wage_growth": (-0.5, 0.5), "real_yield": (-0.2, 0.2)}
NO_VALUE = {"", ".", "..", "-", "–", ":", "na", "n/a", "#n/a", "nd", "nan", "[x]", "[z]"}
_LEVEL = r"\b(index|indices|levels?)\b|= ?100|[£$€]|\b(d7bt|l522|chaw|kab9)\b"
_RATE = r"\b(rates?|growth|changes?|inflation|increases?|pc 1|d 7 g 7|l 55 o|czbh|kac 3)\b"
# The series that the ONS, FRED and the Bank of England publish in per cent, by their codes or their titles.
_IN_PERCENT = r"\b(d 7 g 7|l 55 o|czbh|kac 3|pc 1|pch|dfii|fii|reaintrat\w*|iu[a-z]{2,3}rzc|4 spot curve)\b"
_OVER_A_STEP = (
    r"month on month|quarter on quarter|\b(mom|qoq|m m|q q|pch)\b|\b(previous|last|prior) (month|quarter|period)\b"
)
_OVER_A_YEAR = (
    r"\b(annual|yearly|(12|twelve) months?|(4|four) quarters?|year on year|yoy|y y|pc 1|d 7 g 7|l 55 o|czbh|kac 3)\b"
    r"|\b(previous|last|prior) year\b|\byear (earlier|ago)\b"
)
_LATE_DECEMBER = 20
_LEAST_PERCENTAGE = 0.25
"""A yearly rate that is typically larger than this needs its unit stated."""
_CONVERT = "Convert the values to simple rates or to levels, and take that word out."


class Cell(NamedTuple):
    sheet: Sheet
    row: int
    period: Period
    text: str

    @property
    def is_blank(self) -> bool:
        return self.text.casefold() in NO_VALUE


class Yearly(NamedTuple):
    rates: dict[int, float]
    how: str
    """How the values were read, and which were left out."""
    is_compounded: bool


Values = dict[Period, tuple[Cell, float]]
ByYear = dict[int, tuple[Cell, float]]


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    headings: list[str]
    """The cells over it, nearest last."""
    labels: list[str]
    """Text beside every one of its values, such as the name in a column of variables."""
    titles: list[str]
    """The sheet's name and its titles."""
    is_alone: bool
    """Whether it is the only series under those titles."""
    cells: list[Cell]

    @property
    def sheet(self) -> Sheet:
        return self.cells[0].sheet

    @property
    def name(self) -> str:
        """Choose the series' name. A download has it on top, and a table has it just over the values."""
        worded = [text for text in self.headings if re.search(r"[^\W\d]{3}|[A-Z]\d", text)]
        if self.labels and not self.is_alone:
            is_generic = not self.headings or re.fullmatch(r"(obs )?values?|result", plain(self.headings[-1]))
            return self.labels[0] if is_generic else f"{self.labels[0]} {self.headings[-1]}"
        if worded:
            return worded[0] if len(worded) > 2 else worded[-1]
        return self.headings[-1] if self.headings else self.sheet.name or "with no heading"

    @property
    def own_texts(self) -> list[str]:
        """Return what the file says of this series and of no other."""
        return [self.name, *self.headings, *self.labels, *(self.titles if self.is_alone else [])]

    def yearly(
        self, series: str, *, is_index: bool | None, is_fraction: bool, steps_per_year: int, in_percent: bool | None
    ) -> Yearly:
        """Convert the column to rates by year. `is_index` is None unless the user or the heading settles it.

        `in_percent` is the user's word on rates that state no unit.
        """
        values = self.values()
        text = " ".join([*self.own_texts, *filter(is_percent, self.titles)])
        months = max(period.months for period in values)
        kept = {period: pair for period, pair in sorted(values.items()) if period.months == months}
        numbers = np.array([value for _, value in kept.values()])
        has_signs = any("%" in cell.text for cell in self.cells)
        if is_index is None:
            is_index = series != "real_yield" and self._is_level(series, numbers, text, has_signs=has_signs)
        per_year = _per_year(kept)
        self._refuse_other_meanings(series, is_index=is_index, is_once_a_year=per_year == 1 and months < 12)
        is_compounded = False
        if not is_index and series != "real_yield" and per_year > 1:
            is_compounded = self._is_by_step(per_year, steps_per_year)
        is_marked = is_percent(text) or re.search(_IN_PERCENT, plain(" ".join([self._place, text, *self.titles])))
        is_in_percent = not (is_index or has_signs) and not is_fraction and bool(in_percent or is_marked)
        is_large = np.median(abs(numbers)) > _LEAST_PERCENTAGE / (per_year if is_compounded else 1)
        if is_large and in_percent is None and not (is_index or has_signs or is_fraction or is_marked):
            raise SettingsError(
                f"{self._place} states no unit, and its values are large for fractions. If they are rates in per "
                f"cent, set study.in_percent=true.{self._levels_advice(series)}"
            )
        if is_in_percent:
            kept = {period: (cell, value / 100) for period, (cell, value) in kept.items()}
        by_year, how = self._by_year(kept, series, is_compounded=is_compounded)
        if is_index:
            by_year = self._growth(values, by_year)
        low, high = _RANGES[series]
        for cell, rate in by_year.values():
            if not low <= rate <= high:
                advice = "Correct it." if is_index or is_in_percent else "Write 0.05 for 5%, or put (%) in the heading."
                raise self._fault(cell, f"it gives {series} of {rate:g}, outside {low:g} to {high:g}. {advice}")
        ways = ["levels" if is_index else "", "per cent" if is_in_percent else "", how]
        if len(kept) < len(values):
            ways.append("leaving out the rows for shorter periods")
        rates = {year: rate for year, (_, rate) in by_year.items()}
        return Yearly(rates, ", ".join(filter(None, ways)), is_compounded)

    def values(self) -> Values:
        """Return the numbers as they are written, by period, without the blank cells."""
        values = {}
        for cell in self.cells:
            if cell.is_blank:
                continue
            if cell.period in values:
                raise self._fault(cell, f"it gives {cell.period.year} more than once. Keep one row for each period.")
            try:
                values[cell.period] = cell, parse_number(cell.text, cell.sheet.mark)
            except ValueError as error:
                raise self._fault(cell, UNCALCULATED_ADVICE if cell.text == UNCALCULATED else str(error)) from None
        return values

    @property
    def _place(self) -> str:
        return f"{self.sheet.place}, column {self.name}"

    def _fault(self, cell: Cell, problem: str) -> SettingsError:
        return SettingsError(f"{cell.sheet.place}, row {cell.row}, column {self.name}: {problem}")

    def _levels_advice(self, series: str) -> str:
        if series == "real_yield":
            return ""
        return f" If they are levels, set 'study.columns.{series.replace('growth', 'index')}={typed(self.name)}'."

    def _is_level(self, series: str, numbers: np.ndarray, text: str, *, has_signs: bool) -> bool:
        """Whether the words in `text` call these numbers levels, not rates. Numbers that could be either need words."""
        if has_signs or np.median(numbers) < 0.5 or numbers.min() <= 0:
            return False
        says_level = re.search(_LEVEL, text.casefold())
        says_rate = is_percent(text) or re.search(_RATE, plain(text))
        if says_level:
            # An index may be named in the heading of its own growth, which is never this large.
            return not says_rate or np.median(numbers) > 50
        if says_rate:
            return False
        raise SettingsError(
            f"{self._place} does not say whether it holds levels or rates.{self._levels_advice(series)} If they are "
            f"rates in per cent, set 'study.columns.{series}={typed(self.name)}' study.in_percent=true."
        )

    def _refuse_other_meanings(self, series: str, *, is_index: bool, is_once_a_year: bool) -> None:
        texts = [*self.own_texts, *self.titles]
        if text := saying("log", texts) or (not is_index and saying("cumulative", texts)):
            raise SettingsError(f"{self._place} is described as {text!r}, so it is not plain {series}. {_CONVERT}")
        is_short = re.search(rf"{_OVER_A_STEP}|\b(monthly|quarterly) {_RATE}", plain(" ".join(self.own_texts)))
        if is_short and is_once_a_year and not is_index and series != "real_yield":
            raise SettingsError(f"{self._place} gives growth over less than a year. Give the index, or yearly rates.")
        is_nominal = saying("nominal", self.own_texts)
        if series == "wage_growth" and not is_nominal and (text := saying("real", texts)):
            raise SettingsError(
                f"{self._place} is described as {text!r}, but pay must be given before inflation is taken off. "
                "Give nominal pay or, if this is nominal, say so in its heading."
            )
        is_real = re.search(r"\b(real|linked|indexed)\b", plain(" ".join(texts)))
        text = saying("nominal", texts) or next((each for each in texts if "implied inflation" in plain(each)), None)
        if series == "real_yield" and not is_real and text:
            raise SettingsError(f"{self._place} is described as {text!r}. Give a real yield, from index-linked bonds.")

    def _is_by_step(self, per_year: int, steps_per_year: int) -> bool:
        """Whether monthly or quarterly rates are each over their own step, rather than over the year to it."""
        words = plain(" ".join([*self.own_texts, *self.titles]))
        says_step = bool(re.search(_OVER_A_STEP, words))
        if says_step != bool(re.search(_OVER_A_YEAR, words)):
            return says_step
        if steps_per_year == per_year:
            return True
        raise SettingsError(
            f"{self._place} may give growth over less than a year. If each value is the change since the row before, "
            f"set study.steps_per_year={per_year}. If it is the change over twelve months, put the words "
            "'year on year' in its heading."
        )

    def _growth(self, values: Values, levels: ByYear) -> ByYear:
        for cell, value in values.values():
            if value <= 0:
                raise self._fault(cell, f"{value:g} is not a positive index level. Correct it.")
        growth = {
            year: (cell, level / levels[year - 1][1] - 1)
            for year, (cell, level) in levels.items()
            if year - 1 in levels
        }
        if not growth:
            raise SettingsError(f"{self._place} has one year's level, which gives no growth. Give more years.")
        return growth

    def _by_year(self, values: Values, series: str, *, is_compounded: bool) -> tuple[ByYear, str]:
        """Reduce the values to whole years, and say how.

        Prices and pay take their average or their compounded growth, and yields take the year's last value.
        """
        years: dict[int, list[Period]] = {}
        for period in values:
            years.setdefault(period.year, []).append(period)
        by_year = {}
        most = _per_year(values)
        is_daily = max(map(len, years.values())) > 12
        for year, periods in years.items():
            last = periods[-1]
            numbers = np.array([values[period][1] for period in periods])
            if series == "real_yield":
                if last.month > 12 - 12 // most and (last.day >= _LATE_DECEMBER or not is_daily):
                    by_year[year] = values[last]
            elif len({period.month for period in periods}) == most:
                by_year[year] = values[last][0], float(np.prod(1 + numbers) - 1 if is_compounded else numbers.mean())
        if not by_year:
            raise SettingsError(f"{self._place} has no whole year. Give a longer series.")
        for year in range(min(by_year), max(by_year)):
            if year not in by_year:
                if blank := [cell for cell in self.cells if cell.period.year == year and cell.period not in values]:
                    raise self._fault(blank[0], "the value is missing. Fill it in.")
                lack = f"only part of {year}" if year in years else f"no row for {year}"
                raise SettingsError(f"{self.sheet.place} has {lack}. Give every year, with no gaps.")
        if most == 1:
            return by_year, ""
        how = "each year's last value" if series == "real_yield" else "yearly averages"
        how = "each step's growth, compounded over the year" if is_compounded else how
        if partial := [str(year) for year in years if year not in by_year]:
            how += f", leaving out part of {' and '.join(partial)}"
        return by_year, how


def _per_year(values: Values) -> int:
    """Count the months, quarters or half-years in a whole year of the series."""
    lengths = {period.months for period in values}
    months: dict[int, set[int]] = {}
    for period in values:
        months.setdefault(period.year, set()).add(period.month)
    most = max(map(len, months.values()))
    return 12 // max(lengths) if most > 1 and max(lengths) else most
