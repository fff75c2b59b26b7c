"""Collective drawdown: the fair contract that the paper leaves as future work."""

import jax.numpy as jnp

from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund import drawdown
from cdcjax.fund.mortality import Ageing
from cdcjax.fund.pots import Policy
from cdcjax.parameters import array, number, optional, parameters, rate, setting
from cdcjax.schemes.comparators import IndividualScheme


@parameters
class CollectiveDrawdown(IndividualScheme):
    """Own pots with pooled longevity, which are invested and paid out in the way that is best for `risk_aversion`.

    No money passes between generations. The policy maximises the certainty equivalent of the pension, year by year
    through retirement. It is solved in Black-Scholes, on the economy's long-term rates, and other economies use it as
    it is, unless `adjustments` have been learned for them. It follows no glide path. docs/theory/welfare.md has the
    method.

    >>> import cdcjax
    >>> scheme = cdcjax.CollectiveDrawdown(risk_aversion=5)
    >>> result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), scenarios=100)
    >>> f"{float(result.risky_share[4, -20]):.1%}"
    '37.1%'
    """

    risk_aversion: float = setting(3.0, number(0.5, 15), "Aversion to risk that the policy is solved for", main=True)
    """Investment and pensions are chosen to be the best for a member with this constant relative risk aversion. 1 is
    log utility."""
    most_risky_share: float = setting(1.0, rate(0, 1), "Largest share of a pot in stock")
    """The largest share of a pot that may be held in stock."""
    adjustments: tuple | None = setting(
        None,
        optional(array(drawdown.ADJUSTMENTS_SHAPE, number(-100, 100))),
        "Learned changes to the policy",
        null="None",
    )
    """[Changes to the policy](../theory/welfare.md#learning-a-policy) that `study=design` has learned. Null is none."""

    name = "collective_drawdown"
    follows_glide_path = False

    def problems(self, economy: Economy) -> list[str]:
        refusal = (
            f"scheme={self.name} solves for the best share in one stock beside bonds, so it cannot hold other mixes. "
            "Leave out scheme.growth_mix and scheme.matching_mix, or choose scheme=pooled_annuity."
        )
        return super().problems(economy) + [refusal] * self.has_mixes

    def _policy(self, economy: Economy, members: Ageing, contribution_rate: Scalar) -> Policy:
        kept = (1 - self.asset_charge) / (1 + jnp.asarray(economy.cpi_growth))
        beliefs = drawdown.Beliefs(
            median_stock=(1 + economy.median_stock_growth) * kept,
            volatility=jnp.asarray(economy.stock_volatility),
            bond=(1 + economy.bond_growth) * kept,
            wages=jnp.asarray((1 + economy.wage_growth) / (1 + economy.cpi_growth)),
        )
        aversion = jnp.asarray(self.risk_aversion)
        most = jnp.asarray(self.most_risky_share)
        groups = members.population.groups
        careers = tuple(
            drawdown.solve_career(beliefs, aversion, most, group.pay_scale * table.alive[: table.working])
            for group, table in zip(groups, members.tables(0), strict=True)
        )
        retirement = drawdown.solve_retirement(beliefs, aversion, most)
        by_age = None
        if self.adjustments is not None:
            by_age = tuple(drawdown.adjustments_by_age(jnp.asarray(self.adjustments), group) for group in groups)
        return drawdown.DrawdownPolicy(
            careers=careers,
            retired_holding=retirement.holding,
            annuity_rate=retirement.annuity_rate,
            most=most,
            contribution_rate=contribution_rate * (1 - self.contribution_charge),
            usual_market=economy.typical_market(),
            adjustments=by_age,
            closure_year=members.population.closure_year,
        )
