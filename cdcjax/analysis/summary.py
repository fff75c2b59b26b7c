"""Digest outcomes, a group of scenarios at a time, into deciles and estimates with standard errors."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis.left_out import unknown_service
from cdcjax.analysis.outcomes import Outcomes
from cdcjax.analysis.setup import Run, Setup, scenario_count
from cdcjax.analysis.trust import failure
from cdcjax.engine.estimates import Estimate, Independent, growth_of_median, mean_of, median_of, ratio_of_means
from cdcjax.engine.statistics import DECILES, Quantiles, namespace
from cdcjax.membership.population import Population

HORIZONS = (5, 10, 20)

_SERIES = {
    "lifetime_replacement": ("generation", "lifetime-mean replacement ratio"),
    "replacement": ("age", "replacement ratio of the chosen generation"),
    "risky_share": ("year", "share of the fund in stock"),
    "indexation": ("year", "real indexation rate h"),
    "real_increase": ("year", "increase over CPI, with cuts and bonuses"),
    "bonus": ("year", "one-off factor on benefits, under 1 for a cut"),
    "assets": ("year", "assets after the year's cash flows, in year-0 salaries or the membership file's currency"),
}
_NO_FAN = ("bonus", "assets")
_NO_PATH = ("real_increase",)

Rows = Float[np.ndarray, "rows scenarios"]
Variables = dict[str, Any]


def add_estimate(result: xr.Dataset | Variables, name: str, axes: Any, estimate: Any, error: Any) -> None:
    result[name] = (axes, estimate)
    result[f"{name}_se"] = (axes, error)


def by_type(results: dict[str, xr.Dataset], whole: xr.Dataset) -> xr.Dataset:
    """Add each type's variables to the whole fund's, as `type_*`. Labels that only some types have are NaN."""
    if not results:
        return whole
    joined = xr.concat(list(results.values()), "type", data_vars="all", join="outer").assign_coords(type=list(results))
    return whole.merge(joined.rename({name: f"type_{name}" for name in joined}), join="outer")


class _Series:
    """Fans, the first scenario and the paths to keep, for named series."""

    def __init__(self, total: int, keep_paths: int, **fans: Quantiles) -> None:
        self._total = total
        self._fans = fans
        self._wanted = keep_paths
        self._example: dict[str, np.ndarray] = {}
        self._paths: dict[str, list[np.ndarray]] = {}

    def add(self, series: dict[str, Rows]) -> None:
        for name, rows in series.items():
            if name not in _NO_FAN:
                self._fans.setdefault(name, Quantiles(self._total)).add(rows)
                self._example.setdefault(name, np.array(rows[:, 0]))
            if name not in _NO_PATH and self._wanted > 0:
                self._paths.setdefault(name, []).append(np.array(rows[:, : self._wanted].T))
        self._wanted -= rows.shape[1]

    def variables(self) -> Variables:
        found: Variables = {}
        for name, fan in self._fans.items():
            axis, meaning = _SERIES[name]
            found[name] = ("decile", axis), fan.at(DECILES), {"long_name": meaning}
            found[f"example_{name}"] = axis, self._example[name], {"long_name": "the first scenario"}
        for name in list(self._paths):
            (axis, meaning) = _SERIES[name]
            paths = np.concatenate(self._paths.pop(name))
            found |= {f"path_{name}": (("path", axis), paths, {"long_name": meaning}), "path": np.arange(len(paths))}
        return found


def _with_errors(estimates: dict[str, Estimate], errors: Independent) -> Variables:
    return {
        key: value
        for name, part in estimates.items()
        for key, value in zip((name, f"{name}_se"), errors.both(part), strict=True)
    }


def left_over_variables(left: Float[np.ndarray, " scenarios"], errors: Independent) -> Variables:
    """What a design's rules leave at the end, in year-0 prices. A deficit is negative."""
    return _with_errors({"median_left_over": median_of(left), "mean_left_over": mean_of(left)}, errors)


class _Pensions:
    """Replacement ratios, for one type of member or for the average one."""

    def __init__(self, ages: np.ndarray, setup: Setup, *, is_scaled: bool) -> None:
        run = setup.run
        errors = setup.errors
        total = scenario_count(setup)
        self._is_scaled = is_scaled
        self._ages = ages
        self._generation = run.generation
        self._errors = errors
        self._means = errors.moments()
        self._medians = errors.quantiles(total)
        self._series = _Series(total, run.keep_paths, lifetime_replacement=self._medians)
        self._headlines: list[Rows] = []  # Never summarised, so that the headline medians are exact.

    def add(self, lifetime: Rows, replacement: Rows, earned: Float[np.ndarray, " scenarios"]) -> None:
        """`earned` is the chosen generation's lifetime ratio before it is scaled to a full career."""
        self._series.add({"lifetime_replacement": lifetime, "replacement": replacement})
        self._means.add(lifetime)
        self._headlines.append(np.stack([lifetime[self._generation], replacement[0], replacement[-1], earned]))

    def estimates(self) -> dict[str, Estimate]:
        lifetime, first, last, earned = np.concatenate(self._headlines, axis=1)
        unscaled = {"median_lifetime_replacement_earned": median_of, "mean_lifetime_replacement_earned": mean_of}
        return {name: find(earned) for name, find in unscaled.items() if self._is_scaled} | {
            "median_lifetime_replacement": median_of(lifetime),
            "mean_lifetime_replacement": mean_of(lifetime),
            "median_pension_growth": growth_of_median(first, last, max(len(self._ages) - 1, 1)),
        }

    def variables(self) -> Variables:
        found = _with_errors(self.estimates(), self._errors)
        (medians, errors) = self._medians.median()
        medians[self._generation], errors[self._generation] = (
            found[f"median_lifetime_replacement{end}"] for end in ("", "_se")
        )
        if self._is_scaled:
            earned = np.concatenate([rows[-1] for rows in self._headlines]).astype(float)
            found["lifetime_replacement_earned"] = "decile", np.quantile(earned, DECILES)
        add_estimate(found, "median_by_generation", "generation", medians, errors)
        add_estimate(found, "mean_by_generation", "generation", self._means.mean, self._means.standard_error)
        return (
            found
            | self._series.variables()
            | {"decile": DECILES, "generation": np.arange(len(medians)), "age": self._ages}
        )


class _NoPensions:
    """With no contributors there is no last salary, so no replacement ratio."""

    def __init__(self, run: Run, errors: Independent) -> None:
        self._generation = run.generation
        self._errors = errors
        self._seen = 0

    def add(self, lifetime: Rows, replacement: Rows, earned: Float[np.ndarray, " scenarios"]) -> None:
        self._seen += len(earned)

    def estimates(self) -> dict[str, Estimate]:
        names = "median_lifetime_replacement", "mean_lifetime_replacement", "median_pension_growth"
        return dict.fromkeys(names, mean_of(np.full(self._seen, np.nan)))

    def variables(self) -> Variables:
        found = {name + end: np.nan for name in self.estimates() for end in ("", "_se")}
        for name in ("median_by_generation", "mean_by_generation"):
            add_estimate(found, name, "generation", [np.nan], [np.nan])
        fan = ("decile", "generation"), np.full((len(DECILES), 1), np.nan)
        return found | {"lifetime_replacement": fan, "decile": DECILES, "generation": [self._generation]}


def rounding(dtype: Any) -> float:
    """A fund that sits on a bound, all in bonds, has bonuses of 1 ± this. Those are not cuts."""
    return 1e-9 if dtype == np.float64 else 1e-5


def last_counted_year(population: Population) -> int:
    """Cuts and bonuses are counted from year 1 to this one, which is the last with contributions.

    A real fund may be closed already, so its count covers at least the longest of `HORIZONS`.
    """
    last = population.closure_year - 1
    if population.has_opening:
        last = max(last, HORIZONS[-1])
    return min(last, max(population.paying_years - 1, 1))


def is_part_career(setup: Setup) -> bool:
    """Whether the chosen generation's career is not known to be a full one."""
    population = setup.population
    generation = setup.run.generation if population.contributing_years else 0
    shares = [group.career_share[generation] for group in population.types]
    return not np.allclose(shares, 1) or generation in unknown_service([setup])


class _Adjustments:
    """How often cuts and bonuses come and how large they are. Each scenario counts as one observation."""

    def __init__(self, population: Population, errors: Independent) -> None:
        self._last_year = last_counted_year(population)
        self._errors = errors
        self._horizons = [horizon for horizon in HORIZONS if horizon < population.paying_years]
        self._by_year = {"cut": errors.moments(), "bonus": errors.moments()}
        self._totals: dict[str, list[np.ndarray]] = {"cut": [], "bonus": [], "early": []}

    def add(self, bonus: Rows, real_increase: Rows) -> None:
        slack = rounding(bonus.dtype)
        counted = slice(1, self._last_year + 1)
        for kind, happened in (("cut", bonus < 1 - slack), ("bonus", bonus > 1 + slack)):
            self._by_year[kind].add(happened)
            sizes = namespace(bonus).einsum("ys,ys->s", bonus[counted] - 1, happened[counted])
            self._totals[kind].append(np.stack([np.abs(sizes), happened[counted].sum(axis=0)]))
        # Year 0 can have a cut or a bonus, from an opening valuation, but it has no increase.
        early, increases = (np.asarray(rows[: HORIZONS[-1] + 1]) for rows in (bonus, real_increase))
        left = np.cumprod(np.where(early < 1 - slack, early, 1), axis=0)[self._horizons]
        level = np.cumprod(np.vstack([early[0], 1 + increases[1:]]), axis=0)[self._horizons]
        self._totals["early"].append(np.stack([1 - left, level >= 1 - slack]).astype(np.float32))

    def estimates(self) -> dict[str, Estimate]:
        found: dict[str, Estimate] = {}
        for kind in self._by_year:
            sizes, counts = np.concatenate(self._totals[kind], axis=1)
            found |= {
                f"{kind}_frequency": mean_of(counts / self._last_year),
                f"mean_{kind}": ratio_of_means(sizes, counts),
            }
        return found

    def by_horizon(self) -> dict[str, list[Estimate]]:
        depth, keeps_up = np.concatenate(self._totals["early"], axis=-1)
        return {
            "cut_chance": list(map(mean_of, depth > 0)),
            "cut_depth": list(map(ratio_of_means, depth, depth > 0)),
            "keep_up_chance": list(map(mean_of, keeps_up)),
        }

    def variables(self) -> Variables:
        found = _with_errors(self.estimates(), self._errors)
        for kind, by_year in self._by_year.items():
            add_estimate(found, f"{kind}_probability", "year", by_year.mean, by_year.standard_error)
        depth = np.concatenate([early[0] for early in self._totals["early"]], axis=-1)
        for name, parts in self.by_horizon().items():
            add_estimate(found, name, "horizon", *np.reshape(list(map(self._errors.both, parts)), (-1, 2)).T)
        found["bad_cut_depth"] = "horizon", np.array([np.quantile(row, 0.95) for row in depth], float)
        return found | {"horizon": np.array(self._horizons, int)}


class Summary:
    """Feed it every scenario's outcomes in order, then ask for the dataset."""

    def __init__(self, setup: Setup, *, is_scaled: bool) -> None:
        """With `is_scaled`, the chosen generation's pension is also given as earned."""
        population = setup.population
        run = setup.run
        errors = setup.errors
        self._years = max(population.paying_years, 2)
        self._run = run
        self._seen = 0
        self._is_collective = False
        self._fund = _Series(scenario_count(setup), run.keep_paths)
        self._adjustments = _Adjustments(population, errors)
        self._left_over = list[np.ndarray]()
        self._errors = errors
        self._generation = run.generation if population.contributing_years else 0
        self._careers = [
            (group.name, group.entrant_share, group.career_share[self._generation]) for group in population.types
        ]
        self._average: _Pensions | _NoPensions = _Pensions(population.retired_ages, setup, is_scaled=is_scaled)
        groups = population.types if population.has_types else ()
        if not population.contributing_years:
            self._average = _NoPensions(run, errors)
            groups = ()
        self._types = {
            group.name: _Pensions(group.ages[group.retirement], setup, is_scaled=is_scaled) for group in groups
        }

    def add(self, outcomes: Outcomes) -> None:
        series: dict[str, Any] = {name: getattr(outcomes, name, None) for name in _SERIES}
        series = {name: rows for name, rows in series.items() if rows is not None}
        # Once the last member has died there is no fund to describe.
        series |= {name: rows[: self._years] for name, rows in series.items() if _SERIES[name][0] == "year"}
        self._check(outcomes.converged, series)
        parts: Any = outcomes.by_type or {"": outcomes}
        earned = {
            name: career * parts[name].lifetime_replacement[self._generation] for name, _, career in self._careers
        }
        average: Any = sum(share * earned[name] for name, share, _ in self._careers)
        self._average.add(series.pop("lifetime_replacement"), series.pop("replacement"), average)
        for name, pensions in self._types.items():
            pensions.add(*parts[name], earned[name])  # type: ignore[call-arg]
        if "bonus" in series:
            series["real_increase"] = series["bonus"] * (1 + series["indexation"]) - 1
            self._is_collective = True
            self._adjustments.add(series["bonus"], series["real_increase"])
        self._fund.add(series)
        if outcomes.left_over is not None:
            self._left_over.append(np.asarray(outcomes.left_over))
        self._seen += outcomes.assets.shape[1]

    def _check(self, converged: Any, series: dict[str, np.ndarray]) -> None:
        in_float32 = self._run.precision == "float32"
        if converged is not None and not converged.all():
            year, scenario = np.argwhere(~converged)[0]
            where = f"in year {year} of scenario {self._seen + scenario} (counting from 0)"
            raise failure(
                f"The indexation root did not converge {where}", in_float32=in_float32, solver=self._run.solver
            )
        for name, rows in series.items():
            if not namespace(rows).isfinite(rows).all():
                scenario = self._seen + np.argwhere(~np.isfinite(rows))[0, 1]
                raise failure(f"{name} overflowed in scenario {scenario}", in_float32=in_float32)

    def estimates(self) -> dict[str, Estimate]:
        """The headline figures, from which another scheme's on the same scenarios can be subtracted."""
        return self._average.estimates() | (self._adjustments.estimates() if self._is_collective else {})

    def estimates_by_horizon(self) -> dict[str, list[Estimate]]:
        return self._adjustments.by_horizon() if self._is_collective else {}

    def estimates_by_type(self) -> dict[str, dict[str, Estimate]]:
        return {name: part.estimates() for name, part in self._types.items()}

    def dataset(self) -> xr.Dataset:
        found = self._average.variables() | self._fund.variables() | {"year": np.arange(self._years)}
        if self._left_over:
            found |= left_over_variables(np.concatenate(self._left_over), self._errors)
        if self._is_collective:
            found |= self._adjustments.variables()
        else:
            for name in ("cut_frequency", "bonus_frequency", "mean_cut", "mean_bonus"):
                add_estimate(found, name, (), np.nan, np.nan)
        return by_type({name: xr.Dataset(part.variables()) for name, part in self._types.items()}, xr.Dataset(found))
