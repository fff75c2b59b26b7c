"""Finished parts of a long study, kept on disk so that a stopped run can resume."""

import contextlib
import hashlib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import xarray as xr

from cdcjax.drafts import reason, unwritable, whole_file
from cdcjax.errors import SettingsError
from cdcjax.reporting.folder import write_netcdf
from cdcjax.source import source_digest


def kept_or_computed(folder: Path, device: str, key: str, compute: Callable[[], xr.Dataset]) -> xr.Dataset:
    """Return the saved result for `key`, computing and saving it first if there is none.

    It is saved whole or not at all, and is always read back, so a resumed run sees what an unbroken one does. Its name
    depends on the code, so a changed model never reuses an old part.
    """
    source = source_digest()
    if source is None:  # The code was edited while it ran, so no name could say which code made the part.
        return compute()
    versions = " ".join(map(metadata.version, ("jax", "jaxlib", "numpy")))
    path = folder / f"{hashlib.sha256(source + f'{versions} {device} {key}'.encode()).hexdigest()[:32]}.nc"
    with contextlib.suppress(OSError, ValueError, KeyError):  # A missing or damaged part is made again.
        return xr.load_dataset(path, engine="h5netcdf")
    if not (why := unwritable(folder)):
        part = compute()
        try:
            with whole_file(path) as draft:
                write_netcdf(part, draft)
            return xr.load_dataset(path, engine="h5netcdf")
        except OSError as error:
            why = reason(error)
    raise SettingsError(f"Cannot keep finished parts in {folder}: {why}. Give another in study.parts.")
