"""What a study's page shows of one result, and the words for a result's years, money and designs."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from cdcjax.reporting.charts import Drawing
from cdcjax.reporting.configs import ConfigFile
from cdcjax.reporting.formats import Number, listing, percent, plain, pounds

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
        "dc_annuity": "DC + annuity",
        "pooled_annuity": "Pooled annuity",
        "royal_mail": "Royal Mail",
        "multi_employer": "Multi-employer",
        "retirement_only": "Retirement-only CDC",
        "collective_drawdown": "Collective drawdown",
    }
)


class Entry(NamedTuple):
    """One figure of a summary, as a sweep reports it."""

    name: str
    label: str
    series: tuple[str, ...]
    """What it is for, such as a design and a risk aversion."""
    number: Number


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
    charts: list[Any] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    """Small print under the headlines. FOLDER stands for the output folder."""
    files: dict[str, Callable[[Path], Any]] = dataclasses.field(default_factory=dict)
    """Other files by name, each with the function that writes it."""
    introduction: str = ""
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


def generation_name(result: xr.Dataset, generation: Any = None) -> str:
    """Name a generation, as in "members who retire in 2086". The default is the generation in the settings."""
    number = settings_of(result)["generation"] if generation is None else int(generation)
    if number < 0 and first_year(result) is None:
        return f"members already retired (generation {number})"
    words = f"members who retire{'d' if number < 0 else ''} in {year_name(result, number + 1)}"
    return words if first_year(result) else f"{words} (generation {number})"


def no_effect_words(result: xr.Dataset) -> str:
    """Return sentences that name the settings which were given and had no effect, or nothing if there are none."""
    by_reason: dict[str, list[str]] = {}
    for key, reason in json.loads(result.attrs.get("no_effect", "{}")).items():
        by_reason.setdefault(reason, []).append(key)
    return " ".join(
        f"{listing(keys)} {'have' if keys[1:] else 'has'} no effect here, as {reason}."
        for reason, keys in by_reason.items()
    )


# All that follows serves only the studies that have a view.py in place of a `Page`.


def each(values: Any, dimension: str) -> Iterator[tuple[Any, Any]]:
    """Yield each label along a dimension, with its part of an array or a dataset."""
    for place, name in enumerate(values[dimension].values.tolist()):
        yield name, values.isel({dimension: place}, drop=True)


def types_of(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return a dataset for each type of member, whose variables have the names that the whole fund's have."""
    names = {name: str(name).removeprefix("type_") for name in result if str(name).startswith("type_")}
    return dict(each(result[list(names)].rename(names), "type")) if names else {}


def estimates(result: xr.Dataset, names: Iterable[str]) -> dict[str, Any]:
    """Return those of these variables that the result has, and their standard errors, as plain values."""
    return {key: result[key].values.tolist() for name in names for key in (name, f"{name}_se") if key in result}


def by_label(values: xr.DataArray) -> dict[str, Any]:
    """Convert an array to nested dictionaries, keyed by each dimension's labels in turn."""
    labels = values[values.dims[0]].values
    return {
        str(label): by_label(part) if part.ndim else part.item() for label, part in zip(labels, values, strict=True)
    }


def shown(result: xr.Dataset, name: str, digits: int = 2) -> str:
    """Format a scalar variable as a percentage, with its standard error if it has one."""
    return percent(result[name], result.get(f"{name}_se"), digits)


def number(result: xr.Dataset, name: str) -> str:
    """Format a scalar variable as a number, with its standard error if it has one."""
    return plain(result[name], result.get(f"{name}_se"))


def money(result: xr.Dataset, name: str) -> str:
    """Format a scalar amount of money. It is in pounds if the user gave any, and otherwise a plain number."""
    return (pounds if has_pounds(result) else plain)(result[name], result.get(f"{name}_se"))


def evenly(values: xr.DataArray, count: int) -> list[int]:
    """Choose up to `count` evenly spaced labels, from first to last, along an array's last dimension."""
    labels = values[values.dims[-1]].values
    return sorted({int(labels[math.ceil(place * (len(labels) - 1) / (count - 1))]) for place in range(count)})


def extremes(result: xr.Dataset, name: str) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the parts of a result at which a variable is lowest and highest."""
    values = result[name]
    return result.isel(values.argmin(...)), result.isel(values.argmax(...))


def table(
    result: xr.Dataset, names: Iterable[str], *, percent: bool | Iterable[str] = (), pounds: bool | Iterable[str] = ()
) -> pd.DataFrame:
    """One row for each combination of labels, with any standard errors beside their estimates.

    `percent` and `pounds` name the columns that have those units. True is all of `names`.
    """
    names = list(names)
    chosen = result[[key for name in names for key in (name, f"{name}_se") if key in result]].reset_coords(drop=True)
    order = next(iter(chosen.values())).dims
    rows = chosen.to_dataframe(order).reset_index() if order else pd.DataFrame([estimates(chosen, map(str, chosen))])
    shares, amounts = (names * given if isinstance(given, bool) else given for given in (percent, pounds))
    return with_units(rows, percent=shares, pounds=amounts)


def with_units(rows: pd.DataFrame, *, percent: Iterable[str] = (), pounds: Iterable[str] = ()) -> pd.DataFrame:
    """Note in `attrs["units"]` which columns to show as percentages, and which as money.

    A column of standard errors takes the unit of its estimate.
    """
    units = dict.fromkeys(percent, "percent") | dict.fromkeys(pounds, "pounds")
    marked = {key: unit for name, unit in units.items() for key in (name, f"{name}_se") if key in rows}
    rows.attrs["units"] = rows.attrs.get("units", {}) | marked
    return rows
