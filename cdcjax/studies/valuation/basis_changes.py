"""Each change of terms and of basis since last year's valuation, in words.

What is compared is what the settings gave, and not how they were written. So a file that has moved is no change, one
with new contents is, and a life table or a plan that is only a year further on is as it was.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis.config import to_config
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.unused import Unused
from cdcjax.membership.life_table import LIMITING_AGE
from cdcjax.parameters import describe
from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.formats import listing, percent
from cdcjax.reporting.view import settings_of
from cdcjax.studies.valuation.basis import lives_of
from cdcjax.studies.valuation.previous import Previous

Change = tuple[str, str, str]
"""What has changed, what it was, and what it is."""

_NOT_ASSUMPTIONS = Unused(
    (
        *("scheme.planned_cuts", "scheme.earlier_values", "members.assets", "members.state", "members.held_rates"),
        *("members.types", "members.employers", "members.partner_mortality"),
        *("economy.curve*", "economy.where", "economy.rpi_gap", "economy.path", "economy.elapsed_years"),
    ),
    "they are the year's facts, or are compared by what they give",
)
_TERMS = {"retirement_age", "closure_year", "retirement_factor", "joins", "leaves"}
_TERMS |= {"contribution_rate", "employer_rate", "member_rate"}
"""The settings of members and employers that are the scheme's terms, and not assumptions about them."""
_COUNTDOWNS = ("closure_year", "joins", "leaves")
_CURVES = {"spot_yield": "Real yields", "mean_cpi_growth": "Expected inflation"}
_SHOWN_TERMS = (5, 20, 30)
_LIVES = ("Life table", "Partners' life table", "Dependants' life table")


def changes_of_basis(last: Previous, setup: Setup, result: xr.Dataset, unused: Sequence[Unused]) -> xr.Dataset:
    """List the changes, each under its kind. Assumptions that are `unused` by this year's `result` are passed over."""
    found: dict[str, list[Change]] = {"terms": [], "financial": list(_curves(last, setup, result))}
    found |= {"mortality": list(_life_tables(last.setup, setup)), "members": []}
    old, new = _settings(last.setup), _settings(setup)
    for (owner, key), value in new.items():
        section, _, name = key.partition(".")
        is_term = section == "scheme" or name in _TERMS
        is_passed_over = _NOT_ASSUMPTIONS.covers(key) or (not is_term and any(rule.covers(key) for rule in unused))
        if (owner, key) in old and not is_passed_over and not _is_same(name, was := old[owner, key], value):
            kind = "terms" if is_term else "financial" if section == "economy" else "members"
            found[kind].append((key_words(key) + f": {owner}" * bool(owner), *_in_words(key, was, value, owner)))
    for key, names in (("members.types", _types), ("members.employers", _employers)):
        before, now = names(last.setup), names(setup)
        added, dropped = ([name for name in one if name not in other] for one, other in ((now, before), (before, now)))
        found["terms"] += [(f"{key_words(key)}: {name}", "Not listed", "Listed") for name in added]
        found["terms"] += [(f"{key_words(key)}: {name}", "Listed", "Not listed") for name in dropped]
    rows = [(kind, *change) for kind, changes in found.items() for change in changes]
    columns = zip(("kind", "name", "was", "is"), zip(*rows, strict=True), strict=False)
    return xr.Dataset({f"assumption_{name}": ("changed", np.array(column, object)) for name, column in columns})


def _types(setup: Setup) -> dict[str, Any]:
    return {name: kind for name, kind in setup.members.kinds().items() if name}


def _employers(setup: Setup) -> dict[str, Any]:
    roster = setup.members.roster
    return {} if setup.members.employers is None else dict(zip(roster.labels, roster.employers, strict=True))


def _settings(setup: Setup) -> dict[tuple[str, str], Any]:
    """Every setting, by the type or the employer whose own it is, and by its key."""
    parts = [("", "scheme", to_config(setup.scheme)), ("", "members", describe(setup.members))]
    parts += [("", "economy", {"name": setup.economy.name} | describe(setup.economy))]
    parts += [(name, "members", describe(kind) | {"mortality": None}) for name, kind in setup.members.types.items()]
    parts += [(name, "employer", describe(terms)) for name, terms in _employers(setup).items()]
    return {(owner, f"{section}.{name}"): value for owner, section, own in parts for name, value in own.items()}


def _is_same(name: str, was: Any, value: Any) -> bool:
    """A number of years from today may have fallen by one, and a plan by year may have lost its first."""
    if name in _COUNTDOWNS and was:
        return value in (was, was - 1)
    return value == was or (name == "risky_shares" and bool(was) and value == was[1:])


def _in_words(key: str, was: Any, value: Any, owner: str) -> tuple[str, str]:
    """Both values as reports write them, or in full if they would then look alike."""
    if key == "economy.assets" and all(isinstance(own, Mapping) for own in (was, value)):
        was, value = (
            {name: terms for name, terms in one.items() if other.get(name) != terms}
            for one, other in ((was, value), (value, was))
        )
    old, new = ("As for the whole fund" if owner and own is None else value_words(key, own) for own in (was, value))
    return (old, new) if old != new else (str(was), str(value))


def _curves(last: Previous, setup: Setup, result: xr.Dataset) -> Iterator[Change]:
    """Give each curve at a few terms, or where it has moved most if it looks the same at those."""
    sides = (last.result, settings_of(last.result)["economy"]), (result, describe(setup.economy))
    for name, label in _CURVES.items():
        longest = min((int(own.term.max()) for own, _ in sides if name in own), default=0)
        terms = sorted({min(term, longest) for term in _SHOWN_TERMS})
        if name in last.result and name in result:
            moved = abs(result[name] - last.result[name])
            if moved.max() < 1e-12:
                continue
            terms = terms if moved.sel(term=list(terms)).max() > 1e-4 else [int(moved.idxmax())]
        elif name not in last.result and name not in result:
            continue
        was, now = (_curve_in_words(own.get(name), terms, economy) for own, economy in sides)
        yield f"{label}, over {listing(list(map(str, terms)))} years", was, now


def _curve_in_words(curve: xr.DataArray | None, terms: Sequence[int], economy: dict[str, Any]) -> str:
    if curve is None:
        return "No curve"
    files = listing([Path(name).name for name in np.atleast_1d(economy.get("curve") or [])])
    return listing([percent(rate) for rate in curve.sel(term=list(terms)).values]) + f", from {files}" * bool(files)


def _life_tables(last: Setup, setup: Setup) -> Iterator[Change]:
    """Compare the death rates that each basis gives from today on, with the life expectancy that follows."""

    def tables(own: Setup) -> dict[tuple[str, int], Any]:
        names = list(own.members.kinds())
        lives = lives_of(own.members.workforces, has_partners=own.scheme.has_dependants)
        return {(names[kind], life): (age, table) for (kind, life), age, table in lives}

    old, new = tables(last), tables(setup)
    ages, years = np.indices((LIMITING_AGE, LIMITING_AGE))
    seen: list[np.ndarray] = []
    for name, life in sorted((key for key in new if key in old), key=lambda key: key[1]):
        (_, was), (age, table) = old[name, life], new[name, life]
        rates = np.stack([was.death_rates(ages, years + 1), table.death_rates(ages, years)])
        if np.allclose(rates[0], rates[1], rtol=1e-9, atol=0) or any(np.array_equal(rates, other) for other in seen):
            continue
        seen.append(rates)
        before, now = (
            f"{own.description}. Life expectancy at {age} today: {own.life_expectancy(age, year):.2f} years"
            for own, year in ((was, 1), (table, 0))
        )
        yield _LIVES[life] + f": {name}" * bool(name), before, now
