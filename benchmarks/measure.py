"""Clocks, and the yardstick that every time is divided by."""

import compileall
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
RELEASE = os.environ.get("AGAINST", "a81fb57")
_FLAGS = ["-O3", "-march=native", "-ffp-contract=fast", "-fopenmp"]
_SHAPES = ((8, 4), (4, 2), (4, 3), (4, 4), (2, 4))
# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
"""


class Cost(NamedTuple):
    seconds: float
    gigabytes: float
    processor_seconds: float


class Bench:
    """Y is the C kernel's time for 100,000 scenarios, in the vector shape that is fastest on this processor."""

    def __init__(self, scratch: Path) -> None:
        self.scratch, self._compiler, self.yardstick = scratch, shutil.which(os.environ.get("CC", "gcc")), None
        if self._compiler is None:
            print("There is no C compiler, so times are in seconds alone.")
            return
        trials = {shape: self._kernel(self._build(*shape), 9600) for shape in _SHAPES}
        best = min(trials, key=trials.__getitem__)
        self.yardstick = min(self._kernel(self._build(*best), 100_000) for _ in range(3))
        print(f"Y = {self.yardstick:.2f} s, with {best[1]} vectors of {best[0]} lanes.")

    def _build(self, lanes: int, ways: int) -> Path:
        program, source = self.scratch / f"kernel_{lanes}_{ways}", ROOT / "benchmarks" / "flat_fund.c"
        wide = ["-mprefer-vector-width=512"] if os.uname().machine == "x86_64" else []
        shape = [f"-DLANES={lanes}", f"-DWAYS={ways}"]
        subprocess.run([self._compiler, *_FLAGS, *wide, *shape, source, "-o", program, "-lm"], check=True)
        return program

    @staticmethod
    def _kernel(program: Path, scenarios: int) -> float:
        return float(subprocess.check_output([program, str(scenarios)], text=True).split()[0])

    def report(self, name: str, seconds: float, extra: str = "") -> None:
        ratio = f"{seconds / self.yardstick:8.1f} Y" if self.yardstick else ""
        print(f"{name:<62}{seconds:8.2f} s{ratio}  {extra}".rstrip(), flush=True)

    def checkout(self, commit: str) -> Path:
        """An earlier version's source, to time beside this one."""
        tree = self.scratch / commit
        tree.mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
        return tree

    def cost(self, arguments: str | list[str], *, cold: bool = False, tree: Path = ROOT) -> Cost:
        """The whole command, in a process of its own. A `cold` one compiles afresh."""
        cache = self.scratch / "compiled" / tree.name
        if cold:
            shutil.rmtree(cache, ignore_errors=True)
        compileall.compile_dir(tree / "cdcjax", quiet=1)  # As pip does, or a run's time could include Python's parsing.
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache), "PYTHONPATH": str(tree)}
        words = [sys.executable, "-m", "cdcjax", *(arguments.split() if isinstance(arguments, str) else arguments)]
        measured = subprocess.check_output([sys.executable, "-c", _MEASURE, *words], cwd=self.scratch, env=environment)
        seconds, peak, busy = map(float, measured.split())
        return Cost(seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), busy)

    def command(self, name: str, arguments: str | list[str], *, cold: bool = False) -> float:
        cost = self.cost(arguments, cold=cold)
        self.report(name, cost.seconds, f"peak {cost.gigabytes:.2f} GB")
        return cost.seconds


def timed(work: Callable[[], object], repeats: int = 1) -> float:
    """The least wall time, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
