"""Write conf/ and the parts of the manual that come from declarations in the code. `make docs` runs this."""

import ast
import dataclasses
import functools
import inspect
import itertools
import json
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cdcjax.analysis.setup import Run
from cdcjax.analysis.study import Study
from cdcjax.analysis.unused import SWITCHED_OFF, Unused
from cdcjax.command.arguments import GROUPS
from cdcjax.command.job import Output
from cdcjax.economies.base import Economy
from cdcjax.economies.file import FileEconomy, ScenarioFileKeys
from cdcjax.membership.employers import Employer
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality, TableFileKeys
from cdcjax.membership.settings import MembershipFileKeys, MemberType
from cdcjax.parameters import About, Fallback
from cdcjax.reporting.assumptions import UNITS
from cdcjax.reporting.variables import SHARED, Variable
from cdcjax.schemes import CollectiveScheme, Scheme
from cdcjax.studies.design.study import PROBLEMS
from cdcjax.studies.registry import STUDIES, page_of

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "# `make docs` writes this file from the settings' declarations in the code. Change those, not this.\n"
MAIN_CONFIG = """\
# docs/reference/settings.md also gives each key's range and source. Rates are fractions.
defaults:
  - _self_
  - scheme: flat
  - economy: default
  - study: compare
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

<settings>
hydra:
  # Hydra writes nothing for a single run, so a refused run leaves no folder.
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${either:${out},outputs/${now:%Y-%m-%d_%H-%M-%S}_sweep}
  callbacks:
    sweep_start:
      _target_: cdcjax.command.sweep.SweepStart
"""
DEFAULT_ECONOMY = """\
# Null is the study's usual economy: uk_var, or black_scholes for a study of prices. It is uk_curve in place of uk_var
# for a membership file or a preset, and whenever economy.curve is given. Name one to list its other keys.
name: null
"""


class Setting(NamedTuple):
    """All that is declared about one setting of one class."""

    name: str
    default: Any
    about: About
    meaning: str


@functools.cache
def docstrings(kind: type) -> dict[str, str]:
    """The docstring under each of a class's own fields. Python does not keep these, so they come from its source."""
    if not dataclasses.is_dataclass(kind):
        return {}
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body
    return {
        field.target.id: " ".join(after.value.value.split())
        for field, after in itertools.pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr)
    }


def meaning(kind: type, name: str) -> str:
    """A setting's docstring, from the nearest class that gives it one."""
    for parent in kind.__mro__:
        if name in docstrings(parent):
            return docstrings(parent)[name]
    raise SystemExit(f"{kind.__name__}.{name} needs a docstring, on the line under it, that gives its meaning.")


def setting_of(kind: type, name: str) -> Setting:
    field = kind.__dataclass_fields__[name]
    default = field.default_factory() if field.default is dataclasses.MISSING else field.default
    plain = None if isinstance(default, Fallback) else json.loads(json.dumps(default))
    return Setting(name=name, default=plain, about=field.metadata["about"], meaning=meaning(kind, name))


def settings_of(*kinds: type) -> list[Setting]:
    """The settings of these classes, in the order of their declarations."""
    return [
        setting_of(kind, field.name)
        for kind in kinds
        for field in dataclasses.fields(kind)
        if "about" in field.metadata
    ]


def settings_by_option(group: str) -> dict[str, list[Setting]]:
    """The settings under each option of `scheme=`, `economy=` or `study=`. Each problem of `design` has an entry."""
    found = {}
    for name, kind in GROUPS[group].items():
        if name == "design":
            found[name] = [setting_of(kind, "problem")]
            # A key that several problems share is listed once, under all their names.
            for key, setting in {own.name: own for own in settings_of(*PROBLEMS.values())}.items():
                problems = [problem for problem, own in PROBLEMS.items() if key in own.__dataclass_fields__]
                found.setdefault(f"{name}, {' or '.join(problems)}", []).append(setting)
        elif kind is FileEconomy:
            found[name] = settings_of(kind, ScenarioFileKeys)
        else:
            found[name] = settings_of(kind)
    return found


def as_yaml(value: Any) -> str:
    """One value on one line."""
    return yaml.safe_dump([value], default_flow_style=True, width=1000).strip()[1:-1]


def yaml_keys(settings: Iterable[Setting]) -> str:
    """Each key and its default, under its meaning as a comment."""
    lines = []
    for setting in settings:
        comment = re.sub(r"\[([^]]+)\]\(([^)]+)\)", r"\1 (docs/\2)", setting.meaning)
        lines += [f"# {line}" for line in textwrap.wrap(comment, 114, break_on_hyphens=False)]
        lines.append(f"{setting.name}: {as_yaml(setting.default)}")
    return "".join(f"{line}\n" for line in lines)


def yaml_section(name: str, keys: str) -> str:
    return f"{name}:\n{textwrap.indent(keys, '  ')}"


def main_config() -> str:
    # The command takes a retirement age of null to mean the scheme's own.
    members = [own._replace(default=None) if own.name == "retirement_age" else own for own in settings_of(Members)]
    parts = [
        yaml_keys(settings_of(Run, Output)),
        yaml_section("members", yaml_keys([*members, setting_of(MembershipFileKeys, "path")])),
        yaml_section("mortality", yaml_keys(settings_of(Mortality, TableFileKeys))),
    ]
    return NOTICE + MAIN_CONFIG.replace("<settings>", "\n".join(parts))


def default_economy() -> str:
    """The keys that every economy has. The job chooses the economy, which has its own defaults for any null."""
    common = [own._replace(default=None) if own.name == "cpi_growth" else own for own in settings_of(Economy)]
    return NOTICE + DEFAULT_ECONOMY + yaml_keys(common)


def option_config(group: str, name: str) -> str:
    keys = f"name: {name}\n"
    for option, settings in settings_by_option(group).items():
        if option == name:
            keys += yaml_keys(settings)
        elif option.startswith(f"{name}, "):
            keys += f"\n# With problem: {option.removeprefix(f'{name}, ')}\n\n{yaml_keys(settings)}"
    return NOTICE + keys


def configs() -> dict[Path, str]:
    """Every file in conf/ but the launchers', which hold no settings of ours."""
    folder = ROOT / "conf"
    options = {
        folder / group / f"{name}.yaml": option_config(group, name) for group in GROUPS for name in GROUPS[group]
    }
    return {
        folder / "config.yaml": main_config(),
        folder / "economy" / "default.yaml": default_economy(),
        **options,
    }


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [headings, ["---"] * len(headings), *rows])


def quoted(keys: Iterable[str]) -> str:
    return ", ".join(f"`{key}`" for key in keys)


def studies() -> dict[str, type[Study]]:
    """Each problem of `design` has its own declarations."""
    found = {}
    for name, study in STUDIES.items():
        if name == "design":
            found |= {f"`design`, {problem}": kind for problem, kind in PROBLEMS.items()}
        else:
            found[f"`{name}`"] = study
    return found


def unused_keys(rules: Sequence[Unused]) -> str:
    return "; ".join(quoted(rule.keys) + (f" but for {quoted(rule.but)}" if rule.but else "") for rule in rules)


def study_tables() -> dict[str, str]:
    rows = [
        (name, ", ".join(need.name for need in study.needs) or "Nothing", unused_keys(study.unused))
        for name, study in studies().items()
    ]
    needs = {need.name: need.rules_out for study in studies().values() for need in study.needs}
    return {
        "studies": table(["Study", "Needs", "No effect"], rows),
        "needs": table(["Need", "Rules out"], sorted(needs.items())),
        "switched off": table(
            ["Setting", "No effect while"], [(quoted(rule.keys), rule.reason) for rule in SWITCHED_OFF]
        ),
    }


HEADINGS = ["Key", "Default", "Range", "Unit", "Meaning", "In reports", "Source"]


def cells(prefix: str, setting: Setting) -> list[str]:
    about = setting.about
    return [
        f"`{prefix}{setting.name}`",
        as_yaml(setting.default),
        about.allows,
        UNITS[about.unit].name,
        setting.meaning,
        about.label,
        about.source,
    ]


def table_of_filled_columns(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    is_filled = [any(column) for column in zip(*rows, strict=True)]
    kept = [list(itertools.compress(row, is_filled)) for row in [headings, *rows]]
    return table(kept[0], kept[1:])


def settings_table(prefix: str, settings: Iterable[Setting]) -> str:
    return table_of_filled_columns(HEADINGS, [cells(prefix, setting) for setting in settings])


def added_by(kind: type, parent: type) -> list[Setting]:
    return [setting for setting in settings_of(kind) if setting.name not in parent.__dataclass_fields__]


def options_table(group: str, shared: Iterable[Setting] = ()) -> str:
    """The settings that only some options have. Options that declare one alike share a row."""
    skipped = {setting.name for setting in shared}
    owners: dict[tuple[str, ...], list[str]] = {}
    for option, settings in settings_by_option(group).items():
        for setting in settings:
            if setting.name not in skipped:
                owners.setdefault(tuple(cells(f"{group}.", setting)), []).append(re.sub(r"^\w+", r"`\g<0>`", option))
    rows = [[", ".join(options), *row] for row, options in owners.items()]
    return table_of_filled_columns([group.capitalize(), *HEADINGS], rows)


def other_defaults(group: str, shared: Iterable[Setting]) -> str:
    """Where an option's default differs from the one in the shared tables."""
    usual: Mapping[str, Any] = {setting.name: setting.default for setting in shared}
    rows = [
        [f"`{option}`", f"`{group}.{setting.name}`", as_yaml(setting.default), setting.about.source]
        for option, settings in settings_by_option(group).items()
        for setting in settings
        if setting.default != usual.get(setting.name, setting.default)
    ]
    return table_of_filled_columns([group.capitalize(), "Key", "Default", "Source"], rows)


def settings_tables() -> dict[str, str]:
    only_types = [setting_of(MemberType, name) for name in ("share", "mortality")]
    return {
        "run": settings_table("", settings_of(Run, Output)),
        "every scheme": settings_table("scheme.", settings_of(Scheme)),
        "collective schemes": settings_table("scheme.", added_by(CollectiveScheme, Scheme)),
        "single schemes": options_table("scheme", settings_of(CollectiveScheme)),
        "other defaults": other_defaults("scheme", settings_of(CollectiveScheme)),
        "every economy": settings_table("economy.", settings_of(Economy)),
        "single economies": options_table("economy", settings_of(Economy)),
        "members": settings_table("members.", settings_of(Members)),
        "member types": settings_table("members.types.NAME.", only_types),
        "employers": settings_table("members.employers.NAME.", settings_of(Employer)),
        "membership file": settings_table("members.", settings_of(MembershipFileKeys)),
        "mortality": settings_table("mortality.", settings_of(Mortality)),
        "life table file": settings_table("mortality.", settings_of(TableFileKeys)),
        "studies": options_table("study"),
    }


def variables_table(variables: Mapping[str, Variable]) -> str:
    units = {"percent": "Fraction", "points": "Fraction", "money": "Money", "pounds": "£", "years": "Years"}
    rows = [
        (f"`{name.format('NAME')}`", own.label.format("`NAME`"), units.get(own.unit, ""))
        for name, own in variables.items()
    ]
    return table(["Variable", "Label", "Unit"], rows)


def variables_tables() -> dict[str, str]:
    own = {name: page_of(name).variables for name in STUDIES}
    sections = [f"\n## {name}\n\n{variables_table(variables)}" for name, variables in own.items() if variables]
    return {"variables": f"## Shared by studies\n\n{variables_table(SHARED)}" + "".join(sections)}


def filled(path: Path, parts: dict[str, str]) -> str:
    """A page with each part between its markers, <!-- NAME --> and <!-- end -->."""
    text = path.read_text("utf-8")
    for name, part in parts.items():
        text, count = re.subn(
            f"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", lambda _, part=part: part, text, count=1
        )
        assert count == 1, f"{path} needs one pair of markers for {name}."
    return text


def generated() -> dict[Path, str]:
    """Each generated file, and what it should hold."""
    pages = {
        ROOT / "docs" / "reference" / "studies.md": study_tables(),
        ROOT / "docs" / "reference" / "settings.md": settings_tables(),
    }
    pages[ROOT / "docs" / "reference" / "variables.md"] = variables_tables()
    return {page: filled(page, parts) for page, parts in pages.items()} | configs()


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
