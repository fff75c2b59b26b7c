"""Schemes' true scores on fresh scenarios, with standard errors by the delta method."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax.analysis.left_out import lacks_service
from cdcjax.analysis.summary import by_type
from cdcjax.analysis.welfare import Concentration, has_unseen_falls
from cdcjax.engine.statistics import Estimate, Mean, Sample, collect, stack_estimates, where_they_are
from cdcjax.schemes import Scheme
from cdcjax.studies.design.base import VARIANTS
from cdcjax.studies.design.scores import Judge, Means, cohorts

_SCALARS = ("certainty_equivalent", "cut_frequency", "cross_subsidy")


def _figures(judge: Judge, means: Means) -> Float[Array, "3+cohorts"]:
    scores = judge.scores(means)
    scalars = jnp.array([jnp.exp(scores.objective), scores.cut_frequency, scores.cross_subsidy])
    return jnp.concatenate([scalars, jnp.exp(scores.by_cohort)])


def _estimates(judge: Judge, schemes: list[Scheme], sample: range) -> list[Estimate]:
    """Estimate each scheme's `_figures` on the same scenarios, so that they can be combined.

    A certainty equivalent has no error if that of any of the schemes would be too small.
    """
    runs = [judge.rows(scheme, sample, "fresh scenarios") for scheme in schemes]
    groups = (_side_by_side(rows, judge.weights) for rows in zip(*runs, strict=True))
    means, shares = collect(groups, (Mean(covariance=True), Concentration()), Sample(len(sample), judge.setup.sampling))
    is_unseen = any(has_unseen_falls(judge.setup.having(scheme=scheme), judge.risk_aversion) for scheme in schemes)
    # Only the certainty equivalents can rest on a few scenarios, and not the two other scalars.
    is_doubtful = np.insert(shares.rests_on_few.any(axis=0) | is_unseen, [1, 1], False)
    figures = functools.partial(_figures, judge)
    return [
        means[rows].through(figures).without_error(is_doubtful)
        for rows in np.split(np.arange(len(means.value)), len(schemes))
    ]


@where_they_are
def _side_by_side(xp: Any, rows: tuple, weights: Float[np.ndarray, " cohorts"]) -> tuple[Any, Any]:
    """Return all the schemes' rows as one array, and each scheme's utilities for the objective and for each cohort."""
    utilities = xp.stack(rows)[:, : len(weights)]
    return xp.concatenate(rows), xp.concatenate([(weights @ utilities)[:, None], utilities], axis=1)


def compare_on(judge: Judge, start: Scheme, designed: Scheme, sample: range) -> xr.Dataset:
    """Estimate both schemes' figures, and the gain in certainty equivalent for the objective and each generation."""
    before, after = _estimates(judge, [start, designed], sample)
    population = judge.setup.members.population()
    figures = stack_estimates([before, after])
    gains = after / before - 1
    result = xr.Dataset(coords={"variant": list(VARIANTS)})
    for place, name in enumerate(_SCALARS):
        result.update(figures[:, place].variables(name, "variant"))
    result.update(gains[0].variables("gain"))

    names, generations = map(np.array, zip(*cohorts(population), strict=True))

    def of_type(name: str, is_unscaled: np.ndarray) -> xr.Dataset:
        places = np.flatnonzero(names == name)
        part = xr.Dataset(coords={"generation": generations[places]})
        rows = places + len(_SCALARS)
        # Opening pensioners have no last salary to divide by. A gain needs neither that nor members' service.
        has_no_ratio = (generations[places] < 0) | np.isin(generations[places], np.flatnonzero(is_unscaled))
        ratios = figures[:, rows].where(~has_no_ratio)
        part.update(ratios.variables("certainty_equivalent_by_generation", "variant", "generation"))
        part.update(gains[rows].variables("gain_by_generation", "generation"))
        return part.assign(weight=("generation", judge.weights[places]))

    unscaled = lacks_service(judge.setup)
    types = {group.name: of_type(group.name, own) for group, own in zip(population.types, unscaled, strict=True)}
    if unscaled.any():
        result.attrs["lacks_service"] = 1
    return by_type(types, result) if population.has_types else result.merge(types[""])


def frontier_on(judge: Judge, points: dict[int, Scheme], marked: dict[str, Scheme], sample: range) -> xr.Dataset:
    """Estimate the pension level and cut risk of optimised and named schemes. An individual design's cuts are NaN."""
    result = xr.Dataset()
    for prefix, axis, schemes in (("frontier", "point", points), ("paper", "scheme", marked)):
        if schemes:
            figures = stack_estimates(_estimates(judge, [scheme], sample)[0] for scheme in schemes.values())
            can_cut = [scheme.has_shared_fund for scheme in schemes.values()]
            result.coords[axis] = list(schemes)
            result.update(figures[:, 0].variables(f"{prefix}_certainty_equivalent", axis))
            result.update(figures[:, 1].where(can_cut).variables(f"{prefix}_cut_frequency", axis))
    return result
