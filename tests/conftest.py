import gc
import os
from pathlib import Path

import jax
import pytest

from cdcjax._backends import lanes
from cdcjax._backends.lanes import machine

# Compiling is most of the suite's time, so its processes share their compiled programs.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_num_cpu_devices", 2)
# JAX keeps millions of objects for its traced programs, and each full collection would visit them all.
gc.set_threshold(50_000, 20, 100)


def pytest_addoption(parser):
    parser.addoption("--without-avx512", action="store_true", help="Compile for AVX2, on both back ends.")


def pytest_configure(config):
    if config.getoption("--without-avx512"):
        os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_max_isa=AVX2"
        haswell = lanes.this_processor()._replace(name="haswell", features="+avx,+avx2,+fma,-avx512f")
        lanes.this_processor = machine.this_processor = lambda: haswell


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.name != "test_every_pair.py")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    """Some tests check that a refusal writes nothing, and other workers write their caches in the checkout."""
    monkeypatch.chdir(tmp_path)
