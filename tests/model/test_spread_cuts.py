"""Worked examples of SI 2022/255 regulation 17(8) to (13).

The fund is all in stock, with no inflation and fair accrual, and pays no pension before year 8. So h is on its floor
of zero, and when a year's return is f times the expected one, the cuts still to come must multiply to f times as much.
"""

import jax
import numpy as np
import pytest

import cdcjax
from cdcjax.fund.indexation import SpreadCut
from small_schemes import MEN, members_of

VOLATILITY = 0.2
REST = 0.88 / 0.95**2
"""The third instalment of a 12% cut, after two of 5%: 2.493%."""

EXAMPLES = {
    "a small cut is made at once": ([0.97], [0.97, 1, 1, 1, 1]),
    "a cut of 8% takes two years": ([0.92], [0.95, 0.92 / 0.95, 1, 1, 1]),
    "a cut of 12% takes three": ([0.88], [0.95, 0.95, REST, 1, 1]),
    "a cut too large for three instalments of 5% is even": ([0.9**3], [0.9, 0.9, 0.9, 1, 1]),
    "a gain offsets the last instalment first": ([0.88, 1.01], [0.95, 0.95, 1.01 * REST, 1, 1]),
    "a larger gain reaches this year's": ([0.88, 1.04], [0.95, 0.95 * REST * 1.04, 1, 1, 1]),
    "three plans overlap": ([0.88] * 3, [0.95, 0.95**2, 0.95**2 * REST, 0.95 * REST, REST]),
    "a gain offsets overlapping plans": ([0.88, 0.88, 1.05], [0.95, 0.95**2, 0.95 * REST**2 * 1.05, 1, 1]),
}


@pytest.fixture(scope="module")
def awards(tmp_path_factory):
    """From surprises in the first years' returns to h and the one-off factor in years 1 to 5."""
    settings = {"entry_age": 74, "retirement_age": 82, "closure_year": 6, "mortality": {"table": MEN}}
    members = members_of(settings, [("staff", 74, 1, 100, 0, 0)], tmp_path_factory.mktemp("members"))
    economy = cdcjax.BlackScholes(cpi_growth=0.0, stock_volatility=VOLATILITY, central_estimate="median")
    scheme = cdcjax.DynamicScheme(risky_shares=(1.0,), cut_years=3, largest_cut=0.05)

    def run(surprises):
        shocks = np.zeros((members.population().years - 1, 1))
        shocks[: len(surprises), 0] = np.log(surprises) / VOLATILITY
        with jax.enable_x64(True):
            result = jax.device_get(cdcjax.project(scheme, economy, members, shocks, generation=7))
        return result.indexation[1:6], result.bonus[1:6]

    return run


@pytest.mark.parametrize("name", EXAMPLES)
def test_worked_examples(awards, name):
    surprises, expected = EXAMPLES[name]
    indexation, factors = awards(surprises)
    np.testing.assert_allclose(factors, expected, rtol=1e-12)
    np.testing.assert_allclose(indexation, 0, atol=1e-12)


def test_only_what_is_left_of_a_gain_funds_an_increase(awards):
    indexation, factors = awards([0.88, 1.03 / (0.95 * REST)])
    np.testing.assert_allclose(factors, [0.95, 1, 1, 1, 1], rtol=1e-12)
    # A surplus of 3% over payments that are 6 to 12 years off, each with this year's increase too.
    assert 1.03 ** (1 / 13) < 1 + indexation[1] < 1.03 ** (1 / 7)


@pytest.mark.parametrize(
    ("years", "inherited", "funding", "expected"),
    [
        # 0.95 × (0.1 + 0.95 × (0.2 + 0.98 × 0.7))
        (3, [1, 1, 1], 0.894615, [0.95, 0.95, 0.98]),
        # 0.9 × (0.1 + 0.9 × 0.9)
        (2, [1, 1, 1], 0.819, [0.9, 0.9, 1]),
        # 0.95 × (0.1 + 0.99 × 0.9)
        (3, [0.95, 0.97, 1], 0.94145, [0.95, 0.99, 1]),
        # 0.95 × 0.95 × (0.1 + 0.97 × 0.98 × 0.9)
        (3, [0.95, 0.97, 1], 0.86237485, [0.9025, 0.9506, 1]),
    ],
)
def test_pensions_paid_meanwhile_escape_later_instalments(years, inherited, funding, expected):
    """A tenth of the liability is paid this year, and a fifth next year."""
    with jax.enable_x64(True):
        factors = SpreadCut(0.05, (1.0, 1.0), years).plan([0.1, 0.2, 0.7], funding, inherited)
        np.testing.assert_allclose(factors, expected, rtol=1e-12)
