"""StableHLO's elementwise operations on single values, with XLA's answers for NaN, infinity and overflow."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cdcjax._backends.lanes.graph import Node
from cdcjax._backends.lanes.writer import BOOL, DOUBLE, INDEX, Value

_SIGNS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NE": "!="}
_ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a number to a whole one, which is left in the low bits."""
_LOG_TWO = 0.6931471803691238, 1.9082149292705877e-10
"""In two parts, of which the first times a whole number is exact."""
_EXP_SERIES = [
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662404,
    0.008333333333330055,
    0.0013888888917258759,
    0.00019841269863088255,
    2.4801521225986432e-05,
    2.7557268406190795e-06,
    2.7620121717381933e-07,
    2.51004110820149e-08,
]
"""A Chebyshev fit to (e^r - 1 - r) / r² for r within log(2) / 2 of zero. It gives e^r to 2e-17."""


def _is(left: Value, sign: str, right: Any) -> Value:
    return left.writer.compare(sign, left, right)


def _where(test: Value, if_true: Any, if_false: Any) -> Value:
    return test.writer.select(test, if_true, if_false)


def _bits(value: Value, dtype: np.dtype) -> Value:
    return value.writer.cast("bitcast", value, dtype)


def _llvm(name: str) -> Callable[..., Value]:
    return lambda *operands: operands[0].writer.intrinsic(name, *operands)


def convert(value: Value, dtype: np.dtype) -> Value:
    old, writer = value.dtype, value.writer
    if dtype == BOOL:
        return _is(value, "!=", 0)
    if old.kind == "f" and dtype.kind != "f":
        return writer.intrinsic("fptosi.sat" if dtype.kind == "i" else "fptoui.sat", value, dtype=dtype)
    if old.kind != "f" and dtype.kind == "f":
        return writer.cast("sitofp" if old.kind == "i" else "uitofp", value, dtype)
    if old.itemsize == dtype.itemsize and old != BOOL:
        return Value(writer, value.name, dtype, value.varies)
    if dtype.itemsize < old.itemsize:
        return writer.cast("fptrunc" if old.kind == "f" else "trunc", value, dtype)
    return writer.cast({"f": "fpext", "i": "sext"}.get(old.kind, "zext"), value, dtype)


def _polynomial(coefficients: list[float], x: Value) -> Value:
    """By Horner's rule in x², on pairs of terms. That halves the chain of steps that wait for each other."""
    square = x * x
    pairs = [x * odd + even for even, odd in zip(coefficients[::2], coefficients[1::2], strict=True)]
    return functools.reduce(lambda total, pair: total * square + pair, reversed(pairs))


def _reduced(x: Value) -> tuple[Value, Value]:
    """e^x is 2^n (1 + the first result). The second holds n in its low bits."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    whole = shifted - _ROUNDER
    rest = x - whole * _LOG_TWO[0] - whole * _LOG_TWO[1]
    return _polynomial(_EXP_SERIES, rest) * (rest * rest) + rest, _bits(shifted, INDEX)


def _scaled(x: Value, series: Value, power: Value) -> Value:
    """Adding to the exponent's bits is enough, unless a lane is near overflow or underflow, or is NaN."""
    writer = x.writer
    result = writer.cell(_bits(_bits(series + 1, INDEX) + (power << 52), DOUBLE))
    with writer.only_if(writer.any_lane((_llvm("fabs")(x) < 700) ^ True)):
        whole = power - int(np.float64(_ROUNDER).view(INDEX))
        first, second = (_bits((half + 1023) << 52, DOUBLE) for half in (whole >> 1, whole - (whole >> 1)))
        writer.store(result, None, _where(x > 710, math.inf, _where(x < -746, 0, (series + 1) * first * second)))
    return writer.load(result)


def _exp(x: Value) -> Value:
    return _scaled(x, *_reduced(x))


def _expm1(x: Value) -> Value:
    series, power = _reduced(x)
    return _llvm("copysign")(_where(_llvm("fabs")(x) < 0.34, series, _scaled(x, series, power) - 1), x)


def _log(x: Value) -> Value:
    """x is 2^n m for m near 1, and log m is 2 atanh((m - 1) / (m + 1))."""
    is_tiny = x < 2.0**-1022
    bits = _bits(_where(is_tiny, x * 2.0**54, x), INDEX)
    power = (bits - int(np.float64(math.sqrt(0.5)).view(INDEX))) >> 52
    excess = _bits(bits - (power << 52), DOUBLE) - 1
    whole = _bits(power + int(np.float64(_ROUNDER).view(INDEX)), DOUBLE) - _ROUNDER - _where(is_tiny, 54.0, 0.0)
    ratio = excess / (excess + 2)
    square = ratio * ratio
    series = _polynomial([2 / (2 * order + 3) for order in range(10)], square) * square
    found = whole * _LOG_TWO[0] + (excess - (ratio * (excess - series) - whole * _LOG_TWO[1]))
    return _where((x > 0) & (x < math.inf), found, _where(_is(x, "==", 0), -math.inf, _where(x < 0, math.nan, x)))


def _log1p(x: Value) -> Value:
    """The second term makes up for what is lost in adding 1."""
    total = x + 1
    lost = _where((total > 0) & (total < math.inf), (x - (total - 1)) / total, 0)
    return _llvm("copysign")(_log(total) + lost, x)


def _tanh(x: Value) -> Value:
    less = _expm1(_llvm("fabs")(x) * -2)
    return _llvm("copysign")(less / (less + 2), x)


def _in_double(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
    return lambda x: convert(function(convert(x, DOUBLE)), x.dtype)


def _divide(left: Value, right: Value, *, is_remainder: bool) -> Value:
    """Whole numbers never trap: dividing by zero gives -1, and the one quotient that overflows wraps."""
    if left.dtype.kind == "f":
        return left % right if is_remainder else left / right
    by_zero = is_unsafe = _is(right, "==", 0)
    if left.dtype.kind == "i":
        is_unsafe = by_zero | (_is(left, "==", np.iinfo(left.dtype).min) & _is(right, "==", -1))
    divisor = _where(is_unsafe, 1, right)
    return _where(by_zero, left, left % divisor) if is_remainder else _where(by_zero, -1, left // divisor)


def _extreme(sign: str, left: Value, right: Value) -> Value:
    if left.dtype.kind == "f":  # These pass on a NaN, and put -0 below 0.
        return _llvm("maximum" if sign == ">" else "minimum")(left, right)
    return _where(_is(left, sign, right), left, right)


def _shift(kind: str, shift: Callable[[Value, Value], Value], value: Value, places: Value) -> Value:
    """A shift by the whole width or more leaves only zeros, or only the sign."""
    size = value.dtype.itemsize
    moved, dtype = convert(value, np.dtype(f"{kind}{size}")), value.dtype
    places = convert(places, np.dtype(f"u{size}"))
    beyond = moved >> (8 * size - 1) if kind == "i" else 0
    return convert(_where(places < 8 * size, shift(moved, places), beyond), dtype)


def _in_total_order(value: Value) -> Value:
    """A whole number that sorts as the float does, with -0 below 0, and NaN beyond infinity."""
    bits = _bits(value, np.dtype(f"i{value.dtype.itemsize}"))
    return _where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


_RULES: dict[str, Callable[..., Value]] = {
    "add": lambda x, y: x | y if x.dtype == BOOL else x + y,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": functools.partial(_divide, is_remainder=False),
    "remainder": functools.partial(_divide, is_remainder=True),
    "maximum": functools.partial(_extreme, ">"),
    "minimum": functools.partial(_extreme, "<"),
    "clamp": lambda low, x, high: _extreme("<", _extreme(">", x, low), high),
    "negate": lambda x: -0.0 - x if x.dtype.kind == "f" else 0 - x,
    "abs": lambda x: _llvm("fabs")(x) if x.dtype.kind == "f" else _where(x < 0, 0 - x, x),
    "sign": lambda x: _where(x > 0, 1, _where(x < 0, -1, x)),
    "is_finite": lambda x: _llvm("fabs")(x) < math.inf,
    "select": _where,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": lambda x: x ^ -1,
    "shift_left": functools.partial(_shift, "u", operator.lshift),
    "shift_right_logical": functools.partial(_shift, "u", operator.rshift),
    "shift_right_arithmetic": functools.partial(_shift, "i", operator.rshift),
    "exponential": _in_double(_exp),
    "exponential_minus_one": _in_double(_expm1),
    "log": _in_double(_log),
    "log_plus_one": _in_double(_log1p),
    "tanh": _in_double(_tanh),
    "logistic": _in_double(lambda x: 1 / (_exp(0 - x) + 1)),
    "power": _llvm("pow"),
    "rsqrt": lambda x: 1 / _llvm("sqrt")(x),
    **{name: _llvm(name) for name in ("sqrt", "floor", "ceil", "tan", "atan2", "fma")},
    "sine": _llvm("sin"),
    "cosine": _llvm("cos"),
    "round_nearest_afz": _llvm("round"),
    "round_nearest_even": _llvm("rint"),
}
ELEMENTWISE = {*_RULES, "compare", "convert", "bitcast_convert", "reduce_precision"}


def apply(node: Node, operands: list[Value]) -> Value:
    dtype = node.outputs[0].dtype
    if node.name == "convert":
        return convert(operands[0], dtype)
    if node.name == "bitcast_convert":
        return _bits(operands[0], dtype)
    if node.name == "reduce_precision":  # Only one that keeps every bit is allowed.
        return operands[0]
    if node.name == "compare":
        if node.attributes.get("compare_type") == "TOTALORDER":
            operands = list(map(_in_total_order, operands))
        return _is(operands[0], _SIGNS[node.attributes["comparison_direction"]], operands[1])
    return _RULES[node.name](*operands)
