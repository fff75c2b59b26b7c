"""The projection of one group's contributors and their pay, by year, employer and age.

For one employer, let N(t, x) be the expected number who contribute in year t at age x, and S(t, x) their total pay over
the salary index. With p for the real chance of living through a year, w for the chance of leaving and s for the salary
scale,

    N(t + 1, x + 1) = N(t, x) p(t, x) (1 - w(x))                  + those who join,
    S(t + 1, x + 1) = S(t, x) p(t, x) (1 - w(x)) s(x + 1) / s(x)  + their pay.

An employer brings its opening workforce in the year in which it joins. In each later year its entrants come at the
entry age, and their number grows at a steady rate. Once it leaves, N and S are zero, and its members are deferred.

A fund that lists no employers has one. Arrays have a row for each, so that hundreds are projected together.
"""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cdcjax.membership.employers import Roster
from cdcjax.membership.life_table import LIMITING_AGE, life_table
from cdcjax.membership.mortality import Mortality

ByAge = Float[np.ndarray, " ages"]
ByEmployer = Float[np.ndarray, " employers"]
ByEmployerAndAge = Float[np.ndarray, "employers working"]
ByYearAndAge = Float[np.ndarray, "closure working"]


class Careers(NamedTuple):
    """The assumptions on how members join, leave and are paid, with a row for each employer."""

    entry: Int[np.ndarray, " employers"]
    """The index of the entry age."""
    growth: ByEmployer
    """The yearly growth g in the number of entrants."""
    scale: ByEmployerAndAge
    """Pay over that at entry."""
    leaver_rate: ByEmployerAndAge

    def stable(self, survival: Float[np.ndarray, " working"]) -> ByEmployerAndAge:
        """The stable workforce: the contributors at each age for each of today's entrants, if g had always held.

        It is 1 at the entry age, and then n(x + 1) = n(x) p(x) (1 - w(x)) / (1 + g).
        """
        has_joined = np.arange(len(survival)) >= self.entry[:, None]
        staying = survival * (1 - self.leaver_rate) / (1 + self.growth[:, None])
        return running_product(np.where(has_joined, staying, 1)) * has_joined


class Census(NamedTuple):
    """A membership file's totals for one group, indexed by age from 0. Workers contribute, and the others do not."""

    workers: ByAge
    payroll: ByAge
    workers_pension: ByAge
    workers_service: ByAge
    unknown_service: ByAge
    """The workers who have a pension but no stated service. They are counted as having joined at the entry age."""
    others: ByAge
    others_pension: ByAge
    final_pension: ByAge
    """The sum over all members of a rough estimate of each one's pension at retirement."""
    final_pension_squared: ByAge
    """The sum of its squares, which shows how unequal the pensions at one age are."""


class Partners(NamedTuple):
    """The share of members who have a partner, the years by which the partner is younger, and the partner's table."""

    share: float
    age_gap: int
    mortality: Mortality


class Staff(NamedTuple):
    """Each employer's contributors in one year."""

    number: ByEmployerAndAge
    pay: ByEmployerAndAge
    """Their total pay, over the salary index."""
    joining: ByEmployerAndAge
    """Those of them who are new to the fund."""


class StaffTotals(NamedTuple):
    """The sums of `Staff` over the employers, which are all that the fund needs of them."""

    number: ByYearAndAge
    pay: ByYearAndAge
    joining: ByYearAndAge
    pay_at_usual_rate: ByYearAndAge
    """The pay at those employers that pay the scheme's contribution rate."""
    given_contributions: ByYearAndAge
    """What the other employers pay, at their own rates."""


class TrackedMembers(NamedTuple):
    """The one member of each generation whom replacement ratios follow, who works until retirement."""

    pay: Float[np.ndarray, "generations working"]
    """Pay at each age, over the salary index."""
    pension: ByAge
    """The yearly pension already earned, by the age in year 0."""
    service: Float[np.ndarray, " generations"]
    """The years contributed before year 0."""
    lacks_service: Bool[np.ndarray, " generations"]
    """Whether that service is partly assumed, so that no figure may be scaled by it."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Workforce:
    """One group's assumptions with every default settled, and the numbers and pay that follow from them.

    It works in NumPy, before a run. `groups.py` turns it into a `Group`, which describes the fields that both have.
    """

    name: str
    type: int
    first_age: int
    entry_age: int
    retirement_age: int
    glide_age: int
    closure_year: int
    mortality: Mortality
    early_deaths: bool
    partners: Partners
    is_single: bool
    """Whether its members are themselves dependants, and so leave no partners' pensions."""
    census: Census | None

    # Each employer's part of the group.
    roster: Roster
    careers: Careers
    opening_number: ByEmployerAndAge
    """The contributors that it has in year 0, or brings when it joins."""
    opening_pay: ByEmployerAndAge
    entrants: ByEmployer
    """Its yearly number of entrants, as at the year in which it joins."""
    entry_salaries: ByEmployer
    """An entrant's salary, at year 0's level."""

    # The type as a whole, on which the steady state and the tracked members are based.
    usual: Careers
    """One row, for an employer with no terms of its own."""
    salary: float = 1.0
    """An entrant's salary in year 0."""
    entrant_share: float = 0.0
    pay_share: float = 0.0
    fewest_generations: int = 1
    """The generations that have results even if no employer has anyone in them."""

    @functools.cached_property
    def ages(self) -> np.ndarray:
        """Every age at which a member can be alive."""
        return np.arange(self.first_age, self.mortality.last_age(self.retirement_age) + 1)

    @property
    def working(self) -> int:
        """How many of the ages come before retirement."""
        return self.retirement_age - self.first_age

    @property
    def first_death(self) -> int:
        """The youngest age at which a member can die."""
        if not self.early_deaths:
            return self.retirement_age
        return max(self.first_age, life_table(self.mortality.table).first_age)

    @property
    def last_partnered_age(self) -> int:
        """The age that the member is, or would have been, in the partner's last year."""
        _, gap, mortality = self.partners
        return gap + mortality.last_age(self.retirement_age - gap)

    def ages_paid(self, *, dependants: bool) -> np.ndarray:
        """The `ages` and, with `dependants`, any more for which a younger partner can outlive the member."""
        if self.is_single or not dependants:
            return self.ages
        return np.arange(self.first_age, max(self.ages[-1], self.last_partnered_age) + 1)

    def survival(self, years: np.ndarray | int) -> Float[np.ndarray, "*years ages"]:
        """The real chance p of living through the year that starts at each age."""
        return self.mortality.survival(self.ages, self.first_death, years, realised=True)

    def stable(self, careers: Careers) -> ByEmployerAndAge:
        """The stable workforce of its `careers` or of its `usual` ones, at year 0's death rates."""
        return careers.stable(self.survival(0)[: self.working])

    @property
    def stable_pay(self) -> Float[np.ndarray, " working"]:
        """The type's pay by age in a stable workforce, for one entrant a year on a salary of 1."""
        return (self.stable(self.usual) * self.usual.scale)[0]

    def by_employer(self) -> Iterator[Staff]:
        """The projection itself, for each year before closure. Years come one at a time, as together they are large."""
        careers = self.careers
        joins = self.roster.column("joins", 0)[:, None]
        survival = self.survival(np.arange(self.closure_year)[:, None])
        retention = 1 - careers.leaver_rate[:, :-1]
        rise = careers.scale[:, 1:] / careers.scale[:, :-1]
        entrants = self.entrants[:, None] * (np.arange(self.working) == careers.entry[:, None])
        last_number, last_pay = np.zeros((2, *retention.shape))
        for year, contributes in enumerate(self.roster.contributing(self.closure_year)[..., None]):
            entering = entrants * ((1 + careers.growth[:, None]) ** (year - joins) * (joins < year))
            joining = np.where(joins == year, self.opening_number, entering) * contributes
            pay = np.where(joins == year, self.opening_pay, entering * self.entry_salaries[:, None]) * contributes
            number = joining.copy()
            number[:, 1:] += last_number * contributes
            pay[:, 1:] += last_pay * contributes
            yield Staff(number=number, pay=pay, joining=joining)
            staying = survival[year, : self.working - 1] * retention
            last_number, last_pay = number[:, :-1] * staying, pay[:, :-1] * staying * rise

    @functools.cached_property
    def _workers(self) -> StaffTotals:
        rates = self.roster.column("contribution_rate", 0)
        by_year = [
            [number.sum(axis=0), pay.sum(axis=0), joining.sum(axis=0), (rates == 0) @ pay, rates @ pay]
            for number, pay, joining in self.by_employer()
        ]
        return StaffTotals(*np.swapaxes(by_year, 0, 1))

    def workers(self) -> StaffTotals:
        """All employers' contributors, by year and age."""
        return self._workers

    def joining(self) -> ByYearAndAge:
        """The expected number who join in each year, by age. Year 0 has the whole opening workforce."""
        return self._workers.joining

    def headcount(self, year: int) -> ByAge:
        """The expected number alive at each age in a year before closure, whether working, deferred or retired."""
        count = np.pad(self._workers.number[0], (0, len(self.ages) - self.working))
        if self.census is not None:
            count += self.census.others[self.ages]
        for last_year, joining in enumerate(self.joining()[1 : year + 1]):
            count = np.append(0, (count * self.survival(last_year))[:-1])
            count[: self.working] += joining
        return count

    @functools.cached_property
    def generations(self) -> int:
        """The number of generations that retire, from the one in year 1 to the youngest member or the last entrant.

        Someone who has k working years left at the start of year t is in generation t + k - 1.
        """
        last_entry = np.minimum(self.roster.column("leaves", np.inf), self.closure_year) - 1
        of_entrants = (last_entry + self.working - self.careers.entry) * (self.entrants > 0)
        years_left = self.working - np.arange(self.working)
        of_workforces = (self.roster.column("joins", 0)[:, None] + years_left) * (self.opening_number > 0)
        ages_in_file = np.flatnonzero(self.census.workers + self.census.others if self.census else [])
        of_file = self.retirement_age - ages_in_file.min(initial=LIMITING_AGE)
        return int(max(self.fewest_generations, of_entrants.max(), of_workforces.max(), of_file))

    def tracked_members(self) -> TrackedMembers:
        """In each generation, the file's average contributor of that age if there is one, or else a new entrant."""
        scale = self.usual.scale[0]
        tracked = TrackedMembers(
            pay=np.tile(self.salary * scale * (self.ages[: self.working] >= self.entry_age), (self.generations, 1)),
            pension=np.zeros(len(self.ages)),
            service=np.zeros(self.generations),
            lacks_service=np.zeros(self.generations, bool),
        )
        if census := self.census:
            ages = np.flatnonzero(census.workers)
            workers = census.workers[ages]
            index = ages - self.first_age
            generation = self.retirement_age - 1 - ages
            tracked.pay[generation] = np.outer(census.payroll[ages] / workers / scale[index], scale)
            tracked.pension[index] = census.workers_pension[ages] / workers
            tracked.service[generation] = census.workers_service[ages] / workers
            tracked.lacks_service[generation] = census.unknown_service[ages] > 0
        return tracked


def running_product(factors: np.ndarray) -> Any:
    """1, f(0), f(0) f(1), ... along the last axis. From chances of survival, it is the chance of reaching each age."""
    return np.concatenate([np.ones_like(factors[..., :1]), np.cumprod(factors[..., :-1], axis=-1)], axis=-1)


def at_ages(setting: float | Mapping[int, float], ages: np.ndarray) -> Any:
    """A setting at these ages. It is one number, or values by age that are joined by straight lines."""
    values = setting if isinstance(setting, Mapping) else {0: setting}
    points = sorted((float(age), value) for age, value in values.items())
    return np.interp(ages, *np.transpose(points))
