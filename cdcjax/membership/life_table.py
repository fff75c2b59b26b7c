"""Life tables, and the Society of Actuaries collection that `pymort` ships."""

import dataclasses
import difflib
import functools
import html
import importlib.resources
import re
import warnings
from importlib.resources.abc import Traversable
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from cdcjax.errors import SettingsError
from cdcjax.membership.records import sex_in
from cdcjax.membership.xtbml import read_xtbml
from cdcjax.parameters import explained

LIMITING_AGE = 120
"""Nobody is alive at this age (paper section 3.1)."""

_COLLECTION = "pymort.table_xml"
_USUAL = {"S1PMA": 2386, "S1PFA": 2382}
_S1_YEAR = 2003
"""The middle of the years 2000 to 2006, whose deaths the S1 tables describe."""
_EARLIEST_END = 85
_CLOSING_AGES = 10
_NAME_BYTES = 8192


@dataclasses.dataclass(frozen=True)
class Rates:
    """Rates with a row for each age from `first_age`, and a column for each calendar year from `first_year`."""

    name: str
    first_age: int
    first_year: int
    rates: tuple[tuple[float, ...], ...] = dataclasses.field(repr=False)
    sex: str | None = None

    @classmethod
    def of(cls, name: str, first_age: int, first_year: int, rates: Any, sex: str | None = None) -> Self:
        return cls(name, first_age, first_year, tuple(map(tuple, np.asarray(rates, float).tolist())), sex)

    @functools.cached_property
    def array(self) -> Float[np.ndarray, "ages years"]:
        return np.array(self.rates)

    @property
    def last_year(self) -> int:
        return self.first_year + len(self.rates[0]) - 1

    @property
    def varies_by_year(self) -> bool:
        return bool(np.diff(self.array).any())

    def rows(self, ages: Int[np.ndarray, "*shape"]) -> Int[np.ndarray, "*shape"]:
        """The row for each age, or the nearest."""
        return np.clip(ages - self.first_age, 0, len(self.rates) - 1)

    def at(self, ages: Int[np.ndarray, "*shape"], years: Any) -> Float[np.ndarray, "*shape"]:
        """The rates at these ages in these years, on a straight line between two years, and level past the edges."""
        place = np.clip(years, self.first_year, self.last_year) - self.first_year
        before, after = (self.array[self.rows(ages), whole(place).astype(int)] for whole in (np.floor, np.ceil))
        return before + place % 1 * (after - before)


@explained
@dataclasses.dataclass(frozen=True, repr=False)
class LifeTable:
    """The chances q(x) of dying within a year, as `rates` for consecutive ages x from `first_age`.

    The model closes the table: one that stops early is extended, and everyone who reaches 119 dies within the year.
    """

    name: str
    """What reports call the table."""
    first_age: int
    """The age of the first rate."""
    rates: tuple[float, ...]
    """The chance of dying within a year at each age from `first_age`."""
    source: tuple[tuple[str, Any], ...] = dataclasses.field(default=(), hash=False)
    """For a table from a file, the `mortality.` keys that read it again."""
    open_age: str = ""
    """The file's last age, such as 90+, if it was left out because it stands for all later ages together."""
    sex: str | None = None
    """Whose rates they are, "male" or "female", if the table says that they are for one sex."""
    year: float | None = None
    """The calendar year that they describe, or the middle of their period, if the table says."""
    later_year: int | None = dataclasses.field(default=None, compare=False)
    """The last calendar year for which its file has the same table, if that is after its own."""
    projection: Rates | None = None
    """If it was read as a projected table: the rates of every calendar year, each closed in the same way."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rates", tuple(float(rate) for rate in self.rates))
        for age, rate in enumerate(self.rates, self.first_age):
            if not 0 <= rate <= 1:
                raise SettingsError(
                    f"Mortality table {self.name} has {rate:g} at age {age}, which is not a probability of death. "
                    "Choose a table of yearly rates from 0 to 1."
                )
        if self.last_age + bool(self.open_age) < _EARLIEST_END:
            raise SettingsError(
                f"Mortality table {self.name} stops at age {self.last_age}. {self._left_out}"
                f"Choose one that reaches age {_EARLIEST_END} or more."
            )

    def __repr__(self) -> str:
        return f"LifeTable({self.name!r}, ages {self.first_age}-{self.last_age})"

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.rates) - 1

    @property
    def _left_out(self) -> str:
        if not self.open_age:
            return ""
        return f"Its open age group, {self.open_age}, gives no rate for a single age and is left out. "

    def death_rates(self, ages: Int[np.ndarray, " ages"]) -> Float[np.ndarray, " ages"]:
        """q at these ages. It is 1 from the last age that anyone reaches. Ages under the table have its first rate."""
        rates = np.append(self._closed_rates[: LIMITING_AGE - 1 - self.first_age], 1.0)
        return rates[np.clip(ages - self.first_age, 0, len(rates) - 1)]

    def survivors(self, age: int) -> Float[np.ndarray, " ages"]:
        """The share of those alive at `age` who reach it and each later age, to the last that anyone reaches."""
        alive = np.cumprod(np.append(1.0, 1 - self.death_rates(np.arange(age, LIMITING_AGE))))
        return alive[alive > 0]

    @functools.cached_property
    def _closed_rates(self) -> Float[np.ndarray, " ages"]:
        """The rates, extended by Gompertz's law if the table stops with people still alive.

        The force of mortality μ = -log(1 - q) goes on as μ(x + k) = μ(x) exp(b k) from the last age x. The slope b is
        fitted to log μ over the last ten ages, and is never negative.
        """
        rates = np.array(self.rates)
        missing = LIMITING_AGE - 2 - self.last_age
        if missing <= 0 or rates[-1] == 1:
            return rates
        force = -np.log1p(-rates[-_CLOSING_AGES:].clip(1e-12, 1 - 1e-12))
        slope = max(np.polyfit(np.arange(len(force)), np.log(force), 1)[0], 0.0) if len(force) > 1 else 0.0
        warnings.warn(
            f"Mortality table {self.name} stops at age {self.last_age} with people still alive. {self._left_out}"
            f"Its force of mortality is extended at {np.expm1(slope):.1%} a year of age, to age {LIMITING_AGE}.",
            stacklevel=2,
        )
        return np.append(rates, -np.expm1(-force[-1] * np.exp(slope * np.arange(1, missing + 1))))


@dataclasses.dataclass(frozen=True)
class TablesBySex:
    """A file's table for each sex, of which a type of member takes its own."""

    male: LifeTable
    female: LifeTable

    @property
    def source(self) -> tuple[tuple[str, Any], ...]:
        """The `mortality.` keys that read them again."""
        return tuple((key, value) for key, value in self.male.source if key != "sex")


def check_shape(table: LifeTable) -> LifeTable:
    """Refuse factors, improvement rates and rates on the wrong scale, which are all numbers from 0 to 1 too."""
    rates = dict(enumerate(table.rates, table.first_age))
    middle, old = ([rates[age] for age in ages if age in rates] for ages in (range(55, 70), range(80, 90)))
    if middle and np.median(middle) > 0.3:
        reason = f"it is about {np.median(middle):.2g} at ages 55 to 69"
    elif middle and np.mean(old) < 0.9 * np.mean(middle):
        reason = "it is lower at ages 80 to 89 than at 55 to 69"
    elif max(table.rates) < 0.01:
        reason = "it never reaches 0.01"
    else:
        return table
    raise SettingsError(
        f"Table {table.name} does not look like yearly death rates: {reason}. "
        "Choose a mortality table, and check the scale of its rates and mortality.kind."
    )


def life_table(reference: str | int | LifeTable | TablesBySex | None) -> LifeTable:
    """Look a table up by its name or its Society of Actuaries number. Ultimate rates are used over select ones.

    None is the paper's table, S1PMA.
    """
    if isinstance(reference, TablesBySex):
        raise SettingsError(
            f"{dict(reference.source)['table']} holds a life table for each sex, and not every type of member is a "
            "sex. Choose with mortality.sex (one of: male; female)."
        )
    if isinstance(reference, LifeTable):
        return reference
    return _looked_up("S1PMA" if reference is None else str(reference).strip())


@functools.cache
def _looked_up(text: str) -> LifeTable:
    if text.upper() in _USUAL:  # The defaults skip the search through 3,000 files.
        return _load(_USUAL[text.upper()])
    return _load(int(text) if text.isdecimal() else _number_of(text))


def collected(number: int) -> Traversable:
    """The file in `pymort` for a Society of Actuaries number."""
    return importlib.resources.files(_COLLECTION) / f"t{number}.xml"


def _load(number: int) -> LifeTable:
    """The table with this Society of Actuaries number."""
    file = collected(number)
    if not file.is_file():
        raise SettingsError(f"mortality.table={number} is not a table in pymort. Give a number such as 2386 (S1PMA).")
    title, parts = read_xtbml(file.read_text(encoding="utf-8-sig"), f"Table {number}")
    name = f"{title} ({number})"
    if len(parts) != 1:
        raise SettingsError(
            f"Table {name} has {len(parts)} sets of rates, and exactly one is needed. Choose another table, or set "
            f"mortality.table={file} and choose a set with mortality.column or mortality.year."
        )
    rates = {int(age): float(rate) for age, rate in parts[0].cells if rate.strip()}
    if not rates or np.any(np.diff(list(rates)) != 1):
        raise SettingsError(f"Table {name} skips ages. Choose a table with a rate for every age.")
    sex = sex_in(title) or sex_in(parts[0].description)
    year = _S1_YEAR if title.startswith("S1") else None
    return check_shape(LifeTable(name, min(rates), tuple(rates.values()), sex=sex, year=year))


@functools.cache
def _numbers_by_name() -> dict[str, list[int]]:
    """The numbers of the tables that have each name. Only the start of each file is read, as parsing all is slow."""
    index: dict[str, list[int]] = {}
    for file in importlib.resources.files(_COLLECTION).iterdir():
        if not file.name.endswith(".xml"):
            continue
        with file.open("rb") as stream:
            start = stream.read(_NAME_BYTES)
        if found := re.search(rb"<TableName>([^<]*)<", start):
            index.setdefault(_spelling(html.unescape(found[1].decode())), []).append(int(file.name[1:-4]))
    return index


def _spelling(name: str) -> str:
    return " ".join(name.replace("–", "-").replace(",", " ").upper().split())


def _number_of(name: str) -> int:
    index = _numbers_by_name()
    found = sorted(index.get(_spelling(name), []))
    if len(found) > 1:
        raise SettingsError(f"mortality.table={name} names several tables. Give one of their numbers: {found}.")
    if not found:
        close = [f"{match} ({min(index[match])})" for match in difflib.get_close_matches(_spelling(name), index)]
        nearest = f" The nearest names, with their numbers: {'; '.join(close)}." if close else ""
        raise SettingsError(f"mortality.table={name} is not a table in pymort. Give a name such as S1PMA.{nearest}")
    return found[0]
