"""The design problems against closed forms, quadrature and independent runs of the schemes that they give."""

import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import cdcjax
import literal
from cdcjax.analysis.setup import Run, Setup
from cdcjax.analysis.welfare import Preferences
from cdcjax.schemes import SCHEMES
from cdcjax.studies.design.optimise import CHOICES, Judge, Measure, Scores, _choices
from cdcjax.studies.registry import view_of

SHORT = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
FLAT, ECONOMY = cdcjax.FlatScheme(taper_start=-2, taper_end=10), cdcjax.BlackScholes()


def design(problem, scheme=FLAT, economy=ECONOMY, members=SHORT, **settings):
    result = cdcjax.run("design", scheme, economy, members, problem=problem, **{"generation": 9} | settings)
    terms = json.loads(result.attrs["schemes"])["designed"]
    return result, SCHEMES[terms.pop("name")](**terms)


def optimise(**settings):
    return design("optimise", **{"scenarios": 20_000, "cut_prices": [], "sample": 960} | settings)


def test_in_the_constant_economy_the_target_rate_is_the_closed_form():
    """All in bonds, so equation 19 gives it."""
    result, _ = design("target", cdcjax.FlatScheme(initial_risky_share=0), cdcjax.ConstantEconomy(), growth=0.01)
    ratio = 1.02 * 1.01 / 1.0436
    annuity = literal.survival(83, 42)[83:100] @ ratio ** np.arange(17)
    np.testing.assert_allclose(result.contribution_rate, np.mean(ratio ** np.arange(1, 11)) * annuity / 80, rtol=1e-9)
    np.testing.assert_allclose(result.median_pension_growth, 0.01, rtol=1e-9)


@pytest.mark.slow
def test_the_target_is_hit_on_fresh_scenarios():
    result, scheme = design("target", growth=0.005, scenarios=80_000)
    other = cdcjax.simulate(scheme, ECONOMY, SHORT, generation=9, scenarios=80_000, seed=1)
    for growth, error in (
        (other.median_pension_growth, other.median_pension_growth_se),
        (result.median_pension_growth[1], result.median_pension_growth_se[1]),
    ):
        assert abs(growth - 0.005) < 4 * np.sqrt(2) * error  # The rate was fitted on a sample of the same size.
    assert abs(result.median_pension_growth[0] - 0.005) > 6 * result.median_pension_growth_se[0]
    same = cdcjax.simulate(scheme, ECONOMY, SHORT, generation=9, scenarios=80_000)
    assert same.median_pension_growth.item() == pytest.approx(result.median_pension_growth[1].item(), abs=1e-12)


@pytest.mark.slow
def test_a_scenario_file_is_split_into_fitted_and_fresh_halves(tmp_path):
    cdcjax.write_scenarios(tmp_path / "all.csv", ECONOMY, SHORT, scenarios=400)
    stored = cdcjax.FileEconomy(data=cdcjax.read_scenarios(tmp_path / "all.csv"))
    result, scheme = design("target", economy=stored)
    paths = cdcjax.project(scheme, stored, SHORT, cdcjax.draw_shocks(stored, SHORT, scenarios=400), generation=9)
    first, second = (np.median(half, axis=0) for half in np.split(np.asarray(paths.replacement), 2))
    assert (second[-1] / second[0]) ** (1 / 16) == pytest.approx(1, abs=2e-5)
    assert (first[-1] / first[0]) ** (1 / 16) - 1 == pytest.approx(result.median_pension_growth[1].item(), abs=1e-5)


def test_a_target_out_of_reach_is_refused():
    with pytest.raises(cdcjax.SettingsError, match="No contribution rate from"):
        design("target", cdcjax.FlatScheme(accrual_rate=0.2, cap=None), growth=0.1, scenarios=200)


@pytest.mark.slow
@pytest.mark.parametrize("on_the_last", [0, 1], ids=["stops early", "runs to the end"])
def test_the_optimisers_gradient_is_that_of_its_scores(on_the_last):
    """Only generation 2 is in the objective, so the last years count only if the last generation's guard presses."""
    setup, sample = Setup(FLAT, ECONOMY, SHORT, Run()), range(16)
    measure = Measure(Preferences((3,)), Preferences((3,)), (True,) * 21, is_yearly=True)
    judge, choices = Judge(setup, measure, np.eye(21)[2]), _choices(setup, CHOICES)
    slopes = Scores(np.eye(22)[0] + on_the_last * np.eye(22)[-1], np.array([0, 100.0]), None)
    position = choices.start() + 0.1

    def weighted(moved):
        means = judge.means(choices.scheme_at(moved), sample)
        return slopes.utilities @ means.utilities + slopes.cuts @ means.cuts

    expected = [(weighted(position + step) - weighted(position - step)) / 2e-6 for step in 1e-6 * np.eye(10)]
    with jax.enable_x64(True):
        np.testing.assert_allclose(judge.gradient(choices, position, sample, slopes), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("measure", ["yearly", "lifetime"])
def test_the_measure_is_named_wherever_it_is_printed(measure):
    result = cdcjax.load(Path(__file__).parents[1] / "data/release/a81fb57/design_optimise")
    settings = json.loads(result.attrs["settings"])
    settings["study"]["measure"] = measure
    view = view_of(result.assign_attrs(settings=json.dumps(settings)))
    texts = [*view.findings, *view.notes, *view.headlines["Results"], *(chart.caption for chart in view.charts)]
    named = re.findall(r"(\w+) certainty equivalent", " ".join(texts).lower())
    assert len(named) >= 5 and set(named) == {measure}
    assert {name for rows in view.tables.values() for name in rows.measure} == {view.summary["measure"]} == {measure}
    first = {entry.name: entry for entries in reversed(view.entries) for entry in entries()}
    assert first["certainty_equivalent"].series[-1] == first["gain"].series[-1] == f"{measure} measure"


@pytest.mark.slow
def test_the_optimiser_finds_the_one_period_share():
    """One contribution, invested for one year, then a riskless annuity: Samuelson's problem."""
    members = cdcjax.Members(entry_age=82, retirement_age=83, closure_year=2, mortality=42)
    result, scheme = optimise(scheme=cdcjax.DCAnnuity(), members=members, risk_aversion=4, sample=48_000)
    draws, weights = np.polynomial.hermite_e.hermegauss(40)
    excess, weights = 1.0773 * np.exp(0.153 * draws) - 1.0436, weights / weights.sum()
    best = optimize.brentq(lambda share: weights @ (excess * (1.0436 + share * excess) ** -4), 0, 1)
    wealth = 1.0436 + best * excess
    error = np.sqrt(weights @ (excess * wealth**-4) ** 2 / (2 * 48_000)) / (4 * weights @ (excess**2 * wealth**-5))
    share = np.interp(
        -1, [scheme.taper_start, scheme.taper_end], [scheme.initial_risky_share, scheme.final_risky_share]
    )
    assert result.attrs["converged"]
    assert abs(share - best) < 4 * error < 0.03
    gain = (weights @ wealth**-3 / (weights @ (1.0436 + 0.1 * excess) ** -3)) ** (-1 / 3) - 1
    assert abs(result.gain - gain) < 4 * result.gain_se


@pytest.mark.slow
def test_reported_figures_are_the_true_ones_and_the_guard_holds():
    result, scheme = optimise(generations=[9], measure="lifetime")
    runs = [
        cdcjax.simulate(part, ECONOMY, SHORT, generation=9, scenarios=20_000, keep_paths=20_000)
        for part in (FLAT, scheme)
    ]
    utilities = np.stack([run.path_lifetime_replacement.values**-2 for run in runs])
    levels = utilities.mean(axis=1) ** -0.5
    np.testing.assert_allclose(result.certainty_equivalent_by_generation, levels, rtol=1e-10)
    np.testing.assert_allclose(result.cut_frequency, [run.cut_frequency for run in runs], rtol=1e-10)
    np.testing.assert_allclose(runs[1].contribution_rate, runs[0].contribution_rate)
    relative = utilities[:, :, 9] / utilities[:, :, 9].mean(axis=1, keepdims=True)
    assert result.gain_se.item() == pytest.approx(
        levels[1, 9] / levels[0, 9] * stats.sem(relative[1] - relative[0]) / 2, rel=1e-6
    )
    assert result.gain > 3 * result.gain_se
    # The guard is met to 0.001 on a sample half this size.
    assert (result.gain_by_generation > -0.011 - 4 * np.sqrt(3) * result.gain_by_generation_se).all()

    with pytest.warns(UserWarning, match="did not converge in 8 steps"):
        unguarded, _ = optimise(generations=[9], measure="lifetime", largest_loss=None, steps=8)
    assert not unguarded.attrs["converged"]
    assert unguarded.gain > result.gain and unguarded.gain_by_generation.min() < -0.05


@pytest.mark.slow
def test_a_limit_on_cuts_binds_on_the_true_frequency():
    free, _ = optimise(largest_loss=None, choose=["glide_path", "cap", "accrual_curve"], generations=list(range(21)))
    limit = round(0.6 * free.cut_frequency[1].item(), 3)
    result, _ = optimise(largest_loss=None, generations=list(range(21)), max_cut_frequency=limit)
    assert result.attrs["converged"]
    assert abs(result.cut_frequency[1] - limit) < 0.001 + 4 * np.sqrt(3) * result.cut_frequency_se[1]
    assert result.gain < free.gain


@pytest.mark.slow
def test_an_infeasible_limit_says_so():
    with pytest.raises(cdcjax.SettingsError, match=r"infeasible.*max_cut_frequency=0\.01 \(the nearest was"):
        optimise(choose=["cap"], max_cut_frequency=0.01)


@pytest.mark.slow
def test_a_limit_on_the_cross_subsidy_binds():
    start = cdcjax.run("lifetime_value", FLAT, ECONOMY, SHORT, scenarios=20_000)
    moved = (abs(start.lifetime_value).sum() / 2 / start.contributions.sum()).item()
    result, _ = optimise(largest_loss=None, generations=[0], max_cross_subsidy=moved / 2)
    assert (
        abs(result.cross_subsidy[0] - moved)
        < 4 * np.sqrt(2) * result.cross_subsidy_se[0] + start.lifetime_value_se.sum() / 2 / start.contributions.sum()
    )
    assert abs(result.cross_subsidy[1] - moved / 2) < 0.001 + 4 * np.sqrt(3) * result.cross_subsidy_se[1]


def market_losses(scheme):
    """Each generation's loss and its error, as `lifetime_value` gives them on scenarios that the design never saw."""
    values = cdcjax.run("lifetime_value", scheme, ECONOMY, SHORT, scenarios=20_000, seed=1)
    return -values.lifetime_value / values.contributions, values.lifetime_value_se / values.contributions


@pytest.mark.slow
def test_a_limit_on_each_generations_loss_binds_and_holds():
    limit = round(market_losses(FLAT)[0].max().item() / 2, 3)
    result, scheme = optimise(largest_loss=None, generations=[0], max_generation_loss=limit)
    losses, errors = market_losses(scheme)
    own = result.sel(variant="designed")
    errors = np.hypot(errors, own.market_loss_se)  # The limit was fitted on a sample of the result's size.
    assert result.attrs["converged"] and result.meets_loss_limit
    assert (abs(own.market_loss - losses) < 4 * errors).all()
    assert (losses < limit + 0.001 + 4 * errors).all()
    assert (losses > limit - 0.001 - 4 * errors).any()


@pytest.mark.slow
def test_a_limit_on_losses_that_is_missed_or_infeasible_says_so():
    with pytest.warns(UserWarning, match="did not converge"), pytest.warns(UserWarning, match="not met on fresh"):
        result, _ = optimise(choose=["cap"], max_generation_loss=0.01, steps=1)
    assert not result.meets_loss_limit
    assert any("is not met" in finding for finding in view_of(result).findings)
    with pytest.raises(cdcjax.SettingsError, match=r"infeasible.*max_generation_loss=0\.01 \(generation"):
        optimise(choose=["cap"], max_generation_loss=0.01)


@pytest.mark.slow
def test_sampling_error_does_not_make_a_fair_scheme_infeasible():
    result, _ = optimise(
        scheme=cdcjax.PooledAnnuity(), largest_loss=None, max_generation_loss=0, sample=96, scenarios=960
    )
    assert result.meets_loss_limit


def test_a_limit_on_losses_needs_market_prices():
    with pytest.raises(cdcjax.SettingsError, match="uk_curve"):
        optimise(economy=cdcjax.UKVar(), max_generation_loss=0.1)


@pytest.mark.slow
def test_the_optimised_glide_path_beats_the_papers():
    result, _ = optimise(scheme=cdcjax.FlatScheme(), members=cdcjax.Members(), choose=["glide_path"], sample=480)
    assert result.attrs["converged"]
    assert result.gain > 3 * result.gain_se


@pytest.mark.slow
def test_recalibrated_prices_are_fair_in_the_papers_fund():
    result, scheme = design("fair_prices", cdcjax.DynamicScheme(), members=cdcjax.Members(), outer=100, inner=400)
    assert result.attrs["converged"]
    assert abs(result.spread[0] - 0.20) < 4 * np.sqrt(3) * result.spread_se[0]  # A separate implementation's figure.
    other = cdcjax.run("nested", scheme, outer=100, inner=400, seed=7)
    designed = cdcjax.tables(result)["summary"].iloc[1]
    assert abs(designed.price_error - np.sqrt((other.profit**2).mean())) < 4 * np.sqrt(2) * designed.price_error_se
    assert designed.price_error > 5 * designed.spread
    assert np.sqrt(np.log1p(other.profit).var("age").mean()) < 0.025


@pytest.mark.slow
def test_prices_that_have_not_settled_say_so():
    with pytest.warns(UserWarning, match="did not converge: round 1"):
        result, _ = design("fair_prices", year=6, outer=20, inner=40, rounds=1)
    assert not result.attrs["converged"]


def test_opening_pensions_are_what_a_files_pensioners_receive(tmp_path):
    """With dynamic accrual in the constant economy a pension is level, so it adds up to the expected years of life."""
    (tmp_path / "members.csv").write_text("age,count,salary,accrued_pension\n78,1,100,2\n85,3,0,10\n")
    start = cdcjax.read_members(tmp_path / "members.csv")
    members = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42, start=start)
    (received,) = cdcjax.project(
        cdcjax.DynamicScheme(), cdcjax.ConstantEconomy(), members, np.zeros((37, 0)), generation=9
    ).opening_pensions
    expected = 30 * literal.survival(85, 42)[85:100].sum() * (np.arange(99, 82, -1) == 85)
    np.testing.assert_allclose(received, expected, rtol=1e-4)
