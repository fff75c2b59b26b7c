"""The two portfolios between which a glide path moves: the growth mix and the matching mix.

A scheme's risky share buys the first, and the second holds the rest. By default they are the stock and the bonds. Each
is rebalanced yearly, so its return and its mean are the weighted sums of its classes'. `bonds` are always those that
match the pensions.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from cdcjax.economies.assets import BONDS, STOCK
from cdcjax.economies.base import Economy, Market, Outlook, Scalar
from cdcjax.parameters import pytree

Weights = dict[str, Any]
"""The share of some assets in each class, by its name."""
Holding = Array | Weights
"""How some assets are invested: a share in the growth mix, or the classes that a user's rule chose."""
WEIGHTS_TOLERANCE = 1e-6
"""How far from 1 the sum of a portfolio's weights may be."""


def weighted(weights: Weights, by_class: Mapping[str, Any]) -> Array:
    """The weighted sum of the classes' returns, or of anything else that adds up as they do."""
    return jnp.asarray(sum(weight * by_class[name] for name, weight in weights.items()))


def risky_share_of(holding: Holding) -> Array:
    """The share in the growth mix or, where a rule chose the classes, in all but the bonds."""
    return 1 - holding[BONDS] if isinstance(holding, dict) else holding


@pytree
class StockAndBonds:
    """The paper's two portfolios, for which nothing need be worked out."""

    @property
    def weights(self) -> tuple[Weights, Weights]:
        """Those of the growth mix and of the matching mix."""
        return {STOCK: 1}, {BONDS: 1}

    def expected(self, outlook: Outlook) -> Outlook:
        """The outlook with the growth mix as its `stock`, and the matching mix as its `bond`. It prices no bonds."""
        return outlook

    def by_class(self, share: Array) -> Weights:
        """What is held in each class, with this share in the growth mix."""
        growth, matching = self.weights
        return {name: share * growth.get(name, 0) + (1 - share) * matching.get(name, 0) for name in growth | matching}

    def earned(self, holding: Holding, market: Market, bonds: Array) -> Array:
        """One plus the year's return on a holding, whose bonds earned the gross return `bonds`."""
        returns = {STOCK: market.stock_return, **market.asset_returns}
        gross = {name: 1 + rate for name, rate in returns.items()} | {BONDS: bonds}
        if isinstance(holding, dict):
            return weighted(holding, gross)
        growth, matching = self._earned_by_each(gross, market)
        return holding * growth + (1 - holding) * matching

    def _earned_by_each(self, gross: Mapping[str, Array], market: Market) -> tuple[Array, Array]:
        return gross[STOCK], gross[BONDS]


class Mix(NamedTuple):
    """One portfolio, whose weights w add to 1.

    With median estimates it is expected to earn its mean times exp(-w'Σw / 2). That is more than the weighted sum of
    its classes' medians, by what diversification gains.
    """

    weights: Weights
    central: Weights
    """The weights on its classes' central estimates that give its own. With mean estimates they are w."""
    on_bonds: Scalar
    """What all but its stock is expected to earn, as a multiple of the bonds' gross return."""

    def expected(self, outlook: Outlook) -> Scalar:
        return self.central.get(STOCK, 0) * outlook.stock + self.on_bonds * outlook.bond

    def earned(self, gross: Mapping[str, Array], market: Market) -> Array:
        """In a year in which everything earns its central estimate, so does the mix."""
        earned = weighted(self.weights, gross)
        if market.is_central is None:
            return earned
        return jnp.where(market.is_central, weighted(self.central, gross), earned)


def mix(given: Mapping[str, Any], economy: Economy) -> Mix:
    """From checked weights. They are divided by their sum, so a rise in one has the derivative of a switch into it."""
    whole = sum(given.values())
    weights = {name: jnp.asarray(weight / whole) for name, weight in given.items()}
    central = weights
    if economy.central_estimate == "median":
        classes = economy.asset_classes()
        risky = jnp.asarray([weights.get(name, 0.0) for name in classes.names])
        variances = dict(zip(classes.names, classes.volatilities**2, strict=True))
        variance = (jnp.outer(risky, risky) * classes.covariance).sum()
        central = {name: part * jnp.exp((variances.get(name, 0) - variance) / 2) for name, part in weights.items()}
    return Mix(weights, central, on_bonds=weighted(central, economy.central_multiples() | {STOCK: 0, BONDS: 1}))


@pytree
class Mixes(StockAndBonds):
    """A scheme's own two portfolios."""

    growth: Mix
    matching: Mix

    @property
    def weights(self) -> tuple[Weights, Weights]:
        return self.growth.weights, self.matching.weights

    def expected(self, outlook: Outlook) -> Outlook:
        return outlook._replace(stock=self.growth.expected(outlook), bond=self.matching.expected(outlook))

    def _earned_by_each(self, gross: Mapping[str, Array], market: Market) -> tuple[Array, Array]:
        return self.growth.earned(gross, market), self.matching.earned(gross, market)
