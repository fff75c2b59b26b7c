"""Fit the UK generator to a history, by least squares. `economies/uk_var.py` defines its three factors."""

import dataclasses
import itertools
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from cdcjax.analysis import needs, unused
from cdcjax.analysis.config import to_config
from cdcjax.analysis.markets import market_fans
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.analysis.unused import Unused
from cdcjax.economies import uk_var
from cdcjax.economies.base import QUOTED_TERM
from cdcjax.economies.uk_curve import UKCurve
from cdcjax.economies.uk_var import FACTORS, UKVar
from cdcjax.errors import SettingsError, refuse
from cdcjax.parameters import (
    field_problems,
    flag,
    optional,
    optional_files,
    optional_map,
    optional_text,
    setting,
    whole,
)
from cdcjax.readers.histories import read_history
from cdcjax.readers.where import where_problems
from cdcjax.reporting.blocks import Chart, Csv, File, Findings, Notes, Page, Summary, Table
from cdcjax.reporting.plots import Fan
from cdcjax.reporting.variables import SHARED, Variable
from cdcjax.reporting.view import config_file

FEWEST_YEARS = 20
_SERIES = ("cpi_growth", "wage_growth", "real_yield")
_PAIRS = np.triu_indices(3, 1)
_PAIR_NAMES = [" and ".join(pair) for pair in itertools.combinations(FACTORS, 2)]
_FITTED_KEYS = ("transition", "volatilities", "correlations", "yield_persistence", "yield_volatility")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Calibrate(Study):
    """Fit uk_var or uk_curve to your history file, and write it as a config for the other studies."""

    path: str | Sequence[str] | None = setting(None, optional_files, "History", unit="file")
    """One or more [history files](inputs.md#history)."""
    columns: Mapping[str, str] | None = setting(None, optional_map)
    """A map from our names for series to the files' headings."""
    sheet: str | None = setting(None, optional_text)
    """The sheet of a workbook. Null searches them all."""
    where: Mapping[str, Any] | None = setting(
        None, where_problems, "Rows kept from the history", allows="A map", null="All"
    )
    """Keeps the history's rows with these values, as in `{country: UK}`."""
    steps_per_year: int = setting(1, whole(1, 12), "Steps a year in the history")
    """Give 12 if the file's rates are growth over each month, or 4 if over each quarter. They are then compounded into
    years."""
    in_percent: bool | None = setting(None, optional(flag), "The history's rates are in per cent", null="As headed")
    """Whether rates that state no unit are in per cent."""
    history: xr.Dataset | None = None
    """Those of CPI growth, wage growth and the real yield that the files hold, by consecutive year."""

    name = "calibrate"
    needs = (needs.UK_GENERATOR,)
    unused = (
        unused.GENERATION,
        unused.PATHS,
        Unused(("scheme.*", "members.*", "mortality.*", "solver", "precision"), "the study runs no fund"),
    )

    def unused_settings(self, setup: Setup) -> list[Unused]:
        """The economy's own equations stand in only for series that the history lacks."""
        is_complete = self.history is not None and all(name in self.history for name in _SERIES)
        fitted = Unused(tuple(f"economy.{key}" for key in _FITTED_KEYS), "the study fits it")
        return super().unused_settings(setup) + [fitted] * is_complete

    def with_files(self) -> Self:
        if self.path is None or field_problems(self):
            return self
        is_list = isinstance(self.path, list | tuple)
        paths = [Path(str(path)).expanduser() for path in (self.path if is_list else [self.path])]
        options = {key: getattr(self, key) for key in ("where", "steps_per_year", "in_percent")}
        history = read_history(paths, self.columns, self.sheet, **options)
        absolute = [str(path.absolute()) for path in paths]
        return dataclasses.replace(self, path=absolute if is_list else absolute[0], history=history)

    @property
    def _files(self) -> str:
        return " and ".join(map(str, self.path)) if isinstance(self.path, list | tuple) else str(self.path)

    def problems(self, setup: Setup) -> list[str]:
        found = super().problems(setup)
        if self.path is None:
            found.append(
                f"study=calibrate needs a history. Add study.path=FILE, with columns year, {', '.join(_SERIES)}."
            )
        if (history := self.history) is None:
            return found
        if (years := history.sizes["year"]) < FEWEST_YEARS:
            found.append(f"{self._files} has {years} years, too few for a fit. Give at least {FEWEST_YEARS}.")
        if "cpi_growth" in history:
            found += [
                f"{self._files} has CPI falling by 1% or more in {year}, which the generator's log(I + 0.01) cannot "
                "hold. Use a period without such deflation."
                for year in history.year[np.log1p(history.cpi_growth) <= -uk_var.INFLATION_SHIFT].values[:1]
            ]
        elif "wage_growth" in history:
            found.append("Wages are fitted net of prices. Add a CPI series, as in study.path=[cpi.csv,pay.csv].")
        return found

    def compute(self, setup: Setup) -> xr.Dataset:
        history, economy = self.history, setup.economy
        assert history is not None and isinstance(economy, UKVar)
        observed = [name for name in _SERIES if name in history]
        is_observed = np.isin(_SERIES, observed)
        if not is_observed.all():
            warnings.warn(
                f"{self._files} gives only {' and '.join(observed)}, so the other equations and their correlations "
                "keep the economy's values. To fit all three, list more files, as in study.path=[a.csv,b.csv,c.csv].",
                stacklevel=2,
            )
        with jax.enable_x64(True):
            rates = (np.asarray(history.get(name, np.zeros(history.sizes["year"]))) for name in _SERIES)
            factors = np.asarray(uk_var.factors_of(*rates))
            self._check_independent(factors[:, is_observed])
            fit = _least_squares(factors, is_observed, economy)
            self._check_reverting(fit, factors, is_observed)
            fit["sample_medians"] = xr.DataArray(_long_term_medians(fit), {"series": list(_SERIES)}).where(is_observed)
        fitted = _with_fit(economy, fit)
        refuse(f"The fit to {self._files} cannot be used. {problem}" for problem in fitted.problems(None))

        fans = market_fans(setup.having(economy=_over_history(fitted, fit, history)), len(factors) - 1)
        result = fit.merge(fans[observed].assign_coords(year=history.year))
        result = result.merge(history.rename({name: f"observed_{name}" for name in observed}))
        return result.assign_attrs(scenarios=fans.attrs["scenarios"], economy=json.dumps(to_config(fitted)))

    def _check_independent(self, factors: Float[np.ndarray, "years observed"]) -> None:
        columns = np.column_stack([np.ones(len(factors) - 1), factors[:-1], factors[1:]])
        if np.linalg.matrix_rank(columns, tol=1e-8) < columns.shape[1]:
            raise SettingsError(
                f"In {self._files}, a series is constant or follows exactly from the others. Check its columns."
            )

    def _check_reverting(self, fit: xr.Dataset, factors: np.ndarray, is_observed: Bool[np.ndarray, " 3"]) -> None:
        """Least squares understates persistence, so a fit just under 1 is no evidence of mean reversion."""
        persistence, half_life = float(fit.persistence), float(fit.half_life)
        if half_life > len(factors) / 2:
            autocorrelations = [np.corrcoef(series[1:], series[:-1])[0, 1] for series in factors.T[is_observed]]
            slowest = np.array(FACTORS)[is_observed][np.argmax(autocorrelations)]
            pace = "never fades" if persistence >= 1 else f"takes {half_life:.0f} years to halve"
            raise SettingsError(
                f"{self._files} is not mean-reverting: its largest eigenvalue is {persistence:.3f}, so a disturbance "
                f"{pace}, in a sample of {len(factors)} years. The most persistent factor is {slowest}. Give a longer "
                "history."
            )
        if half_life > len(factors) / 4:
            warnings.warn(
                f"{self._files} reverts slowly, with a half-life of {half_life:.0f} years. The fit is weak.",
                stacklevel=2,
            )


def _least_squares(
    factors: Float[np.ndarray, "years 3"], is_observed: Bool[np.ndarray, " 3"], economy: UKVar
) -> xr.Dataset:
    """Regress each observed factor on a constant and on last year's observed factors,

        f(t) = intercept + transition f(t - 1) + shock.

    In `uk_curve` the yield follows only its own past. With regressors X and n degrees of freedom, a volatility is
    σ = √(Σ residual² / n). The coefficients' standard errors are σ √diag((XᵀX)⁻¹), that of σ is σ / √(2n), and that of
    a correlation ρ is (1 - ρ²) / √n. Whatever the history cannot give keeps the economy's value, with an error of NaN.
    """
    before = np.column_stack([np.ones(len(factors) - 1), factors[:-1]])
    transition, volatilities = map(np.array, economy.autoregression())
    coefficients = np.column_stack([np.full(3, np.nan), transition])
    errors = np.full((3, 4), np.nan)
    residuals = np.full((3, len(before)), np.nan)
    freedom = np.full(3, np.nan)
    for place in np.flatnonzero(is_observed):
        is_alone = isinstance(economy, UKCurve) and FACTORS[place] == "real_yield"
        used = np.append(True, np.arange(3) == place if is_alone else is_observed)
        regressors = before[:, used]
        coefficients[place] = 0
        coefficients[place, used] = np.linalg.lstsq(regressors, factors[1:, place])[0]
        residuals[place] = factors[1:, place] - before @ coefficients[place]
        freedom[place] = len(before) - used.sum()
        volatilities[place] = np.sqrt((residuals[place] ** 2).sum() / freedom[place])
        errors[place, used] = volatilities[place] * np.sqrt(np.diag(np.linalg.inv(regressors.T @ regressors)))
    correlations = np.corrcoef(residuals)[_PAIRS]
    persistence = uk_var.persistence(coefficients[:, 1:][np.ix_(is_observed, is_observed)])
    variables = {
        "transition": (("factor", "lagged"), coefficients[:, 1:]),
        "transition_se": (("factor", "lagged"), errors[:, 1:]),
        "intercept": ("factor", coefficients[:, 0]),
        "intercept_se": ("factor", errors[:, 0]),
        "volatilities": ("factor", volatilities),
        "volatilities_se": ("factor", volatilities / np.sqrt(2 * freedom)),
        "correlations": ("pair", np.where(np.isnan(correlations), economy.correlations, correlations)),
        "correlations_se": ("pair", (1 - correlations**2) / np.sqrt(np.nanmin(freedom))),
        "persistence": persistence,
        "half_life": np.log(0.5) / np.log(persistence) if persistence < 1 else np.inf,
    }
    return xr.Dataset(variables, {"factor": list(FACTORS), "lagged": list(FACTORS), "pair": _PAIR_NAMES})


def _long_term_medians(fit: xr.Dataset) -> Float[np.ndarray, " 3"]:
    """The three rates at the factors' long-term mean (1 - transition)⁻¹ intercept, allowing for the skew in wages."""
    transition = fit.transition.values
    upper = np.zeros((3, 3))
    upper[_PAIRS] = fit.correlations.values
    noise = (np.eye(3) + upper + upper.T) * np.outer(fit.volatilities, fit.volatilities)
    centre = jnp.asarray(np.linalg.solve(np.eye(3) - transition, fit.intercept.fillna(0).values))
    skew = uk_var.wage_skew(centre[0], uk_var.stationary_covariance(jnp.asarray(transition), jnp.asarray(noise)))
    return np.array(uk_var.rates_of(centre.at[1].add(skew)))


def _with_fit(economy: UKVar, fit: xr.Dataset) -> UKVar:
    """The economy with the fitted dynamics, and with the user's own long-term views."""
    found = {name: fit[name].values.tolist() for name in ("transition", "volatilities", "correlations")}
    if isinstance(economy, UKCurve):
        found["yield_persistence"] = found["transition"].pop()[-1]
        found["yield_volatility"] = found["volatilities"].pop()
    return dataclasses.replace(economy, **found)


def _views(economy: Mapping[str, Any]) -> list[float]:
    """The long-term medians of the three rates, from an economy's settings."""
    real_yield = (1 + economy["bond_growth"]) / (1 + economy["cpi_growth"]) - 1
    return [economy["cpi_growth"], economy["wage_growth"], real_yield]


def _over_history(fitted: UKVar, fit: xr.Dataset, history: xr.Dataset) -> UKVar:
    """The economy to draw against history. It starts from the first year, and reverts to the sample's own medians."""
    cpi, wages, real_yield = fit.sample_medians.fillna(np.array(_views(vars(fitted)))).values.tolist()
    start = {f"start_{name}": history[name].values[0] for name in history}
    bonds = (1 + real_yield) * (1 + cpi) - 1
    economy = dataclasses.replace(fitted, cpi_growth=cpi, wage_growth=wages, bond_growth=bonds, **start)
    if not isinstance(economy, UKCurve):
        return economy
    with jax.enable_x64(True):  # History is of the ten-year yield, so that is what must revert to its median.
        return dataclasses.replace(
            economy.without_curve(), yield_risk_price=float(economy.levelling_price(QUOTED_TERM))
        )


def _prepared(result: xr.Dataset) -> xr.Dataset:
    """Add the user's views, and count the later years in which history lies between the first and last deciles."""
    later = result.isel(year=slice(1, None))

    def inside(name: str) -> float:
        seen = later[f"observed_{name}"]
        return int(((later[name].isel(decile=0) <= seen) & (seen <= later[name].isel(decile=-1))).sum())

    counts = [inside(name) if name in result else np.nan for name in _SERIES]
    return result.assign(views=("series", _views(json.loads(result.attrs["economy"]))), years_inside=("series", counts))


def _marked(result: xr.Dataset) -> xr.Dataset:
    """Here an error of NaN means that a parameter was not fitted."""
    for name in _PARAMETERS:
        error = result[f"{name}_se"]
        result = result.assign(
            {f"{name}_se": error.fillna(0), f"{name}_mark": xr.where(error.isnull(), " (not fitted)", "")}
        )
    return result


def _spaced(name: str) -> str:
    return name.replace("_", " ").capitalize()


_FINDINGS = """
{% set years = result.year.values.tolist() %}
The model is fitted to {{ years | length }} years of history, from {{ years[0] }} to {{ years[-1] }}. On that fit, the
slowest disturbance halves in about {{ half_life }} years. The tables give each parameter's error.

A good model would hold history within its middle eight scenarios of ten in about eight years of ten. Of the
{{ years | length - 1 }} years after the first, this one does so in
{% call(part) listed(result | each("series")) %}
{{ part.years_inside }} for {{ part | named("series") | lower | replace("cpi", "CPI") }}
{% endcall %}.
"""
_NOTES = """
The largest eigenvalue is {{ persistence }}. Use the fit in any study with economy=FOLDER/economy.yaml.

{% if settings.economy.get("assets") %}
A history has no returns, so the stock and the other asset classes are not fitted. economy.yaml keeps their margins,
volatilities and correlations as you gave them.
{% endif %}

{% if settings.economy.name == "uk_curve" %}
The sample's real yield is that at ten years. Your view is of the short rate, which differs by any term premium.
{% endif %}
"""
_PARAMETERS = ("transition", "intercept", "volatilities", "correlations")
PAGE = Page(
    "The scenario generator, fitted",
    variables={
        "factor": Variable("Factor", words=_spaced),
        "lagged": Variable("Last year's factor", words=lambda name: _spaced(f"last_{name}")),
        "pair": Variable("Pair of factors", words=_spaced),
        "series": Variable("Series", words={name: SHARED[name].label for name in _SERIES}),
        "transition": Variable("Transition matrix"),
        "intercept": Variable("Intercept"),
        "volatilities": Variable("Volatility"),
        "correlations": Variable("Correlation"),
        "persistence": Variable("Largest eigenvalue", digits=3),
        "half_life": Variable("Years for the slowest disturbance to halve", "years", 1),
        "sample_medians": Variable("Median in the sample", "percent"),
        "views": Variable("Your view, which the config keeps", "percent"),
        "years_inside": Variable("Years in which history is between the first and last deciles", "years", 0),
        "observed_{}": Variable("{}, in the history"),
    },
    prepare=_prepared,
    blocks=[
        Findings(_FINDINGS),
        Table("Each factor's equation", "transition intercept volatilities", rows="factor", select=_marked),
        Table("Correlations of the shocks", "correlations", rows="pair", select=_marked),
        Table("Long-term medians", "sample_medians views", rows="series"),
        Notes(_NOTES),
        Chart(
            "economy",
            "Markets, prices and pay",
            [Fan(name, example=("observed_{}", "History")) for name in _SERIES],
            caption="The fitted model, started from the history's first year and reverting to the sample's medians.",
            reading="History may stray outside it for years at a time, even if the model fits.",
        ),
        *(Csv(name, name) for name in _PARAMETERS),
        Summary([*_PARAMETERS, "persistence", "half_life", "sample_medians"], lists=True),
        File("economy.yaml", lambda result: config_file(json.loads(result.attrs["economy"]))),
    ],
    sweep="volatilities persistence half_life",
    terms={"Eigenvalue": "The largest is the share of the slowest disturbance that lasts a year."},
)
