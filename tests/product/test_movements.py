"""Two years' hand-built files, whose movements, deaths, queries and changes of basis are known."""

import functools
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import blank
from cdcjax.studies.valuation.movements import _chance_of_gap
from command_line import cdcjax, summary

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("blank_figures")]
ROOT = Path(__file__).parents[2]
CPI = 0.03
PAY = 40_000
ACCRUAL = PAY / 80
AGES = np.arange(60, 100)
RATES = np.append(0.0004 * (AGES[:-1] - 50) ** 1.7, 1)

# Each member's status, age and count, and what the next file has: its status, or None if the row has gone.
PEOPLE = {
    **{f"A{number}": ("Active", 75, 1, "Active") for number in range(4)},
    **{f"P{number}": ("Pensioner", 85 + number, 1, "Pensioner") for number in range(9)},
    "leaves": ("Active", 76, 1, "Deferred"),
    "rejoins": ("Deferred", 76, 1, "Active"),
    "retires": ("Active", 82, 1, "Pensioner"),
    "early": ("Deferred", 78, 1, "Pensioner"),
    "transfers": ("Deferred", 77, 1, "Transferred out"),
    "refunded": ("Active", 74, 1, "Refund"),
    "dies": ("Pensioner", 90, 1, "Deceased"),
    "widows": ("Pensioner", 91, 1, "Spouse"),
    "group": ("Pensioner", 86, 10, "Pensioner"),
    "ghost": ("Deceased", 88, 1, None),
}


def first_file():
    rows = pd.DataFrame(PEOPLE.values(), list(PEOPLE), ["status", "age", "count", "later"]).rename_axis("id")
    born = [f"{2024 - age}-06-15" for age in rows.pop("age")]
    pensions = 5000.0 + 137 * np.arange(len(rows))
    return rows.assign(date_of_birth=born, sex="M", salary=PAY * (rows.status == "Active"), pension=pensions)


def second_file(last, rise=None):
    """Everything goes by the rules. `last` is the first year's summary."""
    rise = rise or (1 + CPI) * (1 + last["indexation"]) * (1 - last["instalments"][1])
    rows = first_file().dropna()
    part = (rows.status == "Active") * np.where(rows.later == "Active", 1, 0.5)
    rows["pension"] = ((rows.pension * last["bonus"] + ACCRUAL * part) * rise).round(2)
    rows["status"] = rows.later
    rows["salary"] = PAY * (rows.status == "Active")
    rows.loc["group", "count"] = 9
    rows.loc["retires", "pension"] *= 0.8
    rows.loc["early", "pension"] *= pd.read_csv("first/tables/factors.csv").set_index("age").retirement_factor[79]
    rows.loc["widows", "date_of_birth"] = "1940-01-20"
    rows.loc["joins"] = rows.loc["A0"]
    return rows


def valued(rows, out, keys="", table="table.csv", rates=RATES):
    year = 2025 + (out != "first")
    Path(table).parent.mkdir(exist_ok=True)
    pd.DataFrame({"age": AGES, "qx": rates}).to_csv(table, index=False)
    rows.drop(columns="later").to_csv(f"{out}.csv")
    members = {"path": f"{out}.csv", "date": f"{year}-03-31", "assets": 1_200_000, "amounts": "each", "cash_share": 0.2}
    members |= {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "types": {"all": {}}}
    config = {
        "study": {"name": "valuation"} | ({} if out == "first" else {"previous": "first", "cpi_increase": CPI}),
        "scheme": {"name": "flat", "contribution_rate": 0.1, "cut_years": 3},
        "economy": {"name": "black_scholes"},
        "members": members,
        "mortality": {"table": table, "unisex": True, "improvement": 0.01, "base_year": 2020},
    }
    Path("config.yaml").write_text(yaml.safe_dump(config))
    cdcjax(f"config=config.yaml {keys} out={out}")
    return summary(out)


def queries(folder="second"):
    return pd.read_csv(f"{folder}/tables/movement_queries.csv", index_col="id")


@pytest.fixture(scope="module")
def first_folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("movements"))
        blank.figures(patch.setattr)
        valued(first_file(), "first", "members.assets=660000")
    return folder / "first"


@pytest.fixture
def last(first_folder):
    """A valuation that spreads a cut, so that each part of a pension's rise counts."""
    shutil.copytree(first_folder, "first")
    assert min(summary("first")["instalments"][:2]) > 0.01
    return summary("first")


@pytest.mark.slow
def test_a_year_that_goes_by_the_rules(last):
    found = valued(second_file(last), "second", table="moved/renamed.csv")
    moved = found["movements"]
    assert moved["moves"] == {
        "active": {"active": 4, "deferred": 1, "pensioner": 1, "left": 1},
        "deferred": {"active": 1, "pensioner": 1, "transferred": 1},
        "pensioner": {"pensioner": 18, "died": 3},
        "new": {"active": 1, "dependant": 1},
    }
    for side, valuation in (("opening", last), ("closing", found)):
        assert moved[side] == {status: valuation["membership"][status]["count"] for status in moved[side]}
    assert found["basis_changes"] == []
    assert found["previous"] == {"date": "2025-03-31"} | {
        name: last[name] for name in ("assets", "required_amount", "indexation", "increase", "one_off")
    }
    assert moved["queries"] == {}

    paid = first_file().query("status == 'Pensioner'")
    chances = RATES[[PEOPLE[name][1] - AGES[0] for name in paid.index]] * 0.99**5
    died = pd.Series({"dies": 1, "widows": 1, "group": 1})
    for measure, weights in (("lives", 1 + 0 * paid.pension), ("pensions", paid.pension)):
        actual, expected = (died * weights).sum(), (paid["count"] * chances * weights).sum()
        deviation = np.sqrt((paid["count"] * chances * (1 - chances) * weights**2).sum())
        figures = [found["deaths"][measure][name] for name in ("actual", "expected", "deviations")]
        assert figures == pytest.approx([actual, expected, (actual - expected) / deviation])
    # Three deaths are too few for trustees to be told their pensions.
    assert f"{actual:,.0f}" not in Path("second/report.html").read_text("utf-8")


@pytest.mark.slow
def test_each_fault_is_queried_and_each_change_is_listed(last):
    rows = second_file(last).drop("P0")
    rows.loc["P6", "status"] = "Spouse"
    rows.loc["P1", "date_of_birth"] = rows.date_of_birth["P1"].replace("-15", "-16")
    rows.loc["P2", "sex"] = "F"
    rows.loc["P3", "status"] = "Deferred"
    rows.loc["P4", "pension"] *= 1.005
    rows.loc["A1", "pension"] -= ACCRUAL / 2
    rows.loc["retires", "pension"] *= 0.8
    rows.loc["early", "pension"] *= 1.2
    rows.loc["ghost"] = rows.loc["stranger"] = rows.loc["P5"]
    keys = "scheme.asset_charge=0.003 economy.stock_growth=0.07 members.leaver_rate=0.1 members.closure_year=11"
    found = valued(rows, "second", f"{keys} excel=true", rates=np.append(0.9 * RATES[:-1], 1))

    by_reason = queries().groupby("query").groups.values()
    expected = [["A1", "P4", "early", "retires"], ["P0"], ["P1"], ["P2"], ["P3"], ["P6"], ["ghost"], ["stranger"]]
    assert sorted(map(sorted, by_reason)) == expected
    assert queries().least_explained["P4"] == pytest.approx(second_file(last).pension["P4"], abs=0.01)
    assert sum(found["movements"]["queries"].values()) == 11
    assert found["movements"]["moves"]["pensioner"]["vanished"] == 1
    changes = {change["kind"]: (change["last_year"], change["this_year"]) for change in found["basis_changes"]}
    assert len(changes) == len(found["basis_changes"]) == 4
    assert (changes["terms"], changes["financial"]) == (("0%", "0.3%"), ("7.73%", "7%"))
    assert len(set(changes["mortality"])) == 2
    sheets = [sheet.to_csv() for sheet in pd.read_excel("second/totals.xlsx", None).values()]
    assert not any("stranger" in text for text in (*sheets, Path("second/report.html").read_text("utf-8")))


@pytest.mark.slow
def test_a_rise_that_everyone_shares_is_not_queried(last):
    rows = second_file(last, rise=1.08)
    rows.loc["P4", "pension"] *= 1.01
    found = valued(rows, "second")["movements"]
    assert sorted(queries().index) == ["P4"]
    assert found["usual_rise"] == pytest.approx(0.08, abs=1e-5)
    assert found["declared_rise"] < 0


@pytest.mark.slow
def test_nobody_is_followed_without_ids(last):
    found = valued(second_file(last), "second", "members.columns={id:[]}")
    assert not {"movements", "deaths"} & set(found)
    assert found["previous"]["assets"] == last["assets"]


@pytest.mark.parametrize("actual", [0, 2, 9, 30])
def test_the_chance_of_the_deaths(actual):
    chances = np.geomspace(0.001, 0.2, 100)
    exact = stats.rv_discrete(values=(np.arange(101), functools.reduce(np.convolve, np.c_[1 - chances, chances])))
    found = _chance_of_gap(actual, chances.sum(), chances @ (1 - chances))
    assert found == pytest.approx(2 * min(exact.cdf(actual), exact.sf(actual - 1)), rel=0.03, abs=1e-9)


@pytest.mark.slow
def test_the_manual_goes_through_the_second_year():
    page = (ROOT / "docs" / "guides" / "second-year.md").read_text("utf-8")
    shutil.copytree(ROOT / "examples", "examples")
    for command in re.findall(r"^cdcjax (.*)", page.replace("\\\n", ""), re.MULTILINE):
        cdcjax(command.replace("'", "") + " scenarios=100")
    for path in re.findall(r"`(\w+/[\w./]*)`", page):
        assert Path(path).exists()
    assert list(queries("2026")["query"].items()) == re.findall(r"^\| (M\d+) \| (.*?) \|", page, re.MULTILINE)
    found = summary("2026")
    assert {change["kind"] for change in found["basis_changes"]} == {"financial", "mortality"}
    assert found["change"]["opening"] == pytest.approx(summary("2025")["indexation"])
    steps = [float(points) / 100 for points in re.findall(r" ([-+]?\d\.\d{3})%? +-?£", page)]
    assert steps == pytest.approx(list(found["change"].values()), abs=5e-6)
    assert len(summary("viability")["settings"]["scheme"]["earlier_values"]) == 1
    assert found["warnings"] == []


@pytest.mark.slow
def test_a_member_who_changes_employer_may_earn_at_either_rate():
    keys = "members.employers={Low:{contribution_rate:0.05},High:{contribution_rate:0.15}} scheme.name=dynamic"
    before = first_file().loc[["A0", "A1", "A2", "A3", "P0", "P1", "P2", "P3", "P4"]]
    before = before.assign(employer=["Low", "High", "Low", "High", *["Low"] * 5])
    last = valued(before, "first", f"{keys} members.assets=400000")
    price = pd.read_csv("first/tables/members.csv").eval("transfer_value / pension")[0] / last["bonus"]
    rise = (1 + CPI) * (1 + last["indexation"]) * (1 - last["instalments"][1])
    # The first two swap employers at the start of the year. The next two earn as if they had, but stay.
    paid_in = PAY * np.array([0.15, 0.05, 0.15, 0.05, *[0] * 5])
    rows = before.assign(pension=(before.pension * last["bonus"] + paid_in / price) * rise)
    rows.loc[["A0", "A1"], "employer"] = ["High", "Low"]
    valued(rows, "second", f"{keys} members.assets=400000")
    assert sorted(queries().index) == ["A2", "A3"]
