"""The measure of welfare: the certain pension that a member would take in place of an uncertain one.

With a utility u and other income b, a generation's certainty equivalent is the c for which

    u(c + b) = E U,    where U = Σ w(k) u(R(k) + b).

R(k) is the replacement ratio k years into retirement, scaled to a full career, and w(k) is the survivors, scaled to
sum to 1. It is taken year by year, because the utility of the mean pension over retirement would hide the risk within
retirement. At a constant relative risk aversion γ, u is the power p = 1 - γ, so c = (E U)^(1 / p) - b. U is called the
utility here, though it falls as pensions rise if p < 0.

Utilities can be averaged over types of member or over generations before c is found. That gives the certainty
equivalent of someone who does not yet know which they will be.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from cdcjax._backends.kernels import older
from cdcjax.analysis import needs
from cdcjax.analysis.left_out import NO_SERVICE, lacks_service
from cdcjax.analysis.outcomes import Accumulator
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.engine.statistics import Estimate, Sample, Statistic, Values, where_they_are
from cdcjax.errors import SettingsError
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.membership.population import Group, Population
from cdcjax.own_code import called
from cdcjax.parameters import number, rate, setting

Utilities = Float[Array, "risk_aversions generations"]

INCOME_AND_UTILITY = """
{% if settings.study.get("other_income") %}
Members also have a level real income of {{ settings.study.other_income | percent(1) }} of last salary, such as a State
Pension. A certainty equivalent is that of their whole income, less that part.
{% else %}
Members are taken to have no other income, such as a State Pension.
{% endif %}
{% if settings.study.get("utility") %}They judge income by your utility, {{ settings.study.utility }}.{% endif %}
"""
"""What a page says of the measure."""

_LEAST_PENSION = 1e-10
"""A smaller pension counts as this, so that its utility is finite. The certainty equivalent is then all but zero."""
_MOST_PENSION = 100.0
"""A user's utility is checked, and a certainty equivalent is sought, up to this multiple of last salary."""
_MOST_UTILITY = 1e100
_HALVINGS = 60
_FEWEST_EFFECTIVE = 150
_MOST_OF_TOTAL = 0.05
_MOST_OF_SQUARES = 0.5
_MILD_AVERSION = 2


def _power_of(risk_aversion: float) -> int | float:
    """Return p = 1 - γ. A tiny power stands in for log utility, which is the limit."""
    power = 1 - float(risk_aversion)
    if abs(power) < 1e-7:
        return 1e-7
    return int(power) if power.is_integer() else power


def _raised(values: Array, power: float) -> Array:
    """Raise positive values to a power. One that is whole needs no logarithms."""
    if not isinstance(power, int):
        return jnp.exp(power * jnp.log(values))
    return (1 / values) ** -power if power < 0 else values**power  # Several powers then share one division.


@dataclasses.dataclass(frozen=True)
class Preferences:
    """How members judge a pension. Give it to a task as a static argument."""

    risk_aversions: tuple[float, ...]
    """Each gives a row of figures. With a user's utility there is one: its own aversion to a deep fall in income."""
    other_income: float = 0.0
    own: Callable[[Array], Array] | None = None
    """A user's utility, in place of the powers."""

    @property
    def is_scale_free(self) -> bool:
        """Whether doubling every pension doubles the certainty equivalent, so that a pension can be in any unit."""
        return self.own is None and not self.other_income

    @property
    def powers(self) -> Any:
        return _column(list(map(_power_of, self.risk_aversions)))

    def utilities(self, pension: Array) -> list[Array]:
        """Return u(pension + b) at each risk aversion, in float64 whatever the run's precision.

        A user's utility is measured down from that of a very large pension. Like a negative power, it is then positive
        and largest in the worst scenarios, whatever constant the user added, and `Concentration` relies on that.
        """
        income = pension.astype(float) + self.other_income if self.other_income else pension.astype(float)
        if self.own is not None:
            return [self.own(jnp.asarray(_MOST_PENSION + self.other_income, float)) - self.own(income)]
        return [_raised(income, _power_of(aversion)) for aversion in self.risk_aversions]

    def equivalents(self, utility: Estimate) -> Estimate:
        """Turn expected utilities into certainty equivalents. Several risk aversions go along the last axis but one."""
        if self.own is not None:
            return utility.elementwise(self._inverse)
        return utility ** (1 / self.powers) - self.other_income

    def log_equivalents(self, utility: Array) -> Array:
        """Return the logs of the certainty equivalents, in JAX, for a search to differentiate."""
        if self.is_scale_free:
            return jnp.log(utility) / self.powers
        found = self._inverse(utility) if self.own else utility ** (1 / self.powers) - self.other_income
        return jnp.log(jnp.maximum(found, _LEAST_PENSION))

    @functools.partial(jax.jit, static_argnums=0)
    def _inverse(self, utility: Array) -> Array:
        """Find the pension that has each utility, by bisection. The implicit function theorem gives its derivative."""

        def gap(log_pension: Array) -> Array:
            return self.utilities(jnp.exp(log_pension))[0] - utility

        def bisected(gap: Callable[[Array], Array], lowest: Array) -> Array:
            def halve(step: Array, low: Array) -> Array:
                middle = low + np.log(_MOST_PENSION / _LEAST_PENSION) * 0.5 ** (step + 1.0)
                return jnp.where(gap(middle) > 0, middle, low)

            return jax.lax.fori_loop(0, _HALVINGS, halve, lowest)

        lowest = jnp.full_like(utility, np.log(_LEAST_PENSION))
        root = jax.lax.custom_root(gap, lowest, bisected, lambda linear, y: y / linear(jnp.ones_like(y)))
        return jnp.where(jnp.isnan(utility), jnp.nan, jnp.exp(root))


def _column(by_aversion: Any) -> Any:
    """Lay out figures by risk aversion so that they broadcast over generations. One alone suits any shape."""
    return np.array(by_aversion, float)[:, None] if len(by_aversion) > 1 else float(by_aversion[0])


def _function(key: str, given: Any) -> Iterator[str]:
    if given is not None and not callable(given):
        yield (
            f"{key}={given} is not a function. A saved config only names a utility of your own, which the command "
            f"cannot rebuild. Give the function in Python, as in cdcjax.run(..., utility=jnp.log), or set {key}=null."
        )


def _by_generation(key: str, given: Any) -> Iterator[str]:
    if given is None:
        return
    if not isinstance(given, Mapping) or not all(str(generation).isdecimal() for generation in given):
        yield f"{key}={given!r} must give a weight for whole generations, as in {{40:2,60:1}}, or be null."
    elif found := [problem for at, weight in given.items() for problem in number(0, 1e12)(f"{key}.{at}", weight)]:
        yield from found
    elif not any(given.values()):
        yield f"{key} gives no generation any weight. Give at least one a weight over 0."


@dataclasses.dataclass(frozen=True, kw_only=True)
class OfWelfare(Study):
    """A study that judges pensions by the measure of welfare."""

    other_income: float = setting(0.0, rate(0, 2), "Other income in retirement, over last salary")
    """A [level real income in retirement](../theory/welfare.md#other-income), such as the State Pension, as a share of
    final salary."""
    utility: Any = setting(None, _function, "Members' utility", allows="A function", null="Constant risk aversion")
    """From Python, [a utility of your own](../theory/welfare.md#your-own-utility). Null is constant relative risk
    aversion."""
    generation_weights: Mapping[Any, float] | None = setting(
        None, _by_generation, "Weights of generations", allows="0 or more, by generation"
    )
    """[A planner's weights](../theory/welfare.md#weights-over-generations), as in `{40:2,60:1}`. Other generations have
    none."""
    generation_discount: float | None = setting(
        None, rate(-0.5, 0.5, optional=True), "Yearly discount on later generations"
    )
    """A planner's yearly rate of discount, which weighs generation g by (1 + rate)^-g."""

    def settings(self, setup: Setup) -> dict[str, Any]:
        """A user's utility is saved by its name alone."""
        named = dataclasses.replace(self, utility=self.utility and _name_of(self.utility))
        return super(OfWelfare, named).settings(setup)

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        if self.utility is not None:
            found += self._utility_problems()
        if self.generation_weights is not None:
            found += dict.fromkeys(problem for own in self.variants(setup) for problem in self._weight_problems(own))
        return found

    def preferences(self, *risk_aversions: float) -> Preferences:
        """Return members' preferences, at these risk aversions unless the user gave a utility."""
        if self.utility is None:
            return Preferences(tuple(map(float, risk_aversions)), float(self.other_income))
        own = jnp.vectorize(self.utility)  # A new function for each run, so no program is reused with stale values.
        with jax.enable_x64(True):
            lower, upper = np.diff(own(np.array([0.001, 0.01, 0.1]) + self.other_income))
        return Preferences((round(1 + np.log10(lower / upper), 6),), float(self.other_income), own)

    def planners_weights(self, population: Population, chosen: Sequence[int]) -> Float[np.ndarray, " generations"]:
        """Return each generation's weight, up to a factor. With no `generation_weights`, the `chosen` ones count."""
        given = self.generation_weights or dict.fromkeys(chosen, 1)
        weights = np.zeros(population.generations)
        for generation, weight in given.items():
            weights[int(generation)] = weight / (1 + (self.generation_discount or 0)) ** int(generation)
        return weights

    def _weight_problems(self, setup: Setup) -> Iterator[str]:
        population = setup.members.population()
        is_held, is_unscaled = has_members(population), lacks_service(setup)
        for generation, weight in sorted((int(at), weight) for at, weight in (self.generation_weights or {}).items()):
            start = f"study.generation_weights has generation {generation}"
            if generation >= population.generations:
                yield f"{start}, which never joins. Give generations from 0 to {population.generations - 1}."
            elif weight and not is_held[:, generation].any():
                yield f"{start}, which has no members. Leave it out."
            elif weight and is_unscaled[:, generation].any():
                yield f"{start}. {NO_SERVICE} Or leave it out."

    def _utility_problems(self) -> Iterator[str]:
        """Try a user's utility on every size of pension. It may level off, but only above a pension of all of pay."""
        pensions = np.append(np.geomspace(_LEAST_PENSION, 0.001, 50)[:-1], np.geomspace(0.001, _MOST_PENSION, 2001))
        incomes = pensions + self.other_income
        name = f"The utility {_name_of(self.utility)}"

        def utility(income: Array) -> Array:
            return jnp.asarray(self.utility(income))

        utility.__qualname__ = name
        with jax.enable_x64(True):
            try:
                values = np.asarray(called(jax.jit(jax.vmap(utility)), incomes))
            except SettingsError as error:
                yield from error.problems
                return
            except (TypeError, ValueError) as error:
                yield f"{name} must take one income and return one number. It raised: {error}"
                return
            if values.shape != incomes.shape or values.dtype != float:
                yield f"{name} gave {values.dtype} of shape {values.shape[1:]} for one income. Return one float64."
                return
            slopes = jax.jit(jax.vmap(jax.grad(utility)))(incomes) if needs.GRADIENTS in self.needs else 0 * incomes
        with np.errstate(invalid="ignore"):
            rises, rounding = np.diff(values), 1e-14 * abs(values[1:])
        is_flat = (rises <= 0) & (pensions[:-1] >= 0.001) & (pensions[1:] <= 1)
        faults = {
            "is not finite": (~np.isfinite(values), "A pension can be all but nothing, so it must be finite there too"),
            "is not increasing": (is_flat | (rises < -rounding), "More income must be better"),
            "has no finite derivative": (~np.isfinite(slopes), "Both branches of a jnp.where must have one"),
        }
        for fault, (is_at_fault, advice) in faults.items():
            if is_at_fault.any():
                yield f"{name} {fault} at an income of {incomes[is_at_fault.argmax()]:.3g} times last salary. {advice}."
                return


def _name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        terms = [*map(repr, function.args), *(f"{key}={value!r}" for key, value in function.keywords.items())]
        return f"{_name_of(function.func)}({', '.join(terms)})"
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}"


def utilities(contract: Contract, preferences: Preferences) -> Accumulator:
    """Accumulate each type's `Utilities`, as a list. A run that stops early leaves out those who are still alive.

    Generation g works its last year in year g, and is paid for the last time `retired_years` later. Its pensions are
    divided by its `full_pension` as they are paid. If the unit does not matter, it is quicker to do so at the end.
    """
    types = contract.population.types

    def full_pension(group: Group, generation: Any, real_salary: Array) -> Array:
        """The real pension that is a replacement ratio of 1, once it is scaled to a full career."""
        pension = group.career_share[generation].astype(float) * group.final_pay[generation] * real_salary
        return jnp.where(pension > 0, pension, 1)

    def observe(carry: list[tuple], conditions: Conditions, report: Report) -> tuple[Any, Any]:
        """The carry is by type and age: the sums so far of the weights and of each utility, and 1 / `full_pension`."""
        real_salary = conditions.salary / conditions.cpi_index
        carried = []
        for group, (before, scale), pensions in zip(types, carry, report.own_pensions, strict=False):
            real = pensions * (1 / conditions.cpi_index)
            if scale is not None:
                real = real * scale
                retiring = full_pension(group, jnp.minimum(conditions.year, group.generations - 1), real_salary)
                scale = jnp.where(np.arange(group.retired_years) == 0, 1 / retiring, older(scale))
            real = jnp.where(real < _LEAST_PENSION, _LEAST_PENSION, real)
            living = group.still_living(conditions.year).astype(float)
            terms = [living, *(living * utility for utility in preferences.utilities(real))]
            carried.append(([older(so_far) + term for so_far, term in zip(before, terms, strict=True)], scale))
        return carried, ([[by_age[-1] for by_age in totals] for totals, _ in carried], real_salary)

    def finish(years: Any) -> list[Utilities]:
        finished, real_salary = years
        return [scaled(group, totals, real_salary) for group, totals in zip(types, finished, strict=True)]

    def scaled(group: Group, totals: list[Array], real_salary: Array) -> Utilities:
        weights, *sums = (total[group.retired_years :][: group.generations] for total in totals)
        units: list[Any] = [1] * len(sums)
        if preferences.is_scale_free:
            units = preferences.utilities(full_pension(group, slice(len(weights)), real_salary[: len(weights)]))
        # The root 1 / p magnifies any error in the weights' sum without limit as γ nears 1. So they are divided by
        # their own sum, and not by the expected years of retirement, which were rounded to the run's precision.
        means = [total / (weights * unit) for total, unit in zip(sums, units, strict=True)]
        return jnp.minimum(jnp.stack(means), _MOST_UTILITY)

    def start(group: Group) -> tuple:
        nothing = jnp.zeros(group.retired_years, float)
        return [nothing] * (1 + len(preferences.risk_aversions)), None if preferences.is_scale_free else nothing

    return Accumulator(start=list(map(start, types)), observe=observe, finish=finish)


def side_by_side(by_type: list[Utilities], population: Population) -> Float[Array, "types risk_aversions generations"]:
    """Stack the utilities of the generations that every type has. One that retires later has more of them."""
    return jnp.stack([own[:, : population.generations] for own in by_type])


class Shares(NamedTuple):
    """How unevenly the scenarios share in some means of utilities."""

    effective_scenarios: np.ndarray
    """(Σ u)² / Σ u², which is the size of the sample if every scenario counts alike."""
    worst_share: np.ndarray
    rests_on_few: np.ndarray
    """Whether under 150 scenarios count in effect, or one has over 5% of the total or half of the squares."""


class Concentration(Statistic):
    """Save the `Shares`. If a few scenarios carry a mean, worse ones may not have been drawn, and its standard error is
    too small."""

    def add(self, state: Any, values: Values, first: int, sample: Sample) -> tuple[np.ndarray, ...]:
        total, squares, worst = jax.device_get(_sums_and_largest(values))
        before = state or (0, 0, 0)
        return before[0] + total, before[1] + squares, np.maximum(before[2], worst)

    def result(self, state: Any, sample: Sample) -> Shares:
        total, squares, worst = state
        with np.errstate(invalid="ignore"):  # A generation may have no members.
            effective, worst_share = total**2 / squares, worst / total
        is_few = (effective < _FEWEST_EFFECTIVE) | (worst_share > _MOST_OF_TOTAL)
        is_few |= worst**2 > _MOST_OF_SQUARES * squares
        # A sample that is merely small, with every scenario counting about alike, has honest errors.
        return Shares(effective, worst_share, is_few & (effective < sample.size / 2))


@where_they_are
def _sums_and_largest(xp: Any, values: Values) -> tuple[Any, Any, Any]:
    return values.sum(axis=-1), xp.einsum("...s,...s", values, values), values.max(axis=-1)


def has_unseen_falls(setup: Setup, preferences: Preferences, utility: Estimate, scenarios: int) -> Any:
    """Whether the error of each expected utility may be too small, in a sample that gives no sign of it.

    Where yields move, a shared fund has rare and very deep falls, which a sample can miss. Other income limits their
    harm. So they are ruled out if one more scenario, with no pension at all, would move the mean by under its error.
    """
    yields_move = setup.is_random and not setup.economy.bonds_are_riskless
    is_exposed = yields_move and setup.scheme.has_shared_fund and _column(preferences.risk_aversions) > _MILD_AVERSION
    if preferences.is_scale_free or not np.any(is_exposed):
        return is_exposed
    with jax.enable_x64(True):
        worst = _column(preferences.utilities(jnp.asarray(_LEAST_PENSION)))
    return is_exposed & (abs(worst - utility.value) / scenarios > utility.standard_error)


def has_members(population: Population) -> Bool[np.ndarray, "types generations"]:
    """Whether anyone retires in each generation. A membership file can leave some empty."""
    found = []
    for group in population.types:
        is_held = np.zeros(group.generations + group.working_years, bool)
        for year in range(population.closure_year):
            pay = np.ones(group.working_years) if group.pay is None else np.asarray(group.pay.own[year])
            is_held[year : year + group.working_years] |= pay[::-1] > 0
        found.append(is_held[: population.generations])
    return np.array(found)


def type_weights(population: Population) -> Float[np.ndarray, "types generations"]:
    """Each type's weight in a generation's utility, which is its share of entrants. An empty generation's are zero."""
    weights = np.array([[float(group.entrant_share)] for group in population.types]) * has_members(population)
    total = weights.sum(axis=0)
    return weights / np.where(total > 0, total, 1)


def full_careers(population: Population) -> range:
    """The generations that contribute for a whole career or, if the scheme closes too soon for that, the longest."""
    career = max(group.working_years for group in population.types)
    last = min(population.closure_year, population.generations)
    return range(min(career, last) - 1, last)
