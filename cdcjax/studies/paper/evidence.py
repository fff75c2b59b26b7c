"""The results that the scorecard reads, and the measures that several of its sections share."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cdcjax.analysis.setup import Setup
from cdcjax.engine.statistics import mean_of
from cdcjax.studies.paper.verdicts import Figure

NAMES = {
    "flat": "flat",
    "dynamic": "dynamic",
    "age_based": "age-based",
    "calibrated": "calibrated",
    "dc_annuity": "DC + annuity",
    "pooled_annuity": "pooled annuity",
}
PAIR = tuple(NAMES)[:2]
COLLECTIVE = tuple(NAMES)[:4]
INDIVIDUAL = tuple(NAMES)[4:]

GROUPS = (
    "Results are for generation 60 unless a rule names others. The first and last generations are ten each, those with "
    "a full career are 39 to 99, and the steady state is 60 to 80. A lead is a ratio of median lifetime pensions, less "
    "1, and its error is paired."
)


_REACH_OLD_AGE = 0.1


class Evidence(NamedTuple):
    setup: Setup
    parts: dict[str, xr.Dataset]

    @property
    def career(self) -> int:
        return self.parts["theory"].sizes["age"]

    @property
    def closure(self) -> int:
        return self.setup.members.closure_year

    @property
    def quarter(self) -> int:
        return max(self.career // 4, 1)

    @property
    def first(self) -> slice:
        return slice(self.quarter)

    @property
    def last(self) -> slice:
        return slice(-self.quarter, None)

    @property
    def full_career(self) -> slice:
        return slice(self.career - 1, self.closure)

    @property
    def steady(self) -> slice:
        return slice(self.setup.run.generation, self.setup.run.generation + self.career // 2 + 1)

    @property
    def years_to_old_age(self) -> int:
        """Count the years from retirement to the last age that one new pensioner in ten reaches. It is at least 1."""
        group = self.setup.members.population().groups[0]
        alive = np.asarray(group.survivors[group.working_years :])
        return max(int((alive >= _REACH_OLD_AGE * alive[0]).sum()) - 1, 1)

    @property
    def old_age_text(self) -> str:
        age = self.setup.members.retirement_age + self.years_to_old_age
        return f"{age}, the last age that one pensioner in ten reaches"

    @property
    def tolerance(self) -> float:
        """Return the rounding error that is allowed in an identity, at the run's precision."""
        return 1e-9 if self.setup.run.precision == "float64" else 1e-3

    def design(self, name: str, part: str = "compare") -> xr.Dataset:
        return self.parts[part].sel(scheme=name)

    def medians(self, name: str) -> np.ndarray:
        """Return a design's median lifetime replacement ratio by generation."""
        return self.design(name).median_by_generation.values

    def lead(self, name: str, other: str, generations: Any = None) -> Figure:
        top, bottom = ((self.design(one), self.design(one, "sample")) for one in (name, other))
        return paired_lead(top, bottom).at(self.setup.run.generation if generations is None else generations)

    def pension(self, name: str, decile: float = 0.5) -> np.ndarray:
        """Return one decile of a design's replacement ratio by age."""
        return self.design(name).replacement.sel(decile=decile).values

    def fan_width(self, name: str) -> np.ndarray:
        return np.log(self.pension(name, 0.9) / self.pension(name, 0.1))

    def subsidy(self, name: str) -> float:
        """Return the root mean square of a design's expected profit over ages and years."""
        return size(self.parts[f"profit_{name}"].profit)

    def variants(self, name: str) -> xr.Dataset:
        """Return the results for flat accrual by target, or for dynamic accrual by cap."""
        targets = self.parts["targets"]
        return targets.isel(variant=(targets.scheme == name).values)

    def response(self, name: str, outcome: str) -> float:
        """Return the change in an outcome for each unit of flat accrual's target, or of dynamic accrual's cap."""
        ends = self.variants(name).isel(variant=[0, -1])
        return (np.diff(ends[outcome]) / np.diff(ends.target if name == "flat" else ends.cap)).item()

    def working_years(self, name: str, ages: slice = slice(None)) -> xr.Dataset:
        """Select the projections, by scenario and age, for the years whose returns come before the first pension."""
        return self.design(name, "roughness").isel(age=slice(1, None)).isel(age=ages)

    def rougher(self, name: str, other: str, ages: slice = slice(None)) -> Figure:
        """How much larger the yearly changes are in one design's projected lifetime pension than in another's."""
        top, bottom = (squares(self.working_years(one, ages), "projected_replacement_change") for one in (name, other))
        return root_ratio(top, bottom, less=1)


def paired_lead(top: tuple[xr.Dataset, xr.Dataset], bottom: tuple[xr.Dataset, xr.Dataset]) -> Figure:
    """One run's median over another's, less 1, by generation. Each comes with a sample of its first scenarios.

    A scenario moves a median only by the side of it that it lies on, so the sides give the errors' correlation.
    """
    correlation = 1 - 2 * (top[1].above_median != bottom[1].above_median).mean("path").values
    medians = [Figure.of(run, "median_by_generation") for run, _ in (top, bottom)]
    return medians[0].over(medians[1], 1, correlation)


def size(values: Any) -> float:
    return float(np.sqrt(np.mean(np.asarray(values) ** 2)))


def squares(years: xr.Dataset, name: str) -> np.ndarray:
    """Return each scenario's mean square over ages, less what the noise of its inner paths adds."""
    return (years[name] ** 2 - years.get(f"{name}_se", 0) ** 2).mean("age", skipna=False).values


def root_ratio(top: np.ndarray, bottom: np.ndarray, less: float = 0) -> Figure:
    """Estimate the ratio of two root mean squares over the same scenarios, and subtract `less` from it."""
    ratio = (mean_of(top, "random") / mean_of(bottom, "random")).where(bottom.any())
    root = np.sqrt(max(ratio.value, 1e-30))
    return Figure(root - less, ratio.standard_error / (2 * root))


def oldest_over_youngest(profit: xr.Dataset) -> Figure:
    """Divide the value of a contribution at the oldest age by that at the youngest.

    The standard error takes the two ages as independent.
    """
    worth = Figure(1 + profit.profit_by_age.values, profit.profit_by_age_se.values)
    return worth.at(-1).over(worth.at(0))
