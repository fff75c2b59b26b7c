"""The analysis of change, on second years that are rolled forward here, person by person, from first principles."""

import dataclasses
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import yaml

import cdcjax
from cdcjax.analysis.config import from_config
from cdcjax.reporting.configs import read_config
from cdcjax.reporting.folder import write_netcdf
from cdcjax.reporting.view import settings_of
from cdcjax.studies.registry import STUDIES, view_of
from cdcjax.studies.valuation.matching import DIED, NO_ID, VANISHED, matched
from command_line import cdcjax as command
from command_line import refusal, summary
from statement_scheme import write_scheme

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.usefixtures("blank_figures")]
RELEASE = Path(__file__).parents[1] / "data/release/a81fb57"
STEPS = ["expected", "investment", "inflation", "deaths", "membership", "terms", "financial_basis", "mortality_basis"]
RETIRES, LAST_AGE, GAP, PARTNERED = 83, 99, 2, 0.7
CPI, MARGIN, CHARGE, RISKY, RATE, ACCRUAL, PACE = 0.02, 0.03, 0.004, 0.6, 0.1, 1 / 80, 0.015
TERMS = np.arange(70)
PRICES = (1.005 + 0.015 * (1 - 0.9**TERMS)) ** -TERMS.astype(float)


class Case(NamedTuple):
    design: str
    share: float = 0.0
    """The partner's."""
    assets: float = 1_330_000
    is_closed: bool = False


FLAT, DYNAMIC, CLOSED = Case("flat", 0.5), Case("dynamic"), Case("flat", is_closed=True)
CUT = Case("dynamic", 0.5, assets=940_000)


def dies(age, year):
    return 1.0 if age >= LAST_AGE else 0.002 * 1.12 ** (age - 60) * (1 - PACE) ** (5 + year)


def lives(age, year, years):
    return np.prod([1 - dies(age + k, year + k) for k in range(years)])


def first_file(case):
    people = [(age, "Deferred" if case.is_closed else "Active") for age in range(74, RETIRES)]
    people += [(77, "Deferred"), *((age, "Pensioner") for age in range(RETIRES, 97, 2)), (80, "Spouse"), (90, "Spouse")]
    rows = pd.DataFrame(people, columns=["age", "status"])
    pay = (30_000 + 500 * rows.index) * (rows.status == "Active")
    return rows.assign(id=[f"M{at}" for at in rows.index], count=2.0, salary=pay, pension=3000.0 + 90 * rows.index)


def price(case, age, year, last):
    """Of a pension of 1 that a worker earns, on the increase and the cuts that were declared."""
    value = 0
    for term in range(wait := RETIRES - age, LAST_AGE + GAP + 1 - age):
        member, partner = (lives(RETIRES - gap, year + wait, term - wait) for gap in (0, GAP))
        growth = (1 + float(last.indexation)) ** term * np.prod(1 - last.instalments.values[1 : term + 1])
        discount = PRICES[term + year] / PRICES[year] / ((1 + RISKY * MARGIN) * (1 - CHARGE)) ** term
        value += (member + case.share * PARTNERED * (1 - member) * partner) * growth * discount
    return value


def a_year_later(case, rows, last, year=0, *, cpi=CPI, gain=0.0, deaths=1.0):
    """Next year's file and assets."""
    assets = float(last.assets)
    rise = (1 + cpi) * (1 + float(last.indexation)) * (1 - float(last.instalments[1]))
    later = []
    for row in rows.to_dict("records"):
        age, count, pension = row["age"], row["count"], row["pension"] * float(last.bonus)
        is_paid = row["status"] in ("Pensioner", "Spouse")
        if row["status"] == "Active":
            assets += count * RATE * row["salary"]
            pension += row["salary"] * (ACCRUAL if case.design == "flat" else RATE / price(case, age, year, last))
        assets -= count * pension * is_paid
        died = count * dies(age, year) * deaths * is_paid
        retiring = {"status": "Pensioner", "salary": 0} if age + 1 == RETIRES and not is_paid else {}
        later.append(row | {"age": age + 1, "count": count - died, "pension": pension * rise} | retiring)
        if case.share and row["status"] == "Pensioner":
            partner = {"id": f"{row['id']}-{year}", "status": "Spouse", "age": age + 1 - GAP}
            count = died * PARTNERED * (1 - dies(age - GAP, year))
            later.append(row | partner | {"count": count, "pension": case.share * pension * rise})
    expected = (1 + CPI) * PRICES[year] / PRICES[year + 1] * (1 + RISKY * MARGIN) * (1 - CHARGE)
    return pd.DataFrame(later), float(assets * (expected + gain))


def config_of(case, rows, assets, year=0, **changes):
    """The same settings every year, but for the files and the assets."""
    name = f"year_{year}"
    rows.to_csv(f"{name}.csv", index=False)
    yields = (PRICES[year + 1 :] / PRICES[year]) ** (-1 / TERMS[1 : len(TERMS) - year]) - 1
    pd.DataFrame({"term": TERMS[1:61], "real_yield": yields[:60]}).to_csv(f"{name}_curve.csv", index=False)
    ages = np.arange(60, LAST_AGE + 1)
    pd.DataFrame({"age": ages, "qx": [dies(age, -5) for age in ages]}).to_csv("table.csv", index=False)
    scheme = {"name": case.design, "contribution_rate": RATE, "dependant_share": case.share, "asset_charge": CHARGE}
    members = {"path": f"{name}.csv", "amounts": "each", "assets": assets, "entry_age": 73, "retirement_age": RETIRES}
    config = {
        "study": {"name": "valuation", "previous": f"year_{year - 1}" if year else None},
        "scheme": scheme | {"initial_risky_share": RISKY, "final_risky_share": RISKY, "cut_years": 3},
        "economy": {"curve": f"{name}_curve.csv", "curve_in_percent": False, "growth_margin": MARGIN},
        "members": members
        | {"closure_year": 12 * (not case.is_closed), "partnered": PARTNERED, "partner_age_gap": GAP},
        "mortality": {"table": "table.csv", "improvement": PACE, "elapsed_years": 5},
    }
    return config | {section: config[section] | keys for section, keys in changes.items()}


def valued(case, rows, assets, year=0, **changes):
    study, setup = from_config(config_of(case, rows, assets, year, **changes), STUDIES)
    result = study.run(setup)
    Path(f"year_{year}").mkdir(exist_ok=True)
    write_netcdf(result, Path(f"year_{year}/results.nc"))
    return result


def first_year(case, **changes):
    return valued(case, first_file(case), case.assets, **changes)


def near(value, tolerance=1e-10):
    return pytest.approx(np.asarray(value, float), abs=tolerance)


def moved(result):
    change = result.change.to_series()
    assert change[STEPS].sum() == near(change.closing - change.opening, 1e-14)
    return [step for step in STEPS if abs(change[step]) > 1e-10]


def surplus(rows, result, rate):
    """With single lives, in the second year."""
    values = [
        lives(max(age, paid_from), 1 + wait, term - wait)
        * PRICES[term + 1]
        / PRICES[1]
        * factor**term
        * count
        * pension
        for age, status, count, pension in rows[["age", "status", "count", "pension"]].values
        for paid_from in [age if status == "Spouse" else RETIRES]
        for wait, factor in [(max(paid_from - age, 0), (1 + rate) / (1 + RISKY * MARGIN) / (1 - CHARGE))]
        for term in range(wait, LAST_AGE + 1 - age)
    ]
    return float(result.assets) - sum(values)


@pytest.mark.slow
@pytest.mark.parametrize("case", [FLAT, DYNAMIC, CLOSED, CUT])
def test_a_year_that_goes_as_expected_has_only_that_step(case):
    last = first_year(case)
    rows, assets = a_year_later(case, first_file(case), last)
    result = valued(case, rows, assets, 1)
    assert moved(result) == ([] if case in (DYNAMIC, CLOSED) else ["expected"])
    assert float(result.asset_return) == near(result.expected_asset_return)
    assert float(result.cpi_increase) == near(CPI)
    assert (last.instalments[2] > 0) == (case == CUT)
    if case != CUT:
        assert result.change.values[[0, -1]] == near([last.indexation, result.indexation])


@pytest.mark.slow
@pytest.mark.parametrize("case", [FLAT, DYNAMIC, CUT])
def test_one_thing_that_differs_has_the_whole_change_in_its_step(case):
    last = first_year(case)
    usual = valued(case, *a_year_later(case, first_file(case), last), 1)
    cases = {
        "investment": ({"gain": -0.1}, {}),
        "inflation": ({"cpi": 0.05}, {}),
        "deaths": ({"deaths": 2.5}, {}),
        "membership": ({}, {}),
        "terms": ({}, {"scheme": {"final_risky_share": 0.1}}),
        "financial_basis": ({}, {"economy": {"growth_margin": 0.02}}),
        "mortality_basis": ({}, {"mortality": {"scale": 0.8}}),
    }
    for step, (experience, changes) in cases.items():
        rows, assets = a_year_later(case, first_file(case), last, **experience)
        if step == "membership":  # A correction, and money that came in from elsewhere.
            rows.loc[2, "pension"] *= 1.5
            assets += 1000
            changes = {"study": {"asset_return": float(usual.asset_return), "cpi_increase": CPI}}
        result = valued(case, rows, assets, 1, **changes)
        assert moved(result) == [*moved(usual), step]
        assert result.change.values[1] == near(usual.change[1], 1e-12)
        assert float(result.cpi_increase) == near(experience.get("cpi", CPI))
        assert float(result.asset_return - usual.asset_return) == near(experience.get("gain", 0))
        if case == DYNAMIC and step in STEPS[:5]:
            assert result.change_in_pounds.to_series()[step] == pytest.approx(
                surplus(rows, result, float(last.indexation))
            )
            assert result.change.values[-1] == near(result.indexation)


@pytest.mark.slow
def test_a_cut_and_the_years_are_carried_through_three_valuations():
    last = first_year(CUT)
    rates = last.instalments.values
    rows, assets = a_year_later(CUT, first_file(CUT), last)
    history = {}
    for name, multiple in {"ended": 1.3, "varied": 1.01, "added to": 0.9}.items():
        second = valued(CUT, rows, multiple * assets, 1)
        history[name] = view_of(second).summary["cut_history"]
        assert settings_of(second)["scheme"]["planned_cuts"] == [rates[2], 0]
    for name, (cut, *_) in history.items():
        assert (cut["first_year"], cut["length"], cut["rates_as_set"]) == (-1, 3, pytest.approx(rates))
        assert (cut["gain"], cut["years_left"]) == {"ended": ("ended", 0), "varied": ("varied", 1)}.get(name, (None, 1))
    assert 0 < history["varied"][0]["rates"][2] < rates[2]
    old, new = history["added to"]
    assert (1 - old["rates"][2]) * (1 - new["rates"][1]) == near(1 - second.instalments[1])

    third = valued(CUT, *a_year_later(CUT, rows, second, 1), 2)
    settings = settings_of(third)
    assert moved(third) == ["expected"]
    assert (settings["mortality"]["elapsed_years"], settings["members"]["closure_year"]) == (7, 10)
    assert settings["scheme"]["earlier_values"] == pytest.approx([RATE, RATE])
    assert [cut["first_year"] for cut in view_of(third).summary["cut_history"]] == [-2, -1]


@pytest.mark.slow
@pytest.mark.parametrize("equivalence", ["member", "employer"])
def test_rates_are_held_until_their_review(equivalence):
    keys = {"scheme": {"review_years": 2, "equivalence": equivalence}}
    last = first_year(DYNAMIC, **keys)
    rows, assets = a_year_later(DYNAMIC, first_file(DYNAMIC), last)
    second = valued(DYNAMIC, rows, 0.8 * assets, 1, **keys)
    # Someone in their last year at work earns one year's accrual, which then has one increase.
    earned = [
        ((own.member_pension_if_staying - own.member_pension_if_leaving) / (1 + own.indexation)).values[at] / pay
        for own, at, pay in ((last, 8, first_file(DYNAMIC).salary[8]), (second, 7, rows.salary[7]))
    ]
    assert second.indexation < last.indexation - 0.01
    assert earned[1] == pytest.approx(earned[0], rel=1e-9)
    third = config_of(DYNAMIC, *a_year_later(DYNAMIC, rows, second, 1), 2, **keys)
    assert from_config(third, STUDIES)[1].members.held_rates is None


@pytest.mark.slow
def test_the_folder_is_enough_and_the_saved_config_states_what_moved():
    def with_employers(rows, year):
        joining = first_file(FLAT)[:5].assign(id=list("ABCDE"), pension=0.0, employer="New")
        return pd.concat([rows.assign(employer="Old"), joining.assign(age=joining.age + year)])

    def run(rows, assets, year, keys):
        employers = {"Old": {"leaves": 3}, "New": {"joins": 1}}
        config = config_of(FLAT, with_employers(rows, year), assets, year, members={"employers": employers})
        Path("scheme.yaml").write_text(yaml.safe_dump(config))
        command(f"config=scheme.yaml {keys}")

    run(first_file(FLAT), FLAT.assets, 0, "out=first")
    rows, assets = a_year_later(FLAT, first_file(FLAT), cdcjax.load("first"))
    shutil.move("first", "year_0")
    for file in Path().glob("*.csv"):
        file.unlink()
    run(rows, assets, 1, "members.closure_year=9 out=second")
    change, saved = summary("second")["change"], read_config("second/config.yaml")
    assert list(change) == ["opening", *STEPS, "closing"]
    assert [change[step] for step in STEPS[1:]] == pytest.approx([0] * 7, abs=1e-10)
    assert saved["members"]["employers"] == {"Old": {"leaves": 2}, "New": {"joins": 0}}
    assert (saved["members"]["closure_year"], saved["mortality"]["elapsed_years"]) == (9, 6)
    assert len(saved["scheme"]["earlier_values"]) == 1
    assert "as_read" not in Path("second/summary.json").read_text() + Path("second/report.html").read_text()

    command("config=second/config.yaml out=again")
    assert summary("again")["settings"] == summary("second")["settings"]
    assert "study.previous" in refusal("config=scheme.yaml out=year_0 overwrite=true")
    with pytest.raises(cdcjax.SettingsError, match=r"study\.previous"):
        cdcjax.save(cdcjax.load("second"), "year_0", overwrite=True)


@dataclasses.dataclass(frozen=True, kw_only=True)
class OwnScheme(cdcjax.DynamicScheme):
    extra: float = 0.0


@pytest.mark.slow
def test_a_users_class_and_a_scenario_file_with_the_same_views_give_the_same_change():
    def change(**sections):
        for year in (0, 1):
            write_scheme(year)
            study = {"name": "valuation", "previous": "year_0" if year else None}
            study, setup = from_config(read_config("scheme.yaml") | sections | {"study": study}, STUDIES)
            result = study.run(setup)
            Path(f"year_{year}").mkdir(exist_ok=True)
            write_netcdf(result, Path(f"year_{year}/results.nc"))
        return result.change.values

    Path("scenarios.csv").write_text("scenario,year,stock_return\n1,1,0.05\n1,2,0.1\n2,1,-0.1\n2,2,0.07\n")
    terms = {"contribution_rate": 0.1, "dependant_share": 0.5}
    own = change(scheme=OwnScheme(**terms, extra=1), economy={"name": "file", "path": "scenarios.csv"})
    assert own == near(change(scheme=cdcjax.DynamicScheme(**terms)))


def released(rows, previous="old/valuation", **members):
    config = read_config(str(RELEASE / "valuation/config.yaml"))
    del config["inputs"]
    rows.to_csv("members.csv", index=False)
    config["members"] |= {"path": "members.csv", **members}
    study, setup = from_config(config | {"study": {"name": "valuation", "previous": previous}}, STUDIES)
    return study.problems(setup)


@pytest.mark.slow
def test_a_released_folder_serves_while_its_inputs_stand_and_others_are_refused():
    for name in ("valuation", "inputs"):
        shutil.copytree(RELEASE / name, f"old/{name}")
    rows = pd.read_csv("old/inputs/members.csv")
    older = rows.assign(age=rows.age + 1)
    assert released(older) == []
    assert "not about a year older" in released(rows)[0]
    assert "another scheme" in released(older.assign(id=[f"X{at}" for at in rows.index]))[0]
    for previous, cause in {str(RELEASE / "simulate"): "study=simulate", "nowhere": "Cannot read"}.items():
        with pytest.raises(cdcjax.SettingsError, match=cause):
            released(older, previous)
    older.to_csv("old/inputs/members.csv", index=False)
    with pytest.raises(cdcjax.SettingsError, match=r"members\.csv has changed"):
        released(older)
    Path("old/inputs/curve.csv").unlink()
    with pytest.raises(cdcjax.SettingsError, match=r"curve\.csv has gone"):
        released(older)


def test_rows_are_matched_by_id():
    def members(name, text):
        Path(name).write_text("id,status,count,age,pension\n" + "".join(f"{row},70,1000\n" for row in text.split()))
        return cdcjax.Members(start=cdcjax.read_members(name, amounts="each"), entrants=0)

    before = members("before.csv", "007,P,1 a,P,1 a,S,1 b,P,1 c,P,10 d,P,1 e,P,1 f,P,1 ,P,1")
    after = members("after.csv", "a,S,1 a,P,1 7,P,1 b,S,1 C,P,8 d,Died,1 e,Transferred,1 g,P,1 ,P,1")
    pairs = matched(before, after)
    assert pairs.now.tolist() == [2, 1, 0, -1, 4, -1, -1, -1, -1]
    assert pairs.reason[3:].tolist() == [VANISHED, "", DIED, "Transferred out", VANISHED, NO_ID]
    np.testing.assert_equal(pairs.died, [0, 0, 0, 1, 2, 1, 0, 1, np.nan])
    assert pairs.after.id[pairs.is_widowed].tolist() == ["b"]
