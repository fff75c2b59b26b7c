"""Several schemes on the same scenarios: the paper's six on like terms, or the user's own `study.designs`.

A design is a scheme under a label. A rival is one of the paper's designs, given the terms of the scheme that the user
chose.
"""

import contextlib
import dataclasses
import functools
import json
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import xarray as xr

from cdcjax.analysis.config import Builder, refuse_own_class, to_config
from cdcjax.analysis.setup import MOST_PATHS, Setup, build, contribution_rate_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations, stack
from cdcjax.analysis.unused import FIXED_RATES, Unused
from cdcjax.engine.simulate import Model
from cdcjax.errors import SettingsError, refuse, reworded, suggestion
from cdcjax.parameters import (
    changed,
    checked_fields,
    choice,
    comparable,
    describe,
    field_problems,
    labels,
    origin,
    setting,
)
from cdcjax.reporting.formats import listing
from cdcjax.schemes import (
    PAPER_DESIGNS,
    SCHEMES,
    CollectiveDrawdown,
    CollectiveScheme,
    FlatScheme,
    MarketPricedScheme,
    Scheme,
    SolidarityScheme,
)
from cdcjax.schemes.base import MIXES

AGE = "retirement_age"
_LIKE_TERMS = "target", "dependant_share", "asset_charge", "contribution_charge"

NAMED_DESIGNS = PAPER_DESIGNS | {kind.name: kind for kind in (CollectiveDrawdown, MarketPricedScheme, SolidarityScheme)}

Simulator = Callable[[Sequence[Setup]], list[xr.Dataset]]


class Simulations(Study):
    """A study made of several simulations on the same scenarios."""

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        if not found and not setup.scheme.has_shared_fund:
            found += FlatScheme(target=setup.scheme.target).problems(setup.economy)
        return found + _path_problems(setup, len(PAPER_DESIGNS))

    def combine(self, setup: Setup, simulate: Simulator) -> xr.Dataset:
        raise NotImplementedError

    def compute(self, setup: Setup) -> xr.Dataset:
        return self.combine(setup, simulations)


def _path_problems(setup: Setup, runs: int) -> list[str]:
    if comparable(setup.run, "keep_paths") and setup.run.keep_paths > (most := MOST_PATHS // runs):
        return [f"keep_paths={setup.run.keep_paths} is too many for several runs. Give at most {most:,}."]
    return []


def stacked(simulate: Simulator, setup: Setup, schemes: Mapping[str, Scheme], dimension: str = "scheme") -> xr.Dataset:
    results = simulate([setup.having(scheme=scheme) for scheme in schemes.values()])
    return stack(dict(zip(schemes, results, strict=True)), dimension)


def rivals(setup: Setup, kinds: Mapping[str, type[Scheme]] = PAPER_DESIGNS) -> dict[str, Scheme]:
    """Those of the six designs, or of other `kinds`, that can serve the members.

    The chosen scheme stands for its own kind. The others pay its contribution rate, and have its dependants and
    charges, and its mixes if they follow a glide path. If it and they are collective, they also share its target,
    bounds and glide path.
    """
    chosen = setup.scheme
    contribution_rate = contribution_rate_of(setup)

    def rival(kind: type[Scheme]) -> Scheme:
        collective = chosen.has_shared_fund and kind.has_shared_fund
        shared = checked_fields(CollectiveScheme if collective else Scheme).keys() - {"accrual_rate", "earlier_values"}
        terms: dict[str, Any] = {name: getattr(chosen, name) for name in (shared if collective else _LIKE_TERMS)}
        terms |= {name: getattr(chosen, name) for name in MIXES if kind.follows_glide_path}
        # A flat or age-based rival earns whatever that contribution rate buys at the target.
        terms.update(contribution_rate=contribution_rate, accrual_rate=None)
        return kind(**terms)

    own_kind = next((kind for kind in type(chosen).__mro__ if kind in NAMED_DESIGNS.values()), None)
    designs = {name: chosen if kind is own_kind else rival(kind) for name, kind in kinds.items()}
    designs |= {} if own_kind in kinds.values() else {chosen.name: chosen}
    population = setup.members.population()
    return {name: scheme for name, scheme in designs.items() if not scheme.membership_problems(population)}


def named_rivals(setup: Setup) -> dict[str, Scheme]:
    """The same for a study whose `study.schemes` may name designs beyond the paper's."""
    return rivals(setup, NAMED_DESIGNS)


def unused_among(rules: list[Unused], names: Sequence[str] | None, setup: Setup) -> list[Unused]:
    """The `rules` for the chosen scheme, mended for a study that runs the named rivals of it, or all of them."""
    return with_rivals_rates(rules, names) + _unused_kind(names, setup)


def with_rivals_rates(rules: list[Unused], names: Sequence[str] | None) -> list[Unused]:
    """Held rates count if any rival's accrual rates move, even though the chosen scheme's do not."""
    moves = names is None or any(NAMED_DESIGNS[name].has_priced_accrual for name in names)
    return [rule for rule in rules if not (moves and rule is FIXED_RATES)]


def _unused_kind(names: Sequence[str] | None, setup: Setup) -> list[Unused]:
    """For a study of the named designs, or of all: scheme.name, if a flat scheme with these keys gives the same."""
    chosen = setup.scheme
    given = changed(chosen)
    rule = Unused(("scheme.name",), "the study chooses the designs, and the scheme gives only their terms")
    if type(chosen) is FlatScheme:
        return [rule]
    if not given.keys() <= checked_fields(FlatScheme).keys():
        return []

    def designs(one: Setup) -> list[Any]:
        solved = {"contribution_rate": round(contribution_rate_of(one), 12), "accrual_rate": None}
        return [
            (type(design), describe(design) | solved)
            for name, design in (rivals if names is None else named_rivals)(one).items()
            if names is None or name in names
        ]

    flat = setup.having(scheme=FlatScheme(**given))
    return [] if flat.problems() or designs(setup) != designs(flat) else [rule]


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


class Design(NamedTuple):
    scheme: Scheme
    retirement_age: int | None = None
    """None is the members' own."""

    def within(self, setup: Setup) -> Setup:
        if self.retirement_age in (None, setup.members.retirement_age):
            return setup.having(scheme=self.scheme)
        members = dataclasses.replace(setup.members, retirement_age=self.retirement_age)
        return setup.having(scheme=self.scheme, members=members)


def _scheme_keys(key: str, given: Any) -> Iterator[str]:
    known = sorted({name for kind in SCHEMES.values() for name in checked_fields(kind)})
    if not isinstance(given, list | tuple):
        yield f"{key}={given!r} must be a list of a scheme's keys, as in [cap]."
        return
    yield from (
        f"{key} has {name}, which no scheme has. {suggestion(str(name), known)}" for name in given if name not in known
    )


def _keys_of(given: Any) -> dict[Any, Any]:
    """Return a design's keys as a dictionary. A name, a class or an object alone is taken as its `name` key."""
    if given is None or isinstance(given, str | type | Scheme):
        return {"name": given}
    if not isinstance(given, Mapping):
        raise SettingsError(f"{given!r} is not a scheme. Give its keys, as in {{name:flat,cap:0.02}}.")
    refuse_own_class("design", given)
    return dict(given)


def _design_of(given: Any, outer: Scheme, shared: Collection[str]) -> Design:
    """Build a design from its keys.

    A key that it leaves unset comes from `outer` if it was changed there or `shared` names it, and otherwise from the
    defaults of the design's kind.
    """
    own = _keys_of(given)
    kind = own.pop("name", None)
    age = own.pop(AGE, None)
    start = outer if kind is None else _scheme(kind)
    unset = (checked_fields(start).keys() & checked_fields(outer).keys()) - changed(start).keys()
    common = {key: getattr(outer, key) for key in (*changed(outer), *shared) if key in unset}
    builder = Builder()
    scheme = builder.build(start, common | own, "scheme.", ("name", AGE), SCHEMES)
    refuse(builder.problems)
    return Design(scheme, age)


def _scheme(kind: Any) -> Scheme:
    scheme = kind() if isinstance(kind, type) and issubclass(kind, Scheme) else kind
    if not isinstance(scheme, Scheme):
        refuse(choice(*SCHEMES)("scheme.name", str(kind)))
        return SCHEMES[kind]()
    if not hasattr(scheme, "name"):
        raise SettingsError(f"{type(scheme).__name__} is not a whole design. Use or subclass one such as FlatScheme.")
    return scheme


def _saved(given: Any, design: Design) -> dict[str, Any]:
    """Return the config that is saved for a design.

    It has only the keys that were given, so that outer keys still reach the design on a repeat. A design that was given
    as an object is saved whole.
    """
    config = to_config(design.scheme)
    own = _keys_of(given)
    if not isinstance(own.get("name"), Scheme) and "custom" not in config:
        config = {key: value for key, value in config.items() if key in own and (key != "name" or own[key])}
    return config | ({} if design.retirement_age is None else {AGE: int(design.retirement_age)})


def _under_label(label: Any, message: str) -> str:
    """Reword a scheme's message so that it names the keys which mend this design alone."""
    return f"Design {label}:" + f" {message}".replace(" scheme.", f" study.designs.{label}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class OfDesigns(Simulations):
    """A study that takes `study.designs`."""

    designs: Mapping[Any, Any] | None = setting(
        None, labels(20, "{ours:{name:flat,cap:0.02},rival:{name:dynamic}}"), "Design"
    )
    """[Your own designs](../guides/comparing.md), of which the first is the base. Null is the paper's six."""
    shared: tuple[str, ...] = setting((), _scheme_keys, allows="A list of a scheme's keys", silent=True)
    """The names of scheme keys that [apply to every design](../guides/comparing.md#what-applies-to-all), even where
    they have their default values. The command fills this in with the `scheme.` keys that you type."""

    def _designs(self, outer: Scheme) -> dict[str, Design]:
        return {str(label): _design_of(given, outer, self.shared) for label, given in (self.designs or {}).items()}

    def _valid_designs(self, outer: Scheme) -> dict[str, Design]:
        """The same before they are checked. If any is not valid there are none, and `problems` says why."""
        with contextlib.suppress(SettingsError):
            return {} if field_problems(self) else self._designs(outer)
        return {}

    def schemes_by_label(self, scheme: Scheme) -> dict[str, Scheme]:
        return {label: design.scheme for label, design in self._valid_designs(scheme).items()} or {"": scheme}

    def at_usual_ages(self, scheme: Scheme) -> tuple[Self, int]:
        """Each design has its own, as it would if it ran alone."""
        designs = list(self._valid_designs(scheme).values())
        if not (self.designs and designs):
            return self, scheme.usual_retirement_age
        age = designs[0].scheme.usual_retirement_age
        given = dict(self.designs)
        for label, (own, own_age) in zip(self.designs, designs, strict=True):
            if own_age is None and own.usual_retirement_age != age:
                given[label] = _keys_of(given[label]) | {AGE: own.usual_retirement_age}
        return dataclasses.replace(self, designs=given), age

    def settings(self, setup: Setup) -> dict[str, Any]:
        pairs = zip(self._designs(setup.scheme).items(), (self.designs or {}).values(), strict=True)
        designs = {label: _saved(given, design) for (label, design), given in pairs}
        return Study.settings(dataclasses.replace(self, designs=designs or None), setup)

    def variants(self, setup: Setup) -> list[Setup]:
        return [design.within(setup) for design in self._designs(setup.scheme).values()] or [setup]

    def unused_settings(self, setup: Setup) -> list[Unused]:
        rules = super().unused_settings(setup)
        return rules if self.designs else unused_among(rules, None, setup)

    def problems(self, setup: Setup) -> list[str]:
        if self.designs is None or field_problems(self):
            return super().problems(setup)
        # The outer scheme is never run, so its settings need not suit each other or the members.
        common = Study.problems(self, setup.having(scheme=Scheme())) + field_problems(setup.scheme, "scheme.")
        found = common + _path_problems(setup, len(self.designs))
        for label, given in self.designs.items():
            try:
                own = _design_of(given, setup.scheme, self.shared).within(setup).problems()
            except SettingsError as error:
                own = list(error.problems)
            own = [problem.replace(f"members.{AGE}", f"scheme.{AGE}") for problem in own if problem not in common]
            found += [_under_label(label, problem) for problem in own]
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        designs = self._designs(setup.scheme) or {
            name: Design(scheme) for name, scheme in papers_designs(setup).items()
        }
        setups = {label: design.within(setup) for label, design in designs.items()}
        _caution_ages(setups)
        models = []
        for label, own in setups.items():
            with self.about(label):
                models.append(build(own))
        try:
            result = self.compared(setups, models)
        except SettingsError as error:
            # A user's rule is first called as all the designs compile together. Alone, the one at fault is named.
            for label, alone in setups.items():
                if self.designs and origin(alone.scheme) and not str(error).startswith("Design "):
                    with self.about(label):
                        simulations([alone.having(scenarios=1, progress=False)])
            raise
        return with_terms(result, {label: design.scheme for label, design in designs.items()})

    def compared(self, setups: dict[str, Setup], models: list[Model]) -> xr.Dataset:
        """The result along `scheme`, for the designs by label and their models."""
        raise NotImplementedError

    def about(self, label: str) -> Any:
        """A context in which errors and warnings name a user's design."""
        return reworded(functools.partial(_under_label, label)) if self.designs else contextlib.nullcontext()


def papers_designs(setup: Setup) -> dict[str, Scheme]:
    schemes = {scheme.name: scheme for scheme in rivals(setup).values()}
    if setup.population.has_saved_pots:
        warnings.warn("The six designs cannot hold the pots in members.state, so they are left out.", stacklevel=3)
    elif len(schemes) < len(PAPER_DESIGNS):
        warnings.warn(
            "The comparators model neither a membership file nor unexpected deaths, nor employers or members' options, "
            "so they are left out.",
            stacklevel=3,
        )
    return schemes


def _caution_ages(setups: dict[str, Setup]) -> None:
    ages = {label: setup.members.retirement_age for label, setup in setups.items()}
    if len(set(ages.values())) > 1:
        warnings.warn(
            f"Members retire at {listing([f'{age} under {label}' for label, age in ages.items()])}. A later age "
            "gives a larger pension for fewer years, and members are compared by the year in which they retire. "
            f"For like terms, give every design one {AGE}.",
            stacklevel=3,
        )


def with_terms(result: xr.Dataset, schemes: dict[str, Scheme]) -> xr.Dataset:
    """The result, with each design's whole config in the attribute `schemes`."""
    return result.assign_attrs(schemes=json.dumps({label: to_config(scheme) for label, scheme in schemes.items()}))
