"""The check that a user's own economy allows no arbitrage, which is made before it prices anything.

Under the pricing measure, the stock and every bond must be expected to earn the return on cash, from any state. Each
expectation is taken over draws that are shifted along the asset's own loadings, and reweighted. That has no sampling
error at all for a lognormal return, so even a small mistake shows.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.batches import run_once
from cdcjax.analysis.setup import Run, prepared
from cdcjax.economies.base import Economy
from cdcjax.economies.risk_neutral import RiskNeutral, risk_neutral
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, simulate
from cdcjax.engine.statistics import MeanByBranch
from cdcjax.reporting.formats import listing

_TERMS = np.array([1, 2, 5, 10, 20, 40, 80])
_YEARS = np.repeat([0, 1, 2, 3, 5, 10, 20, 40], 3)
"""The year in which each state is tested. Each has a real-world scenario of its own."""
_DRAWS = 512
_STANDARD_ERRORS = 6
_TOLERANCE = 1e-5
"""A gap this small each year moves a price by 0.1% in a century."""


def arbitrage(economy: Economy) -> str | None:
    """What shows that this economy's deflated stock or bonds are not martingales, or None if nothing does."""
    model = Model(None, prepared(economy.detach()[0], terms=2), len(_YEARS) * _DRAWS, "random", None, Run())
    if abs(run_once(_outlooks_gap, model.economy)) > _TOLERANCE:
        return (
            f"{type(economy).__name__}.outlook changes what bonds cost, so the fund would not trade at bond_prices, "
            "and has no market prices. Change only the stock's expected return there."
        )
    options: Any = {"given": lambda numbers: _YEARS[numbers // _DRAWS], "check": False}
    returns = simulate(model, _deflated, years=1, save=MeanByBranch(_DRAWS), **options)
    gaps = returns.value.T - 1
    is_sound = np.abs(gaps) <= _TOLERANCE + _STANDARD_ERRORS * returns.standard_error.T
    if is_sound.all():
        return None
    name = type(economy).__name__
    if not np.isfinite(gaps).all():
        return f"{name} gives prices or returns that are not finite. Check its bond_prices, risk_prices and advance."
    asset, state = np.unravel_index(np.argmax(np.abs(gaps) * ~is_sound), gaps.shape)
    assets = ("the stock", *economy.assets, *(f"a {term}-year bond" for term in _TERMS))
    failing = [words for words, row in zip(assets, is_sound, strict=True) if not row.all()]
    return (
        f"{name} allows arbitrage, so it has no market prices. Under its risk_prices, the deflated price is not a "
        f"martingale for {listing(failing)}. At worst, {assets[asset]} is expected to earn {gaps[asset, state]:+.3%} "
        f"over cash, in a state of year {_YEARS[state]}. Check bond_prices, which are real and start at 1, and "
        "risk_prices, which are minus the shocks' means under the pricing measure."
    )


def _outlooks_gap(economy: Economy) -> Float[Array, ""]:
    """The most that the fund's price of a one-year bond is off the curve's, at the start and after a shock."""
    first, _, outlook = economy.first_year()
    later, (_, next_outlook, _) = economy.next_year(first, jnp.ones(economy.shock_count))
    pairs = ((first, outlook), (later, next_outlook))
    return jnp.abs(
        jnp.stack([seen.real_discount / economy.yield_curve(factors, 2)[1] - 1 for factors, seen in pairs])
    ).max()


def _deflated(_: None, economy: Economy, scenario: Scenario) -> Float[Array, " assets"]:
    """One draw's estimate of each asset's expected return over cash, in the state that its number belongs to."""
    past = scenario.branch(jnp.zeros_like(scenario.number), scenario.number // _DRAWS, int(_YEARS.max()))

    def one_year(factors: Array, this: tuple[Array, Array]) -> tuple[Array, None]:
        year, shocks = this
        moved = economy.step(factors, shocks)[0]
        return jax.tree.map(lambda new, old: jnp.where(year < scenario.given, new, old), moved, factors), None

    factors = jax.lax.scan(one_year, economy.first_year()[0], (jnp.arange(len(past)), past))[0]
    world = risk_neutral(economy)
    assert isinstance(world, RiskNeutral)
    draws = scenario.shocks[0]

    def returns(shocks: Array) -> Array:
        return world.deflated_returns(factors, shocks, _TERMS)

    shifts = jax.jacfwd(lambda shocks: jnp.log(returns(shocks)))(jnp.zeros_like(draws))
    weighted = jax.lax.map(lambda shift: returns(draws + shift) * jnp.exp(-(shift * (draws + shift / 2)).sum()), shifts)
    return jnp.diagonal(weighted)
