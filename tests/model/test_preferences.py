"""Other income, a user's own utility and weights over generations, in `welfare` and in `design`."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import cdcjax
import literal
from cdcjax.studies.design import policy
from cdcjax.studies.registry import view_of
from cdcjax.studies.welfare import Welfare

SHORT = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
ONE_YEAR = cdcjax.Members(entry_age=82, retirement_age=83, closure_year=2, mortality=42)
ECONOMY, FLAT = cdcjax.BlackScholes(), cdcjax.FlatScheme(taper_start=-2, taper_end=10)
DESIGNS = {"flat": FLAT, "pot": cdcjax.PooledAnnuity(contribution_rate=0.3)}
SURVIVORS = literal.survival(83, 42)[83:100]
BRIEF = {"problem": "optimise", "sample": 8, "steps": 2, "cut_prices": (), "scenarios": 60}
pytestmark = pytest.mark.filterwarnings("ignore:A few bad scenarios", "ignore:The optimiser did not converge")


def welfare(designs=DESIGNS, economy=ECONOMY, members=SHORT, **settings):
    return cdcjax.run("welfare", None, economy, members, designs=designs, **{"generation": 1} | settings)


def exponential(income):
    return 7 - jnp.exp(-4 * income)


@pytest.fixture(scope="module")
def ratios():
    """By generation, then by design, scenario and age. Generation 4 works for five years of ten."""
    settings = {"designs": DESIGNS, "scenarios": 60, "keep_paths": 60}
    runs = {at: cdcjax.compare(None, ECONOMY, SHORT, generation=at, **settings) for at in (4, 10)}
    return {4: 2 * runs[4].path_replacement.values, 10: runs[10].path_replacement.values}


@pytest.mark.parametrize(
    ("settings", "utility", "inverse"),
    [
        ({"risk_aversions": (3,)}, lambda x: x**-2, lambda u: u**-0.5),
        pytest.param({"risk_aversions": (1, 2)}, np.log, np.exp, marks=pytest.mark.slow),
        pytest.param(
            {"utility": exponential}, lambda x: np.exp(-4 * x), lambda u: -np.log(u) / 4, marks=pytest.mark.slow
        ),
    ],
)
def test_figures_and_errors_from_the_paths(ratios, settings, utility, inverse):
    """With so few scenarios each is a block, so the errors are those of the ordinary jackknife."""
    weights = {"generation_weights": {4: 3, "10": 1}, "generation_discount": 0.05}
    result = welfare(other_income=0.3, scenarios=60, **weights, **settings)
    assert len(view_of(result).findings) >= 2 and "equivalent_contribution" not in result
    result = result.isel(risk_aversion=0, missing_dims="ignore")
    each = {at: utility(paths + 0.3) @ SURVIVORS / SURVIVORS.sum() for at, paths in ratios.items()}
    planner = (3 * 1.05**6 * each[4] + each[10]) / (3 * 1.05**6 + 1)
    for name, part, values in (("", result.sel(generation=4), each[4]), ("planner_", result, planner)):
        name += "certainty_equivalent"
        flat, pot = whole = inverse(values.mean(axis=1)) - 0.3
        left_out = inverse((values.sum(axis=1, keepdims=True) - values) / 59)
        np.testing.assert_allclose(part[name], whole, rtol=1e-7)
        np.testing.assert_allclose(part[f"{name}_se"], left_out.std(axis=1) * 59**0.5, rtol=1e-5)
        pair = part.sel(scheme="pot", rival="flat")
        assert pair[f"lead_{name}"] == pytest.approx(pot - flat, rel=1e-6)
        assert pair[f"lead_{name}_se"] == pytest.approx(np.diff(left_out, axis=0).std() * 59**0.5, rel=1e-5)


@pytest.mark.slow
def test_log_utility_of_a_lognormal_pension_is_its_median():
    """One contribution, all in stock for a year, and then a riskless annuity."""
    scheme = cdcjax.DCAnnuity(contribution_rate=0.5, initial_risky_share=1, final_risky_share=1, annuity_charge=0)
    result = welfare({"dc": scheme}, members=ONE_YEAR, utility=jnp.log, scenarios=4000).isel(scheme=0, generation=1)
    median = 0.5 * 1.0773 / 1.02 / (SURVIVORS @ (1.02 / 1.0436) ** np.arange(17))
    assert abs(result.certainty_equivalent - median) < 4 * result.certainty_equivalent_se
    assert result.certainty_equivalent_se == pytest.approx(median * 0.153 / 4000**0.5, rel=0.15)


@pytest.mark.slow
def test_a_certain_level_pension_is_its_own_equivalent_for_every_type():
    types = {"a": cdcjax.MemberType(), "b": cdcjax.MemberType(retirement_age=85, salary_scale={73: 1, 84: 2})}
    run = {"designs": {"own": "dynamic"}, "economy": cdcjax.ConstantEconomy()}
    run["members"] = dataclasses.replace(SHORT, types=types)
    mean = welfare(risk_aversions=(0,), **run).type_certainty_equivalent.squeeze()
    found = welfare(utility=exponential, other_income=0.2, **run).type_certainty_equivalent.squeeze()
    np.testing.assert_allclose(found, mean, rtol=1e-7)


@pytest.mark.slow
def test_the_bound_with_other_income_is_the_best_that_the_budget_buys():
    """On a fine grid of each year's shock, the best pension equates marginal utility with the price of its state."""
    result = welfare({"pot": DESIGNS["pot"]}, members=ONE_YEAR, other_income=0.3, risk_aversions=(3,), scenarios=8)
    years, draws = np.arange(1, 18)[:, None], np.linspace(-9, 9, 40_001)
    chances = np.exp(-(draws**2) / 2) / np.exp(-(draws**2) / 2).sum()
    spread = (np.log(1.0773 / 1.0436) / 0.153 + 0.153 / 2) * np.sqrt(years)
    prices = (1.02 / 1.0436) ** years * np.exp(-spread * draws - spread**2 / 2)

    def pensions(level):
        return np.maximum(level * prices ** (-1 / 3) - 0.3, 0)

    level = optimize.brentq(lambda level: SURVIVORS @ (prices * pensions(level)) @ chances - 0.3, 0.01, 10)
    bound = (SURVIVORS @ (pensions(level) + 0.3) ** -2 @ chances / SURVIVORS.sum()) ** -0.5 - 0.3
    assert result.fair_bound.sel(generation=1).item() == pytest.approx(bound, rel=1e-6)


@pytest.mark.slow
def test_other_income_restores_the_errors_that_deep_falls_take_away():
    run = {"designs": {"flat": "flat"}, "economy": cdcjax.UKVar(), "risk_aversions": (3,), "generation": 9}
    assert welfare(other_income=0.3, scenarios=2000, **run).certainty_equivalent_se.notnull().all()
    with pytest.warns(UserWarning, match="rare and very deep falls"):
        assert welfare(other_income=0.001, scenarios=2000, **run).certainty_equivalent_se.isnull().all()


def test_the_equivalent_of_a_users_utility_has_its_gradient():
    preferences = Welfare(utility=exponential, other_income=0.3).preferences()

    def equivalent(pensions):
        return jnp.exp(preferences.log_equivalents(preferences.utilities(pensions)[0].mean()))

    pensions = np.array([0.1, 0.4, 0.9])
    with jax.enable_x64(True):
        value, slopes = jax.jit(jax.value_and_grad(equivalent))(pensions)
    shares = np.exp(-4 * pensions)
    assert float(value) == pytest.approx(-np.log(shares.mean()) / 4, rel=1e-10)
    np.testing.assert_allclose(slopes, shares / shares.sum(), rtol=1e-10)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"utility": lambda x: x**-2}, "not increasing"),
        ({"utility": lambda x: x - x**2}, "not increasing at an income of 0.5"),
        ({"utility": lambda x: jnp.minimum(x, 0.5)}, "not increasing at an income of 0.5"),
        ({"utility": lambda x: jnp.log(x - 0.1)}, "not finite"),
        ({"utility": lambda x: np.log(x)}, "jax.numpy"),
        ({"utility": lambda x: jnp.stack([x, x])}, "shape"),
        ({"utility": "__main__.mine"}, "in Python"),
        ({"utility": jnp.log, "risk_aversions": (2,)}, "own aversion"),
        ({"generation_weights": {21: 1}}, "never joins"),
        ({"generation_weights": {3: 0}}, "any weight"),
        ({"generation_weights": {3: -1}}, "out of range"),
        ({"generation_weights": [1, 2]}, "whole generations"),
        ({"other_income": 30}, "write 0.3"),
    ],
)
def test_bad_preferences_are_refused_with_the_cause(settings, cause):
    with pytest.raises(cdcjax.SettingsError, match=cause):
        welfare(**settings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Collective drawdown follows")
@pytest.mark.parametrize(
    ("scheme", "problem", "own"),
    [
        (DESIGNS["pot"], BRIEF, {"utility": exponential}),
        (cdcjax.CollectiveDrawdown(), {"problem": "policy", "updates": 20, "scenarios": 60}, {}),
    ],
)
def test_design_judges_as_welfare_does(scheme, problem, own, monkeypatch):
    monkeypatch.setattr(policy, "_DECIMALS", 15)  # So that the policy which is saved is the one that was judged.
    measure = own | {"other_income": 0.3, "generation_discount": 0.1}
    result = cdcjax.run("design", scheme, ECONOMY, SHORT, **problem, **measure)
    designed = json.loads(result.attrs["schemes"])["designed"]
    expected = welfare({"start": scheme, "designed": designed}, scenarios=60, **measure)
    expected = expected if own else expected.sel(risk_aversion=3)
    np.testing.assert_allclose(result.certainty_equivalent, expected.planner_certainty_equivalent, rtol=1e-9)
    np.testing.assert_allclose(result.certainty_equivalent_se, expected.planner_certainty_equivalent_se, rtol=0.05)
    assert result.gain > 0
    assert any("30.0%" in note for note in view_of(result).notes)
    saved = json.loads(result.attrs["settings"])["study"]["utility"]
    assert saved == (f"{__name__}.exponential" if own else None)


@pytest.mark.slow
def test_a_files_pensioners_are_guarded_without_other_income(tmp_path):
    (tmp_path / "members.csv").write_text("age,salary,accrued_pension,service\n78,100,2,3\n85,0,10,\n")
    members = dataclasses.replace(SHORT, start=cdcjax.read_members(tmp_path / "members.csv"), entrants=1, salary=100)
    result = cdcjax.run("design", FLAT, ECONOMY, members, other_income=0.3, **BRIEF)
    terms = json.loads(result.attrs["schemes"])["designed"]
    schemes = FLAT, cdcjax.AgeBasedScheme(**{key: value for key, value in terms.items() if key != "name"})
    shocks = cdcjax.draw_shocks(ECONOMY, members, scenarios=60)
    totals = [cdcjax.project(one, ECONOMY, members, shocks, generation=9).opening_pensions[0] for one in schemes]
    start, designed = (np.mean(np.asarray(total)[:, 99 - 85] ** -2.0) ** -0.5 for total in totals)
    assert result.gain_by_generation.sel(generation=-3) == pytest.approx(designed / start - 1, abs=1e-5)
