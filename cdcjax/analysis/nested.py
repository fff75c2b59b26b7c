"""Prices and h-durations in single real-world scenarios, each by its own risk-neutral paths (sections 4.3 and 6)."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax.analysis import pricing as paths
from cdcjax.analysis.regression import regress
from cdcjax.analysis.setup import Setup, build, place_of_type, type_problems
from cdcjax.analysis.unused import SAMPLE_SIZE
from cdcjax.economies.base import Economy
from cdcjax.engine.recursion import Snapshot, begin, roll
from cdcjax.engine.sampling import Sampling, Scenario
from cdcjax.engine.simulate import Model, Task, simulate
from cdcjax.engine.statistics import Estimate, Mean, MeanByBranch, mean_of
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.parameters import comparable, optional_text, setting, whole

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
class NestedPricing(paths.Pricing):
    """Simulate `outer` real-world scenarios up to `year`, and price each on `inner` risk-neutral paths from there."""

    outer: int = setting(50, whole(5, 10_000), "Scenarios followed to that year")
    """The number of real-world scenarios that are followed to the year that is priced."""
    inner: int = setting(50_000, whole(4, 5_000_000), "Futures drawn from each")
    """The number of risk-neutral paths that are drawn from each."""
    year: int = setting(50, whole(1, 300), "Year studied, counted from the start", unit="years")
    """The year that is priced."""
    type: str | None = setting(None, optional_text, "Type of member described", null="The first")
    """The type of member that is described. Null is the first."""

    name = "nested"
    needs = paths.ACCRUAL_NEEDS
    unused = (*paths.Pricing.unused, SAMPLE_SIZE)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup) + paths.year_problems(setup, self) + type_problems(self.type, setup)
        if comparable(self, "outer", "inner") and self.outer * self.inner > _MOST_PATHS:
            found.append(f"study.outer times study.inner is over {_MOST_PATHS:,} paths. Lower one of them.")
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        point = self._outer(branch_point, model)
        return self._dataset(model, point, self._inner(model, point.snapshot, None)[:, 0])

    @property
    def _draws(self) -> int:
        return self.inner // (1 + self.weighted)

    def _outer(self, task: Task, model: Model) -> Any:
        """A task's results for the real-world scenarios, up to the year that is priced."""
        return simulate(model, task, years=self.year, sample=range(self.outer))

    def _inner(self, model: Model, start: Snapshot, change: Snapshot | None) -> Estimate:
        """For each outer scenario: the prices by age, and then their derivatives along any `change` in the state."""
        return simulate(
            model,
            _prices,
            np.int32(self.year),
            np.int64(self._draws),
            save=MeanByBranch(self._draws, Mean(covariance=change is not None)),
            years=0,
            static=(self.weighted, place_of_type(self.type, model.contract.population)),
            sample=range(self.outer * self._draws),
            given=lambda paths: jax.tree.map(lambda leaf: leaf[..., paths // self._draws], (start, change)),
            label="pricing",
        )

    def _dataset(self, model: Model, point: BranchPoint, prices: Estimate) -> xr.Dataset:
        place = place_of_type(self.type, model.contract.population)
        group = model.contract.population.groups[place]
        ages = group.ages[: group.working_years]
        cell = ("scenario", "age")
        parts = point.indexation, point.bought[place], point.formula_price[place]
        indexation, bought, formula = (np.asarray(part, float).T for part in parts)
        variables = {
            "indexation": ("scenario", indexation),
            **prices.variables("market_price", *cell),
            "formula_price": (cell, formula),
            **(bought * prices - 1).variables("profit", *cell),
        }
        result = xr.Dataset(variables, {"scenario": np.arange(self.outer), "age": ages}, {"scenarios": self.outer})
        if model.economy.has_curve:
            result["real_yield"] = "scenario", np.asarray(point.real_yield, float)
        yields = result.real_yield.values if "real_yield" in result else None
        for kind, values in (("market", prices.value), ("formula", formula)):
            fit = regress(values, indexation, ages, model.sampling, yields)
            result.update(fit.rename({name: f"{kind}_{name}" for name in fit}))
        return result.assign(price_spread(result.profit.values, model.sampling).variables("spread"))


def price_spread(profits: Float[np.ndarray, "scenarios ages"], sampling: Sampling) -> Estimate:
    """The standard deviation of log(value / contribution) across ages, as a root mean square over scenarios."""
    variance: Any = mean_of(np.log1p(profits).var(axis=1), sampling)
    return np.sqrt(variance)


def branch_point(contract: Fund, economy: Economy, scenario: Scenario, windfall: Array | None = None) -> BranchPoint:
    """A scenario in its last year. A `windfall` raises the assets by that share before that year's valuation."""

    def observe(_: Any, conditions: Conditions, report: Report) -> tuple[Any, None]:
        return (report.indexation, conditions.market.real_yield, *paths.terms_of_purchase(contract, report)), None

    snapshot, conditions, report = begin(contract, economy)
    seen = observe(None, conditions, report)[0]
    shocks = scenario.shocks
    first_year = 1
    if windfall is not None:
        (snapshot, seen), _ = roll(contract, economy, observe, (snapshot, seen), 1, shocks[:-1])
        snapshot = snapshot._replace(state=snapshot.state._replace(assets=snapshot.state.assets * (1 + windfall)))
        first_year = len(shocks)
        shocks = shocks[-1:]
    (snapshot, seen), _ = roll(contract, economy, observe, (snapshot, seen), first_year, shocks)
    indexation, real_yield, bought, prices = seen
    return BranchPoint(
        snapshot=snapshot, indexation=indexation, real_yield=real_yield, bought=bought, formula_price=prices
    )


def _prices(
    weighted: bool, place: int, contract: Fund, economy: Economy, scenario: Scenario, year: Array, draws: Array
) -> Float[Array, "parts working"]:
    """One inner path. Each outer scenario has `draws` of them, numbered one after another."""
    start, change = scenario.given
    shocks = scenario.branch(*jnp.divmod(scenario.number, draws), contract.population.terms - 1)

    def prices(snapshot: Snapshot) -> Array:
        return paths.market_prices(contract, economy, snapshot, year, shocks, weighted).value[place]

    if change is None:
        return prices(start)[None]
    # Flags and whole numbers do not move.
    change = jax.tree.map(
        lambda leaf: leaf if jnp.issubdtype(leaf.dtype, jnp.floating) else np.zeros(leaf.shape, jax.dtypes.float0),
        change,
    )
    return jnp.stack(jax.jvp(prices, (start,), (change,)))
