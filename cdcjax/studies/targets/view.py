"""The view of `targets`."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, LINES, Chart, each, label, pen
from cdcjax.reporting.outcomes.beyond import left_out
from cdcjax.reporting.outcomes.findings import has_pensions, marked
from cdcjax.reporting.outcomes.page import SUMMARY, footnote, headline, risks
from cdcjax.reporting.view import View, estimates, generation_name, shown, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def view(result: xr.Dataset) -> View:
    variants = dict(each(result, "variant"))
    rows = headline(variants, without=("mean_lifetime_replacement", "mean_cut"))
    growth = [marked(part, "median_pension_growth") for part in variants.values()]
    if has_pensions(result):
        place = rows.shape[1] - (2 if risks(result) else 0)
        rows.insert(place, "Its real growth a year", pd.Series(growth, rows.index, dtype=object))
    medians = result.sel(decile=0.5, drop=True).rename(replacement="median_replacement")
    return View(
        "Targets and caps",
        {"variants": {name: estimates(part, SUMMARY) for name, part in variants.items()}},
        {"Results": rows.rename(index=str.capitalize)},
        {
            "summary": table(result, SUMMARY, percent=True),
            "median_by_age": table(medians, ["median_replacement"], percent=True).dropna(),
        },
        [targets_chart(result)] if result.replacement.notnull().any() else [],
        [footnote(result), "Growth is that of the median real pension, from retirement to the last age."],
        findings=_findings(result),
    )


def _findings(result: xr.Dataset) -> list[str]:
    def sentence(scheme: str, term: str) -> str:
        variants = result.isel(variant=(result.scheme == scheme).values).sortby(term)
        ends = [variants.isel(variant=place) for place in sorted({0, variants.sizes["variant"] - 1})]

        def span(words: Callable[[xr.Dataset], str]) -> str:
            texts = list(dict.fromkeys(map(words, ends)))
            return f"is {texts[0]}" if len(texts) == 1 else "goes from {} to {}".format(*texts)

        text = (
            f"Under {DESIGNS[scheme]}, when the {term} {span(lambda part: f'{100 * float(part[term]):g}%')}, the "
            f"contribution {span(lambda part: shown(part, 'contribution_rate'))} of pay."
        )
        if has_pensions(result):
            growth = span(lambda part: marked(part, "median_pension_growth"))
            text += f" The median pension's real growth {growth} a year."
        if risks(result):
            text += f" The share of years with a cut {span(lambda part: marked(part, 'cut_frequency'))}."
        return text

    whose = f"Growth is over the retirement of {generation_name(result)}. Targets and caps are over inflation."
    return [sentence("flat", "target"), sentence("dynamic", "cap"), whose, *left_out(result)]


def targets_chart(result: xr.Dataset) -> Chart:
    def panel(scheme: str, axes: "Axes") -> None:
        medians = result.replacement.sel(decile=0.5).isel(variant=(result.scheme == scheme).values)
        for place, (variant, line) in enumerate(each(medians, "variant")):
            style: dict = pen(scheme) | {"linestyle": LINES[place % len(LINES)]}
            axes.plot(line.age, line, label=variant.split(", ")[1].capitalize(), **style)
        label(axes, "Age", "Median replacement ratio (log scale)", DESIGNS[scheme], log=True)
        axes.legend()

    return Chart(
        "targets",
        f"The median real pension by age of {generation_name(result)}.",
        [functools.partial(panel, scheme) for scheme in ("flat", "dynamic")],
        title="Pension by age, for each target and cap",
        reading="A level line keeps up with CPI. The slope is the growth achieved.",
    )
