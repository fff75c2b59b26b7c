"""Draw figures side by side, in processes that load Matplotlib while the command starts and computes.

They are started afresh, because forking is unsafe once JAX runs. They write no files, and end when their input does.
Whatever they fail to draw, the command draws itself.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from cdcjax._backends.cores import usable_cores

if TYPE_CHECKING:
    import xarray as xr

    from cdcjax.reporting.drawing import Picture
    from cdcjax.reporting.folder import Drawn

_MOST = 4
MOST_SCENARIOS = 200_000  # A larger run has more use for the painters' memory than for the seconds that they save.
_LARGEST_RESULT = 50_000_000  # Bytes. Each painter holds a copy.
_painters: list[subprocess.Popen] = []


def start() -> None:
    cores = usable_cores()
    if cores == 1:
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    with contextlib.suppress(OSError):
        for _ in range(min(cores, _MOST)):
            painter = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=environment,
            )
            _painters.append(painter)


def stop() -> None:
    while _painters:
        painter = _painters.pop()
        painter.kill()
        with contextlib.suppress(OSError):
            painter.communicate()


@contextlib.contextmanager
def drawing(result: "xr.Dataset") -> Iterator["Drawn"]:
    """Set the painters to work, and give the function that waits for their pictures."""
    count = len(_painters) if result.nbytes < _LARGEST_RESULT else 0
    with ThreadPoolExecutor(_MOST) as threads:
        orders = [pickle.dumps((result, slice(place, None, count))) for place in range(count)]
        shares = threads.map(_ask, _painters, orders)
        yield lambda: {name: picture for share in shares for name, picture in share.items()}


def _ask(painter: subprocess.Popen, order: bytes) -> dict[str, "Picture"]:
    assert painter.stdin and painter.stdout
    try:
        painter.stdin.write(order)
        painter.stdin.flush()
        return pickle.load(painter.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        painter.kill()
        return {}


def serve() -> None:
    gc.disable()
    orders = sys.stdin.buffer
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr
    from cdcjax.reporting.drawing import Chart
    from cdcjax.studies.registry import view_of

    Chart("", "", [lambda axes: axes.set_title("Fonts")]).picture()  # The first figure is the slow one.
    gc.freeze()
    while orders.peek(1):  # type: ignore[union-attr]
        result, share = pickle.load(orders)
        pickle.dump({chart.name: chart.picture() for chart in view_of(result).charts[share]}, answers)
        answers.flush()
        gc.collect()
    os._exit(0)
