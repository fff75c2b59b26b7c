"""What a scheme is judged by: certainty equivalents, how often it cuts, and how much passes between generations."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax.analysis.gradients import scenario_gradients
from cdcjax.analysis.outcomes import accumulate, outcomes_accumulator
from cdcjax.analysis.pricing import paid_by_year, path_values, salary_values
from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.summary import rounding
from cdcjax.analysis.welfare import power_of, utilities
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import nan_if_failed
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import in_groups
from cdcjax.engine.statistics import Mean, Sample, collect
from cdcjax.fund.contract import Contract
from cdcjax.membership.population import Population
from cdcjax.schemes import Scheme

_CUT_WIDTH = 0.02
"""The smooth stand-in counts a cut of this size as 63% of one, and much larger cuts in full."""

Means = Float[Array | np.ndarray, " rows"]


class Scores(NamedTuple):
    """A scheme's scores.

    `objective` and `by_cohort` are log certainty equivalents. `by_cohort` is in the order of `cohorts`.
    """

    objective: Scalar
    by_cohort: Float[Array, " cohorts"]
    cut_frequency: Scalar
    smooth_cut_frequency: Scalar
    cross_subsidy: Scalar


def cohorts(population: Population) -> list[tuple[str, int]]:
    """Every generation of every type. A membership file's pensioners are generations under 0.

    Closed groups follow, under a name that no type has. They are guarded, and never in the objective.
    """
    return [
        (group.name if group.type == place else f" closed {place}", generation)
        for place, group in enumerate(population.groups)
        for generation in range(-group.retired_years if group.opening else 0, group.generations)
    ]


@dataclasses.dataclass(frozen=True)
class Judge:
    """The scorer of schemes.

    Scores are smooth functions of means over scenarios, so their gradients and errors follow from those of the means.
    """

    setup: Setup
    risk_aversion: float
    weights: Float[np.ndarray, " cohorts"]
    """Each cohort's weight in the objective."""
    paid: Float[np.ndarray, " generations"] | None = None
    """Each generation's share of contributions, if the cross-subsidy is wanted."""
    is_yearly: bool = True
    """Whether each type's generations judge each year's pension, and not its mean over retirement."""

    def pricing(self) -> "Judge":
        model = build(self.setup)
        paid = paid_by_year(model.contract)[0] @ salary_values(model, self.setup).mean(axis=1, dtype=float)
        return dataclasses.replace(self, paid=paid / paid.sum())

    @property
    def _power(self) -> float:
        return power_of(self.risk_aversion)

    @property
    def _measure(self) -> "_Measure":
        return _Measure(is_yearly=self.is_yearly, is_priced=self.paid is not None)

    def rows(self, scheme: Scheme, sample: range, label: str | None = None) -> Iterator[Float[Array, "rows scenarios"]]:
        """Yield the terms of the means for a group of scenarios at a time. An accelerator's stay on it."""
        model = build(self.setup.having(scheme=scheme))
        return in_groups(model, self._measure, np.float64(self._power), label=label, sample=sample, to_host=False)

    def means(self, scheme: Scheme, sample: range) -> np.ndarray:
        return collect(self.rows(scheme, sample), Mean(), Sample(len(sample), self.setup.sampling)).value

    def gradient(self, scheme: Scheme, sample: range, slopes: Means) -> list[np.ndarray]:
        """Differentiate a function of the means with respect to each of the scheme's numbers.

        `slopes` are the function's derivatives with respect to the means.
        """
        setup = self.setup.having(scheme=scheme)
        terms = setup.population.years - 1, np.float64(self._power)
        return list(
            scenario_gradients(self._measure, np.asarray(slopes), setup, *terms, save=Mean(), sample=sample).value[1:]
        )

    def scores(self, means: Means) -> Scores:
        expected, (cuts, smooth_cuts), received = jnp.split(means, [len(self.weights), len(self.weights) + 2])
        # Pensions are worth the contributions in all, so using shares takes their common sampling error out.
        moved = jnp.nan if self.paid is None else jnp.abs(received / received.sum() - self.paid).sum() / 2
        objective = jnp.log(self.weights @ expected) / self._power
        by_cohort = jnp.log(expected) / self._power
        return Scores(objective, by_cohort, cuts, smooth_cuts, jnp.asarray(moved))


@dataclasses.dataclass(frozen=True)
class _Measure:
    """The task that gives one scenario's terms of the scores."""

    is_yearly: bool
    is_priced: bool

    def __call__(
        self, contract: Contract, economy: Economy, scenario: Scenario, power: Scalar
    ) -> Float[Array, " rows"]:
        rows = _real_world(contract, economy, scenario, power, self.is_yearly)
        return jnp.append(rows, path_values(contract, economy, scenario.shocks).pensions[0]) if self.is_priced else rows


def _real_world(
    contract: Contract, economy: Economy, scenario: Scenario, power: Scalar, is_yearly: bool
) -> Float[Array, " cohorts+2"]:
    """Each cohort's utility, then the share of years with a cut, then a smooth stand-in for that share."""
    accumulators = [outcomes_accumulator(contract, 0), utilities(contract, [power])]
    ((result, yearly),) = accumulate([contract], economy, scenario.shocks, [accumulators])

    def raised(pensions: Array) -> Array:
        return jnp.where(pensions > 0, pensions, 1).astype(power.dtype) ** power  # A file can leave a generation empty.

    rows = []
    lifetimes = [part.lifetime_replacement for part in result.by_type.values()] or [result.lifetime_replacement]
    for place, lifetime in enumerate([*lifetimes, *result.closed_groups]):
        own = raised(lifetime)
        if is_yearly and place < len(yearly):
            shared = len(yearly[place, 0])
            own = own.at[:shared].set(jnp.where(lifetime[:shared] > 0, yearly[place, 0], 1))
        rows += [*map(raised, result.paid_to_pensioners[place : place + 1]), own]
    by_cohort = jnp.concatenate(rows)
    if result.converged is not None:  # `raised` takes the NaN of a failed year for an empty generation.
        by_cohort = nan_if_failed(by_cohort, result.converged.all())
    if result.bonus is None:
        return jnp.pad(by_cohort, (0, 2))
    depth = 1 - result.bonus[1 : contract.population.closure_year]
    is_cut = depth > rounding(depth.dtype)
    smooth = -jnp.expm1(-jnp.where(is_cut, depth, 0) / _CUT_WIDTH)
    cuts = jnp.stack([is_cut, smooth]).astype(power.dtype).mean(axis=1)
    return jnp.concatenate([by_cohort, cuts])
