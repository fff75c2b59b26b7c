"""What the shared-indexation schemes have in common: bounds on indexation, and the rules for cuts."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Economy, Scalar
from cdcjax.fund.accrual import Accrual, Accruing, Contributions, FundState, ReviewByAge
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, opening_conditions
from cdcjax.fund.hooks import OwnAccrual, OwnIndexation, Valuation, Workers
from cdcjax.fund.indexation import ImmediateCut, Indexation, SpreadCut
from cdcjax.fund.investment import MatchingBonds, RisklessBonds, Strategy
from cdcjax.fund.mixes import Holding
from cdcjax.fund.mortality import mortality_of
from cdcjax.fund.options import Cash, Option, Transfers, neutral_factors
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
    class, so use one such as `FlatScheme`, or subclass one of those for rules of your own.
    """

    cap: float | None = setting(
        0.05,
        rate(-0.25, 0.5, optional=True),
        "Cap on yearly increases over inflation",
        null="None",
        source="3.3",
        main=True,
    )
    """The highest yearly increase over CPI (the indexation h) that the fund may declare. Any surplus beyond it is paid
    as a one-off bonus. Null is no cap."""
    exact_floor: bool = setting(False, flag, "Pensions are exactly level before any cut", source="2", static=True)
    """Whether the lowest increase leaves pensions exactly level in pounds. For CPI growth q, the floor on h is then -q
    / (1 + q). Otherwise it is the paper's -q, which is slightly lower."""
    cut_years: int = setting(1, whole(1, 3), "Most years that a cut is spread over", unit="years", static=True)
    """The most years over which [a cut may be spread](../guides/rules.md#cuts-spread-over-years). With 1, each cut is
    made at once."""
    largest_cut: float = setting(0.05, rate(0, 0.9), "Largest yearly part of a spread cut", source="Royal Mail")
    """A cut is spread over the fewest years that keep each year's instalment at or under this, up to `cut_years`, as in
    [Royal Mail's plan](../guides/rules.md#presets)."""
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
    """Whether all [types of member](../guides/members.md#types) get pension on the same terms (`unisex`), or each on
    its own life table (`by_type`). Null is `unisex` where accrual is fixed in advance, and otherwise `by_type`."""
    member_rate: float | None = setting(
        None, rate(0, 0.9, optional=True), "Members' own contribution", null="All of it"
    )
    """The members' own part of the contribution rate, with any salary sacrifice, as a share of pay. Only the [viability
    tests](../guides/rules.md#viability-tests) use it. Null is the whole rate."""
    multi_employer: bool = setting(False, flag, "Tested as a multi-employer scheme", static=True)
    """Whether the [viability tests](../guides/rules.md#viability-tests) are those for a scheme with unconnected
    employers."""
    earlier_values: tuple[float, ...] | None = setting(
        None,
        optional(numbers(rate(0, 3), 0, 4)),
        "Earlier years' values of accrual, for the viability tests",
        unit="",
        null="None",
    )
    """The value of a year's accrual, as a share of pay, at up to four earlier valuations, oldest first. The second
    live-running [viability test](../guides/rules.md#viability-tests) averages them with today's."""
    review_years: int = setting(1, whole(1, 50), "Years between reviews of accrual rates", unit="years", static=True)
    """Accrual rates that follow prices are set in year 0 and then after every so many years. They [stay fixed between
    reviews](../guides/employers.md#accrual-rates)."""
    commutation_factor: float | None = setting(
        None,
        number(1, 60, optional=True),
        "Cash for each £1 a year of pension given up",
        null="Its share of the assets",
    )
    """The cash that is paid for each £1 of yearly pension that a member gives up at retirement. Null pays that
    pension's share of the assets."""

    hooks: ClassVar[tuple[str, ...]] = ("invest", "increase")
    has_shared_fund = True

    def problems(self, economy: Economy) -> list[str]:
        found = super().problems(economy) + self._bound_problems(economy)
        if self.planned_cuts is not None and comparable(self, "planned_cuts", "cut_years"):
            first, second = self.planned_cuts
            if second > first + 1e-12 or any(self.planned_cuts[self.cut_years - 1 :]):
                found.append("scheme.planned_cuts must not rise, and must end within scheme.cut_years. Change one.")
        if comparable(self, "member_rate", "contribution_rate") and self.member_rate > self.contribution_rate:  # type: ignore[operator]
            found.append("scheme.member_rate is over scheme.contribution_rate, of which it is a part. Lower it.")
        return found

    @property
    def holds_rates(self) -> bool:
        """Whether a review sets prices for accrual that then stand for some years."""
        return self.has_priced_accrual and self.review_years != 1

    def membership_problems(self, population: Population) -> list[str]:
        found = []
        if population.held and self.holds_rates and (population.held.by_age is None) != self.sets_rates_by_employer:
            found.append("members.held_rates were set under another scheme.equivalence. Set them to null.")
        if population.has_saved_partners and not self.has_dependants:
            found.append(
                "members.state holds partners' pensions, and this scheme pays none. Keep the saved "
                f"scheme.dependant_share, {OR_DROP_IT}"
            )
        if not self.accrues and population.groups[0].transfer_rates is not None:
            found.append(
                f"scheme={self.name} has pots before retirement, and no pensions to transfer. Leave "
                "members.transfer_rate at 0."
            )
        if self.accrues and population.has_saved_pots:
            found.append(
                f"members.state holds pots, and scheme={self.name} has none. Keep scheme=retirement_only, {OR_DROP_IT}"
            )
        if not self.accrues and population.has_saved_partners and not population.has_saved_pots:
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

    def invest(self, fund: FundState, planned: Scalar) -> Holding:
        """The share of the fund to hold in the growth mix for the coming year. Override it for a rule of your own.

        `planned` is the share on the scheme's own strategy, which the valuation goes on assuming. A rule may instead
        return weights by asset class, as in `{"stock": planned, "property": 0.1}`, and the bonds then hold the rest.
        """
        return planned

    def increase(self, valuation: Valuation) -> tuple[Any, Any]:
        """The year's real indexation h and one-off factor θ (paper equation 3). Override it for a rule of your own.

        Whatever the rule holds back stays in the fund, and what is left at the end is reported.
        """
        return valuation.balance(valuation.assets)

    def contract(self, economy: Economy, population: Population, solver: str) -> Fund:
        classes = population.classes
        population = dataclasses.replace(population, classes=None)
        steady = self._steady_state(self._lifestyle(economy, population), economy, population)
        usual_rate, contributions, strategy = self._terms(steady, economy)
        rate = usual_rate
        if population.groups[0].contributions is not None:
            rate = employers.mean_rate(population, usual_rate)
            _, contributions, strategy = dataclasses.replace(self, contribution_rate=rate)._terms(steady, economy)  # type: ignore[arg-type]
            relative = employers.relative_rates(population, usual_rate, rate)
            population = employers.weighted(population, relative)
            contributions = self._for_weighted_pay(contributions, relative)
        if classes is not None and isinstance(contributions, Accruing):
            review = employers.by_employer(classes, usual_rate, int(self.review_years))
            contributions = dataclasses.replace(contributions, review=review)
        if population.held is not None and self.holds_rates and isinstance(contributions, Accruing):
            years, by_age, by_class = population.held
            held = rate * by_class if by_age is None else tuple(rate * own for own in by_age)
            standing = dataclasses.replace(contributions.review, held=held, years_since=jnp.asarray(years))  # type: ignore[type-var]
            contributions = dataclasses.replace(contributions, review=standing)
        share = jnp.asarray(self.dependant_share)
        fund = Fund(
            contribution_rate=rate,
            usual_rate=usual_rate,
            members=mortality_of(population, share, self.other_benefits(), early_dependants=self.accrues),
            contributions=contributions,
            strategy=strategy,
            bonds=RisklessBonds() if economy.bonds_are_riskless else MatchingBonds(),
            indexation=self._indexation(solver),
            cuts=self._cuts(),
            charges=self._charges(),
            options=self._options(population),
            hooks=self._hooks(),
        )
        if not population.adjusts_pensions:
            return fund
        return _with_neutral_pensions(fund, opening_conditions(fund, economy.prepared(population.terms))[1])

    def _for_weighted_pay(self, contributions: Any, weights: tuple[Array, ...]) -> Contributions:
        """The same part for members whose pay is weighted by their employers' rates, as `employers.py` explains."""
        return contributions

    def _options(self, population: Population) -> dict[str, Option]:
        options: dict[str, Option] = {}
        transfer_rates: Any = tuple(group.transfer_rates for group in population.groups)
        if transfer_rates[0] is not None:
            options["transfers"] = Transfers(transfer_rates)
        if population.cash_share is not None:
            factor = None if self.commutation_factor is None else jnp.asarray(self.commutation_factor)
            groups = enumerate(population.groups)
            retiring = tuple(
                place for place, group in groups if place == group.type or population.retires_at_own_age(group)
            )
            options["cash"] = Cash(share=population.cash_share, fixed_factor=factor, groups=retiring)
        return options

    def _indexation(self, solver: str) -> Indexation:
        cap = jnp.asarray(jnp.inf if self.cap is None else self.cap)
        usual = Indexation(target=jnp.asarray(self.target), cap=cap, exact_floor=self.exact_floor, solver=solver)
        return OwnIndexation(**vars(usual), scheme=self) if "increase" in self.own_rules else usual

    def _cuts(self) -> ImmediateCut | SpreadCut:
        if self.cut_years == 1:
            return ImmediateCut()
        first, second = (
            jnp.ones_like(self.largest_cut) - cut
            for cut in ((0, 0) if self.planned_cuts is None else self.planned_cuts)
        )
        return SpreadCut(largest=jnp.asarray(self.largest_cut), inherited=(first, second), years=int(self.cut_years))

    def _terms(self, steady: SteadyState, economy: Economy) -> tuple[Scalar, Contributions, Strategy]:
        """The contribution rate, how contributions become pension, and the strategy."""
        raise NotImplementedError


@parameters
class AccruingScheme(CollectiveScheme):
    """A shared-indexation scheme in which each year's contribution earns pension."""

    hooks: ClassVar[tuple[str, ...]] = (*CollectiveScheme.hooks, "accrue")
    accrues = True

    def accrue(self, fund: FundState, workers: Workers) -> Float[Array, " working"]:
        """The yearly pension earned per unit of salary at each working age. Override it for a rule of your own.

        It is called for each type of member. A contribution rate that is solved is that of the parent's rule.
        """
        return workers.accrual_rates

    def _accruing(self, population: Population, rule: Accrual) -> Accruing:
        if "accrue" in self.own_rules:
            ages = tuple(group.working_ages() for group in population.groups)
            rule = OwnAccrual(
                scheme=self, usual=rule, ages=ages, types=tuple(group.name for group in population.groups)
            )
        review = None if self.review_years == 1 else ReviewByAge(int(self.review_years))
        return Accruing(rule=rule, review=review, closure_year=population.closure_year)


def _with_neutral_pensions(fund: Fund, conditions: Conditions) -> Fund:
    """The fund with a file's pensions adjusted for early or late retirement.

    The factors are those of the valuation that the fund would have if everyone retired at their type's age.
    """
    population = fund.population
    openings: list[Any] = [group.opening for group in population.groups]

    def holding(changed: list[Any]) -> Fund:
        groups = (
            dataclasses.replace(group, opening=new) for group, new in zip(population.groups, changed, strict=True)
        )
        return fund.with_population(dataclasses.replace(population, groups=tuple(groups)))

    at_usual_age = list(openings)
    for place, group in enumerate(population.groups):
        if population.retires_at_own_age(group):
            usual, own = at_usual_age[group.type], at_usual_age[place]
            at_usual_age[group.type] = usual._replace(total=total([usual.total, own.total[: group.working_years]]))
            at_usual_age[place] = own._replace(total=jnp.zeros_like(own.total))
    valued = holding(at_usual_age).opening(fund.charges.net(conditions))
    basis = fund.cuts.allowed_for(valued.basis, valued.award)
    pairs = zip(openings, neutral_factors(basis, population, valued.award.indexation_factor), strict=True)
    return holding(
        [old._replace(total=old.total * by_age, own=old.own * by_age, factors=by_age) for old, by_age in pairs]
    )
