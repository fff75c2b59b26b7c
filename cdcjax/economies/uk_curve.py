"""The UK generator with a real yield curve that allows no arbitrage.

Everything here is real, that is, after CPI. The log of the short rate in year t is c + shift(t) + x, where c is the
long-term rate and x' = ρ x + σ u for a standard normal shock u. Under the pricing measure u has mean λ. A bond costs
its discounted expected price a year on, which gives, with B(k) = 1 + ρ + ... + ρ^(k - 1),

    log P(k) = -B(k) x - Σ over j < k of (c + shift(t + j) + λ σ B(j) - σ² B(j)² / 2).

The shifts are zero, unless they make year 0's prices equal those of a curve that the user gives. This is the Vasicek
model in yearly steps, with Hull and White's shifts.

The stock earns a margin m over the log short rate r that was known at the start of the year. For its volatility v and
a standard normal shock e, its gross return is

    exp(r) (1 + m) exp(v e - v² / 2).
"""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import older, powers
from cdcjax.economies.base import QUOTED_TERM, Market, Scalar
from cdcjax.economies.spot_curve import SpotCurve
from cdcjax.economies.uk_var import MOST_PERSISTENCE, UKVar, persistence
from cdcjax.parameters import (
    Fallback,
    array,
    comparable,
    flag,
    number,
    optional,
    optional_files,
    optional_map,
    optional_text,
    parameters,
    rate,
    setting,
    whole,
    with_default,
)

HORIZON = 1000
"""More years than the longest run and its longest bond together."""
LEVEL_TERM = 30
"""By default, λ makes the yield at this term equal the short rate when that is at its centre."""

CPI_TERM = 20
"""A CPI curve's spot rate at this term, which is near the mean term of a scheme's pensions, is long-term inflation."""

FILE_SETTINGS = ("curve", "curve_date", "rpi_gap", "curve_sheet", "curve_columns", "where", "curve_in_percent")
"""The settings that only say what to read. The compiled program depends on none of them."""

Factors = tuple[Scalar, ...]
"""Those of `UKVar`, with the ten-year log yield's distance from its centre third, and then the year."""


class Curve(NamedTuple):
    """What is worked out once about bond prices. Arrays are by term, or by year, from 0."""

    log_prices: Float[Array, " horizon"]
    """When x and the shifts are zero."""
    slopes: Float[Array, " horizon"]
    """How far each log price falls for each unit of the third factor."""
    risk_price: Scalar
    """λ."""
    shifts: Float[Array, " horizon"] | None
    """The total of the shifts before each year, if a curve is given."""


def _gaps(key: str, value: Any) -> Iterator[str]:
    """The years of a map may be fractions. The curve's reader checks them."""
    for gap in value.values() if isinstance(value, Mapping) else [value]:
        yield from rate(-0.02, 0.03, optional=not isinstance(value, Mapping))(key, gap)


def _a_date(key: str, value: Any) -> Iterator[str]:
    yield from () if hasattr(value, "isoformat") else optional_text(key, value)


def _rows(shape: tuple[int, ...], each: Any) -> Any:
    """The equations of inflation and of wages. A third, as `uk_var` has, is let through so that its fit can be kept."""

    def check(key: str, value: Any) -> Iterator[str]:
        has_three = np.iterable(value) and not isinstance(value, str) and len(list(value)) == 3
        return array((3 if has_three else 2, *shape), each)(key, value)

    check.about = array((2, *shape), each).about  # type: ignore[attr-defined]
    return check


@parameters
class UKCurve(UKVar):
    """An economy with a moving real yield curve that allows no arbitrage, so that pensions have market prices.

    CPI and wages follow the equations of `UKVar`. Their third factor is the ten-year real yield's distance from its
    centre, which here follows only itself. The stock is expected to earn `growth_margin` over the short rate, and
    valuations discount on the curve plus that margin. Rates are annual effective fractions. docs/guides/curves.md has
    the formulas.

    `curve` names a file of today's spot yields, which year 0 then prices exactly. If it has inflation, that sets
    `cpi_growth` unless you give one.

    >>> import cdcjax
    >>> economy = cdcjax.UKCurve(start_real_yield=0.01, growth_margin=0.03)
    >>> result = cdcjax.simulate(cdcjax.DynamicScheme(), economy, scenarios=100)
    """

    cpi_growth: float = with_default(UKVar, "cpi_growth", Fallback(UKVar.cpi_growth), source="Table 1")
    """The long-term median yearly growth of consumer prices. Null is the 20-year rate of the curve's inflation, or
    0.02 if there is none."""
    transition: Any = setting(UKVar.transition[:2], _rows((3,), number(-1000, 1000)), source="UK data")
    """The first two rows of `uk_var`'s matrix, which carry inflation and real wage growth from one year to the next."""
    volatilities: Any = setting(UKVar.volatilities[:2], _rows((), number(0, 1.5)), source="UK data")
    """The standard deviations of the yearly shocks to the factors for inflation and real pay growth."""
    yield_persistence: float = setting(
        0.9227, number(0, MOST_PERSISTENCE), "Share of a move in yields that lasts a year", source="UK data"
    )
    """ρ, how slowly the ten-year real yield returns to its long-term level. This share of the gap is left a year
    later."""
    yield_volatility: float = setting(0.00757, rate(0, 0.03), "Volatility of the ten-year real yield", source="UK data")
    """The standard deviation of the yearly shock to the ten-year real yield."""
    yield_risk_price: float | None = setting(
        None, number(-1, 1, optional=True), "Reward for bearing the risk of yields", null="No premium at 30 years"
    )
    """λ, which sets the premium that long bonds earn. It is the mean of the yield's shock under the pricing measure.
    Null makes the 30-year yield equal the short rate, when that is at its long-term level."""
    growth_margin: float | None = setting(
        None,
        rate(-0.05, 0.15, optional=True),
        "Expected return of equities over bonds, a year",
        null="From the long-term views",
        main=True,
    )
    """m, how much more the stock is expected to earn each year than bonds: the ratio of their gross returns, less 1.
    Null takes it from `stock_growth`, `stock_volatility` and `bond_growth`."""
    curve: Any = setting(
        None,
        optional_files,
        "Today's yield curve",
        unit="file",
        allows="A file, or a list",
        null="The model's own",
        static=True,
    )
    """A [file of today's spot curve](inputs.md#yield-curves). Giving one selects this economy."""
    curve_date: Any = setting(None, _a_date, "Date of the yield curve", allows="A date", static=True)
    """The date of the curve. It chooses among the rows of a file that has several dates, and `rpi_gap` counts from it.
    Null is `members.date`."""
    rpi_gap: Any = setting(
        None,
        _gaps,
        "RPI growth over CPI, a year",
        unit="rate",
        allows="-0.02 to 0.03, or by years ahead",
        static=True,
    )
    """How much faster RPI grows than CPI, for a curve that follows RPI. A number lasts until RPI's reform in
    February 2030. `{0: 0.009, 3.5: 0}` ends the gap after 3.5 years, and `{0: 0.009}` never does."""
    curve_sheet: Any = setting(None, optional_text, static=True)
    """The sheet of the curve's workbook. Null finds the spot curve."""
    curve_columns: Any = setting(None, optional_map, static=True)
    """The file's headings for our names, as in `{real_yield: Linkers}`."""
    where: Any = setting(None, optional_map, "Rows kept from the economy's file", null="All", static=True)
    """Reads only those rows of the curve's file that have these values, as in `{basis: central}`."""
    curve_in_percent: bool | None = setting(None, optional(flag), "The yield curve is in per cent", static=True)
    """Whether the file's rates are in per cent. Null reads that from the file, and refuses if it cannot tell."""
    elapsed_years: int = setting(
        0, whole(0, 1000), "Years of the economy's file that have passed", unit="years", static=True
    )
    """How many years after the curve's date the run starts. A restart sets it."""
    _given: Float[Array, "curves years"] | None = dataclasses.field(default=None, repr=False)
    """By years from the curve's date: the log growth of a bond, and then that of CPI if it was given."""
    _curve: Curve | None = dataclasses.field(default=None, repr=False)

    name = "uk_curve"

    def with_spot_curve(self, spot: SpotCurve) -> Self:
        """This economy with the curve that was read from its file, whose inflation is the default `cpi_growth`."""
        years = self.elapsed_years + HORIZON
        given = np.stack(
            [spot.log_growth(rates, years) for rates in (spot.real_yields, spot.cpi_growth) if rates is not None]
        )
        economy = dataclasses.replace(self, curve_date=spot.date, _given=given)  # type: ignore[arg-type]
        if isinstance(self.cpi_growth, Fallback) and (inflation := economy.curve_inflation) is not None:
            return dataclasses.replace(economy, cpi_growth=Fallback(inflation))
        return economy

    @property
    def curve_inflation(self) -> float | None:
        """The yearly growth of CPI over the next `CPI_TERM` years on the user's own CPI curve, if there is one."""
        prices = self.given_price_index(CPI_TERM + 1)
        return None if prices is None else round(float(prices[-1] ** (1 / CPI_TERM) - 1), 12)

    def given_price_index(self, terms: int) -> Float[np.ndarray, " terms"] | None:
        """The level of CPI by term on the user's own CPI curve, if there is one."""
        if self._given is None or len(self._given) < 2 or self.elapsed_years:
            return None
        return np.exp(self._given[1, :terms])

    def detach(self) -> tuple[Self, None]:
        return dataclasses.replace(self, **dict.fromkeys(FILE_SETTINGS)), None  # type: ignore[arg-type]

    def without_curve(self) -> Self:
        """This economy on the model's own curve."""
        return dataclasses.replace(self.detach()[0], elapsed_years=0, _given=None)

    def problems(self, last_year: int | None) -> list[str]:
        found = super().problems(last_year)
        if self.curve is None and self._given is None:
            given = [key for key in FILE_SETTINGS if getattr(self, key) is not None]
            given += ["elapsed_years"] * bool(self.elapsed_years and self.name == UKCurve.name)
            found += [f"economy.{key} is about a curve's file. Give economy.curve, or leave it out." for key in given]
        elif self.start_real_yield is not None and not self.elapsed_years:
            found.append("economy.curve and economy.start_real_yield both give today's yields. Keep one.")
        return found

    def unread_equation(self) -> list[str]:
        """The settings that hold a third factor's equation, as `uk_var`'s do, which is not this economy's own."""
        own: dict[str, Any] = {"transition": (0, 0, self.yield_persistence), "volatilities": self.yield_volatility}
        return [
            key
            for key, third in own.items()
            if comparable(self, key) and len(getattr(self, key)) == 3 and not np.allclose(getattr(self, key)[2], third)
        ]

    def autoregression(self) -> tuple[Float[Array, "3 3"], Float[Array, " 3"]]:
        transition = jnp.vstack([jnp.asarray(self.transition[:2]), jnp.asarray([0, 0, self.yield_persistence])])
        return transition, jnp.asarray([*self.volatilities[:2], self.yield_volatility])

    def _persistence(self) -> float:
        """The yield follows only itself, so it is the other two factors that must revert."""
        return persistence(np.asarray(self.transition, float)[:2, :2])

    @property
    def median_stock_growth(self) -> Any:
        if self.growth_margin is None:
            return self.stock_growth
        return (1 + self.bond_growth) * (1 + self.growth_margin) * jnp.exp(-(self.stock_volatility**2) / 2) - 1

    def _slopes(self, terms: int) -> Float[Array, " terms"]:
        """B(k), scaled so that the ten-year log yield moves one for one with the third factor."""
        sums = older(jnp.cumsum(powers(jnp.asarray(self.yield_persistence), max(terms, QUOTED_TERM + 1))))
        return sums[:terms] * QUOTED_TERM / sums[QUOTED_TERM]

    def levelling_price(self, term: int) -> Scalar:
        """The λ at which the yield at this term equals the short rate, when that is at its centre.

        The premium then cancels the convexity, so λ = σ Σ B(j)² / (2 Σ B(j)), over j under the term.
        """
        slopes = self._slopes(term)
        return self.yield_volatility * (slopes**2).sum() / (2 * slopes.sum())

    def prepared(self, terms: int) -> Self:
        """This economy with the parts of log P(k) that are the same in every scenario."""
        slopes = self._slopes(self.elapsed_years + HORIZON)
        spreads = self.yield_volatility * slopes  # σ B(k)
        risk_price = self.levelling_price(LEVEL_TERM) if self.yield_risk_price is None else self.yield_risk_price
        centre = jnp.log((1 + self.bond_growth) / (1 + self.cpi_growth))
        log_prices = -older(jnp.cumsum(centre + risk_price * spreads - spreads**2 / 2))
        curve = Curve(
            log_prices=log_prices[:HORIZON],
            slopes=slopes[:HORIZON],
            risk_price=jnp.asarray(risk_price),
            shifts=None if self._given is None else (self._given[0] + log_prices)[self.elapsed_years :],
        )
        return dataclasses.replace(super().prepared(terms), _curve=curve)

    def _log_prices(self, factors: Factors, count: int) -> Float[Array, " count"]:
        """Today's log P(k), for k from 0."""
        curve = self._curve
        assert curve is not None, "Call prepared() first."
        log_prices = curve.log_prices[:count] - curve.slopes[:count] * factors[2]
        if curve.shifts is None:
            return log_prices
        shifts = jax.lax.dynamic_slice_in_dim(curve.shifts, factors[3].astype(jnp.int32), count)
        return log_prices - (shifts - shifts[0])

    def bond_prices(self, factors: Factors, terms: Float[Array, " terms"]) -> Float[Array, " terms"]:
        return jnp.exp(self._log_prices(factors, len(terms)))

    def risk_prices(self, factors: Factors) -> Float[Array, " 4"]:
        """Only the stock's shock and the yield's are rewarded, so the prices are a mix of those two directions.

        The mix has a component of log(1 + m) / v along the stock's, and of -λ along the yield's.
        """
        assert self._curve is not None
        stock = np.arange(4) == 0
        rates = self.process.directions[2]
        mean_return = (1 + self.median_stock_growth) * jnp.exp(self.stock_volatility**2 / 2)
        stock_price = jnp.log(mean_return / (1 + self.bond_growth)) / self.stock_volatility
        rates_price = -self._curve.risk_price
        correlation = rates[0]
        mix = stock * (stock_price - correlation * rates_price) + rates * (rates_price - correlation * stock_price)
        return mix / (1 - correlation**2)

    def start(self) -> tuple[Factors, Market]:
        (inflation, wages, _), market = super().start()
        zero = jnp.zeros_like(inflation)
        distance = zero if self.start_real_yield is None else self._yield_factors(self.start_real_yield, zero)[2]
        factors = inflation, wages, distance, zero
        return factors, self._with_yield(market, factors)

    def advance(self, factors: Factors, shocks: Float[Array, " 4"]) -> tuple[Factors, Market]:
        moved, market = super().advance(factors[:3], shocks)
        moved = (*moved, factors[3] + 1)
        cash = jnp.exp(-self._log_prices(factors, 2)[1]) * (1 + market.cpi_growth)
        stock_return = (1 + market.stock_return) * cash / (1 + self.bond_growth) - 1
        return moved, self._with_yield(market._replace(stock_return=stock_return), moved)

    def _quoted_log_yield(self, factors: Factors) -> Scalar:
        return -self._log_prices(factors, QUOTED_TERM + 1)[-1] / QUOTED_TERM

    def _yield_factors(self, real_yield: Any, year: Scalar) -> Factors:
        """Factors whose curve has this ten-year yield in this year. Inflation and wages are at their centre."""
        zero = jnp.zeros_like(year)
        return zero, zero, jnp.log1p(real_yield) - self._quoted_log_yield((zero, zero, zero, year)), year

    def _with_yield(self, market: Market, factors: Factors) -> Market:
        return market._replace(real_yield=jnp.expm1(self._quoted_log_yield(factors)))
