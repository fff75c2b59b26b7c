"""A valuation's totals as trustees may see them, with the cells that `analysis/privacy.py` flags merged or left out.

A pension that starts is a step in the expected cash flows, and any cash is a spike. So whole years are left out too.
"""

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from cdcjax.analysis.privacy import too_few, years_to_show
from cdcjax.reporting.formats import first_few

TOTALS = ["count", "salary", "pension", "liability"]
_DIGITS = 4
"""Cash flows keep this many digits of the largest year's, as later digits could be traced to the oldest members."""


def summed(totals: xr.Dataset, *kept: str) -> xr.Dataset:
    """Add up over every dimension but those that are kept."""
    return totals.sum([dimension for dimension in totals.dims if dimension not in kept], skipna=False)


def totals_by(result: xr.Dataset, *by: str) -> xr.Dataset:
    """The members, pay, pensions and liability by "status", "type" or "employer", with an employer's contributions.

    The pay is that of contributors alone, or else the contributions could be taken from it to leave the rest.
    """
    prefix = "employer_" * ("employer" in by)
    names = {name: prefix + name for name in TOTALS + ["contributions"] * ("employer" in by)}
    if "contributing_pay" in result:
        names["salary"] = f"{prefix}contributing_pay"
    totals = summed(xr.Dataset({name: result[key] for name, key in names.items()}), *by)
    for dimension in by:
        totals = _merged(totals, _labels(result, dimension))
    hidden = ["salary", "contributions"] * bool(result.get("hides_pay"))
    hidden += ["pension", "liability"] * bool(result.get("hides_pensions"))
    return totals.assign({name: np.nan * totals[name] for name in hidden if name in totals}).assign_attrs(result.attrs)


def by_type_and_status(result: xr.Dataset) -> xr.Dataset:
    """Each type's statuses are taken together, if any of the cells is too small."""
    if result.get("hides_type_by_status"):
        return totals_by(result, "type").expand_dims(status=["all"], axis=1)
    return totals_by(result, "type", "status")


def _labels(result: xr.Dataset, by: str) -> xr.DataArray:
    """Each cell's name, or the name that it shares with those that it is merged with."""
    names = np.array([name or f"(No {by} given)" for name in result[by].values.tolist()], object)
    is_merged = np.broadcast_to(result.get(f"{by}_is_merged", False), names.shape)
    names[is_merged] = first_few(names[is_merged].tolist(), 3)
    return xr.DataArray(names, dims=by)


def _merged(totals: xr.Dataset, labels: xr.DataArray) -> xr.Dataset:
    by = str(labels.dims[0])
    order = list(dict.fromkeys(labels.values))
    totals = totals.assign_coords({by: labels.values})
    return totals if len(order) == len(labels) else totals.groupby(by).sum().sel({by: order})


def with_total(flows: xr.Dataset) -> xr.Dataset:
    """Select the cash flows by status, with "total" as a last one."""
    flows = flows[["cash_flow", "real_cash_flow"]]
    return xr.concat([flows, flows.sum("status").expand_dims(status=["total"])], "status")


def private_cash_flows(result: xr.Dataset) -> xr.Dataset:
    """The cash flows by status and in total, rounded, in the years in which they reveal nobody's pension."""
    flows = with_total(_merged(result[["cash_flow", "real_cash_flow"]], _labels(result, "status")))
    if "status_is_merged" not in result:
        return flows
    by_status = _starting(result, "status")
    # A year's total can be set against any other table's pensions. The nearest sum of its cells takes each one whole
    # or not at all, and the people who are left over must not be too few.
    allowed = np.full(result.sizes["year"], not result.hides_pensions)
    for starting in (_starting(result, by) for by in ("status", "type", "employer") if by in result.dims):
        started = starting.cumsum(axis=1)
        allowed &= ~too_few(np.minimum(started, started[:, -1:] - started).sum(axis=0))
    has_cash = "retirement_cash" in result
    in_all = years_to_show(by_status.sum(axis=0, keepdims=True), allowed, has_cash)
    in_parts = years_to_show(by_status, in_all, has_cash)
    is_shown = xr.DataArray([*[in_parts] * (flows.sizes["status"] - 1), in_all], dims=("status", "year"))
    unit = 10.0 ** (np.floor(np.log10(float(flows.real_cash_flow.max()))) + 1 - _DIGITS)
    return ((flows / unit).round() * unit).where(is_shown)


def _starting(result: xr.Dataset, by: str) -> Float[np.ndarray, "cells years"]:
    """How many people's pensions start in each year, in each cell of a table. Those in payment count in year 0."""
    _, cells = np.unique(_labels(result, by).values, return_inverse=True)
    waits = result.member_years_to_retirement.values
    starting = np.zeros((cells.max() + 1, max(result.sizes["year"], int(waits.max()) + 1)))
    people = result.member_count.values * (result.member_pension.values > 0)
    np.add.at(starting, (cells[result[f"member_{by}"].values], waits), people)
    return starting[:, : result.sizes["year"]]


def pensions_to_come(result: xr.Dataset) -> xr.Dataset:
    """The running total of members' first pensions if all stay, in the years in which it reveals nobody's."""
    waits = result.member_years_to_retirement.values
    pensions = (result.member_count * result.member_pension_if_staying).values
    running = np.bincount(waits, pensions).cumsum()
    is_shown: Bool[np.ndarray, " years"] = np.full(len(running), True)
    if "status_is_merged" in result:
        is_shown = years_to_show(np.bincount(waits, result.member_count.values * (pensions > 0))[None], is_shown)
    started = xr.DataArray(np.where(is_shown, running, np.nan), {"year": np.arange(len(running))})
    return xr.Dataset({"pensions_started": started}, attrs=result.attrs)
