"""Every study beside the last release: through the command and Python, first run and second, on both funds.

`small` is a hundredth of each study's usual size, and `large` is ten times it, which takes many hours on two cores.
STUDIES=simulate,nested and FUNDS=paper pick rows. At the small size the two versions run at once, on a core each.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import workloads
from measure import RELEASE, ROOT, Bench


def small(bench: Bench) -> None:
    _table(bench, 0.01, at_once=True)


def usual(bench: Bench) -> None:
    _table(bench, 1)


def large(bench: Bench) -> None:
    _table(bench, 10)


def _table(bench: Bench, scale: float, *, at_once: bool = False) -> None:
    """Print Markdown. Each cell has today's seconds, and their ratio to the release's if it has the study."""
    trees = ROOT, bench.checkout(RELEASE)
    cores = sorted(os.sched_getaffinity(0))[:2] if at_once else [None, None]
    print("| Study | Fund | Command, first | Command, second | Python, first | Python, second |\n" + "| --- " * 6 + "|")
    for study in os.environ.get("STUDIES", ",".join(workloads.STUDIES)).split(","):
        for fund in os.environ.get("FUNDS", "paper,single_employer").split(","):
            if fund != "paper" and study in workloads.PAPER_ONLY:
                continue
            settings = workloads.settings_of(study, scale)
            places = list(zip(trees, cores, strict=True))[: 1 if study in workloads.NOT_RELEASED else 2]
            with ThreadPoolExecutor(2 if at_once else 1) as pool:
                runs = [pool.submit(_row, bench, *place, study, fund, settings) for place in places]
            times = zip(*(run.result() for run in runs), strict=True)
            cells = [f"{now:.1f}" + "".join(f" ({now / old:.2f})" for old in before) for now, *before in times]
            print(f"| `{study}` | {'Paper' if fund == 'paper' else 'Real'} | {' | '.join(cells)} |", flush=True)


def _row(bench: Bench, tree: Path, core: int | None, study: str, fund: str, settings: dict) -> list[float]:
    if core is not None:
        os.sched_setaffinity(0, {core})  # It binds this thread, and the processes that it starts.
    arguments = workloads.command_of(study, fund, settings)
    commands = [bench.cost(arguments, cold=cold, tree=tree).seconds for cold in (True, False)]
    program = [sys.executable, workloads.__file__, json.dumps([study, fund, settings])]
    printed = subprocess.check_output(program, cwd=bench.scratch, env=os.environ | {"PYTHONPATH": str(tree)})
    return commands + json.loads(printed)
