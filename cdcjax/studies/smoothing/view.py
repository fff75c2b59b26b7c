"""The view of `smoothing`."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, INTERVALS, Chart, band, each, label, pen
from cdcjax.reporting.formats import percent
from cdcjax.reporting.prices.names import NO_SERVICE, SALARIES, money_unit
from cdcjax.reporting.view import View, generation_name, has_pounds, settings_of, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHANGES = {
    "projected_replacement_change": "projected lifetime pension",
    "projected_benefit_change": "projected accrued pension",
    "accrued_benefit_change": "nominal accrued pension",
}


def working(result: xr.Dataset) -> xr.Dataset:
    """Select the years whose returns come before the first pension."""
    return result.isel(age=slice(1, None)).where(
        lambda part: part.year <= settings_of(result)["generation"] + 1, drop=True
    )


def slope(design: xr.Dataset, name: str) -> float:
    """Return the slope of a variable on the excess return, for a line through the origin."""
    return float((design[name] * design.excess_return).sum(skipna=False) / (design.excess_return**2).sum())


def projection_panel(result: xr.Dataset, axes: "Axes") -> None:
    for name, design in each(result, "scheme"):
        band(axes, design.projected_replacement, design.projected_replacement_se, DESIGNS[name], pen(name))
    label(axes, "Age", "Projected mean lifetime replacement", "Along one scenario")
    axes.legend()


def change_panel(result: xr.Dataset, scheme: str, name: str, axes: "Axes") -> None:
    design = working(result).sel(scheme=scheme)
    excess = 100 * design.excess_return.values
    dots = axes.scatter(excess, design[name], c=design.age, cmap="viridis", s=22, zorder=3)
    ends = np.array([excess.min(), excess.max()])
    for gradient, style in ((1, "-"), (0.5, "--")):
        axes.plot(ends, gradient * ends / 100, style, color="#888888", linewidth=0.9, label=f"Slope {gradient:g}")
    axes.figure.colorbar(dots, label="Age")
    label(axes, "Stock return over its expectation, %", f"Change in {_CHANGES[name]}", DESIGNS[scheme])
    axes.margins(x=0.04)
    axes.legend()


def _nominal_panel(result: xr.Dataset, scheme: str, axes: "Axes") -> None:
    design = result.sel(scheme=scheme).dropna("age", subset=["accrued_benefit"])
    band(
        axes,
        design.projected_benefit,
        design.projected_benefit_se,
        "Projected to retirement",
        pen(scheme) | {"linestyle": "-"},
    )
    axes.plot(design.age, design.accrued_benefit, ":", color="black", label="Nominal, as accrued")
    label(
        axes,
        "Age",
        f"Real yearly pension, in {money_unit(result).lower()}",
        DESIGNS[scheme],
        percent=False,
        pounds=has_pounds(result),
    )
    axes.legend()


def view(result: xr.Dataset) -> View:
    designs = dict(each(working(result), "scheme"))
    collective = [name for name, design in designs.items() if design.accrued_benefit.notnull().any()]
    summary = {
        scheme: {f"{name}_slope": slope(design, name) for name in _CHANGES}
        | {f"{name}_deviation": float(np.sqrt((design[name] ** 2).mean(skipna=False))) for name in _CHANGES}
        for scheme, design in designs.items()
    }
    sizes = {
        DESIGNS[scheme]: [percent(part[f"{name}_deviation"], digits=1) for name in _CHANGES]
        for scheme, part in summary.items()
    }
    findings = [
        f"Under {DESIGNS[scheme]}, the projected lifetime pension typically moves by "
        f"{percent(part['projected_replacement_change_deviation'], digits=1)} a year before retirement. A stock return "
        f"10% over its expectation moves it by about {10 * part['projected_replacement_change_slope']:.1f}%."
        for scheme, part in summary.items()
    ]
    whose = f"These figures follow {generation_name(result)} through one scenario. Another would give others."
    scatter = [(name, "projected_replacement_change") for name in designs] + [
        (name, "projected_benefit_change") for name in collective
    ]
    charts = [
        Chart(
            "projection",
            "The generation's expected lifetime replacement ratio, scaled to a full career, as seen at each age.",
            [functools.partial(projection_panel, result)],
            title="The projected pension, year by year",
            reading=f"The calmer a line before retirement, the more its design smooths projections. {INTERVALS}",
        ),
        Chart(
            "changes",
            "Each working year's change in a projection against that year's stock return. The lifetime pension "
            "counts future contributions, and the accrued pension does not.",
            [functools.partial(change_panel, result, *panel) for panel in scatter],
            same_scale=True,
            title="Changes against stock returns",
            reading="Dots along a slope of 1 show no smoothing, and level ones show full smoothing. Lighter is older.",
        ),
    ]
    notes = ["These figures describe one scenario. Changes are in real terms, and leave out new accrual."]
    if result.projected_replacement.isnull().all():
        del charts[0]
        notes.append(f"The projected lifetime pension of {generation_name(result)} is left out. {NO_SERVICE}")
    if collective:
        nominal = Chart(
            "nominal",
            "The pension accrued so far, and what it is expected to have grown to by retirement.",
            [functools.partial(_nominal_panel, result, name) for name in collective],
            title="Accrued and projected pensions",
            reading="The gap between the lines is the error in taking the nominal figure for the projected one.",
        )
        charts.append(nominal)
    return View(
        "Smoothing",
        {"schemes": summary},
        {
            "Root-mean-square yearly change before retirement": pd.DataFrame(
                sizes, [text.capitalize() for text in _CHANGES.values()], dtype=object
            ).T
        },
        {
            "by_age": table(
                result,
                ["projected_replacement", "projected_benefit", "accrued_benefit", "excess_return", *_CHANGES],
                percent=["projected_replacement", "excess_return", *_CHANGES],
                pounds=["projected_benefit", "accrued_benefit"] if has_pounds(result) else [],
            )
        },
        charts,
        notes,
        findings=[*findings, whose],
        terms=SALARIES | {"Root-mean-square": "A typical size, which counts rises and falls alike."},
    )
