"""What the regulations require of a valuation beside its basis: head counts, benefits in payment, cuts and one-offs.

They are in SI 2022/255 regulation 19(4), and for a multi-employer scheme in SI 2025/1313 regulation 42(4).
"""

import numpy as np
import xarray as xr

from cdcjax.analysis.privacy import too_few
from cdcjax.reporting.awards import ROUNDING, in_words
from cdcjax.reporting.blocks import Csv, Findings, Group, Notes, Summary, Table
from cdcjax.reporting.selections import unprefixed
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of

_CATEGORIES = {
    "active": "Active members",
    "deferred": "Deferred members",
    "pensioner": "Pensioner members",
    "survivor": "Survivors (dependants)",
    "pension_credit": "Pension credit members",
}
"""The four statuses in their order, under the regulations' names, and then those who are counted apart."""
_PAID = ["pensioner", "dependant"]
_LAST_YEAR = "date assets required_amount indexation increase one_off"
_PLANS = {
    "earlier": "Planned at earlier valuations",
    "after_gain": "The same, after this valuation's gain",
    "new": "Set by this valuation",
    "total": "In all",
}
VARIABLES = {
    "required_amount": Variable("Amount required (the liability)", "money"),
    "required_before_one_off": Variable("Amount required before the cut or bonus", "money"),
    "previous_{}": Variable("{}, at the last valuation"),
    "date": Variable("Date"),
    "valuation": Variable("Valuation", words={"last": "Last year", "this": "This year"}),
    "benefits_in_payment": Variable("Benefits in payment, a year", "money"),
    "category": Variable("Kind of member", words=_CATEGORIES),
    "number": Variable("Number"),
    "average_age": Variable("Average age", "years", 1),
    "plan": Variable("Cut", words=_PLANS),
    "rates": Variable("Rate of the cut", "percent"),
    "length": Variable("Length, in years", "years", 0),
    "years_left": Variable("Years left", "years", 0),
}


def with_amounts(result: xr.Dataset) -> xr.Dataset:
    """Add the amount required, and the yearly pensions of pensioners and survivors as they were read."""
    return result.assign(
        required_amount=result.liability.sum(), benefits_in_payment=result.pension.sel(status=_PAID).sum()
    )


def of_last_year(last: xr.Dataset) -> xr.Dataset:
    """What a valuation must repeat from the last one's result: its date, assets, amount required and adjustment."""
    stated = _with_date(with_amounts(last))
    return xr.Dataset({f"previous_{name}": stated[name].item() for name in _LAST_YEAR.split()})


def _with_date(result: xr.Dataset) -> xr.Dataset:
    return result.assign(date=settings_of(result)["members"].get("date") or "Not given")


def _both_years(result: xr.Dataset) -> xr.Dataset:
    years = (in_words(own[_LAST_YEAR.split()]) for own in (unprefixed(result, "previous_"), _with_date(result)))
    table = xr.concat(list(years), "valuation").assign_coords(valuation=["last", "this"])
    return table.assign(cut_or_bonus=table.one_off)


def hides_benefits_in_payment(result: xr.Dataset) -> bool:
    """Whether they would split a cell that reports merge, so that a difference would reveal a few people's pensions."""
    if "status_is_merged" not in result:
        return False
    is_merged = result.status_is_merged
    return bool(result.hides_pensions or (is_merged.sel(status=_PAID).any() and is_merged.drop_sel(status=_PAID).any()))


def _head_counts(result: xr.Dataset) -> xr.Dataset:
    is_apart = np.asarray(result.get("member_is_pension_credit", False))
    category = np.where(is_apart, len(_CATEGORIES) - 1, result.member_status.values)
    lives = result.member_count.values
    number, ages = (np.bincount(category, part, len(_CATEGORIES)) for part in (lives, lives * result.member_age.values))
    counts = {"number": ("category", number), "average_age": ("category", ages / np.where(number > 0, number, np.nan))}
    return xr.Dataset(counts, {"category": list(_CATEGORIES)}, result.attrs)


def _for_trustees(counts: xr.Dataset) -> xr.Dataset:
    is_private = too_few(counts.number.values) & bool(settings_of(counts)["members"]["path"])
    # An average for everyone would give away one that is left out.
    ages = counts.average_age.where(~is_private)
    return counts.assign(average_age=ages, all_number=counts.number.sum(), all_average_age=np.nan)


def _earlier_cuts(result: xr.Dataset) -> np.ndarray:
    """The instalments that were planned for years 0, 1 and 2. The file's pensions have had any for year 0."""
    return np.append(0, settings_of(result)["scheme"].get("planned_cuts") or (0, 0))


def _has_spread_cuts(result: xr.Dataset) -> bool:
    return bool(result.is_spread or _earlier_cuts(result).any())


def _spread_cuts(result: xr.Dataset) -> xr.Dataset:
    """Split the instalments between earlier valuations and this one, which either adds a cut or offsets theirs."""
    earlier, total = _earlier_cuts(result), result.instalments.values
    new = 1 - (1 - total) / (1 - earlier)
    if not earlier.any():
        plans = {"new": total}
    elif new.max() > ROUNDING:
        plans = {"earlier": earlier, "new": new, "total": total}
    else:
        plans = {"earlier": earlier} | ({"after_gain": total} if new.min() < -ROUNDING else {})
    rates = xr.DataArray(list(plans.values()), {"plan": list(plans), "year": np.arange(len(total))})
    rates = rates.where(rates > ROUNDING, 0)
    left = (rates.year * (rates > 0)).max("year")
    # Only an earlier valuation knows when its own cut began.
    cuts = {"rates": rates, "length": (left + 1).where(rates.plan == "new"), "years_left": left}
    return xr.Dataset(cuts, attrs=result.attrs)


_ONE_OFF = """
{% if settings.scheme.multi_employer and one_off > 1e-9 %}
The bonus is the one-off part of the increase. With increases at the cap of {{ over_cpi(indexation) }}, the pensions
need {{ (assets / bonus) | pounds }}, which leaves {{ (assets - assets / bonus) | pounds }}. The law does not let a
valuation assume that an increase over the cap will be repeated (SI 2025/1313 regulation 40(4)(f)). So what is left
raises every member's pension by the same {{ one_off | percent }}, once, in {{ 0 | year }}.
{% endif %}
"""
_NOTES = """
{% if not is_spread %}
No cut is being spread over years.
{% endif %}
{% if settings.scheme.multi_employer and one_off < 1e-9 %}
No part of the increase is a one-off.
{% endif %}
{% if settings.members.path %}
Ages are in completed years, and no average is given for fewer than five people.
{% if "member_is_pension_credit" in result %}
In other tables, pension credit members are among the deferred members or the pensioners, and are valued as those are.
{% endif %}
The regulations also ask for the actuary's certificate and for how the assumptions were derived, which this report does
not give.{{ "" if "previous_assets" in result else " Nor does it compare this valuation with any earlier one." }}
{% endif %}
"""
_COUNTS = "number average_age"
_CUTS = "rates length years_left"
HEAD_COUNTS = Group(
    [
        Table(
            "The members", _COUNTS, rows="category", total=("All", "all_number all_average_age"), select=_for_trustees
        ),
        Csv("head_counts", _COUNTS),
        Summary(_COUNTS, at="head_counts/{category}"),
    ],
    select=_head_counts,
)
LAST_YEAR = Group(
    [
        Table(
            "The last valuation and this one",
            "date assets required_amount yearly_increase increase cut_or_bonus",
            rows="valuation",
            transpose=True,
            select=_both_years,
        ),
        Summary(_LAST_YEAR, at="previous", select=lambda result: unprefixed(result, "previous_")),
    ],
    when="previous_assets",
)
AWARD = [
    Findings(_ONE_OFF),
    Notes(_NOTES),
    Summary("required_amount required_before_one_off benefits_in_payment"),
    Summary(lambda result: {"spread_cuts": {}}),
    Group(
        [
            Table("Cuts spread over years", _CUTS, rows="plan", when=lambda cuts: "given" not in cuts.attrs),
            Summary(_CUTS, at="spread_cuts/{plan}", lists=True),
        ],
        when=_has_spread_cuts,
        select=_spread_cuts,
    ),
]
