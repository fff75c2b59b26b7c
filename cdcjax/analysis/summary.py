"""The real-world summary of one design, or of several on the same scenarios (paper section 5).

It has fans of deciles, and estimates of pensions, cuts and bonuses with their standard errors. `observed` picks what is
needed of one scenario, `_statistics` says what is saved of that, and `_summary` turns what was saved into variables.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax._backends.kernels import inverse, total
from cdcjax.analysis.left_out import lacks_service, with_known_service
from cdcjax.analysis.markets import market_paths
from cdcjax.analysis.outcomes import (
    Accumulator,
    Generation,
    Outcomes,
    Pensions,
    accumulate,
    outcomes_accumulator,
    simulate_designs,
    to_the_end,
)
from cdcjax.analysis.setup import Setup, build
from cdcjax.economies.base import Economy
from cdcjax.engine.recursion import Together
from cdcjax.engine.sampling import Sampling, Scenario, scramble_of
from cdcjax.engine.simulate import Checked, Model, ScenarioError
from cdcjax.engine.statistics import DECILES, Deciles, Estimate, Mean, Paths, Several, mean_of, median_of
from cdcjax.fund.accrual import FixedAccrual, OnPlainPay
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.fund.pots import IndividualAccounts
from cdcjax.membership.population import Population

HORIZONS = (5, 10, 20)

_SERIES = {
    "lifetime_replacement": ("generation", "lifetime-mean replacement ratio"),
    "replacement": ("age", "replacement ratio of the chosen generation"),
    "risky_share": ("year", "share of the fund in growth assets"),
    "indexation": ("year", "real indexation rate h"),
    "real_increase": ("year", "increase over CPI, with cuts and bonuses"),
    "bonus": ("year", "one-off factor on benefits, under 1 for a cut"),
    "assets": ("year", "assets after the year's cash flows, in year-0 salaries or the membership file's currency"),
    "reserve_share": ("year", "reserve after the year's cash flows, over the assets before its pensions"),
}
_KINDS = "cut", "bonus"
_AVERAGE = ""
"""The key of the average member, beside the types' names."""
_FIRST_LIFETIMES = 4096
"""Enough scenarios to measure how closely two designs move together. Keeping them all would take gigabytes."""
_UNDEFINED = Estimate(np.float64(np.nan), np.full(1, np.nan))

Variables = dict[str, Any]


class Contrast(NamedTuple):
    """What to save of each design against the first."""

    observe: Callable[[Outcomes, Outcomes], Any]
    """A module-level function of a design's outcomes and the first design's, in one scenario."""
    save: Any


class Summary(NamedTuple):
    """One design's results."""

    dataset: xr.Dataset
    estimates: dict[str, Estimate]
    """The headline figures, from which another design's can be subtracted. Those with an axis are by horizon."""
    estimates_by_type: dict[str, dict[str, Estimate]]
    first_lifetimes: Float[np.ndarray, "generations scenarios"] | None
    """The first few thousand scenarios' lifetime replacement ratios. An accelerator's are still on it."""
    contrast: Any = None


def simulations(setups: Sequence[Setup]) -> list[xr.Dataset]:
    """Summarise checked setups. Those that differ only in their schemes share the economy's work."""
    panels: dict[Any, list[int]] = {}
    for place, setup in enumerate(setups):
        panels.setdefault((id(setup.economy), id(setup.members), setup.run), []).append(place)
    summaries: dict[int, Summary] = {}
    for places in panels.values():
        panel = [setups[place] for place in places]
        summaries.update(zip(places, summarise(panel, list(map(build, panel))), strict=True))
    return [with_known_service(summaries[place].dataset, [setup]) for place, setup in enumerate(setups)]


def summarise(
    setups: Sequence[Setup],
    models: Sequence[Model],
    contrast: Contrast | None = None,
    about: Callable[[int], Any] = contextlib.nullcontext,
) -> list[Summary]:
    """Run designs side by side. Their setups may differ only in their schemes and retirement ages.

    `about` gives a context for the design at each place, which may reword an error that it causes.
    Figures that need years after a horizon are meaningless here, and `Study.run` leaves them out.
    """
    run = setups[0].run
    save = [_statistics(setup) for setup in setups], [contrast.save for _ in setups[1:]] if contrast else []
    static = bool(run.keep_paths), contrast and contrast.observe
    years = max(setup.last_year for setup in setups)
    try:
        saved, contrasts = simulate_designs(
            models, observed, np.int32(run.generation), years=years, static=static, save=save
        )
    except ScenarioError as error:
        with about(min(error.part, len(setups) - 1)):
            raise
    is_scaled = any(map(_is_part_career, setups))  # So that every design has its figures on both bases.
    summaries = [_summary(*design, is_scaled) for design in zip(saved, setups, models, strict=True)]
    for place, own in enumerate(contrasts, 1):
        summaries[place] = summaries[place]._replace(contrast=own)
    if run.keep_paths:
        sizes = [summary.dataset.sizes for summary in summaries]
        last = max(size["year"] for size in sizes) - 1
        markets = market_paths(setups[0], min(last, years), sizes[0]["path"]).pad(year=(0, max(last - years, 0)))
        for summary, size in zip(summaries, sizes, strict=True):
            summary.dataset.update(markets.isel(year=slice(size["year"])))
    return summaries


def rounding(dtype: Any) -> float:
    """A fund that sits on a bound, all in bonds, has bonuses of 1 ± this. Those are not cuts."""
    return 1e-9 if dtype == np.float64 else 1e-5


def last_counted_year(population: Population) -> int:
    """Cuts and bonuses are counted from year 1 to this one, which is the last with contributions.

    A real fund may be closed already, so its count covers at least the longest of `HORIZONS`.
    """
    last = population.closure_year - 1
    if population.has_opening:
        last = max(last, HORIZONS[-1])
    return min(last, max(population.paying_years - 1, 1))


def _is_part_career(setup: Setup) -> bool:
    """Whether the chosen generation's career is not known to be a full one."""
    population = setup.population
    generation = setup.run.generation if population.contributing_years else 0
    shares = [group.career_share[generation] for group in population.types]
    return not np.allclose(shares, 1) or generation in lacks_service(setup).nonzero()[1]


def observed(
    keeps_paths: bool, contrast: Any, together: Together, economy: Economy, scenario: Scenario, generation: Generation
) -> tuple[list[Checked], list]:
    """The task: what the summaries need of one scenario, and then each later design's contrast with the first."""
    contracts = together.contracts
    accumulators = [[to_the_end(outcomes_accumulator(own, generation), own.population.years)] for own in contracts]
    if any(isinstance(contract, IndividualAccounts) and contract.hooks.has_reserve for contract in contracts):
        # A reserve is there to keep pensions from falling, so it is judged on that against every design beside it.
        for contract, own in zip(contracts, accumulators, strict=True):
            own.append(_falls_accumulator(contract.population, generation))
    results = accumulate(contracts, economy, scenario.shocks, accumulators, check=False)
    found = [outcomes for outcomes, *_ in results]
    designs = [
        Checked(_of_design(contract.population, generation, keeps_paths, *own), own[0].converged)
        for contract, own in zip(contracts, results, strict=True)
    ]
    return designs, [contrast(outcomes, found[0]) for outcomes in found[1:] if contrast]


def _falls_accumulator(population: Population, generation: Generation) -> Accumulator:
    """Accumulate the share of a generation's years of retirement in which its pension is lower in pounds than before.

    The first year cannot count. The others are weighted by survivors, and types by their shares of new entrants.
    The paper's floor is meant to hold pensions level, so their slip there to (1 + q)(1 - q) is not a fall.
    """

    def observe(before: list[Array], conditions: Conditions, report: Report) -> tuple[list[Array], list]:
        years_retired = conditions.year - generation - 1
        level: Any = 1 - rounding(conditions.salary.dtype)
        if report.award is not None:
            cpi = conditions.market.cpi_growth
            level = level * jnp.minimum((1 + cpi) * jnp.maximum(report.award.indexation_factor, 1 - cpi), 1)
        now, counts = [], []
        for group, pensions, last in zip(population.types, report.own_pensions, before, strict=False):
            place = jnp.clip(years_retired, 0, group.retired_years - 1)
            weight = jnp.where((years_retired == place) & (place > 0), group.still_living(conditions.year)[place], 0)
            now.append(pensions[place])
            counts.append((weight * (pensions[place] < last * level), weight))
        return now, counts

    def finish(counts: list) -> Array:
        pairs = zip(population.types, counts, strict=True)
        return total(group.entrant_share * falls.sum() * inverse(years.sum()) for group, (falls, years) in pairs)

    return Accumulator([jnp.zeros((), group.survivors.dtype) for group in population.types], observe, finish)


def _of_design(
    population: Population, generation: Generation, keeps_paths: bool, outcomes: Outcomes, falls: Array | None = None
) -> dict[str, Any]:
    years = slice(max(population.paying_years, 2))  # Once the last member has died there is no fund to describe.
    fans = {"risky_share": outcomes.risky_share[years]}
    paths = {"assets": outcomes.assets[years]}
    happened = totals = None
    if outcomes.money is not None and "reserve" in outcomes.money:
        before_pensions = outcomes.assets + outcomes.money["pensions"]
        fans["reserve_share"] = (outcomes.money["reserve"] * inverse(before_pensions))[years]
    if outcomes.bonus is not None and outcomes.indexation is not None:
        paths["bonus"] = bonus = outcomes.bonus[years]
        fans["indexation"] = outcomes.indexation[years]
        fans["real_increase"] = bonus * (1 + fans["indexation"]) - 1
        happened, totals = _adjustments(bonus, fans["real_increase"], last_counted_year(population))
    return {
        "pensions": _pensions(population, outcomes, generation) if population.contributing_years else {},
        "fans": fans,
        "paths": paths if keeps_paths else {},
        "happened": happened,
        "totals": totals,
        "left_over": outcomes.left_over,
        "falls": falls,
    }


def _pensions(population: Population, outcomes: Outcomes, generation: Generation) -> dict[str, Any]:
    """Return the replacement ratios of the average member and of any types.

    The `headline` has the chosen generation's lifetime ratio, its first and last pensions, and its lifetime ratio as
    earned, which is before it is scaled to a full career.
    """
    ratios = {_AVERAGE: Pensions(outcomes.lifetime_replacement, outcomes.replacement)} | outcomes.by_type
    earned: dict[str, Any] = {
        group.name: jnp.asarray(group.career_share)[generation] * ratios[group.name].lifetime_replacement[generation]
        for group in population.types
    }
    earned[_AVERAGE] = sum(group.entrant_share * earned[group.name] for group in population.types)
    return {
        name: {
            "lifetime_replacement": lifetime,
            "replacement": by_age,
            "headline": jnp.stack([lifetime[generation], by_age[0], by_age[-1], earned[name]]),
        }
        for name, (lifetime, by_age) in ratios.items()
    }


def _adjustments(
    bonus: Float[Array, " years"], real_increase: Float[Array, " years"], last_year: int
) -> tuple[Array, dict[str, Array]]:
    """Return whether each year had a cut and whether it had a bonus, and the scenario's totals of them.

    `depth` is what the cuts up to each horizon took from a pension together, 1 - Π θ over the years with θ < 1.
    `keeps_up` is whether a pension has kept up with CPI by then.
    """
    slack = rounding(bonus.dtype)
    happened = jnp.stack([bonus < 1 - slack, bonus > 1 + slack])
    counted = slice(1, last_year + 1)
    cuts = jnp.where(happened[0], bonus, 1)
    # Year 0 can have a cut or a bonus, from an opening valuation, but it has no increase.
    levels = [bonus[0] * (1 + real_increase[1 : horizon + 1]).prod() for horizon in HORIZONS]
    return happened, {
        "sizes": jnp.where(happened, jnp.abs(bonus - 1), 0)[:, counted].sum(axis=1),
        "counts": happened[:, counted].sum(axis=1, dtype=jnp.int32),
        "depth": jnp.stack([1 - cuts[: horizon + 1].prod() for horizon in HORIZONS]).astype(jnp.float32),
        "keeps_up": jnp.stack(levels) >= 1 - slack,
    }


def _statistics(setup: Setup) -> dict[str, Any]:
    """Say what to save of `_of_design`. Single numbers are kept for every scenario, so their medians are exact."""
    population = setup.population
    paths = Paths(max(setup.run.keep_paths, 1))
    fan = Several(fan=Deciles(), paths=paths)

    def pensions(**more: Any) -> dict[str, Any]:
        lifetime = Several(fan=Deciles(median=True), paths=paths, mean=Mean(), **more)
        return {"lifetime_replacement": lifetime, "replacement": fan, "headline": Paths()}

    members = {group.name: pensions() for group in population.types if population.has_types}
    members[_AVERAGE] = pensions(first=Paths(_FIRST_LIFETIMES, to_host=False))
    return {
        "pensions": members if population.contributing_years else {},
        "fans": fan,
        "paths": Several(paths=paths),
        "happened": Mean(),
        "totals": Paths(),
        "left_over": Paths(),
        "falls": Paths(),
    }


def _summary(saved: dict[str, Any], setup: Setup, model: Model, is_scaled: bool) -> Summary:
    """With `is_scaled`, the chosen generation's pension is also given as earned."""
    population = setup.population
    pensions = saved["pensions"]
    groups = [group for group in population.types if pensions and population.has_types]
    types = {
        group.name: _pension_figures(pensions[group.name], group.ages[group.retirement], setup, is_scaled)
        for group in groups
    }
    if pensions:
        estimates, found = _pension_figures(pensions[_AVERAGE], population.retired_ages, setup, is_scaled)
    else:
        estimates, found = _no_pensions(setup.run.generation)
    found |= _series(saved["fans"] | saved["paths"], setup) | {"year": np.arange(max(population.paying_years, 2))}
    if saved["left_over"] is not None:
        found |= left_over_variables(saved["left_over"], setup.sampling)
    if saved["falls"] is not None:
        estimates["pension_falls"] = mean_of(saved["falls"], setup.sampling)
        found |= estimates["pension_falls"].variables("pension_falls")
    adjustments, variables = _adjustment_figures(saved["happened"], saved["totals"], setup)
    result = by_type({name: xr.Dataset(own) for name, (_, own) in types.items()}, xr.Dataset(found | variables))
    result = result.assign(_rates(model.contract, result.sizes.get("type")))
    return Summary(
        dataset=result.assign_attrs(scenarios=model.scenarios, last_counted_year=last_counted_year(population)),
        estimates=estimates | adjustments,
        estimates_by_type={name: own for name, (own, _) in types.items()},
        first_lifetimes=pensions[_AVERAGE]["lifetime_replacement"]["first"] if pensions else None,
    )


def headline_variables(estimates: dict[str, Estimate]) -> Variables:
    """Return the variables for estimates that are single figures, or else are by horizon."""
    found: Variables = {}
    for name, estimate in estimates.items():
        found |= estimate.variables(name, *["horizon"] * np.ndim(estimate.value))
        if np.ndim(estimate.value):
            found["horizon"] = np.array(HORIZONS[: len(estimate.value)], int)
    return found


def _series(saved: dict[str, Any], setup: Setup) -> Variables:
    """Return the fans, the first scenario as an example, and any paths that were asked for."""
    found: Variables = {}
    for name, (axis, meaning) in _SERIES.items():
        series = saved.get(name, {})
        if "fan" in series:
            found[name] = ("decile", axis), series["fan"].deciles, {"long_name": meaning}
            found[f"example_{name}"] = axis, series["paths"][:, 0].copy(), {"long_name": "the first scenario"}
        if series and setup.run.keep_paths and name != "real_increase":
            found[f"path_{name}"] = ("path", axis), series["paths"].T, {"long_name": meaning}
            found["path"] = np.arange(series["paths"].shape[1])
    return found


def median_growth(first: np.ndarray, last: np.ndarray, ages: int, sampling: Sampling) -> Estimate:
    """Estimate the yearly growth of the median pension, from each scenario's pension at the first and last `ages`."""
    start, end = median_of(first, sampling), median_of(last, sampling)
    return ((end / start) ** (1 / max(ages - 1, 1)) - 1).where(start.value > 0 and end.value > 0)


def _pension_figures(
    saved: dict[str, Any], ages: np.ndarray, setup: Setup, is_scaled: bool
) -> tuple[dict[str, Estimate], Variables]:
    """Return the headline estimates and all the variables, for one type of member or for the average one."""
    sampling = setup.sampling
    lifetime, first, last, earned = saved["headline"].astype(float)
    estimates = {}
    if is_scaled:
        estimates["median_lifetime_replacement_earned"] = median_of(earned, sampling)
        estimates["mean_lifetime_replacement_earned"] = mean_of(earned, sampling)
    estimates["median_lifetime_replacement"] = exact = median_of(lifetime, sampling)
    estimates["mean_lifetime_replacement"] = mean_of(lifetime, sampling)
    estimates["median_pension_growth"] = median_growth(first, last, len(ages), sampling)

    found = headline_variables(estimates)
    if is_scaled:
        found["lifetime_replacement_earned"] = "decile", np.quantile(earned, DECILES)
    rough = saved["lifetime_replacement"]["fan"].median
    generations = np.arange(len(rough.value))
    is_chosen = generations == setup.run.generation
    medians = Estimate.alone(
        np.where(is_chosen, exact.value, rough.value), np.where(is_chosen, exact.standard_error, rough.standard_error)
    )
    found |= medians.variables("median_by_generation", "generation")
    found |= saved["lifetime_replacement"]["mean"].variables("mean_by_generation", "generation")
    return estimates, found | _series(saved, setup) | {"decile": DECILES, "generation": generations, "age": ages}


def _no_pensions(generation: int) -> tuple[dict[str, Estimate], Variables]:
    """With no contributors there is no last salary, so no replacement ratio."""
    names = "median_lifetime_replacement", "mean_lifetime_replacement", "median_pension_growth"
    estimates = dict.fromkeys(names, _UNDEFINED)
    found = headline_variables(estimates)
    for name in ("median_by_generation", "mean_by_generation"):
        found |= _UNDEFINED[None].variables(name, "generation")
    found["lifetime_replacement"] = ("decile", "generation"), np.full((len(DECILES), 1), np.nan)
    return estimates, found | {"decile": DECILES, "generation": [generation]}


def _adjustment_figures(happened: Any, totals: Any, setup: Setup) -> tuple[dict[str, Estimate], Variables]:
    """Estimate how often cuts and bonuses come and how large they are. Each scenario counts as one observation."""
    if totals is None:
        names = "cut_frequency", "bonus_frequency", "mean_cut", "mean_bonus"
        return {}, headline_variables(dict.fromkeys(names, _UNDEFINED))
    population = setup.population
    sampling = setup.sampling
    counts = mean_of(totals["counts"], sampling)
    sizes = _mean_per_event(totals["sizes"], totals["counts"], sampling)
    estimates = {}
    by_year: Variables = {}
    for place, kind in enumerate(_KINDS):
        estimates[f"{kind}_frequency"] = counts[place] / last_counted_year(population)
        estimates[f"mean_{kind}"] = sizes[place]
        by_year |= happened[place].variables(f"{kind}_probability", "year")
    is_reached = np.array(HORIZONS) < population.paying_years
    depth = totals["depth"][is_reached]
    estimates["cut_chance"] = mean_of(depth > 0, sampling)
    estimates["cut_depth"] = _mean_per_event(depth, depth > 0, sampling)
    estimates["keep_up_chance"] = mean_of(totals["keeps_up"][is_reached], sampling)
    bad_depth = "horizon", np.array([np.quantile(row, 0.95) for row in depth], float)
    return estimates, headline_variables(estimates) | by_year | {"bad_cut_depth": bad_depth}


def _mean_per_event(sizes: np.ndarray, counts: np.ndarray, sampling: Sampling) -> Estimate:
    """Estimate each row's mean size of an event. Events in only one scenario, or one scramble, give it no error."""
    numbers = np.arange(counts.shape[-1])
    blocks = scramble_of(numbers) if sampling == "sobol" else numbers
    is_alone = np.array([len(np.unique(blocks[row > 0])) == 1 for row in counts], bool)
    return (mean_of(sizes, sampling) / mean_of(counts, sampling)).without_error(is_alone & (sampling != "certain"))


def left_over_variables(left: Float[np.ndarray, " scenarios"], sampling: Sampling) -> Variables:
    """Estimate what a design's rules leave at the end, in year-0 prices. A deficit is negative."""
    estimates = {"median_left_over": median_of(left, sampling), "mean_left_over": mean_of(left, sampling)}
    return headline_variables(estimates)


def _rates(contract: Contract, types: int | None) -> Variables:
    """Return the contribution rate and, where accrual is fixed, its rate in the last working year."""
    found = Estimate.alone(contract.contribution_rate, 0).variables("contribution_rate") | {"accrual_rate": np.nan}
    rates = []
    rule = getattr(getattr(contract, "contributions", None), "rule", None)
    if isinstance(rule := rule.rule if isinstance(rule, OnPlainPay) else rule, FixedAccrual):
        groups = contract.population.types
        rates = [float(by_age[-1]) for by_age in rule.by_age[: len(groups)]]
        found["accrual_rate"] = np.dot(rates, [group.pay_share for group in groups])
    if types:
        found["type_accrual_rate"] = "type", rates or [np.nan] * types
    return found


def by_type(results: dict[str, xr.Dataset], whole: xr.Dataset) -> xr.Dataset:
    """Add each type's variables to the whole fund's, as `type_*`. Labels that only some types have are NaN."""
    if not results:
        return whole
    joined = xr.concat(list(results.values()), "type", data_vars="all", join="outer").assign_coords(type=list(results))
    return whole.merge(joined.rename({name: f"type_{name}" for name in joined}), join="outer")


def stack(results: dict[Any, xr.Dataset], dimension: str) -> xr.Dataset:
    """Join results along a new first dimension, labelled by their keys. A year that one never reaches is NaN."""
    joined = xr.concat(
        list(results.values()), dimension, data_vars="all", coords="minimal", compat="equals", join="outer"
    )
    return joined.assign_coords({dimension: list(results)})
