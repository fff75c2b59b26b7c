"""The discounted value of benefits (paper equations 2, 5 and 11), as a function of growth = 1 + h.

Amounts are in today's money and already hold this year's CPI and indexation, so a payment k years ahead grows by
growth^k in real terms.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdcjax._backends import kernels
from cdcjax._backends.kernels import total
from cdcjax.economies.base import Scalar
from cdcjax.fund.ledger import Benefits, Ledger
from cdcjax.fund.liability import AgeLiability, Holding, Liability, TermLiability
from cdcjax.fund.lives import Lives
from cdcjax.fund.streams import ByAge, ByTerm, Stream
from cdcjax.parameters import pytree


class Glide(NamedTuple):
    """The glide path as it applies to one group this year."""

    weights: ByAge
    """The share in stock that backs each age's pensions."""
    discount: ByAge
    """The real discount factor over the year after each age."""
    returns: ByAge
    """The expected gross real return from the youngest age to each age."""
    has_workers: Bool[Array, ""]
    """Once everyone has retired, a valuation can skip the working ages."""


class Outstanding(NamedTuple):
    """The pensions that are still to come, after a year's cash flows."""

    value: Scalar
    risky_share: Scalar
    """The share of the fund that the strategy puts in stock to pay for them."""


class Basis:
    """A year's valuation assumptions. They follow from the investment strategy and the central estimates."""

    lives: tuple[Lives, ...]

    def liability(self, ledger: Ledger) -> Liability:
        """The value of the ledger's pensions, this year's payments included, as a function of growth."""
        raise NotImplementedError

    def values(self, group: int, stream: Stream, growth: Scalar, ages: range) -> ByAge:
        """The value at each of these ages of what one unit of benefits pays from next year on."""
        raise NotImplementedError

    def after_cash_flows(self, ledger: Ledger, growth: Scalar) -> Outstanding:
        """The value of the ledger's pensions once this year's are paid, and how the fund plans to invest for them."""
        raise NotImplementedError

    def along(self, path: ByTerm) -> "Basis":
        """The basis on which each term's payments are multiplied by `path`."""
        raise NotImplementedError

    def price(self, group: int, growth: Scalar, ages: range) -> ByAge:
        """The value to a living member of one unit of yearly pension, from next year on."""
        lives = self.lives[group]
        pairs = zip(lives.streams, lives.scales.units, strict=False)
        return total(self.values(group, part, growth, ages) * units[ages.start : ages.stop] for part, units in pairs)

    def prices(self, growth: Scalar) -> tuple[Float[Array, " working"], ...]:
        """V̂ of paper equation 11, for each group's workers."""
        return tuple(self.price(group, growth, range(lives.working)) for group, lives in enumerate(self.lives))


@pytree
class AgeBasis(Basis):
    """Each age is discounted at the expected return of its own place on the glide path, and nothing depends on term."""

    lives: tuple[Lives, ...]
    glides: tuple[Glide, ...]

    def _holdings(self, benefits: Benefits) -> Iterator[tuple[int, Stream, ByAge]]:
        for group, (lives, parts) in enumerate(zip(self.lives, benefits, strict=True)):
            yield from ((group, stream, held) for stream, held in zip(lives.streams, parts, strict=True))

    def liability(self, ledger: Ledger) -> Liability:
        parts = (
            Holding(benefits=held, discount=self.glides[group].discount, due=stream.due)
            for group, stream, held in self._holdings(ledger.benefits)
        )
        return AgeLiability(tuple(parts))

    def values(self, group: int, stream: Stream, growth: Scalar, ages: range) -> ByAge:
        discount = self.glides[group].discount[ages.start :]
        return kernels.annuities(discount, stream.due[-len(discount) :], growth)[: len(ages)]

    def _weighted(self, group: int, stream: Stream, held: ByAge, growth: Scalar) -> tuple[Scalar, Scalar]:
        """The value of one stream's benefits, and the part of it that the glide path puts in stock."""
        glide = self.glides[group]
        return kernels.sweep_back(glide.weights, held, glide.discount, stream.due, growth)

    def after_cash_flows(self, ledger: Ledger, growth: Scalar) -> Outstanding:
        """The fund holds the mean of the ages' risky weights, by liability."""
        parts = [self._weighted(*holding, growth) for holding in self._holdings(ledger.benefits)]
        value, in_stock = map(total, zip(*parts, strict=True))
        share = in_stock / jnp.where(value > 0, value, 1)
        return Outstanding(value=value, risky_share=jnp.where(value > 0, share, self.glides[0].weights[-1]))


@pytree
class AgeTermBasis(AgeBasis):
    """Payments also depend on the term, through projected CPI, a yield curve, planned cuts or improving mortality.

    Every pair of an age and a term must then be visited, which costs several times more.
    """

    path: ByTerm
    """The factor on each term's payments, from projected CPI or the yield curve, and from planned cuts."""

    def _occupied(self, group: int, work: Callable[[range], Any]) -> Any:
        """Call `work` with all the ages or, once the whole group has retired, with only the retired ones."""
        lives = self.lives[group]
        everyone = range(lives.count)
        retired = range(lives.working, lives.count)
        return jax.lax.cond(self.glides[group].has_workers, lambda: work(everyone), lambda: work(retired))

    def liability(self, ledger: Ledger) -> Liability:
        def payments(group: int, stream: Stream, held: ByAge) -> ByTerm:
            returns = self.glides[group].returns
            return self._occupied(group, lambda ages: stream.by_term(held[ages.start :], ages, returns))

        by_term = total(payments(*holding) for holding in self._holdings(ledger.benefits))
        return TermLiability(by_term * self.path)

    def values(self, group: int, stream: Stream, growth: Scalar, ages: range) -> ByAge:
        terms = self.lives[group].count - ages.start
        worth = kernels.powers(growth, terms) * self.path[:terms]
        return stream.by_age(worth, ages, self.glides[group].returns)

    def _weighted(self, group: int, stream: Stream, held: ByAge, growth: Scalar) -> tuple[Scalar, Scalar]:
        def over(ages: range) -> tuple[Scalar, Scalar]:
            values = held[ages.start :] * self.values(group, stream, growth, ages)
            return values.sum(), (self.glides[group].weights[ages.start :] * values).sum()

        return self._occupied(group, over)

    def along(self, path: ByTerm) -> Basis:
        return dataclasses.replace(self, path=self.path * path)


@pytree
class TermBasis(Basis):
    """Every age is discounted at the expected return of the whole fund's planned strategy."""

    lives: tuple[Lives, ...]
    risky_share: Scalar
    discount: ByTerm
    """The value today of one unit of today's purchasing power at each term."""

    def liability(self, ledger: Ledger) -> Liability:
        return TermLiability(ledger.payments * self.discount)

    def values(self, group: int, stream: Stream, growth: Scalar, ages: range) -> ByAge:
        return stream.by_age(kernels.powers(growth, len(self.discount)) * self.discount, ages)

    def after_cash_flows(self, ledger: Ledger, growth: Scalar) -> Outstanding:
        later = (ledger.payments * self.discount)[1:]
        return Outstanding(value=growth * kernels.polynomial(later, growth), risky_share=self.risky_share)

    def along(self, path: ByTerm) -> Basis:
        return dataclasses.replace(self, discount=self.discount * path)
