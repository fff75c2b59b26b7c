"""The start and the end of a sweep."""

import contextlib
import dataclasses
import hashlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from cdcjax.errors import SettingsError
from cdcjax.reporting.abandoned import clear_abandoned
from cdcjax.reporting.drafts import new_folder, unwritable
from cdcjax.reporting.sweeps import Plan, label_order
from cdcjax.results import defaults_of
from cdcjax.studies.registry import view_of

_NO_EFFECT = ("hydra", "out", "overwrite", "progress", "batch_size", "excel", "inputs", "settings_files")
_OUT_OR_DATED = "${either:"
"""The start of `hydra.sweep.dir` in conf/config.yaml."""
REORDERED = (
    "holds results with the designs, stresses or member types in another order. "
    "Add overwrite=true to run the jobs again, or choose another out."
)
_started: list[Path] = []


class SweepStart(Callback):
    """Keep a sweep out of a folder that holds another, and list its jobs, so that none can go missing unseen."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            _start(config)
        except SettingsError as error:
            sys.exit(f"cdcjax: {error}")  # Hydra turns any other exception from a callback into a warning.


def _start(config: DictConfig) -> None:
    folder = Path(config.hydra.sweep.dir)
    if why := unwritable(folder):
        raise SettingsError(f"out={folder} cannot be written, as {why}. Choose another folder.")
    written: Any = OmegaConf.to_container(config.hydra.sweep, resolve=False)
    if config.out or not str(written["dir"]).startswith(_OUT_OR_DATED):
        _start_in(folder, config)
        return
    with new_folder(folder) as own:
        # Each job composes its config afresh, from the overrides.
        with read_write(config.hydra):
            config.hydra.sweep.dir = str(own)
            config.hydra.overrides.hydra.append(f"hydra.sweep.dir='{own}'")
        _start_in(own, config)
        (own / "multirun.yaml").touch()  # Hydra fills it. Until then it keeps the folder from being removed as empty.


def _start_in(folder: Path, config: DictConfig) -> None:
    settings: Any = OmegaConf.to_container(config, resolve=False)
    plan = None
    if config.hydra.sweeper._target_.endswith("BasicSweeper"):
        plan = Plan(folder, _swept(config.hydra), _digest(settings), label_order(settings))
    if folder.is_dir() and any(folder.iterdir()):
        _resume(folder, plan, settings)
    elif plan:
        plan.write()
    _started.extend([folder] if plan else [])


def _resume(folder: Path, plan: Plan | None, settings: dict[str, Any]) -> None:
    """Go on in a folder that is in use, but only if it holds this same sweep."""
    earlier = None
    with contextlib.suppress(SettingsError):
        earlier = Plan.read(folder)
    digests = _digest(settings), _digest(_without_new_keys(settings, _earlier_settings(folder)))
    if plan is None or earlier is None or earlier.swept != plan.swept or earlier.shared not in digests:
        raise SettingsError(
            f"out={folder} is in use, and not by a sweep with these settings and values. "
            "Choose a new or an empty folder."
        )
    if earlier.order not in (None, plan.order):
        if settings["overwrite"] is not True:
            raise SettingsError(f"out={folder} {REORDERED}")
        # If this run is cut short, the two orders must not be gathered together.
        earlier.mark_out_of_date("Its results are for another order of designs, stresses or member types.")
        earlier = dataclasses.replace(earlier, order=plan.order)
    dataclasses.replace(earlier, shared=plan.shared).write()
    earlier.reserve()


def _digest(settings: dict[str, Any]) -> str:
    effective = {key: value for key, value in settings.items() if key not in _NO_EFFECT}
    return hashlib.sha256(json.dumps(_in_order(effective)).encode()).hexdigest()


def _earlier_settings(folder: Path) -> Any:
    try:
        return yaml.safe_load((folder / "multirun.yaml").read_bytes())
    except (OSError, yaml.YAMLError):
        return None


def _without_new_keys(settings: Any, earlier: Any) -> Any:
    """Drop the null settings that an earlier run did not have.

    A release may add keys, and they must not make a saved sweep look like a different one.
    """
    if not isinstance(settings, dict) or not isinstance(earlier, dict):
        return settings
    kept = {key: value for key, value in settings.items() if key in earlier or value is not None}
    return {key: _without_new_keys(value, earlier.get(key)) for key, value in kept.items()}


@contextlib.contextmanager
def reported() -> Iterator[None]:
    """Write the report of any sweep that runs in this block. Hydra's own callback is not called after a failure."""
    _started.clear()
    try:
        yield
    except Exception:
        _report()
        raise
    _report()


def clear_drafts() -> None:
    """Remove what workers left in the sweep's folders. If one worker dies, joblib kills the others outright."""
    for folder in _started:
        for job in folder.glob("[0-9]*"):
            clear_abandoned(job)


def _report() -> None:
    from cdcjax.reporting.sweep_report import write_report

    clear_drafts()
    for folder in _started:
        if (folder / "0").is_dir():
            print(f"Report of the sweep: {write_report(folder, view_of, defaults_of)}")


def _in_order(value: Any) -> Any:
    return sorted((str(key), _in_order(item)) for key, item in value.items()) if isinstance(value, dict) else value


def _swept(hydra: DictConfig) -> dict[str, list[str]]:
    # As in Hydra's own sweeper, a later word replaces an earlier one and keeps its place.
    words = [*(f"{key}={values}" for key, values in (hydra.sweeper.params or {}).items()), *_words(hydra)]
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    overrides = {override.get_key_element(): override for override in parser.parse_overrides(words)}
    swept = {}
    for override in overrides.values():
        if override.is_sweep_override():
            if getattr(values := override.value(), "shuffle", False):  # That orders the jobs, and not the labels.
                override = dataclasses.replace(override, _value=dataclasses.replace(values, shuffle=False))  # type: ignore[type-var]
            swept[override.key_or_group] = list(override.sweep_string_iterator())
    return swept


def given_to_job(hydra: Any) -> dict[str, str]:
    """Return each key that Hydra set for the running job, with its value as the plan has it."""
    return {key.lstrip("+"): value for key, _, value in (word.partition("=") for word in _words(hydra))}


def _words(hydra: Any) -> Any:
    return OmegaConf.to_container(hydra.overrides.task, resolve=False)
