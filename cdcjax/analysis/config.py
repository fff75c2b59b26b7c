"""Between settings as plain keys and settings as objects.

A config is what config.yaml holds: the run's keys, and the sections `study`, `scheme`, `economy`, `members` and
`mortality`. `from_config` builds its objects, for the command and for Python alike, and `to_config` gives their keys
back. Both follow the declarations that cdcjax/parameters.py describes, so a new setting needs nothing here.
"""

import contextlib
import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from cdcjax.analysis.setup import Run, Setup, economies_for, usual_economy
from cdcjax.economies.base import Economy
from cdcjax.economies.curve_file import CurveFileEconomy
from cdcjax.economies.file import FileEconomy, ScenarioFileKeys
from cdcjax.errors import SettingsError, key_advice, refuse, reworded
from cdcjax.membership.life_table import LifeTable, TablesBySex, life_table
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality, TableFileKeys, as_mortality
from cdcjax.membership.records import sex_in
from cdcjax.membership.settings import MembershipFileKeys, MemberType
from cdcjax.own_code import built_in_parent
from cdcjax.parameters import (
    Fallback,
    checked_fields,
    choice,
    declaration,
    declared_defaults,
    describe,
    field_problems,
    frozen,
    is_table_file,
    origin,
)
from cdcjax.readers.members import read_members
from cdcjax.readers.mortality import read_life_tables
from cdcjax.readers.scenarios import asset_names, read_scenarios
from cdcjax.schemes import SCHEMES, FlatScheme, Scheme

_SECTIONS = ("study", "scheme", "economy", "members", "mortality")
_TABLE_CHOICES = tuple(declared_defaults(TableFileKeys))


class _FromFile(NamedTuple):
    """A field that holds what was read from a file. A config has the file's name and the reader's options instead."""

    field: str
    key: str
    """The key that names the file."""
    options: type
    """The class that declares the reader's options."""
    read: Callable[..., Any]
    is_needed: bool = False
    shared: tuple[str, ...] = ()
    """Settings that the reader needs too."""


_SCENARIOS = _FromFile("data", "path", ScenarioFileKeys, read_scenarios, is_needed=True, shared=("assets",))
_FROM_FILES = {
    FileEconomy: _SCENARIOS,
    CurveFileEconomy: _SCENARIOS,
    Members: _FromFile("start", "path", MembershipFileKeys, read_members),
    Mortality: _FromFile("table", "table", TableFileKeys, read_life_tables),
}


def from_config(config: Mapping[str, Any], studies: Mapping[str, Any], *others: type) -> tuple[Any, Setup]:
    """Build the study and the setup that a config describes, and read the files that it names.

    `studies` has the studies' classes by name, and `others` declare any further keys that the caller will read. The
    scheme, the economy and the members may each be an object already, or be left out.

    An unknown key or an unreadable file raises `SettingsError`, which then lists the other problems too. Otherwise the
    values are left for `Study.problems` to check.
    """
    builder = Builder()
    study = builder.option("study", studies, config.get("study"))
    scheme = builder.option("scheme", SCHEMES, config.get("scheme"), Scheme)
    economy: Any = config.get("economy")
    assets = economy.get("assets") if isinstance(economy, Mapping) else getattr(economy, "assets", None)
    with builder.reading():
        study = study.with_assets(asset_names(assets)).with_files()

    members: Any = config.get("members")
    if not isinstance(members, Members):
        keys = builder.section("members", members)
        if keys.get("retirement_age") is None:
            study, keys["retirement_age"] = study.at_usual_ages(scheme)
        members = builder.members(keys, builder.section("mortality", config.get("mortality")))

    if not isinstance(economy, Economy):
        keys = builder.section("economy", economy)
        if keys.get("name") is None:
            keys = {key: value for key, value in keys.items() if value is not None}
            schemes = study.schemes_by_label(scheme).values()
            usual = usual_economy(study.default_economy, schemes, has_file=members.start is not None)
            keys["name"] = "uk_curve" if "curve" in keys else usual.name
        economy = builder.option("economy", economies_for(keys), keys)

    other_keys = [*_SECTIONS, *(key for kind in others for key in checked_fields(kind))]
    setup = Setup(scheme, economy, members, builder.build(Run(), config, "", other_keys))
    with builder.reading():
        setup = setup.with_files()
        if not builder.problems:
            study, setup = study.continued(setup)
    if builder.lacks_a_file:  # The checks between settings would only complain of what that file was to give.
        parts = {"study.": study, "scheme.": scheme, "economy.": economy, "members.": members, "": setup.run}
        refuse(builder.problems + [each for prefix, part in parts.items() for each in field_problems(part, prefix)])
    if builder.problems:
        refuse(builder.problems + study.problems(setup))
    return study, setup


@dataclasses.dataclass
class Builder:
    """Builds objects from keys, and goes on past a problem, so that the user can be told of them all at once."""

    problems: list[str] = dataclasses.field(default_factory=list)
    lacks_a_file: bool = False

    def section(self, name: str, keys: Any) -> dict[Any, Any]:
        """Return a copy of a section's keys."""
        if keys is None or isinstance(keys, Mapping):
            return dict(keys or {})
        example = {"scheme": "FlatScheme", "economy": "BlackScholes", "members": "Members"}.get(name)
        in_python = f" In Python, it must be an object such as cdcjax.{example}()." if example else ""
        self.problems.append(f"{name}={keys} is not a setting. Set one of its keys, as in {name}.KEY=VALUE.{in_python}")
        return {}

    def option(self, group: str, kinds: Mapping[str, Any], given: Any, base: type | tuple = ()) -> Any:
        """Build the one of `kinds` that the key `name` chooses, or else the first. An object of `base` is kept."""
        if isinstance(given, base):
            return given
        keys = self.section(group, given)
        refuse_own_class(group, keys)
        name = str(keys.pop("name", None) or next(iter(kinds)))
        refuse(choice(*kinds)(group, name))
        return self.build(kinds[name](), keys, f"{group}.", kinds=kinds)

    def build(self, start: Any, keys: Mapping[Any, Any], prefix: str, other_keys: Any = (), kinds: Any = None) -> Any:
        """Return a copy of `start` with the settings in `keys`, and with any file that they name read.

        A key is a problem unless it is a setting, a field that a user's class adds, or one of `other_keys`. `prefix`
        goes before it in messages, which also say whether it belongs to another of `kinds`.
        """
        parent = built_in_parent(start)
        internal = parent.__dataclass_fields__.keys() - declared_defaults(parent).keys()
        fields = {each.name: each for each in dataclasses.fields(start) if each.init and each.name not in internal}
        known = [*fields, *_file_keys(type(start)), *other_keys]
        self.problems += [
            f"{prefix}{key} is not a setting here. {_advice(prefix, str(key), known, kinds or {})}"
            for key in keys
            if key not in known
        ]
        values = {
            key: frozen(value)
            for key, value in keys.items()
            if key in fields and not (value is None and isinstance(fields[key].default, Fallback))
        }
        if isinstance(start, CurveFileEconomy):  # `where` chooses the rows of today's curve, if there is one.
            if keys.get("curve") is None:
                values.pop("where", None)
            else:
                keys = {**keys, "where": None}
        if type(start) in _FROM_FILES:
            values |= self._from_file(_FROM_FILES[type(start)], keys, prefix)
        return dataclasses.replace(start, **values)

    def _from_file(self, file: _FromFile, keys: Mapping[Any, Any], prefix: str) -> dict[str, Any]:
        """Return the field that holds the file which the keys name, if they name one that can be read."""
        unset = declared_defaults(file.options)
        options = {key: keys[key] for key in unset if key != file.key and keys.get(key) not in (None, {}, unset[key])}
        path = keys.get(file.key)
        if not file.is_needed and (path is None or (file.key == "table" and not is_table_file(path))):
            self.problems += [
                f"{prefix}{key} is about a file. Give one as {prefix}{file.key}=FILE, or drop it." for key in options
            ]
            return {}
        # A reader names its options by the fund's keys, which are not those of a type's own table.
        funds_key = rf"(?<![\w./])mortality\.(?=({'|'.join(_TABLE_CHOICES)})\b)"
        with self.reading(), reworded(lambda message: re.sub(funds_key, lambda _: prefix, message)):
            if path is None:
                raise SettingsError(f"This {prefix[:-1]} is read from a file. Add {prefix}{file.key}=FILE.")
            if file.key == "table":
                options["projected"] = keys.get("projected") is True
            return {file.field: file.read(str(path), **options, **{key: keys.get(key) for key in file.shared})}
        return {file.field: None}

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Note the problems of a file that cannot be read, and go on after the block."""
        try:
            yield
        except SettingsError as error:
            self.problems += error.problems
            self.lacks_a_file = True

    def members(self, keys: dict[Any, Any], mortality: dict[Any, Any]) -> Members:
        """Build the members. A type's or a partner's mortality takes any key that it lacks from the fund's."""

        def with_tables(start: Any, given: dict[Any, Any], prefix: str, *names: str) -> Any:
            tables = {
                name: self.build(Mortality(), inherited_mortality(given[name], mortality), f"{prefix}{name}.")
                for name in names
                if given.get(name) is not None
            }
            return dataclasses.replace(self.build(start, given, prefix, names), **tables)

        types = {}
        for name, given in self.section("members.types", keys.get("types")).items():
            prefix = f"members.types.{name}"
            own = self.section(prefix, given)
            types[str(name)] = with_tables(MemberType(), own, f"{prefix}.", "mortality", "partner_mortality")
        members = with_tables(Members(), keys, "members.", "partner_mortality")
        # If every type has its own table, the fund's is only a source of defaults, and may lack a choice such as sex.
        is_used = not types or any(kind.mortality is None for kind in types.values())
        fund = mortality if is_used else inherited_mortality({"table": None}, mortality)
        return dataclasses.replace(members, types=types, mortality=self.build(Mortality(), fund, "mortality."))


def inherited_mortality(own: Any, fund: Mapping[str, Any]) -> dict[str, Any]:
    """Lay a type's mortality keys, or its table alone, over the fund's.

    A type with another table does not inherit the keys that choose within the fund's file.
    """
    own = own if isinstance(own, dict) else {"table": own}
    is_another = own.get("table", fund.get("table")) != fund.get("table")
    return {key: value for key, value in fund.items() if not (is_another and key in _TABLE_CHOICES)} | own


def refuse_own_class(group: str, keys: Mapping[Any, Any]) -> None:
    """Refuse keys that were saved from a user's own class, which a config cannot rebuild."""
    if "custom" in keys:
        raise SettingsError(
            f"The saved {group} is {keys['custom']}, a class of your own, and the command has only the built-in ones. "
            f"Run it from Python, where cdcjax.restore rebuilds it, or choose another {group}."
        )


def _file_keys(kind: type) -> dict[str, Any]:
    return declared_defaults(_FROM_FILES[kind].options) if kind in _FROM_FILES else {}


def _advice(prefix: str, key: str, known: list[str], kinds: Mapping[str, Any]) -> str:
    """Say what to do about an unknown key: it may be another option's, be in the wrong section, or be misspelt."""
    owners = [name for name, kind in kinds.items() if key in declared_defaults(kind) | _file_keys(kind)]
    if owners:
        return f"It belongs to {' or '.join(f'{prefix[:-1]}={name}' for name in owners)}."
    for section in (*(f"{name}." for name in reversed(_SECTIONS)), ""):
        if section != prefix and declaration(section + key):
            return f"Did you mean {section}{key}?"
    return key_advice(prefix + key, [prefix + name for name in known])


def to_config(holder: Any) -> dict[str, Any]:
    """Return the keys of a setup, or of a study, a scheme, an economy or a mortality, as plain values.

    A file is given by its path and by the options with which it was read. A user's own class is named under `custom`.
    """
    if isinstance(holder, Setup):
        sections = {"scheme": to_config(holder.scheme), "economy": to_config(holder.economy)}
        return sections | _members_config(holder.members) | describe(holder.run)
    if isinstance(holder, Mortality):
        table = holder.table
        if isinstance(table, LifeTable | TablesBySex):
            return (dict(table.source) or {"table": life_table(table).name}) | describe(holder)
        return {"table": table if isinstance(table, str | None) else int(table)} | describe(holder)
    config = {"name": holder.name} | describe(holder) | origin(holder)
    if isinstance(holder, FileEconomy) and holder.data is not None:
        of_curve = {"where": config["where"]} if config.get("where") else {}
        config |= {"path": str(Path(holder.data.name).absolute())} | holder.data.options | of_curve
    return config


def _members_config(members: Members) -> dict[str, Any]:
    """Return the sections `members` and `mortality`."""
    fund = to_config(as_mortality(members.mortality))

    def differences(mortality: Any) -> dict[str, Any]:
        """Give only where a type's mortality differs from the fund's, so that a change to another key reaches it."""
        own = to_config(as_mortality(mortality))
        if own["table"] != fund["table"]:  # Choices within a file go with that file.
            return {key: value for key, value in own.items() if key in _TABLE_CHOICES or value != fund.get(key)}
        return {key: own.get(key) for key in fund | own if own.get(key) != fund.get(key)}

    def partners(holder: Any) -> dict[str, Any]:
        return {"partner_mortality": holder.partner_mortality and to_config(as_mortality(holder.partner_mortality))}

    config = describe(members) | partners(members)
    if hasattr(members.employers, "path"):
        config["employers"] = members.employers.path
    config["types"] = {
        str(name): describe(kind) | {"mortality": kind.mortality and differences(kind.mortality)} | partners(kind)
        for name, kind in members.types.items()
    }
    config |= members.start.source if members.start else {"path": None}
    if fund["table"] is None and (fund["unisex"] or not any(map(sex_in, members.kinds()))):
        return {"members": config, "mortality": fund | {"table": "S1PMA"}}
    return {"members": config, "mortality": fund}


def default_config(config: dict[str, Any], study: Any, scheme: type[Scheme], economy: type | None) -> dict[str, Any]:
    """Return what a run's config would be if nothing had been set, against which reports mark what was.

    The terms of the scheme and of the economy are the defaults of their own kinds. Their names are those that apply
    if none is given: the flat scheme, and the usual economy, which also stands in for one of an unknown kind.
    """
    designs = [SCHEMES.get(keys.get("name"), scheme) for keys in (config["study"].get("designs") or {}).values()]
    usual = usual_economy(study.default_economy, designs or [scheme], has_file=bool(config["members"].get("path")))
    return {
        "study": declared_defaults(study),
        "scheme": declared_defaults(scheme) | {"name": FlatScheme.name},
        "economy": declared_defaults(economy or usual) | declared_defaults(ScenarioFileKeys) | {"name": usual.name},
        **_members_config(Members(retirement_age=scheme.usual_retirement_age)),
        **declared_defaults(Run),
    }
