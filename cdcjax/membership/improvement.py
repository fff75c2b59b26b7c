"""Scales of improvement: the share i(x, y) by which the death rate at age x falls from calendar year y - 1 to year y.

Whatever `mortality.improvement` is given becomes `Rates`. One number is the scale with one age and one year.
"""

import dataclasses
import functools
import os
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import LIMITING_AGE, Rates, collected
from cdcjax.membership.records import sex_in
from cdcjax.membership.xtbml import check_scale, read_xtbml
from cdcjax.parameters import by_age, is_table_file, rate

FIRST_SCALE_NUMBER = 100
"""A whole number from here on names a scale in `pymort`. A smaller one is taken for a rate."""
LARGEST_TREND = 0.06
"""The most that a scale's median rate may be at any age."""
_LARGEST_RATE = 0.5


@dataclasses.dataclass(frozen=True)
class ScaleFile:
    """The scales in a file: one, or one for each sex."""

    path: str
    scales: tuple[Rates, ...]

    def __str__(self) -> str:
        return self.path

    def __fspath__(self) -> str:
        return self.path


Improvement = float | Mapping[int, float] | str | os.PathLike


def is_scale_number(given: Any) -> bool:
    return isinstance(given, Integral) and int(given) >= FIRST_SCALE_NUMBER


def is_scale_file(given: Any) -> bool:
    return isinstance(given, os.PathLike) or is_table_file(given)


def improvement_problems(key: str, given: Any) -> Iterator[str]:
    """The check of a setting that takes a rate, rates by age, a file or the number of a scale."""
    if not (is_scale_number(given) or is_scale_file(given)):
        others = " A scale is given by its file, or by its number in pymort." * isinstance(given, str)
        yield from (problem + others for problem in by_age(rate(-0.02, 0.05))(key, given))


def scales_in(given: Any) -> tuple[Rates, ...]:
    """The scale that a valid setting gives, or one for each sex. Rates at chosen ages are joined by straight lines."""
    if isinstance(given, ScaleFile):
        return given.scales
    if is_scale_number(given):
        return (_published(int(given)),)
    if is_scale_file(given):
        raise SettingsError(
            f"The scale in {given} has not been read. Pass these members to cdcjax.run, which reads it."
        )
    if not isinstance(given, Mapping):
        return (Rates.of(f"{100 * float(given):.4g}% a year", 0, 0, [[given]]),)
    ages, rates = zip(*sorted((int(age), float(rate)) for age, rate in given.items()), strict=True)
    name = "yearly rates of " + ", ".join(f"{100 * rate:.4g}% at {age}" for age, rate in zip(ages, rates, strict=True))
    return (Rates.of(name, 0, 0, np.interp(np.arange(LIMITING_AGE), ages, rates)[:, None]),)


def reduction(
    scale: Rates, ages: Int[np.ndarray, "*shape"], base_year: float, years: Float[np.ndarray, "*shape"]
) -> Float[np.ndarray, "*shape"]:
    """The product of 1 - i(x, y) over the years y from `base_year` + 1 to each of these calendar `years`.

    Part of a year has that power of the year's factor. Ages and years past the scale's edge take its nearest.
    """
    logs = np.log1p(-scale.array)
    totals = logs.cumsum(axis=1)
    rows = scale.rows(ages)

    def total_to(year: Any) -> Any:
        place = year - scale.first_year
        column = np.clip(np.ceil(place), 0, logs.shape[1] - 1).astype(int)
        return totals[rows, column] + (place - column) * logs[rows, column]

    return np.exp(total_to(years) - total_to(base_year))


def checked_scale(scale: Rates, advice: str) -> Rates:
    """Refuse rates that are too large to be yearly improvements. `advice` says what else they may be."""
    trends = np.median(scale.array, axis=1)
    for sizes, most, words in ((trends, LARGEST_TREND, "about "), (scale.array, _LARGEST_RATE, "")):
        if abs(sizes).max() > most:
            at = np.unravel_index(abs(sizes).argmax(), sizes.shape)
            raise SettingsError(
                f"{scale.name} does not look like yearly rates of improvement: it has {words}{sizes[at]:.3g} at age "
                f"{scale.first_age + at[0]}, where 1.5% a year would be 0.015. {advice}"
            )
    return scale


@functools.cache
def _published(number: int) -> Rates:
    """The scale with this Society of Actuaries number."""
    file = collected(number)
    advice = "Give the number of a scale such as 3610 (MP-2020, male), or a file."
    if not file.is_file():
        raise SettingsError(f"mortality.improvement={number} is not a scale in pymort. {advice}")
    title, parts = read_xtbml(file.read_text(encoding="utf-8-sig"), f"Table {number}", check_scale)
    name = f"{title} ({number})"
    ages = [int(age) for age, _ in parts[0].cells]
    years = [int(part.year or 0) for part in parts]
    rates = [[float(rate or "nan") for _, rate in part.cells] for part in parts]
    has_gaps = any(np.any(np.diff(keys) != 1) for keys in (ages, years)) or {len(ages)} != set(map(len, rates))
    if has_gaps or np.isnan(rates).any():
        raise SettingsError(f"Scale {name} skips ages or years. {advice}")
    return checked_scale(Rates.of(name, ages[0], years[0], np.transpose(rates), sex_in(title)), advice)
