"""The view of `employers`. It names employers, and never a member."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.drawing import DESIGNS, INTERVALS, PALETTE, Chart, band, baseline, each, label, pen
from cdcjax.reporting.formats import percent, pounds
from cdcjax.reporting.scales import set_unit
from cdcjax.reporting.view import View, estimates, has_pounds, settings_of, table, with_units, year_name
from cdcjax.studies.employers import words

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 20
_MOST_COLUMNS = 5
_LONGEST_LABEL = 28
_TODAY = ["contribution_rate", "accrual_rate", "gap", "member_gap", "drift_probability"]
_MONEY = ["pay", "contributions", "accrual_value", "gain", "period_contributions", "period_gain"]
_MONEY += ["market_gain", "period_market_contributions", "period_market_gain", "period_market_change"]
_MONEY += [
    span + part for span in ("", "period_", "market_", "period_market_") for part in ("cross_subsidy", "charges")
]
_BASES = {"On the valuation's basis": "", "At market prices": "market_"}
_PARTS = {
    "employers": "All employers in the period",
    "later": "All employers in later years",
    "opening": "Pensions earned before today",
    "charges": "Charges",
    "left_over": "Left over at the end",
}
_OTHERS = {
    "opening": "Pensions earned before today",
    "period": "Other employers, in the period",
    "later": "Other employers, later",
    "all": "In all",
}


def view(result: xr.Dataset) -> View:
    money = [name for name in _MONEY if name in result]
    in_pounds = has_pounds(result)
    shared = _without_hidden_money(result)
    largest = _largest(shared, _MOST_ROWS)
    which = f", for the {_MOST_ROWS} largest employers" if result.sizes["employer"] > _MOST_ROWS else ""
    rates = _accrual_rates(result)
    headlines = {
        f"Equivalence in {year_name(result, 0)}{which}": _equivalence(result, largest),
    }
    for basis, prefix in _BASES.items():
        if f"{prefix}gain" in result:
            headlines[f"Who pays for whom {basis.lower()}{which}"] = _gains(result, largest, prefix)

    def by_employer(figures: xr.Dataset) -> pd.DataFrame:
        return table(figures, ["joins", "leaves", *_TODAY, *money], percent=_TODAY, pounds=money if in_pounds else ())

    tables = {"accrual_rates": rates, "employers": by_employer(result)}
    summary = {
        "employers": {name: estimates(part, [*_TODAY, *money]) for name, part in each(result, "employer")},
        "failing": result.employer[words.fails(result)].values.tolist(),
        **estimates(result, ["period", "indexation", "any_drift_probability", "market_total"]),
    }
    charts = [_gains_chart(result, largest)]
    if len(rates):
        samples = _samples(result, rates)
        headlines = {"Pension earned this year: of pay, and for each £100 paid in": _sample_table(samples)} | headlines
        charts.append(_rates_chart(samples))
    if "market_balance" in result:
        headlines["Where the value goes, at market prices"] = _balance(result)
        balances = [name for name in ("market_balance", "balance_before_charges") if name in result]
        tables["market_balance"] = table(result, balances, pounds=in_pounds)
        summary["market_balance"] = {name: estimates(part, balances) for name, part in each(result, "part")}
    if "event" in result:
        changes = ["pension_change", "pension_change_low", "pension_change_high"]
        tables["what_if"] = table(result, changes, percent=True)
        summary["what_if"] = estimates(result.isel(year=-1), ["event_employer", "event", "event_year", *changes])
        charts.append(_what_if_chart(result))
    if "market_change" in result:
        others = dict(each(result, "others"))
        cells = {_OTHERS[name]: words.estimate(result, part, "market_change") for name, part in others.items()}
        headlines[f"The effect of {words.event_words(result)}"] = pd.DataFrame({"Market value": cells}, dtype=object)
        tables["what_if_values"] = table(result, ["market_change"], pounds=in_pounds)
        summary["what_if"]["values"] = {name: estimates(part, ["market_change"]) for name, part in others.items()}
    return View(
        f"Employers: {DESIGNS[settings_of(result)['scheme']['name']]}",
        summary,
        headlines,
        tables,
        charts,
        words.notes(shared),
        findings=words.findings(shared),
        terms={
            "Equivalence": "Accrual that is worth the contributions which pay for it, on the valuation's basis.",
            "Cross-subsidy": "What an employer's members gain from other members, past and future ones included, or "
            "lose to them. It does not count charges.",
        },
        unused=("generation",),
        totals=tables | {"employers": by_employer(shared)},
    )


def _without_hidden_money(result: xr.Dataset) -> xr.Dataset:
    """The result as trustees may see it, by `analysis/privacy.py`."""
    if "is_hidden" not in result:
        return result
    names = [name for name in result if str(name).removesuffix("_se") in _MONEY]
    return result.assign(result[names].where(~result.is_hidden))


def _largest(result: xr.Dataset, count: int) -> xr.Dataset:
    """The employers that pay most in the period, in their own order."""
    return result.isel(employer=np.sort(np.argsort(-result.period_contributions.values, kind="stable")[:count]))


def _accrual_rates(result: xr.Dataset) -> pd.DataFrame:
    """A row for each employer and age, and for each type and retirement age only if the rates differ by it."""
    columns = result[["accrual_rates", "group_type", "group_retirement_age", "contribution_rate"]]
    rows = columns.to_dataframe(["employer", "group", "age"]).reset_index().dropna(subset="accrual_rates")
    rows = rows.rename(columns=lambda name: name.removeprefix("group_").replace("rates", "rate"))
    for kinds in ([], ["type"], ["retirement_age"], ["type", "retirement_age"]):
        keys = ["employer", *kinds, "age"]
        rates = rows.groupby(keys, sort=False).accrual_rate
        if np.allclose(rates.min(), rates.max(), rtol=1e-12, atol=0):
            break
    rows = rows.drop_duplicates(keys).reset_index(drop=True)
    rate = rows.accrual_rate
    rows = rows[[key for key in keys if key != "type" or rows["type"].any()]].assign(
        accrual_rate=rate,
        one_in=1 / rate.where(rate > 0),
        pension_per_100_of_pay=100 * rate,
        pension_per_100_paid_in=100 * rate / rows.contribution_rate,
    )
    return with_units(rows, percent=["accrual_rate"], pounds=["pension_per_100_of_pay", "pension_per_100_paid_in"])


def _samples(result: xr.Dataset, rates: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The rows of the largest employers, by a name for each, for members who retire at the usual age."""
    kinds = [name for name in ("type", "retirement_age") if name in rates]
    if "retirement_age" in rates:
        usual = result[["group_type", "group_retirement_age"]].to_dataframe().drop_duplicates("group_type")
        ages = dict(usual.itertuples(index=False))
        of_first_type = next(iter(ages.values()))
        rates = rates[rates.retirement_age == (rates["type"].map(ages) if "type" in kinds else of_first_type)]
    types = rates["type"].nunique() if "type" in kinds else 1
    is_in = result.employer.isin(rates.employer.unique())
    chosen = _largest(result.isel(employer=is_in), max((_MOST_COLUMNS + 1) // types, 1)).employer.values
    parts = rates[rates.employer.isin(chosen)].groupby(
        ["employer", "type"] if "type" in kinds else ["employer"], sort=False
    )
    return {", ".join(map(str, names)): rows.set_index("age") for names, rows in parts}


def _sample_table(samples: dict[str, pd.DataFrame]) -> pd.DataFrame:
    ages = sorted({int(age) for rows in samples.values() for age in rows.index})
    ages = [age for age in ages if age % 10 == 0 or age in (ages[0], ages[-1])]

    def cell(rows: pd.DataFrame, age: int) -> str:
        if age not in rows.index or not rows.accrual_rate[age] > 0:
            return "-"
        return f"1/{rows.one_in[age]:.1f}, {pounds(rows.pension_per_100_paid_in[age])}"

    cells = {name: {f"Age {age}": cell(rows, age) for age in ages} for name, rows in samples.items()}
    return pd.DataFrame(cells, dtype=object).T


def _equivalence(result: xr.Dataset, largest: xr.Dataset) -> pd.DataFrame:
    is_held = settings_of(result)["scheme"]["review_years"] > 1
    rows = {
        name: {
            "Result": "-" if part.gap.isnull() else "FAIL" if words.fails(part) else "Pass",
            "Contributions": words.estimate(result, part, "contributions"),
            "Value of accrual": words.estimate(result, part, "accrual_value"),
            "Gap after charges": percent(part.gap.round(12)),
            "Largest for a member": percent(part.member_gap.round(12)),
        }
        | ({"Chance of drifting out": percent(part.drift_probability, part.drift_probability_se)} if is_held else {})
        for name, part in each(largest, "employer")
    }
    return pd.DataFrame(rows, dtype=object).T


def _gains(result: xr.Dataset, largest: xr.Dataset, prefix: str) -> pd.DataFrame:
    period = f"{int(result.period)} years" if result.period > 1 else "1 year"
    columns = {
        f"{prefix}cross_subsidy": "Cross-subsidy, this year",
        f"period_{prefix}contributions": f"Paid in, {period}",
        f"period_{prefix}cross_subsidy": f"Cross-subsidy, {period}",
        f"period_{prefix}charges": f"Charges, {period}",
        f"period_{prefix}gain": f"Gain after charges, {period}",
    }
    rows = {
        employer: {heading: words.estimate(result, part, name) for name, heading in columns.items() if name in part}
        for employer, part in each(largest, "employer")
    }
    return pd.DataFrame(rows, dtype=object).T


def _balance(result: xr.Dataset) -> pd.DataFrame:
    parts = {_PARTS[name]: part for name, part in each(result, "part") if part.market_balance != 0}
    in_all = {"In all, which is zero but for sampling": words.estimate(result, result, "market_total")}
    columns = {
        heading: {row: words.estimate(result, part, name) for row, part in parts.items()} | in_all
        for name, heading in {"balance_before_charges": "Cross-subsidy", "market_balance": "After charges"}.items()
        if name in result
    }
    return pd.DataFrame(columns, dtype=object)


def _short(names: Iterable[str]) -> list[str]:
    """Names without their middles, as those that are alike often differ at the end. If that merges any, all stay."""
    whole = list(map(str, names))
    half = _LONGEST_LABEL // 2
    short = [name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[-half:]}" for name in whole]
    return short if len(set(short)) == len(short) else whole


def _gains_chart(result: xr.Dataset, largest: xr.Dataset) -> Chart:
    measure = words.measure(result)
    bases = {
        name: (f"period_{prefix}{measure}", f"period_{prefix}contributions")
        for name, prefix in _BASES.items()
        if f"{prefix}gain" in result
    }
    charges = "Charges count as a loss" if measure == "gain" else "Charges are left out"
    largest = largest.isel(employer=largest.period_contributions.notnull().values)

    def draw(axes: "Axes") -> None:
        places = np.arange(largest.sizes["employer"])
        height = 0.8 / len(bases)
        for place, (name, (gain, paid)) in enumerate(bases.items()):
            scale = largest[paid].where(largest[paid] > 0)
            shares, errors = ((largest[key] / scale).fillna(0).round(12).values for key in (gain, f"{gain}_se"))
            offset = (place + 0.5) * height - 0.4
            axes.barh(places + offset, shares, height, xerr=1.96 * errors, color=PALETTE[place], label=name)
        axes.set_yticks(places, _short(largest.employer.values))
        axes.axvline(0, color="#888888", linewidth=0.8)
        axes.set(xlabel=f"{measure.replace('_', '-').capitalize()}, as a share of contributions")
        axes.invert_yaxis()
        axes.locator_params("x", nbins=6)
        set_unit(axes.xaxis, "percent")
        axes.legend()

    return Chart(
        "gains",
        f"The value of the pension that each employer's members earn over {words.period_name(result)}, less what is "
        f"paid in for them. {charges}.",
        [draw],
        title="Who pays for whom",
        reading="A bar to the left is an employer that pays for others, who may be past or future members. "
        "Lines are 95% intervals.",
    )


def _rates_chart(samples: dict[str, pd.DataFrame]) -> Chart:
    def draw(axes: "Axes") -> None:
        for place, (name, rows) in enumerate(zip(_short(samples), samples.values(), strict=True)):
            band(axes, rows.accrual_rate.to_xarray(), None, name, pen(place))
        label(axes, "Age", "Pension earned, as a share of pay")
        axes.set_ylim(0)
        axes.legend()

    return Chart(
        "accrual_rates",
        "The yearly pension that this year's service earns, for the largest employers.",
        [draw],
        title="Accrual rates",
        reading="A level line is one rate for all ages.",
    )


def _what_if_chart(result: xr.Dataset) -> Chart:
    def draw(axes: "Axes") -> None:
        baseline(axes)
        band(axes, result.pension_change_high, None, "1 in 10 is over", pen(1))
        band(axes, result.pension_change, result.pension_change_se, "Median", pen(0))
        band(axes, result.pension_change_low, None, "1 in 10 is under", pen(2))
        label(axes, "Year", "Change in a pension held today")
        axes.legend()

    return Chart(
        "what_if",
        f"What {words.event_words(result)} does to everyone's pensions, against the same scenarios without it.",
        [draw],
        title="One employer's effect on the others",
        reading=f"All members share the same increases, so this holds for each of them. {INTERVALS}",
    )
