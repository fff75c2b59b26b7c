"""Asset classes and mixes for the literal transcription of the paper, by the formulas of docs/guides/economies.md.

It imports nothing from cdcjax.
"""

import dataclasses

import numpy as np

import literal
import literal_curve


@dataclasses.dataclass(frozen=True)
class Model(literal_curve.Model):
    assets: dict = dataclasses.field(default_factory=dict)
    asset_correlations: dict = dataclasses.field(default_factory=dict)
    growth_mix: dict = dataclasses.field(default_factory=lambda: {"stock": 1})
    matching_mix: dict = dataclasses.field(default_factory=lambda: {"bonds": 1})

    def margin(self, name, real_yield=None):
        """With no curve, the stock's own mean is fixed, so its margin moves against the yield."""
        if name == "bonds":
            return 0
        if name == "stock":
            bond = 1 + self.bond_growth if real_yield in self.curves else (1 + real_yield) * (1 + self.cpi_growth)
            return (1 + self.stock_growth) * np.exp(self.stock_volatility**2 / 2) / bond - 1
        terms = self.assets[name]
        if "margin" in terms:
            return terms["margin"]
        return (1 + terms["median_margin"]) * np.exp(terms["volatility"] ** 2 / 2) - 1

    def volatility(self, name):
        return {"bonds": 0, "stock": self.stock_volatility}.get(name, self.assets.get(name, {}).get("volatility"))

    def correlation(self, one, other):
        given = self.asset_correlations
        return 1 if one == other else given.get(one, {}).get(other, given.get(other, {}).get(one, 0))

    def multiple(self, mix, real_yield):
        """A mix's central estimate, over the one-year bond's gross return."""
        mean = sum(weight * (1 + self.margin(name, real_yield)) for name, weight in mix.items())
        spreads = {name: weight * self.volatility(name) for name, weight in mix.items()}
        variance = sum(spreads[one] * spreads[other] * self.correlation(one, other) for one in mix for other in mix)
        return mean * np.exp(-variance / 2) if self.central_estimate == "median" else mean

    def planned(self, weights, real_yield):
        growth, matching = (self.multiple(mix, real_yield) for mix in (self.growth_mix, self.matching_mix))
        return weights * growth + (1 - weights) * matching

    def discount(self, weights, real_yield):
        return self.bond_prices(real_yield) / literal._products(self.planned(weights[..., :-1], real_yield))

    def bond_prices(self, real_yield):
        real = self.curves[real_yield][self.terms] if real_yield in self.curves else (1 + real_yield) ** -self.terms
        return real / (1 + self.cpi_growth) ** self.terms

    def earned(self, share, world, t, bond_return):
        if "is_drawn" not in world:  # The constant economy, in which each mix earns its central estimate.
            return self.planned(share, self.long_term_real_yield) * (1 + bond_return) - 1
        growth, matching = (
            sum(part * (bond_return if name == "bonds" else world[f"{name}_return"][t]) for name, part in mix.items())
            for mix in (self.growth_mix, self.matching_mix)
        )
        return share * growth + (1 - share) * matching

    def with_classes(self, market, one_year_bond, shocks):
        """The market with each class's return, from the stock's shocks and then the classes' own draws."""
        names = ["stock", *self.assets]
        matrix = [[self.correlation(one, other) for other in names] for one in names]
        correlated = dict(zip(names, np.linalg.cholesky(matrix) @ shocks.T, strict=True))
        market = market | {"is_drawn": np.ones(len(shocks))}
        for name in self.assets:
            chance = np.exp(self.volatility(name) * correlated[name] - self.volatility(name) ** 2 / 2)
            market[f"{name}_return"] = one_year_bond * (1 + self.margin(name)) * chance - 1
        return market
