"""A stress is the fund on a stated path, which a scenario file can give too."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import cdcjax
import small_schemes
from cdcjax._backends import on_lanes
from cdcjax.studies.registry import view_of

MEMBERS = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=cdcjax.Mortality(table=42))
YEAR, AGES = 9, (78, 82, 86)
PATH = {
    "stock_return": [-0.45, 0.0, 0.3],
    "cpi_growth": [0.09, None, -0.005],
    "wage_growth": [0.01],
    "real_yield": [0.005, 0.04],
}
# Table 1's medians, and the stock's mean.
CENTRAL = {
    "stock_return": 1.0773 * np.exp(0.153**2 / 2) - 1,
    "cpi_growth": 0.02,
    "wage_growth": 0.0383,
    "real_yield": 1.0436 / 1.02 - 1,
}


def stressed(stresses, scheme=None, members=MEMBERS, **settings):
    return cdcjax.run("stress", scheme, members=members, stresses=stresses, **{"year": YEAR, "ages": AGES} | settings)


def from_a_file(scheme, members, folder, year=YEAR):
    """The path's markets by year from 1, and the fund on them."""
    rows = pd.DataFrame(CENTRAL, range(1, 70))
    for name, values in PATH.items():
        rows.update(pd.Series(values, range(year, year + len(values)), float, name))
    rows.assign(scenario=1).to_csv(folder / "path.csv", index_label="year")
    economy = cdcjax.FileEconomy(data=cdcjax.read_scenarios(folder / "path.csv"))
    return rows, cdcjax.simulate(scheme, economy, members, generation=year, keep_paths=1)


def assert_same_fund(result, rows, run):
    path, fund = result.sel(stress="path"), run.isel(path=0).sel(year=result.year)
    increase = fund.path_bonus * (1 + fund.path_indexation) * (1 + rows.cpi_growth[result.year.values].values) - 1
    np.testing.assert_allclose(path.increase, increase, atol=1e-9)
    np.testing.assert_allclose(path.assets, fund.path_assets, atol=1e-9 * float(fund.path_assets.max()))
    assert path.cut[0] > 0


def test_a_stress_matches_a_scenario_file_on_the_same_path(tmp_path):
    result, (rows, run) = stressed({"path": PATH}), from_a_file(cdcjax.FlatScheme(), MEMBERS, tmp_path)
    assert_same_fund(result, rows, run)
    # Generation YEAR is aged 82 in that year. Its pension and the pot's are one multiple of their replacement ratios.
    pot = from_a_file(cdcjax.DCAnnuity(), MEMBERS, tmp_path)[1]
    member = result.sel(stress="path", age=82)
    pensions = np.concatenate([member[name].dropna("year") for name in ("pension", "dc_pension")])
    ratios = np.concatenate([run.example_replacement, pot.example_replacement])
    np.testing.assert_allclose(pensions / pensions[0], ratios / ratios[0], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [cdcjax.DynamicScheme, cdcjax.RetirementOnly])
def test_so_it_does_with_a_membership_file_dependants_charges_and_spread_cuts(kind, tmp_path):
    members = small_schemes.members_of(small_schemes.two_types({}, {}), small_schemes.ROWS, tmp_path)
    scheme = kind(dependant_share=0.5, asset_charge=0.004, contribution_charge=0.02, cut_years=3, exact_floor=True)
    result = stressed({"path": PATH}, scheme, members, economy=cdcjax.UKVar(), year=None, type="men")
    assert_same_fund(result, *from_a_file(scheme, members, tmp_path, year=1))
    assert result.age.values.tolist() == list(AGES)
    assert "dc_pension" not in result


def test_the_base_pays_the_target_and_a_pensioner_gets_each_increase():
    result = stressed({"path": PATH}, cdcjax.FlatScheme(target=0.01))
    np.testing.assert_allclose(result.increase.sel(stress="base", year=slice(11)), 1.02 * 1.01 - 1, atol=2e-3)
    pensioner = result.sel(age=86, year=slice(YEAR + 10))
    level = (1 + pensioner.real_increase).cumprod("year")
    np.testing.assert_allclose(pensioner.pension, level / level.sel(stress="base")[0], rtol=1e-9)
    np.testing.assert_allclose(pensioner.dc_lifetime_change, 0, atol=1e-9)  # An annuity that is bought is safe.


def test_the_reverse_stress_is_where_cuts_begin_and_needs_no_program_of_its_own():
    edge = float(stressed({"path": PATH}).cut_return)
    before = len(on_lanes._programs)
    result = stressed({"over": {"stock_return": [edge + 1e-6]}, "under": {"stock_return": [edge - 1e-6]}})
    assert (result.cut.sel(year=YEAR) > 0).values.tolist() == [False, False, True]
    assert len(on_lanes._programs) == before


@pytest.mark.parametrize("target", [0.0, 0.04])
def test_a_cut_is_put_down_to_the_floor_where_deflation_raises_it(target):
    """However late it comes, and even if the base's increases are over that floor. With no deflation it is not."""
    stresses = {
        "late": {"cpi_growth": [None] * 20 + [-0.1]},
        "with a crash": {"cpi_growth": [-0.03], "stock_return": [-0.7]},
        "crash alone": {"stock_return": [-0.95]},
    }
    result = stressed(stresses, cdcjax.FlatScheme(target=target), year=2, ages=(78, 82, 84))
    cuts = result.cut.max("year").values[1:]
    assert (cuts > 0).all()
    explained = [finding for finding in view_of(result).findings if "floor" in finding]
    assert len(explained) == 2
    for finding, label, cut in zip(explained, stresses, cuts, strict=False):
        assert label in finding and f"{cut:.1%}" in finding


def test_chance_deaths_are_left_out():
    uncertain = dataclasses.replace(MEMBERS, mortality=cdcjax.Mortality(table=42, risk=1), deaths="random")
    np.testing.assert_array_equal(stressed({"a": PATH}, members=uncertain).increase, stressed({"a": PATH}).increase)


@pytest.mark.slow
def test_longer_lives_raise_an_annuitys_price_as_the_table_says():
    result = stressed({"longer": {"mortality_change": [-0.2]}, "path": PATH})
    rates = cdcjax.run("mortality", members=MEMBERS).qx.sel(age=slice(83, None)).values[:-1]

    def annuity(odds):
        living = np.cumprod([1, *(1 - rates) / (1 - rates + odds * rates)])
        return living @ (1.02 / 1.0436) ** np.arange(len(living))

    assert result.dc_first_change.sel(stress="longer", age=78) == pytest.approx(annuity(1) / annuity(0.8) - 1)
    np.testing.assert_allclose(result.increase.sel(stress="path"), stressed({"path": PATH}).increase[1], atol=1e-9)
