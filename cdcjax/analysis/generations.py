"""What each generation pays and receives at each age, for `project`.

The fund reports a year at a time, by age. Generation g reaches its retirement age in year g + 1, so what it pays or
receives k years after that is in the row of year g + 1 + k.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cdcjax._backends.kernels import total
from cdcjax.analysis.outcomes import Accumulator
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.membership.population import Group, Population
from cdcjax.parameters import explained

Cells = Float[Array, "*scenarios generations ages"]


@explained
class Payments(NamedTuple):
    """What one type of member pays and receives, in `project(..., by_generation=True).by_generation[name]`.

    Money is nominal. Amounts have any axis of scenarios, then one of generations, and then one of ages. With a
    `deflator`, each generation's gain at market prices is the mean over scenarios of

        (deflator[:, payments.years] * (payments.benefits - payments.contributions)).sum(axis=2)
    """

    generations: Int[Array, " generations"]
    """The generations' numbers. A membership file's pensioners are generations under 0, and come last, so that `[:,
    -3]` is generation -3."""
    ages: Int[Array, " ages"]
    """The ages along the last axis."""
    years: Int[Array, "generations ages"]
    """The year of each entry, for indexing arrays by year. An entry outside the run has its nearest year, and amounts
    of 0."""
    contributions: Cells
    """All that the generation pays at that age, before any charge."""
    benefits: Cells
    """All that the generation receives: pensions, partners' pensions, transfers and cash."""
    pensions: Cells
    """The yearly pension of one member who works until retirement."""
    replacement: Cells
    """That pension over the member's last salary, after inflation. It is not scaled to a full career."""
    survivors: Cells
    """Of those who retire, the share who are expected to live to that age. It is 0 before retirement."""


class Yearly(NamedTuple):
    """What is saved of a year. Lists have an entry for each group, by age."""

    contributions: list[Array]
    benefits: list[Array]
    pensions: list[Array]
    survivors: list[Array]
    salary: Array
    cpi_index: Array


def yearly_accumulator(contract: Contract) -> Accumulator:
    """Save each year's payments by age, to be `rearranged` by generation."""
    population = contract.population

    def observe(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Yearly]:
        rate = (conditions.year < population.closure_year) * contract.contribution_rate * conditions.salary
        return carry, Yearly(
            contributions=[rate * payroll for payroll in report.payrolls],
            benefits=list(report.flows.to_members),
            pensions=list(report.own_pensions),
            survivors=[group.still_living(conditions.year) for group in population.groups],
            salary=conditions.salary,
            cpi_index=conditions.cpi_index,
        )

    return Accumulator((), observe, lambda yearly: yearly)


@jax.jit
def rearranged(population: Population, yearly: Yearly) -> dict[str, Payments]:
    """Rearrange the years that were run, which follow any axis of scenarios. Later years are NaN."""
    return {kind.name or "all": _of_type(population, kind, yearly) for kind in population.types}


def _of_type(population: Population, kind: Group, yearly: Yearly) -> Payments:
    """A type's closed groups join it by the years from their own retirement. Generations under 0 come last."""
    groups = {place: group for place, group in enumerate(population.groups) if group.type == kind.type}
    retired = max(group.paid_years for group in population.groups) if population.has_opening else 0
    generations = np.append(np.arange(max(group.generations for group in population.groups)), np.arange(-retired, 0))
    working = max(group.working_years for group in groups.values())
    since = np.arange(-working, max(group.paid_years for group in groups.values()))
    years = generations[:, None] + 1 + since
    is_running = (years >= 0) & (years < population.years)
    last_run = yearly.salary.shape[-1] - 1
    rows = years.clip(0, last_run)

    def cells(by_age: Array, first: int) -> Array:
        """From an array by year and age, whose first age is this many years after retirement."""
        columns = since - first
        is_given = is_running & (columns >= 0) & (columns < by_age.shape[-1])
        return jnp.where(is_given, by_age[..., rows, columns.clip(0, by_age.shape[-1] - 1)], 0)

    def known(values: Array, is_known: Any = True) -> Array:
        return jnp.where(is_known & ~(is_running & (years > last_run)), values, jnp.nan)

    paid = total(cells(yearly.contributions[at], -own.working_years) for at, own in groups.items())
    received = total(
        cells(yearly.benefits[at], own.paid_years - yearly.benefits[at].shape[-1]) for at, own in groups.items()
    )
    pensions = cells(yearly.pensions[kind.type], 0)
    retiring = generations.clip(0, min(last_run, kind.generations - 1))
    last_pay = kind.final_pay[retiring] * (yearly.salary / yearly.cpi_index)[..., retiring]
    has_pay = (generations >= 0) & (generations < kind.generations) & (population.contributing_years > 0)
    replacement = pensions / yearly.cpi_index[..., rows] / jnp.where(has_pay, last_pay, 1)[..., None]
    return Payments(
        generations=jnp.asarray(generations),
        ages=jnp.asarray(kind.retirement_age + since),
        years=jnp.asarray(years.clip(0, population.years - 1)),
        contributions=known(paid),
        benefits=known(received),
        pensions=known(pensions),
        replacement=known(replacement, has_pay[:, None]),
        survivors=known(cells(yearly.survivors[kind.type], 0)),
    )
