"""One year of a shared-indexation fund (section 2). Every collective scheme and every study runs this.

A year has two halves. `Fund.valued` earns the returns, lets a year pass for the members, and declares the increase that
makes the liabilities equal the assets. `Fund.paid` then takes contributions, grants the pension that they earn, pays
pensions, and invests for the next year.

`Fund.follow` takes any other pensions through the same year, on the terms that the fund set.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp

from cdcjax._backends.kernels import total
from cdcjax.economies.base import Scalar
from cdcjax.fund.accrual import Contributions, FundState
from cdcjax.fund.benefits import ByTerm, Ledger, ValuationTable
from cdcjax.fund.contract import Award, BalanceSheet, CashFlows, Charges, Conditions, Payments, Report, Terms, together
from cdcjax.fund.hooks import Hooks
from cdcjax.fund.indexation import ImmediateCut, Indexation, SpreadCut
from cdcjax.fund.investment import MatchingBonds, RisklessBonds, Strategy
from cdcjax.fund.mixes import Holding, risky_share_of
from cdcjax.fund.mortality import Ageing
from cdcjax.fund.options import Option
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Population
from cdcjax.parameters import pytree


class State(NamedTuple):
    """The fund after a year's cash flows: all that the next year needs."""

    ledger: Ledger
    assets: Scalar
    """Those of the shared fund, without any pots."""
    award: Award
    holding: Holding
    bond_price: Scalar
    """What the bonds that match the projected pensions cost, against which next year's return on them is measured."""
    reviewed_rates: Any
    rule_state: Any
    """The state of any rules of the user's."""


class Valued(NamedTuple):
    """The fund half way through a year: after the increase, and before contributions and pensions."""

    ledger: Ledger
    assets: Scalar
    award: Award
    basis: Basis
    """Without planned cuts. A gain goes first to offset those, so h is solved as if there were none."""
    increase: Scalar
    """The factor by which every pension has just been multiplied."""
    reviewed_rates: Any
    rule_state: Any


@pytree
class Fund:
    """A collective scheme's contract, with every rate solved.

    Each field but the first two is a part of the year. The scheme chooses the kind of each part before the year is
    compiled, so a feature that is off costs nothing.
    """

    contribution_rate: Scalar
    """α, as a share of pay. Where employers' rates differ, it is their mean in the first year."""
    usual_rate: Scalar
    """The rate of an employer that has none of its own."""
    members: Ageing
    contributions: Contributions
    strategy: Strategy
    """The planned investments, and the discount rates that follow from them."""
    bonds: RisklessBonds | MatchingBonds
    indexation: Indexation
    cuts: ImmediateCut | SpreadCut
    charges: Charges
    options: dict[str, Option]
    """The ways in which members give up pension for money, by the name of the cash flow."""
    hooks: Hooks

    @property
    def can_leave_money(self) -> bool:
        return not self.indexation.is_balanced

    @property
    def population(self) -> Population:
        return self.members.population

    def with_population(self, population: Population) -> "Fund":
        """The same contract, for members who hold other pensions in year 0 or who die at other rates."""
        return dataclasses.replace(self, members=dataclasses.replace(self.members, population=population))

    def start(self, conditions: Conditions) -> tuple[State, Report]:
        conditions = self.charges.net(conditions)
        return self.paid(self.opening(conditions), conditions)

    def step(self, state: State, conditions: Conditions) -> tuple[State, Report]:
        conditions = self.charges.net(conditions)
        return self.paid(self.valued(state, conditions), conditions)

    def valued(self, state: State, conditions: Conditions) -> Valued:
        """The first half of a year, in conditions that are net of charges. For the fund's return R and CPI growth q,

        A(t-) = (1 + R) A(t - 1)                  section 2.1.5
        A(t-) = L(h, θ), which gives h and θ      equations 2 and 3
        B(t-) = θ (1 + q) (1 + h) B(t - 1)        equation 1
        """
        assets = state.assets * self._gross_return(state, conditions)
        tables, cohorts = self.members.year_passes(state.ledger.cohorts, conditions)
        ledger = self.contributions.grown(self.members.aged(state.ledger, tables, cohorts), conditions)
        basis = self._basis(tables, conditions)
        liability = basis.liability(ledger)
        award = self.indexation.declare(liability, assets, state.award, conditions, state.rule_state)
        award = self.cuts.spread(award, liability, state.award)
        increase = award.adjustment * (1 + conditions.market.cpi_growth) * award.indexation_factor
        ledger = ledger.increased_by(increase)
        return Valued(ledger, assets, award, basis, increase, state.reviewed_rates, state.rule_state)

    def opening(self, conditions: Conditions) -> Valued:
        """The first half of year 0, which has no returns. h is the target, unless there are assets to value."""
        tables, ledger = self.members.start()
        ledger = ledger._replace(savings=self.contributions.opening_savings(conditions))
        basis = self._basis(tables, conditions)
        award = self.cuts.opening(self.indexation.at_target())
        rule_state = self.hooks.initial_state(award.adjustment)
        assets = self.population.opening_assets
        if assets is not None:
            liability = basis.liability(ledger)
            affordable = self.indexation.opening(liability, assets, conditions, rule_state)
            award = self.cuts.spread(affordable, liability, award, today=True)
            ledger = ledger.increased_by(award.adjustment)
        elif self.population.has_opening:
            assets = self.cuts.allowed_for(basis, award).liability(ledger).value(award.indexation_factor)
        else:
            assets = jnp.zeros_like(award.adjustment)
        reviewed_rates = self.contributions.opening_rates(self.population)
        return Valued(ledger, assets, award, basis, award.adjustment, reviewed_rates, rule_state)

    def paid(self, valued: Valued, conditions: Conditions) -> tuple[State, Report]:
        """The second half of a year. For salary S,

        C = α S                                           equation 9
        B(t) = B(t-) + S × the accrual rate               equation 7 or 12
        A(t) = A(t-) + contributions - pensions           equation 4
        L(t) = the value of the pensions still to come    equation 5
        """
        year = conditions.year
        award = valued.award
        groups = self.population.groups
        payrolls = self.members.payrolls(valued.ledger.cohorts, year)
        terms = Terms(
            year=year,
            basis=self.cuts.allowed_for(valued.basis, award),
            indexation_factor=award.indexation_factor,
            increase=valued.increase,
            cohorts=valued.ledger.cohorts,
            contribution_rate=self.contribution_rate * (1 - self.charges.on_contributions),
            salary=conditions.salary,
            planned=award.planned,
            reviewed_rates=valued.reviewed_rates,
        )
        seen = self._seen_by_rules(valued, terms, conditions)
        terms = self.contributions.offered(terms, valued.ledger, payrolls, seen)
        ledger, benefits = self._lump_sums(valued.ledger, terms)
        own_pay = tuple(group.own_pay(year) for group in groups)
        ledger = self.contributions.credited(ledger, terms, payrolls, own_pay, conditions)
        benefits["pensions"] = _pensions(ledger, terms)

        pay = (year < self.population.closure_year) * conditions.salary * total(map(jnp.sum, payrolls))
        contributions = self.contribution_rate * pay
        charges = self.charges.on_contributions * contributions
        flows = CashFlows(contributions, benefits, expenses={"charges": charges})
        assets = valued.assets + (flows.net - self.contributions.saved(valued.ledger, contributions - charges))

        liabilities, planned_share = terms.basis.after_cash_flows(ledger, award.indexation_factor)
        seen = seen._replace(assets=assets, liabilities=liabilities)
        holding = self.hooks.invest(seen, planned_share)
        position = BalanceSheet(assets, liabilities, risky_share_of(holding))
        state = State(
            ledger=ledger,
            assets=assets,
            award=award,
            holding=holding,
            bond_price=self.bonds.price(self._matched(ledger, award), award.indexation_factor, conditions.outlook),
            reviewed_rates=terms.reviewed_rates,
            rule_state=self.hooks.next_state(seen),
        )
        return state, Report(
            flows=flows,
            position=self.contributions.with_savings(position, ledger),
            # In the paper's workforce each generation is one member, whose pension is the generation's benefit.
            own_pensions=tuple(
                (everyones[0] if group.pay is None else own)[group.retirement]
                for group, everyones, own in zip(groups, ledger.benefits, ledger.own, strict=True)
            ),
            award=self.indexation.checked(award, valued.assets, position),
            terms=terms,
            payrolls=payrolls,
        )

    def pay_out(self, ledger: Ledger, terms: Terms) -> tuple[Ledger, dict[str, Payments]]:
        """What is left of a ledger once it has paid this year's benefits, and those by name."""
        ledger, paid = self._lump_sums(ledger, terms)
        return ledger, paid | {"pensions": _pensions(ledger, terms)}

    def _lump_sums(self, ledger: Ledger, terms: Terms) -> tuple[Ledger, dict[str, Payments]]:
        """The same for all that comes before the year's pensions: other benefits, maturing pots, and options."""
        tables = terms.basis.tables
        paid = {
            name: tuple(part[0] * table.others[name] for table, part in zip(tables, ledger.benefits, strict=True))
            for name in self.members.other_benefits
        }
        ledger = self.contributions.matured(ledger, terms)
        for name, option in self.options.items():
            ledger, paid[name] = option.taken(ledger, terms)
        return ledger, paid

    def follow(self, ledger: Ledger, conditions: Conditions, report: Report) -> tuple[Ledger, Payments]:
        """Take some pensions or pots through a year beside the fund's, which they do not affect.

        They meet the fund's deaths, increase and options. It returns what is left of them, and all that they paid by
        group and age. Start from `Ledger.emptied`, and add to that with `Ledger.credited` or `contributions.credited`.
        """
        assert report.terms is not None
        ledger, paid = self.pay_out(self.brought_forward(ledger, conditions, report), report.terms)
        return ledger, together(paid)

    def brought_forward(self, ledger: Ledger, conditions: Conditions, report: Report) -> Ledger:
        """The first half of `follow`: last year's ledger a year older, with this year's increase."""
        assert report.terms is not None
        ledger = self.members.aged(ledger, report.terms.basis.tables, report.terms.cohorts)
        return self.contributions.grown(ledger, self.charges.net(conditions)).increased_by(report.terms.increase)

    def _basis(self, tables: tuple[ValuationTable, ...], conditions: Conditions) -> Basis:
        outlook = self.cuts.outlook(conditions.outlook, self.population.terms)
        return self.strategy.basis(tables, outlook, conditions.year)

    def _matched(self, ledger: Ledger, award: Award) -> ByTerm:
        """The payments that the bonds match."""
        assert ledger.payments is not None
        return self.cuts.planned_in(ledger.payments, award)

    def _gross_return(self, state: State, conditions: Conditions) -> Scalar:
        """1 + R, on what the fund bought last year. Its bonds are those of section 5.1."""
        matched = self._matched(state.ledger, state.award)
        bonds = self.bonds.earned(matched, state.award.indexation_factor, state.bond_price, conditions)
        return self.strategy.mixes.earned(state.holding, conditions.market, bonds)

    def _seen_by_rules(self, valued: Valued, terms: Terms, conditions: Conditions) -> FundState:
        liabilities = valued.assets
        if not self.indexation.is_balanced:
            liabilities = terms.basis.liability(valued.ledger).value(terms.indexation_factor)
        return FundState(
            year=conditions.year,
            indexation=terms.indexation_factor - 1,
            bonus=valued.award.adjustment,
            assets=valued.assets,
            liabilities=liabilities,
            contribution_rate=terms.contribution_rate,
            market=conditions.market,
            state=valued.rule_state,
        )


def _pensions(ledger: Ledger, terms: Terms) -> Payments:
    return tuple(map(ValuationTable.pensions, terms.basis.tables, ledger.benefits))
