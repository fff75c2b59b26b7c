"""Designs side by side: each is its own run, and their differences have the errors that they claim."""

import dataclasses

import numpy as np
import pytest
import xarray as xr

import cdcjax
import small_schemes
from cdcjax._backends import on_lanes

MEMBERS = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=cdcjax.Mortality(table=42))
SMALL = {"generation": 9, "scenarios": 200}
FLAT, DYNAMIC = cdcjax.FlatScheme(cap=0.02), cdcjax.DynamicScheme()


def compared(designs, members=MEMBERS, scheme=None, **settings):
    return cdcjax.compare(scheme, cdcjax.BlackScholes(), members, designs=designs, **SMALL | settings)


def assert_is_own_run(design, scheme, members=MEMBERS, **settings):
    alone = cdcjax.simulate(scheme, cdcjax.BlackScholes(), members, **SMALL | settings)
    xr.testing.assert_equal(design.drop_vars("scheme")[list(alone)].reindex_like(alone), alone)


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_design_differs_from_itself_by_exactly_nothing(sampling):
    again = compared({"one": FLAT, "two": {"cap": 0.02}}, sampling=sampling).sel(scheme="two")
    names = [name for name in again if name.startswith(("difference_", "gain_", "better_off", "worse_off"))]
    assert {"difference_median_lifetime_replacement_se", "difference_cut_chance", "gain_by_generation"} < set(names)
    assert [name for name in names if not (again[name] == 0).all()] == []


def test_each_design_is_its_own_run_and_differences_are_of_their_paths():
    schemes = {"ours": FLAT, "rival": DYNAMIC, "pot": cdcjax.DCAnnuity()}
    result = compared(schemes, keep_paths=200)
    base = result.sel(scheme="ours")
    for label, scheme in schemes.items():
        assert_is_own_run(result.sel(scheme=label), scheme, keep_paths=200)
    for design in (result.sel(scheme=label) for label in ("rival", "pot")):
        for name in ("median_lifetime_replacement", "contribution_rate", "cut_frequency", "mean_cut", "cut_chance"):
            np.testing.assert_allclose(design[f"difference_{name}"], design[name] - base[name], atol=1e-12)
        gains = design.path_lifetime_replacement - base.path_lifetime_replacement
        np.testing.assert_allclose(design.gain_by_generation, gains.mean("path"))
        np.testing.assert_allclose(design.better_off_by_generation, (gains > 0).mean("path"))
        np.testing.assert_allclose(design.worse_off_by_generation, (gains < 0).mean("path"))
        error = gains.sel(generation=9).std(ddof=1) / np.sqrt(200)
        np.testing.assert_allclose(design.difference_mean_lifetime_replacement_se, error)


def test_paying_in_a_tenth_more_gains_everyone_a_tenth():
    rates = {"base": {"contribution_rate": 0.1}, "more": {"contribution_rate": 0.11}}
    base, more = (part for _, part in compared(rates, scheme=DYNAMIC).groupby("scheme"))
    for name in ("median_lifetime_replacement", "median_lifetime_replacement_se", "mean_lifetime_replacement_se"):
        np.testing.assert_allclose(more[f"difference_{name}"], base[name] / 10, rtol=1e-6)
    assert (more.better_off_by_generation == 1).all()


@pytest.mark.slow
def test_keys_outside_reach_each_design_that_leaves_them_unset():
    designs = {"keys": {}, "own": {"cap": 0.04}, "object": DYNAMIC, "pot": "dc_annuity"}
    result = compared(designs, scheme=cdcjax.FlatScheme(cap=0.01, asset_charge=0.005))
    expected = {
        "keys": cdcjax.FlatScheme(cap=0.01),
        "own": cdcjax.FlatScheme(cap=0.04),
        "object": cdcjax.DynamicScheme(cap=0.01),
        "pot": cdcjax.DCAnnuity(),
    }
    for label, scheme in expected.items():
        assert_is_own_run(result.sel(scheme=label), dataclasses.replace(scheme, asset_charge=0.005))


def test_designs_that_differ_only_in_their_numbers_compile_once():
    def designs(places):
        return {place: {"cap": place / 100, "taper_end": 10 + place, "target": 0.001 * place} for place in places}

    compared(designs([1, 2, 3]))
    before = len(on_lanes._programs)
    compared(designs([4, 7, 10]))
    assert len(on_lanes._programs) == before


def test_every_bad_design_is_named_before_anything_runs(monkeypatch):
    monkeypatch.delattr("cdcjax.studies.compare.summarise")
    designs = {"a": {"cap": 2}, "b": {"name": "dynamc"}, "good": {}, "c": {"cp": 0.1}, "d": {"retirement_age": 70}}
    with pytest.raises(cdcjax.SettingsError) as error:
        compared(designs)
    assert [problem[:9] for problem in error.value.problems] == [f"Design {label}:" for label in "abcd"]
    assert "study.designs.a.cap=2 is out of range" in error.value.problems[0]
    assert "Did you mean dynamic?" in error.value.problems[1]


@pytest.mark.slow
def test_a_design_may_have_its_own_retirement_age():
    with pytest.warns(UserWarning, match="retire at 83 under now and 84 under later"):
        result = compared({"now": FLAT, "later": {"cap": 0.02, "retirement_age": 84}})
    assert_is_own_run(result.sel(scheme="now"), FLAT)
    assert_is_own_run(result.sel(scheme="later"), FLAT, dataclasses.replace(MEMBERS, retirement_age=84))


@pytest.mark.slow
def test_a_subclass_and_retirement_only_on_a_membership_file(tmp_path):
    class Cautious(cdcjax.FlatScheme):
        def invest(self, fund, planned):
            return planned / 2

    members = small_schemes.members_of(small_schemes.two_types({}, {}), small_schemes.ROWS, tmp_path)
    schemes = {"cautious": Cautious(), "pots first": cdcjax.RetirementOnly()}
    result = compared(schemes, members)
    for label, scheme in schemes.items():
        assert_is_own_run(result.sel(scheme=label), scheme, members)
    change = result.type_median_lifetime_replacement.diff("scheme")[0]
    np.testing.assert_allclose(result.type_difference_median_lifetime_replacement[1], change)
    assert 0 < result.pensioners_better_off[1] < 1
    assert {"gains", "gains_by_type", "pensioners", "differences"} < cdcjax.tables(result).keys()


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_paired_errors_match_the_spread_between_seeds(sampling):
    """The spread of 200 seeds is itself good to 5%."""
    designs = {"base": FLAT, "near": {"cap": 0.03}, "far": DYNAMIC}
    names = ["median_lifetime_replacement", "mean_lifetime_replacement", "cut_frequency", "mean_cut"]
    wanted = [start + name + end for name in names for start in ("", "difference_") for end in ("", "_se")]
    runs = xr.concat(
        [compared(designs, seed=seed, scenarios=1024, sampling=sampling)[wanted] for seed in range(200)], "seed"
    )
    for name in names:
        spread = runs[f"difference_{name}"].std("seed", ddof=1).values[1:]
        paired = np.sqrt((runs[f"difference_{name}_se"] ** 2).mean("seed")).values[1:]
        variances = (runs[f"{name}_se"] ** 2).mean("seed").values
        smaller = np.sqrt(variances[0] + variances[1:]) / paired
        print(f"{name}: errors are {paired / spread} of the spread, and {smaller} times smaller than unpaired ones")
        np.testing.assert_allclose(paired, spread, rtol=0.2)
        assert (smaller > 1).all()
