"""A real scheme's headline figures share one basis, and those that its file cannot support are left out."""

from pathlib import Path

import numpy as np
import pytest

import cdcjax as api
from cdcjax.reporting.formats import percent
from cdcjax.studies.registry import view_of

ECONOMY = api.BlackScholes()
DESIGNS = {"ours": {"cap": 0.02}, "rival": {"cap": 0.05}}


def members(service="2", **settings):
    """Generation 4 is aged 78, and has five years to work."""
    Path("members.csv").write_text(f"age,count,salary,accrued_pension,service\n78,9,100,3,{service}\n85,9,0,10,\n")
    start = api.read_members("members.csv")
    fund = {"entry_age": 73, "retirement_age": 83, "closure_year": 12, "mortality": 42}
    return api.Members(start=start, **fund | settings)


def pensions_table(view):
    return next(table for table in view.headlines.values() if "Median" in table)


def test_the_worst_in_ten_is_on_the_basis_of_the_median():
    result = api.compare(None, ECONOMY, members(), designs=DESIGNS, generation=4, scenarios=101, keep_paths=101)
    earned = 0.7 * result.path_lifetime_replacement.sel(generation=4, scheme="ours")  # Seven years of ten.
    np.testing.assert_allclose(result.lifetime_replacement_earned[0], np.quantile(earned, result.decile), rtol=1e-12)
    view = view_of(result)
    worst = percent(np.quantile(earned, 0.1), digits=0)
    assert f"{worst} under" in " ".join(view.notes)
    assert pensions_table(view).loc["ours", "Worst in ten"] == worst
    assert pensions_table(view).loc["ours", "Median"].figure.value == pytest.approx(100 * np.median(earned))


@pytest.mark.filterwarnings("ignore:.*no service")
@pytest.mark.parametrize("study", ["simulate", "compare"])
def test_with_no_service_the_pension_is_given_only_as_earned(study):
    settings = {"generation": 4, "scenarios": 101} | ({"designs": DESIGNS} if study == "compare" else {})
    known, unknown = (api.run(study, None, ECONOMY, members(service), **settings) for service in ("2", ""))
    for name in ("median_lifetime_replacement_earned", "lifetime_replacement_earned", "replacement"):
        np.testing.assert_allclose(unknown[name], known[name], rtol=1e-12)
    assert unknown.median_lifetime_replacement.isnull().all()
    np.testing.assert_allclose(unknown.mean_by_generation, known.mean_by_generation.where(known.generation != 4))
    assert 4 not in api.tables(unknown)["by_generation"].generation.values
    assert not any("full career" in heading for heading in pensions_table(view_of(unknown)))
    assert "date_of_joining" in view_of(unknown).findings[-1]


@pytest.mark.filterwarnings("ignore:.*no service")
def test_a_type_whose_service_is_known_keeps_its_certainty_equivalent():
    Path("members.csv").write_text("type,age,count,salary,accrued_pension,service\na,78,9,100,3,2\nb,78,9,100,3,\n")
    types = {"a": api.MemberType(), "b": api.MemberType()}
    fund = api.Members(
        start=api.read_members("members.csv"),
        entry_age=73,
        retirement_age=83,
        closure_year=12,
        mortality=42,
        types=types,
    )
    result = api.run("welfare", None, ECONOMY, fund, designs=DESIGNS, generation=4, scenarios=101).sel(generation=4)
    assert result.type_certainty_equivalent.sel(type="a").notnull().all()
    assert result.type_certainty_equivalent.sel(type="b").isnull().all()
    assert result.certainty_equivalent.isnull().all()


def test_a_closed_funds_cuts_are_counted_over_twenty_years():
    result = api.simulate(None, ECONOMY, members(closure_year=2), generation=4, scenarios=101)
    by_year = result.cut_probability.sel(year=slice(1, 20))
    assert abs(by_year.mean() - by_year[0]) > 0.05  # So counting only the first year would fail.
    assert float(result.cut_frequency) == pytest.approx(float(by_year.mean()), abs=1e-12)


def test_a_fund_that_runs_off_is_compared_by_its_pensioners_alone():
    Path("members.csv").write_text("age,status,accrued_pension,count\n83,pensioner,5000,100\n")
    fund = api.Members(start=api.read_members("members.csv"), entry_age=73, retirement_age=83, mortality=42)
    designs = {str(cap): {"cap": cap / 100} for cap in range(5)}
    result = api.compare(None, ECONOMY, fund, designs=designs, scenarios=101)
    view = view_of(result)
    assert view.findings[0].startswith("Nobody contributes")
    named = [finding for finding in view.findings if "pensioners" in finding]
    gains = result.pensioners_gain.to_series()
    assert [f"“{label}”" in text for label, text in zip((gains.idxmax(), gains.idxmin()), named, strict=True)] == [1, 1]
    assert "retire" not in " ".join([*view.findings, *view.headlines])
    assert not {"gains", "lifetime_replacement"} & {chart.name for chart in view.charts}


@pytest.mark.parametrize("study", ["simulate", "compare"])
@pytest.mark.slow
def test_a_gap_between_types_is_no_headline_if_employers_pay_different_rates(study):
    Path("members.csv").write_text(
        "age,sex,employer,count,salary,accrued_pension,service\n78,M,high,9,100,3,2\n78,F,low,9,100,3,2\n"
    )
    fund = api.Members(
        start=api.read_members("members.csv"),
        employers={"high": {"contribution_rate": 0.16}, "low": {"contribution_rate": 0.08}},
        types={name: api.MemberType(mortality=42) for name in ("men", "women")},
        **{"entry_age": 73, "retirement_age": 83, "closure_year": 12},
    )
    settings = {"generation": 4, "scenarios": 20} | ({"designs": DESIGNS} if study == "compare" else {})
    result = api.run(study, api.MultiEmployer(pricing="unisex"), ECONOMY, fund, **settings)
    medians = result.type_median_lifetime_replacement_earned
    assert (medians.sel(type="men") > 1.2 * medians.sel(type="women")).all()
    view = view_of(result)
    assert "women" not in " ".join([*view.findings, *(rows.to_string() for rows in view.headlines.values())])


def test_a_stress_explains_a_cut_that_deflation_forces_and_hides_the_pension_of_a_few():
    Path("members.csv").write_text("age,count,salary,accrued_pension,service\n76,4,100,3,2\n78,5,100,3,2\n")
    fund = api.Members(
        start=api.read_members("members.csv"), entry_age=73, retirement_age=83, closure_year=12, mortality=42
    )
    stresses = {"deflation": {"cpi_growth": [-0.03]}, "crash": {"stock_return": [-0.6]}}
    result = api.run("stress", api.FlatScheme(exact_floor=True), ECONOMY, fund, stresses=stresses, ages=[77, 79])
    assert (result.cut.sel(year=1)[1:] > 0).all()
    (reason,) = (finding for finding in view_of(result).findings if "floor" in finding)
    assert "deflation" in reason and percent(1 / 0.97 - 1) in reason
    assert result.first_pension.notnull().values.tolist() == [False, True]
