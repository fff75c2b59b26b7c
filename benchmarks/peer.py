"""The paper's flat fund in Black-Scholes, written in heavylight, an actuarial modelling library on NumPy.

It is written to be fast: pensions are held by age, h is found by Newton's method, and heavylight frees each year's
arrays as soon as it can. The benchmark checks that its h is ours, and takes its best size of batch.
"""

import heavylight
import jax
import numpy as np

import cdcjax
from measure import Bench, timed
from recursion import SCENARIOS, recursion

WORKING, CLOSURE, CPI, WAGES, BOND, GROWTH, VOLATILITY = 40, 100, 1.02, 1.0383, 1.0436, 1.0773, 0.153


def _horner(coefficients: np.ndarray, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The liability at this growth, and its derivative."""
    value, slope = np.zeros_like(growth), np.zeros_like(growth)
    for row in coefficients[::-1]:
        value = value * growth + row
        slope = slope * growth + value
    return value * growth, slope


class FlatFund(heavylight.LightModel):
    """Each method gives an array for year t, with scenarios on its last axis."""

    def __init__(self, survivors: np.ndarray) -> None:
        super().__init__(agg_function=None)
        ages = np.arange(len(survivors))
        self.weights = np.clip((WORKING + 20 - ages) / 20, 0, 1)
        returns = self.weights * GROWTH * np.exp(VOLATILITY**2 / 2) + (1 - self.weights) * BOND
        discount = np.cumprod(np.append(1, CPI / returns[:-1]))
        self.paid = survivors * (ages >= WORKING)
        self.by_term = np.pad(self.paid * discount, (0, len(ages)))[np.add.outer(ages, ages)] / discount
        self.contribution_rate = self.by_term[:, :WORKING].sum() / 80
        self.shocks = np.zeros((0, 0))

    def salary(self, t):
        return WAGES**t * (t < CLOSURE)

    def assets_before(self, t):
        if t == 0:
            return np.zeros(self.shocks.shape[1])
        stock = GROWTH * np.exp(VOLATILITY * self.shocks[t - 1])
        return self.assets(t - 1) * (BOND + self.risky_share(t - 1) * (stock - BOND))

    def aged_benefits(self, t):
        aged = np.zeros((len(self.paid), self.shocks.shape[1]))
        if t:
            aged[1:] = self.benefits(t - 1)[:-1]
        return aged

    def coefficients(self, t):
        return CPI * self.by_term @ self.aged_benefits(t)

    @heavylight.agg(np.copy)
    def growth(self, t):
        if t == 0:
            return np.ones(self.shocks.shape[1])
        growth = self.growth(t - 1)
        for _ in range(4):
            owed, slope = _horner(self.coefficients(t), growth)
            growth = np.clip(growth + np.log(self.assets_before(t) / owed) * owed / slope, 2 - CPI, 1.05)
        return growth

    def benefits(self, t):
        bonus = self.assets_before(t) / _horner(self.coefficients(t), self.growth(t))[0] if t else 1
        benefits = self.aged_benefits(t) * (CPI * self.growth(t) * bonus)
        benefits[:WORKING] += self.salary(t) / 80
        return benefits

    def assets(self, t):
        return self.assets_before(t) + self.contribution_rate * self.salary(t) - self.paid @ self.benefits(t)

    def risky_share(self, t):
        powers = np.cumprod(np.broadcast_to(self.growth(t), (len(self.paid) - 1, self.shocks.shape[1])), axis=0)
        values = self.benefits(t) * (self.by_term[1:].T @ powers)
        return self.weights @ values / np.maximum(values.sum(axis=0), 1e-300)


def indexation(shocks: np.ndarray, survivors: np.ndarray, batch: int) -> np.ndarray:
    """h by year and scenario, for standard normal `shocks` by year and scenario."""
    model = FlatFund(survivors)
    model.shocks = shocks[:, :1]
    model.RunModel(len(shocks))  # From this run heavylight learns when each array can be freed.
    model.ClearOptimize()
    found = []
    for start in range(0, shocks.shape[1], batch):
        model.shocks = shocks[:, start : start + batch]
        model.RunOptimized()
        found.append(np.array([model.cache_agg["growth"][(year,)] for year in range(len(shocks) + 1)]) - 1)
    return np.hstack(found)


def peer(bench: Bench) -> None:
    scheme, economy, members, sample = cdcjax.FlatScheme(), cdcjax.BlackScholes(), cdcjax.Members(), 8000
    with jax.enable_x64(True):
        shocks = np.asarray(cdcjax.draw_shocks(economy, members, scenarios=sample))[..., 0].T
    survivors = np.asarray(members.population().groups[0].survivors)
    ours = cdcjax.simulate(scheme, economy, scenarios=sample, keep_paths=sample).path_indexation.values.T
    times = []
    for batch in (2000, 8000):
        found: list[np.ndarray] = []
        times.append(timed(lambda batch=batch, found=found: found.append(indexation(shocks, survivors, batch))))
        np.testing.assert_allclose(found[0], ours, atol=1e-7)
    theirs, seconds = min(times) * SCENARIOS / sample, recursion([scheme], economy)
    bench.report("cdcjax, flat, Black-Scholes", seconds)
    bench.report(f"heavylight, scaled up from {sample:,} scenarios", theirs, f"{theirs / seconds:.0f} x ours")
