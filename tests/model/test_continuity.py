"""The four courses against runs of their own, and the sponsor's account and the wind-up against sums by person."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from test_statuses import TABLES

import by_person
import cdcjax
from by_person import BOND, CPI, GAP, GLIDE, PARTNERED, PEOPLE, STOCK, WAGES, YEARS, alive
from cdcjax.studies.continuity.accounts import living, turning_points
from cdcjax.studies.continuity.study import Continuity
from small_schemes import MEN, WOMEN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COSTS = {"fixed": 300.0, "per_member": 20.0, "wind_up": 5_000.0}
ASSETS, RATE, CHARGE, LAST = 85_000, 0.07, 0.004, 10
TERMS = {"contribution_rate": RATE, "dependant_share": 0.5, "asset_charge": CHARGE, "costs": COSTS, **GLIDE}
SCHEME = cdcjax.FlatScheme(**TERMS)
ECONOMY = cdcjax.BlackScholes()


def continuity(members, scheme=SCHEME, **keys):
    return cdcjax.run("continuity", scheme=scheme, economy=ECONOMY, members=members, scenarios=200, years=LAST, **keys)


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    start = cdcjax.read_members(by_person.write(tmp_path_factory.mktemp("continuity") / "members.csv"))
    ages = {"entry_age": 75, "retirement_age": 80, "closure_year": 8}
    return cdcjax.Members(start=start, entrants=0, assets=ASSETS, **ages, **TABLES)


@pytest.fixture(scope="module")
def result(members):
    return continuity(members)


def heads(person):
    """The chance that the member, or a partner after them, is alive in each year."""
    if person.status == "dependant":
        return alive(WOMEN, person.age, 0)
    member = alive(MEN, person.age, person.age + person.wait)
    return member + PARTNERED * alive(WOMEN, person.age - GAP, person.age - GAP + person.wait) * (1 - member)


def test_costs_count_every_member_and_every_partner_in_payment(result):
    costs = COSTS["fixed"] + COSTS["per_member"] * sum(map(heads, PEOPLE))[: LAST + 1]
    assert costs[0] == 300 + 20 * len(PEOPLE)
    for course in ("open", "closed"):
        np.testing.assert_allclose(result.costs.sel(course=course), costs, rtol=1e-12)


def test_charges_match_a_fund_that_follows_each_person(members, monkeypatch):
    """The separate fund has no charges, so it is given returns and discount rates that are net of them."""
    stock, bond = STOCK * (1 - CHARGE), BOND * (1 - CHARGE)
    monkeypatch.setattr(by_person, "BOND", bond)
    monkeypatch.setattr(by_person.Person.discounts, "__defaults__", (stock, bond, CPI))
    paths = by_person.run(PEOPLE, ASSETS, np.full(30, stock - 1), dependant_share=0.5, rate=RATE * 0.99, cap=0.05)
    charges = ((CHARGE * paths["assets"] + paths["contributions"] / 99) / CPI ** np.arange(len(paths["assets"])))[:11]
    found = continuity(members, dataclasses.replace(SCHEME, contribution_charge=0.01)).sel(course="open")
    np.testing.assert_allclose(found.charges, charges, rtol=1e-9)
    assert found.largest_shortfall == pytest.approx(np.cumsum(found.costs.values - charges).max(), rel=1e-9)
    assert paths["contributions"][1] == pytest.approx(0.99 * RATE * WAGES * 51_000)


def test_the_covering_charges_cover(members, result):
    closed = result.sel(course="closed")
    assert closed.covering_charge > CHARGE
    for name, lowest in (("covering_charge", lambda balance: balance[-1]), ("no_shortfall_charge", np.min)):
        again = continuity(members, dataclasses.replace(SCHEME, asset_charge=float(closed[name])))
        assert lowest(again.balance.sel(course="closed").values) == pytest.approx(0, abs=1e-3)


def test_a_wind_up_shares_what_is_left_and_buys_annuities_person_by_person(result):
    left = ASSETS - COSTS["wind_up"]
    payments = np.array([person.payments(0.5) for person in PEOPLE])
    worth = payments * [person.discounts(STOCK * (1 - CHARGE), BOND * (1 - CHARGE)) for person in PEOPLE]
    pensions = np.array([person.pension for person in PEOPLE])
    growth, one_off = by_person.award(np.polynomial.Polynomial(pensions @ worth), left, 2 - CPI, 1.05)
    shares = one_off * pensions * (worth @ growth**YEARS)
    wound_up = result.sel(course="wound_up")
    assert wound_up.assets == left == pytest.approx(float(result.member_transfer_value.sum()), rel=1e-12)
    assert wound_up.indexation == pytest.approx(growth - 1, abs=1e-10)
    np.testing.assert_allclose(result.member_transfer_value, shares, rtol=1e-9)
    np.testing.assert_allclose(result.member_annuity, shares / (1.05 * payments @ (CPI / BOND) ** YEARS), rtol=1e-9)


def test_with_one_employer_leaving_is_closing(result):
    closed, left = (result.drop_vars("course").isel(course=place) for place in (1, 2))
    assert closed.equals(left)
    assert not closed.charges.equals(result.drop_vars("course").charges[0])


@pytest.mark.slow
def test_closing_today_is_a_fund_in_which_nobody_has_pay(members):
    closed = dataclasses.replace(members, closure_year=0, entrants=3, salary=20_000)
    scheme = dataclasses.replace(SCHEME, asset_charge=0.0)
    found = cdcjax.simulate(scheme, ECONOMY, closed, scenarios=1, keep_paths=1, generation=0).isel(path=0)
    people = [dataclasses.replace(person, salary=0) for person in PEOPLE]
    returns = found.path_stock_return.values[1:]
    paths = by_person.run(people, ASSETS, returns, dependant_share=0.5, rate=RATE, cap=0.05)
    np.testing.assert_allclose(found.path_assets[:15], paths["assets"][:15], rtol=1e-9)


EXPORT = pd.DataFrame(
    {
        "id": ["Ann", "Bob", "Cat", "Dev", "Eve", "Fay"],
        "employer": ["shop", "shop", "mill", "mill", "shop", "mill"],
        "age": [74, 78, 75, 80, 84, 88],
        "count": [9, 8, 7, 6, 12, 3],
        "salary": [30_000, 32_000, 28_000, 35_000, 0, 0],
        "accrued_pension": [400, 1500, 700, 2500, 3000, 2000],
    }
)
EMPLOYERS = {"shop": {"contribution_rate": 0.04}, "mill": {"contribution_rate": 0.09}, "late": {"joins": 2}}
EMPLOYERS["late"] |= {"entrants": 1, "salary": 25_000}


@pytest.mark.slow
def test_each_course_is_a_run_of_its_own():
    EXPORT.to_csv("export.csv", index=False)
    ages = {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "mortality": 42}
    members = cdcjax.Members(start=cdcjax.read_members("export.csv"), assets=290_000, employers=EMPLOYERS, **ages)
    scheme = cdcjax.MultiEmployer(asset_charge=CHARGE, costs=COSTS, taper_end=8)
    result = continuity(members, scheme)
    assert result.leaving_employer == "mill"  # It has less pay, and pays more.
    courses = {
        "open": members,
        "closed": dataclasses.replace(members, closure_year=0),
        "employer_leaves": dataclasses.replace(members, employers=EMPLOYERS | {"mill": {"leaves": 0}}),
    }
    for name, own in courses.items():
        alone = cdcjax.simulate(scheme, ECONOMY, own, scenarios=200, keep_paths=200, generation=0)
        course = result.sel(course=name)
        assert course.indexation == pytest.approx(float(alone.path_indexation[0, 0]), abs=1e-10)
        is_cut = alone.path_bonus.values < 1 - 1e-9
        np.testing.assert_allclose(course.cut_chance, [is_cut[:, : year + 1].any(axis=1).mean() for year in (3, 5, 10)])
        growth = alone.path_bonus[:, :11].prod("year") * (1 + alone.path_indexation[:, 1:11]).prod("year")
        pensions = [course[f"pension_{level}"].sel(age_band="65 to 74") for level in ("low", "middle", "high")]
        np.testing.assert_allclose(pensions, 400 * np.quantile(growth, [0.1, 0.5, 0.9]), rtol=1e-9)
    assert len(set(result.indexation.values)) == 4
    assert 0 < result.cut_chance.max() < 1
    assert continuity(members, scheme, employer="SHOP").leaving_employer == "shop"


def test_an_employer_that_leaves_takes_its_share_of_the_entrants():
    EXPORT.to_csv("export.csv", index=False)
    ages = {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "mortality": 42}
    start = cdcjax.read_members("export.csv")
    members = cdcjax.Members(start=start, entrants=6, employers={"shop": {}, "mill": None}, **ages)
    (left,) = Continuity(employer="mill")._running(members, RATE, True)[1]["employer_leaves"].workforces
    np.testing.assert_allclose(left.joining()[1:].sum(axis=1), 6 * 17 / 30)  # The shop has 17 of 30 contributors.


def test_deferred_members_who_transfer_are_no_longer_counted():
    members = cdcjax.Members(entry_age=73, retirement_age=83, mortality=42, leaver_rate=0.1, transfer_rate=0.5)
    found = living(members.workforces, members.population(), 2, early_partners=True)
    staff = 0.9 ** np.arange(10)
    # A tenth leave work. Half of those transfer, unless they have just retired.
    np.testing.assert_allclose(found, [staff.sum(), 1 + staff.sum() - 0.05 * staff[:-1].sum()])


def test_turning_points():
    found = turning_points(np.array([1, 2, 4, 6, 4, 1.0]), np.full(6, 3.0), 5)
    assert found == {"break_even_year": 2, "short_again_year": 5, "repaid_year": 3}
    assert np.isnan(list(turning_points(np.array([1, 2, 4.0]), np.full(3, 3.0), 2).values())).all()
