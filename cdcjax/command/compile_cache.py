"""Keep compiled programs between runs, and replace any that are damaged."""

import contextlib
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

from cdcjax._backends.on_lanes import keep_programs_in

_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([^']*)'"


@contextlib.contextmanager
def healing_cache() -> Iterator[None]:
    """Keep compiled programs in the user's cache folder while the block runs.

    JAX warns of an entry that it cannot read, compiles afresh, and then will not write over the entry. So such entries
    are removed when the block ends, and the next run writes them again. Other warnings are passed on at that point.
    """
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(platformdirs.user_cache_path("cdcjax") / "compiled"))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    location = str(jax.config.values["jax_compilation_cache_dir"])
    folder = Path(location)
    keep_programs_in(None if "://" in location else folder / "lanes")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", _TROUBLE)
            yield
    finally:
        keep_programs_in(None)
        _heal(folder, caught)


def _heal(folder: Path, caught: list[warnings.WarningMessage]) -> None:
    """Remove the entries that JAX warned of, and issue every other warning again."""
    troubles = set()
    for warning in caught:
        if found := re.match(_TROUBLE, str(warning.message)):
            troubles.add(found.groups())
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    is_sound = True
    for action, program in troubles:
        if not _remove_damaged(folder, program, action == "reading") or action == "writing":
            is_sound = False
    if not is_sound:
        print(f"cdcjax: compiled programs cannot be kept in {folder}, so each run compiles again.", file=sys.stderr)


def _remove_damaged(folder: Path, program: str, is_unreadable: bool) -> bool:
    """Remove a program's damaged entries, and return whether there were any.

    A warning names only the program, which may have many entries. If one is unreadable and yet all of them unpack, all
    are removed.
    """
    try:
        entries = list(folder.glob(f"{program}-*-cache"))
        damaged = [entry for entry in entries if not _unpacks(entry)] or (entries if is_unreadable else [])
        for entry in damaged:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(damaged)


def _unpacks(entry: Path) -> bool:
    try:
        return bool(zlib.decompress(entry.read_bytes()))
    except (OSError, zlib.error):
        return False
