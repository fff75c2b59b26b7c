"""Each member's share of the assets and pension, and their totals."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.by_employer import EmployerPayroll
from cdcjax.analysis.position import ByAge, Position, cash_factors
from cdcjax.analysis.privacy import private_cells
from cdcjax.analysis.rows import ByRow, Rows
from cdcjax.analysis.setup import Setup
from cdcjax.economies.base import Economy
from cdcjax.economies.foreseen import AsForeseen
from cdcjax.engine.recursion import begin
from cdcjax.engine.simulate import evaluate
from cdcjax.fund.collective import Fund
from cdcjax.membership.members import Members
from cdcjax.membership.records import DEPENDANT, STATUSES, Membership


def type_mix(rows: Rows, setup: Setup) -> Float[np.ndarray, "types types"]:
    """The weight that each type's factors, by row, give to each type's life table, by column.

    Under unisex pricing, types that retire at one age share their factors. The weights are their pensions that have
    not started, or with none yet their pay.
    """
    scheme: Any = setup.scheme
    ages = np.array([group.retirement_age for group in setup.population.types])
    if scheme.pricing != "unisex" and not (scheme.pricing is None and scheme.has_fixed_accrual):
        return np.eye(len(ages))
    waiting = rows.wait > 0
    amounts = waiting * (rows.pension if (waiting * rows.lives * rows.pension).any() else rows.salary)
    is_alike = ages == ages[:, None]
    weights = is_alike * rows.totals(amounts, (rows.type,), ages.shape)
    weights = np.where(weights.any(axis=1, keepdims=True), weights, is_alike)
    return weights / weights.sum(axis=1, keepdims=True)


def members_figures(
    rows: Rows, found: Position, earned: ByRow, fund: Fund, economy: Economy, setup: Setup
) -> xr.Dataset:
    """Work out each row's share of the assets, and its pension at retirement in today's prices.

    `earned` is the pension that staying until then adds. Types and statuses are held once as text, and each row gives
    an index into them.
    """
    population = setup.population
    values = found.values()
    share = rows.adjusted_pension * values[rows.group, rows.place]
    leaving = rows.adjusted_pension * found.growth[rows.wait]
    staying = leaving + earned
    indices = {"status": rows.status, "type": rows.type, "age": rows.age, "years_to_retirement": rows.wait}
    columns: dict[str, Any] = {name: column.astype(np.int8) for name, column in indices.items()}
    columns |= {"count": rows.lives, "pension": rows.pension, "transfer_value": share}
    columns |= {"pension_if_leaving": leaving, "pension_if_staying": staying}
    mix = type_mix(rows, setup)
    waiting = rows.wait > 0

    def to_unisex(factors: ByAge) -> ByRow:
        """Each row's factor for all types over that for its own, until its pension starts."""
        own = factors[rows.type, rows.place]
        mixed = (mix @ factors[: len(mix)])[rows.type, rows.place]
        return np.divide(mixed, own, out=np.ones(len(own)), where=waiting & (own > 0))

    if population.adjusts_pensions:
        columns["retirement_factor"] = rows.retirement_factor
    if np.count_nonzero(mix) > len(mix):
        columns["unisex_transfer_value"] = np.where(waiting, share * to_unisex(values), np.nan)
    if setup.scheme.has_market_prices:
        prices = found.values(found.growth * evaluate(_price_ratios, (fund, economy)))
        at_market = rows.adjusted_pension * prices[rows.group, rows.place] * to_unisex(prices)
        columns["market_transfer_value"] = np.where(waiting, at_market, np.nan)
    if population.cash_share is not None:
        given_up = waiting * population.cash_share * staying
        _, factors = cash_factors(found, fund)
        columns["cash"] = given_up * factors[rows.group, rows.place] * to_unisex(factors)
        columns["pension_after_cash"] = staying - given_up
    if setup.scheme.has_dependants:
        columns["partner_pension"] = np.where(rows.status == DEPENDANT, 0, setup.scheme.dependant_share * staying)
    return xr.Dataset(
        {f"member_{name}": ("row", column) for name, column in columns.items()},
        {"type": list(setup.members.kinds()), "status": list(STATUSES), "row": 1 + np.arange(len(share))},
    )


def _price_ratios(parts: tuple[Fund, Economy]) -> Any:
    """By term, today's market price of a pension over the valuation's."""
    fund, economy = parts
    report = begin(dataclasses.replace(fund, members=fund.members.as_expected().prepared()), AsForeseen(economy))[2]
    assert report.terms is not None
    return report.terms.price_ratios


def with_totals(result: xr.Dataset, rows: Rows, members: Members, payroll: EmployerPayroll) -> xr.Dataset:
    """Add to the members' figures their totals by type and status and by any employers, and year 0's contributions."""
    amounts = {
        "count": 1,
        "salary": rows.salary,
        "pension": rows.pension,
        "liability": result.member_transfer_value.values,
        "contributing_pay": rows.salary * rows.works,
    }
    cells, shape = (rows.type, rows.status), (result.sizes["type"], len(STATUSES))
    totals = {name: (("type", "status"), rows.totals(amount, cells, shape)) for name, amount in amounts.items()}
    paid = payroll.rates * sum(pay[0].sum(axis=1) for pay in payroll.pay)
    result = result.assign(totals | {"contributions": paid.sum()})
    if members.employers is None:
        return result
    # Rows that name no employer come last, under the one label that no employer can have.
    labels = members.roster.labels + [""] * bool((rows.employer < 0).any())
    employer = rows.employer % len(labels)
    sums = {name: rows.totals(amount, (employer,), (len(labels),)) for name, amount in amounts.items()}
    sums["contributions"] = np.pad(paid, (0, len(labels) - len(paid)))
    result = result.assign({f"employer_{name}": ("employer", column) for name, column in sums.items()})
    return result.assign(member_employer=("row", employer.astype(np.int16))).assign_coords(employer=labels)


def with_file(result: xr.Dataset, file: Membership, members: Members) -> xr.Dataset:
    """Add the file's own row numbers and ids, what was left out of it or queried, and which totals are private."""
    private = private_cells(members).drop_vars("joiner_is_merged")
    if "employer" in result.dims:
        result = result.assign(private.isel(employer=slice(result.sizes["employer"])))
    else:
        result = result.assign(private.drop_dims("employer"))
    result = result.assign_coords(row=file.row).assign(
        member_id=("row", file.id), heading=xr.DataArray(list(file.columns.values()), {"field": list(file.columns)})
    )
    if file.is_pension_credit.any():
        result["member_is_pension_credit"] = ("row", file.is_pension_credit)
    if file.sheet is not None:
        result["member_sheet"] = ("row", file.sheet)
    if file.left_out:
        result["rows_left_out"] = xr.DataArray(list(file.left_out.values()), {"reason": list(file.left_out)})
    if len(file.gone.row):
        gone = {"id": file.gone.id, "reason": file.gone.reason.astype(np.int8), "sheet": file.gone.sheet}
        for name, column in gone.items():
            if column is not None:
                result[f"left_out_{name}"] = xr.DataArray(column, {"left_out_row": file.gone.row})
    if file.queries:
        marks = np.zeros((len(file.queries), len(file.row)), np.int8)
        for row, places in zip(marks, file.queries.values(), strict=True):
            row[places] = 1
        result = result.assign(queried=(("check", "row"), marks)).assign_coords(check=list(file.queries))
    return result
