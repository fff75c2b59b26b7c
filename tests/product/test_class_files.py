"""Asset classes in scenario files and back-tests."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.analysis.setup import Run, Setup
from cdcjax.readers.histories import HistoryKeys, read_back_test

STOCK, OWN = np.random.default_rng(1).normal(0.06, 0.15, (2, 3, 4))
PROPERTY = {
    "assets": {"property": {"margin": 0.02, "volatility": 0.12}},
    "asset_correlations": {"stock": {"property": 0.5}},
}


def long_table(**series):
    scenario, year = np.divmod(np.arange(STOCK.size), 4)
    return pd.DataFrame({"scenario": scenario, "year": year + 1} | {key: rows.ravel() for key, rows in series.items()})


def wide_table(rows):
    return pd.DataFrame(rows, columns=[f"Year {year}" for year in range(1, 5)]).rename_axis("scenario")


def read(path, name, **keys):
    with warnings.catch_warnings(action="ignore"):
        data = api.read_scenarios(path, assets=[name], **keys)
    assert data.series == ("stock_return", f"{name}_return")
    return data.shocks(np.arange(3), 4).T.swapaxes(0, 1)


@pytest.mark.parametrize("name", ["property", "real", "log_credit", "private_equity", "cpi", "pc", "year", "top_10"])
@pytest.mark.parametrize("layout", ["long", "parquet", "stacked", "blocks", "sheets", "headings"])
def test_a_class_is_read_in_every_layout_whatever_its_name(name, layout):
    series = {"stock_return": STOCK, f"{name}_return": OWN}
    path = Path({"parquet": "file.parquet", "sheets": "file.xlsx"}.get(layout, "file.csv"))
    if layout == "long":
        long_table(**series).to_csv(path, index=False)
    elif layout == "parquet":
        long_table(**series).to_parquet(path)
    elif layout == "stacked":
        long_table(**series).melt(["scenario", "year"]).to_csv(path, index=False)
    elif layout == "blocks":
        path.write_text("\n".join(f"{title}\n{wide_table(rows).to_csv()}" for title, rows in series.items()))
    elif layout == "sheets":
        with pd.ExcelWriter(path) as book:
            for title, rows in series.items():
                wide_table(rows).to_excel(book, sheet_name=title)
    else:
        columns = {f"{title}_{year + 1}": rows[:, year] for title, rows in series.items() for year in range(4)}
        pd.DataFrame(columns).rename_axis("scenario").to_csv(path)
    np.testing.assert_allclose(read(path, name), [STOCK, OWN], rtol=1e-12)


@pytest.mark.parametrize(
    ("series", "keys"),
    [
        ({"Equity": STOCK, "Property total return (%)": 100 * OWN}, {}),
        ({"stock_return": STOCK, "IPD": OWN}, {"columns": {"property_return": "IPD"}}),
        ({"stock_return": STOCK, "IPD": OWN}, {"columns": {"property": "IPD"}}),
        ({"stock_return": np.log1p(STOCK), "property_return": np.log1p(OWN)}, {"returns": "log"}),
    ],
)
def test_a_class_in_other_words_and_forms(series, keys):
    long_table(**series).to_csv("file.csv", index=False)
    np.testing.assert_allclose(read("file.csv", "property", **keys), [STOCK, OWN], rtol=1e-12)


def test_levels_and_real_returns():
    levels = np.cumprod([1, *(1 + OWN[0])])
    table = {"year": range(5), "stock_return": [0, *STOCK[0]], "cpi_growth": 0.03, "Property index": 100 * levels}
    pd.DataFrame(table).to_csv("file.csv", index=False)
    with warnings.catch_warnings(action="ignore"):
        data = api.read_scenarios("file.csv", real_returns=True, assets=["property"])
    np.testing.assert_allclose(data.shocks(np.arange(1), 4)[:, -1, 0], (1 + OWN[0]) * 1.03 - 1, rtol=1e-12)


@pytest.mark.parametrize(
    ("series", "keys", "cause"),
    [
        ({"Real property return": OWN}, {}, "real"),
        ({"Nominal property return": OWN}, {"real_returns": True}, "real"),
        ({"Property log return": OWN}, {}, "log"),
        ({"property_return": 100 * abs(OWN)}, {}, "fractions"),
        (
            {"Property": OWN, "Property return (%)": 100 * OWN, "Property TR": OWN},
            {"columns": {"property": "x"}},
            "'x'",
        ),
        ({"Property": OWN, "Property TR": OWN}, {}, "2 series"),
    ],
)
def test_a_class_that_could_be_misread_is_refused(series, keys, cause):
    long_table(stock_return=STOCK, **series).to_csv("file.csv", index=False)
    with pytest.raises(api.SettingsError, match=cause):
        read("file.csv", "property", **keys)


def test_only_a_class_that_is_held_must_be_in_the_file():
    long_table(stock_return=STOCK).to_csv("file.csv", index=False)
    economy = api.FileEconomy(data=api.read_scenarios("file.csv"), **PROPERTY)
    holding = api.FlatScheme(growth_mix={"property": 1})
    assert Setup(api.FlatScheme(), economy, api.Members(), Run()).with_files().problems() == []
    (problem,) = Setup(holding, economy, api.Members(), Run()).with_files().problems()
    assert "economy.columns.property_return" in problem


def test_a_back_test_gives_a_class_beside_a_history():
    table = {"year": range(2007, 2011), "stock_return": STOCK[0], "IPD": OWN[0], "cpi_growth": 0.03}
    pd.DataFrame(table).to_csv("past.csv", index=False)
    found = read_back_test([Path("past.csv")], HistoryKeys(columns={"property_return": "IPD"}), ("property",))
    assert found.calendar_year == 2007
    assert set(found.series) == {"stock_return", "property_return", "cpi_growth"}
    np.testing.assert_allclose(found.series["property_return"], OWN[0], rtol=1e-12)
