"""The members who are valued, as rows: those of a membership file, or else of the workforce that the settings give."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cdcjax.analysis.by_employer import EmployerPayroll
from cdcjax.analysis.position import Pensions
from cdcjax.membership.members import Members
from cdcjax.membership.population import Population
from cdcjax.membership.records import ACTIVE, STATUSES, Membership

ByRow = Float[np.ndarray, " rows"]
Indices = Int[np.ndarray, " rows"]


class Rows(NamedTuple):
    """The members who are valued. A row may stand for several `lives`, and its money is for one of them."""

    group: Indices
    employer: Indices
    """An index into the roster, or -1 for a row that names none."""
    status: Indices
    works: Bool[np.ndarray, " rows"]
    """Whether they contribute."""
    age: Indices
    lives: ByRow
    salary: ByRow
    pension: ByRow
    """As it was read."""
    type: Indices
    place: Indices
    """The age, counted from the first of the row's group."""
    wait: Indices
    """The years until the pension starts."""
    retirement_factor: ByRow
    """What the fund has multiplied the pension by, for early or late retirement."""

    @property
    def adjusted_pension(self) -> ByRow:
        return self.pension * self.retirement_factor

    def pensions(self, population: Population) -> Pensions:
        """Total the pensions by status, group and age."""
        shape = len(STATUSES), len(population.groups), population.terms
        return self.totals(self.adjusted_pension, (self.status, self.group, self.place), shape)

    def totals(self, amounts: Any, cells: tuple[Indices, ...], shape: tuple[int, ...]) -> np.ndarray:
        """Total an amount for each person in the cells of a table."""
        return np.bincount(np.ravel_multi_index(cells, shape), self.lives * amounts, np.prod(shape)).reshape(shape)

    def relative_pay(self, payroll: EmployerPayroll) -> ByRow:
        """Each contributor's salary over its entry in `EmployerPayroll.scales`, and zero for everyone else."""
        pay = np.zeros(len(self.age))
        for group, scale in enumerate(payroll.scales):
            own = self.works & (self.group == group)
            pay[own] = self.salary[own] / scale[self.employer[own], self.place[own]]
        return pay


def rows_of(members: Members, population: Population) -> tuple[Rows, Membership | None]:
    """Return the rows to value in a contract's `population`, and any file that they are from.

    The rows of an employer that joins later only describe the workforce that it will bring, so they are left out.
    """
    if (file := members.start) is None:
        columns = _of_workforce(members)
    else:
        placed = members.placement
        roster = members.roster
        columns = [placed.group, roster.of_row, placed.status, placed.works, file.age, file.count, file.salary]
        columns.append(file.pension)
        if not (is_in_fund := roster.rows_in_fund()).all():
            columns = [column[is_in_fund] for column in columns]
            file = file.without(~is_in_fund, "Employer has not joined yet")
    group, _, _, _, age, *_ = columns
    terms = np.array([(own.type, own.first_age, own.retirement_age) for own in population.groups])
    kind, first_age, retirement_age = terms[group].T
    place = age - first_age
    factors = np.ones((len(terms), population.terms))
    for by_age, own in zip(factors, population.groups, strict=True):
        if own.opening is not None and own.opening.factors is not None:
            by_age[: len(own.ages)] = own.opening.factors
    return Rows._make([*columns, kind, place, np.maximum(retirement_age - age, 0), factors[group, place]]), file


def _of_workforce(members: Members) -> list[Any]:
    """With no membership file, there is a row for each type, employer and age. These are its first columns."""
    parts = []
    for group, force in enumerate(members.workforces):
        staff = next(force.by_employer())
        employer, at = np.nonzero(staff.number)
        lives = staff.number[employer, at]
        salary = staff.pay[employer, at] / lives
        parts.append(np.broadcast_arrays(group, employer, ACTIVE, True, force.ages[at], lives, salary, 0.0))
    return list(map(np.concatenate, zip(*parts, strict=True)))
