"""Published formats, imitated with invented figures. The real files of life tables are in test_life_table_files.py."""

from pathlib import Path

import pytest

from cdcjax import SettingsError, read_life_table
from cdcjax.readers.curves import read_curve
from cdcjax.readers.histories import read_history
from saving import workbook

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def written(text):
    Path("file.csv").write_text(text, "utf-8")
    return "file.csv"


def test_the_ons_serves_several_series_and_three_frequencies_in_one_file():
    top = '"Title","CPI INDEX 00: ALL ITEMS 2015=100","AWE: Whole Economy Level (£)"\n"CDID","D7BT","KAB9"\n'
    top += '"PreUnit","","£"\n"Unit","Index",""\n"Release date","15-01-2025","15-01-2025"\n"Important notes",,\n'
    rows = "2000,100,400\n2001,102,420\n2001 Q1,101,410\n2001 JAN,101,409\n"
    history = read_history(written(top + rows), {"wage_index": "KAB9"})
    assert history.to_dataframe().loc[2001].tolist() == pytest.approx([0.02, 0.05])


@pytest.mark.parametrize(
    ("code", "series", "expected"),
    [("CPIAUCSL", "cpi_growth", 0.5), ("CPIAUCSL_PC1", "cpi_growth", 0.03), ("DFII10", "real_yield", 0.03)],
)
def test_a_code_of_fred_says_what_its_values_are(code, series, expected):
    rows = "".join(f"{year}-{month:02}-01,{year - 1998}\n" for year in (2000, 2001) for month in range(1, 13))
    assert read_history(written(f"observation_date,{code}\n{rows}"))[series].sel(year=2001) == pytest.approx(expected)


def test_eiopas_parameters_are_not_rates():
    parameters = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.45, "alpha": 0.1, "CRA": 10, "VA": None}
    rows = [[], [None, "Main menu", "Euro", "United Kingdom"], [None, None, "EUR_SWP_LLP_20", "GB_OIS_LLP_50"]]
    rows += [[None, name, value, value] for name, value in parameters.items()]
    rows += [[None, term, 0.03, 0.04] for term in range(1, 151)]
    paths = [workbook({"RFR_spot_no_VA": rows}), written("term,cpi_growth\n1,0.02\n50,0.02\n")]
    curve = read_curve(paths, columns={"nominal_yield": "United Kingdom"})
    assert curve.real_yields == pytest.approx([1.04 / 1.02 - 1] * 150)


@pytest.mark.parametrize(
    ("line", "words"), [("Content Type:,Lapse", "not death rates"), ("Scaling Factor:,3", "scaling factor")]
)
def test_the_soas_export_is_believed_about_its_content(line, words):
    rows = "".join(f"{age},{0.01 * 1.09 ** (age - 60)}\n" for age in range(60, 101))
    with pytest.raises(SettingsError, match=words):
        read_life_table(written(f"Table Name:,Invented\n{line}\n\nRow\\Column,1\n{rows}"))
