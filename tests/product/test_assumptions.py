"""A report's assumptions have the strategy, and no return that the run did not use."""

import pytest

import cdcjax
from cdcjax.analysis.config import to_config
from cdcjax.analysis.setup import Run, Setup
from cdcjax.reporting.assumptions import assumptions
from cdcjax.results import defaults_of


def assumed(scheme, file=None, **economy):
    settings = {"study": {"name": "valuation"}, **to_config(Setup(scheme, cdcjax.UKCurve(), cdcjax.Members(), Run()))}
    defaults = defaults_of(settings)
    settings["economy"] |= economy
    settings["members"]["path"] = file
    return assumptions(settings, defaults, 0)["In this run"]


def test_the_glide_path_is_listed_unless_a_plan_by_year_replaces_it():
    assert assumed(cdcjax.FlatScheme())["Share in growth assets before the taper"] == "100%"
    planned = assumed(cdcjax.DynamicScheme(risky_shares=(0.6,)))
    assert "60%" in planned.values
    assert "Share in growth assets before the taper" not in planned


@pytest.mark.parametrize(("contribution_rate", "is_listed"), [(0.1, False), (None, True)])
def test_with_a_curve_the_long_term_bond_return_is_listed_only_if_it_solves_a_rate(contribution_rate, is_listed):
    scheme = cdcjax.FlatScheme(contribution_rate=contribution_rate)
    rows = assumed(scheme, curve="curve.csv", growth_margin=0.03, bond_growth=0.0436)
    assert ("4.36%" in rows.values) == is_listed
    assert "Return on index-linked bonds, a year" not in rows


def test_a_real_scheme_is_told_that_the_return_is_a_mean():
    assert assumed(cdcjax.FlatScheme(), "members.csv")["Returns that valuations use"] == "Mean"
