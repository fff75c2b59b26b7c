"""What the shared-indexation schemes have in common: bounds on indexation, and the rules for cuts."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund.accrual import Accrual, Accruing, Contributions, FundState
from cdcjax.fund.ageing import ageing
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import opening_conditions
from cdcjax.fund.cuts import AtOnce, Spreading
from cdcjax.fund.indexation import Indexation
from cdcjax.fund.investment import MatchingBonds, RisklessBonds, Strategy
from cdcjax.fund.options import Cash, NoOption, Transfers
from cdcjax.fund.own_increase import OwnIndexation, Valuation
from cdcjax.fund.own_rules import AsPlanned, OwnAccrual, OwnInvestment, Workers
from cdcjax.fund.retirement import with_neutral_pensions
from cdcjax.fund.reviews import EveryYear, HeldRates
from cdcjax.fund.steady_state import SteadyState
from cdcjax.membership.population import Population
from cdcjax.membership.saved_state import OR_DROP_IT
from cdcjax.parameters import (
    array,
    choice,
    comparable,
    flag,
    number,
    numbers,
    optional,
    parameters,
    rate,
    setting,
    whole,
)
from cdcjax.schemes import employers
from cdcjax.schemes.base import Scheme


@parameters
class CollectiveScheme(Scheme):
    """A collective defined contribution (CDC) scheme, in which members share one fund and one yearly increase.

    Each year's valuation finds the real indexation h: the increase over CPI that, if paid every year, makes liabilities
    equal assets (paper equation 3). h is held between a floor and `cap`. At either bound, a one-off factor θ on every
    pension restores the balance, as a cut at the floor or a bonus at the cap.

    For CPI growth q the floor is -q, as in the paper, which leaves pensions almost level in money terms. This is a base
    class, so use one such as `FlatScheme`.
    """

    cap: float | None = setting(
        0.05,
        rate(-0.25, 0.5, optional=True),
        "Cap on yearly increases over inflation",
        null="None",
        source="3.3",
        main=True,
    )
    """The highest real indexation h. Any surplus beyond it is paid as a one-off bonus. Null is no cap."""
    exact_floor: bool = setting(False, flag, "Pensions are exactly level before any cut", source="2", static=True)
    """Whether the floor on h is -q / (1 + q) for CPI growth q, which leaves pensions level, and not the paper's -q."""
    cut_years: int = setting(1, whole(1, 3), "Most years that a cut is spread over", unit="years", static=True)
    """The most years that [a cut may take](rules.md#cuts-spread-over-years)."""
    largest_cut: float = setting(0.05, rate(0, 0.9), "Largest yearly part of a spread cut", source="Royal Mail")
    """A cut is spread over as few years as keep each instalment within this, as in [Royal Mail's
    plan](rules.md#presets)."""
    planned_cuts: tuple[float, float] | None = setting(
        None, optional(array((2,), rate(0, 0.9))), "Cuts already planned", null="None"
    )
    """The instalments of earlier cuts that are already set for years 1 and 2."""
    pricing: str | None = setting(
        None,
        optional(choice("unisex", "by_type")),
        "Pricing across types of member",
        unit="option",
        null="The design's own",
        words={"unisex": "The same for all", "by_type": "Each type on its own life table"},
        static=True,
    )
    """Whether [types of member](members.md#types) share one price of pension, or each has its own. Null is the scheme's
    usual way."""
    member_rate: float | None = setting(
        None, rate(0, 0.9, optional=True), "Members' own contribution", null="All of it"
    )
    """The members' part of the contribution rate, with any salary sacrifice, as a share of pay, for the viability
    tests. Null is all of it."""
    multi_employer: bool = setting(False, flag, "Tested as a multi-employer scheme", static=True)
    """Whether the [viability tests](rules.md#viability-tests) are those for a scheme with unconnected employers."""
    earlier_values: tuple[float, ...] | None = setting(
        None,
        optional(numbers(rate(0, 3), 0, 4)),
        "Earlier years' values of accrual, for the viability tests",
        unit="",
        null="None",
    )
    """For the second live-running test: the value of a year's accrual as a fraction of pay at earlier valuations,
    oldest first."""
    review_years: int = setting(1, whole(1, 50), "Years between reviews of accrual rates", unit="years", static=True)
    """Accrual rates are set in year 0 and every so many years, and are [held between](employers.md#accrual-rates)."""
    commutation_factor: float | None = setting(
        None,
        number(1, 60, optional=True),
        "Cash for each £1 a year of pension given up",
        null="Its share of the assets",
    )
    """The cash for each unit of pension that is given up at retirement. Null is its share of the assets."""

    hooks: ClassVar[tuple[str, ...]] = ("invest", "increase")

    def problems(self, economy: Economy) -> list[str]:
        found = super().problems(economy) + self._bound_problems(economy)
        if self.planned_cuts is not None and comparable(self, "planned_cuts", "cut_years"):
            first, second = self.planned_cuts
            if second > first + 1e-12 or any(self.planned_cuts[self.cut_years - 1 :]):
                found.append("scheme.planned_cuts must not rise, and must end within scheme.cut_years. Change one.")
        if comparable(self, "member_rate", "contribution_rate") and self.member_rate > self.contribution_rate:  # type: ignore[operator]
            found.append("scheme.member_rate is over scheme.contribution_rate, of which it is a part. Lower it.")
        return found

    def membership_problems(self, population: Population) -> list[str]:
        found = []
        accrues = isinstance(self, AccruingScheme)
        if population.has_saved_partners and not self.has_dependants:
            found.append(
                "members.state holds partners' pensions, and this scheme pays none. Keep the saved "
                f"scheme.dependant_share, {OR_DROP_IT}"
            )
        if not accrues and population.groups[0].transfer_rates is not None:
            found.append(
                f"scheme={self.name} has pots before retirement, and no pensions to transfer. Leave "
                "members.transfer_rate at 0."
            )
        if accrues and population.has_saved_pots:
            found.append(
                f"members.state holds pots, and scheme={self.name} has none. Keep scheme=retirement_only, {OR_DROP_IT}"
            )
        if not accrues and population.has_saved_partners and not population.has_saved_pots:
            found.append(
                f"members.state holds partners' pensions that were earned by accrual, which scheme={self.name} does "
                f"not have. Keep the saved scheme, {OR_DROP_IT}"
            )
        return found

    def _bound_problems(self, economy: Economy) -> list[str]:
        if not comparable(economy, "cpi_growth"):
            return []
        found = []
        floor = -economy.cpi_growth / (1 + economy.cpi_growth if self.exact_floor else 1)
        the_floor = f"the floor of {floor:g} that economy.cpi_growth={economy.cpi_growth:g} sets"
        if self.cap is not None and comparable(self, "cap") and self.cap < floor:
            found.append(f"scheme.cap={self.cap:g} is under {the_floor}. Raise the cap, or give null for none.")
        elif self.cap is not None and comparable(self, "cap", "target") and self.target > self.cap:
            found.append(f"scheme.target={self.target:g} is over scheme.cap={self.cap:g}. Lower it, or raise the cap.")
        if comparable(self, "target") and self.target < floor:
            found.append(f"scheme.target={self.target:g} is under {the_floor}. Raise the target to at least that.")
        return found

    def invest(self, fund: FundState, planned: Scalar) -> Scalar:
        """The share of the fund to hold in stock for the coming year. Override it for a rule of your own.

        `planned` is the share on the scheme's own strategy, which the valuation goes on assuming.
        """
        return planned

    def increase(self, valuation: Valuation) -> tuple[Any, Any]:
        """The year's real indexation h and one-off factor θ (paper equation 3). Override it for a rule of your own.

        Whatever the rule holds back stays in the fund, and what is left at the end is reported.
        """
        return valuation.balance(valuation.assets)

    @property
    def sets_rates_by_employer(self) -> bool:
        """Whether its contract needs the population's `classes`."""
        return False

    def contract(self, economy: Economy, population: Population, solver: str) -> Fund:
        classes = population.classes
        population = dataclasses.replace(population, classes=None)
        steady = self._steady_state(self._lifestyle(population), economy, population)
        usual_rate, contributions, strategy = self._terms(steady, economy)
        rate = usual_rate
        if population.groups[0].contributions is not None:
            rate = employers.mean_rate(population, usual_rate)
            _, contributions, strategy = dataclasses.replace(self, contribution_rate=rate)._terms(steady, economy)  # type: ignore[arg-type]
            relative = employers.relative_rates(population, usual_rate, rate)
            population = employers.weighted(population, relative)
            contributions = self._for_weighted_pay(contributions, population, relative)
        if classes is not None and isinstance(contributions, Accruing):
            review = employers.by_employer(classes, usual_rate, int(self.review_years))
            contributions = dataclasses.replace(contributions, review=review)
        accrues = isinstance(contributions, Accruing)
        transfer_rates: Any = tuple(group.transfer_rates for group in population.groups)
        factor = None if self.commutation_factor is None else jnp.asarray(self.commutation_factor)
        fund = Fund(
            contribution_rate=rate,
            usual_rate=usual_rate,
            members=ageing(population, jnp.asarray(self.dependant_share), early_dependants=accrues),
            contributions=contributions,
            strategy=strategy,
            tilt=OwnInvestment(self) if "invest" in self.own_rules else AsPlanned(),
            bonds=RisklessBonds() if economy.bonds_are_riskless else MatchingBonds(),
            indexation=self._indexation(solver),
            cuts=self._cuts(),
            charges=self._charges(),
            transfers=NoOption() if transfer_rates[0] is None else Transfers(transfer_rates),
            cash=NoOption()
            if population.cash_share is None
            else Cash(share=population.cash_share, fixed_factor=factor),
            memory=self._memory(),
        )
        if not population.adjusts_pensions:
            return fund
        return with_neutral_pensions(fund, opening_conditions(fund, economy.prepared(population.terms))[1])

    def _for_weighted_pay(
        self, contributions: Any, population: Population, weights: tuple[Array, ...]
    ) -> Contributions:
        """The same part for members whose pay is weighted by their employers' rates, as `employers.py` explains."""
        return dataclasses.replace(contributions, population=population)

    def _indexation(self, solver: str) -> Indexation:
        cap = jnp.asarray(jnp.inf if self.cap is None else self.cap)
        usual = Indexation(target=jnp.asarray(self.target), cap=cap, exact_floor=self.exact_floor, solver=solver)
        return OwnIndexation(**vars(usual), scheme=self) if "increase" in self.own_rules else usual

    def _cuts(self) -> AtOnce:
        if self.cut_years == 1:
            return AtOnce()
        first, second = (
            jnp.ones_like(self.largest_cut) - cut
            for cut in ((0, 0) if self.planned_cuts is None else self.planned_cuts)
        )
        return Spreading(largest=jnp.asarray(self.largest_cut), inherited=(first, second), years=int(self.cut_years))

    def _terms(self, steady: SteadyState, economy: Economy) -> tuple[Scalar, Contributions, Strategy]:
        """The contribution rate, how contributions become pension, and the strategy."""
        raise NotImplementedError


@parameters
class AccruingScheme(CollectiveScheme):
    """A shared-indexation scheme in which each year's contribution earns pension."""

    hooks: ClassVar[tuple[str, ...]] = (*CollectiveScheme.hooks, "accrue")

    def accrue(self, fund: FundState, workers: Workers) -> Float[Array, " working"]:
        """The yearly pension earned per unit of salary at each working age. Override it for a rule of your own.

        It is called for each type of member. A contribution rate that is solved is that of the parent's rule.
        """
        return workers.accrual_rates

    def _accruing(self, population: Population, usual: Accrual) -> Accruing:
        review = EveryYear() if self.review_years == 1 else HeldRates(int(self.review_years))
        if "accrue" not in self.own_rules:
            return Accruing(population=population, rule=usual, review=review)
        ages = tuple(group.working_ages() for group in population.groups)
        types = tuple(group.name for group in population.groups)
        rule = OwnAccrual(scheme=self, usual=usual, ages=ages, types=types)
        return Accruing(population=population, rule=rule, review=review)
