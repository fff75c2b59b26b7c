"""What the stresses do, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from cdcjax.reporting.drawing import each
from cdcjax.reporting.formats import listing, percent, quoted
from cdcjax.reporting.view import has_pounds, money, settings_of, year_name

Paths = dict[str, xr.Dataset]

YEARS_DRAWN = 20
_NOTHING = 0.0005


def calendar(path: xr.Dataset) -> np.ndarray:
    return int(path.first_calendar_year) + np.arange(min(int(path.stated_years), path.sizes["year"]))


def signed(value: Any) -> str:
    value = round(float(value), 3)
    return ("+" if value > 0 else "") + percent(value, digits=1)


def soon(path: xr.Dataset) -> xr.Dataset:
    """Select the first years of a path: those that its stress states, and at least twenty."""
    return path.isel(year=slice(max(YEARS_DRAWN, int(path.stated_years.max()))))


def total_cut(path: xr.Dataset) -> float:
    return float(1 - (1 - soon(path).cut).prod())


def _change(increase: Any) -> str:
    increase = round(float(increase), 4)
    return f"{'fall' if increase < 0 else 'rise'} by {percent(abs(increase))}" if increase else "stay level"


def findings(result: xr.Dataset, paths: Paths) -> list[str]:
    paths = {quoted(name): path for name, path in paths.items()}
    (_, base), *stresses = paths.items()
    when = year_name(result, result.year[0])
    found = []
    if abs(opening := float(result.get("opening_bonus", 1)) - 1) > 1e-9:
        found.append(
            f"Today's assets already call for a {'bonus' if opening > 0 else 'cut'} of {percent(abs(opening))}, in "
            f"{year_name(result, 0)}. The figures here come on top of it."
        )
    if base.increase[0].notnull():
        name, worst = min(stresses, key=lambda pair: float(pair[1].increase[0]))
        found.append(
            f"With no stress, pensions {_change(base.increase[0])} in {when}. Under {name}"
            f"{', the worst stress for that year,' if len(stresses) > 1 else ''} they {_change(worst.increase[0])}."
        )
    if "cut" in result:
        found += [_cuts(paths), *_low_inflation(paths), _reverse(result, when)]
    for age, person in each(result, "age"):
        place = 1 + int(person.lifetime_change[1:].argmin("stress"))
        worst = person.isel(stress=place)
        if not worst.lifetime_change < -_NOTHING:
            found.append(f"For a member aged {age} in {when}, no stress lowers real pension over retirement.")
            continue
        pot = f" With a DC pot they would {_loss(worst.dc_lifetime_change)}." if "dc_pension" in result else ""
        found.append(
            f"Members aged {age} in {when} {_loss(worst.lifetime_change)} of their real pension over retirement under "
            f"{list(paths)[place]}{', their worst stress' if len(stresses) > 1 else ''}.{pot}"
        )
    return found


def _loss(change: Any) -> str:
    size = percent(abs(change), digits=1)
    return "lose nothing" if abs(change) < _NOTHING else f"{'lose' if change < 0 else 'gain'} {size}"


def _cuts(paths: Paths) -> str:
    def words(name: str, path: xr.Dataset) -> str:
        place = int((path.cut > 0).argmax("year"))
        is_history = path.first_calendar_year.notnull() and place < path.stated_years
        start = f"its {calendar(path)[place]}" if is_history else year_name(path, path.year[place])
        return f"{name} ({percent(total_cut(path), digits=1)} in all, from {start})"

    cuts = [words(name, path) for name, path in paths.items() if total_cut(path) > 0]
    years = soon(next(iter(paths.values()))).sizes["year"]
    return f"Pensions are cut under {listing(cuts)}." if cuts else f"No stress forces a cut within {years} years."


def _low_inflation(paths: Paths) -> Iterator[str]:
    """Explain each path's first cut in a year in which low inflation raises the floor on h above the base's h."""
    base = soon(next(iter(paths.values())))
    for name, path in paths.items():
        path = path.sel(year=base.year)
        is_forced = (
            (path.cut > 0) & (path.cpi_growth < base.cpi_growth) & (path.indexation > base.indexation + _NOTHING)
        )
        if is_forced.any():
            year = path.isel(year=int(is_forced.argmax("year")))
            yield (
                f"Under {name}, inflation of {percent(year.cpi_growth)} in {year_name(path, year.year)} brings a cut "
                f"of {percent(year.cut, digits=1)}. Holding pensions level in pounds that year takes an increase over "
                f"CPI of {percent(year.indexation)}. The valuation costs that increase as if it were given every "
                "year for life, and cuts pensions to pay for it. So the cut comes from the rule for the floor, and not "
                "only from a loss of assets."
            )


def _reverse(result: xr.Dataset, when: str) -> str:
    if result.base_cuts:
        return f"Pensions are cut in {when} even with no stress."
    if result.cut_return.isnull():
        return f"Even a fall of 99% in stock would not force a cut in {when}."
    size = percent(abs(result.cut_return), digits=1)
    shock = f"A fall in stock of more than {size}" if result.cut_return < 0 else f"Any stock return under {size}"
    return f"{shock} in {when} would force a cut that year."


def notes(result: xr.Dataset) -> list[str]:
    settings = settings_of(result)
    kind = result.attrs["member_type"]
    when = year_name(result, result.year[0])
    notes = [
        f"Each stress starts in {when}. Ages are those of that year{f', for members of type {kind}' if kind else ''}. "
        "Over retirement is an average, weighted by the chance of being alive in the base."
    ]
    if "cut" in result:
        notes[0] += f" Cuts are totalled over {YEARS_DRAWN} years, or all of a longer stress."
    if "dc_pension" in result:
        notes.append(
            "The DC pot has the same contributions, and buys an index-linked annuity. Its changes are "
            "measured from its own pension with no stress, which is not the scheme's."
        )
    elif settings["scheme"]["name"] != "dc_annuity":
        notes.append(
            "No DC pot is shown, as pots have no place for a membership file's pensions, unexpected deaths, employers "
            "or members' options."
        )
    if settings["members"]["deaths"] == "random" or settings["mortality"]["risk"]:
        notes.append(
            "A stress has no chance in it, so deaths are as expected, whatever members.deaths and mortality.risk say. "
            "To move death rates, give a stress a mortality_change."
        )
    amounts = [
        f"{money(person, 'first_pension')} for the member aged {age}"
        for age, person in each(result, "age")
        if has_pounds(result) and person.first_pension.notnull()
    ]
    if amounts:
        notes.append(f"In the base, the first year's pension in today's prices is {listing(amounts)}.")
    if absent := [str(age) for age in settings["study"]["ages"] if age not in result.age]:
        notes.append(f"Nobody aged {listing(absent)} in {when} gets a pension here. Choose others with study.ages.")
    return notes
