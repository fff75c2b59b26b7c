"""Values by generation, for the whole fund and for each type of member."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import band, baseline, label, pen
from cdcjax.reporting.formats import Z95, listing, percent
from cdcjax.reporting.prices.names import CHARGES, has_charges, money_unit, scheme_name
from cdcjax.reporting.view import (
    by_label,
    estimates,
    evenly,
    extremes,
    first_year,
    generation_name,
    has_pounds,
    money,
    settings_of,
    table,
    types_of,
    year_name,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_BEFORE = "_before_charges"


def by_basis(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """A result under the words for its basis. With charges there are two, and the first has the cross-subsidies."""
    if not has_charges(result):
        return {"": result}
    before = {str(name).replace(_BEFORE, ""): result[name] for name in result if _BEFORE in str(name)}
    return ({" before charges": result.assign(before)} if before else {}) | {" after charges": result}


def charges_words(result: xr.Dataset) -> str:
    scheme = settings_of(result)["scheme"]
    charges = [f"{percent(scheme[key])} {basis}" for key, basis in CHARGES.items() if scheme.get(key)]
    if not charges:
        return "This scheme has no charges."
    words = f"Figures after charges are net of charges of {listing(charges)}, so they are not cross-subsidies alone."
    if len(by_basis(result)) == 1:
        return words
    return f"{words} Those before charges are of the same scheme with none, on the same contributions."


def fund_and_type_lines(result: xr.Dataset, name: str, axes: "Axes") -> None:
    """Draw a variable as a line for the whole fund, and a line for each type of member."""
    types = types_of(result)
    band(
        axes,
        result[name],
        result[f"{name}_se"],
        "Whole fund",
        {"color": "black"} if types else pen(scheme_name(result)),
    )
    for place, (kind, part) in enumerate(types.items()):
        band(axes, part[name], part[f"{name}_se"], kind, pen(place + 1))
    if types:
        axes.legend()
    baseline(axes)


def generation_panel(result: xr.Dataset, name: str, axes: "Axes") -> None:
    fund_and_type_lines(result, name, axes)
    title = name.replace("_", " ").capitalize()
    label(axes, "Generation", money_unit(result), title, percent=False, pounds=has_pounds(result))


def _with_a_stake(result: xr.Dataset, name: str) -> xr.Dataset:
    """Drop the generations that a membership file leaves empty."""
    is_empty = ((result[name] == 0) & (result[f"{name}_se"] == 0)).values
    return result if is_empty.all() else result.isel(generation=~is_empty)


def generation_findings(result: xr.Dataset, name: str, measure: str) -> list[str]:
    """Say in sentences which generations gain and lose. `measure` is the subject of "... is highest for"."""
    result = _with_a_stake(result, name)
    values = result[name]
    reach = np.maximum(Z95 * result[f"{name}_se"], 1e-9 * abs(result[name]).max() + 1e-12)
    gains = int((values > reach).sum())
    losses = int((values < -reach).sum())
    count = int(values.count())
    unit = "" if has_pounds(result) else " year-0 salaries"
    tally = f"Of the {count} generations, {gains} clearly gain and {losses} clearly lose."
    rest = count - gains - losses
    lowest, highest = (
        f"{generation_name(result, part.generation)}, at {money(part, name)}{unit}" for part in extremes(result, name)
    )
    return [
        f"{measure} is highest for {highest}, and lowest for {lowest}. These are totals for the whole generation.",
        tally + (f" For the other {rest}, it is too close to call." if rest else ""),
    ]


def fund_and_types(result: xr.Dataset) -> dict[str, xr.Dataset]:
    return {"Whole fund": result, **types_of(result)}


def generation_rows(result: xr.Dataset, name: str) -> pd.DataFrame:
    chosen = evenly(_with_a_stake(result, name)[name], 6)
    columns = {
        kind: [money(part.sel(generation=at), name) for at in chosen] for kind, part in fund_and_types(result).items()
    }
    return pd.DataFrame(
        columns,
        [f"Retiring in {year_name(result, at + 1)}" if first_year(result) else f"Generation {at}" for at in chosen],
        dtype=object,
    )


def priced_summary(result: xr.Dataset, name: str) -> dict:
    def own(part: xr.Dataset) -> dict:
        keys = [name + basis + end for basis in ("", _BEFORE) for end in ("", "_se")]
        totals = estimates(part, ["total_value", f"total_value{_BEFORE}"])
        return {key: by_label(part[key]) for key in keys if key in part} | totals

    return own(result) | {"types": {kind: own(part) for kind, part in types_of(result).items()}}


def priced_tables(result: xr.Dataset, *names: str) -> dict[str, pd.DataFrame]:
    return {
        key: table(
            result,
            [column for column in (key, key + _BEFORE) if column in result],
            percent=name.startswith("profit"),
            pounds=name.startswith("lifetime") and has_pounds(result),
        )
        for name in names
        for key in (name, f"type_{name}")
        if key in result
    }
