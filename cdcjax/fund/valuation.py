"""The discounted value of benefits (equations 2, 5, 8 and 11), as a function of the indexation factor 1 + h.

The paper's I(t, k) is the projected nominal increase from year t to t + k, with year t's own. Amounts here are in
today's money and already hold this year's increase, so they grow by

    I(t, k) / I(t, 0) = (1 + h)^k × projected CPI.

Projected CPI is taken into the discount factor ν(t, k), which makes that a real one. Every value is then a polynomial
in 1 + h with no negative coefficient.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp

from cdcjax._backends import kernels
from cdcjax._backends.kernels import over_last_ages, powers, total
from cdcjax.economies.base import Scalar
from cdcjax.fund.benefits import Benefits, ByAge, ByTerm, ByWorkingAge, Ledger, Profile, ValuationTable
from cdcjax.parameters import pytree


class Discounting(NamedTuple):
    """The value today of one unit of today's pension that is paid k years on, with its increases, to a member aged x.

    It is by_term[k] × returns[x] / returns[x + k]. Where nothing depends on the term, `by_age` is given instead.
    """

    by_term: ByTerm | None = None
    returns: ByAge | None = None
    """The expected gross real return from the youngest age to each age, if ages are discounted differently."""
    by_age: ByAge | None = None
    """The factor over the year after each age."""


def annuity(table: ValuationTable, discounting: Discounting, ages: range, benefits: Benefits | None = None) -> ByAge:
    """At each of these ages, the value to a living member of one unit of yearly pension from next year on.

    On the valuation's basis this is the price V̂ of equation 11, and the sum in equations 5 and 8:

        V̂ = Σ over k ≥ 1 of p(x, k) ν(t, k) I(t, k) / I(t, 0) 1(x + k ≥ NRA).

    With other `discounting` it is a market price, or the price of an insurer's annuity. It includes any partner's
    pension. Given `benefits` for all ages, it values those in place of one unit.
    """

    def value(profile: Profile, held: ByAge) -> ByAge:
        if discounting.by_term is not None:
            return profile.by_age(held, discounting.by_term, ages, discounting.returns)
        assert discounting.by_age is not None
        factors = discounting.by_age[ages.start :]
        of_one_unit = kernels.annuities(factors, profile.due[-len(factors) :], jnp.ones_like(factors[0]))
        return of_one_unit[: len(ages)] * held

    pairs = zip(table.profiles, benefits or table.factors.units, strict=False)
    return total(value(profile, part[ages.start : ages.stop]) for profile, part in pairs)


@pytree
class TermLiability:
    """The value of some benefits, this year's payments included, once the payments of all ages are summed by term.

    Equation 2, for benefits B that have not yet had this year's increase, is

        L(h, θ) = θ Σ over ξ of N B Σ over k ≥ 0 of p(x, k) ν(t, k) I(t, k) 1(x + k ≥ NRA)
                = θ (1 + q) (1 + h) × value(1 + h).
    """

    payments: ByTerm
    """The present value of each term's payments, if pensions only follow CPI."""

    def value(self, indexation_factor: Scalar) -> Scalar:
        """The value if benefits grow by this factor over CPI from next year on."""
        return kernels.polynomial(self.payments, indexation_factor)

    def with_slope(self, indexation_factor: Scalar) -> tuple[Scalar, Scalar]:
        """The value, and the derivative of (1 + h) × value, which is the value if they grow this year too."""
        return kernels.polynomial_with_slope(self.payments, indexation_factor)


@pytree
class AgeLiability:
    """The same where discounting depends on age alone, so that one pass over the ages gives the value."""

    parts: tuple[tuple[ByAge, ByAge, ByAge], ...]
    """For each group and profile: the benefits, the discount over the year after each age, and what a unit pays."""

    def value(self, indexation_factor: Scalar) -> Scalar:
        return total(kernels.sweep(*part, indexation_factor) for part in self.parts)

    def with_slope(self, indexation_factor: Scalar) -> tuple[Scalar, Scalar]:
        values, slopes = zip(*(kernels.sweep_with_slope(*part, indexation_factor) for part in self.parts), strict=True)
        return total(values), total(slopes)


@pytree
class OpeningLiability:
    """The same for benefits that have had this year's increase already, as a membership file's have."""

    inner: "Liability"

    def value(self, indexation_factor: Scalar) -> Scalar:
        return self.inner.value(indexation_factor) / indexation_factor

    def with_slope(self, indexation_factor: Scalar) -> tuple[Scalar, Scalar]:
        value, slope = self.inner.with_slope(indexation_factor)
        return value / indexation_factor, (slope - value) / indexation_factor


Liability = TermLiability | AgeLiability | OpeningLiability


class Outstanding(NamedTuple):
    """The pensions that are still to come, after a year's cash flows."""

    value: Scalar
    risky_share: Scalar
    """The share of the fund that the strategy puts in the growth mix to pay for them."""


class Basis:
    """A year's valuation assumptions. They follow from the investment strategy and the central estimates.

    The fund discounts at the returns R̂ that it expects from its own plan (section 2.1.4):

        ν(t, k) = Π over n from 1 to k of 1 / (1 + R̂(t, n)).
    """

    tables: tuple[ValuationTable, ...]

    def liability(self, ledger: Ledger) -> Liability:
        """The value of the ledger's pensions, this year's payments included, as a function of 1 + h (equation 2)."""
        raise NotImplementedError

    def after_cash_flows(self, ledger: Ledger, indexation_factor: Scalar) -> Outstanding:
        """The value of the pensions once this year's are paid, and how the fund plans to invest for them.

        Equation 5 is L(t) = Σ over ξ of N B V̂, with V̂ as in `annuity`.
        """
        raise NotImplementedError

    def discounting(self, group: int, indexation_factor: Scalar, youngest: int = 0) -> Discounting:
        """That of a group's members from the age `youngest` on."""
        raise NotImplementedError

    def along(self, path: ByTerm) -> "Basis":
        """The basis on which each term's payments are multiplied by `path`."""
        raise NotImplementedError

    def annuity(self, group: int, indexation_factor: Scalar, ages: range, benefits: Benefits | None = None) -> ByAge:
        """The function `annuity`, on this basis."""
        return annuity(self.tables[group], self.discounting(group, indexation_factor, ages.start), ages, benefits)

    def prices(self, indexation_factor: Scalar) -> ByWorkingAge:
        """V̂ of equation 11, for each group's workers."""
        tables = enumerate(self.tables)
        return tuple(self.annuity(group, indexation_factor, range(table.working)) for group, table in tables)

    def share_of_assets(self, group: int, indexation_factor: Scalar, benefits: Benefits | None = None) -> ByAge:
        """By age, the value with this year's payment of some benefits, or of a unit of a membership file's pension."""
        table = self.tables[group]
        benefits = benefits or table.as_in_a_file(jnp.ones_like(table.alive))
        later = self.annuity(group, indexation_factor, range(table.count), benefits)
        return over_last_ages([table.due(benefits), later])


class Glide(NamedTuple):
    """The glide path as it applies to one group this year."""

    weights: ByAge
    """The share in the growth mix that backs each age's pensions."""
    discount: ByAge
    """The real discount factor over the year after each age."""
    returns: ByAge
    """The expected gross real return from the youngest age to each age."""


@pytree
class GlideBasis(Basis):
    """Each age is discounted at the expected return of its own place on the glide path, as in the flat-accrual fund."""

    tables: tuple[ValuationTable, ...]
    glides: tuple[Glide, ...]
    path: ByTerm | None
    """Any factor on each term's payments, from projected CPI, the yield curve or planned cuts.

    With one, every pair of an age and a term must be visited, which costs several times more.
    """

    def liability(self, ledger: Ledger) -> Liability:
        if self.path is None:
            return AgeLiability(tuple(part for _, part in self._by_profile(ledger)))
        groups = zip(self.tables, ledger.benefits, self.glides, strict=True)
        payments = total(table.by_term(benefits, returns=glide.returns) for table, benefits, glide in groups)
        return TermLiability(payments * self.path)

    def after_cash_flows(self, ledger: Ledger, indexation_factor: Scalar) -> Outstanding:
        """The fund holds the mean of the ages' risky shares, weighted by their liabilities (section 3.4)."""

        def weighted(group: int) -> tuple[Scalar, Scalar]:
            values = self.annuity(group, indexation_factor, range(self.tables[group].count), ledger.benefits[group])
            return values.sum(), (self.glides[group].weights * values).sum()

        if self.path is None:
            parts = [
                kernels.sweep_back(weights, *part, indexation_factor) for weights, part in self._by_profile(ledger)
            ]
        else:
            parts = [weighted(group) for group in range(len(self.tables))]
        value, in_stock = map(total, zip(*parts, strict=True))
        share = in_stock / jnp.where(value > 0, value, 1)
        return Outstanding(value=value, risky_share=jnp.where(value > 0, share, self.glides[0].weights[-1]))

    def discounting(self, group: int, indexation_factor: Scalar, youngest: int = 0) -> Discounting:
        if self.path is None:
            return Discounting(by_age=indexation_factor * self.glides[group].discount)
        terms = self.tables[group].count - youngest
        return Discounting(powers(indexation_factor, terms) * self.path[:terms], self.glides[group].returns)

    def along(self, path: ByTerm) -> Basis:
        assert self.path is not None
        return dataclasses.replace(self, path=self.path * path)

    def _by_profile(self, ledger: Ledger) -> list[tuple[ByAge, tuple[ByAge, ByAge, ByAge]]]:
        """Each part of an `AgeLiability`, after its risky shares."""
        return [
            (glide.weights, (part, glide.discount, profile.due))
            for table, glide, benefits in zip(self.tables, self.glides, ledger.benefits, strict=True)
            for profile, part in zip(table.profiles, benefits, strict=True)
        ]


@pytree
class TermBasis(Basis):
    """Every age is discounted at the expected return of the whole fund's plan, as in the dynamic-accrual fund."""

    tables: tuple[ValuationTable, ...]
    risky_share: Scalar
    discount: ByTerm
    """The value today of one unit of today's purchasing power at each term."""

    def liability(self, ledger: Ledger) -> TermLiability:
        assert ledger.payments is not None
        return TermLiability(ledger.payments * self.discount)

    def after_cash_flows(self, ledger: Ledger, indexation_factor: Scalar) -> Outstanding:
        later = self.liability(ledger).payments[1:]
        value = indexation_factor * kernels.polynomial(later, indexation_factor)
        return Outstanding(value=value, risky_share=self.risky_share)

    def discounting(self, group: int, indexation_factor: Scalar, youngest: int = 0) -> Discounting:
        return Discounting(powers(indexation_factor, len(self.discount)) * self.discount)

    def along(self, path: ByTerm) -> Basis:
        return dataclasses.replace(self, discount=self.discount * path)
