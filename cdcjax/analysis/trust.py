"""Carry a solver's failure out of compiled code, which cannot raise."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from cdcjax.errors import NumericalError

T = TypeVar("T")


def poisoned(values: T, converged: Bool[Array, "..."] | None) -> T:
    """NaN wherever the solver failed, so that `trusted` stops the run."""
    return values if converged is None else jax.tree.map(lambda leaf: jnp.where(converged, leaf, jnp.nan), values)


def trusted(values: T) -> T:
    leaves = jax.tree.leaves(values)
    if not all(np.isfinite(leaf).all() for leaf in leaves):
        in_float32 = all(np.asarray(leaf).dtype != np.float64 for leaf in leaves)
        raise failure("A path overflowed or its indexation root did not converge", in_float32=in_float32)
    return values


def failure(what: str, *, in_float32: bool, solver: str | None = None) -> NumericalError:
    """The advice leaves out what has been tried already."""
    options = ["precision=float64"] if in_float32 else []
    if solver not in (None, "bisection"):
        options.append("solver=bisection")
    advice = f" Or try {' and '.join(options)}." if options else ""
    return NumericalError(
        f"{what}, so no results are given. Markets or a rule of your own gave extreme values: lower the economy's "
        f"volatilities, or check its scenarios. CPI growth of 100% puts the paper's floor at zero.{advice}"
    )
