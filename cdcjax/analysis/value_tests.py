"""The value tests of SI 2022/255 regulation 11 and SI 2025/1313 regulations 34 and 40(5)."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import bisect, inverse, total
from cdcjax.analysis.by_employer import EmployerPayroll, PerEmployer
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.foreseen import OnTrend
from cdcjax.engine.recursion import begin, from_start, nan_if_failed
from cdcjax.engine.simulate import each_year
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.fund.valuation import Basis

PERIOD = 5
GATEWAY_YEARS = 10


class Measures(NamedTuple):
    """What the tests compare with their limits, for each employer."""

    pay: PerEmployer
    """Over the salary index. An employer with none has no accrual to test."""
    accrual_value: PerEmployer
    """The value of the coming year's accrual, in the same units."""
    least_value: PerEmployer
    """The value of five years' accrual at today's rates and prices, over those years' pay, to whom it is least."""
    member_gap: PerEmployer
    """The largest relative gap between a worker's accrual and contribution this year, after any charge."""
    employer_gap: PerEmployer
    """The same for all its workers together."""
    gross_member_gap: PerEmployer
    """`member_gap` against the whole contribution, before any charge on it."""
    gross_employer_gap: PerEmployer


class Tested(NamedTuple):
    """The same for the whole scheme, which fails a test if any employer does."""

    least_value: Scalar
    """At the employer where it is least above what members pay."""
    member_rate: Scalar
    """What they pay there."""
    year_value: Scalar
    """The value of the coming year's accrual, as a share of all pay."""
    contribution_rate: Scalar
    """That year's contributions, as a share of all pay."""
    gap: Scalar
    """Equivalence may hold for each member or for each employer, so this is the smaller of the two largest gaps."""
    gross_gap: Scalar


def measures(fund: Fund, payroll: EmployerPayroll, conditions: Conditions, report: Report, growth: Scalar) -> Measures:
    """Accrual is valued on the valuation's own basis, with increases of `growth` - 1 over CPI."""
    assert report.terms is not None
    year = conditions.year
    yearly_weight = (1 + conditions.market.wage_growth) / _expected_return(fund, conditions, report)
    accrual = payroll.accrual_rates(fund, report, year)
    prices = report.terms.basis.prices(growth)

    def five_years(values: Float[Array, "employers working"]) -> Float[Array, "employers working"]:
        return total(
            jnp.pad(values[:, ahead:], [(0, 0), (0, ahead)]) * yearly_weight**ahead
            for ahead in range(min(PERIOD, values.shape[1]))
        )

    works = [pay * staying > 0 for pay, staying in zip(payroll.pay_in(year), accrual.staying, strict=True)]
    values = [accrual.multiple[:, None] * rates * price for rates, price in zip(accrual.by_age, prices, strict=True)]
    per_member = [
        five_years(value * scale) / five_years(scale) for value, scale in zip(values, payroll.scales, strict=True)
    ]
    is_working = jnp.hstack(works)
    pay = payroll.over_pay(accrual, year)
    accrual_value = payroll.accrual_value(accrual, year, prices)

    def member_gap(rates: PerEmployer) -> PerEmployer:
        return jnp.where(is_working, jnp.abs(jnp.hstack(values) / rates[:, None] - 1), 0).max(axis=1)

    def employer_gap(rates: PerEmployer) -> PerEmployer:
        return jnp.abs(accrual_value / rates - pay) * inverse(pay)

    net_rates = payroll.rates * (1 - fund.charges.on_contributions)
    least_value = jnp.where(is_working, jnp.hstack(per_member), jnp.inf).min(axis=1)
    return Measures(
        pay=pay,
        accrual_value=accrual_value,
        least_value=jnp.where(pay > 0, least_value, payroll.rates),
        member_gap=member_gap(net_rates),
        employer_gap=employer_gap(net_rates),
        gross_member_gap=member_gap(payroll.rates),
        gross_employer_gap=employer_gap(payroll.rates),
    )


def tested(fund: Fund, payroll: EmployerPayroll, found: Measures) -> Tested:
    """A year in which nobody contributes has no accrual to fail a test, so it is valued at the contribution rate."""
    pay = found.pay.sum()
    margins = jnp.where((found.pay > 0) | (pay == 0), found.least_value - payroll.member_rates, jnp.inf)
    is_worst = margins == margins.min()
    return Tested(
        least_value=jnp.where(is_worst, found.least_value, jnp.inf).min(),
        member_rate=jnp.where(is_worst, payroll.member_rates, jnp.inf).min(),
        year_value=jnp.where(pay > 0, found.accrual_value.sum() * inverse(pay), fund.contribution_rate),
        contribution_rate=jnp.where(pay > 0, payroll.rates @ found.pay * inverse(pay), fund.contribution_rate),
        gap=jnp.minimum(found.member_gap.max(), found.employer_gap.max()),
        gross_gap=jnp.minimum(found.gross_member_gap.max(), found.gross_employer_gap.max()),
    )


def rolling_means(values: Float[Any, " years"], earlier: Float[Any, " earlier"]) -> Float[Any, " years"]:
    """Each year's mean of the last five valuations' values, or of as many as there have been (regulation 11(9))."""
    xp = values.__array_namespace__()
    known = xp.concatenate([xp.zeros(PERIOD), earlier, values])[-len(values) - PERIOD + 1 :]
    counts = np.minimum(len(earlier) + 1 + np.arange(len(values)), PERIOD)
    return sum(known[first : first + len(values)] for first in range(PERIOD)) / counts


def _net_rate(fund: Fund) -> Scalar:
    return fund.contribution_rate * (1 - fund.charges.on_contributions)


def _expected_return(fund: Fund, conditions: Conditions, report: Report) -> Scalar:
    outlook = fund.charges.expected(conditions.outlook).coming_year()
    return report.position.risky_share * outlook.stock + (1 - report.position.risky_share) * outlook.bond


def at_valuation(fund: Fund, payroll: EmployerPayroll, conditions: Conditions, report: Report) -> Tested:
    """One year's tests, with accrual valued at that year's h."""
    assert report.indexation is not None
    return tested(fund, payroll, measures(fund, payroll, conditions, report, 1 + report.indexation))


@each_year
def by_year(fund: Fund, conditions: Conditions, report: Report, payroll: EmployerPayroll) -> Tested:
    """The task that gives the tests at each valuation from year 0."""
    return at_valuation(fund, payroll, conditions, report)


class Today(NamedTuple):
    """The tests of year 0."""

    affordable: Scalar
    """The increase over CPI that gateway 1 finds affordable."""
    scheme: Tested
    employers: Measures


def today(parts: tuple[Fund, Economy, EmployerPayroll]) -> Today:
    """Accrual is valued at today's h. A scheme with no pensions yet has none, and uses what it can afford."""
    fund, economy, payroll = parts
    affordable = _affordable_growth(fund, economy)
    snapshot, conditions, report = begin(fund, economy)
    accrued = [group.opening.total.sum() for group in fund.population.groups if group.opening is not None]
    growth = jnp.where(sum(accrued) > 0, snapshot.state.award.indexation_factor, affordable)
    found = measures(fund, payroll, conditions, report, growth)
    result = Today(affordable=affordable - 1, scheme=tested(fund, payroll, found), employers=found)
    return nan_if_failed(result, snapshot.converged)


def _affordable_growth(fund: Fund, economy: Economy) -> Scalar:
    """The constant 1 + h at which the first ten years' contributions pay for those years' accrual."""
    fund = dataclasses.replace(fund, members=fund.members.as_expected())
    shocks = jnp.zeros((min(GATEWAY_YEARS, fund.population.closure_year) - 1, 0))

    def observe(discount: Scalar, conditions: Conditions, report: Report) -> tuple[Scalar, Any]:
        assert report.terms is not None
        seen = conditions.year, report.terms.basis, report.terms.accrual_rates, discount * conditions.salary
        return discount / _expected_return(fund, conditions, report), seen

    *years, weights = from_start(fund, OnTrend(economy), observe, jnp.ones(()), shocks, check=False)

    def surplus(growth: Scalar, year: Array, basis: Basis, rates: tuple[Array, ...]) -> Scalar:
        parts = zip(fund.population.groups, rates, basis.prices(growth), strict=True)
        return total(group.payroll(year) @ (_net_rate(fund) - rate * price) for group, rate, price in parts)

    def deficit(growth: Scalar) -> Scalar:
        return -weights @ jax.lax.map(lambda year: surplus(growth, *year), years)

    return bisect(deficit, jnp.zeros(()), jnp.full((), 2.0))[1]
