"""Market values of pensions and contributions, as means over risk-neutral paths of the one fund recursion.

Under the risk-neutral measure every asset is expected to earn the short rate. So payments X(t) are worth

    E[Σ over t of D(t) X(t)],

where the deflator D(t) discounts at that path's own short rates. The fund does not know of the change of measure, and
goes on valuing its pensions on its real-world central estimates. There are two kinds of value here.

- `market_prices` restarts the fund from a saved year, and values one unit of pension at each age (paper section 4.3).
- `path_values` runs it from year 0, and values all that each generation receives (section 4.2).
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax._backends.kernels import older, over_last_ages, total
from cdcjax.analysis.needs import CONTRIBUTORS, DEATHS_AS_VALUED, MARKET_PRICES, SHARED_FUND, Need
from cdcjax.analysis.setup import Setup, contribution_rate_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.unused import GENERATION, PATHS, VIABILITY_TERMS, Unused
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.black_scholes import BlackScholes
from cdcjax.economies.risk_neutral import loadings, risk_neutral
from cdcjax.engine.recursion import Snapshot, Steering, from_start, roll
from cdcjax.engine.sampling import Scenario, Shocks
from cdcjax.engine.simulate import Model, simulate
from cdcjax.fund import mixes
from cdcjax.fund.benefits import ByWorkingAge, Ledger
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.fund.valuation import Discounting, annuity
from cdcjax.membership.population import Group, Population
from cdcjax.parameters import choice, comparable, setting
from cdcjax.reporting.pricing import CHARGES

T = TypeVar("T")

_EXPOSURE = (0, 25, 55), (1.3, 1.2, 0.7)
"""Years since the branch, and the multiple of the fund's own drift that paths are then drawn with."""
_MOST_SALARY_PATHS = 100_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pricing(Study):
    """A study that needs market prices. `method` is "weighted", with variance reduction, or "plain"."""

    method: str = setting("weighted", choice("weighted", "plain"))
    """How prices are estimated. `weighted` [reduces variance](../theory/pricing.md#method)."""

    default_economy = BlackScholes
    needs: ClassVar[tuple[Need, ...]] = (MARKET_PRICES,)
    unused: ClassVar[tuple[Unused, ...]] = (GENERATION, PATHS, VIABILITY_TERMS)

    @property
    def weighted(self) -> bool:
        return self.method == "weighted"


ACCRUAL_NEEDS: tuple[Need, ...] = (*Pricing.needs, SHARED_FUND, CONTRIBUTORS, DEATHS_AS_VALUED)
"""Those of a study that prices what one year's contribution buys."""


def also_before_charges(compute: Callable[[Setup], xr.Dataset], setup: Setup, *names: str) -> xr.Dataset:
    """A result and, if the scheme has charges, its `names` again as `*_before_charges`, which are the cross-subsidies.

    Those are of the same scheme with no charges, on the same contributions and scenarios.
    """
    result = compute(setup)
    none: dict[str, Any] = {key: 0.0 for key in CHARGES if getattr(setup.scheme, key, 0)}
    if not none:
        return result
    scheme = dataclasses.replace(setup.scheme, **none, contribution_rate=contribution_rate_of(setup))
    before = compute(setup.having(scheme=scheme))
    keys = [(kind + name, end) for kind in ("", "type_") for name in names for end in ("", "_se")]
    return result.assign({f"{name}_before_charges{end}": before[name + end] for name, end in keys if name in before})


def year_problems(setup: Setup, study: Any) -> list[str]:
    """For a study that prices what a contribution in `study.year` buys."""
    if not (comparable(study, "year") and comparable(setup.members, "closure_year")):
        return []
    members = setup.members
    years = members.closure_year if members.problems() else members.population().contributing_years
    if not 0 < years <= study.year:
        return []
    fix = f"Give a year up to {years - 1}" if years > 1 else "Use study=valuation or study=lifetime_value"
    return [f"Nobody contributes in study.year={study.year}. {fix}."]


def antithetic_mean(path: Callable[[Shocks], T], shocks: Shocks) -> T:
    """The mean of a path's results over these shocks and their opposites."""
    return jax.tree.map(lambda pair: (pair[0] + pair[1]) / 2, jax.lax.map(path, jnp.stack([shocks, -shocks])))


def towards_the_fund(fund: Fund, economy: Economy, shocks: Shocks, start: Int[Array, ""] | int) -> Steering:
    """Give each year's shocks about the drift under which the fund is the numeraire, on a path from the year `start`.

    This is importance sampling. A draw z becomes z + s, and the path's weight is multiplied by the likelihood ratio
    exp(-s·z - s·s / 2), which makes any drift s unbiased. A pension moves with the fund, so little variance is left if
    s is the fund's own exposure to the shocks. New benefits start riskier than the fund and end safer, so s does too.

    The observer's carry must have the `weight`, and the fund's `risky_share`.
    """
    moves = loadings(economy, shocks.shape[1])
    growth, matching = (mixes.weighted(weights, moves) for weights in fund.strategy.mixes.weights)

    def steer(path: Any, year: Int[Array, ""], shock: Float[Array, " shocks"]) -> tuple[Any, Array]:
        exposure = jnp.interp(year - start, jnp.array(_EXPOSURE[0]), jnp.array(_EXPOSURE[1])).astype(shock.dtype)
        shift = exposure * (path.risky_share * growth + (1 - path.risky_share) * matching)
        return path._replace(weight=path.weight * jnp.exp(-(shift * (shock + shift / 2)).sum())), shock + shift

    return steer


class Prices(NamedTuple):
    """One path's estimates, by group and working age."""

    value: ByWorkingAge
    """Estimates of V of paper equation 18: the market value to a worker of one unit of yearly pension."""
    control: ByWorkingAge
    """The path's error for a pension that follows CPI, whose price is known. Its mean is zero."""


class Increases(NamedTuple):
    """One path's estimates of market values at the branch."""

    value: Float[Array, " terms"]
    """Of what one unit of today's pension will have grown to, at each term."""
    control: Float[Array, " terms"]
    tracked: ByWorkingAge
    """Of all that the tracked ledger pays, by its members' ages today."""


class _Path(NamedTuple):
    weight: Scalar
    risky_share: Scalar
    pension: Scalar
    """What one unit of pension has grown to."""
    tracked: Ledger | None
    received: tuple[Float[Array, " ages"], ...]
    """The value of each tracked cohort's payments so far. It ages with them, and goes round from the last age."""


def discounted_increases(
    fund: Fund,
    economy: Economy,
    start: Snapshot,
    year: Int[Array, ""],
    shocks: Shocks,
    weighted: bool,
    tracked: Ledger | None = None,
) -> Increases:
    """Follow one unit of pension along risk-neutral paths from the end of a year, and any `tracked` ledger too.

    Every pension gets the same increases, so one path serves all ages. For each term k it gives D(k) times the
    increases over those k years. With `weighted`, that is the mean of an antithetic pair, drawn `towards_the_fund`.
    """
    one = jnp.ones_like(start.salary)
    start = start._replace(cpi_index=one, deflator=one)
    bond_prices = economy.yield_curve(start.factors, len(shocks) + 1)
    steer = towards_the_fund(fund, economy, shocks, year) if weighted else None

    def observe(path: _Path, conditions: Conditions, report: Report) -> tuple[_Path, tuple[Scalar, Scalar]]:
        assert report.terms is not None
        worth = path.weight * conditions.deflator
        path = path._replace(pension=path.pension * report.terms.increase, risky_share=report.position.risky_share)
        if path.tracked is not None:
            left, paid = fund.follow(path.tracked, conditions, report)
            pairs = zip(path.received, paid, strict=True)
            received = tuple(over_last_ages([jnp.roll(before, 1), new * worth]) for before, new in pairs)
            path = path._replace(tracked=left, received=received)
        return path, (path.pension * worth, conditions.cpi_index * worth)

    def along(shocks: Shocks) -> Increases:
        nothing = () if tracked is None else tuple(map(jnp.zeros_like, tracked.own))
        share = mixes.risky_share_of(start.state.holding)
        path = _Path(weight=one, risky_share=share, pension=one, tracked=tracked, received=nothing)
        (_, path), later = roll(fund, risk_neutral(economy), observe, (start, path), year + 1, shocks, steer)
        value, indexed = (jnp.append(one, part) for part in later)
        is_running = year + np.arange(len(value)) < fund.population.years
        pairs = zip(fund.population.groups, path.received, strict=False)
        return Increases(
            value=jnp.where(is_running, value, 0),
            control=jnp.where(is_running, indexed - bond_prices, 0),
            tracked=tuple(jnp.roll(received, -len(shocks))[: group.working_years] for group, received in pairs),
        )

    return antithetic_mean(along, shocks) if weighted else along(shocks)


def unit_prices(fund: Fund, year: Int[Array, ""], increases: Float[Array, " terms"]) -> ByWorkingAge:
    """For each group, the value by working age of one unit of pension, if deaths follow the table.

    It is equation 11 with the market value of each term's `increases` in place of the valuation's:

        V = Σ over k ≥ 1 of p(x, k) increases(k) 1(x + k ≥ NRA).
    """
    tables = fund.members.as_expected().tables(year)
    return tuple(annuity(table, Discounting(increases), range(table.working)) for table in tables)


def market_prices(
    fund: Fund, economy: Economy, start: Snapshot, year: Int[Array, ""], shocks: Array, weighted: bool
) -> Prices:
    """The prices of what `terms_of_purchase` counts, at the end of a year.

    The increases are usually all that a price needs. But workers are followed year by year where they save in pots,
    where options are paid at prices that move, or where the same chance moves both their survival and the increases.
    Longevity earns no reward and is independent of markets, so it keeps its real-world distribution.
    """
    if fund.contributions.accrues and not (fund.population.shock_streams or fund.options):
        increases = discounted_increases(fund, economy, start, year, shocks, weighted)
        return Prices(unit_prices(fund, year, increases.value), unit_prices(fund, year, increases.control))
    tracked = _one_unit_at_each_age(fund, start.state.ledger, year)
    values = discounted_increases(fund, economy, start, year, shocks, weighted, tracked).tracked
    return Prices(values, tuple(map(jnp.zeros_like, values)))


def _one_unit_at_each_age(fund: Fund, ledger: Ledger, year: Int[Array, ""]) -> Ledger:
    """The ledger of workers who each hold one unit of pension, or have paid one unit of money towards a pot."""
    nothing = ledger.emptied()
    if not fund.contributions.accrues:
        invested = 1 - fund.charges.on_contributions
        pots = (part._replace(everyone=(part.everyone + invested).at[-1].set(0)) for part in nothing.savings)
        return nothing._replace(savings=tuple(pots))
    factors = ledger.cohorts.factors if ledger.cohorts else [table.factors for table in fund.members.tables(year)]
    pairs = zip(fund.population.groups, factors, strict=True)
    return nothing.credited(tuple(tuple(unit[: group.working_years] for unit in own.units) for group, own in pairs))


def terms_of_purchase(contract: Fund, report: Report) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """By group and working age: the units that one unit of contribution bought, and the formula price of one.

    A unit is one of yearly pension or, in retirement-only CDC, one of money paid towards a pot.
    """
    assert report.terms is not None
    if not report.terms.accrual_rates:
        ones = tuple(jnp.ones_like(group.stable_pay) for group in contract.population.groups)
        return ones, tuple(one * (1 - contract.charges.on_contributions) for one in ones)
    bought = tuple(rate / contract.contribution_rate for rate in report.terms.accrual_rates)
    return bought, report.terms.prices


def contributions(
    contract: Contract, salaries: Float[np.ndarray, " closure"]
) -> list[Float[np.ndarray, "closure working"]]:
    """For each group, the value of what each age pays in each year, given the value of each year's index of pay."""
    value = float(contract.contribution_rate) * salaries
    return [
        value[:, None] * (np.ones(group.working_years) if group.pay is None else np.asarray(group.pay.total[:-1]))
        for group in contract.population.groups
    ]


def oldest_first(year: int, group: Group) -> slice:
    """The generations that are of working age in a year, which run from the oldest age to the youngest."""
    return slice(year, year + group.working_years)


class PathValues(NamedTuple):
    """Amounts along one risk-neutral path, discounted to year 0."""

    pensions: Float[Array, "types+1 generations"]
    """All that each generation receives, from the oldest that could be alive: in the whole fund, then in each type."""
    salaries: Float[Array, " closure"]
    """The index of pay in each year that has contributions."""
    left_over: Float[Array, ""] | None
    """The assets at the end, where rules may leave any."""


def generations(population: Population) -> range:
    """Every generation that could be paid. Those who had retired by year 0 are under 0."""
    groups = population.groups
    return range(-max(group.paid_years for group in groups), max(group.generations for group in groups))


def path_values(contract: Contract, economy: Economy, shocks: Shocks) -> PathValues:
    """Run the fund from year 0 along one risk-neutral path, and add up each generation's discounted payments."""
    population = contract.population
    groups = population.groups

    def observe(so_far: list[Array], conditions: Conditions, report: Report) -> tuple[Any, Any]:
        deflator = conditions.deflator
        pairs = zip(so_far, report.flows.to_members, strict=True)
        received = [over_last_ages([older(before), paid * deflator]) for before, paid in pairs]
        at_last_age = [by_age[-1] for by_age in received]
        return received, (at_last_age, conditions.salary * deflator, report.position.assets * deflator)

    start = [jnp.zeros(len(group.ages), shocks.dtype) for group in groups]
    totals, salaries, assets = from_start(contract, risk_neutral(economy), observe, start, shocks)
    everyone = generations(population)
    by_group = [
        jnp.pad(part, (-everyone.start - group.paid_years, everyone.stop))[: len(everyone)]
        for group, part in zip(groups, totals, strict=True)
    ]
    by_type = [
        total(part for group, part in zip(groups, by_group, strict=True) if group.type == kind.type)
        for kind in population.types
    ]
    return PathValues(
        pensions=jnp.stack([total(by_type), *by_type]),
        salaries=jnp.pad(salaries, (0, population.closure_year))[: population.closure_year],
        left_over=assets[-1] if contract.can_leave_money else None,
    )


def paid_by_year(contract: Contract) -> Float[np.ndarray, "types+1 generations closure"]:
    """What each generation pays in each year, over the index of pay. It is laid out as `PathValues.pensions` is."""
    population = contract.population
    everyone = generations(population)
    years = population.closure_year
    paid = np.zeros((len(population.types), len(everyone) + years + population.terms, years))
    for group, by_year in zip(population.groups, contributions(contract, np.ones(years)), strict=True):
        for year, by_age in enumerate(by_year):
            paid[group.type, -everyone.start :, year][oldest_first(year, group)] += by_age[::-1]
    return np.concatenate([paid.sum(axis=0, keepdims=True), paid])[:, : len(everyone)]


def salary_values(model: Model, setup: Setup) -> Float[np.ndarray, "closure paths"]:
    """The index of pay in each year, discounted to year 0. Where that is certain, one path gives it exactly."""
    economy = setup.economy
    years = model.contract.population.closure_year
    if not economy.has_curve:
        return ((1 + float(economy.wage_growth)) / (1 + float(economy.bond_growth))) ** np.arange(years)[:, None]
    sample = range(min(model.scenarios, _MOST_SALARY_PATHS))
    return simulate(model._replace(contract=None), _discounted_salaries, years=years - 1, sample=sample)


def _discounted_salaries(_: None, economy: Economy, scenario: Scenario) -> Float[Array, " years"]:
    """Pay does not depend on the fund, so this runs the economy alone."""
    world = risk_neutral(economy)

    def one_year(factors: Any, shocks: Array) -> tuple[Any, Array]:
        later, (market, *_) = world.next_year(factors, shocks)
        return later, economy.yield_curve(factors, 2)[1] * (1 + market.wage_growth) / (1 + market.cpi_growth)

    return jnp.append(1, jnp.cumprod(jax.lax.scan(one_year, world.first_year()[0], scenario.shocks)[1]))
