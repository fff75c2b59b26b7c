"""The analysis of change as a table and a waterfall, and each spread cut's history."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.awards import over_cpi
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, Notes, Summary, Table
from cdcjax.reporting.charts import PALETTE, Panel, Scale
from cdcjax.reporting.formats import first_few, listing, percent, pounds
from cdcjax.reporting.plots import Plot
from cdcjax.reporting.variables import Variable, headings
from cdcjax.reporting.view import year_name
from cdcjax.studies.valuation.carried import UNDATED, spread_cuts

_STEPS = {
    "opening": "Affordable last year",
    "expected": "A year as expected",
    "investment": "Investment returns",
    "inflation": "Inflation",
    "deaths": "Deaths",
    "membership": "Membership and data",
    "deaths_and_membership": "Deaths, membership and data",
    "terms": "Terms and strategy",
    "financial_basis": "Financial assumptions",
    "mortality_basis": "Mortality assumptions",
    "closing": "Affordable this year",
}
_SHOWN = 5e-6
"""The least step that shows in three decimals of a point."""
_MOST_CAUSES = 3
VARIABLES = {
    "step": Variable("Step", words=_STEPS),
    "change": Variable("Affordable increase over CPI, and each step in it", "percent"),
    "change_in_pounds": Variable("Gain at last year's affordable increase", "money"),
    "asset_return": Variable("Return on the assets over the year", "percent", 1),
    "expected_asset_return": Variable("Return that last year's valuation expected", "percent", 1),
    "cpi_increase": Variable("Rise in CPI over the year", "percent"),
    "expected_cpi_increase": Variable("Rise in CPI that last year's valuation expected", "percent"),
    "unmatched_rows": Variable("Last year's rows that have no id to match by"),
    "hides_deaths": Variable("Whether too few members died for their step to be shown alone"),
    "cut_start": Variable("Year in which an earlier cut began"),
    "cut_year": Variable("Year of the instalment"),
    "cut_as_set": Variable("Instalment of an earlier cut, as first set", "percent"),
    "cut_as_varied": Variable("Instalment of an earlier cut, as last year's valuation left it", "percent"),
}


def _for_trustees(result: xr.Dataset) -> xr.Dataset:
    """The step for a few deaths would hint at their pensions, so it is then merged with the next."""
    if not result.hides_deaths:
        return result
    steps = [name if name not in ("deaths", "membership") else "deaths_and_membership" for name in result.step.values]
    merged = result[["change", "change_in_pounds"]].assign_coords(step=steps).groupby("step").sum()
    return result.drop_dims("step").assign(merged.sel(step=list(dict.fromkeys(steps))))


def _in_points(change: float) -> str:
    return f"{100 * change:+.3f}" if abs(change) >= _SHOWN else "0.000"


def _table(result: xr.Dataset) -> pd.DataFrame:
    first, *steps, last = result.change.values
    points = [f"CPI {'-+'[int(rate >= 0)]} {100 * abs(rate):.3f}%" for rate in (first, last)]
    columns = {
        "Increase, in points": [points[0], *map(_in_points, steps), points[1]],
        "Gain, at last year's increase": [
            pounds(round(gain)) if round(gain) else "£0" for gain in result.change_in_pounds.values
        ],
    }
    return pd.DataFrame(columns, headings(result, "step"), dtype=object)


def _main_causes(result: xr.Dataset) -> Iterator[str]:
    first, *steps, last = result.change.values.tolist()
    ranked = sorted(zip(steps, headings(result, "step")[1:-1], strict=True), key=lambda pair: -abs(pair[0]))
    causes = [f"{name.lower()} ({100 * step:+.2f})" for step, name in ranked[:_MOST_CAUSES] if abs(step) >= 10 * _SHOWN]
    if over_cpi(first) == over_cpi(last):
        moved = f"is still {over_cpi(last)} a year"
    else:
        moved = f"has {'risen' if last > first else 'fallen'} from {over_cpi(first)} to {over_cpi(last)} a year"
    why = f" In points, the main {'causes are' if causes[1:] else 'cause is'} {listing(causes)}." if causes else ""
    yield f"The increase that the fund can afford, before any floor or cap, {moved}.{why}"


def _waterfall(result: xr.Dataset, panel: Panel) -> None:
    values = result.change.values
    starts = np.concatenate([[0], values[:-2].cumsum(), [0]])
    rows = np.arange(len(values))
    is_level = (rows == 0) | (rows == rows[-1])
    colours = np.where(is_level, PALETTE[4], np.where(values > 0, PALETTE[0], PALETTE[1]))
    axes = panel.axes
    bars = axes.barh(rows, values, 0.7, left=starts, color=colours)
    for bar in bars:
        bar.sticky_edges.x.clear()
    labels = [
        percent(value, digits=2) if level else f"{round(100 * value, 2) + 0:+.2f}"
        for value, level in zip(values, is_level, strict=True)
    ]
    for row, end, label in zip(rows, np.maximum(starts, starts + values), labels, strict=True):
        axes.annotate(label, (end, row), (4, 0), textcoords="offset points", va="center", fontsize="small")
    axes.vlines(values[:-1].cumsum(), rows[:-1] - 0.35, rows[1:] + 0.35, color="#888888", linewidth=0.8)
    axes.axvline(0, color="#888888", linewidth=0.8)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xmargin=0.14)
    axes.grid(False, axis="y")
    panel.x, panel.y = Scale("Yearly increase over CPI", "percent"), Scale(names=headings(result, "step"))
    panel.tooltip("", values, y=rows)


def _cut_history(result: xr.Dataset) -> dict[str, Any]:
    """For each spread cut, what regulation 19(4) asks. Its rates run from its first instalment that is known."""
    cuts = spread_cuts(result)
    history = []
    for start, as_set, varied in zip(
        cuts.cut_start.values, cuts.cut_as_set.values, cuts.cut_as_varied.values, strict=True
    ):
        years = cuts.cut_year.values[as_set > 0]
        own = slice(years[0] + 2, years[-1] + 3)
        left = int(cuts.cut_year.values[varied > 0].max(initial=0))
        is_varied = not np.allclose(as_set, varied, rtol=1e-6, atol=0)
        history.append(
            {
                "first_year": int(years[0]),
                "length": None if start == UNDATED else len(years),
                "rates_as_set": as_set[own].tolist(),
                "rates": varied[own].tolist(),
                "years_left": left,
                "gain": ("varied" if varied[own][-1] or left else "ended") if is_varied else None,
            }
        )
    return {"cut_history": history}


def _cut_table(result: xr.Dataset) -> pd.DataFrame:
    def rates(values: list[float]) -> str:
        return ", ".join(percent(rate) if rate else "none" for rate in values)

    gains = {None: "None", "varied": "Reduced it", "ended": "Ended it early"}
    rows = {
        f"{'From' if cut['length'] else 'Set earlier, known from'} {year_name(result, cut['first_year'])}": {
            "Length, in years": str(cut["length"] or "Not known"),
            "Rates as set": rates(cut["rates_as_set"]),
            "Effect of later gains": gains[cut["gain"]],
            "Rates now": rates(cut["rates"]),
            "Years left": str(cut["years_left"]),
        }
        for cut in _cut_history(result)["cut_history"]
    }
    return pd.DataFrame(rows, dtype=object).T


def _carried(result: xr.Dataset) -> Iterator[str]:
    if moved := json.loads(result.attrs["moved"]):
        yield f"These have moved on a year since the last valuation, as config.yaml shows: {first_few(moved, 12)}."
    if overruled := json.loads(result.attrs["overruled"]):
        yield f"These differ from the last valuation's, and so stand as they were given: {first_few(overruled, 12)}."


_EXPERIENCE = """
{% if settings.members.assets is none and settings.study.asset_return is none %}
No assets were given, so the step for investment returns only brings the fund to its target, and is not what it earned.
{% else %}
The assets earned {{ asset_return }} after charges,
{{ "as their value implies" if settings.study.asset_return is none else "as stated" }}, where the last valuation
expected {{ expected_asset_return }}.
{% endif %}
CPI inflation was {{ cpi_increase }},
{{ "as the pensions imply" if settings.study.cpi_increase is none else "as stated" }}, where it expected
{{ expected_cpi_increase }}.
"""
_METHOD = """
In the analysis of change, each step changes one thing, in the order shown. Its gain is the change in the assets less
the cost of the pensions at last year's affordable increase.
{% if settings.study.asset_return is none %}
An implied return takes up any difference in the year's contributions, pensions, cash and transfers.
{% endif %}
{% if unmatched_rows %}
Last year's members who cannot be matched by id are taken to have died as expected, so their own deaths are under
membership and data.
{% endif %}
"""
_RATES = "asset_return expected_asset_return cpi_increase expected_cpi_increase"
_STEP_FIGURES = "change change_in_pounds"
BLOCKS = Group(
    [
        Group(
            [
                Findings(_main_causes),
                Table("Why the increase has changed", _table),
                Chart(
                    "change",
                    "From last year's increase to this year's",
                    Plot("change", draw=_waterfall),
                    caption="The increase that the fund can afford with no floor or cap, and the points that each "
                    "cause has added to it or taken from it.",
                ),
                Csv("change", _STEP_FIGURES, readers="trustees"),
            ],
            select=_for_trustees,
        ),
        Findings(_EXPERIENCE),
        Notes(_METHOD),
        Notes(_carried),
        Table("Cuts spread over years", _cut_table),
        Csv("change", _STEP_FIGURES),
        Summary(f"{_STEP_FIGURES} {_RATES}"),
        Summary(_cut_history),
    ],
    when="change",
)
