"""The view of `model_risk`."""

import functools

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, INTERVALS, Chart, each
from cdcjax.reporting.formats import listing
from cdcjax.reporting.outcomes.beyond import left_out
from cdcjax.reporting.outcomes.findings import has_pensions, marked, paid, scaling
from cdcjax.reporting.outcomes.page import SUMMARY, by_generation, footnote, generation_table, headline
from cdcjax.reporting.view import View, estimates, generation_name, table


def _world(surprise: float) -> str:
    return (
        f"Stock growth {100 * surprise:+g} point{'s' if abs(surprise) != 0.01 else ''}" if surprise else "As expected"
    )


def view(result: xr.Dataset) -> View:
    worlds = {surprise: dict(each(world, "scheme")) for surprise, world in each(result, "surprise")}
    summary = {
        f"{surprise:g}": {name: estimates(part, SUMMARY) for name, part in designs.items()}
        for surprise, designs in worlds.items()
    }
    rows = pd.concat(
        {
            _world(surprise): headline(designs, ("contribution_rate", "mean_cut")).rename(index=DESIGNS)
            for surprise, designs in worlds.items()
        }
    )
    tables = {
        "summary": table(result, SUMMARY, percent=["surprise", *SUMMARY]),
        "by_generation": generation_table(result),
    }
    headlines = {"Results": rows}
    charts = [model_risk_chart(result)] if result.median_by_generation.notnull().any() else []
    notes = [footnote(result)]
    findings = (_findings(result) if has_pensions(result) else []) + left_out(result)
    return View(
        "Model risk",
        {"surprises": summary},
        headlines,
        tables,
        charts,
        notes,
        findings=findings,
    )


def _findings(result: xr.Dataset) -> list[str]:
    def world(surprise: float) -> str:
        size = f"{100 * abs(surprise):g} point{'s' if abs(surprise) != 0.01 else ''} a year"
        return f"{size} {'faster' if surprise > 0 else 'slower'} than expected" if surprise else "as expected"

    found = []
    for name, design in each(result.sortby("surprise"), "scheme"):
        worlds = dict(each(design, "surprise"))
        first = next(iter(worlds.values()))
        cases = [f"{marked(part, paid(part))} if stock grows {world(surprise)}" for surprise, part in worlds.items()]
        text = (
            f"Under {DESIGNS[name]}, the median pension of {generation_name(result)}, as a share of their last "
            f"salary{scaling(first)}, is {listing(cases)}."
        )
        cuts = [marked(part, "cut_frequency") for part in worlds.values() if part.cut_frequency.notnull()]
        found.append(text + (f" In the same order, {listing(cuts)} of years have a cut." if cuts else ""))
    return found


def model_risk_chart(result: xr.Dataset) -> Chart:
    panels = [
        functools.partial(by_generation, dict(each(world, "scheme")), "median", _world(surprise))
        for surprise, world in each(result, "surprise")
    ]
    return Chart(
        "model_risk",
        "Median lifetime replacement by generation, for a full career, if the stock grows other than as expected.",
        [*panels],
        same_scale=True,
        title="Pensions when returns surprise",
        reading=f"The panels share a scale, so compare a generation's height across them. {INTERVALS}",
    )
