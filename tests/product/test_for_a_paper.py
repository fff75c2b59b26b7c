"""Gathered sweeps as results, tables as LaTeX, and the versions that made a result."""

import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cdcjax as api
from cdcjax.reporting.latex import latex_tables
from cdcjax.reporting.sweeps import Gathered, _grid
from cdcjax.reporting.view import View
from command_line import SMALL, cdcjax, summary

OLD_SWEEP = Path(__file__).parents[1] / "data" / "release" / "a81fb57" / "sweep"


def cells(text):
    return [
        [cell.strip() for cell in re.split(r"(?<!\\)&", line[:-2])] for line in text.splitlines() if line[-2:] == r"\\"
    ]


def test_any_text_is_safe_in_latex():
    shown = pd.DataFrame({"θ ± Λ": ["-£1,200 ± £30", "5% *"]}, [r"[R&D] #1_{x} \input", "a<b\n\n$~^Α"], dtype=object)
    numbers = pd.DataFrame({"a_b": [-0.123456789, np.nan, 123456789.0], "n": [1, 2, 3]})
    long = {"long": pd.DataFrame({"n": range(41)}), "huge": pd.DataFrame({"n": range(2001)})}
    found = latex_tables(View("", headlines={"Two\nlines": shown}, tables={"numbers": numbers} | long))
    assert list(found) == ["report_1", "numbers", "long"]
    assert found["report_1"].startswith("% Two lines\n\\begin{tabular}{lr}\n\\toprule")
    assert cells(found["report_1"]) == [
        ["", r"$\theta$ $\pm$ $\Lambda$"],
        [r"{[}R\&D] \#1\_\{x\} \textbackslash input", r"$-$\pounds{}1,200 $\pm$ \pounds{}30"],
        [r"a$<$b \$\textasciitilde \textasciicircum A", r"5\% {*}"],
    ]
    assert cells(found["numbers"]) == [[r"a\_b", "n"], ["$-$0.123457", "1"], ["-", "2"], ["123457000", "3"]]
    assert found["long"].startswith(r"\begin{longtable}")


def test_the_command_writes_latex_and_records_versions(blank_figures):
    cdcjax("study=theory latex=true out=run")
    result = api.load("run")
    written = {path.stem: path.read_text("utf-8") for path in Path("run/tables").glob("*.tex")}
    assert written == api.tables(result, latex=True) and {"report_1", "summary"} <= set(written)
    for key, version in (("jax_version", jax.__version__), ("numpy_version", np.__version__)):
        assert summary("run")[key] == result.attrs[key] == version
        assert (
            version in Path("run/report.html").read_text("utf-8").partition("<details>")[2].partition("</details>")[0]
        )
    cdcjax("study=theory out=run overwrite=true")
    assert not list(Path("run/tables").glob("*.tex"))


@pytest.mark.slow
def test_a_gathered_sweep_is_drawn_tabulated_saved_and_loaded(blank_figures):
    with pytest.raises(SystemExit):
        cdcjax(
            f"--multirun study=simulate economy=black_scholes {SMALL} members.closure_year=12,10 scheme.cap=0.05,4 "
            "latex=true out=sweep"
        )
    with pytest.warns(UserWarning, match="2 of the jobs"):
        sweep = api.gather("sweep")
    jobs = {job: api.load(f"sweep/{job}") for job in (0, 2)}
    headlines = pd.read_csv("sweep/tables/headlines.csv")
    assert Path("sweep/tables/report_1.tex").exists() and Path("sweep/0/tables/report_1.tex").exists()
    shutil.rmtree("sweep")
    api.save(sweep, "saved", excel=True, latex=True)
    xr.testing.assert_identical(loaded := api.load("saved"), sweep)
    tables = api.tables(loaded)
    np.testing.assert_allclose(tables["headlines"].value, headlines.value, rtol=1e-12)
    for job, closure in ((0, 12), (2, 10)):
        xr.testing.assert_identical(Gathered(loaded).result(job), jobs[job])
        rows = tables["by_generation"].groupby("members.closure_year").get_group(closure)
        np.testing.assert_array_equal(rows.mean_by_generation, jobs[job].mean_by_generation)
    assert "out of range" in Path("saved/report.html").read_text("utf-8")
    with pytest.raises(api.SettingsError, match="overwrite"):
        api.save(sweep, "saved")
    api.save(loaded, "saved", overwrite=True)
    assert not Path("saved/results.xlsx").exists()
    for part in (sweep.isel({"scheme.cap": [1, 0]}), sweep.isel(year=slice(3))):
        with pytest.raises(api.SettingsError, match="part of a sweep"):
            api.tables(part)


@pytest.mark.slow
def test_a_sweep_over_studies_comes_apart_again(blank_figures):
    cdcjax(f"--multirun study=theory,valuation,mortality {SMALL} out=sweep")
    api.save(api.gather("sweep"), "saved")
    for job in range(3):
        xr.testing.assert_equal(Gathered(api.load("saved")).result(job), api.load(f"sweep/{job}"))


@pytest.mark.slow
def test_an_earlier_releases_sweep_is_drawn():
    sweep = api.gather(OLD_SWEEP)
    assert sweep.attrs["jax_version"] == "not recorded"
    drawn = [line.get_ydata() for line in api.plot(sweep, "cut_frequency").axes[0].lines]
    assert any(np.shape(values) == (2,) and np.allclose(values, sweep.cut_frequency) for values in drawn)


def test_a_sweep_is_gathered_where_only_some_of_its_jobs_have_an_axis():
    priced = xr.Dataset({"price": ("price_year", [2.0, 3.0]), "rate": 0.1}, {"price_year": [0, 1]})
    jobs = [priced, 2 * priced, xr.Dataset({"rate": 0.3})]
    sweep = _grid(dict(enumerate(jobs)), {"scheme": ["a", "b", "c"]})
    np.testing.assert_array_equal(sweep.price, [[2, 3], [4, 6], [np.nan, np.nan]])
    np.testing.assert_array_equal(sweep.rate, [0.1, 0.2, 0.3])
