"""`help()` and the manual's reference say what the classes really have."""

import dataclasses
import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import cdcjax
import generate
from cdcjax.analysis.config import from_config
from cdcjax.analysis.setup import Run
from cdcjax.command.arguments import GROUPS
from cdcjax.economies.file import ScenarioFileKeys
from cdcjax.parameters import declared_defaults, explanations
from cdcjax.schemes.base import HOOKS

PUBLIC = {name: getattr(cdcjax, name) for name in cdcjax.__all__}
CLASSES = {name: part for name, part in PUBLIC.items() if isinstance(part, type)}


def page(name):
    return (generate.ROOT / "docs" / "reference" / f"{name}.md").read_text("utf-8")


def shown_by_help(thing, field):
    """A field's entry in what help() prints, on one line."""
    text = pydoc.render_doc(thing, renderer=pydoc.plaintext).replace(" |  ", "")
    return " ".join(re.search(rf"(?m)^    {field}\b.*(\n {{8}}.*)*", text.partition("Fields:")[2])[0].split())


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tilted(cdcjax.FlatScheme):
    cap: float = 0.03
    tilt: float = 0.5
    """How far accrual leans to the young."""


def test_help_gives_an_inherited_fields_default_range_unit_and_meaning():
    for thing in (cdcjax.FlatScheme, cdcjax.FlatScheme()):
        assert shown_by_help(thing, "cap").startswith("cap = 0.05 [-0.25 to 0.5 (fraction)] The highest")
    assert shown_by_help(cdcjax.RoyalMail, "cap").startswith("cap = None [")


def test_help_explains_a_users_class():
    assert shown_by_help(Tilted, "cap").startswith("cap = 0.03 [-0.25 to 0.5 (fraction)] The highest")
    assert shown_by_help(Tilted, "tilt") == "tilt = 0.5 How far accrual leans to the young."
    typed_at_a_prompt = type("Typed", (cdcjax.UKVar,), {"__doc__": "Mine."})
    assert typed_at_a_prompt.__doc__.startswith("Mine.")
    assert "[0 to 0.6 (fraction)]" in shown_by_help(typed_at_a_prompt, "stock_volatility")


@pytest.mark.parametrize("name", CLASSES)
def test_every_public_field_is_explained_in_plain_text(name):
    text = inspect.getdoc(CLASSES[name])
    for field in explanations(CLASSES[name]):
        assert field.meaning, field.name
        assert re.search(rf"(?m)^    {field.name}\b", text), field.name
    assert "](" not in text
    assert [path for path in re.findall(r"docs/\S+\.md", text) if not (generate.ROOT / path).exists()] == []


@pytest.mark.slow
def test_no_source_is_parsed_until_help_is_asked_for():
    program = """
import dataclasses
import cdcjax, cdcjax.command.app
from cdcjax.parameters import _field_docstrings

@dataclasses.dataclass(frozen=True, kw_only=True)
class Own(cdcjax.FlatScheme):
    tilt: float = 0.5

assert _field_docstrings.cache_info().misses == 0
assert "tilt = 0.5" in Own.__doc__
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_python_reference_has_every_public_name_once():
    assert sorted(re.findall(r"(?m)^::: cdcjax[\w.]*\.(\w+)$", page("api"))) == sorted(cdcjax.__all__)
    listed = set(re.findall(r"\w+", " ".join(re.findall(r"members: \[(.*?)\]", page("api")))))
    assert listed >= HOOKS.keys()


def test_the_classes_that_public_functions_and_rules_name_are_public():
    functions = [part for name, part in PUBLIC.items() if name not in CLASSES]
    for name, kind in CLASSES.items():
        methods = [*getattr(kind, "hooks", ()), *generate.METHODS.get(name, "").split()]
        functions += filter(callable, (getattr(kind, method) for method in methods))
    annotations = [part.__annotations__ for part in [*functions, cdcjax.Projection]]
    ours = set(re.findall(r"cdcjax\.[\w.]+\.(\w+)", str(annotations)))
    assert {"Outlook", "Projection", "Pensions", "Scheme", "Membership"} <= ours <= PUBLIC.keys()


def documented(heading):
    """The keys and defaults that settings.md gives under a heading, with those of the sections that it refers to."""
    text = page("settings").partition(f"\n### {heading}\n")[2]
    assert text, heading
    text = re.split(r"\n###? ", text)[0]
    takes = "".join(re.findall(r"It takes the keys under .*", text))
    found = {}
    for parent in reversed(re.findall(r"\[(.*?)\]\(#", takes)):
        found |= documented(parent)
    rows = re.findall(r"(?m)^\| `\w+\.(\w+)` \| (.*?)(?: \(.*?\))? \|", text)
    return found | {key: yaml.safe_load(default) for key, default in rows}


@pytest.mark.parametrize(("group", "name"), [(group, name) for group in GROUPS for name in GROUPS[group]])
def test_the_manual_gives_each_option_its_own_keys_and_defaults(group, name):
    expected = declared_defaults(GROUPS[group][name])
    if name == "file":
        expected |= declared_defaults(ScenarioFileKeys)
    if name == "uk_curve":
        expected["cpi_growth"] = None  # It gives way to a curve's.
    assert documented(f"`{group}={name}`") == expected


def test_the_manual_has_the_keys_of_a_replayed_curve_and_of_the_run():
    keys = declared_defaults(cdcjax.CurveFileEconomy) | declared_defaults(ScenarioFileKeys)
    assert documented("Replaying an export of `uk_curve`").keys() == keys.keys()
    assert [key for key in declared_defaults(Run) if f"| `{key}` |" not in page("settings")] == []


def test_every_study_has_a_guide():
    assert sorted(" ".join(generate.GUIDES.values()).split()) == sorted(GROUPS["study"])


def test_the_plain_formats_are_read_as_they_are_shown():
    def example(heading):
        path = Path(f"{heading}.csv")
        path.write_text(re.search(rf"(?s)\n## {heading}\n.*?```csv\n(.*?)```", page("inputs"))[1], "utf-8")
        return str(path)

    assert cdcjax.read_members(example("Members")).pension.tolist() == [4300, 2100, 9800]
    assert cdcjax.read_scenarios(example("Scenarios")).scenarios == 2
    given = {
        "members": {"employers": example("Employers")},
        "mortality": {"improvement": example("Scales of improvement"), "base_year": 2024},
        "economy": {"curve": example("Yield curves")},
    }
    setup = from_config(given, GROUPS["study"])[1]
    assert [employer.joins for employer in setup.members.roster.employers] == [0, 5]
    rates = setup.members.mortality.death_rates(np.array(65), np.array([0, 1]))
    assert rates[1] / rates[0] == pytest.approx(1 - 0.0065)
    assert setup.economy.problems(None) == []
