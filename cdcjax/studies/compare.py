"""Several designs on the same scenarios: which pays more, to whom, at what risk and at what cost.

Each design has the figures of `analysis/summary.py`. This study adds their differences, which are taken scenario by
scenario so that the luck which two designs share cancels. The first design is the base.
"""

import dataclasses
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from cdcjax.analysis import summary
from cdcjax.analysis.designs import OfDesigns, Simulator, papers_designs, stacked, with_terms
from cdcjax.analysis.left_out import with_known_service
from cdcjax.analysis.outcomes import Outcomes, Pensions
from cdcjax.analysis.position import Changes, opening
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.summary import by_type, headline_variables, stack, summarise
from cdcjax.analysis.unused import VIABILITY_TERMS
from cdcjax.engine.sampling import Sampling
from cdcjax.engine.simulate import Model
from cdcjax.engine.statistics import Estimate, Mean, Paths, Sample, collect, mean_of, stack_estimates, where_they_are
from cdcjax.reporting import outcomes
from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.awards import cut_or_bonus, in_words
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.formats import Z95, Number, is_clear, listing, percent, points
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import each, leaders_and_last, of_types, ranked
from cdcjax.reporting.variables import Variable, has_usual_designs, has_values, in_sentence, numbers
from cdcjax.reporting.view import settings_of, year_name


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compare(OfDesigns):
    """Your own designs, or the paper's six, on the same scenarios: who gains, and at what risk."""

    name = "compare"
    omits_later_years = True
    unused = (VIABILITY_TERMS,)

    def combine(self, setup: Setup, simulate: Simulator) -> xr.Dataset:
        """The paper's six without their differences, which need every design's scenarios at once."""
        return with_terms(stacked(simulate, setup, schemes := papers_designs(setup)), schemes)

    def compared(self, setups: dict[str, Setup], models: list[Model]) -> xr.Dataset:
        base, *others = labels = list(setups)
        designs = list(setups.values())
        found = summarise(designs, models, _GAINS if self.designs else None, lambda place: self.about(labels[place]))
        summaries = dict(zip(labels, found, strict=True))
        result = stack({label: own.dataset for label, own in summaries.items()}, "scheme")
        paired = []
        if others:
            changes = {label: _differences(summaries[label], summaries[base]) for label in others}
            paired = [stack(changes, "scheme"), _leads(summaries)]
        if others and self.designs:
            gains = {label: _who_gains(summaries[label].contrast, setups[label], setups[base]) for label in others}
            paired.append(stack(gains, "scheme"))
        elif others and setups[base].population.contributing_years:
            paired.append(shortfalls([own.first_lifetimes for own in found], result, setups[base].sampling))
        for figures in paired:
            result = result.assign(figures.reindex_like(result))
        if setups[base].population.opening_assets is not None:
            result = result.assign(_openings(labels, models))
        return with_known_service(result, designs)


def _openings(labels: list[str], models: list[Model]) -> xr.Dataset:
    """What each design declares in year 0 on the given assets, which is what `study=valuation` gives for it."""
    declared = (opening(model.contract, model.economy, Changes()).declared() for model in models)
    result = stack({label: xr.Dataset(own) for label, own in zip(labels, declared, strict=True)}, "scheme")
    return result.rename({name: f"opening_{name}" for name in result})


def _differences(own: summary.Summary, base: summary.Summary) -> xr.Dataset:
    """Estimate a design's headline figures less the base's, for the whole fund and for each type."""

    def less(own: dict[str, Estimate], base: dict[str, Estimate]) -> xr.Dataset:
        changes = {}
        for name in (name for name in own if name in base):
            # A fund that ends sooner reaches fewer horizons.
            both = slice(min(len(own[name].value), len(base[name].value))) if np.ndim(own[name].value) else ()
            changes[f"difference_{name}"] = own[name][both] - base[name][both]
        return xr.Dataset(headline_variables(changes))

    types = {name: less(figures, base.estimates_by_type[name]) for name, figures in own.estimates_by_type.items()}
    result = by_type(types, less(own.estimates, base.estimates))
    for prefix, rate in (("", "contribution_rate"), ("", "accrual_rate"), ("type_", "accrual_rate")):
        if prefix + rate in own.dataset:  # Rates have no sampling error.
            change = own.dataset[prefix + rate] - base.dataset[prefix + rate]
            result.update({f"{prefix}difference_{rate}": change, f"{prefix}difference_{rate}_se": 0 * abs(change)})
    return result


def _leads(summaries: Mapping[str, summary.Summary]) -> xr.Dataset:
    """Estimate the median pension of each `scheme` less that of each `rival`, which a ranking needs."""
    result = xr.Dataset(coords={"scheme": list(summaries), "rival": list(summaries)})
    for name in ("median_lifetime_replacement", "median_lifetime_replacement_earned"):
        if medians := [own.estimates[name] for own in summaries.values() if name in own.estimates]:
            lead = stack_estimates(stack_estimates(own - rival for rival in medians) for own in medians)
            is_another = ~np.eye(len(medians), dtype=bool)
            result.update(lead.where(is_another, 0).variables(f"lead_{name}", "scheme", "rival"))
    return result


def shortfalls(lifetimes: Sequence[Any], result: xr.Dataset, sampling: Sampling) -> xr.Dataset:
    """Estimate how far each design's median falls short of the best design's, by generation.

    `result` has the designs' medians, whose own errors come from every scenario. How far two errors cancel is measured
    on the first few thousand, for which `lifetimes` has each design's replacement ratios by generation. A scenario
    moves a median only by the side of it that it lies on, so two medians are correlated as those sides are.
    """
    count, scenarios = lifetimes[0].shape
    generations = np.arange(count)
    result = result.reindex(generation=generations).transpose("scheme", "generation", ...)
    errors = result.median_by_generation_se.values
    sides = collect([_sides_of_median(lifetimes)], Mean(covariance=True), Sample(scenarios, sampling))
    # Where the sides do not vary, they say nothing of a median's error, so the paired error is unknown.
    scale = np.where(errors == 0, 0, errors / np.where(sides.standard_error > 0, sides.standard_error, np.nan))
    medians = Estimate(result.median_by_generation.values, (sides * scale).parts)
    shortfall = medians[medians.value.argmax(axis=0), generations] - medians
    variables = shortfall.variables("shortfall_by_generation", "scheme", "generation")
    return xr.Dataset(variables, {"scheme": result.scheme.values, "generation": generations})


@where_they_are
def _sides_of_median(xp: Any, lifetimes: Sequence[Any]) -> Float[np.ndarray, "designs generations scenarios"]:
    values = xp.stack(lifetimes)
    return xp.sign(values - xp.median(values, axis=-1, keepdims=True))


def _gain(own: Any, base: Any) -> dict[str, Any]:
    """Return a pension less the base's, and whether it is higher or lower by more than rounding.

    `net_better_off` is there for its standard error, which tells whether a gain is clearly likelier than a loss.
    """
    gain = own - base
    slack = summary.rounding(own.dtype) * base
    better = gain > slack
    worse = gain < -slack
    net = better.astype(np.int8) - worse.astype(np.int8)
    return {"gain": gain, "better_off": better, "worse_off": worse, "net_better_off": net}


def _gains_in_scenario(own: Outcomes, base: Outcomes) -> dict[str, Any]:
    """Return each generation's gain in lifetime replacement, and what the two designs pay today's pensioners."""

    def by_generation(own: Outcomes | Pensions, base: Outcomes | Pensions) -> dict[str, Any]:
        # A later retirement age adds generations.
        both = min(len(own.lifetime_replacement), len(base.lifetime_replacement))
        return _gain(own.lifetime_replacement[:both], base.lifetime_replacement[:both])

    return {
        "average": by_generation(own, base),
        "types": {name: by_generation(pensions, base.by_type[name]) for name, pensions in own.by_type.items()},
        "pensioners": [sum(map(jnp.sum, one.paid_to_pensioners)) for one in (own, base) if one.paid_to_pensioners],
    }


_GAINS = summary.Contrast(_gains_in_scenario, {"average": Mean(), "types": Mean(), "pensioners": Paths()})


def _who_gains(saved: dict[str, Any], setup: Setup, base: Setup) -> xr.Dataset:
    """Make variables of what `_GAINS` saved. The pensioners' gain is a share of what the base pays them."""

    def by_generation(means: dict[str, Estimate]) -> xr.Dataset:
        result = xr.Dataset(coords={"generation": np.arange(len(means["gain"].value))})
        for name, mean in means.items():
            result.update(mean.variables(f"{name}_by_generation", "generation"))
        return result

    names = [group.name for group in setup.population.types if group.name]
    result = by_type({name: by_generation(saved["types"][name]) for name in names}, by_generation(saved["average"]))
    ages, base_ages = ([group.retirement_age for group in one.population.groups] for one in (setup, base))
    if ages == base_ages and np.any(saved["pensioners"]):  # At other ages, the pensioners are not the same people.
        paid, base_paid = saved["pensioners"]
        means = {name: mean_of(values, setup.sampling) for name, values in _gain(paid, base_paid).items()}
        means["gain"] = means["gain"] / mean_of(base_paid, setup.sampling)
        result.update(headline_variables({f"pensioners_{name}": mean for name, mean in means.items()}))
    return result


# The page. The paper's six designs are ranked, and a user's own are each set against the base.

_MOST_NAMED = 4
"""The most designs that one finding lists."""
_MOST_PERIODS = 3
_OPENING = ("opening_indexation", "opening_increase", "opening_bonus", "opening_one_off")
_MAIN_TERMS = ("name", "custom", "accrual_rate", "target", "cap")


def _prepare(result: xr.Dataset) -> xr.Dataset:
    """Name the base, and round away what is only the noise of subtracting equal figures."""
    result = outcomes.prepare(result).assign_coords(base=in_sentence(result.isel(scheme=0), "scheme"))
    changes = [name for name in map(str, result) if re.search("(difference|lead)_.*_pension(_se)?$", name)]
    return result.assign(result[changes].round(12))


def _opening_words(result: xr.Dataset) -> xr.Dataset:
    """Put each design's opening increase in the words of a valuation's report."""
    declared = result[list(_OPENING)].rename({name: name.removeprefix("opening_") for name in _OPENING})
    words = xr.concat([in_words(part) for part in each(declared, "scheme")], "scheme", data_vars="all")
    return result.assign(
        opening_words=words.yearly_increase, opening_outcome=words.outcome, opening_cut_or_bonus=words.one_off
    )


def _has_base(result: xr.Dataset) -> bool:
    return result.sizes["scheme"] > 1 and not has_usual_designs(result)


def _is_ranked(result: xr.Dataset) -> bool:
    return result.sizes["scheme"] > (1 if has_usual_designs(result) else _MOST_NAMED)


def _rivals(result: xr.Dataset) -> xr.Dataset:
    """Select the designs after the base. If there are many, keep those with the highest and the lowest pension."""
    rivals = result.isel(scheme=slice(1, None))
    if result.sizes["scheme"] <= _MOST_NAMED:
        return rivals
    measure = "median_pension" if has_values(rivals, "median_pension") else "pensioners_gain"
    order = ranked(outcomes.headline(rivals), measure)
    return rivals.sel(scheme=[order[0].scheme.item(), order[-1].scheme.item()]) if order[1:] else rivals


def _featured(result: xr.Dataset) -> xr.Dataset:
    """Select the designs that open the report: all of a few, or else those that pay the most and the least."""
    result = outcomes.headline(result)
    is_ranked = _is_ranked(result) and has_values(result, "median_pension")
    return leaders_and_last(result, "median_pension", _MOST_NAMED) if is_ranked else result


def _has_two(result: xr.Dataset) -> bool:
    return result.sizes["scheme"] == 2


def _by_design(result: xr.Dataset, name: str, hedge: str = "") -> str | float:
    """Say what a figure is, as in "is 4% under X and 5% under Y". Of many designs, only the two ends are named."""
    parts = [part for part in ranked(result, name, rising=True) if has_values(part, name)]
    figures = [str(numbers(part, name)[0]) for part in parts]
    names = [in_sentence(part, "scheme") for part in parts]
    if len(set(figures)) == 1:
        whom = "every design" if len(parts) == result.sizes["scheme"] else listing(names)
        return f"is {hedge}{figures[0]} under {whom}"
    texts = [f"{figure} under {design}" for figure, design in zip(figures, names, strict=True)]
    if len(texts) > _MOST_NAMED:
        return f"ranges from {hedge}{texts[0]} to {texts[-1]}"
    return f"is {hedge}{listing(texts)}" if texts else math.nan


def _retiring(result: xr.Dataset, is_chosen: Bool[Any, " generations"]) -> str:
    """Describe the longest runs of some generations, as in "those who retire from 2030 to 2041 and in 2050"."""
    years = result.generation.values[np.asarray(is_chosen)] + 1
    runs = sorted(np.split(years, np.flatnonzero(np.diff(years) > 1) + 1), key=len, reverse=True)
    periods = [
        (f"from {year_name(result, run[0])} to " if len(run) > 1 else "in ") + year_name(result, run[-1])
        for run in sorted(runs[:_MOST_PERIODS], key=min)
    ]
    return f"those who retire {listing(periods)}" + ", among others" * (len(runs) > _MOST_PERIODS)


def _clearly_positive(result: xr.Dataset, name: str, sign: int = 1) -> xr.DataArray:
    """Find where the whole of a variable's 95% interval is over zero, or under it if the sign is -1."""
    return sign * result[name] > np.maximum(Z95 * result[f"{name}_se"], 1e-12)


def _with_leaders(result: xr.Dataset) -> xr.Dataset:
    """Add whether each design leads in each generation, and when it first does.

    A design leads if every other's median is clearly lower.
    """
    is_behind = _clearly_positive(result, "shortfall_by_generation")
    is_leader = ~is_behind & (is_behind.sum("scheme") == result.sizes["scheme"] - 1)
    return result.assign(is_leader=is_leader, first_lead=result.generation.where(is_leader).min("generation"))


def _side(change: Number, noun: str) -> str:
    """Put a difference in words alone, as in "a higher median pension"."""
    if is_clear(change, change.error):
        return f"a {'higher' if change > 0 else 'lower'} {noun}"
    return f"no clear change in the {noun}" if change or change.error else f"the same {noun}"


def _signed(change: Number) -> str:
    """Write a difference for a table that is in points, as in "+1.3 ± 0.2"."""
    if abs(change) < 1e-12 and change.error < 1e-12:
        return "Same"
    cell = "+" * (change > 0) + points(change, change.error, words="")
    return cell if is_clear(change, change.error) else cell + ", too close to call"


def _terms_table(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the designs' main terms, and any others in which two designs differ."""
    settings = settings_of(result)
    schemes = json.loads(result.attrs["schemes"])
    for (label, scheme), rate in zip(schemes.items(), result.accrual_rate.values.tolist(), strict=True):
        scheme["retirement_age"] = (settings["members"] | settings["study"]["designs"][label])["retirement_age"]
        del scheme["contribution_rate"], scheme["accrual_rate"]  # The rates that count are those that were solved.
        scheme |= {} if math.isnan(rate) else {"accrual_rate": rate}
    columns = {}
    for name in dict.fromkeys([*_MAIN_TERMS, *(name for scheme in schemes.values() for name in scheme)]):
        key = f"{'members' if name == 'retirement_age' else 'scheme'}.{name}"
        values = [scheme[name] for scheme in schemes.values() if name in scheme]
        if values and (name in _MAIN_TERMS or any(value != values[0] for value in values)):
            columns[key_words(key)] = [_term(key, own[name]) if name in own else "-" for own in schemes.values()]
    table = pd.DataFrame(columns, list(schemes), dtype=object)
    return table.T if len(schemes) <= _MOST_NAMED else table


def _term(key: str, value: Any) -> str:
    """Put a setting in words. A bare percentage keeps its value, so that it can have the decimals of its column."""
    words = value_words(key, value)
    if isinstance(value, int | float) and (found := re.fullmatch(r"-?\d+\.?(\d*)%", words)):
        return percent(value, digits=len(found[1]))
    return words


def _differences_table(result: xr.Dataset) -> pd.DataFrame:
    """List every difference from the base, with a row for each design, type, figure and horizon."""

    def rows(part: xr.Dataset, kind: str | None) -> Iterator[tuple]:
        figures = [(name, None, part) for name in outcomes.HEADLINES]
        if "horizon" in part.dims:
            figures += [(name, at.horizon.item(), at) for at in each(part, "horizon") for name in outcomes.BY_HORIZON]
        for name, horizon, at in figures:
            if has_values(at, f"difference_{name}"):
                (change,) = numbers(at, f"difference_{name}")
                error = change.error
                yield part.scheme.item(), kind, name, horizon, float(change), error, is_clear(change, error)

    found: list[tuple] = []
    for design in each(result, "scheme")[1:]:
        found += rows(design, None)
        for part in each(of_types(design), "type") if "type" in design.dims else ():
            found += rows(part, part.type.item())
    columns = ["scheme", "type", "figure", "horizon", "difference", "difference_se", "is_clear"]
    table = pd.DataFrame(found, columns=columns).astype({"horizon": "Int64"})
    return table if "type" in result.dims else table.drop(columns="type")


def _only_differences(result: xr.Dataset) -> xr.Dataset:
    """Select the differences from the base, under the names of the figures themselves."""
    names = {name: name.replace("difference_", "") for name in map(str, result) if "difference_" in name}
    return result[list(names)].rename(names).isel(scheme=slice(1, None), missing_dims="ignore")


_RANKING = """
{% set order = result | ranked("median_pension") %}
{% set is_paired = "lead_median_pension" in result %}
{% macro against(part, higher) %}{{ part.sel(rival=higher.scheme).lead_median_pension | gap }}{% endmacro %}
{% if order[1].median_pension is known %}
{{ order[0] | named("scheme") }} pays the most to {{ members }}, by their median pension{{ basis }}, averaged over
retirement and after inflation. {{ order[1] | named("scheme") }} is next
{%- if is_paired %}, and is {{ against(order[1], order[0]) }}{% endif %}.
{% if order[2:] %}
{{ order[-1] | named("scheme") }} pays the least.
{% if is_paired %}
Against {{ order[-2] | named("scheme") }}, that is {{ against(order[-1], order[-2]) }}.
{% endif %}
{% endif %}
{% endif %}
"""
_LEADERS = """
{% set leaders = result | ranked("first_lead", first_lead.count() | int, rising=true) %}
{% set generations = median_by_generation.notnull().all("scheme").sum() | int %}
{% set unclear = generations - is_leader.sum() | int %}
{% if leaders[1:] %}
The order depends on when members retire.
{% endif %}
{% for part in leaders %}
{% if loop.first %}
Scaled to a full career, the median pension is clearly highest under
{% else %}
It is highest under
{% endif %}
{{ part | named("scheme") }} for {{ retiring(part, part.is_leader) }}.
{% endfor %}
{% if unclear %}
For {{ unclear }} of the {{ generations }} generations, no design is clearly ahead.
{% endif %}
"""
_VERDICTS = """
{% for part in result | each("scheme") %}
Against {{ base }}, {{ part | named("scheme") }} has {{ side(part.difference_median_pension, "median pension") }} for
{{ members }},
{% if part.difference_cut_chance is known %}
{{ side(part.difference_cut_chance, "chance of a cut") }} within {{ horizon }} years,
{% endif %}
and {{ side(part.difference_contribution_rate, "contribution rate") }}.
{% endfor %}
"""
_OPENING_FINDING = """
{% if result.sizes.scheme <= 4 %}
On today's assets, the opening valuation gives
{% call(part) listed(result | each("scheme")) %}
{{ part.opening_outcome }} under {{ part | named("scheme") }}
{% endcall %}.
{% else %}
On today's assets, the opening increase over CPI {{ by_design(result, "opening_indexation") }}.
{% endif %}
{% if result.sizes.scheme > 1 %}
A design that expects higher returns can declare more today, before it has earned them.
{% endif %}
"""
_PENSIONS = """
Under the base, {{ base }}, {{ members }} get a median pension of {{ result.isel(scheme=0).median_pension }} of their
last salary{{ basis }}, averaged over retirement and after inflation.
{% for part in rivals(result) | each("scheme") %}
Under {{ part | named("scheme") }} it is {{ part.median_pension }}, which is {{ part.difference_median_pension | gap }}.
{% endfor %}
"""
_WHO_GAINS = """
{% set name = result | named("scheme") %}
{% set chosen = result.sel(generation=settings.generation) %}
{% if chosen.median_pension is not known %}
{% elif (better_off_by_generation + worse_off_by_generation).max() == 0 %}
Every generation gets the same pension under {{ name }} as under {{ base }}.
{% else %}
{% set gain = clearly_positive(result, "net_better_off_by_generation") %}
{% set loss = clearly_positive(result, "net_better_off_by_generation", -1) %}
For {{ members }}, the chance of being better off under {{ name }} than under {{ base }} is
{{ chosen.better_off_by_generation }}.
{% if gain.any() %}
A gain is likelier than a loss for {{ retiring(result, gain) }}.
{% endif %}
{% if loss.any() %}
A loss is likelier than a gain for {{ retiring(result, loss) }}.
{% elif not gain.any() %}
For every generation, a gain or a loss is too close to call.
{% endif %}
{% endif %}

{% if pensioners_gain is clear %}
Today's pensioners are paid {{ pensioners_gain | abs }} {{ "more" if pensioners_gain > 0 else "less" }} in all under
{{ name }} than under {{ base }}, on average and after inflation.
{% else %}
On average, today's pensioners are not clearly paid more or less under {{ name }} than under {{ base }}.
{% endif %}
Their chance of being better off is {{ pensioners_better_off }}.
"""
_WORST = """
In the worst scenario in ten, the pension of {{ members }}{{ basis }}{{ "," if basis else "" }}
{{ by_design(result, "low_pension", "about ") }}.
"""
_CUTS = """
The chance of at least one cut within {{ horizon }} years {{ by_design(result, "cut_chance") }}.
{% set pots = result | each("scheme") | rejectattr("cut_chance", "known") | map("named", "scheme") | list %}
{% if pots %}
Under {{ pots | listing }} no cuts are declared, as each member bears the risk of their own pot.
{% endif %}
"""
_COST = """
{% if "replacement" in result %}
As a share of pay{{ on_average }}, the contribution {{ by_design(result, "contribution_rate") }}.
{% endif %}
"""
_NOTES = """
Every design meets the same scenarios, and a difference's error is worked out scenario by scenario. So a difference can
be clear where the two figures' own errors overlap.

{% if settings.members.path and settings.members.assets is none %}
Each design starts with the assets that its own target needs, which contributions do not show. members.assets gives them
all the same.
{% endif %}
"""
_DIFFERENCES = {
    "difference_contribution_rate": "Contribution",
    "difference_median_pension": "Median pension{{ basis }}",
    "difference_mean_pension": "Mean pension{{ basis }}",
    "difference_cut_frequency": "Years with a cut",
    "difference_cut_chance": "Chance of a cut in {{ horizon }} years",
    "difference_keep_up_chance": "Keeps up with CPI in {{ horizon }} years",
}
_BETTER_OFF = {
    "difference_median_pension": "Change in median pension{{ basis }}, in points",
    "better_off_by_generation": "",
    "worse_off_by_generation": "",
}
_READING = (
    "Over the grey line, a design pays more than {{ base }}: on average, and then more often than not. The two can "
    "disagree, when gains are rare but large."
)
_GAINS_CAPTION = (
    "lifetime replacement ratio less that under {{ base }}, scaled to a full career, and the share of scenarios in "
    "which it is higher."
)


def _gain_panels(whose: str) -> list[Lines]:
    return [
        Lines("gain_by_generation", per="type", title="Mean gain" + whose, y=outcomes.FULL_CAREER, baseline=0),
        Lines("better_off_by_generation", per="type", title="Better off" + whose, baseline=0.5),
    ]


_AGAINST_BASE = [
    Findings(_VERDICTS, when="median_pension", select=lambda result: outcomes.headline(_rivals(result))),
    Notes(_PENSIONS),
    Findings(_WHO_GAINS, select=_rivals, per="scheme"),
    Table("Differences from {{ base }}, in points", _DIFFERENCES, rows="scheme", select=outcomes.headline),
    Table(
        "Who is better off, among {{ members }}",
        _BETTER_OFF,
        rows="scheme type",
        when="median_pension",
        select=lambda result: outcomes.headline(of_types(result) if outcomes.has_like_types(result) else result),
    ),
    Notes(_NOTES),
    Chart(
        "gains",
        "Who gains and who loses",
        _gain_panels(""),
        caption=f"Each generation's {_GAINS_CAPTION}",
        reading=_READING,
        near_term=True,
        when=lambda result: "replacement" in result,
        select=lambda result: result.drop_dims("type", errors="ignore"),
    ),
    Chart(
        "gains_by_type",
        "Who gains, by type",
        _gain_panels(": {{ type }}"),
        caption=f"For each type, each generation's {_GAINS_CAPTION}",
        reading=_READING,
        near_term=True,
        when=lambda result: result.sizes.get("type", 0) > 1,
        select=of_types,
    ),
]
_UNDER = "{{ result | heading('scheme') }}: "
_PENSION_LINE = (
    outcomes.OF_LAST_SALARY
    + """
{% if difference_median_pension is known and settings.study.designs %}
Against {{ base }}, that is {{ difference_median_pension | gap }}.
{% endif %}
"""
)
_KEY_FIGURES = [
    KeyFigure(_UNDER + "median pension", "median_pension", _PENSION_LINE, per="scheme"),
    Group(
        [
            KeyFigure(_UNDER + "chance of a cut", "cut_chance", "Within {{ horizon }} years.", per="scheme"),
            KeyFigure(_UNDER + "contributions", "contribution_rate", "Of pay{{ on_average }}.", per="scheme"),
        ],
        when=lambda result: _has_two(result) or not has_values(result, "median_pension"),
    ),
]
_SEVERAL = [
    Group(_KEY_FIGURES, select=_featured),
    Notes(_WORST, select=outcomes.headline),
    Findings(_CUTS, when=lambda result: not _has_two(result), select=outcomes.headline),
    Notes(_CUTS, when=_has_two, select=outcomes.headline),
    Findings(_COST, when=lambda result: np.ptp(result.contribution_rate.values) > 1e-6, select=outcomes.headline),
    Notes(_COST, when=lambda result: np.ptp(result.contribution_rate.values) <= 1e-6, select=outcomes.headline),
]
_GAIN_FILES = [
    Csv(
        name,
        [pattern.format(side) for side in ("gain", "better_off", "worse_off")],
        dropna=pattern.format("better_off"),
    )
    for name, pattern in (
        ("gains", "{}_by_generation"),
        ("gains_by_type", "type_{}_by_generation"),
        ("pensioners", "pensioners_{}"),
    )
]
PAGE = Page(
    "Pension designs compared",
    variables={
        "rival": Variable("The design that it is set against"),
        "opening_indexation": Variable("Opening increase over CPI", "percent"),
        "opening_increase": Variable("Opening increase at long-term inflation", "percent"),
        "opening_bonus": Variable("One-off factor θ in year 0"),
        "opening_one_off": Variable("Opening cut or bonus, with every instalment", "percent"),
        "opening_words": Variable("Yearly increase"),
        "opening_outcome": Variable("What the opening valuation gives"),
        "opening_cut_or_bonus": Variable("Cut or bonus", "percent", words=cut_or_bonus),
        "difference": Variable("Difference from the base", "percent"),
        "difference_{}": Variable("{}, less the base's", "points", words=_signed),
        "lead_{}": Variable("{}, less the rival's", "points"),
        "shortfall_by_generation": Variable("The highest of the designs' medians less this one's", "points"),
        "gain_by_generation": Variable("Mean gain in the lifetime replacement ratio", "percent"),
        "better_off_by_generation": Variable("Chance of more than the base", "percent", 0),
        "worse_off_by_generation": Variable("Chance of less than the base", "percent", 0),
        "net_better_off_by_generation": Variable("Chance of more than the base, less that of less", "percent", 0),
        "pensioners_gain": Variable("Gain of today's pensioners, as a share of what the base pays them", "percent"),
        "pensioners_better_off": Variable("Chance that today's pensioners get more", "percent", 0),
        "pensioners_worse_off": Variable("Chance that today's pensioners get less", "percent", 0),
        "pensioners_net_better_off": Variable("The first of those chances less the second", "percent", 0),
    },
    prepare=_prepare,
    helpers=[_by_design, _clearly_positive, _retiring, _rivals, _side],
    blocks=[
        outcomes.RUN_OFF,
        Findings(_RANKING, when=_is_ranked),
        Findings(_LEADERS, when="shortfall_by_generation", select=_with_leaders),
        Table("The designs", _terms_table, when=lambda result: not has_usual_designs(result)),
        Table(
            "The opening valuation",
            {"opening_words": "", "opening_increase": "At long-term inflation", "opening_cut_or_bonus": ""},
            rows="scheme",
            when="opening_indexation",
            select=_opening_words,
        ),
        *outcomes.RESULTS,
        outcomes.GENERATIONS,
        Group(_AGAINST_BASE, when=_has_base),
        Notes(_OPENING_FINDING, when="opening_indexation", select=_opening_words),
        Group(_SEVERAL, when=lambda result: result.sizes["scheme"] > 1),
        Group(outcomes.ONE_DESIGN, when=lambda result: result.sizes["scheme"] == 1),
        outcomes.LEFT_OUT,
        *outcomes.DETAILS,
        *outcomes.MORE_CHARTS,
        *outcomes.FILES,
        Csv("differences", _differences_table, when="difference_contribution_rate"),
        *_GAIN_FILES,
        *outcomes.summaries(at="schemes/{scheme}"),
        Csv("opening", _OPENING),
        Summary(_OPENING, at="schemes/{scheme}"),
        Summary(lambda result: {"differences": {}}),
        Group(outcomes.summaries(at="differences/{scheme}"), select=_only_differences),
    ],
    sweep=outcomes.SWEEP,
    terms={
        "Base": "The first design, from which the others' differences are measured.",
        "Too close to call": "The difference is within two standard errors of zero, so the sample cannot tell its "
        "sign. More scenarios may settle it.",
    },
)
