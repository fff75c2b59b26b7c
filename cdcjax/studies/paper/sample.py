"""What the scorecard needs from single scenarios, which is far smaller than their paths."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis.designs import rivals, stacked
from cdcjax.analysis.markets import market_paths
from cdcjax.analysis.outcomes import Generation, outcomes
from cdcjax.analysis.setup import Setup, build, contribution_rate_of, scenario_count
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.fund.contract import Contract
from cdcjax.studies.compare import Compare
from cdcjax.studies.paper.evidence import COLLECTIVE


class Sample(Study):
    """The six designs, scenario by scenario."""

    name = "sample"

    def problems(self, setup: Setup) -> list[str]:
        return Compare().problems(setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        runs = Compare().run(setup.having(keep_paths=setup.run.scenarios))
        result = _medians(runs)
        result["left_over"] = abs(runs.path_assets.isel(year=-1) / runs.path_assets.isel(year=-2)).max("path")
        floor = floors(setup)
        funds = [_fund(runs.sel(scheme=name), setup, floor).expand_dims(scheme=[name]) for name in COLLECTIVE]
        result = result.merge(xr.concat(funds, "scheme").reindex(scheme=runs.scheme.values))
        pooled = setup.having(scheme=rivals(setup)["pooled_annuity"])
        changes = simulate(build(pooled), _squared_change, np.int32(setup.run.generation))
        result.squared_change.loc["pooled_annuity"] = changes
        return result


class AgainstDC(Sample):
    """Flat accrual and DC + annuity alone."""

    name = "against_dc"

    def compute(self, setup: Setup) -> xr.Dataset:
        schemes = {name: scheme for name, scheme in rivals(setup).items() if name in ("flat", "dc_annuity")}
        return _medians(stacked(simulations, setup.having(keep_paths=setup.run.scenarios), schemes))


def _squared_change(contract: Contract, economy: Economy, scenario: Scenario, generation: Generation) -> Any:
    """The mean square of the real yearly change in a generation's pension."""
    pensions = outcomes(contract, economy, scenario, generation).replacement
    return ((pensions[1:] / pensions[:-1] - 1) ** 2).mean()


def _medians(runs: xr.Dataset) -> xr.Dataset:
    """Keep the medians, and whether each scenario lies above each. That is enough to pair the medians' errors."""
    is_above = (runs.path_lifetime_replacement > runs.median_by_generation).astype("int8")
    return runs[["median_by_generation", "median_by_generation_se"]].drop_attrs().assign(above_median=is_above)


def floors(setup: Setup) -> np.ndarray:
    """Return the floor on h by scenario and by year until closure. It moves with each year's CPI growth."""
    cpi_growth = market_paths(setup, setup.members.closure_year - 1, scenario_count(setup)).cpi_growth.T
    return -cpi_growth / (1 + cpi_growth if getattr(setup.scheme, "exact_floor", False) else 1)


def _fund(run: xr.Dataset, setup: Setup, floor: np.ndarray) -> xr.Dataset:
    rate, bonus, share = (run[f"path_{name}"].values for name in ("indexation", "bonus", "risky_share"))
    increase = bonus * (1 + rate) - 1
    closure = setup.members.closure_year
    is_open = np.s_[:, 1:closure]
    retired = np.s_[:, setup.run.generation + 2 :]
    paid_years = run.sizes["age"] - 1
    slack = 1e-9 if setup.run.precision == "float64" else 1e-5
    in_bonds = share[:, :-1] < slack
    moved = np.abs(np.diff(rate))[in_bonds]
    adjusted = bonus[:, 1:][in_bonds] - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        figures: dict[str, Any] = {
            "low_margin_over_floor": np.quantile(rate[is_open] - floor[is_open], 0.05),
            "high_indexation": np.quantile(rate[is_open], 0.95),
            "later_indexation": np.median(rate[:, closure - 1]),
            "indexation_memory": np.corrcoef(rate[:, closure // 2], rate[:, closure - 1])[0, 1],
            "indexation_spread": rate[is_open].std(),
            "increase_spread": increase[is_open].std(),
            "bound_chance": (np.abs(bonus[is_open] - 1) > slack).any(axis=1).mean(),
            "squared_change": ("path", np.mean(increase[retired][:, :paid_years] ** 2, axis=1)),
            "stock_risk": setup.economy.stock_volatility * np.sqrt(np.mean(share[retired][:, :paid_years] ** 2)),
            # In bonds, h should move only with a cut, and there should be no bonus.
            "move_in_bonds": np.where(adjusted < -slack, 0, moved + adjusted).max() if moved.size else np.nan,
        }
    return xr.Dataset(figures)


def contribution_rates(setup: Setup) -> xr.Dataset:
    """Solve the contribution rate in the economy as it is, and with some of its growth rates moved."""
    moves: dict[str, dict[str, float]] = {
        "unmoved": {},
        **{name: {name: 0.01} for name in ("cpi", "stock", "bond", "wage")},
        "one_point": {"cpi": 0.01, "stock": -0.01},
        "two_points": {"cpi": 0.01, "stock": -0.02},
    }

    def rate(move: dict[str, float]) -> float:
        changed: Any = {f"{name}_growth": getattr(setup.economy, f"{name}_growth") + by for name, by in move.items()}
        return contribution_rate_of(setup.having(economy=dataclasses.replace(setup.economy, **changed)))

    return xr.Dataset({name: rate(move) for name, move in moves.items()})
