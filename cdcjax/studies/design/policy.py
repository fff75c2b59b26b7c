"""Improve collective drawdown's policy by gradient, in any economy whose bonds allow no arbitrage."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax import progress
from cdcjax.analysis import needs, unused
from cdcjax.analysis.outcomes import accumulate
from cdcjax.analysis.setup import Setup, build
from cdcjax.analysis.welfare import (
    Concentration,
    OfWelfare,
    Preferences,
    full_careers,
    side_by_side,
    type_weights,
    utilities,
)
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, simulate
from cdcjax.engine.statistics import Estimate, Jackknife, Mean, Several, stack_estimates
from cdcjax.fund.drawdown import ADJUSTMENTS_SHAPE, FEATURES, KNOTS, adjustments_by_age
from cdcjax.fund.pots import IndividualAccounts
from cdcjax.parameters import number, setting, whole
from cdcjax.schemes import CollectiveDrawdown
from cdcjax.studies.design.base import VARIANTS, held_out, sample_problems, with_schemes

Adjustments = Float[np.ndarray, "2 features knots"]

_CHECKING_BATCHES = 16
"""How many batches' worth of scenarios decide whether what was learned is kept."""
_DECIMALS = 6
"""Those to which a policy is saved. It is judged before it is rounded."""

DRAWDOWN = needs.need(
    "Collective drawdown",
    "Every scheme but `collective_drawdown`, and any rules of your own",
    lambda setup: isinstance(setup.scheme, CollectiveDrawdown) and not setup.scheme.own_rules,
    "study.problem=policy improves the policy of scheme=collective_drawdown, with no rules of your own. Use that "
    "scheme. To fit a rule of your own, differentiate cdcjax.project.",
)
NO_ARBITRAGE = needs.need(
    "No arbitrage in bonds",
    "`economy=uk_var`, and any other economy whose yields move without a curve",
    lambda setup: setup.economy.has_curve or setup.economy.bonds_are_riskless or not setup.is_random,
    "In economy={economy} one yield moves for every term, which allows arbitrage. A learned policy would time its "
    "bonds for a gain that no fund could earn. Use economy=uk_curve or economy=black_scholes.",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Policy(OfWelfare):
    """Learn how collective drawdown should invest and pay out in this economy.

    It raises the yearly certainty equivalent at the scheme's risk aversion, by default for those with a full career.
    """

    updates: int = setting(200, whole(1, 100_000), "Steps of learning")
    """The number of gradient steps."""
    batch: int = setting(256, whole(1, 100_000), "New scenarios for each step")
    """How many new scenarios are simulated for each step."""
    learning_rate: float = setting(0.03, number(1e-5, 1), "Size of the first steps")
    """The size of the Adam optimiser's first steps. It falls to zero by the last step."""

    name = "design"
    needs = (DRAWDOWN, NO_ARBITRAGE, needs.GRADIENTS, needs.RANDOM_SAMPLING)
    unused = (unused.GENERATION, unused.PATHS, unused.CHARGE_IN_THE_RATE)

    def variants(self, setup: Setup) -> list[Setup]:
        """It runs the policy that it learns for this economy."""
        return [setup.having(scheme=_adjusted(setup, _given(setup)))]

    def problems(self, setup: Setup) -> list[str]:
        return super().problems(setup) or sample_problems(setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        (adjustable,) = self.variants(setup)
        model = build(adjustable)
        start = _given(setup)
        preferences = self.preferences(adjustable.scheme.risk_aversion)  # type: ignore[attr-defined]
        training, fresh = held_out(setup, (self.updates + _CHECKING_BATCHES) * self.batch)
        by_generation = self.planners_weights(setup.population, full_careers(setup.population))
        weights = type_weights(setup.population), by_generation / by_generation.sum()

        def equivalents(adjustments: Adjustments, sample: range) -> Estimate:
            """The objective's certainty equivalent, and then each generation's."""
            save = Several(mean=Jackknife(), shares=Concentration())
            utility = simulate(model, _expected, adjustments, weights, save=save, static=(preferences,), sample=sample)
            return preferences.equivalents(utility["mean"]).without_error(utility["shares"].rests_on_few)

        learned = self._learned(model, preferences, start, weights, training)
        checking = training[-_CHECKING_BATCHES * self.batch :]
        is_better = equivalents(learned, checking).value[0] > equivalents(start, checking).value[0]
        before = equivalents(start, fresh)
        after = equivalents(learned, fresh) if is_better else before
        designed = _adjusted(setup, learned if is_better else start)

        axes = {"variant": list(VARIANTS), "generation": np.arange(len(before.value) - 1)}
        result = xr.Dataset(
            coords=axes | {"choice": ["stock", "payout"], "feature": list(FEATURES), "knot": list(KNOTS)}
        )
        gains = after / before - 1
        result.update(stack_estimates([before[0], after[0]]).variables("certainty_equivalent", "variant"))
        result.update(gains[0].variables("gain") | gains[1:].variables("gain_by_generation", "generation"))
        result["adjustments"] = ("choice", "feature", "knot"), np.array(designed.adjustments)
        result = result.assign(is_improved=int(is_better))
        return with_schemes(result.assign_attrs(scenarios=len(fresh)), setup.scheme, designed, converged=True)

    def _learned(
        self, model: Model, preferences: Preferences, start: Adjustments, weights: tuple, training: range
    ) -> Adjustments:
        """Adam on the log of the certainty equivalent, with new scenarios at each step for as long as there are any."""
        import optax

        # One very bad scenario must not throw the policy far off.
        steps = optax.cosine_decay_schedule(self.learning_rate, self.updates)
        optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(steps, b2=0.99))
        update = jax.jit(optimiser.update)
        slope_of_log = jax.jit(jax.grad(preferences.log_equivalents))
        adjustments = start
        state = optimiser.init(start.astype(np.float32))
        with progress.stage("learning, step", self.updates) as advance:
            for step in range(self.updates):
                places = step * self.batch + np.arange(min(self.batch, len(training)))
                sample = (training.start + places % len(training)).tolist()
                utility, slopes = simulate(
                    model, _gradient, adjustments, weights, save=Mean(), static=(preferences,), sample=sample
                )
                with jax.enable_x64(True):
                    uphill = float(slope_of_log(utility.value)) * slopes.value
                change, state = update(-uphill.astype(np.float32), state)
                adjustments = adjustments + np.asarray(change, float)
                advance(1)
        return adjustments


def _given(setup: Setup) -> Adjustments:
    given = getattr(setup.scheme, "adjustments", None)
    return np.zeros(ADJUSTMENTS_SHAPE) if given is None else np.array(given, float)


def _adjusted(setup: Setup, adjustments: Adjustments) -> Any:
    nested = tuple(tuple(map(tuple, choice)) for choice in adjustments.round(_DECIMALS).tolist())
    return dataclasses.replace(setup.scheme, adjustments=nested)  # type: ignore[call-arg]


def _expected(
    preferences: Preferences,
    contract: IndividualAccounts,
    economy: Economy,
    scenario: Scenario,
    adjustments: Array,
    weights: tuple,
) -> Float[Array, " 1+generations"]:
    """One scenario's utility for the objective, and then for each generation.

    `weights` has each type's weight within a generation, and each generation's in the objective.
    """
    adjustments = adjustments.astype(scenario.shocks.dtype)
    by_age = tuple(adjustments_by_age(adjustments, group) for group in contract.population.groups)
    contract = dataclasses.replace(contract, policy=dataclasses.replace(contract.policy, adjustments=by_age))  # type: ignore[type-var]
    ((found,),) = accumulate([contract], economy, scenario.shocks, [[utilities(contract, preferences)]])
    by_type, by_generation = weights
    each = (by_type * side_by_side(found, contract.population)[:, 0]).sum(axis=0)
    return jnp.append(by_generation @ each, each)


def _gradient(
    preferences: Preferences,
    contract: IndividualAccounts,
    economy: Economy,
    scenario: Scenario,
    adjustments: Array,
    weights: tuple,
) -> tuple[Array, Array]:
    def log_utility(moved: Array) -> Array:
        return jnp.log(_expected(preferences, contract, economy, scenario, moved, weights)[0])

    # At a high risk aversion the utility's own derivatives would overflow float32, and those of its log do not.
    value, slopes = jax.value_and_grad(log_utility)(adjustments)
    return jnp.exp(value), jnp.exp(value) * slopes
