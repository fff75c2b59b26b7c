"""DC saving, and then CDC in retirement."""

import dataclasses

import jax.numpy as jnp

from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund.accrual import Contributions
from cdcjax.fund.investment import Strategy
from cdcjax.fund.pots import Converting, PotMix
from cdcjax.fund.steady_state import SteadyState
from cdcjax.parameters import comparable, number, parameters, rate, setting
from cdcjax.schemes.base import Scheme, glide_path
from cdcjax.schemes.collective import CollectiveScheme

_GLIDE_PATH = "initial_risky_share", "final_risky_share", "taper_start", "taper_end"
_FUNDS = "As the fund's"


@parameters
class RetirementOnly(CollectiveScheme):
    """A personal pot while working, which buys pension at retirement in a CDC fund of pensioners.

    The pension is bought at the valuation's price. Each type of member is priced on its own life table, unless
    `pricing="unisex"`. `accrual_rate` only sets the contribution rate, to that of the paper's flat scheme.

    The fund follows the usual glide path. The pot follows the `saving_` settings, each of which is the fund's own if it
    is left as None. Both hold the same two mixes.

    >>> import cdcjax
    >>> scheme = cdcjax.RetirementOnly(saving_final_risky_share=0.5, saving_taper_start=-10, saving_taper_end=0)
    >>> result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), scenarios=100)
    """

    saving_initial_risky_share: float | None = setting(
        None, rate(0, 1, optional=True), "The pot's share in growth assets before its taper", null=_FUNDS
    )
    """The share of the pot that is held in the growth mix before its taper starts. Null is the fund's."""
    saving_final_risky_share: float | None = setting(
        None, rate(0, 1, optional=True), "The pot's share in growth assets after its taper", null=_FUNDS
    )
    """The share of the pot that is held in the growth mix after its taper ends. Null is the fund's."""
    saving_taper_start: float | None = setting(
        None,
        number(-70, 70, optional=True),
        "The pot's taper starts, in years after retirement",
        unit="years",
        null=_FUNDS,
    )
    """When the pot's taper starts, counted from retirement. Null is the fund's."""
    saving_taper_end: float | None = setting(
        None,
        number(-70, 70, optional=True),
        "The pot's taper ends, in years after retirement",
        unit="years",
        null=_FUNDS,
    )
    """When the pot's taper ends, counted from retirement. Null is the fund's."""

    name = "retirement_only"

    def _saving_keys(self) -> list[str]:
        return [key if getattr(self, f"saving_{key}") is None else f"saving_{key}" for key in _GLIDE_PATH]

    def problems(self, economy: Economy) -> list[str]:
        found = super().problems(economy)
        start, end = self._saving_keys()[2:]
        if not found and comparable(self, start, end) and getattr(self, end) <= getattr(self, start):
            found.append(
                f"The pot's taper ends at scheme.{end}, which is not after scheme.{start}. Set both saving_ keys."
            )
        return found

    def _terms(self, steady: SteadyState, economy: Economy) -> tuple[Scalar, Contributions, Strategy]:
        population = steady.members.population
        contribution_rate = self._flat_terms(steady._replace(lifestyle=Scheme()._lifestyle(economy, population)))[0]
        weights = glide_path(population, *(getattr(self, key) for key in self._saving_keys()))
        mixes = tuple(
            PotMix(jnp.asarray(by_age[: group.working_years + 1]), steady.lifestyle.mixes, economy.bonds_are_riskless)
            for by_age, group in zip(weights, population.groups, strict=True)
        )
        savers = dataclasses.replace(steady.members, early_dependants=False, other_benefits={})
        return contribution_rate, Converting(savers, mixes, unisex=self.pricing == "unisex"), steady.lifestyle
