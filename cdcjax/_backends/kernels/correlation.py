"""The sum over every pair of an age and a term, which is most of the cost of a valuation with CPI projected by term.

This is the package's only JAX primitive. As one operation it keeps its own form under derivatives, and each back end
can give it a loop of its own.
"""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Float

_ROWS = 32
"""Entries of the result that a CPU works out together. Short blocks skip most of the products with zero."""
_TILE = 16, 4
"""The entries of the result that one thread of a GPU works out together, and of `short` that it reads at a time."""


def correlate(
    short: Float[Array, " short"],
    long: Float[Array, " long"],
    offset: int,
    size: int,
    weights: Float[Array, "short size"] | None = None,
) -> Float[Array, " size"]:
    """Entry i is Σ short[j] long[j + offset - i] over j, where `long` is zero past its ends.

    With `weights`, each product is multiplied by weights[j, i].
    """
    first, last = max(-offset, 0), min(len(long) - offset, len(short))
    if size == 1 and first < last:  # A plain sum of products needs no copy of `long` with zeros around it.
        factors = short if weights is None else short * weights[:, 0]
        return (factors[first:last] * long[first + offset : last + offset]).sum(0, keepdims=True)
    operands = (short, long) if weights is None else (short, long, weights)
    return _correlate.bind(*operands, offset=offset, size=size)


def _picked(values: Float[Array, " length"], places: np.ndarray) -> Array:
    """The values at these places, with zeros for places past its ends."""
    padded = jnp.concatenate([values, jnp.zeros_like(values[:1])])
    return padded[np.where((places >= 0) & (places < len(values)), places, len(values))]


def _pairs(short: int, size: int, offset: int) -> np.ndarray:
    return np.subtract.outer(np.arange(short), np.arange(size)) + offset


def _by_matrix(short: Array, long: Array, *weights: Array, offset: int, size: int) -> Array:
    """It must hold no constant array, which JAX would pass to the composite as one more operand."""
    places = lax.iota("int32", len(short))[:, None] - lax.iota("int32", size) + offset
    matrix = jnp.where((places >= 0) & (places < len(long)), long[places.clip(0, len(long) - 1)], 0)
    return jnp.dot(short, functools.reduce(operator.mul, weights, matrix), precision="highest")


def _by_blocks(short: Array, long: Array, *weights: Array, offset: int, size: int) -> Array:
    """For operands with further axes. It works from the last entry to the first, so that `long` is read forwards."""
    padded = jnp.pad(long, [(_ROWS, _ROWS)] + [(0, 0)] * (long.ndim - 1))
    result = jnp.zeros((size, *long.shape[1:]), long.dtype)
    tables = [table[:, ::-1] for table in weights]
    for first in range(0, size, _ROWS):
        rows = min(_ROWS, size - first)
        terms = []
        for place in range(len(short)):
            start = place + offset - (size - 1 - first)
            if -rows < start < len(long):
                factors = [lax.slice_in_dim(padded, _ROWS + start, _ROWS + start + rows)]
                factors += [table[place, first : first + rows] for table in tables]
                terms.append(functools.reduce(lax.mul, factors, lax.slice_in_dim(short, place, place + 1)))
        while len(terms) > 1:  # In pairs, so that additions need not wait for each other.
            terms = [*map(lax.add, terms[::2], terms[1::2]), *terms[len(terms) // 2 * 2 :]]
        if terms:
            result = lax.dynamic_update_slice_in_dim(result, terms[0], first, 0)
    return result[::-1]


def _by_tiles(short: Array, long: Array, *weights: Array, offset: int, size: int) -> Array:
    """The same for a GPU, as one reduction with several results, so that each number that is read serves several rows.

    With one result for each thread, an H100 takes eighteen times as long.
    """
    rows, terms = _TILE
    first_rows = rows * lax.iota("int32", -(-size // rows))[:, None]
    first_terms = terms * lax.iota("int32", -(-len(short) // terms))[None]

    def at(values: Array, places: Array) -> Array:
        is_inside = jnp.expand_dims((places >= 0) & (places < len(values)), range(2, 1 + values.ndim))
        return jnp.where(is_inside, values.at[places.clip(0, len(values) - 1)].get(mode="promise_in_bounds"), 0)

    shorts = [at(short, first_terms + term) for term in range(terms)]
    longs = {lag: at(long, first_terms + offset - first_rows + lag) for lag in range(1 - rows, terms)}

    def product(term: int, row: int) -> Array:
        factors = (table.at[first_terms + term, first_rows + row].get(mode="clip") for table in weights)
        return functools.reduce(operator.mul, factors, shorts[term] * longs[term - row])

    tiles = [functools.reduce(lax.add, [product(term, row) for term in range(terms)]) for row in range(rows)]
    sums = lax.reduce(tiles, [jnp.zeros((), long.dtype)] * rows, lambda *pair: list(map(lax.add, *pair)), (1,))
    return jnp.stack(sums, 1).reshape(-1, *long.shape[1:])[:size]


def _compute(short: Array, long: Array, *weights: Array, offset: int, size: int, many: Any = _by_blocks) -> Array:
    if long.ndim > 1:
        return many(short, long, *weights, offset=offset, size=size)
    # The name lets the lanes back end recognise it. XLA uses the definition.
    return lax.composite(_by_matrix, "lanes.correlate")(short, long, *weights, offset=offset, size=size)


def _batched(
    _: Any, operands: list[Array], axes: list[int | None], *, offset: int, size: int
) -> tuple[Array, int | None]:
    """A matrix product serves when scenarios share one vector. Otherwise they go on the last axis of everything."""
    if all(axis is None for axis in axes):
        return _correlate.bind(*operands, offset=offset, size=size), None
    short, long, *weights = (
        operand[..., None] if axis is None else jnp.moveaxis(operand, axis, -1)
        for operand, axis in zip(operands, axes, strict=True)
    )
    if long.ndim == 2 and not weights and axes[0] is None:
        matrix = _picked(short[:, 0], np.add.outer(np.arange(size), np.arange(len(long))) - offset)
        return jnp.dot(matrix, long, precision="highest"), 1
    if long.ndim == 2 and not weights and axes[1] is None:
        return jnp.dot(_picked(long[:, 0], _pairs(len(short), size, offset).T), short, precision="highest"), 1
    more = jnp.broadcast_shapes(short.shape[1:], long.shape[1:], *(part.shape[2:] for part in weights))
    short, long = (jnp.broadcast_to(part, (len(part), *more)) for part in (short, long))
    weights = [jnp.broadcast_to(part, (*part.shape[:2], *more)) for part in weights]
    return _correlate.bind(short, long, *weights, offset=offset, size=size), len(more)


def _derivative(primals: list[Array], tangents: list[Any], **window: int) -> tuple[Array, Array]:
    """It is linear in each operand."""
    changes = (
        _correlate.bind(*primals[:place], tangent, *primals[place + 1 :], **window)
        for place, tangent in enumerate(tangents)
        if not isinstance(tangent, ad.Zero)
    )
    return _correlate.bind(*primals, **window), functools.reduce(operator.add, changes)


def _transpose(cotangent: Array, short: Any, long: Any, *weights: Any, offset: int, size: int) -> list[Array | None]:
    cotangent = ad.instantiate_zeros(cotangent)
    found: list[Array | None] = [None] * (2 + len(weights))
    if ad.is_undefined_primal(short):
        count = short.aval.shape[0]
        turned = [jnp.swapaxes(table, 0, 1)[::-1, ::-1] for table in weights]
        found[0] = correlate(cotangent[::-1], long, offset + count - size, count, *turned)[::-1]
    elif ad.is_undefined_primal(long):
        places = _pairs(len(short), long.aval.shape[0], offset).clip(0, size - 1)
        moved = [table[np.arange(len(short))[:, None], places] for table in weights]
        found[1] = correlate(short, cotangent, offset, places.shape[1], *moved)
    else:
        found[2] = short[:, None] * cotangent[None] * _picked(long, _pairs(len(short), size, offset))
    return found


_correlate = Primitive("correlate")
_correlate.def_impl(jax.jit(_compute, static_argnames=("offset", "size")))
_correlate.def_abstract_eval(
    lambda _, long, *__, offset, size: long.update(shape=(size, *long.shape[1:]), weak_type=False)
)
mlir.register_lowering(_correlate, mlir.lower_fun(_compute, multiple_results=False))
mlir.register_lowering(
    _correlate, mlir.lower_fun(functools.partial(_compute, many=_by_tiles), multiple_results=False), platform="cuda"
)
ad.primitive_jvps[_correlate] = _derivative
ad.primitive_transposes[_correlate] = _transpose
batching.fancy_primitive_batchers[_correlate] = _batched
