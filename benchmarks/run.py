"""Time cdcjax against a C kernel, NumPy and the last release, in one run: python benchmarks/run.py [SECTION ...]."""

import platform
import sys
import tempfile
from pathlib import Path

import jax

import commands
import curves
import employers
import gpu
import prices
import projection
import recursion
import welfare
from cdcjax._backends.devices import describe_devices, use_every_core
from measure import Bench

SECTIONS = {
    section.__name__: section
    for section in (
        *(
            commands.release,
            commands.first_runs,
            commands.memory,
            commands.serial,
            commands.sobol,
            commands.valuation,
            commands.choices,
        ),
        *(recursion.engine, recursion.options, recursion.types, recursion.gradient, recursion.device),
        *(prices.pricing, commands.literal, commands.design, commands.paper),
        *(curves.curves, curves.curve_valuation, welfare.welfare, welfare.policy),
        *(employers.employers, employers.employers_study, projection.project, gpu.gpu),
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"No section is named {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    use_every_core()
    print(f"{describe_devices()}, {platform.machine()}, Python {platform.python_version()}, JAX {jax.__version__}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        for name in sys.argv[1:] or SECTIONS:
            SECTIONS[name](bench)
