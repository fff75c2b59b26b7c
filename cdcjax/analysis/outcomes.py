"""From a contract and one scenario's shocks to its outcomes (paper section 5), as a pure function."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from cdcjax._backends.kernels import older, total
from cdcjax.engine.recursion import Observer, Together, from_start
from cdcjax.engine.sampling import Scenario, Shocks
from cdcjax.engine.simulate import Model, Task, simulate
from cdcjax.fund.contract import Conditions, Contract, Report, World
from cdcjax.membership.population import Group, Population
from cdcjax.parameters import explained

Generation = int | Int[Array, ""]
Retired = Float[Array, " retired"]

_BYTES_A_DESIGN = 100_000
"""Ample for what one scenario holds on a device while it runs, and for its outcomes."""


@explained
class Pensions(NamedTuple):
    """The replacement ratios of one type of member, in `project(...).by_type[name]`."""

    lifetime_replacement: Float[Array, " generations"]
    """Each generation's mean replacement ratio in retirement, weighted by survivors and scaled to a full career."""
    replacement: Retired
    """The chosen generation's replacement ratio at each age from retirement."""


class Outcomes(NamedTuple):
    """What happened in a scenario. Rates are fractions. `indexation` to `converged` are None for a comparator.

    With member types, the first two are means over the types, by their shares of new entrants.
    """

    lifetime_replacement: Float[Array, " generations"]
    """The survivor-weighted mean replacement ratio, scaled to a full career."""
    replacement: Retired
    """The chosen generation's pension at each age, over its last salary carried forward by CPI."""
    assets: Float[Array, " years"]
    """After the year's cash flows, in year-0 salaries or a membership file's currency."""
    risky_share: Float[Array, " years"]
    indexation: Float[Array, " years"] | None
    """h, the real rate of increase."""
    bonus: Float[Array, " years"] | None
    """θ, the one-off factor: under 1 for a cut."""
    converged: Bool[Array, " years"] | None
    by_type: dict[str, Pensions]
    paid_to_pensioners: tuple[Retired, ...]
    """With a membership file, for each group: all the real pensions paid to those retired in year 0, oldest first."""
    closed_groups: tuple[Float[Array, " generations"], ...]
    """The lifetime replacement ratios of each group that is not a type."""
    money: dict[str, Float[Array, " years"]] | None
    """The `liabilities` and any `reserve` after each year's cash flows, and those by name, in the assets' units."""
    left_over: Float[Array, ""] | None
    """Where rules may leave any: the assets once the last pension has been paid, in year-0 prices."""


class _Year(NamedTuple):
    """What is saved of a year. Lists have an entry for each group."""

    lifetime_totals: list[Array]
    """All the real pension of the generation that is paid for the last time this year."""
    chosen_pensions: list[Array]
    """The chosen generation's real pension."""
    real_salary: Array
    assets: Array
    risky_share: Array
    indexation: Array | None
    bonus: Array | None
    converged: Array | None
    money: dict[str, Array]
    real_assets: Array


class Accumulator(NamedTuple):
    """An observer of one contract, with the carry that it starts from and the result that it makes at the end."""

    start: Any
    """The carry before year 0."""
    observe: Observer
    finish: Callable[[Any], Any]
    """Makes the result from the observer's outputs by year."""


def accumulate(
    contracts: Sequence[Contract],
    world: World,
    shocks: Shocks,
    accumulators: Sequence[Sequence[Accumulator]],
    *,
    check: bool = True,
) -> list[list]:
    """Run contracts side by side from year 0, and return the results of each one's accumulators.

    `shocks` starts at year 1, and `check` is that of `roll`.
    """
    places = [place for place, own in enumerate(accumulators) for _ in own]
    flat = [accumulator for own in accumulators for accumulator in own]

    def observe(carries: list, conditions: Conditions, reports: Any) -> tuple[list, list]:
        parts = zip(flat, carries, places, strict=True)
        steps = [accumulator.observe(carry, conditions, reports[place]) for accumulator, carry, place in parts]
        return [carry for carry, _ in steps], [year for _, year in steps]

    starts = [accumulator.start for accumulator in flat]
    yearly = iter(from_start(Together(tuple(contracts)), world, observe, starts, shocks, check=check))
    return [[accumulator.finish(next(yearly)) for accumulator in own] for own in accumulators]


def outcomes_accumulator(contract: Contract, generation: Generation) -> Accumulator:
    """Accumulate the `Outcomes`. With too few years of shocks, generations that would still be alive are left out."""
    population = contract.population
    generation = generation if population.contributing_years else 0
    return Accumulator(
        start=[jnp.zeros(group.retired_years, group.survivors.dtype) for group in population.groups],
        observe=functools.partial(_observe, population, generation),
        finish=functools.partial(_outcomes, contract, generation),
    )


def to_the_end(accumulator: Accumulator, years: int, *, marked: bool = False) -> Accumulator:
    """The same, with the shapes of a run of this many `years` even if it stops sooner.

    The last year that was run stands in for the later ones, so that every number and every gradient is finite. With
    `marked`, the figures that depend on those years are then made NaN. Otherwise the caller must leave them out.
    """

    def padded(rows: Array, *, with_nan: bool = False) -> Array:
        if len(rows) >= years:
            return rows
        last = jnp.nan if with_nan and jnp.issubdtype(rows.dtype, jnp.floating) else rows[-1]
        return jnp.concatenate([rows, jnp.full((years - len(rows), *rows.shape[1:]), last, rows.dtype)])

    def known(values: Array, trial: Array) -> Array:
        return jnp.where(jnp.isnan(trial), jnp.nan, values) if jnp.issubdtype(values.dtype, jnp.floating) else values

    def finish(yearly: Any) -> Any:
        found = accumulator.finish(jax.tree.map(padded, yearly))
        if not marked:
            return found
        return jax.tree.map(
            known, found, accumulator.finish(jax.tree.map(lambda rows: padded(rows, with_nan=True), yearly))
        )

    return accumulator._replace(finish=finish)


def each_outcome(
    contracts: Sequence[Contract], world: World, shocks: Shocks, generation: Generation, *, check: bool = True
) -> list[Outcomes]:
    """Return each contract's outcomes on the same shocks."""
    accumulators = [[outcomes_accumulator(contract, generation)] for contract in contracts]
    return [found for (found,) in accumulate(contracts, world, shocks, accumulators, check=check)]


def outcomes(contract: Contract, world: World, scenario: Scenario, generation: Generation) -> Outcomes:
    """Return one contract's outcomes in a scenario."""
    return each_outcome([contract], world, scenario.shocks, generation)[0]


def simulate_designs(models: Sequence[Model], task: Task, *extra: Any, **options: Any) -> Any:
    """`simulate` several designs in one economy, until the last of them ends. The task is given them as `Together`."""
    longest = max(models, key=lambda model: model.contract.population.years)
    together = longest._replace(contract=Together(tuple(model.contract for model in models)))
    return simulate(together, task, *extra, label="simulating", bytes_each=_BYTES_A_DESIGN * len(models), **options)


def years_to_follow(population: Population, generation: int) -> int:
    """The years of shocks that see a generation to its last pension."""
    return min(generation + max(group.retired_years for group in population.types), population.years - 1)


def _observe(
    population: Population, generation: Generation, carry: list[Retired], conditions: Conditions, report: Report
) -> tuple[list[Retired], _Year]:
    """The carry is the real pension that each retired generation has had so far, by age."""
    received = []
    chosen = []
    deflator = 1 / conditions.cpi_index
    for group, before, pensions, paid in zip(
        population.groups, carry, report.own_pensions, report.flows.pensions, strict=True
    ):
        nominal = pensions * group.still_living(conditions.year)
        if group.opening is not None:  # Year 0's pensioners have no one member to follow, so all of them count.
            was_retired = jnp.arange(group.retired_years) >= conditions.year
            nominal = jnp.where(was_retired, paid[-group.paid_years :][: group.retired_years], nominal)
        received.append(older(before) + nominal * deflator)
        years_retired = jnp.clip(conditions.year - generation - 1, 0, group.retired_years - 1)
        chosen.append(pensions[years_retired] * deflator)
    reserve = {} if report.reserve is None else {"reserve": report.reserve}
    return received, _Year(
        lifetime_totals=[by_age[-1] for by_age in received],
        chosen_pensions=chosen,
        real_salary=conditions.salary * deflator,
        assets=report.position.assets,
        risky_share=report.position.risky_share,
        indexation=report.indexation,
        bonus=report.bonus,
        converged=report.converged,
        money={"liabilities": report.position.liabilities, **reserve, **report.flows.totals},
        real_assets=report.position.assets * deflator,
    )


def _outcomes(contract: Contract, generation: Generation, years: _Year) -> Outcomes:
    population = contract.population
    years = jax.tree.map(lambda rows: rows[: population.years], years)  # Another contract may have run for longer.
    groups = population.groups
    types = population.types
    ages = population.retired_ages
    ratios = [
        _ratios(group, totals, years.real_salary) for group, totals in zip(groups, years.lifetime_totals, strict=True)
    ]
    by_type = {}
    for group, lifetime, pensions in zip(types, ratios, years.chosen_pensions, strict=False):
        last_pay = group.final_pay[generation] * years.real_salary[generation]
        by_age = lax.dynamic_slice_in_dim(pensions, generation + 1, group.retired_years) / last_pay
        by_type[group.name] = Pensions(lifetime_replacement=lifetime, replacement=by_age)
    complete = min(len(own.lifetime_replacement) for own in by_type.values())
    shares = [(group.entrant_share, ages[0] - group.retirement_age, by_type[group.name]) for group in types]
    paid = (totals[: group.retired_years] for group, totals in zip(groups, years.lifetime_totals, strict=True))
    return Outcomes(
        lifetime_replacement=total(share * own.lifetime_replacement[:complete] for share, _, own in shares),
        replacement=total(share * own.replacement[first:][: len(ages)] for share, first, own in shares),
        assets=years.assets,
        risky_share=years.risky_share,
        indexation=years.indexation,
        bonus=years.bonus,
        converged=years.converged,
        by_type=by_type if population.has_types else {},
        paid_to_pensioners=tuple(paid) if population.has_opening else (),
        closed_groups=tuple(ratios[len(types) :]),
        money=years.money,
        left_over=years.real_assets[: population.paying_years][-1] if contract.can_leave_money else None,
    )


def _ratios(
    group: Group, totals: Float[Array, " years"], real_salary: Float[Array, " years"]
) -> Float[Array, " generations"]:
    """Generation g works its last year in year g, and is paid for the last time `retired_years` later."""
    lifetime = totals[group.retired_years :][: group.generations]
    count = len(lifetime)
    return lifetime * group.lifetime_scale[:count] / (group.final_pay[:count] * real_salary[:count])
