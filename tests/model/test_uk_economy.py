"""The generator's distribution, and the fund under its conditional CPI projection."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import cdcjax
import literal

SHORT = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=30, mortality=42)
AWAY = cdcjax.UKVar(start_cpi_growth=0.06, start_wage_growth=0.05, start_real_yield=0.0)
QUIET = cdcjax.UKVar(volatilities=(0, 0, 0))


def exported(folder, economy, members, scenarios):
    cdcjax.write_scenarios(folder / "set.parquet", economy, members, scenarios=scenarios)
    return pd.read_parquet(folder / "set.parquet")


def factors(rates):
    inflation = np.log1p(rates["cpi_growth"])
    return np.stack([np.log(inflation + 0.01), np.log1p(rates["wage_growth"]) - inflation, rates["real_yield"]], -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "economy", [cdcjax.UKVar(), dataclasses.replace(AWAY, cpi_growth=0.03, wage_growth=0.035, bond_growth=0.04)]
)
def test_long_term_medians_hit_the_views(economy):
    last = cdcjax.run("scenarios", economy=economy, scenarios=40_000).isel(year=-1)
    real_yield = (1 + economy.bond_growth) / (1 + economy.cpi_growth) - 1
    views = economy.stock_growth, economy.cpi_growth, economy.wage_growth, real_yield
    for name, view in zip(literal.SERIES, views, strict=True):
        assert abs(last[f"median_{name}"] - view) < 4 * last[f"median_{name}_se"], name


def test_the_first_year_has_the_stated_start_and_correlations(tmp_path):
    economy, count = dataclasses.replace(AWAY, stock_correlations=(-0.3, 0.2, 0.4)), 20_000
    first = exported(tmp_path, economy, SHORT, count).query("year == 1")
    found = np.corrcoef(np.log1p(first.stock_return), factors(first).T)[np.triu_indices(4, 1)]
    np.testing.assert_allclose(found, [-0.3, 0.2, 0.4, *economy.correlations], atol=4 / np.sqrt(count))
    np.testing.assert_allclose(factors(first).std(axis=0), economy.volatilities, rtol=4 / np.sqrt(2 * count))


def test_without_noise_the_factors_decay_from_their_start(tmp_path):
    path = factors(exported(tmp_path, dataclasses.replace(AWAY, volatilities=(0, 0, 0)), SHORT, 1))
    centre = factors({"cpi_growth": 0.02, "wage_growth": 0.0383, "real_yield": 1.0436 / 1.02 - 1})
    start = factors({"cpi_growth": 0.06, "wage_growth": 0.05, "real_yield": 0.0})
    expected = [centre + np.linalg.matrix_power(AWAY.transition, t + 1) @ (start - centre) for t in range(len(path))]
    np.testing.assert_allclose(path, expected, atol=1e-10)


@pytest.mark.parametrize("kind", [cdcjax.FlatScheme, cdcjax.DynamicScheme, cdcjax.PooledAnnuity])
@pytest.mark.slow
def test_check_iv_without_other_noise_it_is_black_scholes(kind):
    ours, theirs = (
        cdcjax.simulate(kind(), economy, SHORT, scenarios=20, keep_paths=20, generation=20)
        for economy in (QUIET, cdcjax.BlackScholes())
    )
    np.testing.assert_allclose(ours.path_lifetime_replacement, theirs.path_lifetime_replacement, rtol=1e-9)
    np.testing.assert_allclose(ours.path_risky_share, theirs.path_risky_share, atol=1e-9)


@pytest.mark.parametrize("projection", ["conditional", "long_term"])
@pytest.mark.parametrize(("kind", "first_year"), [(cdcjax.DynamicScheme, 0), (cdcjax.FlatScheme, 30)])
@pytest.mark.slow
def test_all_in_bonds_h_stays_constant(projection, kind, first_year):
    """Flat accrual is not priced at the day's yield, so its h settles only at closure."""
    scheme = kind(initial_risky_share=0, target=0.05, cap=None)
    economy = dataclasses.replace(AWAY, cpi_projection=projection)
    result = cdcjax.simulate(scheme, economy, SHORT, scenarios=20, keep_paths=20, generation=20)
    assert np.ptp(result.path_indexation.values[:, first_year:], axis=1).max() < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "members"),
    [
        (cdcjax.FlatScheme, cdcjax.Members(mortality=2386)),
        (cdcjax.FlatScheme, SHORT),
        (cdcjax.DynamicScheme, SHORT),
        (cdcjax.DCAnnuity, SHORT),
        (cdcjax.PooledAnnuity, SHORT),
    ],
)
def test_the_conditional_projection_matches_the_transcription(tmp_path, kind, members):
    rows = exported(tmp_path, cdcjax.UKVar(), members, 1)
    transition, states = np.array(AWAY.transition), factors(rows)
    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(AWAY, members, scenarios=1))[0, 0, 1:]
    correlation = np.eye(3)
    correlation[np.tril_indices(3, -1)] = AWAY.correlations
    # The run starts at the centre, so the first year less its shock reveals it.
    centre = states[0] - AWAY.volatilities * (np.linalg.cholesky(correlation) @ shocks)

    def projected(year, terms):
        distance = states[year - 1] - centre if year else np.zeros(3)
        ahead = [(np.linalg.matrix_power(transition, term) @ distance)[0] for term in terms]
        return np.expm1(np.exp(centre[0] + np.array(ahead)) - 0.01)

    ages = {name: getattr(members, name) for name in ("entry_age", "retirement_age", "closure_year", "mortality")}
    expected = literal.Model(kind.name, **ages).run({name: rows[name].to_numpy() for name in literal.SERIES}, projected)
    result = cdcjax.simulate(kind(), cdcjax.UKVar(), members, scenarios=1, keep_paths=1, generation=20).isel(path=0)
    np.testing.assert_allclose(result.path_lifetime_replacement, expected["lifetime_replacement"], rtol=1e-9)
    # After the last payment there is nothing to hold a share of.
    np.testing.assert_allclose(result.path_risky_share[:-1], expected["risky_share"][:-1], atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"transition": np.eye(3)}, "does not revert"),
        ({"stock_correlations": (0.9, 0.9, 0)}, "not positive definite"),
        ({"volatilities": (0.3, 1.4, 0.7)}, "Write 0.015"),
        ({"cpi_growth": -0.02}, "too low for uk_var"),
        ({"correlations": (0.1, 0.2)}, "list of 3"),
    ],
)
def test_impossible_generators_are_refused(changes, words):
    with pytest.raises(cdcjax.SettingsError, match=words):
        cdcjax.run("scenarios", economy=cdcjax.UKVar(**changes))


def test_a_surprise_changes_returns_but_not_the_funds_beliefs():
    economy, options = cdcjax.BlackScholes(), {"scenarios": 2, "keep_paths": 2, "generation": 20}
    result = cdcjax.run("model_risk", None, economy, SHORT, surprises=[0.01], schemes=["flat"], **options).squeeze()
    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(economy, SHORT, scenarios=1))[0, :, 0]
    usual = {"cpi_growth": 0.02, "wage_growth": 0.0383, "real_yield": 1.0436 / 1.02 - 1}
    market = {name: np.full_like(shocks, rate) for name, rate in usual.items()}
    market["stock_return"] = 1.0873 * np.exp(0.153 * shocks) - 1
    expected = literal.Model("flat", entry_age=73, retirement_age=83, closure_year=30, mortality=42).run(market)
    np.testing.assert_allclose(result.path_lifetime_replacement[0], expected["lifetime_replacement"], rtol=1e-9)


def test_in_the_constant_economy_pensions_grow_at_each_target():
    result = cdcjax.run("targets", None, cdcjax.ConstantEconomy(), SHORT, generation=20, targets=[0, 0.02], caps=[0.03])
    np.testing.assert_allclose(result.median_pension_growth, [0, 0.02, 0], atol=1e-10)
    np.testing.assert_allclose(result.cap, [0.05, 0.07, 0.03])
    ages = {"entry_age": 73, "retirement_age": 83, "closure_year": 30, "mortality": 42}
    rates = [literal.Model("flat", target=target, **ages).alpha for target in (0, 0.02, 0)]
    np.testing.assert_allclose(result.contribution_rate, rates, rtol=1e-12)


def test_a_subclass_of_the_file_economy_is_checked_as_any_other(tmp_path):
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Misspelt(cdcjax.FileEconomy):
        def outlooks(self, factors, market):
            return self.long_term()

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Riskless(cdcjax.FileEconomy):
        bonds_are_riskless = True

    data = cdcjax.read_scenarios(literal.write_markets(tmp_path / "markets.csv", [literal.random_market(1, 5)]))
    assert cdcjax.FileEconomy(data=data).problems(None) == []
    assert "Did you mean outlook?" in Misspelt(data=data).problems(None)[0]
    assert "Remove bonds_are_riskless" in Riskless(data=data).problems(None)[0]
