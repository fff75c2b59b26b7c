"""Where a scenario's shocks come from: random draws, or scrambled Sobol points.

Either way they depend on the seed and the scenario's number, and on nothing else. So a scenario is the same in every
study, in a sample of any size and on any device, and two designs can be compared on the same luck.
"""

from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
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
_DIGITS = 30
_PLACES = 2 ** np.arange(_DIGITS, dtype=np.uint32)[::-1]
"""A Sobol coordinate is held as a whole number of 30 binary digits. These are their values, from the first."""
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

    def branch(self, branch: Number, path: Number, years: int) -> Shocks:
        """Draw shocks for another future: a numbered path of a numbered branch. No scenario has them."""
        return branch_shocks(self.seed, branch, path, years, self.shocks.shape[1]).astype(self.shocks.dtype)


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
    """

    def __init__(self, seed: int, scenarios: int, years: int, count: int) -> None:
        self.scenarios = scenarios
        self._count = count
        frequencies = (2 * np.arange(years) + 1) * np.pi / (2 * years + 1)
        self._components = np.cos(np.outer(np.arange(years) + 0.5, frequencies)) * 2 / np.sqrt(2 * years + 1)
        sizes = np.outer(np.where(np.arange(count) > 0, _OTHER_SHOCKS, 1), 1 / frequencies)
        self._dimensions = np.argsort(np.argsort(-sizes.ravel(), kind="stable"))
        directions = _direction_numbers(count * years)
        streams = np.random.SeedSequence(seed).spawn(SCRAMBLES)
        self._scrambles = [ScrambledSobol(directions, stream) for stream in streams]

    def shocks(self, numbers: Int[np.ndarray, " scenarios"], years: int) -> Float[np.ndarray, "years shocks scenarios"]:
        """Return years 1 to `years` of these scenarios."""
        from scipy.special import ndtri

        shocks = np.empty((len(numbers), self._count, years))

        def fill(scramble: int) -> None:
            chosen = np.flatnonzero(scramble_of(numbers) == scramble)
            indices, pair = np.unique(numbers[chosen] // (2 * SCRAMBLES), return_inverse=True)
            # The points lie on a grid that includes 0, so move them to the middle of their cells.
            scores = ndtri(self._scrambles[scramble].points(indices).take(self._dimensions, axis=1) + 2.0**-31)
            paths = scores.reshape(-1, len(self._components)) @ self._components[:years].T
            signs = 1.0 - 2 * (numbers[chosen, None, None] % 2)
            shocks[chosen] = signs * paths.reshape(len(indices), self._count, years)[pair]

        with ThreadPoolExecutor(usable_cores()) as threads:
            list(threads.map(fill, np.unique(scramble_of(numbers))))
        return shocks.T


class ScrambledSobol:
    """The points of `scipy.stats.qmc.Sobol`, which takes a second to load and scramble, and gives them only in order.

    The scramble is Matoušek's. In each dimension, the binary digits are multiplied by a random lower triangular matrix
    and a random shift is added, both modulo 2.
    """

    def __init__(self, directions: Int[np.ndarray, "digits dimensions"], stream: np.random.SeedSequence) -> None:
        random = np.random.default_rng(stream).spawn(1)[0]
        dimensions = directions.shape[1]
        self._shift = random.integers(2, size=(dimensions, _DIGITS), dtype=np.uint32) @ _PLACES[::-1]
        matrices = random.integers(2, size=(dimensions, _DIGITS, _DIGITS), dtype=np.uint32)
        rows = (np.tril(matrices) @ _PLACES) | _PLACES
        self._directions = (np.bitwise_count(directions[..., None] & rows) & 1) @ _PLACES

    def points(self, indices: Int[np.ndarray, " points"]) -> Float[np.ndarray, "points dimensions"]:
        """Point n is the shift plus, modulo 2, the direction number for each digit that is 1 in n's Gray code."""
        codes = indices ^ (indices >> 1)
        points = np.tile(self._shift, (len(indices), 1))
        for digit in range(int(codes.max()).bit_length()):
            points[(codes >> digit) & 1 == 1] ^= self._directions[digit]
        return points * 2.0**-_DIGITS


def _direction_numbers(dimensions: int) -> Int[np.ndarray, "digits dimensions"]:
    """Sobol's recurrence, from Joe and Kuo's polynomials and first numbers (2008), in the table that SciPy ships."""
    with np.load(str(files("scipy") / "stats" / "_sobol_direction_numbers.npz")) as table:
        polynomials, first = table["poly"][:dimensions], table["vinit"][:dimensions]
    if len(polynomials) < dimensions:
        raise SettingsError(
            f"sampling=sobol can draw {len(polynomials):,} shocks for a scenario, and this economy needs "
            f"{dimensions:,} over all its years. Use sampling=random."
        )
    degrees = np.log2(polynomials).astype(int)
    numbers = np.pad(first.T, [(0, _DIGITS - first.shape[1]), (0, 0)])
    for digit in range(1, _DIGITS):
        for lag in range(1, digit + 1):
            is_term = (lag <= degrees) & (degrees <= digit) & (polynomials << lag >> degrees & 1 == 1)
            earlier = numbers[digit - lag]
            numbers[digit] ^= is_term * ((earlier << lag) ^ (earlier * (lag == degrees)))
    numbers[:, :1] = 1  # The first dimension has no polynomial.
    return numbers.astype(np.uint32) * _PLACES[:, None]
