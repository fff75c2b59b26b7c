"""Files of yield curves are read rightly, or refused with their cause."""

import datetime
import math

import numpy as np
import openpyxl
import pytest

from cdcjax.errors import SettingsError
from cdcjax.readers.curves import read_curve

pytestmark = pytest.mark.filterwarnings("error")

TERMS = [1, 10, 30]
REAL = np.array([0.005, 0.008, 0.012])
PLAIN = "term,real_yield|1,0.005|10,0.008|30,0.012"
PER_CENT = "1,0.5|10,0.8|30,1.2"
DATED = "date,term,real_yield|{0},1,0.02|{0},30,0.02|{1},1,0.005|{1},10,0.008|{1},30,0.012"


@pytest.fixture
def read(tmp_path):
    """Read a CSV file whose lines are divided by bars."""

    def read(text, **settings):
        (tmp_path / "curve.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return read_curve(tmp_path / "curve.csv", **settings)

    return read


def workbook(path, sheets, number_format=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if number_format else ():
            cell.number_format = number_format
    book.save(path)
    return path


def bank(folder, kind, rates, terms=(2.5, 5, 10, 25, 40)):
    """Imitate the Bank's workbook around Easter 2024. Only the spot curve of 28 March has `rates`."""
    title = "UK nominal" if kind == "nominal" else f"UK implied {kind}"

    def sheet(name, headings, rates):
        days = {(3, 27): [3.0] * len(rates), (3, 28): rates, (3, 29): [], (4, 1): [], (4, 2): [3.5] * len(rates)}
        rows = [[datetime.datetime(2024, *day), *row] for day, row in days.items()]
        return [[None, f"{title} {name}"], [], ["Maturity"], *headings, ["Refresh"], *rows]

    short, long = [["months:", 30, 60], ["years:", 2.5, 5]], [["years:", *terms]]
    sheets = {
        "info": [["Notes on spot and forward rates"]],
        "1. fwds, short end": sheet("forward curve, short end", short, [7, 7]),
        "2. fwd curve": sheet("forward curve", long, [7] * len(terms)),
        "3. spot, short end": sheet("spot curve, short end", short, [6, 6]),
        "4. spot curve": sheet("spot curve", long, rates),
    }
    return workbook(folder / f"GLC {kind}.xlsx", sheets)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (PLAIN, {}),
        (PLAIN, {"usual_date": "2026-03-31"}),
        ("term,real_yield|30,0.012|0,0|1,0.005|10,0.008|10,0.008", {}),
        (f"Gilt curve + 0.5% margin||Term (years),Real yield (%)|{PER_CENT}|Source: our adviser", {}),
        (f"Real spot curve in per cent|Maturity,Yield|{PER_CENT}", {}),
        (f"term,real_yield|{PER_CENT}", {"percent": True}),
        ("Tenor,Real spot|12M,0.5%|10Y,0.8%|30 years,1.2%", {}),
        ("Term,Real yield|months,bp|12,50|120,80|360,120", {}),
        ("term,unit,real_yield|12,months,0.005|10,years,0.008|30,years,0.012", {}),
        ("Term,1,10,30|Real yield (%),0.5,0.8,1.2", {}),
        (",1Y,10Y,30Y|real_yield,0.005,0.008,0.012", {}),
        (",term,real_yield,note|0,1,0.005,|1,10,0.008,forward checked|2,30,0.012,", {}),
        (f"Point,Yield (%)|{PER_CENT}", {"columns": {"term": "Point", "real_yield": "Yield"}}),
        ("basis,term,real_yield|A,1,0.005|A,10,0.008|A,30,0.012|B,1,0.02|B,30,0.02", {"where": {"basis": "A"}}),
        (DATED.format("2026-02-27", "2026-03-31"), {"date": datetime.date(2026, 3, 31), "usual_date": "2026-02-27"}),
        (DATED.format("27/02/2026", "02/03/2026"), {"usual_date": "2026-03-02"}),
        ("Real yields|Term,27 Feb 26,31 Mar 26|1,0.02,0.005|10,0.02,0.008|30,0.02,0.012", {"date": "2026-03-31"}),
    ],
)
def test_layouts_of_one_real_curve(read, text, settings):
    curve = read(text, **settings)
    assert curve.terms.tolist() == TERMS
    assert curve.real_yields == pytest.approx(REAL)
    assert curve.cpi_growth is None


@pytest.mark.parametrize(
    "text",
    [
        "term,nominal_yield,cpi_growth|1,0.04,0.02|30,0.05,0.025",
        "Term,Nominal spot (%),Inflation (%),Real (%)|1,4,2,1.96|30,5,2.5,2.44",
        "term,curve,rate|1,Nominal,4%|30,Nominal,5%|1,CPI,2%|30,CPI,2.5%",
        "Term,CPI,Term,Nominal|1,2%,30,5%|30,2.5%,1,4%",
        "Nominal|Term,Rate|1,4%|30,5%||CPI|Term,Rate|1,2%|30,2.5%",
        "Term,1,30|Nominal,4%,5%|CPI,2%,2.5%",
    ],
)
def test_nominal_and_cpi(read, text):
    curve = read(text)
    assert curve.real_yields == pytest.approx([1.04 / 1.02 - 1, 1.05 / 1.025 - 1])
    assert curve.cpi_growth == pytest.approx([0.02, 0.025])


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        (f"Continuously compounded|Term,Real (%)|{PER_CENT}", {}, np.exp(REAL) - 1),
        (f"Term,Real (%)|{PER_CENT}|Rates are semi-annual", {}, (1 + REAL / 2) ** 2 - 1),
        (f"Term,RPI real yield (%)|{PER_CENT}", {"rpi_gap": 0}, REAL),
        (PLAIN, {"rpi_gap": {0: 0.01}}, (1 + REAL) * 1.01 - 1),
        (PLAIN, {"rpi_gap": {"10": 0, 0: 0.01}}, (1 + REAL) * 1.01 ** np.array([1, 1, 10 / 30]) - 1),
        (
            "term,nominal_yield,cpi_growth|1,0.04,0.03|30,0.04,0.03",
            {"rpi_gap": {0: 0.01}},
            [1.04 * 1.01 / 1.03 - 1] * 2,
        ),
    ],
)
def test_conversions(read, text, settings, expected):
    assert read(text, **settings).real_yields == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "caution", "expected"),
    [
        ("term,real_yield|1,0.01|10,#N/A|30,0.02", "no rate at term 10", [0.01, 0.02]),
        ("term,real_yield|1,0.01|15,0.02", "no term past 15", [0.01, 0.02]),
        ("term,real_yield|1,0.01|29,0.01|30,0.02", "last forward rate", [0.01, 0.01, 0.02]),
        ("term,real_yield|1,0.01|5,0.04|30,0.01", "term 5 is far from", [0.01, 0.04, 0.01]),
        (",Real,,Other|Term,Spot,Forward,x|1,1%,3%,1|30,2%,3%,1", "Ignoring.*Real Forward", [0.01, 0.02]),
        ("Term,Nominal,RPI,CPI|1,4%,3%,2%|30,4%,3%,2%", "Ignoring.*RPI", [1.04 / 1.02 - 1] * 2),
        ("Term,Nominal,CPI,Real|1,4%,2%,2%|30,4%,2%,2%", "disagree", [1.04 / 1.02 - 1] * 2),
    ],
)
def test_cautions(read, text, caution, expected):
    with pytest.warns(UserWarning, match=caution):
        assert read(text).real_yields == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        ("", {}, "no rates"),
        ("1,0.01|30,0.02", {}, "header"),
        ("term,real_yield|1,0.01|10,0.012|30,1.5", {}, "mixture"),
        ("term,real_yield|1,0.012|10,1.3|30,1.5", {}, "mixture"),
        ("term,real_yield|1,0.06|10,0.08|30,0.09", {}, "curve_in_percent"),
        ("term,real_yield|1,-0.4|10,0.1|30,0.5", {}, "curve_in_percent"),
        ("Maturity,Real yield|6,1%|18,1%|102,2%", {}, "may be in months"),
        (f"{PLAIN}|Source: Bank of England", {"rpi_gap": 0}, "annual effective"),
        (PLAIN, {"rpi_gap": 0.009}, "economy.curve_date"),
        ("term,real_yield|1,1%|10,0.05|30,1.5%", {}, "no % sign"),
        ("term,Real (%)|1,0.01|30,0.02", {}, "as small as fractions"),
        ("term,real_yield|1,50|30,120", {}, "basis points"),
        (f"term,real_yield|{PER_CENT}", {"percent": False}, "row 2.*50.00%"),
        ("term,real_yield|1,0.99|10,0.9|30,0.6", {}, "discount factors"),
        (f"Term,Real forward (%)|{PER_CENT}", {}, "forward rates"),
        (f"Term,Fwd|{PER_CENT}", {"columns": {"real_yield": "Fwd"}}, "forward rates"),
        (f"Par yields|{PLAIN}", {}, "par or redemption"),
        ("Term,Discount factor|1,0.99|30,0.6", {}, "discount factors"),
        (f"Term,Yield (%)|{PER_CENT}", {}, "real or nominal.*curve_columns"),
        (f"Term,Real wage growth (%)|{PER_CENT}", {}, "real or nominal"),
        ("term,nominal_yield|1,0.04|30,0.05", {}, "only a nominal curve"),
        ("Term,Nominal,CPI,Real|1,4%,2%,1%|30,4%,2%,2%", {}, "disagree at term 1"),
        ("term,real_yield|12,0.01|60,0.01|120,0.02", {}, "months"),
        ("term,real_yield|6,0.01|360,0.02", {}, "months"),
        ("year,real_yield|2027,0.01|2056,0.02", {}, "calendar year"),
        (f"{PLAIN}|40+,0.02", {}, "row 5.*not a term"),
        (f"{PLAIN}|40,O.02", {}, "row 5.*not a number"),
        ("Term,c. 1,10,30|Real,1%,1%,2%", {}, "'c. 1' is not a term"),
        (f"{PLAIN}|10,0.02", {}, "repeats the term 10"),
        ("term,real_yield|1,0,5|30,1,2", {}, "commas inside numbers"),
        ("term,real_yield|20,0.01", {}, "economy.bond_growth"),
        ("term,real_yield|1,0.01|5,0.02", {}, "too short"),
        ("basis,term,real_yield|A,1,0.01|A,30,0.01|B,1,0.02|B,30,0.02", {}, "economy.where={basis: A}"),
        ("Term,Nominal,Breakeven|1,4%,3%|30,4%,3%", {}, "0 takes RPI as CPI"),
        (f"Term,CPI real (%)|{PER_CENT}", {"rpi_gap": 0.01}, "follows CPI already"),
        (f"Term,Real (%)|{PER_CENT}|Source: Bank of England", {"rpi_gap": 0}, "continuously compounded"),
        (PLAIN, {"rpi_gap": 0.9}, "write 0.009"),
        (PLAIN, {"rpi_gap": {4: 0}}, "starts at 0"),
        (PLAIN, {"rpi_gap": {0: 0.009, 2030: 0}}, "years ahead"),
        (PLAIN, {"date": "2026-03-31"}, "has no dates"),
        (PLAIN, {"columns": {"yield": "real_yield"}}, "not a field"),
        (PLAIN, {"where": {"basis": "A"}}, "does not have"),
        (DATED.format("2026-02-27", "2026-03-31"), {}, "2026-02-27 to 2026-03-31"),
        (DATED.format("2026-02-27", "2026-03-31"), {"date": "2026-03-20"}, "week before"),
        (DATED.format("2026-02-27", "2026-03-31"), {"usual_date": "2026-04-01"}, "members.date=2026-04-01 is outside"),
        (DATED.format("2026-02-27", "2026-03-31"), {"date": "02/03/2026"}, "ambiguous.*year first"),
        (DATED.format("01/02/2026", "02/03/2026"), {"date": "2026-03-02"}, "ambiguous.*year first"),
    ],
)
def test_refusals(read, text, settings, cause):
    with pytest.raises(SettingsError, match=cause):
        read(text, **settings)


@pytest.mark.parametrize(("scale", "number_format"), [(1, "0.00%"), (100, '0.00"%"'), (100, "0.00")])
@pytest.mark.parametrize("percent", [None, True])
def test_excel_percent_formats_are_applied_once(tmp_path, scale, number_format, percent):
    rows = [["Term", "Real yield (%)"], *zip(TERMS, (REAL * scale).tolist(), strict=True)]
    path = workbook(tmp_path / "curve.xlsx", {"Curve": rows}, number_format)
    assert read_curve(path, percent=percent).real_yields == pytest.approx(REAL)


def test_the_banks_real_curve(tmp_path):
    path = bank(tmp_path, "real", [None, -0.2, 0.3, 1.0, None])
    curve = read_curve(path, date="2024-03-28", rpi_gap={0: 0.009})
    assert curve.terms.tolist() == [5, 10, 25]
    assert curve.real_yields == pytest.approx(np.exp([-0.002, 0.003, 0.01]) * 1.009 - 1)
    assert curve.cpi_growth is None
    with pytest.warns(UserWarning, match="that of 2024-03-28 is used"):
        assert read_curve(path, usual_date="2024-03-31", rpi_gap=0).date == "2024-03-28"
    with pytest.raises(SettingsError, match=r"economy\.rpi_gap"):
        read_curve(path, date="2024-03-28")
    for sheet, cause in (("2. fwd curve", "forward rates"), ("3. spot, short end", "too short")):
        with pytest.raises(SettingsError, match=cause):
            read_curve(path, date="2024-03-28", rpi_gap=0, sheet=sheet)


@pytest.mark.parametrize(("kind", "rate"), [("inflation", 3.0), ("real", 1.0)])
def test_two_of_the_banks_workbooks_are_joined(tmp_path, kind, rate):
    nominal = bank(tmp_path, "nominal", [4.0] * 6, terms=(0.5, 2.5, 5, 10, 25, 40))
    curve = read_curve([nominal, bank(tmp_path, kind, [rate] * 4)], date="2024-03-28", rpi_gap={0: 0.01})
    assert curve.terms.tolist() == [0.5, 2.5, 5, 10, 25, 40]
    assert curve.real_yields == pytest.approx([math.exp(0.01) * 1.01 - 1] * 6)
    assert curve.cpi_growth == pytest.approx([math.exp(0.03) / 1.01 - 1] * 6)
