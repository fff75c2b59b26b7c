"""How much of a fund's risk comes from markets, from systematic longevity, and from having few members.

The same fund meets the same scenarios in three layers: with markets alone, then with systematic longevity too, and then
with chance deaths as well, at each size. A source's part of a figure is what its layer adds to the layer beneath it, so
the three parts add up.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from cdcjax.analysis import needs, unused
from cdcjax.analysis.setup import Setup, as_floats, build, scenario_count
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import rounding
from cdcjax.economies.base import Economy, Scalar
from cdcjax.engine.recursion import Together, from_start
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import Checked, simulate
from cdcjax.engine.statistics import Estimate, mean_of
from cdcjax.fund.collective import Fund, State
from cdcjax.fund.contract import Conditions, Report
from cdcjax.membership.members import Members
from cdcjax.membership.mortality import as_mortality
from cdcjax.membership.population import Heads, Population
from cdcjax.parameters import numbers, optional, pytree, rate, setting, several, whole
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.formats import Z95, Number
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.variables import Variable, has_values

SOURCES = {"markets": "Markets", "longevity": "Systematic longevity", "chance_deaths": "Chance deaths"}
_MANY_ENTRANTS = 1e6
"""Enough that rounding to whole lives keeps the workforce's shape, before it is resized."""
_YEARS_OF_A_REAL_FUND = 20
_NO_VARIANCE = 1e-20


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pooling(Study):
    """How large a fund must be: the risk from markets, longevity and chance deaths, by number of members."""

    sizes: tuple[int, ...] = setting((100, 300, 1000, 3000, 10_000, 30_000, 100_000), several(whole(10, 100_000_000)))
    """The sizes of fund to run, as numbers of living members."""
    years: tuple[int, int] | None = setting(None, optional(numbers(whole(1, 400), 2, 2)), "Years covered", unit="years")
    """The first and last year measured. Null is the second half of the open years, or with a membership file 1 to
    20."""
    variance_share: float = setting(0.01, rate(1e-6, 0.5), unit="")
    """The first condition for [a fund to be large enough](../guides/longevity.md#how-large-must-we-be): chance deaths
    cause under this fraction of the variance of its increases."""
    added_cut_chance: float = setting(0.001, rate(1e-6, 0.5), unit="")
    """The second condition for a fund to be large enough: chance deaths add no more than this fraction to the chance of
    a cut."""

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
        """The three layers. Longevity risk is as fitted, unless the user gave it a size."""
        members = setup.members
        moving = members.with_expected_deaths(risk=as_mortality(members.mortality).risk or 1)
        entrants = members.entrants if _has_own_size(members) else _MANY_ENTRANTS
        finite = dataclasses.replace(moving, deaths="random", entrants=entrants)
        return [setup.having(members=layer) for layer in (members.with_expected_deaths(risk=0), moving, finite)]

    def problems(self, setup: Setup) -> list[str]:
        if found := super().problems(setup):
            return found
        finite = self.variants(setup)[-1]
        years = self._window(setup)
        if found := finite.problems(uses_generation=False):
            return found
        if not years or years.stop > setup.population.years or _expected_lives(finite.population, years)[0] < 1:
            found.append(
                f"study.years={[years.start, years.stop - 1]} must be a first and a last year in which the fund has "
                "members. Give earlier ones, as in study.years=[1,5]."
            )
        if scenario_count(finite) < 2:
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
        layers = self.variants(setup)
        years = self._window(setup)
        population = layers[-1].population
        own_size = _expected_lives(population, years)[0]
        sizes = [*self.sizes, own_size] if _has_own_size(setup.members) else self.sizes
        resized = (_resized(population, size / own_size) for size in sizes)
        by_lives = {_expected_lives(sized, years): sized for sized in resized}  # Sizes that round alike are one.
        lives = sorted(by_lives)
        # Where no life is counted, deaths are as expected. So a size of zero is the layer of longevity.
        populations = _resized(population, 0, fewest=0), *(by_lives[count] for count in lives)
        heads = [tuple(group.heads for group in sized.groups) for sized in populations]
        stacked = as_floats(jax.tree.map(lambda *counts: np.stack(counts), *heads), setup.run.precision)

        markets, finite = build(layers[0]), build(layers[-1])
        # The first contract says which of the members' shocks are drawn.
        model = finite._replace(contract=Together((_AtEachSize(finite.contract, stacked), markets.contract)))
        means = simulate(model, _means_over_years, years=years.stop - 1, static=(years.start,), label="pooling")

        members, pensioners = np.round(lives).T
        result = xr.Dataset(
            {"pensioners": ("members", pensioners), **_split(*(mean_of(mean, finite.sampling) for mean in means))},
            {"members": members.astype(int), "source": list(SOURCES)},
        )
        result["is_large_enough"] = self._is_large_enough(result.sel(source="chance_deaths", drop=True))
        result["own_members"] = round(own_size) if _has_own_size(setup.members) else np.nan
        result["longevity_risk"] = as_mortality(layers[-1].members.mortality).risk
        return result.assign_attrs(scenarios=finite.scenarios, first_year=years.start, last_year=years.stop - 1)

    def _is_large_enough(self, chance: xr.Dataset) -> xr.DataArray:
        """Whether both limits hold at the top of their 95% intervals, at each size and at every larger one."""
        share, cuts = (chance[name] + Z95 * chance[f"{name}_se"] for name in ("variance_share", "cut_chance"))
        holds = (share.fillna(0) < self.variance_share) & (cuts < self.added_cut_chance)
        return holds.copy(data=np.logical_and.accumulate(holds.values[::-1])[::-1])


def _has_own_size(members: Members) -> bool:
    return members.start is not None or members.entrants is not None


def _with_heads(population: Population, heads: Any) -> Population:
    """The same fund with other numbers of lives in each group. Money is in proportion, so nothing else need change."""
    groups = (dataclasses.replace(group, heads=own) for group, own in zip(population.groups, heads, strict=True))
    return dataclasses.replace(population, groups=tuple(groups))


def _resized(population: Population, factor: float, fewest: int = 1) -> Population:
    """Multiply every count of lives by `factor` and round it, keeping at least `fewest` wherever there was anybody."""

    def rounded(counts: Any) -> Any:
        return np.where(counts > 0, np.maximum(np.floor(counts * factor + 0.5), fewest), 0)

    heads = (group.heads for group in population.groups if group.heads)
    resized = (own._replace(opening=rounded(own.opening), joining=rounded(own.joining)) for own in heads)
    return _with_heads(population, resized)


def _expected_lives(population: Population, years: range) -> tuple[float, float]:
    """Return the mean numbers of living members, and of those who draw a pension, over these years."""
    counts = np.zeros((years.stop, 2))
    for group in population.groups:
        assert group.heads is not None
        heads = np.array(group.heads.opening, float)
        joining = np.asarray(group.heads.joining)[:, 0]
        survival = np.asarray(group.lives[0].real_survival)
        for year in range(1, years.stop):
            heads = np.append(0, heads * survival[min(year, len(survival) - 1)])[:-1]
            heads[group.ages == group.entry_age] += joining[min(year, len(joining) - 1)]
            counts[year] += heads.sum(), heads[group.working_years :].sum()
    members, pensioners = counts[years.start :].mean(axis=0)
    return members, pensioners


@pytree
class _AtEachSize:
    """A fund at several sizes as one contract, whose states and reports have the sizes along a first axis.

    Each year's markets are worked out once. The sizes then go through a loop, out of which the compiler lifts whatever
    else they share: the life tables, the valuation's basis, and the random numbers that decide deaths.
    """

    fund: Fund
    heads: tuple[Heads, ...]
    """Each group's lives, by size."""

    @property
    def population(self) -> Population:
        return self.fund.population

    @property
    def contribution_rate(self) -> Scalar:
        return self.fund.contribution_rate

    @property
    def can_leave_money(self) -> bool:
        return self.fund.can_leave_money

    def start(self, conditions: Conditions) -> tuple[State, Report]:
        return self._each(lambda fund, _: fund.start(conditions), None)

    def step(self, states: State, conditions: Conditions) -> tuple[State, Report]:
        # Every size has the same level of longevity, but the compiler cannot tell unless they read one copy of it.
        first = jax.tree.map(lambda by_size: by_size[0], states.ledger.cohorts)

        def step(fund: Fund, state: Any) -> tuple[State, Report]:
            cohorts = state.ledger.cohorts._replace(level=first.level, factors=first.factors)
            return fund.step(state._replace(ledger=state.ledger._replace(cohorts=cohorts)), conditions)

        return self._each(step, states)

    def _each(self, year: Callable[[Fund, Any], tuple[State, Report]], states: Any) -> tuple[State, Report]:
        def one_size(own: tuple) -> tuple[State, Report]:
            heads, state = own
            return year(self.fund.with_population(_with_heads(self.population, heads)), state)

        states, reports = jax.lax.map(one_size, (self.heads, states))
        return states, reports._replace(award=reports.award._replace(converged=reports.converged.all()))


def _means_over_years(first: int, funds: Together, economy: Economy, scenario: Scenario) -> Checked:
    """One scenario's four means that `_split` needs, over the years from `first` on."""

    def observe(carry: tuple, conditions: Conditions, reports: Any) -> tuple[tuple, tuple]:
        sizes, markets = reports
        factor = jnp.append(markets.real_increase, sizes.real_increase)
        return carry, (factor, jnp.append(markets.bonus, sizes.bonus), markets.converged & sizes.converged)

    factor, adjustment, converged = from_start(funds, economy, observe, (), scenario.shocks)
    increase = factor[first:].astype(float) - 1
    beneath = increase[:, np.clip(np.arange(factor.shape[1]) - 1, 0, 1)]  # Markets, and for every size longevity.
    parts = increase, increase**2, adjustment[first:] < 1 - rounding(adjustment.dtype), (increase - beneath) ** 2
    return Checked(jnp.stack([part.mean(axis=0, dtype=float) for part in parts]), converged)


def _split(increase: Estimate, square: Estimate, cuts: Estimate, squared_move: Estimate) -> dict[str, Any]:
    """Split the means by size and by source. They are of markets alone, of longevity, and then of each size.

    A year's increase over CPI is x = θ (1 + h) - 1, and its variance over scenarios and years is E[x²] - E[x]². A
    source's typical move is √E[(x - x')²], where x' is the same year's increase in the layer beneath. That of markets
    is the standard deviation of x.
    """
    by_source = np.array([[0, 1, size] for size in range(2, len(increase.value))])

    def added(totals: Estimate) -> Estimate:
        return totals[by_source] - totals[[0, 0, 1]] * np.array([0, 1, 1])

    def root(squared: Estimate) -> Estimate:
        return (squared**0.5).where(squared.value > _NO_VARIANCE, 0)

    variance = square - increase * increase
    total = variance[2:, None]
    is_markets = np.arange(len(variance.value)) == 0
    squared_move = variance * is_markets + squared_move * ~is_markets
    return {
        **added(variance).variables("variance", "members", "source"),
        **(added(variance) / total).where(total.value > _NO_VARIANCE).variables("variance_share", "members", "source"),
        **added(cuts).variables("cut_chance", "members", "source"),
        **root(squared_move)[by_source].variables("typical_move", "members", "source"),
        **root(variance[2:]).variables("total_spread", "members"),
        **cuts[2:].variables("total_cut_chance", "members"),
    }


def _with_verdict(result: xr.Dataset) -> xr.Dataset:
    """Add the smallest size that is large enough and the largest that is not, of which either may be NaN."""
    sizes = result.members.values
    is_enough = result.is_large_enough.values
    return result.assign(
        large_enough=min(sizes[is_enough], default=np.nan), too_small=max(sizes[~is_enough], default=np.nan)
    )


def _own_fund(result: xr.Dataset) -> xr.Dataset:
    """Select the fund's own size, or the smallest if it has none."""
    return result.sel(members=int(result.own_members)) if has_values(result, "own_members") else result.isel(members=0)


def _may_be_under(figure: Number, limit: float) -> bool:
    return figure - Z95 * figure.error < limit


def _against_size(name: str, **options: Any) -> Lines:
    markers = {source: {"marker": marker} for source, marker in zip(SOURCES, "osD", strict=True)}
    return Lines(name, x="members", log_x=True, marker=True, styles=markers, **options)


def _with_and_without_markets(name: str) -> list[Lines]:
    return [
        _against_size(name, title="All three sources"),
        _against_size(name, title="Without markets, enlarged", select=lambda result: result.drop_sel(source="markets")),
    ]


_FINDINGS = """
{% set limits = settings.study %}
{% if large_enough is known %}
Chance deaths stop mattering from {{ large_enough }} members. From that size they are clearly
{% else %}
Chance deaths cannot be dismissed even at {{ too_small }} members. For that they must be clearly
{% endif %}
under {{ "{:g}%".format(100 * limits.variance_share) }} of the variance of yearly increases, and add under
{{ "{:g}".format(100 * limits.added_cut_chance) }} points to a year's chance of a cut.
{% if too_small is known %}
{% set chance = result.sel(members=too_small, source="chance_deaths") %}
{% if may_be_under(chance.variance_share, limits.variance_share)
    and may_be_under(chance.cut_chance, limits.added_cut_chance) %}
At {{ too_small }} the sample is too small to tell, so more scenarios may give a smaller size.
{% endif %}
{% else %}
No smaller size was tried.
{% endif %}

{% set longevity = result.isel(members=0).sel(source="longevity") %}
Systematic longevity does not shrink with size.
{% if longevity_risk == 1 %}As fitted,{% else %}At {{ longevity_risk }} times its fitted size,{% endif %} it moves a
year's increase by about {{ longevity.typical_move }}, and adds {{ longevity.cut_chance | points }} to a year's chance
of a cut.

These figures cover {{ result.first_year | year }} to {{ result.last_year | year }}.
"""
_OWN_FUND = """
{{ "At this fund's own size of" if own_members is known else "With" }} {{ result | named("members") }},
{% if total_spread %}
{% set markets, longevity, chance = result | each("source") %}
{{ pensioners }} of them pensioners, markets are {{ markets.variance_share }} of the variance of yearly increases,
systematic longevity {{ longevity.variance_share }} and chance deaths {{ chance.variance_share }}.
{% else %}
the yearly increase never varies.
{% endif %}
"""
_AT_SIZE = "with {{ result | named('members') }}."
_KEY_FIGURES = [
    KeyFigure("A year's chance of a cut", "total_cut_chance", "From all causes, " + _AT_SIZE),
    KeyFigure(
        "Risk from {{ result | heading('source') | lower }}",
        "variance_share",
        "Of the variance of yearly increases, " + _AT_SIZE,
        select=lambda result: result.sel(source=["chance_deaths", "markets", "longevity"]),
        per="source",
    ),
    KeyFigure("Pensioners", "pensioners", "In a fund " + _AT_SIZE),
]
_NOTES = """
An increase is a year's change in pensions over CPI, with any cut or bonus. A source's part is what it adds to those
before it, on the same scenarios, so it can be negative. Sizes count living members, working or retired, and are the
nearest that whole lives allow. A figure is clearly under a limit if the top of its 95% interval is, at that size and at
every larger one.

{% if settings.scheme.get("dependant_share") %}
Chance deaths are those of members. Partners are taken to die as the table expects.
{% endif %}
"""
_PARTS = "variance variance_share cut_chance typical_move"
_TOTALS = "pensioners total_spread total_cut_chance"
PAGE = Page(
    "Pooling",
    variables={
        "members": Variable("Members", words="{:,} members"),
        "source": Variable("Source of risk", words=SOURCES),
        "pensioners": Variable("Pensioners", digits=0),
        "variance": Variable("Part of the variance of yearly increases"),
        "variance_share": Variable("Share of the variance", "percent"),
        "cut_chance": Variable("Part of a year's chance of a cut", "percent"),
        "typical_move": Variable("Move in a year's increase", "points"),
        "total_spread": Variable("Standard deviation of yearly increases", "percent"),
        "total_cut_chance": Variable("A year's chance of a cut", "percent"),
        "is_large_enough": Variable("Whether chance deaths have stopped mattering"),
        "large_enough": Variable("Size from which chance deaths stop mattering", digits=0),
        "too_small": Variable("Largest size at which chance deaths matter", digits=0),
        "own_members": Variable("The fund's own size", digits=0),
        "longevity_risk": Variable("Longevity risk, over that which was fitted"),
    },
    prepare=_with_verdict,
    helpers=[_may_be_under],
    blocks=[
        KeyFigure("Members needed", "large_enough", "From this size, the luck of who dies stops mattering."),
        Group([*_KEY_FIGURES, Notes(_OWN_FUND)], select=_own_fund),
        Findings(_FINDINGS),
        Table(
            "Shares of the variance of yearly increases",
            {"variance_share": "", "total_spread": "Standard deviation"},
            rows="members",
        ),
        Table(
            "What each source adds to a year's chance of a cut",
            {"cut_chance": "", "total_cut_chance": "In all"},
            rows="members",
        ),
        Notes(_NOTES),
        Chart(
            "moves",
            "How far each source moves an increase",
            _against_size("typical_move", log=True),
            caption="The root-mean-square change that each source makes to a year's increase.",
            reading="Past the size at which its line falls under another, chance is the smaller risk.",
        ),
        Chart(
            "variance",
            "Where the variance of increases comes from",
            _with_and_without_markets("variance_share"),
            caption="Each source's share of the variance of yearly increases.",
            reading="At each size the three shares add up to 100%.",
        ),
        Chart(
            "cuts",
            "Where the chance of a cut comes from",
            _with_and_without_markets("cut_chance"),
            caption="What each source adds to the chance that a year has a cut.",
            reading="At each size the three parts add up to the whole chance.",
        ),
        Csv("by_source", _PARTS),
        Csv("by_size", f"{_TOTALS} is_large_enough"),
        Summary("large_enough"),
        Summary(lambda result: {"years": [int(result.attrs["first_year"]), int(result.attrs["last_year"])]}),
        Summary(_TOTALS, at="sizes/{members}"),
        Summary(_PARTS, at="sizes/{members}/{source}"),
    ],
    sweep="total_spread total_cut_chance large_enough",
    main="variance",
    terms={
        "Systematic longevity": "The risk that everyone lives longer, or less long, than the table says. Size is no "
        "help.",
        "Chance deaths": "The luck of who dies in a year, when the table is right. It evens out as the fund grows.",
        "Variance": "The average squared distance of an outcome from its mean. Parts of it add up.",
    },
)
