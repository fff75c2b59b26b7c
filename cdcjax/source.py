"""Whether the package's files still hold the code that this process loaded."""

import functools
import hashlib
from pathlib import Path

_PACKAGE = Path(__file__).parent


def _file_states() -> dict[Path, tuple[int, int]] | None:
    """When each file was last changed, and its size. None if a file went while they were being listed."""
    try:
        found = {path: path.stat() for path in _PACKAGE.rglob("*.py")}
    except OSError:
        return None
    return {path: (status.st_mtime_ns, status.st_size) for path, status in found.items()}


# The package imports this module before any code that can be compiled.
_AT_IMPORT = _file_states()


def source_digest() -> bytes | None:
    """A digest of the code that is running. None after an edit, since the files then no longer tell what that is."""
    try:
        digest = _digest_of_files()
    except OSError:
        return None
    return digest if _AT_IMPORT and _file_states() == _AT_IMPORT else None


@functools.cache
def _digest_of_files() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(_AT_IMPORT or {}):
        digest.update(path.read_bytes())
    return digest.digest()
