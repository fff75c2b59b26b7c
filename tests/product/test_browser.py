"""Reports as a browser shows them on a phone."""

import base64
import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest

from browser import CHROMIUM, chromium
from cdcjax.reporting.formats import percent, pounds
from command_line import AGES, SMALL, cdcjax
from statement_scheme import NAME, RUN, write_scheme

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (CHROMIUM or os.environ.get("CDCJAX_REQUIRE_BROWSER")), reason="needs Chromium"),
]
LABEL, LONG = "<b>=1+1", "</script>${x}/" + "Unbroken" * 12


@pytest.fixture(scope="module")
def tab():
    with chromium() as opened:
        yield opened


def text_of(tab, folder):
    """Once the page is found sound, with scripts off and then on."""
    for scripts in (False, True):
        tab.open(f"{folder}/report.html", scripts=scripts)
        assert tab.complaints == []
        assert tab.requests == [Path(folder, "report.html").absolute().as_uri()]
        assert tab.value("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        assert tab.value("document.querySelector('.panel svg').getBoundingClientRect().width") > 300
        assert tab.value("document.querySelectorAll('b').length") == 0
    return tab.value("document.body.innerText")


def readout(tab):
    """The place that is read, and each series' value there."""
    place, *rows = tab.value(
        "[...document.querySelector('.readout:not(:empty)').children].map("
        "row => row.children.length ? [...row.children].map(cell => cell.textContent) : row.textContent)"
    )
    return place, dict(rows)


def pointed(tab):
    """At the middle of the first panel."""
    box = tab.value(
        "{const panel = document.querySelector('.panel svg'); panel.scrollIntoView();"
        "panel.getBoundingClientRect().toJSON()}"
    )
    tab.point(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return readout(tab)


def test_compare(tab):
    designs = json.dumps({LABEL: {"cap": 0.02}, LONG: {"cap": 0.05}})
    cdcjax([*SMALL.split(), "economy=black_scholes", f"study.designs={designs}", "out=run"])
    assert f"Against “{LABEL}”, “{LONG}” has" in text_of(tab, "run")
    rows = pd.read_csv("run/tables/by_generation.csv").set_index(["scheme", "generation"])
    place, values = pointed(tab)
    generation = int(place.removeprefix("Generation "))
    assert generation > 0
    row = rows.loc[LABEL, generation]
    assert values[LABEL] == percent(row.median_by_generation, row.median_by_generation_se)

    tab.value("document.querySelector('.panel').focus()")
    tab.press("Home", 36)
    tab.press("ArrowRight", 39)
    (place, values), row = readout(tab), rows.loc[LABEL, 1]
    assert (place, values[LABEL]) == ("Generation 1", percent(row.median_by_generation, row.median_by_generation_se))
    assert tab.complaints == []


def test_valuation(tab):
    Path("members.csv").write_text(
        f"age,count,salary,accrued_pension,type\n80,9,30000,700,{LABEL}\n85,9,0,9000,other\n"
    )
    Path("scheme.yaml").write_text(json.dumps({"members": {"path": "members.csv", "types": {LABEL: {}, "other": {}}}}))
    cdcjax(f"config=scheme.yaml study=valuation {AGES} excel=true out=run")
    assert LABEL in text_of(tab, "run")
    place, values = pointed(tab)
    rows = pd.read_excel("run/totals.xlsx", "cash_flows", index_col="year")
    assert values["All"] == pounds(rows.real_total[int(place.removeprefix("Year "))])


def test_stress(tab):
    stresses = json.dumps({LABEL: {"stock_return": [-0.3]}})
    cdcjax(["study=stress", *AGES.split(), "study.year=9", "study.ages=[78]", f"study.stresses={stresses}", "out=run"])
    assert f"under “{LABEL}”" in text_of(tab, "run")
    place, values = pointed(tab)
    rows = pd.read_csv("run/tables/by_year.csv", index_col=["stress", "year"])
    assert values[LABEL] == percent(rows.increase[LABEL, int(place.removeprefix("Year "))])


def test_sweep(tab):
    cdcjax(f"--multirun study=simulate economy=black_scholes {SMALL} scheme.cap=0.01,0.02,0.03 out=run")
    assert "3 of the 3 jobs finished" in text_of(tab, "run")
    place, values = pointed(tab)
    row = pd.read_csv("run/tables/headlines.csv", index_col=["job", "figure"]).loc[1, "median_lifetime_replacement"]
    assert place.endswith("2%")
    assert list(values.values()) == [percent(row.value, row.value_se)]
    links = tab.value("[...document.querySelectorAll('table a')].map(link => link.getAttribute('href'))")
    assert [Path("run", link).is_file() for link in links] == [True] * 3


def test_the_main_figure_is_beside_the_findings_or_straight_after_them(tab):
    cdcjax(f"{SMALL} economy=black_scholes out=run")

    def boxes():
        names = (".findings", "figure", "figure .panels", "nav")
        return [tab.value(f"document.querySelector('{name}').getBoundingClientRect().toJSON()") for name in names]

    tab.open("run/report.html", width=1280)
    findings, figure, panels, _ = boxes()
    assert figure["left"] >= findings["right"]
    assert panels["height"] <= 800 and panels["width"] > 400
    assert pointed(tab)[0].startswith("Generation")
    names = tab.value("[...document.querySelectorAll('figure')].map(figure => figure.id)")
    assert names[0] == "lifetime_replacement"
    assert sorted(names) == sorted(path.stem for path in Path("run/figures").iterdir())

    for media, width in (("print", 680), ("", 375)):  # The first is the width of A4 within its margins.
        tab.send("Emulation.setEmulatedMedia", media=media)
        tab.open("run/report.html", width=width)
        findings, figure, _, contents = boxes()
        assert 0 <= figure["top"] - findings["bottom"] < 40
        assert figure["bottom"] < contents["top"]


def test_every_statement_fits_a_phone_and_one_sheet_of_a4(tab, blank_figures):
    """These are the longest pages: with last year's figures, a spread cut, ranges and cash."""
    write_scheme()
    cdcjax(f"{RUN} out=first")
    write_scheme(years_later=1)
    cdcjax(f"{RUN} study.previous=first study.ranges=true scenarios=200 members.assets=250000 out=run")
    for path in sorted(Path("run/statements").rglob("*.html")):
        tab.open(path)
        assert (tab.complaints, tab.requests) == ([], [path.absolute().as_uri().replace("%7E", "~")])
        assert tab.value("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        assert (NAME in tab.value("document.body.innerText")) == (path.name == "A1.html")
        pdf = base64.b64decode(tab.send("Page.printToPDF", preferCSSPageSize=True)["data"])
        assert re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", pdf) == [(b"594", b"841")], path
