"""The view of `profit`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, INTERVALS, Chart, heat_map, label
from cdcjax.reporting.prices.generations import (
    by_basis,
    charges_words,
    fund_and_type_lines,
    fund_and_types,
    generation_findings,
    generation_panel,
    generation_rows,
    priced_summary,
    priced_tables,
)
from cdcjax.reporting.prices.names import PROFIT, SALARIES, has_charges, money_unit, scheme_name, studied_year
from cdcjax.reporting.view import (
    View,
    evenly,
    extremes,
    settings_of,
    shown,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def surface_panel(result: xr.Dataset, axes: "Axes") -> None:
    from matplotlib import colors

    values = result.profit.transpose("age", "year")
    scale = colors.TwoSlopeNorm(0, min(float(values.min()), -0.01), max(float(values.max()), 0.01))
    heat_map(
        axes, values, result.profit_se.transpose("age", "year").values, PROFIT, "percent", cmap="PuOr_r", norm=scale
    )
    if min(values.shape) > 1 and np.ptp(np.nan_to_num(values.values)) > 1e-4:
        lines = axes.contour(result.year, result.age, 100 * values, levels=7, colors="#333333", linewidths=0.5)
        for text in axes.clabel(lines, fmt="%g%%", fontsize="small"):
            text.set_bbox({"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1})
    axes.set(xlabel="Year", ylabel="Age", title=DESIGNS[scheme_name(result)])


def slice_panel(result: xr.Dataset, axes: "Axes") -> None:
    fund_and_type_lines(result, "profit_by_age", axes)
    label(axes, "Age", PROFIT, f"In {studied_year(result)}")


def surface_chart(result: xr.Dataset, basis: str = "") -> Chart:
    return Chart(
        "surface",
        f"Expected instantaneous profit{basis}, by year and age.",
        [lambda axes: surface_panel(result, axes)],
        title="Profit by year and age",
        reading="Each contour is labelled with its level. Under zero, where contours are dashed, a contribution buys "
        "pension worth less than itself. Over zero it buys more.",
    )


def lifetime_profit_chart(result: xr.Dataset, basis: str = "") -> Chart:
    return Chart(
        "lifetime_profit",
        f"Each generation's expected instantaneous profits{basis}, discounted to the start and added up.",
        [lambda axes: generation_panel(result, "lifetime_profit", axes)],
        title="Lifetime profit by generation",
        reading=f"Generations over zero gain on their contributions, and those under it lose. {INTERVALS}",
    )


def _age_rows(result: xr.Dataset) -> pd.DataFrame:
    ages = evenly(result.profit_by_age, 3)
    columns = {
        kind: [shown(part.sel(age=age), "profit_by_age") for age in ages]
        for kind, part in fund_and_types(result).items()
    }
    return pd.DataFrame(columns, [f"Age {age}" for age in ages], dtype=object)


def _range_by_age(result: xr.Dataset, basis: str) -> str:
    lowest, highest = (
        f"{shown(part, 'profit_by_age')} at age {int(part.age)}" for part in extremes(result, "profit_by_age")
    )
    return (
        f"In {studied_year(result)}, a contribution's expected instantaneous profit{basis} runs from {lowest} to "
        f"{highest}."
    )


def view(result: xr.Dataset) -> View:
    bases = by_basis(result)
    headlines = {}
    for words, part in bases.items():
        headlines[f"Expected value over contribution{words}, less 1, in {studied_year(result)}"] = _age_rows(part)
        headlines[f"Lifetime profit{words}, in {money_unit(result).lower()}"] = generation_rows(part, "lifetime_profit")
    basis, main = next(iter(bases.items()))
    by_age = Chart(
        "by_age",
        f"Expected instantaneous profit{basis}, by age in {studied_year(result)}.",
        [lambda axes: slice_panel(main, axes)],
        title="Profit by age",
        reading=f"A fair price would give 0 at every age. {INTERVALS}",
    )
    findings = [
        *(_range_by_age(part, words) for words, part in bases.items()),
        *generation_findings(main, "lifetime_profit", f"Added up over a career, profit{basis}"),
        *([charges_words(result)] if has_charges(result) else []),
    ]
    return View(
        f"Cross-subsidies: {DESIGNS[scheme_name(result)]}",
        priced_summary(result, "profit_by_age") | {"year": settings_of(result)["study"]["year"]},
        headlines,
        priced_tables(result, "profit", "profit_by_age", "lifetime_profit"),
        [surface_chart(main, basis), by_age, lifetime_profit_chart(main, basis)],
        [f"Each year is priced in {result.attrs['branches']:,} scenarios. ± is one standard error."],
        findings=findings,
        terms=SALARIES,
    )
