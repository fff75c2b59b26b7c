"""Which column of a membership file holds what.

A column's key is its field. Where a pension has several columns, the later ones have keys such as "accrued_pension 2".
"""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from cdcjax.errors import SettingsError, refuse, suggestion
from cdcjax.readers.blocks import Block
from cdcjax.readers.limits import MEMBERS
from cdcjax.readers.members import units as member_units
from cdcjax.readers.tabular import Table
from cdcjax.readers.text_files import column_key
from cdcjax.readers.where import setting
from cdcjax.readers.workbooks import Workbook

Named = dict[str, list[str]]
"""The headings that `members.columns` gives to each field. A field with none is passed over."""

_OF_MEMBER = ("id", "no", "number", "ref", "reference")
_SPELLINGS = {
    "id": (
        *(f"{who}_{what}" for who in ("member", "membership", "employee", "person") for what in _OF_MEMBER),
        *("memberid", "identifier", "ref", "reference", "unique_id"),
    ),
    "status": ("member_status", "membership_status", "current_status", "scheme_status", "status_code"),
    "age": ("age_last_birthday", "current_age", "exact_age", "age_at_valuation", "member_age"),
    "date_of_birth": ("dob", "d_o_b", "birth_date", "birthdate", "dateofbirth", "born"),
    "type": ("member_type",),
    "sex": ("gender", "sex_m_f", "gender_m_f", "member_sex"),
    "employer": ("employer_name", "participating_employer"),
    "count": ("number_of_members", "no_of_members", "member_count", "headcount", "lives"),
    "salary": ("annual_salary", "pensionable_salary", "pensionable_pay", "pay", "pensionable_earnings", "annual_pay"),
    "accrued_pension": ("pension", "annual_pension", "accruedpension", "pension_accrued", "pension_amount"),
    "deferred_pension": ("preserved_pension", "pension_in_deferment"),
    "pension_in_payment": ("pensions_in_payment", "annual_pension_in_payment", "in_payment_pension"),
    "service": ("years_of_service", "pensionable_service", "past_service"),
    "date_of_joining": (
        *("date_joined", "date_joined_scheme", "date_of_joining_scheme", "joined", "joined_scheme", "join_date"),
        *("joining_date", "date_of_entry", "entry_date", "doj", "djs"),
    ),
    "retirement_age": ("normal_retirement_age", "nra", "normal_pension_age", "npa", "pension_age"),
}
_FIELD_OF = {spelling: field for field, others in _SPELLINGS.items() for spelling in (field, *others)}
AGES = ("age", "date_of_birth")
PENSIONS = ("accrued_pension", "deferred_pension", "pension_in_payment")
MONEY = ("salary", *PENSIONS)
YEARS = ("age", "service", "retirement_age")
_UNREAD = "unread"
# Only units that change nothing: "Salary (£000)" and "Pension per month" must not match.
_UNITS = re.compile(r"(_(gbp|p_?a|per_(year|annum)|a_year|(in_)?years|yrs))+$")
_LIKE_PAY = re.compile(r"salar|earnings|(^|_)(pay|wages?|sal)(_|$)")
_LIKE_PENSION = re.compile(r"pensions?(?!able|er)|gmp|tranche|excess|(^|_)(pre|post)_?\d\d")
_NOT_AN_AMOUNT = re.compile(r"date|day|frequency|method|ref|number|point|grade|band|code")
_NOT_OWN_PENSION = re.compile(r"spouse|partner|depend|widow|contingent|lump|increase|service|(^|_)(age|type|id)(_|$)")
_NOTHING = r"(?i)^(£[\s\x{a0}]*)?([-–—−]|nil)$"


def named_columns(columns: Mapping[str, Any] | None) -> Named:
    if columns is not None and not isinstance(columns, Mapping):
        raise SettingsError(f"members.columns={columns!r} must map names to columns, as in {{type: Sex}}.")
    given = {str(key): _headings(value) for key, value in (columns or {}).items()}
    refuse(
        f"members.columns.{key} is not a field. {suggestion(key, _SPELLINGS)}" for key in given if key not in _FIELD_OF
    )
    named = {_FIELD_OF[key]: headings for key, headings in given.items()}
    if len({_match(heading) for headings in named.values() for heading in headings}) < sum(map(len, given.values())):
        raise SettingsError("members.columns repeats a column or a field. Map each field to a column of its own.")
    return named


def _headings(value: Any) -> list[str]:
    values = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    return [str(each) for each in values if each not in (None, "")]


def as_setting(named: Named) -> dict[str, Any]:
    """Return the value of `members.columns` that gives these headings."""
    return {field: headings if len(headings) > 1 else next(iter(headings), None) for field, headings in named.items()}


def columns_setting(named: Named) -> str:
    return setting("members.columns", as_setting(named))


def field_of(key: str) -> str:
    return key.partition(" ")[0]


def _words(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+|[%$€]", name.casefold()))


def _match(heading: str) -> str:
    """Normalise a heading for matching. An apostrophe is hard to type on a command line, so it does not count."""
    return column_key(heading.replace("'", ""))


def usual_field(heading: str) -> str | None:
    """Return the field that a heading stands for when `members.columns` does not name it."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return _FIELD_OF.get(_UNITS.sub("", _words(heading))) or _FIELD_OF.get(_UNITS.sub("", _words(spaced)))


def open_table(
    path: Path, book: Workbook | None, sheet: str | None, named: Named, *, has_date: bool, has_period: bool
) -> Table:
    """One sheet, or a file that has none, with the keys of its columns.

    `has_date` is whether `members.date` is set, and `has_period` whether `members.payments_per_year` is over 1.
    """
    mapped = {_match(heading): field for field, headings in named.items() for heading in headings}

    def likely_field(heading: str) -> str:
        field = mapped.get(_match(heading)) or usual_field(heading)
        if not field and has_period and (pension := usual_field(member_units.without_period(heading))) in PENSIONS:
            field = pension
        return field or _UNREAD

    choices = [AGES, PENSIONS, *([field] for field in mapped.values())]
    table = Table(path, [], MEMBERS, sheet=sheet, book=book, key=likely_field, section="members", choices=choices)
    present = {mapped[_match(heading)] for heading in table.names if _match(heading) in mapped}
    # A mapped column takes the place of the usual one, on the sheets that have it.
    replaced = present | {field for field, headings in named.items() if not headings}
    replaced |= set(AGES) if present & set(AGES) else set()
    replaced |= {"type"} if "sex" in present else set()
    fields = [
        field if _match(heading) in mapped or field not in replaced else _UNREAD
        for heading, field in zip(table.names, table.columns, strict=True)
    ]
    is_needless = {
        "date_of_birth": not has_date and "age" in fields,
        "date_of_joining": not has_date or "service" in fields,
        "sex": "type" in fields,
    }
    table.columns = []
    for place, field in enumerate(fields):
        earlier = fields[:place].count(field)
        # Of two columns of ids or of employers, the first serves.
        if field == _UNREAD or is_needless.get(field) or (field in ("id", "employer") and earlier):
            table.columns.append(f"{_UNREAD} {field} {place}")
        elif earlier and field in PENSIONS and len(named.get(field, [])) > 1:
            table.columns.append(f"{field} {earlier + 1}")
        else:
            table.columns.append(field)
    return table


def keys_to_read(table: Table) -> list[str]:
    return [key for field in _SPELLINGS for key in dict.fromkeys(table.columns) if field_of(key) == field]


def _unread(table: Table) -> list[str]:
    return [name for name, key in zip(table.names, table.columns, strict=True) if name and field_of(key) == _UNREAD]


def _like(pattern: re.Pattern[str], headings: Iterable[str]) -> list[str]:
    return [name for name in headings if pattern.search(_words(name)) and not _NOT_AN_AMOUNT.search(_words(name))]


def _like_pensions(table: Table) -> list[str]:
    """List the unread columns that may hold the member's own pension."""
    return [name for name in _like(_LIKE_PENSION, _unread(table)) if not _NOT_OWN_PENSION.search(_words(name))]


def _header(table: Table) -> str:
    return f"Its header seems to be: {', '.join(table.names)[:300] or '(nothing)'}."


def check_columns(tables: list[Table], named: Named, may_earn: list[bool], *, has_date: bool) -> None:
    """Refuse a file that lacks a column. `may_earn` is false for a sheet whose name says that nobody contributes."""
    present = {_match(name) for table in tables for name in table.names}
    refuse(
        f"members.columns.{field} names {heading!r}, but {table.place} has no column named so. {_header(table)}"
        for table in tables[:1]
        for field, headings in named.items()
        for heading in headings
        if _match(heading) not in present
    )
    if lacking := [table for table in tables if not set(PENSIONS) & set(table.columns)]:
        raise SettingsError(
            f"{lacking[0].place} has no column named 'accrued_pension'. {_header(lacking[0])} "
            + _pension_advice(lacking, named)
        )
    for table, earns in zip(tables, may_earn, strict=True):
        pay = _like(_LIKE_PAY, _unread(table))
        if pay and earns and "salary" not in table.columns and named.get("salary") != []:
            mapping = columns_setting(named | {"salary": [*named.get("salary", []), pay[0]]})
            raise SettingsError(
                f"{table.place} has no column named 'salary', though {pay[0]!r} looks like pay. If it is yearly and in "
                f"the pensions' units, set {mapping}. If nobody contributes, set members.columns.salary=null."
            )
        if not set(AGES) & set(table.columns):
            raise SettingsError(
                f"{table.place} has no age or date_of_birth column. {_header(table)} Add one, or map it in "
                "members.columns."
            )
        if not has_date and "age" not in table.columns:
            raise SettingsError(
                f"{table.place} gives dates of birth. Set members.date, such as 2025-03-31, to give ages."
            )
    typed = [table for table in tables if {"type", "sex"} & set(table.columns)]
    for table in tables:
        if typed and ({"type", "sex"} & set(table.columns)) != ({"type", "sex"} & set(typed[0].columns)):
            field = "type" if "type" in typed[0].columns else "sex"
            raise SettingsError(
                f"{typed[0].place} has a column for {field}, but {table.place} differs. Give every sheet the same "
                "such column, or pass over them with 'members.columns={type: null, sex: null}'."
            )


def _pension_advice(tables: list[Table], named: Named) -> str:
    headings: list[str] = []
    has_parts = False
    for table in tables:
        likely = _like_pensions(table)
        totals = list(filter(member_units.is_total, likely))
        likely = totals if len(totals) == 1 else likely
        has_parts |= len(likely) > 1
        headings += [heading for heading in likely if heading not in headings]
    if not headings:
        from_pay = (
            " Pensions are not worked out from pay and service, so add them." if "salary" in tables[0].columns else ""
        )
        return f"Add or rename the column, or map it in members.columns.{from_pay}"
    advice = columns_setting(named | {"accrued_pension": [*named.get("accrued_pension", []), *headings]})
    if len(periods := set(map(member_units.payments_in, headings)) - {None, 1}) == 1:
        advice += f" members.payments_per_year={periods.pop()}"
    if has_parts:
        return f"If these are separate parts of today's pension, add them up with {advice}. Otherwise map just one."
    return f"If today's pension is under {' or '.join(map(repr, headings))}, set {advice}."


def ignored_columns(table: Table, tested: list[int]) -> dict[str, str]:
    """The key of each column that is not read, by heading, apart from those at `tested`, which `members.where` uses."""
    return {name: table.columns[place] for name in _unread(table) if (place := table.names.index(name)) not in tested}


def check_ignored_pensions(table: Table, named: Named, ignored: Iterable[str]) -> None:
    """Refuse a column that may be part of the pension, unless the user has said which columns give it."""
    parts = [name for name in _like_pensions(table) if name in ignored]
    if not parts or any(named.get(field) for field in PENSIONS):
        return
    field = next(key for key in PENSIONS if key in table.columns)
    heading = table.heading(field)
    raise SettingsError(
        f"{table.place}: {', '.join(parts)[:300]} may be part of the pension, beside {heading}. To value {heading} "
        f"alone, set {columns_setting(named | {field: [heading]})}. To add them up, set "
        f"{columns_setting(named | {field: [heading, *parts]})}."
    )


def unread_sex(table: Table) -> str | None:
    """The heading of the column of sexes, if a type column takes its place."""
    return next((table.heading(key) for key in table.columns if key.startswith(f"{_UNREAD} sex ")), None)


def with_nothing_as_zero(block: Block) -> Block:
    """Read a dash in a column of money as zero, since accountants' formats show it so."""
    money = {
        key: pc.replace_substring_regex(cells, _NOTHING, "0")
        for key, cells in block.cells.items()
        if field_of(key) in MONEY and pa.types.is_string(cells.type)
    }
    return dataclasses.replace(block, cells=block.cells | money)
