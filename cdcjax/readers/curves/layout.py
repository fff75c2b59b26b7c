"""Find the series of rates in a sheet, whether its terms run down a column or across a row."""

import dataclasses
import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from cdcjax.errors import SettingsError
from cdcjax.readers.curves import terms, words
from cdcjax.readers.curves.days import is_day, parse_day
from cdcjax.readers.dates import shown_order
from cdcjax.readers.limits import CURVE
from cdcjax.readers.numerals import is_number
from cdcjax.readers.sheets import Sheet
from cdcjax.readers.text_files import TITLE_ROWS, column_key
from cdcjax.readers.where import Where

Rows = list[list[str]]
_DATE_HEADING = r"((curve|valuation|effective|observation|value) )?dates?|as ?(at|of)( date)?"
_NO_VALUE = re.compile(r"(?i)|#?n/?a!?|n\.a\.?|nan|null|none|nd|[-–—.]+|#(value!|ref!|div/0!|num!|name\?)")


class Point(NamedTuple):
    day: datetime.date | None
    term: float
    row: int
    text: str
    """Empty if the cell has no value."""


@dataclasses.dataclass
class Series:
    """One kind of rate at some terms, perhaps on many days."""

    sheet: Sheet
    heading: str
    labels: dict[str, str]
    """What its rows have in the columns of text, by the headings of those columns."""
    titles: list[str]
    """The text above the table, the sheet's name and the notes below, which is the order in which they are trusted."""
    has_bank_layout: bool
    points: list[Point]

    @property
    def name(self) -> str:
        return " ".join(filter(None, [self.heading, *self.labels.values()]))

    @property
    def texts(self) -> list[str]:
        return [self.name, *self.titles]

    @property
    def place(self) -> str:
        return f"{self.sheet.place}, {self.name[:80]!r}" if self.name else self.sheet.place

    @property
    def has_our_heading(self) -> bool:
        return self.name.casefold() in words.ROLES


def series_of(sheet: Sheet, named: Mapping[str, str], where: Where) -> list[Series]:
    """Return every series that has a number. There are none if the sheet has no terms."""
    rows = _padded(sheet)
    if not (found := _header(rows[:TITLE_ROWS], named, sheet.place)):
        return []
    top, term_place = found
    header, start = _headings(rows, top, term_place)
    is_across = term_place is None
    label_places = [place for place, cell in enumerate(header) if not (is_across and terms.is_term(cell))]
    term_heading = _joined(header[place] for place in label_places) if term_place is None else header[term_place]

    # A row of data has a number, or a term or date whose rates are blank. Any other row is a note.
    body = {at: row for at, row in enumerate(rows[start:], start + 1) if any(map(_is_datum, row))}
    notes = _joined(cell for at, row in enumerate(rows[start:], start + 1) if at not in body for cell in row)
    tested: list[int] = []
    if where:
        search = where.search(rows[top], sheet.place)
        body = {at: row for at, row in body.items() if search.keeps(row)}
        search.finish()
        tested = search.places
    titles = [_joined(cell for row in rows[:top] for cell in row), sheet.name, notes]

    date_place = _date_place(header, body, named, label_places if is_across else [], sheet.place)
    has_dates = date_place is not None or any(map(is_day, header))
    has_bank_layout = has_dates and bool(re.search(r"(?i)\b(years|months):", term_heading))
    if is_across and date_place is not None:
        has_bank_layout |= words.says(r"uk (implied \w+|nominal|ois) spot curve", titles[0])
    if has_bank_layout and date_place is not None:
        # Some of the Bank's sheets have a stray row, such as "Refresh", over the first date.
        first = next((at for at, row in body.items() if is_day(row[date_place])), 0)
        body = {at: row for at, row in body.items() if at >= first}

    others = [place for place in range(len(header)) if place not in (term_place, date_place)]
    if not is_across:  # The same terms may be given again in another unit.
        others = [place for place in others if not _repeats_terms(header[place], body, place)]
    numeric = [place for place in others if any(is_number(row[place]) for row in body.values())]
    if is_across:
        places = [place for place in others if place not in label_places]
    else:
        places = [place for place in numeric if header[place]]
    for place in numeric:
        # An unheaded column on the left is only an index, but one on the right may be half of a decimal comma.
        is_stray = place > min(places, default=len(header))
        # Beside terms that run across, it may be the first term, mistyped.
        is_stray |= is_across and place > 0 and place not in tested
        if place not in places and is_stray:
            raise SettingsError(
                f"{sheet.place}, column {place + 1} has numbers, but its heading {header[place]!r} is not a "
                f"{'term' if is_across else 'name'}. Correct or remove it, and check for commas inside numbers."
            )
    labels = [place for place in others if place not in {*places, *numeric} and _is_label(body, place)]
    unit = terms.unit_of(term_heading, _joined(titles))

    if term_place is None:
        term_cells = {place: (top + 1, header[place]) for place in places}
    else:
        units = [place for place in labels if all(terms.is_unit(row[place]) for row in body.values())]
        labels = [place for place in labels if place not in units]
        term_cells = {at: (at, _joined(row[place] for place in (term_place, *units))) for at, row in body.items()}
    years = {
        index: terms.parse_term(cell, unit, sheet.mark, f"{sheet.place}, row {at}")
        for index, (at, cell) in term_cells.items()
    }
    if unit is None and all(is_number(cell) for _, cell in term_cells.values()):
        is_ours = term_heading == "term" and bool(set(header) & set(words.ROLES))
        terms.check_bare_terms(years.values(), sheet.place, has_our_headings=is_ours)

    row_days = _days({} if date_place is None else {at: row[date_place] for at, row in body.items()}, sheet, "row")
    column_days = _days({place + 1: header[place] for place in places if is_day(header[place])}, sheet, "column")
    keys = [(row_days.get(at), None if is_across else years[at]) for at in body]
    labels = [place for place in labels if len(set(keys)) < len(keys) or _describes_rates(body, place)]
    # A corner cell such as "Real yield (%)" describes the rates, unless it only heads the terms, dates or labels.
    corner = _joined(header[place] for place in label_places if is_across and _describes(header[place]))
    found_series: dict[tuple[str, ...], Series] = {}
    for at, row in body.items():
        own = {header[place] or str(place + 1): row[place] for place in labels}
        for place in places:
            heading = corner if is_across or place + 1 in column_days else header[place]
            key = (heading, *own.values())
            if key not in found_series:
                found_series[key] = Series(sheet, heading, own, titles, has_bank_layout, [])
            day = column_days.get(place + 1) or row_days.get(at)
            text = "" if _NO_VALUE.fullmatch(row[place]) else row[place]
            found_series[key].points.append(Point(day, years[place if is_across else at], at, text))
    return [series for series in found_series.values() if any(point.text for point in series.points)]


def _padded(sheet: Sheet) -> Rows:
    rows: Rows = []
    width = 0
    for row in sheet.rows():
        # Full-width digits and the like become plain ones.
        rows.append([unicodedata.normalize("NFKC", cell) for cell in row])
        width = max(width, len(row))
        CURVE.check_cells(sheet.place, width * len(rows))
    return [row + [""] * (width - len(row)) for row in rows]


def _header(top: Rows, named: Mapping[str, str], place: str) -> tuple[int, int | None] | None:
    """Return the header's row, and the column of terms, which is None if the header itself holds the terms."""

    def rank(cell: str) -> int:
        return 9 * (column_key(cell) == column_key(named["term"])) if "term" in named else terms.heading_rank(cell)

    headed = [at for at, row in enumerate(top) if any(map(rank, row))]
    if across := [at for at in headed if sum(map(terms.is_term, top[at])) > 1 and not terms.is_term(top[at][0])]:
        # The Bank's short end has its terms in months over the same terms in years.
        return across[0] + (across[0] + 1 in across), None
    if down := [at for at in headed if sum(bool(cell) and not terms.is_term(cell) for cell in top[at]) > 1]:
        at = max(down, key=lambda at: (any(map(words.role_in, top[at])), sum(map(bool, top[at]))))
        ranks = list(map(rank, top[at]))
        # Tables that stand side by side have terms of their own, which need not be the same.
        places = [index for index, own in enumerate(ranks) if own]
        if ranks.count(max(ranks)) > 1 or any(map(_describes, top[at][places[0] + 1 : places[-1]])):
            raise SettingsError(f"{place} has more than one column of terms. Keep one, or give each table a sheet.")
        return at, ranks.index(max(ranks))
    for at, row in enumerate(top if "term" not in named else []):
        if sum(map(terms.is_term, row)) > 1:
            # Bare numbers are terms only after a blank or a heading. After a term, a date or a curve they are rates.
            has_rates = any(map(is_number, row)) and (_is_datum(row[0]) or column_key(row[0]) in words.ROLES)
            return None if has_rates else (at, None)
    return None


def _headings(rows: Rows, top: int, term_place: int | None) -> tuple[list[str], int]:
    """Join the header to any row of groups over it and rows of units under it. Also return the first row of data."""
    if term_place is None:
        return rows[top], top + 1
    start = next((at for at in range(top + 1, len(rows)) if any(map(_is_datum, rows[at]))), len(rows))
    groups = [""] * len(rows[top])
    above = [cell for cell in rows[top - 1] if cell and not is_day(cell)] if top else []
    if len(above) > 1 and rows[top - 1][term_place] not in above:
        for place in range(term_place + 1, len(groups)):
            # A merged cell has its text only in its first column.
            groups[place] = rows[top - 1][place] or (groups[place - 1] if rows[top][place] else "")
    return [_joined(cells) for cells in zip(groups, *rows[top:start], strict=True)], start


def _date_place(
    header: list[str], body: Mapping[int, list[str]], named: Mapping[str, str], unheaded: list[int], place: str
) -> int | None:
    """Find the column of dates by its heading, or else by its cells. `unheaded` columns need only one date."""
    if "date" in named:
        if column_key(named["date"]) not in (keys := list(map(column_key, header))):
            raise SettingsError(f"economy.curve_columns.date={named['date']} is not a heading of {place}. Correct it.")
        return keys.index(column_key(named["date"]))
    headed = (at for at, cell in enumerate(header) if re.fullmatch(_DATE_HEADING, words.plain(cell)))
    # Five digits are a date that has lost its format, which is refused later with that cause.
    dated = (at for at in unheaded if any(is_day(row[at]) or re.fullmatch(r"\d{5}", row[at]) for row in body.values()))
    wholly_dated = (
        at
        for at, cell in enumerate(header)
        if not words.says(r"maturity|redemption|payment|end", cell) and all(is_day(row[at]) for row in body.values())
    )
    return next(headed, next(dated, next(wholly_dated, None)))


def _days(cells: Mapping[int, str], sheet: Sheet, line: str) -> dict[int, datetime.date]:
    dated = [at for at, cell in cells.items() if cell]
    if len(dated) == 1 and dated[0] == min(cells):  # One date, at the top, is that of the whole table.
        cells = dict.fromkeys(cells, cells[dated[0]])
    order = shown_order(cells.values())
    return {at: parse_day(cell, order, f"{sheet.place}, {line} {at}") for at, cell in cells.items()}


def _repeats_terms(heading: str, body: Mapping[int, list[str]], place: int) -> bool:
    return bool(terms.heading_rank(heading)) and all(terms.is_term(row[place]) for row in body.values())


def _is_datum(cell: str) -> bool:
    return bool(cell) and (terms.is_term(cell) or is_day(cell))


def _is_label(body: Mapping[int, list[str]], place: int) -> bool:
    """Whether a column labels every row. One with blanks holds only comments."""
    return not any(_NO_VALUE.fullmatch(row[place]) for row in body.values())


def _describes_rates(body: Mapping[int, list[str]], place: int) -> bool:
    return all(map(_describes, {row[place] for row in body.values()}))


def _describes(text: str) -> bool:
    meanings = words.MEASURES | words.UNITS | words.COMPOUNDING | words.INDICES | {"bank": words.BANK}
    return bool(words.role_in(text) or words.stated(meanings, [text]))


def _joined(cells: Iterable[str]) -> str:
    return " ".join(filter(None, cells))
