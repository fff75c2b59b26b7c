"""The view of `sensitivity`."""

import functools
import itertools
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.drawing import PALETTE, Chart, each
from cdcjax.reporting.formats import Z95, plain, points
from cdcjax.reporting.scales import attach, set_unit
from cdcjax.reporting.view import View, by_label, generation_name, number, shown, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OUTCOMES = {"contribution_rate": "Contribution rate", "mean_lifetime_replacement": "Mean lifetime replacement"}
_STEPS = {
    "accrual_rate": 0.001,
    "taper": 5,
    "elapsed_years": 5,
    "risky_share": 0.1,
    "correlations": 0.1,
    "improvement": 0.005,
}
_POINTS = ("growth", "target", "cap", "_rate", "volatility", "surprise", "discount", "charge", "yield", "_cut")
_BARS = 12


def usual_step(key: str, value: float) -> float:
    """Choose a change in this setting of a size that people would consider, so that bars can be compared."""
    name = next(part for part in reversed(key.split(".")) if not part.isdecimal())
    if steps := [step for words, step in _STEPS.items() if words in name]:
        return steps[0]
    if any(words in name for words in _POINTS) or not value:
        return 0.01
    return float(f"{abs(value) * (0.01 if name in ('transition', 'coefficients') else 0.1):.1g}")


def _largest(outcome: xr.Dataset) -> xr.Dataset:
    sizes = np.abs(outcome.derivative * outcome.step).values
    return outcome.isel(setting=[place for place in np.argsort(-sizes)[:_BARS] if sizes[place] > 1e-9])


def _tornado(name: str, outcome: xr.Dataset, axes: "Axes") -> None:
    part = _largest(outcome)
    change = (part.derivative * part.step).values
    rows = np.arange(part.sizes["setting"])
    errors = np.nan_to_num((part.derivative_se * part.step).values)
    raised = axes.barh(rows, change, xerr=Z95 * errors if errors.any() else None, color=PALETTE[5], label="Raised")
    lowered = axes.barh(rows, -change, facecolor="white", edgecolor=PALETTE[0], hatch="////", label="Lowered")
    for bars in (raised, lowered):
        attach(bars, errors=errors)
    set_unit(axes.xaxis, "percent")
    axes.locator_params(axis="x", nbins=4)
    labels = [
        f"{key.removeprefix('members.')} ± {step:g}"
        for key, step in zip(part.setting.values, part.step.values, strict=True)
    ]
    axes.set_yticks(rows, labels, fontsize="small")
    axes.set(xlabel="Change, percentage points", title=_OUTCOMES[name], ylim=(_BARS - 0.4, -0.6))
    axes.margins(x=0.05)
    axes.legend()


def view(result: xr.Dataset) -> View:
    result = result.assign(step=("setting", list(map(usual_step, result.setting.values.tolist(), result.value.values))))
    outcomes = dict(each(result, "outcome"))
    keys = dict.fromkeys(key for part in reversed(outcomes.values()) for key in _largest(part).setting.values.tolist())
    rows = {
        key: {"Value": plain(result.value.sel(setting=key))}
        | {_OUTCOMES[name]: number(part.sel(setting=key), "derivative") for name, part in outcomes.items()}
        for key in keys
    }
    levels = " and ".join(f"{_OUTCOMES[name].lower()} {shown(part, 'level')}" for name, part in outcomes.items())
    notes = [
        f"At {levels}, for {generation_name(result)}. A solved rate is solved again as each "
        "setting moves. The table gives the change in each result, as a fraction, for a change of 1 in the setting. "
        "The findings and the figure give it in percentage points, for the step that they name, as if it went on in a "
        "straight line. ± is one standard error. tables/derivatives.csv has every setting."
    ]
    if off := result.attrs["switched_off"].split():
        notes.append(
            f"Left out, as they are switched off: {', '.join(off)}. Give one a tiny value, such as 1e-9, to include it."
        )
    if names := result.attrs.get("by_differences", "").split():
        notes.append(
            "Derivatives miss jumps in your rules or economy. So the pension's slope is a difference between "
            f"runs of {result.attrs['difference_scenarios']:,} scenarios for: {', '.join(names)}."
        )
    if names := result.attrs.get("not_measured", "").split():
        notes.append(
            f"The pension's slope is left out for: {', '.join(names)}. A small step changed too few scenarios to "
            "measure it, or made the run fail. Raise scenarios, or compare runs with a larger step."
        )
    chart = Chart(
        "tornado",
        "The first-order effect of moving each setting by the step beside its name, with 95% intervals.",
        [functools.partial(_tornado, *pair) for pair in outcomes.items()],
        title="The settings that matter most",
        reading="The longer its bars, the more a setting matters for a step of that size. Solid bars raise it.",
    )
    summary = {"derivatives": by_label(result.derivative), "derivatives_se": by_label(result.derivative_se)}
    for name, part in outcomes.items():
        summary |= {name: part.level.item(), f"{name}_se": part.level_se.item()}
    return View(
        "Sensitivity",
        summary,
        {"The derivatives that matter most": pd.DataFrame(rows, dtype=object).T},
        {"derivatives": table(result, ["derivative", "value", "step"])},
        [chart],
        notes,
        findings=[_finding(name, part) for name, part in outcomes.items()],
        terms={"Derivative": "The change in a result for each unit of change in a setting, for small changes."},
    )


def _finding(name: str, outcome: xr.Dataset) -> str:
    whose = f" of {generation_name(outcome)}" if name != "contribution_rate" else ""
    text = f"The {_OUTCOMES[name].lower()}{whose} is {shown(outcome, 'level')}."
    for key, part in itertools.islice(each(_largest(outcome), "setting"), 3):
        before, after = (value_words(key, float(value)) for value in (part.value, part.value + part.step))
        effect = points(abs(part.derivative * part.step), part.derivative_se * part.step)
        way = "raises" if part.derivative > 0 else "lowers"
        text += f" Changing “{key_words(key)}” from {before} to {after} {way} it by about {effect}."
    return text
