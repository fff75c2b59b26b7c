"""Own designs and stresses, as users type them."""

import json
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import yaml
from matplotlib.figure import Figure

import cdcjax as api
from cdcjax.studies.registry import view_of
from command_line import AGES, SMALL, cdcjax, refusal, summary

pytestmark = pytest.mark.usefixtures("blank_figures")
COMPARE = [*SMALL.split(), "economy=black_scholes"]
STRESS = ["study=stress", *AGES.split(), "study.year=9", "study.ages=[78,82,86]"]
EXAMPLE = Path(__file__).parents[2] / "examples" / "designs.yaml"


def configured(capsys, *arguments):
    cdcjax([*arguments, "--cfg", "job"])
    return yaml.safe_load(capsys.readouterr().out)["study"]


def test_designs_on_the_command_line(capsys):
    cdcjax([*COMPARE, "study.designs={ours: {name: flat, cap: 0.02}, rival: {name: dynamic}}", "out=run"])
    found, printed = summary("run"), capsys.readouterr().out
    assert (list(found["schemes"]), list(found["differences"])) == (["ours", "rival"], ["rival"])
    changes, (ours, rival) = found["differences"]["rival"], found["schemes"].values()
    for name in ("median_lifetime_replacement", "cut_frequency", "contribution_rate"):
        assert changes[name] == pytest.approx(rival[name] - ours[name], abs=1e-12)
        assert changes[f"{name}_se"] >= 0
    assert changes["cut_chance"]["10"] == pytest.approx(rival["cut_chance"]["10"] - ours["cut_chance"]["10"])
    assert "better off under “rival” than under “ours”" in printed
    change, error = changes["median_lifetime_replacement"], changes["median_lifetime_replacement_se"]
    side = "no clear change in the" if abs(change) < 1.96 * error else "a higher" if change > 0 else "a lower"
    assert f"Against “ours”, “rival” has {side} median pension for members who retire in year 10" in printed


@pytest.mark.slow
def test_labels_stay_as_typed_and_the_run_repeats():
    labels = ["<b>=1+1", "dynamic", "=A1, ${x}/../é", "2025"]
    designs = {label: {"cap": (place + 1) / 100} for place, label in enumerate(labels)}
    cdcjax([*COMPARE, f"study.designs={json.dumps(designs, separators=(',', ':'))}", "excel=true", "out=run"])
    assert list(summary("run")["schemes"]) == api.load("run").scheme.values.tolist() == labels
    page = Path("run/report.html").read_text("utf-8")
    assert "&lt;b&gt;=1+1" in page
    assert "<b>=" not in page
    assert "Dynamic accrual" not in page
    cells = [row[0] for row in openpyxl.load_workbook("run/results.xlsx")["summary"].iter_rows(min_row=2)]
    assert [(cell.value, cell.data_type) for cell in cells] == [(label, "s") for label in labels]
    cdcjax("config=run/config.yaml out=again")
    assert summary("again")["differences"] == summary("run")["differences"]


def test_a_difference_within_its_error_is_too_close_to_call(capsys):
    cdcjax([*COMPARE, "study.designs={a: {cap: 0.05}, b: {cap: 0.02}, c: {}}", "out=run"])
    rows = pd.read_csv("run/tables/differences.csv")
    assert (rows.is_clear == (rows.difference.abs() > (1.96 * rows.difference_se).clip(1e-12))).all()
    assert "Every generation gets the same pension under “c” as under “a”" in capsys.readouterr().out
    result, name = api.load("run"), "difference_median_lifetime_replacement"
    for errors_from_zero, is_close in ((1.9, True), (2.0, False)):
        view = view_of(result.assign({f"{name}_se": abs(result[name]) / errors_from_zero}))
        cell = view.headlines["Differences from “a”, in points"].loc["b", "Median pension"]
        assert ["too close to call" in text for text in (view.key_figures[1].line, cell)] == [is_close] * 2
        assert ("“b” has no clear change in the median pension" in view.findings[0]) == is_close


@pytest.mark.slow
def test_of_many_designs_the_findings_name_the_best_and_the_worst_and_each_keeps_its_colour():
    rates = {"base": 0.1, "b": 0.12, "best": 0.15, "worst": 0.05, "e": 0.08}
    designs = {label: {"contribution_rate": rate} for label, rate in rates.items()}
    cdcjax([*COMPARE, "scheme=dynamic", f"study.designs={json.dumps(designs)}", "out=run"])
    view = view_of(api.load("run"))
    assert view.findings[0].startswith("“best” pays the most")
    assert re.findall(r"“(\w+)” has a (\w+) median", view.findings[1]) == [("best", "higher"), ("worst", "lower")]
    pensions, gains = (chart.draw(Figure).axes[0].lines for chart in view.charts[:2])
    assert [line.get_color() for line in gains[:4]] == [line.get_color() for line in pensions[1:]]


def test_a_key_outside_reaches_a_preset_even_at_its_usual_value():
    designs = "study.designs={a: flat, b: {name: royal_mail, contribution_rate: null, member_rate: null}}"
    usual = ["scheme.cap=0.05", "scheme.exact_floor=false", "scheme.cut_years=1", "scheme.taper_end=20"]
    cdcjax([*COMPARE, designs, *usual, "out=run"])
    cdcjax("config=run/config.yaml out=again")
    for folder in ("run", "again"):
        assert summary(folder)["schemes"]["a"] == summary(folder)["schemes"]["b"]


def test_a_file_gives_designs_and_the_command_line_changes_or_replaces_them(capsys):
    saved = yaml.safe_load(EXAMPLE.read_text("utf-8"))["study"]["designs"]
    assert configured(capsys, f"config={EXAMPLE}")["designs"] == saved
    assert configured(capsys, f"study.designs={EXAMPLE}")["designs"] == saved
    assert configured(capsys, f"config={EXAMPLE}", "study.designs={z: dynamic}")["designs"] == {"z": "dynamic"}
    Path("two.yaml").write_text("study: {name: compare, designs: {a: {cap: 0.02}, b: dynamic}}")
    changed = configured(capsys, "config=two.yaml", "study.designs.a.cap=0.03")["designs"]
    assert changed == {"a": {"cap": 0.03}, "b": "dynamic"}


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("study.designs={a: {cap: 2}}", "Design a: study.designs.a.cap=2 is out of range"),
        ("study.designs={a: {name: dc_annuity, cap: 0.02}}", "It belongs to scheme=flat"),
        ("study.designs={a: {entry_age: 30}}", "Did you mean members.entry_age?"),
        ("study.designs={a: flat, a: dynamic}", "The label a is given twice"),
        ("study.designs={a: {cap: 0.02}", "Check that its brackets"),
        ("study.designs=[flat,dynamic]", "has no labels"),
        ("study.designs={}", "has 0 labels"),
        ("study.stresses={a: {stock_return: [-30]}}", "for -30% write -0.3"),
        ("study.stresses={a: {stock: [-0.3]}}", "is not a series"),
        ("study.stresses={base: {stock_return: [-0.3]}}", "Choose another label"),
        ("study.stresses={a: absent.csv}", "Stress a: "),
    ],
)
def test_bad_designs_and_stresses_are_refused(argument, words):
    assert words in refusal([*(STRESS if "stresses" in argument else COMPARE), argument])


@pytest.mark.slow
def test_a_file_of_years_is_a_back_test_by_calendar_year(capsys):
    Path("past.csv").write_text("year,stock_return,cpi_growth\n2007,0.05,0.02\n2008,-0.5,0.04\n2009,0.3,0.01\n")
    Path("prices.csv").write_text("year,cpi_growth\n2007,0.02\n2008,0.04\n2009,0.01\n")
    Path("stock.csv").write_text("year,stock_return\n2006,0.1\n2007,0.05\n2008,-0.5\n2009,0.3\n")
    typed = "typed: {stock_return: [0.05, -0.5, 0.3], cpi_growth: [0.02, 0.04, 0.01]}"
    calm = "calm: prices.csv, typed calm: {cpi_growth: [0.02, 0.04, 0.01]}"
    cdcjax([*STRESS, f"study.stresses={{past: past.csv, {typed}, two: [stock.csv, prices.csv], {calm}}}", "out=run"])
    stresses = summary("run")["stresses"]
    assert stresses["past"]["increase"] == stresses["two"]["increase"] == stresses["typed"]["increase"]
    assert stresses["calm"]["increase"] == stresses["typed calm"]["increase"] != stresses["base"]["increase"]
    assert [stresses[label]["calendar_years"] for label in ("past", "two", "calm")] == [[2007, 2008, 2009]] * 3
    assert "from its 2008" in capsys.readouterr().out
    assert len(summary("run")["inputs"]) == 3
    cdcjax("config=run/config.yaml out=again")
    assert summary("again")["stresses"] == stresses


@pytest.mark.slow
def test_every_standard_stress_costs_members_something():
    cdcjax([*STRESS, "out=run"])
    base, *others = summary("run")["stresses"].items()
    assert base[0] == "base"
    assert [label for label, _ in others] == ["crash", "lost_decade", "inflation", "low_yields", "longer_lives"]
    assert all(stress["ages"]["78"]["lifetime_change"] < 0 for _, stress in others)
