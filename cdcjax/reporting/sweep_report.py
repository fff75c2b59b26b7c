"""One report for a whole sweep."""

import contextlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.errors import SettingsError
from cdcjax.reporting import formats, report
from cdcjax.reporting.assumptions import assumptions, flattened, key_words, value_words
from cdcjax.reporting.destination import SUMMARY
from cdcjax.reporting.drafts import reason, whole_file
from cdcjax.reporting.folder import load
from cdcjax.reporting.spreadsheet import write_csv
from cdcjax.reporting.sweep_figures import HEADLINES, Figures, Labels, chart_of, estimate_text, figure_words, figures_in
from cdcjax.reporting.sweeps import ERROR, Plan, labels_of, why_missing
from cdcjax.reporting.view import View, generation_name
from cdcjax.version import __version__

_SHARES = ("gain", "growth", "indexation", "increase", "spread", "residual", "deviation", "_rate", "qx", "replacement")
_SHARES += ("_return", "_yield", "_change")
_MOST_FIGURES = 6
_MOST_FINDINGS = 3


def write_report(folder: Path, view_of: Callable[[xr.Dataset], View], defaults_of: Callable[[Any], Any]) -> Path:
    """Write a sweep's report.html, its figures and tables/headlines.csv beside the jobs' folders."""
    plan = Plan.read(folder)
    summaries = {}
    places = plan.places()
    for job in sorted(places, key=places.__getitem__):
        with contextlib.suppress(OSError, ValueError):
            if not (folder / str(job) / ERROR).exists():
                summaries[job] = json.loads((folder / str(job) / SUMMARY).read_text("utf-8"))
    names = {job: plan.name(places[job]) or "The one job" for job in sorted(places, key=places.__getitem__)}
    failures = {job: why_missing(folder / str(job)) for job in names if job not in summaries}
    warnings = [f"Job {job} ({names[job]}) has no results. {why}" for job, why in failures.items()]
    for warning in dict.fromkeys(warning for summary in summaries.values() for warning in summary["warnings"]):
        jobs = [str(job) for job, summary in summaries.items() if warning in summary["warnings"]]
        warnings.append(f"In job{'s' if len(jobs) > 1 else ''} {formats.listing(jobs)}: {warning}")

    # A setting counts for the sweep if it counts for any one job.
    by_job = [summary.get("no_effect", {}) for summary in summaries.values()]
    no_effect = set.intersection(*map(set, by_job or [{}]))
    warnings += [
        f"{key} has no effect in {sum(key in named for named in by_job)} of the jobs, as {reason}."
        for key, reason in {key: reason for named in by_job for key, reason in named.items()}.items()
    ]

    figures = {job: figures_in(summary) for job, summary in summaries.items()}
    units: dict[str, str] = {}
    terms: dict[str, str] = {}
    unused: tuple[str, ...] = ()
    whose = ""
    for job in {summary["study"]: job for job, summary in summaries.items()}.values():
        example = view_of(result := load(folder / str(job)))
        units |= {name: unit for rows in example.tables.values() for name, unit in rows.attrs.get("units", {}).items()}
        terms |= example.terms
        whose = "" if "generation" in plan.swept else generation_name(result)
        unused = example.unused
    chosen = _chosen(figures, [summary["study"] for summary in summaries.values()])
    units = {
        name: units.get(name, "percent" if name.endswith(_SHARES) and "." not in name else "plain") for name in chosen
    }

    def text(job: int, key: tuple[str, Labels]) -> str:
        return estimate_text(units[key[0]], *figures[job][key]) if key in figures[job] else "-"

    findings = [f"{len(summaries)} of the {len(names)} jobs finished."]
    findings += [_finding(name, figures, names, text) for name in chosen[:_MOST_FINDINGS]]
    if whose and any("replacement" in name for name in chosen):
        findings.append(f"Pensions are those of {whose}, as a share of their last salary after inflation.")
    notes = ["Each job's name leads to its own report."]
    if any(math.isnan(error) for found in figures.values() for key, (_, error) in found.items() if key[0] in chosen):
        notes.append("* No reliable error can be put on this figure. The job's own report says why.")
    headlines = {"Jobs": _jobs(names, figures, chosen, text)}
    charts = [chart_of(name, _grid(name, figures, plan, places), units[name]) for name in chosen if plan.swept]
    title = f"A sweep over {formats.listing(list(plan.swept))}" if plan.swept else "A sweep of one job"
    view = View(title, {}, headlines, {}, charts, notes, findings=findings, terms=terms)
    shared, assumed = _shared(list(summaries.values()), plan, defaults_of, unused, no_effect)
    pictures = {chart.name: chart.picture() for chart in charts}
    warnings += dict.fromkeys(warning for picture in pictures.values() for warning in picture.warnings)
    page = report.page(view, pictures, warnings, assumed, {"swept": plan.swept, **shared}, f"cdcjax {__version__}.")
    rows = [
        (job, *plan.combinations[places[job]], name, ", ".join(labels), *estimate)
        for job, found in figures.items()
        for (name, labels), estimate in found.items()
    ]
    try:
        with whole_file(folder / "tables" / "headlines.csv") as draft:
            write_csv(pd.DataFrame(rows, columns=["job", *plan.swept, "figure", "series", "value", "value_se"]), draft)
        for name, picture in pictures.items():
            with whole_file(folder / "figures" / f"{name}.png") as draft:
                draft.write_bytes(picture.png)
        with whole_file(folder / "report.html") as draft:
            draft.write_text(page, "utf-8", "backslashreplace")
    except OSError as error:
        raise SettingsError(
            f"Cannot write the report in {folder}: {reason(error)}. Free some space, and run the sweep again."
        ) from None
    return folder / "report.html"


def _chosen(figures: dict[int, Figures], studies: list[str]) -> list[str]:
    """Name each study's first headline, and then those of its others that differ between jobs."""
    values: dict[tuple[str, Labels], set[float]] = {}
    for found in figures.values():
        for key, (value, _) in found.items():
            values.setdefault(key, set()).add(float(f"{value:.10g}"))
    given = {name for name, _ in values}
    varying = {name for (name, _), seen in values.items() if len(seen) > 1} or given
    by_study = [[name for name in HEADLINES[study] if name in given] for study in studies]
    firsts = [name for names in by_study for name in names[:1]]
    others = [name for names in by_study for name in names if name in varying]
    return list(dict.fromkeys(firsts + others))[:_MOST_FIGURES]


def _finding(name: str, figures: dict[int, Figures], names: dict[int, str], text: Callable[..., str]) -> str:
    cases = [
        (*estimate, job, key) for job, found in figures.items() for key, estimate in found.items() if key[0] == name
    ]
    low = min(cases)
    high = max(cases)
    least, most = (f"{text(job, key)} ({', '.join([*key[1], names[job]])})" for *_, job, key in (low, high))
    if math.isclose(low[0], high[0]):
        return f"{figure_words(name)}: {text(*low[2:])} throughout."
    overlap = high[0] - low[0] <= formats.Z95 * (low[1] + high[1])
    doubt = " Their 95% intervals overlap, but jobs on the same scenarios share their luck, so the gap may be real."
    return f"{figure_words(name)}: from {least} to {most}." + doubt * overlap


def _jobs(
    names: dict[int, str], figures: dict[int, Figures], chosen: list[str], text: Callable[..., str]
) -> pd.DataFrame:
    """Tabulate the chosen figures that have the same series as the first, with a row for each job and series."""
    series = {
        name: dict.fromkeys(of for found in figures.values() for key, of in found if key == name) for name in chosen
    }
    first = series[chosen[0]] if chosen else {(): None}
    columns = [name for name in chosen if series[name].keys() <= first.keys()]
    links: list[str | report.Link] = []
    rows = []
    for job, words in names.items():
        if job not in figures:
            links.append(f"{words}: no results")
            rows.append(["-"] * len(columns))
        for of in first if job in figures else ():
            links.append(report.Link(", ".join([words, *of]), f"{job}/report.html"))
            rows.append([text(job, (name, of)) for name in columns])
    return pd.DataFrame(
        rows, pd.Index(links, object, tupleize_cols=False), list(map(figure_words, columns)), dtype=object
    )


def _grid(name: str, figures: dict[int, Figures], plan: Plan, places: dict[int, int]) -> xr.Dataset:
    """Lay out one figure by the swept keys. Its first label tells its lines apart, and any others its panels."""
    cells = {
        (places[job], "".join(of[:1]), ", ".join(of[1:])): estimate
        for job, found in figures.items()
        for (key, of), estimate in found.items()
        if key == name
    }
    series, panels = (list(dict.fromkeys(cell[at] for cell in cells)) for at in (1, 2))
    both = np.full((len(places), len(series), len(panels), 2), np.nan)
    for (place, line, panel), estimate in cells.items():
        both[place, series.index(line), panels.index(panel)] = estimate
    labels = {key: labels_of(values) for key, values in plan.swept.items()} | {"series": series, "panel": panels}
    both = both.reshape(*map(len, labels.values()), 2)
    return xr.Dataset({"value": (list(labels), both[..., 0]), "error": (list(labels), both[..., 1])}, labels)


def _shared(
    summaries: list[dict[str, Any]],
    plan: Plan,
    defaults_of: Callable[[Any], Any],
    unused: tuple[str, ...],
    no_effect: set[str],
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
    varying = (first.keys() - shared.keys()) | plan.swept.keys() | no_effect
    settings = summaries[0]["settings"]
    scenarios = summaries[0]["scenarios"]
    return shared, pd.concat([swept, assumptions(settings, defaults_of(settings), scenarios, unused, varying)])
