"""Where a scenario file's steps start, and whether they are as long as the user says."""

import warnings

import numpy as np

from cdcjax.errors import SettingsError
from cdcjax.readers.scenarios.series import Series
from cdcjax.readers.scenarios.steps import PACES, apparent_pace
from cdcjax.readers.series_names import saying

_HIGHEST_MEAN = {"stock_return": 0.2, "cpi_growth": 0.07, "wage_growth": 0.1}


def align(parts: tuple[Series, ...], year_zero: str | None) -> None:
    """Settle which step is the start, and give every series the stock's scenarios in the stock's order.

    `year_zero` says whether stock returns at time 0 are at the "start", and so not earned, or are the "first_step".
    """
    spools = list(dict.fromkeys(part.spool for part in parts))
    lead = spools[0]
    starts = set()
    for part in parts:
        if part.spool.timeline.is_calendar or not part.spool.is_headed:
            first = part.sample()[:, 1]
            is_zero = not first.any() and (len(first) > 1 or part.form == "cumulative")
            is_idle = part.name == "stock_return" and (np.isnan(first).all() or is_zero)
            if part.is_index or is_idle:
                starts.add((part.spool.timeline.labels[1], part.spool.is_headed or part.spool.records.shape[1]))
    stock = parts[0].sample()[:, 0]
    has_returns = not parts[0].is_index and np.isfinite(stock).all() and stock.any()
    # Scenarios that share their time 0 start from it. So does one alone, if it is laid out as we write them.
    is_start = has_returns and np.ptp(stock) == 0 and (len(stock) > 1 or parts[0].heading == "stock_return")
    if has_returns and not is_start and year_zero is None:
        raise SettingsError(
            f"{lead.place} has stock returns at time 0. If they are the first step's, set "
            "economy.year_zero=first_step. If they came before the run, set economy.year_zero=start."
        )
    counts_from_zero = year_zero == "first_step"
    if counts_from_zero and not has_returns:
        raise SettingsError(f"economy.year_zero=first_step, but {lead.place} has no returns at time 0. Remove the key.")
    for spool in spools:
        if (spool.timeline.labels.get(1), spool.is_headed or spool.records.shape[1]) in starts:
            spool.renumber(-1)
        elif counts_from_zero and 0 in spool.timeline.labels:
            spool.renumber(1)
    for spool in spools[1:]:
        ends = [
            (each.records.shape[1], each.timeline.is_calendar and each.timeline.labels.get(1)) for each in (lead, spool)
        ]
        if set(spool.scenarios) != set(lead.scenarios) or ends[0] != ends[1]:
            sizes = [
                f"{each.titles[0]} has {len(each.scenarios):,} to {each.time(each.records.shape[1] - 1)}"
                for each in (lead, spool)
            ]
            raise SettingsError(
                f"{spool.place}: the series differ in their scenarios or times ({', and '.join(sizes)}). "
                "Give every series the same ones."
            )
        places = {label: place for place, label in enumerate(spool.scenarios)}
        spool.scenarios = lead.scenarios
        spool.records = spool.records[[places[label] for label in lead.scenarios]]


def _pace_in_words(stock: Series, per_year: int) -> int | None:
    """Return the steps in a year that the stock's heading, title or sheet gives. It must be what the user says."""
    line = stock.spool.timeline
    said = {count: text for count in (1, 4, 12) if (text := saying(PACES[count], stock.texts))}
    if not said or per_year in said:
        return per_year if said else None
    count = max(said)
    if line.per_year not in (None, per_year):  # The times themselves disagree with the key, and say how.
        return None
    if count == 1 and stock.is_index:  # Levels have no rate to annualise.
        return None
    advice = "If each value is the return over its own step, take that word out."
    if line.per_year is None or (line.per_year == 1 and not line.is_calendar):
        advice = f"If its steps are {PACES[count]}, set economy.steps_per_year={count}. {advice}"
    raise SettingsError(
        f"{stock.spool.place} says {said[count]!r}, but its steps are being read as {PACES[per_year]}. {advice} "
        "Otherwise convert the values to such returns."
    )


def check_pace(name: str, parts: tuple[Series, ...], per_year: int) -> None:
    """Check for returns that no economy has, which come from steps of the wrong length or values on the wrong scale."""
    stock = parts[0]
    spool = parts[0].spool
    shown = spool.timeline.per_year
    steps = spool.records.shape[1] - 1
    returns = stock.by_step(spool.stored(spool.records[:2048]))
    if (mean := returns.mean()) > 0.6:
        raise SettingsError(f"{name}: stock returns average {mean:.2f}, or {mean:.0%} a step. {stock.units_advice}")
    apparent = apparent_pace(returns)
    # A column that is merely headed "year" may count months all the same.
    is_overruled = shown == 1 and not spool.timeline.is_calendar and apparent > 1
    said = _pace_in_words(stock, per_year)
    is_overruled |= shown == 1 and not spool.timeline.is_calendar and said == per_year > 1
    if shown not in (None, per_year) and not is_overruled:
        raise SettingsError(f"{name} has {PACES[shown or 1]} steps. Set economy.steps_per_year={shown}.")
    if per_year == 1 and apparent > 1 and (shown is None or is_overruled):
        doubt = (
            f"{name}: its {steps} steps look {PACES[apparent]}, as stock returns average {mean:.2%} a step with a "
            f"spread of {returns.std():.1%}. Set economy.steps_per_year={apparent} (12 is for months, 4 for quarters)."
        )
        if shown is None:
            how = "head the columns Year 1, Year 2 and so on"
            if spool.runs_down:
                how = "head their column year" if spool.is_headed else "add a first column of years, headed year"
            raise SettingsError(f"{doubt} If they are years, {how}.")
        warnings.warn(f"{doubt} They are read as years.", stacklevel=3)
    if steps < per_year:
        raise SettingsError(f"{name} has only {steps} steps, less than a year. Check economy.steps_per_year.")
    if spare := steps % per_year:
        warnings.warn(
            f"{name}: the last {spare} of its {steps} steps make no whole year, and are left out.", stacklevel=3
        )
    if per_year == 1:
        return
    for part in parts:
        series = part.name
        stored = part.spool.stored(part.spool.records[:2048, : steps - spare + 1])
        mean = part.by_year(stored, per_year).mean()
        if mean > (usual := _HIGHEST_MEAN.get(series, np.inf)):
            doubt = (
                f"{name}: with economy.steps_per_year={per_year}, {series} averages {mean:.0%} a year. "
                "Check that key, and give each step's own growth rather than a yearly rate."
            )
            if mean > 3 * usual:
                raise SettingsError(doubt)
            warnings.warn(doubt, stacklevel=3)
    if shown is None and apparent not in (1, per_year) and per_year != 2:
        warnings.warn(f"{name}: its steps look {PACES[apparent]}. Check economy.steps_per_year.", stacklevel=3)
