"""From the sheets of a membership file to one list of members, with every row accounted for."""

import dataclasses
import datetime
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from cdcjax.errors import PERSONAL, SettingsError
from cdcjax.membership.records import ACTIVE, STATUSES, UNSTATED, Gone, Membership, sex_of
from cdcjax.readers.blocks import Block
from cdcjax.readers.limits import MEMBERS
from cdcjax.readers.members import cells as member_cells
from cdcjax.readers.members import checks as member_checks
from cdcjax.readers.members import columns as member_columns
from cdcjax.readers.members import status as member_status
from cdcjax.readers.members import units as member_units
from cdcjax.readers.members.columns import MONEY, YEARS, Named, field_of
from cdcjax.readers.members.sheets import chosen_sheets
from cdcjax.readers.members.units import Amount
from cdcjax.readers.tabular import Table, rows_meeting
from cdcjax.readers.text_files import file_format
from cdcjax.readers.where import Search, Where
from cdcjax.readers.workbooks import Workbook

_MOST = 1e15
_FREQUENCY = re.compile(r"(?i)freq|period|basis|paid|payable|payments|interval|instal")
_AT_LEAVING = re.compile(r"(?i)\b(at|on) (date of )?(leaving|exit)\b|\bDOL\b")


@dataclasses.dataclass(frozen=True)
class Choices:
    """The `members.` keys that say how to read a file, once they have been checked."""

    sheet: str | int | Sequence[str | int] | None
    date: datetime.date | None
    date_order: str | None
    columns: Named
    statuses: dict[str, str]
    where: Where
    payments_per_year: float | None
    amounts: str | None


class _Sheet(NamedTuple):
    """One sheet's rows, divided into the members to value and the others."""

    table: Table
    members: Block
    status: Int[np.ndarray, " members"]
    others: Block
    others_status: Int[np.ndarray, " others"]
    totals: int
    """The number of rows of totals."""
    unchosen: int
    """The number of rows that `members.where` left out."""


class _Unit(NamedTuple):
    """How a column of money becomes a year's amount for one person."""

    factor: float
    is_total: bool


def read_rows(path: Path, choices: Choices, source: dict[str, Any]) -> Membership:
    """Read the members on every chosen sheet. `source` is saved with them."""
    tables = _open(path, choices)
    searches = [choices.where.search(table.names, table.place) for table in tables]
    sheets = [_divided(table, search, choices) for table, search in zip(tables, searches, strict=True)]
    for other in searches[1:]:
        searches[0].absorb(other)
    searches[0].finish()
    _check_status_sources(sheets, choices)
    filled = [sheet for sheet in sheets if len(sheet.members.rows)]
    place = tables[0].place if len(tables) == 1 else str(path)
    if unchosen := sum(sheet.unchosen for sheet in sheets):
        # A mistyped value would otherwise lose a member unseen.
        warnings.warn(
            f"{place}: members.where leaves out {unchosen:,} {'rows' if unchosen > 1 else 'row'}."
            f"{PERSONAL}those with {searches[0].rejected()}.",
            stacklevel=3,
        )
    if not filled:
        raise SettingsError(f"{place} has no members: every row is left out. Check the file and its statuses.")

    for sheet, search in zip(sheets, searches, strict=True):
        _check_ignored(sheet, search, choices)
    units = _units(filled, choices)
    parts = [
        _entries(sheet, own, choices, is_only_sheet=len(sheets) == 1) for sheet, own in zip(filled, units, strict=True)
    ]
    entries = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not entries["count"].any():
        raise SettingsError(f"{place} has no members: every count is 0. Correct the counts.")
    headings = _headings(filled)
    if "sex" in headings:
        entries["type"] = _one_spelling_of_each_sex(entries["type"])
    gone, left_out = _left_out(sheets)
    sheet_names = None if len(sheets) == 1 else np.concatenate([_names(sheet, sheet.members) for sheet in filled])
    if "employer" in headings:
        entries["employer"] = np.concatenate(
            [member_cells.employers_in(sheet.table, sheet.members) for sheet in filled]
        )
    members = Membership(
        source, **entries, columns=headings, left_out=left_out, queries={}, gone=gone, sheet=sheet_names
    )
    unread_sex = next(filter(None, map(member_columns.unread_sex, tables)), "")
    return dataclasses.replace(members, queries=member_checks.queries(members, place), unread_sex=unread_sex)


def _check_ignored(sheet: _Sheet, search: Search, choices: Choices) -> None:
    """Name the columns that are not read, and refuse any that would change who is valued, or for how much."""
    table = sheet.table
    ignored = member_columns.ignored_columns(table, search.places)
    if (sheet.status == UNSTATED).any() and choices.columns.get("status") != []:
        member_status.check_ignored_status(table, ignored)
    member_columns.check_ignored_pensions(table, choices.columns, ignored)
    pensions = [table.heading(key) for key in table.columns if field_of(key) in member_columns.PENSIONS]
    if any(member_units.payments_in(heading) != 1 for heading in pensions):
        for heading, key in ignored.items():
            if _FREQUENCY.search(heading):
                values = table.whole([key], find_totals=True).distinct(key)[1]
                member_units.check_frequencies(table.place, heading, values, choices.payments_per_year)
    if ignored:
        warnings.warn(
            f"{table.place}: ignoring columns {', '.join(ignored)[:300]}. To use one, map it in members.columns.",
            stacklevel=3,
        )


def _open(path: Path, choices: Choices) -> list[Table]:
    book = Workbook(path, MEMBERS) if file_format(path, MEMBERS) == "workbook" else None
    # For a file with no sheets, the table refuses any name.
    names: Sequence[Any] = chosen_sheets(book, choices.sheet, choices.columns) if book else [choices.sheet]
    has_date = choices.date is not None
    has_period = (choices.payments_per_year or 1) > 1
    tables = [
        member_columns.open_table(path, book, name, choices.columns, has_date=has_date, has_period=has_period)
        for name in names
    ]
    may_earn = [member_status.status_of_sheet(table.sheet, choices.statuses) in (None, ACTIVE) for table in tables]
    member_columns.check_columns(tables, choices.columns, may_earn, has_date=has_date)
    return tables


def _divided(table: Table, search: Search, choices: Choices) -> _Sheet:
    keys = member_columns.keys_to_read(table)
    tested = [table.columns[place] for place in search.places]
    whole = table.whole(list(dict.fromkeys([*keys, *tested])), find_totals=True)
    whole = member_columns.with_nothing_as_zero(whole)
    listed = whole.only(~np.isin(whole.rows, list(whole.totals)))
    is_chosen = rows_meeting(search, [listed.cells[key] for key in tested], len(listed.rows))
    chosen = listed.only(is_chosen)
    status = member_status.statuses_in(chosen, choices.statuses, table.sheet)
    is_kept = status < len(STATUSES)
    members = chosen.only(is_kept)
    member_checks.check_totals(table.place, whole, listed, np.isin(listed.rows, members.rows), choices.amounts)
    return _Sheet(
        table,
        members,
        status[is_kept],
        others=chosen.only(~is_kept),
        others_status=status[~is_kept],
        totals=len(whole.totals),
        unchosen=int((~is_chosen).sum()),
    )


def _is_status_in_name(sheet: _Sheet) -> bool:
    return not member_status.status_column(sheet.members) and bool((sheet.status != UNSTATED).any())


def _check_status_sources(sheets: list[_Sheet], choices: Choices) -> None:
    unstated = [sheet for sheet in sheets if (sheet.status == UNSTATED).any()]
    if choices.statuses and len(unstated) == len(sheets):
        raise SettingsError("members.statuses is set, but there is no status column. Map it in members.columns.")
    if 0 < len(unstated) < len(sheets) and choices.columns.get("status") != []:
        raise SettingsError(
            f"{unstated[0].table.place} gives no status, in a column or in its name, though other sheets do. Give it a "
            "status column, or map its name to a status in members.statuses."
        )
    if len(sheets) == 1 and choices.sheet is None and _is_status_in_name(sheets[0]):
        warnings.warn(
            f"{sheets[0].table.place}: the sheet's name gives every row the status {STATUSES[sheets[0].status[0]]}. "
            "If that is wrong, add a status column or rename the sheet.",
            stacklevel=4,
        )


def _counts(block: Block) -> np.ndarray:
    return block.within("count", 0, _MOST) if "count" in block.cells else np.ones(len(block.rows))


def _units(sheets: list[_Sheet], choices: Choices) -> list[dict[str, _Unit]]:
    """Return the unit of each column of money, for each sheet. The sheets are judged together, as they share keys."""
    columns: dict[tuple[int, str], Amount] = {}
    for number, (table, block, *_) in enumerate(sheets):
        is_grouped = bool((_counts(block) != 1).any())
        for key in block.cells:
            if key in YEARS:
                member_units.check_years(table.place, table.heading(key))
            if field_of(key) in MONEY:
                titles = [*table.titles, table.sheet]
                columns[number, key] = Amount(table.place, table.heading(key), titles, key != "salary", is_grouped)
    amounts = list(columns.values())
    factors = member_units.yearly_factors(amounts, choices.payments_per_year)
    totals = member_units.group_totals(amounts, choices.amounts)
    member_units.check_scale(amounts)
    for column in amounts:
        if column.is_pension and _AT_LEAVING.search(column.heading.replace("_", " ")):
            warnings.warn(
                f"{column.place}: column {column.heading} is valued as today's pension. If it lacks the increases "
                "since leaving, add them in the file.",
                stacklevel=4,
            )
    units: list[dict[str, _Unit]] = [{} for _ in sheets]
    for (number, key), factor, is_total in zip(columns, factors, totals, strict=True):
        units[number][key] = _Unit(factor, is_total)
    return units


def _entries(sheet: _Sheet, units: dict[str, _Unit], choices: Choices, *, is_only_sheet: bool) -> dict[str, Any]:
    """Read one sheet into the arrays of `Membership`, by their names."""
    block = member_cells.with_years_as_numbers(sheet.members)
    nothing = np.zeros(len(block.rows))
    types = member_cells.types_in(sheet.table, block)
    style = member_cells.date_style(sheet.table, block, choices.date_order)
    age = member_cells.ages_in(block, choices.date, style)
    count = _counts(block)
    money = {}
    for key, unit in units.items():
        money[key] = unit.factor * block.within(key, 0, _MOST, blank=True)
        if unit.is_total:
            if len(bad := block.rows[(count == 0) & (money[key] > 0)]):
                raise block.fault(bad[0], key, "the row has a total, but its count is 0. Correct one of them.")
            money[key] /= np.where(count > 0, count, 1)
    salary = np.nan_to_num(money.get("salary", nothing))
    service = member_cells.service_in(block, age, (salary > 0) & (sheet.status <= ACTIVE), choices.date, style)
    pension, status = member_cells.pensions_in(block, money, sheet.status, salary, service, is_only_sheet=is_only_sheet)
    retires = block.within("retirement_age", 16, 85, blank=True) if "retirement_age" in block.cells else nothing
    return {
        "row": block.rows,
        "type": types,
        "age": age.astype(int),
        "count": count,
        "salary": salary,
        "pension": pension,
        "service": service,
        "status": status,
        "retirement_age": np.floor(np.nan_to_num(retires) + 0.5).astype(int),
        "id": member_checks.identities(sheet.table, block, is_only_sheet=is_only_sheet),
    }


def _one_spelling_of_each_sex(types: np.ndarray) -> np.ndarray:
    """Spell each sex throughout as the file first spells it."""
    names, first, places = np.unique(types, return_index=True, return_inverse=True)
    spellings = {sex_of(name): name for name in names[np.argsort(-first)]}
    return np.array([spellings[sex] if (sex := sex_of(name)) else name for name in names])[places]


def _headings(sheets: list[_Sheet]) -> dict[str, str]:
    """Return each field's heading in the file.

    Parts of a pension are joined by plus signs, and the headings of different sheets by semicolons.
    """
    found: dict[str, list[str]] = {}
    for sheet in sheets:
        keys = member_columns.keys_to_read(sheet.table)
        for field in dict.fromkeys(map(field_of, keys)):
            parts = (sheet.table.heading(key) for key in keys if field_of(key) == field)
            found.setdefault(field, []).append(" + ".join(parts))
        if _is_status_in_name(sheet):
            found.setdefault("status", []).append("The sheet's name")
    return {field: "; ".join(dict.fromkeys(headings)) for field, headings in found.items()}


def _names(sheet: _Sheet, block: Block) -> np.ndarray:
    return np.full(len(block.rows), sheet.table.sheet)


def _left_out(sheets: list[_Sheet]) -> tuple[Gone, dict[str, int]]:
    """Return the rows of those who have no pension left, and the number of rows left out for each reason."""
    is_only_sheet = len(sheets) == 1
    statuses = np.concatenate([sheet.others_status for sheet in sheets])
    found, reasons, counts = np.unique(statuses, return_inverse=True, return_counts=True)
    left_out = {member_status.NAMES[status]: int(count) for status, count in zip(found, counts, strict=True)}
    left_out["A row of totals"] = sum(sheet.totals for sheet in sheets)
    left_out["Not chosen by members.where"] = sum(sheet.unchosen for sheet in sheets)
    ids = [member_checks.identities(sheet.table, sheet.others, is_only_sheet=is_only_sheet) for sheet in sheets]
    gone = Gone(
        row=np.concatenate([sheet.others.rows for sheet in sheets]),
        id=np.concatenate(ids),
        reason=reasons,
        sheet=None if is_only_sheet else np.concatenate([_names(sheet, sheet.others) for sheet in sheets]),
    )
    return gone, {reason: count for reason, count in left_out.items() if count}
