"""Pots that each generation of each group keeps to itself, and shares among its survivors."""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from cdcjax._backends import kernels
from cdcjax._backends.kernels import nearer, older, total
from cdcjax.economies.base import Market, Outlook, Scalar
from cdcjax.fund.contract import Conditions, Position
from cdcjax.fund.lives import Lives, inverse
from cdcjax.fund.streams import ByAge, Stream
from cdcjax.parameters import pytree


class Pots(NamedTuple):
    """By age, from the youngest."""

    everyone: ByAge
    own: ByAge
    """What the generation would hold if all were like the member whom outcomes follow."""
    bond_prices: ByAge


def bond_prices(stream: Stream, ages: range, count: int, outlook: Outlook) -> ByAge:
    """At these ages, the price of bonds that pay one real unit of benefits from next year on."""
    worth = outlook.projected(kernels.powers(outlook.cpi / outlook.bond, count - ages.start))
    return stream.by_age(worth, ages)


@pytree
class Saving:
    """One group's glide path. Its bonds are index-linked, and match the pension that the life table expects."""

    weights: ByAge
    first_bonds: int = dataclasses.field(metadata={"static": True})
    """No younger age holds any."""
    riskless: bool = dataclasses.field(metadata={"static": True})

    def trimmed(self, working: int) -> "Saving":
        """Without the ages that hold no bonds, in steps of ten. Its derivatives would be wrong for those ages."""
        first = int(np.argmax(np.append(self.weights[:working], 0) < 1))
        return dataclasses.replace(self, first_bonds=max(working - 10 * math.ceil((working - first) / 10), 0))

    def start(self) -> Pots:
        nothing = jnp.zeros_like(self.weights)
        return Pots(everyone=nothing, own=nothing, bond_prices=nothing[self.first_bonds :])

    def grow(self, pots: Pots, on_table: Lives, conditions: Conditions) -> Pots:
        """A year older, with the year's returns."""
        market = conditions.market
        stream = on_table.streams[0]
        ages = range(self.first_bonds, len(self.weights))
        prices = bond_prices(stream, ages, on_table.count, conditions.outlook)
        bonds = conditions.outlook.bond
        if not self.riskless:
            due = jnp.pad(stream.due, (on_table.count - len(stream.due), 0))[ages.start : ages.stop]
            bonds = nearer(prices + due) * inverse(pots.bond_prices) * (1 + market.cpi_growth)
            bonds = jnp.pad(bonds, (ages.start, 0))
        earned = self.earned(market, bonds)
        return Pots(everyone=older(pots.everyone * earned), own=older(pots.own * earned), bond_prices=prices)

    def earned(self, market: Market, bonds: ByAge | Scalar) -> ByAge:
        """The gross return, by the age at the year's start."""
        return self.weights * (1 + market.stock_return) + (1 - self.weights) * bonds

    def paid_into(self, pots: Pots, payroll: ByAge, own_pay: ByAge, rate: Scalar) -> Pots:
        """The pots with contributions at `rate` on each age's pay."""
        return pots._replace(everyone=total([pots.everyone, payroll * rate]), own=total([pots.own, own_pay * rate]))


def position_of(savings: tuple[Saving, ...], pots: tuple[Pots, ...]) -> Position:
    """All the pots together. They owe their members just what they hold."""
    value = total(part.everyone.sum() for part in pots)
    in_stock = total((saving.weights * part.everyone).sum() for saving, part in zip(savings, pots, strict=True))
    risky_share = jnp.where(value > 0, in_stock * inverse(value), savings[0].weights[-1])
    return Position(assets=value, liabilities=value, risky_share=risky_share)
