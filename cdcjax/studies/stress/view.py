"""The view of `stress`."""

from typing import Any

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, each
from cdcjax.reporting.formats import percent
from cdcjax.reporting.view import View, has_pounds, settings_of, table, year_name
from cdcjax.studies.stress.charts import history_chart, increase_chart, pension_chart
from cdcjax.studies.stress.findings import calendar, findings, notes, signed, total_cut

_STANDARD = {
    "crash": ("Crash", "Stock falls by 30%, and does not bounce back."),
    "lost_decade": ("Lost decade", "Stock returns nothing for ten years."),
    "inflation": ("Burst of inflation", "CPI rises by 8%, 10% and 6%. Pay and stock do not keep up."),
    "low_yields": ("Fall in yields", "The real yield falls by 1 point, for good."),
    "longer_lives": ("Longer lives", "The odds of dying fall by 20% at every age, for good."),
}
_WITH_CURVE = _STANDARD | {
    "inflation": ("Burst of inflation", "CPI rises by 8%, 10% and 6%. Stock keeps its real return, but pay lags."),
    "low_yields": (
        "Fall in yields",
        "Real yields fall by 1 point at every term, and later returns on stock with them.",
    ),
    "flatter_curve": ("Flatter curve", "Real yields fall by half a point from 30 years on, and rise under 10 years."),
}
_FUND = ("increase", "real_increase", "cut", "indexation", "bonus")
_MARKET = ("stock_return", "cpi_growth", "wage_growth", "real_yield")
_CHANGES = {
    "first_change": "First payment",
    "lifetime_change": "Over retirement",
    "dc_first_change": "DC: first payment",
    "dc_lifetime_change": "DC: over retirement",
}
_BACK_TEST = {
    "stock_return": "Stock return",
    "cpi_growth": "Inflation",
    "increase": "Change in pensions",
    "real_increase": "After inflation",
    "cut": "Cut",
}
_AHEAD = (0, 1, 2, 5, 10)


def view(result: xr.Dataset) -> View:
    settings = settings_of(result)
    own = settings["study"]["stresses"]
    paths = dict(each(result, "stress"))
    summary: dict[str, Any] = {"year": int(result.year[0]), "stresses": {k: _summary(v) for k, v in paths.items()}}
    if "cut_return" in result:
        summary["reverse"] = {"stock_return": float(result.cut_return), "base_cuts": bool(result.base_cuts)}
    standard = _WITH_CURVE if "flatter_curve" in paths else _STANDARD
    if not own:
        paths = {standard.get(name, ["Base"])[0]: path for name, path in paths.items()}

    headlines = {} if own else {"The stresses": pd.DataFrame({"What happens": dict(standard.values())})}
    headlines["Yearly change in pensions"] = pd.DataFrame(map(_increases, paths.values()), list(paths), dtype=object)
    tables = {"by_year": _by_year(result)}
    charts = [increase_chart(result, paths)]
    if result.sizes["age"]:
        names = [name for name in _CHANGES if name in result]
        cells = {
            (name, f"aged {age}"): {_CHANGES[key]: signed(person[key]) for key in names}
            for name, path in list(paths.items())[1:]
            for age, person in each(path, "age")
        }
        headlines["Real pensions against the base"] = pd.DataFrame(
            cells.values(), pd.MultiIndex.from_tuples(cells), dtype=object
        )
        tables["members"] = table(result, names, percent=True)
        pensions = [name for name in ("pension", "dc_pension") if name in result]
        tables["pensions"] = table(result, pensions, percent=True).dropna()
        charts.append(pension_chart(result, paths))
    if tests := {name: path for name, path in paths.items() if path.first_calendar_year.notnull()}:
        charts.append(history_chart(tests))
        headlines |= {f"Back-test: {name}": _back_test(path) for name, path in tests.items()}
    return View(
        f"Stresses: {DESIGNS[settings['scheme']['name']]}",
        summary,
        headlines,
        tables,
        charts,
        notes(result),
        findings=findings(result, paths),
        terms={
            "Base": "The path on which everything earns its central estimate, starting from today's market.",
            "Stress": "One stated path. It shows what would happen, and says nothing of how likely that is.",
        },
        wordy=("The stresses",),
    )


def _summary(path: xr.Dataset) -> dict[str, Any]:
    found = {name: path[name].values.tolist() for name in _FUND if name in path}
    if path.first_calendar_year.notnull():
        found["calendar_years"] = calendar(path).tolist()
    people = each(path[["age", *(name for name in _CHANGES if name in path)]], "age")
    return found | {"ages": {str(age): {name: float(part[name]) for name in part} for age, part in people}}


def _by_year(result: xr.Dataset) -> pd.DataFrame:
    rates = [name for name in (*_FUND, *_MARKET) if name in result]
    if result.first_calendar_year.notnull().any():
        ahead = result.year - result.year[0].item()
        result = result.assign(history_year=(result.first_calendar_year + ahead).where(ahead < result.stated_years))
    names = [*rates, "assets", *{"history_year"} & set(result)]
    rows = table(result, names, percent=set(rates) - {"bonus"}, pounds=["assets"] if has_pounds(result) else [])
    return rows.astype({"history_year": "Int64"}) if "history_year" in rows else rows


def _increases(path: xr.Dataset) -> dict[str, str]:
    chosen = path.increase[[ahead for ahead in _AHEAD if ahead < path.sizes["year"]]]
    cells = {year_name(path, year).capitalize(): percent(value) for year, value in each(chosen, "year")}
    return cells | ({"Cuts in all": percent(total_cut(path), digits=1)} if "cut" in path else {})


def _back_test(path: xr.Dataset) -> pd.DataFrame:
    years = calendar(path)
    columns = {words: path[name].values[: len(years)] for name, words in _BACK_TEST.items() if name in path}
    return pd.DataFrame(columns, years.astype(str)).map(lambda rate: percent(rate, digits=1))
