"""The rules that a user's scheme may override, what each of them sees, and how the fund calls them."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from cdcjax.economies.assets import BONDS, STOCK
from cdcjax.economies.base import Market, Scalar
from cdcjax.errors import SettingsError, refuse, suggestion
from cdcjax.fund.accrual import Accrual, FundState
from cdcjax.fund.benefits import ByAge, ByWorkingAge
from cdcjax.fund.contract import Award, BalanceSheet, Conditions
from cdcjax.fund.indexation import SOLVERS, Indexation, Problem, balancing_award
from cdcjax.fund.mixes import WEIGHTS_TOLERANCE, Holding
from cdcjax.fund.sharing import ByGeneration, Generations
from cdcjax.fund.valuation import Basis
from cdcjax.membership.population import Year
from cdcjax.own_code import as_state, called, settled, shaped, widened
from cdcjax.parameters import explained, pytree


@explained
class Workers(NamedTuple):
    """What the rule `accrue` sees of one type of member. Arrays have an entry for each working age.

    `fund.contribution_rate / workers.prices` is the accrual rate that is worth exactly what is paid in.
    """

    type: str
    """The type's name. It is empty if the fund has no types."""
    ages: Float[Array, " working"]
    """The working ages, from the youngest."""
    pay: Float[Array, " working"]
    """The total pay of the members of each age, divided by the index of wage growth since year 0."""
    prices: Float[Array, " working"]
    """The value of one unit of yearly pension on the valuation basis (V̂ of paper equation 11)."""
    accrual_rates: Float[Array, " working"]
    """The accrual rates that the parent scheme's own rule would give."""


@explained
class Valuation(NamedTuple):
    """What an indexation rule sees of one scenario, before the year's increase and cash flows.

    Money is nominal, and rates are fractions. `valuation.assets / valuation.liability(0.0)` is the funding level if
    pensions follow CPI.
    """

    year: Year
    """The year of the run, counted from 0."""
    assets: Scalar
    """The fund's assets, with the past year's return."""
    liability: Callable[[Any], Scalar]
    """Given h, the value of the pensions if they rise by h over CPI this year and for life (paper equation 2)."""
    balance: Callable[[Any], tuple[Scalar, Scalar]]
    """Given an amount, the h and θ at which the liability equals it, within the scheme's bounds (equation 3)."""
    last_indexation: Scalar
    """The h that was declared a year ago."""
    floor: Scalar
    """The scheme's lowest h. `balance` keeps to it, but a rule of your own need not."""
    cap: Scalar
    """The scheme's highest h, which likewise binds only `balance`. It is infinite if there is no cap."""
    market: Market
    """The year's returns, inflation, pay growth and real yield, as a `Market`."""
    state: Any
    """Your rules' own state, as `next_state` left it a year ago."""


@explained
class Pots(NamedTuple):
    """What a rule for pots sees of one type of member in one scenario. Arrays are by age, and money is nominal.

    `pots.value / pots.annuity(0.02)` is the pension that would stay level in real terms if the pot earned CPI + 2%.
    """

    year: Year
    """The year of the run, counted from 0."""
    type: str
    """The type's name. It is empty if the scheme has no types."""
    ages: ByAge
    """Every age, from the youngest."""
    retired: Bool[Array, " ages"]
    """Whether each age has retired."""
    value: ByAge
    """A living member's pot, with their share of the pots of those who died. It is zero at an age that has nobody."""
    pay: ByAge
    """A member's yearly pay. For the retired, it is today's pay in the last working year."""
    pension: ByAge
    """The last yearly pension that a member was paid, or zero."""
    annuity: Callable[[Any], ByAge]
    """Given a real yearly rate, the price of a pension of 1 that starts today and follows CPI. It is 1 for workers."""
    market: Market
    """The year's returns, inflation, pay growth and real yield, as a `Market`."""
    state: Any
    """Your rules' own state, as `next_state` left it a year ago."""


@pytree
class Hooks:
    """A user's rules for investing, paying out and sharing, and the state that all their rules carry between years.

    Each method is given what the design would do by itself, and returns that if the scheme has no rules of its own.
    """

    scheme: Any = None

    def invest(self, seen: FundState | Pots, planned: Array) -> Holding:
        """A rule gives the share in the growth mix, or weights by class. The bonds hold whatever those leave."""
        if self.scheme is None:
            return planned
        rule = self.scheme.invest
        chosen = called(rule, seen, planned)
        if not isinstance(chosen, Mapping):
            return shaped(rule, chosen, planned, "the shares" if planned.ndim else "the risky share")
        classes = (STOCK, BONDS, *seen.market.asset_returns)
        refuse(
            f"{rule.__qualname__} gave a weight to {name}, which is no asset class. {suggestion(str(name), classes)}"
            for name in chosen
            if name not in classes
        )
        weights = {name: shaped(rule, weight, planned, f"the weight of {name}") for name, weight in chosen.items()}
        rest = 1 - sum((weights[name] for name in weights if name != BONDS), jnp.zeros_like(planned))
        adds_up = jnp.abs(weights.get(BONDS, rest) - rest) < WEIGHTS_TOLERANCE
        return weights | {BONDS: jnp.where(adds_up, rest, jnp.nan)}

    def pay_out(self, pots: Pots, usual: ByAge) -> ByAge:
        if self.scheme is None:
            return usual
        rule = self.scheme.pay_out
        return shaped(rule, called(rule, pots, usual), usual, "the pensions")

    @property
    def has_reserve(self) -> bool:
        """Whether the scheme has a rule that moves money between pots and a reserve."""
        return self.scheme is not None and not {"share_pots", "top_up_pensions"}.isdisjoint(self.scheme.own_rules)

    def share_pots(self, generations: Generations) -> tuple[ByGeneration, ByGeneration]:
        rule = self.scheme.share_pots
        kept = called(rule, generations)
        if not (isinstance(kept, tuple | list) and len(kept) == 2):
            raise SettingsError(
                f"{rule.__qualname__} must return (savings, contributions): what each generation keeps of each."
            )
        like = generations.savings
        return shaped(rule, kept[0], like, "the savings"), shaped(rule, kept[1], like, "the contributions")

    def top_up_pensions(self, generations: Generations, pensions: ByGeneration) -> ByGeneration:
        rule = self.scheme.top_up_pensions
        return shaped(rule, called(rule, generations, pensions), pensions, "the top-ups")

    def initial_state(self, like: Scalar) -> Any:
        """The state before year 0, in the precision of `like`."""
        if self.scheme is None:
            return ()
        return as_state(self.scheme.initial_state, called(self.scheme.initial_state), like)

    def next_state(self, seen: FundState | Pots) -> Any:
        """The state for next year, from what the rules see at the end of this one."""
        if self.scheme is None:
            return ()
        before = settled(seen.state, lambda state: self._state_after(seen._replace(state=state)))
        return widened(self._state_after(seen._replace(state=before)), before)

    def _state_after(self, seen: FundState | Pots) -> Any:
        rule = self.scheme.next_state
        state = as_state(rule, called(rule, seen), seen.market.cpi_growth)
        now, before = (list(map(jnp.shape, jax.tree.leaves(part))) for part in (state, seen.state))
        forms: list[Any] = [jax.tree.structure(part) for part in (state, seen.state)]
        if now != before or forms[0] != forms[1]:
            raise SettingsError(
                f"{rule.__qualname__} gave a state of shapes {now} from one of shapes {before}. Return it in the form "
                "that initial_state() gives, which by default is ()."
            )
        return state


@pytree
class OwnAccrual:
    """Accrual by the `accrue` method of a user's scheme, which is shown what the `usual` rule would give."""

    scheme: Any
    usual: Accrual
    ages: ByWorkingAge
    types: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def rates(self, basis: Basis, fund: FundState, payrolls: ByWorkingAge) -> ByWorkingAge:
        rule = self.scheme.accrue
        prices = basis.prices(1 + fund.indexation)
        groups = map(Workers, self.types, self.ages, payrolls, prices, self.usual.rates(basis, fund, payrolls))
        return tuple(shaped(rule, called(rule, fund, group), group.prices, "the accrual rates") for group in groups)


@pytree
class OwnIndexation(Indexation):
    """The increase that the `increase` method of a user's scheme declares. Assets and liabilities can then differ."""

    scheme: Any

    is_balanced = False

    def _award(self, problem: Problem, inflation: Scalar, conditions: Conditions, state: Any) -> Award:
        def balance(assets: Any) -> tuple[Scalar, Scalar]:
            assets = jnp.asarray(assets / inflation, inflation.dtype)
            award = balancing_award(SOLVERS[self.solver], problem._replace(assets=assets))
            return award.indexation_factor - 1, jnp.where(award.converged, award.adjustment, jnp.nan)

        # Once nothing is owed the answer is not used. A stand-in keeps NaN out of ratios and their gradients.
        is_empty = problem.owed(jnp.ones_like(inflation)) <= 0
        valuation = Valuation(
            year=conditions.year,
            assets=problem.assets * inflation,
            liability=lambda h: jnp.where(is_empty, 1, inflation * problem.owed(jnp.asarray(1 + h, inflation.dtype))),
            balance=balance,
            last_indexation=problem.guess - 1,
            floor=problem.floor - 1,
            cap=problem.cap - 1,
            market=conditions.market,
            state=state,
        )
        rule = self.scheme.increase
        declared = called(rule, valuation)
        if not (isinstance(declared, tuple | list) and len(declared) == 2):
            raise SettingsError(
                f"{rule.__qualname__} must return (h, bonus): the yearly increase over CPI, and a one-off factor that "
                "is 1 for none."
            )
        factor = jnp.where(is_empty, problem.guess, 1 + shaped(rule, declared[0], inflation, "h"))
        adjustment = jnp.where(is_empty, 1, shaped(rule, declared[1], inflation, "the bonus"))
        return Award(factor, adjustment, converged=is_possible(factor, adjustment))

    def checked(self, award: Award, before: Scalar, position: BalanceSheet) -> Award:
        return award._replace(converged=award.converged & ~is_bankrupt(before, position))


def is_possible(indexation_factor: Scalar, adjustment: Scalar) -> Bool[Array, ""]:
    """Whether an increase leaves every pension positive and finite."""
    return (indexation_factor > 0) & (adjustment > 0) & jnp.isfinite(indexation_factor * adjustment)


def is_bankrupt(before: Scalar, position: BalanceSheet) -> Bool[Array, ""]:
    """Whether the money has run out while pensions are still owed. `before` is any amount that sets the scale.

    A fund that is always balanced cuts its pensions to match its assets, so its liabilities are then negative too.
    """
    rounding = 1e3 * jnp.finfo(before.dtype).eps * jnp.abs(before)
    return (position.assets < -rounding) & (jnp.abs(position.liabilities) > rounding)
