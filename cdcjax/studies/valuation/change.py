"""The analysis of change: from last year's affordable increase to this year's, one cause at a time.

The affordable increase is the h at which the pensions, as they were read, are worth the assets. It has no floor or cap.
Each step is a whole valuation that differs from the one before in one thing, and the last is this year's own, so
nothing is left over. A step's members are a small membership file, with a row for each kind of member and age. All of
those have the same groups and ages, so one compiled program values them.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from numpy.polynomial.polynomial import polyval

from cdcjax.analysis.privacy import too_few
from cdcjax.analysis.rows import ByRow
from cdcjax.analysis.setup import Inputs, Setup, inputs_of, solve
from cdcjax.economies.base import Economy
from cdcjax.economies.foreseen import AsForeseen
from cdcjax.engine.simulate import evaluate
from cdcjax.errors import NumericalError
from cdcjax.fund.benefits import ByTerm
from cdcjax.membership.employers import tidy
from cdcjax.membership.members import Members
from cdcjax.membership.records import (
    ACTIVE,
    DEFERRED,
    DEPENDANT,
    OTHER_SEX,
    PENSIONER,
    Gone,
    Membership,
    sex_in,
    type_named,
)
from cdcjax.membership.settings import MemberType
from cdcjax.studies.valuation.carried import a_year_on
from cdcjax.studies.valuation.matching import Matched, matched
from cdcjax.studies.valuation.previous import Previous
from cdcjax.studies.valuation.year import Year, owed_by_term, year_after

_TERMS = ("retirement_age", "retirement_factor", "cash_share", "closure_year")
_EMPLOYERS_TERMS = ("contribution_rate", "employer_rate", "member_rate")
_LIVES = ("mortality", "partner_mortality", "partnered", "partner_age_gap", "early_deaths")
"""With `_TERMS`, the `members.` keys that are not about the membership."""
_CELL = ["type", "employer", "status", "age", "retirement_age", "earns"]
_FACTORS_TRIED = 1e-6, 10


class _Step(NamedTuple):
    """One valuation on the way from last year's to this year's."""

    setup: Setup
    cells: pd.DataFrame
    """Its members, with the totals `count`, `pay` and `pension` for each `_CELL`."""
    assets: float
    year: int | None
    """The calendar year of its life tables, if they know it."""
    is_rolled: bool = True
    """Whether its economy is last year's, a year further along its forward rates."""


def analysis_of_change(
    last: Previous, setup: Setup, assets: float, asset_return: float | None, cpi_increase: float | None
) -> xr.Dataset:
    """Each step in points of h, and in pounds of surplus at last year's h. `assets` are this year's."""
    year = year_after(last)
    totals = year.totals
    pairs = matched(last.setup.members, setup.members)
    today = _rows_of_file(setup.members)
    if asset_return is None:
        asset_return = assets / totals.invested - 1 if totals.invested > 0 else 0.0
    if cpi_increase is None:
        cpi_increase = float(1 + totals.market.cpi_growth) * _rise_over_expected(last, year, pairs, today) - 1
    with warnings.catch_warnings(action="ignore"):  # They would be about files that the user never gave.
        steps = dict(_steps(last, setup, pairs, today, assets, asset_return, cpi_increase))
        ages = _youngest(pd.concat([step.cells for step in steps.values()]))
        funds = [
            (float(last.result.assets), totals.owed),
            *((step.assets, _owed(step, ages)) for step in steps.values()),
        ]

    rates = np.array([_affordable(*fund, float(last.result.indexation)) for fund in funds])
    surplus = np.array([held - polyval(1 + rates[0], owed) for held, owed in funds])
    surplus[0] = 0
    figures = {
        "change": ("step", [rates[0], *np.diff(rates), rates[-1]]),
        "change_in_pounds": ("step", [0, *np.diff(surplus), surplus[-1]]),
        "asset_return": asset_return,
        "expected_asset_return": totals.assets / totals.invested - 1 if totals.invested > 0 else np.nan,
        "cpi_increase": cpi_increase,
        "expected_cpi_increase": totals.market.cpi_growth,
        "unmatched_rows": np.isnan(pairs.died).sum(),
        "hides_deaths": too_few(np.nansum(pairs.died * (year.pensions > 0))),
    }
    return xr.Dataset(figures, {"step": ["opening", *steps, "closing"]})


def _steps(
    last: Previous, setup: Setup, pairs: Matched, today: pd.DataFrame, assets: float, earned: float, cpi: float
) -> Iterator[tuple[str, _Step]]:
    year = year_after(last)
    old = a_year_on(last)
    rise = (1 + cpi) / (1 + year.totals.market.cpi_growth)
    before = _rows_of_file(last.setup.members)[last.setup.members.roster.rows_in_fund()]
    staff = _staff(last.setup.members, 1 + float(year.totals.market.wage_growth))

    def cells(pensions: ByRow, died: Any = np.nan, *more: pd.DataFrame) -> pd.DataFrame:
        return _in_cells(pd.concat([*_survivors(last, year, before, pensions, died), staff, *more]))

    step = _Step(old, cells(year.pensions), float(year.totals.assets), last.date.year + 1 if last.date else None)
    yield "expected", step
    yield "investment", (step := step._replace(assets=float(year.totals.invested * (1 + earned))))
    yield "inflation", (step := step._replace(cells=cells(year.pensions * rise)))
    widowed = _widowed(pairs, today[setup.members.roster.rows_in_fund()], list(old.members.kinds()))
    yield "deaths", (step := step._replace(cells=cells(year.pensions * rise, pairs.died, widowed)))

    on_old_tables = _with_keys_of(old.members, setup.members, _LIVES)
    members = _with_rates_of(old.members, _with_keys_of(old.members, on_old_tables, _TERMS))
    yield "membership", (step := _Step(old.having(members=members), _in_cells(today), assets, step.year))
    economy = _with_classes_of(setup, old.economy)
    yield "terms", (step := step._replace(setup=setup.having(economy=economy, members=on_old_tables)))
    yield "financial_basis", (step := step._replace(setup=setup.having(members=on_old_tables), is_rolled=False))
    yield "mortality_basis", step._replace(setup=setup, year=setup.members.table_for(None, None).current_year)


def _rise_over_expected(last: Previous, year: Year, pairs: Matched, today: pd.DataFrame) -> float:
    """The median of this year's pensions over those that were expected. Those that had no accrual show it best.

    With no ids, it compares the mean pensions of those who do not contribute, by type, status and age.
    """
    rows, now = year.rows, pairs.now
    is_kept = (now >= 0) & (year.pensions > 0) & (rows.lives > 0) & (pairs.after.pension[now] > 0)
    for chosen in (is_kept & ~rows.works & (rows.wait != 1), is_kept):
        if chosen.any():
            return float(np.median(pairs.after.pension[now[chosen]] / year.pensions[chosen]))
    before = _rows_of_file(last.setup.members)[last.setup.members.roster.rows_in_fund()]
    before = before.assign(age=rows.age + 1, pension=rows.lives * year.pensions)
    for is_wanted in (lambda file: ~file.earns, lambda file: file.earns):
        sums = [
            file[is_wanted(file)].groupby(["type", "status", "age"])[["pension", "count"]].sum()
            for file in (today, before)
        ]
        ratios = sums[0] / sums[1]
        if np.isfinite(median := (ratios.pension / ratios["count"]).median()):
            return float(median)
    return 1.0


# The members at each step.


def _rows_of_file(members: Members) -> pd.DataFrame:
    file, placed = members.placement.start, members.placement
    types = np.array([terms.type for terms in placed.groups])[placed.group]
    earns = (placed.status == ACTIVE) & (file.salary > 0)
    return pd.DataFrame(
        {
            "type": pd.Categorical.from_codes(types, list(members.kinds())),
            "employer": pd.Categorical.from_codes(members.roster.of_row + 1, ["", *map(tidy, members.roster.labels)]),
            **{"status": placed.status, "age": file.age, "retirement_age": file.retirement_age, "earns": earns},
            **{"count": file.count, "pay": file.count * file.salary * earns, "pension": file.count * file.pension},
        }
    )


def _in_cells(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby(_CELL, observed=True, as_index=False).sum().astype({"type": str, "employer": str})


def _survivors(last: Previous, year: Year, before: pd.DataFrame, pensions: ByRow, died: Any) -> Iterator[pd.DataFrame]:
    """Last year's members a year older, with no pay. Where `died` is NaN, they and their partners die as expected."""
    rows = year.rows
    names = list(last.setup.members.kinds())
    widowed = np.zeros(len(rows.age))
    gaps = np.zeros(len(rows.age), int)
    for group, force in enumerate(last.setup.members.workforces):
        own = rows.group == group
        share, gaps[own], table = force.partners
        # A pensioner's partner is counted at the start of the year, and a worker's at the death.
        widowed[own] = (
            share * (not force.is_single) * table.survival(rows.age[own] - gaps[own], 0, 0) ** (rows.wait[own] == 0)
        )
    expected = np.isnan(died) * rows.lives * year.death_rates
    lives = rows.lives - expected - np.nan_to_num(died)
    status = np.where(rows.status == DEPENDANT, DEPENDANT, np.where(rows.wait > 1, DEFERRED, PENSIONER))
    older = before.assign(age=rows.age + 1, earns=False, pay=0.0)
    yield _in_cells(older.assign(status=status, count=lives, pension=lives * pensions))
    if last.setup.scheme.has_dependants:
        partners = expected * widowed
        pension = (
            partners * last.setup.scheme.dependant_share * pensions * np.where(rows.wait > 1, rows.retirement_factor, 1)
        )
        cells = _in_cells(older.assign(status=DEPENDANT, age=older.age - gaps, count=partners, pension=pension))
        yield cells.assign(type=cells.type.map({name: _partners_type(name, names) for name in names}))


def _partners_type(name: str, names: list[str]) -> str:
    """A file lists a dependant under their own sex, if the types are sexes."""
    sex = OTHER_SEX.get(sex_in(name) or "")
    return next((other for other in names if sex and sex_in(other) == sex), name)


def _staff(members: Members, wage_index: float) -> pd.DataFrame:
    """The contributors who were expected a year on, with no pensions. A dynamic fund plans its investments on them."""
    labels = np.array(list(map(tidy, members.roster.labels)))
    is_to_join = members.roster.column("joins", 0)[:, None] > 1
    parts = []
    for force in members.workforces:
        (staff,) = itertools.islice(force.by_employer(), 1, 2)
        number, pay = np.where(is_to_join, [force.opening_number, force.opening_pay], [staff.number, staff.pay])
        employer, at = np.nonzero(number)
        cell = force.name, labels[employer], ACTIVE, force.ages[at], force.retirement_age, True
        amounts = {"count": number[employer, at], "pay": pay[employer, at] * wage_index, "pension": 0.0}
        parts.append(pd.DataFrame(dict(zip(_CELL, cell, strict=True)) | amounts))
    return pd.concat(parts)


def _widowed(pairs: Matched, today: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The partners whose pensions have started, under last year's types. A grouped row may gain some."""
    gained = np.maximum(pairs.after.count - pairs.before.count[pairs.then], 0) * (pairs.then >= 0)
    lives = np.where(pairs.is_widowed, pairs.after.count, gained * (today.status == DEPENDANT))
    cells = _in_cells(today.assign(employer="", count=lives, pension=lives * pairs.after.pension)[lives > 0])
    places = [type_named(name, names, is_sex=True) for name in cells.type]
    return cells.assign(type=[None if place is None else names[place] for place in places]).dropna()


def _youngest(cells: pd.DataFrame) -> pd.DataFrame:
    """An empty row at the youngest age of each group that any step has."""
    cells = cells.assign(status=cells.status.clip(lower=DEFERRED))
    ages = cells.groupby(["type", "status", "retirement_age"], as_index=False).age.min()
    return ages.assign(employer="", earns=False, count=0.0, pay=0.0, pension=0.0)


def _as_members(step: _Step, ages: pd.DataFrame) -> Members:
    members = step.setup.members
    kinds = members.kinds()
    cells = pd.concat([step.cells, ages[ages.type.isin(list(kinds))]])
    count, status, age = (cells[name].to_numpy(copy=True) for name in ("count", "status", "age"))
    types = cells.type.to_numpy(str)
    for name, kind in kinds.items():  # The other year's life table may go on for longer.
        for is_dependant, table in enumerate([kind.mortality, members.dependants_table(name)]):
            own = (types == name) & ((status == DEPENDANT) == is_dependant)
            age[own] = age[own].clip(1, table.last_age(kind.retirement_age))
    lives = np.where(count > 0, count, 1)
    earns = cells.earns.to_numpy()
    file = Membership(
        source={"path": "The analysis of change", "date": step.year and str(step.year)},
        row=np.arange(len(age)),
        id=np.arange(len(age)),
        type=types,
        status=status,
        age=age,
        count=count,
        # An empty row has an amount too, so that it shapes the arrays as a full one would.
        salary=cells.pay.to_numpy() / lives + (count == 0) * earns,
        pension=cells.pension.to_numpy() / lives + (count == 0) * ~earns,
        service=np.zeros(len(age)),
        born=np.full(len(age), np.nan),
        is_pension_credit=np.zeros(len(age), bool),
        retirement_age=cells.retirement_age.to_numpy(),
        employer=cells.employer.to_numpy(str) if members.employers else None,
        columns={},
        left_out={},
        queries={},
        gone=Gone(*np.zeros((3, 0), int)),
    )
    return dataclasses.replace(members, types=_types(members), start=file, held_rates=None, assets=step.assets or None)


def _types(members: Members) -> dict[str, MemberType]:
    """The types as they are given, with any that only the file names."""
    return {name: members.types.get(name, MemberType()) for name in members.kinds() if name}


# This year's settings, with some of last year's.


def _with_keys_of(old: Members, members: Members, keys: tuple[str, ...]) -> Members:
    """This year's members with last year's values of these keys. A type that is new keeps its own."""
    names = list(old.kinds())
    places = {name: type_named(name, names, is_sex=True) for name in members.kinds()}
    if set(places.values()) == {None}:
        return members
    types = _types(members)
    for name, kind in types.items():
        place = places[name]
        source = members.kinds()[name] if place is None else old.types.get(names[place], MemberType())
        types[name] = dataclasses.replace(kind, **{key: getattr(source, key) for key in keys if hasattr(kind, key)})
    return dataclasses.replace(members, types=types, **{key: getattr(old, key) for key in keys})


def _with_rates_of(old: Members, members: Members) -> Members:
    """The same for employers' contribution rates. The fund stays open for any employer that is to join."""
    if not members.employers:
        return members
    rates = {
        tidy(label).casefold(): {key: getattr(employer, key) for key in _EMPLOYERS_TERMS}
        for label, employer in zip(old.roster.labels, old.roster.employers, strict=True)
    }
    employers = {
        name: dict(own or {}) | rates.get(tidy(name).casefold(), {}) for name, own in members.employers.items()
    }
    last_to_join = max(own.get("joins") or 0 for own in employers.values())
    closure = max(members.closure_year, last_to_join + bool(last_to_join))
    return dataclasses.replace(members, employers=employers, closure_year=closure)


def _with_classes_of(setup: Setup, economy: Economy) -> Economy:
    """Last year's economy, with this year's asset classes if the scheme now holds one that it lacked."""
    new = setup.economy
    if not {*setup.scheme.growth_mix, *setup.scheme.matching_mix} & (set(new.assets) - set(economy.assets)):
        return economy
    assets = {name: economy.assets.get(name, terms) for name, terms in new.assets.items()}
    return dataclasses.replace(economy, assets=assets, asset_correlations=new.asset_correlations)


# Each step's valuation.


def _owed(step: _Step, ages: pd.DataFrame) -> ByTerm:
    setup = step.setup.having(members=_as_members(step, ages))
    return evaluate(_owed_by_term, (inputs_of(setup), np.float64(step.is_rolled)), setup.run.solver)


def _owed_by_term(solver: str, parts: tuple[Inputs, Any]) -> ByTerm:
    inputs, is_rolled = parts
    fund: Any = solve(*inputs, solver)[0]
    world = AsForeseen(inputs.economy.prepared(inputs.population.terms + 1))
    today = world.first_year()[0]
    rolled = world.next_year(today, jnp.zeros(0))[0]
    return owed_by_term(fund, jax.tree.map(lambda *both: jnp.where(is_rolled > 0, *both), rolled, today))


def _affordable(assets: float, owed: ByTerm, otherwise: float) -> float:
    """The h at which what is owed equals the assets. A fund with no pensions has the rate that it assumes."""
    from scipy.optimize import brentq

    if not owed.any():
        return otherwise
    try:
        return brentq(lambda factor: np.log(polyval(factor, owed) / assets), *_FACTORS_TRIED, xtol=1e-15) - 1
    except ValueError:
        raise NumericalError(
            "At one step of the analysis of change, no increase makes the pensions worth the assets. Check both years' "
            "members.assets, and study.asset_return. Or leave study.previous out."
        ) from None
