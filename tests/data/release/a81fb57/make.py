"""Make a tiny result of every study, a restart and a sweep, with the cdcjax that Python imports.

    git archive --prefix=a81fb57/ a81fb57 | tar -x
    PYTHONPATH=$PWD/a81fb57 python tests/data/release/a81fb57/make.py

The results go beside this file. To freeze another version before a rewrite, run a copy of this folder.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import yaml

import cdcjax
from cdcjax.command.app import main


def run(arguments, out):
    shutil.rmtree(out, ignore_errors=True)
    sys.argv = ["cdcjax", *arguments.split(), f"out={out}"]
    main()


def trim(folder, scratch):
    """Drop the figures and pages for size, and make the paths of inputs relative, so that they hold on any machine."""
    for pattern in ("*.png", "*.html", "*.xlsx"):
        for file in list(Path(folder).rglob(pattern)):
            file.unlink()

    def relative(text):
        return text.replace(str(Path.cwd()), "..").replace(scratch, "parts")

    for file in (*Path(folder).rglob("*.yaml"), *Path(folder).rglob("*.json")):
        file.write_text(relative(file.read_text("utf-8")), "utf-8")
    for file in Path(folder).rglob("results.nc"):
        result = cdcjax.load(file)
        result.attrs |= {key: relative(text) for key, text in result.attrs.items() if isinstance(text, str)}
        result.to_netcdf(file, engine="h5netcdf")


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    runs = yaml.safe_load(Path("runs.yaml").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        for name, arguments in (runs["folders"] | {"sweep": runs["sweep"]}).items():
            shared = "" if "config=" in arguments else runs["shared"]
            parts = f"study.parts={scratch}" if name == "paper" else ""
            first, _, rest = arguments.partition(" ")
            run(f"{first} {shared} {rest} {parts}", name)
        for name in (*runs["folders"], "sweep"):
            trim(name, scratch)
