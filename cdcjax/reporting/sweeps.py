"""A sweep's folder: its plan, and its jobs' results as one dataset."""

import dataclasses
import functools
import itertools
import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.drafts import reason, whole_file
from cdcjax.errors import SettingsError
from cdcjax.reporting.folder import VERSIONS, load
from cdcjax.reporting.upgrade import upgrade
from cdcjax.version import FORMAT_VERSION

ERROR = "error.txt"
_PLAN = "sweep.json"


@dataclasses.dataclass(frozen=True)
class Plan:
    """A sweep's folder and its swept values. There is a numbered job for each combination of the values."""

    folder: Path
    swept: dict[str, list[str]]
    places: dict[int, int]
    """For each job, the index of its combination."""
    settings: dict[str, Any]
    """The settings that are not swept, by which a later run knows its own sweep."""

    @classmethod
    def in_order(cls, folder: Path, swept: dict[str, list[str]], settings: dict[str, Any]) -> "Plan":
        """The plan in which job n has the nth combination, with the last key changing fastest."""
        return cls(folder, swept, {job: job for job in range(math.prod(map(len, swept.values())))}, settings)

    @classmethod
    def read(cls, folder: Path) -> "Plan":
        try:
            stored = json.loads((folder / _PLAN).read_text("utf-8"))
        except (OSError, ValueError):
            raise SettingsError(f"{folder} has no readable {_PLAN}. Give the folder of a --multirun sweep.") from None
        plan = upgrade(stored, folder / _PLAN)
        return cls(folder, plan["swept"], dict(enumerate(plan["places"])), plan["settings"])

    def write(self) -> None:
        write_record(self.folder / _PLAN, swept=self.swept, places=list(self.places.values()), settings=self.settings)

    @functools.cached_property
    def combinations(self) -> list[tuple[str, ...]]:
        return list(itertools.product(*self.swept.values()))

    def name(self, place: int) -> str:
        """Name a combination as it would be typed."""
        return " ".join(map("=".join, zip(self.swept, self.combinations[place], strict=True)))


def write_record(path: Path, **content: Any) -> None:
    """Write one of a sweep's JSON files."""
    try:
        with whole_file(path) as draft:
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **content}, indent=2), "utf-8")
    except OSError as error:
        raise SettingsError(f"Cannot write {path}: {reason(error)}. Free some space or choose another out.") from None


def gather(folder: str | Path) -> xr.Dataset:
    """Read a sweep's folder into one dataset, with a dimension for each key that was swept.

    A job that failed or never finished is NaN. A warning names it, and so does the JSON in `failed_jobs`. A key that
    is already one of the results' names, as `scheme` is in a comparison, becomes `swept_scheme`.

    For example, after `cdcjax -m scheme.cap=0.02,0.05 out=caps`, `gather("caps")` has a dimension for the cap.
    `plot`, `tables` and `save` take the dataset as they take one result.
    """
    folder = Path(folder).expanduser()
    plan = Plan.read(folder)
    results = {}
    missing = {}
    for job in plan.places:
        try:
            if (folder / str(job) / ERROR).exists():  # Any results beside it are those of other inputs.
                raise SettingsError(ERROR)
            results[job] = load(folder / str(job))
        except SettingsError as error:
            missing[job] = why_missing(folder / str(job), str(error))
    failed = {f"job {job} {plan.name(plan.places[job])}".strip(): why for job, why in missing.items()}
    listed = "".join(f"\n  {name}: {why}" for name, why in failed.items())
    if not results:
        raise SettingsError(f"No job in {folder} has results.{listed}")
    if failed:
        warnings.warn(f"{len(failed)} of the jobs in {folder} failed, and are NaN:{listed}", stacklevel=2)
    first = next(iter(results.values()))
    jobs = [_layout(results[job]) if job in results else {"why": missing[job]} for job in plan.places]
    record = {"swept": plan.swept, "places": list(plan.places.values()), "jobs": jobs}
    return _grid({plan.places[job]: result for job, result in results.items()}, plan.swept).assign_attrs(
        {key: first.attrs[key] for key in VERSIONS},
        sweep=json.dumps(record, default=lambda value: value.tolist()),
        job_settings=json.dumps({job: json.loads(result.attrs["settings"]) for job, result in results.items()}),
        failed_jobs=json.dumps(failed),
    )


def _layout(result: xr.Dataset) -> dict[str, Any]:
    """What a job's result loses when it joins the others: its attributes, its own labels and its variables' forms."""
    variables = {name: (values.dims, values.dtype.str) for name, values in result.variables.items()}
    labels = {name: result[name].values for name in result.indexes}
    return {"attrs": result.attrs, "labels": labels, "coords": list(result.coords), "variables": variables}


def is_gathered(result: Any) -> bool:
    """Whether this came from `gather`."""
    return isinstance(result, xr.Dataset) and "sweep" in result.attrs


class Gathered:
    """A dataset from `gather`, taken apart again into its plan and its jobs."""

    def __init__(self, sweep: xr.Dataset) -> None:
        record = json.loads(sweep.attrs["sweep"])
        self.plan = Plan(Path(), record["swept"], dict(enumerate(record["places"])), {})
        self._sweep = sweep
        self._jobs = record["jobs"]
        taken = {name for job in self._jobs for name in job.get("variables", ())}
        self.dimensions = [f"swept_{key}" if key in taken | {"job"} else key for key in self.plan.swept]
        is_whole = taken <= set(sweep.variables) and all(
            name in sweep.indexes and sweep[name].values.tolist() == labels_of(values)
            for name, values in zip(self.dimensions, self.plan.swept.values(), strict=True)
        )
        labels = (pair for job in self._jobs for pair in job.get("labels", {}).items())
        if not (is_whole and all(name in sweep.indexes and {*own} <= {*sweep.indexes[name]} for name, own in labels)):
            raise SettingsError("This is only part of a sweep. Give the whole dataset that cdcjax.gather returns.")

    def result(self, job: int) -> xr.Dataset:
        """A job's result as `load` gave it. For a job that has none, this raises `SettingsError` with the reason."""
        own = self._jobs[job]
        if "why" in own:
            raise SettingsError(own["why"])
        place = np.unravel_index(self.plan.places[job], [len(values) for values in self.plan.swept.values()])
        part = self._sweep.isel(dict(zip(self.dimensions, place, strict=True)), drop=True)
        part = part.sel({name: mine for name, mine in own["labels"].items() if part[name].values.tolist() != mine})
        variables = {}
        for name, (dims, dtype) in own["variables"].items():
            values = part.variables[name]  # It has gained any dimension that it has in another job.
            values = values.isel({other: 0 for other in values.dims if other not in dims}).transpose(*dims)
            variables[name] = values.copy(data=values.values.astype(dtype)) if name not in own["labels"] else values
        return xr.Dataset(variables, attrs=own["attrs"]).set_coords(own["coords"])


def storable(sweep: xr.Dataset) -> xr.Dataset:
    """A gathered sweep as netCDF can hold it. Text that a job lacks is empty, and true and false become numbers."""

    def stored(values: xr.Variable) -> xr.Variable:
        is_text = any(isinstance(value, str) for value in values.values.flat)
        return values.fillna("").astype(str) if is_text else values.astype(float)

    mixed = [name for name, values in sweep.variables.items() if values.dtype == object and name not in sweep.indexes]
    return sweep.assign({name: stored(sweep.variables[name]) for name in mixed}).drop_encoding()


def why_missing(job: Path, unreadable: str = "Its summary cannot be read.") -> str:
    if (job / ERROR).exists():
        return (job / ERROR).read_text("utf-8").strip()
    return unreadable if (job / "results.nc").exists() else "It has not finished."


def _grid(results: dict[int, xr.Dataset], swept: dict[str, list[str]]) -> xr.Dataset:
    """Join the jobs' results along the swept keys.

    A label that only some jobs have, such as an age, is NaN in the others. So is a whole axis, such as that of prices.
    """
    axes = {name: result[name].variable for result in results.values() for name in result.indexes}
    joined = xr.concat(
        [
            own.assign_coords({name: axes[name] for name in axes if name not in {*own.variables, *own.dims}})
            for own in results.values()
        ],
        "job",
        data_vars="all",
        coords="different",
        compat="equals",
        join="outer",
        combine_attrs="drop_conflicts",
    )
    joined = (
        joined.assign_coords(job=list(results))
        .reindex(job=range(math.prod(map(len, swept.values()))))
        .drop_attrs(deep=False)
    )
    if not swept:
        return joined.squeeze("job", drop=True)
    labels = {f"swept_{key}" if key in joined.variables else key: labels_of(values) for key, values in swept.items()}
    places = pd.MultiIndex.from_product([range(len(values)) for values in labels.values()], names=list(labels))
    grid = joined.drop_vars("job").assign_coords(xr.Coordinates.from_pandas_multiindex(places, "job")).unstack("job")
    return grid.assign_coords(labels).transpose(*labels, ...)


def labels_of(values: list[str]) -> list:
    """Convert a swept key's values to numbers if they all are numbers. Otherwise keep the text as it was typed."""
    for kind in (int, float):
        try:
            return [kind(value) for value in values]
        except ValueError:
            continue
    return [value.strip("'\"") for value in values]
