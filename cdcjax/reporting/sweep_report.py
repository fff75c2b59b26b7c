"""One report for a whole sweep, from the figures that its study's `Summary` blocks declare."""

import contextlib
import functools
import itertools
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.drafts import reason, whole_file
from cdcjax.errors import SettingsError
from cdcjax.parameters import flattened
from cdcjax.reporting import page
from cdcjax.reporting.assumptions import assumptions, is_rate, key_words, value_words
from cdcjax.reporting.charts import Drawing
from cdcjax.reporting.folder import SUMMARY, load, versions
from cdcjax.reporting.formats import Z95, listing
from cdcjax.reporting.latex import latex_files
from cdcjax.reporting.plots import Bars, HeatMap, Lines, Plot
from cdcjax.reporting.spreadsheet import write_csv
from cdcjax.reporting.sweeps import ERROR, Gathered, Plan, labels_of, why_missing
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import Entry, View, generation_name

ViewOf = Callable[[xr.Dataset], View]
Figures = dict[str, list[tuple[int, Entry]]]
"""Each figure's values by its name, with the number of the job that each is from."""

_LINKED = "Each job's name leads to its own report."
_MOST_FIGURES = 6
_MOST_FINDINGS = 3
_MOST_PANELS = 12


class SweepReport(NamedTuple):
    """All that is shown of a sweep."""

    view: View
    warnings: list[str]
    assumptions: pd.DataFrame
    settings: dict[str, Any]
    links: dict[str, str]
    """The address of each job's own report, by the name of its row."""

    def files(self, made_with: Mapping[str, Any], *, latex: bool) -> dict[str, Callable[[Path], Any]]:
        """Draw the figures. Return each file's name, and the function that writes it."""
        view = self.view
        pictures = {chart.name: chart.picture() for chart in view.charts}
        drawing = dict.fromkeys(warning for picture in pictures.values() for warning in picture.warnings)
        footer = f"cdcjax {made_with['version']}. {page.libraries(made_with)}"
        html = page.as_html(
            view, pictures, [*self.warnings, *drawing], self.assumptions, self.settings, footer, self.links
        )
        files: dict[str, Callable[[Path], Any]] = {
            f"tables/{name}.csv": functools.partial(write_csv, table) for name, table in view.tables.items()
        }
        files |= {
            f"figures/{name}.png": functools.partial(Path.write_bytes, data=own.png) for name, own in pictures.items()
        }
        files |= latex_files(view) if latex else {}
        return files | {"report.html": lambda path: path.write_text(html, "utf-8", "backslashreplace")}


def write_report(folder: Path, view_of: ViewOf, defaults_of: Callable[[Any], Any], *, latex: bool = False) -> Path:
    """Write a sweep's report.html, its figures and tables/headlines.csv beside the jobs' folders."""

    def read(job: int) -> tuple[View, xr.Dataset, dict[str, Any]]:
        own = folder / str(job)
        if not (own / ERROR).exists():
            with contextlib.suppress(OSError, json.JSONDecodeError, SettingsError):
                return view_of(result := load(own)), result, json.loads((own / SUMMARY).read_text("utf-8"))
        raise SettingsError(why_missing(own))

    files = _report(Plan.read(folder), read, defaults_of).files(versions(), latex=latex)
    try:
        for name, write in files.items():
            with whole_file(folder / name) as draft:
                write(draft)
    except OSError as error:
        raise SettingsError(
            f"Cannot write the report in {folder}: {reason(error)}. Free some space, and run the sweep again."
        ) from None
    return folder / "report.html"


def gathered_report(sweep: xr.Dataset, view_of: ViewOf, defaults_of: Callable[[Any], Any]) -> SweepReport:
    """The same report for a dataset from `gather`. Its tables include the jobs' own, joined under the swept keys."""
    gathered = Gathered(sweep)
    plan = gathered.plan
    labels = list(itertools.product(*map(labels_of, plan.swept.values())))
    parts: dict[str, list[pd.DataFrame]] = {}

    def read(job: int) -> tuple[View, xr.Dataset, dict[str, Any]]:
        view = view_of(result := gathered.result(job))
        for name, rows in view.tables.items():
            keys = dict(zip(gathered.dimensions, labels[plan.places[job]], strict=True))
            keys = {f"swept_{key}" if key in rows else key: label for key, label in keys.items()}
            parts.setdefault(name, []).append(rows.assign(**keys)[[*keys, *rows]])
        summary = {key: json.loads(result.attrs.get(key, "[]")) for key in ("settings", "no_effect", "warnings")}
        return view, result, summary | {"scenarios": result.attrs["scenarios"]}

    report = _report(plan, read, defaults_of)
    report.view.tables |= {name: pd.concat(rows, ignore_index=True) for name, rows in parts.items()}
    report.view.notes.remove(_LINKED)
    return report._replace(links={})


def _report(
    plan: Plan, read: Callable[[int], tuple[View, xr.Dataset, dict[str, Any]]], defaults_of: Callable[[Any], Any]
) -> SweepReport:
    """`read` gives a job's view, result and summary, or raises `SettingsError` with the reason that it has none."""
    places = plan.places
    names = {job: plan.name(places[job]) or "The one job" for job in sorted(places, key=places.__getitem__)}
    view = View(f"A sweep over {listing(list(plan.swept))}" if plan.swept else "A sweep of one job")
    summaries = {}
    figures: Figures = {}
    orders = []
    unused = []
    warnings = []
    for job in names:
        try:
            own, result, summaries[job] = read(job)
        except SettingsError as error:
            warnings.append(f"Job {job} ({names[job]}) has no results. {error}")
            continue
        for entry in _entries(own):
            figures.setdefault(entry.name, []).append((job, entry))
        orders.append(own.sweep)
        view.terms |= own.terms
        unused.append(set(own.unused))

    chosen = {name: figures[name] for name in _chosen(figures, orders)}
    view.findings = [f"{len(summaries)} of the {len(names)} jobs finished."]
    view.findings += [_finding(values, names) for values in list(chosen.values())[:_MOST_FINDINGS]]
    if "generation" not in plan.swept and any("replacement" in name for name in chosen):
        whose = generation_name(result)
        view.findings.append(f"Pensions are those of {whose}, as a share of their last salary after inflation.")
    view.notes = [_LINKED]
    if any(math.isnan(entry.number.error) for values in chosen.values() for _, entry in values):
        view.notes.append("* No reliable error can be put on this figure. The job's own report says why.")
    view.headlines["Jobs"], links = _jobs(names, set(summaries), chosen)
    if plan.swept:
        view.charts = [_chart(values, plan, places, result.attrs["settings"]) for values in chosen.values()]

    rows: list[tuple[Any, ...]] = [
        (job, *plan.combinations[places[job]], name, ", ".join(entry.series), float(entry.number), entry.number.error)
        for name, values in figures.items()
        for job, entry in values
    ]
    rows.sort(key=lambda row: places[row[0]])
    view.tables["headlines"] = pd.DataFrame(rows, columns=["job", *plan.swept, "figure", "series", "value", "value_se"])
    shared, assumed = _shared(list(summaries.values()), plan, defaults_of, unused)
    return SweepReport(view, warnings + _warnings(summaries), assumed, {"swept": plan.swept, **shared}, links)


def _entries(view: View) -> list[Entry]:
    """List a job's figures. A name that several blocks give, as for the fund and for its types, is the first one's."""
    found: list[Entry] = []
    for entries in view.entries:
        taken = {entry.name for entry in found}
        found += [entry for entry in entries() if entry.name not in taken]
    return found


def _warnings(summaries: dict[int, dict[str, Any]]) -> list[str]:
    """Give each of the jobs' warnings once, and name the settings that had no effect."""
    jobs: dict[str, list[str]] = {}
    idle: dict[str, list[str]] = {}
    for job, summary in summaries.items():
        for warning in summary["warnings"]:
            jobs.setdefault(warning, []).append(str(job))
        for key, why in summary.get("no_effect", {}).items():
            idle.setdefault(key, []).append(why)
    return [
        *(f"In job{'s' if own[1:] else ''} {listing(own)}: {warning}" for warning, own in jobs.items()),
        *(f"{key} has no effect in {len(reasons)} of the jobs, as {reasons[-1]}." for key, reasons in idle.items()),
    ]


def _chosen(figures: Figures, orders: list[tuple[str, ...]]) -> list[str]:
    """Name each study's first headline, and then those of its others that differ between jobs."""

    def varies(name: str) -> bool:
        seen = {(entry.series, f"{float(entry.number):.10g}") for _, entry in figures[name]}
        return len(seen) > len(dict(seen))

    varying = set(filter(varies, figures)) or set(figures)
    given = [[name for name in order if name in figures] for order in orders]
    firsts = [name for names in given for name in names[:1]]
    others = [name for names in given for name in names if name in varying]
    return list(dict.fromkeys(firsts + others))[:_MOST_FIGURES]


def _finding(values: list[tuple[int, Entry]], names: dict[int, str]) -> str:
    """Say where a figure is lowest and where it is highest."""
    ends = [end(values, key=lambda value: value[1].number) for end in (min, max)]
    (_, low), (_, high) = ends
    if math.isclose(low.number, high.number):
        return f"{low.label}: {low.number} throughout."
    least, most = (f"{entry.number} ({', '.join([*entry.series, names[job]])})" for job, entry in ends)
    overlap = high.number - low.number <= Z95 * (low.number.error + high.number.error)
    doubt = " Their 95% intervals overlap, but jobs on the same scenarios share their luck, so the gap may be real."
    return f"{low.label}: from {least} to {most}." + doubt * overlap


def _jobs(names: dict[int, str], finished: set[int], chosen: Figures) -> tuple[pd.DataFrame, dict[str, str]]:
    """Tabulate the figures that have the same series as the first, and give the address of each row's report."""
    series = [dict.fromkeys(entry.series for _, entry in values) for values in chosen.values()] or [{(): None}]
    columns = {
        values[0][1].label: {(job, entry.series): entry.number.text() for job, entry in values}
        for values, own in zip(chosen.values(), series, strict=False)
        if own.keys() <= series[0].keys()
    }
    rows = {}
    links: dict[str, str] = {}
    for job, words in names.items():
        for labels in series[0] if job in finished else [()]:
            name = ", ".join([words, *labels]) if job in finished else f"{words}: no results"
            rows[name] = [cells.get((job, labels), "-") for cells in columns.values()]
            links |= {name: f"{job}/report.html"} if job in finished else {}
    return pd.DataFrame(list(rows.values()), list(rows), list(columns), dtype=object), links


def _grid(values: list[tuple[int, Entry]], plan: Plan, places: dict[int, int]) -> xr.Dataset:
    """Lay out one figure by the swept keys. Its first label tells its lines apart, and any others its panels."""
    cells = {(places[job], "".join(own.series[:1]), ", ".join(own.series[1:])): own.number for job, own in values}
    series, panels = (list(dict.fromkeys(cell[at] for cell in cells)) for at in (1, 2))
    both = np.full((len(places), len(series), len(panels), 2), np.nan)
    for (place, line, panel), number in cells.items():
        both[place, series.index(line), panels.index(panel)] = number, number.error
    labels = {key: labels_of(given) for key, given in plan.swept.items()} | {"series": series, "panel": panels}
    both = both.reshape(*map(len, labels.values()), 2)
    return xr.Dataset({"value": (list(labels), both[..., 0]), "value_se": (list(labels), both[..., 1])}, labels)


def _chart(values: list[tuple[int, Entry]], plan: Plan, places: dict[int, int], settings: str) -> Drawing:
    """Chart one figure: as a heat map for two numeric keys, as lines for one, and otherwise as bars."""
    _, entry = values[0]
    grid = _grid(values, plan, places)
    numeric = [key for key in plan.swept if grid[key].dtype.kind in "if"]
    # A scale of improvement may be swept by its number, which is no rate.
    rates = [key for key in plan.swept if is_rate(key) and not (key in numeric and (grid[key] > 100).any())]
    variables = {key: Variable(key_words(key), "percent" * (key in rates), words=f"{key}={{}}") for key in plan.swept}
    variables["value"] = Variable(entry.label, entry.number.unit)
    grid = grid.sortby(numeric).assign_attrs(settings=settings, variables=variables)

    keys = sorted(plan.swept, key=lambda key: (grid.sizes[key] > 1, key in numeric, grid.sizes[key]), reverse=True)
    across, *others = [*keys, "series"]
    grid = grid.squeeze([key for key in others if grid.sizes[key] == 1], drop=True)
    others = [key for key in others if key in grid.dims]
    per = [*others[1:], "panel"]
    plot: Plot
    if others and all(key in numeric and 3 <= grid.sizes[key] <= 12 for key in (across, others[0])):
        plot = HeatMap("value", x=across, y=others[0], per=per)
    elif across in numeric:
        plot = Lines("value", x=across, marker=True, per=per)
    else:
        plot = Bars("value", by=across, per=per)
    parts = plot.parts(grid)
    caption = f"{entry.label}, against {listing(keys)}."
    if len(parts) > _MOST_PANELS:
        caption += f" These are the first {_MOST_PANELS} of {len(parts)} panels. The tables have every job."
    reading = "Each mark is one job."
    if grid.value.isnull().any():
        reading += " One that is missing failed, or has no such figure."
    panels = [functools.partial(plot.fill, part) for part in parts[:_MOST_PANELS]]
    return Drawing(entry.name, entry.label, panels, caption, reading, same_scale=isinstance(plot, Lines))


def _shared(
    summaries: list[dict[str, Any]],
    plan: Plan,
    defaults_of: Callable[[Any], Any],
    unused: list[set[str]],
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the settings that all jobs share, by dotted key, and a table of assumptions with swept ones first."""
    swept = pd.DataFrame(
        [
            (", ".join(value_words(key, value) for value in labels_of(values)), "not swept")
            for key, values in plan.swept.items()
        ],
        [f"{key_words(key)} ({key})" for key in plan.swept],
        ["In this run", "Default"],
        dtype=object,
    )
    if not summaries:
        return {}, swept
    first, *others = (flattened(summary["settings"]) for summary in summaries)
    shared = {key: value for key, value in first.items() if all(other.get(key) == value for other in others)}
    # A setting counts for the sweep if it counts for any one job.
    varying = (first.keys() - shared.keys()) | plan.swept.keys() | set.intersection(*unused)
    settings = summaries[0]["settings"]
    scenarios = summaries[0]["scenarios"]
    return shared, pd.concat([swept, assumptions(settings, defaults_of(settings), scenarios, varying)])
