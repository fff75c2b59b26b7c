"""The one way in which files are written: in a hidden draft, which is put in place whole or leaves nothing behind."""

import contextlib
import itertools
import os
import shutil
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_PREFIX = ".unfinished-"
_SECONDS_IN_A_DAY = 24 * 60 * 60
_open_drafts: set[Path] = set()


@contextlib.contextmanager
def draft_for(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder from which files can be moved into `folder`, which need not exist yet.

    It is removed at the end of the block, or if the process is told to stop. One that is left by a run which was killed
    outright is removed by a later run, once it is a day old.
    """
    nearest = _nearest(folder)
    for other in nearest.glob(f"{_PREFIX}{'[0-9a-f]' * 8}*"):
        with contextlib.suppress(OSError):
            if time.time() - max(path.lstat().st_mtime for path in (other, *other.rglob("*"))) > _SECONDS_IN_A_DAY:
                shutil.rmtree(other)
    draft = nearest / f"{_PREFIX}{uuid.uuid4().hex[:12]}"
    with _handling([stop for stop in STOP_SIGNALS if signal.getsignal(stop) == signal.SIG_DFL], _discard_and_die):
        _open_drafts.add(draft)
        try:
            draft.mkdir()
            yield draft
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            _open_drafts.discard(draft)


@contextlib.contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, and move that file to `path` once the block has finished."""
    with draft_for(path.parent) as draft:
        yield draft / path.name
        path.parent.mkdir(parents=True, exist_ok=True)
        (draft / path.name).replace(path)


def new_folder(wanted: Path) -> Path:
    """Make a folder that no other run has, by adding _2, _3 and so on to its name if need be."""
    wanted.parent.mkdir(parents=True, exist_ok=True)
    folder = wanted
    for count in itertools.count(2):
        with contextlib.suppress(FileExistsError):
            folder.mkdir()  # Of two runs that try at once, the system lets only one succeed.
            break
        folder = wanted.with_name(f"{wanted.name}_{count}")
    return folder


def unwritable(folder: Path) -> str | None:
    """Say why nothing can be written in a folder, or return None if it can. Only a trial is sure to tell."""
    try:
        with draft_for(folder) as draft:
            (trial := draft / folder.relative_to(_nearest(folder))).mkdir(parents=True, exist_ok=True)
            (trial / "trial").write_bytes(b"0")
    except (OSError, ValueError) as error:
        return reason(error)
    return None


def reason(error: Exception) -> str:
    """Describe a failure in the system's words, without the name of a draft that is gone."""
    number = getattr(error, "errno", None)
    return os.strerror(number) if number else str(error)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and the like until the end of the block."""
    received: list[int] = []
    try:
        with _handling(STOP_SIGNALS, lambda number, _: received.append(number)):
            yield
    finally:
        if received:
            signal.raise_signal(received[0])


def discard_drafts() -> None:
    """Remove this process's drafts, as it is about to end."""
    for draft in list(_open_drafts):
        shutil.rmtree(draft, ignore_errors=True)


def _nearest(folder: Path) -> Path:
    return next((path for path in (folder, *folder.parents) if os.path.lexists(path)), folder)


def _discard_and_die(number: int, _: Any) -> None:
    discard_drafts()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextlib.contextmanager
def _handling(numbers: list[int], handler: Callable[[int, Any], Any]) -> Iterator[None]:
    """Handle these signals while the block runs. Only the main thread can, and only if Python set their handlers."""
    allowed = numbers if threading.current_thread() is threading.main_thread() else []
    before = {number: signal.signal(number, handler) for number in allowed if signal.getsignal(number) is not None}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
