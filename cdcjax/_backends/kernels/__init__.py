"""Sums and products over ages and terms."""

from cdcjax._backends.kernels.correlation import correlate
from cdcjax._backends.kernels.series import compound, nearer, older, powers, total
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
    "compound",
    "correlate",
    "nearer",
    "older",
    "polynomial",
    "polynomial_with_slope",
    "powers",
    "sweep",
    "sweep_back",
    "sweep_with_slope",
    "total",
]
