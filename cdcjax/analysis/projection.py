"""The pure function from parameters and shocks to outcomes, for use under `jax.jit`, `jax.vmap` and `jax.grad`."""

import collections
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from cdcjax._backends.batches import run_job, run_once
from cdcjax._backends.jobs import Job, chosen
from cdcjax._backends.scenarios_last import over_last_axis
from cdcjax.analysis.outcomes import Pensions, each_outcome
from cdcjax.analysis.price_solver import with_prices
from cdcjax.analysis.setup import Inputs, Run, Setup, as_floats, solve
from cdcjax.analysis.traced_prices import traced_prices
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Shocks, scenario_shocks
from cdcjax.errors import SettingsError, refuse
from cdcjax.fund.contract import Contract
from cdcjax.fund.market_prices import PriceTable
from cdcjax.membership.members import Members
from cdcjax.parameters import field_problems
from cdcjax.schemes import FlatScheme, Scheme


class Projection(NamedTuple):
    """What `project` returns. docs/python.md describes each field."""

    lifetime_replacement: Float[Array, "*scenarios generations"]
    replacement: Float[Array, "*scenarios retired"]
    assets: Float[Array, "*scenarios years"]
    risky_share: Float[Array, "*scenarios years"]
    indexation: Float[Array, "*scenarios years"] | None
    bonus: Float[Array, "*scenarios years"] | None
    converged: Bool[Array, "*scenarios years"] | None
    by_type: dict[str, Pensions]
    opening_pensions: tuple[Float[Array, "*scenarios retired"], ...]


@functools.cache
def _with_fields(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Projection", [*Projection._fields, *names])


def _with_money(found: Projection, money: dict[str, Array], has_options: bool) -> Projection:
    """Add every cash flow by name, but for the charges, which are a known share of the contributions.

    Either option brings the fields of both, so that the result has one shape for members who have any.
    """
    usual = ("liabilities", "contributions", "pensions") + ("transfers", "cash") * has_options
    names = (*usual, *sorted(money.keys() - {*usual, "charges"}))
    nothing = jnp.zeros_like(found.assets)
    return _with_fields(names)(*found, *(money.get(name, nothing) for name in names))


def draw_shocks(
    economy: Economy, members: Members, *, scenarios: int, seed: int = 0, scheme: Scheme | None = None
) -> Float[Array, "scenarios years shocks"]:
    """The shocks for years 1 onwards that `simulate` uses for its first `scenarios`, in JAX's current precision.

    They are standard normal, with the stock's first. For a `FileEconomy` they are the file's own values. One more
    follows for each of `economy.assets`, two for `mortality.risk`, and then two for random deaths. A `scheme` with
    dependants adds their last years.

    >>> import cdcjax
    >>> cdcjax.draw_shocks(cdcjax.BlackScholes(), cdcjax.Members(), scenarios=2).shape
    (2, 193, 1)
    """
    setup = Setup(scheme or FlatScheme(), economy, members, Run(scenarios=scenarios, seed=seed))
    refuse(setup.kind_problems())
    setup = setup.with_files()
    refuse(setup.members.problems() + field_problems(setup.run))
    years = setup.population.years - 1
    streams = setup.population.shock_streams
    refuse(economy.problems(years))
    _, source = economy.detach()
    if source is not None and scenarios > source.scenarios:
        raise SettingsError(f"scenarios={scenarios} is more than the file holds. Give at most {source.scenarios}.")
    precision = jnp.result_type(float)
    numbers = np.arange(scenarios)
    with jax.enable_x64(True):
        stored = None if source is None else jnp.asarray(source.shocks(numbers, years))
        one = functools.partial(scenario_shocks, jnp.asarray(seed), years=years, count=economy.shock_count)
        return jax.vmap(lambda number, own: one(number, streams=streams, stored=own), (0, -1))(numbers, stored).astype(
            precision
        )


def project(
    scheme: Scheme,
    economy: Economy,
    members: Members,
    shocks: Float[ArrayLike, "*scenarios years shocks"],
    *,
    generation: int = 60,
    solver: str = "bracketed_newton",
    cash_flows: bool = False,
) -> Projection:
    """Run a scheme through given shocks (paper equations 1 to 13), in their precision.

    `shocks` holds one scenario or, which is faster than `vmap`, many along a first axis that the results then share.
    Every number in `scheme` and `economy` can be traced and differentiated, through the solved contribution rate too.
    A `MarketPricedScheme` solves its prices again for each number that is differentiated, so their response counts.
    Traced values cannot be checked, and traced code cannot raise: look at `converged` in the result.
    With `cash_flows`, the result also has `liabilities`, `contributions` and `pensions` by year, and if members have
    options, `transfers` and `cash`.

    >>> import cdcjax
    >>> economy, members = cdcjax.BlackScholes(), cdcjax.Members()
    >>> shocks = cdcjax.draw_shocks(economy, members, scenarios=2)
    >>> cdcjax.project(cdcjax.FlatScheme(), economy, members, shocks).lifetime_replacement.shape
    (2, 139)
    """
    setup = Setup(scheme, economy, members, Run(generation=generation, solver=solver))
    refuse(setup.kind_problems())
    setup = setup.with_files()
    refuse(setup.problems())
    population = setup.population
    given = jnp.asarray(shocks)
    expected = setup.members.population().years - 1, economy.shock_count + len(population.shock_streams)
    if given.ndim not in (2, 3) or given.shape[-2:] not in (expected, (population.years - 1, expected[1])):
        raise SettingsError(
            f"shocks has shape {given.shape}. Give {expected}, for years and shocks a year, with or without "
            "a first axis of scenarios. draw_shocks makes them."
        )
    given = given.astype(jnp.result_type(given, 0.0))
    inputs = Inputs(scheme, setup.economy.detach()[0], population)
    parts = as_floats((inputs, traced_prices(inputs, solver) if scheme.has_market_prices else None), given.dtype)
    many = given[None] if given.ndim == 2 else given
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((parts, many, generation)))
    run = _traced if is_traced or not chosen().wants_lanes or not len(many) else _on_lanes
    found = run(parts, many, generation, solver=solver, cash_flows=cash_flows)
    return jax.tree.map(lambda leaf: leaf[0], found) if given.ndim == 2 else found


def _solved(solver: str, precision: np.dtype, parts: tuple[Inputs, PriceTable | None]) -> tuple[Contract, Economy]:
    inputs, prices = parts
    contract, economy = solve(*inputs, solver)
    return as_floats((contract if prices is None else with_prices(contract, prices), economy), precision)


def _one_scenario(cash_flows: bool, arguments: tuple[Contract, Economy, Array], _: Any, shocks: Shocks) -> Projection:
    contract, economy, generation = arguments
    (found,) = each_outcome([contract], economy, shocks, generation, check=False)
    # Each closed group's entry goes on with its generations' ratios, which is the shape that has been released.
    types = len(contract.population.types)
    closed = map(jnp.append, found.paid_to_pensioners[types:], found.closed_groups)
    fields: dict[str, Any] = found._asdict() | {"opening_pensions": (*found.paid_to_pensioners[:types], *closed)}
    projection = Projection(*(fields[name] for name in Projection._fields))
    assert found.money is not None
    return _with_money(projection, found.money, contract.population.has_options) if cash_flows else projection


def _on_lanes(parts: tuple, shocks: Array, generation: int, solver: str, cash_flows: bool) -> Projection:
    """Nothing is traced, so the call is free to use the faster back end."""
    contract, economy = run_once(_solved, parts, solver, shocks.dtype)
    job = Job(_one_scenario, (contract, economy, np.int32(generation)), (cash_flows,))
    by_scenario = np.moveaxis(np.asarray(shocks), 0, -1)
    (found,) = run_job(job, range(len(shocks)), inputs=lambda at: by_scenario[..., at], group=len(shocks))
    return jax.tree.map(lambda leaf: jax.device_put(np.moveaxis(leaf, -1, 0)), found)


@functools.partial(jax.jit, static_argnames=("solver", "cash_flows"))
def _traced(parts: tuple, shocks: Array, generation: Array, solver: str, cash_flows: bool) -> Projection:
    arguments = *_solved(solver, shocks.dtype, parts), generation
    task = functools.partial(_one_scenario, cash_flows)
    own = (None, jnp.moveaxis(shocks, 0, -1))
    found = over_last_axis(task, arguments, own, for_cpu=jax.default_backend() == "cpu")
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), found)
