"""Asset classes in stresses, past the end of a file, and in a comparison of strategies."""

import numpy as np
import pandas as pd
import pytest

import cdcjax

pytestmark = pytest.mark.slow
MEMBERS = cdcjax.Members(entry_age=78, retirement_age=83, closure_year=8, mortality=42)
STRESS = {"year": 3, "ages": (80,)}
IN_PROPERTY = cdcjax.FlatScheme(growth_mix={"property": 1})


def classes(correlation=0.5, **terms):
    terms = terms or {"margin": 0.02, "volatility": 0.12}
    return {"assets": {"property": terms}, "asset_correlations": {"stock": {"property": correlation}}}


def test_a_twin_of_the_stock_is_stressed_as_the_stock_is():
    twin = classes(1.0, median_margin=1.0773 / 1.0436 - 1, volatility=0.153)
    plain = cdcjax.run("stress", None, cdcjax.BlackScholes(), MEMBERS, **STRESS)
    found = cdcjax.run("stress", IN_PROPERTY, cdcjax.BlackScholes(**twin), MEMBERS, **STRESS)
    for label in ("base", "crash", "lost_decade"):
        np.testing.assert_allclose(found.assets.sel(stress=label), plain.assets.sel(stress=label), atol=1e-9)
    assert found.cut_return == pytest.approx(float(plain.cut_return), abs=1e-7)


@pytest.mark.parametrize("correlation", [0.5, 0.0, -0.5])
def test_a_class_follows_a_crash_by_its_slope_on_the_stock(correlation):
    found = cdcjax.run("stress", IN_PROPERTY, cdcjax.BlackScholes(**classes(correlation)), MEMBERS, **STRESS)
    shock = 0.7 / (1.0773 * np.exp(0.153**2 / 2))
    for label, slope in {"base": 0, "crash": correlation * 0.12 / 0.153, "broad_crash": 0.12 / 0.153}.items():
        earned = found.asset_return.sel(stress=label, asset_class="property", year=3)
        assert 1 + earned == pytest.approx(1.0436 * 1.02 * shock**slope, rel=1e-12)
    assert np.isfinite(found.cut_return) == (correlation > 0)
    assert -0.99 < found.broad_cut_return < 0


def test_a_stated_class_matches_a_file_which_then_gives_central_estimates(tmp_path):
    path = tmp_path / "path.csv"
    pd.DataFrame({"year": [1, 2], "stock_return": [0.1, -0.2], "property_return": [-0.3, 0.05]}).to_csv(
        path, index=False
    )
    scheme = cdcjax.FlatScheme(growth_mix={"stock": 0.5, "property": 0.5})
    stresses = {"typed": {"stock_return": [0.1, -0.2], "property_return": [-0.3, 0.05]}, "read": str(path)}
    terms = classes() | {"central_estimate": "median"}
    stressed = cdcjax.run("stress", scheme, cdcjax.BlackScholes(**terms), MEMBERS, year=1, ages=[80], stresses=stresses)
    economy = cdcjax.FileEconomy(data=cdcjax.read_scenarios(path, assets=["property"]), beyond="central", **terms)
    with pytest.warns(UserWarning, match="ends at year 2"):
        replayed = cdcjax.simulate(scheme, economy, MEMBERS, generation=5, keep_paths=1).path_assets[0, 1:]
    for label in stresses:
        np.testing.assert_allclose(stressed.assets.sel(stress=label, year=replayed.year), replayed, atol=1e-9)


def test_what_cannot_reach_a_class_is_refused():
    economy = cdcjax.BlackScholes(**classes())
    with pytest.raises(cdcjax.SettingsError, match="property_return"):
        cdcjax.run("stress", IN_PROPERTY, economy, MEMBERS, stresses={"fall": {"proprety_return": [-0.3]}}, **STRESS)
    with pytest.raises(cdcjax.SettingsError, match="holds stock"):
        cdcjax.run("model_risk", IN_PROPERTY, economy, MEMBERS, generation=5)


def test_each_strategys_opening_increase_solves_its_own_annuity(tmp_path):
    """With one pensioner and a level share in the growth mix, the liability is a sum that can be worked by hand."""
    (tmp_path / "one.csv").write_text("age,status,accrued_pension\n85,pensioner,1000\n")
    (tmp_path / "table.csv").write_text(
        "age,qx\n" + "".join(f"{age},{0.2 if age < 95 else 1}\n" for age in range(60, 96))
    )
    start = cdcjax.read_members(tmp_path / "one.csv")
    mortality = cdcjax.Mortality(table=str(tmp_path / "table.csv"))
    members = cdcjax.Members(start=start, assets=3900, mortality=mortality, entry_age=78, retirement_age=83)
    level = {"initial_risky_share": 1, "final_risky_share": 1, "exact_floor": True}
    designs = {"stock": level, "property": level | {"growth_mix": {"property": 1}}}
    economy = cdcjax.BlackScholes(**classes(margin=-0.02, volatility=0.12))
    found = cdcjax.compare(None, economy, members, designs=designs, scenarios=4)
    for label, gross in {"stock": 1.0773 * np.exp(0.153**2 / 2), "property": 1.0436 * 0.98}.items():
        own = found.sel(scheme=label)
        factor = 0.8 * (1 + float(own.opening_increase)) / gross
        assert 1000 * (1 + own.opening_one_off) * (factor ** np.arange(11)).sum() == pytest.approx(3900, rel=1e-9)
    assert found.opening_one_off.sel(scheme="property") < 0 == found.opening_one_off.sel(scheme="stock")
