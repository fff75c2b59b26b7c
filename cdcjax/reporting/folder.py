"""The output folder: written whole or not at all, and never over earlier results unasked."""

import io
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cdcjax.errors import PERSONAL, SettingsError, refuse
from cdcjax.reporting import page
from cdcjax.reporting.assumptions import assumptions
from cdcjax.reporting.configs import ConfigFile
from cdcjax.reporting.destination import ALWAYS, FOLDERS, SUMMARY, Destination
from cdcjax.reporting.drafts import draft_in, reason, uninterrupted
from cdcjax.reporting.inputs import listed, recorded
from cdcjax.reporting.spreadsheet import write_csv, write_workbook
from cdcjax.reporting.terms import Glossary
from cdcjax.reporting.view import View, settings_of
from cdcjax.version import FORMAT_VERSION

WORKBOOK = "results.xlsx"
_TOTALS = "totals.xlsx"
_ABOUT = ("format_version", "version", "study", "seed", "device", "scenarios")


def write(result: xr.Dataset, view: View, place: Destination, defaults: dict[str, Any], *, excel: bool) -> list[str]:
    """Write a result's output folder, and return the warnings that drawing its figures gave.

    The report marks the settings that differ from `defaults`.
    """
    if excel:
        pointers = {name: pd.DataFrame({"Too long for a sheet": [f"See tables/{name}.csv"]}) for name in view.csv_only}
        sheets = {"findings": _findings(result, view), **view.tables, **pointers, "settings": _listed(result)}
        view.files[WORKBOOK] = lambda path: write_workbook(sheets, path)
        if view.totals:
            totals = {"findings": sheets["findings"].map(lambda text: text.partition(PERSONAL)[0])}
            totals |= {name: pointers.get(name, rows) for name, rows in view.totals.items()}
            view.files[_TOTALS] = lambda path: write_workbook(totals, path)
    folder = place.folder
    names = [*ALWAYS, *contents(view), *view.files]
    refuse(place.problems(names))
    try:
        with draft_in(place.drafting_folder) as draft:
            warnings = _fill(draft, result, view, names, defaults)
            place.publish(draft, names)
    except OSError as error:
        raise SettingsError(
            f"Cannot write to out={folder}: {reason(error)}. Nothing there has changed. "
            "Free some space, close any program that has its files open, or choose another folder."
        ) from None
    return warnings


def contents(view: View) -> list[str]:
    return [*(f"tables/{name}.csv" for name in view.tables), *(f"figures/{chart.name}.png" for chart in view.charts)]


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a result as NetCDF. The file is built in memory, as HDF5 crashes the process if a write to disk fails."""
    with uninterrupted():  # Stopped half way, xarray can wait for ever on its own lock.
        result.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
    path.write_bytes(content.getvalue())


def _fill(folder: Path, result: xr.Dataset, view: View, names: list[str], defaults: dict[str, Any]) -> list[str]:
    about = _plain({key: result.attrs[key] for key in _ABOUT} | {"settings": settings_of(result)})
    about["backend"] = result.attrs.get("backend", "xla")  # Results that do not say were made before there were two.
    write_netcdf(result, folder / "results.nc")
    for name in FOLDERS:
        (folder / name).mkdir()
    for name, table in view.tables.items():
        write_csv(table, folder / "tables" / f"{name}.csv")
    files: dict[str, Any] = {**view.files, "config.yaml": ConfigFile(about["settings"])}
    configs = {name: writer for name, writer in files.items() if isinstance(writer, ConfigFile)}
    for name in files.keys() - configs.keys():
        files[name](folder / name)
    for name, config in configs.items():  # Last, as they hold digests of the others.
        config(folder / name, recorded(result))
    pictures = {chart.name: chart.picture() for chart in view.charts}
    for name, picture in pictures.items():
        (folder / "figures" / f"{name}.png").write_bytes(picture.png)
    drawing = list(dict.fromkeys(warning for picture in pictures.values() for warning in picture.warnings))
    warnings = json.loads(result.attrs.get("warnings", "[]")) + drawing
    assumed = assumptions(about["settings"], defaults, about["scenarios"], view.unused, view.no_effect)
    html = page.as_html(view, pictures, warnings, assumed, about["settings"], page.provenance(about))
    (folder / "report.html").write_text(html, "utf-8", "backslashreplace")
    lists = {"warnings": warnings, "inputs": listed(recorded(result)), "files": list(view.files), "written": names}
    summary = json.dumps(_plain(view.summary) | about | lists, indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(summary + "\n", "utf-8")
    return drawing


def _findings(result: xr.Dataset, view: View) -> pd.DataFrame:
    warnings = [f"Warning: {warning}" for warning in json.loads(result.attrs.get("warnings", "[]"))]
    terms = Glossary(view.terms).first_used_in(" ".join(view.findings))
    return pd.DataFrame({view.title: [*view.findings, *warnings, *map(": ".join, terms.items())]}, dtype=object)


def _listed(result: xr.Dataset) -> pd.DataFrame:
    about = {key: result.attrs[key] for key in _ABOUT} | settings_of(result)
    return pd.DataFrame(
        [(key, str(value)) for key, value in pd.json_normalize(about).iloc[0].items()], columns=["key", "value"]
    )


def _plain(value: Any) -> Any:
    """Convert a value to JSON's types. JSON has no NaN, so a figure that does not apply becomes null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def load(folder: str | Path) -> xr.Dataset:
    """Read the result in an output folder into memory, as in `cdcjax.load("outputs/dynamic")`.

    `folder` is one that the command or `cdcjax.save` wrote, or its results.nc. The result is the dataset that the study
    returned, with rates as fractions. A folder that cannot be read raises `SettingsError`.
    """
    path = Path(folder).expanduser()
    path = path if path.is_file() else path / "results.nc"
    try:
        result = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError):
        raise SettingsError(f"Cannot read {path}. Give the output folder of a run that finished.") from None
    refuse(format_problems(result.attrs.get("format_version"), path))
    return result


def format_problems(version: Any, path: Path | str) -> list[str]:
    if version == FORMAT_VERSION:
        return []
    return [f"{path} has format_version {version}, and this cdcjax reads {FORMAT_VERSION}. Upgrade cdcjax."]
