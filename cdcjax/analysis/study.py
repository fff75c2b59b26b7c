"""What every study has: its own settings, a check, and a computation."""

import dataclasses
import json
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import xarray as xr

from cdcjax._backends.devices import describe_devices, use_every_core
from cdcjax._backends.jobs import using
from cdcjax.analysis.cautions import cautions
from cdcjax.analysis.faults import blaming_rules
from cdcjax.analysis.left_out import within_file
from cdcjax.analysis.needs import Need
from cdcjax.analysis.own_fields import own_fields
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.unused import GENERATION, SWITCHED_OFF, Unused, unused_attributes
from cdcjax.economies.base import Economy
from cdcjax.economies.file import FileEconomy, Watched
from cdcjax.economies.uk_var import UKVar
from cdcjax.errors import refuse
from cdcjax.parameters import describe, field_problems
from cdcjax.schemes import Scheme
from cdcjax.version import FORMAT_VERSION, __version__


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study:
    """A subclass's fields are its `study.` keys, and the first line of its docstring is its help."""

    name: ClassVar[str]
    default_economy: ClassVar[type[Economy]] = UKVar
    needs: ClassVar[tuple[Need, ...]] = ()
    """A run that does not meet them all is refused."""
    unused: ClassVar[tuple[Unused, ...]] = ()
    """The settings that have no effect on it. Every other setting must count."""
    omits_later_years: ClassVar[bool] = False
    """Whether `within_file` knows the years that each of its figures needs. If not, too short a file is refused."""

    def with_files(self) -> Self:
        """This study, connected to the files that its settings name."""
        return self

    def at_usual_ages(self, scheme: Scheme) -> tuple[Self, int]:
        """This study and the members' retirement age, if the user gave none."""
        return self, scheme.usual_retirement_age

    def files(self, setup: Setup) -> dict[str, Callable[[Path], Any]]:
        """Output too large to hold in a result: each file's name, and the function that writes it."""
        return {}

    def variants(self, setup: Setup) -> list[Setup]:
        """The setups that it runs, where these may switch on features that the user's own has off."""
        return [setup]

    def problems(self, setup: Setup) -> list[str]:
        """Everything that is wrong, so that the user can mend it all at once."""
        found = field_problems(self, "study.") + setup.problems(uses_generation=GENERATION not in self.unused)
        unmet = (need.problem(self.name, setup) for need in self.needs)
        return found + [problem for problem in unmet if problem]

    def unused_settings(self, setup: Setup) -> list[Unused]:
        """Those that have no effect on this checked setup: the study's own, and those of features that are off."""
        variants = self.variants(setup)
        return [rule for rule in (*self.unused, *SWITCHED_OFF) if all(map(rule.when, variants))]

    def compute(self, setup: Setup) -> xr.Dataset:
        """The result for checked settings. Its `scenarios` attribute says how many were used."""
        raise NotImplementedError

    def run(self, setup: Setup) -> xr.Dataset:
        """Check, compute, and record in the result how it was made."""
        use_every_core()
        refuse(self.problems(setup))
        unused = self.unused_settings(setup)
        for caution in cautions(self.variants(setup), unused):
            warnings.warn(caution, stacklevel=3)
        with using(setup.run.backend) as backend, blaming_rules(self.variants(setup)):
            result = self._computed(setup)
        return result.assign_attrs(unused_attributes(unused, setup, self.default_economy), backend=backend.used)

    def _computed(self, setup: Setup) -> xr.Dataset:
        """The stamped result. What needs years past a scenario file's end is left out, unless they were asked for."""
        economy = setup.economy
        if not isinstance(economy, FileEconomy) or economy.data is None:
            return self.stamped(self.compute(setup), setup)
        if economy.beyond != "central" and not (self.omits_later_years and economy.last_year):
            return self.stamped(self.compute(setup), setup)  # The file refuses any year that it lacks.
        file = Watched(economy.data)
        result = self.stamped(self.compute(setup.having(economy=dataclasses.replace(economy, data=file))), setup)
        if file.furthest <= file.last_year:
            return result
        result = result.assign_attrs(file_last_year=economy.last_year)
        if economy.beyond != "central":
            return within_file(result, self.variants(setup), economy.last_year)
        warnings.warn(
            f"{file.name} ends at year {file.last_year}, and this study runs to year {file.furthest}. In the years "
            "between, everything earns its central estimate, so figures that depend on them understate risk. "
            "economy.beyond=omit leaves them out.",
            stacklevel=4,
        )
        return result

    def stamped(self, result: xr.Dataset, setup: Setup) -> xr.Dataset:
        if isinstance(setup.members.employers, Mapping):  # The settings may give only their file's name.
            employers = setup.members.roster.employers
            result = result.assign_attrs(
                has_pounds=int(any(employer.salary for employer in employers)),
                rates_differ=int(len({employer.contribution_rate for employer in employers}) > 1),
            )
        return result.assign_attrs(
            format_version=FORMAT_VERSION,
            version=__version__,
            study=self.name,
            seed=int(setup.run.seed),
            device=describe_devices(),
            **own_fields({"": setup.scheme}, setup.economy),
            settings=json.dumps({"study": {"name": self.name, **describe(self)}, **setup.config()}),
        )
