"""The first scenario's fund in a given year, as a membership file and a config that continue it.

The fund is taken half way through the year: after its increase, and before its contributions and pensions. That is
where a run from a membership file begins. Whatever the file cannot hold goes into the config's `members.state`.
"""

import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cdcjax._backends.kernels import inverse
from cdcjax.analysis.by_employer import EmployerPayroll, payroll_by_type
from cdcjax.analysis.config import to_config
from cdcjax.analysis.regulations import PERIOD, at_valuation, today
from cdcjax.analysis.setup import Setup, accrual_rate_of
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.file import FileEconomy
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.engine.recursion import advance, begin, nan_if_failed, roll
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Model, simulate
from cdcjax.fund.collective import Fund, Valued
from cdcjax.fund.contract import Conditions, Report
from cdcjax.fund.investment import Schedule
from cdcjax.fund.pots import Converting
from cdcjax.membership.members import Members
from cdcjax.membership.population import Saved
from cdcjax.membership.saved_state import UNNAMED_TYPE
from cdcjax.membership.workforce import Workforce
from cdcjax.parameters import checked_fields
from cdcjax.schemes.flat import FlatScheme

_ROUNDING = 1e-12

Row = dict[str, Any]


class _Holdings(NamedTuple):
    """What one type of member holds, by age, in money of the day."""

    pensions: Any
    """The total of the living members' yearly pensions."""
    own: Any
    """The yearly pension of the member whom replacement ratios follow."""
    staying: Any
    """By working age: the real payroll over the expected one."""
    saved: Saved


class _Midyear(NamedTuple):
    """The fund just after a year's valuation."""

    conditions: Conditions
    assets: Scalar
    """Those of the shared fund, without any pots."""
    planned: Any
    """The factors of the cuts that are planned for the next two years, if cuts are spread."""
    level: Any
    """The factors of systematic longevity, if it moves."""
    types: tuple[_Holdings, ...]
    earlier_values: Any
    """By year from 0: the value that each earlier valuation put on a year's accrual, if the scheme has accrual."""


def restart_problems(setup: Setup, year: int) -> Iterator[str]:
    """Say why this fund cannot be saved in this year, if it has anything that a restart cannot carry."""
    scheme = setup.scheme
    population = setup.population
    economy = setup.economy
    if not scheme.has_shared_fund:
        yield (
            f"study.members_year saves a shared fund, and scheme={scheme.name} has only pots. Choose a collective "
            "scheme, or leave it null."
        )
    if {"increase", "initial_state", "next_state"} & set(scheme.own_rules):
        yield (
            "A restart values the fund afresh and saves no state of a rule's own, so it cannot follow your increase or "
            "next_state. Leave study.members_year null."
        )
    if population.has_employers or population.has_options or getattr(scheme, "review_years", 1) > 1:
        yield "A restart cannot carry employers, transfers, cash or held accrual rates. Leave study.members_year null."
    if len(population.types) < len(population.groups) or population.run_off:
        yield (
            "A restart cannot carry a membership file's early pensioners, dependants or own retirement ages, or a fund "
            "with no entrants. Leave study.members_year null."
        )
    if setup.run.horizon is not None and year >= setup.run.horizon:
        yield f"A restart needs years to run. Give a horizon after study.members_year={year}, or leave it null."
    if year > (last := setup.members.closure_year - 2):
        fix = f"study.members_year up to {last}" if last > 0 else "a later members.closure_year"
        yield f"A restarted fund needs two years of contributions. Give {fix}."
    if isinstance(economy, FileEconomy) and economy.beyond != "central" and year > economy.last_year:
        yield economy.too_short(year)


def _at_midyear(fund: Fund, economy: Economy, scenario: Scenario, payroll: EmployerPayroll) -> _Midyear:
    """Run whole years with all the shocks but the last, and then the first half of a year with the last."""
    accrues = fund.contributions.accrues

    def observe(carry: tuple, conditions: Conditions, report: Report) -> tuple[tuple, Any]:
        return carry, at_valuation(fund, payroll, conditions, report).year_value if accrues else None

    snapshot = begin(fund, economy)[0]
    year = len(scenario.shocks)
    values = today((fund, economy, payroll)).scheme.year_value[None] if accrues else None
    if year > 1:
        (snapshot, _), later = roll(fund, economy, observe, (snapshot, ()), 1, scenario.shocks[:-1])
        values = jax.tree.map(jnp.append, values, later)
    _, conditions, report = advance(fund, economy, snapshot, jnp.int32(year), scenario.shocks[-1])
    valued = fund.valued(snapshot.state, fund.charges.net(conditions))
    return _Midyear(
        conditions=conditions,
        assets=nan_if_failed(valued.assets, report.converged),
        planned=valued.award.planned,
        level=valued.ledger.cohorts.level if valued.ledger.cohorts else (),
        types=tuple(_holdings(fund, valued, conditions, place) for place in range(len(fund.population.groups))),
        earlier_values=values,
    )


def _holdings(fund: Fund, valued: Valued, conditions: Conditions, place: int) -> _Holdings:
    """Read what the type of member at this place holds from the fund's ledger."""
    year = conditions.year
    group = fund.population.groups[place]
    cohorts = valued.ledger.cohorts
    totals = fund.members.totals(valued.ledger, year)[place]
    saved = Saved(waiting=totals.waiting, widowed=totals.widowed)
    staying = jnp.ones_like(group.stable_pay)
    if cohorts and group.early_deaths and fund.population.shock_streams:
        staying = cohorts.staying[place]
        # From the entry age on, the membership file's salaries hold this instead.
        saved = saved._replace(staying=staying[: group.entry_age - group.first_age])
    if cohorts and group.heads is not None:
        saved = saved._replace(heads=cohorts.heads[place], inequality=group.heads.inequality_in(year))
    if isinstance(fund.contributions, Converting):
        pots = valued.ledger.savings[place]
        alive = fund.contributions.members.tables(year)[place].alive[: len(pots.own)]
        saved = saved._replace(pots=pots.everyone, own_pots=pots.own * inverse(alive))
    return _Holdings(pensions=totals.members, own=valued.ledger.own[place], staying=staying, saved=saved)


def restart(model: Model, setup: Setup, year: int) -> dict[str, Any]:
    """Return the `rows` of the membership file and the `config` that continue the first scenario from this year."""
    fund = model.contract
    assert isinstance(fund, Fund)
    found = simulate(model, _at_midyear, payroll_by_type(setup, fund), years=year, sample=range(1))
    midyear = jax.tree.map(lambda leaf: leaf[..., 0], found)
    salary = float(midyear.conditions.salary)
    rows: list[Row] = []
    saved = {}
    for force, holdings in zip(setup.members.workforces, midyear.types, strict=True):
        lives = _lives(force, holdings, year, salary)
        rows += _rows(force, holdings, lives, year)
        saved[force.name or UNNAMED_TYPE] = _saved_by_age(force, holdings, lives)

    members = _members_later(setup.members, year, salary)
    later = setup.having(
        scheme=dataclasses.replace(setup.scheme, **_scheme_terms(fund, setup, midyear, year)),
        economy=_economy_later(setup.economy, midyear.conditions, year),
        members=dataclasses.replace(members, assets=_assets(midyear, rows), state=_state(setup, midyear, rows, saved)),
        generation=max(setup.run.generation - year, 0),
        horizon=setup.run.horizon and setup.run.horizon - year,
    )
    config = to_config(later)
    config["members"]["path"] = "members.csv"
    return {"rows": rows, "config": config}


def _economy_later(economy: Economy, conditions: Conditions, year: int) -> Economy:
    """The economy as it starts from that year's rates, and from that year of its file or its curve."""
    start: dict[str, Any] = {f"start_{name}": float(value) for name, value in conditions.market._asdict().items()}
    if isinstance(economy, FileEconomy) or (isinstance(economy, UKCurve) and economy.curve):
        start["elapsed_years"] = economy.elapsed_years + year
    return dataclasses.replace(economy, **{key: start[key] for key in checked_fields(economy) if key in start})


def _scheme_terms(fund: Fund, setup: Setup, midyear: _Midyear, year: int) -> dict[str, Any]:
    """The settings that fix what this run solved, and that carry on what it had planned."""
    terms: dict[str, Any] = {"contribution_rate": float(fund.contribution_rate)}
    if isinstance(setup.scheme, FlatScheme):
        terms["accrual_rate"] = _accrual_rate(setup.scheme, setup)
    if midyear.earlier_values is not None:
        earlier = getattr(setup.scheme, "earlier_values", None)
        values = [*(() if earlier is None else earlier), *midyear.earlier_values.tolist()]
        terms["earlier_values"] = values[1 - PERIOD :]
    if midyear.planned:
        terms["planned_cuts"] = [0.0 if factor > 1 - _ROUNDING else 1 - float(factor) for factor in midyear.planned]
    if setup.scheme.has_market_prices:
        warnings.warn(
            "The restart solves its market prices afresh, on scenarios from that year, so it departs from this run by "
            "the error of their fit.",
            stacklevel=2,
        )
    if isinstance(fund.strategy, Schedule):
        terms["risky_shares"] = np.clip(fund.strategy.shares[year:], 0, 1).tolist()
    return terms


def _accrual_rate(scheme: FlatScheme, setup: Setup) -> float:
    """This run's accrual rate. It is saved, since solving it on a later year's mortality would change it."""
    forces = setup.members.workforces
    improves = any(
        force.mortality.improves or (scheme.has_dependants and force.partners.mortality.improves) for force in forces
    )
    if scheme.pricing == "by_type" and len(forces) > 1 and improves:
        warnings.warn(
            "With scheme.pricing=by_type and improving mortality, the restart sets each type's accrual afresh on that "
            "year's tables, so it departs from this run.",
            stacklevel=2,
        )
    return accrual_rate_of(setup)


def _assets(midyear: _Midyear, rows: list[Row]) -> float | None:
    """The shared fund's assets, or None if no member has a pension for them to pay."""
    if any(row["accrued_pension"] for row in rows):
        return float(midyear.assets)
    if midyear.assets > _ROUNDING * midyear.conditions.salary:
        warnings.warn(
            "No member has a pension in study.members_year, so the restart cannot be given the fund's assets, and it "
            "departs from this run. Choose another year.",
            stacklevel=2,
        )
    return None


def _state(setup: Setup, midyear: _Midyear, rows: list[Row], types: dict[str, Any]) -> dict[str, Any] | None:
    """The value of `members.state`, or None if the membership file holds everything."""
    if not midyear.level and not any(types.values()):
        return None
    file = {
        "salary": float(sum(row["count"] * row["salary"] for row in rows)),
        "pension": float(sum(row["count"] * row["accrued_pension"] for row in rows)),
    }
    level = {"longevity": list(map(float, midyear.level))} if midyear.level else {}
    return {"first_age": setup.members.workforces[0].first_age, "file": file, **level, "types": types}


class _Lives(NamedTuple):
    """One type's members by age, as the membership file counts them."""

    workers: np.ndarray
    others: np.ndarray
    """Deferred members and pensioners."""
    payroll: np.ndarray
    weight: np.ndarray
    """The expected members for whom each life in the file stands. It is 1 unless whole lives die by chance."""


def _lives(force: Workforce, holdings: _Holdings, year: int, salary: float) -> _Lives:
    """The expected members in this year, after any unexpected deaths of workers, or else the whole lives."""
    retired = (0, len(force.ages) - force.working)
    has_joined = force.ages[: force.working] >= force.entry_age
    staying = np.pad(np.where(has_joined, holdings.staying, 1), retired, constant_values=1)
    everyone = force.headcount(year) * staying
    weight = np.ones(len(force.ages))
    if holdings.saved.heads is not None:
        heads = holdings.saved.heads[: len(force.ages)]
        np.divide(everyone, heads, out=weight, where=(heads > 0) & (everyone > 0))
        everyone = np.where(heads > 0, heads, force.headcount(year))
    workers = np.pad(force.workers().number[year], retired) * staying / weight
    return _Lives(
        workers=workers,
        others=np.where(everyone - workers > 1e-9 * everyone, everyone - workers, 0),
        payroll=np.pad(force.workers().pay[year], retired) * staying * salary,
        weight=weight,
    )


def _rows(force: Workforce, holdings: _Holdings, lives: _Lives, year: int) -> Iterator[Row]:
    """One type's rows of the membership file: at each age, one for its contributors and one for everyone else.

    Contributors have the tracked member's pension, and the others share the rest. Unknown service stays unknown.
    """
    tracked = force.tracked_members()
    for index, (age, workers, others, payroll, weight) in enumerate(zip(force.ages, *lives, strict=True)):
        row = {**({"type": force.name} if force.name else {}), "age": int(age)}
        pensions = max(holdings.pensions[index], 0)
        if workers > 0:
            pension = min(holdings.own[index] * weight if others else np.inf, pensions / workers)
            generation = year + force.working - 1 - index
            years_paid = np.count_nonzero(tracked.pay[generation, max(index - year, 0) : index])
            service = None if tracked.lacks_service[generation] else tracked.service[generation] + years_paid
            yield row | {"count": workers, "salary": payroll / workers, "accrued_pension": pension, "service": service}
            pensions -= workers * pension
        if others and pensions > 0:
            yield row | {"count": others, "salary": 0.0, "accrued_pension": pensions / others, "service": 0.0}


def _saved_by_age(force: Workforce, holdings: _Holdings, lives: _Lives) -> dict[str, dict[int, float]]:
    """One type's part of `members.state`. Ages that hold nothing are left out."""
    saved = holdings.saved
    if saved.own_pots is not None:
        # At an age with no contributor, replacement ratios follow someone who joins today, with no pot.
        saved = saved._replace(own_pots=saved.own_pots * (lives.weight * (lives.workers > 0))[: len(saved.own_pots)])
    # Converting benefits to totals leaves rounding errors at ages that have no partners' pensions.
    least = dict.fromkeys(("waiting", "widowed"), _ROUNDING * holdings.pensions.max())
    return {
        field: {
            age: float(value)
            for age, value in enumerate(values, force.first_age)
            if value > least.get(field, 0) or field == "staying"
        }
        for field, values in saved._asdict().items()
        if values is not None and len(values)
    }


def _members_later(members: Members, year: int, salary: float) -> Members:
    """The settings with their clock moved on: the life tables' date, the entrants, their salary and the closure."""

    def aged(table: Any) -> Any:
        return members.table_for(table, None).later(year)

    types = {
        name: dataclasses.replace(
            kind,
            share=float(force.entrant_share),
            salary=float(force.salary * salary),
            mortality=aged(kind.mortality),
            partner_mortality=aged(kind.partner_mortality),
        )
        for (name, kind), force in zip(members.kinds().items(), members.workforces, strict=True)
        if name
    }
    entrants = sum(force.entrants.sum() for force in members.workforces)
    return dataclasses.replace(
        members,
        closure_year=members.closure_year - year,
        entrants=float(entrants * (1 + members.workforce_growth) ** year),
        salary=None if types else float(members.workforces[0].salary * salary),
        mortality=aged(members.mortality),
        partner_mortality=members.partner_mortality and aged(members.partner_mortality),
        types=types,
        start=None,
    )
