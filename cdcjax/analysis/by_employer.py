"""A year's contributions and accrual, taken apart by employer. The fund itself knows only their totals."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdcjax._backends.kernels import inverse, total
from cdcjax.analysis.setup import Setup, as_floats
from cdcjax.errors import SettingsError
from cdcjax.fund.accrual import OnPlainPay, ReviewByEmployer
from cdcjax.fund.benefits import ByWorkingAge, Ledger
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.membership.groups import MOST_CELLS, class_of_each_employer
from cdcjax.membership.population import Year, in_year
from cdcjax.parameters import pytree

PerEmployer = Float[Array, " employers"]


class AccrualRates(NamedTuple):
    """A year's accrual rates. An employer's rate at an age is its `multiple` of the rate `by_age`."""

    by_age: ByWorkingAge
    multiple: PerEmployer
    staying: ByWorkingAge
    """The pay at each age over what was expected, which differs only where workers die by chance."""


@pytree
class EmployerPayroll:
    """Some employers' expected pay and their terms."""

    pay: tuple[Float[Array, "years employers working"], ...]
    """For each group, over the salary index. The last year's holds from then on."""
    scales: tuple[Float[Array, "employers working"], ...]
    """For each group, a member's relative pay by age."""
    rates: PerEmployer
    """Contribution rates."""
    member_rates: PerEmployer
    """The members' part of them."""
    leaves: PerEmployer
    """The first year in which each pays nothing, because it has left or the fund has closed."""
    classes: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    """Where each employer has one accrual rate: its place among those that the fund holds."""

    def has_left(self, year: Year) -> Bool[Array, " employers"]:
        return year >= self.leaves

    def accrual_rates(self, fund: Fund, report: Report, year: Year) -> AccrualRates:
        """The year's rates for these employers.

        The fund's own are for pay that is weighted by contribution rates, as `schemes/employers.py` says.
        """
        assert report.terms is not None
        contributions: Any = fund.contributions
        by_age = report.terms.accrual_rates
        multiple = self.rates / fund.contribution_rate
        if contributions.accrues and isinstance(contributions.rule, OnPlainPay):
            weights = (in_year(table, year) for table in contributions.rule.weights)
            by_age = tuple(map(jnp.multiply, by_age, weights))
            multiple = jnp.ones_like(multiple)
        elif self.classes:
            by_age = tuple(map(jnp.ones_like, by_age))
            multiple *= report.terms.reviewed_rates[np.array(self.classes)]
        pairs = zip(fund.members.payrolls(report.terms.cohorts, year), fund.population.groups, strict=True)
        staying = tuple(pay * inverse(group.payroll(year)) for pay, group in pairs)
        return AccrualRates(by_age=by_age, multiple=multiple, staying=staying)

    def pay_in(self, year: Year) -> tuple[Float[Array, "employers working"], ...]:
        return tuple(in_year(table, year) for table in self.pay)

    def over_pay(self, accrual: AccrualRates, year: Year, by_age: Sequence[Any] | None = None) -> PerEmployer:
        """Each employer's pay, over the salary index, or the sum over its members of their pay times `by_age`."""
        weights = accrual.staying if by_age is None else map(jnp.multiply, accrual.staying, by_age)
        return total(map(jnp.dot, self.pay_in(year), weights))

    def accrual_value(self, accrual: AccrualRates, year: Year, prices: Sequence[Any]) -> PerEmployer:
        """What each employer's members earn, over the salary index, at these prices for a unit of pension."""
        return accrual.multiple * self.over_pay(accrual, year, list(map(jnp.multiply, accrual.by_age, prices)))


def after_a_year(
    fund: Fund, ledger: Ledger, accrual: AccrualRates, pay: ByWorkingAge, conditions: Conditions, report: Report
) -> Ledger:
    """Follow members beside the fund for a year, and add what they earn. They take no transfer and no cash.

    Their `pay` is over the salary index, and is already multiplied by their employer's `accrual.multiple`.
    """
    assert report.terms is not None
    ledger, _ = dataclasses.replace(fund, options={}).follow(ledger, conditions, report)
    offered = report.terms._replace(accrual_rates=accrual.by_age)
    return fund.contributions.credited(ledger, offered, pay, pay, conditions)


def payroll_of(setup: Setup, fund: Any, years: int, only: Any = slice(None)) -> EmployerPayroll:
    """The payroll of every employer, or of `only` some, for the first `years` and in the fund's precision."""
    members = setup.members
    forces = members.workforces
    rates = members.roster.column("contribution_rate", float(fund.usual_rate))
    count = len(rates[only])
    if count * years * sum(force.working for force in forces) > MOST_CELLS:
        raise SettingsError(
            f"Following {count:,} employers for {years} years needs too much memory. Shorten the years with "
            "members.closure_year, or merge employers."
        )
    pay: Any = tuple(np.zeros((years + 1, count, force.working)) for force in forces)
    for table, force in zip(pay, forces, strict=True):
        for year, staff in zip(range(years), force.by_employer(), strict=False):
            table[year] = staff.pay[only]
    is_by_employer = isinstance(getattr(fund.contributions, "review", None), ReviewByEmployer)
    payroll = EmployerPayroll(
        pay=pay,
        scales=tuple(force.careers.scale[only] for force in forces),
        rates=rates[only],
        member_rates=members.roster.column("member_rate", _member_rate(setup, rates))[only],
        leaves=members.roster.column("leaves", np.inf).clip(max=fund.population.closure_year)[only],
        classes=tuple(class_of_each_employer(forces)[only].tolist()) if is_by_employer else (),
    )
    return as_floats(payroll, fund.contribution_rate.dtype)


def payroll_by_type(setup: Setup, fund: Any) -> EmployerPayroll:
    """For a fund that lists no employers: a payroll in which each type of member stands for one."""
    population = fund.population
    is_type = np.eye(len(population.types))
    pay = [np.ones((1, group.working_years)) if group.pay is None else group.pay.total for group in population.groups]
    rates = np.full(len(is_type), float(fund.contribution_rate))
    payroll: Any = {
        "pay": tuple(
            table[:, None] * is_type[group.type, :, None] for table, group in zip(pay, population.groups, strict=True)
        ),
        "scales": tuple(np.tile(group.pay_scale, (len(rates), 1)) for group in population.groups),
        "rates": rates,
        "member_rates": _member_rate(setup, rates),
        "leaves": np.full(len(rates), population.closure_year),
    }
    return as_floats(EmployerPayroll(**payroll, classes=()), fund.contribution_rate.dtype)


def _member_rate(setup: Setup, rates: Float[np.ndarray, " employers"]) -> Float[np.ndarray, " employers"]:
    """The scheme's, or else the whole of each contribution."""
    usual = getattr(setup.scheme, "member_rate", None)
    return rates if usual is None else np.full_like(rates, usual)
