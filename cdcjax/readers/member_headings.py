"""What the headings of a membership file say: which sheets list members, which column holds what, and in what unit."""

import dataclasses
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from cdcjax.errors import SettingsError, refuse, suggestion
from cdcjax.membership.records import ACTIVE, DEFERRED, PENSIONER, STATUSES
from cdcjax.readers.table import Row, Sheet, named_sheet
from cdcjax.readers.where import as_list, listed, setting
from cdcjax.readers.words import (
    BARE_PAYMENTS,
    MEMBER_FIELDS,
    MEMBER_HINTS,
    PAYMENTS,
    STATUS_WORDS,
    TIME_UNITS,
    matching,
    plain,
    same_name,
    says,
    without,
)

AGES = ("age", "date_of_birth")
PENSIONS = ("accrued_pension", "deferred_pension", "pension_in_payment")
MONEY = ("salary", *PENSIONS)
NAMES = ("name", "first_name", "last_name")
PENSION_CREDITS = {"pension_credit": DEFERRED, "pension_credit_in_payment": PENSIONER}
"""Those who hold a share of a member's pension after a divorce, each with the status that they are valued under."""
VALUED = (*STATUSES, *PENSION_CREDITS)
REASONS = tuple(STATUS_WORDS)
"""`VALUED`, and then the reasons to leave a row out. A row's status is an index into this."""
_SCALED = r"[£(]\s*['’]?(000s?|k|m|mn)\b|\b000s\b|\b(thousands|millions|pence)\b"

Named = dict[str, list[str]]
"""The headings that `members.columns` gives to each field. A field with none is passed over."""


def named_headings(columns: Mapping[str, Any] | None) -> Named:
    """Check `members.columns`."""
    if columns is not None and not isinstance(columns, Mapping):
        raise SettingsError(f"members.columns={columns!r} must map names to columns, as in {{type: Sex}}.")
    named = {}
    for key, value in (columns or {}).items():
        if (field := MEMBER_FIELDS.meaning_of(str(key))) is None:
            raise SettingsError(f"members.columns.{key} is not a field. {suggestion(str(key), MEMBER_FIELDS)}")
        named[field] = [str(heading) for heading in as_list(value) if heading not in (None, "")]
    headings = [plain(heading) for own in named.values() for heading in own]
    if len(named) < len(columns or {}) or len(set(headings)) < len(headings):
        raise SettingsError("members.columns repeats a column or a field. Map each field to a column of its own.")
    return named


def as_setting(named: Named) -> dict[str, Any]:
    """Return the value of `members.columns` that gives these headings."""
    return {field: headings if len(headings) > 1 else next(iter(headings), None) for field, headings in named.items()}


def _advice(named: Named, field: str, headings: list[str]) -> str:
    return setting("members.columns", as_setting(named | {field: headings}))


def status_of(text: str, codes: Mapping[str, str]) -> int | None:
    """Return the index in `REASONS` of a status as a file writes it. `codes` is `members.statuses`."""
    text = next((status for code, status in codes.items() if same_name(code, text or "blank")), text)
    meaning = STATUS_WORDS.meaning_of(without(r"members?$", text))
    return None if meaning is None else REASONS.index(meaning)


def status_of_sheet(name: str, codes: Mapping[str, str]) -> int | None:
    """Return the status that a sheet's name gives, as "Deferreds 2025" does. A code of a few letters does not count."""
    if matching(name, list(codes)):
        return status_of(name, codes)
    words = without(MEMBER_HINTS["filler"], name)
    return status_of(words, {}) if len(words) > 3 else None


@dataclasses.dataclass(frozen=True)
class Headings:
    """The header of one sheet of members."""

    sheet: Sheet
    header: Row
    columns: dict[str, list[int]]
    """The columns to read for each field. Only a pension may have several, which are added."""
    unread_sex: str
    """The heading of a column of sexes, if one of types takes its place."""

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __getitem__(self, field: str) -> int:
        return self.columns[field][0]

    def get(self, field: str) -> int | None:
        return self.columns[field][0] if field in self.columns else None

    def of(self, *fields: str) -> dict[int, str]:
        """Return the headings of these fields' columns, by column."""
        return {column: self.header.cells[column] for field in fields for column in self.columns.get(field, [])}

    @property
    def unread(self) -> dict[int, str]:
        read = self.of(*self.columns)
        return {column: heading for column, heading in enumerate(self.header.cells) if heading and column not in read}

    def hinting(self, hint: str, *unless: str) -> dict[int, str]:
        """Return the unread headings that have a word of one of `MEMBER_HINTS`, and none of some others."""
        found = {column: MEMBER_HINTS.found_in(heading) for column, heading in self.unread.items()}
        return {
            column: self.unread[column]
            for column, hints in found.items()
            if hint in hints and not set(unless) & set(hints)
        }

    @property
    def like_pensions(self) -> dict[int, str]:
        return self.hinting("pension", "not an amount", "not own pension")


def _fields(cells: list[str], named: Named, *, any_period: bool = False) -> list[str | None]:
    """Return the field of each heading. A mapped column replaces the usual one, on the sheets that have it."""
    mapped = {at: field for field, headings in named.items() for name in headings for at in matching(name, cells)}
    replaced = {*mapped.values(), *(field for field, headings in named.items() if not headings)}
    replaced |= set(AGES) if set(mapped.values()) & set(AGES) else set()
    replaced |= {"type"} if "sex" in mapped.values() else set()

    def usual(heading: str) -> str | None:
        field = MEMBER_FIELDS.meaning_of(heading)
        if field is None and any_period:
            field = MEMBER_FIELDS.meaning_of(without("|".join(PAYMENTS.values()), heading.replace("/", " per ")))
            field = field if field in PENSIONS else None
        return None if field in replaced else field

    return [mapped.get(at) or usual(heading) for at, heading in enumerate(cells)]


def _header(sheet: Sheet, named: Named) -> Row:
    """Return the first row that names the most of an age, a pension and the mapped fields."""

    def merit(row: Row) -> tuple[int, bool]:
        fields = set(_fields(row.cells, {field: own for field, own in named.items() if own}, any_period=True))
        wanted = [AGES, PENSIONS, *([field] for field in named)]
        return sum(bool(fields & set(options)) for options in wanted), sum(map(bool, row.cells)) > 1

    return max(sheet.top, key=merit, default=Row(0, []))


def find_headings(sheet: Sheet, named: Named, *, has_date: bool, has_period: bool) -> Headings:
    """`has_date` is whether `members.date` is set, and `has_period` whether `members.payments_per_year` is over 1."""
    header = _header(sheet, named)
    fields = _fields(header.cells, named, any_period=has_period)
    columns = {
        field: [at for at, own in enumerate(fields) if own == field] for field in MEMBER_FIELDS if field in fields
    }
    unread_sex = header.cells[columns.pop("sex")[0]] if {"type", "sex"} <= set(columns) else ""
    if not has_date and "age" in columns:
        columns.pop("date_of_birth", None)
    if not has_date or ("service" in columns and len(columns.get("date_of_joining", [])) > 1):
        columns.pop("date_of_joining", None)
    for field, own in columns.items():
        if field in ("id", "employer", *NAMES):  # Of two such columns, the first serves.
            del own[1:]
        if len(own) > 1 and not (field in PENSIONS and len(named.get(field, [])) > 1):
            names = " and ".join(header.cells[at] for at in own)
            raise SettingsError(
                f"{sheet.place} has more than one column for {field} ({names}). Keep one, or name it in "
                "members.columns."
            )
    return Headings(sheet, header, columns, unread_sex)


def chosen_sheets(sheets: list[Sheet], given: object, named: Named) -> list[Sheet]:
    """Return the sheets that `members.sheet` names or, without that key, the only one that lists members."""
    if given is None and len(sheets) == 1:
        return sheets
    likeness = {sheet: _likeness(sheet, named) for sheet in sheets if sheet.top}
    if given is None:
        lists = [sheet.name for sheet, own in likeness.items() if own >= 2]
        if len(lists) > 1:
            raise SettingsError(
                f"{sheets[0].path} has members on several sheets: {', '.join(lists)}. To read them all, set "
                f"{setting('members.sheet', lists)}. To read only some, name those in members.sheet."
            )
        chosen = [max(likeness, key=likeness.__getitem__, default=sheets[0])]
    else:
        chosen = [named_sheet(sheets, name, "members.sheet") for name in as_list(given)]
        if not chosen or len(set(chosen)) < len(chosen):
            names = ", ".join(sheet.name for sheet in sheets)
            raise SettingsError(f"members.sheet must name each sheet once. Choose from: {names}.")
    if unread := [sheet.name for sheet, own in likeness.items() if sheet not in chosen and (own or given is None)]:
        warnings.warn(
            f"{sheets[0].path}: reading {', '.join(sheet.name for sheet in chosen)}, and not these sheets: "
            f"{', '.join(unread)[:300]}. If one holds members who should be valued, list every sheet in members.sheet.",
            stacklevel=3,
        )
    return chosen


def _likeness(sheet: Sheet, named: Named) -> int:
    """Return 3 if a sheet has ages and pensions, 2 if it plainly lists members without both, 1 if it may, or else 0."""
    status = status_of_sheet(sheet.name, {})
    if status is not None and status >= len(VALUED):  # Those who have died or left need no reading.
        return 1
    header = _header(sheet, named)
    if header is sheet.top[-1]:
        return 0
    fields = set(_fields(header.cells, named))
    has_age, has_pension = bool(fields & set(AGES)), bool(fields & set(PENSIONS))
    if has_age and has_pension:
        return 3
    is_of_people = bool(fields & {"id", "status", "salary"}) or "pension" in header.text.casefold()
    if status is not None or (has_age and is_of_people) or (has_pension and "id" in fields):
        return 2
    return int(has_age or has_pension)


def check_headings(sheets: list[Headings], named: Named, codes: Mapping[str, str], *, has_date: bool) -> None:
    """Refuse a file that lacks a column, or whose sheets give types in different ways."""

    def lacks(own: Headings, what: str, advice: str) -> SettingsError:
        header = ", ".join(own.header.cells)[:300] or "(nothing)"
        return SettingsError(
            f"{own.sheet.place} has no column named {what}. Its header seems to be: {header}. {advice}"
        )

    for field, headings in named.items():
        for heading in headings:
            if not any(matching(heading, own.header.cells) for own in sheets):
                raise lacks(sheets[0], repr(heading), f"Correct members.columns.{field}.")
    if lacking := [own for own in sheets if not own.of(*PENSIONS)]:
        raise lacks(lacking[0], "'accrued_pension'", _pension_advice(lacking, named))
    for own in sheets:
        may_earn = status_of_sheet(own.sheet.name, codes) in (None, ACTIVE) and named.get("salary") != []
        if may_earn and "salary" not in own and (pay := list(own.hinting("pay", "not an amount").values())):
            raise lacks(
                own,
                "'salary'",
                f"If {pay[0]!r} is a year's pay in pounds, set "
                f"{_advice(named, 'salary', [*named.get('salary', []), pay[0]])}. If nobody contributes, set "
                "members.columns.salary=null.",
            )
        if not own.of(*AGES):
            raise lacks(own, "'age' or 'date_of_birth'", "Add one, or map it in members.columns.")
        if not has_date and "age" not in own:
            raise SettingsError(
                f"{own.sheet.place} gives dates of birth. Set members.date, such as 2025-03-31, to give ages."
            )
        refuse(
            f"{own.sheet.place}: column {heading} is not in years. Convert it to years, and head it so."
            for heading in own.of("age", "service", "retirement_age").values()
            if MEMBER_HINTS.saying("part of a year", heading) and not TIME_UNITS.saying(1, heading)
        )
    if len(ways := {("type" in own, "sex" in own): own.sheet.place for own in sheets}) > 1:
        raise SettingsError(
            f"{' and '.join(ways.values())} differ in their columns for type or sex. Give every sheet the same such "
            f"column, or pass over them with {_advice(named | {'type': []}, 'sex', [])}."
        )


def _pension_advice(sheets: list[Headings], named: Named) -> str:
    likely = []
    for own in sheets:
        totals = list(filter(_says_total, own.like_pensions.values()))
        likely.append(totals if len(totals) == 1 else list(own.like_pensions.values()))
    headings = list(dict.fromkeys(heading for own in likely for heading in own))
    if not headings:
        from_pay = " Pensions are not worked out from pay and service, so add them." if "salary" in sheets[0] else ""
        return f"Add or rename the column, or map it in members.columns.{from_pay}"
    advice = _advice(named, "accrued_pension", [*named.get("accrued_pension", []), *headings])
    if len(periods := set(map(payments_in, headings)) - {None, 1}) == 1:
        advice += f" members.payments_per_year={periods.pop()}"
    if any(len(own) > 1 for own in likely):
        return f"If these are separate parts of today's pension, add them up with {advice}. Otherwise map just one."
    return f"If today's pension is under {' or '.join(map(repr, headings))}, set {advice}."


def check_unread_pensions(own: Headings, named: Named, tested: Iterable[int]) -> None:
    """Refuse a column that may be part of the pension, unless the user has said which columns give it."""
    parts = [heading for column, heading in own.like_pensions.items() if column not in tested]
    if parts and not any(named.get(field) for field in PENSIONS):
        field = next(field for field in PENSIONS if field in own)
        heading = own.header.cells[own[field]]
        raise SettingsError(
            f"{own.sheet.place}: {listed(parts)} may be part of the pension, beside {heading}. To value {heading} "
            f"alone, set {_advice(named, field, [heading])}. To add them up, set "
            f"{_advice(named, field, [heading, *parts])}."
        )


class Amount(NamedTuple):
    """A column of money, and the texts that may say what it means."""

    place: str
    heading: str
    titles: list[str]
    """The lines over the header, and the sheet's name."""
    is_pension: bool
    is_grouped: bool
    """Whether any row of its sheet stands for other than one person."""

    def suggests(self, text: str) -> str:
        return f"{self.place}: {text[:200]!r} suggests that column {self.heading}"

    @property
    def period(self) -> tuple[int | None, str]:
        """The payments a year that the file gives it, and the text that says so. A heading outranks a title."""
        if payments := payments_in(self.heading):
            return payments, self.heading
        said = [(found[0], text) for text in self.titles if (found := PAYMENTS.found_in(text.replace("/", " per ")))]
        return max(said, default=(None, ""))


def payments_in(heading: str) -> int | None:
    """Return the number of payments a year that a heading or a cell speaks of."""
    found = PAYMENTS.found_in(heading.replace("/", " per ")) or BARE_PAYMENTS.found_in(heading)
    return 1 if 1 in found and says(r"(paid|payable) \w+ly", heading) else next(iter(found), None)


def _says_total(text: str) -> bool:
    return bool(MEMBER_HINTS.saying("total", text) and not MEMBER_HINTS.saying("each", text))


def yearly_factors(columns: Sequence[Amount], given: float | None) -> list[float]:
    """Return the factor that makes each column a year's pounds. `given` is `members.payments_per_year`."""
    for column in columns:
        refuse(
            f"{column.suggests(text)} is not in pounds. Give every amount in pounds, and take that word out."
            for text in (column.heading, *column.titles)
            if re.search(_SCALED, text.casefold())
        )
        payments, text = column.period
        if payments in (None, 1):
            continue
        if column.is_pension and (given is None or (given != 1 and round(given) != payments)):
            raise SettingsError(
                f"{column.suggests(text)} is for one of {payments} payments a year. If it is, set "
                f"members.payments_per_year={payments}. If it is a whole year's pension, set "
                "members.payments_per_year=1."
            )
        is_of_pensions = says("pensions?", text) and not says("all|amounts|pay|salary|salaries|earnings", text)
        if not column.is_pension and (text == column.heading or not (given in (None, 1) or is_of_pensions)):
            raise SettingsError(
                f"{column.suggests(text)} is for less than a year, and members.payments_per_year applies only to "
                "pensions. Give a year's pay there, and head it Annual salary."
            )
    if given is None or given == 1:
        return [1.0] * len(columns)
    pensions = [column for column in columns if column.is_pension]
    shorter = [column for column in pensions if column.period[0] not in (None, 1)]
    if shorter and (unsaid := [column for column in pensions if column.period[0] is None]):
        raise SettingsError(
            f"{unsaid[0].place}: column {unsaid[0].heading} does not say what period it is for, though "
            f"{shorter[0].period[1][:200]!r} does. End its heading with 'per year', or with the period that it is for."
        )
    yearly = [
        column for column in pensions if column.period == (1, column.heading) or (shorter and column.period[0] == 1)
    ]
    if len(yearly) == len(pensions):
        raise SettingsError(
            f"members.payments_per_year={given} would multiply column {yearly[0].heading} of {yearly[0].place}, which "
            "is yearly already. Drop the key: it says what period the amounts are for, not how often they are paid."
        )
    return [float(given) if column.is_pension and column not in yearly else 1.0 for column in columns]


def group_totals(columns: Sequence[Amount], given: str | None) -> list[bool]:
    """Return whether each column is the total for its row's members. `given` is `members.amounts`."""
    grouped = [column for column in columns if column.is_grouped and not MEMBER_HINTS.saying("each", column.heading)]
    for column in grouped if given is None else ():
        # In a title, "payroll" is more often the name of the list.
        titles = [text for text in column.titles if _says_total(without("payroll", text))]
        if text := column.heading if _says_total(column.heading) else next(iter(titles), None):
            raise SettingsError(
                f"{column.suggests(text)} is for all of a row's members together, and it would be multiplied by their "
                "number. If so, set members.amounts=total. If it is for one person, set members.amounts=each."
            )
    headed = [column for column in grouped if _says_total(column.heading)]
    if given == "total" and headed and (unsaid := [column for column in grouped if column not in headed]):
        raise SettingsError(
            f"{unsaid[0].place}: column {unsaid[0].heading} does not say whether it is a total, though "
            f"{headed[0].heading} does. Start its heading with Total or Average, and map it in members.columns."
        )
    return [given == "total" and column in grouped for column in columns]
