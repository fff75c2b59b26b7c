"""Which design is best, allowing for risk."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax.analysis import needs, unused
from cdcjax.analysis.of_designs import OfDesigns
from cdcjax.analysis.outcomes import kept, outcomes_keeper
from cdcjax.analysis.sampling import Scenario
from cdcjax.analysis.setup import Model, Setup, scenario_count
from cdcjax.analysis.simulation import exact_unless_random, over_designs, stack
from cdcjax.analysis.summary import add_estimate, left_over_variables
from cdcjax.analysis.trust import trusted
from cdcjax.analysis.welfare import (
    Concentration,
    Utilities,
    has_members,
    has_unseen_falls,
    lacks_service,
    power_of,
    type_weights,
    utilities,
)
from cdcjax.economies.base import Economy
from cdcjax.economies.black_scholes import is_black_scholes
from cdcjax.engine.estimates import median_of
from cdcjax.engine.jackknife import BlockMeans, jackknifed
from cdcjax.engine.recursion import Together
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
        tallies = [_Tally(setup, powers) for setup in setups.values()]
        for group in over_designs(_seen, models, first, np.int32(first.run.generation), static=(powers,)):
            for tally, seen in zip(tallies, trusted(group), strict=True):
                tally.add(seen)

        rates = [float(model.contract.contribution_rate) for model in models]
        parts = zip(setups.items(), tallies, rates, strict=True)
        result = stack({label: self._dataset(setup, tally, rate) for (label, setup), tally, rate in parts}, "scheme")
        result = result.assign(_pairs(result, tallies, is_scalable=not first.population.has_opening))
        result = exact_unless_random(result, first).assign_attrs(scenarios=scenario_count(first))
        if caution := few_scenarios(result, first.run.generation):
            warnings.warn(caution, stacklevel=3)
        if any(has_unseen_falls(setup, max(self.risk_aversions)) for setup in setups.values()):
            warnings.warn(_UNSEEN_FALLS, stacklevel=3)
        return result

    def _dataset(self, setup: Setup, tally: "_Tally", contribution_rate: float) -> xr.Dataset:
        population = setup.population
        coordinates = {
            "risk_aversion": list(map(float, self.risk_aversions)),
            "generation": np.arange(population.generations),
        }
        result = xr.Dataset({"contribution_rate": contribution_rate, **tally.variables()}, coordinates)
        if (unscaled := lacks_service(setup).any(axis=0)).any():
            result["lacks_service"] = "generation", unscaled.astype(np.int8)
        if population.has_types:
            result = result.assign_coords(type=[group.name for group in population.types])
            add_estimate(result, "type_certainty_equivalent", ("type", *_AXES), *jackknifed(tally.by_type()))
        if not is_black_scholes(setup.economy) or needs.market_problem(setup.economy):
            return result
        bounds = np.stack(
            [fair_bound(population, setup.economy, contribution_rate, own) for own in self.risk_aversions], 1
        )
        result["fair_bound"] = _AXES, tally.over_types(bounds[..., None] ** tally.powers)[..., 0]
        if population.has_types:
            result["type_fair_bound"] = ("type", *_AXES), bounds
        shares = (result[f"certainty_equivalent{end}"].values / result.fair_bound.values for end in ("", "_se"))
        add_estimate(result, "share_of_bound", _AXES, *shares)
        return result


class _Seen(NamedTuple):
    """What is kept of one design in one scenario."""

    utilities: Utilities
    lifetime_replacement: Float[Array, ""]
    """That of the chosen generation."""
    left_over: Float[Array, ""] | None


def _seen(
    powers: tuple, together: Together, economy: Economy, scenario: Scenario, generation: Int[Array, ""]
) -> list[_Seen]:
    keepers = [(outcomes_keeper(contract, generation), utilities(contract, powers)) for contract in together.contracts]
    return [
        _Seen(found, jnp.asarray(outcomes.lifetime_replacement[generation]), outcomes.left_over)
        for outcomes, found in kept(together.contracts, economy, scenario.shocks, keepers)
    ]


class _Tally:
    """One design's utilities over the scenarios. An array's last axis holds the replicates of `BlockMeans`."""

    def __init__(self, setup: Setup, powers: Sequence[float]) -> None:
        self.powers = np.array(powers, float)[:, None, None]
        self._setup = setup
        self._weights = type_weights(setup.population)[:, None, :, None]
        self._means = BlockMeans(is_sobol=setup.run.sampling == "sobol")
        self._whole = Concentration()
        self._by_type = Concentration()
        self._lifetimes: list[np.ndarray] = []
        self._left_over: list[np.ndarray] = []

    def add(self, seen: Any) -> None:
        self._means.add(seen.utilities)
        self._whole.add(seen.utilities[0] if len(seen.utilities) == 1 else self._mixed(seen.utilities))
        if self._setup.population.has_types:
            self._by_type.add(seen.utilities)
        self._lifetimes.append(seen.lifetime_replacement)
        self._left_over += [] if seen.left_over is None else [seen.left_over]

    def _mixed(self, by_type: Float[np.ndarray, "types powers generations last"]) -> np.ndarray:
        return np.where(self._weights == 0, 0, self._weights * by_type).sum(axis=0)

    def over_types(self, by_type: Float[np.ndarray, "types powers generations last"]) -> np.ndarray:
        """The certainty equivalent of a member who does not yet know their type, from each type's expected utility."""
        return self._mixed(by_type) ** (1 / self.powers)

    def whole(self) -> Float[np.ndarray, "powers generations replicates"]:
        return self._without_false_errors(self.over_types(self._expected()), self._whole)

    def by_type(self) -> Float[np.ndarray, "types powers generations replicates"]:
        is_held = has_members(self._setup.population)[:, None, :, None]
        found = np.where(is_held, self._expected(), np.nan) ** (1 / self.powers)
        return self._without_false_errors(found, self._by_type)

    def _expected(self) -> Float[np.ndarray, "types powers generations replicates"]:
        """Expected utilities. There is none for members whose pensions cannot be scaled to a full career."""
        return np.where(lacks_service(self._setup)[:, None, :, None], np.nan, self._means.replicates())

    def _without_false_errors(self, replicates: np.ndarray, concentration: Concentration) -> np.ndarray:
        """Keep only the figure itself where its error would be too small, so that nothing made of it has an error."""
        is_unseen = np.array([[has_unseen_falls(self._setup, 1 - power)] for power in self.powers.ravel()])
        replicates[concentration.rests_on_few | is_unseen, 1:] = np.nan
        return replicates

    def variables(self) -> dict[str, Any]:
        errors = self._setup.errors
        found: dict[str, Any] = {}
        add_estimate(found, "certainty_equivalent", _AXES, *jackknifed(self.whole()))
        median = errors.both(median_of(np.concatenate(self._lifetimes)))
        if lacks_service(self._setup)[:, self._setup.run.generation].any():
            median = np.nan, np.nan
        add_estimate(found, "median_lifetime_replacement", (), *median)
        if self._left_over:
            found |= left_over_variables(np.concatenate(self._left_over), errors)
        return found | {
            "effective_scenarios": (_AXES, self._whole.effective_scenarios),
            "worst_scenario_share": (_AXES, self._whole.worst_share),
            "rests_on_few": (_AXES, self._whole.rests_on_few.astype(np.int8)),
        }


def _pairs(result: xr.Dataset, tallies: Sequence[_Tally], *, is_scalable: bool) -> xr.Dataset:
    """For each design and each rival: the lead, and the contribution at which the design would equal the rival."""
    count = result.sizes["generation"]
    replicates = [tally.whole() for tally in tallies]
    replicates = [
        np.pad(part, [(0, 0), (0, count - part.shape[1]), (0, 0)], constant_values=np.nan) for part in replicates
    ]
    found = xr.Dataset(coords={"rival": result.scheme.values})
    axes = ("scheme", "rival", *_AXES)
    leads = np.array([[jackknifed(own - rival) for rival in replicates] for own in replicates])
    add_estimate(found, "lead_certainty_equivalent", axes, leads[:, :, 0], leads[:, :, 1])
    if is_scalable:  # In a fund that starts empty, every pension is in proportion to the contribution rate.
        rates = result.contribution_rate.values
        pairs = zip(rates, replicates, strict=True)
        equal = np.array([[jackknifed(rate * rival / own) for rival in replicates] for rate, own in pairs])
        add_estimate(found, "equivalent_contribution", axes, equal[:, :, 0], equal[:, :, 1])
    if "type" in result.dims and len({tally.by_type().shape for tally in tallies}) == 1:
        by_type = [tally.by_type() for tally in tallies]
        leads = np.array([[jackknifed(own - rival) for rival in by_type] for own in by_type])
        add_estimate(
            found, "type_lead_certainty_equivalent", ("scheme", "rival", "type", *_AXES), leads[:, :, 0], leads[:, :, 1]
        )
    return found
