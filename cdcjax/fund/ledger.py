"""The fund's record of the pensions that it owes."""

from typing import TYPE_CHECKING, NamedTuple

import jax
from jaxtyping import Array, Float

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Scalar
from cdcjax.fund.lives import Held, Lives
from cdcjax.fund.streams import ByAge, ByTerm

if TYPE_CHECKING:
    from cdcjax.fund.ageing import Cohorts

Benefits = tuple[Held, ...]
ByWorkingAge = tuple[Float[Array, " working"], ...]


class Ledger(NamedTuple):
    """The pensions earned so far, by age and by the year in which they fall due.

    Amounts are yearly pensions in money of the day, and tuples have an entry for each group of members. Some designs
    read only some of the fields, and the compiler then drops the work of keeping the others.
    """

    benefits: Benefits
    """By age: everyone's pensions, held per survivor as `lives.py` explains."""
    own: tuple[ByAge, ...]
    """By age: the pension of the one member of each generation whom replacement ratios follow."""
    payments: ByTerm
    """By term: the payments that `benefits` are expected to make, before any further increase."""
    cohorts: "Cohorts | None" = None
    """What is known of deaths so far, where they can differ from the life table's."""

    def increased_by(self, factor: Scalar) -> "Ledger":
        """Every pension multiplied by the same factor (paper equation 1)."""
        benefits, own = jax.tree.map(lambda pensions: pensions * factor, (self.benefits, self.own))
        return self._replace(benefits=benefits, own=own, payments=self.payments * factor)

    def credited(self, benefits: Benefits, own: ByWorkingAge, payments: ByTerm) -> "Ledger":
        """With new pensions added, given in the same three forms."""
        return self._replace(
            benefits=added(self.benefits, benefits),
            own=tuple(map(total, zip(self.own, own, strict=True))),
            payments=total([self.payments, payments]),
        )


def added(benefits: Benefits, more: Benefits) -> Benefits:
    """The sum of two sets of benefits. The second may cover only the first streams, and the youngest ages."""
    return tuple(
        tuple(total([held, *new[place : place + 1]]) for place, held in enumerate(before))
        for before, new in zip(benefits, more, strict=True)
    )


def projected(benefits: Benefits, lives: tuple[Lives, ...]) -> ByTerm:
    """The payments that these benefits are expected to make at each term, over all groups and streams."""
    return total(
        stream.by_term(held, range(len(held)))
        for group, parts in zip(lives, benefits, strict=True)
        for stream, held in zip(group.streams, parts, strict=False)
    )
