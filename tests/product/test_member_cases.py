"""Membership files as administrators export them. The right totals are added up by hand from the rows."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.membership.records import STATUSES
from command_line import cdcjax, refusal, summary

CASES = Path(__file__).parents[1] / "data" / "cases"
# Ages, and each status's count, pay and pensions.
RIGHT = {
    "status": (
        [40, 52, 60, 74, 58, 66],
        {
            "active": [2, 66_000, 17_200],
            "deferred": [1, 41_000, 7400],
            "pensioner": [2, 0, 20_000],
            "dependant": [1, 0, 4100],
        },
    ),
    "no_salary": ([75, 80, 67], {"pensioner": [3, 0, 21_900.5]}),
    "split_pensions": (
        [45, 55, 62, 70],
        {"active": [1, 38_000, 6000], "deferred": [1, 0, 4000], "pensioner": [2, 0, 21_000]},
    ),
    "as_exported": ([44, 73], {"active": [1, 36_000, 5200], "pensioner": [1, 0, 11_000]}),
    "fractional_ages": ([40, 71], {"active": [1, 36_000, 5200], "pensioner": [1, 0, 11_000]}),
    "suspect": ([40, 40, 45, 50, 70], {"active": [4, 3_913_000, 23_500], "pensioner": [1, 0, 9000]}),
}


def placed(path, **options):
    """The members, their totals by status, and all the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = api.read_members(path, date="2025-03-31", **options)
        status = api.Members(start=start).placement.status
    amounts = np.stack([start.count, start.salary, start.pension])
    totals = {STATUSES[place]: amounts[:, status == place].sum(axis=1).tolist() for place in set(status)}
    return start, totals, " ".join(str(warning.message) for warning in caught)


def written(text):
    Path("members.csv").write_text(text, "utf-8")
    return "members.csv"


@pytest.mark.parametrize("case", RIGHT)
def test_each_case_is_right(case):
    start, totals, said = placed(CASES / f"members_{case}.csv")
    assert (start.age.tolist(), totals) == RIGHT[case]
    if case == "status":
        assert start.left_out == {"Died": 1, "Transferred out": 1} and "taken to retire today" in said
    if case == "as_exported":
        assert start.left_out == {"A row of totals": 1}
    if case == "suspect":
        assert re.search(r"repeated id.*id 7\b.*pay over 20 times.*id 8\b", said)
        assert "3,800,000" not in said  # Warnings reach the trustees' report.


def test_one_letter_codes_and_a_map_for_the_rest():
    path = written("status,age,salary,pension\nA,40,9,1\nd,41,,2\nP,50,,3\nS,60,,4\nX1,42,,5\nZ,43,,6\n")
    with pytest.raises(api.SettingsError, match=r"'X1', 'Z'.*members\.statuses"):
        placed(path)
    start, totals, _ = placed(path, statuses={"x1": "deferred", "Z": "left_out"})
    assert [totals[status][2] for status in STATUSES] == [1, 7, 3, 4] and sum(start.left_out.values()) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("status,age,pension\nActive,40,100\n", "active member with no pay"),
        ("status,age,pension\nWidow,15,100\n", "the first in mortality table"),
    ],
)
def test_what_is_assumed_is_said(text, words):
    assert words in placed(written(text))[2]


def test_a_total_that_the_rows_do_not_reach_is_refused():
    with pytest.raises(api.SettingsError, match=r"the total is 900\.00, but the members' rows add up to 300\.00"):
        placed(written("age,salary,pension\n40,1,100\n70,0,200\nTotal,1,900\n"))


def test_a_valuation_accounts_for_every_row_and_its_page_names_nobody(blank_figures):
    rows = ["=1+1,Active,80,31000,700", "Zed17,Active,81,32000,800", "Zed17,Retired,85,,9000", "Zed18,Deceased,90,,5"]
    written("\n".join(["id,status,age,salary,pension", *rows, "Zed19,Active,79,4321000,900", "Zed20,Widow,77,,400"]))
    keys = "members.entry_age=73 members.retirement_age=83 members.closure_year=12 mortality.table=42"
    cdcjax(f"study=valuation {keys} members.path=members.csv members.assets=60000 excel=true out=run")

    figures, statements = summary("run"), pd.read_csv("run/tables/members.csv")
    assert [figures["membership"][status]["pension"] for status in STATUSES] == [2400, 0, 9000, 400]
    assert sum(part["liability"] for part in figures["membership"].values()) == pytest.approx(60_000, rel=1e-10)
    assert (figures["data"]["rows_read"], figures["data"]["left_out"]) == (6, {"Died": 1})
    assert statements.id.tolist() == ["'=1+1", "Zed17", "Zed17", "Zed18", "Zed19", "Zed20"]
    assert statements.share_of_assets.sum() == pytest.approx(60_000, rel=1e-10) and not statements.share_of_assets[3]
    assert pd.read_csv("run/tables/queries.csv").row.tolist() == [3, 4, 6]
    page = Path("run/report.html").read_text("utf-8")
    assert "repeated id" in page and "Zed" not in page and "4,321,000" not in page
    pd.testing.assert_frame_equal(api.tables(api.load("run"))["members"][["row"]], statements[["row"]])


def test_a_pot_has_no_valuation():
    assert "Choose a collective scheme" in refusal("study=valuation scheme=dc_annuity")
