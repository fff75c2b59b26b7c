"""Users' files outlive every run, and a run that fails or is stopped leaves the disk as it was."""

import contextlib
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cdcjax as api
from cdcjax.analysis.setup import Run, Setup
from cdcjax.analysis.study import Study
from cdcjax.reporting.spreadsheet import write_workbook
from cdcjax.studies.paper.study import Finished
from cdcjax.studies.scenarios import write_scenario_file
from cdcjax.studies.theory import Theory
from command_line import SMALL, cdcjax, refusal, summary

resource = pytest.importorskip("resource", reason="These tests need POSIX limits and signals.")
pytestmark = pytest.mark.usefixtures("blank_figures")
QUICK = "study=mortality mortality.table=42"


def disk():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@contextlib.contextmanager
def files_up_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("lists_its_files", [True, False])
def test_overwriting_removes_only_what_was_written(lists_its_files):
    cdcjax("study=theory excel=true out=kept")
    if not lists_its_files:
        Path("kept/summary.json").write_text(json.dumps({k: v for k, v in summary("kept").items() if k != "written"}))
    mine = ["tables/mine.csv", "figures/mine.png", "tables/more/deep.csv", "notes.txt"]
    Path("kept/tables/more").mkdir()
    for name in mine:
        Path("kept", name).write_text(name)
    cdcjax(f"{QUICK} out=kept overwrite=true")
    cdcjax(f"{QUICK} out=fresh")
    kept, fresh = ({path.relative_to(top) for path in Path(top).rglob("*.*")} for top in ("kept", "fresh"))
    assert kept == fresh | set(map(Path, mine))
    assert [Path("kept", name).read_text() for name in mine] == mine


def test_a_users_file_with_the_name_of_a_new_one_is_not_replaced():
    cdcjax(f"{QUICK} out=kept")
    Path("kept/figures/gain.png").write_text("mine")
    before = disk()
    assert "its own figures/gain.png" in refusal("study=theory out=kept overwrite=true")
    assert disk() == before


def test_overwriting_keeps_an_earlier_output_that_is_now_an_input():
    cdcjax(f"study=scenarios economy=black_scholes {SMALL} out=kept")
    scenarios = Path("kept/scenarios.parquet").read_bytes()
    cdcjax(f"{QUICK} economy=kept/economy.yaml {SMALL} out=kept overwrite=true")
    assert Path("kept/scenarios.parquet").read_bytes() == scenarios


@pytest.mark.parametrize("out", ["link", "link/below", "loop", "file/below", "new/" + "x" * 300])
@pytest.mark.parametrize("mode", ["", "--multirun seed=1,2"])
def test_out_is_checked_before_computing(out, mode, monkeypatch):
    monkeypatch.setattr(Study, "run", lambda *_: pytest.fail("It computed."))
    Path("link").symlink_to("nowhere")
    Path("loop").symlink_to("loop")
    Path("file").touch()
    assert "cannot be written" in refusal(f"{mode} {QUICK} out={out}")


@pytest.mark.parametrize("out", ["kept overwrite=true", "new/deeper"])
def test_a_full_disk_is_a_clear_error_that_changes_nothing(out):
    cdcjax(f"{QUICK} out=kept")
    before = disk()
    with files_up_to(4000):
        assert "File too large" in refusal(f"{QUICK} seed=1 out={out}")
    assert disk() == before


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_every_other_writer_fails_cleanly():
    noise = np.random.default_rng(0).random((100, 100))
    with files_up_to(4000):
        with pytest.raises(api.SettingsError, match=r"too large.*study\.parts"):
            Finished(Path("parts")).result(Theory(), Setup(api.FlatScheme(), api.UKVar(), api.Members(), Run()))
        for name in ("out.csv", "out.parquet"):
            with pytest.raises(api.SettingsError, match="too large"):
                write_scenario_file([{"stock_return": noise}], Path(name))
        with pytest.raises(OSError, match="too large"):
            write_workbook({"noise": pd.DataFrame(noise)}, "out.xlsx")
    with files_up_to(20):
        assert "too large" in refusal(f"--multirun {QUICK} seed=1,2 out=sweep")
    assert disk() == {}


@pytest.mark.parametrize("failing", [0, 3, 9])
def test_a_move_that_fails_is_undone(failing, monkeypatch):
    cdcjax(f"{QUICK} out=kept")
    before, moves, rename = disk(), iter(range(1000)), Path.rename

    def locked(source, target):
        if next(moves) == failing:
            raise PermissionError(13, "In use")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", locked)
    assert "Nothing there has changed" in refusal("study=theory out=kept overwrite=true")
    assert disk() == before


def test_ctrl_c_waits_for_the_last_move(monkeypatch):
    result, rename = api.run("theory"), Path.rename
    cdcjax(f"{QUICK} out=kept")
    monkeypatch.setattr(Path, "rename", lambda *paths: (signal.raise_signal(signal.SIGINT), rename(*paths)))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        api.save(result, "kept", overwrite=True)
    signal.signal(signal.SIGINT, before)
    assert api.load("kept").attrs["study"] == summary("kept")["study"] == "theory"
    assert not list(Path("kept").glob(".*"))


STOPPED_WHILE_WRITING = {
    "python": """
import signal, numpy, pathlib
from cdcjax.studies.scenarios import write_scenario_file
def groups():
    yield {"stock_return": numpy.zeros((3, 3))}
    signal.raise_signal(signal.SIGTERM)
write_scenario_file(groups(), pathlib.Path("out.csv"))
""",
    "command": """
import runpy, signal
from cdcjax.reporting import folder
folder.write_csv = lambda *_: signal.raise_signal(signal.SIGTERM)
runpy.run_module("cdcjax", run_name="__main__")
""",
}


@pytest.mark.slow
@pytest.mark.parametrize(("caller", "status"), [("python", -signal.SIGTERM), ("command", 128 + signal.SIGTERM)])
def test_sigterm_leaves_no_draft(caller, status):
    assert subprocess.run([sys.executable, "-c", STOPPED_WHILE_WRITING[caller], *QUICK.split()]).returncode == status
    assert disk() == {}


@pytest.mark.parametrize("library", ["numpy", "hydra"])
def test_ctrl_c_while_libraries_load_is_neither_swallowed_nor_a_traceback(library):
    program = f"""
import contextlib, runpy, signal, sys
def swallow(event, details):
    if event == "import" and details[0] == {library!r}:
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(swallow)
runpy.run_module("cdcjax", run_name="__main__")
"""
    run = subprocess.run([sys.executable, "-c", program, "--version"], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (130, "", "cdcjax: interrupted.\n")
