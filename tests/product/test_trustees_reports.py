"""Reports for trustees open with the figures that matter, and keep keys and the model's words to their fold."""

import html
import json
import re
from pathlib import Path

import pytest

import cdcjax as api
from cdcjax.reporting.awards import over_cpi
from cdcjax.reporting.plain import for_trustees
from cdcjax.reporting.view import View
from cdcjax.studies.registry import view_of
from command_line import cdcjax

DATA = Path(__file__).parents[1] / "data"
TECHNICAL = r"(?i:stock)|\b(?:scheme|economy|members|mortality|study)[.=](?!csv)[a-z]|\w/\w+\.(?:csv|xlsx|yaml)"
SAVED = "valuation simulate_members compare compare_designs stress viability employers pooling welfare"
REAL = {
    "valuation": "multi_employer.yaml study=valuation",
    "mortality": "single_employer.yaml study=mortality",
    "continuity": "single_employer.yaml study=continuity scenarios=16 study.years=5",
}


def leaves(value):
    if isinstance(value, dict | list):
        return [leaf for item in (value.values() if isinstance(value, dict) else value) for leaf in leaves(item)]
    return [value] if isinstance(value, int | float) else []


def check(folder):
    page = Path(folder, "report.html").read_text("utf-8")
    outside = re.sub(r'(?s)<(style|details|script)>.*?</\1>|href="[^"]*"|<figure id="\w+"', "", page)
    assert re.findall(f".{{0,40}}(?:{TECHNICAL})", html.unescape(outside)) == []

    summary = json.loads(Path(folder, "summary.json").read_text("utf-8"))
    if summary["settings"]["members"]["path"]:  # The paper's fund has no calendar, and keeps the paper's numbers.
        assert not re.search(r"(?i)generation -?\d", outside)
    figures = leaves({name: part for name, part in summary.items() if name != "settings"})
    keys = view_of(api.load(folder)).key_figures
    shown = re.findall(r"<strong>(.*?)</strong>", page[page.index('<ul class="key-figures"') : page.index("<header")])
    assert len(keys) in (3, 4)
    assert [html.unescape(re.sub("<.*?>", "", text)) for text in shown] == [str(key.value) for key in keys]
    for label, value, _ in keys:
        if not isinstance(value, str):  # Continuity rounds charges, to keep employers' pay private.
            assert pytest.approx(value, rel=5e-3 if summary["study"] == "continuity" else 1e-9) in figures, label
        elif value.startswith("CPI"):
            assert value in map(over_cpi, figures), label
        elif "tests" in summary:
            made = [test["passed"] for test in summary["tests"].values() if test["passed"] is not None]
            assert value == f"{sum(made)} of {len(made)}"
        else:
            paying = [own for own in summary["employers"].values() if own["gap"] is not None]
            assert value == f"{len(paying) - len(summary['failing'])} of {len(paying)}"


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED.split())
def test_a_saved_result_is_reported_for_trustees(name):
    result = api.load(DATA / "release" / "a81fb57" / name)
    api.save(result.assign_attrs(warnings="[]"), "run")  # Saved warnings are in their own release's words.
    check("run")


@pytest.mark.slow
@pytest.mark.parametrize("study", REAL)
def test_a_real_scheme_is_reported_for_trustees(study):
    config, *arguments = REAL[study].split()
    cdcjax([f"config={DATA / 'real_scheme' / config}", *arguments, "out=run"])
    check("run")


def test_only_warnings_that_bear_on_the_figures_stay_out_of_the_fold():
    path = "/our files/export.csv"
    routine = f"{path}: ignoring columns Postcode. To use one, map it in members.columns."
    grave = f"{path}: 3 rows have no pay. They earn nothing more. Map its column in members.columns."
    finding = "“St. Mary's scheme.cap” gains the most."
    notes = ["tables/members.csv has each share. It is no promise.", "Ages are whole. Set members.entry_age."]
    view = View("", findings=[finding], notes=notes)
    report = for_trustees(view, [routine, grave], {"members": {"path": path}})
    assert report.warnings == ["The membership file: 3 rows have no pay. They earn nothing more."]
    assert (report.view.findings, report.view.notes) == ([finding], ["Ages are whole."])
    assert report.folded == [f"Warning: {routine}", f"Warning: {grave}", *notes]
