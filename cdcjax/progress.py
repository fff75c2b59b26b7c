"""One line on the terminal, or in a notebook, that shows what a long run is doing. Short runs show nothing."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 1.0
"""Loading the libraries has already taken about a second."""

_stages: list[list[Any]] = []
"""The work under way, outermost first: its name, how much is done, and the total if that is known."""


@contextlib.contextmanager
def shown(title: str, *, wanted: bool = True) -> Iterator[None]:
    """Show the time taken and the current stages while the block runs. A study within a study adds no second line."""
    is_watched = (sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
    if _stages or not (wanted and is_watched):
        yield
        return
    from tqdm import tqdm

    finished = threading.Event()
    line = tqdm(bar_format="{elapsed} {desc}", delay=_QUIET_SECONDS, leave=False, miniters=0, dynamic_ncols=True)

    def redraw() -> None:
        """A thread does it, since compiling reports nothing until it ends."""
        while not finished.wait(0.2):
            parts = (f"{name} {done:,} of {total:,}" if total else name for name, done, total in list(_stages))
            line.set_description_str(": ".join(parts), refresh=False)
            line.update(0)

    drawer = threading.Thread(target=redraw, daemon=True)
    with line, stage(title):
        drawer.start()
        try:
            yield
        finally:
            finished.set()
            drawer.join()


@contextlib.contextmanager
def stage(name: str, total: int = 0) -> Iterator[Callable[[int], None]]:
    """Name the work of this block, and give a function that counts off part of its `total`."""
    entry: list[Any] = [name, 0, total]

    def advance(count: int) -> None:
        entry[1] += count

    _stages.append(entry)
    try:
        yield advance
    finally:
        _stages[:] = [other for other in _stages if other is not entry]
