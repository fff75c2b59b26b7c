"""The page of `design`, with a group of blocks for each of its problems."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cdcjax.analysis.left_out import NO_SERVICE
from cdcjax.analysis.welfare import INCOME_AND_UTILITY
from cdcjax.reporting.assumptions import key_words, value_words
from cdcjax.reporting.blocks import Block, Chart, Csv, File, Findings, Group, Notes, Page, Summary, Table
from cdcjax.reporting.charts import PALETTE, Panel
from cdcjax.reporting.formats import percent
from cdcjax.reporting.plots import Lines, Plot, scale_of
from cdcjax.reporting.pricing import charges, scenario_lines
from cdcjax.reporting.selections import each, of_types
from cdcjax.reporting.variables import Variable, headings
from cdcjax.reporting.view import config_file, settings_of


def _prepared(result: xr.Dataset) -> xr.Dataset:
    """Name the problem and the measure of welfare, and add the figures that follow from the saved ones."""
    study = settings_of(result)["study"]
    problem = study["problem"]
    result = result.assign_attrs(problem=problem, measure_name=study["measure"] if problem == "optimise" else "yearly")
    if problem == "optimise":
        return result.assign(smallest_gain=of_types(result).gain_by_generation.min())
    if problem == "fair_prices":
        # This is the root mean square profit over ages and scenarios, less the noise of the paths that priced it.
        squares = (result.profit**2 - result.profit_se**2).mean("age")
        size = np.sqrt(squares.mean("scenario").clip(min=0))
        error = squares.std("scenario", ddof=1) / np.sqrt(result.sizes["scenario"]) / (2 * size.where(size > 0))
        return result.assign(price_error=size, price_error_se=error, rounds=result.sizes["round"])
    return result


def _schemes(result: xr.Dataset) -> dict[str, Any]:
    return json.loads(result.attrs["schemes"])


def _scheme_file(result: xr.Dataset) -> Callable[..., Any]:
    custom = {key: value for key, value in settings_of(result)["scheme"].items() if key == "custom"}
    return config_file(_schemes(result)["designed"] | custom)


def _about(result: xr.Dataset) -> dict[str, Any]:
    return {"problem": result.problem, "converged": bool(result.converged), "scheme": _schemes(result)["designed"]}


def _for(*problems: str, blocks: list[Block]) -> Block:
    return Group(blocks, when=lambda result: result.problem in problems)


def _draw_aim(result: xr.Dataset, panel: Panel) -> None:
    aim = result.median_replacement[-1, 0] * (1 + result.growth) ** (result.age - result.age[0])
    panel.line(result.age, aim, name=f"Growth of {percent(result.growth)} a year", color="black", linestyle=":")


def _as_solved(result: xr.Dataset) -> xr.Dataset:
    return result.assign_coords(variant=["The heuristic", "Solved"])


_TARGET = [
    Findings("""
        {% set start, designed = result | each("variant") %}
        With contributions of {{ designed.contribution_rate }} of pay, the median pension of {{ members }} changes by
        {{ designed.median_pension_growth }} a year after inflation. The aim was {{ growth }}.

        The heuristic gives contributions of {{ start.contribution_rate }}, and a change of
        {{ start.median_pension_growth }} a year.
        """),
    Table("Results", "contribution_rate median_pension_growth", rows="variant", select=_as_solved),
    Notes("Growth runs from retirement to the last age. Solving changes it by {{ gain | points }} a year."),
    Chart(
        "target",
        "Pension by age",
        Lines("median_replacement", log=True, draw=_draw_aim),
        caption="The median real pension by age of {{ members }}.",
        reading="A line that runs parallel to the dotted one grows as aimed.",
        select=_as_solved,
    ),
    Csv("summary", "contribution_rate median_pension_growth"),
    Csv("median_by_age", "median_replacement"),
]

_FAIR_PRICES = [
    Findings("""
        {% set start, designed = result | each("variant") %}
        In a typical scenario in {{ settings.study.year | year }}, the designed prices are out by
        {{ designed.price_error }} of a contribution, against {{ start.price_error }} for the starting ones.
        {% if charges(result) %}That counts charges, which no price can remove.{% endif %}


        Only their shape across ages is fitted. Ages typically differ from their scenario's average by
        {{ designed.spread }}, against {{ start.spread }}, which is {{ gain | gap("lower", "higher") }}. Prices can
        still be too high or too low for everyone. scheme=market_priced solves their level too, in every year.
        """),
    Table(
        "How far prices are out, as a root mean square",
        {"price_error": "In all", "spread": "Between ages alone"},
        rows="variant",
    ),
    Notes("The last round of fitting, number {{ rounds }}, moved prices by {{ price_move[-1] | percent(3) }}."),
    Chart(
        "fair_prices",
        "Profit before and after",
        scenario_lines("profit", per="variant"),
        caption="The profit on a contribution in {{ settings.study.year | year }}. Each line is a scenario, shaded by "
        "its h.",
        reading="A level line treats all ages alike. Its height is a transfer between new and older pensions.",
        same_scale=True,
    ),
    Csv("summary", "price_error spread"),
    Csv("rounds", "spread_by_round price_move"),
    Csv("profits", "profit indexation"),
]


def _changed_terms(result: xr.Dataset) -> pd.DataFrame:
    start, designed = _schemes(result).values()
    terms = {
        key_words(f"scheme.{key}"): [value_words(f"scheme.{key}", part.get(key)) for part in (start, designed)]
        for key, value in designed.items()
        if value != start.get(key)
    }
    return pd.DataFrame(terms, headings(result, "variant")).T


def _draw_frontier(result: xr.Dataset, panel: Panel) -> None:
    """Draw the optimised schemes as a line, and the standard designs as marks or, if they never cut, level lines."""
    panel.x = scale_of(result, "cut_frequency")
    panel.y = scale_of(result, "certainty_equivalent", _WORTH)
    line = result.sortby("frontier_cut_frequency")
    cuts, worth = line.frontier_cut_frequency.values, line.frontier_certainty_equivalent.values
    panel.line(cuts, worth, line.frontier_certainty_equivalent_se, "Optimised", color="black", marker="o", markersize=4)
    if (is_unfinished := line.frontier_converged.values == 0).any():
        panel.axes.plot(cuts[is_unfinished], worth[is_unfinished], "kx", markersize=9, label="Not converged")
    across = np.append(cuts, result.paper_cut_frequency)
    for place, (name, part) in enumerate(zip(headings(result, "scheme"), each(result, "scheme"), strict=True)):
        figure = part.paper_certainty_equivalent.item(), part.paper_certainty_equivalent_se.item()
        if part.paper_cut_frequency.isnull():
            panel.line([np.nanmin(across), np.nanmax(across)], *figure, name, **panel.pen(place))
        else:
            style = panel.pen(place) | {"marker": "osD^"[place % 4], "linestyle": "none"}
            panel.line([part.paper_cut_frequency.item()], *figure, name, **style)
    panel.axes.set_xmargin(0.05)


def _draw_guard(result: xr.Dataset, panel: Panel) -> None:
    """Shade the generations in an optimiser's objective, and mark the most that the others may lose."""
    if "weight" in result:
        for generation in result.generation.values[result.weight.values > 0]:
            name = "In the objective"
            panel.axes.axvspan(generation - 0.5, generation + 0.5, color=PALETTE[5], alpha=0.15, lw=0, label=name)
        if (loss := settings_of(result)["study"]["largest_loss"]) is not None:
            panel.axes.axhline(-loss, color="black", linestyle=":", linewidth=1, label="Largest loss allowed")


def _draw_limit(result: xr.Dataset, panel: Panel) -> None:
    limit = settings_of(result)["study"]["max_generation_loss"]
    panel.axes.axhline(limit, color="black", linestyle=":", linewidth=1, label="Largest loss allowed")


_WORTH = "{{ result.measure_name | capitalize }} certainty equivalent"
_CHANGE = """{{ designed.certainty_equivalent }} of last salary, against {{ start.certainty_equivalent }} at the start.
That is a change of {{ gain }} of its value{{ ", which is too small to call" if gain_se and gain is not clear }}."""
_OPTIMISE = [
    Findings(
        """
        {% set start, designed = result | each("variant") %}
        The designed scheme's {{ result.measure_name }} certainty equivalent is
        """.rstrip(" ")
        + _CHANGE
        + """

        {% if start.cut_frequency or designed.cut_frequency %}
        {{ designed.cut_frequency }} of years have a cut, against {{ start.cut_frequency }} at the start.
        {% endif %}

        {% set worst = result | of_types | lowest("gain_by_generation") %}
        The change in the {{ result.measure_name }} certainty equivalent is least favourable for
        {{ worst | named("generation") }}{{ ", of type " ~ worst | named("type") if "type" in worst.coords }}:
        {{ worst.gain_by_generation }}.
        """
    ),
    Notes("""
        {% if result.measure_name == "yearly" and generation[0] < 0 %}
        Those who have already retired are judged on their total pension, and not year by year.
        {% endif %}
        {% if generation[0] < 0 and (settings.study.get("other_income") or settings.study.get("utility")) %}
        Where the membership file gives no last salary or service, the guard uses a risk aversion of
        {{ settings.study.risk_aversion }} and no other income.
        {% endif %}
        """),
    Notes(
        f"Some generations have a gain but no certainty equivalent. {NO_SERVICE}",
        when=lambda result: result.attrs.get("lacks_service"),
    ),
    Chart(
        "frontier",
        "Pension against the risk of cuts",
        Plot("paper_certainty_equivalent", draw=_draw_frontier),
        caption="The best pension found for each level of cut risk, within the same limits, beside the standard "
        "designs.",
        reading="Higher and further left is better. DC designs declare no cuts, so they are level lines. These figures "
        "are from fewer scenarios than the table's, so they differ a little from it.",
    ),
]

_MARKET_LOSSES = [
    Findings("""
        {% set start, designed = result | each("variant") %}
        {% set worst = designed | highest("market_loss") %}
        {% set limit = settings.study.max_generation_loss %}
        The limit of {{ limit | percent(1) }} on losses at market prices is
        {% if not meets_loss_limit %}not met.
        {% elif worst.market_loss > limit %}met only to within sampling error.
        {% else %}met.
        {% endif %}
        The largest loss is that of {{ worst | named("generation") }}: {{ worst.market_loss }} of the value of their
        contributions. At the start, the largest was {{ (start | highest("market_loss")).market_loss }}.
        """),
    Chart(
        "market_loss",
        "Losses at market prices",
        Lines("market_loss", baseline=0, draw=_draw_limit),
        caption="The market value of each generation's contributions less that of its pensions, over the former.",
        reading="Generations over zero get less than they pay for. Any charges count as a loss.",
    ),
    Csv("market_loss", "market_loss"),
    Summary("meets_loss_limit"),
]

_BY = (
    '{% if settings.study.get("utility") %}By your utility'
    "{% else %}At a risk aversion of {{ settings.scheme.risk_aversion }}{% endif %}"
)
_POLICY = [
    Findings(
        """
        {% set start, designed = result | each("variant") %}
        {% if not is_improved %}
        Learning found no better policy, so the starting one is kept.
        """
        + _BY
        + """, its yearly certainty equivalent is {{ start.certainty_equivalent }} of last salary.
        {% else %}
        """
        + _BY
        + """, the learned policy's yearly certainty equivalent is
        """.rstrip(" ")
        + _CHANGE
        + "{% endif %}"
    ),
    Notes("""
        The objective is the certainty equivalent of the generations
        {{ "that you gave weights" if settings.study.get("generation_weights") else "with a full career" }}.
        """),
    Chart(
        "adjustments",
        "The learned policy",
        Lines("adjustments", per="choice", baseline=0),
        caption="How the learned policy departs from the one that is best in Black-Scholes, when each thing is high.",
        reading="Over zero, it holds more stock or pays more. Small wiggles are the noise of learning.",
        select=lambda result: result[["adjustments"]].where((result.choice == "stock") | (result.knot >= 0)),
    ),
    Csv("adjustments", "adjustments"),
]

_BY_GENERATION = ["certainty_equivalent_by_generation", "gain_by_generation", "weight"]
_WELFARE_TABLES = [
    Csv("summary", "certainty_equivalent cut_frequency cross_subsidy measure"),
    Csv("by_generation", [*_BY_GENERATION, *(f"type_{name}" for name in _BY_GENERATION), "measure"]),
    Csv(
        "frontier",
        "frontier_certainty_equivalent frontier_cut_frequency cut_price frontier_converged measure",
        when="scheme",
    ),
    Csv("paper_designs", "paper_certainty_equivalent paper_cut_frequency measure", when="scheme"),
    Summary("measure"),
]
_WELFARE = [
    Table("Results", {"certainty_equivalent": _WORTH, "cut_frequency": "", "cross_subsidy": ""}, rows="variant"),
    Notes(
        """
        {% if result.measure_name == "yearly" %}
        The yearly certainty equivalent judges each year's pension, as study=welfare does.
        {% else %}
        The lifetime certainty equivalent judges only the mean pension over retirement, which hides the risk within it.
        A gain in it can be a loss under study=welfare, which study.measure=yearly follows.
        {% endif %}
        """
        + INCOME_AND_UTILITY
        + """

        {% if gain_se is not known %}
        * Rare, bad scenarios carry this figure, so no reliable error can be put on it.
        {% endif %}
        """
    ),
    Chart(
        "gain_by_generation",
        "Who gains and who loses",
        Lines(
            "gain_by_generation",
            per="type",
            y="Change in {{ result.measure_name }} certainty equivalent",
            baseline=0,
            draw=_draw_guard,
        ),
        caption="The change in each generation's {{ result.measure_name }} certainty equivalent.",
        reading="Generations over zero gain.",
        select=of_types,
    ),
    Group(_WELFARE_TABLES, select=lambda result: result.assign(measure=result.measure_name)),
    # A sweep may be over measures, so these figures reach its report under the name of theirs.
    Summary(
        "certainty_equivalent gain",
        at="by_measure",
        select=lambda result: result.expand_dims(measure=[result.measure_name], axis=-1),
    ),
]

_FEATURES = {
    "constant": "Always",
    "future_contributions": "Contributions to come",
    "real_yield": "Real yield",
    "cpi_growth": "Inflation",
    "real_wage_growth": "Real pay growth",
    "stock_return": "Last stock return",
}
PAGE = Page(
    """
    {% if result.problem == "target" %}The contribution rate for real growth of {{ growth }}
    {% elif result.problem == "optimise" %}An optimised scheme
    {% elif result.problem == "fair_prices" %}Fair prices
    {% else %}A learned policy for collective drawdown
    {% endif %}
    """,
    variables={
        "variant": Variable("Scheme", words={"start": "At the start", "designed": "Designed"}),
        "gain": Variable("Gain from the design", "percent"),
        # Target.
        "growth": Variable("Real growth aimed at", "percent"),
        "median_pension_growth": Variable("Real growth of the median pension", "percent"),
        "median_replacement": Variable("Median replacement ratio", "percent"),
        # Fair prices.
        "price_error": Variable("How far prices are out", "percent"),
        "spread": Variable("Spread of prices between ages", "percent"),
        "round": Variable("Round of fitting"),
        "rounds": Variable("Rounds of fitting"),
        "spread_by_round": Variable("Spread of prices between ages, before the round"),
        "price_move": Variable("Movement of prices in the round", "percent"),
        # Optimise.
        "measure": Variable("Measure of welfare", words="{} measure"),
        "cut_frequency": Variable("Years with a cut", "percent"),
        "cross_subsidy": Variable("Cross-subsidy", "percent"),
        "{}_by_generation": Variable("{}, by generation"),
        "smallest_gain": Variable("Smallest gain of any generation", "percent"),
        "market_loss": Variable("Loss at market prices, over contributions", "percent"),
        "meets_loss_limit": Variable("Whether the limit on losses at market prices is met"),
        "weight": Variable("Weight in the objective"),
        "steps": Variable("Steps of the search"),
        "point": Variable("Point of the trade-off with cuts"),
        "cut_price": Variable("Penalty on cuts"),
        "frontier_converged": Variable("Whether the search converged"),
        "frontier_{}": Variable("{}, with a penalty on cuts"),
        "paper_{}": Variable("{}, under the standard designs"),
        # Policy.
        "is_improved": Variable("Whether the learned policy is kept"),
        "adjustments": Variable("Change to the policy"),
        "choice": Variable("Choice", words={"stock": "Stock, as a share of wealth", "payout": "Pension paid"}),
        "feature": Variable("What the policy responds to", words=_FEATURES),
        "knot": Variable("Years from retirement", "years"),
    },
    prepare=_prepared,
    helpers=[charges],
    blocks=[
        Summary(_about),
        _for("target", blocks=_TARGET),
        _for("fair_prices", blocks=_FAIR_PRICES),
        _for("optimise", blocks=_OPTIMISE),
        Group(_MARKET_LOSSES, when="market_loss"),
        _for("optimise", "policy", blocks=_WELFARE),
        _for("optimise", blocks=[Table("Terms that changed", _changed_terms)]),
        _for("policy", blocks=_POLICY),
        Findings("The search stopped before it converged.", when=lambda result: not result.converged),
        Notes(
            "Figures are from {{ result.scenarios | plain(0) }} scenarios that played no part in the design. Give any "
            "study scheme=FOLDER/scheme.yaml, with this run's economy and members."
        ),
        Summary("gain growth rounds steps smallest_gain"),
        Summary(
            "contribution_rate median_pension_growth price_error spread certainty_equivalent cut_frequency "
            "cross_subsidy",
            at="{variant}",
        ),
        File("scheme.yaml", _scheme_file),
    ],
    sweep="price_error spread certainty_equivalent contribution_rate median_pension_growth gain cut_frequency",
    terms={"Heuristic": "The usual way to set the contribution rate, which ignores cuts and bonuses."},
)
