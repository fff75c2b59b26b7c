"""Last year's valuation: what a result keeps so that next year needs nothing else, and how it is opened and checked.

Settings only name their files. So a valuation's result also holds its scheme, economy and members as they were read,
in the attribute `as_read`. That is members' data, like the rest of results.nc, and no other file has it.
"""

import base64
import dataclasses
import datetime
import io
import json
import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow as pa
import xarray as xr

from cdcjax import schemes
from cdcjax.analysis.config import from_config
from cdcjax.analysis.own_classes import restore
from cdcjax.analysis.setup import ECONOMIES, Run, Setup
from cdcjax.analysis.study import Study
from cdcjax.economies.base import Economy
from cdcjax.economies.curve_file import CurveFileEconomy
from cdcjax.economies.file import Layout
from cdcjax.errors import SettingsError, reworded
from cdcjax.membership.improvement import ScaleFile
from cdcjax.membership.life_table import LifeTable, Rates, TablesBySex
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import Mortality
from cdcjax.membership.records import Gone, Membership
from cdcjax.membership.settings import MemberType
from cdcjax.reporting.configs import digests_of, inputs_of, read_config
from cdcjax.reporting.folder import load
from cdcjax.reporting.view import settings_of
from cdcjax.studies.valuation.matching import NO_ID, matched

_CLASSES: tuple[Any, ...] = (
    *(kind for kind in vars(schemes).values() if isinstance(kind, type)),
    *(Economy, *ECONOMIES.values(), CurveFileEconomy, Layout),
    *(Members, MemberType, Mortality, LifeTable, TablesBySex, Rates, ScaleFile),
)
_KINDS = {kind.__name__: kind for kind in _CLASSES}
"""The only classes that opening a result can build."""
_DAYS = range(365 - 45, 365 + 46)
"""About a year."""
_FEWEST_FOUND = 0.5
"""The least share of last year's rows that this year's file must have, for the two to be of one scheme."""


@dataclasses.dataclass(frozen=True, eq=False)
class Previous:
    """Last year's valuation, which needs none of its input files."""

    folder: Path
    result: xr.Dataset
    setup: Setup

    @property
    def date(self) -> datetime.date | None:
        return _date(self.setup)


def as_read(setup: Setup) -> dict[str, str]:
    """The attribute that keeps a setup: the members as a Parquet table, with all else as JSON in its metadata."""
    from pyarrow import parquet

    if (file := setup.members.start) is None:
        return {}
    parts = {
        "scheme": setup.scheme,
        "economy": setup.economy.detach()[0],
        "members": dataclasses.replace(setup.members, start=None),
        "file": {"source": file.source, "columns": file.columns, "unread_sex": file.unread_sex},
    }
    columns = {name: column for name, column in vars(file).items() if isinstance(column, np.ndarray)}
    parts["types"] = {name: column.dtype.str for name, column in columns.items()}
    table = pa.table(columns, metadata={"setup": zlib.compress(json.dumps(_encoded(parts)).encode(), 1).hex()})
    parquet.write_table(table, content := io.BytesIO(), compression="zstd")
    return {"as_read": base64.b64encode(content.getvalue()).decode()}


def _encoded(value: Any) -> Any:
    """Settings in JSON's types. An object of a user's own class has the fields of its built-in parent."""
    if kind := next((kind for kind in type(value).__mro__ if _KINDS.get(kind.__name__) is kind), None):
        return {kind.__name__: _encoded({field.name: getattr(value, field.name) for field in dataclasses.fields(kind)})}
    if isinstance(value, Mapping):
        return {"map": [[_encoded(key), _encoded(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return {"array": value.tolist()} if value.ndim else value.item()
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _encoded(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _decoded(saved: Any) -> Any:
    if isinstance(saved, list):
        return tuple(map(_decoded, saved))
    if not isinstance(saved, dict):
        return saved
    ((form, content),) = saved.items()
    if form == "array":
        return np.array(content)
    return dict(_decoded(content)) if form == "map" else _KINDS[form](**_decoded(content))


def opened(folder: Path, setup: Setup) -> Previous:
    """Open last year's folder. This year's `setup` supplies any classes of the user's own."""
    with reworded(lambda message: f"study.previous={folder}: {message}"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Last year's valuation gave its own warnings.
        result = load(folder)
        if result.attrs.get("study") != "valuation" or "member_pension" not in result:
            raise SettingsError(f"It holds study={result.attrs.get('study')}. Give the folder of one valuation.")
        settings = settings_of(result)
        if not settings["members"]["path"]:
            raise SettingsError("It valued no membership file, so there is nobody to follow. Give one that did.")
        own = {}
        for name in (name for name in ("scheme", "economy") if "custom" in settings[name]):
            with reworded(lambda _: f"Its {name} is {settings[name]['custom']}. Run it from Python, with that class."):  # noqa: B023
                own[name] = restore(result, getattr(setup, name))
        last = _from_result(result, own) if "as_read" in result.attrs else _from_files(folder, result, own)
        last.members.workforces  # noqa: B018
    return Previous(folder, result, last)


def _from_result(result: xr.Dataset, own: dict[str, Any]) -> Setup:
    from pyarrow import parquet

    table = parquet.ParquetFile(io.BytesIO(base64.b64decode(result.attrs["as_read"]))).read()
    parts = _decoded(json.loads(zlib.decompress(bytes.fromhex(table.schema.metadata[b"setup"].decode()))))
    columns = {name: table[name].to_numpy().astype(kind) for name, kind in parts["types"].items()}
    nobody = Gone(*np.zeros((3, 0), int))
    file = Membership(**parts["file"], **columns, left_out={}, queries={}, gone=nobody)
    parts |= {name: dataclasses.replace(holder, **vars(parts[name])) for name, holder in own.items()}
    members = dataclasses.replace(parts["members"], start=file)
    return Setup(parts["scheme"], parts["economy"], members, Run(title=settings_of(result).get("title")))


def _from_files(folder: Path, result: xr.Dataset, own: dict[str, Any]) -> Setup:
    """For a result that kept no inputs, read those that its config.yaml names, if they are as they were."""
    config = read_config(str(folder / "config.yaml"))
    saved = {Path(entry["path"]): entry["sha256"] for entry in config.pop("inputs", [])}
    found = {Path(path): digest for path, digest in digests_of(config, None).items()}
    for path, digest in saved.items():
        if found.get(path) != digest or digest not in inputs_of(result).values():
            raise SettingsError(
                f"It kept no copy of its inputs, and {path} has {'changed' if path in found else 'gone'} since. Put "
                "last year's file back there, or value last year again with this version of cdcjax."
            )
    return from_config(config | own | {"study": None}, {"valuation": Study})[1]


def mismatches(last: Previous, setup: Setup) -> Iterator[str]:
    """Say why last year's valuation is not of this scheme, about a year ago."""
    key = f"study.previous={last.folder}"
    if setup.members.start is None:
        yield f"{key} is compared with this year's members. Give their file as members.path."
        return
    if setup.members.state or last.setup.members.state:
        yield f"{key} follows the members of two files, and members.state holds more. Set it to null in both years."
        return
    pairs = matched(last.setup.members, setup.members)
    before, now = last.date, _date(setup)
    kept = np.flatnonzero(pairs.now >= 0)
    named = np.count_nonzero(pairs.reason != NO_ID)
    aged = pairs.after.age[pairs.now[kept]] - pairs.before.age[kept]
    titles = last.setup.run.title, setup.run.title
    advice = "Give this scheme's valuation of a year ago."
    if before and now and (now - before).days not in _DAYS:
        yield f"{key} is at {before} and members.date is {now}, which is not about a year later. {advice}"
    elif len(kept) + np.isin(pairs.reason, list(pairs.after.left_out)).sum() < _FEWEST_FOUND * named:
        yield (
            f"{key} seems to be of another scheme: this year's file has the ids of only {len(kept):,} of its "
            f"{named:,} rows. {advice} If the ids have changed, give last year's in this year's file."
        )
    elif len(kept) and np.mean(aged == 1) <= 0.5:
        usual = np.median(aged)
        is_other = (before and now) or np.mean(aged == usual) <= 0.5
        cause = "seems to be of another scheme" if is_other else "is not about a year older"
        yield f"{key} {cause}: most members with the same id are not a year older in this year's file. {advice}"
    elif not named and all(titles) and titles[0] != titles[1]:
        yield f"{key} is of another scheme, {titles[0]}. {advice} If it has been renamed, give both files ids."
    elif not named and not (before and now):
        yield (
            f"Nothing shows that {key} is a year older. Give both years' membership files a column of ids, or both "
            "valuations a members.date."
        )


def _date(setup: Setup) -> datetime.date | None:
    date = setup.members.start and setup.members.start.source.get("date")
    return datetime.date.fromisoformat(date) if date else None
