"""The rates that a valuation discounts at."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.fund.collective import Fund
from cdcjax.fund.investment import Lifestyle, Schedule
from cdcjax.membership.population import Population
from cdcjax.studies.valuation.position import Position, Rates

_LOWEST_RATE = -0.5
_HIGHEST_RATE = 1.0


def at_first_years_cpi(found: Position) -> Rates:
    """With a curve it is real returns that are expected, so the first year's nominal ones have that year's CPI."""
    rates = found.rates
    excess = found.prices[:2][-1] / (1 + rates.long_term_cpi_growth)
    return rates._replace(
        expected_stock_return=(1 + rates.expected_stock_return) * excess - 1,
        expected_bond_return=(1 + rates.expected_bond_return) * excess - 1,
    )


def planned_shares(found: Position, fund: Fund, population: Population, paying_years: int) -> xr.DataArray:
    """Return the share in stock that the valuation assumes: the whole fund's by year, or each type's by age."""
    if isinstance(fund.strategy, Schedule):
        # Each year's rate discounts the next year's payments, so the last payment's year needs none.
        years = paying_years - 1 if found.assets else population.terms - 1
        shares = np.asarray(fund.strategy.shares)[: max(years, 1)]
        return xr.DataArray(shares, {"discount_year": np.arange(len(shares))})
    assert isinstance(fund.strategy, Lifestyle)
    by_type = [
        xr.DataArray(np.asarray(weights), {"age": group.ages})
        for group, weights in zip(population.types, fund.strategy.weights, strict=False)
    ]
    return xr.concat(by_type, "type", join="outer")


def yearly_rates(rates: Rates, shares: xr.DataArray) -> xr.Dataset:
    """Return the nominal discount rate over each year or each age, where one yield serves for every term."""
    expected = shares * float(rates.expected_stock_return) + (1 - shares) * float(rates.expected_bond_return)
    return expected.to_dataset(name="discount_rate_by_age" if "age" in shares.dims else "discount_rate_by_year")


def single_rates(cash_flows: Float[np.ndarray, "years *cases"], values: Any) -> Float[np.ndarray, "*cases"]:
    """Find the one rate at which each case's payments have its value, or NaN if none is due after year 0."""
    from scipy.optimize.elementwise import find_root

    payments = cash_flows.reshape(len(cash_flows), -1)
    wanted = np.ravel(values)

    def excess(rate: np.ndarray, case: np.ndarray) -> np.ndarray:
        return np.polynomial.polynomial.polyval(1 / (1 + rate), payments[:, case], tensor=False) - wanted[case]

    rates = find_root(excess, (_LOWEST_RATE, _HIGHEST_RATE), args=(np.arange(len(wanted)),)).x
    return np.where((wanted > 0) & payments[1:].any(axis=0), rates, np.nan).reshape(np.shape(values))
