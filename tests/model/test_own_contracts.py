"""Users' rules for increases, pots and state: each against a built-in rule written that way, and what they can
break."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cdcjax

pytestmark = pytest.mark.slow
MEMBERS = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
SMALL = {"scenarios": 20, "keep_paths": 20, "generation": 9}
CERTAIN = cdcjax.BlackScholes(stock_volatility=0.001, stock_growth=0.0436)
own = dataclasses.dataclass(frozen=True, kw_only=True)


@own
class ByBisection(cdcjax.FlatScheme):
    """The paper's rule, from the liability alone."""

    def increase(self, valuation):
        def halve(_, bounds):
            middle = sum(bounds) / 2
            is_affordable = valuation.liability(middle) < valuation.assets
            return jnp.where(is_affordable, middle, bounds[0]), jnp.where(is_affordable, bounds[1], middle)

        h = jax.lax.fori_loop(0, 55, halve, (valuation.floor, valuation.cap))[0]
        return h, valuation.assets / valuation.liability(h)


@own
class Corridor(cdcjax.DynamicScheme):
    width: float = 0.1

    def increase(self, valuation):
        owed = valuation.liability(valuation.last_indexation)
        return valuation.balance(
            jnp.clip(owed, valuation.assets / (1 + self.width), valuation.assets / (1 - self.width))
        )


@own
class Reserve(cdcjax.FlatScheme):
    """It holds back a share of the most that it has ever had, but never over nine tenths of what it has."""

    share: float = 0.1

    def initial_state(self):
        return {"reserve": 0.0}

    def increase(self, valuation):
        reserve = jnp.minimum(valuation.state["reserve"], 0.9 * valuation.assets)
        return valuation.balance(valuation.assets - reserve)

    def next_state(self, fund):
        return {"reserve": jnp.maximum(fund.state["reserve"], self.share * fund.assets)}


@own
class Hurdle(cdcjax.PooledAnnuity):
    rate: float = 0.02

    def pay_out(self, pots, usual):
        return pots.value / pots.annuity(self.rate)


def paths(scheme, economy=None, members=MEMBERS):
    return cdcjax.simulate(scheme, economy or cdcjax.UKVar(), members, **SMALL)


def assert_same(ours, theirs, names=("lifetime_replacement", "replacement", "risky_share")):
    for name in names:
        np.testing.assert_allclose(ours[f"path_{name}"], theirs[f"path_{name}"], rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(ours.path_assets, theirs.path_assets, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ByBisection(cap=0.02), cdcjax.FlatScheme(cap=0.02)),
        (Corridor(width=0.0, cut_years=3), cdcjax.DynamicScheme(cut_years=3)),
    ],
)
def test_the_papers_increase_written_as_a_rule(ours, theirs):
    result = paths(ours)
    assert_same(result, paths(theirs), ("lifetime_replacement", "indexation", "bonus"))
    assert abs(result.mean_left_over) < 1e-12


def test_a_rule_values_a_membership_file_in_year_zero(tmp_path):
    (tmp_path / "members.csv").write_text(
        "age,count,salary,accrued_pension,service\n80,8,30000,900,7\n85,6,0,2000,10\n"
    )
    members = dataclasses.replace(MEMBERS, start=cdcjax.read_members(tmp_path / "members.csv"), assets=80_000)
    ours, theirs = (paths(kind(), members=members) for kind in (ByBisection, cdcjax.FlatScheme))
    for name in ("path_indexation", "path_bonus"):
        np.testing.assert_allclose(ours[name][:, :20], theirs[name][:, :20], rtol=1e-9, atol=1e-11)
    with pytest.raises(cdcjax.SettingsError, match="increase rule of your own"):
        cdcjax.run("valuation", ByBisection(), members=members)


def test_the_pooled_annuity_written_as_rules():
    @own
    class Pooled(cdcjax.CollectiveDrawdown):
        def invest(self, pots, planned):
            return jnp.interp(pots.ages, jnp.array([73.0, 83.0]), jnp.array([1.0, 0.33]))

        def pay_out(self, pots, usual):
            bonds = (1 + pots.market.real_yield) * 1.02
            return pots.value / pots.annuity((0.33 * 1.0773 * np.exp(0.153**2 / 2) + 0.67 * bonds) / 1.02 - 1)

    economy = cdcjax.UKVar(cpi_projection="long_term")
    members = dataclasses.replace(MEMBERS, early_deaths=True, leaver_rate=0.05)
    terms = {"dependant_share": 0.5, "contribution_charge": 0.02}
    with pytest.warns(UserWarning, match="best in Black-Scholes"):
        ours = paths(Pooled(**terms), economy, members)
    assert_same(ours, paths(cdcjax.PooledAnnuity(**terms), economy, members), ("lifetime_replacement", "replacement"))


def test_a_glide_path_written_as_a_rule_still_buys_the_annuity():
    @own
    class Steady(cdcjax.DCAnnuity):
        def invest(self, pots, planned):
            return 0.6

    assert_same(paths(Steady()), paths(cdcjax.DCAnnuity(initial_risky_share=0.6, final_risky_share=0.6)))


def test_state_is_carried_from_year_to_year():
    """Each counts the years in its state, and follows a plan that the built-in scheme takes as a setting."""

    class Counting:
        def initial_state(self):
            return 0

        def next_state(self, seen):
            return seen.state + 1

    @own
    class Shared(Counting, cdcjax.DynamicScheme):
        def invest(self, fund, planned):
            return planned + (fund.state != fund.year)

    @own
    class Own(Counting, cdcjax.PooledAnnuity):
        def pay_out(self, pots, usual):
            return usual * (pots.state == pots.year)

    assert_same(paths(Shared()), paths(cdcjax.DynamicScheme()))
    assert_same(paths(Own()), paths(cdcjax.PooledAnnuity()), ("lifetime_replacement",))


def test_a_hurdle_annuity_moves_with_its_return_over_the_hurdle():
    result = paths(Hurdle(final_risky_share=1, rate=0.03), cdcjax.BlackScholes())
    expected = (1 + result.path_stock_return.values[:, 11:27]) / (1.02 * 1.03)
    np.testing.assert_allclose(result.path_replacement[:, 1:].values / result.path_replacement[:, :-1].values, expected)


@own
class Mean(cdcjax.PooledAnnuity):
    def pay_out(self, pots, usual):
        return 0.1 * pots.value


@pytest.mark.parametrize("scheme", [Reserve(), Corridor(), Mean(), Hurdle()], ids=lambda scheme: type(scheme).__name__)
def test_money_is_conserved(scheme):
    """Every asset earns the same, so pensions and what is left are worth the contributions in each scenario."""
    result = cdcjax.run("lifetime_value", scheme, CERTAIN, MEMBERS, scenarios=200)
    assert abs(result.total_value + result.left_over_value) < 2e-5 * result.contributions.sum()
    assert (result.left_over_value > 1e-4) == isinstance(scheme, Reserve | Mean)


def test_the_pots_of_a_generation_that_dies_out_are_reported():
    members = dataclasses.replace(MEMBERS, deaths="random", entrants=2)
    result = cdcjax.run("lifetime_value", Hurdle(), CERTAIN, members, scenarios=200)
    assert result.left_over_value > 0.02 * result.contributions.sum()
    assert abs(result.total_value + result.left_over_value) < 2e-5 * result.contributions.sum()


def test_what_is_left_is_the_last_years_assets(tmp_path):
    result = paths(Reserve())
    left = result.path_assets[:, -1] / (1 + result.path_cpi_growth[:, 1:]).prod("year")
    assert result.mean_left_over == pytest.approx(float(left.mean()), rel=1e-9)
    assert "is left with a median of" in cdcjax.save(result, tmp_path / "out").read_text("utf-8")


def test_a_corridor_of_no_width_is_priced_as_the_paper_is():
    settings = {"year": 4, "outer": 5, "inner": 16}
    ours, theirs = (
        cdcjax.run("duration", scheme, cdcjax.BlackScholes(), MEMBERS, **settings)
        for scheme in (Corridor(width=1e-12), cdcjax.DynamicScheme())
    )
    np.testing.assert_allclose(ours.market_price, theirs.market_price, rtol=1e-8)
    np.testing.assert_allclose(ours.market_duration, theirs.market_duration, rtol=1e-6)


@pytest.mark.parametrize(
    ("scheme", "name"), [(Reserve(), "share"), (Hurdle(), "rate"), (cdcjax.CollectiveDrawdown(), "risk_aversion")]
)
def test_gradients_match_central_differences(scheme, name):
    members, economy = (
        cdcjax.Members(entry_age=79, retirement_age=83, closure_year=5, mortality=42),
        cdcjax.BlackScholes(),
    )
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(economy, members, scenarios=4)

        def pension(scheme):
            return cdcjax.project(scheme, economy, members, shocks, generation=3).lifetime_replacement[:, 3].mean()

        up, down = (pension(dataclasses.replace(scheme, **{name: getattr(scheme, name) + by})) for by in (1e-6, -1e-6))
        np.testing.assert_allclose(getattr(jax.grad(pension)(scheme), name), (up - down) / 2e-6, rtol=1e-5)


def ruled(parent, **rules):
    return own(type("Mine", (parent,), rules))()


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (
            ruled(cdcjax.FlatScheme, increase=lambda self, valuation: (0.1, 1)),
            "increase paid out more than the fund had",
        ),
        (
            ruled(cdcjax.FlatScheme, increase=lambda self, valuation: (0, -1)),
            "In year 1 of scenario 0, Mine.increase gave",
        ),
        (ruled(cdcjax.FlatScheme, invest=lambda self, fund, planned: 30), "invest lost more than the whole"),
        (
            ruled(cdcjax.FlatScheme, invest=lambda self, fund, planned: jnp.where(fund.year > 20, 50, planned)),
            "invest lost more than the whole",
        ),
        (ruled(cdcjax.FlatScheme, accrue=lambda self, fund, workers: jnp.nan), "accrue gave an accrual rate"),
        (ruled(cdcjax.PooledAnnuity, pay_out=lambda self, pots, usual: 2 * usual), "pay_out gave a pension"),
        (ruled(cdcjax.PooledAnnuity, invest=lambda self, pots, planned: 30), "invest lost more than the whole"),
        (
            ruled(cdcjax.PooledAnnuity, invest=lambda self, pots, planned: jnp.nan),
            "invest gave a share that is not finite",
        ),
    ],
    ids=range(8),
)
def test_a_rule_that_breaks_the_fund_is_named(scheme, words):
    with pytest.raises(cdcjax.NumericalError, match=words) as error:
        cdcjax.simulate(scheme, cdcjax.BlackScholes(), MEMBERS, **SMALL)
    assert "solver" not in str(error.value)


@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (ruled(cdcjax.FlatScheme, increase=lambda self, valuation: 0.0), r"must return \(h, bonus\)"),
        (ruled(cdcjax.FlatScheme, next_state=lambda self, fund: 1.0), "form that initial_state"),
        (ruled(cdcjax.FlatScheme, pay_out=lambda self, pots, usual: usual), "would never be called"),
        (ruled(cdcjax.DCAnnuity, pay_out=lambda self, pots, usual: usual), "would never be called"),
        (ruled(cdcjax.PooledAnnuity, increase=lambda self, valuation: (0, 1)), "would never be called"),
    ],
    ids=range(5),
)
def test_a_rule_of_the_wrong_form_is_refused(scheme, words):
    with pytest.raises(cdcjax.SettingsError, match=words):
        cdcjax.simulate(scheme, cdcjax.BlackScholes(), MEMBERS, **SMALL)


class Layer(NamedTuple):
    weights: Any
    bias: Any


@own
class Network(cdcjax.PooledAnnuity):
    layers: Any = None

    def invest(self, pots, planned):
        hidden = jnp.stack([pots.ages / 100, pots.value / pots.pay], axis=-1)
        for weights, bias in self.layers["stock"]:
            hidden = jnp.tanh(hidden @ weights + bias)
        return (1 + hidden[:, 0]) / 2


@pytest.mark.parametrize("layer", [lambda *parts: parts, Layer])
def test_array_fields_are_saved_and_restored(layer, tmp_path):
    random = np.random.default_rng(0)
    layers = [layer(random.normal(size=shape), jnp.ones(shape[1], jnp.float32)) for shape in ((2, 3), (3, 1))]
    scheme = Network(layers={"stock": layers}, asset_charge=0.004)
    settings = {"economy": cdcjax.BlackScholes(), "members": MEMBERS, "scenarios": 20, "generation": 9}
    result = cdcjax.run("welfare", designs={"plain": "pooled_annuity", "net": scheme}, risk_aversions=(2,), **settings)
    cdcjax.save(result, tmp_path / "out")
    assert "<13 numbers, " in (tmp_path / "out" / "config.yaml").read_text("utf-8")
    if layer is Layer:
        with pytest.raises(cdcjax.SettingsError, match="give restore an instance"):
            cdcjax.restore(tmp_path / "out", Network)
    restored = cdcjax.restore(tmp_path / "out", jax.tree.map(jnp.zeros_like, scheme) if layer is Layer else Network)
    assert jax.tree.structure(restored) == jax.tree.structure(scheme)
    for ours, theirs in zip(jax.tree.leaves(restored), jax.tree.leaves(scheme), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
