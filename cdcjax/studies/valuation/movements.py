"""What happened to the members since last year's valuation: where each went, who died, and what looks wrong.

A member who carries on should have this pension in this year's file, which has last year's increase and any instalment
of a cut that was planned for this year:

    (last year's pension × last year's cut or bonus + the year's accrual) × (1 + CPI) × (1 + h) × (1 - instalment).
"""

import datetime
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from cdcjax.analysis.privacy import FEWEST_PEOPLE
from cdcjax.analysis.rows import ByRow, Rows, rows_of
from cdcjax.analysis.setup import Setup
from cdcjax.membership.employers import tidy
from cdcjax.membership.records import ACTIVE, DEFERRED, DEPENDANT, PENSIONER, STATUSES, sex_in
from cdcjax.reporting.view import settings_of
from cdcjax.studies.valuation.matching import DIED, NO_ID, VANISHED, Matched, matched
from cdcjax.studies.valuation.previous import Previous
from cdcjax.studies.valuation.year import accrual_rates, year_after

_ORIGINS = (*STATUSES, "new", "no_id")
_EXITS = {DIED: "died", VANISHED: "vanished", "Transferred out": "transferred", NO_ID: "no_id"}
_DESTINATIONS = (*STATUSES, "died", "vanished", "transferred", "left", "no_id")
_SLACK = 0.002
"""The share of a pension that rounding may explain, beside a pound."""
_ROUNDED_RISE = 0.0005
"""The most by which an increase moves when it is rounded to a tenth of a point."""
_ACCRUAL_SLACK = 0.1
"""The share of a year's accrual that the timing of pay and the administrator's own table of rates may explain."""
_USUAL_CASH = 0.25
"""The share of a pension that anyone may give up, in a scheme that pays cash."""

Chosen = Bool[np.ndarray, " kept"]


class _Kept(NamedTuple):
    """The members who are in both files, as last year's valuation had them and as this year's does."""

    then: Int[np.ndarray, " kept"]
    now: Int[np.ndarray, " kept"]
    old: Rows
    new: Rows


def movements(last: Previous, setup: Setup, cpi_increase: float | None) -> xr.Dataset:
    """Reconcile the two files, compare the deaths with those expected, and query what looks wrong.

    It is empty if no member can be followed by id.
    """
    pairs = matched(last.setup.members, setup.members)
    if (pairs.reason == NO_ID).all():
        return xr.Dataset()
    before, after = (rows_of(own.members, own.population)[0] for own in (last.setup, setup))
    now = pairs.now[then := np.flatnonzero(pairs.now >= 0)]
    kept = _Kept(then, now, Rows._make(part[then] for part in before), Rows._make(part[now] for part in after))
    pensions, rises = _unexplained_pensions(last, _with_movers_freed(kept, last.setup, setup), cpi_increase)
    pairs, renamed = _with_partners_found(pairs, before)
    queries = [renamed, *_lost_and_found(last, pairs, before, after), *_changed_records(pairs, kept), pensions]
    moved = xr.DataArray(_moves(pairs, before, after), {"origin": list(_ORIGINS), "destination": list(_DESTINATIONS)})
    deaths = _deaths(pairs, before, year_after(last).death_rates)
    return xr.Dataset({"lives_moved": moved, **rises, **deaths, **_listed(queries, pairs)})


def _moves(pairs: Matched, before: Rows, after: Rows) -> Float[np.ndarray, "origins destinations"]:
    """The lives that went from each status to each. A row's count falls by deaths, and rises by joiners."""
    table = np.zeros((len(_ORIGINS), len(_DESTINATIONS)))
    is_kept = pairs.now >= 0
    staying = is_kept * np.minimum(before.lives, after.lives[pairs.now])
    exits = {reason: _DESTINATIONS.index(name) for reason, name in (_EXITS | {"": "died"}).items()}
    exit_of_row = pd.Series(pairs.reason).map(exits).fillna(_DESTINATIONS.index("left")).to_numpy(int)
    arriving = after.lives - np.where(pairs.then >= 0, staying[pairs.then], 0)
    np.add.at(table, (before.status, after.status[pairs.now]), staying)
    np.add.at(table, (before.status, exit_of_row), before.lives - staying)
    np.add.at(table, (_ORIGINS.index("new") + (pairs.after.id == ""), after.status), arriving)
    return table


# Deaths.


def _deaths(pairs: Matched, rows: Rows, chances: ByRow) -> dict[str, Any]:
    """Actual and expected deaths by last year's status, in lives and in pensions, among those who have an id.

    Each life dies independently with last year's chance q, so a total with weights w has the variance Σ w² q (1 - q).
    """
    exposed = rows.lives * ~np.isnan(pairs.died)
    died = np.nan_to_num(pairs.died)
    weights = np.stack([np.ones(len(died)), rows.pension])
    is_of_status = rows.status[:, None] == np.arange(len(STATUSES))
    actual, expected = (weights * lives @ is_of_status for lives in (died, exposed * chances))
    variance = weights**2 @ (exposed * chances * (1 - chances))
    coordinates = {"measure": ["lives", "pensions"], "status": list(STATUSES)}
    has_pension = rows.pension > 0
    return {
        "actual_deaths": xr.DataArray(actual, coordinates),
        "expected_deaths": xr.DataArray(expected, coordinates),
        "deaths_deviation": ("measure", np.sqrt(variance)),
        "deaths_chance": _chance_of_gap(died.sum(), expected[0].sum(), variance[0]),
        "fewest_with_pensions": min((lives @ has_pension or np.inf) for lives in (died, exposed - died)),
    }


def _chance_of_gap(actual: float, expected: float, variance: float) -> float:
    """The two-sided chance of a count of deaths at least this far out: twice that of the nearer tail.

    The count is taken as binomial with its true mean and variance, which is exact if all have one chance of dying.
    """
    from scipy.special import betainc

    if variance <= 0:
        return float(np.isclose(actual, expected))
    chance = 1 - variance / expected
    lives = expected / chance

    def at_least(count: float) -> float:
        return betainc(count, lives - count + 1, chance) if 0 < count < lives + 1 else float(count <= 0)

    return min(1, 2 * at_least(actual), 2 * (1 - at_least(actual + 1)))


# Queries. Each is a table with the rows' indices in the two files, which are -1 for a file that lacks the member.


def _query(words: str, then: Any, now: Any, was: Any, found: Any, **more: Any) -> pd.DataFrame:
    return pd.DataFrame({"then": then, "now": now, "reason": words, "was": was, "found": found, **more})


def _with_partners_found(pairs: Matched, before: Rows) -> tuple[Matched, pd.DataFrame]:
    """A member has died if a new dependant has their id. It is queried if the two seem to be one person."""
    widowed = np.flatnonzero(pairs.is_widowed)
    heirs = pd.Series(pairs.before.id).map(dict(zip(pairs.after.id[widowed], widowed, strict=True)))
    then = np.flatnonzero(heirs.notna() & (pairs.reason == VANISHED))
    now = heirs.to_numpy()[then].astype(int)
    days_apart = abs(pairs.after.born[now] - pairs.before.born[then])
    is_another = (days_apart > 0) | (pairs.after.age[now] != before.age[then] + 1)
    was = np.array(STATUSES)[before.status[then]]
    reason = pairs.reason.copy()
    reason[then] = DIED
    query = _query("A member has become a dependant, and is taken to have died", then, now, was, "dependant")
    return pairs._replace(reason=reason), query[~is_another]


def _lost_and_found(last: Previous, pairs: Matched, before: Rows, after: Rows) -> Iterator[pd.DataFrame]:
    """Those who leave the file with no reason, and those who come into it in a way that no new member can."""
    names = np.array(STATUSES)
    lost = np.flatnonzero((pairs.reason == VANISHED) & (before.lives > 0))
    yield _query("No longer in the file, and taken to have died", lost, -1, names[before.status[lost]], "")

    is_new = (pairs.then < 0) & (pairs.after.id != "") & (after.status != DEPENDANT)
    result = last.result
    dead = []
    if "left_out_id" in result:
        dead = result.left_out_id.values[result.reason.values[result.left_out_reason] == DIED]
    was_dead = pd.Index(pairs.after.id).isin(dead)
    back = np.flatnonzero(is_new & was_dead)
    yield _query("Listed as dead last year", -1, back, "died", names[after.status[back]])
    paid = np.flatnonzero(is_new & ~was_dead & (after.status == PENSIONER) & ~pairs.after.is_pension_credit)
    yield _query("New to the file, but already a pensioner", -1, paid, "", "pensioner")


def _changed_records(pairs: Matched, kept: _Kept) -> Iterator[pd.DataFrame]:
    """Dates of birth and sexes that have changed, and pensions that have stopped being paid."""
    then, now, old, new = kept

    def query(words: str, chosen: Chosen, was: Any, found: Any, written: Any = str) -> pd.DataFrame:
        return _query(words, then[chosen], now[chosen], *(list(map(written, own[chosen])) for own in (was, found)))

    born, born_now = pairs.before.born[then], pairs.after.born[now]
    yield query("Date of birth has changed", abs(born_now - born) > 0, born, born_now, _written_date)
    dates = [own.source.get("date") for own in (pairs.before, pairs.after)]
    first, second = (pd.Timestamp(date) for date in dates)
    # Between dates that are not anniversaries, an age may rise by one more or one less.
    anniversary = first + pd.DateOffset(years=1) if all(dates) else second
    aged = new.age - old.age
    is_wrong = (aged < 1 - (second < anniversary)) | (aged > 1 + (second > anniversary))
    yield query("Age has not risen by a year", is_wrong & np.isnan(born + born_now), old.age, new.age)

    sex, sex_now = (
        np.array([sex_in(name) or "" for name in file.spellings[0]])[file.spellings[2][at]]
        for file, at in ((pairs.before, then), (pairs.after, now))
    )
    yield query("Sex has changed", (sex != sex_now) & (sex != "") & (sex_now != ""), sex, sex_now)
    has_stopped = (old.status == PENSIONER) & (new.status < PENSIONER)
    yield query("No longer a pensioner", has_stopped, old.status, new.status, STATUSES.__getitem__)


def _written_date(day: float) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()


def _with_movers_freed(kept: _Kept, last: Setup, setup: Setup) -> _Kept:
    """Someone who has changed employer may have earned any part of a year's accrual, at any employer's rate."""
    old, new = kept.old, kept.new
    was, now = (
        np.array([*(tidy(label).casefold() for label in own.members.roster.labels), ""])[rows.employer]
        for own, rows in ((last, old), (setup, new))
    )
    has_moved = (was != now) & (now != "")
    return kept._replace(old=old._replace(employer=np.where(has_moved, -1, old.employer), works=old.works & ~has_moved))


def _unexplained_pensions(
    last: Previous, kept: _Kept, cpi_increase: float | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Query the pensions that the year's rise does not explain, and say what that rise was.

    A rise that most members share is a fact about the file, and is no query about any of them.
    """
    then, now, old, new = kept
    least, most = _before_the_rise(last.result, kept, accrual_rates(old, year_after(last).totals.accrual))
    over_cpi = float((1 + last.result.indexation) * (1 - last.result.instalments[1]))
    declared = np.nan if cpi_increase is None else over_cpi * (1 + cpi_increase)
    # A row's mean pension moves as people join it or die.
    slack = _SLACK + abs(new.lives - old.lives) / np.maximum(np.minimum(new.lives, old.lives), 1e-9)
    is_checked = (new.lives > 0) & (old.lives > 0) & ~np.isnan(most)

    def explains(rise: float) -> Chosen:
        return (new.pension >= rise * least * (1 - slack) - 1) & (new.pension <= rise * most * (1 + slack) + 1)

    # The pensions that are known most closely show the rise best.
    has_pension = is_checked & (least > 0)
    middle = (least + most)[has_pension] / 2
    doubt = most[has_pension] / middle - 1 + (slack[has_pension] - _SLACK)
    least_doubt = _lower_quantile(doubt, 0.2)
    usual = _lower_quantile((new.pension[has_pension] / middle)[doubt <= least_doubt], 0.5)
    is_usual = is_checked & explains(usual)
    is_shared = is_usual.sum() > is_checked.sum() / 2 and is_usual.sum() >= FEWEST_PEOPLE
    differs = is_shared and abs(usual - declared) > _ROUNDED_RISE + least_doubt
    rise = usual if differs or cpi_increase is None else declared
    odd = is_checked & ~explains(rise) & ~explains(declared) & ~np.isnan(rise)
    amounts = {"least": rise * least[odd], "most": rise * most[odd]}
    was, found = ([f"{pension:.2f}" for pension in rows.pension[odd]] for rows in (old, new))
    return _query("Pension is not explained by the increase", then[odd], now[odd], was, found, **amounts), {
        "usual_rise": usual - 1 if is_shared else np.nan,
        "declared_rise": declared - 1,
        "rise_differs": bool(differs),
    }


def _lower_quantile(values: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, method="lower")) if len(values) else np.nan


def _before_the_rise(last: xr.Dataset, kept: _Kept, rates: ByRow) -> tuple[ByRow, ByRow]:
    """The least and the most that each pension can have been before this year's rise, or NaN if nothing bounds it.

    Accrual is on either year's pay, and is for any part of the year unless the member contributed at both ends. A
    pension that has started has the factor for either year's age, and may have been partly taken as cash.
    """
    _, _, old, new = kept
    pay = np.stack([rows.salary * (rows.status == ACTIVE) for rows in (old, new)])
    held = old.pension * float(last.bonus)
    least = held + np.where(old.works & new.works, rates * pay.min(axis=0), 0) * (1 - _ACCRUAL_SLACK)
    most = held + np.where(pay.any(axis=0), rates * pay.max(axis=0), 0) * (1 + _ACCRUAL_SLACK)

    retires = (old.status <= DEFERRED) & (new.status == PENSIONER)
    factors = last.retirement_factor.reindex(factor_age=np.arange(old.age.max(initial=0) + 2)).values
    at_ages = [np.where(old.wait == 1, np.nan, factors[old.type, age]) for age in (old.age, old.age + 1)]
    when_due = np.where(old.wait <= 1, old.retirement_factor, np.nan)
    # Before the table's first age no reduction is known, so anything up to the whole pension will do.
    low = np.nan_to_num(np.fmin.reduce([*at_ages, when_due]), nan=0)
    high = np.nan_to_num(np.fmax.reduce([*at_ages, when_due]), nan=1)
    cash = settings_of(last)["members"]["cash_share"]
    low *= 1 - max(cash, _USUAL_CASH) if cash else 1
    return least * np.where(retires, low, 1), most * np.where(retires, high, 1)


def _listed(queries: list[pd.DataFrame], pairs: Matched) -> dict[str, Any]:
    """The queries as variables, with each member's id and rows, and with each member's queries together."""
    if not (found := [query for query in queries if len(query)]):
        return {}
    table = pd.concat(found).sort_values(["then", "now"], kind="stable")
    then, now = table.pop("then").to_numpy(), table.pop("now").to_numpy()
    columns = {
        "id": np.where(now >= 0, pairs.after.id[now], pairs.before.id[then]),
        "last_row": np.where(then >= 0, pairs.before.row[then], np.nan),
        "row": np.where(now >= 0, pairs.after.row[now], np.nan),
        **{name: table[name].to_numpy(object) for name in ("reason", "was", "found")},
        **{name: table.reindex(columns=[name])[name].to_numpy(float) for name in ("least", "most")},
    }
    return {f"query_{name}": ("query", column) for name, column in columns.items()}
