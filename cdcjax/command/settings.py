"""From the command's keys to checked, typed objects."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from cdcjax.analysis.economies import ECONOMIES, usual_economy
from cdcjax.analysis.of_designs import schemes_of
from cdcjax.analysis.setup import Run, Setup
from cdcjax.analysis.study import Study
from cdcjax.command.economy_keys import FILE_KEYS, read_economy_keys
from cdcjax.command.keys import Keys
from cdcjax.command.member_keys import read_members_keys
from cdcjax.errors import SettingsError
from cdcjax.parameters import checked_fields, field_problems, flag, optional_text, setting
from cdcjax.reporting.folder import format_problems
from cdcjax.reporting.inputs import input_problems
from cdcjax.schemes import SCHEMES
from cdcjax.studies.registry import STUDIES
from cdcjax.version import FORMAT_VERSION

GROUPS: dict[str, Mapping[str, Any]] = {"study": STUDIES, "scheme": SCHEMES, "economy": ECONOMIES}
_SECTIONS = (*GROUPS, "members", "mortality")
_RECORDS = ("format_version", "inputs", "settings_files")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Output:
    out: str | None = setting(None, optional_text)
    """The output folder. Null is a new dated one under `outputs/`."""
    excel: bool = setting(False, flag)
    """Whether also to write the tables as `results.xlsx` and, for a valuation or employers, `totals.xlsx`."""
    overwrite: bool = setting(False, flag)
    """Whether to replace earlier results in `out`."""


class Job(NamedTuple):
    """What a config asks for. It may be run only if `problems` is empty."""

    study: Study
    setup: Setup
    output: Output
    problems: list[str]


def read_job(config: dict[str, Any]) -> Job:
    """Build a job from a config. A default stands in for whatever cannot be built, so every problem is found."""
    keys = Keys(config, _owners)
    sections = {name: keys.section(name, config.get(name)) for name in _SECTIONS}
    study, scheme = (keys.option(group, GROUPS[group], sections[group]) for group in ("study", "scheme"))
    try:
        study = study.with_files()
    except SettingsError as error:
        keys.problems += error.problems
    has_file = sections["members"].get("path") is not None
    usual = usual_economy(study.default_economy, schemes_of(study, scheme), has_file=has_file)
    economy = read_economy_keys(keys, sections["economy"], usual)
    if sections["members"].get("retirement_age") is None:
        study, age = study.at_usual_ages(scheme)
        sections["members"] = sections["members"] | {"retirement_age": age}
    members = read_members_keys(keys, sections["members"], sections["mortality"])
    keys.problems += format_problems(config.get("format_version", FORMAT_VERSION), "The config")
    run = Run(**keys.settings(config, "", Run, *checked_fields(Output), *_SECTIONS, *_RECORDS))
    keys.problems += input_problems(config.get("inputs", []), "The config")
    output = Output(**{key: config[key] for key in checked_fields(Output) if key in config})
    setup = Setup(scheme, economy, members, run)
    try:
        setup = setup.with_files()
    except SettingsError as error:
        keys.problems += error.problems
    return Job(study, setup, output, keys.problems + field_problems(output) + study.problems(setup))


def _owners(dotted: str) -> list[str]:
    group, _, key = dotted.partition(".")
    owners = [f"{group}={name}" for name, kind in GROUPS.get(group, {}).items() if key in checked_fields(kind)]
    return [*owners, "economy=file"] if group == "economy" and key in FILE_KEYS else owners
