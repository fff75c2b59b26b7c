"""The view of `compare`."""

import dataclasses
import json
import re
from typing import Any

import pandas as pd
import xarray as xr

from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.drawing import each
from cdcjax.reporting.formats import percent
from cdcjax.reporting.outcomes.page import Designs, outcomes_view, scheme_summary
from cdcjax.reporting.view import View, settings_of
from cdcjax.studies.compare import gains
from cdcjax.studies.compare.findings import findings
from cdcjax.studies.compare.ranking import ranking

_ALWAYS = ("name", "contribution_rate", "accrual_rate", "target", "cap")
_TERMS = {
    "Base": "The first design, from which the others' differences are measured.",
    "Too close to call": "The difference is within two standard errors of zero, so the sample cannot tell its sign. "
    "More scenarios may settle it.",
}


def view(result: xr.Dataset) -> View:
    designs = dict(each(result, "scheme"))
    is_own = bool(settings_of(result)["study"].get("designs"))
    if is_own:
        designs = {label: design.assign_attrs(label=label) for label, design in designs.items()}
    summary = {
        "schemes": {name: scheme_summary(design) for name, design in designs.items()},
        "differences": {name: scheme_summary(gains.differences_of(designs[name])) for name in list(designs)[1:]},
    }
    page = outcomes_view("Pension designs compared", result, designs, summary)
    if "difference_contribution_rate" in result:
        page.tables["differences"] = gains.difference_table(designs)
    if not is_own:
        return dataclasses.replace(page, findings=list(filter(None, ranking(result, designs))))

    (first, results), *later = page.headlines.items()
    headlines = {"The designs": _terms(result, designs), first: results}
    charts = page.charts
    if len(designs) > 1:
        headlines |= gains.headlines(designs)
        page.tables.update(gains.tables(result))
        page.notes.extend(gains.notes(result))
        charts = [*charts[:1], *gains.charts(designs), *charts[1:]]
    words = list(filter(None, findings(result, designs)))
    return dataclasses.replace(page, headlines=headlines | dict(later), charts=charts, findings=words, terms=_TERMS)


def _terms(result: xr.Dataset, designs: Designs) -> pd.DataFrame:
    """Tabulate the designs' main terms, and any others in which two designs differ."""
    settings = settings_of(result)
    schemes = json.loads(result.attrs["schemes"])
    for label, scheme in schemes.items():
        scheme["retirement_age"] = (settings["members"] | settings["study"]["designs"][label])["retirement_age"]
        for rate in ("contribution_rate", "accrual_rate"):  # As solved, and none where the rate is not fixed.
            scheme.pop(rate)
            scheme |= {rate: float(designs[label][rate])} if designs[label][rate].notnull() else {}
    rows = {}
    for key in dict.fromkeys([*_ALWAYS, *(key for scheme in schemes.values() for key in scheme)]):
        dotted = f"{'members' if key == 'retirement_age' else 'scheme'}.{key}"
        values = [scheme[key] for scheme in schemes.values() if key in scheme]
        if values and (key in (*_ALWAYS, "custom") or any(value != values[0] for value in values)):
            rows[key_words(dotted)] = [_term(dotted, own[key]) if key in own else "-" for own in schemes.values()]
    table = pd.DataFrame(rows, list(schemes), dtype=object)
    return table.T if len(table) < len(table.columns) and len(table) <= 4 else table


def _term(key: str, value: Any) -> str:
    """Put a setting in words. A bare percentage keeps its value, so that it can have the decimals of its column."""
    words = value_words(key, value)
    if isinstance(value, int | float) and (found := re.fullmatch(r"-?\d+\.?(\d*)%", words)):
        return percent(value, digits=len(found[1]))
    return words
