"""How a cohort's projected pension moves along one scenario (paper section 6)."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax.analysis import needs, unused
from cdcjax.analysis import pricing as paths
from cdcjax.analysis.designs import NAMED_DESIGNS, named_rivals, rival_problems, unused_among
from cdcjax.analysis.left_out import lacks_service
from cdcjax.analysis.setup import MOST_SCENARIOS, Setup, build, place_of_type, type_problems
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import stack
from cdcjax.analysis.unused import Unused
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario, Shocks
from cdcjax.engine.simulate import Model, simulate
from cdcjax.engine.statistics import mean_of
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.parameters import choice, optional_text, setting, several, whole


@dataclasses.dataclass(frozen=True, kw_only=True)
class Smoothing(Study):
    """A generation's projected pension, year by year along one scenario, against stock returns (section 6)."""

    scenario: int = setting(0, whole(0, MOST_SCENARIOS), "Number of the scenario followed")
    """The number of the one scenario that is followed, counted from 0."""
    inner: int = setting(600, whole(4, 100_000), "Futures drawn from each")
    """The number of futures that are drawn from each year of that scenario."""
    schemes: tuple[str, ...] = setting(
        ("flat", "dynamic", "dc_annuity"), several(choice(*NAMED_DESIGNS)), "Designs", unit="design"
    )
    """The designs to run."""
    type: str | None = setting(None, optional_text, "Type of member described", null="The first")
    """The type of member that is described. Null is the first."""

    name = "smoothing"
    needs = (needs.NEW_FUTURES, needs.CONTRIBUTORS, needs.ONE_EMPLOYER)
    unused = (unused.SAMPLE_SIZE, unused.PATHS, unused.VIABILITY_TERMS, unused.CHARGE_IN_THE_RATE)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return unused_among(super().unused_settings(setup), self.schemes, setup)

    def problems(self, setup: Setup) -> list[str]:
        return super().problems(setup) or type_problems(self.type, setup) + rival_problems(self.schemes, setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        schemes = named_rivals(setup)
        result = stack({name: self._follow(setup.having(scheme=schemes[name])) for name in self.schemes}, "scheme")
        return result.assign_attrs(scenarios=self.inner // 2 * 2)

    def _follow(self, setup: Setup) -> xr.Dataset:
        return self._project(build(setup), setup, self.scenario, for_life=True)

    def _project(self, model: Model, setup: Setup, scenario: int, *, for_life: bool) -> xr.Dataset:
        generation = setup.run.generation
        pairs = self.inner // 2
        place = place_of_type(self.type, model.contract.population)
        group = model.contract.population.groups[place]
        joined = max(generation + 1 - group.working_years, 0)
        last = generation + group.retired_years
        years = np.arange(joined, (last if for_life else generation + 1) + 1)
        followed = simulate(model, _shocks, years=last, sample=[scenario])
        values = simulate(
            model,
            _projection,
            followed[..., 0],
            np.int64(scenario),
            np.int64(pairs),
            years=0,
            static=(generation, place),
            sample=range(len(years) * pairs),
            label=setup.scheme.name,
        )
        values = values.astype(float).reshape(-1, len(years), pairs)
        result = xr.Dataset(coords={"age": years - generation - 1 + group.retirement_age, "year": ("age", years)})
        result["excess_return"] = "age", np.append(np.nan, values[1, 1:, 0])
        _add(result, "projected_replacement", values[0], values[0])
        if lacks_service(setup)[place, generation]:  # Its changes do not depend on service.
            for name in ("projected_replacement", "projected_replacement_se"):
                result[name] *= np.nan
        if len(values) == 2:  # An individual design accrues no pension.
            values = np.concatenate([values, np.full((3, *values.shape[1:]), np.nan)])
        before_retirement = np.where(years <= generation + 1, 1, np.nan)[:, None]
        units, index_today, index_at_retirement = values[2:] * before_retirement
        result["accrued_benefit"] = "age", (units * index_today)[:, 0]
        result["accrued_benefit_change"] = "age", np.append(np.nan, index_today[1:, 0] / index_today[:-1, 0] - 1)
        _add(result, "projected_benefit", units * index_at_retirement, index_at_retirement)
        return result


@dataclasses.dataclass(frozen=True, kw_only=True)
class Roughness(Smoothing):
    """The same up to retirement, along each of `outer` scenarios."""

    outer: int = setting(20, whole(2, 10_000), "Scenarios followed to that year")
    """The number of real-world scenarios that are followed."""

    name = "roughness"

    def _follow(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        numbers = range(self.scenario, self.scenario + self.outer)
        return stack({number: self._project(model, setup, number, for_life=False) for number in numbers}, "scenario")


def _add(result: xr.Dataset, name: str, values: Float[np.ndarray, "years pairs"], moving: np.ndarray) -> None:
    """A mean by age, and the yearly change in `moving`. Years share their draws, so changes have small errors."""
    means = mean_of(moving, "random")  # Futures are drawn at random, however the scenario was.
    years = np.arange(len(moving))
    result.update(mean_of(values, "random").variables(name, "age"))
    result.update((means / means[years - 1] - 1).where(years > 0).variables(f"{name}_change", "age"))


def _shocks(contract: Contract, economy: Economy, scenario: Scenario) -> Shocks:
    return scenario.shocks


def _projection(
    generation: int,
    type_place: int,
    contract: Contract,
    economy: Economy,
    scenario: Scenario,
    past: Shocks,
    followed: Int[Array, ""],
    pairs: Int[Array, ""],
) -> Float[Array, " parts"]:
    """One pair of paths. They share the `followed` scenario's `past`, and then have opposite futures."""
    group = contract.population.groups[type_place]
    working = group.working_years
    since_joining, path = jnp.divmod(scenario.number, pairs)
    today = since_joining + max(generation + 1 - working, 0)
    is_past = jnp.arange(1, len(past) + 1)[:, None] <= today

    def observe(last_expected: Scalar, conditions: Conditions, report: Report) -> tuple[Scalar, tuple]:
        place = conditions.year - generation - 1
        deflator = 1 / conditions.cpi_index
        pension = (report.own_pensions[type_place] * group.still_living(conditions.year))[jnp.maximum(place, 0)]
        outlook = conditions.outlook
        market = conditions.market
        # With a curve, the stock is expected to earn a margin over the real rate that was known a year before.
        expected = outlook.stock if outlook.curve is None else last_expected * (1 + market.cpi_growth)
        excess = (1 + market.stock_return) / expected - 1
        next_expected = outlook.coming_year().stock / outlook.cpi
        seen = pension * deflator, conditions.salary * deflator, excess
        if report.terms is None or not report.terms.accrual_rates:
            return next_expected, seen
        earned = report.terms.accrual_rates[type_place] * group.own_pay(conditions.year)
        accrued = ((place < 0) & (place >= -working)) * earned[jnp.clip(place + working, 0, working - 1)]
        accrued *= conditions.salary * deflator
        if group.opening is not None and report.bonus is not None and generation < working:
            accrued += (conditions.year == 0) * report.bonus * group.opening.own[working - 1 - generation]
        return next_expected, (*seen, accrued, report.real_increase)

    def projected(future: Shocks) -> Float[Array, " parts"]:
        shocks = jnp.where(is_past, past, future)
        pension, salary, excess, *fund = from_start(contract, economy, observe, jnp.ones((), shocks.dtype), shocks)
        lifetime = pension[generation + 1 :].sum() * group.lifetime_scale[generation] / group.final_pay[generation]
        parts = [lifetime / salary[generation], excess[today]]
        if fund:
            accrued, real_increase = fund
            index = jnp.cumprod(real_increase)
            parts += [jnp.cumsum(accrued / index)[today], index[today], index[generation + 1]]
        return jnp.stack(parts)

    return paths.antithetic_mean(projected, scenario.branch(followed, path, len(past)))
