"""The start and the end of a sweep. Hydra runs its jobs in between."""

import contextlib
import dataclasses
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from cdcjax.command.arguments import RECORD
from cdcjax.drafts import new_folder, unwritable
from cdcjax.errors import SettingsError
from cdcjax.parameters import flattened
from cdcjax.reporting.folder import SUMMARY
from cdcjax.reporting.sweeps import ERROR, Plan
from cdcjax.results import defaults_of
from cdcjax.studies.registry import view_of

NO_EFFECT = ("hydra", RECORD, "out", "overwrite", "excel", "latex", "progress", "batch_size")
"""The keys that may change when a sweep is run again."""
_ORDERED = ("study.designs", "study.stresses", "members.types")
_OUT_OR_DATED = "${either:"
"""The start of `hydra.sweep.dir` in conf/config.yaml."""
_started: dict[Path, bool] = {}
"""The folder of each sweep that has started, and whether it wants LaTeX."""


class SweepStart(Callback):
    """Keep a sweep out of a folder that holds another, and list its jobs, so that none can go missing unseen."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        try:
            with read_write(config.hydra):
                _start(config)
        except Exception as error:  # Hydra would only warn of it, and go on into a folder that was not checked.
            sys.exit(f"cdcjax: {error}")


def _start(config: DictConfig) -> None:
    """Choose the sweep's folder and write its plan. Each job composes its config afresh, from the overrides."""
    settings: Any = OmegaConf.to_container(config, resolve=False)
    hydra = settings["hydra"]
    folder = Path(config.hydra.sweep.dir)
    if why := unwritable(folder):
        raise SettingsError(f"out={folder} cannot be written: {why}. Choose another folder.")
    if not config.out and str(hydra["sweep"]["dir"]).startswith(_OUT_OR_DATED):
        folder = new_folder(folder)
        config.hydra.sweep.dir = str(folder)
        config.hydra.overrides.hydra.append(f"hydra.sweep.dir='{folder}'")
    plan = None
    if hydra["sweeper"]["_target_"].endswith("BasicSweeper"):  # Other sweepers choose their jobs as they go.
        swept = _swept_values(hydra)
        # With every value spelt out, job n has the nth combination even if the user asked for them to be shuffled.
        config.hydra.overrides.task.extend([f"{key}={','.join(values)}" for key, values in swept.items()])
        shared = json.loads(json.dumps({key: value for key, value in settings.items() if key not in NO_EFFECT}))
        plan = Plan.in_order(folder, {key.lstrip("+"): values for key, values in swept.items()}, shared)
    if folder.is_dir() and any(folder.iterdir()):
        _resume(folder, plan, overwrite=config.overwrite is True)
    if plan:
        plan.write()
        _started[folder] = config.latex is True


def _swept_values(hydra: dict[str, Any]) -> dict[str, list[str]]:
    """Return the values of each swept key. As in Hydra's sweeper, a later word replaces an earlier one in its place."""
    words = [f"{key}={values}" for key, values in (hydra["sweeper"]["params"] or {}).items()]
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())
    overrides = {each.get_key_element(): each for each in parser.parse_overrides(words + hydra["overrides"]["task"])}
    swept = {}
    for key, override in overrides.items():
        if override.is_sweep_override():
            if getattr(values := override.value(), "shuffle", False):
                override = dataclasses.replace(override, _value=dataclasses.replace(values, shuffle=False))  # type: ignore[type-var]
            swept[key] = list(override.sweep_string_iterator())
    return swept


def _resume(folder: Path, plan: Plan | None, *, overwrite: bool) -> None:
    """Go on in a folder that is in use, but only if it holds this same sweep."""
    earlier = None
    with contextlib.suppress(SettingsError):
        earlier = Plan.read(folder)
    if not (plan and earlier and _identity(earlier) == _identity(plan)):
        raise SettingsError(
            f"out={folder} is in use, and not by a sweep with these settings and values. "
            "Choose a new or an empty folder."
        )
    if label_order(earlier.settings) != label_order(plan.settings):
        why = "holds results with the designs, stresses or member types in another order."
        if not overwrite:
            raise SettingsError(f"out={folder} {why} Add overwrite=true to run the jobs again, or choose another out.")
        for summary in folder.glob(f"[0-9]*/{SUMMARY}"):  # If this run is cut short, the two orders must not be mixed.
            summary.with_name(ERROR).write_text(f"It {why}\n", "utf-8")


def _identity(plan: Plan) -> tuple:
    """Return what tells one sweep from another. Null settings do not, as a later release may add some."""
    settings = {key: value for key, value in flattened(plan.settings).items() if value is not None}
    return list(plan.swept.items()), plan.places, settings


def label_order(settings: dict[str, Any]) -> list[list[str]]:
    """List the labels whose order matters: the first design is the base, and the first type is the one shown."""
    by_key = flattened(settings)
    return [list(map(str, by_key[key])) for key in _ORDERED if isinstance(by_key.get(key), dict)]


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


def _report() -> None:
    from cdcjax.reporting.sweep_report import write_report

    for folder, latex in _started.items():
        if (folder / "0").is_dir():
            print(f"Report of the sweep: {write_report(folder, view_of, defaults_of, latex=latex)}")
