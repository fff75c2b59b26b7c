"""`project` by generation, with its deflator, and runs that stop at a horizon."""

import dataclasses
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cdcjax as api
from cdcjax.studies.registry import view_of

MEMBERS = api.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
"""Generation g is paid from year g + 1 to year g + 17."""
MARKET = api.BlackScholes(stock_growth=0.055)
CLASSES = {
    "assets": {"property": {"margin": 0.02, "volatility": 0.12}},
    "asset_correlations": {"stock": {"property": 0.5}},
}
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


def values(scheme, economy, shocks, members=MEMBERS, **options):
    """Each generation's discounted benefits less contributions, by scenario."""
    found = api.project(scheme, economy, members, shocks, generation=0, by_generation=True, deflator=True, **options)
    types = found.by_generation.values()
    return sum((found.deflator[:, own.years] * (own.benefits - own.contributions)).sum(axis=2) for own in types)


def error(sample):
    return np.std(sample, axis=0) / np.sqrt(len(sample))


@pytest.mark.parametrize(
    ("scheme", "economy"),
    [
        (api.FlatScheme(), dataclasses.replace(MARKET, stock_surprise=0.005)),
        (api.FlatScheme(growth_mix={"stock": 0.5, "property": 0.5}), api.UKCurve(stock_growth=0.055, **CLASSES)),
    ],
)
@slow
def test_weighted_real_world_values_are_the_studys(scheme, economy):
    found = np.asarray(values(scheme, economy, api.draw_shocks(economy, MEMBERS, scenarios=8000, seed=1)))
    study = api.run("lifetime_value", scheme, dataclasses.replace(economy, stock_surprise=0), MEMBERS, scenarios=4000)
    gap = found.mean(axis=0) - study.lifetime_value
    assert (abs(gap) < 4 * np.hypot(error(found), study.lifetime_value_se)).all()
    assert (abs(study.lifetime_value) > 8 * error(found)).any()  # So a value of zero would not pass.
    assert abs(found.sum(axis=1).mean()) < 4 * error(found.sum(axis=1))


@slow
def test_with_a_file_and_every_option_the_risk_neutral_values_are_the_studys_exactly():
    Path("members.csv").write_text(
        "type,age,status,count,salary,accrued_pension,service\na,78,active,9,30000,500,2\nb,80,active,8,32000,800,3\n"
        "a,85,pensioner,6,0,2000,\nb,80,pensioner,4,0,1800,\n"
    )
    types = {"a": api.MemberType(share=1), "b": api.MemberType(share=1, retirement_age=84)}
    members = dataclasses.replace(MEMBERS, start=api.read_members("members.csv"), types=types, cash_share=0.2)
    scheme = api.FlatScheme(dependant_share=0.5)
    shocks = api.draw_shocks(MARKET, members, scenarios=8, scheme=scheme)
    found = values(scheme, MARKET, shocks, members, risk_neutral=True).mean(axis=0)
    study = api.run("lifetime_value", scheme, MARKET, members, scenarios=8, method="plain")
    assert len(found) == study.sizes["generation"] and study.generation[0] < 0
    np.testing.assert_allclose(found[study.generation.values], study.lifetime_value, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(
    ("scheme", "members"),
    [
        (api.FlatScheme(), MEMBERS),
        (api.PooledAnnuity(), dataclasses.replace(MEMBERS, early_deaths=True, deaths="random", entrants=50)),
    ],
)
@slow
def test_generations_add_up_to_the_years_and_to_the_lifetime_ratios(scheme, members):
    shocks = api.draw_shocks(MARKET, members, scenarios=1)[0]
    found = api.project(scheme, MARKET, members, shocks, generation=9, by_generation=True, cash_flows=True)
    own = found.by_generation["all"]
    for by_age, by_year in ((own.contributions, found.contributions), (own.benefits, found.pensions)):
        np.testing.assert_allclose(np.bincount(own.years.ravel(), by_age.ravel()), by_year, rtol=1e-12)
    np.testing.assert_allclose(own.replacement[9, own.ages >= 83], found.replacement, rtol=1e-12)
    lifetime = np.average(own.replacement[10], weights=own.survivors[10])
    np.testing.assert_allclose(lifetime, found.lifetime_replacement[10], rtol=1e-12)


@pytest.mark.parametrize(
    ("economy", "cause"),
    [
        (api.UKVar(), "no market price"),
        (api.UKCurve(stock_surprise=0.01), "stock_surprise"),
        (api.BlackScholes(assets={"cash": {"margin": 0.01, "volatility": 0.0}}), "no risk of its own"),
    ],
)
def test_a_deflator_that_does_not_exist_is_refused(economy, cause):
    with pytest.raises(api.SettingsError, match=cause):
        api.project(
            api.FlatScheme(), economy, MEMBERS, np.zeros((37, economy.shock_count)), generation=0, deflator=True
        )


@pytest.mark.parametrize(
    ("economy", "cause"),
    [
        (api.UKCurve(stock_surprise=0.01), "stock_surprise"),
        (api.BlackScholes(assets={"cash": {"margin": 0.01, "volatility": 0.0}}), "no risk of its own"),
    ],
)
def test_it_is_refused_too_while_the_economy_is_traced(economy, cause):
    def value(economy):
        return values(api.FlatScheme(), economy, np.zeros((1, 37, economy.shock_count))).sum()

    with pytest.raises(api.SettingsError, match=cause):
        jax.jit(lambda growth: value(dataclasses.replace(economy, stock_growth=growth)))(0.06)
    with pytest.raises(api.SettingsError, match=cause):
        jax.grad(value)(economy)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Fragile(api.FlatScheme):
    """It invests as planned until year 25, and gives NaN from then on."""

    def invest(self, fund, planned):
        return planned + 0 * jnp.sqrt(self.cap * (24.5 - fund.year))


@slow
def test_a_rule_that_fails_in_run_off_leaves_early_values_and_gradients_right():
    shocks = api.draw_shocks(MARKET, MEMBERS, scenarios=16)
    assert np.isnan(api.project(Fragile(), MARKET, MEMBERS, shocks, generation=0).assets[:, 26]).all()

    def value(kind, cap, volatility, **options):
        economy = dataclasses.replace(MARKET, stock_volatility=volatility)
        return values(kind(cap=cap), economy, shocks, **options).mean(axis=0)[5]

    at = np.array([0.02, 0.15])
    found, slopes = jax.jit(jax.value_and_grad(lambda at: value(Fragile, *at, horizon=22)))(at)
    np.testing.assert_allclose(found, value(api.FlatScheme, *at.tolist()), rtol=1e-10)
    for slope, move in zip(slopes, 1e-6 * np.eye(2), strict=True):
        up, down = (value(api.FlatScheme, *moved.tolist()) for moved in (at + move, at - move))
        assert float(slope) == pytest.approx(float(up - down) / 2e-6, rel=1e-5) and slope != 0


@slow
def test_project_gives_what_the_horizon_reaches_and_no_more():
    shocks = api.draw_shocks(MARKET, MEMBERS, scenarios=1)[0]
    options = {"generation": 9, "by_generation": True, "cash_flows": True}
    whole = api.project(api.FlatScheme(), MARKET, MEMBERS, shocks, **options)
    short = api.draw_shocks(MARKET, MEMBERS, scenarios=1, horizon=22)[0]
    early = api.project(api.FlatScheme(), MARKET, MEMBERS, short, horizon=22, **options)
    for own, full in zip(jax.tree.leaves(early), jax.tree.leaves(whole), strict=True):
        np.testing.assert_allclose(own, np.where(np.isnan(own), np.nan, full), rtol=1e-12)
    known = early.assets, early.lifetime_replacement, early.replacement, early.by_generation["all"].benefits.sum(axis=1)
    assert [int(np.isfinite(part).sum()) for part in known] == [23, 6, 13, 6]


@slow
def test_a_study_points_to_the_horizon_and_then_runs():
    settings = {"scenarios": 20, "generation": 5}
    with pytest.raises(api.NumericalError, match="horizon=24"):
        api.simulate(Fragile(), MARKET, MEMBERS, **settings)
    early = api.simulate(Fragile(), MARKET, MEMBERS, horizon=24, **settings)
    whole = api.simulate(api.FlatScheme(), MARKET, MEMBERS, **settings)
    np.testing.assert_allclose(early.median_lifetime_replacement, whole.median_lifetime_replacement, rtol=1e-12)


@pytest.mark.parametrize(
    ("study", "horizon", "settings"),
    [
        ("simulate", 19, {"generation": 2, "keep_paths": 2}),
        pytest.param("compare", 7, {"generation": 9, "designs": {"a": "flat", "b": "solidarity"}}, marks=slow),
        pytest.param("viability", 7, {}, marks=slow),
    ],
)
def test_a_studys_figures_are_the_full_runs_or_are_left_out(study, horizon, settings):
    early, whole = (
        api.run(study, None, MARKET, MEMBERS, scenarios=40, horizon=last, **settings) for last in (horizon, None)
    )
    for name, own in early.items():
        np.testing.assert_allclose(own, whole[name].where(own.notnull()), atol=1e-12, err_msg=name)
    by_year = early.any_failure_by if study == "viability" else early.indexation
    assert by_year.dropna("year", how="all").year[-1] == horizon == early.stopped_in
    if study != "viability":
        assert early.mean_by_generation.dropna("generation", how="all").sizes["generation"] == max(horizon - 16, 0)
    assert any(f"year {horizon}" in finding for finding in view_of(early).findings)


def test_a_horizon_is_refused_or_named_where_it_cannot_count():
    with pytest.raises(api.SettingsError, match="cannot stop at a horizon"):
        api.run("lifetime_value", horizon=20)
    with pytest.warns(UserWarning, match="horizon has no effect"):
        result = api.simulate(None, MARKET, MEMBERS, scenarios=40, generation=2, keep_paths=2, horizon=500)
    assert list(json.loads(result.no_effect)) == ["horizon"] and "stopped_in" not in result.attrs


@slow
@pytest.mark.filterwarnings("ignore:A few bad scenarios")
def test_welfare_ranks_the_generations_that_a_horizon_reaches():
    settings = {"scenarios": 40, "generation": 5, "other_income": 0.3, "generation_weights": {2: 1, 7: 2}}
    early, whole = (
        api.run(
            "welfare", None, MARKET, MEMBERS, designs={"a": kind(), "b": "pooled_annuity"}, horizon=last, **settings
        )
        for kind, last in ((Fragile, 24), (api.FlatScheme, None))
    )
    for name, own in early.items():
        if name in whole:
            expected = whole[name].where(whole.generation <= 7) if "generation" in own.dims else whole[name]
            np.testing.assert_allclose(own, expected, rtol=1e-9, atol=1e-12, err_msg=name)
    *_, stopped, planners = view_of(early).findings
    assert "year 24" in stopped and planners == view_of(whole).findings[-1]


@pytest.mark.parametrize(
    ("study", "settings"),
    [
        ("welfare", {"generation": 8}),
        ("welfare", {"generation": 2, "generation_weights": {2: 1, 8: 1}}),
        ("sensitivity", {"generation": 8}),
    ],
)
def test_a_horizon_must_reach_the_generations_that_a_study_is_about(study, settings):
    with pytest.raises(api.SettingsError, match="generation 8 is last paid, in year 25"):
        api.run(study, None, MARKET, MEMBERS, horizon=24, **settings)
