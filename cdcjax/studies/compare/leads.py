"""Any design's median pension less any other's, with the paired errors that a ranking needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.engine.sampling import Sampling
from cdcjax.engine.statistics import Estimate, Mean, Sample, collect, stack_estimates, where_they_are

_MEDIANS = "median_lifetime_replacement", "median_lifetime_replacement_earned"


def leads(estimates: Mapping[str, dict[str, Estimate]]) -> xr.Dataset:
    """Estimate the headline median of each `scheme` less that of each `rival`, with paired standard errors."""
    result = xr.Dataset(coords={"scheme": list(estimates), "rival": list(estimates)})
    for name in _MEDIANS:
        medians = [own[name] for own in estimates.values() if name in own]
        if len(medians) == len(estimates):
            lead = stack_estimates(stack_estimates(own - rival for rival in medians) for own in medians)
            is_another = ~np.eye(len(medians), dtype=bool)
            result.update(lead.where(is_another, 0).variables(f"lead_{name}", "scheme", "rival"))
    return result


def shortfalls(lifetimes: Sequence[Any], result: xr.Dataset, sampling: Sampling) -> xr.Dataset:
    """Estimate how far each design's median falls short of the best design's, by generation.

    `result` has the designs' medians, whose own errors come from every scenario. How far two errors cancel is measured
    on the first few thousand, for which `lifetimes` has each design's replacement ratios by generation.
    """
    count, scenarios = lifetimes[0].shape
    generations = np.arange(count)
    result = result.reindex(generation=generations).transpose("scheme", "generation", ...)
    errors = result.median_by_generation_se.values
    sides = collect([_sides(lifetimes)], Mean(covariance=True), Sample(scenarios, sampling))
    # Where the sides do not vary, they say nothing of a median's error, so the paired error is unknown.
    scale = np.where(errors == 0, 0, errors / np.where(sides.standard_error > 0, sides.standard_error, np.nan))
    medians = Estimate(result.median_by_generation.values, (sides * scale).parts)
    shortfall = medians[medians.value.argmax(axis=0), generations] - medians
    variables = shortfall.variables("shortfall_by_generation", "scheme", "generation")
    return xr.Dataset(variables, {"scheme": result.scheme.values, "generation": generations})


@where_they_are
def _sides(xp: Any, lifetimes: Sequence[Any]) -> Float[np.ndarray, "designs generations scenarios"]:
    """A scenario moves a median only by the side of it that it lies on."""
    values = xp.stack(lifetimes)
    return xp.sign(values - xp.median(values, axis=-1, keepdims=True))
