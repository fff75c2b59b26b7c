"""The best investment and payout for a pot whose longevity is pooled, at constant relative risk aversion γ.

**In retirement** the share in stock is the constant that maximises G, the certainty equivalent of a year's real gross
return. The pension is the pot over an annuity whose yearly discount factor is G^((1 - γ) / γ).

**Before retirement** a member's wealth is their pot plus H, the value of their contributions to come. Let x be the
pot's share of it. The certainty equivalent of the pot at retirement is wealth × φ(age, x), and dynamic programming
finds φ and the best stock holding from the last working age back to the first. Both are smooth in x, so each is held as
a polynomial. The solution is exact in Black-Scholes, but for those polynomials and a quadrature.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdcjax._backends.kernels import inverse, powers
from cdcjax.economies.base import Market, Scalar
from cdcjax.fund.benefits import ByAge
from cdcjax.fund.hooks import Pots
from cdcjax.membership.population import Group
from cdcjax.parameters import pytree

_DEGREE = 10
_NODES = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE) / 2 + 0.5
"""Chebyshev's points from 1 down to 0, at which the polynomials are fitted."""
_FIT = np.linalg.inv(np.vander(2 * _NODES - 1, increasing=True))
_SHOCKS, _CHANCES = np.polynomial.hermite_e.hermegauss(15)
_NEWTON_STEPS = 6

KNOTS = (-40, -20, -10, 0, 10, 20, 35)
"""The years from retirement at which adjustments are given. They run in straight lines between these."""
FEATURES = ("constant", "future_contributions", "real_yield", "cpi_growth", "real_wage_growth", "stock_return")
ADJUSTMENTS_SHAPE = (2, len(FEATURES), len(KNOTS))


class Beliefs(NamedTuple):
    """A year in Black-Scholes, after inflation and any charge on assets. Growth is gross."""

    median_stock: Scalar
    volatility: Scalar
    bond: Scalar
    wages: Scalar


class Stage(NamedTuple):
    """The solution at one age, as values at the nodes of x."""

    log_value: Float[Array, " nodes"]
    """log φ."""
    holding: Float[Array, " nodes"]
    """The stock that would be best if there were no limit, over wealth."""


def _polynomial(coefficients: Float[Array, "powers *more"], x: Array) -> Array:
    value = jnp.zeros_like(x)
    for coefficient in coefficients[::-1]:
        value = value * (2 * x - 1) + coefficient
    return value


def _stage(beliefs: Beliefs, aversion: Scalar, most: Scalar, later: Float[Array, " nodes"], due: Scalar) -> Stage:
    """One step back. `later` is log φ a year on, and `due` is the share of H that is paid in by then."""
    dtype = later.dtype
    x = _NODES.astype(dtype)[:, None]
    excess = beliefs.median_stock * jnp.exp(beliefs.volatility * _SHOCKS.astype(dtype)) / beliefs.bond - 1
    coefficients = _FIT.astype(dtype) @ later
    power = jnp.where(jnp.abs(1 - aversion) < 1e-4, 1e-4, 1 - aversion)  # Log utility is the limit.

    def log_value(holding: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        """The log certainty equivalent a year on of one unit of wealth, over the return on bonds."""
        gain = holding[:, None] * excess
        pot_share = (x + gain + due * (1 - x)) / (1 + gain)
        outcomes = jnp.log1p(gain) + _polynomial(coefficients, pot_share)
        return jnp.log1p(jnp.expm1(power * outcomes) @ (_CHANCES / _CHANCES.sum()).astype(dtype)) / power

    def newton(holding: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        ones = jnp.ones_like(holding)
        slope, bend = jax.jvp(lambda at: jax.jvp(log_value, (at,), (ones,))[1], (holding,), (ones,))
        return holding + slope / jnp.maximum(-bend, 1e-9)

    def allowed(holding: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        return jnp.clip(holding, 0, most * x[:, 0])

    # One more step from the answer carries its derivatives, so those of the search are not needed.
    found = lax.stop_gradient(lax.fori_loop(0, _NEWTON_STEPS, lambda _, at: allowed(newton(at)), jnp.zeros_like(later)))
    best = newton(jnp.where(found >= most * x[:, 0], most * x[:, 0], found))
    return Stage(log_value=log_value(allowed(best)), holding=jnp.clip(best, -2, 5))


class Career(NamedTuple):
    """One group's solution, by working age."""

    holdings: Float[Array, "powers working"]
    """The coefficients of `Stage.holding`."""
    payments: Float[Array, " working"]
    """The value at entry of each age's contribution, in any unit."""


@pytree
class DrawdownPolicy:
    """The solution, with any `adjustments` to it that have been learned in another economy."""

    careers: tuple[Career, ...]
    retired_holding: Scalar
    annuity_rate: Scalar
    most: Scalar
    """The largest share of a pot that may be in stock."""
    contribution_rate: Scalar
    """After any charge."""
    usual_market: Market
    adjustments: tuple[Float[Array, "2 features ages"], ...] | None
    closure_year: int = dataclasses.field(metadata={"static": True})

    def pensions(self, group: int, pots: Pots) -> ByAge:
        annuity = pots.annuity(self.annuity_rate)
        if self.adjustments is not None:
            annuity = 1 + (annuity - 1) * jnp.exp(-self._adjustment(self.adjustments[group][1], pots, 1))
        return pots.value / annuity

    def risky_shares(self, group: int, pots: Pots) -> ByAge:
        career = self.careers[group]
        working = len(career.payments)
        future = jnp.pad(self._contributions_to_come(career, pots), (0, len(pots.ages) - working))
        x = jnp.where(pots.value > 0, pots.value * inverse(pots.value + future), 1)
        retired = jnp.full(len(pots.ages) - working, self.retired_holding)
        holding = jnp.concatenate([_polynomial(career.holdings, x[:working]), retired])
        if self.adjustments is not None:
            holding += self._adjustment(self.adjustments[group][0], pots, x)
        return jnp.clip(holding / x, 0, self.most)

    def _contributions_to_come(self, career: Career, pots: Pots) -> Float[Array, " working"]:
        """H, for the contributions that are paid before retirement and before the scheme closes."""
        working = len(career.payments)
        so_far = jnp.cumsum(jnp.pad(career.payments, (0, working)))
        years_left = jnp.clip(self.closure_year - 1 - pots.year, 0, working)
        later = lax.dynamic_slice_in_dim(so_far, years_left, working) - so_far[:working]
        return self.contribution_rate * pots.pay[:working] * later / career.payments

    def _adjustment(self, weights: Float[Array, "features ages"], pots: Pots, x: ByAge | int) -> ByAge:
        """A sum over `FEATURES`. Each of the market's is its distance from the usual, squashed to between -1 and 1."""
        now = pots.market
        usual = self.usual_market
        distances = (
            (now.real_yield - usual.real_yield) / 0.04,
            (now.cpi_growth - usual.cpi_growth) / 0.04,
            (now.wage_growth - now.cpi_growth - usual.wage_growth + usual.cpi_growth) / 0.04,
            (now.stock_return - usual.stock_return) / 0.3,
        )
        features = (1, 1 - x, *map(jnp.tanh, distances))
        return jnp.asarray(sum(weight * feature for weight, feature in zip(weights, features, strict=True)))


def adjustments_by_age(adjustments: Float[Array, "2 features knots"], group: Group) -> Float[Array, "2 features ages"]:
    years = group.ages - group.retirement_age
    return adjustments @ np.stack([np.interp(years, KNOTS, row) for row in np.eye(len(KNOTS))]).astype(
        adjustments.dtype
    )


class Retirement(NamedTuple):
    holding: Scalar
    """The share in stock that would be best if there were no limit."""
    annuity_rate: Scalar
    """The real rate at which the annuity that sets the pension is priced."""


def solve_retirement(beliefs: Beliefs, aversion: Scalar, most: Scalar) -> Retirement:
    """With no contributions to come, x is 1, which is the first node."""
    stage = _stage(beliefs, aversion, most, jnp.zeros(len(_NODES), most.dtype), jnp.ones_like(most))
    log_return = stage.log_value[0] + jnp.log(beliefs.bond)
    return Retirement(holding=stage.holding[0], annuity_rate=jnp.expm1(log_return * (aversion - 1) / aversion))


def solve_career(beliefs: Beliefs, aversion: Scalar, most: Scalar, pay: Float[Array, " working"]) -> Career:
    """`pay` is what one entrant is expected to earn at each working age, over the salary index."""
    payments = pay * powers(beliefs.wages / beliefs.bond, len(pay))
    to_come = jnp.cumsum(payments[::-1])[::-1]
    due = jnp.append(payments[1:] / to_come[1:], 1)

    def younger(later: Float[Array, " nodes"], share_due: Scalar) -> tuple[Array, Array]:
        stage = _stage(beliefs, aversion, most, later, share_due)
        return stage.log_value - stage.log_value[0], stage.holding

    holdings = lax.scan(younger, jnp.zeros(len(_NODES), pay.dtype), due, reverse=True)[1]
    return Career(holdings=_FIT.astype(pay.dtype) @ holdings.T, payments=payments)
