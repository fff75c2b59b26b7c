"""The keys that choose within a file: `where`, maps of columns, and the advice that offers them."""

import json
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool

from cdcjax.errors import SettingsError, refuse, suggestion
from cdcjax.readers.cells import as_label
from cdcjax.readers.table import Table
from cdcjax.readers.words import matching

# YAML reads words such as yes and NO as truth values.
_TRUTH_WORDS = {True: {"true", "yes", "on"}, False: {"false", "no", "off"}}


class Where:
    """Conditions on rows, for one reading of some files. A row is kept if it meets all of them.

    `conditions` maps a column's heading to a value, or to a list of values of which any will do. "" is an empty cell,
    and None sets no condition. `key` is the user's name for the setting, which messages quote. The object remembers
    what it has seen, so that `check` can refuse a column or a value that was nowhere.

    >>> where = Where({"country": "uk"}, "study.where")
    >>> tested = where.columns(["Year", "Country"])
    >>> where.keeps(["2000", "UK"], tested), where.keeps(["2000", "US"], tested)
    (True, False)
    """

    def __init__(self, conditions: Mapping[str, Any] | None, key: str) -> None:
        if conditions is not None and not isinstance(conditions, Mapping):
            raise SettingsError(f"{key}={conditions} must map columns to values, as in '{key}={{country: UK}}'.")
        self.key = key
        given = {str(column): value for column, value in (conditions or {}).items() if value is not None}
        self.conditions = {column: _saved(value, f"{key}.{column}") for column, value in given.items()}
        self._wanted = {column: as_list(values) for column, values in self.conditions.items()}
        self._headers: list[Sequence[str]] = []
        self.verdicts: dict[str, dict[str, bool]] = {column: {} for column in self.conditions}
        """For each condition, whether each cell met it. A row is tested only until it fails one."""

    def __bool__(self) -> bool:
        return bool(self.conditions)

    def __str__(self) -> str:
        """Put the conditions in words, such as "country UK, sex M or F"."""
        options = {column: [str(value) or "blank" for value in values] for column, values in self._wanted.items()}
        return ", ".join(f"{column} {' or '.join(values)}" for column, values in options.items())

    def columns(self, header: Sequence[str]) -> list[int]:
        """Return the column that each condition tests. A header that lacks any gives none, so all its rows are kept."""
        self._headers.append(header)
        found = [matching(column, header) for column in self.conditions]
        for column, places in zip(self.conditions, found, strict=True):
            if len(places) > 1:
                raise SettingsError(f"{self.key} names the column {column!r}, but there are several. Rename one.")
        return [places[0] for places in found] if all(found) else []

    def keeps(self, cells: Sequence[str], columns: list[int]) -> bool:
        return all(self._accepts(name, cells[at]) for name, at in zip(self.conditions, columns, strict=False))

    def kept(self, table: Table, columns: list[int]) -> Bool[np.ndarray, " rows"]:
        """Do what `keeps` does to every row of a table."""
        kept = np.ones(len(table.rows), bool)
        for name, column in zip(self.conditions, columns, strict=False):
            places, texts = table.only(kept).distinct(column)
            kept[kept] = np.array([self._accepts(name, text) for text in texts], bool)[places]
        return kept

    def _accepts(self, column: str, cell: str) -> bool:
        verdicts = self.verdicts[column]
        if cell not in verdicts:
            verdicts[cell] = any(_is_value(cell, value) for value in self._wanted[column])
        return verdicts[cell]

    def check_header(self, header: Sequence[str], place: object) -> None:
        refuse(
            f"{self.key} names the column {column!r}, which {place} does not have. Choose from: {listed(header)}."
            for column in self.conditions
            if not matching(column, header)
        )

    def check(self, place: object) -> None:
        """Refuse columns that no table had, or a value that no row had, since they are probably mistyped."""
        if not self._headers:
            return
        self.check_header(max(self._headers, key=lambda header: self._count_in(header)), place)
        among = ""
        for column, seen in self.verdicts.items():
            for value in self._wanted[column]:
                if not any(_is_value(cell, value) for cell in seen):
                    raise SettingsError(
                        f"{self.key} asks for {column} {value!r}, but no row of {place} has it{among}. "
                        f"Choose from: {_listed_cells(seen)}."
                    )
            among = " and meets the conditions before it"

    def _count_in(self, header: Sequence[str]) -> int:
        return sum(bool(matching(column, header)) for column in self.conditions)

    def advice(self, column: str, cells: Iterable[str], value: Any = None) -> str:
        """Offer a column's values, with a setting that keeps `value`, or else the first, and the other conditions."""
        options = list(dict.fromkeys(cells))
        others = {name: own for name, own in self.conditions.items() if not matching(name, [column])}
        example = setting(self.key, others | {column: value or options[0]})
        return f"Choose rows with {self.key}, as in {example}. Column {column} has: {_listed_cells(options)}."


def where_problems(key: str, value: Any) -> Iterator[str]:
    """Yield what is wrong with a study's `where` setting."""
    try:
        Where(value, key)
    except SettingsError as error:
        yield from error.problems


def _is_value(cell: str, value: Any) -> bool:
    return as_label(cell) in (_TRUTH_WORDS[value] if isinstance(value, bool) else {as_label(str(value))})


def _saved(value: Any, key: str) -> Any:
    """Convert a value to a form that a config file can hold."""
    if isinstance(value, Mapping) or not as_list(value):
        raise SettingsError(f"{key}={value} must be a value, or a list of values.")
    if isinstance(value, Sequence | set) and not isinstance(value, str):
        return [_saved(each, key) for each in value]
    return value if type(value) in (bool, int, float) else str(value)


def as_list(value: Any) -> list[Any]:
    """Return the values of a setting that takes one or several."""
    return list(value) if isinstance(value, Sequence | set) and not isinstance(value, str) else [value]


def named_columns(columns: Mapping[str, Any] | None, fields: Collection[str], key: str, example: str) -> dict[str, str]:
    """Check and return the map from our names to a file's headings that the setting `key` gave."""
    if columns is not None and not isinstance(columns, Mapping):
        raise SettingsError(f"{key}={columns!r} must map names to columns, as in {example}.")
    named = {str(field): str(name) for field, name in (columns or {}).items() if name is not None}
    refuse(f"{key}.{field} is not a field. {suggestion(field, fields)}" for field in named if field not in fields)
    if len({name.strip().casefold() for name in named.values()}) < len(named):
        raise SettingsError(f"{key} gives one column two meanings. Map each field to a column of its own.")
    return named


def setting(key: str, value: Any) -> str:
    """Write a setting as it can be typed on a command line.

    >>> print(setting("members.where", {"Région (code)": ["A", "007"]}))
    'members.where={Region code: [A, "007"]}'
    """

    def written(value: Any) -> str:
        if isinstance(value, Mapping):
            # The keys of a map can have no quotes, accents or brackets.
            names = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode() for name in value)
            keys = (" ".join(re.findall(r"\w+", name)) for name in names)
            return f"{{{', '.join(f'{key}: {written(item)}' for key, item in zip(keys, value.values(), strict=True))}}}"
        if isinstance(value, list):
            return f"[{', '.join(map(written, value))}]"
        if value is None:
            return "null"
        # An apostrophe would end the shell's quotes, and cells are compared without theirs.
        text = " ".join(str(value).replace("'", "").split())
        is_simple = re.fullmatch(r"[A-Za-z]\w*( \w+)*|[1-9]\d*", text, re.ASCII)
        is_keyword = text.casefold() in ("null", "nan", "inf", "true", "false")
        return text if is_simple and not is_keyword else json.dumps(text, ensure_ascii=False)

    return f"'{key}={written(value)}'"


def listed(names: Iterable[str], most: int = 60) -> str:
    """List each name once, with a count of any in the middle that there is no room for."""
    distinct = list(dict.fromkeys(" ".join(name.split())[:120] for name in names if name))
    if len(distinct) > most:
        distinct[most // 2 : -3] = [f"... {len(distinct) - most // 2 - 3:,} more ..."]
    return "; ".join(distinct) or "(nothing)"


def one_of(key: str, names: Iterable[str]) -> str:
    """Offer a key's values, without the punctuation that a command line would trip on. They still match."""
    typed = (" ".join(re.sub(r"[^\w.+-]", " ", re.sub(r"(?<=\d),(?=\d)", ".", name)).split()) for name in names)
    return f"{key} (one of: {listed(typed)})"


def _listed_cells(cells: Iterable[str]) -> str:
    return listed((cell or '"" (an empty cell)' for cell in cells), 30)
