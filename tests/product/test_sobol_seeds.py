"""A seed's Sobol scenarios stay the same from one release of SciPy to the next."""

import numpy as np
import pytest
from scipy.stats import qmc

from cdcjax.engine.sampling import ScrambledSobol, SobolShocks, _direction_numbers
from cdcjax.errors import SettingsError

# From cdcjax 0.1.0.
RELEASED = [-0.4507874055873051, -0.6180018458781452, 0.17108120855020834]


def test_a_seed_gives_the_released_shocks():
    shocks = SobolShocks(seed=3, scenarios=64, years=12, count=2).shocks(np.array([0, 2, 62]), 12)
    np.testing.assert_allclose(shocks[5, 1], RELEASED, rtol=1e-12)


def test_the_points_are_scipys_near_the_start_and_far_from_it():
    for dimensions, first in (1500, 0), (40, 2**20 - 16):
        theirs = qmc.Sobol(dimensions, rng=np.random.default_rng(5))
        if first:
            theirs.fast_forward(first)
        ours = ScrambledSobol(_direction_numbers(dimensions), np.random.SeedSequence(5))
        count = 32 if first else 2048
        np.testing.assert_array_equal(ours.points(first + np.arange(count)), theirs.random(count))


def test_more_shocks_than_there_are_dimensions_are_refused():
    with pytest.raises(SettingsError, match="sampling=random"):
        SobolShocks(seed=3, scenarios=64, years=250, count=100)
