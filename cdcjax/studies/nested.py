"""Market prices in single scenarios (paper section 4.3). `analysis/nested.py` works them out."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from cdcjax.analysis.nested import TERMS, NestedPricing
from cdcjax.parameters import checked_fields
from cdcjax.reporting.blocks import Chart, Csv, File, Findings, Group, Notes, Page, Summary, Table
from cdcjax.reporting.pricing import POT_NOTE, PRICE_TERMS, PRICE_VARIABLES, buys_a_pot, charges, scenario_lines
from cdcjax.reporting.selections import stacked
from cdcjax.reporting.view import config_file, settings_of
from cdcjax.schemes import DynamicScheme


@dataclasses.dataclass(frozen=True, kw_only=True)
class Nested(NestedPricing):
    """What a pension is worth in single scenarios, against the price that members pay (section 4.3)."""

    name = "nested"


def _calibrated_scheme(result: xr.Dataset) -> Callable[[Path], Any]:
    """Return the writer of a scheme that charges the fitted market prices, and has this scheme's other terms."""
    terms = {key: value for key, value in settings_of(result)["scheme"].items() if key in checked_fields(DynamicScheme)}
    coefficients = result.market_coefficients.values.tolist()
    scheme = {"name": "calibrated", **terms, "coefficients": coefficients[: len(TERMS)]}
    if "c_xy" in result.term:  # The scheme measures age in steps of 20 years, and its scaling cancels c_y.
        scheme["yield_slopes"] = [20 * coefficients[-1], 0.0, 0.0, 0.0]
    return config_file(scheme)


def _can_be_charged(result: xr.Dataset) -> bool:
    return bool(result.market_coefficients.notnull().all()) and not buys_a_pot(result)


def _regressors(result: xr.Dataset) -> str:
    return "age, h and the yield" if "c_y" in result.term else "age and h"


def _by_price(result: xr.Dataset) -> xr.Dataset:
    prices = {"Market price V": "market_{}", "Formula price V̂": "formula_{}"}
    return stacked(result, "price", prices, f"coefficients {_FIT}")


_FIT = "r2 largest_residual category_r2 category_largest_residual"
_FINDINGS = """
{% set low = result | lowest("profit") %}
{% set high = result | highest("profit") %}
Across {{ result.scenarios | plain(0) }} scenarios in {{ settings.study.year | year }}, a contribution's instantaneous
profit{{ " after charges" if charges(result) }} runs from {{ low.profit }} at age {{ low.age }} to {{ high.profit }} at
age {{ high.age }}.

Within one scenario, ages typically differ from their average by {{ spread }} in what a pound buys.

{% if market_r2 is known %}
A formula in {{ regressors(result) }} explains {{ market_r2 | percent }} of the variation in the log of the market
price. Its largest miss is about {{ market_largest_residual | percent(1) }}.
{% else %}
h or age does not vary here, so no formula for the price could be fitted.
{% endif %}
"""
PAGE = Page(
    "Prices in single scenarios",
    variables=PRICE_VARIABLES,
    helpers=[charges, _regressors],
    terms=PRICE_TERMS,
    blocks=[
        Findings(_FINDINGS),
        Table("Regressions of log price on {{ regressors(result) }}", "coefficients", rows="price", select=_by_price),
        Table("How well they fit", _FIT, rows="price", select=_by_price),
        Notes("Errors are clustered by scenario, since one scenario's ages share their luck."),
        POT_NOTE,
        Group(
            [
                Notes("Charge the fitted market prices with scheme=FOLDER/scheme.yaml."),
                File("scheme.yaml", _calibrated_scheme),
            ],
            when=_can_be_charged,
        ),
        Chart(
            "scenarios",
            "Profit in single scenarios",
            [
                scenario_lines("profit", title="Profit"),
                scenario_lines("market_residual", title="What the regression misses"),
            ],
            caption="Each line is one real-world scenario in {{ settings.study.year | year }}, shaded by its h. First: "
            "the profit on that year's contribution. Second: what the regression on {{ regressors(result) }} misses.",
            reading="A level line treats all ages alike. The lighter a line, the higher its h.",
        ),
        Csv("coefficients", "market_coefficients formula_coefficients"),
        Csv("prices", "market_price formula_price profit market_residual formula_residual indexation real_yield"),
        Summary(
            [f"{kind}_{name}" for kind in ("market", "formula") for name in f"coefficients {_FIT}".split()], lists=True
        ),
        Summary("spread"),
    ],
    sweep="spread market_r2 market_largest_residual",
)
