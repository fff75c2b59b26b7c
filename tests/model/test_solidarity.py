"""Pots that share: the solidarity contract against a plain implementation, and rules that a user might write."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cdcjax
import literal
from command_line import summary

pytestmark = pytest.mark.slow
ENTRY, RETIREMENT, CLOSURE = 73, 83, 12
MEMBERS = cdcjax.Members(entry_age=ENTRY, retirement_age=RETIREMENT, closure_year=CLOSURE, mortality=42)
ECONOMY = cdcjax.BlackScholes()
SMALL = {"scenarios": 20, "keep_paths": 20, "generation": 9}
BINDING = cdcjax.SolidarityScheme(
    contribution_rate=0.1,
    asset_charge=0.004,
    contribution_charge=0.02,
    reserve_from_contributions=0.05,
    reserve_from_returns=0.2,
    reserve_limit=0.08,
    reserve_most_drawn=0.05,
)
own = dataclasses.dataclass(frozen=True, kw_only=True)


def by_generation(scheme, stock_returns, types):
    """The contract for one cohort at a time, in Black-Scholes. `types` has each type's entrants and its survivors.

    It gives the reserve and the assets by year, each cohort's pension per survivor by age, and how often the limit
    and the most that may be drawn were reached.
    """
    kept = 1 - scheme.asset_charge
    bonds, mean_stock = 1.0436 * kept, 1.0773 * np.exp(0.153**2 / 2) * kept
    discount = 1.02 / (0.33 * mean_stock + 0.67 * bonds)
    cohorts = [(kind, born) for kind in types for born in range(1 - RETIREMENT, CLOSURE - ENTRY)]
    pots, pensions = dict.fromkeys(cohorts, 0.0), {cohort: [] for cohort in cohorts}
    reserve, reserves, assets, reached = 0.0, [], [], np.zeros(2)
    for year, stock in enumerate(stock_returns):
        invested, earned, taken = sum(pots.values()), 0.0, 0.0
        for kind, born in cohorts:
            risky = np.interp(year - 1 - born, [RETIREMENT - 10, RETIREMENT], [1, 0.33])
            growth = risky * (1 + stock) * kept + (1 - risky) * bonds
            levy = scheme.reserve_from_returns * pots[kind, born] * max(growth - bonds, 0)
            earned += pots[kind, born] * growth
            is_paying = year < CLOSURE and ENTRY <= year - born < RETIREMENT
            paid = is_paying * types[kind][0] * scheme.contribution_rate * 1.0383**year
            paid *= 1 - scheme.contribution_charge
            pots[kind, born] = pots[kind, born] * growth - levy + paid * (1 - scheme.reserve_from_contributions)
            taken += levy + paid * scheme.reserve_from_contributions
        reserve = reserve * (earned / invested if invested else bonds) + taken
        value = sum(pots.values())
        if value and (surplus := reserve - scheme.reserve_limit * (value + reserve)) > 0:
            pots = {cohort: pot + surplus * pot / value for cohort, pot in pots.items()}
            reserve -= surplus
            reached[0] += 1
        shortfalls = {}
        for kind, born in cohorts:
            entrants, survivors = types[kind]
            if 0 <= (retired := year - born - RETIREMENT) < len(survivors):
                alive = entrants * survivors[retired:]
                pension = pots[kind, born] / (alive @ discount ** np.arange(len(alive)))
                pots[kind, born] = (pots[kind, born] - pension * alive[0]) * (len(alive) > 1)
                shortfalls[kind, born] = max(pensions[kind, born][-1] - pension, 0) if retired else 0, alive[0]
                pensions[kind, born].append(pension)
        needed = sum(each * heads for each, heads in shortfalls.values())
        part = min(1, scheme.reserve_most_drawn * reserve / needed) if needed else 1
        for cohort, (each, _) in shortfalls.items():
            pensions[cohort][-1] += part * each
        reserve -= part * needed
        reached[1] += part < 1
        reserves.append(reserve)
        assets.append(reserve + sum(pots.values()))
    return np.array(reserves), np.array(assets), pensions, reached


@pytest.fixture(scope="module")
def two_types():
    """The run, and the plain implementation of each of its scenarios."""
    kinds = {"men": {"share": 5}, "women": {"share": 3, "mortality": cdcjax.Mortality(table=42, scale=0.7)}}
    members = dataclasses.replace(MEMBERS, types={name: cdcjax.MemberType(**keys) for name, keys in kinds.items()})
    result = cdcjax.simulate(BINDING, ECONOMY, members, **SMALL)
    groups = members.population().types
    types = {
        group.name: (kinds[group.name]["share"] / 8, np.asarray(group.survivors[group.retirement])) for group in groups
    }
    plain = [by_generation(BINDING, np.nan_to_num(stock), types) for stock in result.path_stock_return.values]
    return members, types, result, plain


def test_the_reserve_and_every_pension_match_a_plain_implementation(two_types):
    members, types, result, plain = two_types
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(ECONOMY, members, scenarios=20)
        found = jax.device_get(cdcjax.project(BINDING, ECONOMY, members, shocks, generation=9, cash_flows=True))
    assert (sum(reached for *_, reached in plain) > 20).all()
    for scenario, (reserve, assets, pensions, _) in enumerate(plain):
        np.testing.assert_allclose(found.reserve[scenario, : len(reserve)], reserve, rtol=1e-9)
        np.testing.assert_allclose(result.path_assets[scenario], assets, rtol=1e-9)
        share = reserve / (assets + found.pensions[scenario, : len(assets)])
        np.testing.assert_allclose(result.path_reserve_share[scenario], share, rtol=1e-9)
        for (kind, born), by_age in pensions.items():
            generation = born + RETIREMENT - 1
            real = np.array(by_age) / 1.02 ** np.arange(1, len(by_age) + 1) / 1.0383**generation
            served = min(generation + 1, CLOSURE) - max(born + ENTRY, 0)
            lifetime = np.average(real, weights=types[kind][1]) * (RETIREMENT - ENTRY) / served
            assert found.by_type[kind].lifetime_replacement[scenario, generation] == pytest.approx(lifetime, rel=1e-9)
            if generation == 9:
                np.testing.assert_allclose(found.by_type[kind].replacement[scenario], real, rtol=1e-9)


def test_falls_and_what_is_left_match_it_too(two_types):
    _, types, result, plain = two_types
    falls = [
        entrants * np.average(np.diff(np.log(pensions[kind, 10 - RETIREMENT])) < -1e-9, weights=survivors[1:])
        for _, _, pensions, _ in plain
        for kind, (entrants, survivors) in types.items()
    ]
    assert 0 < result.pension_falls == pytest.approx(sum(falls) / len(plain), rel=1e-9)
    left = [reserve[-1] / 1.02 ** (len(reserve) - 1) for reserve, *_ in plain]
    assert 0 < result.mean_left_over == pytest.approx(np.mean(left), rel=1e-9, abs=0)


@pytest.mark.parametrize(("left", "is_mentioned"), [(1e-7, False), (0.5, True)])
def test_the_report_mentions_what_is_left_only_if_it_matters(two_types, tmp_path, left, is_mentioned):
    cdcjax.save(two_types[2].assign(median_left_over=left, mean_left_over=left), tmp_path / "out")
    assert ("No generation receives" in (tmp_path / "out" / "report.html").read_text("utf-8")) == is_mentioned


def test_the_report_gives_the_reserve_and_the_falls(two_types, tmp_path):
    result = two_types[2]
    folder = cdcjax.save(result, tmp_path / "out").parent
    assert summary(folder)["pension_falls"] == pytest.approx(float(result.pension_falls))
    assert (folder / "tables" / "reserve_share_deciles.csv").exists()


def test_an_empty_reserve_is_the_pooled_annuity():
    members = dataclasses.replace(MEMBERS, early_deaths=True, leaver_rate=0.05)
    terms = {"dependant_share": 0.5, "asset_charge": 0.004}
    ours, theirs = (
        cdcjax.simulate(scheme, cdcjax.UKVar(), members, **SMALL)
        for scheme in (cdcjax.SolidarityScheme(reserve_from_returns=0, **terms), cdcjax.PooledAnnuity(**terms))
    )
    assert not ours.path_reserve_share.any()
    for name in ("path_lifetime_replacement", "path_replacement", "path_assets"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-11, atol=1e-13)


@own
class Levy(cdcjax.PooledAnnuity):
    """It takes a share of every contribution, and gives nothing back."""

    rate: float = 0.2

    def share_pots(self, generations):
        return generations.savings, generations.contributions * (1 - self.rate)


def test_a_levy_on_contributions_costs_a_stayer_just_that_share_although_others_leave():
    members = dataclasses.replace(MEMBERS, leaver_rate=0.2)
    ours, theirs = (cdcjax.simulate(scheme, ECONOMY, members, **SMALL) for scheme in (Levy(), cdcjax.PooledAnnuity()))
    np.testing.assert_allclose(ours.path_lifetime_replacement, 0.8 * theirs.path_lifetime_replacement, rtol=1e-11)


@own
class Guarantee(cdcjax.PooledAnnuity):
    """Pots are spent at once, and the reserve then pays every age alike, whether or not anyone is there."""

    def pay_out(self, pots, usual):
        return pots.value

    def share_pots(self, generations):
        return 0.9 * generations.savings, generations.contributions

    def top_up_pensions(self, generations, pensions):
        return generations.reserve / 200


@pytest.mark.parametrize(
    ("scheme", "changes"),
    [
        (
            dataclasses.replace(BINDING, asset_charge=0, contribution_charge=0, dependant_share=0.5),
            {"leaver_rate": 0.1},
        ),
        (Guarantee(), {"deaths": "random", "entrants": 2}),
    ],
    ids=["solidarity", "guarantee"],
)
def test_values_and_what_is_left_sum_to_zero(scheme, changes):
    """Every asset earns almost the same, so this holds in each scenario."""
    economy = cdcjax.BlackScholes(stock_volatility=0.001, stock_growth=0.0436)
    result = cdcjax.run("lifetime_value", scheme, economy, dataclasses.replace(MEMBERS, **changes), scenarios=200)
    assert abs(result.total_value + result.left_over_value) < 2e-5 * result.contributions.sum()
    assert result.left_over_value > 0
    assert (result.lifetime_value[0] < 0) == isinstance(scheme, cdcjax.SolidarityScheme)


def test_gradients_match_differences_even_where_nothing_is_paid_in():
    members = cdcjax.Members(entry_age=79, retirement_age=83, closure_year=5, mortality=42)
    scheme = cdcjax.SolidarityScheme(reserve_limit=0.01, reserve_most_drawn=0.05)
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(ECONOMY, members, scenarios=4)

        def pension(scheme):
            return cdcjax.project(scheme, ECONOMY, members, shocks, generation=3).lifetime_replacement[:, 3].mean()

        slopes, level = jax.grad(pension)(scheme), pension(scheme)
        for name in ("reserve_from_contributions", "reserve_from_returns", "reserve_limit", "reserve_most_drawn"):
            moved = pension(dataclasses.replace(scheme, **{name: getattr(scheme, name) + 1e-7}))
            np.testing.assert_allclose(getattr(slopes, name), (moved - level) / 1e-7, rtol=1e-4)


def ruled(parent, **rules):
    return own(type("Mine", (parent,), rules))()


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (
            {"share_pots": lambda self, seen: (seen.savings * jnp.where(seen.year == 3, 1.01, 1), seen.contributions)},
            "In year 3 of scenario 0, Mine.share_pots",
        ),
        ({"top_up_pensions": lambda self, seen, pensions: pensions}, "In year 1 of scenario 0, Mine.top_up_pensions"),
    ],
    ids=["pots", "pensions"],
)
def test_spending_more_than_the_reserve_holds_names_the_rule_and_the_year(rules, words):
    with pytest.raises(cdcjax.NumericalError, match=words):
        cdcjax.simulate(ruled(cdcjax.PooledAnnuity, **rules), ECONOMY, MEMBERS, **SMALL)


@pytest.mark.parametrize(
    ("parent", "words"), [(cdcjax.PooledAnnuity, "must return"), (cdcjax.DCAnnuity, "would never be called")]
)
def test_a_rule_of_the_wrong_form_is_refused(parent, words):
    with pytest.raises(cdcjax.SettingsError, match=words):
        cdcjax.simulate(ruled(parent, share_pots=lambda self, seen: seen.savings), ECONOMY, MEMBERS, **SMALL)


def test_a_pension_that_rests_on_the_papers_floor_does_not_fall():
    """All in bonds and with its target on the floor, a fund never cuts. In stock, it falls just when it is cut."""
    resting = cdcjax.FlatScheme(target=-0.02, initial_risky_share=0, final_risky_share=0)
    designs = {"reserve": "solidarity", "resting": resting, "risky": cdcjax.FlatScheme(target=-0.02)}
    result = cdcjax.compare(None, ECONOMY, MEMBERS, designs=designs, **SMALL)
    in_pounds = result.path_replacement.sel(scheme="resting").values * 1.02 ** np.arange(17)
    np.testing.assert_allclose(in_pounds[:, 1:] / in_pounds[:, :-1], 1.02 * 0.98, rtol=1e-9)
    assert result.pension_falls.sel(scheme="resting") == 0
    is_cut = result.path_bonus.sel(scheme="risky", year=slice(11, 26)).values < 1 - 1e-9
    expected = np.average(is_cut.mean(axis=0), weights=literal.survival(RETIREMENT, 42)[84:100])
    assert 0 < expected == pytest.approx(result.pension_falls.sel(scheme="risky").item(), rel=1e-9)
