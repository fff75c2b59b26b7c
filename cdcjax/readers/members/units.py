"""Words in a membership file that change what its amounts mean, and the keys that settle them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from cdcjax.errors import SettingsError

AMOUNTS = ("each", "total")
# The first that matches counts, so "four weekly" stands before "weekly".
_PAYMENTS = {
    13: r"(four|4) ?weekly|(four|4) weeks|lunar",
    26: r"fortnight(ly)?|(bi|two|2) ?weekly",
    2: r"half year(ly)?|six monthly|(semi|bi) ?annual(ly)?",
    12: r"monthly|mthly|(per|a|each|every) (calendar )?(month|mth)|p ?c ?m|(?<!\d )(?<!\d)p ?m",
    52: r"weekly|wkly|(per|a|each|every) (week|wk)|p ?w",
    4: r"quarterly|(per|a|each|every) quarter",
    1: r"annual(ly|i[sz]ed)?|yearly|(per|a|each) (year|annum)|p ?a",
}
_BARE_PERIODS = {12: r"months?|mths?|mo", 52: r"weeks?|wks?", 4: r"quarter|qtr"}
_TOTAL = r"totals?|sum|summed|aggregated?|combined|payroll"
_EACH = r"average|avg|mean|each|per (member|person|head|life|pensioner|capita)"
_SCALE = r"[£(]\s*['’]?(000s?|k|m|mn)\b|\b000s\b|\b(thousands|millions|pence)\b"
_NOT_YEARS = r"months?|mths|weeks|days"


class Amount(NamedTuple):
    """A column of money, and the texts that may say what it means."""

    place: str
    heading: str
    titles: list[str]
    """The lines over the header, and the sheet's name."""
    is_pension: bool
    is_grouped: bool
    """Whether any row of its sheet stands for other than one person."""


def _plain(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("/", " per ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _has(pattern: str, text: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", _plain(text)))


def payments_in(text: str, *, is_heading: bool = True) -> int | None:
    """Return the payments a year that a text speaks of. In a title, a bare "month" is more likely part of a date."""
    periods = [*_PAYMENTS.items(), *(_BARE_PERIODS.items() if is_heading else ())]
    if is_heading and _has(_PAYMENTS[1], text) and _has("(paid|payable) \\w+ly", text):
        return 1
    return next((payments for payments, pattern in periods if _has(pattern, text)), None)


def without_period(heading: str) -> str:
    """Remove words such as "monthly" from a heading."""
    return re.sub(rf"\b({'|'.join(_PAYMENTS.values())})\b", " ", _plain(heading))


def is_total(heading: str) -> bool:
    return _has(_TOTAL, heading) and not _has(_EACH, heading)


def check_keys(payments_per_year: object, amounts: object) -> None:
    is_number = isinstance(payments_per_year, int | float) and not isinstance(payments_per_year, bool)
    if payments_per_year is not None and not (is_number and 1 <= payments_per_year <= 366):  # type: ignore[operator]
        raise SettingsError(
            f"members.payments_per_year={payments_per_year} is not allowed. Give 12 if the file's pensions are "
            "monthly, 52 if they are weekly, or 1 if they are yearly."
        )
    if amounts not in (None, *AMOUNTS):
        raise SettingsError(
            f"members.amounts={amounts} is not allowed. Give each if a row's money is for one person, or total if it "
            "is for all the row's members together."
        )


def _period(column: Amount) -> tuple[int | None, str]:
    """Return the payments a year that the file gives for a column, and the text that says so.

    A heading outranks a title.
    """
    if payments := payments_in(column.heading):
        return payments, column.heading
    said = [(payments, text) for text in column.titles if (payments := payments_in(text, is_heading=False))]
    return max(said, default=(None, ""))


def yearly_factors(columns: Sequence[Amount], given: float | None) -> list[float]:
    """Return the factor that makes each column yearly. `given` is `members.payments_per_year`."""
    for column in columns:
        if not column.is_pension:
            _check_salary(column, given)
    pensions = [(column, *_period(column)) for column in columns if column.is_pension]
    shorter = [(column, payments, text) for column, payments, text in pensions if payments not in (None, 1)]
    for column, payments, text in shorter:
        if given is None or (given != 1 and round(given) != payments):
            raise SettingsError(
                f"{column.place}: {text[:200]!r} suggests that column {column.heading} is for one of {payments} "
                f"payments a year. If it is, set members.payments_per_year={payments}. If it is a whole year's "
                "pension, set members.payments_per_year=1."
            )
    if given in (None, 1):
        return [1.0] * len(columns)
    if shorter and (unsaid := [column for column, payments, _ in pensions if payments is None]):
        raise SettingsError(
            f"{unsaid[0].place}: column {unsaid[0].heading} does not say what period it is for, though "
            f"{shorter[0][2][:200]!r} does. End its heading with 'per year', or with the period that it is for."
        )
    yearly = [column for column, payments, text in pensions if payments == 1 and (shorter or text == column.heading)]
    if len(yearly) == len(pensions):
        raise SettingsError(
            f"members.payments_per_year={given} would multiply column {yearly[0].heading} of {yearly[0].place}, which "
            "is yearly already. Drop the key: it says what period the amounts are for, not how often they are paid."
        )
    return [float(given or 1) if column.is_pension and column not in yearly else 1.0 for column in columns]


def check_frequencies(place: str, heading: str, values: Sequence[str], given: float | None) -> None:
    """Refuse a column that says how often pensions are paid, until `given` says what period the amounts are for."""
    is_frequency = bool(re.search(r"(?i)freq|payments (per|a) year", heading))
    # A column that is headed as a frequency may hold codes, such as M or 12.
    stated = {payments_in(text) or (text if is_frequency else None) for text in values if text} - {None}
    if given == 1 or stated <= {1, "1"} or (given is not None and len(stated) == 1):
        return
    if len(stated) > 1:
        advice = "If each is for one payment, convert them to yearly amounts and remove the column."
    else:
        payments = next((each for each in stated if isinstance(each, int)), None)
        example = f"={payments}" if payments else " to the number of payments in a year"
        advice = f"If each is for one payment, set members.payments_per_year{example}."
    raise SettingsError(
        f"{place}: column {heading} gives a frequency, so the pensions may not be yearly amounts. {advice} If they are "
        "yearly, set members.payments_per_year=1."
    )


def _check_salary(column: Amount, given: float | None) -> None:
    payments, text = _period(column)
    if payments in (None, 1):
        return
    is_of_pensions = _has("pensions?", text) and not _has("all|amounts|pay|salary|salaries|earnings", text)
    if text == column.heading or not (given in (None, 1) or is_of_pensions):
        raise SettingsError(
            f"{column.place}: {text[:200]!r} suggests that column {column.heading} is for less than a year, and "
            "members.payments_per_year applies only to pensions. Give a year's pay there, and head it Annual salary."
        )


def group_totals(columns: Sequence[Amount], given: str | None) -> list[bool]:
    """Whether each column is the total for its row's members. `given` is `members.amounts`."""
    grouped = [column for column in columns if column.is_grouped and not _has(_EACH, column.heading)]
    headed = [column for column in grouped if is_total(column.heading)]
    said = [(column, column.heading) for column in headed]
    # In a title, "payroll" is more often the name of the list.
    said += [
        (column, text) for column in grouped for text in column.titles if is_total(re.sub("(?i)payroll", "", text))
    ]
    if said and given is None:
        column, text = said[0]
        raise SettingsError(
            f"{column.place}: {text[:200]!r} suggests that column {column.heading} is for all of a row's members "
            "together, and it would be multiplied by their number. If so, set members.amounts=total, or divide it by "
            "the count and take that word out. If it is for one person, set members.amounts=each."
        )
    if given == "total" and headed and (unsaid := [column for column in grouped if column not in headed]):
        raise SettingsError(
            f"{unsaid[0].place}: column {unsaid[0].heading} does not say whether it is a total, though "
            f"{headed[0].heading} does. Start its heading with Total or Average, and map it in members.columns."
        )
    return [given == "total" and column in grouped for column in columns]


def check_scale(columns: Sequence[Amount]) -> None:
    """Refuse columns that are scaled, as in thousands, since every figure is reported in pounds."""
    for column in columns:
        for text in (column.heading, *column.titles):
            if re.search(_SCALE, text.casefold()):
                raise SettingsError(
                    f"{column.place}: {text[:200]!r} suggests that column {column.heading} is not in pounds. Give "
                    "every amount in pounds, and take that word out."
                )


def check_years(place: str, heading: str) -> None:
    """Refuse a column of ages or service whose heading says that it is not in years."""
    if _has(_NOT_YEARS, heading) and not _has("years?|yrs?", heading):
        raise SettingsError(f"{place}: column {heading} is not in years. Convert it to years, and head it so.")
