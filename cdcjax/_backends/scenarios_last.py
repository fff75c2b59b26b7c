"""`jax.vmap` over a last axis, which stays last in every step between.

JAX's own rules move the mapped axis to the front whenever an operation mixes shapes, and in every loop and branch. XLA
then transposes the fund's arrays several times a year, and a sweep over ages reads memory with a stride. So this goes
through the traced program and maps each step itself. Any step that it does not know is left to `jax.vmap`, and the
results are those of `jax.vmap` throughout.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

_ELEMENTWISE = {"add", "add_any", "sub", "mul", "div", "max", "min", "pow", "select_n", "and", "or"}
_ELEMENTWISE |= {"eq", "ne", "lt", "le", "gt", "ge"}
_LONGEST_UNROLLED = 150
_LARGEST_UNROLLED_STEP = 16


class Mapped(NamedTuple):
    """An array with scenarios on its last axis. Any other value is shared by all scenarios."""

    array: Any


def over_last_axis(function: Callable[..., Any], shared: Any, own: tuple, *, for_cpu: bool) -> Any:
    """function(shared, *own) for each scenario, where `own` and the results have scenarios on their last axes."""
    leaves = jax.tree.leaves(own)
    one = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[:-1], leaf.dtype), own)
    with jax.default_matmul_precision("highest"):  # A GPU would otherwise round float32 to three digits in a product.
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(shared, *one)
    mapper = _Mapper(leaves[0].shape[-1], for_cpu)
    results = mapper.arrays(traced, [*jax.tree.leaves(shared), *map(Mapped, leaves)])
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _array(value: Any) -> Any:
    return value.array if isinstance(value, Mapped) else value


def _worked_out_once(array: Any) -> Any:
    """The same numbers. If there is one for each scenario, they are divided by a 1 that XLA cannot see through.

    XLA would repeat an unrolled sweep for each age that its result is spread over, but it never repeats a division.
    """
    if array.ndim > 1 or array.dtype.kind != "f":
        return array
    return array / ((array == array) | (array != array)).astype(array.dtype)


def _like(values: Sequence[Any], arrays: Sequence[Any]) -> list[Any]:
    return [Mapped(array) if isinstance(value, Mapped) else array for value, array in zip(values, arrays, strict=True)]


@functools.cache
def _empty_program() -> Any:
    traced = jax.make_jaxpr(lambda: 0.0)()
    return getattr(traced, "jaxpr", traced)


def _alone(step: Any) -> Callable[..., list[Any]]:
    """One step of a traced program, as a function."""
    inputs = [core.Var(variable.aval) for variable in step.invars]
    outputs = [core.Var(variable.aval) for variable in step.outvars]
    steps = [step.replace(invars=inputs, outvars=outputs)]
    program = _empty_program().replace(constvars=[], invars=inputs, outvars=outputs, eqns=steps, effects=step.effects)
    return lambda *operands: jax.core.eval_jaxpr(program, [], *operands)


@dataclasses.dataclass(frozen=True)
class _Mapper:
    count: int
    for_cpu: bool

    def arrays(self, traced: Any, arguments: Sequence[Any]) -> list[Any]:
        """A program's results, each with an axis of scenarios."""
        return list(map(self._spread, self._run(traced, arguments)))

    def _spread(self, value: Any) -> Any:
        if isinstance(value, Mapped):
            return value.array
        return lax.broadcast_in_dim(value, (*np.shape(value), self.count), range(np.ndim(value)))

    def _run(self, traced: Any, arguments: Sequence[Any]) -> list[Any]:
        program = getattr(traced, "jaxpr", traced)
        known = dict(
            zip([*program.constvars, *program.invars], [*getattr(traced, "consts", ()), *arguments], strict=True)
        )

        def read(variable: Any) -> Any:
            return variable.val if isinstance(variable, core.Literal) else known[variable]

        for step in program.eqns:
            operands = list(map(read, step.invars))
            name = step.primitive.name
            if not any(isinstance(operand, Mapped) for operand in operands):
                results = _alone(step)(*operands)
            elif name == "jit":
                results = self._run(step.params["jaxpr"], operands)
            else:
                rule = self._elementwise if name in _ELEMENTWISE else getattr(self, f"_map_{name}", self._by_vmap)
                results = list(map(Mapped, rule(step, operands)))
            known.update(zip(step.outvars, results, strict=True))
        return list(map(read, program.outvars))

    def _by_vmap(self, step: Any, operands: list[Any]) -> list[Any]:
        axes = [-1 if isinstance(operand, Mapped) else None for operand in operands]
        return jax.vmap(_alone(step), axes, -1)(*map(_array, operands))

    def _stretched(self, value: Any, shape: tuple[int, ...], axes: Sequence[int]) -> Any:
        last = [len(shape)] * isinstance(value, Mapped)
        return lax.broadcast_in_dim(_array(value), (*shape, self.count), [*axes, *last])

    def _elementwise(self, step: Any, operands: list[Any]) -> list[Any]:
        shape = step.outvars[0].aval.shape
        ranks = (variable.aval.ndim for variable in step.invars)
        alike = (self._stretched(operand, shape, range(rank)) for operand, rank in zip(operands, ranks, strict=True))
        return [step.primitive.bind(*alike, **step.params)]

    def _map_broadcast_in_dim(self, step: Any, operands: list[Any]) -> list[Any]:
        return [self._stretched(operands[0], step.params["shape"], step.params["broadcast_dimensions"])]

    def _map_reshape(self, step: Any, operands: list[Any]) -> list[Any]:
        if step.params["dimensions"] is not None:
            return self._by_vmap(step, operands)
        return [operands[0].array.reshape(*step.outvars[0].aval.shape, self.count)]

    def _map_concatenate(self, step: Any, operands: list[Any]) -> list[Any]:
        return [lax.concatenate(list(map(self._spread, operands)), step.params["dimension"])]

    def _map_reduce_sum(self, step: Any, operands: list[Any]) -> list[Any]:
        """On a CPU, XLA's matrix product is several times faster than its sum over a first axis."""
        rows = operands[0].array
        if self.for_cpu and rows.ndim == 2 and tuple(step.params["axes"]) == (0,) and rows.dtype.kind == "f":
            return [jnp.ones(len(rows), rows.dtype) @ rows]
        return self._by_vmap(step, operands)

    def _running(self, combine: Callable[[Any, Any], Any], step: Any, operands: list[Any]) -> list[Any]:
        """On a CPU, a loop down the rows is faster than XLA's own running totals.

        A GPU's are fast, unless XLA fuses them with their neighbours, whose work it then repeats for every row.
        """
        if not self.for_cpu:
            apart = [Mapped(lax.optimization_barrier(operands[0].array))]
            return lax.optimization_barrier(self._by_vmap(step, apart))
        rows = jnp.moveaxis(operands[0].array, step.params["axis"], 0)
        start = jnp.full(rows.shape[1:], combine is lax.mul, rows.dtype)
        found = lax.scan(lambda total, row: (combine(total, row),) * 2, start, rows, reverse=step.params["reverse"])[1]
        return [jnp.moveaxis(found, 0, step.params["axis"])]

    _map_cumsum = functools.partialmethod(_running, lax.add)
    _map_cumprod = functools.partialmethod(_running, lax.mul)

    def _map_cond(self, step: Any, operands: list[Any]) -> list[Any]:
        index, *rest = operands
        if isinstance(index, Mapped):
            return self._by_vmap(step, operands)
        return lax.switch(index, [functools.partial(self.arrays, branch, rest) for branch in step.params["branches"]])

    def _map_while(self, step: Any, operands: list[Any]) -> list[Any]:
        """A scenario that has finished keeps its values while the others go on."""
        test = step.params["cond_jaxpr"]
        body = step.params["body_jaxpr"]
        carried = len(step.outvars)
        tested = step.params["cond_nconsts"]

        def is_running(state: list[Any]) -> Any:
            return self.arrays(test, [*operands[:tested], *map(Mapped, state)])[0]

        def again(state: list[Any]) -> list[Any]:
            found = self.arrays(body, [*operands[tested:-carried], *map(Mapped, state)])
            return list(map(functools.partial(jnp.where, is_running(state)), found, state))

        return lax.while_loop(
            lambda state: is_running(state).any(), again, list(map(self._spread, operands[-carried:]))
        )

    def _map_scan(self, step: Any, operands: list[Any]) -> list[Any]:
        """A short sweep is unrolled, so that XLA makes one loop of it over scenarios, and a GPU launches it once."""
        body = step.params["jaxpr"]
        length = step.params["length"]
        program = getattr(body, "jaxpr", body)
        # What is scanned over, or stacked, has one more axis outside the loop than in it.
        scanned, stacked = (
            sum(outer.aval.ndim > inner.aval.ndim for outer, inner in zip(*pair, strict=True))
            for pair in ((step.invars, program.invars), (step.outvars, program.outvars))
        )
        carried = len(step.outvars) - stacked
        fixed = len(operands) - scanned - carried
        rows = operands[fixed + carried :]

        def again(state: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
            found = self.arrays(body, [*operands[:fixed], *map(Mapped, state), *_like(rows, row)])
            return found[:carried], found[carried:]

        is_sweep = not stacked and length <= _LONGEST_UNROLLED and len(program.eqns) <= _LARGEST_UNROLLED_STEP
        is_sweep &= all(inner.primitive.name in {*_ELEMENTWISE, "slice", "squeeze"} for inner in program.eqns)
        start = list(map(self._spread, operands[fixed : fixed + carried]))
        options = {"length": length, "reverse": step.params["reverse"], "unroll": is_sweep}
        last, by_step = lax.scan(again, start, list(map(_array, rows)), **options)
        return [*last, *by_step]

    def _map_remat2(self, step: Any, operands: list[Any]) -> list[Any]:
        inner = lambda *arrays: self.arrays(step.params["jaxpr"], _like(operands, arrays))  # noqa: E731
        return jax.checkpoint(inner, prevent_cse=False, policy=step.params["policy"])(*map(_array, operands))

    _map_checkpoint = _map_remat2

    def _map_custom_jvp_call(self, step: Any, operands: list[Any]) -> list[Any]:
        """The function and its own rule for derivatives are each mapped."""

        @jax.custom_jvp
        def function(*arrays: Any) -> list[Any]:
            return list(map(_worked_out_once, self.arrays(step.params["call_jaxpr"], _like(operands, arrays))))

        inputs, outputs = (
            [place for place, variable in enumerate(part) if jnp.issubdtype(variable.aval.dtype, jnp.inexact)]
            for part in (step.invars, step.outvars)
        )

        def one_scenario(primals: list[Any], tangents: list[Any]) -> list[Any]:
            def moved(*values: Any) -> list[Any]:
                return _alone(step)(*(dict(enumerate(primals)) | dict(zip(inputs, values, strict=True))).values())

            found, changes = jax.jvp(moved, [primals[place] for place in inputs], tangents)
            return [*found, *(changes[place] for place in outputs)]

        @function.defjvp
        def derivative(primals: tuple, tangents: tuple) -> tuple[list[Any], list[Any]]:
            shapes = [jax.ShapeDtypeStruct(variable.aval.shape, variable.aval.dtype) for variable in step.invars]
            traced = jax.make_jaxpr(one_scenario)(shapes, [shapes[place] for place in inputs])
            moving = _like(operands, tangents)
            found = self.arrays(traced, [*_like(operands, primals), *(moving[place] for place in inputs)])
            results = list(map(_worked_out_once, found[: len(step.outvars)]))
            changes = dict(zip(outputs, found[len(results) :], strict=True))
            still = [np.zeros(result.shape, jax.dtypes.float0) for result in results]
            return results, [changes.get(place, nothing) for place, nothing in enumerate(still)]

        return function(*map(_array, operands))
