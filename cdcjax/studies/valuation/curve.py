"""A valuation's basis where there is a yield curve: the curve, the rate that it comes to at each age, and its parts."""

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax._backends.batches import run_once
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.simulate import Model
from cdcjax.fund.collective import Fund
from cdcjax.fund.valuation import TermBasis
from cdcjax.membership.population import Population
from cdcjax.studies.valuation.curve_view import KEY_TERMS, RISE
from cdcjax.studies.valuation.discounting import single_rates
from cdcjax.studies.valuation.position import Position


def curve_basis(found: Position, model: Model, population: Population) -> xr.Dataset:
    """The real spot curve, the stock's margin over it, and the single rate that values each age's pension."""
    spot_yields, margin, unit_payments = run_once(_today, (model.contract, model.economy))
    rates = []
    for group, payments, values in zip(population.types, unit_payments, found.values, strict=False):
        real = payments * found.growth[:, None]
        by_age = {
            "equivalent_rate": ("age", single_rates(real * found.prices[:, None], values)),
            "real_equivalent_rate": ("age", single_rates(real, values)),
        }
        rates.append(xr.Dataset(by_age, {"age": group.ages}))
    terms = np.arange(1, len(spot_yields) + 1)
    curve = {"spot_yield": ("term", spot_yields), "mean_cpi_growth": ("term", found.prices[1:] ** (1 / terms) - 1)}
    return xr.concat(rates, "type", join="outer").assign(curve | {"growth_margin": margin}).assign_coords(term=terms)


def _today(parts: tuple[Fund, Economy]) -> tuple[Float[Array, " terms-1"], Scalar, list[Float[Array, "terms ages"]]]:
    """The curve and the margin, before charges, and what one unit of each age's pension is expected to pay by term."""
    fund, economy = parts
    outlook = economy.first_year()[2]
    tables = fund.members.tables(0)
    one = jnp.ones_like(outlook.cpi)

    def payments(term: Array) -> list[Array]:
        """A basis that counts one term alone gives that term's payments. Every basis counts today's."""
        only = TermBasis(tables, risky_share=one, discount=one * (jnp.arange(fund.population.terms) == term))
        return [only.share_of_assets(group, one) for group in range(len(fund.population.types))]

    with_today = jax.lax.map(payments, jnp.arange(fund.population.terms))
    by_term = [rows.at[1:].add(-rows[0]) for rows in with_today]
    return outlook.spot_yields(), outlook.stock / outlook.bond - 1, by_term


def key_term_rises(terms: int) -> dict[int, Float[np.ndarray, " terms-1"]]:
    """For each key term, a rise in yields that fades to nothing at its neighbours. Together they move every yield."""
    weights = np.eye(len(KEY_TERMS))
    return {
        key: RISE * np.interp(np.arange(1, terms), KEY_TERMS, row) for key, row in zip(KEY_TERMS, weights, strict=True)
    }
