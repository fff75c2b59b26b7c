"""Check a GPU: its results against the CPU's, and its times in both precisions and with both solvers.

    make gpu-check
    python benchmarks/gpu.py [--scale 0.01] [--out FILE] [JOB ...]

It needs no network and no C compiler. With no GPU, it checks XLA on the CPU's devices in the same way.
"""

import argparse
import itertools
import os
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

import cdcjax
from workloads import real_scheme, settings_of

# Each job's words, study, further arguments, and the results to compare.
JOBS = {
    "main": ("The six designs", "compare", dict, ["median_lifetime_replacement", "mean_by_generation"]),
    "real": ("A real scheme", "simulate", real_scheme, ["median_lifetime_replacement", "mean_by_generation"]),
    "nested": ("Nested prices", "nested", lambda: {"scheme": cdcjax.DynamicScheme()}, ["market_price"]),
    "gradient": ("Every derivative", "sensitivity", dict, ["level", "derivative"]),
}
TOLERANCES = {"float64": 1e-9, "float32": 1e-2}
"""The largest gap allowed from the CPU's float64, as a share of a variable's largest value."""


def run(job: str, scale: float, **settings):
    _, study, arguments, _ = JOBS[job]
    start = time.perf_counter()
    result = cdcjax.run(study, **arguments(), **settings_of(study, scale), progress=False, **settings)
    return result, time.perf_counter() - start


def check(jobs: list[str], scale: float) -> tuple[list[str], bool]:
    """The lines of a table in Markdown, and whether every result is within its tolerance."""
    rows = list(itertools.product(jobs, TOLERANCES, ("bracketed_newton", "bisection")))
    backend = "xla" if jax.default_backend() == "cpu" else "auto"

    def on_device(row: tuple[str, str, str]):
        job, precision, solver = row
        result, seconds = run(job, scale, backend=backend, precision=precision, solver=solver)
        print(*row, f"{seconds:.2f} s", file=sys.stderr)
        return result, seconds

    with ThreadPoolExecutor(os.cpu_count()) as threads:  # Compiling is most of the time, and each takes one core.
        list(threads.map(on_device, rows))
    on_cpu = {job: run(job, scale, backend="lanes") for job in jobs}
    lines = ["| Job | Precision | Solver | Seconds | Gap from the CPU |", "| --- " * 5 + "|"]
    agrees = True
    for job, precision, solver in rows:
        words, *_, names = JOBS[job]
        (expected, _), (found, seconds) = on_cpu[job], on_device((job, precision, solver))
        gap = np.max([abs(found[name] - expected[name]).max() / abs(expected[name]).max() for name in names])
        has_same_blanks = all(found[name].isnull().equals(expected[name].isnull()) for name in names)
        is_close = has_same_blanks and gap <= TOLERANCES[precision]
        agrees &= is_close
        lines.append(
            f"| {words} | {precision} | {solver} | {seconds:.2f} | {gap:.0e}{'' if is_close else ', FAILED'} |"
        )
    return lines, agrees


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=f"Any of {', '.join(JOBS)}.")
    parser.add_argument("--scale", type=float, default=1, help="A factor on each job's usual size.")
    parser.add_argument("--out", type=Path, default=Path("outputs/gpu-check.md"))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    lines, agrees = check(asked.jobs, asked.scale)
    device = jax.local_devices()[0].device_kind
    text = "\n".join([f"{jax.local_device_count()} x {device}, JAX {jax.__version__}, once compiled", "", *lines])
    asked.out.parent.mkdir(parents=True, exist_ok=True)
    asked.out.write_text(text + "\n", "utf-8")
    print(text)
    sys.exit(0 if agrees else "Some results differ from the CPU's.")


if __name__ == "__main__":
    main()
