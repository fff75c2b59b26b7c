"""StableHLO's operations on whole arrays. Most give a view, which is worked out in the loop that reads it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cdcjax._backends.lanes.graph import Node, Variable
from cdcjax._backends.lanes.scalars import convert
from cdcjax._backends.lanes.writer import INDEX, Memory, Value, Writer

Index = Sequence[Any]
Combine = Callable[[list[Value]], list[Value]]


@dataclasses.dataclass(frozen=True)
class Array:
    shape: tuple[int, ...]
    dtype: np.dtype
    varies: bool
    at: Callable[[Index], Value]
    """Writes the code for one entry."""
    is_costly: bool = False
    """Whether an entry takes arithmetic, so that the array should be stored before it is read twice."""
    memory: Memory | None = None
    is_one_load: bool = False
    """Whether an entry is only a load from memory, at a place that all lanes share."""

    def viewed(self, shape: Sequence[int], source: Callable[[Index], Index]) -> "Array":
        return dataclasses.replace(self, shape=tuple(shape), at=lambda index: self.at(source(index)), memory=None)


def flat(shape: Sequence[int], index: Index) -> Any:
    return functools.reduce(lambda place, axis: place * axis[0] + axis[1], zip(shape, index, strict=True), 0)


def uniform(shape: Sequence[int], value: Value) -> Array:
    return Array(tuple(shape), value.dtype, value.varies, lambda _: value)


def _placed(rank: int, *parts: tuple[Sequence[int], Index]) -> list[Any]:
    """An index made of parts, each of which gives some axes and their positions. Positions on one axis add up."""
    index: list[Any] = [0] * rank
    for axes, positions in parts:
        for axis, position in zip(axes, positions, strict=True):
            index[axis] = index[axis] + position
    return index


def _others(rank: int, *taken: Sequence[int]) -> list[int]:
    return [axis for axis in range(rank) if not any(axis in axes for axes in taken)]


class Arrays:
    """A method named for an operation takes its node and its operands, and gives its result or results."""

    def __init__(self, writer: Writer, vector_bytes: int, registers: int) -> None:
        self.writer, self._vector_bytes, self._registers = writer, vector_bytes, registers
        self.homes: dict[Variable, Array] = {}
        """Where a variable is wanted in the end. Making it there saves a copy."""

    def combine(self, node: Node, operands: list[Value]) -> list[Value]:
        """The results of the block with which a reduction or a scatter combines values."""
        raise NotImplementedError

    def view(self, memory: Memory, shape: tuple[int, ...]) -> Array:
        read = lambda index: self.writer.load(memory, flat(shape, index))  # noqa: E731
        return Array(shape, memory.dtype, memory.varies, read, memory=memory, is_one_load=True)

    def new(self, like: Variable | Array) -> Array:
        if isinstance(like, Variable) and like in self.homes:
            return self.homes[like]
        return self.view(self.writer.allocate(math.prod(like.shape), like.dtype, like.varies), like.shape)

    def put(self, target: Array, index: Index, value: Value) -> None:
        assert target.memory is not None
        self.writer.store(target.memory, flat(target.shape, index), value)

    def fill(self, target: Array, source: Array, start: Index | None = None) -> Array:
        if math.prod(source.shape) and (source.memory is None or source.memory is not target.memory):
            with self.writer.each(source.shape) as index:
                place = index if start is None else [own + first for own, first in zip(index, start, strict=True)]
                self.put(target, place, source.at(index))
        return target

    def stored(self, array: Array) -> Array:
        return self.fill(self.new(array), array) if array.is_costly else array

    def _joined(self, is_first: Any, first: Callable[[], Value], second: Callable[[], Value], varies: bool) -> Value:
        """One of two entries, of which only the chosen one is worked out. The other's index may be out of range."""
        if not isinstance(is_first, Value):
            return first() if is_first else second()
        assert not is_first.varies, "An array is stored before lanes read it at different places."
        with self.writer.only_if(is_first, otherwise=lambda: self.writer.store(cell, None, second())):
            cell = self.writer.cell(first(), varies)
        return self.writer.load(cell)

    def _readable_anywhere(self, array: Array, starts: Sequence[Array]) -> Array:
        if array.memory is None and any(start.varies for start in starts):
            return self.fill(self.new(array), array)
        return array

    # Views.

    def op_iota(self, node: Node) -> Array:
        (output,), axis = node.outputs, node.attributes["iota_dimension"]
        read = lambda index: convert(self.writer.constant(index[axis], INDEX), output.dtype)  # noqa: E731
        return Array(output.shape, output.dtype, False, read)

    def op_broadcast_in_dim(self, node: Node, array: Array) -> Array:
        shape, axes = (
            node.outputs[0].shape,
            list(zip(node.attributes["broadcast_dimensions"], array.shape, strict=True)),
        )
        array = self.stored(array) if math.prod(shape) > math.prod(array.shape) else array
        return array.viewed(shape, lambda index: [0 if size == 1 else index[axis] for axis, size in axes])

    def op_transpose(self, node: Node, array: Array) -> Array:
        order = node.attributes["permutation"]
        return array.viewed(node.outputs[0].shape, lambda index: _placed(len(order), (order, index)))

    def op_reverse(self, node: Node, array: Array) -> Array:
        axes = [(axis in node.attributes["dimensions"], size) for axis, size in enumerate(array.shape)]
        return array.viewed(
            array.shape,
            lambda index: [size - 1 - own if flips else own for own, (flips, size) in zip(index, axes, strict=True)],
        )

    def op_reshape(self, node: Node, array: Array) -> Array:
        shape = node.outputs[0].shape
        if array.memory is not None:
            return self.view(array.memory, shape)
        if len(array.shape) == 1:
            return array.viewed(shape, lambda index: [flat(shape, index)])
        before, after = ([axis for axis, size in enumerate(sizes) if size != 1] for sizes in (array.shape, shape))
        if [array.shape[axis] for axis in before] == [shape[axis] for axis in after]:
            return array.viewed(shape, lambda index: _placed(len(array.shape), (before, [index[at] for at in after])))
        return self.op_reshape(node, self.fill(self.new(array), array))

    def op_slice(self, node: Node, array: Array) -> Array:
        axes = list(zip(node.attributes["start_indices"], node.attributes["strides"], strict=True))
        return array.viewed(
            node.outputs[0].shape, lambda index: [own * step + at for own, (at, step) in zip(index, axes, strict=True)]
        )

    def _starts(self, starts: Sequence[Array], whole: Sequence[int], part: Sequence[int]) -> list[Any]:
        """A window that would overhang is moved inside."""
        axes = zip(starts, whole, part, strict=True)
        return [self.writer.clamp(convert(start.at(()), INDEX), 0, size - own) for start, size, own in axes]

    def op_dynamic_slice(self, node: Node, array: Array, *starts: Array) -> Array:
        (output,), array = node.outputs, self._readable_anywhere(array, starts)
        first = self._starts(starts, array.shape, output.shape)
        window = array.viewed(output.shape, lambda index: [own + at for own, at in zip(index, first, strict=True)])
        is_one_load = array.is_one_load and not any(start.varies for start in starts)
        return dataclasses.replace(window, varies=output.varies, is_one_load=is_one_load)

    def op_pad(self, node: Node, array: Array, filler: Array) -> Array:
        (output,), lows = node.outputs, node.attributes["edge_padding_low"]
        steps, value = [gap + 1 for gap in node.attributes["interior_padding"]], filler.at(())

        def read(index: Index) -> Value:
            is_inside, source = self.writer.constant(True, np.dtype(bool)), []
            for own, low, step, size, whole in zip(index, lows, steps, array.shape, output.shape, strict=True):
                place = self.writer.constant(own - low, INDEX)
                is_inside = is_inside & (place >= 0) if low > 0 else is_inside
                is_inside = is_inside & (place <= (size - 1) * step) if whole - low > size else is_inside
                is_inside = is_inside & (place % step < 1) if step > 1 else is_inside
                source.append(place // step)
            return self._joined(is_inside, lambda: array.at(source), lambda: value, output.varies)

        return Array(output.shape, output.dtype, output.varies, read, array.is_costly)

    def op_concatenate(self, node: Node, *parts: Array) -> Array:
        (output,), axis = node.outputs, node.attributes["dimension"]
        if len(parts) == 2:
            (first, second), size = parts, parts[0].shape[axis]

            def read(index: Index) -> Value:
                later = [*index[:axis], index[axis] - size, *index[axis + 1 :]]
                return self._joined(
                    index[axis] < size, lambda: first.at(index), lambda: second.at(later), output.varies
                )

            return Array(output.shape, output.dtype, output.varies, read, first.is_costly or second.is_costly)
        result, start = self.new(output), 0
        for part in parts:
            self.fill(result, part, _placed(len(part.shape), ([axis], [start])))
            start += part.shape[axis]
        return result

    def _window(self, indices: Array, vector_axis: int, batch: Index, count: int) -> list[Value]:
        """The starts of a gather's or a scatter's window, for one place in its batch."""
        has_axis = vector_axis < len(indices.shape)
        places = ([*batch[:vector_axis], *[part] * has_axis, *batch[vector_axis:]] for part in range(count))
        return [convert(indices.at(place), INDEX) for place in places]

    def op_gather(self, node: Node, array: Array, indices: Array) -> Array:
        (output,), axes, sizes = node.outputs, node.attributes["dimension_numbers"], node.attributes["slice_sizes"]
        array = self.stored(array) if math.prod(output.shape) >= math.prod(array.shape) else array
        array, indices = self._readable_anywhere(array, [indices]), self.stored(indices)
        mapped, paired, (vector_axis,) = (
            axes["start_index_map"],
            axes["operand_batching_dims"],
            axes["index_vector_dim"] or (0,),
        )
        kept = _others(len(sizes), axes["collapsed_slice_dims"], paired)

        def source(index: Index) -> Index:
            batch = [index[axis] for axis in _others(len(index), axes["offset_dims"])]
            starts = zip(self._window(indices, vector_axis, batch, len(mapped)), mapped, strict=True)
            return _placed(
                len(sizes),
                (mapped, [self.writer.clamp(start, 0, array.shape[axis] - sizes[axis]) for start, axis in starts]),
                (paired, [batch[axis - (axis > vector_axis)] for axis in axes["start_indices_batching_dims"]]),
                (kept, [index[axis] for axis in axes["offset_dims"]]),
            )

        if array.varies and not indices.varies:  # Finding the place once costs less than copying every lane.
            return array.viewed(output.shape, source)
        return Array(output.shape, output.dtype, output.varies, lambda index: array.at(source(index)), is_costly=True)

    # Operations that write their results.

    def op_dynamic_update_slice(self, node: Node, array: Array, update: Array, *starts: Array) -> Array:
        result = self.fill(self.new(node.outputs[0]), array)
        return self.fill(result, update, self._starts(starts, array.shape, update.shape))

    def op_scatter(self, node: Node, array: Array, indices: Array, updates: Array) -> Array:
        """A window that would overhang is left out."""
        axes, result = node.attributes["scatter_dimension_numbers"], self.fill(self.new(node.outputs[0]), array)
        mapped, paired, (vector_axis,) = (
            axes["scatter_dims_to_operand_dims"],
            axes["input_batching_dims"],
            axes["index_vector_dim"] or (0,),
        )
        kept = _others(len(array.shape), axes["inserted_window_dims"], paired)
        sizes = dict(zip(kept, (updates.shape[axis] for axis in axes["update_window_dims"]), strict=True))
        lasts = [array.shape[axis] - sizes.get(axis, 1) for axis in mapped]
        with self.writer.each(updates.shape) as index:
            batch = [index[axis] for axis in _others(len(index), axes["update_window_dims"])]
            starts = list(zip(self._window(indices, vector_axis, batch, len(mapped)), lasts, strict=True))
            place = _placed(
                len(array.shape),
                (mapped, [self.writer.clamp(start, 0, last) for start, last in starts]),
                (paired, [batch[axis - (axis > vector_axis)] for axis in axes["scatter_indices_batching_dims"]]),
                (kept, [index[axis] for axis in axes["update_window_dims"]]),
            )
            old = result.at(place)
            (new,) = self.combine(node, [old, updates.at(index)])
            for start, last in starts:
                new = self.writer.select((start >= 0) & (start <= last), new, old)
            self.put(result, place, new)
        return result

    def _folded(
        self, node: Node, starts: list[Value], sizes: Sequence[int], step: Callable[..., list[Value]]
    ) -> list[Array]:
        """For each index of the results, go over `sizes` with step(running values, that index, the inner index)."""
        results = list(map(self.new, node.outputs))
        with self.writer.each(results[0].shape) as outer:
            cells = [self.writer.cell(start, result.varies) for start, result in zip(starts, results, strict=True)]
            with self.writer.each(sizes) as inner:
                for cell, value in zip(cells, step(list(map(self.writer.load, cells)), outer, inner), strict=True):
                    self.writer.store(cell, None, value)
            for result, cell in zip(results, cells, strict=True):
                self.put(result, outer, self.writer.load(cell))
        return results

    def op_reduce(self, node: Node, *operands: Array) -> list[Array]:
        arrays, starts = operands[: len(node.outputs)], operands[len(node.outputs) :]
        shape, axes = arrays[0].shape, node.attributes["dimensions"]

        def step(running: list[Value], outer: Index, inner: Index) -> list[Value]:
            index = _placed(len(shape), (_others(len(shape), axes), outer), (axes, inner))
            return self.combine(node, [*running, *(array.at(index) for array in arrays)])

        return self._folded(node, [start.at(()) for start in starts], [shape[axis] for axis in axes], step)

    def op_dot_general(self, node: Node, *operands: Array) -> list[Array]:
        (output,), axes = node.outputs, node.attributes["dot_dimension_numbers"]
        sides, first = [], len(axes["lhs_batching_dimensions"])
        for side, array in zip(("lhs", "rhs"), operands, strict=True):
            paired, summed = axes[f"{side}_batching_dimensions"], axes[f"{side}_contracting_dimensions"]
            free = _others(len(array.shape), paired, summed)
            is_read_again = len(paired) + len(free) < len(output.shape)
            in_result = [*range(len(paired)), *range(first, first + len(free))]
            sides.append((self.stored(array) if is_read_again else array, [*paired, *free], in_result, summed))
            first += len(free)

        def step(running: list[Value], outer: Index, inner: Index) -> list[Value]:
            left, right = (
                array.at(_placed(len(array.shape), (own, [outer[axis] for axis in in_result]), (summed, inner)))
                for array, own, in_result, summed in sides
            )
            return [running[0] + convert(left, output.dtype) * convert(right, output.dtype)]

        sizes = [operands[0].shape[axis] for axis in axes["lhs_contracting_dimensions"]]
        return self._folded(node, [self.writer.constant(0, output.dtype)], sizes, step)

    def op_reduce_window(self, node: Node, array: Array, start: Array) -> Array:
        """Only running sums, products and the like, whose window is all that comes before or after on one axis."""
        window = node.attributes["window_dimensions"]
        axis = int(np.argmax(window))
        size = array.shape[axis]
        is_backwards = size > 1 and bool(node.attributes["padding"][axis, 1])
        result, others = self.new(node.outputs[0]), _others(len(window), [axis])
        with self.writer.each([array.shape[other] for other in others]) as outer:
            running = self.writer.cell(start.at(()), result.varies)
            with self.writer.count(0, size) as step:
                index = _placed(len(window), (others, outer), ([axis], [size - 1 - step if is_backwards else step]))
                (value,) = self.combine(node, [self.writer.load(running), array.at(index)])
                self.writer.store(running, None, value)
                self.put(result, index, value)
        return result

    def op_correlate_times(self, node: Node, *operands: Array) -> Array:
        return self.op_correlate(node, *operands[:-1], times=operands[-1])

    def op_correlate(
        self, node: Node, short: Array, long: Array, weights: Array | None = None, *, times: Array | None = None
    ) -> Array:
        """Entry i is times[i] Σ short[j] long[j + offset - i] weights[j, i], where `long` is zero past its ends.

        A tile of entries stays in registers while a few terms at a time are added to each. Zeros at the start of
        `long` and of `times` are skipped.
        """
        (output,), offset, writer = node.outputs, node.attributes["offset"], self.writer
        (size,), (count,), (length,) = output.shape, short.shape, long.shape
        # The tile fills half the registers. A factor that all lanes share needs only one, so more of those fit.
        rows, vectors, taps = min(4, size), self._registers // 8, 2 if short.varies else 4
        skipped = self._first_nonzero(long)
        long = self._padded(long, skipped, rows)
        short = self._readable_in_parts(short)
        weights = weights and self._readable_in_parts(weights)
        wanted = 0 if times is None else self._first_nonzero(times)

        def add_terms(totals: list[Memory], top: Value, term: Value, terms: int) -> None:
            factors = [short.at([term + tap]) for tap in range(terms)]
            for gap in range(1 - rows, terms):
                near = long.at([term - top + (offset + rows + gap)])
                for tap in range(max(gap, 0), min(gap + rows, terms)):
                    row = tap - gap
                    factor = factors[tap] if weights is None else factors[tap] * weights.at([term + tap, top + row])
                    writer.store(totals[row], None, writer.load(totals[row]) + factor * near)

        sums = self.new(output)
        width = vectors * self._vector_bytes // output.dtype.itemsize if output.varies else writer.lanes
        with writer.in_parts(width), writer.count(wanted, size, rows) as tile:
            top = writer.clamp(tile, 0, size - rows)  # The last tile overlaps the one before.
            totals = [writer.cell(writer.constant(0, output.dtype), output.varies) for _ in range(rows)]
            first, last = (writer.clamp(top - offset + reach, 0, count) for reach in (skipped, length + rows - 1))
            left_over = last - (last - first) % taps
            for start, stop, step in ((first, left_over, taps), (left_over, last, 1)):
                with writer.count(start, stop, step) as term:
                    add_terms(totals, top, term, step)
            for row, total in enumerate(totals):
                self.put(sums, [top + row], writer.load(total))
        if times is None:
            return sums

        def product(index: Index) -> Value:
            zero = writer.constant(0, output.dtype)
            return self._joined(index[0] < wanted, lambda: zero, lambda: sums.at(index) * times.at(index), True)

        return Array(output.shape, output.dtype, True, product, is_costly=True)

    def _readable_in_parts(self, array: Array) -> Array:
        is_readable = array.is_one_load or not (array.varies or array.is_costly)
        return array if is_readable else self.fill(self.new(array), array)

    def _first_nonzero(self, vector: Array) -> Value:
        """The first place at which any lane is not zero, or else the length."""
        writer = self.writer
        cell = writer.cell(writer.constant(0, INDEX))
        with writer.repeating() as go_on_if:
            place = writer.load(cell)
            go_on_if(place < vector.shape[0])
            go_on_if(writer.any_lane(writer.compare("!=", vector.at([place]), 0)) ^ True)
            writer.store(cell, None, place + 1)
        return writer.load(cell)

    def _padded(self, vector: Array, first: Value, margin: int) -> Array:
        """The entries from `first` on, moved up by `margin` places, with that many zeros on each side of them."""
        (length,) = vector.shape
        result = self.new(dataclasses.replace(vector, shape=(length + 2 * margin,)))
        for start in (first, length + margin):
            self.fill(result, uniform([margin], self.writer.constant(0, vector.dtype)), [start])
        with self.writer.count(first, length) as place:
            self.put(result, [place + margin], vector.at([place]))
        return result
