"""An economy's scenarios with no fund in them."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from cdcjax.analysis.setup import Setup, model_of, prepared
from cdcjax.economies.base import Economy, Market
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, in_groups, simulate
from cdcjax.engine.statistics import DECILES, Deciles, Paths, Several

SERIES = Market._fields
SPOT_TERMS = (1, 2, 5, 10, 20, 30, 50)


def market_groups(setup: Setup, last_year: int) -> Iterator[dict[str, np.ndarray]]:
    """Yield each series by year from 0 and by scenario, a few thousand scenarios at a time.

    A yield curve adds its real spot yields, as `spot_1` and so on.
    """
    for market, spot_yields in in_groups(_economy_alone(setup), _with_spot_yields, years=last_year, label="scenarios"):
        yield market._asdict() | {f"spot_{term}": rows for term, rows in zip(SPOT_TERMS, spot_yields, strict=False)}


def market_paths(setup: Setup, last_year: int, paths: int) -> Any:
    """Return a `Market` of the first scenarios, with each series by year from 0 and by scenario."""
    return simulate(_economy_alone(setup), _markets, years=last_year, sample=range(paths))


def market_fans(setup: Setup, last_year: int) -> xr.Dataset:
    """Summarise each series by year: its deciles, its median with a standard error, and the first scenario."""
    model = _economy_alone(setup)
    save = Several(fan=Deciles(median=True), example=Paths(1))
    result = xr.Dataset(coords={"decile": DECILES, "year": np.arange(last_year + 1)})
    for name, saved in simulate(model, _markets, years=last_year, save=save, label="scenarios")._asdict().items():
        result[name] = ("decile", "year"), saved["fan"].deciles
        result[f"example_{name}"] = "year", saved["example"][:, 0]
        result.update(saved["fan"].median.variables(f"median_{name}", "year"))
    return result.assign_attrs(scenarios=model.scenarios)


def _economy_alone(setup: Setup) -> Model:
    return model_of(setup, None, prepared(setup.economy.detach()[0], terms=1))


def _markets(_: None, economy: Economy, scenario: Scenario) -> Market:
    return _with_spot_yields(None, economy, scenario)[0]


def _with_spot_yields(_: None, economy: Economy, scenario: Scenario) -> tuple[Market, list[Array]]:
    def spot_yields(factors: Any) -> list[Array]:
        prices = economy.yield_curve(factors, max(SPOT_TERMS) + 1)
        return [jnp.expm1(-jnp.log(prices[term]) / term) for term in SPOT_TERMS if economy.has_curve]

    def one_year(factors: Any, shocks: Array) -> tuple[Any, tuple[Market, list[Array]]]:
        factors, market = economy.step(factors, shocks)
        return factors, (market, spot_yields(factors))

    factors, first, _outlook = economy.first_year()
    later = jax.lax.scan(one_year, factors, scenario.shocks)[1]
    return jax.tree.map(jnp.append, (first, spot_yields(factors)), later)
