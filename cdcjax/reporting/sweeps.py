"""A sweep's folder: its plan, and its jobs' results as one dataset."""

import dataclasses
import functools
import itertools
import json
import math
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cdcjax.drafts import reason, whole_file
from cdcjax.errors import SettingsError
from cdcjax.reporting.folder import load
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
    """A sweep's results in one dataset, with a dimension for each swept key.

    A job that failed or never finished is NaN. A warning names it, and so does the JSON in `failed_jobs`. A key that
    is already one of the results' names, as `scheme` is in a comparison, becomes `swept_scheme`.

    For example, after `cdcjax -m scheme.cap=0.02,0.05 out=caps`, `gather("caps")` has a dimension for the cap.
    """
    folder = Path(folder).expanduser()
    plan = Plan.read(folder)
    results = {}
    failed = {}
    for job, place in plan.places.items():
        try:
            if (folder / str(job) / ERROR).exists():  # Any results beside it are those of other inputs.
                raise SettingsError(ERROR)
            results[job] = load(folder / str(job))
        except SettingsError as error:
            failed[f"job {job} {plan.name(place)}".strip()] = why_missing(folder / str(job), str(error))
    listed = "".join(f"\n  {name}: {why}" for name, why in failed.items())
    if not results:
        raise SettingsError(f"No job in {folder} has results.{listed}")
    if failed:
        warnings.warn(f"{len(failed)} of the jobs in {folder} failed, and are NaN:{listed}", stacklevel=2)
    first = next(iter(results.values()))
    return _grid({plan.places[job]: result for job, result in results.items()}, plan.swept).assign_attrs(
        format_version=first.attrs["format_version"],
        version=first.attrs["version"],
        job_settings=json.dumps({job: json.loads(result.attrs["settings"]) for job, result in results.items()}),
        failed_jobs=json.dumps(failed),
    )


def why_missing(job: Path, unreadable: str = "Its summary cannot be read.") -> str:
    if (job / ERROR).exists():
        return (job / ERROR).read_text("utf-8").strip()
    return unreadable if (job / "results.nc").exists() else "It has not finished."


def _grid(results: dict[int, xr.Dataset], swept: dict[str, list[str]]) -> xr.Dataset:
    """Join the jobs' results along the swept keys.

    A label that only some jobs have, such as an age, is NaN in the others.
    """
    joined = xr.concat(
        list(results.values()),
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
