"""`simulate` stops at a scenario that fails, whatever a study saves of it."""

import doctest

import jax.numpy as jnp
import numpy as np
import pytest

import cdcjax
from cdcjax.analysis.setup import Run, Setup, build
from cdcjax.engine import simulate as engine
from cdcjax.engine import statistics
from cdcjax.engine.recursion import begin, from_start, roll
from cdcjax.engine.simulate import each_year, simulate
from cdcjax.engine.statistics import Mean

MEMBERS = cdcjax.Members(entry_age=78, retirement_age=83, closure_year=8, mortality=42)


@each_year
def is_cut(fund, conditions, report):
    return report.bonus < 1


def salaries(fund, economy, scenario):
    return from_start(fund, economy, lambda carry, conditions, _: (carry, conditions.salary), (), scenario.shocks)


def last_state(fund, economy, scenario):
    start = begin(fund, economy)[0], ()
    return roll(fund, economy, lambda carry, *_: (carry, None), start, 1, scenario.shocks)[0][0]


class Ruin:
    """Stored shocks, of which one in year 4 of scenario 7 overflows the assets."""

    def shocks(self, numbers, years):
        return 1e6 * ((np.arange(1, years + 1) == 4)[:, None, None] & (numbers == 7))


@pytest.fixture(scope="module")
def model():
    return build(Setup(cdcjax.FlatScheme(), cdcjax.BlackScholes(), MEMBERS, Run()))._replace(source=Ruin())


@pytest.mark.parametrize(("task", "where"), [(is_cut, "year 4 of "), (salaries, ""), (last_state, "")])
def test_a_failure_stops_the_run_though_nothing_saved_shows_it(model, task, where):
    simulate(model, task, years=6, sample=range(7))
    with pytest.raises(cdcjax.NumericalError, match=f"in {where}scenario 7 "):
        simulate(model, task, years=6, sample=range(2, 10), group=4)


def reciprocal(fund, economy, scenario):
    return {"number": scenario.number, "reciprocal": 1 / jnp.float64(scenario.number - 3)}


def test_a_value_that_is_not_finite_stops_the_run(model):
    assert simulate(model, reciprocal, years=0, sample=range(3), save=Mean())["number"].value == 1
    with pytest.raises(cdcjax.NumericalError, match="scenario 3 "):
        simulate(model, reciprocal, years=0, sample=range(5), save=Mean())


@pytest.mark.parametrize("module", [engine, statistics])
def test_the_examples_run(module):
    assert doctest.testmod(module).failed == 0
