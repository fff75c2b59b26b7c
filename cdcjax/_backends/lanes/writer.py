"""Write an LLVM program as text: arithmetic on single values, loops, branches and memory."""

import contextlib
import dataclasses
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cdcjax._backends.lanes.functions import Loop, Names, separated

BOOL, INDEX, DOUBLE = np.dtype(bool), np.dtype("int64"), np.dtype("float64")
ALIGNMENT = 64
_CHANGE_NOTHING = {("add", "0"), ("sub", "0"), ("mul", "1"), ("div", "1")}
_TESTS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}


def _operator(name: str, *, swapped: bool = False) -> Callable[["Value", Any], "Value"]:
    def apply(self: "Value", other: Any) -> "Value":
        operands = (other, self) if swapped else (self, other)
        return self.writer.compare(name, *operands) if name in _TESTS else self.writer.arithmetic(name, *operands)

    return apply


@dataclasses.dataclass(eq=False)
class Value:
    """One number: a vector with an entry for each lane if it `varies`, and otherwise a scalar that all lanes share."""

    writer: "Writer"
    name: str
    dtype: np.dtype
    varies: bool

    __add__, __sub__, __mul__, __truediv__, __mod__ = map(_operator, ("add", "sub", "mul", "div", "rem"))
    __and__, __or__, __xor__, __lshift__, __rshift__ = map(_operator, ("and", "or", "xor", "shl", "shr"))
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    __radd__, __rmul__, __floordiv__ = __add__, __mul__, __truediv__
    __rsub__, __rtruediv__ = _operator("sub", swapped=True), _operator("div", swapped=True)

    @property
    def type(self) -> str:
        return self.writer.type(self.dtype, self.varies)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


@dataclasses.dataclass(eq=False)
class Buffer:
    """A part of the workspace, and the first and last lines of code between which it must be left alone."""

    name: str
    size: int
    first: int
    last: int


@dataclasses.dataclass(frozen=True)
class Memory:
    """Numbers in a row. If they vary, each has its lanes side by side."""

    pointer: str
    dtype: np.dtype
    varies: bool
    buffers: tuple[Buffer, ...] = ()
    """Those that the pointer may point into."""


class Writer:
    """The function takes a table of pointers to its arrays, and a workspace."""

    def __init__(self, lanes: int) -> None:
        self.lanes = self.width = lanes
        self.first_lane: Value | int = 0
        self._named = 0
        self._names = Names(types={}, cells={}, buffers={})
        self._lines: list[str] = []
        self._loops: list[Loop] = []
        self._is_counting = False
        self._declared: dict[str, None] = {}
        self._buffers: list[Buffer] = []

    def type(self, dtype: np.dtype, varies: bool) -> str:
        bits = 1 if dtype == BOOL else 8 * dtype.itemsize
        scalar = {32: "float", 64: "double"}[bits] if dtype.kind == "f" else f"i{bits}"
        return f"<{self.width} x {scalar}>" if varies else scalar

    def emit(self, text: str, dtype: np.dtype = INDEX, varies: bool = False) -> Value:
        return Value(self, self._assigned(text, self.type(dtype, varies)), dtype, varies)

    def _assigned(self, text: str, kind: str) -> str:
        self._lines.append(f"{(name := self._name())} = {text}")
        self._names.types[name] = kind
        return name

    def _name(self) -> str:
        self._named += 1
        return f"%v{self._named - 1}"

    def constant(self, number: Any, dtype: np.dtype) -> Value:
        if isinstance(number, Value):
            return number
        text = f"0x{struct.pack('>d', dtype.type(number)).hex()}" if dtype.kind == "f" else str(int(number))
        return Value(self, text, dtype, False)

    def spread(self, value: Value) -> Value:
        """The same value in every lane."""
        if value.varies:
            return value
        vector = self.type(value.dtype, True)
        if not value.name.startswith("%"):
            return Value(self, f"splat ({value})", value.dtype, True)
        first = self.emit(f"insertelement {vector} poison, {value}, i32 0", value.dtype, True)
        return self.emit(f"shufflevector {first}, {first}, <{self.width} x i32> zeroinitializer", value.dtype, True)

    def alike(self, *operands: Any, varies: bool = False) -> list[Value]:
        """As values of one type. Python's numbers take the type of the others."""
        dtype = next((part.dtype for part in operands if isinstance(part, Value)), np.asarray(operands[0]).dtype)
        values = [self.constant(part, dtype) for part in operands]
        return list(map(self.spread, values)) if varies or any(value.varies for value in values) else values

    def arithmetic(self, name: str, *operands: Any) -> Value:
        left, right = self.alike(*operands)
        if left.dtype == INDEX and (name, right.name) in _CHANGE_NOTHING:
            return left
        if left.dtype.kind == "f":
            name = f"f{name} contract"
        elif name in ("div", "rem", "shr"):
            name = ("sa" if left.dtype.kind == "i" else "ul")[name == "shr"] + name
        return self.emit(f"{name} {left}, {right.name}", left.dtype, left.varies)

    def compare(self, sign: str, *operands: Any) -> Value:
        left, right = self.alike(*operands)
        if left.dtype.kind == "f":
            test = "fcmp u" if sign == "!=" else "fcmp o"  # Only "not equal" holds for NaN.
        else:
            test = "icmp " if sign in ("==", "!=") else "icmp s" if left.dtype.kind == "i" else "icmp u"
        return self.emit(f"{test}{_TESTS[sign]} {left}, {right.name}", BOOL, left.varies)

    def select(self, test: Value, if_true: Any, if_false: Any) -> Value:
        first, second = self.alike(if_true, if_false, varies=test.varies)
        return self.emit(f"select {test}, {first}, {second}", first.dtype, first.varies)

    def clamp(self, index: Any, low: int, high: int) -> Any:
        if not isinstance(index, Value):
            return min(max(index, low), high)
        return low if low == high else self.select(index < low, low, self.select(index > high, high, index))

    def cast(self, how: str, value: Value, dtype: np.dtype) -> Value:
        return self.emit(f"{how} {value} to {self.type(dtype, value.varies)}", dtype, value.varies)

    def intrinsic(self, name: str, *operands: Value, dtype: np.dtype | None = None) -> Value:
        """One of LLVM's functions. `dtype` is that of its result, where it differs from the operands'."""
        values = self.alike(*operands)
        varies, dtypes = values[0].varies, [values[0].dtype] if dtype is None else [dtype, values[0].dtype]
        endings = [
            f"v{self.width}" * varies + f"{'f' if part.kind == 'f' else 'i'}{8 * part.itemsize}" for part in dtypes
        ]
        function = f"{self.type(dtypes[0], varies)} @llvm.{name}.{'.'.join(endings)}"
        self._declared[f"declare {function}({', '.join(value.type for value in values)})"] = None
        return self.emit(f"call {function}({', '.join(map(str, values))})", dtypes[0], varies)

    def any_lane(self, test: Value) -> Value:
        if not test.varies:
            return test
        return self.emit(f"icmp ne i{self.width} {self.emit(f'bitcast {test} to i{self.width}').name}, 0", BOOL)

    # Control flow.

    @contextlib.contextmanager
    def _apart(self, *, is_counting: bool) -> Iterator[None]:
        """Mark a loop for a function of its own, unless it holds such a loop or is inside a count."""
        line, name, loops, was_counting = len(self._lines), self._named, len(self._loops), self._is_counting
        self._is_counting |= is_counting
        yield
        self._is_counting = was_counting
        if not was_counting and len(self._loops) == loops:
            names = {f"%v{number}" for number in range(name, self._named)}
            self._loops.append(Loop(range(line, len(self._lines)), names))

    @contextlib.contextmanager
    def repeating(self) -> Iterator[Callable[[Value], None]]:
        """A loop. It gives a function that leaves the loop unless a test holds."""

        def go_on_if(test: Value) -> None:
            rest = self._name()
            self._lines += [f"br {test}, label {rest}, label {end}", f"{rest[1:]}:"]

        with self._apart(is_counting=False):
            top, end, start = self._name(), self._name(), len(self._lines)
            self._lines += [f"br label {top}", f"{top[1:]}:"]
            yield go_on_if
            self._lines += [f"br label {top}", f"{end[1:]}:"]
        for buffer in self._buffers:  # What was made before the loop and is used in it is needed until it ends.
            if buffer.first <= start < buffer.last:
                buffer.last = len(self._lines)

    @contextlib.contextmanager
    def count(self, start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
        if isinstance(start, int) and isinstance(stop, int) and start < stop <= start + step:
            yield start
            return
        # The test comes last. LLVM can move it there itself, but in a time that grows as the square of the program.
        first = self.constant(start, INDEX)
        is_sure = isinstance(start, int) and isinstance(stop, int) and start < stop
        with self._apart(is_counting=True):
            counter = self.cell(first)
            with contextlib.nullcontext() if is_sure else self.only_if(first < stop), self.repeating() as go_on_if:
                index = self.load(counter)
                yield index
                following = index + step
                self.store(counter, None, following)
                go_on_if(following < stop)

    @contextlib.contextmanager
    def each(self, shape: Sequence[int]) -> Iterator[list[Any]]:
        """A loop over every index of an array."""
        with contextlib.ExitStack() as loops:
            yield [loops.enter_context(self.count(0, size)) for size in shape]

    @contextlib.contextmanager
    def in_parts(self, width: int) -> Iterator[None]:
        """A loop over the lanes, `width` at a time. Its body may read only what is in memory."""
        with self.count(0, self.lanes, width) as self.first_lane:
            self.width = min(width, self.lanes)
            yield
        self.width, self.first_lane = self.lanes, 0

    @contextlib.contextmanager
    def only_if(self, test: Value, otherwise: Callable[[], None] = lambda: None) -> Iterator[None]:
        inside, other, end = self._name(), self._name(), self._name()
        self._lines += [f"br {test}, label {inside}, label {other}", f"{inside[1:]}:"]
        yield
        self._lines += [f"br label {end}", f"{other[1:]}:"]
        otherwise()
        self._lines += [f"br label {end}", f"{end[1:]}:"]

    # Memory.

    def argument(self, place: int, dtype: np.dtype, varies: bool) -> Memory:
        entry = self._assigned(f"getelementptr ptr, ptr %arrays, i64 {place}", "ptr")
        pointer = self._assigned(f"load ptr, ptr {entry}", "ptr")
        return Memory(pointer, dtype, varies)

    def allocate(self, count: int, dtype: np.dtype, varies: bool) -> Memory:
        """A single number gets a slot that LLVM turns into a register. An array is in the workspace."""
        name = self._name()
        if count == 1:
            self._names.cells[name] = self.type(_in_memory(dtype), varies)
            return Memory(name, dtype, varies)
        self._names.types[name] = "ptr"
        size = count * dtype.itemsize * (self.lanes if varies else 1)
        self._buffers.append(Buffer(name, size + -size % ALIGNMENT, len(self._lines), len(self._lines)))
        return Memory(name, dtype, varies, (self._buffers[-1],))

    def cell(self, start: Value, varies: bool = False) -> Memory:
        cell = self.allocate(1, start.dtype, varies or start.varies)
        self.store(cell, None, start)
        return cell

    def load(self, memory: Memory, index: Any = None) -> Value:
        dtype = _in_memory(memory.dtype)
        if isinstance(index, Value) and index.varies:
            value = self.load(self._by_lane(memory, index, self.allocate(1, dtype, True), is_read=True))
        else:
            address = self._address(memory, index)
            kind = self.type(dtype, memory.varies)
            value = self.emit(f"load {kind}, ptr {address}, align {dtype.itemsize}", dtype, memory.varies)
        return self.cast("trunc", value, BOOL) if memory.dtype == BOOL else value

    def store(self, memory: Memory, index: Any, value: Value) -> None:
        value = self.spread(value) if memory.varies else value
        value = self.cast("zext", value, _in_memory(BOOL)) if value.dtype == BOOL else value
        if isinstance(index, Value) and index.varies:
            self._by_lane(memory, index, self.cell(value), is_read=False)
        else:
            self._lines.append(f"store {value}, ptr {self._address(memory, index)}, align {value.dtype.itemsize}")

    def _address(self, memory: Memory, index: Any) -> str:
        for buffer in memory.buffers:
            buffer.last = len(self._lines) + 1
        if index is None:
            return memory.pointer
        offset = self.constant(index * self.lanes + self.first_lane if memory.varies else index, INDEX)
        scalar = self.type(_in_memory(memory.dtype), False)
        if offset.name == "0":
            return memory.pointer
        return self._assigned(f"getelementptr inbounds {scalar}, ptr {memory.pointer}, {offset}", "ptr")

    def _by_lane(self, memory: Memory, index: Value, cell: Memory, *, is_read: bool) -> Memory:
        """Move values between a cell and memory, where each lane has an index of its own."""
        indices, values, flat = (
            dataclasses.replace(part, dtype=_in_memory(part.dtype), varies=False)
            for part in (self.cell(index), cell, memory)
        )
        with self.count(0, self.lanes) as lane:
            own = self.load(indices, lane)
            own = own * self.lanes + lane if memory.varies else own
            if is_read:
                self.store(values, lane, self.load(flat, own))
            else:
                self.store(flat, own, self.load(values, lane))
        return cell

    def either(self, is_first: Value, first: Memory, second: Memory) -> Memory:
        pointer = self._assigned(f"select {is_first}, ptr {first.pointer}, ptr {second.pointer}", "ptr")
        return dataclasses.replace(first, pointer=pointer, buffers=first.buffers + second.buffers)

    def finish(self) -> tuple[str, int]:
        """The module, and the bytes of workspace that it needs. Buffers that are never needed together share space."""
        in_use: list[tuple[int, Buffer]] = []
        total = 0
        for buffer in self._buffers:
            in_use = sorted((pair for pair in in_use if pair[1].last >= buffer.first), key=lambda pair: pair[0])
            offset = 0
            for start, other in in_use:
                if start - offset >= buffer.size:
                    break
                offset = max(offset, start + other.size)
            in_use.append((offset, buffer))
            total = max(total, offset + buffer.size)
            self._names.buffers[buffer.name] = offset
        head = "@run(ptr noalias %arrays, ptr noalias %workspace)"
        options = (
            'attributes #0 = { nounwind alignstack=64 "min-legal-vector-width"="512" "prefer-vector-width"="512" }'
        )
        return "\n".join([*separated(head, self._lines, self._loops, self._names), *self._declared, options]), total


def _in_memory(dtype: np.dtype) -> np.dtype:
    return np.dtype("uint8") if dtype == BOOL else dtype
