"""From the `members.` and `mortality.` keys to `Members`, reading the files that they name."""

import contextlib
import re
import warnings
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

from cdcjax.analysis.labels import reworded
from cdcjax.command.keys import Keys
from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import LifeTable, TablesBySex
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality
from cdcjax.membership.settings import MemberType
from cdcjax.readers.life_tables.file import read_life_table
from cdcjax.readers.members.file import read_members
from cdcjax.readers.where import setting

MEMBERSHIP_KEYS = ("sheet", "date", "date_order", "columns", "statuses", "where", "payments_per_year", "amounts")
TABLE_KEYS = ("column", "sheet", "sex", "year", "kind", "where", "columns")
_TABLE_KEY = rf"(?<![\w./])mortality\.(?=({'|'.join(TABLE_KEYS)})\b)"
_FILE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xml", ".xlsx", ".xlsm", ".xls", ".parquet")


def is_file(table: Any) -> bool:
    """Whether a life table's name is a file. A slash alone does not tell, as a few of pymort's names hold one."""
    text = str(table)
    return isinstance(table, str) and (text.lower().endswith(_FILE_ENDINGS) or Path(text[:4000]).expanduser().is_file())


def read_members_keys(keys: Keys, values: dict[str, Any], mortality: dict[str, Any]) -> Members:
    own = keys.settings(values, "members.", Members, "types", "partner_mortality", "path", *MEMBERSHIP_KEYS)
    options = {key: values[key] for key in MEMBERSHIP_KEYS if values.get(key) not in (None, {})}
    start = None
    if values.get("path") is None:
        keys.problems += [f"members.{key} is about a file. Add members.path=FILE, or drop it." for key in options]
    else:
        try:
            start = read_members(str(values["path"]), **options)
        except SettingsError as error:
            keys.problems += error.problems
            own.pop("assets", None)

    types = {}
    tables = {}
    for name, given in keys.section("members.types", values.get("types")).items():
        prefix = f"members.types.{name}."
        section = keys.section(f"members.types.{name}", given)
        tables[str(name)] = table = section.get("mortality")
        table = None if table is None else _mortality(keys, _inherited(table, mortality), f"{prefix}mortality.")
        settings = keys.settings(section, prefix, MemberType, "mortality", "partner_mortality")
        types[str(name)] = MemberType(
            **settings, mortality=table, partner_mortality=_partners(keys, section, prefix, mortality)
        )
    own["partner_mortality"] = _partners(keys, values, "members.", mortality)
    if hidden := _hidden_overrides(tables, mortality):
        keys.problems += hidden
        return Members(**own, types=types, start=start)
    # The fund's table is only a source of defaults if every type has its own, and may then lack a choice such as sex.
    is_used = not types or any(kind.mortality is None for kind in types.values())
    fund_wide = _mortality(keys, mortality if is_used else _inherited({"table": None}, mortality), "mortality.")
    return Members(**own, mortality=fund_wide, types=types, start=start)


def _partners(keys: Keys, values: dict[str, Any], prefix: str, fund_wide: dict[str, Any]) -> Mortality | None:
    given = values.get("partner_mortality")
    return None if given is None else _mortality(keys, _inherited(given, fund_wide), f"{prefix}partner_mortality.")


def _hidden_overrides(tables: dict[str, Any], fund_wide: dict[str, Any]) -> list[str]:
    """Find `mortality.` keys on the command line that the types' own, from a config file, would override."""
    arguments = HydraConfig.get().overrides.task if HydraConfig.initialized() else []
    typed = [argument.partition("=")[0].lstrip("+") for argument in arguments]
    typed = [re.sub(r"(mortality\.(?:where|columns))\..*", r"\1", key) for key in typed]
    problems = []
    for key in (key for key in fund_wide if f"mortality.{key}" in typed):
        hiding = []
        for name, own in tables.items():
            full = f"members.types.{name}.mortality.{key}"
            is_typed = any(f"{full}.".startswith(f"{other}.") for other in typed)
            if own is not None and not is_typed and _inherited(own, fund_wide).get(key) != fund_wide[key]:
                hiding.append((name, full))
        if not hiding:
            continue
        names = ", ".join(name for name, _ in hiding)
        value = fund_wide[key]
        fix = " ".join(setting(full, value) if isinstance(value, dict) else f"{full}={value}" for _, full in hiding)
        message = (
            f"mortality.{key} does not reach types that have their own in the config: {names}. For them, set {fix}"
        )
        if len(hiding) == len(tables):
            problems.append(f"{message} instead.")
        else:
            warnings.warn(f"{message} too.", stacklevel=2)
    return problems


def _inherited(own: Any, fund_wide: dict[str, Any]) -> dict[str, Any]:
    """Lay a type's mortality keys over the fund's.

    A type with another table does not inherit the keys that choose within the fund's file.
    """
    own = own if isinstance(own, dict) else {"table": own}
    is_another = own.get("table", fund_wide.get("table")) != fund_wide.get("table")
    return {key: value for key, value in fund_wide.items() if not (is_another and key in TABLE_KEYS)} | own


def _mortality(keys: Keys, values: dict[str, Any], prefix: str) -> Mortality:
    own = keys.settings(values, prefix, Mortality, "table", *TABLE_KEYS)
    table = values.get("table")
    choices = {key: values[key] for key in TABLE_KEYS if values.get(key) not in (None, {})}
    if not is_file(table):
        keys.problems += [
            f"{prefix}{key} chooses within a file. Give one as {prefix}table, or drop it." for key in choices
        ]
        return Mortality(table=table, **own)
    try:
        with reworded(lambda message: re.sub(_TABLE_KEY, lambda _: prefix, message)):
            return Mortality(table=_table_or_one_for_each_sex(str(table), choices), **own)
    except SettingsError as error:
        keys.problems += error.problems
        return Mortality(**own)


def _table_or_one_for_each_sex(file: str, choices: dict[str, Any]) -> LifeTable | TablesBySex:
    try:
        return read_life_table(file, **choices)
    except SettingsError as error:
        if "sex" not in choices:
            with contextlib.suppress(SettingsError):
                return TablesBySex(*(read_life_table(file, sex=sex, **choices) for sex in ("male", "female")))
        raise error from None
