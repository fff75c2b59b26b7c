"""Tables as LaTeX, with the rules of the booktabs package. Users' text stays text."""

import functools
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cdcjax.reporting.formats import aligned
from cdcjax.reporting.view import View

_ROWS_A_PAGE = 40
_MOST_ROWS = 2000
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
"""The Greek letters for which LaTeX has no command."""


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.capitalize() if letter.isupper() else name}$"


_SIGNS = str.maketrans(
    {letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"}
    | _LIKE_LATIN
    | {"ς": r"$\varsigma$", "£": r"\pounds{}", "±": r"$\pm$", "†": r"\dag{}", "×": r"$\times$", "−": "$-$"}
    | {"≤": r"$\leq$", "≥": r"$\geq$", "<": "$<$", ">": "$>$", "|": "$|$"}
    # At the start of a row, these would be read as options of the line break before it.
    | {"[": "{[}", "*": "{*}"}
)
"""What pandas does not escape, and pdfLaTeX would refuse or misprint."""


def latex_tables(view: View) -> dict[str, str]:
    """Return the LaTeX of a result's tables, by name.

    Those of the report are `report_1`, `report_2` and so on, and have its words, units and errors. The tables of
    numbers keep their names, and have six significant digits. Any that is too long to print is left out.
    """
    shown = [pair for part in (view, *view.sheets) for pair in part.headlines.items()]
    found = {
        f"report_{number}": f"% {_text(heading)}\n{_latex(aligned(table), has_sides=True)}"
        for number, (heading, table) in enumerate(shown, 1)
    }
    return found | {
        name: _latex(table, has_sides=False) for name, table in view.tables.items() if 0 < len(table) <= _MOST_ROWS
    }


def latex_files(view: View) -> dict[str, Callable[[Path], Any]]:
    """The same as files of an output folder, each with the function that writes it."""
    return {
        f"tables/{name}.tex": functools.partial(Path.write_text, data=text, encoding="utf-8", errors="replace")
        for name, text in latex_tables(view).items()
    }


def _latex(table: pd.DataFrame, *, has_sides: bool) -> str:
    """With `has_sides`, the index heads the rows. A table that needs more than a page is a longtable."""
    rows = [list(map(_text, row)) for row in table.itertuples(index=has_sides, name=None)]
    cells = pd.DataFrame(rows, columns=[""] * has_sides + list(map(_text, table.columns)), dtype=object)
    columns = "l" * has_sides + "".join("r" if has_sides or kind.kind in "iuf" else "l" for kind in table.dtypes)
    text = cells.to_latex(index=False, escape=True, column_format=columns, longtable=len(table) > _ROWS_A_PAGE)
    return re.sub(r"(?<!\S)-(?=[\d£])", "−", text).translate(_SIGNS)


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value))
    if pd.isna(value):
        return "-"
    if isinstance(value, float):
        return np.format_float_positional(round(value, 12) + 0, precision=6, fractional=False, trim="-")
    return " ".join(str(value).split())
