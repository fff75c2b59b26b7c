"""The glide path, cap and accrual curve that maximise certainty-equivalent replacement, within limits."""

import dataclasses
import warnings

import jax
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float
from tqdm.auto import tqdm

from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import rivals
from cdcjax.analysis.left_out import lacks_service
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.analysis.welfare import full_careers, has_members
from cdcjax.errors import SettingsError
from cdcjax.membership.population import Population
from cdcjax.parameters import choice, number, numbers, optional, rate, setting, several, whole
from cdcjax.reporting.prices.names import NO_SERVICE
from cdcjax.studies.design.base import held_out, sample_problems, with_schemes
from cdcjax.studies.design.choices import CHOICES, Choices, available
from cdcjax.studies.design.comparison import compare_on, frontier_on
from cdcjax.studies.design.scores import Judge, cohorts
from cdcjax.studies.design.search import TOLERANCE, Found, Limits, Search

_CHECKING_FACTOR = 10
"""How many times larger than the gradients' sample the one is that checks the limits."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Optimise(Study):
    """Relative risk aversion is constant. `generations` share the objective equally; None means all with a full career.

    No other generation's certainty equivalent may fall by more than `largest_loss` (None for no guard). `choose` of
    None means all that the scheme has. Each of `cut_prices` gives one more point on the trade-off with cuts.
    """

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
    needs = (needs.CONTRIBUTORS, needs.GRADIENTS, needs.RANDOM_SAMPLING, needs.ONE_EMPLOYER)
    unused = (unused.GENERATION, unused.PATHS, unused.VIABILITY_TERMS, unused.CHARGE_IN_THE_RATE)

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        if not setup.scheme.follows_glide_path:
            return ["scheme=collective_drawdown has no glide path to optimise. Use study.problem=policy."]
        population = setup.members.population()
        open_to = available(setup.scheme)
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
        with (
            jax.enable_x64(True),
            tqdm(desc="optimising", unit=" steps", leave=False, disable=not setup.run.progress or None) as bar,
        ):
            return self._optimised(setup, bar)

    def _optimised(self, setup: Setup, bar: tqdm) -> xr.Dataset:
        population = setup.members.population()
        (large, fresh) = held_out(setup, _CHECKING_FACTOR * self.sample)
        judge = Judge(setup, self.risk_aversion, self._weights(population), is_yearly=self.measure == "yearly")
        can_price = not needs.market_problem(setup.economy) and not population.has_opening
        reporting = judge.pricing() if can_price else judge
        choices = Choices(setup, self.choose or available(setup.scheme))
        search = Search(
            judge if self.max_cross_subsidy is None else reporting, choices, large[: self.sample], large, bar.update
        )

        before = np.asarray(judge.scores(judge.means(setup.scheme, large)).by_cohort)
        margin = -np.inf if self.largest_loss is None else np.log1p(-self.largest_loss)
        cuts, subsidy = (np.inf if most is None else most for most in (self.max_cut_frequency, self.max_cross_subsidy))
        limits = Limits(cuts, subsidy, np.where(judge.weights > 0, -np.inf, before + margin))
        best = search.run(limits, self.steps)
        self._vouch_for(best, limits, population)

        points = [best]
        prices = sorted(self.cut_prices) if setup.scheme.has_shared_fund else []
        for price in prices:
            points.append(search.run(limits._replace(cut_price=price), max(self.steps // 3, 1), points[-1]))
        schemes = [choices.scheme(point.position) for point in points]

        result = compare_on(reporting, setup.scheme, schemes[0], fresh)
        marked = rivals(setup) if prices else {}
        result = result.merge(frontier_on(judge, dict(enumerate(schemes)), marked, fresh[: len(large)]))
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
            (group.name, int(generation)): float(group.entrant_share)
            for group, is_counted in zip(population.types, self._counted(population), strict=True)
            for generation in np.flatnonzero(is_counted)
        }
        weights = np.array([shares.get(cohort, 0) for cohort in cohorts(population)])
        return weights / weights.sum()

    def _vouch_for(self, found: Found, limits: Limits, population: Population) -> None:
        """Refuse a scheme that breaks its limits, and warn of one that could still improve."""
        broken = [
            f"study.{key}={limit:g} (the nearest was {limit + excess:.4f})"
            for key, limit, excess in zip(
                ("max_cut_frequency", "max_cross_subsidy"), limits[:2], found.excess, strict=False
            )
            if excess > TOLERANCE
        ]
        if (losses := found.excess[2:]).max() > TOLERANCE:
            generation = cohorts(population)[losses.argmax()][1]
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
