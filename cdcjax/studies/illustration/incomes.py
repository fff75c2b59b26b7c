"""One person's three incomes in one scenario.

Their pension is followed beside the fund, which it does not affect. Their two pots earn what `PotMix.grown` gives. With
G(t) for what a pound of today has grown to by year t, and c(t) for the pot of year 0 and each contribution, a pot holds

    G(t) Σ over s ≤ t of (c(s) - what is drawn in year s) / G(s).

Money is in the pounds of each year until the last step.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.analysis.by_employer import EmployerPayroll, after_a_year
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario
from cdcjax.fund.benefits import ByAge, Ledger, Savings, ValuationTable
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.fund.mortality import Ageing
from cdcjax.fund.options import Cash
from cdcjax.fund.pots import BoughtAnnuity, PotMix
from cdcjax.membership.population import in_year
from cdcjax.parameters import pytree

OPTIONS = ("cdc", "annuity", "drawdown")
_STATIC = {"static": True}


@pytree
class Saver:
    """The person, and the terms of their two pots, as arrays."""

    group: int = dataclasses.field(metadata=_STATIC)
    place: int = dataclasses.field(metadata=_STATIC)
    """Their age, counted from the first of their group."""
    wait: int = dataclasses.field(metadata=_STATIC)
    """The years until their income starts."""
    pay: Float[Array, " years"]
    """Their pay over the salary index, in the years in which they contribute, and otherwise zero."""
    pot: Scalar
    alive: Float[Array, " ages"]
    """The chance of living from their first income to each later one."""
    payroll: EmployerPayroll
    """That of their employer alone."""
    mix: PotMix
    """How the pot that buys an annuity is invested."""
    annuity: BoughtAnnuity
    drawdown_weights: ByAge
    drawdown_rate: Scalar | None
    """The share of the pot that is drawn in the first year. With None it draws what the scheme pays."""


class Prices(NamedTuple):
    """The prices of a yearly income of 1 when it starts."""

    annuity: Scalar
    """With the scheme's partner's pension."""
    own_annuity: Scalar
    """Without it."""
    commutation: Scalar
    """The cash that the scheme pays for it."""


class _Year(NamedTuple):
    pension: Scalar
    """What they hold in the scheme, before any cash."""
    paid_in: Scalar
    """After any charge."""
    is_unpriced: Array
    """Whether they contribute at an age for which the scheme has no rate of accrual."""
    returns: Float[Array, " 2"]
    """One plus the return on each pot."""
    survivors: Scalar
    """The chance of living to this age, among whom the pot for an annuity is shared."""
    cpi_index: Scalar
    prices: Prices
    """Zero but in the year in which their income starts."""


def incomes(fund: Fund, economy: Economy, scenario: Scenario, saver: Saver) -> dict[str, Array]:
    """Return each option's income by age and its cash, in today's pounds, and whether drawdown falls short."""
    years = _followed(fund, economy, scenario, saver)
    wait = saver.wait
    cpi = years.cpi_index[wait:]
    prices = Prices(*(price[wait] for price in years.prices))
    cash: Any = fund.options.get("cash")
    cash_share = cash.share if cash and wait else 0.0

    growth = jnp.cumprod(years.returns, axis=0)
    saved = (years.paid_in + saver.pot * (np.arange(len(growth)) == 0))[: wait + 1]
    shared = years.survivors[: wait + 1] / years.survivors[wait]
    annuity_pot = growth[wait, 0] * (saved * shared / growth[: wait + 1, 0]).sum() / cpi[0]
    drawdown_pot = growth[wait, 1] * (saved / growth[: wait + 1, 1]).sum() / cpi[0]

    pension = years.pension[wait:] / cpi
    annuity = jnp.full_like(cpi, annuity_pot / prices.annuity)
    wanted = pension if saver.drawdown_rate is None else jnp.full_like(cpi, saver.drawdown_rate * drawdown_pot)
    real_growth = growth[wait:, 1] / cpi * (cpi[0] / growth[wait, 1])
    spent = jnp.pad(jnp.cumsum(wanted / real_growth)[:-1], (1, 0))
    left = real_growth * (drawdown_pot - spent)
    is_short = left < wanted
    before_cash = jnp.concatenate([pension, annuity, jnp.clip(left, 0, wanted)])
    return {
        "income": (1 - cash_share) * before_cash,
        "cash": cash_share
        * jnp.stack([pension[0] * prices.commutation, annuity[0] * prices.own_annuity, drawdown_pot]),
        "has_run_out": is_short,
        "runs_out_alive": (is_short * saver.alive).max(),
        "is_unpriced": years.is_unpriced.any(),
    }


def _followed(fund: Fund, economy: Economy, scenario: Scenario, saver: Saver) -> _Year:
    """Run the fund, and keep what each year does for the person."""
    # A pot leaves nothing to a partner before retirement, as in the designs with pots.
    savers = dataclasses.replace(fund.members.as_expected(), early_dependants=False, other_benefits={}).prepared()
    weights = jnp.stack([saver.mix.weights, saver.drawdown_weights])
    ones = jnp.ones_like(saver.mix.weights)

    def observe(last: tuple[Ledger, ByAge] | None, conditions: Conditions, report: Report) -> tuple[tuple, _Year]:
        assert report.terms is not None
        year = conditions.year
        at = saver.place + year
        ledger, bond_prices = last or (_nothing(fund, conditions), saver.mix.empty().bond_prices)

        accrual = saver.payroll.accrual_rates(fund, report, year)
        pay = in_year(saver.pay, year)
        # Every age is credited alike, and only the person's own is read.
        by_age = tuple(jnp.full_like(group.stable_pay, pay * accrual.multiple[0]) for group in fund.population.groups)
        ledger = after_a_year(fund, ledger, accrual, by_age, conditions, report)
        earned = accrual.multiple[0] * (in_year(accrual.by_age[saver.group], at) if accrual.by_age else 1)

        table = savers.tables(year)[saver.group]
        net = fund.charges.net(conditions)
        grow = jax.vmap(saver.mix.grown, (None, None, None, 0), Savings(0, 0, None))  # type: ignore[arg-type]
        grown = grow(Savings(ones, ones, bond_prices), table, net, weights)

        prices = Prices(*[jnp.zeros_like(pay)] * 3)
        if last is None:
            # Only in full can a table value a pensioner's partner apart from those who are widowed already.
            tables = report.terms.basis.tables if saver.wait else fund.members.tables(0, in_full=True)
            ledger = _with_pot(ledger, saver, savers, tables, report)
            prices = prices if saver.wait else _prices(fund, saver, tables[saver.group], net, report)
        elif saver.wait:
            current, unpriced = report.terms.basis.tables[saver.group], prices
            prices = jax.lax.cond(
                year == saver.wait, lambda: _prices(fund, saver, current, net, report), lambda: unpriced
            )
        return (ledger, grown.bond_prices), _Year(
            pension=in_year(ledger.own[saver.group], at),
            paid_in=saver.payroll.rates[0] * (1 - fund.charges.on_contributions) * pay * conditions.salary,
            is_unpriced=(pay > 0) & (earned == 0),
            returns=ones[:2] if last is None else in_year(grown.own.T, at),
            survivors=in_year(table.alive, at),
            cpi_index=conditions.cpi_index,
            prices=prices,
        )

    return from_start(fund, economy, observe, None, scenario.shocks)


def _nothing(fund: Fund, conditions: Conditions) -> Ledger:
    return fund.members.start()[1]._replace(savings=fund.contributions.opening_savings(conditions)).emptied()


def _with_pot(
    ledger: Ledger, saver: Saver, savers: Ageing, tables: tuple[ValuationTable, ...], report: Report
) -> Ledger:
    """Add the pension that the pot buys at today's price, or in retirement-only CDC the pot itself."""
    terms: Any = report.terms
    group, place = saver.group, saver.place
    if ledger.savings and saver.wait:
        savings = list(ledger.savings)
        pot = saver.pot * savers.tables(0)[group].alive[place]
        savings[group] = savings[group]._replace(own=savings[group].own.at[place].add(pot))
        return ledger._replace(savings=tuple(savings))
    basis = dataclasses.replace(terms.dealing_basis, tables=tables)
    price = basis.share_of_assets(group, terms.indexation_factor)[place]
    own = list(ledger.own)
    own[group] = own[group].at[place].add(saver.pot / price)
    return ledger._replace(own=tuple(own))


def _prices(fund: Fund, saver: Saver, table: ValuationTable, net: Conditions, report: Report) -> Prices:
    """Price an income that starts this year, in conditions that are net of charges."""
    ones = jnp.ones_like(table.alive)
    retired_for = saver.place + saver.wait - table.working
    joint, single = (
        (1 + saver.annuity.charge)
        * (1 + saver.annuity.later(table, unit, saver.mix, saver.mix.empty(), net.outlook)[retired_for])
        for unit in (table.as_in_a_file(ones), table.without_partners(ones))
    )
    cash = fund.options.get("cash")
    if not isinstance(cash, Cash) or report.terms is None:
        return Prices(joint, 0 * joint, 0 * joint)
    return Prices(joint, single, cash.factor(report.terms, saver.group))
