"""A seed's Sobol scenarios stay the same from one release of SciPy to the next."""

import numpy as np
import pytest
from scipy.stats import qmc

from cdcjax.engine.sampling import SobolShocks
from cdcjax.errors import SettingsError

# From cdcjax 0.1.0.
RELEASED = [-0.4507874055873051, -0.6180018458781452, 0.17108120855020834]


def test_a_seed_gives_the_released_shocks_without_scipys_old_keyword(monkeypatch):
    start = qmc.Sobol.__init__
    monkeypatch.setattr(qmc.Sobol, "__init__", lambda self, dimensions, *, rng: start(self, dimensions, rng=rng))
    shocks = SobolShocks(seed=3, scenarios=64, years=12, count=2).shocks(np.array([0, 2, 62]), 12)
    np.testing.assert_allclose(shocks[5, 1], RELEASED, rtol=1e-12)


def test_more_shocks_than_there_are_dimensions_are_refused():
    with pytest.raises(SettingsError, match="sampling=random"):
        SobolShocks(seed=3, scenarios=64, years=250, count=100)
