"""How much pension a year's contributions buy (sections 2.2, 2.3, 4.2.1 and 4.3.1), and when those rates are set."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import inverse, polynomial, total
from cdcjax.economies.base import Market, Scalar
from cdcjax.fund.benefits import ByWorkingAge, Ledger, Savings, projected
from cdcjax.fund.contract import BalanceSheet, Conditions, Terms
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Population, Year, in_year
from cdcjax.parameters import explained, pytree

SURFACE_SHAPE = (4, 4)

ByClass = Float[Array, " classes"]


@explained
class FundState(NamedTuple):
    """What the rules `accrue`, `invest` and `next_state` see of a collective fund, after the year's valuation.

    It describes one scenario. Money is nominal, and rates are fractions. For example, `fund.bonus < 1` says whether
    pensions were cut this year.
    """

    year: Year
    """The year of the run, counted from 0."""
    indexation: Scalar
    """h, the yearly increase over CPI that the valuation declared (paper equation 3)."""
    bonus: Scalar
    """θ, the one-off factor on every pension. It is under 1 for a cut, over 1 for a bonus, and otherwise 1."""
    assets: Scalar
    """The fund's assets. `accrue` sees them before the year's cash flows, and the other rules see them after."""
    liabilities: Scalar
    """The value of all accrued pensions, at the same moment as `assets`."""
    contribution_rate: Scalar
    """The share of pay that reaches the fund, after any charge."""
    market: Market
    """The year's returns, inflation, pay growth and real yield, as a `Market`."""
    state: Any = ()
    """Your rules' own state, as `next_state` left it a year ago."""


class Accrual(Protocol):
    """A rule for how much pension a year of membership earns."""

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        """The yearly pension B that is earned per unit of salary S, at each working age."""


@pytree
class FixedAccrual:
    """Rates that are set in advance. Flat accrual (equation 7) and age-based accrual (section 4.2.1) are

    B = S / β    and    B = (1 + d)^(NRA - 1 - x) S / β.
    """

    by_age: ByWorkingAge

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        return self.by_age


@pytree
class DynamicAccrual:
    """Each contribution C buys pension at its price on the valuation basis. Equation 12 is

        C = B V̂,

    with V̂ from equation 11. New accrual then leaves the fund in balance, which is equation 13: A(t) - L(t) = 0.
    """

    unisex: bool = dataclasses.field(metadata={"static": True})

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        prices = basis.prices(1 + fund.indexation)
        charged = _unisex(prices, payrolls) if self.unisex else prices
        return tuple(1 / price * fund.contribution_rate for price in charged)


def _unisex(prices: ByWorkingAge, weights: ByWorkingAge) -> ByWorkingAge:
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
class CalibratedAccrual:
    """Each contribution buys pension at c V, where V is fitted to market values (section 4.3.1). Equation 18 is

        log V = c0 + c_x x + c_h h + c_xh x h.

    The scale c makes the value of the new pensions at V̂ equal the contributions, so that equation 13 holds. With
    `unisex` one scale serves every type, and otherwise each pays for its own accrual.
    """

    coefficients: Float[Array, " 4"]
    surface: Float[Array, "4 4"] | None
    """Further terms of log V, in powers of `surface_age` from the first and of `surface_rate` from the zeroth."""
    per_yield: Float[Array, " 4"] | None
    """The slope of log V in the real yield, for the same powers of age."""
    fitted_range: Float[Array, " 2"]
    """The surface sees h held within these, since a polynomial is wild outside the range that it was fitted on."""
    ages: Float[Array, " working"]
    unisex: bool = dataclasses.field(metadata={"static": True})

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        # The scale cancels the terms without age. Leaving them out, and centring age, keeps exp from overflowing.
        _, per_age, _, interaction = self.coefficients
        log_price = (self.ages - self.ages.mean()) * (per_age + interaction * fund.indexation)
        for power, row in enumerate([] if self.surface is None else self.surface, 1):
            weight = polynomial(row, surface_rate(fund.indexation.clip(*self.fitted_range)))
            log_price += surface_age(self.ages) ** power * weight
        for power, slope in enumerate([] if self.per_yield is None else self.per_yield, 1):
            log_price += surface_age(self.ages) ** power * (slope * fund.market.real_yield)
        bought = jnp.exp(-log_price)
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


def surface_age(ages: Float[Array, " working"]) -> Float[Array, " working"]:
    """Age on the scale of a fitted price surface, which runs from about -1 to 1."""
    return (ages - 45) / 20


def surface_rate(indexation: Scalar) -> Scalar:
    """h on the same scale."""
    return indexation / 0.05


@pytree
class OnPlainPay:
    """A rule whose accrual does not follow an employer's contribution rate, for pay that is weighted by that rate."""

    rule: Accrual
    weights: tuple[Float[Array, "closure+1 working"], ...]

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        weights = [in_year(table, fund.year) for table in self.weights]
        plain = tuple(map(jnp.divide, payrolls, weights))
        return tuple(map(jnp.divide, self.rule.rates(basis, fund, plain), weights))


@pytree
class ReviewByAge:
    """The table of rates by age is set in year 0 and every so many years, and is held between.

    A review cannot set a rate for members who are not there. So a rate that it leaves at zero is set in the first year
    in which anyone contributes at it.
    """

    years: int = dataclasses.field(metadata={"static": True})
    held: ByWorkingAge | None = None
    """Any rates that a review set before year 0, in which case the reviews count from that one."""
    years_since: Any = None

    def start(self, population: Population) -> ByWorkingAge:
        """The rates that stand before the first review."""
        return self.held or tuple(jnp.zeros_like(group.stable_pay) for group in population.groups)

    def offered(
        self, fresh: Callable[[], ByWorkingAge], standing: ByWorkingAge, payrolls: ByWorkingAge, year: Year
    ) -> tuple[ByWorkingAge, ByWorkingAge]:
        """This year's accrual rates by age, and those that stand for the next. `fresh` gives a review's today."""
        is_due = [
            _is_review(self, year) | (~rates.any() & payroll.any())
            for rates, payroll in zip(standing, payrolls, strict=True)
        ]
        rates = jax.lax.cond(
            jnp.stack(is_due).any(), lambda: tuple(map(jnp.where, is_due, fresh(), standing)), lambda: standing
        )
        return rates, rates


@pytree
class ReviewByEmployer:
    """The same, where each employer has one rate for all its members, at which their accrual is worth its payments.

    Employers whose workforces have the same shape get the same pension for each pound, so they are one class here.
    """

    shares: tuple[Float[Array, "closure+1 classes working"], ...]
    """For each group, each class's share of the contributions that are made at each age."""
    has_pay: Float[Array, "closure+1 classes"]
    """1 where a class has any contributors, and otherwise 0."""
    years: int = dataclasses.field(metadata={"static": True})
    held: ByClass | None = None
    years_since: Any = None

    def start(self, population: Population) -> ByClass:
        return jnp.zeros_like(self.has_pay[0]) if self.held is None else self.held

    def offered(
        self, fresh: Callable[[], ByWorkingAge], standing: ByClass, payrolls: ByWorkingAge, year: Year
    ) -> tuple[ByWorkingAge, ByClass]:
        shares = [in_year(table, year) for table in self.shares]
        is_due = _is_review(self, year) | ((standing == 0) & (in_year(self.has_pay, year) > 0))
        dot = functools.partial(jnp.dot, precision="highest")  # A GPU would otherwise round float32 to ten bits.

        def reviewed() -> ByClass:
            """A class's rate is its pay over the sum of pay / own rate, since 1 / own rate is a member's price."""
            pay = total(map(dot, shares, payrolls))
            parts = zip(shares, payrolls, fresh(), strict=True)
            cost = total(dot(share, payroll * inverse(rates)) for share, payroll, rates in parts)
            return jnp.where(is_due, pay * inverse(cost), standing)

        by_class = jax.lax.cond(is_due.any(), reviewed, lambda: standing)
        by_age = [dot(by_class, share) for share in shares]
        # An age with no members has the mean rate, for the member whom replacement ratios follow.
        mean = total(map(dot, by_age, payrolls)) * inverse(total(map(jnp.sum, payrolls)))
        rates = (jnp.where(payroll > 0, own, mean) for own, payroll in zip(by_age, payrolls, strict=True))
        return tuple(rates), by_class


def _is_review(review: ReviewByAge | ReviewByEmployer, year: Year) -> Any:
    return (year if review.years_since is None else year + review.years_since.astype(jnp.int32)) % review.years == 0


class Contributions:
    """How members' money becomes pension: at once in `Accruing`, or at retirement in `Converting` of `pots.py`."""

    accrues: ClassVar[bool]
    """Whether each year's contribution earns pension."""

    def offered(self, terms: Terms, ledger: Ledger, payrolls: ByWorkingAge, fund: FundState) -> Terms:
        """The year's terms with its rates set. They come with the rates that the last review left."""
        raise NotImplementedError

    def credited(
        self, ledger: Ledger, terms: Terms, payrolls: ByWorkingAge, own_pay: ByWorkingAge, conditions: Conditions
    ) -> Ledger:
        """A ledger with what this year's contributions buy.

        `payrolls` is everyone's pay, and `own_pay` is that of the member whom replacement ratios follow. Both are over
        the salary index.
        """
        raise NotImplementedError

    def opening_rates(self, population: Population) -> Any:
        """Any rates that are held between reviews, as they stand before the first."""
        return ()

    # The rest concern pots, and do nothing where there are none.

    def opening_savings(self, conditions: Conditions) -> tuple[Savings, ...]:
        """The pots before year 0's contributions."""
        return ()

    def grown(self, ledger: Ledger, conditions: Conditions) -> Ledger:
        """A ledger whose pots are a year older, with the returns of conditions that are net of charges."""
        return ledger

    def matured(self, ledger: Ledger, terms: Terms) -> Ledger:
        """A ledger in which those who retire have turned their pots into pension."""
        return ledger

    def saved(self, ledger: Ledger, contributions: Scalar) -> Scalar | float:
        """What the year adds to a ledger's pots and not to the shared fund, given its contributions after charges."""
        return 0.0

    def with_savings(self, position: BalanceSheet, ledger: Ledger) -> BalanceSheet:
        """The shared fund's position with the pots added to it."""
        return position


@pytree
class Accruing(Contributions):
    """Each year's contribution earns pension at once, until the fund closes. Branches skip the work after that."""

    rule: Accrual
    review: ReviewByAge | ReviewByEmployer | None
    """None is the paper's rule: each member earns at the rates that this year's valuation gives."""
    closure_year: int = dataclasses.field(metadata={"static": True})

    accrues = True

    def opening_rates(self, population: Population) -> Any:
        return () if self.review is None else self.review.start(population)

    def offered(self, terms: Terms, ledger: Ledger, payrolls: ByWorkingAge, fund: FundState) -> Terms:
        fresh = functools.partial(self.rule.rates, terms.dealing_basis, fund, payrolls)

        def while_open() -> tuple[ByWorkingAge, Any]:
            if self.review is None:
                return fresh(), ()
            return self.review.offered(fresh, terms.reviewed_rates, payrolls, fund.year)

        once_closed = tuple(map(jnp.zeros_like, payrolls)), terms.reviewed_rates
        rates, reviewed = jax.lax.cond(fund.year < self.closure_year, while_open, lambda: once_closed)
        return terms._replace(accrual_rates=rates, reviewed_rates=reviewed)

    def credited(
        self, ledger: Ledger, terms: Terms, payrolls: ByWorkingAge, own_pay: ByWorkingAge, conditions: Conditions
    ) -> Ledger:
        """Section 2.1.2 adds the year's new pension to what has been earned: B(t) = B(t-) + rate × salary."""
        tables = terms.basis.tables
        rates = terms.accrual_rates
        benefits = tuple(table.bought(rate * pay) for table, rate, pay in zip(tables, rates, payrolls, strict=True))
        own = tuple(map(jnp.multiply, rates, own_pay))
        payments = None
        if (before := ledger.payments) is not None:
            is_open = conditions.year < self.closure_year
            payments = jax.lax.cond(is_open, lambda: projected(benefits, tables), lambda: jnp.zeros_like(before))
        # The salary index comes last, since fixed accrual is the same in every scenario until then.
        return ledger.credited(*jax.tree.map(lambda part: part * conditions.salary, (benefits, own, payments)))
