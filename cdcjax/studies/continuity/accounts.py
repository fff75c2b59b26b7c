"""The sponsor's account: the charges that a fund pays, against what it costs to run. Money is in today's prices.

The charge on assets multiplies a year's return by 1 - c, which is the same as taking c of the assets that are invested
at its start. So for contributions C(t), assets A(t) after the year's cash flows and N(t) living members,

    charges(t) = c A(t) + the charge on contributions × C(t)        costs(t) = fixed + per_member × N(t).

The balance is the running total of charges less costs, with no interest. The sponsor must fund its lowest point.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.foreseen import AsForeseen
from cdcjax.engine.recursion import from_start
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.membership.population import Group, Population
from cdcjax.membership.workforce import Workforce

ByYear = Float[np.ndarray, " years"]

HIGHEST_CHARGE = 0.05
"""The most that `scheme.asset_charge` allows."""


def living(forces: list[Workforce], population: Population, years: int, *, early_partners: bool) -> ByYear:
    """Count the members who are expected to be alive in each of these years, with the partners who are being paid.

    With `early_partners`, a death before retirement starts a partner's pension too.
    """
    pairs = zip(forces, population.groups, strict=True)
    return np.sum([_living_in(force, group, years, early_partners) for force, group in pairs], axis=0)


def _living_in(force: Workforce, group: Group, years: int, early_partners: bool) -> ByYear:
    """Heads meet deaths as pensions do in `Couples.survive`. A transfer removes only a deferred member."""
    years_retired = group.ages - group.retirement_age
    partnered = float(group.partnered) * (len(group.lives) > 1)

    def at_every_age(rows: Any) -> Float[np.ndarray, "years ages"]:
        rows = np.atleast_2d(rows)[:years]
        return np.pad(rows, [(0, years - len(rows)), (0, len(group.ages) - rows.shape[1])])

    def a_year_on(heads: np.ndarray) -> np.ndarray:
        return np.append(0, heads[:-1])

    working, joining = at_every_age(force.workers().number), at_every_age(force.joining())
    transfer_rates = 0 if group.transfer_rates is None else at_every_age(group.transfer_rates)[0]
    members = at_every_age(force.headcount(0))[0]
    waiting = members * partnered * (years_retired >= 0)
    widowed = np.zeros_like(members)
    counts = [members.sum()]
    for year in range(1, years):
        lives = group.lives[0], group.lives[-1]
        survival, partners = (np.take(life.real_survival, year, axis=0, mode="clip") for life in lives)
        at_risk = waiting * partners + members * partnered * (early_partners & (years_retired < 0))
        widowed = a_year_on(widowed * partners + at_risk * (1 - survival))
        waiting = a_year_on((waiting * partners + members * partnered * (years_retired == -1)) * survival)
        members = a_year_on(members * survival) + joining[year]
        members -= transfer_rates * (members - working[year])
        counts.append(members.sum() + widowed.sum())
    return np.array(counts)


def real_charges(fund: Fund, conditions: Conditions, report: Report) -> Scalar:
    """Return a year's charges on assets and on contributions, in today's prices."""
    return (fund.charges.on_assets * report.position.assets + report.flows.expenses["charges"]) / conditions.cpi_index


def central_charges(years: int, parts: tuple[Fund, Economy]) -> Float[Array, " years"]:
    """Return the charges in each of these years, if markets do as expected today and chance plays no part."""
    fund, economy = parts
    groups = tuple(dataclasses.replace(group, heads=None) for group in fund.population.groups)
    fund = fund.with_population(dataclasses.replace(fund.population, groups=groups, risk=None))

    def observe(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Scalar]:
        return carry, real_charges(fund, conditions, report)

    return from_start(fund, AsForeseen(economy), observe, (), jnp.zeros((years - 1, 0)))


def largest_shortfall(charges: Any, costs: Any) -> Any:
    """Return the most that the costs so far ever exceed the charges so far, or 0."""
    return (costs - charges).cumsum().max().clip(0)


def turning_points(charges: ByYear, costs: ByYear, years: int) -> dict[str, Any]:
    """Find the first year whose charges cover its costs, the next that falls short, and when the sponsor is repaid.

    Each is NaN if no such year comes. Only the second is looked for after the first `years`. The sponsor is repaid in
    the year from which the balance stays out of deficit.
    """

    def first(happens: np.ndarray) -> float:
        return float(happens.argmax()) if happens.any() else np.nan

    covers = charges >= costs
    break_even = first(covers[:years])
    in_deficit = np.cumsum(charges - costs)[:years] < 0
    return {
        "break_even_year": break_even,
        "short_again_year": first(~covers & (np.arange(len(covers)) > break_even)),
        "repaid_year": first(~np.logical_or.accumulate(in_deficit[::-1])[::-1]) if in_deficit.any() else np.nan,
    }


def covering_charges(charges_at: Callable[[float], ByYear], costs: ByYear) -> dict[str, Any]:
    """Find the least charges on assets at which the balance ends at zero, and at which it is never under zero.

    `charges_at` projects the fund again at each charge that is tried, since a higher one lowers the assets. A charge
    that would be over `HIGHEST_CHARGE` is NaN.
    """
    from scipy.optimize import brentq

    @functools.cache
    def balance(charge: float) -> ByYear:
        return np.cumsum(charges_at(charge) - costs)

    def least(surplus: Callable[[float], float]) -> float:
        if surplus(HIGHEST_CHARGE) < 0:
            return np.nan
        return 0.0 if surplus(0.0) >= 0 else brentq(surplus, 0.0, HIGHEST_CHARGE, xtol=1e-10)

    return {
        "covering_charge": least(lambda charge: balance(charge)[-1]),
        "no_shortfall_charge": least(lambda charge: balance(charge).min()),
    }
