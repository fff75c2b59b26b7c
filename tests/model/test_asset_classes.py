"""Further asset classes and a scheme's two mixes: against a literal implementation, identities and closed forms."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from test_curve import AGES, GLIDE, SHORT, literal_market

import cdcjax
import literal_assets
import literal_curve
from cdcjax.economies.risk_neutral import risk_neutral
from cdcjax.engine.sampling import Scenario, SobolShocks

CLASSES = {
    "assets": {
        "property": {"margin": 0.025, "volatility": 0.12},
        "credit": {"median_margin": 0.008, "volatility": 0.06},
    },
    "asset_correlations": {"stock": {"property": 0.5, "credit": 0.3}, "credit": {"property": -0.2}},
}
MIXES = {
    "growth_mix": {"stock": 0.55, "property": 0.3, "credit": 0.05, "bonds": 0.1},
    "matching_mix": {"bonds": 0.6, "credit": 0.3, "stock": 0.1},
}
TWIN = {
    "assets": {"twin": {"median_margin": 1.0773 / 1.0436 - 1, "volatility": 0.153}},
    "asset_correlations": {"stock": {"twin": 1}},
}
slow = pytest.mark.slow


def case(*values, is_slow=True):
    return pytest.param(*values, marks=[slow] * is_slow)


def projected(scheme, economy, scenarios=2):
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(economy, SHORT, scenarios=scenarios)
        return jax.tree.map(np.asarray, cdcjax.project(scheme, economy, SHORT, shocks, generation=9))


@pytest.mark.parametrize(
    ("kind", "generator", "estimate"),
    [
        case(cdcjax.FlatScheme, cdcjax.UKCurve, "median", is_slow=False),
        case(cdcjax.DynamicScheme, cdcjax.UKCurve, "mean"),
        case(cdcjax.FlatScheme, cdcjax.UKVar, "mean"),
        case(cdcjax.PooledAnnuity, cdcjax.UKCurve, "median"),
        case(cdcjax.DCAnnuity, cdcjax.BlackScholes, "mean"),
    ],
)
def test_paths_match_the_literal_implementation(kind, generator, estimate):
    terms = GLIDE | MIXES | ({} if kind.has_shared_fund else {"contribution_rate": 0.1})
    views = CLASSES | {"central_estimate": estimate}
    economy = generator(**views, **{"cpi_projection": "long_term"} if generator is cdcjax.UKVar else {})
    result = cdcjax.simulate(kind(**terms), economy, SHORT, scenarios=2, generation=9, keep_paths=2)
    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(economy, SHORT, scenarios=2))
    for path in range(2):
        actual = result.sel(path=path)
        market = {name: actual[f"path_{name}"].values[1:] for name in cdcjax.Market._fields}
        real_bond, start = 1 + actual.path_real_yield.values[:-1], {}
        if generator is cdcjax.UKCurve:
            market, curves = literal_market(literal_curve.Rates(), shocks[path, :, :4], actual)
            real_bond = np.array([1 / prices[1] for prices in curves.values()])[:-1]
            start = {"curves": curves, "start_real_yield": next(iter(curves))}
        model = literal_assets.Model(kind.name, **terms, **views, **AGES, **start)
        market = model.with_classes(market, real_bond * (1 + market["cpi_growth"]), shocks[path][:, [0, -2, -1]])
        expected = model.run(market)
        assert result.contribution_rate == pytest.approx(model.alpha, rel=1e-12)
        np.testing.assert_allclose(actual.path_lifetime_replacement, expected["lifetime_replacement"], rtol=1e-9)
        np.testing.assert_allclose(actual.path_assets[:-1], expected["assets"][:-1], rtol=1e-9)
        np.testing.assert_allclose(actual.path_risky_share, expected["risky_share"], rtol=0, atol=1e-9)
        if kind.has_shared_fund:
            np.testing.assert_allclose(actual.path_indexation, expected["indexation"], rtol=0, atol=1e-9)
            np.testing.assert_allclose(actual.path_bonus, expected["bonus"], rtol=1e-9)


@slow
@pytest.mark.parametrize(
    ("kind", "generator", "estimate"),
    [(cdcjax.FlatScheme, cdcjax.BlackScholes, "median"), (cdcjax.RetirementOnly, cdcjax.UKCurve, "mean")],
)
def test_the_stocks_twin_gives_the_stocks_results(kind, generator, estimate):
    terms = GLIDE | {"asset_charge": 0.005}
    usual = projected(kind(**terms), generator(central_estimate=estimate))
    found = projected(
        kind(**terms, growth_mix={"twin": 0.7, "stock": 0.3}), generator(**TWIN, central_estimate=estimate)
    )
    np.testing.assert_allclose(found.lifetime_replacement, usual.lifetime_replacement, rtol=1e-11)


@slow
def test_in_the_constant_economy_a_mix_earns_its_median():
    """So h stays at its target, although that median is more than the weighted sum of the classes' medians."""
    economy = cdcjax.ConstantEconomy(**CLASSES, central_estimate="median")
    found = projected(cdcjax.FlatScheme(**GLIDE, **MIXES, target=0.01, asset_charge=0.004), economy, scenarios=1)
    np.testing.assert_allclose(found.indexation[:, :-2], 0.01, rtol=0, atol=1e-10)


@slow
@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_a_further_class_moves_no_other_shock(sampling):
    """The class that is added comes first in the alphabet, and is correlated with the one that is held."""
    one = {"assets": {"property": CLASSES["assets"]["property"]}, "asset_correlations": {"stock": {"property": 0.5}}}
    members = dataclasses.replace(SHORT, mortality=cdcjax.Mortality(table=42, risk=1))

    def pensions(classes, **mixes):
        scheme, economy = cdcjax.FlatScheme(**mixes), cdcjax.BlackScholes(**classes)
        options = {"scenarios": 64, "generation": 9, "keep_paths": 64, "sampling": sampling}
        return cdcjax.simulate(scheme, economy, members, **options).path_lifetime_replacement

    held = {"growth_mix": {"stock": 0.5, "property": 0.5}}
    np.testing.assert_allclose(pensions(CLASSES), pensions({}), rtol=1e-12)
    np.testing.assert_allclose(pensions(CLASSES, **held), pensions(one, **held), rtol=1e-12)


def test_sobol_points_of_classes_are_independent_normals_and_evenly_spread():
    shocks = SobolShocks(3, 8192, 12, 1, 2).shocks(np.arange(8192), 12).reshape(36, -1)
    np.testing.assert_allclose(np.cov(shocks), np.eye(36), rtol=0, atol=0.05)
    # Random draws would miss by about 0.016 in each.
    assert np.sqrt(np.mean((shocks.var(axis=1) - 1) ** 2)) < 0.01


def test_a_branch_keeps_its_other_shocks():
    plain = Scenario(jnp.zeros((0, 6)), 0, 0).branch(2, 3, 5)
    with_classes = Scenario(jnp.zeros((0, 8)), 0, 0, classes=range(4, 6)).branch(2, 3, 5)
    np.testing.assert_array_equal(np.delete(with_classes, [4, 5], axis=1), plain)
    assert len(np.unique(with_classes)) == with_classes.size


def test_a_market_is_still_a_tuple_of_four():
    market = cdcjax.Market(0.1, 0.2, 0.3, 0.4, asset_returns={"property": 0.5, "credit": 0.6})
    doubled = jax.tree.map(lambda rate: 2 * rate, market)._replace(real_yield=0)
    assert jnp.array(market).shape == (4,)
    assert tuple(doubled) == (0.2, 0.4, 0.6, 0)
    assert list(doubled.asset_returns.items()) == [("property", 1.0), ("credit", 1.2)]


# Market prices.


def test_under_the_pricing_measure_each_class_earns_the_return_on_cash():
    """By Gauss-Hermite quadrature over all six shocks, with a stock that is correlated with yields."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    grid = np.stack(np.meshgrid(*[nodes] * 6), axis=-1).reshape(-1, 6)
    weights = np.prod(np.meshgrid(*[weights / weights.sum()] * 6), axis=0).ravel()

    @jax.jit
    def deflated(economy, factors):
        world = risk_neutral(economy.prepared(2))
        return jax.vmap(lambda shocks: world.deflated_returns(factors, shocks, np.array([10])))(grid)

    with jax.enable_x64(True):
        returns = deflated(cdcjax.UKCurve(**CLASSES, stock_correlations=(0.1, 0.0, -0.3)), (0.4, -0.01, 0.013, 7.0))
    np.testing.assert_allclose(weights @ np.asarray(returns), np.ones(4), rtol=1e-10)


@slow
@pytest.mark.parametrize(
    ("kind", "generator"), [(cdcjax.FlatScheme, cdcjax.BlackScholes), (cdcjax.DynamicScheme, cdcjax.UKCurve)]
)
def test_lifetime_values_sum_to_zero(kind, generator):
    result = cdcjax.run("lifetime_value", kind(**GLIDE, **MIXES), generator(**CLASSES), SHORT, scenarios=20_000)
    assert abs(result.total_value) < 3.5 * result.total_value_se
    # A margin left in any class would add many times this.
    assert result.total_value_se < 0.001 * result.contributions.sum()


@slow
def test_weighted_prices_agree_with_plain_ones_and_are_closer():
    scheme = cdcjax.FlatScheme(growth_mix={"property": 0.8, "credit": 0.2}, matching_mix={"credit": 1})
    weighted, plain = (
        cdcjax.run("nested", scheme, cdcjax.BlackScholes(**CLASSES), SHORT, year=5, outer=6, inner=2000, method=method)
        for method in ("weighted", "plain")
    )
    errors = np.hypot(weighted.market_price_se, plain.market_price_se)
    assert (abs(weighted.market_price - plain.market_price) < 4 * errors).all()
    assert weighted.market_price_se.mean() < plain.market_price_se.mean() / 3


@slow
@pytest.mark.filterwarnings("ignore:A few bad")
def test_the_fair_bound_has_the_best_portfolios_price_of_risk():
    """With two independent assets the squares of their prices of risk add, so one better stock gives the same bound."""
    second = {"assets": {"gold": {"margin": 0.03, "volatility": 0.1}}, "asset_correlations": {"stock": {"gold": 0}}}
    own = np.log(1.0773 / 1.0436) / 0.153 + 0.153 / 2
    growth = 1.0436 * np.exp(0.153 * np.hypot(own, np.log(1.03) / 0.1) - 0.153**2 / 2) - 1
    options = {"scenarios": 50, "generation": 9, "designs": {"own": {"contribution_rate": 0.1}}}
    two, one = (
        cdcjax.run("welfare", economy=cdcjax.BlackScholes(**views), members=SHORT, **options).fair_bound
        for views in (second, {"stock_growth": growth})
    )
    assert one.notnull().any()
    np.testing.assert_allclose(two, one, rtol=1e-7)


# Gradients.


@slow
def test_derivatives_match_differences():
    """Each difference is between runs on valid settings, so a weight rises as the mix's others fall in proportion."""
    options = {"members": SHORT, "scenarios": 16, "generation": 9}

    def settings(weight=0.3, margin=0.025, volatility=0.12, correlation=0.5):
        mix = {"stock": (1 - weight) * 0.75, "property": weight, "bonds": (1 - weight) * 0.25}
        assets = CLASSES["assets"] | {"property": {"margin": margin, "volatility": volatility}}
        correlations = CLASSES["asset_correlations"] | {"stock": {"property": correlation, "credit": 0.3}}
        economy = cdcjax.BlackScholes(assets=assets, asset_correlations=correlations, central_estimate="median")
        return cdcjax.FlatScheme(**GLIDE, growth_mix=mix, matching_mix=MIXES["matching_mix"]), economy

    def pension(values):
        return cdcjax.project(*settings(**values), SHORT, shocks, generation=9).lifetime_replacement[:, 9].mean()

    keys = {
        "weight": "scheme.growth_mix.property",
        "margin": "economy.assets.property.margin",
        "volatility": "economy.assets.property.volatility",
        "correlation": "economy.asset_correlations.stock.property",
    }
    values = {"weight": 0.3, "margin": 0.025, "volatility": 0.12, "correlation": 0.5}
    study = cdcjax.run("sensitivity", *settings(), **options).derivative.sel(outcome="mean_lifetime_replacement")
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(settings()[1], SHORT, scenarios=16)
        # Compiling this gradient is slow, and the study has taken the same one.
        assert jax.eval_shape(jax.grad(pension), values).keys() == values.keys()
        for name, key in keys.items():
            up, down = (float(pension(values | {name: values[name] + step})) for step in (1e-6, -1e-6))
            assert study.sel(setting=key) == pytest.approx((up - down) / 2e-6, rel=1e-5)


# Users' own classes.


def choosing(kind, rule):
    return type("Choosing", (kind,), {"invest": lambda self, seen, planned: rule(seen, planned)})


@slow
@pytest.mark.parametrize("kind", [cdcjax.FlatScheme, cdcjax.DCAnnuity])
def test_a_rule_that_chooses_the_mixes_classes_changes_nothing(kind):
    def by_class(seen, planned):
        growth, matching = MIXES.values()
        return {name: planned * growth[name] + (1 - planned) * matching.get(name, 0) for name in growth}

    terms, economy = GLIDE | MIXES | {"asset_charge": 0.005}, cdcjax.UKCurve(**CLASSES)
    found, usual = (projected(scheme(**terms), economy) for scheme in (choosing(kind, by_class), kind))
    np.testing.assert_allclose(found.lifetime_replacement, usual.lifetime_replacement, rtol=1e-11)


@slow
def test_a_rule_sees_and_earns_a_class_after_charges():
    """It holds only property, and stops the run unless its assets grew by the return that it is shown."""

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Landlord(cdcjax.FlatScheme):
        def initial_state(self):
            return 0.0

        def next_state(self, fund):
            return fund.assets

        def invest(self, fund, planned):
            return {"property": 1}

        def increase(self, valuation):
            expected = valuation.state * (1 + valuation.market.asset_returns["property"])
            return valuation.balance(jnp.where(jnp.isclose(valuation.assets, expected, 1e-12), expected, -1))

    found = projected(Landlord(asset_charge=0.01), cdcjax.BlackScholes(**CLASSES))
    assert found.converged[:, :-1].all()
    assert (found.risky_share == 1).all()


@slow
def test_a_rules_mistakes_are_named():
    options = {"economy": cdcjax.BlackScholes(**CLASSES), "members": SHORT, "scenarios": 2, "generation": 9}
    with pytest.raises(cdcjax.SettingsError, match="property"):
        cdcjax.simulate(choosing(cdcjax.FlatScheme, lambda *_: {"proprety": 0.5})(), **options)
    with pytest.raises(cdcjax.NumericalError, match=r"Choosing\.invest.*add to 1"):
        cdcjax.simulate(choosing(cdcjax.FlatScheme, lambda *_: {"property": 0.5, "bonds": 0.4})(), **options)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Own(cdcjax.Economy):
    """Black-Scholes, as a user would write it, with a state and a shock that nothing uses."""

    stocks: int = dataclasses.field(default=0, metadata={"static": True})
    shocks_per_year = 2

    def start(self):
        return 0, self.typical_market()

    def advance(self, factors, shocks):
        return factors + 0.5, cdcjax.Market(self.lognormal_return(shocks[self.stocks]), *self.typical_market()[1:])


@slow
def test_an_economy_of_your_own_has_the_classes_too():
    scheme = cdcjax.FlatScheme(**MIXES)
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(Own(**CLASSES), SHORT, scenarios=2)
        own = cdcjax.project(scheme, Own(**CLASSES), SHORT, shocks, generation=9)
        usual = cdcjax.project(scheme, cdcjax.BlackScholes(**CLASSES), SHORT, shocks[..., [0, 2, 3]], generation=9)
    np.testing.assert_allclose(own.lifetime_replacement, usual.lifetime_replacement, rtol=1e-11)
    (problem,) = Own(**CLASSES, stocks=1).problems(None)
    assert "shocks[0]" in problem


# Settings that are refused.

PROPERTY = {"property": {"margin": 0.02, "volatility": 0.12}}
THREE = CLASSES["assets"] | {"gold": {"margin": 0, "volatility": 0.2}}
IMPOSSIBLE = {"stock": {"property": 0.9, "credit": 0.9}, "property": {"credit": -0.9}}
UNRELATED = {"gold": {"stock": 0, "property": 0, "credit": 0}}


@pytest.mark.parametrize(
    ("assets", "correlations", "words"),
    [
        (PROPERTY, {}, "lacks stock with property"),
        (THREE, IMPOSSIBLE | UNRELATED, "among stock, property, credit:"),
        (PROPERTY, {"stock": {"property": 0.5}, "property": {"stock": 0.4}}, "0.4 and 0.5"),
        (PROPERTY, {"stock": {"property": 0.5, "stock": 0.9}}, "stock.stock must be 1"),
        (PROPERTY, {"stock": {"property": 50}}, "stock.property=50"),
        (PROPERTY, {"stock": {"property": 0, "bonds": 0.2}}, "names bonds"),
        (PROPERTY, {"stock": {"property": 0, "gold": 0.2}}, "names gold"),
        (PROPERTY, {"stock": 0.5}, "asset_correlations="),
        ({"Bonds": PROPERTY["property"]}, {}, "assets.Bonds"),
        ({"a/b": PROPERTY["property"]}, {}, "'a/b'"),
        ({"cash": {"margin": 0, "median_margin": 0, "volatility": 0}}, {}, "both"),
        ({"cash": {"volatility": 0}}, {}, "needs a margin"),
        ({"cash": {"margin": 0}}, {}, "needs a volatility"),
        ({"cash": {"margin": 2, "volatility": 0}}, {}, "write 0.02"),
        ({"cash": {"margin": 0, "volatility": 0, "fee": 0}}, {}, "cash.fee"),
        (["cash"], {}, "economy.assets="),
    ],
)
def test_bad_classes_are_refused(assets, correlations, words):
    (problem,) = cdcjax.UKCurve(assets=assets, asset_correlations=correlations).problems(None)
    assert words in problem


@pytest.mark.parametrize(
    ("kind", "mix", "words"),
    [
        (cdcjax.FlatScheme, {"stock": 0.7, "property": 0.2}, "add to 0.9"),
        (cdcjax.FlatScheme, {"stock": 0.7, "gold": 0.3}, "holds gold"),
        (cdcjax.FlatScheme, {"stock": 70, "property": 30}, "write 0.7"),
        (cdcjax.FlatScheme, {"stock": 1.0, "property": 0.2, "bonds": -0.2}, "bonds=-0.2"),
        (cdcjax.FlatScheme, "stock", "growth_mix="),
        (cdcjax.CollectiveDrawdown, {"property": 1}, "cannot hold"),
    ],
)
def test_bad_mixes_are_refused(kind, mix, words):
    assert words in kind(growth_mix=mix).problems(cdcjax.BlackScholes(**CLASSES))[0]


def test_a_whole_matrix_is_allowed_and_cash_needs_no_correlations():
    assets = PROPERTY | {"cash": {"margin": -0.002, "volatility": 0}}
    matrix = {"stock": {"stock": 1, "property": 0.5}, "property": {"stock": 0.5, "property": 1}}
    economy = cdcjax.BlackScholes(assets=assets, asset_correlations=matrix)
    assert not economy.problems(None)
    np.testing.assert_array_equal(economy.asset_classes().correlations, [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
