"""A yield curve without arbitrage, written out term by term, for the literal transcription of the paper.

It imports nothing from cdcjax. Its formulas are those of docs/guides/curves.md.
"""

import dataclasses
import math

import numpy as np

import literal


@dataclasses.dataclass(frozen=True)
class Rates:
    """The short rate and bond prices, which start from `table` (real spot yields by term) if there is one."""

    persistence: float = 0.9227
    volatility: float = 0.00757
    centre: float = math.log(1.0436 / 1.02)
    table: dict | None = None

    def b(self, k):
        return (1 - self.persistence**k) / (1 - self.persistence)

    @property
    def sigma(self):
        return self.volatility * 10 / self.b(10)

    @property
    def risk_price(self):
        b = self.b(np.arange(30))
        return self.sigma * (b**2).sum() / (2 * b.sum())

    def unshifted(self, k, x):
        b = self.b(np.arange(k))
        convexity = (self.sigma**2 * b**2 / 2 - self.risk_price * self.sigma * b).sum()
        return math.exp(-k * self.centre - self.b(k) * x + convexity)

    def tabled(self, k):
        """Today's price: each stretch between the table's terms has one forward rate, and the last goes on for ever."""
        price, start = 1.0, 0
        for term, spot in self.table.items():
            forward = (price * (1 + spot) ** term) ** (1 / (term - start))
            if k <= term or term == max(self.table):
                return price / forward ** (k - start)
            price, start = (1 + spot) ** -term, term
        raise AssertionError

    def prices(self, year, x, terms):
        def fitted(k):
            return self.tabled(k) / self.unshifted(k, 0) if self.table else 1

        return np.array([self.unshifted(k, x) * fitted(year + k) / fitted(year) for k in range(terms)])


@dataclasses.dataclass(frozen=True)
class Model(literal.Model):
    """`curves` holds each year's bond prices under that year's ten-year yield. Any other yield is a level one."""

    curves: dict = dataclasses.field(default_factory=dict, hash=False)

    def discount(self, weights, real_yield):
        if real_yield not in self.curves:
            return super().discount(weights, real_yield)
        margin = (1 + self.expected_stock_return) / (1 + self.bond_growth) - 1
        nominal = self.curves[real_yield][self.terms] / (1 + self.cpi_growth) ** self.terms
        return nominal / literal._products(1 + margin * weights[..., :-1])
