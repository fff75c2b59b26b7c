"""Series as the ONS, FRED and the Bank of England serve them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.readers.histories import read_history
from command_line import cdcjax, summary

pytestmark = pytest.mark.filterwarnings("ignore:.*To choose other")

DOWNLOAD = Path(__file__).parents[1] / "data" / "cases" / "history_series_download.csv"
YEARS = np.arange(1985, 2021)
RATES = pd.DataFrame(
    np.random.default_rng(0).normal([0.03, 0.045, 0.01], 0.008, (len(YEARS), 3)),
    YEARS,
    ["cpi_growth", "wage_growth", "real_yield"],
)


def monthly_levels(series):
    """Each year's months average its level. The first year is a base, and the last is unfinished."""
    levels = 50 * np.cumprod([1, *(1 + RATES[series]), 1.5])
    months = pd.date_range("1984-01-01", periods=12 * len(levels), freq="MS")
    return pd.Series(np.outer(levels, 1 + np.linspace(-0.01, 0.01, 12)).ravel(), months)[:-5]


def downloads():
    prices = "".join(f'"{day:%Y %b}","{level}"\n'.upper() for day, level in monthly_levels("cpi_growth").items())
    Path("ons.csv").write_text('"Title","CPI INDEX 00: ALL ITEMS 2015=100"\n"CDID","D7BT"\n"Unit","Index"\n' + prices)
    monthly_levels("wage_growth").rename("LCEAMN01GBM661S").to_csv("fred.csv", index_label="observation_date")
    days = pd.bdate_range("1985-01-01", "2021-12-10")[::-1]
    ends = {days[days.year == year][0]: 100 * rate for year, rate in RATES.real_yield.items()}
    yields = "".join(f"{day:%d %b %y},{ends.get(day, 1.5)}\n" for day in days if day in ends or day.day % 9 == 0)
    Path("boe.csv").write_text("DATE,IUDMRZC\n" + yields)
    return ["ons.csv", "fred.csv", "boe.csv"]


def test_an_index_gives_its_yearly_growth():
    history = read_history(DOWNLOAD)
    assert history.cpi_growth.sel(year=[1989, 2023]).values == pytest.approx([63.0 / 62.4 - 1, 155.5 / 150.2 - 1])


def test_downloads_are_joined_once_the_advice_is_followed():
    with pytest.raises(api.SettingsError, match=r"fred\.csv does not say which series") as caught:
        read_history(files := downloads())
    history = read_history(files, {"wage_index": re.search(r"one of: (.*?)\)", str(caught.value))[1]})
    pd.testing.assert_frame_equal(history.to_dataframe(), RATES, check_names=False, atol=1e-12)


@pytest.mark.parametrize("seed", range(30))
def test_any_table_reads_to_the_same_rates(seed):
    random = np.random.default_rng(seed)
    rates = RATES.reindex([1984, *YEARS])
    forms = {
        "cpi_growth": {"cpi_growth": 1, "CPI inflation (%)": 100, "Inflation": 100, "Consumer prices": 0, "CPIH": 0},
        "wage_growth": {"Wage Growth": 1, "Pay growth, per cent": 100, "Average weekly earnings": 0, "wage_index": 0},
        "real_yield": {"real_yield": 1, "10-year real yield": 100, "Index-linked gilt yield %": 100},
    }
    table = pd.DataFrame(index=rates.index)
    levels = {}
    for series in random.permutation(list(forms)):
        factor = forms[series][heading := random.choice(list(forms[series]))]
        table[heading] = (
            factor * rates[series] if factor else random.choice([1, 80]) * (1 + rates[series].fillna(0)).cumprod()
        )
        levels |= {} if factor else {series.replace("growth", "index"): heading}
    table.index = table.index.map(str(random.choice(["{}", "{}-12-31", "31/12/{}", "01/01/{}", "{} Q4"])).format)
    table = table[:: random.choice([1, -1])].rename_axis(random.choice(["Year", "Date", "Période"]))
    if seed % 5 == 0:
        table.to_excel(path := "history.xlsx", startrow=2)
    else:
        table.to_csv(path := "history.csv", **[{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}][seed % 3])
    is_unmarked = bool({"Inflation", "10-year real yield"} & set(table))
    if is_unmarked:
        with pytest.raises(api.SettingsError, match=r"study\.in_percent=true"):
            read_history(path, levels)
    history = read_history(path, levels, in_percent=is_unmarked or None)
    pd.testing.assert_frame_equal(history.to_dataframe(), RATES, check_names=False, atol=1e-12)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Date,CPI monthly rate\n2020 JAN,0.1\n2020 FEB,0.3\n", "less than a year"),
        ("year,cpi_growth\n2000,0.01\n2001,\n2002,0.02\n", "row 3, column cpi_growth: the value is missing"),
        ("year,cpi_growth\n2000,0.01\n2001,0.01\n2OO2,0.02\n", "row 4: '2OO2'"),
        ("year,cpi_growth\n2000,0.01\n2001,0.01\n2001,0.02\n", "2001 comes twice"),
        ("year,CPI,RPI\n2000,2,3\n2001,1,2\n", r"study.columns.cpi_growth \(one of: CPI; RPI\)"),
        ("year,Consumer prices\n2000,4\n2001,5\n", "study.columns.cpi_index=Consumer prices"),
        ("year,Inflation (%)\n2000,0.02\n2001,0.03\n", "as small as fractions"),
        ("Date,CPI index\n36891,100\n37256,103\n", "format it as a date"),
        ("year,Nominal gilt yield\n2000,4\n2001,5\n", "does not say which series"),
    ],
)
def test_a_doubtful_history_is_refused_with_its_cause(content, words):
    Path("history.csv").write_text(content)
    with pytest.raises(api.SettingsError, match=words):
        read_history("history.csv")


@pytest.mark.slow
def test_one_series_fits_its_own_equation_and_keeps_the_rest():
    cdcjax(["study=calibrate", f"study.path={DOWNLOAD}", "scenarios=10", "out=fit"])
    levels = pd.read_csv(DOWNLOAD, skiprows=6, nrows=36, header=None)[1]
    factor = np.log(np.diff(np.log(levels)) + 0.01)
    fit = summary("fit")
    assert fit["transition"][0] == pytest.approx([np.polyfit(factor[:-1], factor[1:], 1)[0], 0, 0])
    np.testing.assert_array_equal(fit["transition"][1:], api.UKVar().transition[1:])
    assert any("only cpi_growth" in warning for warning in fit["warnings"])


def test_several_files_are_fitted_and_saved():
    cdcjax(f"study=calibrate study.path=[{','.join(downloads())}] study.columns.wage_index=fred scenarios=10 out=fit")
    RATES.to_csv("table.csv", index_label="year")
    expected = api.run("calibrate", path="table.csv", scenarios=10).transition
    again = api.run(
        "calibrate", **{key: summary("fit")["settings"]["study"][key] for key in ("path", "columns")}, scenarios=10
    )
    np.testing.assert_allclose([summary("fit")["transition"], again.transition], [expected] * 2, atol=1e-8)
