"""Membership files: one row for each person or group, and every row accounted for.

`member_headings` works out what the columns are. This module reads the rows under them, and checks them.
"""

import contextlib
import dataclasses
import datetime
import functools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float, Int

from cdcjax.errors import PERSONAL, SettingsError, refuse
from cdcjax.membership.employers import tidy
from cdcjax.membership.life_table import LIMITING_AGE
from cdcjax.membership.records import ACTIVE, DEFERRED, PENSIONER, STATUSES, UNSTATED, Gone, Membership, sex_of
from cdcjax.readers import member_headings
from cdcjax.readers.cells import ORDERS, is_number, parse_date, parse_years, shown_order
from cdcjax.readers.member_headings import (
    MONEY,
    NAMES,
    PENSION_CREDITS,
    PENSIONS,
    REASONS,
    VALUED,
    Amount,
    Headings,
    Named,
    payments_in,
    status_of,
)
from cdcjax.readers.table import Limit, Table, open_sheets
from cdcjax.readers.where import Where, listed, setting
from cdcjax.readers.words import MEMBER_HINTS, plain

_LIMIT = Limit("members", "Save it as CSV, with like members grouped under a count.", 1000, 500, 5_000_000, 20_000_000)
_TARGETS = ", ".join([*VALUED, "left_out"])
_TOTAL = r"(?i)^((grand|sub|scheme|overall)[ -]?)?(totals?|sum|averages?|mean)"
_ALSO_A_NAME = r"(?i)(sum|mean)\b"
_NOTHING = r"(?i)^(£[\s\x{a0}]*)?([-–—−]|nil)$"
_MOST = 1e15
_YOUNGEST_JOINER = 14
_LONGEST_SERVICE = 80
_EXAMPLE_ACCRUAL = 80
_MOST_NAMED = 5

ByRow = Float[np.ndarray, " rows"]


class _Keys(NamedTuple):
    """The `members.` keys that say how to read a file, once they have been checked."""

    date: datetime.date | None
    date_order: str | None
    columns: Named
    statuses: dict[str, str]
    where: Where
    payments_per_year: float | None
    amounts: str | None


class _Rows(NamedTuple):
    """One sheet's rows, divided into the members to value and the others."""

    headings: Headings
    members: Table
    status: Int[np.ndarray, " members"]
    gone: Table
    reasons: Int[np.ndarray, " gone"]
    totals: int
    """The number of rows of totals."""
    unchosen: int
    """The number of rows that `members.where` left out."""
    is_status_in_name: bool


def read_members(
    path: str | Path,
    *,
    sheet: str | int | Sequence[str | int] | None = None,
    date: str | datetime.date | None = None,
    date_order: str | None = None,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    statuses: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    payments_per_year: float | None = None,
    amounts: str | None = None,
) -> Membership:
    """Read and check a CSV or Excel file of today's members. The result's money is yearly, for one person.

    The file has columns age or date_of_birth, and accrued_pension, deferred_pension or pension_in_payment. It may have
    id, status, salary, type or sex, employer, count, service or date_of_joining, and retirement_age. For statements it
    may have name, or first_name and last_name.

    - `sheet` is a sheet's name or a list of them. A sheet's name gives the status where no column does.
    - `date` is the day on which ages and service are counted. `date_order` is day_first or month_first.
    - `columns` maps the names above to the file's own, or to None to pass one over. A pension may map to a list of
      columns, which are added.
    - `statuses` maps the file's own codes to active, deferred, pensioner, dependant or left_out.
    - `where` keeps the rows that have given values.
    - `payments_per_year` is 12 if the file's pensions are monthly amounts, or 52 if they are weekly.
    - `amounts` is "total" if a row's money is for all its members together, or "each" if it is for one of them.

    For example:

        members = read_members("scheme.xlsx", sheet=["Actives", "Pensioners"], where={"Section": "A"})

    >>> import cdcjax, pathlib
    >>> _ = pathlib.Path("members.csv").write_text("age,pension\\n70,9000\\n")
    >>> cdcjax.read_members("members.csv").pension.tolist()
    [9000.0]
    """
    keys = _checked(date, date_order, columns, statuses, where, payments_per_year, amounts)
    sheets = member_headings.chosen_sheets(open_sheets(path, _LIMIT), sheet, keys.columns)
    has_date, has_period = keys.date is not None, (payments_per_year or 1) > 1
    headings = [
        member_headings.find_headings(own, keys.columns, has_date=has_date, has_period=has_period) for own in sheets
    ]
    member_headings.check_headings(headings, keys.columns, keys.statuses, has_date=has_date)
    parts = [_divided(own, keys) for own in headings]
    place = sheets[0].place if len(sheets) == 1 else str(sheets[0].path)
    keys.where.check(place)
    _check_status_sources(parts, keys, is_sheet_named=sheet is not None)
    _warn_of_unchosen(parts, keys.where, place)

    source = {
        "path": str(sheets[0].path.absolute()),
        "sheet": sheet if isinstance(sheet, str | int | None) else list(sheet),
        **keys._asdict(),
        "date": keys.date and keys.date.isoformat(),
        "columns": member_headings.as_setting(keys.columns) or None,
        "statuses": keys.statuses or None,
        "where": keys.where.conditions or None,
    }
    members = _joined(parts, keys, {key: value for key, value in source.items() if value is not None}, place)
    return dataclasses.replace(members, queries=_queries(members, place))


def _checked(date: Any, date_order: Any, columns: Any, statuses: Any, where: Any, payments: Any, amounts: Any) -> _Keys:
    order = None if date_order is None else plain(str(date_order)).replace(" ", "_")
    if order not in (None, *ORDERS):
        raise SettingsError(f"members.date_order={date_order} is not an order. Give day_first or month_first.")
    if payments is not None and (
        isinstance(payments, bool) or not isinstance(payments, int | float) or not 1 <= payments <= 366
    ):
        raise SettingsError(
            f"members.payments_per_year={payments} is not allowed. Give 12 if the file's pensions are monthly, 52 if "
            "they are weekly, or 1 if they are yearly."
        )
    if amounts not in (None, "each", "total"):
        raise SettingsError(
            f"members.amounts={amounts} is not allowed. Give each if a row's money is for one person, or total if it "
            "is for all the row's members together."
        )
    if statuses is not None and not isinstance(statuses, Mapping):
        raise SettingsError(f"members.statuses={statuses!r} must map codes to statuses, as in {{X: deferred}}.")
    codes = {str(code): str(status) for code, status in (statuses or {}).items()}
    refuse(
        f"members.statuses.{code}={status} is not a status. Give one of: {_TARGETS}."
        for code, status in codes.items()
        if status_of(status, {}) is None
    )
    try:
        day = None if date is None else parse_date(str(date), order, order_key="members.date_order")
    except ValueError as error:
        raise SettingsError(f"members.date: {error}") from None
    return _Keys(
        day, order, member_headings.named_headings(columns), codes, Where(where, "members.where"), payments, amounts
    )


def _divided(headings: Headings, keys: _Keys) -> _Rows:
    """Read a sheet, and set aside its totals, the rows that `members.where` rejects, and those who have left."""
    sheet = headings.sheet
    keys.where.check_header(headings.header.cells, sheet.place)
    tested = keys.where.columns(headings.header.cells)
    whole = sheet.table(headings.header)
    for at in headings.of(*MONEY):  # Accountants' formats show nothing as a dash.
        if pa.types.is_string(whole.columns[at].type):
            whole.columns[at] = pc.replace_substring_regex(whole.columns[at], _NOTHING, "0")
    totals = _totals(whole, headings)
    people = whole.only(~np.isin(whole.rows, list(totals)))
    chosen = people.only(keys.where.kept(people, tested))

    column = _status_column(chosen, headings)
    if column is None:
        from_name = member_headings.status_of_sheet(sheet.name, keys.statuses)
        status = np.full(len(chosen.rows), UNSTATED if from_name is None else from_name)
    else:
        status = _statuses(chosen, column, keys.statuses)
    is_kept = status < len(VALUED)
    members = chosen.only(is_kept)
    _check_totals(whole, people, np.isin(people.rows, members.rows), totals, headings, keys.amounts)
    _check_unread(people, headings, keys, tested, lacks_status=bool((status == UNSTATED).any()))
    return _Rows(
        headings,
        members,
        status[is_kept],
        gone=chosen.only(~is_kept),
        reasons=status[~is_kept],
        totals=len(totals),
        unchosen=len(people.rows) - len(chosen.rows),
        is_status_in_name=column is None and bool((status[is_kept] != UNSTATED).any()),
    )


def _status_column(table: Table, headings: Headings) -> int | None:
    """Return the column of statuses, if there is one. Some exports head it "Member type"."""
    if "status" in headings or "type" not in headings:
        return headings.get("status")
    found = list(map(_status_in_words, table.distinct(headings["type"])[1]))
    return headings["type"] if None not in found and any(found) else None


def _status_in_words(text: str) -> int | None:
    """A code of a few letters, such as S or A, is no evidence that a column holds statuses."""
    return status_of(text, {}) if len(text) > 3 else None


def _statuses(table: Table, column: int, codes: dict[str, str]) -> Int[np.ndarray, " rows"]:
    places, texts = table.distinct(column, filled=status_of("", codes) is None)
    found = [status_of(text, codes) for text in texts]
    if unknown := [text for text, status in zip(texts, found, strict=True) if status is None]:
        table.refuse(
            places == texts.index(unknown[0]),
            column,
            f"these statuses are not known: {', '.join(map(repr, unknown))[:300]}. Map each to one of {_TARGETS}, as "
            f"in {setting('members.statuses', codes | {unknown[0]: 'deferred'})}. If the column is not a status, set "
            "members.columns.status=null.",
        )
    return np.array(found, int)[places]


def _check_status_sources(parts: list[_Rows], keys: _Keys, *, is_sheet_named: bool) -> None:
    unstated = [part.members.sheet for part in parts if (part.status == UNSTATED).any()]
    if keys.statuses and len(unstated) == len(parts):
        raise SettingsError("members.statuses is set, but there is no status column. Map it in members.columns.")
    if 0 < len(unstated) < len(parts) and keys.columns.get("status") != []:
        raise SettingsError(
            f"{unstated[0].place} gives no status, in a column or in its name, though other sheets do. Give it a "
            "status column, or map its name to a status in members.statuses."
        )
    if not is_sheet_named and parts[0].is_status_in_name:
        warnings.warn(
            f"{parts[0].members.sheet.place}: the sheet's name gives every row the status "
            f"{VALUED[parts[0].status[0]]}. If that is wrong, add a status column or rename the sheet.",
            stacklevel=3,
        )


def _warn_of_unchosen(parts: list[_Rows], where: Where, place: str) -> None:
    """Name the values that `members.where` rejected, since a mistyped one would otherwise lose a member unseen."""
    if not (count := sum(part.unchosen for part in parts)):
        return
    rejected = []
    for name, verdicts in where.verdicts.items():
        cells = [cell or "blank" for cell, is_met in verdicts.items() if not is_met]
        # Numbers could be somebody's pay or pension.
        if cells := ["(a number)" if is_number(cell) else cell for cell in cells]:
            rejected.append(f"{name} {listed(cells, 30)}")
    rows = "rows" if count > 1 else "row"
    warnings.warn(
        f"{place}: members.where leaves out {count:,} {rows}.{PERSONAL}those with {', or '.join(rejected)}.",
        stacklevel=3,
    )


def _check_unread(table: Table, headings: Headings, keys: _Keys, tested: list[int], *, lacks_status: bool) -> None:
    """Name the columns that are not read, and refuse any that would change who is valued, or for how much."""
    place = table.sheet.place
    unread = {column: heading for column, heading in headings.unread.items() if column not in tested}
    if lacks_status and keys.columns.get("status") != []:
        stating = headings.hinting("status", "other status")
        for column in sorted(unread.keys() & {*stating, *headings.hinting("perhaps status")}):
            texts = table.distinct(column)[1]
            if any(texts) if column in stating else any(_status_in_words(text) is not None for text in texts):
                raise SettingsError(
                    f"{place}: column {unread[column]} seems to give members' statuses, but would be ignored. Map it "
                    "in members.columns, and any codes of its own in members.statuses, as in "
                    f"{_status_advice(unread[column], texts, keys.columns)}. To leave the status to age and pay "
                    "instead, set members.columns.status=null."
                )
    member_headings.check_unread_pensions(headings, keys.columns, tested)
    if keys.payments_per_year != 1 and any(payments_in(heading) != 1 for heading in headings.of(*PENSIONS).values()):
        for column in sorted(unread.keys() & headings.hinting("perhaps frequency")):
            _check_frequencies(place, unread[column], table.distinct(column)[1], keys.payments_per_year)
    if unread:
        names = ", ".join(unread.values())[:300]
        warnings.warn(f"{place}: ignoring columns {names}. To use one, map it in members.columns.", stacklevel=4)


def _status_advice(heading: str, texts: list[str], named: Named) -> str:
    """Give the keys that read a column of statuses. A flag such as Retired needs its values mapped too."""
    advice = setting("members.columns", member_headings.as_setting(named | {"status": [heading]}))
    flagged = next(filter(None, map(_status_in_words, plain(heading).split())), None)
    if flagged not in (DEFERRED, PENSIONER) or len(texts) > 3:
        return advice
    yes = ("y", "yes", "true", "t", "1", "x")
    codes = {text or "blank": STATUSES[flagged if plain(text) in yes else ACTIVE] for text in texts}
    return f"{advice} {setting('members.statuses', codes)}"


def _check_frequencies(place: str, heading: str, texts: list[str], given: float | None) -> None:
    """Refuse a column that says how often pensions are paid, until `given` says what period the amounts are for."""
    has_codes = MEMBER_HINTS.saying("frequency", heading)  # Such as M or 12.
    stated = {payments_in(text) or (text if has_codes else None) for text in texts if text} - {None}
    if stated <= {1, "1"} or (given is not None and len(stated) == 1):
        return
    advice = "convert them to yearly amounts and remove the column"
    if len(stated) == 1:
        payments = stated.pop()
        advice = "set members.payments_per_year" + (f"={payments}" if isinstance(payments, int) else " to their number")
    raise SettingsError(
        f"{place}: column {heading} gives a frequency, so the pensions may not be yearly amounts. If each is for one "
        f"payment, {advice}. If they are yearly, set members.payments_per_year=1."
    )


def _totals(table: Table, headings: Headings) -> dict[int, tuple[int, str]]:
    """Find the rows that are labelled as totals or averages, with the column and the text that say so."""
    found = {}
    for column, cells in table.columns.items():
        if not (pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)):
            continue
        rows = np.flatnonzero(pc.fill_null(pc.match_substring_regex(cells, _TOTAL + r"\b"), False))
        texts = cells.take(rows).to_pylist()
        may_be_named = texts and (column in headings.of(*NAMES) or column in headings.unread)
        people = _people(table, headings)[rows] if may_be_named else np.zeros(len(rows), bool)
        for row, text, is_person in zip(table.rows[rows].tolist(), texts, people, strict=True):
            if is_person and re.match(_ALSO_A_NAME, text):
                continue
            # A longer text that repeats is a name, such as that of an employer.
            is_name = column in headings.of("employer") or len(texts) >= 1000 or texts.count(text) > 1
            if re.fullmatch(_TOTAL + r"\W*", text) or not is_name:
                found[row] = column, text
    return found


def _people(table: Table, headings: Headings) -> Bool[np.ndarray, " rows"]:
    """Find the rows that have a date of birth, or both an age and an id. A row of averages may have an age alone."""

    def has(field: str) -> Bool[np.ndarray, " rows"]:
        if (column := headings.get(field)) is None:
            return np.zeros(len(table.rows), bool)
        places, texts = table.distinct(column)
        return np.array([text != "" for text in texts])[places]

    return has("date_of_birth") | (has("age") & has("id"))


def _check_totals(
    whole: Table,
    people: Table,
    is_valued: Bool[np.ndarray, " rows"],
    totals: dict[int, tuple[int, str]],
    headings: Headings,
    amounts: str | None,
) -> None:
    """Check that each row of totals adds up all the rows, or those since the last total, to within rounding.

    It may omit the rows that are left out. Under groups it may hold their mean instead, as a pivot table's does.
    """
    if not totals:
        return
    columns = {column: np.nan_to_num(people.numbers(column)) for column in headings.of("count", *MONEY)}
    count = headings.get("count")
    counts = np.ones(len(people.rows)) if count is None else columns[count]
    last = 0
    for row, (labelled, text) in sorted(totals.items()):
        line = whole.only(whole.rows == row)
        cells = {column: line.distinct(column)[1][0] for column in line.columns}
        has_age = any(is_number(cells[at]) and line.numbers(at)[0] < LIMITING_AGE for at in headings.of("age"))
        has_birthday = any(re.search(r"\d{4}|\d[-/.]\w+[-/.]\d", cells[at]) for at in headings.of("date_of_birth"))
        is_doubtful = has_age or has_birthday or bool(re.search(r"(?i)average|mean", text))
        doubt = f"{text!r} marks a row of totals or averages. Remove the row or, if it is a member, reword the cell."
        line.refuse(np.array([is_doubtful]), labelled, doubt)
        since_last = (people.rows > last) & (people.rows < row)
        spans = np.array([np.ones_like(is_valued), is_valued, since_last, since_last & is_valued], float)
        for column, values in columns.items():
            if column == labelled or np.isnan(stated := line.numbers(column)[0]):  # A blank total states nothing.
                continue
            slack = 0.5 if column == count else np.sqrt(len(values)) + 1e-9 * values.sum()
            weighted = spans @ (counts * values)
            is_mean = count is not None and (abs(weighted / np.maximum(spans @ counts, 1e-9) - stated) <= 1).any()
            is_of_members = column != count and (is_mean or (abs(weighted - stated) <= slack).any())
            is_of_rows = (abs(spans @ values - stated) <= slack).any()
            line.refuse(
                np.array([not (is_of_members or is_of_rows)]),
                column,
                f"the total is {stated:,.2f}, but the members' rows add up to {values.sum():,.2f}. Some may be "
                "missing: export the file again, or remove the row of totals.",
            )
            line.refuse(
                np.array([column != count and not is_of_members and amounts is None]),
                column,
                "the total adds up the rows without their counts, as if each amount were for all of a row's members "
                "together. If it is, set members.amounts=total. If not, set members.amounts=each.",
            )
        last = row


def _joined(parts: list[_Rows], keys: _Keys, source: dict[str, Any], place: str) -> Membership:
    """Put the members of every sheet into one list."""
    filled = [part for part in parts if len(part.members.rows)]
    if not filled:
        raise SettingsError(f"{place} has no members: every row is left out. Check the file and its statuses.")
    is_only_sheet = len(parts) == 1
    spellings: dict[str, str] = {}
    columns = [
        _entries(part, money, keys, is_only_sheet=is_only_sheet) | {"type": _types(part, spellings)}
        for part, money in zip(filled, _money(filled, keys), strict=True)
    ]
    entries: dict[str, Any] = {name: np.concatenate([own[name] for own in columns]) for name in columns[0]}
    if not entries["count"].any():
        raise SettingsError(f"{place} has no members: every count is 0. Correct the counts.")

    headings: dict[str, dict[str, None]] = {}
    for part in filled:
        for field in part.headings.columns:
            headings.setdefault(field, {})[" + ".join(part.headings.of(field).values())] = None
        if part.is_status_in_name:
            headings.setdefault("status", {})["The sheet's name"] = None
    if "employer" in headings:
        entries["employer"] = np.concatenate([_names(part, "employer") for part in filled])
    if headings.keys() & NAMES:
        entries["name"] = np.concatenate([_full_names(part) for part in filled])
    if "date_of_joining" in headings:
        entries["date_of_joining"] = np.concatenate([_dates_of_joining(part, keys) for part in filled])

    def sheet_names(tables: list[Table]) -> np.ndarray | None:
        return (
            None if is_only_sheet else np.repeat([own.sheet.name for own in tables], [len(own.rows) for own in tables])
        )

    found, reasons, counts = np.unique(
        np.concatenate([part.reasons for part in parts]), return_inverse=True, return_counts=True
    )
    left_out = {REASONS[reason]: int(count) for reason, count in zip(found, counts, strict=True)}
    left_out["A row of totals"] = sum(part.totals for part in parts)
    left_out["Not chosen by members.where"] = sum(part.unchosen for part in parts)
    gone = Gone(
        row=np.concatenate([part.gone.rows for part in parts]),
        id=np.concatenate([_ids(part.gone, part.headings, is_only_sheet=is_only_sheet) for part in parts]),
        reason=reasons,
        sheet=sheet_names([part.gone for part in parts]),
    )
    return Membership(
        source,
        **entries,
        columns={field: "; ".join(own) for field, own in headings.items()},
        left_out={reason: count for reason, count in left_out.items() if count},
        queries={},
        gone=gone,
        sheet=sheet_names([part.members for part in filled]),
        unread_sex=next(filter(None, (part.headings.unread_sex for part in parts)), ""),
    )


def _within(table: Table, column: int, low: float, high: float, *, blank: bool = False, years: bool = False) -> ByRow:
    """Read a column of numbers from `low` to `high`. With `years`, they may be written as in "71 yrs, 4 mos"."""
    values = table.numbers(column, parse=(lambda text: parse_years(text, table.sheet.mark)) if years else None)
    wanted = f"Give a number from {low:g} to {high:g}."
    table.refuse(np.isnan(values) & (not blank), column, f"the value is missing. {wanted}")
    table.refuse((values < low) | (values > high), column, lambda at: f"{values[at]:g} is not allowed. {wanted}")
    return values


def _counts(part: _Rows) -> ByRow:
    return (
        _within(part.members, part.headings["count"], 0, _MOST)
        if "count" in part.headings
        else np.ones(len(part.status))
    )


def _money(parts: list[_Rows], keys: _Keys) -> list[dict[int, ByRow]]:
    """Read each sheet's columns of money as a year's pounds for one person, with NaN for a blank.

    The sheets are judged together, as they share the keys that say what the amounts mean.
    """
    counts = list(map(_counts, parts))
    amounts = {}
    for number, (headings, table, *_) in enumerate(parts):
        titles = [*table.sheet.titles(headings.header), table.sheet.name]
        for column, heading in headings.of(*MONEY).items():
            is_pension = column in headings.of(*PENSIONS)
            amounts[number, column] = Amount(
                table.sheet.place, heading, titles, is_pension, (counts[number] != 1).any()
            )
            if is_pension and MEMBER_HINTS.saying("at leaving", heading):
                warnings.warn(
                    f"{table.sheet.place}: column {heading} is valued as today's pension. If it lacks the increases "
                    "since leaving, add them in the file.",
                    stacklevel=4,
                )
    factors = member_headings.yearly_factors(list(amounts.values()), keys.payments_per_year)
    are_totals = member_headings.group_totals(list(amounts.values()), keys.amounts)
    money: list[dict[int, ByRow]] = [{} for _ in parts]
    for (number, column), factor, is_total in zip(amounts, factors, are_totals, strict=True):
        table, count = parts[number].members, counts[number]
        values = factor * _within(table, column, 0, _MOST, blank=True)
        if is_total:
            table.refuse((count == 0) & (values > 0), column, "the row has a total, but its count is 0. Correct one.")
            values /= np.where(count > 0, count, 1)
        money[number][column] = values
    return money


def _entries(part: _Rows, money: dict[int, ByRow], keys: _Keys, *, is_only_sheet: bool) -> dict[str, np.ndarray]:
    """Read one sheet into the arrays of `Membership`, by their names."""
    headings, table = part.headings, part.members
    nothing = np.zeros(len(table.rows))
    order = _date_order(part, keys)
    age, born = _ages(part, keys.date, order)
    salary = np.nan_to_num(money[headings["salary"]]) if "salary" in headings else nothing
    earns = (salary > 0) & (part.status <= ACTIVE)
    service = _service(part, age, earns, keys.date, order)
    pension, status = _pensions(part, money, salary * earns, service, is_only_sheet=is_only_sheet)
    retires = nothing
    if "retirement_age" in headings:
        retires = np.nan_to_num(_within(table, headings["retirement_age"], 16, 85, blank=True, years=True))
    return {
        "row": table.rows,
        "age": age.astype(int),
        "born": born,
        "count": _counts(part),
        "salary": salary,
        "pension": pension,
        "service": service,
        "status": status,
        "is_pension_credit": part.status >= len(STATUSES),
        "retirement_age": np.floor(retires + 0.5).astype(int),
        "id": _ids(table, headings, is_only_sheet=is_only_sheet),
    }


def _names(part: _Rows, field: str) -> np.ndarray:
    """Read a column of names, however their accents and spaces are stored. Without the column, they are empty."""
    if field not in part.headings:
        return np.full(len(part.status), "")
    places, labels = part.members.distinct(part.headings[field], filled=field == "type")
    return np.array(list(map(tidy, labels)), str)[places]


def _texts(part: _Rows, field: str, read: Callable[[str], str] = str) -> np.ndarray:
    """Apply `read` to each cell of a column. Without the column, every text is empty."""
    if field not in part.headings:
        return np.full(len(part.status), "", object)
    places, texts = part.members.distinct(part.headings[field])
    return np.array(list(map(read, texts)), object)[places]


def _full_names(part: _Rows) -> np.ndarray:
    """Join up each member's name. Beside a part of it, a column headed "Name" may hold the whole or the rest."""

    def joined(whole: str, first: str, last: str) -> str:
        words = set(whole.casefold().replace(",", " ").split())
        first, last = (own * words.isdisjoint(own.casefold().split()) for own in (first, last))
        return " ".join(filter(None, (first, whole, last)))

    return np.array(list(map(joined, *(_texts(part, field) for field in NAMES))), object)


def _dates_of_joining(part: _Rows, keys: _Keys) -> np.ndarray:
    """These are for statements. Only a date that gives a member's service can stop a run, which `_service` sees to."""
    order = _date_order(part, keys)

    def day(text: str) -> str:
        with contextlib.suppress(ValueError):
            if (
                keys.date
                and (joined := _past_date(text, part.members, keys.date, order, _LONGEST_SERVICE)) <= keys.date
            ):
                return joined.isoformat()
        return ""

    return _texts(part, "date_of_joining", day)


def _date_order(part: _Rows, keys: _Keys) -> str | None:
    dated = part.headings.of("date_of_birth", "date_of_joining")
    return keys.date_order or shown_order(text for column in dated for text in part.members.distinct(column)[1])


def _types(part: _Rows, spellings: dict[str, str]) -> np.ndarray:
    """Read each row's type, or else its sex. `spellings` keeps each sex as the file first spells it."""
    types = _names(part, "type")
    if "sex" in part.headings:
        places, labels = part.members.distinct(part.headings["sex"])
        names = [tidy(label) or "unknown" for label in labels]
        types = np.array([spellings.setdefault(sex_of(name) or name, name) for name in names], str)[places]
    if part.members.sheet.encoding == "cp1252" and (
        accented := [name for name in pd.unique(types) if not name.isascii()]
    ):
        warnings.warn(
            f"{part.members.sheet.place} is not UTF-8, so it is read as Windows-1252. If these types look wrong, save "
            f"it as UTF-8: {listed(accented)}.",
            stacklevel=4,
        )
    return types


def _ids(table: Table, headings: Headings, *, is_only_sheet: bool) -> np.ndarray:
    """Without a column of ids, each is its row's number, after the sheet's name if there are several sheets."""
    if "id" not in headings:
        return table.rows if is_only_sheet else np.array([f"{table.sheet.name} {row}" for row in table.rows], object)
    places, labels = table.distinct(headings["id"])
    return np.array(labels, object)[places]


def _past_date(text: str, table: Table, today: datetime.date, order: str | None, longest: int) -> datetime.date:
    """Read a date in the `longest` years to `today`, or the count of days that a spreadsheet saves for one."""
    serial = re.fullmatch(r"(\d\d?[, ]?\d{3})([.,]\d+)?", text)
    # A bare year is neither.
    if serial and not today.year - LIMITING_AGE <= (days := int(re.sub("[, ]", "", serial[1]))) <= today.year:
        return table.sheet.day_zero + datetime.timedelta(days)
    return parse_date(text, order, range(today.year + 1 - longest, today.year + 1), "members.date_order")


def _completed_years(start: datetime.date, end: datetime.date) -> int:
    return end.year - start.year - ((end.month, end.day) < (start.month, start.day))


def _ages(part: _Rows, today: datetime.date | None, order: str | None) -> tuple[ByRow, ByRow]:
    """Return ages in completed years, and days of birth. Where the file gives both, they must agree."""
    headings, table = part.headings, part.members
    stated = [np.floor(_within(table, at, 0, LIMITING_AGE - 0.001, years=True)) for at in headings.of("age")]
    if today is None or "date_of_birth" not in headings:
        return stated[0], np.nan * stated[0]
    born = functools.cache(lambda text: _past_date(text, table, today, order, LIMITING_AGE))

    def age_of(text: str) -> int:
        if not text:
            raise ValueError("the cell is empty. Fill it in.")
        age = _completed_years(born(text), today)
        if not 0 <= age < LIMITING_AGE:
            raise ValueError(f"{text!r} gives an age of {age} on {today}. Correct it, or members.date.")
        return age

    ages = table.parsed(headings["date_of_birth"], age_of)
    if stated:
        table.refuse(
            ages != stated[0],
            headings["age"],
            lambda at: (
                f"{stated[0][at]:g} disagrees with the date of birth, which gives {ages[at]:g} on {today}. "
                "Correct it, or name just one of the two columns in members.columns."
            ),
        )
    return ages, table.parsed(headings["date_of_birth"], lambda text: born(text).toordinal())


def _service(part: _Rows, ages: ByRow, earns: np.ndarray, today: datetime.date | None, order: str | None) -> ByRow:
    """Return years of service, or NaN. A date of joining gives it only for those who still earn."""
    headings, table = part.headings, part.members
    if "service" in headings:
        return _within(table, headings["service"], 0, LIMITING_AGE, blank=True, years=True)
    service = np.full(len(table.rows), np.nan)
    if today is None or "date_of_joining" not in headings:
        return service
    advice = "Correct it, or pass over the column with members.columns.date_of_joining=null."

    def years_since(text: str) -> float:
        if not text:
            return np.nan
        joined = _past_date(text, table, today, order, _LONGEST_SERVICE)
        if joined > today:
            raise ValueError(f"{text!r} is after members.date, {today}. {advice}")
        years = _completed_years(joined, today)
        anniversary = datetime.date(joined.year + years, joined.month, 1) + datetime.timedelta(joined.day - 1)
        return years + (today - anniversary).days / 365.25

    service[earns] = table.only(earns).parsed(headings["date_of_joining"], years_since)
    table.refuse(
        service > ages + 1 - _YOUNGEST_JOINER,
        headings["date_of_joining"],
        lambda at: f"it gives {service[at]:.0f} years of service at age {ages[at]:.0f}. {advice}",
    )
    return service


def _pensions(
    part: _Rows, money: dict[int, ByRow], pay: ByRow, service: ByRow, *, is_only_sheet: bool
) -> tuple[ByRow, Int[np.ndarray, " rows"]]:
    """Return each row's pension, from whichever field holds it, and its status in the light of that field.

    `pay` is that of contributors. A blank pension is 0 only for a contributor who has no service, or in a new scheme
    where every pension is blank.
    """
    headings, table, status = part.headings, part.members, part.status
    fields = [field for field in PENSIONS if field in headings]
    amounts = np.stack([np.nansum([money[column] for column in headings.of(field)], axis=0) for field in fields])
    is_blank = np.isnan([money[column] for column in headings.of(*fields)]).all(axis=0)
    is_new = (service == 0) | (is_only_sheet & is_blank.all() & np.isnan(service))
    is_paid = (amounts[-1] > 0) & (fields[-1] == "pension_in_payment")

    def work_it_out(at: int) -> str:
        example = "It is nil only for someone who has just joined."
        if not np.isnan(service[at]):
            pension = pay[at] * service[at] / _EXAMPLE_ACCRUAL
            example = f"At 1/{_EXAMPLE_ACCRUAL}, {service[at]:.3g} years on {pay[at]:,.0f} would give {pension:,.0f}."
        return (
            "the value is missing for a member who contributes. The pension earned so far must be worked out from pay "
            f"and service, under the scheme's rules, and given in a column accrued_pension. {example}"
        )

    first, last = headings[fields[0]], headings[fields[-1]]
    table.refuse(is_blank & (pay > 0) & ~is_new, first, work_it_out)
    table.refuse(is_blank & (pay == 0), first, "the value is missing. Fill it in, with 0 if no pension has accrued.")
    table.refuse(
        (amounts > 0).sum(axis=0) > 1,
        last,
        "the row has a pension in more than one column. Give each pension a row of its own, or pass over a column "
        f"with members.columns.{fields[0]}=null.",
    )
    table.refuse(
        is_paid & np.isin(status, (ACTIVE, DEFERRED)),
        last,
        "an active or deferred member has a pension in payment. Correct the status or the pension.",
    )
    for name, usual in PENSION_CREDITS.items():
        status = np.where(status == VALUED.index(name), usual, status)
    return amounts.sum(axis=0), np.where(is_paid & (status <= DEFERRED), PENSIONER, status)


def _queries(members: Membership, place: str) -> dict[str, Int[np.ndarray, " _"]]:
    """Return the indices of the entries that look wrong, by reason, and warn of each reason without any amount."""
    has_ids = "id" in members.columns
    pay = members.salary * (members.status <= ACTIVE)
    usual_pay, large_pension = (
        np.quantile(values[values > 0], share, method="lower") if values.any() else np.inf
        for values, share in ((pay, 0.5), (members.pension, 0.75))
    )
    cases = {
        "A repeated id": pd.Index(members.id, members.id.dtype).duplicated(keep=False) & (members.id != "") & has_ids,
        "Pay over 20 times the median": pay > 20 * usual_pay,
        "Pay under 1% of the median": (pay > 0) & (pay < usual_pay / 100),
        "A pension over 30 times the upper quartile": members.pension > 30 * large_pension,
    }
    found = {reason: np.flatnonzero(rows) for reason, rows in cases.items() if rows.any()}
    for reason, chosen in found.items():
        named = [members.row_name(at) + (f", id {str(members.id[at])[:40]}" * has_ids) for at in chosen[:_MOST_NAMED]]
        warnings.warn(
            f"{place}: {len(chosen):,} {'rows have' if len(chosen) > 1 else 'row has'} {reason.lower()}. Every "
            f"row is valued as it stands, so check the file.{PERSONAL}{'; '.join(named)}"
            f"{' and others' if len(chosen) > _MOST_NAMED else ''}.",
            stacklevel=3,
        )
    return found
