"""Targets and caps for indexation (paper section 7)."""

import dataclasses
import math
from typing import Any

import xarray as xr

from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import Simulations, Simulator, rivals, stacked, with_rivals_rates
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.unused import Unused
from cdcjax.parameters import rate, setting, several
from cdcjax.reporting import outcomes
from cdcjax.reporting.blocks import Chart, Csv, Findings, Page, Summary
from cdcjax.reporting.plots import Lines, Select
from cdcjax.reporting.variables import Variable, numbers


@dataclasses.dataclass(frozen=True, kw_only=True)
class Targets(Simulations):
    """Vary the flat scheme's target and the dynamic scheme's cap, and see how pensions grow (section 7)."""

    targets: tuple[float, ...] = setting((0.0, 0.01, 0.02), several(rate(-0.1, 0.1)), "Targets tried")
    """The targets at which to run the flat scheme. Its cap moves with them."""
    caps: tuple[float, ...] = setting((0.02, 0.05), several(rate(-0.1, 0.5)), "Caps tried")
    """The caps at which to run the dynamic scheme."""

    name = "targets"
    omits_later_years = True
    needs = (needs.FLAT_SCHEME, needs.SOLVED_CONTRIBUTION, needs.CONTRIBUTORS)
    unused = (unused.VIABILITY_TERMS,)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return with_rivals_rates(super().unused_settings(setup), ["dynamic"])

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        schemes = {f"study.targets has {target:g}": _with_target(setup.scheme, target) for target in self.targets}
        schemes |= {f"study.caps has {cap:g}": _with_cap(setup.scheme, cap) for cap in self.caps}
        return [
            f"{cause}, but then {problem}"
            for cause, scheme in schemes.items()
            for problem in scheme.problems(setup.economy)
        ]

    def combine(self, setup: Setup, simulate: Simulator) -> xr.Dataset:
        dynamic = rivals(setup)["dynamic"]
        schemes = {f"flat, target {_as_typed(target)}": _with_target(setup.scheme, target) for target in self.targets}
        schemes |= {f"dynamic, cap {_as_typed(cap)}": _with_cap(dynamic, cap) for cap in self.caps}
        return stacked(simulate, setup, schemes, "variant").assign_coords(
            scheme=("variant", [scheme.name for scheme in schemes.values()]),
            target=("variant", [scheme.target for scheme in schemes.values()]),
            cap=("variant", [math.nan if scheme.cap is None else scheme.cap for scheme in schemes.values()]),
        )


def _as_typed(value: float) -> str:
    return f"{100 * value:g}%"


def _with_target(scheme: Any, target: float) -> Any:
    """Move a scheme's target. Its cap keeps its distance over the target."""
    cap = None if scheme.cap is None else scheme.cap + (target - scheme.target)
    return dataclasses.replace(scheme, target=target, cap=cap)


def _with_cap(scheme: Any, cap: float | None) -> Any:
    return dataclasses.replace(scheme, cap=cap)


def _with_medians(result: xr.Dataset) -> xr.Dataset:
    return outcomes.prepare(result).assign(median_replacement=result.replacement.sel(decile=0.5, drop=True))


def _variants(design: str, term: str) -> Select:
    """Select one design's variants, in order of the term that is varied."""
    return lambda result: result.isel(variant=result.scheme.values == design).sortby(term).assign_coords(term=term)


def _change(variants: xr.Dataset, name: str) -> str:
    """Say how a figure changes from the first variant to the last, as in "goes from 1% to 2%"."""
    figures = numbers(variants, name, ["variant"])
    first, last = str(figures[0]), str(figures[-1])
    return f"is {first}" if first == last else f"goes from {first} to {last}"


_FLAT = _variants("flat", "target")
_DYNAMIC = _variants("dynamic", "cap")
_FINDINGS = """
Under {{ result.isel(variant=0) | named("scheme") }}, when the {{ term }} over inflation {{ change(result, term) }}, the
contribution {{ change(result, "contribution_rate") }} of pay.
{% if median_pension_growth.notnull().all() %}
For {{ members }}, the median pension's real growth {{ change(result, "median_pension_growth") }} a year.
{% endif %}
{% if cut_frequency.notnull().all() %}
The share of years with a cut {{ change(result, "cut_frequency") }}.
{% endif %}
"""
PAGE = Page(
    "Targets and caps",
    variables={
        "variant": Variable("Design and the term that is varied", words=str.capitalize),
        "target": Variable("Yearly increase aimed at, over inflation", "percent", words=_as_typed),
        "cap": Variable("Cap on yearly increases over inflation", "percent", words=_as_typed),
        "median_replacement": Variable("Median replacement ratio", "percent"),
    },
    prepare=_with_medians,
    helpers=[_change],
    blocks=[
        Findings(_FINDINGS, select=_FLAT),
        Findings(_FINDINGS, select=_DYNAMIC),
        outcomes.LEFT_OUT,
        *outcomes.RESULTS,
        Chart(
            "targets",
            "Pension by age, for each target and cap",
            [
                Lines("median_replacement", title="Flat accrual", select=_FLAT, log=True),
                Lines("median_replacement", title="Dynamic accrual", select=_DYNAMIC, log=True),
            ],
            caption="The median pension that {{ members }} are paid at each age, after inflation.",
            reading="A level line keeps up with inflation. The slope is the growth achieved.",
        ),
        Csv("summary", outcomes.HEADLINES),
        Csv("median_by_age", "median_replacement", dropna=True),
        Summary(outcomes.HEADLINES, at="variants/{variant}"),
    ],
    sweep=outcomes.SWEEP,
)
