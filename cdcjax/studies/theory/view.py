"""The view of `theory`."""

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import Chart, baseline, each, label, pen
from cdcjax.reporting.formats import percent, pounds
from cdcjax.reporting.view import View, estimates, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORDS = {"stock": "stock", "bond": "bonds"}
_SCALARS = ("asset_return", "contribution_rate", "benefit_ratio", "oldest_over_youngest")


def view(result: xr.Dataset) -> View:
    assets = dict(each(result, "asset"))
    rows = {
        f"All in {_WORDS[name]}": {
            "Return": percent(part.asset_return),
            "Contribution": percent(part.contribution_rate),
            "Youngest's gain": percent(part.gain[0]),
            "Oldest's gain": percent(part.gain[-1]),
            "Oldest over youngest": f"{float(part.oldest_over_youngest):.3f}",
            "Benefit ratio": f"{float(part.benefit_ratio):.4f}",
        }
        for name, part in assets.items()
    }
    tables = {
        "summary": table(result, _SCALARS, percent=_SCALARS[:2]),
        **{
            name: table(result, [name], percent=["gain", "interest"])
            for name in ("gain", "benefit_ratio_by_interest", "benefit_ratio_by_career")
        },
    }
    summary = {"assets": {name: estimates(part, _SCALARS) for name, part in assets.items()}}
    gain = Chart(
        "gain",
        "The value of a year's accrual over its contribution, less 1.",
        [lambda axes: _gain(result, axes)],
        title="Gain by age",
        reading="Ages under zero pay more than their new pension is worth, and ages over it pay less.",
    )
    findings = [
        f"With everything in {_WORDS[name]}, earning {percent(part.asset_return)} a year, flat accrual costs "
        f"{percent(part.contribution_rate)} of pay. A pound paid in at {int(part.age[0])} buys pension worth "
        f"{pounds(1 + part.gain[0])}, and at {int(part.age[-1])} worth {pounds(1 + part.gain[-1])}. Once the fund is "
        f"mature, its pension is {percent(part.benefit_ratio, digits=1)} of a DC pot's for the same contributions."
        for name, part in assets.items()
    ]
    return View(
        "Who gains from flat accrual: Theorem 1",
        summary,
        {"Results": pd.DataFrame(rows, dtype=object).T},
        tables,
        [benefit_ratio_chart(result), gain],
        findings=[*findings, "These figures come from a formula with certain returns, so they have no sampling error."],
        terms={"Benefit ratio": "The mature fund's pension over a DC pot's, for the same contributions."},
    )


def _by_asset(result: xr.Dataset, name: str, axes: "Axes") -> None:
    for place, (asset, part) in enumerate(each(result, "asset")):
        axes.plot(
            part[part[name].dims[0]],
            part[name],
            label=f"All in {_WORDS[asset]}, {percent(part.asset_return)}",
            **pen(place),
        )
    axes.legend()


def _gain(result: xr.Dataset, axes: "Axes") -> None:
    _by_asset(result, "gain", axes)
    baseline(axes)
    label(axes, "Age", "Instantaneous gain")


def benefit_ratio_chart(result: xr.Dataset) -> Chart:
    def by_interest(axes: "Axes") -> None:
        axes.plot(100 * result.interest, result.benefit_ratio_by_interest, color="black")
        for name, style, text in (("nominal_indexation", ":", "Indexation"), ("wage_growth", "--", "Wage growth")):
            axes.axvline(100 * float(result[name]), color="#555555", linewidth=1, linestyle=style, label=text)
        baseline(axes, 1)
        label(axes, "Return on assets, % a year", "CDC pension over DC pension", "By return")
        axes.legend()

    def by_career(axes: "Axes") -> None:
        _by_asset(result, "benefit_ratio_by_career", axes)
        baseline(axes, 1)
        label(axes, "Years of contributions", "CDC pension over DC pension", "By length of career")

    return Chart(
        "benefit_ratio",
        "The steady-state pension from flat accrual over that from a DC pot with the same contributions, by the "
        "return and by the length of a career.",
        [by_interest, by_career],
        title="Flat accrual against a DC pot",
        reading="Under 100%, the DC pot pays more.",
    )
