"""The prices at which a shared-indexation fund is fair, by backward induction through the fund's own year.

A unit of pension is worth what it will be worth a year on, after that year's increase. For the deflator D,

    Z(t, k) = E[D(t + 1) / D(t) × increase(t + 1) × Z(t + 1, k - 1)],    with Z(t, 0) = 1,

under the pricing measure. The increases depend on the prices at which later members buy, so this is a fixed point. One
round towards it has two passes.

1. Forwards, simulate some scenarios at the present prices, and save the fund in every year.
2. Backwards from the last year, take that mean from each saved fund by quadrature over one year's shocks. A regression
   on the funds' situations then gives the year's row of the table in `fund/market_prices.py`.

The first round starts from dynamic accrual. docs/theory/market-priced.md gives the accuracy.
"""

import collections
import dataclasses
import functools
import hashlib
import statistics
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Bool, Float, Int

from cdcjax import progress
from cdcjax._backends.kernels import older
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import BlackScholes, is_black_scholes
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.risk_neutral import risk_neutral
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.engine.recursion import Snapshot, advance, begin
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, ScenarioError, in_groups
from cdcjax.errors import NumericalError
from cdcjax.fund.benefits import ByTerm, Ledger
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Report, Terms
from cdcjax.fund.indexation import SpreadCut
from cdcjax.fund.market_prices import PriceTable, at_every_term, blank_table, feature_names, features
from cdcjax.fund.mortality import with_tables
from cdcjax.membership.population import Population
from cdcjax.own_code import overrides
from cdcjax.parameters import checked_fields, pytree

SETTLED = 0.001
"""Prices have settled once a round moves them by less than this, as a root mean square over scenarios and ages."""
MOST_ROUNDS = 12
_SCENARIOS = 256
"""With a yield curve there are more features to fit, and three times as many scenarios."""
_NODES = 16
"""The fewest points in the quadrature over a year's shocks."""
_WIDER = 1.5
_SPANNED = 0.01, 0.99
"""The quantiles that a variable's scale puts at -1 and 1."""
_LEAST_REACH = 0.002
_RIDGE = 1e-5
_MOST_KEPT = 32


class _Options(NamedTuple):
    """The solver's own, so that prices depend on no option of the run. No run's scenarios are likely to be these."""

    seed: int = 2**62 + 1
    precision: str = "float64"
    solver: str = "bisection"
    batch_size: int | None = None
    progress: bool = False


class Solution(NamedTuple):
    """A contract's prices, and how they were found."""

    table: PriceTable
    moves: tuple[float, ...]
    """How far each round moved the prices that are charged, in the year in which it moved them most."""
    median_prices: Float[np.ndarray, "closure working"]
    """What the first type of member pays for a yearly pension of 1, in the median of the real-world scenarios."""
    first_age: int
    terms: int

    def saved(self) -> xr.Dataset:
        """The variables that a result keeps. Terms count from 1, and years stop at closure."""
        years, ages = self.median_prices.shape
        table = jax.tree.map(lambda rows: rows[:years], self.table)
        coefficients = at_every_term(table.coefficients.T, self.terms - 1).T
        variables = {
            "pension_price": (("price_year", "price_age"), self.median_prices),
            "price_coefficient": (("price_year", "price_feature", "price_term"), coefficients),
            "price_centre": (("price_year", "price_variable"), table.centres),
            "price_reach": (("price_year", "price_variable"), table.reaches),
            "price_settling": ("price_round", list(self.moves)),
        }
        labels = {
            "price_year": np.arange(years),
            "price_age": self.first_age + np.arange(ages),
            "price_feature": feature_names(table.variables),
            "price_term": np.arange(1, self.terms),
            "price_variable": list(table.variables),
            "price_round": 1 + np.arange(len(self.moves)),
        }
        return xr.Dataset(variables, labels).copy(deep=True)


_solutions: collections.OrderedDict[Any, Solution] = collections.OrderedDict()


def pricing_economy(economy: Economy) -> Economy:
    """The economy itself if pensions have market prices in it, and otherwise Black-Scholes with its long-term views.

    An export of `uk_curve` has the prices of the economy that made it. Nobody foresees a `stock_surprise`.
    """
    kind: Any = type(economy)
    settings = {field.name: getattr(economy, field.name) for field in dataclasses.fields(economy)}
    if isinstance(economy, FileEconomy) and isinstance(economy, UKCurve):
        kind = UKCurve
        settings = {field.name: settings[field.name] for field in dataclasses.fields(UKCurve)}
    elif borrows_prices(economy):
        kind = BlackScholes
        settings = {name: settings[name] for name in checked_fields(Economy)}
    return kind(**settings | {"stock_surprise": 0.0})


def borrows_prices(economy: Economy) -> bool:
    """Whether an economy has no market prices of its own, and takes those of Black-Scholes."""
    return not (is_black_scholes(economy) or (economy.has_curve and overrides(economy, Economy, "risk_prices")))


def unsolved_table(population: Population, economy: Economy, *, spreads_cuts: bool) -> PriceTable:
    """The blank table for a fund whose prices come from this economy."""
    variables: tuple[str, ...] = ("indexation", "inflow", "mean_term", "spread_of_terms")
    variables += ("inflation", "real_wage_growth", "real_yield") * economy.has_curve
    variables += ("planned_cut",) * spreads_cuts
    return blank_table(variables, population.years, population.terms)


def with_prices(fund: Any, table: PriceTable, **changes: Any) -> Fund:
    """A market-priced fund that charges these prices."""
    return dataclasses.replace(fund, contributions=dataclasses.replace(fund.contributions, table=table, **changes))


def solved_prices(fund: Fund, economy: Economy, rounds: int | None = None) -> Solution:
    """The prices of a fund in a prepared economy, which are kept for the next call. Both are in NumPy's float64.

    Rounds go on until prices settle, or for exactly `rounds`. Deaths follow the valuation's table, since longevity
    earns no reward.
    """
    population = fund.population
    groups = tuple(dataclasses.replace(group, heads=None) for group in population.groups)
    fund = dataclasses.replace(fund, members=fund.members.as_expected())
    fund = fund.with_population(dataclasses.replace(population, groups=groups, risk=None))
    leaves, layout = jax.tree.flatten((fund, economy))
    digest = hashlib.sha256()
    for leaf in leaves:
        digest.update(repr(np.shape(leaf)).encode() + np.asarray(leaf).tobytes())
    key = layout, digest.digest(), rounds
    if key not in _solutions:
        try:
            _solutions[key] = _solve(fund, economy, rounds)
        except ScenarioError:
            raise NumericalError(
                "The market prices could not be solved, as the fund failed in a scenario that they are fitted on. "
                "Lower the economy's volatilities, or check any rule of your own."
            ) from None
        if len(_solutions) > _MOST_KEPT:
            _solutions.popitem(last=False)
    _solutions.move_to_end(key)
    return _solutions[key]


def _solve(fund: Fund, economy: Economy, rounds: int | None) -> Solution:
    population = fund.population
    table = unsolved_table(population, economy, spreads_cuts=isinstance(fund.cuts, SpreadCut))
    scenarios = _SCENARIOS * (1 + 2 * economy.has_curve)
    nodes = quadrature(economy.shock_count, scenarios)
    # Each year's row is written into this fund's table, where the year before reads it.
    fund = with_prices(fund, table, priced_years=population.years)
    model = Model(fund, economy, scenarios, "random", None, _Options())
    moves: list[float] = []
    (saved,) = in_groups(model, _saved_years)
    while len(moves) < rounds if rounds else not moves or moves[-1] > SETTLED:
        if len(moves) == MOST_ROUNDS:
            raise NumericalError(
                f"The market prices did not settle: round {len(moves)} still moved them by {moves[-1]:.2%}, so no "
                "results are given. Lower scheme.cap or economy.stock_volatility, or use scheme=dynamic."
            )
        # No later price bears on the years after closure, so one fit of those serves.
        years = population.closure_year if moves else population.years - 1
        with progress.stage(f"solving prices, round {len(moves) + 1}, year", years) as count_off:
            for year in reversed(range(years)):
                _fit_year(model, table, year, saved, nodes)
                count_off(1)
        before = saved.accrual_rates
        (saved,) = in_groups(model, _saved_years)
        moves.append(_largest_move(before, saved.accrual_rates))

    group = population.groups[0]
    rates = np.median(saved.accrual_rates[: population.closure_year, : group.working_years, ::2], axis=-1)
    prices = float(fund.contribution_rate) / np.where(rates > 0, rates, np.nan)
    return Solution(table, tuple(moves), prices, group.first_age, population.terms)


class Quadrature(NamedTuple):
    """For each scenario, along a last axis, points at which to take a mean over one year's shocks."""

    shocks: Float[Any, "nodes shocks *scenarios"]
    weights: Float[Any, "nodes *scenarios"]


def quadrature(shocks: int, count: int) -> Quadrature:
    """Sets of weighted points, each with exactly the mean and the covariance of standard normal shocks.

    Each shock takes the mean of every one of some slices of equal probability, in a random order and in opposite pairs.
    The stock's points are spread wider and weighted back, to reach its tails. Gauss's rule would gain nothing, as the
    floor and the cap put kinks in what is integrated. Each saved fund has a set of its own, so the regression averages
    their errors away.
    """
    size = max(_NODES, 8 * shocks)
    normal = statistics.NormalDist()
    densities = [normal.pdf(normal.inv_cdf(edge / size)) for edge in range(size // 2, size)]
    upper = -size * np.diff(densities, append=0)
    random = np.random.default_rng(0)
    half = random.permuted(np.broadcast_to(upper, (count, shocks, len(upper))), axis=-1)
    half *= random.choice([-1, 1], half.shape)
    weights = np.exp((1 - _WIDER**2) * half[:, 0] ** 2 / 2)
    weights /= weights.sum(axis=-1, keepdims=True)
    half[:, 0] *= _WIDER
    variances, axes = np.linalg.eigh(half * weights[:, None] @ half.mT)
    half = axes / np.sqrt(variances)[:, None] @ axes.mT @ half
    return Quadrature(np.concatenate([half, -half], axis=-1).T.copy(), np.hstack([weights, weights]).T.copy() / 2)


class _Saved(NamedTuple):
    """The fund in one year of one scenario. `_saved_years` gives each array a first axis of years."""

    snapshot: Snapshot
    """Its ledger has only the payments by term, which are all that the next increase depends on."""
    situation: Float[Any, " variables"]
    formula: Float[Any, " terms"]
    """Ẑ."""
    accrual_rates: Float[Any, " ages"]
    """Those of each type of member in turn."""


@pytree
class _EitherMeasure:
    """An economy under the real-world measure or the pricing one. Prices must be right in the scenarios of both."""

    economy: Economy
    is_real: Bool[Array, ""]

    def first_year(self) -> Any:
        return self.economy.first_year()

    def next_year(self, factors: Any, shocks: Array) -> Any:
        real, priced = (world.next_year(factors, shocks) for world in (self.economy, risk_neutral(self.economy)))
        return jax.tree.map(lambda one, other: jnp.where(self.is_real, one, other), real, priced)


def _saved_years(fund: Fund, economy: Economy, scenario: Scenario) -> _Saved:
    """Even scenarios are of the real world. In all, the stock's first shocks are widened, to cover early stresses."""
    fund = with_tables(fund)
    world = _EitherMeasure(economy, scenario.number % 2 == 0)

    def saved(snapshot: Snapshot, report: Report) -> _Saved:
        assert report.terms is not None
        ledger = Ledger(benefits=(), own=(), payments=snapshot.state.ledger.payments)
        return _Saved(
            snapshot=snapshot._replace(state=snapshot.state._replace(ledger=ledger)),
            situation=jnp.stack(report.terms.situation),
            formula=_by_term(report.terms._replace(price_ratios=None)),
            accrual_rates=jnp.concatenate(report.terms.accrual_rates[: len(fund.population.types)]),
        )

    def one_year(snapshot: Snapshot, this: tuple[Array, Array]) -> tuple[Snapshot, _Saved]:
        year, shocks = this
        widened = shocks * (1 + (np.arange(len(shocks)) == 0) / year.astype(shocks.dtype))
        snapshot, _, report = advance(fund, world, snapshot, year, widened)
        return snapshot, saved(snapshot, report)

    start, _, report = begin(fund, world)
    years = jnp.arange(1, len(scenario.shocks) + 1, dtype=jnp.int32)
    later = jax.lax.scan(one_year, start, (years, scenario.shocks))[1]
    return jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), saved(start, report), later)


def _by_term(terms: Terms) -> ByTerm:
    """The price at each term of one unit of today's pension."""
    by_term = terms.dealing_basis.discounting(0, terms.indexation_factor).by_term
    assert by_term is not None
    return by_term


def _from_next_year(fund: Fund, economy: Economy, scenario: Scenario, year: Int[Array, ""]) -> ByTerm:
    """Z(t, k) of a saved fund, by taking it through the next year at each node.

    Payments are discounted at the short rate less any charge on assets, so a price includes the charges that it brings.
    """
    snapshot, nodes = scenario.given
    ledger = fund.members.start()[1]._replace(payments=snapshot.state.ledger.payments)
    snapshot = snapshot._replace(state=snapshot.state._replace(ledger=ledger), deflator=jnp.ones_like(snapshot.salary))

    def added(so_far: ByTerm, node: Quadrature) -> tuple[ByTerm, None]:
        _, conditions, report = advance(fund, risk_neutral(economy), snapshot, year + 1, node.shocks)
        assert report.terms is not None
        return so_far + node.weights * conditions.deflator * report.terms.increase * _by_term(report.terms), None

    summed = jax.lax.scan(added, jnp.zeros_like(snapshot.salary, shape=fund.population.terms), nodes)[0]
    return older(summed) / (1 - fund.charges.on_assets)


def _fit_year(model: Model, table: PriceTable, year: int, saved: _Saved, nodes: Quadrature) -> None:
    """Write one year's row of the table, once the next year's is there."""
    given = jax.tree.map(lambda rows: rows[year], saved.snapshot), nodes

    def first(numbers: np.ndarray) -> Any:
        return jax.tree.map(lambda part: part[..., : len(numbers)], given)

    (prices,) = in_groups(model, _from_next_year, np.int32(year), years=0, given=first)
    situation = saved.situation[year]
    low, high = np.quantile(situation, _SPANNED, axis=1)
    table.centres[year] = (low + high) / 2
    table.reaches[year] = np.maximum((high - low) / 2, _LEAST_REACH)
    rows = np.stack(features(list(((situation.T - table.centres[year]) / table.reaches[year]).T)))
    # The ridge spares the constant, and keeps the other features at zero where the scenarios do not tell them apart.
    ridge = _RIDGE * model.scenarios * np.diag(np.arange(len(rows)) > 0)
    paid = slice(1, len(table.coefficients) - year)  # Nothing is paid after the last year.
    logs = np.log(prices[paid] / saved.formula[year, paid])
    by_term = np.linalg.solve(rows @ rows.T + ridge, rows @ logs.T)
    table.coefficients[year] = by_term @ _to_thirds(len(logs), table.coefficients.shape[-1])


@functools.cache
def _to_thirds(terms: int, thirds: int) -> Float[np.ndarray, "terms thirds"]:
    """The matrix that gives the values at every third term whose cubics best fit those at the first `terms`."""
    return np.linalg.pinv(at_every_term(np.eye(thirds), terms)).T


def _largest_move(before: Float[np.ndarray, "years ages scenarios"], after: np.ndarray) -> float:
    """The root mean square change in the accrual rates of the same scenarios, in the year in which that is largest."""
    is_open = before.any(axis=(1, 2))
    change = np.divide(after[is_open], before[is_open], out=np.ones_like(before[is_open]), where=before[is_open] > 0)
    return float(np.sqrt(((change - 1) ** 2).mean(axis=(1, 2)).max(initial=0)))
