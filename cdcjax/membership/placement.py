"""Each row of a membership file: its status, its type, and the group of the fund that pays its pension."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from cdcjax.errors import SettingsError, refuse
from cdcjax.membership.employers import file_problems
from cdcjax.membership.life_table import LIMITING_AGE, life_table
from cdcjax.membership.mortality import Mortality, as_mortality
from cdcjax.membership.records import ACTIVE, DEFERRED, DEPENDANT, PENSIONER, UNSTATED, Membership, sex_in, type_named

_YOUNGEST = 15
_OLDEST_CHILD = 22
MOST_GROUPS = 48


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

    groups: list[GroupTerms]
    """The types, then any that take no entrants: other retirement ages, early pensioners, and dependants."""
    group: Int[np.ndarray, " rows"]
    """The index of each row's group."""
    status: Int[np.ndarray, " rows"]
    """As the file states it, or else as the row's age and salary imply."""
    works: Bool[np.ndarray, " rows"]
    """Whether the row contributes."""


def terms_of_types(members: Any) -> list[GroupTerms]:
    """The groups that `Members` has even without a file, which are its types."""
    return [
        GroupTerms(type=index, retirement_age=int(kind.retirement_age), mortality=as_mortality(kind.mortality))
        for index, kind in enumerate(members.kinds().values())
    ]


def place(members: Any) -> Placement:
    """Place each row of the file of `Members`, whose types must all be known, and warn of what has to be assumed."""
    start = members.start
    names, kinds = zip(*members.kinds().items(), strict=True)
    spellings, _, places = start.spellings
    types = np.array([type_named(name, names, is_sex="sex" in start.columns) for name in spellings])[places]
    usual = np.array([kind.retirement_age for kind in kinds], int)[types]
    retires = np.where(start.retirement_age > 0, start.retirement_age, usual)
    is_due = start.age >= retires
    earns = start.salary > 0
    inferred = np.where(is_due, PENSIONER, np.where(earns, ACTIVE, DEFERRED))
    status = np.where(start.status == UNSTATED, inferred, start.status)
    _say_what_is_assumed(start, status, is_due, retires)

    is_paid = is_due | (status >= PENSIONER)
    early = is_paid & (start.age < usual) & (status != DEPENDANT)
    other = ~is_paid & (retires != usual)
    groups = terms_of_types(members)
    group = types.copy()
    for at, name in enumerate(names):
        own = groups[at]
        chosen = types == at
        # A sex column gives a dependant's own sex, not that of the member who died.
        given = members.types.get(name)
        partners = getattr(given, "partner_mortality", None) or members.partner_mortality
        has_table = sex_in(name) and getattr(given, "mortality", None) is not None
        partner = own.mortality if has_table or partners is None else members.table_for(partners, sex_in(name))
        parts = [
            (chosen & other & (retires == age), own._replace(retirement_age=int(age)))
            for age in np.unique(retires[chosen & other])
        ]
        for rows, kept, table in ((early, PENSIONER, own.mortality), (status == DEPENDANT, DEPENDANT, partner)):
            if (rows := chosen & rows).any():
                parts.append(
                    (rows, own._replace(retirement_age=int(start.age[rows].min()), mortality=table, status=kept))
                )
        for rows, part in parts:
            group[rows] = len(groups)
            groups.append(part)
    if len(groups) > MOST_GROUPS:
        raise SettingsError(
            f"{start.source['path']} needs {len(groups)} groups, for its types and retirement ages, and the most is "
            f"{MOST_GROUPS}. Merge some types, or round the retirement ages to fewer values."
        )
    _check_ages(start, groups, group, is_paid)
    status = np.where((status == ACTIVE) & members.roster.rows_that_left(), DEFERRED, status)
    works = (status == ACTIVE) & earns & ~is_due
    if members.employers is not None:
        refuse(file_problems(start, members.roster, works))
    _say_service_is_assumed(start, works, [kind.entry_age for kind in kinds])
    _say_the_sexes_share_a_table(members)
    if members.retirement_factor is None:
        _warn(
            start,
            other,
            "a member who retires at another age than their type's. Their pension is neither reduced for an early "
            "start nor raised for a late one. To adjust it so that its value holds, set "
            "members.retirement_factor=neutral, or confirm this with members.retirement_factor=none.",
        )
    if start.employer is not None and members.employers is None:
        warnings.warn(
            f"{start.source['path']}: ignoring column {start.columns['employer']}, so every employer is on the "
            "scheme's terms. To tell them apart, give members.employers.",
            stacklevel=2,
        )
    return Placement(groups=groups, group=group, status=status, works=works)


def _warn(start: Membership, rows: Bool[np.ndarray, " rows"], words: str) -> None:
    if count := int(rows.sum()):
        first = start.row_name(int(rows.argmax()))
        which = f"{count:,} rows from {first} have" if count > 1 else f"{first} has"
        warnings.warn(f"{start.source['path']}: {which} {words}", stacklevel=2)


def _say_what_is_assumed(start: Membership, status: np.ndarray, is_due: np.ndarray, retires: np.ndarray) -> None:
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


def _say_service_is_assumed(start: Membership, works: Bool[np.ndarray, " rows"], entry_ages: list[int]) -> None:
    age = f"the entry age of {entry_ages[0]}" if len(set(entry_ages)) == 1 else "their type's entry age"
    _warn(
        start,
        works & (start.pension > 0) & np.isnan(start.service),
        "a contributing member with no service given. Any figure that is scaled to a full career takes them to have "
        f"paid in since {age}, and is too low if they joined later. Amounts in pounds do not depend on this. Add a "
        "column of service, or a column date_of_joining together with members.date.",
    )


def _say_the_sexes_share_a_table(members: Any) -> None:
    """Warn if both sexes follow the fund's one table. It does not say whom it is for, or it would have been refused."""
    fund = as_mortality(members.mortality)
    sexes = {sex_in(name) for name, kind in members.kinds().items() if kind.mortality.table == fund.table}
    if sexes >= {"female", "male"} and not fund.unisex:
        warnings.warn(
            f"Women and men are both valued on {life_table(fund.table).name}. If it is for one sex, give each type "
            "its own in members.types. If it is for both, confirm that with mortality.unisex=true.",
            stacklevel=2,
        )


def _check_ages(start: Membership, groups: list[GroupTerms], group: np.ndarray, is_paid: np.ndarray) -> None:
    """Refuse ages that a row's life table does not reach, and warn of those that come before its first."""
    tables = [life_table(part.mortality.table) for part in groups]
    last = [part.mortality.last_age(min(part.retirement_age, LIMITING_AGE - 1)) for part in groups]
    lowest = np.array([1 if part.status == DEPENDANT else _YOUNGEST for part in groups])[group]
    highest = np.array(last)[group]
    if len(outside := np.flatnonzero((start.age < lowest) | (start.age > highest))):
        at = outside[0]
        raise SettingsError(
            f"{start.source['path']}, {start.row_name(at)}: age {start.age[at]} is outside the ages {lowest[at]} to "
            f"{highest[at]} that the model and its mortality table cover. Correct it, or choose a longer table."
        )
    retires = np.array([part.retirement_age for part in groups])[group]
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
