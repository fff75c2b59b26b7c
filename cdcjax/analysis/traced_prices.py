"""Market prices for settings that JAX is tracing, with derivatives that include the prices' response.

The solver is a loop in NumPy, which JAX can neither trace nor differentiate. So traced code calls back to it. For a
derivative, it solves again after a small step in each number that moves, on the same scenarios and in as many rounds.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from cdcjax.analysis.price_solver import Solution, pricing_economy, unsolved_table
from cdcjax.analysis.setup import Inputs, market_prices_of
from cdcjax.errors import SettingsError
from cdcjax.fund.market_prices import PriceTable

_STEP = 1e-6
_MOST_MOVED = 60


def traced_prices(inputs: Inputs, solver: str) -> PriceTable:
    """The prices of a market-priced scheme, any of whose inputs may be traced."""
    leaves, layout = jax.tree.flatten(inputs)
    traced = {place: leaf for place, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
    if not traced:
        return market_prices_of(inputs, solver).table
    places = list(traced)
    known = {place: leaf for place, leaf in enumerate(leaves) if place not in traced}
    blank = unsolved_table(inputs.population, pricing_economy(inputs.economy), spreads_cuts=inputs.scheme.cut_years > 1)
    flat, as_table = ravel_pytree(blank)
    size, precision = len(flat), flat.dtype

    def solved(values: list[np.ndarray], rounds: int | None = None) -> Solution:
        filled = known | dict(zip(places, values, strict=True))
        return market_prices_of(jax.tree.unflatten(layout, map(filled.get, sorted(filled))), solver, rounds)

    def slopes(moving: list[int], values: list[np.ndarray]) -> np.ndarray:
        start = solved(values)
        rows = []
        for at in moving:
            for step in _STEP * np.eye(values[at].size):
                moved = [*values[:at], values[at] + step.reshape(values[at].shape), *values[at + 1 :]]
                rows.append((_flat(solved(moved, len(start.moves))) - _flat(start)) / _STEP)
        return np.stack(rows)

    @jax.custom_jvp
    def table(*values: Any) -> Any:
        return _on_host(lambda values: _flat(solved(values)), (size,), precision, values)

    @functools.partial(table.defjvp, symbolic_zeros=True)
    def derivative(values: tuple, changes: tuple) -> tuple[Any, Any]:
        moving = [at for at, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
        change = jnp.hstack([changes[at].ravel() for at in moving]).astype(precision)
        if len(change) > _MOST_MOVED:
            raise SettingsError(
                f"A derivative solves the market prices again for each number that moves, and {len(change):,} do. "
                f"Differentiate with respect to at most {_MOST_MOVED} at a time."
            )
        by_number = _on_host(functools.partial(slopes, moving), (len(change), size), precision, values)
        return table(*values), jnp.dot(change, by_number, precision="highest")

    return as_table(table(*traced.values()))


def _flat(solution: Solution) -> np.ndarray:
    return np.concatenate([part.ravel() for part in jax.tree.leaves(solution.table)])


def _on_host(function: Callable[[list[np.ndarray]], np.ndarray], shape: tuple, precision: Any, values: tuple) -> Any:
    """Call a function of float64 arrays from traced code.

    Numbers cross as their bytes. JAX would otherwise round them to float32 where only this thread has enabled float64.
    """
    kinds = [value.dtype for value in values]
    width = np.dtype(precision).itemsize

    def from_bytes(*parts: Any) -> np.ndarray:
        given = [np.array(part).view(kind)[..., 0].astype(float) for part, kind in zip(parts, kinds, strict=True)]
        return function(given).astype(precision)[..., None].view(np.uint8)

    as_bytes = (jax.lax.bitcast_convert_type(value, np.uint8) for value in values)
    result = jax.ShapeDtypeStruct((*shape, width), np.uint8)
    return jax.lax.bitcast_convert_type(
        jax.pure_callback(from_bytes, result, *as_bytes, vmap_method="sequential"), precision
    )
