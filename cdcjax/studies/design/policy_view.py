"""The view of a learned policy."""

import functools
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DOUBTFUL, INTERVALS, Chart, band, baseline, doubtful_band, each, label, pen
from cdcjax.reporting.formats import is_clear
from cdcjax.reporting.view import View, estimates, settings_of, shown, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEATURES = {
    "constant": "Always",
    "future_contributions": "Contributions to come",
    "real_yield": "Real yield",
    "cpi_growth": "Inflation",
    "real_wage_growth": "Real pay growth",
    "stock_return": "Last stock return",
}
_CHOICES = {"stock": "Stock, as a share of wealth", "payout": "Pension paid"}


def doubt_about_gain(result: xr.Dataset) -> str:
    """Words to end a sentence about a gain in certainty equivalent, if it is not clear."""
    if result.gain_se.isnull():
        return ", on which no reliable error can be put, as rare, bad scenarios carry it"
    return "" if is_clear(result.gain, result.gain_se) else ", which is too small to call"


def policy_view(result: xr.Dataset) -> View:
    variants = dict(each(result, "variant"))
    before, after = (shown(part, "certainty_equivalent") for part in variants.values())
    aversion = settings_of(result)["scheme"]["risk_aversion"]
    if result.is_improved:
        doubt = doubt_about_gain(result)
        finding = (
            f"At a risk aversion of {aversion:g}, judged year by year, the learned policy is worth a certain "
            f"{after} of last salary, against {before} at the start: a change of {shown(result, 'gain')} of its "
            f"value{doubt}."
        )
    else:
        finding = (
            f"Learning found no better policy, so the starting one is kept. Judged year by year, it is worth a "
            f"certain {before} of last salary."
        )
    gains = Chart(
        "gain_by_generation",
        "The change in each generation's yearly certainty equivalent.",
        [functools.partial(_gains, result)],
        title="What learning gains",
        reading=f"{INTERVALS} {DOUBTFUL}",
    )
    adjustments = Chart(
        "adjustments",
        "How the learned policy departs from the one that is best in Black-Scholes, when each thing is high.",
        [functools.partial(_adjustments, *pair) for pair in each(result.adjustments, "choice")],
        title="The learned policy",
        reading="Over zero, it holds more stock or pays more. Small wiggles are the noise of learning.",
    )
    rows = {"Yearly certainty equivalent": {"At the start": before, "Learned": after}}
    return View(
        "A learned policy for collective drawdown",
        {variant: estimates(part, ["certainty_equivalent"]) for variant, part in variants.items()}
        | {"measure": "yearly"},
        {"Results": pd.DataFrame(rows, dtype=object)},
        {
            "summary": table(result, ["certainty_equivalent"], percent=True),
            "by_generation": table(result, ["gain_by_generation"], percent=True),
            "adjustments": table(result, ["adjustments"]),
        },
        [gains, adjustments],
        ["The certainty equivalent is taken year by year through retirement, over the generations with a full career."],
        findings=[finding],
    )


def _gains(result: xr.Dataset, axes: "Axes") -> None:
    doubtful_band(axes, result.gain_by_generation, result.gain_by_generation_se, None, {"color": "black"})
    baseline(axes)
    label(axes, "Generation", "Change in yearly certainty equivalent")


def _adjustments(choice: str, adjustments: xr.DataArray, axes: "Axes") -> None:
    drawn = adjustments if choice == "stock" else adjustments.sel(knot=slice(0, None))
    for place, (feature, by_knot) in enumerate(each(drawn, "feature")):
        band(axes, by_knot, None, _FEATURES[feature], pen(place))
    baseline(axes)
    label(axes, "Years from retirement", "Change", _CHOICES[choice])
    if choice == "stock":
        axes.figure.legend(loc="outside upper center", ncols=3)
