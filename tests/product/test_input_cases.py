"""Invented files that stand for kinds of input which mislead. Each gives its right figure, at once or by its advice.

The figures were worked out apart from cdcjax.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.readers.curves import read_curve
from command_line import cdcjax, refusal, summary
from file_advice import advised, offered
from file_advice import refusal as refusal_of

CASES = Path(__file__).parents[1] / "data" / "cases"
EMPLOYERS = "study=valuation scheme=multi_employer members.path=members_three_employers.csv"
pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("blank_figures")]


@pytest.fixture(autouse=True)
def beside_the_cases(in_an_empty_folder):
    shutil.copytree(CASES, ".", dirs_exist_ok=True)


def ten_year_yield(paths, **keys):
    curve = read_curve(paths, **keys)
    return curve.real_yields[curve.terms == 10].item()


@pytest.mark.parametrize(
    ("files", "liability"),
    [("curve_long_nominal.csv,curve_short_cpi.csv", 5759), ("curve_short_nominal.csv,curve_long_real.csv", 7597)],
)
def test_each_curve_is_extended_on_its_own(files, liability):
    keys = "members.path=members_one_deferred.csv scheme.initial_risky_share=0 economy.cpi_growth=0.025"
    cdcjax(f"study=valuation {keys} economy.curve=[{files}] out=run")
    assert summary("run")["membership"]["deferred"]["liability"] == pytest.approx(liability, abs=0.5)
    if "long_nominal" in files:
        curve = read_curve(files.split(","))
        nominal = (1 + curve.real_yields) * (1 + curve.cpi_growth) - 1
        assert nominal[curve.terms == 40] == pytest.approx(0.053)


@pytest.mark.parametrize(
    ("keys", "contributions"),
    [
        ("members.employers=employers_two_parts.csv", 13_200),
        ("members.employers=employers_coded.csv members.employers.3Rivers.contribution_rate=0.2", 15_200),
        ("config=employers_coded.yaml", 13_200),
    ],
)
def test_employers_keep_their_names_and_both_parts_of_their_rates(keys, contributions):
    cdcjax(f"{EMPLOYERS} {keys} out=run")
    assert pd.read_csv("run/tables/by_employer.csv").contributions.sum() == pytest.approx(contributions)


@pytest.mark.parametrize("no", ["N", ""])
def test_a_flag_for_the_retired_is_not_ignored(no):
    path = Path("members_retired_flag.csv")
    path.write_text(path.read_text().replace(",N,", f",{no},"))
    message = refusal(f"study=valuation members.path={path}")
    columns, statuses, _ = advised(message)
    assert api.read_members(path, **columns, **statuses).status.tolist() == [2, 0]


def test_a_workbook_with_rows_of_parameters_offers_its_sheets():
    paths, columns = ["curve_parameter_rows.xlsx", "curve_cpi.csv"], {"nominal_yield": "Southland"}
    sheets = offered(refusal_of(read_curve, paths, columns=columns))
    assert sheets == ["Spot base", "Spot raised"]
    assert ten_year_yield(paths, columns=columns, sheet=sheets[0]) == pytest.approx(0.021353, abs=5e-7)


@pytest.mark.parametrize(
    ("paths", "keys", "expected"),
    [
        (["curve_spot_and_forward_blocks.xlsx", "curve_cpi.csv"], {"columns": {"nominal_yield": "GBP"}}, 0.021353),
        ("curve_date_once.csv", {}, 0.0164),
        (["curve_two_sheets.xlsx", "curve_cpi.csv"], {"sheet": "Base"}, 0.021353),
    ],
)
def test_curves_that_state_their_meaning(paths, keys, expected):
    assert ten_year_yield(paths, **keys) == pytest.approx(expected, abs=5e-7)


def test_terms_in_codes_are_refused_with_the_table_to_save():
    assert "plain table" in refusal_of(read_curve, "curve_terms_in_codes.csv", date="2030-03-29")
    rates = pd.read_csv("curve_terms_in_codes.csv").filter(like="REALZ").iloc[-1]
    pd.DataFrame({"term": [2, 5, 10, 20], "real_yield": rates}).to_csv("plain.csv", index=False)
    assert ten_year_yield("plain.csv") == 0.0166


def test_a_second_column_of_terms_is_not_offered_as_the_yield():
    paths = ["curve_months_and_years.csv", "curve_cpi.csv"]
    (keys,) = advised(refusal_of(read_curve, paths))
    assert keys == {"curve_columns": {"nominal_yield": "spot"}}
    assert ten_year_yield(paths, columns=keys["curve_columns"]) == pytest.approx(0.021373, abs=5e-7)


def test_ages_under_another_heading_are_given_their_key():
    message = refusal("study=mortality mortality.table=table_age_group.csv mortality.year=2030")
    assert "year; sex; age_group; qx" in message
    table = api.read_life_table("table_age_group.csv", year=2030, sex="m", **advised(message)[0])
    np.testing.assert_allclose(table.death_rates(np.array([65])), 0.012265)
