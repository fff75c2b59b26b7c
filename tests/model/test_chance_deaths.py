"""Whole lives that die at random."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import cdcjax
from cdcjax._backends.kernels.chance import binomial
from cdcjax.membership.life_table import LifeTable
from small_schemes import MEN

TABLE = LifeTable("invented", 70, tuple(MEN.values()))
AGES = {"entry_age": 76, "retirement_age": 80, "closure_year": 6, "mortality": TABLE}
CALM = cdcjax.ConstantEconomy()
PINNED = cdcjax.FlatScheme(target=-0.02, cap=-0.02)


def pensioners(folder, *rows):
    (folder / "members.csv").write_text(
        "age,count,salary,accrued_pension\n" + "".join(f"80,{count},0,{pension}\n" for count, pension in rows)
    )
    return cdcjax.Members(**AGES, deaths="random", entrants=0, start=cdcjax.read_members(folder / "members.csv"))


def projected(scheme, members, scenarios, economy=CALM):
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(economy, members, scenarios=scenarios)
        return jax.device_get(cdcjax.project(scheme, economy, members, shocks, generation=0, cash_flows=True))


FEW_DEATHS = [(1, 0.3), (7, 0.9), (40, 0.02), (12, 0.45), (30, 0.2), (600, 0.009), (7990, 0.001)]
MANY_DEATHS = [(17, 0.5), (8010, 0.001), (5000, 0.4), (1e7, 0.01)]


@pytest.mark.parametrize(("lives", "chance"), [*FEW_DEATHS, *MANY_DEATHS])
def test_the_quantiles_are_binomial(lives, chance):
    levels = (np.arange(200_000, dtype=np.float32) + 0.5) / 200_000
    with jax.enable_x64(True):
        drawn = np.asarray(jax.jit(binomial)(np.full(len(levels), float(lives)), np.full(len(levels), chance), levels))
    exact = stats.binom(lives, chance)
    values, counts = np.unique(drawn, return_counts=True)
    assert np.abs(counts.cumsum() / len(levels) - exact.cdf(values)).max() < 5e-4
    assert abs(drawn.mean() - exact.mean()) < 1e-3 * exact.std()


def test_the_highest_draw_gives_a_likely_number_of_deaths():
    lives, chance = np.full(500, 1000.0), np.geomspace(1e-5, 8e-3, 500)
    drawn = jax.jit(binomial)(lives, chance, np.full(500, 1 - 2.0**-24, np.float32))
    assert (drawn >= stats.binom.isf(1e-5, lives, chance)).all()
    assert (drawn <= stats.binom.isf(1e-9, lives, chance)).all()


def test_each_bonus_is_the_expected_over_the_real_survivors_and_those_are_binomial(tmp_path):
    lives, scenarios = 200, 4000
    bonus = projected(PINNED, pensioners(tmp_path, (lives, 1000)), scenarios).bonus[:, 1:8]
    chances = 1 - np.array([MEN[age] for age in range(80, 87)])
    survivors = lives * np.cumprod(chances / bonus, axis=1)
    np.testing.assert_allclose(survivors, survivors.round(), rtol=1e-9)
    for found, chance in zip(survivors.T, chances.cumprod(), strict=True):
        variance = lives * chance * (1 - chance)
        assert abs(found.mean() - lives * chance) < 4 * np.sqrt(variance / scenarios)
        assert abs(found.var() / variance - 1) < 4 * np.sqrt(2 / scenarios)


def test_unequal_pensions_widen_the_spread_as_a_count_of_each_life_says(tmp_path):
    scenarios, chance, pensions = 4000, 1 - MEN[80], np.repeat([1000, 6000], [900, 100])
    left = chance / projected(PINNED, pensioners(tmp_path, (900, 1000), (100, 6000)), scenarios).bonus[:, 1]
    variance = chance * (1 - chance) * (pensions**2).sum() / pensions.sum() ** 2
    assert abs(left.mean() - chance) < 4 * np.sqrt(variance / scenarios)
    assert abs(left.var() / variance - 1) < 4 * np.sqrt(2 / scenarios)


def test_a_fund_of_one_keeps_its_assets_after_the_last_death(tmp_path):
    result = projected(PINNED, pensioners(tmp_path, (1, 1000)), 4000)
    assert result.converged.all() and np.isfinite(result.assets).all()
    died = result.pensions[:, 1] == 0
    assert abs(died.mean() - MEN[80]) < 4 * np.sqrt(MEN[80] / 4000)
    assert (result.bonus[died, 1:] == 1).all() and (result.liabilities[died, 1:] == 0).all()
    assert (np.diff(result.assets[died]) > 0).all()


def test_the_spread_falls_with_the_root_of_size_and_a_vast_fund_has_none():
    def increases(entrants):
        return projected(
            cdcjax.FlatScheme(cap=None), cdcjax.Members(**AGES, deaths="random", entrants=entrants), 2000
        ).indexation[:, 6]

    small, large, vast = map(increases, (100, 10_000, 1e9))
    assert abs(small.std() / large.std() / 10 - 1) < 4 / np.sqrt(2000)
    assert np.abs(vast).max() < 5 * large.std() * np.sqrt(1e4 / 1e9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [cdcjax.RetirementOnly, cdcjax.DynamicScheme, cdcjax.PooledAnnuity, cdcjax.DCAnnuity])
def test_tiny_funds_balance_with_everything_on(kind):
    """All in stock, the fund's return is known, and so cash can be followed from outside."""
    mortality = cdcjax.Mortality(table=TABLE, risk=2)
    members = cdcjax.Members(**AGES | {"mortality": mortality}, deaths="random", entrants=2, early_deaths=True)
    scheme = kind(final_risky_share=1, dependant_share=0.5, asset_charge=0.01, contribution_charge=0.02)
    result = projected(scheme, members, 300, cdcjax.BlackScholes())
    assert all(np.isfinite(part).all() for part in jax.tree.leaves(result))
    if result.converged is not None:
        assert result.converged.all()
        with jax.enable_x64(True):
            shocks = np.asarray(cdcjax.draw_shocks(cdcjax.BlackScholes(), members, scenarios=300))[..., 0]
        flows = 0.98 * result.contributions - result.pensions
        earned = result.assets[:, :-1] * 1.0773 * np.exp(0.153 * shocks) * 0.99
        np.testing.assert_allclose(result.assets[:, 1:], earned + flows[:, 1:], rtol=1e-9, atol=1e-12)
        owes = result.liabilities > 1e-9
        np.testing.assert_allclose(result.assets[owes], result.liabilities[owes], rtol=1e-7)


@pytest.mark.slow
def test_results_do_not_depend_on_the_batch_size():
    members = cdcjax.Members(
        **AGES | {"mortality": cdcjax.Mortality(table=TABLE, risk=1)}, deaths="random", entrants=30
    )
    one, other = (
        cdcjax.simulate(
            PINNED, cdcjax.BlackScholes(), members, scenarios=50, keep_paths=50, generation=3, batch_size=size
        ).path_bonus
        for size in (None, 7)
    )
    np.testing.assert_allclose(one, other, rtol=1e-12)


@pytest.mark.parametrize(
    "settings", [{"study": "sensitivity"}, {"study": "duration", "year": 2}, {"study": "design", "problem": "optimise"}]
)
def test_studies_that_need_gradients_refuse_it(settings):
    with pytest.raises(cdcjax.SettingsError, match=r"needs gradients.*members\.deaths=expected"):
        cdcjax.run(members=dataclasses.replace(cdcjax.Members(**AGES), deaths="random"), generation=3, **settings)
