"""How a year passes for the members: they grow a year older, and some die.

A member who leaves work keeps a deferred pension, and stays in the ledger. Transfers out are in `options.py`.

In the paper, generation ξ is aged NRA - ξ + t - 1 in year t (equation 14), and survival depends on age alone (equation
15). So arrays here are by age, and each year moves them up one place.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import compound, inverse, nearer, older
from cdcjax._backends.kernels.chance import binomial, normal, uniform
from cdcjax.economies.base import Scalar
from cdcjax.fund.benefits import (
    ByAge,
    ByWorkingAge,
    Cohorts,
    Curve,
    Ledger,
    OtherBenefit,
    Survival,
    Totals,
    ValuationTable,
    projected,
    valuation_table,
)
from cdcjax.fund.contract import Conditions
from cdcjax.membership.population import Group, Life, Population, Year
from cdcjax.parameters import pytree

CENTRAL_AGE = 72
FITTED_AGES = (55, 89)

T = TypeVar("T")
Tables = tuple[ValuationTable, ...]
Level = tuple[Scalar, ...]
"""The factors (k1, k2) of systematic longevity, or none for the life table as it is."""


@pytree
class Ageing:
    """Who is in the fund, and the life tables that they are valued on. A subclass says how they really die."""

    population: Population
    dependant_share: Scalar
    early_dependants: bool = dataclasses.field(metadata={"static": True})
    """Whether a death before retirement leaves a partner's pension. A pot is shared among the survivors instead."""
    other_benefits: dict[str, OtherBenefit] = dataclasses.field(default_factory=dict)
    """What is paid beside the pension, by the name of its cash flow."""
    saved_level: Level = ()
    """The level of longevity that an earlier run had reached, if this is a restart."""
    _all_years: Tables | None = None
    """Each group's table for the whole run, once `prepared` has built them."""

    is_uncertain: ClassVar[bool]
    """Whether real deaths can differ from the table's."""

    def year_passes(self, cohorts: Cohorts | None, conditions: Conditions) -> tuple[Tables, Cohorts | None]:
        """This year's tables, and what is known of deaths once the year's have happened."""
        raise NotImplementedError

    def aged(self, ledger: Ledger, tables: Tables, cohorts: Cohorts | None) -> Ledger:
        """A ledger's pensions a year older, given what `year_passes` found."""
        raise NotImplementedError

    def prepared(self) -> Self:
        """The same, with the life tables built once, so that each year of a run need only look up its own."""
        return dataclasses.replace(self, _all_years=self._built(lambda life: life.curves))

    def tables(self, year: Year, *, in_full: bool = False) -> Tables:
        """Each group's table in this year, if longevity stays as it was in year 0.

        With `in_full`, couples have all three payment profiles even if the fund needs only one.
        """
        return self._tables(self.saved_level, year, in_full=in_full)

    def start(self) -> tuple[Tables, Ledger]:
        """Year 0's tables, and its ledger: a membership file's pensions with any partners' that were saved, or none."""
        tables = self.tables(0)
        benefits = []
        own = []
        for group, table in zip(self.population.groups, tables, strict=True):
            nothing = jnp.zeros_like(table.alive)
            totals = table.factors.opening(nothing if group.opening is None else group.opening.total)
            if group.saved.waiting is not None:
                totals = totals._replace(waiting=group.saved.waiting)
            if group.saved.widowed is not None:
                totals = totals._replace(widowed=group.saved.widowed)
            benefits.append(table.factors.benefits(totals))
            own.append(nothing if group.opening is None else group.opening.own)
        return tables, Ledger(benefits=tuple(benefits), own=tuple(own), payments=projected(tuple(benefits), tables))

    def totals(self, ledger: Ledger, year: Year) -> tuple[Totals, ...]:
        """A year's ledger as plain sums of pensions, with the partners' apart from the members'."""
        tables = self._tables(ledger.cohorts.level if ledger.cohorts else self.saved_level, year, in_full=True)
        return tuple(
            table.factors.totals(benefits + (0 * benefits[0],) * (len(table.profiles) - len(benefits)))
            for table, benefits in zip(tables, ledger.benefits, strict=True)
        )

    def payrolls(self, cohorts: Cohorts | None, year: Year) -> ByWorkingAge:
        """Total pay by age, over the salary index, allowing for workers' deaths by chance."""
        groups = self.population.groups
        if cohorts is None or not self.population.shock_streams:
            return tuple(group.payroll(year) for group in groups)
        return tuple(
            group.payroll(year) * staying if group.early_deaths else group.payroll(year)
            for group, staying in zip(groups, cohorts.staying, strict=True)
        )

    def as_expected(self) -> "ExpectedMortality":
        """The same members, with no unexpected deaths."""
        return dataclasses.replace(ExpectedMortality(**vars(self)), _all_years=None)

    def _tables(self, level: Level, year: Year, *, in_full: bool = False) -> Tables:
        if level:
            tables = self._built(lambda life: compound(_at_level(life.expected(year), life, level)), in_full=in_full)
            return tuple(table.in_year(0) for table in tables)
        all_years = None if in_full else self._all_years
        return tuple(
            table.in_year(year) for table in all_years or self._built(lambda life: life.curves, in_full=in_full)
        )

    def _built(self, alive: Callable[[Life], Curve], *, in_full: bool = False) -> Tables:
        population = self.population
        # Partners' pensions are in other proportions in a file, after cash is taken, and after unexpected deaths.
        in_full = in_full or population.has_opening or population.cash_share is not None or self.is_uncertain
        return tuple(
            valuation_table(
                group.working_years,
                list(map(alive, group.lives)),
                self.dependant_share * group.partnered,
                self.other_benefits,
                early=self.early_dependants and group.early_deaths,
                in_full=in_full,
            )
            for group in population.groups
        )


@pytree
class ExpectedMortality(Ageing):
    """The paper's members, who die just as the life table says. That changes no benefit, as those are per survivor."""

    is_uncertain = False

    def year_passes(self, cohorts: Cohorts | None, conditions: Conditions) -> tuple[Tables, Cohorts | None]:
        return self.tables(conditions.year), None

    def aged(self, ledger: Ledger, tables: Tables, cohorts: Cohorts | None) -> Ledger:
        benefits, own = jax.tree.map(older, (ledger.benefits, ledger.own))
        return ledger._replace(benefits=benefits, own=own, payments=jax.tree.map(nearer, ledger.payments))


@pytree
class UncertainMortality(Ageing):
    """Members whose real deaths follow another table, or a level of mortality that moves, or chance.

    Each year their benefits are turned into totals, which meet the real deaths, and then back into benefits.

    The level follows the two-factor model of Cairns, Blake and Dowd: logit q gains k1 + k2 (age - 72), where (k1, k2)
    is a random walk. A valuation holds it level.
    """

    is_uncertain = True

    def start(self) -> tuple[Tables, Ledger]:
        tables, ledger = super().start()
        groups = self.population.groups
        no_shift = () if self.population.risk is None else (jnp.zeros_like(self.dependant_share),) * 2
        cohorts = Cohorts(
            level=self.saved_level or no_shift,
            heads=tuple(group.heads and group.heads.opening for group in groups),
            factors=tuple(table.factors for table in tables),
            survival=tuple(
                Survival(*[jnp.ones_like(table.alive)] * len(group.lives))
                for table, group in zip(tables, groups, strict=True)
            ),
            staying=tuple(
                jnp.ones_like(group.stable_pay)
                if group.saved.staying is None
                else group.saved.staying[: group.working_years]
                for group in groups
            ),
        )
        return tables, ledger._replace(cohorts=cohorts)

    def year_passes(self, cohorts: Cohorts | None, conditions: Conditions) -> tuple[Tables, Cohorts | None]:
        """The year's deaths are at the level that was seen at its start. Today's valuation sees a new one."""
        assert cohorts is not None
        year = conditions.year
        shocks = conditions.mortality_shocks
        heads = list(cohorts.heads)
        survival = []
        staying = []
        for place, group in enumerate(self.population.groups):
            lived = Survival(*(_at_level(life.realised(year), life, cohorts.level) for life in group.lives))
            if group.heads is not None:
                share, heads[place] = _chance_deaths(group, place, heads[place], lived.members, year, shocks)
                lived = lived._replace(members=share)
            luck = (lived.members * inverse(group.lives[0].realised(year)))[: group.working_years]
            staying.append(jnp.append(1, (cohorts.staying[place] * luck)[:-1]))
            survival.append(lived)
        level = cohorts.level
        if self.population.risk is not None:
            rows = zip(level, self.population.risk, strict=True)
            level = tuple(k + loadings[0] * shocks[0] + loadings[1] * shocks[1] for k, loadings in rows)
        tables = self._tables(level, year)
        factors = tuple(table.factors for table in tables)
        return tables, Cohorts(level, tuple(heads), factors, tuple(survival), tuple(staying))

    def aged(self, ledger: Ledger, tables: Tables, cohorts: Cohorts | None) -> Ledger:
        assert ledger.cohorts is not None and cohorts is not None
        parts = zip(ledger.benefits, ledger.cohorts.factors, cohorts.factors, cohorts.survival, strict=True)
        benefits = tuple(new.benefits(old.survive(old.totals(part), lived)) for part, old, new, lived in parts)
        payments = None if ledger.payments is None else projected(benefits, tables)
        return ledger._replace(benefits=benefits, own=tuple(map(older, ledger.own)), payments=payments, cohorts=cohorts)


def mortality_of(
    population: Population, dependant_share: Scalar, others: dict[str, OtherBenefit], *, early_dependants: bool
) -> Ageing:
    """The simplest kind of ageing that serves these members."""
    level = population.opening_level
    kind = UncertainMortality if population.is_uncertain else ExpectedMortality
    saved_level = () if level is None or population.risk is None else (level[0], level[1])
    return kind(population, dependant_share, early_dependants, others, saved_level)


def with_tables(contract: T) -> T:
    """A contract whose members are `prepared`. It is for one run, as the tables would not follow any later change."""

    def are_members(part: Any) -> bool:
        return isinstance(part, Ageing)

    return jax.tree.map(lambda part: part.prepared() if are_members(part) else part, contract, is_leaf=are_members)


def _at_level(survival: Curve, life: Life, level: Level) -> Curve:
    """Chances of survival with the odds of death moved to a level of longevity. A chance of 0 or 1 stays as it is."""
    if not level:
        return survival
    # The model holds the odds level outside the ages that it was fitted on, so those need no exponential of their own.
    ages, places = np.unique((life.first_age + np.arange(len(survival))).clip(*FITTED_AGES), return_inverse=True)
    odds = jnp.exp((ages - CENTRAL_AGE).astype(survival.dtype) * level[1] + level[0])
    odds = jnp.pad(odds, ((places == 0).sum() - 1, max((places == places[-1]).sum() - 1, 0) * (len(odds) > 1)), "edge")
    return survival / (survival + (1 - survival) * odds.reshape(-1, *(1,) * (survival.ndim - 1)))


def _chance_deaths(
    group: Group, place: int, heads: ByAge, survival: ByAge, year: Year, shocks: Float[Array, " shocks"]
) -> tuple[ByAge, ByAge]:
    """The share of each age's pensions that is still held a year on, and the lives at each age by then.

    Deaths at each age are binomial. The year's last two shocks are the key to the draws.
    """
    assert group.heads is not None
    safe = 0 if group.early_deaths else group.working_years
    lives = heads[safe:]
    chance = survival[safe:]
    streams = 512 * place + np.arange(safe, len(heads))
    left = lives - binomial(lives, 1 - chance, uniform(shocks[-2], shocks[-1], streams))
    share = left * inverse(lives)
    if group.opening is not None:
        # Who dies matters too. This is the spread of a sample's total, drawn without replacement.
        spread = jnp.sqrt(share * (1 - share) * inverse(lives - 1))
        luck = normal(uniform(shocks[-2], shocks[-1], streams + 256).astype(share.dtype))
        # The same limit on both sides keeps the mean, and leaves those who live with some pension.
        room = 0.99 * jnp.minimum(share, 1 - share)
        share += jnp.clip(spread * group.heads.inequality_in(year - 1)[safe:] * luck, -room, room)
    share += chance * (lives == 0)  # Where no life is counted, as before entry, the table holds.
    return jnp.append(survival[:safe], share), older(jnp.append(heads[:safe], left)) + group.heads.joining_in(year)
