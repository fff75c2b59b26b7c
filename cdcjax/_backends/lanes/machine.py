"""Compile a function for a processor, and call it."""

import ctypes
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from cdcjax._backends.lanes import allowed, blocks, graph
from cdcjax._backends.lanes.writer import ALIGNMENT

_VECTORS_AT_ONCE = 4
"""Independent vectors keep the processor busy while each waits for its last result."""


class Processor(NamedTuple):
    triple: str
    name: str
    features: str
    compiler: str = llvmlite.__version__

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx" in features else 16

    @property
    def registers(self) -> int:
        return 16 if self.triple.startswith("x86") and self.vector_bytes < 64 else 32

    @property
    def lanes(self) -> int:
        return _VECTORS_AT_ONCE * self.vector_bytes // 8

    def machine(self, effort: int) -> Any:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        return llvm.Target.from_triple(self.triple).create_target_machine(self.name, self.features, effort, jit=True)


@functools.cache
def this_processor() -> Processor:
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())


class Layout(NamedTuple):
    """An argument or a result. If it varies, its array has one more axis, with an entry for each lane."""

    shape: tuple[int, ...]
    dtype: np.dtype
    varies: bool

    def empty(self, lanes: int) -> np.ndarray:
        return _aligned((*self.shape, lanes) if self.varies else self.shape, self.dtype)


@dataclasses.dataclass(frozen=True)
class Kernel:
    """Machine code for one processor, and what it takes to call it. It can be pickled."""

    processor: Processor
    code: bytes
    lanes: int
    arguments: list[Layout]
    results: list[Layout]
    constants: list[np.ndarray]
    workspace_bytes: int
    shared: "Kernel | None" = None
    """The work that is the same in every lane. It is run once, and its results follow the arguments."""


def compile_module(
    module: Any,
    varying: list[bool],
    processor: Processor | None = None,
    lanes: int | None = None,
    results: int | None = None,
) -> Kernel:
    """Compile one lane's StableHLO. `varying` marks the arguments that differ between lanes.

    With `results`, only that many of the first are given. Raises `Unsupported` if the program has an operation that
    this back end lacks.
    """
    processor = processor or this_processor()
    main = graph.read(module, varying, blocks.COMPOSITES, allowed.check)
    main.results = main.results[:results]
    lanes = lanes or (processor.lanes // 2 if _has_tables_by_lane(main) else processor.lanes)

    def layouts(variables: list[graph.Variable]) -> list[Layout]:
        return [Layout(one.shape, one.dtype, one.varies) for one in variables]

    def compiled(block: graph.Block, effort: int) -> Kernel:
        function = blocks.write(block, lanes, processor.vector_bytes, processor.registers)
        code = _machine_code(function.text, processor, effort)
        ends = layouts(main.arguments), layouts(block.results)
        return Kernel(processor, code, lanes, *ends, function.constants, function.workspace_bytes)

    # Work in which nothing varies is run once, so the time to compile it is what counts.
    if not any(varying):
        return compiled(main, effort=0)
    shared, rest = graph.split(main)
    return dataclasses.replace(compiled(rest, effort=2), shared=compiled(shared, effort=0))


def _has_tables_by_lane(block: graph.Block) -> bool:
    """Whether each lane has its own weights for a correlation. Those outgrow the cache, so fewer lanes are faster."""
    sums = (node for node in block.nodes if node.name.startswith("lanes.correlate"))
    is_here = any(operand.varies and len(operand.shape) == 2 for node in sums for operand in node.inputs)
    return is_here or any(_has_tables_by_lane(inner) for node in block.nodes for inner in node.blocks)


def _machine_code(text: str, processor: Processor, effort: int) -> bytes:
    # LLVM's objects must be closed in order. Left to the garbage collector, they can crash the process.
    with (
        processor.machine(effort) as machine,
        llvm.create_context() as context,
        llvm.parse_assembly(text, context) as module,
        llvm.create_pipeline_tuning_options(2) as options,
        llvm.create_pass_builder(machine, options) as builder,
        llvm.create_new_module_pass_manager() as passes,
    ):
        module.triple, module.data_layout = processor.triple, str(machine.target_data)
        passes.add_sroa_pass()
        if effort:
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
        passes.run(module, builder)
        return machine.emit_object(module)


@functools.cache
def _loaded(code: bytes) -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), this_processor().machine(0))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(engine.get_function_address("run"))
    function.engine = engine  # The code lives as long as its engine.
    return function


class Call:
    """A kernel bound to its arrays. Each thread needs its own. Each run reads afresh the arguments that vary."""

    results: list[np.ndarray]
    run: Callable[[], None]

    def __init__(self, kernel: Kernel, arguments: Sequence[np.ndarray]) -> None:
        self._workspace = _aligned((kernel.workspace_bytes,), np.dtype("uint8"))  # Threads' stacks are too small.
        for array, layout in zip(arguments, kernel.arguments, strict=True):
            shape = (*layout.shape, kernel.lanes) if layout.varies else layout.shape
            assert (array.shape, array.dtype, array.flags.c_contiguous) == (shape, layout.dtype, True)
        if kernel.shared is not None:
            shared = Call(kernel.shared, arguments)
            shared.run()
            arguments = [*arguments, *shared.results]
        self.results = [layout.empty(kernel.lanes) for layout in kernel.results]
        self._arrays = [*arguments, *self.results, *kernel.constants]
        self._table = np.array([array.ctypes.data for array in self._arrays], np.uintp)
        self.run = functools.partial(_loaded(kernel.code), self._table.ctypes.data, self._workspace.ctypes.data)


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    spare = np.empty(size + ALIGNMENT, "uint8")
    return spare[-spare.ctypes.data % ALIGNMENT :][:size].view(dtype).reshape(shape)
