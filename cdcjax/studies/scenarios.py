"""An economy's scenarios, exported and drawn."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis import unused
from cdcjax.analysis.markets import SERIES, market_fans, market_groups
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.drafts import reason, whole_file
from cdcjax.economies.file import FileEconomy
from cdcjax.errors import SettingsError
from cdcjax.parameters import choice, setting
from cdcjax.reporting.blocks import Chart, Csv, File, Findings, Notes, Page, Summary, Table
from cdcjax.reporting.plots import Fan
from cdcjax.reporting.selections import stacked
from cdcjax.reporting.variables import SHARED, Variable
from cdcjax.reporting.view import config_file, settings_of

_FUND_ONLY = (
    *("scheme.*", "solver", "precision", "economy.cpi_projection"),
    *("members.workforce_growth", "members.salary*", "members.leaver_rate", "members.early_deaths"),
    *("members.assets", "members.partner*", "members.deaths"),
    *("members.transfer_rate", "members.cash_share", "members.retirement_factor"),
    *("mortality.scale", "mortality.improvement", "mortality.elapsed_years", "mortality.base_year"),
    *("mortality.realised_*", "mortality.risk*"),
)
_BELIEFS = (
    *("stock_growth", "stock_volatility", "bond_growth", "cpi_growth", "wage_growth"),
    *("central_estimate", "start_cpi_growth", "start_real_yield"),
)
"""The settings that tell a fund what to expect, which a file of scenarios does not hold."""


def _is_as_long_without(setup: Setup) -> bool:
    plain = dataclasses.replace(setup.members, start=None, types={}, state=None, assets=None, employers=None)
    return not plain.problems() and plain.population().years == setup.members.population().years


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenarios(Study):
    """Export the economy's scenarios in the layout that economy=file reads, and draw their fans."""

    format: str = setting("parquet", choice("parquet", "csv"))
    """The format of the exported file."""

    name = "scenarios"
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.Unused(_FUND_ONLY, "the study runs no fund, and takes only its length from the members"),
        unused.Unused(
            ("members.path", "members.types*", "members.employers*"),
            "the run is as long without it",
            when=_is_as_long_without,
        ),
    )

    def compute(self, setup: Setup) -> xr.Dataset:
        result = market_fans(setup, _last_year(setup))
        return result.assign_attrs(has_curve=1) if setup.economy.has_curve else result

    def files(self, setup: Setup) -> dict[str, Callable[[Path], Any]]:
        return {f"scenarios.{self.format}": functools.partial(export, setup)}


def _last_year(setup: Setup) -> int:
    """A file is never padded, or its copy would pass central estimates off as scenarios."""
    last = setup.members.population().years - 1
    economy = setup.economy
    return min(last, economy.last_year) if isinstance(economy, FileEconomy) and economy.data else last


def export(setup: Setup, path: Path) -> None:
    """Write a checked setup's scenarios to a new file, with a row for each scenario and each year from 1."""
    write_scenario_file(market_groups(setup, _last_year(setup)), path)


def write_scenario_file(groups: Iterable[Mapping[str, Float[np.ndarray, "years scenarios"]]], path: Path) -> None:
    """Stream groups of series, which start in year 0, to a new file. It appears only when it is complete."""
    import pyarrow as pa

    if path.suffix not in (".csv", ".parquet") or os.path.lexists(path):
        raise SettingsError(f"Cannot export to {path}. Give a new file whose name ends in .csv or .parquet.")
    writer = None
    first = 0
    try:
        path.parent.stat()
        with whole_file(path) as draft, contextlib.ExitStack() as open_files:
            for group in groups:
                series = {name: values[1:].T for name, values in group.items()}
                count, years = series["stock_return"].shape
                scenario, year = np.divmod(np.arange(count * years, dtype=np.int32), years)
                columns = {"scenario": first + scenario, "year": year + 1, **series}
                rows = pa.table({name: values.ravel() for name, values in columns.items()})
                writer = writer or open_files.enter_context(_writer(draft, path.suffix, rows.schema))
                writer.write_table(rows)
                first += count
    except OSError as error:
        raise SettingsError(
            f"Cannot write {path.name}: {reason(error)}. Choose a folder that exists and has room."
        ) from None


def _writer(path: Path, suffix: str, schema: Any) -> Any:
    from pyarrow import csv, parquet

    if suffix == ".csv":
        return csv.CSVWriter(path, schema)
    return parquet.ParquetWriter(path, schema, use_dictionary=["scenario", "year"])


def _replay(result: xr.Dataset) -> Callable[[Path], Any]:
    """Return the writer of an economy that reads the exported file, and keeps the fund's beliefs.

    A file has no curve, so a margin over the curve becomes the stock's median growth that gives the same mean.
    """
    settings = settings_of(result)
    beliefs = {key: value for key, value in settings["economy"].items() if key in _BELIEFS}
    if result.attrs.get("has_curve"):
        beliefs["start_real_yield"] = float(result.example_real_yield[0])
    if (margin := settings["economy"].get("growth_margin")) is not None:
        convexity = math.exp(beliefs["stock_volatility"] ** 2 / 2)
        beliefs["stock_growth"] = (1 + beliefs["bond_growth"]) * (1 + margin) / convexity - 1
    return config_file({"name": "file", "path": f"scenarios.{settings['study']['format']}", **beliefs})


def _in_last_year(result: xr.Dataset) -> xr.Dataset:
    """The last year's median, and its first and last deciles, by series."""
    last = result.isel(year=-1)
    for name in SERIES:
        last[f"low_{name}"], last[f"high_{name}"] = last[name].values[[0, -1]]
    return stacked(last, "series", {SHARED[name].label: f"{{}}_{name}" for name in SERIES}, "median low high")


_FINDINGS = """
These are the yearly rates in {{ year | year }}, the last year of the scenarios.

{% for part in result | each("series") %}
{{ part.series }} has a median of {{ part.median }}, and is between about {{ part.low }} and {{ part.high }} in eight
scenarios of ten.

{% endfor %}
"""
_NOTES = """
The scenarios are in scenarios.{{ settings.study.format }}. Replay them with economy=FOLDER/economy.yaml.
{% if result.attrs.get("has_curve") %}
The columns spot_1 to spot_50 hold the real yield curve, and real_yield is its ten-year point. A replay uses that one
yield at every term, so its results differ from this economy's.
{% elif settings.economy.name == "uk_var" %}
A file holds no projections of CPI, so a replay matches a run with economy.cpi_projection=long_term.
{% endif %}
"""
_MEDIANS = [f"median_{name}" for name in SERIES]
PAGE = Page(
    "Economic scenarios",
    variables={
        "median_{}": Variable("{}: median"),
        "median": Variable("Median", "percent"),
        "low": Variable("1 in 10 is under", "percent", 1),
        "high": Variable("1 in 10 is over", "percent", 1),
    },
    blocks=[
        Findings(_FINDINGS, select=_in_last_year),
        Table("In {{ year | year }}", "median low high", rows="series", select=_in_last_year),
        Notes(_NOTES),
        Chart(
            "economy",
            "Markets, prices and pay",
            [Fan(name) for name in SERIES],
            caption="Each series by year.",
            select=lambda result: result.isel(year=slice(1, None)),
        ),
        Csv("deciles", SERIES),
        Summary(_MEDIANS, select=lambda result: result.isel(year=-1)),
        File("economy.yaml", _replay),
    ],
    sweep=_MEDIANS,
)
