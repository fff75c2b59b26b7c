"""What a valuation's report says of a yield curve."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import Chart, band, each, label, pen
from cdcjax.reporting.formats import listing, percent
from cdcjax.reporting.view import by_label, settings_of, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KEY_TERMS = (2, 5, 10, 20, 30, 50)
RISE = 0.001
"""The rise in yields whose effect is reported for each key term."""
EQUIVALENT_RATES = {"equivalent_rate": "With inflation", "real_equivalent_rate": "Over inflation"}

_CURVE = {"spot_yield": "Real yield", "mean_cpi_growth": "Inflation", "nominal_yield": "Nominal yield"}
_CHANGES = {"indexation_by_key_term": "Change in the yearly increase", "one_off_by_key_term": "In the cut or bonus"}
_AGE_STEP = 10
_LONGEST_DRAWN = 60


def _curve(result: xr.Dataset) -> xr.Dataset:
    nominal = (1 + result.spot_yield) * (1 + result.mean_cpi_growth) - 1
    return result[["spot_yield", "mean_cpi_growth"]].assign(nominal_yield=nominal)


def _points(change: Any) -> str:
    return f"{round(100 * float(change), 3) + 0:+.3f} points"


def _part(term: int) -> str:
    ending = {KEY_TERMS[0]: " and under", KEY_TERMS[-1]: " and over"}.get(term, "")
    return f"{term} years{ending}"


def curve_headlines(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    points = each(_curve(result).sel(term=[term for term in (1, *KEY_TERMS) if term in result.term]), "term")
    curve = {
        f"{term} year{'s' * (term > 1)}": {words: percent(point[name]) for name, words in _CURVE.items()}
        for term, point in points
    }
    rates = {}
    for kind, by_age in each(result[list(EQUIVALENT_RATES)], "type"):
        by_age = by_age.dropna("age")
        for age, part in each(by_age.sel(age=(by_age.age % _AGE_STEP == 0) & (by_age.age <= 90)), "age"):
            whose = f" ({kind})" if result.sizes["type"] > 1 else ""
            rates[f"Aged {age}{whose}"] = {words: percent(part[name]) for name, words in EQUIVALENT_RATES.items()}
    found = {"The yield curve, a year": pd.DataFrame(curve).T, "Discount rate by age, a year": pd.DataFrame(rates).T}
    if "key_term" in result.dims:
        changes = result[[name for name in _CHANGES if name.startswith("indexation") or abs(result[name]).max() > 1e-9]]
        parts = {_part(term): part for term, part in each(changes, "key_term")} | {"Every term": changes.sum()}
        rows = {words: {_CHANGES[str(name)]: _points(part[name]) for name in part} for words, part in parts.items()}
        found[f"If part of the curve were {100 * RISE:g} of a point higher"] = pd.DataFrame(rows).T
    return {heading: rows for heading, rows in found.items() if len(rows)}


def curve_tables(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    found = {"curve": table(_curve(result), _CURVE, percent=True)}
    if "key_term" in result.dims:
        found["curve_sensitivities"] = table(result, _CHANGES, percent=True)
    return found


def curve_summary(result: xr.Dataset) -> dict[str, Any]:
    by_term = [name for name in ("spot_yield", *_CHANGES) if name in result]
    return {"growth_margin": float(result.growth_margin), **{name: by_label(result[name]) for name in by_term}}


def _source(result: xr.Dataset) -> str:
    economy = settings_of(result)["economy"]
    if not economy.get("curve"):
        return "the model's own yield curve"
    files = listing([Path(name).name for name in np.atleast_1d(economy["curve"])])
    return f"the yield curve in {files}" + (f" for {economy['curve_date']}" if economy["curve_date"] else "")


def curve_findings(result: xr.Dataset) -> list[str]:
    basis = (
        f"The pensions are discounted on {_source(result)}, plus {percent(result.growth_margin)} a year on the part "
        "that is held in stock."
    )
    if result.discount_rate.isnull():
        return [basis]
    after = ", after charges" * bool(settings_of(result)["scheme"]["asset_charge"])
    found = [f"{basis} With inflation, that comes to a single rate of {percent(result.discount_rate)} a year{after}."]
    moves_increase = abs(result.indexation_by_key_term).max() > 1e-9
    changes = result.indexation_by_key_term if moves_increase else result.one_off_by_key_term
    most = int(abs(changes).idxmax())
    return [
        *found,
        f"With the same assets, yields that were {100 * RISE:g} of a point higher would move the "
        f"{'yearly increase' if moves_increase else 'cut or bonus'} by {_points(changes.sum())}. The part of the curve "
        f"that matters most is around {most} years.",
    ]


def curve_notes(result: xr.Dataset) -> list[str]:
    notes = [
        "Each payment is discounted at the real spot yield for its term, and by the margin times the planned share in "
        "stock in each year until then. The rate for an age is the one rate that gives that age's pension the same "
        "value. It is after any charge on assets. See tables/curve.csv and tables/discount_rates.csv.",
        "The increase over CPI depends only on the real curve. Amounts and rates with inflation use your CPI curve if "
        "you gave one, and otherwise the model's projection.",
    ]
    if settings_of(result)["economy"]["central_estimate"] == "median":
        notes.append("The margin is that of the stock's median return, which is less than that of its mean.")
    if "key_term" in result.dims:
        notes.append(
            "Each part of the curve rises most at its own term, and not at all from the next terms listed. The assets "
            "are held as given, though the fund's bonds would fall in value."
        )
    return notes


def curve_chart(result: xr.Dataset) -> Chart:
    def curve(axes: "Axes") -> None:
        drawn = _curve(result).sel(term=slice(_LONGEST_DRAWN))
        for place, (name, words) in enumerate(_CURVE.items()):
            band(axes, drawn[name], None, words, pen(place))
        label(axes, "Term, in years", "Spot rate, a year", "The yield curve")
        axes.legend()

    def by_age(axes: "Axes") -> None:
        for place, (kind, rates) in enumerate(each(result.real_equivalent_rate, "type")):
            band(axes, rates.dropna("age").sel(age=slice(100)), None, kind or "Discount rate", pen(place))
        label(axes, "Age", "Over inflation, a year", "Discount rate by age")
        if result.sizes["type"] > 1:
            axes.legend()

    return Chart(
        "curve",
        "Today's yields by term, and the single real rate at which each age's pension is discounted.",
        [curve, by_age],
        title="The valuation's basis",
        reading="An age's rate is the curve at the terms of its payments, plus the margin on its share in stock.",
    )
