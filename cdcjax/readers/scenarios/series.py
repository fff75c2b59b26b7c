"""One series of a scenario file: what its values are, and the yearly rates that they give."""

import dataclasses
import re
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from cdcjax.errors import SettingsError
from cdcjax.readers.scenarios.spool import Spool
from cdcjax.readers.series_names import INDICES, is_percent, plain, saying, typed

RANGES = {
    "stock_return": (-1.0, 100.0),
    "cpi_growth": (-0.5, 0.9),
    "wage_growth": (-0.5, 0.9),
    "real_yield": (-0.2, 0.5),
}
_SAMPLE = 200
_LARGEST_FIRST_RETURN = 0.6
_CHECKED_AT_ONCE = 400_000
# The mean size of a step's value is under this as a fraction, and over it as a percentage.
_LARGEST_FRACTION = {"stock_return": 0.6, "cpi_growth": 0.1, "wage_growth": 0.1, "real_yield": 0.1}


@dataclasses.dataclass(frozen=True)
class Series:
    name: str
    """A key of `RANGES`."""
    spool: Spool
    column: int
    is_index: bool = False
    divisor: int = 1
    form: str = "simple"
    """Of values that are not levels: simple, log or cumulative."""

    @classmethod
    def of(cls, field: str, spool: Spool, column: int, *, is_stated: bool, form: str) -> Self:
        """Make the series for a column. Unless the field `is_stated`, it holds levels only if its words say so."""
        series = cls(INDICES.get(field, field), spool, column, field in INDICES, form=form)
        values = series.sample()
        heading = f"{spool.names[column]} {spool.about}"
        if not np.isfinite(values).any():
            return series
        if not is_stated and field != "real_yield" and np.nanmin(values) > 0 and np.nanmedian(values) > 0.5:
            if form == "simple" and re.search(r"\b(index|indices|levels?|tri)\b", plain(heading)):
                return dataclasses.replace(series, is_index=True)
            if form == "simple" and not (is_percent(heading) or saying("cumulative", series.texts)):
                index = next(index for index, growth in INDICES.items() if growth == field)
                name = typed(series.title)
                advice = f"set 'economy.columns.{index}={name}'" if name else f"put {index} in a title over them"
                raise SettingsError(
                    f"{spool.place} does not say whether {series.title or 'the table'} holds levels or rates. If they "
                    f"are levels from the start, {advice}. {series.units_advice}"
                )
        if form == "cumulative":  # Only its first steps are the size of a rate.
            values = values[:, np.nan_to_num(values).any(axis=0).argmax() :][:, :2]
        # Cells that carry their own % sign are fractions already.
        if is_percent(heading) and not series.is_index and np.nanmean(abs(values)) > _LARGEST_FRACTION[series.name]:
            return dataclasses.replace(series, divisor=100)
        return series

    @property
    def heading(self) -> str:
        return self.spool.names[self.column]

    @property
    def title(self) -> str:
        """Return what the series is known by: its heading, or else a title or the sheet's name."""
        return self.spool.titles[self.column]

    @property
    def texts(self) -> list[str]:
        """Return everything that the file says about these values."""
        return [self.title, self.heading, *self.spool.notes]

    def sample(self) -> Float[np.ndarray, "scenarios steps"]:
        """Return the first scenarios as they are written, from step 0, with NaN where there is nothing."""
        records = self.spool.records[:_SAMPLE]
        return np.where(records < 0, np.nan, self.spool.stored(records)[..., self.column]) / self.divisor

    def by_step(self, stored: Float[np.ndarray, "scenarios steps columns"]) -> Float[np.ndarray, "scenarios steps"]:
        """Convert stored values to a rate for each step, from step 1."""
        values = stored[..., self.column]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.is_index:
                return values[:, 1:] / values[:, :-1] - 1
            rates = values[:, 1:] / self.divisor
            if self.form == "cumulative":
                before = np.pad(rates[:, :-1], ((0, 0), (1, 0)))
                return (rates - before) / (1 + before)
            return np.expm1(rates) if self.form == "log" else rates

    def by_year(
        self, stored: Float[np.ndarray, "scenarios steps columns"], per_year: int
    ) -> Float[np.ndarray, "_ years"]:
        """Convert stored values to a rate for each year from year 1: growth over it, or the yield at its end."""
        if per_year == 1 or self.is_index or self.name == "real_yield":
            return self.by_step(stored[:, ::per_year])
        return (1 + self.by_step(stored)).reshape(len(stored), -1, per_year).prod(axis=-1) - 1

    def check(self) -> None:
        spool = self.spool
        first = int(not self.is_index)
        if (missing := spool.records[:, first:] < 0).any():
            scenario, step = np.unravel_index(missing.argmax(), missing.shape)
            others = f", and {missing.sum() - 1:,} others are missing" if missing.sum() > 1 else ""
            raise SettingsError(
                f"{spool.place} has no {'value' if spool.is_wide else 'row'} for scenario {spool.scenarios[scenario]}, "
                f"{spool.time(int(step) + first)}{others}. Give every scenario each step from "
                f"{spool.time(first)}{', the base of its index levels,' if self.is_index else ''} to "
                f"{spool.time(spool.records.shape[1] - 1)}."
            )
        low, high = RANGES[self.name]
        for records in np.array_split(spool.records, min(len(missing), missing.size // _CHECKED_AT_ONCE + 1)):
            stored = spool.stored(records)
            if self.is_index:
                levels = stored[..., self.column]
                self._refuse(~(levels > 0), levels, stored, 0, "is not a positive index level. Correct it.")
            values = self.by_step(stored)
            if self.form == "cumulative" and not self.is_index and values[:, 0].mean() > _LARGEST_FIRST_RETURN:
                raise SettingsError(
                    f"{spool.place}: the first cumulative returns average {values[:, 0].mean():.0%}, so they look "
                    f"like levels or percentages. {self.units_advice}"
                )
            rule = f"gives a {self.name} outside {low:g} to {high:g}. {self.units_advice}"
            self._refuse(~((values > low) & (values <= high)), values, stored, 1, rule)

    @property
    def units_advice(self) -> str:
        where = "a title over the table" if self.spool.is_wide and not self.heading else "the series' name"
        index = next((index for index, growth in INDICES.items() if growth == self.name), None)
        return f"Rates are fractions: write 0.05 for 5%, not 5 or 1.05, or put (%) in {where}." + (
            f" For levels, name the series {index}, and give its start." if index and not self.is_index else ""
        )

    def _refuse(
        self, bad: Int[np.ndarray, "_ _"], values: np.ndarray, stored: np.ndarray, first: int, rule: str
    ) -> None:
        if bad.any():
            scenario, step = np.unravel_index(bad.argmax(), bad.shape)
            value = values[scenario, step]
            row = int(stored[scenario, step + first, -1])
            where = self.spool.time(int(step) + first) if self.spool.is_wide else f"column {self.heading}"
            problem = "the value is missing. Fill it in." if np.isnan(value) else f"{value:g} {rule}"
            raise SettingsError(f"{self.spool.place}, row {row}, {where}: {problem}")
