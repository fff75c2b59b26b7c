"""Make one checked real curve from the real, nominal and CPI rates that were given."""

import warnings
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from cdcjax.economies.spot_curve import SpotCurve
from cdcjax.errors import SettingsError
from cdcjax.readers.curves.rates import PLAUSIBLE
from cdcjax.readers.curves.words import INFLATION, NOMINAL, REAL

_SHORTEST = 10
_SHORT = 20
_LATE_START = 10
_ROUNDING = 0.0002
_DISAGREEMENT = 0.001
_USUAL_FORWARDS = (-0.04, 0.06)
_WILD = 0.025


def join(rates: Mapping[str, Mapping[float, float]], place: str) -> SpotCurve:
    """Extend each curve on its own to the terms of all of them, and then join them.

    `rates` maps each role to its annual effective rate at each term.
    """
    terms = np.array(sorted(set().union(*rates.values())))
    full = {role: rates_at(own, terms) for role, own in rates.items()}
    if NOMINAL not in full:
        curve = SpotCurve(terms, full[REAL], full.get(INFLATION))
    elif INFLATION not in full:
        curve = SpotCurve(terms, full[REAL], (1 + full[NOMINAL]) / (1 + full[REAL]) - 1)
    else:
        curve = SpotCurve(terms, (1 + full[NOMINAL]) / (1 + full[INFLATION]) - 1, full[INFLATION])
        if REAL in full:
            # The real curve is not used, so it must agree wherever it would not merely test the interpolation.
            shared = rates[NOMINAL].keys() & rates[INFLATION].keys()
            tested = [term in rates[REAL] and (term in shared or term > max(shared, default=0)) for term in terms]
            _check_agreement(curve, np.where(tested, full[REAL], curve.real_yields), place)
    _check_shape(terms, curve.real_yields, REAL, place)
    if curve.cpi_growth is not None:
        _check_shape(terms, curve.cpi_growth, INFLATION, place)
    return curve


def rates_at(rates: Mapping[float, float], terms: Float[np.ndarray, " terms"]) -> Float[np.ndarray, " terms"]:
    """A curve's spot rates at any terms. The forward rate is level between its own terms, and after the last."""
    own = np.array([0, *rates])
    growth = own * np.log1p([0, *rates.values()])
    last_forward = (growth[-1] - growth[-2]) / (own[-1] - own[-2])
    between = np.expm1((np.interp(terms, own, growth) + last_forward * np.maximum(terms - own[-1], 0)) / terms)
    return np.array([rates.get(term, rate) for term, rate in zip(terms, between, strict=True)])


def check_terms(terms: list[float], place: str) -> None:
    subject = f"{place} has"
    if len(terms) < 2:
        raise SettingsError(
            f"{subject} {'only one term' if len(terms) else 'no term'} above 0 with a rate, which is too few for a "
            "curve. Give at least two terms, or for a level real yield set economy.bond_growth instead."
        )
    ending = f"{subject} no term past {terms[-1]:g} years"
    if terms[-1] < _SHORTEST:
        raise SettingsError(f"{ending}, which is too short to value pensions on. Give terms to {_SHORT} years or more.")
    if terms[-1] < _SHORT:
        warnings.warn(f"{ending}, so most pensions are valued on its last forward rate.", stacklevel=2)
    if terms[0] > _LATE_START:
        warnings.warn(f"{subject} no term before {terms[0]:g} years, so the curve is level until then.", stacklevel=2)


def _check_agreement(curve: SpotCurve, given: Float[np.ndarray, " given"], place: str) -> None:
    gaps = np.abs(curve.real_yields - given)
    worst = gaps.argmax()
    problem = (
        f"{place}: the curves disagree at term {curve.terms[worst]:g}. The real yield is {given[worst]:.3%}, but "
        f"(1 + nominal) / (1 + CPI) - 1 is {curve.real_yields[worst]:.3%}."
    )
    advice = f"Keep either {REAL}, or {NOMINAL} and {INFLATION}, or name those to use in economy.curve_columns."
    if gaps[worst] > _DISAGREEMENT:
        raise SettingsError(f"{problem} {advice}")
    if gaps[worst] > _ROUNDING:
        warnings.warn(f"{problem} The second is used. {advice}", stacklevel=2)


def _check_shape(terms: Float[np.ndarray, " given"], rates: Float[np.ndarray, " given"], role: str, place: str) -> None:
    low, high = PLAUSIBLE[role]
    for term, rate in zip(terms, rates, strict=True):
        # The margin allows for the change of compounding and index since the rates were first checked.
        if not low - 0.02 <= rate <= high + 0.04:
            raise SettingsError(f"{place} implies a {role} of {rate:.1%} at term {term:g}. Check the rates and units.")
    steps = np.diff(rates)
    spikes = (steps[:-1] * steps[1:] < 0) & (np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) > _WILD / 2)
    if spikes.any():
        term = terms[1:-1][spikes][0]
        warnings.warn(f"{place}: {role} at term {term:g} is far from both its neighbours. Check it.", stacklevel=2)
    # Two terms that nearly coincide can imply a forward rate too large for a float.
    log_forward = np.diff(terms * np.log1p(rates))[-1] / (terms[-1] - terms[-2])
    forward = np.expm1(min(log_forward, 10))
    if abs(forward - rates[-1]) > _WILD or not _USUAL_FORWARDS[0] <= forward <= _USUAL_FORWARDS[1]:
        warnings.warn(
            f"{place}: the last forward rate of {role}, from {terms[-2]:g} to {terms[-1]:g} years, is {forward:.1%}, "
            "and it is extended for ever. Check the last two rates, or add a longer term.",
            stacklevel=2,
        )
