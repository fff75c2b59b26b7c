"""Investment strategies (section 3.4), each with the valuation basis that it implies, and the bond portfolio."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cdcjax._backends.kernels import compound, nearer, polynomial
from cdcjax.economies.base import Outlook, Scalar
from cdcjax.fund.benefits import ByAge, ByTerm, CohortProfile, ValuationTable
from cdcjax.fund.contract import Conditions
from cdcjax.fund.mixes import StockAndBonds
from cdcjax.fund.valuation import Basis, Glide, GlideBasis, TermBasis
from cdcjax.membership.population import Year
from cdcjax.parameters import pytree


@pytree
class Lifestyle:
    """The paper's glide path: each age's pensions are backed by a mix with that age's share w in growth assets.

    The return that is expected over the year after that age is R̂ = w × the growth mix's + (1 - w) × the matching mix's.
    """

    weights: tuple[ByAge, ...]
    mixes: StockAndBonds

    def basis(self, tables: tuple[ValuationTable, ...], outlook: Outlook, year: Year) -> Basis:
        """This year's valuation basis."""
        expected = self.mixes.expected(outlook)
        glides = tuple(
            Glide(
                weights=weights,
                discount=expected.discount(weights),
                returns=compound(expected.real_return(weights)),
            )
            for weights in self.weights
        )
        improves = any(isinstance(table.profiles[0], CohortProfile) for table in tables)
        if improves or outlook.term_factors is not None:
            outlook = outlook.by_term(max(table.count for table in tables))
        return GlideBasis(tables=tables, glides=glides, path=outlook.term_factors)


@pytree
class Schedule:
    """The whole fund's share in the growth mix is fixed in advance for each year (section 3.4.1)."""

    shares: Float[Array, " years"]
    mixes: StockAndBonds

    def basis(self, tables: tuple[ValuationTable, ...], outlook: Outlook, year: Year) -> Basis:
        terms = max(table.count for table in tables)
        ahead = lax.dynamic_slice_in_dim(jnp.pad(self.shares, (0, terms)), year, terms)
        discount = outlook.projected(compound(self.mixes.expected(outlook).discount(ahead)))
        return TermBasis(tables=tables, risky_share=ahead[0], discount=discount)


Strategy = Lifestyle | Schedule


@pytree
class MatchingBonds:
    """Index-linked bonds that pay the projected pensions, if those grow by 1 + h a year over CPI (section 5.1)."""

    def price(self, payments: ByTerm, indexation_factor: Scalar, outlook: Outlook) -> Scalar:
        """What it costs today to buy the payments of next year and every later one."""
        discount = indexation_factor * outlook.cpi / outlook.bond
        return discount * polynomial(outlook.projected(payments)[1:], discount)

    def earned(self, payments: ByTerm, indexation_factor: Scalar, price: Scalar, conditions: Conditions) -> Scalar:
        """One plus the return on the bonds that were bought a year ago, at `price`."""
        outlook = conditions.outlook
        increase = (1 + conditions.market.cpi_growth) * indexation_factor
        discount = indexation_factor * outlook.cpi / outlook.bond
        value = increase * polynomial(outlook.projected(nearer(payments)), discount)
        return jnp.where(price > 0, value / jnp.where(price > 0, price, 1), outlook.bond)


@pytree
class RisklessBonds:
    """The same where CPI and the yield never move, so that every bond earns the same and none need be priced."""

    def price(self, payments: ByTerm, indexation_factor: Scalar, outlook: Outlook) -> Scalar:
        return jnp.ones_like(indexation_factor)

    def earned(self, payments: ByTerm, indexation_factor: Scalar, price: Scalar, conditions: Conditions) -> Scalar:
        return conditions.outlook.bond
