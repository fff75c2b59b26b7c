"""Compiled programs are never kept under the wrong source."""

import shutil
import subprocess
import sys
from pathlib import Path

import cdcjax as api

ANSWER = """
import pathlib, sys
import numpy
from cdcjax import rule
from cdcjax._backends import batches, on_lanes
if sys.argv[1:]:
    pathlib.Path(rule.__file__).write_text(sys.argv[1])
on_lanes.keep_programs_in(pathlib.Path("kept"))
print(batches.run_once(rule.apply, numpy.ones(())))
"""


def test_an_edit_after_import_does_not_store_the_old_program():
    shutil.copytree(Path(api.__file__).parent, "cdcjax", ignore=shutil.ignore_patterns("__pycache__"))
    Path("cdcjax/rule.py").write_text("def apply(value): return 2 * value")

    def answer(*edit):
        return float(subprocess.check_output([sys.executable, "-c", ANSWER, *edit]))

    assert answer("def apply(value): return 30 * value") == 2
    assert answer() == 30
    assert len(list(Path("kept").iterdir())) == 1
