"""The output folder: written whole or not at all, and never over earlier results unasked."""

import contextlib
import dataclasses
import io
import json
import math
import os
import re
import shutil
import warnings
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cdcjax.drafts import draft_for, new_folder, reason, uninterrupted, unwritable
from cdcjax.errors import PERSONAL, SettingsError
from cdcjax.reporting import page
from cdcjax.reporting.assumptions import assumptions
from cdcjax.reporting.configs import ConfigFile, inputs_of, listed
from cdcjax.reporting.latex import latex_files
from cdcjax.reporting.spreadsheet import write_csv, write_workbook
from cdcjax.reporting.terms import Glossary
from cdcjax.reporting.upgrade import upgrade
from cdcjax.reporting.view import View, settings_of
from cdcjax.version import FORMAT_VERSION, __version__

SUMMARY = "summary.json"
WORKBOOK = "results.xlsx"
STATEMENTS = "statements"
"""A further "file" of this name is a folder of any number of files."""
_STATEMENTS_WRITTEN = "written.txt"
"""It lists that folder's files, whose names are members' ids and so must stay out of the summary."""
_ALWAYS = (SUMMARY, "results.nc", "config.yaml", "report.html")
_FOLDERS = ("tables", "figures")
_WITHIN = re.compile(r"((tables|figures)/)?[^/\\:]+")
"""The names that a run can have written. Nothing else is ever removed, whatever a summary lists."""
_TOTALS = "totals.xlsx"
VERSIONS = ("format_version", "version", "jax_version", "numpy_version")
_ABOUT = (*VERSIONS, "study", "seed", "device", "scenarios")


@dataclasses.dataclass(frozen=True)
class Destination:
    """Where results are to go, and what there may be replaced."""

    folder: Path
    overwrite: bool = False
    inputs: Iterable[str] = ()
    """Files that the new result was made from. They stay, whoever wrote them."""
    is_dated: bool = False
    """Whether the user named no folder. If another run has taken this one, it then gets a new name."""

    def check(self, names: Iterable[str]) -> None:
        """Raise `SettingsError` unless a result with these further files can be written here.

        Ask before a run as well as after it, so that no work is wasted.
        """
        out = f"out={self.folder}"
        for folder in (self.folder, *(path for name in _FOLDERS if (path := self.folder / name).is_dir())):
            if why := unwritable(folder):
                raise SettingsError(f"{out} cannot be written: {why}. Choose another folder.")
        if self.is_dated:
            return
        if (self.folder / "results.nc").resolve() in (Path(path).resolve() for path in self.inputs):
            raise SettingsError(f"{out} is study.previous, which is never overwritten. Choose another folder.")
        earlier = self._earlier()
        if earlier and not self.overwrite:
            raise SettingsError(f"{out} holds earlier results. Choose another folder, or add overwrite=true.")
        shared = [name for name in _FOLDERS if earlier and (self.folder / name).is_dir()]
        for name in (*_ALWAYS, *_FOLDERS, *names):
            if os.path.lexists(self.folder / name) and name not in (*earlier, *shared, STATEMENTS):
                raise self._in_the_way(name)

    def publish(self, draft: Path, names: list[str]) -> Path:
        """Move these files in from a draft, and return the folder. If any move fails, every one is undone."""
        self.check(names)
        with uninterrupted():
            if not (self.is_dated or self.folder.exists()):
                self.folder.parent.mkdir(parents=True, exist_ok=True)
                return draft.rename(self.folder)
            folder = new_folder(self.folder) if self.is_dated else self.folder
            # Earlier results wait outside the draft, so that they outlive it should they fail to go back.
            aside = folder / f".earlier-{os.urandom(4).hex()}"
            # The summary goes first and comes last, so a folder that has one is whole.
            leaving = [] if self.is_dated else [*self._earlier(), *self._earlier_statements()]
            if STATEMENTS in names and not self.is_dated:
                names = [
                    *(name for name in names if name != STATEMENTS),
                    *self._arriving(draft, STATEMENTS, {*leaving}),
                ]
            moves = [(folder / name, aside / name) for name in leaving]
            moves += [(draft / name, folder / name) for name in sorted(names, key=SUMMARY.__eq__)]
            within = {
                aside / path
                for name in set(map(os.path.dirname, leaving))
                for path in (Path(name), *Path(name).parents)
            }
            with contextlib.ExitStack() as undo:
                for path in (aside, *sorted(within), *(folder / name for name in _FOLDERS)):
                    if not path.exists():
                        path.mkdir()
                        undo.callback(path.rmdir)
                for source, target in moves:
                    source.rename(target)
                    undo.callback(target.rename, source)
                undo.pop_all()
            shutil.rmtree(aside, ignore_errors=True)
        return folder

    def _earlier(self) -> list[str]:
        """List the files here that an earlier run wrote and that the new one does not read, with the summary first."""
        summary = read_summary(self.folder)
        needed = {Path(path).resolve() for path in self.inputs}
        paths = {name: self.folder / name for name in ([SUMMARY, *summary["written"]] if summary else [])}
        return [
            name
            for name, path in paths.items()
            if _WITHIN.fullmatch(name) and path.is_file() and not (path.is_symlink() or path.resolve() in needed)
        ]

    def _earlier_statements(self) -> list[str]:
        """The same for statements. A folder that holds nothing else stands for its files, as one move is quicker."""
        top = self.folder / STATEMENTS
        summary = read_summary(self.folder)
        if not (summary and STATEMENTS in summary["written"] and (top / _STATEMENTS_WRITTEN).is_file()):
            return []
        written = {f"{STATEMENTS}/{name}" for name in (top / _STATEMENTS_WRITTEN).read_text("utf-8").splitlines()}
        here, needed = self.folder.resolve(), [Path(path).resolve() for path in self.inputs]
        written -= {path.relative_to(here).as_posix() for path in needed if path.is_relative_to(here)}

        def within(name: str) -> list[str]:
            entries = {f"{name}/{entry.name}": entry for entry in os.scandir(self.folder / name)}
            found = []
            for inner, entry in entries.items():
                if not entry.is_symlink():
                    found += within(inner) if entry.is_dir() else [inner] * (inner in written)
            return [name] if found and found == list(entries) else found

        return [] if top.is_symlink() else within(STATEMENTS)

    def _arriving(self, draft: Path, name: str, leaving: set[str]) -> list[str]:
        """List the moves that bring in a file or a folder. If a user's files keep a folder there, join them."""
        if name in leaving or not os.path.lexists(path := self.folder / name):
            return [name]
        if path.is_symlink() or not (path.is_dir() and (draft / name).is_dir()):
            raise self._in_the_way(name)
        return [
            move for own in (draft / name).iterdir() for move in self._arriving(draft, f"{name}/{own.name}", leaving)
        ]

    def _in_the_way(self, name: str) -> SettingsError:
        return SettingsError(
            f"out={self.folder} already has its own {name}. Move that, or choose a new or an empty folder."
        )


def versions() -> dict[str, Any]:
    """Those of the output format, cdcjax, JAX and NumPy, as a result records them."""
    return dict(zip(VERSIONS, (FORMAT_VERSION, __version__, *map(metadata.version, ("jax", "numpy"))), strict=True))


def read_summary(folder: Path) -> dict[str, Any] | None:
    """Return the summary of the result in a folder, or None if no run that this cdcjax knows finished there."""
    try:
        return upgrade(json.loads((folder / SUMMARY).read_text("utf-8")), folder / SUMMARY)
    except (OSError, ValueError, AttributeError, KeyError):
        return None


def write(
    result: xr.Dataset,
    view: View,
    destination: Destination,
    defaults: dict[str, Any],
    *,
    excel: bool,
    latex: bool = False,
) -> Path:
    """Write a result's output folder, and return its path. The report marks settings that differ from `defaults`."""
    if excel:
        pointers = {name: pd.DataFrame({"Too long for a sheet": [f"See tables/{name}.csv"]}) for name in view.csv_only}
        sheets = {"findings": _findings(result, view), **view.tables, **pointers, "settings": _listed(result)}
        view.files[WORKBOOK] = lambda path: write_workbook(sheets, path)
        if view.totals:
            totals = {"findings": sheets["findings"].map(lambda text: text.partition(PERSONAL)[0])}
            totals |= {name: pointers.get(name, rows) for name, rows in view.totals.items()}
            view.files[_TOTALS] = lambda path: write_workbook(totals, path)
    view.files |= latex_files(view) if latex else {}
    names = [*_ALWAYS, *(f"tables/{name}.csv" for name in view.tables)]
    names += [*(f"figures/{chart.name}.png" for chart in view.charts), *view.files]
    return _published(destination, names, lambda draft: _fill(draft, result, view, names, defaults))


def write_sweep(
    sweep: xr.Dataset, files: dict[str, Callable[[Path], Any]], about: dict[str, Any], destination: Destination
) -> Path:
    """Write a gathered sweep with the `files` of its report, and return the folder. `about` goes in its summary."""
    names = [SUMMARY, "results.nc", *files]
    summary = {key: sweep.attrs[key] for key in VERSIONS} | about | {"written": names}

    def fill(draft: Path) -> None:
        write_netcdf(sweep, draft / "results.nc")
        for name in _FOLDERS:
            (draft / name).mkdir()
        for name, writer in files.items():
            writer(draft / name)
        (draft / SUMMARY).write_text(json.dumps(_plain(summary), indent=2) + "\n", "utf-8")

    return _published(destination, names, fill)


def _published(destination: Destination, names: list[str], fill: Callable[[Path], Any]) -> Path:
    destination.check(names)
    try:
        with draft_for(destination.folder.parent if destination.is_dated else destination.folder) as draft:
            fill(draft)
            return destination.publish(draft, names)
    except OSError as error:
        raise SettingsError(
            f"Cannot write to out={destination.folder}: {reason(error)}. Nothing there has changed. "
            "Free some space, close any program that has its files open, or choose another folder."
        ) from None


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """Write a result as NetCDF. The file is built in memory, as HDF5 crashes the process if a write to disk fails."""
    with uninterrupted():  # Stopped half way, xarray can wait for ever on its own lock.
        result.to_netcdf(content := io.BytesIO(), engine="h5netcdf")
    path.write_bytes(content.getvalue())


def _fill(folder: Path, result: xr.Dataset, view: View, names: list[str], defaults: dict[str, Any]) -> None:
    about = _plain({key: result.attrs[key] for key in (*_ABOUT, "backend")} | {"settings": settings_of(result)})
    write_netcdf(result, folder / "results.nc")
    for name in _FOLDERS:
        (folder / name).mkdir()
    for name, table in view.tables.items():
        write_csv(table, folder / "tables" / f"{name}.csv")
    files: dict[str, Any] = {**view.files, "config.yaml": ConfigFile(about["settings"])}
    configs = {name: writer for name, writer in files.items() if isinstance(writer, ConfigFile)}
    for name in files.keys() - configs.keys():
        files[name](folder / name)
    if STATEMENTS in files:
        _list_files(folder / STATEMENTS)
    for name, config in configs.items():  # Last, as they hold digests of the others.
        config(folder / name, inputs_of(result))
    pictures = {chart.name: chart.picture() for chart in view.charts}
    for name, picture in pictures.items():
        (folder / "figures" / f"{name}.png").write_bytes(picture.png)
    drawing = list(dict.fromkeys(warning for picture in pictures.values() for warning in picture.warnings))
    for caution in drawing:
        warnings.warn(caution, stacklevel=4)
    cautions = json.loads(result.attrs.get("warnings", "[]")) + drawing
    left_out = [key for part in (view, *view.sheets) for key in part.unused]
    assumed = assumptions(about["settings"], defaults, about["scenarios"], left_out)
    html = page.as_html(view, pictures, cautions, assumed, about["settings"], page.provenance(about))
    (folder / "report.html").write_text(html, "utf-8", "backslashreplace")
    lists = {"warnings": cautions, "inputs": listed(inputs_of(result)), "files": list(view.files), "written": names}
    summary = json.dumps(_plain(view.summary) | about | lists, indent=2, allow_nan=False)
    (folder / SUMMARY).write_text(summary + "\n", "utf-8")


def _list_files(folder: Path) -> None:
    names = [_STATEMENTS_WRITTEN]
    for parent, _, files in os.walk(folder):
        start = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        names += [start + name for name in files]
    (folder / _STATEMENTS_WRITTEN).write_text("\n".join(sorted(names)) + "\n", "utf-8")


def _findings(result: xr.Dataset, view: View) -> pd.DataFrame:
    cautions = [f"Warning: {warning}" for warning in json.loads(result.attrs.get("warnings", "[]"))]
    findings = [*map(str, view.key_figures), *view.findings]
    terms = Glossary(view.terms).first_used_in(" ".join(findings))
    return pd.DataFrame({view.title: [*findings, *cautions, *map(": ".join, terms.items())]}, dtype=object)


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
    return upgrade(result, path)
