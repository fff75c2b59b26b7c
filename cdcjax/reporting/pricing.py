"""What the pages of the studies that price pensions share: charges, generations, and prices in single scenarios."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.reporting.blocks import Block, Findings, Notes
from cdcjax.reporting.charts import Panel
from cdcjax.reporting.formats import Z95, listing, percent
from cdcjax.reporting.plots import Plot, scale_of
from cdcjax.reporting.selections import stacked
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of

CHARGES = {
    "asset_charge": "of assets a year",
    "contribution_charge": "of each contribution",
    "annuity_charge": "on the price of an annuity",
}
_PRICED = ("profit", "profit_by_age", "lifetime_profit", "lifetime_value", "total_value")
MOST_SCENARIOS_DRAWN = 200

PRICE_VARIABLES = {
    "market_price": Variable("Market price V"),
    "formula_price": Variable("Formula price V̂"),
    "spread": Variable("Spread between ages in what a pound buys", "percent"),
    "term": Variable("Term of the regression"),
    "coefficients": Variable("Coefficient"),
    "residual": Variable("Residual", "percent"),
    "r2": Variable("R²"),
    "largest_residual": Variable("Largest residual", "percent"),
    "category_r2": Variable("R², age as a category", digits=4),
    "category_largest_residual": Variable("Largest residual, age as a category", "percent"),
    "market_{}": Variable("{} (market price)"),
    "formula_{}": Variable("{} (formula price)"),
}
"""The variables of `analysis/nested.py`."""
PRICE_TERMS = {
    "Market price": "The market value of a pension of 1 a year from retirement, with its uncertain increases.",
    "Formula price": "What the fund's own valuation puts on that pension, taking h to stay as it is.",
    "c0": "The fitted log price is c0 + c_x × age + c_h × h + c_xh × age × h.",
}


def charges(result: xr.Dataset) -> str:
    """List a scheme's charges, as in "0.40% of assets a year". It is empty if there are none."""
    scheme = settings_of(result)["scheme"]
    return listing([f"{percent(scheme[key])} {basis}" for key, basis in CHARGES.items() if scheme.get(key)])


def by_basis(result: xr.Dataset) -> xr.Dataset:
    """Arrange the priced figures along `basis`, whose labels are words to end a phrase: "" if there are no charges."""
    bases = {" before charges": "{}_before_charges", " after charges": "{}"} if charges(result) else {"": "{}"}
    return stacked(result, "basis", bases, [kind + name for kind in ("", "type_") for name in _PRICED])


def cross_subsidies(result: xr.Dataset) -> xr.Dataset:
    """Select the figures before any charges, which are what passes between members."""
    return by_basis(result).isel(basis=0)


def with_a_stake(result: xr.Dataset, name: str) -> xr.Dataset:
    """Drop the generations that a membership file leaves empty."""
    is_empty = ((result[name] == 0) & (result[f"{name}_se"] == 0)).values
    return result if is_empty.all() else result.isel(generation=~is_empty)


def generation_findings(name: str, subject: str) -> Block:
    """Say which generations gain and which lose by a variable, before any charges. `subject` starts the sentence."""

    def counted(result: xr.Dataset) -> xr.Dataset:
        result = with_a_stake(cross_subsidies(result), name)
        values = result[name]
        reach = np.maximum(Z95 * result[f"{name}_se"], 1e-9 * abs(values).max() + 1e-12)
        counts = {"gaining": values > reach, "losing": values < -reach, "counted": values.notnull()}
        return result.assign({key: flags.sum() for key, flags in counts.items()}).assign_attrs(of=name, subject=subject)

    template = """
        {% set best = result | highest(result.of) %}
        {% set worst = result | lowest(result.of) %}
        {{ result.subject }}{{ basis }} is highest for {{ best | named("generation") }}, at {{ best[result.of] }}, and
        lowest for {{ worst | named("generation") }}, at {{ worst[result.of] }}. These are totals for the whole
        generation.

        Of the {{ counted }} generations, it is clearly over zero for {{ gaining }}, and clearly under for {{ losing }}.
        {% if counted > gaining + losing %}
        For the other {{ counted - gaining - losing }}, it is too close to call.
        {% endif %}
        """
    return Findings(template, select=counted)


def _charges_words(result: xr.Dataset) -> list[str]:
    words = f"Figures after charges are net of charges of {charges(result)}, so they are not cross-subsidies alone."
    if any("_before_charges" in str(name) for name in result):
        words += " Those before charges are of the same scheme with none, on the same contributions."
    return [words]


CHARGES_FINDING = Findings(_charges_words, when=charges)


def buys_a_pot(result: xr.Dataset) -> bool:
    """Whether contributions buy a pot, as they do in retirement-only CDC. Only it has a glide path for saving."""
    return "saving_taper_start" in settings_of(result)["scheme"]


POT_NOTE = Notes(
    "In this scheme a contribution buys a pot. So the market price is that of the pension which 1 in a pot will buy at "
    "retirement, and the formula price is 1, less any charge.",
    when=buys_a_pot,
)


def scenario_lines(name: str, **options: Any) -> Plot:
    """Plot a variable by age, with a line for each scenario that is shaded by its h. `options` are a `Plot`'s."""
    return Plot(name, draw=functools.partial(_draw_scenarios, name), **options)


def _draw_scenarios(name: str, result: xr.Dataset, panel: Panel) -> None:
    from matplotlib.collections import LineCollection

    result = result.head(scenario=MOST_SCENARIOS_DRAWN)
    ages, values = result.age.values, result[name].values
    points = [np.column_stack([ages, row]) for row in values]
    lines = LineCollection(points, array=result.indexation.values, cmap="viridis", linewidths=0.8)
    panel.axes.add_collection(lines)
    panel.axes.autoscale_view()
    panel.baseline()
    panel.x, panel.y = scale_of(result, "age"), scale_of(result, name)
    panel.add_colour_bar(lines, scale_of(result, "indexation", "h in that year"))
    for label, level in {"Highest": 1, "Median": 0.5, "Lowest": 0}.items():
        panel.tooltip(label, np.quantile(values, level, axis=0), x=ages)
