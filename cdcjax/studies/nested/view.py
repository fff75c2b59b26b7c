"""The view of `nested`."""

import functools

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import Chart, each
from cdcjax.reporting.formats import fixed, in_unit, percent
from cdcjax.reporting.prices.names import PROFIT, has_charges, studied_year
from cdcjax.reporting.prices.scenarios import PRICE_KINDS, buys_a_pot, price_terms, scenario_lines
from cdcjax.reporting.view import View, config_file, estimates, extremes, number, settings_of, shown, table

_SHARES = ("profit", "market_residual", "formula_residual", "indexation", "real_yield")
_FIT = ("coefficients", "r2", "largest_residual", "category_r2", "category_largest_residual")
_SHARED_TERMS = (
    "contribution_rate",
    "accrual_rate",
    "target",
    "cap",
    "exact_floor",
    "initial_risky_share",
    "final_risky_share",
    "taper_start",
    "taper_end",
    "dependant_share",
    "asset_charge",
    "contribution_charge",
    "cut_years",
    "largest_cut",
    "planned_cuts",
    "pricing",
    "member_rate",
    "multi_employer",
    "earlier_values",
    "risky_shares",
    "review_years",
    "commutation_factor",
    "equivalence",
)


def _regressors(result: xr.Dataset) -> str:
    return "age, h and the yield" if "c_y" in result.term else "age and h"


def regression_table(result: xr.Dataset) -> pd.DataFrame:
    def column(kind: str) -> dict[str, str]:
        return {
            **{term: number(part, f"{kind}_coefficients") for term, part in each(result, "term")},
            "R²": in_unit(number(result, f"{kind}_r2"), "R²"),
            "Largest residual": percent(result[f"{kind}_largest_residual"]),
            "R², age as a category": in_unit(fixed(result[f"{kind}_category_r2"], 4), "R²"),
            "Largest residual, age as a category": percent(result[f"{kind}_category_largest_residual"]),
        }

    return pd.DataFrame({heading: column(kind) for kind, heading in PRICE_KINDS.items()}, dtype=object)


def scenarios_chart(result: xr.Dataset) -> Chart:
    panels = (("profit", PROFIT, "Profit"), ("market_residual", "Residual over market price", "Residuals"))
    return Chart(
        "scenarios",
        f"Each line is one real-world scenario in {studied_year(result)}, shaded by its h. First: the profit on that "
        f"year's contribution. Second: what the regression on {_regressors(result)} misses.",
        [functools.partial(scenario_lines, result, *panel, key=panel is panels[1]) for panel in panels],
        title="Profit in single scenarios",
        reading="A level line treats all ages alike. The lighter a line, the higher its h.",
    )


def view(result: xr.Dataset) -> View:
    scheme = {key: value for key, value in settings_of(result)["scheme"].items() if key in _SHARED_TERMS}
    coefficients = result.market_coefficients.values.tolist()
    scheme = {"name": "calibrated", **scheme, "coefficients": coefficients[:4]}
    if "c_xy" in result.term:  # The scheme measures age in steps of 20 years, and its scaling cancels c_y.
        scheme["yield_slopes"] = [20 * coefficients[-1], 0.0, 0.0, 0.0]
    is_fitted = bool(result.market_coefficients.notnull().all())
    shares = [name for name in _SHARES if name in result]
    can_charge = is_fitted and not buys_a_pot(result)
    return View(
        "Prices in single scenarios",
        estimates(result, [*(f"{kind}_{name}" for kind in PRICE_KINDS for name in _FIT), "spread"]),
        {f"Regressions of log price on {_regressors(result)}": regression_table(result)},
        {
            "coefficients": table(result, ["market_coefficients", "formula_coefficients"]),
            "prices": table(result, ["market_price", "formula_price", *shares], percent=shares),
        },
        [scenarios_chart(result)],
        [
            "± is one standard error, clustered by scenario. Within a scenario, log(value / contribution) has a "
            f"standard deviation across ages of {number(result, 'spread')}.",
            *(["Charge the fitted market prices with scheme=FOLDER/scheme.yaml."] if can_charge else []),
        ],
        {"scheme.yaml": config_file(scheme)} if can_charge else {},
        findings=_findings(result, is_fitted),
        terms=price_terms(result),
    )


def _findings(result: xr.Dataset, is_fitted: bool) -> list[str]:
    lowest, highest = (f"{shown(part, 'profit')} (at age {int(part.age)})" for part in extremes(result, "profit"))
    fit = (
        f"A formula in {_regressors(result)} explains {shown(result, 'market_r2')} of the variation in the log of the "
        f"market price. Its largest miss is about {percent(result.market_largest_residual, digits=1)}."
    )
    return [
        f"Across {result.sizes['scenario']} scenarios in {studied_year(result)}, a contribution's instantaneous "
        f"profit{' after charges' * has_charges(result)} runs from {lowest} to {highest}.",
        f"Within one scenario, ages typically differ from their average by {shown(result, 'spread')} in what a pound "
        "buys.",
        fit if is_fitted else "h or age does not vary here, so no formula for the price could be fitted.",
    ]
