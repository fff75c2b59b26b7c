"""Choose the day of a file that has a curve for each of many."""

import datetime
import re
import warnings
from collections.abc import Collection

from cdcjax.errors import SettingsError
from cdcjax.readers.dates import parse_date

_WEEK = datetime.timedelta(7)
_LAST_SHORT_YEAR = datetime.date(2069, 12, 31)
"""The Bank's curves start in 1970, so a year of two digits is from 1970 to 2069."""


def parse_day(text: str, order: str | None, place: str) -> datetime.date:
    try:
        return parse_date(text, order, _LAST_SHORT_YEAR, 100)
    except ValueError as error:
        # The shared advice names a key that applies only to members.
        problem = re.sub(r"(Set members|Write every).*", "Write dates year first, as in 2026-03-31.", str(error))
        raise SettingsError(f"{place}: {problem}") from None


def is_day(text: str) -> bool:
    """Whether a cell is a date, in either order of day and month."""
    for order in ("day_first", "month_first"):
        try:
            return bool(parse_date(text, order, _LAST_SHORT_YEAR, 100))
        except ValueError:
            continue
    return False


def choose_day(
    listed: Collection[datetime.date], filled: Collection[datetime.date], date: object, usual_date: object, place: str
) -> datetime.date:
    """Choose among the `filled` days. The `listed` ones also include holidays, whose rows are blank."""
    if not filled:
        raise SettingsError(f"{place} has no date with rates for every curve. Give curves of the same date.")
    first = min(filled)
    last = max(filled)
    span = f"Its curves run from {first} to {last}." if first < last else f"Its only curve is of {first}."
    if date is None and len(listed) == 1:
        if is_day(str(usual_date)) and not _is_near(str(usual_date), first):
            raise SettingsError(
                f"{place}: the curve is of {first}, but members.date is {usual_date}. Give a curve of that date or, "
                f"to use this one, set economy.curve_date={first}."
            )
        return first
    if date is None and usual_date is None:
        raise SettingsError(f"{place} has several dates. {span} Choose one, as in economy.curve_date={last}.")
    key = "members.date" if date is None else "economy.curve_date"
    wanted = parse_day(str(usual_date if date is None else date), None, key)
    # A file that ends on a Friday covers the weekend too, but a later working day would have a curve of its own.
    end = max(listed)
    end += datetime.timedelta(6 - end.weekday() if end.weekday() >= 4 else 0)
    advice = f"{span} Set economy.curve_date to a date that it has, or give another file."
    if not first <= wanted <= end:
        raise SettingsError(f"{key}={wanted} is outside the dates of {place}. {advice}")
    day = max(day for day in filled if day <= wanted)
    if wanted - day > _WEEK:
        raise SettingsError(f"{place} has no curve for {key}={wanted} or the week before. The last is {day}. {advice}")
    if day != wanted:
        warnings.warn(f"{place} has no curve for {key}={wanted}, so that of {day} is used.", stacklevel=2)
    return day


def _is_near(text: str, day: datetime.date) -> bool:
    try:
        return abs(parse_date(text, None) - day) <= _WEEK
    except ValueError:
        return False
