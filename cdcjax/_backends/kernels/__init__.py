"""Sums and products over ages and terms."""

from cdcjax._backends.kernels.correlation import correlate
from cdcjax._backends.kernels.series import bisect, compound, inverse, nearer, older, over_last_ages, powers, total
from cdcjax._backends.kernels.sweeps import (
    annuities,
    polynomial,
    polynomial_with_slope,
    sweep,
    sweep_back,
    sweep_with_slope,
)

__all__ = [
    "annuities",
    "bisect",
    "compound",
    "correlate",
    "inverse",
    "nearer",
    "older",
    "over_last_ages",
    "polynomial",
    "polynomial_with_slope",
    "powers",
    "sweep",
    "sweep_back",
    "sweep_with_slope",
    "total",
]
