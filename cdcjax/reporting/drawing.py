"""For studies that have a view.py in place of a `Page`: their charts and views in terms of `charts.py` and blocks."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr

from cdcjax.reporting.blocks import Block, with_calendar_years
from cdcjax.reporting.charts import LINES, PALETTE, Drawing, Panel
from cdcjax.reporting.plots import within
from cdcjax.reporting.sweep_figures import HEADLINES, entries
from cdcjax.reporting.view import DESIGNS, FIRST_CALENDAR_YEAR, View, first_year
from cdcjax.reporting.view import each as each

FAN = INTERVALS = DOUBTFUL = ""


@dataclasses.dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    panels: list[Callable[[Any], Any]]
    same_scale: bool = False
    title: str = ""
    reading: str = ""
    years: int | None = None

    def drawing(self, first: int | None) -> Drawing:
        panels = [functools.partial(_fill, draw, first) for draw in self.panels]
        is_wide = self.name in ("tornado", "sensitivities")
        reading = self.reading.strip()
        return Drawing(self.name, self.title, panels, self.caption, reading, self.same_scale, self.years, is_wide)


def _fill(draw: Callable[[Any], Any], first: int | None, panel: Panel) -> None:
    axes: Any = panel.axes
    axes.panel = panel
    count = len(axes.figure.axes)
    draw(axes)
    for legend in filter(None, [axes.get_legend(), *axes.figure.legends]):
        legend.remove()
    if len(axes.figure.axes) > count:
        panel.colour_bar = axes.figure.axes[-1]._colorbar
    name = axes.get_xlabel()
    panel.title = axes.get_title()
    panel.x = panel.x._replace(label=name, log=axes.get_xscale() == "log")
    panel.y = panel.y._replace(label=axes.get_ylabel())
    if axes.patches and axes.containers:
        panel.y = panel.y._replace(names=[text.get_text() for text in axes.get_yticklabels()])
    if name in ("Year", "Generation", "Age"):
        panel.x = panel.x._replace(unit="whole")
        if first is not None and name != "Age" and axes.dataLim.xmax < FIRST_CALENDAR_YEAR:
            words = "Year" if name == "Year" else "Year of retirement"
            panel.x = panel.x._replace(label=words, offset=first + (name == "Generation"))


@dataclasses.dataclass(frozen=True)
class WholeView(Block):
    """All that a study's `view` function gives."""

    function: Callable[[xr.Dataset], View]

    def add(self, view: View, part: xr.Dataset) -> None:
        vars(view).update(vars(self.function(part)))
        first = first_year(part)
        view.charts = [chart.drawing(first) if isinstance(chart, Chart) else chart for chart in view.charts]
        for tables in (view.tables, view.totals):
            tables.update({name: with_calendar_years(rows, first) for name, rows in tables.items()})
        view.sweep = HEADLINES[part.attrs["study"]]
        view.entries = [functools.partial(entries, part.attrs["study"], view)]


def pen(place: int | str) -> dict[str, Any]:
    if isinstance(place, str):
        if place not in DESIGNS:
            return {"color": "#332288", "linestyle": "-"}
        place = list(DESIGNS).index(place)
    return {"color": PALETTE[place % len(PALETTE)], "linestyle": LINES[place % len(LINES)]}


def pens(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    names = list(names)
    return {name: pen(name if set(names) <= DESIGNS.keys() else place) for place, name in enumerate(names)}


def label(
    axes: Any, x: str, y: str, title: str = "", *, log: bool = False, percent: bool = True, pounds: bool = False
) -> None:
    axes.set(xlabel=x, ylabel=y, title=title)
    axes.panel.y = axes.panel.y._replace(unit="pounds" if pounds else "percent" if percent else "plain", log=log)


def in_view(axes: Any, values: Any) -> Any:
    return within(values, values.dims[-1], axes.panel.years) if values.size else values


def fan(axes: Any, deciles: xr.DataArray, example: xr.DataArray, colour: str, line: str = "One scenario") -> None:
    deciles = in_view(axes, deciles)
    axes.panel.fan(deciles[deciles.dims[-1]].values, deciles.values)
    band(axes, example, None, line, {"color": "black", "linewidth": 0.7})


def doubtful_band(axes: Any, values: Any, errors: Any, name: str | None, style: dict[str, Any]) -> None:
    values = in_view(axes, values)
    errors = 0 if errors is None else in_view(axes, errors).values
    axes.panel.line(values[values.dims[0]].values, values.values, errors, name or "", **{"linestyle": "-"} | style)


def band(axes: Any, values: Any, errors: Any, name: str | None, style: dict[str, Any]) -> None:
    doubtful_band(axes, values, None if errors is None else errors.fillna(0), name, style)


def baseline(axes: Any, level: float = 0) -> None:
    axes.panel.baseline(level)
