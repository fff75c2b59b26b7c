"""Schemes whose accrual rates are set in advance."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund.accrual import Contributions, FixedAccrual, OnPlainPay
from cdcjax.fund.investment import Strategy
from cdcjax.fund.options import neutral_factors
from cdcjax.fund.steady_state import SteadyState
from cdcjax.own_code import called, shaped
from cdcjax.parameters import number, numbers, optional, parameters, rate, setting, with_default
from cdcjax.schemes.collective import AccruingScheme


@parameters
class FlatScheme(AccruingScheme):
    """A CDC scheme in which every member earns the same share of salary as pension, whatever their age.

    Each year a member pays `contribution_rate` of salary, and earns `accrual_rate` of salary as yearly pension from
    retirement (paper section 2.2, equations 7 and 9). That pension costs less the younger the member is, so the young
    subsidise the old.

    Either rate may be None, and is then solved from the other and the target. With `pricing="by_type"`, each type's
    accrual is scaled to cost the same share of its pay.

    >>> import cdcjax
    >>> scheme = cdcjax.FlatScheme(accrual_rate=1 / 80, target=0.0)
    >>> result = cdcjax.simulate(scheme, cdcjax.ConstantEconomy())
    >>> f"{float(result.contribution_rate):.2%}"
    '4.85%'
    """

    name = "flat"
    has_fixed_accrual = True
    hooks = (*AccruingScheme.hooks, "profile")

    def profile(self, ages: Float[Array, " working"]) -> Float[Array, " working"]:
        """Accrual at each working age, as a multiple of `accrual_rate`. Override it for a rule of your own."""
        return jnp.ones_like(ages)

    def _terms(self, steady: SteadyState, economy: Economy) -> tuple[Scalar, Contributions, Strategy]:
        population = steady.members.population
        ages = (group.working_ages() for group in population.groups)
        profiles = tuple(shaped(self.profile, called(self.profile, part), part, "the profile") for part in ages)
        unit_cost, costs = steady.cost(profiles)
        if self.accrual_rate is not None and self.contribution_rate is None:
            contribution_rate = self.accrual_rate * unit_cost
        else:
            contribution_rate = self._flat_terms(steady)[0]
        accrual_rate = contribution_rate / unit_cost if self.accrual_rate is None else self.accrual_rate
        if self.pricing == "by_type":
            profiles = tuple(profile * unit_cost / cost for profile, cost in zip(profiles, costs, strict=True))
        if population.adjusts_pensions:
            factors = neutral_factors(steady.basis(0), population, steady.indexation_factor)
            profiles = tuple(
                profile * factor[: len(profile)] for profile, factor in zip(profiles, factors, strict=True)
            )
        rule = FixedAccrual(tuple(accrual_rate * profile for profile in profiles))
        return contribution_rate, self._accruing(population, rule), steady.lifestyle

    def _for_weighted_pay(self, contributions: Any, weights: tuple[Array, ...]) -> Contributions:
        """Every employer's members earn the same, whatever it pays."""
        return dataclasses.replace(contributions, rule=OnPlainPay(contributions.rule, weights))


@parameters
class AgeBasedScheme(FlatScheme):
    """A CDC scheme in which younger members earn more pension, on a scale that is fixed in advance.

    A member with n working years to come after this one earns `accrual_rate` × (1 + `age_discount`)^n of salary as
    yearly pension (paper section 4.2.1). `accrual_curve` can bend that scale further.

    By default the contribution rate is that of the paper's flat scheme, and the accrual rate is solved for the target.

    >>> import cdcjax
    >>> import jax.numpy as jnp
    >>> scheme = cdcjax.AgeBasedScheme(age_discount=0.035)
    >>> [round(float(multiple), 3) for multiple in scheme.profile(jnp.array([62.0, 63.0, 64.0]))]
    [1.071, 1.035, 1.0]
    """

    accrual_rate: float | None = with_default(FlatScheme, "accrual_rate", None)
    age_discount: float = setting(0.035, rate(-0.1, 0.25), "Extra accrual for each year younger", source="4.2.1")
    """How much more pension a member earns than one who is a year older. At 0.035, it is 3.5% more."""
    accrual_curve: tuple[float, ...] | None = setting(
        None,
        optional(numbers(number(1e-3, 1e3), 2, 70)),
        "Further factors on accrual, from youngest to oldest",
        null="None",
    )
    """Further factors on accrual, at evenly spaced ages from the youngest worker to the oldest. Ages between them are
    interpolated geometrically. Null is none."""

    name = "age_based"

    def profile(self, ages: Float[Array, " working"]) -> Float[Array, " working"]:
        discounted = (1 + self.age_discount) ** (ages[-1] - ages)
        if self.accrual_curve is None:
            return discounted
        knots = jnp.linspace(ages[0], ages[-1], len(self.accrual_curve))
        return discounted * jnp.exp(jnp.interp(ages, knots, jnp.log(jnp.asarray(self.accrual_curve))))
