"""Year 0 of the fund's own recursion, taken apart by age."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import inverse, powers
from cdcjax.analysis.by_employer import EmployerPayroll
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import nan_if_failed
from cdcjax.fund.benefits import ByAge, ByTerm, ValuationTable, projected
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Award, Conditions, opening_conditions
from cdcjax.fund.valuation import Basis, GlideBasis
from cdcjax.studies.valuation.illustration import Retiring, as_foreseen

ByStatus = Float[Array, "statuses ages"]


class Verdict(NamedTuple):
    """What a valuation declares."""

    indexation: Scalar
    bonus: Scalar
    planned: Float[Array, " 2"]
    """The factors for years 1 and 2."""
    cpi_growth: Scalar
    """In the long term."""


class Rates(NamedTuple):
    """Year 0's market, and the returns that the fund expects in the coming year after any charge on assets."""

    expected_stock_return: Scalar
    expected_bond_return: Scalar
    real_yield: Scalar
    cpi_growth: Scalar
    long_term_cpi_growth: Scalar


class Discounts(NamedTuple):
    """The value today of a payment to a member is its factor by term, times the factors of the ages on the way."""

    by_term: ByTerm
    """With the increases, and any planned cuts."""
    by_age: tuple[ByAge, ...]
    """For each group, over the year after each age."""


class Position(NamedTuple):
    """The fund's position in year 0.

    Tuples have an entry for each group. A unit of pension is one as it was read, before any cut or bonus.
    """

    verdict: Verdict
    rates: Rates
    assets: Scalar
    cost_at_target: Scalar
    duration: Scalar
    risky_share: Scalar
    values: tuple[ByAge, ...]
    """Of a unit of pension, with this year's payment."""
    growth: ByTerm
    """What a unit of pension has become at each term, in today's prices."""
    prices: ByTerm
    """Projected CPI."""
    payments: Float[Array, "statuses terms"]
    """Expected, in today's prices."""
    discounts: Discounts
    retiring: Retiring
    """What members would retire on, if today's increase held."""


def _verdict(award: Award, conditions: Conditions) -> Verdict:
    planned = jnp.stack(award.planned) if award.planned else jnp.ones(2)
    return nan_if_failed(
        Verdict(award.indexation_factor - 1, award.adjustment, planned, conditions.outlook.cpi - 1), award.converged
    )


def _rates(conditions: Conditions) -> Rates:
    outlook = conditions.outlook.coming_year()
    market = conditions.market
    return Rates(outlook.stock - 1, outlook.bond - 1, market.real_yield, market.cpi_growth, outlook.cpi - 1)


def _discounts(basis: Basis, growth: Scalar, terms: int) -> Discounts:
    if not isinstance(basis, GlideBasis):
        return Discounts(basis.discounting(0, growth).by_term, tuple(jnp.ones(table.count) for table in basis.tables))  # type: ignore[arg-type]
    by_term = powers(growth, terms) * (1 if basis.path is None else basis.path)
    return Discounts(by_term, by_age=tuple(glide.discount for glide in basis.glides))


def position(parts: tuple[Fund, Economy, EmployerPayroll, tuple[ByStatus, ...]]) -> Position:
    """Value the fund in year 0. The last of the `parts` has each group's pensions by status and age."""
    fund, economy, payroll, pensions = parts
    conditions = fund.charges.net(opening_conditions(fund, economy)[1])
    terms = fund.population.terms
    ledger, assets, award, basis, *_ = fund.opening(conditions)
    factor = award.indexation_factor
    declared = fund.cuts.allowed_for(basis, award)
    liability = declared.liability(ledger)
    growth = award.adjustment * fund.cuts.planned_in(powers(factor, terms), award)

    def payments(by_group: tuple[ByAge, ...]) -> ByTerm:
        return growth * projected(tuple(map(ValuationTable.as_in_a_file, basis.tables, by_group)), basis.tables)

    return Position(
        verdict=_verdict(award, conditions),
        rates=_rates(conditions),
        assets=assets,
        cost_at_target=basis.liability(ledger).value(1 + fund.indexation.target) / award.adjustment,
        duration=liability.with_slope(factor)[1] * inverse(liability.value(factor)) - (assets > 0),
        risky_share=declared.after_cash_flows(ledger, factor).risky_share,
        values=tuple(award.adjustment * declared.share_of_assets(group, factor) for group in range(len(basis.tables))),
        growth=growth,
        prices=conditions.outlook.price_index(terms),
        payments=jax.lax.map(payments, pensions),
        discounts=_discounts(declared, factor, terms),
        retiring=as_foreseen(fund, economy, payroll),
    )


def moved(parts: tuple[Fund, Economy, Scalar, Scalar, Scalar, Float[Array, " terms-1"]]) -> Verdict:
    """Repeat the valuation on moved assumptions.

    `parts` are the fund, the economy, a factor on the stock's gross return, the rise in every expected return, the
    rise in CPI growth, and the rises in any curve's yields.
    """
    fund, economy, stock, returns, cpi, yields = parts
    conditions = opening_conditions(fund, economy)[1]
    outlook = conditions.outlook
    market = conditions.market
    if outlook.curve is not None:
        outlook = outlook.yields_moved(yields)
    conditions = conditions._replace(
        outlook=outlook._replace(
            stock=stock * outlook.stock + returns, bond=outlook.bond + returns, cpi=outlook.cpi + cpi
        ),
        market=market._replace(cpi_growth=market.cpi_growth + cpi),
    )
    return _verdict(fund.opening(fund.charges.net(conditions)).award, conditions)
