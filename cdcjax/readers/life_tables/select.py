"""Select tables, in which a column's rates may belong to a later age than that of their row."""

import re
from typing import NamedTuple

from cdcjax.readers.life_tables.headings import age_in, is_select
from cdcjax.readers.life_tables.stacks import Grid

_LATER = re.compile(r"x\]?\s*\+\s*(\d+)", re.IGNORECASE)
_YEAR_OF_AGE = re.compile(r"x\W*(and|to|[-–,;])\s*(age )?x", re.IGNORECASE)
_ULTIMATE = re.compile(r"(?<![a-z])ult(imate)?(?![a-z])", re.IGNORECASE)
_ATTAINED = re.compile(r"(?<![a-z])(att|ult)", re.IGNORECASE)
_AT_SELECTION = re.compile(r"\[x\]|select|entry|(?<![a-z])iss", re.IGNORECASE)


class AgeShift(NamedTuple):
    """How the ages of a column's values differ from those of their rows."""

    years: int = 0
    doubt: str = ""
    """What the file leaves open, and how to settle it."""


def other_ages(rows: Grid, age: int) -> dict[int, int]:
    """Find the columns that hold each row's age plus or minus a fixed number of years, and that number."""
    found = {}
    for place in range(len(rows[0]) if rows else 0):
        gaps = set()
        for row in rows:
            if row[place] and (own := age_in(row[age])):
                other = age_in(row[place])
                gaps.add(other[0] - own[0] if other else 0)
            if len(gaps) > 1 or 0 in gaps:
                break
        if len(gaps) == 1 and min(gaps) != 0 and sum(bool(row[place]) for row in rows) > len(rows) / 2:
            found[place] = min(gaps)
    return found


def is_attained_age(heading: str) -> bool:
    return bool(_ATTAINED.search(heading) or _LATER.search(heading))


def is_duration(heading: str, neighbours: list[str]) -> bool:
    """Whether a heading counts the years since selection, as "2" or "Year 2" does beside ultimate rates."""
    return bool(re.fullmatch(r"(?i)((year|yr) ?)?\d\d?", heading)) and any(map(_ULTIMATE.search, neighbours))


def age_shift(heading: str, neighbours: list[str], age_heading: str, second_ages: dict[int, str]) -> AgeShift:
    """The shift for the column under `heading`.

    `neighbours` are the headings of the table's columns of values. `second_ages` gives the heading of each other column
    of ages, by the years that it runs ahead of the one under `age_heading`.
    """
    if is_attained_age(age_heading):
        return AgeShift()
    if (later := _LATER.search(heading)) and not _YEAR_OF_AGE.search(heading):
        return AgeShift(int(later[1]))
    has_select = any(map(is_select, neighbours)) or sum(map(str.isdecimal, neighbours)) > 1
    is_ultimate = _ULTIMATE.search(heading) or (any(map(is_select, neighbours)) and not is_select(heading))
    if not is_ultimate:
        attained = {years: text for years, text in second_ages.items() if _ATTAINED.search(text)}
        if not attained or is_select(heading) or is_duration(heading, neighbours):
            return AgeShift()
        years, text = min(attained.items())
        return AgeShift(
            doubt=f"the file has two ages, {age_heading} and {text}, and does not say which these rates are for. "
            f"Remove one of them or, if they are for {text}, head the rates qx+{years}",
        )
    if len(second_ages) == 1:
        return AgeShift(min(second_ages))
    is_at_selection = bool(_AT_SELECTION.search(age_heading))
    if not (has_select or is_at_selection):
        return AgeShift()
    return AgeShift(
        doubt="the file does not say whether these ultimate rates are for the age in their row or for the end of the "
        "select period. If they are for that age, head the ages Attained age. If they are for 2 years later, say, "
        "head the rates qx+2",
    )
