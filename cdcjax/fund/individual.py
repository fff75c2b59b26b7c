"""The comparators of paper section 5.3, in which each generation of each type keeps its own money."""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import compound, older, total
from cdcjax.economies.base import Outlook, Scalar
from cdcjax.fund.ageing import AsExpected, Uncertain
from cdcjax.fund.cash_flows import CashFlows, Payments
from cdcjax.fund.contract import Charges, Conditions, Report
from cdcjax.fund.ledger import Ledger
from cdcjax.fund.lives import Held, Lives, inverse
from cdcjax.fund.saving import Pots, Saving, bond_prices, position_of
from cdcjax.membership.population import Population
from cdcjax.parameters import pytree

Retired = Float[Array, " retired"]


@pytree
class Drawdown:
    """Each year a pot pays what a real annuity at its own expected return would."""

    def annuities(self, lives: Lives, saving: Saving, pots: Pots, outlook: Outlook) -> list[Retired]:
        """For each stream, the value of one real unit of benefits from next year on."""
        returns = jnp.pad(compound(outlook.real_return(saving.weights[lives.working :])), (lives.working, 0), "edge")
        path: Any = outlook.by_term(lives.count).term_factors
        return [stream.by_age(path, range(lives.working, lives.count), returns) for stream in lives.streams]

    def pensions(self, pots: Retired, prices: Retired, indexed: Retired) -> Retired:
        """Once a whole generation has died, the pension that a member would have had follows CPI."""
        return jnp.where(prices > 0, pots * inverse(prices), indexed)


@pytree
class BoughtAnnuity(Drawdown):
    """At retirement the pot buys an index-linked annuity, at `charge` over its price. The insurer holds the rest."""

    charge: Scalar
    on_table: bool = dataclasses.field(metadata={"static": True})
    """Whether mortality is known, so that the pots' own bonds already give the price."""

    def annuities(self, lives: Lives, saving: Saving, pots: Pots, outlook: Outlook) -> list[Retired]:
        known = [pots.bond_prices[lives.working - saving.first_bonds :]] if self.on_table else []
        retired = range(lives.working, lives.count)
        return known + [bond_prices(stream, retired, lives.count, outlook) for stream in lives.streams[len(known) :]]

    def pensions(self, pots: Retired, prices: Retired, indexed: Retired) -> Retired:
        return indexed + (np.arange(len(pots)) == 0) * (pots[0] * inverse(prices[0]) / (1 + self.charge))


class Drawn(NamedTuple):
    """The yearly pension per survivor that a group's pots pay, by age. The fields are those of `Pots`."""

    everyone: Retired
    own: Retired


class Accounts(NamedTuple):
    """The state after a year's cash flows. Tuples have an entry for each group."""

    pots: tuple[Pots, ...]
    pensions: tuple[Drawn, ...]
    census: Ledger
    """Who is alive, as the benefits that they would hold if each generation had joined with a pension of 1."""
    choices: Any
    """What any rules chose for the coming year."""


class Saved(NamedTuple):
    """The pots half way through a year: after its returns and contributions, and before its pensions."""

    pots: tuple[Pots, ...]
    living: tuple[Held, ...]
    """The census, or where deaths are as expected, its expected value."""
    contributions: Scalar


@pytree
class IndividualAccounts:
    """The contract of a design with pots alone. A generation shares its pot among its own survivors only."""

    contribution_rate: Scalar
    members: AsExpected
    savings: tuple[Saving, ...]
    payout: Drawdown
    charges: Charges

    can_leave_money: ClassVar[bool] = False

    @property
    def population(self) -> Population:
        return self.members.population

    def start(self, conditions: Conditions) -> tuple[Accounts, Report]:
        lives, ledger = self.members.start()
        nothing = (
            jnp.zeros_like(saving.weights[own.working :]) for saving, own in zip(self.savings, lives, strict=True)
        )
        state = Accounts(
            pots=tuple(saving.start() for saving in self.savings),
            pensions=tuple(Drawn(everyone=zeros, own=zeros) for zeros in nothing),
            census=ledger._replace(benefits=_whole(lives)),
            choices=self._opening_choices(conditions),
        )
        return self._year(state, lives, conditions)

    def step(self, state: Accounts, conditions: Conditions) -> tuple[Accounts, Report]:
        # The census holds no money, so what a shared fund would pay on leaving does not apply here.
        lives, census, _ = self.members.year_passes(state.census, conditions)
        with_entrants = jax.tree.map(lambda aged, whole: jnp.append(whole[0], aged[1:]), census.benefits, _whole(lives))
        return self._year(state._replace(census=census._replace(benefits=with_entrants)), lives, conditions)

    def _opening_choices(self, conditions: Conditions) -> Any:
        return ()

    def _year(self, state: Accounts, lives: tuple[Lives, ...], conditions: Conditions) -> tuple[Accounts, Report]:
        """The pots earn the year's returns, take its contributions, and pay its pensions."""
        conditions = self.charges.net(conditions)
        saved = self._saved(state, self.savings, lives, conditions)
        groups = zip(saved.pots, state.pensions, lives, saved.living, self.savings, strict=True)
        pots, pensions, paid = zip(*(self._draw(*group, conditions) for group in groups), strict=True)
        state = state._replace(pots=pots, pensions=pensions)
        return state, self._report(state, self.savings, saved.contributions, paid)

    def _saved(
        self, state: Accounts, savings: tuple[Saving, ...], lives: tuple[Lives, ...], conditions: Conditions
    ) -> Saved:
        """The first half of a year, for pots that were invested as `savings` say."""
        year = conditions.year
        salary = (year < self.population.closure_year) * conditions.salary
        rate = self.contribution_rate * (1 - self.charges.on_contributions) * salary
        payrolls = self.members.payrolls(state.census.cohorts, year)
        is_uncertain = isinstance(self.members, Uncertain)
        living = state.census.benefits if is_uncertain else _whole(lives)
        on_table = self.members.lives(year) if is_uncertain else lives
        pots = []
        for place, (group, saving) in enumerate(zip(self.population.groups, savings, strict=True)):
            own_pay = group.own_pay(year) * lives[place].scales.totals(living[place]).members[: group.working_years]
            grown = saving.grow(state.pots[place], on_table[place], conditions)
            pots.append(saving.paid_into(grown, payrolls[place], own_pay, rate))
        contributions = self.contribution_rate * salary * total(map(jnp.sum, payrolls))
        return Saved(pots=tuple(pots), living=living, contributions=contributions)

    def _report(self, state: Accounts, savings: tuple[Saving, ...], contributions: Scalar, paid: Payments) -> Report:
        charges = self.charges.on_contributions * contributions
        return Report(
            flows=CashFlows(contributions=contributions, charges=charges, pensions=paid),
            position=position_of(savings, state.pots),
            own_pensions=tuple(
                (drawn.everyone if group.pay is None else drawn.own)[: group.retired_years]
                for group, drawn in zip(self.population.groups, state.pensions, strict=True)
            ),
        )

    @staticmethod
    def _ahead(annuities: list[Retired], living: Held, working: int) -> Retired:
        """The value of a pension of 1 to each retired generation from next year on, given each stream's annuities."""
        return total(annuity * held[working:] for annuity, held in zip(annuities, living, strict=True))

    def _draw(
        self, pots: Pots, before: Drawn, lives: Lives, living: Held, saving: Saving, conditions: Conditions
    ) -> tuple[Pots, Drawn, Retired]:
        """The pots that are left, the pensions that they set, and what is paid to each age."""
        working = lives.working
        due = lives.paid(living)
        annuities = self.payout.annuities(lives, saving, pots, conditions.outlook)
        ahead = self._ahead(annuities, living, working)

        def drawn(pot: Array, last_pension: Retired) -> tuple[Array, Retired]:
            indexed = older(last_pension) * (1 + conditions.market.cpi_growth)
            pension = self.payout.pensions(pot[working:], due + ahead, indexed)
            return jnp.concatenate([pot[:working], pension * ahead]), pension

        left, pension = drawn(pots.everyone, before.everyone)
        own_left, own_pension = drawn(pots.own, before.own)
        return pots._replace(everyone=left, own=own_left), Drawn(everyone=pension, own=own_pension), pension * due


def _whole(lives: tuple[Lives, ...]) -> tuple[Held, ...]:
    """The benefits of generations that have met only the expected deaths."""
    return tuple(
        tuple(jnp.full(part.count, place == 0, part.scales.alive.dtype) for place in range(len(part.streams)))
        for part in lives
    )
