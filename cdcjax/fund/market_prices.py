"""Pension that is sold at its market price in the same fund. `analysis/price_solver.py` finds the prices.

Z(t, k) is the market value in year t of one unit of today's pension that is paid k years on, with all its increases and
cuts. Every pension has the same increases, so Z prices every age, type of member and partner. The valuation has its own
figure for it, Ẑ(t, k) = ν(t, k) (1 + h)^k, which takes h to stay as it is. A table gives the ratio of the two, as

    log Z(t, k) / Ẑ(t, k) = Σ over f of coefficient(t, f, k) × feature f of the fund's situation,

up to a level that makes the pensions already earned worth exactly the assets. A table of zeros is dynamic accrual.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cdcjax._backends.kernels import inverse, polynomial, total
from cdcjax.economies.base import Scalar
from cdcjax.fund.accrual import Accruing, FundState
from cdcjax.fund.benefits import ByTerm, ByWorkingAge, Ledger
from cdcjax.fund.contract import Terms
from cdcjax.fund.valuation import TermBasis
from cdcjax.membership.population import in_year
from cdcjax.parameters import pytree

KNOTS = tuple(np.linspace(-1, 1, 8)[1:-1].tolist())
"""Where the line in h may bend, on a scale from -1 to 1 that spans the year's scenarios."""
_FURTHEST = 1.5
"""Squares and products see each variable held within this on its scale, as they are wild far outside it."""
_MOST_LOG_RATIO = 20
_CUBIC = np.array([[0, 81, 0, 0], [-5, 60, 30, -4], [-4, 30, 60, -5]]) / 81
"""Lagrange's weights on four evenly spaced points, at the second point and at thirds of the way to the next."""
_TERM_WEIGHT = 0.96
"""The yearly discount at which payments' terms are averaged. It is fixed, so that yields do not move their mean."""

LaterTerms = Float[Array, " terms-1"]
"""By term, from next year on."""


def features(scaled: Sequence[Any]) -> list[Any]:
    """What the log ratio is linear in, given each variable of the situation on its scale, with h first.

    They are a constant, straight lines in h between knots, and each other variable times 1, h, h² and itself. It takes
    NumPy's arrays or JAX's.
    """
    indexation = scaled[0]
    h, *others = (variable.clip(-_FURTHEST, _FURTHEST) for variable in scaled)
    lines = [0 * h + 1, indexation, *((indexation - knot).clip(0) for knot in KNOTS)]
    return lines + [variable * factor for variable in others for factor in (1, h, h * h, variable)]


def feature_names(variables: Sequence[str]) -> list[str]:
    """A name for each of `features`."""
    h, *others = variables
    lines = ["1", h, *(f"max({h} - {knot:.4f}, 0)".replace("- -", "+ ") for knot in KNOTS)]
    return lines + [name + factor for name in others for factor in ("", f" * {h}", f" * {h}^2", "^2")]


def at_every_term(thirds: Any, count: int) -> Any:
    """Values at `count` terms from 1, by cubics through those at terms -2, 1, 4, ... along a first axis.

    Ratios are smooth in the term, so a table needs only every third, and a year's prices take much less work.
    """
    between = [
        sum(weight * thirds[at : len(thirds) - 3 + at] for at, weight in enumerate(row) if weight)
        for row in _CUBIC.tolist()
    ]
    return thirds.__array_namespace__().stack(between, axis=1).reshape(-1, *thirds.shape[1:])[:count]


@pytree
class PriceTable:
    """By year, how the market's prices depart from the valuation's."""

    centres: Float[Any, "years variables"]
    reaches: Float[Any, "years variables"]
    """A variable's scale puts its centre at 0, and this distance from it at 1."""
    coefficients: Float[Any, "years features thirds"]
    """At every third term, as `at_every_term` reads them."""
    variables: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    """Those of `situation` that the prices follow."""


def blank_table(variables: tuple[str, ...], years: int, terms: int) -> PriceTable:
    """The table whose prices are the valuation's."""
    shapes = (years, len(variables)), (years, len(feature_names(variables)), (terms + 1) // 3 + 3)
    return PriceTable(np.zeros(shapes[0]), np.ones(shapes[0]), np.zeros(shapes[1]), variables)


@pytree
class AtMarketPrices(Accruing):
    """Accrual whose rule is given market prices in place of the valuation's. Transfers and cash follow them too."""

    table: PriceTable | None
    """None until the prices have been solved."""
    priced_years: int = dataclasses.field(metadata={"static": True})
    """Nothing is bought or sold from this year on, so the work is skipped. Year 0 always has prices, for quotations."""

    def offered(self, terms: Terms, ledger: Ledger, payrolls: ByWorkingAge, fund: FundState) -> Terms:
        assert self.table is not None, "A market-priced contract must come from `build`, which solves its prices."
        assert isinstance(terms.basis, TermBasis) and ledger.payments is not None
        table = self.table
        later = ledger.payments[1:].clip(0)
        discount = terms.basis.discount
        one = jnp.ones_like(fund.assets)

        def priced() -> tuple[ByTerm, tuple[Scalar, ...]]:
            everything = self.situation(terms, later, payrolls, fund)
            situation = tuple(everything[name] for name in table.variables)
            return _ratios(table, situation, later * discount[1:], terms), situation

        unpriced = jnp.ones_like(discount), (one,) * len(table.variables)
        ratios, situation = jax.lax.cond(terms.year < max(self.priced_years, 1), priced, lambda: unpriced)
        terms = terms._replace(price_ratios=ratios, situation=situation)
        level = jax.lax.cond(terms.year == 0, lambda: _opening_level(terms, later, payrolls), lambda: one)
        return super().offered(terms._replace(price_ratios=ratios * level), ledger, payrolls, fund)

    def situation(self, terms: Terms, later: LaterTerms, payrolls: ByWorkingAge, fund: FundState) -> dict[str, Scalar]:
        """What prices may depend on, before the year's cash flows. `later` is what the pensions will pay, at h = 0.

        The more that is paid in, and the longer the pensions, the less h moves for a given return. Inflation sets the
        floor, and pay growth foretells inflation.
        """
        paid = (terms.year < self.closure_year) * terms.contribution_rate * terms.salary * total(map(jnp.sum, payrolls))
        term = np.arange(1, len(later) + 1, dtype=later.dtype)
        size, first, second = ((later * (_TERM_WEIGHT**term * term**power)).sum() for power in range(3))
        mean, mean_square = first * inverse(size), second * inverse(size)
        inflation = fund.market.cpi_growth / 0.02
        return {
            "indexation": jnp.log(terms.indexation_factor),
            "inflow": jnp.log(0.01 + paid * inverse(paid + fund.assets.clip(0))),
            "mean_term": jnp.log1p(mean),
            "spread_of_terms": jnp.log1p(mean_square * inverse(mean**2)),
            "inflation": jnp.log(inflation + jnp.sqrt(inflation**2 + 1)),  # Its inverse sinh, which tames spikes.
            "real_wage_growth": fund.market.wage_growth - fund.market.cpi_growth,
            "real_yield": fund.market.real_yield,
            "planned_cut": 1 - jnp.prod(jnp.stack([jnp.ones_like(paid), *terms.planned]), axis=0),
        }


def _ratios(table: PriceTable, situation: tuple[Scalar, ...], values: LaterTerms, terms: Terms) -> ByTerm:
    """Z / Ẑ by term, given the `values` of the pensions' payments at h = 0.

    The valuation makes those pensions worth the assets at Ẑ, so they must be worth as much at Z.
    """
    table = jax.tree.map(lambda rows: in_year(rows, terms.year), table)
    scaled = [(value - table.centres[at]) / table.reaches[at] for at, value in enumerate(situation)]
    logs = jnp.dot(jnp.stack(features(scaled)), table.coefficients, precision="highest")
    ratios = jnp.exp(at_every_term(logs.clip(-_MOST_LOG_RATIO, _MOST_LOG_RATIO), len(values)))
    at_formula, at_market = (polynomial(part, terms.indexation_factor) for part in (values, values * ratios))
    level = jnp.where(at_market > 0, at_formula * inverse(at_market), 1)
    return jnp.pad(ratios * level, (1, 0), constant_values=1)


def _opening_level(terms: Terms, later: LaterTerms, payrolls: ByWorkingAge) -> Scalar:
    """The first buyers in an empty fund own it all, so any level of prices is fair. Equation 13 then sets it."""
    prices = zip(payrolls, terms.prices, terms.dealing_basis.prices(terms.indexation_factor), strict=True)
    bought = total((pay * formula * inverse(market)).sum() for pay, formula, market in prices)
    return jnp.where((bought > 0) & ~later.any(), bought * inverse(total(map(jnp.sum, payrolls))), 1)
