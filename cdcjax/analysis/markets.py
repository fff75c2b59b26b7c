"""An economy's scenarios with no fund in them."""

from collections.abc import Callable, Iterator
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
from cdcjax.readers.scenarios import SPOT_TERMS

SERIES = Market._fields


def market_groups(setup: Setup, last_year: int) -> Iterator[dict[str, np.ndarray]]:
    """Yield each series by year from 0 and by scenario, a few thousand scenarios at a time.

    Further asset classes add their returns, as in `property_return`, and a yield curve its real spot yields.
    """
    for market, spot_yields in in_groups(_economy_alone(setup), _with_spot_yields, years=last_year, label="scenarios"):
        yield market.series | dict(zip(SPOT_TERMS, spot_yields, strict=False))


def market_paths(setup: Setup, last_year: int, paths: int) -> xr.Dataset:
    """Return each series in the first scenarios, by year from 0, under names such as `path_stock_return`."""
    market = simulate(_economy_alone(setup), _markets, years=last_year, sample=range(paths))
    return _joined(market, lambda name, rows: {f"path_{name}": (("path", "year"), rows.T)})


def market_fans(setup: Setup, last_year: int) -> xr.Dataset:
    """Summarise each series by year: its deciles, its median with a standard error, and the first scenario."""

    def variables(name: str, saved: Any) -> dict[str, Any]:
        fan = {name: (("decile", "year"), saved["fan"].deciles), f"example_{name}": ("year", saved["example"][:, 0])}
        return fan | saved["fan"].median.variables(f"median_{name}", "year")

    model = _economy_alone(setup)
    save = Several(fan=Deciles(median=True), example=Paths(1))
    result = _joined(simulate(model, _markets, years=last_year, save=save, label="scenarios"), variables)
    return result.assign_coords(decile=DECILES, year=np.arange(last_year + 1)).assign_attrs(scenarios=model.scenarios)


def _joined(market: Market, variables: Callable[[str, Any], dict[str, Any]]) -> xr.Dataset:
    """The variables of each series. The further classes' go under `asset_return`, along `asset_class`."""
    result = xr.merge([xr.Dataset(variables(name, saved)) for name, saved in market._asdict().items()])
    if classes := [xr.Dataset(variables("asset_return", saved)) for saved in market.asset_returns.values()]:
        result.update(xr.concat(classes, "asset_class").assign_coords(asset_class=list(market.asset_returns)))
    return result


def _economy_alone(setup: Setup) -> Model:
    return model_of(setup, None, prepared(setup.economy.detach()[0], terms=1))


def _markets(_: None, economy: Economy, scenario: Scenario) -> Market:
    return _with_spot_yields(None, economy, scenario)[0]


def _with_spot_yields(_: None, economy: Economy, scenario: Scenario) -> tuple[Market, list[Array]]:
    def seen(factors: Any, market: Market) -> tuple[Market, list[Array]]:
        prices = economy.yield_curve(factors, max(SPOT_TERMS.values()) + 1)
        spot_yields = [jnp.expm1(-jnp.log(prices[term]) / term) for term in SPOT_TERMS.values() if economy.has_curve]
        return market._replace(is_central=None), spot_yields

    def one_year(factors: Any, shocks: Array) -> tuple[Any, tuple[Market, list[Array]]]:
        factors, market = economy.step(factors, shocks)
        return factors, seen(factors, market)

    factors, first, _outlook = economy.first_year()
    return jax.tree.map(jnp.append, seen(factors, first), jax.lax.scan(one_year, factors, scenario.shocks)[1])
