"""What the package does to JAX: settings, compilation, other platforms and single precision."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import cdcjax
from cdcjax._backends import on_lanes


def test_importing_changes_no_setting_and_starts_no_backend():
    script = """
import os, jax
before = dict(jax.config.values), dict(os.environ)
import cdcjax
assert {key: jax.config.values[key] for key in before[0]} == before[0]
assert dict(os.environ) == before[1]
jax.config.update("jax_num_cpu_devices", 5)  # Refused once a backend has started.
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_float64_study_leaves_the_users_precision_alone():
    with jax.enable_x64(False):
        result = cdcjax.simulate(cdcjax.FlatScheme(), cdcjax.BlackScholes(), scenarios=2, keep_paths=2)
        assert result.path_assets.dtype == np.float64
        assert jax.numpy.ones(1).dtype == np.float32


@pytest.fixture
def compilations():
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    jax.jit(lambda value: value + 1)(0.0)
    assert seen, "the listener should hear a compilation"
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "backend"), [(cdcjax.FlatScheme, "lanes"), (cdcjax.DynamicScheme, "lanes"), (cdcjax.DynamicScheme, "xla")]
)
def test_a_sweep_over_numbers_compiles_once(kind, backend, compilations):
    cdcjax.simulate(kind(), cdcjax.BlackScholes(), scenarios=10, keep_paths=1, backend=backend)
    compilations.clear()
    kept = len(on_lanes._programs)
    for step, cap in enumerate([0, 0.02, np.float32(0.03)], 1):
        scheme = kind(cap=cap, target=-0.001 * step, accrual_rate=0.01 * step, taper_end=10 + step)
        economy = cdcjax.BlackScholes(stock_volatility=0.1 * step, cpi_growth=0.01 * step, wage_growth=0)
        cdcjax.simulate(
            scheme, economy, scenarios=100 * step, seed=step, generation=step, keep_paths=step, backend=backend
        )
    assert compilations == []
    assert len(on_lanes._programs) == kept


@pytest.mark.slow
@pytest.mark.parametrize("kind", [cdcjax.FlatScheme, cdcjax.CalibratedScheme, cdcjax.PooledAnnuity])
def test_float32_is_close_to_float64(kind):
    single, double = (
        cdcjax.simulate(kind(), cdcjax.BlackScholes(), scenarios=2000, keep_paths=2000, precision=precision)
        for precision in ("float32", "float64")
    )
    assert single.path_assets.dtype == np.float32
    # 1e-4 is about a thousand roundings: a few for each year of a path.
    np.testing.assert_allclose(single.path_lifetime_replacement, double.path_lifetime_replacement, rtol=1e-4)
    estimates = ["median_lifetime_replacement", "mean_lifetime_replacement"]
    if kind is not cdcjax.PooledAnnuity:
        estimates += ["cut_frequency", "bonus_frequency", "mean_cut", "mean_bonus"]
        np.testing.assert_allclose(single.path_indexation, double.path_indexation, rtol=0, atol=1e-4)
        # Single precision may miss a cut that is as small as its rounding, but must not take rounding for a cut.
        assert (single.cut_probability >= (double.path_bonus < 1 - 1e-4).mean("path")).all()
        assert (single.cut_probability <= double.cut_probability).all()
    for name in estimates:
        assert abs(single[name] - double[name]) <= 0.1 * double[f"{name}_se"], name


def test_classes_with_the_same_fields_never_share_a_compiled_program():
    """JAX looks a program up by the structure of its arguments, so equal structures can be confused."""

    class OwnRule(cdcjax.FlatScheme):
        pass

    pairs = (cdcjax.BlackScholes, cdcjax.ConstantEconomy), (cdcjax.FlatScheme, OwnRule)
    for one, other in pairs:
        assert len(jax.tree.leaves(one())) == len(jax.tree.leaves(other())) > 1
        assert jax.tree.structure(one()) != jax.tree.structure(other())
