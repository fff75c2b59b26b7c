"""The glide path, cap and accrual curve that maximise a certainty equivalent, within limits.

`Choices` turns a position into a scheme, a `Judge` scores a scheme, and `search.py` looks for the best position. The
scheme that it finds is then compared with the starting one on fresh scenarios.
"""

import dataclasses
import functools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax import progress
from cdcjax._backends.kernels import total
from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import rivals
from cdcjax.analysis.left_out import NO_SERVICE, lacks_service
from cdcjax.analysis.outcomes import Outcomes, accumulate, outcomes_accumulator
from cdcjax.analysis.pricing import generations, paid_by_year, path_values, salary_values
from cdcjax.analysis.setup import (
    Inputs,
    Setup,
    as_floats,
    build,
    contribution_rate_of,
    inputs_of,
    model_of,
    scenario_count,
    solve,
)
from cdcjax.analysis.summary import by_type, rounding
from cdcjax.analysis.welfare import (
    Concentration,
    OfWelfare,
    Preferences,
    full_careers,
    has_members,
    has_unseen_falls,
    utilities,
)
from cdcjax.economies.base import Economy
from cdcjax.engine.recursion import nan_if_failed
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import in_groups, simulate
from cdcjax.engine.statistics import Estimate, Mean, Sample, Several, collect, stack_estimates, where_they_are
from cdcjax.errors import SettingsError
from cdcjax.fund.contract import Contract
from cdcjax.membership.population import Population
from cdcjax.parameters import (
    changed,
    checked_fields,
    choice,
    number,
    numbers,
    optional,
    pytree,
    rate,
    setting,
    several,
    whole,
)
from cdcjax.schemes import AgeBasedScheme, FlatScheme, Scheme
from cdcjax.studies.design.base import VARIANTS, held_out, sample_problems, with_schemes
from cdcjax.studies.design.search import TOLERANCE, Assessment, Found, Position, Search

CHOICES = ("glide_path", "cap", "accrual_curve")
_KNOTS = 5
_HIGHEST_CAP = 0.15
_INSIDE = 0.02
_CUT_WIDTH = 0.02
"""The smooth stand-in counts a cut of this size as 63% of one, and much larger cuts in full."""
_CHECKING_FACTOR = 10
"""How many times larger than the gradients' sample the one is that checks the limits."""
_ERRORS = 3
"""A loss at market prices is clearly past its limit if it is so by this many standard errors."""
_GRADIENT_BYTES = 100
"""About what a scenario's gradient holds for each age in each year."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimise(OfWelfare):
    """Maximise the certainty equivalent of some generations, while guarding the others."""

    choose: tuple[str, ...] | None = setting(None, optional(several(choice(*CHOICES))))
    """The terms that the optimiser may change. Null is all that the scheme has."""
    generations: tuple[int, ...] | None = setting(None, optional(several(whole(0, 1000), 400)))
    """The generations whose welfare is maximised. Null is all that have a full career."""
    risk_aversion: float = setting(3.0, number(0, 15), "Members' aversion to risk")
    """Members' constant relative risk aversion. 1 is log utility."""
    measure: str = setting(
        "yearly",
        choice("yearly", "lifetime"),
        "What members judge",
        unit="option",
        words={"lifetime": "Their mean pension over retirement", "yearly": "Each year's pension"},
    )
    """Whether utility is of each year's pension, as in `study=welfare`, or of the mean over retirement, which hides
    the risk within it."""
    largest_loss: float | None = setting(
        0.01, rate(0, 0.9, optional=True), "Largest loss allowed to any other generation", null="No limit"
    )
    """The most that any generation outside the objective may lose. Null is no limit."""
    max_cut_frequency: float | None = setting(
        None, rate(0, 1, optional=True), "Largest share of years with a cut", null="No limit"
    )
    """A limit on the share of years with a cut. Null is no limit."""
    max_cross_subsidy: float | None = setting(None, rate(0, 1, optional=True), "Largest cross-subsidy", null="No limit")
    """A limit on the share of contributions that passes between generations. Null is no limit."""
    max_generation_loss: float | None = setting(
        None, rate(0, 1, optional=True), "Largest loss of any generation at market prices", null="No limit"
    )
    """The most that any generation may lose at market prices, as a share of its contributions' value. Null is no
    limit."""
    cut_prices: tuple[float, ...] = setting((0.7, 1.5, 3.0), numbers(number(0, 1000), 0, 12), "Penalties on cuts tried")
    """Penalties on cuts. The search is repeated with each, to trace the trade-off between higher pensions and fewer
    cuts. `[]` skips that."""
    sample: int = setting(960, whole(8, 100_000), "Scenarios for each step of the search")
    """How many scenarios are simulated for each step of the search."""
    steps: int = setting(150, whole(1, 10_000), "Most steps of the search")
    """The most steps that the search may take. Each further search for `cut_prices` takes a third as many."""

    name = "design"
    needs = (needs.CONTRIBUTORS, needs.GRADIENTS, needs.RANDOM_SAMPLING, needs.ONE_EMPLOYER, needs.FORMULA_PRICES)
    unused = (unused.GENERATION, unused.PATHS, unused.VIABILITY_TERMS, unused.CHARGE_IN_THE_RATE)

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        if not setup.scheme.follows_glide_path:
            return ["scheme=collective_drawdown has no glide path to optimise. Use study.problem=policy."]
        population = setup.members.population()
        open_to = _open_choices(setup.scheme)
        found += [
            f"study.choose has {name}, which would not change this scheme. Choose from: {', '.join(open_to)}."
            for name in self.choose or ()
            if name not in open_to
        ]
        if self.utility is not None and "risk_aversion" in changed(self):
            found.append("A utility of your own has its own aversion to risk. Leave out risk_aversion or utility.")
        if self.generations and self.generation_weights:
            found.append("study.generation_weights chooses the objective's generations. Leave study.generations null.")
        elif self.generations and max(self.generations) >= population.generations:
            found.append(
                f"study.generations has one that never joins. Give them from 0 to {population.generations - 1}."
            )
        elif not self._by_type(population).any():
            found.append("Nobody retires in the generations of the objective. Choose others with study.generations.")
        elif (unscaled := (self._by_type(population) > 0) & lacks_service(setup)).any():
            found.append(
                f"The objective has generation {unscaled.any(axis=0).argmax()}. {NO_SERVICE} Or leave such "
                "generations out of study.generations."
            )
        if self.max_cut_frequency is not None and not setup.scheme.has_shared_fund:
            found.append(f"scheme={setup.scheme.name} makes no cuts. Leave study.max_cut_frequency null.")
        if self._priced_limits:
            found += filter(None, [needs.market_problem(setup.economy)])
            if population.has_opening:
                found.append(
                    "Pensions accrued before year 0 have no contributions to set against them. "
                    f"Leave {' and '.join(self._priced_limits)} null."
                )
        return found + sample_problems(setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        population = setup.members.population()
        checking = _CHECKING_FACTOR * self.sample
        # One generation's market value is noisy, so its limit is checked on as many scenarios as will judge it.
        large, fresh = held_out(setup, max(checking, 0 if self.max_generation_loss is None else scenario_count(setup)))
        judge = Judge(setup, self._measure(setup), self._weights(population))
        can_price = not needs.market_problem(setup.economy) and not population.has_opening
        pricing = judge.with_prices() if can_price else judge
        choices = _choices(setup, self.choose or _open_choices(setup.scheme))
        prices = sorted(self.cut_prices) if setup.scheme.has_shared_fund else []

        with jax.enable_x64(True):
            most_lost = self._most_lost(pricing, large)
            search = self._search(pricing if self._priced_limits else judge, choices, large, most_lost)
            with progress.stage("optimising"):
                points = [best := search.run(choices.start(), self.steps)]
            self._vouch_for(best, pricing, most_lost)
            for price in prices:
                with progress.stage(f"with a penalty of {price:g} on cuts"):
                    last = points[-1]
                    points.append(search.run(last.position, max(self.steps // 3, 1), price, last.multipliers))
        schemes = [choices.scheme_at(point.position) for point in points]

        result = _comparison(pricing, schemes[0], fresh, self.max_generation_loss)
        result.update(_frontier(judge, "frontier", "point", dict(enumerate(schemes)), fresh[: len(large[:checking])]))
        if prices:
            result.update(_frontier(judge, "paper", "scheme", rivals(setup), fresh[: len(large[:checking])]))
        result["cut_price"] = "point", [0.0, *prices]
        result["frontier_converged"] = "point", [int(point.status == "converged") for point in points]
        result = result.assign(steps=best.steps).assign_attrs(scenarios=len(fresh))
        return with_schemes(result, setup.scheme, schemes[0], converged=best.status == "converged")

    @property
    def _priced_limits(self) -> list[str]:
        """The limits that were given which need market prices."""
        return [
            f"study.{key}" for key in ("max_cross_subsidy", "max_generation_loss") if getattr(self, key) is not None
        ]

    def _by_type(self, population: Population) -> Float[np.ndarray, "types generations"]:
        """Each generation's weight in the objective, up to a factor. One with no members has none."""
        shares = np.array([[float(group.entrant_share)] for group in population.types]) * has_members(population)
        return shares * self.planners_weights(population, self.generations or full_careers(population))

    def _weights(self, population: Population) -> Float[np.ndarray, " cohorts"]:
        by_type = dict(np.ndenumerate(self._by_type(population)))
        weights = np.array([by_type.get(cohort, 0) for cohort in _cohorts(population)])
        return weights / weights.sum()

    def _measure(self, setup: Setup) -> "Measure":
        population = setup.members.population()
        unscaled = dict(np.ndenumerate(lacks_service(setup)))
        has_ratio = [
            place < len(population.types) and generation >= 0 and not unscaled.get((place, generation))
            for place, generation in _cohorts(population)
        ]
        preferences, plain = self.preferences(self.risk_aversion), Preferences((float(self.risk_aversion),))
        return Measure(preferences, plain, tuple(has_ratio), is_yearly=self.measure == "yearly")

    def _most_lost(self, judge: "Judge", large: range) -> Any:
        """Return the limit on each generation's loss at market prices that the search works to.

        Even a fair scheme seems to have losses in a sample. A limit within their errors would have the search chase
        that noise, and then call the limit infeasible. Fresh scenarios are still judged against the limit as given.
        """
        if self.max_generation_loss is None:
            return np.inf
        _, (means,) = judge.figures([judge.setup.scheme], large)
        return np.maximum(self.max_generation_loss, _ERRORS * judge.market_losses(means).standard_error)

    def _search(self, judge: "Judge", choices: "Choices", large: range, most_lost: Any) -> Search:
        """Set up the search.

        Its limits are on cuts, on the cross-subsidy, on each cohort's loss of certainty equivalent, and then on any
        losses at market prices.
        """
        most_cuts = np.inf if self.max_cut_frequency is None else self.max_cut_frequency
        margin = -np.inf if self.largest_loss is None else np.log1p(-self.largest_loss)
        before = np.asarray(jax.jit(judge.measure.log_equivalents)(judge.means(judge.setup.scheme, large).utilities))
        lowest = np.where(judge.weights > 0, -np.inf, before[1:] + margin)

        def assess(means: Scores) -> Assessment:
            log_equivalents = judge.measure.log_equivalents(means.utilities)
            subsidy = -np.inf if self.max_cross_subsidy is None else judge.cross_subsidy(means) - self.max_cross_subsidy
            lost = [] if self.max_generation_loss is None else [judge.market_losses(means) - most_lost]
            true, smooth = (
                jnp.hstack([cuts - most_cuts, subsidy, lowest - log_equivalents[1:], *lost]).clip(min=-1e3)
                for cuts in means.cuts
            )
            return Assessment(objective=log_equivalents[0], cuts=means.cuts[1], excess=true, smooth_excess=smooth)

        def means(position: Position, sample: range) -> Scores:
            return judge.means(choices.scheme_at(position), sample)

        return Search(means, assess, functools.partial(judge.gradient, choices), large[: self.sample], large)

    def _vouch_for(self, found: Found, judge: "Judge", most_lost: Any) -> None:
        """Refuse a scheme that breaks its limits, and warn of one that could still improve."""
        limits: dict[str, Any] = {key: getattr(self, key) for key in ("max_cut_frequency", "max_cross_subsidy")}
        broken = [
            f"study.{key}={limit:g} (the nearest was {limit + excess:.4f})"
            for (key, limit), excess in zip(limits.items(), found.excess, strict=False)
            if excess > TOLERANCE
        ]
        losses, at_market = np.split(found.excess[len(limits) :], [len(judge.weights)])
        if (at_market > TOLERANCE).any():
            worst = at_market.argmax()
            broken.append(
                f"study.max_generation_loss={self.max_generation_loss:g} (generation {judge.payers[worst]} lost "
                f"{(at_market + most_lost)[worst]:.4f})"
            )
        if losses.max() > TOLERANCE:
            _, generation = _cohorts(judge.setup.population)[losses.argmax()]
            loss = 1 - (1 - (self.largest_loss or 0)) * np.exp(-losses.max())
            broken.append(f"study.largest_loss={self.largest_loss:g} (generation {generation} lost {loss:.4f})")
        if found.status == "infeasible":
            raise SettingsError(
                f"The limits are infeasible: no scheme was found that meets {' and '.join(broken)}. "
                "Loosen a limit, or add to study.choose."
            )
        if found.status != "converged":
            still = f" The scheme does not yet meet {' or '.join(broken)}, which may be infeasible." if broken else ""
            warnings.warn(
                f"The optimiser did not converge in {found.steps} steps.{still} Raise study.steps.", stacklevel=2
            )


@pytree
class Choices:
    """The terms of a scheme that the search may move. At a position x, which has no bounds, each term is

        low + (high - low) (1 + sin x) / 2.

    So a bound can be reached, and is then an ordinary optimum.
    """

    scheme: Any
    ranges: Float[np.ndarray, "3 terms"]
    """Each term's value as given, its lowest and its highest."""
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})

    def start(self) -> Position:
        """Return the position of the scheme as given. A term on a bound moves just inside, where there is a slope."""
        given, low, high = self.ranges
        return np.arcsin(2 * ((given - low) / (high - low)).clip(_INSIDE, 1 - _INSIDE) - 1)

    def scheme_at(self, position: Any) -> Any:
        """Return the scheme at a position, which JAX may be tracing."""
        xp = position.__array_namespace__()
        _, low, high = self.ranges
        terms = dict(zip(self.names, low + (high - low) * (1 + xp.sin(position)) / 2, strict=True))
        if "taper_years" in terms:
            terms["taper_end"] = terms["taper_start"] + terms.pop("taper_years")
        if knots := [terms.pop(name) for name in self.names if name.startswith("knot")]:
            terms["accrual_curve"] = tuple(map(xp.exp, knots))
        return dataclasses.replace(self.scheme, **terms)


def _open_choices(scheme: Any) -> list[str]:
    """List the choices that would change this scheme."""
    is_open = {
        "glide_path": getattr(scheme, "risky_shares", None) is None,
        "cap": scheme.has_shared_fund,
        "accrual_curve": getattr(type(scheme), "profile", None) in (FlatScheme.profile, AgeBasedScheme.profile),
    }
    return [name for name in CHOICES if is_open[name]]


def _choices(setup: Setup, chosen: Sequence[str]) -> Choices:
    """Hold the contribution rate, or more would always be better. Accrual is solved, unless both rates were given."""
    scheme: Any = setup.scheme
    accrual_rate = None if scheme.contribution_rate is None else scheme.accrual_rate
    scheme = dataclasses.replace(scheme, contribution_rate=contribution_rate_of(setup), accrual_rate=accrual_rate)
    ranges: dict[str, tuple[float, float, float]] = {}
    if "glide_path" in chosen:
        career = max(group.working_years for group in setup.members.population().types)
        ranges["initial_risky_share"] = scheme.initial_risky_share, 0, 1
        ranges["final_risky_share"] = scheme.final_risky_share, 0, 1
        ranges["taper_start"] = scheme.taper_start, -career, 20
        ranges["taper_years"] = scheme.taper_end - scheme.taper_start, 1, 50
    if "cap" in chosen:
        highest = max(_HIGHEST_CAP, scheme.target + 0.05)
        ranges["cap"] = highest if scheme.cap is None else scheme.cap, scheme.target, highest
    if "accrual_curve" in chosen:
        if not isinstance(scheme, AgeBasedScheme):
            terms = {name: getattr(scheme, name) for name in checked_fields(scheme)}
            scheme = AgeBasedScheme(**terms, age_discount=0.0)
        for place, knot in enumerate(np.log(scheme.accrual_curve or np.ones(_KNOTS))):
            ranges[f"knot {place}"] = knot, knot - 2, knot + 2
    return Choices(scheme, np.array(list(ranges.values()), float).T, tuple(ranges))


def _cohorts(population: Population) -> list[tuple[int, int]]:
    """List every generation of every group, after the group's place. A file's pensioners are generations under 0.

    The types come first. The closed groups that follow are guarded, but are never in the objective or the report.
    """
    return [
        (place, generation)
        for place, group in enumerate(population.groups)
        for generation in range(-group.retired_years if group.opening else 0, group.generations)
    ]


class Scores(NamedTuple):
    """What a scheme is judged by, in one scenario or as means over many."""

    utilities: Float[Any, " 1+cohorts"]
    """The objective's, and then each cohort's. An empty cohort's is 1."""
    cuts: Float[Any, " 2"]
    """The share of years with a cut, and a smooth stand-in that counts a cut of depth d as 1 - exp(-d / 0.02)."""
    received: Float[Any, " generations"] | None
    """If it is wanted, each generation's pensions along a risk-neutral path, discounted to year 0."""


@dataclasses.dataclass(frozen=True)
class Measure:
    """The task that gives one scenario's `Scores`.

    The lifetime measure is the utility of the mean pension over retirement. The yearly one is that of
    `analysis/welfare.py`. On either, closed groups are judged on their mean pension and a file's pensioners on their
    total.
    """

    preferences: Preferences
    plain: Preferences
    """Constant risk aversion with no other income, which needs no salary. It judges those with no replacement ratio."""
    has_ratio: tuple[bool, ...]
    """Whether each cohort's last salary and service are known."""
    is_yearly: bool
    is_priced: bool = False

    def __call__(self, contract: Contract, economy: Economy, scenario: Scenario, weights: Array) -> Scores:
        judges = [self.preferences] if all(self.has_ratio) else list(dict.fromkeys([self.preferences, self.plain]))
        accumulators = [outcomes_accumulator(contract, 0), *(utilities(contract, one) for one in judges)]
        ((outcomes, *yearly),) = accumulate([contract], economy, scenario.shocks, [accumulators])
        by_cohort, *plain = map(functools.partial(self._by_cohort, contract.population, outcomes), judges, yearly)
        if plain:
            by_cohort = jnp.where(np.array(self.has_ratio), by_cohort, plain[0])

        cuts = jnp.zeros(2)
        if outcomes.bonus is not None:
            by_cohort = nan_if_failed(by_cohort, outcomes.converged.all())  # A failure would pass for an empty cohort.
            depth = 1 - outcomes.bonus[1 : contract.population.closure_year]
            is_cut = depth > rounding(depth.dtype)
            smooth = -jnp.expm1(-jnp.where(is_cut, depth, 0) / _CUT_WIDTH)
            cuts = jnp.stack([is_cut, smooth]).astype(float).mean(axis=1)
        received = path_values(contract, economy, scenario.shocks).pensions[0] if self.is_priced else None
        return Scores(jnp.append(weights @ by_cohort, by_cohort), cuts, received)

    def _by_cohort(self, population: Population, outcomes: Outcomes, preferences: Preferences, yearly: list) -> Array:
        def utility(pensions: Array) -> Array:
            return jnp.where(pensions > 0, preferences.utilities(jnp.where(pensions > 0, pensions, 1))[0], 1)

        parts: list[Array] = []
        lifetimes = [own.lifetime_replacement for own in outcomes.by_type.values() or [outcomes]]
        lifetimes += outcomes.closed_groups
        for place, (group, lifetime) in enumerate(zip(population.groups, lifetimes, strict=True)):
            own = utility(lifetime)
            if self.is_yearly and place < len(yearly):  # The paper's workforce has no empty generation.
                own = yearly[place][0] if group.pay is None else jnp.where(lifetime > 0, yearly[place][0], 1)
            parts += map(utility, outcomes.paid_to_pensioners[place : place + 1])
            parts.append(jnp.pad(own, (0, group.generations - len(own)), constant_values=1))  # A run may stop early.
        return jnp.concatenate(parts)

    def follows_preferences(self, means: Any) -> Any:
        """Whether each mean of `Scores.utilities` is by `preferences`. The others are by `plain`, or are empty."""
        return np.array([True, *self.has_ratio]) & (means != 1)

    def log_equivalents(self, means: Array) -> Array:
        """Return the log of the certainty equivalent of each mean of `Scores.utilities`, in JAX."""
        if self.preferences == self.plain:
            return self.plain.log_equivalents(means)
        follows = self.follows_preferences(means)
        own = self.preferences.log_equivalents(jnp.where(follows, means, means[0]))  # Any in range keeps slopes finite.
        return jnp.where(follows, own, self.plain.log_equivalents(means))


@dataclasses.dataclass(frozen=True)
class Judge:
    """Scores schemes on one setup's economy and members."""

    setup: Setup
    measure: Measure
    weights: Float[np.ndarray, " cohorts"]
    """Each cohort's weight in the objective."""
    paid: Any = None
    """The market value of each generation's contributions, if prices are wanted."""

    def with_prices(self) -> "Judge":
        """Return a judge of market values too."""
        model = build(self.setup)
        paid = paid_by_year(model.contract)[0] @ salary_values(model, self.setup).mean(axis=1, dtype=float)
        return Judge(self.setup, dataclasses.replace(self.measure, is_priced=True), self.weights, paid)

    def cross_subsidy(self, means: Scores) -> Any:
        """The share of value that passes between generations, which is Σ |share received - share paid| / 2.

        Pensions are worth the contributions in all, so using shares takes out their common sampling error.
        """
        received: Any = means.received
        return abs(received / received.sum() - self.paid / self.paid.sum()).sum() / 2

    @property
    def payers(self) -> Int[np.ndarray, " payers"]:
        """The generations that pay anything."""
        return np.array(generations(self.setup.population))[self.paid > 0]

    def market_losses(self, means: Scores) -> Any:
        """For each of the `payers`, the value of its contributions less that of its pensions, over the former."""
        received: Any = means.received
        return 1 - received[self.paid > 0] / self.paid[self.paid > 0]

    def means(self, scheme: Scheme, sample: range) -> Scores:
        saved = collect(self._groups(scheme, sample), Mean(), Sample(len(sample), self.setup.sampling))
        return jax.tree.map(lambda mean: mean.value, saved)

    def gradient(self, choices: Choices, position: Position, sample: range, slopes: Scores) -> Position:
        """Differentiate the sum of the means times `slopes`, with respect to the position alone."""
        inputs = inputs_of(self.setup)._replace(scheme=as_floats(choices, "float64"))
        run, population = self.setup.run, inputs.population
        return simulate(
            model_of(self.setup, inputs, inputs.economy),
            _gradient,
            position,
            slopes,
            self.weights,
            save=Mean(),
            years=self._years_that_count(slopes),
            sample=sample,
            static=(self.measure, run.solver, run.precision),
            bytes_each=_GRADIENT_BYTES * population.years * sum(len(group.ages) for group in population.groups),
        ).value

    def figures(self, schemes: Sequence[Scheme], sample: range) -> tuple[Estimate, list[Scores]]:
        """Estimate the certainty equivalents by scheme, which are paired, and list each scheme's other means.

        A certainty equivalent has no error if that of any of the schemes would be too small.
        """
        runs = [self._groups(scheme, sample, "fresh scenarios") for scheme in schemes]
        save = Several(mean=Mean(covariance=True), shares=Concentration()), Mean(covariance=True)
        groups = map(_utilities_apart, zip(*runs, strict=True))
        utility, others = collect(groups, save, Sample(len(sample), self.setup.sampling))
        mean, is_unreliable = utility["mean"], utility["shares"].rests_on_few.any(axis=0)
        follows = self.measure.follows_preferences(mean.value)
        parts = []
        for preferences, is_judged in ((self.measure.preferences, follows), (self.measure.plain, ~follows)):
            parts.append(preferences.equivalents(mean).where(is_judged, 0))
            for place, scheme in enumerate(schemes):
                is_unseen = has_unseen_falls(self.setup.having(scheme=scheme), preferences, mean[place], len(sample))
                is_unreliable |= is_judged[place] & is_unseen
        return (parts[0] + parts[1]).where(mean.value != 1).without_error(is_unreliable), others

    def _years_that_count(self, slopes: Scores) -> int:
        """A gradient can stop when the objective's last pension is paid, unless a limit presses on anything later.

        Each length of run is another program, so there are only these two.
        """
        population = self.setup.population
        retired = [group.retired_years for group in population.groups]
        last_years = np.array([generation + retired[place] for place, generation in _cohorts(population)])
        years = max(*last_years[self.weights > 0], *retired, population.closure_year)
        is_enough = not self.measure.is_priced and not slopes.utilities[1:][last_years > years].any()
        return int(min(years, population.years - 1)) if is_enough else population.years - 1

    def _groups(self, scheme: Scheme, sample: range, label: str | None = None) -> Iterator[Scores]:
        model = build(self.setup.having(scheme=scheme))
        return in_groups(model, self.measure, self.weights, label=label, sample=sample, to_host=False)


@where_they_are
def _utilities_apart(xp: Any, schemes: tuple[Scores, ...]) -> tuple[Any, list[Scores]]:
    return xp.stack([scores.utilities for scores in schemes]), [scores._replace(utilities=None) for scores in schemes]


def _gradient(
    measure: Measure,
    solver: str,
    precision: str,
    inputs: Inputs,
    economy: Economy,
    scenario: Scenario,
    position: Array,
    slopes: Scores,
    weights: Array,
) -> Float[Array, " terms"]:
    """The task for one scenario's gradient, which passes through any rate that the scheme solves."""
    scenario = scenario._replace(shocks=scenario.shocks.astype(precision))

    def weighted(moved: Array) -> Array:
        solved = solve(inputs.scheme.scheme_at(moved), economy, inputs.population, solver)
        scores = measure(*as_floats(solved, precision), scenario, weights)
        return total(jax.tree.leaves(jax.tree.map(jnp.dot, slopes, scores)))

    return jax.grad(weighted)(position)


def _comparison(judge: Judge, designed: Scheme, sample: range, most_lost: float | None) -> xr.Dataset:
    """Estimate both schemes' figures, and the gain in certainty equivalent for the objective and each generation."""
    equivalents, others = judge.figures([judge.setup.scheme, designed], sample)
    # An empty generation has no certainty equivalent, and nothing to gain.
    gains = (equivalents[1] / equivalents[0] - 1).where(~np.isnan(equivalents.value[0]), 0)
    subsidies = [Estimate.alone(np.nan, 0) if judge.paid is None else judge.cross_subsidy(own) for own in others]
    result = xr.Dataset(coords={"variant": list(VARIANTS)})
    result.update(equivalents[:, 0].variables("certainty_equivalent", "variant"))
    result.update(stack_estimates(own.cuts[0] for own in others).variables("cut_frequency", "variant"))
    result.update(stack_estimates(subsidies).variables("cross_subsidy", "variant"))
    result.update(gains[0].variables("gain"))

    population = judge.setup.members.population()
    places, cohorts = np.transpose(_cohorts(population))
    is_unscaled = lacks_service(judge.setup)
    types = {}
    for place, group in enumerate(population.types):
        rows = np.flatnonzero(places == place)
        own = cohorts[rows]
        # Opening pensioners have no last salary to divide by. A gain needs neither that nor members' service.
        ratios = equivalents[:, 1 + rows].where((own >= 0) & ~np.isin(own, np.flatnonzero(is_unscaled[place])))
        variables = {
            **ratios.variables("certainty_equivalent_by_generation", "variant", "generation"),
            **gains[1 + rows].variables("gain_by_generation", "generation"),
            "weight": ("generation", judge.weights[rows]),
        }
        types[group.name] = xr.Dataset(variables, {"generation": own})
    if is_unscaled.any():
        result.attrs["lacks_service"] = 1
    result = by_type(types, result) if population.has_types else result.merge(types[""])
    return result if most_lost is None else result.assign(_market_losses(judge, others, most_lost))


def _market_losses(judge: Judge, means: list[Scores], limit: float) -> xr.Dataset:
    """Give both schemes' losses at market prices, and whether the designed one meets its limit. Warn if it does not."""
    start, designed = map(judge.market_losses, means)
    least = designed.value - _ERRORS * designed.standard_error
    worst = least.argmax()
    if is_past := least[worst] > limit + TOLERANCE:
        warnings.warn(
            f"study.max_generation_loss={limit:g} is not met on fresh scenarios, where generation "
            f"{judge.payers[worst]} loses {designed.value[worst]:.4f} ± {designed.standard_error[worst]:.4f}. Raise "
            "study.steps or scenarios.",
            stacklevel=3,
        )
    variables = stack_estimates([start, designed]).variables("market_loss", "variant", "generation")
    return xr.Dataset(variables | {"meets_loss_limit": int(not is_past)}, {"generation": judge.payers})


def _frontier(judge: Judge, prefix: str, dimension: str, schemes: dict[Any, Scheme], sample: range) -> xr.Dataset:
    """Estimate each scheme's certainty equivalent and how often it cuts, which is NaN for a design with pots."""
    figures = [judge.figures([scheme], sample) for scheme in schemes.values()]
    equivalents = stack_estimates(own[0, 0] for own, _ in figures)
    cuts = stack_estimates(others.cuts[0] for _, (others,) in figures)
    cuts = cuts.where([scheme.has_shared_fund for scheme in schemes.values()])
    variables = {
        **equivalents.variables(f"{prefix}_certainty_equivalent", dimension),
        **cuts.variables(f"{prefix}_cut_frequency", dimension),
    }
    return xr.Dataset(variables, {dimension: list(schemes)})
