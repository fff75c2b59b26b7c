"""Run jobs with XLA: each is mapped over a batch of scenarios, on every device."""

import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cdcjax import progress
from cdcjax._backends.devices import batch_for
from cdcjax._backends.jobs import Job
from cdcjax._backends.scenarios_last import over_last_axis

_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Each core is already a device, so handing small steps between threads only costs time.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_CPU_OPTIONS_FOR_ONE_CALL = {"xla_backend_optimization_level": 0}
"""A program with no scenarios takes far longer to compile than to run."""

_programs: dict[Hashable, Any] = {}
_launching = threading.Lock()
"""XLA can wait for ever if several threads launch programs while its devices' queues are full."""


def shardings(devices: tuple) -> tuple[NamedSharding, NamedSharding]:
    """For what every device shares, and for arrays whose first axis has an entry for each device."""
    mesh = Mesh(np.array(devices), ("devices",))
    return NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, PartitionSpec("devices"))


def _on_each_device(task: Callable[..., Any], static: tuple[Hashable, ...], devices: tuple) -> Any:
    """A job's program. It takes the arguments, and a batch with devices on its first axis and scenarios on its last.

    Its results have all the scenarios on their last axis, and each scenario stays on the device that ran it.
    """
    is_cpu = devices[0].platform == "cpu"

    def on_one(arguments: Any, batch: tuple) -> Any:
        own = jax.tree.map(lambda leaf: leaf[0], batch)
        results = over_last_axis(functools.partial(task, *static), arguments, own, for_cpu=is_cpu)
        return jax.tree.map(lambda leaf: leaf[None], results)

    def side_by_side(by_device: jax.Array) -> jax.Array:
        return jnp.moveaxis(by_device, 0, -2).reshape(*by_device.shape[1:-1], len(devices) * by_device.shape[-1])

    shared, split = shardings(devices)
    specs: Any = {"in_specs": (shared.spec, split.spec), "out_specs": split.spec}
    mapped = jax.shard_map(on_one, mesh=split.mesh, check_vma=False, **specs)
    options: Any = {"in_shardings": (shared, split), "compiler_options": _CPU_OPTIONS if is_cpu else {}}
    return jax.jit(lambda *given: jax.tree.map(side_by_side, mapped(*given)), **options)


@functools.cache
def _alone(task: Callable[..., Any], static: tuple[Hashable, ...]) -> Any:
    options = _CPU_OPTIONS_FOR_ONE_CALL if jax.default_backend() == "cpu" else {}
    return jax.jit(functools.partial(task, *static), compiler_options=options)


def run_once(job: Job) -> Any:
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        return jax.device_get(_alone(job.task, job.static)(jax.tree.map(np.asarray, job.arguments)))


def program(job: Job, batch: tuple, devices: tuple) -> Any:
    """The job, compiled for batches of these shapes."""
    key = job.key(batch), devices
    if key not in _programs:
        with progress.stage("compiling"):
            arguments = jax.tree.map(np.asarray, job.arguments)
            _programs[key] = _on_each_device(job.task, job.static, devices).lower(arguments, batch).compile()
    return _programs[key]


class OnXLA:
    """A job that is ready for `count` scenarios, each of which needs about `bytes_each` of a device's memory."""

    def __init__(self, job: Job, scenario: tuple, count: int, bytes_each: int, asked: int | None) -> None:
        self._devices = devices = tuple(jax.local_devices())
        size = batch_for(devices, count, bytes_each, asked)
        self.per_call = len(devices) * size
        shared, self._split = shardings(devices)

        def in_batch(one: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((len(devices), *one.shape, size), one.dtype, sharding=self._split)

        with jax.enable_x64(True):
            self._program = program(job, jax.tree.map(in_batch, scenario), devices)
            self._arguments = jax.device_put(jax.tree.map(np.asarray, job.arguments), shared)

    def run(self, numbers: np.ndarray, inputs: Any) -> Any:
        """The results, with these scenarios on the last axis. An accelerator's stay on it."""
        is_cpu = self._devices[0].platform == "cpu"
        calls = []
        with jax.enable_x64(True):
            for start in range(0, len(numbers), self.per_call):
                # Every call has one shape, so that it compiles once. Spare places repeat the last scenario.
                places = np.minimum(start + np.arange(self.per_call), len(numbers) - 1).reshape(len(self._devices), -1)
                batch = jax.tree.map(lambda rows, at=places: np.moveaxis(rows[..., at], -2, 0), (numbers, inputs))
                with _launching:
                    calls.append(self._program(self._arguments, jax.device_put(batch, self._split)))
                    # With few calls queued, Ctrl-C is soon obeyed. A card has the memory for only one.
                    jax.block_until_ready(calls[-2:-1] if is_cpu else calls[-1])
            return jax.tree.map(functools.partial(_joined, len(numbers), np if is_cpu else jnp), *calls)


def _joined(count: int, numeric: Any, *calls: jax.Array) -> Any:
    return numeric.concatenate(list(map(numeric.asarray, calls)), axis=-1)[..., :count]
