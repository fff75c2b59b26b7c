"""Exports replay to the results of the run that made them, with a yield curve and with asset classes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from command_line import SMALL, cdcjax, refusal

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_figures")]

CLASSES = (
    "economy.assets={real_estate:{margin:0.02,volatility:0.12},cash:{margin:0,volatility:0}} "
    "economy.asset_correlations={stock:{real_estate:0.5}}"
)
DESIGNS = {
    "flat": {"cut_years": 3, "growth_mix": {"stock": 0.6, "real_estate": 0.4}},
    "dynamic": {"name": "dynamic", "matching_mix": {"bonds": 0.8, "cash": 0.2}},
    "annuity": "dc_annuity",
    "pooled": "pooled_annuity",
}


@pytest.fixture(autouse=True)
def curve():
    rows = ["basis,term,real_yield", "a,1,0.005", "a,10,0.015", "a,30,0.012", "b,1,0.03", "b,30,0.03"]
    Path("curve.csv").write_text("\n".join(rows))


def assert_same(one, other):
    one, other = api.load(one), api.load(other)
    assert set(one) == set(other)
    for name, values in one.items():
        np.testing.assert_allclose(other[name], values, rtol=1e-9, atol=1e-9, err_msg=name)


def test_an_export_with_a_curve_a_margin_classes_and_dependants_replays():
    economy = (
        "economy.curve=curve.csv economy.where={basis:a} economy.growth_margin=0.03 economy.start_cpi_growth=0.06 "
        f"economy.stock_surprise=-0.01 {CLASSES}"
    )
    fund = f"{SMALL} scheme.dependant_share=0.5"
    designs = f"{fund} keep_paths=2 study.designs={json.dumps(DESIGNS, separators=(',', ':'))}"
    cdcjax(f"study=scenarios study.format=csv {fund} {economy} out=export")
    cdcjax(f"{designs} {economy} out=drawn")
    cdcjax(f"{designs} economy=export/economy.yaml out=replayed")
    cdcjax("config=replayed/config.yaml out=again")
    assert_same("drawn", "replayed")
    assert_same("drawn", "again")
    exported = pd.read_csv("export/scenarios.csv").query("scenario == 0").real_estate_return
    fans = api.load("export").sel(asset_class="real_estate")
    np.testing.assert_allclose(fans.example_asset_return[1:], exported, rtol=1e-12)

    # Other settings would give another curve, and so other results.
    assert "economy.yaml" in refusal(f"{fund} economy=file economy.path=export/scenarios.csv")
    assert "spot_" in refusal(f"{fund} economy=export/economy.yaml economy.yield_persistence=0.8")
    assert "market price" in refusal(f"study=profit {fund} economy=export/economy.yaml")


def test_an_export_of_the_models_own_curve_needs_no_settings():
    members = api.Members(entry_age=78, retirement_age=83, closure_year=8, mortality=42)
    options = {"scenarios": 8, "generation": 5, "keep_paths": 8}
    api.write_scenarios("export.parquet", api.UKCurve(), members, scenarios=8)
    drawn = api.simulate(None, api.UKCurve(), members, **options)
    with pytest.warns(UserWarning, match="export of uk_curve"):
        replayed = api.simulate(None, api.FileEconomy(data=api.read_scenarios("export.parquet")), members, **options)
    np.testing.assert_allclose(replayed.path_assets, drawn.path_assets, rtol=1e-9, atol=1e-9)
    with pytest.warns(UserWarning, match="ignoring spot_"):
        assert not api.read_scenarios("export.parquet", {"spot_yields": None}).has_curve


def test_an_export_named_without_its_settings_is_refused_unless_they_were_the_defaults():
    bare = f"study=simulate {SMALL} economy=file economy.path={{}}/scenarios.parquet"
    cdcjax(f"study=scenarios {SMALL} economy=uk_curve economy.growth_margin=0.03 out=own")
    assert "economy.growth_margin" in refusal(bare.format("own"))
    cdcjax(f"study=scenarios {SMALL} economy=uk_curve out=usual")
    cdcjax(f"study=simulate {SMALL} economy=uk_curve out=drawn")
    cdcjax(f"{bare.format('usual')} out=replayed")
    assert_same("drawn", "replayed")


def test_an_export_from_a_later_year_of_a_curve_replays():
    economy = "economy.curve=curve.csv economy.where={basis:a} economy.elapsed_years=4 economy.start_real_yield=0.02"
    cdcjax(f"study=scenarios {SMALL} {economy} out=export")
    cdcjax(f"study=simulate {SMALL} {economy} out=drawn")
    cdcjax(f"study=simulate {SMALL} economy=export/economy.yaml out=replayed")
    assert_same("drawn", "replayed")
