"""A file of employers' terms, with a row for each employer."""

import math
from pathlib import Path

from cdcjax.errors import SettingsError, refuse
from cdcjax.membership.employers import MOST_EMPLOYERS, Employer, EmployerFile, employer_problems, term_advice, tidy
from cdcjax.parameters import checked_fields
from cdcjax.readers.table import Limit, header_of, open_sheets
from cdcjax.readers.where import listed
from cdcjax.readers.words import EMPLOYER_TERMS, REMARKS, plain, says

_LIMIT = Limit("employers", "Merge employers that have like terms.", 10, 50, MOST_EMPLOYERS + 100, 1_000_000)
_TERMS = [name for name in checked_fields(Employer) if name not in ("types", "salary_scale")]
_WHOLE = ("joins", "leaves", "entry_age")
_TOTALS = ("total", "totals", "grand total", "subtotal", "average")


def read_employers(path: str | Path) -> EmployerFile:
    """Read a file with a column `employer`, and one for any of the terms of `Employer`. A blank is the usual term."""
    sheets = open_sheets(path, _LIMIT)
    headers = {}
    for sheet in sheets:
        if rows := [row for row in sheet.top if "employer" in map(_field, row.cells)]:
            headers[sheet] = next((row for row in rows if sum(map(bool, row.cells)) > 1), rows[0])
    if not headers:
        raise SettingsError(
            f"{sheets[0].place} has no column named 'employer'. Its header seems to be: "
            f"{listed(header_of(sheets[0].top))}. Add or rename the column."
        )
    if len(headers) > 1:
        names = listed(sheet.name for sheet in headers)
        raise SettingsError(f"{path} has employers on several sheets: {names}. Save one as a file of its own.")
    ((sheet, header),) = headers.items()
    fields = list(map(_field, header.cells))
    # A mistyped heading would otherwise leave an employer on the usual terms, unseen.
    refuse(
        f"{sheet.place} has a column {heading!r}, which is not an employer's term. {term_advice(field, _TERMS)} "
        "Rename it or remove it."
        for heading, field in zip(header.cells, fields, strict=True)
        if heading and field not in ("employer", *_TERMS) and not says(REMARKS, heading)
    )
    refuse(
        f"{sheet.place} has more than one column for {name}. Keep one."
        for name in fields
        if name and fields.count(name) > 1
    )

    table = sheet.table(header)
    places, labels = table.distinct(fields.index("employer"), filled=True)
    columns = {term: table.numbers(fields.index(term)).tolist() for term in _TERMS if term in fields}
    found = EmployerFile()
    found.path = str(sheet.path.absolute())
    first_rows: dict[str, int] = {}
    for at, (row, place) in enumerate(zip(table.rows, places, strict=True)):
        name = tidy(labels[place])
        given = {term: values[at] for term, values in columns.items() if not math.isnan(values[at])}
        found[name] = {
            term: int(value) if term in _WHOLE and value.is_integer() else value for term, value in given.items()
        }
        problems = [words.removeprefix(f".{name}.") for words in employer_problems("", {name: found[name]})]
        if name.casefold() in _TOTALS:
            problems = [f"{name!r} looks like a row of totals. Remove it, or give a longer name."]
        elif (first := first_rows.setdefault(name.casefold(), row)) != row:
            problems = [f"{name!r} is in row {first} too. Give each employer one row."]
        refuse(f"{sheet.place}, row {row}: {problem}" for problem in problems)
    return found


def _field(heading: str) -> str:
    return EMPLOYER_TERMS.meaning_of(heading) or plain(heading).replace(" ", "_")
