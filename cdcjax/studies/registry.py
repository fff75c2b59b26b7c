"""The studies by name. A new one is a folder beside this file, and its name in this list."""

import dataclasses
import importlib
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import xarray as xr

from cdcjax.errors import SettingsError
from cdcjax.parameters import SECTIONS
from cdcjax.reporting.left_over import with_left_over
from cdcjax.reporting.view import View, dated, first_year, settings_of, with_unused

if TYPE_CHECKING:
    from cdcjax.analysis.study import Study

_NAMES = (
    "compare",
    "simulate",
    "welfare",
    "valuation",
    "theory",
    "targets",
    "model_risk",
    "calibrate",
    "scenarios",
    "profit",
    "lifetime_value",
    "nested",
    "duration",
    "smoothing",
    "viability",
    "employers",
    "stress",
    "mortality",
    "pooling",
    "sensitivity",
    "design",
    "paper",
)


class _Studies(Mapping[str, "type[Study]"]):
    """The studies' classes by name. A study's code is loaded when it is first asked for."""

    def __getitem__(self, name: str) -> "type[Study]":
        if name not in self:
            raise KeyError(name)
        module = importlib.import_module(f"{__package__}.{name}.study")
        kinds = (kind for kind in vars(module).values() if getattr(kind, "__module__", None) == module.__name__)
        return next(kind for kind in kinds if isinstance(kind, type) and kind.__dict__.get("name") == name)

    def __contains__(self, name: object) -> bool:
        return name in _NAMES

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)


class _LoadedFirst:
    """The studies' classes, in an order in which the search for a setting's declaration seldom loads one."""

    def __iter__(self) -> "Iterator[type[Study]]":
        names = sorted(STUDIES, key=lambda name: f"{__package__}.{name}.study" not in sys.modules)
        return (STUDIES[name] for name in names)


STUDIES = _Studies()
SECTIONS["study"] = _LoadedFirst()


def view_of(result: xr.Dataset) -> View:
    study = getattr(result, "attrs", {}).get("study")
    if study not in STUDIES or not isinstance(result, xr.Dataset):
        raise SettingsError(
            "This is not a study's result. Give the whole dataset that cdcjax.run or cdcjax.load returns."
        )
    view = importlib.import_module(f"{__package__}.{study}.view").view(result)
    if title := settings_of(result).get("title"):
        view = dataclasses.replace(view, title=f"{title}. {view.title}")
    return dated(with_unused(with_left_over(view, result), result), first_year(result))
