"""YAML files of settings, and digests of the input files that settings name, so that a repeat can tell of a change."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar, cast

import xarray as xr
import yaml

from cdcjax.errors import SettingsError
from cdcjax.parameters import escaped, is_table_file
from cdcjax.reporting.upgrade import upgrade
from cdcjax.version import FORMAT_VERSION

Reader = TypeVar("Reader", bound=Callable[..., Any])
Digests = dict[str, str]
"""SHA-256 by path."""

_TAG = "tag:yaml.org,2002:"
_FILE_KEYS = ("path", "curve", "employers", "statement_template", "employer_template", "previous")
_TABLE_KEYS = ("table", "mortality", "partner_mortality", "improvement", "realised_improvement")
_LABELLED_KEYS = ("types", "designs", "stresses", "employers")
_HEADING_KEYS = ("columns", "curve_columns", "where")


class Loader(yaml.SafeLoader):
    """YAML in which users' text stays text.

    Plain YAML would read an employer called `no` as false and one called 010 as 8, and would keep only the last of two
    designs with one label. Here a label is text unless it is a whole number, such as an age. Dates stay text too.
    """

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        labels = [key.value for key, _ in node.value]
        for key, _ in node.value:
            if labels.count(key.value) > 1:
                raise yaml.composer.ComposerError(problem=f"The label {key.value} is given twice")
            if not (key.tag == f"{_TAG}merge" or re.fullmatch(r"0|-?[1-9]\d*", str(key.value))):
                key.tag = f"{_TAG}str"
        return node

    def construct_decimal(self, node: Any) -> int | str:
        return int(node.value) if re.fullmatch(r"[-+]?(0|[1-9](_?\d)*)", node.value) else node.value


class _Dumper(yaml.SafeDumper):
    """A writer that quotes any text which `Loader` would take for a number."""


Loader.add_constructor(f"{_TAG}int", Loader.construct_decimal)
Loader.add_constructor(f"{_TAG}timestamp", Loader.construct_yaml_str)
for _kind in (Loader, _Dumper):  # Plain YAML has no number 1e5.
    _kind.add_implicit_resolver(f"{_TAG}float", re.compile(r"^[-+]?\d[\d_]*(\.[\d_]*)?[eE][-+]?\d+$"), "-+0123456789")


def read_config(name: str) -> dict[Any, Any]:
    """Read a YAML file of settings. Paths in the file are taken as relative to it."""
    path = Path(name).expanduser()
    try:
        config = yaml.load(path.read_text("utf-8-sig"), Loader) or {}
    except (OSError, UnicodeError, yaml.YAMLError) as error:
        raise SettingsError(f"Cannot read {name}: {error}. Give a YAML file of settings, saved as UTF-8.") from None
    if not isinstance(config, dict):
        raise SettingsError(f"{name} holds no settings. Give a YAML file of keys and values.")
    if "format_version" in config:
        config = upgrade(config, path)
        del config["format_version"]
    inputs = config.get("inputs", [])
    if not isinstance(inputs, list) or not all(map(_is_input, inputs)):
        raise SettingsError(f"{name} has inputs that are not a list of files, each with a sha256. Leave inputs out.")
    for section in (config, *inputs):
        for holder, key, may_be_name in list(_places_of_files(section)):
            if not may_be_name or is_table_file(str(path.parent / holder[key])):
                holder[key] = str(escaped(str(path.parent)) / Path(holder[key]).expanduser())
    return config


def _is_input(entry: Any) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("path"), str) and "sha256" in entry


@dataclasses.dataclass(frozen=True)
class ConfigFile:
    """A writer of settings as a YAML file that the command accepts."""

    settings: dict[str, Any]

    def __call__(self, path: Path, known: Digests | None = None) -> None:
        """Write the settings, with a digest of each file that they name.

        A file with an absolute path takes its digest from `known`. Any other lies beside `path`, and is read for it.
        """
        digests = {
            name: (known or {}).get(name) if Path(name).is_absolute() else _digest(path.parent / name)
            for name in files_in(self.settings)
        }
        inputs = listed({name: value for name, value in digests.items() if value})
        content = {"format_version": FORMAT_VERSION, **self.settings, **({"inputs": inputs} if inputs else {})}
        path.write_text(yaml.dump(escaped(content), Dumper=_Dumper, sort_keys=False, allow_unicode=True), "utf-8")


def files_in(settings: Mapping[str, Any]) -> Iterator[str]:
    """Yield the files that saved settings name.

    A life table counts only if it has an absolute path, since anything else is its name in a collection. Of last
    year's folder, the file is its result.
    """
    for holder, key, may_be_name in _places_of_files(settings):
        if key == "previous":
            yield str(Path(holder[key], "results.nc"))
        elif not may_be_name or Path(holder[key]).is_absolute():
            yield holder[key]


def _places_of_files(settings: Mapping[Any, Any], within: Any = None) -> Iterator[tuple[Any, Any, bool]]:
    """Find each text in the settings that may name a file.

    Yield the map or list that holds it, its key there, and whether it may name a life table instead.
    """
    is_label = within in _LABELLED_KEYS  # Users choose these, so "path" there is only a name.
    for key, value in settings.items():
        if isinstance(value, Mapping):
            if is_label or key not in _HEADING_KEYS:
                yield from _places_of_files(value, None if is_label else key)
        elif (key in _FILE_KEYS and not is_label) or within == "stresses":
            places = [(value, place) for place in range(len(value))] if isinstance(value, list) else [(settings, key)]
            yield from ((holder, at, False) for holder, at in places if isinstance(holder[at], str))
        elif isinstance(value, str) and key in _TABLE_KEYS and not is_label:
            yield settings, key, True


def digests_of(settings: Mapping[str, Any], setup: Any) -> Digests:
    """Return the digest of each file that the settings name.

    If a reader from `noting_digest` made some part of `setup`, that file's digest is from when it was read.
    """
    noted = dict(_noted_digests(setup))
    found = {path: noted.get(Path(path).resolve()) or _digest(Path(path)) for path in set(files_in(settings))}
    return {path: value for path, value in sorted(found.items()) if value}


def noting_digest(read: Reader) -> Reader:
    """Wrap a reader so that its result remembers its file's digest. In Python, a file may change before the run."""

    @functools.wraps(read)
    def reader(path: Any, *arguments: Any, **options: Any) -> Any:
        result = read(path, *arguments, **options)
        file = Path(path).expanduser().resolve()
        vars(result)["_digests"] = {file: _digest(file)}
        return result

    return cast(Reader, reader)


def _noted_digests(holder: Any) -> Iterator[tuple[Path, str]]:
    yield from getattr(holder, "_digests", {}).items()
    if dataclasses.is_dataclass(holder) and not isinstance(holder, type):
        holder = {field.name: getattr(holder, field.name) for field in dataclasses.fields(holder)}
    for part in holder.values() if isinstance(holder, dict) else ():
        yield from _noted_digests(part)


def _digest(path: Path) -> str | None:
    """Return a file's SHA-256 digest, or None if the path is not a readable file, as a pipe is not."""
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def listed(digests: Digests) -> list[dict[str, str]]:
    """List digests in the form in which they are saved."""
    return [{"path": path, "sha256": value} for path, value in digests.items()]


def inputs_of(result: xr.Dataset) -> Digests:
    """Return the digests of the files that a result was made from."""
    return {entry["path"]: entry["sha256"] for entry in json.loads(result.attrs.get("inputs", "[]"))}


def changes(saved: list[dict[str, str]], now: Digests) -> list[str]:
    """Return a warning for each file that this run reads and that has changed since its digest was saved."""
    before = {Path(entry["path"]).resolve(): entry["sha256"] for entry in saved}
    return [
        f"{path} has changed since these settings were saved, so the results may differ from that run's."
        for path, value in now.items()
        if before.get(Path(path).resolve(), value) != value
    ]
