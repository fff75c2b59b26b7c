"""The members as the fund sees them: a `Population` of `Group`s, each with arrays by year and age.

Pay is held over the salary index, which is 1 in year 0 and grows with the scenario's wages. So every array here is the
same in all scenarios. In shapes, `ages` runs from a group's first age to its last payment, `working` is the part of
those before retirement, and `retired` is the part in which a member can draw a pension.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from cdcjax.parameters import pytree

Year = Int[Array, ""] | int
MOST_GENERATIONS = 1001
_STATIC = {"static": True}


def in_year(table: Float[Array, "years *rest"], year: Year) -> Float[Array, "*rest"]:
    """One year's row of a table. Years beyond the table repeat its last row."""
    return lax.dynamic_index_in_dim(table, year, keepdims=False, allow_negative_indices=False)


class Pay(NamedTuple):
    """Pay over the salary index, by year to closure and working age. The last row is zero."""

    total: Float[Array, "closure+1 working"]
    own: Float[Array, "closure+1 working"]
    """The pay of the one member of each generation whom replacement ratios follow, who stays until retirement."""


class Contributions(NamedTuple):
    """Contributions, or rates of them, where some employers give their own rates and the others pay the scheme's.

    The scheme's rate α may still have to be solved, so they are held in two parts, as α × usual + given.
    """

    usual: Float[Array, "closure+1 _"]
    given: Float[Array, "closure+1 _"]

    def at(self, usual_rate: Float[Array, ""]) -> Float[Array, "closure+1 _"]:
        return self.usual * usual_rate + self.given


class Classes(NamedTuple):
    """Employers whose workforces have the same shape, for a scheme that sets one accrual rate for each employer."""

    pay: tuple[Float[Array, "closure+1 classes working"], ...]
    """For each group."""
    rates: Contributions
    """Each class's mean contribution rate, by year."""


class Held(NamedTuple):
    """Accrual rates that a review set before year 0, for each pound of contributions. Zero is none."""

    years_since_review: Any
    by_age: Any = None
    """For each group, by working age."""
    by_class: Any = None
    """In place of those, where each employer has one rate."""


class Opening(NamedTuple):
    """The yearly pensions that were earned before year 0, by age."""

    total: Float[Array, " ages"]
    own: Float[Array, " ages"]
    """The pension of the one member of each generation whom replacement ratios follow."""
    factors: Float[Array, " ages"] | None = None
    """Any factors for early or late retirement that a contract has applied to both."""


class Heads(NamedTuple):
    """The whole numbers of lives among which deaths fall by chance."""

    opening: Float[Array, " ages"]
    """Those who are alive in year 0."""
    joining: Float[Array, "closure+1 working"]
    """Those who join in each year, by age. The last row is zero."""
    inequality: Float[Array, " years+ages"]
    """The coefficient of variation of pensions within each cohort, from the last to join to the oldest."""

    def joining_in(self, year: Year) -> Float[Array, " ages"]:
        return jnp.pad(in_year(self.joining, year), (0, len(self.opening) - self.joining.shape[1]))

    def inequality_in(self, year: Year) -> Float[Array, " ages"]:
        return lax.dynamic_slice_in_dim(
            self.inequality, len(self.inequality) - len(self.opening) - year, len(self.opening)
        )


class Saved(NamedTuple):
    """One type's saved state. Each field is an array by the member's age, or None. Money is that of year 0."""

    waiting: Any = None
    """The yearly pensions that the partners of living, retired members would get if those members died."""
    widowed: Any = None
    """The yearly pensions that are being paid to the partners of members who have died."""
    pots: Any = None
    """The total of the pots, in retirement-only CDC."""
    own_pots: Any = None
    """The pot of the one member of each generation whom replacement ratios follow."""
    heads: Any = None
    """The number of whole lives, where deaths are by chance."""
    inequality: Any = None
    """The coefficient of variation of those lives' pensions."""
    staying: Any = None
    """Under the entry age, the factor that unexpected deaths have put on a generation's pay. It is 1 if not given."""


@pytree
class Life:
    """The chances of survival of a member or a partner, indexed by the member's age.

    With p(x) for `survival`, the `survivors` are l(x) = p(first age) × ... × p(x - 1). So the chance that a life aged x
    is paid in k years is l(x + k) / l(x).

    If mortality improves, each cohort has a row of its own. Row c is for those who reach the last age in year c.
    """

    survival: Float[Array, "*cohorts ages"]
    """The chance of living through the year that starts at each age, on the valuation's table."""
    survivors: Float[Array, "*cohorts ages"]
    """The chance of living from the first age to each age, on the same table."""
    real_survival: Float[Array, "years ages"]
    """Like `survival`, for the deaths that really happen. Row t is for the year that ends at t."""
    first_age: int = dataclasses.field(metadata=_STATIC)
    """This life's own age at index 0."""

    @property
    def curves(self) -> Float[Array, "ages *cohorts"]:
        """Survivors at each age. With improvement, there is a column for each cohort, from the youngest."""
        return self.survivors if self.survivors.ndim == 1 else self.survivors[::-1].T

    def expected(self, year: Year) -> Float[Array, "ages *today"]:
        """The valuation's chance of living through each age. With improvement, each of today's ages has a column."""
        rows = self.survival
        return rows if rows.ndim == 1 else lax.dynamic_slice_in_dim(rows, year, rows.shape[1])[::-1].T

    def realised(self, year: Year) -> Float[Array, " ages"]:
        """The real chance of having lived through the year that has just ended, by the age at its start."""
        return in_year(self.real_survival, year)


@pytree
class Group:
    """Members who are valued alike, as arrays. Ages run from `first_age` to the last at which a pension can be paid.

    Each type of member is a group. So is each *closed* part of a type, which comes from a membership file and takes no
    entrants: those with another retirement age, early pensioners, or dependants. The last two are taken to retire at
    their own youngest age, and their arrays start a year before it.

    Generation g is one year short of retirement in year g. An array that the paper's workforce does not need is None.
    """

    # What the group is. These fix the shapes and the steps of the compiled program.
    name: str = dataclasses.field(metadata=_STATIC)
    """The name of its type, or "" in a fund with no types."""
    type: int = dataclasses.field(metadata=_STATIC)
    """The index of its type in `Population.groups`."""
    first_age: int = dataclasses.field(metadata=_STATIC)
    entry_age: int = dataclasses.field(metadata=_STATIC)
    retirement_age: int = dataclasses.field(metadata=_STATIC)
    last_age: int = dataclasses.field(metadata=_STATIC)
    """The last age that a member reaches. A younger partner can be paid for longer."""
    glide_age: int = dataclasses.field(metadata=_STATIC)
    """The normal retirement age, from which the glide path is measured."""
    early_deaths: bool = dataclasses.field(metadata=_STATIC)
    """Whether members can die before retirement."""
    surprises: bool = dataclasses.field(metadata=_STATIC)
    """Whether real deaths follow another table than the valuation's."""

    # Its deaths.
    lives: tuple[Life, ...]
    """The member's life and, where there are dependants' pensions, the partner's."""
    partnered: Float[Array, ""]
    """The share of members who have a partner at retirement, or at an earlier death."""
    living: Float[Array, "years retired"] | None
    """The real chance of having lived from retirement to each age. None means that it is the table's in every year."""
    heads: Heads | None
    """Its whole lives, where deaths are by chance."""

    # Its pay.
    pay: Pay | None
    """None means one member at each working age, who is paid the salary index."""
    contributions: Contributions | None
    """By year and working age, over the salary index, if any employer has a rate of its own."""
    transfer_rates: Float[Array, " working"] | None
    """The yearly share of pensions that is transferred out, if any is."""
    stable_pay: Float[Array, " working"]
    """Each age's share of the group's pay, in a stable workforce."""
    pay_scale: Float[Array, " working"]
    """A member's pay at each age, over that at entry."""
    pay_share: Float[Array, ""]
    """Its share of the fund's pay, in a stable workforce."""
    entrant_share: Float[Array, ""]
    """Its share of the fund's entrants."""

    # The member of each generation whom replacement ratios follow.
    final_pay: Float[Array, " generations"]
    """Pay in the last working year, over the salary index."""
    career_share: Float[Array, " generations"]
    """The years contributed, over a full career."""
    lifetime_scale: Float[Array, " generations"]
    """1 / (`career_share` × the expected years of retirement), which turns a lifetime's total into a yearly mean."""

    # What it holds in year 0.
    opening: Opening | None
    """The pensions in a membership file."""
    saved: Saved
    """Whatever else a restart saved."""

    @property
    def survivors(self) -> Float[Array, "*cohorts ages"]:
        return self.lives[0].survivors

    @property
    def ages(self) -> np.ndarray:
        return self.first_age + np.arange(self.survivors.shape[-1])

    @property
    def working_years(self) -> int:
        return self.retirement_age - self.first_age

    @property
    def retired_years(self) -> int:
        return self.last_age + 1 - self.retirement_age

    @property
    def retirement(self) -> slice:
        """The indices of the ages at which a member draws a pension."""
        return slice(self.working_years, self.working_years + self.retired_years)

    @property
    def paid_years(self) -> int:
        """The number of years from retirement to the last payment, to a member or a dependant."""
        return len(self.ages) - self.working_years

    @property
    def generations(self) -> int:
        return len(self.lifetime_scale)

    def from_retirement(self) -> Float[Array, " ages"]:
        """Each age less the normal retirement age, which is its position on the glide path."""
        return jnp.asarray(self.ages - self.glide_age, self.survivors.dtype)

    def working_ages(self) -> Float[Array, " working"]:
        return jnp.asarray(self.ages[: self.working_years], self.survivors.dtype)

    def payroll(self, year: Year) -> Float[Array, " working"]:
        """Total pay by age over the salary index, while the fund is open."""
        return jnp.ones_like(self.stable_pay) if self.pay is None else in_year(self.pay.total, year)

    def own_pay(self, year: Year) -> Float[Array, " working"]:
        """The same for the one member of each generation whom replacement ratios follow."""
        return jnp.ones_like(self.stable_pay) if self.pay is None else in_year(self.pay.own, year)

    def still_living(self, year: Year) -> Float[Array, " retired"]:
        """The real chance of having lived from retirement to each age, for this year's pensioners."""
        return self.survivors[self.retirement] if self.living is None else in_year(self.living, year)


@pytree
class Population:
    """All the fund's members, as arrays. `Members.population` builds it, and it is the same in every scenario."""

    groups: tuple[Group, ...]
    """Every type of member, and then any closed groups."""
    opening_assets: Float[Array, ""] | None
    """The assets in year 0, if they were given."""
    risk: Float[Array, "2 2"] | None
    """How a year's two shocks move the factors of systematic longevity."""
    opening_level: Float[Array, " 2"] | None
    """Those factors in year 0, if a restart saved them. Otherwise they start at zero."""
    closure_year: int = dataclasses.field(metadata=_STATIC)
    """Contributions are paid in the years before this one."""
    run_off: tuple[int, int] | None = dataclasses.field(default=None, metadata=_STATIC)
    """If nobody is to join: `contributing_years` and `paying_years`."""
    cash_share: Float[Array, ""] | None = None
    """The share of pension that is given up for cash at retirement, if any is."""
    classes: Classes | None = None
    held: Held | None = None
    has_employers: bool = dataclasses.field(default=False, metadata=_STATIC)
    is_neutral: bool = dataclasses.field(default=False, metadata=_STATIC)
    """Whether members who retire at an age of their own have their pensions adjusted for it."""

    @property
    def has_options(self) -> bool:
        return self.cash_share is not None or self.groups[0].transfer_rates is not None

    @property
    def adjusts_pensions(self) -> bool:
        return self.is_neutral and any(map(self.retires_at_own_age, self.groups))

    def retires_at_own_age(self, group: Group) -> bool:
        """Whether a group is of members who are still to retire, at another age than their type's."""
        return group.glide_age == group.retirement_age != self.groups[group.type].retirement_age

    @property
    def types(self) -> tuple[Group, ...]:
        """The groups that entrants join and that outcomes follow."""
        return tuple(group for place, group in enumerate(self.groups) if group.type == place)

    @property
    def contributing_years(self) -> int:
        """How many years, from year 0, have any contributor."""
        return self.closure_year if self.run_off is None else self.run_off[0]

    @property
    def paying_years(self) -> int:
        """How many years, from year 0, have anyone left to pay."""
        return self.years if self.run_off is None else self.run_off[1]

    @property
    def has_types(self) -> bool:
        return bool(self.groups[0].name)

    @property
    def has_opening(self) -> bool:
        """Whether the fund starts from a membership file."""
        return self.groups[0].opening is not None

    @property
    def has_saved_partners(self) -> bool:
        """Whether a restart saved partners' pensions."""
        return any(group.saved.waiting is not None or group.saved.widowed is not None for group in self.groups)

    @property
    def has_saved_pots(self) -> bool:
        """Whether a restart saved the pots of retirement-only CDC."""
        return any(group.saved.pots is not None or group.saved.own_pots is not None for group in self.groups)

    @property
    def is_finite(self) -> bool:
        """Whether whole lives die by chance."""
        return self.groups[0].heads is not None

    @property
    def surprises(self) -> bool:
        return any(group.surprises for group in self.groups)

    @property
    def is_uncertain(self) -> bool:
        """Whether real deaths can differ from those that the valuation expects."""
        return self.surprises or bool(self.shock_streams)

    @property
    def shock_streams(self) -> tuple[int, ...]:
        """Two shocks a year move systematic longevity, and two are the key to chance deaths."""
        return (0, 1) * (self.risk is not None) + (2, 3) * self.is_finite

    @property
    def terms(self) -> int:
        """The number of years, from today, over which a valuation projects payments."""
        return max(len(group.ages) for group in self.groups)

    @property
    def years(self) -> int:
        """The number of years from year 0 to the last pension payment, inclusive."""
        return max(group.generations + group.paid_years for group in self.groups)

    @property
    def generations(self) -> int:
        """How many generations every type has. With no contributors none has a result, so any may be named."""
        return min(group.generations for group in self.types) if self.contributing_years else MOST_GENERATIONS

    @property
    def retired_ages(self) -> np.ndarray:
        """The ages at which every type draws a pension."""
        first = max(group.retirement_age for group in self.types)
        return np.arange(first, min(group.last_age for group in self.types) + 1)
