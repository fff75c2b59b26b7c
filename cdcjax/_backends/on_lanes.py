"""Run jobs on the lanes back end: compile each once, keep its code, and share blocks of scenarios among the cores."""

import concurrent.futures
import contextlib
import hashlib
import pickle
import threading
from collections.abc import Callable, Hashable
from inspect import isfunction
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np
from jax._src import config as jax_config

from cdcjax import progress
from cdcjax._backends import lanes
from cdcjax._backends.cores import usable_cores
from cdcjax._backends.jobs import Job
from cdcjax.drafts import whole_file
from cdcjax.source import source_digest

_programs: dict[Hashable, "Program"] = {}
_folders: list[Path] = []


class Program(NamedTuple):
    kernel: lanes.Kernel
    results: Any
    """The structure that its flat results make."""


def keep_programs_in(folder: Path | None) -> None:
    """A program that is found there need not even be traced. So this is not for a process that has a user's code."""
    _folders[:] = [] if folder is None else [folder]


def program(job: Job, scenario: tuple = ()) -> Program:
    """Raises `lanes.Unsupported` if the job has an operation that the back end lacks."""
    key = (*job.key(scenario), lanes.this_processor())
    if key not in _programs:
        source = source_digest() if _folders else None
        path = source and _folders[0] / _name(key, source)
        found = _read(path) if path else None
        _programs[key] = found or _compile(job, scenario)
        if path and not found and source_digest() == source:  # Tracing can load more of the package.
            _write(path, _programs[key])
    return _programs[key]


@progress.stage("compiling")
def _compile(job: Job, scenario: tuple) -> Program:
    shared = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in job.leaves()]
    own = jax.tree.leaves(scenario)
    layout = jax.tree.structure((job.arguments, scenario))
    structures: list[Any] = []

    def flat(*leaves: Any) -> list[Any]:
        arguments, given = jax.tree.unflatten(layout, leaves)
        results, structure = jax.tree.flatten(job.task(*job.static, arguments, *given))
        structures.append(structure)
        return [*results, *leaves]  # JAX drops unused work, and would drop unused arguments with it.

    with jax.enable_x64(True), _constants_in_the_program():
        lowered = jax.jit(flat).trace(*shared, *own).lower(lowering_platforms=("cpu",))
    varying = [False] * len(shared) + [True] * len(own)
    (structure,) = structures
    kernel = lanes.compile_module(lowered.compiler_ir(), varying, lanes.this_processor(), results=structure.num_leaves)
    return Program(kernel, structure)


def _constants_in_the_program() -> contextlib.AbstractContextManager:
    """From 0.12, JAX turns large constants into further arguments. It has no public way to stop that in one thread."""
    most_bytes = getattr(jax_config, "embedded_constants_max_bytes", None)
    return contextlib.nullcontext() if most_bytes is None else most_bytes(2**62)


def _name(key: tuple, source: bytes) -> str:
    """It changes with the package's source, with JAX and LLVM, and with the processor."""
    task, static, *rest = key
    # A function's own repr has its address, which changes from run to run. A callable record's has its fields.
    names = [f"{part.__module__}.{part.__qualname__}" if isfunction(part) else repr(part) for part in (task, *static)]
    return hashlib.sha256(source + f"{jax.__version__} {jaxlib.__version__} {names} {rest}".encode()).hexdigest()[:40]


def _read(path: Path) -> Program | None:
    """A missing or damaged program is made again."""
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(path.name.encode() + content[32:]).digest():
            return pickle.loads(content[32:])
    return None


def _write(path: Path, found: Program) -> None:
    content = pickle.dumps(found)
    with contextlib.suppress(OSError), whole_file(path) as draft:
        draft.write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)


def run_once(job: Job) -> Any:
    kernel, results = program(job)
    call = lanes.Call(kernel, job.leaves())
    call.run()
    return results.unflatten(call.results)


class OnLanes:
    """A job that is ready for scenarios. `scenario` has the shapes of one scenario's number and inputs."""

    def __init__(self, job: Job, scenario: tuple) -> None:
        self._shared = job.leaves()
        self._kernel, self._results = program(job, scenario)
        self._workers: list[Callable[..., None]] = []

    def run(self, numbers: np.ndarray, inputs: Any) -> Any:
        """The results, with these scenarios on the last axis."""
        given = [numbers, *jax.tree.leaves(inputs)]
        width = self._kernel.lanes
        results = [np.empty((*one.shape, len(numbers)), one.dtype) for one in self._kernel.results]
        starts = iter(range(0, len(numbers), width))
        stop = threading.Event()

        def work(run_block: Callable[..., None]) -> None:
            while not stop.is_set() and (start := next(starts, None)) is not None:
                run_block(given, results, slice(start, min(start + width, len(numbers))))

        threads = min(usable_cores(), -(-len(numbers) // width))
        self._workers += [self._worker() for _ in range(threads - len(self._workers))]
        with concurrent.futures.ThreadPoolExecutor(threads) as pool:
            try:
                for running in [pool.submit(work, worker) for worker in self._workers[:threads]]:
                    while not concurrent.futures.wait([running], 0.2).done:  # On Windows, Ctrl-C needs the timeout.
                        pass
                    running.result()
            finally:
                stop.set()
        return self._results.unflatten(results)

    def _worker(self) -> Callable[..., None]:
        """What one thread needs to run a block of scenarios: its own inputs, workspace and results."""
        kernel = self._kernel
        own = [layout.empty(kernel.lanes) for layout in kernel.arguments[len(self._shared) :]]
        call = lanes.Call(kernel, [*self._shared, *own])

        def run_block(given: list[np.ndarray], results: list[np.ndarray], block: slice) -> None:
            count = block.stop - block.start
            for target, source in zip(own, given, strict=True):
                target[..., :count] = source[..., block]
                if count < kernel.lanes:  # Spare lanes repeat the last scenario.
                    target[..., count:] = source[..., -1:]
            call.run()
            for target, found, layout in zip(results, call.results, kernel.results, strict=True):
                target[..., block] = found[..., :count] if layout.varies else found[..., None]

        return run_block
