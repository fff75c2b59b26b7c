"""Members' options: a transfer out before retirement, cash at retirement, and retirement at another age.

Transfers and cash are paid after the year's increase, from year 1 on. They are paid at the value of the pension that
is given up, so they leave h as it was, unless the scheme has a fixed commutation factor or deals at market prices.
"""

import dataclasses
from typing import Protocol

import jax.numpy as jnp

from cdcjax._backends.kernels import inverse, total
from cdcjax.economies.base import Scalar
from cdcjax.fund.benefits import Benefits, ByAge, ByWorkingAge, Ledger, projected
from cdcjax.fund.contract import Payments, Terms
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Population
from cdcjax.parameters import pytree


class Option(Protocol):
    """A way for members to give up pension for money."""

    def taken(self, ledger: Ledger, terms: Terms) -> tuple[Ledger, Payments]:
        """The ledger without the pension that is given up this year, and what is paid for it."""


@pytree
class Transfers:
    """A share of the pensions that are not yet in payment leaves each year, with any partner's pension.

    The member whom replacement ratios follow stays.
    """

    rates: ByWorkingAge

    def taken(self, ledger: Ledger, terms: Terms) -> tuple[Ledger, Payments]:
        tables = terms.basis.tables
        changes = []
        paid = []
        by_group = terms.dealing_basis.prices(terms.indexation_factor)
        for table, rates, benefits, prices in zip(tables, self.rates, ledger.benefits, by_group, strict=True):
            leaving = jnp.where(terms.year > 0, rates, 0) * (benefits[0] * table.alive)[: table.working]
            changes.append(table.bought(-leaving))
            paid.append(jnp.pad(leaving * prices, (0, table.count - table.working)))
        return ledger.credited(tuple(changes), payments=projected(tuple(changes), tables)), tuple(paid)


@pytree
class Cash:
    """Each member who retires gives up a share of their own pension. Their partner's pension stays whole."""

    share: Scalar
    fixed_factor: Scalar | None
    """The cash for each unit of yearly pension, if it is not that pension's value."""
    groups: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    """Those that can have anyone who is still to retire."""

    def factor(self, terms: Terms, group: int) -> Scalar:
        """The cash for one unit of yearly pension that a member gives up on retiring today."""
        if self.fixed_factor is not None:
            return self.fixed_factor
        table = terms.basis.tables[group]
        retiring = range(table.working, table.working + 1)
        unit = table.without_partners(jnp.ones_like(table.alive))
        # The first payment would have been made today.
        return 1 + terms.dealing_basis.annuity(group, terms.indexation_factor, retiring, unit)[0]

    def taken(self, ledger: Ledger, terms: Terms) -> tuple[Ledger, Payments]:
        share = jnp.where(terms.year > 0, self.share, 0)
        changes: list[Benefits] = [() for _ in ledger.own]
        own = [jnp.zeros_like(pensions[:1]) for pensions in ledger.own]
        paid = list(own)
        by_term = []
        for group in self.groups:
            table = terms.basis.tables[group]
            age = table.working
            given_up = share * (ledger.benefits[group][0][age] * table.alive[age])
            unit = tuple(part[age : age + 1] for part in table.without_partners(jnp.ones_like(table.alive)))
            changes[group] = tuple(jnp.pad(-given_up * part, (age, 0)) for part in unit)
            own[group] = jnp.pad(-share * ledger.own[group][age : age + 1], (age, 0))
            paid[group] = jnp.pad(given_up[None] * self.factor(terms, group), (0, table.count - age - 1))
            by_term.append(-given_up * table.by_term(unit, age))
        return ledger.credited(tuple(changes), tuple(own), total(by_term)), tuple(paid)


def neutral_factors(basis: Basis, population: Population, indexation_factor: Scalar) -> tuple[ByAge, ...]:
    """The factors for early or late retirement that leave a member's share of the assets unchanged.

    For each group by today's age, it is the pension from that group's retirement age that is worth a pension of 1 from
    its type's.
    """
    factors = []
    for place, group in enumerate(population.groups):
        factor = jnp.ones(len(group.ages), indexation_factor.dtype)
        if population.retires_at_own_age(group):
            workers = slice(group.working_years)
            usual, own = (basis.share_of_assets(at, indexation_factor)[workers] for at in (group.type, place))
            factor = factor.at[workers].set(usual * inverse(own))
        factors.append(factor)
    return tuple(factors)
