"""A seed fixes each scenario, however the work is divided."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import scipy.stats

import cdcjax

ECONOMY, SCENARIOS = cdcjax.BlackScholes(), 4000  # More than the engine runs in one call.


def pensions(scenarios=SCENARIOS, seed=7, **settings):
    result = cdcjax.simulate(
        cdcjax.PooledAnnuity(), ECONOMY, scenarios=scenarios, keep_paths=scenarios, seed=seed, **settings
    )
    return result.path_lifetime_replacement.values


@pytest.fixture(scope="module")
def usual():
    return pensions()


def test_whatever_the_total_count(usual):
    np.testing.assert_array_equal(pensions(scenarios=131), usual[:131])


@pytest.mark.slow
def test_whatever_the_batch_size(usual):
    np.testing.assert_allclose(pensions(backend="xla", batch_size=37), usual, rtol=1e-12)


@pytest.mark.parametrize(("vectors", "cores"), [(1, 1), (3, 5)])
def test_whatever_the_number_of_lanes_and_cores(usual, vectors, cores, monkeypatch):
    monkeypatch.setattr("cdcjax._backends.on_lanes._programs", {})
    monkeypatch.setattr("cdcjax._backends.on_lanes.usable_cores", lambda: cores)
    monkeypatch.setattr("cdcjax._backends.lanes.machine._VECTORS_AT_ONCE", vectors)
    np.testing.assert_array_equal(pensions(), usual)


@pytest.mark.slow
def test_whatever_the_number_of_devices(usual, tmp_path):
    script = f"""
import sys, cdcjax, numpy
result = cdcjax.simulate(
    cdcjax.PooledAnnuity(), cdcjax.BlackScholes(),
    scenarios={SCENARIOS}, keep_paths={SCENARIOS}, seed=7, backend="xla"
)
assert result.attrs["device"] == "3 x cpu", result.attrs["device"]
numpy.save(sys.argv[1], result.path_lifetime_replacement.values)
"""
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script, tmp_path / "paths.npy"], env=environment, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "paths.npy"), usual, rtol=1e-12)


def test_no_scenario_repeats_within_or_between_seeds(usual):
    assert len(np.unique([usual[:, 60], pensions(seed=8)[:, 60], pensions(seed=7 + 2**32)[:, 60]])) == 3 * SCENARIOS


def test_draw_shocks_gives_the_simulations_own_independent_normals(usual):
    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(ECONOMY, cdcjax.Members(), scenarios=SCENARIOS, seed=7))
        projected = cdcjax.project(cdcjax.PooledAnnuity(), ECONOMY, cdcjax.Members(), shocks[-3:])
    np.testing.assert_allclose(projected.lifetime_replacement, usual[-3:], rtol=1e-12)
    assert scipy.stats.kstest(shocks.ravel(), "norm").pvalue > 1e-4
    for products in (shocks[1:] * shocks[:-1], shocks[:, 1:] * shocks[:, :-1]):
        assert abs(products.mean()) < 4 / np.sqrt(products.size)
