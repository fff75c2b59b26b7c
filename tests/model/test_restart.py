"""A restarted fund goes on as the run that saved it did. The expected values are that run's own later years."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import yaml

import blank
import literal
from cdcjax import load
from cdcjax.analysis.config import from_config
from cdcjax.analysis.outcomes import each_outcome
from cdcjax.analysis.restart import restart
from cdcjax.analysis.setup import build
from cdcjax.engine.simulate import simulate
from cdcjax.reporting.view import settings_of
from cdcjax.studies.registry import STUDIES
from command_line import cdcjax, refusal
from head_count import Scheme
from small_schemes import GLIDE, MEN, ROWS, SURPRISING, WOMEN, WORKFORCE, members_of

YEAR = 30
PLAIN = {"entry_age": 77, "retirement_age": 81, "closure_year": 35}
TYPES = {
    "men": {"mortality": {"sex": "male", **SURPRISING}},
    "women": {"entry_age": 75, "retirement_age": 82, "leaver_rate": 0.05, "mortality": {"sex": "female"}},
}
REAL = WORKFORCE | {"closure_year": 35, "types": TYPES, "path": "members.csv", "assets": 700_000}
SPREAD = {"cut_years": 3, "exact_floor": True}


REFERENCE = REAL | {
    "types": {
        "men": {"mortality": {"table": MEN, **SURPRISING}},
        "women": TYPES["women"] | {"leaver_rate": {0: 0.05}, "mortality": {"table": WOMEN}},
    }
}


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    blank.figures(monkeypatch.setattr)


def crashing_market():
    market = literal.random_market(7, 60)
    market["stock_return"][YEAR - 1] = -0.6
    return market


def write_inputs(scheme, members):
    """Year 30 has a crash, so the restart falls in the middle of a plan of cuts."""
    members_of(WORKFORCE, ROWS, Path())
    Path("table.csv").write_text(
        "age,male,female\n" + "".join(f"{age},{MEN.get(age, '')},{rate}\n" for age, rate in WOMEN.items())
    )
    market = crashing_market()
    literal.write_markets(Path("whole.csv"), [market])
    literal.write_markets(Path("rest.csv"), [{name: values[YEAR:] for name, values in market.items()}])
    config = {
        "study": {"name": "simulate", "members_year": YEAR},
        "scheme": GLIDE | scheme,
        "economy": {"name": "file", "path": "whole.csv"},
        "members": members,
        "mortality": {"table": "table.csv"} | ({} if "types" in members else {"sex": "male", "improvement": 0.02}),
    }
    Path("scheme.yaml").write_text(yaml.safe_dump(config | {"generation": YEAR + 2, "keep_paths": 1}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "members"),
    [
        pytest.param({"name": "flat", **SPREAD}, REAL, id="flat"),
        pytest.param({"name": "dynamic", "pricing": "unisex", **SPREAD}, REAL, id="dynamic"),
        pytest.param({"name": "age_based"}, PLAIN, id="a solved accrual rate"),
    ],
)
def test_a_restart_continues_the_run(scheme, members):
    write_inputs(scheme, members)
    cdcjax("config=scheme.yaml out=whole")
    cdcjax("config=whole/restart.yaml economy.path=rest.csv out=rest")
    whole, rest = (load(name).sel(path=0) for name in ("whole", "rest"))
    if "cut_years" in scheme:
        assert min(yaml.safe_load(Path("whole/restart.yaml").read_text())["scheme"]["planned_cuts"]) > 0
    np.testing.assert_allclose(rest.path_indexation, whole.path_indexation[YEAR:], rtol=0, atol=1e-10)
    np.testing.assert_allclose(rest.path_bonus, [1, *whole.path_bonus[YEAR + 1 :]], rtol=1e-10)
    for name in ("path_assets", "path_risky_share"):
        np.testing.assert_allclose(rest[name][:-1], whole[name][YEAR:-1], rtol=1e-10)
    if scheme["name"] == "flat":
        cdcjax("config=whole/restart.yaml study=viability economy.path=rest.csv out=tested")
        assert len(settings_of(load("tested"))["scheme"]["earlier_values"]) == 4
        rules = {key: value for key, value in (GLIDE | scheme).items() if key != "name"}
        reference = Scheme("flat", rules, {}, REFERENCE, ROWS)
        market = crashing_market()
        expected = reference.five_year_values(reference.run(market), market, YEAR)[1] / reference.terms[0]
        assert float(load("tested").value.sel(test="live_running_2")) == pytest.approx(expected, rel=1e-9)
    name = "type_" * ("types" in members) + "path_lifetime_replacement"
    np.testing.assert_allclose(rest[name], whole[name].sel(generation=slice(YEAR, None)), rtol=1e-10)


WIDOWS = {"dependant_share": 0.5}
PARTNERS = {"partner_mortality": {"sex": "female", "improvement": 0.01}}
EARLY = PLAIN | {"early_deaths": True, "leaver_rate": 0.1, "entrants": 12.4}
EVERYTHING = REAL | PARTNERS | {"deaths": "random"}


def outcomes_after(skipped, contract, economy, scenario):
    return each_outcome([contract], economy, scenario.shocks[skipped:], 0)[0]


def checked_setup(config):
    study, setup = from_config(config, STUDIES)
    assert not study.problems(setup)
    return setup


def saved_restart(scheme, members, risk, year):
    """The first run's setup, and the config of its restart in `year`, whose membership file is written."""
    write_inputs(scheme, members)
    config = yaml.safe_load(Path("scheme.yaml").read_text())
    config["mortality"]["risk"] = risk
    config["study"]["members_year"] = year
    setup = checked_setup(config)
    saved = json.loads(json.dumps(restart(build(setup), setup, year)))
    pd.DataFrame(saved["rows"]).to_csv("members.csv", index=False)
    return setup, saved["config"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "members", "risk", "year"),
    [
        pytest.param({"name": "flat", **WIDOWS}, PLAIN | PARTNERS, 0, YEAR, id="dependants"),
        pytest.param({"name": "dynamic"}, EARLY, 2, YEAR, id="longevity risk"),
        pytest.param({"name": "flat"}, EARLY | {"deaths": "random"}, 0, YEAR, id="chance deaths"),
        pytest.param({"name": "retirement_only"}, EARLY, 0, YEAR, id="pots"),
        pytest.param({"name": "retirement_only"}, PLAIN, 0, 1, id="pots before any pension"),
        pytest.param({"name": "flat", **WIDOWS, **SPREAD}, EVERYTHING, 2, 3, id="all, with accrual"),
        pytest.param({"name": "retirement_only", **WIDOWS}, EVERYTHING, 2, 3, id="all, with pots"),
    ],
)
def test_a_saved_state_continues_the_run(scheme, members, risk, year):
    """Both funds meet the same markets and the same shocks to mortality."""
    setup, config = saved_restart(scheme, members, risk, year)
    later = checked_setup(config)
    first = build(setup)

    def run(model, skipped):
        years = setup.population.years - 1
        found = simulate(
            first._replace(contract=model.contract, economy=model.economy),
            outcomes_after,
            years=years,
            static=(skipped,),
        )
        return jax.tree.map(lambda leaf: leaf[..., 0], found)

    whole = run(first, 0)
    rest = run(build(later), year)
    paid = whole.money["liabilities"][year:] > 1e-6 * whole.money["liabilities"].max()
    assert paid.sum() > 10
    np.testing.assert_allclose(rest.indexation[paid], whole.indexation[year:][paid], rtol=0, atol=1e-9)
    np.testing.assert_allclose(rest.bonus[paid][1:], whole.bonus[year:][paid][1:], rtol=1e-9)
    for after, before in zip((rest.assets, *rest.money.values()), (whole.assets, *whole.money.values()), strict=True):
        np.testing.assert_allclose(after[paid], before[year:][paid], rtol=1e-9)

    # At an age with no contributor, each fund follows someone who joins in its own year 0, and who has no pot.
    workers = pd.read_csv("members.csv").query("salary > 0")
    for group in setup.population.types:
        after, before = (found.by_type.get(group.name, found).lifetime_replacement for found in (rest, whole))
        working = workers.age[workers.type == group.name] if group.name else workers.age
        ages = group.retirement_age - 1 - np.arange(len(after))
        is_followed = np.isin(ages, working) | (ages < group.entry_age)
        np.testing.assert_allclose(after[is_followed], before[year:][is_followed], rtol=1e-9)
        own_pots = config["members"]["state"]["types"][group.name or "all"].get("own_pots", {})
        assert set(map(int, own_pots)) <= set(working)


@pytest.mark.slow
def test_the_command_runs_a_saved_state_and_refuses_one_that_does_not_fit():
    write_inputs({"name": "retirement_only", **WIDOWS}, PLAIN)
    cdcjax("config=scheme.yaml out=whole")
    cdcjax("config=whole/restart.yaml out=rest")
    whole, rest = (load(name).sel(path=0) for name in ("whole", "rest"))
    np.testing.assert_allclose(rest.path_assets[:-1], whole.path_assets[YEAR:-1], rtol=1e-9)

    Path("other.csv").write_text("age,salary,accrued_pension,service\n78,1,0.1,1\n82,0,0.2,0\n")
    causes = {
        "scheme.dependant_share=0": "holds partners' pensions",
        "scheme.name=flat": "holds pots",
        "members.path=other.csv": "other salaries or pensions",
        "members.path=null members.assets=null": "goes with a membership file",
        "members.partner_age_gap=0": "leave no place for",
        "members.state.longevity=[1]": "must be a list of 2",
        "members.state.level=1": "not as study.members_year saves it",
        "study=valuation": "belong to no row",
    }
    for change, cause in causes.items():
        assert cause in refusal(f"config=whole/restart.yaml {change} out=refused"), change
