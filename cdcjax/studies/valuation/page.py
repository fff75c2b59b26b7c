"""The page of `valuation`. Individuals are in its CSV tables, and never in its report or in totals.xlsx."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.awards import ROUNDING, cut_or_bonus, in_words, over_cpi
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, Notes, Page, Summary, Table
from cdcjax.reporting.formats import listing, percent
from cdcjax.reporting.law import LAW
from cdcjax.reporting.plots import Bars, Lines
from cdcjax.reporting.selections import each, largest, unprefixed
from cdcjax.reporting.variables import Variable
from cdcjax.studies.valuation import (
    basis_page,
    change_page,
    contents,
    findings,
    movements_page,
    statements,
    working_book,
)
from cdcjax.studies.valuation.totals import (
    TOTALS,
    by_type_and_status,
    pensions_to_come,
    private_cash_flows,
    summed,
    totals_by,
    with_total,
)

_MOST_EMPLOYERS = 20
_CASES = {
    "as_valued": "As valued",
    "assets_down": "Assets 10% lower",
    "assets_up": "Assets 10% higher",
    "returns_down": "Returns 0.5 points lower",
    "returns_up": "Returns 0.5 points higher",
    "cpi_down": "CPI 0.5 points lower",
    "cpi_up": "CPI 0.5 points higher",
    "life_expectancy_down": "Lives a year shorter",
    "life_expectancy_up": "Lives a year longer",
    "on_median": "Median returns, not means",
}
_MEMBER_MONEY = {
    "transfer_value": "Share of the assets for one person",
    "pension_if_leaving": "Pension at retirement, on leaving now",
    "pension_if_staying": "Pension at retirement, on staying",
    **{f"pension_after_instalment_{count}": f"Pension after instalment {count} of the cut" for count in (1, 2, 3)},
    "unisex_transfer_value": "Transfer value on unisex factors",
    "market_transfer_value": "Transfer value at market prices",
    "cash": "Cash at retirement",
    "pension_after_cash": "Pension at retirement, after cash",
    "partner_pension": "Partner's pension",
    **{f"pension_{level}": f"A {level} pension at retirement" for level in ("low", "middle", "high")},
}


def _in_points(change: float) -> str:
    return f"{round(100 * change, 3) + 0:+.3f} points"


def _spaced(name: str) -> str:
    return name.replace("_", " ").capitalize()


_VARIABLES = {
    **basis_page.VARIABLES,
    **change_page.VARIABLES,
    **contents.VARIABLES,
    **movements_page.VARIABLES,
    **statements.VARIABLES,
    **working_book.VARIABLES,
    # What the valuation declares.
    "indexation": Variable("Yearly increase over CPI", "percent"),
    "increase": Variable("Increase at long-term inflation", "percent"),
    "one_off": Variable("Cut or bonus", "percent"),
    "instalment_year": Variable("Year of the instalment"),
    "instalments": Variable("Instalment of the cut", "percent"),
    "cost_at_target": Variable("Cost of increases at the target", "money"),
    "duration": Variable("Duration, in years", "years", 1),
    "assumption": Variable("Assumption"),
    "direction": Variable("Direction of the change"),
    "move": Variable("Change in the assumption"),
    "moved_{}": Variable("{}, with one assumption changed"),
    "on_median_{}": Variable("{}, on median returns"),
    "key_term": Variable("Part of the curve", "years", words="Around {} years"),
    "indexation_by_key_term": Variable("Change in the yearly increase", "percent", words=_in_points),
    "one_off_by_key_term": Variable("Change in the cut or bonus", "percent", words=_in_points),
    # The members.
    "status": Variable("Status", words=lambda status: "All" if status == "total" else status.capitalize()),
    "count": Variable("Members"),
    "salary": Variable("Pay", "money"),
    "contributing_pay": Variable("Pay of those who contribute", "money"),
    "pension": Variable("Pensions", "money"),
    "liability": Variable("Liability", "money"),
    "employer_{}": Variable("{}, by employer"),
    "member_{}": Variable("{}, for each row"),
    "years_to_retirement": Variable("Years to retirement", "years"),
    "share_of_assets": Variable("Share of the assets", "money"),
    **{name: Variable(label, "money") for name, label in _MEMBER_MONEY.items()},
    "range_error": Variable("Largest standard error of a range, as a share of the pension", "percent", 1),
    "factor_age": Variable("Age", "years", words="Age {}"),
    "transfer_factor": Variable("Transfer", digits=2),
    "cash_factor": Variable("Cash", digits=2),
    "retirement_factor": Variable("Early or late retirement", digits=3),
    # Their file, and its privacy.
    "row": Variable("Row of the file"),
    "id": Variable("Member's id"),
    "is_pension_credit": Variable("Whether the member is a pension credit member"),
    "sheet": Variable("Sheet"),
    "field": Variable("Field"),
    "heading": Variable("Heading that the field was read from"),
    "reason": Variable("Reason for leaving a row out"),
    "rows_left_out": Variable("Rows left out"),
    "left_out_{}": Variable("{}, for each row that was left out"),
    "check": Variable("Query"),
    "queried": Variable("Whether the row has this query"),
    "{}_is_merged": Variable("{}: whether reports merge it with others"),
    "hides_pay": Variable("Whether reports leave out all pay"),
    "hides_pensions": Variable("Whether reports leave out all pensions"),
    "hides_type_by_status": Variable("Whether reports leave out each type's statuses"),
    # Cash flows.
    "cash_flow": Variable("Expected payments", "money"),
    "real_cash_flow": Variable("Expected payments, in today's prices", "money"),
    "retirement_cash": Variable("Expected cash at retirement", "money"),
    "flow": Variable("Cash flow", words=_spaced),
    "flow_this_year": Variable("Amount this year", "money"),
    "flow_by_year": Variable("Expected payments, by their name", "money"),
    "flow_value": Variable("Part of the liability", "money"),
    # These are derived for the page.
    "case": Variable("Assumptions", words=_CASES),
    "yearly_increase": Variable("Yearly increase"),
    "cut_or_bonus": Variable("Cut or bonus", "percent", words=cut_or_bonus),
    "change_in_indexation": Variable("Change in the increase over CPI", "percent"),
    "change_in_one_off": Variable("Change in the cut or bonus", "percent"),
    "all_{}": Variable("{}"),
    "pensions_started": Variable("Pensions started so far", "money"),
}


def _prepared(result: xr.Dataset) -> xr.Dataset:
    """Add what several blocks derive. A fund with no types loses its one unnamed type."""
    result = in_words(result if any(result.type.values) else result.squeeze("type", drop=True))
    result = contents.with_amounts(result)
    result["is_spread"] = result.instalments[1:].max() > ROUNDING
    return result


def _with_sums(part: xr.Dataset) -> xr.Dataset:
    return part.assign({f"all_{name}": values for name, values in summed(part).items()})


# The result, and the same on other assumptions.


def _headline(result: xr.Dataset) -> xr.Dataset:
    return result.drop_vars(["required_before_one_off"] * bool(abs(result.one_off) < ROUNDING), errors="ignore").assign(
        benefits_in_payment=np.nan if contents.hides_benefits_in_payment(result) else result.benefits_in_payment,
        cut_or_bonus=result.one_off,
        cost_at_target=result.cost_at_target.where(result.assets > 0),
        contributions=np.nan if result.get("hides_pay") else result.contributions,
    )


def _cases(result: xr.Dataset) -> xr.Dataset:
    """Arrange the valuation and its repeats along `case`, with their differences from it if there are any."""
    cases = {"as_valued": result}
    for pair in each(unprefixed(result, "moved_"), "assumption"):
        cases |= {f"{case.assumption.item()}_{case.direction.item()}": case for case in each(pair, "direction")}
    if "on_median_one_off" in result:
        cases["on_median"] = unprefixed(result, "on_median_")
    declared = [
        in_words(case[["indexation", "increase", "one_off"]]).reset_coords(drop=True) for case in cases.values()
    ]
    table = xr.concat(declared, "case").assign_coords(case=list(cases))
    for name in ("indexation", "one_off"):
        if abs(change := table[name] - result[name]).max() > ROUNDING:
            table[f"change_in_{name}"] = change.where(table.case != "as_valued")
    # Beside last year's valuation, what did change comes before what might.
    return table.assign(
        {"cut_or_bonus": table.one_off} | ({"is_compared": True} if "previous_assets" in result else {})
    )


def _moved(result: xr.Dataset) -> xr.Dataset:
    return unprefixed(result, "moved_").assign(move=result.move)


def _key_terms(result: xr.Dataset) -> xr.Dataset:
    changes = result[["indexation_by_key_term", "one_off_by_key_term"]]
    return _with_sums(changes if abs(changes.one_off_by_key_term).max() > ROUNDING else changes[[next(iter(changes))]])


_MOVED = "move indexation bonus increase one_off"
_KEY_TERMS = "indexation_by_key_term one_off_by_key_term"
_HEADLINE = {
    **dict.fromkeys(["assets", "required_amount", "yearly_increase", "increase", "cut_or_bonus"], ""),
    **dict.fromkeys(["required_before_one_off", "cost_at_target", "duration", "benefits_in_payment"], ""),
    "contributions": "Contributions in {{ 0 | year }}",
}
_OTHER_CASES = [
    Findings(findings.ON_MEDIAN),
    Findings(findings.OTHER_CASES, when=lambda cases: "is_compared" not in cases),
    Notes(findings.OTHER_CASES, when="is_compared"),
    Table("If the assumptions were different", "yearly_increase increase cut_or_bonus", rows="case"),
    Chart(
        "sensitivities",
        "What moves the result",
        [Bars("change_in_indexation", by="case"), Bars("change_in_one_off", by="case")],
        caption="How the valuation's result moves when one assumption does.",
        reading="A bar to the left is worse for members. Once pensions are frozen in pounds, a cut takes the rest. "
        "Over the cap, a bonus does.",
    ),
]


# The members, and their file.


def _shares(result: xr.Dataset) -> Iterator[str]:
    liabilities = totals_by(result, "status").liability.to_series()
    parts = [f"{status} {percent(part / result.assets, digits=1)}" for status, part in liabilities.items() if part > 0]
    held = f"By members' status, the shares of the assets are: {listing(parts)}. " if parts else ""
    yield f"{held}The duration is {float(result.duration):.1f} years."


def _largest_employers(result: xr.Dataset) -> xr.Dataset:
    totals = totals_by(result, "employer")
    size = totals.liability.fillna(0) + totals.contributions.fillna(0)
    return largest(totals.assign(size=size, is_cut=size.size > _MOST_EMPLOYERS), "size", _MOST_EMPLOYERS)


def _members(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the members in the file's order. A row that was left out has the reason as its status, and no money."""
    own: dict[Any, Any] = {name: column.values for name, column in unprefixed(result, "member_").items()}
    own = {"id": result.row.values, "row": result.row.values} | own
    own["share_of_assets"] = own["count"] * own["transfer_value"]
    reasons = [f"left out: {reason.lower()}" for reason in np.asarray(result.get("reason", [])).tolist()]
    statuses = pd.CategoricalDtype([*result.status.values.tolist(), *reasons])
    own["status"] = pd.Categorical.from_codes(own["status"], dtype=statuses)
    for name in ("type", "employer"):
        own[name] = pd.Categorical.from_codes(own[name], result[name].values.tolist()) if name in result.dims else None
    for year in np.flatnonzero(result.is_spread & (result.instalments > ROUNDING)):
        own[f"pension_after_instalment_{year + 1}"] = own["pension"] * float(
            (1 - result.instalments[: year + 1]).prod()
        )
    money = ["pension", "share_of_assets", *_MEMBER_MONEY]
    order = ["id", "sheet", "row", "status", "is_pension_credit", "type", "employer", "age", "years_to_retirement"]
    order += ["count", *money]
    order.insert(order.index("unisex_transfer_value"), "retirement_factor")
    rows = pd.DataFrame({name: own[name] for name in order if own.get(name) is not None}, copy=False)
    if "left_out_id" not in result:
        return rows
    gone = {name: result[f"left_out_{name}"].values for name in ("id", "sheet", "row") if name in rows}
    gone["status"] = pd.Categorical.from_codes(result.sizes["status"] + result.left_out_reason.values, dtype=statuses)
    nothing = {name: 0.0 for name in ("count", *money) if name in rows}
    rows = pd.concat([rows, pd.DataFrame(gone | nothing)], ignore_index=True)
    sheets = pd.factorize(rows["sheet"])[0] if "sheet" in rows else np.zeros(len(rows))
    rows = rows.iloc[np.lexsort((rows["row"], sheets))].reset_index(drop=True)
    return rows.astype({"age": "Int8", "years_to_retirement": "Int8"})


def _data(result: xr.Dataset) -> dict[str, Any]:
    left_out = result.rows_left_out.to_series().to_dict() if "rows_left_out" in result else {}
    return {
        "rows_read": result.sizes["row"] + sum(left_out.values()),
        "rows_valued": result.sizes["row"],
        "left_out": left_out,
        "queries": result.queried.sum("row").to_series().to_dict() if "queried" in result else {},
        "columns": result.heading.to_series().to_dict(),
    }


def _row_counts(result: xr.Dataset) -> xr.Dataset:
    read, valued, *_ = _data(result).values()
    queried = int(result.queried.any("check").sum()) if "queried" in result else 0
    return result.assign(read=read, valued=valued, left_out=read - valued, with_queries=queried)


def _reconciliation(result: xr.Dataset) -> pd.DataFrame:
    data = _data(result)
    counts = {
        "Read": data["rows_read"],
        **{f"Left out: {reason.lower()}": count for reason, count in data["left_out"].items()},
        "Valued": data["rows_valued"],
        **{f"Of those, with {reason.lower()}": count for reason, count in data["queries"].items()},
    }
    return pd.DataFrame({"Rows": {name: f"{count:,}" for name, count in counts.items()}})


def _queries(result: xr.Dataset) -> pd.DataFrame:
    places, checks = np.nonzero(result.queried.values.T)
    names = {"id": "member_id", "sheet": "member_sheet", "row": "row"}
    columns = {heading: result[name].values[places] for heading, name in names.items() if name in result}
    return pd.DataFrame({**columns, "query": pd.Categorical.from_codes(checks, result.check.values.tolist())})


def _by_status(result: xr.Dataset) -> xr.Dataset:
    return summed(result[TOTALS], "status")


def _totals_table(heading: str, by: str, names: list[str]) -> Table:
    total = "All", [f"all_{name}" for name in names]
    return Table(heading, names, rows=by, total=total, select=lambda result: _with_sums(totals_by(result, by)))


_BY_EMPLOYER = [*TOTALS, "contributions"]
_TYPES = [
    _totals_table("By type", "type", TOTALS),
    Csv("by_type", TOTALS),
    Csv("by_type", TOTALS, readers="trustees", select=by_type_and_status),
]
_EMPLOYERS = [
    Table(
        "{{ 'The %d largest employers' % size.size if is_cut else 'By employer' }}",
        "count salary contributions pension liability",
        rows="employer",
        select=_largest_employers,
    ),
    Csv("by_employer", _BY_EMPLOYER, select=lambda result: unprefixed(result, "employer_")),
    Csv("by_employer", _BY_EMPLOYER, readers="trustees", select=lambda result: totals_by(result, "employer")),
]
_MEMBERS = [
    Csv("members", _members),
    contents.HEAD_COUNTS,
    _totals_table("Pay, pensions and liabilities", "status", ["salary", "pension", "liability"]),
    Csv("membership", TOTALS, select=_by_status),
    Csv("membership", TOTALS, readers="trustees", select=lambda result: totals_by(result, "status")),
    Summary(TOTALS, at="membership/{status}", select=_by_status),
    Group(_TYPES, when=lambda result: result.sizes.get("type", 1) > 1),
    Group(_EMPLOYERS, when="employer"),
]
_FILE = [
    Findings(findings.DATA, when="queried", select=_row_counts),
    Notes(findings.DATA, when=lambda result: "queried" not in result, select=_row_counts),
    Table("The membership file", _reconciliation),
    Csv("queries", _queries, when="queried"),
    Summary(_data, at="data"),
]


# Cash flows.


def _flows_table(flows: xr.Dataset, **more: Any) -> pd.DataFrame:
    """Give a column for each status and the total, and for the total in today's prices."""
    columns = {part.status.item(): part.cash_flow.values for part in each(flows, "status")}
    columns |= {"real_total": flows.real_cash_flow.sel(status="total").values, **more}
    rows = pd.DataFrame({"year": flows.year.values, **columns})
    rows.attrs["units"] = dict.fromkeys(columns, "pounds")
    return rows


def _exact_flows(result: xr.Dataset) -> pd.DataFrame:
    """This adds a column for each payment but pensions."""
    parts = {"cash": result.retirement_cash} if "retirement_cash" in result else {}
    if "flow" in result.dims:
        parts |= {part.flow.item(): part for part in result.flow_by_year.dropna("flow").drop_sel(flow="pensions")}
    return _flows_table(with_total(result), **{f"{name}_in_total": part.values for name, part in parts.items()})


def _named_flows(result: xr.Dataset) -> xr.Dataset:
    """The cash flows by name split the members as year 0's payments do, so they are left out along with those."""
    flows = result[["flow_this_year", "flow_value"]]
    is_private = private_cash_flows(result).cash_flow.sel(status="total", year=0).isnull()
    return flows.drop_vars(flows) if is_private or result.get("hides_pay") else flows


def _drawn(flows: xr.Dataset) -> xr.Dataset:
    """Leave out the statuses that are paid nothing, and the only one if it is the same as the total."""
    flows = flows.isel(status=(flows.cash_flow > 0).any("year").values)
    return flows if flows.sizes["status"] > 2 else flows.isel(status=slice(-1, None))


_LINES: Any = {"x": "year", "y": "Expected payments", "baseline": 0, "join_gaps": True}
_LINES["styles"] = {"total": {"color": "black", "linestyle": "-"}}
_PRIVATE_FLOWS = [
    Csv("cash_flows", _flows_table, readers="trustees"),
    Chart(
        "cash_flows",
        "Expected cash flows",
        [
            Lines("real_cash_flow", title="In today's prices", **_LINES),
            Lines("cash_flow", title="With expected inflation", **_LINES),
        ],
        caption="Every expected payment for the pensions earned so far, by each member's status today.",
        reading="They include the declared increase, any cut or bonus and any cash at retirement, but no later accrual."
        "{{ ' Lines pass over years that would reveal the pensions of fewer than five people.' "
        "if cash_flow.isnull().any() }}",
        near_term=True,
        select=_drawn,
    ),
]
_NAMED_FLOWS = [
    Table("Cash flows", {"flow_this_year": "In {{ 0 | year }}", "flow_value": ""}, rows="flow"),
    Csv("named_cash_flows", "flow_this_year flow_value", readers="trustees"),
]
_CASH_FLOWS = [
    Csv("cash_flows", _exact_flows),
    Group(_PRIVATE_FLOWS, select=private_cash_flows),
    Group(_NAMED_FLOWS, when="flow", select=_named_flows),
    Csv("named_cash_flows", "flow_this_year flow_value"),
    Summary("flow_this_year flow_value", at="cash_flows/{flow}"),
]
_TO_COME = Chart(
    "pensions",
    "Pensions still to be earned",
    Lines("pensions_started", join_gaps=True),
    caption="The running total of today's members' first pensions, in today's prices, if all stay until they retire.",
    reading="It rises as each age retires, and makes no allowance for deaths.",
    when=lambda result: "move" not in result,
    select=pensions_to_come,
)


# The factors, and the curve's parts.


def _round_factors(result: xr.Dataset) -> xr.Dataset:
    """Select every fifth age on either side of the retirement age, and every tenth before that."""
    factors = result[_FACTORS.split()]
    retirement_age = factors.factor_age.where(factors.transfer_factor.notnull()).max("factor_age") + 1
    apart = xr.where(factors.cash_factor.isnull(), 10, 5)
    return basis_page.one_table(factors.where((factors.factor_age - retirement_age) % apart == 0))


_FACTORS = "transfer_factor cash_factor retirement_factor"
_CURVE_MOVES = [
    Notes(findings.KEY_TERMS),
    Table(
        "If part of the curve were 0.1 of a point higher",
        _KEY_TERMS,
        rows="key_term",
        total=("Every term", [f"all_{name}" for name in _KEY_TERMS.split()]),
    ),
]
_SCALARS = """
    assets indexation bonus increase one_off cost_at_target duration risky_share contribution_rate contributions
    instalments on_median_indexation on_median_one_off
"""
PAGE = Page(
    "Valuation{{ ' at %s' % settings.members.date if settings.members.get('date') }}: {{ design }}",
    variables=_VARIABLES,
    prepare=_prepared,
    helpers=[over_cpi],
    blocks=[
        *findings.KEY_FIGURES,
        Findings(findings.AWARD),
        Notes(findings.COST_OF_TARGET, when="previous_assets"),
        Notes(findings.NOTES),
        *LAW,
        Table("The valuation", _HEADLINE, select=_headline),
        contents.LAST_YEAR,
        change_page.BLOCKS,
        *contents.AWARD,
        Summary(_SCALARS, lists=True),
        Group(_OTHER_CASES, when="move", select=_cases),
        Csv("sensitivities", _MOVED, readers="all", when="move", select=_moved),
        Summary(_MOVED, at="sensitivities/{assumption}/{direction}", when="move", select=_moved),
        movements_page.BLOCKS,
        *_MEMBERS,
        Group(_CASH_FLOWS, when="move"),
        _TO_COME,
        basis_page.BLOCKS,
        Csv("curve_sensitivities", _KEY_TERMS, readers="all"),
        Summary(_KEY_TERMS),
        Group(_CURVE_MOVES, when="key_term", select=_key_terms),
        Notes(_shares, when="move"),
        Table(
            "Factors for members' options", _FACTORS, rows="type factor_age", when="cash_factor", select=_round_factors
        ),
        Csv(
            "factors",
            _FACTORS,
            dropna=True,
            readers="all",
            when="cash_factor",
            select=lambda result: result[_FACTORS.split()].rename(factor_age="age"),
        ),
        Group(_FILE, when="heading"),
        statements.BLOCKS,
        working_book.BLOCKS,
    ],
    sweep="increase indexation one_off cost_at_target duration",
    terms={
        "Liability": "The value today of the pensions earned so far, at expected returns and with the increase, cut or "
        "bonus that is declared. The valuation makes the total equal to the assets.",
        "Duration": "The average time until the pensions and any cash are paid, weighted by their value today.",
        "Deferred": "No longer contributing, and not yet drawing a pension.",
        "Share of the assets": "The liability for one member, which is the basis of a transfer value before their "
        "pension starts.",
    },
    main="cash_flows",
)
