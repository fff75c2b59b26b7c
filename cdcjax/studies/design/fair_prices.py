"""Price, fit and simulate again until the calibrated scheme charges its own market prices (paper section 4.3)."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.designs import rivals, unused_among
from cdcjax.analysis.needs import NO_SAVED_POTS, ONE_EMPLOYER, RANDOM_SAMPLING
from cdcjax.analysis.nested import TERMS, NestedPricing, price_spread
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import stack
from cdcjax.analysis.unused import Unused
from cdcjax.engine.statistics import stack_estimates
from cdcjax.errors import SettingsError
from cdcjax.fund.accrual import SURFACE_SHAPE, surface_age, surface_rate
from cdcjax.parameters import checked_fields, setting, whole
from cdcjax.schemes import CalibratedScheme, DynamicScheme
from cdcjax.studies.design.base import VARIANTS, with_schemes

_SETTLED = 0.001
"""Prices have settled when a round moves them, across ages, by less than this."""
_RIDGE = 1e-7
_OTHER_DRAWS = 1 << 62


@dataclasses.dataclass(frozen=True, kw_only=True)
class FairPrices(Study):
    """Fit a calibrated scheme's prices to its own market prices in one year, and test them on fresh scenarios."""

    year: int = setting(50, whole(1, 300), "Year studied, counted from the start", unit="years")
    """The year whose prices are fitted."""
    outer: int = setting(200, whole(20, 10_000), "Scenarios followed to that year")
    """The number of real-world scenarios that are followed to that year."""
    inner: int = setting(1000, whole(16, 100_000), "Futures drawn from each")
    """How many risk-neutral futures are drawn from each of those scenarios, to test the fitted prices. The fitting
    itself uses a quarter as many."""
    rounds: int = setting(12, whole(1, 100), "Most rounds of fitting")
    """The most times that prices are fitted again."""

    name = "design"
    needs = (*NestedPricing.needs, RANDOM_SAMPLING, NO_SAVED_POTS, ONE_EMPLOYER)
    unused = (
        *NestedPricing.unused,
        Unused(
            ("scheme.contribution_rate",),
            "prices do not depend on the size of a fund that starts empty",
            when=lambda setup: not setup.population.has_opening,
        ),
    )

    def unused_settings(self, setup: Setup) -> list[Unused]:
        rules = super().unused_settings(setup)
        is_kept = isinstance(setup.scheme, CalibratedScheme) or setup.scheme.has_market_prices
        return rules if is_kept else unused_among(rules, ["dynamic"], setup)

    def problems(self, setup: Setup) -> list[str]:
        return super().problems(setup) or self._nested(self.inner).problems(setup)

    def _nested(self, inner: int) -> NestedPricing:
        return NestedPricing(outer=self.outer, inner=inner, year=self.year)

    def compute(self, setup: Setup) -> xr.Dataset:
        start = setup.scheme if isinstance(setup.scheme, DynamicScheme) else rivals(setup)["dynamic"]
        terms = {name: getattr(start, name) for name in checked_fields(DynamicScheme)}
        # Every round has the same draws, so that what moves is the prices. A fit averages out the paths' noise.
        training = setup.having(seed=setup.run.seed ^ _OTHER_DRAWS)
        scheme = start
        spreads = []
        moves: list[float] = []
        while len(moves) < self.rounds and (not moves or moves[-1] > _SETTLED):
            prices = self._nested(self.inner // 4).compute(training.having(scheme=scheme))
            fit, fitted = _fit(prices)
            charged = np.log(prices.market_price / (1 + prices.profit)).values
            scheme = CalibratedScheme(**terms, **fit)
            spreads.append(float(prices.spread))
            moves.append(price_spread(np.expm1(fitted - charged), setup.sampling).value)
        if moves[-1] > _SETTLED:
            warnings.warn(
                f"Prices did not converge: round {len(moves)} still moved them by {moves[-1]:.2%}. Raise study.rounds.",
                stacklevel=2,
            )

        tests = [self._nested(self.inner).compute(setup.having(scheme=tested)) for tested in (start, scheme)]
        kept = (test[["profit", "profit_se", "indexation"]] for test in tests)
        result = stack(dict(zip(VARIANTS, kept, strict=True)), "variant")
        before, after = (price_spread(profits, setup.sampling) for profits in result.profit.values)
        result.update(stack_estimates([before, after]).variables("spread", "variant"))
        result.update((before - after).variables("gain"))
        result = result.assign_coords(round=1 + np.arange(len(moves)))
        result = result.assign(spread_by_round=("round", spreads), price_move=("round", moves))
        return with_schemes(result, start, scheme, converged=moves[-1] <= _SETTLED)


def _fit(prices: xr.Dataset) -> tuple[dict[str, Any], Float[np.ndarray, "scenarios ages"]]:
    """Return a calibrated scheme's price settings, and the log prices that they give, less each scenario's level.

    The paper's equation 18 is fitted first. For age x, what it leaves of the log price is then fitted by

        Σ price_surface[i][j] × ((x - 45) / 20)^(i + 1) × (h / 0.05)^j,

    and, where yields move, by the same powers of age times the yield. A small ridge keeps those terms well determined.
    """
    if prices.market_coefficients.isnull().any():
        raise SettingsError(
            "h or age does not vary here, so no prices can be fitted. Hold some stock, or raise the cap."
        )
    ages = prices.age.values
    rates = prices.indexation.values
    coefficients = prices.market_coefficients.values
    line = ages * (coefficients[1] + coefficients[3] * rates[:, None])
    by_age = surface_age(ages)[:, None] ** np.arange(1, SURFACE_SHAPE[0] + 1)
    by_rate: Any = surface_rate(rates)[:, None] ** np.arange(SURFACE_SHAPE[1])
    if yield_moves := "c_y" in prices.term:
        by_rate = np.column_stack([by_rate, surface_rate(prices.real_yield.values)])
    # The scheme rescales its prices in each scenario, so only their shape across ages is fitted.
    terms = np.einsum("ai,sj->saij", by_age - by_age.mean(axis=0), by_rate).reshape(line.size, -1)
    left = (np.log(prices.market_price.values) - line).ravel()
    surface = np.linalg.solve(terms.T @ terms + _RIDGE * line.size * np.eye(terms.shape[1]), terms.T @ left)
    by_power = surface.reshape(SURFACE_SHAPE[0], -1)
    fit = {
        "coefficients": tuple(coefficients[: len(TERMS)].tolist()),
        "price_surface": tuple(map(tuple, by_power[:, : SURFACE_SHAPE[1]].tolist())),
        "surface_range": (float(rates.min()), float(rates.max())),
        "yield_slopes": tuple(surface_rate(by_power[:, -1]).tolist()) if yield_moves else None,  # type: ignore[arg-type]
    }
    return fit, line + (terms @ surface).reshape(line.shape)
