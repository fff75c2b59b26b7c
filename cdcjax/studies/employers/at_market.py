"""Each employer's gain at market prices, from one pass along a risk-neutral path.

A second ledger is kept beside the fund's. Its pensions meet the fund's increases, deaths, transfers and cash, and their
payments are discounted and summed. That sum is linear in the pensions that are put in. So its gradient is the value of
one unit of pension for every year and age at once, however many employers there are. The charges that those pensions
bear are linear in them too: each year's charge on assets falls on a pension in proportion to its share of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from cdcjax._backends.kernels import total
from cdcjax.analysis.by_employer import Books, Offer, PerEmployer
from cdcjax.analysis.marks import paid_from
from cdcjax.analysis.pricing import towards_the_fund
from cdcjax.analysis.sampling import Scenario
from cdcjax.analysis.trust import poisoned
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.risk_neutral import loadings, risk_neutral
from cdcjax.engine.recursion import begin, roll
from cdcjax.fund.cash_flows import amount
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.fund.ledger import Benefits, ByWorkingAge, added
from cdcjax.fund.lives import Lives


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
    benefits: Benefits
    cohorts: Any
    received: Scalar
    """The value of the second ledger's payments so far."""
    charged: Scalar | None
    """That of the charges on its share of the assets, if there are any."""
    real_discount: Scalar
    weight: Scalar
    risky_share: Scalar
    buying: ByWorkingAge
    """In the period, this year's row of `_Holdings.in_period`."""


class _Seen(NamedTuple):
    """A year's amounts. All but the first are values today."""

    worth: Scalar
    """The value today of a pound that is paid this year."""
    contributions: Scalar
    charges: Scalar
    assets: Scalar


def market_gains(
    period: int, charges_assets: bool, fund: Fund, economy: Economy, scenario: Scenario, books: Books, watched: Books
) -> Gains:
    """`books` must cover the `period`, and `watched` every year in which there are contributions."""
    one = jnp.ones_like(fund.contribution_rate)
    in_period = tuple(jnp.zeros((period, group.working_years), one.dtype) for group in fund.population.groups)
    nothing = _Holdings(opening=0 * one, in_period=in_period, later=0 * one, watched_later=0 * one)

    def followed(held: _Holdings) -> Any:
        return _followed(held, charges_assets, fund, economy, scenario.shocks, books, watched)

    _, slopes, (assets, (early, salaries, offers), (later, watched_paid)) = jax.vjp(followed, nothing, has_aux=True)
    (values,) = slopes((one, 0 * one if charges_assets else None))
    (charged,) = slopes((0 * one, one)) if charges_assets else (nothing,)

    def gain(
        year: Int[Array, ""], offer: Offer, prices: ByWorkingAge, charges: ByWorkingAge, worth: Scalar, salary: Scalar
    ) -> Array:
        paid = worth * salary * books.rates * books.over_pay(offer, year)
        borne = fund.charges.on_contributions * paid + salary * books.accrual_value(offer, year, charges)
        return jnp.stack([salary * books.accrual_value(offer, year, prices) - paid, paid, borne])

    years = jnp.arange(period, dtype=jnp.int32)
    rows = years, offers, values.in_period, charged.in_period, early.worth, salaries
    by_year = jax.lax.map(lambda row: gain(*row), rows)
    return Gains(
        in_period=by_year[:, 0].sum(axis=0),
        later=values.later - later.contributions.sum(),
        opening=values.opening - assets,
        charges=early.charges.sum() + later.charges.sum(),
        left_over=later.assets[-1] if fund.can_leave_money else 0 * one,
        this_year=by_year[0, 0],
        contributions=by_year[:, 1].sum(axis=0),
        watched_later=values.watched_later - watched_paid.sum(),
        borne=Borne(
            in_period=by_year[:, 2].sum(axis=0),
            later=charged.later + fund.charges.on_contributions * later.contributions.sum(),
            opening=charged.opening,
            this_year=by_year[0, 2],
        ),
    )


def _followed(
    held: _Holdings, charges_assets: bool, fund: Fund, economy: Economy, shocks: Array, books: Books, watched: Books
) -> Any:
    """The value of what these holdings pay and are charged along the path, and what was seen on the way."""
    world = risk_neutral(economy)
    moves = loadings(economy, shocks.shape[1])
    period = len(held.in_period[0])

    def steer(path: _Path, year: Int[Array, ""], shock: Array) -> tuple[_Path, Array]:
        shifted, weight = towards_the_fund(shock, moves, path.risky_share, year)
        return path._replace(weight=path.weight * weight), shifted

    def steer_and_buy(path: _Path, year: Int[Array, ""], this: tuple[Array, ByWorkingAge]) -> tuple[_Path, Array]:
        return steer(path._replace(buying=this[1]), year, this[0])

    def in_period(path: _Path, conditions: Conditions, report: Report) -> tuple[_Path, Any]:
        path, seen = _paid(fund, _increased(fund, path, conditions, report), path.buying, conditions, report)
        return path, (seen, conditions.salary, books.offer(fund, report, conditions.year))

    def later(path: _Path, conditions: Conditions, report: Report) -> tuple[_Path, Any]:
        assert report.terms is not None
        year = conditions.year
        offer = watched.offer(fund, report, conditions.year)
        everyones = map(jnp.multiply, report.terms.accrual_rates, fund.members.payrolls(report.terms.cohorts, year))
        parts = zip(watched.pay_in(year), offer.by_age, offer.staying, everyones, strict=True)
        buying = tuple(
            conditions.salary * (held.later * accrued + held.watched_later * (offer.multiple @ pay) * rates * staying)
            for pay, rates, staying, accrued in parts
        )
        path, seen = _paid(fund, _increased(fund, path, conditions, report), buying, conditions, report)
        return path, (seen, seen.worth * conditions.salary * watched.rates @ watched.over_pay(offer, year))

    snapshot, conditions, report = begin(fund, world)
    valued = fund.opening(fund.charges.net(conditions))
    one = jnp.ones_like(held.opening)
    path = _Path(
        benefits=jax.tree.map(lambda pensions: held.opening * pensions, valued.ledger.benefits),
        cohorts=valued.ledger.cohorts,
        received=0 * one,
        charged=0 * one if charges_assets else None,
        real_discount=one,
        weight=one,
        risky_share=one,
        buying=tuple(rows[0] for rows in held.in_period),
    )
    path, seen = _paid(fund, path, path.buying, conditions, report)
    first = seen, conditions.salary, books.offer(fund, report, conditions.year)
    purchases: Any = shocks[: period - 1], tuple(rows[1:] for rows in held.in_period)
    reached, early = roll(fund, world, in_period, (snapshot, path), 1, purchases, steer_and_buy)  # type: ignore[arg-type]
    (_, path), after = roll(fund, world, later, reached, period, shocks[period - 1 :], steer)
    early = jax.tree.map(lambda year_zero, rest: jnp.concatenate([year_zero[None], rest]), first, early)
    return (path.received, path.charged), (valued.assets, early, after)


def _increased(fund: Fund, path: _Path, conditions: Conditions, report: Report) -> _Path:
    """The second ledger a year older, with the fund's increase (paper equation 1)."""
    assert report.terms is not None and report.real_increase is not None
    increase = report.real_increase * (1 + conditions.market.cpi_growth)
    benefits = fund.members.carried(path.benefits, path.cohorts, report.terms.cohorts)
    return path._replace(benefits=jax.tree.map(lambda part: part * increase, benefits), cohorts=report.terms.cohorts)


def _share_of_assets(benefits: Benefits, report: Report) -> Scalar:
    """The value of some benefits on the valuation's basis, with this year's payment."""
    assert report.terms is not None and report.award is not None
    basis = report.terms.basis
    today = (lives.paid(held).sum() for lives, held in zip(basis.lives, benefits, strict=True))
    later = (
        (held * basis.values(group, stream, report.award.growth, range(lives.count))).sum()
        for group, lives in enumerate(basis.lives)
        for stream, held in zip(lives.streams, benefits[group], strict=True)
    )
    return total([*today, *later])


def _paid(fund: Fund, path: _Path, buying: ByWorkingAge, conditions: Conditions, report: Report) -> tuple[_Path, _Seen]:
    """The second ledger after this year's payments and new pensions."""
    assert report.terms is not None
    worth = poisoned(path.weight * path.real_discount / conditions.cpi_index, report.converged)
    benefits, payments = paid_from(fund, path.benefits, conditions.year, report)
    of_what_is_left = (conditions.year > 0) * fund.charges.on_assets / (1 - fund.charges.on_assets)
    on_assets = of_what_is_left * (report.position.assets - report.flows.net)
    if path.charged is not None:
        path = path._replace(charged=path.charged + worth * of_what_is_left * _share_of_assets(path.benefits, report))
    seen = _Seen(
        worth=worth,
        contributions=worth * report.flows.contributions,
        charges=worth * total([report.flows.charges, on_assets]),
        assets=worth * report.position.assets,
    )
    path = path._replace(
        benefits=added(benefits, tuple(map(Lives.bought, report.terms.basis.lives, buying))),
        received=path.received + worth * amount(payments),
        real_discount=path.real_discount * conditions.outlook.real_discount,
        risky_share=report.position.risky_share,
    )
    return path, seen
