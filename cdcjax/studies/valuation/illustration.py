"""What today's members would retire on, along one path of the fund.

For each employer, a member of every age is followed beside the fund, on that employer's terms and scale of pay.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.analysis.by_employer import EmployerPayroll
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.foreseen import AsForeseen
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Shocks
from cdcjax.fund.benefits import ByWorkingAge, Ledger
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Award, Conditions, Report, World, opening_conditions
from cdcjax.fund.indexation import Indexation, SpreadCut
from cdcjax.fund.options import Cash
from cdcjax.fund.valuation import Liability
from cdcjax.parameters import pytree


class Retiring(NamedTuple):
    """For those who retire in each year from 0. Money is in today's prices, and tuples have an entry for each group."""

    growth: Float[Array, " years"]
    """What a unit of today's pension has become, after every increase, cut and bonus."""
    earned: tuple[Float[Array, "years employers"], ...]
    """The pension that staying has added, for a member whose pay today is the entry in `EmployerPayroll.scales`."""
    cash_factors: tuple[Float[Array, " years"], ...]
    """The cash for each unit of pension given up, if members take any."""
    converged: Array


def retiring(fund: Fund, world: World, shocks: Shocks, payroll: EmployerPayroll) -> Retiring:
    """Follow the members for as many years as there are shocks."""
    groups = fund.population.groups
    staying = dataclasses.replace(fund, options={})  # Their pensions are wanted before any cash.

    def observe(ledgers: Ledger, conditions: Conditions, report: Report) -> tuple[Ledger, Retiring]:
        terms = report.terms
        assert terms is not None and report.award is not None
        accrual = payroll.accrual_rates(fund, report, conditions.year)

        def of_employer(ledger: Ledger, scales: ByWorkingAge, multiple: Scalar) -> Ledger:
            pay = tuple(multiple * scale for scale in scales)
            ledger, _ = staying.follow(ledger, conditions, report)
            return fund.contributions.credited(
                ledger, terms._replace(accrual_rates=accrual.by_age), pay, pay, conditions
            )

        multiples = jnp.where(payroll.has_left(conditions.year), 0, accrual.multiple)
        ledgers = jax.vmap(of_employer)(ledgers, payroll.scales, multiples)
        cash = fund.options.get("cash")
        return ledgers, Retiring(
            # Today's pensions have had year 0's increase already.
            growth=jnp.where(conditions.year > 0, terms.indexation_factor, 1) * report.award.adjustment,
            earned=tuple(by_age[:, -1] / conditions.cpi_index for by_age in ledgers.own),
            cash_factors=tuple(cash.factor(terms, at) for at in range(len(groups))) if isinstance(cash, Cash) else (),
            converged=report.award.converged,
        )

    savings = fund.contributions.opening_savings(opening_conditions(fund, world)[1])
    to_retirement = tuple(jnp.zeros(group.working_years + 1, payroll.rates.dtype) for group in groups)
    nothing = fund.members.start()[1]._replace(own=to_retirement, savings=savings).emptied()
    for_each_employer = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(payroll.rates), *leaf.shape)), nothing)
    years = from_start(fund, world, observe, for_each_employer, shocks)
    return years._replace(growth=jnp.cumprod(years.growth))


@pytree
class _SameIncrease(Indexation):
    def declare(self, liability: Liability, assets: Scalar, last: Award, conditions: Conditions, state: Any) -> Award:
        return last._replace(adjustment=jnp.ones_like(last.adjustment))


@pytree
class _SamePlan(SpreadCut):
    def spread(self, award: Award, liability: Liability, last: Award, *, today: bool = False) -> Award:
        if today:
            return super().spread(award, liability, last, today=True)
        return award._replace(adjustment=last.planned[0], planned=(last.planned[1], jnp.ones_like(award.adjustment)))


def as_foreseen(fund: Fund, economy: Economy, payroll: EmployerPayroll) -> Retiring:
    """The path on which everything earns what is expected today, and later valuations all repeat today's."""
    cuts = fund.cuts
    fund = dataclasses.replace(
        fund,
        members=fund.members.as_expected(),
        indexation=_SameIncrease(**vars(fund.indexation)),
        cuts=_SamePlan(**vars(cuts)) if isinstance(cuts, SpreadCut) else cuts,
    )
    years = max(group.working_years for group in fund.population.groups)
    return retiring(fund, AsForeseen(economy), jnp.zeros((years, 0)), payroll)
