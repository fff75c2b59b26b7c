"""Yield curves through the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import cdcjax as api
from command_line import SMALL, cdcjax, refusal, summary

pytestmark = pytest.mark.slow
SPOTS = {1: 0.005, 10: 0.015, 30: 0.012}


@pytest.fixture(autouse=True)
def curve():
    Path("curve.csv").write_text("term,real_yield\n" + "".join(f"{term},{spot}\n" for term, spot in SPOTS.items()))


@pytest.mark.parametrize(
    ("config", "arguments"),
    [
        ({}, "economy.curve=../curve.csv"),
        ({"economy": {"curve": "curve.csv"}}, "config=../basis.yaml"),
        ({"economy": {"curve": "curve.csv"}}, "economy=../basis.yaml"),
        ({"economy": {"name": "uk_var", "start_real_yield": 0.0}}, "config=../basis.yaml economy.curve=../curve.csv"),
    ],
)
def test_a_curve_selects_its_economy_and_the_run_repeats(config, arguments, monkeypatch):
    Path("basis.yaml").write_text(yaml.safe_dump(config))
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    cdcjax(f"study=valuation {SMALL} {arguments} out=first")
    cdcjax("config=first/config.yaml out=again")
    for found in map(summary, ("first", "again")):
        assert found["settings"]["economy"]["name"] == "uk_curve"
        assert [Path(file["path"]).name for file in found["inputs"]] == ["curve.csv"]
        assert found["spot_yield"]["10"] == pytest.approx(SPOTS[10], abs=1e-14)


def test_a_curve_in_another_economy_is_refused():
    assert "belongs to economy=uk_curve" in refusal("economy=black_scholes economy.curve=curve.csv")
    assert "missing.csv" in refusal("study=valuation economy.curve=missing.csv")


def test_the_valuation_date_chooses_the_row():
    rows = [
        f"{date},{term},{spot + more}"
        for date, more in (("2025-03-31", 0), ("2025-06-30", 0.01))
        for term, spot in SPOTS.items()
    ]
    Path("dated.csv").write_text("\n".join(["date,term,real_yield", *rows]))
    Path("one.csv").write_text("age,status,accrued_pension\n85,pensioner,10000\n")
    cdcjax(f"study=valuation {SMALL} members.path=one.csv members.date=2025-06-30 economy.curve=dated.csv out=run")
    assert summary("run")["spot_yield"]["10"] == pytest.approx(0.025)
    assert "“dated.csv” for 2025-06-30" in Path("run/report.html").read_text("utf-8")


def test_a_restart_goes_on_along_the_curve():
    """With no shocks to rates or the stock, the rest of the run can be repeated."""
    still = "economy.volatilities=[0,0] economy.yield_volatility=0 economy.stock_volatility=0"
    cdcjax(f"study=simulate {SMALL} {still} economy.curve=curve.csv keep_paths=1 study.members_year=5 out=whole")
    cdcjax("config=whole/restart.yaml out=rest")
    whole, rest = (api.load(name).sel(path=0) for name in ("whole", "rest"))
    for name in ("path_real_yield", "path_indexation"):
        np.testing.assert_allclose(rest[name], whole[name][5:], rtol=0, atol=1e-10)


def test_kept_markets_are_the_exported_ones():
    cdcjax(f"study=scenarios {SMALL} economy.curve=curve.csv sampling=sobol out=export")
    cdcjax(f"study=simulate {SMALL} economy.curve=curve.csv sampling=sobol keep_paths=3 out=run")
    rows, result = pd.read_parquet("export/scenarios.parquet"), api.load("run")
    np.testing.assert_allclose(rows.spot_10, rows.real_yield, rtol=0, atol=1e-14)
    for name in api.Market._fields:
        exported = rows.pivot(index="scenario", columns="year", values=name)[:3]
        np.testing.assert_allclose(result[f"path_{name}"][:, 1:], exported, rtol=0, atol=1e-14)
    assert result.path_real_yield[0, 0] == pytest.approx(SPOTS[10])


def test_calibrate_fits_the_yield_on_its_own_past():
    random = np.random.default_rng(0)
    yields = [0.02]
    for shock in random.normal(0, 0.006, 59):
        yields.append(0.02 + 0.7 * (yields[-1] - 0.02) + shock)
    history = {"cpi_growth": random.normal(0.025, 0.005, 60), "wage_growth": random.normal(0.04, 0.01, 60)}
    pd.DataFrame({"year": np.arange(1960, 2020), **history, "real_yield": yields}).to_csv("history.csv", index=False)
    cdcjax("study=calibrate economy=uk_curve study.path=history.csv scenarios=100 out=fit")
    fitted = yaml.safe_load(Path("fit/economy.yaml").read_text())
    line, (squares,), *_ = np.polyfit(yields[:-1], yields[1:], 1, full=True)
    assert fitted["yield_persistence"] == pytest.approx(line[0])
    assert fitted["yield_volatility"] == pytest.approx(np.sqrt(squares / 57))
    cdcjax(f"study=simulate {SMALL} economy=fit/economy.yaml out=run")
    assert summary("run")["warnings"] == []


def test_fair_prices_follow_the_yield():
    common = f"{SMALL} economy=uk_curve scheme=dynamic scheme.taper_start=-2 scheme.taper_end=10 study.year=6"
    cdcjax(f"study=design study.problem=fair_prices study.outer=60 study.inner=400 {common} out=fair")
    fair = api.load("fair")
    assert fair.spread[1] < fair.spread[0] / 3
    assert len(summary("fair")["scheme"]["yield_slopes"]) == 4
