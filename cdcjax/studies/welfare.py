"""Which design is best, allowing for risk. `analysis/welfare.py` defines the measure."""

import dataclasses
import functools
import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import OfDesigns
from cdcjax.analysis.left_out import NO_SERVICE, horizon_problems, lacks_service, within_years
from cdcjax.analysis.outcomes import accumulate, outcomes_accumulator, simulate_designs, to_the_end
from cdcjax.analysis.setup import Setup, scenario_count
from cdcjax.analysis.summary import left_over_variables, stack
from cdcjax.analysis.welfare import (
    INCOME_AND_UTILITY,
    Concentration,
    OfWelfare,
    Preferences,
    full_careers,
    has_members,
    has_unseen_falls,
    side_by_side,
    type_weights,
    utilities,
)
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import is_black_scholes
from cdcjax.engine.recursion import Together
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model
from cdcjax.engine.statistics import Estimate, Jackknife, Paths, Several, median_of, stack_estimates
from cdcjax.errors import SettingsError
from cdcjax.membership.population import Population
from cdcjax.parameters import changed, number, setting, several
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.charts import Panel
from cdcjax.reporting.formats import listing
from cdcjax.reporting.outcomes import LEFT_OUT
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import each, leaders_and_last, of_types
from cdcjax.reporting.variables import Variable, has_values, headings
from cdcjax.reporting.view import DESIGNS, settings_of

_AXES = "risk_aversion", "generation"
_USUAL_AVERSION = 3
_OTHER_POLICY = (
    "Collective drawdown follows the policy that is best for a constant risk aversion and no other income, so another "
    "policy could do better here. study=design study.problem=policy, with this other income and utility, learns one."
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Welfare(OfWelfare, OfDesigns):
    """Rank designs by the certain pension that a member would accept in place of each uncertain one."""

    risk_aversions: tuple[float, ...] = setting(
        (2.0, 3.0, 5.0), several(number(0, 15), 6), "Members' aversions to risk"
    )
    """The constant relative risk aversions at which to judge the designs. 0 gives the mean, and 1 is log utility."""

    name = "welfare"
    needs = (needs.CONTRIBUTORS,)
    uses = (unused.UNHELD_STOCK,)  # The bound on a fair contract may hold any class.
    unused = (unused.PATHS, unused.VIABILITY_TERMS)
    checks_horizon = True

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        if self.utility is not None and "risk_aversions" in changed(self):
            return ["A utility of your own has its own aversion to risk. Leave out risk_aversions or utility."]
        setups = self.variants(setup)
        weights = self._planners([own.population for own in setups])[0]
        if weights is not None:
            found += horizon_problems(setups, np.flatnonzero(weights)[-1], "study.generation_weights")
        return found + horizon_problems(setups, setup.run.generation, "generation")

    def compared(self, setups: dict[str, Setup], models: list[Model]) -> xr.Dataset:
        first = next(iter(setups.values()))
        preferences = self.preferences(*self.risk_aversions)
        planners = self._planners([setup.population for setup in setups.values()])
        weights = [(type_weights(setup.population), own) for setup, own in zip(setups.values(), planners, strict=True)]
        utility = Several(mean=Jackknife(), shares=Concentration())
        save = [_Observed(utility, utility, utility, lifetime=Paths(), left_over=Paths())] * len(models)
        generation = np.int32(first.run.generation)
        years = max(setup.last_year for setup in setups.values())
        saved = simulate_designs(models, _observe, generation, weights, years=years, static=(preferences,), save=save)

        equivalents = list(map(functools.partial(_equivalents, preferences), setups.values(), saved))
        rates = [float(model.contract.contribution_rate) for model in models]
        datasets = map(functools.partial(_dataset, preferences), setups.values(), saved, equivalents, rates)
        result = stack(dict(zip(setups, datasets, strict=True)), "scheme")
        is_scalable = preferences.is_scale_free and not first.population.has_opening
        result = result.assign(_pairs(result, equivalents, is_scalable=is_scalable))
        if planners[0] is not None:
            result["generation_weight"] = xr.DataArray(planners[0], {"generation": np.arange(len(planners[0]))})
        if preferences.own is not None:
            result = result.squeeze("risk_aversion", drop=True)
        reached = within_years(result[["rests_on_few"]], list(setups.values()), years)
        _warn_of_few_scenarios(reached, str if self.designs else DESIGNS.__getitem__)
        if any(design.has_unseen_falls for design in equivalents):
            warnings.warn(
                "Where yields move, a shared fund has rare and very deep falls, which a sample can miss. So at a risk "
                "aversion over 2 its certainty equivalent may be too high, and no error is given for it.",
                stacklevel=3,
            )
        schemes = [setup.scheme for setup in setups.values()]
        has_solved_policy = any(not one.follows_glide_path and "adjustments" not in changed(one) for one in schemes)
        if has_solved_policy and not preferences.is_scale_free:
            warnings.warn(_OTHER_POLICY, stacklevel=3)
            result.attrs["has_other_policy"] = 1
        return result.assign_attrs(scenarios=scenario_count(first))

    def _planners(self, populations: list[Population]) -> list[Any]:
        """List each design's weights over its generations, which sum to 1, or None if no planner's figure is wanted.

        Designs are compared on the same generations, so by default those count that have a full career in them all.
        """
        if self.generation_weights is None and self.generation_discount is None:
            return [None] * len(populations)
        common = set.intersection(*(set(full_careers(population)) for population in populations))
        counted = [at for at in common if all(has_members(population)[:, at].any() for population in populations)]
        if not (counted or self.generation_weights):
            raise SettingsError("No generation with members has a full career. Give study.generation_weights.")
        weights = [self.planners_weights(population, counted) for population in populations]
        return [own / own.sum() for own in weights]


def _equivalents(preferences: Preferences, setup: Setup, saved: "_Observed") -> "_Equivalents":
    """Turn expected utilities into certainty equivalents, with no error where it would be too small.

    A generation has none if it is empty, or if its pensions cannot be scaled to a full career.
    """
    unseen = []

    def equivalent(utility: dict[str, Any], is_given: Any) -> Estimate:
        unseen.append(is_given & has_unseen_falls(setup, preferences, utility["mean"], scenario_count(setup)))
        found = preferences.equivalents(utility["mean"].where(is_given))
        return found.without_error(utility["shares"].rests_on_few | unseen[-1])

    is_held = type_weights(setup.population) > 0
    is_unscaled = lacks_service(setup)
    return _Equivalents(
        whole=equivalent(saved.whole, is_held.any(axis=0) & ~is_unscaled.any(axis=0)),
        by_type=saved.by_type and equivalent(saved.by_type, (is_held & ~is_unscaled)[:, None]),
        planner=saved.planner and equivalent(saved.planner, True)[:, 0],
        has_unseen_falls=any(map(np.any, unseen)),
    )


def _dataset(
    preferences: Preferences, setup: Setup, saved: "_Observed", equivalents: "_Equivalents", rate: float
) -> xr.Dataset:
    """Gather one design's figures."""
    population = setup.population
    is_unscaled: Any = lacks_service(setup).any(axis=0)
    median = median_of(saved.lifetime, setup.sampling).where(~is_unscaled[setup.run.generation])
    shares = saved.whole["shares"]
    variables = {
        "contribution_rate": rate,
        **equivalents.whole.variables("certainty_equivalent", *_AXES),
        **median.variables("median_lifetime_replacement"),
        **({} if saved.left_over is None else left_over_variables(saved.left_over, setup.sampling)),
        "effective_scenarios": (_AXES, shares.effective_scenarios),
        "worst_scenario_share": (_AXES, shares.worst_share),
        "rests_on_few": (_AXES, shares.rests_on_few.astype(np.int8)),
    }
    aversions = np.array(preferences.risk_aversions, float)
    result = xr.Dataset(variables, {"risk_aversion": aversions, "generation": np.arange(population.generations)})
    if is_unscaled.any():
        result["lacks_service"] = "generation", is_unscaled.astype(np.int8)
    if equivalents.by_type:
        result = result.assign_coords(type=[group.name for group in population.types])
        result.update(equivalents.by_type.variables("type_certainty_equivalent", "type", *_AXES))
    if equivalents.planner:
        result.update(equivalents.planner.variables("planner_certainty_equivalent", "risk_aversion"))
    if preferences.own or not is_black_scholes(setup.economy) or needs.market_problem(setup.economy):
        return result

    bounds = _fair_bounds(population, setup.economy, preferences, rate)
    weights = type_weights(population)[:, None]
    utility = np.where(weights > 0, weights * (bounds + preferences.other_income) ** preferences.powers, 0).sum(axis=0)
    bound = np.where(utility > 0, utility, np.nan) ** (1 / preferences.powers) - preferences.other_income
    result["fair_bound"] = _AXES, bound
    if population.has_types:
        result["type_fair_bound"] = ("type", *_AXES), bounds
    return result.assign((equivalents.whole / bound).variables("share_of_bound", *_AXES))


class _Observed(NamedTuple):
    """What is needed of one design in one scenario, or what is saved of that over them all."""

    whole: Any
    """By risk aversion and generation, the utility of a member who does not yet know their type."""
    by_type: Any
    """Each type's utilities, if the fund has types."""
    planner: Any
    """The weighted mean of `whole` over the generations, if one is wanted."""
    lifetime: Any
    """The chosen generation's mean replacement ratio over retirement."""
    left_over: Any


class _Equivalents(NamedTuple):
    """One design's certainty equivalents, which are laid out as its utilities are."""

    whole: Estimate
    by_type: Any
    planner: Any
    has_unseen_falls: bool


def _observe(
    preferences: Preferences,
    together: Together,
    economy: Economy,
    scenario: Scenario,
    generation: Int[Array, ""],
    weights: list,
) -> list[_Observed]:
    accumulators = [
        [
            to_the_end(outcomes_accumulator(one, generation), one.population.years),
            to_the_end(utilities(one, preferences), one.population.years),
        ]
        for one in together.contracts
    ]
    designs = accumulate(together.contracts, economy, scenario.shocks, accumulators)
    observed = []
    for contract, (outcomes, own_utilities), own_weights in zip(together.contracts, designs, weights, strict=True):
        by_type = side_by_side(own_utilities, contract.population)
        of_types, of_generations = own_weights
        whole = (of_types[:, None] * by_type).sum(axis=0)
        observed.append(
            _Observed(
                whole=whole,
                planner=None if of_generations is None else (of_generations * whole).sum(axis=1, keepdims=True),
                by_type=by_type if contract.population.has_types else None,
                lifetime=outcomes.lifetime_replacement[generation],
                left_over=outcomes.left_over,
            )
        )
    return observed


def _pairs(result: xr.Dataset, designs: Sequence[_Equivalents], *, is_scalable: bool) -> xr.Dataset:
    """For each design and each rival, give the lead, and the contribution at which the design would equal the rival."""

    def each_pair(name: str, figures: list[Estimate], compare: Callable[..., Estimate], *axes: str) -> dict[str, Any]:
        pairs = stack_estimates(stack_estimates(compare(own, rival) for rival in figures) for own in figures)
        return pairs.variables(name, "scheme", "rival", *axes)

    def padded(whole: Estimate) -> Estimate:
        """A design with a later retirement age has more generations than the others."""
        generations, last = np.arange(result.sizes["generation"]), whole.value.shape[1] - 1
        return whole[:, generations.clip(max=last)].where(generations <= last)

    wholes = [padded(design.whole) for design in designs]
    found = each_pair("lead_certainty_equivalent", wholes, operator.sub, *_AXES)
    if is_scalable:  # In a fund that starts empty, every pension is in proportion to the contribution rate.
        ratios = xr.Dataset(each_pair("equivalent_contribution", wholes, lambda own, rival: rival / own, *_AXES))
        found |= (ratios * result.contribution_rate).data_vars
    if "type" in result.dims and len({design.by_type.value.shape for design in designs}) == 1:
        by_type = [design.by_type for design in designs]
        found |= each_pair("type_lead_certainty_equivalent", by_type, operator.sub, "type", *_AXES)
    if designs[0].planner:
        planners = [design.planner for design in designs]
        found |= each_pair("lead_planner_certainty_equivalent", planners, operator.sub, "risk_aversion")
    return xr.Dataset(found, {"rival": result.scheme.values})


def _warn_of_few_scenarios(result: xr.Dataset, title: Callable[[str], str]) -> None:
    places = []
    for part in each(result, "risk_aversion"):
        if (is_few := part.rests_on_few == 1).any():
            designs = listing(list(map(title, part.scheme.values[is_few.any("generation").values].tolist())))
            count = int(is_few.any("scheme").sum())
            at = f"at risk aversion {part.risk_aversion:g} " if "risk_aversion" in part.coords else ""
            places.append(f"{at}for {designs}, in {count} of the generations")
    if places:
        warnings.warn(
            f"A few bad scenarios carry the certainty equivalent {'; and '.join(places)}. Worse ones may not have been "
            "drawn, so those figures may be too high, and no error is given for them. Raise scenarios, or rely on a "
            "lower risk aversion.",
            stacklevel=4,
        )


def _fair_bounds(
    population: Population, economy: Economy, preferences: Preferences, rate: float
) -> Float[np.ndarray, "types risk_aversions generations"]:
    """A generation has no bound with no aversion to risk, or if it holds pension from before year 0. Those are NaN."""
    aversions = np.array(preferences.risk_aversions)
    bounds = np.full((len(population.types), len(aversions), population.generations), np.nan)
    averse = Preferences(tuple(aversions[aversions > 0]), preferences.other_income)
    price = _price_of_risk(economy)
    for place, group in enumerate(population.types):
        for generation in range(group.working_years if population.has_opening else 0, population.generations):
            bounds[place, aversions > 0, generation] = _fair_bound(
                population, place, generation, economy, price, averse, rate
            )
    return bounds


def _price_of_risk(economy: Economy) -> float:
    """The best ratio of reward to risk, √(μ'Σ⁻¹μ) for log margins μ. It is NaN if a portfolio gains with no risk."""
    with jax.enable_x64(True):
        classes = dataclasses.replace(
            economy, stock_growth=economy.stock_growth + economy.stock_surprise
        ).asset_classes()
        margins, covariance = np.log1p(np.asarray(classes.margins)), np.asarray(classes.covariance)
    weights = np.linalg.lstsq(covariance, margins, rcond=1e-10)[0]
    return np.sqrt(margins @ weights) if np.allclose(covariance @ weights, margins, rtol=0, atol=1e-6) else np.nan


def _fair_bound(
    population: Population,
    place: int,
    generation: int,
    economy: Economy,
    price_of_risk: float,
    preferences: Preferences,
    rate: float,
) -> Any:
    """The most that a rate of contributions can be worth in Black-Scholes, under a contract that is fair at entry.

    It allows continuous trading and borrowing. Let H be the value of the contributions at entry, S the sum of the
    survivors, r the log return on bonds, θ the market's price of risk, a = 1 - 1 / γ, T(k) the years from entry to
    payment k, and Z(k) the replacement ratio's denominator. With no other income, the bound is

        (H / S) × (Σ w(k) (Z(k) exp(-r T(k)))^a exp(a (a - 1) θ² T(k) / 2))^(-1 / a).

    Amounts are valued in year 0 here, which cancels the discount to entry.
    """
    group = population.types[place]
    closure = population.closure_year
    wages, bonds = 1 + economy.wage_growth, 1 + economy.bond_growth
    joined = max(generation + 1 - group.working_years, 0)
    working = np.arange(joined, generation + 1)
    ages = working - generation - 1 + group.working_years
    pay = 1.0 if group.pay is None else np.asarray(group.pay.own)[np.minimum(working, closure), ages]
    survival = np.asarray(group.lives[0].real_survival)
    alive = np.cumprod([1, *survival[np.minimum(working + 1, len(survival) - 1), ages]])
    contributions = (pay * (working < closure) * alive[:-1] * (wages / bonds) ** working).sum()
    full_pension = float(group.career_share[generation] * group.final_pay[generation]) * wages**generation
    if not (contributions > 0 and full_pension > 0):
        return np.nan

    retired = np.arange(group.retired_years)
    years = generation + 1 + retired
    if group.living is None:
        living = np.asarray(group.survivors[group.retirement])
    else:
        living = np.asarray(group.living)[np.minimum(years, len(group.living) - 1), retired]
    log_costs = np.log(full_pension) + (retired + 1) * np.log1p(economy.cpi_growth) - years * np.log(bonds)
    variances = price_of_risk**2 * (years - joined)
    budget = rate * contributions / (alive[-1] * living.sum())
    aversions = np.array(preferences.risk_aversions)
    if preferences.other_income:
        terms = budget, living / living.sum(), log_costs, variances, preferences.other_income
        return [_bound_with_income(aversion, *terms) for aversion in aversions]
    a = np.where(aversions == 1, 1e-9, 1 - 1 / aversions)  # Log utility is the limit.
    exponents = log_costs[:, None] + (a - 1) * variances[:, None] / 2
    log_mean = np.log1p(living @ np.expm1(a * (exponents - exponents[0])) / living.sum()) / a + exponents[0]
    return budget * np.exp(-log_mean)


def _bound_with_income(
    aversion: float, budget: float, weights: np.ndarray, log_costs: np.ndarray, variances: np.ndarray, income: float
) -> float:
    """The fair bound with other income b, which cannot be borrowed against, so that no pension is negative.

    Let C(k) be the cost of a certain replacement ratio of 1 in year k, and M(k) the ratio of risk-neutral chances to
    real ones, whose log has the variance θ² T(k). The best total income is max(X(k), b), where

        X(k) = λ (C(k) M(k))^(-1 / γ).

    So the pension is a call on X(k), which is lognormal, and λ is the level at which the calls cost the budget, H / S.
    """
    from scipy.optimize import brentq
    from scipy.special import log_ndtr, ndtr

    if not (budget > 0 and np.isfinite(variances).all()):
        return np.nan
    spread = np.maximum(np.sqrt(variances) / aversion, 1e-100)
    costs = weights * np.exp(log_costs)
    priced = -(log_costs + variances / 2) / aversion  # The risk-neutral mean of log X(k), less log λ.

    def moment(mean: np.ndarray, power: float) -> np.ndarray:
        """E max(X, b)^power, where log X has this mean."""
        above = (mean - np.log(income)) / spread
        calls = np.exp(power * mean + (power * spread) ** 2 / 2 + log_ndtr(above + power * spread))
        return calls + income**power * ndtr(-above)

    # At one end X would cost half the budget. At the other it would pay for b and the pension twice over.
    ends = np.log([budget / 2, 2 * (budget + income * costs.sum())]) - np.log(costs @ np.exp(priced + spread**2 / 2))
    level = brentq(lambda level: costs @ (moment(level + priced, 1) - income) - budget, *ends)
    power = Preferences((aversion,)).powers
    return (weights @ moment(level + priced + variances / aversion, power)) ** (1 / power) - income


def _chosen(result: xr.Dataset) -> xr.Dataset:
    """Select the generation in the settings."""
    return result.sel(generation=settings_of(result)["generation"])


def _against_the_first(result: xr.Dataset) -> xr.Dataset:
    return result.isel(rival=0, scheme=slice(1, None)).assign_attrs(base=headings(result, "scheme")[0])


def _usual(result: xr.Dataset) -> xr.Dataset:
    """Select the risk aversion that the findings are about, and the designs that have a figure there."""
    if "risk_aversion" in result.dims:
        result = result.sel(risk_aversion=abs(result.risk_aversion - _USUAL_AVERSION).idxmin())
    return result.dropna("scheme", how="all", subset=["certainty_equivalent"])


def _draw_bound(result: xr.Dataset, panel: Panel) -> None:
    """Designs that cost the same have one bound."""
    if has_values(result, "fair_bound") and np.allclose(result.fair_bound, result.fair_bound[0], equal_nan=True):
        panel.line(result.risk_aversion, result.fair_bound[0], name="Fair bound", color="black", lw=0.9, marker="_")


_AT = (
    '{% if settings.study.get("utility") %}By your utility'
    "{% else %}At a risk aversion of {{ best.risk_aversion }}{% endif %}"
)
_RANKING = (
    """
{% set designs = usual(result) %}
{% set order = designs | ranked("certainty_equivalent") %}
{% set best, worst = order[0], order[-1] %}
{% if order[1:] %}
{% set lead = best.sel(rival=order[1].scheme).lead_certainty_equivalent %}
"""
    + _AT
    + """, {{ best | named("scheme") }} is worth the most to {{ members }}, and
{{ order[1] | named("scheme") }} is next.
{% if lead.error is known %}On the same scenarios, the first is {{ lead | gap }}.
{% elif best.certainty_equivalent_se is not known %}The first may be too high, so this order is not established.
{% endif %}
{% if order[2:] %}{{ worst | named("scheme") }} is worth the least.{% endif %}


{% if contribution_rate.max() - contribution_rate.min() > 1e-6 %}
The designs do not cost the same. Contributions are
{% call(part) listed(order) %}{{ part.contribution_rate }} of pay under {{ part | named("scheme") }}{% endcall %}.
{% endif %}

To be as good as {{ best | named("scheme") }} is for {{ best.contribution_rate }} of pay, {{ worst | named("scheme") }}
would need contributions of {{ worst.sel(rival=best.scheme).equivalent_contribution }}.

{% set top = designs | highest("median_lifetime_replacement") %}
{% if top.scheme != best.scheme %}
{{ top | named("scheme") }} has the highest median pension, {{ top.median_lifetime_replacement }}, but with its risk it
is worth a certain {{ top.certainty_equivalent }}.
{% endif %}

At other risk aversions, the highest figure is that of
{% call(part) listed(result | each("risk_aversion")) %}
{% set leader = part | highest("certainty_equivalent") %}
{% if leader.scheme != best.scheme %}{{ leader | named("scheme") }} at {{ part.risk_aversion }}{% endif %}
{% endcall %}.
{% endif %}

No fair contract could be worth over {{ best.fair_bound }} for the same contributions. {{ best | named("scheme") }}
reaches {{ best.share_of_bound }} of that fair bound.
"""
)
_PLANNER = (
    """
{% set order = usual(result) | ranked("planner_certainty_equivalent") %}
{% set best = order[0] %}
"""
    + _AT
    + """, and with your weights over generations, {{ best | named("scheme") }} is worth a certain
{{ best.planner_certainty_equivalent }} of last salary.
{% if order[1:] %}
{% set lead = best.sel(rival=order[1].scheme).lead_planner_certainty_equivalent %}
{{ order[1] | named("scheme") }} is next, with {{ order[1].planner_certainty_equivalent }}.
{% if lead.error is known %}On the same scenarios, the first is {{ lead | gap }}.{% endif %}
{% endif %}
"""
)
_NO_FIGURES = (
    "{% if lacks_service is known and lacks_service.any() %}No figures are given for {{ members }}. "
    + NO_SERVICE
    + "{% else %}There are no {{ members }}. Choose another generation.{% endif %}"
)
_NOTES = (
    """
Figures are for {{ members }}, scaled to a full career. Certainty equivalents are taken year by year through retirement,
and the median is that of the mean pension over retirement. Partners' pensions and anything left on death are not
counted.
"""
    + INCOME_AND_UTILITY
    + """

{% if (certainty_equivalent.notnull() * certainty_equivalent_se.isnull()).any() %}
* Rare, bad scenarios carry this figure. It may be too high, and no reliable error can be put on it.
{% endif %}

{% if equivalent_contribution is known %}
An equal contribution scales the design's accrual with it. That is exact unless a rule of your own depends on amounts of
money.
{% elif settings.study.get("other_income") or settings.study.get("utility") %}
No equal contributions are given, as these certainty equivalents are not in proportion to contributions. A sweep over
scheme.contribution_rate shows what more would buy.
{% else %}
No equal contributions are given, as a membership file's pensions do not scale with contributions.
{% endif %}

{% if result.attrs.get("rates_differ") %}
Employers' rates differ. A contribution here is their mean in the first year, and all move alike.
{% endif %}

{% if fair_bound is known and fair_bound.notnull().any() %}
The fair bound is before any charges, and the designs' figures are after them. A design can pass it only for a
generation that others subsidise.
{% endif %}
"""
)
_MAIN = "certainty_equivalent fair_bound share_of_bound"
_PAIRED = "lead_certainty_equivalent equivalent_contribution"
_UNDER = "{{ result | heading('scheme') }}: "
_KEY_FIGURES = [
    KeyFigure(
        _UNDER + "worth for certain",
        "certainty_equivalent",
        "Of last salary, to {{ members }} with "
        '{% if settings.study.get("utility") %}your utility{% else %}a risk aversion of {{ risk_aversion }}{% endif %}'
        '{% if settings.study.get("other_income") %} and other income of {{ settings.study.other_income | percent(1) }}'
        "{% endif %}.",
        per="scheme",
    ),
    Group(
        [
            KeyFigure(_UNDER + "median pension", "median_lifetime_replacement", "Of last salary.", per="scheme"),
            KeyFigure(_UNDER + "contributions", "contribution_rate", "Of pay.", per="scheme"),
        ],
        when=lambda result: result.sizes["scheme"] <= 2,
    ),
]
_OF_THE_CHOSEN_GENERATION = [
    Group(
        _KEY_FIGURES,
        when="certainty_equivalent",
        select=lambda result: leaders_and_last(_usual(result), "certainty_equivalent", 4),
    ),
    Findings(_RANKING, when="certainty_equivalent"),
    Findings(_NO_FIGURES, when=lambda result: not has_values(result, "certainty_equivalent")),
    Table("Certainty equivalent", "certainty_equivalent median_lifetime_replacement", rows="scheme"),
    Table("Lead over {{ result.base }}", "lead_certainty_equivalent", rows="scheme", select=_against_the_first),
    Table(
        "Contribution that would equal {{ result.base }}",
        "equivalent_contribution",
        rows="scheme",
        select=_against_the_first,
    ),
    Table("Share of the fair bound", "share_of_bound", rows="scheme"),
    Table("By type of member", "certainty_equivalent", rows="scheme type", when="type", select=of_types),
    Notes(_NOTES),
    Notes(_OTHER_POLICY, when=lambda result: result.attrs.get("has_other_policy")),
    Chart(
        "by_risk_aversion",
        "Worth by aversion to risk",
        Lines("certainty_equivalent", marker=True, draw=_draw_bound),
        caption="What each design is worth for certain to {{ members }}, as a share of their last salary.",
        reading="Higher is better. The steeper a line, the riskier the design.",
        when=lambda result: "risk_aversion" in result.dims,
        select=lambda result: result.sortby("risk_aversion"),
    ),
    Csv("differences", _PAIRED),
    Summary(f"{_MAIN} {_PAIRED} rests_on_few contribution_rate median_lifetime_replacement"),
]
_OF_THE_PLANNER = [
    Findings(_PLANNER),
    Table("Certainty equivalent, with your weights over generations", "planner_certainty_equivalent", rows="scheme"),
    Table(
        "Lead over {{ result.base }}, with those weights",
        "lead_planner_certainty_equivalent",
        rows="scheme",
        select=_against_the_first,
    ),
    Notes("""
        The planner's figure is the certainty equivalent of someone who does not yet know their generation, with your
        weights as the chances. So it counts differences between generations as a risk.
        """),
    Csv("planner", "planner_certainty_equivalent"),
    Csv("planner_differences", "lead_planner_certainty_equivalent"),
    Csv("generation_weights", "generation_weight"),
    Summary("planner_certainty_equivalent lead_planner_certainty_equivalent"),
]
PAGE = Page(
    "Which design is best, allowing for risk?",
    variables={
        "risk_aversion": Variable("Risk aversion", words="Risk aversion {:g}"),
        "rival": Variable("Design compared with"),
        "median_lifetime_replacement": Variable("Median pension", "percent"),
        "lead_{}": Variable("{}, less the rival's", "points"),
        "equivalent_contribution": Variable("Contribution that would equal the rival", "percent"),
        "planner_certainty_equivalent": Variable("Planner's certainty equivalent", "percent"),
        "generation_weight": Variable("Planner's weight", "percent"),
        "fair_bound": Variable("Fair bound", "percent"),
        "share_of_bound": Variable("Share of the fair bound", "percent"),
        "effective_scenarios": Variable("Scenarios that count in effect"),
        "worst_scenario_share": Variable("Largest share of one scenario in the expected utility", "percent"),
        "rests_on_few": Variable("Whether a few scenarios carry the figure"),
        "lacks_service": Variable("Whether the membership file lacks the generation's service"),
    },
    blocks=[
        Csv("certainty_equivalents", f"{_MAIN} effective_scenarios worst_scenario_share rests_on_few"),
        Group(_OF_THE_CHOSEN_GENERATION, select=_chosen),
        LEFT_OUT,
        Group(_OF_THE_PLANNER, when="planner_certainty_equivalent"),
        Csv("by_type", "type_certainty_equivalent"),
        Notes('Generations left out: {{ lacks_service.any("scheme").sum() }}. ' + NO_SERVICE, when="lacks_service"),
        Chart(
            "by_generation",
            "Worth by year of retirement",
            Lines("certainty_equivalent", per="risk_aversion"),
            caption="Each generation's certainty equivalent, scaled to a full career.",
            same_scale=True,
            near_term=True,
        ),
    ],
    helpers=[_usual],
    sweep="certainty_equivalent planner_certainty_equivalent share_of_bound contribution_rate",
    terms={
        "Certainty equivalent": "The certain pension, level in real terms and as a share of last salary, that a member "
        "would take in place of the uncertain one.",
        "Risk aversion": "How much more a loss of pension hurts than an equal gain helps. At 0, only the mean counts.",
        "Fair bound": "The most that any contract could be worth for the same contributions, if it took nothing from "
        "other generations. It allows borrowing and continuous trading.",
    },
)
