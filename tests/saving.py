"""Save a table in one of the many ways that people, Windows and spreadsheets do, chosen at random."""

import csv
import datetime
import io
from pathlib import Path

import openpyxl


class Money(float):
    """An amount that may be written with a pound sign and thousands separators."""


class Rate(float):
    """A fraction that may be written as a percentage."""


def workbook(sheets, path="table.xlsx"):
    """Save rows by sheet, after the blank sheet that a new workbook has."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def save(rows, random):
    """Save rows of text, numbers and dates under any name, since a file's content must say what it is."""

    def pick(*options):
        return options[random.integers(len(options))]

    if random.random() < 0.2:
        book = openpyxl.load_workbook(workbook({"Data": rows}))
        number_format = pick("General", "0.00%")
        for row, cells in zip(rows, book["Data"].rows, strict=False):
            for value, cell in zip(row, cells, strict=False):
                cell.number_format = number_format if isinstance(value, Rate) else cell.number_format
        if pick(False, False, True):
            book["Data"].insert_cols(1)
        book.save("table")
        return "table"

    delimiter, mark = pick((",", "."), (",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."))
    date_format = pick("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%Y-%m-%d 00:00:00")
    money_format, as_percent = pick("{:.2f}", "{:,.2f}", "£{:,.2f}"), pick(False, True)

    def written(value):
        if isinstance(value, datetime.date):
            return value.strftime(date_format)
        if not isinstance(value, float):
            return "" if value is None else str(value)
        text = money_format.format(value) if isinstance(value, Money) else repr(float(value))
        text = f"{100 * value:.12f}%" if isinstance(value, Rate) and as_percent else text
        return text.translate(str.maketrans(",.", ".,")) if mark == "," else text

    lines = [list(map(written, row)) for row in rows]
    if pick(False, True):  # A spreadsheet pads every row to one width, and perhaps beyond.
        width = max(map(len, lines)) + pick(0, 2)
        lines = [line + [""] * (width - len(line)) for line in lines]
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(
        text := io.StringIO(), delimiter=delimiter, quoting=quoting, lineterminator=pick("\n", "\r\n")
    ).writerows(lines)
    Path("table").write_bytes(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    return "table"
