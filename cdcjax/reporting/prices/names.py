"""What the pricing studies call their scheme, their year and their unit of money."""

import xarray as xr

from cdcjax.analysis.left_out import NO_SERVICE as NO_SERVICE
from cdcjax.reporting.pricing import CHARGES
from cdcjax.reporting.view import (
    settings_of,
    year_name,
)

PROFIT = "Value over contribution, less 1"
SALARIES = {"Year-0 salaries": "The unit of money here: what one new member earns in the first year."}


def studied_year(result: xr.Dataset) -> str:
    return year_name(result, settings_of(result)["study"]["year"])


def has_charges(result: xr.Dataset) -> bool:
    scheme = settings_of(result)["scheme"]
    return any(scheme.get(key) for key in CHARGES)
