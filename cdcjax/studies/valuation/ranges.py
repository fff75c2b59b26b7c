"""A low, a middle and a high pension at retirement for each member, from simulation.

A member's pension is their accrued pension times its growth, plus their pay times what staying earns. Members of one
employer, group and age share those two random amounts, and differ only in how they mix them. So a few mixes are sorted
over the scenarios, and the others are interpolated.
"""

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float, Int

from cdcjax.analysis.by_employer import EmployerPayroll, payroll_of
from cdcjax.analysis.setup import Setup, build
from cdcjax.economies.base import Economy
from cdcjax.engine.sampling import Scenario
from cdcjax.engine.simulate import simulate
from cdcjax.errors import SettingsError
from cdcjax.fund.collective import Fund
from cdcjax.studies.valuation.illustration import retiring
from cdcjax.studies.valuation.rows import Rows

CHANCES = {"low": 0.1, "middle": 0.5, "high": 0.9}
"""The chance that a pension is under each figure."""
_MOST_MIXES = 9
_MOST_NUMBERS = 250_000_000
_NUMBERS_AT_ONCE = 20_000_000


def ranges(setup: Setup, rows: Rows, pensions: Float[np.ndarray, " rows"]) -> xr.Dataset:
    """Each row's pensions in today's prices, before any cash. `pensions` are those that it has earned so far."""
    model = build(setup)
    payroll = payroll_of(setup, model.contract, 0)
    wait = rows.years_to_retirement(setup.population)
    shape = wait.max() + 1, len(setup.population.groups), len(payroll.rates)
    # A cell is a distinct kind of member. Those who do not contribute count as being of the first group and employer.
    codes = np.ravel_multi_index((wait, rows.group * rows.works, rows.employer * rows.works), shape)
    distinct, cell_of_row = np.unique(codes, return_inverse=True)
    cell_wait = np.unravel_index(distinct, shape)[0]
    count = model.scenarios
    if count * len(distinct) > _MOST_NUMBERS:
        raise SettingsError(
            f"study.ranges must follow {len(distinct):,} combinations of employer, type and age, which is too many for "
            f"{count:,} scenarios. Give scenarios={_MOST_NUMBERS // len(distinct)} or fewer."
        )

    years = max(int(wait.max()), 1)
    at_once = int(np.clip(_NUMBERS_AT_ONCE // len(distinct), 256, 4096)) // 256 * 256
    growth, earned = simulate(model, _at_retirement, payroll, distinct, years=years, label="ranges", group=at_once)

    pay = rows.relative_pay(payroll.scales, setup.population)
    quantiles = np.empty((2, len(CHANCES), len(wait)))
    by_cell = np.split(np.argsort(cell_of_row, kind="stable"), np.cumsum(np.bincount(cell_of_row))[:-1])
    for cell, members in enumerate(by_cell):
        parts = pensions[members], growth[cell_wait[cell]], pay[members], earned[cell]
        quantiles[..., members] = _quantiles(*parts)
    values, errors = quantiles
    result = xr.Dataset({f"member_pension_{name}": ("row", row) for name, row in zip(CHANCES, values, strict=True)})
    return result.assign(range_error=np.max(errors / np.where(values > 0, values, 1)))


def _at_retirement(
    fund: Fund, economy: Economy, scenario: Scenario, payroll: EmployerPayroll, cells: Int[Array, " cells"]
) -> tuple[Float[Array, " years"], Float[Array, " cells"]]:
    """The growth of a pension to each year, and what staying earns in each cell. They are float32 to save memory."""
    found = retiring(fund, economy, scenario.shocks, payroll)
    return found.growth.astype(jnp.float32), jnp.stack(found.earned, axis=1).ravel()[cells].astype(jnp.float32)


def _quantiles(
    pensions: Float[np.ndarray, " rows"],
    growth: Float[np.ndarray, " scenarios"],
    pay: Float[np.ndarray, " rows"],
    earned: Float[np.ndarray, " scenarios"],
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

    chances = np.array(list(CHANCES.values()))
    rank_error = np.sqrt(chances * (1 - chances) / len(growth))
    found = at(chances), (at(chances + rank_error) - at(chances - rank_error)) / 2
    return size * np.array([[np.interp(mix, mixes, by_mix) for by_mix in part] for part in found])
