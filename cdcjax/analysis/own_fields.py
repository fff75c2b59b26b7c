"""The fields that users add to their own classes, such as a network's weights, saved and loaded again."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
import xarray as xr

from cdcjax.analysis.designs import frozen
from cdcjax.economies.base import Economy
from cdcjax.errors import SettingsError, suggestion
from cdcjax.own_code import built_in_parent
from cdcjax.parameters import checked_fields, origin
from cdcjax.reporting.folder import load
from cdcjax.reporting.view import settings_of
from cdcjax.schemes import Scheme

T = TypeVar("T")

_CONTAINERS = {"list": list, "tuple": tuple}


def own_fields(schemes: Mapping[str, Scheme], economy: Economy) -> dict[str, str]:
    """The attribute that holds the fields of any user's classes. A run's one scheme has the label ""."""
    saved = {
        "schemes": {label: _fields(scheme) for label, scheme in schemes.items() if origin(scheme)},
        "economy": _fields(economy) if origin(economy) else None,
    }
    return {"own_fields": json.dumps(saved)} if any(saved.values()) else {}


def _fields(holder: Any) -> dict[str, Any]:
    built_in = built_in_parent(holder)
    names = [field.name for field in dataclasses.fields(holder) if field.init]
    return {name: _encoded(getattr(holder, name)) for name in names if name not in built_in.__dataclass_fields__}


def _encoded(value: Any) -> Any:
    """A value in JSON's types, which give back every number exactly."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic | jax.Array) and value.dtype.kind in "biuf":
        return {"array": np.ravel(value).tolist(), "shape": value.shape, "dtype": value.dtype.name}
    if type(value) in _CONTAINERS.values():
        return {type(value).__name__: list(map(_encoded, value))}
    if type(value) is dict:
        return {"dict": [[_encoded(key), _encoded(item)] for key, item in value.items()]}
    leaves = jax.tree.leaves(value)
    is_opaque = len(leaves) == 1 and leaves[0] is value
    return {"leaves": None if is_opaque else list(map(_encoded, leaves))}


def _decoded(saved: Any, like: Any, name: str) -> Any:
    """`like` gives the form of a container that is the user's own."""
    if not isinstance(saved, dict):
        return saved
    if "array" in saved:
        return np.array(saved["array"], saved["dtype"]).reshape(saved["shape"])
    ((form, items),) = saved.items()
    if form == "dict":
        pairs = ((_decoded(key, None, name), item) for key, item in items)
        return {key: _decoded(item, like.get(key) if isinstance(like, dict) else None, name) for key, item in pairs}
    if form in _CONTAINERS:
        likes = like if isinstance(like, list | tuple) and len(like) == len(items) else [None] * len(items)
        return _CONTAINERS[form](_decoded(item, own, name) for item, own in zip(items, likes, strict=True))
    structure: Any = jax.tree.structure(like)
    if like is None or (items is not None and structure.num_leaves != len(items)):
        raise SettingsError(
            f"The field {name} holds an object of your own, whose form was not saved. In place of the class, give "
            "restore an instance with that field in the same form."
        )
    return like if items is None else structure.unflatten(_decoded(item, None, name) for item in items)


def restore(result: xr.Dataset | str | Path, kind: type[T] | T, label: str | None = None) -> T:
    """Rebuild the scheme or the economy of your own class that a result was made with, array fields included.

    `result` is a dataset or an output folder, and `kind` is your class. `label` chooses among a result's designs. If a
    field holds a container of your own, such as a named tuple, give an instance as `kind` to show its form.

        scheme = cdcjax.restore("outputs/network", Network)
    """
    result = result if isinstance(result, xr.Dataset) else load(result)
    own_class: Any = kind if isinstance(kind, type) else type(kind)
    saved = json.loads(result.attrs.get("own_fields", "{}"))
    settings = settings_of(result)
    if issubclass(own_class, Economy):
        candidates = {"": (settings["economy"], saved.get("economy"))}
    else:
        configs = {"": settings["scheme"]} | json.loads(result.attrs.get("schemes", "{}"))
        candidates = {name: (configs[name], fields) for name, fields in saved.get("schemes", {}).items()}
    matching = {
        name: (config, fields)
        for name, (config, fields) in candidates.items()
        if fields is not None and config["custom"].partition("(")[0].endswith(f".{own_class.__qualname__}")
    }
    if not matching:
        raise SettingsError(
            f"This result holds no saved {own_class.__qualname__}. Give the class that it was run with."
        )
    if label not in matching and (label is not None or len(matching) > 1):
        raise SettingsError(f"Give the label of one {own_class.__qualname__}. {suggestion(str(label), matching)}")
    config, fields = matching[label] if label is not None else next(iter(matching.values()))
    own = {name: _decoded(value, getattr(kind, name, None), name) for name, value in fields.items()}
    return own_class(**{key: frozen(config[key]) for key in checked_fields(own_class) if key in config} | own)
