"""What a design's rules leave in the fund once the last pension has been paid."""

import dataclasses

import xarray as xr

from cdcjax.reporting.drawing import each
from cdcjax.reporting.formats import quoted
from cdcjax.reporting.view import View, estimates, has_pounds, money

_NAMES = ("median_left_over", "mean_left_over", "left_over_value")
_NOTHING = 1e-9


def with_left_over(view: View, result: xr.Dataset) -> View:
    """Add it to the findings and the summary of any result that has it."""
    names = [name for name in _NAMES if name in result]
    if not names or set(result[names].dims) - {"scheme"}:
        return view
    if "scheme" not in result.dims:
        summary = estimates(result, names)
        findings = [_words(result, "the fund")]
    else:
        designs = {label: part for label, part in each(result, "scheme") if part[names[0]].notnull()}
        summary = {label: estimates(part, names) for label, part in designs.items()}
        findings = [_words(part, quoted(label)) for label, part in designs.items()]
    findings = [*view.findings, *filter(None, findings)]
    return dataclasses.replace(view, findings=findings, summary=view.summary | {"left_over": summary})


def _words(design: xr.Dataset, whose: str) -> str:
    if not any(abs(design[name]) >= _NOTHING for name in _NAMES if name in design):
        return ""
    unit = "" if has_pounds(design) else " year-0 salaries"
    if "left_over_value" in design:
        return (
            f"What is left in {whose} after the last pension has a market value of {money(design, 'left_over_value')}"
            f"{unit}. No generation receives it."
        )
    return (
        f"After the last pension, {whose} is left with a median of {money(design, 'median_left_over')}{unit} at "
        f"today's prices, and a mean of {money(design, 'mean_left_over')}. No generation receives that."
    )
