"""Draw panels of lines, fans, bars, dots and heat maps, as a figure for a paper or as an image for the page.

This module knows nothing of results: `plots.py` gives it plain arrays. Matplotlib is imported only when something is
drawn, as it takes half a second to load.
"""

import dataclasses
import io
import math
import numbers
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cdcjax.errors import SettingsError
from cdcjax.reporting.formats import Z95, Number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# The palette of Okabe and Ito, which survives colour blindness, and enough further colours for every built-in design.
# Line styles tell series apart in grey too.
PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#555555", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#7B3294", "#8C510A"),
)
_DASHES = ((8, 2), (3, 1, 1, 1, 1, 1), (2, 2), (7, 1.5, 2, 1.5), (1, 1, 1, 4), (12, 2, 1, 2, 1, 2), (5, 1))
LINES = ("-", "--", "-.", ":", *((0, dashes) for dashes in _DASHES))

FAN = "Eight scenarios in ten lie within the shading, which is darker towards the median."
INTERVALS = "Shading is the 95% interval from sampling, not the range of outcomes."
WHISKERS = "Thin lines through the marks are 95% intervals from sampling."
DOUBTFUL = "Faint lines and hollow marks are not exact: no reliable error can be put on them."

_STYLE = {
    "axes.titlesize": "medium",
    "axes.titley": 1.0,  # Left to itself, Matplotlib measures every label again to place a title.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "grid.color": "#E6E6E6",
    "legend.frameon": False,
    "lines.linewidth": 1.7,
    "xtick.bottom": False,
    "ytick.left": False,
    "text.parse_math": False,  # A dollar sign in a user's label is text.
}
FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans",
    "WenQuanYi Micro Hei",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Arial Unicode MS",
)
"""Fonts of Linux, Windows and macOS, for the letters that the main font lacks."""
_NO_FONT = (
    "Some letters in the figures are boxes, as the font lacks them. The tables have the names in full. Install Noto "
    "Sans CJK, or name a font that has them in Matplotlib's font.family."
)


class Scale(NamedTuple):
    """What one axis of a panel shows."""

    label: str = ""
    unit: str = "plain"
    """A unit of `Number`, or "whole" for years and ages."""
    log: bool = False
    offset: int = 0
    """What is added to a position when it is written, which turns year 3 into 2028."""
    names: Sequence[str] = ()
    """Words for the positions 0, 1, 2 and so on, in place of numbers."""

    def tick(self, position: float, _: Any = None) -> str:
        """Write a position briefly, as in "2.5%" or "£3m"."""
        value = round(position + self.offset, 10)
        sign = "−" if value < 0 else ""
        if self.unit in ("percent", "points"):
            return f"{sign}{100 * abs(value):g}%"
        if self.unit == "whole":
            return f"{sign}{abs(value):g}"
        size, letters = (1e9, "bn") if abs(value) >= 1e9 else (1e6, "m") if abs(value) >= 1e6 else (1, "")
        return f"{sign}{'£' if self.unit == 'pounds' else ''}{abs(value) / size:,g}{letters}"

    def place(self, position: float) -> str:
        """Name a position, as in "Age 70"."""
        return f"{self.label} {self.names[round(position)] if self.names else self.tick(position)}".strip()


class Panel:
    """One panel of a figure. Its methods draw on `axes`, and keep the values for the page's tooltips.

    Set `x`, `y` and `title` to label it. Whatever is drawn on `axes` directly is in the legend if it has a `label`,
    but has no tooltip unless it is also given to `tooltip`.
    """

    def __init__(self, axes: "Axes", years: int | None, pens: dict[str, int]) -> None:
        self.axes = axes
        self.years = years
        """How many years ahead to draw. None is the whole run."""
        self.title = ""
        self.x = Scale()
        self.y = Scale()
        self.colour_bar: Any = None
        self.explanations: list[str] = []
        """Sentences on the kinds of mark that were drawn."""
        self._pens = pens
        self._values: dict[tuple[float | None, float | None], dict[str, tuple[float, float, str]]] = {}

    def pen(self, series: str | int) -> dict[str, Any]:
        """Return the colour and line style with this number, or those that this series has in all the panels."""
        place = series if isinstance(series, int) else self._pens.setdefault(series, len(self._pens))
        return {"color": PALETTE[place % len(PALETTE)], "linestyle": LINES[place % len(LINES)]}

    def tooltip(
        self, name: str, values: ArrayLike, errors: ArrayLike = 0, *, x: Any = None, y: Any = None, unit: str = ""
    ) -> None:
        """Show values when the reader points at these positions along `x`, along `y`, or along both."""
        for value, error, across, up in zip(
            *(part.ravel().tolist() for part in np.broadcast_arrays(values, errors, np.asarray(x), np.asarray(y))),
            strict=True,
        ):
            if math.isfinite(value):
                self._values.setdefault((across, up), {})[name] = value, error, unit

    def line(self, x: ArrayLike, y: ArrayLike, errors: ArrayLike = 0, name: str = "", **style: Any) -> None:
        """Draw a line with its 95% interval, which is shaded unless the line has a `marker`.

        Where an error is NaN the line is faint, lest it look exact.
        """
        x, y, errors = np.broadcast_arrays(x, np.asarray(y, float), errors)
        style = style if "color" in style else self.pen(name) | style
        is_doubtful = np.isfinite(y) & np.isnan(errors)
        self.axes.plot(x, np.where(is_doubtful, np.nan, y), label=_in_legend(name), **style)
        if is_doubtful.any():
            faint: dict[str, Any] = {"alpha": 0.5, "linewidth": 0.8, "markerfacecolor": "white", "markersize": 6}
            self.axes.plot(x, y, markevery=is_doubtful, **style | faint)
            self.explanations.append(DOUBTFUL)
        reach = Z95 * errors
        if (errors > 0).any() and style.get("marker"):
            self.axes.vlines(x, y - reach, y + reach, color=style["color"], linewidth=0.9)
            self.explanations.append(WHISKERS)
        elif (errors > 0).any():
            self.axes.fill_between(x, y - reach, y + reach, color=style["color"], alpha=0.25, linewidth=0)
            self.explanations.append(INTERVALS)
        self.tooltip(name, y, errors, x=x)

    def fan(self, x: ArrayLike, deciles: np.ndarray) -> None:
        """Draw nine deciles as nested bands round the median."""
        for low in range(4):
            name = None if low else "Deciles, 10% to 90%"
            self.axes.fill_between(x, deciles[low], deciles[8 - low], color=PALETTE[0], alpha=0.17, lw=0, label=name)
        self.tooltip("1 in 10 is over", deciles[8], x=x)
        self.line(x, deciles[4], name="Median", **self.pen(0))
        self.tooltip("1 in 10 is under", deciles[0], x=x)
        self.explanations.append(FAN)

    def bars(self, series: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
        """Draw a row of level bars for each of `y.names`. Each series has values and errors."""
        rows = np.arange(len(self.y.names))
        height = 0.8 / len(series)
        for place, (name, (values, errors)) in enumerate(series.items()):
            colour = self.pen(name)["color"]
            whiskers = Z95 * np.nan_to_num(errors) if (errors > 0).any() else None
            is_doubtful = np.isfinite(values) & np.isnan(errors)
            fills = ["white" if is_hollow else colour for is_hollow in is_doubtful]
            at = rows - 0.4 + (place + 0.5) * height
            style: dict[str, Any] = {"color": fills, "edgecolor": colour, "error_kw": {"linewidth": 0.9}}
            self.axes.barh(at, np.nan_to_num(values), 0.9 * height, xerr=whiskers, label=_in_legend(name), **style)
            self.explanations += [WHISKERS] * (whiskers is not None) + [DOUBTFUL] * int(is_doubtful.any())
            self.tooltip(name, values, errors, y=rows)
        self.axes.axvline(0, color="#888888", linewidth=0.8)
        self.axes.set(ylim=(len(rows) - 0.5, -0.5), xmargin=0.05)
        self.axes.grid(False, axis="y")

    def heat_map(self, x: Any, y: Any, values: np.ndarray, errors: ArrayLike, scale: Scale, **colours: Any) -> Any:
        """Draw a table as coloured cells, and return them. Its rows run upwards."""
        cells = self.axes.pcolormesh(x, y, values, shading="nearest", **colours)
        self.add_colour_bar(cells, scale)
        self.axes.grid(False)
        self.tooltip(scale.label, values, errors, x=x, y=np.asarray(y)[:, None], unit=scale.unit)
        return cells

    def dots(self, x: ArrayLike, y: ArrayLike, shades: ArrayLike, scale: Scale) -> None:
        """Draw dots that are coloured by a third quantity."""
        self.add_colour_bar(self.axes.scatter(x, y, c=shades, cmap="viridis", s=22, zorder=3), scale)
        self.axes.set_xmargin(0.04)
        self.tooltip("", y, x=x, y=y)
        self.tooltip(scale.label, np.where(np.isfinite(y), shades, np.nan), x=x, y=y, unit=scale.unit)

    def add_colour_bar(self, marks: Any, scale: Scale) -> None:
        """Explain the colours of some marks beside the panel."""
        self.colour_bar = self.axes.figure.colorbar(marks, ax=self.axes, label=scale.label)
        self.colour_bar.ax.set_yscale("linear")
        self.colour_bar.ax.yaxis.set_major_formatter(scale.tick)

    def baseline(self, level: float = 0) -> None:
        """Draw a level grey line."""
        self.axes.axhline(level, color="#888888", linewidth=0.8, zorder=1)

    def for_page(self) -> dict[str, Any]:
        """Describe the drawn panel for page.js, in the image's pixels from its top left.

        Each of `stops` is a place to point at: its x and its y, of which one may be null, its name, and a text for each
        of `series`.
        """
        axes = self.axes
        height = axes.figure.bbox.height
        series = list(dict.fromkeys(name for values in self._values.values() for name in values))
        places = sorted(self._values, key=lambda place: (place[1] or 0, place[0] or 0))
        corner = axes.viewLim.p0
        spots = [(corner[0] if x is None else x, corner[1] if y is None else y) for x, y in places]
        pixels = axes.transData.transform(np.reshape(spots, (-1, 2))).round()

        def text(value: float, error: float, unit: str) -> str:
            return Number(value, error, unit or (self.x if self.y.names else self.y).unit).text()

        stops = [
            [
                None if x is None else across,
                None if y is None else height - up,
                ", ".join(scale.place(at) for scale, at in ((self.x, x), (self.y, y)) if at is not None),
                [text(*self._values[x, y][name]) if name in self._values[x, y] else "" for name in series],
            ]
            for (x, y), (across, up) in zip(places, pixels.tolist(), strict=True)
            if math.isfinite(across + up)
        ]
        whole = axes.get_tightbbox(bbox_extra_artists=[]) or axes.bbox
        if self.colour_bar:
            whole = whole.union([whole, self.colour_bar.ax.get_tightbbox()])
        quantity = (self.x if self.y.names else self.y).label
        return {
            "name": ": ".join(filter(None, [self.title, " by ".join(filter(None, [self.y.label, self.x.label]))])),
            "box": _box(whole, axes.figure),
            "plot": _box(axes.bbox, axes.figure),
            "series": [name or quantity for name in series],
            "stops": stops,
        }


def _box(box: Any, figure: Any) -> list[int]:
    """Give the left, top, width and height of a part of a figure as SVG counts them, with a little to spare."""
    box = box.padded(2)
    return [round(side) for side in (box.x0, figure.bbox.height - box.y1, box.width, box.height)]


def _in_legend(name: str) -> str | None:
    """Matplotlib hides a label that starts with an underscore, as a user's might, so it gets a space in front."""
    return f" {name}" if name else None


class Picture(NamedTuple):
    """A figure's image, and what the page needs beside it."""

    png: bytes
    explanation: str = ""
    """What its kinds of mark mean."""
    warnings: Sequence[str] = ()
    size: tuple[int, int] = (0, 0)
    dpi: float = 1
    legends: Sequence[list[int]] = ()
    """The box of each entry of its legend, so that a narrow screen can flow them like words."""
    panels: Sequence[dict[str, Any]] = ()


@dataclasses.dataclass(frozen=True)
class Drawing:
    """A figure that is ready to draw. Each of `panels` is a function that fills one `Panel`."""

    name: str
    title: str
    panels: Sequence[Callable[[Panel], Any]]
    caption: str = ""
    """What is drawn."""
    reading: str = ""
    """How to read it."""
    same_scale: bool = False
    """Whether the panels share their vertical axis."""
    years: int | None = None
    """How many years ahead it looks, if it stops before the end of the run."""
    is_wide: bool = False
    """Whether its panels name their rows in words, and so go one to a row."""

    def draw(self, new_figure: Callable[..., "Figure"], size: Any = None) -> "Figure":
        """Draw the figure in the user's own style. `size` is a width, or a width and a height, in inches."""
        import matplotlib

        settings: Any = matplotlib.rcParams
        defaults: Any = matplotlib.rcParamsDefault
        if size is None and settings["figure.figsize"] != defaults["figure.figsize"]:
            size = settings["figure.figsize"]
        width, height = _sides(size)
        style = {key: value for key, value in _STYLE.items() if settings[key] == defaults[key]}
        with matplotlib.rc_context(style | _fonts()):
            figure = new_figure(layout="constrained")
            panels = self._fill(figure, width, height)
            figure.draw_without_rendering()  # Ticks are made as they are first drawn, in the style of that moment.
        line = settings["font.size"] * figure.dpi / 72
        if any(min(panel.axes.bbox.size) < line * max(3, len(panel.y.names)) for panel in panels):
            warnings.warn(
                "The figure {} is too crowded at {:.3g} by {:.3g} inches. Use smaller type or a larger size, or give "
                "only a width.".format(self.name, *figure.get_size_inches()),
                stacklevel=3,
            )
        return figure

    def picture(self) -> Picture:
        """Draw the figure as an image for the page. This avoids `savefig`, which draws twice and compresses slowly."""
        import matplotlib
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure
        from matplotlib.offsetbox import HPacker, TextArea

        with (
            warnings.catch_warnings(record=True) as caught,
            matplotlib.rc_context(_STYLE | _fonts() | {"font.size": 10}),
        ):
            warnings.simplefilter("always", UserWarning)
            figure = Figure(dpi=110 if self.panels[1:] else 160, layout="constrained")
            canvas = FigureCanvasAgg(figure)
            panels = self._fill(figure, None, None)
            canvas.draw()
            # An entry is the box that packs a mark beside its text.
            packs = [part for legend in figure.legends for part in legend.findobj(HPacker)]
            entries = [_box(pack.get_window_extent(), figure) for pack in packs if len(pack.findobj(TextArea)) == 1]
            tiles = [panel.for_page() for panel in panels]
        cautions = (str(warning.message) for warning in caught if warning.category is UserWarning)
        return Picture(
            png=_png(np.asarray(canvas.buffer_rgba()), figure.dpi),
            explanation=" ".join(dict.fromkeys(words for panel in panels for words in panel.explanations)),
            warnings=list(dict.fromkeys(_NO_FONT if text.startswith("Glyph") else text for text in cautions)),
            size=canvas.get_width_height(),
            dpi=figure.dpi,
            legends=entries[-len(figure.legends[0].texts) :] if figure.legends else [],
            panels=tiles,
        )

    def _fill(self, figure: "Figure", width: float | None, height: float | None) -> list[Panel]:
        """Draw and label the panels, with one legend under them. With no height, it is as tall as they need."""
        import matplotlib

        em = matplotlib.rcParams["font.size"] / 72
        count = len(self.panels)
        narrowest = (36 if self.is_wide else 18) * em
        if width is None:  # A panel is about five inches wide, so that its text can be read across a phone.
            columns = 1 if self.is_wide else min(count, 2)
            width = 5.6 if columns == 1 else 10
        elif height is None:
            columns = min(count, 2 if width >= 2 * narrowest else 1)
        else:  # The arrangement that gives the largest panels.
            columns = max(
                range(1, count + 1), key=lambda n: min(width / n / narrowest, height / -(-count // n) / 13 / em)
            )
        rows = -(-count // columns)

        panels: list[Panel] = []
        pens: dict[str, int] = {}
        for place, fill in enumerate(self.panels, 1):
            shared = panels[0].axes if self.same_scale and panels else None
            panels.append(Panel(figure.add_subplot(rows, columns, place, sharey=shared), self.years, pens))
            fill(panels[-1])

        legend = _add_legend(figure, panels, width)
        cell = width / columns
        row = max(0.64 * cell, 16 * em) if height is None else (height - legend) / rows
        needed = [_label(panel, cell, row, em) for panel in panels]
        figure.set_size_inches(width, height or rows * max(needed) + legend)
        return panels


def _sides(size: Any) -> tuple[float | None, float | None]:
    """Check a size, and return its width and its height. None leaves one to be chosen."""
    if size is None:
        return None, None
    sides: list[Any] = list(size) if np.iterable(size) else [size]
    are_lengths = all(isinstance(side, numbers.Real) and side is not True and 1 <= float(side) < 1e3 for side in sides)
    if len(sides) not in (1, 2) or not are_lengths:
        raise SettingsError(
            "A figure's size is a width, or a width and a height, of at least an inch, as in size=5.5 or "
            f"size=(5.5, 3.5). It cannot be {size!r}."
        )
    return sides[0], sides[1] if sides[1:] else None


def _fonts() -> Any:
    """Name the chosen fonts and then the fallbacks. A family such as "serif" would be looked up again when saved."""
    from matplotlib import font_manager, rcParams

    files = (font_manager.findfont(font_manager.FontProperties(family=[family])) for family in rcParams["font.family"])
    installed = font_manager.get_font_names()
    chosen = [font_manager.get_font(file).family_name for file in files]
    return {"font.family": [*chosen, *(family for family in FALLBACK_FONTS if family in installed)]}


def _inches(words: str, size: Any) -> float:
    """Measure the longest line of a text in type of this size."""
    from matplotlib import font_manager, textpath

    font = font_manager.FontProperties(size=size)
    lines = (textpath.text_to_path.get_text_width_height_descent(line, font, False) for line in words.split("\n"))
    return max(width for width, _, _ in lines) / 72


def _wrapped(words: str, inches: float, size: Any) -> str:
    """Break words into lines that are no longer than this."""
    text = words
    letters = len(words)
    while letters > 8 and (length := _inches(text, size)) > inches:
        letters = max(min(letters - 1, int(letters * inches / length)), 8)
        text = textwrap.fill(words, letters)
    return text


def _add_legend(figure: "Figure", panels: list[Panel], width: float) -> float:
    """Put one legend under the panels, in as many columns as fit this width, and return its height in inches."""
    import matplotlib

    handles: dict[str, Any] = {}
    for panel in panels:
        for handle, name in zip(*panel.axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(name.strip(), handle)
    if not handles:
        return 0
    size = matplotlib.font_manager.FontProperties(size=matplotlib.rcParams["legend.fontsize"]).get_size_in_points()
    beside = 4.2 * size / 72  # An entry's mark, and the gaps on each side of it.
    names = [_wrapped(name, 0.95 * width - beside, size) for name in handles]
    columns = max(int(0.97 * width / (beside + max(_inches(name, size) for name in names))), 1)
    rows = -(-len(names) // columns)
    place: Any = "outside lower center"
    legend = figure.legend(
        handles.values(), [" "] * len(names), loc=place, ncols=-(-len(names) // rows), columnspacing=1
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
    return legend.get_window_extent().height / figure.dpi


def _label(panel: Panel, width: float, height: float, em: float) -> float:
    """Write a panel's title, labels and ticks for a cell of this size in inches, and return the height that it needs.

    Constrained layout makes room for a label's thickness but never for its length, so they are wrapped here.
    """
    axes = panel.axes
    axes.spines[:].set_in_layout(False)  # They need no room, and measuring one places every tick again.
    size = 72 * em
    names = [_wrapped(name, 0.4 * width, size) for name in panel.y.names]
    upright = _wrapped(panel.y.label, height - 5 * em, axes.yaxis.label.get_fontsize())
    left = max((_inches(name, size) for name in names), default=4 * em) + (2 + 1.2 * upright.count("\n")) * em
    across = width - left - (8 * em if panel.colour_bar else 0)
    title = _wrapped(panel.title, across, axes.title.get_fontsize())
    axes.set_title(title)
    axes.set_xlabel(_wrapped(panel.x.label, across, axes.xaxis.label.get_fontsize()))
    axes.set_ylabel(upright)
    if panel.colour_bar:
        panel.colour_bar.set_label(_wrapped(panel.colour_bar.ax.get_ylabel(), height - 5 * em, size))
    _set_ticks(axes.xaxis, panel.x, across / (5 * em))
    _set_ticks(axes.yaxis, panel.y._replace(names=names), height / (3.5 * em))
    lines = max((name.count("\n") + 1.6 for name in names), default=0) * len(names)
    return max(height, 1.2 * em * lines + 5 * em) + 1.2 * em * title.count("\n")


def _set_ticks(axis: "Axis", scale: Scale, room: float) -> None:
    """Give an axis its names, or a few round numbers. `room` is how many would fit."""
    from matplotlib import ticker

    class Round(ticker.MaxNLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            return np.asarray(super().tick_values(vmin + scale.offset, vmax + scale.offset)) - scale.offset

    if scale.names:
        axis.set_ticks(range(len(scale.names)), scale.names)
        return
    most = int(np.clip(room, 3, 7))
    locator: ticker.Locator = Round(most, steps=[1, 2, 5, 10], integer=scale.unit == "whole")
    if scale.log:
        axis.axes.set(**{"xscale" if axis is axis.axes.xaxis else "yscale": "log"})
        low, high = axis.get_view_interval()
        if high > 8 * low:
            locator = ticker.LogLocator(subs=(1, 2, 5) if high < 10 ** (most / 3) * low else (1,), numticks=most + 3)
        axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_locator(locator)
    axis.set_major_formatter(scale.tick)


def _png(pixels: np.ndarray, dpi: float) -> bytes:
    """Encode rows of RGBA pixels in 256 colours, which is a third of the size of full colour and much faster."""
    from PIL import Image

    image = Image.fromarray(pixels).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    colours = np.reshape(image.getpalette() or [], (-1, 3))
    is_paper = (colours > 247).all(axis=1, keepdims=True)  # It was averaged with the palest marks.
    image.putpalette(np.where(is_paper, 255, colours).ravel().tolist())
    image.save(png := io.BytesIO(), "png", compress_level=3, dpi=(dpi, dpi))
    return png.getvalue()
