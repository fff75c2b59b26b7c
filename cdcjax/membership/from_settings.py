"""Builds a `Workforce` for each group from `Members`, and settles the defaults that depend on a membership file."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool

from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import LIMITING_AGE
from cdcjax.membership.mortality import as_mortality
from cdcjax.membership.placement import GroupTerms, terms_of_types
from cdcjax.membership.records import ACTIVE, DEPENDANT, Membership
from cdcjax.membership.staff import with_staff
from cdcjax.membership.workforce import Census, Partners, Workforce


def workforces(members: Any) -> list[Workforce]:
    """A workforce for each type of these `Members`, and then one for each closed group."""
    forces = _whole_fund(members)
    if members.employers is None:
        return forces
    forces = with_staff(members, forces, members.roster)
    if members.start is None and not any(force.workers().pay.any() for force in forces):
        raise SettingsError(
            "No employer in members.employers ever contributes, so the fund has no members. Give one some entrants, "
            "and a later year in which it leaves."
        )
    return forces


def _whole_fund(members: Any) -> list[Workforce]:
    """The workforces before they are divided among any employers."""
    kinds = list(members.kinds().values())
    drafts = _drafts(members)
    types = drafts[: len(kinds)]
    families = [[draft for draft in drafts if draft.type == place] for place in range(len(kinds))]
    matching_entrants, salaries = np.array(list(map(_matching, families))).T
    shares = _shares([kind.share for kind in kinds], matching_entrants)
    usual_entrants = 1.0 if members.start is None else matching_entrants.sum()
    entrants = shares * (usual_entrants if members.entrants is None else members.entrants)
    for draft, kind, count, salary in zip(types, kinds, entrants, salaries, strict=True):
        if count and not (kind.salary or salary or _all_have_salaries(members)):
            key = f"members.types.{draft.name}." if members.types else "members."
            raise SettingsError(
                f"{members.start.source['path']} has no contributing {draft.name or 'members'} to model new entrants "
                f"on. Set {key}salary, or members.entrants=0 for a closed scheme."
            )
    salaries = np.array([kind.salary or own or salaries.max() or 1 for kind, own in zip(kinds, salaries, strict=True)])
    pay = shares * salaries * [draft.stable @ draft.scale for draft in types]
    brings_members = any(employer.joins or employer.entrants for employer in members.roster.employers)
    if not (entrants.any() or brings_members):
        youngest = members.start and members.start.age[members.placement.works].min(initial=LIMITING_AGE)
        types = [dataclasses.replace(draft, youngest=int(youngest or draft.entry_age)) for draft in types]
    return [
        dataclasses.replace(draft, entrants=count, salary=salary, entrant_share=share, pay_share=part)
        for draft, count, salary, share, part in zip(types, entrants, salaries, shares, pay / pay.sum(), strict=True)
    ] + [
        dataclasses.replace(
            draft, youngest=LIMITING_AGE, entrants=0.0, salary=salaries[draft.type], entrant_share=0.0, pay_share=0.0
        )
        for draft in drafts[len(kinds) :]
    ]


def _all_have_salaries(members: Any) -> bool:
    return all(employer.salary for employer in members.roster.employers)


def _shares(given: list[float | None], matching_entrants: np.ndarray) -> np.ndarray:
    """Each type's share of the entrants: as given, or else to match the file, or else equal."""
    if None in given and any(given):
        raise SettingsError("Only some member types have a share of new entrants. Give one to each, or to none.")
    weights = np.array(given if any(given) else matching_entrants if matching_entrants.any() else np.ones(len(given)))
    return weights / weights.sum()


def _drafts(members: Any) -> list[Workforce]:
    """Each group's workforce, before its entrants and their salary are known."""
    start = members.start
    kinds = list(members.kinds().items())
    first_age = min(kind.entry_age for _, kind in kinds)
    closure_year = members.roster.closure_year(int(members.closure_year))
    first_age = int(members.roster.column("entry_age", first_age).min(initial=first_age))
    groups = terms_of_types(members)
    if start is not None:
        groups, group_of_row, _, works = members.placement
        is_in_fund = members.roster.rows_in_fund()
        # The opening valuation looks back a year, so the youngest age must hold no pension.
        has_career = np.array([terms.status == ACTIVE for terms in groups])[group_of_row]
        first_age = (start.age - (start.pension > 0))[has_career].min(initial=first_age)
    if members.state is not None:
        first_age = min(first_age, members.state["first_age"])

    def draft(place: int, terms: GroupTerms) -> Workforce:
        name, kind = kinds[terms.type]
        is_paid = terms.status != ACTIVE
        retires = terms.retirement_age
        entry_age = retires - 1 if is_paid else min(int(kind.entry_age), retires - 1)
        partners_table = as_mortality(kind.partner_mortality)
        return Workforce(
            name=name,
            type=terms.type,
            first_age=entry_age if is_paid else int(first_age),
            entry_age=entry_age,
            retirement_age=retires,
            glide_age=int(kind.retirement_age) if is_paid else retires,
            closure_year=closure_year,
            mortality=terms.mortality,
            early_deaths=members.early_deaths and not is_paid,
            growth=members.workforce_growth,
            salary_scale=kind.salary_scale,
            leaver_rate=kind.leaver_rate,
            census=None
            if start is None
            else _census(start, is_in_fund & (group_of_row == place), works, entry_age, retires),
            partners=Partners(share=kind.partnered, age_gap=int(kind.partner_age_gap), mortality=partners_table),
            is_single=terms.status == DEPENDANT,
        )

    return [draft(place, terms) for place, terms in enumerate(groups)]


def _census(
    start: Membership, chosen: Bool[np.ndarray, " rows"], works: Bool[np.ndarray, " rows"], entry_age: int, retires: int
) -> Census:
    """The totals of the `chosen` rows. A member with a pension but no stated service joined at the entry age."""
    columns = start.age, start.count, start.salary, start.pension, start.service, works
    age, count, salary, pension, service, works = (column[chosen] for column in columns)
    service = np.where(np.isnan(service), np.maximum(age - entry_age, 0) * (pension > 0), service)
    stake = pension + works * salary * (retires - age) / 80

    def total(each: np.ndarray) -> np.ndarray:
        return np.bincount(age, count * each, LIMITING_AGE).astype(float)

    return Census(
        workers=total(works),
        payroll=total(works * salary),
        workers_pension=total(works * pension),
        workers_service=total(works * service),
        others=total(~works),
        others_pension=total(~works * pension),
        stakes=total(stake),
        squared_stakes=total(stake**2),
    )


def _matching(family: list[Workforce]) -> tuple[float, float]:
    """For one type's groups: the entrants and entry salary that keep up the file's number of workers and their pay."""
    workers = payroll = scaled = 0.0
    for draft in family:
        if draft.census is None:
            return 1.0, 1.0
        working = slice(draft.first_age, draft.retirement_age)
        workers += draft.census.workers[working].sum()
        payroll += draft.census.payroll[working].sum()
        scaled += draft.census.workers[working] @ draft.scale
    return (workers / family[0].stable.sum(), payroll / scaled) if workers else (0.0, 0.0)
