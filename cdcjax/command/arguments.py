"""Prepare the command line for Hydra, so that every mistake is met by one plain message."""

import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cdcjax.command.economy_keys import follow_economy_files
from cdcjax.command.labelled import open_employers, place_labelled, share_scheme_keys
from cdcjax.command.member_keys import is_file
from cdcjax.command.quoting import (
    as_map,
    is_sweep_function,
    items,
    suits_hydra,
    unquoted,
    with_labels_quoted,
    with_quotes,
)
from cdcjax.command.settings import GROUPS
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import UKVar
from cdcjax.errors import SettingsError, refuse, suggestion
from cdcjax.parameters import describe, fallbacks
from cdcjax.reporting.configs import escaped
from cdcjax.reporting.folder import format_problems
from cdcjax.reporting.inputs import input_problems, places_of_files
from cdcjax.version import FORMAT_VERSION

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the configs inside the package, and a checkout beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def for_hydra(arguments: list[str]) -> list[str]:
    """Turn saved files into config options, and let unknown keys through to be reported with every other problem."""
    _register_studies()
    flags = []
    saved = {}
    overrides = {}
    problems = []
    files = []

    def read(path: str) -> dict[Any, Any]:
        files.append(str(Path(path).expanduser().absolute()))
        return _read(path)

    for place, argument in enumerate(arguments):
        key, is_override, value = argument.partition("=")
        if argument.startswith("-") or (not is_override and place and _takes_value(arguments[place - 1])):
            flags.append(argument)
        elif not is_override and not argument.startswith("~"):
            hint = f"Did you mean study={argument}?" if argument in GROUPS["study"] else "See cdcjax --help."
            problems.append(f"{argument} is not a setting, which is written key=value with no spaces. {hint}")
        elif key == "config":
            saved = read(unquoted(value))
        else:
            overrides[key.lstrip("+")] = argument
    labelled = place_labelled(overrides, saved, read)
    open_employers(overrides, saved)
    follow_economy_files(overrides, saved)
    kept = [group for group in GROUPS if group in saved and group not in overrides]
    chosen = {group: _register(group, saved[group], "saved") for group in kept}
    inputs = saved.pop("inputs", [])
    if "study" in saved and "study" not in overrides:
        chosen.setdefault("economy", _economy_option(GROUPS["study"][saved["study"]["name"]]))
    labelled |= share_scheme_keys(overrides, {group: saved[group] for group in kept}, labelled)
    saved = {key: value for key, value in saved.items() if key not in GROUPS} | (labelled and {"study": labelled})
    swept = OmegaConf.select(OmegaConf.create(saved), "hydra.sweeper.params") or {}
    for key in overrides.keys() & swept.keys():  # Hydra would sweep over both lists, and use only one.
        del saved["hydra"]["sweeper"]["params"][key]
    for group in GROUPS.keys() & overrides.keys():
        options = overrides.pop(group).partition("=")[2]
        if is_sweep_function(options):
            chosen[group] = options
            continue
        try:
            names: dict[str, str] = {}
            each = map(unquoted, items(options))
            chosen[group] = ",".join(_option(group, option, names, inputs, read) for option in each)
        except SettingsError as error:
            problems += error.problems
    refuse(problems)
    saved |= {"inputs": inputs} if inputs else {}
    saved |= {"settings_files": escaped(files)} if files else {}
    words = [_lenient(key, argument, saved) for key, argument in overrides.items()]
    if saved:
        ConfigStore.instance().store("saved", saved, group="config", package="_global_")
    groups = [f"{group}={name}" for group, name in sorted(chosen.items())] + (["+config=saved"] if saved else [])
    return [*flags, *groups, *words]


def _register_studies() -> None:
    """Give Hydra a config for each study that has no file in conf/study/, made from the study's class."""
    for name in GROUPS["study"]:
        if not (CONFIGS / "study" / f"{name}.yaml").exists():
            kind = GROUPS["study"][name]
            economy = {"override /economy": _economy_option(kind)}
            node = {"defaults": [economy, "_self_"], "study": {"name": name, **escaped(describe(kind()))}}
            ConfigStore.instance().store(name, node, group="study", package="_global_")


def _economy_option(study: Any) -> str:
    return "default" if study.default_economy is UKVar else study.default_economy.name


def _takes_value(flag: str) -> bool:
    return flag.startswith("-") and "=" not in flag and flag not in ("-m", "--multirun", "-r", "--run", "--resolve")


def _lenient(key: str, argument: str, saved: dict[str, Any]) -> str:
    """Rewrite an argument so that Hydra can read it. A map with labels that it cannot read goes into `saved`."""
    if key.startswith("~") or "/" in key:
        return argument
    typed_key, _, typed_value = argument.partition("=")
    value = with_quotes(key, typed_value)
    if key.startswith("hydra"):
        return f"{typed_key}={value}"
    if not suits_hydra(value) and (labelled := as_map(value)):
        for name in reversed(key.split(".")):
            labelled = {name: labelled}
        _merge(labelled, saved)
        value = "{}"  # It adds nothing, and records that the key was typed.
    return f"++{key}={value}"


def _merge(given: dict[Any, Any], into: dict[Any, Any]) -> None:
    for key, value in given.items():
        if isinstance(value, dict) and isinstance(into.get(key), dict):
            _merge(value, into[key])
        else:
            into[key] = value


def _option(group: str, option: str, names: dict[str, str], inputs: list[Any], read: Callable[[str], Any]) -> str:
    """Return Hydra's name for an option. A file adds its name to `names`, and its digests to `inputs`."""
    if option.endswith((".yaml", ".yml")):
        content = read(option)
        name = re.sub(r"\W", "_", option, flags=re.ASCII)
        inputs += content.pop("inputs", [])
        while names.setdefault(name, option) != option:  # Files can differ only in letters that Hydra refuses.
            name += "_"
        return _register(group, content.get(group, content), name)
    if option not in GROUPS[group]:
        raise SettingsError(f"{group}={option} is not an option. {suggestion(option, GROUPS[group])}")
    return option


def _register(group: str, content: Any, name: str) -> str:
    if isinstance(content, dict) and "custom" in content:
        raise SettingsError(
            f"The saved {group} is {content['custom']}, a class of your own, and the command has only the built-in "
            f"ones. Run it from Python, as in cdcjax.run(STUDY, {group}=YOURS), or choose another with {group}=NAME."
        )
    if group == "economy" and isinstance(content, dict) and content.get("curve"):
        content = {"name": UKCurve.name} | content
    if group == "economy" and isinstance(content, dict) and not content.keys() & {"name", *GROUPS, "members"}:
        ConfigStore.instance().store(name, describe(UKVar()) | {"name": None} | content, group=group)
        return name
    if not isinstance(content, dict) or str(content.get("name")) not in GROUPS[group]:
        raise SettingsError(f"The file gives no {group}. It needs a name key, one of: {', '.join(GROUPS[group])}.")
    # With every key present, a sweep in a file can override any of them.
    kind = GROUPS[group][content["name"]]
    ConfigStore.instance().store(name, describe(kind()) | dict.fromkeys(fallbacks(kind)) | content, group=group)
    return name


def _read(path: str) -> dict[Any, Any]:
    """Read a YAML file of settings. Paths in the file are taken as relative to it."""
    try:
        content = OmegaConf.to_container(OmegaConf.create(_source(Path(path).expanduser())))
    except (OSError, UnicodeError, AssertionError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise SettingsError(f"Cannot read {path}: {error}. Give a YAML file of settings, saved as UTF-8.") from None
    if not isinstance(content, dict):
        raise SettingsError(f"{path} holds a list. Give a YAML file of keys and values.")
    members, mortality = content.get("members"), content.get("mortality")
    is_saved = "format_version" in content and isinstance(members, dict) and isinstance(mortality, dict)
    if is_saved and (members.get("types") or members.get("path")):
        mortality.setdefault("unisex", True)  # A run saved without this key chose no table by sex.
    refuse(format_problems(content.pop("format_version", FORMAT_VERSION), path))
    refuse(input_problems(content.get("inputs", []), path))
    for section in (content, *content.get("inputs", [])):
        _anchor(section, Path(path).expanduser().parent)
    return content


def _source(file: Path) -> Any:
    """Return the text of a file of settings, or the settings themselves if they need escaping.

    A file that says just what the summary.json beside it says was saved with its ${ unescaped.
    """
    text = file.read_text("utf-8-sig")
    if "${" in text:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            settings = json.loads(file.with_name("summary.json").read_text("utf-8"))["settings"]
            if yaml.safe_load(text) == {"format_version": FORMAT_VERSION, **settings}:
                return escaped(settings)
    return with_labels_quoted(text)


def _anchor(section: dict[Any, Any], folder: Path) -> None:
    for holder, key, is_table in places_of_files(section):
        if not is_table or is_file(str(folder / holder[key])):
            holder[key] = str(Path(escaped(str(folder))) / Path(holder[key]).expanduser())
