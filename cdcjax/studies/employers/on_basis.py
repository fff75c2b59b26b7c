"""Each employer's accrual on the valuation's own basis: today, and along real-world scenarios."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.analysis.by_employer import AccrualRates, EmployerPayroll, PerEmployer
from cdcjax.analysis.summary import rounding
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import begin, from_start, nan_if_failed
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Checked, each_year
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report


class Today(NamedTuple):
    """Year 0, which is certain."""

    accrual: AccrualRates
    prices: tuple[Float[Array, " working"], ...]
    """V̂ of paper equation 11."""
    indexation: Scalar


def today(parts: tuple[Fund, Economy, EmployerPayroll]) -> Today:
    fund, economy, payroll = parts
    _, conditions, report = begin(fund, economy)
    assert report.terms is not None and report.indexation is not None
    found = Today(payroll.accrual_rates(fund, report, conditions.year), report.terms.prices, report.indexation)
    return nan_if_failed(found, report.converged)


class Accounts(NamedTuple):
    """By year and employer, in money that is discounted to today at each year's return on bonds."""

    contributions: PerEmployer
    accrual_value: PerEmployer


@each_year
def accounts(fund: Fund, conditions: Conditions, report: Report, payroll: EmployerPayroll) -> Accounts:
    assert report.terms is not None
    year = conditions.year
    accrual = payroll.accrual_rates(fund, report, year)
    worth = conditions.salary * conditions.deflator
    return Accounts(
        contributions=worth * payroll.rates * payroll.over_pay(accrual, year),
        accrual_value=worth * payroll.accrual_value(accrual, year, report.terms.prices),
    )


def over_period(
    period: int,
    held: int,
    fund: Fund,
    economy: Economy,
    scenario: Scenario,
    payroll: EmployerPayroll,
    tolerance: Scalar,
) -> Checked:
    """Each employer's totals over the `period`, and whether equivalence fails in the years that rates are `held`."""
    (paid, value), converged = accounts(fund, economy, scenario, payroll)
    net = (1 - fund.charges.on_contributions) * paid
    has_drifted = (jnp.abs(value - net) > (tolerance + 10 * rounding(paid.dtype)) * net)[:held].any(axis=0)
    amounts = {"contributions": paid, "gain": value - paid, "charges": paid - net, "cross_subsidy": value - net}
    found = {f"period_{name}": amount[:period].sum(axis=0) for name, amount in amounts.items()}
    found |= {"drift_probability": has_drifted, "any_drift_probability": has_drifted.any()}
    return Checked(found, converged & jnp.isfinite(value).all(axis=1))


def real_pension(fund: Fund, economy: Economy, scenario: Scenario) -> Float[Array, " years"]:
    """What a pension of 1 after today's valuation has become in each year, in today's prices."""

    def observe(tally: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Scalar]:
        assert report.real_increase is not None
        return tally, jnp.where(conditions.year > 0, report.real_increase, 1)

    return jnp.cumprod(from_start(fund, economy, observe, (), scenario.shocks))
