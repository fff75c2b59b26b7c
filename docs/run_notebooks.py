"""Run the notebooks and save them with their outputs. Name some files to run only those."""

import sys
from pathlib import Path

import nbclient
import nbformat

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))


def run(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    metadata = notebook.metadata.copy()
    nbclient.execute(notebook, cwd=path.parent, record_timing=False, coalesce_streams=True)
    notebook.metadata = metadata
    for cell in notebook.cells:
        if cell.cell_type == "code":  # The progress line and any warnings belong to the machine that ran it.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for notebook in sys.argv[1:] or NOTEBOOKS:
        run(Path(notebook))
