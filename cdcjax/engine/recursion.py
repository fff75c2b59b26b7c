"""The one recursion: a scan over years of a contract's step, for one scenario.

The compiler drops whatever a run never reads, so the deflator and the unused parts of a report cost nothing.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from cdcjax.economies.base import Scalar
from cdcjax.engine.sampling import Shocks
from cdcjax.fund.contract import Conditions, Contract, Report, World, opening_conditions
from cdcjax.fund.indexation import SOLVED
from cdcjax.fund.mortality import with_tables
from cdcjax.membership.population import Population, Year
from cdcjax.parameters import pytree

T = TypeVar("T")

Observer = Callable[[Any, Conditions, Report], tuple[Any, Any]]
"""Chooses what a run saves. From what it carries and one year, it gives its new carry and that year's output."""

Steering = Callable[[Any, Array, Array], tuple[Any, Array]]
"""Changes a year's shocks in the light of the observer's carry, and records there that it did."""


@pytree
class Together:
    """Several contracts as one, so that they share each year's market while it is still in the processor's cache.

    Its state and its report are lists, with an entry for each contract.
    """

    contracts: tuple[Contract, ...]

    @property
    def population(self) -> Population:
        """That which runs for longest."""
        return max((contract.population for contract in self.contracts), key=lambda population: population.years)

    @property
    def contribution_rate(self) -> Scalar:
        return self.contracts[0].contribution_rate

    @property
    def can_leave_money(self) -> bool:
        return any(contract.can_leave_money for contract in self.contracts)

    def start(self, conditions: Conditions) -> tuple[Any, Any]:
        return _unzipped(contract.start(conditions) for contract in self.contracts)

    def step(self, state: Any, conditions: Conditions) -> tuple[Any, Any]:
        return _unzipped(contract.step(own, conditions) for contract, own in zip(self.contracts, state, strict=True))


def _unzipped(steps: Iterable[tuple[Any, Report]]) -> tuple[list[Any], list[Report]]:
    states, reports = zip(*steps, strict=True)
    return list(states), list(reports)


class Snapshot(NamedTuple):
    """All that is needed to go on from the end of a year."""

    factors: Any
    """The economy's own state."""
    salary: Scalar
    cpi_index: Scalar
    deflator: Scalar
    real_discount: Scalar
    """The price of one unit of purchasing power a year ahead, which moves the deflator on."""
    state: Any
    """The contract's."""
    converged: Bool[Array, ""]
    """Whether every year so far has been solved."""


def nan_if_failed(values: T, converged: Any) -> T:
    """Make floating-point values NaN where a year was not solved. `converged` is one flag, or one for each year.

    Compiled code cannot raise, so this is how a failure reaches `simulate`, which stops the run.
    """

    def marked(leaf: Array) -> Array:
        if not jnp.issubdtype(jnp.result_type(leaf), jnp.floating):
            return leaf
        return jnp.where(jnp.expand_dims(converged, range(jnp.ndim(converged), jnp.ndim(leaf))), leaf, jnp.nan)

    return jax.tree.map(marked, values)


def _is_solved(contract: Contract, report: Any, year: Year) -> Bool[Array, ""]:
    """A fund whose last member has died has nothing to solve, though a branch or another design may run on."""
    if isinstance(contract, Together):
        return jnp.stack([_is_solved(*own, year) for own in zip(contract.contracts, report, strict=True)]).all()
    return jnp.array(True) if report.converged is None else report.converged | (year >= contract.population.years)


def _snapshot(factors: Any, conditions: Conditions, state: Any, converged: Bool[Array, ""]) -> Snapshot:
    indices = conditions.salary, conditions.cpi_index, conditions.deflator
    return Snapshot(factors, *indices, conditions.outlook.real_discount, state, converged)


def begin(contract: Contract, world: World) -> tuple[Snapshot, Conditions, Report]:
    """Year 0, which is the same in every scenario."""
    factors, conditions = opening_conditions(contract, world)
    state, report = contract.start(conditions)
    return _snapshot(factors, conditions, state, _is_solved(contract, report, conditions.year)), conditions, report


def advance(
    contract: Contract, world: World, snapshot: Snapshot, year: Int[Array, ""], shocks: Any
) -> tuple[Snapshot, Conditions, Report]:
    """Any later year: first the economy moves, and then the fund."""
    factors, (market, outlook, mortality_shocks) = world.next_year(snapshot.factors, shocks)
    conditions = Conditions(
        year=year,
        market=market,
        outlook=outlook,
        salary=snapshot.salary * (1 + market.wage_growth),
        cpi_index=snapshot.cpi_index * (1 + market.cpi_growth),
        deflator=snapshot.deflator * snapshot.real_discount / (1 + market.cpi_growth),
        mortality_shocks=mortality_shocks,
    )
    state, report = contract.step(snapshot.state, conditions)
    converged = snapshot.converged & _is_solved(contract, report, year)
    return _snapshot(factors, conditions, state, converged), conditions, report


def roll(
    contract: Contract,
    world: World,
    observe: Callable[..., tuple[Any, Any]],
    start: tuple[Snapshot, Any],
    first_year: int | Int[Array, ""],
    shocks: Shocks,
    steer: Steering | None = None,
    *,
    given: tuple = (),
    check: bool = True,
) -> tuple[tuple[Snapshot, Any], Any]:
    """Go on from a snapshot and a carry, for as many years as there are shocks.

    Returns the last snapshot and carry, and the observer's outputs stacked by year. With `check`, the carry and the
    outputs are NaN from the first year that was not solved, so an observer need not look at `report.converged`.
    Anything that is `given` has a row for each year, which the observer gets as a further argument.
    """
    contract = with_tables(contract)

    def one_year(last: tuple[Snapshot, Any], this: tuple) -> tuple[tuple[Snapshot, Any], Any]:
        snapshot, carry = last
        year, shocks, rows = this
        if steer is not None:
            carry, shocks = steer(carry, year, shocks)
        snapshot, conditions, report = advance(contract, world, snapshot, year, shocks)
        carry, output = observe(carry, conditions, report, *rows)
        return (snapshot, carry), (output, snapshot.converged)

    # A gradient stores each year's state and its solved increase, and rematerialises the rest while it is in cache.
    stores = jax.checkpoint_policies.save_only_these_names(SOLVED)
    years = jnp.int32(first_year) + jnp.arange(len(shocks), dtype=jnp.int32)
    step = jax.checkpoint(one_year, prevent_cse=False, policy=stores)
    (snapshot, carry), (outputs, converged) = jax.lax.scan(step, start, (years, shocks, given))
    if check:
        carry, outputs = nan_if_failed(carry, snapshot.converged), nan_if_failed(outputs, converged)
    return (snapshot, carry), outputs


def from_start(
    contract: Contract, world: World, observe: Observer, carry: Any, shocks: Shocks, *, check: bool = True
) -> Any:
    """The observer's outputs by year from 0. `shocks` starts at year 1."""
    snapshot, conditions, report = begin(contract, world)
    carry, first = observe(carry, conditions, report)
    first = nan_if_failed(first, snapshot.converged) if check else first
    _, later = roll(contract, world, observe, (snapshot, carry), 1, shocks, check=check)
    return jax.tree.map(lambda year_zero, rest: jnp.concatenate([jnp.asarray(year_zero)[None], rest]), first, later)
