"""What the engine needs from a scheme whose rates are solved, and the records in which a year is reported."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdcjax._backends.kernels import over_last_ages, total
from cdcjax.economies.base import Market, Outlook, Scalar
from cdcjax.fund.benefits import ByTerm, ByWorkingAge, Cohorts
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Population, Year
from cdcjax.parameters import pytree

Payments = tuple[Float[Array, " last_ages"], ...]
"""For each group of members, what is paid to each age. An array covers the group's last ages, and may be short."""


class Conditions(NamedTuple):
    """Everything outside the fund in one year."""

    year: Year
    market: Market
    """What happened over the year that has just ended."""
    outlook: Outlook
    """What the fund expects from now on."""
    salary: Scalar
    """The index of pay, which is 1 in year 0."""
    cpi_index: Scalar
    """The index of prices, which is 1 in year 0."""
    deflator: Scalar
    """A pound of this year, discounted to year 0 at each year's return on one-year index-linked bonds.

    Over risk-neutral scenarios, the mean of a payment times this is the payment's market value.
    """
    mortality_shocks: Float[Array, " shocks"]
    """The standard normal draws that move longevity and decide chance deaths, if those are switched on."""


@pytree
class Charges:
    """What running the scheme costs: a yearly share of the assets, and a share of each contribution."""

    on_assets: Scalar
    on_contributions: Scalar

    def expected(self, outlook: Outlook) -> Outlook:
        """The expected returns after the charge on assets."""
        return outlook._replace(stock=outlook.stock * (1 - self.on_assets), bond=outlook.bond * (1 - self.on_assets))

    def net(self, conditions: Conditions) -> Conditions:
        """The world as the fund meets it, with every return and every expected return less the charge on assets."""
        gross = conditions.market.stock_return, conditions.market.asset_returns
        stock, others = jax.tree.map(lambda rate: rate - self.on_assets * (1 + rate), gross)
        market = conditions.market._replace(stock_return=stock, asset_returns=others)
        return conditions._replace(market=market, outlook=self.expected(conditions.outlook))


class CashFlows(NamedTuple):
    """One year's cash flows by name, in money of the day. Each is a positive amount.

    Whatever is put in `benefits` or `expenses` moves the assets, is reported by `project`, and counts in market values.
    """

    contributions: Scalar
    """What members and employers pay, before any charge."""
    benefits: dict[str, Payments]
    """What members and their dependants receive, by the member's age: `pensions`, and any others."""
    expenses: dict[str, Scalar]
    """What others receive, such as `charges` on contributions. The charge on assets comes out of the returns."""

    @property
    def pensions(self) -> Payments:
        return self.benefits["pensions"]

    @property
    def to_members(self) -> Payments:
        """All the benefits together."""
        return together(self.benefits)

    @property
    def totals(self) -> dict[str, Scalar]:
        """The amount of each cash flow."""
        benefits = {name: amount(payments) for name, payments in self.benefits.items()}
        return {"contributions": self.contributions, **benefits, **self.expenses}

    @property
    def net(self) -> Scalar:
        """What the year's cash flows add to the assets. The paper has only contributions and pensions, in equation 4:

        A(t) = A(t-) + Σ over ξ of N (C - B 1(x ≥ NRA)).
        """
        return self.contributions - total(self.expenses.values()) - total(map(amount, self.benefits.values()))


def together(benefits: dict[str, Payments]) -> Payments:
    """The sum of some named payments, by group and age."""
    return tuple(map(over_last_ages, zip(*benefits.values(), strict=True)))


def amount(payments: Payments) -> Scalar:
    """The total over every group and age."""
    return total(by_age.sum() for by_age in payments)


class BalanceSheet(NamedTuple):
    """The position after the year's cash flows, in money of the day. Pots count on both sides of it."""

    assets: Scalar
    liabilities: Scalar
    risky_share: Scalar
    """The share of the assets that is held in the growth mix for the coming year."""


class Award(NamedTuple):
    """What a valuation declares. Every pension is multiplied by θ (1 + h) (1 + CPI growth)."""

    indexation_factor: Scalar
    """1 + h."""
    adjustment: Scalar
    """θ, the one-off factor that the paper calls the bonus level. It is 1 unless h is at the floor or the cap."""
    converged: Bool[Array, ""]
    """Whether the two satisfy equation 3. Compiled code cannot raise, so the caller must look at this."""
    planned: tuple[Scalar, ...] = ()
    """Where cuts are spread: the factors for next year and the year after, all plans together."""


class Terms(NamedTuple):
    """The terms on which a shared fund dealt with its members this year. Tuples have an entry for each group."""

    year: Year
    basis: Basis
    """The valuation's assumptions, with any planned cuts in them."""
    indexation_factor: Scalar
    increase: Scalar
    """The factor by which every pension was multiplied. Year 0 has only its one-off adjustment."""
    cohorts: Cohorts | None
    contribution_rate: Scalar
    """After any charge."""
    salary: Scalar
    """The index of pay."""
    planned: tuple[Scalar, ...]
    """The factors of any cuts that are planned for the next two years."""
    accrual_rates: ByWorkingAge = ()
    """The pension earned per unit of salary, by age. Retirement-only CDC has none."""
    conversion_rates: tuple[Scalar, ...] = ()
    """In retirement-only CDC, the pension that one unit of a maturing pot bought."""
    reviewed_rates: Any = ()
    """The accrual rates that the last review set, if they are held between reviews."""
    price_ratios: ByTerm | None = None
    """If the fund deals at market prices: by term, the market's price of a pension over the valuation's."""
    situation: tuple[Scalar, ...] = ()
    """What those ratios were worked out from."""

    @property
    def dealing_basis(self) -> Basis:
        """The basis on which pension is bought and given up, which is usually the valuation's."""
        return self.basis if self.price_ratios is None else self.basis.along(self.price_ratios)

    @property
    def prices(self) -> ByWorkingAge:
        """V̂ of equation 11: the value of one unit of yearly pension to each worker."""
        return self.basis.prices(self.indexation_factor)


class Report(NamedTuple):
    """One year of one scenario, from which a study's observer keeps what it wants."""

    flows: CashFlows
    position: BalanceSheet
    own_pensions: tuple[Float[Array, " retired"], ...]
    """For each group, by age: the yearly pension of the member whom replacement ratios follow."""
    award: Award | None = None
    """The year's increase. Like `terms`, it is None for a design that has only pots."""
    terms: Terms | None = None
    faults: dict[str, Bool[Array, ""]] | None = None
    """For pots that follow rules: whether each rule, by its method's name, has asked for what cannot be done."""
    payrolls: ByWorkingAge = ()
    """For each group, by age: the pay on which contributions are due while the fund is open, over the salary index."""
    reserve: Scalar | None = None
    """For pots that share: the part of the assets that belongs to no generation."""

    @property
    def indexation(self) -> Scalar | None:
        """h, the real rate of increase."""
        return self.award and self.award.indexation_factor - 1

    @property
    def bonus(self) -> Scalar | None:
        """θ, under its public name. It is under 1 for a cut."""
        return self.award and self.award.adjustment

    @property
    def real_increase(self) -> Scalar | None:
        """θ (1 + h): the factor by which every accrued pension grew this year, over CPI."""
        return self.award and self.award.adjustment * self.award.indexation_factor

    @property
    def converged(self) -> Bool[Array, ""] | None:
        """Whether the solver can vouch for the increase, and any rules have kept the scheme sound."""
        if self.faults is not None:
            return ~jnp.stack(list(self.faults.values())).any()
        return self.award and self.award.converged


class Contract(Protocol):
    """A pytree with a pure yearly step. Its state holds only what the next year needs."""

    @property
    def population(self) -> Population: ...

    @property
    def contribution_rate(self) -> Scalar: ...

    @property
    def can_leave_money(self) -> bool:
        """Whether its rules may leave a surplus or a deficit once the last pension has been paid."""

    def start(self, conditions: Conditions) -> tuple[Any, Report]:
        """The state after year 0, and that year's report."""

    def step(self, state: Any, conditions: Conditions) -> tuple[Any, Report]:
        """The same for any later year, from the state after the year before."""


class World(Protocol):
    """An economy, or a future that is made from one."""

    def first_year(self) -> tuple[Any, Market, Outlook]:
        """Its own state, and what the fund sees."""

    def next_year(self, factors: Any, shocks: Any) -> tuple[Any, tuple[Market, Outlook, Float[Array, " shocks"]]]:
        """The same a year on, with the shocks that are left for the members."""


def opening_conditions(contract: Contract, world: World) -> tuple[Any, Conditions]:
    """The world's own state in year 0, and what the fund sees."""
    factors, market, outlook = world.first_year()
    one = jnp.ones_like(contract.contribution_rate)
    return factors, Conditions(
        year=jnp.int32(0),
        market=market,
        outlook=outlook,
        salary=one,
        cpi_index=one,
        deflator=one,
        mortality_shocks=jnp.zeros(len(contract.population.shock_streams), one.dtype),
    )
