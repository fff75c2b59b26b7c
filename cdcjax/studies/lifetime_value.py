"""The market value in year 0 of everything that each generation pays and receives (paper section 4.2).

With D(t) for the deflator, a generation's lifetime value is the risk-neutral mean

    E[Σ over t of D(t) (its pensions in year t - its contributions in year t)].

The fund makes no value of its own. So over all generations these add up to its opening assets, less its charges.
"""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import xarray as xr
from jaxtyping import Array

from cdcjax._backends.batches import run_once
from cdcjax.analysis import pricing
from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.summary import by_type
from cdcjax.analysis.unused import Unused
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.engine.statistics import Mean
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import BalanceSheet, Contract, opening_conditions
from cdcjax.reporting.blocks import Chart, Csv, Findings, Notes, Page, Summary, Table
from cdcjax.reporting.formats import Z95
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.pricing import CHARGES_FINDING, by_basis, cross_subsidies, generation_findings, with_a_stake
from cdcjax.reporting.selections import evenly, fund_and_types, of_types
from cdcjax.reporting.variables import Variable


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifetimeValue(pricing.Pricing):
    """The market value in year 0 of each generation's pensions less its contributions (section 4.2)."""

    name = "lifetime_value"
    unused = (
        *pricing.Pricing.unused,
        Unused(("economy.stock_surprise",), "market prices do not depend on what the stock really earns"),
    )

    def compute(self, setup: Setup) -> xr.Dataset:
        return pricing.also_before_charges(self._priced, setup, "lifetime_value", "total_value")

    def _priced(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        population = model.contract.population
        in_pairs = self.weighted and setup.run.sampling == "random"  # Sobol scenarios already come in such pairs.
        draws = max(2, setup.run.scenarios // (1 + in_pairs))
        by_year = pricing.paid_by_year(model.contract)
        certain = None if setup.economy.has_curve else pricing.salary_values(model, setup)[:, 0]
        options: Any = {"static": (in_pairs,), "sample": range(draws), "label": "pricing"}
        means = simulate(model, _gains, by_year, certain, save=Mean(), **options)
        paid = by_year @ (means["salaries"].value if certain is None else certain)

        def dataset(row: int) -> xr.Dataset:
            """Row 0 is the whole fund, and the types follow."""
            variables = {
                "contributions": ("generation", paid[row]),
                **means["gain"][row].variables("lifetime_value", "generation"),
                **means["total"][row].variables("total_value"),
            }
            result = xr.Dataset(variables, {"generation": list(pricing.generations(population))})
            return result if population.has_opening else result.sel(generation=slice(0, None))

        types = {group.name: dataset(row) for row, group in enumerate(population.types, 1) if population.has_types}
        assets = run_once(_opening_assets, (model.contract, model.economy)) if population.has_opening else 0
        result = by_type(types, dataset(0)).assign(opening_assets=float(assets))
        if means["left_over"] is not None:
            result.update(means["left_over"].variables("left_over_value"))
        return result.assign_attrs(scenarios=draws * (1 + in_pairs))


def _opening_assets(parts: tuple[Fund, Economy]) -> Scalar:
    """The assets as given, or else what increases at the target cost, with any pots."""
    fund, economy = parts
    valued = fund.opening(fund.charges.net(opening_conditions(fund, economy)[1]))
    shared = BalanceSheet(valued.assets, liabilities=valued.assets, risky_share=jnp.zeros_like(valued.assets))
    return fund.contributions.with_savings(shared, valued.ledger).assets


def _gains(
    in_pairs: bool, contract: Contract, economy: Economy, scenario: Scenario, by_year: Array, certain: Array | None
) -> dict[str, Any]:
    """Each generation's pensions less its contributions, on one path or pair. `by_year` is from `paid_by_year`.

    Only antithetic pairs help here. A late pension owes little to early returns, so weights would add variance.
    """
    path = functools.partial(pricing.path_values, contract, economy)
    values = pricing.antithetic_mean(path, scenario.shocks) if in_pairs else path(scenario.shocks)
    # Where pay and rates move, contributions are valued on the same paths as pensions, so their errors offset.
    gain = values.pensions - by_year @ (values.salaries.astype(float) if certain is None else certain)
    return {"gain": gain, "total": gain.sum(axis=1), "salaries": values.salaries, "left_over": values.left_over}


def _with_intervals(result: xr.Dataset) -> xr.Dataset:
    reach = Z95 * result.lifetime_value_se
    return result.assign(low_95=result.lifetime_value - reach, high_95=result.lifetime_value + reach)


def _a_few_generations(result: xr.Dataset) -> xr.Dataset:
    return evenly(fund_and_types(by_basis(with_a_stake(result, "lifetime_value"))), "generation", 6)


def _has_opening(result: xr.Dataset) -> bool:
    return bool(result.generation[0] < 0)


_TOTAL = """
Over all generations, it adds up to
{% call(part) listed(result | each("basis")) %}{{ part.total_value }}{{ part.basis }}{% endcall %}.
"""
_OPENING = """
Pensions already earned count, but not the past contributions that paid for them. So a value over zero need not be a
gain, and the total includes the opening assets{% if opening_assets is known %} of {{ opening_assets }}{% endif %}.
"""
_SUMMARY = "lifetime_value lifetime_value_before_charges total_value total_value_before_charges"
PAGE = Page(
    "Lifetime value: {{ design }}",
    variables={
        "lifetime_value": Variable("Lifetime value", "money"),
        "total_value": Variable("Lifetime value of all generations", "money"),
        "contributions": Variable("Market value of contributions", "money"),
        "opening_assets": Variable("Opening assets", "money"),
        "low_95": Variable("Low end of the 95% interval", "money"),
        "high_95": Variable("High end of the 95% interval", "money"),
    },
    blocks=[
        generation_findings("lifetime_value", "The market value of pensions less contributions"),
        Findings(_OPENING, when=_has_opening),
        Findings(_TOTAL, select=by_basis),
        CHARGES_FINDING,
        Table(
            "Pensions less contributions{{ basis }} at market value, in {{ money_unit }}",
            "lifetime_value",
            rows="generation",
            total=("All generations", "total_value"),
            select=_a_few_generations,
            per="basis",
        ),
        Notes("The total includes the opening assets. Pensioners are generations under 0.", when=_has_opening),
        Chart(
            "lifetime_value",
            "Lifetime value by generation",
            Lines("lifetime_value", baseline=0, select=fund_and_types),
            caption="The market value at the start of each generation's pensions less its contributions{{ basis }}.",
            reading="Generations over zero get more than they pay from now on, and those under it less.",
            select=cross_subsidies,
        ),
        Csv(
            "lifetime_value",
            "lifetime_value low_95 high_95 contributions lifetime_value_before_charges",
            select=_with_intervals,
        ),
        Csv("type_lifetime_value", "type_lifetime_value type_lifetime_value_before_charges"),
        Summary(f"{_SUMMARY} opening_assets"),
        Summary(_SUMMARY, at="types/{type}", select=of_types),
    ],
    sweep="lifetime_value_before_charges lifetime_value total_value",
)
