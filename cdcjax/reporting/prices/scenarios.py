"""Market prices and formula prices in single real-world scenarios."""

from typing import TYPE_CHECKING

import xarray as xr

from cdcjax.reporting.drawing import baseline, label
from cdcjax.reporting.scales import attach

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def scenario_lines(result: xr.Dataset, name: str, axis: str, title: str, axes: "Axes", *, key: bool) -> None:
    """Draw a line across ages for each scenario, coloured by its h. `key` adds the colour bar."""
    from matplotlib.collections import LineCollection

    lines = [list(zip(result.age.values, row, strict=True)) for row in result[name].values[:200]]
    drawn = LineCollection(lines, array=100 * result.indexation.values[:200], cmap="viridis", linewidths=0.8)
    axes.add_collection(drawn)
    attach(drawn, along=result.age.values, rows=result[name].values[:200])
    axes.autoscale_view()
    baseline(axes)
    label(axes, "Age", axis, title)
    if key:
        axes.figure.colorbar(drawn, label="h in that year", format="%g%%")
