"""Settings of a real basis are named when they have no effect, and only then."""

import pytest

import cdcjax
from cdcjax.analysis.config import from_config
from cdcjax.studies.registry import STUDIES


def is_named(key, study="simulate", **config):
    study, setup = from_config({"study": {"name": study}, **config}, STUDIES)
    return any(rule.covers(key) for rule in study.unused_settings(setup))


@pytest.mark.parametrize(
    ("study", "held", "expected"),
    [
        ("simulate", "bonds", True),
        ("compare", "bonds", True),
        ("simulate", "stock", False),
        ("scenarios", "bonds", False),
        ("stress", "bonds", False),
        ("smoothing", "bonds", False),
    ],
)
def test_a_surprise_needs_stock_to_be_held_or_reported(study, held, expected):
    scheme = cdcjax.FlatScheme(growth_mix={held: 1})
    assert is_named("economy.stock_surprise", study, scheme=scheme) == expected


@pytest.mark.parametrize("improvement", [0.01, 3610])
@pytest.mark.parametrize("date", [None, "2027-03-31"])
@pytest.mark.parametrize("elapsed", [None, 5])
def test_the_base_year_is_named_exactly_when_it_moves_no_death_rate(tmp_path, improvement, date, elapsed):
    (tmp_path / "one.csv").write_text("age,status,accrued_pension\n70,pensioner,1000\n")
    start = cdcjax.read_members(tmp_path / "one.csv", date=date)
    one, other = (
        cdcjax.Members(
            start=start, mortality=cdcjax.Mortality(improvement=improvement, base_year=year, elapsed_years=elapsed)
        )
        for year in (2005, 2015)
    )
    lives = [members.workforces[0].mortality.life_expectancy(70) for members in (one, other)]
    assert is_named("mortality.base_year", members=one) == (lives[0] == pytest.approx(lives[1], rel=1e-12))
