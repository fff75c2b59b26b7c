"""The page of `mortality`."""

import xarray as xr

from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, Notes, Page, Summary, Table
from cdcjax.reporting.plots import Lines
from cdcjax.reporting.selections import by_type
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of


def _by_table(result: xr.Dataset) -> xr.Dataset:
    """Arrange the tables along `type`, and add what the page quotes of each."""
    tables = by_type(result) if "type" in result.dims else result.expand_dims(type=["All members"])
    return tables.assign(
        first_qx=tables.qx.sel(age=tables.retirement_age).drop_vars("age"),
        last_age=tables.age.where(tables.qx.notnull()).max("age"),
        given_qx=tables.qx.where(tables.extended == 0),
        extended_qx=tables.qx.where(tables.extended == 1),
    )


_FINDINGS = """
{{ type }}: one who retires now, aged {{ retirement_age }}, can expect to live {{ life_expectancy | plain(1) }} more
years. Their chance of dying within a year is {{ first_qx | percent }}.
"""
_RATES = Lines(
    {"given_qx": "", "extended_qx": "extended"},
    x="age",
    y="Chance of dying in a year",
    log=True,
    styles={"extended_qx": {"marker": ".", "markersize": 3, "linewidth": 0.6}},
)
_TABLES = [
    Findings(_FINDINGS, per="type"),
    Table("Life tables", "table retirement_age first_qx life_expectancy last_age", rows="type"),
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
        "retirement_age": Variable("Retirement age", "years"),
        "first_qx": Variable("q at retirement", digits=6),
        "last_age": Variable("Last age", "years"),
        "given_{}": Variable("{}"),
    },
    blocks=[
        Group(_TABLES, select=_by_table),
        Findings("These figures come straight from the life table, so they have no sampling error."),
        Notes(
            "Rates before retirement are used only with members.early_deaths=true.",
            when=lambda result: not settings_of(result)["members"]["early_deaths"],
        ),
        Csv("qx", "qx realised_qx extended", dropna=True),
        Csv("qx", "type_qx type_realised_qx type_extended", dropna=True),
        Summary("qx life_expectancy", dropna=True),
        Summary("qx life_expectancy", at="types/{type}", select=by_type, dropna=True),
    ],
    sweep="life_expectancy qx",
    terms={"q": "The chance of dying within a year."},
)
