"""A user's own code is run as it is written, or is refused: its names, its claims, its types and its side effects."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cdcjax

own = dataclasses.dataclass(frozen=True, kw_only=True)
MEMBERS = cdcjax.Members(entry_age=76, retirement_age=83, closure_year=9, mortality=42)


def simulate(scheme=None, economy=None, **settings):
    settings = {"scenarios": 4, "generation": 5, "keep_paths": 4} | settings
    return cdcjax.simulate(scheme or cdcjax.FlatScheme(), economy or cdcjax.BlackScholes(), MEMBERS, **settings)


@pytest.mark.parametrize(
    ("parent", "slip", "rule"),
    [
        (cdcjax.FlatScheme, "increases", "increase"),
        (cdcjax.FlatScheme, "investment", "invest"),
        (cdcjax.DynamicScheme, "accrual", "accrue"),
        (cdcjax.PooledAnnuity, "payout", "pay_out"),
        (cdcjax.FlatScheme, "nextState", "next_state"),
        (cdcjax.BlackScholes, "advanced", "advance"),
        (cdcjax.UKVar, "bond_price", "bond_prices"),
        (cdcjax.Economy, "shock_per_year", "shocks_per_year"),
    ],
)
def test_a_misspelt_rule_is_refused_with_the_near_name(parent, slip, rule):
    mixin = type("Mixin", (), {slip: lambda *_: 0.0})
    part = "economy" if issubclass(parent, cdcjax.Economy) else "scheme"
    with pytest.raises(cdcjax.SettingsError, match=rf"\.{slip}\b.* {rule}\?"):
        simulate(**{part: own(type("Slipped", (mixin, parent), {}))()})


def test_helpers_may_have_names_like_rules():
    @own
    class Helped(cdcjax.FlatScheme):
        increases: float = 0.25

        @property
        def accrual(self):
            return self.increases

        def investment(self):
            return "A description that only the user's own script reads."

        def invest(self, fund, planned):
            return sum(self.accrual for _ in range(2))

    np.testing.assert_allclose(simulate(Helped()).path_risky_share[:, :10], 0.5)


@own
class Claiming(cdcjax.BlackScholes):
    moved: str = "stock_return"
    bonds_are_riskless = True

    def advance(self, factors, shocks):
        factors, market = super().advance(factors, shocks)
        rarely = 0.05 * (shocks[0] > 4)
        return factors, market._replace(**{self.moved: getattr(market, self.moved) + rarely})


@pytest.mark.parametrize("moved", ["cpi_growth", "real_yield"])
def test_a_false_claim_that_bonds_are_riskless_is_refused(moved):
    with pytest.raises(cdcjax.SettingsError, match="bonds_are_riskless"):
        simulate(economy=Claiming(moved=moved))


def test_a_true_claim_changes_no_number():
    np.testing.assert_allclose(simulate(economy=Claiming()).path_assets, simulate().path_assets, rtol=1e-12)


@own
class Cycling(cdcjax.FlatScheme):
    """It counts years, and is told by its state in which of them to hold no stock."""

    def initial_state(self):
        return {"count": 0, "is_out": False, "later": 0, "share": 0}

    def invest(self, fund, planned):
        state = fund.state
        return jnp.where(~state["is_out"], jnp.array([0.1, 0.2, 0.3])[state["count"] % 3] + state["later"], 0)

    def next_state(self, fund):
        state = fund.state
        return {"count": state["count"] + 1, "is_out": ~state["is_out"], "later": state["share"], "share": 0.5}


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_state_stays_whole_unless_a_later_year_makes_it_a_fraction(precision):
    shares = simulate(Cycling(), precision=precision).path_risky_share[0, :7]
    np.testing.assert_allclose(shares, [0.1, 0, 0.8, 0, 0.7, 0, 0.6], rtol=1e-6)


def test_a_whole_field_can_be_an_index_and_has_no_derivative():
    @own
    class Choosing(cdcjax.FlatScheme):
        shares: tuple[float, ...] = (0.1, 0.4)
        place: int = 1

        def invest(self, fund, planned):
            return jnp.asarray(self.shares)[self.place]

    np.testing.assert_allclose(simulate(Choosing()).path_risky_share[0, :7], 0.4)
    result = cdcjax.run("sensitivity", Choosing(), cdcjax.BlackScholes(), MEMBERS, scenarios=40, generation=5)
    assert "scheme.place" not in result.setting
    assert result.derivative.sel(outcome="mean_lifetime_replacement", setting="scheme.shares.1") > 0


def test_an_economys_state_stays_whole_too():
    @own
    class Alternating(cdcjax.Economy):
        shocks_per_year = 0

        def start(self):
            return (0, 0), self.typical_market()

        def advance(self, factors, shocks):
            regime, drift = factors
            return (regime ^ 1, drift + 0.001), self.typical_market()._replace(cpi_growth=0.01 * regime + drift)

    factors = (economy := Alternating()).first_year()[0]
    assert [part.dtype.kind for part in factors] == ["i", "f"]
    assert np.isfinite(simulate(economy=economy).median_lifetime_replacement)


@pytest.mark.slow
def test_a_callback_sends_the_run_to_xla_and_is_called():
    years = set()

    @own
    class Telling(cdcjax.FlatScheme):
        def invest(self, fund, planned):
            jax.debug.callback(lambda year, _: years.add(int(year)), fund.year, fund.assets)
            return planned

    with pytest.warns(UserWarning, match="XLA"):
        result = simulate(Telling())
    jax.effects_barrier()
    assert result.attrs["backend"] == "xla"
    assert years == set(range(MEMBERS.population().years))
