"""Warnings about settings that are valid, but that may not do what the user expects."""

from collections.abc import Iterator, Sequence

from cdcjax.analysis.setup import Setup
from cdcjax.analysis.unused import Unused
from cdcjax.economies.black_scholes import is_black_scholes
from cdcjax.economies.uk_curve import CPI_TERM, UKCurve
from cdcjax.membership.mortality import as_mortality
from cdcjax.reporting.formats import percent
from cdcjax.schemes import CollectiveDrawdown, DynamicScheme, FlatScheme, RetirementOnly

_CPI_SLACK = 0.0025


def cautions(setups: Sequence[Setup], unused: Sequence[Unused]) -> list[str]:
    """Those for the setups that a study runs. None is about a setting that the study does not read."""
    checks = {
        "scheme.pricing": _prices_by_type,
        "scheme.risk_aversion": _policy,
        "scheme.exact_floor": _cpi_curve,
        "members.employers": _same_accrual,
        "economy.transition": _third_equation,
    }
    wanted = [check for key, check in checks.items() if not any(rule.covers(key) for rule in unused)]
    return list(dict.fromkeys(words for setup in setups for check in wanted for words in check(setup)))


def _prices_by_type(setup: Setup) -> Iterator[str]:
    """Pricing each type on its own life table is the default, but few users would expect it if the types are sexes."""
    scheme = setup.scheme
    if not isinstance(scheme, DynamicScheme | RetirementOnly) or scheme.pricing is not None:
        return
    tables = [as_mortality(kind.mortality).config() for kind in setup.members.kinds().values()]
    if any(table != tables[0] for table in tables):
        yield (
            f"scheme={scheme.name} prices each type of member on its own life table, so the same money buys less "
            "pension for those who live longer, as women do. For one price for all, set scheme.pricing=unisex. "
            "To confirm prices by type, set scheme.pricing=by_type."
        )


def _same_accrual(setup: Setup) -> Iterator[str]:
    rates = {employer.contribution_rate for employer in setup.members.roster.employers}
    if isinstance(setup.scheme, FlatScheme) and len(rates) > 1:
        yield (
            f"Under scheme={setup.scheme.name} every employer's members earn the same accrual, whatever it pays. For "
            "accrual that follows each employer's rate, use scheme=dynamic or scheme=multi_employer."
        )


def _policy(setup: Setup) -> Iterator[str]:
    scheme = setup.scheme
    economy = setup.economy
    if isinstance(scheme, CollectiveDrawdown) and scheme.adjustments is None and not is_black_scholes(economy):
        yield (
            "Collective drawdown follows the policy that is best in Black-Scholes, which may not be the best in "
            f"economy={economy.name}. study=design study.problem=policy learns one for it."
        )


def _cpi_curve(setup: Setup) -> Iterator[str]:
    economy = setup.economy
    implied = economy.curve_inflation if isinstance(economy, UKCurve) else None
    if implied is not None and abs(implied - economy.cpi_growth) > _CPI_SLACK:
        yield (
            f"economy.curve has inflation of {percent(implied)} a year over {CPI_TERM} years, but the floor on "
            f"increases and simulated inflation follow economy.cpi_growth={economy.cpi_growth:g}, as you gave it. "
            "Set economy.cpi_growth=null to follow the curve."
        )


def _third_equation(setup: Setup) -> Iterator[str]:
    for key in setup.economy.unread_equation() if isinstance(setup.economy, UKCurve) else ():
        yield (
            f"The third entry of economy.{key} is not used. In uk_curve the yield follows only itself, by "
            "economy.yield_persistence and economy.yield_volatility."
        )
