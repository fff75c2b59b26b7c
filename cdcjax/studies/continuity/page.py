"""The page of `continuity`. Individuals are in tables/wind_up.csv, and never in its report or in totals.xlsx."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.analysis.privacy import too_few
from cdcjax.reporting.awards import ROUNDING, cut_or_bonus, in_words
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.formats import percent, pounds
from cdcjax.reporting.law import capped_charge
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import each, unprefixed
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of, year_name
from cdcjax.studies.continuity.accounts import HIGHEST_CHARGE

_COURSES = {"open": "Stay open", "closed": "Close today", "employer_leaves": "Employer leaves", "wound_up": "Wind up"}
_DIGITS = 3
"""Trustees' charges keep this many digits of the first year's charges, as more could reveal a small employer's pay."""
_DECLARED = "indexation increase one_off"
_TURNS = "break_even_year short_again_year repaid_year"
_FIRST_YEAR = "first_year_charges first_year_costs"
_SHORTFALLS = "largest_shortfall bad_shortfall"
_NEEDED = "covering_charge no_shortfall_charge"
_BY_COURSE = f"assets {_DECLARED} {_FIRST_YEAR} {_TURNS} {_SHORTFALLS} {_NEEDED} annuity_over_pension"
_BY_YEAR = "charges charges_low charges_high costs balance"
_PENSIONS = "pension_low pension_middle pension_high"

_VARIABLES = {
    "course": Variable("Course", words=_COURSES),
    "leaving_employer": Variable("Employer that leaves"),
    "assets": Variable("Assets, after any wind-up cost", "money"),
    "wind_up_cost": Variable("Cost of winding up", "money"),
    "indexation": Variable("Yearly increase over CPI", "percent"),
    "increase": Variable("Increase at long-term inflation", "percent"),
    "one_off": Variable("Cut or bonus today", "percent"),
    # Pensions.
    "age_band": Variable("Age today"),
    "people": Variable("Members with a pension"),
    "pension_today": Variable("Average pension today", "money"),
    "pension_low": Variable("Average pension, in the worst scenario in ten", "money"),
    "pension_middle": Variable("Average pension, in the median scenario", "money"),
    "pension_high": Variable("Average pension, in the best scenario in ten", "money"),
    "annuity_over_pension": Variable("Annuities bought, as a share of today's pensions", "percent", 0),
    # The sponsor's account.
    "living": Variable("Members, with partners who are being paid"),
    "charges": Variable("Charges", "money"),
    "charges_low": Variable("Charges, worst in ten", "money"),
    "charges_high": Variable("Charges, best in ten", "money"),
    "costs": Variable("Costs", "money"),
    "balance": Variable("Charges less costs so far", "money"),
    "first_year_{}": Variable("{} in the first year"),
    "break_even_year": Variable("First year whose charges cover its costs", "years"),
    "short_again_year": Variable("First later year whose charges do not", "years"),
    "repaid_year": Variable("Year by which charges repay the shortfall", "years"),
    "largest_shortfall": Variable("Largest shortfall", "money", 0),
    "bad_shortfall": Variable("Largest shortfall, worst in ten", "money", 0),
    "covering_charge": Variable("Charge that covers the costs in all", "percent"),
    "no_shortfall_charge": Variable("Charge that leaves no shortfall", "percent"),
    # The wind-up, by member.
    "row": Variable("Row of the file"),
    "member_{}": Variable("{}, for each row"),
    "id": Variable("Member's id"),
    "sheet": Variable("Sheet"),
    "status": Variable("Status"),
    "years_to_retirement": Variable("Years to retirement", "years"),
    "count": Variable("Members"),
    "pension": Variable("Pension", "money"),
    "transfer_value": Variable("Share of the assets for one person", "money"),
    "share_of_assets": Variable("Share of the assets", "money"),
    "annuity": Variable("Index-linked annuity that it buys", "money"),
    # These are derived for the page.
    "charge_cap": Variable("Legal cap on the yearly charge on assets", "percent"),
    "yearly_increase": Variable("Yearly increase"),
    "award": Variable("Any cut or bonus, or else the yearly increase"),
    "outcome": Variable("Result of the valuation"),
    "cut_or_bonus": Variable("Cut or bonus today", "percent", words=cut_or_bonus),
    "breaks_even": Variable("Breaks even"),
    "{}_against_cap": Variable("{}"),
    "pension_range": Variable("Average pension"),
}


def _prepared(result: xr.Dataset) -> xr.Dataset:
    """Add the first year's figures and the legal cap, which is NaN if the charge on contributions is itself barred."""
    scheme = settings_of(result)["scheme"]
    levied_on, _, cap = capped_charge(scheme["asset_charge"], scheme["contribution_charge"])
    first = result.isel(year=0, drop=True)
    return result.assign(
        first_year_charges=first.charges,
        first_year_costs=first.get("costs", np.nan * first.charges),
        charge_cap=np.nan if levied_on == "contributions" else cap,
    )


def _for_trustees(result: xr.Dataset) -> xr.Dataset:
    """Leave out the courses that have no fund or that repeat closing, and what could reveal a few members' money."""
    is_repeat = (result.course == "employer_leaves") & (result.leaving_employer == "")
    result = result.isel(course=(result.indexation.notnull() & ~is_repeat).values)
    if "people" in result:
        result = result.isel(age_band=~too_few(result.people.values)).drop_vars("people")
    if settings_of(result)["members"].get("path") and (most := float(result.first_year_charges.max())) > 0:
        unit = 10.0 ** (np.floor(np.log10(most)) + 1 - _DIGITS)
        names = f"{_BY_YEAR} {_FIRST_YEAR} {_SHORTFALLS}".split()
        money = [name for name in names if name in result and "costs" not in name]
        result = result.assign({name: (result[name] / unit).round() * unit for name in money})
    parts = [in_words(part[_DECLARED.split()]) for part in each(result, "course")]
    texts = {name: ("course", [part[name].item() for part in parts]) for name in ("yearly_increase", "outcome")}
    awards = [
        part.yearly_increase.item() if abs(part.one_off) < ROUNDING else cut_or_bonus(float(part.one_off))
        for part in parts
    ]
    return result.assign(texts | {"cut_or_bonus": result.one_off, "award": ("course", awards)})


def _course(name: str, figure: KeyFigure) -> Group:
    """A key figure of one course, if the result has that course."""
    return Group([figure], when=lambda result: name in result.course, select=lambda result: result.sel(course=name))


def _lacks_key_figure(result: xr.Dataset) -> xr.DataArray:
    return (result.course == "employer_leaves") | (result.assets == 0)


def _going_on(result: xr.Dataset) -> xr.Dataset:
    return result.drop_sel(course="wound_up", errors="ignore")


def _with_verdicts(result: xr.Dataset) -> xr.Dataset:
    """Put into words when each course breaks even, and how the charge that it needs stands against the cap."""
    result = _going_on(result)

    def breaks_even(part: xr.Dataset) -> str:
        if part.break_even_year.isnull():
            return f"Not by {year_name(part, part.year[-1])}"
        first = year_name(part, part.break_even_year)
        if part.short_again_year.isnull():
            return f"From {first}"
        return f"From {first} to {year_name(part, part.short_again_year - 1)}"

    def against_cap(charge: float) -> str:
        size = f"Over {percent(HIGHEST_CHARGE, digits=0)}" if np.isnan(charge) else percent(charge)
        side = "within" if charge <= result.charge_cap else "over"
        return size if result.charge_cap.isnull() else f"{size}, {side} the cap"

    texts = {f"{name}_against_cap": list(map(against_cap, result[name].values)) for name in _NEEDED.split()}
    texts["breaks_even"] = list(map(breaks_even, each(result, "course")))
    return result.assign({name: ("course", column) for name, column in texts.items()})


def _with_ranges(result: xr.Dataset) -> xr.Dataset:
    """Write each pension with its range, to three digits, beyond which the scenarios are no guide."""

    def written(*amounts: float) -> str:
        low, middle, high = (pounds(float(f"{amount:.3g}")) for amount in amounts)
        return f"{middle}" if np.isnan(amounts[0]) else f"{middle} ({low} to {high})"

    columns = (result[name].transpose("age_band", "course") for name in _PENSIONS.split())
    return result.assign(pension_range=xr.apply_ufunc(np.vectorize(written, otypes=[object]), *columns))


def _wind_up(result: xr.Dataset) -> pd.DataFrame:
    own: dict[Any, Any] = {name: column.values for name, column in unprefixed(result, "member_").items()}
    own |= {"row": result.row.values, "status": result.status.values[own["status"]]}
    own["share_of_assets"] = own["count"] * own["transfer_value"]
    order = "id sheet row status age years_to_retirement count pension share_of_assets transfer_value annuity"
    return pd.DataFrame({name: own[name] for name in order.split() if name in own})


_FOR_MEMBERS = """
{% for part in result | each("course") if part.course != "wound_up" and (part.assets or part.course == "open") %}
{% if part.course == "open" and not part.assets %}
The scheme has no pensions yet, so there is nothing to close or wind up today. It starts with increases of
{% elif part.course == "open" %}
If the scheme stays open, a valuation of its {{ part.assets }} gives
{% elif part.course == "closed" %}
If it closes to contributions today, it gives
{% else %}
If {{ leaving_employer | quoted }} leaves today, it gives
{% endif %}
{{ part.outcome }}{{ " a year" if part.outcome[-1] == "%" }}.
{% set last = part.dropna("horizon", subset=["cut_chance"]) %}
{% if last.horizon.size and part.one_off > -1e-9 %}
{% set last = last.isel(horizon=-1) %}
The chance of a cut by {{ last.horizon | year }} is {{ last.cut_chance }}.
{% endif %}

{% endfor %}
{% if "wound_up" in course %}
{% set part = result.sel(course="wound_up") %}
Winding up shares {{ part.assets }} among the members,
{{ "after a cost of %s" % wind_up_cost if wind_up_cost else "before any cost of doing so" }}.
That would buy annuities of {{ part.annuity_over_pension }} of today's pensions, which follow CPI and cannot be cut.
{% endif %}
"""
_FOR_THE_SPONSOR = """
{% set today = result.sel(course="open") %}
In {{ 0 | year }} the charges bring in {{ today.first_year_charges }}, against costs of {{ today.first_year_costs }}.
{% for part in result | each("course") %}
{% if part.course == "open" %}If the scheme stays open,{% elif part.course == "closed" %}Once closed,
{% else %}Without {{ leaving_employer | quoted }},{% endif %}

{%- if part.break_even_year is not known %}
 they do not break even by {{ year.max() | year }}.
{% elif part.short_again_year is known %}
 they break even in {{ part.break_even_year | year }}, but fall short again in {{ part.short_again_year | year }}.
{% else %}
 they cover the costs in every year from {{ part.break_even_year | year }} to {{ year.max() | year }}.
{% endif %}
{% if part.largest_shortfall %}
The sponsor must fund up to {{ part.largest_shortfall }}
{{- ", which charges repay by %s" % (part.repaid_year | year) if part.repaid_year is known }}.
{% endif %}
{% endfor %}

For the charges to add up to the costs by {{ year.max() | year }}, the yearly charge on assets would have to be
{% call(part) listed(result | each("course")) %}
{{ part.covering_charge if part.covering_charge is known else "over 5%" }}
{{ {"open": "if the scheme stays open", "closed": "if it closes"}.get(part.course, "if that employer leaves") }}
{{ "(over the cap)" if part.covering_charge > charge_cap }}
{% endcall %}.
It is now {{ settings.scheme.asset_charge | percent }}, and
{% if charge_cap is known %}
the law caps it at {{ charge_cap }}.
{% else %}
the charge on contributions is itself over the legal limit of 2.5%.
{% endif %}
{% if today.no_shortfall_charge - today.covering_charge > 1e-4 %}
For the sponsor never to be out of pocket, the open scheme would have to charge {{ today.no_shortfall_charge }}.
{% endif %}
"""
_NO_COSTS = """
No running costs were given, so the report cannot say whether the charges are enough.
Give scheme.costs, with its keys fixed and per_member.
"""
_NOTES = """
This is a modelling aid for a continuity strategy, and not the strategy itself. Money is in {{ money_unit }}.

{% if not leaving_employer %}
The scheme has no second employer that would go on contributing, so its employer's leaving is the same as closing.
{% else %}
When {{ leaving_employer | quoted }} leaves, its members keep their pensions as deferred members.
The other employers take no more new members than they would have done.
{% endif %}

{% if settings.scheme.get("risky_shares", "by age") is none and "closed" in course %}
The fund's planned share in equities follows who is to contribute, so closing or losing an employer changes today's
increase. To hold the plan as it is, give scheme.risky_shares.
{% endif %}

{% if "closed" in course and settings.members.assets is none %}
No assets were given, so every course starts from those that pay for the open scheme's target. Give members.assets.
{% endif %}

Costs rise with CPI, and count every living member and every partner who is being paid. The sponsor bears them, so they
do not change any pension. Charges are those of the central projection, in which markets do as today's valuation
expects.
{% if settings.economy.central_estimate == "mean" and settings.economy.name != "constant" %}
It counts on the mean return of equities, which is more than they earn in the median scenario.
{% endif %}
A shortfall is the running total of costs less charges, with no interest.

{% if "wound_up" in course %}
The pensions by age are those earned so far, before any cash is taken. Members who go on contributing earn more as well.
{% if year.max() > 10 %}
Each is measured at the member's retirement, but no sooner than {{ 10 | year }} and no later than
{% else %}
Each is measured in
{% endif %}
{{ year.max() | year }}. The range runs from the worst scenario in ten to the best in ten.

A wind-up shares the assets by the valuation's rule, and its yearly increase is only the one that sets those shares.
An annuity starts at the member's retirement age and has the scheme's partner's pension. It costs
{{ settings.study.annuity_charge | percent(0) }} more than the index-linked bonds that match it, on the valuation's life
tables, and is not an insurer's quotation. tables/wind_up.csv has each member's share and annuity.

This report leaves out ages with fewer than five members, and rounds the charges. So does totals.xlsx, but the other
files have every figure and are confidential.
{% endif %}
"""
_ACCOUNT = {"charges": "Charges", "charges_low": "", "charges_high": "", "costs": "Costs"}
_RANGE = {"color": "grey", "linestyle": ":", "linewidth": 1}
_STYLES: Any = {"charges_low": _RANGE, "charges_high": _RANGE | {"linestyle": "-."}}
_STYLES["costs"] = {"color": "black", "linestyle": "--"}
_AWARD = """
{% if award == yearly_increase %}The yearly increase.{% else %}In all, {{ outcome }}.{% endif %}


{% set last = result.dropna("horizon", subset=["cut_chance"]) %}
{% if last.horizon.size and one_off > -1e-9 %}
The chance of a cut by {{ last.horizon[-1] | year }} is {{ last.isel(horizon=-1).cut_chance }}.
{% endif %}
"""
_KEY_FIGURES = [
    _course("open", KeyFigure("If the scheme stays open", "award", _AWARD)),
    _course("closed", KeyFigure("If it closes today", "award", _AWARD)),
    _course(
        "wound_up",
        KeyFigure("If it winds up", "annuity_over_pension", "Of today's pensions, as annuities that follow CPI."),
    ),
    _course(
        "open",
        KeyFigure(
            "Most that the sponsor must fund", "largest_shortfall", "By {{ year.max() | year }}, if it stays open."
        ),
    ),
    _course("open", KeyFigure("Charges in {{ 0 | year }}", "first_year_charges", "If the scheme stays open.")),
    _course("open", KeyFigure("Assets", "assets", "Today.")),
]
_REPORT = [
    *_KEY_FIGURES,
    Findings(_FOR_MEMBERS, select=lambda result: result.isel(course=_lacks_key_figure(result).values)),
    Notes(_FOR_MEMBERS, select=lambda result: result.isel(course=~_lacks_key_figure(result).values)),
    Findings(_FOR_THE_SPONSOR, when="costs", select=_going_on),
    Findings(_NO_COSTS, when=lambda result: "costs" not in result),
    Notes(_NOTES),
    Table(
        "The courses side by side",
        {"assets": "Assets", "yearly_increase": "", "cut_or_bonus": "", "cut_chance": "Chance of a cut"},
        rows="course",
        transpose=True,
    ),
    Table(
        "Charges against costs, to {{ year.max() | year }}",
        f"{_FIRST_YEAR} breaks_even {_SHORTFALLS} covering_charge_against_cap no_shortfall_charge_against_cap",
        rows="course",
        transpose=True,
        when="costs",
        select=_with_verdicts,
    ),
    Table(
        "The average yearly pension earned so far, by age today",
        {"pension_today": "Today", "pension_range": ""},
        rows="age_band",
        when="pension_today",
        select=_with_ranges,
    ),
    Chart(
        "accounts",
        "Charges against costs",
        Lines(
            {name: label or _VARIABLES[name].label for name, label in _ACCOUNT.items()},
            per="course",
            y="A year, in today's prices",
            baseline=0,
            styles=_STYLES,
        ),
        caption="Each year's charges in the central projection, with their range over the scenarios and any costs.",
        reading="Where the costs are above the charges, the sponsor pays the difference.",
    ),
    Chart(
        "balance",
        "The sponsor's account",
        Lines("balance", x="year", baseline=0),
        caption="The running total of charges less costs, in today's prices.",
        reading="A line's lowest point under zero is the most that the sponsor must fund.",
    ),
]


def _tables(readers: Any) -> list[Csv]:
    return [
        Csv("courses", _BY_COURSE, readers=readers),
        Csv("cuts", "cut_chance", dropna=True, readers=readers),
        Csv("accounts", _BY_YEAR + " living" * (readers == "staff"), dropna=True, readers=readers),
        Csv("pensions", f"{_PENSIONS} pension_today people", dropna="pension_middle", readers=readers),
    ]


PAGE = Page(
    "Continuity{{ ' at %s' % settings.members.date if settings.members.get('date') }}: {{ design }}",
    variables=_VARIABLES,
    prepare=_prepared,
    blocks=[
        Group([*_REPORT, *_tables("trustees")], select=_for_trustees),
        *_tables("staff"),
        Csv("wind_up", _wind_up, when="member_annuity"),
        Summary(f"{_BY_COURSE} cut_chance {_PENSIONS}", at="courses/{course}"),
        Summary("charge_cap wind_up_cost"),
        Summary(lambda result: {"leaving_employer": result.leaving_employer.item() or None}),
    ],
    sweep="largest_shortfall covering_charge indexation cut_chance",
    terms={
        "Charges": "What the scheme takes from the assets and the contributions to pay for its running.",
        "Sponsor": "Whoever stands behind the scheme's costs: an employer, or a multi-employer scheme's proprietor.",
        "Break even": "A year's charges are at least that year's costs.",
        "Shortfall": "All the costs so far, less all the charges so far.",
    },
)
