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
from cdcjax.analysis.markets import market_fans, market_groups
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.drafts import reason, whole_file
from cdcjax.economies.file import FileEconomy
from cdcjax.errors import SettingsError
from cdcjax.parameters import choice, setting

_FUND_ONLY = (
    *("scheme.*", "solver", "precision", "economy.cpi_projection"),
    *("members.workforce_growth", "members.salary*", "members.leaver_rate", "members.early_deaths"),
    *("members.assets", "members.partner*", "members.deaths"),
    *("members.transfer_rate", "members.cash_share", "members.retirement_factor"),
    *("mortality.scale", "mortality.improvement", "mortality.elapsed_years", "mortality.base_year"),
    *("mortality.realised_*", "mortality.risk*"),
)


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
