"""How much of a fund's risk comes from markets, from systematic longevity, and from having few members."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis import needs, unused
from cdcjax.analysis.setup import Setup, build, scenario_count
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import rounding
from cdcjax.engine.simulate import Model, each_year, in_groups
from cdcjax.engine.statistics import Estimate, mean_of, stack_estimates, where_they_are
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Conditions, Report
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import as_mortality
from cdcjax.parameters import numbers, optional, rate, setting, several, whole
from cdcjax.studies.pooling.sizes import expected_lives, resized

SOURCES = "markets", "longevity", "chance_deaths"
_MANY_ENTRANTS = 1e6
"""Enough that rounding to whole lives keeps the workforce's shape, before it is resized."""
_YEARS_OF_A_REAL_FUND = 20
_Z95 = 1.96
_AT_ONCE = 2048
_NO_VARIANCE = 1e-20


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pooling(Study):
    """The risk from markets, longevity and chance deaths, against the number of members."""

    sizes: tuple[int, ...] = setting((100, 300, 1000, 3000, 10_000, 30_000, 100_000), several(whole(10, 100_000_000)))
    """The sizes of fund to run, as numbers of living members."""
    years: tuple[int, int] | None = setting(None, optional(numbers(whole(1, 400), 2, 2)), unit="years")
    """The first and last year measured. Null is the second half of the open years, or with a membership file 1 to
    20."""
    variance_share: float = setting(0.01, rate(1e-6, 0.5), unit="")
    """Chance deaths [stop mattering](longevity.md#how-large-must-we-be) when they are under this fraction of the
    variance of increases, and meet the next limit too."""
    added_cut_chance: float = setting(0.001, rate(1e-6, 0.5), unit="")
    """The most that chance deaths may add to the chance of a cut, as a fraction, and still not matter."""

    name = "pooling"
    needs = (needs.SHARED_FUND, needs.ONE_EMPLOYER)
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.VIABILITY_TERMS,
        unused.CHARGE_IN_THE_RATE,
        unused.Unused(("members.deaths",), "the study runs both expected and random deaths"),
    )

    def variants(self, setup: Setup) -> list[Setup]:
        return _layers(setup)

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        everything = _layers(setup)[-1]
        years = self._window(setup)
        if found := everything.problems(uses_generation=False):
            return found
        if not years or years.stop > setup.population.years or expected_lives(everything.population, years)[0] < 1:
            found.append(
                f"study.years={[years.start, years.stop - 1]} must be a first and a last year in which the fund has "
                "members. Give earlier ones, as in study.years=[1,5]."
            )
        if scenario_count(everything) < 2:
            found.append("study=pooling measures spread across scenarios, so it needs at least 2. Give more.")
        return found

    def _window(self, setup: Setup) -> range:
        """A new fund is judged once it has matured, and a real one over the years that are coming."""
        if self.years is not None:
            return range(int(self.years[0]), int(self.years[1]) + 1)
        if setup.members.start is not None:
            return range(1, min(_YEARS_OF_A_REAL_FUND + 1, setup.population.years))
        return range(setup.members.closure_year // 2, setup.members.closure_year)

    def compute(self, setup: Setup) -> xr.Dataset:
        layers = _layers(setup)
        years = self._window(setup)
        markets, longevity, finite = map(build, layers)
        own = expected_lives(layers[-1].population, years)[0]
        population = layers[-1].population
        factors = [size / own for size in self.sizes] + [1.0] * _has_own_size(setup.members)
        by_lives = {expected_lives(resized(population, factor), years): factor for factor in factors}
        lives = sorted(by_lives)  # Sizes that round to the same lives are one.
        models = [markets, longevity, *(finite._replace(contract=resized(finite.contract, by_lives[n])) for n in lives)]
        sums = _by_scenario(models, years)

        members, pensioners = np.round(lives).T
        result = xr.Dataset({"pensioners": ("members", pensioners)}, {"members": members.astype(int)})
        result = result.assign_coords(source=list(SOURCES))
        by_size = [_split(mean_of(sums[[0, 1, place]], finite.sampling)) for place in range(2, len(models))]
        for name in by_size[0]:
            figures = stack_estimates(size[name] for size in by_size)
            result.update(figures.variables(name, *("members", "source")[: figures.value.ndim]))
        result["is_large_enough"] = self._large_enough(result.sel(source="chance_deaths", drop=True))
        result["own_members"] = round(own) if _has_own_size(setup.members) else np.nan
        result["longevity_risk"] = as_mortality(layers[-1].members.mortality).risk
        return result.assign_attrs(scenarios=sums.shape[-1], first_year=years.start, last_year=years.stop - 1)

    def _large_enough(self, chance: xr.Dataset) -> xr.DataArray:
        """Both limits hold at the top of their 95% intervals, at this size and at every larger one."""
        share, cuts = (chance[name] + _Z95 * chance[f"{name}_se"] for name in ("variance_share", "cut_chance"))
        holds = (share.fillna(0) < self.variance_share) & (cuts < self.added_cut_chance)
        return holds.copy(data=np.logical_and.accumulate(holds.values[::-1])[::-1])


def _has_own_size(members: Members) -> bool:
    return members.start is not None or members.entrants is not None


def _layers(setup: Setup) -> list[Setup]:
    """Markets alone, then with systematic longevity (the fit, unless a size is given), then with chance deaths too."""
    members = setup.members

    def with_risk(holder: Any, risk: float) -> Any:
        if holder.mortality is None:
            return holder
        return dataclasses.replace(holder, mortality=dataclasses.replace(as_mortality(holder.mortality), risk=risk))

    types = {name: with_risk(kind, 0) for name, kind in members.types.items()}
    certain = dataclasses.replace(with_risk(members, 0), deaths="expected", types=types)
    moving = with_risk(certain, as_mortality(members.mortality).risk or 1)
    entrants = members.entrants if _has_own_size(members) else _MANY_ENTRANTS
    finite = dataclasses.replace(moving, deaths="random", entrants=entrants)
    return [setup.having(members=layer) for layer in (certain, moving, finite)]


@each_year
def _awards(fund: Fund, conditions: Conditions, report: Report) -> tuple[Any, Any]:
    """The factor by which pensions grew over CPI, and the one-off part of it."""
    return report.real_increase, report.bonus


def _by_scenario(models: Sequence[Model], years: range) -> Float[np.ndarray, "models 4 scenarios"]:
    """Run every model on the last one's scenarios, and return their `_means_over_years`."""
    options: Any = {"years": years.stop - 1, "sample": range(models[-1].scenarios), "group": _AT_ONCE, "to_host": False}
    labels = [None] * (len(models) - 1) + ["pooling"]
    runs = [in_groups(model, _awards, label=label, **options) for model, label in zip(models, labels, strict=True)]
    return np.concatenate([_means_over_years(awards, first=years.start) for awards in zip(*runs, strict=True)], axis=-1)


@where_they_are
def _means_over_years(xp: Any, awards: Sequence[tuple], *, first: int) -> Float[np.ndarray, "models 4 scenarios"]:
    """Average the increase, its square, cuts, and the squared move from the layer beneath."""
    growth, bonus = (xp.stack(by_model)[:, first:] for by_model in zip(*awards, strict=True))
    increase = growth.astype(float) - 1
    move = increase - increase[np.minimum(np.arange(len(awards)) - 1, 1).clip(0)]
    parts = increase, increase**2, bonus < 1 - rounding(bonus.dtype), move**2
    return xp.stack([part.mean(axis=1, dtype=float) for part in parts], axis=1)


def _split(layers: Estimate) -> dict[str, Estimate]:
    """Split the three layers' means by source. Each part is what it adds to those before it, so the parts add up."""

    def added(totals: Estimate) -> Estimate:
        return totals - totals[[0, 0, 1]] * np.array([0, 1, 1])

    def root(square: Estimate) -> Estimate:
        return (square**0.5).where(square.value > _NO_VARIANCE, 0)

    increase, square, cuts, squared_move = (layers[:, part] for part in range(4))
    variances = square - increase * increase
    total = variances[-1]
    return {
        "variance": added(variances),
        "variance_share": (added(variances) / total).where(total.value > _NO_VARIANCE),
        "cut_chance": added(cuts),
        "typical_move": stack_estimates(map(root, [variances[0], squared_move[1], squared_move[2]])),
        "total_spread": root(total),
        "total_cut_chance": cuts[-1],
    }
