"""The view of `pooling`."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import INTERVALS, Chart, band, each, label, pen
from cdcjax.reporting.formats import gap, percent, points
from cdcjax.reporting.scales import set_unit
from cdcjax.reporting.view import View, estimates, settings_of, shown, table, year_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SOURCES = {"markets": "Markets", "longevity": "Systematic longevity", "chance_deaths": "Chance deaths"}
_PARTS = "variance", "variance_share", "cut_chance", "typical_move"
_TOTALS = "pensioners", "total_spread", "total_cut_chance"
_TERMS = {
    "Systematic longevity": "The risk that everyone lives longer, or less long, than the table says. Size is no help.",
    "Chance deaths": "The luck of who dies in a year, when the table is right. It evens out as the fund grows.",
    "Variance": "The average squared distance of an outcome from its mean. Parts of it add up.",
}


def view(result: xr.Dataset) -> View:
    sizes = dict(each(result, "members"))
    enough = result.members[result.is_large_enough].values
    summary = {
        "large_enough": int(enough[0]) if len(enough) else None,
        "years": [int(result.attrs["first_year"]), int(result.attrs["last_year"])],
        "sizes": {
            str(size): estimates(part, _TOTALS) | {name: estimates(own, _PARTS) for name, own in each(part, "source")}
            for size, part in sizes.items()
        },
    }

    def rows(name: str, total: str, heading: str) -> pd.DataFrame:
        cells = {
            f"{size:,} members": {_SOURCES[source]: shown(own, name) for source, own in each(part, "source")}
            | {heading: shown(part, total)}
            for size, part in sizes.items()
        }
        return pd.DataFrame(cells, dtype=object).T

    headlines = {
        "Shares of the variance of yearly increases": rows("variance_share", "total_spread", "Standard deviation"),
        "What each source adds to a year's chance of a cut": rows("cut_chance", "total_cut_chance", "In all"),
    }
    tables = {
        "by_source": table(result, _PARTS, percent=_PARTS[1:]),
        "by_size": table(result, [*_TOTALS, "is_large_enough"], percent=_TOTALS[1:]),
    }
    notes = [
        "An increase is a year's change in pensions over CPI, with any cut or bonus. A source's part is what it adds "
        "to those before it, on the same scenarios, so it can be negative. Sizes count living members, working or "
        "retired, and are the nearest that whole lives allow."
    ]
    return View(
        "Pooling",
        summary,
        headlines,
        tables,
        _charts(result),
        notes,
        findings=_findings(result),
        terms=_TERMS,
        main="variance",
    )


def _findings(result: xr.Dataset) -> list[str]:
    study = settings_of(result)["study"]
    enough = result.members[result.is_large_enough].values
    rule = (
        f"they must be under {100 * study['variance_share']:g}% of the variance of yearly increases and add under "
        f"{100 * study['added_cut_chance']:g} points to a year's chance of a cut, at the top of each 95% interval, "
        "at that size and every larger one"
    )
    if len(enough):
        smaller = result.members[~result.is_large_enough].values
        before = _under(result, int(smaller[-1])) if len(smaller) else "No smaller size was tried."
        verdict = f"Chance deaths stop mattering from {enough[0]:,} members. The rule: {rule}. {before}"
    else:
        verdict = (
            f"Chance deaths cannot be dismissed even at {int(result.members[-1]):,} members. The rule: {rule}. "
            "More scenarios narrow the intervals."
        )
    found = [verdict, _at_size(result, int(result.members[0]), "With")]
    if result.own_members.notnull():
        found[1] = _at_size(result, int(result.own_members), "At this fund's own size of")
    longevity = result.isel(members=-1).sel(source="longevity")
    risk = "as fitted" if result.longevity_risk == 1 else f"at {float(result.longevity_risk):g} times its fitted size"
    first, last = (year_name(result, result.attrs[key]) for key in ("first_year", "last_year"))
    return [
        *found,
        f"Systematic longevity, {risk}, does not shrink with size. It moves a year's increase by about "
        f"{points(longevity.typical_move, longevity.typical_move_se)}. With it, a year's chance of a cut is "
        f"{gap(longevity.cut_chance, longevity.cut_chance_se)}.",
        f"These figures cover {first} to {last}.",
    ]


def _under(result: xr.Dataset, size: int) -> str:
    """Say why the rule fails at this size.

    A small sample can fail it through sampling error alone, and so overstate the size that is needed.
    """
    study = settings_of(result)["study"]
    chance = result.sel(members=size, source="chance_deaths")
    if chance.variance_share < study["variance_share"] and chance.cut_chance < study["added_cut_chance"]:
        return f"At {size:,} only sampling error breaks the rule, so more scenarios may give a smaller size."
    return f"At {size:,} they break it."


def _at_size(result: xr.Dataset, size: int, opening: str) -> str:
    fund = result.sel(members=size)
    if np.isnan(fund.variance_share).all():
        return f"{opening} {size:,} members, the yearly increase never varies."
    markets, longevity, chance = (shown(part, "variance_share") for _, part in each(fund, "source"))
    return (
        f"{opening} {size:,} members, {int(fund.pensioners):,} of them pensioners, markets are {markets} of the "
        f"variance of yearly increases, systematic longevity {longevity} and chance deaths {chance}. "
        f"{percent(fund.total_cut_chance, fund.total_cut_chance_se)} of years have a cut."
    )


def _panel(result: xr.Dataset, name: str, sources: slice, y: str, title: str, axes: "Axes") -> None:
    is_log = name == "typical_move"
    for place, (source, part) in list(enumerate(each(result, "source")))[sources]:
        if not is_log or (part[name] > 0).all():
            band(axes, part[name], part[f"{name}_se"], _SOURCES[source], pen(place) | {"marker": "osD"[place]})
    axes.set_xscale("log")
    axes.set_xmargin(0.03)
    set_unit(axes.xaxis, "plain")
    label(axes, "Members", y, title, log=is_log and bool(axes.lines))
    if axes.lines:
        axes.legend()


def _charts(result: xr.Dataset) -> list[Chart]:
    def panel(name: str, y: str, title: str = "", first: int = 0) -> functools.partial:
        return functools.partial(_panel, result, name, slice(first, None), y, title)

    def pair(name: str, y: str) -> list:
        return [panel(name, y, "All three sources"), panel(name, y, "Without markets, enlarged", 1)]

    return [
        Chart(
            "moves",
            "The root-mean-square change that each source makes to a year's increase, on log scales.",
            [panel("typical_move", "Move in a year's increase")],
            title="How far each source moves an increase",
            reading=f"Past the size at which its line falls under another, chance is the smaller risk. {INTERVALS}",
        ),
        Chart(
            "variance",
            "Each source's share of the variance of yearly increases.",
            pair("variance_share", "Share of the variance"),
            title="Where the variance of increases comes from",
            reading=f"At each size the three shares add up to 100%. {INTERVALS}",
        ),
        Chart(
            "cuts",
            "What each source adds to the chance that a year has a cut.",
            pair("cut_chance", "Chance of a cut in a year"),
            title="Where the chance of a cut comes from",
            reading=f"At each size the three parts add up to the whole chance. {INTERVALS}",
        ),
    ]
