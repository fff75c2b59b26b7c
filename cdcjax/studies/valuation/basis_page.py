"""The valuation's basis on one sheet of its report, and the CSV tables that have it in full."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.awards import ROUNDING
from cdcjax.reporting.blocks import Chart, Csv, Group, Notes, Sheet, Summary, Table
from cdcjax.reporting.formats import listing, quoted
from cdcjax.reporting.plots import Lines, Select
from cdcjax.reporting.selections import each, unprefixed
from cdcjax.reporting.variables import Variable, headings
from cdcjax.reporting.view import first_year, settings_of

_MIXES = {"growth_mix": "Growth mix", "matching_mix": "Matching mix"}
_LIVES = {"member": "Members", "partner": "Their partners", "dependant": "Dependants"}
VARIABLES = {
    # Returns and inflation.
    "discount_rate": Variable("Discount rate", "percent"),
    "discount_year": Variable("Year"),
    "discount_rate_by_year": Variable("Discount rate over each year", "percent"),
    "discount_rate_by_age": Variable("Discount rate over the year after each age", "percent"),
    "planned_risky_share": Variable("Planned share in the growth mix", "percent", 1),
    "planned_margin": Variable("Margin over bonds on the planned strategy", "percent"),
    "basis_{}": Variable("{}, over each year"),
    "bond_return": Variable("Return on bonds", "percent"),
    "asset_charge": Variable("Charge on assets", "percent"),
    "margin": Variable("Margin", "percent"),
    "expected_stock_return": Variable("First year's return on the growth mix, after charges", "percent"),
    "expected_bond_return": Variable("First year's return on the matching mix, after charges", "percent"),
    "cpi_growth": Variable("Inflation in the year just ended", "percent"),
    "long_term_cpi_growth": Variable("Long-term inflation", "percent"),
    "growth_margin": Variable("Margin of equities over bonds", "percent"),
    "term": Variable("Term, in years", "years", words=lambda term: f"{term} year{'s' * (term > 1)}"),
    "spot_yield": Variable("Real yield", "percent"),
    "mean_cpi_growth": Variable("Inflation", "percent"),
    "nominal_yield": Variable("Nominal yield", "percent"),
    "equivalent_rate": Variable("Discount rate with inflation", "percent"),
    "real_equivalent_rate": Variable("Discount rate over inflation", "percent"),
    # Asset classes.
    "asset_class": Variable("Asset class"),
    "mix": Variable("Mix", words=_MIXES),
    "class_{}": Variable("{}, by asset class"),
    "mix_{}": Variable("{}, of each mix"),
    "mean_margin": Variable("Mean margin", "percent"),
    "median_margin": Variable("Median margin", "percent"),
    "volatility": Variable("Volatility", "percent", 1),
    "weight": Variable("Weight in the mix", "percent", 1),
    # Lives.
    "life": Variable("Life", words=_LIVES),
    "life_table": Variable("Life table"),
    "expectancy_age": Variable("At age", "years", 0),
    "retiring_in": Variable("Years until that age is reached", "years", words={0: "Today", 20: "In 20 years"}),
    "cohort_life_expectancy": Variable("Life expectancy", "years", 1),
    "death_age": Variable("Age", "years"),
    "death_year": Variable("Year"),
    "death_rate": Variable("Chance of dying within the year"),
    "retirement_age": Variable("Retirement age", "years"),
    "first_death": Variable("Deaths start at", "years"),
    "dependant_share": Variable("Partner's share of the pension", "percent"),
    "partnered": Variable("Have a partner", "percent", 1),
    "partner_age_gap": Variable("Partner is younger by", "years"),
    "has_early_partners": Variable("Whether a death before retirement leaves a partner's pension"),
}


def _prepared(result: xr.Dataset) -> xr.Dataset:
    economy = settings_of(result)["economy"]
    pairs = economy.get("asset_correlations")
    result = result.assign(correlations=value_words("economy.asset_correlations", pairs) if pairs else "")
    if "spot_yield" not in result:
        return result
    files = listing([quoted(Path(name).name) for name in np.atleast_1d(economy.get("curve") or [])])
    date = f" for {economy['curve_date']}" if economy.get("curve_date") else ""
    return result.assign(
        nominal_yield=(1 + result.spot_yield) * (1 + result.mean_cpi_growth) - 1,
        curve_source=f"the yield curve in {files}{date}" if files else "the model's own yield curve",
    )


def _at(dimension: str, labels: Any) -> Select:
    return lambda part: part.isel({dimension: part[dimension].isin(labels).values})


def one_table(part: xr.Dataset) -> xr.Dataset:
    """Drop the types if all have the same figures."""
    first, *others = (own.drop_vars("type", errors="ignore") for own in each(part, "type"))
    return first if all(map(first.equals, others)) else part


# The strategy and the discount rates.


def _plan(result: xr.Dataset) -> xr.Dataset:
    """Select the planned share in the growth mix and the rates that follow it, by year or by type and age."""
    names = {"planned_risky_share": "risky_share", "planned_margin": "margin", "discount_year": "year"}
    names |= dict.fromkeys(["discount_rate_by_year", "discount_rate_by_age"], "discount_rate")
    names = {old: new for old, new in names.items() if old in result.variables}
    return result[list(names)].rename(names)


def _has_glide_path(result: xr.Dataset) -> bool:
    return "age" in _plan(result).dims


def _bends(result: xr.Dataset) -> xr.Dataset:
    """Select each type's ages at which its glide path bends, or the first age if it never does."""
    plan = _plan(result)
    before, after = ((plan.risky_share.shift(age=step) - plan.risky_share).fillna(0) for step in (1, -1))
    bends = abs(before + after) > ROUNDING
    return one_table(plan.where(bends | ((plan.age == plan.age[0]) & ~bends.any("age"))))


def _by_year(result: xr.Dataset) -> xr.Dataset:
    return unprefixed(result, "basis_").rename(basis_year="year")


def _classes(result: xr.Dataset) -> xr.Dataset:
    """Select the classes, with the two mixes after them unless each is one class."""
    classes = unprefixed(result, "class_").assign(weight=result.weight.where(result.weight > 0))
    if (result.weight.max("asset_class") == 1).all():
        return classes
    mixes = unprefixed(result, "mix_").assign_coords(mix=headings(result, "mix")).rename(mix="asset_class")
    return classes.merge(mixes, join="outer", compat="no_conflicts").sel(
        asset_class=[*classes.asset_class.values, *mixes.asset_class.values]
    )


# Lives, and the scheme's terms.


def _life_tables(result: xr.Dataset) -> xr.Dataset:
    return result.assign(life_table=result.life_table.where(result.life_table != ""))


def _death_rates(result: xr.Dataset) -> pd.DataFrame:
    """Give each life's ages down the side and the years across, as projected tables are published."""
    rates = result.death_rate.rename(death_age="age")
    index = rates.isel(death_year=0).to_series().index
    years = [str((first_year(result) or 0) + year) for year in result.death_year.values]
    return pd.DataFrame(rates.values.reshape(len(index), -1), index, years).dropna(how="all").reset_index()


def _terms(result: xr.Dataset) -> dict[str, Any]:
    """The settings for increases, partners, charges and options, by key."""
    settings = settings_of(result)
    keys = ["scheme.cap", "scheme.exact_floor", "scheme.dependant_share", "scheme.asset_charge"]
    keys += ["scheme.contribution_charge", "members.cash_share"]
    keys += ["scheme.commutation_factor"] * ("member_cash" in result)
    keys += ["members.retirement_factor"] * ("member_retirement_factor" in result)
    return {key: settings[section].get(name) for key in keys for section, name in [key.split(".")]}


def _terms_table(result: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({"Value": {key_words(key): value_words(key, value) for key, value in _terms(result).items()}})


def _stated(result: xr.Dataset) -> Iterator[str]:
    """The settings that the sheet gives."""
    yield from _terms(result)
    if "life" not in result.dims:
        return
    yield from (f"economy.{name}" for name in ("curve", "curve_date", "cpi_growth", "central_estimate", "assets"))
    yield from ("economy.growth_margin", "economy.stock_volatility", "economy.asset_correlations")
    yield from ("scheme.growth_mix", "scheme.matching_mix")
    yield from (
        f"mortality.{name}" for name in ("table", "scale", "projected", "improvement", "base_year", "elapsed_years")
    )
    if _has_glide_path(result):
        yield from ("scheme.initial_risky_share", "scheme.final_risky_share", "scheme.taper_start", "scheme.taper_end")
    of_lives = {"retirement_age", "early_deaths", "partnered", "partner_age_gap", "mortality", "partner_mortality"}
    yield from (f"members.{name}" for name in of_lives)
    types = settings_of(result)["members"]["types"].values()
    if all(value is None or name in of_lives for kind in types for name, value in kind.items()):
        yield "members.types"


_METHOD = """
{% set scheme = settings.scheme %}
Method. The pensions earned so far are valued, with no later service or pay. Each is paid yearly in advance from the
retirement age, or from today if that has passed. The payment in k years' time has any cut or bonus made by then, and k
years of inflation and of the yearly increase. That increase makes the total equal to the assets, unless it meets the
cap or the floor, which is {{ "-q / (1 + q)" if scheme.exact_floor else "-q" }} for the inflation q assumed today.
{% if "member_cash" in result %}
Cash is valued as the pension that it replaces.
{% endif %}
{% for part in result | each("flow") if part.flow_value is known and part.flow not in ("pensions", "cash") %}
It also values {{ part | named("flow") }}, by the scheme's own rule.
{% endfor %}

Discounting. One plus a year's rate is (1 + the return on bonds) × (1 + the margin) × (1 - the charge on assets). The
margin is the two mixes' {{ settings.economy.central_estimate }} margins, weighted by the strategy.
{% if correlations %}
A mix's median is its mean times exp(-v² / 2) for its volatility v, on these correlations:
{{ correlations }}.
{% endif %}
{% if "spot_yield" in result %}
The return on bonds is the forward rate on {{ curve_source }}. Inflation is from that curve if it has any, and is
otherwise the model's projection. The increase over CPI depends only on the real yields.
{% elif settings.economy.name == "file" %}
The scenario file starts in year 1, so none of its returns or yields is in this valuation. Today's yield and inflation
are as stated, or else the long-term rates. The keys are economy.start_real_yield and economy.start_cpi_growth.
{% endif %}
{% if scheme.get("risky_shares", "by age") is none %}
The strategy is planned by year, for a fund that closes after {{ settings.members.closure_year }} years. So the discount
rates and the results depend on when it closes. That is members.closure_year, and scheme.risky_shares sets the plan.
{% elif "planned_risky_share" in result and "age" in planned_risky_share.dims %}
Each pension is discounted on the glide path, by the member's age at the start of each year. The path is straight
between the ages shown and level outside them, and moves with any retirement age of a member's own. The rates by year
are means, weighted by what is then owed.
{% endif %}

{% if "life" in result.dims %}
Lives. Ages are in completed years, and life expectancies follow each cohort through its improvements.
{% if settings.members.early_deaths %}
Anyone whose pension has started may die at any age.
{% else %}
Nobody dies before their own pension starts.
{% endif %}
{% if scheme.dependant_share %}
The share who have a partner applies at retirement, or today for a pensioner.
{% if has_early_partners %}
It also applies at the end of the year of any earlier death.
{% endif %}
The two lives are independent, and the partner's pension starts at the end of the year of the member's death. A
dependant in the file leaves none.
{% endif %}

To rebuild the valuation, take each member's age, type, status, years to retirement, pension and any retirement factor
from tables/members.csv. In the same folder, yearly_rates.csv has every year's inflation and return on bonds,
strategy.csv has every margin, and lives.csv has the retirement ages and the partners. death_rates.csv has the death
rates after scaling and improvement, by age and year, with one year if they never change.
{% endif %}
"""
_CURVE = "spot_yield mean_cpi_growth nominal_yield"
_BY_AGE = "equivalent_rate real_equivalent_rate"
_MARGINS = "mean_margin median_margin volatility"
_RETIREMENT = "retirement_age first_death partnered partner_age_gap"
_SHARE = {"risky_share": "In growth mix"}
_YEARLY = _SHARE | {"cpi_growth": "Inflation", "bond_return": "", "margin": "", "discount_rate": ""}
_SHEET = [
    Table(
        "The strategy and the discount rate by year",
        _YEARLY,
        rows="year",
        when="basis_year",
        select=lambda result: _at("year", [0, 1, 5, 10, 20, 30, 40, 60, 80])(_by_year(result)),
    ),
    Table(
        "The glide path",
        _SHARE | {"margin": "", "discount_rate": ""},
        rows="type age",
        when=_has_glide_path,
        select=_bends,
    ),
    Table("The yield curve", _CURVE, rows="term", when="spot_yield", select=_at("term", [1, 5, 10, 20, 30, 50])),
    Table(
        "Discounting and inflation, a year",
        {
            "discount_rate": "Single equivalent discount rate",
            "real_yield": "",
            "cpi_growth": "Inflation assumed today, for the floor",
            "long_term_cpi_growth": "",
        },
        select=lambda result: result.drop_vars("real_yield") if "spot_yield" in result else result,
    ),
    Table("Asset classes, over bonds", f"{_MARGINS} weight", rows="asset_class", when="weight", select=_classes),
    Table("Increases, charges and options", _terms_table),
    Table("Retirement and partners", _RETIREMENT, rows="type"),
    Table(
        "Mortality, and the life expectancy of those who reach retirement",
        "life_table expectancy_age cohort_life_expectancy",
        rows="type life",
        when="life_table",
        select=_life_tables,
    ),
    Notes(_METHOD),
]
_IN_FULL = [
    Summary("discount_rate expected_stock_return expected_bond_return growth_margin"),
    Summary("real_yield cpi_growth long_term_cpi_growth"),
    Csv("strategy", "risky_share margin", dropna=True, readers="all", select=_plan),
    Csv("discount_rates", "discount_rate", dropna=True, readers="all", select=_plan),
    Group(
        [
            Csv("yearly_rates", "risky_share cpi_growth bond_return margin asset_charge discount_rate"),
            # On a glide path, the exact means could be solved for each age's pensions.
            Csv("yearly_rates", "cpi_growth bond_return asset_charge", readers="trustees"),
        ],
        when="basis_year",
        select=_by_year,
    ),
    Summary(_MARGINS, at="asset_classes/{asset_class}", select=lambda result: unprefixed(result, "class_")),
    Summary(_MARGINS, at="mixes/{mix}", select=lambda result: unprefixed(result, "mix_")),
    Summary("weight", at="mixes/{mix}"),
    Csv("lives", f"{_RETIREMENT} dependant_share", readers="all"),
    Csv("death_rates", _death_rates, when="death_rate"),
    Summary("cohort_life_expectancy", dropna=True),
]
_YIELD_CURVE = [
    Csv("curve", _CURVE, readers="all"),
    Csv("discount_rates", _BY_AGE, dropna=True, readers="all"),
    Summary("spot_yield"),
    Chart(
        "curve",
        "Yields by term, and discount rates by age",
        [
            Lines(_CURVE, y="Spot rate, a year", title="The yield curve", select=_at("term", range(61))),
            Lines("real_equivalent_rate", x="age", title="Discount rate by age", select=_at("age", range(101))),
        ],
        caption="Today's yields by term, and the single real rate at which each age's pension is discounted.",
        reading="An age's rate is the curve at the terms of its payments, plus the margin on the assets that back it.",
    ),
]
BLOCKS = Group(
    [Sheet("The basis", _SHEET, states=_stated), *_IN_FULL, Group(_YIELD_CURVE, when="spot_yield")], select=_prepared
)
