"""A study's page, declared as a list of blocks over its labelled variables.

The report, the terminal's text, the CSV files, the workbook, summary.json, the figures and a sweep's report all come
from one declaration, which a study's module names `PAGE`:

    PAGE = Page(
        "Waiting for a rise: {{ design }}",
        variables={"wait": Variable("Years until the first rise", "years", digits=1)},
        blocks=[
            KeyFigure("Contributions", "contribution_rate", "Of pay, from members and employers together."),
            Findings("The longest wait is {{ wait.max() }} years."),
            Table("The wait, by age", "wait", rows="age", select=lambda result: evenly(result, "age", 5)),
            Chart("wait", "The wait for a rise", Lines("wait", x="age"), caption="The mean wait at each age."),
            Csv("by_age", "wait"),
            Summary("contribution_rate wait"),
        ],
        sweep="wait",
    )

- **Variables** are named in one text with spaces between them. `variables.py` says how each gets its label and unit.
  Standard errors, which are the variables `NAME_se`, come along unasked. An estimate whose error is NaN has no reliable
  one, so it gets a * in text and a hollow mark in charts, and the page explains those.
- **What is absent drops out.** A block skips the variables that the result lacks. Rows, columns, lines, panels and
  findings that are all NaN are left out, and so is a block with nothing left. CSV files and the summary keep NaN.
- **Dimensions spread by themselves.** A table's become its columns, unless they are among its `rows`, and a plot's
  become its lines. A dimension in `rows` or `per` that the result lacks is ignored, so one block serves a result with
  types or designs and one without.
- **Every text is a template**, as `sentences.py` describes. Never build one from a user's text.
- **Derive figures as variables**, in `Page.prepare` or in a block's `select`, and declare them like any other.
  `selections.py` has the usual ways to rearrange a result.
- **A plain function serves the odd block.** It takes the result, and gives the sentences, the DataFrame or the
  dictionary. `Plot(draw=...)` is the odd chart.

Key figures and findings open the report: compute each from the result, with its error, and assert nothing else.
Captions say what is drawn, and never what was found. The first chart goes beside the findings. Count years from 0,
along `year` or `generation`, and they gain calendar years if `members.date` is known.
"""

import dataclasses
import functools
import itertools
import json
import math
import string
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from cdcjax.reporting.charts import Drawing
from cdcjax.reporting.formats import UNRELIABLE, Number, quoted
from cdcjax.reporting.plots import Bars, Plot, Select, within
from cdcjax.reporting.selections import each
from cdcjax.reporting.sentences import paragraphs, words
from cdcjax.reporting.variables import (
    SHARED,
    Names,
    Variable,
    about,
    has_values,
    headings,
    numbers,
    split,
    unit_of,
)
from cdcjax.reporting.view import FIRST_CALENDAR_YEAR, Entry, Key, View, first_year, no_effect_words, settings_of

YEARS_AHEAD = 30
_MOST_KEY_FIGURES = 4
_LONGEST_CELL = 40
_LONGEST_SHEET = 20_000  # A longer one would take most of a run's time.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Block:
    """One part of a page. Every kind of block takes these keywords, and applies them in this order."""

    when: str | Callable[[xr.Dataset], Any] = ""
    """A variable that must be present and not all NaN, or a test of the result."""
    select: Select | None = None
    """A function that gives the part of the result to present, or another arrangement of it."""
    per: str = ""
    """A dimension, for each of whose labels the block is repeated."""

    def add_to(self, view: View, result: xr.Dataset) -> None:
        """Add whatever this block has to show of a result."""
        if self.when(result) if callable(self.when) else not self.when or has_values(result, self.when):
            for part in each(self.select(result) if self.select else result, self.per):
                self.add(view, part)

    def add(self, view: View, part: xr.Dataset) -> None:
        """Add one part, once it is selected."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Group(Block):
    """Several blocks that share a `when`, a `select` or a `per`."""

    blocks: Sequence[Block]

    def add(self, view: View, part: xr.Dataset) -> None:
        for block in self.blocks:
            block.add_to(view, part)


@dataclasses.dataclass(frozen=True)
class Sheet(Block):
    """Tables and notes on one subject, set close under one heading so that they print on a sheet of their own."""

    heading: str
    blocks: Sequence[Block]
    _: dataclasses.KW_ONLY
    states: Callable[[xr.Dataset], Iterable[str]] = lambda part: ()
    """A function that lists the settings which the sheet gives, and which the report's assumptions then leave out."""

    def add(self, view: View, part: xr.Dataset) -> None:
        sheet = View(words(self.heading, part), unused=tuple(self.states(part)))
        Group(self.blocks).add(sheet, part)
        view.sheets.append(sheet)


@dataclasses.dataclass(frozen=True)
class KeyFigure(Block):
    """One of the three or four figures that matter most, which the report sets large under its title.

    A page shows the first four that the result has, so a later one can stand in for one that is absent. A page that has
    any is for trustees or members, so `plain.py` moves its sentences about keys and files to the technical fold.
    """

    label: str
    """A few words, as a trustee or a member would say them."""
    variable: str
    """The name of a number or a short text. `select` or `per` must leave it no dimension."""
    line: str = ""
    """A short sentence under it. It is left out if it would print a figure that is absent."""

    def add(self, view: View, part: xr.Dataset) -> None:
        if has_values(part, self.variable) and len(view.key_figures) < _MOST_KEY_FIGURES:
            (value,) = numbers(part, self.variable)
            view.key_figures.append(Key(words(self.label, part), value, words(self.line, part)))


@dataclasses.dataclass(frozen=True)
class Findings(Block):
    """Plain sentences that open the report, most important first. Each paragraph of the template is one finding."""

    text: str | Callable[[xr.Dataset], Iterable[str]]

    def add(self, view: View, part: xr.Dataset) -> None:
        view.findings.extend(self.paragraphs(part))

    def paragraphs(self, part: xr.Dataset) -> list[str]:
        return list(filter(None, self.text(part))) if callable(self.text) else paragraphs(self.text, part)


class Notes(Findings):
    """Small print under the tables. FOLDER stands for the output folder."""

    def add(self, view: View, part: xr.Dataset) -> None:
        view.notes.extend(self.paragraphs(part))


class Introduction(Findings):
    """A paragraph before the tables."""

    def add(self, view: View, part: xr.Dataset) -> None:
        view.introduction = " ".join(self.paragraphs(part))


@dataclasses.dataclass(frozen=True)
class Table(Block):
    """A short table for the report and the terminal.

    It has a row for each combination of the labels of `rows`. It has a column for each variable, or for each label of
    that variable's other dimensions. With no `rows`, the variables run down the side.
    """

    heading: str
    variables: Names | Mapping[str, str] | Callable[[xr.Dataset], pd.DataFrame]
    """Their names, or a mapping of their names to templates for their headings, in which "" is the variable's label.
    A function gives the whole table, with `dtype=object` so that its figures can take their column's decimals."""
    _: dataclasses.KW_ONLY
    rows: Names = ()
    total: tuple[str, Names] | None = None
    """The heading of a last row, and its variable for each of `variables`."""
    transpose: bool = False

    def add(self, view: View, part: xr.Dataset) -> None:
        table = self.variables(part) if callable(self.variables) else self._table(part, self.variables)
        if table.size:
            heading = words(self.heading, part)
            view.headlines[heading] = table
            if any(len(str(cell)) > _LONGEST_CELL for cell in table.to_numpy().flat):
                view.wordy += (heading,)

    def _table(self, part: xr.Dataset, variables: Names | Mapping[str, str]) -> pd.DataFrame:
        names = [name for name in split(variables) if has_values(part, name)]
        rows = [dimension for dimension in split(self.rows) if any(dimension in part[name].dims for name in names)]
        across = {name: [dimension for dimension in part[name].dims if dimension not in rows] for name in names}
        index = list(itertools.product(*(headings(part, dimension) for dimension in rows)))
        totals = dict(zip(split(variables), split(self.total[1]), strict=True)) if self.total else {}
        titles = []
        columns = []
        for name in names:
            own = words(variables[name], part) if isinstance(variables, Mapping) else ""
            # The labels alone head the columns of a variable that is the only one to spread across several.
            is_only = across[name] and sum(map(bool, across.values())) == 1
            own = own or ("" if is_only else about(part, name).label)
            labels = list(itertools.product(*(headings(part, dimension) for dimension in across[name])))
            cells = numbers(part, name, [*rows, *across[name]])
            cells += numbers(part, totals[name], across[name]) if self.total else []
            titles += [", ".join(filter(None, [own, *label])) for label in labels]
            columns += [list(map(_cell, cells[place :: len(labels)])) for place in range(len(labels))]
        sides = [", ".join(filter(None, labels)) or "Value" for labels in index] + list((self.total or ())[:1])
        table = pd.DataFrame(columns, titles, sides, dtype=object)
        table = table.loc[(table != "-").any(axis=1).values, (table != "-").any(axis=0).values]
        return table.T if bool(rows) != self.transpose else table


def _cell(value: Any) -> str:
    return value.text() if isinstance(value, Number) else value if isinstance(value, str) else "-"


@dataclasses.dataclass(frozen=True)
class Csv(Block):
    """A table of numbers: the file tables/NAME.csv, a sheet of the workbook, and an entry of `cdcjax.tables`.

    It has a row for each combination of its variables' labels. A later table replaces an earlier one of its name.
    """

    name: str
    variables: Names | Callable[[xr.Dataset], pd.DataFrame]
    """Their names, or a function that gives the table. Its columns take their units from their names."""
    _: dataclasses.KW_ONLY
    dropna: bool | Names = False
    """Whether to leave out the rows in which every variable is NaN, or every one of those named here."""
    readers: Literal["staff", "trustees", "all"] = "staff"
    """Trustees get totals.xlsx, whose tables must name no member and follow `analysis/privacy.py`."""

    def add(self, view: View, part: xr.Dataset) -> None:
        if callable(self.variables):
            rows = self.variables(part)
        elif names := [name for name in split(self.variables) if name in part]:
            rows = frame(part, names)
            needed = names if self.dropna is True else split(self.dropna or ())
            rows = rows.dropna(how="all", subset=needed).reset_index(drop=True) if needed else rows
        else:
            return
        rows = _with_calendar_years(rows, first_year(part))
        rows.attrs["units"] = {name: unit_of(part, name) for name in map(str, rows)} | rows.attrs.get("units", {})
        if self.readers != "trustees":
            view.tables[self.name] = rows
            view.csv_only += (self.name,) * (len(rows) > _LONGEST_SHEET)
        if self.readers != "staff":
            view.totals[self.name] = rows


def frame(result: xr.Dataset, names: Names) -> pd.DataFrame:
    """Tabulate variables and their standard errors, with a row for each combination of their labels."""
    keys = [key for name in split(names) for key in (name, f"{name}_se") if key in result]
    chosen = result[keys].reset_coords(drop=True)
    order = list(dict.fromkeys(dimension for key in keys for dimension in chosen[key].dims))
    return (
        chosen.to_dataframe(order).reset_index() if order else pd.DataFrame([{key: chosen[key].item() for key in keys}])
    )


def _with_calendar_years(rows: pd.DataFrame, first: int | None) -> pd.DataFrame:
    """Add calendar years beside any columns `year` and `generation`. `first` is year 0's, if it is known."""
    for name, new, later in (("year", "calendar_year", 0), ("generation", "retirement_year", 1)):
        is_counted = name in rows and rows[name].dtype.kind in "iu" and (rows[name] < FIRST_CALENDAR_YEAR).all()
        if first is not None and is_counted and new not in rows:
            rows = rows.assign(**{new: rows[name] + first + later})
    return rows


@dataclasses.dataclass(frozen=True)
class Summary(Block):
    """Entries of summary.json, which are also the figures that a sweep can report.

    Each variable and its standard error is a key, whose value is a number or a dictionary by label. `at` is the path to
    them. So `Summary("gain", at="employers/{employer}")` gives {"employers": {"shop": {"gain": 1, "gain_se": 0.1}}}.
    If the result has the variables but not the dimension, that section is empty.
    """

    variables: Names | Callable[[xr.Dataset], dict[str, Any]]
    """Their names, or a function that gives the entries. A sweep cannot report a function's."""
    _: dataclasses.KW_ONLY
    at: str = ""
    """Keys with / between them. One in braces stands for each label of a dimension, as `{type}` or `{surprise:g}`."""
    lists: bool = False
    """Whether arrays are lists, and not dictionaries by label."""
    dropna: bool = False
    """Whether those dictionaries leave out NaN."""

    def add(self, view: View, part: xr.Dataset) -> None:
        if not callable(self.variables):
            names = [name for name in split(self.variables) if name in part]
            if not names:
                return
            view.entries.append(functools.partial(self._entries, part, names))
            part = part[[key for name in names for key in (name, f"{name}_se") if key in part]]
        self._fill(view.summary, list(filter(None, self.at.split("/"))), part)

    def _fill(self, section: dict[str, Any], path: list[str], part: xr.Dataset) -> None:
        if not path:
            section |= (
                self.variables(part)
                if callable(self.variables)
                else {str(name): self._plain(part[name]) for name in part}
            )
            return
        _, dimension, form, _ = next(iter(string.Formatter().parse(path[0])))
        if dimension is None:
            self._fill(section.setdefault(path[0], {}), path[1:], part)
        elif dimension in part.dims:
            for own in each(part, dimension):
                self._fill(section.setdefault(format(own[dimension].item(), form or ""), {}), path[1:], own)

    def _entries(self, part: xr.Dataset, names: list[str]) -> Iterator[Entry]:
        """List the figures for a sweep. A series along years or ages gives its first, middle and last values."""
        outer = [dimension for _, dimension, _, _ in string.Formatter().parse(self.at) if dimension]
        for name in names if set(outer) <= set(part.dims) else ():
            inner = [dimension for dimension in part[name].dims if dimension not in outer]
            own = part[[key for key in (name, f"{name}_se") if key in part]]
            if inner and own[inner[-1]].dtype.kind in "iu":
                own = own.dropna(inner[-1], how="all", subset=[name])
                count = own.sizes[inner[-1]]
                own = own.isel({inner[-1]: sorted({0, count // 2, count - 1})[:count]})
            order = [dimension for dimension in (*outer, *inner) if dimension in own.dims]
            labels = [
                [text if own[dimension].dtype.kind in "OU" else text.lower() for text in headings(own, dimension)]
                for dimension in order
            ]
            for series, number in zip(itertools.product(*labels), numbers(own, name, order), strict=True):
                if isinstance(number, Number) and not math.isnan(number):
                    yield Entry(name, about(part, name).label, series, number)

    def _plain(self, values: xr.DataArray) -> Any:
        def by_label(items: Any, dimensions: Sequence[Any]) -> Any:
            if self.lists or not dimensions:
                return items
            pairs = zip(values[dimensions[0]].values, items, strict=True)
            kept = [pair for pair in pairs if not (self.dropna and isinstance(pair[1], float) and math.isnan(pair[1]))]
            return {str(label): by_label(item, dimensions[1:]) for label, item in kept}

        return by_label(values.values.tolist(), values.dims)


@dataclasses.dataclass(frozen=True)
class Chart(Block):
    """A figure, which is also the file figures/NAME.png. Its panels go two to a row, over one legend."""

    name: str
    title: str
    """A few words, for its heading and the contents."""
    plots: Plot | Sequence[Plot]
    _: dataclasses.KW_ONLY
    caption: str
    """What is drawn."""
    reading: str = ""
    """How to read it. The page itself explains shading, fans, whiskers and hollow marks."""
    same_scale: bool = False
    near_term: bool = False
    """Whether it stops 30 years ahead for a membership file, whose century of run-off would squash the years that
    matter. A chart by generation goes on to the generation in the settings, as the findings are about that one."""

    def add(self, view: View, part: xr.Dataset) -> None:
        plots = [self.plots] if isinstance(self.plots, Plot) else self.plots
        panels = [(plot, own) for plot in plots for own in plot.parts(part)]
        years = None
        if self.near_term and settings_of(part)["members"].get("path"):
            is_by_generation = any(plot.along(own) == "generation" for plot, own in panels)
            years = max(YEARS_AHEAD, settings_of(part)["generation"] + 1) if is_by_generation else YEARS_AHEAD
            panels = [(plot, own) for plot, own in panels if plot.present(within(own, plot.along(own), years))]
        if panels:
            limit = f" It looks up to {years} years ahead, and the CSV tables hold any later years." if years else ""
            view.charts.append(
                Drawing(
                    self.name,
                    words(self.title, part),
                    [functools.partial(plot.fill, own) for plot, own in panels],
                    caption=words(self.caption, part) + limit,
                    reading=words(self.reading, part),
                    same_scale=self.same_scale,
                    years=years,
                    is_wide=any(isinstance(plot, Bars) for plot in plots),
                )
            )


@dataclasses.dataclass(frozen=True)
class File(Block):
    """Another file in the output folder."""

    name: str
    writer: Callable[[xr.Dataset], Callable[[Path], Any]]
    """Given the result, it returns the function that writes the file to a path."""

    def add(self, view: View, part: xr.Dataset) -> None:
        view.files[self.name] = self.writer(part)


@dataclasses.dataclass(frozen=True)
class Page:
    """All that a study presents. The report has findings, tables, notes and charts, each in the order of `blocks`."""

    title: str
    _: dataclasses.KW_ONLY
    blocks: Sequence[Block]
    variables: Mapping[str, Variable] = dataclasses.field(default_factory=dict)
    """The study's own variables and dimensions. They come before those in `SHARED`."""
    prepare: Select | None = None
    """A function that adds derived variables to the result, before any block sees it."""
    helpers: Sequence[Callable[..., Any]] = ()
    """Functions that templates can call by name, without any underscore in front."""
    sweep: Names = ()
    """The variables in its `Summary` blocks that a sweep's report draws, most important first."""
    terms: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """Its own terms of art, each with a sentence that the report gives where the term first appears."""
    main: str = ""
    """The name of the chart that goes beside the findings, if it is not the first."""
    parts: Mapping[str, "Page"] = dataclasses.field(default_factory=dict)
    """If the result holds other studies' variables as `part.name`, the page that declares each part's."""

    def declare(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result as blocks and templates see it: prepared, and carrying this page's declarations."""
        helpers = {helper.__name__.lstrip("_"): helper for helper in self.helpers}
        result = result.assign_attrs(variables=SHARED | dict(self.variables), helpers=helpers)
        return self.prepare(result) if self.prepare else result

    def view(self, result: xr.Dataset) -> View:
        """Work out everything that is shown of a result. Figures are drawn later, if at all."""
        with xr.set_options(keep_attrs=True):
            result = self.declare(result)
            view = View(
                words(self.title, result),
                terms={term: words(meaning, result) for term, meaning in self.terms.items()},
                main=self.main,
                sweep=tuple(split(self.sweep)),
            )
            for block in (*self.blocks, _LEFT_OVER, _SOLVED_PRICES):
                block.add_to(view, result)
        if title := settings_of(result).get("title"):
            view.title = f"{title}. {view.title}"
        is_marked = any(UNRELIABLE in text for text in _texts(view))
        if is_marked and not any(note.startswith("*") for note in view.notes):
            view.notes.append("* No reliable error can be put on this figure.")
        view.summary["no_effect"] = json.loads(result.attrs["no_effect"])
        view.notes.extend(filter(None, [no_effect_words(result)]))
        view.unused = tuple(json.loads(result.attrs["unused"]))
        return view


def _texts(view: View) -> Iterator[str]:
    yield from map(str, view.key_figures)
    yield from view.findings
    for table in view.headlines.values():
        yield from map(str, table.to_numpy().flat)


def _with_left_over(result: xr.Dataset) -> xr.Dataset:
    """Keep the designs whose rules may leave assets in the fund."""
    left = result[[name for name in split(_LEFT_OVER_NAMES) if name in result]]
    return result.isel(scheme=left.to_dataarray().notnull().any("variable").values) if left.dims else result


def _has_left_over(result: xr.Dataset) -> bool:
    found = [result[name] for name in split(_LEFT_OVER_NAMES) if name in result]
    return bool(found) and set(found[0].dims) <= {"scheme"}


_LEFT_OVER_NAMES = "median_left_over mean_left_over left_over_value"
# Under 0.005, which is half a penny or a tiny part of one salary, what is left is not worth a sentence.
_LEFT_OVER = Group(
    [
        Findings(
            """
            {% set fund = result | named("scheme") if "scheme" in result.coords else "the fund" %}
            {% if left_over_value | abs > 0.005 %}
            What is left in {{ fund }} after the last pension has a market value of {{ left_over_value }}.
            No generation receives it.
            {% elif median_left_over | abs > 0.005 or mean_left_over | abs > 0.005 %}
            After the last pension, {{ fund }} is left with a median of {{ median_left_over }} at today's prices, and a
            mean of {{ mean_left_over }}. No generation receives that.
            {% endif %}
            """,
            per="scheme",
        ),
        Summary(_LEFT_OVER_NAMES, at="left_over", when=lambda result: "scheme" not in result.dims),
        Summary(_LEFT_OVER_NAMES, at="left_over/{scheme}"),
    ],
    when=_has_left_over,
    select=_with_left_over,
)
"""Every page says what a design's rules leave in the fund once the last pension has been paid."""


def _moves_by_design(result: xr.Dataset) -> dict[str, list[float]]:
    return {str(label): moves.dropna().tolist() for label, moves in result.price_settling.to_pandas().iterrows()}


def _settling_words(result: xr.Dataset) -> list[str]:
    return [
        f"The market prices{'' if label == 'market_priced' else f' of {quoted(label)}'} settled in round {len(moves)}, "
        f"which moved them by {moves[-1]:.3%}."
        for label, moves in _moves_by_design(result).items()
    ]


def _settling_summary(result: xr.Dataset) -> dict[str, Any]:
    return {"market_prices": {"from_black_scholes": bool(result.borrows_prices), "moves": _moves_by_design(result)}}


_SOLVED_PRICES = Group(
    [
        Notes(_settling_words),
        Notes("""
            {% if result.borrows_prices %}
            This economy has no market prices. So pension is sold at the valuation's price, adjusted as it would be in
            Black-Scholes with the same long-term views.
            {% endif %}

            {% if result.study == "valuation" %}
            This scheme pays transfers and cash at market prices, but the shares of the assets, the factors and the
            estimates of cash are on the valuation's basis. What a transfer would pay today is each member's
            market_transfer_value.
            {% endif %}
            """),
        Csv("pension_prices", "pension_price", dropna=True),
        Summary(_settling_summary),
    ],
    when="price_settling",
)
"""Every page says how the prices of a market-priced scheme were solved."""
