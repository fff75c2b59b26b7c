"""From the `economy.` keys to an economy, reading any file that they name."""

import dataclasses
from typing import Any

from cdcjax.analysis.economies import ECONOMIES
from cdcjax.command.keys import Keys
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import BlackScholes
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import UKVar
from cdcjax.errors import SettingsError
from cdcjax.parameters import checked_fields, describe
from cdcjax.readers.scenarios.file import read_scenarios

FILE_KEYS = (
    "path",
    "columns",
    "sheet",
    "steps_per_year",
    "where",
    "returns",
    "real_returns",
    "scenarios_in",
    "year_zero",
)
_EQUATIONS = ("transition", "volatilities")


def follow_economy_files(overrides: dict[str, str], saved: dict[str, Any]) -> None:
    """Change the typed `overrides` and the `saved` config to suit an economy's file that was typed.

    A curve selects uk_curve, unless an economy was typed too. A saved economy keeps the views that uk_curve shares.
    """
    has_curve = overrides.get("economy.curve", "=null").partition("=")[2] != "null"
    economy = saved.get("economy")
    if "economy" in overrides or not (has_curve or "economy.path" in overrides):
        return
    if not isinstance(economy, dict):
        overrides |= {"economy": f"economy={UKCurve.name}"} if has_curve else {}
        return
    economy.pop("elapsed_years", None)  # A place in the saved file means nothing in another.
    if not has_curve:
        return
    for key in ("start_real_yield", "curve_date"):  # The new curve gives today's yields.
        economy.pop(key, None)
    if economy.get("name") not in (UKCurve.name, FileEconomy.name):
        economy["name"] = UKCurve.name
        economy |= {key: economy[key][:2] for key in _EQUATIONS if isinstance(economy.get(key), list)}


def read_economy_keys(keys: Keys, values: dict[str, Any], usual: type[Economy]) -> Economy:
    """`usual` is the economy if `values` names none."""
    if values.get("name") is None:
        values = values | {"name": usual.name}
        if usual is UKCurve:  # Hydra began with uk_var's defaults, whose third equation uk_curve does not have.
            values = {
                key: value
                for key, value in values.items()
                if value != describe(UKVar()).get(key) or key not in _EQUATIONS
            }
    if values.get("name") != FileEconomy.name:
        return keys.option("economy", ECONOMIES, values)
    economy = keys.option("economy", ECONOMIES, values, *FILE_KEYS)
    try:
        if values.get("path") is None:
            raise SettingsError(
                "economy=file needs scenarios. Add economy.path=FILE, for a CSV, Excel or Parquet file."
            )
        options = {key: values[key] for key in FILE_KEYS[1:] if values.get(key) is not None}
        return dataclasses.replace(economy, data=read_scenarios(str(values["path"]), **options))
    except SettingsError as error:
        keys.problems += error.problems
        return BlackScholes(**{key: getattr(economy, key) for key in checked_fields(BlackScholes)})
