"""What each release saved still opens and repeats, and the programs in its manual still run.

Every expected value here was computed by a release, and is kept in tests/data/release/RELEASE with that release's
docs/python.md. 9828d95 ran the config.yaml of each of its two folders, which between them have all its options on.
ca0f8c6 ran the make.py in its folder.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import cdcjax as api
from command_line import cdcjax, summary

RELEASES = Path(__file__).parents[1] / "data" / "release"
LATEST = RELEASES / "ca0f8c6"
RUNS = yaml.safe_load((LATEST / "runs.yaml").read_text("utf-8"))


def keys(value, prefix=""):
    if not isinstance(value, dict):
        return {prefix}
    return {key for name, part in value.items() for key in keys(part, f"{prefix}{name}.")}


def assert_repeats(saved, again, but=()):
    before = api.load(saved).drop_vars(but)
    now = api.load(again)
    for name, values in before.items():
        assert now[name].dims == values.dims, name
        if values.dtype.kind in "OUS":
            np.testing.assert_array_equal(now[name], values, err_msg=name)
        else:
            np.testing.assert_allclose(now[name], values, rtol=1e-9, atol=1e-9, err_msg=name)
    figures = {key: value for key, value in summary(saved).items() if key != "settings"}
    assert keys(figures) <= keys(summary(again))


@pytest.mark.parametrize(
    "run",
    [
        "9828d95/simulate",
        pytest.param("9828d95/compare", marks=pytest.mark.slow),
        pytest.param("ca0f8c6/many_options", marks=pytest.mark.slow),
        pytest.param("ca0f8c6/valuation", marks=pytest.mark.slow),
        pytest.param("ca0f8c6/members_year", marks=pytest.mark.slow),
    ],
)
def test_a_saved_run_repeats(run, blank_figures):
    cdcjax([f"config={RELEASES / run / 'config.yaml'}", "out=again"])
    assert_repeats(RELEASES / run, "again")


@pytest.mark.slow
def test_a_saved_restart_goes_on_as_it_did(blank_figures):
    cdcjax([f"config={LATEST / 'members_year' / 'restart.yaml'}", "keep_paths=3", "out=again"])
    # A fund from a file now counts its cuts over at least twenty years. Each year's chance is compared.
    counted = ["cut_frequency", "mean_cut", "bonus_frequency", "mean_bonus"]
    assert_repeats(LATEST / "restarted", "again", but=[name + end for name in counted for end in ("", "_se")])


@pytest.mark.parametrize(
    "run", ["9828d95/simulate", "ca0f8c6/many_options", "ca0f8c6/valuation", "ca0f8c6/members_year"]
)
def test_a_saved_folder_opens_and_saves_whole(run, blank_figures):
    api.save(api.load(RELEASES / run), "again")
    saved = [path.relative_to(RELEASES / run) for path in (RELEASES / run).rglob("*")]
    assert len(saved) > 5
    names = [*saved, *summary(RELEASES / run).get("written", [])]
    assert [name for name in names if not Path("again", name).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("case", RUNS["paths"])
def test_paths_match_the_latest_release(case, blank_figures):
    shutil.copytree(LATEST / "inputs", "inputs")
    cdcjax(f"{RUNS['shared']} study=simulate keep_paths=3 {RUNS['paths'][case]} out=now")
    now = api.load("now")
    with np.load(LATEST / "paths.npz") as saved:
        before = {key.removeprefix(f"{case}."): saved[key] for key in saved if key.startswith(f"{case}.")}
    assert {"path_assets", "path_lifetime_replacement"} <= before.keys()
    for name, values in before.items():
        np.testing.assert_allclose(now[name], values, rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(("release", "examples"), [("9828d95", 3), ("ca0f8c6", 4)])
def test_the_python_in_its_manual_runs(release, examples):
    manual = (RELEASES / release / "python.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    assert len(blocks) == examples
    subprocess.run([sys.executable, "-c", "\n".join(blocks)], check=True)
