"""A stylised Dutch solidarity contract. It uses only the rules that any user's scheme can override."""

import jax.numpy as jnp

from cdcjax.fund.sharing import ByGeneration, Generations
from cdcjax.parameters import parameters, rate, setting
from cdcjax.schemes.comparators import PooledAnnuity


@parameters
class SolidarityScheme(PooledAnnuity):
    """The pooled annuity with a reserve, which good years fill, and which keeps pensions from falling in pounds.

    The defaults are within the limits of the Dutch Pensioenwet: a reserve of 15% of all assets, filled by 10% of
    contributions and 10% of positive excess returns. With nothing paid in, it is the pooled annuity.

    >>> import cdcjax
    >>> scheme = cdcjax.SolidarityScheme(reserve_from_contributions=0.05)
    >>> result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), scenarios=100)
    """

    reserve_from_contributions: float = setting(0.0, rate(0, 0.9), "Reserve's share of contributions", main=True)
    """The share of each contribution, after any charge, that goes to [the reserve](../theory/solidarity.md)."""
    reserve_from_returns: float = setting(0.1, rate(0, 1), "Reserve's share of returns over bonds", main=True)
    """The share of each pot's return over bonds that goes to the reserve, in a year when that is positive."""
    reserve_limit: float = setting(0.15, rate(0, 0.9), "Largest reserve, as a share of assets", main=True)
    """The reserve's largest share of all the assets. Any more is shared among the pots, by value."""
    reserve_most_drawn: float = setting(0.25, rate(0, 1), "Most of the reserve spent in a year", main=True)
    """The largest share of the reserve that one year's top-ups may spend."""

    name = "solidarity"
    is_made_of_rules = True

    def share_pots(self, generations: Generations) -> tuple[ByGeneration, ByGeneration]:
        """The reserve takes its shares, and gives back by value whatever is then over its limit."""
        from_returns = self.reserve_from_returns * jnp.maximum(generations.savings - generations.in_bonds, 0)
        from_contributions = self.reserve_from_contributions * generations.contributions
        savings = generations.savings - from_returns
        contributions = generations.contributions - from_contributions

        pots = (savings + contributions).sum()
        reserve = generations.reserve + (from_returns + from_contributions).sum()
        surplus = jnp.maximum(reserve - self.reserve_limit * (pots + reserve), 0)
        uplift = 1 + surplus / jnp.where(pots > 0, pots, 1)
        return savings * uplift, contributions * uplift

    def top_up_pensions(self, generations: Generations, pensions: ByGeneration) -> ByGeneration:
        """Each pension is made up to last year's. If that needs more than may be drawn, all get the same part of it."""
        shortfalls = jnp.maximum(generations.last_pensions - pensions, 0)
        needed = shortfalls.sum()
        drawn = jnp.minimum(needed, self.reserve_most_drawn * generations.reserve)
        return drawn * shortfalls / jnp.where(needed > 0, needed, 1)
