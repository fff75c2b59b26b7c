"""One group of members in one year, as the valuation sees them, and how their pensions are held.

**Benefits are held per survivor.** Let l(x) be the chance of living to age x, and P(x) the total pension of the living
members who are aged x. If deaths follow the table, P(x + 1) next year is P(x) l(x + 1) / l(x). So the ledger holds
b(x) = P(x) / l(x), which deaths leave unchanged: a year's ageing only moves it up an age. The pension expected to be
paid k years on is then b(x) l(x + k), once x + k has reached the retirement age. A curve such as l, which says what one
unit of benefit pays at each age, is a *stream*.

**Couples.** Let m(x) and p(x) be the member's and the partner's chances of living to the member's age x, and r the
retirement age. Lives are independent, and s is the partner's share of the pension times the chance of a partner. For
each unit of b, from age r on,

    waiting(x) = s m(x) p(x) / p(r)             is the partners' pension that awaits a member's death, and
    widowed(x) = s (m(r) - m(x)) p(x) / p(r)    is the partners' pension in payment.

One stream, m + widowed, then serves, and values a pension at a(x) + s (a(y) - a(x, y)), the reversionary annuity.

That fails once a cohort's partners differ from this pattern: in a membership file, where s applies today and not at
retirement, or after unexpected deaths. Two more streams hold the difference. A unit of the second pays p(x), while a
partner lives. A unit of the third pays m(x) p(x), while both do. With benefits b1, b2 and b3, the cohort's totals are

    members' pensions  = b1 m
    waiting pensions   = b1 waiting - b3 m p
    widowed pensions   = b1 widowed + b2 p + b3 m p

`Couples.totals` is these three lines, and `Couples.benefits` solves them for b1, b2 and b3.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import older
from cdcjax.economies.base import Scalar
from cdcjax.fund.cash_flows import over_last_ages
from cdcjax.fund.streams import ByAge, Stream, stream
from cdcjax.parameters import pytree

Held = tuple[ByAge, ...]
"""Benefits by the member's age, for each stream."""
Curve = Float[Array, "ages *cohorts"]
"""Survivors by age. If mortality improves, each of today's ages has a column of its own."""


class Totals(NamedTuple):
    """Plain sums of yearly pensions, by the member's age. Single lives have only the first."""

    members: ByAge
    """The living members' own."""
    waiting: Any = None
    """What the partners of living, retired members would get if the members died."""
    widowed: Any = None
    """What is being paid to the partners of members who have died."""


class Survival(NamedTuple):
    """The shares who lived through the year that has just ended, by the member's age at its start."""

    members: ByAge
    partners: Any = None


def inverse(values: Array) -> Array:
    """One over each value, or zero where there is nobody to divide among."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)


@pytree
class Singles:
    """Converts between benefits and totals, for one stream."""

    alive: ByAge
    """l(x), the chance that a member lives to each age."""

    @property
    def units(self) -> Held:
        """The benefits that go with one unit of pension that a living member earns."""
        return (inverse(self.alive),)

    def opening(self, pensions: ByAge) -> Totals:
        """The totals that go with a membership file's pensions."""
        return Totals(members=pensions)

    def benefits(self, totals: Totals) -> Held:
        return (totals.members * inverse(self.alive),)

    def totals(self, benefits: Held) -> Totals:
        return Totals(members=benefits[0] * self.alive)

    def survive(self, totals: Totals, survival: Survival) -> Totals:
        """The totals a year older, after the deaths that really happened."""
        return Totals(members=older(totals.members * survival.members))


@pytree
class Couples(Singles):
    """The same for the three streams that this module's docstring derives."""

    partner_alive: ByAge
    """p(x)."""
    waiting: ByAge
    widowed: ByAge
    share: Scalar
    """s."""
    working: int = dataclasses.field(metadata={"static": True})
    """How many of the ages come before retirement."""
    early: bool = dataclasses.field(metadata={"static": True})
    """Whether a death before retirement leaves a partner's pension."""

    @property
    def units(self) -> Held:
        """With early deaths, `widowed` counts deaths before today. New pension owes nothing to those."""
        member = inverse(self.alive)
        return (member, -member * self.widowed * inverse(self.partner_alive)) if self.early else (member,)

    @property
    def _years_retired(self) -> np.ndarray:
        return np.arange(len(self.alive)) - self.working

    @property
    def _both_alive(self) -> ByAge:
        return self.alive * self.partner_alive * (self._years_retired >= 0)

    def opening(self, pensions: ByAge) -> Totals:
        waiting = pensions * self.share * (self._years_retired >= 0)
        return Totals(members=pensions, waiting=waiting, widowed=jnp.zeros_like(pensions))

    def benefits(self, totals: Totals) -> Held:
        first = totals.members * inverse(self.alive)
        while_both_live = first * self.waiting - totals.waiting
        while_partner_lives = totals.widowed - first * self.widowed - while_both_live
        return first, while_partner_lives * inverse(self.partner_alive), while_both_live * inverse(self._both_alive)

    def totals(self, benefits: Held) -> Totals:
        first, second, third = benefits
        while_both_live = third * self._both_alive
        return Totals(
            members=first * self.alive,
            waiting=first * self.waiting - while_both_live,
            widowed=first * self.widowed + second * self.partner_alive + while_both_live,
        )

    def survive(self, totals: Totals, survival: Survival) -> Totals:
        still_partnered = totals.waiting * survival.partners
        partners_pension = totals.members * self.share
        # A worker's partner is counted only at the worker's death, or at retirement.
        at_risk = still_partnered + partners_pension * (self.early & (self._years_retired < 0))
        waiting = still_partnered + partners_pension * (self._years_retired == -1)
        return Totals(
            members=older(totals.members * survival.members),
            waiting=older(waiting * survival.members),
            widowed=older(totals.widowed * survival.partners + at_risk * (1 - survival.members)),
        )


@pytree
class Lives:
    """A group's streams, on this year's life table."""

    scales: Singles
    streams: tuple[Stream, ...]
    working: int = dataclasses.field(metadata={"static": True})
    """How many of the ages come before retirement."""
    count: int = dataclasses.field(metadata={"static": True})
    """How many ages there are."""

    def bought(self, pensions: Float[Array, " buyers"]) -> Held:
        """The benefits, for the first streams, that go with new pensions at the youngest ages."""
        return tuple(pensions * units[: len(pensions)] for units in self.scales.units)

    def paid(self, benefits: Held) -> Float[Array, " paid"]:
        """This year's pensions, for the last ages."""
        pairs = zip(benefits, self.streams, strict=True)
        return over_last_ages(tuple(held[-len(part.due) :] * part.due for held, part in pairs))


def single_lives(members: Curve, working: int) -> Lives:
    """Members who leave no dependants."""
    return Lives(
        scales=Singles(_today(members)), streams=(stream(members, working),), working=working, count=len(members)
    )


def couples(members: Curve, partners: Curve, share: Scalar, working: int, *, early: bool, in_full: bool) -> Lives:
    """Members who leave a partner's pension. They have one stream, unless all three are wanted `in_full`.

    With `early`, a death before retirement starts a partner's pension too, which needs all three.
    """
    count = len(members)
    is_retired: Any = (np.arange(count) >= working).reshape(-1, *(1,) * (members.ndim - 1))
    partnered = partners * (share * inverse(partners[working])) * is_retired
    waiting = members * partnered
    widowed = (members[working] - members) * partnered
    if early:
        # Each early death leaves a partner who was alive at the end of that year.
        deaths = (members[:working] - members[1 : working + 1]) * inverse(partners[1 : working + 1])
        after_retirement = [(1, count - working - 1)] + [(0, 0)] * (members.ndim - 1)
        widowed += jnp.cumsum(jnp.pad(deaths, after_retirement), axis=0) * partners * share
    first_paid = 0 if early else working
    first = stream(members * is_retired + widowed, first_paid)
    if not (in_full or early):
        return Lives(scales=Singles(_today(members)), streams=(first,), working=working, count=count)
    scales = Couples(
        alive=_today(members),
        partner_alive=_today(partners),
        waiting=_today(waiting),
        widowed=_today(widowed),
        share=share,
        working=working,
        early=early,
    )
    streams = first, stream(partners, first_paid), stream(members * partners, working)
    return Lives(scales=scales, streams=streams, working=working, count=count)


def _today(curve: Curve) -> ByAge:
    """Each age's own entry, on its own cohort's curve."""
    return curve if curve.ndim == 1 else jnp.diagonal(curve)
