"""The market value in year 0 of everything that each generation pays and receives (paper section 4.2)."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
import xarray as xr

from cdcjax._backends.batches import run_once
from cdcjax.analysis import pricing as paths
from cdcjax.analysis.lifetime import PathValues, paid_by_year, path_values, salary_values
from cdcjax.analysis.sampling import Scenario, over_scenarios
from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.summary import add_estimate, by_type
from cdcjax.analysis.trust import trusted
from cdcjax.analysis.unused import Unused
from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import BalanceSheet, Contract, opening_conditions


@dataclasses.dataclass(frozen=True, kw_only=True)
class LifetimeValue(paths.Pricing):
    """The market value in year 0 of each generation's pensions less its contributions (section 4.2)."""

    name = "lifetime_value"
    unused = (
        *paths.Pricing.unused,
        Unused(("economy.stock_surprise",), "market prices do not depend on what the stock really earns"),
    )

    def compute(self, setup: Setup) -> xr.Dataset:
        return paths.also_before_charges(self._priced, setup, "lifetime_value", "total_value")

    def _priced(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        population = model.contract.population
        in_pairs = self.weighted and setup.run.sampling == "random"  # Sobol scenarios already come in such pairs.
        draws = max(2, setup.run.scenarios // (1 + in_pairs))
        oldest = max(group.paid_years for group in population.groups)
        # Row 0 is the whole fund and the types follow. Generations start from the oldest that could be alive.
        gains, totals, salaries, left = (setup.errors.moments() for _ in range(4))
        by_year = paid_by_year(model.contract)
        certain = None if setup.economy.has_curve else salary_values(model, setup)
        for values in over_scenarios(
            _values, model, setup, population.years - 1, static=(in_pairs,), sample=range(draws), label="pricing"
        ):
            # Where pay and rates move, contributions are valued on the same paths as pensions, so their errors offset.
            discounted = trusted(values.salaries) if certain is None else certain
            gain = trusted(values.pensions) - by_year @ discounted
            gains.add(gain)
            totals.add(gain.sum(axis=1))
            salaries.add(values.salaries)
            if values.left_over is not None:
                left.add(trusted(values.left_over))
        paid = by_year @ (salaries.mean if certain is None else certain[:, 0])

        def dataset(row: int) -> xr.Dataset:
            result = xr.Dataset(
                {"contributions": ("generation", paid[row])}, {"generation": np.arange(paid.shape[1]) - oldest}
            )
            add_estimate(result, "lifetime_value", "generation", gains.mean[row], gains.standard_error[row])
            add_estimate(result, "total_value", (), totals.mean[row], totals.standard_error[row])
            return result if population.has_opening else result.sel(generation=slice(0, None))

        types = {group.name: dataset(row) for row, group in enumerate(population.types, 1) if population.has_types}
        assets = run_once(_opening_assets, (model.contract, model.economy)) if population.has_opening else 0
        result = by_type(types, dataset(0)).assign(opening_assets=float(assets))
        if left.count:
            add_estimate(result, "left_over_value", (), left.mean, left.standard_error)
        return result.assign_attrs(scenarios=draws * (1 + in_pairs))


def _opening_assets(parts: tuple[Fund, Economy]) -> Scalar:
    """As given, or else what increases at the target cost, with any pots."""
    fund, economy = parts
    valued = fund.opening(fund.charges.net(opening_conditions(fund, economy)[1]))
    shared = BalanceSheet(valued.assets, liabilities=valued.assets, risky_share=jnp.zeros_like(valued.assets))
    return fund.contributions.with_savings(shared, valued.ledger).assets


def _values(in_pairs: bool, contract: Contract, economy: Economy, scenario: Scenario) -> PathValues:
    """Only antithetic pairs help here. A late pension owes little to early returns, so weights would add variance."""
    path = functools.partial(path_values, contract, economy)
    return paths.antithetic_mean(path, scenario.shocks) if in_pairs else path(scenario.shocks)
