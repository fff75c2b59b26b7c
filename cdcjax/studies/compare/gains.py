"""Tables and charts of each design against the base."""

import functools
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import INTERVALS, Chart, band, baseline, each, label, pens
from cdcjax.reporting.formats import is_clear, points, quoted
from cdcjax.reporting.horizon import near_term
from cdcjax.reporting.outcomes.beyond import MARK, figures_beyond, is_beyond
from cdcjax.reporting.outcomes.findings import early_horizon, has_pensions, paid
from cdcjax.reporting.outcomes.page import SUMMARY, Designs, has_generations, pension_headings, risks
from cdcjax.reporting.view import generation_name, settings_of, shown, table, types_of, with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = ("gain", "better_off", "worse_off")
_BY_HORIZON = {"cut_chance": "Chance of a cut", "keep_up_chance": "Keeps up with CPI"}


def differences_of(design: xr.Dataset) -> xr.Dataset:
    """Return a design's differences from the base, under the names of the figures themselves."""
    names = {name: str(name).replace("difference_", "") for name in design if "difference_" in str(name)}
    return design[list(names)].rename(names)


def chosen(design: xr.Dataset, name: str) -> xr.Dataset:
    """Select the headline generation's value of a figure, and its standard error."""
    names = {f"{name}_by_generation{end}": name + end for end in ("", "_se")}
    return design[list(names)].rename(names).sel(generation=settings_of(design)["generation"])


def difference_table(designs: Designs) -> pd.DataFrame:
    def rows(name: str, kind: str | None, part: xr.Dataset) -> list[tuple]:
        figures = [(key, None, part) for key in SUMMARY if key in part]
        if "horizon" in part.dims:
            early = part[[key for key in part if "horizon" in part[key].dims]]
            keys = [key for key in map(str, early) if not key.endswith("_se")]
            figures += [(key, horizon, at) for horizon, at in each(early, "horizon") for key in keys]
        values = [(key, horizon, float(at[key]), float(at[f"{key}_se"])) for key, horizon, at in figures]
        return [(name, kind, *row, is_clear(*row[2:])) for row in values if not pd.isna(row[2])]

    found = []
    for name, design in list(designs.items())[1:]:
        changes = differences_of(design)
        found += [row for kind, part in ((None, changes), *types_of(changes).items()) for row in rows(name, kind, part)]
    columns = ["scheme", "type", "figure", "horizon", "difference", "difference_se", "is_clear"]
    whole = pd.DataFrame(found, columns=columns).astype({"horizon": "Int64"})
    return with_units(whole.drop(columns=["type"] if whole.type.isna().all() else []), percent=["difference"])


def tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    layouts = {"gains": "{}_by_generation", "gains_by_type": "type_{}_by_generation", "pensioners": "pensioners_{}"}
    names = {name: [layout.format(side) for side in _SIDES] for name, layout in layouts.items()}
    return {
        name: table(result, own, percent=True).dropna(subset=own[1]) for name, own in names.items() if own[0] in result
    }


def _cell(changes: xr.Dataset, name: str, *, is_marked: bool = False) -> str:
    if name not in changes or changes[name].isnull():
        return "-"
    value = float(changes[name])
    error = float(changes[f"{name}_se"])
    if abs(value) < 1e-12 and not error > 1e-12:
        return "Same" + (MARK if is_marked else "")
    text = ("+" if value > 0 else "") + points(value, error, words="") + (MARK if is_marked else "")
    return text if is_clear(value, error) else text + ", too close to call"


def headlines(designs: Designs) -> dict[str, pd.DataFrame]:
    (base_name, base), *others = designs.items()
    headings = {"contribution_rate": "Contribution", **pension_headings(base)}
    headings |= {"cut_frequency": "Years with a cut"} if risks(base) else {}
    beyond = figures_beyond(base)
    horizon = early_horizon(base)
    rows = {}
    sides = {}
    for name, design in others:
        changes = differences_of(design)
        rows[name] = {
            words: _cell(changes, key, is_marked=key.removesuffix("_earned") in beyond)
            for key, words in headings.items()
            if key in changes
        }
        for key, words in _BY_HORIZON.items() if horizon and "cut_chance" in changes else ():
            cell = _cell(changes.sel(horizon=horizon), key, is_marked=is_beyond(base, horizon or 0))
            rows[name][f"{words} in {horizon} years"] = cell
        median = paid(base)
        types = types_of(design)
        for kind, part in (types if len(types) > 1 else {"": design}).items() if has_pensions(base) else ():
            part = part.assign_attrs(design.attrs)
            is_marked = median.removesuffix("_earned") in beyond
            sides[(name, kind) if kind else name] = {
                "Change in median pension, in points": _cell(differences_of(part), median, is_marked=is_marked),
                "Chance of more than the base": shown(chosen(part, "better_off"), "better_off", 0)
                + (MARK if is_marked else ""),
                "Chance of less": shown(chosen(part, "worse_off"), "worse_off", 0) + (MARK if is_marked else ""),
            }
    found = {
        f"Differences from {quoted(base_name)}, in points": pd.DataFrame(rows.values(), list(rows), dtype=object),
        f"Who is better off, among {generation_name(base)}": pd.DataFrame(
            sides.values(), pd.Index(list(sides)), dtype=object
        ),
    }
    return {heading: cells for heading, cells in found.items() if len(cells)}


def notes(result: xr.Dataset) -> list[str]:
    found = [
        "Every design meets the same scenarios, and a difference's error is worked out scenario by scenario. So a "
        "difference can be clear where the two figures' own errors overlap."
    ]
    members = settings_of(result)["members"]
    if members["path"] and members["assets"] is None:
        found.append(
            "Each design starts with the assets that its own target needs, which contributions do not show. "
            "members.assets gives them all the same."
        )
    return found


def charts(designs: Designs) -> list[Chart]:
    (base_name, base), *others = designs.items()
    if not has_generations(base):
        return []
    styles = pens(designs)
    types = list(types_of(base))

    def panel(name: str, kind: str | None, axes: "Axes") -> None:
        key = f"{name}_by_generation"
        for other, design in others:
            part = design if kind is None else types_of(design)[kind]
            band(axes, part[key], part[f"{key}_se"], other, styles[other])
        baseline(axes, 0.5 * (name != "gain"))
        words = ("Mean gain, as a share of last salary", "Gain") if name == "gain" else ("Chance of more", "Better off")
        label(axes, "Generation", words[0], words[1] + ("" if kind is None else f": {kind}"))
        axes.legend()

    def chart(name: str, title: str, whom: str, kinds: list) -> Chart:
        whole = Chart(
            name,
            f"For each generation{whom}, the lifetime replacement ratio less that under {quoted(base_name)}, scaled "
            "to a full career, and the share of scenarios in which it is higher.",
            [functools.partial(panel, key, kind) for kind in kinds for key in ("gain", "better_off")],
            title=title,
            reading=f"Over the grey line, a design pays more than {quoted(base_name)}: on average, and then more "
            f"often than not. The two can disagree, when gains are rare but large. {INTERVALS}",
        )
        return near_term(whole, base, by_generation=True)

    by_type = [chart("gains_by_type", "Who gains, by type", " and type", types)] if len(types) > 1 else []
    return [chart("gains", "Who gains and who loses", "", [None]), *by_type]
