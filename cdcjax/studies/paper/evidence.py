"""The results that the claims are tested on, and the measures that several claims share."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from cdcjax.analysis.designs import rivals, stacked
from cdcjax.analysis.setup import Setup, contribution_rate_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import rounding, simulations, stack
from cdcjax.engine.statistics import Estimate, mean_of

NAMES = {
    "flat": "flat",
    "dynamic": "dynamic",
    "age_based": "age-based",
    "calibrated": "calibrated",
    "dc_annuity": "DC + annuity",
    "pooled_annuity": "pooled annuity",
}
"""The designs, as the scorecard names them."""
FLAT_AND_DYNAMIC = tuple(NAMES)[:2]
COLLECTIVE = tuple(NAMES)[:4]
COMPARATORS = tuple(NAMES)[4:]


class Evidence:
    """The parts' results, under the names that `Paper.plan` gives them, as in `run["nested"]`."""

    def __init__(self, setup: Setup, parts: dict[str, xr.Dataset]) -> None:
        self.setup = setup
        self.parts = parts
        self.career = parts["theory"].sizes["age"]
        self.closure = setup.members.closure_year
        self.first = slice(max(self.career // 4, 1))
        self.last = slice(-self.first.stop, None)
        self.full_career = slice(self.career - 1, self.closure)
        self.steady = slice(setup.run.generation, setup.run.generation + self.career // 2 + 1)
        group = setup.population.groups[0]
        self.alive = np.asarray(group.survivors[group.working_years :])
        self.years_to_old_age = max(int((self.alive >= 0.1 * self.alive[0]).sum()) - 1, 1)
        age = setup.members.retirement_age + self.years_to_old_age
        self.old_age = f"{age}, the last age that one pensioner in ten reaches"
        self.groups_in_words = (
            f"Results are for generation {self.steady.start} unless a rule names others. The first and last "
            f"generations are {self.first.stop} each, those with a full career are {self.career - 1} to "
            f"{self.closure - 1}, and the steady state is {self.steady.start} to {self.steady.stop - 1}."
        )

    def __getitem__(self, part: str) -> xr.Dataset:
        return self.parts[part]

    def design(self, name: str, part: str = "compare") -> xr.Dataset:
        """Select one design from a part that has several."""
        return self[part].sel(scheme=name)

    def theorem(self, asset: str) -> xr.Dataset:
        """Select Theorem 1's figures for a fund that is all in "stock", or all in "bond"."""
        return self["theory"].sel(asset=asset)

    def variants(self, name: str) -> xr.Dataset:
        """Select the results for flat accrual by target, or for dynamic accrual by cap."""
        return self["targets"].isel(variant=(self["targets"].scheme == name).values)

    def medians(self, name: str, part: str = "compare") -> np.ndarray:
        """Return a design's median lifetime replacement ratio by generation."""
        return self.design(name, part).median_by_generation.values

    def with_sides(self, name: str) -> xr.Dataset:
        """Select a design, with whether each of its first scenarios is above the median, as `paired_lead` needs."""
        return self.design(name).assign(above_median=self.design(name, "sample").above_median)

    def lead(self, name: str, other: str, generations: slice | None = None) -> Estimate:
        """Estimate one design's median lifetime pension over another's, less 1."""
        return paired_lead(self.with_sides(name), self.with_sides(other))[generations or self.setup.run.generation]

    def unsteadiness(self, name: str) -> float:
        """Return the lead of a design's best generation in the steady state over its worst, in standard errors."""
        steady = self.with_sides(name).isel(generation=self.steady)
        medians = steady.median_by_generation.values
        lead = paired_lead(steady.isel(generation=medians.argmax()), steady.isel(generation=medians.argmin()))
        return lead.value / lead.standard_error if lead.value else 0

    def pension(self, name: str) -> np.ndarray:
        """Return a design's median replacement ratio by age."""
        return self.design(name).replacement.sel(decile=0.5).values

    def fan_width(self, name: str, variable: str = "replacement") -> np.ndarray:
        """Return log(ninth decile / first decile) of a design's pension by age, or of another variable."""
        low, high = self.design(name)[variable].sel(decile=[0.1, 0.9]).values
        return np.log(high / low)

    def rise_in_bonds(self, name: str) -> float:
        """Return the change in the first decile of h, over the years in which a fund holds only bonds."""
        fund = self.design(name)
        lowest = fund.indexation.sel(decile=0.1).values[fund.risky_share.sel(decile=0.9).values < 1e-5]
        return lowest[-1] - lowest[0] if len(lowest) else np.nan

    def subsidy(self, name: str) -> float:
        """Return the root mean square of a design's expected profit, over ages and years."""
        return root_mean_square(self[f"profit_{name}"].profit)

    def oldest_over_youngest(self, name: str) -> Estimate:
        """Estimate the value of a contribution at the oldest age over that at the youngest, in the middle year."""
        worth = 1 + estimate(self[f"profit_{name}"], "profit_by_age")
        return ratio(worth[-1], worth[0])

    def lifetime_gain(self, name: str) -> Estimate:
        """Estimate each generation's pensions over its contributions, less 1, with both valued in year 0."""
        values = self["lifetime_value" if name == "flat" else f"lifetime_value_{name}"]
        return ratio(estimate(values, "lifetime_value"), estimate(values, "contributions"))

    def response(self, name: str, outcome: str) -> float:
        """Return the change in an outcome for each unit of flat accrual's target, or of dynamic accrual's cap."""
        ends = self.variants(name).isel(variant=[0, -1])
        return (np.diff(ends[outcome]) / np.diff(ends.target if name == "flat" else ends.cap))[0]

    def projections(self, name: str, ages: slice = slice(None)) -> xr.Dataset:
        """Select the projections, by scenario and age, in the years whose returns come before the first pension.

        `gap` is added, which is log(nominal benefit / projected benefit).
        """
        years = self.design(name, "roughness").isel(age=slice(1, None)).isel(age=ages)
        projected = years.projected_benefit
        return years.assign(
            gap=np.log(years.accrued_benefit / projected), gap_se=years.projected_benefit_se / projected
        )

    def squares(self, name: str, variable: str, ages: slice = slice(None)) -> np.ndarray:
        """Return each scenario's mean square of a variable of those, less what the noise of its inner paths adds."""
        years = self.projections(name, ages)
        return (years[variable] ** 2 - years.get(f"{variable}_se", 0) ** 2).mean("age", skipna=False).values

    def roughness_over_dc(self, name: str, ages: slice = slice(None)) -> Estimate:
        """Estimate the root mean square yearly change in a design's projected lifetime pension over DC's, less 1."""
        own, dc = (self.squares(one, "projected_replacement_change", ages) for one in (name, "dc_annuity"))
        return root_ratio(own, dc) - 1

    def slope(self, name: str, ages: slice = slice(None)) -> Estimate:
        """Regress the change in the projected benefit, y, on the stock's excess return, x: the slope is Σxy / Σx²."""
        years = self.projections(name, ages)
        x, y = years.excess_return, years.projected_benefit_change
        return mean_of((x * y).sum("age"), "random") / mean_of((x * x).sum("age"), "random")


def estimate(result: xr.Dataset, name: str) -> Estimate:
    """Return a variable with its standard error."""
    return Estimate.alone(result[name], result.get(f"{name}_se", 0))


def ratio(top: Estimate, bottom: Estimate, correlation: Any = 0) -> Estimate:
    """Divide estimates a and b, whose errors σa and σb have the correlation ρ.

    The ratio r has the variance (σa² - 2 ρ r σa σb + r² σb²) / b².
    """
    value = top.value / bottom.value
    first, second = top.standard_error, value * bottom.standard_error
    variance = (first - second) ** 2 + 2 * (1 - correlation) * first * second
    return Estimate.alone(value, np.sqrt(variance) / abs(bottom.value))


def paired_lead(top: xr.Dataset, bottom: xr.Dataset) -> Estimate:
    """Estimate one run's median over another's on the same scenarios, less 1, by generation.

    A scenario moves a median only by the side of it that it lies on. So if the two runs' sides differ in a share p of
    scenarios, their errors have the correlation 1 - 2p.
    """
    correlation = 1 - 2 * (top.above_median != bottom.above_median).mean("path").values
    return ratio(estimate(top, "median_by_generation"), estimate(bottom, "median_by_generation"), correlation) - 1


def floor_on_h(scheme: Any, cpi_growth: Any) -> Any:
    """Return the lowest h in a year with this CPI growth i. It is -i in the paper, and -i / (1 + i) if it is exact."""
    return -cpi_growth / (1 + cpi_growth if scheme.exact_floor else 1)


def root_mean_square(values: Any) -> float:
    return np.sqrt(np.mean(np.asarray(values) ** 2))


def root_ratio(top: Any, bottom: Any = None) -> Estimate:
    """Estimate √(mean of top / mean of bottom) from each scenario's mean squares. With no `bottom`, that is 1."""
    mean = mean_of(top, "random") / (1 if bottom is None else mean_of(bottom, "random"))
    # Once noise has been taken from a mean square, what is left may be under zero.
    return np.sqrt(dataclasses.replace(mean, value=np.maximum(mean.value, 1e-30)))


class Sample(Study):
    """What the claims need of single scenarios, which is far smaller than their paths."""

    name = "sample"
    designs: ClassVar[tuple[str, ...]] = tuple(NAMES)

    def compute(self, setup: Setup) -> xr.Dataset:
        schemes = {name: scheme for name, scheme in rivals(setup).items() if name in self.designs}
        runs = stacked(simulations, setup.having(keep_paths=setup.run.scenarios), schemes)
        funds = {name: _path_statistics(runs.sel(scheme=name), setup) for name in schemes if name in COLLECTIVE}
        pensions = runs.path_replacement
        result = runs[["median_by_generation", "median_by_generation_se"]].assign(
            above_median=(runs.path_lifetime_replacement > runs.median_by_generation).astype("int8"),
            squared_change=((pensions / pensions.shift(age=1) - 1) ** 2).mean("age"),
            left_over=abs(runs.path_assets.isel(year=-1) / runs.path_assets.isel(year=-2)).max("path"),
        )
        return result.assign(stack(funds, "scheme")).drop_attrs()


class FlatAgainstDC(Sample):
    """The same for flat accrual and DC + annuity alone."""

    name = "flat_against_dc"
    designs = ("flat", "dc_annuity")


def _path_statistics(fund: xr.Dataset, setup: Setup) -> xr.Dataset:
    """Summarise a collective fund's paths of h, its one-off factor θ and its share in stock."""
    h, theta, share, cpi = (
        fund[f"path_{name}"].values for name in ("indexation", "bonus", "risky_share", "cpi_growth")
    )
    closure = setup.members.closure_year
    is_open = np.s_[:, 1:closure]
    in_retirement = share[:, setup.run.generation + 2 :][:, : fund.sizes["age"] - 1]
    slack = rounding(np.dtype(setup.run.precision))
    in_bonds = share[:, :-1] < slack
    moves, adjustments = np.abs(np.diff(h))[in_bonds], theta[:, 1:][in_bonds] - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        memory = np.corrcoef(h[:, closure // 2], h[:, closure - 1])[0, 1]
    return xr.Dataset(
        {
            "low_margin_over_floor": np.quantile((h - floor_on_h(setup.scheme, cpi))[is_open], 0.05),
            "high_indexation": np.quantile(h[is_open], 0.95),
            "later_indexation": np.median(h[:, closure - 1]),
            "indexation_memory": memory,
            "indexation_spread": h[is_open].std(),
            "increase_spread": (theta * (1 + h) - 1)[is_open].std(),
            "bound_chance": (np.abs(theta[is_open] - 1) > slack).any(axis=1).mean(),
            "stock_risk": setup.economy.stock_volatility * root_mean_square(in_retirement),
            # In bonds, h should move only with a cut, and there should be no bonus.
            "move_in_bonds": np.where(adjustments < -slack, 0, moves + adjustments).max() if moves.size else np.nan,
        }
    )


class ContributionRates(Study):
    """The contribution rate in the economy as it is, and with some of its growth rates moved."""

    name = "contribution_rates"
    moves: ClassVar[dict[str, dict[str, float]]] = {
        "unmoved": {},
        **{name: {f"{name}_growth": 0.01} for name in ("cpi", "stock", "bond", "wage")},
        "one_point": {"cpi_growth": 0.01, "stock_growth": -0.01},
        "two_points": {"cpi_growth": 0.01, "stock_growth": -0.02},
    }

    def compute(self, setup: Setup) -> xr.Dataset:
        def rate(move: dict[str, float]) -> float:
            moved: Any = {key: getattr(setup.economy, key) + step for key, step in move.items()}
            return contribution_rate_of(setup.having(economy=dataclasses.replace(setup.economy, **moved)))

        return xr.Dataset({name: rate(move) for name, move in self.moves.items()})
