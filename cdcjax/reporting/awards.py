"""The words for what a valuation declares: its yearly increase, and any cut or bonus."""

import xarray as xr

from cdcjax.reporting.formats import percent

ROUNDING = 1e-9


def over_cpi(rate: float) -> str:
    """Write an increase, as in "CPI + 0.95%"."""
    return f"CPI {'-' if round(rate, 4) < 0 else '+'} {100 * abs(rate):.2f}%"


def cut_or_bonus(size: float) -> str:
    """Write a one-off change, as in "Cut of 5.00%"."""
    return "None" if abs(size) < ROUNDING else f"{'Bonus' if size > 0 else 'Cut'} of {percent(abs(size))}"


def in_words(case: xr.Dataset) -> xr.Dataset:
    """Add the words for what a valuation declares.

    A cut leaves pensions frozen if the floor holds them level, or lets them fall by h² a year as the paper's does. A
    floor set by unusual inflation holds them level only at that inflation, and the valuation keeps h for life.
    """
    rate, increase, one_off = (float(case[name]) for name in ("indexation", "increase", "one_off"))
    is_frozen = one_off < -ROUNDING and min(abs(increase), abs(increase + rate**2)) < ROUNDING
    later = "pensions frozen in pounds" if is_frozen else over_cpi(rate)
    return case.assign(
        is_frozen=is_frozen,
        yearly_increase="Frozen in pounds" if is_frozen else over_cpi(rate),
        outcome=later if abs(one_off) < ROUNDING else f"a {cut_or_bonus(one_off).lower()} and then {later}",
    )
