"""Schemes' true scores on fresh scenarios, with standard errors by the delta method."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax.analysis.summary import add_estimate, by_type
from cdcjax.analysis.welfare import Concentration, has_unseen_falls, lacks_service
from cdcjax.schemes import CollectiveScheme, Scheme
from cdcjax.studies.design.base import VARIANTS
from cdcjax.studies.design.scores import Judge, Means, cohorts

_SCALARS = ("certainty_equivalent", "cut_frequency", "cross_subsidy")


def _figures(judge: Judge, means: Means) -> Float[Array, "3+cohorts"]:
    scores = judge.scores(means)
    scalars = jnp.array([jnp.exp(scores.objective), scores.cut_frequency, scores.cross_subsidy])
    return jnp.concatenate([scalars, jnp.exp(scores.by_cohort)])


class _Joint:
    """Several schemes' figures on the same scenarios, and the covariance of their errors."""

    def __init__(self, judge: Judge, schemes: list[Scheme], sample: range) -> None:
        origin = np.zeros(())
        sums = np.zeros(())
        products = np.zeros(())
        concentration = Concentration()
        for parts in zip(*(judge.rows(scheme, sample, "fresh scenarios") for scheme in schemes), strict=True):
            utilities = np.stack(parts)[:, : len(judge.weights)]
            concentration.add(np.concatenate([(judge.weights @ utilities)[:, None], utilities], axis=1))
            rows = np.concatenate(parts)
            origin = origin if origin.ndim else rows.mean(axis=1)  # Sums about it keep rounding out of the covariance.
            rows = rows - origin[:, None]
            sums = sums + rows.sum(axis=1)
            products = products + rows @ rows.T
        count = len(sample)
        means = (origin + sums / count).reshape(len(schemes), -1)
        self.values = np.stack([_figures(judge, row) for row in means])
        self._slopes = np.stack([jax.jacfwd(lambda row: _figures(judge, row))(row) for row in means])
        self._covariance = (products - np.outer(sums, sums) / count) / (count * max(count - 1, 1))
        is_unseen = [[has_unseen_falls(judge.setup.having(scheme=scheme), judge.risk_aversion)] for scheme in schemes]
        # Only the certainty equivalents can rest on a few scenarios, and not the two other scalars.
        self._is_doubtful = np.insert(concentration.rests_on_few | is_unseen, [1, 1], False, axis=1).any(axis=0)

    def error(self, weights: Any) -> Float[np.ndarray, " figures"]:
        """Return the standard error of each figure's weighted sum over the schemes, or NaN if it would be too small."""
        slopes = np.concatenate(
            [np.reshape(weight, (-1, 1)) * part for weight, part in zip(weights, self._slopes, strict=True)], 1
        )
        errors = np.sqrt(np.maximum(((slopes @ self._covariance) * slopes).sum(axis=1), 0))
        return np.where(np.isnan(self.values[0]) | self._is_doubtful, np.nan, errors)


def compare_on(judge: Judge, start: Scheme, designed: Scheme, sample: range) -> xr.Dataset:
    """Estimate both schemes' figures, and the gain in certainty equivalent for the objective and each generation."""
    joint = _Joint(judge, [start, designed], sample)
    population = judge.setup.members.population()
    values = joint.values
    errors = np.stack([joint.error(weights) for weights in np.eye(2)])
    with np.errstate(divide="ignore", invalid="ignore"):  # A scheme may have no cuts, whose ratio is not wanted.
        ratio = values[1] / values[0]
        gains = np.stack([ratio - 1, joint.error([-ratio / values[0], 1 / values[0]])])
    result = xr.Dataset(coords={"variant": list(VARIANTS)})
    for place, name in enumerate(_SCALARS):
        add_estimate(result, name, "variant", values[:, place], errors[:, place])
    add_estimate(result, "gain", (), *gains[:, 0])

    names, generations = map(np.array, zip(*cohorts(population), strict=True))

    def of_type(name: str, is_unscaled: np.ndarray) -> xr.Dataset:
        places = np.flatnonzero(names == name)
        part = xr.Dataset(coords={"generation": generations[places]})
        rows = places + len(_SCALARS)
        # Opening pensioners have no last salary to divide by. A gain needs neither that nor members' service.
        has_no_ratio = (generations[places] < 0) | np.isin(generations[places], np.flatnonzero(is_unscaled))
        is_ratio = np.where(has_no_ratio, np.nan, 1)
        add_estimate(
            part,
            "certainty_equivalent_by_generation",
            ("variant", "generation"),
            values[:, rows] * is_ratio,
            errors[:, rows] * is_ratio,
        )
        add_estimate(part, "gain_by_generation", "generation", *gains[:, rows])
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
        joints = [_Joint(judge, [scheme], sample) for scheme in schemes.values()]
        figures = np.reshape([(joint.values[0, :2], joint.error([1])[:2]) for joint in joints], (-1, 2, 2))
        figures[[not isinstance(scheme, CollectiveScheme) for scheme in schemes.values()], :, 1] = np.nan
        if schemes:
            result.coords[axis] = list(schemes)
            for place, name in enumerate(_SCALARS[:2]):
                add_estimate(result, f"{prefix}_{name}", axis, *figures[..., place].T)
    return result
