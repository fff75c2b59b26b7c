"""A scenario generator for the UK: inflation, real wage growth and the index-linked yield follow an autoregression.

With I for a year's log CPI growth, W for its log wage growth and y for the real yield, the three factors are

    f = (log(I + μ), W - I, y),

where μ is 0.01, as in the paper's appendix B. Their distance z = f - c from a centre c follows

    z(t + 1) = A z(t) + L e(t + 1),

where A is the transition matrix and e is four independent standard normal shocks. The first shock drives the stock,
which follows geometric Brownian motion. L gives the factors their volatilities, and their correlations with each other
and with the stock. The centre is set so that the long-term medians of CPI, wages and the yield are the user's views.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from cdcjax._backends.kernels import compound
from cdcjax.economies.assets import cholesky
from cdcjax.economies.base import LONG_TERM, Economy, Market, Outlook, Scalar
from cdcjax.parameters import array, choice, comparable, number, parameters, rate, setting

INFLATION_SHIFT = 0.01
"""μ of the paper's appendix B. Log CPI growth never falls to -μ."""

FACTORS = ("inflation", "real_wage_growth", "real_yield")
MOST_PERSISTENCE = 0.999

Triple = tuple[float, float, float]
_LOWEST_CPI_GROWTH = -0.0099
_DOUBLINGS = 18
"""Over 2^18 years, even the most persistent disturbance that is allowed fades to nothing."""


def factors_of(cpi_growth: ArrayLike, wage_growth: ArrayLike, real_yield: ArrayLike) -> Float[Array, "*years 3"]:
    """log(I + μ) for log CPI growth I, log wage growth less I, and the yield."""
    inflation = jnp.log1p(cpi_growth)
    return jnp.stack([jnp.log(inflation + INFLATION_SHIFT), jnp.log1p(wage_growth) - inflation, real_yield], axis=-1)


def rates_of(factors: Float[Array, "3 *more"]) -> tuple[Array, Array, Array]:
    """CPI growth, wage growth and the real yield. It is the inverse of `factors_of`."""
    inflation = jnp.exp(factors[0]) - INFLATION_SHIFT
    return jnp.expm1(inflation), jnp.expm1(factors[1] + inflation), factors[2]


class Process(NamedTuple):
    """The arrays c, A and L of the autoregression, which are worked out once for a run."""

    centre: Float[Array, " 3"]
    transition: Float[Array, "3 3"]
    loadings: Float[Array, "3 4"]
    """The stock's shock comes first."""
    directions: Float[Array, "3 4"]
    """The loadings for each unit of a factor's volatility."""
    forecast: Float[Array, "terms 3"]
    """The first row of A^k, for k = 1, 2, ...: how today's z moves the inflation factor k years ahead."""


@parameters
class UKVar(Economy):
    """An economy like the paper's, in which the stock, inflation, pay and the real yield all vary (section 5.1).

    Three factors follow a first-order vector autoregression: each year, their distance from their long-term values is
    multiplied by `transition`, and correlated normal shocks are added. For log CPI growth I, the factors are log(I +
    0.01) (appendix B), log wage growth less I, and the real yield. The stock follows geometric Brownian motion.

    Bonds of every term are priced at the one yield, as in the paper, so they gain from convexity whenever it moves.
    `UKCurve` has no such gain, and takes this economy's place as the default for a membership file or a preset.

    `transition`, `volatilities` and `correlations` default to a fit to UK data for 1985-2023, whose sources
    docs/guides/economies.md credits. The long-term medians are views, and are not fitted.

    >>> import cdcjax
    >>> economy = cdcjax.UKVar(start_cpi_growth=0.06)
    >>> result = cdcjax.simulate(cdcjax.FlatScheme(), economy, scenarios=100)
    """

    transition: tuple[Triple, Triple, Triple] = setting(
        ((0.902866, 8.289089, -6.443005), (-0.010232, 0.449862, 0.320063), (0.006508, 0.197921, 0.792185)),
        array((3, 3), number(-1000, 1000)),
        source="UK data",
    )
    """The matrix that carries one year's three factors to the next. The factors stand for (1) inflation, (2) real pay
    growth and (3) the real yield. The default is [a fit to UK data](../guides/economies.md#the-shipped-fit)."""
    volatilities: Triple = setting((0.3202631, 0.0146596, 0.0069109), array((3,), number(0, 1.5)), source="UK data")
    """The standard deviations of the yearly shocks to the factors for inflation, real pay growth and the real yield."""
    correlations: Triple = setting((-0.410922, 0.268855, -0.190749), array((3,), number(-1, 1)), source="UK data")
    """The correlations between the shocks to inflation and real pay growth, inflation and the real yield, and real pay
    growth and the real yield."""
    stock_correlations: Triple = setting((0.0, 0.0, 0.0), array((3,), number(-1, 1)))
    """The correlations of the stock's shock with those to inflation, real pay growth and the real yield."""
    start_cpi_growth: float | None = setting(
        None, rate(_LOWEST_CPI_GROWTH, 0.25, optional=True), "Inflation at the start", null=LONG_TERM
    )
    """CPI growth in year 0. Null is the long-term value."""
    start_wage_growth: float | None = setting(
        None, rate(-0.1, 0.25, optional=True), "Pay growth at the start", null=LONG_TERM
    )
    """Pay growth in year 0. Null starts real pay growth at its long-term value."""
    start_real_yield: float | None = setting(
        None, rate(-0.1, 0.2, optional=True), "Real yield at the start", null=LONG_TERM
    )
    """The yield on index-linked bonds in year 0. Null is the long-term value."""
    cpi_projection: str = setting(
        "conditional",
        choice("conditional", "long_term"),
        "How valuations project inflation",
        unit="option",
        source="5.1",
        static=True,
    )
    """How valuations project CPI: at its median given where inflation stands today (`conditional`), or always at
    `cpi_growth` (`long_term`)."""
    _process: Process | None = dataclasses.field(default=None, repr=False)

    name = "uk_var"

    @property
    def shocks_per_year(self) -> int:
        return 4

    def problems(self, last_year: int | None) -> list[str]:
        found = super().problems(last_year)
        if comparable(self, "cpi_growth") and self.cpi_growth < _LOWEST_CPI_GROWTH:
            found.append(f"economy.cpi_growth={self.cpi_growth:g} is too low for uk_var. Give more than -0.0099.")
        if comparable(self, "transition") and (largest := self._persistence()) > MOST_PERSISTENCE:
            found.append(
                f"economy.transition has an eigenvalue of size {largest:.4f}, so it does not revert to long-term "
                f"medians. Give a matrix whose eigenvalues are at most {MOST_PERSISTENCE}."
            )
        if comparable(self, "volatilities") and max(self.volatilities[1:]) > 0.1:
            found.append("After the first, economy.volatilities are rates, and one is over 0.1. Write 0.015 for 1.5%.")
        if comparable(self, "correlations", "stock_correlations"):
            matrix = np.eye(4)
            matrix[np.triu_indices(4, 1)] = [*self.stock_correlations, *self.correlations]
            if np.linalg.eigvalsh(matrix, "U")[0] < 1e-6:
                found.append(
                    "economy.correlations and economy.stock_correlations cannot all hold at once: their matrix is "
                    "not positive definite. Move them towards zero."
                )
        return found

    def _persistence(self) -> float:
        """That of the factors which `transition` must bring back to their centre."""
        return persistence(self.transition)

    def autoregression(self) -> tuple[Float[Array, "3 3"], Float[Array, " 3"]]:
        """The three factors' transition matrix and volatilities."""
        return jnp.asarray(self.transition), jnp.asarray(self.volatilities)

    def prepared(self, terms: int) -> Self:
        """This economy with its `Process`.

        For the factors' correlation matrix R and their correlations s with the stock, L is their volatilities times
        (s, C), where C Cᵀ = R - s sᵀ.
        """
        transition, volatilities = self.autoregression()
        stock = jnp.asarray(self.stock_correlations)
        upper = jnp.zeros_like(transition).at[np.triu_indices(3, 1)].set(jnp.asarray(self.correlations))
        own = cholesky(jnp.eye(3, dtype=upper.dtype) + upper + upper.T - jnp.outer(stock, stock))
        directions = jnp.column_stack([stock, own])
        loadings = volatilities[:, None] * directions
        centre = factors_of(self.cpi_growth, self.wage_growth, self.typical_market().real_yield)
        skew = wage_skew(centre[0], stationary_covariance(transition, loadings @ loadings.T))
        forecast = jax.lax.scan(lambda row, _: (row @ transition, row), transition[0], length=terms)[1]
        process = Process(
            centre=centre.at[1].add(-skew),
            transition=transition,
            loadings=loadings,
            directions=directions,
            forecast=forecast,
        )
        return dataclasses.replace(super().prepared(terms), _process=process)

    @property
    def process(self) -> Process:
        assert self._process is not None, "Call prepared() first."
        return self._process

    def start(self) -> tuple[tuple[Scalar, ...], Market]:
        given = self.start_cpi_growth, self.start_wage_growth, self.start_real_yield
        cpi, wages, real_yield = (
            usual if value is None else value for value, usual in zip(given, rates_of(self.process.centre), strict=True)
        )
        # Unless it is given, it is real wage growth that starts at its long-term value.
        distance = factors_of(cpi, wages, real_yield) - self.process.centre
        factors = distance[0], distance[1] * (self.start_wage_growth is not None), distance[2]
        return factors, self._market(factors, self.typical_market().stock_return)

    def advance(self, factors: tuple[Scalar, ...], shocks: Float[Array, " 4"]) -> tuple[tuple[Scalar, ...], Market]:
        """The factors are held as distances from the centre, and as scalars, which vectorise over scenarios."""
        weights = jnp.hstack([self.process.transition, self.process.loadings])
        values = (*factors, *shocks)
        moved = tuple(
            jnp.asarray(sum(weight * value for weight, value in zip(row, values, strict=True))) for row in weights
        )
        return moved, self._market(moved, self.lognormal_return(shocks[0]))

    def _market(self, factors: tuple[Scalar, ...], stock_return: Scalar) -> Market:
        levels: Array = [centre + factor for centre, factor in zip(self.process.centre, factors, strict=True)]  # type: ignore[assignment]
        cpi, wages, real_yield = rates_of(levels)
        return Market(stock_return=stock_return, cpi_growth=cpi, wage_growth=wages, real_yield=real_yield)

    def outlook(self, factors: tuple[Scalar, ...], market: Market) -> Outlook:
        """Today's central estimates, with CPI projected at each year's median growth given today's factors.

        Growth rises with the inflation factor, so its median in k years is its value at that factor's conditional mean.
        With d(k) for the first entry of A^k z, log growth is then over its long-term median by exp(c₁) (exp(d(k)) - 1).
        """
        outlook = super().outlook(factors, market)
        if self.cpi_projection == "long_term":
            return outlook
        distance = sum(column * factor for column, factor in zip(self.process.forecast.T, factors[:3], strict=True))
        excess = jnp.exp(self.process.centre[0]) * (jnp.exp(distance) - 1)
        return outlook._replace(path=compound(jnp.exp(excess)))


def persistence(transition: ArrayLike | tuple) -> float:
    """The size of the largest eigenvalue: the share of the slowest disturbance that is left after a year."""
    return float(np.abs(np.linalg.eigvals(np.asarray(transition, float))).max())


def stationary_covariance(transition: Float[Array, "3 3"], noise: Float[Array, "3 3"]) -> Float[Array, "3 3"]:
    """The solution of covariance = transition covariance transitionᵀ + noise."""

    def doubled(_: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        """From the noise of the last n years, and the transition over n years, to the same for 2n."""
        covariance, power = so_far
        return covariance + power @ covariance @ power.T, power @ power

    return jax.lax.fori_loop(0, _DOUBLINGS, doubled, (noise, transition))[0]


def wage_skew(inflation_centre: Scalar, covariance: Float[Array, "3 3"]) -> Scalar:
    """How far the long-term median of log wage growth lies over the sum of its two parts' medians.

    Inflation is skewed, so the gap is about 0.2 of a point. Without it, wages would miss their view. Given the
    inflation factor, log wage growth is normal. So its distribution function is a mean of normal ones, which is taken
    on a grid, and the median is where that reaches a half. The root is found in JAX, so that it has a derivative.
    """
    normal = jnp.linspace(-6, 6, 601, dtype=covariance.dtype)
    weights = jax.nn.softmax(-(normal**2) / 2)
    spread = jnp.sqrt(covariance[0, 0] + 1e-20)
    slope = covariance[0, 1] / spread
    given_inflation = jnp.exp(inflation_centre) * jnp.expm1(spread * normal) + slope * normal
    remaining = jnp.sqrt(jnp.maximum(covariance[1, 1] - slope**2, 1e-12))

    def over_half(level: Scalar) -> Scalar:
        return weights @ (jax.scipy.special.ndtr((level - given_inflation) / remaining) - 0.5)

    def bisect(function: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        def halve(step: Array, level: Scalar) -> Scalar:
            return level - jnp.sign(function(level)) * 0.5 ** step.astype(level.dtype)

        return jax.lax.fori_loop(1, 60, halve, start)

    return jax.lax.custom_root(over_half, jnp.zeros_like(spread), bisect, lambda line, y: y / line(jnp.ones_like(y)))
