"""The fund along stated paths, beside a base in which everything earns its central estimate."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import jax
import numpy as np
import xarray as xr

from cdcjax.analysis import unused
from cdcjax.analysis.designs import rivals
from cdcjax.analysis.setup import Setup, build, place_of_type, type_problems
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import rounding
from cdcjax.engine.simulate import Model
from cdcjax.errors import NumericalError, SettingsError, refuse, reworded
from cdcjax.fund.accrual import Accruing
from cdcjax.parameters import choice, field_problems, flag, optional, optional_text, setting, several, whole
from cdcjax.readers.histories import HistoryKeys, read_back_test
from cdcjax.readers.scenarios import RETURNS
from cdcjax.readers.where import where_problems
from cdcjax.schemes import DCAnnuity
from cdcjax.studies.stress import paths
from cdcjax.studies.stress.paths import BASE, Stated
from cdcjax.studies.stress.world import Years, along, shocks_of, without_chance

_USUAL_YEAR = 50
_TRIED_AT_ONCE = 24
_PASSES = 6  # Enough to find the return that forces a cut to eight places.
_NOTABLE_JUMP = 0.005
_FEWEST_SHOWN = 5


def _headings(key: str, value: Any) -> Iterator[str]:
    if value is not None and not isinstance(value, Mapping):
        yield f"{key}={value!r} must map names to columns, as in {{stock_return:Equities}}."


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stress(Study):
    """Increases, cuts and members' pensions after a crash or another stated path, and the fall that forces a cut."""

    stresses: Any = setting(
        None, paths.stress_problems, "Stress", unit="file", allows="1 to 20 labels, or a file", null="The standard set"
    )
    """The [stated paths or files of years](stresses.md) to run. Null is the standard set."""
    year: int | None = setting(None, whole(1, 400, optional=True), "Year studied, counted from the start", unit="years")
    """The year of each stress's first values. Null is 1 with a membership file, and otherwise 50."""
    ages: tuple[int, ...] = setting((40, 64, 75), several(whole(15, 110), 6), unit="years")
    """The members who are followed, by their ages in that year."""
    type: str | None = setting(None, optional_text, "Type of member described", null="The first")
    """Their type. Null is the first."""
    columns: Mapping[str, str] | None = setting(None, _headings, allows="A map")
    """A map from our names for series to [a back-test's](stresses.md#back-tests) headings."""
    sheet: str | None = setting(None, optional_text)
    """The sheet of the back-test's workbook."""
    steps_per_year: int = setting(1, whole(1, 12), "Steps a year in the history", allows="1, 2, 4 or 12")
    """How many of the back-test's steps, such as quarters or months, are compounded into each year."""
    where: Mapping[str, Any] | None = setting(
        None, where_problems, "Rows kept from the history", allows="A map", null="All"
    )
    """Keeps the back-test's rows with these values, as in `{country: UK}`."""
    in_percent: bool | None = setting(None, optional(flag), "The history's rates are in per cent", null="As headed")
    """Whether the back-test's rates that state no unit are in per cent."""
    returns: str | None = setting(
        None, optional(choice(*RETURNS)), "Form of the history's stock returns", unit="option", null="Simple"
    )
    """What the back-test's stock returns are. Null is simple, unless the file says otherwise, which is an error."""
    real_returns: bool | None = setting(
        None, optional(flag), "The history's stock returns are after inflation", null="No"
    )
    """Whether they are after inflation. Null is false, with the same exception."""
    read: dict[str, Stated] = dataclasses.field(default_factory=dict, repr=False)

    name = "stress"
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.CHANCE,
        unused.STORED_SCENARIOS,
        unused.KIND_OF_ECONOMY,
        unused.GIVEN_CURVE,
        unused.VIABILITY_TERMS,
        unused.CHARGE_IN_THE_RATE,
    )

    def with_files(self) -> Self:
        given = self.stresses
        if alone := paths.files_of(given):
            given = {alone[0].stem: given}
        study = dataclasses.replace(self, stresses=given)
        if given is None or field_problems(study):
            return study
        saved = dict(given)
        read = {}
        problems = list[str]()
        keys = HistoryKeys(**{key: getattr(self, key) for key in HistoryKeys._fields})
        for label, stress in given.items():
            if files := paths.files_of(stress):
                saved[label] = list(map(str, files)) if files[1:] else str(files[0])
                try:
                    with reworded(_in_our_keys):
                        read[str(label)] = Stated(*read_back_test(files, keys))
                except SettingsError as error:
                    problems += [f"Stress {label}: {problem}" for problem in error.problems]
        refuse(problems)
        return dataclasses.replace(self, stresses=saved, read=read)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup) + type_problems(self.type, setup)
        if not found and self._first_year(setup) > (last := setup.population.years - 2):
            found.append(f"study.year={self.year} leaves no pensions to stress. Give a year from 1 to {last}.")
        if not found and not setup.economy.has_curve:
            found += [
                f"Stress {label} has a curve_twist, and economy={setup.economy.name} has one yield for every term. "
                "Use economy=uk_curve, or give a yield_change."
                for label, stress in (self.stresses or {}).items()
                if isinstance(stress, Mapping) and "curve_twist" in stress
            ]
        return found

    def _first_year(self, setup: Setup) -> int:
        if self.year is not None or setup.population.has_opening:
            return int(self.year or 1)
        return _USUAL_YEAR if setup.population.years - 1 > _USUAL_YEAR else setup.members.closure_year // 2

    def compute(self, setup: Setup) -> xr.Dataset:
        standard = paths.STANDARD_WITH_CURVE if setup.economy.has_curve else paths.STANDARD
        stresses = {BASE: Stated({})} | {
            str(label): self.read.get(str(label)) or paths.from_rates(stress)
            for label, stress in (self.stresses or standard).items()
        }
        setup = without_chance(setup, moves_mortality=any("mortality_change" in s.series for s in stresses.values()))
        pot = None if isinstance(setup.scheme, DCAnnuity) else rivals(setup).get(DCAnnuity.name)
        models = [build(setup.having(scheme=scheme)) for scheme in (setup.scheme, pot) if scheme]
        population = models[0].contract.population
        first = self._first_year(setup)
        kind = place_of_type(self.type, population)
        ages = _ages_in_fund(self.ages, setup, kind, first)
        retired = ages - first - population.groups[kind].retirement_age

        def run(models: list[Model], stresses: Any) -> list[Years]:
            lanes = [shocks_of(stress, first, population.years - 1, population.risk) for stress in stresses]
            return along(models, lanes, kind, retired)

        runs = run(models, stresses.values())
        for years in runs:
            _check(years, list(stresses))
        result = _dataset(runs[0], stresses, first)
        _cautions(result, stresses, float(runs[0].market.real_yield[first - 1, 0]))
        result = result.merge(_people(runs, models[0], kind, ages, result), join="exact")
        result["first_pension"] = result.first_pension.where(~_is_personal(setup, kind, result.age.values - first))
        if runs[0].bonus is not None:
            result = result.assign(_reverse(lambda stresses: run(models[:1], stresses)[0], first, runs[0]))
        return result.assign_attrs(scenarios=0, member_type=population.groups[kind].name)


def _in_our_keys(message: str) -> str:
    for key in HistoryKeys._fields:
        message = message.replace(f"economy.{key}", f"study.{key}")
    return message


def _ages_in_fund(ages: Sequence[int], setup: Setup, kind: int, year: int) -> np.ndarray:
    """Those of these ages that lie between the youngest and the oldest members of one type, in a given year."""
    known = []
    for force in (force for force in setup.members.workforces if force.type == kind):
        known += (force.ages[force.headcount(0) > 0] + year).tolist()
        joined, at = np.nonzero(force.joining()[1 : year + 1])
        known += (force.ages[at] + year - 1 - joined).tolist()
    is_absent = [not known or not min(known) <= age <= max(known) for age in ages]
    if any(is_absent):
        absent = " or ".join(str(age) for age, flag in zip(ages, is_absent, strict=True) if flag)
        warnings.warn(
            f"The fund has nobody aged {absent} in year {year}, so no losses are given for them. "
            "Choose others with study.ages.",
            stacklevel=3,
        )
    return np.array(ages, int)[~np.array(is_absent)]


def _is_personal(setup: Setup, kind: int, ages: np.ndarray) -> np.ndarray:
    """For ages in year 0: whether the member who is followed is the average of too few real people to be shown."""
    census = next(force for force in setup.members.workforces if force.type == kind).census
    workers = np.zeros(len(ages)) if census is None else census.workers[np.maximum(ages, 0)]
    return (workers > 0) & (workers < _FEWEST_SHOWN)


def _check(years: Years, labels: list[str]) -> None:
    is_sound = np.isfinite(years.assets) & np.isfinite(years.pensions).all(axis=1)
    for year, lane in np.argwhere(~(is_sound if years.converged is None else is_sound & years.converged))[:1]:
        raise NumericalError(
            f"Stress {labels[lane]}: the fund cannot be balanced in year {year}, so no results are given. "
            "Give a milder path, or check any rule of your own."
        )


def _dataset(years: Years, stresses: dict[str, Stated], first: int) -> xr.Dataset:
    series = {name: getattr(years, name) for name in ("increase", "indexation", "bonus", "assets")}
    series |= {"real_increase": (1 + years.increase) / (1 + years.market.cpi_growth) - 1, **years.market._asdict()}
    found: dict[str, Any] = {
        name: (("stress", "year"), rows[first:].T) for name, rows in series.items() if rows is not None
    }
    if years.bonus is not None:
        found["cut"] = ("stress", "year"), np.where(_is_cut(years), 1 - years.bonus, 0)[first:].T
        found["opening_bonus"] = years.bonus[0, 0]
    found["stated_years"] = "stress", [stress.years for stress in stresses.values()]
    found["first_calendar_year"] = "stress", np.array([stress.calendar_year for stress in stresses.values()], float)
    return xr.Dataset(found, {"stress": list(stresses), "year": np.arange(first, len(years.assets))})


def _is_cut(years: Any) -> np.ndarray:
    return years.bonus < 1 - rounding(np.float64)


def _cautions(result: xr.Dataset, stresses: dict[str, Stated], last_yield: float) -> None:
    for label, stress in stresses.items():
        if stress.years > (left := result.sizes["year"]):
            warnings.warn(
                f"Stress {label} has {stress.years} years, and the fund's last pension is paid after {left}. "
                "The rest are not used.",
                stacklevel=2,
            )
        yields = stress.series.get("real_yield")
        if stress.calendar_year and yields is not None and abs(yields[0] - last_yield) > _NOTABLE_JUMP:
            warnings.warn(
                f"Stress {label} opens with a move in the real yield, from the base's {last_yield:.2%} to "
                f"{yields[0]:.2%}. To start from the yield of {stress.calendar_year - 1}, set "
                "economy.start_real_yield.",
                stacklevel=2,
            )


def _people(runs: list[Years], model: Model, kind: int, ages: np.ndarray, result: xr.Dataset) -> xr.Dataset:
    """Real pensions, over the first that the scheme pays the same member in the base."""
    group = model.contract.population.groups[kind]
    first = int(result.year[0])
    older = ages[:, None] + np.arange(result.sizes["year"])
    is_paid = (older >= group.retirement_age) & (older <= group.last_age) & (ages >= group.first_age)[:, None]
    pensions = np.where(is_paid, np.stack([run.pensions[first:].T for run in runs]), np.nan)  # Run, lane, person, year.
    people = np.arange(len(ages))
    start = is_paid.argmax(axis=1)
    amounts = pensions[0, 0, people, start]

    # A file's pensioners and deferred members are not followed one by one, but their pensions get every increase.
    accrues = isinstance(getattr(model.contract, "contributions", None), Accruing)
    is_held = (amounts == 0) & (ages - first >= (group.first_age if accrues else group.retirement_age))
    is_held &= group.opening is not None
    index = np.where(is_paid, (1 + result.real_increase.values).cumprod(axis=1)[:, None], np.nan)
    pensions[0] = np.where(is_held[:, None], index, pensions[0])

    shown = pensions[0, 0, people, start] > 0
    pensions = pensions[:, :, shown]
    start = start[shown]
    people = np.arange(shown.sum())
    pensions /= pensions[0, 0, people, start][:, None]
    living = (runs[0].living[first:, :, 0].T * is_paid)[shown]
    found: dict[str, Any] = {
        "first_pension": ("age", np.where(is_held, np.nan, amounts)[shown]),
        "first_payment_year": ("age", first + start),
    }
    for prefix, paid in zip(("", "dc_"), pensions, strict=False):
        opening = paid[:, people, start]
        lifetime = np.nansum(paid * living, axis=-1)
        found[f"{prefix}pension"] = ("stress", "age", "year"), paid
        found[f"{prefix}first_change"] = ("stress", "age"), opening / opening[0] - 1
        found[f"{prefix}lifetime_change"] = ("stress", "age"), lifetime / lifetime[0] - 1
    return xr.Dataset(found, {"age": ages[shown]})


def _reverse(run: Any, first: int, stressed: Years) -> dict[str, Any]:
    """The highest stock return of the first year that forces a cut in it. NaN if none does, or if any would."""
    low = paths.WORST_RETURN
    high = 1.0
    answer = np.nan
    is_cut_anyway = bool(_is_cut(stressed)[first, 0])
    for _ in range(_PASSES * (not is_cut_anyway)):
        returns = np.linspace(low, high, _TRIED_AT_ONCE)
        years = run([Stated({"stock_return": value[None]}) for value in returns])
        years = jax.tree.map(lambda rows: rows[: first + 1], years)
        _check(years, [f"with a stock return of {value:.2%}" for value in returns])
        if not len(cuts := np.flatnonzero(_is_cut(years)[first, :-1])):
            break
        answer = returns[cuts[-1]]
        low = returns[cuts[-1]]
        high = returns[cuts[-1] + 1]
    return {"cut_return": answer, "base_cuts": int(is_cut_anyway)}
