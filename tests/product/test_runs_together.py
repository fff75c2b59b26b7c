"""Runs that share a moment or a folder, and what a killed run leaves."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from omegaconf import OmegaConf

import cdcjax as api
from cdcjax.reporting import folder
from command_line import cdcjax, refusal, summary

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_figures")]
needs_posix = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX signals and locks.")
QUICK = "study=mortality mortality.table=42"


def drafts():
    return list(Path().rglob(".unfinished-*"))


@pytest.fixture
def one_second(monkeypatch):
    """The clock stands still."""
    monkeypatch.setattr(time, "strftime", lambda *_: "noon")
    register = OmegaConf.register_new_resolver

    def stopped(name, resolver, **options):
        register(name, (lambda _: "noon") if name == "now" else resolver, **options)

    monkeypatch.setattr(OmegaConf, "register_new_resolver", stopped)


@pytest.mark.usefixtures("one_second")
def test_a_run_that_ends_while_another_writes_gets_its_own_folder(monkeypatch):
    write_netcdf = folder.write_netcdf

    def overtaken(*arguments):
        monkeypatch.setattr(folder, "write_netcdf", write_netcdf)
        cdcjax(f"{QUICK} seed=2")
        write_netcdf(*arguments)

    monkeypatch.setattr(folder, "write_netcdf", overtaken)
    cdcjax(f"{QUICK} seed=1")
    assert {run.name: summary(run)["seed"] for run in Path("outputs").iterdir()} == {"noon": 2, "noon_2": 1}


@pytest.mark.usefixtures("one_second")
def test_sweeps_in_one_second_get_a_folder_each():
    for seeds in ("1,2", "3,4"):
        cdcjax(f"--multirun {QUICK} seed={seeds}")
    seeds = {sweep.name: api.gather(sweep).seed.values.tolist() for sweep in Path("outputs").iterdir()}
    assert seeds == {"noon_sweep": [1, 2], "noon_sweep_2": [3, 4]}


def test_a_dated_folder_is_given_up_if_writing_fails(monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(folder, "write_netcdf", full_disk)
    assert "No space left" in refusal(QUICK)


KILLED_WHILE_WRITING = """
import runpy, signal
from cdcjax.reporting import folder
folder.write_csv = lambda *_: signal.raise_signal(signal.SIGKILL)
runpy.run_module("cdcjax", run_name="__main__")
"""


@needs_posix
def test_a_killed_sweep_resumes_and_what_it_left_is_cleared_once_it_is_old():
    sweep = f"--multirun {QUICK} seed=1,2 out=sweep"
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, *sweep.split()]).returncode == -signal.SIGKILL
    (abandoned,) = drafts()
    recent, users_own = (abandoned.with_name(f".unfinished-{name}") for name in ("0000000a", "notes"))
    recent.mkdir(), users_own.mkdir()
    for path in (abandoned, *abandoned.rglob("*"), users_own):
        os.utime(path, (0, 0))
    cdcjax(sweep)
    assert api.gather("sweep").seed.values.tolist() == [1, 2]
    assert set(drafts()) == {recent, users_own}


# Python loads this in each worker. A worker that is inside a library cannot answer a signal, and nor can this one.
STUCK_WHILE_WRITING = """
import pathlib, signal, sys, time
def stick(event, details):
    if event == "open" and str(details[0]).endswith("results.nc"):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        while True:
            pathlib.Path("stuck").touch()
            time.sleep(0.05)
sys.addaudithook(stick)
"""


@needs_posix
def test_no_worker_outlives_a_stopped_sweep():
    Path("sitecustomize.py").write_text(STUCK_WHILE_WRITING)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path.cwd()), *sys.path])}
    sweep = f"--multirun {QUICK} seed=1,2 hydra/launcher=joblib hydra.launcher.n_jobs=2 out=sweep"
    run = subprocess.Popen([sys.executable, "-m", "cdcjax", *sweep.split()], env=environment, start_new_session=True)
    try:
        deadline = time.monotonic() + 300
        while not Path("stuck").exists():
            assert run.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        run.terminate()
        assert run.wait(60) == 128 + signal.SIGTERM
        time.sleep(0.2)
        Path("stuck").unlink()
        time.sleep(0.5)
        assert not Path("stuck").exists()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
