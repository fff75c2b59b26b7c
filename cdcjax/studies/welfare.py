"""Which design is best, allowing for risk. `analysis/welfare.py` defines the measure."""

import dataclasses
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
from cdcjax.analysis.left_out import NO_SERVICE, lacks_service
from cdcjax.analysis.outcomes import accumulate, outcomes_accumulator, simulate_designs
from cdcjax.analysis.setup import Setup, scenario_count
from cdcjax.analysis.summary import left_over_variables, stack
from cdcjax.analysis.welfare import Concentration, has_unseen_falls, power_of, side_by_side, type_weights, utilities
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import is_black_scholes
from cdcjax.engine.recursion import Together
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model
from cdcjax.engine.statistics import Estimate, Jackknife, Paths, Several, median_of, stack_estimates
from cdcjax.membership.population import Population
from cdcjax.parameters import number, setting, several
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.charts import Panel
from cdcjax.reporting.formats import listing
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import each, leaders_and_last, of_types
from cdcjax.reporting.variables import Variable, has_values, headings
from cdcjax.reporting.view import DESIGNS, settings_of

_AXES = "risk_aversion", "generation"
_USUAL_AVERSION = 3


@dataclasses.dataclass(frozen=True, kw_only=True)
class Welfare(OfDesigns):
    """What each design's uncertain pension is worth for certain, and what contribution would make them equal."""

    risk_aversions: tuple[float, ...] = setting(
        (2.0, 3.0, 5.0), several(number(0, 15), 6), "Members' aversions to risk"
    )
    """The constant relative risk aversions at which to judge the designs. 0 gives the mean, and 1 is log utility."""

    name = "welfare"
    needs = (needs.CONTRIBUTORS,)
    unused = (unused.PATHS, unused.VIABILITY_TERMS)

    def compared(self, setups: dict[str, Setup], models: list[Model]) -> xr.Dataset:
        first = next(iter(setups.values()))
        powers = tuple(map(power_of, self.risk_aversions))
        weights = [type_weights(setup.population) for setup in setups.values()]
        utility = Several(mean=Jackknife(), shares=Concentration())
        save = [_Observed(whole=utility, by_type=utility, lifetime=Paths(), left_over=Paths())] * len(models)
        saved = simulate_designs(models, _observe, np.int32(first.run.generation), weights, static=(powers,), save=save)

        equivalents = list(map(self._equivalents, setups.values(), saved))
        rates = [float(model.contract.contribution_rate) for model in models]
        datasets = map(self._dataset, setups.values(), saved, equivalents, rates)
        result = stack(dict(zip(setups, datasets, strict=True)), "scheme")
        result = result.assign(_pairs(result, equivalents, is_scalable=not first.population.has_opening))
        _warn_of_few_scenarios(result, str if self.designs else DESIGNS.__getitem__)
        if any(has_unseen_falls(setup, max(self.risk_aversions)) for setup in setups.values()):
            warnings.warn(
                "Where yields move, a shared fund has rare and very deep falls, which a sample can miss. So at a risk "
                "aversion over 2 its certainty equivalent may be too high, and no error is given for it.",
                stacklevel=3,
            )
        return result.assign_attrs(scenarios=scenario_count(first))

    @property
    def _powers(self) -> Float[np.ndarray, "risk_aversions 1"]:
        return np.array([[power_of(aversion)] for aversion in self.risk_aversions], float)

    def _equivalents(self, setup: Setup, saved: "_Observed") -> "_Equivalents":
        """Turn expected utilities into certainty equivalents, with no error where it would be too small.

        A generation has none if it is empty, or if its pensions cannot be scaled to a full career.
        """
        is_unseen = np.array([[has_unseen_falls(setup, aversion)] for aversion in self.risk_aversions])

        def equivalent(utility: dict[str, Any], is_given: Any) -> Estimate:
            found = utility["mean"].where(is_given) ** (1 / self._powers)
            return found.without_error(utility["shares"].rests_on_few | is_unseen)

        has_members = type_weights(setup.population) > 0
        is_unscaled = lacks_service(setup)
        return _Equivalents(
            whole=equivalent(saved.whole, has_members.any(axis=0) & ~is_unscaled.any(axis=0)),
            by_type=saved.by_type and equivalent(saved.by_type, (has_members & ~is_unscaled)[:, None]),
        )

    def _dataset(self, setup: Setup, saved: "_Observed", equivalents: "_Equivalents", rate: float) -> xr.Dataset:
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
        aversions = np.array(self.risk_aversions, float)
        result = xr.Dataset(variables, {"risk_aversion": aversions, "generation": np.arange(population.generations)})
        if is_unscaled.any():
            result["lacks_service"] = "generation", is_unscaled.astype(np.int8)
        if equivalents.by_type:
            result = result.assign_coords(type=[group.name for group in population.types])
            result.update(equivalents.by_type.variables("type_certainty_equivalent", "type", *_AXES))
        if not is_black_scholes(setup.economy) or needs.market_problem(setup.economy):
            return result

        bounds = rate * _fair_bounds(population, setup.economy, aversions)
        weights = type_weights(population)[:, None]
        utility = np.where(weights > 0, weights * bounds**self._powers, 0).sum(axis=0)
        bound = np.where(utility > 0, utility, np.nan) ** (1 / self._powers)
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
    lifetime: Any
    """The chosen generation's mean replacement ratio over retirement."""
    left_over: Any


class _Equivalents(NamedTuple):
    """One design's certainty equivalents, which are laid out as its utilities are."""

    whole: Estimate
    by_type: Any


def _observe(
    powers: tuple, together: Together, economy: Economy, scenario: Scenario, generation: Int[Array, ""], weights: list
) -> list[_Observed]:
    accumulators = [(outcomes_accumulator(one, generation), utilities(one, powers)) for one in together.contracts]
    designs = accumulate(together.contracts, economy, scenario.shocks, accumulators)
    observed = []
    for contract, (outcomes, own_utilities), own_weights in zip(together.contracts, designs, weights, strict=True):
        by_type = side_by_side(own_utilities, contract.population)
        observed.append(
            _Observed(
                whole=(own_weights[:, None] * by_type).sum(axis=0),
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
        return pairs.variables(name, "scheme", "rival", *axes, *_AXES)

    def padded(whole: Estimate) -> Estimate:
        """A design with a later retirement age has more generations than the others."""
        generations, last = np.arange(result.sizes["generation"]), whole.value.shape[1] - 1
        return whole[:, generations.clip(max=last)].where(generations <= last)

    wholes = [padded(design.whole) for design in designs]
    found = each_pair("lead_certainty_equivalent", wholes, operator.sub)
    if is_scalable:  # In a fund that starts empty, every pension is in proportion to the contribution rate.
        ratios = xr.Dataset(each_pair("equivalent_contribution", wholes, lambda own, rival: rival / own))
        found |= (ratios * result.contribution_rate).data_vars
    if "type" in result.dims and len({design.by_type.value.shape for design in designs}) == 1:
        by_type = [design.by_type for design in designs]
        found |= each_pair("type_lead_certainty_equivalent", by_type, operator.sub, "type")
    return xr.Dataset(found, {"rival": result.scheme.values})


def _warn_of_few_scenarios(result: xr.Dataset, title: Callable[[str], str]) -> None:
    places = []
    for part in each(result, "risk_aversion"):
        if (is_few := part.rests_on_few == 1).any():
            designs = listing(list(map(title, part.scheme.values[is_few.any("generation").values].tolist())))
            count = int(is_few.any("scheme").sum())
            places.append(f"at risk aversion {part.risk_aversion:g} for {designs}, in {count} of the generations")
    if places:
        warnings.warn(
            f"A few bad scenarios carry the certainty equivalent {'; and '.join(places)}. Worse ones may not have been "
            "drawn, so those figures may be too high, and no error is given for them. Raise scenarios, or rely on a "
            "lower risk aversion.",
            stacklevel=4,
        )


def _fair_bounds(
    population: Population, economy: Economy, aversions: Float[np.ndarray, " risk_aversions"]
) -> Float[np.ndarray, "types risk_aversions generations"]:
    """A generation has no bound with no aversion to risk, or if it holds pension from before year 0. Those are NaN."""
    bounds = np.full((len(population.types), len(aversions), population.generations), np.nan)
    averse = aversions[aversions > 0]
    price = _price_of_risk(economy)
    for place, group in enumerate(population.types):
        for generation in range(group.working_years if population.has_opening else 0, population.generations):
            bounds[place, aversions > 0, generation] = _fair_bound(
                population, place, generation, economy, price, averse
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
    population: Population, place: int, generation: int, economy: Economy, price_of_risk: float, aversions: np.ndarray
) -> Any:
    """The most that contributions of all of pay can be worth in Black-Scholes, under a contract that is fair at entry.

    It allows continuous trading and borrowing. Let H be the value of the contributions at entry, S the sum of the
    survivors, r the log return on bonds, θ the market's price of risk, a = 1 - 1 / γ, T(k) the years from entry to
    payment k, and Z(k) the replacement ratio's denominator. The bound on the certainty equivalent is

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
    a = np.where(aversions == 1, 1e-9, 1 - 1 / aversions)  # Log utility is the limit.
    exponents = log_costs[:, None] + (a - 1) * price_of_risk**2 * (years[:, None] - joined) / 2
    log_mean = np.log1p(living @ np.expm1(a * (exponents - exponents[0])) / living.sum()) / a + exponents[0]
    return contributions / (alive[-1] * living.sum()) * np.exp(-log_mean)


def _chosen(result: xr.Dataset) -> xr.Dataset:
    """Select the generation in the settings."""
    return result.sel(generation=settings_of(result)["generation"])


def _against_the_first(result: xr.Dataset) -> xr.Dataset:
    return result.isel(rival=0, scheme=slice(1, None)).assign_attrs(base=headings(result, "scheme")[0])


def _usual(result: xr.Dataset) -> xr.Dataset:
    """Select the risk aversion that the findings are about, and the designs that have a figure there."""
    part = result.sel(risk_aversion=abs(result.risk_aversion - _USUAL_AVERSION).idxmin())
    return part.dropna("scheme", subset=["certainty_equivalent"])


def _draw_bound(result: xr.Dataset, panel: Panel) -> None:
    """Designs that cost the same have one bound."""
    if has_values(result, "fair_bound") and np.allclose(result.fair_bound, result.fair_bound[0], equal_nan=True):
        panel.line(result.risk_aversion, result.fair_bound[0], name="Fair bound", color="black", lw=0.9, marker="_")


_RANKING = """
{% set designs = usual(result) %}
{% set order = designs | ranked("certainty_equivalent") %}
{% set best, worst = order[0], order[-1] %}
{% if order[1:] %}
{% set lead = best.sel(rival=order[1].scheme).lead_certainty_equivalent %}
At a risk aversion of {{ best.risk_aversion }}, {{ best | named("scheme") }} is worth the most to {{ members }}, and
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
_NO_FIGURES = (
    "{% if lacks_service is known and lacks_service.any() %}No figures are given for {{ members }}. "
    + NO_SERVICE
    + "{% else %}There are no {{ members }}. Choose another generation.{% endif %}"
)
_NOTES = """
Figures are for {{ members }}, scaled to a full career. Certainty equivalents are taken year by year through retirement,
and the median is that of the mean pension over retirement. Partners' pensions and anything left on death are not
counted, and members have no other income, such as a State Pension.

{% if (certainty_equivalent.notnull() * certainty_equivalent_se.isnull()).any() %}
* Rare, bad scenarios carry this figure. It may be too high, and no reliable error can be put on it.
{% endif %}

{% if equivalent_contribution is known %}
An equal contribution scales the design's accrual with it. That is exact unless a rule of your own depends on amounts of
money.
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
_MAIN = "certainty_equivalent fair_bound share_of_bound"
_PAIRED = "lead_certainty_equivalent equivalent_contribution"
_UNDER = "{{ result | heading('scheme') }}: "
_KEY_FIGURES = [
    KeyFigure(
        _UNDER + "worth for certain",
        "certainty_equivalent",
        "Of last salary, to {{ members }} with a risk aversion of {{ risk_aversion }}.",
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
    Chart(
        "by_risk_aversion",
        "Worth by aversion to risk",
        Lines("certainty_equivalent", marker=True, draw=_draw_bound),
        caption="What each design is worth for certain to {{ members }}, as a share of their last salary.",
        reading="Higher is better. The steeper a line, the riskier the design.",
        select=lambda result: result.sortby("risk_aversion"),
    ),
    Csv("differences", _PAIRED),
    Summary(f"{_MAIN} {_PAIRED} rests_on_few contribution_rate median_lifetime_replacement"),
]
PAGE = Page(
    "Which design is best, allowing for risk?",
    variables={
        "risk_aversion": Variable("Risk aversion", words="Risk aversion {:g}"),
        "rival": Variable("Design compared with"),
        "median_lifetime_replacement": Variable("Median pension", "percent"),
        "lead_{}": Variable("{}, less the rival's", "points"),
        "equivalent_contribution": Variable("Contribution that would equal the rival", "percent"),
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
    sweep="certainty_equivalent share_of_bound contribution_rate",
    terms={
        "Certainty equivalent": "The certain pension, level in real terms and as a share of last salary, that a member "
        "would take in place of the uncertain one.",
        "Risk aversion": "How much more a loss of pension hurts than an equal gain helps. At 0, only the mean counts.",
        "Fair bound": "The most that any contract could be worth for the same contributions, if it took nothing from "
        "other generations. It allows borrowing and continuous trading.",
    },
)
