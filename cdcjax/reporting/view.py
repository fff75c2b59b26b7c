"""The parts of a view, from which the page, the terminal's text, the workbook and the image files are all made.

- Words: `View.findings` open the report. Compute each from the result, with its error, and assert nothing else.
  Captions say what is drawn and never what was found. All text is plain, and the page escapes it.
- Digits: `percent`, `points`, `pounds`, `plain` and `gap` in `formats.py` follow a standard error. `shown`, `number`
  and `money`, here, look one up in a result. Build a headline table with `dtype=object`, and join words to a figure
  with `+`. Its cells then keep their values, and each column is shown with one number of decimals for each unit.
- Charts: `Chart(name, caption, panels, title=..., reading=...)`. Draw with `band`, `fan` or Matplotlib itself, then
  call `label`, which sets the unit. The page reads values off the labelled lines, bars, dots and heat maps that were
  drawn. A label that starts with an underscore is read, but left out of the legend. Tell series apart with `pen`.
  Call `axes.legend()` with no place, as one is found by measuring. Give any size of type by name, such as "small", so
  that it follows the user's. The first chart goes beside the findings, unless `View.main` names another.
- Years: count from 0, and name the axis "Year" or "Generation" and the column `year` or `generation`. If `members.date`
  is known, these gain calendar years by themselves. Years over 1000 are left alone. In words, use `year_name`
  and `generation_name`. Pass a chart by year through `horizon.near_term`, which shortens it for a real scheme.
- Tables: `table(..., percent=, pounds=)` or `with_units` marks the columns that the workbook formats.
- Terms: the page explains each of `terms.TERMS` and `View.terms` where it first appears.
- Settings: `assumptions.py` has the words for each key, and makes some up for a key that it lacks.
"""

import dataclasses
import json
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from cdcjax.reporting.configs import ConfigFile
from cdcjax.reporting.drawing import Chart, each
from cdcjax.reporting.formats import listing, percent, plain, pounds
from cdcjax.reporting.scales import FIRST_CALENDAR_YEAR


@dataclasses.dataclass(frozen=True)
class View:
    title: str
    summary: dict[str, Any]
    """The study's part of summary.json."""
    headlines: dict[str, pd.DataFrame]
    """Short tables of text by heading, for the terminal and the report."""
    tables: dict[str, pd.DataFrame]
    """Tables of numbers by name, for the CSV files, the workbook and `cdcjax.tables`."""
    charts: list[Chart]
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
    """Sections or keys of the settings, such as "scheme", that the assumptions list only if they were changed."""
    no_effect: tuple[str, ...] = ()
    """The keys that count for nothing in this run, which the assumptions leave out even if they were changed."""
    csv_only: tuple[str, ...] = ()
    """The tables that are too long for the workbook."""
    totals: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    """The sheets of any workbook for trustees. They name no member, and follow `analysis/privacy.py`."""
    main: str = ""
    """The name of the chart that goes beside the findings, if it is not the first."""

    @property
    def main_first(self) -> list[Chart]:
        """The charts in the report's order."""
        return sorted(self.charts, key=lambda chart: chart.name != self.main)


def settings_of(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["settings"])


def types_of(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return a dataset for each type of member, whose variables have the names that the whole fund's have."""
    names = {name: str(name).removeprefix("type_") for name in result if str(name).startswith("type_")}
    return dict(each(result[list(names)].rename(names), "type")) if names else {}


def config_file(settings: dict[str, Any]) -> Callable[[Path], Any]:
    """Return a function that writes these settings as a YAML file that the command accepts."""
    return ConfigFile(settings)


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


def has_pounds(result: xr.Dataset) -> bool:
    """Whether the user gave any money. If not, the unit is a year-0 salary."""
    members = settings_of(result)["members"]
    is_given = members["path"] or members["salary"] or any(kind["salary"] for kind in members["types"].values())
    return bool(is_given or result.attrs.get("has_pounds"))


def contribution_words(result: xr.Dataset) -> str:
    """Give the contribution rate, as in "8.00% of pay". Where employers' rates differ, say that it is their mean."""
    rate = f"{shown(result, 'contribution_rate')} of pay"
    if result.attrs.get("rates_differ"):
        return f"each employer's own rate ({rate} on average, in the first year)"
    return rate


def money(result: xr.Dataset, name: str) -> str:
    """Format a scalar amount of money. It is in pounds if the user gave any, and otherwise a plain number."""
    return (pounds if has_pounds(result) else plain)(result[name], result.get(f"{name}_se"))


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


def dated(view: View, first: int | None) -> View:
    """Put calendar years on a view's charts, and beside its tables' years and generations. `first` is year 0's."""
    if first is None:
        return view

    def with_years(rows: pd.DataFrame) -> pd.DataFrame:
        for name, new, start in (("year", "calendar_year", first), ("generation", "retirement_year", first + 1)):
            is_counted = name in rows and rows[name].dtype.kind in "iu" and (rows[name] < FIRST_CALENDAR_YEAR).all()
            rows = rows.assign(**{new: rows[name] + start}) if is_counted and new not in rows else rows
        return rows

    charts = [dataclasses.replace(chart, first_year=first) for chart in view.charts]
    tables, totals = ({name: with_years(rows) for name, rows in part.items()} for part in (view.tables, view.totals))
    return dataclasses.replace(view, charts=charts, tables=tables, totals=totals)


def no_effect_words(result: xr.Dataset) -> str:
    """Return sentences that name the settings which were given and had no effect, or nothing if there are none."""
    by_reason: dict[str, list[str]] = {}
    for key, reason in json.loads(result.attrs.get("no_effect", "{}")).items():
        by_reason.setdefault(reason, []).append(key)
    return " ".join(
        f"{listing(keys)} {'have' if keys[1:] else 'has'} no effect here, as {reason}."
        for reason, keys in by_reason.items()
    )


def with_unused(view: View, result: xr.Dataset) -> View:
    """Name the settings that had no effect in a view's notes and summary, and keep them out of its assumptions."""
    if "unused" not in result.attrs:  # It was saved by a release that did not record them.
        return view
    return dataclasses.replace(
        view,
        summary=view.summary | {"no_effect": json.loads(result.attrs["no_effect"])},
        notes=[*view.notes, *filter(None, [no_effect_words(result)])],
        no_effect=tuple(json.loads(result.attrs["unused"])),
    )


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
