"""Asset classes and mixes through the command: maps that replace others, repeats, sweeps and designs."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import cdcjax as api
from command_line import SMALL, cdcjax, refusal

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_figures", "basis")]

BASIS = """
scheme:
  growth_mix: {property: 0.6, credit: 0.4}
economy:
  name: black_scholes
  assets:
    property: {margin: 0.025, volatility: 0.12}
    credit: {median_margin: 0.008, volatility: 0.06}
  asset_correlations:
    stock: {property: 0.5, credit: 0.3}
    property: {credit: 0.2}
"""


@pytest.fixture
def basis():
    Path("basis.yaml").write_text(BASIS)


def saved(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text())


def pensions(folder):
    return api.load(folder).lifetime_replacement


def test_a_mix_replaces_the_one_beneath_it_and_a_saved_run_repeats():
    cdcjax(f"config=basis.yaml study=simulate {SMALL} scheme.matching_mix={{credit:1}} out=first")
    assert saved("first")["scheme"]["growth_mix"] == {"property": 0.6, "credit": 0.4}
    assert saved("first")["scheme"]["matching_mix"] == {"credit": 1}
    cdcjax("config=first/config.yaml out=again")
    np.testing.assert_array_equal(pensions("again"), pensions("first"))

    plain = "scheme.growth_mix={stock:1} scheme.matching_mix={bonds:1} economy.assets={} economy.asset_correlations={}"
    cdcjax(f"config=first/config.yaml {plain} out=emptied")
    cdcjax(f"study=simulate economy=black_scholes {SMALL} out=plain")
    assert saved("emptied") == saved("plain")


def test_one_weight_is_changed_in_place():
    assert "property 0.7, credit 0.4" in refusal(f"config=basis.yaml {SMALL} scheme.growth_mix.property=0.7")


def test_designs_and_a_sweep_with_different_mixes_share_their_scenarios():
    mixes = "{credit:0.4,property:0.6}", "{stock:0.5,credit:0.5}"
    cdcjax(f"-m config=basis.yaml study=simulate {SMALL} scheme.growth_mix={','.join(mixes)} out=sweep")
    designs = f"{{usual:{{}},other:{{growth_mix:{mixes[1]}}}}}"
    cdcjax(f"config=basis.yaml study=compare {SMALL} study.designs={designs} out=both")
    for job, label in enumerate(["usual", "other"]):
        np.testing.assert_allclose(pensions("both").sel(scheme=label), pensions(f"sweep/{job}"), rtol=1e-10)
    assert not np.allclose(pensions("sweep/0"), pensions("sweep/1"), rtol=1e-3)

    message = refusal("config=both/config.yaml study.designs.other.growth_mix={gold:0.5}")
    assert "add to 0.5" in message


def test_classes_that_no_mix_holds_bring_a_warning():
    economy = api.BlackScholes(assets={"cash": {"margin": 0, "volatility": 0}})
    with pytest.warns(UserWarning, match="cash, which no mix holds"):
        api.run("valuation", economy=economy)
