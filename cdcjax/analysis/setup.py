"""All that a study is given (`Setup`), and the model that `build` makes of it, which is ready to run."""

import contextlib
import contextvars
import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from cdcjax._backends.batches import run_once
from cdcjax._backends.devices import use_every_core
from cdcjax._backends.jobs import BACKENDS
from cdcjax.analysis.price_solver import Solution, pricing_economy, solved_prices, with_prices
from cdcjax.economies.assets import BONDS, STOCK
from cdcjax.economies.base import Economy, Scalar, ShockSource
from cdcjax.economies.black_scholes import BlackScholes, ConstantEconomy
from cdcjax.economies.curve_file import CURVE_KEYS, CurveFileEconomy, with_its_curve
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import UKVar
from cdcjax.engine.sampling import Sampling, SobolShocks
from cdcjax.engine.simulate import Model
from cdcjax.errors import SettingsError, suggestion
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Contract
from cdcjax.fund.indexation import SOLVERS
from cdcjax.fund.pots import IndividualAccounts
from cdcjax.membership.members import Members
from cdcjax.membership.population import Population
from cdcjax.own_code import with_floats
from cdcjax.parameters import (
    changed,
    choice,
    comparable,
    describe,
    field_problems,
    flag,
    optional_text,
    section,
    setting,
    whole,
)
from cdcjax.readers.curves import read_curve
from cdcjax.readers.employers import read_employers
from cdcjax.readers.mortality import with_mortality_read
from cdcjax.readers.scenarios import ScenarioFile, asset_names, read_scenarios
from cdcjax.reporting.configs import read_config
from cdcjax.reporting.formats import plain
from cdcjax.schemes import Scheme

T = TypeVar("T")

MOST_SCENARIOS = 2_000_000  # Beyond it, the error of summarised deciles would near their sampling error.
MOST_PATHS = 100_000
ECONOMIES: dict[str, type[Economy]] = {
    kind.name: kind for kind in (UKVar, UKCurve, BlackScholes, ConstantEconomy, FileEconomy)
}
_HIGH_CONTRIBUTION = 0.5
_FAR_FROM_TARGET = 4
_PARTNERS_YEARS = 50
"""The most by which dependants can lengthen a run."""
_record_prices = contextvars.ContextVar[Callable[[Scheme, Solution], None]]("record_prices", default=lambda *_: None)


@section("")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Run:
    """How to run a study, as against what to model."""

    scenarios: int = setting(100_000, whole(1, MOST_SCENARIOS), "Scenarios", unit="count", main=True)
    """How many scenarios to simulate. Four times as many halve the standard errors. A scenario file sets its own
    number."""
    seed: int = setting(0, whole(0, 2**63 - 1), "Seed of the random numbers", unit="identifier", allows="0 to 2⁶³ - 1")
    """The same seed gives the same scenarios, whatever the design and however many are drawn."""
    sampling: str = setting(
        "random",
        choice("random", "sobol"),
        "How scenarios are drawn",
        unit="option",
        words={"random": "At random", "sobol": "Evenly spread (Sobol)"},
    )
    """`random` draws independent scenarios. `sobol` spreads them evenly, so that [fewer give the same
    accuracy](performance.md#fewer-scenarios-for-the-same-answer)."""
    generation: int = setting(60, whole(0, 1000), "Generation in the headline figures")
    """The generation that the headline figures describe. Generation g is the members who retire in year g + 1."""
    horizon: int | None = setting(
        None, whole(1, 2000, optional=True), "Last year of the run", unit="years", null="That of the last pension"
    )
    """The year after which [the run stops](../guides/python.md#stopping-at-a-horizon). Figures that need later years
    are left out. Null runs until the last pension."""
    keep_paths: int = setting(0, whole(0, MOST_PATHS), silent=True)
    """How many scenarios to save year by year, as the result's `path_` variables. They are the first ones."""
    precision: str = setting("float64", choice("float64", "float32"))
    """The floating-point type of the fund's arithmetic. See [performance](performance.md#precision)."""
    solver: str = setting("bracketed_newton", choice(*SOLVERS))
    """The method that solves for each year's increase. `bisection` is slower, and serves as a check."""
    backend: str = setting("auto", choice(*BACKENDS), silent=True)
    """[The compiler that runs the model](performance.md#two-back-ends). `auto` chooses cdcjax's own, `lanes`, on a CPU,
    and otherwise JAX's, `xla`."""
    batch_size: int | None = setting(None, whole(1, 65_536, optional=True), silent=True)
    """With the `xla` back end, how many scenarios a device runs at once. Null is 120 on a CPU, and on a GPU as many as
    fit. It is lowered if the sample or the memory is smaller."""
    title: str | None = setting(None, optional_text, silent=True)
    """The scheme's name, which heads its reports."""
    progress: bool = setting(True, flag, silent=True)
    """Whether to show a progress bar, on a terminal."""


@dataclasses.dataclass(frozen=True)
class Setup:
    """Everything that a study is given."""

    scheme: Scheme
    economy: Economy
    members: Members
    run: Run

    @property
    def population(self) -> Population:
        population = self.members.population(dependants=self.scheme.has_dependants)
        if self.scheme.sets_rates_by_employer:
            return dataclasses.replace(population, classes=self.members.classes)
        return population

    @property
    def last_year(self) -> int:
        """That of the last pension, or any earlier horizon."""
        last = self.population.years - 1
        return min(last, self.run.horizon or last) if comparable(self.run, "horizon") else last

    @property
    def stops_early(self) -> bool:
        return self.last_year < self.population.years - 1

    @property
    def is_random(self) -> bool:
        return bool(self.economy.shocks_per_year or self.members.population().shock_streams)

    @property
    def sampling(self) -> Sampling:
        """How the scenarios are drawn, which decides how their errors are measured."""
        if not self.is_random:
            return "certain"
        return "sobol" if self.run.sampling == "sobol" else "random"

    @property
    def held_classes(self) -> set[str]:
        """The asset classes that the scheme can hold: those of its mixes, or all if it has an `invest` rule."""
        if "invest" in self.scheme.own_rules:
            return {STOCK, BONDS, *self.economy.assets}
        return {*self.scheme.growth_mix, *self.scheme.matching_mix}

    def kind_problems(self) -> list[str]:
        """Arguments of the wrong kind, which must be ruled out before anything else is checked."""
        examples = {
            "scheme": (Scheme, "FlatScheme"),
            "economy": (Economy, "BlackScholes"),
            "members": (Members, "Members"),
        }
        return [
            f"{name}={getattr(self, name)!r} must be an object such as cdcjax.{example}()."
            for name, (kind, example) in examples.items()
            if not isinstance(getattr(self, name), kind)
        ]

    def with_files(self) -> "Setup":
        """This setup with the files read that it names by path: life tables, scales, employers and a yield curve."""
        members = with_mortality_read(self.members)
        if isinstance(members.employers, str | os.PathLike):
            members = dataclasses.replace(members, employers=read_employers(members.employers))  # type: ignore[arg-type]
        date = None if self.members.start is None else self.members.start.source.get("date")
        return self.having(economy=_with_curve_read(_suited_to_file(self.economy), date), members=members)

    def problems(self, *, uses_generation: bool = True) -> list[str]:
        """Everything that is wrong, so that the user can mend it all at once."""
        found = self.members.problems()
        try:
            population = None if found else self.population
        except SettingsError as error:
            return list(error.problems)
        found += self.economy.problems(self.last_year if population else None)
        found += self.scheme.problems(self.economy) + field_problems(self.run)
        found += self.scheme.membership_problems(population) if population else []
        if isinstance(self.economy, FileEconomy) and not found:
            found += self.economy.lacking(self.held_classes)
        if self.run.sampling == "sobol" and not found and self.economy.detach()[1] is not None:
            found.append("sampling=sobol draws scenarios, and economy=file has its own. Use sampling=random.")
        checkable = population and uses_generation and comparable(self.run, "generation")
        if checkable and population and self.run.generation >= population.generations:
            other = "as it takes no entrants" if population.run_off else "or raise members.closure_year"
            if population.closure_year < self.members.closure_year:
                other = "as its last employer leaves"
            found.append(
                f"generation={self.run.generation} never joins this fund. Give one from 0 to "
                f"{population.generations - 1}, {other}."
            )
        return found

    def having(self, **changes: Any) -> "Setup":
        """A copy with another scheme, economy or membership, or with other run options."""
        parts = {name: changes.pop(name) for name in ("scheme", "economy", "members") if name in changes}
        return dataclasses.replace(self, **parts, run=dataclasses.replace(self.run, **changes))


def economies_for(keys: Mapping[str, Any]) -> dict[str, type[Economy]]:
    """The economies by name, for a section with these keys. With any of `uk_curve`'s own, `file` replays its export."""
    is_export = any(keys.get(key) is not None for key in CURVE_KEYS)
    return ECONOMIES | {FileEconomy.name: CurveFileEconomy if is_export else FileEconomy}


def usual_economy(
    of_study: type[Economy], schemes: Iterable[Scheme | type[Scheme]], *, has_file: bool
) -> type[Economy]:
    """The economy if none is named: the study's own, but `uk_curve` in place of `uk_var` for a real scheme.

    `uk_var` prices bonds on one moving yield, as the paper does, so they gain about a point a year from arbitrage. A
    scheme is real if it has a membership file or is a preset.
    """
    is_real = has_file or any(scheme.is_preset for scheme in schemes)
    return UKCurve if of_study is UKVar and is_real else of_study


def _suited_to_file(economy: Economy) -> Economy:
    """A file's economy with every asset class read, and with the yield curve of an export of `uk_curve`."""
    if not (isinstance(economy, FileEconomy) and isinstance(data := economy.data, ScenarioFile)):
        return economy
    if not set(asset_names(economy.assets)) <= set(data.assets):
        economy = dataclasses.replace(economy, data=read_scenarios(data.name, **data.options, assets=economy.assets))
    if type(economy) is not FileEconomy or not data.has_curve:
        return economy
    replay = with_its_curve(economy)
    _check_replay(replay, Path(data.name))
    return replay


def _check_replay(replay: CurveFileEconomy, export: Path) -> None:
    """Refuse defaults that are not the exported run's settings, which `study=scenarios` saves beside its file."""
    saved = export.with_name("economy.yaml")
    exported = read_config(str(saved)) if saved.is_file() else {}
    if Path(str(exported.get("path"))).name != export.name:
        warnings.warn(
            f"{export} is an export of uk_curve with no economy.yaml beside it, so the fund's margin and starting "
            "rates are this run's settings. To repeat the exported run, give its settings, as in "
            "economy.growth_margin, or CurveFileEconomy in Python.",
            stacklevel=6,
        )
        return
    given = changed(replay)
    defaults = {key: value for key, value in describe(replay).items() if key not in given}
    if lost := [f"economy.{key}" for key, value in defaults.items() if exported.get(key, value) != value]:
        raise SettingsError(
            f"{export} was exported with its own {', '.join(lost)}, which this run lacks, so the results would differ. "
            f"Use economy={saved}, or CurveFileEconomy in Python. For the ten-year yield at every term, which gives "
            "other results, add economy.columns.spot_yields=null."
        )


def _with_curve_read(economy: Economy, valuation_date: Any) -> Economy:
    """The economy with any yield curve that it names. Settings that are not valid are left for its own check."""
    if not isinstance(economy, UKCurve) or economy.curve is None or field_problems(economy):
        return economy
    is_list = isinstance(economy.curve, list | tuple)
    paths = tuple(
        str(Path(str(path)).expanduser().absolute()) for path in (economy.curve if is_list else [economy.curve])
    )
    spot = read_curve(
        paths,
        date=economy.curve_date,
        usual_date=valuation_date,
        rpi_gap=economy.rpi_gap,
        sheet=economy.curve_sheet,
        columns=economy.curve_columns,
        where=economy.where,
        percent=economy.curve_in_percent,
    )
    return dataclasses.replace(economy, curve=paths if is_list else paths[0]).with_spot_curve(spot)


def build(setup: Setup) -> Model:
    """Solve a checked setup's rates and any market prices in float64, then round to the run's precision."""
    inputs = inputs_of(setup)
    contract = _with_rates(setup, inputs)
    if setup.scheme.has_market_prices:
        solution = market_prices_of(inputs, setup.run.solver)
        _record_prices.get()(setup.scheme, solution)
        contract = with_prices(contract, solution.table)
    economy = prepared(inputs.economy, inputs.population.terms)
    return model_of(setup, *as_floats((contract, economy), setup.run.precision))


def _with_rates(setup: Setup, inputs: "Inputs") -> Any:
    """The contract, but for any market prices, with warnings of rates or assets that look like slips."""
    use_every_core()
    contract, funding = run_once(_contract, tuple(inputs), setup.run.solver)
    if funding is not None:
        _check_assets(float(funding), setup.members)
    if isinstance(contract, IndividualAccounts):
        contract = contract.trimmed()
    if setup.scheme.contribution_rate is None:
        _check_solved_rate(float(contract.contribution_rate))
    return contract


def market_prices_of(inputs: "Inputs", solver: str, rounds: int | None = None) -> Solution:
    """Those of a market-priced scheme. `rounds` is as for `solved_prices`."""
    scheme, economy, population = as_floats(inputs._replace(economy=pricing_economy(inputs.economy)), "float64")
    fund = run_once(_contract, (scheme, economy, population), solver)[0]
    fund, economy = as_floats((fund, prepared(economy, population.terms)), "float64")
    return solved_prices(fund, economy, rounds)


@contextlib.contextmanager
def recording_prices(schemes: Mapping[str, Scheme]) -> Iterator[dict[str, Solution]]:
    """Keep the first market prices that `build` uses in this block for each of these schemes, by its label.

    A scheme with no label, or one that the study makes itself, goes by its name.
    """
    found: dict[str, Solution] = {}

    def record(scheme: Scheme, solution: Solution) -> None:
        alike = [label for label, own in schemes.items() if own.has_market_prices and describe(own) == describe(scheme)]
        label = next((label for label in alike if label not in found), "") or scheme.name
        found.setdefault(label, solution)

    token = _record_prices.set(record)
    try:
        yield found
    finally:
        _record_prices.reset(token)


def model_of(setup: Setup, contract: Any, economy: Economy) -> Model:
    """Put a contract and an economy that are ready to run on this setup's scenarios."""
    source = setup.economy.detach()[1] or _sobol_shocks(setup)
    return Model(contract, economy, scenario_count(setup), setup.sampling, source, setup.run)


def check_opening_assets(setup: Setup) -> None:
    """For a study that solves its own contracts, and so would miss the warning that `build` gives."""
    if setup.members.assets is not None:
        _with_rates(setup, inputs_of(setup))


def _funding_level(contract: Contract, economy: Economy) -> Scalar | None:
    """The assets that were given, over the cost of increases at the target on the long-term basis."""
    assets = contract.population.opening_assets
    if assets is None or not isinstance(contract, Fund):
        return None
    tables, ledger = contract.members.start()
    basis = contract.strategy.basis(tables, contract.charges.expected(economy.long_term()), jnp.int32(0))
    return assets / basis.liability(ledger).value(1 + contract.indexation.target)


def _check_assets(funding: float, members: Members) -> None:
    """The words do not depend on the design, so a study of many designs gives one warning."""
    if 1 / _FAR_FROM_TARGET < funding < _FAR_FROM_TARGET or members.start is None or members.assets is None:
        return
    multiple = members.assets / float(np.sum(members.start.pension * members.start.count))
    size = "under a quarter of" if funding < 1 else "over four times"
    warnings.warn(
        f"members.assets is {size} what increases at the target would cost, and is {plain(multiple)} times the file's "
        "pensions. Check that the assets and the pensions are both in pounds, not thousands or millions, and that the "
        "pensions are yearly.",
        stacklevel=3,
    )


def _check_solved_rate(rate: float) -> None:
    if rate > _HIGH_CONTRIBUTION:
        warnings.warn(
            f"These benefits cost contributions of {rate:.0%} of pay. Check scheme.target, scheme.accrual_rate and the "
            "economy's growth rates, or give scheme.contribution_rate.",
            stacklevel=2,
        )


def prepared(economy: Economy, terms: int) -> Economy:
    return run_once(_prepared, as_floats(economy, "float64"), terms)


def _prepared(terms: int, economy: Economy) -> Economy:
    return economy.prepared(terms)


def _contract(solver: str, inputs: tuple[Scheme, Economy, Population]) -> tuple[Contract, Scalar | None]:
    scheme, economy, population = inputs
    contract = scheme.contract(economy, population, solver)
    return contract, _funding_level(contract, economy)


class Inputs(NamedTuple):
    """What a contract is solved from."""

    scheme: Any
    economy: Any
    population: Any


def inputs_of(setup: Setup) -> Inputs:
    """A setup's own, as arrays of float64."""
    return as_floats(Inputs(setup.scheme, setup.economy.detach()[0], setup.population), "float64")


def solve(scheme: Scheme, economy: Economy, population: Population, solver: str) -> tuple[Contract, Economy]:
    """What `build` does, for traced settings. A market-priced contract has yet to be given its prices."""
    return scheme.contract(economy, population, solver), economy.prepared(population.terms)


def _sobol_shocks(setup: Setup) -> ShockSource | None:
    """Every study of these members sees the same points, however many years it uses."""
    if setup.run.sampling == "random" or not setup.economy.shocks_per_year:
        return None
    years = setup.members.population().years + _PARTNERS_YEARS
    economy = setup.economy
    return _sobol(int(setup.run.seed), scenario_count(setup), years, economy.shocks_per_year, economy.class_shocks)


_sobol = functools.lru_cache(maxsize=1)(SobolShocks)


def contribution_rate_of(setup: Setup) -> float:
    """The scheme's own, as given or as solved, in float64 whatever the run's precision."""
    contract = _with_rates(setup, inputs_of(setup))
    return float(getattr(contract, "usual_rate", contract.contribution_rate))


def accrual_rate_of(setup: Setup) -> float:
    """That of a scheme with fixed accrual, as given or as solved. The contribution rate is in proportion to it."""
    if setup.scheme.accrual_rate is not None:
        return setup.scheme.accrual_rate
    priced = dataclasses.replace(setup.scheme, accrual_rate=0.01, contribution_rate=None)
    return 0.01 * contribution_rate_of(setup) / contribution_rate_of(setup.having(scheme=priced))


def scenario_count(setup: Setup) -> int:
    """A file sets the number, and an economy with no shocks needs only one."""
    run = setup.run
    _, source = setup.economy.detach()
    if source is not None:
        return source.scenarios
    return int(run.scenarios if setup.is_random else min(run.scenarios, max(1, run.keep_paths)))


def as_floats(tree: T, precision: Any) -> T:
    """Give every number one type, so that 0 and 0.0 share a compiled program. A user's own integers stay whole."""
    convert = jnp.asarray if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree)) else np.asarray
    return with_floats(tree, lambda leaf: convert(leaf, precision))


def type_problems(name: Any, setup: Setup) -> list[str]:
    """For a study that describes one type of member."""
    if name is None or setup.members.problems():
        return []
    names = [group.name for group in setup.members.population().types if group.name]
    advice = suggestion(str(name), names) if names else "There are no member types, so leave it null."
    return [] if str(name) in names else [f"study.type={name} is not a member type. {advice}"]


def place_of_type(name: Any, population: Population) -> int:
    return 0 if name is None else [group.name for group in population.groups].index(str(name))
