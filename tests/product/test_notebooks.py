import re
import runpy
import shutil
from pathlib import Path

import jax
import nbclient
import nbformat
import numpy as np
import pytest

import cdcjax

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", [*NOTEBOOKS, *sorted((ROOT / "experiments").glob("*.py"))], ids=lambda path: path.stem)
def test_examples_use_the_public_api_alone(path):
    text = path.read_text("utf-8")
    assert "from cdcjax" not in text
    assert set() < set(re.findall(r"\bcdcjax\.(\w+)", text)) <= set(cdcjax.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "experiments", tmp_path / "experiments")
    (folder := tmp_path / "notebooks").mkdir()
    monkeypatch.setenv("CDCJAX_SMALL", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=folder)
    drawing = [
        cell for cell in notebook.cells if cell.cell_type == "code" and re.search(r"\.plot|\.draw\(", cell.source)
    ]
    assert drawing
    for cell in drawing:
        assert any("image/png" in output.get("data", {}) for output in cell.outputs), cell.source


@pytest.mark.slow
def test_the_experiment_on_fair_contracts_has_the_welfare_studys_measure():
    experiment = runpy.run_path(str(ROOT / "experiments" / "fair_contracts.py"))
    scheme, economy = cdcjax.PooledAnnuity(), experiment["ECONOMY"]
    members = cdcjax.Members(entry_age=75, retirement_age=85, closure_year=65)
    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(economy, members, scenarios=200))
        found = experiment["figures"](experiment["moments"](scheme, members, shocks).mean("block"))
    run = {"designs": {"pooled": scheme}, "risk_aversions": [3], "scenarios": 200, "precision": "float64"}
    study = cdcjax.run("welfare", scheme, economy, members, other_income=0.3, **run)
    assert float(found["State Pension"]) == pytest.approx(study.certainty_equivalent.sel(generation=60).item(), 1e-9)
