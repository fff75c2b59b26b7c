"""One number of decimals down each column of a headline table."""

import copy
import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cdcjax.reporting.formats import aligned, percent, plain, points, pounds
from command_line import SMALL, cdcjax
from figure_checks import uneven_columns


@pytest.mark.parametrize(
    ("cells", "texts"),
    [
        ([percent(0.31416, 0.031), percent(0.05, 0.0008)], ["31.42% ± 3.10", "5.00% ± 0.08"]),
        ([percent(0), percent(0.012, 0.007), percent(np.nan), "None"], ["0.0%", "1.2% ± 0.7", "-", "None"]),
        ([percent(0.80123, digits=1), pounds(1234.56), percent(0.0409)], ["80.12%", "£1,235", "4.09%"]),
        ([pounds(-1234567, 42000), pounds(12345, 400)], ["-£1,230,000 ± £40,000", "£12,300 ± £400"]),
        ([plain(12.3456), plain(0.123456), plain(2e-7)], ["12.3456", "0.1235", "2e-07"]),
        (
            ["+" + points(0.0834, 0.03, words="") + " †", points(-0.005, 0.009, words="")],
            ["+8.3 ± 3.0 †", "-0.5 ± 0.9"],
        ),
        (["31% ± 3", percent(0.05, 0.0008)], ["31% ± 3", "5.00% ± 0.08"]),  # Text alone is never padded.
    ],
)
def test_a_column_takes_its_digits_from_the_values(cells, texts):
    table = pd.DataFrame({"Figure": copy.deepcopy(cells), "Other": percent(0.5, 0.03)}, dtype=object)
    assert aligned(table).to_dict("list") == {"Figure": texts, "Other": ["50% ± 3"] * len(texts)}
    assert table.Figure.tolist() == cells


def test_the_page_and_the_terminal_show_the_same_even_columns(blank_figures, capsys):
    cdcjax([*SMALL.split(), "economy=black_scholes", "study.designs={a: {cap: 0.025}, b: {cap: 0.05}}", "out=run"])
    printed = capsys.readouterr().out
    tables = re.findall(r"<tbody>(.*?)</tbody>", Path("run/report.html").read_text("utf-8"), re.DOTALL)
    assert len(tables) > 3
    for table in tables:
        rows = [re.findall(r"<td[^>]*>(.*?)</td>", html.unescape(row)) for row in table.split("</tr>")[:-1]]
        assert uneven_columns(zip(*rows, strict=True)) == []
        assert [cell for row in rows for cell in row if cell not in printed] == []
