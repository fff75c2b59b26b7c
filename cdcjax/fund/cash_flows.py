"""The money that enters and leaves a fund in one year."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Scalar

Payments = tuple[Float[Array, " last_ages"], ...]
"""For each group of members, what is paid to each age. An array covers the group's last ages, and may be short."""


class CashFlows(NamedTuple):
    """One year's cash flows, in money of the day. Each is a positive amount.

    To add one, give it a field here and a place in `net`, and work it out in `Fund`. If members receive it, put it in
    `to_members` too, so that market values count it. `Money` in analysis/outcomes.py holds those that are reported.
    """

    contributions: Scalar
    """What members and employers pay, before any charge."""
    charges: Scalar
    """What is taken from the contributions. The charge on assets is not here, as it comes out of the returns."""
    pensions: Payments
    """To members and to their dependants, by the member's age."""
    on_leaving: Payments = ()
    """To those who left the fund in the year, by death or otherwise. The paper's fund pays them nothing."""
    transfers: Payments = ()
    """For pensions that are transferred out before they start."""
    cash: Payments = ()
    """For pension that is given up at retirement."""
    into_pots: Scalar | float = 0.0
    """In retirement-only CDC, the contributions that are saved in members' pots, outside the shared fund."""
    from_pots: Scalar | float = 0.0
    """The pots of those who retire, which come into the shared fund and buy pension."""

    @property
    def net(self) -> Scalar:
        """What the year's cash flows add to the assets (paper equation 4)."""
        received = self.contributions - self.charges - self.into_pots + self.from_pots
        return received - amount(self.pensions) - amount(self.on_leaving) - amount(self.transfers) - amount(self.cash)

    @property
    def to_members(self) -> Payments:
        """Everything that is paid out, by group and age."""
        kinds = [payments for payments in (self.pensions, self.on_leaving, self.transfers, self.cash) if payments]
        return tuple(map(over_last_ages, zip(*kinds, strict=True)))


def amount(payments: Payments) -> Scalar | float:
    """The total over every group and age."""
    return total(by_age.sum() for by_age in payments) if payments else 0.0


def over_last_ages(parts: tuple[Array, ...]) -> Array:
    """The sum of arrays that end at the same age, and may start at different ones."""
    ages = max(map(len, parts))
    return total(jnp.pad(part, (ages - len(part), 0)) for part in parts)
