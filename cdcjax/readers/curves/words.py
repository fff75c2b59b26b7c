"""What the headings, titles and notes of a curve say about its rates."""

import re
from collections.abc import Iterable, Mapping

REAL, NOMINAL, INFLATION = ROLES = ("real_yield", "nominal_yield", "cpi_growth")
PLAIN_TABLE = (
    "Or save the curve as a plain table, with one row of headings and a row for each term: term (in years), and beside "
    "it real_yield, nominal_yield or cpi_growth (annual effective spot rates, as fractions)."
)

# Each of these maps a meaning to the pattern that says it, in text that has been through `plain`.
MEASURES = {
    "spot rates": r"spot|zero coupon|zero (rates?|yields?|curve)",
    "forward rates": r"forwards?|fwds?|year on year|yoy|annual (inflation|cpi|rpi) in",
    "par or redemption yields": r"par|redemption|gry|ytm|yields? to maturity|(?<!zero coupon )swaps?",
    "discount factors": r"factors?|dfs?|(bond|zcb|coupon) prices?",
    "cumulative growth": r"cumulative|accumulated",
}
UNITS = {"per cent": r"%|per ?cent(ages?)?|pct|pc", "basis points": r"bps?|basis points?", "fractions": r"fractions?"}
COMPOUNDING = {
    "continuous": r"continuous(ly)?|cont|cts|cc|log|force of",
    "half-yearly": r"semi ?annual(ly)?|half yearly|bond equivalent",
    "quarterly": r"(compounded|convertible) quarterly|quarterly compound\w*",
    "monthly": r"(compounded|convertible) monthly|monthly compound\w*",
    "annual": r"(?<!semi )annual(ly)? (effective|compound\w*)|effective annual|compounded annually|aer",
}
INDICES = {"RPI": r"rpi|retail prices?", "CPI": r"cpih?|consumer prices?"}
BANK = r"bank of england|boe|glc|uk (implied \w+|nominal|ois) spot curve"
GILT_MARKET = r"index linked|linkers?|ilgs?|break ?even|bei|implied inflation"
"""These follow RPI in the UK, unless they are said not to."""

_REAL = r"real|(index|inflation|cpi|rpi) linked|linkers?|ilgs?"
_NOMINAL = r"nominal|nom|conventional|ois"
_INFLATION = r"inflation|infl|cpih?|rpi|break ?even|bei"
_OTHER_SERIES = (
    r"wages?|pay|salary|earnings|equity|equities|stocks?|gdp|spread|gap|wedge|premium|margin|change|shift|"
    r"volatility|vol|sd|lpi|(?<!prices )(?<!price )index(?! linked)"
)
_BARE_WORDS = r"yields?|rates?|values?|curve|gilts?|uk|interest|discount|annual|pa|p a|per (year|annum)|in|compound\w*"


def plain(text: str) -> str:
    """Reduce text to lower-case words. An amount such as 0.9% or 50 bp goes, since it does not give a column's unit."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold()
    return " ".join(re.findall(r"[a-z]+|%", re.sub(r"\d ?(%|bps?\b|basis points?|per ?cent)", " ", spaced)))


def says(pattern: str, text: str) -> bool:
    return bool(re.search(_whole(pattern), plain(text)))


def stated(meanings: Mapping[str, str], texts: Iterable[str]) -> list[str]:
    """Return the meanings in the first text that has any, so that a heading can overrule a title."""
    found = ([meaning for meaning, pattern in meanings.items() if says(pattern, text)] for text in texts)
    return next(filter(None, found), [])


def role_in(text: str) -> str | None:
    """Return the one curve that a heading or title names, if it names just one."""
    is_real, is_nominal, is_inflation = (says(pattern, text) for pattern in (_REAL, _NOMINAL, _INFLATION))
    if says(_OTHER_SERIES, text) or (is_nominal and (is_real or is_inflation)):
        return None
    if is_inflation and not is_real:
        # A "CPI yield" or an "inflation-adjusted rate" may well be a real yield.
        return None if says(r"yields?|adjusted|net|over|less|above|after", text) else INFLATION
    return REAL if is_real else NOMINAL if is_nominal else None


def is_bare(heading: str) -> bool:
    """Whether a heading, such as "Spot rate (%)", leaves it to the title to say which curve it is."""
    patterns = [*MEASURES.values(), *UNITS.values(), *COMPOUNDING.values(), _BARE_WORDS]
    return not re.sub(_whole("|".join(patterns)), "", plain(heading)).strip()


def _whole(pattern: str) -> str:
    return rf"(?<!\S)({pattern})(?!\S)"
