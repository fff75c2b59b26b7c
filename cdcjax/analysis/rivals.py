"""The paper's six schemes on like terms, and studies made of several simulations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from cdcjax.analysis.setup import MOST_PATHS, Setup, contribution_rate_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations, stack
from cdcjax.analysis.unused import FIXED_RATES, Unused
from cdcjax.parameters import checked_fields, comparable, describe, describe_defaults
from cdcjax.schemes import PAPER_DESIGNS, CollectiveDrawdown, CollectiveScheme, DynamicScheme, FlatScheme, Scheme

_LIKE_TERMS = "target", "dependant_share", "asset_charge", "contribution_charge"

NAMED_DESIGNS = PAPER_DESIGNS | {CollectiveDrawdown.name: CollectiveDrawdown}

Simulator = Callable[[Sequence[Setup]], list[xr.Dataset]]


class Simulations(Study):
    """A study made of several simulations on the same scenarios."""

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        if not found and not isinstance(setup.scheme, CollectiveScheme):
            found += FlatScheme(target=setup.scheme.target).problems(setup.economy)
        return found + path_problems(setup, len(PAPER_DESIGNS))

    def combine(self, setup: Setup, simulate: Simulator) -> xr.Dataset:
        raise NotImplementedError

    def compute(self, setup: Setup) -> xr.Dataset:
        return self.combine(setup, simulations)


def path_problems(setup: Setup, runs: int) -> list[str]:
    if comparable(setup.run, "keep_paths") and setup.run.keep_paths > (most := MOST_PATHS // runs):
        return [f"keep_paths={setup.run.keep_paths} is too many for several runs. Give at most {most:,}."]
    return []


def stacked(simulate: Simulator, setup: Setup, schemes: Mapping[str, Scheme], dimension: str = "scheme") -> xr.Dataset:
    results = simulate([setup.having(scheme=scheme) for scheme in schemes.values()])
    return stack(dict(zip(schemes, results, strict=True)), dimension)


def rivals(setup: Setup, kinds: Mapping[str, type[Scheme]] = PAPER_DESIGNS) -> dict[str, Scheme]:
    """Those of the six designs, or of other `kinds`, that can serve the members.

    The chosen scheme stands for its own kind. The others pay its contribution rate, and have its dependants and
    charges. If it and they are collective, they also share its target, bounds and glide path.
    """
    chosen = setup.scheme
    contribution_rate = contribution_rate_of(setup)

    def rival(kind: type[Scheme]) -> Scheme:
        collective = isinstance(chosen, CollectiveScheme) and issubclass(kind, CollectiveScheme)
        shared = checked_fields(CollectiveScheme if collective else Scheme).keys() - {"accrual_rate", "earlier_values"}
        terms: dict[str, Any] = {name: getattr(chosen, name) for name in (shared if collective else _LIKE_TERMS)}
        # A flat or age-based rival earns whatever that contribution rate buys at the target.
        terms.update(contribution_rate=contribution_rate, accrual_rate=None)
        return kind(**terms)

    own_kind = next((kind for kind in type(chosen).__mro__ if kind in kinds.values()), None)
    designs = {name: chosen if kind is own_kind else rival(kind) for name, kind in kinds.items()}
    designs |= {} if own_kind else {chosen.name: chosen}
    population = setup.members.population()
    return {name: scheme for name, scheme in designs.items() if not scheme.membership_problems(population)}


def named_rivals(setup: Setup) -> dict[str, Scheme]:
    """The same for a study whose `study.schemes` may name collective drawdown too."""
    return rivals(setup, NAMED_DESIGNS)


def unused_among(rules: list[Unused], names: Sequence[str] | None, setup: Setup) -> list[Unused]:
    """The `rules` for the chosen scheme, mended for a study that runs the named rivals of it, or all of them."""
    return with_rivals_rates(rules, names) + _unused_kind(names, setup)


def with_rivals_rates(rules: list[Unused], names: Sequence[str] | None) -> list[Unused]:
    """Held rates count if any rival's accrual rates move, even though the chosen scheme's do not."""
    moves = names is None or any(issubclass(NAMED_DESIGNS[name], DynamicScheme) for name in names)
    return [rule for rule in rules if not (moves and rule is FIXED_RATES)]


def _unused_kind(names: Sequence[str] | None, setup: Setup) -> list[Unused]:
    """For a study of the named designs, or of all: scheme.name, if a flat scheme with these keys gives the same."""
    chosen = setup.scheme
    usual = describe_defaults(setup.scheme)
    given = {key: getattr(chosen, key) for key, value in describe(chosen).items() if value != usual.get(key)}
    if type(chosen) is FlatScheme or not given.keys() <= checked_fields(FlatScheme).keys():
        return []

    def designs(one: Setup) -> list[Any]:
        solved = {"contribution_rate": round(contribution_rate_of(one), 12), "accrual_rate": None}
        return [
            (type(design), describe(design) | solved)
            for name, design in (rivals if names is None else named_rivals)(one).items()
            if names is None or name in names
        ]

    flat = setup.having(scheme=FlatScheme(**given))
    if flat.problems() or designs(setup) != designs(flat):
        return []
    return [Unused(("scheme.name",), "the study chooses the designs, and the scheme gives only their terms")]


def rival_problems(names: Any, setup: Setup) -> list[str]:
    """For a study that runs some of the six designs."""
    population = setup.members.population()
    if population.has_saved_pots:
        return FlatScheme(dependant_share=setup.scheme.dependant_share).membership_problems(population)
    return [
        f"study.schemes has {name}, which models neither a membership file nor unexpected deaths, nor employers or "
        "options. Give collective designs only, as in study.schemes=[flat,dynamic]."
        for name in names
        if NAMED_DESIGNS[name](dependant_share=setup.scheme.dependant_share).membership_problems(population)
    ]
