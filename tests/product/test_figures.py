"""Figures at a paper's width and in its fonts, and a real scheme's next 30 years."""

import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import cdcjax as api
from cdcjax.reporting import charts
from cdcjax.reporting.charts import Drawing, Scale
from cdcjax.reporting.formats import aligned
from cdcjax.reporting.view import DESIGNS
from cdcjax.studies.registry import view_of
from command_line import cdcjax
from figure_checks import drawn_texts, faults, uneven_columns

ROOT = Path(__file__).parents[2]
RELEASES = ROOT / "tests" / "data" / "release"
SCHEME = [f"config={ROOT / 'examples' / 'scheme.yaml'}", "scenarios=100"]
PAPER = {"figure.figsize": (5.5, 3.5), "font.size": 9, "font.family": "serif"}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def saved():
    return api.load(RELEASES / "9828d95" / "compare")


def assert_fit_for_a_paper(result):
    view = view_of(result)
    assert view.main in ("", *(chart.name for chart in view.charts))
    for chart in view.charts:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            figure = chart.draw(Figure, 5.5)
        assert figure.get_figwidth() == 5.5
        assert faults(figure) == [], chart.name
    if result.study in ("paper", "design"):  # Claims and settings keep their own digits.
        return
    for heading, table in view.headlines.items():
        is_fit = np.array([str(name).startswith("R²") for name in table.index])  # It is a unit of its own.
        for rows in (is_fit, ~is_fit):
            assert uneven_columns(aligned(table).to_numpy()[rows].T) == [], heading


def lines_named(*names):
    def fill(panel):
        for place, name in enumerate(names):
            panel.line([0, 1], [place, 1], name=name)
        panel.title = names[-1]
        panel.y = Scale("A name that is far longer than the axis beside which it has to be written")

    return Drawing("names", "", [fill, fill])


def test_the_checks_see_a_covered_curve_and_a_clipped_label():
    axes = Figure(figsize=(3, 2)).add_subplot()
    axes.fill_between([0, 1], 0, 1, label="Everywhere")
    axes.legend(frameon=False)
    axes.set_ylabel("A name that is far longer than its axis")
    found = " ".join(faults(axes.figure))
    assert "covers" in found and "clipped" in found


@pytest.mark.parametrize("size", [None, 3.3])
def test_long_names_are_whole_and_are_not_clipped(size):
    names = ["_hidden $x^$", "W" * 70, *("Part-time staff of the northern depots " * 4 + end for end in "ab")]
    figure = lines_named(*names).draw(Figure, size)
    shown = [text.get_text() for text in figure.legends[0].get_texts()]
    assert ["".join(text.split()) for text in shown] == ["".join(name.split()) for name in names]
    assert faults(figure) == []


def test_bars_make_room_for_their_names():
    def fill(panel):
        panel.y = Scale(names=[f"The Worshipful Company of Makers of Long Names, number {row}" for row in range(20)])
        panel.bars({"Gain": (np.arange(20.0), np.ones(20))})

    assert faults(Drawing("bars", "", [fill]).draw(Figure, 5.5)) == []
    with pytest.warns(UserWarning, match="too crowded at 5.5 by 3 inches"):
        Drawing("bars", "", [fill]).draw(Figure, (5.5, 3))


def test_a_sign_that_the_main_font_lacks_comes_from_another_or_is_warned_of(monkeypatch):
    monkeypatch.setattr(charts, "FALLBACK_FONTS", ["STIXGeneral"])  # Matplotlib ships it. It has ⌒, and no Chinese.
    assert lines_named("⌒").picture().warnings == []
    (warning,) = lines_named("男性", "女性").picture().warnings
    assert "font.family" in warning


def test_plot_follows_the_users_settings_and_keeps_them_when_saved_later(saved):
    with matplotlib.rc_context(PAPER | {"font.serif": ["STIXGeneral"], "legend.fontsize": 7, "axes.titlesize": 8}):
        figure = api.plot(saved)
    figure.savefig("figure.pdf")
    written = Path("figure.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 396 252 ]" in written
    assert b"STIXGeneral" in written and b"DejaVu" not in written
    axes = figure.axes[0]
    texts = (axes.xaxis.label, axes.get_xticklabels()[1], axes.title, figure.legends[0].get_texts()[0])
    assert [text.get_fontsize() for text in texts] == [9, 9, 8, 7]
    assert faults(figure) == []


def test_all_type_follows_the_users_size_and_a_given_size_comes_first(saved):
    with matplotlib.rc_context(PAPER | {"font.size": 6}):
        figure = api.plot(saved, size=(4, 2))
    assert figure.get_size_inches().tolist() == [4, 2]
    assert max(text.get_fontsize() for text in drawn_texts(figure)) == 6


@pytest.mark.parametrize("size", [0, -5.5, "wide", (5.5, 3, 2), (5.5, np.nan), True])
def test_a_size_that_is_not_one_is_refused(saved, size):
    with pytest.raises(api.SettingsError, match="size is a width"):
        api.plot(saved, size=size)
    assert pyplot.get_fignums() == []


def test_a_shared_log_scale_has_ticks_along_its_whole_length():
    def panel(low, high):
        def fill(panel):
            panel.line([0, 1], [low, high])
            panel.y = Scale("Ratio", "percent", log=True)

        return fill

    axes = Drawing("logs", "", [panel(0.03, 4), panel(0.2, 0.6)], same_scale=True).draw(Figure, 5.5).axes[0]
    assert {"10%", "100%"} <= {text.get_text() for text in axes.get_yticklabels()}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(RELEASES.glob("a81fb57/*/results.nc")), ids=lambda path: path.parent.name)
def test_what_a_release_saved_is_fit_for_a_paper(path):
    assert_fit_for_a_paper(api.load(path))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "name", "table"),
    [
        ("simulate", "indexation", "indexation_deciles"),
        ("compare", "real_increase", "real_increase_deciles"),
        ("viability", "failure", "by_year"),
        ("valuation", "cash_flows", "cash_flows"),
        ("stress", "increases", "by_year"),
    ],
)
def test_a_real_schemes_charts_show_30_years_and_its_tables_all(study, name, table, blank_figures):
    designs = ["study.designs={ours: {name: flat}, rival: {name: dynamic}}"] * (study == "compare")
    cdcjax([*SCHEME, f"study={study}", *designs, "out=run"])
    result = api.load("run")
    assert {axes.get_xlim()[1] for axes in api.plot(result, name).axes} == {30}
    assert api.plot(result, name, years=35).axes[0].get_xlim()[1] == 35
    assert api.tables(result)[table].year.max() > 35
    assert "up to 30 years ahead" in Path("run/report.html").read_text("utf-8")
    assert_fit_for_a_paper(result)


@pytest.mark.slow
@pytest.mark.parametrize(("generation", "last"), [(20, 29), (45, 45)])
def test_the_run_off_does_not_set_the_scale_and_the_chosen_generation_is_shown(generation, last, blank_figures):
    members = pd.read_csv(ROOT / "examples" / "members.csv")  # Pensions by generation need members' service.
    members.assign(service=(members.age - 25).clip(0, 40)).to_csv("members.csv", index=False)
    cdcjax([*SCHEME, "members.path=members.csv", f"generation={generation}", "out=run"])
    result = api.load("run")
    means = api.plot(result).axes[1]
    assert means.get_xlim()[1] == last
    assert means.get_ylim()[1] < result.mean_by_generation.max()
    with pytest.raises(api.SettingsError, match="whole number"):
        api.plot(result, years=0)


def test_a_run_with_no_membership_file_is_drawn_whole(saved):
    (chart,) = (chart for chart in view_of(saved).charts if chart.name == "indexation")
    assert chart.years is None
    with pytest.raises(api.SettingsError, match="drawn whole"):
        api.plot(saved, "indexation", years=10)


def test_every_built_in_design_has_a_colour_of_its_own():
    assert len(set(charts.PALETTE)) >= len(DESIGNS)
