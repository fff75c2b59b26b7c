"""A scheme's own files, through the command."""

import html
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import yaml

import cdcjax as api
from command_line import cdcjax, refusal, summary

EXAMPLES = Path(__file__).parents[2] / "examples"
# Table 42 ends at age 99, and few ages compile quickly.
FEW_AGES = "members.entry_age=79 members.retirement_age=83 members.closure_year=6 mortality.table=42 generation=3"
NAMES = ["=1+1", "_<b>$x^$ & co"]
PRESETS = {
    "royal_mail": {"contribution_rate": 0.149, "member_rate": 0.04, "accrual_rate": 1 / 80, "cap": None},
    "multi_employer": {"contribution_rate": 0.08, "member_rate": 0.05, "cap": 0.02, "multi_employer": True},
}


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("chosen", ["scheme={}", "config=preset.yaml"])
def test_a_preset_brings_its_terms_and_retirement_age(name, chosen):
    Path("preset.yaml").write_text(yaml.safe_dump({"scheme": {"name": name}}))
    cdcjax(f"study=mortality {chosen.format(name)} out=run")
    settings = summary("run")["settings"]
    assert settings["members"]["retirement_age"] == 67
    assert settings["scheme"].items() >= (PRESETS[name] | {"cut_years": 3}).items()


def test_a_given_retirement_age_is_kept():
    cdcjax("study=mortality scheme=royal_mail members.retirement_age=65 out=run")
    assert api.load("run").retirement_age == 65


def test_mortality_shows_each_types_adjusted_table():
    shutil.copytree(EXAMPLES, "examples")
    cdcjax("config=examples/scheme.yaml study=mortality mortality.scale=0.9 out=run")
    written, shown = pd.read_csv(EXAMPLES / "mortality.csv", index_col="age"), summary("run")["types"]
    assert shown["men"]["qx"]["65"] == pytest.approx(0.9 * written.male[65])
    assert shown["women"]["qx"]["90"] == pytest.approx(0.9 * written.female[90])


def test_a_table_that_ends_early_is_closed_with_a_warning():
    """A Gompertz table goes on as it began."""
    rates = {age: 1 - 0.99 ** (1.1 ** (age - 60)) for age in range(60, 119)}
    Path("table.csv").write_text("age,qx\n" + "".join(f"{age},{rates[age]}\n" for age in range(60, 91)))
    cdcjax("study=mortality mortality.table=table.csv out=run")
    assert "stops at age 90" in summary("run")["warnings"][0]
    assert list(summary("run")["qx"].values()) == pytest.approx([*rates.values(), 1], rel=1e-9)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("mortality.table=examples/mortality.csv", "mortality.sex (one of: male; female)"),
        ("members.path=examples/members.csv members.types.men.share=1", "row 3, column type: 'women' is not in"),
        ("members.assets=1e6", "members.assets needs pensions"),
        ("members.types.a.share=1 members.types.b.salary=2", "Give one to each, or to none"),
        ("members.path=examples/members.csv scheme=dc_annuity study=simulate", "Choose a collective scheme"),
        ("members.path=examples/members.csv study=smoothing", "study.schemes has dc_annuity"),
        ("scheme.cut_years=3 scheme.planned_cuts=[0.01,0.02]", "must not rise"),
    ],
)
def test_a_mistake_gets_its_fix(arguments, words):
    shutil.copytree(EXAMPLES, "examples")
    assert words in refusal(arguments)


@pytest.mark.slow
def test_a_preset_is_used_as_given_and_users_text_stays_text():
    rows = "".join(f"{age},{name},5,{100 * (age < 83)},3,5\n" for name in NAMES for age in range(80, 86))
    Path("members.csv").write_text("age,type,count,salary,pension,service\n" + rows)
    cdcjax(
        f"study=simulate scheme=royal_mail economy=black_scholes {FEW_AGES} scenarios=50 "
        "members.path=members.csv excel=true out=run"
    )
    figures = summary("run")
    assert (figures["contribution_rate"], figures["accrual_rate"]) == pytest.approx((0.149, 1 / 80), rel=1e-12)
    assert list(figures["types"]) == NAMES

    page = Path("run/report.html").read_text("utf-8")
    assert html.escape(NAMES[1]) in page and "<b>" not in page
    legend = api.plot(api.load("run"), "by_type").legends[0].get_texts()
    assert [(text.get_text(), text.get_parse_math()) for text in legend] == [(name, False) for name in NAMES]
    written = pd.read_csv("run/tables/by_type_and_generation.csv")
    assert set(written.type) == {"'=1+1", NAMES[1]}

    book = openpyxl.load_workbook("run/results.xlsx")
    assert set(book.sheetnames) == {"findings", "settings", *(file.stem for file in Path("run/tables").iterdir())}
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    sheet = pd.read_excel("run/results.xlsx", "by_type_and_generation")
    pd.testing.assert_frame_equal(sheet, written.replace("'=1+1", "=1+1"))


@pytest.mark.slow
def test_viability_reports_a_failure():
    """Everything earns 5% and pensions rise by 2%, so accruing 1/80 is worth far less than half of 40% of pay."""
    economy = "economy=constant economy.stock_growth=0.05 economy.stock_volatility=0 economy.bond_growth=0.05"
    Path("members.csv").write_text("age,salary,pension\n80,100,3\n81,100,3\n82,100,3\n")
    cdcjax(
        f"study=viability {economy} {FEW_AGES} members.path=members.csv out=run "
        "scheme.contribution_rate=0.4 scheme.member_rate=0.01"
    )
    passed = {name: test["passed"] for name, test in summary("run")["tests"].items()}
    assert passed == {"gateway_1": True, "gateway_2": True, "live_running_1": True, "live_running_2": False}
    page = Path("run/report.html").read_text("utf-8")
    assert "FAIL" in page and "not a viability certificate" in page
