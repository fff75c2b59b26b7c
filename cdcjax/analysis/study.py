"""What every study has: its own settings, a check, cautions about valid settings, and a computation."""

import dataclasses
import json
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from cdcjax import progress
from cdcjax._backends.devices import describe_devices, use_every_core
from cdcjax._backends.jobs import using
from cdcjax.analysis.config import default_config, to_config
from cdcjax.analysis.left_out import within_years
from cdcjax.analysis.needs import Need
from cdcjax.analysis.own_classes import blaming_rules, own_fields
from cdcjax.analysis.price_solver import borrows_prices
from cdcjax.analysis.setup import ECONOMIES, Setup, recording_prices
from cdcjax.analysis.summary import stack
from cdcjax.analysis.unused import GENERATION, SWITCHED_OFF, Unused, unused_attributes
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import is_black_scholes
from cdcjax.economies.file import FileEconomy, Watched
from cdcjax.economies.uk_curve import CPI_TERM, UKCurve
from cdcjax.economies.uk_var import UKVar
from cdcjax.errors import refuse
from cdcjax.membership.records import OTHER_SEX, sex_in
from cdcjax.parameters import changed, field_problems
from cdcjax.reporting.folder import versions
from cdcjax.reporting.formats import listing, percent
from cdcjax.schemes import Scheme

_CPI_SLACK = 0.0025
_MOST_SAMPLED = 2048
_STARTS = {"real_yield": ("real yield", 0.0025), "cpi_growth": ("CPI growth", 0.01)}
"""The words for each rate that year 0 has, and how far from it a file's first year may be without a warning."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study:
    """A subclass's fields are its `study.` keys, and the first line of its docstring is its help."""

    name: ClassVar[str]
    default_economy: ClassVar[type[Economy]] = UKVar
    needs: ClassVar[tuple[Need, ...]] = ()
    """A run that does not meet them all is refused."""
    unused: ClassVar[tuple[Unused, ...]] = ()
    """The settings that have no effect on it. Every other setting must count."""
    uses: ClassVar[tuple[Unused, ...]] = ()
    """Those of `SWITCHED_OFF` whose settings count in it all the same."""
    omits_later_years: ClassVar[bool] = False
    """Whether `within_years` knows the years that each of its figures needs. If not, too short a file is refused."""
    checks_horizon: ClassVar[bool] = False
    """Whether its own `problems` refuse a horizon that is too early. With neither of these, any horizon is refused."""

    def with_assets(self, names: tuple[str, ...]) -> Self:
        """This study, told of the economy's further asset classes before it reads its files."""
        return self

    def with_files(self) -> Self:
        """This study, connected to the files that its settings name."""
        return self

    def continued(self, setup: Setup) -> tuple[Self, Setup]:
        """This study and its unchecked setup, with whatever they carry on from an earlier result."""
        return self, setup

    def at_usual_ages(self, scheme: Scheme) -> tuple[Self, int]:
        """This study and the members' retirement age, if the user gave none."""
        return self, scheme.usual_retirement_age

    def schemes_by_label(self, scheme: Scheme) -> dict[str, Scheme]:
        """The schemes that the user described. A run's one scheme has the label ""."""
        return {"": scheme}

    def settings(self, setup: Setup) -> dict[str, Any]:
        """The config that repeats a run of this study, in JSON's types."""
        return json.loads(json.dumps({"study": to_config(self), **to_config(setup)}))

    def files(self, setup: Setup) -> dict[str, Callable[[Path], Any]]:
        """Output too large to hold in a result: each file's name, and the function that writes it."""
        return {}

    def variants(self, setup: Setup) -> list[Setup]:
        """The setups that it runs, where these may switch on features that the user's own has off."""
        return [setup]

    def problems(self, setup: Setup) -> list[str]:
        """Everything that is wrong, so that the user can mend it all at once."""
        found = field_problems(self, "study.") + setup.problems(uses_generation=GENERATION not in self.unused)
        if setup.run.horizon is not None and not (self.omits_later_years or self.checks_horizon):
            found.append(
                f"study={self.name} sets the years that it runs, and cannot stop at a horizon. Leave horizon null, or "
                "use study=simulate or study=compare."
            )
        unmet = (need.problem(self.name, setup) for need in self.needs)
        return found + [problem for problem in unmet if problem]

    def unused_settings(self, setup: Setup) -> list[Unused]:
        """Those that have no effect on this checked setup: the study's own, and those of features that are off."""
        variants = self.variants(setup)
        switched_off = (rule for rule in SWITCHED_OFF if rule not in self.uses)
        return [rule for rule in (*self.unused, *switched_off) if all(map(rule.when, variants))]

    def compute(self, setup: Setup) -> xr.Dataset:
        """The result for checked settings. Its `scenarios` attribute says how many were used."""
        raise NotImplementedError

    def run(self, setup: Setup) -> xr.Dataset:
        """Check, compute, and record in the result how it was made."""
        use_every_core()
        refuse(self.problems(setup))
        unused = self.unused_settings(setup)
        for caution in _cautions(self.variants(setup), unused):
            warnings.warn(caution, stacklevel=3)
        with (
            progress.shown(self.name, wanted=setup.run.progress),
            using(setup.run.backend) as backend,
            blaming_rules(self.variants(setup)),
            recording_prices(self.schemes_by_label(setup.scheme)) as prices,
        ):
            result = self._computed(setup)
        if prices:
            result = result.merge(stack({label: own.saved() for label, own in prices.items()}, "price_design"))
            result.attrs["borrows_prices"] = int(borrows_prices(setup.economy))
        if early := [own for own in self.variants(setup) if own.stops_early]:
            last_year = early[0].last_year
            result = within_years(result, self.variants(setup), last_year).assign_attrs(stopped_in=last_year)
        defaults = default_config(self.settings(setup), self, type(setup.scheme), type(setup.economy))
        usual = ECONOMIES[defaults["economy"]["name"]]
        is_implied = usual is not self.default_economy and isinstance(setup.economy, usual)
        if is_implied and not any(rule.covers("economy.name") for rule in unused):
            # A preset or a membership file chose the economy, so it counts even where no fund is run.
            choosers = ("members.path", *["scheme.name"] * setup.scheme.is_preset)
            unused = [rule._replace(but=(*rule.but, *choosers)) for rule in unused]
        return result.assign_attrs(unused_attributes(unused, to_config(setup), defaults), backend=backend.used)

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
            return within_years(result, self.variants(setup), economy.last_year)
        warnings.warn(
            f"{file.name} ends at year {file.last_year}, and this study runs to year {file.furthest}. In the years "
            "between, everything earns its central estimate, so figures that depend on them understate risk. "
            "economy.beyond=omit leaves them out.",
            stacklevel=4,
        )
        return result

    def stamped(self, result: xr.Dataset, setup: Setup) -> xr.Dataset:
        """The result, with attributes that say how it was made."""
        if isinstance(setup.members.employers, Mapping):  # The settings may give only their file's name.
            employers = setup.members.roster.employers
            result = result.assign_attrs(
                has_pounds=int(any(employer.salary for employer in employers)),
                rates_differ=int(len({employer.contribution_rate for employer in employers}) > 1),
            )
        return result.assign_attrs(
            versions(),
            study=self.name,
            seed=int(setup.run.seed),
            device=describe_devices(),
            **own_fields(self.schemes_by_label(setup.scheme), setup.economy),
            settings=json.dumps(self.settings(setup)),
        )


def _cautions(setups: Sequence[Setup], unused: Sequence[Unused]) -> list[str]:
    """Warn of settings that are valid, but may not do what the user expects. Unused settings are passed over."""
    checks = {
        "scheme.pricing": _prices_by_type,
        "scheme.risk_aversion": _policy,
        "scheme.exact_floor": _cpi_curve,
        "members.employers": _same_accrual,
        "economy.transition": _third_equation,
        "mortality.projected": _mortality,
    }
    wanted = [check for key, check in checks.items() if not any(rule.covers(key) for rule in unused)]
    found = list(dict.fromkeys(words for setup in setups for check in wanted for words in check(setup)))
    if setups[0].economy.assets and not any(rule.covers("scheme.growth_mix") for rule in unused):
        found += _unheld_classes(setups)
    return found


def _unheld_classes(setups: Sequence[Setup]) -> Iterator[str]:
    """It is easy to describe classes and forget the mix. Any design that holds one, or may by a rule, is enough."""
    names = setups[0].economy.assets.keys()
    if not any(names & setup.held_classes for setup in setups):
        yield (
            f"economy.assets has {listing(list(names))}, which no mix holds, so the pensions are those of stock and "
            "bonds alone. To invest in a class, give it a weight in scheme.growth_mix or scheme.matching_mix."
        )


def _prices_by_type(setup: Setup) -> Iterator[str]:
    """Pricing each type on its own life table is the default, but few users would expect it if the types are sexes."""
    scheme = setup.scheme
    if not scheme.has_shared_fund or scheme.has_fixed_accrual or getattr(scheme, "pricing", None):
        return
    tables = [to_config(kind.mortality) for kind in setup.members.kinds().values()]
    if any(table != tables[0] for table in tables):
        yield (
            f"scheme={scheme.name} prices each type of member on its own life table, so the same money buys less "
            "pension for those who live longer, as women do. For one price for all, set scheme.pricing=unisex. "
            "To confirm prices by type, set scheme.pricing=by_type."
        )


def _mortality(setup: Setup) -> Iterator[str]:
    for name, kind in setup.members.kinds().items():
        yield from kind.mortality.cautions(sex_in(name))
        if setup.scheme.has_dependants:
            yield from kind.partner_mortality.cautions(OTHER_SEX.get(sex_in(name) or ""))


def _same_accrual(setup: Setup) -> Iterator[str]:
    rates = {employer.contribution_rate for employer in setup.members.roster.employers}
    if setup.scheme.has_fixed_accrual and len(rates) > 1:
        yield (
            f"Under scheme={setup.scheme.name} every employer's members earn the same accrual, whatever it pays. For "
            "accrual that follows each employer's rate, use scheme=dynamic or scheme=multi_employer."
        )


def _policy(setup: Setup) -> Iterator[str]:
    scheme = setup.scheme
    economy = setup.economy
    if not (scheme.follows_glide_path or "adjustments" in changed(scheme) or is_black_scholes(economy)):
        yield (
            "Collective drawdown follows the policy that is best in Black-Scholes, which may not be the best in "
            f"economy={economy.name}. study=design study.problem=policy learns one for it."
        )


def _cpi_curve(setup: Setup) -> Iterator[str]:
    economy = setup.economy
    implied = economy.curve_inflation if isinstance(economy, UKCurve) else None
    if implied is not None and abs(implied - economy.cpi_growth) > _CPI_SLACK:
        yield (
            f"economy.curve has inflation of {percent(implied)} a year over {CPI_TERM} years, but the floor on "
            f"increases and simulated inflation follow economy.cpi_growth={economy.cpi_growth:g}, as you gave it. "
            "Set economy.cpi_growth=null to follow the curve."
        )


def _third_equation(setup: Setup) -> Iterator[str]:
    for key in setup.economy.unread_equation() if isinstance(setup.economy, UKCurve) else ():
        yield (
            f"The third entry of economy.{key} is not used. In uk_curve the yield follows only itself, by "
            "economy.yield_persistence and economy.yield_volatility."
        )


def check_file_start(economy: Economy) -> None:
    """For a study of year 0, which a scenario file does not cover: say if the file begins somewhere else."""
    if not isinstance(economy, FileEconomy) or economy.data is None or economy.has_curve:
        return
    data = economy.data
    first_year = data.shocks(np.arange(min(data.scenarios, _MOST_SAMPLED)), economy.elapsed_years + 1)[-1]
    long_term = {
        "real_yield": (1 + economy.bond_growth) / (1 + economy.cpi_growth) - 1,
        "cpi_growth": economy.cpi_growth,
    }
    for name, (words, slack) in _STARTS.items():
        if name not in data.series or getattr(economy, f"start_{name}") is not None:
            continue
        median = float(np.median(first_year[data.series.index(name)]))
        if abs(median - long_term[name]) > slack:
            warnings.warn(
                f"The scenario file's {words} has a median of {percent(median)} in year 1, but year 0 is valued with "
                f"the long-term {percent(long_term[name])}, as study=simulate starts. Give today's rate, as in "
                f"economy.start_{name}={round(median, 4):g}.",
                stacklevel=3,
            )
