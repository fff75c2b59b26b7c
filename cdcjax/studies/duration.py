"""h-durations, by autodiff through the nested simulation (paper section 6).

Moving h alone would break assets = liabilities. So it is the assets A that are shocked, and for a price V

    h-duration = (d log V / dA) / (dh / dA).

On its floor or its cap h does not move, and the duration is undefined. The regression of equation 18 implies a duration
too, which at age x is c_h + c_xh x.
"""

import dataclasses
import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from cdcjax.analysis.needs import GRADIENTS
from cdcjax.analysis.nested import BranchPoint, NestedPricing, branch_point
from cdcjax.analysis.setup import Setup, build, place_of_type
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Sampling, Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.engine.statistics import Estimate, mean_of
from cdcjax.fund.collective import Fund
from cdcjax.parameters import with_default
from cdcjax.reporting.blocks import Chart, Csv, Findings, Notes, Page, Summary, Table
from cdcjax.reporting.charts import PALETTE, Panel
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.pricing import MOST_SCENARIOS_DRAWN, POT_NOTE, PRICE_TERMS, PRICE_VARIABLES
from cdcjax.reporting.selections import evenly
from cdcjax.reporting.variables import Variable


@dataclasses.dataclass(frozen=True, kw_only=True)
class Duration(NestedPricing):
    """How far the value of each age's pension moves when the assets change: the h-durations (section 6)."""

    inner: int = with_default(NestedPricing, "inner", 2000)

    name = "duration"
    needs = (*NestedPricing.needs, GRADIENTS)

    def compute(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        point, change = simulate(model, _shocked, years=self.year, sample=range(self.outer))
        both = self.inner_means(model, point.snapshot, change.snapshot)
        prices, price_changes = both[:, 0], both[:, 1]
        result = self.with_regressions(model, point, prices)

        is_off_bounds = change.indexation > 0
        if (count := int(is_off_bounds.sum())) < 2:
            warnings.warn(
                f"h is off its bounds in {count} of the scenarios. Raise study.outer, or the cap.", stacklevel=2
            )
        h_changes = np.where(is_off_bounds, change.indexation, np.nan).astype(float)[:, None]
        formula_changes = change.formula_price[place_of_type(self.type, model.contract.population)].T
        result.update((price_changes / prices / h_changes).variables("market_duration", "scenario", "age"))
        result["formula_duration"] = formula_changes / result.formula_price / h_changes
        for kind in ("market", "formula"):
            mean = _mean_where(is_off_bounds, result[f"{kind}_duration"].values.T, setup.sampling)
            result.update(mean.variables(f"mean_{kind}_duration", "age"))
            _, _, c_h, c_xh, *_ = result[f"{kind}_coefficients"].values
            result[f"implied_{kind}_duration"] = c_h + c_xh * result.age
        return result.assign(scenarios_off_bounds=count)


def _shocked(contract: Fund, economy: Economy, scenario: Scenario) -> tuple[BranchPoint, BranchPoint]:
    """A scenario's branch point, and its derivative in the assets. Flags and whole numbers keep their own values."""
    zero = jnp.zeros_like(contract.contribution_rate)
    point, change = jax.jvp(functools.partial(branch_point, contract, economy, scenario), (zero,), (zero + 1,))
    return point, jax.tree.map(lambda leaf, own: leaf if leaf.dtype == own.dtype else own, change, point)


def _mean_where(
    is_kept: Bool[np.ndarray, " scenarios"], values: Float[np.ndarray, "ages scenarios"], sampling: Sampling
) -> Estimate:
    """The mean over some of the scenarios. The others keep their places, which say whose Sobol scramble is whose."""
    count, size = is_kept.sum(), len(is_kept)
    mean = values.sum(axis=1, where=is_kept) / (count or np.nan)
    deviations = np.where(is_kept, values - mean[:, None], 0)
    # The zeros of those that are left out must not count as evidence.
    scale = np.sqrt(size * (size - 1) / (count * (count - 1))) if count > 1 else np.nan
    return Estimate.alone(mean, mean_of(deviations, sampling).standard_error * scale)


def _draw_scenarios(result: xr.Dataset, panel: Panel) -> None:
    durations = result.market_duration.values[:MOST_SCENARIOS_DRAWN].T
    panel.axes.plot(result.age, durations, color=PALETTE[0], alpha=0.12, linewidth=0.7, zorder=1)


_DURATIONS = {
    "mean_market_duration": "Market, autodiff",
    "implied_market_duration": "Market, regression",
    "mean_formula_duration": "Formula, autodiff",
    "implied_formula_duration": "Formula, regression",
}
_FINDINGS = """
{% set young, old = result.isel(age=0), result.isel(age=-1) %}
{% if scenarios_off_bounds %}
In {{ settings.study.year | year }}, the mean h-duration of a pension's market price is {{ young.mean_market_duration }}
at age {{ young.age }} and {{ old.mean_market_duration }} at age {{ old.age }}.

For the fund's own formula price it is {{ young.mean_formula_duration }} at age {{ young.age }} and
{{ old.mean_formula_duration }} at age {{ old.age }}.
{% else %}
In {{ settings.study.year | year }}, h is at its floor or its cap in every scenario, so it has no durations.
{% endif %}
"""
PAGE = Page(
    "h-durations",
    variables={
        **PRICE_VARIABLES,
        "duration": Variable("h-duration", "years"),
        "mean_{}": Variable("Mean {}"),
        "implied_{}": Variable("{}, implied by the regression"),
        "scenarios_off_bounds": Variable("Scenarios in which h is off its bounds"),
    },
    terms={
        **PRICE_TERMS,
        "h-duration": "The percentage by which a pension's value rises when a gain in assets raises h by one point.",
        "Autodiff": "Exact differentiation of the simulation, as against the slope of a regression.",
    },
    blocks=[
        Findings(_FINDINGS),
        Table(
            "In {{ settings.study.year | year }}", _DURATIONS, rows="age", select=lambda part: evenly(part, "age", 3)
        ),
        Notes(
            "The means by autodiff are over the {{ scenarios_off_bounds }} of {{ result.scenarios | plain(0) }} "
            "scenarios in which h is off its bounds, as on a bound a duration is undefined. The regressions use every "
            "scenario."
        ),
        POT_NOTE,
        Chart(
            "duration",
            "h-duration by age",
            Lines(_DURATIONS, y="h-duration, in years", draw=_draw_scenarios),
            caption="The gain in log value for each unit of h, when a rise in assets moves h. Faint lines are the "
            "market price's, in single scenarios.",
            reading="The higher the line, the more of the fund's gains and losses that age bears.",
        ),
        Csv("by_age", list(_DURATIONS)),
        Csv("by_scenario", "market_duration formula_duration indexation"),
        Summary(list(_DURATIONS)),
    ],
    sweep="mean_market_duration mean_formula_duration",
)
