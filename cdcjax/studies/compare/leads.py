"""Any design's median pension less any other's, with the paired errors that a ranking needs."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.summary import add_estimate
from cdcjax.engine.estimates import Estimate, Independent

_MEDIANS = "median_lifetime_replacement", "median_lifetime_replacement_earned"
_MOST_KEPT = 4096
"""Enough scenarios to measure how closely two designs move together. Keeping them all would take gigabytes."""


def leads(estimates: Mapping[str, dict[str, Estimate]], errors: Independent) -> xr.Dataset:
    """Estimate the headline median of each `scheme` less that of each `rival`, with paired standard errors."""
    labels = list(estimates)
    result = xr.Dataset(coords={"scheme": labels, "rival": labels})
    for name in _MEDIANS:
        medians = [own[name] for own in estimates.values() if name in own]
        if len(medians) < len(labels):
            continue
        lead = np.zeros((len(labels), len(labels)))
        error = np.zeros_like(lead)
        for first, second in itertools.combinations(range(len(labels)), 2):
            lead[first, second], error[first, second] = errors.both(medians[first].minus(medians[second]))
        add_estimate(result, f"lead_{name}", ("scheme", "rival"), lead - lead.T, error + error.T)
    return result


class Shortfalls:
    """For each generation, how far each design's median is under the highest.

    Each median's own error comes from every scenario. How far two errors cancel is measured on the first few thousand.
    """

    def __init__(self, errors: Independent) -> None:
        self._errors = errors
        self._kept: list[Float[np.ndarray, "designs generations scenarios"]] = []
        self._room = _MOST_KEPT

    def add(self, outcomes: Sequence[Any]) -> None:
        """Add the next scenarios, in order. `outcomes` has an `Outcomes` for each design."""
        if self._room:
            self._kept.append(np.stack([np.asarray(own.lifetime_replacement[:, : self._room]) for own in outcomes]))
            self._room -= self._kept[-1].shape[-1]

    def dataset(self, result: xr.Dataset) -> xr.Dataset:
        """Estimate how far each design's median falls short of the best design's, by generation.

        `result` has the same designs' medians and their standard errors.
        """
        sample = np.concatenate(self._kept, axis=-1)
        generations = np.arange(sample.shape[1])
        result = result.reindex(generation=generations).transpose("scheme", "generation", ...)
        medians = result.median_by_generation.values
        own_errors = result.median_by_generation_se.values
        # A scenario moves a median only by the side of it that it lies on.
        sides = np.sign(sample - np.median(sample, axis=-1, keepdims=True))
        spread = self._errors.of_mean(sides)
        # Where the sides do not vary, they say nothing of a median's error, so the paired error is unknown.
        scale = np.where(own_errors == 0, 0, own_errors / np.where(spread > 0, spread, np.nan))
        influence = sides * scale[..., None]
        best = medians.argmax(axis=0), generations
        found = xr.Dataset(coords={"scheme": result.scheme.values, "generation": generations})
        error = self._errors.of_mean(influence[best] - influence)
        add_estimate(found, "shortfall_by_generation", ("scheme", "generation"), medians[best] - medians, error)
        return found
