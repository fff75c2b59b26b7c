"""The studies by name. Each is a module beside this one, with a subclass of `Study` and a `PAGE`.

A large study is a package, with the class in its `study.py` and the page in its `page.py`.
"""

import importlib
import pkgutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import xarray as xr

from cdcjax.errors import SettingsError
from cdcjax.parameters import SECTIONS
from cdcjax.reporting import variables
from cdcjax.reporting.blocks import Page
from cdcjax.reporting.view import View

if TYPE_CHECKING:
    from cdcjax.analysis.study import Study

_IS_PACKAGE = {
    module.name: module.ispkg
    for module in sorted(pkgutil.iter_modules([str(Path(__file__).parent)]), key=lambda found: found.name != "compare")
    if module.name != "registry"
}
"""By name, with the default first."""


def _module(name: str, part: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}" + f".{part}" * _IS_PACKAGE[name])


class _Studies(Mapping[str, "type[Study]"]):
    """The studies' classes by name. A study's code is loaded when it is first asked for."""

    def __getitem__(self, name: str) -> "type[Study]":
        module = _module(name, "study")
        kinds = (kind for kind in vars(module).values() if getattr(kind, "__module__", None) == module.__name__)
        return next(kind for kind in kinds if isinstance(kind, type) and kind.__dict__.get("name") == name)

    def __contains__(self, name: object) -> bool:
        return name in _IS_PACKAGE

    def __iter__(self) -> Iterator[str]:
        return iter(_IS_PACKAGE)

    def __len__(self) -> int:
        return len(_IS_PACKAGE)


class _LoadedFirst:
    """The studies' classes, in an order in which the search for a setting's declaration seldom loads one."""

    def __iter__(self) -> "Iterator[type[Study]]":
        names = sorted(STUDIES, key=lambda name: f"{__package__}.{name}" not in sys.modules)
        return (STUDIES[name] for name in names)


STUDIES = _Studies()
SECTIONS["study"] = _LoadedFirst()


def page_of(study: str) -> Page:
    """Return the declaration of all that a study presents."""
    return _module(study, "page").PAGE


def view_of(result: xr.Dataset) -> View:
    """Work out all that is shown of a result."""
    study = getattr(result, "attrs", {}).get("study", "")
    if study not in STUDIES or not isinstance(result, xr.Dataset):
        raise SettingsError(
            "This is not a study's result. Give the whole dataset that cdcjax.run or cdcjax.load returns."
        )
    return page_of(study).view(result)


def labelled(result: xr.Dataset) -> xr.Dataset:
    """Give a result's variables their declared labels and units, as the attributes `long_name` and `units`."""
    page = page_of(result.attrs["study"])
    for prefix, own in {"": page, **{f"{name}.": part for name, part in page.parts.items()}}.items():
        result = variables.labelled(result, variables.SHARED | dict(own.variables), prefix)
    return result
