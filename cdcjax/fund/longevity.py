"""The level of mortality: known for ever, or moving by the two-factor model of Cairns, Blake and Dowd."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import compound
from cdcjax.economies.base import Scalar
from cdcjax.fund.lives import Curve
from cdcjax.fund.streams import ByAge
from cdcjax.membership.population import Life, Year
from cdcjax.parameters import pytree

CENTRAL_AGE = 72
FITTED_AGES = (55, 89)


@pytree
class Known:
    """Mortality follows the life table for ever, so there is no level to keep."""

    def start(self) -> Any:
        return ()

    def moved(self, level: Any, shocks: Float[Array, " shocks"]) -> Any:
        return level

    def survival(self, life: Life, level: Any, year: Year) -> ByAge:
        """The real chance of having lived through the year that has just ended."""
        return life.realised(year)

    def curves(self, life: Life, level: Any, year: Year) -> Curve:
        return life.curves(year)


@pytree
class TwoFactor:
    """logit q gains k1 + k2 (age - 72), where (k1, k2) is a random walk from zero. A valuation holds it level."""

    loadings: Float[Array, "2 2"]
    opening: Float[Array, " 2"] | None = None
    """The level that an earlier run had reached, if this is a restart."""

    def start(self) -> tuple[Scalar, Scalar]:
        level = jnp.zeros(2, self.loadings.dtype) if self.opening is None else self.opening
        return level[0], level[1]

    def moved(self, level: tuple[Scalar, Scalar], shocks: Float[Array, " shocks"]) -> tuple[Scalar, ...]:
        return tuple(k + row[0] * shocks[0] + row[1] * shocks[1] for k, row in zip(level, self.loadings, strict=True))

    def survival(self, life: Life, level: tuple[Scalar, Scalar], year: Year) -> ByAge:
        return _shifted(life.realised(year), life, level)

    def curves(self, life: Life, level: tuple[Scalar, Scalar], year: Year) -> Curve:
        return compound(_shifted(life.expected(year), life, level))


def _shifted(survival: Curve, life: Life, level: tuple[Scalar, Scalar]) -> Curve:
    """Chances of survival with the odds of death moved to this level. A chance of 0 or 1 stays as it is."""
    slopes, places = np.unique((life.first_age + np.arange(len(survival))).clip(*FITTED_AGES), return_inverse=True)
    odds = jnp.exp((slopes - CENTRAL_AGE).astype(survival.dtype) * level[1] + level[0])
    odds = jnp.pad(odds, ((places == 0).sum() - 1, max((places == places[-1]).sum() - 1, 0) * (len(odds) > 1)), "edge")
    return survival / (survival + (1 - survival) * odds.reshape(-1, *(1,) * (survival.ndim - 1)))
