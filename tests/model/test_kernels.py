"""Each kernel against its plain version: values and gradients, on both back ends, with shared and varying arguments."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import plain_kernels as plain
from cdcjax._backends import kernels
from cdcjax._backends.batches import run_job
from cdcjax._backends.jobs import Job
from cdcjax._backends.kernels.correlation import _by_tiles
from cdcjax._backends.scenarios_last import over_last_axis


def with_slope(function):
    def both(*parts):
        return function(*parts), jax.grad(lambda growth: growth * function(*parts[:-1], growth))(parts[-1])

    return both


def both(name, **fixed):
    return (functools.partial(getattr(module, name), **fixed) for module in (kernels, plain))


def weighted(module):
    return lambda short, long, weights: module.correlate(short, long, 2, 6, weights)


CASES = {
    "compound": (*both("compound"), [(9,)]),
    "powers": (*both("powers", terms=19), [()]),
    "polynomial": (*both("polynomial"), [(10,), ()]),
    "polynomial_with_slope": (kernels.polynomial_with_slope, with_slope(plain.polynomial), [(3,), ()]),
    "correlate": (*both("correlate", offset=5, size=22), [(17,), (22,)]),
    "correlate, out of reach": (*both("correlate", offset=-3, size=6), [(16,), (4,)]),
    "correlate, weighted": (weighted(kernels), weighted(plain), [(4,), (5,), (4, 6)]),
    "annuities": (*both("annuities"), [(6,), (4,), ()]),
    "sweep": (*both("sweep"), [(5,), (5,), (4,), ()]),
    "sweep_back": (*both("sweep_back"), [(5,), (5,), (5,), (4,), ()]),
    "sweep_with_slope": (kernels.sweep_with_slope, with_slope(plain.sweep), [(4,), (4,), (4,), ()]),
}


def with_gradient(function, *arguments):
    values, backwards = jax.vjp(function, *arguments)
    return values, backwards(jax.tree.map(jnp.cos, values))


def merged(function, shared, _, own):
    return function(*(one if other is None else other for one, other in zip(shared, own, strict=True)))


@pytest.mark.parametrize(("short", "long", "offset", "size"), [(17, 22, 5, 37), (16, 4, -3, 6), (1, 9, 8, 9)])
def test_a_gpus_correlation_equals_the_plain_one(short, long, offset, size):
    random = np.random.default_rng(0)
    operands = [random.normal(size=(*shape, 3)) for shape in ((short,), (long,), (short, size))]
    with jax.enable_x64(True):
        for given in (operands[:2], operands):
            found = jax.jit(functools.partial(_by_tiles, offset=offset, size=size))(*given)
            one = lambda short, long, *weights: plain.correlate(short, long, offset, size, *weights)  # noqa: E731
            np.testing.assert_allclose(found, jax.jit(jax.vmap(one, -1, -1))(*given), rtol=1e-11, atol=1e-12)


def scaled_correlation(offset, shared, _, own):
    (short, weights), (long, times) = shared, own
    return kernels.correlate(short, long, offset, len(times), weights) * times


@pytest.mark.parametrize(("size", "offset"), [(14, 5), (3, -2), (1, 4)])
def test_lanes_skip_only_the_zeros_that_every_scenario_shares(size, offset):
    random = np.random.default_rng(0)
    short, weights = random.normal(size=11), random.normal(size=(11, size))
    # Later scenarios start with more zeros, and the last ones hold nothing.
    own = [random.normal(size=(n, 128)) * (np.arange(n)[:, None] >= np.arange(128) * n // 96) for n in (13, size)]
    job = Job(scaled_correlation, (short, weights), (offset,))
    (found,) = run_job(job, range(128), inputs=lambda at: [rows[:, at] for rows in own])
    with jax.enable_x64(True):
        sums = jax.vmap(lambda long: plain.correlate(short, long, offset, size, weights), 1, 1)(own[0])
    np.testing.assert_allclose(found, np.asarray(sums) * own[1], rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_kernel_equals_its_plain_version(name):
    fast, slow, shapes = CASES[name]
    mixes = list(itertools.product((None, -1), repeat=len(shapes)))[1:]
    rng = np.random.default_rng(0)
    for axes in mixes if len(mixes) < 4 else [mixes[0], mixes[len(mixes) // 2], mixes[-1]]:
        given = [rng.uniform(0.8, 1.2, shape + (3,) * bool(axis)) for shape, axis in zip(shapes, axes, strict=True)]
        shared, own = (
            [part if axis == kind else None for part, axis in zip(given, axes, strict=True)] for kind in (None, -1)
        )

        def on_xla(given, shared, own, axes=axes):
            """Each scenario's own gradient, and the gradient of all scenarios together as under `project`."""
            mapped = functools.partial(over_last_axis, functools.partial(merged, fast), for_cpu=True)
            together = with_gradient(lambda shared, own: mapped(shared, (None, own)), shared, own)
            plainly = with_gradient(
                jax.vmap(lambda shared, own: merged(slow, shared, None, own), (None, -1), -1), shared, own
            )
            each, expected = (jax.vmap(functools.partial(with_gradient, one), axes, -1)(*given) for one in (fast, slow))
            return together, plainly, each, expected

        with jax.enable_x64(True):
            together, plainly, each, expected = jax.jit(on_xla)(given, shared, own)
        job = Job(merged, shared, (functools.partial(with_gradient, fast),))
        (lanes,) = run_job(job, range(3), inputs=lambda at, own=own: jax.tree.map(lambda rows: rows[..., at], own))
        for found, wanted in zip(
            *map(jax.tree.leaves, ((together, each, lanes), (plainly, expected, expected))), strict=True
        ):
            np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-12)
