"""The headlines, tables and figures of one simulated design, or of several side by side."""

import functools
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, FAN, INTERVALS, Chart, band, each, fan, label, pen, pens
from cdcjax.reporting.horizon import YEARS_AHEAD, is_real_scheme, near_term
from cdcjax.reporting.outcomes.beyond import (
    MARK,
    beyond_note,
    beyond_summary,
    is_beyond,
    is_cut_short,
    last_counted_year,
)
from cdcjax.reporting.outcomes.findings import has_pensions, is_scaled, marked
from cdcjax.reporting.view import (
    View,
    by_label,
    estimates,
    generation_name,
    settings_of,
    shown,
    table,
    types_of,
    year_name,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Designs = dict[str, xr.Dataset]
_PENSIONS = {"median_lifetime_replacement": "Median pension", "mean_lifetime_replacement": "Mean pension"}
_RISKS = {"cut_frequency": "Years with a cut", "mean_cut": "Mean cut", "bonus_frequency": "Years with a bonus"}
SUMMARY = (
    "contribution_rate",
    *_PENSIONS,
    *_RISKS,
    "mean_bonus",
    "accrual_rate",
    "median_pension_growth",
    *(f"{name}_earned" for name in _PENSIONS),
)
_EARLY = {
    "cut_chance": "Chance of a cut",
    "cut_depth": "Mean total, if cut",
    "bad_cut_depth": "1-in-20 total cut",
    "keep_up_chance": "Keeps up with CPI",
}
_EMPLOYERS_RATES = " Employers pay different rates, so a gap between types also shows who works for which employer."
_FANS = {  # The title, the axis, the caption and how to read it.
    "replacement": (
        "Pension by age",
        "Replacement ratio (log scale)",
        "The pension at each age of {generation}, over their last salary in real terms.",
        f"{FAN} A level line keeps up with inflation. The more the fan widens, the more risk is left in retirement.",
    ),
    "indexation": (
        "Increases that the fund can afford",
        "Indexation h over CPI, a year",
        "The increase over CPI, h, that each year's valuation can afford for life.",
        f"{FAN} Cuts take over once pensions are frozen in pounds, and bonuses once h is at its cap.",
    ),
    "real_increase": (
        "Yearly changes in pensions",
        "Increase over CPI, a year",
        "The change in real benefits each year, with cuts and bonuses.",
        f"{FAN} Under zero, pensions lose buying power. A spike in the one scenario is a cut or a bonus.",
    ),
    "risky_share": (
        "Investment in stock",
        "Share of assets in stock",
        "The fund's share in stock, by year. The rest is in bonds.",
        f"{FAN} The higher the share, the more the fund moves with the stock market.",
    ),
}


def outcomes_view(title: str, result: xr.Dataset, designs: Designs, summary: dict) -> View:
    """Build the headlines, tables and charts for these designs. The caller adds the findings."""
    shares = functools.partial(table, result, percent=True)
    tables = {"summary": shares(SUMMARY), "by_generation": generation_table(result)}
    for name in (*_FANS, "lifetime_replacement", "lifetime_replacement_earned"):
        if name in result:
            tables[f"{name}_deciles"] = shares([name]).dropna()
    if "cut_probability" in result:
        tables["cuts_by_year"] = shares(["cut_probability", "bonus_probability"]).dropna(subset="cut_probability")
    charts = [generation_chart(designs)] if has_generations(result) else []
    charts += [fan_chart(designs, name) for name in _FANS if name in result and result[name].notnull().any()]
    headlines = {"Results": headline({title_of(*pair): pair[1] for pair in designs.items()})}
    if "cut_chance" in result and not (is_cut_short(result) and result.cut_chance.isnull().all()):
        headlines["A trustee's questions"] = _early_years(designs)
        tables["early_years"] = shares(_EARLY).dropna(subset="cut_chance")
    if "type" in result.dims:
        types = {
            (title_of(name, design), kind): part
            for name, design in designs.items()
            for kind, part in types_of(design).items()
        }
        cells = [_cells(part, {"accrual_rate": "Accrual", **pension_headings(part)}) for part in types.values()]
        # Types work for different employers, so a gap between them would be read as the scheme's doing.
        caveat = _EMPLOYERS_RATES if result.attrs.get("rates_differ") else ""
        if has_pensions(result) and not caveat:
            headlines["By type of member"] = pd.DataFrame(cells, pd.MultiIndex.from_tuples(types), dtype=object)
        tables["by_type_and_generation"] = generation_table(result, "type_")
        tables["replacement_deciles_by_type"] = shares(["type_replacement"]).dropna()
        by_type = Chart(
            "by_type",
            f"Each type's median lifetime replacement ratio by generation, scaled to a full career.{caveat}",
            [functools.partial(_types_panel, *pair) for pair in designs.items()],
            same_scale=True,
            title="Pensions by type of member",
            reading=f"A higher line is a larger pension for the same last salary. {INTERVALS}",
        )
        charts += [near_term(by_type, result, by_generation=True)] if has_generations(result) else []
    return View(title, summary | beyond_summary(result), headlines, tables, charts, [footnote(result)])


def has_generations(result: xr.Dataset) -> bool:
    """Whether a chart by generation would have anything to show."""
    last = max(YEARS_AHEAD, settings_of(result)["generation"]) if is_real_scheme(result) else None
    return bool(result.median_by_generation.sel(generation=slice(last)).notnull().any())


def generation_table(result: xr.Dataset, prefix: str = "") -> pd.DataFrame:
    names = [f"{prefix}median_by_generation", f"{prefix}mean_by_generation"]
    return table(result, names, percent=True).dropna(subset=names[0])


def title_of(name: str, design: xr.Dataset) -> str:
    """Return a design's title. A user's label stays as it was typed, even if it names a built-in design."""
    return design.attrs.get("label", DESIGNS[name])


def scheme_summary(design: xr.Dataset) -> dict:
    early = {key: by_label(design[key]) for name in _EARLY for key in (name, f"{name}_se") if key in design}
    types = {name: estimates(part, SUMMARY) for name, part in types_of(design).items()}
    return estimates(design, SUMMARY) | early | ({"types": types} if types else {})


def _early_years(designs: Designs) -> pd.DataFrame:
    rows = {
        (title_of(name, design), f"{horizon} years"): {
            heading: shown(part, key, 0) + (MARK if is_beyond(design, horizon) else "")
            for key, heading in _EARLY.items()
        }
        for name, design in designs.items()
        for horizon, part in each(design[[key for key in design if design[key].dims == ("horizon",)]], "horizon")
        if part.cut_chance.notnull()
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=[None, None]), dtype=object)


def _types_panel(name: str, design: xr.Dataset, axes: "Axes") -> None:
    for place, (kind, part) in enumerate(types_of(design).items()):
        band(axes, part.median_by_generation, part.median_by_generation_se, kind, pen(place))
    label(axes, "Generation", "Median lifetime replacement ratio", title_of(name, design))
    axes.legend()


def footnote(result: xr.Dataset) -> str:
    last_year = year_name(result, last_counted_year(result))
    pensions = (
        f"Pensions are the lifetime-mean replacement ratio of {generation_name(result)}. "
        if has_pensions(result)
        else ""
    )
    counted = f"Cuts and bonuses are counted from {year_name(result, 1)} to {last_year}. " if risks(result) else ""
    return f"{pensions}{counted}± is one standard error.{beyond_note(result)}"


def risks(result: xr.Dataset) -> dict[str, str]:
    """Return the headings of the columns on cuts and bonuses, unless those need years after a scenario file's last."""
    return {} if is_cut_short(result) and is_beyond(result, last_counted_year(result)) else _RISKS


def pension_headings(result: xr.Dataset) -> dict[str, str]:
    """Return the headings of the pension columns, by variable.

    Where careers are not full, the pension as earned has a column beside the one that is scaled to a full career.
    """
    if not has_pensions(result):
        return {}
    if not is_scaled(result):
        return _PENSIONS
    endings = {"_earned": " as earned", "": ", scaled to a full career"}
    if result.median_lifetime_replacement.isnull().all():
        del endings[""]
    return {name + end: heading + words for name, heading in _PENSIONS.items() for end, words in endings.items()}


def _cells(result: xr.Dataset, headings: dict[str, str]) -> dict[str, str]:
    return {heading: marked(result, name) for name, heading in headings.items() if name in result}


def headline(results: dict[str, xr.Dataset], without: tuple[str, ...] = ()) -> pd.DataFrame:
    """Tabulate the headline figures with a row for each result, leaving out the variables named in `without`."""
    first = next(iter(results.values()))
    headings = {"contribution_rate": "Contribution", **pension_headings(first), **risks(first)}
    headings = {name: words for name, words in headings.items() if name.removesuffix("_earned") not in without}
    return pd.DataFrame([_cells(result, headings) for result in results.values()], list(results), dtype=object)


def fan_chart(designs: Designs, name: str) -> Chart:
    """Chart a variable's deciles, with a panel for each design that has the variable."""
    title, axis, caption, reading = _FANS[name]
    having = [design for design, result in designs.items() if result[name].notnull().any()]

    def panel(design: str, axes: "Axes") -> None:
        deciles = designs[design][name]
        deciles = deciles.dropna(deciles.dims[-1])
        fan(axes, deciles, designs[design][f"example_{name}"].reindex_like(deciles), pens(designs)[design]["color"])
        label(
            axes, str(deciles.dims[-1]).capitalize(), axis, title_of(design, designs[design]), log=name == "replacement"
        )
        if design == having[0]:
            axes.figure.legend(loc="outside upper center", ncols=3)

    first = next(iter(designs.values()))
    caption = caption.format(generation=generation_name(first))
    panels = [functools.partial(panel, design) for design in having]
    chart = Chart(name, caption, [*panels], same_scale=True, title=title, reading=reading)
    return near_term(chart, first) if "year" in first[name].dims else chart


def by_generation(designs: Designs, statistic: str, title: str, axes: "Axes") -> None:
    name = f"{statistic}_by_generation"
    for design, style in pens(designs).items():
        band(axes, designs[design][name], designs[design][f"{name}_se"], title_of(design, designs[design]), style)
    label(axes, "Generation", f"{statistic.capitalize()} lifetime replacement ratio", title)
    axes.legend()


def generation_chart(designs: Designs) -> Chart:
    chart = Chart(
        "lifetime_replacement",
        "Each generation's lifetime-mean replacement ratio, scaled to a full career.",
        [functools.partial(by_generation, designs, name, name.capitalize()) for name in ("median", "mean")],
        title="Pensions by generation",
        reading="A higher line is a larger pension for each year paid in. Generations at the two ends may have paid "
        f"in for few years, and the last only when young. {INTERVALS}",
    )
    return near_term(chart, next(iter(designs.values())), by_generation=True)
