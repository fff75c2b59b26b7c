"""Install the project apart from the checkout, and run its main job from there."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from command_line import SMALL, summary

ROOT = Path(__file__).parents[2]
PIP, ALONE = [sys.executable, "-m", "pip", "--quiet"], ["--no-deps", "--no-build-isolation", "--no-index"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_with_its_configs(source):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", "dist", ROOT], check=True)
        (package,) = Path("dist").glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("This copy is not a git checkout.")
    subprocess.run([*PIP, "install", *ALONE, "--target", "site", package], check=True)
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute())}
    where = [sys.executable, "-c", "from cdcjax.command.app import CONFIGS; print(CONFIGS)"]
    assert Path(subprocess.check_output(where, env=environment, text=True).strip()).samefile("site/cdcjax/conf")
    explain = [sys.executable, "-X", "utf8", "-c", "import cdcjax; help(cdcjax.FlatScheme)"]
    assert b"The highest yearly increase" in b" ".join(subprocess.check_output(explain, env=environment).split())
    assert Path("site/cdcjax/conf/hydra/launcher/slurm_gpu.yaml").exists()
    subprocess.run([sys.executable, "site/bin/cdcjax", *SMALL.split(), "out=six"], env=environment, check=True)
    assert len(summary("six")["schemes"]) == 6
    assert summary("six")["backend"] == "lanes"
