from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax
from command_line import refusal

ROWS = [(1, 1, 0.1, 0.02), (1, 2, -0.25, 0.03), (2, 1, 0.075, 0.01), (2, 2, 0.0, -0.005)]
CLEAN = "scenario,year,stock_return,cpi_growth\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)
EXPECTED = np.array([row[2:] for row in ROWS]).reshape(2, 2, 2).transpose(1, 2, 0)


def read(content, **options):
    Path("scenarios.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return cdcjax.read_scenarios("scenarios.csv", **options).shocks(np.arange(2), 2)


def test_parquet_reads_like_csv():
    np.testing.assert_array_equal(read(CLEAN.replace("0.075", "7.5%")), EXPECTED)
    pd.DataFrame(ROWS, columns=["scenario", "year", "stock_return", "cpi_growth"]).to_parquet("set.parquet")
    np.testing.assert_array_equal(cdcjax.read_scenarios("set.parquet").shocks(np.arange(2), 2), EXPECTED)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("2,1,0.075,0.01\n", ""), "no row for scenario 2, year 1"),
        (CLEAN + "1,2,0.3,0.02\n", "scenario 1, year 2 more than once"),
        (CLEAN.replace("0.075", "high"), "row 4, column stock_return: 'high' is not a number"),
        (CLEAN.replace("0.075", ""), "row 4, column stock_return: the value is missing"),
        (CLEAN.replace("0.03", "3"), "row 3, column cpi_growth.*write 0.05 for 5%"),
        (CLEAN.replace("cpi_growth", "cpi_grwth"), "looks like cpi_growth"),
        (CLEAN.replace("0.075,0.01", "0.075"), "row 4 has 3 cells"),
        (CLEAN.replace("year", "period"), "no column named 'year'"),
        (CLEAN.splitlines()[0], "no rows"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(content, words):
    with pytest.raises(cdcjax.SettingsError, match=words):
        read(content)


def test_a_short_file_is_refused_by_the_command():
    Path("short.csv").write_text(CLEAN)
    message = refusal("economy=file economy.path=short.csv economy.beyond=refuse")
    assert all(part in message for part in ("year 2,", "year 193", "economy.beyond=central"))
