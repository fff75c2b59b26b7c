"""A setting is declared once, and the reports, conf/ and the manual follow from that declaration."""

import dataclasses
import inspect
import subprocess
import sys

import pytest

import cdcjax
import generate
from cdcjax.analysis.config import from_config, to_config
from cdcjax.analysis.setup import Run, Setup
from cdcjax.command.arguments import GROUPS
from cdcjax.economies.file import ScenarioFileKeys
from cdcjax.membership.mortality import TableFileKeys
from cdcjax.membership.settings import MembershipFileKeys
from cdcjax.parameters import array, by_age, choice, declaration, optional, parameters, rate, setting, whole
from cdcjax.reporting.assumptions import UNITS, assumptions
from cdcjax.results import defaults_of


@parameters
class WithLumpSum(cdcjax.FlatScheme):
    commuted_share: float = setting(0.0, rate(0, 0.25), "Pension given up for cash", source="HMRC")
    """The share of the pension that is [given up](../guides/rules.md) for a lump sum."""


def assumed(scheme):
    settings = {"study": {"name": "theory"}, **to_config(Setup(scheme, cdcjax.UKVar(), cdcjax.Members(), Run()))}
    return assumptions(settings, defaults_of(settings), settings["scenarios"])["In this run"]


def test_a_new_setting_is_checked_and_reported_with_no_other_edit():
    assert assumed(WithLumpSum(commuted_share=0.2))["Pension given up for cash"] == "20%"
    assert "scheme.commuted_share=0.3 is out of range" in WithLumpSum(commuted_share=0.3).problems(cdcjax.UKVar())[0]


def test_a_new_setting_reaches_the_config_and_the_manual(monkeypatch):
    monkeypatch.setitem(GROUPS["scheme"], "flat", WithLumpSum)
    files = generate.generated()
    assert files[generate.ROOT / "conf" / "scheme" / "flat.yaml"].endswith(
        "# The share of the pension that is given up for a lump sum. See docs/guides/rules.md.\ncommuted_share: 0.0\n"
    )
    assert (
        "| `scheme.commuted_share` | 0.0 (HMRC) | 0 to 0.25 (fraction) | **Pension given up for cash.** The share of "
        "the pension that is [given up](../guides/rules.md) for a lump sum. |"
    ) in files[generate.ROOT / "docs" / "reference" / "settings.md"]


def test_a_setting_with_no_meaning_is_not_written_up():
    @parameters
    class Unexplained:
        level: int = setting(1, whole(1, 2))

    with pytest.raises(SystemExit, match=r"Unexplained\.level needs a docstring"):
        generate.settings_of(Unexplained)


def test_a_users_plain_fields_are_reported_with_their_class():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Own(cdcjax.FlatScheme):
        cap: float = 0.03
        slope: float = 0.5

    assert "slope=0.5" in assumed(Own())["The design's own class"]


@pytest.mark.parametrize(
    ("check", "allows", "unit"),
    [
        (whole(1, 20_000), "1 to 20,000", ""),
        (optional(choice("a", "b")), "`a`, `b`", ""),
        (optional(array((2, 3), rate(0, 0.9))), "2 × 3 values, each 0 to 0.9", "rate"),
        (by_age(rate(0, 0.5)), "0 to 0.5, or by age", "rate"),
    ],
)
def test_a_check_describes_its_own_range(check, allows, unit):
    about = setting(None, check).metadata["about"]
    assert (about.allows, about.unit) == (allows, unit)


@pytest.mark.parametrize("group", GROUPS)
def test_options_that_share_a_key_agree_on_how_it_is_reported(group):
    for option, settings in generate.settings_by_option(group).items():
        for own in settings:
            used = declaration(f"{group}.{own.name}")
            assert own.about._replace(allows="", source="") == used._replace(allows="", source=""), (option, own.name)
            assert own.about.unit in UNITS
            assert own.about.allows


@pytest.mark.parametrize(
    ("declared", "reader"),
    [
        (ScenarioFileKeys, cdcjax.read_scenarios),
        (MembershipFileKeys, cdcjax.read_members),
        (TableFileKeys, cdcjax.read_life_table),
    ],
)
def test_the_keys_of_a_file_are_its_readers_arguments(declared, reader):
    names = {"path", *(field.name for field in dataclasses.fields(declared))}
    assert names == set(inspect.signature(reader).parameters) - {"assets"}  # That is a setting of every economy.


@pytest.mark.parametrize(
    ("group", "name"), [(group, name) for group in ("scheme", "economy") for name in GROUPS[group] if name != "file"]
)
def test_a_config_gives_back_the_objects_that_it_was_made_from(group, name):
    members = cdcjax.Members(
        salary_scale={"25": 1.0, "45": 1.4},
        mortality=cdcjax.Mortality(table="S1PMA", improvement=0.01),
        partner_mortality="S1PFA",
        types={"a": cdcjax.MemberType(share=3), "b": cdcjax.MemberType(share=2, mortality=cdcjax.Mortality(table=42))},
    )
    setup = Setup(cdcjax.FlatScheme(), cdcjax.UKVar(), members, Run(seed=3)).having(**{group: GROUPS[group][name]()})
    _, again = from_config(to_config(setup), GROUPS["study"])
    assert (again.scheme, again.economy, again.run) == (setup.scheme, setup.economy, setup.run)
    assert again.members.kinds() == members.kinds()


def test_every_config_of_an_option_is_generated():
    written = {path for group in GROUPS for path in (generate.ROOT / "conf" / group).iterdir()}
    assert written <= generate.configs().keys()


def test_a_study_that_ran_in_another_process_has_its_labels():
    program = """
import cdcjax.studies.registry
from cdcjax.reporting.assumptions import key_words
assert key_words("study.caps") == "Caps tried"
"""
    subprocess.run([sys.executable, "-c", program], check=True)
