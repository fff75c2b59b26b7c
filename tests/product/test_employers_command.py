"""Employers through the command: their terms, their names, and what goes to trustees."""

import html
import re
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import yaml

import cdcjax as api
from command_line import SMALL, cdcjax, refusal, summary

pytestmark = pytest.mark.usefixtures("blank_figures")
ROOT = Path(__file__).parents[2]
ODD = '=cmd|<b>"Müller" & $x$ ${y}'
FUND = ["scheme=dynamic", "economy=black_scholes", *SMALL.split(), "members.path=export.csv"]
FILES = [*FUND, "members.employers=terms.csv"]


def write(terms, employers=("shop", "works", "works")):
    pd.DataFrame(terms).to_csv("terms.csv", index=False)
    rows = {
        "id": ["SECRET1", "SECRET2", "SECRET2"],  # The repeated id is queried, by name.
        "employer": employers,
        "age": [74, 79, 81],
        "salary": [20_000, 30_000, 40_000],
        "pension": [100, 2000, 3000],
        "service": [1, 5, 7],
    }
    pd.DataFrame(rows).to_csv("export.csv", index=False)


def cells_of(path):
    return [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row if cell.value is not None]


def test_the_study_gives_the_fixed_names_and_keeps_users_text_as_text():
    write({"employer": ["shop", ODD], "contribution_rate": ["6%", "0.12"]}, employers=("SHOP ", ODD, ODD))
    cdcjax([*FILES, "study=employers", "study.period=3", "title=<i>Our plan</i>", "excel=true", "out=run"])
    employers = summary("run")["employers"]
    assert list(employers) == ["shop", ODD]
    assert employers["shop"]["contributions"] == pytest.approx(0.06 * 20_000)
    assert employers[ODD]["accrual_value"] == pytest.approx(0.12 * 70_000)
    rates = pd.read_csv("run/tables/accrual_rates.csv").set_index(["employer", "age"]).accrual_rate
    assert rates["shop", 74] == pytest.approx(employers["shop"]["accrual_rate"])
    assert rates[f"'{ODD}", 74] == pytest.approx(2 * rates["shop", 74])
    page = Path("run/report.html").read_text("utf-8")
    assert "<b>" + '"Müller"' not in page and "<i>Our" not in page
    assert ODD in html.unescape(page) and "<i>Our plan</i>" in html.unescape(page)
    assert {cell.data_type for cell in cells_of("run/totals.xlsx") if cell.value == ODD} == {"s"}
    cdcjax(["config=run/config.yaml", "out=again"])
    assert summary("again")["employers"] == employers


@pytest.mark.slow
def test_what_goes_to_trustees_names_no_member():
    write({"employer": ["shop", "works"]})
    cdcjax([*FILES, "study=valuation", "excel=true", "out=run"])
    assert any("SECRET" in str(cell.value) for cell in cells_of("run/results.xlsx"))
    assert not any("SECRET" in str(cell.value) for cell in cells_of("run/totals.xlsx"))
    assert "SECRET" not in Path("run/report.html").read_text("utf-8")
    assert {"by_employer", "factors"} <= set(openpyxl.load_workbook("run/totals.xlsx").sheetnames)


@pytest.mark.slow
def test_viability_names_the_employer_in_its_findings():
    write({"employer": ["shop", "works"], "contribution_rate": [0.05, 0.4], "member_rate": [0.001, 0.4]})
    cdcjax([*FILES, "scheme=flat", "study=viability", "out=run"])
    assert summary("run")["failing_employers"]["gateway_2"] == ["works"]
    assert "It fails Gateway 2, for “works”." in html.unescape(Path("run/report.html").read_text("utf-8"))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"employer": ["shop"]}, "row 3: the employer 'works' has no terms"),
        ({"employer": ["shop", "works", "mill"]}, "'mill' is in members.employers, but has no rows"),
        ({"employer": ["shop", "works", "Works"]}, "'Works' is in row 3 too"),
        ({"employer": ["shop", "works", "Total"]}, "'Total' looks like a row of totals"),
        ({"employer": ["shop", "works"], "contribution": [0.1, 0.1]}, "contribution_rate"),
        ({"employer": ["shop", "works"], "contribution_rate": [8, 12]}, "row 2: contribution_rate=8"),
        ({"employer": ["shop", "works"], "leaves": [None, 2040]}, "Years count from the start"),
        ({"employer": ["shop", "works"], "joins": [0, 3]}, "'works' has not joined yet"),
        ({"employer": ["shop", "works"], "joins": [4, 0], "leaves": [4, None]}, "leaves=4 is not after joins=4"),
    ],
)
def test_terms_that_do_not_fit_are_refused_by_name(terms, words):
    write(terms)
    assert words in refusal([*FILES, "study=employers"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("study.what_if=mill", "'mill' is not in members.employers"),
        ("study.what_if=shop", "neither joins nor leaves"),
        ("study.leaves=3", "needs an employer"),
        ("scheme=dc_annuity", "collective scheme"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(arguments, words):
    write({"employer": ["shop", "works"]})
    assert words in refusal([*FILES, "study=employers", arguments])


@pytest.mark.parametrize(
    ("study", "employers", "words"),
    [
        ("employers", "{shop:{salary:20000},mill:{}}", "Give a salary for the employer 'mill'"),
        ("simulate", "{shop:{leaves:0}}", "No employer in members.employers ever contributes"),
        ("employers", "{shop:{entrants:0},mill:{entrants:0}}", "ever contributes"),
        ("viability", "{shop:{joins:3},mill:{joins:4}}", "nothing to test today"),
    ],
)
def test_workforces_that_would_mislead_are_refused(study, employers, words):
    assert words in refusal(f"study={study} scheme=dynamic {SMALL} members.employers={employers}")


@pytest.mark.parametrize("source", ["members.employers=terms.csv", "config=plan.yaml"])
def test_a_typed_term_is_laid_over_a_file_of_employers(source, capsys):
    write({"employer": ["shop", "the mill"], "contribution_rate": [0.06, 0.15], "leaves": [None, 6]})
    Path("plan.yaml").write_text("members: {employers: terms.csv}")
    cdcjax([source, "members.employers.shop.leaves=4", "--cfg", "job"])
    assert yaml.safe_load(capsys.readouterr().out)["members"]["employers"] == {
        "shop": {"contribution_rate": 0.06, "leaves": 4},
        "the mill": {"contribution_rate": 0.15, "leaves": 6},
    }


@pytest.mark.slow
def test_findings_claim_no_more_than_the_employers_allow():
    def report(arguments):
        cdcjax(f"scheme=dynamic economy=black_scholes {SMALL} {arguments} out=run overwrite=true")
        return html.unescape(Path("run/report.html").read_text("utf-8"))

    rates = "members.employers={a:{contribution_rate:0.05,leaves:1},b:{contribution_rate:0.2,joins:1}}"
    assert re.search(r"5.00%</strong>\s*<p>Of pay, on average over employers", report(f"study=simulate {rates}"))
    later = report("study=employers precision=float32 members.employers={a:{joins:3},b:{joins:5,leaves:7}}")
    assert "Nobody contributes today" in later
    assert "basis, over the next 10 years and before charges, no employer has a clear gain or loss" in later
    report("study=employers members.employers={a:{leaves:4},b:{leaves:6}} study.what_if=b study.leaves=8")
    assert summary("run")["what_if"]["event_year"] == 8


def test_too_many_employers_are_refused_before_any_are_projected(monkeypatch):
    monkeypatch.setattr("cdcjax.membership.members.workforces_of", lambda *_: pytest.fail("They were projected."))
    members = api.Members(employers={f"employer {number}": {} for number in range(5001)})
    with pytest.raises(api.SettingsError, match="5,001 employers, and the most is 5,000"):
        api.simulate(members=members)


def test_a_column_of_employers_without_their_terms_is_warned_of():
    write({"employer": ["shop", "works"]})
    members = api.Members(start=api.read_members("export.csv"), retirement_age=83, mortality=42)
    with pytest.warns(UserWarning, match="To tell them apart, give members.employers"):
        assert members.problems() == []


@pytest.mark.slow
def test_the_manual_gives_the_figures_that_it_prints():
    page = (ROOT / "docs" / "guides" / "employers.md").read_text("utf-8")
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    assert re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1] == Path("employers.csv").read_text()
    Path("plan.yaml").write_text(re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1])
    first, *_, last = re.findall(r"^cdcjax (.*)", page, re.MULTILINE)
    cdcjax(first)
    report = html.unescape(Path("board/report.html").read_text("utf-8"))
    figures = re.findall(r"1/\d+\.\d|£\d+\.\d\d(?= \|)|-?£[\d,]+ ± £[\d,]+", page)
    assert len(figures) == 15
    assert [figure for figure in figures if figure not in report] == []
    cdcjax(f"{last} scenarios=200")
    statements = pd.read_csv("valuation/tables/members.csv")
    assert {"cash", "pension_after_cash", "partner_pension", "pension_low", "pension_high"} <= set(statements)
    assert statements.share_of_assets.sum() == pytest.approx(1_900_000)
    assert summary("valuation")["data"]["left_out"] == {"Employer has not joined yet": 60}
