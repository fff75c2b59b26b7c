"""Market prices against identities, Theorem 1, plain sampling, finite differences and published figures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import cdcjax
import literal
from cdcjax.analysis import nested
from cdcjax.analysis import pricing as paths
from cdcjax.analysis.setup import Run, Setup, build
from cdcjax.economies.risk_neutral import risk_neutral
from cdcjax.engine import recursion
from cdcjax.engine.sampling import Scenario, branch_shocks, scenario_shocks

AGES = {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "mortality": 42}
SHORT, ECONOMY = cdcjax.Members(**AGES), cdcjax.BlackScholes()
# A short career needs an early taper for its ages to differ in risk.
FLAT = cdcjax.FlatScheme(taper_start=-2, taper_end=10)


def run(study, scheme=FLAT, **settings):
    return cdcjax.run(study, scheme, ECONOMY, SHORT, **settings)


def within(errors, estimate, expected, error):
    assert np.all(np.abs(estimate - expected) <= errors * error + 1e-10), np.max(np.abs(estimate - expected) / error)


def test_check_ii_the_generations_values_sum_to_zero():
    result = run("lifetime_value", scenarios=20_000)
    within(4, result.lifetime_value.sum(), 0, result.total_value_se)
    assert result.lifetime_value[0] > 20 * result.lifetime_value_se[0]


@pytest.mark.parametrize(("scheme", "charge"), [(cdcjax.DCAnnuity(), 0.05), (cdcjax.PooledAnnuity(), 0)])
def test_the_comparators_are_fair_apart_from_the_annuity_charge(scheme, charge):
    result = run("lifetime_value", scheme, scenarios=20_000)
    within(4, result.lifetime_value, -result.contributions * charge / (1 + charge), result.lifetime_value_se)


def test_check_ix_all_in_stock_with_h_pinned_gives_theorem_one():
    """The theorem assumes constant indexation. With the cap on the floor that holds, and θ takes all the risk."""
    pinned = cdcjax.FlatScheme(final_risky_share=1, target=-0.02, cap=-0.02)
    result = run("profit", pinned, year=5, scenarios=2400, branches=2400)
    discounts = (1.02 * 0.98 / (1.0773 * np.exp(0.153**2 / 2))) ** np.arange(10, 0, -1)
    within(4.5, result.profit, discounts / discounts.mean() - 1, result.profit_se)
    assert result.profit_se.max() < 0.005


def test_all_in_bonds_dynamic_accrual_has_no_profit():
    result = run("profit", cdcjax.DynamicScheme(initial_risky_share=0), year=5, scenarios=240)
    assert abs(result.profit).max() < 1e-11
    assert abs(result.lifetime_profit).max() < 1e-11


def test_weighted_and_plain_profits_agree():
    weighted = run("profit", year=5, scenarios=20_000, branches=1000, seed=1)
    plain = run("profit", year=5, scenarios=20_000, branches=10_000, method="plain")
    for name in ("profit", "lifetime_profit"):
        within(4.5, weighted[name], plain[name], np.hypot(weighted[f"{name}_se"], plain[f"{name}_se"]))
    # Generation 0 contributes once, in year 0, at the last working age.
    np.testing.assert_allclose(plain.lifetime_profit[0], plain.contribution_rate * plain.profit[0, -1], rtol=1e-12)


@pytest.mark.slow
def test_profit_errors_match_the_spread_over_seeds():
    runs = [run("profit", year=8, scenarios=2000, branches=240, seed=seed) for seed in range(30)]
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 29) / 29)
    for name, place in (("profit_by_age", 0), ("profit_by_age", -1), ("lifetime_profit", 10)):
        values, errors = ([float(result[key][place]) for result in runs] for key in (name, f"{name}_se"))
        assert low < np.std(values, ddof=1) / np.mean(errors) < high


def built(scheme):
    return build(Setup(scheme, ECONOMY, SHORT, Run()))[:2]


def real_world(number, years):
    return Scenario(scenario_shocks(0, number, years, 1), number, 0)


@pytest.mark.slow
def test_all_benefits_are_worth_the_assets_plus_future_contributions():
    design, economy = built(FLAT)
    year, count, alive = 6, 20_000, literal.survival(83, 42)[73:100] * (np.arange(73, 100) >= 83)
    by_term = np.array([np.append(alive[age:], np.zeros(age)) for age in range(27)])

    def observe(index, conditions, report):
        index = index * report.real_increase * 1.02 / 1.0436
        return index, index

    def one_path(start, path):
        shocks = branch_shocks(0, 0, path, 38, 1)
        weighted = paths.discounted_increases(design, economy, start, year, shocks[:26], True).value
        plain = recursion.roll(design, risk_neutral(economy), observe, (start, jnp.ones(())), year + 1, shocks)
        return weighted, plain[1]

    @jax.jit
    def values(design_now):
        start = nested.branch_point(design_now, economy, real_world(0, year)).snapshot
        return start.state, *jax.vmap(one_path, (None, 0), -1)(start, jnp.arange(count))

    with jax.enable_x64(True):
        state, weighted, index = jax.device_get(values(design))
    accrued = np.ravel(state.ledger.benefits) @ by_term[:, 1:] @ weighted[1:]
    accrual, contributions = 0, 0
    for ahead in range(1, 12 - year):
        salary = 1.0383 ** (year + ahead) / 1.0436**ahead
        accrual += salary / 80 * by_term[:10].sum(axis=0) @ (index[ahead - 1 : ahead + 26] / index[ahead - 1])
        contributions += 10 * salary * literal.Model("flat", taper_start=-2, taper_end=10, **AGES).alpha
    within(4, np.mean(accrued + accrual), state.assets + contributions, stats.sem(accrued + accrual))


@pytest.mark.slow
def test_durations_match_finite_differences_on_common_random_numbers():
    result = run("duration", outer=12, inner=40, year=6)
    design, economy = built(FLAT)

    def one_scenario(windfall, outer):
        point = nested.branch_point(design, economy, real_world(outer, 6), windfall)

        def price(path):
            shocks = branch_shocks(0, outer, path, 26, 1)
            return paths.unit_prices(
                design, 6, paths.discounted_increases(design, economy, point.snapshot, 6, shocks, True).value
            )[0]

        return point.indexation, jnp.log(jax.vmap(price)(jnp.arange(20)).mean(axis=0)), jnp.log(point.formula_price[0])

    prices = jax.jit(lambda windfall: jax.vmap(one_scenario, (None, 0), -1)(windfall, jnp.arange(12)))
    with jax.enable_x64(True):
        rate, market, formula = (np.asarray(up - down) for up, down in zip(prices(1e-7), prices(-1e-7), strict=True))
    free = rate != 0
    assert 0 < free.sum() < 12, "h should be on a bound in some scenarios only"
    np.testing.assert_allclose(result.market_duration[free], (market[:, free] / rate[free]).T, rtol=1e-4)
    np.testing.assert_allclose(result.formula_duration[free], (formula[:, free] / rate[free]).T, rtol=1e-4)
    assert result.market_duration[~free].isnull().all()


def test_clustered_errors_match_the_sandwich_formula():
    result = run("nested", outer=12, inner=40, year=6)
    blocks = [
        np.column_stack([np.ones(10), result.age, np.full(10, h), result.age * h]) for h in result.indexation.values
    ]
    design, logs = np.vstack(blocks), np.log(result.market_price.values)
    bread = np.linalg.inv(design.T @ design)
    fit = bread @ design.T @ logs.ravel()
    scores = np.array([block.T @ (row - block @ fit) for block, row in zip(blocks, logs, strict=True)])
    np.testing.assert_allclose(result.market_coefficients, fit, rtol=1e-6)
    sandwich = 12 / 11 * 119 / 116 * bread @ scores.T @ scores @ bread
    np.testing.assert_allclose(result.market_coefficients_se, np.sqrt(np.diag(sandwich)), rtol=1e-6)


@pytest.mark.slow
def test_table_two_with_a_cap_of_two_percent():
    """The spread is that of a separate implementation over draws of 50 scenarios."""
    result = cdcjax.run("nested", cdcjax.DynamicScheme(cap=0.02), inner=600)
    spread = np.array([0.008, 0.0001, 0.7, 0.007])
    within(4, result.market_coefficients, np.array([-1.942, 0.06792, 25.94, -0.1574]), spread)
    np.testing.assert_allclose(result.formula_coefficients, [-1.398, 0.05835, 72.75, -1.002], rtol=0.003)


@pytest.mark.slow
def test_the_flat_funds_profits_in_year_fifty():
    """A separate implementation gives -66%, +8% and +199%, each to a point."""
    result = cdcjax.run("profit", scenarios=10_000, branches=240).sel(age=[25, 45, 64])
    within(3, result.profit_by_age, np.array([-0.66, 0.08, 1.99]), np.hypot(result.profit_by_age_se, 0.005))


def test_projections_start_at_the_mean_and_end_at_the_outcome():
    result = run("smoothing", schemes=["flat"], generation=9, inner=8000, scenario=1).squeeze("scheme")
    whole = run("simulate", generation=9, scenarios=20_000, keep_paths=2)
    error = np.hypot(result.projected_replacement_se[0], whole.mean_lifetime_replacement_se)
    within(4, result.projected_replacement[0], whole.mean_lifetime_replacement, error)
    np.testing.assert_allclose(result.projected_replacement[-1], whole.path_lifetime_replacement[1, 9], rtol=1e-10)
    at_retirement = result.sel(age=83)
    np.testing.assert_allclose(at_retirement.projected_benefit, at_retirement.accrued_benefit, rtol=1e-10)
    increase = whole.path_bonus[1] * (1 + whole.path_indexation[1]) - 1
    np.testing.assert_allclose(result.accrued_benefit_change[1:11], increase[1:11], atol=1e-12)


@pytest.mark.slow
def test_charges_are_not_shown_as_a_cross_subsidy():
    """Before charges the generations' values add up to nothing, and a tenth off each contribution buys a tenth less."""
    scheme = cdcjax.DynamicScheme(contribution_charge=0.1)
    values = run("lifetime_value", scheme, scenarios=4000)
    within(4, values.total_value_before_charges, 0, values.total_value_before_charges_se)
    within(4, values.total_value, -0.1 * values.contributions.sum(), values.total_value_se)
    profits = run("profit", scheme, year=6, scenarios=40, branches=40)
    np.testing.assert_allclose(1 + profits.profit, 0.9 * (1 + profits.profit_before_charges), rtol=1e-5)
    assert "profit_by_age_before_charges" in cdcjax.tables(profits)["profit_by_age"]
