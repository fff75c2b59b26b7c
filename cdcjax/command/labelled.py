"""The keys that map users' labels to designs, stresses or employers, which Hydra cannot always read or merge."""

import re
from collections.abc import Callable
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cdcjax.command.quoting import as_map, has_odd_label, suits_hydra, unquoted, with_labels_quoted, with_quotes
from cdcjax.errors import SettingsError
from cdcjax.parameters import checked_fields
from cdcjax.readers.employers import read_employers
from cdcjax.reporting.configs import escaped
from cdcjax.schemes import SCHEMES

_KEYS = "designs", "stresses"


def place_labelled(overrides: dict[str, str], saved: dict[str, Any], read: Callable[[str], Any]) -> dict[str, Any]:
    """Let a whole map on the command line replace the saved one.

    Any map that Hydra could not read is taken out of `overrides` and returned.
    """
    found = {}
    for name in (name for name in _KEYS if f"study.{name}" in overrides):
        key = f"study.{name}"
        text = overrides[f"study.{name}"].partition("=")[2]
        if isinstance(saved.get("study"), dict):
            saved["study"].pop(name, None)
        if unquoted(text).endswith((".yaml", ".yml")):
            content = read(unquoted(text))
            for section in ("study", name):
                content = content[section] if isinstance(content.get(section), dict) else content
            found[name] = content
        elif not suits_hydra(with_quotes(key, text)) or _repeats_a_label(text):
            found[name] = _from_yaml(key, text) if text.startswith(("{", "[")) else text
        if name in found:
            del overrides[key]
    return found


def open_employers(overrides: dict[str, str], saved: dict[str, Any]) -> None:
    """If a term is typed for one employer of a file, read that file into `saved`, so that the others are kept.

    A term goes into `saved` too if Hydra cannot take its employer's name in a key, as with 3Rivers.
    """
    if not any(key.startswith("members.employers.") for key in overrides):
        return
    members = saved.get("members") or {}
    given = members.get("employers")
    if "members.employers" in overrides:
        given = unquoted(overrides["members.employers"].partition("=")[2])
    if isinstance(given, str) and given != "null" and not given.startswith("{"):
        overrides.pop("members.employers", None)
        saved["members"] = members | {"employers": escaped(dict(read_employers(given)))}
    for key, argument in list(overrides.items()):
        typed = re.fullmatch(r"members\.employers\.([^.]+)\.(\w+)", key)
        if typed and has_odd_label(key):
            terms = as_map(with_quotes(key, f"{{{typed[2]}: {argument.partition('=')[2]}}}"))
            if terms is not None:
                members = saved.get("members") or {}
                employers = members.get("employers") or {}
                employers[typed[1]] = (employers.get(typed[1]) or {}) | terms
                saved["members"] = members | {"employers": employers}
                del overrides[key]


def _repeats_a_label(text: str) -> bool:
    """Whether a map gives the same label twice, in which case Hydra would keep only the last."""
    try:
        node = yaml.compose(_spaced(text))
    except yaml.YAMLError:
        return False
    labels = [str(key.value) for key, _ in node.value] if isinstance(node, yaml.MappingNode) else []
    return len(set(labels)) < len(labels)


def _from_yaml(key: str, text: str) -> Any:
    """Read a map as YAML, which can quote a label as Hydra cannot.

    The spaces that YAML needs after colons are added first.
    """
    try:
        return OmegaConf.to_container(OmegaConf.create(with_labels_quoted(_spaced(text))))
    except (yaml.YAMLError, OmegaConfBaseException):
        raise SettingsError(
            f"Cannot read {key}={text}. Check its braces and commas, give each label once, and quote any that has "
            'signs in it, as in {"Plan A, revised": {...}}.'
        ) from None


def _spaced(text: str) -> str:
    return re.sub(r"""("(?:\\.|[^"\\])*"|(?<![^\s\[{,:])'[^']*')|:(?![\\/])""", lambda found: found[1] or ": ", text)


def share_scheme_keys(overrides: dict[str, str], saved: dict[str, Any], labelled: dict[str, Any]) -> dict[str, Any]:
    """Fill in `study.shared` with the scheme's keys that the user gave.

    Those keys reach every design, even if they were given their default values.
    """
    study = saved.get("study", {})
    scheme = saved.get("scheme", {})
    has_designs = any(key.startswith("study.designs") for key in overrides) or (study | labelled).get("designs")
    if not has_designs or "study.shared" in overrides or not isinstance(given := study.get("shared", []), list):
        return {}
    typed = [key.split(".")[1] for key in overrides if key.startswith("scheme.")]
    # A file with every key was saved by a run, and does not tell which of them were chosen.
    is_saved = "shared" in study or (scheme and checked_fields(SCHEMES[scheme["name"]]).keys() <= scheme.keys())
    known = {key for kind in SCHEMES.values() for key in checked_fields(kind)}
    keys = dict.fromkeys([*given, *(key for key in (*(() if is_saved else scheme), *typed) if key in known)])
    return {"shared": list(keys)} if keys else {}
