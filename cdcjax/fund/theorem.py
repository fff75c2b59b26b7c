"""Theorem 1: flat accrual in a constant economy with one asset. Rates are annual effective fractions."""

import numpy as np
from jaxtyping import Float


def _annuity_certain(years: int, interest: float, growth: float, first: int = 1) -> float:
    """a(i, j) = Σ ((1 + j) / (1 + i))^k over k from 1 to n, or from 0 to n - 1 for ä(i, j).

    It is summed term by term, so that equal rates need no special case.
    """
    return float(np.sum(((1 + growth) / (1 + interest)) ** np.arange(first, first + years)))


def gain(years: int, interest: float, indexation: float) -> Float[np.ndarray, " working"]:
    """The value of a year's accrual over its contribution, less 1, from youngest to oldest.

    For a career of n years, a return R, nominal increases j and k years to retirement, equation 16 is

        gain = n / a(R, j) × ((1 + j) / (1 + R))^k - 1.
    """
    discounts = ((1 + indexation) / (1 + interest)) ** np.arange(years, 0, -1)
    return years / _annuity_certain(years, interest, indexation) * discounts - 1


def benefit_ratio(years: int, interest: float, indexation: float, wage_growth: float) -> float:
    """The steady-state first pension over that from a DC pot with the same contributions.

    For wage growth g, equation 17 is

        BR = ((1 + g) / (1 + R))^n × n a(g, j) / (a(R, j) ä(R, g)).
    """
    accrued = years * _annuity_certain(years, wage_growth, indexation)
    saved = _annuity_certain(years, interest, indexation) * _annuity_certain(years, interest, wage_growth, first=0)
    return ((1 + wage_growth) / (1 + interest)) ** years * accrued / saved


def contribution_rate(
    years: int, interest: float, indexation: float, accrual_rate: float, pensioners: Float[np.ndarray, " retired"]
) -> float:
    """The rate that pays for a year's accrual. `pensioners` is the survivors by age from retirement.

    For the life annuity ä at the retirement age, equation 19 is

        α = a(R, j) ä / (n β).
    """
    life_annuity = np.sum(pensioners * ((1 + indexation) / (1 + interest)) ** np.arange(len(pensioners)))
    return float(accrual_rate / years * _annuity_certain(years, interest, indexation) * life_annuity)
