"""study=illustration through the command, on both real schemes."""

from pathlib import Path

import pandas as pd
import pytest

from cdcjax import load
from command_line import SMALL, cdcjax, refusal, summary

REAL = Path(__file__).parents[1] / "data" / "real_scheme"


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(("scheme", "employer"), [("multi", ["dale care homes"]), ("single", [])])
def test_a_real_scheme_gives_three_incomes_with_errors(scheme, employer):
    person = ["study.person.age=60", "study.person.salary=30000", "study.person.pot=9e4", "study.person.type=F"]
    person += [f"study.person.employer={name}" for name in employer]
    cdcjax([f"config={REAL / scheme}_employer.yaml", "study=illustration", "scenarios=64", "out=run", *person])
    result = load("run")
    assert result.income.dims == result.income_se.dims == ("option", "decile", "age")
    assert result.option.values.tolist() == ["cdc", "annuity", "drawdown"]
    assert result.age[0] == 67 and (result.income_se.sel(age=67) > 0).all()
    assert result.member_type == "women" and result.years_paying == 7
    assert result.contribution_rate == (0.09 if employer else 0.149)
    assert ("cash" in result) == bool(employer)
    first = result.income.sel(option="cdc", decile=0.5, age=67).item()
    assert summary("run")["options"]["cdc"]["middle_first_income"] == first
    assert pd.read_csv("run/tables/income.csv").middle_income[0] == pytest.approx(first)
    assert summary("run")["run_out_chance"] == result.run_out_chance


def test_a_design_with_no_shared_fund_is_refused():
    assert "scheme=flat" in refusal(f"study=illustration scheme=dc_annuity {SMALL}")
