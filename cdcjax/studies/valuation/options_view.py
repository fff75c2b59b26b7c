"""A valuation's factors for members' options, and its totals by employer. Older results have neither."""

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import each
from cdcjax.reporting.formats import fixed, percent, plain
from cdcjax.reporting.view import settings_of, table

_FACTORS = {"transfer_factor": "Transfer", "cash_factor": "Cash", "retirement_factor": "Early or late retirement"}
_DECIMALS = {"transfer_factor": 2, "cash_factor": 2, "retirement_factor": 3}
_AGES_APART = 5


def factor_table(result: xr.Dataset) -> pd.DataFrame:
    factors = result[list(_FACTORS)].rename(factor_age="age")
    factors = factors if any(result.type.values) else factors.squeeze("type", drop=True)
    return table(factors, _FACTORS).dropna(how="all", subset=list(_FACTORS)).reset_index(drop=True)


def factor_headline(result: xr.Dataset) -> pd.DataFrame:
    """Every fifth year on either side of the retirement age, and every tenth before that."""
    rows = {}
    by_type = list(each(result[list(_FACTORS)], "type"))
    is_one_table = all(factors.equals(by_type[0][1]) for _, factors in by_type)
    for kind, factors in by_type:
        whose = "" if is_one_table else f" ({kind})"
        usual = int(factors.transfer_factor.dropna("factor_age").factor_age[-1]) + 1
        for age, row in each(factors, "factor_age"):
            apart = _AGES_APART * (2 if np.isnan(row.cash_factor) else 1)
            if (int(age) - usual) % apart == 0 and row.to_dataarray().notnull().any():
                cells = {words: fixed(row[name], _DECIMALS[name]) for name, words in _FACTORS.items()}
                rows[f"Age {age}{whose}"] = cells
    return pd.DataFrame(rows, dtype=object).T


def option_notes(result: xr.Dataset) -> list[str]:
    if "transfer_factor" not in result:
        return []
    settings = settings_of(result)
    found = [
        "Each factor is for a pension of 1 a year after today's cut or bonus, and leaves the member's share of the "
        "assets unchanged. Cash is for the member's own pension, starting today. A late pension is put off from the "
        "retirement age. tables/factors.csv has every age."
    ]
    if "member_unisex_transfer_value" in result:
        found.append(
            "Pricing is unisex, so types that retire at one age share their factors, which are the mean over their "
            "pensions that have not started. In tables/members.csv, cash and unisex_transfer_value are on those "
            "factors, while share_of_assets and transfer_value are on each member's own life table."
        )
    if (share := settings["members"]["cash_share"]) > 0:
        factor = settings["scheme"]["commutation_factor"]
        terms = "at its share of the assets then"
        if factor is not None:
            terms = (
                f"at the scheme's fixed factor of {plain(factor)}. The valuation does not reserve for the fund's gain "
                "or loss on that, which later increases share out. So the cash flows have cash at that factor, while "
                "the duration and the single discount rate have it at its share of the assets"
            )
        found.append(
            f"In tables/members.csv, cash is for giving up {percent(share, digits=0)} of the pension on staying, "
            f"{terms}."
        )
    if "member_retirement_factor" in result:
        found.append(
            "For a member with a retirement age of their own, the pensions at retirement include the "
            "retirement_factor in tables/members.csv. It leaves their share of the assets as it would be at the usual "
            "age."
        )
    return [*found, _range_note(result)]


def _range_note(result: xr.Dataset) -> str:
    if "range_error" not in result:
        return "For a low, a middle and a high pension for each member, from simulation, set study.ranges=true."
    return (
        f"The low, middle and high pensions are those on staying, before any cash, in {result.attrs['scenarios']:,} "
        "scenarios. One in ten is under the low one, and one in ten is over the high one. No member's figure has a "
        f"standard error over {percent(result.range_error, digits=1)} of itself."
    )
