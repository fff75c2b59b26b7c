"""Theorem 1 for a user's assumptions."""

import numpy as np
import xarray as xr
from jaxtyping import Float

from cdcjax.analysis import needs, unused
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.fund import theorem
from cdcjax.schemes import PAPER_ACCRUAL_RATE

_IN_THE_THEOREM = (
    *(f"scheme.{key}" for key in ("accrual_rate", "target", "dependant_share", "asset_charge", "contribution_charge")),
    *(f"economy.{key}_growth" for key in ("stock", "bond", "cpi", "wage")),
    "economy.growth_margin",
)


class Theory(Study):
    """Theorem 1 in closed form: who gains from flat accrual, and the drag on later generations (section 4.1)."""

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
        return _closed_forms(setup)


def _pensions_paid(setup: Setup) -> Float[np.ndarray, " retired"]:
    """The expected payment in each year from retirement, to a member or a surviving partner, for a pension of 1."""
    group = setup.population.groups[0]
    member, *partners = (np.asarray(life.survivors[group.working_years :]) for life in group.lives)
    if not partners:
        return member
    partner = partners[0] / partners[0][0]
    return member + float(setup.scheme.dependant_share) * float(group.partnered) * partner * (1 - member)


def _closed_forms(setup: Setup) -> xr.Dataset:
    """Equations 16, 17 and 19. The one asset earns `stock_growth` or `bond_growth`; benefits rise at the target.

    Returns are after the charge on assets. Gains and costs are against contributions before their charge.
    """
    scheme = setup.scheme
    economy = setup.economy
    group = setup.members.population().groups[0]
    years = group.working_years
    wages = float(economy.wage_growth)
    indexation = (1 + float(economy.cpi_growth)) * (1 + float(scheme.target)) - 1
    accrual_rate = float(scheme.accrual_rate or PAPER_ACCRUAL_RATE)
    pensioners = _pensions_paid(setup)
    invested = 1 - float(scheme.contribution_charge)
    gross = float(economy.median_stock_growth), float(economy.bond_growth)
    returns = [rate - float(scheme.asset_charge) * (1 + rate) for rate in gross]
    marked = [*returns, indexation, wages]
    interest = np.union1d(np.linspace(min(*marked, 0.01) - 0.01, max(*marked, 0.08) + 0.02, 201), marked)
    careers = np.arange(1, max(years, 50) + 1)

    def ratio(career: int, rate: float) -> float:
        return theorem.benefit_ratio(career, rate, indexation, wages)

    gains = np.array([invested * (1 + theorem.gain(years, rate, indexation)) - 1 for rate in returns])
    costs = [theorem.contribution_rate(years, rate, indexation, accrual_rate, pensioners) for rate in returns]
    variables = {
        "asset_return": ("asset", returns),
        "contribution_rate": ("asset", np.divide(costs, invested)),
        "benefit_ratio": ("asset", [ratio(years, rate) for rate in returns]),
        "oldest_over_youngest": ("asset", (1 + gains[:, -1]) / (1 + gains[:, 0])),
        "gain": (("asset", "age"), gains),
        "benefit_ratio_by_interest": ("interest", [ratio(years, rate) for rate in interest]),
        "benefit_ratio_by_career": (("asset", "career"), [[ratio(int(n), rate) for n in careers] for rate in returns]),
        "nominal_indexation": indexation,
        "wage_growth": wages,
    }
    axes = {"asset": ["stock", "bond"], "age": group.ages[:years], "interest": interest, "career": careers}
    return xr.Dataset(variables, axes, {"scenarios": 0})
