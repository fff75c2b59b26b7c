"""A sweep's one report, and running a sweep again."""

import random
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import cdcjax as api
from cdcjax.studies.theory import Theory
from command_line import SMALL, cdcjax, refusal, summary

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_figures")]
BONDS = "--multirun study=theory economy.bond_growth={} out=sweep"


@pytest.fixture
def ran(monkeypatch):
    """The bond return of each job that is computed."""
    seen, compute = [], Theory.compute
    monkeypatch.setattr(Theory, "compute", lambda *given: seen.append(given[1].economy.bond_growth) or compute(*given))
    return seen


def page():
    return Path("sweep/report.html").read_text("utf-8")


def test_the_report_has_each_jobs_figures_and_names_the_one_that_failed():
    with pytest.raises(SystemExit):
        cdcjax(f"--multirun study=simulate economy=black_scholes {SMALL} scheme.cap=0.05,4,0.02 out=sweep")
    assert "2 of the 3 jobs finished." in page()
    assert re.search(r"Warning:</strong> Job 1 \(scheme.cap=4\) has no results. [^<]*out of range", page())
    links = re.findall(r'<a href="([^#"]+)">([^<]+)', page())
    assert links == [("0/report.html", "scheme.cap=0.05"), ("2/report.html", "scheme.cap=0.02")]
    figures = pd.read_csv("sweep/tables/headlines.csv").query("figure == 'median_lifetime_replacement'")
    assert figures["scheme.cap"].tolist() == [0.05, 0.02]
    for row in figures.itertuples():
        own = summary(f"sweep/{row.job}")
        assert (row.value, row.value_se) == pytest.approx((own[row.figure], own[f"{row.figure}_se"]), rel=1e-12)


def test_a_welfare_sweep_draws_each_designs_certainty_equivalent():
    designs = "study.designs={shared:flat,own:pooled_annuity} study.risk_aversions=[2,12]"
    cdcjax(f"--multirun study=welfare economy=black_scholes {designs} {SMALL} economy.stock_growth=0.06,0.08 out=sweep")
    assert Path("sweep/figures/certainty_equivalent.png").exists()
    assert not Path("sweep/figures/shared.png").exists()
    rows = pd.read_csv("sweep/tables/headlines.csv", index_col=["job", "figure", "series"]).sort_index()
    for aversion in (2, 12):
        own = api.load("sweep/1").sel(scheme="shared", risk_aversion=aversion, generation=9)
        expected = own.certainty_equivalent.item(), own.certainty_equivalent_se.item()
        row = rows.loc[1, "certainty_equivalent", f"shared, risk aversion {aversion}"]
        assert (row.value, row.value_se) == pytest.approx(expected, nan_ok=True)


def test_a_sweep_in_which_every_job_fails_still_says_why():
    with pytest.raises(SystemExit):
        cdcjax(BONDS.format("4,5"))
    assert "0 of the 2 jobs finished." in page()
    assert page().count("out of range") == 2


@pytest.mark.parametrize("values", ["0.02,0.03,0.04,0.05", "shuffle(0.02,0.03,0.04,0.05)"])
def test_the_same_sweep_again_does_only_the_missing_jobs(values, ran):
    random.seed(0)
    cdcjax(BONDS.format(values))
    first, lost = page(), ran[1:3]
    shutil.rmtree("sweep/1")
    Path("sweep/2/results.nc").unlink()
    ran.clear()
    cdcjax(BONDS.format(values))
    assert sorted(ran) == sorted(lost)
    assert page() == first
    assert api.gather("sweep").asset_return.sel(asset="bond").values.tolist() == [0.02, 0.03, 0.04, 0.05]


def test_a_job_that_failed_is_tried_again(ran):
    Path("a.csv").write_text("age,qx\n" + "".join(f"{age},{min(1.1 ** (age - 110), 1)}\n" for age in range(20, 111)))
    sweep = "--multirun study=theory mortality.table=a.csv,b.csv out=sweep"
    with pytest.raises(SystemExit):
        cdcjax(sweep)
    shutil.copy("a.csv", "b.csv")
    cdcjax(sweep)
    assert len(ran) == 2
    assert "2 of the 2 jobs finished." in page()
    assert not Path("sweep/1/error.txt").exists()

    # Results of an input that has since changed are neither passed off as current nor replaced unasked.
    Path("b.csv").write_text(Path("a.csv").read_text() + "\n")
    with pytest.raises(SystemExit, match="overwrite=true"):
        cdcjax(sweep)
    assert len(ran) == 2
    assert "1 of the 2 jobs finished." in page()
    cdcjax(f"{sweep} overwrite=true")
    assert len(ran) == 3


@pytest.mark.parametrize("other", ["0.03,0.05", "0.03,0.04 scheme.target=0.01"])
def test_another_sweep_cannot_use_the_folder(other):
    cdcjax(BONDS.format("0.03,0.04"))
    assert "not by a sweep with these settings" in refusal(BONDS.format(other))
