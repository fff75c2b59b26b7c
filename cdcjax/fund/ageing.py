"""How a year passes for the members: they grow a year older, and some leave the fund.

Here members leave by dying. A member who leaves work keeps a deferred pension, and stays in the ledger. Transfers out
come after the year's increase, in `options.py`.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from cdcjax._backends.kernels import nearer, older
from cdcjax.economies.base import Scalar
from cdcjax.fund.cash_flows import Payments
from cdcjax.fund.contract import Conditions
from cdcjax.fund.deaths import Certain, Random
from cdcjax.fund.ledger import Benefits, ByWorkingAge, Ledger, projected
from cdcjax.fund.lives import Curve, Held, Lives, Singles, Survival, Totals, couples, inverse, single_lives
from cdcjax.fund.longevity import Known, TwoFactor
from cdcjax.membership.population import Group, Life, Population, Year
from cdcjax.parameters import pytree


class Cohorts(NamedTuple):
    """What the fund knows of deaths so far. Tuples have an entry for each group."""

    level: Any
    """The factors of systematic longevity, if it moves."""
    heads: Any
    """The whole lives at each age, if deaths are by chance."""
    scales: tuple[Singles, ...]
    """What converts between benefits and totals, at this level of longevity."""
    survival: tuple[Survival, ...]
    staying: ByWorkingAge
    """The workers who are alive, over those whom the payroll expects."""


class Aged(NamedTuple):
    """The members a year on, before that year's increase."""

    lives: tuple[Lives, ...]
    ledger: Ledger
    """The pensions of those who are left."""
    on_leaving: Payments
    """What the fund pays to those who left, by their new age."""


@pytree
class AsExpected:
    """The paper's members, who die just as the life table says."""

    population: Population
    dependant_share: Scalar
    early_dependants: bool = dataclasses.field(metadata={"static": True})
    """Whether a death before retirement leaves a partner's pension. A pot is shared among the survivors instead."""

    def year_passes(self, ledger: Ledger, conditions: Conditions) -> Aged:
        """The one step in which members leave. It gives the ledger of those who stay, and what the others are paid.

        A payment on leaving belongs here. `died` gives the pensions that ended with their members.
        """
        lives, after = self._aged(ledger, conditions)
        return Aged(lives=lives, ledger=after, on_leaving=())

    def died(self, before: Ledger, after: Ledger, year: Year) -> tuple[Array, ...]:
        """By group and new age: the members' own yearly pensions that ended between two ledgers, up to this `year`.

        They are as before that year's increase, and include workers' accrued pensions. Those who passed the last age
        are counted at it.
        """
        pairs = zip(self.totals(before, year - 1), self.totals(after, year), strict=True)
        return tuple((older(last.members) - now.members).at[-1].add(last.members[-1]) for last, now in pairs)

    def start(self) -> tuple[tuple[Lives, ...], Ledger]:
        """Year 0's lives, and its ledger: a membership file's pensions with any partners' that were saved, or none."""
        lives = self.lives(0)
        benefits = []
        own = []
        for group, scales in zip(self.population.groups, (part.scales for part in lives), strict=True):
            nothing = jnp.zeros(len(group.ages), group.survivors.dtype)
            totals = scales.opening(nothing if group.opening is None else group.opening.total)
            if group.saved.waiting is not None:
                totals = totals._replace(waiting=group.saved.waiting)
            if group.saved.widowed is not None:
                totals = totals._replace(widowed=group.saved.widowed)
            benefits.append(scales.benefits(totals))
            own.append(nothing if group.opening is None else group.opening.own)
        return lives, Ledger(benefits=tuple(benefits), own=tuple(own), payments=projected(tuple(benefits), lives))

    def lives(self, year: Year) -> tuple[Lives, ...]:
        """Each group on the life table, as it stands in this year."""
        # Pensions from a file, and those that are left after cash, have partners' pensions in other proportions.
        in_full = self.population.has_opening or self.population.cash_share is not None
        return tuple(
            self._lives(group, [self._curves(life, year) for life in group.lives], in_full=in_full)
            for group in self.population.groups
        )

    def totals(self, ledger: Ledger, year: Year) -> tuple[Totals, ...]:
        """A year's ledger as plain sums of pensions, with the partners' apart from the members'."""
        found = []
        for group, held in zip(self.population.groups, ledger.benefits, strict=True):
            lives = self._lives(group, [self._curves(life, year) for life in group.lives], in_full=True)
            missing: Held = (jnp.zeros_like(held[0]),) * (len(lives.streams) - len(held))
            found.append(lives.scales.totals(held + missing))
        return tuple(found)

    def payrolls(self, cohorts: Cohorts | None, year: Year) -> ByWorkingAge:
        """Total pay by age, over the salary index."""
        return tuple(group.payroll(year) for group in self.population.groups)

    def carried(self, benefits: Benefits, before: Any, after: Any) -> Benefits:
        """Benefits a year older, after the deaths between two years' cohorts. Expected deaths change no benefit."""
        return jax.tree.map(older, benefits)

    def on_table(self) -> "AsExpected":
        """The same members, with no unexpected deaths."""
        kind = AsExpected if self.population.opening_level is None else AtSavedLevel
        return kind(**{field.name: getattr(self, field.name) for field in dataclasses.fields(AsExpected)})

    def _curves(self, life: Life, year: Year) -> Curve:
        return life.curves(year)

    def _aged(self, ledger: Ledger, conditions: Conditions) -> tuple[tuple[Lives, ...], Ledger]:
        benefits, own = jax.tree.map(older, (ledger.benefits, ledger.own))
        return self.lives(conditions.year), Ledger(benefits=benefits, own=own, payments=nearer(ledger.payments))

    def _lives(self, group: Group, curves: list[Curve], *, in_full: bool) -> Lives:
        if len(curves) == 1:
            return single_lives(curves[0], group.working_years)
        share = self.dependant_share * group.partnered
        early = self.early_dependants and group.early_deaths
        return couples(curves[0], curves[1], share, group.working_years, early=early, in_full=in_full)


@pytree
class AtSavedLevel(AsExpected):
    """Members who die just as the life table says, once it is moved to the level of longevity that a restart saved."""

    def _curves(self, life: Life, year: Year) -> Curve:
        longevity = _longevity(self.population)
        return longevity.curves(life, longevity.start(), year)


@pytree
class Uncertain(AsExpected):
    """Members whose real deaths follow another table, or a level of mortality that moves, or chance.

    Each year their benefits are turned into totals, which meet the real deaths, and then back into benefits.
    """

    longevity: Known | TwoFactor
    deaths: Certain | Random

    def start(self) -> tuple[tuple[Lives, ...], Ledger]:
        lives, ledger = super().start()
        groups = self.population.groups
        scales = tuple(part.scales for part in lives)
        cohorts = Cohorts(
            level=self.longevity.start(),
            heads=tuple(map(self.deaths.start, groups)),
            scales=scales,
            survival=tuple(
                Survival(*[jnp.ones_like(own.alive)] * len(group.lives))
                for own, group in zip(scales, groups, strict=True)
            ),
            staying=tuple(
                jnp.ones_like(group.stable_pay)
                if group.saved.staying is None
                else group.saved.staying[: group.working_years]
                for group in groups
            ),
        )
        return lives, ledger._replace(cohorts=cohorts)

    def lives(self, year: Year) -> tuple[Lives, ...]:
        longevity = Known() if self.population.opening_level is None else self.longevity
        return self._lives_at(longevity, longevity.start(), year)

    def totals(self, ledger: Ledger, year: Year) -> tuple[Totals, ...]:
        assert ledger.cohorts is not None
        return tuple(scales.totals(held) for scales, held in zip(ledger.cohorts.scales, ledger.benefits, strict=True))

    def payrolls(self, cohorts: Cohorts | None, year: Year) -> ByWorkingAge:
        assert cohorts is not None
        parts = zip(self.population.groups, super().payrolls(cohorts, year), cohorts.staying, strict=True)
        is_random = bool(self.population.shock_streams)
        return tuple(pay * staying if is_random and group.early_deaths else pay for group, pay, staying in parts)

    def carried(self, benefits: Benefits, before: Cohorts, after: Cohorts) -> Benefits:
        parts = zip(benefits, before.scales, after.scales, after.survival, strict=True)
        return tuple(new.benefits(old.survive(old.totals(held), lived)) for held, old, new, lived in parts)

    def _aged(self, ledger: Ledger, conditions: Conditions) -> tuple[tuple[Lives, ...], Ledger]:
        """The year's deaths are at the level that was seen at its start. Today's valuation sees a new one."""
        before = ledger.cohorts
        year = conditions.year
        shocks = conditions.mortality_shocks
        assert before is not None
        heads = []
        survival = []
        staying = []
        for place, group in enumerate(self.population.groups):
            chances = Survival(*(self.longevity.survival(life, before.level, year) for life in group.lives))
            lived, alive = self.deaths.draw(group, place, before.heads[place], chances.members, year, shocks)
            luck = (lived * inverse(group.lives[0].realised(year)))[: group.working_years]
            staying.append(jnp.append(1, (before.staying[place] * luck)[:-1]))
            heads.append(alive)
            survival.append(chances._replace(members=lived))
        level = self.longevity.moved(before.level, shocks)
        lives = self._lives_at(self.longevity, level, year)
        scales = tuple(part.scales for part in lives)
        after = Cohorts(
            level=level, heads=tuple(heads), scales=scales, survival=tuple(survival), staying=tuple(staying)
        )
        benefits = self.carried(ledger.benefits, before, after)
        own = jax.tree.map(older, ledger.own)
        return lives, Ledger(benefits=benefits, own=own, payments=projected(benefits, lives), cohorts=after)

    def _lives_at(self, longevity: Known | TwoFactor, level: Any, year: Year) -> tuple[Lives, ...]:
        return tuple(
            self._lives(group, [longevity.curves(life, level, year) for life in group.lives], in_full=True)
            for group in self.population.groups
        )


def _longevity(population: Population) -> Known | TwoFactor:
    if population.risk is None:
        return Known()
    return TwoFactor(loadings=population.risk, opening=population.opening_level)


def ageing(population: Population, dependant_share: Scalar, *, early_dependants: bool) -> AsExpected:
    """The simplest kind of ageing that serves these members."""
    expected = AsExpected(population=population, dependant_share=dependant_share, early_dependants=early_dependants)
    if not population.is_uncertain:
        return expected
    return Uncertain(
        **vars(expected),
        longevity=_longevity(population),
        deaths=Random() if population.is_finite else Certain(),
    )
