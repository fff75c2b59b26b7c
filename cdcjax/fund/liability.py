"""The value of given benefits: a polynomial in growth = 1 + h, with no negative coefficient."""

from typing import NamedTuple, Protocol

from cdcjax._backends import kernels
from cdcjax.economies.base import Scalar
from cdcjax.fund.streams import ByAge, ByTerm
from cdcjax.parameters import pytree


class Liability(Protocol):
    def value(self, growth: Scalar) -> Scalar:
        """The value if benefits grow from next year on."""

    def with_slope(self, growth: Scalar) -> tuple[Scalar, Scalar]:
        """The value, and the derivative of growth × value, which is the value if they grow this year too."""


class Holding(NamedTuple):
    """One stream's benefits, with what is needed to value them. All three are by age."""

    benefits: ByAge
    discount: ByAge
    """The real discount factor over the year after each age."""
    due: ByAge
    """What one unit of benefits pays this year, at the last ages."""


@pytree
class AgeLiability:
    """Where discounting depends on age alone, one pass over the ages gives the value."""

    parts: tuple[Holding, ...]

    def value(self, growth: Scalar) -> Scalar:
        return kernels.total(kernels.sweep(*part, growth) for part in self.parts)

    def with_slope(self, growth: Scalar) -> tuple[Scalar, Scalar]:
        values, slopes = zip(*(kernels.sweep_with_slope(*part, growth) for part in self.parts), strict=True)
        return kernels.total(values), kernels.total(slopes)


@pytree
class TermLiability:
    """The general case, in which the payments of all ages have first been summed by term."""

    payments: ByTerm
    """The present value of each term's payments, if pensions only follow CPI."""

    def value(self, growth: Scalar) -> Scalar:
        return kernels.polynomial(self.payments, growth)

    def with_slope(self, growth: Scalar) -> tuple[Scalar, Scalar]:
        return kernels.polynomial_with_slope(self.payments, growth)


@pytree
class OpeningLiability:
    """Benefits that have had this year's increase already, as a membership file's have."""

    inner: Liability

    def value(self, growth: Scalar) -> Scalar:
        return self.inner.value(growth) / growth

    def with_slope(self, growth: Scalar) -> tuple[Scalar, Scalar]:
        value, slope = self.inner.with_slope(growth)
        return value / growth, (slope - value) / growth
