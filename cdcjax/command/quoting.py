"""Add the inner quotes that Hydra needs around text with brackets, accents or other signs, such as a file's name."""

import itertools
import json
import os
import re
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

_TEXT_KEYS = re.compile(r"out|title|.*\.(path|parts|column|curve|(curve_)?sheet|(curve_)?date)")
"""Keys whose value is text even if it looks like a number."""
_SWEEP_FUNCTION = re.compile(r"(choice|range|interval|glob|sort|shuffle|tag|int|float|str|bool)\s*\(.*\)")
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
# A quotation mark opens a quotation only at the start of an item, so the one in d'Ivoire is a letter like any other.
_TOKEN = re.compile(rf"(?:^|(?<=[\[{{(,:]))\s*(?:{_QUOTED})|.", re.DOTALL)
_FILE_ENDING = re.compile(r"\.[A-Za-z]\w*$")
_WHOLE_NUMBER = re.compile(r"0|-?[1-9]\d*")
_OTHER_BASE = re.compile(r"[-+]?(0[\d_]+|0[xb][\da-fA-F_]+|\d+(:\d+)+)")
"""YAML reads 010 as 8, 0x10 as 16 and 1:30 as 90."""


def with_labels_quoted(text: str) -> str:
    """Quote the labels in a YAML text, so that an employer called 010, 1e3 or no keeps its name.

    A key that is a plain whole number, such as an age, stays one. No value is read in another base than ten.
    """
    for before, token in reversed(list(itertools.pairwise(yaml.scan(text)))):
        if not (isinstance(token, yaml.ScalarToken) and token.plain):
            continue
        is_label = isinstance(before, yaml.KeyToken) and token.value != "<<"
        if (is_label and not _WHOLE_NUMBER.fullmatch(token.value)) or _OTHER_BASE.fullmatch(token.value):
            quoted = json.dumps(token.value, ensure_ascii=False)
            text = text[: token.start_mark.index] + quoted + text[token.end_mark.index :]
    return text


def with_quotes(key: str, value: str) -> str:
    """Add quotes to a key's value where Hydra needs them. What cannot be mended is left for Hydra to refuse."""
    if key == "out" and not re.search(r"^['\"]|\$\{", value) and value not in ("", "null"):
        return _quoted(value.rstrip("\\"))
    if _is_file(value) and not suits_hydra(value):
        return _quoted(value)
    is_plain_word = value not in ("", "null") and not re.search(r"[,'\"$]", value)
    is_list = key.endswith((".path", ".sheet", ".curve")) and _is_enclosed(value, "[]")
    if _TEXT_KEYS.fullmatch(key) and is_plain_word and not is_list:
        return _quoted(value.rstrip("\\"))
    return _mended_items(value)


def suits_hydra(value: str) -> bool:
    try:
        _parsed(value)
    except HydraException:
        return False
    return True


def has_odd_label(key: str) -> bool:
    """Whether Hydra cannot take a dotted key, as when a label in it starts with a digit or has a space."""
    try:
        OverridesParser.create().parse_override(f"{key}=0")
    except HydraException:
        return True
    return False


def is_sweep_function(value: str) -> bool:
    return bool(_SWEEP_FUNCTION.fullmatch(value.strip()))


def unquoted(value: str) -> str:
    """Remove the inner quotes that the user may have put around a file's name."""
    return str(_parsed(value)) if re.fullmatch(_QUOTED, value) and suits_hydra(value) else value


def items(text: str) -> list[str]:
    """Split a text at its commas, except those within the name of a file that exists."""
    parts = _split(text, ",")
    found = []
    while parts:
        count = _parts_in_first_file(parts)
        found.append(",".join(parts[:count]).strip())
        parts = parts[count:]
    return found


def as_map(value: str) -> dict[Any, Any] | None:
    """Read a value from `with_quotes` as a map, or return None if it is not one.

    Hydra cannot read a map that has a quoted label.
    """
    try:
        found = _as_python(value)
    except (HydraException, ValueError):
        return None
    return found if isinstance(found, dict) else None


def unreadable(argument: str) -> str:
    """Return the message for an argument that Hydra refuses even after `with_quotes`."""
    key, _, value = argument.partition("=")
    section, _, label = key.rpartition(".")
    if not suits_hydra(f"{{{key}: 0}}") or " " in key or has_odd_label(key):
        example = f'"{section}={{{label}: ...}}"' if suits_hydra(f"{{{section}: 0}}") else '"KEY={LABEL: ...}"'
        return f"cannot read {argument}. A label that is not one plain word goes in a map, as in {example}."
    if value.startswith("{"):
        example = "{label: 'one, two'}"
    elif value.startswith("["):
        example = "['one, two', three]"
    elif is_sweep_function(value):
        example = "choice('one (1)', two)"
    else:
        example = "'one, two'"
    return (
        f"cannot read {argument}. Check that its brackets and quotes are in pairs. Text that has a comma or a sign in "
        f'it needs inner quotes, within those that the shell removes, as in "{key}={example}".'
    )


def _parsed(value: str) -> Any:
    return OverridesParser.create().parse_override(f"key={value}").value()


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.double if "'" in text else Quote.single).with_quotes()


def _is_file(text: str) -> bool:
    return bool(_FILE_ENDING.search(text)) and os.path.isfile(os.path.expanduser(text))  # noqa: PTH111, PTH113


def _is_enclosed(text: str, brackets: str) -> bool:
    return text.startswith(brackets[0]) and text.endswith(brackets[1])


def _split(text: str, separator: str) -> list[str]:
    """Split at each separator that is outside quotes and brackets."""
    parts = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("[", "{", "("):
            depth += 1
        elif token in ("]", "}", ")"):
            depth = max(0, depth - 1)
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def _parts_in_first_file(parts: list[str]) -> int:
    """Count the parts that make up the first item: one, unless several together name a file that exists."""
    if not _is_file(parts[0].strip()):
        for count in range(2, len(parts) + 1):
            if _FILE_ENDING.search(parts[count - 1].strip()) and _is_file(",".join(parts[:count]).strip()):
                return count
    return 1


def _mended_items(text: str) -> str:
    """Quote the values of a sweep or a list where needed. If none needs quotes, the text stays as it was typed."""
    typed = items(text)
    mended = [_mended(item) for item in typed]
    return text if mended == typed else ",".join(mended)


def _mended(item: str) -> str:
    if _is_file(item) and ("," in item or not suits_hydra(item)):
        return _quoted(item)
    if _is_enclosed(item, "[]"):
        return f"[{_mended_items(item[1:-1])}]"
    if _is_enclosed(item, "{}"):
        return _mended_map(item)
    is_unclosed = item.count("[") + item.count("{") > item.count("]") + item.count("}")
    if is_unclosed or is_sweep_function(item) or suits_hydra(item):
        return item
    return _quoted(item)


def _mended_map(text: str) -> str:
    try:
        typed = _entries(text)
    except ValueError:
        return text
    mended = [(_mended_label(label), _mended(value)) for label, value in typed]
    return text if mended == typed else "{" + ", ".join(f"{label}: {value}" for label, value in mended) + "}"


def _mended_label(label: str) -> str:
    """Quote a label that Hydra would turn into a number with another spelling, as it does 1e3."""
    is_respelt = suits_hydra(label) and isinstance(value := _parsed(label), int | float) and str(value) != label
    return _quoted(label) if is_respelt else label


def _entries(text: str) -> list[tuple[str, str]]:
    """List each label of a map with its value. This raises `ValueError` if a label has no value."""
    parts = _split(text[1:-1], ",") if text[1:-1].strip() else []
    entries = []
    while parts:
        label, *rest = _split(parts[0], ":")
        parts[0] = ":".join(rest)
        if not label.strip() or not parts[0].strip():
            raise ValueError(f"{label} has no value.")
        count = _parts_in_first_file(parts)
        entries.append((label.strip(), ",".join(parts[:count]).strip()))
        parts = parts[count:]
    return entries


def _as_python(text: str) -> Any:
    if len(_split(text, ",")) > 1 or is_sweep_function(text):
        raise ValueError("A sweep is not one value.")
    if suits_hydra(text):
        return _parsed(text)
    if _is_enclosed(text, "[]"):
        return [_as_python(item) for item in items(text[1:-1])]
    if not _is_enclosed(text, "{}"):
        raise ValueError(f"{text} is not a value.")
    entries = _entries(text)
    found = {
        int(label) if _WHOLE_NUMBER.fullmatch(label) else unquoted(label): _as_python(value) for label, value in entries
    }
    if len(found) < len(entries):
        raise ValueError("A label is given twice.")
    return found
