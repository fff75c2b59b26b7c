"""Published formats, each known by its signature.

Each function takes a sheet's rows and returns None, or the same figures as a plain table, with the conventions that the
publisher documents elsewhere put into words. The reader of that kind of input then treats it like any other table.
The ONS's life tables and the Human Mortality Database's need no function, as their headings say everything.
"""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cdcjax.errors import SettingsError
from cdcjax.membership.xtbml import check_content, read_xtbml
from cdcjax.readers.cells import is_date, is_number, parse_period
from cdcjax.readers.table import TOP_ROWS, Row, Sheet, TextSheet
from cdcjax.readers.words import AGE, BANK, BANK_TITLE, SEXES, Synonyms, plain, says, without

PROBABILITIES = "probabilities of death"
CENTRAL_RATES = "central death rates"


class Plain(NamedTuple):
    rows: list[Row]
    conventions: str = ""
    """What holds unless the file says otherwise."""


Format = Callable[[Sheet, list[Row]], Plain | None]


def plain_table(sheet: Sheet, formats: Sequence[Format]) -> Plain:
    """Read a sheet in the first of these formats that it has the signature of, or else as it stands."""
    rows = sheet.grid()
    found = next(filter(None, (form(sheet, rows) for form in formats)), None) if rows else None
    if found is None:
        return Plain(rows)
    width = max((len(row.cells) for row in found.rows), default=0)
    return found._replace(rows=[Row(number, cells + [""] * (width - len(cells))) for number, cells in found.rows])


def xtbml(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """The Society of Actuaries' XML. It has no rows, so they are all numbered 0."""
    if not isinstance(sheet, TextSheet) or not re.match(r"(ï»¿|\W)*<[?!A-Za-z]", sheet.sample):
        return None
    text = sheet.path.read_text(sheet.encoding)
    name, parts = read_xtbml(text[text.index("<") :], str(sheet.path))
    lines = []
    for part in parts:
        heading = part.description if len(parts) > 1 and not part.year else name
        lines += [[name], [" ".join(SEXES.found_in(part.description))], ["year" if part.year else "", "age", heading]]
        lines += [[part.year, age, rate.strip()] for age, rate in part.cells]
    return Plain([Row(0, cells) for cells in lines], PROBABILITIES)


def soa_export(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """The Society of Actuaries' CSV: lines such as "Table Name:", and then tables headed "Row\\Column".

    A table with one column has rates by age. One with several has select rates, by duration.
    """
    if not any(row.cells[0].casefold() == "row\\column" for row in rows):
        return None
    about: dict[str, str] = {}
    found = []
    for row in rows:
        first, *others = row.cells
        if first.casefold() == "row\\column":
            check_content(about.get("table name", ""), about.get("content type", ""), sheet.place)
            if about.get("scaling factor", "").strip("0.,"):
                raise SettingsError(f"{sheet.place} has a scaling factor other than 0. Give its rates unscaled.")
            headings = [f"Duration {cell}" if int(cell) < 1000 else cell for cell in others if cell.isdecimal()]
            found.append(Row(row.number, ["age", *(headings if len(headings) > 1 else ["qx"])]))
        elif first.endswith(":") or plain(first) == "table":
            about[plain(first)] = "".join(others[:1])
            found.append(Row(row.number, [row.text]))
        else:
            found.append(row)
    return Plain(found, PROBABILITIES)


def hmd_rates(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """The Human Mortality Database's columns Year, Age, Female and Male, which hold central rates and never q.

    Its title ends in a grid such as "(period 1x1)". If that has been cut off, its open last age still marks it.
    """
    header = next(
        (
            at
            for at, row in enumerate(rows[:TOP_ROWS])
            if re.fullmatch(r"year age female male( total)?", plain(row.text))
        ),
        None,
    )
    title = " ".join(row.text for row in rows[: header or 0])
    if header is None or says(r"q ?x|probab\w*", title):
        return None
    has_open_age = rows[-1].cells[1].endswith("+") and not re.fullmatch(r"1([.,]0*)?", rows[-1].cells[2])
    return Plain(rows, CENTRAL_RATES if has_open_age or says(r"(period|cohort) \d x \d", title) else "death rates")


def eurostat(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """Eurostat's TSV, with several labels in its first cell, a column for each year, and flags after some values."""
    if not re.match(r"\w+([,\t]\w+)+\\\w+\s+\d{4}", "\t".join(rows[0].cells)):
        return None
    cells = [(row.number, re.split(r"[,\t]", "\t".join(row.cells))) for row in rows]
    return Plain([Row(number, [re.sub(r"\\.*| [a-z]*$", "", cell).strip() for cell in own]) for number, own in cells])


def years_across(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """Calendar years across a row and ages down, with a corner that is blank or names both, as "Age \\ Year" does.

    Scales of improvement are published so. Their first age may be written as "≤ 20".
    """
    has_years = False
    for (_, header), (_, below) in itertools.pairwise(rows):
        # The ages stand under the cell before the first two years.
        years = [len(cell) == 4 and cell.isdecimal() for cell in header[:6]]
        at = years.index(True) - 1 if sum(years) > 1 else -1
        if at < 0 or not (age := re.fullmatch(r"(?:(?:≤|<=) ?)?(\d\d?)", below[at])):
            continue
        is_corner = not without(r"ages?|attained|calendar|years?|[xty]", header[at])
        is_next_year = header[at + 2] == str(int(header[at + 1]) + 1)
        if is_corner and is_next_year and not says(AGE, " ".join(header[:at])):
            header[at], below[at] = "age", age[1]
            has_years = True
    return Plain(rows) if has_years else None


def bank_of_england(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """The Bank of England's yield curves: terms across a row headed "years:", and a row for each date, in per cent.

    The Bank's rates are continuously compounded, but that is taken as stated only if the sheet names the Bank.
    """
    top = rows[:TOP_ROWS]
    headers = [at for at, row in enumerate(top) if re.search(r"(?i)\b(years|months):", row.cells[0])]
    dated = [at for at, row in enumerate(top) if is_date(row.cells[0])]
    text = " ".join([sheet.name, *(row.text for row in (*top, *rows[-5:]))])
    has_dates = dated or any(is_date(cell) for at in headers for cell in top[at].cells)
    if not (headers and has_dates) and not (
        says(BANK_TITLE, text) and dated and any(map(is_number, top[dated[0] - 1].cells))
    ):
        return None
    if headers and dated and dated[0] > headers[-1]:
        # The short end has its terms in months over the same in years, and some sheets have a stray row under them.
        rows = [*rows[: headers[0]], rows[headers[-1]], *rows[dated[0] :]]
    return Plain(rows, "Bank of England, per cent" + (", continuously compounded" if says(BANK, text) else ""))


def eiopa(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """EIOPA's risk-free curves: a column for each country, with rows of the curve's parameters above the terms."""
    top = rows[:TOP_ROWS]
    for column, cells in enumerate(zip(*(row.cells for row in top), strict=True)):
        if "1" not in cells:
            continue
        names = [plain(cell) for cell in cells[: cells.index("1")]]
        if {"llp", "last liquid point"} & set(names) and any(says("ufr|ultimate", name) for name in names):
            number, countries = next(row for row in top if all(row.cells[column + 1 : column + 2]))
            header = Row(number, [*[""] * column, "Term (years)", *countries[column + 1 :]])
            return Plain([header, *rows[cells.index("1") :]], "spot rates, annual effective, as fractions")
    return None


def ons_series(sheet: Sheet, rows: list[Row]) -> Plain | None:
    """The ONS's time series: rows such as Title, CDID and Unit, and then years, quarters and months in one column."""
    about = {plain(row.cells[0]): row for row in reversed(rows[:TOP_ROWS])}
    first = next((at for at, row in enumerate(rows) if parse_period(row.cells[0])), None) if "cdid" in about else None
    if first is None or "title" not in about:
        return None
    lines = [Row(about["title"].number, ["date", *about["title"].cells[1:]])]
    lines += [
        Row(about[name].number, ["", *about[name].cells[1:]]) for name in ("cdid", "preunit", "unit") if name in about
    ]
    return Plain([*lines, *rows[first:]])


LIFE_TABLES = (xtbml, soa_export, hmd_rates, eurostat, years_across)
CURVES = (bank_of_england, eiopa)
HISTORIES = (ons_series, bank_of_england)

_CODES = Synonyms(
    {
        # FRED's transformations of any series, and its copies of the OECD's
        "change, year on year, per cent": r"pc 1|[a-z]+ \d\d [a-z]{3} 659 [ns]",
        "change on the previous period, per cent": r"pch|[a-z]+ \d\d [a-z]{3} 657 [ns]",
        "index": r"[a-z]+ \d\d [a-z]{3} 661 [ns]",
        "consumer price index": r"d 7 bt|l 522|chaw|cpi(aucsl|aucns|lfesl)|[a-z]{3}cpiall[mqa]inmei",
        "inflation, year on year, per cent": r"d 7 g 7|l 55 o|czbh|fpcpitotlzg[a-z]{3}",
        "earnings, level": r"kab 9|kai 7",
        "earnings growth, year on year, per cent": r"kac 3",
        "real yield, per cent": r"d?fii|reaintrat\w*|iu[a-z]{2,3}rzc",
    }
)


def published_series(heading: str) -> str:
    """Put into words any code of the ONS, FRED or the Bank of England that a heading has. Otherwise return "".

    >>> published_series("D7G7"), published_series("CPIAUCSL_PC1")
    ('inflation, year on year, per cent', 'change, year on year, per cent')
    """
    return next(iter(_CODES.found_in(heading)), "")
