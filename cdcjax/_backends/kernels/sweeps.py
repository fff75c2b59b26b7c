"""The value of pensions at a given indexation factor, in one pass over terms or ages, for the solver to call often.

Each value has a slope: the derivative of factor × value. Derivatives of the values are taken from equal formulas on
whole vectors, because XLA would otherwise make a vector for each step of the pass.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdcjax._backends.kernels.series import nearer, older, powers

T = TypeVar("T")
Scalar = Float[Array, ""]
ByAge = Float[Array, " ages"]


class _WithSlope(NamedTuple):
    value: Scalar
    slope: Scalar


def _differentiated_as(by_vectors: Callable[..., T], in_one_pass: Callable[..., T]) -> Callable[..., T]:
    """The value stays that of the one pass, so a gradient's forward run makes no vectors that it does not keep."""
    function = jax.custom_jvp(in_one_pass)
    function.defjvp(lambda primals, tangents: (function(*primals), jax.jvp(by_vectors, primals, tangents)[1]))
    return function


def polynomial_with_slope(coefficients: Float[Array, " terms"], factor: Scalar) -> tuple[Scalar, Scalar]:
    """Σ coefficients[k] factor^k and its slope.

    It uses Horner's rule in growth² on the even terms and on the odd ones, which a processor can overlap.
    """
    square = factor * factor

    def earlier(later: tuple[Scalar, ...], pair: Float[Array, " 2"]) -> tuple[tuple[Scalar, ...], None]:
        even, even_slope, odd, odd_slope = later
        even = pair[0] + square * even
        odd = pair[1] + square * odd
        return (even, even + square * even_slope, odd, odd + square * odd_slope), None

    padded = jnp.pad(coefficients, (0, len(coefficients) % 2))
    start: Any = (jnp.zeros_like(factor),) * 4
    even, even_slope, odd, odd_slope = lax.scan(earlier, start, padded.reshape(-1, 2), reverse=True)[0]
    return even + factor * odd, 2 * (even_slope + factor * odd_slope) - even


polynomial = _differentiated_as(
    lambda coefficients, factor: (coefficients * powers(factor, len(coefficients))).sum(),
    lambda *operands: polynomial_with_slope(*operands)[0],
)


def _next_payments(paid: Float[Array, " paid"], discount: ByAge) -> ByAge:
    return nearer(jnp.pad(paid, (len(discount) - len(paid), 0)))


def annuities(discount: ByAge, paid: Float[Array, " paid"], factor: Scalar) -> ByAge:
    """The value at each age of one unit of benefits from next year on.

    `discount` is over the year after each age, and `paid` is what the unit pays at each of the last ages.
    """

    def younger(later: Scalar, age: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        step, next_payment = age
        annuity = step * (next_payment + later)
        return annuity, annuity

    ages = factor * discount, _next_payments(paid, discount)
    return lax.scan(younger, jnp.zeros_like(factor), ages, reverse=True)[1]


def sweep_with_slope(
    benefits: ByAge, discount: ByAge, paid: Float[Array, " paid"], factor: Scalar
) -> tuple[Scalar, Scalar]:
    """The value of benefits with this year's payments (paper equation 2), and its slope.

    It goes up the ages, carrying the discounted benefits of everyone who will reach each age:

        reaching(x) = benefits(x) + factor × discount(x - 1) × reaching(x - 1)
        value = Σ paid(x) reaching(x)
    """

    def reach(younger: _WithSlope, age: tuple[Scalar, Scalar]) -> _WithSlope:
        benefit, last_discount = age
        step = factor * last_discount
        reaching = benefit + step * younger.value
        return _WithSlope(reaching, reaching + step * younger.slope)

    def pay(younger: tuple[_WithSlope, _WithSlope], age: tuple[Scalar, Scalar, Scalar]) -> tuple[Any, None]:
        reaching, so_far = younger
        benefit, last_discount, payment = age
        reaching = reach(reaching, (benefit, last_discount))
        so_far = _WithSlope(so_far.value + payment * reaching.value, so_far.slope + payment * reaching.slope)
        return (reaching, so_far), None

    first_paid = len(benefits) - len(paid)
    last_discount = older(discount)
    nothing = _WithSlope(jnp.zeros_like(factor), jnp.zeros_like(factor))
    unpaid_ages = benefits[:first_paid], last_discount[:first_paid]
    reaching, _ = lax.scan(lambda younger, age: (reach(younger, age), None), nothing, unpaid_ages)
    (_, found), _ = lax.scan(pay, (reaching, nothing), (benefits[first_paid:], last_discount[first_paid:], paid))
    return found.value, found.slope


def _sweep_by_vectors(benefits: ByAge, discount: ByAge, paid: Float[Array, " paid"], factor: Scalar) -> Scalar:
    return (benefits * annuities(discount, paid, factor)).sum() + (benefits[-len(paid) :] * paid).sum()


sweep = _differentiated_as(_sweep_by_vectors, lambda *operands: sweep_with_slope(*operands)[0])


def _sweep_back(
    weights: ByAge, benefits: ByAge, discount: ByAge, paid: Float[Array, " paid"], factor: Scalar
) -> tuple[Scalar, Scalar]:
    def younger(later: tuple[Scalar, ...], age: tuple[Scalar, ...]) -> tuple[tuple[Scalar, ...], None]:
        annuity, value, weighted = later
        weight, benefit, year_discount, next_payment = age
        annuity = factor * year_discount * (next_payment + annuity)
        return (annuity, value + benefit * annuity, weighted + weight * (benefit * annuity)), None

    ages: Any = weights, benefits, discount, _next_payments(paid, discount)
    start: Any = (jnp.zeros_like(factor),) * 3
    return lax.scan(younger, start, ages, reverse=True)[0][1:]


def _back_by_vectors(weights: ByAge, benefits: ByAge, *terms: Array) -> tuple[Scalar, Scalar]:
    values = benefits * annuities(*terms)
    return values.sum(), (weights * values).sum()


sweep_back = _differentiated_as(_back_by_vectors, _sweep_back)
"""Σ benefits × `annuities`, and the same with each age weighted. It goes down the ages."""
