"""Pots that each generation of each group keeps to itself, and shares among its survivors.

They make up the comparators of section 5.3, which have no shared fund, and the saving years of retirement-only CDC.
"""

import dataclasses
import math
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdcjax._backends.kernels import compound, inverse, nearer, older, powers, total
from cdcjax.economies.assets import BONDS
from cdcjax.economies.base import Outlook, Scalar
from cdcjax.fund.accrual import Contributions, FundState
from cdcjax.fund.benefits import Benefits, ByAge, ByWorkingAge, Ledger, Savings, ValuationTable, projected
from cdcjax.fund.contract import BalanceSheet, CashFlows, Charges, Conditions, Report, Terms
from cdcjax.fund.hooks import Hooks, Pots
from cdcjax.fund.mixes import Holding, StockAndBonds, risky_share_of
from cdcjax.fund.mortality import Ageing, ExpectedMortality
from cdcjax.fund.sharing import ByGeneration, Generations, Reserve
from cdcjax.fund.valuation import Discounting, annuity
from cdcjax.membership.population import Population
from cdcjax.parameters import pytree

Retired = Float[Array, " retired"]


@pytree
class PotMix:
    """How one group's pots are invested. Their bonds are index-linked, and match the pension that the table expects."""

    weights: ByAge
    """The share in the growth mix at each age."""
    mixes: StockAndBonds
    riskless: bool = dataclasses.field(metadata={"static": True})
    """Whether every bond earns the same."""
    first_bonds: int = dataclasses.field(default=0, metadata={"static": True})
    """No younger age holds any."""

    def trimmed(self, working: int) -> "PotMix":
        """Without the ages that hold no bonds, in steps of ten. Its derivatives would be wrong for those ages."""
        if BONDS in self.mixes.weights[0]:
            return self
        first = int(np.argmax(np.append(self.weights[:working], 0) < 1))
        return dataclasses.replace(self, first_bonds=max(working - 10 * math.ceil((working - first) / 10), 0))

    def empty(self) -> Savings:
        nothing = jnp.zeros_like(self.weights)
        return Savings(everyone=nothing, own=nothing, bond_prices=nothing[self.first_bonds :])

    def grown(
        self, savings: Savings, table: ValuationTable, conditions: Conditions, chosen: Holding | None = None
    ) -> Savings:
        """The pots a year older, with the year's returns on the glide path's holding or on that which was `chosen`."""
        market = conditions.market
        ages = range(self.first_bonds, len(self.weights))
        prices = annuity(table, _at_bond_prices(table, ages, conditions.outlook), ages, _as_expected(table)[:1])
        bonds = conditions.outlook.bond
        if not self.riskless:
            due = table.profiles[0].due
            due = jnp.pad(due, (table.count - len(due), 0))[ages.start : ages.stop]
            bonds = nearer(prices + due) * inverse(savings.bond_prices) * (1 + market.cpi_growth)
            bonds = jnp.pad(bonds, (ages.start, 0))
        earned = self.mixes.earned(self.weights if chosen is None else chosen, market, bonds)
        return Savings(everyone=older(savings.everyone * earned), own=older(savings.own * earned), bond_prices=prices)


def _at_bond_prices(table: ValuationTable, ages: range, outlook: Outlook) -> Discounting:
    """The discounting of a pension that follows CPI, at the price of index-linked bonds."""
    return Discounting(outlook.projected(powers(outlook.cpi / outlook.bond, table.count - ages.start)))


def _as_expected(table: ValuationTable) -> Benefits:
    """The benefits of generations that each joined with a pension of 1, and have met only the expected deaths."""
    return tuple(jnp.full_like(table.alive, place == 0) for place in range(len(table.profiles)))


def _paid_into(savings: Savings, payroll: ByAge, own_pay: ByAge, rate: Scalar) -> Savings:
    """The pots with contributions at `rate` on each age's pay."""
    everyone = total([savings.everyone, payroll * rate])
    return savings._replace(everyone=everyone, own=total([savings.own, own_pay * rate]))


def _position(savings: tuple[Savings, ...], risky_shares: tuple[ByAge, ...]) -> BalanceSheet:
    """All the pots together. They owe their members just what they hold."""
    value = total(pots.everyone.sum() for pots in savings)
    in_stock = total((shares * pots.everyone).sum() for pots, shares in zip(savings, risky_shares, strict=True))
    risky_share = jnp.where(value > 0, in_stock * inverse(value), risky_shares[0][-1])
    return BalanceSheet(assets=value, liabilities=value, risky_share=risky_share)


@pytree
class PooledPayout:
    """Each year a pot pays what a level real annuity would, if that were priced at the pot's own expected return."""

    def later(
        self, table: ValuationTable, living: Benefits, mix: PotMix, savings: Savings, outlook: Outlook
    ) -> Retired:
        """The value of a pension of 1 to each retired generation's survivors, from next year on."""
        yearly = mix.mixes.expected(outlook).real_return(mix.weights[table.working :])
        returns = jnp.pad(compound(yearly), (table.working, 0), "edge")
        discounting = Discounting(outlook.by_term(table.count).term_factors, returns)
        return annuity(table, discounting, range(table.working, table.count), living)

    def pensions(self, pots: Retired, prices: Retired, indexed: Retired) -> Retired:
        """The pension of each survivor, given the price of one from today and last year's with CPI.

        Once a whole generation has died, the pension that a member would have had follows CPI.
        """
        return jnp.where(prices > 0, pots * inverse(prices), indexed)


@pytree
class BoughtAnnuity:
    """At retirement the pot buys an index-linked annuity, at `charge` over its price. The insurer holds the rest."""

    charge: Scalar
    on_table: bool = dataclasses.field(metadata={"static": True})
    """Whether deaths are as expected, so that the pots' own bonds already give the price."""

    def later(
        self, table: ValuationTable, living: Benefits, mix: PotMix, savings: Savings, outlook: Outlook
    ) -> Retired:
        if self.on_table:
            return savings.bond_prices[table.working - mix.first_bonds :]
        retired = range(table.working, table.count)
        return annuity(table, _at_bond_prices(table, retired, outlook), retired, living)

    def pensions(self, pots: Retired, prices: Retired, indexed: Retired) -> Retired:
        return indexed + (np.arange(len(pots)) == 0) * (pots[0] * inverse(prices[0]) / (1 + self.charge))


class Policy(Protocol):
    """A design's own rules, which look at the pots. `group` is the index of the members' type."""

    def pensions(self, group: int, pots: Pots) -> ByAge: ...

    def risky_shares(self, group: int, pots: Pots) -> ByAge: ...


class Account(NamedTuple):
    """One group after a year's cash flows."""

    savings: Savings
    pensions: tuple[Retired, Retired]
    """The yearly pension per survivor that `savings.everyone` pays, and that `savings.own` does."""
    holding: Holding
    rule_state: Any
    unclaimed: Scalar
    """What generations had left when their last member died, times the deflator. It is held in cash."""


class Accounts(NamedTuple):
    """The state after a year's cash flows."""

    by_group: tuple[Account, ...]
    census: Ledger
    """Who is alive, as the benefits that they would hold if each generation had joined with a pension of 1."""
    reserve: Reserve | None
    """Only where rules share money between generations."""


@pytree
class IndividualAccounts:
    """The contract of a design with pots alone.

    The pots follow their glide path and their payout, unless a policy or a user's rules choose otherwise. Those see
    the pot of the member whom replacement ratios follow. The share of it that they pay out, and the share that they
    hold in each asset, then apply to all of that member's generation. So money cannot be made or lost by a rule.
    Nor can it by those that move money between generations, which do so through the reserve of `sharing.py`.
    """

    contribution_rate: Scalar
    members: Ageing
    mixes: tuple[PotMix, ...]
    """Each group's glide path."""
    payout: PooledPayout | BoughtAnnuity
    charges: Charges
    policy: Policy | None
    hooks: Hooks

    @property
    def has_rules(self) -> bool:
        return self.policy is not None or self.hooks.scheme is not None

    @property
    def can_leave_money(self) -> bool:
        return self.has_rules

    @property
    def population(self) -> Population:
        return self.members.population

    def trimmed(self) -> "IndividualAccounts":
        """The same without the pricing of bonds that are never held. Rules may put any age in bonds."""
        if self.has_rules:
            return self
        pairs = zip(self.mixes, self.population.groups, strict=True)
        return dataclasses.replace(self, mixes=tuple(mix.trimmed(group.working_years) for mix, group in pairs))

    def start(self, conditions: Conditions) -> tuple[Accounts, Report]:
        tables, ledger = self.members.start()
        nothing = jnp.zeros_like(conditions.salary)
        accounts = tuple(
            Account(
                savings=mix.empty(),
                pensions=(jnp.zeros_like(mix.weights[table.working :]),) * 2,
                holding=mix.weights,
                rule_state=self.hooks.initial_state(nothing),
                unclaimed=nothing,
            )
            for mix, table in zip(self.mixes, tables, strict=True)
        )
        census = ledger._replace(benefits=tuple(map(_as_expected, tables)), payments=None)
        reserve = None
        if self.hooks.has_reserve:
            nobody = jnp.concatenate([account.savings.own for account in accounts])
            reserve = Reserve(value=nothing, deflator=conditions.deflator, followed=nobody)
        return self._year(Accounts(accounts, census, reserve), tables, conditions)

    def step(self, state: Accounts, conditions: Conditions) -> tuple[Accounts, Report]:
        tables, cohorts = self.members.year_passes(state.census.cohorts, conditions)
        census = self.members.aged(state.census, tables, cohorts)
        living = tuple(map(_as_expected, tables))
        if self.members.is_uncertain:
            living = jax.tree.map(lambda entrants, aged: jnp.append(entrants[0], aged[1:]), living, census.benefits)
        return self._year(state._replace(census=census._replace(benefits=living)), tables, conditions)

    def _year(
        self, state: Accounts, tables: tuple[ValuationTable, ...], conditions: Conditions
    ) -> tuple[Accounts, Report]:
        """The pots earn the year's returns, take its contributions, pay its pensions, and are invested again."""
        conditions = self.charges.net(conditions)
        year = conditions.year
        groups = self.population.groups
        salary = (year < self.population.closure_year) * conditions.salary
        net_rate = self.contribution_rate * (1 - self.charges.on_contributions) * salary
        payrolls = self.members.payrolls(state.census.cohorts, year)
        expected = self.members.tables(year) if self.members.is_uncertain else tables
        places = range(len(groups))
        living = state.census.benefits
        due = [table.pensions(own) for table, own in zip(tables, living, strict=True)]
        grown, own_pay, accounts = [], [], []
        for place, last in enumerate(state.by_group):
            table = tables[place]
            grown.append(self.mixes[place].grown(last.savings, expected[place], conditions, last.holding))
            own_pay.append(groups[place].own_pay(year) * table.factors.totals(living[place]).members[: table.working])
            accounts.append(last._replace(savings=_paid_into(grown[place], payrolls[place], own_pay[place], net_rate)))
        is_overdrawn = [~(account.savings.own >= 0).all() for account in accounts]

        reserve, faults = state.reserve, {}
        if reserve is not None:
            paid_in = [_paid_into(self.mixes[at].empty(), payrolls[at], own_pay[at], net_rate) for at in places]
            reserve, seen = self._generations(state, reserve, grown, paid_in, due, expected, conditions)
            reserve, seen, accounts, faults["share_pots"] = self._shared(reserve, seen, accounts, grown, paid_in)
        drawn = [self._drawn(at, accounts[at], tables[at], living[at], conditions) for at in places]
        accounts = [account for account, _ in drawn]
        if reserve is not None:
            reserve, accounts, faults["top_up_pensions"] = self._topped_up(reserve, seen, accounts, due)
        accounts = [self._invested(at, accounts[at], tables[at], living[at], conditions) for at in places]
        is_overdrawn += [~jnp.isfinite(risky_share_of(account.holding)).all() for account in accounts]

        paid = [account.pensions[0] * heads for account, heads in zip(accounts, due, strict=True)]
        contributions = self.contribution_rate * salary * total(map(jnp.sum, payrolls))
        charges = self.charges.on_contributions * contributions
        savings_left, pensions, holdings, _, unclaimed = zip(*accounts, strict=True)
        report = Report(
            flows=CashFlows(contributions, {"pensions": tuple(paid)}, expenses={"charges": charges}),
            position=_position(savings_left, tuple(map(risky_share_of, holdings))),
            payrolls=payrolls,
            own_pensions=tuple(
                (everyones if group.pay is None else own)[: group.retired_years]
                for group, (everyones, own) in zip(groups, pensions, strict=True)
            ),
        )
        if self.has_rules:
            assets = report.position.assets + total(unclaimed) / conditions.deflator
            faults["invest"] = jnp.stack(is_overdrawn).any()
            faults["pay_out"] = jnp.stack([is_unpayable for _, is_unpayable in drawn]).any()
            if reserve is not None:
                assets += reserve.value
                report = report._replace(reserve=reserve.value)
            report = report._replace(position=report.position._replace(assets=assets), faults=faults)
        return state._replace(by_group=tuple(accounts), reserve=reserve), report

    def _generations(
        self,
        state: Accounts,
        reserve: Reserve,
        grown: list[Savings],
        paid_in: list[Savings],
        due: list[Retired],
        expected: tuple[ValuationTable, ...],
        conditions: Conditions,
    ) -> tuple[Reserve, Generations]:
        """The reserve with the year's return, and what rules that share money see. `due` is who is paid, by age."""
        groups = self.population.groups
        last = state.by_group
        invested = jnp.concatenate([older(account.savings.everyone) for account in last])
        savings = jnp.concatenate([pots.everyone for pots in grown])
        reserve = reserve.grown(invested, savings, conditions.deflator, self.charges.on_assets)
        parts = zip(self.mixes, last, expected, strict=True)
        in_bonds = [mix.grown(account.savings, table, conditions, {BONDS: 1}).everyone for mix, account, table in parts]
        return reserve, Generations(
            year=conditions.year,
            types=np.concatenate([np.full(len(group.ages), group.name) for group in groups]),
            ages=jnp.asarray(np.concatenate([group.ages for group in groups]), savings.dtype),
            retired=jnp.asarray(np.concatenate([group.ages >= group.retirement_age for group in groups])),
            invested=invested,
            savings=savings,
            in_bonds=jnp.concatenate(in_bonds),
            contributions=jnp.concatenate([pots.everyone for pots in paid_in]),
            last_pensions=self._joined([older(one.pensions[0]) * heads for one, heads in zip(last, due, strict=True)]),
            reserve=reserve.value,
            market=conditions.market,
            states=tuple(account.rule_state for account in last),
        )

    def _shared(
        self, reserve: Reserve, seen: Generations, accounts: list[Account], grown: list[Savings], paid_in: list[Savings]
    ) -> tuple[Reserve, Generations, list[Account], Bool[Array, ""]]:
        """The first three once money has moved between the pots and the reserve, and whether any was overdrawn."""
        own = jnp.concatenate([pots.own for pots in grown]), jnp.concatenate([pots.own for pots in paid_in])
        reserve, seen, own_pots, is_overdrawn = reserve.after_sharing(seen, own, self.hooks.share_pots(seen))
        parts = zip(accounts, self._split(seen.savings + seen.contributions), self._split(own_pots), strict=True)
        accounts = [one._replace(savings=one.savings._replace(everyone=pots, own=own)) for one, pots, own in parts]
        return reserve, seen, accounts, is_overdrawn

    def _topped_up(
        self, reserve: Reserve, seen: Generations, accounts: list[Account], due: list[Retired]
    ) -> tuple[Reserve, list[Account], Bool[Array, ""]]:
        """The reserve and the accounts once it has added to the pensions, and whether either was overdrawn."""
        heads = self._joined(due)
        pensions = self._joined([account.pensions[0] for account in accounts]) * heads
        top_ups = jnp.where((heads > 0) & (reserve.followed > 0), self.hooks.top_up_pensions(seen, pensions), 0)
        reserve, is_overdrawn = reserve.after_top_ups(seen, pensions, top_ups)
        each = top_ups * inverse(heads)
        topped_up = []
        for account, everyone, own in zip(accounts, *map(self._split, (each, each * reserve.followed)), strict=True):
            retired = slice(-len(account.pensions[0]), None)
            paid = account.pensions[0] + everyone[retired], account.pensions[1] + own[retired]
            topped_up.append(account._replace(pensions=paid))
        return reserve, topped_up, is_overdrawn

    def _joined(self, by_retired_age: list[Retired]) -> ByGeneration:
        """Every group's amounts in one array, in which workers have none."""
        pairs = zip(by_retired_age, self.population.groups, strict=True)
        return jnp.concatenate([jnp.pad(amounts, (group.working_years, 0)) for amounts, group in pairs])

    def _split(self, amounts: ByGeneration) -> list[ByAge]:
        """Each group's part of such an array."""
        return jnp.split(amounts, np.cumsum([len(group.ages) for group in self.population.groups])[:-1])

    def _drawn(
        self, place: int, account: Account, table: ValuationTable, living: Benefits, conditions: Conditions
    ) -> tuple[Account, Bool[Array, ""]]:
        """A group's account once it has paid this year's pensions, and whether a rule asked for what it cannot pay."""
        working = table.working
        savings = account.savings
        pots = savings.everyone[working:], savings.own[working:]
        indexed = [older(last) * (1 + conditions.market.cpi_growth) for last in account.pensions]
        due = table.pensions(living)
        later = self.payout.later(table, living, self.mixes[place], savings, conditions.outlook)
        pensions = [self.payout.pensions(pot, due + later, last) for pot, last in zip(pots, indexed, strict=True)]
        left = [pension * later for pension in pensions]
        unclaimed = account.unclaimed * (1 - self.charges.on_assets)
        is_unpayable = jnp.array(False)
        if self.has_rules and isinstance(self.payout, PooledPayout):  # A bought annuity pays what it always would.
            seen = self._seen(place, account, older(account.pensions[1]), table, living, conditions)
            usual = jnp.pad(pensions[1], (working, 0)) if self.policy is None else self.policy.pensions(place, seen)
            value = seen.value[working:]
            share = jnp.where(value > 0, self.hooks.pay_out(seen, usual)[working:], 0) * inverse(value)
            is_unpayable = ~((share >= 0) & (share <= 1 + 1e3 * jnp.finfo(share.dtype).eps)).all()
            share = jnp.minimum(share, 1)
            is_last = seen.annuity(0.0)[working:] <= 1
            pairs = zip(pots, indexed, strict=True)
            pensions = [jnp.where(due > 0, pot * share * inverse(due), last) for pot, last in pairs]
            left = [jnp.where(is_last, 0, pot * (1 - share)) for pot in pots]
            unclaimed += (is_last * pots[0] * (1 - share)).sum() * conditions.deflator
        savings = savings._replace(
            everyone=jnp.append(savings.everyone[:working], left[0]), own=jnp.append(savings.own[:working], left[1])
        )
        return account._replace(savings=savings, pensions=(pensions[0], pensions[1]), unclaimed=unclaimed), is_unpayable

    def _invested(
        self, place: int, account: Account, table: ValuationTable, living: Benefits, conditions: Conditions
    ) -> Account:
        """A group's account with its holding for the coming year. No rule steers an insurer's reserve."""
        if not self.has_rules:
            return account
        planned = self.mixes[place].weights
        seen = self._seen(place, account, account.pensions[1], table, living, conditions)
        chosen = self.hooks.invest(seen, planned if self.policy is None else self.policy.risky_shares(place, seen))
        is_insured = seen.retired & isinstance(self.payout, BoughtAnnuity)
        is_steered = (seen.value > 0) & ~is_insured
        holding: Holding
        if isinstance(chosen, dict):
            weights = {BONDS: 0} | self.mixes[place].mixes.by_class(planned)
            usual = {name: jnp.where(is_insured, name == BONDS, weight) for name, weight in weights.items()}
            holding = {name: jnp.where(is_steered, chosen.get(name, 0), usual.get(name, 0)) for name in chosen | usual}
        else:
            holding = jnp.where(is_steered, chosen, planned)
        return account._replace(holding=holding, rule_state=self.hooks.next_state(seen))

    def _seen(
        self,
        place: int,
        account: Account,
        pension: Retired,
        table: ValuationTable,
        living: Benefits,
        conditions: Conditions,
    ) -> Pots:
        """What rules see of a group's account."""
        group = self.population.groups[place]
        working = table.working
        due = table.pensions(living)
        # A partner who is being paid counts as the part of a member that their pension is.
        heads = jnp.append(table.factors.totals(living).members[:working], due)
        pay = group.own_pay(jnp.minimum(conditions.year, self.population.closure_year - 1)) * conditions.salary

        def annuity_at(rate: Any) -> ByAge:
            discounting = Discounting(powers(jnp.asarray(1 / (1 + rate), due.dtype), table.count))
            later = annuity(table, discounting, range(working, table.count), living)
            return 1 + jnp.pad(later * inverse(due), (working, 0))

        return Pots(
            year=conditions.year,
            type=group.name,
            ages=jnp.asarray(group.ages, due.dtype),
            retired=jnp.asarray(np.arange(table.count) >= working),
            value=account.savings.own * inverse(heads),
            pay=jnp.append(pay, jnp.full(len(due), pay[-1])),
            pension=jnp.pad(pension, (working, 0)),
            annuity=annuity_at,
            market=conditions.market,
            state=account.rule_state,
        )


@pytree
class Converting(Contributions):
    """Retirement-only CDC: members save in a pot, which buys pension in the shared fund when they retire.

    Each group's pots run to the age of retirement, which is their last entry.
    """

    members: ExpectedMortality
    """The members as the life table expects them, which is how pots are shared among a generation's survivors."""
    mixes: tuple[PotMix, ...]
    unisex: bool = dataclasses.field(metadata={"static": True})
    """Whether all who retire at one age pay the same price."""

    accrues = False

    def opening_savings(self, conditions: Conditions) -> tuple[Savings, ...]:
        """They are empty, unless a restart saved them."""
        found = []
        for mix, group, table in zip(self.mixes, self.members.population.groups, self.members.tables(0), strict=True):
            savings = mix.grown(mix.empty(), table, conditions)
            ages = slice(len(mix.weights))
            if group.saved.pots is not None:
                savings = savings._replace(everyone=group.saved.pots[ages])
            if group.saved.own_pots is not None:
                savings = savings._replace(own=(group.saved.own_pots * table.alive)[ages])
            found.append(savings)
        return tuple(found)

    def grown(self, ledger: Ledger, conditions: Conditions) -> Ledger:
        parts = zip(self.mixes, ledger.savings, self.members.tables(conditions.year), strict=True)
        return ledger._replace(savings=tuple(mix.grown(savings, table, conditions) for mix, savings, table in parts))

    def offered(self, terms: Terms, ledger: Ledger, payrolls: ByWorkingAge, fund: FundState) -> Terms:
        """A pot buys pension at the valuation's price, 1 + V̂, as its first payment is made at once."""
        ages = [table.working for table in terms.basis.tables]
        prices = [
            1 + terms.basis.annuity(group, terms.indexation_factor, range(age, age + 1))[0]
            for group, age in enumerate(ages)
        ]
        if self.unisex:
            # The mean price is weighted by the pots, so that the fund neither gains nor loses.
            pots = [jnp.where(savings.everyone[-1] > 0, savings.everyone[-1], 1e-30) for savings in ledger.savings]
            alike = [[group for group, other in enumerate(ages) if other == age] for age in ages]
            prices = [total(pots[at] * prices[at] for at in same) / total(pots[at] for at in same) for same in alike]
        return terms._replace(conversion_rates=tuple(1 / price for price in prices))

    def matured(self, ledger: Ledger, terms: Terms) -> Ledger:
        tables = terms.basis.tables
        benefits, own, left = [], [], []
        parts = zip(ledger.savings, terms.conversion_rates, tables, self.members.tables(terms.year), strict=True)
        for savings, rate, table, expected in parts:
            retires = np.arange(table.working + 1) == table.working
            benefits.append(table.bought(retires * (savings.everyone[-1] * rate)))
            own.append(retires * (savings.own[-1] * rate * inverse(expected.alive[table.working])))
            left.append(savings._replace(everyone=savings.everyone * ~retires, own=savings.own * ~retires))
        ledger = ledger.credited(tuple(benefits), tuple(own), projected(tuple(benefits), tables))
        return ledger._replace(savings=tuple(left))

    def credited(
        self, ledger: Ledger, terms: Terms, payrolls: ByWorkingAge, own_pay: ByWorkingAge, conditions: Conditions
    ) -> Ledger:
        salary = (conditions.year < self.members.population.closure_year) * conditions.salary
        parts = zip(ledger.savings, payrolls, own_pay, self.members.tables(conditions.year), strict=True)
        savings = tuple(
            _paid_into(pots, payroll, pay * table.alive[: table.working], terms.contribution_rate * salary)
            for pots, payroll, pay, table in parts
        )
        return ledger._replace(savings=savings)

    def saved(self, ledger: Ledger, contributions: Scalar) -> Scalar:
        return contributions - total(savings.everyone[-1] for savings in ledger.savings)

    def with_savings(self, position: BalanceSheet, ledger: Ledger) -> BalanceSheet:
        pots = _position(ledger.savings, tuple(mix.weights for mix in self.mixes))
        assets = position.assets + pots.assets
        in_stock = position.risky_share * position.assets + pots.risky_share * pots.assets
        return BalanceSheet(
            assets=assets,
            liabilities=position.liabilities + pots.liabilities,
            risky_share=jnp.where(pots.assets > 0, in_stock * inverse(assets), position.risky_share),
        )
