"""Time cdcjax against a C kernel, a peer and the last release, in one run: python benchmarks/run.py [SECTION ...]."""

import platform
import sys
import tempfile
from pathlib import Path

import jax

import commands
import employers
import improvement
import peer
import prices
import projection
import recursion
import studies
from cdcjax._backends.devices import describe_devices, use_every_core
from measure import Bench

SECTIONS = {
    section.__name__: section
    for section in (
        *(commands.main_job, commands.real_simulations, commands.real_first_runs, commands.long_studies),
        *(commands.continuity, commands.statements, recursion.asset_classes, recursion.solidarity),
        *(commands.paper, commands.large_files, commands.sobol_errors, peer.peer, projection.project),
        *(recursion.engine, recursion.options, recursion.types, recursion.gradient, prices.pricing),
        commands.analysis_of_change,
        *(improvement.improvement, prices.market_priced),
        *(employers.employers, employers.employers_study, studies.small, studies.usual, studies.large),
    )
}
_ON_REQUEST = ("usual", "large")

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"No section is named {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    use_every_core()
    print(f"{describe_devices()}, {platform.machine()}, Python {platform.python_version()}, JAX {jax.__version__}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch))
        for name in sys.argv[1:] or [name for name in SECTIONS if name not in _ON_REQUEST]:
            SECTIONS[name](bench)
