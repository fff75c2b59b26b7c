"""The paper's six designs ranked, in words."""

import itertools

import numpy as np
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS
from cdcjax.reporting.formats import Z95, is_clear, listing, points, quoted
from cdcjax.reporting.outcomes.beyond import left_out
from cdcjax.reporting.outcomes.findings import early, early_horizon, has_pensions, marked, paid, runs_off, scaling
from cdcjax.reporting.outcomes.page import Designs
from cdcjax.reporting.view import contribution_words, generation_name, year_name

_MOST_SPANS = 4
RUN_OFF = "Nobody contributes, so the fund runs off, and there are no new pensions to rank the designs by."


def ranking(result: xr.Dataset, designs: Designs) -> list[str]:
    if not has_pensions(result):
        return [RUN_OFF if runs_off(result) else "", _cuts(designs), *left_out(result)]
    return [_pensions(result, designs), _to_whom(result), _cuts(designs), cost(designs), *left_out(result)]


def lead(result: xr.Dataset, name: str, label: str, rival: str) -> tuple[float, float] | None:
    """Return one design's median less another's, and the paired error, or None if that error was not saved."""
    if f"lead_{name}" in result:
        pair = result.sel(scheme=label, rival=rival)
        return float(pair[f"lead_{name}"]), float(pair[f"lead_{name}_se"])
    base = result.scheme.values[0]
    if f"difference_{name}" in result and base in (label, rival):
        other = result.sel(scheme=label if rival == base else rival)
        sign = 1 if rival == base else -1
        return sign * float(other[f"difference_{name}"]), float(other[f"difference_{name}_se"])
    return None


def _pensions(result: xr.Dataset, designs: Designs) -> str:
    ranked = sorted(designs, key=lambda label: -float(designs[label][paid(designs[label])]))
    best = designs[ranked[0]]
    name = paid(best)
    sentences = [
        f"{DESIGNS[ranked[0]]} pays the most to {generation_name(best)}: a median pension of {marked(best, name)} of "
        f"their last salary{scaling(best)}, averaged over retirement and after inflation."
    ]
    if len(ranked) > 1:
        sentences.append(f"{DESIGNS[ranked[1]]} is next, with {marked(designs[ranked[1]], name)}.")
        sentences.append(_gap(result, name, ranked[0], ranked[1]))
    if len(ranked) > 2:
        sentences.append(f"{DESIGNS[ranked[-1]]} pays the least, {marked(designs[ranked[-1]], name)}.")
        sentences.append(_gap(result, name, ranked[-2], ranked[-1]))
    return " ".join(filter(None, sentences))


def _gap(result: xr.Dataset, name: str, higher: str, lower: str) -> str:
    """Say how far the lower of two designs is behind, and whether the sample can tell."""
    paired = lead(result, name, higher, lower)
    if paired is None:
        pair = result.sel(scheme=[higher, lower])
        # The sum of two errors is the most that the paired error can be.
        if is_clear(pair[name][0] - pair[name][1], pair[f"{name}_se"].sum(skipna=False)):
            return ""
        return (
            f"This result was saved without the paired error of its gap to {DESIGNS[higher]}, so run study=compare "
            "again to judge that gap."
        )
    if abs(paired[0]) < 1e-12 and not paired[1] > 1e-12:
        return f"That is the same as {DESIGNS[higher]}."
    doubt = "" if is_clear(*paired) else ", which is too close to call"
    return f"On the same scenarios, that is {points(*paired)} behind {DESIGNS[higher]}{doubt}."


def _leaders(result: xr.Dataset) -> list[int | None]:
    """For each generation, give the index of the design whose median is clearly the highest, or None."""

    def rows(name: str) -> np.ndarray:
        return result[name].transpose("generation", "scheme").values

    leaders = []
    for place, medians in enumerate(rows("median_by_generation")):
        best = int(medians.argmax())
        if "shortfall_by_generation_se" in result:
            errors = rows("shortfall_by_generation_se")[place]
        else:  # The sum of two errors is the most that the paired error can be.
            own = rows("median_by_generation_se")[place]
            errors = own + own[best]
        is_behind = medians[best] - medians > np.maximum(Z95 * errors, 1e-12)
        leaders.append(best if np.delete(is_behind, best).all() else None)
    return leaders


def _to_whom(result: xr.Dataset) -> str:
    """Describe the longest runs of generations for which one design is clearly ahead of all the others."""
    result = result.dropna("generation", how="all", subset=["median_by_generation"])
    if result.sizes["scheme"] < 2 or not result.sizes["generation"]:
        return ""
    leaders = _leaders(result)
    runs = itertools.groupby(zip(result.generation.values, leaders, strict=True), lambda pair: pair[1])
    spans = [(top, [generation + 1 for generation, _ in run]) for top, run in runs if top is not None]
    longest = sorted(sorted(spans, key=lambda span: -len(span[1]))[:_MOST_SPANS], key=lambda span: span[1][0])
    caveat = ""
    if None in leaders and "shortfall_by_generation_se" not in result:
        caveat = " This result was saved without paired errors by generation, which may settle more of them."
    if not longest:
        return f"For no generation is one design's median pension clearly the highest in this sample.{caveat}"
    parts = [
        f"{DESIGNS[result.scheme.values[top]]} for those who retire "
        + (f"from {year_name(result, years[0])} to " if len(years) > 1 else "in ")
        + year_name(result, years[-1])
        for top, years in longest
    ]
    unclear = leaders.count(None)
    return f"Scaled to a full career, the median pension is clearly highest under {listing(parts)}." + (
        f" For {unclear} of the {len(leaders)} generations, no design is clearly ahead.{caveat}" if unclear else ""
    )


def _cuts(designs: Designs) -> str:
    collective = {name: design for name, design in designs.items() if early_horizon(design)}
    if not collective:
        return ""
    horizon = early_horizon(next(iter(collective.values()))) or 0
    ranked = sorted(collective, key=lambda name: float(collective[name].cut_chance.sel(horizon=horizon)))
    chances = [f"{early(collective[name], 'cut_chance', horizon)} under {DESIGNS[name]}" for name in ranked]
    text = f"The chance of at least one cut within {horizon} years is {listing(chances)}."
    others = [DESIGNS[name] for name in designs if name not in collective]
    return text + (
        f" Under {listing(others)} no cuts are declared, but the pension is still uncertain." if others else ""
    )


def _named(name: str, design: xr.Dataset) -> str:
    return quoted(name) if "label" in design.attrs else DESIGNS[name]


def cost(designs: Designs) -> str:
    rates = {_named(name, design): contribution_words(design) for name, design in designs.items()}
    if len(set(rates.values())) == 1:
        return f"Every design costs {next(iter(rates.values()))}."
    return f"Contributions are {listing([f'{rate} under {name}' for name, rate in rates.items()])}."
