"""What members hold, and the payments that it is expected to make.

**Benefits are held per survivor.** Let l(x) be the chance of living to age x, and P(x) the total pension of the living
members who are aged x: the paper's N B. If deaths follow the table, P(x + 1) next year is P(x) l(x + 1) / l(x). So the
ledger holds b(x) = P(x) / l(x), which deaths leave unchanged: a year's ageing only moves it up an age. The pension that
is expected to be paid k years on is then b(x) l(x + k), once x + k has reached the retirement age. A curve such as l,
which says what one unit of benefits pays at each age, is a *payment profile*.

**Couples.** Let m(x) and p(x) be the member's and the partner's chances of living to the member's age x, and r the
retirement age. Lives are independent, and s is the partner's share of the pension times the chance of a partner. For
each unit of b, from age r on,

    waiting(x) = s m(x) p(x) / p(r)             is the partners' pension that awaits a member's death, and
    widowed(x) = s (m(r) - m(x)) p(x) / p(r)    is the partners' pension in payment.

One profile, m + widowed, then serves, and values a pension at a(x) + s (a(y) - a(x, y)), the reversionary annuity.

That fails once a cohort's partners differ from this pattern: in a membership file, where s applies today and not at
retirement, or after unexpected deaths. Two more profiles hold the difference. A unit of the second pays p(x), while a
partner lives. A unit of the third pays m(x) p(x), while both do. With benefits b1, b2 and b3, the cohort's totals are

    members' pensions  = b1 m
    waiting pensions   = b1 waiting - b3 m p
    widowed pensions   = b1 widowed + b2 p + b3 m p

`Couples.totals` is these three lines, and `Couples.benefits` solves them for b1, b2 and b3.

Ages count from a group's youngest, and terms count years from today.
"""

import dataclasses
import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from cdcjax._backends.kernels import correlate, inverse, older, over_last_ages, total
from cdcjax.economies.base import Scalar
from cdcjax.membership.population import Year, in_year
from cdcjax.parameters import pytree

ByAge = Float[Array, " ages"]
ByTerm = Float[Array, " terms"]
ByWorkingAge = tuple[Float[Array, " working"], ...]
"""An array for each group of members."""
Benefits = tuple[ByAge, ...]
"""One group's b(x), for each payment profile. It may leave out the last profiles and the oldest ages."""
Curve = Float[Array, "ages *cohorts"]
"""An amount at each age. If mortality improves, each cohort has a column of its own, from the youngest."""


@pytree
class AgeProfile:
    """A payment profile that is the same for every cohort.

    A valuation needs its payments summed over the ages for each term, and a price needs them summed over the terms for
    each age. Where `returns` is given, it holds the expected gross real return from the youngest age to each age, and
    payments are discounted by it.
    """

    due: Float[Array, " paid"]
    """What one unit of benefits pays this year, at each of the last ages."""
    count: int = dataclasses.field(metadata={"static": True})
    """How many ages there are."""

    def by_term(self, benefits: ByAge, ages: range, returns: ByAge | None = None) -> ByTerm:
        """The payments at each term from benefits that are held at these ages."""
        due, wait = self._from(ages.start, returns)
        return correlate(due, _accumulated(benefits, ages, returns), wait, self.count)

    def by_age(self, benefits: ByAge, worth: ByTerm, ages: range, returns: ByAge | None = None) -> ByAge:
        """The value of each age's payments from next year on, if a pound at each term has this worth."""
        due, wait = self._from(ages.start, returns)
        later = worth[1 : self.count - ages.start]
        return correlate(due, later, wait - 1, len(ages)) * _accumulated(benefits, ages, returns)

    def in_year(self, year: Year) -> "AgeProfile":
        return self

    def _from(self, youngest: int, returns: ByAge | None) -> tuple[Array, int]:
        """The discounted payments at this age and later ones, and the number of years until the first of them."""
        due = self.due[youngest - self.count :]
        return due if returns is None else due / returns[-len(due) :], self.count - len(due) - youngest


@pytree
class CohortProfile:
    """A payment profile for each cohort, since mortality improves. Its methods are `AgeProfile`'s.

    It holds the same payments in two arrangements, so that each sum reads a plain window of one of them.
    """

    by_cohort: Float[Array, "cohorts paid"]
    """By today's age, the payment at each of the last ages. Any cohorts that are still to come are first."""
    by_year: Float[Array, "cohorts paid"]
    """The same by the year in which it is paid, counting from today."""
    count: int = dataclasses.field(metadata={"static": True})

    @property
    def due(self) -> Float[Array, " paid"]:
        return self.by_year[0]

    def by_term(self, benefits: ByAge, ages: range, returns: ByAge | None = None) -> ByTerm:
        benefits = _accumulated(benefits, ages, returns)
        if len(ages) == 1:  # One cohort's payments are its own row.
            payments = self.by_cohort[ages.start] * self._discounts(returns)
            return jnp.pad(payments, (self._unpaid, ages.start))[ages.start :] * benefits
        return correlate(self._discounts(returns), benefits, self._unpaid - ages.start, self.count, self.by_year.T)

    def by_age(self, benefits: ByAge, worth: ByTerm, ages: range, returns: ByAge | None = None) -> ByAge:
        weights = self.by_cohort[ages.start : ages.stop].T
        later = worth[1 : self.count - ages.start]
        values = correlate(self._discounts(returns), later, self._unpaid - ages.start - 1, len(ages), weights)
        return values * _accumulated(benefits, ages, returns)

    def in_year(self, year: Year) -> "CohortProfile":
        """The profile of the cohorts that are present in that year. After the last year it stays the same."""
        to_come = len(self.by_cohort) - self.count
        window = functools.partial(lax.dynamic_slice_in_dim, slice_size=self.count, allow_negative_indices=False)
        return CohortProfile(window(self.by_cohort, to_come - year), window(self.by_year, year), self.count)

    @property
    def _unpaid(self) -> int:
        """How many ages come before the first that can be paid."""
        return self.count - self.by_year.shape[1]

    def _discounts(self, returns: ByAge | None) -> Float[Array, " paid"]:
        return jnp.ones_like(self.due) if returns is None else 1 / returns[self._unpaid :]


Profile = AgeProfile | CohortProfile


def _profile(curve: Curve, first_paid: int) -> Profile:
    """The profile that pays `curve` at each age from `first_paid` on."""
    if curve.ndim == 1:
        return AgeProfile(curve[first_paid:], len(curve))
    return CohortProfile(curve[first_paid:].T, _by_year(curve, curve.shape[1])[:, first_paid:], len(curve))


def _by_year(curve: Float[Array, "ages cohorts"], years: int) -> Float[Array, "years ages"]:
    """Each age's entry in each year from today, on the curve of the cohort that has that age then."""
    ages, cohorts = curve.shape
    age, year = (lax.broadcasted_iota("int32", (years, ages), axis) for axis in (1, 0))
    cohort = lax.max(age + (cohorts - ages) - year, np.int32(0))
    return curve.at[age, cohort].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _accumulated(values: ByAge, ages: range, returns: ByAge | None) -> ByAge:
    """A payment is discounted by `returns` at today's age over `returns` at its own age. This applies the first."""
    return values if returns is None else values * returns[ages.start : ages.stop]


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


@pytree
class SingleLives:
    """The survival factors that convert between benefits and totals, where there is one payment profile."""

    alive: ByAge
    """l(x), the chance that a member lives to each age."""

    @property
    def units(self) -> Benefits:
        """The benefits that go with one unit of pension that a living member earns."""
        return (inverse(self.alive),)

    def opening(self, pensions: ByAge) -> Totals:
        """The totals that go with a membership file's pensions."""
        return Totals(members=pensions)

    def benefits(self, totals: Totals) -> Benefits:
        return (totals.members * inverse(self.alive),)

    def totals(self, benefits: Benefits) -> Totals:
        return Totals(members=benefits[0] * self.alive)

    def survive(self, totals: Totals, survival: Survival) -> Totals:
        """The totals a year older, after the deaths that really happened."""
        return Totals(members=older(totals.members * survival.members))


@pytree
class Couples:
    """The same for the three profiles that this module's docstring derives."""

    alive: ByAge
    """m(x)."""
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
    def units(self) -> Benefits:
        """With early deaths, `widowed` counts deaths before today. New pension owes nothing to those."""
        member = inverse(self.alive)
        return (member, -member * self.widowed * inverse(self.partner_alive)) if self.early else (member,)

    def opening(self, pensions: ByAge) -> Totals:
        waiting = pensions * self.share * (self._years_retired >= 0)
        return Totals(members=pensions, waiting=waiting, widowed=jnp.zeros_like(pensions))

    def benefits(self, totals: Totals) -> Benefits:
        first = totals.members * inverse(self.alive)
        while_both_live = first * self.waiting - totals.waiting
        while_partner_lives = totals.widowed - first * self.widowed - while_both_live
        return first, while_partner_lives * inverse(self.partner_alive), while_both_live * inverse(self._both_alive)

    def totals(self, benefits: Benefits) -> Totals:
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

    @property
    def _years_retired(self) -> np.ndarray:
        return np.arange(len(self.alive)) - self.working

    @property
    def _both_alive(self) -> ByAge:
        return self.alive * self.partner_alive * (self._years_retired >= 0)


SurvivalFactors = SingleLives | Couples


class OtherBenefit(Protocol):
    """A payment beside the pension that is in proportion to the member's own, such as a lump sum on death.

    Its expected payments join the pension's own profile. So the valuation reserves for it, every price includes it, and
    it shares each increase and cut, at no cost in time. Each year pays it as the life table then expects, on the
    pensions of those who are really alive.
    """

    def expected_payments(self, alive: Curve, is_retired: Any) -> Curve:
        """What one unit of benefits pays at each age, along the first axis. A pension pays `alive` × `is_retired`."""


@pytree
class ValuationTable:
    """One group's life table in one year, as the payments that its benefits are expected to make.

    It holds the paper's p(x, k) 1(x + k ≥ NRA) of equations 2 and 15, which for single lives is l(x + k) / l(x) from
    the retirement age on.
    """

    factors: SurvivalFactors
    profiles: tuple[Profile, ...]
    others: dict[str, ByAge]
    """By name, the part of the first profile's payments this year that belongs to each `OtherBenefit`."""
    working: int = dataclasses.field(metadata={"static": True})
    """How many of the ages come before retirement."""

    @property
    def alive(self) -> ByAge:
        """l(x), the chance that a member lives to each age."""
        return self.factors.alive

    @property
    def count(self) -> int:
        """How many ages there are."""
        return len(self.alive)

    def in_year(self, year: Year) -> "ValuationTable":
        """One year's table, from what `valuation_table` gives."""
        factors, others = jax.tree.map(
            lambda part: in_year(part, year) if jnp.ndim(part) == 2 else part, (self.factors, self.others)
        )
        return ValuationTable(factors, tuple(profile.in_year(year) for profile in self.profiles), others, self.working)

    def bought(self, pensions: Float[Array, " buyers"]) -> Benefits:
        """The benefits that go with new pensions at the youngest ages."""
        return tuple(pensions * units[: len(pensions)] for units in self.factors.units)

    def as_in_a_file(self, pensions: ByAge) -> Benefits:
        """The benefits that go with members' pensions by age, each with its partner's pension to come."""
        return self.factors.benefits(self.factors.opening(pensions))

    def without_partners(self, pensions: ByAge) -> Benefits:
        """The benefits that go with members' pensions that leave nothing to a partner."""
        nothing = self.factors.opening(jnp.zeros_like(pensions))
        return self.factors.benefits(nothing._replace(members=pensions))

    def due(self, benefits: Benefits) -> Float[Array, " paid"]:
        """All that these benefits pay this year, at the last ages."""
        pairs = zip(benefits, self.profiles, strict=True)
        return over_last_ages(part[-len(profile.due) :] * profile.due for part, profile in pairs)

    def pensions(self, benefits: Benefits) -> Float[Array, " paid"]:
        """The part of that which is pension, to members and to their dependants."""
        return over_last_ages([self.due(benefits), *(-benefits[0] * due for due in self.others.values())])

    def by_term(self, benefits: Benefits, youngest: int = 0, returns: ByAge | None = None) -> ByTerm:
        """The payments at each term from benefits whose first entry is for the age `youngest`."""
        return total(
            profile.by_term(part, range(youngest, youngest + len(part)), returns)
            for profile, part in zip(self.profiles, benefits, strict=False)
        )


@functools.partial(jax.jit, static_argnames=("working", "early", "in_full"))  # So that it is traced only once.
def valuation_table(
    working: int, curves: list[Curve], share: Scalar, others: dict[str, OtherBenefit], *, early: bool, in_full: bool
) -> ValuationTable:
    """A group's table, from the chances that a member and any partner live to each age.

    If mortality improves, it covers every year that the curves have cohorts for, and `in_year` picks one.

    The first `working` ages come before retirement, and `share` is s. Couples have one profile, unless all three are
    wanted `in_full`. With `early`, a death before retirement starts a partner's pension too, which needs all three.
    """
    members = curves[0]
    is_retired: Any = (np.arange(len(members)) >= working).reshape(-1, *(1,) * (members.ndim - 1))
    payments = members * is_retired
    factors: SurvivalFactors = SingleLives(_today(members))
    first_paid = 0 if early and len(curves) > 1 else working
    more_profiles: tuple[Profile, ...] = ()
    if len(curves) > 1:
        partners = curves[1]
        partnered = partners * (share * inverse(partners[working])) * is_retired
        widowed = (members[working] - members) * partnered
        if early:
            widowed += _early_widows(members, partners, working) * share
        payments += widowed
        if in_full or early:
            factors = Couples(
                alive=_today(members),
                partner_alive=_today(partners),
                waiting=_today(members * partnered),
                widowed=_today(widowed),
                share=share,
                working=working,
                early=early,
            )
            more_profiles = _profile(partners, first_paid), _profile(members * partners, working)
    expected = {name: benefit.expected_payments(members, is_retired) for name, benefit in others.items()}
    first = _profile(total([payments, *expected.values()]), 0 if others else first_paid)
    return ValuationTable(factors, (first, *more_profiles), jax.tree.map(_today, expected), working)


def _early_widows(members: Curve, partners: Curve, working: int) -> Curve:
    """The living partners of those who died before retirement. Each was alive at the end of the year of that death."""
    deaths = (members[:working] - members[1 : working + 1]) * inverse(partners[1 : working + 1])
    to_every_age = [(1, len(members) - working - 1)] + [(0, 0)] * (members.ndim - 1)
    return jnp.cumsum(jnp.pad(deaths, to_every_age), axis=0) * partners


def _today(curve: Curve) -> Float[Array, "*years ages"]:
    """Each age's own entry, on its own cohort's curve. With cohorts, there is a row for each year."""
    return curve if curve.ndim == 1 else _by_year(curve, curve.shape[1] - len(curve) + 1)


def projected(benefits: tuple[Benefits, ...], tables: tuple[ValuationTable, ...]) -> ByTerm:
    """The payments that all the groups' benefits are expected to make at each term, before any increase."""
    return total(table.by_term(part) for table, part in zip(tables, benefits, strict=True))


class Cohorts(NamedTuple):
    """What is known of deaths so far, where they can differ from the table's. Tuples have an entry for each group."""

    level: tuple[Scalar, ...]
    """The factors of systematic longevity, if it moves."""
    heads: tuple[Any, ...]
    """The whole lives at each age, if deaths are by chance."""
    factors: tuple[SurvivalFactors, ...]
    """At this level of longevity."""
    survival: tuple[Survival, ...]
    staying: ByWorkingAge
    """The workers who are alive, over those whom the payroll expects."""


class Savings(NamedTuple):
    """One group's pots, by age. Each generation shares its pot among its survivors."""

    everyone: ByAge
    own: ByAge
    """What the generation would hold if all were like the member whom replacement ratios follow."""
    bond_prices: ByAge
    """What the bonds of the last ages cost, against which next year's return on them is measured."""


class Ledger(NamedTuple):
    """What members have earned so far: the whole fund's, or any part that a study follows beside it.

    Pensions are yearly amounts in money of the day, and tuples have an entry for each group. Some designs read only
    some of the fields, and the compiler then drops the work of keeping the others.
    """

    benefits: tuple[Benefits, ...]
    """By age: everyone's pensions, per survivor."""
    own: tuple[ByAge, ...]
    """By age: the pension of the one member of each generation whom replacement ratios follow."""
    payments: ByTerm | None = None
    """By term: what `benefits` are expected to pay, before any further increase. Only a fund's own ledger has it."""
    savings: tuple[Savings, ...] = ()
    """In retirement-only CDC, the pots that have yet to buy pension."""
    cohorts: Cohorts | None = None

    def increased_by(self, factor: Scalar) -> "Ledger":
        """Every pension multiplied by the same factor. Equation 1 is

        B(t-) = θ (1 + q) (1 + h) B(t - 1).
        """
        benefits, own, payments = jax.tree.map(lambda part: part * factor, (self.benefits, self.own, self.payments))
        return self._replace(benefits=benefits, own=own, payments=payments)

    def credited(self, benefits: tuple[Benefits, ...], own: ByWorkingAge = (), payments: Any = None) -> "Ledger":
        """With new pensions added, in those of the three forms that are given and that this ledger keeps."""
        return self._replace(
            benefits=tuple(map(_added, self.benefits, benefits)),
            own=_added(self.own, own),
            payments=None if self.payments is None else total([self.payments, payments]),
        )

    def emptied(self) -> "Ledger":
        """A ledger of the same members at the same moment, who hold nothing. `Fund.follow` can take it from there."""
        benefits, own = jax.tree.map(jnp.zeros_like, (self.benefits, self.own))
        savings = tuple(pots._replace(everyone=0 * pots.everyone, own=0 * pots.own) for pots in self.savings)
        return Ledger(benefits=benefits, own=own, savings=savings, cohorts=self.cohorts)


def _added(arrays: tuple[ByAge, ...], more: tuple[ByAge, ...]) -> tuple[ByAge, ...]:
    """The sums, where the second may have fewer arrays, and shorter ones."""
    return tuple(total([array, *more[place : place + 1]]) for place, array in enumerate(arrays))
