"""One person's three incomes against closed forms, a plain loop over their years, and other studies."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_statuses import TABLES

import by_person
import cdcjax
from by_person import BOND, CPI, GLIDE, STOCK, WAGES, Person, alive
from cdcjax.engine.statistics import DECILES, Deciles, Sample, collect
from small_schemes import MEN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RATE, SALARY, POT = 0.07, 30_000, 50_000
MEMBERS = cdcjax.Members(entry_age=75, retirement_age=80, closure_year=12, **TABLES)
CONSTANT = cdcjax.ConstantEconomy()


def illustration(person, scheme=None, economy=CONSTANT, members=MEMBERS, **keys):
    return cdcjax.run("illustration", scheme or cdcjax.FlatScheme(**GLIDE), economy, members, person=person, **keys)


def middle(result, option):
    return result.income.sel(option=option, decile=0.5).values


def risky_share(age, final):
    return np.interp(age, [70, 80], [1, final])


def bond_price(age, dependant_share=0, bond=BOND):
    return Person("pensioner", age, 1).payments(dependant_share) @ (CPI / bond) ** by_person.YEARS


def test_the_constant_economy_has_closed_forms():
    """The paper's fund stays at its target, so a pension is each year's accrual with increases at that rate."""
    scheme = cdcjax.FlatScheme(accrual_rate=1 / 80, target=0.01, **GLIDE)
    result = illustration({"age": 77, "salary": SALARY}, scheme, drawdown_rate=0.3, drawdown_risky_share=0.2)
    increase = 1 + float(cdcjax.simulate(scheme, CONSTANT, MEMBERS, generation=2).indexation[4, 1])
    assert increase == pytest.approx(1.01, abs=1e-12)
    pay = SALARY * (WAGES / CPI) ** np.arange(3)
    later = np.arange(8)
    np.testing.assert_array_equal(result.age, 80 + later)
    np.testing.assert_allclose(middle(result, "cdc"), pay @ 1.01 ** (3 - np.arange(3)) / 80 * 1.01**later, rtol=1e-9)

    def pot(final):
        returns = (BOND + (STOCK - BOND) * risky_share(np.arange(77, 80), final)) / CPI
        return float(result.contribution_rate) * pay @ np.cumprod(returns[::-1])[::-1]

    np.testing.assert_allclose(middle(result, "annuity"), pot(0) / bond_price(80) / 1.05, rtol=1e-12)
    growth = (0.2 * STOCK + 0.8 * BOND) / CPI
    left = growth**later - 0.3 * growth * (growth**later - 1) / (growth - 1)
    np.testing.assert_allclose(middle(result, "drawdown"), pot(0.2) * left.clip(0, 0.3), rtol=1e-10)
    np.testing.assert_array_equal(result.run_out_by_age, later >= 3)
    assert result.run_out_chance == pytest.approx(alive(MEN, 80, 80)[3])
    assert not result.income_se.any()


@pytest.mark.parametrize("age", [80, 84, 87])
@pytest.mark.slow
def test_a_pensioners_pot_buys_an_income_at_once_with_a_partner_who_is_alive_today(age):
    scheme = cdcjax.FlatScheme(dependant_share=0.5, **GLIDE)
    result = illustration({"age": age, "pot": POT}, scheme, drawdown_rate=None)
    person = Person("pensioner", age, 1)
    assert result.age[0] == age
    np.testing.assert_allclose(middle(result, "cdc"), POT / (person.payments(0.5) @ person.discounts()), rtol=1e-9)
    np.testing.assert_allclose(middle(result, "annuity"), POT / bond_price(age, 0.5) / 1.05, rtol=1e-12)
    assert middle(result, "drawdown")[0] == pytest.approx(middle(result, "cdc")[0])


@pytest.mark.slow
def test_a_plain_loop_gives_each_scenarios_incomes(tmp_path):
    """It has a file, two employers of which theirs leaves, a scale of pay, charges, a partner and cash."""
    rows = "age,count,salary,accrued_pension,employer", "76,9,30000,400,a", "78,8,32000,900,b", "83,6,0,2000,a"
    (path := tmp_path / "members.csv").write_text("\n".join(rows))
    employers = {"a": {}, "b": {"contribution_rate": 0.12, "leaves": 3, "salary_scale": {75: 1, 79: 1.4}}}
    members = dataclasses.replace(MEMBERS, start=cdcjax.read_members(path), employers=employers, cash_share=0.25)
    charges = {"asset_charge": 0.01, "contribution_charge": 0.03, "commutation_factor": 4}
    scheme = cdcjax.FlatScheme(contribution_rate=RATE, accrual_rate=0.02, dependant_share=0.5, **charges, **GLIDE)
    keys = {"scheme": scheme, "economy": cdcjax.BlackScholes(), "members": members, "scenarios": 40}
    person = {"age": 76, "salary": SALARY, "pot": POT, "employer": "B"}
    result = illustration(person, drawdown_rate=0.16, **keys)
    fund = cdcjax.simulate(generation=1, keep_paths=40, **keys)
    cdcjax.write_scenarios(tmp_path / "markets.csv", **keys)
    stock = pd.read_csv(tmp_path / "markets.csv").pivot(index="year", columns="scenario", values="stock_return")

    bond = 0.99 * BOND
    worker = Person("active", 76, 1)
    pension = POT / (worker.payments(0.5) @ worker.discounts(0.99 * STOCK, bond))
    pots = np.full((2, 40), float(POT))
    incomes, is_short = [], []
    for year, age in enumerate(range(76, 88)):
        if year:
            pension = pension * ((1 + fund.path_indexation) * fund.path_bonus).sel(year=year).values
            shares = np.array([[risky_share(age - 1, 0)], [risky_share(age - 1, 0.5)]])
            pots *= (shares * 0.99 * (1 + stock.loc[year].values) + (1 - shares) * bond) / CPI
        if year < 3:
            pay = SALARY * (WAGES / CPI) ** year * (1.1 + 0.1 * year) / 1.1
            pension = pension + 0.02 * pay
            pots += 0.97 * 0.12 * pay
        if age == 80:
            annuity = pots[0] / (1.05 * bond_price(80, 0.5, bond))
            cash = 0.25 * np.array([4 * pension, annuity * 1.05 * bond_price(80, 0, bond), pots[1]])
            pension, annuity, pots = 0.75 * pension, 0.75 * annuity, 0.75 * pots
            wanted = 0.16 * pots[1]
        if age >= 80:
            is_short.append(pots[1] < wanted)
            incomes.append([pension, annuity, np.minimum(wanted, pots[1])])
            pots[1] -= incomes[-1][2]
    np.testing.assert_allclose(result.income, np.quantile(incomes, DECILES, axis=2).transpose(2, 0, 1), rtol=1e-8)
    np.testing.assert_allclose(result.cash, np.quantile(cash, DECILES, axis=1).T, rtol=1e-8)
    np.testing.assert_allclose(result.run_out_by_age, np.mean(is_short, axis=1))
    assert ((result.run_out_by_age > 0) & (result.run_out_by_age < 1)).any()
    first_short = np.diff(np.mean(is_short, axis=1), prepend=0)
    assert result.run_out_chance == pytest.approx(first_short @ alive(MEN, 80, 80)[:8])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [cdcjax.DynamicScheme, cdcjax.RetirementOnly])
def test_a_new_entrant_gets_their_generations_pension_and_annuity(kind):
    """Inflation, pay and yields all move, so one scenario is followed, whose last real salary is known."""
    mortality = cdcjax.Mortality(table=TABLES["mortality"], improvement=0.02)
    members = dataclasses.replace(MEMBERS, early_deaths=True, mortality=mortality)
    terms = {"contribution_rate": RATE, "dependant_share": 0.5, "asset_charge": 0.005, "contribution_charge": 0.02}
    keys = {"economy": cdcjax.UKVar(), "members": members, "scenarios": 1, "seed": 3}
    result = illustration(None, kind(**terms), **keys)
    markets = cdcjax.run("scenarios", **keys).sel(year=slice(1, 4))
    last_pay = SALARY * float(((1 + markets.example_wage_growth) / (1 + markets.example_cpi_growth)).prod())
    for option, scheme in {"cdc": kind(**terms), "annuity": cdcjax.DCAnnuity(**terms)}.items():
        ratios = cdcjax.simulate(scheme, generation=4, **keys).replacement.sel(age=result.age)
        np.testing.assert_allclose(result.income.sel(option=option), last_pay * ratios, rtol=1e-9)


@pytest.mark.slow
def test_a_transfer_value_as_the_pot_gives_back_the_members_own_pension(tmp_path):
    scheme = cdcjax.MultiEmployer(equivalence="employer", dependant_share=0.5, planned_cuts=(0.03, 0.02))
    rows = "age,salary,accrued_pension,employer", "76,30000,400,a", "78,32000,0,b", "75,20000,100,b", "83,0,2000,a"
    (path := tmp_path / "members.csv").write_text("\n".join(rows))
    employers = {"a": {"contribution_rate": 0.05}, "b": {"contribution_rate": 0.12}}
    members = dataclasses.replace(MEMBERS, start=cdcjax.read_members(path), employers=employers, assets=9000)
    keys = {"scheme": scheme, "economy": cdcjax.UKCurve(), "members": members, "scenarios": 31}
    valued = cdcjax.run("valuation", ranges=True, **keys)
    for row, person in {0: {"age": 76, "salary": 30_000, "employer": "a"}, 3: {"age": 83}}.items():
        own = valued.isel(row=row)
        first = illustration(person | {"pot": float(own.member_transfer_value)}, **keys).income[0, :, 0]
        expected = [own[f"member_pension_{name}"] for name in ("low", "middle", "high")]
        np.testing.assert_allclose(first[::4], expected, rtol=1e-6)


@pytest.mark.slow
def test_in_retirement_only_cdc_a_pot_is_saved_like_a_contribution():
    scheme = cdcjax.RetirementOnly(contribution_rate=RATE)
    members = dataclasses.replace(MEMBERS, early_deaths=True, closure_year=1)
    saved = illustration({"age": 77, "pot": RATE * SALARY}, scheme, members=members)
    paid = illustration({"age": 77, "salary": SALARY}, scheme, members=members)
    assert paid.years_paying == 1
    np.testing.assert_allclose(saved.income, paid.income, rtol=1e-12)


@pytest.mark.parametrize(
    ("person", "changes", "key"),
    [
        (40, {}, "study.person"),
        ({"salary": 1}, {}, "age"),
        ({"age": 77}, {}, "salary"),
        ({"age": 77.5, "salary": 1}, {}, "study.person.age"),
        ({"age": 77, "salary": -1}, {}, "study.person.salary"),
        ({"age": 77, "salry": 1}, {}, "salary"),
        ({"age": 60, "salary": 1}, {}, "members.entry_age=60"),
        ({"age": 88, "pot": 1}, {}, "study.person.age"),
        ({"age": 80, "salary": 1}, {}, "members.retirement_age"),
        ({"age": 77, "salary": 0}, {}, "pot"),
        ({"age": 77, "salary": 1, "type": "men"}, {}, "study.person.type"),
        ({"age": 77, "salary": 1, "employer": "c"}, {"employers": {"a": {}}}, "study.person.employer"),
        ({"age": 77, "salary": 1, "employer": "b"}, {"employers": {"a": {}, "b": {"joins": 5}}}, "pot"),
    ],
)
def test_an_impossible_person_is_refused(person, changes, key):
    with pytest.raises(cdcjax.SettingsError, match=key):
        illustration(person, members=dataclasses.replace(MEMBERS, **changes))


def test_a_person_who_would_outlive_the_fund_is_refused(tmp_path):
    (path := tmp_path / "members.csv").write_text("age,accrued_pension\n84,1000")
    members = dataclasses.replace(MEMBERS, start=cdcjax.read_members(path), entrants=0)
    with pytest.raises(cdcjax.SettingsError, match=r"members\.entrants"):
        illustration({"age": 80, "pot": POT}, members=members)


def test_each_deciles_error_is_that_of_a_normal_quantile():
    values = np.random.default_rng(0).normal(size=(100, 2000))
    errors = collect([values], Deciles(errors=True), Sample(2000, "random")).estimates.standard_error
    exact = np.sqrt(DECILES * (1 - DECILES) / 2000) / stats.norm.pdf(stats.norm.ppf(DECILES))
    assert (abs(errors.mean(axis=1) - exact) < 4 * stats.sem(errors, axis=1)).all()
