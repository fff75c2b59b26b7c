import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import cdcjax as api
from cdcjax.command.arguments import GROUPS
from command_line import SMALL, cdcjax, refusal, summary

SIMULATE = f"study=simulate economy=black_scholes {SMALL}"
HEADLINES = ["contribution_rate", "median_lifetime_replacement", "mean_lifetime_replacement", "cut_frequency"]


def test_simulate_writes_the_whole_folder(capsys):
    cdcjax(f"{SIMULATE} keep_paths=200 seed=3")
    (folder,) = Path("outputs").iterdir()
    assert f"Report: {folder / 'report.html'}" in capsys.readouterr().out
    figures, result = summary(folder), xr.load_dataset(folder / "results.nc")
    for about in (figures, result.attrs):
        assert (about["format_version"], about["version"], about["seed"]) == (1, api.__version__, 3)
        assert "cpu" in about["device"]
    assert all(f"{name}_se" in figures for name in [*HEADLINES, "bonus_frequency"])
    lifetime = result.path_lifetime_replacement.sel(generation=9)
    assert figures["median_lifetime_replacement"] == pytest.approx(float(lifetime.median()), rel=1e-12)
    assert figures["cut_frequency"] == pytest.approx(float((result.path_bonus[:, 1:12] < 1 - 1e-9).mean()))
    assert result.path_assets.dims == ("path", "year")
    by_generation = pd.read_csv(folder / "tables" / "by_generation.csv").set_index("generation")
    assert by_generation.mean_by_generation[9] == pytest.approx(float(lifetime.mean()), rel=1e-12)
    page = (folder / "report.html").read_text()
    assert page.count("data:image/png") == len(list(folder.glob("figures/*.png"))) == 5
    assert not re.search(r"https?://|<script[^>]* src|<link", page)


def test_compare_gives_six_designs_at_one_contribution_rate():
    cdcjax(f"economy=black_scholes {SMALL} scheme.contribution_rate=0.1 out=six")
    schemes = summary("six")["schemes"]
    assert set(schemes) == {"flat", "dynamic", "age_based", "calibrated", "dc_annuity", "pooled_annuity"}
    assert {figures["contribution_rate"] for figures in schemes.values()} == {0.1}
    assert schemes["dc_annuity"]["cut_frequency"] is None


def test_a_saved_config_repeats_its_run_and_takes_changes():
    cdcjax(f"{SIMULATE} scheme.cap=0.01 seed=5 out=first")
    cdcjax("config=first/config.yaml out=second")
    xr.testing.assert_identical(api.load("first"), api.load("second"))
    cdcjax("config=first/config.yaml study=theory economy.bond_growth=0.05 out=third")
    settings = summary("third")["settings"]
    assert (settings["scheme"]["cap"], settings["economy"]["bond_growth"], settings["seed"]) == (0.01, 0.05, 5)


def test_python_gives_what_the_command_gives():
    cdcjax(f"{SIMULATE} out=command")
    members = api.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
    result = api.simulate(api.FlatScheme(), api.BlackScholes(), members, generation=9, scenarios=200)
    api.save(result, "python")
    assert summary("python") == summary("command")
    assert api.plot(result, "indexation").axes[0].get_xlabel() == "Year"
    with pytest.raises(api.SettingsError, match="Did you mean indexation"):
        api.plot(result, "indexaton")


def test_every_problem_is_named_at_once():
    message = refusal(
        "scheme.cap=-0.05 members.retirement_age=20 economy.stock_volatility=-0.1 economy.stock_growth=7.73 "
        "scheme.cpa=0.02 sed=1 seed=abc scenarios=1e9 scheme.annuity_charge=0"
    )
    for words in (
        "scheme.cap=-0.05 is under the floor",
        "retirement_age=20 is not after",
        "stock_volatility=-0.1 is out of range",
        "write 0.0773",
        "Did you mean scheme.cap?",
        "Did you mean seed?",
        "seed='abc' is not a whole number",
        "from 1 to 2,000,000",
        "belongs to scheme=dc_annuity",
    ):
        assert words in message


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("scheme=dynamc", "Did you mean dynamic?"),
        ("simulate", "Did you mean study=simulate?"),
        ("economy=file", "economy.path"),
        ("economy=file economy.path=absent.csv", "Cannot read absent.csv"),
        ("scheme.cap=5%", "write 0.05 for 5%"),
        ("scheme.cap=[0.1", "cannot read scheme.cap"),
        ("read_from=3", "not a setting"),
        ("cap=0.02", "Did you mean scheme.cap?"),
        ("members.sheet=Actives", "members.path=FILE"),
        ("scheme.cap=0.02,0.05", "--multirun"),
        ("members=3", "members.KEY"),
        ("mortality.table=S1PMAX", "nearest names"),
        ("generation=139", "from 0 to 138"),
        ("study=theory scheme=dynamic", "Use scheme=flat"),
        ("config=absent.yaml", "Cannot read absent.yaml"),
    ],
)
def test_a_mistake_gets_its_fix(arguments, words):
    assert words in refusal(arguments)


def test_a_bad_value_that_types_inherit_is_named_once_by_its_own_key():
    message = refusal("members.types={men:{},women:{}} mortality.scale=95")
    assert message.count("mortality.scale=95") == 1
    assert "members.types" not in message
    assert "members.types.men.mortality.scale=95" in refusal("members.types.men.mortality.scale=95")


def test_a_refusal_exits_without_a_traceback():
    run = subprocess.run([sys.executable, "-m", "cdcjax", "scheme.cap=5"], capture_output=True, text=True)
    assert run.returncode == 1
    assert run.stderr.splitlines() == [run.stderr.strip()]
    assert "write 0.05" in run.stderr
    assert not list(Path().iterdir())


def test_results_are_replaced_only_on_request():
    cdcjax("study=theory out=kept")
    Path("kept/notes.txt").write_text("mine")
    assert "overwrite=true" in refusal("study=theory out=kept seed=1")
    cdcjax(f"{SIMULATE} out=kept overwrite=true")
    assert summary("kept")["study"] == "simulate"
    assert not Path("kept/figures/gain.png").exists()
    assert Path("kept/notes.txt").read_text() == "mine"
    Path("other/figures").mkdir(parents=True)
    assert "its own figures" in refusal("study=theory out=other overwrite=true")


def test_a_failed_write_leaves_no_folder(monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("cdcjax.reporting.page.as_html", full_disk)
    assert "No space left" in refusal("study=theory out=full")


def test_a_sweep_has_a_folder_for_each_job_and_records_failures():
    with pytest.raises(SystemExit, match="out of range"):
        cdcjax("--multirun study=theory economy.bond_growth=4,0.04 out=sweep")
    assert "write 0.04" in Path("sweep/0/error.txt").read_text()
    assert summary("sweep/1")["assets"]["bond"]["asset_return"] == 0.04
    assert "is in use" in refusal("--multirun study=theory seed=1,2 out=sweep")


def test_help_names_every_study(capsys):
    cdcjax("--help")
    text = capsys.readouterr().out
    assert all(name in text for kinds in GROUPS.values() for name in kinds)
