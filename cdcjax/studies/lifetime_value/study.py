"""The market value in year 0 of everything that each generation pays and receives (paper section 4.2)."""

import dataclasses
import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from cdcjax._backends.batches import run_once
from cdcjax.analysis import pricing as paths
from cdcjax.analysis.lifetime import paid_by_year, path_values, salary_values
from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.summary import by_type
from cdcjax.analysis.unused import Unused
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.engine.statistics import Mean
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
        by_year = paid_by_year(model.contract)
        certain = None if setup.economy.has_curve else salary_values(model, setup)[:, 0]
        options: Any = {"static": (in_pairs,), "sample": range(draws), "label": "pricing"}
        # Row 0 is the whole fund and the types follow. Generations start from the oldest that could be alive.
        means = simulate(model, _gains, by_year, certain, save=Mean(), **options)
        paid = by_year @ (means["salaries"].value if certain is None else certain)

        def dataset(row: int) -> xr.Dataset:
            result = xr.Dataset(
                {"contributions": ("generation", paid[row])}, {"generation": np.arange(paid.shape[1]) - oldest}
            )
            result.update(means["gain"][row].variables("lifetime_value", "generation"))
            result.update(means["total"][row].variables("total_value"))
            return result if population.has_opening else result.sel(generation=slice(0, None))

        types = {group.name: dataset(row) for row, group in enumerate(population.types, 1) if population.has_types}
        assets = run_once(_opening_assets, (model.contract, model.economy)) if population.has_opening else 0
        result = by_type(types, dataset(0)).assign(opening_assets=float(assets))
        if means["left_over"] is not None:
            result.update(means["left_over"].variables("left_over_value"))
        return result.assign_attrs(scenarios=draws * (1 + in_pairs))


def _opening_assets(parts: tuple[Fund, Economy]) -> Scalar:
    """As given, or else what increases at the target cost, with any pots."""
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
    path = functools.partial(path_values, contract, economy)
    values = paths.antithetic_mean(path, scenario.shocks) if in_pairs else path(scenario.shocks)
    # Where pay and rates move, contributions are valued on the same paths as pensions, so their errors offset.
    gain = values.pensions - by_year @ (values.salaries.astype(float) if certain is None else certain)
    return {"gain": gain, "total": gain.sum(axis=1), "salaries": values.salaries, "left_over": values.left_over}
