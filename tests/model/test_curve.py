"""The economy with a yield curve: its prices against closed forms, and whole paths against a literal implementation."""

import dataclasses

import jax
import numpy as np
import pytest

import cdcjax
import literal
import literal_curve
from cdcjax.analysis.setup import Run, Setup

AGES = {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "mortality": 42}
SHORT = cdcjax.Members(**AGES)
GLIDE = {"initial_risky_share": 0.9, "final_risky_share": 0.15, "taper_start": -4.5, "taper_end": 9}
HUMP = {1: 0.004, 5: 0.011, 10: 0.019, 20: 0.022, 40: 0.014}
DESIGNS = [
    cdcjax.FlatScheme,
    cdcjax.AgeBasedScheme,
    cdcjax.DynamicScheme,
    cdcjax.CalibratedScheme,
    cdcjax.DCAnnuity,
    cdcjax.PooledAnnuity,
]


@pytest.fixture
def hump(tmp_path):
    path = tmp_path / "hump.csv"
    path.write_text("\n".join(["term,real_yield", *(f"{term},{spot}" for term, spot in HUMP.items())]))
    return path


def ready(economy):
    return Setup(cdcjax.FlatScheme(), economy, cdcjax.Members(), Run()).with_files().economy.prepared(2)


@pytest.mark.parametrize(
    ("x", "spots"),
    [(0, [0.02313725, 0.02406806, 0.02313725, 0.02200100]), (0.02, [0.04380600, 0.03881740, 0.03120310, 0.02638214])],
)
def test_spot_yields_match_the_models_table(x, spots):
    """The table is in docs/guides/curves.md. It was worked from the closed form before the economy was written."""
    with jax.enable_x64(True):
        economy = ready(cdcjax.UKCurve())
        prices = np.asarray(economy.yield_curve((0.0, 0.0, x * literal_curve.Rates().b(10) / 10, 0.0), 61))
        assert economy.levelling_price(30) == pytest.approx(0.0492986, abs=5e-8)
    terms = np.array([1, 10, 30, 60])
    np.testing.assert_allclose(prices[terms] ** (-1 / terms) - 1, spots, rtol=0, atol=5e-9)


@pytest.mark.parametrize("has_table", [False, True])
def test_prices_are_discounted_expected_values(has_table, hump):
    """By Gauss-Hermite quadrature over all four shocks, with a stock that is correlated with yields."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    grid = np.stack(np.meshgrid(*[nodes] * 4), axis=-1).reshape(-1, 4)
    weights = np.prod(np.meshgrid(*[weights / weights.sum()] * 4), axis=0).ravel()
    with jax.enable_x64(True):
        economy = ready(cdcjax.UKCurve(curve=hump if has_table else None, stock_correlations=(0.1, 0.0, -0.3)))
        factors = tuple(map(jax.numpy.asarray, (0.4, -0.01, 0.013, 7.0)))
        later, market = jax.vmap(economy.step, (None, 0))(factors, grid - economy.risk_prices(factors))
        today = np.asarray(economy.yield_curve(factors, 97))
        next_year = np.asarray(jax.vmap(lambda state: economy.yield_curve(state, 96))(later))
        real_stock = np.asarray((1 + market.stock_return) / (1 + market.cpi_growth))
    np.testing.assert_allclose(today[1] * weights @ next_year, today[1:], rtol=1e-12)
    assert today[1] * weights @ real_stock == pytest.approx(1, rel=1e-12)


def test_year_zero_reprices_a_given_curve(hump):
    result = cdcjax.run("valuation", economy=cdcjax.UKCurve(curve=hump))
    np.testing.assert_allclose(result.spot_yield.sel(term=list(HUMP)), list(HUMP.values()), rtol=0, atol=1e-14)
    tabled = [literal_curve.Rates(table=HUMP).tabled(term) for term in result.term.values]
    np.testing.assert_allclose((1 + result.spot_yield) ** -result.term, tabled, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [cdcjax.FlatScheme, cdcjax.DynamicScheme, cdcjax.DCAnnuity, cdcjax.RetirementOnly])
def test_with_still_factors_it_is_black_scholes(kind):
    still = cdcjax.UKCurve(volatilities=(0, 0), yield_volatility=0)
    scheme = kind(asset_charge=0.004, **GLIDE)
    ours, theirs = (
        cdcjax.simulate(scheme, economy, SHORT, scenarios=40, generation=9, keep_paths=40)
        for economy in (still, cdcjax.BlackScholes())
    )
    for name in ("lifetime_replacement", "replacement", "risky_share", "stock_return", "wage_growth", "real_yield"):
        np.testing.assert_allclose(ours[f"path_{name}"], theirs[f"path_{name}"], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("kind", [cdcjax.FlatScheme, cdcjax.DynamicScheme])
def test_all_in_bonds_h_stays_until_the_floor_binds(kind, hump):
    """Flat accrual is not sold at its price, so it moves h until the fund closes."""
    scheme = kind(initial_risky_share=0, final_risky_share=0, target=0.004, cap=None)
    result = cdcjax.simulate(scheme, cdcjax.UKCurve(curve=hump), SHORT, scenarios=40, generation=9, keep_paths=40)
    first = 0 if kind is cdcjax.DynamicScheme else 12
    h, floor = result.path_indexation.values[:, first:], -result.path_cpi_growth.values[:, first:]
    is_free = h[:, :-1] > floor[:, 1:]
    assert is_free.mean() > 0.8
    np.testing.assert_allclose(h[:, 1:][is_free], h[:, :-1][is_free], rtol=0, atol=1e-11)


@pytest.mark.parametrize("kind", DESIGNS)
def test_paths_match_the_literal_implementation(kind, hump):
    """The first design runs on the model's own curve with the paper's members, and the others on a given curve."""
    is_papers = kind is cdcjax.FlatScheme
    ages, terms = ({}, {}) if is_papers else (AGES, GLIDE)
    rates = literal_curve.Rates(table=None if is_papers else HUMP)
    economy, members = cdcjax.UKCurve(curve=None if is_papers else hump), cdcjax.Members(**ages)
    result = cdcjax.simulate(kind(**terms), economy, members, scenarios=2, generation=9, keep_paths=2)
    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(economy, members, scenarios=2))
    for path in range(2):
        actual = result.sel(path=path)
        market, curves = literal_market(rates, shocks[path], actual)
        for name in ("stock_return", "real_yield"):
            np.testing.assert_allclose(actual[f"path_{name}"][1:], market[name], rtol=0, atol=1e-12)
        model = literal_curve.Model(kind.name, **terms, **ages, curves=curves, start_real_yield=next(iter(curves)))
        expected = model.run(market)
        np.testing.assert_allclose(actual.path_lifetime_replacement, expected["lifetime_replacement"], rtol=1e-9)
        np.testing.assert_allclose(actual.path_assets[:-1], expected["assets"][:-1], rtol=1e-9)
        np.testing.assert_allclose(actual.path_risky_share, expected["risky_share"], rtol=0, atol=1e-9)
        by_age = expected["replacement"][10 : 10 + result.sizes["age"], 9]
        np.testing.assert_allclose(actual.path_replacement, by_age, rtol=1e-9)
        if kind.name not in literal.INDIVIDUAL:
            np.testing.assert_allclose(actual.path_indexation, expected["indexation"], rtol=0, atol=1e-9)
            np.testing.assert_allclose(actual.path_bonus, expected["bonus"], rtol=1e-9)


def literal_market(rates, shocks, saved):
    """Yields and the stock from the shocks. CPI and wages are those saved, once they have met uk_var's equations."""
    correlations = np.eye(3)
    correlations[np.tril_indices(3, -1)] = cdcjax.UKVar.correlations
    correlated = shocks[:, 1:] @ np.linalg.cholesky(correlations + correlations.T - np.eye(3)).T
    x = [0.0]
    for shock in correlated[:, 2]:
        x.append(rates.persistence * x[-1] + rates.sigma * shock)
    cpi, wages = saved.path_cpi_growth.values, saved.path_wage_growth.values
    inflation = np.log1p(cpi)
    factors = np.column_stack([np.log(inflation + 0.01), np.log1p(wages) - inflation, np.array(x) * rates.b(10) / 10])
    distances = factors - factors[0]
    equations = distances[:-1] @ np.transpose(cdcjax.UKVar.transition) + correlated * cdcjax.UKVar.volatilities
    np.testing.assert_allclose(distances[1:, :2], equations[:, :2], rtol=0, atol=1e-10)

    prices = np.array([rates.prices(year, level, 96) for year, level in enumerate(x)])
    yields = prices[:, 10] ** -0.1 - 1
    margin = 1.0773 * np.exp(0.153**2 / 2) / 1.0436
    stock = (1 + cpi[1:]) / prices[:-1, 1] * margin * np.exp(0.153 * shocks[:, 0] - 0.153**2 / 2) - 1
    market = {"stock_return": stock, "cpi_growth": cpi[1:], "wage_growth": wages[1:], "real_yield": yields[1:]}
    return market, dict(zip(yields, prices, strict=True))


def one_pensioner(folder, assets=None):
    (folder / "one.csv").write_text("age,status,accrued_pension\n70,pensioner,10000\n")
    return cdcjax.Members(start=cdcjax.read_members(folder / "one.csv"), assets=assets)


def worked_value(spots, growth=1.0):
    """A pensioner of 70, on the default glide path, with a margin of 3%."""
    alive, rates = literal.survival(65), literal_curve.Rates(table=spots)
    value, margins = 0.0, 1.0
    for term in range(50):
        value += 10_000 * growth**term * alive[70 + term] / alive[70] * rates.tabled(term) / margins
        margins *= 1 + 0.03 * max(1 - (5 + term) / 20, 0)
    return value


def test_one_pensioner_on_a_humped_curve(hump, tmp_path):
    economy = cdcjax.UKCurve(curve=hump, growth_margin=0.03)
    result = cdcjax.run("valuation", cdcjax.FlatScheme(), economy, one_pensioner(tmp_path))
    assert result.assets == pytest.approx(worked_value(HUMP), rel=1e-12)
    payments = 10_000 * literal.survival(65)[70:120] / literal.survival(65)[70]
    single = float(result.real_equivalent_rate.sel(age=70).squeeze())
    assert payments @ (1 + single) ** -np.arange(50.0) == pytest.approx(worked_value(HUMP), rel=1e-10)
    assert result.equivalent_rate.sel(age=70).squeeze() == pytest.approx(float(result.discount_rate), abs=1e-10)

    # The increase after a rise at 10 years, which fades by 5 and 20, must again balance the same assets.
    spots = {term: literal_curve.Rates(table=HUMP).tabled(term) ** (-1 / term) - 1 for term in range(1, 51)}
    risen = {term: spot + 0.001 * np.interp(term, [5, 10, 20], [0, 1, 0]) for term, spot in spots.items()}
    growth = 1 + float(result.indexation_by_key_term.sel(key_term=10))
    assert worked_value(risen, growth) == pytest.approx(worked_value(HUMP), rel=1e-10)


def test_a_level_curve_values_as_one_yield_does(tmp_path):
    (tmp_path / "level.csv").write_text("term,nominal_yield,cpi_growth\n1,0.0436,0.02\n30,0.0436,0.02\n")
    members = one_pensioner(tmp_path, 120_000)
    on_curve, level = (
        cdcjax.run("valuation", cdcjax.RoyalMail(asset_charge=0.003), economy, members)
        for economy in (cdcjax.UKCurve(curve=tmp_path / "level.csv"), cdcjax.ConstantEconomy())
    )
    for name in ("indexation", "moved_indexation", "discount_rate", "cash_flow", "expected_stock_return"):
        np.testing.assert_allclose(on_curve[name], level[name], rtol=1e-10)


def test_the_standard_stresses_on_a_curve_lower_its_long_end_by_half_a_point(hump, tmp_path):
    setup = cdcjax.FlatScheme(), cdcjax.UKCurve(curve=hump), one_pensioner(tmp_path)
    standard = cdcjax.run("stress", *setup, ages=(71,)).indexation
    stated = cdcjax.run("stress", *setup, ages=(71,), stresses={"twist": {"curve_twist": [-0.005]}}).indexation
    np.testing.assert_allclose(standard.sel(stress="flatter_curve"), stated.sel(stress="twist"), rtol=1e-10)
    assert standard.sel(stress="flatter_curve")[0] != standard.sel(stress="base")[0]


def test_stresses_shift_and_twist_the_curve(hump, tmp_path):
    """All in stock, so that the assets earn the first year's expected return, and h then balances a worked sum."""
    scheme = cdcjax.FlatScheme(final_risky_share=1)
    stresses = {"shift": {"yield_change": [0.01]}, "twist": {"curve_twist": [0.01]}, "level": {"real_yield": [0.03]}}
    economy = cdcjax.UKCurve(curve=hump, growth_margin=0.03)
    result = cdcjax.run("stress", scheme, economy, one_pensioner(tmp_path), stresses=stresses, ages=(71,))
    terms = np.arange(1, 49)
    today = literal_curve.Rates(table=HUMP).tabled
    forward = np.array([today(term + 1) / today(1) for term in terms]) ** (-1 / terms) - 1
    moves = {"base": 0, "shift": 0.01, "twist": 0.01 * (terms.clip(max=30) - 10) / 20, "level": 0.03 - forward[9]}
    alive = literal.survival(65)[71:120]

    def owed(move, h):
        return (1 + h) * (alive[0] + alive[1:] @ ((1 + h) / (1.03 * (1 + forward + move))) ** terms)

    for name, move in moves.items():
        path = result.sel(stress=name)
        assert owed(move, float(path.indexation[0])) == pytest.approx(owed(0, 0), rel=1e-10)
        assert path.real_yield[0] == pytest.approx((forward + move)[9], abs=1e-12)
        if name != "level":  # The moved curve's forward rates then come true, so nothing more happens.
            np.testing.assert_allclose(path.indexation[:30], float(path.indexation[0]), rtol=0, atol=1e-10)
    with pytest.raises(cdcjax.SettingsError, match="one yield for every term"):
        cdcjax.run("stress", scheme, cdcjax.UKVar(), one_pensioner(tmp_path), stresses=stresses)


def test_settings_that_clash_are_refused(hump):
    economy = cdcjax.UKCurve(curve=hump)
    with pytest.raises(cdcjax.SettingsError, match="both give today's yields"):
        cdcjax.run("valuation", economy=dataclasses.replace(economy, start_real_yield=0.01))
    with pytest.raises(cdcjax.SettingsError, match=r"economy\.rpi_gap is about a curve's file"):
        cdcjax.run("valuation", economy=cdcjax.UKCurve(rpi_gap=0.01))
    with pytest.warns(UserWarning, match=r"third entry of economy\.volatilities is not used"):
        cdcjax.run("valuation", economy=cdcjax.UKCurve(volatilities=cdcjax.UKVar.volatilities))


@pytest.mark.slow
def test_gradients_match_central_differences(hump):
    members = cdcjax.Members(entry_age=80, retirement_age=83, closure_year=4, mortality=42)
    economy = cdcjax.UKCurve(curve=str(hump), growth_margin=0.03)
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(economy, members, scenarios=4)

        def pension(economy):
            scheme = cdcjax.DynamicScheme(**GLIDE)
            return cdcjax.project(scheme, economy, members, shocks, generation=3).lifetime_replacement[:, 3].mean()

        slopes = jax.grad(pension)(economy)
        for name in ("yield_persistence", "yield_volatility", "growth_margin"):
            up, down = (dataclasses.replace(economy, **{name: getattr(economy, name) + by}) for by in (1e-6, -1e-6))
            np.testing.assert_allclose(getattr(slopes, name), (pension(up) - pension(down)) / 2e-6, rtol=1e-5)


@pytest.mark.slow
def test_derivatives_on_a_real_curve_alone_match_a_central_difference(tmp_path):
    (tmp_path / "real.csv").write_text("term,real_yield\n1,0.005\n10,0.015\n30,0.012\n")
    members = cdcjax.Members(entry_age=78, retirement_age=83, closure_year=8, mortality=42)

    def run(study, margin):
        economy = cdcjax.UKCurve(curve=tmp_path / "real.csv", growth_margin=margin)
        return cdcjax.run(study, economy=economy, members=members, scenarios=16, generation=5)

    slope = run("sensitivity", 0.03).derivative.sel(
        outcome="mean_lifetime_replacement", setting="economy.growth_margin"
    )
    down, up = (run("simulate", 0.03 + move).mean_lifetime_replacement for move in (-1e-6, 1e-6))
    assert float(slope) == pytest.approx(float(up - down) / 2e-6, rel=1e-4)
