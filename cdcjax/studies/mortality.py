"""The life table as the model will use it."""

from typing import Any

import numpy as np
import xarray as xr

from cdcjax.analysis import unused
from cdcjax.analysis.setup import Setup
from cdcjax.analysis.study import Study
from cdcjax.analysis.summary import by_type
from cdcjax.membership.life_table import life_table
from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, KeyFigure, Notes, Page, Summary, Table
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import of_types
from cdcjax.reporting.variables import Variable


def _file_sets_no_table(setup: Setup) -> bool:
    kinds = setup.members.kinds()
    gives_types = not setup.members.types and "" not in kinds
    tables: list[Any] = [kind.mortality for kind in kinds.values()]
    return not gives_types and not any(table.improves and table.current_year for table in tables)


class LifeTables(Study):
    """Show the life table as the model will use it, after any scaling and improvement."""

    name = "mortality"
    unused = (
        unused.GENERATION,
        unused.PATHS,
        unused.CHANCE,
        unused.Unused(
            ("scheme.*", "economy.*", "members.*", "solver"),
            "the study shows only the members' life tables",
            but=("members.retirement_age", "members.types", "members.path", "members.date"),
        ),
        unused.Unused(
            ("members.path", "members.date"),
            "the file gives neither the types of member nor a year to improve mortality to",
            when=_file_sets_no_table,
        ),
    )

    def compute(self, setup: Setup) -> xr.Dataset:
        types = {name: _table(kind.mortality, kind.retirement_age) for name, kind in setup.members.kinds().items()}
        first = next(iter(types.values()))
        return by_type({name: table for name, table in types.items() if name}, first).assign_attrs(scenarios=0)


def _table(mortality: Any, retirement_age: Any) -> xr.Dataset:
    """Tabulate one type's death rates in year 0, and its life expectancy on retiring then and 20 years later."""
    table = life_table(mortality.table)
    ages = np.arange(table.first_age, mortality.last_age(retirement_age) + 1)
    today, later = (mortality.life_expectancy(retirement_age, year) for year in (0, 20))
    variables = {
        "qx": ("age", mortality.death_rates(ages, 0)),
        "realised_qx": ("age", mortality.death_rates(ages, 0, realised=True)),
        "extended": ("age", 1.0 * (ages > table.last_age)),
        "life_expectancy": today,
        "cohort_life_expectancy": today,
        "cohort_life_expectancy_in_20_years": later,
        "basis": mortality.description,
        "retirement_age": retirement_age,
        "table": table.name,
    }
    return xr.Dataset(variables, {"age": ages})


def _by_table(result: xr.Dataset) -> xr.Dataset:
    """Arrange the tables along `type`, and add what the page quotes of each."""
    tables = of_types(result) if "type" in result.dims else result.expand_dims(type=["All members"])
    first_qx = tables.qx.sel(age=tables.retirement_age).drop_vars("age")
    return tables.assign(
        first_qx=first_qx,
        first_chance=first_qx,
        years_today=tables.life_expectancy,
        years_later=tables.get("cohort_life_expectancy_in_20_years", np.nan * tables.life_expectancy),
        last_age=tables.age.where(tables.qx.notnull()).max("age"),
        given_qx=tables.qx.where(tables.extended == 0),
        extended_qx=tables.qx.where(tables.extended == 1),
    )


_FINDINGS = """
{{ type }}: for one who retires now, aged {{ retirement_age }}, the chance of dying within a year is
{{ first_qx | percent }}.
"""
_NOTE = """
{% if not settings.members.early_deaths %}
Rates before retirement are used only with members.early_deaths=true.
{% endif %}
"""
_COHORTS = "cohort_life_expectancy cohort_life_expectancy_in_20_years"
_RATES = Lines(
    {"given_qx": "", "extended_qx": "extended"},
    x="age",
    y="Chance of dying in a year",
    log=True,
    styles={"extended_qx": {"marker": ".", "markersize": 3, "linewidth": 0.6}},
)
_EXPECTED = "Life expectancy at age {{ retirement_age }}."
_TABLES = [
    KeyFigure("{{ type }}: retiring today", "years_today", _EXPECTED, per="type"),
    KeyFigure(
        "{{ type }}: retiring in 20 years",
        "years_later",
        _EXPECTED,
        when=lambda tables: tables.type.size <= 2,
        per="type",
    ),
    KeyFigure(
        "Chance of dying in a year",
        "first_chance",
        "At age {{ retirement_age }}.",
        when=lambda tables: tables.type.size == 1,
        per="type",
    ),
    Findings(_FINDINGS, when=lambda tables: tables.type.size > 1, per="type"),
    Table("Life tables", "table retirement_age first_qx life_expectancy last_age", rows="type"),
    Table("Cohort life expectancy at retirement", f"basis {_COHORTS}", rows="type"),
    Chart(
        "mortality",
        "Death rates by age",
        _RATES,
        caption="The valuation's death rates at the start.",
        reading="A lower line means longer lives. A thin part with dots on it extends a table that ends early.",
    ),
]
PAGE = Page(
    "Mortality",
    variables={
        "table": Variable("Life table"),
        "qx": Variable("Chance of dying within a year", "percent"),
        "realised_qx": Variable("Chance of dying within a year, as it turns out", "percent"),
        "extended": Variable("Whether the age is past the end of the table as given"),
        "life_expectancy": Variable("Life expectancy at retirement", "years", 2),
        "basis": Variable("Basis"),
        "cohort_life_expectancy": Variable("Retiring today", "years", 2),
        "cohort_life_expectancy_in_20_years": Variable("Retiring in 20 years", "years", 2),
        "retirement_age": Variable("Retirement age", "years"),
        "first_qx": Variable("q at retirement", digits=6),
        "first_chance": Variable("Chance of dying in the first year of retirement", "percent"),
        **dict.fromkeys(["years_today", "years_later"], Variable("Life expectancy", "years", words="{:.1f} years")),
        "last_age": Variable("Last age", "years"),
        "given_{}": Variable("{}"),
    },
    blocks=[
        Group(_TABLES, select=_by_table),
        Findings("These figures come straight from the life table, so they have no sampling error."),
        Notes(_NOTE),
        Csv("qx", "qx realised_qx extended", dropna=True),
        Csv("qx", "type_qx type_realised_qx type_extended", dropna=True),
        Summary(f"qx life_expectancy {_COHORTS}", dropna=True),
        Summary(f"qx life_expectancy {_COHORTS}", at="types/{type}", select=of_types, dropna=True),
    ],
    sweep="life_expectancy qx",
    terms={
        "q": "The chance of dying within a year.",
        "cohort life expectancy": "The years that someone can expect to live, allowing for later falls in death rates.",
    },
)
