"""The individual schemes that the paper compares CDC with."""

from typing import ClassVar

import jax.numpy as jnp

from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund.benefits import ByAge
from cdcjax.fund.contract import Contract
from cdcjax.fund.hooks import Pots
from cdcjax.fund.mixes import Holding
from cdcjax.fund.mortality import Ageing, mortality_of
from cdcjax.fund.pots import BoughtAnnuity, IndividualAccounts, Policy, PooledPayout, PotMix
from cdcjax.fund.sharing import ByGeneration, Generations
from cdcjax.membership.population import Population
from cdcjax.parameters import parameters, rate, setting, with_default
from cdcjax.schemes.base import Scheme


@parameters
class IndividualScheme(Scheme):
    """A defined contribution (DC) scheme to compare CDC with, in which each member saves in a pot of their own.

    `accrual_rate` and `target` only set the contribution rate, to that of the paper's flat scheme.
    """

    taper_start: float = with_default(Scheme, "taper_start", -10.0, source="5.3")
    taper_end: float = with_default(Scheme, "taper_end", 0.0, source="5.3")

    hooks: ClassVar[tuple[str, ...]] = ("invest", "pay_out", "share_pots", "top_up_pensions")

    def invest(self, pots: Pots, planned: ByAge) -> Holding:
        """The share of each age's pot to hold in the growth mix for the coming year. Override it for your own rule.

        It is called for each type of member, after the year's pensions. `planned` is the scheme's own choice. A rule
        may instead return weights by asset class, each a number or by age, and the bonds then hold the rest.
        """
        return planned

    def pay_out(self, pots: Pots, usual: ByAge) -> ByAge:
        """This year's pension at each age, from 0 to `pots.value`. Override it for a rule of your own.

        It is called for each type of member, and only the retired are paid. `usual` is the scheme's own choice.
        """
        return usual

    def share_pots(self, generations: Generations) -> tuple[ByGeneration, ByGeneration]:
        """What each generation keeps of its savings, and of this year's contributions. Override it to share money.

        It is called once a year for all types together, before any pension is set. A generation may keep more than it
        had. The reserve takes or pays the difference, and neither it nor a pot may go under zero.
        """
        return generations.savings, generations.contributions

    def top_up_pensions(self, generations: Generations, pensions: ByGeneration) -> ByGeneration:
        """What the reserve adds to each generation's `pensions`, which its pot pays. Override it to share money.

        `generations` is as `share_pots` left it. Only the retired are paid, and a negative amount is a levy on them.
        """
        return jnp.zeros_like(pensions)

    def _policy(self, economy: Economy, members: Ageing, contribution_rate: Scalar) -> Policy | None:
        """The design's own rules, if it has any that look at the pots."""
        return None

    def membership_problems(self, population: Population) -> list[str]:
        if population.has_opening or population.surprises:
            return [
                f"scheme={self.name} has no pots for a membership file's pensions, and no way to share unexpected "
                "deaths. Choose a collective scheme, or drop members.path and realised mortality."
            ]
        if population.has_employers or population.has_options:
            return [
                f"scheme={self.name} has no employers, transfers or cash. Choose a collective scheme, or drop "
                "members.employers, members.transfer_rate and members.cash_share."
            ]
        return []

    def contract(self, economy: Economy, population: Population, solver: str) -> Contract:
        papers_fund = self._steady_state(Scheme()._lifestyle(economy, population), economy, population)
        contribution_rate, _ = self._flat_terms(papers_fund)
        members = mortality_of(population, jnp.asarray(self.dependant_share), {}, early_dependants=False)
        lifestyle = self._lifestyle(economy, population)
        weights = self._held(lifestyle.weights, population)
        return IndividualAccounts(
            contribution_rate=contribution_rate,
            members=members,
            mixes=tuple(PotMix(by_age, lifestyle.mixes, economy.bonds_are_riskless) for by_age in weights),
            payout=self._payout(population),
            charges=self._charges(),
            policy=self._policy(economy, members, contribution_rate),
            hooks=self._hooks(),
        )

    def _held(self, planned: tuple[ByAge, ...], population: Population) -> tuple[ByAge, ...]:
        """Each group's risky share by age, given those of the glide path."""
        return planned

    def _payout(self, population: Population) -> PooledPayout | BoughtAnnuity:
        return PooledPayout()


@parameters
class DCAnnuity(IndividualScheme):
    """A personal pot that buys an index-linked annuity at retirement (paper section 5.3).

    By default the pot moves from stock to bonds over the last ten working years. The annuity costs its fair price times
    1 + `annuity_charge`, and then rises with CPI for life.

    >>> import cdcjax
    >>> scheme = cdcjax.DCAnnuity(annuity_charge=0.1)
    >>> result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), scenarios=100)
    """

    annuity_charge: float = setting(0.05, rate(0, 0.9), "Annuity's price over a fair one", source="5.3")
    """How much more the annuity costs than its fair price, as a share of that price."""

    name = "dc_annuity"
    hooks = ("invest",)

    def _held(self, planned: tuple[ByAge, ...], population: Population) -> tuple[ByAge, ...]:
        """The insurer takes no risk, and its reserve is worth what the bonds that match its annuities cost."""
        pairs = zip(population.groups, planned, strict=True)
        return tuple(jnp.where(group.from_retirement() < 0, weights, 0) for group, weights in pairs)

    def _payout(self, population: Population) -> BoughtAnnuity:
        return BoughtAnnuity(charge=jnp.asarray(self.annuity_charge), on_table=not population.is_uncertain)


@parameters
class PooledAnnuity(IndividualScheme):
    """A pot that stays invested in retirement, and is shared among a generation's survivors (paper section 5.3).

    Each year it pays what a level real annuity would, if that were priced at the pot's expected return. So the pension
    rises and falls with markets, and no risk passes between generations.

    >>> import cdcjax
    >>> scheme = cdcjax.PooledAnnuity(final_risky_share=0.5)
    >>> result = cdcjax.simulate(scheme, cdcjax.BlackScholes(), scenarios=100)
    """

    final_risky_share: float = with_default(Scheme, "final_risky_share", 0.33, source="5.3")

    name = "pooled_annuity"
