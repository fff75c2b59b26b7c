"""Members' options: a transfer out before retirement, and cash at retirement.

Both are paid after the year's increase, from year 1 on. They are paid at the value of the pension that is given up, so
they leave h as it was, unless the scheme has a fixed commutation factor.
"""

import jax.numpy as jnp
import numpy as np

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Scalar
from cdcjax.fund.cash_flows import Payments
from cdcjax.fund.ledger import Benefits, ByWorkingAge, Ledger, projected
from cdcjax.fund.lives import Held, Lives
from cdcjax.fund.streams import ByAge
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Year
from cdcjax.parameters import pytree


@pytree
class NoOption:
    """Nobody takes the option, as in the paper."""

    def taken(self, ledger: Ledger, basis: Basis, growth: Scalar, year: Year) -> tuple[Ledger, Payments]:
        """The ledger without the pension that is given up this year, and what is paid for it."""
        return ledger, ()

    def taken_from(self, benefits: Benefits, basis: Basis, growth: Scalar, year: Year) -> tuple[Benefits, Payments]:
        """The same for some benefits alone, which a study follows beside the fund's."""
        unread = tuple(held[0] for held in benefits)  # Any arrays of the right shape serve for the other fields.
        ledger, paid = self.taken(Ledger(benefits=benefits, own=unread, payments=unread[0]), basis, growth, year)
        return ledger.benefits, paid


@pytree
class Transfers(NoOption):
    """A share of the pensions that are not yet in payment leaves each year, with any partner's pension."""

    rates: ByWorkingAge

    def taken(self, ledger: Ledger, basis: Basis, growth: Scalar, year: Year) -> tuple[Ledger, Payments]:
        changes = []
        paid = []
        for rates, held, lives, price in zip(
            self.rates, ledger.benefits, basis.lives, basis.prices(growth), strict=True
        ):
            pensions = (held[0] * lives.scales.alive)[: lives.working]
            leaving = jnp.where(year > 0, rates, 0) * pensions
            changes.append(lives.bought(-leaving))
            paid.append(jnp.pad(leaving * price, (0, lives.count - lives.working)))
        # The member whom replacement ratios follow stays.
        own = tuple(map(jnp.zeros_like, ledger.own))
        return ledger.credited(tuple(changes), own, projected(tuple(changes), basis.lives)), tuple(paid)


@pytree
class Cash(NoOption):
    """Each member who retires gives up a share of their own pension. Their partner's pension stays whole."""

    share: Scalar
    fixed_factor: Scalar | None
    """The cash for each unit of yearly pension, if it is not that pension's value."""

    def factor(self, basis: Basis, group: int, growth: Scalar) -> Scalar:
        """The cash for one unit of yearly pension that a member gives up on retiring today."""
        if self.fixed_factor is not None:
            return self.fixed_factor
        lives = basis.lives[group]
        retiring = range(lives.working, lives.working + 1)
        units = _own_pensions_alone(lives, jnp.ones(lives.count, growth.dtype))
        later = (
            held[lives.working] * basis.values(group, stream, growth, retiring)[0]
            for stream, held in zip(lives.streams, units, strict=True)
        )
        return 1 + total(later)  # The first payment would have been made today.

    def taken(self, ledger: Ledger, basis: Basis, growth: Scalar, year: Year) -> tuple[Ledger, Payments]:
        changes = []
        own = []
        by_term = []
        paid = []
        for group, lives in enumerate(basis.lives):
            retiring = range(lives.working, lives.working + 1)
            share = jnp.where(year > 0, self.share, 0) * (np.arange(lives.count) == lives.working)
            given_up = share * ledger.benefits[group][0] * lives.scales.alive
            change = _own_pensions_alone(lives, -given_up)
            changes.append(change)
            own.append(-share * ledger.own[group])
            for stream, held in zip(lives.streams, change, strict=True):
                by_term.append(stream.by_term(held[retiring.start : retiring.stop], retiring))
            paid.append(given_up[lives.working :] * self.factor(basis, group, growth))
        return ledger.credited(tuple(changes), tuple(own), total(by_term)), tuple(paid)


def _own_pensions_alone(lives: Lives, pensions: ByAge) -> Held:
    """The benefits of members' pensions that leave nothing to a partner."""
    no_partners = lives.scales.opening(jnp.zeros_like(pensions))
    return lives.scales.benefits(no_partners._replace(members=pensions))
