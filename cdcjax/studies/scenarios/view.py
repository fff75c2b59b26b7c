"""The view of `scenarios`."""

import math

import pandas as pd
import xarray as xr

from cdcjax.reporting.economy import REAL_YIELD, SERIES_NAMES, fans
from cdcjax.reporting.formats import percent
from cdcjax.reporting.view import View, config_file, estimates, settings_of, shown, table, year_name

_BELIEFS = (
    "stock_growth",
    "stock_volatility",
    "bond_growth",
    "cpi_growth",
    "wage_growth",
    "central_estimate",
    "start_cpi_growth",
    "start_real_yield",
)


def view(result: xr.Dataset) -> View:
    last = result.isel(year=-1)
    medians = [f"median_{name}" for name in SERIES_NAMES]
    rows = pd.DataFrame({"Median": [shown(last, name) for name in medians]}, list(SERIES_NAMES.values()), dtype=object)
    settings = settings_of(result)
    file = f"scenarios.{settings['study']['format']}"
    replay = {
        "name": "file",
        "path": file,
        **{key: value for key, value in settings["economy"].items() if key in _BELIEFS},
    }
    notes = [f"The scenarios are in {file}. Replay them with economy=FOLDER/economy.yaml."]
    if result.attrs.get("has_curve"):
        replay["start_real_yield"] = float(result.example_real_yield[0])
        if (margin := settings["economy"].get("growth_margin")) is not None:
            convexity = math.exp(replay["stock_volatility"] ** 2 / 2)
            replay["stock_growth"] = (1 + replay["bond_growth"]) * (1 + margin) / convexity - 1
        notes.append(
            "The columns spot_1 to spot_50 hold the real yield curve, and real_yield is its ten-year point. A replay "
            "uses that one yield at every term, so its results differ from this economy's."
        )
    ranges = [
        f"{words}: a median of {shown(last, f'median_{name}')}, and between about "
        f"{percent(last[name][0], digits=1)} and {percent(last[name][-1], digits=1)} in eight scenarios of ten."
        for name, words in SERIES_NAMES.items()
    ]
    opening = f"These are the yearly rates in {year_name(result, last.year)}, the last year of the scenarios."
    return View(
        "Economic scenarios",
        estimates(last, medians),
        {f"In {year_name(result, last.year)}": rows},
        {"deciles": table(result, SERIES_NAMES, percent=True)},
        [fans(result.isel(year=slice(1, None)), "example", "One scenario", "Each series by year.", "")],
        notes,
        {"economy.yaml": config_file(replay)},
        findings=[opening, *ranges],
        terms=REAL_YIELD,
    )
