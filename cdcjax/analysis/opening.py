"""Warnings about what a run starts from: the fund's assets, and year 0's market."""

import warnings

import jax.numpy as jnp
import numpy as np

from cdcjax.economies.base import Economy, Scalar
from cdcjax.economies.file import FileEconomy
from cdcjax.fund.collective import Fund
from cdcjax.fund.contract import Contract
from cdcjax.membership.members import Members
from cdcjax.reporting.formats import percent, plain

_FAR_FROM_TARGET = 4
_MOST_SAMPLED = 2048
_STARTS = {"real_yield": ("real yield", 0.0025), "cpi_growth": ("CPI growth", 0.01)}
"""The words for each rate that year 0 has, and how far from it a file's first year may be without a warning."""


def funding_level(contract: Contract, economy: Economy) -> Scalar | None:
    """The assets that were given, over the cost of increases at the target on the long-term basis."""
    assets = contract.population.opening_assets
    if assets is None or not isinstance(contract, Fund):
        return None
    tables, ledger = contract.members.start()
    basis = contract.strategy.basis(tables, contract.charges.expected(economy.long_term()), jnp.int32(0))
    return assets / basis.liability(ledger).value(1 + contract.indexation.target)


def check_assets(funding: float, members: Members) -> None:
    """The words do not depend on the design, so a study of many designs gives one warning."""
    if 1 / _FAR_FROM_TARGET < funding < _FAR_FROM_TARGET or members.start is None or members.assets is None:
        return
    multiple = members.assets / float(np.sum(members.start.pension * members.start.count))
    size = "under a quarter of" if funding < 1 else "over four times"
    warnings.warn(
        f"members.assets is {size} what increases at the target would cost, and is {plain(multiple)} times the file's "
        "pensions. Check that the assets and the pensions are both in pounds, not thousands or millions, and that the "
        "pensions are yearly.",
        stacklevel=3,
    )


def check_file_start(economy: Economy) -> None:
    """For a study of year 0, which a scenario file does not cover: say if the file begins somewhere else."""
    if not isinstance(economy, FileEconomy) or economy.data is None:
        return
    data = economy.data
    first_year = data.shocks(np.arange(min(data.scenarios, _MOST_SAMPLED)), economy.elapsed_years + 1)[-1]
    long_term = {
        "real_yield": (1 + economy.bond_growth) / (1 + economy.cpi_growth) - 1,
        "cpi_growth": economy.cpi_growth,
    }
    for name, (words, slack) in _STARTS.items():
        if name not in data.series or getattr(economy, f"start_{name}") is not None:
            continue
        median = float(np.median(first_year[data.series.index(name)]))
        if abs(median - long_term[name]) > slack:
            warnings.warn(
                f"The scenario file's {words} has a median of {percent(median)} in year 1, but year 0 is valued with "
                f"the long-term {percent(long_term[name])}, as study=simulate starts. Give today's rate, as in "
                f"economy.start_{name}={round(median, 4):g}.",
                stacklevel=3,
            )
