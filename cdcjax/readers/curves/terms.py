"""The terms of a curve, in years."""

import re
from collections.abc import Collection

from cdcjax.errors import SettingsError
from cdcjax.readers.curves.words import PLAIN_TABLE, plain, stated
from cdcjax.readers.numerals import is_number, parse_number, parse_years

_UNITS = {"years": r"y|yrs?|years?", "months": r"m|mos?|mths?|months?", "weeks": r"w|wks?|weeks?", "days": r"d|days?"}
_PER_YEAR = {"years": 1, "months": 12, "weeks": 365.25 / 7, "days": 365.25}
_ANY_UNIT = "|".join(_UNITS.values())
_NAMES = r"terms?|maturity|maturities|tenors?|duration|horizon"
_HEADING = re.compile(rf"(({_NAMES}|{_ANY_UNIT}|time|t|n|to|in|ahead|projection|calendar|remaining)( |$))+")
_LONGEST = 150


def heading_rank(heading: str) -> int:
    """Score a heading as that of the terms. "Term" beats "Year", which may be a calendar year, and 0 rules it out."""
    if not _HEADING.fullmatch(plain(heading)) or is_term(heading):
        return 0
    return 1 + 2 * bool(re.search(_NAMES, plain(heading))) + (stated(_UNITS, [heading]) == ["years"])


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(_ANY_UNIT, cell.casefold()))


def unit_of(heading: str, titles: str) -> str | None:
    """Return the unit of the terms, if their heading gives one or a title has a phrase such as "terms in months"."""
    phrases = re.findall(rf"\b(?:{_NAMES}|in) (years|months|days)\b", plain(titles))
    # A lone letter, such as the m of "Term (m)", is a unit only in a heading that has nothing else to say.
    own = heading if heading_rank(heading) else " ".join(word for word in plain(heading).split() if len(word) > 1)
    units = stated(_UNITS, [own, " ".join(phrases)])
    return units[0] if units else None


def is_term(cell: str) -> bool:
    return is_number(cell) or bool(re.fullmatch(rf"(\d[\d.,]*[ -]?({_ANY_UNIT})\.? ?)+", cell.casefold()))


def parse_term(cell: str, unit: str | None, mark: str | None, place: str) -> float:
    """Read a term such as 2.5, 10Y or 6M. `unit` is that of a bare number."""
    number = cell
    own_unit = unit or "years"
    if found := re.fullmatch(rf"([\d.,]+)[ -]?({_ANY_UNIT})\.?", cell.casefold()):
        number = found[1]
        own_unit = stated(_UNITS, [found[2]])[0]
    if not is_term(cell) or "%" in cell:
        raise SettingsError(
            f"{place}: {cell[:80]!r} is not a term. Write one like 10, 10Y or 6M, or remove it. {PLAIN_TABLE}"
        )
    try:
        years = parse_number(number, mark) / _PER_YEAR[own_unit] if is_number(number) else parse_years(cell, mark)
    except ValueError as error:
        raise SettingsError(f"{place}: {error}") from None
    if 1900 <= years <= 2300:
        raise SettingsError(f"{place}: the term {cell} looks like a calendar year. Give years from the curve's date.")
    if not 0 <= years <= _LONGEST:
        raise SettingsError(
            f"{place}: the term {cell} is not from 0 to {_LONGEST} years. If the terms are in months, head them "
            "'Term (months)'."
        )
    return round(years, 6)


def check_bare_terms(terms: Collection[float], place: str, *, has_our_headings: bool) -> None:
    """Refuse terms that have no unit and could be months. Under our own headings, long terms are years."""
    advice = "so they may be in months. Head them 'Term (months)' or 'Term (years)'."
    long = {term for term in terms if term >= 12}
    if len(long) > 1 and not any(term % 12 for term in long):
        raise SettingsError(f"{place}: the terms are multiples of 12, {advice}")
    if max(terms, default=0) > 100 and not has_our_headings:
        raise SettingsError(f"{place}: the terms run to {max(terms):g}, {advice}")
