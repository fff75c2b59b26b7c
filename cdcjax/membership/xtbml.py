"""XTbML, the Society of Actuaries' format for tables of rates."""

import dataclasses
import re
from collections.abc import Callable
from xml.etree import ElementTree

from cdcjax.errors import SettingsError

_DEATH_RATES = re.compile(r"mortality|cso|group life|life table", re.IGNORECASE)
# Tables that are filed under mortality although they hold something else.
_OTHER_RATES = re.compile(r"factors|^(projection |improvement )?scale\b|waiver|\bADB\b|accidental", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Part:
    """One set of rates by age: (age, rate) as written."""

    description: str
    year: str
    cells: list[tuple[str, str]]


def check_content(name: str, content: str, place: str) -> None:
    """Refuse a table whose name or content type says that it does not hold death rates."""
    if other := _OTHER_RATES.search(name):
        content = other[0]
    if other or (content and not _DEATH_RATES.search(content)):
        raise SettingsError(f"{place} holds {content!r}, not death rates. Choose a mortality table.")


def check_scale(name: str, content: str, place: str) -> None:
    """Refuse all but a scale of improvement. Those that are called factors have other signs or other formulas."""
    if content != "Projection Scale" or re.search("Factors|^EAE", name):
        raise SettingsError(f"{place} does not hold yearly rates of improvement. Choose a scale such as 3610.")


def read_xtbml(text: str, place: str, check: Callable[[str, str, str], None] = check_content) -> tuple[str, list[Part]]:
    """The table's name and its sets of rates by age, without the select ones. `check` refuses other content."""
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise SettingsError(f"{place} is not well-formed XML: {error}. Download or export it again.") from None
    if root.find("{*}Table") is None:
        raise SettingsError(f"{place} is XML, but not XTbML. Give an XTbML, CSV or .xlsx file.")
    name = root.findtext(".//{*}TableName", "").strip()
    check(name, root.findtext(".//{*}ContentType", "").strip(), f"{place} ({name})")
    parts = [part for table in root.iterfind("{*}Table") for part in _parts(table, place)]
    if not parts:
        raise SettingsError(
            f"{place} ({name}) has no rates by age alone. Choose an aggregate table, or one with ultimate rates."
        )
    return name, parts


def _parts(table: ElementTree.Element, place: str) -> list[Part]:
    if not re.fullmatch(r"\s*0?(\.0*)?\s*", table.findtext(".//{*}ScalingFactor", "")):
        raise SettingsError(f"{place} has a ScalingFactor other than 0. Give its rates unscaled.")
    description = table.findtext(".//{*}TableDescription", "").strip()
    axes = [(axis.text or "").strip().casefold() for axis in table.iterfind(".//{*}AxisName")]
    plain = table.findall("{*}Values/{*}Axis/{*}Y")
    # Some tables declare a duration axis for their ultimate rates, and then do not use it.
    if plain and axes[:1] == ["age"]:
        return [Part(description, "", [(cell.get("t", ""), cell.text or "") for cell in plain])]
    if sorted(axes) != ["age", "year"]:
        return []
    years: dict[str, list[tuple[str, str]]] = {}
    for outer in table.iterfind("{*}Values/{*}Axis"):
        for cell in outer.iterfind(".//{*}Y"):
            keys = dict(zip(axes, (outer.get("t", ""), cell.get("t", "")), strict=True))
            years.setdefault(keys["year"], []).append((keys["age"], cell.text or ""))
    return [Part(description, year, cells) for year, cells in years.items()]
