"""Today's valuation: the increase that the assets pay for, and the payments behind it.

One small compiled program runs the first half of the fund's year 0. It gives the award, and the fund's own payment
profiles and discounting. The rest is NumPy, on arrays by group g, by today's age x and by term k. A unit of yearly
pension, as it was read, has this share of the assets:

    value(g, x) = Σ over k ≥ 0 of payments(g, x, k) × growth(k) × discount(g, x, k).
"""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax._backends.batches import run_once
from cdcjax._backends.kernels import powers
from cdcjax.analysis.setup import Setup, as_floats
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.errors import NumericalError
from cdcjax.fund.benefits import Benefits, ByTerm, CohortProfile, Profile
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Award, opening_conditions
from cdcjax.fund.mixes import StockAndBonds
from cdcjax.fund.mortality import Ageing
from cdcjax.fund.valuation import Discounting
from cdcjax.membership.population import Population
from cdcjax.membership.workforce import running_product

ByAge = Float[np.ndarray, "groups ages"]
ByAgeAndTerm = Float[np.ndarray, "groups ages terms"]
"""Every group has as many ages as there are terms, and pays nothing after its last."""
Pensions = Float[np.ndarray, "statuses groups ages"]
"""The total of the yearly pensions that have been earned."""
_Units = list[tuple[tuple[Profile, ...], Benefits]]
"""For each group: its payment profiles, and the benefits that go with a pension of 1 at every age."""

_RATES_TRIED = -0.5, 1.0


class Changes(NamedTuple):
    """Departures from the valuation's assumptions."""

    mixes: Any = (1.0, 1.0)
    """Factors on the expected gross returns of the growth mix and of the matching mix."""
    returns: Any = 0.0
    """A rise in both of those returns."""
    cpi: Any = 0.0
    """A rise in inflation, with nominal returns held."""
    yields: Any = 0.0
    """A rise in a curve's real spot yields, at every term or by term from 1."""


class Opening(NamedTuple):
    """The fund half way through year 0."""

    award: Award
    assets: Scalar
    rates: dict[str, Scalar]
    """The market, and the returns that are expected over the coming year after any charge on assets."""
    curve: dict[str, Any]
    """Any yield curve."""
    margins: dict[str, Scalar]
    """The central estimates of the stock's return and of each mix's, over the bonds'."""
    class_margins: Float[Array, " further"]
    """The mean margins of any further asset classes."""
    covariance: Float[Array, "classes classes"]
    """Of the log returns of the stock and those classes."""
    prices: ByTerm
    """Projected CPI."""
    bond_prices: ByTerm
    """The market price of one unit of purchasing power at each term."""
    discounting: list[Discounting]
    """For each group, of a payment that only follows CPI."""
    units: _Units
    own_units: dict[str, _Units]
    """The same with no partners: under `pensions` for the pension alone, and by name with one other benefit."""

    @property
    def one_offs(self) -> Float[np.ndarray, " 3"]:
        """The factors for a cut or a bonus in years 0, 1 and 2."""
        return np.append(self.award.adjustment, self.award.planned or (1, 1))

    def declared(self) -> dict[str, Any]:
        """What the valuation declares. `increase` is h with long-term inflation, and `one_off` is every instalment."""
        factor = self.award.indexation_factor
        return {
            "indexation": factor - 1,
            "bonus": self.award.adjustment,
            "increase": factor * (1 + self.rates["long_term_cpi_growth"]) - 1,
            "one_off": self.one_offs.prod() - 1,
        }


def opening(fund: Fund, economy: Economy, changes: Changes) -> Opening:
    """Value the fund. Other numbers in the fund, and any changes, use the same compiled program."""
    changes = changes._replace(yields=np.broadcast_to(changes.yields, fund.population.terms - 1))
    found = run_once(_opening, as_floats((fund, economy, changes), "float64"))
    if not (found.award.converged and np.isfinite([found.assets, *found.one_offs]).all()):
        raise NumericalError(
            "No increase was found that balances the fund, so no results are given. Check members.assets against the "
            "file's pensions, and any rule of your own. Or try solver=bisection."
        )
    return found


def _opening(parts: tuple[Fund, Economy, Changes]) -> Opening:
    fund, economy, changes = parts
    conditions = opening_conditions(fund, economy)[1]
    outlook = conditions.outlook
    bond_prices = outlook.projected(powers(outlook.cpi / outlook.bond, fund.population.terms))
    curve = {}
    if outlook.curve is not None:
        curve = {"spot_yield": outlook.spot_yields()}
        outlook = outlook.yields_moved(changes.yields)
    classes = economy.asset_classes()
    mixes = fund.strategy.mixes.expected(outlook)
    returns = {"stock": outlook.stock, "growth_mix": mixes.stock, "matching_mix": mixes.bond}
    margins = {name: expected / outlook.bond - 1 for name, expected in returns.items()}
    # The mixes take the place of the stock and the bonds, so that each change is to a whole mix's return.
    fund = dataclasses.replace(fund, strategy=dataclasses.replace(fund.strategy, mixes=StockAndBonds()))
    outlook = outlook._replace(
        stock=changes.mixes[0] * mixes.stock + changes.returns,
        bond=changes.mixes[1] * mixes.bond + changes.returns,
        cpi=outlook.cpi + changes.cpi,
    )
    market = conditions.market._replace(cpi_growth=conditions.market.cpi_growth + changes.cpi)
    conditions = fund.charges.net(conditions._replace(market=market, outlook=outlook))
    valued = fund.opening(conditions)
    coming = conditions.outlook.coming_year()

    def units(tables: Iterable[Any]) -> _Units:
        return [(table.profiles, table.as_in_a_file(jnp.ones_like(table.alive))) for table in tables]

    def single(others: dict[str, Any]) -> Ageing:
        return dataclasses.replace(fund.members, dependant_share=jnp.zeros(()), other_benefits=others)

    parts_paid = {name: {name: benefit} for name, benefit in fund.members.other_benefits.items()}
    if parts_paid or fund.population.cash_share is not None:
        parts_paid["pensions"] = {}
    return Opening(
        award=valued.award,
        assets=valued.assets,
        rates={
            "expected_stock_return": coming.stock - 1,
            "expected_bond_return": coming.bond - 1,
            "real_yield": market.real_yield,
            "cpi_growth": market.cpi_growth,
            "long_term_cpi_growth": outlook.cpi - 1,
        },
        curve=curve,
        margins=margins,
        class_margins=classes.margins[1:],
        covariance=classes.covariance,
        prices=outlook.price_index(fund.population.terms),
        bond_prices=bond_prices,
        discounting=[valued.basis.discounting(group, jnp.ones(())) for group in range(len(valued.basis.tables))],
        units=units(valued.basis.tables),
        own_units={name: units(single(others).tables(0)) for name, others in parts_paid.items()},
    )


class Position(NamedTuple):
    """Today's valuation, taken apart by age and by term. Money is in today's prices."""

    today: Opening
    payments: ByAgeAndTerm
    """All that a unit of pension is expected to pay before any increase, with partners' pensions and other benefits."""
    own_payments: dict[str, ByAgeAndTerm]
    """If there is cash or any other benefit: by name, the parts of that which are due to the member's own pension."""
    growth: Float[np.ndarray, " terms"]
    """What a unit of pension has become at each term: θ (1 + h)^k, after any planned cuts."""
    discounts: ByAgeAndTerm
    """The value today of a payment, at expected returns over CPI."""
    prices: Float[np.ndarray, " terms"]
    """Projected CPI, which is on the user's own CPI curve if there is one."""

    def values(self, growth: Any = None) -> ByAge:
        """The value of a unit of pension with this year's payment, if it grows as declared or else by `growth`."""
        return (self.payments * self.discounts) @ (self.growth if growth is None else growth)


def position(setup: Setup, fund: Fund, economy: Economy) -> Position:
    """Value the fund on its own assumptions."""
    today = opening(fund, economy, Changes())
    size = fund.population.terms
    term = np.arange(size)
    own = {name: _payments(units, size) for name, units in today.own_units.items()}
    given = setup.economy.given_price_index(size) if isinstance(setup.economy, UKCurve) else None
    return Position(
        today=today,
        payments=_payments(today.units, size),
        own_payments={name: paid - own["pensions"] * (name != "pensions") for name, paid in own.items()},
        growth=today.one_offs.cumprod()[term.clip(max=2)] * np.asarray(today.award.indexation_factor) ** term,
        discounts=np.array([_discounts(discounting, size) for discounting in today.discounting]),
        prices=np.asarray(today.prices) if given is None else given,
    )


def _payments(units: _Units, size: int) -> ByAgeAndTerm:
    """Benefits that are held at age x pay, at term k, what their profile gives for the age x + k."""
    by_age_paid = np.zeros((len(units), 2 * size, size))
    for paid, (profiles, benefits) in zip(by_age_paid, units, strict=True):
        for profile, held in zip(profiles, benefits, strict=True):
            curve = profile.by_cohort.T if isinstance(profile, CohortProfile) else profile.due[:, None]
            paid[len(held) - len(curve) : len(held), : len(held)] += curve * held
    age, term = np.indices((size, size))
    return by_age_paid[:, age + term, age]


def _discounts(discounting: Any, size: int) -> Float[np.ndarray, "ages terms"]:
    """One group's `Discounting`, written out. Its arrays hold their last values past their ends."""
    returns = discounting.returns if discounting.by_age is None else running_product(1 / discounting.by_age)
    by_term, returns = (np.ones(1) if part is None else part for part in (discounting.by_term, returns))
    age, term = np.indices((size, size))
    return by_term.take(term, mode="clip") * returns.take(age, mode="clip") / returns.take(age + term, mode="clip")


def cash_flows(found: Position, pensions: Pensions, fund: Fund, this_year: dict[str, Any]) -> xr.Dataset:
    """The expected payments of the pensions earned so far, and the duration and the single rate that go with them.

    They are given by status, and by the name of each cash flow beside the fund's flows of `this_year`. The valuation
    reserves for no gain or loss on a fixed commutation factor, so values take cash at the pension that it replaces.
    """
    at_value, paid = expected_benefits(found, fund)
    assets = float(found.today.assets)
    held = pensions.sum(axis=0)
    total = np.einsum("gx,gxk->k", held, found.payments) * found.growth
    years = np.arange(np.flatnonzero(total > 1e-12 * assets).max(initial=0) + 1)
    prices = found.prices[years]

    def by_year(unit: ByAgeAndTerm) -> Float[np.ndarray, " years"]:
        return np.einsum("gx,gxk->k", held, unit)[years]

    real = np.einsum("sgx,gxk->sk", pensions, sum(paid.values()))[:, years].clip(0)
    values = {name: by_year(unit * found.discounts) for name, unit in at_value.items()}
    names = [*paid, *(name for name, amount in this_year.items() if amount and name not in paid)]
    flows = {name: by_year(unit).clip(0) * prices for name, unit in paid.items()}
    variables = {
        "real_cash_flow": (("status", "year"), real),
        "cash_flow": (("status", "year"), real * prices),
        "flow_by_year": (("flow", "year"), [flows.get(name, np.nan * prices) for name in names]),
        "flow_value": ("flow", [np.sum(values.get(name, np.nan)) for name in names]),
        "flow_this_year": ("flow", [this_year[name] for name in names]),
        "duration": years @ sum(values.values()) / assets if assets else np.nan,
        "discount_rate": single_rates(sum(map(by_year, at_value.values())) * prices, assets),
    }
    cash = {"retirement_cash": ("year", flows["cash"])} if "cash" in flows else {}
    return xr.Dataset(variables | cash, {"year": years, "flow": names})


def expected_benefits(found: Position, fund: Fund) -> tuple[dict[str, ByAgeAndTerm], dict[str, ByAgeAndTerm]]:
    """What a unit of pension pays under each name, with its increases: first with cash at its value, and then as paid.

    A member who retires after year 0 gives up `members.cash_share` of their own pension.
    """
    others = {name: unit * found.growth for name, unit in found.own_payments.items() if name != "pensions"}
    benefits = {"pensions": found.payments * found.growth - sum(others.values()), **others}
    if fund.population.cash_share is None:
        return benefits, benefits
    years = _years_retired(fund.population)
    share = np.asarray(fund.population.cash_share) * (years[..., :1] < 0)
    forgone = _forgone(found, years)
    benefits = {name: unit - share * forgone[name] for name, unit in benefits.items()}
    given_up = share * forgone["pensions"] * (years == 0)
    at_value, paid = (benefits | {"cash": given_up * factor[..., None]} for factor in cash_factors(found, fund))
    return at_value, paid


def cash_factors(found: Position, fund: Fund) -> tuple[ByAge, ByAge]:
    """What a unit of yearly pension that is given up on retiring is worth then, and the cash that the fund pays for it.

    They are by today's age, on today's basis, and differ only if the scheme has a fixed factor.
    """
    years = _years_retired(fund.population)
    forgone = _forgone(found, years)
    worth = (sum(forgone.values()) * found.discounts).sum(axis=2)
    first_payment = (forgone["pensions"] * found.discounts * (years == 0)).sum(axis=2)
    at_value = worth / np.where(first_payment > 0, first_payment, np.inf)
    cash: Any = fund.options["cash"]
    return at_value, at_value if cash.fixed_factor is None else np.full_like(at_value, cash.fixed_factor)


def _years_retired(population: Population) -> Int[np.ndarray, "groups ages terms"]:
    """At each term, the years since retirement, or since today for a pension that has started."""
    age, term = np.indices((population.terms, population.terms))
    return np.array([term - np.maximum(group.working_years - age, 0) for group in population.groups])


def _forgone(found: Position, years_retired: np.ndarray) -> dict[str, ByAgeAndTerm]:
    """What goes with a unit of pension that is given up: all its own payments, and other benefits of later years."""
    first_year = {name: 0 if name == "pensions" else 1 for name in found.own_payments}
    return {
        name: found.own_payments[name] * found.growth * (years_retired >= first) for name, first in first_year.items()
    }


def single_rates(cash_flows: Float[np.ndarray, "years *cases"], values: Any) -> Float[np.ndarray, "*cases"]:
    """Find the one rate at which each case's payments have its value, or NaN if none is due after year 0."""
    from scipy.optimize.elementwise import find_root

    payments = cash_flows.reshape(len(cash_flows), -1)
    wanted = np.ravel(values)

    def excess(rate: np.ndarray, case: np.ndarray) -> np.ndarray:
        return np.polynomial.polynomial.polyval(1 / (1 + rate), payments[:, case], tensor=False) - wanted[case]

    rates = find_root(excess, _RATES_TRIED, args=(np.arange(len(wanted)),)).x
    return np.where((wanted > 0) & payments[1:].any(axis=0), rates, np.nan).reshape(np.shape(values))
