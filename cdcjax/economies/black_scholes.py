"""The economies in which CPI, pay and bonds grow at constant rates: with a random stock, and with no risk at all."""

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

    >>> import cdcjax
    >>> economy = cdcjax.BlackScholes(stock_growth=0.06, stock_volatility=0.2)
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


@parameters
class ConstantEconomy(Economy):
    """An economy with no risk, in which everything earns its central estimate every year (paper section 4.1).

    One scenario describes it fully. The stock's gross return is its mean in `BlackScholes`,

        (1 + stock_growth) exp(stock_volatility² / 2),

    so set the volatility to zero, or `central_estimate` to "median", for a stock that earns `stock_growth`.

    >>> import cdcjax
    >>> f"{float(cdcjax.ConstantEconomy().typical_market().stock_return):.2%}"
    '9.00%'
    >>> f"{float(cdcjax.ConstantEconomy(stock_volatility=0.0).typical_market().stock_return):.2%}"
    '7.73%'
    """

    name = "constant"

    @property
    def shocks_per_year(self) -> int:
        return 0

    @property
    def bonds_are_riskless(self) -> bool:
        return not overrides(self, ConstantEconomy, *DYNAMICS)

    def advance(self, factors: Any, shocks: Float[Array, " 0"]) -> tuple[Any, Market]:
        return factors, self.typical_market()
