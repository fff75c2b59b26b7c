"""A scenario file's words are asked about, nothing is left out unnamed, and each refusal's advice works."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
import saving
from command_line import AGES, cdcjax, summary
from file_advice import advised, refusal

CASES = Path(__file__).parents[1] / "data" / "cases"
WRITTEN = [0.1, -0.05]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def first_years(path, series=0, **options):
    return api.read_scenarios(path, **options).shocks(np.arange(1), 2)[:, series, 0]


def written(text):
    Path("set.csv").write_text(text)
    return "set.csv"


def workbook(sheets):
    return saving.workbook({name: [line.split(",") for line in text.splitlines()] for name, text in sheets.items()})


def long(heading):
    return f"Trial,Year,{heading}\n1,1,0.1\n1,2,-0.05\n2,1,0.03\n2,2,0.2\n"


WIDE = "Trial,1,2\n1,0.1,-0.05\n2,0.03,0.2\n"
PLACES = {
    "heading": lambda words: written(long(words)),
    "long title": lambda words: written(f"{words}\n{long('Return')}"),
    "title over values": lambda words: written(f"{words}\n{long('Value')}"),
    "wide title": lambda words: written(f"{words}\n{WIDE}"),
    "first title": lambda words: written(f"{words}\nRun by the office\n{WIDE}"),
    "corner": lambda words: written(f"{words},Year 1,Year 2\n1,0.1,-0.05\n2,0.03,0.2\n"),
    "long sheet": lambda words: workbook({words: long("Value")}),
    "wide sheet": lambda words: workbook({words: WIDE}),
    "variable": lambda words: written(f"Trial,Year,Variable,Value\n1,1,{words},0.1\n1,2,{words},-0.05\n"),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("words", "keys", "expected"),
    [
        ("Equity log returns", {"returns": "log"}, np.expm1(WRITTEN)),
        ("LogReturn", {"returns": "log"}, np.expm1(WRITTEN)),
        ("Cumulative equity return", {"returns": "cumulative"}, [0.1, 0.95 / 1.1 - 1]),
        ("Real equity returns", {"real_returns": True}, WRITTEN),
        ("Inflation-adjusted return", {"real_returns": True}, WRITTEN),
        ("Gilt returns", None, WRITTEN),
        ("Equity excess return", None, WRITTEN),
    ],
)
def test_a_word_that_changes_the_meaning_stops_the_run_with_its_key(place, words, keys, expected):
    path = PLACES[place](words)
    first, *others = advised(refusal(api.read_scenarios, path))
    assert first == (keys or first)
    np.testing.assert_allclose(first_years(path, **first), expected)
    for denial in others:
        np.testing.assert_allclose(first_years(path, **denial), WRITTEN)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("words", ["Equity total return", "Real-world equity returns", "Log-normal equity returns"])
def test_ordinary_words_stop_nothing(place, words):
    np.testing.assert_allclose(first_years(PLACES[place](words)), WRITTEN)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("titled_log", [0.10517, -0.04877]),
        ("log_heading", [0.10517, -0.04877]),
        ("cumulative", WRITTEN),
        ("titled_gilt", WRITTEN),
    ],
)
def test_the_cases_read_once_their_advice_is_followed(name, expected):
    path = CASES / f"scenarios_{name}.csv"
    np.testing.assert_allclose(first_years(path, **advised(refusal(api.read_scenarios, path))[0]), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["titled_real", "real_heading"])
def test_real_returns_gain_the_economys_inflation(name):
    path = CASES / f"scenarios_{name}.csv"
    data = api.read_scenarios(path, **advised(refusal(api.read_scenarios, path))[0])
    api.write_scenarios("out.csv", api.FileEconomy(data=data, cpi_growth=0.02))
    np.testing.assert_allclose(pd.read_csv("out.csv").query("year > 0").stock_return[:2], [0.122, -0.031])


def test_real_returns_gain_the_files_own_inflation():
    path = written("Trial,Year,Equity,Real equity,CPI\n1,1,0.3,0.1,0.05\n1,2,0.3,-0.05,0\n")
    np.testing.assert_allclose(first_years(path), [0.3, 0.3])
    api.write_scenarios("out.csv", api.FileEconomy(data=api.read_scenarios(path, real_returns=True)))
    np.testing.assert_allclose(pd.read_csv("out.csv").query("year > 0").stock_return, [0.155, -0.05])


@pytest.mark.slow
@pytest.mark.slow
def test_the_keys_are_saved_so_that_a_run_repeats(blank_figures):
    written(
        "Basis,Trial,Year,Real log return\nlow,1,1,0\nlow,1,2,0\nbest,1,1,0.1\nbest,1,2,-0.05\nbest,2,1,0\nbest,2,2,0\n"
    )
    keys = "economy.returns=log economy.real_returns=true economy.where.basis=best economy.cpi_growth=0.03"
    cdcjax(f"study=scenarios economy=file economy.path=set.csv {keys} {AGES} out=first")
    cdcjax("config=first/config.yaml out=again")
    cdcjax(f"study=scenarios economy=first/economy.yaml {AGES} out=replayed")
    assert summary("again")["settings"] == summary("first")["settings"]
    for folder in ("first", "again", "replayed"):
        returns = pd.read_parquet(f"{folder}/scenarios.parquet").query("year > 0").stock_return[:2]
        np.testing.assert_allclose(returns, 1.03 * np.exp(WRITTEN) - 1)


def test_large_cumulative_returns_are_not_taken_for_levels():
    path = written("Trial,Year,Cumulative equity return\n1,1,0.2\n1,2,0.8\n1,3,1.1\n")
    np.testing.assert_allclose(first_years(path, **advised(refusal(api.read_scenarios, path))[0]), [0.2, 0.5])


def test_cumulative_factors_are_not_taken_for_returns():
    path = written("Trial,Year,Cumulative equity return\n1,1,1.1\n1,2,1.045\n")
    assert "look like levels" in refusal(api.read_scenarios, path, returns="cumulative")


def test_a_key_reaches_another_series_only_if_its_heading_has_the_word():
    text = "Trial,Year,Log equity return,Log inflation,Pay\n1,1,0.1,0.02,0.03\n1,2,-0.05,0.04,0.03\n"
    with pytest.warns(UserWarning, match="not applied to wage_growth"):
        np.testing.assert_allclose(first_years(written(text), 1, returns="log"), np.expm1([0.02, 0.04]))
    assert "'Log inflation' gives cpi_growth" in refusal(
        api.read_scenarios, written(text.replace("Log equity", "Equity"))
    )


def test_monthly_returns_are_not_read_as_years():
    path = written("Monthly equity returns\nTrial," + ",".join(map(str, range(1, 25))) + "\n1" + ",0.01" * 24)
    np.testing.assert_allclose(first_years(path, **advised(refusal(api.read_scenarios, path))[0]), 1.01**12 - 1)


def test_columns_of_simulations_are_scenarios():
    file = api.read_scenarios(CASES / "scenarios_path_columns.csv")
    assert (file.scenarios, file.last_year) == (8, 30)
    np.testing.assert_allclose(first_years(CASES / "scenarios_path_columns.csv"), WRITTEN)
    levels = written("Equity path 1,Equity path 2\n100,100\n110,90\n104.5,99\n")
    np.testing.assert_allclose(first_years(levels, **advised(refusal(api.read_scenarios, levels))[0]), WRITTEN)


@pytest.mark.parametrize("top", ["", "Draw 1,Draw 2,Draw 3\n", "1,2,3\n", ",1,2,3\n", "Year,1,2,3\n", "Equity,1,2,3\n"])
def test_a_table_that_could_run_either_way_needs_the_key(top):
    rows = ["0.1,0.2,0.3", "-0.05,0.1,0.1"]
    if top.count(",") == 3:
        rows = [f"{number},{row}" for number, row in enumerate(rows, 1)]
    path = written(top + "\n".join(rows))
    by_row, by_column = advised(refusal(api.read_scenarios, path))
    np.testing.assert_allclose(first_years(path, **by_row), [0.1, 0.2])
    np.testing.assert_allclose(first_years(path, **by_column), WRITTEN)


def test_the_key_cannot_turn_a_table_against_its_headings():
    assert "economy.scenarios_in" in refusal(api.read_scenarios, written(WIDE), scenarios_in="columns")


@pytest.mark.parametrize(
    "text",
    [
        "Trial,0,1,2\n1,0.3,0.1,-0.05\n2,0.2,0,0.1\n",
        "scenario,year,stock_return\n1,0,0.3\n1,1,0.1\n1,2,-0.05\n2,0,0.2\n2,1,0\n2,2,0.1\n",
    ],
)
def test_returns_at_time_zero_need_the_key(text):
    earned, past = advised(refusal(api.read_scenarios, written(text)))
    np.testing.assert_allclose(first_years("set.csv", **earned), [0.3, 0.1])
    np.testing.assert_allclose(first_years("set.csv", **past), WRITTEN)


def test_a_column_of_inflation_is_not_left_out_unasked():
    path = written("scenario,year,stock_return,Inflation\n1,1,0.1,0.04\n1,2,-0.05,0.05\n")
    read, passed_over = advised(refusal(api.read_scenarios, path))
    np.testing.assert_allclose(first_years(path, 1, **read), [0.04, 0.05])
    assert api.read_scenarios(path, **passed_over).series == ("stock_return",)


@pytest.mark.parametrize("heading", ["ZCB price", "Oil price index", "Price", "Inflation swap rate"])
def test_a_price_of_something_else_is_not_inflation(heading):
    path = written((CASES / "scenarios_bond_price.csv").read_text().replace("ZCB price", heading))
    with pytest.warns(UserWarning, match=f"ignoring {heading}"):
        assert api.read_scenarios(path).series == ("stock_return",)


def test_one_path_of_levels_is_given_the_keys_that_read_it():
    path = CASES / "scenarios_one_path.csv"
    _, columns = advised(refusal(api.read_scenarios, path))
    assert columns == {"columns": {"stock_index": "fund_level", "year": "month"}}
    (steps,) = advised(refusal(api.read_scenarios, path, **columns))
    np.testing.assert_allclose(first_years(path, **columns, **steps), 0.06)


def test_a_path_under_unknown_headings_is_given_the_keys_that_read_it():
    path = written("period,Fund (£)\n0,100\n1,110\n2,104.5\n")
    np.testing.assert_allclose(first_years(path, **advised(refusal(api.read_scenarios, path))[1]), WRITTEN)


def test_real_pay_is_not_read_as_nominal():
    path = written("Trial,Year,Equity,Real wage growth\n1,1,0.1,0.01\n1,2,-0.05,0.01\n")
    with pytest.warns(UserWarning, match="ignoring Real wage growth"):
        assert api.read_scenarios(path).series == ("stock_return",)
    assert "says that it is real" in refusal(api.read_scenarios, path, {"wage_growth": "Real wage growth"})


@pytest.mark.parametrize("layout", ["long", "parquet", "wide"])
def test_rows_that_repeat_are_told_apart_by_where(layout):
    rows = [("Base case", 1, 1, 0.1), ("Base case", 1, 2, -0.05), ("Low", 1, 1, 0.0), ("Low", 1, 2, 0.01)]
    table = pd.DataFrame(rows, columns=["Basis", "Trial", "Year", "Equity"])
    path = written(
        "Basis,Trial,1,2\nBase case,1,0.1,-0.05\nLow,1,0,0.01\n" if layout == "wide" else table.to_csv(index=False)
    )
    if layout == "parquet":
        table.to_parquet(path := "set.parquet")
    message = refusal(api.read_scenarios, path)
    assert "Base case; Low" in message
    np.testing.assert_allclose(first_years(path, **advised(message)[0]), WRITTEN)
    np.testing.assert_allclose(first_years(path, where={"basis": "low"}), [0, 0.01])
    assert "does not have" in refusal(api.read_scenarios, path, where={"Region": "UK"})


def test_a_maturity_is_chosen_without_losing_the_stock():
    rows = [f"1,{year},Equity,,{value}" for year, value in enumerate(WRITTEN, 1)]
    rows += [f"1,{year},Real yield,{term},{term / 1000}" for year in (1, 2) for term in (5, 10)]
    path = written("\n".join(["Trial,Year,Variable,Term,Value", *rows]))
    keys = advised(refusal(api.read_scenarios, path))[0]
    np.testing.assert_allclose([first_years(path, series, **keys) for series in (0, 1)], [WRITTEN, [0.005, 0.005]])


def test_every_sheet_and_column_that_is_left_out_is_named():
    table = "scenario,year,stock_return,cpi_growth,wage_growth,real_yield,Gilts\n1,1,0.1,0.02,0.03,0.01,0.04"
    with pytest.warns(UserWarning, match="ignoring Gilts; sheet Property"):
        api.read_scenarios(workbook({"Data": table, "Property": "a,b\nc,d"}))
