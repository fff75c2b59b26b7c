"""From any study's result, or a gathered sweep, to its tables, a figure or an output folder."""

import dataclasses
import functools
import numbers
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from cdcjax.analysis.config import default_config
from cdcjax.analysis.setup import economies_for
from cdcjax.errors import SettingsError, suggestion
from cdcjax.reporting.configs import inputs_of
from cdcjax.reporting.folder import WORKBOOK, Destination, write, write_sweep
from cdcjax.reporting.latex import latex_tables
from cdcjax.reporting.spreadsheet import write_workbook
from cdcjax.reporting.sweeps import is_gathered, storable
from cdcjax.reporting.view import View, settings_of
from cdcjax.schemes import SCHEMES, FlatScheme
from cdcjax.studies.registry import STUDIES, labelled, view_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cdcjax.reporting.sweep_report import SweepReport


def save(
    result: xr.Dataset, folder: str | Path, *, overwrite: bool = False, excel: bool = False, latex: bool = False
) -> Path:
    """Write a result's output folder, as the command does, and return the path of its report.html.

    `result` is a dataset from `cdcjax.run`, `cdcjax.gather` or `cdcjax.load`. If `folder` holds earlier results, they
    are replaced only with `overwrite`. `excel` also writes the tables as results.xlsx, and `latex` as .tex files.
    For example:

        cdcjax.save(cdcjax.simulate(scenarios=2000), "outputs/flat", excel=True)
    """
    path = Path(folder).expanduser()
    if is_gathered(result):
        report = _sweep_report(result)
        files = report.files(result.attrs, latex=latex)
        if excel:
            files[WORKBOOK] = functools.partial(write_workbook, report.view.tables)
        about = {"settings": report.settings, "warnings": report.warnings}
        return write_sweep(storable(result), files, about, Destination(path, overwrite)) / "report.html"
    view = view_of(result)
    destination = Destination(path, overwrite, inputs_of(result))
    defaults = defaults_of(settings_of(result))
    return write(labelled(result), view, destination, defaults, excel=excel, latex=latex) / "report.html"


def tables(result: xr.Dataset, *, latex: bool = False) -> dict[str, Any]:
    """Return a result's tables as DataFrames, under the names of their files in `tables/`. Rates are fractions.

    For example, `cdcjax.tables(cdcjax.simulate(scenarios=2000))["by_generation"]` has a row for each generation.
    A gathered sweep has `headlines`, and its jobs' tables joined, with a column for each swept key.

    With `latex`, each is the text of a LaTeX table, and the report's own tables are there too, from `report_1` on.
    """
    view = _view(result)
    return latex_tables(view) if latex else view.tables


def _view(result: xr.Dataset) -> View:
    return _sweep_report(result).view if is_gathered(result) else view_of(result)


def _sweep_report(sweep: xr.Dataset) -> "SweepReport":
    from cdcjax.reporting.sweep_report import gathered_report

    return gathered_report(sweep, view_of, defaults_of)


def defaults_of(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the defaults against which a report marks a saved result's settings."""
    study, scheme, economy = (settings[section]["name"] for section in ("study", "scheme", "economy"))
    kind = economies_for(settings["economy"]).get(economy)
    return default_config(settings, STUDIES[study], SCHEMES.get(scheme, FlatScheme), kind)


def plot(
    result: xr.Dataset,
    figure: str | None = None,
    *,
    size: float | tuple[float, float] | None = None,
    years: int | None = None,
) -> "Figure":
    """Draw one of a result's figures with pyplot, and return it.

    `figure` is the name of its file in `figures/`, without .png, as in `cdcjax.plot(result, "replacement")`. The
    default is the report's main figure. An unknown name raises `SettingsError`. A gathered sweep has the figures
    of the sweep's report.

    It follows any of Matplotlib's settings that you have changed, such as `figure.figsize` and `font.size`. `size`
    overrides the first of those: it is a width in inches, for which a height is chosen, or a width and a height.
    `years` is how far ahead to look, in a figure that stops at 30 years because the run has a membership file.
    """
    from matplotlib import pyplot

    view = _view(result)
    charts = {chart.name: chart for chart in view.main_first}
    name = next(iter(charts), "") if figure is None else figure
    if name not in charts:
        raise SettingsError(f"This result has no figure named {name!r}. {suggestion(name, charts)}")
    chart = charts[name]
    if years is not None:
        if chart.years is None:
            raise SettingsError(f"The figure {name} is drawn whole, so years does not apply. Use its axes' set_xlim.")
        if not isinstance(years, numbers.Integral) or years < 1:
            raise SettingsError(f"years must be a whole number of at least 1, and cannot be {years!r}.")
        chart = dataclasses.replace(chart, years=years)
    # This starts pyplot's back end. If that happened within the chart's temporary style, the style's end would switch
    # off interactive mode, and a notebook would show no later figure.
    pyplot.draw_if_interactive()
    return chart.draw(pyplot.figure, size)
