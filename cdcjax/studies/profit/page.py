"""The page of `profit`."""

from cdcjax.reporting.blocks import Chart, Csv, Findings, Group, Notes, Page, Summary, Table
from cdcjax.reporting.plots import HeatMap, Lines
from cdcjax.reporting.pricing import CHARGES_FINDING, by_basis, cross_subsidies, generation_findings, with_a_stake
from cdcjax.reporting.selections import by_type, evenly, fund_and_types
from cdcjax.reporting.variables import Variable
from cdcjax.reporting.view import settings_of

_RANGE = """
{% set low = result | lowest("profit_by_age") %}
{% set high = result | highest("profit_by_age") %}
In {{ settings.study.year | year }}, a contribution's expected instantaneous profit{{ basis }} runs from
{{ low.profit_by_age }} at age {{ low.age }} to {{ high.profit_by_age }} at age {{ high.age }}.
"""
_ON_EACH_BASIS = [
    Findings(_RANGE),
    Table(
        "Expected profit on a contribution{{ basis }}, in {{ settings.study.year | year }}",
        "profit_by_age",
        rows="age",
        select=lambda result: evenly(fund_and_types(result), "age", 3),
    ),
    Table(
        "Lifetime profit{{ basis }}, in {{ money_unit }}",
        "lifetime_profit",
        rows="generation",
        select=lambda result: evenly(fund_and_types(with_a_stake(result, "lifetime_profit")), "generation", 6),
    ),
]
_CHARTS = [
    Chart(
        "surface",
        "Profit by year and age",
        HeatMap("profit", x="year", y="age", contours=True, title="{{ design }}"),
        caption="Expected instantaneous profit{{ basis }}, by year and age.",
        reading="Each contour is labelled with its level. Under zero, where contours are dashed, a contribution buys "
        "pension worth less than itself. Over zero it buys more.",
    ),
    Chart(
        "by_age",
        "Profit by age",
        Lines("profit_by_age", baseline=0, title="In {{ settings.study.year | year }}", select=fund_and_types),
        caption="Expected instantaneous profit{{ basis }}, by age in {{ settings.study.year | year }}.",
        reading="A fair price would give 0 at every age.",
    ),
    Chart(
        "lifetime_profit",
        "Lifetime profit by generation",
        Lines("lifetime_profit", baseline=0, select=fund_and_types),
        caption="Each generation's expected instantaneous profits{{ basis }}, discounted to the start and added up.",
        reading="Generations over zero gain on their contributions, and those under it lose.",
    ),
]
_TABLES = [kind + name for name in ("profit", "profit_by_age", "lifetime_profit") for kind in ("", "type_")]
PAGE = Page(
    "Cross-subsidies: {{ design }}",
    variables={
        "profit_by_age": Variable("Value over contribution, less 1", "percent"),
        "lifetime_profit": Variable("Lifetime profit", "money"),
    },
    blocks=[
        Group(_ON_EACH_BASIS, select=by_basis, per="basis"),
        generation_findings("lifetime_profit", "Added up over a career, profit"),
        CHARGES_FINDING,
        Notes("Each year is priced in {{ result.branches | plain(0) }} scenarios."),
        Group(_CHARTS, select=cross_subsidies),
        *(Csv(name, f"{name} {name}_before_charges") for name in _TABLES),
        Summary("profit_by_age profit_by_age_before_charges"),
        Summary("profit_by_age profit_by_age_before_charges", at="types/{type}", select=by_type),
        Summary(lambda result: {"year": settings_of(result)["study"]["year"]}),
    ],
    sweep="profit_by_age_before_charges profit_by_age",
)
