"""Binomial draws at a bounded cost, whatever the number of lives."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

_STAGES = range(4), range(4, 10), range(10, 25)
"""The numbers of events that are counted. Most draws need only the first stage."""
_LARGEST_COUNTED_MEAN = 8.0
_NEGLIGIBLE = 2.0**-25


def _mixed(bits: Array) -> Array:
    """The shifts and constants are those of lowbias32, a public-domain hash from the hash-prospector project."""
    for shift, factor in ((16, 0x7FEB352D), (15, 0x846CA68B)):
        bits = (bits ^ (bits >> shift)) * np.uint32(factor)
    return bits ^ (bits >> 16)


def uniform(
    first: Float[Array, ""], second: Float[Array, ""], streams: Int[np.ndarray, " streams"]
) -> Float[Array, " streams"]:
    """A draw from 0 to 1 for each stream, in float32. The bits of two random numbers are the key."""
    keys = [lax.bitcast_convert_type(lax.stop_gradient(key).astype(jnp.float32), jnp.uint32) for key in (first, second)]
    counters = streams.astype(np.uint32) * np.uint32(0x9E3779B9)
    bits = _mixed(_mixed(_mixed(keys[0]) + counters) ^ keys[1])
    return ((bits >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def normal(draws: Float[Array, " streams"]) -> Float[Array, " streams"]:
    """The standard normal quantiles at these draws."""
    return lax.erf_inv(2 * draws - 1) * 2**0.5


@jax.jit  # So that it is traced only once.
def _counted(age: tuple[Array, ...]) -> Array:
    """Add up the binomial chances from that of no event, and count how many of the sums are below the draw."""
    lives, odds, chance_of_none, draw = age

    def count_on(numbers: range, counted: Array, mass: Array, below: Array) -> tuple[Array, ...]:
        for number in numbers:
            mass *= odds * ((lives - number) * (1 / (number + 1)))
            # Rounding can leave the last sum under the very highest draws, so stop once the chances are negligible.
            counted += (draw > below) & (mass > _NEGLIGIBLE)
            below += mass
        return counted, mass, below

    so_far = count_on(_STAGES[0], jnp.zeros_like(draw), chance_of_none, chance_of_none)
    for numbers in _STAGES[1:]:
        so_far = lax.cond(draw > so_far[-1], functools.partial(count_on, numbers), lambda *same: same, *so_far)
    return so_far[0]


def binomial(lives: Float[Array, " ages"], chance: Float[Array, " ages"], draws: Float[Array, " ages"]) -> Array:
    """The binomial quantile at `draws`: counted exactly up to a mean of 8, and from an expansion beyond it.

    The rarer outcome is the one that is counted, in float32.
    """
    lives, chance = lax.stop_gradient((lives, chance))
    rarer = jnp.minimum(chance, 1 - chance)
    count = lives.astype(jnp.float32)
    rare = rarer.astype(jnp.float32)
    mean = count * rare

    is_counted = mean <= _LARGEST_COUNTED_MEAN
    ages = count, rare / (1 - rare), jnp.exp(count * jnp.log1p(-rare)), draws * is_counted
    # A CPU takes an age at a time, so that each can stop early. A GPU is faster with all at once.
    counted = lax.platform_dependent(ages, cpu=functools.partial(lax.map, _counted), default=jax.vmap(_counted))

    # The quantile's expansion about the normal one, as far as the term in 1 / spread.
    z = normal(draws)
    spread = jnp.sqrt(mean * (1 - rare) + 1e-9)
    both = rare * (1 - rare)
    second = z * ((14 * both - 2) - (1 + 2 * both) * z * z) / (72 * spread)
    beyond = spread * z + (2 + 2 * rare + (1 - 2 * rare) * z * z) * (1 / 6) + second
    expanded = jnp.floor(lives * rarer + beyond.astype(lives.dtype))
    events = jnp.where(is_counted, counted.astype(lives.dtype), expanded).clip(0, lives)
    return jnp.where(chance > 0.5, lives - events, events)
