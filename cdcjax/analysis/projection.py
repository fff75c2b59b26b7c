"""The pure function from parameters and shocks to outcomes, for use under `jax.jit`, `jax.vmap` and `jax.grad`."""

import collections
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from cdcjax._backends.batches import run_job, run_once
from cdcjax._backends.jobs import Job, chosen
from cdcjax._backends.scenarios_last import over_last_axis
from cdcjax.analysis.generations import rearranged, yearly_accumulator
from cdcjax.analysis.needs import market_problem
from cdcjax.analysis.outcomes import Accumulator, Pensions, accumulate, outcomes_accumulator, to_the_end
from cdcjax.analysis.price_solver import with_prices
from cdcjax.analysis.setup import Inputs, Run, Setup, as_floats, solve
from cdcjax.analysis.traced_prices import traced_prices
from cdcjax.economies.base import Economy
from cdcjax.economies.risk_neutral import has_market_weights, market_weights, risk_neutral
from cdcjax.engine.sampling import Shocks, scenario_shocks
from cdcjax.errors import SettingsError, refuse
from cdcjax.fund.contract import Contract
from cdcjax.fund.market_prices import PriceTable
from cdcjax.membership.members import Members
from cdcjax.parameters import explained, field_problems
from cdcjax.schemes import FlatScheme, Scheme


@explained
class Projection(NamedTuple):
    """What `project` returns: a named tuple of arrays, with a first axis of scenarios if the shocks have one.

    Rates are fractions. Money is nominal, in year-0 salaries or in the units of `Members.salary` or a membership file.
    The keywords of `project` add these fields:

    - `cash_flows=True` adds `liabilities`, `contributions` and `pensions`, by year. Contributions are before any
      charge. If members have options it adds `transfers` and `cash`, and if pots share, the `reserve`.
    - `by_generation=True` adds `by_generation`, which maps each type's name, or "all", to its `Payments`.
    - `deflator=True` adds `deflator`, by year. A payment's market value is the mean of payment × deflator.
    """

    lifetime_replacement: Float[Array, "*scenarios generations"]
    """Each generation's mean replacement ratio in retirement, weighted by survivors and scaled to a full career."""
    replacement: Float[Array, "*scenarios retired"]
    """The chosen generation's pension at each age from retirement, over its last salary carried forward by CPI."""
    assets: Float[Array, "*scenarios years"]
    """The assets in each year, after its cash flows."""
    risky_share: Float[Array, "*scenarios years"]
    """The share of the assets that is held in the growth mix in each year."""
    indexation: Float[Array, "*scenarios years"] | None
    """h, the increase over CPI that is declared in each year. None for a scheme that has only pots."""
    bonus: Float[Array, "*scenarios years"] | None
    """θ, each year's one-off factor on every pension, which is under 1 for a cut. None for a scheme that has only
    pots."""
    converged: Bool[Array, "*scenarios years"] | None
    """Whether each year was solved soundly. Trust no figure of a scenario in which one was not. It is None for pots,
    unless the scheme has rules that could fail."""
    by_type: dict[str, Pensions]
    """The `Pensions` of each type of member, by name. It is empty if there are no types."""
    opening_pensions: tuple[Float[Array, "*scenarios retired"], ...]
    """With a membership file, an array for each type: all the real pensions that are paid to those who have retired by
    year 0, by age from the oldest. Any arrays after the types' are for the file's further groups, and end with those
    groups' lifetime replacement ratios."""


@functools.cache
def _with_fields(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Projection", [*Projection._fields, *names])


class _Wanted(NamedTuple):
    """What a call asks for beyond the usual fields. Each choice has a compiled program of its own."""

    cash_flows: bool
    by_generation: bool
    deflator: bool
    risk_neutral: bool
    has_horizon: bool


def _with(found: Projection, more: dict[str, Any]) -> Projection:
    return _with_fields(tuple(more))(*found, *more.values()) if more else found


def _money(money: dict[str, Array], has_options: bool) -> dict[str, Array]:
    """Every cash flow by name, but for the charges, which are a known share of the contributions.

    Either option brings the fields of both, so that the result has one shape for members who have any.
    """
    usual = ("liabilities", "contributions", "pensions") + ("transfers", "cash") * has_options
    names = (*usual, *sorted(money.keys() - {*usual, "charges"}))
    return {name: money.get(name, jnp.zeros_like(money["liabilities"])) for name in names}


def draw_shocks(
    economy: Economy,
    members: Members,
    *,
    scenarios: int,
    seed: int = 0,
    scheme: Scheme | None = None,
    horizon: int | None = None,
) -> Float[Array, "scenarios years shocks"]:
    """Draw the random shocks that `project` takes, as an array by scenario, year and shock.

    They are those that `simulate` uses for its first `scenarios`, from year 1, in JAX's current precision. They are
    standard normal, with the stock's first. For a `FileEconomy` they are the file's own values. One more follows for
    each of `economy.assets`, two for `mortality.risk`, and then two for random deaths. Give the `scheme` if it pays
    partners' pensions, which lengthen the run. A `horizon` leaves out the years after it.

    >>> import cdcjax
    >>> cdcjax.draw_shocks(cdcjax.BlackScholes(), cdcjax.Members(), scenarios=2).shape
    (2, 193, 1)
    """
    setup = Setup(scheme or FlatScheme(), economy, members, Run(scenarios=scenarios, seed=seed, horizon=horizon))
    refuse(setup.kind_problems())
    setup = setup.with_files()
    refuse(setup.members.problems() + field_problems(setup.run))
    years = setup.last_year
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
    by_generation: bool = False,
    deflator: bool = False,
    risk_neutral: bool = False,
    horizon: int | None = None,
) -> Projection:
    """Run a scheme through given shocks, and return every scenario's outcomes (paper equations 1 to 13).

    This is the model as a pure function, for `jax.grad`, `jax.jit` and `jax.vmap`. It computes in the precision of the
    shocks, which `draw_shocks` makes, and returns a `Projection`. Its `replacement` describes `generation`.

    `shocks` holds one scenario or, which is faster than `vmap`, many along a first axis that the results then share.
    Every number in `scheme` and `economy` can be traced and differentiated, through the solved contribution rate too.
    A `MarketPricedScheme` solves its prices again for each number that is differentiated, so their response counts.
    Traced values cannot be checked, and traced code cannot raise: look at `converged` in the result.
    With `cash_flows`, the result also has `liabilities`, `contributions` and `pensions` by year, and if members have
    options, `transfers` and `cash`. With `by_generation`, it has each type's payments by generation and age.

    With `deflator`, it has by year the factor D(t) for which a payment X(t) has the market value E[D(t) X(t)]. With
    `risk_neutral`, the shocks drive the economy under the pricing measure, and such means have far less error.

    The run stops after the year `horizon`, if one is given. Arrays keep their shapes, and what needs a later year is
    NaN.

    >>> import cdcjax
    >>> economy, members = cdcjax.BlackScholes(), cdcjax.Members()
    >>> shocks = cdcjax.draw_shocks(economy, members, scenarios=2)
    >>> cdcjax.project(cdcjax.FlatScheme(), economy, members, shocks).lifetime_replacement.shape
    (2, 139)
    """
    setup = Setup(scheme, economy, members, Run(generation=generation, solver=solver, horizon=horizon))
    refuse(setup.kind_problems())
    setup = setup.with_files()
    refuse(setup.problems())
    if deflator or risk_neutral:
        refuse(_pricing_problems(setup.economy, is_weighted=not risk_neutral))
    population = setup.population
    given = jnp.asarray(shocks)
    expected = setup.members.population().years - 1, economy.shock_count + len(population.shock_streams)
    lengths: Any = (expected[0], population.years - 1)
    if horizon:
        expected, lengths = (setup.last_year, expected[1]), range(setup.last_year, population.years)
    if given.ndim not in (2, 3) or given.shape[-2] not in lengths or given.shape[-1] != expected[1]:
        raise SettingsError(
            f"shocks has shape {given.shape}. Give {expected}, for years and shocks a year, with or without "
            "a first axis of scenarios. draw_shocks makes them."
        )
    given = given[..., :horizon, :].astype(jnp.result_type(given, 0.0))
    inputs = Inputs(scheme, setup.economy.detach()[0], population)
    parts = as_floats((inputs, traced_prices(inputs, solver) if scheme.has_market_prices else None), given.dtype)
    many = given[None] if given.ndim == 2 else given
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((parts, many, generation)))
    run = _traced if is_traced or not chosen().wants_lanes or not len(many) else _on_lanes
    wanted = _Wanted(*map(bool, (cash_flows, by_generation, deflator, risk_neutral, horizon)))
    found: Any = run(parts, many, generation, solver=solver, wanted=wanted)
    found = jax.tree.map(lambda leaf: leaf[0], found) if given.ndim == 2 else found
    if by_generation:
        found = found._replace(by_generation=rearranged(as_floats(population, given.dtype), found.by_generation))
    return found


def _solved(solver: str, precision: np.dtype, parts: tuple[Inputs, PriceTable | None]) -> tuple[Contract, Economy]:
    inputs, prices = parts
    contract, economy = solve(*inputs, solver)
    return as_floats((contract if prices is None else with_prices(contract, prices), economy), precision)


def _pricing_problems(economy: Economy, *, is_weighted: bool) -> Iterator[str]:
    """Say why there is no deflator. A setting whose value `jax.jit` or `jax.vmap` hides cannot be judged."""
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(economy.detach()[0]))
    with jax.ensure_compile_time_eval():
        if problem := market_problem(economy, is_traced=is_traced):
            yield problem
        elif is_weighted:
            if economy.has_curve and _is_known_to_hold(economy.stock_surprise != 0):
                yield "A yield curve's prices of risk do not allow for economy.stock_surprise. Give risk_neutral=True."
            elif economy.assets and (_has_riskless_margin(economy) if is_traced else not has_market_weights(economy)):
                yield (
                    "One of economy.assets earns a margin with no risk of its own, so no weights turn real-world "
                    "scenarios into market prices. Give risk_neutral=True, under which it earns none."
                )


def _has_riskless_margin(economy: Economy) -> bool:
    """Whether a class earns a margin with no volatility at all, which no other setting can mend."""
    return any(
        _is_known_to_hold(terms["volatility"] == 0) and _is_known_to_hold(terms[key] != 0)
        for terms in economy.assets.values()
        for key in ("margin", "median_margin")
        if terms.get(key) is not None
    )


def _is_known_to_hold(condition: Any) -> bool:
    try:
        return bool(condition)
    except jax.errors.TracerBoolConversionError:
        return False


def _one_scenario(wanted: _Wanted, arguments: tuple[Contract, Economy, Array], _: Any, shocks: Shocks) -> Projection:
    contract, economy, generation = arguments
    years = contract.population.years if wanted.has_horizon else len(shocks) + 1
    discounts = Accumulator((), lambda carry, conditions, _: (carry, conditions.deflator), lambda rows: rows)
    accumulators = [to_the_end(outcomes_accumulator(contract, generation), years, marked=wanted.has_horizon)]
    accumulators += [discounts] * wanted.deflator + [yearly_accumulator(contract)] * wanted.by_generation
    world = risk_neutral(economy) if wanted.risk_neutral else economy
    ((found, *others),) = accumulate([contract], world, shocks, [accumulators], check=False)
    # Each closed group's entry goes on with its generations' ratios, which is the shape that has been released.
    types = len(contract.population.types)
    closed = map(jnp.append, found.paid_to_pensioners[types:], found.closed_groups)
    fields: dict[str, Any] = found._asdict() | {"opening_pensions": (*found.paid_to_pensioners[:types], *closed)}
    projection = Projection(*(fields[name] for name in Projection._fields))
    more: dict[str, Any] = _money(found.money, contract.population.has_options) if wanted.cash_flows else {}
    if wanted.deflator:
        deflator = others[0] if wanted.risk_neutral else others[0] * market_weights(economy, shocks)
        more["deflator"] = jnp.pad(deflator, (0, years - len(deflator)), constant_values=jnp.nan)
    return _with(projection, more | ({"by_generation": others[-1]} if wanted.by_generation else {}))


def _on_lanes(parts: tuple, shocks: Array, generation: int, solver: str, wanted: _Wanted) -> Projection:
    """Nothing is traced, so the call is free to use the faster back end."""
    contract, economy = run_once(_solved, parts, solver, shocks.dtype)
    job = Job(_one_scenario, (contract, economy, np.int32(generation)), (wanted,))
    by_scenario = np.moveaxis(np.asarray(shocks), 0, -1)
    (found,) = run_job(job, range(len(shocks)), inputs=lambda at: by_scenario[..., at], group=len(shocks))
    return jax.tree.map(lambda leaf: jax.device_put(np.moveaxis(leaf, -1, 0)), found)


@functools.partial(jax.jit, static_argnames=("solver", "wanted"))
def _traced(parts: tuple, shocks: Array, generation: Array, solver: str, wanted: _Wanted) -> Projection:
    arguments = *_solved(solver, shocks.dtype, parts), generation
    task = functools.partial(_one_scenario, wanted)
    own = (None, jnp.moveaxis(shocks, 0, -1))
    found = over_last_axis(task, arguments, own, for_cpu=jax.default_backend() == "cpu")
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), found)
