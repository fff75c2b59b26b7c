"""Log prices as a function of age and h (paper equation 18 and Table 2), and of the yield where that moves."""

import warnings

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.engine.sampling import Sampling
from cdcjax.engine.statistics import mean_of

TERMS = ("c0", "c_x", "c_h", "c_xh")
YIELD_TERMS = ("c_y", "c_xy")


def regress(
    prices: Float[np.ndarray, "scenarios ages"],
    indexation: Float[np.ndarray, " scenarios"],
    ages: np.ndarray,
    sampling: Sampling,
    yields: Float[np.ndarray, " scenarios"] | None = None,
) -> xr.Dataset:
    """Least squares with errors clustered by scenario, since one scenario's ages share their luck.

    The `category` figures are for a model with its own intercept and slopes at every age.
    """
    logs = np.log(prices)
    moving_yields = [] if yields is None or np.ptp(yields) < 1e-6 else [yields]
    by_scenario = np.column_stack([np.ones_like(indexation), indexation, *moving_yields])
    by_age = np.column_stack([np.ones(len(ages)), ages])
    terms = np.einsum("si,aj->saij", by_scenario, by_age).reshape(*logs.shape, -1)
    names = TERMS + YIELD_TERMS * len(moving_yields)
    count = len(names)
    if np.ptp(indexation) < 1e-6 or len(ages) < 2:
        warnings.warn("h or age does not vary here, so the regression on them is undefined.", stacklevel=2)
        coefficients = errors = np.full(count, np.nan)
        residuals = by_category = logs * np.nan
    else:
        solver = np.linalg.pinv(terms.reshape(-1, count))
        coefficients = solver @ logs.ravel()
        residuals = logs - terms @ coefficients
        influence = (solver.reshape(count, *logs.shape) * residuals).sum(axis=-1)
        errors = (
            len(logs) * mean_of(influence, sampling).standard_error * np.sqrt((logs.size - 1) / (logs.size - count))
        )
        by_category = logs - by_scenario @ np.linalg.lstsq(by_scenario, logs)[0]
    variance = logs.var() if np.ptp(logs) > 1e-12 else np.nan  # A price that never moves has nothing to explain.
    deviations, misses = ((part**2).mean(axis=1) / variance for part in (logs - logs.mean(), residuals))
    variables = {
        "coefficients": ("term", coefficients),
        "coefficients_se": ("term", errors),
        "residual": (("scenario", "age"), -np.expm1(-residuals)),
        "r2": 1 - misses.mean(),
        "r2_se": mean_of(misses - misses.mean() * deviations, sampling).standard_error,
        "largest_residual": np.abs(np.expm1(-residuals)).max(),
        "category_r2": 1 - np.mean(by_category**2) / variance,
        "category_largest_residual": np.abs(np.expm1(-by_category)).max(),
    }
    return xr.Dataset(variables, {"term": list(names)})
