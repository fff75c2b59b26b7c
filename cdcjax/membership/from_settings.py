"""Builds each group's `Workforce` from the settings, and gives every employer its entrants and their salary.

By default these keep up a membership file. Suppose that a type has N contributors in it, with total pay S, and that
n(x) is the stable workforce for one entrant a year and s(x) the salary scale. Then

    entrants = N / Σ n(x)        and        salary = S / Σ over the contributors of s(their age).

That is worked out for the type as a whole, where `members.entrants`, `share` and `salary` may replace it. It is then
worked out for each employer, on its own rows and assumptions, and scaled in step with the type's. Last come the figures
that an employer gives for itself.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from cdcjax.errors import SettingsError, refuse
from cdcjax.membership.employers import MOST_NAMED, Employer
from cdcjax.membership.life_table import LIMITING_AGE
from cdcjax.membership.placement import GroupTerms, Placement, terms_of_types
from cdcjax.membership.records import ACTIVE, DEPENDANT, type_named
from cdcjax.membership.settings import MemberSettings
from cdcjax.membership.workforce import ByEmployer, Careers, Census, Partners, Workforce, at_ages

_ROUGH_ACCRUAL = 1 / 80
"""Enough to tell how unequal members' final pensions will be, whatever the scheme."""


def workforces_of(settings: MemberSettings, placement: Placement | None) -> list[Workforce]:
    """A workforce for each type, and then one for each closed group of a membership file."""
    groups = placement.groups if placement else terms_of_types(settings)
    first_age = _first_age(settings, placement)
    forces = [_without_entrants(settings, placement, index, terms, first_age) for index, terms in enumerate(groups)]
    in_file = [_contributors(forces, index) for index in range(len(settings.kinds()))]
    intakes = _intakes(settings, forces, in_file)
    entrants = _entrants_by_employer(settings, forces, in_file, intakes)
    brings_members = settings.closure_year > 0 and any(own.brings_members for own in settings.roster.employers)
    takes_entrants = any(intake.entrants for intake in intakes) or brings_members
    types = []
    for force, contributors, intake, own_entrants in zip(forces, in_file, intakes, entrants, strict=False):
        generations = _fewest_generations(force, placement, takes_entrants=takes_entrants)
        force = dataclasses.replace(force, entrants=own_entrants, fewest_generations=generations)
        types.append(_with_intake(settings, force, contributors, intake))
    if placement is None and not any(force.workers().pay.any() for force in types):
        raise SettingsError(
            "No employer in members.employers ever contributes, so the fund has no members. Give one some entrants, "
            "and a later year in which it leaves."
        )
    return types + [dataclasses.replace(force, salary=types[force.type].salary) for force in forces[len(types) :]]


def _first_age(settings: MemberSettings, placement: Placement | None) -> int:
    """The youngest age in the arrays of every group whose members are still to retire."""
    age = min(kind.entry_age for kind in settings.kinds().values())
    age = settings.roster.column("entry_age", age).min(initial=age)
    if placement is not None:
        start = placement.start
        has_career = np.array([terms.status == ACTIVE for terms in placement.groups])[placement.group]
        # The opening valuation looks back a year, so the youngest age must hold no pension.
        age = (start.age - (start.pension > 0))[has_career].min(initial=age)
    return int(age if settings.state is None else min(age, settings.state["first_age"]))


def _without_entrants(
    settings: MemberSettings, placement: Placement | None, index: int, terms: GroupTerms, first_age: int
) -> Workforce:
    """The group at `index` with its rows of any file, and with nobody to join it. A closed group stays so."""
    name, kind = list(settings.kinds().items())[terms.type]
    roster = settings.roster
    is_paid = terms.status != ACTIVE
    retires = terms.retirement_age
    entry_age = retires - 1 if is_paid else min(int(kind.entry_age), retires - 1)
    ages = np.arange(entry_age if is_paid else first_age, retires)
    usual = Employer(
        entry_age=entry_age,
        workforce_growth=settings.workforce_growth,
        salary_scale=kind.salary_scale,
        leaver_rate=kind.leaver_rate,
    )
    number, pay = np.zeros((2, len(roster.labels), len(ages)))
    census = None
    if placement is not None:
        start = placement.start
        in_group = placement.group == index
        rows = np.flatnonzero(in_group & placement.works)
        cells = roster.of_row[rows], start.age[rows] - ages[0]
        np.add.at(number, cells, start.count[rows])
        np.add.at(pay, cells, start.count[rows] * start.salary[rows])
        census = _census(placement, np.flatnonzero(in_group & roster.rows_in_fund()), entry_age, retires)
    return Workforce(
        name=name,
        type=terms.type,
        first_age=int(ages[0]),
        entry_age=entry_age,
        retirement_age=retires,
        glide_age=int(kind.retirement_age) if is_paid else retires,
        closure_year=roster.closure_year(int(settings.closure_year)),
        mortality=terms.mortality,
        early_deaths=settings.early_deaths and not is_paid,
        partners=Partners(share=kind.partnered, age_gap=int(kind.partner_age_gap), mortality=kind.partner_mortality),
        is_single=terms.status == DEPENDANT,
        census=census,
        roster=roster,
        careers=_careers(roster.employers, usual, ages),
        opening_number=number,
        opening_pay=pay,
        entrants=np.zeros(len(number)),
        entry_salaries=np.zeros(len(number)),
        usual=_careers([usual], usual, ages),
    )


def _careers(employers: Sequence[Employer], usual: Employer, ages: np.ndarray) -> Careers:
    """These employers' assumptions at the working `ages`. Where one gives none, it has the `usual` one."""

    def each(name: str) -> list[Any]:
        return [getattr(usual if getattr(own, name) is None else own, name) for own in employers]

    def by_age(name: str) -> np.ndarray:
        shared = at_ages(getattr(usual, name), ages)
        return np.array([shared if own is getattr(usual, name) else at_ages(own, ages) for own in each(name)])

    entry = np.clip(each("entry_age"), ages[0], ages[-1]) - ages[0]
    scale = by_age("salary_scale")
    return Careers(
        entry=entry,
        growth=np.array(each("workforce_growth"), float),
        scale=scale / np.take_along_axis(scale, entry[:, None], axis=1),
        leaver_rate=by_age("leaver_rate"),
    )


def _census(placement: Placement, rows: np.ndarray, entry_age: int, retirement_age: int) -> Census:
    """The totals of these rows by age."""
    start = placement.start
    columns = start.age, start.count, start.salary, start.pension, start.service, placement.works
    age, count, salary, pension, service, works = (column[rows] for column in columns)
    is_unknown = np.isnan(service) & (pension > 0)
    service = np.where(is_unknown, np.maximum(age - entry_age, 0), np.nan_to_num(service))
    final_pension = pension + works * salary * (retirement_age - age) * _ROUGH_ACCRUAL

    def total(each: np.ndarray) -> np.ndarray:
        return np.bincount(age, count * each, LIMITING_AGE).astype(float)

    return Census(
        workers=total(works),
        payroll=total(works * salary),
        workers_pension=total(works * pension),
        workers_service=total(works * service),
        unknown_service=total(works & is_unknown),
        others=total(~works),
        others_pension=total(~works * pension),
        final_pension=total(final_pension),
        final_pension_squared=total(final_pension**2),
    )


class _Contributors(NamedTuple):
    """One type's contributors in a membership file, by employer. They are all zero if there is no file."""

    number: ByEmployer
    pay: ByEmployer
    on_usual_scale: ByEmployer
    """What they would be paid on the type's salary scale, if an entrant's salary were 1."""
    on_own_scale: ByEmployer
    """The same on their employer's scale."""


def _contributors(forces: list[Workforce], of_type: int) -> _Contributors:
    """They include those who retire at an age of their own, and so are in a closed group."""
    by_group = []
    for force in (force for force in forces if force.type == of_type):
        number = force.opening_number
        by_age = number, force.opening_pay, number * force.usual.scale, number * force.careers.scale
        by_group.append(np.sum(by_age, axis=2))
    return _Contributors(*np.sum(by_group, axis=0))


class _Intake(NamedTuple):
    """One type's entrants, over all the employers."""

    entrants: float
    """The number who join in year 0."""
    matching_entrants: float
    """The number that would keep up its contributors in the file."""
    salary: float
    entrant_share: float
    pay_share: float


def _intakes(settings: MemberSettings, forces: list[Workforce], in_file: list[_Contributors]) -> list[_Intake]:
    """Each type's entrants and their salary: as given, or else to match the file, or else one a year on a salary of 1.

    A type that has no contributors to go by takes the highest of the other types' salaries.
    """
    kinds = list(settings.kinds().values())
    types = forces[: len(kinds)]
    number, pay, on_scale, _ = np.swapaxes(in_file, 0, 1) @ (settings.roster.column("joins", 0) == 0)
    matching_entrants = number / [force.stable(force.usual).sum() for force in types]
    matching_salaries = _ratio(pay, on_scale)

    given = [kind.share for kind in kinds]
    if None in given and any(given):
        raise SettingsError("Only some member types have a share of new entrants. Give one to each, or to none.")
    weights = np.array(given if any(given) else matching_entrants if number.any() else np.ones(len(kinds)))
    shares = weights / weights.sum()
    usual_total = matching_entrants.sum() if settings.start else 1.0
    entrants = shares * (usual_total if settings.entrants is None else settings.entrants) * (settings.closure_year > 0)

    salaries = np.array([kind.salary or own for kind, own in zip(kinds, matching_salaries, strict=True)], float)
    lacks_salary = (entrants > 0) & (salaries == 0)
    if settings.start and lacks_salary.any() and not settings.roster.column("salary", 0).all():
        name = types[lacks_salary.argmax()].name
        key = f"members.types.{name}." if settings.types else "members."
        raise SettingsError(
            f"{settings.start.source['path']} has no contributing {name or 'members'} to model new entrants on. "
            f"Set {key}salary, or members.entrants=0 for a closed scheme."
        )
    salaries[salaries == 0] = matching_salaries.max() or 1
    payrolls = shares * salaries * [force.stable_pay.sum() for force in types]
    return list(map(_Intake, entrants, matching_entrants, salaries, shares, payrolls / payrolls.sum()))


def _entrants_by_employer(
    settings: MemberSettings, forces: list[Workforce], in_file: list[_Contributors], intakes: list[_Intake]
) -> Float[np.ndarray, "types employers"]:
    """Each employer keeps up its rows of a type. If none has any, the type's entrants are shared out equally."""
    roster = settings.roster
    sharing = roster.has_rows & (roster.column("joins", 0) == 0) if settings.start else np.ones(len(roster.labels))
    entrants = np.zeros((len(intakes), len(roster.labels)))
    if settings.closure_year == 0:
        return entrants
    for force, contributors, intake in zip(forces, in_file, intakes, strict=False):
        own = contributors.number / force.stable(force.careers).sum(axis=1)
        if intake.matching_entrants:
            entrants[force.type] = intake.entrants * (own / intake.matching_entrants)
        else:
            entrants[force.type] = own if own.any() else intake.entrants * _ratio(sharing, sharing.sum())

    names = list(settings.kinds())
    for index, employer in enumerate(roster.employers):
        if employer.types is None and employer.entrants is None:
            continue
        usual = entrants[:, index]
        weights = usual if usual.any() else np.array([intake.entrant_share for intake in intakes])
        if employer.types is not None:
            named: Any = [type_named(str(name), names, is_sex=False) for name in employer.types]
            weights = np.bincount(named, list(employer.types.values()), len(names))
        entrants[:, index] = weights / weights.sum() * (usual.sum() if employer.entrants is None else employer.entrants)
    refuse(_salary_problems(settings, in_file, entrants.any(axis=0)))
    return entrants


def _salary_problems(settings: MemberSettings, in_file: list[_Contributors], takes_entrants: Any) -> list[str]:
    """The default salary of 1 must not stand beside money that is in pounds."""
    has_salary = settings.roster.column("salary", 0) > 0
    if all(kind.salary for kind in settings.kinds().values()) or np.any(in_file):
        return []
    if settings.start:
        cause = f"{settings.start.source['path']} has no contributors to set pay by."
    elif has_salary.any():
        cause = "Some employers give a salary, and the others would be paid 1 a year."
    else:
        return []
    return [
        f"{cause} Give a salary for the employer {settings.roster.labels[index]!r}, or give members.salary."
        for index in np.flatnonzero(takes_entrants & ~has_salary)[:MOST_NAMED]
    ]


def _with_intake(settings: MemberSettings, force: Workforce, in_file: _Contributors, intake: _Intake) -> Workforce:
    """A type with its entrants' salaries, and with a stable workforce at each employer that is not in a file."""
    roster = settings.roster
    salaries = np.full(len(roster.labels), intake.salary)
    if settings.kinds()[force.name].salary is None:
        salaries = np.where(in_file.number > 0, _ratio(in_file.pay, in_file.on_own_scale), salaries)
        if (today := in_file.number * (roster.column("joins", 0) == 0)).any():
            salaries *= intake.salary / np.average(_ratio(in_file.pay, in_file.on_usual_scale), weights=today)
    salaries = roster.column("salary", salaries)

    past_entrants = force.entrants
    if settings.start is None and settings.entrants == 0:  # A fund that is closed to entrants used to take one a year.
        past_entrants = roster.column("entrants", 1 / len(roster.labels)) * intake.entrant_share
    stable = (past_entrants * ~roster.has_rows)[:, None] * force.stable(force.careers)
    return dataclasses.replace(
        force,
        opening_number=force.opening_number + stable,
        opening_pay=force.opening_pay + stable * salaries[:, None] * force.careers.scale,
        entry_salaries=salaries,
        salary=intake.salary,
        entrant_share=intake.entrant_share,
        pay_share=intake.pay_share,
    )


def _fewest_generations(force: Workforce, placement: Placement | None, *, takes_entrants: bool) -> int:
    """Every type has results up to the fund's last entrants or, if it takes none, its youngest contributor."""
    if takes_entrants:
        return force.retirement_age - force.entry_age + force.closure_year - 1
    youngest = placement.start.age[placement.works].min(initial=LIMITING_AGE) if placement else force.entry_age
    return max(force.retirement_age - int(youngest), 1)


def _ratio(amounts: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """Amounts over their bases, or zero where there is no base."""
    return amounts / np.where(bases > 0, bases, np.inf)
