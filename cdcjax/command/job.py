"""One job: a config in, an output folder out."""

import contextlib
import dataclasses
import json
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from cdcjax._backends.cores import usable_cores
from cdcjax._backends.devices import share_accelerators
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.command.compile_cache import healing_cache
from cdcjax.command.console import tolerate_any_text
from cdcjax.command.settings import Output, read_job
from cdcjax.command.sweep import REORDERED, given_to_job
from cdcjax.errors import CdcjaxError, SettingsError, refuse
from cdcjax.parameters import describe
from cdcjax.reporting.destination import SUMMARY, Destination
from cdcjax.reporting.drafts import new_folder, unwritable
from cdcjax.reporting.folder import WORKBOOK, write
from cdcjax.reporting.inputs import Digests, changes, digests_of, listed
from cdcjax.reporting.page import as_text
from cdcjax.reporting.sweeps import ERROR, folder_for, label_order, write_job
from cdcjax.reporting.view import settings_of
from cdcjax.results import defaults_of, destination
from cdcjax.studies.registry import labelled, view_of
from cdcjax.version import __version__

_OUTPUTS = Path("outputs")


def run_job(config: DictConfig) -> None:
    """Run one job for Hydra. A launcher may call this in a new process, so it sets up everything that it needs."""
    tolerate_any_text()
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        return run_alone(config)
    share_accelerators(_parallel_jobs(hydra.launcher))
    folder = Path(hydra.runtime.output_dir)
    try:
        folder = folder_for(folder, given := given_to_job(hydra))
        write_job(folder, given)
        _run(config, folder)
        (folder / ERROR).unlink(missing_ok=True)  # Not sooner, or a job that is stopped would pass off old results.
    except Exception as error:
        # Hydra reports only a sweep's first failure, and leaves the others' folders empty.
        reason = str(error) if isinstance(error, CdcjaxError) else f"{type(error).__name__}: {error}"
        with contextlib.suppress(OSError):
            (folder / ERROR).write_text(reason + "\n", "utf-8", "backslashreplace")
        print(f"cdcjax: job {folder.name} failed: {reason}", file=sys.stderr)
        raise


def _parallel_jobs(launcher: Any) -> int:
    """Count the jobs of a sweep that run on this machine at once. Under joblib, -1 is one for each core."""
    jobs = launcher.get("n_jobs") or 1
    return jobs if jobs > 0 else max(usable_cores() + 1 + jobs, 1)


def run_alone(config: DictConfig) -> None:
    try:
        _run(config, None)
    except CdcjaxError as error:
        sys.exit(f"cdcjax: {error}")


def _run(config: DictConfig, folder: Path | None) -> None:
    logging.getLogger("jax._src.xla_bridge").setLevel(logging.WARNING)  # It logs the absence of a TPU.
    settings: Any = OmegaConf.to_container(config, resolve=True)
    with warnings.catch_warnings(record=True) as caught, healing_cache():
        study, setup, output, problems = read_job(settings)
        chosen = folder or (Path(str(output.out)).expanduser() if output.out else None)
        inputs = {} if problems else digests_of({"study": describe(study), **setup.config()})
        if folder and not problems:
            if _is_done(folder, study, setup, inputs, output):
                print(f"Job {folder.name} is already done: {folder / 'report.html'}")
                return
            output = dataclasses.replace(output, overwrite=True)  # What is left of its own results.
        files = {} if problems else study.files(setup)
        names = [*files, *([WORKBOOK] if output.excel is True else [])]
        # A run's own config.yaml is the record of the results that overwrite asks to replace.
        kept = [*inputs, *(file for file in settings.get("settings_files", []) if Path(file).name != "config.yaml")]
        if chosen:
            problems += destination(chosen, output.overwrite is True, kept).problems(names)
        elif why := unwritable(_OUTPUTS):
            problems.append(f"The folder {_OUTPUTS} cannot be written, as {why}. Choose another with out=FOLDER.")
        refuse(problems)
        _warn(changed := changes(settings.get("inputs", []), inputs))
        result = labelled(study.run(setup))
    cautions = list(dict.fromkeys(str(warning.message) for warning in caught if warning.category is UserWarning))
    result.attrs.update(warnings=json.dumps(changed + cautions), inputs=json.dumps(listed(inputs)))
    with healing_cache():
        view = view_of(result)
        view.files.update(files)
        defaults = defaults_of(settings_of(result))
        with _destination(chosen, output.overwrite, kept) as place:
            _warn(cautions + write(result, view, place, defaults, excel=output.excel))
    print(as_text(view, place.folder))


def _is_done(folder: Path, study: Study, setup: Setup, inputs: Digests, output: Output) -> bool:
    """Whether a sweep's job has already finished with these settings and input files.

    If the folder holds other results, this raises `SettingsError` unless the user allows overwriting.
    """
    try:
        saved = json.loads((folder / SUMMARY).read_text("utf-8"))
    except (OSError, ValueError):
        return False
    settings = json.loads(study.stamped(xr.Dataset(), setup).attrs["settings"])
    settings |= {key: saved["settings"].get(key) for key in ("progress", "batch_size")}
    is_same = (saved["settings"], saved["inputs"], saved["version"]) == (settings, listed(inputs), __version__)
    if not is_same and not output.overwrite:
        raise SettingsError(
            f"{folder} holds results from other settings, input files or another version of cdcjax. "
            "Add overwrite=true to run such jobs again, or choose another out."
        )
    is_in_order = label_order(saved["settings"]) == label_order(settings)
    if not is_in_order and not output.overwrite:
        raise SettingsError(f"{folder} {REORDERED}")
    is_whole = all((folder / name).exists() for name in (*saved["written"], *([WORKBOOK] if output.excel else [])))
    return is_same and is_in_order and is_whole


def _warn(cautions: list[str]) -> None:
    for caution in cautions:
        print(f"cdcjax: warning: {caution}", file=sys.stderr)


@contextlib.contextmanager
def _destination(chosen: Path | None, overwrite: bool, inputs: list[str]) -> Iterator[Destination]:
    """Yield the folder that the user chose, or else a new one that is named for the time."""
    if chosen:
        yield destination(chosen, overwrite, inputs)
        return
    with new_folder(_OUTPUTS / time.strftime("%Y-%m-%d_%H-%M-%S")) as folder:
        yield dataclasses.replace(destination(folder, False, inputs), is_dated=True)
