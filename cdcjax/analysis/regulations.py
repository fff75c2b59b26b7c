"""What the UK's viability tests measure: SI 2022/255 regulation 11, and SI 2025/1313 regulations 34 and 40(5).

Each test sets the value of new pension against the contributions that pay for it. A member aged x who earns a pension
of b(x) for each pound of pay gets accrual that is worth

    v(x) = b(x) V̂(x)

of pay, where V̂ is the valuation's price of a unit of pension (equation 11). docs/guides/rules.md gives the limits, and
the choices that are made here where the regulations are silent.
"""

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
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.fund.valuation import Basis

PERIOD = 5
"""The years of accrual in gateway 2 and live-running 1, and the valuations in the mean of live-running 2."""
GATEWAY_YEARS = 10


class EmployerValues(NamedTuple):
    """The value of accrual at each employer."""

    pay: PerEmployer
    """Over the salary index. An employer with none has no accrual to test."""
    accrual_value: PerEmployer
    """The value of the coming year's accrual, in the same units."""
    least_value: PerEmployer
    """The value of five years' accrual, as a share of those years' pay, for the member to whom it is least."""
    member_gap: PerEmployer
    """The largest gap |v(x) / α - 1| for a member, where α is the contribution rate after any charge on it."""
    employer_gap: PerEmployer
    """The same gap for all its members together."""
    member_gap_before_charges: PerEmployer
    employer_gap_before_charges: PerEmployer


class SchemeValues(NamedTuple):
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
    gap_before_charges: Scalar


class Today(NamedTuple):
    """What the tests measure in year 0."""

    affordable: Scalar
    """The increase over CPI that gateway 1 finds affordable."""
    scheme: SchemeValues
    employers: EmployerValues
    accrual_range: Scalar
    """The highest accrual rate less the lowest, over ages, types of member and employers."""


def at_valuation(fund: Fund, payroll: EmployerPayroll, conditions: Conditions, report: Report) -> SchemeValues:
    """One year's values, at the increase that its valuation declares."""
    assert report.award is not None
    return _of_scheme(fund, payroll, _of_employers(fund, payroll, conditions, report, report.award.indexation_factor))


def today(parts: tuple[Fund, Economy, EmployerPayroll]) -> Today:
    """Year 0's values. A scheme with no pensions yet declares no increase, and uses the one that it can afford."""
    fund, economy, payroll = parts
    affordable = _affordable_factor(fund, economy)
    snapshot, conditions, report = begin(fund, economy)
    accrued = sum(group.opening.total.sum() for group in fund.population.groups if group.opening is not None)
    factor = jnp.where(accrued > 0, snapshot.state.award.indexation_factor, affordable)
    employers = _of_employers(fund, payroll, conditions, report, factor)
    accrual = payroll.accrual_rates(fund, report, conditions.year)
    rates = jnp.outer(accrual.multiple, jnp.hstack(accrual.by_age[: len(fund.population.types)]))
    pays = employers.pay[:, None] > 0
    accrual_range = jnp.where(pays, rates, 0).max() - jnp.where(pays, rates, rates.max()).min()
    found = Today(affordable - 1, _of_scheme(fund, payroll, employers), employers, accrual_range)
    return nan_if_failed(found, snapshot.converged)


def rolling_means(values: Float[Any, " years"], earlier: Float[Any, " earlier"]) -> Float[Any, " years"]:
    """Each year's mean of the last five valuations' values, or of as many as there have been (regulation 11(9))."""
    xp = values.__array_namespace__()
    known = xp.concatenate([xp.zeros(PERIOD), earlier, values])[-len(values) - PERIOD + 1 :]
    counts = np.minimum(len(earlier) + 1 + np.arange(len(values)), PERIOD)
    return sum(known[first : first + len(values)] for first in range(PERIOD)) / counts


def _of_employers(
    fund: Fund, payroll: EmployerPayroll, conditions: Conditions, report: Report, indexation_factor: Scalar
) -> EmployerValues:
    """Value accrual on the valuation's basis, at this 1 + h.

    Today's rates and prices by age are taken to hold for five years, or until retirement. For the pay scale s, and
    wage growth w discounted at the fund's expected return R̂, a member's five years are then worth

        Σ d^j s(x + j) v(x + j) / Σ d^j s(x + j),    over j from 0 to 4, where d = (1 + w) / (1 + R̂).
    """
    assert report.terms is not None
    year = conditions.year
    discount = (1 + conditions.market.wage_growth) / _expected_return(fund, conditions, report)
    accrual = payroll.accrual_rates(fund, report, year)
    prices = report.terms.basis.prices(indexation_factor)

    def five_years(values: Float[Array, "employers working"]) -> Float[Array, "employers working"]:
        years = range(min(PERIOD, values.shape[1]))
        return total(jnp.pad(values[:, ahead:], [(0, 0), (0, ahead)]) * discount**ahead for ahead in years)

    values = [accrual.multiple[:, None] * rates * price for rates, price in zip(accrual.by_age, prices, strict=True)]
    over_five_years = [five_years(v * s) / five_years(s) for v, s in zip(values, payroll.scales, strict=True)]
    is_working = jnp.hstack(payroll.pay_in(year)) * jnp.hstack(accrual.staying) > 0
    pay = payroll.over_pay(accrual, year)
    accrual_value = payroll.accrual_value(accrual, year, prices)

    def gaps(rates: PerEmployer) -> tuple[PerEmployer, PerEmployer]:
        by_member = jnp.where(is_working, jnp.abs(jnp.hstack(values) / rates[:, None] - 1), 0)
        return by_member.max(axis=1), jnp.abs(accrual_value / rates - pay) * inverse(pay)

    least = jnp.where(is_working, jnp.hstack(over_five_years), jnp.inf).min(axis=1)
    net_rates = payroll.rates * (1 - fund.charges.on_contributions)
    return EmployerValues(
        pay, accrual_value, jnp.where(pay > 0, least, payroll.rates), *gaps(net_rates), *gaps(payroll.rates)
    )


def _of_scheme(fund: Fund, payroll: EmployerPayroll, found: EmployerValues) -> SchemeValues:
    """A year in which nobody contributes has no accrual to fail a test, so it is valued at the contribution rate."""
    pay = found.pay.sum()
    margins = jnp.where((found.pay > 0) | (pay == 0), found.least_value - payroll.member_rates, jnp.inf)
    is_worst = margins == margins.min()
    return SchemeValues(
        least_value=jnp.where(is_worst, found.least_value, jnp.inf).min(),
        member_rate=jnp.where(is_worst, payroll.member_rates, jnp.inf).min(),
        year_value=jnp.where(pay > 0, found.accrual_value.sum() * inverse(pay), fund.contribution_rate),
        contribution_rate=jnp.where(pay > 0, payroll.rates @ found.pay * inverse(pay), fund.contribution_rate),
        gap=jnp.minimum(found.member_gap.max(), found.employer_gap.max()),
        gap_before_charges=jnp.minimum(found.member_gap_before_charges.max(), found.employer_gap_before_charges.max()),
    )


def _affordable_factor(fund: Fund, economy: Economy) -> Scalar:
    """The constant 1 + h at which the first ten years' contributions pay for those years' accrual. It solves

        Σ over t < 10 of ν(0, t) Σ over x of S(t, x) (α - b(t, x) V̂(t, x; h)) = 0,

    for pay S, along the path on which the fund earns what today's market leads it to expect.
    """
    fund = dataclasses.replace(fund, members=fund.members.as_expected())
    shocks = jnp.zeros((min(GATEWAY_YEARS, fund.population.closure_year) - 1, 0))
    net_rate = fund.contribution_rate * (1 - fund.charges.on_contributions)

    def observe(discount: Scalar, conditions: Conditions, report: Report) -> tuple[Scalar, Any]:
        assert report.terms is not None
        seen = conditions.year, report.terms.basis, report.terms.accrual_rates, discount * conditions.salary
        return discount / _expected_return(fund, conditions, report), seen

    *years, weights = from_start(fund, OnTrend(economy), observe, jnp.ones(()), shocks, check=False)

    def surplus(factor: Scalar, year: Array, basis: Basis, rates: tuple[Array, ...]) -> Scalar:
        parts = zip(fund.population.groups, rates, basis.prices(factor), strict=True)
        return total(group.payroll(year) @ (net_rate - rate * price) for group, rate, price in parts)

    def deficit(factor: Scalar) -> Scalar:
        return -weights @ jax.lax.map(lambda year: surplus(factor, *year), years)

    return bisect(deficit, jnp.zeros(()), jnp.full((), 2.0))[1]


def _expected_return(fund: Fund, conditions: Conditions, report: Report) -> Scalar:
    """1 + R̂ over the coming year, after charges."""
    outlook = fund.strategy.mixes.expected(fund.charges.expected(conditions.outlook)).coming_year()
    return report.position.risky_share * outlook.stock + (1 - report.position.risky_share) * outlook.bond
