"""Turn curves that follow RPI into curves that follow CPI."""

import datetime
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from cdcjax.errors import SettingsError
from cdcjax.readers.curves.choice import index_of
from cdcjax.readers.curves.joining import rates_at
from cdcjax.readers.curves.layout import Series
from cdcjax.readers.curves.words import NOMINAL, REAL

_LARGEST_GAP = 0.03
REFORM = datetime.date(2030, 2, 1)
"""From this month RPI takes the methods of CPIH, which all but ends its gap over CPI."""
_EXAMPLES = (
    "as in economy.rpi_gap=0.009 for a gap that ends at RPI's reform in February 2030, or "
    "'economy.rpi_gap={0: 0.009, 3.5: 0}' for one that ends after 3.5 years"
)


def ends_at_reform(rpi_gap: Any) -> bool:
    """Whether the setting gives a gap without saying how long it lasts, so that the curve's date matters."""
    return bool(rpi_gap) and not isinstance(rpi_gap, Mapping)


def parse_gaps(rpi_gap: Any, day: datetime.date | None) -> dict[float, float] | None:
    """Return the gap from each number of years after `day`, in order. A single number lasts until the reform."""
    if rpi_gap is None:
        return None
    given = rpi_gap if isinstance(rpi_gap, Mapping) else {0: rpi_gap}
    try:
        # Going through text keeps true and false from passing for 1 and 0.
        gaps = dict(sorted((float(str(start)), float(str(gap))) for start, gap in given.items()))
    except ValueError:
        gaps = {}
    if len(gaps) != len(given) or min(gaps, default=None) != 0 or not all(start <= 150 for start in gaps):
        raise SettingsError(
            f"economy.rpi_gap={rpi_gap} must be a number, or a map from years ahead that starts at 0, {_EXAMPLES}."
        )
    if not all(abs(gap) <= _LARGEST_GAP for gap in gaps.values()):
        raise SettingsError(
            f"economy.rpi_gap={rpi_gap} must be from {-_LARGEST_GAP} to {_LARGEST_GAP}. It is a fraction: write 0.009 "
            "for 0.9%."
        )
    if not ends_at_reform(rpi_gap):
        return gaps
    if day is None:
        raise SettingsError(
            f"economy.rpi_gap={rpi_gap} ends at RPI's reform in February 2030, but the curve has no date to count "
            "from. Set economy.curve_date, or give the years that the gap lasts, as in "
            f"'economy.rpi_gap={{0: {rpi_gap}, 3.5: 0}}'."
        )
    if day < REFORM:
        return gaps | {(REFORM - day).days / 365.25: 0.0}
    warnings.warn(
        f"economy.rpi_gap={rpi_gap} has no effect, as the curve is from after RPI's reform in February 2030. For a gap "
        f"that lasts, set 'economy.rpi_gap={{0: {rpi_gap}}}'.",
        stacklevel=2,
    )
    return {0.0: 0.0}


def roles_on_rpi(chosen: Mapping[str, Series], rpi_gap: Any, day: datetime.date | None) -> list[str]:
    """Return the curves that the gap applies to. By giving a gap, the user says that an unlabelled one follows RPI."""
    indices = {role: index_of(series) for role, series in chosen.items() if role != NOMINAL}
    on_rpi = [role for role, index in indices.items() if index == "RPI"]
    if rpi_gap is None:
        if on_rpi and (day is None or day < REFORM):
            raise SettingsError(
                f"{chosen[on_rpi[0]].place} is taken to follow RPI, as index-linked gilts and the Bank of England's "
                f"curves do, but pensions here follow CPI. Say how much faster RPI grows each year, {_EXAMPLES}. "
                "A gap of 0 takes RPI as CPI."
            )
        return []
    ours = [role for role in indices if chosen[role].has_our_heading and not on_rpi]
    roles = [role for role, index in indices.items() if index != "CPI" or role in ours]
    if not roles and any(rpi_gap.values() if isinstance(rpi_gap, Mapping) else [rpi_gap]):
        place = chosen[next(iter(indices))].place
        raise SettingsError(f"economy.rpi_gap is set, but {place} says that it follows CPI already. Remove the key.")
    return roles


def on_cpi(rates: Mapping[float, float], role: str, gaps: Mapping[float, float]) -> dict[float, float]:
    """Apply to each rate the mean gap up to its term. CPI grows more slowly, so the real yield over it is higher."""
    starts = np.array(list(gaps))
    lengths = np.diff(starts, append=math.inf)
    logs = np.log1p(list(gaps.values())) * (1 if role == REAL else -1)
    # The forward rate steps wherever the gap does, so those are terms too, and one must lie beyond the last step.
    terms = np.union1d(list(rates), starts[1:])
    if starts[-1] == terms[-1]:
        terms = np.append(terms, terms[-1] + 1)
    mean_gaps = np.clip(terms[:, None] - starts, 0, lengths) @ logs / terms
    return dict(zip(terms.tolist(), np.expm1(np.log1p(rates_at(rates, terms)) + mean_gaps).tolist(), strict=True))
