"""Where a scenario's shocks come from: random draws, or scrambled Sobol points.

Either way they depend on the seed and the scenario's number, and on nothing else. So a scenario is the same in every
study, in a sample of any size and on any device, and two designs can be compared on the same luck.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from cdcjax._backends.cores import usable_cores
from cdcjax.errors import SettingsError

Number = Int[Array, ""]
Shocks = Float[Array, "years shocks"]

Sampling = Literal["random", "sobol", "certain"]
"""How scenarios were drawn, which decides how their errors are measured. In a certain model nothing is drawn."""

SCRAMBLES = 16
"""Scenarios 2n and 2n + 1 are an antithetic pair, from point n // 16 of scramble n % 16. Scrambles are independent."""
_OTHER_SHOCKS = 0.25
"""The weight of a later shock against the stock's, in the order in which they get the better dimensions."""
_CELLS = 2**30
"""Each coordinate of a Sobol point is a whole number of these parts of 1."""
_MEMBERS_STREAMS = 500
_BRANCH_STREAM = 1000


class Scenario(NamedTuple):
    """What a task is given for one scenario."""

    shocks: Shocks
    """From year 1: the economy's, and then the members' own."""
    number: Number
    seed: Number
    given: Any = None
    """Anything more that the study supplied for it."""
    classes: range = range(0)
    """Which of a year's shocks are those of further asset classes."""

    def branch(self, branch: Number, path: Number, years: int) -> Shocks:
        """Draw shocks for another future: a numbered path of a numbered branch. No scenario has them."""
        others = branch_shocks(self.seed, branch, path, years, self.shocks.shape[1] - len(self.classes))
        # The classes have streams of their own, so that they move no other shock.
        classes = [_normal(self.seed, (_BRANCH_STREAM + stream, branch, path), (years, 1)) for stream in self.classes]
        before, after = jnp.split(others, [self.classes.start], axis=1)
        return (jnp.hstack([before, *classes, after]) if classes else others).astype(self.shocks.dtype)


def scenario_shocks(
    seed: Number, number: Number, years: int, count: int, streams: tuple[int, ...] = (), stored: Shocks | None = None
) -> Shocks:
    """Return one scenario's shocks: `count` a year for the economy, unless they are `stored`, and then the members'.

    Each shock has its own stream of standard normal draws, which more years only extend. So the stock's shocks are the
    same in every economy, and each of the members' risks, which `streams` numbers, is the same whatever the others.
    Draws are made in the widest precision that JAX allows, so that float32 and float64 see the same scenarios.
    """

    def drawn(streams: np.ndarray) -> Shocks:
        return jax.vmap(lambda stream: _normal(seed, (stream, number), (years,)), out_axes=-1)(jnp.asarray(streams))

    shocks = drawn(np.arange(count)) if stored is None else stored
    return jnp.concatenate([shocks, drawn(_MEMBERS_STREAMS + np.array(streams))], axis=1) if streams else shocks


def branch_shocks(seed: Number, branch: Number, path: Number, years: int, count: int) -> Shocks:
    """Draw one numbered inner path of a branch, independently of every scenario's own shocks."""
    return _normal(seed, (_BRANCH_STREAM, branch, path), (years, count))


def _normal(seed: Number, labels: tuple, shape: tuple[int, ...]) -> Array:
    with jax.threefry_partitionable(True):
        key = jax.random.key(seed, impl="threefry2x32")
        for label in labels:
            key = jax.random.fold_in(key, label)
        return jax.random.normal(key, shape, float)


def scramble_of(numbers: Int[np.ndarray, " scenarios"]) -> Int[np.ndarray, " scenarios"]:
    return numbers // 2 % SCRAMBLES


class SobolShocks:
    """Standard normal shocks that are spread more evenly than random ones, so that fewer scenarios are needed.

    Sobol points are most even in their first dimensions, and outcomes depend mostly on sums of shocks over decades. So
    those dimensions go to the principal components of each shock's running sum. Over T years, the k-th component has
    the frequency ω = (2k + 1) π / (2T + 1), and adds 2 cos((t + ½) ω) / √(2T + 1) of its score to year t's shock.

    The economy's `count` shocks come first. Further asset `classes` take the dimensions after those, in turn. SciPy's
    scramble depends on the number of dimensions, so theirs are only given a random digital shift, which does not.
    """

    def __init__(self, seed: int, scenarios: int, years: int, count: int, classes: int = 0) -> None:
        from scipy.stats import qmc

        dimensions = (count + classes) * years
        if dimensions > qmc.Sobol.MAXDIM:
            raise SettingsError(
                f"sampling=sobol can draw {qmc.Sobol.MAXDIM:,} shocks for a scenario, and this economy needs "
                f"{dimensions:,} over all its years. Use sampling=random."
            )
        self.scenarios = scenarios
        self._count = count + classes
        frequencies = (2 * np.arange(years) + 1) * np.pi / (2 * years + 1)
        self._components = np.cos(np.outer(np.arange(years) + 0.5, frequencies)) * 2 / np.sqrt(2 * years + 1)
        sizes = np.outer(np.where(np.arange(count) > 0, _OTHER_SHOCKS, 1), 1 / frequencies)
        self._dimensions = np.argsort(np.argsort(-sizes.ravel(), kind="stable"))
        streams = np.random.SeedSequence(seed).spawn(SCRAMBLES)
        self._engines = [qmc.Sobol(count * years, rng=np.random.default_rng(stream)) for stream in streams]
        self._class_engines = [qmc.Sobol(dimensions, scramble=False) for _ in streams if classes]
        self._shifts = np.random.default_rng(seed).integers(_CELLS, size=(classes * years, SCRAMBLES)).T

    def shocks(self, numbers: Int[np.ndarray, " scenarios"], years: int) -> Float[np.ndarray, "years shocks scenarios"]:
        """Return years 1 to `years` of these scenarios."""
        from scipy.special import ndtri

        shocks = np.empty((len(numbers), self._count, years))

        def fill(scramble: int) -> None:
            chosen = np.flatnonzero(scramble_of(numbers) == scramble)
            indices, pair = np.unique(numbers[chosen] // (2 * SCRAMBLES), return_inverse=True)
            points = _points(self._engines[scramble], indices).take(self._dimensions, axis=1)
            if self._class_engines:
                later = _points(self._class_engines[scramble], indices)[:, len(self._dimensions) :]
                points = np.hstack([points, ((later * _CELLS).astype(int) ^ self._shifts[scramble]) / _CELLS])
            # The points lie on a grid that includes 0, so move them to the middle of their cells.
            scores = ndtri(points + 0.5 / _CELLS)
            paths = scores.reshape(-1, len(self._components)) @ self._components[:years].T
            signs = 1.0 - 2 * (numbers[chosen, None, None] % 2)
            shocks[chosen] = signs * paths.reshape(len(indices), self._count, years)[pair]

        with ThreadPoolExecutor(usable_cores()) as threads:
            list(threads.map(fill, np.unique(scramble_of(numbers))))
        return shocks.T


def _points(engine: Any, indices: Int[np.ndarray, " points"]) -> Float[np.ndarray, "points dimensions"]:
    if engine.num_generated > indices[0]:
        engine.reset()
    if skipped := int(indices[0] - engine.num_generated):
        engine.fast_forward(skipped)
    # SciPy warns of a first draw that is not a power of two. Any number is unbiased.
    first = engine.random(1)
    return np.vstack([first, engine.random(int(indices[-1] - indices[0]))])[indices - indices[0]]
