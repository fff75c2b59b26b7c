"""The package's shape: imports run one way, little loads unasked, and a study is one file."""

import ast
import collections
import copy
import graphlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins

import cdcjax as api
from cdcjax.command import arguments
from command_line import SMALL, cdcjax

PACKAGE = Path(api.__file__).parent
ENTRANCES = {"__init__", "__main__", "public"}


def imports():
    """Each module's name, with the name of each thing that it imports anywhere in its text."""
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"{module} has a relative import."
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((module, prefix + alias.name) for alias in node.names)


def test_imports_point_up_the_manuals_table():
    layout = (
        (PACKAGE.parent / "docs" / "reference" / "extending.md")
        .read_text("utf-8")
        .split("## Layout")[1]
        .split("\n## ")[0]
    )
    rows = re.findall(r"^\| (`.*?) \|", layout, re.MULTILINE)
    levels = {name: level for level, row in enumerate(rows) for name in re.findall(r"`(\w+)[./]", row)}
    levels = {"version": -1} | dict.fromkeys(ENTRANCES, len(rows)) | levels
    inner = [(module, name) for module, name in imports() if name.startswith("cdcjax.")]
    assert len(inner) > 100
    assert [(module, name) for module, name in inner if levels[name.split(".")[1]] > levels[module.split(".")[0]]] == []


def test_no_files_import_each_other_in_a_circle():
    modules = {module for module, _ in imports()} - ENTRANCES
    needs = collections.defaultdict(set)
    for module, name in imports():
        inner = name.removeprefix("cdcjax.")
        needs[module] |= {inner, inner.rpartition(".")[0]} & modules if inner != name else set()
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 100  # It raises CycleError.


def test_readers_and_reporting_keep_to_themselves():
    barred = {
        "readers": r"cdcjax\.(reporting|studies)\b",
        "reporting": r"cdcjax\.(readers(?!\.formulas\b)|studies)\b|jax\b",
    }
    assert [(module, name) for module, name in imports() if re.match(barred.get(module.split(".")[0], "$"), name)] == []


def test_only_the_paper_imports_other_studies():
    between = [(module, name) for module, name in imports() if re.match(r"studies\.(?!paper\.|registry)", module)]
    between = [(module, name) for module, name in between if name.startswith("cdcjax.studies.")]
    assert between
    assert [(module, name) for module, name in between if name.split(".")[2] != module.split(".")[1]] == []


def test_only_the_entrance_imports_the_command():
    users = {module.split(".")[0] for module, name in imports() if name.startswith("cdcjax.command")}
    assert users == {"__main__", "command"}


def test_little_is_loaded_before_it_is_needed():
    program = """
import importlib, pkgutil, sys
import cdcjax.__main__
assert not {"numpy", "hydra"} & set(sys.modules)
for module in pkgutil.walk_packages(cdcjax.reporting.__path__, "cdcjax.reporting."):
    importlib.import_module(module.name)
import cdcjax.studies.registry
assert "jax" not in sys.modules
import cdcjax.command.app
assert not {"optax", "openpyxl", "matplotlib", "cdcjax.studies.paper", "cdcjax.studies.design"} & set(sys.modules)
assert all(getattr(cdcjax, name) and name in dir(cdcjax) for name in cdcjax.__all__)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
def test_the_manuals_study_takes_one_file():
    manual = (PACKAGE.parent / "docs" / "reference" / "extending.md").read_text("utf-8")
    for folder in ("cdcjax", "conf"):
        shutil.copytree(PACKAGE.parent / folder, folder)
    Path("cdcjax/studies/generous.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], "utf-8")
    fund = f"economy=black_scholes {SMALL}"
    subprocess.run([sys.executable, "-m", "cdcjax", "study=generous", *fund.split(), "out=new"], check=True)
    cdcjax(f"study=simulate keep_paths=200 {fund} out=paths")
    expected = (api.load("paths").path_indexation > 0.01).mean("path")[:11]
    assert pd.read_csv("new/tables/by_year.csv").chance.tolist() == pytest.approx(expected.values)
    assert Path("new/figures/chance.png").exists()


def test_a_study_needs_no_config_file(monkeypatch, capsys):
    Plugins.instance()  # It registers Hydra's own configs, once, and they must outlast the copy.
    monkeypatch.setattr(ConfigStore.instance(), "repo", copy.deepcopy(ConfigStore.instance().repo))
    cdcjax("study=design --cfg job")
    with_file = capsys.readouterr().out
    shutil.copytree(arguments.CONFIGS, "conf", ignore=shutil.ignore_patterns("design.yaml"))
    for module in ("app", "arguments"):
        monkeypatch.setattr(f"cdcjax.command.{module}.CONFIGS", Path("conf").absolute())
    cdcjax("study=design --cfg job")
    assert yaml.safe_load(capsys.readouterr().out) == yaml.safe_load(with_file)
    cdcjax("study=design economy=constant study.steps=3 --cfg job")
    changed = yaml.safe_load(capsys.readouterr().out)
    assert (changed["economy"]["name"], changed["study"]["steps"]) == ("constant", 3)
