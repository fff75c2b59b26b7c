"""The year's increase to pensions (section 2.1.4), and cuts that are spread over years.

The fund looks for the real rate h at which its liabilities equal its assets, if every pension grows by CPI and h both
this year and in every later one. h must stay between a floor and a cap. Where one of those stops it, a one-off
adjustment θ to every pension makes up the difference: a cut at the floor, or a bonus at the cap.

The code works with the indexation factor 1 + h, and its bounds are factors too.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Bool, Int

from cdcjax._backends.kernels import bisect
from cdcjax.economies.base import Outlook, Scalar
from cdcjax.fund.benefits import ByTerm
from cdcjax.fund.contract import Award, BalanceSheet, Conditions
from cdcjax.fund.valuation import Basis, Liability, OpeningLiability, TermLiability
from cdcjax.parameters import pytree

SOLVED = "solved"
"""The name of what the solver found, which a gradient stores rather than solve again."""
_MOST_STEPS = 200
_HIGHEST_OPENING_FACTOR = 2.0
_STEPS_FOR_EQUAL_CUTS = 7


class Problem(NamedTuple):
    """Find the 1 + h from `floor` to `cap` at which what is `owed` equals `assets`. Both are over this year's CPI."""

    liability: Liability
    assets: Scalar
    floor: Scalar
    cap: Scalar
    guess: Scalar
    """Where the search starts, which is last year's answer."""

    def owed(self, indexation_factor: Scalar) -> Scalar:
        """L(h, 1) of equation 2: the liability if pensions grow at this rate, this year included."""
        return indexation_factor * self.liability.value(indexation_factor)


Solver = Callable[[Problem], tuple[Scalar, Scalar]]
"""Returns the root, or the bound that stops it, and what is owed there."""


def bisection(problem: Problem) -> tuple[Scalar, Scalar]:
    """Halve the bracket until rounding stops it."""
    start = jnp.clip(problem.guess, problem.floor, problem.cap)
    # What is owed rises at least in proportion to 1 + h, which closes the bracket when there is no cap.
    owed = problem.owed(start)
    top = jnp.minimum(problem.cap, start * jnp.maximum(1, problem.assets / owed))
    low, high = bisect(lambda factor: problem.owed(factor) - problem.assets, problem.floor, top)
    factor = jnp.where(owed == 0, start, jnp.where(low == problem.floor, low, high))
    return factor, problem.owed(factor)


class _Search(NamedTuple):
    """The last point tried, what is owed there and its slope, Newton's move, and the bracket that it came from."""

    tried: Scalar
    owed: Scalar
    slope: Scalar
    move: Scalar
    low: Scalar
    high: Scalar
    steps: Int[Array, ""]


def bracketed_newton(problem: Problem) -> tuple[Scalar, Scalar]:
    """Newton steps on 1 / √(what is owed). A step that would leave the bracket becomes a bisection.

    For a fund's usual spread of payments by term, that function is nearly straight in h, so about three steps serve.
    """
    # Convergence is quadratic, so the error after a step this small is near rounding level.
    tolerance = 1e-7 if problem.assets.dtype == jnp.float64 else 5e-5

    def proposal(search: _Search) -> Scalar:
        return jnp.clip(search.tried + search.move, problem.floor, problem.cap)

    def is_unsettled(search: _Search) -> Bool[Array, ""]:
        is_moving = (search.steps == 0) | (jnp.abs(proposal(search) - search.tried) > tolerance)
        return is_moving & (search.steps < _MOST_STEPS)

    def step(search: _Search) -> _Search:
        low = jnp.where(search.move > 0, search.tried, search.low)
        high = jnp.where(search.move < 0, search.tried, search.high)
        factor = proposal(search)
        factor = jnp.where((low <= factor) & (factor <= high), factor, (low + high) / 2)
        value, slope = problem.liability.with_slope(factor)
        owed = factor * value
        # This is 2 (1 - √(owed / assets)) to second order, but is bounded far from the root, and much cheaper.
        gap = (problem.assets - owed) / (0.75 * problem.assets + 0.25 * owed)
        move = jnp.where(owed == 0, 0, gap * owed / slope)
        return _Search(factor, owed, slope, move, low, high, steps=search.steps + 1)

    zero = jnp.zeros_like(problem.guess)
    start = _Search(problem.guess, zero, zero, move=zero, low=problem.floor, high=problem.cap, steps=jnp.int32(0))
    last = lax.while_loop(is_unsettled, step, start)
    factor = proposal(last)
    # Over so small a last move the liability is straight, so it need not be valued again.
    return factor, jnp.where(last.steps < _MOST_STEPS, last.owed + last.slope * (factor - last.tried), jnp.nan)


SOLVERS: dict[str, Solver] = {"bracketed_newton": bracketed_newton, "bisection": bisection}


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def balancing_award(solver: Solver, problem: Problem) -> Award:
    """The h and θ of equation 3,

        A(t-) = L(h, θ) = θ L(h, 1).

    θ is 1 if an h within the bounds solves that. Otherwise h is on the bound, and θ = A(t-) / L(h, 1). With no
    pensions, h stays as it was.
    """
    factor, owed = solver(problem)
    at_floor, at_cap = factor <= problem.floor, factor >= problem.cap
    funding = jnp.where(owed == 0, 1, problem.assets / owed)
    slack = 1e-9 if funding.dtype == jnp.float64 else 1e-4
    too_rich = (funding > 1 + slack) & ~at_cap
    too_poor = (funding < 1 - slack) & ~at_floor
    converged = jnp.isfinite(funding) & (funding > 0) & ~too_rich & ~too_poor
    return Award(indexation_factor=factor, adjustment=jnp.where(at_floor | at_cap, funding, 1), converged=converged)


@balancing_award.defjvp
def _award_derivative(solver: Solver, primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Award, Award]:
    """The implicit function theorem on equation 3: h gives way to a change, or on a bound θ does."""
    (problem,) = primals
    (change,) = tangents
    award = checkpoint_name(balancing_award(solver, problem), SOLVED)
    factor = award.indexation_factor
    at_floor, at_cap = factor <= problem.floor, factor >= problem.cap
    owed, owed_change = jax.jvp(lambda moved: moved.owed(factor), (problem,), (change,))
    slope = checkpoint_name(problem.liability.with_slope(factor)[1], SOLVED)
    is_empty = owed == 0
    surplus = jnp.where(is_empty, change.guess, change.assets - award.adjustment * owed_change)
    slope = jnp.where(is_empty, 1, slope)
    owed = jnp.where(is_empty, jnp.inf, owed)
    bound_change = jnp.where(at_floor, change.floor, jnp.where(at_cap, change.cap, 0))
    return award, Award(
        indexation_factor=jnp.where(at_floor | at_cap, bound_change, surplus / slope),
        adjustment=jnp.where(at_floor | at_cap, (surplus - award.adjustment * slope * bound_change) / owed, 0),
        converged=jnp.zeros((), jax.dtypes.float0),
    )


@pytree
class Indexation:
    """h stays between the floor and the cap. The floor is -q for CPI growth q, or with `exact_floor` -q / (1 + q)."""

    target: Scalar
    cap: Scalar
    exact_floor: bool = dataclasses.field(metadata={"static": True})
    solver: str = dataclasses.field(metadata={"static": True})

    is_balanced: ClassVar[bool] = True
    """Whether every award makes the liabilities equal the assets."""

    def at_target(self) -> Award:
        return Award(1 + self.target, adjustment=jnp.ones_like(self.target), converged=jnp.array(True))

    def declare(self, liability: Liability, assets: Scalar, last: Award, conditions: Conditions, state: Any) -> Award:
        """This year's award, for pensions that have not yet had any of this year's increase."""
        inflation = 1 + conditions.market.cpi_growth
        problem = Problem(liability, assets / inflation, *self._bounds(inflation), guess=last.indexation_factor)
        return self._award(problem, inflation, conditions, state)

    def opening(self, liability: Liability, assets: Scalar, conditions: Conditions, state: Any) -> Award:
        """Year 0's award, for a membership file's pensions. Those have had this year's increase already."""
        floor, cap = self._bounds(1 + conditions.market.cpi_growth)
        cap = jnp.minimum(cap, _HIGHEST_OPENING_FACTOR)
        problem = Problem(OpeningLiability(liability), assets, floor, cap, guess=1 + self.target)
        return self._award(problem, jnp.ones_like(floor), conditions, state)

    def checked(self, award: Award, before: Scalar, position: BalanceSheet) -> Award:
        """The award, marked as failed if it turned out to be more than the assets `before` the cash flows could pay."""
        return award

    def _award(self, problem: Problem, inflation: Scalar, conditions: Conditions, state: Any) -> Award:
        """`inflation` turns the problem's amounts into today's money. `state` is that of a user's own rules."""
        return balancing_award(SOLVERS[self.solver], problem)

    def _bounds(self, inflation: Scalar) -> tuple[Scalar, Scalar]:
        floor = 1 / inflation if self.exact_floor else 2 - inflation
        return floor, jnp.maximum(1 + self.cap, floor)  # Deep deflation can lift the floor past the cap.


@pytree
class ImmediateCut:
    """The paper's rule: a cut is made in full in the year that it is needed."""

    def opening(self, award: Award) -> Award:
        """Year 0's award, with any cuts that were planned before it."""
        return award

    def outlook(self, outlook: Outlook, terms: int) -> Outlook:
        """The central estimates, in the form that this rule's valuation needs."""
        return outlook

    def spread(self, award: Award, liability: Liability, last: Award, *, today: bool = False) -> Award:
        """The award that is made, given the one that would balance the fund at once."""
        return award

    def planned_in(self, payments: ByTerm, award: Award) -> ByTerm:
        """Payments by term, after the cuts that are planned."""
        return payments

    def allowed_for(self, basis: Basis, award: Award) -> Basis:
        """The basis on which payments are valued after the cuts that are planned."""
        return basis


@pytree
class SpreadCut:
    """A cut over up to three years (SI 2022/255, regulation 17(8) to (13)). Its methods are `ImmediateCut`'s.

    A new cut takes as few of `years` as keep its instalments within `largest`, and beyond that is spread evenly.
    """

    largest: Scalar
    inherited: tuple[Scalar, Scalar]
    """The factors for years 1 and 2 that were planned before the run began."""
    years: int = dataclasses.field(metadata={"static": True})

    def opening(self, award: Award) -> Award:
        return award._replace(planned=self.inherited)

    def outlook(self, outlook: Outlook, terms: int) -> Outlook:
        """A plan needs the liability split by term."""
        return outlook.by_term(terms)

    def planned_in(self, payments: ByTerm, award: Award) -> ByTerm:
        terms = np.arange(len(payments))
        next_year, year_after = award.planned
        return payments * jnp.where(terms > 0, next_year, 1) * jnp.where(terms > 1, year_after, 1)

    def allowed_for(self, basis: Basis, award: Award) -> Basis:
        terms = max(table.count for table in basis.tables)
        return basis.along(self.planned_in(jnp.ones(terms, award.adjustment.dtype), award))

    def spread(self, award: Award, liability: Liability, last: Award, *, today: bool = False) -> Award:
        """Turn an immediate cut into this year's instalment and two planned ones, of the same value.

        `last` is the year before's award, or with `today` one of this year.
        """
        assert isinstance(liability, TermLiability)
        is_cut = award.adjustment < 1
        value = liability.value(award.indexation_factor)
        value = jnp.where(value > 0, value, 1)
        now = liability.payments[0] / value
        following = liability.payments[1] * award.indexation_factor / value
        one = jnp.ones_like(value)
        inherited = [one, *last.planned] if today else [*last.planned, one]
        factors = self.plan([now, following, 1 - now - following], jnp.where(is_cut, award.adjustment, 1), inherited)
        planned = jnp.where(is_cut, factors[1], 1), jnp.where(is_cut, factors[2], 1)
        return award._replace(adjustment=jnp.where(is_cut, factors[0], award.adjustment), planned=planned)

    def plan(self, shares: list[Scalar], funding: Scalar, inherited: list[Scalar]) -> list[Scalar]:
        """The factors for this year and the next two that bring the liability down to the assets.

        `shares` splits the liability with no cuts into this year's payments, next year's and the rest. `funding`
        is assets over that liability, up to 1. `inherited` is what earlier plans had set for the three years.
        """
        factors = list(inherited)

        def value(*by_year: Scalar | float) -> Scalar:
            now, following, last = by_year
            return now * (shares[0] + following * (shares[1] + last * shares[2]))

        def needed(year: int) -> Scalar:
            """The factor for one year that balances the fund, with the other two as they stand."""
            none, whole = (value(*factors[:year], factor, *factors[year + 1 :]) for factor in (0.0, 1.0))
            matters = whole - none > 1e-12
            return jnp.where(matters, (funding - none) / jnp.where(matters, whole - none, 1), factors[year])

        # A gain offsets the latest instalment first, so that yearly totals still never rise.
        for year in (2, 1, 0):
            factors[year] = jnp.clip(needed(year), factors[year], 1)
        for year in range(self.years):
            factors[year] = jnp.clip(needed(year), factors[year] * (1 - self.largest), factors[year])

        # What is left is shared equally: a convex polynomial in one factor, so Newton's method cannot fail.
        parts = [shares[year] * jnp.prod(jnp.stack(factors[: year + 1]), axis=0) for year in range(3)]
        counts = [min(year + 1, self.years) for year in range(3)]
        equal = (funding / sum(parts)) ** (1 / self.years)
        for _ in range(_STEPS_FOR_EQUAL_CUTS):
            terms = [part * equal**count for part, count in zip(parts, counts, strict=True)]
            equal *= 1 - (sum(terms) - funding) / sum(term * count for term, count in zip(terms, counts, strict=True))
        return [factor * equal if year < self.years else factor for year, factor in enumerate(factors)]
