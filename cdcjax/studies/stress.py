"""The fund along stated paths, beside a base in which everything earns its central estimate.

Each stress is one scenario of `AsStated`, an economy whose shocks are the stated rates themselves. So stresses run
through the same recursion as everything else, and one compiled program serves them all.
"""

import dataclasses
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax._backends.kernels import older
from cdcjax.analysis import unused
from cdcjax.analysis.designs import rivals
from cdcjax.analysis.privacy import too_few
from cdcjax.analysis.setup import Setup, build, place_of_type, type_problems
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import rounding
from cdcjax.economies.base import QUOTED_TERM, Economy, Market, Outlook, Scalar
from cdcjax.economies.foreseen import AsForeseen, expected_stock_return, quoted_yield
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, simulate
from cdcjax.errors import NumericalError, SettingsError, refuse, reworded, suggestion
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.membership.mortality import Mortality
from cdcjax.membership.population import Population
from cdcjax.parameters import (
    checked_fields,
    choice,
    field_problems,
    flag,
    labels,
    numbers,
    optional,
    optional_map,
    optional_text,
    parameters,
    rate,
    setting,
    several,
    whole,
)
from cdcjax.readers.histories import HistoryKeys, read_back_test
from cdcjax.readers.scenarios import RETURNS
from cdcjax.readers.where import where_problems
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table, frame
from cdcjax.reporting.formats import percent
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import lowest, stacked
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import has_pounds, settings_of, year_name
from cdcjax.schemes import DCAnnuity

BASE = "base"
STANDARD = {
    "crash": {"stock_return": [-0.3]},
    "lost_decade": {"stock_return": [0.0] * 10},
    "inflation": {"cpi_growth": [0.08, 0.1, 0.06]},
    "low_yields": {"yield_change": [-0.01]},
    "longer_lives": {"mortality_change": [-0.2]},
}
_STANDARD_WITH_CURVE = STANDARD | {"flatter_curve": {"curve_twist": [-0.005]}}
BROAD_CRASH = "broad_crash"
"""The crash in which every asset class falls, whatever its correlation. It is standard where there are classes."""
_WORDS = {
    BASE: ("Base", "Everything earns its central estimate, starting from today's market."),
    "crash": ("Crash", "Equities fall by 30%, and do not bounce back."),
    BROAD_CRASH: ("Broad crash", "Equities fall by 30%, and every other class by as many standard deviations."),
    "lost_decade": ("Lost decade", "Equities return nothing for ten years."),
    "inflation": ("Burst of inflation", "CPI rises by 8%, 10% and 6%. Pay and equities do not keep up."),
    "low_yields": ("Fall in yields", "The real yield falls by 1 point, for good."),
    "longer_lives": ("Longer lives", "The odds of dying fall by 20% at every age, for good."),
}
_WORDS_WITH_CURVE = _WORDS | {
    "inflation": ("Burst of inflation", "CPI rises by 8%, 10% and 6%. Equities keep their real return, but pay lags."),
    "low_yields": ("Fall in yields", "Real yields fall by 1 point at every term, and so do later equity returns."),
    "flatter_curve": ("Flatter curve", "Real yields fall by half a point from 30 years on, and rise under 10 years."),
}
_WORST_RETURN = -0.99
_SERIES = {
    "stock_return": rate(_WORST_RETURN, 3),
    "cpi_growth": rate(-0.5, 0.9),
    "wage_growth": rate(-0.5, 0.9),
    "real_yield": rate(-0.2, 0.5),
    "yield_change": rate(-0.1, 0.1),
    "curve_twist": rate(-0.05, 0.05),
    "mortality_change": rate(-0.9, 3),
}
_EXAMPLE = "{crash:{stock_return:[-0.3,0.0]}}"
_OF_A_CLASS = "A class of economy.assets has a series such as property_return."
_USUAL_YEAR = 50
_LONG_END = 30
_NOTABLE_JUMP = 0.005


class Stated(NamedTuple):
    """A stress's series, each by year from its first. NaN marks a year that keeps its central value."""

    series: dict[str, np.ndarray]
    calendar_year: int | None = None
    """That of the first values, in a back-test."""
    is_broad: bool = False
    """Whether the classes that it does not state move with the stock as if their correlations were 1."""

    @property
    def years(self) -> int:
        return max(map(len, self.series.values()), default=0)


def _files_of(stress: Any) -> list[Path]:
    """Return a stress's files. The list is empty unless the stress is one file, or a list of files."""
    names = stress if isinstance(stress, list | tuple) else [stress]
    is_files = all(isinstance(name, str | os.PathLike) for name in names)
    return [Path(name).expanduser().absolute() for name in names] if is_files else []


def _stress_problems(key: str, given: Any) -> Iterator[str]:
    yield from labels(20, _EXAMPLE)(key, given)
    for label, stress in given.items() if isinstance(given, Mapping) else ():
        if label == BASE:
            yield f"{key}.{BASE} is the name of the path with no stress. Choose another label."
        if _files_of(stress):
            continue
        if not isinstance(stress, Mapping) or not stress:
            yield f"{key}.{label}={stress!r} is not a stress. Give a file of years, or rates as in {key}={_EXAMPLE}."
            continue
        for name, values in stress.items():
            if check := _SERIES.get("stock_return" if str(name).endswith("_return") else name):
                by_year = numbers(optional(check), 1, 500)
                yield from by_year(f"{key}.{label}.{name}", values if np.iterable(values) else [values])
            else:
                yield f"{key}.{label}.{name} is not a series. {suggestion(str(name), _SERIES)} {_OF_A_CLASS}"
        if {"real_yield", "yield_change"} <= stress.keys():
            yield f"{key}.{label} gives both real_yield and yield_change. Keep one."


@dataclasses.dataclass(frozen=True, kw_only=True)
class Stress(Study):
    """Increases, cuts and members' pensions after a crash or another stated path, and the fall that forces a cut."""

    stresses: Any = setting(
        None, _stress_problems, "Stress", unit="file", allows="1 to 20 labels, or a file", null="The standard set"
    )
    """The [stated paths or files of years](../guides/stresses.md) to run. Null is the standard set."""
    year: int | None = setting(None, whole(1, 400, optional=True), "Year studied, counted from the start", unit="years")
    """The year of each stress's first values. Null is 1 with a membership file, and otherwise 50."""
    ages: tuple[int, ...] = setting((40, 64, 75), several(whole(15, 110), 6), unit="years")
    """The members who are followed, by their ages in that year."""
    type: str | None = setting(None, optional_text, "Type of member described", null="The first")
    """The type of the members who are followed. Null is the first type."""
    columns: Mapping[str, str] | None = setting(None, optional_map)
    """A map from our names for series to [a back-test's](../guides/stresses.md#back-tests) headings."""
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
        None, optional(choice(*RETURNS)), "Form of the history's equity returns", unit="option", null="Simple"
    )
    """How the back-test's file states its stock returns. Null takes them as simple returns, and refuses a file that
    says otherwise."""
    real_returns: bool | None = setting(
        None, optional(flag), "The history's equity returns are after inflation", null="No"
    )
    """Whether the back-test's stock returns are after inflation. Null takes them as nominal, and refuses a file that
    says otherwise."""
    read: dict[str, Stated] = dataclasses.field(default_factory=dict, repr=False)
    """The back-tests by label, as their files give them."""
    assets: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    """The economy's further asset classes, whose returns those files may give."""

    name = "stress"
    uses = (unused.UNHELD_STOCK,)  # It reports the stock's returns.
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.CHANCE,
        unused.STORED_SCENARIOS,
        unused.EXPORTED_SCENARIOS,
        unused.KIND_OF_ECONOMY,
        unused.GIVEN_CURVE,
        unused.VIABILITY_TERMS,
        unused.CHARGE_IN_THE_RATE,
    )

    def with_assets(self, names: tuple[str, ...]) -> Self:
        return dataclasses.replace(self, assets=names)

    def with_files(self) -> Self:
        given = {alone[0].stem: self.stresses} if (alone := _files_of(self.stresses)) else self.stresses
        study = dataclasses.replace(self, stresses=given)
        if given is None or field_problems(study):
            return study
        saved = dict(given)
        read = {}
        problems = list[str]()
        keys = HistoryKeys(*(getattr(self, key) for key in HistoryKeys._fields))
        for label, stress in given.items():
            if files := _files_of(stress):
                saved[label] = list(map(str, files)) if files[1:] else str(files[0])
                try:
                    with reworded(_in_our_keys):
                        read[str(label)] = Stated(*read_back_test(files, keys, self.assets))
                except SettingsError as error:
                    problems += [f"Stress {label}: {problem}" for problem in error.problems]
        refuse(problems)
        return dataclasses.replace(self, stresses=saved, read=read)

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup) + type_problems(self.type, setup):
            return found
        if self._first_year(setup) > (last := setup.population.years - 2):
            return [f"study.year={self.year} leaves no pensions to stress. Give a year from 1 to {last}."]
        known = [*_SERIES, *(f"{name}_return" for name in setup.economy.assets)]
        unknown = [
            f"study.stresses.{label}.{name} is not a series. {suggestion(name, known)} {_OF_A_CLASS}"
            for label, stress in self._stated(setup).items()
            for name in stress.series
            if name not in known
        ]
        return unknown + [
            f"Stress {label} has a curve_twist, and economy={setup.economy.name} has one yield for every term. "
            "Use economy=uk_curve, or give a yield_change."
            for label, stress in self._stated(setup).items()
            if "curve_twist" in stress.series and not setup.economy.has_curve
        ]

    def _first_year(self, setup: Setup) -> int:
        if self.year is not None or setup.population.has_opening:
            return int(self.year or 1)
        return _USUAL_YEAR if setup.population.years - 1 > _USUAL_YEAR else setup.members.closure_year // 2

    def _stated(self, setup: Setup) -> dict[str, Stated]:
        """The base, and then each stress."""
        given = self.stresses or (_STANDARD_WITH_CURVE if setup.economy.has_curve else STANDARD)
        has_broad_crash = not self.stresses and bool(setup.economy.assets)
        if has_broad_crash:
            given = dict.fromkeys(["crash", BROAD_CRASH], STANDARD["crash"]) | given
        return {
            str(label): self.read.get(str(label))
            or Stated(
                {name: np.array(rates, float, ndmin=1) for name, rates in stress.items()},
                is_broad=has_broad_crash and label == BROAD_CRASH,
            )
            for label, stress in {BASE: {}, **given}.items()
        }

    def compute(self, setup: Setup) -> xr.Dataset:
        stresses = self._stated(setup)
        setup = _without_chance(setup, moves_mortality=any("mortality_change" in s.series for s in stresses.values()))
        first = self._first_year(setup)
        kind = place_of_type(self.type, setup.population)
        run = functools.partial(_run, first=first, kind=kind, ages=_ages_in_fund(self.ages, setup, kind, first))

        model = build(setup)
        runs = {"": _checked(run(model, stresses))}
        if setup.scheme.name != DCAnnuity.name and (pot := rivals(setup).get(DCAnnuity.name)):
            runs["dc_"] = _checked(run(build(setup.having(scheme=pot)), stresses))
        result = runs[""].drop_dims("age").sel(year=slice(first, None))
        result = result.assign(_members(runs, setup, kind, first)).assign(
            stated_years=("stress", [stress.years for stress in stresses.values()]),
            first_calendar_year=("stress", np.array([stress.calendar_year for stress in stresses.values()], float)),
        )
        if "cut" in result:
            result["opening_bonus"] = runs[""].bonus.values[0, 0]
            result["base_cuts"] = int(result.cut[0, 0] > 0)
            reverse = functools.partial(_cut_return, functools.partial(run, model), result.isel(stress=0, year=0))
            result["cut_return"] = reverse(is_broad=False)
            if setup.economy.assets:
                result["broad_cut_return"] = reverse(is_broad=True)
        for caution in self._cautions(result, stresses, float(runs[""].real_yield[0, first - 1])):
            warnings.warn(caution, stacklevel=2)
        return result.assign_attrs(scenarios=0, member_type=setup.population.groups[kind].name)

    def _cautions(self, result: xr.Dataset, stresses: dict[str, Stated], last_yield: float) -> Iterator[str]:
        if absent := " or ".join(str(age) for age in self.ages if age not in result.age):
            yield (
                f"The fund has nobody aged {absent} in year {int(result.year[0])} who gets a pension, so no "
                "losses are given for them. Choose others with study.ages."
            )
        for label, stress in stresses.items():
            if stress.years > (left := result.sizes["year"]):
                yield (
                    f"Stress {label} has {stress.years} years, and the fund's last pension is paid after {left}. "
                    "The rest are not used."
                )
            yields = stress.series.get("real_yield", [last_yield])
            if stress.calendar_year and abs(yields[0] - last_yield) > _NOTABLE_JUMP:
                yield (
                    f"Stress {label} opens with a move in the real yield, from the base's {last_yield:.2%} to "
                    f"{yields[0]:.2%}. To start from the yield of {stress.calendar_year - 1}, set "
                    "economy.start_real_yield."
                )


def _in_our_keys(message: str) -> str:
    """The stock is read as a scenario file is, and that reader names the economy's keys."""
    for key in HistoryKeys._fields:
        message = message.replace(f"economy.{key}", f"study.{key}")
    return message


@parameters
class AsStated(Economy):
    """The future that today's valuation expects, but for what the shocks state.

    A year's shocks are the market's four rates, each NaN if it is central, and then a lasting shift and twist of
    yields, whether the stress is broad, and the returns of the further asset classes in alphabetical order. As with a
    scenario file, the fund's expectations follow yields and nothing else.
    """

    central: Any = None

    @property
    def shocks_per_year(self) -> int:
        return len(Market._fields) + 3 + len(self.assets)

    @property
    def class_shocks(self) -> int:
        return 0

    def prepared(self, terms: int) -> Self:
        return dataclasses.replace(self, central=self.central.prepared(terms))

    def long_term(self) -> Outlook:
        return self.central.long_term()

    def first_year(self) -> tuple[Any, Market, Outlook]:
        """The state is the outlook with the lasting changes in it, and the outlook that the fund last saw."""
        lasting, market, outlook = AsForeseen(self.central).first_year()
        return (lasting, outlook), market, outlook

    def next_year(self, factors: Any, shocks: Float[Array, " shocks"]) -> tuple[Any, tuple[Market, Outlook, Array]]:
        lasting, last_seen = factors
        own, for_mortality = jnp.split(shocks, [self.shocks_per_year])
        stock_return, cpi_growth, wage_growth, real_yield, shift, twist, is_broad, *class_returns = own

        def stated_or(central: Scalar, stated: Scalar) -> Scalar:
            return jnp.where(jnp.isnan(stated), central, stated)

        lasting, (central, *_) = AsForeseen(self.central).next_year(lasting, for_mortality)
        lasting = _yields_moved(lasting, shift, twist)
        cpi_growth = stated_or(central.cpi_growth, cpi_growth)
        central_stock = expected_stock_return(last_seen, cpi_growth)
        market = Market(
            stock_return=stated_or(central_stock, stock_return),
            cpi_growth=cpi_growth,
            wage_growth=stated_or(central.wage_growth, wage_growth),
            real_yield=stated_or(quoted_yield(lasting), real_yield),
        )
        outlook = _yields_moved(lasting, market.real_yield - quoted_yield(lasting), jnp.zeros_like(twist))
        market = self.central.as_expected(market, last_seen.real_discount)
        following = self._following(market, central_stock, is_broad > 0)
        stated = dict(zip(sorted(self.assets), class_returns, strict=True))
        market = market._replace(asset_returns={name: stated_or(following[name], stated[name]) for name in following})
        if (
            market.is_central is not None
        ):  # Where a return is stated, a mix earns just the weighted sum of its classes'.
            market = market._replace(is_central=jnp.isnan(jnp.stack([stock_return, *class_returns])).all())
        return (lasting, outlook), (self.central.surprised(market), outlook, for_mortality)

    def _following(self, market: Market, central_stock: Scalar, is_broad: Array) -> dict[str, Scalar]:
        """Each further class's return, moved from its central estimate by what the stock's return leads one to expect.

        If the stock's gross return is s times its central estimate, the class's is s^β times its own. β is the slope of
        its log return on the stock's: their correlation, times its volatility over the stock's.
        """
        classes = self.central.asset_classes()
        stock = classes.volatilities[0]
        correlations = jnp.where(is_broad, 1, classes.correlations[0])
        slopes = correlations * classes.volatilities / jnp.where(stock > 0, stock, jnp.inf)
        shock = jnp.log((1 + market.stock_return) / (1 + central_stock))
        return {
            name: (1 + rate) * jnp.exp(slopes[classes.names.index(name)] * shock) - 1
            for name, rate in market.asset_returns.items()
        }


def _yields_moved(outlook: Outlook, shift: Scalar, twist: Scalar) -> Outlook:
    """Every real yield rises by `shift`. A curve also turns about ten years, so that its long end rises by `twist`."""
    if outlook.curve is None:
        return outlook._replace(bond=outlook.bond + shift * outlook.cpi)
    terms = np.minimum(np.arange(1, len(outlook.curve)), _LONG_END)
    return outlook.yields_moved(shift + twist * (terms - QUOTED_TERM) / (_LONG_END - QUOTED_TERM))


def _without_chance(setup: Setup, *, moves_mortality: bool) -> Setup:
    """Return the setup with nothing random: markets are as stated, and deaths are as expected.

    A stress moves mortality through the factors of longevity risk, so it then needs a risk. Any will do whose loadings
    can be inverted.
    """
    central = setup.economy.detach()[0]
    economy = AsStated(central=central, **{name: getattr(central, name) for name in checked_fields(Economy)})
    members = setup.members
    if moves_mortality or members.population().shock_streams:
        members = members.with_expected_deaths(
            risk=float(moves_mortality), risk_variances=Mortality.risk_variances, risk_covariance=0.0
        )
    return setup.having(economy=economy, members=members, precision="float64", sampling="random")


def _shocks(
    stress: Stated, first: int, years: int, risk: Any, assets: Iterable[str]
) -> Float[np.ndarray, "years shocks"]:
    """Turn a stress into shocks for years 1 to `years`, with its first values in year `first`.

    A relative change c in the odds of dying adds log(1 + c) to the first factor of longevity, and 0 to the second.
    """

    def placed(name: str) -> np.ndarray:
        return np.concatenate([np.full(first - 1, np.nan), stress.series.get(name, []), np.full(years, np.nan)])[:years]

    shift, twist, odds = (np.nan_to_num(placed(name)) for name in ("yield_change", "curve_twist", "mortality_change"))
    for_mortality = np.outer(np.log1p(odds), [] if risk is None else np.linalg.inv(risk)[:, 0])
    classes = [np.full(years, stress.is_broad), *(placed(f"{name}_return") for name in sorted(assets))]
    return np.column_stack([*map(placed, Market._fields), shift, twist, *classes, for_mortality])


def _run(model: Model, stresses: Mapping[str, Stated], *, first: int, kind: int, ages: np.ndarray) -> xr.Dataset:
    """Run the fund along each stress from year 0, and follow the members of one type who have these ages in `first`.

    A path that cannot be balanced is NaN from then on.
    """
    population = model.contract.population
    years, assets = population.years - 1, model.economy.assets
    shocks = np.dstack([_shocks(stress, first, years, population.risk, assets) for stress in stresses.values()])
    retired = ages - first - population.groups[kind].retirement_age
    options: Any = {"static": (kind,), "sample": range(len(stresses)), "given": lambda places: shocks[..., places]}
    fund, members, classes = simulate(model, _along_path, retired, years=0, check=False, **options)
    variables: dict[str, Any] = {name: (("stress", "year"), rows.T) for name, rows in fund.items() if rows is not None}
    variables |= {name: (("stress", "age", "year"), rows.T) for name, rows in members.items()}
    run = xr.Dataset(variables, {"stress": list(stresses), "age": ages, "year": np.arange(population.years)})
    if assets:
        returns = np.stack([classes[name].T for name in assets], axis=1)
        run = run.assign(asset_return=(("stress", "asset_class", "year"), returns)).assign_coords(asset_class=[*assets])
    run["real_increase"] = (1 + run.increase) / (1 + run.cpi_growth) - 1
    return run.assign(cut=(1 - run.bonus).where(run.bonus < 1 - rounding(np.float64), 0)) if "bonus" in run else run


def _along_path(
    kind: int, contract: Contract, economy: Economy, scenario: Scenario, retired: Int[Array, " members"]
) -> tuple[dict[str, Any], dict[str, Array], dict[str, Array]]:
    """By year: the fund's figures, those of members who in year 0 are `retired` years retired, and classes' returns."""
    groups = contract.population.groups

    def observe(before: tuple[Array, ...], conditions: Conditions, report: Report) -> tuple[Any, Any]:
        if report.real_increase is None:
            factor = _growth_in_payment(contract.population, before, report)
        else:
            factor = report.real_increase * (1 + conditions.market.cpi_growth)
        fund = {"increase": factor - 1, "indexation": report.indexation, "bonus": report.bonus}
        places = jnp.clip(retired + conditions.year, 0, groups[kind].retired_years - 1)
        members = {
            "pension": report.own_pensions[kind][places] / conditions.cpi_index,
            "living": groups[kind].still_living(conditions.year)[places],
        }
        fund |= {**conditions.market._asdict(), "assets": report.position.assets}
        return report.own_pensions, (fund, members, conditions.market.asset_returns)

    no_pensions = tuple(jnp.zeros(group.retired_years) for group in groups)
    return from_start(contract, economy, observe, no_pensions, scenario.given)


def _growth_in_payment(population: Population, before: tuple[Array, ...], report: Report) -> Array:
    """Return the growth in pensions in payment, for pots, where each age has its own increase.

    It is what last year's pensioners are paid, over what they had then, and NaN if there are none.
    """
    paid_now = paid_then = jnp.zeros(())
    by_group = zip(population.groups, before, report.own_pensions, report.flows.pensions, strict=True)
    for group, last, now, paid in by_group:
        then = older(last)
        heads = jnp.where((then > 0) & (now > 0), paid[-group.paid_years :][: group.retired_years] / now, 0)
        paid_now = paid_now + heads @ now
        paid_then = paid_then + heads @ then
    return paid_now / paid_then


def _checked(run: xr.Dataset) -> xr.Dataset:
    """Stop at a path that failed. `simulate` would too, but it could not name the stress."""
    is_sound = np.isfinite(run.assets.values) & np.isfinite(run.pension.values).all(axis=1)
    for year, place in np.argwhere(~is_sound.T)[:1]:
        raise NumericalError(
            f"Stress {run.stress.values[place]}: the fund cannot be balanced in year {year}, so no results are given. "
            "Give a milder path, or check any rule of your own."
        )
    return run


def _cut_return(run: Callable[[dict[str, Stated]], xr.Dataset], base: xr.Dataset, *, is_broad: bool) -> float:
    """The reverse stress: the highest stock return, under that of this year of the base, that forces a cut then.

    It is NaN if none does, or if the base itself has a cut. The other asset classes follow the stock.

    Each pass tries 24 returns at once, and keeps the gap in which cuts begin. Six passes give eight decimals.
    """
    if base.cut > 0:
        return np.nan
    first = int(base.year)
    low, high = _WORST_RETURN, 1.0
    for _ in range(6):
        returns = np.linspace(low, high, 24)
        tried = {
            f"with a stock return of {value:.10g}": Stated({"stock_return": value[None]}, is_broad=is_broad)
            for value in returns
        }
        found = _checked(run(tried).sel(year=slice(first))).sel(year=first)
        is_cut = (found.cut.values > 0)[:-1] & (found.stock_return.values < float(base.stock_return))[:-1]
        if not is_cut.any():
            return np.nan
        last = np.flatnonzero(is_cut)[-1]
        low, high = returns[last : last + 2]
    return low


def _ages_in_fund(ages: Sequence[int], setup: Setup, kind: int, year: int) -> np.ndarray:
    """Those of these ages that lie between the youngest and the oldest members of one type, in a given year."""
    known = []
    for force in (force for force in setup.members.workforces if force.type == kind):
        known += (force.ages[force.headcount(0) > 0] + year).tolist()
        joined, at = np.nonzero(force.joining()[1 : year + 1])
        known += (force.ages[at] + year - 1 - joined).tolist()
    return np.array([age for age in ages if known and min(known) <= age <= max(known)], int)


def _members(runs: dict[str, xr.Dataset], setup: Setup, kind: int, first: int) -> xr.Dataset:
    """The members' real pensions P from year `first` on, and how they change. `runs` are by their variables' prefix.

    Each `pension` is over the first that the scheme pays the same member in the base. With l for the chance of being
    alive in the base, `lifetime_change` is Σ l P over the same sum in that run's own base, less 1.
    """
    group = setup.population.groups[kind]
    scheme = runs[""].sel(year=slice(first, None))
    age_then = scheme.age + scheme.year - first
    is_paid = (age_then >= group.retirement_age) & (age_then <= group.last_age) & (scheme.age >= group.first_age)
    start = is_paid.argmax("year")
    pensions = {prefix: run.pension.where(is_paid) for prefix, run in runs.items()}

    def at_start(pension: xr.DataArray) -> xr.DataArray:
        return pension.isel(year=start).drop_vars("year")

    def base(figures: xr.DataArray) -> xr.DataArray:
        return figures.isel(stress=0, drop=True)

    # A file's pensioners and deferred members are not followed one by one, but their pensions get every increase.
    amount = base(at_start(pensions[""]))
    youngest_holder = group.first_age if setup.scheme.accrues else group.retirement_age
    only_increases = (amount == 0) & (scheme.age - first >= youngest_holder) & (group.opening is not None)
    pensions[""] = pensions[""].where(~only_increases, (1 + scheme.real_increase).cumprod("year").where(is_paid))
    unit = base(at_start(pensions[""]))

    census = setup.members.workforces[kind].census
    is_personal = census is not None and too_few(census.workers[np.maximum(scheme.age.values - first, 0)])
    found = xr.Dataset(
        {"first_pension": amount.where(~(only_increases | is_personal)), "first_payment_year": first + start}
    )
    for prefix, pension in pensions.items():
        lifetime = (pension * base(scheme.living)).sum("year")
        found[f"{prefix}pension"] = pension / unit
        found[f"{prefix}first_change"] = at_start(pension) / base(at_start(pension)) - 1
        found[f"{prefix}lifetime_change"] = lifetime / base(lifetime) - 1
    return found.isel(age=unit.values > 0)


_YEARS_SHOWN = 20
_OLDEST_DRAWN = 95
_NOTHING = 0.0005


def _prepared(result: xr.Dataset) -> xr.Dataset:
    """Add what the page derives. Cuts are totalled over the same years in every stress: twenty, or the longest's."""
    ahead = result.year - result.year.values[0]
    years_shown = min(max(_YEARS_SHOWN, int(result.stated_years.max())), result.sizes["year"])
    result = result.assign(
        years_shown=years_shown,
        history_year=(result.first_calendar_year + ahead).where(ahead < result.stated_years),
        buying_power=(1 + result.real_increase).cumprod("year"),
        age_then=result.age + ahead,
    )
    if "cut" not in result:
        return result
    # Low inflation q raises the floor on h, which is -q or -q / (1 + q). That explains a cut if it lifts h over zero,
    # or over the h that the base pays.
    h, q = result.indexation, result.cpi_growth
    is_at_floor = np.isclose(h, -q) | np.isclose(h, -q / (1 + q))
    is_lifted = h > h.isel(stress=0, drop=True).clip(max=0) + _NOTHING
    return result.assign(
        total_cut=1 - (1 - result.cut[:, :years_shown]).prod("year"),
        floor_cut=result.cut.where((result.cut > 0) & is_lifted & is_at_floor),
    )


def _with_titles(result: xr.Dataset) -> xr.Dataset:
    """Give the standard stresses their titles and descriptions. A user's labels stay as they were typed."""
    if settings_of(result)["study"]["stresses"]:
        return result
    words = _WORDS_WITH_CURVE if "flatter_curve" in result.stress else _WORDS
    titles, descriptions = zip(*(words[label] for label in result.stress.values), strict=True)
    return result.assign_coords(stress=list(titles)).assign(description=("stress", list(descriptions)))


def _without_base(result: xr.Dataset) -> xr.Dataset:
    return result.drop_isel(stress=0)


def _worst(name: str) -> Callable[[xr.Dataset], xr.Dataset]:
    """Select the first year of the stress, and any age, at which a variable is lowest."""
    return lambda result: lowest(_without_base(result).isel(year=0), name)


def _few_years(result: xr.Dataset) -> xr.Dataset:
    return result.isel(year=[ahead for ahead in (0, 1, 2, 5, 10) if ahead < result.sizes["year"]])


def _years_drawn(result: xr.Dataset) -> xr.Dataset:
    """A membership file's chart has every year, and is cut short by `near_term`."""
    return result if settings_of(result)["members"].get("path") else result.isel(year=slice(int(result.years_shown)))


def _by_holder(result: xr.Dataset) -> xr.Dataset:
    """The scheme's pensions and any pot's, up to 95 or for ten years."""
    result = stacked(result, "holder", {"the scheme": "{}", "a DC pot": "dc_{}"}, "pension")
    is_drawn = (result.age_then <= _OLDEST_DRAWN) | (result.year <= result.first_payment_year + 10)
    return result.assign(pension=result.pension.where(is_drawn))


def _in_history(result: xr.Dataset) -> xr.Dataset:
    """The fund's figures in the years that a back-test gives, and NaN in any others."""
    figures = result[[name for name in _BACK_TEST if name in result]].where(result.history_year.notnull())
    return figures.assign(history_year=result.history_year.fillna(0).astype(int))


def _by_history_year(path: xr.Dataset) -> xr.Dataset:
    return _in_history(path.dropna("year", subset=["history_year"])).swap_dims(year="history_year")


def _by_year(result: xr.Dataset) -> pd.DataFrame:
    names = [*_FUND, *Market._fields, "assets", "history_year"]
    rows = frame(result, [name for name in names if name in result]).astype({"history_year": "Int64"})
    return rows if rows.history_year.notna().any() else rows.drop(columns="history_year")


def _loss(change: float) -> str:
    size = percent(abs(change), digits=1)
    return "lose nothing" if abs(change) < _NOTHING else f"{'lose' if change < 0 else 'gain'} {size}"


def _dated(year: xr.Dataset) -> str:
    """Name one year of a path, as a back-test's own calendar has it if it can."""
    return f"its {int(year.history_year)}" if year.history_year.notnull() else year_name(year, year.year)


_FINDINGS = """
{% set when = result.year[0] | year %}
{% set paths = result | each("stress") %}
{% if (opening_bonus - 1) | abs > 1e-9 %}
Today's assets already call for a {{ "bonus" if opening_bonus > 1 else "cut" }} of
{{ (opening_bonus - 1) | abs | percent }}, in {{ 0 | year }}. The figures here come on top of it.
{% endif %}

{% if paths | selectattr("total_cut") | list %}
Within {{ years_shown }} years, pensions are cut under
{% call(path) listed(paths | selectattr("total_cut")) %}
{% set first_cut = path.isel(year=(path.cut > 0).argmax("year")) %}
{{ path | named("stress") }} ({{ path.total_cut }} in all, from {{ dated(first_cut) }})
{% endcall %}.
{% elif total_cut is known %}
No stress forces a cut within {{ years_shown }} years.
{% endif %}

{% for path in paths if floor_cut is known %}
{% set deepest = path | highest("floor_cut") %}
Under {{ path | named("stress") }}, inflation of {{ deepest.cpi_growth }} in {{ dated(deepest) }} brings a cut of
{{ deepest.floor_cut }}. Holding pensions level in pounds that year takes an increase over CPI of
{{ deepest.indexation }}. The valuation costs that increase as if it were given every year for life, and cuts pensions
to pay for it. So the cut comes from the rule for the floor, and it leaves the fund able to pay higher increases later.

{% endfor %}
{% if base_cuts %}
Pensions are cut in {{ when }} even with no stress.
{% elif base_cuts is known and cut_return is not known %}
Even a fall of 99% in equities would not force a cut in {{ when }}
{{- ", with the other asset classes following them by their correlations" * ("asset_return" in result) }}.
{% endif %}
{% if broad_cut_return is known %}
If every class fell by as many standard deviations as equities, a cut in {{ when }} would take
{{ "a fall in equities of more than" if broad_cut_return < 0 else "an equity return under" }}
{{ broad_cut_return | abs }}.
{% endif %}
"""
_BY_AGE = """
{% set when = result.year[0] | year %}
{% set paths = result | each("stress") %}
{% for member in result.drop_isel(stress=0) | each("age") %}
{% set hardest = member | lowest("lifetime_change") %}
{% if hardest.lifetime_change < -0.0005 %}
Members aged {{ member.age }} in {{ when }} {{ loss(hardest.lifetime_change) }} of their real pension over retirement
under {{ hardest | named("stress") }}{{ ", their worst stress" if paths[2:] }}.
{% if hardest.dc_lifetime_change is known %}
With a DC pot they would {{ loss(hardest.dc_lifetime_change) }} against the pot's own base.
{% endif %}
{% else %}
For a member aged {{ member.age }} in {{ when }}, no stress lowers real pension over retirement.
{% endif %}

{% endfor %}
"""
_NOTES = """
Each stress starts in {{ result.year[0] | year }}. Ages are those of that year
{%- if result.member_type %}, for members of type {{ result.member_type | quoted }}{% endif %}. Over retirement is an
average, weighted by the chance of being alive in the base.

{% if "asset_return" in result %}
Where a stress states the return on equities and not another class's, that class moves from its central estimate as its
correlation with equities and its volatility lead one to expect. A class that has no correlation with them does not
move.
{% endif %}

{% if dc_pension is known %}
The DC pot has the same contributions, and buys an index-linked annuity. Its changes are measured from its own pension
with no stress, which is not the scheme's.
{% elif settings.scheme.name != "dc_annuity" %}
No DC pot is shown, as pots have no place for a membership file's pensions, unexpected deaths, employers or members'
options.
{% endif %}

{% if has_pounds(result) %}
In the base, the first year's pension in today's prices is
{% call(member) listed(result | each("age")) %}
{{ member.first_pension }} for the member aged {{ member.age }}
{% endcall %}.
{% endif %}
"""
_FUND = ("increase", "real_increase", "cut", "indexation", "bonus")
_CHANGES = {
    "first_change": "First payment",
    "lifetime_change": "Over retirement",
    "dc_first_change": "DC: first payment",
    "dc_lifetime_change": "DC: over retirement",
}
_BACK_TEST = ("stock_return", "cpi_growth", "increase", "real_increase", "cut")
_PLAIN_BASE = {label: {"color": "black", "linewidth": 1} for label in (BASE, "Base")}
_FOR_AGE = "After inflation, for members aged {{ age }} in {{ year | year }}, under {{ result | named('stress') }}."
_KEY_FIGURES = [
    KeyFigure(
        "Change in pensions with no stress",
        "increase",
        "In {{ year | year }}, before inflation.",
        select=lambda result: result.isel(stress=0, year=0),
    ),
    KeyFigure(
        "Change under the worst stress",
        "increase",
        "In {{ year | year }}, before inflation, under {{ result | named('stress') }}.",
        select=_worst("increase"),
    ),
    KeyFigure(
        "Worst change in pension over retirement",
        "lifetime_change",
        _FOR_AGE,
        when="lifetime_change",
        select=_worst("lifetime_change"),
    ),
    KeyFigure(
        "Equity return that forces a cut",
        "cut_return",
        "Or any lower, in {{ result.year[0] | year }}"
        "{{ ', with the other classes following by their correlations' if 'asset_return' in result }}.",
    ),
    KeyFigure(
        "Worst change in a first pension", "first_change", _FOR_AGE, when="first_change", select=_worst("first_change")
    ),
]
_REPORT = [
    *_KEY_FIGURES,
    Findings(_FINDINGS),
    Notes(_BY_AGE),
    Table("The stresses", "description", rows="stress"),
    Table(
        "Returns in {{ year | year }}",
        {"stock_return": "Equities", "asset_return": ""},
        rows="stress",
        when="asset_return",
        select=lambda result: result.isel(year=0),
    ),
    Table(
        "Yearly change in pensions, before inflation",
        {"increase": "", "total_cut": "All cuts in {{ years_shown }} years"},
        rows="stress",
        select=_few_years,
    ),
    Table("Real pensions against the base", _CHANGES, rows="stress age", select=_without_base),
    Group(
        [
            Table(
                "Back-test: {{ stress }}", _BACK_TEST, rows="history_year", when="history_year", select=_by_history_year
            )
        ],
        per="stress",
    ),
    Notes(_NOTES),
    Chart(
        "increases",
        "Increases and cuts",
        [
            Lines("increase", title="Each year's increase, before inflation", baseline=0, styles=_PLAIN_BASE),
            Lines("buying_power", title="Buying power", styles=_PLAIN_BASE),
        ],
        caption="The change in pensions each year, with any cut or bonus, and what those add up to after inflation.",
        reading="A line under zero is a fall in pounds. The gap from the base is what a stress costs.",
        select=_years_drawn,
        near_term=True,
    ),
    Chart(
        "pensions",
        "Members' pensions",
        Lines(
            "pension",
            x="age_then",
            y="Real pension",
            per="age holder",
            title="Aged {{ age }} at the stress, in {{ holder }}",
            styles=_PLAIN_BASE,
        ),
        caption="Each member's pension by age, after inflation. 100% is the scheme's first payment in the base.",
        reading="A level line keeps up with inflation. The further a line is under the base, the more is lost.",
        select=_by_holder,
        same_scale=True,
    ),
    Chart(
        "back_tests",
        "Back-tests",
        Lines("increase cpi_growth", x="history_year", y="Change over the year", per="stress", baseline=0, marker=True),
        caption="The change in pensions in each calendar year of a file, had the fund met those years.",
        reading="Where pensions rise by less than inflation they lose buying power. Under zero they fall in pounds.",
        select=_in_history,
    ),
]
PAGE = Page(
    "Stresses: {{ design }}",
    variables={
        "stress": Variable("Stress"),
        "description": Variable("What happens"),
        "stated_years": Variable("Years that the stress states", "years"),
        "first_calendar_year": Variable("A back-test's first calendar year"),
        "history_year": Variable("Year of the back-test"),
        "years_shown": Variable("Years over which cuts are totalled", "years"),
        "cut": Variable("Cut", "percent", 1),
        "total_cut": Variable("All cuts together", "percent", 1),
        "floor_cut": Variable("Cut in a year in which low inflation raises the floor", "percent", 1),
        "buying_power": Variable("Real pension, over that before the stress", "percent"),
        "opening_bonus": Variable("One-off factor θ in year 0"),
        "cut_return": Variable("Highest equity return that forces a cut", "percent", 1),
        "broad_cut_return": Variable("Highest equity return that forces a cut in a broad crash", "percent", 1),
        "base_cuts": Variable("Whether the base has a cut in the first year"),
        "age_then": Variable("Age", "years"),
        "pension": Variable("Real pension, over the first in the base", "percent"),
        "first_pension": Variable("First real pension in the base", "money"),
        "first_payment_year": Variable("Year of the first pension"),
        "first_change": Variable("Change in the first real pension", "percent", 1),
        "lifetime_change": Variable("Change in real pension over retirement", "percent", 1),
        "dc_{}": Variable("{}, with a DC pot"),
    },
    prepare=_prepared,
    helpers=[_loss, _dated, has_pounds],
    blocks=[
        Group(_REPORT, select=_with_titles),
        Csv("by_year", _by_year),
        Csv("asset_returns", "asset_return"),
        Csv("members", list(_CHANGES), when="pension"),
        Csv("pensions", "pension dc_pension", when="pension", dropna=True),
        Summary(lambda result: {"year": int(result.year[0])}),
        Summary(_FUND, at="stresses/{stress}", lists=True),
        Summary("asset_return", at="stresses/{stress}/asset_classes/{asset_class}", lists=True, when="asset_return"),
        Summary(list(_CHANGES), at="stresses/{stress}/ages/{age}"),
        Summary(
            lambda path: {"calendar_years": path.history_year.dropna("year").astype(int).values.tolist()},
            at="stresses/{stress}",
            select=lambda result: result.dropna("stress", subset=["first_calendar_year"]),
        ),
        Summary(
            lambda result: {"stock_return": float(result.cut_return), "base_cuts": bool(result.base_cuts)},
            at="reverse",
            when="base_cuts",
        ),
        Summary(
            lambda result: {"broad_stock_return": float(result.broad_cut_return)},
            at="reverse",
            when=lambda result: "broad_cut_return" in result,
        ),
    ],
    sweep="increase cut lifetime_change",
    terms={
        "Base": "The path on which everything earns its central estimate, starting from today's market.",
        "Stress": "One stated path. It shows what would happen, and says nothing of how likely that is.",
    },
)
