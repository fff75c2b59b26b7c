"""What the studies of several designs share: the user's designs or the paper's six, on the same scenarios."""

import contextlib
import dataclasses
import functools
import json
import warnings
from collections.abc import Mapping
from typing import Any, Self

import xarray as xr

from cdcjax.analysis.designs import AGE, Design, design_labels, design_of, keys_of, saved, scheme_keys, under_label
from cdcjax.analysis.labels import reworded
from cdcjax.analysis.own_fields import own_fields
from cdcjax.analysis.rivals import Simulations, path_problems, rivals, unused_among
from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import simulations
from cdcjax.analysis.unused import Unused
from cdcjax.engine.simulate import Model
from cdcjax.errors import SettingsError
from cdcjax.parameters import field_problems, setting
from cdcjax.reporting.formats import listing
from cdcjax.schemes import PAPER_DESIGNS, Scheme


@dataclasses.dataclass(frozen=True, kw_only=True)
class OfDesigns(Simulations):
    """A study that takes `study.designs`."""

    designs: Mapping[Any, Any] | None = setting(None, design_labels, "Design", allows="1 to 20 labels")
    """[Your own designs](comparing.md), of which the first is the base. Null is the paper's six."""
    shared: tuple[str, ...] = setting((), scheme_keys, allows="A list of a scheme's keys", silent=True)
    """The keys that [apply to every design](comparing.md#what-applies-to-all) even at their defaults. The command lists
    here the scheme keys that you give."""

    def _designs(self, outer: Scheme) -> dict[str, Design]:
        return {str(label): design_of(given, outer, self.shared) for label, given in (self.designs or {}).items()}

    def at_usual_ages(self, scheme: Scheme) -> tuple[Self, int]:
        """Each design has its own, as it would if it ran alone."""
        if self.designs and not field_problems(self):
            with contextlib.suppress(SettingsError):  # `problems` reports them.
                designs = list(self._designs(scheme).values())
                age = designs[0].scheme.usual_retirement_age
                given = dict(self.designs)
                for label, (own, own_age) in zip(self.designs, designs, strict=True):
                    if own_age is None and own.usual_retirement_age != age:
                        given[label] = keys_of(given[label]) | {AGE: own.usual_retirement_age}
                return dataclasses.replace(self, designs=given), age
        return self, scheme.usual_retirement_age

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
        found = common + path_problems(setup, len(self.designs))
        for label, given in self.designs.items():
            try:
                own = design_of(given, setup.scheme, self.shared).within(setup).problems()
            except SettingsError as error:
                own = list(error.problems)
            own = [problem.replace(f"members.{AGE}", f"scheme.{AGE}") for problem in own if problem not in common]
            found += [under_label(label, problem) for problem in own]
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
                if self.designs and "custom" in alone.scheme.config() and not str(error).startswith("Design "):
                    with self.about(label):
                        simulations([alone.having(scenarios=1, progress=False)])
            raise
        return with_terms(result, {label: design.scheme for label, design in designs.items()})

    def compared(self, setups: dict[str, Setup], models: list[Model]) -> xr.Dataset:
        """The result along `scheme`, for the designs by label and their models."""
        raise NotImplementedError

    def about(self, label: str) -> Any:
        """A context in which errors and warnings name a user's design."""
        return reworded(functools.partial(under_label, label)) if self.designs else contextlib.nullcontext()

    def stamped(self, result: xr.Dataset, setup: Setup) -> xr.Dataset:
        pairs = zip(self._designs(setup.scheme).items(), (self.designs or {}).values(), strict=True)
        designs = {label: saved(given, design) for (label, design), given in pairs}
        result = Study.stamped(dataclasses.replace(self, designs=designs or None), result, setup)
        schemes = {label: design.scheme for label, design in self._designs(setup.scheme).items()}
        return result.assign_attrs(own_fields(schemes or {"": setup.scheme}, setup.economy))


def schemes_of(study: Study, scheme: Scheme) -> list[Scheme]:
    """The user's designs, if the study has any and they are valid, or else the one scheme."""
    if isinstance(study, OfDesigns) and study.designs and isinstance(scheme, Scheme) and not field_problems(study):
        with contextlib.suppress(SettingsError):  # `problems` reports them.
            return [design.scheme for design in study._designs(scheme).values()]
    return [scheme]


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
    return result.assign_attrs(schemes=json.dumps({label: scheme.config() for label, scheme in schemes.items()}))
