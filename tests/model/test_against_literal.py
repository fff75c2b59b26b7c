"""Whole paths against the literal transcription of the paper and the reference, with moving CPI, wages and yields."""

import doctest

import jax
import numpy as np
import pytest

import cdcjax
import literal
from cdcjax.fund import reference

MARKETS = [literal.random_market(seed) for seed in (1, 2)]
# Few ages compile quickly, and table 42 ends at age 99.
LATE_CAREER = {"entry_age": 73, "retirement_age": 83, "closure_year": 30, "mortality": 42}
OTHER_ECONOMY = {
    "stock_growth": 0.06,
    "stock_volatility": 0.2,
    "bond_growth": 0.035,
    "cpi_growth": 0.025,
    "wage_growth": 0.03,
    "central_estimate": "median",
    "start_real_yield": -0.01,
}
OTHER_GLIDE = {"initial_risky_share": 0.9, "final_risky_share": 0.15, "taper_start": -4.5, "taper_end": 9}
DESIGNS = [
    cdcjax.FlatScheme,
    cdcjax.AgeBasedScheme,
    cdcjax.DynamicScheme,
    cdcjax.CalibratedScheme,
    cdcjax.DCAnnuity,
    cdcjax.PooledAnnuity,
]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return cdcjax.read_scenarios(literal.write_markets(tmp_path_factory.mktemp("markets") / "moving.csv", MARKETS))


def check(data, kind, scheme, economy, members):
    """Compare every path, and return the package's result."""
    parts = kind(**scheme), cdcjax.FileEconomy(data=data, **economy), cdcjax.Members(**members)
    result = cdcjax.simulate(*parts, generation=20, keep_paths=len(MARKETS))
    model = literal.Model(kind.name, **scheme, **economy, **members)
    assert result.contribution_rate == pytest.approx(model.alpha, rel=1e-12)
    for path, expected in enumerate(map(model.run, MARKETS)):
        actual = result.sel(path=path)
        np.testing.assert_allclose(actual.path_lifetime_replacement, expected["lifetime_replacement"], rtol=1e-9)
        np.testing.assert_allclose(actual.path_assets[:-1], expected["assets"][:-1], rtol=1e-9)
        np.testing.assert_allclose(actual.path_risky_share, expected["risky_share"], rtol=0, atol=1e-9)
        if kind.name not in literal.INDIVIDUAL:
            np.testing.assert_allclose(actual.path_indexation, expected["indexation"], rtol=0, atol=1e-9)
            np.testing.assert_allclose(actual.path_bonus, expected["bonus"], rtol=1e-9)
        if path == 0:
            in_retirement = expected["replacement"][21 : 21 + result.sizes["age"], 20]
            np.testing.assert_allclose(result.example_replacement, in_retirement, rtol=1e-9)
    return result


@pytest.mark.parametrize("kind", DESIGNS)
def test_the_papers_designs(data, kind):
    result = check(data, kind, {}, {}, {})
    if kind.name not in literal.INDIVIDUAL:
        assert result.path_bonus.min() < 0.99 and result.path_bonus.max() > 1.01, "both bounds should be exercised"
        check_the_reference(kind.name, result)


def check_the_reference(design, result):
    survivors = np.trim_zeros(literal.survival(65)[65:])
    years = result.sizes["year"] - 1
    markets = reference.Market(*(np.stack([market[name][:years] for market in MARKETS]) for name in literal.SERIES))
    with jax.enable_x64(True):
        paths = jax.device_get(jax.jit(lambda: reference.simulate(design, reference.Model(survivors), markets))())
    np.testing.assert_allclose(paths.h, result.path_indexation, rtol=0, atol=1e-9)
    np.testing.assert_allclose(paths.theta, result.path_bonus, rtol=1e-9)
    np.testing.assert_allclose(paths.A[:, :-1], result.path_assets[:, :-1], rtol=1e-9)
    np.testing.assert_allclose(paths.risky_share, result.path_risky_share, rtol=0, atol=1e-9)
    # Generation 20 works its last year in year 20.
    salary, cpi = (np.cumprod(np.append(1, 1 + series[0])) for series in (markets.wage_growth, markets.cpi_growth))
    ratios = paths.B[0, :, 20] / cpi / (salary[20] / cpi[20])
    np.testing.assert_allclose(ratios[21 : 21 + len(survivors)], result.example_replacement, rtol=1e-9)


def test_the_references_example():
    assert doctest.testmod(reference) == (0, 1)


@pytest.mark.parametrize(
    ("kind", "scheme"),
    [
        (cdcjax.FlatScheme, {"cap": 0.02, "accrual_rate": 1 / 60, "exact_floor": True}),
        (cdcjax.FlatScheme, {"cap": None, "contribution_rate": 0.2, "exact_floor": True}),
        (cdcjax.AgeBasedScheme, {"age_discount": 0.06, "exact_floor": True}),
        (cdcjax.DynamicScheme, {"cap": None}),
        (cdcjax.DynamicScheme, {"cap": 0.01, "contribution_rate": 0.1}),
        (cdcjax.CalibratedScheme, {"coefficients": (-1.784, 0.06509, 35.31, -0.3222)}),
        (cdcjax.DCAnnuity, {"annuity_charge": 0.1}),
        (cdcjax.PooledAnnuity, {}),
    ],
)
def test_other_ages_terms_and_economy(data, kind, scheme):
    check(data, kind, {"target": 0.005, **OTHER_GLIDE, **scheme}, OTHER_ECONOMY, LATE_CAREER)


def test_the_transcription_hedges_with_a_cpi_projection_that_moves():
    """All in bonds, h stays put only if the bonds and the valuation use one projection."""
    market = MARKETS[0]
    model = literal.Model("dynamic", initial_risky_share=0, target=0.04, **LATE_CAREER)

    def reverting(t, terms):
        return 0.02 + (market["cpi_growth"][t - 1] - 0.02 if t else 0) * 0.7**terms

    moving, fixed = model.run(market, reverting), model.run(market)
    np.testing.assert_allclose(moving["indexation"], 0.04, rtol=0, atol=1e-12)
    assert np.abs(moving["assets"][:-1] / fixed["assets"][:-1] - 1).max() > 0.01
