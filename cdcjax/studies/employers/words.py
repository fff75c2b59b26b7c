"""The findings and the small print of `employers`."""

from typing import Any

import numpy as np
import xarray as xr

from cdcjax.reporting.formats import first_few, is_clear, percent, plain, pounds, quoted
from cdcjax.reporting.view import has_pounds, settings_of, shown, year_name

_ROUNDING = {"float64": 1e-9, "float32": 1e-5}

WHY_THEY_DIFFER = (
    "The valuation's basis counts the extra return that stock is expected to earn, and market prices take off the cost "
    "of its risk, so pension that is fair on the first can still move value between young and old workforces."
)


def _rounding(result: xr.Dataset) -> float:
    """A share of the contributions that is only the rounding of a difference between large sums."""
    return _ROUNDING[settings_of(result)["precision"]]


def amount(result: xr.Dataset, value: Any, error: Any = None) -> str:
    """Format money. What is only rounding is shown as nothing."""
    least = _rounding(result) * float(result.period_contributions.max())
    value, error = (0 if part is None or abs(part) < least else part for part in (value, error))
    return (pounds if has_pounds(result) else plain)(value, error or None)


def estimate(result: xr.Dataset, part: xr.Dataset, name: str) -> str:
    return amount(result, part[name], part.get(f"{name}_se"))


def period_name(result: xr.Dataset) -> str:
    return "this year" if result.period == 1 else f"the next {int(result.period)} years"


def fails(result: xr.Dataset) -> xr.DataArray:
    """Which employers fail equivalence today."""
    return abs(result.gap) > settings_of(result)["study"]["tolerance"] + _ROUNDING["float64"]


def event_words(result: xr.Dataset) -> str:
    verb = "joining" if result.event == "joins" else "leaving"
    return f"{quoted(result.event_employer.item())} {verb} in {year_name(result, result.event_year)}"


def measure(result: xr.Dataset) -> str:
    """What says who pays for whom. Results that were saved without the charges have only the gain after them."""
    return "cross_subsidy" if "cross_subsidy" in result else "gain"


def findings(result: xr.Dataset) -> list[str]:
    found = [_equivalence(result), _on_basis(result)]
    if "period_market_gain" in result:
        found += [_at_market(result), *_charges(result), WHY_THEY_DIFFER]
    return found + ([_what_if(result)] if "event" in result else [])


def _equivalence(result: xr.Dataset) -> str:
    settings = settings_of(result)
    limit = percent(settings["study"]["tolerance"])
    failing = result.gap[fails(result)]
    failing = failing[np.argsort(-np.abs(failing.values))]
    named = [f"{quoted(gap.employer.item())} (" + percent(gap) + ")" for gap in failing]
    words = f"Today every employer's accrual is worth its contributions after charges, to within {limit}."
    if result.gap.isnull().all():
        words = "Nobody contributes today, so there is no accrual table and no equivalence to test yet."
    elif named:
        words = f"Today accrual and contributions after charges differ by more than {limit} for {first_few(named)}."
    if (years := settings["scheme"]["review_years"]) == 1:
        return words
    chance = shown(result, "any_drift_probability")
    return (
        f"{words} While rates are held for {years} years, the chance that some employer's gap goes over that limit, "
        f"so that it fails, is {chance}."
    )


def _extremes(result: xr.Dataset, name: str, paid: str) -> str:
    """The employers that gain and lose most as a share of what they pay, where that is clear."""
    share = (result[name] / result[paid].where(result[paid] > 0)).fillna(0)
    parts = []
    for place, verb, sign in ((share.argmax("employer"), "gains", 1), (share.argmin("employer"), "loses", -1)):
        part = result.isel(employer=place)
        if sign * share[place] > _rounding(result) and is_clear(part[name], part[f"{name}_se"]):
            money = amount(result, abs(part[name]), part[f"{name}_se"])
            of_paid = percent(abs(share[place]), digits=1)
            name_of_employer = quoted(part.employer.item())
            parts.append(f"{name_of_employer} {verb} most for its size: {money}, or {of_paid} of its contributions")
    shown_only = " that can be shown" * bool(result[paid].isnull().any())
    if not parts:
        return f"no employer{shown_only} has a clear gain or loss"
    return f"of the employers{shown_only}, " * bool(shown_only) + "; ".join(parts)


def _on_basis(result: xr.Dataset) -> str:
    extremes = _extremes(result, f"period_{measure(result)}", "period_contributions")
    return f"{_subject(result)} on the valuation's basis, over {period_name(result)}: {extremes}."


def _subject(result: xr.Dataset) -> str:
    return "Cross-subsidy" if "cross_subsidy" in result else "Gains after charges"


def _at_market(result: xr.Dataset) -> str:
    extremes = _extremes(result, f"period_market_{measure(result)}", "period_market_contributions")
    return f"{_subject(result)} at market prices, over {period_name(result)}: {extremes}."


def _charges(result: xr.Dataset) -> list[str]:
    if "period_market_charges" not in result:
        return []
    paid = result.period_market_contributions
    shares = (result.period_market_charges / paid.where(paid > 0)).dropna("employer")
    if not shares.any():
        return []
    extent = " to ".join(
        dict.fromkeys(percent(share, digits=0 if share >= 0.02 else 1) for share in (shares.min(), shares.max()))
    )
    return [
        f"Charges are apart from that. At market prices, over the life of those pensions, they take about {extent} of "
        "an employer's contributions."
    ]


def _what_if(result: xr.Dataset) -> str:
    last = result.isel(year=-1)
    change = "not clearly changed"
    if is_clear(last.pension_change, last.pension_change_se):
        size = percent(abs(last.pension_change), last.pension_change_se)
        change = f"{size} {'higher' if last.pension_change > 0 else 'lower'}"
    words = (
        f"With {event_words(result)}, a pension that is held from today is {change} by {year_name(result, last.year)}, "
        "in the median scenario."
    )
    if "market_change" not in result:
        return words
    everyone = estimate(result, result.sel(others="all"), "market_change")
    return f"{words} At market prices, the change for today's pensions and all other employers is {everyone}."


def notes(result: xr.Dataset) -> list[str]:
    found = [
        "A gain is the value of the pension that an employer's members earn, less all that it and they pay in. It is "
        "the cross-subsidy less the charges. Later years are discounted to today at the return on bonds. ± is one "
        "standard error.",
        "On the valuation's basis, charges are only those on contributions, since the value of a pension already "
        "includes the charges on its assets. At market prices they are both.",
        "tables/accrual_rates.csv has every age that the fund holds, for each employer that contributes this year. To "
        "start it younger, lower members.entry_age.",
    ]
    if result.period_contributions.isnull().any():
        found.append(
            "The report and totals.xlsx leave out an employer's money if it would reveal the pay or pension of fewer "
            "than five people, alone or taken from a total. The other files have every figure, and are confidential."
        )
    scheme = settings_of(result)["scheme"]
    if scheme["pricing"] == "unisex" and scheme.get("equivalence") == "member" and result.sizes["group"] > 1:
        found.append(
            "A unisex price is the mean over the types at each age, by their pay at that age, so the table is "
            "uneven where few work. At an age where nobody works, the mix is that of the whole scheme."
        )
    if not has_pounds(result):
        found.append("No salary was given, so money is in units of a new member's salary.")
    if result.attrs["no_market"]:
        found.append(f"There are no gains at market prices here. {result.attrs['no_market']}")
    if "event" in result:
        found.append(
            "The funds with and without the event meet the same scenarios, and a dynamic fund keeps the same planned "
            "strategy. Today's pensions include those of the employer's own members. study.what_if chooses the "
            "employer."
        )
    return found
