"""The view of `paper`: the scorecard, then the paper's tables and figures under its own numbers."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.charts import Drawing
from cdcjax.reporting.drawing import DESIGNS, PALETTE, Chart, label
from cdcjax.reporting.formats import percent
from cdcjax.reporting.pricing import PRICE_TERMS
from cdcjax.reporting.view import View, settings_of
from cdcjax.studies import compare, lifetime_value, model_risk, nested, profit, smoothing, targets, theory
from cdcjax.studies.paper.parts import unpack
from cdcjax.studies.paper.tally import KINDS, counts, scorecard_of, table_two_check, tally
from cdcjax.studies.paper.verdicts import STAND_IN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNDIVIDED = (
    "This result was saved with an earlier scorecard. Its verdicts do not say whether a difference is ours, the "
    "paper's own or the scenario generator's, and it counts each figure of Table 2 as a claim. Run study=paper again "
    "to separate them."
)
_TABLE_ONE = {
    "stock_growth": "Stock growth",
    "wage_growth": "Wage growth",
    "cpi_growth": "CPI growth",
    "bond_growth": "Index-linked bond growth",
}
_PART_VIEWS = {
    "theory": theory.PAGE.view,
    "compare": compare.PAGE.view,
    "targets": targets.PAGE.view,
    "model_risk": model_risk.PAGE.view,
    **{f"profit_{name}": profit.PAGE.view for name in ("flat", "dynamic", "age_based", "calibrated")},
    "lifetime_value": lifetime_value.PAGE.view,
    "nested": nested.PAGE.view,
    "nested_low_cap": nested.PAGE.view,
    "smoothing": smoothing.PAGE.view,
}


def view(result: xr.Dataset) -> View:
    # A part that is made of shared simulations has no list of unused settings.
    parts = {name: part.assign_attrs(no_effect="{}", unused="[]") for name, part in unpack(result).items()}
    settings = settings_of(result)
    scorecard = scorecard_of(result)
    verdicts = verdict_tables(scorecard)
    is_divided = "comparison" in scorecard
    headlines = {}
    if is_divided:
        totals = counts(scorecard).rename(index=str.capitalize, columns=str.capitalize)
        headlines["Verdicts, by what is compared"] = totals
    headlines |= verdicts
    first = pd.Series({text: percent(settings["economy"][key]) for key, text in _TABLE_ONE.items()}).to_frame(
        "Long-term median, a year"
    )
    runs = {_cap(parts[name]): parts[name] for name in ("nested", "nested_low_cap")}
    fits = {cap: pd.concat(nested.PAGE.view(run).headlines.values(), axis=1).T for cap, run in runs.items()}
    second = pd.concat(fits, axis=1)
    second.columns = [f"{price}, {cap}" for cap, price in second.columns]
    headlines |= {"Table 1. Economic assumptions": first, "Table 2. Regressions of log price on age and h": second}
    headlines["Table 2 against the paper's"] = check = table_two_check(runs)

    tables = {
        "scorecard": scorecard,
        "table_1": first.reset_index(names="variable"),
        "table_2": second.astype(str).reset_index(names="term"),
        "table_2_check": check.reset_index(names="figure"),
    }
    if is_divided:
        tables["verdict_counts"] = counts(scorecard).reset_index(names="comparison")
    tables |= {
        f"{part}_{name}": rows for part, view in _PART_VIEWS.items() for name, rows in view(parts[part]).tables.items()
    }
    charts = [
        dataclasses.replace(chart, name=f"figure_{place:02d}", title=f"Figure {place}. {chart.title}")
        for place, chart in enumerate(_figures(parts), 1)
    ]
    findings = [tally(scorecard), *key_findings(scorecard)]
    if settings["study"]["scale"] == "quick":
        findings[0] += " This is a quick run, whose wide errors may change some verdicts."
    summary: dict[str, Any] = {
        "figures": [f"figures/{chart.name}.png" for chart in charts],
        "scorecard": scorecard.to_dict("records"),
    }
    summary["claims"] = {str(verdict): int(count) for verdict, count in scorecard.verdict.value_counts().items()}
    title = "Intergenerational cross-subsidies in UK CDC funds, after Armstrong, Dalby and Donnelly"
    return View(
        title,
        summary,
        headlines,
        tables,
        charts,
        notes=[] if is_divided else [_UNDIVIDED],
        introduction=result.attrs["rules"],
        findings=findings,
        terms=PRICE_TERMS,
        wordy=tuple(verdicts),
        main="figure_13",  # The designs compared. The first figure is only a sketch.
    )


def verdict_tables(scorecard: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Group the scorecard's rows into a table for each heading."""
    shown = scorecard.set_index("claim").rename_axis(None)
    columns = [name for name in ("paper", "ours", "verdict", "comparison", "basis") if name in shown]
    return {
        f"Scorecard: {heading.lower()}": shown.loc[shown.kind == kind, columns].rename(columns=str.capitalize)
        for kind, heading in KINDS.items()
        if (shown.kind == kind).any()
    }


def key_findings(scorecard: pd.DataFrame) -> list[str]:
    def sentence(row: pd.Series) -> str:
        caveat = ", with our generator standing in for the paper's" if row.get("comparison") == STAND_IN else ""
        return f"The paper finds: “{row.claim.lstrip('0123456789. ')}”. Our verdict: {row.verdict}{caveat}."

    return [sentence(row) for _, row in scorecard[scorecard.kind == "finding"].iterrows()]


def _cap(part: xr.Dataset) -> str:
    cap = settings_of(part)["scheme"]["cap"]
    return "no cap" if cap is None else f"cap {100 * cap:g}%"


def _figures(parts: dict[str, xr.Dataset]) -> list[Any]:
    designs, pair = (
        {chart.name: chart for chart in compare.PAGE.view(part).charts}
        for part in (parts["compare"], parts["compare"].sel(scheme=["flat", "dynamic"]))
    )
    flat, dynamic, age_based, calibrated = (
        {chart.name: chart for chart in profit.PAGE.view(parts[f"profit_{name}"]).charts}
        for name in ("flat", "dynamic", "age_based", "calibrated")
    )
    projection, changes, _ = smoothing.PAGE.view(parts["smoothing"]).charts
    return [
        _stylised_chart(),
        pair["risky_share"],
        theory.PAGE.view(parts["theory"]).charts[0],
        _of("flat", flat["surface"]),
        _of("flat", flat["lifetime_profit"]),
        _of("flat", lifetime_value.PAGE.view(parts["lifetime_value"]).charts[0]),
        _of("dynamic", dynamic["surface"]),
        Drawing(
            "",
            "Profit by generation and age: dynamic accrual",
            [*dynamic["lifetime_profit"].panels, *dynamic["by_age"].panels],
            caption="Dynamic accrual's expected profit, summed by generation and in one year by age.",
            reading="Fair prices would give zero throughout.",
        ),
        _of("dynamic", nested.PAGE.view(parts["nested"]).charts[0]),
        pair["indexation"],
        pair["real_increase"],
        designs["replacement"],
        designs["lifetime_replacement"],
        Drawing(
            "",
            "Smoothing",
            [*projection.panels, changes.panels[-1]],  # The last collective design is dynamic accrual.
            "First: a generation's projected pension along one scenario. Second: each year's change in its projected "
            "accrued pension against the stock's surprise, in that scenario.",
            reading="A calmer line is smoother. Dots along a slope of 1 show no smoothing.",
        ),
        targets.PAGE.view(parts["targets"]).charts[0],
        model_risk.PAGE.view(parts["model_risk"]).charts[0],
        _of("age_based", age_based["surface"]),
        _of("calibrated", calibrated["surface"]),
    ]


def _of(design: str, chart: Any) -> Any:
    return dataclasses.replace(chart, title=f"{chart.title}: {DESIGNS[design].lower()}")


def _stylised_chart() -> Chart:
    def panel(axes: "Axes") -> None:
        years = np.arange(61)
        before = 1.02**years
        indexed = (1.02 * 1.01) ** years
        bonus = before * np.average(indexed / before, weights=before / 1.05**years)  # It costs the same, at 5%.
        for span, colour, text in (
            (slice(0, 16), PALETTE[6], "Retired now"),
            (slice(40, 61), "#F0E442", "Retires in 40 years"),
        ):
            axes.fill_between(years[span], 0, before[span], color=colour, alpha=0.8, linewidth=0, label=text)
            axes.fill_between(years[span], before[span], indexed[span], color=colour, alpha=0.3, linewidth=0)
        for values, style, text in (
            (indexed, "-", "h a point higher"),
            (bonus, "--", "A one-off bonus"),
            (before, ":", "Before the gain"),
        ):
            axes.plot(years, values, style, color="black", label=text)
        label(axes, "Years from now", "Projected pension over today's", percent=False)
        axes.set_ylim(0)
        axes.legend()

    return Chart(
        "",
        "A sketch, with invented rates, of two equally costly ways to pass on a market gain.",
        [panel],
        title="A higher h against a bonus",
        reading="The pale area over each block is what a higher h adds to that pension. A bonus raises all alike.",
    )
