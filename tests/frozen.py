"""Compare an output folder with one saved earlier: its numbers, keys, file names and columns, and not its words."""

import json
import numbers
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr


def differences(saved, again, tolerance=1e-9):
    """Each thing in the saved folder that the new one lacks, or gives another value for. Additions are allowed."""
    before, now = (dict(contents(Path(folder))) for folder in (saved, again))
    return [name for name, value in before.items() if name not in now or not is_same(value, now[name], tolerance)]


def contents(folder):
    """Names such as `results.nc:cut_frequency`, with their values. Empty rows do not count."""
    summary = json.loads((folder / "summary.json").read_text("utf-8"))
    for name in summary.get("written", []):
        yield name, None
    for key, value in leaves({key: value for key, value in summary.items() if key != "settings"}):
        yield f"summary.json:{key}", value
    for name, values in xr.load_dataset(folder / "results.nc").variables.items():
        yield f"results.nc:{name}", values.values
        yield f"results.nc:{name}:dimensions", np.array(values.dims, str)
    for path in sorted(folder.glob("tables/*.csv")):
        rows = pd.read_csv(path)
        figures = rows.select_dtypes(float)
        for name, column in (rows if figures.empty else rows[figures.notna().any(axis=1)]).items():
            yield f"tables/{path.name}:{name}", column.to_numpy() if column.dtype.kind in "biuf" else None


def leaves(value, key=""):
    """Text is wording, so only its key is kept."""
    if isinstance(value, dict):
        for name, part in value.items():
            yield from leaves(part, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and not any(isinstance(part, str) for part in value):
        for place, part in enumerate(value):
            yield from leaves(part, f"{key}.{place}")
        yield key, None
    else:
        yield key, np.array(value) if isinstance(value, numbers.Number) else None


def is_same(before, now, tolerance):
    if before is None or now is None or before.shape != now.shape:
        return before is None
    if before.dtype.kind in "OUS":
        return np.array_equal(before, now)
    return np.allclose(now, before, rtol=tolerance, atol=tolerance, equal_nan=True)
