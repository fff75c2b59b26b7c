"""study=continuity through the command: its summary, what trustees get, and its refusals."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from cdcjax import load
from command_line import cdcjax, refusal, summary

SMALL = "members.entry_age=73 members.retirement_age=83 members.closure_year=12 mortality.table=42 scenarios=48"
STUDY = f"study=continuity study.years=10 economy=black_scholes scheme.asset_charge=0.005 {SMALL}"


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_the_command_keeps_members_out_of_what_trustees_get():
    rows = "Ann,74,2,30000,400", "Bob,78,8,32000,1500", "Eve,84,12,0,3000", "Fay,88,3,0,2000"
    Path("export.csv").write_text("\n".join(["id,age,count,salary,accrued_pension", *rows]))
    cdcjax(f"{STUDY} members.path=export.csv members.assets=290000 scheme.costs.fixed=900 excel=true out=run")
    courses = summary("run")["courses"]
    assert list(courses) == ["open", "closed", "employer_leaves", "wound_up"]
    assert {course["assets"] for course in courses.values()} == {290_000}
    assert courses["open"]["first_year_costs"] == 900
    assert not summary("run")["no_effect"]
    assert pd.read_csv("run/tables/wind_up.csv").share_of_assets.sum() == pytest.approx(290_000)
    sheets = pd.read_excel("run/totals.xlsx", sheet_name=None)
    report = re.sub(r"base64,[\w+/=]+", "", Path("run/report.html").read_text())
    shown = report + json.dumps([sheet.to_csv() for sheet in sheets.values()])
    assert "Fay" not in shown and "65 to 74" not in shown and "75 and over" in shown

    assert "wind_up" in refusal(f"{STUDY} members.path=export.csv members.assets=290000 scheme.costs.wind_up=3e5")

    cdcjax(f"{STUDY} members.path=export.csv out=plain")
    courses = summary("plain")["courses"]
    assert courses["open"]["first_year_costs"] is None
    assert courses["closed"]["assets"] == courses["open"]["assets"] > 0

    cdcjax(f"{STUDY} members.salary=30000 scheme.contribution_rate=0.1 scheme.costs.per_member=50 out=new")
    courses = summary("new")["courses"]
    assert courses["open"]["first_year_costs"] == 500
    assert courses["open"]["first_year_charges"] == pytest.approx(0.005 * 0.1 * 300_000)
    assert courses["closed"]["assets"] == courses["wound_up"]["assets"] == 0


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_costs_never_enter_the_fund():
    for out, costs in (("with", "scheme.costs={fixed:5,per_member:1,wind_up:2}"), ("without", "")):
        cdcjax(f"study=simulate generation=9 {SMALL} {costs} out={out}")
    assert list(summary("with")["no_effect"]) == ["scheme.costs"]
    xr.testing.assert_equal(load("with"), load("without"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("scheme.costs.fixed=1000", "members.salary"),
        ("scheme.costs=1000", "per_member"),
        ("scheme.costs.fixd=1000", "fixed"),
        ("scheme.costs.wind_up=-1", "scheme.costs.wind_up"),
        ("study.employer=shop", "members.employers"),
        ("members.closure_year=0", "members.path"),
    ],
)
def test_refusals(keys, cause):
    assert cause in refusal(f"{STUDY} {keys}")
