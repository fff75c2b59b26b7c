from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from command_line import SMALL, cdcjax, refusal, summary
from shared_files import shared

TRANSITION = np.array([[0.6, 2.0, -1.0], [0.0, 0.3, 0.1], [0.002, 0.05, 0.7]])
VOLATILITIES, CORRELATIONS = np.array([0.25, 0.01, 0.006]), np.array([-0.3, 0.4, 0.1])


def history(years, transition=TRANSITION):
    correlation = np.eye(3)
    correlation[np.tril_indices(3, -1)] = CORRELATIONS
    loadings, distances = VOLATILITIES[:, None] * np.linalg.cholesky(correlation), [np.zeros(3)]
    for shock in np.random.default_rng(0).standard_normal((years - 1, 3)):
        distances.append(transition @ distances[-1] + loadings @ shock)
    level, real_wages, real_yield = (np.array(distances) + np.array([np.log(0.035), 0.015, 0.01])).T
    inflation = np.exp(level) - 0.01
    rates = {
        "cpi_growth": np.expm1(inflation),
        "wage_growth": np.expm1(inflation + real_wages),
        "real_yield": real_yield,
    }
    return pd.DataFrame({"year": 1 + np.arange(years), **rates})


def test_known_parameters_are_recovered():
    history(2000).to_csv("long.csv", index=False)
    fit = api.run("calibrate", path="long.csv", scenarios=10)
    for name, truth in {"transition": TRANSITION, "volatilities": VOLATILITIES, "correlations": CORRELATIONS}.items():
        assert (abs(fit[name] - truth) < 4 * fit[f"{name}_se"]).all(), name
    # For one lag, the error of a factor's own coefficient is near sqrt((1 - coefficient²) / years).
    np.testing.assert_allclose(np.diag(fit.transition_se), np.sqrt((1 - np.diag(TRANSITION) ** 2) / 2000), rtol=0.25)


def test_the_written_config_serves_other_studies():
    history(60).to_csv("history.csv", index=False)
    cdcjax("study=calibrate study.path=history.csv economy.cpi_growth=0.025 scenarios=200 out=fit")
    cdcjax("study=theory economy=fit/economy.yaml economy.wage_growth=0.03 out=used")
    economy = summary("used")["settings"]["economy"]
    assert economy["transition"] == summary("fit")["transition"]
    assert (economy["cpi_growth"], economy["wage_growth"]) == (0.025, 0.03)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (history(15), "15 years, too few"),
        (
            history(40).assign(real_yield=lambda rows: rows.real_yield / 50 + 1e-3 * 1.1**rows.year),
            "not mean-reverting",
        ),
        (history(40).drop(index=7), "no row for 8"),
        (history(40).assign(real_yield=0.01), "constant"),
        (
            history(40).assign(cpi_growth=lambda rows: rows.cpi_growth.where(rows.year != 5, -0.02)),
            "falling by 1% or more in 5",
        ),
        (history(40).assign(wage_growth=lambda rows: 100 * rows.wage_growth), "row 2, column wage_growth"),
    ],
)
def test_an_unusable_history_is_refused_with_the_reason(rows, words):
    rows.to_csv("history.csv", index=False)
    assert words in refusal("study=calibrate study.path=history.csv")


def test_the_shipped_parameters_are_the_fit_to_uk_history():
    fit, shipped = api.run("calibrate", path=shared("data/uk_history.csv"), scenarios=10), api.UKVar()
    for name in ("transition", "volatilities", "correlations"):
        np.testing.assert_allclose(fit[name], getattr(shipped, name), atol=1e-6)
    assert fit.persistence == pytest.approx(0.919, abs=5e-4)
    pd.read_csv(shared("data/uk_history.csv")).query("year <= 2019").to_csv("early.csv", index=False)
    assert "real_yield" in refusal("study=calibrate study.path=early.csv")


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["csv", "parquet"])
def test_exported_scenarios_replay_to_the_same_results(layout):
    economy = "economy.cpi_projection=long_term economy.start_real_yield=0.005 economy.bond_growth=0.04"
    cdcjax(f"study=scenarios study.format={layout} {economy} {SMALL} out=set")
    cdcjax(f"study=simulate {economy} {SMALL} keep_paths=200 out=direct")
    Path("set").rename("moved")
    cdcjax(f"study=simulate economy=moved/economy.yaml {SMALL} keep_paths=200 out=replayed")
    direct, replayed = api.load("direct"), api.load("replayed")
    np.testing.assert_allclose(replayed.path_lifetime_replacement, direct.path_lifetime_replacement, rtol=1e-11)


def test_a_commercial_layout_is_read_through_a_column_map():
    Path("esg.csv").write_text(
        'Trial,Timestep,"Equity, UK, total return",CPI level,Unused\n'
        "1,0,100,50,x\n1,1,110,51,x\n1,2,99,53.55,x\n2,0,100,50,x\n2,1,80,50,x\n2,2,100,49,x\n"
    )
    columns = {
        "scenario": "Trial",
        "year": "Timestep",
        "stock_index": "Equity, UK, total return",
        "cpi_index": "CPI level",
    }
    with pytest.warns(UserWarning):
        shocks = api.read_scenarios("esg.csv", columns).shocks(np.arange(2), 2)
    np.testing.assert_allclose(shocks, [[[0.1, -0.2], [0.02, 0]], [[-0.1, 0.25], [0.05, -0.02]]], atol=1e-14)
    mapping = "economy.columns={" + ",".join(f"{key}:'{heading}'" for key, heading in columns.items()) + "}"
    assert "stops at year 2" in refusal(["economy=file", "economy.path=esg.csv", "economy.beyond=refuse", mapping])


@pytest.mark.slow
@pytest.mark.parametrize(("study", "key"), [("targets", "variants"), ("model_risk", "surprises")])
def test_variations_are_reported(study, key):
    cdcjax(f"study={study} economy=black_scholes {SMALL} out=result")
    assert len(summary("result")[key]) == {"targets": 5, "model_risk": 3}[study]
    assert Path(f"result/figures/{study}.png").exists()
