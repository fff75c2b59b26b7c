"""The factors for members' options by age, each of which leaves a member's share of the assets unchanged.

They follow the fund's own rules for a membership file. A member who retires early becomes a pensioner today, on the
type's glide path. One who retires late has a retirement age of their own, from which the glide path counts. Without
`members.early_deaths`, nobody dies before their pension starts. Under unisex pricing, types that retire at one age
share their factors, which then leave the shares unchanged on average.
"""

from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.position import Position
from cdcjax.fund.mortality import Ageing
from cdcjax.membership.workforce import Workforce, running_product
from cdcjax.studies.valuation.basis import at_saved_level

_MOST_YEARS = 10
"""How far before and after the retirement age the factors for cash and for retirement go."""


def factors(found: Position, members: Ageing, forces: Any, mix: Float[np.ndarray, "types types"]) -> xr.Dataset:
    """For one unit of yearly pension, as it stands after today's cut or bonus. A factor is NaN where none applies.

    `forces` are the groups' workforces. Each row of `mix` has one type's weights on the types' life tables.
    """
    own = xr.concat([_of_type(found, members, force) for force in forces[: len(mix)]], "type", join="outer")
    mixed = own.rename(type="table").weighted(xr.DataArray(mix, dims=("type", "table"))).mean("table")
    mixed = mixed.transpose("type", "factor_age")
    return mixed[["transfer_factor", "cash_factor"]].assign(retirement_factor=mixed.as_accrued / mixed.as_moved)


def _of_type(found: Position, members: Ageing, force: Workforce) -> xr.Dataset:
    """The factors for transfers and cash, and a pension's value from the usual age and from each other age."""
    usual = force.retirement_age
    years = min(_MOST_YEARS, force.working)
    ages = force.ages[force.ages <= usual + years]
    growth = found.growth / found.growth[0]
    count = len(members.population.groups[force.type].ages)

    def value(age: int, wait: int = 0, *, partner: bool = True) -> float:
        """Of a pension that starts in `wait` years, to a member of this age."""
        terms = np.arange(count - (age - force.first_age))
        worth = growth[terms] * found.discounts[force.type, age - force.first_age - wait, terms]
        return float(worth @ _expected_payments(members, force, age + terms, wait, partner=partner))

    accrued = found.values(growth)[force.type]
    transfer = np.where(ages < usual, accrued[: len(ages)], np.nan)
    cash, as_accrued, as_moved = np.full((3, len(ages)), np.nan)
    for place in np.flatnonzero(ages >= usual - years):
        age = int(ages[place])
        cash[place] = value(age, partner=False)
        as_accrued[place] = accrued[min(place, force.working)]
        as_moved[place] = value(age) if age <= usual else value(usual, wait=age - usual)
    columns = {"transfer_factor": transfer, "cash_factor": cash, "as_accrued": as_accrued, "as_moved": as_moved}
    return xr.Dataset({name: ("factor_age", column) for name, column in columns.items()}, {"factor_age": ages})


def _expected_payments(
    members: Ageing, force: Workforce, ages: Any, wait: int, *, partner: bool
) -> Float[np.ndarray, " terms"]:
    """What a unit of pension that starts in `wait` years is expected to pay at each of a member's `ages` from today.

    The fund's tables know only one starting age, so this repeats the couple's algebra of `fund/benefits.py`.
    """
    terms = np.arange(len(ages))
    first_death = min(force.first_death, ages[wait]) if force.early_deaths else ages[wait]

    def survivors(mortality: Any, gap: int) -> Any:
        """For a life that is younger by `gap`, at any level of longevity that a restart saved."""
        chance = mortality.survival(ages - gap, first_death - gap, terms)
        return running_product(at_saved_level(chance, ages - gap, members))

    alive = survivors(force.mortality, 0)
    own = np.where(terms >= wait, alive, 0)
    with jax.enable_x64(True):
        for benefit in members.other_benefits.values():  # An option changes only what is paid once the pension begins.
            own += np.where(terms > wait, benefit.expected_payments(alive, terms >= wait), 0)
    share = partner * float(members.dependant_share) * force.partners.share
    if not share:
        return own
    partner_alive = survivors(force.partners.mortality, force.partners.age_gap)
    deaths = np.append(0, alive[:-1] - alive[1:])
    if not (force.early_deaths and members.early_dependants):
        deaths[: wait + 1] = 0
    # A partner is counted at retirement, or at the end of the year of an earlier death.
    counted = partner_alive[np.minimum(terms, wait)]
    return own + share * partner_alive * np.cumsum(deaths / np.where(counted > 0, counted, np.inf))
