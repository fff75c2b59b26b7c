"""The view of `valuation`. Individuals are in its tables, and never in its page."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, PALETTE, Chart, band, each, label, pen
from cdcjax.reporting.formats import percent, plain, pounds
from cdcjax.reporting.horizon import near_term
from cdcjax.reporting.scales import set_unit
from cdcjax.reporting.view import View, estimates, has_pounds, settings_of, table, with_units, year_name
from cdcjax.studies.valuation.basis import RATES, basis_headline, discount_table, strategy_headline, strategy_table
from cdcjax.studies.valuation.curve_view import curve_chart, curve_headlines, curve_summary, curve_tables
from cdcjax.studies.valuation.options_view import factor_headline, factor_table, option_notes
from cdcjax.studies.valuation.totals import TOTALS, by_type_and_status, shared_cash_flows, totals_by, years_to_show
from cdcjax.studies.valuation.words import cases, findings, holders, is_spread, notes, one_off, yearly_increase

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCALARS = ["assets", "indexation", "bonus", "increase", "one_off", "cost_at_target", "duration", "risky_share"]
_SCALARS += ["contribution_rate", "contributions"]
_OWN_MONEY = ["pension", "transfer_value", "pension_if_leaving", "pension_if_staying"]
_OPTIONAL_MONEY = ["unisex_transfer_value", "cash", "pension_after_cash", "partner_pension"]
_OPTIONAL_MONEY += ["pension_low", "pension_middle", "pension_high"]
_MOST_EMPLOYERS = 20
_LONGEST_SHEET = 20_000  # A longer one would take most of the run's time.


def view(result: xr.Dataset) -> View:
    settings = settings_of(result)
    totals = result[TOTALS].sum("type")
    summary = estimates(result, [*_SCALARS, "instalments", *RATES, "on_median_indexation", "on_median_one_off"])
    summary["membership"] = {status: estimates(part, TOTALS) for status, part in each(totals, "status")}
    headlines = {"The valuation": _valuation(result), "Members and liabilities": _membership(result, "status")}
    tables = {"members": _members(result), "membership": _totals_table(result, totals)}
    shared = {"membership": _totals_table(result, totals_by(result, "status"))}
    if result.sizes["type"] > 1:
        headlines["By type"] = _membership(result, "type")
        tables["by_type"] = _totals_table(result, result[TOTALS])
        shared["by_type"] = _totals_table(result, by_type_and_status(result))
    if "employer" in result.dims:
        names = {f"employer_{name}": name for name in (*TOTALS, "contributions")}
        tables["by_employer"] = _totals_table(result, result[list(names)].rename(names))
        shared["by_employer"] = _totals_table(result, totals_by(result, "employer"))
        headlines |= _employers_headline(result, shared["by_employer"])
    if "planned_risky_share" in result:
        headlines["The investment strategy that it assumes"] = strategy_headline(result)
        tables["strategy"] = strategy_table(result)
    if "discount_rate" in result:
        headlines["Discount rates and inflation"] = basis_headline(result)
        tables["discount_rates"] = discount_table(result)
    if "spot_yield" in result:
        headlines |= curve_headlines(result)
        tables |= curve_tables(result)
        summary |= curve_summary(result)
    if changed := cases(result):
        headlines["If the assumptions were different"] = pd.DataFrame(
            {words: _declaration(case) for words, case in ({"As valued": result} | changed).items()}, dtype=object
        ).T
        names = ["indexation", "bonus", "increase", "one_off"]
        moved = result[["move", *(f"moved_{name}" for name in names)]].rename({f"moved_{name}": name for name in names})
        tables["sensitivities"] = table(moved, ["move", *names], percent=["indexation", "increase", "one_off"])
        tables["cash_flows"] = _cash_flows(result)
        flows = shared_cash_flows(result)
        shared["cash_flows"] = _shared_cash_flows(flows)
        summary["sensitivities"] = {
            assumption: {direction: estimates(case, ["move", *names]) for direction, case in each(pair, "direction")}
            for assumption, pair in each(moved, "assumption")
        }
    if "transfer_factor" in result:
        headlines["Factors for members' options"] = factor_headline(result)
        tables["factors"] = factor_table(result)
    if "heading" in result:
        summary["data"] = data = _data(result)
        headlines["The membership file"] = _reconciliation(data)
    if "queried" in result:
        tables["queries"] = _queries(result)
    charts = [_payments_chart(result, flows), _sensitivities_chart(result)] if changed else [_statements_chart(result)]
    if "spot_yield" in result:
        charts.append(curve_chart(result))
    long = tuple(name for name, rows in tables.items() if len(rows) > _LONGEST_SHEET)
    date = settings["members"].get("date")
    return View(
        f"Valuation{f' at {date}' if date else ''}: {DESIGNS[settings['scheme']['name']]}",
        summary,
        headlines,
        tables,
        charts,
        [*notes(result), *option_notes(result)],
        findings=findings(result),
        terms={
            "Liability": "The value today of the pensions earned so far, at expected returns and with the increase, "
            "cut or bonus that is declared. The valuation makes the total equal to the assets.",
            "Duration": "The average time until the pensions and any cash are paid, weighted by their value today.",
            "Deferred": "No longer contributing, and not yet drawing a pension.",
            "Share of the assets": "The liability for one member, which is the basis of a transfer value before "
            "their pension starts.",
        },
        csv_only=long,
        totals={name: rows for name, rows in (tables | shared).items() if name not in ("members", "queries")},
    )


def _totals_table(result: xr.Dataset, totals: xr.Dataset) -> pd.DataFrame:
    names = list(map(str, totals))
    return table(totals, names, pounds=names[1:] * has_pounds(result))


def _money(result: xr.Dataset, amount: Any) -> str:
    return (pounds if has_pounds(result) else plain)(amount)


def _declaration(case: xr.Dataset) -> dict[str, str]:
    return {
        "Yearly increase": yearly_increase(case),
        "At long-term inflation": percent(case.increase),
        "Cut or bonus": one_off(case),
    }


def _valuation(result: xr.Dataset) -> pd.DataFrame:
    rows = {"Assets": _money(result, result.assets), "Liabilities": _money(result, result.liability.sum())}
    rows |= _declaration(result)
    if is_spread(result):
        cuts = each(result.instalments, "instalment_year")
        rows |= {f"Instalment in {year_name(result, year)}": percent(cut) for year, cut in cuts if cut > 1e-9}
    if result.assets:
        rows["Cost of increases at the target"] = _money(result, result.cost_at_target)
        rows["Duration"] = f"{float(result.duration):.1f} years"
        rows["Share in stock that it assumes today"] = percent(result.risky_share, digits=1)
    if not result.get("hides_pay"):
        rows[f"Contributions in {year_name(result, 0)}"] = _money(result, result.contributions)
    return pd.DataFrame({"Today": rows}, dtype=object)


def _membership(result: xr.Dataset, by: str) -> pd.DataFrame:
    totals = totals_by(result, by)
    parts = [(name.capitalize() if by == "status" else name, part) for name, part in each(totals, by)]
    parts.append(("All", totals.sum(skipna=False)))
    return pd.DataFrame(
        [[plain(part["count"]), *(_money(result, part[name]) for name in TOTALS[1:])] for _, part in parts],
        [name for name, _ in parts],
        ["Members", "Pay", "Pensions", "Liability"],
        dtype=object,
    )


def _employers_headline(result: xr.Dataset, totals: pd.DataFrame) -> dict[str, pd.DataFrame]:
    largest = totals.sort_values(["liability", "contributions"], ascending=False).head(_MOST_EMPLOYERS).sort_index()
    money = {"salary": "Pay", "contributions": "Contributions", "pension": "Pensions", "liability": "Liability"}
    rows = {
        row["employer"]: {"Members": plain(row["count"])}
        | {words: _money(result, row[name]) for name, words in money.items()}
        for _, row in largest.iterrows()
    }
    heading = "By employer" if len(largest) == len(totals) else f"The {_MOST_EMPLOYERS} largest employers"
    return {heading: pd.DataFrame(rows, dtype=object).T}


def _members(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the members in the file's order. A row that was left out has the reason as its status, and no money."""

    def own(name: str) -> np.ndarray:
        return result[f"member_{name}"].values

    reasons = [
        f"left out: {reason.lower()}" for reason in map(str, result.coords.get("reason", xr.DataArray([])).values)
    ]
    statuses = pd.CategoricalDtype([*result.status.values.tolist(), *reasons])
    employers = {}
    if "employer" in result.dims:
        employers["employer"] = pd.Categorical.from_codes(own("employer"), result.employer.values.tolist())
    columns = {
        "id": own("id") if "member_id" in result else result.row.values,
        **({"sheet": own("sheet")} if "member_sheet" in result else {}),
        "row": result.row.values,
        "status": pd.Categorical.from_codes(own("status"), dtype=statuses),
        "type": pd.Categorical.from_codes(own("type"), result.type.values.tolist()),
        **employers,
        **{name: own(name) for name in ("age", "years_to_retirement", "count", "pension")},
        "share_of_assets": own("count") * own("transfer_value"),
        **{name: own(name) for name in _OWN_MONEY[1:]},
    }
    money = ["share_of_assets", *_OWN_MONEY]
    if is_spread(result):
        left = np.cumprod(1 - result.instalments.values)
        for place in np.flatnonzero(result.instalments.values > 1e-9):
            money.append(f"pension_after_instalment_{place + 1}")
            columns[money[-1]] = own("pension") * left[place]
    columns |= {name: own(name) for name in ("retirement_factor", *_OPTIONAL_MONEY) if f"member_{name}" in result}
    money += [name for name in _OPTIONAL_MONEY if name in columns]
    rows = pd.DataFrame(columns, copy=False)
    if "left_out_id" in result:
        status = pd.Categorical.from_codes(result.sizes["status"] + result.left_out_reason.values, dtype=statuses)
        gone = {"id": result.left_out_id.values, "row": result.left_out_row.values, "status": status}
        if "left_out_sheet" in result:
            gone["sheet"] = result.left_out_sheet.values
        nothing = pd.DataFrame(gone | dict.fromkeys(["count", *money], 0.0))
        rows = pd.concat([rows, nothing], ignore_index=True)
        sheets = pd.factorize(rows["sheet"])[0] if "sheet" in rows else np.zeros(len(rows))
        rows = rows.iloc[np.lexsort((rows["row"], sheets))].reset_index(drop=True)
        rows = rows.astype({"age": "Int8", "years_to_retirement": "Int8"})
    rows = rows if any(result.type.values) else rows.drop(columns="type")
    return with_units(rows, pounds=money if has_pounds(result) else [])


def _cash_flows(result: xr.Dataset) -> pd.DataFrame:
    columns = {status: part.values for status, part in each(result.cash_flow, "status")}
    columns["total"], columns["real_total"] = (result[name].sum("status") for name in ("cash_flow", "real_cash_flow"))
    if "retirement_cash" in result:
        columns["cash_in_total"] = result.retirement_cash.values
    return with_units(pd.DataFrame({"year": result.year.values, **columns}), pounds=columns)


def _shared_cash_flows(flows: xr.Dataset) -> pd.DataFrame:
    columns = {status: part.values for status, part in each(flows.cash_flow, "status")}
    columns["real_total"] = flows.real_cash_flow.sel(status="total").values
    return with_units(pd.DataFrame({"year": flows.year.values, **columns}), pounds=columns)


def _data(result: xr.Dataset) -> dict[str, Any]:
    left_out = result.rows_left_out.to_series().to_dict() if "rows_left_out" in result else {}
    return {
        "rows_read": result.sizes["row"] + sum(left_out.values()),
        "rows_valued": result.sizes["row"],
        "left_out": left_out,
        "queries": result.queried.sum("row").to_series().to_dict() if "queried" in result else {},
        "columns": result.heading.to_series().to_dict(),
    }


def _reconciliation(data: dict[str, Any]) -> pd.DataFrame:
    counts = {
        "Read": data["rows_read"],
        **{f"Left out: {reason.lower()}": count for reason, count in data["left_out"].items()},
        "Valued": data["rows_valued"],
        **{f"Of those, with {reason.lower()}": count for reason, count in data["queries"].items()},
    }
    return pd.DataFrame({"Rows": {name: f"{count:,}" for name, count in counts.items()}})


def _queries(result: xr.Dataset) -> pd.DataFrame:
    places, checks = np.nonzero(result.queried.values.T)
    query = pd.Categorical.from_codes(checks, result.check.values.tolist())
    names = {"id": "member_id", "sheet": "member_sheet", "row": "row"}
    columns = {heading: result[name].values[places] for heading, name in names.items() if name in result}
    return pd.DataFrame({**columns, "query": query})


def _payments_chart(result: xr.Dataset, flows: xr.Dataset) -> Chart:
    has_cash = "retirement_cash" in result

    def panel(name: str, title: str) -> Any:
        def draw(axes: "Axes") -> None:
            *parts, (_, total) = ((status, part.dropna("year")) for status, part in each(flows[name], "status"))
            present = [(place, status, part) for place, (status, part) in enumerate(parts) if part.any()]
            if len(present) != 1:
                band(axes, total, None, "All", {"color": "black"})
            for place, status, part in present:
                band(axes, part, None, holders(status).capitalize(), pen(place))
            label(axes, "Year", "Pensions and cash" if has_cash else "Pensions paid", title, pounds=True)
            axes.set_ylim(0)
            axes.legend()

        return draw

    chart = Chart(
        "cash_flows",
        "Expected payments of the pensions earned so far, by each member's status today.",
        [panel("real_cash_flow", "In today's prices"), panel("cash_flow", "With expected inflation")],
        title="Expected cash flows",
        reading=f"They include the declared increase{', cash at retirement' * has_cash} and any cut or bonus, but no "
        "later contributions or accrual."
        + " Lines pass over years that would reveal the pensions of fewer than five people."
        * bool(flows.cash_flow.isnull().any()),
    )
    return near_term(chart, result)


def _sensitivities_chart(result: xr.Dataset) -> Chart:
    changed = cases(result)

    def panel(name: str, title: str) -> Any:
        def draw(axes: "Axes") -> None:
            moves = [float(case[name] - result[name]) for case in changed.values()]
            axes.barh(list(changed), moves, color=[PALETTE[move < 0] for move in moves], label="Change")
            axes.set(xlabel=title)
            axes.invert_yaxis()
            axes.margins(x=0.05)
            axes.locator_params("x", nbins=5)
            set_unit(axes.xaxis, "percent")

        return draw

    titles = {"indexation": "Change in the increase over CPI", "one_off": "Change in the cut or bonus"}
    return Chart(
        "sensitivities",
        "How the valuation's result moves when one assumption does.",
        [
            panel(name, title)
            for name, title in titles.items()
            if np.abs(result[f"moved_{name}"] - result[name]).max() > 1e-9
        ],
        title="What moves the result",
        reading="A bar to the left is worse for members. Once pensions are frozen in pounds, a cut takes the rest. "
        "Over the cap, a bonus does.",
    )


def _statements_chart(result: xr.Dataset) -> Chart:
    """Chart the pensions still to be earned, for a fund with none yet. It shows totals, as the page always does."""

    def draw(axes: "Axes") -> None:
        waits = result.member_years_to_retirement
        pensions = result.member_count * result.member_pension_if_staying
        totals = np.bincount(waits.values, np.nan_to_num(pensions.values))
        running = xr.DataArray(totals.cumsum(), {"year": np.arange(len(totals))})
        if "status_is_merged" in result:
            starting = np.bincount(waits.values, (result.member_count * (pensions > 0)).values)
            running = running[years_to_show(starting[None], np.full(len(totals), True))]
        band(axes, running, None, "Pensions", pen(0))
        label(axes, "Year", "Pensions started so far", percent=False, pounds=has_pounds(result))

    return Chart(
        "pensions",
        "The running total of today's members' first pensions, in today's prices, if all stay until they retire.",
        [draw],
        title="Pensions still to be earned",
        reading="It rises as each age retires, and makes no allowance for deaths.",
    )
