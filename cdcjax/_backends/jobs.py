"""A piece of work for a back end, and the choice of back end."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

BACKENDS = ("auto", "lanes", "xla")


class Job(NamedTuple):
    """task(*static, arguments) is run once. task(*static, arguments, number, inputs) is run for each scenario.

    The task must be a module-level function, as its compiled program is known by its identity. A change in `static`
    compiles it again, and a change in the numbers of `arguments` does not.
    """

    task: Callable[..., Any]
    arguments: Any
    static: tuple[Hashable, ...] = ()

    def leaves(self) -> list[np.ndarray]:
        return [np.asarray(leaf, order="C") for leaf in jax.tree.leaves(self.arguments)]

    def key(self, scenario: tuple) -> tuple:
        """What its program depends on. `scenario` holds the shapes of one scenario's number and inputs, or nothing."""
        leaves = [*self.leaves(), *jax.tree.leaves(scenario)]
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        return self.task, self.static, jax.tree.structure((self.arguments, scenario)), shapes


@dataclasses.dataclass
class Choice:
    """The back end that was asked for, and whether any program has had to go to XLA."""

    asked: str
    has_used_xla: bool = False

    @property
    def wants_lanes(self) -> bool:
        return self.asked == "lanes" or (self.asked == "auto" and jax.default_backend() == "cpu")

    @property
    def used(self) -> str:
        return "lanes" if self.wants_lanes and not self.has_used_xla else "xla"


_choice: contextvars.ContextVar[Choice] = contextvars.ContextVar("backend")


def chosen() -> Choice:
    return _choice.get(Choice("auto"))


@contextlib.contextmanager
def using(backend: str) -> Iterator[Choice]:
    """Run the jobs of this block on one of `BACKENDS`."""
    outer = chosen()
    choice = Choice(backend)
    token = _choice.set(choice)
    try:
        yield choice
    finally:
        _choice.reset(token)
        outer.has_used_xla |= choice.has_used_xla
