"""What today's members would retire on, along one path of the fund.

For each employer, a member of every age is followed beside the fund, on that employer's terms and scale of pay.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import older, total
from cdcjax.analysis.by_employer import Books, PerEmployer
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.foreseen import AsForeseen
from cdcjax.engine.recursion import Shocks, from_start
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report, World
from cdcjax.fund.conversion import Converting, still_saving
from cdcjax.fund.cuts import Spreading
from cdcjax.fund.indexation import Award, Indexation
from cdcjax.fund.liability import Liability
from cdcjax.fund.lives import inverse
from cdcjax.fund.options import Cash
from cdcjax.fund.saving import Pots
from cdcjax.parameters import pytree


class Retiring(NamedTuple):
    """For those who retire in each year from 0. Money is in today's prices, and tuples have an entry for each group."""

    growth: Float[Array, " years"]
    """What a unit of today's pension has become, after every increase, cut and bonus."""
    earned: tuple[Float[Array, "years employers"], ...]
    """The pension that staying has added, for a member whose pay today is the entry in `Books.scales`."""
    cash_factors: tuple[Float[Array, " years"], ...]
    """The cash for each unit of pension given up, if members take any."""
    converged: Array


def retiring(fund: Fund, world: World, shocks: Shocks, books: Books) -> Retiring:
    """Follow the members for as many years as there are shocks."""
    saves = isinstance(fund.contributions, Converting)

    def observe(held: Any, conditions: Conditions, report: Report) -> tuple[Any, Retiring]:
        assert report.terms is not None and report.award is not None
        held, pensions = (_saved if saves else _accrued)(fund, books, held, conditions, report)
        cash_factors: tuple[Scalar, ...] = ()
        if isinstance(fund.cash, Cash):
            groups = range(len(pensions))
            cash_factors = tuple(fund.cash.factor(report.terms.basis, at, report.award.growth) for at in groups)
        return held, Retiring(
            # Today's pensions have had year 0's increase already.
            growth=jnp.where(conditions.year > 0, report.award.growth, 1) * report.award.bonus,
            earned=tuple(pension / conditions.cpi_index for pension in pensions),
            cash_factors=cash_factors,
            converged=report.award.converged,
        )

    nothing: Any = [jnp.zeros(group.working_years + 1, books.rates.dtype) for group in fund.population.groups]
    if isinstance(fund.contributions, Converting):
        nothing = [saving.start() for saving in fund.contributions.savings]
    for_each_employer = jax.tree.map(lambda by_age: jnp.tile(by_age, (len(books.rates), 1)), tuple(nothing))
    years = from_start(fund, world, observe, for_each_employer, shocks)
    return years._replace(growth=jnp.cumprod(years.growth))


def _accrued(
    fund: Fund, books: Books, held: tuple[Float[Array, "employers ages"], ...], conditions: Conditions, report: Report
) -> tuple[Any, list[PerEmployer]]:
    """The pensions earned from today up to this year, by age, and those that now start."""
    assert report.real_increase is not None
    increase = report.real_increase * (1 + conditions.market.cpi_growth)
    offer = books.offer(fund, report, conditions.year)
    multiple = jnp.where(books.has_left(conditions.year), 0, offer.multiple) * conditions.salary
    pensions = tuple(
        jax.vmap(older)(before) * increase + jnp.pad(multiple[:, None] * scales * rates, [(0, 0), (0, 1)])
        for before, scales, rates in zip(held, books.scales, offer.by_age, strict=True)
    )
    return pensions, [by_age[:, -1] for by_age in pensions]


def _saved(
    fund: Fund, books: Books, held: tuple[Pots, ...], conditions: Conditions, report: Report
) -> tuple[Any, list[PerEmployer]]:
    """In retirement-only CDC: the pots saved from today up to this year, and the pensions that they now buy."""
    contributions: Any = fund.contributions
    terms: Any = report.terms
    on_table = contributions.on_table.lives(conditions.year)

    def of_employer(before: tuple[Pots, ...], scales: tuple[Array, ...], paid: Scalar) -> tuple[Any, list[Scalar]]:
        grown = contributions.grown(before, fund.charges.net(conditions))
        left = []
        pensions = []
        for pots, scale, lives, rate in zip(grown, scales, on_table, terms.conversion_rates, strict=True):
            alive = lives.scales.alive  # The pots of those who die are shared among the survivors.
            own = total([pots.own, paid * scale * alive[: lives.working]])
            pensions.append(own[-1] * rate * inverse(alive[lives.working]))
            left.append(pots._replace(own=still_saving(own)))
        return tuple(left), pensions

    rates = jnp.where(books.has_left(conditions.year), 0, books.rates) * (1 - fund.charges.on_contributions)
    return jax.vmap(of_employer)(held, books.scales, rates * conditions.salary)


@pytree
class _SameIncrease(Indexation):
    def declare(self, liability: Liability, assets: Scalar, last: Award, conditions: Conditions, memory: Any) -> Award:
        return last._replace(bonus=jnp.ones_like(last.bonus))


@pytree
class _SamePlan(Spreading):
    def spread(self, award: Award, liability: Liability, last: Award, *, today: bool = False) -> Award:
        if today:
            return super().spread(award, liability, last, today=True)
        return award._replace(bonus=last.planned[0], planned=(last.planned[1], jnp.ones_like(award.bonus)))


def as_foreseen(fund: Fund, economy: Economy, books: Books) -> Retiring:
    """The path on which everything earns what is expected today, and later valuations all repeat today's."""
    cuts = fund.cuts
    fund = dataclasses.replace(
        fund,
        members=fund.members.on_table(),
        indexation=_SameIncrease(**vars(fund.indexation)),
        cuts=_SamePlan(**vars(cuts)) if isinstance(cuts, Spreading) else cuts,
    )
    years = max(group.working_years for group in fund.population.groups)
    return retiring(fund, AsForeseen(economy), jnp.zeros((years, 0)), books)
