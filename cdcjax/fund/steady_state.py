"""The flat-accrual fund in the constant economy, with h at its target. It sets other schemes' terms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import older, total
from cdcjax.economies.base import Outlook, Scalar
from cdcjax.fund.ageing import AsExpected
from cdcjax.fund.investment import Lifestyle
from cdcjax.fund.ledger import Benefits, ByWorkingAge, added
from cdcjax.membership.population import Year


class SteadyState(NamedTuple):
    """What is needed to find the cost of accrual, and the investment plan, when nothing is random."""

    members: AsExpected
    lifestyle: Lifestyle
    outlook: Outlook
    """After any charge on assets."""
    wage_growth: Scalar
    growth: Scalar
    """1 plus the target."""
    kept: Scalar
    """The share of a contribution that is left after its charge."""

    def cost(self, rates: ByWorkingAge) -> tuple[Scalar, list[Scalar]]:
        """The share of pay that these accrual rates cost (paper equation 10), in all and by group."""
        groups = self.members.population.groups
        prices = self.lifestyle.basis(self.members.lives(0), self.outlook, 0).prices(self.growth)
        parts = zip(groups, rates, prices, strict=True)
        costs = [group.stable_pay @ (rate * price) / self.kept for group, rate, price in parts]
        return total(group.pay_share * cost for group, cost in zip(groups, costs, strict=True)), costs

    def risky_shares(self, accrual_rate: Scalar) -> Float[Array, " years"]:
        """The fund's risky share in each year (paper section 3.4.1), if deaths are as expected."""
        population = self.members.population
        _, opening = self.members.start()
        # Benefits are in units of the cumulative indexation, which is the same for all ages and cancels from the share.
        salary_growth = (1 + self.wage_growth) / (self.outlook.cpi * self.growth)

        def one_year(held: Benefits, year: Year) -> tuple[Benefits, Scalar]:
            salary = (year < population.closure_year) * salary_growth ** jnp.minimum(year, population.closure_year)
            lives = self.members.lives(year)
            pairs = zip(lives, population.groups, strict=True)
            benefits = added(
                held, tuple(own.bought(accrual_rate * salary * group.payroll(year)) for own, group in pairs)
            )
            basis = self.lifestyle.basis(lives, self.outlook, year)
            position = basis.after_cash_flows(opening._replace(benefits=benefits), self.growth)
            return jax.tree.map(older, benefits), position.risky_share

        return jax.lax.scan(one_year, opening.benefits, jnp.arange(population.years, dtype=jnp.int32))[1]
