"""Market prices in single real-world scenarios, and their regressions on age and h (paper sections 4.3 and 6).

The simulation is nested. Each *outer* scenario follows the real world up to the year that is priced. From there it
branches into *inner* risk-neutral paths, whose mean is the market price V of a pension at each age. The studies
`nested` and `duration` present these prices, and `design` fits a scheme to them.
"""

import dataclasses
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax.analysis import pricing
from cdcjax.analysis.setup import Setup, build, place_of_type, type_problems
from cdcjax.analysis.unused import SAMPLE_SIZE
from cdcjax.economies.base import Economy
from cdcjax.engine.recursion import Snapshot, begin, roll
from cdcjax.engine.sampling import Sampling, Scenario
from cdcjax.engine.simulate import Model, simulate
from cdcjax.engine.statistics import Estimate, Mean, MeanByBranch, mean_of
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.parameters import comparable, optional_text, setting, whole

TERMS = ("c0", "c_x", "c_h", "c_xh")
"""The coefficients of equation 18."""
_YIELD_TERMS = ("c_y", "c_xy")
_MOST_PATHS = 100_000_000


class BranchPoint(NamedTuple):
    """Real-world scenarios at the end of the year that is priced."""

    snapshot: Snapshot
    indexation: Float[Array, " outer"]
    real_yield: Float[Array, " outer"]
    bought: tuple[Float[Array, "working outer"], ...]
    """The pension that one unit of contribution bought, by type."""
    formula_price: tuple[Float[Array, "working outer"], ...]


@dataclasses.dataclass(frozen=True, kw_only=True)
class NestedPricing(pricing.Pricing):
    """Simulate `outer` real-world scenarios up to `year`, and price each on `inner` risk-neutral paths from there."""

    outer: int = setting(50, whole(5, 10_000), "Scenarios followed to that year")
    """The number of real-world scenarios that are followed to the year that is priced."""
    inner: int = setting(50_000, whole(4, 5_000_000), "Futures drawn from each")
    """How many risk-neutral futures are drawn from each of the `outer` scenarios, to price its pensions."""
    year: int = setting(50, whole(1, 300), "Year studied, counted from the start", unit="years")
    """The year that is priced."""
    type: str | None = setting(None, optional_text, "Type of member described", null="The first")
    """The type of member that is described. Null is the first."""

    name = "nested"
    needs = pricing.ACCRUAL_NEEDS
    unused = (*pricing.Pricing.unused, SAMPLE_SIZE)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup) + pricing.year_problems(setup, self) + type_problems(self.type, setup)
        if comparable(self, "outer", "inner") and self.outer * self.inner > _MOST_PATHS:
            found.append(f"study.outer times study.inner is over {_MOST_PATHS:,} paths. Lower one of them.")
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        point = simulate(model, branch_point, years=self.year, sample=range(self.outer))
        return self.with_regressions(model, point, self.inner_means(model, point.snapshot)[:, 0])

    def inner_means(self, model: Model, starts: Snapshot, changes: Snapshot | None = None) -> Estimate:
        """For each outer scenario: the prices by age, and then their derivatives along any `changes` in its state."""
        draws = self.inner // (1 + self.weighted)
        return simulate(
            model,
            _inner_path,
            starts,
            changes,
            np.int32(self.year),
            np.int64(draws),
            save=MeanByBranch(draws, Mean(covariance=changes is not None)),
            years=0,
            static=(self.weighted, place_of_type(self.type, model.contract.population)),
            sample=range(self.outer * draws),
            label="pricing",
        )

    def with_regressions(self, model: Model, point: BranchPoint, prices: Estimate) -> xr.Dataset:
        """The result for these market prices, with the fund's own formula prices and a regression of each."""
        place = place_of_type(self.type, model.contract.population)
        group = model.contract.population.groups[place]
        bought, formula = (np.asarray(part[place], float).T for part in (point.bought, point.formula_price))
        cell = ("scenario", "age")
        variables = {
            "indexation": ("scenario", point.indexation.astype(float)),
            **prices.variables("market_price", *cell),
            "formula_price": (cell, formula),
            **(bought * prices - 1).variables("profit", *cell),
        }
        labels = {"scenario": np.arange(self.outer), "age": group.ages[: group.working_years]}
        result = xr.Dataset(variables, labels, {"scenarios": self.outer})
        if model.economy.has_curve:
            result["real_yield"] = "scenario", point.real_yield.astype(float)
        for kind in ("market", "formula"):
            fit = _regression(result, f"{kind}_price", model.sampling)
            result.update(fit.rename({name: f"{kind}_{name}" for name in fit}))
        return result.assign(price_spread(result.profit.values, model.sampling).variables("spread"))


def branch_point(contract: Fund, economy: Economy, scenario: Scenario, windfall: Array | None = None) -> BranchPoint:
    """A scenario in its last year. A `windfall` raises the assets by that share before that year's valuation."""

    def observe(_: Any, conditions: Conditions, report: Report) -> tuple[tuple, None]:
        return (report.indexation, conditions.market.real_yield, *pricing.terms_of_purchase(contract, report)), None

    snapshot, conditions, report = begin(contract, economy)
    latest = observe(None, conditions, report)[0]
    shocks = scenario.shocks
    years_before = 0
    if windfall is not None:
        years_before = len(shocks) - 1
        (snapshot, latest), _ = roll(contract, economy, observe, (snapshot, latest), 1, shocks[:-1])
        snapshot = snapshot._replace(state=snapshot.state._replace(assets=snapshot.state.assets * (1 + windfall)))
    (snapshot, latest), _ = roll(
        contract, economy, observe, (snapshot, latest), 1 + years_before, shocks[years_before:]
    )
    return BranchPoint(snapshot, *latest)


def _inner_path(
    weighted: bool,
    place: int,
    contract: Fund,
    economy: Economy,
    scenario: Scenario,
    starts: Snapshot,
    changes: Snapshot | None,
    year: Array,
    draws: Array,
) -> Float[Array, "parts working"]:
    """One path's estimate of the prices. Each outer scenario has `draws` paths, numbered one after another."""
    outer, path = jnp.divmod(scenario.number, draws)
    start, change = jax.tree.map(lambda leaf: leaf[..., outer], (starts, changes))
    shocks = scenario.branch(outer, path, contract.population.terms - 1)

    def prices(snapshot: Snapshot) -> Array:
        return pricing.market_prices(contract, economy, snapshot, year, shocks, weighted).value[place]

    if change is None:
        return prices(start)[None]
    # Flags and whole numbers do not move.
    change = jax.tree.map(
        lambda leaf: leaf if jnp.issubdtype(leaf.dtype, jnp.floating) else np.zeros(leaf.shape, jax.dtypes.float0),
        change,
    )
    return jnp.stack(jax.jvp(prices, (start,), (change,)))


def price_spread(profits: Float[np.ndarray, "scenarios ages"], sampling: Sampling) -> Estimate:
    """The standard deviation of log(value / contribution) across ages, as a root mean square over scenarios."""
    variance: Any = mean_of(np.log1p(profits).var(axis=1), sampling)
    return np.sqrt(variance)


def _regression(result: xr.Dataset, name: str, sampling: Sampling) -> xr.Dataset:
    """Fit equation 18 to a price by least squares, as in Table 2. For age x, and the real yield y if that moves,

        log V = c0 + c_x x + c_h h + c_xh x h + c_y y + c_xy x y.

    Errors are clustered by scenario, since one scenario's ages share their luck. A residual is V less the fitted price,
    over V. The `category` figures are for a model with its own intercept and slopes at every age.
    """
    logs = np.log(result[name].values)
    indexation = result.indexation.values
    yields = [result.real_yield.values] if "real_yield" in result and np.ptp(result.real_yield.values) >= 1e-6 else []
    names = TERMS + _YIELD_TERMS * len(yields)
    by_scenario = np.column_stack([np.ones_like(indexation), indexation, *yields])
    by_age = np.vander(result.age.values, 2, increasing=True)
    terms = np.einsum("si,aj->saij", by_scenario, by_age).reshape(*logs.shape, -1)
    if np.ptp(indexation) < 1e-6 or len(by_age) < 2:
        warnings.warn("h or age does not vary here, so the regression on them is undefined.", stacklevel=2)
        coefficients = errors = np.full(len(names), np.nan)
        residuals = by_category = logs * np.nan
    else:
        solver = np.linalg.pinv(terms.reshape(-1, len(names)))
        coefficients = solver @ logs.ravel()
        residuals = logs - terms @ coefficients
        influence = len(logs) * (solver.reshape(-1, *logs.shape) * residuals).sum(axis=-1)
        errors = mean_of(influence, sampling).standard_error * np.sqrt((logs.size - 1) / (logs.size - len(names)))
        by_category = logs - by_scenario @ np.linalg.lstsq(by_scenario, logs)[0]
    variance = logs.var() if np.ptp(logs) > 1e-12 else np.nan  # A price that never moves has nothing to explain.
    variation, unexplained = (
        mean_of((part**2).mean(axis=1) / variance, sampling) for part in (logs - logs.mean(), residuals)
    )
    variables = {
        **Estimate.alone(coefficients, errors).variables("coefficients", "term"),
        "residual": (("scenario", "age"), -np.expm1(-residuals)),
        **(1 - unexplained / variation).variables("r2"),
        "largest_residual": np.abs(np.expm1(-residuals)).max(),
        "category_r2": 1 - np.mean(by_category**2) / variance,
        "category_largest_residual": np.abs(np.expm1(-by_category)).max(),
    }
    return xr.Dataset(variables, {"term": list(names)})
