"""A search for the best position within limits: an augmented Lagrangian, with optax's L-BFGS inside it.

All that is judged is a smooth function of some means over scenarios. For an objective f, limits g ≤ 0, multipliers λ
and a penalty ρ, each round of the search minimises the merit

    price × cuts - f + Σ max(λ + ρ g, 0)² / (2 ρ),

and then moves λ to max(λ + ρ g, 0). The penalty rises whenever a round fails to halve the distance from the limits.

Steps are taken on a small sample, and on a smooth stand-in for cuts. Between rounds, a large sample measures each true
limit, and g is corrected by the difference.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax import progress

TOLERANCE = 1e-3
"""How far past a limit a result may be: a tenth of a percentage point."""
_SMALL_GAIN = 2e-5
_QUIET_STEPS = 4
_STEPS_PER_ROUND = 15
_FIRST_PENALTY = 50.0
_LAST_PENALTY = 1e5
_LONGEST_MOVE = 0.5
_MOST_TRIALS = 8

Position = Float[np.ndarray, " terms"]
ByLimit = Float[Any, " limits"]


class Assessment(NamedTuple):
    """What some means say of a position."""

    objective: Float[Array, ""]
    cuts: Float[Array, ""]
    """The smooth stand-in for the share of years with a cut."""
    excess: ByLimit
    """By how much each limit is passed."""
    smooth_excess: ByLimit


class Found(NamedTuple):
    """Where a search ended."""

    position: Position
    excess: ByLimit
    multipliers: ByLimit
    steps: int
    status: str
    """One of "converged", "infeasible" and "unfinished"."""


class Search:
    """A search on two samples of scenarios. Use it with JAX's 64-bit mode on.

    - `means(position, sample)` simulates the means, which may be any tuple of arrays.
    - `assess(means)` is a function in JAX that gives their `Assessment`.
    - `gradient(position, sample, slopes)` differentiates the sum of the means times `slopes`, by the position.
    """

    def __init__(
        self,
        means: Callable[[Position, range], Any],
        assess: Callable[[Any], Assessment],
        gradient: Callable[[Position, range, Any], Position],
        small: range,
        large: range,
    ) -> None:
        import optax

        def merit(means: Any, price: float, correction: ByLimit, multipliers: ByLimit, penalty: float) -> Array:
            seen = assess(means)
            pressure = jnp.maximum(multipliers + penalty * (seen.smooth_excess + correction), 0)
            return price * seen.cuts - seen.objective + (pressure**2).sum() / (2 * penalty)

        self._small = small
        self._large = large
        # Each round starts where the last one ended, and so does each search.
        self._means = functools.cache(lambda position, sample: means(np.array(position), sample))
        self._gradient = gradient
        # Each of these is one program. Left to itself, JAX would compile every small operation in turn.
        lbfgs = optax.scale_by_lbfgs(memory_size=10)
        self._assess, self._merit, self._forget, self._direction = (
            _on_the_host(jax.jit(function))
            for function in (assess, jax.value_and_grad(merit), lbfgs.init, lbfgs.update)
        )

    def run(self, start: Position, most_steps: int, price: float = 0.0, multipliers: ByLimit = 0.0) -> Found:
        """Search from a position, giving up `price` of the objective for each unit of cuts."""
        found = self._rounds(start, most_steps, price, multipliers, _FIRST_PENALTY * (1 + price))
        if found.status != "infeasible":
            return found
        # A mild penalty can let the objective lead into a corner with no way back. Try again with the limits first.
        again = self._rounds(start, most_steps, price, multipliers, _LAST_PENALTY / 10)
        if again.excess.max() > TOLERANCE:
            return min(found, again, key=lambda answer: answer.excess.max())._replace(status="infeasible")
        return again

    def _rounds(self, position: Position, most_steps: int, price: float, multipliers: ByLimit, penalty: float) -> Found:
        excess, correction = self._check(position)
        multipliers = np.broadcast_to(multipliers, excess.shape)
        steps = 0
        distance = np.inf
        while steps < most_steps:
            terms = float(price), correction, multipliers, float(penalty)
            with progress.stage("step", most_steps) as advance:
                advance(steps)
                allowed = min(_STEPS_PER_ROUND, most_steps - steps)
                position, taken, has_settled = self._descend(position, terms, allowed, advance)
            steps += taken
            excess, correction = self._check(position)
            # A limit must be met, and be reached if it is being paid for.
            last_distance, distance = distance, np.abs(np.maximum(excess, -multipliers / penalty)).max()
            multipliers = np.maximum(multipliers + penalty * excess, 0)
            if has_settled and distance <= TOLERANCE:
                return Found(position, excess, multipliers, steps, "converged")
            if distance > max(last_distance / 2, TOLERANCE):
                penalty *= 5
            if penalty > _LAST_PENALTY and excess.max() > TOLERANCE:
                return Found(position, excess, multipliers, steps, "infeasible")
        return Found(position, excess, multipliers, steps, "unfinished")

    def _check(self, position: Position) -> tuple[ByLimit, ByLimit]:
        """Return the large sample's excess over each limit, and how much the small sample's smooth figure misses it."""
        small, large = (self._assess(self._means(tuple(position), sample)) for sample in (self._small, self._large))
        return large.excess, large.excess - small.smooth_excess

    def _descend(
        self, position: Position, terms: tuple, most_steps: int, advance: Callable[[int], None]
    ) -> tuple[Position, int, bool]:
        """Descend by L-BFGS, and return the position, the number of steps and whether it settled.

        The line search uses forward runs alone, which cost a fraction of a gradient.
        """

        def merit(trial: Position) -> tuple[float, Any]:
            return self._merit(self._means(tuple(trial), self._small), *terms)

        memory = self._forget(position)
        value, slopes = merit(position)
        quiet = 0
        for step in range(1, most_steps + 1):
            advance(1)
            gradient = self._gradient(position, self._small, slopes)
            uphill, memory = self._direction(gradient, memory, position)
            if not uphill @ gradient > 0:  # Curvature of the wrong sign has misled the memory.
                uphill, memory = gradient, self._forget(position)
            move = -uphill * _LONGEST_MOVE / max(np.abs(uphill).max(), _LONGEST_MOVE)
            for _ in range(_MOST_TRIALS):
                lower, slopes = merit(position + move)
                if lower <= value + 1e-4 * (gradient @ move):
                    break
                move /= 3
            else:
                return position, step, True
            quiet = quiet + 1 if value - lower < _SMALL_GAIN else 0
            position, value = position + move, lower
            if quiet == _QUIET_STEPS:
                return position, step, True
        return position, most_steps, False


def _on_the_host(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: jax.device_get(function(*arguments))
