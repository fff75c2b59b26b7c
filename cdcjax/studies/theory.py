"""Theorem 1 of the paper, on a user's assumptions. `fund/theorem.py` has its equations."""

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis import needs, unused
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.fund import theorem
from cdcjax.reporting.blocks import Chart, Csv, Findings, Page, Summary, Table
from cdcjax.reporting.charts import Panel
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.variables import Variable
from cdcjax.schemes import PAPER_ACCRUAL_RATE

_IN_THE_THEOREM = (
    *(f"scheme.{key}" for key in ("accrual_rate", "target", "dependant_share", "asset_charge", "contribution_charge")),
    *(f"economy.{key}_growth" for key in ("stock", "bond", "cpi", "wage")),
    "economy.growth_margin",
)


class Theory(Study):
    """Who gains and who loses from flat accrual when returns are certain: Theorem 1 (section 4.1)."""

    name = "theory"
    needs = (
        needs.FLAT_SCHEME,
        needs.BUILT_IN_RULES,
        needs.SOLVED_CONTRIBUTION,
        needs.PAPERS_WORKFORCE,
        needs.ONE_EMPLOYER,
    )
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.CHANCE,
        unused.Unused(
            ("scheme.*", "economy.*", "members.closure_year", "solver"),
            "Theorem 1 is about a mature fund in one asset, whose return is certain and whose increases are the target",
            but=_IN_THE_THEOREM,
        ),
    )

    def compute(self, setup: Setup) -> xr.Dataset:
        """Evaluate equations 16, 17 and 19 for a fund that is all in stock, and for one that is all in bonds.

        Stock earns its median return for certain, and pensions rise at the target. Returns are after the charge on
        assets. Gains and costs are measured against the whole contribution, before its own charge is taken.
        """
        scheme, economy = setup.scheme, setup.economy
        group = setup.population.groups[0]
        years = group.working_years
        wages = float(economy.wage_growth)
        indexation = (1 + float(economy.cpi_growth)) * (1 + float(scheme.target)) - 1
        accrual_rate = float(scheme.accrual_rate or PAPER_ACCRUAL_RATE)
        invested = 1 - float(scheme.contribution_charge)
        gross = float(economy.median_stock_growth), float(economy.bond_growth)
        returns = [rate - float(scheme.asset_charge) * (1 + rate) for rate in gross]
        marked = [*returns, indexation, wages]
        interest = np.union1d(np.linspace(min(*marked, 0.01) - 0.01, max(*marked, 0.08) + 0.02, 201), marked)
        careers = range(1, max(years, 50) + 1)

        def ratio(career: int, rate: float) -> float:
            return theorem.benefit_ratio(career, rate, indexation, wages)

        gains = np.array([invested * (1 + theorem.gain(years, rate, indexation)) - 1 for rate in returns])
        costs = [theorem.contribution_rate(years, rate, indexation, accrual_rate, _payments(setup)) for rate in returns]
        variables = {
            "asset_return": ("asset", returns),
            "contribution_rate": ("asset", np.divide(costs, invested)),
            "benefit_ratio": ("asset", [ratio(years, rate) for rate in returns]),
            "oldest_over_youngest": ("asset", (1 + gains[:, -1]) / (1 + gains[:, 0])),
            "gain": (("asset", "age"), gains),
            "benefit_ratio_by_interest": ("interest", [ratio(years, rate) for rate in interest]),
            "benefit_ratio_by_career": (("asset", "career"), [[ratio(n, rate) for n in careers] for rate in returns]),
            "nominal_indexation": indexation,
            "wage_growth": wages,
        }
        axes = {"asset": ["stock", "bond"], "age": group.ages[:years], "interest": interest, "career": list(careers)}
        return xr.Dataset(variables, axes, {"scenarios": 0})


def _payments(setup: Setup) -> Float[np.ndarray, " retired"]:
    """Return the expected payment in each year from retirement, to a member or a partner, for a pension of 1."""
    group = setup.population.groups[0]
    member, *partners = (np.asarray(life.survivors[group.working_years :]) for life in group.lives)
    if not partners:
        return member
    partner = partners[0] / partners[0][0]
    return member + float(setup.scheme.dependant_share) * float(group.partnered) * partner * (1 - member)


def _with_ends(result: xr.Dataset) -> xr.Dataset:
    youngest, oldest = (result.gain.isel(age=end, drop=True) for end in (0, -1))
    return result.assign(youngest_gain=youngest, oldest_gain=oldest)


def _mark_break_even(result: xr.Dataset, panel: Panel) -> None:
    """Mark the two returns at which flat accrual and a DC pot pay the same."""
    for name, style, label in (("nominal_indexation", ":", "Pension increases"), ("wage_growth", "--", "Wage growth")):
        panel.axes.axvline(float(result[name]), color="#555555", linewidth=1, linestyle=style, label=label)


_BY_ASSET = """
With the fund {{ result | named("asset") | lower }}, earning {{ asset_return }} a year, flat accrual costs
{{ contribution_rate }} of pay. A pound paid in at {{ age[0] }} buys pension worth {{ (1 + youngest_gain) | pounds }},
and at {{ age[-1] }} worth {{ (1 + oldest_gain) | pounds }}. Once the fund is mature, its pension is
{{ benefit_ratio }} of a DC pot's for the same contributions.
"""
_BASIS = """
These figures come from a formula with certain returns, so they have no sampling error.

{% if settings.scheme.asset_charge or settings.scheme.contribution_charge %}
They are all after charges, and the DC pot bears the same ones. The charge on assets lowers the return. The charge on
contributions lowers what a pound buys at every age alike, so it is no cross-subsidy.
{% endif %}
"""
_SUMMARY = "asset_return contribution_rate benefit_ratio oldest_over_youngest"
PAGE = Page(
    "Who gains from flat accrual: Theorem 1",
    variables={
        "asset": Variable("Asset", words={"stock": "All in stock", "bond": "All in bonds"}),
        "interest": Variable("Yearly return on assets", "percent"),
        "career": Variable("Years of contributions", "years"),
        "asset_return": Variable("Return", "percent"),
        "nominal_indexation": Variable("Yearly increase in pensions", "percent"),
        "gain": Variable("Value over contribution, less 1", "percent"),
        "youngest_gain": Variable("Youngest's gain", "percent"),
        "oldest_gain": Variable("Oldest's gain", "percent"),
        "oldest_over_youngest": Variable("Oldest over youngest", digits=3),
        "benefit_ratio": Variable("Benefit ratio", "percent"),
        "benefit_ratio_by_interest": Variable("CDC pension over DC pension", "percent"),
        "benefit_ratio_by_career": Variable("CDC pension over DC pension", "percent"),
    },
    prepare=_with_ends,
    blocks=[
        Findings(_BY_ASSET, per="asset"),
        Findings(_BASIS),
        Table(
            "Results",
            "asset_return contribution_rate youngest_gain oldest_gain oldest_over_youngest benefit_ratio",
            rows="asset",
        ),
        Chart(
            "benefit_ratio",
            "Flat accrual against a DC pot",
            [
                Lines(
                    "benefit_ratio_by_interest",
                    title="By return",
                    baseline=1,
                    styles={"benefit_ratio_by_interest": {"color": "black"}},
                    draw=_mark_break_even,
                ),
                Lines("benefit_ratio_by_career", title="By length of career", baseline=1),
            ],
            caption="A mature fund's pension from flat accrual, over that from a DC pot with the same contributions.",
            reading="Under 100%, the DC pot pays more.",
        ),
        Chart(
            "gain",
            "Gain by age",
            Lines("gain", baseline=0),
            caption="The value of a year's accrual over its contribution, less 1.",
            reading="Ages under zero pay more than their new pension is worth, and ages over it pay less.",
        ),
        Csv("summary", _SUMMARY),
        *(Csv(name, name) for name in ("gain", "benefit_ratio_by_interest", "benefit_ratio_by_career")),
        Summary(_SUMMARY, at="assets/{asset}"),
    ],
    sweep="oldest_over_youngest benefit_ratio contribution_rate",
    terms={"Benefit ratio": "The mature fund's pension over a DC pot's, for the same contributions."},
)
