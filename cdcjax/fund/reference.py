"""The paper's four collective designs in the paper's own symbols: one `lax.scan` over years, under `jax.vmap`.

This is the model with no options and no thought for speed. It is here to be read beside sections 2 and 3, and to be
copied and changed. The package runs `collective.py`, and the tests hold the two together to 1e-9.

Arrays have a row for each generation ξ and a column for each term k. CPI is projected at its long-term median, as it is
in Black-Scholes and for scenarios from a file. Values use I(t, k) / I(t, 0) once the year's increase has been given.

>>> with jax.enable_x64(True):
...     model = Model(survivors=jnp.linspace(1, 0, 31)[:-1])  # Nobody reaches 95.
...     paths = jax.jit(lambda: simulate("dynamic", model, jax.tree.map(jnp.atleast_2d, constant_market(model))))()
...     print(paths.h.shape, abs(paths.h).max() < 1e-9)
(1, 169) True
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

Design = Literal["flat", "age_based", "dynamic", "calibrated"]


class Model(NamedTuple):
    """The assumptions of section 3 and Table 1. Rates are annual effective fractions."""

    survivors: Array
    """The chance of living from NRA to each age at which anyone is alive. Nobody dies before NRA."""
    x0: int = 25
    NRA: int = 65
    closure: int = 100
    beta: float = 80.0
    h_target: float = 0.0
    h_upper: float = 0.05
    taper: float = 20.0
    """The years from NRA over which the share in stock falls from all to none (section 3.4)."""
    d: float = 0.035
    """The discount of age-based accrual (section 4.2.1)."""
    c: tuple[float, float, float, float] = (-1.952, 0.06808, 26.06, -0.1597)
    """c0, c_x, c_h and c_xh of calibrated accrual (Table 2)."""
    stock: float = 0.0773
    volatility: float = 0.153
    bonds: float = 0.0436
    q: float = 0.02
    g: float = 0.0383


class Market(NamedTuple):
    """One scenario, by year from 1 to the last pension."""

    stock_return: Array
    cpi_growth: Array
    wage_growth: Array
    real_yield: Array


class Path(NamedTuple):
    """What happens in it, by year from 0."""

    h: Array
    theta: Array
    A: Array
    risky_share: Array
    B: Array
    """Each generation's accrued yearly pension."""


def constant_market(m: Model) -> Market:
    """The economy in which everything earns its central estimate. The stock's is its mean."""
    rates = (1 + m.stock) * jnp.exp(m.volatility**2 / 2) - 1, m.q, m.g, (1 + m.bonds) / (1 + m.q) - 1
    return Market(*(jnp.full(m.closure + m.NRA - m.x0 + len(m.survivors) - 2, rate) for rate in rates))


def simulate(design: Design, m: Model, markets: Market) -> Path:
    """Run a design on many scenarios, which lie along the first axis of `markets` and of the result."""
    plan = None
    if design in ("dynamic", "calibrated"):  # Section 3.4.1
        plan = jnp.pad(one_scenario("flat", m, constant_market(m)).risky_share, (0, m.NRA + len(m.survivors)))
    return jax.vmap(lambda market: one_scenario(design, m, market, plan))(markets)


def one_scenario(design: Design, m: Model, market: Market, plan: Array | None = None) -> Path:
    """The fund from year 0 to its last pension. A dynamic fund has a `plan` of its share in stock in every year."""
    xi = jnp.arange(m.NRA - m.x0 + m.closure - 1)
    k = jnp.arange(m.NRA - m.x0 + len(m.survivors))
    central = Market(*(series[0] for series in constant_market(m)))

    def age(t: Array | int) -> Array:
        return m.NRA - xi + t - 1  # Equation 14

    def contributes(t: Array | int) -> Array:
        return (m.x0 <= age(t)) & (age(t) < m.NRA) & (t < m.closure)

    def alive(x: Array) -> Array:
        return jnp.append(m.survivors, 0)[jnp.clip(x - m.NRA, 0, len(m.survivors))]

    def paid(t: Array | int) -> Array:
        """p(t, k) times the indicator of having retired by t + k (equation 15)."""
        x = age(t)[:, None]
        return jnp.where(alive(x) > 0, alive(x + k) / alive(x), 0) * (x + k >= m.NRA)

    def lifestyle(t: Array | int) -> Array:
        return jnp.clip(1 - (age(t)[:, None] + k - m.NRA) / m.taper, 0, 1)

    def nu(in_stock: Array, real_yield: Array) -> Array:
        """ν(t, k), if `in_stock[..., k]` is the share that is held in stock from t + k to t + k + 1."""
        expected = in_stock * (1 + central.stock_return) + (1 - in_stock) * (1 + real_yield) * (1 + m.q)
        return expected / jnp.cumprod(expected, axis=-1)

    def indexation(h: Array | float) -> Array:
        """I(t, k) / I(t, 0)."""
        return ((1 + m.q) * (1 + h)) ** k

    def age_factor(t: Array | int) -> Array:
        return (1 + m.d) ** (m.NRA - 1 - age(t))

    # Equation 10 gives α for flat accrual, and then the β at which age-based accrual costs the same.
    steady_prices = (paid(0) * nu(lifestyle(0), central.real_yield) * indexation(m.h_target)).sum(axis=1)
    alpha = steady_prices.mean(where=contributes(0)) / m.beta
    age_based_beta = (age_factor(0) * steady_prices).mean(where=contributes(0)) / alpha

    def year(last: tuple[Array, ...], this: tuple[Array, Market]) -> tuple[tuple[Array, ...], Path]:
        A, B, S, risky_share, bonds, bonds_cost = last
        t, (stock_return, q, g, real_yield) = this
        x = age(t)
        N = alive(x)
        in_stock = lifestyle(t) if plan is None else plan[t + k]
        discounted = paid(t) * nu(in_stock, real_yield)
        bond_prices = (1 + real_yield) ** -k

        # Section 2.1.5. The bonds match last year's projected pensions, and follow CPI (section 5.1).
        bond_return = (1 + q) * bonds[1:] @ bond_prices[:-1] / bonds_cost - 1
        A *= 1 + risky_share * stock_return + (1 - risky_share) * bond_return

        # Equation 2 with θ = 1. It rises with h, so bisection finds the root of equation 3 or the bound that stops it.
        by_term = (N * B) @ discounted

        def L(h: Array) -> Array:
            return (1 + q) * (1 + h) * by_term @ indexation(h)

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            is_too_low = L(middle) < A
            return jnp.where(is_too_low, middle, low), jnp.where(is_too_low, high, middle)

        h, _ = lax.fori_loop(0, 60, halve, (-q, jnp.maximum(m.h_upper, -q)))
        h = jnp.where(t == 0, m.h_target, h)
        theta = jnp.where(t == 0, 1, A / L(h))
        B *= theta * (1 + q) * (1 + h)  # Equation 1

        S *= 1 + g
        C = alpha * S * contributes(t)  # Equation 9
        V_hat = (discounted * indexation(h))[:, 1:].sum(axis=1)  # Equation 11
        if design == "flat":
            earned = S / m.beta  # Equation 7
        elif design == "age_based":
            earned = age_factor(t) * S / age_based_beta
        elif design == "dynamic":
            earned = C / V_hat  # Equation 12
        else:
            c0, c_x, c_h, c_xh = m.c
            V = jnp.exp(c0 + c_x * x + c_h * h + c_xh * x * h)  # Equation 18
            earned = C / (V * (V_hat / V).mean(where=contributes(t)))  # The scale makes equation 13 hold.
        B += jnp.where(contributes(t), earned, 0)
        A += N @ (C - B * (x >= m.NRA))  # Equation 4

        # Section 3.4: each generation's share in stock, weighted by its part of equation 5. A plan is the same for all.
        owed = N * B * V_hat
        risky_share = jnp.where(owed.sum() > 0, (owed * in_stock[..., 0]).sum() / owed.sum(), 0)
        bonds = (N * B) @ paid(t) * (1 + h) ** k
        return (A, B, S, risky_share, bonds, bonds[1:] @ bond_prices[1:]), Path(h, theta, A, risky_share, B)

    # In year 0 the salary is 1, the yield is at its median, and there are no assets to earn a return.
    zero, one = jnp.zeros(()), jnp.ones(())
    from_year_zero = jax.tree.map(jnp.append, Market(zero, zero, zero, central.real_yield), market)
    empty: tuple[Array, ...] = zero, jnp.zeros(len(xi)), one, zero, jnp.zeros(len(k)), one
    return lax.scan(year, empty, (jnp.arange(len(market.stock_return) + 1), from_year_zero))[1]
