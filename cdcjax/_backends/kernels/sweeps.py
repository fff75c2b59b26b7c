"""The value of pensions at a given growth, in one pass over terms or ages. The solver calls these again and again.

Each value has a slope: the derivative of growth × value. Derivatives of the values are taken from equal formulas on
whole vectors, because XLA would otherwise make a vector for each step of the pass.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdcjax._backends.kernels.series import nearer, older, powers

T = TypeVar("T")
Scalar = Float[Array, ""]
ByAge = Float[Array, " ages"]


def _differentiated_as(by_vectors: Callable[..., T], in_one_pass: Callable[..., T]) -> Callable[..., T]:
    function = jax.custom_jvp(in_one_pass)
    function.defjvp(lambda primals, tangents: jax.jvp(by_vectors, primals, tangents))
    return function


def polynomial_with_slope(coefficients: Float[Array, " terms"], growth: Scalar) -> tuple[Scalar, Scalar]:
    """Σ coefficients[k] growth^k and its slope.

    It uses Horner's rule in growth² on the even terms and on the odd ones, which a processor can overlap.
    """
    square = growth * growth

    def earlier(later: tuple[Scalar, ...], pair: Float[Array, " 2"]) -> tuple[tuple[Scalar, ...], None]:
        even, even_slope, odd, odd_slope = later
        even = pair[0] + square * even
        odd = pair[1] + square * odd
        return (even, even + square * even_slope, odd, odd + square * odd_slope), None

    padded = jnp.pad(coefficients, (0, len(coefficients) % 2))
    start: Any = (jnp.zeros_like(growth),) * 4
    even, even_slope, odd, odd_slope = lax.scan(earlier, start, padded.reshape(-1, 2), reverse=True)[0]
    return even + growth * odd, 2 * (even_slope + growth * odd_slope) - even


polynomial = _differentiated_as(
    lambda coefficients, growth: (coefficients * powers(growth, len(coefficients))).sum(),
    lambda *operands: polynomial_with_slope(*operands)[0],
)


def _next_payments(paid: Float[Array, " paid"], discount: ByAge) -> ByAge:
    return nearer(jnp.pad(paid, (len(discount) - len(paid), 0)))


def annuities(discount: ByAge, paid: Float[Array, " paid"], growth: Scalar) -> ByAge:
    """The value at each age of one unit of benefits from next year on.

    `discount` is over the year after each age, and `paid` is what the unit pays at each of the last ages.
    """

    def younger(later: Scalar, age: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        factor, next_payment = age
        annuity = factor * (next_payment + later)
        return annuity, annuity

    ages = growth * discount, _next_payments(paid, discount)
    return lax.scan(younger, jnp.zeros_like(growth), ages, reverse=True)[1]


def sweep_with_slope(
    benefits: ByAge, discount: ByAge, paid: Float[Array, " paid"], growth: Scalar
) -> tuple[Scalar, Scalar]:
    """The value of benefits, with this year's payments, and its slope.

    It goes up the ages, carrying the discounted benefits of everyone who will reach each age.
    """

    def unpaid_age(younger: tuple[Scalar, Scalar], age: tuple[Scalar, Scalar]) -> tuple[tuple[Scalar, Scalar], None]:
        held, last_discount = age
        factor = growth * last_discount
        reaching = held + factor * younger[0]
        return (reaching, reaching + factor * younger[1]), None

    def paid_age(younger: tuple[Scalar, ...], age: tuple[Scalar, ...]) -> tuple[tuple[Scalar, ...], None]:
        (reaching, reaching_slope), _ = unpaid_age((younger[0], younger[1]), (age[0], age[1]))
        return (reaching, reaching_slope, younger[2] + age[2] * reaching, younger[3] + age[2] * reaching_slope), None

    first_paid = len(benefits) - len(paid)
    last_discount = older(discount)
    nothing = (jnp.zeros_like(growth),) * 2
    reaching = lax.scan(unpaid_age, nothing, (benefits[:first_paid], last_discount[:first_paid]))[0]
    start: Any = (*reaching, *nothing)
    paid_ages: Any = benefits[first_paid:], last_discount[first_paid:], paid
    return lax.scan(paid_age, start, paid_ages)[0][2:]


def _sweep_by_vectors(benefits: ByAge, discount: ByAge, paid: Float[Array, " paid"], growth: Scalar) -> Scalar:
    return (benefits * annuities(discount, paid, growth)).sum() + (benefits[-len(paid) :] * paid).sum()


sweep = _differentiated_as(_sweep_by_vectors, lambda *operands: sweep_with_slope(*operands)[0])


def _sweep_back(
    weights: ByAge, benefits: ByAge, discount: ByAge, paid: Float[Array, " paid"], growth: Scalar
) -> tuple[Scalar, Scalar]:
    def younger(older: tuple[Scalar, ...], age: tuple[Scalar, ...]) -> tuple[tuple[Scalar, ...], None]:
        weight, held, year_discount, next_payment = age
        annuity = growth * year_discount * (next_payment + older[0])
        value = held * annuity
        return (annuity, older[1] + value, older[2] + weight * value), None

    ages: Any = weights, benefits, discount, _next_payments(paid, discount)
    start: Any = (jnp.zeros_like(growth),) * 3
    return lax.scan(younger, start, ages, reverse=True)[0][1:]


def _back_by_vectors(weights: ByAge, benefits: ByAge, *terms: Array) -> tuple[Scalar, Scalar]:
    values = benefits * annuities(*terms)
    return values.sum(), (weights * values).sum()


sweep_back = _differentiated_as(_back_by_vectors, _sweep_back)
"""Σ benefits × `annuities`, and the same with each age weighted. It goes down the ages."""
