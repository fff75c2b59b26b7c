"""h-durations, by autodiff through the nested simulation (paper section 6)."""

import dataclasses
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.needs import GRADIENTS
from cdcjax.analysis.nested import BranchPoint, NestedPricing, branch_point
from cdcjax.analysis.setup import Setup, build, place_of_type
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.statistics import mean_of
from cdcjax.fund.collective import Fund
from cdcjax.parameters import with_default


@dataclasses.dataclass(frozen=True, kw_only=True)
class Duration(NestedPricing):
    """How much each age's benefit gains per unit of h when assets rise, by autodiff (section 6)."""

    inner: int = with_default(NestedPricing, "inner", 2000)

    name = "duration"
    needs = (*NestedPricing.needs, GRADIENTS)

    def compute(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        point, change = self._outer(_shocked, model)
        both = self._inner(model, point.snapshot, change.snapshot)
        prices, price_change = both[:, 0], both[:, 1]
        result = self._dataset(model, point, prices)

        moved = np.asarray(change.indexation, float)[:, None]
        per_unit = 1 / np.where(moved > 0, moved, np.nan)  # On a bound h does not move, and durations are undefined.
        place = place_of_type(self.type, model.contract.population)
        formula = np.asarray(change.formula_price[place], float) / np.asarray(point.formula_price[place])
        result.update((price_change / prices * per_unit).variables("market_duration", "scenario", "age"))
        result["formula_duration"] = ("scenario", "age"), formula.T * per_unit
        if (count := int((moved > 0).sum())) < 2:
            warnings.warn(
                f"h is off its bounds in {count} of the scenarios. Raise study.outer, or the cap.", stacklevel=2
            )
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            for kind in ("market", "formula"):
                durations = result[f"{kind}_duration"]
                fit = result[f"{kind}_coefficients"]
                result[f"mean_{kind}_duration"] = durations.mean("scenario")
                result[f"mean_{kind}_duration_se"] = "age", _error_of_mean(durations.values.T, setup)
                result[f"implied_{kind}_duration"] = fit.values[2] + fit.values[3] * result.age
        return result.assign(scenarios_off_bounds=count)


def _error_of_mean(durations: Float[np.ndarray, "ages scenarios"], setup: Setup) -> Float[np.ndarray, " ages"]:
    """Over the scenarios that have a duration."""
    is_known = np.isfinite(durations[0])
    count = is_known.sum()
    outer = len(is_known)
    if count < 2:
        return np.full(len(durations), np.nan)
    deviations = np.where(is_known, durations - np.nanmean(durations, axis=1, keepdims=True), 0)
    # The scenarios that are left out have zeros, which must not count as evidence.
    return mean_of(deviations, setup.sampling).standard_error * np.sqrt(outer * (outer - 1) / (count * (count - 1)))


def _shocked(contract: Fund, economy: Economy, scenario: Scenario) -> tuple[BranchPoint, BranchPoint]:
    """It is the assets that are shocked. Moving h alone would break assets = liabilities."""
    zero = jnp.zeros_like(contract.contribution_rate)
    point, change = jax.jvp(functools.partial(branch_point, contract, economy, scenario), (zero,), (zero + 1,))
    return point, jax.tree.map(lambda leaf, own: leaf if leaf.dtype == own.dtype else own, change, point)
