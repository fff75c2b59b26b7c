import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import cdcjax as api
from cdcjax.analysis.setup import Run, Setup
from cdcjax.reporting.folder import write_netcdf
from cdcjax.studies.paper.study import Finished
from cdcjax.studies.registry import view_of
from cdcjax.studies.theory import Theory
from command_line import SMALL, cdcjax, refusal, summary

PAPER = f"study=paper study.scale=quick {SMALL}"
SAVED = Path(__file__).parents[1] / "data" / "release" / "a81fb57" / "paper"


def test_a_part_is_made_once_and_again_if_it_is_damaged(monkeypatch):
    made = []
    monkeypatch.setattr(Theory, "run", lambda *_: made.append(1) or xr.Dataset({"count": len(made)}))

    def part():
        return Finished(Path("parts")).result(Theory(), Setup(api.FlatScheme(), api.UKVar(), api.Members(), Run()))

    assert part()["count"] == part()["count"] == 1
    (path,) = Path("parts").iterdir()
    path.write_bytes(path.read_bytes()[:100])
    assert part()["count"] == 2


def test_the_tally_keeps_the_three_comparisons_apart():
    pairs = [("like for like", "differs"), ("like for like", "reproduced under a stated reading")]
    pairs += [("the paper against itself", "reproduced")] + [("stand-in generator", "differs")] * 3
    comparisons, verdicts = map(list, zip(*pairs, *[("none", "cannot be checked here")] * 2, strict=True))
    result = api.load(SAVED).isel(claim=slice(8)).assign(comparison=("claim", comparisons), verdict=("claim", verdicts))
    assert re.findall(r"\d+", view_of(result).findings[0]) == ["1", "2", "0", "1", "3", "3", "8", "2"]


@pytest.mark.slow
def test_a_scorecard_saved_without_comparisons_still_reports():
    write_netcdf(api.load(SAVED).drop_vars("comparison"), Path("results.nc"))
    view = view_of(api.load("."))
    assert "saved with an earlier scorecard" in view.introduction
    assert len(view.findings) == 1 + 7
    assert view.tables["verdict_counts"].set_index("comparison").sum(axis=1).to_dict() == {"not recorded": 140}


def test_the_paper_needs_its_own_scheme_and_members():
    assert "Use scheme=flat" in refusal("study=paper scheme=dynamic")
    assert "stable workforce" in refusal("study=paper members.leaver_rate=0.1")
    assert "study=paper works out its errors for independent scenarios" in refusal("study=paper sampling=sobol")


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_results_and_stale_parts_are_not_used():
    def parts():
        return {path: path.stat().st_mtime_ns for path in Path("parts").glob("*.nc")}

    command = [sys.executable, "-m", "cdcjax", *PAPER.split(), "study.parts=parts", "out=resumed"]
    process = subprocess.Popen(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"})
    while len(parts()) < 4 and process.poll() is None:
        time.sleep(0.05)
    process.kill()
    process.wait()
    finished = parts()
    assert len(finished) >= 4 and not Path("resumed").exists()

    cdcjax(command[3:])
    assert finished.items() < parts().items()
    cdcjax(f"{PAPER} study.parts=other out=unbroken")
    xr.testing.assert_equal(api.load("resumed"), api.load("unbroken"))

    figures = summary("resumed")
    assert figures["figures"] == [f"figures/figure_{number:02d}.png" for number in range(1, 19)]
    assert all(Path("resumed", name).exists() for name in figures["figures"])
    page = Path("resumed/report.html").read_text()
    assert page.index("Scorecard") < page.index("Table 1.") < page.index("Figure 1.")
    assert "not the paper's settings" in figures["warnings"][0]
    rows = figures["scorecard"]
    assert sum(row["kind"] == "finding" for row in rows) == 7
    checks = {re.match(r"\((\w+)\)", row["claim"])[1]: row["verdict"] for row in rows if row["kind"] == "check"}
    assert len(checks) == 9 and checks["vii"] == "cannot be checked here"
    # These are identities, so they hold for any membership. The paper's contribution rate does not.
    assert {checks[name] for name in ("i", "ii", "iii", "vi", "viii")} == {"reproduced"}
    assert next(row for row in rows if row["paper"] == "4.84%")["verdict"] == "differs"

    identities = [row for row in rows if row["claim"].startswith(("(viii)", "§2.3 Dynamic accrual's h stays"))]
    assert [row["verdict"] for row in identities] == ["reproduced"] * 3
    script = [sys.executable, Path(__file__).parents[2] / "experiments/scorecard.py", "resumed", "page.md"]
    Path("page.md").write_text("Before\n<!-- scorecard -->\nStale\n<!-- scorecard -->\nAfter")
    subprocess.run(script, check=True)
    manual = Path("page.md").read_text("utf-8")
    assert manual.startswith("Before") and manual.endswith("After") and "Stale" not in manual
    assert all(f"| {row['claim']} |" in manual for row in rows)

    cdcjax(f"{PAPER} study.parts=parts mortality.scale=0.9 out=changed")
    before, after = api.load("resumed"), api.load("changed")
    for name in ("theory.contribution_rate", "compare.contribution_rate", "profit_flat.profit", "nested.market_price"):
        assert (before[name] != after[name]).all()
