"""What every economy provides.

An economy is a Markov chain. Its state, the *factors*, moves once a year on standard normal shocks:

    factors, market = advance(last year's factors, shocks),        outlook = outlook(factors, market).

The `Market` is what happened over the year. The `Outlook` is what the fund now expects, and is all that a valuation
knows of the economy.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from cdcjax._backends.kernels import powers
from cdcjax.economies.assets import (
    STOCK,
    AssetClasses,
    asset_classes,
    check_assets,
    check_correlations,
    correlation_problems,
)
from cdcjax.errors import SettingsError
from cdcjax.own_code import as_state, built_in_parent, called, misspelt, overrides, settled, shaped, widened
from cdcjax.parameters import (
    Traceable,
    choice,
    explained,
    field_problems,
    parameters,
    rate,
    section,
    setting,
    whole,
)

Scalar = Float[Array, ""]
LONG_TERM = "The long-term rate"
QUOTED_TERM = 10
"""Where yields differ by term, the one that is quoted is for this many years."""

DYNAMICS = (
    *("start", "advance", "step", "next_year", "lognormal_return", "typical_market"),
    *("outlook", "long_term", "bond_prices"),
)
"""A subclass that replaces one of these may no longer have its parent's distribution."""
_RULES = (*DYNAMICS, "risk_prices", "shocks_per_year", "bonds_are_riskless")


class _Rates(NamedTuple):
    stock_return: Scalar
    """The stock's nominal total return over the year."""
    cpi_growth: Scalar
    """The growth of consumer prices over the year."""
    wage_growth: Scalar
    """The growth of nominal pay over the year."""
    real_yield: Scalar
    """Today's yield on index-linked bonds. If there is a yield curve, it is the ten-year yield."""


@explained
@jax.tree_util.register_pytree_node_class
class Market(_Rates):
    """One year of one scenario. Growth is over the year just ended, and the yield is today's. All are fractions.

    It is a named tuple of `stock_return`, `cpi_growth`, `wage_growth` and `real_yield`. Beside those, `asset_returns`
    has the return on each of `economy.assets`, by name. An economy of your own need not give them.

    >>> import cdcjax
    >>> market = cdcjax.Market(0.07, 0.02, 0.03, 0.01, asset_returns={"property": 0.05})
    >>> len(market), market.series["property_return"]
    (4, 0.05)
    """

    asset_returns: dict[str, Scalar]
    is_central: Any
    """Whether this is a year that earns median central estimates, and not a year of chance. None means never."""

    def __new__(cls, *rates: Any, asset_returns: Any = None, is_central: Any = None, **named: Any) -> Self:
        market = super().__new__(cls, *rates, **named)
        market.asset_returns = dict(asset_returns or {})
        market.is_central = is_central
        return market

    @classmethod
    def _make(cls, rates: Any) -> Self:  # type: ignore[override]
        return cls(*rates)

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | changes)

    @property
    def series(self) -> dict[str, Scalar]:
        """The four rates, and then each further class's return, as in `property_return`."""
        return self._asdict() | {f"{name}_return": rate for name, rate in self.asset_returns.items()}

    def tree_flatten(self) -> tuple[tuple, tuple[str, ...]]:
        """A flag of None is left out, as `jnp.array(market)` would refuse it."""
        flag = () if self.is_central is None else (self.is_central,)
        return (*self, *self.asset_returns.values(), *flag), tuple(self.asset_returns)

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], parts: Any) -> Self:
        rest = iter(parts[4:])
        return cls(*parts[:4], asset_returns={name: next(rest) for name in names}, is_central=next(rest, None))


@explained
class Outlook(NamedTuple):
    """What a fund expects of markets, which is all that a valuation knows of the economy. Returns are gross and yearly.

    With a share w in stock, a year's expected real return is

        (w × stock + (1 - w) × bond) / cpi.

    That is the level basis, on which every year is alike. `path` and `curve` hold today's departures from it, by term
    k. CPI is projected at cpi^k × path(k). With a yield curve, an index-linked bond costs (cpi / bond)^k × curve(k).

    An economy's `outlook` method returns one. Change the parent's, as here for a fund that expects less of the stock:

    >>> import cdcjax
    >>> usual = cdcjax.BlackScholes().long_term()
    >>> f"{float(usual._replace(stock=usual.stock - 0.01).stock):.3f}"
    '1.080'
    """

    stock: Scalar
    """The gross nominal return that is expected of the stock each year, such as 1.09."""
    bond: Scalar
    """The gross nominal return that is expected of index-linked bonds each year."""
    cpi: Scalar
    """The gross long-term growth of CPI each year, such as 1.02."""
    path: Float[Array, " terms"] | None = None
    """Projected CPI at terms 0, 1, ... over its long-term trend. None means 1 throughout."""
    curve: Float[Array, " terms"] | None = None
    """The price of an index-linked bond at each term, over its price on the level basis. None means no curve."""

    @property
    def term_factors(self) -> Float[Array, " terms"] | None:
        """By term, a payment's value over its value on the level basis. A real curve needs no projection of CPI."""
        return self.path if self.curve is None else self.curve

    def projected(self, by_term: Float[Array, " terms"]) -> Float[Array, " terms"]:
        """Values on the level basis, moved onto the projected path of CPI or onto the yield curve."""
        return by_term if self.term_factors is None else by_term * self.term_factors[: len(by_term)]

    def by_term(self, terms: int) -> "Outlook":
        """The same, with factors by term that are written out."""
        if self.curve is not None:
            return self._replace(curve=self.curve[:terms])
        return self._replace(path=jnp.ones(terms, self.cpi.dtype) if self.path is None else self.path[:terms])

    def price_index(self, terms: int) -> Float[Array, " terms"]:
        """The projected level of CPI at each term."""
        return self._replace(curve=None).projected(powers(self.cpi, terms))

    def coming_year(self) -> "Outlook":
        """The returns that are expected over the next year alone, at long-term CPI growth."""
        if self.curve is None:
            return self
        return self._replace(stock=self.stock / self.curve[1], bond=self.bond / self.curve[1], curve=None)

    @property
    def real_discount(self) -> Scalar:
        """The price of one unit of purchasing power a year ahead."""
        return self.cpi / self.coming_year().bond

    def spot_yields(self) -> Float[Array, " terms-1"]:
        """The curve's real yields, annual effective, at terms k = 1, 2, ..., which are P(k)^(-1 / k) - 1."""
        assert self.curve is not None
        return self.bond / self.cpi * jnp.exp(-jnp.log(self.curve[1:]) / np.arange(1, len(self.curve))) - 1

    def yields_moved(self, changes: Float[Array, " terms-1"] | Scalar) -> "Outlook":
        """The same, with these amounts added to the spot yields."""
        assert self.curve is not None
        falls = jnp.log1p(changes / (1 + self.spot_yields())) * np.arange(1, len(self.curve))
        return self._replace(curve=self.curve * jnp.exp(-jnp.pad(falls, (1, 0))))

    def real_return(self, risky_share: Float[Array, " ages"]) -> Float[Array, " ages"]:
        """One year's expected gross return on each mix of stock and bonds, over long-term CPI growth."""
        return risky_share * (self.stock / self.cpi) + (1 - risky_share) * (self.bond / self.cpi)

    def discount(self, risky_share: Float[Array, " ages"]) -> Float[Array, " ages"]:
        """One year's real discount factor for each mix."""
        return 1 / self.real_return(risky_share)


class ShockSource(Protocol):
    """Stored scenarios."""

    @property
    def scenarios(self) -> int: ...

    def shocks(self, numbers: Int[np.ndarray, " scenarios"], years: int) -> Float[np.ndarray, "years shocks scenarios"]:
        """Years 1 to `years` of these scenarios, which are numbered from 0."""


@section("economy")
@parameters
class Economy(Traceable):
    """A model of markets: how stock returns, inflation, pay and bond yields move, and what the fund expects of them.

    The settings are long-term medians, as annual effective rates, and default to the paper's Table 1. They also set the
    central estimates that valuations use. With `central_estimate="mean"` the fund expects a gross stock return of

        (1 + stock_growth) exp(stock_volatility² / 2),

    and with "median" it expects 1 + stock_growth. The long-term real yield is (1 + bond_growth) / (1 + cpi_growth) - 1.

    `assets` and `asset_correlations` add further asset classes to any economy, as docs/guides/economies.md explains.

    For an economy of your own, subclass this as a frozen dataclass with `shocks_per_year` and `advance`. Add `start` if
    it has a state, and `outlook` if the fund's expectations should follow that state. With `bond_prices` the fund uses
    your yield curve, and with `risk_prices` too its pensions have market prices. docs/guides/own-contract.md shows how.
    """

    stock_growth: float = setting(0.0773, rate(-0.1, 0.25), "Median equity return, a year", source="Table 1", main=True)
    """The median yearly total return on the stock, before inflation is taken off."""
    stock_volatility: float = setting(0.153, rate(0, 0.6), "Volatility of equities", source="3.2", main=True)
    """The standard deviation of the stock's yearly log return."""
    bond_growth: float = setting(
        0.0436, rate(-0.1, 0.25), "Return on index-linked bonds, a year", source="Table 1", main=True
    )
    """The long-term nominal return on index-linked bonds."""
    cpi_growth: float = setting(0.02, rate(-0.1, 0.25), "Inflation, a year", source="Table 1", main=True)
    """The long-term median yearly growth of consumer prices."""
    wage_growth: float = setting(0.0383, rate(-0.1, 0.25), "Pay growth, a year", source="Table 1", main=True)
    """The long-term median yearly growth of nominal pay."""
    stock_surprise: float = setting(0.0, rate(-0.1, 0.1), "Equity growth over what the fund expects", source="8")
    """How much faster the stock really grows each year than the fund expects. The fund never corrects its view, so this
    shows what a wrong assumption does."""
    central_estimate: str = setting(
        "mean", choice("mean", "median"), "Returns that valuations use", unit="option", source="4.2", static=True
    )
    """Whether the fund discounts at the mean return of its investments or at their median."""
    assets: Any = setting({}, check_assets, "Asset class", allows="A map")
    """[Asset classes](../guides/economies.md#asset-classes) beside `stock` and `bonds`, as in `{property: {margin:
    0.02, volatility: 0.12}}`. `margin` is the mean yearly return over that of the one-year bond. To state the median,
    give `median_margin` instead."""
    asset_correlations: Any = setting({}, check_correlations, "Correlations of the asset class", allows="A map")
    """The correlation of each pair of risky classes, the stock included, as in `{stock: {property: 0.5}}`."""

    _terms: int = dataclasses.field(default=0, repr=False, metadata={"static": True})
    """How many terms of a yield curve the run needs."""
    _class_loadings: Any = dataclasses.field(default=None, repr=False)
    """`AssetClasses.loadings`, which are worked out once for a run."""
    _is_priced: bool = dataclasses.field(default=False, repr=False, metadata={"static": True})
    """Whether scenarios follow the pricing measure, under which the further classes earn no margin."""

    name: ClassVar[str] = "custom"

    @property
    def shocks_per_year(self) -> int:
        """How many independent standard normal draws `advance` takes."""
        raise SettingsError(f"{type(self).__name__} needs shocks_per_year, as in shocks_per_year = 1.")

    @property
    def class_shocks(self) -> int:
        """Each further asset class takes a draw of its own, after the economy's, unless nothing is random."""
        return len(self.assets) if self.shocks_per_year else 0

    @property
    def shock_count(self) -> int:
        """How many draws a year's market takes in all."""
        return self.shocks_per_year + self.class_shocks

    @property
    def bonds_are_riskless(self) -> bool:
        """Whether CPI growth and the real yield never move, so that every bond earns `bond_growth`.

        A subclass may say so, for a quicker valuation. It is refused if trial scenarios show otherwise.
        """
        return False

    @property
    def has_curve(self) -> bool:
        """Whether bonds are priced by `bond_prices`, and not all at the one real yield."""
        return bool(overrides(self, Economy, "bond_prices"))

    @property
    def median_stock_growth(self) -> Any:
        """The stock's median return in the long term, which another setting may fix in place of `stock_growth`."""
        return self.stock_growth

    def problems(self, last_year: int | None) -> list[str]:
        """Everything that is wrong with these settings, for a run that ends in `last_year` if that is known."""
        if found := misspelt(self, _RULES):  # A missing rule would otherwise be reported in its place.
            return found + field_problems(self, "economy.")
        found = field_problems(self, "economy.")
        found += whole(0, 100)(f"{type(self).__name__}.shocks_per_year", self.shocks_per_year)
        return found or self._class_problems() or self._bond_problems()

    def _class_problems(self) -> list[str]:
        volatilities = {name: terms["volatility"] for name, terms in self.assets.items()}
        found = correlation_problems({STOCK: self.stock_volatility} | volatilities, self.asset_correlations)
        if found or not (self.class_shocks and overrides(self, built_in_parent(self), "advance")):
            return found
        if self._tried(_first_shock_is_not_the_stocks):
            found.append(
                "economy.assets are correlated with the stock through the first shock, but that is not the one which "
                f"raises the stock most in {type(self).__name__}.advance. Make shocks[0] the stock's."
            )
        return found

    def _tried(self, test: Callable[..., Bool[Array, ""]], *arguments: Any) -> bool:
        """The result of a trial of a user's economy, which is false if its settings are traced."""
        economy = self.detach()[0]
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(economy)):
            return False
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            return bool(test(economy, *arguments))

    def _bond_problems(self) -> list[str]:
        """A user's claim that bonds are riskless is tried on scenarios, half of them with trebled shocks."""
        if not (overrides(self, built_in_parent(self), "bonds_are_riskless") and self.bonds_are_riskless):
            return []
        shocks = np.random.default_rng(0).normal(size=(1000, 200, self.shock_count))
        shocks[::2] *= 3
        if not self._tried(_bonds_move, shocks):
            return []
        return [
            f"{type(self).__name__}.bonds_are_riskless is true, but its inflation or its bond yields move, or are not "
            "what the fund expects. Remove bonds_are_riskless."
        ]

    def detach(self) -> tuple[Self, ShockSource | None]:
        """This economy without any stored scenarios, and those scenarios. With none, shocks are standard normal."""
        return self, None

    def prepared(self, terms: int) -> Self:
        """This economy with whatever it works out once for a run that values payments at `terms` terms."""
        economy = dataclasses.replace(self, _terms=max(terms, 2)) if self.has_curve else self
        return dataclasses.replace(economy, _class_loadings=self.asset_classes().loadings()) if self.assets else economy

    def asset_classes(self) -> AssetClasses:
        """The stock, with its long-term margin, and then the classes of `assets`."""
        median_margin = (1 + self.median_stock_growth) / (1 + self.bond_growth) - 1
        stock = {"median_margin": median_margin, "volatility": self.stock_volatility}
        return asset_classes({STOCK: stock, **self.assets}, self.asset_correlations)

    def central_multiples(self) -> dict[str, Scalar]:
        """For each further class, its central estimate as a multiple of the one-year bond's gross return."""
        classes = self.asset_classes()
        margins = classes.margins if self.central_estimate == "mean" else classes.median_margins
        return dict(zip(classes.names[1:], 1 + margins[1:], strict=True))

    def long_term(self) -> Outlook:
        """The central estimates when every rate is at its long-term median."""
        convexity = self.stock_volatility**2 / 2 if self.central_estimate == "mean" else 0.0
        stock = (1 + self.median_stock_growth) * jnp.exp(convexity)
        return Outlook(stock=stock, bond=jnp.asarray(1 + self.bond_growth), cpi=jnp.asarray(1 + self.cpi_growth))

    def typical_market(self) -> Market:
        """A year in which everything earns its central estimate."""
        outlook = self.long_term()
        return Market(
            stock_return=outlook.stock - 1,
            cpi_growth=jnp.asarray(self.cpi_growth),
            wage_growth=jnp.asarray(self.wage_growth),
            real_yield=outlook.bond / outlook.cpi - 1,
        )

    def start(self) -> tuple[Any, Market]:
        """The economy's own state (its factors) and the market in year 0."""
        return (), self.typical_market()

    def lognormal_return(self, shock: Scalar) -> Scalar:
        """The stock's return for a standard normal shock: (1 + its median) exp(stock_volatility × shock) - 1."""
        return (1 + self.median_stock_growth) * jnp.exp(self.stock_volatility * shock) - 1

    def advance(self, factors: Any, shocks: Float[Array, " shocks"]) -> tuple[Any, Market]:
        """The economy's state and the `Market` one year on, from last year's state and this year's normal shocks.

        Every economy of your own defines it. `stock_surprise` and any further asset classes are added afterwards.
        """
        raise SettingsError(
            f"{type(self).__name__} needs advance(self, factors, shocks), which returns (factors, market)."
        )

    def step(self, factors: Any, shocks: Float[Array, " shocks"]) -> tuple[Any, Market]:
        """The state and the market one year on, with every asset class, from `shock_count` shocks."""
        own, real_discount = factors if self._keeps_discount else (factors, None)
        later, market = self._checked(self.advance, called(self.advance, own, shocks[: self.shocks_per_year]), own)
        later = widened(later, own)
        if self.assets and self.has_curve:
            real_discount = self.yield_curve(own, 2)[1]
        if self.class_shocks:
            market = _with_classes(market, self._drawn_multiples(own, shocks), real_discount)
        elif self.shocks_per_year:
            market = self._with_central_classes(market, real_discount)
        else:
            market = self.as_expected(market, real_discount)
        if self._keeps_discount:
            later = later, self._expected(later, market).real_discount
        return later, self.surprised(market)

    @property
    def _keeps_discount(self) -> bool:
        """Classes earn a margin over last year's one-year bond. With no curve, the state must then hold its price."""
        return bool(self.assets) and not self.has_curve

    def _drawn_multiples(self, factors: Any, shocks: Float[Array, " shocks"]) -> dict[str, Scalar]:
        """For each further class, its gross return as a multiple of the one-year bond's."""
        stock = shocks[0]
        if self._is_priced and self.has_curve:  # The stock's shock has been given a drift, which is its alone.
            stock += jnp.broadcast_to(jnp.asarray(self.risk_prices(factors), stock.dtype), self.shocks_per_year)[0]
        draws = [stock, *shocks[self.shocks_per_year :]]
        classes = self.asset_classes()
        medians = jnp.exp(-(classes.volatilities**2) / 2) if self._is_priced else 1 + classes.median_margins
        return {
            name: medians[row] * jnp.exp(sum(self._class_loadings[row, at] * draws[at] for at in range(row + 1)))
            for row, name in enumerate(self.assets, 1)
        }

    def _with_central_classes(self, market: Market, real_discount: Any) -> Market:
        return _with_classes(market, self.central_multiples(), real_discount) if self.assets else market

    def as_expected(self, market: Market, real_discount: Any) -> Market:
        """A year without chance, in which any class that the market lacks earns its central estimate.

        `real_discount` is that of the year before's outlook.
        """
        market = self._with_central_classes(market, real_discount)
        return market._replace(is_central=True) if self.central_estimate == "median" else market

    def surprised(self, market: Market) -> Market:
        """The market with the stock's gross return scaled, so that its median rises by `stock_surprise`."""
        surprise = (1 + market.stock_return) * (self.stock_surprise / (1 + self.median_stock_growth))
        return market._replace(stock_return=market.stock_return + surprise)

    def bond_prices(self, factors: Any, terms: Float[Array, " terms"]) -> Float[Array, " terms"]:
        """Override this for a yield curve: today's price of one unit of purchasing power at `terms` of 0, 1, 2, ..."""
        raise NotImplementedError

    def risk_prices(self, factors: Any) -> Float[Array, " shocks"]:
        """Override this too for market prices: under the pricing measure, each shock's mean is minus its risk price."""
        raise NotImplementedError

    def yield_curve(self, factors: Any, terms: int) -> Float[Array, " terms"]:
        """Today's real bond prices at the first `terms` terms, with or without a curve."""
        outlook = self.long_term()
        if not self.has_curve:
            return powers(outlook.real_discount, terms)
        years = jnp.arange(terms, dtype=outlook.cpi.dtype)
        return shaped(self.bond_prices, called(self.bond_prices, factors, years), years, "the bond prices")

    def with_curve(self, outlook: Outlook, factors: Any, terms: int) -> Outlook:
        """An outlook in which bonds cost today's prices."""
        return outlook._replace(curve=self.yield_curve(factors, terms) * powers(outlook.bond / outlook.cpi, terms))

    def outlook(self, factors: Any, market: Market) -> Outlook:
        """What the fund expects today. Override it, and return the parent's `Outlook` with some fields replaced."""
        outlook = self.long_term()
        if self.has_curve:
            return self.with_curve(outlook, factors, self._terms)
        return outlook._replace(bond=(1 + market.real_yield) * outlook.cpi)

    def first_year(self) -> tuple[Any, Market, Outlook]:
        """What the recursion calls for year 0. It checks whatever a user's `start` and `outlook` return."""
        factors, market = self._checked(self.start, called(self.start), None)
        no_shocks = jnp.zeros_like(market[0], shape=self.shock_count)
        if self._keeps_discount:
            factors = factors, jnp.ones_like(market[0])
        factors = settled(factors, lambda now: self.step(now, no_shocks)[0])
        outlook = self._expected(self._own(factors), market)
        if self._keeps_discount:
            factors = factors[0], outlook.real_discount
        return factors, self._with_central_classes(market, outlook.real_discount), outlook

    def _own(self, factors: Any) -> Any:
        """The factors as `advance` gave them."""
        return factors[0] if self._keeps_discount else factors

    def next_year(self, factors: Any, shocks: Float[Array, " shocks"]) -> tuple[Any, tuple[Market, Outlook, Array]]:
        """What the recursion calls for each later year. Shocks beyond the economy's own are passed on, for deaths."""
        factors, market = self.step(factors, shocks[: self.shock_count])
        return factors, (market, self._expected(self._own(factors), market), shocks[self.shock_count :])

    def _expected(self, factors: Any, market: Market) -> Outlook:
        """The result of `outlook`, checked and in the market's precision."""
        outlook = called(self.outlook, factors, market)
        if not isinstance(outlook, Outlook) or (self.has_curve and outlook.curve is None):
            raise SettingsError(
                f"{self.outlook.__qualname__} must return super().outlook(factors, market)._replace(...)."
            )
        rates = (
            shaped(self.outlook, rate, market.cpi_growth, name)
            for name, rate in zip(Outlook._fields, outlook[:3], strict=False)
        )
        return Outlook(*rates, outlook.path, outlook.curve)  # type: ignore[call-arg]

    def _checked(self, method: Any, result: Any, before: Any) -> tuple[Any, Market]:
        """The result of `start` or `advance`, as arrays. The factors must keep the form that they had `before`."""
        if not (isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Market)):
            raise SettingsError(
                f"{method.__qualname__} must return (factors, market), where market is a cdcjax.Market."
            )
        like = jnp.asarray(self.cpi_growth, jnp.result_type(self.cpi_growth, 0.0))
        factors = as_state(method, result[0], like)
        now, then = (
            (jax.tree.structure(part), list(map(jnp.shape, jax.tree.leaves(part)))) for part in (factors, before)
        )
        if before is not None and now != then:
            raise SettingsError(
                f"{method.__qualname__} gave factors of shapes {now[1]} from factors of shapes {then[1]}. Return them "
                "in the form that they came in. start() gives year 0's, which by default are ()."
            )
        market = result[1]
        if unknown := [name for name in market.asset_returns if name not in self.assets]:
            raise SettingsError(f"{method.__qualname__} gave a return for {unknown[0]}. Add that to economy.assets.")
        rates = {name: shaped(method, rate, like, name) for name, rate in market._asdict().items()}
        returns = {name: shaped(method, rate, like, name) for name, rate in market.asset_returns.items()}
        return factors, market._replace(**rates, asset_returns=returns)


def _with_classes(market: Market, multiples: dict[str, Scalar], real_discount: Any) -> Market:
    """The market with each class that it lacks, as a multiple of the one-year bond that cost `real_discount`."""
    bond = (1 + market.cpi_growth) / real_discount
    returns = {name: bond * multiple - 1 for name, multiple in multiples.items()}
    return market._replace(asset_returns=returns | market.asset_returns)


@jax.jit
def _first_shock_is_not_the_stocks(economy: Economy) -> Bool[Array, ""]:
    """Whether the first shock lowers the first year's stock return, or another shock moves it more."""
    economy = economy.prepared(2)
    start = economy.first_year()[0]
    returns = jax.vmap(lambda shocks: economy.step(start, shocks)[1].stock_return)
    shocks = jnp.eye(economy.shock_count) / 10
    rises = returns(shocks) - returns(-shocks)
    return rises[0] < jnp.abs(rises).max()


@jax.jit
def _bonds_move(economy: Economy, shocks: Float[Array, "scenarios years shocks"]) -> Bool[Array, ""]:
    """Whether inflation or the price of any bond ever departs from what the fund expects in year 0."""
    economy = economy.prepared(shocks.shape[1])
    start, _, first = economy.first_year()

    def one_year(factors: Any, shocks: Array) -> tuple[Any, Array]:
        factors, (market, outlook, _) = economy.next_year(factors, shocks)
        ratios = [(1 + market.cpi_growth) / first.cpi, outlook.cpi / first.cpi, outlook.bond / first.bond]
        by_term = [part for part in (outlook.path, outlook.curve) if part is not None]
        return factors, (jnp.abs(jnp.hstack([*ratios, *by_term]) - 1) > 1e-7).any()

    return jax.vmap(lambda path: jax.lax.scan(one_year, start, path)[1])(shocks).any()
