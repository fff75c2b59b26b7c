"""What needs years past a file's last is left out or refused, unless those years are asked to be central."""

import dataclasses
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.studies.registry import view_of
from command_line import AGES, cdcjax, summary

pytestmark = pytest.mark.usefixtures("blank_figures")
MEMBERS = api.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
LAST = 37
FILE = "economy=file economy.path=set.csv economy.scenarios_in=rows"
RETURNS = np.random.default_rng(0).normal(0.07, 0.15, (4, LAST))


def file_of(returns):
    np.savetxt("set.csv", returns, delimiter=",")
    return api.read_scenarios("set.csv", scenarios_in="rows")


def padded(growth):
    central = (1 + growth) * np.exp(0.153**2 / 2) - 1
    return api.FileEconomy(data=file_of(np.where(np.arange(LAST) < 19, RETURNS, central)), stock_growth=growth)


@pytest.mark.slow
def test_later_years_follow_the_settings_and_their_derivatives():
    def pension(economy, shocks=None):
        shocks = api.draw_shocks(economy, MEMBERS, scenarios=4) if shocks is None else shocks
        return api.project(api.DCAnnuity(), economy, MEMBERS, shocks, generation=20).lifetime_replacement[:, 20].sum()

    with jax.enable_x64(True):
        short = api.FileEconomy(data=file_of(RETURNS[:, :19]), stock_growth=0.06, beyond="central")
        shocks = api.draw_shocks(short, MEMBERS, scenarios=4)
        np.testing.assert_allclose(shocks, api.draw_shocks(padded(0.06), MEMBERS, scenarios=4), rtol=1e-14)
        value, slope = jax.value_and_grad(lambda at: pension(dataclasses.replace(short, stock_growth=at), shocks))(0.05)
        np.testing.assert_allclose(value, pension(padded(0.05)), rtol=1e-12)
        np.testing.assert_allclose(slope, (pension(padded(0.05001)) - pension(padded(0.04999))) / 2e-5, rtol=1e-6)


def test_only_figures_that_depend_on_later_years_are_marked(capsys):
    file_of(RETURNS[:, :19])
    cdcjax(f"study=simulate {FILE} economy.beyond=central {AGES} generation=3 out=short")
    saved = summary("short")
    pensions = ["median_lifetime_replacement", "mean_lifetime_replacement", "median_pension_growth"]
    pensions += [f"{name}_earned" for name in pensions[:2]]
    assert saved["beyond_file"] == {"last_year": 19, "figures": pensions, "horizons": [20]}
    assert "ends at year 19" in saved["warnings"][0]
    # The pensions, four answers at 20 years, and the note.
    assert capsys.readouterr().out.count("†") == Path("short/report.html").read_text("utf-8").count("†") >= 6
    tables = view_of(api.load("short")).headlines.values()
    marked = [table.map(lambda cell: "†" in cell).to_numpy().tolist() for table in tables]
    assert marked == [[[False, *[True] * 6]], [[False] * 4], [[False] * 4, [False] * 4, [True] * 4]]

    # Generation 2 is last paid in year 19, so its pension is the same whatever comes later.
    with pytest.warns(UserWarning, match="ends at year 19"):
        within = api.simulate(
            None, api.FileEconomy(data=file_of(RETURNS[:, :19]), beyond="central"), MEMBERS, generation=2
        )
    whole = api.simulate(None, api.FileEconomy(data=file_of(RETURNS)), MEMBERS, generation=2)
    assert view_of(within).summary["beyond_file"]["figures"] == [] and "file_last_year" not in whole.attrs
    assert "†" not in " ".join(view_of(within).findings)
    np.testing.assert_allclose(within.mean_by_generation[2], whole.mean_by_generation[2], rtol=1e-12)
    assert float(within.mean_by_generation[3]) != pytest.approx(float(whole.mean_by_generation[3]), rel=1e-9)


@pytest.mark.parametrize(
    ("study", "last_year", "settings"),
    [
        ("simulate", 19, {"generation": 3, "keep_paths": 2}),
        ("simulate", 3, {"generation": 9}),
        ("compare", 19, {"generation": 2}),
        ("compare", 7, {"generation": 2, "designs": {"ours": {"cap": 0.0}, "rival": "dynamic"}}),
        ("targets", 7, {"generation": 2, "targets": [0.0], "caps": [0.05]}),
        ("model_risk", 7, {"generation": 2, "surprises": [0.01], "schemes": ["flat"]}),
        ("viability", 7, {}),
    ],
)
@pytest.mark.slow
def test_no_figure_that_is_given_depends_on_later_years(study, last_year, settings):
    short, whole = (
        api.run(study, None, api.FileEconomy(data=file_of(RETURNS[:, :years])), MEMBERS, **settings)
        for years in (last_year, LAST)
    )
    for name, values in short.items():
        np.testing.assert_allclose(values, whole[name].where(values.notnull()), atol=1e-12, err_msg=name)
    by_year = short.any_failure_by if study == "viability" else short.indexation
    assert by_year.dropna("year", how="all").year[-1] == last_year
    if study != "viability":
        assert short.mean_by_generation.dropna("generation", how="all").sizes["generation"] == max(last_year - 16, 0)
    view = view_of(short)
    assert "economy.beyond=central" in view.findings[-1]
    words = " ".join([*view.findings, *(rows.to_string() for rows in view.headlines.values())])
    assert "†" not in words and "nan" not in words.lower() and " - " not in " ".join(view.findings)


def test_a_short_file_gives_a_report():
    file_of(RETURNS[:, :7])
    cdcjax(f"study=simulate {FILE} {AGES} generation=3 out=short")
    assert summary("short")["median_lifetime_replacement"] is None
    assert not Path("short/figures/lifetime_replacement.png").exists()
    assert pd.read_csv("short/tables/cuts_by_year.csv").year.max() == 7


def test_what_cannot_do_without_later_years_is_refused():
    economy = api.FileEconomy(data=file_of(RETURNS[:, :7]))
    for run in (
        lambda: api.run("pooling", None, economy, MEMBERS, sizes=[100]),
        lambda: api.simulate(None, economy, MEMBERS, generation=3, members_year=8),
        lambda: api.draw_shocks(economy, MEMBERS, scenarios=4),
    ):
        with pytest.raises(api.SettingsError, match=r"economy\.beyond=central"):
            run()


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_study_that_stays_within_the_file_is_not_marked():
    economy = api.FileEconomy(data=file_of(RETURNS[:, :19]))
    assert "file_last_year" not in api.run("scenarios", None, economy, MEMBERS).attrs
    api.write_scenarios("copy.csv", economy, MEMBERS)
    assert pd.read_csv("copy.csv").year.max() == 19
