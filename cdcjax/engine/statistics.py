"""Estimates with their standard errors, and the statistics that `simulate` can save.

An `Estimate` is a figure from a sample. Arithmetic on estimates carries their errors along, so a ratio, a paired
difference or any other function of means is written as its formula.

A `Statistic` reduces values a group of scenarios at a time, in memory that hardly grows with their number. Scenarios
are always on the last axis. Values on an accelerator are reduced there, and only the summary moves to the host.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from cdcjax._backends.cores import usable_cores
from cdcjax.engine.sampling import SCRAMBLES, Sampling, scramble_of

Values = Float[np.ndarray, "*shape scenarios"]

DECILES = np.arange(1, 10) / 10
MOST_EXACT = 16_384
"""The largest sample whose `Deciles` are exact."""
_MOST_SUMMARIES = 16
_JACKKNIFE_BLOCKS = 512
"""Enough that an error is itself good to about 3%."""
_NORMAL_975 = 1.959963984540054

_DERIVATIVES: dict[np.ufunc, Callable[..., tuple]] = {
    np.add: lambda a, b: (1, 1),
    np.subtract: lambda a, b: (1, -1),
    np.multiply: lambda a, b: (b, a),
    np.divide: lambda a, b: (1 / b, -a / b**2),
    np.power: lambda a, b: (b * a ** (b - 1), a**b * np.log(a)),
    np.negative: lambda a: (-1,),
    np.absolute: lambda a: (np.sign(a),),
    np.sqrt: lambda a: (0.5 / np.maximum(np.sqrt(a), 1e-100),),
    np.exp: lambda a: (np.exp(a),),
    np.log: lambda a: (1 / a,),
}
"""The functions that can be applied to estimates, and their derivatives with respect to each argument."""


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate(np.lib.mixins.NDArrayOperatorsMixin):
    """A figure from a sample, or an array of them, with its sampling error.

    The error is held as independent parts, such as one for each random scenario or each Sobol scramble, and the
    standard error is √(Σ part²). A function f of estimates from the same scenarios has the parts Σ ∂f/∂xᵢ × the parts
    of xᵢ, which is the delta method. So luck that two designs share cancels when one is taken from the other:

    >>> base = np.array([0.2, 0.5, 0.3, 0.6])
    >>> gain = mean_of(1.1 * base, "random") / mean_of(base, "random") - 1
    >>> print(f"{gain.value:.3f} ± {gain.standard_error:.3f}")
    0.100 ± 0.000
    """

    value: Any
    parts: Float[np.ndarray, "*shape parts"]
    is_paired: bool = True
    """Whether it is known how the error moves with other estimates' errors. If not, they cannot be combined."""

    @staticmethod
    def alone(value: Any, standard_error: Any) -> "Estimate":
        """Make an estimate of which only the size of the error is known. An exact figure has an error of 0."""
        value, error = np.broadcast_arrays(np.asarray(value, float), np.asarray(standard_error, float))
        return Estimate(value[()], error[..., None], is_paired=False)

    @property
    def standard_error(self) -> Any:
        """It is NaN where the figure is, and where the sample is too small to give one."""
        return np.where(np.isnan(self.value), np.nan, np.sqrt(np.einsum("...p,...p", self.parts, self.parts)))[()]

    def variables(self, name: str, *dimensions: str) -> dict[str, Any]:
        """Return the variables `name` and `name_se`, for a dataset."""
        return {name: (dimensions, self.value), f"{name}_se": (dimensions, self.standard_error)}

    def __getitem__(self, index: Any) -> Self:
        return dataclasses.replace(self, value=self.value[index], parts=self.parts[*np.index_exp[index], :])

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: Any, **options: Any) -> Any:
        """NumPy calls this for +, -, *, / and **, and for its own functions."""
        if function not in _DERIVATIVES or method != "__call__" or options:
            return NotImplemented
        if len(estimates := [one for one in arguments if isinstance(one, Estimate)]) > 1:
            self._check_paired(*estimates)
        values = [np.asarray(one.value if isinstance(one, Estimate) else one, float) for one in arguments]
        with np.errstate(divide="ignore", invalid="ignore"):  # A figure that is undefined is NaN.
            value = function(*values)
            parts = self._parts_of(function, arguments, values)
        return dataclasses.replace(self, value=value, parts=np.broadcast_to(parts, (*value.shape, parts.shape[-1])))

    def _parts_of(self, function: np.ufunc, arguments: tuple, values: list[np.ndarray]) -> Any:
        pairs = zip(_DERIVATIVES[function](*values), arguments, strict=True)
        return sum(np.expand_dims(slope, -1) * one.parts for slope, one in pairs if isinstance(one, Estimate))

    def _check_paired(self, *estimates: "Estimate") -> None:
        if not all(one.is_paired and type(one) is type(self) for one in estimates):
            raise TypeError(
                "It is not known how these estimates' errors move together. Combine the values in each scenario "
                "before taking their mean, or save them with Paths() or Mean(covariance=True)."
            )

    def through(self, function: Callable[[Any], Any]) -> "Estimate":
        """Apply a function in JAX to a vector of estimates, where the arithmetic above would not do."""
        self._check_paired(self)
        with jax.enable_x64(True):
            value, slopes = np.asarray(function(self.value)), np.asarray(jax.jacfwd(function)(self.value))
        return Estimate(value, slopes @ self.parts)

    def elementwise(self, function: Callable[[Any], Any]) -> Self:
        """Apply a function in JAX that acts on each figure by itself."""
        with jax.enable_x64(True):
            value, slopes = jax.device_get(jax.jvp(function, (self.value,), (np.ones_like(self.value),)))
        return dataclasses.replace(self, value=value, parts=slopes[..., None] * self.parts)

    def sum(self) -> Self:
        """Add up the figures along the first axis."""
        self._check_paired(self)
        return dataclasses.replace(self, value=self.value.sum(axis=0), parts=self.parts.sum(axis=0))

    def where(self, condition: Any, otherwise: float = np.nan) -> Self:
        """Keep the figures where the condition holds, and put an exact number or NaN elsewhere."""
        parts = np.where(np.expand_dims(condition, -1), self.parts, self._part_if_exact(otherwise))
        return dataclasses.replace(self, value=np.where(condition, self.value, otherwise)[()], parts=parts)

    def _part_if_exact(self, value: float) -> float:
        return 0.0

    def without_error(self, condition: Any) -> Self:
        """Withhold the error where it is known to be too small. Whatever is made from those figures has none either."""
        return dataclasses.replace(self, parts=np.where(np.expand_dims(condition, -1), np.nan, self.parts))


class _Jackknifed(Estimate):
    """An estimate whose parts are the figure itself, worked out again without each block of scenarios in turn."""

    @property
    def standard_error(self) -> Any:
        return self.parts.std(axis=-1) * np.sqrt(self.parts.shape[-1] - 1)

    def _parts_of(self, function: np.ufunc, arguments: tuple, values: list[np.ndarray]) -> Any:
        return function(*(one.parts if isinstance(one, Estimate) else np.expand_dims(one, -1) for one in arguments))

    def through(self, function: Callable[[Any], Any]) -> Estimate:
        with jax.enable_x64(True):
            return _Jackknifed(np.asarray(function(self.value)), np.asarray(jax.vmap(function, -1, -1)(self.parts)))

    def elementwise(self, function: Callable[[Any], Any]) -> Self:
        with jax.enable_x64(True):
            value, parts = np.asarray(function(self.value)), np.asarray(function(self.parts))
        return dataclasses.replace(self, value=value, parts=parts)

    def _part_if_exact(self, value: float) -> float:
        return value


def stack_estimates(estimates: Iterable[Estimate]) -> Estimate:
    """Join finished estimates along a new first axis. Only the sizes of their errors are kept."""
    figures = [(estimate.value, estimate.standard_error) for estimate in estimates]
    return Estimate.alone(*zip(*figures, strict=True))


def mean_of(values: Any, sampling: Sampling) -> Estimate:
    """Estimate the mean from every scenario's values, which are in order along the last axis.

    Random scenario s has the part (xₛ - mean) / √(n (n - 1)) in the error. Sobol points are not independent, so their
    error comes from the spread between the scrambles, which are.
    """
    values = np.asarray(values, float)
    if sampling == "sobol":
        return _between_blocks(*_block_totals(values, 0, sampling))
    mean = values.mean(axis=-1)
    if sampling == "certain":
        return Estimate(mean, 0 * mean[..., None])
    return Estimate(mean, (values - mean[..., None]) * _per_scenario(values.shape[-1]))


def median_of(values: Any, sampling: Sampling) -> Estimate:
    """Estimate the median from every scenario's values, which are in order along the last axis.

    A scenario moves a median only by the side of it that it lies on. So the error is that of the mean of the sides,
    scaled to the size that the median's own interval gives for random scenarios.
    """
    values = np.asarray(values, float)
    count = values.shape[-1]
    median = _quantile_from(_exact_quantiles([values], _around(0.5, count)), 0.5, count)
    sides = np.sign(values - median.value[..., None])
    spread = sides.std(axis=-1)
    scale = 0 if sampling == "certain" else median.standard_error * np.sqrt(count - 1) / np.where(spread, spread, 1)
    return Estimate(median.value, (mean_of(sides, sampling) * scale).parts)


def _per_scenario(count: int) -> float:
    """The factor that turns a deviation from the mean into a part of the mean's error."""
    return 1 / np.sqrt(count * (count - 1.0)) if count > 1 else np.nan


def where_they_are(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let function(xp, values, *arrays, **options) work on values without moving them.

    `xp` is `numpy` for values on the host. For those on an accelerator it is `jax.numpy`, the function is compiled, and
    its results stay there until they are asked for.
    """
    compiled = functools.cache(lambda **options: jax.jit(functools.partial(function, jnp, **options)))

    @functools.wraps(function)
    def call(values: Any, *arrays: Any, **options: Any) -> Any:
        if isinstance(jax.tree.leaves(values)[0], np.ndarray):
            return function(np, values, *arrays, **options)
        with jax.enable_x64(True):
            return compiled(**options)(values, *arrays)

    return call


class Sample(NamedTuple):
    """How many scenarios a statistic will be given in all, and how they were drawn."""

    size: int
    sampling: Sampling


class Statistic:
    """A way to reduce an array over the scenarios. It holds no state of its own, so one can serve many arrays."""

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> Any:
        """Return the state after the next group, which begins at place `first` in the sample. It starts as None."""
        raise NotImplementedError

    def result(self, state: Any, sample: Sample) -> Any:
        """Return what is saved, from the state after the last group."""
        raise NotImplementedError


def collect(groups: Iterable[Any], save: Any, sample: Sample) -> Any:
    """Reduce consecutive groups of scenarios. Each group is an array, or a tuple, list or dictionary of them.

    `save` is one `Statistic` for every array, or is laid out as a group is, with a statistic for each of its parts. The
    result is laid out as a group is too.
    """
    first = 0
    states: list[Any] = []

    def add(statistic: Statistic, state: Any, values: Values) -> Any:
        with jax.enable_x64(True):  # For values that are still on an accelerator.
            return statistic.add(state, values, first, sample)

    with ThreadPoolExecutor(usable_cores()) as threads:
        for group in groups:
            statistics, layout = jax.tree.flatten(jax.tree.broadcast(save, group))
            arrays = jax.tree.leaves(group)
            states = list(threads.map(add, statistics, states or [None] * len(arrays), arrays))
            first += arrays[0].shape[-1]
            del group, arrays  # Their memory is wanted for the next group.
        results = threads.map(lambda statistic, state: statistic.result(state, sample), statistics, states)
        return jax.tree.unflatten(layout, results)


class Several(Statistic):
    """Several statistics of the same values, as a dictionary: `Several(fan=Deciles(), example=Paths(1))`."""

    def __init__(self, **statistics: Statistic) -> None:
        self._statistics = statistics

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> dict[str, Any]:
        return {name: one.add(state and state[name], values, first, sample) for name, one in self._statistics.items()}

    def result(self, state: Any, sample: Sample) -> dict[str, Any]:
        return {name: one.result(state[name], sample) for name, one in self._statistics.items()}


@dataclasses.dataclass(frozen=True)
class Paths(Statistic):
    """The values themselves, for every scenario or for the first `count`."""

    count: int | None = None
    to_host: bool = True
    """If this is false, values on an accelerator are left there."""

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> Any:
        count = sample.size if self.count is None else min(self.count, sample.size)
        if first and first >= count:
            return state
        wanted = values[..., : count - first]
        if not self.to_host and isinstance(values, jax.Array):
            return wanted if state is None else jnp.concatenate([state, wanted], axis=-1)
        state = np.empty((*values.shape[:-1], count), values.dtype) if state is None else state
        state[..., first : first + wanted.shape[-1]] = wanted
        return state

    def result(self, state: Any, sample: Sample) -> Values:
        return state


@dataclasses.dataclass(frozen=True)
class Mean(Statistic):
    """The mean, as an `Estimate`. Groups are merged by the pairwise update of Chan, Golub and LeVeque.

    With `covariance`, figures that differ only in their place along the first axis can be combined afterwards, as in
    `mean[1] / mean[0]`. Its cost grows with the square of that axis's length.
    """

    covariance: bool = False

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> Any:
        if sample.sampling == "sobol":
            return _add_to_blocks(state, values, first, sample)
        mean, squares = jax.device_get(_moments(values, covariance=self.covariance))
        if state is None:
            return mean, squares
        shift = mean - state[0]
        share = values.shape[-1] / (first + values.shape[-1])
        between = _products(np, shift[..., None], self.covariance) * first * share
        return state[0] + shift * share, state[1] + squares + between

    def result(self, state: Any, sample: Sample) -> Estimate:
        if sample.sampling == "sobol":
            return dataclasses.replace(_between_blocks(*state), is_paired=self.covariance)
        mean, squares = state
        parts = np.moveaxis(_square_root(squares), -2, 0) if self.covariance else np.sqrt(squares)[..., None]
        scale = 0 if sample.sampling == "certain" else _per_scenario(sample.size)
        return Estimate(mean[()], parts * scale, is_paired=self.covariance)


@where_they_are
def _moments(xp: Any, values: Values, *, covariance: bool) -> tuple[Any, Any]:
    """Return the mean, and the sums of the squares or the products of the deviations from it."""
    if values.dtype == bool and not covariance:
        count = xp.count_nonzero(values, axis=-1)
        share = count / values.shape[-1]
        return share, count * (1 - share)
    mean = values.mean(axis=-1, dtype=float)
    return mean, _products(xp, values - mean[..., None], covariance)


def _products(xp: Any, deviations: Values, covariance: bool) -> Any:
    if not covariance:
        return xp.einsum("...s,...s", deviations, deviations)
    rows = xp.moveaxis(deviations, 0, -2)
    return rows @ rows.mT


def _square_root(products: Float[np.ndarray, "*shape rows rows"]) -> Float[np.ndarray, "*shape rows parts"]:
    """Return R with R Rᵀ = products. It is found from the correlations, since the rows may differ greatly in size."""
    sizes = np.sqrt(np.linalg.diagonal(products))[..., None]
    divisors = np.where(sizes > 0, sizes, 1)
    variances, directions = np.linalg.eigh(products / divisors / divisors.mT)
    return sizes * directions * np.sqrt(np.where(variances > 1e-14, variances, 0))[..., None, :]


@dataclasses.dataclass(frozen=True)
class MeanByBranch(Statistic):
    """The `mean` of each consecutive run of `paths` values, which are the inner paths of one branch.

    The branches go on a new first axis. Inner paths are drawn at random, however the scenarios are.
    """

    paths: int
    mean: Mean = Mean()

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> dict[int, Any]:
        state = state or {}
        for branch in range(first // self.paths, (first + values.shape[-1] - 1) // self.paths + 1):
            start = branch * self.paths - first
            own = values[..., max(start, 0) : start + self.paths]
            state[branch] = self.mean.add(state.get(branch), own, max(-start, 0), Sample(self.paths, "random"))
        return state

    def result(self, state: Any, sample: Sample) -> Estimate:
        means = [self.mean.result(own, Sample(self.paths, "random")) for own in state.values()]
        values, parts = np.stack([mean.value for mean in means]), np.stack([mean.parts for mean in means])
        return Estimate(values, parts, is_paired=self.mean.covariance)


class Jackknife(Statistic):
    """The mean, as an `Estimate` whose errors come from leaving out each block of scenarios in turn.

    Where a few scenarios carry a mean, the delta method understates the error of a function of it, as it cannot see
    how far the figure would move without them. The jackknife does see that. With B blocks, the standard error is
    √(B - 1) times the standard deviation of the B figures. With Sobol points, each scramble is a block.
    """

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> Any:
        return _add_to_blocks(state, values, first, sample)

    def result(self, state: Any, sample: Sample) -> Estimate:
        totals, counts = (part[..., state[1] > 0] for part in state)
        mean = totals.sum(axis=-1) / sample.size
        if sample.sampling == "certain" or len(counts) == 1:
            return _Jackknifed(mean, mean[..., None]).without_error(sample.sampling != "certain")
        # Subtracting a block from the total would lose all the others to rounding, if that block dwarfs them.
        before, after = (np.cumsum(part, axis=-1) for part in (totals, totals[..., ::-1]))
        others = np.zeros_like(totals)
        others[..., 1:] += before[..., :-1]
        others[..., :-1] += after[..., -2::-1]
        return _Jackknifed(mean, others / (sample.size - counts))


def _add_to_blocks(state: Any, values: Values, first: int, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    totals, counts = _block_totals(values, first, sample.sampling)
    return (totals, counts) if state is None else (state[0] + totals, state[1] + counts)


def _block_totals(values: Values, first: int, sampling: Sampling) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's total and its count. Scenarios are dealt to the blocks in turn, and Sobol ones in pairs."""
    blocks, together = (SCRAMBLES, 2) if sampling == "sobol" else (_JACKKNIFE_BLOCKS, 1)

    def dealt(values: Values) -> np.ndarray:
        by_place = np.roll(np.asarray(_folded(values, period=blocks * together)), first, axis=-1)
        return by_place.reshape(*values.shape[:-1], blocks, together).sum(axis=-1)

    return dealt(values), dealt(np.ones(values.shape[-1]))


@where_they_are
def _folded(xp: Any, values: Values, *, period: int) -> Any:
    """Add up the scenarios that are a multiple of `period` apart."""
    *shape, count = values.shape
    rounds, rest = divmod(count, period)
    whole = values[..., : count - rest].reshape(*shape, rounds, period).sum(axis=-2, dtype=float)
    return whole + xp.pad(values[..., count - rest :], [(0, 0)] * len(shape) + [(0, period - rest)])


def _between_blocks(totals: Float[np.ndarray, "*shape blocks"], counts: Float[np.ndarray, " blocks"]) -> Estimate:
    """Return the mean of independent blocks, with an error from how far each one's total is from its share."""
    mean = totals.sum(axis=-1) / counts.sum()
    used = int(np.count_nonzero(counts))
    return Estimate(mean, (totals - mean[..., None] * counts) * (used * _per_scenario(used) / counts.sum()))


class Fan(NamedTuple):
    """What `Deciles` saves."""

    deciles: Float[np.ndarray, "9 rows"]
    median: Any = None
    """An `Estimate`, if one was asked for."""
    estimates: Any = None
    """Every decile as an `Estimate`, if those were asked for."""


@dataclasses.dataclass(frozen=True)
class Deciles(Statistic):
    """The deciles of each row, as a `Fan`. `median` adds the fifth with its standard error, and `errors` adds all nine.

    They are exact up to `MOST_EXACT` scenarios. Beyond that, their error is a few hundredths of the sampling error.
    """

    median: bool = False
    errors: bool = False

    @property
    def _estimated(self) -> Float[np.ndarray, " levels"]:
        return DECILES if self.errors else np.array([0.5] * self.median)

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> Any:
        whole, by_scramble = state or (_Quantiles(sample, DECILES), dict[int, _Quantiles]())
        whole.add(values)
        if len(self._estimated) and sample.sampling == "sobol":
            scrambles = scramble_of(first + np.arange(values.shape[-1]))
            for scramble in np.unique(scrambles):
                own = by_scramble.setdefault(scramble, _Quantiles(sample, self._estimated))
                own.add(values[:, scrambles == scramble])
        return whole, by_scramble

    def result(self, state: Any, sample: Sample) -> Fan:
        whole, by_scramble = state
        levels = self._estimated
        deciles, ends = np.split(whole.at(np.append(DECILES, _around(levels, sample.size))), [len(DECILES)])
        if not len(levels):
            return Fan(deciles)
        intervals = ends.reshape(3, len(levels), ends.shape[-1])
        error = _quantile_from(intervals, levels[:, None], sample.size).standard_error
        if by_scramble:
            quantiles = np.stack([own.at(levels) for own in by_scramble.values()], axis=-1)
            counts = np.array([own.count for own in by_scramble.values()])
            error = _between_blocks(quantiles * counts, counts).standard_error
        found = Estimate.alone(intervals[1], 0 if sample.sampling == "certain" else error)
        return Fan(deciles, found[len(levels) // 2], found if self.errors else None)


def _around(level: Any, count: int) -> Float[np.ndarray, "3 *levels"]:
    """Return a quantile's level between those of the ends of its 95% interval, which hold for any distribution."""
    reach = np.minimum(_NORMAL_975 * np.sqrt(level * (1 - level) / count), np.minimum(level, 1 - level))
    return level + np.multiply.outer([-1, 0, 1], reach)


def _quantile_from(interval: Float[np.ndarray, "3 *shape"], level: Any, count: int) -> Estimate:
    """At the level p, the standard error is √(p (1 - p) / n) / f, for the density f across the interval."""
    low, quantile, high = interval
    error = (high - low) / np.ptp(_around(level, count), axis=0) * np.sqrt(level * (1 - level) / count)
    return Estimate.alone(quantile, error if count > 1 else np.nan)


class _Summary(NamedTuple):
    """Some order statistics of each row, and how many scenarios each stands for."""

    values: Float[np.ndarray, "rows kept"]
    weights: Float[np.ndarray, " kept"]


class _Quantiles:
    """The running quantiles of each row.

    A small sample is kept whole. In a large one, each group is sorted and only some of its order statistics are kept,
    most of them near the `levels` that will be wanted. Every sixteen such summaries are merged into one.
    """

    def __init__(self, sample: Sample, levels: Iterable[float]) -> None:
        self.count = 0
        self._size = sample.size
        self._is_exact = sample.size <= MOST_EXACT
        self._levels = tuple(levels)
        self._groups: list[Values] = []
        self._summaries: list[_Summary] = []
        self._merged: list[_Summary] = []

    def add(self, values: Values) -> None:
        self.count += values.shape[-1]
        self._is_exact |= values.shape[-1] == self._size  # A GPU can hold the whole sample.
        if self._is_exact:
            self._groups.append(values)
            return
        ranks, weights = _kept_ranks(values.shape[-1], self._levels)
        self._summaries.append(_Summary(_order_statistics([values], ranks), weights))
        if len(self._summaries) == _MOST_SUMMARIES:
            ranks, weights = _kept_ranks(sum(int(part.weights.sum()) for part in self._summaries), self._levels)
            self._merged.append(_Summary(_at_ranks(self._summaries, ranks).astype(values.dtype), weights))
            self._summaries = []

    def at(self, levels: Float[np.ndarray, " levels"]) -> Float[np.ndarray, "levels rows"]:
        if self._is_exact:
            return _exact_quantiles(self._groups, levels)
        return _at_ranks([*self._merged, *self._summaries], levels * (self.count - 1)).T


def _exact_quantiles(groups: list[Values], levels: Float[np.ndarray, " levels"]) -> Float[np.ndarray, "levels *shape"]:
    """Interpolate between order statistics, as `numpy.quantile` does. Sorting is faster than its way."""
    ranks = levels * (sum(group.shape[-1] for group in groups) - 1)
    neighbours = np.array([np.floor(ranks), np.ceil(ranks)], int)
    below, above = np.moveaxis(np.asarray(_order_statistics(groups, neighbours), float), -2, 0)
    return np.moveaxis(below + (above - below) * (ranks % 1), -1, 0)


@where_they_are
def _order_statistics(xp: Any, groups: list[Values], ranks: np.ndarray) -> Any:
    values = groups[0] if len(groups) == 1 else xp.concatenate(groups, axis=-1)
    return xp.sort(values, axis=-1, stable=False)[..., ranks]


@functools.cache
def _kept_ranks(count: int, levels: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Choose which of `count` sorted values to keep, and their weights. They lie close together near the levels."""
    step = max(round(np.sqrt(count) / 22), 1)  # About a tenth of a quantile's sampling error, in rank.
    edges = np.arange(0, count, step)
    wanted = np.array(levels)[:, None]
    is_near = (np.abs(edges - wanted * count) < 3 * np.sqrt(wanted * (1 - wanted) * count) + step).any(axis=0)
    edges = np.append(edges[is_near | (np.arange(len(edges)) % 8 == 0)], count)
    weights = np.diff(edges)
    # An even weight has two middle values. Taking the lower and the upper by turns leaves no bias.
    return edges[:-1] + (weights - np.arange(len(weights)) % 2) // 2, weights


def _at_ranks(summaries: Sequence[_Summary], ranks: np.ndarray) -> Float[np.ndarray, "rows ranks"]:
    """Interpolate between the kept values, each of which is put at the middle of the ranks that it stands for."""
    weights = np.concatenate([part.weights for part in summaries])

    def of_row(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values)
        ordered = weights[order]
        return np.interp(ranks, np.cumsum(ordered) - (ordered + 1) / 2, values[order])

    return np.stack(list(map(of_row, np.concatenate([part.values for part in summaries], axis=1))))
