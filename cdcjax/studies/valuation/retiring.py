"""What today's members would retire on: if today's increase held, and as a range over simulated paths of the fund.

For each employer, a member of every age is followed beside the fund, on that employer's terms and scale of pay. A real
member's pension at retirement is then

    accrued pension × its growth + pay × the pension that staying earns.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax.analysis.by_employer import EmployerPayroll, after_a_year, payroll_of
from cdcjax.analysis.rows import ByRow, Rows
from cdcjax.analysis.setup import Setup, build
from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.foreseen import AsForeseen
from cdcjax.engine.recursion import from_start
from cdcjax.engine.sampling import Scenario, Shocks
from cdcjax.engine.simulate import simulate
from cdcjax.errors import SettingsError
from cdcjax.fund.benefits import ByWorkingAge, Ledger
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Award, Conditions, Report, World, opening_conditions
from cdcjax.fund.indexation import Indexation, SpreadCut
from cdcjax.fund.valuation import Liability
from cdcjax.parameters import pytree

_CHANCES = {"low": 0.1, "middle": 0.5, "high": 0.9}
"""The chance that a pension is under each figure of its range."""
_MOST_MIXES = 9
_MOST_NUMBERS = 250_000_000
_NUMBERS_AT_ONCE = 20_000_000


class Retiring(NamedTuple):
    """For those who retire in each year from 0. Money is in today's prices, and tuples have an entry for each group."""

    growth: Float[Array, " years"]
    """What a unit of today's pension has become, after every increase, cut and bonus."""
    earned: tuple[Float[Array, "years employers"], ...]
    """The pension that staying has added, for a member whose pay today is the entry in `EmployerPayroll.scales`."""
    first_flows: dict[str, Float[Array, " years"]]
    """The whole fund's cash flows of year 0 by name, which every year repeats."""


def _retiring(fund: Fund, world: World, shocks: Shocks, payroll: EmployerPayroll) -> Retiring:
    """Follow the members for as many years as there are shocks."""
    groups = fund.population.groups

    def observe(carry: tuple[Ledger, dict], conditions: Conditions, report: Report) -> tuple[tuple, Retiring]:
        terms = report.terms
        assert terms is not None and report.award is not None
        accrual = payroll.accrual_rates(fund, report, conditions.year)

        def of_employer(ledger: Ledger, scales: ByWorkingAge, multiple: Scalar) -> Ledger:
            pay = tuple(multiple * scale for scale in scales)
            return after_a_year(fund, ledger, accrual, pay, conditions, report)

        multiples = jnp.where(payroll.has_left(conditions.year), 0, accrual.multiple)
        ledgers = jax.vmap(of_employer)(carry[0], payroll.scales, multiples)
        first_flows = carry[1] or report.flows.totals
        return (ledgers, first_flows), Retiring(
            # Today's pensions have had year 0's increase already.
            growth=jnp.where(conditions.year > 0, terms.indexation_factor, 1) * report.award.adjustment,
            earned=tuple(by_age[:, -1] / conditions.cpi_index for by_age in ledgers.own),
            first_flows=first_flows,
        )

    savings = fund.contributions.opening_savings(opening_conditions(fund, world)[1])
    to_retirement = tuple(jnp.zeros(group.working_years + 1, payroll.rates.dtype) for group in groups)
    nothing = fund.members.start()[1]._replace(own=to_retirement, savings=savings).emptied()
    for_each_employer = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(payroll.rates), *leaf.shape)), nothing)
    years = from_start(fund, world, observe, (for_each_employer, {}), shocks)
    return years._replace(growth=jnp.cumprod(years.growth))


@pytree
class _AsDeclared(Indexation):
    """Every valuation repeats today's increase and keeps to its planned cuts, so none has to be solved."""

    today: Award

    def opening(self, liability: Liability, assets: Scalar, conditions: Conditions, state: Any) -> Award:
        return self.today

    def declare(self, liability: Liability, assets: Scalar, last: Award, conditions: Conditions, state: Any) -> Award:
        adjustment, *planned = *last.planned, jnp.ones_like(last.adjustment)
        return last._replace(adjustment=adjustment, planned=tuple(planned))


@pytree
class _AsPlanned(SpreadCut):
    def spread(self, award: Award, liability: Liability, last: Award, *, today: bool = False) -> Award:
        return award


def as_declared(fund: Fund, award: Award) -> Fund:
    """The same fund, if its valuations all repeat this award."""
    return dataclasses.replace(
        fund,
        indexation=_AsDeclared(**vars(fund.indexation), today=award),
        cuts=_AsPlanned(**vars(fund.cuts)) if isinstance(fund.cuts, SpreadCut) else fund.cuts,
    )


def as_foreseen(parts: tuple[Fund, Economy, EmployerPayroll, Award]) -> Retiring:
    """The path on which everything earns what is expected today, and later valuations all repeat today's award."""
    fund, economy, payroll, award = parts
    fund = as_declared(dataclasses.replace(fund, members=fund.members.as_expected()), award)
    years = max(group.working_years for group in fund.population.groups)
    return _retiring(fund, AsForeseen(economy), jnp.zeros((years, 0)), payroll)


def ranges(setup: Setup, rows: Rows) -> xr.Dataset:
    """Simulate a low, a middle and a high pension for each row, in today's prices and before any cash.

    Members of one employer, group and age are a cell. They share the two random amounts, and differ only in how they
    mix them. So a few mixes are sorted over the scenarios, and the others are interpolated.
    """
    model = build(setup)
    payroll = payroll_of(setup, model.contract, 0)
    shape = rows.wait.max() + 1, len(setup.population.groups), len(payroll.rates)
    # Those who do not contribute count as being of the first group and employer.
    codes = np.ravel_multi_index((rows.wait, rows.group * rows.works, rows.employer * rows.works), shape)
    cells, cell_of_row, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    if model.scenarios * len(cells) > _MOST_NUMBERS:
        raise SettingsError(
            f"study.ranges must follow {len(cells):,} combinations of employer, type and age, which is too many for "
            f"{model.scenarios:,} scenarios. Give scenarios={_MOST_NUMBERS // len(cells)} or fewer."
        )
    years = max(int(rows.wait.max()), 1)
    at_once = int(np.clip(_NUMBERS_AT_ONCE // len(cells), 256, 4096)) // 256 * 256
    growth, earned = simulate(model, _at_retirement, payroll, cells, years=years, label="ranges", group=at_once)

    pensions = rows.adjusted_pension
    pay = rows.relative_pay(payroll)
    values, errors = quantiles = np.empty((2, len(_CHANCES), len(pay)))
    for cell, own in enumerate(np.split(np.argsort(cell_of_row, kind="stable"), sizes.cumsum()[:-1])):
        quantiles[..., own] = _quantiles(pensions[own], growth[rows.wait[own[0]]], pay[own], earned[cell])
    result = xr.Dataset({f"member_pension_{name}": ("row", row) for name, row in zip(_CHANCES, values, strict=True)})
    return result.assign(range_error=np.max(errors / np.where(values > 0, values, 1)))


def _at_retirement(
    fund: Fund, economy: Economy, scenario: Scenario, payroll: EmployerPayroll, cells: Int[Array, " cells"]
) -> tuple[Float[Array, " years"], Float[Array, " cells"]]:
    """The growth of a pension to each year, and what staying earns in each cell. They are float32 to save memory."""
    found = _retiring(fund, economy, scenario.shocks, payroll)
    return found.growth.astype(jnp.float32), jnp.stack(found.earned, axis=1).ravel()[cells].astype(jnp.float32)


def _quantiles(
    pensions: ByRow, growth: Float[np.ndarray, " scenarios"], pay: ByRow, earned: Float[np.ndarray, " scenarios"]
) -> Float[np.ndarray, "2 chances rows"]:
    """The quantiles of pension × growth + pay × earned for one cell's rows, and their standard errors."""
    means = np.array([growth.mean(), earned.mean()], float)
    from_pay = pay * means[1]
    size = pensions * means[0] + from_pay
    mix = from_pay / np.where(size > 0, size, 1)
    mixes = np.unique(mix)
    if len(mixes) > _MOST_MIXES:
        mixes = np.linspace(mixes[0], mixes[-1], _MOST_MIXES)
    weights = np.column_stack([1 - mixes, mixes]) / np.where(means > 0, means, 1)
    ordered = np.sort(weights.astype(np.float32) @ np.stack([growth, earned]), axis=1)

    def at(chances: np.ndarray) -> Float[np.ndarray, "chances mixes"]:
        places = chances.clip(0, 1) * (len(growth) - 1)
        below = ordered[:, np.floor(places).astype(int)]
        above = ordered[:, np.ceil(places).astype(int)]
        return (below + (above - below) * (places % 1)).T

    chances = np.array(list(_CHANCES.values()))
    rank_error = np.sqrt(chances * (1 - chances) / len(growth))
    found = at(chances), (at(chances + rank_error) - at(chances - rank_error)) / 2
    return size * np.array([[np.interp(mix, mixes, by_mix) for by_mix in part] for part in found])
