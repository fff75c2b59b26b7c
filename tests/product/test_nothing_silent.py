"""A saved run repeats as it was or says why not, and users' text survives every file, figure and console."""

import hashlib
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from omegaconf import OmegaConf

import cdcjax as api
from cdcjax.reporting.view import config_file
from command_line import AGES, SMALL, cdcjax, refusal, summary

ROOT = Path(__file__).parents[2]
quick = pytest.mark.usefixtures("blank_figures")


def life_table(path, level=1.0, heading="qx"):
    ages = np.arange(20, 120)
    rates = np.append(level * 2e-5 * np.exp(0.09 * ages[:-1]), 1)
    pd.DataFrame({"age": ages, heading: rates}).to_csv(path, index=False)


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


@quick
def test_a_repeat_names_each_input_that_has_changed(capsys):
    life_table("fund.csv"), life_table("own.csv", 0.9)
    Path("members.csv").write_text("type,age,count,salary,accrued_pension\na,75,1,100,5\nb,76,1,100,5\n")
    members = api.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=api.read_life_table("fund.csv"))
    api.write_scenarios("scenarios.csv", api.BlackScholes(), members, scenarios=2)
    cdcjax(
        f"study=mortality {AGES} mortality.table=fund.csv members.types.a.mortality=own.csv members.types.b.share=0.5 "
        "members.types.a.share=0.5 members.path=members.csv economy=file economy.path=scenarios.csv out=first"
    )
    files = [Path(name).absolute() for name in ("fund.csv", "members.csv", "own.csv", "scenarios.csv")]
    assert summary("first")["inputs"] == [{"path": str(file), "sha256": sha256(file)} for file in files]
    cdcjax("config=first/config.yaml out=same")
    assert summary("same")["warnings"] == summary("first")["warnings"]
    for file in files:
        file.write_bytes(file.read_bytes() + b"\n")
    cdcjax("config=first/config.yaml out=changed")
    for text in (capsys.readouterr().err, Path("changed/report.html").read_text()):
        assert all(f"{file} has changed" in text for file in files)


@quick
def test_python_records_a_file_as_it_was_when_read():
    life_table("table.csv")
    members, read = api.Members(mortality=api.read_life_table("table.csv")), sha256("table.csv")
    life_table("table.csv", 0.9)
    api.save(api.run("mortality", members=members), "first")
    assert [entry["sha256"] for entry in summary("first")["inputs"]] == [read]
    cdcjax("config=first/config.yaml out=second")
    assert "table.csv has changed" in summary("second")["warnings"][0]


@quick
def test_a_history_is_recorded():
    rates = 0.02 + 0.005 * np.random.default_rng(0).standard_normal((40, 3))
    history = pd.DataFrame(rates, range(1980, 2020), ["cpi_growth", "wage_growth", "real_yield"])
    history.to_csv("history.csv", index_label="year")
    cdcjax(f"study=calibrate study.path=history.csv {SMALL} out=fit")
    assert [entry["sha256"] for entry in summary("fit")["inputs"]] == [sha256("history.csv")]


@quick
@pytest.mark.parametrize("is_escaped", [True, False])
def test_text_that_looks_like_a_reference_repeats(is_escaped):
    Path("${home}").mkdir()
    life_table("${home}/${seed}.csv")
    kinds = {name: api.MemberType(share=0.5) for name in ("${seed}", "1e5")}
    members = api.Members(mortality=api.read_life_table("${home}/${seed}.csv"), types=kinds)
    api.save(api.run("mortality", members=members), first := "${home}/first")
    if not is_escaped:
        settings = {"format_version": 1, **summary(first)["settings"]}
        Path(first, "config.yaml").write_text(yaml.safe_dump(settings, sort_keys=False).replace("1e5:", "'1e5':"))
    cdcjax(f"config={first}/config.yaml out=second")
    assert summary("second")["settings"] == summary(first)["settings"]


@pytest.mark.parametrize("text", ["${a}", "${", r"\${a}", r"a\\${b} \ ${c:d}", "$a{", "1e5", "a\\"])
def test_any_text_survives_a_config_file(text, capsys):
    Path("${x}").mkdir()
    config_file({"members": {"sheet": text, "path": "m.csv"}})(Path("${x}/restart.yaml"))
    cdcjax(["config=${x}/restart.yaml", "--cfg", "job"])
    members = OmegaConf.create(capsys.readouterr().out).members
    assert (members.sheet, Path(members.path)) == (text, Path("${x}/m.csv"))


@quick
@pytest.mark.parametrize(("group", "name"), [("scheme", "flat"), ("scheme", "mine"), ("economy", "uk_var")])
def test_a_saved_class_of_the_users_is_refused(group, name):
    section = {"name": name, "custom": "mine.Own"}
    config_file({"study": {"name": "theory"}, group: section})(Path("config.yaml"))
    config_file(section)(Path("part.yaml"))
    for words in ("config=config.yaml", f"{group}=config.yaml", f"{group}=part.yaml"):
        assert "mine.Own, a class of your own" in refusal(words)
    cdcjax("config=config.yaml scheme=flat economy=constant out=advised")
    assert summary("advised")["study"] == "theory"


@quick
def test_a_named_scheme_says_which_of_a_files_keys_it_leaves_behind():
    scheme = {"name": "dynamic", "cap": 0.05, "asset_charge": 0.004, "dependant_share": 0.5}
    config_file({"study": {"name": "mortality"}, "scheme": scheme})(Path("config.yaml"))
    cdcjax("config=config.yaml scheme=flat scheme.dependant_share=0.5 out=run")
    named = {key for key in scheme for text in summary("run")["warnings"] if f"scheme.{key}" in text}
    assert named == {"name", "asset_charge"}


@quick
def test_any_text_can_be_printed_to_a_file_on_windows(monkeypatch):
    monkeypatch.setattr(sys, "stdout", file := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    cdcjax("study=mortality out=男")
    assert file.buffer.getvalue().decode("utf-8").splitlines()[-1] == f"Report: 男{os.sep}report.html"


@pytest.mark.slow
def test_damaged_compiled_programs_do_not_break_a_run():
    program = f"""
import pathlib, jax, blank
from cdcjax._backends import on_lanes
from command_line import cdcjax
blank.figures()
for backend in ("lanes", "xla"):
    cdcjax(f"study=simulate economy=constant {SMALL} backend={{backend}} out=sound/{{backend}}")
assert list(pathlib.Path("cache").glob("*-cache"))
for entry in filter(pathlib.Path.is_file, pathlib.Path("cache").rglob("*")):
    entry.write_bytes(entry.read_bytes()[:100])
jax.clear_caches(), on_lanes._programs.clear()
for backend in ("lanes", "xla"):
    cdcjax(f"study=simulate economy=constant {SMALL} backend={{backend}} out=damaged/{{backend}}")
"""
    cache = {"JAX_COMPILATION_CACHE_DIR": "cache", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", program], env=os.environ | cache | paths, check=True)
    for backend in ("lanes", "xla"):
        assert summary(f"damaged/{backend}") == summary(f"sound/{backend}")


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed.")
def test_make_test_says_what_it_skipped_and_why():
    recipe = subprocess.check_output(["make", "-n", "-C", ROOT, "test"], text=True)
    reports = [word for word in recipe.split("pytest")[-1].split() if word.startswith("-r")]
    Path("test_one.py").write_text("import pytest\ndef test_it(): pytest.skip('No such table.')")
    assert "No such table." in subprocess.check_output([sys.executable, "-m", "pytest", "-q", *reports], text=True)
