"""Turn a graph into an LLVM program: decide what is stored and what shares a loop, and write loops and branches."""

import collections
import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cdcjax._backends.lanes import scalars
from cdcjax._backends.lanes.arrays import Array, Arrays, Index, uniform
from cdcjax._backends.lanes.graph import Block, Node, Variable, writes_every_row
from cdcjax._backends.lanes.writer import BOOL, Value, Writer

COMPOSITES = ("lanes.correlate",)


class Function(NamedTuple):
    """Its table of pointers has the arguments, then the results, then the constants."""

    text: str
    workspace_bytes: int
    constants: list[np.ndarray]


def write(main: Block, lanes: int, vector_bytes: int, registers: int) -> Function:
    writer = Writer(lanes)
    emitter = _Emitter(writer, vector_bytes, registers, len(main.arguments) + len(main.results))
    ends = [
        emitter.view(writer.argument(place, variable.dtype, variable.varies), variable.shape)
        for place, variable in enumerate([*main.arguments, *main.results])
    ]
    for variable, array in zip(main.arguments, ends, strict=False):
        emitter.define(variable, array)
    emitter.run_into(main, ends[len(main.arguments) :])
    return Function(*writer.finish(), emitter.constants)


def _is_single(variable: Variable | Array) -> bool:
    return math.prod(variable.shape) == 1


class _Emitter(Arrays):
    """Elementwise work waits until something else needs it, and is then done in one loop with all that leads to it."""

    def __init__(self, writer: Writer, vector_bytes: int, registers: int, first_constant: int) -> None:
        super().__init__(writer, vector_bytes, registers)
        self.constants: list[np.ndarray] = []
        self._first_constant = first_constant
        self._arrays: dict[Variable, Array] = {}
        self._waiting: dict[Variable, Node] = {}
        self._active = writer.constant(True, BOOL)
        """The lanes that have reached this code. The others run it too, but must not keep a loop going."""

    def define(self, variable: Variable, array: Array) -> None:
        if _is_single(variable):
            array = uniform(variable.shape, array.at([0] * len(variable.shape)))
        elif not math.prod(variable.shape):
            array = uniform(variable.shape, self.writer.constant(0, variable.dtype))
        elif array.is_costly and variable.uses > 1:
            array = self.fill(self.new(variable), array)
        self._arrays[variable] = array

    def run(self, block: Block) -> list[Array]:
        for node in block.nodes:
            if node.name in scalars.ELEMENTWISE and not _is_single(node.outputs[0]):
                self._waiting[node.outputs[0]] = node
                continue
            operands = [self._ready(variable) for variable in node.reads()][: len(node.inputs)]
            if node.name in scalars.ELEMENTWISE:
                value = scalars.apply(node, [operand.at([0] * len(operand.shape)) for operand in operands])
                results = uniform(node.outputs[0].shape, value)
            else:
                results = getattr(self, f"op_{node.name.removeprefix('lanes.')}")(node, *operands)
            for output, array in zip(node.outputs, [results] if isinstance(results, Array) else results, strict=True):
                self.define(output, array)
        return list(map(self._ready, block.results))

    def run_into(self, block: Block, targets: list[Array]) -> None:
        made_here = {output for node in block.nodes for output in node.outputs}
        for result, target in zip(block.results, targets, strict=True):
            if result in made_here and result.varies == target.varies and not _is_single(result):
                self.homes.setdefault(result, target)
        for target, array in zip(targets, self.run(block), strict=True):
            self.fill(target, array)

    def combine(self, node: Node, operands: list[Value]) -> list[Value]:
        for argument, value in zip(node.blocks[0].arguments, operands, strict=True):
            self.define(argument, uniform((), value))
        return [result.at(()) for result in self.run(node.blocks[0])]

    def _ready(self, wanted: Variable) -> Array:
        if wanted not in self._waiting:
            return self._arrays[wanted]
        members, frontier = set(), [wanted]
        while frontier:
            if (variable := frontier.pop()) in self._waiting and variable not in members:
                members.add(variable)
                frontier += self._waiting[variable].inputs
        nodes = [self._waiting.pop(variable) for variable in list(self._waiting) if variable in members]
        uses_here = collections.Counter(variable for node in nodes for variable in node.inputs)
        kept = [node.outputs[0] for node in nodes if node.outputs[0].uses > uses_here[node.outputs[0]]]
        sources = {variable: self._arrays[variable] for variable in uses_here if variable not in members}

        def entries(index: Index) -> dict[Variable, Value]:
            values = {variable: array.at(index if array.shape else ()) for variable, array in sources.items()}
            for node in nodes:
                values[node.outputs[0]] = scalars.apply(node, [values[variable] for variable in node.inputs])
            return values

        if kept == [wanted]:
            self.define(wanted, Array(wanted.shape, wanted.dtype, wanted.varies, lambda at: entries(at)[wanted], True))
        else:
            self._arrays |= {variable: self.new(variable) for variable in kept}
            with self.writer.each(wanted.shape) as index:
                values = entries(index)
                for variable in kept:
                    self.put(self._arrays[variable], index, values[variable])
        return self._arrays[wanted]

    def op_constant(self, node: Node) -> Array:
        (output,), values = node.outputs, node.attributes["value"]
        if values.tobytes() == values.flat[:1].tobytes() * values.size:
            return uniform(output.shape, self.writer.constant(values.flat[0] if values.size else 0, output.dtype))
        self.constants.append(np.ascontiguousarray(values, output.dtype))
        place = self._first_constant + len(self.constants) - 1
        return self.view(self.writer.argument(place, output.dtype, False), output.shape)

    def _masked(self, is_new: Value, new: Array, old: Array) -> Array:
        read = lambda index: self.writer.select(is_new, new.at(index), old.at(index))  # noqa: E731
        return Array(old.shape, old.dtype, True, read)

    def _among_active(self, test: Value) -> Value:
        return test & self._active if test.varies and self._active.varies else test

    @contextlib.contextmanager
    def _only_for(self, lanes: Value) -> Iterator[None]:
        outer, self._active = self._active, lanes
        yield
        self._active = outer

    def op_case(self, node: Node, index: Array) -> list[Array]:
        """If lanes choose differently, each branch that any lane chooses is run, and those lanes keep its results."""
        results, last = list(map(self.new, node.outputs)), len(node.blocks) - 1
        chosen = index.at(())
        chosen = self.writer.select((chosen < 0) | (chosen > last), last, chosen)
        for place, branch in enumerate(node.blocks):
            is_chosen = self._among_active(self.writer.compare("==", chosen, place))
            with self.writer.only_if(self.writer.any_lane(is_chosen)):
                if is_chosen.varies:
                    with self._only_for(is_chosen):
                        arrays = self.run(branch)
                    for result, array in zip(results, arrays, strict=True):
                        self.fill(result, self._masked(is_chosen, array, result))
                else:
                    self.run_into(branch, results)
        return results

    def op_while(self, node: Node, *starts: Array) -> list[Array]:
        """A carried array has two buffers, which take turns, unless the loop only writes slices into it.

        A lane that has finished keeps its values while the others go on.
        """
        (test, body), writer = node.blocks, self.writer
        updates = {step.outputs[0]: step for step in body.nodes if step.name == "dynamic_update_slice"}
        firsts, seconds = [], []
        for carried, result, output, start in zip(body.arguments, body.results, node.outputs, starts, strict=True):
            is_in_place = result in updates and updates[result].inputs[0] is carried and carried.uses == 1
            is_in_place &= not test.results[0].varies
            firsts.append(self.new(output if is_in_place else carried))
            if not (is_in_place and writes_every_row(node, updates[result]) and not _is_single(carried)):
                self.fill(firsts[-1], start)
            seconds.append(firsts[-1] if is_in_place or _is_single(carried) else self.new(carried))
            if is_in_place and not _is_single(carried):
                self.homes[result] = firsts[-1]
        turn = writer.cell(writer.constant(True, BOOL))

        def taking_turns(ones: list[Array], others: list[Array]) -> list[Array]:
            return [
                one
                if one is other
                else self.view(writer.either(writer.load(turn), one.memory, other.memory), one.shape)  # type: ignore[arg-type]
                for one, other in zip(ones, others, strict=True)
            ]

        with writer.repeating() as go_on_if:
            for carried, array in zip(body.arguments, taking_turns(firsts, seconds), strict=True):
                self.define(carried, array)
            is_running = self._among_active(self.run(test)[0].at(()))
            go_on_if(writer.any_lane(is_running))
            targets = taking_turns(seconds, firsts)
            if is_running.varies:
                with self._only_for(is_running):
                    arrays = self.run(body)
                for target, array, carried in zip(targets, arrays, body.arguments, strict=True):
                    self.fill(target, self._masked(is_running, array, self._arrays[carried]))
            else:
                self.run_into(body, targets)
            writer.store(turn, None, writer.load(turn) ^ True)
        return taking_turns(firsts, seconds)
