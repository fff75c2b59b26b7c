"""Declared pages: what each block makes of a small result whose every number is known."""

import json
from pathlib import Path

import jinja2
import numpy as np
import pytest
import xarray as xr

import cdcjax as api
from cdcjax.reporting.blocks import Chart, Csv, Findings, KeyFigure, Page, Summary, Table
from cdcjax.reporting.plots import Bars, HeatMap, Lines
from cdcjax.reporting.selections import stacked
from cdcjax.reporting.variables import Variable
from cdcjax.studies.registry import labelled, view_of

RELEASE = Path(__file__).parents[1] / "data" / "release" / "a81fb57"
ODD = "{{ 1 + 1 }}/_x"
SETTINGS = {"study": {}, "members": {"path": None, "salary": 1, "types": {}, "date": "2025-03-31"}, "generation": 0}
RESULT = xr.Dataset(
    {
        "gain": (("employer", "year"), [[100, 200, 300], [-1234, np.nan, np.nan]]),
        "gain_se": (("employer", "year"), [[3, 3, np.nan], [40, np.nan, np.nan]]),
        "rate": ("employer", [0.1, 0.125]),
        "old_rate": ("employer", [0.08, 0.09]),
        "old_rate_se": ("employer", [0.002, 0.003]),
        "empty": ("employer", [np.nan, np.nan]),
    },
    {"employer": ["shop", ODD], "year": [0, 1, 2]},
    {"settings": json.dumps(SETTINGS), "no_effect": "{}", "unused": "[]"},
)
VARIABLES = {
    "gain": Variable("Gain", "money"),
    "rate": Variable("Rate", "percent"),
    "old_{}": Variable("{} last year"),
    "empty": Variable("Empty"),
    "absent": Variable("Absent"),
}


def view(*blocks):
    return Page("", variables=VARIABLES, blocks=blocks).view(RESULT)


def test_a_table_spreads_other_dimensions_and_drops_what_is_absent():
    shown = view(Table("All", "rate old_rate empty absent gain", rows="type employer"), Table("None", "empty absent"))
    assert list(shown.headlines) == ["All"]
    table = shown.headlines["All"]
    assert list(table) == ["Rate", "Rate last year", "2025", "2026", "2027"]
    assert table.loc["shop"].tolist() == ["10.00%", "8.0% ± 0.2", "£100 ± £3", "£200 ± £3", "£300 *"]
    assert table.loc[ODD].tolist() == ["12.50%", "9.0% ± 0.3", "-£1,230 ± £40", "-", "-"]
    assert shown.notes[0].startswith("* ")


def test_stacking_keeps_each_error_with_its_estimate():
    both = stacked(RESULT, "when", {"now": "{}", "then": "old_{}", "never": "absent_{}"}, "rate")
    assert both.when.values.tolist() == ["now", "then"]
    assert both.rate_se.values.tolist() == [[0, 0], [0.002, 0.003]]


def test_a_page_opens_with_the_first_four_key_figures_that_the_result_has():
    label = "{{ result | heading('employer') }}"
    shown = view(
        KeyFigure("None", "empty", per="employer"),
        KeyFigure(label, "gain", "Not {{ absent }}.", select=lambda result: result.isel(year=1), per="employer"),
        KeyFigure(label, "old_rate", "Now {{ rate }}.", per="employer"),
        KeyFigure(label, "rate", per="employer"),
    )
    assert list(map(str, shown.key_figures)) == [
        "shop: £200 ± £3.",
        "shop: 8.0% ± 0.2. Now 10.00%.",
        f"{ODD}: 9.0% ± 0.3. Now 12.50%.",
        "shop: 10.00%.",
    ]


def test_a_finding_prints_units_and_errors_and_is_left_out_if_it_lacks_a_figure():
    text = """
        {% for part in result.isel(year=1) | each("employer") %}
        In {{ part.year | year }}, {{ part | named("employer") }} gains {{ part.gain }}.

        {% endfor %}
        {% set worst = result | lowest("gain") %}
        {{ worst | named("employer") }} loses {{ worst.gain | abs }}, or {{ (worst.gain / 2) | abs | pounds }} each.

        Nothing is {{ absent }}.
        """
    assert view(Findings(text)).findings == [
        "In 2026, “shop” gains £200 ± £3.",
        f"“{ODD}” loses £1,230 ± £40, or £617 each.",
    ]
    with pytest.raises(jinja2.UndefinedError, match="gian"):
        view(Findings("{{ gian }}"))


def test_files_and_the_summary_keep_every_number():
    shown = view(
        Csv("all", "gain rate absent", dropna="gain"),
        Summary("rate gain absent", at="employers/{employer}"),
        Summary("absent", at="nothing"),
    )
    rows = shown.tables["all"]
    assert list(rows) == ["employer", "year", "gain", "gain_se", "rate", "calendar_year"]
    assert rows.gain.tolist() == [100, 200, 300, -1234]
    assert [rows.attrs["units"][name] for name in ("gain_se", "rate")] == ["pounds", "percent"]
    assert "nothing" not in shown.summary
    assert shown.summary["employers"]["shop"]["gain"] == {"0": 100, "1": 200, "2": 300}
    assert shown.summary["employers"][ODD]["rate"] == 0.125
    entries = {(entry.name, *entry.series): entry.number for entry in shown.entries[0]()}
    assert (entries["gain", ODD, "2025"], entries["gain", ODD, "2025"].error) == (-1234, 40)


def test_tooltips_have_the_charts_own_values_at_their_places():
    plots = [
        Lines("gain"),
        Bars("rate old_rate", by="employer"),
        Lines("empty"),
        HeatMap("gain", x="year", y="employer"),
    ]
    (chart,) = view(Chart("all", "", plots, caption=""), Chart("none", "", Lines("absent"), caption="")).charts
    lines, bars, cells = chart.picture().panels
    assert lines["series"] == ["shop", ODD]
    assert [stop[2:] for stop in lines["stops"]] == [
        ["Year 2025", ["£100 ± £3", "-£1,230 ± £40"]],
        ["Year 2026", ["£200 ± £3", ""]],
        ["Year 2027", ["£300 *", ""]],
    ]
    left, _, width, _ = lines["plot"]
    assert [stop[0] for stop in lines["stops"]] == pytest.approx([left, left + width / 2, left + width], abs=3)
    assert [stop[2:] for stop in bars["stops"]] == [["shop", ["10.00%", "8.0% ± 0.2"]], [ODD, ["12.50%", "9.0% ± 0.3"]]]
    assert cells["stops"][-1][2:] == [f"Year 2025, {ODD}", ["-£1,230 ± £40"]]


def test_labels_and_units_are_saved_even_for_an_earlier_releases_result(blank_figures):
    api.save(api.load(RELEASE / "employers"), "again")
    result = api.load("again")
    assert result.period_market_gain_se.attrs["units"] == "GBP"
    assert result.gap.attrs == {"long_name": "Gap after charges", "units": "fraction"}
    assert api.run("mortality").qx.attrs["units"] == "fraction"


@pytest.mark.parametrize("path", sorted(RELEASE.glob("*/results.nc")), ids=lambda path: path.parent.name)
def test_every_variable_is_declared_and_every_study_has_a_figure_for_sweeps(path):
    result = api.load(path)
    shown = view_of(result)
    assert {entry.name for entries in shown.entries for entry in entries()} & set(shown.sweep)
    assert [name for name, values in labelled(result).variables.items() if "long_name" not in values.attrs] == []
