"""What goes to trustees reveals the pay or pension of nobody, alone or by taking one total from another."""

import html
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.analysis.privacy import private_cells, years_to_show
from cdcjax.studies.registry import view_of
from command_line import SMALL, cdcjax, summary

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FUND = [
    *("scheme=dynamic", "scheme.contribution_rate=0.1", "economy=black_scholes", *SMALL.split()),
    *("members.path=export.csv", "members.employers={solo:{},shop:{},works:{}}", "excel=true", "out=run"),
]
PAY, PENSION, DEFERRED_PENSION, LATE_PAY = 87_650, 4_321, 1_777, 55_555
ROWS = [
    ("solo", "active", 74, PAY, PENSION),
    *[("shop", "active", 76, 20_000, 700)] * 6,
    *[("works", "active", 79, 30_000, 2_000)] * 9,
    *[("works", "pensioner", 86, 0, 3_000)] * 7,
    ("works", "deferred", 81, 0, DEFERRED_PENSION),
    ("works", "active", 84, LATE_PAY, 2_222),  # Past the retirement age, so this pay brings no contributions.
]


def run(study, capsys, rows=ROWS):
    """The sheets of totals.xlsx, and the numbers in those, in the report with its tooltips, and in the terminal."""
    pd.DataFrame(rows, columns=["employer", "status", "age", "salary", "pension"]).to_csv("export.csv", index=False)
    cdcjax([*FUND, f"study={study}"])
    sheets = pd.read_excel("run/totals.xlsx", sheet_name=None)
    page = re.sub(r'base64,[^"]*', "", html.unescape(Path("run/report.html").read_text("utf-8")))
    text = " ".join([page, capsys.readouterr().out, *(sheet.to_csv(sep=" ") for sheet in sheets.values())])
    return sheets, {round(float(number.replace(",", ""))) for number in re.findall(r"\d+(?:,\d{3})*(?:\.\d+)?", text)}


def test_a_valuation_merges_small_cells_and_passes_over_lone_retirements(capsys):
    sheets, numbers = run("valuation", capsys)
    assert not numbers & {PAY, PAY // 10, PENSION, DEFERRED_PENSION}
    employers = sheets["by_employer"].set_index("employer")
    assert employers["count"].to_dict() == {"solo and shop": 7, "works": 18}
    assert employers.salary.to_list() == [PAY + 6 * 20_000, 9 * 30_000]
    np.testing.assert_allclose(employers.contributions, 0.1 * employers.salary)
    statuses = sheets["membership"].set_index("status")
    assert statuses.pension["deferred and pensioner"] == DEFERRED_PENSION + 7 * 3_000
    assert statuses.pension.sum() == employers.pension.sum() == sum(row[-1] for row in ROWS)
    # Eight pensions are paid from year 0, and then 1, 9, 6 and 1 start in years 2, 4, 7 and 9. The first
    # years' total, less the pensioners' cell, would be one late retirer's pension less one deferred member's.
    shown = sheets["cash_flows"].set_index("year").total.dropna()
    assert list(shown.index[:4]) == [4, 5, 6, 9]
    assert sheets.get("named_cash_flows") is None
    exact = pd.read_csv("run/tables/cash_flows.csv").total
    np.testing.assert_allclose(shown, exact[shown.index], atol=5)
    assert pd.read_csv("run/tables/by_employer.csv").salary[0] == PAY
    # The benefits in payment, taken from the merged cell, would leave the one deferred member's pension and age.
    assert summary("run")["benefits_in_payment"] == 7 * 3_000 and 7 * 3_000 not in numbers
    assert summary("run")["head_counts"]["deferred"] == {"number": 1, "average_age": 81}
    assert view_of(api.load("run")).headlines["The members"]["Average age"].to_list()[:3] == ["77.9", "-", "86.0"]


def test_pension_credit_members_are_counted_apart(capsys, blank_figures):
    _, numbers = run(
        "valuation", capsys, [*ROWS, *[("works", "pension credit", age, 0, 500) for age in (75, 81, 90) * 2]]
    )
    counts = summary("run")["head_counts"]
    assert {name: own["number"] for name, own in counts.items()} == {
        "active": 17, "deferred": 1, "pensioner": 7, "survivor": 0, "pension_credit": 6
    }  # fmt: skip
    assert counts["pension_credit"]["average_age"] == 82
    assert 7 * 3_000 + 2 * 500 in numbers


def test_a_small_cell_by_type_and_status_is_not_even_counted(blank_figures):
    rows = [(kind, "active", 76, 20_000, 700) for kind in "ab" * 6] + [("a", "pensioner", 86, 0, 3_000)] * 6
    rows.append(("b", "pensioner", 86, 0, PENSION))
    pd.DataFrame(rows, columns=["type", "status", "age", "salary", "pension"]).to_csv("export.csv", index=False)
    cdcjax([*(key for key in FUND if "employers" not in key), "study=valuation"])
    by_type = pd.read_excel("run/totals.xlsx", "by_type")
    assert set(by_type.status) == {"all"} and by_type["count"].min() >= 5
    assert by_type.pension.sum() == sum(row[-1] for row in rows)


def test_a_scheme_with_few_contributors_shows_no_pay(capsys, blank_figures):
    rows = [row if row[0] == "solo" or row[1] != "active" else (row[0], "deferred", row[2], 0, row[4]) for row in ROWS]
    sheets, numbers = run("valuation", capsys, rows)
    assert not numbers & {PAY, PAY // 10}
    assert sheets["membership"].salary.isna().all()


def test_the_employers_study_hides_the_employers_that_a_valuation_merges(capsys, blank_figures):
    sheets, numbers = run("employers", capsys)
    assert not numbers & {PAY, PAY // 10, 6 * 20_000, 6 * 2_000}
    employers = sheets["employers"].set_index("employer")
    assert employers.pay.dropna().to_dict() == {"works": 9 * 30_000}
    assert employers.filter(regex="contributions|gain|subsidy|value").loc[["solo", "shop"]].isna().all(axis=None)


def test_no_sum_or_difference_of_two_tables_cells_leaves_fewer_than_five_people():
    """Employers mostly keep to one status, so that their totals are often close to a status's."""
    generator = np.random.default_rng(0)
    names = np.array(["a", "b", "c", "d"])
    statuses = np.array(["active", "deferred", "pensioner"])
    merged_large_cells = 0
    for _ in range(30):
        employer = np.repeat(np.arange(4), generator.integers(2, 16, 4))
        status = np.where(generator.random(len(employer)) < 0.85, employer % 3, generator.integers(0, 3, len(employer)))
        rows = {"employer": names[employer], "status": statuses[status], "age": np.where(status == 2, 85, 76)}
        pd.DataFrame(rows | {"salary": 20_000 * (status == 0), "pension": 500}).to_csv("export.csv", index=False)
        start = api.read_members("export.csv")
        employers = {name: {} for name in names.tolist()}
        flags = private_cells(api.Members(start=start, employers=employers, retirement_age=83, mortality=42))
        cells = []
        for cell, is_merged in ((employer, flags.employer_is_merged.values), (status, flags.status_is_merged.values)):
            shown = np.where(is_merged[cell], -1, cell)
            cells += [shown == label for label in np.unique(shown)]
        counted = np.array(list(itertools.product([-1, 0, 1], repeat=len(cells)))) @ np.array(cells) != 0
        for people in (counted, counted[:, status == 0] if not flags.hides_pay else counted):
            assert not set(people.sum(axis=1)) & {1, 2, 3, 4}
        sizes = np.bincount(employer)
        merged_large_cells += bool(flags.employer_is_merged.any() and sizes.min() >= 5)
    assert 0 < merged_large_cells < 30


def test_a_year_in_which_few_take_cash_is_not_shown():
    starting = np.array([[0, 4, 1, 0, 5, 0]])
    every_year = np.full(6, True)
    assert np.flatnonzero(years_to_show(starting, every_year)).tolist() == [0, 2, 3, 4, 5]
    assert np.flatnonzero(years_to_show(starting, every_year, has_cash=True)).tolist() == [0, 3, 4, 5]
