"""Schemes whose accrual follows the price of a pension."""

import jax.numpy as jnp

from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund.accrual import SURFACE_SHAPE, Accrual, Accruing, CalibratedAccrual, Contributions, DynamicAccrual
from cdcjax.fund.investment import Schedule, Strategy
from cdcjax.fund.market_prices import AtMarketPrices
from cdcjax.fund.steady_state import SteadyState
from cdcjax.membership.population import Population
from cdcjax.parameters import array, choice, comparable, number, numbers, optional, parameters, rate, setting
from cdcjax.schemes.collective import AccruingScheme


@parameters
class DynamicScheme(AccruingScheme):
    """A CDC scheme in which each contribution buys pension at its price on that year's valuation basis.

    The price depends on the member's age and on the current indexation h (paper section 2.3, equation 11), so new
    accrual leaves the fund in balance. `accrual_rate` only sets the contribution rate, to that of a flat scheme. Each
    type of member is priced on its own life table, unless `pricing="unisex"`.

    The fund's risky share follows `risky_shares`. By default those are the shares that a flat scheme with this glide
    path has in the constant economy (section 3.4.1).

    >>> import cdcjax
    >>> scheme = cdcjax.DynamicScheme(contribution_rate=0.08, cap=0.02)
    >>> result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), scenarios=100)
    """

    risky_shares: tuple[float, ...] | None = setting(
        None,
        optional(numbers(rate(0, 1), 1, 500)),
        "The fund's share in growth assets, by year",
        null="As for flat accrual",
        source="3.4.1",
    )
    """The share of the whole fund that is held in the growth mix in years 0, 1, 2 and so on. The last value then holds
    for ever. Null takes the shares that a flat scheme with this glide path has in the constant economy."""

    equivalence: str = setting(
        "member",
        choice("member", "employer"),
        "Accrual is worth the contributions",
        unit="option",
        words={"member": "For each member", "employer": "For each employer"},
        static=True,
    )
    """Whether each member's accrual is worth their own contributions, or each employer has [one rate for
    all](../guides/employers.md#accrual-rates)."""

    name = "dynamic"
    has_priced_accrual = True

    @property
    def sets_rates_by_employer(self) -> bool:
        return self.equivalence == "employer"

    @property
    def _is_unisex(self) -> bool:
        """One rate for an employer is the same for all types already, and must rest on each one's own price."""
        return self.pricing == "unisex" and not self.sets_rates_by_employer

    def _accrual(self, population: Population) -> Accrual:
        return DynamicAccrual(unisex=self._is_unisex)

    def _terms(self, steady: SteadyState, economy: Economy) -> tuple[Scalar, Contributions, Strategy]:
        population = steady.members.population
        contribution_rate, accrual_rate = self._flat_terms(steady)
        if self.risky_shares is None:
            shares = steady.risky_shares(accrual_rate)
        else:
            shares = jnp.pad(jnp.asarray(self.risky_shares), (0, population.years), "edge")[: population.years]
        strategy = Schedule(shares, steady.lifestyle.mixes)
        return contribution_rate, self._accruing(population, self._accrual(population)), strategy


@parameters
class MarketPricedScheme(DynamicScheme):
    """A dynamic scheme in which each contribution buys pension at its market value in that same fund.

    So no member gains or loses by a contribution, whatever their age and whatever the state of the fund. The yearly
    increase is found as in any other collective scheme. The prices are solved before a run, which takes a few seconds.
    An economy that has no market prices uses those of `BlackScholes`. docs/theory/market-priced.md has the method.

    >>> import cdcjax
    >>> cdcjax.MarketPricedScheme(cap=0.02).problems(cdcjax.BlackScholes())
    []
    """

    name = "market_priced"
    has_market_prices = True

    def problems(self, economy: Economy) -> list[str]:
        found = super().problems(economy)
        if "increase" in self.own_rules:
            found.append(
                "Market prices rest on the members owning all the assets, which an increase rule of your own need not "
                "give them. Subclass DynamicScheme."
            )
        return found

    def membership_problems(self, population: Population) -> list[str]:
        found = super().membership_problems(population)
        if self.commutation_factor is not None and population.cash_share is not None:
            found.append(
                f"scheme={self.name} pays cash at the market price of the pension that is given up, and a fixed factor "
                "would make its prices unfair. Leave scheme.commutation_factor null."
            )
        return found

    def _accruing(self, population: Population, rule: Accrual) -> Accruing:
        years = population.years if population.has_options else population.closure_year
        return AtMarketPrices(**vars(super()._accruing(population, rule)), table=None, priced_years=years)


@parameters
class CalibratedScheme(DynamicScheme):
    """A dynamic scheme whose prices follow a formula that is fitted to the market values of pensions.

    At real indexation h, the price of a unit of pension is in proportion to (paper equation 18)

        exp(c0 + c_x age + c_h h + c_xh age h).

    `coefficients` is (c0, c_x, c_h, c_xh), by default from the paper's Table 2. `price_surface` adds Σ
    `price_surface[i][j]` x^(i + 1) y^j to the log price. Here x = (age - 45) / 20 and y = h / 0.05, with h held within
    `surface_range`. Where yields move, `yield_slopes` adds the real yield times Σ yield_slopes[i] x^(i + 1).

    >>> import cdcjax
    >>> scheme = cdcjax.CalibratedScheme(coefficients=(-1.952, 0.06808, 26.06, -0.1597))
    >>> result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), scenarios=100)
    """

    coefficients: tuple[float, float, float, float] = setting(
        (-1.952, 0.06808, 26.06, -0.1597),
        array((4,), number(-1000, 1000)),
        "Coefficients of the fitted price",
        source="Table 2",
    )
    """The four coefficients of the log price of a pension, which is c0 + c_x age + c_h h + c_xh age h."""
    price_surface: tuple[tuple[float, ...], ...] | None = setting(
        None, optional(array(SURFACE_SHAPE, number(-1000, 1000)))
    )
    """Coefficients of higher powers of age and h in the log price, which [fitting fair
    prices](../guides/design.md#fair-prices) writes. Null is none."""
    surface_range: tuple[float, float] = setting((-0.1, 0.1), array((2,), rate(-0.5, 1)), unit="")
    """The lowest and highest h for which `price_surface` was fitted, as fractions. Outside them, its terms use the
    nearer one."""
    yield_slopes: tuple[float, ...] | None = setting(
        None, optional(array(SURFACE_SHAPE[:1], number(-1e4, 1e4))), "How the fitted price moves with the yield"
    )
    """[How the log price moves with the real yield](../guides/curves.md#market-prices), as coefficients of the first
    four powers of scaled age. Null is no movement."""

    name = "calibrated"

    def problems(self, economy: Economy) -> list[str]:
        found = super().problems(economy)
        if comparable(self, "surface_range") and self.surface_range[0] > self.surface_range[1]:
            found.append("scheme.surface_range is the lowest h and then the highest. Swap them.")
        return found

    def _accrual(self, population: Population) -> Accrual:
        ages = max(population.groups, key=lambda group: group.working_years).working_ages()
        surface = None if self.price_surface is None else jnp.asarray(self.price_surface)
        return CalibratedAccrual(
            coefficients=jnp.asarray(self.coefficients),
            surface=surface,
            per_yield=None if self.yield_slopes is None else jnp.asarray(self.yield_slopes),
            fitted_range=jnp.asarray(self.surface_range),
            ages=ages,
            unisex=self._is_unisex,
        )
