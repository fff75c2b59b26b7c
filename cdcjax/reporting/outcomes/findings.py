"""What one design pays and risks, in words."""

import numpy as np
import xarray as xr

from cdcjax.reporting.formats import listing, percent
from cdcjax.reporting.outcomes.beyond import MARK, figures_beyond, is_beyond, left_out
from cdcjax.reporting.view import contribution_words, generation_name, settings_of, shown, types_of

MEDIAN = "median_lifetime_replacement"


def marked(result: xr.Dataset, name: str) -> str:
    """Format a headline figure, with a mark if it depends on years after a scenario file's last."""
    text = shown(result, name)
    return text + (MARK if text != "-" and name.removesuffix("_earned") in figures_beyond(result) else "")


def has_pensions(result: xr.Dataset) -> bool:
    """Whether the chosen generation has a lifetime replacement ratio, scaled or as earned."""
    return any(result[name].notnull().any() for name in (MEDIAN, f"{MEDIAN}_earned") if name in result)


def runs_off(result: xr.Dataset) -> bool:
    """With no contributors there is no last salary, and so no replacement ratio at any age."""
    return "replacement" not in result


def is_scaled(result: xr.Dataset) -> bool:
    """Whether the chosen generation's career may differ from the full one that its pension is scaled to."""
    settings = settings_of(result)
    members = settings["members"]
    generation = settings["generation"]
    ages = [
        (kind.get("retirement_age") or members["retirement_age"]) - (kind.get("entry_age") or members["entry_age"])
        for kind in members["types"].values() or [{}]
    ]
    is_whole = max(ages) - 1 <= generation < members["closure_year"]
    return f"{MEDIAN}_earned" in result or bool(members["path"]) or not is_whole


def paid(design: xr.Dataset) -> str:
    """Name the variable whose median is nearest to what members get: the one as earned, if there is one."""
    return f"{MEDIAN}_earned" if f"{MEDIAN}_earned" in design and design[f"{MEDIAN}_earned"].notnull() else MEDIAN


def scaling(design: xr.Dataset) -> str:
    """Return the words that say that the figure named by `paid` is scaled to a full career, if it is."""
    return ", scaled to a full career" if is_scaled(design) and paid(design) == MEDIAN else ""


def deciles(design: xr.Dataset) -> tuple[np.ndarray, str]:
    """Return the chosen generation's deciles on the basis of `paid`, or else on another with words that say so."""
    if paid(design) != MEDIAN and "lifetime_replacement_earned" in design:
        return design.lifetime_replacement_earned.values, ""
    scaled = design.lifetime_replacement.sel(generation=settings_of(design)["generation"]).values
    return scaled, ", scaled to a full career," if is_scaled(design) else ""


def early_horizon(design: xr.Dataset) -> int | None:
    """Return the result's horizon that is nearest to ten years, or None for a design with no cuts."""
    known = design.cut_chance.dropna("horizon").horizon.values.tolist() if "cut_chance" in design else []
    return min(known, key=lambda years: abs(years - 10), default=None)


def early(design: xr.Dataset, name: str, horizon: int) -> str:
    names = [key for key in (name, f"{name}_se") if key in design]
    return shown(design[names].sel(horizon=horizon), name, 0) + (MARK if is_beyond(design, horizon) else "")


def design_findings(design: xr.Dataset) -> list[str]:
    pension = (
        f"For contributions of {contribution_words(design)}, {generation_name(design)} get a median "
        f"pension of {marked(design, paid(design))} of their last salary{scaling(design)}. That is an average over "
        "retirement, after inflation."
    )
    found = [pension] if has_pensions(design) else []
    if runs_off(design):
        found.append("Nobody contributes, so the fund runs off.")
    levels, basis = deciles(design)
    if levels[-1] > levels[0]:
        low, high = (percent(value, digits=0) for value in levels[[0, -1]])
        found.append(
            f"The pension{basis} is under about {low} in one scenario in ten, and over about {high} in another one "
            "in ten."
        )
    if paid(design) != MEDIAN and design[MEDIAN].notnull():
        found.append(f"Scaled to a full career, the median would be {marked(design, MEDIAN)}.")
    if (horizon := early_horizon(design)) is not None:
        risk = f"The chance of at least one cut within {horizon} years is {early(design, 'cut_chance', horizon)}."
        if design.cut_chance.sel(horizon=horizon) > 0:
            risk += f" Where there are cuts, they total {early(design, 'cut_depth', horizon)} on average."
        found.append(
            f"{risk} The chance that pensions keep up with inflation over that time is "
            f"{early(design, 'keep_up_chance', horizon)}."
        )
    if len(types := types_of(design)) > 1 and has_pensions(design) and not design.attrs.get("rates_differ"):
        each_type = [f"{marked(part, paid(part))} for {kind}" for kind, part in types.items()]
        scaled = scaling(design) and " scaled to a full career"
        found.append(f"By type of member, the median pension{scaled} is {listing(each_type)}.")
    return found + left_out(design)
