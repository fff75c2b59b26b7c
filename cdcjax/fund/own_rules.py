"""A user's accrual and investment rules, and the state that rules carry, as parts of the fund."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cdcjax.economies.base import Scalar
from cdcjax.errors import SettingsError
from cdcjax.fund.accrual import Accrual, FundState
from cdcjax.fund.ledger import ByWorkingAge
from cdcjax.fund.valuation import Basis
from cdcjax.own_code import as_state, called, settled, shaped, widened
from cdcjax.parameters import pytree


class Workers(NamedTuple):
    """One type of member, by working age, as an accrual rule sees them."""

    type: str
    """Empty if the fund has no types."""
    ages: Float[Array, " working"]
    pay: Float[Array, " working"]
    """Each age's total, over the salary index."""
    prices: Float[Array, " working"]
    """The value of one unit of yearly pension on the valuation basis (V̂ of paper equation 11)."""
    accrual_rates: Float[Array, " working"]
    """What the parent scheme's own rule would give."""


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
        usual = self.usual.rates(basis, fund, payrolls)
        groups = (
            Workers(type=name, ages=self.ages[at], pay=payrolls[at], prices=prices[at], accrual_rates=usual[at])
            for at, name in enumerate(self.types)
        )
        return tuple(shaped(rule, called(rule, fund, group), group.prices, "the accrual rates") for group in groups)


@pytree
class AsPlanned:
    """The fund holds the risky share that its valuation assumes."""

    def risky_share(self, fund: FundState, planned: Scalar) -> Scalar:
        return planned


@pytree
class OwnInvestment(AsPlanned):
    """The fund holds the risky share that the `invest` method of a user's scheme chooses."""

    scheme: Any

    def risky_share(self, fund: FundState, planned: Scalar) -> Scalar:
        rule = self.scheme.invest
        return shaped(rule, called(rule, fund, planned), planned, "the risky share")


@pytree
class NoMemory:
    """The rules carry nothing from one year to the next."""

    def start(self, like: Scalar) -> Any:
        """The state before year 0, in the precision of `like`."""
        return ()

    def next(self, seen: Any) -> Any:
        """The state for next year, from what the rules see at the end of this one."""
        return ()


@pytree
class OwnMemory(NoMemory):
    """The state that the `initial_state` and `next_state` methods of a user's scheme give."""

    scheme: Any

    def start(self, like: Scalar) -> Any:
        return as_state(self.scheme.initial_state, called(self.scheme.initial_state), like)

    def next(self, seen: Any) -> Any:
        before = settled(seen.state, lambda state: self._after(seen._replace(state=state)))
        return widened(self._after(seen._replace(state=before)), before)

    def _after(self, seen: Any) -> Any:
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
