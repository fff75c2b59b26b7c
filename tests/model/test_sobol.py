import numpy as np
import pytest
import xarray as xr
from scipy import stats

import cdcjax
from cdcjax.engine.sampling import SobolShocks

MEMBERS = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
HEADLINES = (
    "median_lifetime_replacement",
    "mean_lifetime_replacement",
    "cut_frequency",
    "mean_cut",
    "median_pension_growth",
)


def simulate(**settings):
    return cdcjax.simulate(
        cdcjax.FlatScheme(), cdcjax.BlackScholes(), MEMBERS, generation=9, **{"sampling": "sobol"} | settings
    )


def test_the_shocks_are_independent_standard_normals_in_antithetic_pairs():
    shocks = SobolShocks(3, 8192, 12, 2).shocks(np.arange(8192), 12).reshape(24, -1)
    np.testing.assert_array_equal(shocks[:, ::2], -shocks[:, 1::2])
    assert np.abs(np.cov(shocks) - np.eye(24)).max() < 4 * np.sqrt(2 / 4096)
    assert stats.kstest(shocks[:, ::2].ravel(), "norm").pvalue > 1e-3


def test_a_scenario_depends_on_its_number_alone():
    source = SobolShocks(3, 500, 12, 2)
    whole, some = source.shocks(np.arange(500), 12), np.array([499, 7, 7, 64, 300])
    np.testing.assert_allclose(source.shocks(some, 5), whole[:5, :, some], atol=1e-14)


@pytest.mark.parametrize("scenarios", [1, 2, 37, 300])
def test_any_sample_size_works_whatever_the_batch_size(scenarios):
    one, other = (simulate(scenarios=scenarios, batch_size=size) for size in (None, 7))
    xr.testing.assert_allclose(one, other, rtol=1e-9)
    assert np.isfinite(one.median_lifetime_replacement)
    assert np.isfinite(one.median_lifetime_replacement_se) == (scenarios > 2)


@pytest.mark.slow
def test_errors_match_the_spread_over_seeds_and_the_mean_agrees_with_random_sampling():
    runs = xr.concat([simulate(scenarios=1000, seed=seed) for seed in range(150)], "seed")
    plain = simulate(scenarios=150_000, sampling="random")
    for name, at in [
        *((name, {}) for name in HEADLINES),
        ("median_by_generation", {"generation": 15}),
        ("cut_chance", {"horizon": 10}),
    ]:
        values, errors = runs[name].sel(at), runs[f"{name}_se"].sel(at)
        spread, random_error = float(values.std(ddof=1)), float(plain[f"{name}_se"].sel(at))
        assert float(np.sqrt((errors**2).mean())) == pytest.approx(spread, rel=0.2), name
        assert abs(values.mean() - plain[name].sel(at)) < 4 * np.hypot(spread / np.sqrt(150), random_error), name
    assert runs.median_lifetime_replacement.std() < 0.6 * plain.median_lifetime_replacement_se * np.sqrt(150)


def test_a_study_that_needs_independent_scenarios_refuses_it():
    with pytest.raises(cdcjax.SettingsError, match="sampling=random"):
        cdcjax.run("design", sampling="sobol")


@pytest.mark.slow
def test_derivatives_are_those_of_the_same_points():
    settings = {"members": MEMBERS, "generation": 9, "scenarios": 200, "sampling": "sobol"}
    result = cdcjax.run("sensitivity", economy=cdcjax.BlackScholes(), **settings).sel(
        outcome="mean_lifetime_replacement"
    )
    base = simulate(scenarios=200)
    assert float(result.level) == pytest.approx(float(base.mean_lifetime_replacement), rel=1e-12)
    assert float(result.level_se) == pytest.approx(float(base.mean_lifetime_replacement_se), rel=0.1)
