"""`make gpu-check`, on the CPU's devices."""

import dataclasses
import runpy
from pathlib import Path

import pytest

import cdcjax

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
MEMBERS = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=22, mortality=42)


@pytest.mark.slow
def test_the_check_passes_only_where_the_back_ends_agree(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    gpu = runpy.run_path(str(BENCHMARKS / "gpu.py"))
    small = {"economy": cdcjax.BlackScholes(), "members": MEMBERS, "generation": 9}
    gpu["JOBS"]["small"] = "A small fund", "simulate", lambda: small, ["mean_by_generation"]
    lines, agrees = gpu["check"](["small"], 0.001)
    assert agrees
    assert len(lines) == 2 + 4

    def off_on_xla(study, run=cdcjax.run, *, economy, backend, **settings):
        economy = dataclasses.replace(economy, stock_volatility=0.153 + 1e-5 * (backend == "xla"))
        return run(study, economy=economy, backend=backend, **settings)

    monkeypatch.setattr(cdcjax, "run", off_on_xla)
    assert not gpu["check"](["small"], 0.001)[1]
