"""Each row of a membership file: its status, its type, and the group of the fund that pays its pension.

The fund holds pensions in totals by group and age, so members of one group must be valued alike. Most rows are in
their type's own group. A type has a further, closed group for each other retirement age in the file, one for its
pensioners under the type's retirement age, and one for its dependants.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from cdcjax.errors import SettingsError, refuse
from cdcjax.membership.employers import MOST_NAMED, Roster
from cdcjax.membership.life_table import LIMITING_AGE, life_table
from cdcjax.membership.mortality import Mortality, as_mortality
from cdcjax.membership.records import ACTIVE, DEFERRED, DEPENDANT, PENSIONER, UNSTATED, Membership, sex_in, type_named
from cdcjax.membership.settings import MemberSettings

_YOUNGEST = 15
_OLDEST_CHILD = 22
MOST_GROUPS = 48

Rows = Bool[np.ndarray, " rows"]


class GroupTerms(NamedTuple):
    """What sets one group of the fund apart from the others."""

    type: int
    """The index of its type."""
    retirement_age: int
    """For pensions that are already in payment, this is the youngest age in the group."""
    mortality: Mortality
    status: int = ACTIVE
    """`PENSIONER` for early pensioners, `DEPENDANT` for dependants, and otherwise `ACTIVE`."""


class Placement(NamedTuple):
    """The groups that a membership file needs, and where each of its rows belongs."""

    start: Membership
    groups: list[GroupTerms]
    """The types, then any that take no entrants: other retirement ages, early pensioners, and dependants."""
    group: Int[np.ndarray, " rows"]
    """The index of each row's group."""
    status: Int[np.ndarray, " rows"]
    """As the file states it, or else as the row's age and salary imply."""
    works: Rows
    """Whether the row contributes."""


def terms_of_types(settings: MemberSettings) -> list[GroupTerms]:
    """The groups that a fund has even without a file, which are its types."""
    return [
        GroupTerms(type=index, retirement_age=int(kind.retirement_age), mortality=kind.mortality)
        for index, kind in enumerate(settings.kinds().values())
    ]


def place_rows(settings: MemberSettings, start: Membership) -> Placement:
    """Place each row of a file whose types are all known, and warn of what has to be assumed."""
    names = list(settings.kinds())
    groups = terms_of_types(settings)
    spellings, _, spelling_of_row = start.spellings
    types = np.array([type_named(name, names, is_sex="sex" in start.columns) for name in spellings])[spelling_of_row]
    usual_age = np.array([terms.retirement_age for terms in groups])[types]
    retires = np.where(start.retirement_age > 0, start.retirement_age, usual_age)
    is_due = start.age >= retires
    inferred = np.where(is_due, PENSIONER, np.where(start.salary > 0, ACTIVE, DEFERRED))
    status = np.where((start.status == UNSTATED) | (start.is_pension_credit & is_due), inferred, start.status)
    _warn_of_statuses(start, status, retires)

    is_paid = is_due | (status >= PENSIONER)
    has_own_age = ~is_paid & (retires != usual_age)
    is_early = is_paid & (start.age < usual_age) & (status != DEPENDANT)
    group = types.copy()

    def set_apart(rows: Rows, terms: GroupTerms) -> None:
        group[rows] = len(groups)
        groups.append(terms)

    for index, name in enumerate(names):
        of_type = types == index
        mortality = groups[index].mortality
        for age in np.unique(retires[of_type & has_own_age]):
            set_apart(of_type & has_own_age & (retires == age), GroupTerms(index, int(age), mortality))
        if (rows := of_type & is_early).any():
            set_apart(rows, GroupTerms(index, int(start.age[rows].min()), mortality, PENSIONER))
        if (rows := of_type & (status == DEPENDANT)).any():
            set_apart(rows, GroupTerms(index, int(start.age[rows].min()), settings.dependants_table(name), DEPENDANT))
    if len(groups) > MOST_GROUPS:
        raise SettingsError(
            f"{start.source['path']} needs {len(groups)} groups, for its types and retirement ages, and the most is "
            f"{MOST_GROUPS}. Merge some types, or round the retirement ages to fewer values."
        )
    _check_ages(start, groups, group, is_paid)

    status = np.where((status == ACTIVE) & settings.roster.rows_that_left(), DEFERRED, status)
    works = (status == ACTIVE) & (start.salary > 0) & ~is_due
    if settings.employers is not None:
        refuse(_employer_problems(start, settings.roster, works))
    _warn_of_settings(settings, start, works, has_own_age)
    return Placement(start=start, groups=groups, group=group, status=status, works=works)


def _check_ages(start: Membership, groups: list[GroupTerms], group: np.ndarray, is_paid: Rows) -> None:
    """Refuse ages that a row's life table does not reach, and warn of those that come before its first."""
    tables = [life_table(terms.mortality.table) for terms in groups]
    last = [terms.mortality.last_age(min(terms.retirement_age, LIMITING_AGE - 1)) for terms in groups]
    lowest = np.array([1 if terms.status == DEPENDANT else _YOUNGEST for terms in groups])[group]
    highest = np.array(last)[group]
    if len(outside := np.flatnonzero((start.age < lowest) | (start.age > highest))):
        at = outside[0]
        raise SettingsError(
            f"{start.source['path']}, {start.row_name(at)}: age {start.age[at]} is outside the ages {lowest[at]} to "
            f"{highest[at]} that the model and its mortality table cover. Correct it, or choose a longer table."
        )
    retires = np.array([terms.retirement_age for terms in groups])[group]
    if len(late := np.flatnonzero(~is_paid & (retires >= highest))):
        raise SettingsError(
            f"{start.source['path']}, {start.row_name(late[0])}: the mortality table leaves nobody alive after a "
            f"retirement age of {retires[late[0]]}. Correct it, or choose a longer table."
        )
    for name, first in dict.fromkeys((table.name, table.first_age) for table in tables):
        _warn(
            start,
            np.array([table.name == name for table in tables])[group] & (start.age < first),
            f"an age under {first}, the first in mortality table {name}. Until then, anyone whose pension is in "
            "payment has that age's death rate.",
        )


def _employer_problems(start: Membership, roster: Roster, works: Rows) -> Iterator[str]:
    """Where the employers do not fit the file."""
    path = start.source["path"]
    for at in np.flatnonzero(works & (roster.of_row < 0))[:1]:
        yield f"{path}, {start.row_name(at)}: a contributing member has no employer. Fill it in."
    absent = np.flatnonzero(~roster.has_rows & (roster.column("entrants", 0) == 0))
    for index in absent[:MOST_NAMED]:
        yield (
            f"The employer {roster.labels[index]!r} is in members.employers, but has no rows in {path}. Correct its "
            "name, or describe its workforce with its key entrants."
        )
    if len(absent) > MOST_NAMED:
        yield f"Nor have {len(absent) - MOST_NAMED:,} more employers."
    for at in np.flatnonzero(~roster.rows_in_fund() & ((start.pension > 0) | ~works))[:1]:
        yield (
            f"{path}, {start.row_name(at)}: the employer {roster.labels[roster.of_row[at]]!r} has not joined yet, so "
            "its rows must be contributing members with no pension. Correct the row, or set its joins to 0."
        )


def _warn(start: Membership, rows: Rows, words: str) -> None:
    """Warn of these rows, if there are any. The `words` complete a sentence that begins "row 7 has"."""
    if count := int(rows.sum()):
        first = start.row_name(int(rows.argmax()))
        which = f"{count:,} rows from {first} have" if count > 1 else f"{first} has"
        warnings.warn(f"{start.source['path']}: {which} {words}", stacklevel=2)


def _warn_of_statuses(start: Membership, status: np.ndarray, retires: np.ndarray) -> None:
    """Say how rows are treated whose status is missing, or is at odds with their age or pay."""
    is_due = start.age >= retires
    is_stated = start.status != UNSTATED
    earns = start.salary > 0
    ages = np.unique(retires[is_due])
    age = "the retirement age" + (f" of {ages[0]}" if len(ages) == 1 else "")
    cases = (
        (
            ~is_stated & is_due & earns,
            f"a salary at or after {age}. They are treated as pensioners, and their salaries are ignored.",
        ),
        (
            is_due & (status <= DEFERRED),
            f"an active or deferred member at or past {age}. They are taken to retire today: the accrued pension "
            "starts now, with no uplift or reduction, and contributions stop.",
        ),
        (
            (status == ACTIVE) & ~earns & ~is_due,
            "an active member with no pay. They are valued on their accrued pensions, and neither contribute nor earn "
            "more. Give a salary, or map its column in members.columns.",
        ),
        (
            ~is_stated & ~is_due & ("salary" not in start.columns),
            "an age under the retirement age, and neither a salary nor a status. They are taken to be deferred. "
            "If they contribute or are being paid, add those columns.",
        ),
        (
            (status == DEPENDANT) & (start.age <= _OLDEST_CHILD),
            f"a dependant aged {_OLDEST_CHILD} or under. Their pensions are valued for life, though a child's stops.",
        ),
    )
    for rows, words in cases:
        _warn(start, rows, words)


def _warn_of_settings(settings: MemberSettings, start: Membership, works: Rows, has_own_age: Rows) -> None:
    """Say where the file has more in it than the settings use, or less than the results need."""
    _warn(
        start,
        works & (start.pension > 0) & np.isnan(start.service),
        "a contributing member with no service given, so their generation's figures that are scaled to a full career "
        "are left out. Amounts in pounds do not depend on this. Add a column of service, or a column date_of_joining "
        "together with members.date.",
    )
    if settings.retirement_factor is None:
        _warn(
            start,
            has_own_age,
            "a member who retires at another age than their type's. Their pension is neither reduced for an early "
            "start nor raised for a late one. To adjust it so that its value holds, set "
            "members.retirement_factor=neutral, or confirm this with members.retirement_factor=none.",
        )
    if start.employer is not None and settings.employers is None:
        warnings.warn(
            f"{start.source['path']}: ignoring column {start.columns['employer']}, so every employer is on the "
            "scheme's terms. To tell them apart, give members.employers.",
            stacklevel=2,
        )
    # A table that said whom it was for would have been refused.
    fund = as_mortality(settings.mortality)
    sexes = {sex_in(name) for name, kind in settings.kinds().items() if kind.mortality.table == fund.table}
    if sexes >= {"female", "male"} and not fund.unisex:
        warnings.warn(
            f"Women and men are both valued on {life_table(fund.table).name}. If it is for one sex, give each type "
            "its own in members.types. If it is for both, confirm that with mortality.unisex=true.",
            stacklevel=2,
        )
