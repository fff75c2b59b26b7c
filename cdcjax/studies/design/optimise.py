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
from jaxtyping import Array, Bool, Float

from cdcjax import progress
from cdcjax._backends.kernels import total
from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import rivals
from cdcjax.analysis.left_out import NO_SERVICE, lacks_service
from cdcjax.analysis.outcomes import accumulate, outcomes_accumulator
from cdcjax.analysis.pricing import paid_by_year, path_values, salary_values
from cdcjax.analysis.setup import Inputs, Setup, as_floats, build, contribution_rate_of, inputs_of, model_of, solve
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import by_type, rounding
from cdcjax.analysis.welfare import (
    Concentration,
    full_careers,
    has_members,
    has_unseen_falls,
    power_of,
    raised,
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
_GRADIENT_BYTES = 100
"""About what a scenario's gradient holds for each age in each year."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimise(Study):
    """Maximise the certainty equivalent of some generations, who count equally, while guarding the others."""

    choose: tuple[str, ...] | None = setting(None, optional(several(choice(*CHOICES))))
    """The terms that the optimiser may change. Null is all that the scheme has."""
    generations: tuple[int, ...] | None = setting(None, optional(several(whole(0, 1000), 400)))
    """The generations in the objective. Null is all with a full career."""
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
    cut_prices: tuple[float, ...] = setting((0.7, 1.5, 3.0), numbers(number(0, 1000), 0, 12), "Penalties on cuts tried")
    """Penalties on cuts, each of which adds a point to the trade-off. `[]` skips it."""
    sample: int = setting(960, whole(8, 100_000), "Scenarios for each step of the search")
    """The number of scenarios behind each gradient."""
    steps: int = setting(150, whole(1, 10_000), "Most steps of the search")
    """The most gradient steps. A further point of the trade-off has a third as many."""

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
        if self.generations and max(self.generations) >= population.generations:
            found.append(
                f"study.generations has one that never joins. Give them from 0 to {population.generations - 1}."
            )
        elif not self._counted(population).any():
            found.append("Nobody retires in the generations of the objective. Choose others with study.generations.")
        elif (unscaled := self._counted(population) & lacks_service(setup)).any():
            found.append(
                f"The objective has generation {unscaled.any(axis=0).argmax()}. {NO_SERVICE} Or leave such "
                "generations out of study.generations."
            )
        if self.max_cut_frequency is not None and not setup.scheme.has_shared_fund:
            found.append(f"scheme={setup.scheme.name} makes no cuts. Leave study.max_cut_frequency null.")
        if self.max_cross_subsidy is not None:
            found += filter(None, [needs.market_problem(setup.economy)])
            if population.has_opening:
                found.append(
                    "Pensions accrued before year 0 have no contributions to set against them. "
                    "Leave study.max_cross_subsidy null."
                )
        return found + sample_problems(setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        population = setup.members.population()
        large, fresh = held_out(setup, _CHECKING_FACTOR * self.sample)
        measure = Measure(power_of(self.risk_aversion), is_yearly=self.measure == "yearly")
        judge = Judge(setup, measure, self._weights(population))
        can_price = not needs.market_problem(setup.economy) and not population.has_opening
        pricing = judge.with_prices() if can_price else judge
        choices = _choices(setup, self.choose or _open_choices(setup.scheme))
        prices = sorted(self.cut_prices) if setup.scheme.has_shared_fund else []

        with jax.enable_x64(True):
            search = self._search(judge if self.max_cross_subsidy is None else pricing, choices, large)
            with progress.stage("optimising"):
                points = [best := search.run(choices.start(), self.steps)]
            self._vouch_for(best, population)
            for price in prices:
                with progress.stage(f"with a penalty of {price:g} on cuts"):
                    last = points[-1]
                    points.append(search.run(last.position, max(self.steps // 3, 1), price, last.multipliers))
        schemes = [choices.scheme_at(point.position) for point in points]

        result = _comparison(pricing, schemes[0], fresh)
        result.update(_frontier(judge, "frontier", "point", dict(enumerate(schemes)), fresh[: len(large)]))
        if prices:
            result.update(_frontier(judge, "paper", "scheme", rivals(setup), fresh[: len(large)]))
        result["cut_price"] = "point", [0.0, *prices]
        result["frontier_converged"] = "point", [int(point.status == "converged") for point in points]
        result = result.assign(steps=best.steps).assign_attrs(scenarios=len(fresh))
        return with_schemes(result, setup.scheme, schemes[0], converged=best.status == "converged")

    def _counted(self, population: Population) -> Bool[np.ndarray, "types generations"]:
        """Whether each generation is in the objective. One with no members never is."""
        is_chosen = np.isin(np.arange(population.generations), self.generations or full_careers(population))
        return is_chosen & has_members(population)

    def _weights(self, population: Population) -> Float[np.ndarray, " cohorts"]:
        shares = {
            (place, int(generation)): float(population.types[place].entrant_share)
            for place, generation in np.argwhere(self._counted(population))
        }
        weights = np.array([shares.get(cohort, 0) for cohort in _cohorts(population)])
        return weights / weights.sum()

    def _search(self, judge: "Judge", choices: "Choices", large: range) -> Search:
        """Set up the search. Its limits are on cuts, on the cross-subsidy, and then on each cohort's loss."""
        power = judge.measure.power
        most_cuts = np.inf if self.max_cut_frequency is None else self.max_cut_frequency
        margin = -np.inf if self.largest_loss is None else np.log1p(-self.largest_loss)
        before = np.log(judge.means(judge.setup.scheme, large).utilities[1:]) / power
        lowest = np.where(judge.weights > 0, -np.inf, before + margin)

        def assess(means: Scores) -> Assessment:
            log_equivalents = jnp.log(means.utilities) / power
            subsidy = -np.inf if self.max_cross_subsidy is None else judge.cross_subsidy(means) - self.max_cross_subsidy
            true, smooth = (
                jnp.hstack([cuts - most_cuts, subsidy, lowest - log_equivalents[1:]]).clip(min=-1e3)
                for cuts in means.cuts
            )
            return Assessment(objective=log_equivalents[0], cuts=means.cuts[1], excess=true, smooth_excess=smooth)

        def means(position: Position, sample: range) -> Scores:
            return judge.means(choices.scheme_at(position), sample)

        return Search(means, assess, functools.partial(judge.gradient, choices), large[: self.sample], large)

    def _vouch_for(self, found: Found, population: Population) -> None:
        """Refuse a scheme that breaks its limits, and warn of one that could still improve."""
        limits: dict[str, Any] = {key: getattr(self, key) for key in ("max_cut_frequency", "max_cross_subsidy")}
        broken = [
            f"study.{key}={limit:g} (the nearest was {limit + excess:.4f})"
            for (key, limit), excess in zip(limits.items(), found.excess, strict=False)
            if excess > TOLERANCE
        ]
        if (losses := found.excess[len(limits) :]).max() > TOLERANCE:
            _, generation = _cohorts(population)[losses.argmax()]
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

    power: float
    is_yearly: bool
    is_priced: bool = False

    def __call__(self, contract: Contract, economy: Economy, scenario: Scenario, weights: Array) -> Scores:
        accumulators = [outcomes_accumulator(contract, 0), utilities(contract, [self.power])]
        ((outcomes, yearly),) = accumulate([contract], economy, scenario.shocks, [accumulators])

        def utility(pensions: Array) -> Array:
            return raised(jnp.where(pensions > 0, pensions, 1), self.power)

        parts: list[Array] = []
        lifetimes = [own.lifetime_replacement for own in outcomes.by_type.values() or [outcomes]]
        lifetimes += outcomes.closed_groups
        for place, (group, lifetime) in enumerate(zip(contract.population.groups, lifetimes, strict=True)):
            own = utility(lifetime)
            if self.is_yearly and place < len(yearly):  # The paper's workforce has no empty generation.
                own = yearly[place][0] if group.pay is None else jnp.where(lifetime > 0, yearly[place][0], 1)
            parts += map(utility, outcomes.paid_to_pensioners[place : place + 1])
            parts.append(jnp.pad(own, (0, group.generations - len(own)), constant_values=1))  # A run may stop early.
        by_cohort = jnp.concatenate(parts)

        cuts = jnp.zeros(2)
        if outcomes.bonus is not None:
            by_cohort = nan_if_failed(by_cohort, outcomes.converged.all())  # A failure would pass for an empty cohort.
            depth = 1 - outcomes.bonus[1 : contract.population.closure_year]
            is_cut = depth > rounding(depth.dtype)
            smooth = -jnp.expm1(-jnp.where(is_cut, depth, 0) / _CUT_WIDTH)
            cuts = jnp.stack([is_cut, smooth]).astype(float).mean(axis=1)
        received = path_values(contract, economy, scenario.shocks).pensions[0] if self.is_priced else None
        return Scores(jnp.append(weights @ by_cohort, by_cohort), cuts, received)


@dataclasses.dataclass(frozen=True)
class Judge:
    """Scores schemes on one setup's economy and members."""

    setup: Setup
    measure: Measure
    weights: Float[np.ndarray, " cohorts"]
    """Each cohort's weight in the objective."""
    paid: Float[np.ndarray, " generations"] | None = None
    """Each generation's share of the value of all contributions, if the cross-subsidy is wanted."""

    def with_prices(self) -> "Judge":
        """Return a judge of the cross-subsidy too."""
        model = build(self.setup)
        paid = paid_by_year(model.contract)[0] @ salary_values(model, self.setup).mean(axis=1, dtype=float)
        return Judge(self.setup, dataclasses.replace(self.measure, is_priced=True), self.weights, paid / paid.sum())

    def cross_subsidy(self, means: Scores) -> Any:
        """The share of value that passes between generations, which is Σ |share received - share paid| / 2.

        Pensions are worth the contributions in all, so using shares takes out their common sampling error.
        """
        received: Any = means.received
        return abs(received / received.sum() - self.paid).sum() / 2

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
        power = self.measure.power
        is_unseen = any(has_unseen_falls(self.setup.having(scheme=scheme), 1 - power) for scheme in schemes)
        equivalents = utility["mean"].where(utility["mean"].value != 1) ** (1 / power)
        return equivalents.without_error(utility["shares"].rests_on_few.any(axis=0) | is_unseen), others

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


def _comparison(judge: Judge, designed: Scheme, sample: range) -> xr.Dataset:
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
    places, generations = np.transpose(_cohorts(population))
    is_unscaled = lacks_service(judge.setup)
    types = {}
    for place, group in enumerate(population.types):
        rows = np.flatnonzero(places == place)
        own = generations[rows]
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
    return by_type(types, result) if population.has_types else result.merge(types[""])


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
