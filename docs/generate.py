"""Write conf/ and the parts of the manual that come from declarations in the code. `make docs` runs this."""

import inspect
import itertools
import json
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

import cdcjax
from cdcjax.analysis.setup import Run
from cdcjax.analysis.study import Study
from cdcjax.analysis.unused import SWITCHED_OFF, Unused
from cdcjax.command.arguments import GROUPS
from cdcjax.command.job import Output
from cdcjax.economies.base import Economy
from cdcjax.economies.curve_file import CurveFileEconomy
from cdcjax.economies.file import FileEconomy, ScenarioFileKeys
from cdcjax.membership.employers import Employer
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality, TableFileKeys
from cdcjax.membership.settings import MembershipFileKeys, MemberType
from cdcjax.parameters import Explanation, Fallback, explanations, in_python, without_links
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
GUIDES = {
    "guides/comparing.md": "compare",
    "guides/continuity.md": "continuity",
    "guides/design.md": "design sensitivity",
    "guides/economies.md": "calibrate model_risk scenarios targets",
    "guides/employers.md": "employers",
    "guides/fairness.md": "duration lifetime_value nested profit smoothing theory welfare",
    "guides/illustration.md": "illustration",
    "guides/longevity.md": "pooling",
    "guides/members.md": "mortality",
    "guides/paper.md": "paper",
    "guides/rules.md": "viability",
    "guides/stresses.md": "stress",
    "guides/your-scheme.md": "valuation",
    "tutorial.md": "simulate",
}
"""The page that teaches each study."""
API = {
    "running": "run simulate compare SettingsError NumericalError",
    "results": "tables plot save load gather restore",
    "schemes": "Scheme CollectiveScheme FlatScheme AgeBasedScheme DynamicScheme CalibratedScheme MarketPricedScheme "
    "RoyalMail MultiEmployer RetirementOnly DCAnnuity PooledAnnuity SolidarityScheme CollectiveDrawdown",
    "economies": "Economy UKVar UKCurve BlackScholes ConstantEconomy FileEconomy CurveFileEconomy",
    "members": "Members MemberType Mortality",
    "files": "read_members Membership read_life_table LifeTable read_scenarios ScenarioFile write_scenarios",
    "the pure function": "draw_shocks project Projection Pensions Payments",
    "rules": "FundState Workers Valuation Pots Generations Market Outlook",
}
"""The public names, in the groups of api.md."""
METHODS = {
    "Scheme": "initial_state next_state problems",
    "Economy": "shocks_per_year start advance outlook bond_prices risk_prices bonds_are_riskless long_term "
    "typical_market lognormal_return problems",
    "Members": "problems",
    "Mortality": "death_rates life_expectancy",
    "Market": "series",
}
"""The methods that users call or override, beside each scheme's `hooks`."""


def setting_of(kind: type, name: str) -> Explanation:
    """One field, with its default as a config holds it."""
    field = next(field for field in explanations(kind) if field.name == name)
    if not field.meaning:
        raise SystemExit(f"{kind.__name__}.{name} needs a docstring, on the line under it, that gives its meaning.")
    plain = None if isinstance(field.default, Fallback) else json.loads(json.dumps(field.default))
    return field._replace(default=plain)


def settings_of(*kinds: type) -> list[Explanation]:
    """The settings of these classes, in the order of their declarations."""
    return [setting_of(kind, field.name) for kind in kinds for field in explanations(kind) if field.about]


def settings_by_option(group: str) -> dict[str, list[Explanation]]:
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


def yaml_keys(settings: Iterable[Explanation]) -> str:
    """Each key and its default, under its meaning as a comment."""
    lines = []
    for setting in settings:
        comment = without_links(setting.meaning)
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
    """A table without its empty columns, or nothing if there are no rows."""
    rows = list(rows)
    is_filled = [any(column) for column in zip(*rows, strict=True)]
    lines = [headings, ["---"] * len(headings), *rows] if rows else []
    return "".join(f"| {' | '.join(itertools.compress(cells, is_filled))} |\n" for cells in lines)


def paragraphs(*parts: str) -> str:
    return "".join(f"{part.strip()}\n\n" for part in parts if part)


def quoted(keys: Iterable[str]) -> str:
    return ", ".join(f"`{key}`" for key in keys)


def purpose(part: Any) -> str:
    """The first line of a docstring."""
    return inspect.getdoc(part).splitlines()[0]


def nearest_parents(kind: type, among: Collection[type]) -> list[type]:
    parents = [parent for parent in kind.__mro__[1:] if parent in among]
    return [parent for parent in parents if not any(parent in other.__mro__[1:] for other in parents)]


def not_inherited(kind: type, parents: Iterable[type]) -> list[Explanation]:
    """The fields that a class adds to these parents', or declares otherwise."""
    inherited = [field for parent in parents for field in explanations(parent)]
    return [field for field in explanations(kind) if field not in inherited]


# settings.md


def settings_table(prefix: str, settings: Iterable[Explanation]) -> str:
    def cells(setting: Explanation) -> list[str]:
        about = setting.about
        source = re.sub(r"^\d", r"§\g<0>", about.source)
        default = as_yaml(setting.default) + f" ({source})" * bool(source)
        label = f"**{about.label}.** " if about.label else ""
        return [f"`{prefix}{setting.name}`", default, about.range, label + setting.meaning]

    return table(["Key", "Default", "Range", "Meaning"], map(cells, settings))


def option_sections(group: str, titles: Mapping[type, str]) -> str:
    """A section for each class, which names those whose keys it takes, and lists only what it adds or changes."""
    sections = []
    for kind, title in titles.items():
        parents = nearest_parents(kind, titles)
        own = [setting_of(kind, field.name) for field in not_inherited(kind, parents) if field.about]
        own += settings_of(ScenarioFileKeys) if kind is FileEconomy else []
        links = " and ".join(f"[{titles[parent]}](#{anchor(titles[parent])})" for parent in parents)
        takes = f"It takes the keys under {links}{', with these added or changed' * bool(own)}." if parents else ""
        about = f"{purpose(kind)} In Python it is `cdcjax.{kind.__name__}`. {takes}"
        sections += [f"### {title}", about, settings_table(f"{group}.", own)]
    return paragraphs(*sections)


def anchor(heading: str) -> str:
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def study_sections() -> str:
    sections = []
    for option, settings in settings_by_option("study").items():
        name, _, problems = option.partition(", ")
        heading = f"#### With `study.problem` {problems}" if problems else f"### `study={name}`"
        sections += [heading, settings_table("study.", settings) or "It has no keys of its own."]
    return paragraphs(*sections)


def settings_tables() -> dict[str, str]:
    schemes, economies = (
        {kind: f"`{group}={name}`" for name, kind in GROUPS[group].items()} for group in ("scheme", "economy")
    )
    bases = {Scheme: "Every scheme", CollectiveScheme: "Collective schemes"}
    replay = {CurveFileEconomy: "Replaying an export of `uk_curve`"}
    partners = setting_of(Members, "partner_mortality").about  # In a type, the field is read with its `mortality`.
    of_types = [*settings_of(MemberType), setting_of(MemberType, "partner_mortality")._replace(about=partners)]
    return {
        "run": settings_table("", settings_of(Run, Output)),
        "schemes": option_sections("scheme", bases | schemes),
        "economies": option_sections("economy", {Economy: "Every economy"} | economies | replay),
        "members": settings_table("members.", settings_of(Members)),
        "member types": settings_table("members.types.NAME.", of_types),
        "employers": settings_table("members.employers.NAME.", settings_of(Employer)),
        "membership file": settings_table("members.", settings_of(MembershipFileKeys)),
        "mortality": settings_table("mortality.", settings_of(Mortality)),
        "life table file": settings_table("mortality.", settings_of(TableFileKeys)),
        "studies": study_sections(),
    }


# studies.md


def declarers() -> dict[str, type[Study]]:
    """The classes that declare needs and unused settings, by name. Each problem of `design` has its own."""
    problems = {f"`design` (`{problem}`)": kind for problem, kind in PROBLEMS.items()}
    return {f"`{name}`": study for name, study in STUDIES.items() if name != "design"} | problems


def users_of(rule: Unused) -> list[str]:
    return [name for name, study in declarers().items() if rule in study.unused]


def is_common(rule: Unused) -> bool:
    return len(users_of(rule)) > 1


def unused_words(rule: Unused) -> tuple[str, str]:
    """A rule's keys, and why they have no effect. A rule with a condition holds only in some runs."""
    keys = quoted(rule.keys) + (f", except {quoted(rule.but)}" if rule.but else "")
    is_always = rule.when is Unused._field_defaults["when"]
    return keys, rule.reason + " (in some runs only)" * (not is_always)


def limits(study: type[Study]) -> str:
    """What a study refuses, and the settings that it alone does not read."""
    needs = ", ".join(need.name[0].lower() + need.name[1:] for need in study.needs)
    own = [unused_words(rule) for rule in study.unused if not is_common(rule)]
    lines = [f"- It [needs](#needs): {needs}."] * bool(needs)
    return "\n".join(lines + [f"- No effect: {keys}. That is because {reason}." for keys, reason in own])


def guide(name: str) -> str:
    pages = [page for page, names in GUIDES.items() if name in names.split()]
    return ", ".join(f"[{page}](../{page})" for page in pages)


def study_section(name: str, study: type[Study]) -> str:
    links = f"[Its keys](settings.md#study{name}) and [its variables](variables.md#{name})."
    facts = [purpose(study), links, f"Its usual economy is `{study.default_economy.name}`."]
    facts += ["It can stop at a `horizon`."] * (study.omits_later_years or study.checks_horizon)
    parts = [f"### {name}", " ".join(facts), limits(study)]
    for problem, kind in PROBLEMS.items() if name == "design" else ():
        parts += [f"**`study.problem={problem}`.** {purpose(kind)}", limits(kind)]
    return paragraphs(*parts)


def study_tables() -> dict[str, str]:
    studies = declarers()

    def names(rule: Unused) -> str:
        users = users_of(rule)
        others = [name for name in studies if name not in users]
        return ", ".join(users) if len(users) <= len(others) else f"All but {', '.join(others)}"

    common = dict.fromkeys(rule for study in studies.values() for rule in study.unused if is_common(rule))
    needs = {need.name: need.rules_out for study in studies.values() for need in study.needs}
    overview = [(f"[`{name}`](#{name})", purpose(study), guide(name)) for name, study in STUDIES.items()]
    return {
        "overview": table(["`study=`", "What it is for", "Guide"], overview),
        "studies": "".join(itertools.starmap(study_section, STUDIES.items())),
        "needs": table(["Need", "What it rules out"], sorted(needs.items())),
        "no effect": table(
            ["Settings", "No effect because", "Studies"], [(*unused_words(rule), names(rule)) for rule in common]
        ),
        "switched off": table(
            ["Settings", "No effect while"], [(quoted(rule.keys), rule.reason) for rule in SWITCHED_OFF]
        ),
    }


# variables.md


def variables_table(variables: Mapping[str, Variable]) -> str:
    units = {"percent": "Fraction", "points": "Fraction", "money": "Money", "pounds": "£", "years": "Years"}
    rows = [
        (f"`{name.format('NAME')}`", own.label.format("`NAME`"), units.get(own.unit, ""))
        for name, own in variables.items()
    ]
    return table(["Variable", "Meaning", "Unit"], rows)


def variables_tables() -> dict[str, str]:
    parts = ["## Shared by studies", variables_table(SHARED)]
    for name in STUDIES:
        parts += [f"## {name}", variables_table(page_of(name).variables) or "It has only shared variables."]
    return {"variables": paragraphs(*parts)}


# api.md


def api_entry(name: str) -> str:
    """A block that mkdocstrings fills with a docstring and its methods', and then a table of a class's fields."""
    part = getattr(cdcjax, name)
    if not isinstance(part, type):
        # A reader is wrapped as the package loads, which mkdocstrings cannot follow.
        return paragraphs(f"::: {part.__module__ if hasattr(part, '__wrapped__') else 'cdcjax'}.{name}")
    parents = nearest_parents(part, [getattr(cdcjax, public) for public in cdcjax.__all__])
    rules = [rule for rule in getattr(part, "hooks", ()) if not any(rule in parent.hooks for parent in parents)]
    methods = ", ".join([*rules, *METHODS.get(name, "").split()])
    options = f"members: [{methods}], inherited_members: true" if methods else "members: false"
    rows = [(f"`{field.name}`", *in_python(field)) for field in not_inherited(part, parents)]
    rows = [(key, default and f"`{default}`", allows, meaning) for key, default, allows, meaning in rows]
    inherits = " and ".join(f"`{parent.__name__}`" for parent in parents)
    if parents:
        words = (
            f"`{name}` has the fields and methods of {inherits}{', with these fields added or changed' * bool(rows)}."
        )
    else:
        words = f"`{name}` has these fields." * bool(rows)
    block = f"::: cdcjax.{name}\n    options: {{{options}, show_bases: false}}"
    return paragraphs(block, words, table(["Field", "Default", "Range", "Meaning"], rows))


def api_group(names: list[str]) -> str:
    """The table serves a reader of the repository too, where mkdocstrings does not run."""
    parts = {name: getattr(cdcjax, name) for name in names}
    rows = [
        (f"[`{name}`](../../{part.__module__.replace('.', '/')}.py)", purpose(part)) for name, part in parts.items()
    ]
    return paragraphs(table(["Name", "What it is for"], rows), *map(api_entry, names))


def api_groups() -> dict[str, str]:
    return {group: api_group(names.split()) for group, names in API.items()}


def filled(path: Path, parts: dict[str, str]) -> str:
    """A page with each part between its markers, <!-- NAME --> and <!-- end -->."""
    text = path.read_text("utf-8")
    for name, part in parts.items():
        text, count = re.subn(
            f"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)",
            lambda _, part=part: f"\n{paragraphs(part)}",
            text,
            count=1,
        )
        assert count == 1, f"{path} needs one pair of markers for {name}."
    return text


def generated() -> dict[Path, str]:
    """Each generated file, and what it should hold."""
    parts = {"api": api_groups, "settings": settings_tables, "studies": study_tables, "variables": variables_tables}
    pages = {ROOT / "docs" / "reference" / f"{name}.md": make() for name, make in parts.items()}
    return {page: filled(page, parts) for page, parts in pages.items()} | configs()


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, "utf-8")
