"""The contribution rate at which a generation's median real pension grows at a chosen rate (paper section 7)."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax.analysis import needs, unused
from cdcjax.analysis.outcomes import outcomes, years_to_follow
from cdcjax.analysis.setup import Setup, accrual_rate_of, build, contribution_rate_of
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import median_growth
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.engine.statistics import Deciles, Estimate, Paths, stack_estimates
from cdcjax.errors import SettingsError
from cdcjax.fund.contract import Contract
from cdcjax.parameters import rate, setting
from cdcjax.studies.design.base import VARIANTS, held_out, sample_problems, with_schemes

_LOWEST = 0.001
_HIGHEST = 0.9


@dataclasses.dataclass(frozen=True, kw_only=True)
class Target(Study):
    """Find the contribution rate at which the median pension grows in retirement as fast as you want.

    The accrual rate is held. Growth runs from retirement to the last age.
    """

    growth: float | None = setting(
        None, rate(-0.1, 0.1, optional=True), "Real growth aimed at", null="The design's target"
    )
    """The yearly growth wanted of the median real pension. Null is `scheme.target`."""

    name = "design"
    needs = (needs.FIXED_ACCRUAL, needs.CONTRIBUTORS, needs.RANDOM_SAMPLING, needs.ONE_EMPLOYER)
    unused = (
        unused.PATHS,
        unused.VIABILITY_TERMS,
        unused.Unused(
            ("scheme.contribution_rate",),
            "the study solves for it",
            when=lambda setup: setup.scheme.accrual_rate is not None,
        ),
    )

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        aimed = self._aimed(setup).problems(setup.economy)
        return [f"study.growth becomes the target, but then {problem}" for problem in aimed] + sample_problems(setup)

    def _aimed(self, setup: Setup) -> Any:
        return dataclasses.replace(setup.scheme, target=setup.scheme.target if self.growth is None else self.growth)

    def compute(self, setup: Setup) -> xr.Dataset:
        scheme = dataclasses.replace(self._aimed(setup), accrual_rate=accrual_rate_of(setup), contribution_rate=None)
        training, fresh = held_out(setup, setup.run.scenarios)

        def paying(contribution_rate: float) -> Setup:
            return setup.having(scheme=dataclasses.replace(scheme, contribution_rate=contribution_rate))

        @functools.cache
        def fitted(log_rate: float) -> Estimate:
            return _pensions(paying(math.exp(log_rate)), training)[0]

        heuristic = contribution_rate_of(setup.having(scheme=scheme))
        root = _solve(lambda log_rate: fitted(log_rate).value, scheme.target, heuristic, exact=len(training) == 1)
        error = 0.0
        if len(training) > 1:  # The error in the fitted growth, over the slope of growth in the rate.
            slope = (fitted(root + 0.05).value - fitted(root).value) / 0.05
            error = math.exp(root) * fitted(root).standard_error / abs(slope)
        rates = heuristic, math.exp(root)
        designed = paying(rates[1]).scheme
        if problems := designed.problems(setup.economy):
            raise SettingsError(f"The contribution rate would be {rates[1]:.2%}, but then {problems[0]}")
        growths, medians = zip(*(_pensions(paying(value), fresh) for value in rates), strict=True)

        result = xr.Dataset(coords={"variant": list(VARIANTS), "age": setup.members.population().retired_ages})
        result.update(Estimate.alone(rates, [0, error]).variables("contribution_rate", "variant"))
        result.update(stack_estimates(growths).variables("median_pension_growth", "variant"))
        result.update((growths[1] - growths[0]).variables("gain"))
        result.update(stack_estimates(medians).variables("median_replacement", "variant", "age"))
        result = result.assign(growth=float(scheme.target)).assign_attrs(scenarios=len(fresh))
        return with_schemes(result, scheme, designed, converged=True)


def _solve(growth_at: Callable[[float], float], wanted: float, heuristic: float, *, exact: bool) -> float:
    """The log of the rate. The sample median is continuous in it, so Brent's method needs no smooth stand-in."""
    from scipy.optimize import brentq

    near = math.log(min(max(heuristic, _LOWEST), _HIGHEST))
    is_short = growth_at(near) < wanted
    while True:
        far = min(max(near + (0.4 if is_short else -0.4), math.log(_LOWEST)), math.log(_HIGHEST))
        if far == near:
            raise SettingsError(
                f"No contribution rate from {_LOWEST:.1%} to {_HIGHEST:.0%} gives growth of {wanted:.2%}: "
                f"{math.exp(near):.1%} gives {growth_at(near):.2%}. Change study.growth or scheme.accrual_rate."
            )
        if (growth_at(far) < wanted) != is_short:
            return brentq(lambda log_rate: growth_at(log_rate) - wanted, near, far, xtol=1e-13 if exact else 1e-4)
        near = far


def _pensions(setup: Setup, sample: range) -> tuple[Estimate, Estimate]:
    """The growth of the median real pension, and the median at each age."""
    model = build(setup)
    fan, (first, last) = simulate(
        model,
        _replacement,
        np.int32(setup.run.generation),
        save=(Deciles(median=True), Paths()),
        years=years_to_follow(model.contract.population, setup.run.generation),
        sample=sample,
        label=f"contribution {setup.scheme.contribution_rate:.3%}",
    )
    return median_growth(first, last, len(fan.median.value), model.sampling), fan.median


def _replacement(
    contract: Contract, economy: Economy, scenario: Scenario, generation: Int[Array, ""]
) -> tuple[Float[Array, " ages"], Float[Array, " 2"]]:
    """A generation's real pension at every age, and at the first and the last."""
    by_age = outcomes(contract, economy, scenario, generation).replacement
    return by_age, jnp.stack([by_age[0], by_age[-1]])
