"""The part of a second valuation's page that is about its members, and about what has changed in its basis."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.analysis.privacy import too_few
from cdcjax.membership.records import STATUSES
from cdcjax.reporting.blocks import Csv, Findings, Group, Notes, Summary, Table
from cdcjax.reporting.formats import listing, percent, plain, pounds
from cdcjax.reporting.variables import Variable, headings

_STATUSES = {status: status.capitalize() for status in STATUSES} | {"no_id": "No id"}
_EXITS = {"died": "Died", "vanished": "Missing", "transferred": "Transferred", "left": "Left"}
_KINDS = {"terms": "the terms", "financial": "the financial basis", "mortality": "the life tables"}
_KINDS |= {"members": "the assumptions about members"}
VARIABLES = {
    "origin": Variable("Status at the last valuation", words=_STATUSES | {"new": "New"}),
    "destination": Variable("Status at this valuation", words=_STATUSES | _EXITS),
    "lives_moved": Variable("Members"),
    "measure": Variable("Measure of deaths"),
    "actual_deaths": Variable("Actual deaths, in lives or in pounds of pension"),
    "expected_deaths": Variable("Expected deaths, in lives or in pounds of pension"),
    "deaths_deviation": Variable("Standard deviation of the deaths"),
    "deaths_chance": Variable("Chance of a count of deaths this far from that expected", "percent", 0),
    "fewest_with_pensions": Variable("The fewer of those with a pension who died and who did not"),
    "usual_rise": Variable("Rise in most members' pensions", "percent"),
    "declared_rise": Variable("Rise that was declared, at the stated CPI", "percent"),
    "rise_differs": Variable("Whether most pensions rose by another amount than was declared"),
    "query": Variable("Query since last year"),
    "query_id": Variable("Member's id"),
    "query_last_row": Variable("Row of last year's file"),
    "query_row": Variable("Row of this year's file"),
    "query_reason": Variable("Query"),
    "query_was": Variable("What last year's file had"),
    "query_found": Variable("What this year's file has"),
    "query_least": Variable("Least pension that is explained", "money"),
    "query_most": Variable("Greatest pension that is explained", "money"),
    "changed": Variable("Change of terms or basis"),
    "assumption_kind": Variable("Kind of change"),
    "assumption_name": Variable("What has changed"),
    "assumption_was": Variable("At the last valuation"),
    "assumption_is": Variable("At this valuation"),
}


# From each status to each.


def _lives(number: float) -> str:
    return f"{number:,.1f}".removesuffix(".0") if number else "-"


def _moves_table(result: xr.Dataset) -> pd.DataFrame:
    moved = pd.DataFrame(result.lives_moved.values, headings(result, "origin"), headings(result, "destination"))
    moved.insert(0, "Last year", moved.sum(axis=1) * result.origin.isin(STATUSES).values)
    moved.loc["In all"] = moved.sum()
    moved["Of these, members now"] = moved.iloc[:, 1 : 1 + len(STATUSES)].sum(axis=1)
    return moved.loc[moved.any(axis=1), moved.any()].map(_lives)


def _moves(result: xr.Dataset) -> dict[str, Any]:
    moved = result.lives_moved.to_pandas()
    return {
        "opening": moved.sum(axis=1)[list(STATUSES)].to_dict(),
        "moves": {origin: row[row > 0].to_dict() for origin, row in moved.iterrows() if row.any()},
        "closing": moved.sum()[list(STATUSES)].to_dict(),
    }


# Deaths.


def _deaths(result: xr.Dataset) -> dict[str, Any]:
    """By measure: the totals, their ratio, and the standard deviations by which they differ."""
    actual, expected = result.actual_deaths.sum("status"), result.expected_deaths.sum("status")
    figures = {
        "actual": actual,
        "expected": expected,
        "ratio": actual / expected.where(expected > 0),
        "deviations": (actual - expected) / result.deaths_deviation.where(result.deaths_deviation > 0),
    }
    found = xr.Dataset(figures).to_pandas().to_dict("index")
    found["lives"]["chance"] = float(result.deaths_chance)
    return found


def _deaths_table(result: xr.Dataset) -> pd.DataFrame:
    """Trustees get pensions only in total, and not if few died or few did not."""

    def row(actual: float, expected: float, deviations: float = np.nan, *, is_money: bool = False) -> list[str]:
        ratio = percent(actual / expected, digits=0) if expected else "-"
        amounts = map(pounds, (actual, expected)) if is_money else (plain(actual), f"{expected:,.1f}")
        return [*amounts, ratio, "-" if np.isnan(deviations) else f"{deviations:+.1f}"]

    lives = zip(STATUSES, result.actual_deaths.values[0], result.expected_deaths.values[0], strict=True)
    rows = {_STATUSES[status]: row(actual, expected) for status, actual, expected in lives if actual or expected}
    every, pensions = ([own[name] for name in ("actual", "expected", "deviations")] for own in _deaths(result).values())
    rows["All lives"] = row(*every)
    if not too_few(result.fewest_with_pensions.values):
        rows["Their yearly pensions"] = row(*pensions, is_money=True)
    columns = ["Actual", "Expected", "Actual over expected", "Difference, in standard deviations"]
    return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=object).map(str)


def _deaths_finding(result: xr.Dataset) -> list[str]:
    lives = _deaths(result)["lives"]
    chance = lives["chance"]
    verdict = "Chance alone often gives a difference as large."
    if chance < 0.1:
        odds = f"about one year in {1 / chance:.0f}" if chance > 0.001 else "under one year in a thousand"
        verdict = f"Chance alone would give a difference as large in {odds}."
    died = {0: "No member", 1: "One member"}.get(lives["actual"], f"{plain(lives['actual'])} members")
    return [f"{died} died in the year, where the last valuation expected {lives['expected']:,.1f}. {verdict}"]


# Queries.


def _query_counts(result: xr.Dataset) -> dict[str, int]:
    return dict(Counter(np.asarray(result.get("query_reason", [])).tolist()).most_common())


def _queries(result: xr.Dataset) -> pd.DataFrame:
    names = {"id": "id", "last_row": "last_row", "row": "row", "reason": "query", "was": "last_year"}
    names |= {"found": "this_year", "least": "least_explained", "most": "most_explained"}
    rows = pd.DataFrame({heading: result[f"query_{name}"].values for name, heading in names.items()})
    rows.attrs["units"] = dict.fromkeys(["least_explained", "most_explained"], "pounds")
    return rows.astype({"last_row": "Int64", "row": "Int64"})


def _counts_table(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({"Rows": {reason: f"{count:,}" for reason, count in _query_counts(result).items()}})


# The basis.


def _changes(result: xr.Dataset) -> pd.DataFrame:
    names = {"kind": "kind", "name": "what", "was": "last_year", "is": "this_year"}
    return pd.DataFrame({heading: np.asarray(result.get(f"assumption_{name}", [])) for name, heading in names.items()})


def _changes_table(result: xr.Dataset) -> pd.DataFrame:
    rows = _changes(result)
    return pd.DataFrame(rows[["last_year", "this_year"]].values, rows.what.values, ["Last year", "This year"])


def _unchanged(result: xr.Dataset) -> list[str]:
    changed = set(_changes(result).kind)
    same = [words for kind, words in _KINDS.items() if kind not in changed]
    return [f"These are as at the last valuation: {listing(same)}."] if same else []


_QUERIES = """
{% if rise_differs %}
Most pensions in the file rose by {{ usual_rise }}, but the last valuation declared {{ declared_rise }} at the stated
CPI. Find out why before you rely on the result. It is not queried for each member.
{% endif %}

{% if "query" in result.dims %}
Against last year's file there {{ "is one query" if result.sizes.query == 1 else "are %s queries" % (result.sizes.query
| plain) }} about members' records. tables/movement_queries.csv lists them for the actuary.
{% endif %}
"""
_NOTES = """
{% if "lives_moved" not in result %}
Members are not followed from last year, and deaths are not counted, as that needs ids in both years' files.
{% else %}
In the members' movements, each row is a status at the last valuation, and its columns say where those members are now.
{% if lives_moved.sel(destination="vanished").any() %}
Those who are missing from this year's file with no reason are counted as deaths.
{% endif %}
Deaths are expected on the last valuation's life tables{{ "" if settings.members.early_deaths else ", which allow for
none before a pension starts" }}. A difference of over two standard deviations arises in about one year in twenty.
{% endif %}
"""
_FOLLOWED = [
    Notes(_deaths_finding),
    Findings(_QUERIES),
    Table("Members' movements in the year", _moves_table),
    Table("Deaths in the year", _deaths_table),
    Table("Queries against last year's file", _counts_table),
    Csv("movements", "lives_moved", readers="all"),
    Csv("deaths", "actual_deaths expected_deaths"),
    Csv("movement_queries", _queries, when="query_id"),
    Summary(_moves, at="movements"),
    Summary(_deaths, at="deaths"),
    Summary(_query_counts, at="movements/queries"),
    Summary("usual_rise declared_rise", at="movements"),
]
BLOCKS = Group(
    [
        Table("Changes of terms and basis", _changes_table),
        Notes(_unchanged),
        Csv("basis_changes", _changes, readers="all", when="assumption_name"),
        Summary(lambda result: {"basis_changes": _changes(result).to_dict("records")}),
        Group(_FOLLOWED, when="lives_moved"),
        Notes(_NOTES),
    ],
    when="previous_assets",
)
