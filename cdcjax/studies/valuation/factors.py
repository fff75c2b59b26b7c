"""The factors for members' options by age, each of which leaves a member's share of the assets unchanged.

They follow the fund's own rules for a membership file. A member who retires early becomes a pensioner today, on the
type's glide path. One who retires late has a retirement age of their own, from which the glide path counts. Without
`members.early_deaths`, nobody dies before their pension starts. Under unisex pricing, types that retire at one age
share their factors, which then leave the shares unchanged on average.
"""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.setup import Setup
from cdcjax.membership.workforce import Workforce, running_product
from cdcjax.schemes import Scheme
from cdcjax.studies.valuation.position import Position
from cdcjax.studies.valuation.rows import Rows

_MOST_YEARS = 10
"""How far before and after the retirement age the factors for cash and for retirement go."""


def type_mix(rows: Rows, setup: Setup) -> Float[np.ndarray, "types types"]:
    """The weight that each type's factors, by row, give to each type's life table, by column.

    Unisex weights are the pensions that have not started, or with none yet the pay.
    """
    population = setup.population
    scheme: Any = setup.scheme
    if scheme.pricing != "unisex" and not (scheme.pricing is None and scheme.has_fixed_accrual):
        return np.eye(len(population.types))
    ages = np.array([group.retirement_age for group in population.types])
    waiting = rows.lives * (rows.years_to_retirement(population) > 0)
    amounts = waiting * (rows.pension if (waiting * rows.pension).any() else rows.salary)
    is_alike = ages == ages[:, None]
    weights = is_alike * np.bincount(rows.of_group("type", population), amounts, len(ages))
    weights = np.where(weights.any(axis=1, keepdims=True), weights, is_alike)
    return weights / weights.sum(axis=1, keepdims=True)


def factors(found: Position, rows: Rows, setup: Setup) -> xr.Dataset:
    """For one unit of yearly pension, as it stands after today's cut or bonus. A factor is NaN where none applies."""
    types = setup.members.workforces[: len(setup.population.types)]
    own = xr.concat([_of_type(found, force, setup) for force in types], "type", join="outer")
    mixed = xr.concat(
        [own.weighted(xr.DataArray(row, dims="type")).mean("type") for row in type_mix(rows, setup)], "type"
    )
    return mixed[["transfer_factor", "cash_factor"]].assign(retirement_factor=mixed.as_accrued / mixed.as_moved)


def discounts(found: Position, group: int, place: int, terms: Any) -> Float[np.ndarray, " terms"]:
    """The value today of a payment at each term, with its increases, to a member at this place on the glide path."""
    return found.discounts.by_term[terms] * running_product(np.asarray(found.discounts.by_age[group])[place + terms])


def _of_type(found: Position, force: Workforce, setup: Setup) -> xr.Dataset:
    """The factors for transfers and cash, and a pension's value from the usual age and from each other age."""
    usual = force.retirement_age
    years = min(_MOST_YEARS, force.working)
    ages = force.ages[force.ages <= usual + years]
    partners_share = float(setup.scheme.dependant_share) * force.partners.share

    def value(age: int, wait: int = 0, share: float = partners_share) -> float:
        """Of a pension that starts in `wait` years, to a member of this age."""
        terms = np.arange(len(found.values[force.type]) - (age - force.first_age))
        worth = discounts(found, force.type, age - force.first_age - wait, terms)
        return float(worth @ expected_payments(force, age + terms, wait, share, setup.scheme))

    accrued = found.values[force.type] / found.verdict.bonus
    transfer = np.where(ages < usual, accrued[: len(ages)], np.nan)
    cash, as_accrued, as_moved = np.full((3, len(ages)), np.nan)
    for place in np.flatnonzero(ages >= usual - years):
        age = int(ages[place])
        cash[place] = value(age, share=0)
        as_accrued[place] = accrued[min(place, force.working)]
        as_moved[place] = value(age) if age <= usual else value(usual, wait=age - usual)
    columns = {"transfer_factor": transfer, "cash_factor": cash, "as_accrued": as_accrued, "as_moved": as_moved}
    return xr.Dataset({name: ("factor_age", column) for name, column in columns.items()}, {"factor_age": ages})


def expected_payments(
    force: Workforce, ages: Any, wait: int, partners_share: float, scheme: Scheme
) -> Float[np.ndarray, " terms"]:
    """What a unit of pension is expected to pay at each of a member's `ages` from today, with any partner's pension.

    The couple's algebra is that of `fund/benefits.py`.
    """
    terms = np.arange(len(ages))
    first_death = min(force.first_death, ages[wait]) if force.early_deaths else ages[wait]
    alive = running_product(force.mortality.survival(ages, first_death, terms))
    own = np.where(terms >= wait, alive, 0)
    for benefit in scheme.other_benefits().values():  # An option changes only what is paid once the pension has begun.
        own += np.where(terms > wait, benefit.expected_payments(alive, terms >= wait), 0)
    if not partners_share:
        return own
    gap = force.partners.age_gap
    partner_alive = running_product(force.partners.mortality.survival(ages - gap, first_death - gap, terms))
    deaths = np.append(0, alive[:-1] - alive[1:])
    if not (force.early_deaths and scheme.accrues):
        deaths[: wait + 1] = 0
    # A partner is counted at retirement, or at the end of the year of an earlier death.
    counted = partner_alive[np.minimum(terms, wait)]
    return own + partners_share * partner_alive * np.cumsum(deaths / np.where(counted > 0, counted, np.inf))
