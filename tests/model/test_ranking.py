"""The ranking of designs uses paired errors, checked by a closed form and by the bootstrap."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import cdcjax
from cdcjax.studies.compare import shortfalls
from cdcjax.studies.registry import view_of

MEDIAN = "median_lifetime_replacement"
SCENARIOS, GENERATION = 1000, 9


@pytest.fixture(scope="module")
def compared():
    members = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=cdcjax.Mortality(table=42))
    return cdcjax.compare(
        members=members, scenarios=SCENARIOS, keep_paths=SCENARIOS, generation=GENERATION, progress=False
    )


def test_the_error_of_a_shortfall_is_that_of_two_correlated_normal_medians():
    """Each median has variance π / 2n, and two have correlation (2 / π) asin ρ. Most scenarios here are not kept."""
    count, correlations = 20_000, np.array([-0.5, 0.0, 0.9])
    first, other = np.random.default_rng(0).standard_normal((2, 3, count))
    second = correlations[:, None] * first + np.sqrt(1 - correlations[:, None] ** 2) * other - 1
    own_error, axes = np.sqrt(np.pi / 2 / count), ("scheme", "generation")
    medians = xr.Dataset(
        {
            "median_by_generation": (axes, np.median([first, second], axis=-1)),
            "median_by_generation_se": (axes, np.full((2, 3), own_error)),
        },
        {"scheme": ["first", "second"], "generation": range(3)},
    )
    found = shortfalls([first[:, :4096], second[:, :4096]], medians, "random").shortfall_by_generation_se
    opposite_sides = 0.5 - np.arcsin(correlations) / np.pi
    expected = 2 * own_error * np.sqrt(opposite_sides)
    relative_error = np.sqrt((1 - opposite_sides) / opposite_sides / 4096) / 2
    assert (abs(found.sel(scheme="second") / expected - 1) < 4 * relative_error).all()
    assert not found.sel(scheme="first").any()


@pytest.mark.slow
def test_every_pairs_lead_and_error_against_the_bootstrap(compared):
    paths = compared.path_lifetime_replacement.sel(generation=GENERATION).transpose("scheme", "path").values
    draws = np.random.default_rng(0).integers(SCENARIOS, size=(1000, SCENARIOS))
    resampled, medians = np.median(paths[:, draws], axis=-1), np.median(paths, axis=-1)
    for first, second in itertools.permutations(range(len(paths)), 2):
        pair = compared.isel(scheme=first, rival=second)
        assert pair[f"lead_{MEDIAN}"] == pytest.approx(medians[first] - medians[second], abs=1e-12)
        # The bootstrap's error for a median has a relative standard error of about n^(-1/4).
        ratio = pair[f"lead_{MEDIAN}_se"] / (resampled[first] - resampled[second]).std()
        assert abs(np.log(ratio)) < 3 * SCENARIOS**-0.25
    best = compared.isel(rival=int(medians.argmax()))
    np.testing.assert_allclose(
        compared.shortfall_by_generation_se.sel(generation=GENERATION), best[f"lead_{MEDIAN}_se"], atol=1e-12
    )


@pytest.fixture
def released():
    """Calibrated accrual leads dynamic by 1.47 points, and each has an error of 0.5."""
    result = cdcjax.load(Path(__file__).parents[1] / "data" / "release" / "9828d95" / "compare")
    medians = {"flat": 0.2, "dynamic": 0.4, "age_based": 0.25, "calibrated": 0.4147}
    result = result.sel(scheme=list(medians)).drop_vars([name for name in result if "_earned" in name])
    return result.assign({MEDIAN: ("scheme", list(medians.values())), f"{MEDIAN}_se": ("scheme", [0.005] * 4)})


def findings(result):
    return " ".join(view_of(result).findings)


@pytest.mark.parametrize(("error", "is_close"), [(0.0041, False), (0.008, True)])
def test_the_ranking_is_judged_by_the_paired_error(released, error, is_close):
    lead = released[MEDIAN] - released[MEDIAN].rename(scheme="rival")
    text = findings(released.assign({f"lead_{MEDIAN}": lead, f"lead_{MEDIAN}_se": 0 * lead + error}))
    assert text.startswith("Calibrated accrual")
    assert f"1.5 ± {100 * error:.1f} points" in text
    assert ("too close to call" in text) == is_close


def test_a_result_with_no_paired_error_makes_no_call(released):
    text = findings(released)
    assert str(view_of(released).key_figures[0].value) == "41.5% ± 0.5"
    assert "points" not in text and "clearly" not in text


@pytest.mark.parametrize(("error", "leaders"), [(0.0041, 1), (0.008, 0)])
def test_a_generations_leader_is_judged_by_the_paired_error(released, error, leaders):
    medians = released[MEDIAN] + xr.zeros_like(released.generation, float)
    shortfall = medians.max("scheme") - medians
    result = released.assign(
        median_by_generation=medians,
        shortfall_by_generation=shortfall,
        shortfall_by_generation_se=error * (shortfall > 0),
    )
    assert view_of(result).findings[1].count("Calibrated") == leaders


def test_a_fund_with_no_new_pensions_is_not_ranked(released):
    text = findings(released.assign({MEDIAN: np.nan * released[MEDIAN]}).drop_vars("replacement"))
    assert text.startswith("Nobody contributes")
    assert "pays the most" not in text
