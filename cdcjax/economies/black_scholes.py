"""The economy in which only the stock is random."""

from typing import Any

from jaxtyping import Array, Float

from cdcjax.economies.base import DYNAMICS, Economy, Market
from cdcjax.own_code import overrides
from cdcjax.parameters import parameters


@parameters
class BlackScholes(Economy):
    """An economy in which only the stock is random, and CPI, pay and bonds grow at constant rates (paper section 4.2).

    The stock follows geometric Brownian motion. For a standard normal shock, a year's gross return is

        (1 + stock_growth) exp(stock_volatility × shock).

    >>> economy = BlackScholes(stock_growth=0.06, stock_volatility=0.2)
    >>> f"{float(economy.lognormal_return(-1.0)):.1%}"
    '-13.2%'
    """

    name = "black_scholes"

    @property
    def shocks_per_year(self) -> int:
        return 1

    @property
    def bonds_are_riskless(self) -> bool:
        return not overrides(self, BlackScholes, *DYNAMICS)

    def advance(self, factors: Any, shocks: Float[Array, " 1"]) -> tuple[Any, Market]:
        return factors, self.typical_market()._replace(stock_return=self.lognormal_return(shocks[0]))


def is_black_scholes(economy: Economy) -> bool:
    """Whether an economy is this one, with nothing replaced that could change its distribution."""
    return isinstance(economy, BlackScholes) and not overrides(economy, BlackScholes, *DYNAMICS)
