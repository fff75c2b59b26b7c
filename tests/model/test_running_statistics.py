"""Streaming statistics against NumPy, and reported standard errors against the spread over seeds."""

import jax
import numpy as np
import pytest
from scipy import stats

import cdcjax
from cdcjax._backends.batches import GROUP
from cdcjax.engine.statistics import (
    Deciles,
    Jackknife,
    Mean,
    MeanByBranch,
    Sample,
    Several,
    collect,
    mean_of,
    median_of,
)

DECILES = np.arange(1, 10) / 10


def fed(statistic, values, group=GROUP, sampling="random", place=np.asarray):
    groups = (place(values[..., first : first + group]) for first in range(0, values.shape[-1], group))
    return collect(groups, statistic, Sample(values.shape[-1], sampling))


def deciles_of(values):
    return fed(Deciles(), values).deciles


def on_a_device(values):
    with jax.enable_x64(True):
        return jax.device_put(values)


def test_moments_match_numpy_far_from_zero():
    values = 1e6 + np.random.default_rng(0).normal(size=(3, 1000))
    mean = fed(Mean(), values, 333)
    np.testing.assert_allclose(mean.value, values.mean(axis=1), rtol=1e-14)
    np.testing.assert_allclose(mean.standard_error, values.std(axis=1, ddof=1) / np.sqrt(1000), rtol=1e-9)


@pytest.mark.parametrize("place", [np.asarray, on_a_device])
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_function_of_means_has_the_delta_methods_error(sampling, place):
    """The error of a / b is that of the mean of (a - ratio b) / mean b. A Sobol scramble counts as one observation."""
    luck, noise = np.random.default_rng(0).lognormal(size=(2, 640))
    values = np.stack([1e-6 * (luck + noise / 10), 1e6 * luck])
    ratio = values[0].mean() / values[1].mean()
    residuals = (values[0] - ratio * values[1]) / values[1].mean()
    observations = residuals.reshape(-1, 16, 2).mean(axis=(0, 2)) if sampling == "sobol" else residuals
    for means in (mean_of(values, sampling), fed(Mean(covariance=True), values, 213, sampling, place)):
        logs = np.log(means)
        for found in (means[0] / means[1], np.exp(logs[0] - logs[1]), np.sqrt(means[0] ** 2 * means[1] ** -2)):
            np.testing.assert_allclose([found.value, found.standard_error], [ratio, stats.sem(observations)], rtol=1e-9)


@pytest.mark.parametrize("place", [np.asarray, on_a_device])
def test_the_jackknife_leaves_out_each_block(place):
    values = np.random.default_rng(0).lognormal(sigma=3, size=(2, 1300))
    left_out = [np.delete(values, np.s_[block::512], axis=1).mean(axis=1) for block in range(512)]
    figures = np.array([first**-0.5 - second**-0.5 for first, second in left_out])
    roots = fed(Jackknife(), values, 700, place=place) ** -0.5
    assert (roots[0] - roots[1]).standard_error == pytest.approx(np.sqrt(511) * figures.std(), rel=1e-9)


def test_each_branch_has_its_own_mean_though_groups_cut_across_them():
    values = np.random.default_rng(0).normal(size=(2, 5, 30))
    means = fed(MeanByBranch(30, Mean(covariance=True)), values.reshape(2, -1), 47, "sobol")
    gap = means[:, 0] - means[:, 1]
    np.testing.assert_allclose(gap.value, (values[0] - values[1]).mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(gap.standard_error, stats.sem(values[0] - values[1], axis=1), rtol=1e-12)


def test_errors_that_were_not_saved_together_cannot_be_combined():
    means = fed(Mean(), np.arange(20.0).reshape(2, 10))
    assert (1 - 2 * means[0]).standard_error == pytest.approx(2 * stats.sem(range(10)))
    for combine in (lambda: means[0] - means[1], means.sum):
        with pytest.raises(TypeError, match="covariance=True"):
            combine()


@pytest.mark.parametrize(("sampling", "error"), [("certain", 0), ("random", np.nan), ("sobol", np.nan)])
def test_one_scenario_has_no_error_if_nothing_was_drawn_and_otherwise_an_unknown_one(sampling, error):
    values = np.ones((1, 1))
    saved = fed(Several(mean=Mean(), jackknife=Jackknife(), fan=Deciles(median=True)), values, sampling=sampling)
    whole = mean_of(values, sampling), median_of(values, sampling)
    for estimate in (saved["mean"], saved["jackknife"], saved["fan"].median, *whole):
        np.testing.assert_array_equal([estimate.value, estimate.standard_error], [[1], [error]])


@pytest.mark.parametrize("count", [1, 2, 999, 16_384])
def test_quantiles_are_exact_up_to_the_capacity(count):
    values = np.random.default_rng(0).lognormal(size=(3, count))
    values[0] = values[0].round()  # Ties, as when h sits on a bound.
    actual = deciles_of(values)
    np.testing.assert_allclose(actual, np.quantile(values, DECILES, axis=1), rtol=1e-12)


@pytest.mark.parametrize("count", [100_000, 1_000_000])
def test_rank_error_is_far_under_sampling_error(count):
    values = np.random.default_rng(0).lognormal(size=(4, count))
    values[0].sort()
    values[1] = np.sort(values[1])[::-1]
    estimates = deciles_of(values)
    ranks = (values <= estimates[..., None]).mean(axis=-1)
    sampling_error = np.sqrt(DECILES * (1 - DECILES) / count)
    assert (abs(ranks.T - DECILES) < sampling_error / 5).all()


@pytest.mark.parametrize(("count", "share"), [(20_000, 0.03), (100_000, 0.03), (1_000_000, 0.06)])
def test_the_typical_error_in_rank_is_a_few_hundredths_of_the_sampling_error(count, share):
    values = np.random.default_rng(1).normal(size=(10, count))
    ranks = (values <= deciles_of(values)[..., None]).mean(axis=-1)
    errors = (ranks.T - DECILES) / np.sqrt(DECILES * (1 - DECILES) / count)
    assert np.sqrt(np.mean(errors**2)) < 1.25 * share  # Ninety errors give their size to within 25%.


def test_a_decile_on_a_bound_is_that_bound():
    values = np.random.default_rng(0).normal(size=(2, 200_000)).clip(-0.7, 0.05)
    deciles = deciles_of(values)
    assert (deciles[:2] == -0.7).all()
    assert (deciles[5:] == 0.05).all()


def test_a_studys_summary_matches_numpy_on_its_paths():
    result = cdcjax.simulate(cdcjax.FlatScheme(), cdcjax.BlackScholes(), scenarios=4000, keep_paths=4000)
    h, bonus, lifetime = (result[f"path_{name}"].values for name in ("indexation", "bonus", "lifetime_replacement"))
    while_open = bonus[:, 1:100]
    expected = {
        "indexation": np.quantile(h, DECILES, axis=0),
        "real_increase": np.quantile(bonus * (1 + h) - 1, DECILES, axis=0),
        "risky_share": np.quantile(result.path_risky_share.values, DECILES, axis=0),
        "lifetime_replacement": np.quantile(lifetime, DECILES, axis=0),
        "median_by_generation": np.median(lifetime, axis=0),
        "mean_by_generation": lifetime.mean(axis=0),
        "median_lifetime_replacement": np.median(lifetime[:, 60]),
        "mean_lifetime_replacement": lifetime[:, 60].mean(),
        "cut_frequency": (while_open < 1).mean(),
        "bonus_frequency": (while_open > 1).mean(),
        "mean_cut": 1 - while_open[while_open < 1].mean(),
        "mean_bonus": while_open[while_open > 1].mean() - 1,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(result[name], values, rtol=1e-12, atol=1e-15, err_msg=name)
    np.testing.assert_allclose(result.cut_probability[:100], (bonus[:, :100] < 1).mean(axis=0), atol=1e-15)
    # From year 159 the fund is all in bonds, so any later cut would be rounding.
    np.testing.assert_array_equal(result.cut_probability[160:], 0)


@pytest.mark.slow
def test_standard_errors_match_the_spread_over_seeds():
    seeds = 100
    results = [
        cdcjax.simulate(cdcjax.FlatScheme(), cdcjax.BlackScholes(), scenarios=480, seed=seed) for seed in range(seeds)
    ]
    replacement = ["median_lifetime_replacement", "mean_lifetime_replacement"]
    for name in [*replacement, "cut_frequency", "bonus_frequency", "mean_cut", "mean_bonus"]:
        spread = np.std([result[name].item() for result in results], ddof=1)
        reported = np.sqrt(np.mean([result[f"{name}_se"].item() ** 2 for result in results]))
        # A sample's standard deviation has a relative standard error of 1 / √(2(n - 1)).
        assert spread / reported == pytest.approx(1, abs=4 / np.sqrt(2 * (seeds - 1))), name
