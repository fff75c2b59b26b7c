"""Each employer's accrual on the valuation's own basis: today, and along real-world scenarios."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.analysis.by_employer import Books, Offer, PerEmployer
from cdcjax.analysis.sampling import Scenario
from cdcjax.analysis.trust import poisoned
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import begin, from_start
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report


class Today(NamedTuple):
    """Year 0, which is certain."""

    offer: Offer
    prices: tuple[Float[Array, " working"], ...]
    """V̂ of paper equation 11."""
    indexation: Scalar


def today(parts: tuple[Fund, Economy, Books]) -> Today:
    fund, economy, books = parts
    _, conditions, report = begin(fund, economy)
    assert report.terms is not None and report.indexation is not None
    found = Today(books.offer(fund, report, conditions.year), report.terms.prices, report.indexation)
    return poisoned(found, report.converged)


class Accounts(NamedTuple):
    """By year and employer, in money that is discounted to today at each year's return on bonds."""

    contributions: PerEmployer
    accrual_value: PerEmployer


def accounts(fund: Fund, economy: Economy, scenario: Scenario, books: Books) -> Accounts:
    def observe(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Accounts]:
        assert report.terms is not None
        year = conditions.year
        offer = books.offer(fund, report, year)
        worth = conditions.salary * conditions.deflator
        seen = Accounts(
            contributions=worth * books.rates * books.over_pay(offer, year),
            accrual_value=worth * books.accrual_value(offer, year, report.terms.prices),
        )
        return carry, seen

    return from_start(fund, economy, observe, (), scenario.shocks)


def real_pension(fund: Fund, economy: Economy, scenario: Scenario) -> Float[Array, " years"]:
    """What a pension of 1 after today's valuation has become in each year, in today's prices."""

    def observe(tally: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Scalar]:
        assert report.real_increase is not None
        return tally, poisoned(jnp.where(conditions.year > 0, report.real_increase, 1), report.converged)

    return jnp.cumprod(from_start(fund, economy, observe, (), scenario.shocks))
