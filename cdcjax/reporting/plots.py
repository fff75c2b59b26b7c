"""The kinds of panel that a `Chart` can have. Labels, units, legends and tooltips come from the variables."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.reporting.charts import Panel, Scale
from cdcjax.reporting.formats import Number
from cdcjax.reporting.selections import WHOLE_FUND, each
from cdcjax.reporting.sentences import words
from cdcjax.reporting.variables import Names, about, arrays, has_usual_designs, has_values, headings, split, unit_of
from cdcjax.reporting.view import DESIGNS, FIRST_CALENDAR_YEAR, first_year, numbers_generations

Select = Callable[[xr.Dataset], xr.Dataset]


def scale_of(result: xr.Dataset, name: str, label: str = "", *, log: bool = False) -> Scale:
    """Describe the axis for a variable or a dimension. `label` is a template to use in place of its own."""
    label = words(label, result) or about(result, name).label
    values = result[name].values
    if values.dtype.kind in "OU":
        return Scale(names=headings(result, name))
    first = first_year(result)
    if name == "generation" and not numbers_generations(result) and values.max() < FIRST_CALENDAR_YEAR:
        return Scale("Year of retirement", "whole", offset=(first or 0) + 1)  # Generation 0 retires in year 1.
    if name == "year" and first is not None and values.max() < FIRST_CALENDAR_YEAR:
        return Scale("Year", "whole", offset=first)
    unit = unit_of(result, name)
    label += ", in year-0 salaries" * (unit == "salaries") + " (log scale)" * log
    is_whole = values.dtype.kind in "iu" and unit in ("plain", "years") and not log
    return Scale(label, "whole" if is_whole else unit, log)


def within(result: xr.Dataset, dimension: Any, years: int | None) -> xr.Dataset:
    """Leave out the years or the generations that are further ahead than this, so that they do not set the scale."""
    if years is None or dimension not in ("year", "generation"):
        return result
    labels = result[dimension].values
    # A stress may begin in a later year, and generation 0 retires in year 1.
    last = max(labels[0] - 1, 0) + years if dimension == "year" else years - 1
    return result.isel({dimension: labels <= last})


@dataclasses.dataclass(frozen=True)
class Plot:
    """One panel, or a panel for each label of `per`. It is left out if its variables are absent or all NaN.

    A plain `Plot` is the odd chart: it draws nothing itself, and leaves all to `draw`.
    """

    variables: Names | Mapping[str, str]
    """Their names, or a mapping of their names to templates for the legend."""
    _: dataclasses.KW_ONLY
    title: str = ""
    """A template. With `per`, the default is the panel's label."""
    per: Names = ()
    select: Select | None = None
    draw: Callable[[xr.Dataset, Panel], Any] | None = None
    """A function that draws more on the panel, last. It is given the panel's part of the result."""

    def parts(self, result: xr.Dataset) -> list[xr.Dataset]:
        """List the part of the result for each panel."""
        parts = [self.select(result) if self.select else result]
        for dimension in split(self.per):
            parts = [part for whole in parts for part in each(whole, dimension)]
        return [part for part in parts if self.present(part)]

    def present(self, part: xr.Dataset) -> list[str]:
        """Name those of its variables that have values."""
        return [name for name in split(self.variables) if has_values(part, name)]

    def along(self, part: xr.Dataset) -> Any:
        """Name the dimension that a chart's `near_term` may cut short."""
        return None

    def fill(self, part: xr.Dataset, panel: Panel) -> None:
        """Draw one panel."""
        labels = [headings(part, dimension)[0] for dimension in split(self.per) if dimension in part.coords]
        panel.title = words(self.title, part) or ", ".join(filter(None, labels))
        part = within(part, self.along(part), panel.years)
        self.mark(part, panel)
        if self.draw:
            self.draw(part, panel)

    def mark(self, part: xr.Dataset, panel: Panel) -> None:
        """Draw this kind of plot's own marks, and set the panel's scales."""

    def series(self, part: xr.Dataset, along: Any) -> Iterator[tuple[str, dict[Any, Any], np.ndarray, np.ndarray]]:
        """Yield a series for each variable and each label of its other dimensions, unless it is all NaN.

        Each has its words for the legend, what it stands for, its values and its errors.
        """
        for name in self.present(part):
            own = words(self.variables[name], part) if isinstance(self.variables, Mapping) else about(part, name).label
            is_named = isinstance(self.variables, Mapping) or len(split(self.variables)) > 1
            others = [dimension for dimension in part[name].dims if dimension != along]
            values, errors = (rows.reshape(-1, part.sizes[along]) for rows in arrays(part, name, [*others, along]))
            labels = itertools.product(*(part[dimension].values.tolist() for dimension in others))
            texts = itertools.product(*(headings(part, dimension) for dimension in others))
            for label, text, row, error in zip(labels, texts, values.astype(float), errors, strict=True):
                if np.isfinite(row).any():
                    keys = {"variable": name, **dict(zip(others, label, strict=True))}
                    yield ", ".join(filter(None, [*text, own * is_named])), keys, row, error


@dataclasses.dataclass(frozen=True, kw_only=True)
class Lines(Plot):
    """A line for each variable and each label of its other dimensions, with any 95% intervals.

    A label has one pen in all of a chart's panels and variables, so tell such variables apart with `styles`.
    """

    x: str = ""
    """The dimension across the panel, or a variable along it. The default is the first variable's last dimension."""
    y: str = ""
    """A template for the name of the vertical axis. The default is the first variable's label."""
    log: bool = False
    log_x: bool = False
    baseline: float | None = None
    """The height of a level grey line."""
    marker: bool = False
    """Whether each value has a dot, for lines through a few points."""
    join_gaps: bool = False
    """Whether a line passes over values that are NaN, and does not break at them."""
    styles: Mapping[Any, dict[str, Any]] = dataclasses.field(default_factory=dict)
    """Matplotlib's keywords for the lines of a variable or of a label, as in {"base": {"color": "black"}}."""

    def along(self, part: xr.Dataset) -> Any:
        return part[self.x or self.present(part)[0]].dims[-1]

    def mark(self, part: xr.Dataset, panel: Panel) -> None:
        along = self.along(part)
        x = part[self.x or along].values
        panel.x = scale_of(part, self.x or along, log=self.log_x)
        panel.y = scale_of(part, self.present(part)[0], self.y, log=self.log)
        styles = {WHOLE_FUND: {"color": "black"}, **self.styles}
        for place, (name, keys, values, errors) in enumerate(self.series(part, along)):
            style = panel.pen(str(list(keys.values())[1:] or keys["variable"]))
            style |= {"marker": "osD^vPX*"[place % 8], "markersize": 4} if self.marker else {}
            if keys.get("scheme") in DESIGNS and has_usual_designs(part):  # Our designs look the same everywhere.
                style |= panel.pen(list(DESIGNS).index(keys["scheme"]))
            elif list(keys)[1:] == ["scheme"]:  # A user's do too, even in a chart that has no line for the base.
                style |= panel.pen(part.scheme.values.tolist().index(keys["scheme"]))
            for key in keys.values():
                style |= styles.get(key, {})
            shown = np.where(values > 0, values, np.nan) if self.log else values
            kept = np.isfinite(shown) if self.join_gaps else slice(None)
            panel.line(x[kept], shown[kept], errors[kept], name, **style)
        if self.marker:
            panel.axes.set_xmargin(0.04)
        if self.baseline is not None:
            panel.baseline(self.baseline)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fan(Plot):
    """One variable's deciles as bands round its median, with one scenario as a thin line."""

    y: str = ""
    """A template for the name of the vertical axis. The default is the variable's label."""
    log: bool = False
    example: tuple[str, str] = ("example_{}", "One scenario")
    """The pattern of the thin line's variable, and its name in the legend."""

    def along(self, part: xr.Dataset) -> Any:
        return next(dimension for dimension in part[self.present(part)[0]].dims if dimension != "decile")

    def mark(self, part: xr.Dataset, panel: Panel) -> None:
        (name,) = self.present(part)
        along = self.along(part)
        part = part.isel({along: part[name].notnull().any("decile").values})
        panel.x = scale_of(part, along)
        panel.y = scale_of(part, name, self.y, log=self.log)
        panel.fan(part[along].values, arrays(part, name, ["decile", along])[0])
        pattern, legend = self.example
        if has_values(part, example := pattern.format(name)):
            panel.line(
                part[along].values, part[example].values, name=legend, color="black", linestyle="-", linewidth=0.7
            )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Bars(Plot):
    """A row of level bars for each label of `by`: one for each variable and each label of its other dimensions."""

    by: str
    x: str = ""
    """A template for the name of the horizontal axis. The default is the first variable's label."""

    def mark(self, part: xr.Dataset, panel: Panel) -> None:
        part = part.dropna(self.by, how="all", subset=self.present(part))
        panel.x = scale_of(part, self.present(part)[0], self.x)
        panel.y = Scale(names=headings(part, self.by))
        panel.bars({name: (values, errors) for name, _, values, errors in self.series(part, self.by)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class HeatMap(Plot):
    """One variable over two dimensions, as coloured cells."""

    x: str
    y: str
    contours: bool = False
    """If so, it has labelled contours, and colours that part at zero. If not, it is a small table: its cells are
    evenly spaced, and each has its value written in it."""

    def mark(self, part: xr.Dataset, panel: Panel) -> None:
        from matplotlib import colors

        (name,) = self.present(part)
        values, errors = arrays(part, name, [self.y, self.x])
        scale = scale_of(part, name)
        panel.x, panel.y = (scale_of(part, dimension) for dimension in (self.x, self.y))
        if self.contours:
            x, y = part[self.x].values, part[self.y].values
            parted = colors.TwoSlopeNorm(0, min(np.nanmin(values), -0.01), max(np.nanmax(values), 0.01))
            panel.heat_map(x, y, values, errors, scale, cmap="PuOr_r", norm=parted)
            if min(values.shape) > 1 and np.nanmax(values) - np.nanmin(values) > 1e-4:
                lines = panel.axes.contour(x, y, values, levels=7, colors="#333333", linewidths=0.5)
                for text in panel.axes.clabel(lines, fmt=scale.tick, fontsize="small"):
                    text.set(bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}, in_layout=False)
            return
        panel.x, panel.y = (
            own._replace(names=own.names or list(map(own.tick, part[dimension].values.tolist())))
            for own, dimension in ((panel.x, self.x), (panel.y, self.y))
        )
        cells = panel.heat_map(range(values.shape[1]), range(len(values)), values, errors, scale, cmap="cividis")
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": min(10, 36 / max(values.shape))}
        for (row, column), value in np.ndenumerate(values):
            cell = Number(value, errors[row, column], scale.unit).text().replace(" ±", "\n±")
            ink = "white" if cells.norm(value) < 0.55 else "black"
            panel.axes.text(column, row, cell, color=ink, in_layout=False, **style)
