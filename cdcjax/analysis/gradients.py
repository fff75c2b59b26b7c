"""Each scenario's reverse-mode gradient, through the solved rates too."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.analysis.sampling import Scenario, over_scenarios
from cdcjax.analysis.setup import Model, Setup, as_floats, sobol_shocks, solve
from cdcjax.analysis.trust import trusted
from cdcjax.economies.base import Economy

Measure = Callable[..., Float[Array, " rows"]]
"""A task for `over_scenarios` that gives a vector."""

_STORED_BY_AGE = 12
"""About how many arrays by age a gradient holds for each group of members in each year."""


class Inputs(NamedTuple):
    """What a contract is solved from, or derivatives in the same shape."""

    scheme: Any
    economy: Any
    population: Any


class Slopes(NamedTuple):
    value: Float[np.ndarray, " scenarios"]
    derivatives: Float[np.ndarray, "directions scenarios"]


def inputs_of(setup: Setup) -> Inputs:
    return as_floats(Inputs(setup.scheme, setup.economy.detach()[0], setup.population), "float64")


def scenario_gradients(
    measure: Measure,
    weights: Float[np.ndarray, " rows"],
    setup: Setup,
    years: int,
    *extra: Any,
    directions: Float[np.ndarray, "directions inputs"] | None = None,
    sample: Sequence[int] | None = None,
    label: str | None = None,
) -> Iterator[Slopes]:
    """The weighted sum of a measure's rows, and its derivatives along `directions` in the flattened `Inputs`.

    With no directions, the derivatives are with respect to each of the scheme's numbers in turn.
    """
    inputs = inputs_of(setup)
    run = setup.run
    model = Model(inputs, inputs.economy, setup.economy.detach()[1] or sobol_shocks(setup))  # type: ignore[arg-type]
    stored = _STORED_BY_AGE * years * sum(len(group.ages) for group in setup.population.groups)
    groups = over_scenarios(
        _gradient,
        model,
        setup,
        years,
        np.asarray(weights),
        directions,
        extra,
        static=(measure, run.solver, run.precision),
        sample=sample,
        label=label,
        bytes_each=8 * (stored + 2 * sum(map(np.size, jax.tree.leaves(inputs)))),
    )
    return map(trusted, groups)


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
) -> Slopes:
    def weighted(moving: Any) -> Array:
        moved = inputs._replace(scheme=moving) if directions is None else moving
        contract, economy = as_floats(solve(moved.scheme, moved.economy, moved.population, solver), precision)
        return weights @ measure(contract, economy, scenario._replace(shocks=scenario.shocks.astype(precision)), *extra)

    value, gradient = jax.value_and_grad(weighted, allow_int=True)(inputs.scheme if directions is None else inputs)
    flat = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(zero_for_integers(gradient))])
    return Slopes(value, flat if directions is None else directions @ flat)  # type: ignore[arg-type]
