"""The market value in year 0 of each generation's contributions and pensions (paper section 4.2)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import older, over_last_ages, total
from cdcjax.analysis import pricing as paths
from cdcjax.analysis.setup import Setup
from cdcjax.economies.base import Economy
from cdcjax.economies.risk_neutral import risk_neutral
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario, Shocks
from cdcjax.engine.simulate import Model, simulate
from cdcjax.fund.contract import Conditions, Contract, Report

_MOST_SALARY_PATHS = 100_000


class PathValues(NamedTuple):
    """Amounts along one risk-neutral path, discounted to year 0."""

    pensions: Float[Array, "types+1 generations"]
    """The whole fund's and then each type's, from the oldest generation."""
    salaries: Float[Array, " closure"]
    """The index of pay in each year that has contributions."""
    left_over: Float[Array, ""] | None
    """The assets at the end, where rules may leave any."""


def salary_values(model: Model, setup: Setup) -> Float[np.ndarray, "closure paths"]:
    """The index of pay in each year, discounted to year 0. Where that is certain, one path gives it exactly."""
    economy = setup.economy
    years = model.contract.population.closure_year
    if not economy.has_curve:
        return ((1 + float(economy.wage_growth)) / (1 + float(economy.bond_growth))) ** np.arange(years)[:, None]
    sample = range(min(model.scenarios, _MOST_SALARY_PATHS))
    return simulate(model._replace(contract=None), _discounted_salaries, years=years - 1, sample=sample)


def _discounted_salaries(_: None, economy: Economy, scenario: Scenario) -> Float[Array, " years"]:
    world = risk_neutral(economy)

    def one_year(factors: Any, shocks: Array) -> tuple[Any, Array]:
        later, (market, *_) = world.next_year(factors, shocks)
        return later, economy.yield_curve(factors, 2)[1] * (1 + market.wage_growth) / (1 + market.cpi_growth)

    return jnp.append(1, jnp.cumprod(jax.lax.scan(one_year, world.first_year()[0], scenario.shocks)[1]))


def paid_by_year(contract: Contract) -> Float[np.ndarray, "types+1 generations closure"]:
    """What each generation pays in each year, over the index of pay. It is laid out as `PathValues.pensions` is."""
    population = contract.population
    groups = contract.population.groups
    oldest = max(group.paid_years for group in groups)
    youngest = max(group.generations for group in groups)
    years = population.closure_year
    paid = np.zeros((len(population.types), oldest + youngest + years + population.terms, years))
    for group, by_year in zip(groups, paths.contributions(contract, np.ones(years)), strict=True):
        for year, by_age in enumerate(by_year):
            paid[group.type, oldest:, year][paths.oldest_first(year, group)] += by_age[::-1]
    return np.concatenate([paid.sum(axis=0, keepdims=True), paid])[:, : oldest + youngest]


def path_values(contract: Contract, economy: Economy, shocks: Shocks) -> PathValues:
    """Run the fund along one risk-neutral path, and discount along that path's short rate."""
    groups = contract.population.groups

    def observe(so_far: list[Array], conditions: Conditions, report: Report) -> tuple[Any, Any]:
        deflator = conditions.deflator
        pairs = zip(so_far, report.flows.to_members, strict=True)
        received = [over_last_ages([older(before), paid * deflator]) for before, paid in pairs]
        ended = [by_age[-1] for by_age in received]
        return received, (ended, conditions.salary * deflator, report.position.assets * deflator)

    start = [jnp.zeros(len(group.ages), shocks.dtype) for group in groups]
    totals, salaries, assets = from_start(contract, risk_neutral(economy), observe, start, shocks)
    oldest = max(group.paid_years for group in groups)
    youngest = max(group.generations for group in groups)
    by_group = [
        jnp.pad(part, (oldest - group.paid_years, youngest))[: oldest + youngest]
        for group, part in zip(groups, totals, strict=True)
    ]
    by_type = [
        total(part for group, part in zip(groups, by_group, strict=True) if group.type == kind.type)
        for kind in contract.population.types
    ]
    years = contract.population.closure_year
    return PathValues(
        pensions=jnp.stack([total(by_type), *by_type]),
        salaries=jnp.pad(salaries, (0, years))[:years],
        left_over=assets[-1] if contract.can_leave_money else None,
    )
