"""Read the life tables and the scales of improvement that members' settings name by path."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

from cdcjax.errors import SettingsError, reworded
from cdcjax.membership.improvement import ScaleFile, is_scale_file
from cdcjax.membership.life_table import LifeTable, TablesBySex
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import as_mortality
from cdcjax.membership.settings import MemberType
from cdcjax.parameters import is_table_file
from cdcjax.readers.life_tables import read_life_table
from cdcjax.readers.projections import read_projected_table, read_scales


def read_life_tables(path: str, *, projected: bool = False, **choices: Any) -> LifeTable | TablesBySex:
    """Read a file's one life table or, if it leaves only the sex open, one for each sex."""
    read: Callable[..., LifeTable] = read_projected_table if projected else read_life_table
    try:
        return read(path, **choices)
    except SettingsError as error:
        if "sex" not in choices:
            with contextlib.suppress(SettingsError):
                return TablesBySex(*(read(path, sex=sex, **choices) for sex in ("male", "female")))
        raise error from None


def with_mortality_read(members: Members) -> Members:
    """These members, with every file read that the fund, a type or their partners name. If none does, they are kept."""
    scales = functools.cache(read_scales)  # Types usually share one file.

    def with_tables(holder: Any, prefix: str, partners_prefix: str) -> Any:
        keys = {"mortality": f"{prefix}mortality.", "partner_mortality": f"{partners_prefix}partner_mortality."}
        return _changed(holder, {name: _read(getattr(holder, name), key, scales) for name, key in keys.items()})

    members = with_tables(members, "", "members.")
    if not isinstance(members.types, dict) or not all(isinstance(kind, MemberType) for kind in members.types.values()):
        return members
    types = {name: with_tables(kind, *[f"members.types.{name}."] * 2) for name, kind in members.types.items()}
    is_same = all(types[name] is kind for name, kind in members.types.items())
    return members if is_same else dataclasses.replace(members, types=types)


def _changed(holder: Any, values: dict[str, Any]) -> Any:
    """A copy with these values. If it has them all, it is the object itself, which keeps what it has worked out."""
    is_same = all(value is getattr(holder, name) for name, value in values.items())
    return holder if is_same else dataclasses.replace(holder, **values)


def _read(given: Any, prefix: str, scales: Callable[..., ScaleFile]) -> Any:
    """A table or a `Mortality` with its files read. A table that was read for one year is read again if projected."""
    mortality = as_mortality(given)
    table = mortality.table
    read: dict[str, Any] = {}
    source: dict[str, Any] = {}
    if isinstance(table, os.PathLike) or is_table_file(table):
        source = {"table": table}
    elif isinstance(table, LifeTable) and (mortality.year or (mortality.projected and table.projection is None)):
        source = dict(table.source)
    with reworded(lambda message: message.replace("mortality.improvement", f"{prefix}improvement")):
        if source:
            source |= {"year": mortality.year} if mortality.year else {}
            path = str(source.pop("table"))
            read = {"table": read_life_tables(path, projected=mortality.projected is True, **source), "year": None}
        for name in ("improvement", "realised_improvement"):
            if is_scale_file(path := getattr(mortality, name)) and not isinstance(path, ScaleFile):
                read[name] = scales(str(path), str(mortality.improvement_sheet or "") or None)
    return dataclasses.replace(mortality, **read) if read else given
