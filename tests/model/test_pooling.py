"""The split of risk among markets, longevity and chance deaths."""

import dataclasses

import jax
import numpy as np
import pytest

import cdcjax
from cdcjax.membership.life_table import LifeTable
from cdcjax.studies.registry import view_of
from small_schemes import MEN

TABLE = LifeTable("invented", 70, tuple(MEN.values()))
AGES = {"entry_age": 76, "retirement_age": 80, "closure_year": 20}
MEMBERS = cdcjax.Members(**AGES, mortality=TABLE)
SURVIVORS = np.cumprod([1] + [1 - MEN[age] for age in range(80, 87)])
SCHEME = cdcjax.FlatScheme(cap=0.02)


@pytest.fixture(scope="module")
def split():
    sizes = [round(entrants * (4 + SURVIVORS.sum())) for entrants in (10, 1000, 100_000)]
    return cdcjax.run("pooling", SCHEME, cdcjax.BlackScholes(), MEMBERS, scenarios=2000, sizes=sizes, years=(12, 19))


def test_sizes_count_the_living(split):
    entrants = np.array([10, 1000, 100_000])
    np.testing.assert_array_equal(split.members, (entrants * (4 + SURVIVORS.sum())).round())
    np.testing.assert_array_equal(split.pensioners, (entrants * SURVIVORS.sum()).round())


@pytest.mark.slow
def test_the_parts_are_the_differences_of_whole_runs(split):
    moving = cdcjax.Members(**AGES, mortality=cdcjax.Mortality(table=TABLE, risk=1))
    finite = [dataclasses.replace(moving, deaths="random", entrants=entrants) for entrants in (10, 1000)]
    variances, cuts = [0], [0]
    for members in (MEMBERS, moving, *finite):
        with jax.enable_x64(True):
            shocks = cdcjax.draw_shocks(cdcjax.BlackScholes(), members, scenarios=2000)
            paths = jax.device_get(cdcjax.project(SCHEME, cdcjax.BlackScholes(), members, shocks, generation=0))
        variances.append((paths.bonus * (1 + paths.indexation))[:, 12:20].var())
        cuts.append((paths.bonus[:, 12:20] < 1 - 1e-9).mean())
    for size in range(len(finite)):
        layers = [0, 1, 2, 3 + size]
        np.testing.assert_allclose(split.variance[size], np.diff(np.take(variances, layers)), rtol=1e-7)
        np.testing.assert_allclose(split.cut_chance[size], np.diff(np.take(cuts, layers)), atol=1e-12)


def test_chance_falls_with_the_root_of_size_and_the_parts_add_up(split):
    moves = split.sel(source="chance_deaths").isel(members=[1, 2])
    ratio = float(moves.typical_move[0] / moves.typical_move[1])
    assert abs(ratio / 10 - 1) < 4 * np.hypot(*(moves.typical_move_se / moves.typical_move).values)
    np.testing.assert_allclose(split.variance_share.sum("source"), 1)
    np.testing.assert_allclose(split.cut_chance.sum("source"), split.total_cut_chance)


def test_the_verdict_follows_its_rule(split):
    chance = split.sel(source="chance_deaths")
    assert chance.variance_share[0] > 0.01 > chance.variance_share[2] + 2 * chance.variance_share_se[2]
    assert split.is_large_enough.values[[0, 2]].tolist() == [False, True]
    view = view_of(split)
    assert view.summary["large_enough"] == split.members[split.is_large_enough].min()
    assert f"{view.summary['large_enough']:,} members" in view.findings[0]
    never = view_of(split.assign(is_large_enough=split.members < 0))
    assert np.isnan(never.summary["large_enough"]) and f"{int(split.members[-1]):,}" in never.findings[0]


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"scheme": cdcjax.PooledAnnuity()}, "scheme=flat"),
        ({"years": (9, 3)}, "study.years"),
        ({"years": (5, 300)}, "study.years"),
        ({"scenarios": 1}, "at least 2"),
    ],
)
def test_what_cannot_be_split_is_refused(settings, advice):
    with pytest.raises(cdcjax.SettingsError, match=advice):
        cdcjax.run("pooling", members=MEMBERS, **settings)
