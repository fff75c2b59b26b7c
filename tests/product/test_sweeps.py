import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import cdcjax as api
from cdcjax.analysis.study import Study
from cdcjax.command.app import CONFIGS
from command_line import SMALL, cdcjax, refusal, summary

pytestmark = pytest.mark.slow
SWEEP = f"--multirun study=simulate economy=black_scholes {SMALL} scheme.cap=0.05,0.02"
EXPERIMENTS = Path(__file__).parents[2] / "experiments"


@pytest.mark.usefixtures("blank_figures")
def test_gather_puts_each_job_in_its_place_and_names_those_that_failed():
    with pytest.raises(SystemExit):
        cdcjax("--multirun study=theory economy.bond_growth=0.05,4,0.03 members.entry_age=25,20 out=sweep")
    shutil.rmtree("sweep/5")
    with pytest.warns(
        UserWarning, match=r"3 of the jobs(.|\n)*job 2 economy.bond_growth=4 members.entry_age=25: .*out of range"
    ):
        sweep = api.gather("sweep")
    assert (
        "not finished" in json.loads(sweep.attrs["failed_jobs"])["job 5 economy.bond_growth=0.03 members.entry_age=20"]
    )
    assert sweep.asset_return.dims == ("economy.bond_growth", "members.entry_age", "asset")
    np.testing.assert_array_equal(sweep.asset_return.sel(asset="bond"), [[0.05, 0.05], [np.nan] * 2, [0.03, np.nan]])
    at_twenty = sweep.gain.sel({"economy.bond_growth": 0.05, "asset": "bond", "age": 20})
    assert at_twenty.notnull().values.tolist() == [False, True]
    with pytest.raises(api.SettingsError, match="--multirun"):
        api.gather("sweep/0")


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_in_a_file_takes_changes():
    cdcjax([f"config={EXPERIMENTS / 'contribution.yaml'}", "economy.stock_growth=0.0673", "out=sweep"])
    rates = api.gather("sweep").contribution_rate
    assert rates["economy.cpi_growth"].values.tolist() == [0.01, 0.02, 0.03]
    assert rates[-1] == pytest.approx(0.0721, abs=5e-5)


@pytest.mark.usefixtures("blank_figures")
def test_a_file_can_sweep_a_key_that_it_does_not_list():
    params = {"economy.start_real_yield": "0.01,0.02"}
    config = {"study": {"name": "mortality"}, "hydra": {"mode": "MULTIRUN", "sweeper": {"params": params}}}
    Path("yields.yaml").write_text(yaml.safe_dump(config))
    cdcjax("config=yields.yaml out=sweep")
    assert [summary(f"sweep/{job}")["settings"]["economy"]["start_real_yield"] for job in (0, 1)] == [0.01, 0.02]


@pytest.mark.parametrize("node", [None, "slurm_cpu", "slurm_gpu"])
def test_launchers_give_identical_numbers_in_float64(node):
    """With no cluster, a SLURM config is composed, and its settings then go to submitit's local mode."""
    command, launcher = [sys.executable, "-m", "cdcjax"], ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    if node:
        composed = subprocess.check_output(
            [*command, f"hydra/launcher={node}", "--cfg", "hydra", "-p", "hydra.launcher"]
        )
        composed = yaml.safe_load(composed)
        assert composed["_target_"].endswith("SlurmLauncher")
        keys = yaml.safe_load((CONFIGS / "hydra" / "launcher" / f"{node}.yaml").read_text()).keys() - {
            "defaults",
            "setup",
        }
        launcher = ["hydra/launcher=submitit_local", *(f"hydra.launcher.{key}={composed[key]}" for key in keys)]
    cdcjax(f"{SWEEP} out=basic")
    subprocess.run([*command, *SWEEP.split(), *launcher, "out=launched"], check=True)
    basic, launched = api.gather("basic"), api.gather("launched")
    xr.testing.assert_equal(basic, launched)
    assert launched.example_indexation.dtype == np.float64
    assert (launched.example_indexation != launched.example_indexation.astype(np.float32)).any()
    assert summary("launched/1")["settings"]["scheme"]["cap"] == 0.02


@pytest.mark.usefixtures("blank_figures")
def test_a_shuffled_sweep_is_labelled_by_what_each_job_ran():
    random.seed(0)
    with pytest.raises(SystemExit):
        cdcjax("--multirun study=theory economy.bond_growth=shuffle(0.05,4,0.03,0.04,0.02) out=sweep")
    with pytest.warns(UserWarning, match=r"economy.bond_growth=4: .*out of range"):
        returns = api.gather("sweep").asset_return.sel(asset="bond")
    assert returns["economy.bond_growth"].values.tolist() == [0.05, 4, 0.03, 0.04, 0.02]
    np.testing.assert_array_equal(returns, [0.05, np.nan, 0.03, 0.04, 0.02])


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("values", ["shuffle(range(20,23))", "sort(22,20,21,reverse=true)", "int(choice(21.0,20.0))"])
def test_sweep_functions_gather(values):
    cdcjax(f"--multirun study=theory economy=glob([bl*,con*]) members.entry_age={values} out=sweep")
    sweep = api.gather("sweep")
    assert sweep.economy.values.tolist() == ["black_scholes", "constant"]
    youngest = sweep.age.where(sweep.gain.notnull()).min(["age", "asset"])
    assert (youngest == sweep["members.entry_age"]).all()


@pytest.mark.usefixtures("blank_figures")
def test_files_whose_names_differ_only_in_accents_are_separate_jobs():
    for name, growth in (("é", 0.03), ("è", 0.04)):
        Path(f"{name}.yaml").write_text(f"name: constant\nbond_growth: {growth}")
    cdcjax("--multirun study=theory economy=é.yaml,è.yaml out=sweep")
    assert api.gather("sweep").asset_return.sel(asset="bond").values.tolist() == [0.03, 0.04]


def in_order(study, key, entries):
    """A sweep of one job, with a map whose entries are in this order."""
    fund = f"--multirun study={study} economy=constant {SMALL} out=sweep"
    return [*fund.split(), f"{key}={{{', '.join(entries)}}}"]


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(
    ("study", "key", "entries"),
    [
        ("compare", "study.designs", ["a: {contribution_rate: 0.1}", "b: {contribution_rate: 0.2}"]),
        ("stress", "study.stresses", ["a: {stock_return: [-0.3]}", "b: {stock_return: [-0.1]}"]),
        ("mortality", "members.types", ["a: {share: 0.4}", "b: {share: 0.6}"]),
    ],
)
def test_a_sweep_in_another_order_is_not_taken_as_done(study, key, entries):
    cdcjax(in_order(study, key, entries))
    reordered = in_order(study, key, entries[::-1])
    with pytest.raises(SystemExit, match=r"another order.*overwrite=true"):
        cdcjax(reordered)
    cdcjax([*reordered, "overwrite=true"])
    section, name = key.split(".")
    assert list(summary("sweep/0")["settings"][section][name]) == ["b", "a"]
    written = Path("sweep/0/results.nc").stat().st_mtime_ns
    cdcjax(reordered)
    assert Path("sweep/0/results.nc").stat().st_mtime_ns == written


@pytest.mark.usefixtures("blank_figures")
def test_a_reordered_sweep_that_is_cut_short_does_not_mix_the_orders(monkeypatch):
    entries = ["a: {share: 0.4}", "b: {share: 0.6}"]
    cdcjax([*in_order("mortality", "members.types", entries), "seed=1,2"])
    reordered = [*in_order("mortality", "members.types", entries[::-1]), "seed=1,2"]
    assert "another order" in refusal(reordered)
    run = Study.run

    def stopped_at_the_second(study, setup):
        if setup.run.seed == 2:
            raise KeyboardInterrupt
        return run(study, setup)

    monkeypatch.setattr(Study, "run", stopped_at_the_second)
    with pytest.raises(SystemExit):
        cdcjax([*reordered, "overwrite=true"])
    with pytest.warns(UserWarning, match="job 1 seed=2: .*another order"):
        api.gather("sweep")


@pytest.mark.usefixtures("blank_figures")
def test_a_sweep_saved_before_a_key_was_added_can_be_resumed(monkeypatch, capsys):
    sweep = "--multirun study=mortality mortality.table=42 seed=1,2 out=sweep"
    shutil.copytree(CONFIGS, "conf")
    Path("conf/config.yaml").write_text((CONFIGS / "config.yaml").read_text().replace("  kind: null\n", ""))
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr("cdcjax.command.app.CONFIGS", Path("conf").absolute())
        cdcjax(sweep)
    for _ in range(2):
        cdcjax(sweep)
        assert capsys.readouterr().out.count("already done") == 2
