"""Each scenario's reverse-mode gradient, through the solved rates too."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.analysis.setup import Setup, as_floats, model_of, solve
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate

Measure = Callable[..., Float[Array, " rows"]]
"""A task for `simulate` that gives a vector."""

_STORED_BY_AGE = 12
"""About how many arrays by age a gradient holds for each group of members in each year."""


class Inputs(NamedTuple):
    """What a contract is solved from, or derivatives in the same shape."""

    scheme: Any
    economy: Any
    population: Any


def inputs_of(setup: Setup) -> Inputs:
    return as_floats(Inputs(setup.scheme, setup.economy.detach()[0], setup.population), "float64")


def scenario_gradients(
    measure: Measure,
    weights: Float[np.ndarray, " rows"],
    setup: Setup,
    years: int,
    *extra: Any,
    directions: Float[np.ndarray, "directions inputs"] | None = None,
    **options: Any,
) -> Any:
    """`simulate` one vector: the weighted sum of a measure's rows, and then that sum's derivatives.

    They are along `directions` in the flattened `Inputs` or, with none, with respect to each of the scheme's numbers.
    """
    inputs = inputs_of(setup)
    stored = _STORED_BY_AGE * years * sum(len(group.ages) for group in setup.population.groups)
    return simulate(
        model_of(setup, inputs, inputs.economy),
        _gradient,
        np.asarray(weights),
        directions,
        extra,
        years=years,
        static=(measure, setup.run.solver, setup.run.precision),
        bytes_each=8 * (stored + 2 * sum(map(np.size, jax.tree.leaves(inputs)))),
        **options,
    )


def zero_for_integers(gradient: Any) -> Any:
    """JAX gives the derivative with respect to an integer a type that holds no number."""
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape) if leaf.dtype == jax.dtypes.float0 else leaf, gradient)


def _gradient(
    measure: Measure,
    solver: str,
    precision: str,
    inputs: Inputs,
    _: Economy,
    scenario: Scenario,
    weights: Array,
    directions: Array | None,
    extra: tuple,
) -> Float[Array, " 1+directions"]:
    def weighted(moving: Any) -> Array:
        moved = inputs._replace(scheme=moving) if directions is None else moving
        contract, economy = as_floats(solve(moved.scheme, moved.economy, moved.population, solver), precision)
        return weights @ measure(contract, economy, scenario._replace(shocks=scenario.shocks.astype(precision)), *extra)

    value, gradient = jax.value_and_grad(weighted, allow_int=True)(inputs.scheme if directions is None else inputs)
    flat = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(zero_for_integers(gradient))])
    return jnp.append(value, flat if directions is None else directions @ flat)
