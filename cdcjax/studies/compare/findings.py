"""Users' own designs against the base, in words: which pays more, to whom, at what risk and at what cost."""

import itertools

import numpy as np
import xarray as xr

from cdcjax.reporting.formats import gap, is_clear, listing, percent, quoted
from cdcjax.reporting.outcomes.beyond import MARK, figures_beyond, left_out
from cdcjax.reporting.outcomes.findings import (
    MEDIAN,
    deciles,
    design_findings,
    early,
    early_horizon,
    has_pensions,
    marked,
    paid,
    runs_off,
    scaling,
)
from cdcjax.reporting.outcomes.page import Designs
from cdcjax.reporting.view import generation_name, shown, types_of, year_name
from cdcjax.studies.compare.gains import chosen, differences_of
from cdcjax.studies.compare.ranking import RUN_OFF, cost, lead

_MOST_NAMED = 3
_MOST_SPANS = 2


def findings(result: xr.Dataset, designs: Designs) -> list[str]:
    labels = {quoted(label): label for label in designs}
    costs = cost(designs)
    designs = {quoted(label): design for label, design in designs.items()}
    (base_name, base), *rest = designs.items()
    if not rest:
        return design_findings(base)
    if not has_pensions(base):
        gains = [f"Under {name}, against {base_name}: {text}" for name, design in rest if (text := _pensioners(design))]
        return [RUN_OFF if runs_off(base) else "", *gains, _cuts(designs), *left_out(base)]
    median = paid(base)
    others = dict(rest)
    ranked = sorted(others, key=lambda name: -float(others[name][median]))
    named = {name: others[name] for name in (ranked if len(ranked) <= _MOST_NAMED else (ranked[0], ranked[-1]))}
    opening = (
        f"Under the base, {base_name}, {generation_name(base)} get a median pension of {marked(base, median)} of "
        f"their last salary{scaling(base)}, averaged over retirement and after inflation."
    )
    if len(named) < len(others):
        opening += f" Of the other {len(others)} designs, {ranked[0]} has the highest and {ranked[-1]} the lowest."
        for higher, lower in (ranked[:2], ranked[-2:]):
            paired = lead(result, median, labels[higher], labels[lower])
            if paired and not is_clear(*paired):
                opening += f" The gap between {higher} and {lower} is {gap(*paired).replace('the same', 'nil')}."
    shown_designs = {base_name: base, **named}
    return [
        " ".join(_verdict(name, design, base_name, median) for name, design in named.items()),
        " ".join([opening, *(_pays(name, design, median) for name, design in named.items())]),
        *(_to_whom(name, design, base_name) for name, design in named.items()),
        _bad_luck(shown_designs),
        _cuts(shown_designs),
        costs,
        _unclear(others, median),
        *left_out(base),
    ]


def _verdict(name: str, design: xr.Dataset, base_name: str, median: str) -> str:
    """Compare a design's pension, risk and cost with the base's, in one sentence with no figures."""
    changes = differences_of(design)
    horizon = early_horizon(design)

    def side(part: xr.Dataset, figure: str, noun: str) -> str:
        change = float(part[figure])
        error = float(part[f"{figure}_se"])
        if is_clear(change, error):
            return f"a {'higher' if change > 0 else 'lower'} {noun}"
        return f"the same {noun}" if abs(change) < 1e-12 and not error > 1e-12 else f"no clear change in the {noun}"

    parts = [f"{side(changes, median, 'median pension')} for {generation_name(design)}"]
    if horizon and "cut_chance" in changes and changes.cut_chance.sel(horizon=horizon).notnull():
        parts.append(f"{side(changes.sel(horizon=horizon), 'cut_chance', 'chance of a cut')} within {horizon} years")
    parts.append(side(changes, "contribution_rate", "contribution rate"))
    return f"Against {base_name}, {name} has {', '.join(parts[:-1])}, and {parts[-1]}."


def _pays(name: str, design: xr.Dataset, median: str) -> str:
    change = gap(float(design[f"difference_{median}"]), float(design[f"difference_{median}_se"]))
    return f"Under {name} it is {marked(design, median)}, which is {change}."


def _to_whom(name: str, design: xr.Dataset, base_name: str) -> str:
    if not (design.better_off_by_generation + design.worse_off_by_generation).max() > 0:
        return f"Every generation gets the same pension under {name} as under {base_name}."

    def chance(part: xr.Dataset) -> str:
        share = shown(chosen(part.assign_attrs(design.attrs), "better_off"), "better_off", 0)
        return share + (MARK if MEDIAN in figures_beyond(design) else "")

    text = f"Those members' chance of being better off under {name} than under {base_name} is {chance(design)}"
    if len(types := types_of(design)) > 1:
        text += f" ({listing([f'{chance(part)} for {kind}' for kind, part in types.items()])})"
    return " ".join(filter(None, [f"{text}.", _generations(design), _pensioners(design)]))


def _pensioners(design: xr.Dataset) -> str:
    if "pensioners_gain" not in design or design.pensioners_gain.isnull():
        return ""
    change = gap(float(design.pensioners_gain), float(design.pensioners_gain_se), "more", "less")
    return (
        f"For today's pensioners, the mean total of real pensions is {change.replace(' points', ' per cent')}, "
        f"and the chance of more is {shown(design, 'pensioners_better_off', 0)}."
    )


def _generations(design: xr.Dataset) -> str:
    """Describe the longest runs of generations for which a gain is clearly likelier than a loss, and the reverse."""
    net, errors = (design[f"net_better_off_by_generation{end}"].values for end in ("", "_se"))
    signs = [int(np.sign(value)) if is_clear(value, error) else 0 for value, error in zip(net, errors, strict=True)]
    runs = itertools.groupby(zip(design.generation.values.tolist(), signs, strict=True), lambda pair: pair[1])
    spans = [(sign, [generation + 1 for generation, _ in run]) for sign, run in runs]

    def words(sign: int, likelier: str, other: str) -> str:
        own = sorted((years for side, years in spans if side == sign), key=len, reverse=True)
        periods = [
            (f"from {year_name(design, years[0])} to " if years[1:] else "in ") + year_name(design, years[-1])
            for years in sorted(own[:_MOST_SPANS])
        ]
        more = ", among others" if len(own) > _MOST_SPANS else ""
        return f"A {likelier} is likelier than a {other} for those who retire {listing(periods)}{more}." if own else ""

    sentences = filter(None, [words(1, "gain", "loss"), words(-1, "loss", "gain")])
    return " ".join(sentences) or "For every generation, a gain or a loss is too close to call."


def _bad_luck(designs: Designs) -> str:
    base = next(iter(designs.values()))
    spreads = {name: deciles(design)[0] for name, design in designs.items()}
    if all(levels[0] == levels[-1] for levels in spreads.values()):
        return ""
    lows = listing([f"{percent(levels[0], digits=0)} under {name}" for name, levels in spreads.items()])
    _, scaled = deciles(base)
    return f"In the worst scenario in ten, the pension of {generation_name(base)}{scaled} is at most about {lows}."


def _declares_cuts(design: xr.Dataset) -> bool:
    return bool(design.cut_frequency.notnull() or early_horizon(design))


def _cuts(designs: Designs) -> str:
    collective = {name: design for name, design in designs.items() if _declares_cuts(design)}
    if not collective:
        return ""
    sentences = []
    if horizon := early_horizon(next(iter(collective.values()))):
        chances = [f"{early(design, 'cut_chance', horizon)} under {name}" for name, design in collective.items()]
        sentences.append(f"The chance of at least one cut within {horizon} years is {listing(chances)}.")
    else:
        shares = [f"{marked(design, 'cut_frequency')} of years under {name}" for name, design in collective.items()]
        sentences.append(f"Cuts come in {listing(shares)}.")
    sizes = [f"{marked(part, 'mean_cut')} under {name}" for name, part in collective.items() if part.mean_cut > 0]
    if sizes:
        sentences.append(f"The average cut is {listing(sizes)}.")
    if pots := [name for name in designs if name not in collective]:
        sentences.append(f"Under {listing(pots)} no cuts are declared, but the pension is still uncertain.")
    return " ".join(sentences)


def _unclear(others: Designs, median: str) -> str:
    """List the designs whose medians are too close to the base's to call, if there are too many to describe each."""
    pairs = {name: (part[f"difference_{median}"], part[f"difference_{median}_se"]) for name, part in others.items()}
    close = [name for name, (change, error) in pairs.items() if not is_clear(change, error) and error != 0]
    if len(others) <= _MOST_NAMED or not close:
        return ""
    return f"The median pension's difference from the base is too close to call for {listing(close)}."
