"""The flat-accrual fund in the constant economy, with h at its target. It sets other schemes' terms."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Outlook, Scalar
from cdcjax.fund.benefits import ByWorkingAge, Ledger
from cdcjax.fund.investment import Lifestyle
from cdcjax.fund.mortality import ExpectedMortality
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Year


class SteadyState(NamedTuple):
    """What is needed to find the cost of accrual, and the investment plan, when nothing is random."""

    members: ExpectedMortality
    lifestyle: Lifestyle
    outlook: Outlook
    """After any charge on assets."""
    wage_growth: Scalar
    indexation_factor: Scalar
    """1 plus the target."""
    kept: Scalar
    """The share of a contribution that is left after its charge."""

    def basis(self, year: Year) -> Basis:
        return self.lifestyle.basis(self.members.tables(year), self.outlook, year)

    def cost(self, rates: ByWorkingAge) -> tuple[Scalar, list[Scalar]]:
        """The share of pay α that these accrual rates cost, in all and by group.

        A year's new pension B is worth B V̂ (equation 8), so it moves the fund's balance by (equation 6)

            A(t) - L(t) = Σ over ξ of N C - Σ over ξ of N B V̂.

        Equation 10 makes that zero for a stable workforce, with h at its target:

            α Σ over ξ of S = Σ over ξ of (S / β) V̂.
        """
        groups = self.members.population.groups
        parts = zip(groups, rates, self.basis(0).prices(self.indexation_factor), strict=True)
        costs = [group.stable_pay @ (rate * price) / self.kept for group, rate, price in parts]
        return total(group.pay_share * cost for group, cost in zip(groups, costs, strict=True)), costs

    def risky_shares(self, accrual_rate: Scalar) -> Float[Array, " years"]:
        """The fund's risky share in each year (section 3.4.1), if deaths are as expected."""
        population = self.members.population
        # Benefits are in units of the cumulative indexation, which is the same for all ages and cancels from the share.
        salary_growth = (1 + self.wage_growth) / (self.outlook.cpi * self.indexation_factor)

        def one_year(ledger: Ledger, year: Year) -> tuple[Ledger, Scalar]:
            salary = (year < population.closure_year) * salary_growth ** jnp.minimum(year, population.closure_year)
            basis = self.basis(year)
            pairs = zip(basis.tables, population.groups, strict=True)
            earned = tuple(table.bought(accrual_rate * salary * group.payroll(year)) for table, group in pairs)
            ledger = ledger.credited(earned)
            risky_share = basis.after_cash_flows(ledger, self.indexation_factor).risky_share
            return self.members.aged(ledger, basis.tables, None), risky_share

        opening = self.members.start()[1]._replace(payments=None)
        return jax.lax.scan(one_year, opening, jnp.arange(population.years, dtype=jnp.int32))[1]
