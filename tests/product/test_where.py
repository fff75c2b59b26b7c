"""The `where` keys keep the rows that have given values."""

import shlex

import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from cdcjax import SettingsError, read_scenarios
from cdcjax.readers.where import Where, setting

ROWS = [["Country", "Term (years)", "value"], ["UK", "10.0", "1"], ["US", "5", "2"], ["uk", "5", "3"]]


def values(conditions, rows=ROWS):
    where = Where(conditions, "study.where")
    tested = where.columns(rows[0])
    kept = [row[-1] for row in rows[1:] if where.keeps(row, tested)]
    where.check("a.csv")
    return kept


def test_rows_are_kept_by_value():
    assert values({"country": "UK"}) == ["1", "3"]
    assert values({"country": "UK", "term years": 10}) == ["1"]
    assert values({"country": ["UK", "US"], "Term (years)": 5, "value": None}) == ["2", "3"]


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ({"nation": "UK"}, r"study.where names the column 'nation'.*Country; Term \(years\); value"),
        ({"country": ["UK", "FR"]}, "study.where asks for country 'FR'.*UK; US"),
        ({"country": "US", "term years": 10}, "conditions before it. Choose from: 5"),
        ("UK", "must map columns to values"),
    ],
)
def test_errors_list_what_exists(conditions, words):
    with pytest.raises(SettingsError, match=words):
        values(conditions)


@pytest.mark.parametrize("value", ["UK", "007", "Côte d'Ivoire", "a, b (c)", "", "null", "1.50", "NO"])
def test_the_offered_setting_can_be_typed(value):
    (argument,) = shlex.split(setting("study.where", {"Région (code)": value}))
    conditions = OverridesParser.create().parse_override(argument).value()
    assert values(conditions, [["Région (code)", "x"], [value, "1"], ["7", "2"]]) == ["1"]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_streamed_table_is_filtered(ending):
    table = pd.DataFrame({"basis": ["A", "B", "A"], "year": [1, 1, 2], "stock_return": [0.1, 0.2, 0.3]})
    getattr(table, f"to_{ending}")(path := f"set.{ending}", index=False)
    assert read_scenarios(path, where={"basis": "a"}).shocks([0], 2).ravel().tolist() == [0.1, 0.3]
    with pytest.raises(SettingsError, match="Choose from: A; B"):
        read_scenarios(path, where={"basis": "C"})
