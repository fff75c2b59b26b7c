"""Investment strategies (paper section 3.4), each with the valuation basis that it implies, and the bond portfolio."""

import dataclasses
from typing import Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdcjax._backends.kernels import compound, nearer, polynomial
from cdcjax.economies.base import Outlook, Scalar
from cdcjax.fund.contract import Conditions
from cdcjax.fund.lives import Lives
from cdcjax.fund.streams import ByAge, ByTerm, CohortStream
from cdcjax.fund.valuation import AgeBasis, AgeTermBasis, Basis, Glide, TermBasis
from cdcjax.membership.population import Year
from cdcjax.parameters import pytree


class Strategy(Protocol):
    def basis(self, lives: tuple[Lives, ...], outlook: Outlook, year: Year) -> Basis:
        """This year's valuation basis. The fund discounts at the returns that it expects from its own plan."""


@pytree
class Lifestyle:
    """The paper's glide path: each age's pensions are backed by a mix with that age's share in stock."""

    weights: tuple[ByAge, ...]
    last_retirements: tuple[int, ...] = dataclasses.field(metadata={"static": True})
    """The year in which each group's last generation retires."""

    def basis(self, lives: tuple[Lives, ...], outlook: Outlook, year: Year) -> Basis:
        glides = tuple(
            Glide(
                weights=weights,
                discount=outlook.discount(weights),
                returns=compound(outlook.real_return(weights)),
                has_workers=jnp.asarray(year < last),
            )
            for weights, last in zip(self.weights, self.last_retirements, strict=True)
        )
        if outlook.term_factors is None and not any(isinstance(group.streams[0], CohortStream) for group in lives):
            return AgeBasis(lives=lives, glides=glides)
        path = outlook.by_term(max(group.count for group in lives)).term_factors
        assert path is not None
        return AgeTermBasis(lives=lives, glides=glides, path=path)


@pytree
class Schedule:
    """The whole fund's share in stock is fixed in advance for each year (paper section 3.4.1)."""

    shares: Float[Array, " years"]

    def basis(self, lives: tuple[Lives, ...], outlook: Outlook, year: Year) -> Basis:
        terms = max(group.count for group in lives)
        ahead = lax.dynamic_slice_in_dim(jnp.pad(self.shares, (0, terms)), year, terms)
        return TermBasis(
            lives=lives, risky_share=ahead[0], discount=outlook.projected(compound(outlook.discount(ahead)))
        )


@pytree
class RisklessBonds:
    """Where CPI and the yield never move, every bond earns the same."""

    def price(self, payments: ByTerm, growth: Scalar, outlook: Outlook) -> Scalar:
        return jnp.ones_like(growth)

    def earned(self, payments: ByTerm, growth: Scalar, price: Scalar, conditions: Conditions) -> Scalar:
        return conditions.outlook.bond


@pytree
class MatchingBonds:
    """Index-linked bonds that pay the projected pensions, if those grow by `growth` a year over CPI."""

    def price(self, payments: ByTerm, growth: Scalar, outlook: Outlook) -> Scalar:
        """What it costs today to buy the payments of next year and every later one."""
        discount = growth * outlook.cpi / outlook.bond
        return discount * polynomial(outlook.projected(payments)[1:], discount)

    def earned(self, payments: ByTerm, growth: Scalar, price: Scalar, conditions: Conditions) -> Scalar:
        """One plus the return on the bonds that were bought a year ago, at `price`."""
        outlook = conditions.outlook
        increase = (1 + conditions.market.cpi_growth) * growth
        value = increase * polynomial(outlook.projected(nearer(payments)), growth * outlook.cpi / outlook.bond)
        return jnp.where(price > 0, value / jnp.where(price > 0, price, 1), outlook.bond)
