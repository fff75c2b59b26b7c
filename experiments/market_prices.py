"""How fair is scheme=market_priced? Run it with: python experiments/market_prices.py

The profits come from nested simulation, which shares no scenario, node or regression with the solver of the prices. All
figures are in per cent, and ± is one standard error.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import cdcjax

CAPS = (0.05, 0.02)
VOLATILITIES = (0.153, 0.2)
YEARS = (10, 50, 90)
OUTER = 100
INNER = {cdcjax.BlackScholes: 800, cdcjax.UKCurve: 400}
SCENARIOS = 32_768


def run(study: str, scheme: Any, economy: cdcjax.Economy, **settings: Any) -> xr.Dataset:
    return cdcjax.run(study, scheme, economy, progress=False, **settings)


def typical_profit(scheme: Any, economy: cdcjax.Economy, year: int) -> str:
    """The root mean square profit over ages and scenarios, less the inner paths' noise, and in brackets as measured."""
    result = run("nested", scheme, economy, year=year, outer=OUTER, inner=INNER[type(economy)])
    squares = (result.profit**2 - result.profit_se**2).mean("age").values
    size = np.sqrt(max(squares.mean(), 0))
    error = np.sqrt(size**2 + squares.std(ddof=1) / np.sqrt(OUTER)) - size
    return f"{100 * size:.2f} ± {100 * error:.2f} ({100 * float(np.sqrt((result.profit**2).mean())):.2f})"


def lifetime_values(scheme: Any, economy: cdcjax.Economy) -> dict[str, str]:
    """The generation whose lifetime value is furthest from zero, and the one that is most clearly away from it."""
    result = run("lifetime_value", scheme, economy, scenarios=SCENARIOS, sampling="sobol")
    value, error = (
        100 * (result[name] / result.contributions).values for name in ("lifetime_value", "lifetime_value_se")
    )
    places = {"Largest lifetime value": abs(value).argmax(), "Clearest": (abs(value) - 2 * error).argmax()}
    return {name: f"{value[at]:.2f} ± {error[at]:.2f}" for name, at in places.items()}


def fairness() -> pd.DataFrame:
    rows = {}
    for kind, volatility, cap in itertools.product(INNER, VOLATILITIES, CAPS):
        scheme, economy = cdcjax.MarketPricedScheme(cap=cap), kind(stock_volatility=volatility)
        profits = {f"Year {year}": typical_profit(scheme, economy, year) for year in YEARS}
        rows[kind.name, volatility, cap] = profits | lifetime_values(scheme, economy)
    return pd.DataFrame(rows).T.rename_axis(["Economy", "Volatility", "Cap"])


def against_dynamic() -> pd.DataFrame:
    """Both designs in Black-Scholes, on the paper's Table 1."""
    economy = cdcjax.BlackScholes()
    columns = {}
    for scheme in (cdcjax.DynamicScheme(), cdcjax.MarketPricedScheme()):
        first = run("profit", scheme, economy, scenarios=2000, branches=2000).profit.sel(year=0)
        outcomes = run("simulate", scheme, economy, scenarios=SCENARIOS, sampling="sobol")
        alone = {"designs": {"own": {}}, "risk_aversions": [3]}
        welfare = run("welfare", scheme, economy, scenarios=SCENARIOS, sampling="sobol", **alone)
        figures = {
            "Generation 60's median pension": (outcomes, "median_lifetime_replacement"),
            "Its certainty equivalent at γ = 3": (welfare.sel(risk_aversion=3, generation=60), "certainty_equivalent"),
            "Years with a cut": (outcomes, "cut_frequency"),
        }
        columns[scheme.name] = {
            "Profit in year 0": f"({100 * float(np.sqrt((first**2).mean())):.2f})",
            **{f"Profit in year {year}": typical_profit(scheme, economy, year) for year in YEARS},
            **{
                label: f"{100 * part[name].item():.2f} ± {100 * part[f'{name}_se'].item():.2f}"
                for label, (part, name) in figures.items()
            },
        }
    return pd.DataFrame(columns)


if __name__ == "__main__":
    print(fairness().to_string(), flush=True)
    print(against_dynamic().to_string())
