"""The page of `employers`. It names employers, and never a member."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.formats import is_clear, quoted
from cdcjax.reporting.plots import Bars, Lines
from cdcjax.reporting.selections import highest, largest, lowest, stacked
from cdcjax.reporting.variables import Variable, about, numbers
from cdcjax.reporting.view import settings_of, year_name

_MOST_ROWS = 20
_MOST_LINES = 6
_ROUNDING = {"float64": 1e-9, "float32": 1e-5}
"""The share of the contributions that is only the rounding of a difference between large sums."""
_PARTS_IN_WORDS = {
    "employers": "All employers in the period",
    "later": "All employers in later years",
    "opening": "Pensions earned before today",
    "charges": "Charges",
    "left_over": "Left over at the end",
}
_OTHERS_IN_WORDS = {
    "opening": "Pensions earned before today",
    "period": "Other employers, in the period",
    "later": "Other employers, later",
    "all": "In all",
}
_VARIABLES = {
    "period": Variable("Years in the period", "years"),
    "joins": Variable("Year in which it joins"),
    "leaves": Variable("Year in which it leaves"),
    "is_hidden": Variable("Whether reports leave out its money"),
    "pay": Variable("Pay", "money"),
    "accrual_value": Variable("Value of accrual", "money"),
    "gain": Variable("Gain after charges", "money"),
    "charges": Variable("Charges", "money"),
    "cross_subsidy": Variable("Cross-subsidy", "money"),
    "change": Variable("Change from the event", "money"),
    "period_{}": Variable("{} over the period"),
    "market_{}": Variable("{} at market prices"),
    "gap": Variable("Gap after charges", "percent"),
    "member_gap": Variable("Largest gap for a member", "percent"),
    "drift_probability": Variable("Chance of drifting out", "percent"),
    "any_drift_probability": Variable("Chance that some employer drifts out", "percent"),
    "accrual_rates": Variable("Pension earned, as a share of pay", "percent"),
    "group": Variable("Group of members who are valued alike"),
    "group_type": Variable("Type of member"),
    "group_retirement_age": Variable("Retirement age", "years"),
    "part": Variable("Who gains", words=_PARTS_IN_WORDS),
    "market_balance": Variable("After charges", "money"),
    "balance_before_charges": Variable("Cross-subsidy", "money"),
    "market_total": Variable("Sum of all gains at market prices", "money"),
    "event": Variable("What the employer does"),
    "event_employer": Variable("Employer that joins or leaves"),
    "event_year": Variable("Year of the event"),
    "others": Variable("Who is affected", words=_OTHERS_IN_WORDS),
    "pension_change": Variable("Median change", "percent"),
    "pension_change_low": Variable("Change in the worst scenario in ten", "percent"),
    "pension_change_high": Variable("Change in the best scenario in ten", "percent"),
    # These are derived for the page.
    "fails": Variable("Result", words={0: "Pass", 1: "FAIL"}),
    "share_of_{}": Variable("{}, as a share of contributions", "percent", 1),
    "score": Variable("Employers that pass"),
    "transfer": Variable("Gain from other members", "money"),
    "one_in": Variable("Accrual", words="1/{:.1f}"),
    "pension_per_100_of_pay": Variable("Pension for each £100 of pay", "pounds"),
    "pension_per_100_paid_in": Variable("Pension for each £100 paid in", "pounds", 2),
}
_BY_EMPLOYER = """
    contribution_rate accrual_rate gap member_gap drift_probability pay contributions accrual_value gain
    period_contributions period_gain market_gain period_market_contributions period_market_gain period_market_change
    cross_subsidy charges period_cross_subsidy period_charges market_cross_subsidy market_charges
    period_market_cross_subsidy period_market_charges
"""
_CHANGES = "pension_change pension_change_low pension_change_high"


def _with_failures(result: xr.Dataset) -> xr.Dataset:
    """Add whether each employer fails equivalence today. It is NaN for one that pays nothing."""
    limit = settings_of(result)["study"]["tolerance"] + _ROUNDING["float64"]
    return result.assign(fails=(abs(result.gap) > limit).where(result.gap.notnull()))


def _money(result: xr.Dataset) -> xr.Dataset:
    return result[[name for name in map(str, result) if about(result, name).unit == "money"]]


def _for_trustees(result: xr.Dataset) -> xr.Dataset:
    """Leave out the money of the employers that `analysis/privacy.py` hides."""
    if "is_hidden" not in result:
        return result
    return result.assign(
        {name: own.where(~result.is_hidden) for name, own in _money(result).items() if "employer" in own.dims}
    )


def _as_shown(result: xr.Dataset) -> xr.Dataset:
    """Prepare the report's figures: those for trustees, without rounding errors, and along `basis`."""
    least = _ROUNDING[settings_of(result)["precision"]] * result.period_contributions.max()
    result = _for_trustees(result)
    money = _money(result)
    result = result.assign(money.where(~(abs(money) < least), 0)).assign(result[["gap", "member_gap"]].round(12))
    span = "this year" if result.period == 1 else f"the next {int(result.period)} years"
    result = result.assign(size=result.period_contributions, span=span)
    if "event" in result:
        verb = "joining" if result.event == "joins" else "leaving"
        result["happening"] = f"{quoted(result.event_employer.item())} {verb} in {year_name(result, result.event_year)}"
    if settings_of(result)["scheme"]["review_years"] == 1:  # Rates that are set every year cannot drift.
        result = result.drop_vars("drift_probability")
    result = result.rename({name: str(name).replace("period_market", "market_period") for name in result})
    bases = {"On the valuation's basis": "{}", "At market prices": "market_{}"}
    names = "cross_subsidy period_contributions period_cross_subsidy period_charges period_gain"
    result = stacked(result, "basis", bases, names)
    # Results that were saved without the charges have only the gain after them.
    measure = "period_cross_subsidy" if "period_cross_subsidy" in result else "period_gain"
    result = result.assign(transfer=result[measure], transfer_se=result[f"{measure}_se"])
    paid = result.period_contributions.where(result.period_contributions > 0)
    shares = [name for name in ("transfer", "transfer_se", "period_charges") if name in result]
    return result.assign({f"share_of_{name}": result[name] / paid for name in shares})


def _with_score(result: xr.Dataset) -> xr.Dataset:
    return result.assign(score=f"{int((result.fails == 0).sum())} of {int(result.fails.count())}")


def _end(label: str, sign: int) -> Group:
    """The key figure of the employer that clearly gains the most for its size, or with a sign of -1 loses the most."""

    def is_shown(part: xr.Dataset) -> bool:
        (transfer,) = numbers(part, "transfer")
        return sign * transfer > 0 and is_clear(transfer, transfer.error)

    line = (
        "For {{ result | named('employer') }}, {{ share_of_transfer | abs | exact }} of its contributions over "
        "{{ span }}, {{ basis | lower }}."
    )
    return Group(
        [KeyFigure(label, "transfer", line, when=is_shown)],
        select=lambda result: (highest if sign > 0 else lowest)(result.isel(basis=-1), "share_of_transfer"),
    )


def _accrual_table(result: xr.Dataset) -> pd.DataFrame:
    """Give a row for each employer and age, and for each type and retirement age only if the rates differ by it."""
    columns = result[["accrual_rates", "group_type", "group_retirement_age", "contribution_rate"]]
    rows = columns.to_dataframe(["employer", "group", "age"]).reset_index().dropna(subset="accrual_rates")
    rows = rows.rename(columns=lambda name: name.removeprefix("group_").replace("rates", "rate"))
    for kinds in ([], ["type"], ["retirement_age"], ["type", "retirement_age"]):
        keys = ["employer", *kinds, "age"]
        rates = rows.groupby(keys, sort=False).accrual_rate
        if np.allclose(rates.min(), rates.max(), rtol=1e-12, atol=0):
            break
    rows = rows.drop_duplicates(keys).reset_index(drop=True)
    keys = [key for key in keys if key != "type" or rows["type"].any()]
    return rows[keys].assign(**_quoted_rates(rows.accrual_rate, rows.contribution_rate))


def _quoted_rates(rate: Any, contribution_rate: Any) -> dict[str, Any]:
    """Give an accrual rate in each of the ways in which schemes quote one."""
    return {
        "accrual_rate": rate,
        "one_in": 1 / rate.where(rate > 0),
        "pension_per_100_of_pay": 100 * rate,
        "pension_per_100_paid_in": 100 * rate / contribution_rate,
    }


def _sample_rates(result: xr.Dataset) -> xr.Dataset:
    """Select the largest employers' rates at each type's usual retirement age, by `group` if the types' differ."""
    result = result.assign_coords(group=result.group_type.values).drop_duplicates("group")
    result = result.dropna("employer", subset=["gap"])
    if np.allclose(result.accrual_rates.min("group"), rates := result.accrual_rates.max("group"), 1e-12, 0, True):
        result = result.assign(accrual_rates=rates)
    result = largest(result, "size", max(_MOST_LINES // result.accrual_rates.sizes.get("group", 1), 1))
    return result.assign(_quoted_rates(result.accrual_rates, result.contribution_rate))


def _round_ages(result: xr.Dataset) -> xr.Dataset:
    ages = result.age.values
    return result.sel(age=(ages % 10 == 0) | np.isin(ages, ages[[0, -1]]))


_EQUIVALENCE = """
{% set limit = settings.study.tolerance | percent %}
{% if fails.isnull().all() %}
Nobody contributes today, so there is no accrual table and no equivalence to test yet.
{% elif fails.sum() %}
Today, the value of the pension earned and the contributions after charges differ by more than {{ limit }} for
{% call(part) listed(result.assign(size=gap | abs) | ranked("size", fails.sum() | int), 5) %}
{{ part | named("employer") }} ({{ part.gap }})
{% endcall %}.
{% endif %}
{% if settings.scheme.review_years > 1 %}
While rates are held for {{ settings.scheme.review_years }} years, the chance that some employer's gap goes over that
limit, so that it fails, is {{ any_drift_probability }}.
{% endif %}
"""
_WHO_PAYS = """
{% set shown = " that can be shown" if size.isnull().any() else "" %}
{{ basis }}, over {{ span }} and {{ "before" if cross_subsidy is known else "after" }} charges,
{% set ends = {"gains": result | highest("share_of_transfer"), "loses": result | lowest("share_of_transfer")} %}
{% for verb, part in ends.items() if part.transfer is clear and (part.transfer > 0) == (verb == "gains") %}
{{ part | named("employer") }} {{ verb }} the most for its size{{ " of those" ~ shown if shown else "" }}:
{{ part.transfer | abs }}, or {{ part.share_of_transfer | abs | exact }} of its contributions.
{% else %}
no employer{{ shown }} has a clear gain or loss.
{% endfor %}
"""
_AT_MARKET = """
{% set low = (result | lowest("share_of_period_charges")).share_of_period_charges %}
{% set high = (result | highest("share_of_period_charges")).share_of_period_charges %}
{% if high %}
Charges come on top of that. At market prices, over the life of those pensions, they take about
{{ [low | string, high | string] | unique | join(" to ") }} of an employer's contributions.
{% endif %}

The valuation's basis counts the extra return that equities are expected to earn, and market prices take off the cost of
their risk. So pension that is fair on the first can still move value between young and old workforces.
"""
_WHAT_IF = """
With {{ happening }}, a pension that is held from today is
{% if pension_change is clear %}
{{ pension_change | abs }} {{ "higher" if pension_change > 0 else "lower" }}
{% else %}
not clearly changed
{% endif %}
by {{ year | year }}, in the median scenario.
{% if market_change is known %}
At market prices, the change for today's pensions and all other employers is
{{ result.sel(others="all").market_change }}.
{% endif %}
"""
_NOTES = """
A gain is the value of the pension that an employer's members earn, less all that it and they pay in. It is the
cross-subsidy less the charges. Later years are discounted to today at the return on bonds.

On the valuation's basis, charges are only those on contributions, since the value of a pension already includes the
charges on its assets. At market prices they are both.

tables/accrual_rates.csv has every age that the fund holds, for each employer that contributes this year. To start it
younger, lower members.entry_age.

{% if size | length > 20 %}
The tables and charts here have only the largest employers. tables/employers.csv has them all.
{% endif %}

{% if size.isnull().any() %}
This report leaves out an employer's money if it would reveal the pay or pension of fewer than five people, alone or
taken from a total. So does totals.xlsx, but the other files have every figure and are confidential.
{% endif %}

{% if settings.scheme.pricing == "unisex" and settings.scheme.get("equivalence") == "member" and group_type.size > 1 %}
A unisex price is the mean over the types at each age, by their pay at that age, so the table is uneven where few work.
At an age where nobody works, the mix is that of the whole scheme.
{% endif %}

{% if money_unit == "year-0 salaries" %}
No salary was given, so money is in year-0 salaries.
{% endif %}

{% if result.no_market %}
There are no gains at market prices here. {{ result.no_market }}
{% endif %}

{% if event is known %}
The funds with and without the event meet the same scenarios, and a dynamic fund keeps the same planned strategy.
Today's pensions include those of the employer's own members. study.what_if chooses the employer.
{% endif %}
"""
_TODAY = "fails contributions accrual_value gap member_gap drift_probability"
_TRANSFERS = {
    "cross_subsidy": "Cross-subsidy, this year",
    "period_contributions": "Paid in over {{ span }}",
    "period_cross_subsidy": "Cross-subsidy on that",
    "period_charges": "Charges on that",
    "period_gain": "Gain after charges",
}
_LARGEST_EMPLOYERS = [
    Table("Equivalence in {{ 0 | year }}", _TODAY, rows="employer"),
    Table("Who pays for whom {{ basis | lower }}", _TRANSFERS, rows="employer", per="basis"),
    Chart(
        "gains",
        "Who pays for whom",
        Bars("share_of_transfer", by="employer", x="Gain, as a share of contributions"),
        caption="The value of the pension that each employer's members earn over {{ span }}, less what is paid in for "
        "them. Charges {{ 'are left out' if cross_subsidy is known else 'count as a loss' }}.",
        reading="A bar to the left is an employer that pays for others, who may be past or future members.",
    ),
]
_ACCRUAL = [
    Table("Pension earned this year, as a share of pay", "one_in", rows="employer group", select=_round_ages),
    Table("Yearly pension for each £100 paid in", "pension_per_100_paid_in", rows="employer group", select=_round_ages),
    Chart(
        "accrual_rates",
        "Accrual rates",
        Lines("accrual_rates", x="age", baseline=0),
        caption="The yearly pension that this year's service earns, for the largest employers.",
        reading="A level line is one rate for all ages.",
    ),
]
_KEY_FIGURES = [
    KeyFigure(
        "Employers that pass equivalence",
        "score",
        "Their members' new pension is worth the contributions after charges, to within "
        "{{ settings.study.tolerance | percent }}.",
        when="fails",
        select=_with_score,
    ),
    _end("Largest gain for its size", 1),
    _end("Largest loss for its size", -1),
    KeyFigure(
        "Change in pensions by {{ year | year }}",
        "pension_change",
        "With {{ happening }}, in the median scenario.",
        when="event",
        select=lambda result: result.isel(year=-1),
    ),
    KeyFigure("Yearly increase over CPI", "indexation", "At today's valuation."),
    KeyFigure(
        "Largest gap",
        "gap",
        "Between new pension and contributions after charges, for {{ result | named('employer') }}.",
        select=lambda result: highest(result.assign(size=abs(result.gap)), "size"),
    ),
]
_REPORT = [
    *_KEY_FIGURES,
    Findings(_EQUIVALENCE),
    Findings(_WHO_PAYS, select=lambda result: result.isel(basis=0)),
    Notes(_WHO_PAYS, select=lambda result: result.isel(basis=slice(1, None)), per="basis"),
    Notes(_AT_MARKET, when="market_gain", select=lambda result: result.isel(basis=-1)),
    Findings(_WHAT_IF, when="event", select=lambda result: result.isel(year=-1)),
    Group(_ACCRUAL, when="gap", select=_sample_rates),
    Group(_LARGEST_EMPLOYERS, select=lambda result: largest(result, "size", _MOST_ROWS)),
    Table(
        "Where the value goes, at market prices",
        "balance_before_charges market_balance",
        rows="part",
        total=("In all, which is zero but for sampling", "market_total market_total"),
        when="market_balance",
        select=lambda result: result.sel(part=result.market_balance != 0),
    ),
    Table("The effect of {{ happening }}", {"market_change": "Market value"}, rows="others"),
    Chart(
        "what_if",
        "One employer's effect on the others",
        Lines(_CHANGES, y="Change in a pension held today", baseline=0),
        caption="What {{ happening }} does to everyone's pensions, against the same scenarios without it.",
        reading="All members share the same increases, so this holds for each of them.",
    ),
    Notes(_NOTES),
]
PAGE = Page(
    "Employers: {{ design }}",
    variables=_VARIABLES,
    prepare=_with_failures,
    blocks=[
        Group(_REPORT, select=_as_shown),
        Csv("accrual_rates", _accrual_table, readers="all"),
        Csv("employers", f"joins leaves {_BY_EMPLOYER}"),
        Csv("employers", f"joins leaves {_BY_EMPLOYER}", readers="trustees", select=_for_trustees),
        Csv("market_balance", "market_balance balance_before_charges", readers="all"),
        Csv("what_if", _CHANGES, readers="all"),
        Csv("what_if_values", "market_change", readers="all"),
        Summary(_BY_EMPLOYER, at="employers/{employer}"),
        Summary(lambda result: {"failing": result.employer[result.fails == 1].values.tolist()}),
        Summary("period indexation any_drift_probability market_total"),
        Summary("market_balance balance_before_charges", at="market_balance/{part}"),
        Summary(
            f"event_employer event event_year {_CHANGES}",
            at="what_if",
            when="event",
            select=lambda result: result.isel(year=-1),
        ),
        Summary("market_change", at="what_if/values/{others}"),
    ],
    sweep="gap accrual_rate drift_probability",
    terms={
        "Equivalence": "Accrual that is worth the contributions which pay for it, on the valuation's basis.",
        "Cross-subsidy": "What an employer's members gain from other members, past and future ones included, or lose "
        "to them. It does not count charges.",
    },
    main="gains",
)
