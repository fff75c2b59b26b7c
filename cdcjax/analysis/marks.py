"""Today's workers, followed along a pricing path, for when their pensions depend on more than the increases."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.economies.base import Scalar
from cdcjax.fund.cash_flows import CashFlows, Payments
from cdcjax.fund.collective import Fund, State
from cdcjax.fund.contract import Conditions, Report
from cdcjax.fund.conversion import Converting, maturing, still_saving
from cdcjax.fund.ledger import Benefits, added
from cdcjax.fund.lives import Lives
from cdcjax.fund.saving import Pots
from cdcjax.membership.population import Year


class Step(NamedTuple):
    """One year of a pricing path."""

    amount: Scalar
    """What one unit of pension has grown to, discounted to the branch."""
    value: Scalar
    """The same, times the path's weight."""
    discount: Scalar
    """The real discount factor over the year that has just ended."""


class Unmarked:
    """Deaths follow the table, so the increases are all that a price needs."""

    def start(self, state: State, year: Year) -> Any:
        return ()

    def step(self, followed: Any, step: Step, conditions: Conditions, report: Report) -> Any:
        return ()

    def values(self, followed: Any, years: int) -> tuple[Float[Array, " working"], ...]:
        return ()


class Followed(NamedTuple):
    benefits: Benefits
    cohorts: Any
    received: tuple[Float[Array, " ages"], ...]
    """The value of each cohort's pensions so far. It ages with them, and goes round from the last age to the first."""
    pots: tuple[Pots, ...] = ()


def paid_from(fund: Fund, benefits: Benefits, year: Year, report: Report) -> tuple[Benefits, Payments]:
    """What is left of some benefits after a year's transfers and cash, and all that they pay in it, by group and
    age."""
    assert report.terms is not None and report.award is not None
    terms = report.terms.basis, report.award.growth, year
    benefits, transfers = fund.transfers.taken_from(benefits, *terms)
    benefits, cash = fund.cash.taken_from(benefits, *terms)
    pensions = tuple(map(Lives.paid, report.terms.basis.lives, benefits))
    nothing = jnp.zeros(())
    flows = CashFlows(contributions=nothing, charges=nothing, pensions=pensions, transfers=transfers, cash=cash)
    return benefits, flows.to_members


class Survivors(Unmarked):
    """One unit of pension at each working age, which meets the same deaths and takes the same options as the fund's
    own."""

    def __init__(self, fund: Fund) -> None:
        self._fund = fund
        self._groups = fund.population.groups

    def start(self, state: State, year: Year) -> Followed:
        nothing = self._nothing(state)
        cohorts = nothing.cohorts
        by_group = [lives.scales for lives in self._fund.members.lives(year)] if cohorts is None else cohorts.scales
        pairs = zip(self._groups, by_group, strict=True)
        units = tuple(tuple(part[: group.working_years] for part in scales.units) for group, scales in pairs)
        return nothing._replace(benefits=added(nothing.benefits, units))

    def _nothing(self, state: State) -> Followed:
        benefits = jax.tree.map(jnp.zeros_like, state.ledger.benefits)
        return Followed(benefits=benefits, cohorts=state.ledger.cohorts, received=tuple(held[0] for held in benefits))

    def step(self, followed: Followed, step: Step, conditions: Conditions, report: Report) -> Followed:
        assert report.terms is not None
        benefits = self._fund.members.carried(followed.benefits, followed.cohorts, report.terms.cohorts)
        followed = self._buying(
            followed._replace(benefits=benefits, cohorts=report.terms.cohorts), step, conditions, report
        )
        benefits, paid = paid_from(self._fund, followed.benefits, conditions.year, report)
        followed = followed._replace(benefits=benefits)
        received = tuple(
            jnp.roll(before, 1) + jnp.pad(new * step.value, (len(before) - len(new), 0))
            for before, new in zip(followed.received, paid, strict=True)
        )
        return followed._replace(received=received)

    def _buying(self, followed: Followed, step: Step, conditions: Conditions, report: Report) -> Followed:
        return followed

    def values(self, followed: Followed, years: int) -> tuple[Float[Array, " working"], ...]:
        pairs = zip(self._groups, followed.received, strict=True)
        return tuple(jnp.roll(part, -years, axis=0)[: group.working_years] for group, part in pairs)


class Savers(Survivors):
    """One unit of contribution at each working age, which is saved and then buys pension."""

    def start(self, state: State, year: Year) -> Followed:
        invested = 1 - self._fund.charges.on_contributions
        units = (pots._replace(everyone=still_saving(jnp.full_like(pots.own, invested))) for pots in state.held)
        return self._nothing(state)._replace(pots=tuple(units))

    def _buying(self, followed: Followed, step: Step, conditions: Conditions, report: Report) -> Followed:
        """Pots are discounted, and benefits are in units of the step's `amount`."""
        assert report.terms is not None
        discount = step.discount / (1 + conditions.market.cpi_growth)
        grown = self._fund.contributions.grown(followed.pots, self._fund.charges.net(conditions))
        pairs = zip(grown, report.terms.conversion_rates, strict=True)
        pensions = (maturing(pots.everyone, rate * discount / step.amount) for pots, rate in pairs)
        benefits = added(followed.benefits, tuple(map(Lives.bought, report.terms.basis.lives, pensions)))
        left = tuple(pots._replace(everyone=still_saving(pots.everyone * discount)) for pots in grown)
        return followed._replace(benefits=benefits, pots=left)


def marks_for(fund: Fund) -> Unmarked:
    """Where deaths are uncertain, the same events move both survival and increases. Options are paid at prices that
    move."""
    if isinstance(fund.contributions, Converting):
        return Savers(fund)
    return Survivors(fund) if fund.population.shock_streams or fund.population.has_options else Unmarked()
