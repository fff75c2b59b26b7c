"""The measure of welfare: the certain pension that a member would take in place of an uncertain one.

At a constant relative risk aversion γ, and with the power p = 1 - γ, a generation's certainty equivalent is

    (E U)^(1 / p),    where U = Σ w(k) R(k)^p.

R(k) is the replacement ratio k years into retirement, scaled to a full career, and w(k) is the survivors, scaled to
sum to 1. U is called the utility here, though it falls as pensions rise if p < 0. It is taken year by year, because the
utility of the mean pension over retirement would hide the risk within retirement.

Utilities can be averaged over types of member or over generations before the root is taken. That gives the certainty
equivalent of someone who does not yet know which they will be.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdcjax._backends.kernels import older
from cdcjax.analysis.outcomes import Accumulator
from cdcjax.analysis.setup import Setup
from cdcjax.engine.statistics import Sample, Statistic, Values, where_they_are
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.membership.population import Group, Population

Utilities = Float[Array, "powers generations"]

_LEAST_PENSION = 1e-10
"""A smaller pension counts as this, so that its utility is finite. The certainty equivalent is then all but zero."""
_MOST_UTILITY = 1e100
_FEWEST_EFFECTIVE = 150
_MOST_OF_TOTAL = 0.05
_MOST_OF_SQUARES = 0.5
_MILD_AVERSION = 2


def power_of(risk_aversion: float) -> int | float:
    """Return p = 1 - γ. A tiny power stands in for log utility, which is the limit.

    Give it to a task as a static argument, since a power that is known to be whole needs no logarithms.
    """
    power = 1 - float(risk_aversion)
    if abs(power) < 1e-7:
        return 1e-7
    return int(power) if power.is_integer() else power


def raised(values: Array, power: float) -> Array:
    """Raise positive values to a power from `power_of`, in float64 whatever the run's precision."""
    values = values.astype(float)
    if not isinstance(power, int):
        return jnp.exp(power * jnp.log(values))
    return (1 / values) ** -power if power < 0 else values**power  # Several powers then share one division.


def utilities(contract: Contract, powers: Sequence[float]) -> Accumulator:
    """Accumulate each type's `Utilities`, as a list. A run that stops early leaves out those who are still alive."""
    types = contract.population.types

    def observe(carry: list[list[Array]], conditions: Conditions, report: Report) -> tuple[Any, Any]:
        """The carry is each retired generation's sums so far, by type and age: of its weights, and for each power."""
        totals = []
        for group, before, pensions in zip(types, carry, report.own_pensions, strict=False):
            real = pensions * (1 / conditions.cpi_index)
            real = jnp.where(real < _LEAST_PENSION, _LEAST_PENSION, real)
            living = group.still_living(conditions.year).astype(float)
            terms = [living, *(living * raised(real, power) for power in powers)]
            totals.append([older(so_far) + term for so_far, term in zip(before, terms, strict=True)])
        finished = [[by_age[-1] for by_age in by_power] for by_power in totals]
        return totals, (finished, conditions.salary / conditions.cpi_index)

    def finish(years: Any) -> list[Utilities]:
        finished, real_salary = years
        return [scaled(group, totals, real_salary) for group, totals in zip(types, finished, strict=True)]

    def scaled(group: Group, totals: list[Array], real_salary: Array) -> Utilities:
        """Generation g works its last year in year g, and is paid for the last time `retired_years` later."""
        weights, *sums = (total[group.retired_years :][: group.generations] for total in totals)
        count = len(weights)
        full_pension = group.career_share[:count].astype(float) * group.final_pay[:count] * real_salary[:count]
        full_pension = jnp.where(full_pension > 0, full_pension, 1)
        # The root 1 / p magnifies any error in the weights' sum without limit as γ nears 1. So they are divided by
        # their own sum, and not by the expected years of retirement, which were rounded to the run's precision.
        means = [total / (weights * raised(full_pension, power)) for total, power in zip(sums, powers, strict=True)]
        return jnp.minimum(jnp.stack(means), _MOST_UTILITY)

    start = [[jnp.zeros(group.retired_years, float)] * (1 + len(powers)) for group in types]
    return Accumulator(start=start, observe=observe, finish=finish)


def side_by_side(by_type: list[Utilities], population: Population) -> Float[Array, "types powers generations"]:
    """Stack the utilities of the generations that every type has. One that retires later has more of them."""
    return jnp.stack([own[:, : population.generations] for own in by_type])


class Shares(NamedTuple):
    """How unevenly the scenarios share in some means of utilities."""

    effective_scenarios: np.ndarray
    """(Σ u)² / Σ u², which is the size of the sample if every scenario counts alike."""
    worst_share: np.ndarray
    rests_on_few: np.ndarray
    """Whether under 150 scenarios count in effect, or one has over 5% of the total or half of the squares."""


class Concentration(Statistic):
    """Save the `Shares`. If a few scenarios carry a mean, worse ones may not have been drawn, and its standard error is
    too small."""

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> tuple[np.ndarray, ...]:
        total, squares, worst = jax.device_get(_sums_and_largest(values))
        before = state or (0, 0, 0)
        return before[0] + total, before[1] + squares, np.maximum(before[2], worst)

    def result(self, state: Any, sample: Sample) -> Shares:
        total, squares, worst = state
        with np.errstate(invalid="ignore"):  # A generation may have no members.
            effective, worst_share = total**2 / squares, worst / total
        is_few = (effective < _FEWEST_EFFECTIVE) | (worst_share > _MOST_OF_TOTAL)
        is_few |= worst**2 > _MOST_OF_SQUARES * squares
        # A sample that is merely small, with every scenario counting about alike, has honest errors.
        return Shares(effective, worst_share, is_few & (effective < sample.size / 2))


@where_they_are
def _sums_and_largest(xp: Any, values: Values) -> tuple[Any, Any, Any]:
    return values.sum(axis=-1), xp.einsum("...s,...s", values, values), values.max(axis=-1)


def has_unseen_falls(setup: Setup, risk_aversion: float) -> bool:
    """Whether the spread over seeds has shown errors to be too small, in samples that give no sign of it.

    Where yields move, a shared fund has rare and very deep falls, which a sample can miss.
    """
    yields_move = setup.is_random and not setup.economy.bonds_are_riskless
    return yields_move and setup.scheme.has_shared_fund and risk_aversion > _MILD_AVERSION


def has_members(population: Population) -> Bool[np.ndarray, "types generations"]:
    """Whether anyone retires in each generation. A membership file can leave some empty."""
    found = []
    for group in population.types:
        is_held = np.zeros(group.generations + group.working_years, bool)
        for year in range(population.closure_year):
            pay = np.ones(group.working_years) if group.pay is None else np.asarray(group.pay.own[year])
            is_held[year : year + group.working_years] |= pay[::-1] > 0
        found.append(is_held[: population.generations])
    return np.array(found)


def type_weights(population: Population) -> Float[np.ndarray, "types generations"]:
    """Each type's weight in a generation's utility, which is its share of entrants. An empty generation's are zero."""
    weights = np.array([[float(group.entrant_share)] for group in population.types]) * has_members(population)
    total = weights.sum(axis=0)
    return weights / np.where(total > 0, total, 1)


def full_careers(population: Population) -> range:
    """The generations that contribute for a whole career or, if the scheme closes too soon for that, the longest."""
    career = max(group.working_years for group in population.types)
    last = min(population.closure_year, population.generations)
    return range(min(career, last) - 1, last)
