"""What a valuation says of its discount rates, its cuts and its increase, and what any study says of its assets."""

import warnings

import numpy as np
import pytest

import by_person
import cdcjax
from by_person import BOND, CPI, GLIDE, PEOPLE, STOCK, YEARS
from cdcjax.membership.life_table import LifeTable
from cdcjax.studies import lifetime_value
from cdcjax.studies.registry import view_of
from small_schemes import MEN, WOMEN

pytestmark = pytest.mark.filterwarnings("ignore:.*members.csv", "ignore:.*no effect here")
PENSIONS = np.array([person.pension for person in PEOPLE])
TERMS = GLIDE | {"contribution_rate": 0.07, "cap": 0.03, "dependant_share": 0.5}


@pytest.fixture
def run(tmp_path):
    men, women = (LifeTable("invented", 70, tuple(table.values())) for table in (MEN, WOMEN))
    fund = {"entry_age": 75, "retirement_age": 80, "closure_year": 12, "entrants": 0}
    fund |= {"mortality": men, "partner_mortality": women}

    def study(assets, name="valuation", economy=None, kind=cdcjax.FlatScheme, **terms):
        start = cdcjax.read_members(by_person.write(tmp_path / "members.csv"))
        members = cdcjax.Members(**fund, assets=assets, start=start)
        options = {"scenarios": 400, "generation": 2, "progress": False}
        return cdcjax.run(name, kind(**TERMS | terms), economy or cdcjax.BlackScholes(), members, **options)

    return study


def words(result):
    page = view_of(result)
    tables = [rows.to_string() for part in (page, *page.sheets) for rows in part.headlines.values()]
    return " ".join([*page.findings, *page.notes, *page.sheets[0].notes, *tables])


@pytest.mark.slow
def test_discount_rates_by_age_are_the_glide_paths_returns_after_charges(run):
    result = run(75_000, asset_charge=0.01)
    rates = cdcjax.tables(result)["discount_rates"]
    weights = np.interp(rates.age, [78, 85], [0.9, 0.3])
    np.testing.assert_allclose(rates.discount_rate, 0.99 * (weights * STOCK + (1 - weights) * BOND) - 1, rtol=1e-12)
    shown = view_of(result).sheets[0].headlines["The glide path"]["Discount rate"]
    assert shown["Age 78"] == f"{0.99 * (0.9 * STOCK + 0.1 * BOND) - 1:.2%}"
    assert shown["Age 85"] == f"{0.99 * (0.3 * STOCK + 0.7 * BOND) - 1:.2%}"
    assert "closure_year" not in words(result)
    assert "fails the charge cap" in " ".join(view_of(result).findings)


def test_the_single_rate_of_a_level_strategy_is_its_expected_return(run):
    result = run(75_000, initial_risky_share=0.7, final_risky_share=0.7)
    expected = 0.7 * STOCK + 0.3 * BOND - 1
    assert result.discount_rate == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(result.basis_discount_rate, expected, rtol=1e-9)


@pytest.mark.slow
def test_a_dynamic_funds_rates_by_year_give_its_assets_and_depend_on_closure(run):
    result = run(75_000, kind=cdcjax.DynamicScheme)
    discounts = np.cumprod(np.append(1, 1 / (1 + cdcjax.tables(result)["discount_rates"].discount_rate)))
    assert result.cash_flow.sum("status").values @ discounts == pytest.approx(75_000, rel=1e-9)
    assert "members.closure_year" in words(result)


def test_an_increase_says_when_it_first_applies(run):
    text = words(run(75_000))
    assert "first applies in year 1" in text
    assert "only for members whose pension has not started" in text


def test_a_cut_says_that_pensions_are_frozen_in_pounds(run):
    text = words(run(50_000))
    assert "pensions are frozen in pounds" in text and "a fall of 0.04% a year" in text
    assert "CPI - 2.00%" not in text


@pytest.mark.slow
def test_every_instalment_is_in_a_pensioners_row(run):
    result = run(45_000, cut_years=3, exact_floor=True)
    rows = cdcjax.tables(result)["members"]
    steps = rows[[f"pension_after_instalment_{place}" for place in (1, 2, 3)]].to_numpy()
    # So deep a cut is spread evenly, and pensions that are otherwise frozen then use up the assets.
    np.testing.assert_allclose(steps, PENSIONS[:, None] * (steps[0, 0] / PENSIONS[0]) ** np.arange(1, 4), rtol=1e-9)
    worth = np.array([person.payments(0.5) * person.discounts() for person in PEOPLE]) / CPI**YEARS
    assert (worth * steps[:, np.minimum(YEARS, 2)]).sum() == pytest.approx(45_000, rel=1e-9)
    assert "a fall of" not in words(result)


@pytest.mark.slow
def test_spread_cuts_are_split_between_earlier_valuations_and_this_one(run):
    def cuts(assets, **terms):
        return view_of(run(assets, cut_years=3, exact_floor=True, **terms)).summary["spread_cuts"]

    worth = PENSIONS @ np.array([person.payments(0.5) * person.discounts() for person in PEOPLE]) / CPI**YEARS

    def needed(*rates):
        return float(worth @ np.cumprod(1 - np.array(rates))[np.minimum(YEARS, 2)])

    def plan(rates, years_left, length=np.nan):
        same = {"rates": rates, "length": length, "years_left": years_left}
        return {name: pytest.approx(value, abs=1e-9, nan_ok=True) for name, value in same.items()}

    earlier = {"earlier": plan([0, 0.04, 0.01], 2)}
    planned = {"planned_cuts": (0.04, 0.01)}
    assert cuts(75_000) == {}
    assert cuts(needed(0.05, 0.02, 0)) == {"new": plan([0.05, 0.02, 0], 1, 2)}
    assert cuts(needed(0, 0.03, 0), **planned) == earlier | {"after_gain": plan([0, 0.03, 0], 1)}
    assert cuts(75_000, **planned) == earlier | {"after_gain": plan([0, 0, 0], 0)}
    both = {"new": plan([0.05, 0.02, 0], 1, 2), "total": plan([0.05, 1 - 0.96 * 0.98, 0.01], 2)}
    assert cuts(needed(0.05, 1 - 0.96 * 0.98, 0.01), **planned) == earlier | both


def test_a_multi_employer_bonus_is_explained_by_what_the_cap_leaves(run):
    page = view_of(run(150_000, multi_employer=True))
    at_cap = PENSIONS @ np.array([person.payments(0.5) * person.discounts() for person in PEOPLE]) @ 1.03**YEARS
    assert page.summary["required_before_one_off"] == pytest.approx(at_cap, rel=1e-9)
    assert page.summary["required_amount"] == pytest.approx(150_000, rel=1e-9)
    assert f"£{150_000 - at_cap:,.0f}" in " ".join(page.findings)


@pytest.fixture
def low_yields(tmp_path):
    rows = [f"{path},{year},0.05,0.06,-0.01" for path in range(2) for year in range(1, 41)]
    (tmp_path / "low.csv").write_text("\n".join(["scenario,year,stock_return,cpi_growth,real_yield", *rows]))
    return cdcjax.read_scenarios(tmp_path / "low.csv")


@pytest.mark.slow
def test_a_scenario_files_yield_is_not_passed_over_in_silence(run, low_yields):
    with pytest.warns(UserWarning) as caught:
        result = run(75_000, economy=cdcjax.FileEconomy(data=low_yields))
    said = " ".join(str(warning.message) for warning in caught)
    assert "economy.start_real_yield=-0.01." in said and "economy.start_cpi_growth=0.06." in said
    assert result.real_yield == pytest.approx(BOND / CPI - 1)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The scenario file")
        result = run(75_000, economy=cdcjax.FileEconomy(data=low_yields, start_real_yield=-0.01, start_cpi_growth=0.06))
    worth = np.array([person.payments(0.5) * person.discounts(bond=0.99 * CPI) for person in PEOPLE])
    growth, _ = by_person.award(np.polynomial.Polynomial(PENSIONS @ worth), 75_000, 0.94, 1.03)
    assert result.indexation == pytest.approx(growth - 1, rel=1e-9)


@pytest.mark.slow
def test_a_floor_set_by_high_inflation_is_not_called_a_freeze(run, low_yields):
    result = run(40_000, economy=cdcjax.FileEconomy(data=low_yields, start_real_yield=-0.01, start_cpi_growth=0.06))
    assert f"they fall by {1 - 0.94 * CPI:.2%} a year" in words(result)
    assert "pensions are frozen" not in words(result)


@pytest.mark.slow
def test_a_simulation_starts_from_the_valuation(run, low_yields):
    economy = cdcjax.FileEconomy(data=low_yields, start_real_yield=-0.01, start_cpi_growth=0.06)
    first = run(75_000, "simulate", economy).example_indexation[0]
    assert first == pytest.approx(float(run(75_000, economy=economy).indexation), rel=1e-12)


def test_a_result_saved_without_discount_rates_still_reports(run):
    result = run(75_000)
    older = result.drop_vars([name for name in result if "discount" in name or "expected" in name])
    assert "discount_rates" not in view_of(older).tables


@pytest.mark.parametrize("name", ["valuation", pytest.param("simulate", marks=pytest.mark.slow)])
def test_assets_in_the_wrong_units_are_noticed(run, name):
    with pytest.warns(UserWarning, match="under a quarter.*not thousands or millions"):
        run(75, name)
    with pytest.warns(UserWarning, match="over four times"):
        run(75_000_000, name)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "members.assets")
        run(75_000, name)


@pytest.mark.slow
def test_a_lifetime_total_is_the_opening_assets_less_charges_and_says_so(run):
    result = run(75_000, "lifetime_value", contribution_charge=0.1)
    charges = 0.1 * result.contributions.sum()
    assert abs(result.total_value - (75_000 - charges)) < 4 * result.total_value_se
    text = " ".join(lifetime_value.PAGE.view(result).findings)
    assert "includes the opening assets of £75,000" in text
    assert "net of charges" in text and "10.00% of each contribution" in text


@pytest.mark.slow
def test_a_study_that_solves_its_own_contract_notices_the_assets_too(run):
    with pytest.warns(UserWarning, match="not thousands or millions"):
        run(75, "sensitivity")


def test_the_strategy_and_the_result_on_the_median_return_are_given(run):
    result = run(75_000)
    strategy = cdcjax.tables(result)["strategy"]
    np.testing.assert_allclose(strategy.risky_share, np.interp(strategy.age, [78, 85], [0.9, 0.3]), rtol=1e-12)
    values = np.array([person.payments(0.5) * person.discounts() for person in PEOPLE]) * PENSIONS[:, None]
    later = values[:, 1:] @ float(1 + result.indexation) ** YEARS[1:]
    in_stock = [person.weights()[0] for person in PEOPLE]
    assert result.risky_share == pytest.approx(np.average(in_stock, weights=later), rel=1e-9)
    assert result.cost_at_target == pytest.approx(values.sum(), rel=1e-9)
    worth = np.array([person.payments(0.5) * person.discounts(stock=1.0773) for person in PEOPLE])
    growth, _ = by_person.award(np.polynomial.Polynomial(PENSIONS @ worth), 75_000, 2 - CPI, 1.03)
    assert result.on_median_indexation == pytest.approx(growth - 1, rel=1e-9)
    assert f"{abs(growth - 1):.2%}" in " ".join(view_of(result).findings)


@pytest.mark.slow
def test_a_cut_that_deflation_causes_says_so(run):
    assert run(75_000).one_off == 0
    result = run(75_000, economy=cdcjax.UKVar(start_cpi_growth=-0.009, cpi_projection="long_term"))
    assert result.one_off < 0
    assert "deflation" in " ".join(view_of(result).findings)
    assert "cannot hold pensions level" not in words(result)
