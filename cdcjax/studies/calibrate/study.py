"""Fit the scenario generator to a history, by least squares."""

import dataclasses
import itertools
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from cdcjax.analysis import needs, unused
from cdcjax.analysis.config import to_config
from cdcjax.analysis.markets import SERIES, market_fans
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.analysis.unused import Unused
from cdcjax.economies import uk_var
from cdcjax.economies.base import QUOTED_TERM
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import FACTORS, UKVar
from cdcjax.errors import SettingsError, refuse
from cdcjax.parameters import field_problems, flag, optional, optional_text, setting, whole
from cdcjax.readers.histories import read_history
from cdcjax.readers.where import where_problems

FEWEST_YEARS = 20
_OBSERVED = SERIES[1:]
_PAIRS = np.triu_indices(3, 1)


def _paths(key: str, value: Any) -> Iterator[str]:
    for each in value if isinstance(value, list | tuple) and value and None not in value else [value]:
        yield from optional_text(key, each)


def _mapping(key: str, value: Any) -> Iterator[str]:
    if value is not None and not isinstance(value, Mapping):
        yield f"{key}={value!r} must map names to columns, as in {{cpi_index: D7BT}}."


_FITTED = Unused(
    (
        "economy.transition",
        "economy.volatilities",
        "economy.correlations",
        "economy.yield_persistence",
        "economy.yield_volatility",
    ),
    "the study fits it",
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Calibrate(Study):
    """Fit uk_var or uk_curve to your history file, and write it as a config for the other studies."""

    path: str | Sequence[str] | None = setting(None, _paths, "History", unit="file", allows="A file, or a list")
    """One or more [history files](inputs.md#history)."""
    columns: Mapping[str, str] | None = setting(None, _mapping, allows="A map")
    """A map from our names for series to the files' headings."""
    sheet: str | None = setting(None, optional_text)
    """The sheet of a workbook. Null searches them all."""
    where: Mapping[str, Any] | None = setting(
        None, where_problems, "Rows kept from the history", allows="A map", null="All"
    )
    """Keeps the history's rows with these values, as in `{country: UK}`."""
    steps_per_year: int = setting(1, whole(1, 12), "Steps a year in the history")
    """12 or 4 says that monthly or quarterly rates are each over one step, and compounds them."""
    in_percent: bool | None = setting(None, optional(flag), "The history's rates are in per cent", null="As headed")
    """Whether rates that state no unit are in per cent."""
    history: xr.Dataset | None = None
    """Those of CPI growth, wage growth and the real yield that the files hold, by consecutive year."""

    name = "calibrate"
    needs = (needs.UK_GENERATOR,)
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.Unused(("scheme.*", "members.*", "mortality.*", "solver", "precision"), "the study runs no fund"),
    )

    def unused_settings(self, setup: Setup) -> list[Unused]:
        """The economy's own equations stand in only for series that the history lacks."""
        is_complete = self.history is not None and all(name in self.history for name in _OBSERVED)
        return [*super().unused_settings(setup), *([_FITTED] if is_complete else [])]

    def with_files(self) -> Self:
        if self.path is None or field_problems(self):
            return self
        is_list = isinstance(self.path, list | tuple)
        paths = [Path(str(path)).expanduser() for path in (self.path if is_list else [self.path])]
        absolute = [str(path.absolute()) for path in paths]
        history = read_history(
            paths,
            self.columns,
            self.sheet,
            where=self.where,
            steps_per_year=self.steps_per_year,
            in_percent=self.in_percent,
        )
        return dataclasses.replace(self, path=absolute if is_list else absolute[0], history=history)

    @property
    def _name(self) -> str:
        return " and ".join(map(str, self.path)) if isinstance(self.path, list | tuple) else str(self.path)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        if self.path is None:
            found.append(
                f"study=calibrate needs a history. Add study.path=FILE, with columns year, {', '.join(_OBSERVED)}."
            )
        if self.history is None:
            return found
        if (years := self.history.sizes["year"]) < FEWEST_YEARS:
            found.append(f"{self._name} has {years} years, too few for a fit. Give at least {FEWEST_YEARS}.")
        if "cpi_growth" not in self.history:
            if "wage_growth" in self.history:
                found.append("Wages are fitted net of prices. Add a CPI series, as in study.path=[cpi.csv,pay.csv].")
            return found
        too_low = self.history.year[np.log1p(self.history.cpi_growth) <= -uk_var.INFLATION_SHIFT].values
        if len(too_low):
            found.append(
                f"{self._name} has CPI falling by 1% or more in {too_low[0]}, which the generator's log(I + 0.01) "
                "cannot hold. Use a period without such deflation."
            )
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        assert self.history is not None and isinstance(setup.economy, UKVar)
        history = self.history
        economy = setup.economy
        observed = [name for name in _OBSERVED if name in history]
        is_fitted = np.isin(_OBSERVED, observed)
        if not is_fitted.all():
            warnings.warn(
                f"{self._name} gives only {' and '.join(observed)}, so the other equations and their correlations "
                "keep the economy's values. To fit all three, list more files, as in study.path=[a.csv,b.csv,c.csv].",
                stacklevel=2,
            )
        with jax.enable_x64(True):
            rates = (
                history[name].values if name in observed else np.zeros(history.sizes["year"]) for name in _OBSERVED
            )
            factors = np.asarray(uk_var.factors_of(*rates))
            fit = _completed(_least_squares(factors, is_fitted, self._name, isinstance(economy, UKCurve)), economy)
            medians = _long_term_medians(fit, is_fitted)
        fitted = dataclasses.replace(economy, **_settings(fit, economy))
        refuse(f"The fit to {self._name} cannot be used. {problem}" for problem in fitted.problems(None))

        # The fans show the fit itself: from the first year observed, towards the sample's own medians.
        own = economy.cpi_growth, economy.wage_growth, (1 + economy.bond_growth) / (1 + economy.cpi_growth) - 1
        cpi, wages, real_yield = np.where(is_fitted, medians, own).tolist()
        first = {f"start_{name}": self.history[name].values[0] for name in observed}
        views: dict = {"cpi_growth": cpi, "wage_growth": wages, "bond_growth": (1 + real_yield) * (1 + cpi) - 1}
        shown = dataclasses.replace(fitted, **views, **first)
        if isinstance(shown, UKCurve):  # History is of the ten-year yield, so that is what reverts to its median.
            with jax.enable_x64(True):
                level = float(shown.levelling_price(QUOTED_TERM))
            shown = dataclasses.replace(shown.without_curve(), yield_risk_price=level)
        fans = market_fans(setup.having(economy=shown), len(factors) - 1)
        result = fit.merge(fans[observed].assign_coords(year=self.history.year))
        result = result.merge(self.history.rename({name: f"observed_{name}" for name in observed}))
        result["sample_medians"] = xr.DataArray(medians, {"series": list(_OBSERVED)})
        return result.assign_attrs(scenarios=fans.attrs["scenarios"], economy=json.dumps(to_config(fitted)))


def _settings(fit: xr.Dataset, economy: UKVar) -> dict[str, Any]:
    """A fit under the economy's own keys."""
    found = {name: fit[name].values.tolist() for name in ("transition", "volatilities", "correlations")}
    if isinstance(economy, UKCurve):
        found["yield_persistence"] = found["transition"].pop()[-1]
        found["yield_volatility"] = found["volatilities"].pop()
    return found


def _least_squares(
    factors: Float[np.ndarray, "years 3"], is_fitted: Bool[np.ndarray, " 3"], name: str, yield_alone: bool
) -> xr.Dataset:
    """Each factor on a constant and last year's factors or, with `yield_alone`, the yield on its own past only."""
    factors = factors[:, is_fitted]
    names = np.array(FACTORS)[is_fitted].tolist()
    pairs = np.triu_indices(len(names), 1)
    before = np.column_stack([np.ones(len(factors) - 1), factors[:-1]])
    after = factors[1:]
    if np.linalg.matrix_rank(np.column_stack([before, after]), tol=1e-8) <= 2 * len(names):
        raise SettingsError(f"In {name}, a series is constant or follows exactly from the others. Check its columns.")
    is_used = np.ones((len(names), 1 + len(names)), bool)
    if yield_alone and is_fitted[-1]:
        is_used[-1, 1:-1] = False
    coefficients = np.zeros(is_used.T.shape)
    unit_errors = np.full(is_used.shape, np.nan)
    for place, used in enumerate(is_used):
        coefficients[used, place] = np.linalg.lstsq(before[:, used], after[:, place])[0]
        unit_errors[place, used] = np.sqrt(np.diag(np.linalg.inv(before[:, used].T @ before[:, used])))
    residuals = after - before @ coefficients
    freedom = len(after) - is_used.sum(axis=1)
    volatilities = np.sqrt((residuals**2).sum(axis=0) / freedom)
    errors = volatilities[:, None] * unit_errors
    correlations = np.atleast_2d(np.corrcoef(residuals.T))[pairs]

    # Least squares understates persistence, so a fit just under 1 is no evidence of mean reversion.
    persistence = uk_var.persistence(coefficients[1:].T)
    half_life = np.log(0.5) / np.log(persistence) if persistence < 1 else np.inf
    if half_life > len(factors) / 2:
        slowest = names[int(np.argmax([np.corrcoef(series[1:], series[:-1])[0, 1] for series in factors.T]))]
        pace = "never fades" if persistence >= 1 else f"takes {half_life:.0f} years to halve"
        raise SettingsError(
            f"{name} is not mean-reverting: its largest eigenvalue is {persistence:.3f}, so a disturbance {pace}, in "
            f"a sample of {len(factors)} years. The most persistent factor is {slowest}. Give a longer history."
        )
    if half_life > len(factors) / 4:
        warnings.warn(
            f"{name} reverts slowly, with a half-life of {half_life:.0f} years. The fit is weak.", stacklevel=2
        )
    variables = {
        "transition": (("factor", "lagged"), coefficients[1:].T),
        "transition_se": (("factor", "lagged"), errors[:, 1:]),
        "intercept": ("factor", coefficients[0]),
        "intercept_se": ("factor", errors[:, 0]),
        "volatilities": ("factor", volatilities),
        "volatilities_se": ("factor", volatilities / np.sqrt(2 * freedom)),
        "correlations": ("pair", correlations),
        "correlations_se": ("pair", (1 - correlations**2) / np.sqrt(freedom.min())),
        "persistence": persistence,
        "half_life": half_life,
    }
    return xr.Dataset(variables, {"factor": names, "lagged": names, "pair": _pair_names(names)})


def _pair_names(names: Sequence[str]) -> list[str]:
    return [f"{one} and {other}" for one, other in itertools.combinations(names, 2)]


def _completed(fit: xr.Dataset, economy: UKVar) -> xr.Dataset:
    """What was not fitted is the economy's, with no standard error. A fitted factor ignores those that are not."""
    fit = fit.reindex(factor=list(FACTORS), lagged=list(FACTORS), pair=_pair_names(FACTORS))
    transition, volatilities = economy.autoregression()
    kept = {
        "transition": np.array(transition) * fit.volatilities.isnull().values[:, None],
        "volatilities": np.array(volatilities),
        "correlations": np.array(economy.correlations),
    }
    return fit.assign({name: fit[name].fillna(values) for name, values in kept.items()})


def _long_term_medians(fit: xr.Dataset, is_fitted: Bool[np.ndarray, " 3"]) -> Float[np.ndarray, " 3"]:
    transition = fit.transition.values
    upper = np.zeros((3, 3))
    upper[_PAIRS] = fit.correlations.values
    noise = (np.eye(3) + upper + upper.T) * np.outer(fit.volatilities, fit.volatilities)
    centre = jnp.asarray(np.linalg.solve(np.eye(3) - transition, fit.intercept.fillna(0).values))
    skew = uk_var.wage_skew(centre[0], uk_var.stationary_covariance(jnp.asarray(transition), jnp.asarray(noise)))
    return np.where(is_fitted, np.array(uk_var.rates_of(centre.at[1].add(skew))), np.nan)
