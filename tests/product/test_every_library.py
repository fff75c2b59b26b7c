"""Small runs that reach the libraries which most runs leave alone. `make test-lowest` relies on them."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import cdcjax as api
from cdcjax.reporting.live_sheets import PERCENT, POUNDS, LiveSheet, write_sheets
from command_line import SMALL, cdcjax, summary

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.usefixtures("blank_figures")


def test_xarray_is_recent_enough_to_save_results():
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    year, month = re.search(r"xarray>=(\d+)\.(\d+)", " ".join(requirements)).groups()
    assert (int(year), int(month)) >= (2025, 8)


def test_parquet_is_written_and_read():
    cdcjax(f"study=scenarios economy=black_scholes {SMALL} out=made")
    assert api.read_scenarios("made/scenarios.parquet").scenarios == 200


def test_excel_is_written_and_read():
    pd.read_csv(ROOT / "examples" / "mortality.csv").to_excel("table.xlsx", index=False)
    cdcjax("study=mortality mortality.table=table.xlsx mortality.sex=male excel=true out=run")
    assert summary("run")["inputs"]
    assert "findings" in pd.read_excel("run/results.xlsx", sheet_name=None)


def test_formulas_are_written_with_their_values():
    sheet = LiveSheet("Savings", "What £100 grows to", [], years=11)
    rate = sheet.given("Interest", "interest", 0.04, PERCENT)
    sheet.running("Savings", "Last year's, with interest", POUNDS, 100, lambda last, year: last * (1 + rate))
    write_sheets([sheet], Path("savings.xlsx"))
    assert pd.read_excel("savings.xlsx").iloc[-1, 0] == pytest.approx(100 * 1.04**10)


def test_a_sweep_is_gathered():
    cdcjax("--multirun study=mortality mortality.scale=0.9,1.1 mortality.table=42,S1PMA out=sweep")
    assert api.gather("sweep").sizes["mortality.scale"] == 2


def test_the_design_study_loads_its_optimiser():
    subprocess.run([sys.executable, "-c", "import optax, cdcjax.studies.design.search"], check=True)
