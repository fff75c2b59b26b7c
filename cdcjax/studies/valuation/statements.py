"""From values by age to each row of a membership file, and back to totals."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.by_employer import EmployerPayroll
from cdcjax.analysis.privacy import private_cells
from cdcjax.analysis.setup import Setup
from cdcjax.fund.collective import Fund
from cdcjax.membership.records import DEPENDANT, STATUSES, Membership
from cdcjax.studies.valuation.factors import type_mix
from cdcjax.studies.valuation.position import Position
from cdcjax.studies.valuation.rows import Rows

_NO_EMPLOYER = ""
"""The label of the rows that name none, which no employer can have."""


def statements(
    rows: Rows, file: Membership | None, found: Position, setup: Setup, fund: Fund, payroll: EmployerPayroll
) -> xr.Dataset:
    """Work out each row's figures, and their totals by type and status.

    Types, statuses and employers are held once as text, and each row gives an index into them.
    """
    population = fund.population
    wait = rows.years_to_retirement(population)
    factors = rows.retirement_factors(population)
    value = rows.pension * factors * rows.look_up(found.values, population)
    leaving = rows.pension * factors * found.growth[wait]
    earned = np.stack(found.retiring.earned)[rows.group, wait, rows.employer]
    staying = leaving + rows.relative_pay(payroll.scales, population) * earned
    types = list(setup.members.kinds())
    kind = rows.of_group("type", population)

    def totals(each: Any) -> tuple[tuple[str, str], Float[np.ndarray, "types statuses"]]:
        sums = np.bincount(kind * len(STATUSES) + rows.status, rows.lives * each, len(types) * len(STATUSES))
        return ("type", "status"), sums.reshape(len(types), -1)

    columns = {
        "status": rows.status.astype(np.int8),
        "type": kind.astype(np.int8),
        "age": rows.age.astype(np.int8),
        "count": rows.lives,
        "pension": rows.pension,
        "transfer_value": value,
        "years_to_retirement": wait.astype(np.int8),
        "pension_if_leaving": leaving,
        "pension_if_staying": staying,
    }
    if population.adjusts_pensions:
        columns["retirement_factor"] = factors
    mix = type_mix(rows, setup)

    def to_unisex(by_type: Any, place: Any) -> Float[np.ndarray, " rows"]:
        """Each row's factor for all types over that for its own, until its pension starts."""
        table = np.stack([np.pad(part, (0, population.terms - len(part))) for part in by_type[: len(types)]])
        own = table[kind, place]
        return np.divide((mix @ table)[kind, place], own, out=np.ones(len(own)), where=(wait > 0) & (own > 0))

    if np.count_nonzero(mix) > len(mix):
        places = np.maximum(rows.age - population.groups[0].first_age, 0)
        columns["unisex_transfer_value"] = np.where(wait > 0, value * to_unisex(found.values, places), np.nan)
    if population.cash_share is not None:
        given_up = np.where(wait > 0, population.cash_share * staying, 0)
        cash_factors = found.retiring.cash_factors
        columns["cash"] = given_up * np.stack(cash_factors)[rows.group, wait] * to_unisex(cash_factors, wait)
        columns["pension_after_cash"] = staying - given_up
    if setup.scheme.has_dependants:
        columns["partner_pension"] = np.where(rows.status == DEPENDANT, 0, setup.scheme.dependant_share * staying)
    amounts = {"count": 1, "salary": rows.salary, "pension": rows.pension, "liability": value}
    amounts["contributing_pay"] = rows.salary * rows.works
    result = xr.Dataset(
        {name: totals(each) for name, each in amounts.items()}
        | {f"member_{name}": ("row", column) for name, column in columns.items()},
        {"type": types, "status": list(STATUSES), "row": 1 + np.arange(len(wait))},
    )
    if population.has_employers:
        result = result.assign(_by_employer(rows, amounts, setup.members.roster.labels, payroll))
    if file is None:
        return result
    private = private_cells(setup.members).drop_vars("joiner_is_merged")
    if population.has_employers:
        return _reconciled(result.assign(private.isel(employer=slice(result.sizes["employer"]))), file)
    return _reconciled(result.assign(private.drop_dims("employer")), file)


def _by_employer(rows: Rows, amounts: dict[str, Any], labels: list[str], payroll: EmployerPayroll) -> xr.Dataset:
    """The totals of each employer's rows, and its contributions in year 0."""
    place = np.where(rows.employer < 0, len(labels), rows.employer)
    labels = [*labels, _NO_EMPLOYER] if (rows.employer < 0).any() else labels
    totals = {name: np.bincount(place, rows.lives * each, len(labels)) for name, each in amounts.items()}
    paid = payroll.rates * sum(pay[0].sum(axis=1) for pay in payroll.pay)
    totals["contributions"] = np.pad(paid, (0, len(labels) - len(paid)))
    result = xr.Dataset({f"employer_{name}": ("employer", sums) for name, sums in totals.items()}, {"employer": labels})
    return result.assign(member_employer=("row", place.astype(np.int16)))


def _reconciled(result: xr.Dataset, start: Membership) -> xr.Dataset:
    """Add the membership file's own row numbers and ids, and what was left out of it or queried."""
    result = result.assign_coords(row=start.row).assign(member_id=("row", start.id))
    if start.sheet is not None:
        result["member_sheet"] = ("row", start.sheet)
    if start.left_out:
        result["rows_left_out"] = xr.DataArray(list(start.left_out.values()), {"reason": list(start.left_out)})
    if len(start.gone.row):
        gone = {"left_out_id": start.gone.id, "left_out_reason": start.gone.reason.astype(np.int8)}
        if start.gone.sheet is not None:
            gone["left_out_sheet"] = start.gone.sheet
        result = result.assign({name: ("left_out_row", column) for name, column in gone.items()})
        result = result.assign_coords(left_out_row=start.gone.row)
    if start.queries:
        marks = np.zeros((len(start.queries), len(start.row)), np.int8)
        for row, places in zip(marks, start.queries.values(), strict=True):
            row[places] = 1
        result = result.assign(queried=(("check", "row"), marks)).assign_coords(check=list(start.queries))
    return result.assign(heading=xr.DataArray(list(start.columns.values()), {"field": list(start.columns)}))
