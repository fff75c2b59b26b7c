"""Follow the tutorial and each guide as a reader would, at a small size.

A page's blocks are taken in order, in a folder that holds only examples/ and experiments/. Commands and Python run in
this process, where `small` caps their sizes. A block whose first line is a comment that names a file is saved under
that name.
"""

import dataclasses
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import textwrap
import types
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

from cdcjax import Members, api, public
from cdcjax.analysis.config import from_config
from cdcjax.analysis.projection import draw_shocks
from cdcjax.command import job
from cdcjax.parameters import checked_fields
from cdcjax.studies.design.study import PROBLEMS
from command_line import cdcjax

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "docs" / "tutorial.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]

SCENARIOS = 64
STUDY_SIZES = {"outer": 20, "inner": 16, "branches": 8, "rounds": 1, "sample": 8, "steps": 2, "updates": 2, "batch": 8}

BLOCK = re.compile(r"^( *)```(\S*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"\{?# ([\w./-]+\.\w+)(?: #\})?\n")
NOT_RUN = {"console", "text", "yaml", "csv", "json", "jinja"}
QUOTED = r"""'[^']*'|"[^"]*\""""
COMMENT = r"(?<!\S)#.*"
COMMAND = re.compile(rf"(?:{COMMENT}|{QUOTED}|\\\n|[^\n])+")


def small(*arguments):
    """The study and setup that a config describes, with each size capped."""
    study, setup = from_config(*arguments)
    own = checked_fields(PROBLEMS[study.problem] if study.name == "design" else study)
    sizes = {key: min(getattr(study, key) or most, most) for key, most in STUDY_SIZES.items() if key in own}
    setup = setup.having(scenarios=min(setup.run.scenarios, SCENARIOS))
    if study.name == "paper":  # It sets its parts' sizes itself, so only a short career makes it cheap.
        sizes["scale"] = "quick"
        members = Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
        setup = setup.having(members=members, generation=9)
    return dataclasses.replace(study, **sizes), setup


def few_shocks(*arguments, scenarios, **keys):
    return draw_shocks(*arguments, scenarios=min(scenarios, SCENARIOS), **keys)


@pytest.fixture
def follow(tmp_path, monkeypatch, blank_figures, quick_compiling):
    """A function that follows a page. What the page changes in this process is put back afterwards."""
    for name in ("examples", "experiments"):
        shutil.copytree(ROOT / name, name)
    monkeypatch.setattr(api, "from_config", small)
    monkeypatch.setattr(job, "from_config", small)
    monkeypatch.setattr(public, "draw_shocks", few_shocks)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ".cache"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", types.ModuleType("__main__"))
    had_x64 = jax.config.jax_enable_x64
    yield follow_page
    jax.config.update("jax_enable_x64", had_x64)
    plt.close("all")
    for path in tmp_path.glob("*.py"):
        sys.modules.pop(path.stem, None)


def follow_page(page):
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    assert 2 * len(blocks) == len(re.findall(r"^[ >]*(?:```|~~~)", text, re.MULTILINE)), "A fence was not understood."
    for block in blocks:
        language, code, line = block[2], textwrap.dedent(block[3]), text.count("\n", 0, block.start(3))
        print(f"--- {page.name}, line {line}")
        if language != "sh" and (named := FILE_NAME.match(code)):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(code, "utf-8")
        elif language == "python":  # The empty lines make a traceback point into the page.
            exec(compile("\n" * line + code, page, "exec"), vars(sys.modules["__main__"]))
        elif language == "sh":
            for command in COMMAND.findall(code):
                run_command(command)
        else:
            assert language in NOT_RUN, f"Mark the block as sh, python or one of {sorted(NOT_RUN)}."


def run_command(command):
    command = re.sub(f"({QUOTED})|{COMMENT}", r"\1", command.replace("\\\n", ""))
    special = re.findall(r"[|&;<>$`(){}\[\]*?]", re.sub(QUOTED, "", command))
    assert not special, f"A shell would act on {special} in: {command}. Quote it, or use a console block."
    match shlex.split(command):
        case []:
            pass
        case ["cdcjax", *words]:
            cdcjax(words)
        case ["python", "-c", code]:
            exec(code, {})
        case ["python", script, *words]:
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(sys, "argv", [script, *words])
                runpy.run_path(script, run_name="__main__")
        case ["cd", folder]:
            os.chdir(folder)
        case ["cp" | "mv" | "mkdir" | "ls" | "cat" | "head", *_] as words:
            subprocess.run(words, check=True)
        case _:
            raise AssertionError(f"This test cannot run: {command}. Use a console block.")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:scenarios has no effect")  # `small` sets it for every study.
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_block_of_a_page_runs(page, follow):
    follow(page)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("```sh\ncdcjax study=nothing\n```", SystemExit),
        ("1. A step:\n   ```python\n   1 / 0\n   ```", ZeroDivisionError),
        ("```bash\ncdcjax\n```", AssertionError),
        ("```sh\ncdcjax", AssertionError),
        ("```sh\npip install cdcjax\n```", AssertionError),
        ("```sh\ncdcjax study.designs={a:{},b:{}}\n```", AssertionError),
        ("```sh\n# The fund's files\nls examples \\\n  missing\n```", subprocess.CalledProcessError),
    ],
)
def test_a_block_that_cannot_run_fails(text, error, follow):
    Path("page.md").write_text(text)
    with pytest.raises(error):
        follow(Path("page.md"))
