"""The year since last year's valuation, as that valuation expected it.

The fund's own recursion runs it: `Fund.paid` takes last year's contributions and pays its pensions, and `Fund.valued`
earns the expected returns and gives the increase that was declared. It stops where this year's valuation starts.
"""

import dataclasses
import functools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cdcjax.analysis import regulations
from cdcjax.analysis.by_employer import AccrualRates, EmployerPayroll, payroll_of
from cdcjax.analysis.rows import ByRow, Rows, rows_of
from cdcjax.analysis.setup import build
from cdcjax.economies.base import Economy, Market, Outlook
from cdcjax.economies.foreseen import AsForeseen
from cdcjax.engine.recursion import begin
from cdcjax.engine.simulate import evaluate
from cdcjax.fund.benefits import ByTerm
from cdcjax.fund.collective import Fund
from cdcjax.studies.valuation.previous import Previous
from cdcjax.studies.valuation.retiring import as_declared


class Totals(NamedTuple):
    """What the recursion gives for the whole fund."""

    owed: Any
    """Last year's `owed_by_term`."""
    invested: Any
    """The assets after last year's contributions, charges and pensions."""
    assets: Any
    """What those were expected to become."""
    increase: Any
    """The factor on every pension: expected CPI, the declared increase, and any planned instalment of a cut."""
    market: Market
    accrual: AccrualRates
    accrual_value: Any
    """The value of the year's accrual as a share of pay, as the second live-running test takes it."""
    held_rates: Any
    """Any accrual rates that stand until the next review, for each pound of contributions."""


class Year(NamedTuple):
    """The fund's year, and what it does for each of last year's rows."""

    totals: Totals
    rows: Rows
    death_rates: ByRow
    """The chance of dying in the year."""
    pensions: ByRow
    """What each survivor's pension was expected to be in this year's file."""


@functools.lru_cache(maxsize=1)
def year_after(last: Previous) -> Year:
    """Run the year that followed last year's valuation."""
    with warnings.catch_warnings(action="ignore"):  # That valuation gave its own.
        model = build(last.setup)
    fund = model.contract
    parts = fund, model.economy, payroll_of(last.setup, fund, 1)
    totals: Totals = evaluate(_totals, parts)
    # A fund with no pensions declares nothing, and is tested at what it can afford.
    if fund.contributions.accrues and not last.result.assets:
        totals = totals._replace(accrual_value=evaluate(regulations.today, parts).scheme.year_value)
    rows, _ = rows_of(last.setup.members, fund.population)
    rates = np.nan_to_num(accrual_rates(rows, totals.accrual))
    earned = rows.adjusted_pension * float(last.result.bonus) + rows.works * rows.salary * rates
    deaths = np.zeros(len(rows.age))
    for group, force in enumerate(last.setup.members.workforces):
        own = rows.group == group
        deaths[own] = 1 - force.mortality.survival(rows.age[own], force.first_death, 0)
    # A file holds a pension before its factor for early or late retirement, until it starts.
    return Year(totals, rows, deaths, earned * totals.increase / np.where(rows.wait > 1, rows.retirement_factor, 1))


def accrual_rates(rows: Rows, accrual: AccrualRates) -> ByRow:
    """The pension that a pound of pay earned, or NaN where contributions go into pots.

    Anyone who works past the retirement age has the last rate before it. Anyone with no employer has the highest.
    """
    if not len(accrual.by_age):
        return np.full(len(rows.age), np.nan)
    by_age = np.array([np.take(own, np.arange(rows.place.max() + 1), mode="clip") for own in accrual.by_age])
    return by_age[rows.group, rows.place] * np.append(accrual.multiple, accrual.multiple.max())[rows.employer]


def _totals(parts: tuple[Fund, Economy, EmployerPayroll]) -> Totals:
    fund, economy, payroll = parts
    fund = dataclasses.replace(fund, members=fund.members.as_expected().prepared())
    world = AsForeseen(economy)
    snapshot, conditions, report = begin(fund, world)
    market, outlook, _ = world.next_year(snapshot.factors, jnp.zeros(0))[1]
    later = conditions._replace(year=jnp.int32(1), market=market, outlook=outlook)
    valued = as_declared(fund, snapshot.state.award).valued(snapshot.state, fund.charges.net(later))
    value = (
        regulations.at_valuation(fund, payroll, conditions, report).year_value if fund.contributions.accrues else None
    )
    return Totals(
        owed=owed_by_term(fund, conditions.outlook),
        invested=snapshot.state.assets,
        assets=valued.assets,
        increase=valued.increase,
        market=market,
        accrual=payroll.accrual_rates(fund, report, conditions.year),
        accrual_value=value,
        held_rates=jax.tree.map(lambda rates: rates / fund.contribution_rate, snapshot.state.reviewed_rates),
    )


def owed_by_term(fund: Fund, outlook: Outlook) -> ByTerm:
    """The present value of each term's payments, if the pensions as they were read only follow CPI."""
    tables, ledger = fund.members.start()
    outlook = fund.charges.expected(outlook).by_term(fund.population.terms)
    liability: Any = fund.strategy.basis(tables, outlook, jnp.int32(0)).liability(ledger)
    return liability.payments
