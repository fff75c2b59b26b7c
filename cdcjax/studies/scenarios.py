"""An economy's scenarios, exported and drawn."""

import contextlib
import dataclasses
import functools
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
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.errors import SettingsError
from cdcjax.parameters import checked_fields, choice, setting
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
    *("mortality.scale", "mortality.improvement*", "mortality.elapsed_years", "mortality.base_year"),
    *("mortality.projected", "mortality.realised_*", "mortality.risk*"),
)
_OF_DEPENDANTS = ("scheme.dependant_share", "members.partner_age_gap", "members.partner_mortality")
"""The settings that make a run longer, so that it reaches the last partner's pension."""
_BELIEFS = (
    *("stock_growth", "stock_volatility", "bond_growth", "cpi_growth", "wage_growth"),
    *("central_estimate", "start_cpi_growth", "start_real_yield", "assets", "asset_correlations"),
)
"""The settings that tell a fund what to expect, which a file of scenarios does not hold."""


def _is_as_long_without(setup: Setup) -> bool:
    plain = dataclasses.replace(setup.members, start=None, types={}, state=None, assets=None, employers=None)
    return not plain.problems() and setup.having(members=plain).population.years == setup.population.years


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scenarios(Study):
    """Chart the economy's scenarios, and export them to a file that economy=file can replay."""

    format: str = setting("parquet", choice("parquet", "csv"))
    """The format of the exported file."""

    name = "scenarios"
    uses = (unused.UNHELD_STOCK,)
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.Unused(_FUND_ONLY, "the study runs no fund, and takes only its length from it", but=_OF_DEPENDANTS),
        unused.Unused(
            _OF_DEPENDANTS,
            "the run is as long without it",
            when=lambda setup: setup.population.years == setup.members.population().years,
        ),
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
    last = setup.population.years - 1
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

    Those of `uk_curve` are all its settings, but for a surprise, which is in the file's returns already.
    """
    settings = settings_of(result)
    economy = settings["economy"]
    keys = set(_BELIEFS)
    if "yield_persistence" in economy:
        keys = checked_fields(UKCurve).keys() - {"stock_surprise", *["where", "elapsed_years"] * (not economy["curve"])}
    beliefs = {key: value for key, value in economy.items() if key in keys}
    if elapsed := beliefs.get("elapsed_years"):
        beliefs["export_year"] = elapsed
    return config_file({"name": "file", "path": f"scenarios.{settings['study']['format']}", **beliefs})


def _in_last_year(result: xr.Dataset) -> xr.Dataset:
    """The last year's median, and its first and last deciles, by series."""
    last = result.isel(year=-1)
    for name in SERIES:
        last[f"low_{name}"], last[f"high_{name}"] = last[name].values[[0, -1]]
    return stacked(last, "series", {SHARED[name].label: f"{{}}_{name}" for name in SERIES}, "median low high")


def _classes_in_last_year(result: xr.Dataset) -> xr.Dataset:
    """The same by asset class."""
    last = result.isel(year=-1)
    low, high = (last.asset_return.isel(decile=place, drop=True) for place in (0, -1))
    return last.assign(median=last.median_asset_return, median_se=last.median_asset_return_se, low=low, high=high)


_FINDINGS = """
These are the yearly rates in {{ year | year }}, the last year of the scenarios.

{% for part in result | each("series") %}
{{ part.series }} has a median of {{ part.median }}, and is between about {{ part.low }} and {{ part.high }} in eight
scenarios of ten.

{% endfor %}
"""
_CLASSES = """
The return on {{ result | named("asset_class") }} has a median of {{ median }}, and is between about {{ low }} and
{{ high }} in eight scenarios of ten.
"""
_NOTES = """
The scenarios are in scenarios.{{ settings.study.format }}. Replay them with economy=FOLDER/economy.yaml.
{% if result.attrs.get("has_curve") %}
The columns spot_1 to spot_50 hold the real yield curve, and real_yield is its ten-year point.
{% if "custom" in settings.economy %}
A replay can rebuild only the curve and the expectations of uk_curve, and not those of a class of your own.
{% else %}
A replay rebuilds the whole curve from that point and from the settings in economy.yaml, so keep the two files together.
{% endif %}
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
        Findings(_CLASSES, when="asset_return", select=_classes_in_last_year, per="asset_class"),
        Table(
            "Other asset classes' returns in {{ year | year }}",
            "median low high",
            rows="asset_class",
            when="asset_return",
            select=_classes_in_last_year,
        ),
        Notes(_NOTES),
        Chart(
            "economy",
            "Markets, prices and pay",
            [Fan(name) for name in SERIES],
            caption="Each series by year.",
            select=lambda result: result.isel(year=slice(1, None)),
        ),
        Chart(
            "asset_classes",
            "Other asset classes",
            Fan("asset_return", per="asset_class"),
            caption="Each class's yearly return, before inflation is taken off.",
            when="asset_return",
            select=lambda result: result.isel(year=slice(1, None)),
            same_scale=True,
        ),
        Csv("deciles", SERIES),
        Csv("asset_deciles", "asset_return"),
        Summary([*_MEDIANS, "median_asset_return"], select=lambda result: result.isel(year=-1)),
        File("economy.yaml", _replay),
    ],
    sweep=_MEDIANS,
)
