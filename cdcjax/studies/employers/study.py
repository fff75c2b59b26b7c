"""A multi-employer scheme's accrual table, and whether any employer pays for another.

An employer's gain is the value of the pension that its members earn, less what is paid in for them. It is found on the
valuation's own basis, today and along real-world scenarios, and at market prices by `at_market.py`. An employer's
joining or leaving is measured against the same fund without it, on the same scenarios.
"""

import dataclasses
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from cdcjax.analysis import needs, unused
from cdcjax.analysis.by_employer import AccrualRates, EmployerPayroll, payroll_of
from cdcjax.analysis.privacy import private_cells
from cdcjax.analysis.setup import Setup, build, scenario_count
from cdcjax.analysis.study import Study, check_file_start
from cdcjax.analysis.summary import rounding
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import begin, from_start, nan_if_failed
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Checked, Model, each_year, evaluate, simulate
from cdcjax.engine.statistics import Mean, mean_of, median_of
from cdcjax.errors import suggestion
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.parameters import optional_text, rate, setting, whole
from cdcjax.schemes import DynamicScheme
from cdcjax.studies.employers.at_market import Gains, market_gains

_YEARS_AFTER = 25
"""How long pensions are followed after an employer joins or leaves."""
_PARTS = ("employers", "later", "opening", "charges", "left_over")


class Event(NamedTuple):
    """One employer's joining or leaving."""

    employer: int
    kind: str
    """Either "joins" or "leaves"."""
    year: int
    happens: dict[str, Any]
    """The changes to the employer's terms with which it happens."""
    otherwise: dict[str, Any]
    """Those with which it does not. An employer that leaves in the year that it would join never contributes."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Employers(Study):
    """Accrual tables, equivalence, and each employer's cross-subsidy and charges, as valued and at market prices."""

    period: int = setting(10, whole(1, 100), "Period for gains and losses", unit="years")
    """The years of contributions, from today, over which each employer's gain is added up."""
    tolerance: float = setting(0.01, rate(0, 0.5), "Gap allowed between accrual and contributions")
    """How far the value of an employer's accrual may differ from its contributions, as a share of them, and still pass
    the test of actuarial equivalence."""
    what_if: str | None = setting(None, optional_text, "Employer that joins or leaves", null="The first to do so")
    """The employer whose [joining or leaving](../guides/employers.md#joining-and-leaving) is measured. Null is the
    first."""
    leaves: int | None = setting(None, whole(1, 300, optional=True), "It leaves in year", unit="years", null="As given")
    """A year in which that employer might leave, in place of what its own terms say."""

    name = "employers"
    needs = (needs.ACCRUAL, needs.CONTRIBUTORS)
    uses = (unused.FIXED_RATES,)  # Even for fixed accrual, review_years sets how long the rates have in which to drift.
    unused = (unused.GENERATION, unused.PATHS, unused.VIABILITY_TERMS)

    def problems(self, setup: Setup) -> list[str]:
        return super().problems(setup) or _event_problems(self.what_if, self.leaves, setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        check_file_start(setup.economy)
        exact = build(setup.having(precision="float64"))
        model = exact if setup.run.precision == "float64" else build(setup)
        period = min(self.period, setup.population.contributing_years)
        event = _event_for(self.what_if, self.leaves, setup)
        result = xr.merge([_today(setup, exact), self._on_basis(setup, model, period)])
        market = None
        if (no_market := needs.market_problem(setup.economy)) is None:
            market = _gains(setup, model, period, event)
            result = result.assign(_at_market(market, setup))
        if event is not None:
            result = result.assign(_what_if(setup, model, period, event, market))
        if private := private_cells(setup.members):
            is_hidden = private.employer_is_merged | private.joiner_is_merged | private.hides_pay
            result["is_hidden"] = is_hidden[:-1]
        result = result.assign(period=period).assign_coords(employer=setup.members.roster.labels)
        return result.assign_attrs(scenarios=scenario_count(setup), no_market=no_market or "")

    def _on_basis(self, setup: Setup, model: Model, period: int) -> xr.Dataset:
        """Gains over the period, and the chance that equivalence fails before rates are next set."""
        every = int(setup.scheme.review_years)  # type: ignore[attr-defined]
        since = (setup.members.held_rates or {}).get("years_since_review", 0)
        held = min(every - since % every, setup.population.contributing_years)
        years = max(period, held)
        payroll = payroll_of(setup, model.contract, years)
        options: Any = {"years": years - 1, "static": (period, held), "label": "employers"}
        means = simulate(model, _over_period, payroll, np.float64(self.tolerance), save=Mean(), **options)
        result = xr.Dataset()
        for name, mean in means.items():
            result.update(mean.variables(name, *["employer"] * np.ndim(mean.value)))
        return result


@each_year
def _accounts(fund: Fund, conditions: Conditions, report: Report, payroll: EmployerPayroll) -> tuple[Array, Array]:
    """Each employer's contributions and the value of its accrual, discounted to today at the return on bonds."""
    assert report.terms is not None
    year = conditions.year
    accrual = payroll.accrual_rates(fund, report, year)
    worth = conditions.salary * conditions.deflator
    paid = worth * payroll.rates * payroll.over_pay(accrual, year)
    return paid, worth * payroll.accrual_value(accrual, year, report.terms.prices)


def _over_period(
    period: int,
    held: int,
    fund: Fund,
    economy: Economy,
    scenario: Scenario,
    payroll: EmployerPayroll,
    tolerance: Scalar,
) -> Checked:
    """Each employer's totals over the `period`, and whether equivalence fails in the years that rates are `held`."""
    (paid, value), converged = _accounts(fund, economy, scenario, payroll)
    net = (1 - fund.charges.on_contributions) * paid
    has_drifted = (jnp.abs(value - net) > (tolerance + 10 * rounding(paid.dtype)) * net)[:held].any(axis=0)
    amounts = {"contributions": paid, "gain": value - paid, "charges": paid - net, "cross_subsidy": value - net}
    found = {f"period_{name}": amount[:period].sum(axis=0) for name, amount in amounts.items()}
    found |= {"drift_probability": has_drifted, "any_drift_probability": has_drifted.any()}
    return Checked(found, converged & jnp.isfinite(value).all(axis=1))


def _year_zero(parts: tuple[Fund, Economy, EmployerPayroll]) -> tuple[AccrualRates, tuple[Array, ...], Scalar]:
    """Today's accrual rates, the prices V̂ of paper equation 11 by group and age, and h. They are all certain."""
    fund, economy, payroll = parts
    snapshot, conditions, report = begin(fund, economy)
    assert report.terms is not None and report.indexation is not None
    found = payroll.accrual_rates(fund, report, conditions.year), report.terms.prices, report.indexation
    return nan_if_failed(found, snapshot.converged)


def _today(setup: Setup, model: Model) -> xr.Dataset:
    """Each employer's totals in year 0, and its accrual rates for every group of members at every age."""
    payroll = payroll_of(setup, model.contract, 1)
    fund = model.contract
    accrual, prices, indexation = evaluate(_year_zero, (fund, model.economy, payroll))
    roster = setup.members.roster
    population = fund.population
    places = [place for place, group in enumerate(population.groups) if place == group.type or payroll.pay[place].any()]
    groups = [population.groups[place] for place in places]
    ages = np.arange(groups[0].first_age, max(group.retirement_age for group in groups))

    def by_group(parts: Any) -> np.ndarray:
        """As an array by employer, group and age."""
        shape = len(payroll.rates), len(ages)
        rows = [np.atleast_2d(parts[place]) for place in places]
        padded = [np.pad(part, [(0, 0), (0, len(ages) - part.shape[1])], constant_values=np.nan) for part in rows]
        return np.stack([np.broadcast_to(part, shape) for part in padded], axis=1)

    pay = by_group([table[0] for table in payroll.pay])
    total_pay = np.nansum(pay, axis=(1, 2))
    rates = np.where(total_pay > 0, accrual.multiple, np.nan)[:, None, None] * by_group(accrual.by_age)
    over_total_pay = 1 / np.where(total_pay > 0, total_pay, np.nan)
    value = np.nansum(pay * rates * by_group(prices), axis=(1, 2))
    paid = np.asarray(payroll.rates) * total_pay
    net_rates = np.asarray(payroll.rates) * (1 - float(fund.charges.on_contributions))
    member_gaps = np.where(pay > 0, np.abs(rates * by_group(prices) / net_rates[:, None, None] - 1), 0)
    by_employer = {
        "joins": roster.column("joins", 0).astype(int),
        "leaves": roster.column("leaves", np.nan),
        "contribution_rate": payroll.rates,
        "pay": total_pay,
        "contributions": paid,
        "accrual_value": value,
        "gain": value - paid,
        "charges": paid - net_rates * total_pay,
        "cross_subsidy": value - net_rates * total_pay,
        "accrual_rate": np.nansum(pay * rates, axis=(1, 2)) * over_total_pay,
        "gap": value * over_total_pay / net_rates - 1,
        "member_gap": np.where(total_pay > 0, member_gaps.max(axis=(1, 2)), np.nan),
    }
    result = xr.Dataset({name: ("employer", values) for name, values in by_employer.items()}, {"age": ages})
    return result.assign(
        accrual_rates=(("employer", "group", "age"), rates),
        group_type=("group", [group.name for group in groups]),
        group_retirement_age=("group", [group.retirement_age for group in groups]),
        indexation=float(indexation),
    )


def _gains(setup: Setup, model: Model, period: int, event: Event | None) -> Gains:
    """Every scenario's market values. The employer of any event is watched."""
    population = model.contract.population
    payroll = payroll_of(setup, model.contract, period)
    watched = payroll_of(setup, model.contract, population.closure_year, [event.employer if event else 0])
    static = period, bool(setup.scheme.asset_charge)
    return simulate(model, market_gains, payroll, watched, static=static, label="market prices")


def _add_mean(result: xr.Dataset, name: str, axis: Any, values: Any, setup: Setup) -> None:
    result.update(mean_of(values, setup.sampling).variables(name, *filter(None, [axis])))


def _at_market(gains: Gains, setup: Setup) -> xr.Dataset:
    result = xr.Dataset(coords={"part": list(_PARTS)})
    borne = gains.borne
    spans = {"market": (gains.this_year, borne.this_year), "period_market": (gains.in_period, borne.in_period)}
    for span, (gain, charges) in spans.items():
        _add_mean(result, f"{span}_gain", "employer", gain, setup)
        _add_mean(result, f"{span}_charges", "employer", charges, setup)
        _add_mean(result, f"{span}_cross_subsidy", "employer", gain + charges, setup)
    _add_mean(result, "period_market_contributions", "employer", gains.contributions, setup)
    parts = np.stack([gains.in_period.sum(axis=0), gains.later, gains.opening, gains.charges, gains.left_over])
    _add_mean(result, "market_balance", "part", parts, setup)
    on_pensions = np.stack([borne.in_period.sum(axis=0), borne.later, borne.opening])
    # Charges are left in their own part only if they fell on assets that a rule of the user's held back.
    given_back = np.stack([*on_pensions, -on_pensions.sum(axis=0), 0 * gains.left_over])
    _add_mean(result, "balance_before_charges", "part", parts + given_back, setup)
    _add_mean(result, "market_total", (), parts.sum(axis=0), setup)
    return result


def _what_if(setup: Setup, model: Model, period: int, event: Event, market: Gains | None) -> xr.Dataset:
    """The fund with the event, less the fund without it. `market` holds the gains of the setup as it is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fund as it is has given them all.
        setups = [_changed(setup, model, event.employer, terms) for terms in (event.happens, event.otherwise)]
        runs = [(own, model if own is setup else build(own)) for own in setups]
    years = min(event.year + _YEARS_AFTER, *(own.population.paying_years - 1 for own in setups))
    happens, otherwise = (simulate(built, _real_pension, years=years) for _, built in runs)
    result = xr.Dataset(coords={"year": np.arange(years + 1)})
    change = happens / otherwise - 1
    # A mean would rest on the few scenarios in which a small fund's last members share what is left.
    result.update(median_of(change, setup.sampling).variables("pension_change", "year"))
    result["pension_change_low"], result["pension_change_high"] = (
        ("year", values) for values in np.quantile(change, [0.1, 0.9], axis=1)
    )
    if market is not None:
        first, second = (market if own is setup else _gains(own, built, period, event) for own, built in runs)
        moved: Gains = jax.tree.map(np.subtract, first, second)
        others = np.delete(moved.in_period, event.employer, axis=0).sum(axis=0)
        parts = np.stack([moved.opening, others, moved.later - moved.watched_later])
        _add_mean(result, "market_change", "others", [*parts, parts.sum(axis=0)], setup)
        _add_mean(result, "period_market_change", "employer", moved.in_period, setup)
        result = result.assign_coords(others=["opening", "period", "later", "all"])
    label = setup.members.roster.labels[event.employer]
    return result.assign(event_employer=label, event=event.kind, event_year=event.year)


def _event_problems(label: Any, leaves: int | None, setup: Setup) -> list[str]:
    roster = setup.members.roster
    closure = setup.members.closure_year
    if label is None:
        return [] if leaves is None else ["study.leaves needs an employer. Name it in study.what_if."]
    if len(roster.labels) < 2:
        return ["study.what_if is about the other employers, and there are none. Give members.employers."]
    if (place := roster.place_of(label)) is None:
        return [f"study.what_if={label!r} is not in members.employers. {suggestion(str(label), roster.labels[:50])}"]
    joins = roster.employers[place].joins
    if leaves is not None and not joins < leaves < closure:
        return [f"study.leaves={leaves} must be after year {joins}, when {label!r} joins, and before year {closure}."]
    if _event_for(label, leaves, setup) is None:
        return [f"{label!r} neither joins nor leaves before the fund closes. Give study.leaves, a year for it to go."]
    return []


def _event_for(label: Any, leaves: int | None, setup: Setup) -> Event | None:
    """The named employer's event or, with no name, the first that there is. Joining comes before leaving."""
    roster = setup.members.roster
    if len(roster.labels) < 2:
        return None
    events = []
    for place in range(len(roster.labels)) if label is None else [roster.place_of(label) or 0]:
        own = roster.employers[place]
        if leaves is not None:
            events.append(Event(place, "leaves", leaves, happens={"leaves": leaves}, otherwise={"leaves": None}))
        elif own.joins:
            events.append(Event(place, "joins", own.joins, happens={}, otherwise={"leaves": own.joins}))
        elif own.leaves is not None and own.leaves < setup.members.closure_year:
            events.append(Event(place, "leaves", own.leaves, happens={}, otherwise={"leaves": None}))
    return min(events, key=lambda event: event.year, default=None)


def _changed(setup: Setup, model: Model, employer: int, changes: dict[str, Any]) -> Setup:
    """The setup with other terms for one employer. A dynamic fund keeps its strategy, so that only that changes."""
    if not changes:
        return setup
    scheme = setup.scheme
    if isinstance(scheme, DynamicScheme):
        fund: Any = model.contract
        scheme = dataclasses.replace(scheme, risky_shares=tuple(map(float, fund.strategy.shares)))
    return setup.having(scheme=scheme, members=setup.members.with_terms(employer, **changes))


def _real_pension(fund: Fund, economy: Economy, scenario: Scenario) -> Float[Array, " years"]:
    """What a pension of 1 after today's valuation has become in each year, in today's prices."""

    def observe(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Scalar]:
        assert report.real_increase is not None
        return carry, jnp.where(conditions.year > 0, report.real_increase, 1)

    return jnp.cumprod(from_start(fund, economy, observe, (), scenario.shocks))
