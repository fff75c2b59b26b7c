"""working.xlsx: the scheme's assets and each chosen member's transfer value, rebuilt in a spreadsheet's formulas.

Row k of a sheet has the payment that is made k years from today, and the rates over the year that follows it. So each
running figure comes from the row above.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.reporting.blocks import File, Group, Notes
from cdcjax.reporting.live_sheets import (
    FACTOR,
    PERCENT,
    PLAIN,
    POUNDS,
    WHOLE_POUNDS,
    Column,
    Formula,
    LiveSheet,
    added,
    either,
    summed,
    write_sheets,
)
from cdcjax.reporting.selections import unprefixed
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import first_year, settings_of

_OVER_THE_YEAR = "Over the year that follows"
_NOTES = (
    "Confidential: this workbook has members' own data, and is not for trustees or employers.",
    "Each row's payment is made at the start of its year, in that year's pounds. Year 0 is the valuation date.",
)


def _sheet(result: xr.Dataset, name: str, subject: str, years: int) -> tuple[LiveSheet, Column]:
    """Start a sheet, and return it with its column of years."""
    date = settings_of(result)["members"].get("date")
    sheet = LiveSheet(name, subject + (f" at {date}" if date else ""), list(_NOTES), years)
    year = sheet.counting("Year", 0)
    if (first := first_year(result)) is not None:
        sheet.counting("Calendar year", first)
    return sheet, year


def _increases(sheet: LiveSheet, result: xr.Dataset, heading: str, form: str, pension: Formula | None) -> Column:
    """Add the column of what a pension grows to. With none given, it is a pension of 1."""
    over_cpi = sheet.given("Yearly increase over CPI", "over_cpi", result.indexation, PERCENT)
    cpi = sheet.series("CPI growth", _OVER_THE_YEAR, PERCENT, result.working_cpi_growth.values[: sheet.years - 1])
    one_offs = np.pad(result.working_one_off.values, (0, sheet.years))
    one_off = sheet.series("Cut or bonus", "Made at the start of the year. A cut is negative", PERCENT, one_offs)
    return sheet.running(
        heading,
        "Last year's, with CPI, the increase, and any cut or bonus",
        form,
        1 + one_off[0] if pension is None else pension * (1 + one_off[0]),
        lambda last, k: last * (1 + cpi[k - 1]) * (1 + over_cpi) * (1 + one_off[k]),
    )


def _discounting(sheet: LiveSheet, result: xr.Dataset, shares: np.ndarray, whose: str) -> tuple[Column, Column]:
    """Add the discount rates and factors that follow from these planned shares in the growth mix."""
    margins = result.working_margin.values
    growth = sheet.given("Growth mix: margin over bonds", "growth_margin", margins[0], PERCENT)
    matching = sheet.given("Matching mix: margin over bonds", "matching_margin", margins[1], PERCENT)
    charge = sheet.given("Yearly charge on assets", "charge", result.basis_asset_charge[0], PERCENT)
    count = sheet.years - 1
    bonds = sheet.series("Return on bonds", _OVER_THE_YEAR, PERCENT, result.working_bond_return.values[:count])
    share = sheet.series("Share in the growth mix", whose, PERCENT, shares[:count])
    margin = sheet.each(
        "Margin over bonds",
        "The two mixes' margins, weighted by that share",
        PERCENT,
        lambda k: share[k] * growth + (1 - share[k]) * matching,
        short=1,
    )
    rate = sheet.each(
        "Discount rate",
        "The return on bonds, with the margin, less the charge",
        PERCENT,
        lambda k: (1 + bonds[k]) * (1 + margin[k]) * (1 - charge) - 1,
        short=1,
    )
    method = "Last year's, over 1 + last year's discount rate"
    return rate, sheet.running("Discount factor", method, FACTOR, 1, lambda last, k: last / (1 + rate[k - 1]))


def _scheme_sheet(result: xr.Dataset) -> LiveSheet:
    """The pensions earned so far are worth the assets, and paying them uses the assets up."""
    sheet, _ = _sheet(result, "Scheme", "The scheme's cash flows and assets", result.sizes["year"])
    assets = sheet.given("Assets", "assets", result.assets, POUNDS)
    method = "Expected, with partners', before any increase or cut"
    parts = [
        sheet.series(f"Pensions of today's {status}s", method, WHOLE_POUNDS, amounts)
        for status, amounts in zip(result.status.values, result.working_level_pensions.values, strict=True)
        if amounts.any()
    ]
    if "working_level_cash" in result:
        method = "At the value of the pension given up, on the same footing"
        parts.append(sheet.series("Cash at retirement", method, WHOLE_POUNDS, result.working_level_cash.values))
    index = _increases(sheet, result, "What £1 of pension has become", FACTOR, None)
    paid = sheet.each(
        "Expected payments",
        "The amounts on the left, times what £1 has become",
        WHOLE_POUNDS,
        lambda k: added(part[k] for part in parts) * index[k],
    )
    whose = "The whole fund's, as planned"
    rate, discount = _discounting(sheet, result, result.basis_risky_share.values, whose)
    value = sheet.each("Present value", "Payments × discount factor", WHOLE_POUNDS, lambda k: paid[k] * discount[k])
    left = sheet.running(
        "Assets after the payments",
        "Last year's, with a year's return at the discount rate, less the payments",
        WHOLE_POUNDS,
        assets - paid[0],
        lambda last, k: last * (1 + rate[k - 1]) - paid[k],
    )
    sheet.result("Present value of all payments, which is the assets", "total", summed(value), POUNDS, result.assets)
    # A century's interest magnifies the last digit of the assets, so pence would mean nothing here.
    sheet.result("Assets left after the last payment", "left_over", left[-1], WHOLE_POUNDS, 0)
    if "working_level_cash" in result and settings_of(result)["scheme"]["commutation_factor"] is not None:
        sheet.notes.append("The valuation takes cash at its value, and reserves for no gain or loss on a fixed factor.")
        method = "As it is expected to be paid, in that year's pounds"
        cash = sheet.series("Cash at the fixed factor", method, WHOLE_POUNDS, result.retirement_cash.values)
        cost = summed(cash, discount) - summed(parts[-1], index, discount)
        sheet.result("Cost of the fixed factor, which is not in the total", "unreserved", cost, POUNDS)
    return sheet


def _member_sheet(result: xr.Dataset, own: xr.Dataset) -> LiveSheet:
    """One member's share of the assets. `own` has their part of the working's inputs."""
    member = unprefixed(result.isel(row=int(own.working_entry)), "member_")
    terms = result.isel(type=int(member["type"]), missing_dims="ignore")
    years = int(own.working_death_rate.count())
    sheet, year = _sheet(result, str(member.id.item()), "One member's share of the assets", years)
    sheet.fact("Member's id", str(member.id.item()))
    sheet.fact("Status", str(result.status.values[int(member["status"])]))
    if "type" in terms.coords:
        sheet.fact("Type", str(terms.type.item()))
    earned = sheet.given("Yearly pension, as in the membership file", "pension", member.pension, POUNDS)
    wait = sheet.given("Years until the pension starts", "wait", member.years_to_retirement, PLAIN)
    if (factor := float(member.get("retirement_factor", 1))) != 1:
        earned *= sheet.given("Factor for early or late retirement", "retirement_factor", factor, FACTOR)
    if wait.value and not settings_of(result)["members"]["early_deaths"]:
        sheet.notes.append("The basis has no deaths before the pension starts, so those death rates are zero.")

    sheet.counting("Age", member.age)
    dying = sheet.series("Death rate", _OVER_THE_YEAR, FACTOR, own.working_death_rate.values)
    method = "Last year's × (1 − last year's death rate)"
    alive = sheet.running("Chance that the member is alive", method, FACTOR, 1, lambda p, k: p * (1 - dying[k - 1]))
    has_partner = bool(own.working_partner_death_rate.count())
    widowed = _partner(sheet, terms, own, int(member.age), alive, year, wait) if has_partner else None

    pension = _increases(sheet, result, "Yearly pension", POUNDS, earned)
    method = "Pension × chance alive, once the pension starts"
    payments = [
        sheet.each(
            "Member's expected payment", method, POUNDS, lambda k: either(year[k] >= wait, pension[k] * alive[k], 0)
        )
    ]
    if widowed is not None:
        share = sheet.given("Partner's share of the pension", "partner_share", result.dependant_share, PERCENT)
        method = "Pension × partner's share × chance paid"
        payments.append(
            sheet.each("Partner's expected payment", method, POUNDS, lambda k: pension[k] * share * widowed[k])
        )
    whose = "As planned for this age" if "age" in result.planned_risky_share.dims else "The whole fund's, as planned"
    _, discount = _discounting(sheet, result, own.working_risky_share.values, whose)
    method = "Expected payments × discount factor"
    value = sheet.each("Present value", method, POUNDS, lambda k: added(part[k] for part in payments) * discount[k])

    is_transferred = wait.value and "market_transfer_value" not in member
    if wait.value and not is_transferred:
        sheet.notes.append("This scheme pays transfers at market prices, which are simulated and have no formulas.")
        sheet.fact("Transfer value at market prices", f"£{float(member.market_transfer_value):,.2f}")
    label = "Transfer value, which is the share of the assets" if is_transferred else "Share of the assets"
    total = sheet.result(label, "total", summed(value), POUNDS, member.transfer_value)
    of_member = total
    if widowed is not None:
        of_member = sheet.result("Of which, the member's pension", "of_member", summed(payments[0], discount), POUNDS)
        sheet.result("Of which, the partner's pension", "of_partner", summed(payments[1], discount), POUNDS)
    if (count := float(member["count"])) != 1:
        people = sheet.given("People whom the row stands for", "people", count, PLAIN)
        sheet.result("For all of the row's people", "of_row", total * people, POUNDS, count * member.transfer_value)
    if wait.value and total.value and "working_cash_factor" in own:
        sheet.notes.append("Cash at retirement is valued as the pension that it replaces, so the total is unchanged.")
        cash_share = settings_of(result)["members"]["cash_share"]
        given_up = sheet.given("Share of the pension given up for cash", "cash_share", cash_share, PERCENT)
        sheet.result("Part of the member's that is taken as cash", "of_cash", of_member * given_up, POUNDS)
        worth = of_member / (payments[0].at(wait) * discount.at(wait))
        sheet.result("Value at retirement of £1 a year given up", "cash_factor", worth, FACTOR, own.working_cash_factor)
    if is_transferred and "working_unisex_weight" in own:
        _unisex(sheet, own, int(member["type"]), total, member.unisex_transfer_value)
    return sheet


def _partner(
    sheet: LiveSheet, terms: xr.Dataset, own: xr.Dataset, age: int, alive: Column, year: Column, wait: Formula
) -> Column:
    """Add the partner's life, and return the chance that a partner's pension is being paid."""
    earlier = ", or at an earlier death" if terms.has_early_partners else ""
    sheet.notes.append(f"Partners are counted when the pension starts, or today if it has started{earlier}.")
    partnered = sheet.given("Share of members with a partner", "partnered", terms.partnered, PERCENT)
    sheet.counting("Partner's age", age - terms.partner_age_gap)
    dying = sheet.series("Partner's death rate", _OVER_THE_YEAR, FACTOR, own.working_partner_death_rate.values)
    partner = sheet.running(
        "Chance of a living partner",
        "It falls with the partner's deaths once the pension starts",
        FACTOR,
        partnered,
        lambda last, k: either(year[k] > wait, last * (1 - dying[k - 1]), partnered),
    )

    def bereaved(k: int) -> Formula:
        chance = (alive[k - 1] - alive[k]) * partner[k]
        return chance if terms.has_early_partners else either(year[k] > wait, chance, 0)

    return sheet.running(
        "Chance that a partner is paid",
        "Last year's who survive, plus the member's deaths × chance of a partner",
        FACTOR,
        0,
        lambda last, k: last * (1 - dying[k - 1]) + bereaved(k),
    )


def _unisex(sheet: LiveSheet, own: xr.Dataset, kind: int, total: Formula, check: Any) -> None:
    """Add the transfer value on a factor that is the types' weighted mean."""
    sheet.notes.append("Each type's value of £1 a year is what a sheet like this gives at this age, for that type.")
    factors, weighted = {}, []
    for place, name in enumerate(own.type.values):
        if own.working_unisex_weight[place] or place == kind:
            number, value, share = place + 1, own.working_transfer_factor[place], own.working_unisex_weight[place]
            factors[place] = sheet.given(f"Value of £1 a year: {name}", f"factor_{number}", value, FACTOR)
            weighted.append(sheet.given(f"Unisex weight: {name}", f"weight_{number}", share, PERCENT) * factors[place])
    sheet.result("Transfer value on unisex factors", "unisex", total * added(weighted) / factors[kind], POUNDS, check)


def _writer(result: xr.Dataset) -> Callable[[Path], None]:
    def write(path: Path) -> None:
        inputs = result[[name for name in result if "working_member" in result[name].dims]]
        members = (inputs.isel(working_member=place) for place in range(result.sizes["working_member"]))
        write_sheets([_scheme_sheet(result), *(_member_sheet(result, own) for own in members)], path)

    return write


VARIABLES = {
    "working_year": Variable("Year of a member's working"),
    "working_term": Variable("Year of the working's rates"),
    "working_entry": Variable("Place among the rows of each member in the working"),
    "working_partner_death_rate": Variable("Partner's death rate, in the working", "percent"),
    "working_level_pensions": Variable("Expected pensions before any increase or cut", "money"),
    "working_level_cash": Variable("Expected cash at its value, before any increase or cut", "money"),
    "working_unisex_weight": Variable("Weight of each type in a member's unisex factor", "percent"),
    "working_{}": Variable("{}, in the working"),
}
BLOCKS = Group(
    [
        File("working.xlsx", _writer),
        Notes("working.xlsx rebuilds the chosen members' values in live formulas. It is confidential."),
    ],
    when="working_entry",
)
