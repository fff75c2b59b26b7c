import pytest

import blank
from cdcjax._backends.lanes import machine


@pytest.fixture
def blank_figures(monkeypatch):
    blank.figures(monkeypatch.setattr)


@pytest.fixture
def quick_compiling(monkeypatch):
    """Programs that run for a few milliseconds need not be tuned by LLVM."""
    compiled = machine._machine_code
    monkeypatch.setattr(machine, "_machine_code", lambda text, processor, effort: compiled(text, processor, 0))
