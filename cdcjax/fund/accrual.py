"""How much pension a year's contributions buy."""

import dataclasses
import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends import kernels
from cdcjax._backends.kernels import total
from cdcjax.economies.base import Market, Scalar
from cdcjax.fund.contract import Conditions, Position
from cdcjax.fund.ledger import ByWorkingAge, Ledger, projected
from cdcjax.fund.reviews import EveryYear
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Population, Year, in_year
from cdcjax.parameters import pytree

SURFACE_SHAPE = (4, 4)


class FundState(NamedTuple):
    """What a rule of your own sees of one scenario, after the year's valuation. Rates are fractions."""

    year: Year
    indexation: Scalar
    """h, the real rate of increase (paper equation 3)."""
    bonus: Scalar
    """θ, the one-off factor: under 1 for a cut."""
    assets: Scalar
    """Nominal, as `liabilities` is: before the year's cash flows for accrual, and otherwise after them."""
    liabilities: Scalar
    contribution_rate: Scalar
    """After any charge."""
    market: Market
    state: Any = ()
    """The rule's own, as `next_state` left it a year ago."""


class Receipt(NamedTuple):
    """What became of a year's contributions. Tuples have an entry for each group."""

    pay: Scalar
    """The pay on which they were made, in money of the day."""
    accrual_rates: ByWorkingAge = ()
    """The pension that they earned per unit of salary, by age."""
    held: Any = ()
    """What `Contributions` holds until next year. `Terms` and `CashFlows` describe the other fields."""
    conversion_rates: tuple[Scalar, ...] = ()
    into_pots: Scalar | float = 0.0
    from_pots: Scalar | float = 0.0


class Accrual(Protocol):
    """A rule for how much pension a year of membership earns."""

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        """The yearly pension earned per unit of salary at each working age."""


class Contributions:
    """How members' money becomes pension: at once in `Accruing`, or at retirement in `Converting`."""

    def start(self, conditions: Conditions) -> Any:
        """What it holds from year to year, such as pots, as that stands before year 0's contributions."""
        return ()

    def grown(self, held: Any, conditions: Conditions) -> Any:
        """The same a year on, with that year's returns on any pots."""
        return held

    def credit(
        self,
        ledger: Ledger,
        held: Any,
        payrolls: ByWorkingAge,
        basis: Basis,
        fund: FundState,
        conditions: Conditions,
    ) -> tuple[Ledger, Receipt]:
        """Take the year's contributions, and add to the ledger the pension that they buy."""
        raise NotImplementedError

    def with_savings(self, position: Position, held: Any) -> Position:
        """The shared fund's position with any pots added to it."""
        return position


@pytree
class Accruing(Contributions):
    """Each year's contribution earns pension at once, until the fund closes."""

    population: Population
    rule: Accrual
    review: EveryYear

    def start(self, conditions: Conditions) -> Any:
        """It holds any accrual rates from one review to the next."""
        return self.review.start(self.population)

    def credit(
        self,
        ledger: Ledger,
        held: Any,
        payrolls: ByWorkingAge,
        basis: Basis,
        fund: FundState,
        conditions: Conditions,
    ) -> tuple[Ledger, Receipt]:
        is_open = jnp.asarray(fund.year < self.population.closure_year)
        # The branches skip the two costly steps once the fund has closed.
        no_rates = jax.tree.map(jnp.zeros_like, payrolls)
        fresh = functools.partial(self.rule.rates, basis, fund, payrolls)
        rates, held = jax.lax.cond(
            is_open, lambda: self.review.offered(fresh, held, payrolls, fund.year), lambda: (no_rates, held)
        )
        benefits = tuple(
            lives.bought(rate * pay) for lives, rate, pay in zip(basis.lives, rates, payrolls, strict=True)
        )
        payments = jax.lax.cond(
            is_open, lambda: projected(benefits, basis.lives), lambda: jnp.zeros_like(ledger.payments)
        )
        own = tuple(rate * group.own_pay(fund.year) for rate, group in zip(rates, self.population.groups, strict=True))
        # So far, pay has been in units of the salary index.
        benefits, own, payments = jax.tree.map(lambda amount: amount * conditions.salary, (benefits, own, payments))
        pay = is_open * conditions.salary * total(map(jnp.sum, payrolls))
        return ledger.credited(benefits, own, payments), Receipt(pay=pay, accrual_rates=rates, held=held)


@pytree
class FixedAccrual:
    """Rates set in advance: flat (paper equation 7) or by age (section 4.2.1)."""

    by_age: ByWorkingAge

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        return self.by_age


@pytree
class OnPlainPay:
    """A rule whose accrual does not follow an employer's contribution rate, for pay that is weighted by that rate."""

    rule: Accrual
    weights: tuple[Float[Array, "closure+1 working"], ...]

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        weights = [in_year(table, fund.year) for table in self.weights]
        plain = tuple(map(jnp.divide, payrolls, weights))
        return tuple(map(jnp.divide, self.rule.rates(basis, fund, plain), weights))


def unisex(prices: ByWorkingAge, weights: ByWorkingAge) -> ByWorkingAge:
    """The mean price over the groups at each age, so that equation 13 still holds."""
    if len(prices) == 1:
        return prices
    # An age with no buyers has the mix of all ages. A group that is already paid has one working age, which is its own.
    has_careers = any(len(part) > 1 for part in weights)
    is_empty = total(weights) == 0
    weights = tuple(
        jnp.where(is_empty[: len(part)], (part.sum() + 1e-12) * (len(part) > 1 or not has_careers), part)
        for part in weights
    )
    mean = total(map(jnp.multiply, prices, weights)) / total(weights)
    return tuple(mean[: len(price)] for price in prices)


@pytree
class DynamicAccrual:
    """Each contribution buys pension at its price on the valuation basis (paper equations 11 and 12)."""

    unisex: bool = dataclasses.field(metadata={"static": True})

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        prices = basis.prices(1 + fund.indexation)
        charged = unisex(prices, payrolls) if self.unisex else prices
        return tuple(1 / price * fund.contribution_rate for price in charged)


def surface_age(ages: Float[Array, " working"]) -> Float[Array, " working"]:
    """Age on the scale of a fitted price surface, which runs from about -1 to 1."""
    return (ages - 45) / 20


def surface_rate(indexation: Scalar) -> Scalar:
    """h on the same scale."""
    return indexation / 0.05


@pytree
class CalibratedAccrual:
    """Prices from the regression of paper equation 18, scaled so that equation 13 holds (section 4.3.1).

    With `unisex` one scale serves every type, and otherwise each pays for its own accrual.
    """

    coefficients: Float[Array, " 4"]
    surface: Float[Array, "4 4"] | None
    per_yield: Float[Array, " 4"] | None
    """The log price's slope in the real yield is Σ per_yield[i] x^(i + 1), where x is `surface_age`."""
    fitted_range: Float[Array, " 2"]
    """The surface sees h held within these, since a polynomial is wild outside the range that it was fitted on."""
    ages: Float[Array, " working"]
    unisex: bool = dataclasses.field(metadata={"static": True})

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        # The scaling cancels the terms without age. Leaving them out, and centring age, keeps exp from overflowing.
        _, per_age, _, interaction = self.coefficients
        curves = [self.ages - self.ages.mean()]
        weights = [per_age + interaction * fund.indexation]
        for power, row in enumerate([] if self.surface is None else self.surface, 1):
            curves.append(surface_age(self.ages) ** power)
            weights.append(kernels.polynomial(row, surface_rate(fund.indexation.clip(*self.fitted_range))))
        for power, slope in enumerate([] if self.per_yield is None else self.per_yield, 1):
            curves.append(surface_age(self.ages) ** power)
            weights.append(slope * fund.market.real_yield)
        bought = jnp.exp(-total(map(jnp.multiply, curves, weights)))
        prices = basis.prices(1 + fund.indexation)
        costs = [(pay * bought[: len(pay)] * price).sum() for pay, price in zip(payrolls, prices, strict=True)]
        pays = [pay.sum() for pay in payrolls]
        if self.unisex:
            costs = [total(costs)] * len(costs)
            pays = [total(pays)] * len(pays)
        return tuple(
            bought[: len(price)] * (fund.contribution_rate * pay / jnp.where(pay > 0, cost, 1))
            for price, pay, cost in zip(prices, pays, costs, strict=True)
        )
