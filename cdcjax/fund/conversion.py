"""Retirement-only CDC: members save in a pot, which buys pension in the shared fund when they retire."""

import dataclasses

import jax.numpy as jnp
import numpy as np

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Scalar
from cdcjax.fund.accrual import Contributions, FundState, Receipt
from cdcjax.fund.ageing import AsExpected
from cdcjax.fund.contract import Conditions, Position
from cdcjax.fund.ledger import ByWorkingAge, Ledger, projected
from cdcjax.fund.lives import inverse
from cdcjax.fund.saving import Pots, Saving, position_of
from cdcjax.fund.streams import ByAge
from cdcjax.fund.valuation import Basis
from cdcjax.parameters import pytree


@pytree
class Converting(Contributions):
    """Each group's pots run to the age of retirement, which is their last entry."""

    on_table: AsExpected
    """The members as the life table expects them, which is how pots are shared among a generation's survivors."""
    savings: tuple[Saving, ...]
    unisex: bool = dataclasses.field(metadata={"static": True})
    """Whether all who retire at one age pay the same price."""

    def start(self, conditions: Conditions) -> tuple[Pots, ...]:
        """The pots before year 0's contributions. They are empty, unless a restart saved them."""
        empty = self.grown(tuple(saving.start() for saving in self.savings), conditions)
        found = []
        for pots, group, lives in zip(empty, self.on_table.population.groups, self.on_table.lives(0), strict=True):
            ages = slice(len(pots.everyone))
            if group.saved.pots is not None:
                pots = pots._replace(everyone=group.saved.pots[ages])
            if group.saved.own_pots is not None:
                pots = pots._replace(own=(group.saved.own_pots * lives.scales.alive)[ages])
            found.append(pots)
        return tuple(found)

    def grown(self, savings: tuple[Pots, ...], conditions: Conditions) -> tuple[Pots, ...]:
        parts = zip(self.savings, savings, self.on_table.lives(conditions.year), strict=True)
        return tuple(saving.grow(pots, lives, conditions) for saving, pots, lives in parts)

    def credit(
        self,
        ledger: Ledger,
        savings: tuple[Pots, ...],
        payrolls: ByWorkingAge,
        basis: Basis,
        fund: FundState,
        conditions: Conditions,
    ) -> tuple[Ledger, Receipt]:
        population = self.on_table.population
        salary = (fund.year < population.closure_year) * conditions.salary
        rates = self._rates(basis, 1 + fund.indexation, [pots.everyone[-1] for pots in savings])
        benefits = []
        own = []
        left = []
        for place, (group, lives) in enumerate(zip(population.groups, self.on_table.lives(fund.year), strict=True)):
            alive = lives.scales.alive
            own_pay = group.own_pay(fund.year) * alive[: lives.working]
            pots = self.savings[place].paid_into(
                savings[place], payrolls[place], own_pay, fund.contribution_rate * salary
            )
            benefits.append(basis.lives[place].bought(maturing(pots.everyone, rates[place])))
            own.append(maturing(pots.own, rates[place] * inverse(alive[lives.working])))
            left.append(pots._replace(everyone=still_saving(pots.everyone), own=still_saving(pots.own)))
        pay = salary * total(map(jnp.sum, payrolls))
        receipt = Receipt(
            pay=pay,
            held=tuple(left),
            conversion_rates=rates,
            into_pots=fund.contribution_rate * pay,
            from_pots=total(pots.everyone[-1] for pots in savings),
        )
        return ledger.credited(tuple(benefits), tuple(own), projected(tuple(benefits), basis.lives)), receipt

    def _rates(self, basis: Basis, growth: Scalar, pots: list[Scalar]) -> tuple[Scalar, ...]:
        """The pension that one unit of a pot buys, at the valuation's price. Its first payment is made at once."""
        ages = [lives.working for lives in basis.lives]
        prices = [1 + basis.price(group, growth, range(age, age + 1))[0] for group, age in enumerate(ages)]
        if not self.unisex:
            return tuple(1 / price for price in prices)
        # The mean price is weighted by the pots, so that the fund neither gains nor loses.
        weights = [jnp.where(pot > 0, pot, 1e-30) for pot in pots]
        alike = [[place for place, other in enumerate(ages) if other == age] for age in ages]
        return tuple(
            total(weights[at] for at in places) / total(weights[at] * prices[at] for at in places) for places in alike
        )

    def with_savings(self, position: Position, savings: tuple[Pots, ...]) -> Position:
        pots = position_of(self.savings, savings)
        assets = position.assets + pots.assets
        in_stock = position.risky_share * position.assets + pots.risky_share * pots.assets
        return Position(
            assets=assets,
            liabilities=position.liabilities + pots.liabilities,
            risky_share=jnp.where(pots.assets > 0, in_stock * inverse(assets), position.risky_share),
        )


def maturing(pots: ByAge, rate: Scalar) -> ByAge:
    """The pension that the last pot buys at this rate, at its age, with zeros at the other ages."""
    return (np.arange(len(pots)) == len(pots) - 1) * (pots[-1] * rate)


def still_saving(pots: ByAge) -> ByAge:
    """The pots without the one that has matured."""
    return pots * (np.arange(len(pots)) < len(pots) - 1)
