"""Expected instantaneous profit, by age, in every year (paper sections 4.2 and 4.3)."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax.analysis import pricing as paths
from cdcjax.analysis.setup import Setup, build, scenario_count
from cdcjax.analysis.summary import by_type
from cdcjax.economies.base import Economy
from cdcjax.engine.recursion import Snapshot, begin, roll
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, each_year, simulate
from cdcjax.engine.statistics import Estimate, Mean, mean_of
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.parameters import comparable, setting, whole
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, Notes, Page, Summary, Table
from cdcjax.reporting.plots import HeatMap, Lines
from cdcjax.reporting.pricing import CHARGES_FINDING, by_basis, cross_subsidies, generation_findings, with_a_stake
from cdcjax.reporting.selections import evenly, fund_and_types, of_types
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of

_MOST_BRANCHES = 20_000
_FEWEST_FOR_CONTROLS = 100
_FEWEST_FOR_WEIGHTS = 1500
"""What the weights' control leaves is skewed, and with fewer branches its standard errors come out too small."""
_BRANCHES_AT_ONCE = 256
_DEGREE = 3
_NO_PAY = 1e-100
"""The weight of an age at which nobody works."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Profit(paths.Pricing):
    """What each age's contribution is expected to buy at market prices, in every year (section 4.2)."""

    year: int = setting(50, whole(0, 300), "Year studied, counted from the start", unit="years")
    """The year for which the report shows the profit at each age."""
    branches: int | None = setting(
        None, whole(2, _MOST_BRANCHES, optional=True), "Scenarios priced in every year", null="Set by the sample"
    )
    """How many of the scenarios are priced afresh in every year. Null is one in 30 for fixed accrual, one in 60 for
    dynamic accrual, or one in 5 with `method=plain`, but at least 240."""

    name = "profit"
    needs = paths.ACCRUAL_NEEDS

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup) + paths.year_problems(setup, self)
        fewest = self.branches if self.branches is not None and comparable(self, "branches") else 2
        if comparable(setup.run, "scenarios") and setup.run.scenarios < fewest:
            found.append(f"The branches are drawn from the scenarios. Raise scenarios to at least {fewest}.")
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        return paths.also_before_charges(self._priced, setup, "profit", "profit_by_age", "lifetime_profit")

    def _priced(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        scenarios = scenario_count(setup)
        population = model.contract.population
        # With these shares of 100,000 scenarios, no cell's error is over that of the paper's sample.
        one_in = (30 if setup.scheme.has_fixed_accrual else 60) if self.weighted else 5
        branches = self.branches or min(max(scenarios // one_in, 240), scenarios, _MOST_BRANCHES)
        profits, drivers = self._branch(model, branches)
        controlled = self.weighted and branches >= _FEWEST_FOR_CONTROLS
        known = _known_means(model) if controlled else None

        salaries = paths.salary_values(model, setup)
        mean_salaries = salaries.mean(axis=1, dtype=float)
        paid = paths.contributions(model.contract, mean_salaries)
        groups = population.groups
        edges = np.cumsum([group.working_years for group in groups])
        longest = max(group.working_years for group in groups)
        generations = max(group.generations for group in groups)
        # Row 0 is the whole fund, whose ages are weighted by pay. The types follow.
        rows = 1 + len(population.types)
        years = population.contributing_years
        surface = np.full((2, rows, years, longest), np.nan)
        totals = np.zeros((2, rows, population.closure_year + longest, branches))
        mean_totals = np.zeros((rows, population.closure_year + longest, population.closure_year))
        for year in range(years):
            parts = _split(profits[year].astype(float), drivers[year], None if known is None else known[:, year])
            pooled = np.zeros((2, rows, longest, branches))
            weights = np.zeros((rows, longest, 1))
            for place, (group, part) in enumerate(zip(groups, np.split(parts, edges[:-1], axis=1), strict=True)):
                pay = paid[place][year, :, None]
                totals[:, 1 + group.type, paths.oldest_first(year, group)] += (pay * part)[:, ::-1]
                mean_totals[1 + group.type, paths.oldest_first(year, group), year] += (pay * part[0]).mean(axis=1)[::-1]
                weight = pay + _NO_PAY * (group.type == place)
                for row in (0, 1 + group.type):
                    pooled[:, row, : len(pay)] += weight * part
                    weights[row, : len(pay)] += weight
            for row in range(rows):
                surface[:, row, year] = _estimate(pooled[:, row] / np.where(weights[row], weights[row], np.nan), setup)
        totals[:, 0] = totals.sum(axis=1)
        mean_totals[0] = mean_totals.sum(axis=0)

        def dataset(row: int) -> xr.Dataset:
            ages = groups[0].first_age + np.arange(longest)
            result = xr.Dataset(
                coords={"year": np.arange(surface.shape[2]), "age": ages, "generation": np.arange(generations)}
            )
            result.update(Estimate.alone(*surface[:, row]).variables("profit", "year", "age"))
            result.update(Estimate.alone(*surface[:, row, self.year]).variables("profit_by_age", "age"))
            lifetime, error = _estimate(totals[:, row, :generations], setup)
            if setup.economy.has_curve:  # The values of the contributions, which weight the years, are estimates too.
                weighted = mean_of(mean_totals[row, :generations] / mean_salaries @ salaries, setup.sampling)
                error = np.hypot(error, weighted.standard_error)
            result.update(Estimate.alone(lifetime, error).variables("lifetime_profit", "generation"))
            return result

        types = {group.name: dataset(row) for row, group in enumerate(population.types, 1) if population.has_types}
        result = by_type(types, dataset(0)).assign(contribution_rate=float(model.contract.contribution_rate))
        return result.assign_attrs(scenarios=scenarios if controlled else branches, branches=branches)

    def _branch(self, model: Model, branches: int) -> tuple[np.ndarray, np.ndarray]:
        """Each branch's profit and its control, by year and by age for each type in turn, and its `_drivers`."""
        options: Any = {"sample": range(branches), "label": "pricing", "group": _BRANCHES_AT_ONCE}
        return simulate(
            model, _profits, years=model.contract.population.closure_year, static=(self.weighted,), **options
        )


def _profits(weighted: bool, contract: Fund, economy: Economy, scenario: Scenario) -> tuple[Array, Array]:
    """One real-world run, with a risk-neutral branch from every year."""
    population = contract.population

    def observe(_: Any, conditions: Conditions, report: Report) -> tuple[tuple[Array, Array], None]:
        bought = jnp.concatenate(paths.terms_of_purchase(contract, report)[0])
        return (bought, _drivers(conditions, report)), None

    def one_year(carried: tuple[Snapshot, Any], this: tuple[Array, Array]) -> tuple[Any, tuple[Array, Array]]:
        (snapshot, (bought, drivers)) = carried
        (year, shock) = this
        inner = scenario.branch(year, scenario.number, population.terms - 1)
        prices, controls = map(jnp.concatenate, paths.market_prices(contract, economy, snapshot, year, inner, weighted))
        seen = jnp.stack([bought * prices - 1, bought * controls]).astype(jnp.float32), drivers.astype(float)
        return roll(contract, economy, observe, carried, year + 1, shock[None])[0], seen

    snapshot, conditions, report = begin(contract, economy)
    start = snapshot, observe(None, conditions, report)[0]
    return jax.lax.scan(one_year, start, (jnp.arange(population.closure_year, dtype=jnp.int32), scenario.shocks))[1]


def _drivers(conditions: Conditions, report: Report) -> Float[Array, " drivers"]:
    """What a year's profits depend on most: h, and the yield where there is a curve."""
    assert report.indexation is not None
    real_yield = [] if conditions.outlook.curve is None else [conditions.market.real_yield]
    return jnp.stack([report.indexation, *real_yield])


@each_year
def _controls_by_year(fund: Fund, conditions: Conditions, report: Report) -> Float[Array, " controls"]:
    return _controls(_drivers(conditions, report))


def _controls(drivers: Float[Any, "drivers *shape"]) -> Float[Any, "controls *shape"]:
    """The first powers of h and, with a curve, the other terms of a quadratic in h and the yield."""
    indexation, *yields = 20 * drivers.astype(float)
    controls = [indexation**power for power in range(1, _DEGREE + 1)]
    for real_yield in yields:
        controls += [real_yield, real_yield**2, real_yield * indexation]
    return drivers.__array_namespace__().stack(controls)


def _known_means(model: Model) -> Float[np.ndarray, "controls years"]:
    """Most of a profit's real-world variance is that of its drivers, whose moments are cheap to find."""
    last_year = model.contract.population.closure_year - 1
    return simulate(model, _controls_by_year, save=Mean(), years=last_year, label="real world").value.T


def _split(
    seen: Float[np.ndarray, "2 ages branches"], drivers: Float[np.ndarray, "drivers branches"], known: np.ndarray | None
) -> Float[np.ndarray, "2 ages branches"]:
    """The profits less what the luck of the drivers and of the weights explains, and what the drivers explain."""
    (profits, luck) = seen
    explained = np.zeros_like(seen[0])
    if known is None:
        return np.stack([profits, explained])
    if np.ptp(drivers, axis=1).max() > 1e-6:
        controls = _controls(drivers) - known[:, None]
        slopes = np.linalg.lstsq((controls - controls.mean(axis=1, keepdims=True)).T, profits.T, rcond=1e-6)[0]
        explained = slopes.T @ controls
    if profits.shape[1] < _FEWEST_FOR_WEIGHTS:
        return np.stack([profits - explained, explained])
    # Weights add variance to a pension that is much safer than the fund, as the oldest's is in a young fund.
    left = profits - explained
    # Their luck has a heavy tail, so a slope that has seen a branch would be biased for it. Each is left out in turn.
    moments = (left - left.mean(axis=1, keepdims=True)) * luck, luck**2
    products, squares = (part.sum(axis=1, keepdims=True) - part for part in moments)
    return np.stack([left - products / np.maximum(squares, 1e-20) * luck, explained])


def _estimate(parts: Float[np.ndarray, "2 rows branches"], setup: Setup) -> Float[np.ndarray, "2 rows"]:
    """The mean, and its error from both the branches and the larger real-world sample."""
    left, explained = parts
    from_real_world = explained.var(axis=-1, ddof=1) / scenario_count(setup)
    mean = mean_of(left, setup.sampling)
    return np.stack([mean.value, np.sqrt(mean.standard_error**2 + from_real_world)])


_RANGE = """
{% set low = result | lowest("profit_by_age") %}
{% set high = result | highest("profit_by_age") %}
In {{ settings.study.year | year }}, a contribution's expected instantaneous profit{{ basis }} runs from
{{ low.profit_by_age }} at age {{ low.age }} to {{ high.profit_by_age }} at age {{ high.age }}.
"""
_ON_EACH_BASIS = [
    Findings(_RANGE),
    Table(
        "Expected profit on a contribution{{ basis }}, in {{ settings.study.year | year }}",
        "profit_by_age",
        rows="age",
        select=lambda result: evenly(fund_and_types(result), "age", 3),
    ),
    Table(
        "Lifetime profit{{ basis }}, in {{ money_unit }}",
        "lifetime_profit",
        rows="generation",
        select=lambda result: evenly(fund_and_types(with_a_stake(result, "lifetime_profit")), "generation", 6),
    ),
]
_CHARTS = [
    Chart(
        "surface",
        "Profit by year and age",
        HeatMap("profit", x="year", y="age", contours=True, title="{{ design }}"),
        caption="Expected instantaneous profit{{ basis }}, by year and age.",
        reading="Each contour is labelled with its level. Under zero, where contours are dashed, a contribution buys "
        "pension worth less than itself. Over zero it buys more.",
    ),
    Chart(
        "by_age",
        "Profit by age",
        Lines("profit_by_age", baseline=0, title="In {{ settings.study.year | year }}", select=fund_and_types),
        caption="Expected instantaneous profit{{ basis }}, by age in {{ settings.study.year | year }}.",
        reading="A fair price would give 0 at every age.",
    ),
    Chart(
        "lifetime_profit",
        "Lifetime profit by generation",
        Lines("lifetime_profit", baseline=0, select=fund_and_types),
        caption="Each generation's expected instantaneous profits{{ basis }}, discounted to the start and added up.",
        reading="Generations over zero gain on their contributions, and those under it lose.",
    ),
]
_TABLES = [kind + name for name in ("profit", "profit_by_age", "lifetime_profit") for kind in ("", "type_")]
PAGE = Page(
    "Cross-subsidies: {{ design }}",
    variables={
        "profit_by_age": Variable("Value over contribution, less 1", "percent"),
        "lifetime_profit": Variable("Lifetime profit", "money"),
    },
    blocks=[
        Group(_ON_EACH_BASIS, select=by_basis, per="basis"),
        generation_findings("lifetime_profit", "Added up over a career, profit"),
        CHARGES_FINDING,
        Notes("Each year is priced in {{ result.branches | plain(0) }} scenarios."),
        Group(_CHARTS, select=cross_subsidies),
        *(Csv(name, f"{name} {name}_before_charges") for name in _TABLES),
        Summary("profit_by_age profit_by_age_before_charges"),
        Summary("profit_by_age profit_by_age_before_charges", at="types/{type}", select=of_types),
        Summary(lambda result: {"year": settings_of(result)["study"]["year"]}),
    ],
    sweep="profit_by_age_before_charges profit_by_age",
)
