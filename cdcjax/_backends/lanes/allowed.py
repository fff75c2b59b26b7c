"""The operations, element types and attributes that lanes are known to get right. Anything else is `Unsupported`.

Add to them only with a step in the random programs of tests/lanes/test_against_xla.py.
"""

import math

import numpy as np

from cdcjax._backends.lanes import scalars
from cdcjax._backends.lanes.graph import Node, Unsupported

_FLOATS, _NUMBERS, _BITS, _ANY = "f", "fiu", "biu", "bfiu"
"""NumPy's letters for kinds of element."""

_OPERATIONS = {
    **dict.fromkeys(scalars.ELEMENTWISE, _FLOATS),
    **dict.fromkeys(("subtract", "divide", "remainder", "negate", "abs", "sign", "clamp"), _NUMBERS),
    **dict.fromkeys(("bitcast_convert", "iota", "dot_general", "reduce_window"), _NUMBERS),
    **dict.fromkeys(("and", "or", "xor", "not"), _BITS),
    **dict.fromkeys(("shift_left", "shift_right_logical", "shift_right_arithmetic"), "iu"),
    **dict.fromkeys(("add", "multiply", "maximum", "minimum", "compare", "select", "convert", "constant"), _ANY),
    **dict.fromkeys(("broadcast_in_dim", "transpose", "reverse", "reshape", "slice", "pad", "concatenate"), _ANY),
    **dict.fromkeys(("dynamic_slice", "dynamic_update_slice", "gather", "scatter", "reduce", "case", "while"), _ANY),
    "lanes.correlate": _FLOATS,
}
"""Each operation, and the kinds of operand that it may have."""

_ATTRIBUTES = {
    "broadcast_in_dim": {"broadcast_dimensions"},
    "compare": {"comparison_direction", "compare_type"},
    "concatenate": {"dimension"},
    "constant": {"value"},
    "dot_general": {"dot_dimension_numbers", "precision_config"},
    "dynamic_slice": {"slice_sizes"},
    "gather": {"dimension_numbers", "slice_sizes", "indices_are_sorted"},
    "iota": {"iota_dimension"},
    "lanes.correlate": {"offset", "size"},
    "pad": {"edge_padding_low", "edge_padding_high", "interior_padding"},
    "reduce": {"dimensions"},
    "reduce_precision": {"exponent_bits", "mantissa_bits"},
    "reduce_window": {"window_dimensions", "window_strides", "base_dilations", "window_dilations", "padding"},
    "reverse": {"dimensions"},
    "scatter": {"scatter_dimension_numbers", "indices_are_sorted", "unique_indices"},
    "slice": {"start_indices", "limit_indices", "strides"},
    "transpose": {"permutation"},
}
_FIRST_INDEX = {"gather": 1, "dynamic_slice": 1, "dynamic_update_slice": 2}


def check(node: Node) -> None:
    """Raise `Unsupported`, with the cause, unless the node is on the list."""
    if node.name not in _OPERATIONS:
        target = node.attributes.get("call_target_name", node.name)
        raise Unsupported("callbacks and printing" if "callback" in target else target)
    if others := [one.dtype for one in node.inputs if one.dtype.kind not in _OPERATIONS[node.name]]:
        raise Unsupported(f"{node.name} of {others[0]}")
    if unknown := node.attributes.keys() - _ATTRIBUTES.get(node.name, set()):
        raise Unsupported(f"{node.name} with {min(unknown)}")
    if not _has_known_form(node):
        raise Unsupported(f"this form of {node.name}")


def _has_known_form(node: Node) -> bool:
    match node.name:
        case "bitcast_convert":
            return node.inputs[0].dtype.itemsize == node.outputs[0].dtype.itemsize
        case "reduce_precision":  # Rematerialising marks what it saves with one that keeps every bit.
            bits = np.finfo(node.inputs[0].dtype)
            return node.attributes["mantissa_bits"] >= bits.nmant and node.attributes["exponent_bits"] >= bits.nexp
        case "dot_general":
            return len({one.dtype for one in (*node.inputs, *node.outputs)}) == 1
        case "gather" | "dynamic_slice" | "dynamic_update_slice":  # Lanes hold an index as an int64.
            return all(index.dtype != np.uint64 for index in node.inputs[_FIRST_INDEX[node.name] :])
        case "scatter":
            return len(node.outputs) == 1 and node.inputs[1].dtype != np.uint64 and _combines_plainly(node)
        case "reduce":
            return _combines_plainly(node)
        case "reduce_window":
            return len(node.outputs) == 1 and _is_running_total(node)
    return True


def _combines_plainly(node: Node) -> bool:
    """Whether a reduction or a scatter combines two values by arithmetic alone, with no branch, loop or array."""
    return all(step.name in (*scalars.ELEMENTWISE, "constant") for step in node.blocks[0].nodes)


def _is_running_total(node: Node) -> bool:
    """Whether it is a running sum, product or extreme, whose window is all that comes before or after on one axis."""
    (array, start), (block,), given = node.inputs, node.blocks, node.attributes
    window, padding = given["window_dimensions"], given.get("padding", np.zeros((len(array.shape), 2)))
    if not window or len(block.nodes) != 1 or start.maker is None or start.maker.name != "constant":
        return False
    (step,), axis = block.nodes, int(np.argmax(window))
    is_float = array.dtype.kind == "f"
    lowest, highest = (-math.inf, math.inf) if is_float else (np.iinfo(array.dtype).min, np.iinfo(array.dtype).max)
    neutral = {"add": 0, "multiply": 1, "maximum": lowest, "minimum": highest}
    gaps = (gap for name in ("window_strides", "base_dilations", "window_dilations") for gap in given.get(name, ()))
    return (
        (step.inputs, step.outputs) == (block.arguments, block.results)
        and start.maker.attributes["value"].item() == neutral.get(step.name)
        and all(gap == 1 for gap in gaps)
        and math.prod(window) == window[axis] == array.shape[axis]
        and np.abs(padding).sum() == padding[axis].max() == window[axis] - 1
    )
