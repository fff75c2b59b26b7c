"""Histories that need a choice. A back-test and `calibrate` must read each of them alike."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.studies.calibrate import Calibrate
from cdcjax.studies.stress import Stress
from command_line import cdcjax, summary
from file_advice import advised, offered, refusal

CASES = Path(__file__).parents[1] / "data" / "cases"
HALVES = [CASES / "history_curve_early.xlsx", CASES / "history_curve_late.xlsx"]
CPI_LEVELS = {"cpi_index": "cpi"}
PAY_LEVELS = {"wage_index": "Average earnings"}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def for_calibrate(path, **keys):
    return Calibrate(path=path, **keys).with_files().history.to_dataframe()


def for_back_test(path, **keys):
    stated = Stress(stresses={"past": path}, **keys).with_files().read["past"]
    return pd.DataFrame(stated.series, stated.calendar_year + np.arange(stated.years))


@pytest.fixture(params=[for_calibrate, for_back_test])
def read(request):
    return request.param


def written(text, name="history.csv"):
    Path(name).write_text(text)
    return name


def test_a_curves_maturities_are_offered(read):
    path = CASES / "history_curve.xlsx"
    maturities = offered(refusal(read, path))
    assert maturities == ["2.5", "5", "10", "20"]
    yields = [read(path, columns={"real_yield": maturity}).real_yield[2000] for maturity in maturities]
    assert yields[::2] == pytest.approx([0.0125, 0.02])
    with pytest.warns(UserWarning, match=r"ignored.*2\.5; 5; 20"):
        read(path, columns={"real_yield": 10})


def test_a_maturity_of_25_is_not_one_of_2_and_a_half(read):
    path = written("Real spot curve (%)\nyears:,2.5,10.0,25\n2000,1,2,3\n2001,1,2,3\n")
    assert [read(path, columns={"real_yield": term}).real_yield[2000] for term in (2.5, 10, 25)] == [0.01, 0.02, 0.03]


def test_the_halves_of_a_series_are_joined(read):
    assert offered(refusal(read, HALVES)) == ["2.5", "5", "10", "20"]
    joined = read(HALVES[::-1], columns={"real_yield": 10})
    assert joined.index.tolist() == list(range(1990, 2021))
    assert joined.real_yield[2000] == pytest.approx(0.02)
    pd.testing.assert_frame_equal(joined, read(CASES / "history_curve.xlsx", columns={"real_yield": 10}))


def test_levels_are_joined_only_on_one_base(read):
    early = written("year,CPI index\n2000,200\n2001,204\n", "early.csv")
    late = written("year,CPI index\n2002,214.2\n2003,214.2\n", "late.csv")
    assert read([early, late]).cpi_growth.tolist() == pytest.approx([0.02, 0.05, 0])
    assert "different bases" in refusal(read, [early, written("year,CPI index\n2002,100\n2003,103\n", late)])
    message = refusal(read, [early, written("year,CPI index\n2001,150\n2002,153\n2003,153\n", late)])
    assert read([early, late], columns={"cpi_growth": offered(message)[1]}).cpi_growth[2002] == pytest.approx(0.02)


def test_monthly_changes_are_asked_about_and_compounded(read):
    path = CASES / "history_monthly_change.csv"
    compounded = (1.000466 * 1.004466) ** 6 - 1  # The months of 2000 alternate, and come to 3.0%.
    assert read(path, **advised(refusal(read, path))[0]).cpi_growth[2000] == pytest.approx(compounded)
    for words, expected in (("month on month", compounded), ("year on year", 0.002466)):
        reworded = written(path.read_text().replace("change", words))
        assert read(reworded).cpi_growth[2000] == pytest.approx(expected, abs=1e-5)
    assert "less than a year" in refusal(read, written(path.read_text().replace(" (%)", "")))
    assert read("history.csv", steps_per_year=12, in_percent=True).cpi_growth[2000] == pytest.approx(compounded)


def test_levels_and_rates_are_told_apart_by_words_and_keys_alone(read):
    """These numbers would pass for either."""
    rows = "\n2000,4\n2001,5\n"
    as_levels, as_rates, in_percent = advised(refusal(read, written("year,CPI" + rows)))
    assert read("history.csv", **as_levels).cpi_growth[2001] == 0.25
    assert read("history.csv", **as_rates, **in_percent).cpi_growth[2001] == 0.05
    for heading, expected in (("CPI index", 0.25), ("Inflation index", 0.25), ("CPI index: change (%)", 0.05)):
        assert read(written(f"year,{heading}{rows}")).cpi_growth[2001] == expected


def test_twelve_month_rates_are_still_averaged(read):
    months = "".join(f"2000-{month:02},{2.45 + month / 10}\n" for month in range(1, 13))
    assert read(written("Date,12-month inflation (%)\n" + months)).cpi_growth[2000] == pytest.approx(0.031)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"columns": {"cpi_index": "value"}},
        {"columns": {"cpi_index": "Consumer price index"}},
        {"where": {"variable": "Consumer price index"}},
        {"where": {"variable": "Consumer price index"}, "columns": {"cpi_index": "value"}},
    ],
)
def test_a_column_of_variables_names_the_series(read, keys):
    path = CASES / "history_long.csv"
    if "where" not in keys:  # "Average earnings" heads levels and growth alike.
        assert advised(refusal(read, path, **keys))[0] == {"columns": PAY_LEVELS}
        keys = {"columns": keys.get("columns", {}) | PAY_LEVELS}
    history = read(path, **keys)
    assert history.cpi_growth[2000] == pytest.approx(0.03, abs=1e-5)
    assert "where" in keys or history.wage_growth[2020] == pytest.approx(286.289 / 278.9273 - 1)
    assert ("wage_growth" in history) == ("where" not in keys)


def test_a_column_of_variables_may_have_any_heading(read):
    path = written((CASES / "history_long.csv").read_text().replace("variable", "Indicator"))
    for columns in (PAY_LEVELS, PAY_LEVELS | {"variable": "Indicator"}):
        assert read(path, columns=columns).cpi_growth[2000] == pytest.approx(0.03, abs=1e-5)


def test_a_country_is_chosen_by_where(read):
    path = CASES / "history_countries.csv"
    message = refusal(read, path)
    assert "France; UK" in message
    france = advised(message)[0]
    assert advised(refusal(read, path, **france))[0] == {"columns": CPI_LEVELS}  # "cpi" heads levels and rates alike.
    assert read(path, **france, columns=CPI_LEVELS).cpi_growth[1990] == pytest.approx(0.015363)
    assert read(path, where={"country": "UK"}, columns=CPI_LEVELS).cpi_growth[2000] == pytest.approx(0.03, abs=1e-5)
    assert "France; UK" in refusal(read, path, where={"country": "Spain"})
    assert "does not have" in refusal(read, path, where={"nation": "UK"})


def test_a_row_of_units_does_not_hide_the_headings(read):
    path = written("year,country,cpi\n,name,index\n2000,UK,100\n2001,UK,103\n2000,US,100\n2001,US,102\n")
    assert read(path, where={"country": "UK"}).cpi_growth[2001] == pytest.approx(0.03)


def test_a_maturity_in_a_column_is_chosen_by_where(read):
    rows = "".join(f"{year},{term},{term / 1000 + year / 1e6}\n" for year in range(2000, 2005) for term in (5, 10))
    path = written("year,maturity,real_yield\n" + rows)
    assert read(path, **advised(refusal(read, path))[0]).real_yield[2000] == pytest.approx(0.007)


@pytest.mark.parametrize("style", [None, "{:%b}", "{:%B}", "M{:%m}"], ids=["number", "short", "name", "code"])
def test_months_may_stand_beside_the_years(read, style):
    table = pd.read_csv(CASES / "history_year_and_month.csv")
    if style:
        table["Month"] = [style.format(pd.Timestamp(2000, month, 1)) for month in table.Month]
    assert read(written(table.to_csv(index=False))).cpi_growth[2000] == pytest.approx(0.03, abs=1e-5)


@pytest.mark.parametrize(
    ("top", "columns"),
    [
        ("year,Log CPI", None),
        ("year,Cumulative inflation", None),
        ("Real earnings growth\nyear,wage_growth", None),
        ("year,Real pay", {"wage_growth": "Real pay"}),
        ("Nominal spot curve\nyear,10", {"real_yield": 10}),
    ],
)
def test_a_series_that_means_something_else_is_refused(read, top, columns):
    assert "is described as" in refusal(read, written(f"{top}\n2000,0.02\n2001,0.03\n"), columns=columns)


def test_every_sheet_and_column_that_is_left_out_is_named(read):
    book = openpyxl.Workbook()
    book.active.append(["year", "cpi_growth", "wage_growth", "real_yield", "Base rate"])
    book.active.append([2000, 0.02, 0.03, 0.01, 0.05])
    book.create_sheet("Sources").append(["Invented"])
    book.save("history.xlsx")
    with pytest.warns(UserWarning, match="one of: Base rate"), pytest.warns(UserWarning, match="sheet Sources"):
        read("history.xlsx")


def test_series_beside_the_stock_are_read_as_calibrate_reads_them():
    path = written(
        "Country,Year,Real equity return (%),Inflation\nUK,2007,10,2.5\nUK,2008,-30,4\nUS,2007,5,3\nUS,2008,-35,1\n"
    )
    assert advised(refusal(for_back_test, path))[0] == {"where": {"Country": "UK"}}
    assert advised(refusal(for_back_test, path, where={"Country": "UK"}))[0] == {"real_returns": True}
    assert advised(refusal(for_back_test, path, where={"Country": "UK"}, real_returns=True))[0] == {"in_percent": True}
    keys = {"where": {"Country": "UK"}, "in_percent": True}
    past = for_back_test(path, **keys, real_returns=True)
    assert past.cpi_growth.tolist() == for_calibrate(path, **keys).cpi_growth.tolist() == [0.025, 0.04]
    assert past.stock_return.tolist() == pytest.approx([1.1 * 1.025 - 1, 0.7 * 1.04 - 1])


def test_a_file_of_stock_returns_may_lead_a_history_that_needs_keys():
    stock = written("year,Real equity return\n2000,0.1\n2001,0.0\n", "stock.csv")
    assert "need the inflation" in refusal(for_back_test, stock, real_returns=True)
    files = [stock, CASES / "history_countries.csv", CASES / "history_curve.xlsx"]
    keys = {"where": {"country": "UK"}, "columns": {"real_yield": 10} | CPI_LEVELS, "sheet": "4. spot curve"}
    past = for_back_test(files, **keys, real_returns=True).loc[2000]
    assert past.tolist() == pytest.approx([1.1 * 1.03 - 1, 0.03, 0.02], abs=1e-5)


def test_the_stock_is_not_also_read_as_what_the_files_name_suggests():
    path = written("scenario,year,Return\n1,2000,0.1\n1,2001,0.05\n", "inflation.csv")
    assert for_back_test(path).to_dict("list") == {"stock_return": [0.1, 0.05]}


def test_monthly_levels_beside_the_stock_give_the_same_inflation_as_in_a_fit():
    months = pd.date_range("1999-12-01", "2002-12-01", freq="MS")
    prices = 100 + np.arange(len(months)) ** 2 / 100
    table = pd.DataFrame({"Equity index": 100 * 1.01 ** np.arange(len(months)), "CPI index": prices}, months)
    path = written(table.rename(lambda month: f"{month:%Y-%m}").to_csv(index_label="Date"))
    past = for_back_test(path, steps_per_year=12).loc[2001]
    assert past.cpi_growth == for_calibrate(path).cpi_growth[2001]
    assert past.tolist() == pytest.approx([1.01**12 - 1, prices[13:25].mean() / prices[1:13].mean() - 1])


@pytest.mark.slow
def test_where_is_saved_so_that_a_fit_repeats(blank_figures):
    path = CASES / "history_countries.csv"
    keys = [f"study.path={path}", "study.where={country: UK}", "study.columns.cpi_index=cpi"]
    cdcjax(["study=calibrate", *keys, "scenarios=10", "out=fit"])
    cdcjax("config=fit/config.yaml out=again")
    assert summary("again")["settings"] == summary("fit")["settings"]
    assert api.load("again").observed_cpi_growth.sel(year=2000) == pytest.approx(0.03, abs=1e-5)
