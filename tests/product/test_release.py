"""What each release saved still opens and repeats, and the programs in its manual still run.

Every expected value here was computed by a release, and is kept in tests/data/release/RELEASE with that release's
docs/guides/python.md. 9828d95 ran the config.yaml of each of its two folders, which between them have all its options
on. The others ran the make.py in their folders. test_notebooks.py runs the notebooks.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import cdcjax as api
from cdcjax.studies.registry import STUDIES
from command_line import cdcjax, summary
from frozen import differences

RELEASES = Path(__file__).parents[1] / "data" / "release"
SAVED = sorted(path.parent.relative_to(RELEASES).as_posix() for path in RELEASES.glob("*/*/results.nc"))
PATHS = yaml.safe_load((RELEASES / "ca0f8c6" / "runs.yaml").read_text("utf-8"))

# What has been corrected since it was saved, as CHANGELOG.md tells users.
CUTS = ":(cut_frequency|mean_cut|bonus_frequency|mean_bonus)"  # A real fund's are counted over at least 20 years.
CORRECTED = {
    "ca0f8c6/restarted": CUTS,
    "a81fb57/restarted": CUTS,
    "a81fb57/simulate_members": f"{CUTS}|:(type_)?(example_)?lifetime_replacement|_by_generation",  # No service.
    "a81fb57/valuation": r"cash_flow|duration|discount_rate|_factor|[:_]cash$",
    "a81fb57/welfare": "_se",
    "a81fb57/paper": "^results.nc:ours$",  # Its text gave rounding errors, which differ between machines.
    "a81fb57/design_optimise": "generation_se",
}
# These branch in float32.
TOLERANCES = {"a81fb57/smoothing": 1e-6, "a81fb57/paper": 1e-6}
# The steps that CHANGELOG.md gives, for command lines that relied on a default which has changed.
UPGRADES = {"membership_file": "economy=uk_var", "scenario_file": "economy.beyond=central"}
QUICK = ("9828d95/simulate", "a81fb57/valuation")


def has_workbook(run):
    return "results.xlsx" in summary(RELEASES / run).get("written", [])


def test_the_last_release_saved_every_study_that_it_had():
    studies = {summary(RELEASES / run)["study"] for run in SAVED if run.startswith("a81fb57")}
    assert len(studies) == 22
    assert studies <= set(STUDIES)


@pytest.mark.parametrize("run", [pytest.param(run, marks=[] if run in QUICK else pytest.mark.slow) for run in SAVED])
def test_a_saved_run_repeats(run, blank_figures):
    parts = ["study.parts=parts"] if run.endswith("paper") else []
    cdcjax([f"config={RELEASES / run / 'config.yaml'}", *parts, f"excel={has_workbook(run)}", "out=again"])
    found = differences(RELEASES / run, "again", TOLERANCES.get(run, 1e-9))
    assert [name for name in found if not re.search(CORRECTED.get(run, "^$"), name)] == []


@pytest.mark.parametrize("run", SAVED)
@pytest.mark.slow
def test_a_saved_folder_opens_and_saves_whole(run, blank_figures):
    api.save(api.load(RELEASES / run), "again", excel=has_workbook(run))
    # A result does not hold the scenarios that it exported, and errors that are known to be too small are not shown.
    left_out = "_se" if run == "a81fb57/welfare" else r"^scenarios\.parquet$"
    assert [name for name in differences(RELEASES / run, "again") if not re.search(left_out, name)] == []


@pytest.mark.slow
@pytest.mark.parametrize(("release", "start"), [("ca0f8c6", "members_year"), ("a81fb57", "simulate")])
def test_a_saved_restart_goes_on_as_it_did(release, start, blank_figures):
    run = f"{release}/restarted"
    paths = api.load(RELEASES / run).sizes["path"]
    cdcjax([f"config={RELEASES / release / start / 'restart.yaml'}", f"keep_paths={paths}", "out=again"])
    found = differences(RELEASES / run, "again")
    assert [name for name in found if not re.search(CORRECTED.get(run, "^$"), name)] == []


def test_a_saved_sweep_is_gathered():
    gathered = api.gather(sweep := RELEASES / "a81fb57" / "sweep")
    assert gathered["scheme.cap"].values.tolist() == [0.01, 0.05]
    for job in range(2):
        saved = xr.load_dataset(sweep / str(job) / "results.nc")
        np.testing.assert_array_equal(gathered.lifetime_replacement[job], saved.lifetime_replacement)


@pytest.mark.slow
@pytest.mark.parametrize("case", PATHS["paths"])
def test_single_paths_are_as_they_were(case, blank_figures):
    shutil.copytree(RELEASES / "ca0f8c6" / "inputs", "inputs")
    cdcjax(f"{PATHS['shared']} study=simulate keep_paths=3 {PATHS['paths'][case]} {UPGRADES.get(case, '')} out=now")
    now = api.load("now")
    with np.load(RELEASES / "ca0f8c6" / "paths.npz") as saved:
        before = {key.removeprefix(f"{case}."): saved[key] for key in saved if key.startswith(f"{case}.")}
    assert {"path_assets", "path_lifetime_replacement"} <= before.keys()
    for name, values in before.items():
        np.testing.assert_allclose(now[name], values, rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "examples"), [("9828d95", 3), ("ca0f8c6", 4), ("a81fb57", 6)])
def test_the_python_in_its_manual_runs(release, examples):
    manual = (RELEASES / release / "python.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(blocks) == examples
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], check=True)
