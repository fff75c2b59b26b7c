"""One day of a series as annual effective fractions, whatever its unit and compounding."""

import datetime
import warnings

import numpy as np
from jaxtyping import Float

from cdcjax.errors import SettingsError
from cdcjax.readers.curves import words
from cdcjax.readers.curves.layout import Point, Series
from cdcjax.readers.numerals import parse_number

PLAUSIBLE = {words.REAL: (-0.15, 0.15), words.NOMINAL: (-0.05, 0.25), words.INFLATION: (-0.1, 0.25)}
_LARGEST_FRACTION = {words.REAL: 0.1, words.NOMINAL: 0.2, words.INFLATION: 0.2}
_LARGEST_USUAL_REAL = 0.05
_DIVISORS = {"fractions": 1, "per cent": 100, "basis points": 10_000}
_TIMES_A_YEAR = {"annual": 1, "half-yearly": 2, "quarterly": 4, "monthly": 12}
_SAY_UNIT = "Set economy.curve_in_percent to true if 1.5 means 1.5%, or to false if 0.015 does."


def annual_rates(series: Series, role: str, day: datetime.date | None, percent: bool | None) -> dict[float, float]:
    """Return the rate at each term that has one, in order of term."""
    points = _filled(series, day)
    terms = np.array([point.term for point in points])
    values = np.array([_number(series, point) for point in points])
    # A cell with a per cent sign is a fraction by now, whatever the heading or the settings say.
    bare = np.array(["%" not in point.text for point in points], bool)
    if values[bare].any():
        values[bare] /= _DIVISORS[_unit(series, role, terms[bare], values[bare], percent, has_signs=not bare.all())]
    low, high = PLAUSIBLE[role]
    for point, value in zip(points, values, strict=True):
        if not low <= value <= high:
            raise SettingsError(
                f"{series.place}, row {point.row}: {point.text} at term {point.term:g} is read as {value:.2%}, but "
                f"{role} must be from {low:.0%} to {high:.0%}. Correct it, check economy.curve_in_percent, or put "
                "'bp' in the heading if it is in basis points."
            )
    compounding = _compounding(series)
    if compounding == "continuous":
        values = np.expm1(values)
    elif (times := _TIMES_A_YEAR[compounding]) > 1:
        values = (1 + values / times) ** times - 1
    return dict(zip(terms.tolist(), values.tolist(), strict=True))


def _number(series: Series, point: Point) -> float:
    try:
        return parse_number(point.text, series.sheet.mark)
    except ValueError as error:
        raise SettingsError(f"{series.place}, row {point.row}, term {point.term:g}: {error}") from None


def _filled(series: Series, day: datetime.date | None) -> list[Point]:
    """Return the day's points that have a rate. A term of 0 is dropped, since no rate has any effect over it."""
    points = sorted((point for point in series.points if point.day in (day, None)), key=lambda point: point.term)
    filled: dict[float, Point] = {}
    for point in points:
        if point.term and point.text:
            first = filled.setdefault(point.term, point)
            if _number(series, first) != _number(series, point):
                raise SettingsError(
                    f"{series.place} repeats the term {point.term:g}, with {first.text} in row {first.row} and "
                    f"{point.text} in row {point.row}. Keep one, or choose rows with economy.where."
                )
    blanks = [point.term for point in points if point.term and point.term not in filled]
    if filled and series.has_bank_layout:  # The Bank leaves the ends blank wherever it has no gilts to fit.
        blanks = [term for term in blanks if min(filled) < term < max(filled)]
    if filled and blanks:
        warnings.warn(
            f"{series.place} has no rate at term {', '.join(f'{term:g}' for term in blanks)}. A level forward rate "
            "from the other terms bridges the gap.",
            stacklevel=2,
        )
    return list(filled.values())


def _unit(
    series: Series,
    role: str,
    terms: Float[np.ndarray, " given"],
    values: Float[np.ndarray, " given"],
    percent: bool | None,
    *,
    has_signs: bool,
) -> str:
    """Return the unit of the numbers that have no per cent sign."""
    units = words.stated(words.UNITS, series.texts) or (["per cent"] if series.has_bank_layout else [])
    small = np.abs(values) <= _LARGEST_FRACTION[role]
    shown = f"{series.place}: rates such as {values[np.abs(values).argmax()]:g}"
    if units == ["basis points"] and (percent is not None or np.abs(values).max() < 5):
        raise SettingsError(
            f"{shown} are labelled as basis points, against their size or economy.curve_in_percent. Correct the "
            "label, or remove the key."
        )
    if percent is not None:
        if percent and small.all():
            warnings.warn(f"{shown} look like fractions, but economy.curve_in_percent is true.", stacklevel=2)
        return "per cent" if percent else "fractions"
    if len(units) > 1:
        raise SettingsError(f"{shown} are labelled as both {' and '.join(units)}. Put just one unit in the heading.")
    if units == ["per cent"] and small.all():
        raise SettingsError(f"{shown} are labelled as per cent, but are as small as fractions. {_SAY_UNIT}")
    if units:
        return units[0]
    if has_signs:
        raise SettingsError(f"{shown} have no % sign, though others have. Write them all one way. {_SAY_UNIT}")
    if small.all() and (role != words.REAL or np.median(np.abs(values)) <= _LARGEST_USUAL_REAL):
        return "fractions"
    if len(values) > 1 and 0.9 ** terms[0] <= values[0] <= 1 and (np.diff(values) < 0).all() and values[-1] > 0:
        raise SettingsError(f"{shown} fall from near 1, as discount factors do. Give spot rates. {_SAY_UNIT}")
    if np.abs(values).max() > 100 * PLAUSIBLE[role][1]:
        raise SettingsError(f"{shown} are too large for per cent. For basis points, put 'bp' in the heading.")
    raise SettingsError(f"{shown} have no unit, and could be fractions, per cent or a mixture. {_SAY_UNIT}")


def _compounding(series: Series) -> str:
    stated = words.stated(words.COMPOUNDING, series.texts)
    advice = "Put 'annual effective' or 'continuously compounded' in the heading."
    if len(stated) > 1:
        raise SettingsError(f"{series.place} names both {' and '.join(stated)} compounding. {advice}")
    if stated:
        return stated[0]
    names_bank = any(words.says(words.BANK, text) for text in series.texts)
    if series.has_bank_layout and names_bank:
        return "continuous"
    if series.has_bank_layout or names_bank:
        raise SettingsError(
            f"{series.place} may come from the Bank of England, whose rates are continuously compounded, but does not "
            f"say whether these are. {advice}"
        )
    return "annual"
