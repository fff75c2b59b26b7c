"""The terms that an optimiser may choose, as a vector that has no bounds."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.analysis.setup import Setup, contribution_rate_of
from cdcjax.parameters import checked_fields
from cdcjax.schemes import AgeBasedScheme, FlatScheme

CHOICES = ("glide_path", "cap", "accrual_curve")
_KNOTS = 5
_HIGHEST_CAP = 0.15
_INSIDE = 0.02


class Range(NamedTuple):
    start: float
    low: float
    high: float


def available(scheme: Any) -> list[str]:
    """List the choices that would change this scheme."""
    can = getattr(scheme, "risky_shares", None) is None, scheme.has_shared_fund
    has_curve = (
        type(scheme).profile in (FlatScheme.profile, AgeBasedScheme.profile) if hasattr(scheme, "profile") else False
    )
    return [name for name, is_open in zip(CHOICES, (*can, has_curve), strict=True) if is_open]


class Choices:
    """Each term is a sine between its bounds, so that a bound can be reached and is then an ordinary optimum.

    The contribution rate is held, or more would always be better. An accrual rate that was solved is solved again.
    """

    def __init__(self, setup: Setup, chosen: Sequence[str]) -> None:
        scheme: Any = setup.scheme
        is_solved = scheme.contribution_rate is None or scheme.accrual_rate is None
        scheme = dataclasses.replace(
            scheme,
            contribution_rate=contribution_rate_of(setup),
            accrual_rate=None if is_solved else scheme.accrual_rate,
        )
        self._ranges: dict[str, Range] = {}
        if "glide_path" in chosen:
            career = max(group.working_years for group in setup.members.population().types)
            self._ranges |= {
                "initial_risky_share": Range(scheme.initial_risky_share, 0, 1),
                "final_risky_share": Range(scheme.final_risky_share, 0, 1),
                "taper_start": Range(scheme.taper_start, -career, 20),
                "taper_years": Range(scheme.taper_end - scheme.taper_start, 1, 50),
            }
        if "cap" in chosen:
            highest = max(_HIGHEST_CAP, scheme.target + 0.05)
            self._ranges["cap"] = Range(highest if scheme.cap is None else scheme.cap, scheme.target, highest)
        if "accrual_curve" in chosen:
            if not isinstance(scheme, AgeBasedScheme):
                scheme = AgeBasedScheme(
                    **{name: getattr(scheme, name) for name in checked_fields(scheme)}, age_discount=0.0
                )
            curve = np.log(scheme.accrual_curve or np.ones(_KNOTS))
            self._ranges |= {f"knot {place}": Range(knot, knot - 2, knot + 2) for place, knot in enumerate(curve)}
        self._scheme = scheme

    def start(self) -> Float[np.ndarray, " terms"]:
        """Return the position of the scheme as given.

        A term on a bound is moved just inside it, where the sine that maps positions to terms has a slope to follow.
        """
        start, low, high = np.array(list(self._ranges.values()), float).T
        return np.arcsin(2 * ((start - low) / (high - low)).clip(_INSIDE, 1 - _INSIDE) - 1)

    def scheme(self, position: Float[Array | np.ndarray, " terms"]) -> Any:
        """Return the scheme at this position of the search. It is differentiable in the position."""
        numeric = np if isinstance(position, np.ndarray) else jnp
        _, low, high = np.array(list(self._ranges.values()), float).T
        terms = dict(zip(self._ranges, low + (high - low) * (1 + numeric.sin(position)) / 2, strict=True))
        if "taper_years" in terms:
            terms["taper_end"] = terms["taper_start"] + terms.pop("taper_years")
        if knots := [terms.pop(name) for name in self._ranges if name.startswith("knot")]:
            terms["accrual_curve"] = tuple(map(numeric.exp, knots))
        return dataclasses.replace(self._scheme, **terms)
