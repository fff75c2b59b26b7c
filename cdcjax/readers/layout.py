"""Find the series on a sheet: columns of values by age, term or period, with everything that the sheet says of each.

Life tables, yield curves and histories share these layouts. The keys (ages, terms or periods) run down a column under
a heading, or across a row. Tables may stand side by side or one under another, each with its own heading for the keys.
Several series may be stacked in one table, and told apart by columns of labels.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from typing import NamedTuple

from cdcjax.errors import SettingsError
from cdcjax.readers.cells import as_label, has_no_value, is_date, is_number
from cdcjax.readers.table import Row, Sheet
from cdcjax.readers.where import Where
from cdcjax.readers.words import REMARKS, says

_HEADER_DEPTH = 4


class Axis(NamedTuple):
    """How a kind of input writes its keys."""

    rank: Callable[[str], int]
    """How surely a heading is that of the keys. It is 0 for any other heading."""
    is_key: Callable[[str], bool]
    is_label: Callable[[str, Collection[str]], bool]
    """Whether a column with this heading and these cells always tells series apart, as one of sexes does."""
    first_key: Callable[[list[str]], int | None] = lambda _: None
    """Where the keys start, if a row holds them across the page."""


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """One table of a sheet, with its keys down a column."""

    sheet: Sheet
    header: Row
    key: int
    """The column of keys."""
    second_keys: list[int]
    """Other columns that are headed as keys, such as attained ages, or months beside years."""
    headings: dict[int, list[str]]
    """For each of the table's columns, the header's cell and any under it, such as a unit."""
    groups: dict[int, list[str]]
    """For each column, the headings above the header that cover it, nearest first."""
    titles: list[str]
    """Nearest first."""
    body: list[Row]
    is_across: bool = False
    """Whether the sheet has it the other way round, with its keys across a row."""

    def heading(self, column: int) -> str:
        return " ".join(self.headings[column])


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """One column of values, in the rows that have the same labels."""

    block: Block
    column: int
    rows: list[Row]
    labels: dict[str, str]
    """The cells that set its rows apart, by their headings."""
    shared: dict[str, str]
    """Other text that all its rows have, such as a unit."""

    @property
    def sheet(self) -> Sheet:
        return self.block.sheet

    @property
    def heading(self) -> str:
        return self.block.heading(self.column)

    @property
    def groups(self) -> list[str]:
        return self.block.groups[self.column]

    @property
    def names(self) -> list[str]:
        """Everything that a user may call it."""
        own = [self.heading, *self.block.headings[self.column], *self.labels.values(), *self.groups]
        return [name for name in (*own, *self.shared.values()) if name]

    @property
    def keys(self) -> list[str]:
        return [row.cells[self.block.key] for row in self.rows]

    @property
    def values(self) -> list[str]:
        return [row.cells[self.column] for row in self.rows]

    def fault(self, row: Row, problem: object) -> SettingsError:
        key = row.cells[self.block.key]
        place = f"row {row.number}, column {self.heading or key}" if row.number else f"at {key}"
        return SettingsError(f"{self.sheet.place}, {place}: {problem}")

    def refuse_repeats(self, keys: Sequence[Hashable], what: str, where: Where) -> None:
        """Refuse two rows with the same key. If a column of few values tells them apart, offer it to choose rows by."""
        seen: dict[Hashable, Row] = {}
        for key, row in zip(keys, self.rows, strict=True):
            if key is None or (first := seen.setdefault(key, row)) is row:
                continue
            advice = f"Keep one row for each {what}."
            for column, heading in enumerate(self.block.header.cells):
                cells = [each.cells[column] for each in self.rows]
                is_other = heading and first.cells[column] != row.cells[column]
                if (
                    is_other
                    and len(set(cells)) <= len(cells) / 2
                    and len(set(zip(keys, cells, strict=True))) > len(set(keys))
                ):
                    advice = where.advice(heading, cells)
                    break
            problem = f"{what} {row.cells[self.block.key]} comes twice, here and in row {first.number}. {advice}"
            raise self.fault(row, problem)


def find_series(sheet: Sheet, rows: list[Row], axis: Axis, where: Where) -> list[Series]:
    """Find every series in a sheet's `rows`, which have one width. A table with the columns of `where` is filtered."""
    blocks = list(_blocks_down(sheet, rows, axis)) or list(_blocks_across(sheet, rows, axis))
    return [series for block in blocks for series in _divided(block, axis, where)]


def label_advice(found: Sequence[Series], where: Where) -> str:
    """Offer `where` if some series differ in a column of labels, and otherwise return ""."""
    for heading in found[0].labels:
        if len(cells := dict.fromkeys(each.labels.get(heading, "") for each in found)) > 1:
            return where.advice(heading, cells)
    return ""


def _blocks_down(sheet: Sheet, rows: list[Row], axis: Axis) -> Iterator[Block]:
    headers = {at: keys for at in range(len(rows)) if (keys := _key_columns(rows, at, axis))}
    top = 0
    for (at, keys), end in zip(headers.items(), [*list(headers)[1:], len(rows)], strict=False):
        header, above, under = rows[at], rows[top:at], rows[at + 1 : end]
        values = [
            column
            for column, heading in enumerate(header.cells)
            if not (axis.rank(heading) or axis.is_label(heading, ()))
            and any(is_number(row.cells[column]) for row in under)
        ]
        spans = _spans(keys, values, len(header.cells))
        top = at + 1
        for key, span in spans.items():
            own = [column for column in values if column in span]
            if not own or not (extent := _extent(under, key, own, axis)):
                continue
            top = max(top, at + 1 + extent.stop)
            body = [
                row for row in under[extent.start : extent.stop] if _numbers(row, own) or axis.is_key(row.cells[key])
            ]
            subheads = [row for row in under[: extent.start] if any(row.cells[column] for column in own)]
            titles, group_rows = _titles_and_groups(
                above, header, [each for each in span if not own[0] <= each <= own[-1]]
            )
            headings = {}
            groups = {}
            for column in span:
                upper = _covering([header], column, span, own[0], axis) if subheads else [header.cells[column]]
                headings[column] = list(filter(None, [*upper, *(row.cells[column] for row in subheads)]))
                groups[column] = _covering(group_rows, column, span, own[0], axis)
            second_keys = [column for column in span if column != key and axis.rank(header.cells[column])]
            yield Block(sheet, header, key, second_keys, headings, groups, titles, body)


def _numbers(row: Row, columns: list[int]) -> list[str]:
    return [row.cells[column] for column in columns if is_number(row.cells[column])]


def _key_columns(rows: list[Row], at: int, axis: Axis) -> list[int]:
    """Return the columns where a row has its surest heading for keys, with keys beneath it or beneath a unit."""
    ranks = {}
    for column, cell in enumerate(rows[at].cells):
        if cell and not is_number(cell) and (rank := axis.rank(cell)):
            below = [row.cells[column] for row in rows[at + 1 : at + 1 + 2 * _HEADER_DEPTH] if row.cells[column]][:2]
            # Of two lines of a heading, such as x under Age, the lower is the header.
            if any(map(axis.is_key, below)) and (axis.is_key(below[0]) or not axis.rank(below[0])):
                ranks[column] = rank
    return [column for column, rank in ranks.items() if rank == max(ranks.values())]


def _spans(keys: list[int], values: list[int], width: int) -> dict[int, range]:
    """Divide the columns among tables that stand side by side. Keys with no values of their own start no table."""
    starts = {keys[0]: 0}
    for key in keys[1:]:
        between = [column for column in values if max(starts) < column < key]
        if between and values[-1] > key:
            starts[key] = between[-1] + 1
    ends = [*list(starts.values())[1:], width]
    return {key: range(start, end) for (key, start), end in zip(starts.items(), ends, strict=True)}


def _extent(rows: list[Row], key: int, values: list[int], axis: Axis) -> range:
    """Return the rows from the first key to the last. Adjoining numbers stay in, so that a bad key is reported."""
    first = next((at for at, row in enumerate(rows) if axis.is_key(row.cells[key])), None)
    if first is None:
        return range(0)
    last = next(at for at in reversed(range(len(rows))) if axis.is_key(rows[at].cells[key]))

    def is_data(row: Row, *, if_whole: bool) -> bool:
        numbers = _numbers(row, values)
        has_key = re.match(r"[^(]*\d", row.cells[key])
        return bool(numbers and (if_whole or has_key or any(re.search(r"\d[.,]\d", cell) for cell in numbers)))

    # Whole numbers with no key are headings, such as years, unless they come straight under the table.
    while first > 0 and is_data(rows[first - 1], if_whole=False):
        first -= 1
    while last + 1 < len(rows) and is_data(rows[last + 1], if_whole=rows[last + 1].number == rows[last].number + 1):
        last += 1
    return range(first, last + 1)


def _titles_and_groups(above: list[Row], header: Row, margins: list[int]) -> tuple[list[str], list[Row]]:
    """Sort the rows over a header into titles and rows that head groups of columns, each nearest first.

    A title with commas in it fills a row from its first cell. If such a row adjoins the header and is just as wide, it
    counts as both. Text in the `margins`, which are over no values, is a title in any row.
    """
    width = max(column for column, cell in enumerate(header.cells) if cell) + 1
    titles = []
    groups = []
    for distance, row in enumerate(reversed(above), 1):
        filled = [column for column, cell in enumerate(row.cells) if cell]
        is_line = len(filled) < 2 or filled[-1] < len(filled) or distance > _HEADER_DEPTH
        if not is_line or (len(filled) == width and header.number - row.number <= distance):
            groups.append(row)
        if title := row.text if is_line else " ".join(filter(None, (row.cells[column] for column in margins))):
            titles.append(title)
    return titles, groups


def _covering(rows: list[Row], column: int, span: range, first_value: int, axis: Axis) -> list[str]:
    """Return each row's heading over a column. A merged cell covers the blanks to its right."""
    found = []
    for row in rows:
        filled = [at for at in span if row.cells[at] and (at == column or not axis.rank(row.cells[at]))]
        before = [at for at in filled if at <= column]
        # Headings that are centred over their columns do not show where a group starts.
        if before and (before[-1] == column or filled[0] <= first_value):
            found.append(row.cells[before[-1]])
    return found


def _blocks_across(sheet: Sheet, rows: list[Row], axis: Axis) -> Iterator[Block]:
    """Turn tables with their keys across a row into stacks, with a row for each series and key."""
    first = next((at for at, row in enumerate(rows) if axis.first_key(row.cells) is not None), None)
    if first is None:
        return
    start = axis.first_key(rows[first].cells) or 0
    keys = rows[first].cells[start : start + 2]
    headers = [at for at, row in enumerate(rows) if row.cells[start : start + 2] == keys]
    top = 0
    for at, end in zip(headers, [*headers[1:], len(rows)], strict=True):
        corner = rows[at].cells[:start]
        titles = [" ".join(filter(None, corner)), *(row.text for row in reversed(rows[top:at]))]
        data = [
            below
            for below in range(at + 1, end)
            if any(map(is_number, rows[below].cells[start:])) or is_date(rows[below].text)
        ]
        top = max(data, default=at) + 1
        columns = [
            column
            for column, key in enumerate(rows[at].cells[start:], start)
            if axis.is_key(key) or any(is_number(rows[below].cells[column]) for below in data)
        ]
        body = []
        labels = [""] * start
        for number, cells in (rows[below] for below in data):
            labels = [cell or above for cell, above in zip(cells, labels, strict=False)]  # Merged cells.
            body += [Row(number, [*labels, rows[at].cells[column], cells[column]]) for column in columns]
        header = Row(rows[at].number, [*corner, "", ""])
        headings = {column: [cell] for column, cell in enumerate(corner)} | {start: titles[:1], start + 1: []}
        yield Block(
            sheet, header, start, [], headings, {column: [] for column in headings}, titles, body, is_across=True
        )


def _divided(block: Block, axis: Axis, where: Where) -> Iterator[Series]:
    """Divide a table into its series."""
    header = block.header.cells
    others = [at for at in block.headings if at != block.key and at not in block.second_keys]
    stated = [at for at in others if axis.is_label(header[at], {row.cells[at] for row in block.body})]
    for at in stated:  # A label may be written only where it changes.
        for above, row in itertools.pairwise(block.body):
            row.cells[at] = row.cells[at] or above.cells[at]
    tested = where.columns(header)
    body = [row for row in block.body if where.keeps(row.cells, tested)]

    values = []
    texts = []
    for at in (at for at in others if at not in stated):
        is_numeric = at not in tested and any(is_number(row.cells[at]) for row in body)
        if is_numeric and (at > block.key or not block.is_across):
            # An unheaded column on the left only numbers the rows.
            values += [at] if at > block.key or block.headings[at] else []
        elif not all(has_no_value(row.cells[at]) for row in body):
            texts.append(at)
    label_columns = _telling_apart(block, body, stated, texts)

    stacks: dict[tuple[str, ...], list[Row]] = {}
    for row in body:
        stacks.setdefault(tuple(_spelling(row.cells[at]) for at in label_columns), []).append(row)
    for rows in stacks.values():
        first = rows[0].cells
        constant = [
            at for at in texts + block.second_keys if first[at] and all(row.cells[at] == first[at] for row in rows)
        ]
        labels = {header[at] or str(at + 1): first[at] for at in label_columns}
        shared = {header[at] or str(at + 1): first[at] for at in constant if at not in label_columns}
        yield from (Series(block, column, rows, labels, shared) for column in values)


def _telling_apart(block: Block, body: list[Row], stated: list[int], texts: list[int]) -> list[int]:
    """Return the columns of labels: the `stated` ones, and any columns of text that differ where a key is repeated.

    A column that is headed as a flag or a note counts only if the others leave keys repeated.
    """

    def count(columns: list[int]) -> int:
        return len({tuple(row.cells[at] for at in (block.key, *block.second_keys, *columns)) for row in body})

    labels = stated
    for are_remarks in (False, True):
        options = [at for at in texts if says(REMARKS, block.header.cells[at]) == are_remarks]
        if options and (known := count(labels)) < len(body):
            labels = labels + [at for at in options if count([*labels, at]) > known]
    return sorted(labels)


@functools.lru_cache(4096)
def _spelling(label: str) -> str:
    """Letter case does not count in a label, except between functions of a life table such as lx and Lx."""
    return label if re.search(r"[A-Z]\W?x\b", label) else as_label(label)
