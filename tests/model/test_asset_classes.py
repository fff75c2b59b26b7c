"""Further asset classes and a scheme's two mixes: against a literal implementation, identities and closed forms."""

import dataclasses

import jax
import numpy as np
import pytest
from test_curve import AGES, GLIDE, SHORT, literal_market

import cdcjax
import literal_assets
import literal_curve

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
        case(cdcjax.DynamicScheme, cdcjax.BlackScholes, "median"),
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
