"""One set of scenarios, written in every layout, reads to the same yearly rates."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cdcjax import SettingsError, read_scenarios
from saving import save, workbook

CASES = Path(__file__).parents[1] / "data" / "cases"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = [
    ("stock_return", "cpi_growth", "real_yield"),
    ("UK Equity", "Inflation", "Real yield 10y"),
    ("EquityTotalReturn", "CPI", "RealSpotRate"),
]


def rates(path, **options):
    file = read_scenarios(path, **options)
    return file.shocks(np.arange(file.scenarios), file.last_year)


def times(style, steps, per_year):
    months = [2025 * 12 + 11 + step * 12 // per_year for step in steps]
    ends = [pd.Period(year=month // 12, month=month % 12 + 1, freq="M").end_time for month in months]
    unit = {1: "Year", 4: "Quarter", 12: "Month"}[per_year]
    return {
        "steps": list(steps),
        "words": [f"{unit} {step}" for step in steps],
        "fractions": [round(step / per_year, 4) for step in steps],
        "iso": [f"{end:%Y-%m-%d}" for end in ends],
        "british": [f"{end:%d/%m/%Y}" for end in ends],
        "spans": [f"{end.year}/{end.year - 1999}" if per_year == 1 else f"{end:%Y-%m}" for end in ends],
        "periods": [{1: end.year, 4: f"{end.year}Q{end.quarter}", 12: f"{end:%b %Y}"}[per_year] for end in ends],
    }[style]


@pytest.mark.parametrize("seed", range(64))
def test_any_layout_reads_to_the_same_rates(seed):
    random = np.random.default_rng(seed)
    layout = ["long", "stacked", "wide", "down", "sheets", "variable", "blocks", "bare"][seed % 8]
    per_year, years, count = int(random.choice([1, 1, 4, 12])), int(random.integers(4, 8)), int(random.integers(3, 6))
    names = NAMES[random.integers(3)][: 1 if layout in ("wide", "down", "bare") else 3]
    shape = count, years * per_year
    stock = random.normal(0.07 / per_year, 0.16 / per_year**0.5, shape)
    values = [stock, random.normal(0.02 / per_year, 0.002, shape), random.normal(0.01, 0.005, shape)][: len(names)]
    expected = [(1 + each).reshape(count, years, per_year).prod(-1) - 1 for each in values[:2]]
    expected += [each[:, per_year - 1 :: per_year] for each in values[2:]]

    form = random.choice(["rates", "from zero", "levels", "per cent"][: 3 if layout == "bare" else 4])
    if form == "per cent":
        names, values = [f"{name} (%)" for name in names], [100 * each for each in values]
    elif form != "rates":
        values = [np.pad(each, ((0, 0), (1, 0))) for each in values]
    if form == "levels":
        names = [*(re.sub("_(return|growth)$|$", "_index", name, count=1) for name in names[:2]), *names[2:]]
        values[:2] = [100 * np.cumprod(1 + each, axis=1) for each in values[:2]]
    steps = range(form in ("rates", "per cent"), shape[1] + 1)
    when = times(random.choice(["steps", "words", "fractions", "iso", "british", "spans", "periods"]), steps, per_year)
    who, time = str(random.choice(["scenario", "Trial", "Sim No."])), str(random.choice(["Time", "step", "Date"]))
    series = dict(zip(names, (each.tolist() for each in values), strict=True))
    cells = [(trial, step) for trial in range(count) for step in range(len(when))]
    cells = [cells[place] for place in random.permutation(len(cells))]
    wide = {name: [[who, *when], *([at + 1, *row] for at, row in enumerate(rows))] for name, rows in series.items()}
    first = series[names[0]]
    rows = {
        "long": [[time, who, *names], *([when[t], s, *(each[s][t] for each in series.values())] for s, t in cells)],
        "stacked": [
            [who, time, "Variable", "Value"],
            *([s, when[t], name, series[name][s][t]] for s, t in cells for name in names),
        ],
        "wide": [[names[0]], [], *wide[names[0]]],
        "down": [
            [names[0]],
            [time, *(f"Path {at}" for at in range(count))],
            *map(list, zip(when, *first, strict=True)),
        ],
        "variable": [[who, "Output", *when], *([s, name, *series[name][s]] for s in range(count) for name in names)],
        "blocks": [row for name in names for row in ([name], *wide[name], [])],
        "bare": [[names[0]], *first] if form == "levels" else first,
    }
    path = workbook({"Notes": [["Notes on this set"]], **wide}) if layout == "sheets" else save(rows[layout], random)
    keys = {"steps_per_year": per_year, "scenarios_in": "rows" if layout == "bare" else None}
    np.testing.assert_allclose(rates(path, **keys), np.transpose(expected, (2, 0, 1)), atol=1e-12)


@pytest.mark.parametrize("name", ["yearly", "wide", "calendar", "dated", "monthly"])
def test_the_cases_hold_the_same_scenarios(name):
    expected = pd.read_csv(CASES / "scenarios_yearly.csv").stock_return.to_numpy().reshape(2, 1, 50).T
    options = {"columns": {"year": "step"}, "steps_per_year": 12} if name == "monthly" else {}
    options |= {"scenarios_in": "rows"} if name == "wide" else {}
    np.testing.assert_allclose(rates(CASES / f"scenarios_{name}.csv", **options), expected, atol=1e-7)


@pytest.mark.parametrize("first", [1, 2026])
def test_months_beside_years(first):
    table = pd.read_csv(CASES / "scenarios_monthly.csv")
    steps = table.pop("step") - 1
    table.assign(Year=first + steps // 12, Month=1 + steps % 12).to_csv("set.csv", index=False)
    assert "steps_per_year=12" in refusal("set.csv")
    np.testing.assert_allclose(rates("set.csv", steps_per_year=12), rates(CASES / "scenarios_yearly.csv"), atol=1e-7)


def refusal(path, **options):
    with pytest.raises(SettingsError) as caught:
        read_scenarios(path, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "given", "words"), [("monthly", 1, "look monthly"), ("dated", 12, "yearly"), ("yearly", 4, "yearly")]
)
def test_advice_on_the_length_of_steps_works(name, given, words):
    path = CASES / f"scenarios_{name}.csv"
    message = refusal(path, steps_per_year=given)
    assert words in message
    assert len(rates(path, steps_per_year=int(re.search(r"steps_per_year=(\d+)", message)[1]))) == 50


def test_steps_that_look_monthly_can_be_declared_years():
    assert "head their column year" in refusal(CASES / "scenarios_monthly.csv")
    Path("years.csv").write_text((CASES / "scenarios_monthly.csv").read_text().replace("step", "year"))
    with pytest.warns(UserWarning, match="look monthly"):
        assert len(rates("years.csv")) == 600


def test_advice_on_choosing_a_series_or_a_sheet_works():
    Path("two.csv").write_text("Trial,Year,UK equity,US equity\n1,1,0.1,0.2\n1,2,0.3,0.4\n")
    options = re.search(r"economy.columns.stock_return \(one of: (.*?)\)", refusal("two.csv"))[1].split("; ")
    assert [rates("two.csv", columns={"stock_return": name})[0].item() for name in options] == [0.1, 0.2]
    sheets = {name: [["Trial", 1, 2, 3], [1, first, 0.0, 0.1]] for name, first in (("Base", 0.1), ("Low", -0.1))}
    path = workbook(sheets)
    options = re.search(r"economy.sheet \(one of: (.*?)\)", refusal(path))[1].split("; ")
    assert [rates(path, sheet=name)[0].item() for name in options] == [0.1, -0.1]


def test_advice_on_percentages_works():
    table = "Trial,1,2,3\n1,7.5,-12,20\n2,3,8,15\n"
    Path("set.csv").write_text(table)
    assert "put (%) in a title" in refusal("set.csv")
    Path("set.csv").write_text("Returns (%)\n" + table)
    np.testing.assert_allclose(rates("set.csv")[:, 0, 0], [0.075, -0.12, 0.2])
    Path("set.csv").write_text("Returns (%)\nTrial,1,2,3\n1,7.5%,-12,20%\n")
    np.testing.assert_allclose(rates("set.csv")[:, 0, 0], [0.075, -0.12, 0.2])
    Path("set.csv").write_text("Returns (%)\nTrial,1,2,3\n1,0.075,-0.12,0.2\n")
    assert "as small as fractions" in refusal("set.csv")


def test_labels_may_follow_the_values():
    Path("set.csv").write_text("Year 3,Year 2,Year 1,Trial,Remarks\n0,0.2,0.1,2,checked\n0.1,0.4,0.3,1,\n")
    assert rates("set.csv")[:, 0].tolist() == [[0.3, 0.1], [0.4, 0.2], [0.1, 0]]


def test_the_column_of_scenarios_is_not_chosen_by_its_values():
    Path("set.csv").write_text("Seed,Draw,Year 1,Year 2\n70,2,0.1,0.2\n50,1,0.3,0.4\n")
    assert "economy.columns.scenario (one of: Seed; Draw)" in refusal("set.csv")
    assert read_scenarios("set.csv", {"scenario": "Draw"}).labels == ["1", "2"]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_an_array_saved_by_pandas_loses_no_year(ending):
    returns = np.random.default_rng(0).normal(0.07, 0.15, (3, 5))
    getattr(pd.DataFrame(returns).rename(columns=str), f"to_{ending}")(f"set.{ending}")
    np.testing.assert_allclose(rates(f"set.{ending}", scenarios_in="rows", year_zero="first_step")[:, 0].T, returns)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Trial,1,2,3\n1,0.1,0.2,0.1\n2,0.1,,0.1\n", "row 3, step 2: the value is missing"),
        ("Trial,1,2,3\n1,0.1,0.2,0.1\n2\n", "row 3, step 1: the value is missing"),
        ("Trial,1,2,3\n1,0.1,0.2,0.1\nMean,0.1,0.2,0.1\n", "'Mean' is a statistic"),
        ("Trial,1,2,5\n1,0.1,0.2,0.1\n", "no value for scenario 1, step 3"),
        ("0.1,0.2,0.1\n0.3,0.2,0.1,0.4\n", "row 2 is longer"),
        ("0.1,0.2,0.1\n0.3,high,0.1\n", "row 2, column 2: 'high'"),
        ("#DIV/0!,0.2,0.1\n0.3,0.2,0.1\n", "row 1, column 1: '#DIV/0!'"),
        ("0.1,0.2,high,0.1,0.1\n0.3,0.2,0.1,0.1,0.1\n", "row 1, column 3: 'high'"),
        ("scenario,year\n1,1\n", "no stock_return"),
        ("Inflation\nTrial,1,2,3\n1,0.01,0.02,0.01\n", "no stock_return"),
        ("a,b,c\n1,1,0.1\n1,2,0.2\n2,1,0.1\n2,2,0.3\n", "economy.columns"),
        ("1,1,0.1\n1,2,0.2\n2,1,0.1\n2,2,0.3\n", "known layout"),
        ("scenario,year,stock_return\n1,2026,0.1\n1,2027,0.1\n1,2029,0.1\n", "the year after 2027"),
        ("scenario,date,stock_return\n1,2026-01-09,0.1\n1,2026-01-16,0.1\n", "not years, quarters or months"),
        ("Trial,Series,1,2\n1,Equity,0.1,0.2\n2,Equity,0.1,0.2\n1,CPI,0.01,0.02\n", "differ in their scenarios"),
    ],
)
def test_a_doubtful_layout_is_refused_with_its_cause(content, words):
    Path("set.csv").write_text(content)
    assert words in refusal("set.csv", scenarios_in="rows")
