"""Builds the `Population` that the fund runs on, with a `Group` of arrays for each `Workforce`.

The arrays are NumPy's here. They become JAX's when a run is compiled, which is why some are typed `Any`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Int

from cdcjax.errors import SettingsError
from cdcjax.membership.held_rates import as_arrays
from cdcjax.membership.mortality import Mortality
from cdcjax.membership.population import Classes, Contributions, Group, Heads, Life, Opening, Pay, Population, Saved
from cdcjax.membership.saved_state import saved_for
from cdcjax.membership.settings import MemberSettings
from cdcjax.membership.workforce import TrackedMembers, Workforce, at_ages, running_product

MOST_CELLS = 50_000_000
"""The most numbers in a table of pay by year, employer and age."""


def population_of(settings: MemberSettings, forces: list[Workforce], *, dependants: bool) -> Population:
    """The arrays for these workforces. With `dependants`, they include the partners' lives."""
    state = settings.state or {}
    level: Any = np.array(state["longevity"]) if "longevity" in state else None
    risk: Any = None
    if level is not None or settings.tables_at_risk():  # With no risk, a saved level stays where it is.
        risk = (settings.tables_at_risk() or [Mortality()])[0].risk_loadings()
    years = max(force.generations + len(force.ages_paid(dependants=dependants)) - force.working for force in forces)
    groups = tuple(
        _group(settings, force, years, dependants=dependants, is_type=force.type == index, has_risk=risk is not None)
        for index, force in enumerate(forces)
    )
    assets: Any = settings.assets
    cash_share: Any = settings.cash_share or None
    return Population(
        groups=groups,
        opening_assets=assets,
        risk=risk,
        opening_level=level,
        closure_year=forces[0].closure_year,
        run_off=_run_off(forces, groups),
        cash_share=cash_share,
        held=as_arrays(settings.held_rates, forces, class_of_each_employer(forces)) if settings.held_rates else None,
        has_employers=settings.employers is not None,
        is_neutral=settings.retirement_factor == "neutral",
    )


def _run_off(forces: list[Workforce], groups: tuple[Group, ...]) -> tuple[int, int] | None:
    """If nobody is to join: the number of years in which anyone contributes, and in which anyone can be paid."""
    if any(force.joining()[1:].any() for force in forces):
        return None
    contributing = max(int(force.workers().pay.any(axis=1).sum()) for force in forces)
    left = (len(group.ages) - np.flatnonzero(force.headcount(0)) for force, group in zip(forces, groups, strict=True))
    return contributing, int(max(years.max(initial=0) for years in left))


def _group(
    settings: MemberSettings, force: Any, years: int, *, dependants: bool, is_type: bool, has_risk: bool
) -> Group:
    """The arrays of one `Workforce`, for a run of this many `years`. Those that the fund can do without are None."""
    ages = force.ages_paid(dependants=dependants)
    tables = [(force.mortality, 0)]
    if dependants and not force.is_single:
        tables.append((force.partners.mortality, force.partners.age_gap))
    by_cohort = any(table.is_by_cohort for table, _ in tables)
    surprises = any(table.surprises for table, _ in tables)
    lives = tuple(
        _life(table, ages - gap, force.first_death - gap, years, by_cohort=by_cohort) for table, gap in tables
    )
    living_by_generation, living_by_year = _living(force, years)

    saved = saved_for(settings.state, force.name, ages) if is_type else Saved()
    heads = _heads(force, len(ages), years, saved) if settings.deaths == "random" else None
    transfers = settings.transfer_rate
    has_transfers = any(transfers.values() if isinstance(transfers, Mapping) else [transfers])

    workers = force.workers()
    tracked = force.tracked_members()
    tracked_pay, years_contributed = _tracked_contributions(force, tracked)
    career_share = years_contributed / (force.retirement_age - force.entry_age)
    contributions = None
    if force.roster.column("contribution_rate", 0).any():
        contributions = Contributions(_closed(workers.pay_at_usual_rate), _closed(workers.given_contributions))
    opening = None
    if force.census is not None:
        pensions = (force.census.workers_pension + force.census.others_pension)[force.ages]
        opening = Opening(total=_padded(pensions, len(ages)), own=_padded(tracked.pension, len(ages)))

    # In the paper's workforce each generation is its tracked member, so the fund need not hold the two apart.
    differences = force.name, opening, contributions, heads, force.early_deaths, surprises, has_risk, has_transfers
    is_the_papers = not any(differences) and (workers.pay == 1).all() and (tracked_pay == 1).all()
    return Group(
        name=force.name,
        type=force.type,
        first_age=force.first_age,
        entry_age=force.entry_age,
        retirement_age=force.retirement_age,
        last_age=int(force.ages[-1]),
        glide_age=force.glide_age,
        early_deaths=force.early_deaths,
        surprises=surprises,
        lives=lives,
        partnered=force.partners.share,
        living=living_by_year if surprises or by_cohort or force.early_deaths else None,
        heads=heads,
        pay=None if is_the_papers else Pay(total=_closed(workers.pay), own=_closed(tracked_pay)),
        contributions=contributions,
        transfer_rates=at_ages(transfers, ages[: force.working]) if has_transfers else None,
        stable_pay=force.stable_pay / force.stable_pay.sum(),
        pay_scale=force.usual.scale[0],
        pay_share=force.pay_share,
        entrant_share=force.entrant_share,
        final_pay=tracked.pay[:, -1],
        career_share=career_share,
        lifetime_scale=1 / career_share / living_by_generation.sum(axis=1),
        opening=opening,
        saved=saved,
    )


def _life(mortality: Mortality, ages: np.ndarray, first_death: int, years: int, *, by_cohort: bool) -> Life:
    """The chances of survival of a member or a partner, whose own `ages` these are."""
    count = len(ages)
    year_reached: Any = np.arange(years + count - 1)[:, None] + np.arange(1 - count, 1) if by_cohort else 0
    expected: Any = mortality.survival(ages, first_death, year_reached)
    year_just_ended = np.arange(-1, years - 1 if mortality.improves else 0)[:, None]
    realised: Any = mortality.survival(ages, first_death, year_just_ended, realised=True)
    return Life(survival=expected, survivors=running_product(expected), real_survival=realised, first_age=int(ages[0]))


def _living(force: Workforce, years: int) -> tuple[Any, Any]:
    """The real chance of having lived from retirement to each age, by generation and then by year."""
    retired = len(force.ages) - force.working
    # The first rows are today's pensioners, who retired in year 0 or before. Generation 0 follows them.
    retirement_year = np.arange(1 - retired, years)[:, None]
    year_reached = retirement_year + np.arange(len(force.ages)) - force.working
    living = running_product(force.survival(year_reached)[:, force.working :])
    by_year = living[np.arange(years)[:, None] + retired - 1 - np.arange(retired), np.arange(retired)]
    return living[retired : retired + force.generations], by_year


def _tracked_contributions(force: Workforce, tracked: TrackedMembers) -> tuple[Any, Any]:
    """The tracked members' pay by year and age, and each one's years of contributions, which are at least one.

    They contribute in every year before closure in which the fund has an employer.
    """
    generation, age_index = np.meshgrid(np.arange(force.generations), np.arange(force.working), indexing="ij")
    year = generation + age_index + 1 - force.working
    open_years = np.flatnonzero(force.roster.contributing(force.closure_year).any(axis=1))
    contributes = np.isin(year, open_years) & (tracked.pay > 0)
    pay = np.zeros((force.closure_year, force.working))
    pay[year[contributes], age_index[contributes]] = tracked.pay[contributes]
    return pay, np.maximum(contributes.sum(axis=1) + tracked.service, 1)


def _heads(force: Workforce, count: int, years: int, saved: Saved) -> Heads:
    """The whole lives at `count` ages. Rounding a number of lives does not change their total pay or pensions.

    For n pensions b at one age, the coefficient of variation is √(n Σ b² / (Σ b)² - 1). Entrants are all alike.
    """
    heads = force.headcount(0)
    inequality = np.zeros(len(heads))
    if force.census is not None:
        total = force.census.final_pension[force.ages]
        squares = force.census.final_pension_squared[force.ages]
        inequality = np.sqrt(np.maximum(heads * squares / np.where(total > 0, total, np.inf) ** 2 - 1, 0))
    by_cohort = np.append(np.zeros(years), inequality if saved.inequality is None else saved.inequality)
    return Heads(
        opening=_whole(_padded(heads, count) if saved.heads is None else saved.heads),
        joining=_whole(_closed(force.joining())),
        inequality=_padded(by_cohort, years + count),
    )


def class_of_each_employer(forces: list[Workforce]) -> Int[np.ndarray, " employers"]:
    """Number the employers so that those whose pay is in proportion, at every age and in every year, share a number."""
    size = sum(force.opening_pay.sum(axis=1) + force.entrants * force.entry_salaries for force in forces)
    size = np.where(size > 0, size, 1)
    traits = [forces[0].roster.column("joins", 0)]
    for force in forces:
        traits += [*force.careers, force.opening_pay / size[:, None], force.entrants * force.entry_salaries / size]
    return np.unique(np.column_stack(traits).round(13), axis=0, return_inverse=True)[1].ravel()


def classes_of(forces: list[Workforce]) -> Classes:
    """The pay and the mean contribution rate of each class of employers."""
    of_employer = class_of_each_employer(forces)
    count = of_employer.max() + 1
    years = forces[0].closure_year
    if count * years * sum(force.working for force in forces) > MOST_CELLS:
        raise SettingsError(
            f"scheme.equivalence=employer must follow {count:,} different workforces for {years} years, which is too "
            "many. Lower members.closure_year, or merge employers."
        )
    pay = [np.zeros((years, count, force.working)) for force in forces]
    payrolls = np.zeros((years, len(of_employer)))
    for table, force in zip(pay, forces, strict=True):
        for year, staff in enumerate(force.by_employer()):
            np.add.at(table[year], of_employer, staff.pay)
            payrolls[year] += staff.pay.sum(axis=1)

    def by_class(amounts: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(of_employer, in_year, count) for in_year in amounts])

    rates = forces[0].roster.column("contribution_rate", 0)
    payroll = np.where(by_class(payrolls) > 0, by_class(payrolls), 1)
    usual, given = (_closed(by_class(payrolls * part) / payroll) for part in (rates == 0, rates))
    return Classes(pay=tuple(map(_closed, pay)), rates=Contributions(usual=usual, given=given))


def _closed(by_year: np.ndarray) -> Any:
    """A table by year, with a last row of zeros for the years after closure."""
    return np.concatenate([by_year, np.zeros_like(by_year[:1])])


def _whole(counts: np.ndarray) -> Any:
    """Numbers of lives, rounded to at least one wherever there is anybody."""
    return np.where(counts > 0, np.maximum(np.floor(counts + 0.5), 1), 0)


def _padded(values: np.ndarray, count: int) -> Any:
    """The values, with zeros for the further ages that only partners reach."""
    return np.pad(values, (0, count - len(values)))
