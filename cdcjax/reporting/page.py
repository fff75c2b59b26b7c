"""The report: one page of HTML that needs no other file, or the same findings and tables as text for a terminal."""

import base64
import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from cdcjax.errors import PERSONAL
from cdcjax.reporting.charts import Picture
from cdcjax.reporting.formats import aligned
from cdcjax.reporting.plain import Report, for_trustees
from cdcjax.reporting.terms import Glossary
from cdcjax.reporting.view import View

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
_TEMPLATES.filters |= {
    "aligned": aligned,
    "around_error": lambda value: re.split(r"( ± \S+)", str(value)),
    "base64": lambda content: base64.b64encode(content).decode(),
    "words": lambda name: ", ".join(map(str, name)) if isinstance(name, tuple) else "-" if pd.isna(name) else str(name),
    # The number of columns in which this many panels fit a sheet of A4.
    "across": lambda panels: next(count for count in itertools.count(2) if math.ceil(panels / count) <= 1.5 * count),
}


def provenance(about: dict[str, Any]) -> str:
    """Return a line that says how a result was made."""
    settings = about["settings"]
    count = about["scenarios"]
    sample = f", {count:,} scenario{'s' if count > 1 else ''}, seed {about['seed']}" if count else ""
    economy = settings["economy"]["name"]
    made = f"cdcjax {about['version']}, {economy} economy{sample}, {settings['precision']} on {about['device']}."
    return f"{made} {libraries(about)}"


def libraries(about: Mapping[str, Any]) -> str:
    """Return a sentence with the versions of JAX and NumPy that made a result."""
    return f"JAX {about['jax_version']} and NumPy {about['numpy_version']}."


def as_html(
    view: View,
    pictures: Mapping[str, Picture],
    warnings: list[str],
    assumptions: pd.DataFrame,
    settings: dict[str, Any],
    footer: str,
    links: Mapping[str, str] | None = None,
) -> str:
    """Fill in page.html. `links` gives the address to which a table's row leads, by the row's name."""
    if settings.get("study", {}).get("working"):  # These are members' ids, and a report names nobody.
        settings = settings | {"study": settings["study"] | {"working": "See config.yaml"}}
    warnings = [text.partition(PERSONAL)[0] for text in warnings]
    report = for_trustees(view, warnings, settings) if view.key_figures else Report(view, warnings, [])
    return _TEMPLATES.get_template("page.html").render(
        **report._asdict(),
        pictures=pictures,
        assumptions=assumptions,
        settings=yaml.safe_dump(settings, sort_keys=False, allow_unicode=True),
        footer=footer,
        links=links or {},
        glossary=Glossary(view.terms),
    )


def as_text(view: View, folder: Path) -> str:
    """Return the findings, tables and notes as the command prints them."""

    def printed(table: pd.DataFrame, is_wordy: bool) -> str:
        if not is_wordy:
            return table.to_string(index_names=False)
        return "\n".join(
            f"  {name}" + "".join(f"\n      {heading}: {text}" for heading, text in row.items() if text)
            for name, row in table.iterrows()
        )

    lines = []
    for part in (view, *view.sheets):
        lines += [part.title, *map(str, part.key_figures), *part.findings]
        lines += [f"{words}\n{printed(aligned(table), words in part.wordy)}" for words, table in part.headlines.items()]
        lines += [note.replace("FOLDER", str(folder)) for note in (part.introduction, *part.notes) if note]
    return "\n\n".join([*lines, f"Report: {folder / 'report.html'}"])
