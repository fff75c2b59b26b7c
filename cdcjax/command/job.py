"""One job: a config in, an output folder out."""

import contextlib
import dataclasses
import io
import json
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from cdcjax import progress
from cdcjax._backends.cores import usable_cores
from cdcjax._backends.devices import share_accelerators
from cdcjax._backends.on_lanes import keep_programs_in
from cdcjax.analysis.config import from_config
from cdcjax.command.arguments import RECORD
from cdcjax.command.sweep import NO_EFFECT, label_order
from cdcjax.errors import CdcjaxError, SettingsError, refuse
from cdcjax.parameters import field_problems, flag, optional_text, setting
from cdcjax.reporting.configs import Digests, changes, digests_of, listed
from cdcjax.reporting.folder import WORKBOOK, Destination, read_summary, write
from cdcjax.reporting.page import as_text
from cdcjax.reporting.sweeps import ERROR, write_record
from cdcjax.results import defaults_of
from cdcjax.studies.registry import STUDIES, labelled, view_of
from cdcjax.version import __version__


@dataclasses.dataclass(frozen=True, kw_only=True)
class Output:
    """The keys that only the command has."""

    out: str | None = setting(None, optional_text)
    """The output folder. Null is a new dated one under `outputs/`."""
    excel: bool = setting(False, flag)
    """Whether also to write the tables as `results.xlsx` and, for `valuation`, `employers` and `continuity`,
    `totals.xlsx`."""
    latex: bool = setting(False, flag)
    """Whether also to write the tables [as LaTeX](outputs.md#tables-for-a-paper), in `tables/`."""
    overwrite: bool = setting(False, flag)
    """Whether to replace earlier results in `out`."""


def run_job(config: DictConfig) -> None:
    """Run one job for Hydra. A launcher may call this in a new process, so it sets up everything that it needs."""
    print_in_utf8()
    hydra = HydraConfig.get()
    if hydra.mode != RunMode.MULTIRUN:
        return run_alone(config)
    jobs_at_once = hydra.launcher.get("n_jobs") or 1  # Under joblib, -1 is one for each core.
    share_accelerators(jobs_at_once if jobs_at_once > 0 else max(usable_cores() + 1 + jobs_at_once, 1))
    folder = Path(hydra.runtime.output_dir)
    words: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
    try:
        write_record(folder / "job.json", given=dict(word.lstrip("+").partition("=")[::2] for word in words))
        _run(config, folder)
        (folder / ERROR).unlink(missing_ok=True)  # Not sooner, or a job that is stopped would pass off old results.
    except Exception as error:
        # Hydra reports only a sweep's first failure, and leaves the others' folders empty.
        reason = str(error) if isinstance(error, CdcjaxError) else f"{type(error).__name__}: {error}"
        with contextlib.suppress(OSError):
            (folder / ERROR).write_text(reason + "\n", "utf-8", "backslashreplace")
        print(f"cdcjax: job {folder.name} failed: {reason}", file=sys.stderr)
        raise


def run_alone(config: DictConfig) -> None:
    """Run a job that is not part of a sweep."""
    try:
        _run(config, None)
    except CdcjaxError as error:
        sys.exit(f"cdcjax: {error}")


def _run(composed: DictConfig, job_folder: Path | None) -> None:
    """Check everything, the output folder included, before any work is done. Then compute, write and print."""
    logging.getLogger("jax._src.xla_bridge").setLevel(logging.WARNING)  # It logs the absence of a TPU.
    config: Any = OmegaConf.to_container(composed, resolve=True)
    record = config.pop(RECORD, {"files": [], "inputs": [], "warnings": []})
    with _keeping_programs(), warnings.catch_warnings(record=True) as caught:
        with progress.shown("reading", wanted=config.get("progress") is not False):
            study, setup = from_config(config, STUDIES, Output)
        output = Output(**{field.name: config.get(field.name, field.default) for field in dataclasses.fields(Output)})
        refuse(field_problems(output) + study.problems(setup))
        settings = study.settings(setup)
        inputs = digests_of(settings, setup)
        if job_folder and _is_done(job_folder, settings, inputs, output):
            print(f"Job {job_folder.name} is already done: {job_folder / 'report.html'}")
            return
        # A run's own config.yaml is the record of the results that overwrite asks to replace.
        kept = [*inputs, *(file for file in record["files"] if Path(file).name != "config.yaml")]
        if job_folder:
            destination = Destination(job_folder, overwrite=True, inputs=kept)
        elif output.out:
            destination = Destination(Path(str(output.out)).expanduser(), overwrite=output.overwrite, inputs=kept)
        else:
            destination = Destination(Path("outputs", time.strftime("%Y-%m-%d_%H-%M-%S")), is_dated=True)
        files = study.files(setup)
        destination.check([*files, *[WORKBOOK] * output.excel])
        _warn(early := record["warnings"] + changes(record["inputs"], inputs))
        with progress.shown(study.name, wanted=setup.run.progress):
            result = labelled(study.run(setup))
            result.attrs.update(warnings=json.dumps(early + _cautions(caught)), inputs=json.dumps(listed(inputs)))
            with progress.stage("writing the report"):
                view = view_of(result)
                view.files.update(files)
                folder = write(result, view, destination, defaults_of(settings), excel=output.excel, latex=output.latex)
    _warn(_cautions(caught))
    print(as_text(view, folder))


def _is_done(folder: Path, settings: dict[str, Any], inputs: Digests, output: Output) -> bool:
    """Whether a sweep's job has already finished with these settings and input files.

    If the folder holds other results, this raises `SettingsError` unless the user allows overwriting.
    """
    saved = read_summary(folder)
    if saved is None:
        return False
    settings = settings | {key: value for key, value in saved["settings"].items() if key in NO_EFFECT}
    before = saved["settings"], label_order(saved["settings"]), saved["inputs"], saved["version"]
    is_same = before == (settings, label_order(settings), listed(inputs), __version__)
    if not is_same and not output.overwrite:
        raise SettingsError(
            f"{folder} holds results from other settings, input files or another version of cdcjax. "
            "Add overwrite=true to run such jobs again, or choose another out."
        )
    if output.latex and not any(name.endswith(".tex") for name in saved["written"]):
        return False
    return is_same and all((folder / name).exists() for name in (*saved["written"], *[WORKBOOK] * output.excel))


@contextlib.contextmanager
def _keeping_programs() -> Iterator[None]:
    """Keep compiled programs in the user's cache folder while the block runs.

    If JAX cannot read or write an entry, it warns and compiles afresh. That is no warning about the results.
    """
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(platformdirs.user_cache_path("cdcjax") / "compiled"))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    location = str(jax.config.values["jax_compilation_cache_dir"])
    keep_programs_in(None if "://" in location else Path(location, "lanes"))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
            yield
    finally:
        keep_programs_in(None)


def _cautions(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(str(warning.message) for warning in caught if warning.category is UserWarning))


def _warn(cautions: Iterable[str]) -> None:
    for caution in cautions:
        print(f"cdcjax: warning: {caution}", file=sys.stderr)


def print_in_utf8() -> None:
    """Let any text be printed. On Windows, output to a file or a pipe would be in a code page that lacks most signs."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
