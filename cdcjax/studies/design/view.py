"""The view of `design`, for each of its problems."""

import dataclasses
import functools
import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.drawing import (
    DESIGNS,
    DOUBTFUL,
    INTERVALS,
    PALETTE,
    Chart,
    band,
    baseline,
    doubtful_band,
    each,
    label,
    pen,
)
from cdcjax.reporting.formats import gap, percent
from cdcjax.reporting.prices.names import NO_SERVICE, PROFIT, has_charges, studied_year
from cdcjax.reporting.prices.scenarios import scenario_lines
from cdcjax.reporting.scales import attach
from cdcjax.reporting.view import (
    View,
    config_file,
    estimates,
    generation_name,
    settings_of,
    shown,
    table,
    types_of,
)
from cdcjax.studies.design.policy_view import doubt_about_gain, policy_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {"start": "At the start", "designed": "Designed"}
_SCORES = ("certainty_equivalent", "cut_frequency", "cross_subsidy")
_MEASURES = {
    "yearly": "The yearly certainty equivalent judges each year's pension, as study=welfare does.",
    "lifetime": "The lifetime certainty equivalent judges only the mean pension over retirement, which hides the risk "
    "within it. A gain in it can be a loss under study=welfare, which study.measure=yearly follows.",
}
_MARKERS = "osD^"


def view(result: xr.Dataset) -> View:
    problem = settings_of(result)["study"]["problem"]
    scheme = json.loads(result.attrs["schemes"])["designed"]
    shown = {"target": _target, "optimise": _optimise, "fair_prices": _fair_prices, "policy": policy_view}[problem](
        result
    )
    about = {"problem": problem, "converged": bool(result.attrs["converged"]), "scheme": scheme}
    custom = {key: value for key, value in settings_of(result)["scheme"].items() if key == "custom"}
    fresh = (
        f"Figures are from {result.attrs['scenarios']:,} scenarios that played no part in the design. ± is one "
        "standard error. Give any study scheme=FOLDER/scheme.yaml, with this run's economy and members."
    )
    return dataclasses.replace(
        shown,
        summary=about | estimates(result, ["gain"]) | shown.summary,
        findings=[*shown.findings, *(["The search stopped before it converged."] if not about["converged"] else [])],
        notes=[*shown.notes, fresh],
        files={"scheme.yaml": config_file(scheme | custom)},
    )


def _variants(result: xr.Dataset, names: Any) -> dict[str, Any]:
    return {variant: estimates(part, names) for variant, part in each(result, "variant")}


def _target(result: xr.Dataset) -> View:
    names = {"contribution_rate": "Contribution", "median_pension_growth": "Real growth of the median pension"}
    variants = dict(zip(("The heuristic", "Solved"), dict(each(result, "variant")).values(), strict=True))
    rows = {
        variant: {heading: shown(part, name, 3) for name, heading in names.items()}
        for variant, part in variants.items()
    }

    def panel(axes: "Axes") -> None:
        colour = pen(settings_of(result)["scheme"]["name"])["color"]
        for (variant, part), style in zip(variants.items(), ("--", "-"), strict=True):
            text = f"{variant}: {percent(part.contribution_rate)} of pay"
            band(axes, part.median_replacement, part.median_replacement_se, text, {"color": colour, "linestyle": style})
        aim = part.median_replacement[0] * (1 + result.growth) ** (result.age - result.age[0])
        axes.plot(result.age, aim, ":", color="black", label=f"Growth of {percent(result.growth)} a year")
        label(axes, "Age", "Median replacement ratio (log scale)", log=True)
        axes.legend()

    chart = Chart(
        "target",
        f"The median real pension by age of {generation_name(result)}.",
        [panel],
        title="Pension by age",
        reading=f"A line that runs parallel to the dotted one grows as aimed. {INTERVALS}",
    )
    (rough, rough_growth), (rate, growth) = (row.values() for row in rows.values())
    findings = [
        f"With contributions of {rate} of pay, the median pension of {generation_name(result)} changes by {growth} a "
        f"year after inflation. The aim was {percent(result.growth)}.",
        f"The heuristic gives contributions of {rough}, and a change of {rough_growth} a year.",
    ]
    return View(
        f"The contribution rate for real growth of {percent(result.growth)}",
        _variants(result, names) | estimates(result, ["growth"]),
        {"Results": pd.DataFrame(rows, dtype=object).T},
        {
            "summary": table(result, names, percent=True),
            "median_by_age": table(result, ["median_replacement"], percent=True),
        },
        [chart],
        [f"Growth runs from retirement to the last age. Solving changes it by {shown(result, 'gain', 3)} a year."],
        findings=findings,
        terms={"Heuristic": "The usual way to set the contribution rate, which ignores cuts and bonuses."},
    )


def _with_price_error(result: xr.Dataset) -> xr.Dataset:
    """Add the root mean square profit over ages and scenarios, less the noise of the paths that priced it."""
    squares = (result.profit**2 - result.profit_se**2).mean("age")
    size = np.sqrt(squares.mean("scenario").clip(min=0))
    error = squares.std("scenario", ddof=1) / np.sqrt(result.sizes["scenario"]) / (2 * size.where(size > 0))
    return result.assign(price_error=size, price_error_se=error)


def _fair_prices(result: xr.Dataset) -> View:
    result = _with_price_error(result)
    variants = dict(each(result, "variant"))
    figures = {"price_error": "In all", "spread": "Between ages alone"}
    rows = {
        _NAMES[variant]: {heading: shown(part, name) for name, heading in figures.items()}
        for variant, part in variants.items()
    }
    caption = f"The profit on a contribution in {studied_year(result)}. Each line is a scenario, shaded by its h."
    reading = "A level line treats all ages alike. Its height is a transfer between new and older pensions."
    before, after = rows.values()
    charges = " That counts charges, which no price can remove." if has_charges(result) else ""
    findings = [
        f"In a typical scenario in {studied_year(result)}, the designed prices are out by {after['In all']} of a "
        f"contribution, against {before['In all']} for the starting ones.{charges}",
        f"Only their shape across ages is fitted. Ages typically differ from their scenario's average by "
        f"{after['Between ages alone']}, against {before['Between ages alone']}, which is "
        f"{gap(-result.gain, result.gain_se)}. Prices can still be too high or too low for everyone.",
    ]
    panels = [
        functools.partial(scenario_lines, part, "profit", PROFIT, _NAMES[name], key=name == "designed")
        for name, part in variants.items()
    ]
    return View(
        "Fair prices",
        _variants(result, figures) | {"rounds": result.sizes["round"]},
        {"How far prices are out, as a root mean square": pd.DataFrame(rows, dtype=object).T},
        {
            "summary": table(result, figures, percent=True),
            "rounds": table(result, ["spread_by_round", "price_move"], percent=["price_move"]),
            "profits": table(result, ["profit", "indexation"], percent=True),
        },
        [Chart("fair_prices", caption, [*panels], same_scale=True, title="Profit before and after", reading=reading)],
        [f"The last of {result.sizes['round']} rounds moved prices by {percent(result.price_move[-1], digits=3)}."],
        findings=findings,
    )


def _optimise(result: xr.Dataset) -> View:
    measure = settings_of(result)["study"]["measure"]
    worth = f"{measure} certainty equivalent"
    headings = (worth.capitalize(), "Years with a cut", "Cross-subsidy")
    rows = {
        _NAMES[variant]: {heading: shown(part, name) for name, heading in zip(_SCORES, headings, strict=True)}
        for variant, part in each(result, "variant")
    }
    start, designed = json.loads(result.attrs["schemes"]).values()
    terms = {
        key_words(f"scheme.{key}"): [value_words(f"scheme.{key}", part.get(key)) for part in (start, designed)]
        for key, value in designed.items()
        if value != start.get(key)
    }
    parts = types_of(result) or {"": result}
    kind, worst = min(parts.items(), key=lambda pair: float(pair[1].gain_by_generation.min()))
    worst = worst.isel(generation=int(np.nanargmin(worst.gain_by_generation)))
    prefix = "type_" if "type" in result.dims else ""
    by_generation = [prefix + name for name in ("certainty_equivalent_by_generation", "gain_by_generation", "weight")]
    tables = {
        "summary": table(result, _SCORES, percent=True),
        "by_generation": table(result, by_generation, percent=by_generation[:2]),
    }
    charts = [
        Chart(
            "gain_by_generation",
            f"The change in each generation's {worth}, with a 95% interval.",
            [functools.partial(_gains, result, *pair) for pair in parts.items()],
            title="Who gains and who loses",
            reading="Generations over zero gain. Those with a shaded background are in the objective. Any dotted "
            f"line is the largest loss allowed for the others. {DOUBTFUL}",
        )
    ]
    if "scheme" in result.dims:
        names = ["frontier_certainty_equivalent", "frontier_cut_frequency", "cut_price", "frontier_converged"]
        tables["frontier"] = table(result, names, percent=names[:2])
        tables["paper_designs"] = table(result, ["paper_certainty_equivalent", "paper_cut_frequency"], percent=True)
        frontier = Chart(
            "frontier",
            "The best pension found for each level of cut risk, within the same limits, beside the standard designs.",
            [functools.partial(_frontier, result)],
            title="Pension against the risk of cuts",
            reading="Higher and further left is better. DC designs declare no cuts, so they are level lines. "
            "These figures are from fewer scenarios than the table's, so they differ a little from it. No reliable "
            "error can be put on a design with a hollow mark.",
        )
        charts.insert(0, frontier)
    before, after = rows.values()
    findings = [
        f"The designed scheme's {worth} is {after[headings[0]]} of last salary, against {before[headings[0]]} at the "
        f"start: a change of {shown(result, 'gain')} of its value{doubt_about_gain(result)}.",
        f"{after['Years with a cut']} of years have a cut, against {before['Years with a cut']} at the start.",
        f"The change in the {worth} is least favourable for {generation_name(result, worst.generation)}"
        f"{f', of type {kind}' if kind else ''}: "
        f"{shown(worst, 'gain_by_generation')}.",
    ]
    notes = [_MEASURES[measure], "Members are taken to have no other income, such as a State Pension."]
    if measure == "yearly" and result.generation[0] < 0:
        notes.append("Those who have already retired are judged on their total pension, and not year by year.")
    if result.attrs.get("lacks_service"):
        notes.append(f"Some generations have a gain but no certainty equivalent. {NO_SERVICE}")
    about = {"measure": measure, "steps": int(result.steps), "smallest_gain": float(worst.gain_by_generation)}
    return View(
        "An optimised scheme",
        _variants(result, _SCORES) | about,
        {
            "Results": pd.DataFrame(rows, dtype=object).T,
            "Terms that changed": pd.DataFrame(terms, list(_NAMES.values())).T,
        },
        {name: rows.assign(measure=measure) for name, rows in tables.items()},
        charts,
        notes,
        findings=findings,
    )


def _gains(result: xr.Dataset, kind: str, part: xr.Dataset, axes: "Axes") -> None:
    doubtful_band(axes, part.gain_by_generation, part.gain_by_generation_se, None, {"color": "black"})
    for generation in part.generation.values[part.weight.values > 0]:
        axes.axvspan(generation - 0.5, generation + 0.5, color=PALETTE[6], alpha=0.2, linewidth=0)
    if (loss := settings_of(result)["study"]["largest_loss"]) is not None:
        axes.axhline(-loss, color="black", linestyle=":", linewidth=1)
    baseline(axes)
    label(axes, "Generation", f"Change in {settings_of(result)['study']['measure']} certainty equivalent", kind)


def _frontier(result: xr.Dataset, axes: "Axes") -> None:
    line = result.sortby("frontier_cut_frequency")
    cuts = 100 * line.frontier_cut_frequency
    level = line.frontier_certainty_equivalent
    axes.plot(cuts, level, color="black", label="Optimised", marker="o", markersize=4)
    unfinished = line.frontier_converged == 0
    if unfinished.any():
        axes.plot(
            cuts[unfinished], level[unfinished], "o", color="black", markerfacecolor="white", label="Not converged"
        )
    for place, (name, part) in enumerate(each(result, "scheme")):
        level = float(part.paper_certainty_equivalent)
        if part.paper_cut_frequency.isnull():
            axes.axhline(level, linewidth=1, label=DESIGNS[name], **pen(name))
        else:
            errors = {"yerr": 1.96 * part.paper_certainty_equivalent_se, "xerr": 196 * part.paper_cut_frequency_se}
            style = {"color": pen(name)["color"], "fmt": _MARKERS[place % len(_MARKERS)]}
            if part.paper_certainty_equivalent_se.isnull():
                style["markerfacecolor"] = "white"
            dot = axes.errorbar(100 * part.paper_cut_frequency, level, label=DESIGNS[name], **errors, **style)
            attach(dot, errors=part.paper_certainty_equivalent_se.values)
    label(axes, "Years with a cut, %", f"{settings_of(result)['study']['measure'].capitalize()} certainty equivalent")
    axes.margins(x=0.08)
    axes.figure.legend(loc="outside upper center", ncols=3, fontsize="small")
