"""What the pages of the studies that price pensions share: figures before and after charges, and by generation."""

import numpy as np
import xarray as xr

from cdcjax.reporting.blocks import Block, Findings
from cdcjax.reporting.formats import Z95, listing, percent
from cdcjax.reporting.selections import stacked
from cdcjax.reporting.view import settings_of

CHARGES = {
    "asset_charge": "of assets a year",
    "contribution_charge": "of each contribution",
    "annuity_charge": "on the price of an annuity",
}
_PRICED = ("profit", "profit_by_age", "lifetime_profit", "lifetime_value", "total_value")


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

        Of the {{ counted }} generations, {{ gaining }} clearly gain and {{ losing }} clearly lose.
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
