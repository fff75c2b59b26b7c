"""Binomial draws at a fixed cost, whatever the number of lives."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

_COUNTED = 25
_LARGEST_COUNTED_MEAN = 8.0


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


def binomial(lives: Float[Array, " ages"], chance: Float[Array, " ages"], draws: Float[Array, " ages"]) -> Array:
    """The binomial quantile at `draws`: counted exactly up to a mean of 8, and from an expansion beyond it.

    The rarer outcome is the one that is counted, in float32.
    """
    lives, chance = lax.stop_gradient((lives, chance))
    rarer = jnp.minimum(chance, 1 - chance)
    count = lives.astype(jnp.float32)
    rare = rarer.astype(jnp.float32)
    mean = count * rare

    odds = rare / (1 - rare)
    mass = below = jnp.exp(count * jnp.log1p(-rare))
    counted = jnp.zeros_like(draws)
    for number in range(_COUNTED):
        counted += draws > below
        mass *= odds * ((count - number) * (1 / (number + 1)))
        below += mass

    # The quantile's expansion about the normal one, as far as the term in 1 / spread.
    z = normal(draws)
    spread = jnp.sqrt(mean * (1 - rare) + 1e-9)
    both = rare * (1 - rare)
    second = z * ((14 * both - 2) - (1 + 2 * both) * z * z) / (72 * spread)
    beyond = spread * z + (2 + 2 * rare + (1 - 2 * rare) * z * z) * (1 / 6) + second
    expanded = jnp.floor(lives * rarer + beyond.astype(lives.dtype))
    events = jnp.where(mean <= _LARGEST_COUNTED_MEAN, counted.astype(lives.dtype), expanded).clip(0, lives)
    return jnp.where(chance > 0.5, lives - events, events)
