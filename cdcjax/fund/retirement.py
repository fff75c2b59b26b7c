"""Pensions of members who retire at another age than their type's, adjusted so that their share of the assets holds."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Scalar
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions
from cdcjax.fund.lives import Held, Lives, inverse
from cdcjax.fund.streams import ByAge
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Group, Opening, Population


def as_in_a_file(lives: Lives, pensions: ByAge) -> Held:
    """The benefits that go with members' pensions by age, each with its partner's pension to come."""
    return lives.scales.benefits(lives.scales.opening(pensions))


def unit_values(basis: Basis, group: int, growth: Scalar) -> ByAge:
    """By age, the value of one unit of a member's pension, with this year's payment."""
    lives = basis.lives[group]
    units = as_in_a_file(lives, jnp.ones(lives.count, growth.dtype))
    later = (basis.values(group, stream, growth, range(lives.count)) for stream in lives.streams)
    today = lives.paid(units)
    return jnp.pad(today, (lives.count - len(today), 0)) + total(map(jnp.multiply, units, later))


def neutral_factors(basis: Basis, population: Population, growth: Scalar) -> tuple[Float[Array, " ages"], ...]:
    """For each group by today's age: the pension from its own age that is worth a pension of 1 from its type's."""
    factors = []
    for place, group in enumerate(population.groups):
        factor = jnp.ones(len(group.ages), growth.dtype)
        if population.retires_at_own_age(group):
            usual, own = (unit_values(basis, at, growth)[: group.working_years] for at in (group.type, place))
            factor = factor.at[: group.working_years].set(usual * inverse(own))
        factors.append(factor)
    return tuple(factors)


def with_neutral_pensions(fund: Fund, conditions: Conditions) -> Fund:
    """The fund with its opening pensions adjusted, on the valuation that it would have if all retired at the usual
    age."""
    population = fund.population
    totals = [group.opening.total for group in population.groups]  # type: ignore[union-attr]
    for place, group in enumerate(population.groups):
        if population.retires_at_own_age(group):
            totals[group.type] = total([totals[group.type], totals[place][: group.working_years]])
            totals[place] = jnp.zeros_like(totals[place])
    usual = [_opening(group, total=pensions) for group, pensions in zip(population.groups, totals, strict=True)]
    valued = _with_groups(fund, usual).opening(fund.charges.net(conditions))
    factors = neutral_factors(fund.cuts.allowed_for(valued.basis, valued.award), population, valued.award.growth)
    return _with_groups(
        fund,
        [
            _opening(group, total=group.opening.total * factor, own=group.opening.own * factor, factors=factor)  # type: ignore[union-attr]
            for group, factor in zip(population.groups, factors, strict=True)
        ],
    )


def _opening(group: Group, **changes: Array) -> Group:
    opening: Opening = group.opening  # type: ignore[assignment]
    return dataclasses.replace(group, opening=opening._replace(**changes))


def _with_groups(fund: Fund, groups: list[Group]) -> Fund:
    return fund.with_population(dataclasses.replace(fund.population, groups=tuple(groups)))
