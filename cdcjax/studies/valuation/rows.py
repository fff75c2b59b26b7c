"""The members whom a valuation gives statements for, and each one's place in the fund's arrays."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cdcjax.membership.members import Members
from cdcjax.membership.population import Population
from cdcjax.membership.records import ACTIVE, STATUSES, Membership

_NOT_JOINED = "Employer has not joined yet"


class Rows(NamedTuple):
    """The members who are valued. Money is for one person."""

    group: Int[np.ndarray, " rows"]
    employer: Int[np.ndarray, " rows"]
    """An index into the roster, or -1 for a row that names none."""
    status: Int[np.ndarray, " rows"]
    works: Bool[np.ndarray, " rows"]
    age: Int[np.ndarray, " rows"]
    lives: Float[np.ndarray, " rows"]
    salary: Float[np.ndarray, " rows"]
    pension: Float[np.ndarray, " rows"]

    def look_up(self, by_age: tuple[Any, ...], population: Population) -> Float[np.ndarray, " rows"]:
        """Return each row's entry in its group's array by age, or zero past the end of the array."""
        table = np.stack([np.pad(part, (0, population.terms - len(part))) for part in by_age])
        return table[self.group, self.age - self.of_group("first_age", population)]

    def of_group(self, name: str, population: Population) -> Int[np.ndarray, " rows"]:
        return np.array([getattr(group, name) for group in population.groups])[self.group]

    def years_to_retirement(self, population: Population) -> Int[np.ndarray, " rows"]:
        return np.maximum(self.of_group("retirement_age", population) - self.age, 0)

    def relative_pay(self, scales: tuple[Any, ...], population: Population) -> Float[np.ndarray, " rows"]:
        """Each contributor's salary over its entry in `EmployerPayroll.scales`, and zero for everyone else."""
        pay = np.zeros(len(self.age))
        for place, (group, scale) in enumerate(zip(population.groups, scales, strict=True)):
            own = self.works & (self.group == place)
            pay[own] = self.salary[own] / scale[self.employer[own], self.age[own] - group.first_age]
        return pay

    def retirement_factors(self, population: Population) -> Float[np.ndarray, " rows"]:
        """What a contract's `population` has multiplied each row's pension by, for early or late retirement."""
        if not population.adjusts_pensions:
            return np.ones(len(self.age))
        return self.look_up(tuple(group.opening.factors for group in population.groups), population)  # type: ignore[union-attr]

    def pensions(self, population: Population) -> tuple[Float[np.ndarray, "statuses ages"], ...]:
        """Total each group's pensions by status and age, as a contract's `population` holds them."""
        shape = len(population.groups), len(STATUSES), population.terms
        cells = np.ravel_multi_index(
            (self.group, self.status, self.age - self.of_group("first_age", population)), shape
        )
        pensions = self.lives * self.pension * self.retirement_factors(population)
        totals = np.bincount(cells, pensions, np.prod(shape)).reshape(shape)
        return tuple(part[:, : len(group.ages)] for part, group in zip(totals, population.groups, strict=True))


def rows_of(members: Members) -> tuple[Rows, Membership | None]:
    """Return the rows to value, and any file that they are from.

    The rows of an employer that joins later only describe the workforce that it will bring, so they are left out.
    """
    if (start := members.start) is None:
        return _of_workforce(members), None
    placement = members.placement
    rows = Rows(
        group=placement.group,
        employer=members.roster.of_row,
        status=placement.status,
        works=placement.works,
        age=start.age,
        lives=start.count,
        salary=start.salary,
        pension=start.pension,
    )
    is_in_fund = members.roster.rows_in_fund()
    if is_in_fund.all():
        return rows, start
    return Rows(*(column[is_in_fund] for column in rows)), start.without(~is_in_fund, _NOT_JOINED)


def _of_workforce(members: Members) -> Rows:
    """With no membership file, there is a row for each type, employer and age."""
    parts = []
    for place, force in enumerate(members.workforces):
        staff = next(force.by_employer())
        employer, at = np.nonzero(staff.number)
        lives = staff.number[employer, at]
        parts.append(
            Rows(
                group=np.full(len(at), place),
                employer=employer,
                status=np.full(len(at), ACTIVE),
                works=np.full(len(at), True),
                age=force.ages[at],
                lives=lives,
                salary=staff.pay[employer, at] / lives,
                pension=np.zeros(len(at)),
            )
        )
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))
