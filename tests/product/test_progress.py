"""A long run shows what it is doing on a terminal, and nothing anywhere else."""

import io
import sys
import time

import pytest

import cdcjax
from cdcjax import progress
from cdcjax._backends import lanes, on_lanes

MEMBERS = cdcjax.Members(entry_age=80, retirement_age=83, closure_year=4, mortality=42)


def printed(monkeypatch, *, is_terminal, **settings):
    """What a run writes to stderr, if its compiling lasts until that has been shown or a second has passed."""
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    compile_module = lanes.compile_module
    deadline = time.monotonic() + (60 if is_terminal and not settings else 1)

    def slowly(*given, **named):
        while "compiling" not in screen.getvalue() and time.monotonic() < deadline:
            time.sleep(0.05)
        return compile_module(*given, **named)

    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(on_lanes, "_programs", {})
    monkeypatch.setattr(lanes, "compile_module", slowly)
    cdcjax.run("simulate", cdcjax.DCAnnuity(), cdcjax.ConstantEconomy(), MEMBERS, generation=2, **settings)
    return screen.getvalue()


def test_compiling_is_shown_while_it_lasts(monkeypatch):
    assert "simulate: compiling" in printed(monkeypatch, is_terminal=True)


@pytest.mark.parametrize(("is_terminal", "settings"), [(False, {}), (True, {"progress": False})])
def test_nothing_is_shown_in_a_log_or_unless_wanted(is_terminal, settings, monkeypatch):
    assert printed(monkeypatch, is_terminal=is_terminal, **settings) == ""
