"""The sensitivity study against central finite differences of whole simulations, on common random numbers."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import cdcjax
from cdcjax.studies.registry import view_of

BASE = {
    "scheme": {
        "cap": 0.02,
        "target": 0.003,
        "initial_risky_share": 0.9,
        "final_risky_share": 0.2,
        "taper_start": -2.5,
        "taper_end": 10.5,
        "accrual_rate": 0.0125,
    },
    "economy": {
        "stock_growth": 0.07,
        "stock_volatility": 0.2,
        "bond_growth": 0.04,
        "cpi_growth": 0.02,
        "wage_growth": 0.035,
        "stock_surprise": 0.0,
    },
    "mortality": {"scale": 0.9},
}


def run(study, key=None, step=0.0, **settings):
    values = {part: dict(own) for part, own in BASE.items()}
    if key:
        part, name = key.split(".")
        values[part][name] += step
    mortality = cdcjax.Mortality(table=42, **values["mortality"])
    members = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=mortality)
    parts = cdcjax.FlatScheme(**values["scheme"]), cdcjax.BlackScholes(**values["economy"]), members
    return cdcjax.run(study, *parts, generation=9, **{"scenarios": 395} | settings)


def test_derivatives_match_finite_differences_in_a_run_that_hits_both_bounds():
    result, base = run("sensitivity"), run("simulate")
    assert base.cut_frequency > 0.05 and base.bonus_frequency > 0.05
    for outcome in result.outcome.values:
        assert result.level.sel(outcome=outcome).item() == pytest.approx(base[outcome].item(), rel=1e-12)
    for key in (f"{part}.{name}" for part, own in BASE.items() for name in own):
        up, down = (run("simulate", key, step) for step in (1e-7, -1e-7))
        expected = [(up[outcome] - down[outcome]).item() / 2e-7 for outcome in result.outcome.values]
        np.testing.assert_allclose(result.derivative.sel(setting=key), expected, rtol=1e-4, atol=1e-8, err_msg=key)
    assert "mortality.improvement" in result.attrs["switched_off"]


@pytest.mark.slow
def test_errors_match_the_spread_over_seeds():
    runs = [run("sensitivity", seed=seed).sel(outcome="mean_lifetime_replacement") for seed in range(25)]
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 24) / 24)
    for key in ("scheme.cap", "economy.stock_volatility", "economy.wage_growth"):
        values, errors = (
            [part[name].sel(setting=key).item() for part in runs] for name in ("derivative", "derivative_se")
        )
        assert low < np.std(values, ddof=1) / np.mean(errors) < high


@pytest.mark.slow
def test_the_generators_and_the_members_settings_are_differentiated_too():
    def study(name, persistence=0.9, growth=0.01, share=2.0):
        transition = ((persistence, 8.0, -6.0), (-0.01, 0.45, 0.3), (0.006, 0.2, 0.8))
        types = {"a": cdcjax.MemberType(share=share), "b": cdcjax.MemberType(share=1, retirement_age=81)}
        members = cdcjax.Members(
            entry_age=75, retirement_age=83, closure_year=8, mortality=42, workforce_growth=growth, types=types
        )
        return cdcjax.run(
            name, cdcjax.FlatScheme(), cdcjax.UKVar(transition=transition), members, generation=6, scenarios=80
        )

    result = study("sensitivity").derivative.sel(outcome="mean_lifetime_replacement")
    for key, name, value in (
        ("economy.transition.0.0", "persistence", 0.9),
        ("members.workforce_growth", "growth", 0.01),
        ("members.types.a.share", "share", 2.0),
    ):
        up, down = (
            study("simulate", **{name: value + step}).mean_lifetime_replacement.item() for step in (1e-6, -1e-6)
        )
        assert result.sel(setting=key).item() == pytest.approx((up - down) / 2e-6, rel=1e-4), key


def from_a_file(folder, service, **mortality):
    """Members who are valued in 2027, on a table of 2010."""
    rows = "age,count,salary,accrued_pension,service\n78,9,30000,700,2\n81,8,33000,1900,5\n85,6,0,2000,7\n".splitlines()
    path = folder / "members.csv"
    path.write_text("\n".join(row if service else row.rpartition(",")[0] for row in rows))
    return cdcjax.Members(
        start=cdcjax.read_members(path, date="2027-03-31"),
        entry_age=76,
        retirement_age=83,
        closure_year=6,
        mortality=cdcjax.Mortality(table=42, unisex=True, improvement=0.01, base_year=2010, **mortality),
    )


@pytest.mark.slow
def test_elapsed_years_are_differentiated_at_the_years_that_are_in_effect(tmp_path):
    def study(name, **mortality):
        members = from_a_file(tmp_path, service=True, **mortality)
        return cdcjax.run(name, cdcjax.FlatScheme(), cdcjax.BlackScholes(), members, generation=4, scenarios=32)

    result = study("sensitivity")
    elapsed = result.sel(setting="mortality.elapsed_years")
    up, down = (study("simulate", elapsed_years=17 + step) for step in (1e-4, -1e-4))
    assert elapsed.value == 17
    expected = [(up[outcome] - down[outcome]).item() / 2e-4 for outcome in result.outcome.values]
    np.testing.assert_allclose(elapsed.derivative, expected, rtol=1e-4)
    np.testing.assert_allclose(result.derivative.sel(setting="mortality.base_year"), -elapsed.derivative, rtol=1e-4)
    assert "mortality.unisex" not in result.setting
    # The life tables' settings have passes of their own, which must leave the others' derivatives as they are.
    members = from_a_file(tmp_path, service=True)
    up, down = (
        cdcjax.simulate(cdcjax.FlatScheme(target=step), cdcjax.BlackScholes(), members, generation=4, scenarios=32)
        for step in (1e-7, -1e-7)
    )
    expected = [(up[outcome] - down[outcome]).item() / 2e-7 for outcome in result.outcome.values]
    np.testing.assert_allclose(result.derivative.sel(setting="scheme.target"), expected, rtol=1e-4)


def test_a_pension_that_cannot_be_scaled_to_a_full_career_is_left_out(tmp_path):
    with pytest.warns(UserWarning, match="service"):
        members = from_a_file(tmp_path, service=False)
        result = cdcjax.run("sensitivity", None, cdcjax.BlackScholes(), members, generation=4, scenarios=32)
    assert result.sel(outcome="mean_lifetime_replacement")[["level", "derivative"]].to_dataarray().isnull().all()
    assert result.derivative.sel(outcome="contribution_rate").notnull().all()
    assert any("service" in finding for finding in view_of(result).findings)


FEW = cdcjax.Members(entry_age=76, retirement_age=83, closure_year=9, mortality=42)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Crashing(cdcjax.BlackScholes):
    """In any year the stock may also lose `loss`."""

    chance: float = 0.1
    loss: float = 0.3
    remote: float = 1e-7
    shocks_per_year = 2

    def advance(self, factors, shocks):
        factors, market = super().advance(factors, shocks)
        draw = jax.scipy.stats.norm.cdf(shocks[1])
        kept = jnp.where((draw < self.chance) | (draw > 1 - self.remote), 1 - self.loss, 1)
        return factors, market._replace(stock_return=(1 + market.stock_return) * kept - 1)


def test_a_chance_has_its_true_slope_though_no_scenario_has_a_derivative():
    """A pot that is all in stock has a mean that depends only on the mean return, and so on chance × loss."""
    scheme = cdcjax.DCAnnuity(contribution_rate=0.1, initial_risky_share=1.0, final_risky_share=1.0)
    result = cdcjax.run("sensitivity", scheme, Crashing(), FEW, scenarios=4000, generation=5)
    pension = result.sel(outcome="mean_lifetime_replacement")
    chance, loss, remote = (pension.sel(setting=f"economy.{name}") for name in ("chance", "loss", "remote"))
    error = np.hypot(chance.derivative_se, 3 * loss.derivative_se)
    assert abs(chance.derivative - 3 * loss.derivative) < 4 * error < abs(chance.derivative)
    assert "economy.chance" in result.attrs["by_differences"]
    assert "economy.loss" not in result.attrs["by_differences"]
    assert np.isnan(remote.derivative) and "economy.remote" in result.attrs["not_measured"]
    assert "economy.remote" in set(cdcjax.tables(result)["derivatives"].reset_index().setting)


@pytest.mark.slow
def test_spread_cuts_have_no_jumps_for_derivatives_to_miss(recwarn):
    """Over a range in which cuts take one, two and three instalments, the derivatives add up to the whole change."""
    volatilities = np.linspace(0.1, 0.3, 41)
    scheme = cdcjax.FlatScheme(cut_years=3, contribution_rate=0.1, accrual_rate=0.02)
    runs = [
        cdcjax.run("sensitivity", scheme, cdcjax.BlackScholes(stock_volatility=value), FEW, scenarios=32, generation=5)
        for value in volatilities
    ]
    pensions = [result.sel(outcome="mean_lifetime_replacement", setting="economy.stock_volatility") for result in runs]
    total = np.trapezoid([part.derivative for part in pensions], volatilities)
    assert total == pytest.approx(float(pensions[-1].level - pensions[0].level), rel=1e-3)
    assert not [warning for warning in recwarn if "jump" in str(warning.message)]
