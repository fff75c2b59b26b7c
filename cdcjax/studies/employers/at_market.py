"""Each employer's gain at market prices, from one pass along a risk-neutral path.

A second ledger is kept beside the fund's. Its pensions meet the fund's increases, deaths, transfers and cash, and their
payments are discounted and summed. That sum is linear in the pensions that are put in. So its gradient is the value of
one unit of pension for every year and age at once, however many employers there are. The charges that those pensions
bear are linear in them too: each year's charge on assets falls on a pension in proportion to its share of them.
"""

import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cdcjax._backends.kernels import total
from cdcjax.analysis.by_employer import AccrualRates, EmployerPayroll, PerEmployer
from cdcjax.analysis.pricing import towards_the_fund
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.risk_neutral import risk_neutral
from cdcjax.engine.recursion import begin, nan_if_failed, roll
from cdcjax.engine.sampling import Scenario
from cdcjax.fund.benefits import ByWorkingAge, Ledger, ValuationTable
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report, amount, together


class Borne(NamedTuple):
    """The charges on the contributions and the assets behind each of the `Gains` of the same name."""

    in_period: PerEmployer
    later: Scalar
    opening: Scalar
    this_year: PerEmployer


class Gains(NamedTuple):
    """One path's estimates of market values today. The first five add up to zero, on average."""

    in_period: PerEmployer
    """The value of each employer's new pensions, less its contributions."""
    later: Scalar
    """The same for all employers, in the years after the period."""
    opening: Scalar
    """The value of the pensions that were earned before today, less today's assets."""
    charges: Scalar
    left_over: Scalar
    this_year: PerEmployer
    """The part of `in_period` that comes from year 0."""
    contributions: PerEmployer
    """In the period."""
    watched_later: Scalar
    """The part of `later` that belongs to the employers that are watched."""
    borne: Borne


class _Holdings(NamedTuple):
    """What is put into the second ledger."""

    opening: Scalar
    """A multiple of the pensions that were earned before today."""
    in_period: tuple[Float[Array, "period working"], ...]
    """New pension, by year and age."""
    later: Scalar
    """A multiple of all later accrual."""
    watched_later: Scalar


class _Path(NamedTuple):
    ledger: Ledger
    received: Scalar
    """The value of the second ledger's payments so far."""
    charged: Scalar | None
    """That of the charges on its share of the assets, if there are any."""
    weight: Scalar
    risky_share: Scalar


class _Seen(NamedTuple):
    """A year's amounts. All but the first are values today."""

    worth: Scalar
    """The value today of a pound that is paid this year."""
    contributions: Scalar
    charges: Scalar
    assets: Scalar


def market_gains(
    period: int,
    charges_assets: bool,
    fund: Fund,
    economy: Economy,
    scenario: Scenario,
    payroll: EmployerPayroll,
    watched: EmployerPayroll,
) -> Gains:
    """`payroll` must cover the `period`, and `watched` every year in which there are contributions."""
    one = jnp.ones_like(fund.contribution_rate)
    in_period = tuple(jnp.zeros((period, group.working_years), one.dtype) for group in fund.population.groups)
    nothing = _Holdings(opening=0 * one, in_period=in_period, later=0 * one, watched_later=0 * one)

    def followed(holdings: _Holdings) -> Any:
        return _followed(holdings, charges_assets, fund, economy, scenario.shocks, payroll, watched)

    _, slopes, (assets, (seen, salaries, accruals, watched_paid)) = jax.vjp(followed, nothing, has_aux=True)
    if charges_assets:  # One backward pass for the payments and one for the charges, which share their code.
        both = jax.lax.map(lambda pair: slopes(tuple(pair))[0], jnp.eye(2, dtype=one.dtype))
        values, charged = (jax.tree.map(operator.itemgetter(place), both) for place in range(2))
    else:
        values, charged = slopes((one, None))[0], nothing
    later_contributions = seen.contributions[period:].sum()

    def gain(
        year: Int[Array, ""],
        accrual: AccrualRates,
        prices: ByWorkingAge,
        charges: ByWorkingAge,
        worth: Scalar,
        salary: Scalar,
    ) -> Array:
        paid = worth * salary * payroll.rates * payroll.over_pay(accrual, year)
        borne = fund.charges.on_contributions * paid + salary * payroll.accrual_value(accrual, year, charges)
        return jnp.stack([salary * payroll.accrual_value(accrual, year, prices) - paid, paid, borne])

    years = jnp.arange(period, dtype=jnp.int32)
    rows = years, accruals, values.in_period, charged.in_period, seen.worth, salaries
    rows = jax.tree.map(lambda by_year: by_year[:period], rows)
    by_year = jax.lax.map(lambda row: gain(*row), rows)
    return Gains(
        in_period=by_year[:, 0].sum(axis=0),
        later=values.later - later_contributions,
        opening=values.opening - assets,
        charges=seen.charges.sum(),
        left_over=seen.assets[-1] if fund.can_leave_money else 0 * one,
        this_year=by_year[0, 0],
        contributions=by_year[:, 1].sum(axis=0),
        watched_later=values.watched_later - watched_paid[period:].sum(),
        borne=Borne(
            in_period=by_year[:, 2].sum(axis=0),
            later=charged.later + fund.charges.on_contributions * later_contributions,
            opening=charged.opening,
            this_year=by_year[0, 2],
        ),
    )


def _followed(
    holdings: _Holdings,
    charges_assets: bool,
    fund: Fund,
    economy: Economy,
    shocks: Array,
    payroll: EmployerPayroll,
    watched: EmployerPayroll,
) -> Any:
    """The value of what these holdings pay and are charged along the path, and what was seen on the way."""
    world = risk_neutral(economy)
    steer = towards_the_fund(fund, economy, shocks, 0)
    period = len(holdings.in_period[0])

    def observed(path: _Path, conditions: Conditions, report: Report, buying: ByWorkingAge) -> tuple[_Path, Any]:
        year = conditions.year
        path, seen = _paid(fund, path, buying, conditions, report)
        watched_pay = watched.over_pay(watched.accrual_rates(fund, report, year), year)
        watched_paid = seen.worth * conditions.salary * watched.rates @ watched_pay
        return path, (seen, conditions.salary, payroll.accrual_rates(fund, report, year), watched_paid)

    def one_year(path: _Path, conditions: Conditions, report: Report, in_period: ByWorkingAge) -> tuple[_Path, Any]:
        assert report.terms is not None
        year = conditions.year
        accrual = watched.accrual_rates(fund, report, year)
        everyones = map(jnp.multiply, report.terms.accrual_rates, fund.members.payrolls(report.terms.cohorts, year))
        parts = zip(watched.pay_in(year), accrual.by_age, accrual.staying, everyones, strict=True)
        later = (
            holdings.later * accrued + holdings.watched_later * (accrual.multiple @ pay) * rates * staying
            for pay, rates, staying, accrued in parts
        )
        pairs = zip(in_period, later, strict=True)
        buying = tuple(jnp.where(year < period, early, conditions.salary * late) for early, late in pairs)
        path = path._replace(ledger=fund.brought_forward(path.ledger, conditions, report))
        return observed(path, conditions, report, buying)

    snapshot, conditions, report = begin(fund, world)
    valued = fund.opening(fund.charges.net(conditions))
    ledger = valued.ledger.emptied().credited(valued.ledger.benefits).increased_by(holdings.opening)
    one = jnp.ones_like(holdings.opening)
    path = _Path(ledger, received=0 * one, charged=0 * one if charges_assets else None, weight=one, risky_share=one)
    path, first = observed(path, conditions, report, tuple(rows[0] for rows in holdings.in_period))
    in_period = tuple(jnp.pad(rows[1:], [(0, len(shocks) + 1 - period), (0, 0)]) for rows in holdings.in_period)
    (_, path), rest = roll(fund, world, one_year, (snapshot, path), 1, shocks, steer, given=(in_period,))
    first = nan_if_failed(first, snapshot.converged)
    by_year = jax.tree.map(lambda year_zero, later: jnp.concatenate([year_zero[None], later]), first, rest)
    return (path.received, path.charged), (valued.assets, by_year)


def _paid(fund: Fund, path: _Path, buying: ByWorkingAge, conditions: Conditions, report: Report) -> tuple[_Path, _Seen]:
    """The second ledger after this year's charges, payments and new pensions."""
    terms = report.terms
    assert terms is not None
    worth = path.weight * conditions.deflator
    of_what_is_left = (conditions.year > 0) * fund.charges.on_assets / (1 - fund.charges.on_assets)
    if path.charged is not None:
        groups = enumerate(path.ledger.benefits)
        share = amount(tuple(terms.basis.share_of_assets(at, terms.indexation_factor, part) for at, part in groups))
        path = path._replace(charged=path.charged + worth * of_what_is_left * share)
    ledger, payments = fund.pay_out(path.ledger, terms)
    path = path._replace(
        ledger=ledger.credited(tuple(map(ValuationTable.bought, terms.basis.tables, buying))),
        received=path.received + worth * amount(together(payments)),
        risky_share=report.position.risky_share,
    )
    on_assets = of_what_is_left * (report.position.assets - report.flows.net)
    return path, _Seen(
        worth=worth,
        contributions=worth * report.flows.contributions,
        charges=worth * total([*report.flows.expenses.values(), on_assets]),
        assets=worth * report.position.assets,
    )
