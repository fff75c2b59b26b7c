"""Stresses as users state them: short lists of rates, or files of years."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cdcjax.errors import suggestion
from cdcjax.parameters import labels, numbers, optional, rate

BASE = "base"
STANDARD = {
    "crash": {"stock_return": [-0.3]},
    "lost_decade": {"stock_return": [0.0] * 10},
    "inflation": {"cpi_growth": [0.08, 0.1, 0.06]},
    "low_yields": {"yield_change": [-0.01]},
    "longer_lives": {"mortality_change": [-0.2]},
}
STANDARD_WITH_CURVE = STANDARD | {"flatter_curve": {"curve_twist": [-0.005]}}
WORST_RETURN = -0.99
_MOST = 20
_MOST_YEARS = 500
_SERIES = {
    "stock_return": rate(WORST_RETURN, 3),
    "cpi_growth": rate(-0.5, 0.9),
    "wage_growth": rate(-0.5, 0.9),
    "real_yield": rate(-0.2, 0.5),
    "yield_change": rate(-0.1, 0.1),
    "curve_twist": rate(-0.05, 0.05),
    "mortality_change": rate(-0.9, 3),
}
_EXAMPLE = "{crash:{stock_return:[-0.3,0.0]}}"


class Stated(NamedTuple):
    """A stress's series, each by year from its first. NaN marks a year that keeps its central value."""

    series: dict[str, np.ndarray]
    calendar_year: int | None = None

    @property
    def years(self) -> int:
        return max(map(len, self.series.values()), default=0)


def files_of(stress: Any) -> list[Path]:
    """Return a stress's files. The list is empty unless the stress is one file, or a list of files."""
    names = stress if isinstance(stress, list | tuple) else [stress]
    is_files = all(isinstance(name, str | os.PathLike) for name in names)
    return [Path(name).expanduser().absolute() for name in names] if is_files else []


def stress_problems(key: str, given: Any) -> Iterator[str]:
    yield from labels(_MOST, _EXAMPLE)(key, given)
    for label, stress in given.items() if isinstance(given, Mapping) else ():
        if label == BASE:
            yield f"{key}.{BASE} is the name of the path with no stress. Choose another label."
        if files_of(stress):
            continue
        if not isinstance(stress, Mapping) or not stress:
            yield f"{key}.{label}={stress!r} is not a stress. Give a file of years, or rates as in {key}={_EXAMPLE}."
            continue
        for name, values in stress.items():
            if name in _SERIES:
                yield from numbers(optional(_SERIES[name]), 1, _MOST_YEARS)(f"{key}.{label}.{name}", _listed(values))
            else:
                yield f"{key}.{label}.{name} is not a series. {suggestion(str(name), _SERIES)}"
        if {"real_yield", "yield_change"} <= stress.keys():
            yield f"{key}.{label} gives both real_yield and yield_change. Keep one."


def _listed(values: Any) -> Any:
    return values if np.iterable(values) else [values]


def from_rates(stress: Mapping[str, Any]) -> Stated:
    return Stated({name: np.array(list(_listed(values)), float) for name, values in stress.items()})
