"""Read a StableHLO module into a small graph, and find out what is needed and what differs between lanes."""

import collections
import dataclasses
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from jaxlib.mlir import ir, passmanager
from jaxlib.mlir.dialects import stablehlo

_TYPES = {"i1": "bool", "f32": "float32", "f64": "float64"} | {
    f"{sign}i{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_ANNOTATIONS = ("optimization_barrier", "sharding_constraint")


class Unsupported(Exception):
    """The program has an operation or a type that this back end lacks."""


@dataclasses.dataclass(eq=False)
class Variable:
    shape: tuple[int, ...]
    dtype: np.dtype
    depth: int
    """How many blocks enclose its definition."""
    sources: list["Variable"] = dataclasses.field(default_factory=list, repr=False)
    """Those on which its value depends."""
    varies: bool = False
    """Whether it can differ between lanes."""
    maker: "Node | None" = dataclasses.field(default=None, repr=False)
    uses: int = 0
    """A use inside a loop that does not define it counts twice."""


@dataclasses.dataclass(eq=False)
class Block:
    arguments: list[Variable]
    is_loop: bool = False
    nodes: list["Node"] = dataclasses.field(default_factory=list)
    results: list[Variable] = dataclasses.field(default_factory=list)

    def captured(self) -> Iterator[Variable]:
        """Each use of a variable that is defined outside this block."""
        own = {*self.arguments, *(output for node in self.nodes for output in node.outputs)}
        uses = [*(variable for node in self.nodes for variable in node.reads()), *self.results]
        return (variable for variable in uses if variable not in own)


@dataclasses.dataclass(eq=False)
class Node:
    name: str
    inputs: list[Variable]
    outputs: list[Variable]
    attributes: dict[str, Any]
    blocks: list[Block]

    def reads(self) -> list[Variable]:
        return [*self.inputs, *(variable for block in self.blocks for variable in block.captured())]


def read(module: ir.Module, varying: list[bool], composites: Iterable[str], check: Callable[[Node], None]) -> Block:
    """The main function, with calls inlined and unused work left out. `varying` has a flag for each argument.

    The `composites` stay whole, as one node each. Any other is replaced by its definition. `check` sees every
    node, even one that no result needs, as that may print or call back.
    """
    stablehlo.register_stablehlo_passes()
    with module.context:
        passmanager.PassManager.parse("builtin.module(func.func(chlo-legalize-to-stablehlo))").run(module.operation)
    main = _Reader(module, set(composites), check).main()
    needed = _reached(main.results, lambda variable: variable.sources)
    dependants = collections.defaultdict(list)
    for variable in needed:
        for source in variable.sources:
            dependants[source].append(variable)
    starts = [argument for argument, varies in zip(main.arguments, varying, strict=True) if varies]
    for variable in _reached(starts, dependants.__getitem__):
        variable.varies = True
    _prune(main, needed)
    return main


def split(main: Block) -> tuple[Block, Block]:
    """The work that is the same in every lane, and the rest, which takes the first's results as further arguments.

    Constants and broadcasts go wherever they are read, as they cost less to make than to load.
    """
    known = {argument for argument in main.arguments if not argument.varies}
    shared = []
    for node in main.nodes:
        if known.issuperset(node.reads()):
            known.update(node.outputs)
            shared.append(node)
    wanted = dict.fromkeys(main.results)
    rest = []
    for node in reversed(main.nodes):
        is_free = node.name in ("constant", "iota", "broadcast_in_dim")
        if node.outputs[0] not in known or (is_free and node.outputs[0] in wanted):
            wanted |= dict.fromkeys(node.reads())
            rest.append(node)
    at_hand = {*main.arguments, *(output for node in rest for output in node.outputs)}
    passed = [variable for variable in wanted if variable not in at_hand]
    return (
        Block(main.arguments, nodes=shared, results=passed),
        Block([*main.arguments, *passed], nodes=rest[::-1], results=main.results),
    )


def writes_every_row(loop: Node, update: Node) -> bool:
    """Whether a loop that counts its steps writes one whole row at each, as a scan does. Then nothing old is left."""
    whole, row, index, *_ = update.inputs
    rows = whole.shape[0]
    return row.shape[1:] == whole.shape[1:] and any(
        (_spelt(start), stop) == (0, rows)
        and _spelt(index) in (step, ("subtract", rows - 1, step), ("subtract", ("subtract", rows, step), 1))
        for step, start, stop in _counters(loop)
    )


def _counters(loop: Node) -> Iterator[tuple[Variable, Variable, int]]:
    """Each whole number that a loop raises by 1 until it reaches a constant, with its start and that constant."""
    test, body = loop.blocks
    for step, start, result in zip(body.arguments, loop.inputs, body.results, strict=True):
        match _spelt(test.results[0]):
            case ("LT", counted, int(stop)) if counted is step and _spelt(result) == ("add", step, 1):
                yield step, start, stop


def _spelt(variable: Variable) -> Any:
    """How a counter is worked out, as nested tuples."""
    maker = variable.maker
    if maker is None or variable.shape or variable.dtype.kind == "f":
        return variable
    if maker.name == "constant":
        return maker.attributes["value"].item()
    if maker.name in ("add", "subtract", "compare"):
        return maker.attributes.get("comparison_direction", maker.name), *map(_spelt, maker.inputs)
    return variable


def _may_not_end(node: Node) -> bool:
    """Whether it is, or holds, a loop that does not count its steps."""
    is_open_ended = node.name == "while" and not any(_counters(node))
    return is_open_ended or any(_may_not_end(inner) for block in node.blocks for inner in block.nodes)


def _reached(starts: list[Variable], neighbours: Any) -> set[Variable]:
    found = set(starts)
    waiting = list(found)
    while waiting:
        fresh = set(neighbours(waiting.pop())) - found
        found |= fresh
        waiting += fresh
    return found


def _prune(block: Block, needed: set[Variable]) -> None:
    """Drop what no result needs, and count the uses of what is left."""
    block.nodes = [node for node in block.nodes if needed.intersection(node.outputs)]
    for node in block.nodes:
        if node.name == "while":
            test, body = node.blocks
            kept = [place for place, carried in enumerate(body.arguments) if carried in needed]
            for part in (node.inputs, node.outputs, test.arguments, body.arguments, body.results):
                part[:] = [part[place] for place in kept]
        elif node.name == "case":
            kept = [place for place, output in enumerate(node.outputs) if output in needed]
            for part in (node.outputs, *(branch.results for branch in node.blocks)):
                part[:] = [part[place] for place in kept]
        for inner in node.blocks:
            _prune(inner, needed)
    repeated = block.captured() if block.is_loop else ()
    for variable in (*(variable for node in block.nodes for variable in node.inputs), *block.results, *repeated):
        variable.uses += 1
    _join_products(block)


def _join_products(block: Block) -> None:
    """A correlation that is only multiplied takes that factor as a last input, and so can skip where it is zero."""
    for product in [node for node in block.nodes if node.name == "multiply"]:
        for sums, factor in (product.inputs, product.inputs[::-1]):
            node = sums.maker
            if node and node.name == "lanes.correlate" and sums.varies and sums.uses == 1 and node in block.nodes:
                block.nodes.remove(node)
                product.name, product.attributes = "lanes.correlate_times", node.attributes
                product.inputs = [*node.inputs, factor]
                break


class _Reader:
    """While reading, it merges equal operations and lifts out of each loop whatever the loop does not change."""

    def __init__(self, module: ir.Module, composites: set[str], check: Callable[[Node], None]) -> None:
        functions = (op for op in module.body.operations if op.operation.name == "func.func")
        self._functions = {_attribute(one.attributes["sym_name"]): one.regions[0] for one in functions}
        self._composites, self._check = composites, check
        self._open: list[tuple[Block, dict[Any, list[Variable]]]] = []

    def main(self) -> Block:
        region = self._functions["main"]
        arguments = [_variable(value, 0) for value in region.blocks[0].arguments]
        return self._block(region, Block(arguments), arguments, {})

    def _block(self, region: Any, block: Block, arguments: list[Variable], known: dict[Any, Variable]) -> Block:
        self._open.append((block, {}))
        block.results = self._inline(region, arguments, known)
        return self._open.pop()[0]

    def _inline(self, region: Any, arguments: list[Variable], known: dict[Any, Variable]) -> list[Variable]:
        known.update(zip(region.blocks[0].arguments, arguments, strict=True))
        *steps, last = (op.operation for op in region.blocks[0].operations)
        for op in steps:
            known.update(zip(op.results, self._operation(op, known), strict=True))
        return [known[value] for value in last.operands]

    def _operation(self, op: Any, known: dict[Any, Variable]) -> list[Variable]:
        name = op.name.partition(".")[2]
        inputs = [known[value] for value in op.operands]
        attributes = {key: _attribute(op.attributes[key]) for key in _names(op.attributes)}
        if name in _ANNOTATIONS or (name in ("convert", "broadcast_in_dim") and _changes_nothing(op)):
            return inputs
        if name == "composite" and attributes["name"] in self._composites:
            name, attributes = attributes["name"], attributes["composite_attributes"]
        elif name in ("call", "composite"):
            return self._called(attributes.get("callee") or attributes["decomposition"], inputs)
        if name == "while":
            return self._loop(op, inputs, known)
        blocks = []
        for region in op.regions:
            arguments = [_variable(value, len(self._open)) for value in region.blocks[0].arguments]
            blocks.append(self._block(region, Block(arguments), arguments, known))
        node = Node(name, inputs, [_variable(value, 0) for value in op.results], attributes, blocks)
        for place, output in enumerate(node.outputs):
            # One result of a branch needs only its own part of each branch.
            parts = (block.results[place : place + 1] if name == "case" else block.results for block in blocks)
            output.sources = [*inputs, *(result for part in parts for result in part)]
            output.sources += node.outputs if name != "case" else []
        return self._placed(node)

    def _called(self, function: str, inputs: list[Variable]) -> list[Variable]:
        """A function is read only once for the same inputs."""
        key = ("call", function, *inputs)
        for _, earlier in self._open:
            if key in earlier:
                return earlier[key]
        results = self._inline(self._functions[function], inputs, {})
        _, seen = self._open[max((result.depth for result in results), default=0)]
        return seen.setdefault(key, results)

    def _loop(self, op: Any, inputs: list[Variable], known: dict[Any, Variable]) -> list[Variable]:
        """What the loop only passes on is not carried: the loop reads it from outside."""
        source = op.regions[1].blocks[0]
        returned = list(source.operations)[-1].operands
        moving = [place for place, argument in enumerate(source.arguments) if returned[place] != argument]
        carried = {place: _variable(op.results[place], len(self._open)) for place in moving}
        arguments = [carried.get(place, given) for place, given in enumerate(inputs)]
        test, body = (self._block(part, Block([*carried.values()], True), arguments, known) for part in op.regions)
        body.results = [body.results[place] for place in moving]
        outputs = {place: _variable(op.results[place], 0) for place in moving}
        for place, result in zip(moving, body.results, strict=True):
            carried[place].sources = [inputs[place], result, *test.results]
            outputs[place].sources = [carried[place]]
        self._placed(Node("while", [inputs[place] for place in moving], [*outputs.values()], {}, [test, body]))
        return [outputs.get(place, given) for place, given in enumerate(inputs)]

    def _placed(self, node: Node) -> list[Variable]:
        self._check(node)
        first = max((variable.depth for variable in node.reads()), default=0) + 1
        if _may_not_end(node):  # It must stay under whatever guards it.
            first = len(self._open)
        loops = (depth for depth in range(first, len(self._open)) if self._open[depth][0].is_loop)
        depth = next(loops, len(self._open)) - 1
        values = (
            value.tobytes() if isinstance(value, np.ndarray) else str(value) for value in node.attributes.values()
        )
        types = ((output.shape, output.dtype) for output in node.outputs)
        key = node if node.blocks else (node.name, *node.inputs, *values, *types)
        for _, earlier in self._open[: depth + 1]:
            if key in earlier:
                return earlier[key]
        for output in node.outputs:
            output.depth, output.maker = depth, node
        block, seen = self._open[depth]
        block.nodes.append(node)
        return seen.setdefault(key, node.outputs)


def _changes_nothing(op: Any) -> bool:
    """JAX wraps single numbers in such steps, which would hide that they are constants."""
    return op.operands[0].type == op.results[0].type and not op.results[0].type.shape


def _variable(value: Any, depth: int) -> Variable:
    return Variable(*_shape_and_type(str(value.type)), depth)


@functools.cache
def _shape_and_type(text: str) -> tuple[tuple[int, ...], np.dtype]:
    tensor = re.fullmatch(r"tensor<((?:\d+x)*)(\w+)>", text)
    if not tensor or tensor[2] not in _TYPES:
        raise Unsupported(f"values of type {text}")
    return tuple(map(int, tensor[1].split("x")[:-1])), np.dtype(_TYPES[tensor[2]])


def _names(attributes: Any) -> list[str]:
    return [attributes[place].name for place in range(len(attributes))]


def _attribute(attribute: Any) -> Any:
    if isinstance(attribute, ir.DenseElementsAttr):
        return np.array(attribute)
    if isinstance(attribute, ir.DictAttr):
        return {key: _attribute(attribute[key]) for key in _names(attribute)}
    if isinstance(attribute, ir.DenseI64ArrayAttr):
        return tuple(attribute)
    if hasattr(attribute, "value"):
        return attribute.value
    # The rest are a single word, or named lists of dimensions.
    text = str(attribute)
    lists = re.findall(r"(\w+) = (\[.*?\]|\d+)", text)
    named = {key: tuple(map(int, re.findall(r"\d+", numbers))) for key, numbers in lists}
    return collections.defaultdict(tuple, named) if "<>" in text or named else text.split()[-1].rstrip(">")
