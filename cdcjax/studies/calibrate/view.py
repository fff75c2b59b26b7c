"""The view of `calibrate`."""

import json
import math

import pandas as pd
import xarray as xr

from cdcjax.reporting.economy import REAL_YIELD, SERIES_NAMES, fans
from cdcjax.reporting.formats import listing, percent, plain
from cdcjax.reporting.view import View, config_file, estimates, table

_PARAMETERS = ("transition", "intercept", "volatilities", "correlations")


def _estimate(value: float, error: float) -> str:
    if math.isnan(error):
        return "-" if math.isnan(value) else plain(value) + " (not fitted)"
    return plain(value, error)


def _words(name: str) -> str:
    return name[0].upper() + name[1:].replace("_", " ")


def view(result: xr.Dataset) -> View:
    def with_errors(name: str) -> pd.DataFrame:
        values, errors = (pd.DataFrame(result[key].to_pandas()) for key in (name, f"{name}_se"))
        cells = [list(map(_estimate, *rows)) for rows in zip(values.values, errors.values, strict=True)]
        return pd.DataFrame(cells, values.index.tolist(), values.columns.tolist(), dtype=object)

    equations = with_errors("transition").add_prefix("last ")
    equations["Intercept"] = with_errors("intercept").iloc[:, 0]
    equations["Volatility"] = with_errors("volatilities").iloc[:, 0]
    economy = json.loads(result.attrs["economy"])
    views = (
        economy["cpi_growth"],
        economy["wage_growth"],
        (1 + economy["bond_growth"]) / (1 + economy["cpi_growth"]) - 1,
    )
    medians = {
        "In the sample": map(percent, result.sample_medians),
        "Your views, which the config keeps": map(percent, views),
    }
    headlines = {
        "Each factor's equation": equations.rename_axis(index=None, columns=None),
        "Correlations of the shocks": with_errors("correlations").set_axis(["Estimate"], axis=1),
        "Long-term medians": pd.DataFrame(
            {name: list(cells) for name, cells in medians.items()}, list(SERIES_NAMES.values())[1:], dtype=object
        ),
    }
    headlines = {heading: rows.rename(index=_words, columns=_words) for heading, rows in headlines.items()}
    caption = "The fitted model, started from the first year of the history and reverting to the sample's own medians."
    reading = "If the model fits, history is inside it in about eight years of ten, but may stray for years at a time."
    note = (
        f"The largest eigenvalue is {float(result.persistence):.3f}: a shock halves in {float(result.half_life):.1f} "
        "years. ± is one standard error. Use the fit in any study with economy=FOLDER/economy.yaml."
    )
    return View(
        "The scenario generator, fitted",
        estimates(result, [*_PARAMETERS, "persistence", "half_life", "sample_medians"]),
        headlines,
        {name: table(result, [name]) for name in _PARAMETERS},
        [fans(result, "observed", "History", caption, reading)],
        [note],
        {"economy.yaml": config_file(economy)},
        findings=_findings(result),
        terms=REAL_YIELD | {"Eigenvalue": "The largest is the share of the slowest disturbance that lasts a year."},
    )


def _findings(result: xr.Dataset) -> list[str]:
    later = result.isel(year=slice(1, None))
    inside = []
    for name, words in SERIES_NAMES.items():
        if (seen := later.get(f"observed_{name}")) is not None:
            within = (seen >= later[name].isel(decile=0)) & (seen <= later[name].isel(decile=-1))
            inside.append(f"{int(within.sum())} for {words.replace('Wage', 'wage').replace('Real', 'the real')}")
    return [
        f"The model is fitted to {result.sizes['year']} years of history, from {int(result.year[0])} to "
        f"{int(result.year[-1])}. On that fit, the slowest disturbance halves in about {float(result.half_life):.2g} "
        "years. The tables give each parameter's error.",
        f"Of the {later.sizes['year']} years after the first, the number in which history is within the model's "
        f"middle eight scenarios of ten is {listing(inside)}.",
    ]
