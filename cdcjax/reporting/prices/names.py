"""What the pricing studies call their scheme, their year and their unit of money."""

import xarray as xr

from cdcjax.reporting.pricing import CHARGES as CHARGES
from cdcjax.reporting.view import (
    has_pounds,
    settings_of,
    year_name,
)

PROFIT = "Value over contribution, less 1"
NO_SERVICE = (
    "The membership file does not give their service, so their pensions cannot be scaled to a full career. Add a "
    "column of service, or a column date_of_joining together with members.date."
)
SALARIES = {"Year-0 salaries": "The unit of money here: what one new member earns in the first year."}


def scheme_name(result: xr.Dataset) -> str:
    return settings_of(result)["scheme"]["name"]


def studied_year(result: xr.Dataset) -> str:
    return year_name(result, settings_of(result)["study"]["year"])


def money_unit(result: xr.Dataset) -> str:
    if not has_pounds(result):
        return "Year-0 salaries"
    return f"Pounds of {year_name(result, 0)}"


def has_charges(result: xr.Dataset) -> bool:
    scheme = settings_of(result)["scheme"]
    return any(scheme.get(key) for key in CHARGES)
