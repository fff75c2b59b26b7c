"""A sweep's headline figures, found in its jobs' summaries, and their charts."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from cdcjax.reporting import formats
from cdcjax.reporting.assumptions import is_rate, key_words, value_words
from cdcjax.reporting.drawing import DESIGNS, Chart, each, heat_map, label, pen
from cdcjax.reporting.scales import attach, set_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Labels = tuple[str, ...]
"""What a figure is for, such as a design and a risk aversion."""
Figures = dict[tuple[str, Labels], tuple[float, float]]
"""An estimate and its error, by the figure's name and labels. An error is 0 if exact, and NaN if none is reliable."""

_PENSIONS = (
    "median_lifetime_replacement_earned",
    "median_lifetime_replacement",
    "cut_frequency",
    "contribution_rate",
    "median_pension_growth",
    "cut_chance",
)
HEADLINES = {
    "compare": _PENSIONS,
    "simulate": _PENSIONS,
    "targets": _PENSIONS,
    "model_risk": _PENSIONS,
    "welfare": ("certainty_equivalent", "share_of_bound", "contribution_rate"),
    "valuation": ("increase", "indexation", "one_off", "cost_at_target", "duration"),
    "theory": ("oldest_over_youngest", "benefit_ratio", "contribution_rate"),
    "calibrate": ("volatilities", "persistence", "half_life"),
    "scenarios": ("median_stock_return", "median_cpi_growth", "median_wage_growth", "median_real_yield"),
    "profit": ("profit_by_age_before_charges", "profit_by_age"),
    "lifetime_value": ("lifetime_value_before_charges", "lifetime_value", "total_value"),
    "nested": ("spread", "market_r2", "market_largest_residual"),
    "duration": ("mean_market_duration", "mean_formula_duration"),
    "smoothing": ("projected_replacement_change_deviation", "projected_replacement_change_slope"),
    "viability": ("margin", "failure_probability"),
    "employers": ("gap", "accrual_rate", "drift_probability"),
    "stress": ("increase", "cut", "lifetime_change"),
    "mortality": ("qx",),
    "pooling": ("total_spread", "total_cut_chance", "large_enough"),
    "sensitivity": ("economy.stock_growth", "economy.cpi_growth", "economy.bond_growth", "scheme.cap"),
    "design": (
        "price_error",
        "spread",
        "certainty_equivalent",
        "contribution_rate",
        "median_pension_growth",
        "gain",
        "cut_frequency",
    ),
    "paper": ("claims",),
}
"""The figures that a sweep's report draws for each study, by their keys in its summary, most important first."""

_ABOUT = {"format_version", "version", "seed", "scenarios", "settings", "beyond_file", "year", "scheme", "scorecard"}
_WORDS = {
    "median_lifetime_replacement": "Median pension, scaled to a full career",
    "mean_lifetime_replacement": "Mean pension, scaled to a full career",
    "median_lifetime_replacement_earned": "Median pension as earned",
    "mean_lifetime_replacement_earned": "Mean pension as earned",
    "median_pension_growth": "Real growth of the median pension",
    "cut_frequency": "Years with a cut",
    "cut_chance": "Chance of a cut",
    "bonus_frequency": "Years with a bonus",
    "indexation": "Indexation h",
    "qx": "Chance of dying within a year",
    "price_error": "How far prices are out",
    "spread": "Spread of prices between ages",
    "market_r2": "R² of the market price",
    "profit_by_age": "Profit after any charges",
    "profit_by_age_before_charges": "Profit before charges",
    "lifetime_value": "Lifetime value after any charges",
    "projected_replacement_change_deviation": "Yearly change in the projection",
    "projected_replacement_change_slope": "Its slope on stock returns",
    "gap": "Accrual over contributions, less 1",
    "margin": "Margin in the test",
}
_ALONG = {
    "qx": "age {}",
    "profit_by_age": "age {}",
    "mean_market_duration": "age {}",
    "mean_formula_duration": "age {}",
    "lifetime_value": "generation {}",
    "increase": "year of the stress {}",
    "cut": "year of the stress {}",
    "failure_probability": "year {}",
    "certainty_equivalent": "risk aversion {}",
    "share_of_bound": "risk aversion {}",
}
"""What the numbers that label a figure's values are."""
_VARIANTS = ("start", "designed")
_AXES = ("series", "panel")
_MOST_PANELS = 12
_MARKERS = "osD^vPX*"


def figure_words(name: str) -> str:
    if "." in name:
        return f"Derivative by {name}"
    return _WORDS.get(name, name.replace("_", " ").capitalize())


def estimate_text(unit: str, value: float, error: float) -> str:
    """Format an estimate, with a * in place of an error that would not be reliable."""
    text = getattr(formats, unit)(value, error)
    return text + " *" if math.isnan(error) else text


def figures_in(summary: dict[str, Any]) -> Figures:
    """Collect a summary's figures by name.

    Where a name occurs at several depths, the one nearest the top is taken. A series gives its first, middle and last
    values.
    """
    leaves = _leaves({key: value for key, value in summary.items() if key not in _ABOUT}, {}, ())
    found = sorted((_named(summary, *leaf) for leaf in leaves), key=lambda figure: len(figure.section))
    home = {figure.name: figure.section for figure in reversed(found)}
    return {
        (figure.name, figure.labels): figure.estimate
        for figure in found
        if len(figure.section) == len(home[figure.name]) and figure.section[:1] == home[figure.name][:1]
    }


class _Figure(NamedTuple):
    name: str
    section: Labels
    """The keys above its name in the summary."""
    labels: Labels
    estimate: tuple[float, float]


def _named(summary: dict[str, Any], keys: Labels, estimate: tuple[float, float]) -> _Figure:
    """Tell a figure's name from the labels among the keys that lead to it, as in "schemes", "flat", "cut_chance", 5."""
    if keys[0] in _VARIANTS:
        keys = ("variants", *keys)
    is_by_label = keys[0] in HEADLINES[summary["study"]] or summary["study"] == "welfare"
    place = 0 if is_by_label else max(at for at, key in enumerate(keys) if not (at and _is_numeral(key)))
    name = keys[place]
    along = (
        "{} years" if name.endswith(("chance", "depth")) else _ALONG.get(name.removesuffix("_before_charges"), "at {}")
    )
    labels = [DESIGNS[key] for key in keys[1:place] if key != "ages"]
    labels += [along.format(f"{float(key):g}") if _is_numeral(key) else DESIGNS[key] for key in keys[place + 1 :]]
    if "measure" in summary and name in ("certainty_equivalent", "gain"):
        labels.append(f"{summary['measure']} measure")
    return _Figure(name, keys[:place], tuple(labels), estimate)


def _is_numeral(key: str) -> bool:
    return key.lstrip("-").replace(".", "", 1).isdecimal()


def _leaves(part: Any, errors: Any, keys: Labels) -> Iterator[tuple[Labels, tuple[float, float]]]:
    """Yield each number in a part of a summary with the keys that lead to it, and its standard error.

    The error is under the same name with `_se`, or at the same position within a section whose name has `_se`.
    """
    if type(part) in (int, float):
        yield keys, (part, math.nan if errors is None else errors or 0.0)
    elif isinstance(part, list) and not any(isinstance(item, list | dict) for item in part):
        yield from _leaves(dict(enumerate(part)), dict(enumerate(errors or ())), keys)
    elif isinstance(part, dict):
        names = [name for name in part if not (str(name).endswith("_se") and name[:-3] in part)]
        if names and all(str(name).lstrip("-").isdecimal() and not isinstance(part[name], dict) for name in names):
            names = list(dict.fromkeys([names[0], names[len(names) // 2], names[-1]]))
        for name in names:
            error = part.get(f"{name}_se", (errors or {}).get(name, {}))
            yield from _leaves(part[name], error, (*keys, str(name)))


def chart_of(name: str, grid: xr.Dataset, unit: str) -> Chart:
    """Chart one figure across a sweep.

    `grid` has `value` and `error` along each swept key, `series` and `panel`, with NaN for jobs that failed.
    """
    keys = [str(key) for key in grid.value.dims if key not in _AXES]
    keys.sort(key=lambda key: (grid.sizes[key] > 1, grid[key].dtype.kind in "if", grid.sizes[key]), reverse=True)
    is_map = len(keys) > 1 and all(3 <= grid.sizes[key] <= 12 and grid[key].dtype.kind in "if" for key in keys[:2])
    others = [key for key in (*keys[1 + is_map :], "series") if grid.sizes[key] > 1]
    within = [] if is_map else others[:1]
    splits = [*others[len(within) :], "panel"]
    grid = grid.squeeze([key for key in grid.dims if key not in (*keys[: 1 + is_map], *within, *splits)], drop=True)
    panels = []
    for places in itertools.product(*(range(grid.sizes[key]) for key in splits)):
        part = grid.isel(dict(zip(splits, places, strict=True)))
        title = ", ".join(filter(None, (_level(key, part[key].item()) for key in splits)))
        if part.value.notnull().any():
            draw = functools.partial(_cells, keys[0], keys[1]) if is_map else functools.partial(_lines, keys[0], within)
            panels.append(functools.partial(draw, part, name, unit, title))
    caption = f"{figure_words(name)}, against {formats.listing(keys)}."
    if len(panels) > _MOST_PANELS:
        caption += f" These are the first {_MOST_PANELS} of {len(panels)} panels. The tables have every job."
    reading = "Each dot is a job, with its 95% interval where it was sampled."
    reading = "Each cell is a job, with its standard error where it was sampled." if is_map else reading
    if (grid.value.notnull() & grid.error.isnull()).any():
        reading += f" One with {'a *' if is_map else 'a hollow mark'} is not exact: it has no reliable error."
    if grid.value.isnull().any():
        reading += " A gap is a job that failed, or that has no such figure."
    return Chart(name, caption, [*panels[:_MOST_PANELS]], not is_map, figure_words(name), reading)


def _level(key: str, value: Any) -> str:
    return str(value) if key in _AXES else f"{key}={value}"


def _axis_words(key: str) -> str:
    words = key_words(key)
    return words if len(words) < 48 else key


def _short(name: str) -> str:
    return figure_words(name).removesuffix(", scaled to a full career")


def _lines(across: str, within: list[str], part: xr.Dataset, name: str, unit: str, title: str, axes: "Axes") -> None:
    is_numeric = part[across].dtype.kind in "if"
    part = part.sortby(across) if is_numeric else part
    along = part[across].values if is_numeric else np.arange(part.sizes[across])
    lines = [(_level(within[0], level), line) for level, line in each(part, within[0])] if within else [("", part)]
    for place, (words, line) in enumerate(lines):
        style: dict[str, Any] = pen(place) | {"marker": _MARKERS[place % len(_MARKERS)], "markersize": 4}
        style |= {"elinewidth": 0.8, "capsize": 3 * bool(line.error.fillna(0).any())}
        style |= {} if is_numeric else {"linestyle": "none"}
        shift = 0 if is_numeric else 0.5 * (place - (len(lines) - 1) / 2) / len(lines)
        if line.value.notnull().any():
            reach = formats.Z95 * line.error.values
            words = words.replace("_", "\u200b_", 1)
            attach(
                axes.errorbar(along + shift, line.value.values, reach, label=words, **style), errors=line.error.values
            )
            hollow = style | {"markerfacecolor": "white", "markersize": 6, "linestyle": "none", "zorder": 3}
            if (doubtful := line.value.where(line.error.isnull())).notnull().any():
                axes.errorbar(along + shift, doubtful.values, **hollow)
    if not is_numeric:
        names = part[across].values.tolist()
        slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if len("".join(names)) > 36 else {}
        axes.set_xticks(along, names, **slant)
        attach(axes.xaxis, words=names)
        axes.set_xlim(-0.5, len(along) - 0.5)
    else:
        axes.margins(x=0.05)
        if is_rate(across):
            set_unit(axes.xaxis, "percent")
        axes.locator_params(axis="x", nbins=6, integer=part[across].dtype.kind == "i")
    label(axes, _axis_words(across), _short(name), title, percent=unit == "percent", pounds=unit == "pounds")
    if within:
        axes.margins(y=0.15)
        axes.legend()


def _cells(across: str, up: str, part: xr.Dataset, name: str, unit: str, title: str, axes: "Axes") -> None:
    part = part.sortby([across, up]).transpose(up, across)
    even = part.value.assign_coords({key: range(part.sizes[key]) for key in (across, up)})
    cells = heat_map(axes, even, part.error.values, _short(name), unit, cmap="cividis")
    for axis, key in ((axes.xaxis, across), (axes.yaxis, up)):
        axis.set_ticks(range(part.sizes[key]), [value_words(key, value) for value in part[key].values.tolist()])
    size = min(10, 36 / max(part.value.shape))
    for (row, column), value in np.ndenumerate(part.value.values):
        if not math.isnan(value):
            text = estimate_text(unit, value, part.error.values[row, column]).replace(" ±", "\n±")
            ink = "white" if cells.norm(value) < 0.55 else "black"
            axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=size, in_layout=False)
    axes.set(xlabel=_axis_words(across), ylabel=_axis_words(up), title=title)
