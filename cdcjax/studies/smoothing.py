"""How a generation's projected pension moves along one scenario (paper section 6).

In each year of that scenario, the projection is a mean over futures that share its past. Two pensions are projected:
the lifetime replacement ratio, which counts contributions still to come, and the pension accrued so far, as it will
stand at retirement. The less that they move with the stock's return, the more a design smooths. All are in real terms.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax.analysis import needs, unused
from cdcjax.analysis.designs import NAMED_DESIGNS, named_rivals, rival_problems, unused_among
from cdcjax.analysis.left_out import NO_SERVICE, lacks_service
from cdcjax.analysis.pricing import antithetic_mean
from cdcjax.analysis.setup import MOST_SCENARIOS, Setup, build, place_of_type, type_problems
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import stack
from cdcjax.analysis.unused import Unused
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario, Shocks
from cdcjax.engine.simulate import Model, simulate
from cdcjax.engine.statistics import Estimate, mean_of
from cdcjax.fund.contract import Conditions, Contract, Report
from cdcjax.parameters import choice, optional_text, setting, several, whole
from cdcjax.reporting.blocks import Chart, Csv, Findings, Notes, Page, Summary, Table
from cdcjax.reporting.charts import Panel
from cdcjax.reporting.plots import Lines, Plot, scale_of
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of


@dataclasses.dataclass(frozen=True, kw_only=True)
class Smoothing(Study):
    """How much a generation's projected pension moves with each year's stock return (section 6)."""

    scenario: int = setting(0, whole(0, MOST_SCENARIOS), "Number of the scenario followed")
    """The number of the one scenario that is followed, counted from 0."""
    inner: int = setting(600, whole(4, 100_000), "Futures drawn from each")
    """The number of futures that are drawn from each year of that scenario."""
    schemes: tuple[str, ...] = setting(
        ("flat", "dynamic", "dc_annuity"), several(choice(*NAMED_DESIGNS)), "Designs", unit="design"
    )
    """The designs to run."""
    type: str | None = setting(None, optional_text, "Type of member described", null="The first")
    """The type of member that is described. Null is the first."""

    name = "smoothing"
    needs = (needs.NEW_FUTURES, needs.CONTRIBUTORS, needs.ONE_EMPLOYER)
    uses = (unused.UNHELD_STOCK,)  # It reports the stock's returns.
    unused = (unused.SAMPLE_SIZE, unused.PATHS, unused.VIABILITY_TERMS, unused.CHARGE_IN_THE_RATE)

    def unused_settings(self, setup: Setup) -> list[Unused]:
        return unused_among(super().unused_settings(setup), self.schemes, setup)

    def problems(self, setup: Setup) -> list[str]:
        return super().problems(setup) or type_problems(self.type, setup) + rival_problems(self.schemes, setup)

    def compute(self, setup: Setup) -> xr.Dataset:
        schemes = named_rivals(setup)
        result = stack({name: self._follow(setup.having(scheme=schemes[name])) for name in self.schemes}, "scheme")
        return result.assign_attrs(scenarios=self.inner // 2 * 2)

    def _follow(self, setup: Setup) -> xr.Dataset:
        return self._project(build(setup), setup, self.scenario, for_life=True)

    def _project(self, model: Model, setup: Setup, scenario: int, *, for_life: bool) -> xr.Dataset:
        """One design's projections in each year from joining, until the last pension or else until retirement."""
        generation = setup.run.generation
        pairs = self.inner // 2
        place = place_of_type(self.type, model.contract.population)
        group = model.contract.population.groups[place]
        retires = generation + 1
        last = generation + group.retired_years
        years = np.arange(max(retires - group.working_years, 0), (last if for_life else retires) + 1)
        past = simulate(model, _shocks, years=last, sample=[scenario])[..., 0]
        paths = simulate(
            model,
            _projection,
            past,
            np.int64(scenario),
            np.int64(pairs),
            years=0,
            static=(generation, place),
            sample=range(len(years) * pairs),
            label=setup.scheme.name,
        )
        paths = {name: values.astype(float).reshape(len(years), pairs) for name, values in paths.items()}

        def mean(name: str) -> Estimate:
            """Futures are drawn at random, however the scenario was. A design with pots has no accrued pension."""
            return mean_of(paths.get(name, np.full((len(years), pairs), np.nan)), "random")

        def of_accrued(name: str) -> Estimate:
            return mean(name).where(years <= retires)

        has_service = np.full(len(years), not lacks_service(setup)[place, generation])
        variables = {
            "excess_return": ("age", np.append(np.nan, paths["excess_return"][1:, 0])),
            **mean("replacement").where(has_service).variables("projected_replacement", "age"),
            **_yearly_change(mean("replacement")).variables("projected_replacement_change", "age"),
            "accrued_benefit": ("age", of_accrued("accrued").value),
            "accrued_benefit_change": ("age", _yearly_change(of_accrued("unit")).value),
            **of_accrued("accrued_at_retirement").variables("projected_benefit", "age"),
            **_yearly_change(of_accrued("unit_at_retirement")).variables("projected_benefit_change", "age"),
        }
        return xr.Dataset(variables, {"age": years - retires + group.retirement_age, "year": ("age", years)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Roughness(Smoothing):
    """The same up to retirement, along each of `outer` scenarios."""

    outer: int = setting(20, whole(2, 10_000), "Scenarios followed to that year")
    """The number of real-world scenarios that are followed."""

    name = "roughness"

    def _follow(self, setup: Setup) -> xr.Dataset:
        model = build(setup)
        numbers = range(self.scenario, self.scenario + self.outer)
        return stack({number: self._project(model, setup, number, for_life=False) for number in numbers}, "scenario")


def _yearly_change(means: Estimate) -> Estimate:
    """Each year's figure over the last year's, less 1. Years share their futures, so the changes have small errors."""
    years = np.arange(len(means.value))
    return (means / means[years - 1] - 1).where(years > 0)


def _shocks(contract: Contract, economy: Economy, scenario: Scenario) -> Shocks:
    return scenario.shocks


class _Carry(NamedTuple):
    expected_return: Scalar
    """The stock's gross real return, as it is expected for the coming year."""
    unit: Scalar
    """What one unit of pension has grown to."""
    accrued: Scalar
    """The pension that the generation's tracked member has earned."""


def _projection(
    generation: int,
    place: int,
    contract: Contract,
    economy: Economy,
    scenario: Scenario,
    past: Shocks,
    followed: Int[Array, ""],
    pairs: Int[Array, ""],
) -> dict[str, Float[Array, ""]]:
    """The mean of two paths, which share the `followed` scenario's `past` until today, and then have opposite futures.

    Each year from joining has `pairs` of them, numbered one after another.
    """
    group = contract.population.groups[place]
    working = group.working_years
    retires = generation + 1
    since_joining, path = jnp.divmod(scenario.number, pairs)
    today = since_joining + max(retires - working, 0)
    one = jnp.ones((), past.dtype)
    start = _Carry(expected_return=one, unit=one, accrued=0 * one)
    if group.opening is not None and generation < working:
        start = start._replace(accrued=group.opening.own[working - retires])

    def observe(last: _Carry, conditions: Conditions, report: Report) -> tuple[_Carry, dict[str, Scalar]]:
        year, outlook, market = conditions.year, conditions.outlook, conditions.market
        # With a curve, the stock is expected to earn a margin over the real rate that was known a year before.
        expected = outlook.stock if outlook.curve is None else last.expected_return * (1 + market.cpi_growth)
        carry = last._replace(expected_return=outlook.coming_year().stock / outlook.cpi)
        pension = (report.own_pensions[place] * group.still_living(year))[jnp.maximum(year - retires, 0)]
        amounts = {"pension": pension, "salary": conditions.salary}
        if report.terms is not None and report.terms.accrual_rates:
            earned = report.terms.accrual_rates[place] * group.own_pay(year) * conditions.salary
            own = jnp.where(jnp.arange(working) == year - retires + working, earned, 0).sum()
            increase = report.terms.increase
            carry = carry._replace(unit=last.unit * increase, accrued=last.accrued * increase + own)
            amounts |= {"unit": carry.unit, "accrued": carry.accrued}
        real = {name: amount / conditions.cpi_index for name, amount in amounts.items()}
        return carry, real | {"excess_return": (1 + market.stock_return) / expected - 1}

    def projected(future: Shocks) -> dict[str, Scalar]:
        is_past = jnp.arange(1, len(past) + 1)[:, None] <= today
        by_year = from_start(contract, economy, observe, start, jnp.where(is_past, past, future))
        final_pay = group.final_pay[generation] * by_year.pop("salary")[generation]
        replacement = by_year.pop("pension")[retires:].sum() * group.lifetime_scale[generation] / final_pay
        figures = {name: values[today] for name, values in by_year.items()} | {"replacement": replacement}
        if "unit" in figures:
            figures["unit_at_retirement"] = by_year["unit"][retires]
            figures["accrued_at_retirement"] = figures["accrued"] * by_year["unit"][retires] / figures["unit"]
        return figures

    return antithetic_mean(projected, scenario.branch(followed, path, len(past)))


_CHANGES = {
    "projected_replacement_change": "Projected lifetime pension",
    "projected_benefit_change": "Projected accrued pension",
    "accrued_benefit_change": "Accrued pension as it stands",
}


def _working_years(result: xr.Dataset) -> xr.Dataset:
    """Select the years whose returns come before the first pension."""
    result = result.isel(age=slice(1, None))
    return result.isel(age=result.year.values <= settings_of(result)["generation"] + 1)


def _with_roughness(result: xr.Dataset) -> xr.Dataset:
    """Add each change's root mean square, and its slope on the excess return for a line through the origin."""
    years = _working_years(result)
    excess = years.excess_return
    slopes = {f"{name}_slope": years[name].dot(excess, "age") / excess.dot(excess, "age") for name in _CHANGES}
    sizes = {f"{name}_deviation": np.sqrt((years[name] ** 2).mean("age", skipna=False)) for name in _CHANGES}
    return result.assign(slopes | sizes)


def _draw_changes(name: str, years: xr.Dataset, panel: Panel) -> None:
    panel.x, panel.y = scale_of(years, "excess_return"), scale_of(years, name)
    panel.dots(years.excess_return.values, years[name].values, years.age.values, scale_of(years, "age"))
    ends = np.array([years.excess_return.min(), years.excess_return.max()])
    for slope, style in ((1, "-"), (0.5, "--")):
        panel.axes.plot(ends, slope * ends, style, color="#888888", linewidth=0.9, label=f"Slope {slope:g}")


_FINDING = """
Under {{ result | named("scheme") }}, the projected lifetime pension typically moves by
{{ projected_replacement_change_deviation }} a year before retirement. A stock return 10% over its expectation moves it
by about {{ (projected_replacement_change_slope / 10) | percent(1) }}.
"""
PAGE = Page(
    "Smoothing",
    variables={
        "excess_return": Variable("Stock return over its expectation", "percent"),
        "projected_replacement": Variable("Projected lifetime replacement", "percent"),
        "projected_benefit": Variable("Accrued pension, projected to retirement", "money"),
        "accrued_benefit": Variable("Accrued pension as it stands", "money"),
        **{name: Variable(f"Change in {label.lower()}", "percent") for name, label in _CHANGES.items()},
        **{f"{name}_slope": Variable(f"{label}: slope on stock returns") for name, label in _CHANGES.items()},
        **{f"{name}_deviation": Variable(f"{label}: yearly change", "percent", 1) for name, label in _CHANGES.items()},
    },
    prepare=_with_roughness,
    terms={"Root-mean-square": "A typical size, which counts rises and falls alike."},
    blocks=[
        Findings(_FINDING, per="scheme"),
        Findings("These figures follow {{ members }} through one scenario. Another would give others."),
        Table(
            "Root-mean-square yearly change before retirement",
            {f"{name}_deviation": label for name, label in _CHANGES.items()},
            rows="scheme",
        ),
        Notes("Changes are in real terms, and leave out new accrual."),
        Notes(
            "The projected lifetime pension of {{ members }} is left out. " + NO_SERVICE,
            when=lambda result: result.projected_replacement.isnull().all(),
        ),
        Chart(
            "projection",
            "The projected pension, year by year",
            Lines("projected_replacement", title="Along one scenario"),
            caption="The expected lifetime replacement ratio, scaled to a full career, as seen at each age.",
            reading="The calmer a line before retirement, the more its design smooths projections.",
        ),
        Chart(
            "changes",
            "Changes against stock returns",
            [Plot(name, per="scheme", draw=functools.partial(_draw_changes, name)) for name in list(_CHANGES)[:2]],
            caption="Each working year's change in a projection against that year's stock return. The lifetime pension "
            "counts future contributions, and the accrued pension does not.",
            reading="Dots along a slope of 1 show no smoothing, and level ones show full smoothing. Lighter is older.",
            same_scale=True,
            select=_working_years,
        ),
        Chart(
            "nominal",
            "Accrued and projected pensions",
            Lines("projected_benefit accrued_benefit", per="scheme", y="Real yearly pension"),
            caption="The pension accrued so far, and what it is expected to have grown to by retirement.",
            reading="The gap between the lines is the error in taking the accrued pension for the projected one.",
        ),
        Csv("by_age", ["projected_replacement", "projected_benefit", "accrued_benefit", "excess_return", *_CHANGES]),
        Summary([f"{name}_{kind}" for kind in ("slope", "deviation") for name in _CHANGES], at="schemes/{scheme}"),
    ],
    sweep="projected_replacement_change_deviation projected_replacement_change_slope",
)
