"""For studies that have a view.py in place of a `Page`: a sweep's figures, found in their summaries."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from cdcjax.reporting.formats import Number
from cdcjax.reporting.view import DESIGNS, Entry, View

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
    "lifetime_value": ("lifetime_value_before_charges", "lifetime_value", "total_value"),
    "nested": ("spread", "market_r2", "market_largest_residual"),
    "duration": ("mean_market_duration", "mean_formula_duration"),
    "smoothing": ("projected_replacement_change_deviation", "projected_replacement_change_slope"),
    "viability": ("margin", "failure_probability"),
    "stress": ("increase", "cut", "lifetime_change"),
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


def figure_words(name: str) -> str:
    if "." in name:
        return f"Derivative by {name}"
    return _WORDS.get(name, name.replace("_", " ").capitalize())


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


_SHARES: tuple[str, ...] = (
    "gain",
    "growth",
    "indexation",
    "increase",
    "spread",
    "residual",
    "deviation",
    "_rate",
    "replacement",
)
_SHARES += ("_return", "_yield", "_change")


def entries(study: str, view: View) -> Iterator[Entry]:
    units = {name: unit for rows in view.tables.values() for name, unit in rows.attrs.get("units", {}).items()}
    for (name, labels), (value, error) in figures_in(view.summary | {"study": study}).items():
        unit = units.get(name, "percent" if name.endswith(_SHARES) and "." not in name else "plain")
        if not math.isnan(value):
            yield Entry(name, figure_words(name), labels, Number(value, error, unit))
