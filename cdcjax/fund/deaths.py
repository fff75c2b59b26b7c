"""How many die: the expected share of a great many lives, or a random number of whole ones."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import older
from cdcjax._backends.kernels.chance import binomial, normal, uniform
from cdcjax.fund.lives import inverse
from cdcjax.fund.streams import ByAge
from cdcjax.membership.population import Group, Year
from cdcjax.parameters import pytree


@pytree
class Certain:
    """There are so many lives that just the expected share of them die, and none need be counted."""

    def start(self, group: Group) -> Any:
        return ()

    def draw(
        self, group: Group, place: int, heads: Any, survival: ByAge, year: Year, shocks: Array
    ) -> tuple[ByAge, Any]:
        """The share of each age's pensions that is still held a year on, and the lives that are left."""
        return survival, heads


@pytree
class Random:
    """Deaths at each age are binomial. The year's last two shocks are the key to its draws."""

    def start(self, group: Group) -> ByAge:
        assert group.heads is not None
        return group.heads.opening

    def draw(
        self, group: Group, place: int, heads: ByAge, survival: ByAge, year: Year, shocks: Float[Array, " shocks"]
    ) -> tuple[ByAge, ByAge]:
        assert group.heads is not None
        safe = 0 if group.early_deaths else group.working_years
        lives = heads[safe:]
        chance = survival[safe:]
        streams = 512 * place + np.arange(safe, len(heads))
        left = lives - binomial(lives, 1 - chance, uniform(shocks[-2], shocks[-1], streams))
        share = left * inverse(lives)
        if group.opening is not None:
            # Who dies matters too. This is the spread of a sample's total, drawn without replacement.
            spread = jnp.sqrt(share * (1 - share) * inverse(lives - 1))
            luck = normal(uniform(shocks[-2], shocks[-1], streams + 256).astype(share.dtype))
            share = _within(share, spread * group.heads.inequality_in(year - 1)[safe:] * luck)
        share = share + chance * (lives == 0)  # Where no life is counted, as before entry, the table holds.
        joining = group.heads.joining_in(year)
        return jnp.append(survival[:safe], share), older(jnp.append(heads[:safe], left)) + joining


def _within(share: ByAge, move: ByAge) -> ByAge:
    """The same limit on both sides keeps the mean, and leaves those who live with some pension."""
    room = 0.99 * jnp.minimum(share, 1 - share)
    return share + jnp.clip(move, -room, room)
