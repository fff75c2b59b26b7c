"""When accrual rates are set, and for whom: for each member or each employer, every year or at reviews.

A review cannot set a rate for members who are not there. So a rate that it leaves at zero is set in the first year in
which anyone contributes at it.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import total
from cdcjax.fund.ledger import ByWorkingAge
from cdcjax.fund.lives import inverse
from cdcjax.membership.population import Population, Year, in_year
from cdcjax.parameters import pytree

ByClass = Float[Array, " classes"]


@pytree
class EveryYear:
    """The paper's rule: each member earns at the rates that this year's valuation gives."""

    def start(self, population: Population) -> Any:
        """What is held from one review to the next, before the first."""
        return ()

    def offered(
        self, fresh: Callable[[], ByWorkingAge], held: Any, payrolls: ByWorkingAge, year: Year
    ) -> tuple[ByWorkingAge, Any]:
        """This year's accrual rates by age, and what is held for the next. `fresh` gives those of a review today."""
        return fresh(), held


@pytree
class HeldRates(EveryYear):
    """The table of rates is set in year 0 and every so many years, and is held between."""

    years: int = dataclasses.field(metadata={"static": True})

    def start(self, population: Population) -> ByWorkingAge:
        return tuple(jnp.zeros_like(group.stable_pay) for group in population.groups)

    def offered(
        self, fresh: Callable[[], ByWorkingAge], held: ByWorkingAge, payrolls: ByWorkingAge, year: Year
    ) -> tuple[ByWorkingAge, ByWorkingAge]:
        is_due = [
            (year % self.years == 0) | (~rates.any() & payroll.any())
            for rates, payroll in zip(held, payrolls, strict=True)
        ]
        rates = jax.lax.cond(
            jnp.stack(is_due).any(), lambda: tuple(map(jnp.where, is_due, fresh(), held)), lambda: held
        )
        return rates, rates


@pytree
class ByEmployer(EveryYear):
    """Each employer has one rate for all its members, at which their accrual is worth its contributions.

    Employers whose workforces have the same shape get the same pension for each pound, so they are one class here.
    """

    shares: tuple[Float[Array, "closure+1 classes working"], ...]
    """For each group, each class's share of the contributions that are made at each age."""
    has_pay: Float[Array, "closure+1 classes"]
    """1 where a class has any contributors, and otherwise 0."""
    years: int = dataclasses.field(metadata={"static": True})

    def start(self, population: Population) -> ByClass:
        return jnp.zeros_like(self.has_pay[0])

    def offered(
        self, fresh: Callable[[], ByWorkingAge], held: ByClass, payrolls: ByWorkingAge, year: Year
    ) -> tuple[ByWorkingAge, ByClass]:
        shares = [in_year(table, year) for table in self.shares]
        is_due = (year % self.years == 0) | ((held == 0) & (in_year(self.has_pay, year) > 0))

        def reviewed() -> ByClass:
            """A class's rate is its pay over the sum of pay / own rate, since 1 / own rate is a member's price."""
            pay = total(map(jnp.dot, shares, payrolls))
            parts = zip(shares, payrolls, fresh(), strict=True)
            cost = total(share @ (payroll * inverse(rates)) for share, payroll, rates in parts)
            return jnp.where(is_due, pay * inverse(cost), held)

        by_class = jax.lax.cond(is_due.any(), reviewed, lambda: held)
        by_age = [by_class @ share for share in shares]
        # An age with no members has the mean rate, for the member whom replacement ratios follow.
        mean = total(map(jnp.dot, by_age, payrolls)) * inverse(total(map(jnp.sum, payrolls)))
        rates = (jnp.where(payroll > 0, own, mean) for own, payroll in zip(by_age, payrolls, strict=True))
        return tuple(rates), by_class
