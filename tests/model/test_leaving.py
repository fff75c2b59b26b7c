"""The payment of docs/extending.md's death benefit, added here by a subclass, is paid from the assets and is valued."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cdcjax
from cdcjax.analysis.setup import Run, Setup, build
from cdcjax.engine.recursion import advance, begin
from cdcjax.fund.ageing import AsExpected
from cdcjax.membership.life_table import life_table
from cdcjax.parameters import pytree

MEMBERS = cdcjax.Members(entry_age=76, retirement_age=83, closure_year=9, mortality=42, early_deaths=True)
CALM = cdcjax.BlackScholes(stock_volatility=0.001)
MULTIPLE = 3


@pytree
class WithDeathBenefit(AsExpected):
    def year_passes(self, ledger, conditions):
        aged = super().year_passes(ledger, conditions)
        ended = self.died(ledger, aged.ledger, conditions.year)
        before_retirement = (np.arange(lives.count) <= lives.working for lives in aged.lives)
        return aged._replace(on_leaving=tuple(MULTIPLE * own for own in map(jnp.multiply, ended, before_retirement)))


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paying(cdcjax.FlatScheme):
    def contract(self, *given):
        fund = super().contract(*given)
        return dataclasses.replace(fund, members=WithDeathBenefit(**vars(fund.members)))


@pytest.mark.slow
def test_the_pensions_that_end_are_those_of_the_life_table():
    """Everyone holds a pension of 1, so what ends at each age is that age's death rate, and at the last age all."""
    with jax.enable_x64(True):
        model = build(Setup(cdcjax.FlatScheme(), CALM, MEMBERS, Run(generation=5)))
        fund, economy = jax.tree.map(jnp.asarray, (model.contract, model.economy))
        snapshot = begin(fund, economy)[0]
        (lives,) = fund.members.lives(0)
        before = snapshot.state.ledger._replace(benefits=((1 / lives.scales.alive,),))
        conditions = advance(fund, economy, snapshot, 1, np.zeros(1))[1]
        (ended,) = fund.members.died(before, fund.members.year_passes(before, conditions).ledger, 1)
    table = life_table(42)
    rates = np.asarray(table.rates)[76 - table.first_age :][: len(ended) - 1]
    np.testing.assert_allclose(ended, [0, *rates[:-1], rates[-1] + 1], rtol=1e-12)


def test_no_money_is_lost():
    result = cdcjax.run("lifetime_value", Paying(), CALM, MEMBERS, scenarios=64)
    assert float(result.total_value) == pytest.approx(0, abs=4 * float(result.total_value_se))
    assert float(result.total_value_se) < 1e-4 * float(result.contributions.sum())
    without = cdcjax.run("lifetime_value", cdcjax.FlatScheme(), CALM, MEMBERS, scenarios=64)
    assert np.abs(result.lifetime_value - without.lifetime_value).max() > 1e-3
