"""The command as a process: ready to be stopped before any library loads."""

import contextlib
import gc
import os
import signal
import sys
import time

_SECONDS_TO_TIDY = 2


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _stop)
    gc.disable()  # Loading makes a million objects and no rubbish.
    from cdcjax.command import app

    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    app.main()


def _stop(number: int, _: object) -> None:
    """Not by an exception, which a library that is loading may swallow or turn into another."""
    if drafts := sys.modules.get("cdcjax.reporting.drafts"):
        getattr(drafts, "discard_all", list)()
    _stop_workers()
    getattr(sys.modules.get("cdcjax.command.sweep"), "clear_drafts", list)()
    with contextlib.suppress(OSError, RuntimeError):
        os.write(2, b"\n" * os.isatty(2) + b"cdcjax: interrupted.\n")
        sys.stdout.flush()
    os._exit(128 + number)


def _stop_workers() -> None:
    """Give a launcher's workers a moment to tidy up, and see that none writes after the command has ended."""
    workers: list = getattr(sys.modules.get("multiprocessing"), "active_children", list)()
    for worker in workers:
        worker.terminate()
    deadline = time.monotonic() + _SECONDS_TO_TIDY
    for worker in workers:
        worker.join(max(0, deadline - time.monotonic()))
        if worker.is_alive():
            with contextlib.suppress(OSError):
                os.kill(worker.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            worker.join(_SECONDS_TO_TIDY)


if __name__ == "__main__":
    main()
