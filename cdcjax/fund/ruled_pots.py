"""Pots whose investment and payout follow a rule that looks at them.

A rule sees the pot of the member whom replacement ratios follow. The share of it that the rule pays out, and the share
that it holds in stock, then apply to all of that member's generation. So money cannot be made or lost by a rule.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from cdcjax._backends.kernels import older, powers, total
from cdcjax.economies.base import Market, Scalar
from cdcjax.fund import saving
from cdcjax.fund.contract import Conditions, Report
from cdcjax.fund.individual import Accounts, BoughtAnnuity, Drawn, IndividualAccounts, Retired
from cdcjax.fund.lives import Held, Lives, inverse
from cdcjax.fund.own_rules import NoMemory
from cdcjax.fund.streams import ByAge
from cdcjax.membership.population import Year
from cdcjax.own_code import called, shaped
from cdcjax.parameters import pytree


class Pots(NamedTuple):
    """What a rule for pots sees of one type of member in one scenario. Arrays are by age, and money is nominal.

    `pots.value / pots.annuity(0.02)` is the pension that would stay level in real terms if the pot earned CPI + 2%.
    """

    year: Year
    type: str
    """Empty if the scheme has no types."""
    ages: ByAge
    retired: Bool[Array, " ages"]
    value: ByAge
    """A living member's pot, with their share of the pots of those who died. It is zero at an age that has nobody."""
    pay: ByAge
    """A member's yearly pay. For the retired, it is today's pay in the last working year."""
    pension: ByAge
    """The last yearly pension that a member was paid, or zero."""
    annuity: Callable[[Any], ByAge]
    """Given a real yearly rate, the price of a pension of 1 that starts today and follows CPI. It is 1 for workers."""
    market: Market
    state: Any
    """The rule's own, as `next_state` left it a year ago."""


@pytree
class PotRules:
    """The glide path and the scheme's own payout. `group` is the index of the members' type."""

    def pensions(self, group: int, pots: Pots, usual: ByAge) -> ByAge:
        return usual

    def risky_shares(self, group: int, pots: Pots, planned: ByAge) -> ByAge:
        return planned


@pytree
class OwnPotRules(PotRules):
    """The `pay_out` and `invest` methods of a user's scheme, which are shown what the `usual` rules would do."""

    scheme: Any
    usual: PotRules

    def pensions(self, group: int, pots: Pots, usual: ByAge) -> ByAge:
        rule = self.scheme.pay_out
        return shaped(rule, called(rule, pots, self.usual.pensions(group, pots, usual)), usual, "the pensions")

    def risky_shares(self, group: int, pots: Pots, planned: ByAge) -> ByAge:
        rule = self.scheme.invest
        return shaped(rule, called(rule, pots, self.usual.risky_shares(group, pots, planned)), planned, "the shares")


class Choices(NamedTuple):
    """What a year's rules leave for the next. Tuples have an entry for each group."""

    risky_shares: tuple[ByAge, ...]
    memories: tuple[Any, ...]
    unclaimed: Scalar
    """What generations had left when their last member died. It is held in cash."""
    real_discount: Scalar
    """That on cash over the coming year."""


class _Decided(NamedTuple):
    """One group's year."""

    pots: saving.Pots
    drawn: Drawn
    paid: Retired
    unclaimed: Scalar
    is_unpayable: Bool[Array, ""]


@pytree
class RuledAccounts(IndividualAccounts):
    """The contract of a design with pots alone, whose rules choose each year's pensions and investments."""

    rules: PotRules
    memory: NoMemory

    can_leave_money = True

    def _opening_choices(self, conditions: Conditions) -> Choices:
        nothing = jnp.zeros_like(conditions.salary)
        return Choices(
            risky_shares=tuple(part.weights for part in self.savings),
            memories=(self.memory.start(nothing),) * len(self.savings),
            unclaimed=nothing,
            real_discount=nothing + 1,
        )

    def _year(self, state: Accounts, lives: tuple[Lives, ...], conditions: Conditions) -> tuple[Accounts, Report]:
        conditions = self.charges.net(conditions)
        last: Choices = state.choices
        saved = self._saved(state, self._invested(last.risky_shares), lives, conditions)
        years = []
        shares = []
        memories = []
        is_overdrawn = []
        for place, planned in enumerate(part.weights for part in self.savings):
            pots = saved.pots[place]
            living = saved.living[place]
            seen = self._seen(place, pots, older(state.pensions[place].own), lives[place], living, conditions)
            seen = seen._replace(state=last.memories[place])
            year = self._decided(place, seen, pots, state.pensions[place], lives[place], living, conditions)
            after = self._seen(place, year.pots, year.drawn.own, lives[place], living, conditions)
            after = after._replace(state=seen.state)
            is_steered = (after.value > 0) & ~(after.retired & isinstance(self.payout, BoughtAnnuity))
            years.append(year)
            shares.append(jnp.where(is_steered, self.rules.risky_shares(place, after, planned), planned))
            memories.append(self.memory.next(after))
            is_overdrawn.append(~(pots.own >= 0).all() | ~jnp.isfinite(shares[-1]).all())

        cash_return = (1 + conditions.market.cpi_growth) / last.real_discount
        choices = Choices(
            risky_shares=tuple(shares),
            memories=tuple(memories),
            unclaimed=last.unclaimed * cash_return + total(year.unclaimed for year in years),
            real_discount=conditions.outlook.real_discount,
        )
        pots_left, drawn, paid, _, is_unpayable = zip(*years, strict=True)
        state = state._replace(pots=pots_left, pensions=drawn, choices=choices)
        report = self._report(state, self._invested(choices.risky_shares), saved.contributions, paid)
        return state, report._replace(
            position=report.position._replace(assets=report.position.assets + choices.unclaimed),
            faults={"invest": jnp.stack(is_overdrawn).any(), "pay_out": jnp.stack(is_unpayable).any()},
        )

    def _invested(self, risky_shares: tuple[ByAge, ...]) -> tuple[saving.Saving, ...]:
        pairs = zip(self.savings, risky_shares, strict=True)
        return tuple(dataclasses.replace(planned, weights=weights) for planned, weights in pairs)

    def _seen(
        self, place: int, pots: saving.Pots, pension: Retired, lives: Lives, living: Held, conditions: Conditions
    ) -> Pots:
        group = self.population.groups[place]
        working = lives.working
        due = lives.paid(living)
        # A partner who is being paid counts as the part of a member that their pension is.
        heads = jnp.concatenate([lives.scales.totals(living).members[:working], due])
        pay = group.own_pay(jnp.minimum(conditions.year, self.population.closure_year - 1)) * conditions.salary

        def annuity(rate: Any) -> ByAge:
            worth = powers(jnp.asarray(1 / (1 + rate), due.dtype), lives.count)
            later = [stream.by_age(worth, range(working, lives.count)) for stream in lives.streams]
            return 1 + jnp.pad(self._ahead(later, living, working) * inverse(due), (working, 0))

        return Pots(
            year=conditions.year,
            type=group.name,
            ages=jnp.asarray(group.ages, due.dtype),
            retired=jnp.asarray(np.arange(lives.count) >= working),
            value=pots.own * inverse(heads),
            pay=jnp.concatenate([pay, jnp.full(len(due), pay[-1])]),
            pension=jnp.pad(pension, (working, 0)),
            annuity=annuity,
            market=conditions.market,
            state=(),
        )

    def _decided(
        self,
        place: int,
        seen: Pots,
        pots: saving.Pots,
        before: Drawn,
        lives: Lives,
        living: Held,
        conditions: Conditions,
    ) -> _Decided:
        """Pay the pensions that the rules choose. An annuity that has been bought pays what it always would."""
        left, usual, paid = self._draw(pots, before, lives, living, self.savings[place], conditions)
        if isinstance(self.payout, BoughtAnnuity):
            return _Decided(left, usual, paid, unclaimed=jnp.zeros_like(paid[0]), is_unpayable=jnp.array(False))
        working = lives.working
        due = lives.paid(living)
        value = seen.value[working:]
        chosen = self.rules.pensions(place, seen, jnp.pad(usual.own, (working, 0)))[working:]
        share = jnp.where(value > 0, chosen, 0) * inverse(value)
        is_unpayable = ~((share >= 0) & (share <= 1 + 1e3 * jnp.finfo(share.dtype).eps)).all()
        share = jnp.minimum(share, 1)
        is_last = seen.annuity(0.0)[working:] <= 1

        def drawn(pot: ByAge, indexed: Retired) -> tuple[ByAge, Retired]:
            kept = jnp.where(is_last, 0, pot[working:] * (1 - share))
            pension = jnp.where(due > 0, pot[working:] * share * inverse(due), indexed)
            return jnp.concatenate([pot[:working], kept]), pension

        inflation = 1 + conditions.market.cpi_growth
        everyone, pension = drawn(pots.everyone, older(before.everyone) * inflation)
        own, own_pension = drawn(pots.own, older(before.own) * inflation)
        return _Decided(
            pots=pots._replace(everyone=everyone, own=own),
            drawn=Drawn(everyone=pension, own=own_pension),
            paid=pots.everyone[working:] * share,
            unclaimed=(is_last * pots.everyone[working:] * (1 - share)).sum(),
            is_unpayable=is_unpayable,
        )
