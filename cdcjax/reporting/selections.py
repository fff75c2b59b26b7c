"""Parts of a result, and other arrangements of it, for a block's `select` and for templates."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from cdcjax.reporting.variables import Names, split

WHOLE_FUND = "Whole fund"


def each(result: xr.Dataset, dimension: str) -> list[xr.Dataset]:
    """List the part at each label of a dimension. A result without that dimension is its own one part."""
    if dimension not in result.dims:
        return [result]
    return [result.isel({dimension: place}) for place in range(result.sizes[dimension])]


def lowest(result: xr.Dataset, name: str) -> xr.Dataset:
    """Select the part at which a variable is lowest."""
    return ranked(result, name, 1, rising=True)[0]


def highest(result: xr.Dataset, name: str) -> xr.Dataset:
    """Select the part at which a variable is highest."""
    return ranked(result, name, 1)[0]


def ranked(result: xr.Dataset, name: str, most: int | None = None, *, rising: bool = False) -> list[xr.Dataset]:
    """List the parts at a variable's values, from the highest down. Those at which it is NaN come last.

    A result without the variable is its own one part, so that a finding about it drops out.
    """
    if name not in result:
        return [result]
    values = result[name]
    order = np.argsort(values.values if rising else -values.values, axis=None, kind="stable")[:most]
    return [result.isel(dict(zip(values.dims, np.unravel_index(at, values.shape), strict=True))) for at in order]


def largest(result: xr.Dataset, name: str, most: int) -> xr.Dataset:
    """Keep the labels at which a variable of one dimension is largest, in their own order."""
    (dimension,) = result[name].dims
    return result.isel({dimension: np.sort(np.argsort(-result[name].values, kind="stable")[:most])})


def leaders_and_last(result: xr.Dataset, name: str, most: int) -> xr.Dataset:
    """Put the labels of a variable's one dimension in its order, from the highest. Of too many, the last stays too."""
    (dimension,) = result[name].dims
    order = np.argsort(-result[name].values, kind="stable")[: int(result[name].count())]
    return result.isel({dimension: [*order[: most - 1], *order[most - 1 :][-1:]]})


def evenly(result: xr.Dataset, dimension: str, most: int) -> xr.Dataset:
    """Keep a few evenly spaced labels of a dimension, from its first to its last."""
    last = result.sizes[dimension] - 1
    return result.isel({dimension: sorted({math.ceil(place * last / (most - 1)) for place in range(most)})})


def unprefixed(result: xr.Dataset, prefix: str) -> xr.Dataset:
    """Keep only the variables whose names start with a prefix, and take it off their names."""
    names = {name: name.removeprefix(prefix) for name in map(str, result) if name.startswith(prefix)}
    return result[list(names)].rename(names)


def of_types(result: xr.Dataset) -> xr.Dataset:
    """Select the types' variables, under the names of the whole fund's. A result with no types stays as it is."""
    return unprefixed(result, "type_") if "type" in result.dims else result


def fund_and_types(result: xr.Dataset) -> xr.Dataset:
    """Arrange the variables that the types have along `type`, with the whole fund's own values first."""
    if "type" not in result.dims:
        return result
    types = of_types(result)
    return xr.concat([result[list(types)].expand_dims(type=[WHOLE_FUND]), types], "type", coords="minimal")


def stacked(result: xr.Dataset, dimension: str, patterns: Mapping[str, str], names: Names) -> xr.Dataset:
    """Join variables whose names follow a pattern along a new dimension, with their standard errors.

    For example, `stacked(result, "holder", {"Scheme": "{}", "DC pot": "dc_{}"}, "pension")` has one variable `pension`,
    by holder. A label with none of the variables is left out, and a variable that only some labels have is NaN at the
    others.
    """
    parts = {}
    for label, pattern in patterns.items():
        own = {name: key for name in split(names) if (key := pattern.format(name)) in result}
        errors = {f"{name}_se": result.get(f"{key}_se", xr.zeros_like(result[key])) for name, key in own.items()}
        if own:
            parts[label] = xr.Dataset({name: result[key] for name, key in own.items()} | errors)
    if not parts:
        return result
    return result.assign(xr.concat(list(parts.values()), dimension, data_vars="all")).assign_coords(
        {dimension: [*parts]}
    )
