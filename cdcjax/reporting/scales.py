"""For studies that have a view.py in place of a `Page`."""

from typing import Any


def set_unit(axis: Any, unit: str) -> None:
    panel = axis.axes.panel
    setattr(panel, axis.axis_name, getattr(panel, axis.axis_name)._replace(unit=unit))


def attach(artist: Any, **notes: Any) -> None:
    pass
