"""The page of `paper`: the scorecard, and then the paper's tables and figures under its own numbers."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.blocks import Block, Csv, Findings, Introduction, Page, Summary, Table, frame
from cdcjax.reporting.charts import PALETTE, Drawing, Panel, Scale
from cdcjax.reporting.formats import percent
from cdcjax.reporting.plots import Select
from cdcjax.reporting.pricing import PRICE_TERMS
from cdcjax.reporting.variables import Variable, split
from cdcjax.reporting.view import DESIGNS, View, settings_of
from cdcjax.studies import compare, duration, lifetime_value, model_risk, nested, profit, smoothing, targets, theory
from cdcjax.studies.paper.claims import table_two
from cdcjax.studies.paper.evidence import COLLECTIVE, COMPARATORS
from cdcjax.studies.paper.study import unpack
from cdcjax.studies.paper.verdicts import (
    DIFFERS,
    ITSELF,
    LIKE_FOR_LIKE,
    REPRODUCED,
    STAND_IN,
    UNCHECKED,
    UNDER_A_READING,
    written,
)

_SHOWN = {
    "theory": theory.PAGE,
    "compare": compare.PAGE,
    "targets": targets.PAGE,
    "model_risk": model_risk.PAGE,
    **{f"profit_{name}": profit.PAGE for name in COLLECTIVE},
    "lifetime_value": lifetime_value.PAGE,
    "nested": nested.PAGE,
    "nested_low_cap": nested.PAGE,
    "smoothing": smoothing.PAGE,
}
"""The parts whose tables and figures are written, with the page that makes them."""
_SAVED = _SHOWN | {
    **dict.fromkeys(("nested", "nested_low_cap", "nested_calibrated"), duration.PAGE),
    **{f"lifetime_value_{name}": lifetime_value.PAGE for name in ("dynamic", *COMPARATORS)},
    **dict.fromkeys(("profit_in_stock", "profit_pinned"), profit.PAGE),
    "roughness": smoothing.PAGE,
    "constant": compare.PAGE,
}
"""All the parts in the result, with the page that declares their variables."""

_COLUMNS = "paper ours verdict basis kind paper_value value comparison"
_TALLY = {
    LIKE_FOR_LIKE: "Like for like, our result differs from the paper's in {} of {} claims.",
    ITSELF: "Set against its own formulas and figures, the paper differs from itself in {} of {}.",
    STAND_IN: "With our scenario generator standing in for the paper's, results differ in {} of {}.",
}
_KEY_FINDING = """
The paper finds: “{{ claim.lstrip("0123456789. ") }}”. Our verdict: {{ verdict }}
{{- ", with our generator standing in for the paper's" if comparison == "stand-in generator" }}.
"""
_TABLE_ONE = {
    "stock_growth": "Stock growth",
    "wage_growth": "Wage growth",
    "cpi_growth": "CPI growth",
    "bond_growth": "Index-linked bond growth",
}


def _of_kind(kind: str) -> Select:
    """Select the rows of the scorecard that are of one kind."""
    return lambda result: result[split(_COLUMNS)].isel(claim=result.kind.values == kind)


def _by_verdict(result: xr.Dataset) -> xr.Dataset:
    verdicts, counts = np.unique(result.verdict.values, return_counts=True)
    return xr.Dataset({"claims": ("verdict", counts)}, {"verdict": verdicts}, result.attrs)


def _counts(result: xr.Dataset) -> pd.DataFrame:
    """Count the claims that have each verdict, by what is compared."""
    rows = frame(result, "comparison verdict")
    rows = rows[rows.verdict != UNCHECKED]
    counts = pd.crosstab(rows.comparison, rows.verdict).rename_axis(index=None, columns=None)
    order = [name for name in dict.fromkeys([*_TALLY, *counts.index]) if name in counts.index]
    return counts.reindex(index=order, columns=[REPRODUCED, UNDER_A_READING, DIFFERS], fill_value=0)


def _tally(result: xr.Dataset) -> Iterator[str]:
    """Count the differences in words. Their three kinds mean different things, so they are never added up."""
    counts = _counts(result)
    sentences = [_TALLY[name].format(row[DIFFERS], row.sum()) for name, row in counts.iterrows() if name in _TALLY]
    sentences.append(f"Of all {result.claim.size} claims, {int((result.verdict == UNCHECKED).sum())} {UNCHECKED}.")
    if settings_of(result)["study"]["scale"] == "quick":
        sentences.append("This is a quick run, whose wide errors may change some verdicts.")
    yield " ".join(sentences)


def _table_one(result: xr.Dataset) -> pd.DataFrame:
    economy = settings_of(result)["economy"]
    return pd.DataFrame({"Long-term median, a year": {name: percent(economy[key]) for key, name in _TABLE_ONE.items()}})


class _FromParts(Block):
    """Table 2, the 18 figures and the parts' own CSV tables, from the pages of the parts' studies."""

    def add(self, view: View, part: xr.Dataset) -> None:
        parts = unpack(part)
        views = {name: page.view(parts[name]) for name, page in _SHOWN.items()}

        fits: dict[str, pd.Series] = {}
        checks: dict[str, dict[str, str]] = {}
        for name in ("nested", "nested_low_cap"):
            limit = settings_of(parts[name])["scheme"]["cap"]
            cap = "no cap" if limit is None else f"cap {100 * limit:g}%"
            by_price = pd.concat(views[name].headlines.values(), axis=1)
            fits |= {f"{price}, {cap}": row for price, row in by_price.iterrows()}
            for figure, printed, ours in table_two(parts[name]):
                row = checks.setdefault(figure, {"Paper": printed.text})
                row |= {f"Ours, {cap}": written(ours), f"Agrees, {cap}": "yes" if printed.agrees(ours) else "no"}
        table, check = pd.DataFrame(fits), pd.DataFrame(checks).T
        view.headlines["Table 2. Regressions of log price on age and h"] = table
        view.headlines["Table 2 against the paper's"] = check
        view.tables["table_2"] = table.astype(str).reset_index(names="term")
        view.tables["table_2_check"] = check.reset_index(names="figure")

        view.tables |= {f"{name}_{file}": rows for name, own in views.items() for file, rows in own.tables.items()}
        for number, chart in enumerate(_figures(parts, views), 1):
            title = f"Figure {number}. {chart.title}"
            view.charts.append(dataclasses.replace(chart, name=f"figure_{number:02d}", title=title))
        view.summary["figures"] = [f"figures/{chart.name}.png" for chart in view.charts]


def _figures(parts: dict[str, xr.Dataset], views: dict[str, View]) -> list[Drawing]:
    """List the paper's figures in its order."""
    views = views | {
        "flat_and_dynamic": compare.PAGE.view(parts["compare"].sel(scheme=["flat", "dynamic"])),
        "dynamic_smoothing": smoothing.PAGE.view(parts["smoothing"].sel(scheme=["dynamic"])),
    }

    def chart(part: str, name: str, design: str = "") -> Drawing:
        (found,) = (one for one in views[part].charts if one.name == name)
        return dataclasses.replace(found, title=f"{found.title}: {DESIGNS[design].lower()}") if design else found

    return [
        Drawing(
            "",
            "A higher h against a bonus",
            [_draw_sketch],
            caption="A sketch, with invented rates, of two equally costly ways to pass on a market gain.",
            reading="The pale area over each block is what a higher h adds to that pension. A bonus raises all alike.",
        ),
        chart("flat_and_dynamic", "risky_share"),
        chart("theory", "benefit_ratio"),
        chart("profit_flat", "surface", "flat"),
        chart("profit_flat", "lifetime_profit", "flat"),
        chart("lifetime_value", "lifetime_value", "flat"),
        chart("profit_dynamic", "surface", "dynamic"),
        Drawing(
            "",
            "Profit by generation and age: dynamic accrual",
            [*chart("profit_dynamic", "lifetime_profit").panels, *chart("profit_dynamic", "by_age").panels],
            caption="Dynamic accrual's expected profit, summed by generation and in one year by age.",
            reading="Fair prices would give zero throughout.",
        ),
        chart("nested", "scenarios", "dynamic"),
        chart("flat_and_dynamic", "indexation"),
        chart("flat_and_dynamic", "real_increase"),
        chart("compare", "replacement"),
        chart("compare", "lifetime_replacement"),
        Drawing(
            "",
            "Smoothing",
            [*chart("smoothing", "projection").panels, chart("dynamic_smoothing", "changes").panels[-1]],
            caption="First: a generation's projected pension along one scenario. Second: each year's change in its "
            "projected accrued pension against the stock's surprise, in that scenario.",
            reading="A calmer line is smoother. Dots along a slope of 1 show no smoothing.",
        ),
        chart("targets", "targets"),
        chart("model_risk", "model_risk"),
        chart("profit_age_based", "surface", "age_based"),
        chart("profit_calibrated", "surface", "calibrated"),
    ]


def _draw_sketch(panel: Panel) -> None:
    years = np.arange(61)
    before = 1.02**years
    indexed = (1.02 * 1.01) ** years
    bonus = before * np.average(indexed / before, weights=before / 1.05**years)  # It costs the same, at 5%.
    for span, colour, name in (
        (slice(16), PALETTE[6], "Retired now"),
        (slice(40, 61), "#F0E442", "Retires in 40 years"),
    ):
        panel.axes.fill_between(years[span], 0, before[span], color=colour, alpha=0.8, linewidth=0, label=name)
        panel.axes.fill_between(years[span], before[span], indexed[span], color=colour, alpha=0.3, linewidth=0)
    panel.line(years, indexed, name="h a point higher", color="black")
    panel.line(years, bonus, name="A one-off bonus", color="black", linestyle="--")
    panel.line(years, before, name="Before the gain", color="black", linestyle=":")
    panel.x, panel.y = Scale("Years from now", "whole"), Scale("Projected pension over today's")
    panel.axes.set_ylim(0)


_JUDGED = "ours verdict comparison basis"
PAGE = Page(
    "Intergenerational cross-subsidies in UK CDC funds, after Armstrong, Dalby and Donnelly",
    variables={
        "claim": Variable("Claim"),
        "kind": Variable("Kind of claim"),
        "paper": Variable("Paper"),
        "ours": Variable("Ours"),
        "verdict": Variable("Verdict"),
        "comparison": Variable("Comparison"),
        "basis": Variable("Basis"),
        "paper_value": Variable("The paper's figure, if it gives one"),
        "value": Variable("Our figure, if there is only one"),
        "claims": Variable("Number of claims"),
    },
    parts=_SAVED,
    blocks=[
        Findings(_tally),
        Findings(_KEY_FINDING, select=_of_kind("finding"), per="claim"),
        Introduction("{{ result.rules }}"),
        Table(
            "Verdicts, by what is compared",
            lambda result: _counts(result).rename(index=str.capitalize, columns=str.capitalize),
        ),
        Table("Scorecard: key findings", _JUDGED, rows="claim", select=_of_kind("finding")),
        Table("Scorecard: numbers", f"paper {_JUDGED}", rows="claim", select=_of_kind("number")),
        Table("Scorecard: claims in words", _JUDGED, rows="claim", select=_of_kind("statement")),
        Table("Scorecard: checks", _JUDGED, rows="claim", select=_of_kind("check")),
        Table("Scorecard: claims that cannot be checked", "basis", rows="claim", select=_of_kind("unchecked")),
        Table("Table 1. Economic assumptions", _table_one),
        Csv("scorecard", _COLUMNS),
        Csv("verdict_counts", lambda result: _counts(result).reset_index(names="comparison")),
        Csv("table_1", lambda result: _table_one(result).reset_index(names="variable")),
        _FromParts(),
        Summary(lambda result: {"scorecard": frame(result, _COLUMNS).to_dict("records")}),
        Summary("claims", select=_by_verdict),
    ],
    sweep="claims",
    terms=PRICE_TERMS,
    main="figure_13",  # The designs compared. The first figure is only a sketch.
)
