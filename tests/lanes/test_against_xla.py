"""Each operation of the lanes compiler, and random programs made of them, against XLA. Seeds are fixed."""

import itertools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from cdcjax._backends import lanes

COUNT = 16
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, np.inf, -np.inf, np.nan, 1e-30, -1e-30, 1e30, -1e30, 709.7, 710.0, -700.0, 88.7]


@pytest.fixture(autouse=True)
def in_double_precision():
    with jax.enable_x64(True):
        yield


def lowered(function, arguments, varying):
    one_lane = [array[..., 0] if varies else array for array, varies in zip(arguments, varying, strict=True)]
    flat = jax.jit(lambda *given: jax.tree.leaves(function(*given)), keep_unused=True)
    return flat.lower(*one_lane).compiler_ir()


def on_lanes(function, arguments, varying, width=8, processor=None):
    """What `vmap` over the last axis gives."""
    kernel = lanes.compile_module(lowered(function, arguments, varying), varying, processor, width)
    count = max(array.shape[-1] for array, varies in zip(arguments, varying, strict=True) if varies)
    parts = []
    for first in range(0, count, width):
        chosen = np.minimum(first + np.arange(width), count - 1)
        own = [np.array(a[..., chosen] if v else a, order="C") for a, v in zip(arguments, varying, strict=True)]
        call = lanes.Call(kernel, own)
        call.run()
        pairs = zip(call.results, kernel.results, strict=True)
        parts.append([found if layout.varies else np.repeat(found[..., None], width, -1) for found, layout in pairs])
    return [np.concatenate(found, axis=-1)[..., :count] for found in zip(*parts, strict=True)]


def assert_same(function, arguments, varying=None, tolerance=1e-13, signed_zeros=False, **options):
    arguments, varying = list(map(np.asarray, arguments)), varying or [True] * len(arguments)
    axes = [-1 if varies else None for varies in varying]
    expected = jax.tree.leaves(jax.device_get(jax.jit(jax.vmap(function, axes, -1))(*arguments)))
    for place, (found, wanted) in enumerate(
        zip(on_lanes(function, arguments, varying, **options), expected, strict=True)
    ):
        assert found.dtype == wanted.dtype
        if found.dtype.kind == "f":
            np.testing.assert_allclose(found, wanted, tolerance, tolerance * 1e-3, err_msg=f"result {place}")
            is_zero = (found == 0) & (wanted == 0) & signed_zeros
            np.testing.assert_array_equal(np.signbit(found[is_zero]), np.signbit(wanted[is_zero]), f"result {place}")
        else:
            np.testing.assert_array_equal(found, wanted, err_msg=f"result {place}")


def floats(dtype):
    random = np.random.default_rng(0)
    scales = 10.0 ** random.uniform(-12, 3, 400)
    return np.concatenate([SPECIAL, random.normal(size=400) * scales, random.uniform(-1, 1, 400)]).astype(dtype)


UNARY = "neg abs sign is_finite exp expm1 log log1p tanh logistic sqrt rsqrt floor ceil sin cos tan erf erfc erf_inv"


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-13), ("float32", 1e-5)])
@pytest.mark.parametrize("name", UNARY.split())
def test_functions_of_one_number(name, dtype, tolerance):
    assert_same(getattr(lax, name), [floats(dtype)], tolerance=tolerance, signed_zeros=True)


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-14), ("float32", 1e-6)])
def test_functions_of_two_numbers(dtype, tolerance):
    names = "add sub mul div rem max min pow atan2 lt le gt ge eq ne"
    pairs = np.array(list(itertools.product([*SPECIAL, 2.5, -3.5], repeat=2)), dtype).T
    assert_same(
        lambda x, y: [
            *(getattr(lax, name)(x, y) for name in names.split()),
            lax.clamp(-x, y, x),
            jnp.round(x),
            lax.round(x),
        ],
        pairs,
        tolerance=tolerance,
        signed_zeros=True,
    )


@pytest.mark.parametrize("dtype", ["int8", "int32", "int64", "uint8", "uint32", "uint64"])
def test_whole_numbers(dtype):
    limits = np.iinfo(dtype)
    values = np.array(
        [0, 1, 2, 7, 31, 32, 64, 100, limits.max, limits.min, -1 % (limits.max + 1) + 2 * limits.min % 1], dtype
    )
    values = np.append(values, -values)
    names = (
        "add sub mul div rem max min lt ge eq bitwise_and bitwise_or bitwise_xor shift_left shift_right_logical "
        "shift_right_arithmetic"
    )
    pairs = np.array(list(itertools.product(values, repeat=2)), dtype).T
    assert_same(
        lambda x, y: [*(getattr(lax, name)(x, y) for name in names.split()), ~x, -x, jnp.abs(x), jnp.sign(x)], pairs
    )


@pytest.mark.parametrize("source", ["float64", "float32", "int32", "uint64", "int8", "bool"])
def test_conversions(source):
    values = floats(source) if source.startswith("float") else np.arange(-300, 300, 7).astype(source)
    kinds = "float64", "float32", "int64", "int32", "uint32", "uint8", "bool"
    assert_same(lambda x: [x.astype(kind) for kind in kinds], [values], tolerance=0)


def doubling(x, limit):
    return lax.while_loop(lambda s: s[0].sum() < limit, lambda s: (2 * s[0] + 1, s[1] + 1), (jnp.abs(x), 0))


# Each takes a vector of 6, a 4 x 6 matrix and a whole number, which may be out of range as an index.
ARRAYS = {
    "views": lambda x, m, i: (m.T[::-1, 1::2], m.reshape(3, 8), (m * x).ravel(), x[None] + m[:, :1], x[:0]),
    "pad": lambda x, m, i: (lax.pad(m, x[0], [(1, -1, 0), (-2, 3, 2)]), jnp.pad(x * x, 2, "edge"), jnp.roll(x, 2)),
    "join": lambda x, m, i: (jnp.vstack([x, m]), jnp.stack([x, -x, x * x], 1), jnp.append(x, i)),
    "slices": lambda x, m, i: (
        lax.dynamic_slice(m * 2, (i, 1), (2, 3)),
        lax.dynamic_update_slice(m, x[None, :4], (i, i)),
    ),
    "gather": lambda x, m, i: (m[:, np.array([3, 0, 3])], x[i + np.arange(3)], jnp.diagonal(m, 1), (x > 0)[i]),
    "paired gather": lambda x, m, i: jnp.take_along_axis(m, (i + np.arange(4))[:, None] % 6, 1),
    "scatter": lambda x, m, i: (x.at[i].set(9.0), m.at[i + np.array([0, 0, 2])].add(x), x.at[np.array([4, 1])].max(i)),
    "reduce": lambda x, m, i: (m.sum(0), m.prod(), m.max(1), (m > 0).any(0), (x > -1).all(), jnp.argmax(m, 1)),
    "products": lambda x, m, i: (m @ x, m.T @ m, x @ x, jnp.einsum("ij,ij->i", m, m + x), jnp.outer(x, x)),
    "running": lambda x, m, i: (jnp.cumsum(m, 1), jnp.cumprod(x), lax.cumsum(m, 0, reverse=True), lax.cummax(x)),
    "scan": lambda x, m, i: lax.scan(lambda c, row: ((c[1] + row, c[0][::-1]), c[0] @ row), (x, -x), m, reverse=True),
    "while": lambda x, m, i: doubling(x, 50.0 * i),
    "switch": lambda x, m, i: lax.switch(i, [lambda: (x, m), lambda: (m[0], m * x), lambda: (doubling(x, 9)[0], -m)]),
    "interp": lambda x, m, i: jnp.interp(x, jnp.arange(6.0) - 3, m[0]),
    "draws": lambda x, m, i: jax.random.normal(jax.random.fold_in(jax.random.key(7), i.astype("uint32")), (3, 5)),
}


def operands(varying, seed=0):
    random = np.random.default_rng(seed)
    lane = [(COUNT,) * varies for varies in varying]
    return random.normal(size=(6, *lane[0])), random.normal(size=(4, 6, *lane[1])), random.integers(-2, 8, lane[2])


@pytest.mark.parametrize(
    "varying", [[True, True, True], [True, False, False], [False, True, False], [False, False, True]]
)
@pytest.mark.parametrize("name", ARRAYS)
def test_operations_on_arrays(name, varying):
    assert_same(ARRAYS[name], operands(varying), varying, 1e-11)


@pytest.mark.parametrize("name", sorted(set(ARRAYS) - {"while", "switch", "draws"}))
@pytest.mark.slow
def test_their_gradients(name):
    def total(x, m, i):
        return sum(jnp.sin(1.0 * part).sum() for part in jax.tree.leaves(ARRAYS[name](x, m, i)))

    assert_same(jax.grad(total, (0, 1)), operands([True, False, True]), [True, False, True], 1e-10)


STEPS = [
    lambda x, y, i: x * y + x,
    lambda x, y, i: jnp.where(x > y, x, -y),
    lambda x, y, i: jnp.tanh(x) - jnp.log1p(y * y),
    lambda x, y, i: jnp.pad(x[:-1], (1, 0)) + y[::-1],
    lambda x, y, i: x / (1 + y @ y),
    lambda x, y, i: jnp.cumsum(x) / 3,
    lambda x, y, i: jnp.concatenate([x[2:], y[:2]]),
    lambda x, y, i: x.at[i].add(y[i]),
    lambda x, y, i: lax.dynamic_update_slice(x, y[:2], (i,)),
    lambda x, y, i: lax.scan(lambda c, item: (c / 2 + item, c), y[0], x)[1],
    lambda x, y, i: lax.fori_loop(0, 3, lambda step, c: (c[1] / 2 + x, jnp.roll(c[0], 1)), (x, y))[0],
    lambda x, y, i: doubling(jnp.tanh(x), i + y[0])[0] / 9,
]


def random_program(random, depth):
    """A chain of steps that read any earlier results. Some are whole programs inside a loop or a branch."""
    plan = []
    for place in range(7 if depth else 4):
        first, second = random.integers(0, place + 2, 2)
        step = STEPS[random.integers(len(STEPS))]
        if depth and random.random() < 0.4:
            step = nested(random_program(random, depth - 1), random.integers(3))
        plan.append((step, first, second))

    def program(x, y, i):
        values = [x, y]
        for step, first, second in plan:
            values.append(step(values[first], values[second], i))
        return values[-1], values[-2] + values[-3]

    return program


def nested(inner, kind):
    return [
        lambda x, y, i: lax.scan(lambda c, _: (inner(*jax.tree.map(jnp.tanh, c), i), c[0]), (x, y), length=3)[1].sum(0),
        lambda x, y, i: lax.cond(i > 2, lambda: inner(x, y, i)[0], lambda: y),
        lambda x, y, i: lax.cond(x[0] > 0, lambda: x, lambda: inner(y, x, i)[1]),
    ][kind]


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 24))])
def test_random_programs(seed):
    random = np.random.default_rng(seed)
    program, varying = random_program(random, 1 + seed % 2), [True, bool(seed & 2), bool(seed & 4)]
    x, matrix, index = operands(varying, seed)
    if seed % 3 == 0:
        x[random.integers(6, size=4), np.arange(4)] = [np.nan, np.inf, -np.inf, 0]
    assert_same(program, [x, matrix[0], index], varying, 1e-9)


def whole(x):
    return x if x.dtype.kind in "iu" else x.astype("int32")


def signed(x):
    return x.astype("int8") if x.dtype == bool else x


def exactly(total):
    """XLA drops an added zero, and so leaves open the sign of a sum that is zero."""
    return jnp.where(total == 0, jnp.zeros_like(total), total)


def window(x, combine, start, random):
    """Mostly one that keeps the shape, as a running total does."""
    size, stride, spread, gap = random.choice([2, 4, 4]), *random.choice([1, 1, 2], 3)
    padding = 3 * stride + (size - 1) * gap - 3 * spread
    before = random.choice([0, padding, padding // 2])
    pads = [(0, 0), (before, padding - before)]
    return lax.reduce_window(x, np.array(start, x.dtype), combine, (1, size), (1, stride), pads, (1, spread), (1, gap))


def larger_by_branch(x, y):
    return lax.cond((x > y) | (x != x), lambda: x, lambda: y)


# Each takes two 4 x 4 arrays of one type, a whole number and a generator, and gives a 4 x 4 array of any type. They
# round nothing, so the back ends must agree to the bit.
EXACT_STEPS = [
    lambda x, y, i, r: exactly(x + y),
    lambda x, y, i, r: x * y,
    lambda x, y, i, r: jnp.maximum(x, y),
    lambda x, y, i, r: jnp.minimum(x, -signed(y)),
    lambda x, y, i, r: jnp.clip(x, y, y.T),
    lambda x, y, i, r: jnp.sign(signed(x)) * jnp.abs(y),
    lambda x, y, i, r: jnp.copysign(1.0, jnp.where(x == x, x, 1) * 1.0),
    lambda x, y, i, r: jnp.where(x <= y, x.T, y[::-1]),
    lambda x, y, i, r: (x != y) ^ (x > y.T),
    lambda x, y, i, r: x.astype(r.choice(KINDS)),
    lambda x, y, i, r: whole(x) // whole(y) + whole(x) % whole(y),
    lambda x, y, i, r: (whole(x) << whole(y)) | (~whole(y) >> whole(x)),
    lambda x, y, i, r: jnp.round(x / 2) * jnp.ceil(y / -4),
    lambda x, y, i, r: exactly(x @ y),
    lambda x, y, i, r: exactly(x.sum(1, keepdims=True) + y.prod(r.integers(2))),
    lambda x, y, i, r: jnp.where(x.any(0), x.max(1), y.min(r.integers(2), keepdims=True)) * jnp.ones_like(x),
    lambda x, y, i, r: jnp.argmax(x, 0) + jnp.argmin(y, 1)[:, None],
    lambda x, y, i, r: exactly(lax.reduce(x * 1.0, np.array(-np.inf, (x * 1.0).dtype), larger_by_branch, [1]) * y),
    lambda x, y, i, r: exactly(lax.cumsum(signed(x), int(r.integers(2)), reverse=bool(r.integers(2)))),
    lambda x, y, i, r: lax.cummax(signed(x), 1) * lax.cumprod(signed(y), 0),
    lambda x, y, i, r: exactly(window(signed(x), lax.add, 0, r)),
    lambda x, y, i, r: jnp.take_along_axis(x, whole(y), r.integers(2), mode=r.choice(["clip", "fill"])),
    lambda x, y, i, r: x[whole(y)[0]][:, i + np.arange(4)],
    lambda x, y, i, r: exactly(getattr(x.at[whole(y)[0]], r.choice(["add", "max", "min", "multiply"]))(y)),
    lambda x, y, i, r: x.at[i, 1:].set(y[0, :3], mode=r.choice(["clip", "drop"])),
    lambda x, y, i, r: lax.dynamic_update_slice(x, lax.dynamic_slice(y, (i, 1), (2, 3)), (whole(y)[0, 0],) * 2),
    lambda x, y, i, r: lax.pad(x, y[0, 0], [(-1, -2, 1), (2, -2, 0)]),
    lambda x, y, i, r: jnp.concatenate([x[:0], x[3:], y[::2], x[1:2]]).reshape(2, 8).T.reshape(4, 4),
    lambda x, y, i, r: jnp.roll(x, i, 1),
]
KINDS = ["bool", "int8", "uint8", "int32", "uint32", "int64", "uint64", "float32", "float64", "float64"]


def exact_program(seed, depth):
    """Steps on any earlier results, of which some are whole programs inside a branch or a loop."""

    def program(x, y, i):
        random, values = np.random.default_rng(seed), [x, y]
        for _ in range(2 + depth):
            x, y = (values[place] for place in random.integers(len(values), size=2))
            kind = random.choice([x.dtype, x.dtype, random.choice(KINDS)])
            x, y = x.astype(kind), y.astype(kind)
            if depth and random.random() < 0.4:
                found = controlled(exact_program(random.integers(2**32), depth - 1), x, y, i, random.integers(5))
            else:
                found = EXACT_STEPS[random.integers(len(EXACT_STEPS))](x, y, i, random)
            is_large = found.dtype.kind == "f" and jnp.isfinite(found) & (jnp.abs(found) > 16)
            values.append(jnp.where(is_large, jnp.ones_like(found), found))  # A large product would be rounded.
        return values[:1:-1]

    return program


def controlled(program, x, y, i, kind):
    def step(x, y):
        return program(x, y, i)[0].astype(x.dtype)

    return [
        lambda: lax.cond(x[0, 0] > y[1, 1], step, lambda x, y: y, x, y),
        lambda: lax.switch(i, [step, lambda x, y: x.T, lambda x, y: step(y, x)], x, y),
        lambda: lax.fori_loop(0, i, lambda _, pair: (step(*pair), pair[0]), (x, y))[0],
        lambda: lax.fori_loop(0, 3, lambda row, old: old.at[row].set(step(old, y)[row]), x),
        lambda: lax.scan(lambda old, _: (step(old, y), old[0]), x, length=4, reverse=True)[1],
    ][kind]()


def runs_on_lanes(seed):
    """Whether lanes accept this seed's program. If they do, they must agree with XLA."""
    random = np.random.default_rng(seed)
    varying = [True, bool(seed & 1), bool(seed & 2)]
    numbers = [0.0, -0.0] * 6 + [1.0, -1.0, 2.0, -2.0, 3.0] * 3 + [np.nan, np.inf, -np.inf]
    x, y = (random.choice(numbers, (4, 4, *[COUNT] * varies)) for varies in varying[:2])
    arguments = x, y, random.integers(-2, 6, [COUNT] * varying[2])
    try:
        assert_same(exact_program(seed, seed % 3), arguments, varying, tolerance=0, signed_zeros=True)
    except lanes.Unsupported:
        return False
    return True


@pytest.mark.slow
def test_random_programs_of_every_type_agree_to_the_bit_or_are_refused():
    assert sum(map(runs_on_lanes, range(15))) >= 8


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (x > 0) @ (x > -1),
        lambda x: lax.reduce(x, -np.inf, larger_by_branch, [0]),
        lambda x: lax.reduce_window(x, 0.0, lax.add, (4,), (2,), [(3, 0)], (2,)),
        lambda x: lax.reduce_window(x, 1.0, lax.add, (4,), (1,), [(3, 0)]),
        lambda x: (jax.debug.print("{}", x), x)[1],
        lambda x: (jax.debug.callback(print, x, ordered=True), x)[1],
    ],
    ids=["booleans", "branch in a reducer", "strided window", "window's start", "print", "callback"],
)
def test_what_is_not_known_to_be_right_is_refused(function):
    with pytest.raises(lanes.Unsupported):
        on_lanes(function, [np.ones((4, 8))], [True])


def check_guarded_loops():
    def doublings(x):
        """It never ends for x of 0 or less."""
        return lax.while_loop(lambda s: s[0] < 8, lambda s: (2 * s[0], s[1] + 1), (x, 0))[1]

    def guarded(x):
        return lax.cond(x > 0, doublings, lambda _: 0, x)

    def program(x, shared):
        yearly = lax.scan(lambda total, _: (total + guarded(x) + guarded(shared), None), 0, length=2)[0]
        counted_down = lax.while_loop(lambda s: s[0] > 0, lambda s: (s[0] - 1, s[1] + doublings(s[0])), (x, 0))[1]
        return yearly, counted_down

    with jax.enable_x64(True):
        found = on_lanes(program, [np.array([1.0, -1.0, 0.0, 2.0]), np.array(0.0)], [True, False])
    np.testing.assert_array_equal(found, [[6, 0, 0, 4], [3, 0, 0, 5]])


def test_a_loop_runs_only_where_its_guard_holds():
    """In a process of its own, as compiled code that hangs cannot be interrupted."""
    code = f"import runpy; runpy.run_path({__file__!r})['check_guarded_loops']()"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)


def test_results_do_not_depend_on_the_number_of_lanes():
    x, matrix, index = operands([True] * 3)
    program = random_program(np.random.default_rng(1), 2)
    narrow, *wider = (on_lanes(program, [x, matrix[0], index], [True] * 3, width) for width in (4, 8, 32))
    for other in wider:
        np.testing.assert_array_equal(other, narrow)


@pytest.mark.skipif("+avx2" not in lanes.this_processor().features, reason="It needs AVX2.")
def test_code_without_avx_512_agrees():
    haswell = lanes.this_processor()._replace(name="haswell", features="+avx,+avx2,+fma,-avx512f")
    assert (haswell.vector_bytes, haswell.lanes) == (32, 16)
    assert_same(ARRAYS["draws"], operands([True] * 3), processor=haswell, width=haswell.lanes)


def test_code_for_arm_compiles():
    arm = lanes.Processor("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon")
    everything = lambda *given: [case(*given) for case in ARRAYS.values()]  # noqa: E731
    kernel = lanes.compile_module(lowered(everything, operands([True] * 3), [True] * 3), [True] * 3, arm)
    assert kernel.lanes == 8
    assert kernel.code[:4] + kernel.code[18:20] == b"\x7fELF\xb7\x00", "an ELF object for AArch64"


@pytest.mark.parametrize(("function", "named"), [(jnp.sort, "sort"), (jnp.fft.fft, "complex")])
def test_an_operation_that_is_lacking_is_named(function, named):
    with pytest.raises(lanes.Unsupported, match=named):
        on_lanes(function, [np.ones((4, 8))], [True])
