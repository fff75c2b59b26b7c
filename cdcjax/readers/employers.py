"""A file of employers' terms, with a row for each employer."""

import math
from pathlib import Path

from cdcjax.errors import SettingsError, refuse
from cdcjax.membership.employers import Employer, EmployerFile, employer_problems, term_advice, tidy
from cdcjax.parameters import checked_fields
from cdcjax.readers.formulas import unguarded
from cdcjax.readers.limits import EMPLOYERS
from cdcjax.readers.tabular import Table
from cdcjax.readers.text_files import column_key

_NAME = "employer"
_TERMS = [name for name in checked_fields(Employer) if name not in ("types", "salary_scale")]
_SPELLINGS = {
    **dict.fromkeys(("name", "employer_name", "label"), _NAME),
    "employer_contribution_rate": "employer_rate",
    **dict.fromkeys(("employee_rate", "employee_contribution_rate", "member_contribution_rate"), "member_rate"),
    "total_contribution_rate": "contribution_rate",
}
_TOTALS = ("total", "totals", "grand total", "subtotal", "average")
_WHOLE = ("joins", "leaves", "entry_age")


def read_employers(path: str | Path) -> EmployerFile:
    """Read a CSV, Excel or Parquet file with a column `employer`, and one for any of its terms. A blank is the
    usual."""
    file = Path(path).expanduser()
    table = Table(file, [_NAME], EMPLOYERS, key=lambda heading: _SPELLINGS.get(key := column_key(heading), key))
    # A mistyped heading would otherwise leave an employer on the usual terms, unseen.
    refuse(
        f"{table.place} has a column {heading!r}, which is not an employer's term. {term_advice(key, _TERMS)} "
        "Rename it or remove it."
        for heading, key in zip(table.names, table.columns, strict=True)
        if heading.strip() and key not in (_NAME, *_TERMS)
    )
    terms = [key for key in _TERMS if key in table.columns]
    block = table.whole([_NAME, *terms])
    places, labels = block.labels(_NAME)
    columns = {key: block.numbers(key) for key in terms}
    found = EmployerFile()
    found.path = str(file.absolute())
    rows: dict[str, int] = {}
    for at, (row, place) in enumerate(zip(block.rows, places, strict=True)):
        name = tidy(unguarded(labels[place]) if table.format == "text" else labels[place])
        if name.casefold() in _TOTALS:
            raise table.fault(row, _NAME, f"{name!r} looks like a row of totals. Remove it, or give a longer name.")
        if (first := rows.setdefault(name.casefold(), row)) != row:
            raise table.fault(row, _NAME, f"{name!r} is in row {first} too. Give each employer one row.")
        given = {key: float(values[at]) for key, values in columns.items() if not math.isnan(values[at])}
        found[name] = {
            key: int(value) if key in _WHOLE and value.is_integer() else value for key, value in given.items()
        }
        if problems := list(employer_problems("", {name: found[name]})):
            raise SettingsError(*(f"{table.place}, row {row}: {words.removeprefix(f'.{name}.')}" for words in problems))
    return found
