"""The command as a process: ready to be stopped before any library loads."""

import atexit
import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import time

from cdcjax.drafts import STOP_SIGNALS, discard_drafts

_SECONDS_TO_TIDY = 2


def main() -> None:
    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    gc.disable()  # Loading makes a million objects and no rubbish.
    from cdcjax.command import app

    gc.freeze()
    gc.set_threshold(500_000)
    gc.enable()
    atexit.register(gc.freeze)  # Python would otherwise spend half a second looking for rubbish as it ends.
    app.main()


def _stop(number: int, _: object) -> None:
    """End the process at once. An exception might be swallowed by a library that is loading."""
    discard_drafts()
    workers = multiprocessing.active_children()  # A launcher's workers must not write after the command has ended.
    for worker in workers:
        worker.terminate()
    deadline = time.monotonic() + _SECONDS_TO_TIDY
    for worker in workers:
        worker.join(max(0, deadline - time.monotonic()))
        if worker.is_alive() and worker.pid:
            with contextlib.suppress(OSError):
                os.kill(worker.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
    with contextlib.suppress(OSError, RuntimeError):
        os.write(2, b"\n" * os.isatty(2) + b"cdcjax: interrupted.\n")
        sys.stdout.flush()
    os._exit(128 + number)


if __name__ == "__main__":
    main()
