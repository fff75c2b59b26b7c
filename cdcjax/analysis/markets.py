"""An economy's scenarios with no fund in them."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from cdcjax.analysis.sampling import Scenario, over_scenarios
from cdcjax.analysis.setup import Model, Setup, prepared, scenario_count, sobol_shocks
from cdcjax.economies.base import Economy, Market
from cdcjax.engine.statistics import DECILES

SERIES = Market._fields
SPOT_TERMS = (1, 2, 5, 10, 20, 30, 50)


def market_groups(setup: Setup, last_year: int, sample: range | None = None) -> Iterator[dict[str, np.ndarray]]:
    """Each series by year from 0 and by scenario, a few thousand scenarios at a time.

    A yield curve adds its real spot yields, as `spot_1` and so on.
    """
    economy, source = setup.economy.detach()
    model = Model(None, prepared(economy, terms=1), source or sobol_shocks(setup))  # type: ignore[arg-type]
    label = "scenarios" if sample is None else None
    for market, spot_yields in over_scenarios(_markets, model, setup, last_year, sample=sample, label=label):
        yield market._asdict() | {f"spot_{term}": rows for term, rows in zip(SPOT_TERMS, spot_yields, strict=False)}


def _markets(_: None, economy: Economy, scenario: Scenario) -> tuple[Market, list[Array]]:
    def spot_yields(factors: Any) -> list[Array]:
        prices = economy.yield_curve(factors, max(SPOT_TERMS) + 1)
        return [jnp.expm1(-jnp.log(prices[term]) / term) for term in SPOT_TERMS if economy.has_curve]

    def one_year(factors: Any, shocks: Array) -> tuple[Any, tuple[Market, list[Array]]]:
        factors, market = economy.step(factors, shocks)
        return factors, (market, spot_yields(factors))

    factors, first, _outlook = economy.first_year()
    later = jax.lax.scan(one_year, factors, scenario.shocks)[1]
    return jax.tree.map(jnp.append, (first, spot_yields(factors)), later)


def kept_markets(setup: Setup, paths: int, last_year: int) -> dict[str, Any]:
    """The first scenarios' markets by year from 0, as the variables that `keep_paths` saves."""
    groups = list(market_groups(setup, last_year, range(paths)))
    return {f"path_{name}": (("path", "year"), np.hstack([group[name] for group in groups]).T) for name in SERIES}


def market_fans(setup: Setup, last_year: int) -> xr.Dataset:
    """Deciles by year of each series, its median with a standard error, and the first scenario."""
    fans = {name: setup.errors.quantiles(scenario_count(setup)) for name in SERIES}
    first: dict[str, np.ndarray] = {}
    for group in market_groups(setup, last_year):
        first = first or group
        for name, fan in fans.items():
            fan.add(group[name])
    result = xr.Dataset(coords={"decile": DECILES, "year": np.arange(last_year + 1)})
    for name, fan in fans.items():
        result[name] = ("decile", "year"), fan.at(DECILES)
        result[f"example_{name}"] = "year", first[name][:, 0]
        result[f"median_{name}"], result[f"median_{name}_se"] = (("year", values) for values in fan.median())
    return result.assign_attrs(scenarios=scenario_count(setup))
