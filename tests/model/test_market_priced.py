"""The market-priced scheme against nested simulation, which shares nothing with its solver, and against identities."""

import json

import jax
import numpy as np
import pytest
import xarray as xr

import blank
import cdcjax
from cdcjax.analysis import price_solver
from command_line import AGES, summary
from command_line import cdcjax as command

SHORT = {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "mortality": 42}
MEMBERS, ECONOMY = cdcjax.Members(**SHORT), cdcjax.BlackScholes()
PRICED = cdcjax.MarketPricedScheme(cap=0.02)


def profits(scheme, economy=ECONOMY, members=MEMBERS, inner=1000, **settings):
    return cdcjax.run("nested", scheme, economy, members, year=8, outer=10, inner=inner, **settings)


def assert_fair(result, limit=0.002):
    """Within four standard errors and the fit's own, while the valuation's prices are ten times as far out."""
    assert (abs(result.profit) < limit + 4 * result.profit_se).all()
    assert result.profit_se.max() < limit
    assert abs(result.market_price / result.formula_price - 1).max() > 10 * limit


def simulated(scheme, economy=ECONOMY, **settings):
    return cdcjax.simulate(scheme, economy, MEMBERS, **{"generation": 9, "scenarios": 64} | settings)


def test_a_contribution_buys_what_it_is_worth():
    result = profits(PRICED)
    assert_fair(result)
    moves = result.price_settling.values[0]
    assert moves[0] > 0.02 and moves[-1] < 0.001


def test_with_h_pinned_the_prices_are_the_valuations():
    """Every surprise is then a cut or a bonus. So 1 a year is worth the chances of being paid, discounted at 7%."""
    pinned = cdcjax.MarketPricedScheme(target=-0.02, cap=-0.02, final_risky_share=1)
    economy = cdcjax.BlackScholes(stock_growth=1.07 * np.exp(-(0.153**2) / 2) - 1)
    with pytest.warns(UserWarning, match="does not vary"):
        result = profits(pinned, economy, inner=4)
    prices = result.pension_price.isel(price_design=0).sel(price_year=8).values
    np.testing.assert_allclose(prices, result.formula_price[0], rtol=1e-8)
    np.testing.assert_allclose(prices[:-1] / prices[1:], 0.98 * 1.02 / 1.07, rtol=1e-8)


@pytest.mark.parametrize("shocks", [1, 4])
def test_the_nodes_have_the_moments_of_normal_shocks(shocks):
    points, weights = price_solver.quadrature(shocks, 5)
    np.testing.assert_allclose(weights.sum(axis=0), 1)
    np.testing.assert_allclose(np.einsum("ns,nis->is", weights, points), 0, atol=1e-14)
    np.testing.assert_allclose(np.einsum("ns,nis,njs->sij", weights, points, points), [np.eye(shocks)] * 5, atol=1e-12)
    np.testing.assert_allclose((weights * np.exp(0.3 * points[:, 0])).sum(axis=0), np.exp(0.3**2 / 2), rtol=3e-4)


def test_prices_that_do_not_settle_stop_the_run(monkeypatch):
    monkeypatch.setattr(price_solver, "MOST_ROUNDS", 1)
    with pytest.raises(cdcjax.NumericalError, match="did not settle"):
        profits(cdcjax.MarketPricedScheme(cap=0.021))


def test_prices_are_solved_once_whatever_the_scenarios(monkeypatch):
    first = profits(PRICED, inner=4)
    monkeypatch.setattr(price_solver, "_solve", None)
    again = profits(PRICED, cdcjax.BlackScholes(stock_surprise=0.01), inner=4, seed=5)
    xr.testing.assert_equal(first.price_coefficient, again.price_coefficient)


def test_what_it_cannot_price_is_refused():
    class Smoothed(cdcjax.MarketPricedScheme):
        def increase(self, valuation):
            return valuation.balance(0.9 * valuation.assets)

    with pytest.raises(cdcjax.SettingsError, match="increase rule"):
        simulated(Smoothed())
    with pytest.raises(cdcjax.SettingsError, match="commutation_factor"):
        profits(cdcjax.MarketPricedScheme(commutation_factor=5), members=cdcjax.Members(**SHORT, cash_share=0.2))
    with pytest.raises(cdcjax.SettingsError, match="solve its prices again"):
        cdcjax.run("design", PRICED, ECONOMY, MEMBERS, problem="optimise")


@pytest.mark.slow
def test_it_is_fair_on_a_moving_curve():
    assert_fair(profits(PRICED, cdcjax.UKCurve(), inner=2000), limit=0.004)


@pytest.mark.slow
def test_it_is_fair_to_each_type_with_partners_options_classes_and_spread_cuts():
    types = {"men": cdcjax.MemberType(), "women": cdcjax.MemberType(mortality=cdcjax.Mortality(table=42, scale=0.7))}
    members = cdcjax.Members(**SHORT, types=types, cash_share=0.25, transfer_rate=0.05)
    economy = cdcjax.BlackScholes(
        assets={"credit": {"margin": 0.01, "volatility": 0.06}}, asset_correlations={"stock": {"credit": 0.4}}
    )
    terms = {
        "dependant_share": 0.5,
        "cut_years": 3,
        "pricing": "by_type",
        "matching_mix": {"credit": 0.5, "bonds": 0.5},
    }
    assert_fair(profits(cdcjax.MarketPricedScheme(cap=0.02, **terms), economy, members, type="women"), limit=0.003)


@pytest.mark.slow
def test_a_buyer_bears_only_the_charges_on_their_own_pension():
    """With h pinned the valuation's price, which discounts net of charges, does just that."""
    terms = {"target": -0.02, "cap": -0.02, "asset_charge": 0.01, "contribution_charge": 0.02}
    priced, dynamic = (simulated(kind(**terms)) for kind in (cdcjax.MarketPricedScheme, cdcjax.DynamicScheme))
    np.testing.assert_allclose(priced.lifetime_replacement, dynamic.lifetime_replacement, rtol=1e-8)


@pytest.mark.slow
def test_no_generation_gains_over_its_life():
    result = cdcjax.run("lifetime_value", PRICED, ECONOMY, MEMBERS, scenarios=40_000)
    assert (abs(result.lifetime_value) < 0.001 * result.contributions + 4 * result.lifetime_value_se).all()
    assert (result.lifetime_value_se < 0.005 * result.contributions).all()


@pytest.mark.slow
def test_the_first_buyers_leave_the_fund_in_balance_and_a_gradient_includes_the_prices_response():
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(ECONOMY, MEMBERS, scenarios=8)

        def fund(cap):
            scheme = cdcjax.MarketPricedScheme(cap=cap)
            return cdcjax.project(scheme, ECONOMY, MEMBERS, shocks, generation=9, cash_flows=True)

        def pension(cap):
            return fund(cap).lifetime_replacement[:, 9].mean()

        found = fund(0.02)
        np.testing.assert_allclose(found.liabilities[:, 0], found.assets[:, 0], rtol=1e-12)
        assert abs(found.liabilities[:, 5] / found.assets[:, 5] - 1).max() > 1e-3
        level, slope = jax.jit(jax.value_and_grad(pension))(0.02)
        np.testing.assert_allclose(level, pension(0.02), rtol=1e-10)
        np.testing.assert_allclose(slope, (pension(0.02001) - pension(0.01999)) / 2e-5, rtol=2e-3)


@pytest.mark.slow
def test_another_economy_borrows_its_prices_and_a_saved_config_repeats_the_run(monkeypatch):
    blank.figures(monkeypatch.setattr)
    command(f"study=simulate scheme=market_priced scheme.cap=0.02 {AGES} generation=9 scenarios=64 out=first")
    price_solver._solutions.clear()
    command("config=first/config.yaml out=again")
    first = cdcjax.load("first")
    xr.testing.assert_equal(first, cdcjax.load("again"))
    assert json.loads(first.attrs["settings"])["economy"]["name"] == "uk_var"
    assert summary("first")["market_prices"]["from_black_scholes"]
    own = simulated(PRICED)
    assert not own.attrs["borrows_prices"]
    np.testing.assert_array_equal(first.price_coefficient, own.price_coefficient)


@pytest.mark.slow
def test_a_pot_buys_what_a_contribution_of_that_size_would():
    def income(**person):
        result = cdcjax.run("illustration", PRICED, ECONOMY, MEMBERS, person={"age": 82} | person, scenarios=64)
        return result.income.sel(option="cdc"), float(result.contribution_rate)

    from_pay, rate = income(salary=30_000)
    np.testing.assert_allclose(income(pot=rate * 30_000)[0], from_pay, rtol=1e-6)
