"""Which design is best, allowing for risk."""

import dataclasses
import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Array, Int

from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import OfDesigns
from cdcjax.analysis.left_out import lacks_service
from cdcjax.analysis.outcomes import accumulate, outcomes_accumulator, simulate_designs
from cdcjax.analysis.setup import Setup, scenario_count
from cdcjax.analysis.summary import left_over_variables, stack
from cdcjax.analysis.welfare import (
    Concentration,
    Shares,
    has_members,
    has_unseen_falls,
    power_of,
    type_weights,
    utilities,
)
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import is_black_scholes
from cdcjax.engine.recursion import Together
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model
from cdcjax.engine.statistics import Estimate, Jackknife, Paths, Several, median_of, stack_estimates
from cdcjax.parameters import number, setting, several
from cdcjax.studies.welfare.bound import fair_bound
from cdcjax.studies.welfare.view import few_scenarios

_AXES = "risk_aversion", "generation"
_UNSEEN_FALLS = (
    "Where yields move, a shared fund has rare and very deep falls, which a sample can miss. So at a risk aversion "
    "over 2 its certainty equivalent may be too high, and no error is given for it."
)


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
        weights = [np.nan_to_num(type_weights(setup.population)) for setup in setups.values()]
        save = {
            "utilities": Several(mean=Jackknife(), shares=Concentration()),
            "over_types": Concentration(),
            "lifetime_replacement": Paths(),
            "left_over": Paths(),
        }
        generation = np.int32(first.run.generation)
        saved = simulate_designs(models, _observed, generation, weights, static=(powers,), save=[save] * len(models))

        designs = [_equivalents(own, setup, powers) for own, setup in zip(saved, setups.values(), strict=True)]
        rates = [float(model.contract.contribution_rate) for model in models]
        result = stack(
            dict(zip(setups, map(self._dataset, setups.values(), saved, designs, rates), strict=True)), "scheme"
        )
        result = result.assign(_pairs(result, designs, is_scalable=not first.population.has_opening))
        result = result.assign_attrs(scenarios=scenario_count(first))
        if caution := few_scenarios(result, first.run.generation):
            warnings.warn(caution, stacklevel=3)
        if any(has_unseen_falls(setup, max(self.risk_aversions)) for setup in setups.values()):
            warnings.warn(_UNSEEN_FALLS, stacklevel=3)
        return result

    def _dataset(self, setup: Setup, saved: dict[str, Any], found: "_Equivalents", rate: float) -> xr.Dataset:
        population = setup.population
        unscaled: Any = lacks_service(setup).any(axis=0)
        median = median_of(saved["lifetime_replacement"], setup.sampling).where(~unscaled[setup.run.generation])
        variables = {
            "contribution_rate": rate,
            **found.whole.variables("certainty_equivalent", *_AXES),
            **median.variables("median_lifetime_replacement"),
            **({} if saved["left_over"] is None else left_over_variables(saved["left_over"], setup.sampling)),
            "effective_scenarios": (_AXES, found.shares.effective_scenarios),
            "worst_scenario_share": (_AXES, found.shares.worst_share),
            "rests_on_few": (_AXES, found.shares.rests_on_few.astype(np.int8)),
        }
        aversions = np.array(self.risk_aversions, float)
        result = xr.Dataset(variables, {"risk_aversion": aversions, "generation": np.arange(population.generations)})
        if unscaled.any():
            result["lacks_service"] = "generation", unscaled.astype(np.int8)
        if population.has_types:
            result = result.assign_coords(type=[group.name for group in population.types])
            result.update(found.by_type.variables("type_certainty_equivalent", "type", *_AXES))
        if not is_black_scholes(setup.economy) or needs.market_problem(setup.economy):
            return result
        bounds = np.stack([fair_bound(population, setup.economy, rate, own) for own in self.risk_aversions], 1)
        powers = np.array(list(map(power_of, aversions)), float)[:, None]
        weights = type_weights(population)[:, None]
        bound = np.where(weights == 0, 0, weights * bounds**powers).sum(axis=0) ** (1 / powers)
        result["fair_bound"] = _AXES, bound
        if population.has_types:
            result["type_fair_bound"] = ("type", *_AXES), bounds
        return result.assign((found.whole / bound).variables("share_of_bound", *_AXES))


def _observed(
    powers: tuple, together: Together, economy: Economy, scenario: Scenario, generation: Int[Array, ""], weights: list
) -> list[dict[str, Any]]:
    """The task. For each design it gives each type's utilities, and with several types their weighted sum."""
    accumulators = [(outcomes_accumulator(one, generation), utilities(one, powers)) for one in together.contracts]
    designs = accumulate(together.contracts, economy, scenario.shocks, accumulators)
    return [
        {
            "utilities": by_type,
            "over_types": (own_weights[:, None] * by_type).sum(axis=0) if len(by_type) > 1 else None,
            "lifetime_replacement": outcomes.lifetime_replacement[generation],
            "left_over": outcomes.left_over,
        }
        for (outcomes, by_type), own_weights in zip(designs, weights, strict=True)
    ]


class _Equivalents(NamedTuple):
    """One design's certainty equivalents, by risk aversion and generation."""

    whole: Estimate
    """For a member who does not yet know their type."""
    by_type: Estimate
    shares: Shares
    """How the scenarios share in the expected utilities behind `whole`."""


def _equivalents(saved: dict[str, Any], setup: Setup, powers: Sequence[float]) -> _Equivalents:
    """Turn expected utilities into certainty equivalents, with no error where it would be too small."""
    roots = 1 / np.array(powers, float)[:, None]
    # There is none for members whose pensions cannot be scaled to a full career.
    expected = saved["utilities"]["mean"].where(~lacks_service(setup)[:, None])
    weights = type_weights(setup.population)[:, None]
    whole = (weights * expected).where(weights != 0, 0).sum() ** roots
    by_type = expected.where(has_members(setup.population)[:, None]) ** roots

    type_shares = saved["utilities"]["shares"]
    shares = saved["over_types"] or Shares(*(part[0] for part in type_shares))
    is_unseen = np.array([[has_unseen_falls(setup, 1 - power)] for power in powers])
    return _Equivalents(
        whole=whole.without_error(shares.rests_on_few | is_unseen),
        by_type=by_type.without_error(type_shares.rests_on_few | is_unseen),
        shares=shares,
    )


def _pairs(result: xr.Dataset, designs: Sequence[_Equivalents], *, is_scalable: bool) -> xr.Dataset:
    """For each design and each rival: the lead, and the contribution at which the design would equal the rival."""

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
