"""Factors and statements for members of several employers, against sums over each person that use the tables alone."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import by_person
import cdcjax
from by_person import CPI, GLIDE, RETIREMENT_AGE, WAGES, YEARS, Person
from cdcjax.membership.life_table import LifeTable
from small_schemes import MEN, WOMEN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLES = [LifeTable("invented", 70, tuple(table.values())) for table in (MEN, WOMEN)]
SHARE, TARGET, CASH_SHARE = 0.5, 0.01, 0.25
FLAT = cdcjax.FlatScheme(**GLIDE, contribution_rate=0.07, dependant_share=SHARE, target=TARGET)
EMPLOYERS = {
    "shop": {"contribution_rate": 0.06, "leaves": 3},
    "works": {"contribution_rate": 0.12, "salary_scale": {75: 1.0, 80: 2.0}},
}
STAFF = [
    {"employer": "shop", "status": "active", "age": 75, "pension": 300, "salary": 20_000},
    {"employer": "works", "status": "active", "age": 75, "pension": 0, "salary": 30_000},
    {"employer": "works", "status": "active", "age": 78, "pension": 900, "salary": 40_000},
    {"employer": "", "status": "deferred", "age": 76, "pension": 450, "salary": 0},
    {"employer": "shop", "status": "pensioner", "age": 84, "pension": 2_600, "salary": 0},
]


def members_of(folder, rows, **keys):
    pd.DataFrame(rows).to_csv(folder / "members.csv", index=False)
    fund = {"entry_age": 75, "retirement_age": RETIREMENT_AGE, "closure_year": 12, "entrants": 0}
    lives = {"mortality": TABLES[0], "partner_mortality": TABLES[1]}
    return cdcjax.Members(**fund | lives | keys, start=cdcjax.read_members(folder / "members.csv"))


def value(person, share=SHARE):
    return person.payments(share) * person.discounts() @ (1 + TARGET) ** YEARS


def pay_by_year(row):
    """In today's prices, for each year in which the member contributes."""
    years = np.arange(RETIREMENT_AGE - row["age"])
    scale = np.interp(row["age"] + years, [75, 80], [1, 2]) if row["employer"] == "works" else np.ones(len(years))
    has_left = (row["employer"] == "shop") & (years >= 3)
    return np.where(has_left, 0, row["salary"] * scale / scale[0] * (WAGES / CPI) ** years)


@pytest.fixture(scope="module")
def flat_valuation(tmp_path_factory):
    members = members_of(tmp_path_factory.mktemp("flat"), STAFF, employers=EMPLOYERS, cash_share=CASH_SHARE)
    return cdcjax.run("valuation", FLAT, cdcjax.BlackScholes(), members)


def test_factors_are_ratios_of_annuities(flat_valuation):
    factors = cdcjax.tables(flat_valuation)["factors"].set_index("age")
    at_usual_age = value(Person("pensioner", RETIREMENT_AGE, 1))
    for age in (75, 79):
        deferred = value(Person("deferred", age, 1))
        assert factors.transfer_factor[age] == pytest.approx(deferred, rel=1e-10)
        assert factors.retirement_factor[age] == pytest.approx(deferred / value(Person("pensioner", age, 1)), rel=1e-10)
    for age in (81, 85):
        late = value(Person("deferred", RETIREMENT_AGE, 1, retirement_age=age))
        assert factors.retirement_factor[age] == pytest.approx(at_usual_age / late, rel=1e-10)
    for age in (76, 80, 84):
        assert factors.cash_factor[age] == pytest.approx(value(Person("pensioner", age, 1), share=0), rel=1e-10)
    assert factors.retirement_factor[RETIREMENT_AGE] == pytest.approx(1, rel=1e-12)
    assert factors.transfer_factor.loc[RETIREMENT_AGE:].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", [cdcjax.FlatScheme, cdcjax.DynamicScheme, cdcjax.RetirementOnly])
def test_a_pension_that_is_moved_by_its_factor_keeps_its_share(kind, tmp_path):
    """With improving mortality, early deaths, a curve and a spread cut, the fund values each of three choices."""
    rows = [
        {"status": "deferred", "age": 77, "pension": 1000, "retirement_age": RETIREMENT_AGE},
        {"status": "pensioner", "age": 77, "pension": 1000, "retirement_age": RETIREMENT_AGE},
        {"status": "pensioner", "age": RETIREMENT_AGE, "pension": 1000, "retirement_age": RETIREMENT_AGE},
        {"status": "deferred", "age": RETIREMENT_AGE, "pension": 1000, "retirement_age": 83},
    ]
    mortality = cdcjax.Mortality(table=TABLES[0], improvement=0.02)
    members = members_of(tmp_path, rows, mortality=mortality, early_deaths=True, assets=17_000)
    scheme = kind(contribution_rate=0.07, dependant_share=SHARE, cut_years=3)
    result = cdcjax.run("valuation", scheme, cdcjax.UKCurve(start_real_yield=0.0), members)
    assert result.instalments[1] > 0.01
    usual, early, on_time, late = result.member_transfer_value.values
    factors = result.retirement_factor.squeeze("type")
    assert early * factors.sel(factor_age=77) == pytest.approx(usual, rel=1e-9)
    assert late * factors.sel(factor_age=83) == pytest.approx(on_time, rel=1e-9)


def test_each_statement_follows_its_employers_terms(flat_valuation):
    statements = cdcjax.tables(flat_valuation)["members"]
    assert statements.employer.tolist() == [row["employer"] for row in STAFF]
    cash_factor = value(Person("pensioner", RETIREMENT_AGE, 1), share=0)
    for row, found in zip(STAFF, statements.itertuples(), strict=True):
        wait = max(RETIREMENT_AGE - row["age"], 0)
        earned = pay_by_year(row) / 80 @ (1 + TARGET) ** np.arange(wait, 0, -1) if wait else 0
        pension = row["pension"] * (1 + TARGET) ** wait + earned
        given_up = CASH_SHARE * pension if wait else 0
        assert found.pension_if_staying == pytest.approx(pension, rel=1e-10)
        assert found.cash == pytest.approx(given_up * cash_factor, rel=1e-10)
        assert found.pension_after_cash == pytest.approx(pension - given_up, rel=1e-10)
        assert found.partner_pension == pytest.approx(SHARE * pension, rel=1e-10)


def test_totals_by_employer_add_up(flat_valuation):
    totals = cdcjax.tables(flat_valuation)["by_employer"].set_index("employer")
    np.testing.assert_allclose(totals.contributions, [0.06 * 20_000, 0.12 * 70_000, 0])
    assert totals["count"].tolist() == [2, 2, 1]
    assert totals.liability.sum() == pytest.approx(float(flat_valuation.assets), rel=1e-10)
    assert flat_valuation.contributions == pytest.approx(totals.contributions.sum(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["dynamic", "retirement_only"])
def test_a_pension_that_is_bought_is_what_its_employers_contributions_grow_to(design, tmp_path):
    """All in bonds at a fair price, a pension is the contributions with interest, over the annuity at retirement."""
    in_bonds = {"initial_risky_share": 0, "final_risky_share": 0, "target": TARGET}
    scheme = cdcjax.DynamicScheme(**in_bonds)
    if design == "retirement_only":
        scheme = cdcjax.RetirementOnly(**in_bonds, saving_initial_risky_share=0, saving_final_risky_share=0)
    result = cdcjax.run("valuation", scheme, cdcjax.BlackScholes(), members_of(tmp_path, STAFF, employers=EMPLOYERS))
    interest = by_person.BOND / CPI
    annuity = by_person.alive(MEN, RETIREMENT_AGE, 0) @ ((1 + TARGET) / interest) ** YEARS
    for place, row in enumerate(STAFF[:3]):
        paid = EMPLOYERS[row["employer"]]["contribution_rate"] * pay_by_year(row)
        earned = result.member_pension_if_staying[place] - result.member_pension_if_leaving[place]
        assert earned == pytest.approx(paid @ interest ** np.arange(len(paid), 0, -1) / annuity, rel=1e-9)


@pytest.mark.slow
def test_a_neutral_factor_is_on_the_statement_and_leaves_the_share(tmp_path):
    rows = [
        {"status": "deferred", "age": 75, "pension": 1000, "retirement_age": age} for age in (RETIREMENT_AGE, 77, 83)
    ]
    members = members_of(tmp_path, rows, retirement_factor="neutral")
    result = cdcjax.run("valuation", FLAT, cdcjax.BlackScholes(), members)
    values = np.array([value(Person("deferred", 75, 1, retirement_age=row["retirement_age"])) for row in rows])
    np.testing.assert_allclose(result.member_retirement_factor, values[0] / values, rtol=1e-10)
    np.testing.assert_allclose(result.member_transfer_value, 1000 * values[0], rtol=1e-10)
    leaving = 1000 * values[0] / values * (1 + TARGET) ** np.array([5, 2, 8])
    np.testing.assert_allclose(result.member_pension_if_leaving, leaving, rtol=1e-10)
    # A rise and a fall in the assets are measured from the same adjusted pensions.
    down, up = result.moved_indexation.sel(assumption="assets").values
    assert down < TARGET < up
    with pytest.warns(UserWarning, match="members.retirement_factor=neutral"):
        unadjusted = cdcjax.run("valuation", FLAT, members=dataclasses.replace(members, retirement_factor=None))
    np.testing.assert_allclose(unadjusted.member_pension_if_leaving, 1000 * (1 + TARGET) ** np.array([5, 2, 8]))


@pytest.mark.slow
def test_ranges_are_deciles_of_each_members_pension_over_the_funds_own_paths(tmp_path):
    """Thirty of the members share an employer and an age, so theirs are interpolated."""
    alike = [STAFF[1] | {"pension": 40 * place**1.5} for place in range(1, 30)]
    rows = STAFF + alike
    members = members_of(tmp_path, rows, employers=EMPLOYERS, assets=400_000)
    parts = FLAT, cdcjax.BlackScholes(), members
    result = cdcjax.run("valuation", *parts, ranges=True, scenarios=2000)
    paths = cdcjax.simulate(*parts, scenarios=2000, keep_paths=2000, generation=2)
    increases = paths.path_bonus.values * np.where(paths.year > 0, 1 + paths.path_indexation.values, 1)
    index = increases.cumprod(axis=1)
    found = np.column_stack([result[f"member_pension_{name}"] for name in ("low", "middle", "high")])
    for place, row in enumerate(rows):
        wait = max(RETIREMENT_AGE - row["age"], 0)
        earned = (pay_by_year(row) / 80 / index[:, :wait]).sum(axis=1) if wait else 0
        deciles = np.quantile((row["pension"] + earned) * index[:, wait], [0.1, 0.5, 0.9])
        is_interpolated = place == 1 or place >= len(STAFF)
        np.testing.assert_allclose(found[place], deciles, rtol=float(result.range_error) if is_interpolated else 1e-6)
    assert 0.002 < result.range_error < 0.02
    assert found[0, 2] > 1.3 * found[0, 0]


def test_viability_names_the_employer_that_fails(tmp_path):
    """Flat accrual is worth the same to both, which is too little for what the works' members pay."""
    employers = {"shop": {"contribution_rate": 0.06, "member_rate": 0.01}, "works": {"contribution_rate": 0.2}}
    scheme = dataclasses.replace(FLAT, multi_employer=True)
    members = members_of(tmp_path, STAFF, employers=employers)
    result = cdcjax.run("viability", scheme, cdcjax.ConstantEconomy(), members, tolerance=0.3)
    worth = [value(Person("active", row["age"], 1)) / 80 * row["salary"] for row in STAFF[:3]]
    gaps = np.abs([worth[0] / (0.06 * 20_000) - 1, sum(worth[1:]) / (0.2 * 70_000) - 1])
    assert gaps[0] < 0.3 < gaps[1]
    np.testing.assert_allclose(result.employer_value.sel(test="actuarial_equivalence"), gaps, rtol=1e-9)
    assert (result.employer_margin.sel(test="gateway_2") < 0).values.tolist() == [False, True]
    assert result.member_rate == 0.2
    assert not result.passed.sel(test=["gateway_2", "actuarial_equivalence"]).any()


@pytest.mark.parametrize("factor", [None, pytest.param(4.0, marks=pytest.mark.slow)])
def test_cash_flows_have_the_cash_at_retirement(factor, flat_valuation, tmp_path):
    result = flat_valuation
    if factor is not None:
        members = members_of(tmp_path, STAFF, employers=EMPLOYERS, cash_share=CASH_SHARE)
        scheme = dataclasses.replace(FLAT, commutation_factor=factor)
        result = cdcjax.run("valuation", scheme, cdcjax.BlackScholes(), members)
    fair_factor = value(Person("pensioner", RETIREMENT_AGE, 1), share=0)
    pensions, given_up, term = np.zeros(len(YEARS)), np.zeros(len(YEARS)), 0
    for row in STAFF:
        person = Person(row["status"], row["age"], row["pension"])
        share = CASH_SHARE * (person.wait > 0)
        growth = person.pension * (1 + TARGET) ** YEARS
        own_pensions = growth * (person.payments(SHARE) - share * person.payments(0))
        own_given_up = growth * share * (person.wait == YEARS)
        pensions += own_pensions
        given_up += own_given_up
        term += (own_pensions + fair_factor * own_given_up) * person.discounts() @ YEARS
    flows = cdcjax.tables(result)["cash_flows"]
    cash = (factor or fair_factor) * given_up
    np.testing.assert_allclose(flows.real_total, (pensions + cash)[: len(flows)], rtol=1e-9)
    np.testing.assert_allclose(flows.cash_in_total, (cash * CPI**YEARS)[: len(flows)], rtol=1e-9)
    assert result.duration == pytest.approx(term / float(result.assets), rel=1e-9)
    discounts = (CPI / (1 + float(result.discount_rate))) ** YEARS
    assert (pensions + fair_factor * given_up) @ discounts == pytest.approx(float(result.assets), rel=1e-9)


SEXES = {"men": cdcjax.MemberType(mortality=TABLES[0]), "women": cdcjax.MemberType(mortality=TABLES[1])}
COUPLE = [
    {"type": "men", "status": "active", "age": 76, "pension": 900, "salary": 30_000},
    {"type": "women", "status": "active", "age": 76, "pension": 300, "salary": 10_000},
]


def test_unisex_pricing_gives_both_sexes_the_factors_of_their_mix(tmp_path):
    members = members_of(tmp_path, COUPLE, types=SEXES, cash_share=CASH_SHARE)
    scheme = dataclasses.replace(FLAT, dependant_share=0, pricing="unisex")
    result = cdcjax.run("valuation", scheme, cdcjax.BlackScholes(), members)

    def mixed(person):
        payments = 0.75 * person.payments(0, men=MEN) + 0.25 * person.payments(0, men=WOMEN)
        return payments * person.discounts() @ (1 + TARGET) ** YEARS

    deferred, paid = (mixed(Person(status, 76, 1)) for status in ("deferred", "pensioner"))
    factors = result.sel(factor_age=76)
    np.testing.assert_allclose(factors.transfer_factor, [deferred] * 2, rtol=1e-10)
    np.testing.assert_allclose(factors.cash_factor, [paid] * 2, rtol=1e-10)
    np.testing.assert_allclose(factors.retirement_factor, [deferred / paid] * 2, rtol=1e-10)
    rows = cdcjax.tables(result)["members"]
    np.testing.assert_allclose(rows.unisex_transfer_value, rows.pension * deferred, rtol=1e-10)
    assert rows.unisex_transfer_value.sum() == pytest.approx(rows.share_of_assets.sum(), rel=1e-10)
    at_retirement = mixed(Person("pensioner", RETIREMENT_AGE, 1))
    np.testing.assert_allclose(rows.cash, CASH_SHARE * rows.pension_if_staying * at_retirement, rtol=1e-9)


@pytest.mark.slow
def test_the_cash_on_statements_and_in_cash_flows_is_what_a_projection_pays(tmp_path):
    """They are all who retire in one year, so the unisex factor is that of their own mix."""
    types = {
        name: cdcjax.MemberType(mortality=cdcjax.Mortality(table=table, improvement=0.02))
        for name, table in zip(SEXES, TABLES, strict=True)
    }
    rows = [row | {"status": "deferred", "salary": 0} for row in COUPLE]
    members = members_of(tmp_path, rows, types=types, cash_share=CASH_SHARE)
    economy = cdcjax.ConstantEconomy()
    result = cdcjax.run("valuation", FLAT, economy, members)
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(economy, members, scenarios=1)[0]
        paid = float(cdcjax.project(FLAT, economy, members, shocks, generation=2, cash_flows=True).cash[4])
    assert paid > 0
    assert result.retirement_cash[4] == pytest.approx(paid, rel=1e-9)
    assert result.member_cash.sum() * CPI**4 == pytest.approx(paid, rel=1e-9)


@pytest.mark.slow
def test_factors_are_at_the_longevity_that_a_restart_saved(tmp_path):
    state = {"first_age": 75, "file": {"salary": 0, "pension": 1000}, "longevity": [-0.3, 0.01], "types": {"all": {}}}
    members = members_of(tmp_path, [{"status": "pensioner", "age": 82, "pension": 1000}], state=state)
    result = cdcjax.run("valuation", dataclasses.replace(FLAT, dependant_share=0), cdcjax.BlackScholes(), members)
    assert result.assets > 1020 * value(Person("pensioner", 82, 1), share=0)
    assert 1000 * result.cash_factor.sel(factor_age=82).item() == pytest.approx(float(result.assets), rel=1e-9)


def test_the_accrual_table_has_every_age_and_prices_empty_ones_on_the_schemes_mix(tmp_path):
    rows = [row | {"employer": "works"} for row in COUPLE]
    members = members_of(tmp_path, rows, types=SEXES, entry_age=73, employers={"works": {"entry_age": 76}})
    scheme = cdcjax.DynamicScheme(contribution_rate=0.07, risky_shares=(0,), target=TARGET, pricing="unisex")
    result = cdcjax.run("employers", scheme, cdcjax.ConstantEconomy(), members, period=1)
    rates = cdcjax.tables(result)["accrual_rates"].set_index("age").accrual_rate
    assert list(rates.index) == list(range(73, RETIREMENT_AGE))
    for age, rate in rates.items():
        men, women = (Person("deferred", age, 1).payments(0, men=table) for table in (MEN, WOMEN))
        price = (0.75 * men + 0.25 * women) @ ((1 + TARGET) * CPI / by_person.BOND) ** YEARS
        assert rate == pytest.approx(0.07 / price, rel=1e-9)
