"""The central projection: the one future that today's valuation expects."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.economies.base import QUOTED_TERM, Economy, Market, Outlook, Scalar
from cdcjax.parameters import pytree

_TERMS = 600
"""The terms of a curve that are needed to roll it through the longest run."""


@pytree
class AsForeseen:
    """Everything earns what today's market leads the fund to expect, and CPI follows its projection.

    A single yield holds. A curve's forward rates come true, so that next year's price of a bond with k years to run is
    today's P(k + 1) / P(1). The projected path of CPI moves on in the same way, and pay keeps its real growth.

    It stands in for an economy in the recursion. Its state is the outlook, and it takes no shocks of its own.
    """

    economy: Economy

    def first_year(self) -> tuple[Any, Market, Outlook]:
        factors, market, outlook = self.economy.first_year()
        if outlook.curve is not None:
            outlook = self.economy.with_curve(outlook, factors, _TERMS)
        return outlook, market, outlook

    def next_year(self, outlook: Outlook, shocks: Float[Array, " shocks"]) -> tuple[Any, tuple[Market, Outlook, Array]]:
        excess = 1.0 if outlook.path is None else outlook.path[1]
        later = outlook._replace(path=_a_year_on(outlook.path), curve=_a_year_on(outlook.curve))
        cpi_growth = outlook.cpi * excess - 1
        market = Market(
            stock_return=expected_stock_return(outlook, cpi_growth),
            cpi_growth=cpi_growth,
            wage_growth=jnp.asarray((1 + self.economy.wage_growth) * excess - 1),
            real_yield=quoted_yield(later),
        )
        return later, (self.economy.as_expected(market, outlook.real_discount), later, shocks)


@pytree
class OnTrend(AsForeseen):
    """The same, but CPI keeps to its long-term growth, so that today's real yield is what bonds earn over it."""

    def first_year(self) -> tuple[Any, Market, Outlook]:
        _, market, outlook = super().first_year()
        outlook = outlook._replace(path=None)
        return outlook, market, outlook


def expected_stock_return(outlook: Outlook, cpi_growth: Scalar) -> Scalar:
    """Over the year after an outlook. With a curve it is the real return that is expected, whatever CPI does."""
    if outlook.curve is None:
        return outlook.stock - 1
    return outlook.coming_year().stock / outlook.cpi * (1 + cpi_growth) - 1


def quoted_yield(outlook: Outlook) -> Scalar:
    """The one real yield, or a curve's at ten years."""
    if outlook.curve is None:
        return outlook.bond / outlook.cpi - 1
    return outlook.by_term(QUOTED_TERM + 1).spot_yields()[-1]


def _a_year_on(by_term: Float[Array, " terms"] | None) -> Float[Array, " terms"] | None:
    """Factors by term as they will be seen next year. The longest term is repeated."""
    return None if by_term is None else jnp.pad(by_term[1:], (0, 1), "edge") / by_term[1]
