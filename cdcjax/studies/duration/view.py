"""The view of `duration`."""

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import INTERVALS, PALETTE, Chart, band, label, pen
from cdcjax.reporting.formats import listing
from cdcjax.reporting.prices.names import studied_year
from cdcjax.reporting.prices.scenarios import PRICE_KINDS, price_terms
from cdcjax.reporting.view import View, by_label, evenly, number, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_TERMS = {
    "h-duration": "The percentage by which a pension's value rises when a gain in the assets raises h by one point.",
    "Autodiff": "Exact differentiation of the simulation, as against the slope of a regression.",
}


def duration_chart(result: xr.Dataset) -> Chart:
    def panel(axes: "Axes") -> None:
        axes.plot(result.age, result.market_duration.values[:200].T, color=PALETTE[0], alpha=0.12, linewidth=0.7)
        for place, kind in enumerate(PRICE_KINDS):
            name = f"mean_{kind}_duration"
            band(
                axes,
                result[name],
                result[f"{name}_se"],
                f"{kind.capitalize()} price, by autodiff",
                pen(place),
            )
            implied = result[f"implied_{kind}_duration"]
            axes.plot(
                result.age,
                implied,
                linestyle=("-.", ":")[place],
                color=PALETTE[place],
                label=f"{kind.capitalize()} price, by regression",
            )
        label(axes, "Age", "h-duration, years", percent=False)
        axes.legend()

    return Chart(
        "duration",
        "The gain in log value for each unit of h, when a rise in assets moves h. Faint lines are single scenarios.",
        [panel],
        title="h-duration by age",
        reading=f"The higher the line, the more of the fund's gains and losses that age bears. {INTERVALS}",
    )


def view(result: xr.Dataset) -> View:
    names = [f"{source}_{kind}_duration" for kind in PRICE_KINDS for source in ("mean", "implied")]
    headings = ("Market, autodiff", "Market, regression", "Formula, autodiff", "Formula, regression")
    rows = {
        f"Age {age}": {
            heading: number(result.sel(age=age), name) for heading, name in zip(headings, names, strict=True)
        }
        for age in evenly(result.formula_price[0], 3)
    }
    note = (
        f"Means are over the {int(result.scenarios_off_bounds)} of {result.sizes['scenario']} scenarios in which h is "
        "off its bounds. On a bound a duration is undefined. The regressions use every scenario. ± is one standard "
        "error."
    )
    return View(
        "h-durations",
        {key: by_label(result[key]) for name in names for key in (name, f"{name}_se") if key in result},
        {f"In {studied_year(result)}": pd.DataFrame(rows, dtype=object).T},
        {
            "by_age": table(result, names),
            "by_scenario": table(result, ["market_duration", "formula_duration", "indexation"], percent=["indexation"]),
        },
        [duration_chart(result)],
        [note],
        findings=_findings(result),
        terms=price_terms(result) | _TERMS,
    )


def _findings(result: xr.Dataset) -> list[str]:
    if not result.scenarios_off_bounds:
        return [f"In {studied_year(result)}, h is at its floor or its cap in every scenario, so it has no durations."]

    def by_age(kind: str) -> str:
        ends = result.isel(age=0), result.isel(age=-1)
        return listing([f"{number(part, f'mean_{kind}_duration')} at age {int(part.age)}" for part in ends])

    return [
        f"In {studied_year(result)}, the mean h-duration of a pension's market price is {by_age('market')}.",
        f"For the fund's own formula price it is {by_age('formula')}.",
    ]
