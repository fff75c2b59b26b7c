"""The view of `welfare`."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, DOUBTFUL, INTERVALS, Chart, band, doubtful_band, each, label, pens
from cdcjax.reporting.formats import gap, listing, percent, points, quoted
from cdcjax.reporting.horizon import near_term
from cdcjax.reporting.prices.names import NO_SERVICE
from cdcjax.reporting.view import View, by_label, generation_name, settings_of, shown, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_AVERSION = 3
_FEW = "*"
_TERMS = {
    "Certainty equivalent": "The certain pension, level in real terms and as a share of last salary, that a member "
    "would take in place of the uncertain one.",
    "Risk aversion": "How much more a loss of pension hurts than an equal gain helps. At 0, only the mean counts.",
    "Fair bound": "The most that any contract could be worth for the same contributions, if it took nothing from other "
    "generations. It allows borrowing and continuous trading.",
}


def _names(result: xr.Dataset, *, in_text: bool = False) -> dict[str, str]:
    """Each design's name by its label. A user's label stays as it was typed."""
    labels = result.scheme.values.tolist()
    if not settings_of(result)["study"]["designs"]:
        return {name: DESIGNS[name] for name in labels}
    return {name: quoted(name) if in_text else name for name in labels}


def few_scenarios(result: xr.Dataset, generation: int) -> str:
    """A warning that says where a few bad scenarios carry the result, or nothing if they never do."""
    places = []
    for aversion, part in each(result, "risk_aversion"):
        if (flags := part.rests_on_few.fillna(0) > 0).any():
            labels = part.scheme.values[flags.any("generation").values].tolist()
            is_chosen = bool(flags.sel(generation=generation).any())
            whose = f"generation {generation} among them" if is_chosen else f"but not generation {generation}"
            places.append(
                f"at risk aversion {aversion:g} for {listing(labels)}, in {int(flags.any('scheme').sum())} "
                f"generations, {whose}"
            )
    if not places:
        return ""
    return (
        f"A few bad scenarios carry the certainty equivalent {'; and '.join(places)}. Worse ones may not have been "
        "drawn, so those figures may be too high, and no error is given for them. Raise scenarios, or rely on a lower "
        "risk aversion."
    )


def _cell(part: xr.Dataset, name: str, form: Any = percent) -> str:
    """A figure with its error or, where it has none, with a mark."""
    if part[name].notnull() and part[f"{name}_se"].isnull():
        return form(part[name]) + f" {_FEW}"
    return form(part[name], part[f"{name}_se"])


def view(result: xr.Dataset) -> View:
    settings = settings_of(result)
    chosen = result.sel(generation=settings["generation"], drop=True)
    names = _names(result)
    base = result.scheme.values[0]

    def by_aversion(name: str, *, paired: bool = False, **options: Any) -> pd.DataFrame:
        columns = {}
        for aversion, part in each(chosen.sel(rival=base), "risk_aversion"):
            designs = list(each(part, "scheme"))
            columns[f"Risk aversion {aversion:g}"] = {
                names[key]: _cell(own, name, **options) for key, own in designs[paired:]
            }
        return pd.DataFrame(columns, dtype=object)

    medians = {names[key]: shown(part, "median_lifetime_replacement") for key, part in each(chosen, "scheme")}
    headlines = {
        "Certainty equivalent": by_aversion("certainty_equivalent").assign(
            **{"Median pension": pd.Series(medians, dtype=object)}
        )
    }
    if len(names) > 1:
        headlines[f"Less that of {names[base]}"] = by_aversion("lead_certainty_equivalent", paired=True, form=points)
        if "equivalent_contribution" in result:
            headlines[f"Contribution that would equal {names[base]}"] = by_aversion(
                "equivalent_contribution", paired=True
            )
    if "fair_bound" in result and chosen.fair_bound.notnull().any():
        headlines["Share of the fair bound"] = by_aversion("share_of_bound")
    if "type" in result.dims:
        headlines["By type of member"] = _by_type(chosen, names)

    main = [name for name in ("certainty_equivalent", "fair_bound", "share_of_bound") if name in result]
    paired = [name for name in ("lead_certainty_equivalent", "equivalent_contribution") if name in result]
    diagnostics = ["effective_scenarios", "worst_scenario_share", "rests_on_few"]
    tables = {
        "certainty_equivalents": table(result, [*main, *diagnostics], percent=[*main, "worst_scenario_share"]),
        "differences": table(chosen, paired, percent=True),
    }
    if "type" in result.dims:
        tables["by_type"] = table(result, ["type_certainty_equivalent"], percent=True)
    keys = [key for name in (*main, *paired, "rests_on_few", "contribution_rate") for key in (name, f"{name}_se")]
    return View(
        "Which design is best, allowing for risk?",
        {key: by_label(chosen[key]) for key in keys if key in chosen},
        headlines,
        tables,
        [_by_aversion_chart(chosen, names), near_term(_by_generation_chart(result, names), result, by_generation=True)],
        _notes(result, chosen),
        findings=_findings(result, chosen),
        terms=_TERMS,
    )


def _by_type(chosen: xr.Dataset, names: dict[str, str]) -> pd.DataFrame:
    rows = {
        (names[key], kind): {
            f"Risk aversion {aversion:g}": _cell(own, "type_certainty_equivalent")
            for aversion, own in each(part, "risk_aversion")
        }
        for key, design in each(chosen, "scheme")
        for kind, part in each(design, "type")
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), dtype=object)


def _findings(result: xr.Dataset, chosen: xr.Dataset) -> list[str]:
    names = _names(result, in_text=True)
    if chosen.certainty_equivalent.isnull().all():
        if "lacks_service" in chosen and chosen.lacks_service.any():
            return [f"No figures are given for {generation_name(result)}. {NO_SERVICE}"]
        return [f"There are no {generation_name(result)}. Choose another generation."]
    aversion = float(abs(chosen.risk_aversion - _USUAL_AVERSION).idxmin())
    part = chosen.sel(risk_aversion=aversion)
    order = part.scheme.values[np.argsort(-part.certainty_equivalent.values)].tolist()
    designs = dict(each(part, "scheme"))

    def worth(key: str) -> str:
        return _cell(designs[key], "certainty_equivalent")

    best = order[0]
    found = [
        f"At a risk aversion of {aversion:g}, {names[best]} is worth the most to {generation_name(result)}: a certain "
        f"{worth(best)} of their last salary."
    ]
    if len(order) > 1:
        second = order[1]
        worst = order[-1]
        lead = designs[second].sel(rival=best)
        is_sure = bool(lead.lead_certainty_equivalent_se.notnull())
        behind = (
            f" On the same scenarios, that is {gap(lead.lead_certainty_equivalent, lead.lead_certainty_equivalent_se)}."
        )
        found[0] += f" {names[second]} is next, with {worth(second)}.{behind * is_sure}"
        found[0] += f" {names[worst]} is worth the least, {worth(worst)}." * (len(order) > 2)
        if designs[best].certainty_equivalent_se.isnull():
            found[0] += " The first figure may be too high, so this order is not established."
        if np.ptp(chosen.contribution_rate.values) > 1e-6:
            rates = [f"{percent(designs[key].contribution_rate)} of pay under {names[key]}" for key in order]
            found.append(f"The designs do not cost the same. Contributions are {listing(rates)}.")
        if "equivalent_contribution" in result:
            needed = _cell(designs[worst].sel(rival=best), "equivalent_contribution")
            found.append(
                f"To be as good as {names[best]} is for {percent(designs[best].contribution_rate)} of pay, "
                f"{names[worst]} would need contributions of {needed}."
            )
        if (highest := str(part.median_lifetime_replacement.idxmax().item())) != best:
            found.append(
                f"{names[highest]} has the highest median pension, "
                f"{shown(designs[highest], 'median_lifetime_replacement')}, but with its risk it is worth a certain "
                f"{worth(highest)}."
            )
        leaders = each(chosen.certainty_equivalent.idxmax("scheme"), "risk_aversion")
        if others := [f"{names[key.item()]} at {level:g}" for level, key in leaders if key != best]:
            found.append(f"At other risk aversions, the highest figure is that of {listing(others)}.")
    if "fair_bound" in result and designs[best].fair_bound.notnull():
        found.append(
            f"The fair bound for its contributions is {percent(designs[best].fair_bound)}, of which {names[best]} "
            f"reaches {_cell(designs[best], 'share_of_bound')}."
        )
    return found


def _notes(result: xr.Dataset, chosen: xr.Dataset) -> list[str]:
    notes = [
        f"Figures are for {generation_name(result)}, scaled to a full career, and are taken year by year through "
        "retirement. ± is one standard error, and those of differences are paired. Partners' pensions and anything "
        "left on death are not counted, and members have no other income, such as a State Pension. The median is "
        "that of the mean pension over retirement."
    ]
    if (chosen.certainty_equivalent.notnull() & chosen.certainty_equivalent_se.isnull()).any():
        notes.append(
            f"{_FEW} Rare, bad scenarios carry this figure. It may be too high, and no reliable error can be put on it."
        )
    if "lacks_service" in result:
        notes.append(f"{int(result.lacks_service.any('scheme').sum())} generations are left out. {NO_SERVICE}")
    if "equivalent_contribution" in result:
        notes.append(
            "An equal contribution scales the design's accrual with it. That is exact unless a rule of your own "
            "depends on amounts of money."
        )
    else:
        notes.append(
            "No equal contributions are given, as a membership file's pensions do not scale with contributions."
        )
    if result.attrs.get("rates_differ"):
        notes.append(
            "Employers' rates differ. A contribution here is their mean in the first year, and all move alike."
        )
    if "fair_bound" in result:
        notes.append(
            "The fair bound is before any charges, and the designs' figures are after them. A design can pass it only "
            "for a generation that others subsidise."
        )
    return notes


def _by_aversion_chart(chosen: xr.Dataset, names: dict[str, str]) -> Chart:
    ordered = chosen.sortby("risk_aversion")

    def draw(axes: "Axes") -> None:
        for (key, part), style in zip(each(ordered, "scheme"), pens(names).values(), strict=True):
            marked = style | {"marker": "o", "markersize": 4}
            doubtful_band(axes, part.certainty_equivalent, part.certainty_equivalent_se, names[key], marked)
        bounds = ordered.get("fair_bound")
        if bounds is not None and bounds.notnull().any() and np.allclose(bounds, bounds[0], equal_nan=True):
            band(axes, bounds[0], None, "Fair bound", {"color": "black", "linewidth": 0.9, "marker": "_"})
        label(axes, "Risk aversion", "Certainty equivalent")
        axes.margins(x=0.03)
        axes.figure.legend(loc="outside upper center", ncols=3)

    return Chart(
        "by_risk_aversion",
        f"What each design is worth for certain to {generation_name(chosen)}, as a share of their last salary.",
        [draw],
        title="Worth by aversion to risk",
        reading=f"Higher is better. The steeper a line, the riskier the design. {INTERVALS} {DOUBTFUL}",
    )


def _by_generation_chart(result: xr.Dataset, names: dict[str, str]) -> Chart:
    def draw(aversion: float, part: xr.Dataset, is_first: bool, axes: "Axes") -> None:
        for (key, own), style in zip(each(part, "scheme"), pens(names).values(), strict=True):
            doubtful_band(axes, own.certainty_equivalent, own.certainty_equivalent_se, names[key], style)
        label(axes, "Generation", "Certainty equivalent", f"Risk aversion {aversion:g}")
        if is_first:
            axes.figure.legend(loc="outside upper center", ncols=3)

    parts = enumerate(each(result, "risk_aversion"))
    return Chart(
        "by_generation",
        "Each generation's certainty equivalent, scaled to a full career.",
        [functools.partial(draw, aversion, part, place == 0) for place, (aversion, part) in parts],
        same_scale=True,
        title="Worth by generation",
        reading=f"{INTERVALS} {DOUBTFUL}",
    )
