"""Mortality tables by name and number, seen through the contribution rate that they imply."""

import pytest

import cdcjax
import literal


def contribution_rate(table):
    result = cdcjax.run("theory", economy=cdcjax.ConstantEconomy(), members=cdcjax.Members(mortality=table))
    return result.contribution_rate.sel(asset="bond").item()


@pytest.mark.parametrize(
    ("table", "number"), [("S1PMA", 2386), (2386, 2386), ("2386", 2386), ("S1PFA", 2382), ("s1pfa", 2382), (2382, 2382)]
)
def test_by_name_or_number(table, number):
    expected = literal.Model("flat", initial_risky_share=0, mortality=number).alpha
    assert contribution_rate(table) == pytest.approx(expected, rel=1e-12)


def test_a_simulation_uses_the_chosen_table():
    result = cdcjax.simulate(
        cdcjax.FlatScheme(), cdcjax.ConstantEconomy(), cdcjax.Members(mortality=2382), keep_paths=1
    )
    model = literal.Model("flat", mortality=2382)
    expected = model.run(model.constant_market())["assets"]
    assert result.path_assets.values[0, :-1] == pytest.approx(expected[:-1], rel=1e-9)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("S1PMAA", r"not a table in pymort.*S1PMA \(2386\)"),
        (999_999, "not a table in pymort"),
        (924, "not death rates"),  # An improvement scale.
        (2386.5, "does not name a life table"),
        (True, "does not name a life table"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises(cdcjax.SettingsError, match=message):
        contribution_rate(table)
