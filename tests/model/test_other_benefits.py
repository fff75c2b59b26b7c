"""A benefit that supplies only its expected payments is reserved for, priced, paid and reported.

It is the lump sum on death of docs/reference/extending.md, added here by a subclass.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cdcjax
import literal
from cdcjax.fund.collective import Fund
from cdcjax.parameters import pytree
from cdcjax.studies.registry import view_of

AGES = {"entry_age": 76, "retirement_age": 83, "closure_year": 9, "mortality": 42}
MEMBERS = cdcjax.Members(**AGES)
MULTIPLE = 3
GLIDE = {"final_risky_share": 1.0}

ALIVE = literal.survival(83, 42)[83:100]
DEATHS = np.append(0, -np.diff(ALIVE))
DISCOUNT = 1.02 / (1 + literal.Model("flat").expected_stock_return)
PRICE = (ALIVE + MULTIPLE * DEATHS) @ DISCOUNT ** np.arange(len(ALIVE))
"""At retirement, of a pension of 1 with its lump sum, all in stock."""


@pytree
class LumpSumOnDeath:
    multiple: float

    def expected_payments(self, alive, is_retired):
        return self.multiple * (jnp.concatenate([alive[:1], alive[:-1]]) - alive)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Paying(cdcjax.FlatScheme):
    def other_benefits(self):
        return {"death_benefits": LumpSumOnDeath(jnp.asarray(float(MULTIPLE)))}


def test_it_is_priced_reserved_for_and_paid():
    """With nothing random, h stays at its target only if the contributions and every valuation allow for it."""
    economy = cdcjax.ConstantEconomy()
    with jax.enable_x64(True):
        shocks = cdcjax.draw_shocks(economy, MEMBERS, scenarios=1)[0]
        found = cdcjax.project(Paying(**GLIDE), economy, MEMBERS, shocks, generation=5, cash_flows=True)
        found = jax.device_get(found)
    np.testing.assert_allclose(found.indexation, 0, atol=1e-12)
    np.testing.assert_allclose(found.bonus, 1, rtol=1e-12)
    assert abs(found.assets[-1]) < 1e-12 * found.assets.max()

    assert found.contributions[0] == pytest.approx(PRICE * np.sum(DISCOUNT ** np.arange(1, 8)) / 80, rel=1e-12)
    # The oldest worker earns 1/80 in year 0, retires in year 1, and is the only one who can have died by year 2.
    np.testing.assert_allclose(found.death_benefits[:3], [0, 0, MULTIPLE * DEATHS[1] * 1.02**2 / 80], rtol=1e-12)
    assert found.pensions[1] == pytest.approx(1.02 / 80, rel=1e-12)


def test_market_values_count_it_with_partners_and_options():
    members = cdcjax.Members(**AGES, early_deaths=True, transfer_rate=0.05, cash_share=0.2)
    calm = cdcjax.BlackScholes(stock_volatility=0.001)
    result = cdcjax.run("lifetime_value", Paying(dependant_share=0.5), calm, members, scenarios=64)
    assert float(result.total_value) == pytest.approx(0, abs=4 * float(result.total_value_se))
    assert float(result.total_value_se) < 1e-4 * float(result.contributions.sum())


def test_a_valuations_factors_allow_for_it():
    result = cdcjax.run("valuation", Paying(**GLIDE), cdcjax.BlackScholes(), MEMBERS)
    at_retirement = result.sel(factor_age=83).squeeze()
    assert float(at_retirement.cash_factor) == pytest.approx(PRICE, rel=1e-9)
    assert float(at_retirement.retirement_factor) == pytest.approx(1, rel=1e-9)
    assert float(result.transfer_factor.sel(factor_age=82).squeeze()) == pytest.approx(DISCOUNT * PRICE, rel=1e-9)


@pytree
class FundWithLevy(Fund):
    def paid(self, valued, conditions):
        state, report = super().paid(valued, conditions)
        return state, report._replace(flows=report.flows._replace(expenses={"levy": 0.001 * valued.assets}))


@dataclasses.dataclass(frozen=True, kw_only=True)
class PayingAndLevied(Paying):
    def contract(self, economy, population, solver):
        return FundWithLevy(**vars(super().contract(economy, population, solver)))


def test_a_valuation_reports_it_and_a_new_expense_by_name(tmp_path):
    """Five members retire next year, and give up a quarter of their pensions of 100 for cash."""
    (tmp_path / "members.csv").write_text("age,count,salary,pension\n82,5,0,100\n")
    members = cdcjax.Members(**AGES, start=cdcjax.read_members(tmp_path / "members.csv"), cash_share=0.25)
    result = cdcjax.run("valuation", PayingAndLevied(**GLIDE), cdcjax.BlackScholes(), members)
    tables = cdcjax.tables(result)
    lump_sums = 0.75 * 500 * MULTIPLE * DEATHS
    expected = np.append(0, lump_sums * 1.02 ** np.arange(1, 18))
    np.testing.assert_allclose(tables["cash_flows"].death_benefits_in_total[:18], expected, rtol=1e-9, atol=1e-9)
    flows = tables["named_cash_flows"].set_index("flow")
    assets = 500 * DISCOUNT * PRICE
    assert flows.flow_value["cash"] == pytest.approx(0.25 * assets, rel=1e-9)
    assert flows.flow_value["pensions"] == pytest.approx(375 * ALIVE @ DISCOUNT ** np.arange(1, 18), rel=1e-9)
    assert flows.flow_value.sum() == pytest.approx(assets, rel=1e-9)
    assert flows.flow_this_year["levy"] == pytest.approx(0.001 * assets, rel=1e-9)
    assert {"Death benefits", "Levy"} <= set(view_of(result).headlines["Cash flows"].index)
