"""What a year moves: the settings that count years from the valuation, and what earlier valuations planned or found.

One rule serves them all. A setting that is as it was given at an earlier valuation moves on a year, so last year's
config can be used again. Any other value is this year's own, and stands. The run's config.yaml states the outcome, so
it repeats the run and starts any other study.
"""

import dataclasses
import json
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis.regulations import PERIOD
from cdcjax.analysis.setup import Setup
from cdcjax.membership.employers import tidy
from cdcjax.membership.groups import class_of_each_employer
from cdcjax.membership.held_rates import as_setting
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import as_mortality
from cdcjax.membership.population import Held
from cdcjax.membership.settings import MemberType
from cdcjax.reporting.awards import ROUNDING
from cdcjax.reporting.view import settings_of
from cdcjax.studies.valuation.previous import Previous
from cdcjax.studies.valuation.year import year_after

_TABLES = ("mortality", "partner_mortality")
_YEARS = np.arange(-2, 3)
"""The years in which a cut that is still in progress can have an instalment, counted from the valuation."""
UNDATED = -3
"""In place of the year in which a cut began, for one that is known only from `scheme.planned_cuts`."""


class Carrier:
    """Moves settings on from last year's valuation, and records what it did."""

    def __init__(self, last: Previous) -> None:
        self.last = last
        self._earlier = json.loads(last.result.attrs.get("given", "{}"))
        self.given: dict[str, list[Any]] = {}
        """By key, each value that has stood for the one which this valuation uses."""
        self.moved: list[str] = []
        self.overruled: list[str] = []
        """The keys whose values the user has changed, so that they stand."""

    @property
    def attributes(self) -> dict[str, str]:
        """The record, for the result."""
        return {name: json.dumps(getattr(self, name)) for name in ("given", "moved", "overruled")}

    def _value(self, key: str, given: Any, was: Any, later: Any, *, fills: bool = False) -> Any:
        """This year's value for a setting. If it `fills`, a setting that is null is moved on too."""
        plain, *others = json.loads(json.dumps([given, was, later], default=np.ndarray.tolist))
        earlier = [*self._earlier.get(key, []), others[0]]
        if plain not in (*earlier, others[1]) and not (fills and given is None):
            self.overruled += [key] * (others[0] != others[1])
            return given
        self.given[key] = [each for at, each in enumerate([*earlier, plain]) if each not in earlier[:at]]
        self.moved += [key] * (others[0] != others[1])
        return later

    def members(self, members: Members) -> Members:
        """The closure, employers' years and the years of improvement."""
        old = self.last.setup.members
        closure = self._value("members.closure_year", members.closure_year, old.closure_year, _nearer(old.closure_year))

        def tables(holder: Any, was: Any, prefix: str) -> dict[str, Any]:
            return {key: self._table(prefix + key, members, getattr(holder, key), getattr(was, key)) for key in _TABLES}

        types = {
            name: dataclasses.replace(kind, **tables(kind, old.types.get(name, MemberType()), f"members.types.{name}."))
            for name, kind in members.types.items()
        }
        employers = self._employers(members.employers)
        return dataclasses.replace(
            members, closure_year=closure, employers=employers, types=types, **tables(members, old, "")
        )

    def _table(self, key: str, members: Members, given: Any, was: Any) -> Any:
        """A table that counts its years from `members.date` moves by itself. A type's new table follows the fund's."""
        if given is None:
            return None
        old = self.last.setup.members
        table, before = members.table_for(given, None), old.table_for(old.mortality if was is None else was, None)
        next_year = dataclasses.replace(table, current_year=table.current_year and table.current_year + 1)
        if not (table.improves and before.improves) or next_year.years_improved != table.years_improved:
            return given
        dates = [(own.base_year, dict(getattr(own.table, "source", ())).get("year")) for own in (table, before)]
        if table.elapsed_years is None and dates[0] != dates[1]:
            return given
        years = self._value(
            f"{key}.elapsed_years", table.elapsed_years, before.elapsed_years, before.years_improved + 1
        )
        return dataclasses.replace(as_mortality(given), elapsed_years=years)

    def _employers(self, employers: Any) -> Any:
        """If any year has moved, they are no longer their file's, and so the saved config lists them."""
        roster = self.last.setup.members.employers or {}
        before = {tidy(name).casefold(): terms or {} for name, terms in roster.items()}
        moved = {}
        for name, terms in (employers or {}).items():
            own, was = dict(terms or {}), before.get(tidy(name).casefold(), {})
            for key in ("joins", "leaves"):
                if own.get(key) is not None and was.get(key) is not None:
                    own[key] = self._value(
                        f"members.employers.{tidy(name)}.{key}", own[key], was[key], _nearer(was[key])
                    )
            moved[name] = own
        return employers if all(own == (employers[name] or {}) for name, own in moved.items()) else moved

    def scheme(self, scheme: Any) -> Any:
        """Planned cuts, a stated plan of investment, and the earlier values for the second live-running test."""
        old: Any = self.last.setup.scheme
        remaining = float(self.last.result.instalments[2])
        later: dict[str, Any] = {"planned_cuts": (remaining, 0.0) if remaining > ROUNDING else None}
        if (shares := getattr(old, "risky_shares", None)) is not None and hasattr(scheme, "risky_shares"):
            later["risky_shares"] = tuple(shares[len(shares) > 1 :])
        if scheme.accrues and old.accrues and not scheme.multi_employer:
            earlier = () if old.earlier_values is None else old.earlier_values
            later["earlier_values"] = (*earlier, float(year_after(self.last).totals.accrual_value))[1 - PERIOD :]
        values = {
            key: self._value(
                f"scheme.{key}", getattr(scheme, key), getattr(old, key), value, fills=key != "risky_shares"
            )
            for key, value in later.items()
        }
        return dataclasses.replace(scheme, **values)

    def with_held_rates(self, setup: Setup) -> Setup:
        """Last year's accrual rates stand, unless a review is due or the scheme now sets them in another way."""
        old, scheme = self.last.setup, setup.scheme
        was, later = old.members.held_rates, None
        if all(getattr(own, "holds_rates", False) for own in (old.scheme, scheme)):
            years = (was or {}).get("years_since_review", 0) % old.scheme.review_years + 1  # type: ignore[attr-defined]
            rates = year_after(self.last).totals.held_rates
            is_alike = scheme.sets_rates_by_employer == old.scheme.sets_rates_by_employer
            if is_alike and years < scheme.review_years:  # type: ignore[attr-defined]
                held = Held(years, by_class=rates) if scheme.sets_rates_by_employer else Held(years, rates)
                later = as_setting(held, old.members.workforces, class_of_each_employer(old.members.workforces))
        value = self._value("members.held_rates", setup.members.held_rates, was, later, fills=True)
        if value is setup.members.held_rates:
            return setup
        return setup.having(members=dataclasses.replace(setup.members, held_rates=value))


def _nearer(year: int) -> int:
    return max(year - 1, 0)


def a_year_on(last: Previous) -> Setup:
    """Last year's settings, with nothing changed but by the passing of a year."""
    carrier, members = Carrier(last), last.setup.members
    return last.setup.having(scheme=carrier.scheme(last.setup.scheme), members=carrier.members(members))


def earlier_cuts(last: xr.Dataset) -> xr.Dataset:
    """For this year's result: the cuts that last year's valuation left in progress, as they were set and varied."""
    cuts = spread_cuts(last)
    cuts = cuts.isel(cut_start=(cuts.cut_as_set.sel(cut_year=[1, 2]) > 0).any("cut_year").values)
    starts = np.where(cuts.cut_start == UNDATED, UNDATED, cuts.cut_start - 1)
    return cuts.shift(cut_year=-1, fill_value=0).assign_coords(cut_start=starts)


def spread_cuts(result: xr.Dataset) -> xr.Dataset:
    """Each cut's instalments after this valuation, by the year in which the cut began.

    A gain that offsets a year's instalments is shared among the cuts in proportion to their logarithms.
    """
    plans = {}
    if "cut_as_set" in result:
        pairs = zip(result.cut_as_set.values, result.cut_as_varied.values, strict=True)
        plans = dict(zip(result.cut_start.values.tolist(), -np.log1p(-np.array(list(pairs))), strict=True))
    ahead = _YEARS > 0
    stated, total = np.zeros((2, len(_YEARS)))
    stated[ahead] = -np.log1p(-np.array(settings_of(result)["scheme"].get("planned_cuts") or (0, 0)))
    total[_YEARS >= 0] = -np.log1p(-result.instalments.values)
    known = sum((varied * ahead for _, varied in plans.values()), np.zeros(len(_YEARS)))
    plans[UNDATED] = plans.get(UNDATED, 0) + np.tile(np.maximum(stated - known, 0), (2, 1))
    planned = np.maximum(stated, known)
    left = np.divide(np.minimum(stated, total), planned, out=np.ones(len(_YEARS)), where=planned > 0)
    plans = {start: np.stack([as_set, varied * left]) for start, (as_set, varied) in plans.items()}
    new = np.maximum(total - stated, 0)
    plans[0] = np.tile(new * (new[ahead] > ROUNDING).any(), (2, 1))  # A cut that is made at once is not spread.
    starts = [start for start in sorted(plans) if plans[start][0].max() > ROUNDING]
    rates = -np.expm1(-np.reshape([plans[start] for start in starts], (-1, 2, len(_YEARS))))
    rates[rates <= ROUNDING] = 0
    names = {name: (("cut_start", "cut_year"), rates[:, at]) for at, name in enumerate(["cut_as_set", "cut_as_varied"])}
    return xr.Dataset(names, {"cut_start": np.array(starts, int), "cut_year": _YEARS}, result.attrs)
