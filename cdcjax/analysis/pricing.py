"""Risk-neutral paths from a saved state of the fund: the one inner simulation that prices every age."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax._backends.kernels import total
from cdcjax.analysis.marks import Step, Unmarked, marks_for
from cdcjax.analysis.needs import CONTRIBUTORS, DEATHS_AS_VALUED, MARKET_PRICES, SHARED_FUND, Need
from cdcjax.analysis.setup import Setup, contribution_rate_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.trust import poisoned
from cdcjax.analysis.unused import GENERATION, PATHS, VIABILITY_TERMS, Unused
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.black_scholes import BlackScholes
from cdcjax.economies.risk_neutral import loadings, risk_neutral
from cdcjax.engine.recursion import Shocks, Snapshot, roll
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.fund.lives import Lives
from cdcjax.membership.population import Group
from cdcjax.parameters import choice, comparable, setting
from cdcjax.reporting.prices.names import CHARGES

T = TypeVar("T")

_EXPOSURE = (0, 25, 55), (1.3, 1.2, 0.7)
"""Years since the branch, and the multiple of the fund's own drift that paths are then drawn with."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pricing(Study):
    """A study that needs market prices. `method` is "weighted", with variance reduction, or "plain"."""

    method: str = setting("weighted", choice("weighted", "plain"))
    """How prices are estimated. `weighted` [reduces variance](pricing.md#method)."""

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
    if not (none := {key: 0.0 for key in CHARGES if getattr(setup.scheme, key, 0)}):
        return result
    scheme = dataclasses.replace(setup.scheme, **none, contribution_rate=contribution_rate_of(setup))  # type: ignore[arg-type]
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


def towards_the_fund(
    shock: Float[Array, " shocks"], moves: Any, risky_share: Scalar, years_on: Int[Array, ""]
) -> tuple[Float[Array, " shocks"], Scalar]:
    """A year's shocks with about the drift under which the fund is the numeraire, and the weight that allows for it.

    `moves` are the economy's `loadings`. Any shift is unbiased. New benefits start riskier than the fund and end safer,
    so this one has less variance.
    """
    exposure = jnp.interp(years_on, jnp.array(_EXPOSURE[0]), jnp.array(_EXPOSURE[1])).astype(shock.dtype)
    shift = exposure * (risky_share * moves.stock + (1 - risky_share) * moves.bonds)
    return shock + shift, jnp.exp(-(shift * (shock + shift / 2)).sum())


class Prices(NamedTuple):
    """One path's estimates, by group and working age."""

    value: tuple[Float[Array, " working"], ...]
    """Estimates of V of paper equation 18: the market value to a worker of one unit of yearly pension."""
    control: tuple[Float[Array, " working"], ...]
    """The path's error for a pension that follows CPI, whose price is known. Its mean is zero."""


class Increases(NamedTuple):
    value: Float[Array, " terms"]
    """Estimates of the market value of what one unit of today's pension will have grown to, at each term."""
    control: Float[Array, " terms"]
    followed: Any
    """What `follow` made of each path."""


class _Unit(NamedTuple):
    """One unit of pension along a path."""

    amount: Scalar
    """What it has grown to, discounted to the branch."""
    discount: Scalar
    """The real discount factor from the branch."""
    next_discount: Scalar
    """That over the coming year."""
    weight: Scalar
    risky_share: Scalar
    """The fund's, for the coming year."""
    followed: Any


def discounted_increases(
    contract: Contract,
    economy: Economy,
    start: Snapshot,
    year: Int[Array, ""],
    shocks: Shocks,
    weighted: bool,
    marked: Any = Unmarked(),  # noqa: B008
) -> Increases:
    """Follow one unit of pension along risk-neutral paths, and any `marked` members who hold it.

    With `weighted`, each estimate is the mean of an antithetic pair. The pair is drawn with about the drift under
    which the fund is the numeraire, and reweighted: a benefit moves with the fund, so little variance is left.
    """
    moves = loadings(economy, shocks.shape[1])
    bond_prices = economy.yield_curve(start.factors, len(shocks) + 1)

    def steer(unit: _Unit, today: Int[Array, ""], shock: Float[Array, " shocks"]) -> tuple[_Unit, Array]:
        shifted, weight = towards_the_fund(shock, moves, unit.risky_share, today - year)
        return unit._replace(weight=unit.weight * weight), shifted

    def observe(unit: _Unit, conditions: Conditions, report: Report) -> tuple[_Unit, tuple[Scalar, Scalar]]:
        assert report.real_increase is not None
        amount = unit.amount * report.real_increase * unit.next_discount
        discount = unit.discount * unit.next_discount
        is_running = conditions.year < contract.population.years
        value = jnp.where(is_running, poisoned(amount * unit.weight, report.converged), 0)
        later = unit._replace(
            amount=amount,
            discount=discount,
            next_discount=conditions.outlook.real_discount,
            risky_share=report.position.risky_share,
            followed=marked.step(unit.followed, Step(amount, value, unit.next_discount), conditions, report),
        )
        return later, (value, unit.weight * discount)

    def path(shocks: Shocks) -> Increases:
        one = jnp.ones_like(start.salary)
        unit = _Unit(
            amount=one,
            discount=one,
            next_discount=bond_prices[1],
            weight=one,
            risky_share=start.state.risky_share,
            followed=marked.start(start.state, year),
        )
        world = risk_neutral(economy)
        (_, unit), later = roll(contract, world, observe, (start, unit), year + 1, shocks, steer if weighted else None)
        value, indexed = (jnp.append(one, part) for part in later)
        is_running = year + np.arange(len(value)) < contract.population.years
        control = jnp.where(is_running, indexed - bond_prices, 0)
        return Increases(value=value, control=control, followed=marked.values(unit.followed, len(shocks)))

    return antithetic_mean(path, shocks) if weighted else path(shocks)


def unit_prices(contract: Fund, year: Int[Array, ""], increases: Float[Array, " terms"]) -> tuple[Array, ...]:
    """For each group, the value by working age of one unit of pension, if deaths follow the table."""

    def price(lives: Lives) -> Float[Array, " working"]:
        pairs = zip(lives.streams, lives.scales.units, strict=False)
        return total(stream.by_age(increases, range(lives.working)) * units[: lives.working] for stream, units in pairs)

    return tuple(map(price, contract.members.on_table().lives(year)))


def market_prices(
    contract: Fund, economy: Economy, start: Snapshot, year: Int[Array, ""], shocks: Array, weighted: bool
) -> Prices:
    """Longevity earns no reward and is independent of markets, so it keeps its real-world distribution."""
    marked = marks_for(contract)
    increases = discounted_increases(contract, economy, start, year, shocks, weighted, marked)
    if increases.followed:
        return Prices(increases.followed, jax.tree.map(jnp.zeros_like, increases.followed))
    return Prices(*(unit_prices(contract, year, part) for part in increases[:2]))


def terms_of_purchase(contract: Fund, report: Report) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """By group and working age: the units that one unit of contribution bought, and the formula price of one.

    A unit is one of yearly pension or, in retirement-only CDC, one of money paid towards a pot.
    """
    assert report.terms is not None and report.indexation is not None
    if not report.terms.accrual_rates:
        ones = tuple(jnp.ones_like(group.stable_pay) for group in contract.population.groups)
        return ones, tuple(one * (1 - contract.charges.on_contributions) for one in ones)
    bought = tuple(rate / contract.contribution_rate for rate in report.terms.accrual_rates)
    return bought, report.terms.basis.prices(1 + report.indexation)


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
