"""How employers' own contribution rates enter a contract.

The fund has one contribution rate, which is the employers' mean in its first year. Each age's pay is then weighted by
the rate that is paid on it, over that mean. So the fund's rate times the weighted pay is what the employers pay, and
the year needs nothing more, however many there are.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import inverse, total
from cdcjax.economies.base import Scalar
from cdcjax.fund.accrual import ReviewByEmployer
from cdcjax.membership.population import Classes, Pay, Population

Tables = tuple[Float[Array, "closure+1 working"], ...]
"""For each group, by year and age."""


def _pay_and_contributions(population: Population, usual_rate: Scalar) -> tuple[Tables, Tables]:
    groups: Any = population.groups  # Where employers have rates of their own, every group has both tables.
    return tuple(group.pay.total for group in groups), tuple(group.contributions.at(usual_rate) for group in groups)


def _by_year(tables: Tables) -> Float[Array, " closure+1"]:
    return total(table.sum(axis=1) for table in tables)


def mean_rate(population: Population, usual_rate: Scalar) -> Scalar:
    """The contribution rate over all the pay of the first year that has any."""
    pay, paid = map(_by_year, _pay_and_contributions(population, usual_rate))
    is_first = (pay > 0) & (jnp.cumsum(pay > 0) == 1)
    return jnp.where(is_first.any(), (is_first * paid * inverse(pay)).sum(), usual_rate)


def relative_rates(population: Population, usual_rate: Scalar, rate: Scalar) -> Tables:
    """The contribution rate at each age, over the fund's. An empty age has its year's mean."""
    pay, paid = _pay_and_contributions(population, usual_rate)
    of_year = jnp.where(_by_year(pay) > 0, _by_year(paid) * inverse(_by_year(pay)), rate)
    return tuple(
        jnp.where(own_pay > 0, own_paid * inverse(own_pay), of_year[:, None]) / rate
        for own_pay, own_paid in zip(pay, paid, strict=True)
    )


def weighted(population: Population, relative: Tables) -> Population:
    """The members, with their pay weighted by these relative rates."""
    groups = []
    for group, weights in zip(population.groups, relative, strict=True):
        assert group.pay is not None
        pay = Pay(total=group.pay.total * weights, own=group.pay.own * weights)
        groups.append(dataclasses.replace(group, pay=pay, contributions=None))
    return dataclasses.replace(population, groups=tuple(groups))


def by_employer(classes: Classes, usual_rate: Scalar, years: int) -> ReviewByEmployer:
    """The review that sets one accrual rate for each employer, every so many `years`."""
    rates = classes.rates.at(usual_rate)[..., None]
    paid = (pay * rates for pay in classes.pay)
    shares = tuple(part * inverse(part.sum(axis=1, keepdims=True)) for part in paid)
    return ReviewByEmployer(shares=shares, has_pay=jnp.sign(total(pay.sum(axis=2) for pay in classes.pay)), years=years)
