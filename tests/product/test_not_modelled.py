"""A key for something that the model leaves out is told so, and a slip still gets its suggestion."""

import pytest

import cdcjax as api
from cdcjax.command.arguments import GROUPS
from cdcjax.errors import key_advice
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality
from cdcjax.parameters import checked_fields
from command_line import refusal

SUBJECTS = {
    "scheme.lump_sum": "lump sums",
    "scheme.tax_free_cash": "lump sums",
    "tax": "tax",
    "members.ill_health_rate": "ill-health",
    "members.early_retirement_age": "early or late retirement",
    "scheme.guarantee_years": "guarantees",
    "scheme.deathInService": "lump sums on death",
    "members.transfers_in": "transfers into",
}


def test_what_is_not_modelled_is_named():
    message = refusal([f"{key}=1" for key in SUBJECTS])
    assert "Did you mean" not in message
    for key, subject in SUBJECTS.items():
        assert f"{key} is not a setting here. cdcjax does not model {subject}" in message


def test_python_and_designs_are_told_too():
    with pytest.raises(api.SettingsError, match="does not model lump sums"):
        api.run("simulate", lump_sum=0.25)
    assert "does not model guarantees" in refusal(["study.designs={a: {guarantee_years: 5}, b: {}}"])


def test_slips_still_get_their_suggestion():
    message = refusal("scheme.cut_year=3 members.early_death=true members.retirment_age=66")
    for key in ("scheme.cut_years", "members.early_deaths", "members.retirement_age"):
        assert f"Did you mean {key}?" in message


@pytest.mark.parametrize("group", [*GROUPS, "members"])
def test_no_real_setting_is_said_to_be_left_out(group):
    """When a feature is added, its words must leave the list of what is not modelled."""
    kinds = GROUPS[group].values() if group in GROUPS else (Members, Mortality)
    keys = {key for kind in kinds for key in checked_fields(kind)}
    assert [key for key in keys if "does not model" in key_advice(key, [])] == []
