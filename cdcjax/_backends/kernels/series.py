"""Shifts, sums and running products of arrays by age or by term, and bisection."""

import functools
import operator
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float


def bisect(excess: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """Halve a bracket on the root of a rising function until rounding stops it, and return its two ends.

    An end that the root lies beyond never moves. The number of steps is fixed, so scenarios keep in step under `vmap`.
    Do not differentiate through it: use the implicit function theorem on its result.
    """

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        found = excess(middle)
        return jnp.where(found <= 0, middle, low), jnp.where(found < 0, high, middle)

    return lax.fori_loop(0, jnp.finfo(low.dtype).nmant + 8, halve, (low, high))


def older(values: Float[Array, " ages"]) -> Float[Array, " ages"]:
    """Move every entry up one age. The oldest drops out, and the youngest age starts at zero."""
    return jnp.pad(values[:-1], (1, 0))


def nearer(values: Float[Array, " terms"]) -> Float[Array, " terms"]:
    """Move every payment a year closer. Today's drops out, and the last term becomes zero."""
    return jnp.pad(values[1:], (0, 1))


def total(parts: Iterable[Array]) -> Array:
    """The sum of arrays. Vectors may differ in length, and count as zero past their ends."""
    listed = list(parts)
    if listed[0].ndim == 1:
        length = max(map(len, listed))
        listed = [jnp.pad(part, (0, length - len(part))) if len(part) < length else part for part in listed]
    return functools.reduce(operator.add, listed)


def over_last_ages(parts: Iterable[Array]) -> Array:
    """The sum of arrays that end at the same age, and may start at different ones."""
    listed = list(parts)
    ages = max(map(len, listed))
    return total(jnp.pad(part, (ages - len(part), 0)) if len(part) < ages else part for part in listed)


def inverse(values: Array) -> Array:
    """One over each value, or zero where there is nobody to divide among."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1), 0)


def _before(values: Array, first: float) -> Array:
    """Each entry moves on one place, so that a running total at a place covers only what comes before it."""
    return jnp.pad(values[:-1], [(1, 0)] + [(0, 0)] * (values.ndim - 1), constant_values=first)


@jax.custom_jvp
def compound(factors: Float[Array, "terms *more"]) -> Float[Array, "terms *more"]:
    """1, f0, f0 f1, ...: the product of the factors before each term."""
    return lax.cumprod(_before(factors, 1))


@compound.defjvp
def _compound_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """A running sum of relative changes. A factor of zero, such as survival past the last age, never moves."""
    (factors,) = primals
    (changes,) = tangents
    values = compound(factors)
    return values, values * lax.cumsum(_before(changes / jnp.where(factors == 0, 1, factors), 0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def powers(growth: Float[Array, ""], terms: int) -> Float[Array, " terms"]:
    """1, growth, growth², ..."""
    return compound(jnp.full(terms, growth))


@powers.defjvp
def _powers_derivative(terms: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (growth,) = primals
    (change,) = tangents
    values = powers(growth, terms)
    return values, values * np.arange(terms, dtype=values.dtype) * (change / growth)
