"""Charts, and the marks and colours that they share."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from cdcjax.reporting import fitting
from cdcjax.reporting.legends import note_legends
from cdcjax.reporting.pictures import Picture, encoded
from cdcjax.reporting.readings import tiles
from cdcjax.reporting.scales import attach, count_years, has_words, notes_of, set_unit
from cdcjax.reporting.style import HOUSE, Size, keep_fonts, users_size, users_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The palette of Okabe and Ito, which survives colour blindness. Line styles tell designs apart in grey too.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555", "#E69F00", "#56B4E9", "#000000", "#882255", "#999933")
_DASHES = ((8, 2), (3, 1, 1, 1, 1, 1), (2, 2), (7, 1.5, 2, 1.5), (1, 1, 1, 4), (12, 2, 1, 2, 1, 2), (5, 1))
LINES = ("-", "--", "-.", ":", *((0, dashes) for dashes in _DASHES))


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
FAN = "Eight scenarios in ten lie within the shading, which is darker towards the median."
INTERVALS = "Shading is the 95% interval from sampling, not the range of outcomes."
DOUBTFUL = "Faint lines and hollow marks are not exact: no reliable error can be put on them."
_DPI = 120
_LONE_DPI = 170


@dataclasses.dataclass(frozen=True)
class Chart:
    """A figure that is not yet drawn. Each of `panels` draws on its own axes, two to a row."""

    name: str
    caption: str
    """What is drawn."""
    panels: list[Callable[["Axes"], Any]]
    same_scale: bool = False
    title: str = ""
    """A few words, for its heading and the contents."""
    reading: str = ""
    """A line on how to read it."""
    first_year: int | None = None
    """The calendar year of year 0, which `view_of` fills in."""
    years: int | None = None
    """How many years ahead `band` and `fan` draw, by year or by generation. None is the whole run."""

    @property
    def heading(self) -> str:
        return self.title or self.name.replace("_", " ").capitalize()

    def draw(self, new_figure: Callable[..., "Figure"], size: Any = None) -> "Figure":
        """Draw the figure in the user's own style. `size` is a width, or a width and a height, in inches."""
        import matplotlib

        points = matplotlib.rcParams["font.size"]
        chosen = users_size(size)
        with matplotlib.rc_context(users_style()):
            columns, inches = self._grid(chosen, points)
            figure = new_figure(figsize=inches, layout="constrained")
            groups, key = self._fill(figure, columns)
            keep_fonts(figure)
            can_grow = chosen is None or chosen[1] is None
            has_room = fitting.fit(figure, [axes for axes, *_ in groups], points, can_grow=can_grow)
            keep_fonts(figure)  # Fitting makes new legends and ticks.
        if key:
            warnings.warn(f"In the figure {self.name}, {key}", stacklevel=3)
        if not has_room:
            width, height = figure.get_size_inches()
            advice = "" if can_grow else f", or give size={width:.3g} and let the height be chosen"
            warnings.warn(
                f"The figure {self.name} is too crowded at {width:.3g} by {height:.3g} inches with {points:g}-point "
                f"type. Use smaller type or a larger size{advice}.",
                stacklevel=3,
            )
        return figure

    def picture(self) -> Picture:
        """Draw the figure as an image. This avoids `savefig`, which draws twice and compresses slowly."""
        import matplotlib
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        from cdcjax.reporting.layout import settle

        dpi = _DPI if len(self.panels) > 1 else _LONE_DPI
        columns, inches = self._grid(None, HOUSE["font.size"])
        with warnings.catch_warnings(record=True) as caught, matplotlib.rc_context(HOUSE):
            warnings.simplefilter("always", UserWarning)
            figure = Figure(figsize=inches, dpi=dpi, layout="constrained")
            canvas = FigureCanvasAgg(figure)
            groups, key = self._fill(figure, columns)
            cells = settle(figure, [axes for axes, *_ in groups])
            canvas.draw()
            parts = tiles(figure, groups, cells)
        cautions = [str(item.message) for item in caught if item.category is UserWarning]
        return encoded(np.asarray(canvas.buffer_rgba()), dpi, key, cautions, parts)

    def _grid(self, size: Size | None, points: float) -> tuple[int, tuple[float, float]]:
        """Return the number of columns, and the figure's width and height."""
        from matplotlib.figure import Figure

        count = len(self.panels)
        if size is None:
            # A panel is about five inches wide, so that its text can be read across a phone.
            return (1, (5.4, 3.8)) if count == 1 else (2, (10, 3.7 * -(-count // 2)))
        # Only drawing a panel shows whether it names its rows in words.
        self.panels[0](trial := Figure().add_subplot())
        return fitting.grid(count, size, points, is_wide=has_words(trial.yaxis))

    def _fill(self, figure: "Figure", columns: int) -> tuple[list[list["Axes"]], str]:
        """Draw the panels. Return each one's axes with any colour bar, and the key to any text that was cut."""
        from cdcjax.reporting.lettering import Lettering

        groups = []
        rows = -(-len(self.panels) // columns)
        for place, panel in enumerate(self.panels, 1):
            shared = figure.axes[0] if self.same_scale and figure.axes else None
            before = len(figure.axes)
            axes = figure.add_subplot(rows, columns, place, sharey=shared)
            attach(axes, years=self.years)
            panel(axes)
            count_years(axes, self.first_year)
            groups.append([axes, *figure.axes[before + 1 :]])
        note_legends(figure, [axes for axes, *_ in groups])
        lettering = Lettering(figure, 56)
        for words in dict.fromkeys(lettering.lacking):
            warnings.warn(
                f"No installed font can draw {words}, so figures give it a number, which their captions explain. "
                "Install a font that has it, such as Noto Sans CJK for Chinese.",
                stacklevel=4,
            )
        return groups, lettering.key


def pen(place: int | str) -> dict[str, Any]:
    """Return the colour and line style of a design, or of the series at this index in a list."""
    if isinstance(place, str):
        if place not in DESIGNS:
            return {"color": "#332288", "linestyle": "-"}  # Unlike any of the designs that it is compared with.
        place = list(DESIGNS).index(place)
    return {"color": PALETTE[place % len(PALETTE)], "linestyle": LINES[place % len(LINES)]}


def pens(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each name its own colour and line style.

    Designs keep their usual ones, unless users' own labels are among the names.
    """
    names = list(names)
    return {name: pen(name if set(names) <= DESIGNS.keys() else place) for place, name in enumerate(names)}


def each(values: Any, dimension: str) -> Iterator[tuple[Any, Any]]:
    """Yield each label along a dimension, with its part of an array or a dataset."""
    for place, name in enumerate(values[dimension].values.tolist()):
        yield name, values.isel({dimension: place}, drop=True)


def label(
    axes: "Axes", x: str, y: str, title: str = "", *, log: bool = False, percent: bool = True, pounds: bool = False
) -> None:
    """Name the axes, and show the vertical one as percentages, as pounds or as plain numbers."""
    from matplotlib import ticker

    axes.set(xlabel=x, ylabel=y, title=title)
    if log:
        axes.set_yscale("log")
        # Panels on one scale share their ticks, which must suit them all.
        spans = [other.dataLim for other in axes.get_shared_y_axes().get_siblings(axes)]
        lowest = min(span.ymin for span in spans)
        highest = max(span.ymax for span in spans)
        steps = (1, 2, 5) if highest < 300 * lowest else (1,)
        narrow = highest < 8 * lowest
        even = ticker.MaxNLocator(8, steps=[1, 2, 5, 10])
        # Left to choose how many ticks to have, a short axis gives up its powers of ten.
        powers = ticker.LogLocator(subs=steps, numticks=9)
        axes.yaxis.set_major_locator(even if narrow else powers)
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    set_unit(axes.yaxis, "pounds" if pounds else "percent" if percent else "plain")


def in_view(axes: "Axes", values: xr.DataArray) -> xr.DataArray:
    """Leave out the years or generations that are later than the chart shows, so that they do not set its scale."""
    along = values.dims[-1]
    years = notes_of(axes).get("years")
    if years is None or along not in ("year", "generation") or not values.size:
        return values
    dates = values[along].values + (along == "generation")  # Generation 0 retires in year 1.
    start = max(dates[0] - 1, 0) if along == "year" else 0  # A stress may begin in a later year.
    return values.isel({along: dates <= start + years})


def fan(axes: "Axes", deciles: xr.DataArray, example: xr.DataArray, colour: str, line: str = "One scenario") -> None:
    """Draw nine deciles as nested bands round the median, and one scenario as a thin line."""
    deciles = in_view(axes, deciles)
    example = in_view(axes, example)
    along = deciles[deciles.dims[-1]].values
    values = deciles.values
    for low in range(4):
        name = None if low else "Deciles, 10% to 90%"
        axes.fill_between(along, values[low], values[8 - low], color=colour, alpha=0.17, linewidth=0, label=name)
    (median,) = axes.plot(along, values[4], color=colour, label="Median")
    attach(median, beside={"1 in 10 is over": values[8], "1 in 10 is under": values[0]})
    axes.plot(along, example.values, color="black", linewidth=0.7, label=line)


def band(
    axes: "Axes", values: xr.DataArray, errors: xr.DataArray | None, name: str | None, style: dict[str, Any]
) -> None:
    """Draw a line, and shade its 95% interval if its standard errors are given."""
    values = in_view(axes, values)
    along = values[values.dims[0]].values
    # Matplotlib hides a label that starts with an underscore, as a user's might.
    (line,) = axes.plot(along, values.values, label=name and name.replace("_", "\u200b_", 1), **style)
    if errors is not None:
        errors = in_view(axes, errors)
        attach(line, errors=errors.values)
        reach = 1.96 * np.nan_to_num(errors.values)
        axes.fill_between(along, values - reach, values + reach, color=style["color"], alpha=0.25, linewidth=0)


def doubtful_band(
    axes: "Axes", values: xr.DataArray, errors: xr.DataArray, name: str | None, style: dict[str, Any]
) -> None:
    """Draw a `band`, with faint lines and hollow marks for estimates that have no error, lest they look exact."""
    if (is_doubtful := values.notnull() & errors.isnull()).any():
        values_shown = in_view(axes, values)
        along = values_shown[values.dims[0]].values
        marks = {"marker": style.get("marker"), "markerfacecolor": "white", "markersize": 6}
        marks["markevery"] = in_view(axes, errors).isnull().values
        axes.plot(along, values_shown.values, **style | marks | {"alpha": 0.5, "linewidth": 0.8})
    band(axes, values.where(~is_doubtful), errors, name, style)


def baseline(axes: "Axes", level: float = 0) -> None:
    axes.axhline(level, color="#888888", linewidth=0.8, zorder=1)


def heat_map(axes: "Axes", values: xr.DataArray, errors: Any, name: str, unit: str, **colours: Any) -> Any:
    """Draw a table of values as coloured cells with a colour bar. The first dimension runs upwards."""
    up, across = (values[dimension].values for dimension in values.dims)
    cells = axes.pcolormesh(across, up, values.values, shading="nearest", **colours)
    attach(cells, errors=errors)
    bar = axes.figure.colorbar(cells, label=name)
    bar.ax.set_yscale("linear")
    set_unit(bar.ax.yaxis, unit)
    axes.grid(False)
    return cells
