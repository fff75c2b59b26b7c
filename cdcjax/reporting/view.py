"""What a study's page shows of one result, and the words for a result's years, money and designs."""

import dataclasses
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from cdcjax.reporting.charts import Drawing
from cdcjax.reporting.configs import ConfigFile
from cdcjax.reporting.formats import Number, listing

FIRST_CALENDAR_YEAR = 1000  # Any earlier year is counted from the start of a run.


class _Titles(dict[str, str]):
    """The designs' titles by name. A user's own scheme has its name as its title."""

    def __missing__(self, name: str) -> str:
        return str(name)


DESIGNS = _Titles(
    {
        "flat": "Flat accrual",
        "dynamic": "Dynamic accrual",
        "age_based": "Age-based accrual",
        "calibrated": "Calibrated accrual",
        "market_priced": "Market-priced accrual",
        "dc_annuity": "DC + annuity",
        "pooled_annuity": "Pooled annuity",
        "royal_mail": "Royal Mail",
        "multi_employer": "Multi-employer",
        "retirement_only": "Retirement-only CDC",
        "collective_drawdown": "Collective drawdown",
        "solidarity": "Solidarity reserve",
    }
)


class Entry(NamedTuple):
    """One figure of a summary, as a sweep reports it."""

    name: str
    label: str
    series: tuple[str, ...]
    """What it is for, such as a design and a risk aversion."""
    number: Number


class Key(NamedTuple):
    """One of the figures that open a report."""

    label: str
    value: Number | str
    line: str

    def __str__(self) -> str:
        return f"{self.label}: {self.value}. {self.line}".strip()


@dataclasses.dataclass
class View:
    """What the blocks of a `Page` make of a result. The page, the terminal's text and the files are made from it."""

    title: str
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)
    """The study's part of summary.json."""
    headlines: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    """Short tables of text by heading, for the terminal and the report."""
    tables: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    """Tables of numbers by name, for the CSV files, the workbook and `cdcjax.tables`."""
    charts: list[Drawing] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    """Small print under the headlines. FOLDER stands for the output folder."""
    files: dict[str, Callable[[Path], Any]] = dataclasses.field(default_factory=dict)
    """Other files by name, each with the function that writes it."""
    introduction: str = ""
    key_figures: list[Key] = dataclasses.field(default_factory=list)
    findings: list[str] = dataclasses.field(default_factory=list)
    """A few plain sentences, most important first."""
    terms: dict[str, str] = dataclasses.field(default_factory=dict)
    """This study's own terms, each with a sentence that explains it."""
    wordy: tuple[str, ...] = ()
    """The headlines whose cells are sentences, too wide for a terminal's columns."""
    unused: tuple[str, ...] = ()
    """The keys that count for nothing in this run, which the assumptions leave out even if they were changed."""
    csv_only: tuple[str, ...] = ()
    """The tables that are too long for the workbook."""
    totals: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    """The sheets of any workbook for trustees. They name no member, and follow `analysis/privacy.py`."""
    sheets: list["View"] = dataclasses.field(default_factory=list)
    """Parts of the report that each print on a sheet of their own, with their titles, headlines and notes.

    A sheet's `unused` are the keys that it states, which the assumptions need not repeat.
    """
    main: str = ""
    """The name of the chart that goes beside the findings, if it is not the first."""
    entries: list[Callable[[], Iterable[Entry]]] = dataclasses.field(default_factory=list)
    """Functions that list the summary's figures. Only a sweep calls them."""
    sweep: tuple[str, ...] = ()
    """The names of those that a sweep draws, most important first."""

    @property
    def main_first(self) -> list[Drawing]:
        """The charts in the report's order."""
        return sorted(self.charts, key=lambda chart: chart.name != self.main)


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    """Return the settings of the run that made a result, by section."""
    return json.loads(result.attrs["settings"])


def config_file(settings: dict[str, Any]) -> Callable[[Path], Any]:
    """Return a function that writes these settings as a YAML file that the command accepts."""
    return ConfigFile(settings)


def has_pounds(result: xr.Dataset) -> bool:
    """Whether the user gave any money. If not, the unit is a year-0 salary."""
    members = settings_of(result)["members"]
    is_given = members["path"] or members["salary"] or any(kind["salary"] for kind in members["types"].values())
    return bool(is_given or result.attrs.get("has_pounds"))


def money_unit(result: xr.Dataset) -> str:
    """Name the unit of money, as in "pounds of 2025"."""
    return f"pounds of {year_name(result, 0)}" if has_pounds(result) else "year-0 salaries"


def first_year(result: xr.Dataset) -> int | None:
    """Return the calendar year of year 0, or None if it is not known."""
    date = settings_of(result)["members"].get("date")
    return int(str(date)[:4]) if date else None


def year_name(result: xr.Dataset, year: Any) -> str:
    """Name a year, as in "2075", or as in "year 50" if the result has no date."""
    first = first_year(result)
    return f"year {int(year)}" if first is None else str(first + int(year))


def numbers_generations(result: xr.Dataset) -> bool:
    """Whether generations go by their numbers, as in the paper. A real scheme's go by their year of retirement."""
    return not settings_of(result)["members"]["path"]


def generation_name(result: xr.Dataset, generation: Any = None) -> str:
    """Name a generation, as in "members who retire in 2086". The default is the generation in the settings."""
    number = settings_of(result)["generation"] if generation is None else int(generation)
    words = f"members who retire{'d' if number < 0 else ''} in {year_name(result, number + 1)}"
    return f"{words} (generation {number})" if numbers_generations(result) else words


def class_name(name: str, among: Iterable[str] = ()) -> str:
    """Name an asset class. The model's `stock` is equities, or main equities if another class has that name."""
    if name != "stock":
        return name
    return "main equities" if "equities" in map(str.lower, among) else "equities"


def no_effect_words(result: xr.Dataset) -> str:
    """Return sentences that name the settings which were given and had no effect, or nothing if there are none."""
    by_reason: dict[str, list[str]] = {}
    for key, reason in json.loads(result.attrs.get("no_effect", "{}")).items():
        by_reason.setdefault(reason, []).append(key)
    return " ".join(
        f"{listing(keys)} {'have' if keys[1:] else 'has'} no effect here, as {reason}."
        for reason, keys in by_reason.items()
    )
