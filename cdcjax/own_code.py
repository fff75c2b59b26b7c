"""Call a user's rule while JAX traces it, and explain what goes wrong in our own words."""

import dataclasses
import difflib
import inspect
from collections.abc import Callable, Collection, Iterator
from types import CodeType
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.errors import SettingsError
from cdcjax.parameters import Traceable

_NEEDS_A_VALUE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_NEAR = 0.75
"""How alike two names are if one is a slip for the other. `investment` and `invest` are just that alike."""


def called(method: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return method(*arguments)
    except _NEEDS_A_VALUE as error:
        raise SettingsError(
            f"{method.__qualname__} needs the value of a number that is only traced: it is compiled once, for every "
            "scenario and year. Use jax.numpy for numpy, math, float, min and max, and jnp.where in place of if."
        ) from error


def shaped(method: Callable[..., Any], value: Any, like: Array, what: str) -> Float[Array, "*shape"]:
    """What a method returned, in the shape and precision of `like`. One number may stand for every entry."""
    try:
        array = jnp.asarray(value, like.dtype) if value is not None else None
    except (TypeError, ValueError):
        array = None
    if array is None or array.shape not in ((), like.shape):
        found = f"a {type(value).__name__}" if array is None else f"an array of shape {array.shape}"
        wanted = f"an array of shape {like.shape}, or one number" if like.ndim else "one number"
        raise SettingsError(f"{method.__qualname__} gave {found} for {what}. Return {wanted}.")
    return jnp.broadcast_to(array, like.shape)


def overrides(holder: Any, parent: type, *names: str) -> list[str]:
    """Those of a parent's methods that an object's class replaces."""
    return [name for name in names if getattr(type(holder), name, None) is not getattr(parent, name, None)]


def built_in_parent(holder: Any) -> Any:
    """The nearest of the package's own classes that an object's class derives from."""
    return next(kind for kind in type(holder).__mro__ if kind.__module__.startswith("cdcjax."))


def misspelt(holder: Any, rules: Collection[str]) -> list[str]:
    """A problem for each name in a user's class that is near one of `rules`, and that nothing would ever read.

    A helper is known by another method's use of it, by the rule itself beside it, or by a leading underscore.
    """
    parent = built_in_parent(holder)
    classes = [kind for kind in type(holder).__mro__ if kind not in parent.__mro__]
    known = {*dir(parent), *rules, *holder.__dataclass_fields__}
    for kind in classes:
        for name, member in vars(kind).items():
            known |= set(_names_in(member)) - {name}
    return [
        f"{kind.__name__}.{name} would never be used. Did you mean {near}? If it is a helper, call it _{name}."
        for kind in classes
        for name in vars(kind)
        if name not in known and not name.startswith("_")
        for near in difflib.get_close_matches(name.lower(), rules, n=1, cutoff=_NEAR)
        if near not in vars(kind)
    ]


def _names_in(member: Any) -> Iterator[str]:
    """The names that a method or a property uses, in its inner functions too."""
    function = getattr(member, "fget", None) or getattr(member, "func", None) or member
    code = member if isinstance(member, CodeType) else getattr(inspect.unwrap(function), "__code__", None)
    if code is not None:
        yield from code.co_names
        yield from (name for inner in code.co_consts for name in _names_in(inner))


def is_whole(number: Any) -> bool:
    """Whether a number or an array is of integers or booleans."""
    return isinstance(number, int) or (hasattr(number, "dtype") and jnp.isdtype(number.dtype, ("bool", "integral")))


def keeps_its_type(field: dataclasses.Field, holder: Any) -> bool:
    """Whether integers and booleans in a field stay so. They do in a user's own, unless it is declared as float."""
    is_own = field.name not in built_in_parent(holder).__dataclass_fields__
    return is_own and "float" not in str(field.type).lower()


def as_state(method: Callable[..., Any], state: Any, like: Array) -> Any:
    """The state that a method gave, as arrays. Floats take the precision of `like`, and other types are kept."""
    try:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, None if is_whole(leaf) else like.dtype), state)
    except (TypeError, ValueError):
        raise SettingsError(
            f"{method.__qualname__} must return numbers or arrays, or a tuple or a dictionary of them."
        ) from None


def widened(state: Any, other: Any) -> Any:
    """A state in types that can also hold those of another, which has the same form."""
    return jax.tree.map(lambda leaf, twin: leaf.astype(jnp.promote_types(leaf.dtype, twin.dtype)), state, other)


def settled(state: Any, step: Callable[[Any], Any]) -> Any:
    """A state in the types that it keeps as `step` moves it on. A 0 becomes 0.0 if a later year adds a fraction."""
    while any(map(is_whole, jax.tree.leaves(state))):
        before, state = state, widened(state, jax.eval_shape(step, state))
        if all(jax.tree.leaves(jax.tree.map(lambda old, new: old.dtype == new.dtype, before, state))):
            break
    return state


def with_floats(tree: Any, convert: Callable[[Any], Any]) -> Any:
    """A tree with each number converted, but for the integers and booleans that a user's own fields keep."""

    def converted(part: Any) -> Any:
        if not _is_users(part):
            return convert(part)
        own = {field.name for field in dataclasses.fields(part) if keeps_its_type(field, part)}
        return jax.tree.map_with_path(lambda path, leaf: kept(leaf) if path[0].name in own else convert(leaf), part)

    def kept(leaf: Any) -> Any:
        return leaf if is_whole(leaf) else convert(leaf)

    return jax.tree.map(converted, tree, is_leaf=_is_users)


def _is_users(part: Any) -> bool:
    return isinstance(part, Traceable) and type(part) is not built_in_parent(part)
