"""One design in the real world (paper section 5)."""

import dataclasses
import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cdcjax.analysis.restart import restart, restart_problems
from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations
from cdcjax.analysis.unused import VIABILITY_TERMS
from cdcjax.parameters import setting, whole
from cdcjax.reporting import outcomes
from cdcjax.reporting.blocks import File, Group, Notes, Page
from cdcjax.reporting.spreadsheet import write_csv
from cdcjax.reporting.view import config_file, settings_of


@dataclasses.dataclass(frozen=True, kw_only=True)
class Simulate(Study):
    """Run one design, and show the range of its increases and pensions, with headline figures (section 5)."""

    members_year: int | None = setting(None, whole(1, 300, optional=True), unit="years")
    """The year in which to write out the fund, [to restart from](../guides/members.md#restarting-a-run). Null writes
    none."""

    name = "simulate"
    omits_later_years = True
    unused = (VIABILITY_TERMS,)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        return found if found or self.members_year is None else list(restart_problems(setup, self.members_year))

    def compute(self, setup: Setup) -> xr.Dataset:
        (result,) = simulations([setup])
        if self.members_year is None:
            return result
        exact = setup.having(precision="float64")
        return result.assign_attrs(restart=json.dumps(restart(build(exact), exact, self.members_year)))


def _with_its_name(result: xr.Dataset) -> xr.Dataset:
    """Give the design a row in tables and a title in charts, as each of several has."""
    return result.expand_dims(scheme=[settings_of(result)["scheme"]["name"]])


def _members_file(result: xr.Dataset) -> Callable[[Path], Any]:
    return functools.partial(write_csv, pd.DataFrame(json.loads(result.restart)["rows"]))


def _restart_file(result: xr.Dataset) -> Callable[[Path], Any]:
    return config_file({"study": {"name": "simulate"}, **json.loads(result.restart)["config"]})


_REPORT = [*outcomes.ONE_DESIGN, *outcomes.RESULTS, *outcomes.DETAILS, outcomes.GENERATIONS, *outcomes.MORE_CHARTS]
_RESTART = [
    File("members.csv", _members_file),
    File("restart.yaml", _restart_file),
    Notes("Go on from the first scenario's members with config=FOLDER/restart.yaml."),
]
PAGE = Page(
    "{{ design }}",
    prepare=outcomes.prepare,
    blocks=[
        outcomes.RUN_OFF,
        Group(_REPORT, select=_with_its_name),
        outcomes.LEFT_OUT,
        *outcomes.summaries(at=""),
        *outcomes.FILES,
        Group(_RESTART, when=lambda result: "restart" in result.attrs),
    ],
    sweep=outcomes.SWEEP,
)
