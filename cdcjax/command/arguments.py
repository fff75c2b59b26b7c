"""From the words that the user typed to overrides for Hydra.

Hydra reads every value that it can. Three things are added in front of it:

- `config=FILE`, `scheme=FILE` and the like load YAML files from anywhere, which become options in Hydra's store.
- Text with spaces or accents is given the quotes that Hydra needs. A map that Hydra cannot read, as when a label has
  signs in it, is read as YAML.
- Every key is added with ++, so that an unknown one is reported later, together with every other problem.
"""

import os
import re
import shlex
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, Quote, QuotedString
from hydra.errors import HydraException

from cdcjax.analysis.config import inherited_mortality, to_config
from cdcjax.analysis.setup import ECONOMIES
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.errors import SettingsError, refuse
from cdcjax.parameters import checked_fields, choice, declared_defaults, escaped
from cdcjax.readers.employers import read_employers
from cdcjax.reporting.configs import Loader, read_config
from cdcjax.schemes import SCHEMES
from cdcjax.schemes.base import MIXES
from cdcjax.studies.registry import STUDIES

GROUPS: dict[str, Any] = {"study": STUDIES, "scheme": SCHEMES, "economy": ECONOMIES}
RECORD = "read_from"
"""The key under which a job learns of the `files` of settings, the `inputs` that those list, and any `warnings`."""
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the configs inside the package, and a checkout beside it.
CONFIGS = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

_TEXT_KEYS = re.compile(r"out|title|.*\.(path|parts|column|curve|(curve_)?sheet|(curve_)?date)")
"""Keys whose value is text even if it looks like a number."""
_TEXT_LISTS = ("study.working",)
"""Keys whose value is a list of such texts."""
_FLAGS_WITH_NO_VALUE = ("-m", "--multirun", "-r", "--run", "--resolve")
_YAML_ENDINGS = (".yaml", ".yml")
_WHOLE_MAPS = (*MIXES, "assets", "asset_correlations")
"""Hydra merges a map into the one beneath it. These replace it, so a layer between the two first sets them to null."""


class CommandLine(NamedTuple):
    """A command line as Hydra is to see it."""

    overrides: list[str]
    flags: list[str]
    is_plain_run: bool
    """Whether it is one run that sets nothing of Hydra's own."""


def for_hydra(arguments: list[str]) -> CommandLine:
    """Prepare the command's arguments. A key that was typed wins over the same key in a file."""
    for name in STUDIES:
        if not (CONFIGS / "study" / f"{name}.yaml").exists():  # A new study runs before `make docs` has written one.
            ConfigStore.instance().store(name, escaped(to_config(STUDIES[name]())), group="study")
    flags, hydras_own, typed = _sorted(arguments)
    record: dict[str, list] = {"files": [], "inputs": [], "warnings": []}
    saved = _read(_unquoted(typed.pop("config")), record) if "config" in typed else {}
    replaced = {group: saved.pop(group) for group in GROUPS if group in typed and group in saved}

    above = {"study": _labelled_files(typed, saved, record) | _shared_keys(typed, saved)}
    _open_employers(typed, saved)
    _follow_economy_files(typed, saved)
    record["warnings"] = escaped(_left_behind(typed, replaced) + _hidden_by_types(typed, saved))
    if sweeper := _section(saved, "hydra", "sweeper"):
        swept = {key: values for key, values in _section(sweeper, "params").items() if key.lstrip("+") not in typed}
        sweeper["params"] = {"++" * _is_ours(key) + key: values for key, values in swept.items()}
    for key in (*typed, *_section(sweeper, "params")):
        _clear_beneath(key.lstrip("+"), saved, above)

    chosen = {group: _stored(group, "saved", saved.pop(group)) for group in GROUPS if group in saved}
    chosen |= {group: _options(group, typed.pop(group), record) for group in GROUPS if group in typed}
    overrides = [f"{group}={options}" for group, options in sorted(chosen.items())]
    settings = [word for key, text in typed.items() if (word := _override(key, text, above))]
    layers = {"saved": saved | ({RECORD: record} if record["files"] else {}), "typed": above}
    for name, layer in layers.items():
        if layer not in ({}, {"study": {}}):
            ConfigStore.instance().store("values", layer, group=name, package="_global_")
            overrides.append(f"+{name}=values")
    is_plain_run = not (flags or hydras_own or "hydra" in saved)
    return CommandLine([*overrides, *settings, *hydras_own], flags, is_plain_run)


def _sorted(arguments: list[str]) -> tuple[list[str], list[str], dict[str, str]]:
    """Part the arguments into flags, overrides that are for Hydra itself, and our own keys with their values."""
    flags = []
    hydras_own = []
    typed = {}
    problems = []
    for before, word in zip(["", *arguments], arguments, strict=False):
        key, has_value, text = word.partition("=")
        follows_flag = before.startswith("-") and "=" not in before and before not in _FLAGS_WITH_NO_VALUE
        if word.startswith("-") or (follows_flag and not has_value):
            flags.append(word)
        elif word.startswith("~"):
            hydras_own.append(word)
        elif not has_value:
            hint = f"Did you mean study={word}?" if word in STUDIES else "See cdcjax --help."
            problems.append(f"{word} is not a setting, which is written key=value with no spaces. {hint}")
        elif key.lstrip("+").partition(".")[0] == RECORD:
            problems.append(f"{key} is not a setting. Leave it out.")
        elif key.lstrip("+").startswith(("hydra.", "hydra/")):
            hydras_own.append(f"{key}={_with_quotes(key, text)}")
        else:
            typed[key.lstrip("+")] = text
    refuse(problems)
    return flags, hydras_own, typed


def _is_ours(key: str) -> bool:
    """Whether a key in a file's sweep is a plain setting, which must be added with ++ as a typed one is."""
    return key not in GROUPS and not key.startswith(("+", "~", "hydra"))


def _section(config: Any, *names: str) -> dict[Any, Any]:
    """Return a map within a config, or an empty one. A section of the wrong kind is reported when the job is built."""
    for name in names:
        config = config.get(name) if isinstance(config, dict) else None
    return config if isinstance(config, dict) else {}


# Files of settings


def _read(name: str, record: dict[str, list]) -> dict[Any, Any]:
    config = read_config(name)
    record["files"].append(escaped(str(Path(name).expanduser().absolute())))
    record["inputs"] += config.pop("inputs", [])
    return config


def _options(group: str, text: str, record: dict[str, list]) -> str:
    """Return Hydra's names for what was typed for a group: one option or file or, in a sweep, several."""
    value = OverridesParser.create().parse_overrides([f"{group}={_with_quotes(group, text)}"])[0].value()
    if isinstance(value, Glob):
        return text
    names: list[str] = []
    for item in value.list if isinstance(value, ChoiceSweep) else [value]:
        name = str(getattr(item, "text", item))
        if name.endswith(_YAML_ENDINGS):
            config = _read(name, record)
            name = re.sub(r"\W", "_", name, flags=re.ASCII)
            while name in names:  # Files can differ only in letters that Hydra refuses.
                name += "_"
            _stored(group, name, config.get(group, config))
        else:
            refuse(choice(*GROUPS[group])(group, name))
        names.append(name)
    return ",".join(names)


def _stored(group: str, name: str, keys: Any) -> str:
    """Store a file's keys as an option of a group, over the defaults of the kind that they name."""
    keys = keys if isinstance(keys, dict) else {"name": keys}
    usual = "default" if group == "economy" else next(iter(GROUPS[group]))
    kind = keys["name"] if str(keys.get("name")) in GROUPS[group] else usual
    ConfigStore.instance().store(
        f"{name}-beneath", dict.fromkeys(keys.keys() & MIXES), group=group
    )  # See `_WHOLE_MAPS`.
    ConfigStore.instance().store(name, {"defaults": [kind, f"{name}-beneath", "_self_"], **keys}, group=group)
    return name


# How typed keys combine with a file's


def _clear_beneath(key: str, saved: dict[str, Any], above: dict[str, Any]) -> None:
    """Let a typed map that is one of `_WHOLE_MAPS` replace a file's, or the default."""
    *sections, name = key.split(".")
    if name in _WHOLE_MAPS and sections in (["scheme"], ["economy"]):
        above.setdefault(sections[0], {})[name] = None
    elif name in MIXES:  # It is a design's.
        _section(saved, *sections).pop(name, None)


def _labelled_files(typed: dict[str, str], saved: dict[str, Any], record: dict[str, list]) -> dict[str, Any]:
    """Let typed designs or stresses replace the saved ones, and return those that were given as a YAML file."""
    from_files = {}
    for name in ("designs", "stresses"):
        if f"study.{name}" in typed:
            _section(saved, "study").pop(name, None)
            if (file := _unquoted(typed[f"study.{name}"])).endswith(_YAML_ENDINGS):
                config = _read(file, record)
                from_files[name] = _section(config, "study", name) or _section(config, name) or config
                typed[f"study.{name}"] = "{}"
    return from_files


def _shared_keys(typed: dict[str, str], saved: dict[str, Any]) -> dict[str, Any]:
    """Return `study.shared`: the scheme's keys that the user gave. They reach every design, even at their defaults."""
    study = _section(saved, "study")
    scheme = _section(saved, "scheme")
    has_designs = study.get("designs") or any(key.startswith("study.designs") for key in typed)
    if not has_designs or "study.shared" in typed or not isinstance(shared := study.get("shared", []), list):
        return {}
    # A file with every key was saved by a run, and does not tell which of them were chosen.
    is_complete = checked_fields(SCHEMES.get(str(scheme.get("name")), SCHEMES["flat"])).keys() <= scheme.keys()
    given = [] if is_complete or "shared" in study else list(scheme)
    given += [key.split(".")[1] for key in typed if key.startswith("scheme.")]
    known = {key for kind in SCHEMES.values() for key in checked_fields(kind)}
    return {"shared": list(dict.fromkeys([*shared, *(key for key in given if key in known)]))}


def _open_employers(typed: dict[str, str], saved: dict[str, Any]) -> None:
    """If a term is typed for one employer of a file, read that file into `saved`, so that the others are kept."""
    if any(key.startswith("members.employers.") for key in typed):
        file = typed.get("members.employers") or _section(saved, "members").get("employers")
        if isinstance(file, str) and file != "null" and not file.startswith("{"):
            typed.pop("members.employers", None)
            employers = escaped(dict(read_employers(_unquoted(file))))
            saved["members"] = _section(saved, "members") | {"employers": employers}


def _follow_economy_files(typed: dict[str, str], saved: dict[str, Any]) -> None:
    """Suit a saved economy to a curve or a scenario file that was typed. It keeps the views that still apply."""
    economy = _section(saved, "economy")
    has_curve = typed.get("economy.curve", "null") != "null"
    if has_curve or "economy.path" in typed:
        economy.pop("elapsed_years", None)  # A place in the saved file means nothing in another.
    if has_curve:
        for key in ("start_real_yield", "curve_date"):  # The new curve gives today's yields.
            economy.pop(key, None)
        if economy.get("name") not in (UKCurve.name, FileEconomy.name):
            economy["name"] = UKCurve.name
            for key in ("transition", "volatilities"):  # uk_curve has the first two of uk_var's three equations.
                if isinstance(economy.get(key), list):
                    del economy[key][2:]


def _left_behind(typed: dict[str, str], replaced: dict[str, Any]) -> list[str]:
    """A scheme or an economy that is typed by name starts from its own defaults. Warn of the file's keys that go."""
    cautions = []
    for group in ("scheme", "economy"):
        keys = _section(replaced, group)
        usual = declared_defaults(GROUPS[group].get(str(keys.get("name")), next(iter(GROUPS[group].values()))))
        lost = [
            f"{group}.{key}"
            for key, value in keys.items()
            if key != "name" and value != usual.get(key) and f"{group}.{key}" not in typed
        ]
        if lost and not _unquoted(typed[group]).endswith(_YAML_ENDINGS):
            cautions.append(
                f"These results do not use the {group} in the file of settings, as another was named. So "
                f"{', '.join(lost)} went back to the defaults. To keep them, change {group}.name in the file instead."
            )
    return cautions


def _hidden_by_types(typed: dict[str, str], saved: dict[str, Any]) -> list[str]:
    """Warn of each typed `mortality.` key that saved types override with their own, and refuse one that all do."""
    types = _section(saved, "members", "types")
    tables = {name: own["mortality"] for name, own in types.items() if isinstance(own, dict) and own.get("mortality")}
    cautions = []
    for key, text in typed.items():
        if not key.startswith("mortality."):
            continue
        setting = key.split(".")[1]
        fund = _section(saved, "mortality") | {setting: ...}
        hiding = {
            str(name): f"members.types.{name}.{key}"
            for name, own in tables.items()
            if inherited_mortality(own, fund).get(setting) is not ...
            and not any(f"members.types.{name}.{key}.".startswith(f"{other}.") for other in typed)
        }
        fix = " ".join(shlex.quote(f"{own_key}={text}") for own_key in hiding.values())
        message = f"{key} does not reach types that have their own in the config: {', '.join(hiding)}. For them, set"
        if hiding and len(hiding) == len(types):
            raise SettingsError(f"{message} {fix} instead.")
        cautions += [f"{message} {fix} too."] if hiding else []
    return cautions


# Text that Hydra cannot read as it stands


class _TypedLoader(Loader):
    """YAML for a typed map. As in Hydra, `no` is a word, and every label must have a value."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        for key, value in node.value:
            if value.value == "" and not value.style:
                raise yaml.composer.ComposerError(problem=f"The label {key.value} has no value")
        return node

    def construct_truth(self, node: Any) -> bool | str:
        return {"true": True, "false": False}.get(node.value.lower(), node.value)


_TypedLoader.add_constructor("tag:yaml.org,2002:bool", _TypedLoader.construct_truth)


def _override(key: str, text: str, above: dict[str, Any]) -> str | None:
    """Return Hydra's override for a typed key. If only YAML can read it, put its value in `above` instead."""
    word = f"++{key}={_with_quotes(key, text)}"
    if not text.startswith("{") and _is_readable(f"{key}=0"):
        return word
    # YAML needs a space after each colon, except within quotes and in a path such as C:\data.
    spaced = re.sub(r"""("(?:\\.|[^"\\])*"|(?<![^\s\[{,:])'[^']*')|:(?![\\/])""", lambda found: found[1] or ": ", text)
    try:
        value = yaml.load(spaced, _TypedLoader)
    except yaml.composer.ComposerError as error:  # Hydra would not notice a label that is given twice.
        raise SettingsError(unreadable(f"{key}={text}", error.problem)) from None
    except yaml.YAMLError:
        return word
    if _is_readable(word):
        return word
    *sections, last = key.split(".")
    for name in sections:
        above[name] = _section(above, name)
        above = above[name]
    above[last] = value
    return None


def _with_quotes(key: str, text: str, *, is_text: bool = False) -> str:
    """Quote each item of a value that Hydra would not take as one text. What has quotes of its own is left alone."""
    if text in ("", "null") or text.startswith(("{", "'", '"')):
        return text
    if text.startswith("[") and text.endswith("]") and not key.endswith(("out", "title", "column")):
        return f"[{_with_quotes('', text[1:-1], is_text=key in _TEXT_LISTS)}]"
    items = [text] if key in ("out", "title") else _items(text)
    if len(items) == 1 and _TEXT_KEYS.fullmatch(key):
        return _quoted(text)
    if any(map(_is_part_of_more, items)):
        return text
    return ",".join(
        _quoted(item.strip()) if is_text or "," in item or not _is_readable(f"key={item}") else item for item in items
    )


def _items(text: str) -> list[str]:
    """Split a text at its commas, except those within the name of a file that exists."""
    parts = text.split(",")
    items = []
    while parts:
        starts = (",".join(parts[:count]).strip() for count in range(1, len(parts) + 1))
        is_file = (os.path.isfile(os.path.expanduser(start)) for start in starts)  # noqa: PTH111, PTH113
        count = next((count for count, found in enumerate(is_file, 1) if found), 1)
        items.append(",".join(parts[:count]))
        del parts[:count]
    return items


def _is_part_of_more(item: str) -> bool:
    """Whether the comma beside an item was within quotes or brackets, as in range(1,5), or was escaped."""
    is_unpaired = any(item.count(left) != item.count(right) for left, right in ("()", "[]", "{}"))
    return is_unpaired or item.lstrip().startswith(("{", "'", '"')) or item.endswith("\\")


def _is_readable(word: str) -> bool:
    try:
        OverridesParser.create().parse_override(word)
    except HydraException:
        return False
    return True


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.double if "'" in text else Quote.single).with_quotes()


def _unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"""(['"]).*\1""", text) else text


def unreadable(argument: str, cause: str | None = None) -> str:
    """Return the message for an argument that cannot be read, with an example of the quotes that it may need."""
    key, _, text = argument.partition("=")
    example = {"{": "{'Plan A, revised': 'one, two'}", "[": "['one, two', three]"}.get(text[:1], "'one, two'")
    return (
        f"cannot read {argument}. {cause or 'Check that its brackets and quotes are in pairs'}. Text that has a comma "
        f'or a sign in it needs inner quotes, within those that the shell removes, as in "{key}={example}".'
    )
