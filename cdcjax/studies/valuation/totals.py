"""A valuation's totals as trustees may see them, with the cells that `analysis/privacy.py` flags merged or left out."""

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from cdcjax.analysis.privacy import too_few
from cdcjax.reporting.formats import first_few

TOTALS = ["count", "salary", "pension", "liability"]
_NO_EMPLOYER = "(No employer given)"
_DIGITS = 4
"""Cash flows keep this many digits of the largest year's, as later digits could be traced to the oldest members."""


def _shown(result: xr.Dataset, totals: xr.Dataset) -> xr.Dataset:
    hidden = ["salary", "contributions"] * bool(result.get("hides_pay"))
    hidden += ["pension", "liability"] * bool(result.get("hides_pensions"))
    return totals.assign({name: np.nan * totals[name] for name in hidden if name in totals})


def _totals(result: xr.Dataset, prefix: str = "") -> xr.Dataset:
    """The pay is that of contributors alone, or else the contributions could be taken from it to leave the rest."""
    totals = xr.Dataset({name: result[prefix + name] for name in TOTALS})
    return totals.assign(salary=result.get(f"{prefix}contributing_pay", totals.salary))


def _labels(result: xr.Dataset, by: str) -> xr.DataArray:
    """Each cell's name, or the name that it shares with those that it is merged with."""
    names = np.array(
        [name or _NO_EMPLOYER if by == "employer" else name for name in result[by].values.tolist()], object
    )
    is_merged = np.broadcast_to(result.get(f"{by}_is_merged", False), names.shape)
    names[is_merged] = first_few(names[is_merged].tolist(), 3)
    return xr.DataArray(names, dims=by)


def _merged(totals: xr.Dataset, labels: xr.DataArray) -> xr.Dataset:
    (by,) = labels.dims
    order = list(dict.fromkeys(labels.values))
    if len(order) == len(labels):
        return totals.assign_coords({by: labels.values})
    return totals.assign_coords({by: labels.values}).groupby(by).sum().sel({by: order})


def totals_by(result: xr.Dataset, by: str) -> xr.Dataset:
    """The members, pay, pensions and liability by "status", "type" or "employer"."""
    if by == "employer":
        totals = _totals(result, "employer_").assign(contributions=result.employer_contributions)
    else:
        totals = _totals(result).sum("type" if by == "status" else "status")
    return _shown(result, _merged(totals, _labels(result, by)))


def by_type_and_status(result: xr.Dataset) -> xr.Dataset:
    """With only the head counts, if any cell is too small."""
    totals = _shown(result, _totals(result))
    return totals.assign(np.nan * totals[TOTALS[1:]]) if result.get("hides_type_by_status") else totals


def shared_cash_flows(result: xr.Dataset) -> xr.Dataset:
    """The cash flows by status and for "total", in the years in which they reveal nobody's pension.

    A pension that starts is a step in the cash flows, and any cash is a spike.
    """
    labels = _labels(result, "status")
    flows = _merged(result[["cash_flow", "real_cash_flow"]], labels)
    flows = xr.concat([flows, flows.sum("status").expand_dims(status=["total"])], "status")
    if "status_is_merged" not in result:
        return flows
    of_row = labels.values[result.member_status.values]
    people = (result.member_count * (result.member_pension > 0)).values
    waits = result.member_years_to_retirement.values
    years = result.sizes["year"]
    statuses = flows.status.values[:-1]
    starting = np.array([np.bincount(waits, people * (of_row == name), years)[:years] for name in statuses])
    # Where all of a status are being paid already, another table gives that total, and it protects nobody else.
    starting = starting[starting[:, 1:].any(axis=1)]
    has_cash = "retirement_cash" in result
    in_all = years_to_show(starting.sum(axis=0, keepdims=True), np.full(years, not result.hides_pensions), has_cash)
    by_status = years_to_show(starting, in_all, has_cash)
    is_shown = xr.DataArray([*[by_status] * (flows.sizes["status"] - 1), in_all], dims=("status", "year"))
    unit = 10.0 ** (np.floor(np.log10(float(flows.real_cash_flow.max()))) + 1 - _DIGITS)
    return ((flows / unit).round() * unit).where(is_shown)


def years_to_show(
    starting: Float[np.ndarray, "series years"], allowed: Bool[np.ndarray, " years"], has_cash: bool = False
) -> Bool[np.ndarray, " years"]:
    """Choose years in which to show running totals, given how many people join each total in each year.

    Between one such year and the next, and after the last, there are enough people or none. With cash, the same goes
    for those of the year itself.
    """
    is_shown = np.zeros(len(allowed), bool)
    after = 0
    for year in np.flatnonzero(allowed):
        edges = [after, year, year + 1] if has_cash else [after, year + 1]
        spans = np.split(starting, edges, axis=1)[1:]
        if not any(too_few(span.sum(axis=1)).any() for span in spans):
            is_shown[year] = True
            after = year + 1
    return is_shown
