"""A stream is the pattern of payments that one unit of benefits is expected to make, as its holders age and die.

A single life has one stream, and a couple has several (see `lives.py`). A valuation needs its payments summed over the
ages for each term, and a price needs them summed over the terms for each age. Terms count years from today, and ages
count from the group's youngest. Where `returns` is given, it holds the expected gross real return from the youngest age
to each age, and payments are discounted by it.
"""

import dataclasses
from typing import Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import correlate
from cdcjax.parameters import pytree

ByAge = Float[Array, " ages"]
ByTerm = Float[Array, " terms"]


class Stream(Protocol):
    @property
    def due(self) -> Float[Array, " paid"]:
        """What one unit of benefits pays this year, at each of the ages that can be paid."""

    def by_term(self, benefits: ByAge, ages: range, returns: ByAge | None = None) -> ByTerm:
        """The payments at each term from benefits held at these ages."""

    def by_age(self, worth: ByTerm, ages: range, returns: ByAge | None = None) -> ByAge:
        """The value at these ages of the payments from next year on, if one unit at each term has this worth."""


@pytree
class AgeStream:
    """Everyone follows one survival curve."""

    due: Float[Array, " paid"]
    count: int = dataclasses.field(metadata={"static": True})

    def _from(self, youngest: int, returns: ByAge | None) -> tuple[Array, int]:
        """The discounted payments at this age and later ones, and the number of years until the first of them."""
        due = self.due[youngest - self.count :]
        return due if returns is None else due / returns[-len(due) :], self.count - len(due) - youngest

    def by_term(self, benefits: ByAge, ages: range, returns: ByAge | None = None) -> ByTerm:
        due, offset = self._from(ages.start, returns)
        return correlate(due, _grown(benefits, ages, returns), offset, self.count)

    def by_age(self, worth: ByTerm, ages: range, returns: ByAge | None = None) -> ByAge:
        due, offset = self._from(ages.start, returns)
        return _grown(correlate(due, worth[1 : self.count - ages.start], offset - 1, len(ages)), ages, returns)


@pytree
class CohortStream:
    """Mortality improves, so that each age today has a survival curve of its own."""

    table: Float[Array, "paid ages"]
    """The payment at each of the last ages, by today's age."""

    @property
    def _unpaid(self) -> int:
        return self.table.shape[1] - len(self.table)

    @property
    def due(self) -> Float[Array, " paid"]:
        return jnp.diagonal(self.table, self._unpaid)

    def _paid_discount(self, returns: ByAge | None) -> Float[Array, " paid"]:
        return jnp.ones_like(self.table[:, 0]) if returns is None else 1 / returns[self._unpaid :]

    def by_term(self, benefits: ByAge, ages: range, returns: ByAge | None = None) -> ByTerm:
        row, term = np.indices(self.table.shape)
        weights = self.table[row, (row + self._unpaid - term).clip(0)]
        held = _grown(benefits, ages, returns)
        return correlate(self._paid_discount(returns), held, self._unpaid - ages.start, weights.shape[1], weights)

    def by_age(self, worth: ByTerm, ages: range, returns: ByAge | None = None) -> ByAge:
        weights = self.table[:, ages.start : ages.stop]
        later = worth[1 : self.table.shape[1]]
        values = correlate(self._paid_discount(returns), later, self._unpaid - ages.start - 1, len(ages), weights)
        return _grown(values, ages, returns)


def stream(curve: Float[Array, "ages *cohorts"], first_paid: int) -> Stream:
    """The stream that pays `curve` at each age from `first_paid` on."""
    return AgeStream(curve[first_paid:], len(curve)) if curve.ndim == 1 else CohortStream(curve[first_paid:])


def _grown(values: ByAge, ages: range, returns: ByAge | None) -> ByAge:
    """A payment is discounted by `returns` at today's age over `returns` at its own age. This applies the first."""
    return values if returns is None else values * returns[ages.start : ages.stop]
