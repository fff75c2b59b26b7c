"""An economy under the pricing measure, in which every asset is expected to earn the short rate."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.economies.assets import BONDS, STOCK
from cdcjax.economies.base import Economy, Market, Outlook, Scalar
from cdcjax.own_code import called, shaped
from cdcjax.parameters import pytree

_NO_RISK = 1e-6
_TYPICAL_BOND = 20
"""The term of the bond that stands for a fund's whole portfolio of them."""


@pytree
class RiskNeutral:
    """An economy with a yield curve, under the pricing measure.

    By Girsanov's theorem its shocks become z - θ, for standard normal draws z and the prices of risk θ. Any asset's
    real price, discounted along the path's short rates, is then a martingale. The fund's own beliefs stay as they were.
    """

    economy: Economy

    def first_year(self) -> tuple[Any, Market, Outlook]:
        return self.economy.first_year()

    def next_year(self, factors: Any, shocks: Float[Array, " shocks"]) -> tuple[Any, tuple[Market, Outlook, Array]]:
        return self.economy.next_year(factors, self.moved(factors, shocks))

    def moved(self, factors: Any, shocks: Float[Array, " shocks"]) -> Float[Array, " shocks"]:
        """The economy's shocks, from standard normal draws. Any that follow are the members', and earn no reward."""
        economy = self.economy
        own = shocks[: economy.shocks_per_year]
        prices = shaped(economy.risk_prices, called(economy.risk_prices, factors), own, "the prices of risk")
        return shocks - jnp.pad(prices, (0, len(shocks) - len(own)))

    def deflated_returns(
        self, factors: Any, shocks: Float[Array, " shocks"], terms: np.ndarray
    ) -> Float[Array, " assets"]:
        """A year's gross return on the stock, on any further classes and on bonds of these terms, over that on cash."""
        later, market = self.economy.step(factors, self.moved(factors, shocks[: self.economy.shock_count]))
        before, after = (self.economy.yield_curve(state, int(terms.max()) + 1) for state in (factors, later))
        classes = [
            (1 + rate) / (1 + market.cpi_growth) for rate in (market.stock_return, *market.asset_returns.values())
        ]
        bonds = [after[term - 1] / before[term] for term in terms]
        return jnp.stack([*classes, *bonds]) * before[1]


def risk_neutral(economy: Economy) -> Economy | RiskNeutral:
    """The economy of pricing paths.

    In Black-Scholes it is enough that the stock's mean return becomes the bond's, so its median gross return becomes
    (1 + bond_growth) exp(-stock_volatility² / 2). That is given as a surprise, which the fund does not learn of. In
    any economy, the further asset classes lose their margins.
    """
    economy = dataclasses.replace(economy, _is_priced=bool(economy.assets))
    if economy.has_curve:
        return RiskNeutral(dataclasses.replace(economy, stock_surprise=0 * economy.stock_surprise))
    growth = (1 + economy.bond_growth) * jnp.exp(-(economy.stock_volatility**2) / 2) - 1
    return dataclasses.replace(economy, stock_surprise=growth - economy.stock_growth)  # type: ignore[arg-type]


def market_weights(economy: Economy, shocks: Float[Array, "years shocks"]) -> Float[Array, " years+1"]:
    """The weights that turn a real-world scenario into a risk-neutral one, up to each year from 0.

    For shocks z and the prices of risk θ, each year multiplies the weight by exp(-θ·z - θ·θ / 2). Deaths earn no
    reward, so the members' shocks do not count.
    """

    def one_year(factors: Any, shocks: Array) -> tuple[Any, Array]:
        prices = _prices_of_risk(economy, factors, shocks)
        return economy.step(factors, shocks)[0], -(prices * (shocks + prices / 2)).sum()

    logs = jax.lax.scan(one_year, economy.first_year()[0], shocks[:, : economy.shock_count])[1]
    return jnp.exp(jnp.cumsum(jnp.pad(logs, (1, 0))))


def has_market_weights(economy: Economy) -> bool:
    """Whether `market_weights` are finite, for settings that are not traced."""
    economy = economy.prepared(2)
    return bool(jnp.isfinite(_prices_of_risk(economy, economy.first_year()[0], jnp.zeros(economy.shock_count))).all())


def _prices_of_risk(economy: Economy, factors: Any, shocks: Array) -> Float[Array, " shocks"]:
    """The drifts whose removal leaves the economy as `risk_neutral` has it. They are NaN if there are none."""
    if economy.has_curve:
        own = shocks[: economy.shocks_per_year]
        given = shaped(economy.risk_prices, called(economy.risk_prices, factors), own, "the prices of risk")
        prices = list(jnp.where(economy.stock_surprise == 0, given, jnp.nan))
    else:
        premium = jnp.log((1 + economy.stock_growth + economy.stock_surprise) / (1 + economy.bond_growth))
        prices = [premium / economy.stock_volatility + economy.stock_volatility / 2]
    return jnp.stack(prices + _class_prices(economy, prices[0])).astype(shocks.dtype)


def _class_prices(economy: Economy, stock_price: Scalar) -> list[Scalar]:
    """The price of risk of each further class's own draw, which pays for what the earlier draws leave of its margin.

    It is NaN for a class that has some margin left and no risk of its own, which would be an arbitrage.
    """
    if not economy.assets:
        return []
    classes = economy.asset_classes()
    moves = classes.loadings()
    prices = [stock_price]
    for row in range(1, len(classes.names)):
        left = jnp.log1p(classes.margins[row]) - sum(moves[row, at] * price for at, price in enumerate(prices))
        is_risky = moves[row, row] > _NO_RISK
        riskless = jnp.where(jnp.abs(left) < _NO_RISK, 0, jnp.nan)
        prices.append(jnp.where(is_risky, left / jnp.where(is_risky, moves[row, row], 1), riskless))
    return prices[1:]


def loadings(economy: Economy, shocks: int) -> dict[str, Float[Array, " shocks"]]:
    """For each asset class, how each of this many shocks moves the log of its real return in year 0.

    They only guide variance reduction, so need not be exact.
    """
    no_shocks = jnp.zeros(shocks, jnp.result_type(economy.cpi_growth))
    factors = economy.first_year()[0]

    def log_returns(draws: Array) -> Array:
        return jnp.log(RiskNeutral(economy).deflated_returns(factors, draws, np.array([_TYPICAL_BOND])))

    if economy.has_curve:
        rows = jax.jacfwd(log_returns)(no_shocks)
    else:
        risky = economy.asset_classes().loadings()
        rows = jnp.pad(risky, [(0, 1), (0, shocks - len(risky))]).astype(no_shocks.dtype)
    return dict(zip((STOCK, *economy.assets, BONDS), rows, strict=True))
