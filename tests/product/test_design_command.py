from pathlib import Path

import pandas as pd
import pytest

from command_line import SMALL, cdcjax, refusal, summary

BLACK_SCHOLES = f"economy=black_scholes {SMALL}"


@pytest.mark.slow
def test_sensitivity_gives_derivatives_by_outcome_and_dotted_setting():
    cdcjax(f"study=sensitivity {BLACK_SCHOLES} out=slopes")
    figures = summary("slopes")
    # The contribution rate is in proportion to the accrual rate.
    assert figures["derivatives"]["contribution_rate"]["scheme.accrual_rate"] == pytest.approx(
        80 * figures["contribution_rate"]
    )
    assert figures["derivatives_se"]["mean_lifetime_replacement"]["economy.stock_growth"] > 0
    assert Path("slopes/figures/tornado.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "figure"),
    [
        ("target", "target"),
        ("optimise study.sample=120 study.steps=6 study.cut_prices=[1]", "frontier"),
        ("fair_prices study.year=6 study.outer=20 study.inner=40", "fair_prices"),
    ],
)
def test_each_problem_writes_a_scheme_that_other_studies_accept(problem, figure):
    cdcjax(f"study=design study.problem={problem} {SMALL} out=designed")
    assert summary("designed")["gain_se"] > 0
    assert Path(f"designed/figures/{figure}.png").exists()
    cdcjax(f"study=simulate scheme=designed/scheme.yaml {BLACK_SCHOLES} out=again")
    assert summary("again")["settings"]["scheme"] == summary("designed")["scheme"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("study.problem=optimize", "Did you mean optimise?"),
        ("study.max_cut_frequency=0.1", "belongs to study.problem=optimise"),
        ("scheme=dynamic", "Use a scheme with fixed accrual"),
        ("study.growth=0.08", "over scheme.cap"),
        ("study.problem=optimise scheme=dynamic study.choose=[accrual_curve]", "Choose from: glide_path, cap"),
        ("study.problem=optimise study.generations=[200]", "from 0 to 138"),
        ("study.problem=optimise economy=uk_var study.max_cross_subsidy=0.05", "no market price"),
        ("study.problem=fair_prices economy=uk_var", "no market price"),
    ],
)
def test_a_mistake_gets_its_fix(arguments, words):
    assert words in refusal(f"study=design {arguments}")


@pytest.mark.slow
def test_the_guard_covers_each_type_and_todays_pensioners():
    rows = [f"{age},{kind},{100 * (age < 83)},{age - 72}" for age in (74, 78, 82, 85, 90) for kind in "ab"]
    Path("members.csv").write_text("\n".join(["age,type,salary,accrued_pension", *rows]))
    fund = f"{SMALL} members.path=members.csv members.assets=500 scenarios=4800"
    cdcjax(
        f"study=design study.problem=optimise study.generations=[9] study.sample=480 study.cut_prices=[] {fund} out=o"
    )
    gains = pd.read_csv("o/tables/by_generation.csv").set_index(["type", "generation"])
    gain, error = gains.type_gain_by_generation, gains.type_gain_by_generation_se
    # Generation -3 is 85 in year 0. Nobody is 86.
    assert (gain.xs(-3, level=1) != 0).all() and (gain.xs(-4, level=1) == 0).all()
    assert gains.type_certainty_equivalent_by_generation.dropna().lt(1).all()
    assert (gain > -0.011 - 4 * 2**0.5 * error).all()
    assert summary("o")["gain"] > 3 * summary("o")["gain_se"]
