"""A reserve beside the pots, through which a scheme's rules move money between generations and types.

A rule says what each generation keeps or gets, and the reserve takes or pays the difference. So no rule can make or
lose money. It can only ask for more than there is, which is reported as a fault.

A rule sees each generation's totals. The member whom replacement ratios follow gains or loses in proportion: on their
savings as the generation does on its savings, and likewise on their contribution and their pension.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from cdcjax._backends.kernels import inverse, older
from cdcjax.economies.base import Market, Scalar
from cdcjax.membership.population import Year
from cdcjax.parameters import explained

ByGeneration = Float[Array, " generations"]
"""An entry for each age of the first type of member, from the youngest, and then for each age of the next."""


@explained
class Generations(NamedTuple):
    """What a rule that shares money sees of one scenario: every type and age at once, and the reserve.

    Arrays have an entry for each age of each type. Money is nominal, and is the total for that generation, so
    `generations.savings.sum() + generations.contributions.sum() + generations.reserve` is all the assets.
    """

    year: Year
    """The year of the run, counted from 0."""
    types: np.ndarray
    """Each entry's type by name, so `generations.types == "women"` picks one. Names are empty if there are no types."""
    ages: ByGeneration
    """Each entry's age."""
    retired: Bool[Array, " generations"]
    """Whether each entry has retired."""
    invested: ByGeneration
    """What the generation invested a year ago."""
    savings: ByGeneration
    """What that has grown to, before this year's contributions and pensions."""
    in_bonds: ByGeneration
    """What it would have grown to in the index-linked bonds that match the generation's pension."""
    contributions: ByGeneration
    """What the generation pays in this year, after any charge."""
    last_pensions: ByGeneration
    """What it would cost to pay this year's survivors what each was paid last year, with any top-up."""
    reserve: Scalar
    """The reserve, with the past year's return. It holds the same mix of assets as all the pots together."""
    market: Market
    """The year's returns, inflation, pay growth and real yield, as a `Market`."""
    states: tuple[Any, ...]
    """For each type, the rules' own state as `next_state` left it a year ago."""


class Reserve(NamedTuple):
    """What is carried from year to year where pots share."""

    value: Scalar
    deflator: Scalar
    """That of the year to which `value` belongs."""
    followed: ByGeneration
    """Each generation's own pot over everyone's, as it last was. It outlasts a pot that is emptied."""

    def grown(self, invested: ByGeneration, savings: ByGeneration, deflator: Scalar, charge: Scalar) -> "Reserve":
        """A year on, with the pots' mean return. While the pots are empty it is held in cash."""
        on_cash = self.deflator / deflator * (1 - charge)
        earned = jnp.where(invested.sum() > 0, savings.sum() * inverse(invested.sum()), on_cash)
        return self._replace(value=self.value * earned, deflator=deflator)

    def after_sharing(
        self, seen: Generations, own: tuple[ByGeneration, ByGeneration], kept: tuple[ByGeneration, ByGeneration]
    ) -> tuple["Reserve", Generations, ByGeneration, Bool[Array, ""]]:
        """The reserve, what rules then see, the followed members' pots, and whether anything was overdrawn.

        `own` and `kept` are each of savings and then of contributions. An age that has nobody gets nothing.
        """
        before = seen.savings, seen.contributions
        is_youngest = np.append(True, seen.types[1:] != seen.types[:-1])
        followed = _ratio(own[0] + own[1], before[0] + before[1], jnp.where(is_youngest, 0, older(self.followed)))
        has_members = (followed > 0) | (before[0] + before[1] > 0)
        kept = jnp.where(has_members, kept[0], before[0]), jnp.where(has_members, kept[1], before[1])
        gains = kept[0] - before[0], kept[1] - before[1]
        own_pots = jnp.zeros_like(followed)
        for part, whole, gain in zip(own, before, gains, strict=True):
            own_pots += part + gain * _ratio(part, whole, followed)
        reserve, is_overdrawn = self._replace(followed=followed)._less((gains[0] + gains[1]).sum(), seen)
        is_negative = ~((kept[0] + kept[1] >= 0) & (own_pots >= -_rounding(own[0] + own[1]))).all()
        seen = seen._replace(savings=kept[0], contributions=kept[1], reserve=reserve.value)
        return reserve, seen, _not_under_zero(own_pots), is_overdrawn | is_negative

    def after_top_ups(
        self, seen: Generations, pensions: ByGeneration, top_ups: ByGeneration
    ) -> tuple["Reserve", Bool[Array, ""]]:
        """The reserve, and whether it or a pension was overdrawn."""
        reserve, is_overdrawn = self._less(top_ups.sum(), seen)
        return reserve, is_overdrawn | ~(pensions + top_ups >= 0).all()

    def _less(self, amount: Scalar, seen: Generations) -> tuple["Reserve", Bool[Array, ""]]:
        left = self.value - amount
        assets = self.value + (seen.savings + seen.contributions).sum()
        return self._replace(value=_not_under_zero(left)), ~(left >= -_rounding(assets))


def _ratio(part: Array, whole: Array, otherwise: Array) -> Array:
    return jnp.where(whole > 0, part * inverse(whole), otherwise)


def _rounding(amount: Array) -> Array:
    return 100 * jnp.finfo(amount.dtype).eps * amount


def _not_under_zero(amount: Array) -> Array:
    """Drop a deficit that is only rounding, which would otherwise compound. Derivatives at zero stay whole."""
    return amount - lax.stop_gradient(jnp.minimum(amount, 0))
