"""Redraw the gallery's figures, by running the commands that gallery.md shows. Name some studies to redraw only those.

The runs' own folders are left in build/gallery.
"""

import io
import os
import re
import shlex
import sys
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

import cdcjax
from cdcjax.command import app

DOCS = Path(__file__).resolve().parent


def commands() -> dict[str, list[str]]:
    """The words of the command under each figure, by the figure's name."""
    found = re.findall(r"gallery/(\w+)\.png\)\s+```sh\n(.*?)```", (DOCS / "gallery.md").read_text("utf-8"), re.DOTALL)
    return {name: shlex.split(command.replace("\\\n", " ")) for name, command in found}


def draw(folder: Path, path: Path) -> None:
    """Save a run's main figure in 256 colours, which keeps the file small."""
    figure = cdcjax.plot(cdcjax.load(folder))
    figure.savefig(full := io.BytesIO(), dpi=110)
    pyplot.close(figure)
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def main(names: list[str]) -> None:
    os.chdir(DOCS.parent)
    for name in names or commands():
        folder = Path("build", "gallery", name)
        sys.argv = [*commands()[name], f"out={folder}", "overwrite=true"]
        app.main()
        draw(folder, DOCS / "images" / "gallery" / f"{name}.png")


if __name__ == "__main__":
    main(sys.argv[1:])
