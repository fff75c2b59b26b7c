"""What a real scheme gets when the user names no economy, life table, inflation or years of improvement."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import cdcjax
from cdcjax.analysis.config import from_config, to_config
from cdcjax.membership.life_table import life_table
from cdcjax.studies.registry import STUDIES
from command_line import SMALL, refusal, summary
from command_line import cdcjax as command

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PENSIONERS = "sex,age,status,accrued_pension\nM,70,pensioner,1000\nF,70,pensioner,3000\n"
VALUE = "study=valuation members.path=members.csv economy=black_scholes scheme.initial_risky_share=0"
REAL_DISCOUNT = 1.02 / 1.0436
AGES = np.arange(50, 111)
RATES = {"male": np.minimum(0.004 * 1.1 ** (AGES - 50), 1), "female": np.minimum(0.003 * 1.1 ** (AGES - 50), 1)}
RATES["female"][-1] = 1


def annuity(*lives):
    """An index-linked 1 a year in advance while all these lives last. Each is its death rates from today's age."""
    years = min(map(len, lives))
    alive = np.prod([np.cumprod([1, *(1 - rates[: years - 1])]) for rates in lives], axis=0)
    return alive @ REAL_DISCOUNT ** np.arange(years)


def rates_of(name, age):
    return life_table(name).death_rates(np.arange(age, 120))


def assets(arguments, members=PENSIONERS):
    Path("members.csv").write_text(members)
    command(f"{arguments} out=valued overwrite=true")
    return float(cdcjax.load("valued").assets)


def write_both_sexes(year=2020):
    rows = [f"{year},{sex},{age},{rate}" for sex in RATES for age, rate in zip(AGES, RATES[sex], strict=True)]
    Path("rates.csv").write_text("\n".join(["year,sex,age,qx", *rows]))


def economy_of(arguments):
    command(f"study=mortality {arguments} out=chosen overwrite=true")
    return summary("chosen")["settings"]["economy"]


def test_a_real_scheme_is_projected_on_a_curve_and_the_papers_designs_are_not():
    Path("members.csv").write_text(PENSIONERS)
    Path("ours.yaml").write_text("study: {name: mortality}\nscheme: {name: royal_mail}\neconomy: {wage_growth: 0.03}")
    assert economy_of("scheme=dynamic")["name"] == "uk_var"
    assert economy_of("scheme=royal_mail economy=uk_var")["name"] == "uk_var"
    assert economy_of("members.path=members.csv") == to_config(cdcjax.UKCurve())
    assert summary("chosen")["no_effect"] == {}
    assert economy_of("scheme=multi_employer economy.growth_margin=0.03")["name"] == "uk_curve"
    assert economy_of("config=ours.yaml") == to_config(cdcjax.UKCurve(wage_growth=0.03))


@pytest.mark.slow
def test_python_and_a_preset_among_designs_choose_the_curve_too():
    members = cdcjax.Members(entry_age=73, retirement_age=83, closure_year=12, mortality=42)
    small = {"members": members, "scenarios": 20, "generation": 9}
    designs = {"paper": "flat", "real": "multi_employer"}
    on_curve = cdcjax.compare(economy=cdcjax.UKCurve(), designs=designs, **small)
    assert cdcjax.compare(designs=designs, **small).equals(on_curve)


def test_each_sex_has_its_own_table_and_partners_have_the_others():
    def couple(own, other):
        member, partner = rates_of(own, 70), rates_of(other, 67)
        return annuity(member) + 0.5 * 0.8 * (annuity(partner) - annuity(member, partner))

    expected = 1000 * couple("S1PMA", "S1PFA") + 3000 * couple("S1PFA", "S1PMA")
    assert assets(f"{VALUE} scheme.dependant_share=0.5") == pytest.approx(expected, rel=1e-9)


def test_a_widow_is_valued_as_a_woman_whatever_table_womens_partners_have():
    types = "members.types={men:{partner_mortality:S1PFA},women:{partner_mortality:S1PMA}}"
    widow = "sex,age,status,accrued_pension\nF,70,dependant,1\n"
    assert assets(f"{VALUE} {types}", widow) == pytest.approx(annuity(rates_of("S1PFA", 70)), rel=1e-9)


@pytest.mark.slow
def test_a_file_of_both_sexes_serves_each():
    write_both_sexes()
    expected = 1000 * annuity(RATES["male"][20:]) + 3000 * annuity(RATES["female"][20:])
    assert assets(f"{VALUE} mortality.table=rates.csv") == pytest.approx(expected, rel=1e-9)
    command("config=valued/config.yaml out=again")
    assert float(cdcjax.load("again").assets) == pytest.approx(expected, rel=1e-9)
    assert "mortality.sex" in refusal("study=mortality mortality.table=rates.csv")
    members = cdcjax.Members(start=cdcjax.read_members("members.csv"), mortality="rates.csv")
    in_python = cdcjax.run("valuation", cdcjax.FlatScheme(initial_risky_share=0), cdcjax.BlackScholes(), members)
    assert float(in_python.assets) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "members"),
    [
        ("mortality.table=S1PMA", PENSIONERS),
        ("mortality.table=rates.csv mortality.sex=female", PENSIONERS),
        ("members.types={staff:{}}", PENSIONERS),
        ("members.types={staff:{mortality:{scale:1}}}", PENSIONERS),
        ("", "type,sex,age,status,accrued_pension\nA,M,70,pensioner,1000\nB,F,70,pensioner,3000\n"),
    ],
)
@pytest.mark.slow
def test_a_table_for_one_sex_is_not_used_for_the_other_unasked(keys, members):
    write_both_sexes()
    Path("members.csv").write_text(members)
    assert "mortality.unisex=true" in refusal(f"{VALUE} {keys}")
    rates = RATES["female"][20:] if "female" in keys else rates_of("S1PMA", 70)
    assert assets(f"{VALUE} {keys} mortality.unisex=true", members) == pytest.approx(4000 * annuity(rates), rel=1e-9)


def test_a_config_that_was_saved_with_one_table_for_both_sexes_keeps_it():
    expected = assets(f"{VALUE} mortality.table=S1PMA mortality.unisex=true")
    saved = yaml.safe_load(Path("valued/config.yaml").read_text())
    del saved["mortality"]["unisex"]
    Path("earlier.yaml").write_text(yaml.safe_dump(saved))
    assert assets("config=earlier.yaml") == expected


@pytest.mark.parametrize(
    ("keys", "years"),
    [
        ("mortality.table=rates.csv", 7),
        ("mortality.table=rates.csv mortality.base_year=2017", 10),
        ("mortality.table=rates.csv mortality.elapsed_years=0", 0),
        ("", 24),
    ],
)
@pytest.mark.slow
def test_mortality_improves_from_the_tables_year_to_the_valuation_date(keys, years):
    write_both_sexes(2020)
    rates = RATES["male"][20:] if keys else rates_of("S1PMA", 70)
    improved = np.where(rates == 1, 1, rates * 0.985 ** (years + np.arange(len(rates))))
    man = "sex,age,status,accrued_pension\nM,70,pensioner,1\n"
    found = assets(f"{VALUE} {keys} mortality.improvement=0.015 members.date=2027-03-31", man)
    assert found == pytest.approx(annuity(improved), rel=1e-9)


def test_an_old_table_of_no_known_year_is_not_taken_for_todays():
    Path("members.csv").write_text("age,status,accrued_pension\n70,pensioner,1\n")
    keys = "mortality.table=PMA80 mortality.improvement=0.01 members.date=2027-03-31"
    assert "mortality.base_year" in refusal(f"{VALUE} {keys}")


@pytest.mark.slow
def test_a_cpi_curve_sets_inflation_and_the_floor_unless_they_are_given():
    Path("curve.csv").write_text("term,nominal_yield,cpi_growth\n1,0.05,0.035\n50,0.05,0.035\n")
    Path("members.csv").write_text("age,status,accrued_pension\n70,pensioner,1000\n")
    value = "study=valuation members.path=members.csv members.assets=6000 economy.curve=curve.csv"
    command(f"{value} scheme.initial_risky_share=0 scheme.exact_floor=true out=curve")
    command(f"{value} economy.cpi_growth=0.02 out=given")
    frozen = 1000 * np.cumprod([1, *(1 - rates_of("S1PMA", 70))]) @ 1.05 ** -np.arange(51.0)
    assert float(cdcjax.load("curve").bonus) == pytest.approx(6000 / frozen, rel=1e-9)
    assert summary("given")["settings"]["economy"]["cpi_growth"] == 0.02
    members = cdcjax.Members(start=cdcjax.read_members("members.csv"), assets=6000)
    scheme = cdcjax.FlatScheme(initial_risky_share=0, exact_floor=True)
    result = cdcjax.run("valuation", scheme, cdcjax.UKCurve(curve="curve.csv"), members)
    assert float(result.bonus) == pytest.approx(6000 / frozen, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("has_file", [False, True])
def test_a_restart_keeps_the_defaults_that_the_first_run_worked_out(has_file, blank_figures):
    """Three years on from 2027, the S1 tables are 27 years old and the file's are 10. The woman has no service."""
    write_both_sexes(2020)
    Path("curve.csv").write_text("term,nominal_yield,cpi_growth\n1,0.05,0.035\n50,0.05,0.035\n")
    Path("members.csv").write_text("sex,age,salary,accrued_pension,service\nM,78,100,5,2\nF,79,100,5,\n")
    ages = "members.entry_age=78 members.retirement_age=83 members.closure_year=6 generation=5 scenarios=2"
    command(
        f"study=simulate study.members_year=3 {ages} members.path=members.csv members.date=2027-03-31 out=first "
        f"economy.curve=curve.csv mortality.improvement=0.015 {'mortality.table=rates.csv' * has_file}"
    )
    Path("members.csv").write_bytes(Path("first/members.csv").read_bytes())
    saved = yaml.safe_load(Path("first/restart.yaml").read_text())
    members = from_config({key: saved[key] for key in ("study", "members", "mortality")}, STUDIES)[1].members
    at_85 = {"M": rates_of("S1PMA", 85)[0] * 0.985**27, "F": rates_of("S1PFA", 85)[0] * 0.985**27}
    if has_file:
        at_85 = {"M": RATES["male"][35] * 0.985**10, "F": RATES["female"][35] * 0.985**10}
    for name, other in ("MF", "FM"):
        kind = members.kinds()[name]
        assert kind.mortality.death_rates(np.array(85), 0) == pytest.approx(at_85[name], rel=1e-12)
        assert kind.partner_mortality.death_rates(np.array(85), 0) == pytest.approx(at_85[other], rel=1e-12)
    assert economy_of("config=first/restart.yaml")["cpi_growth"] == pytest.approx(0.035)
    service = pd.read_csv("first/members.csv").set_index(["type", "age"]).service
    assert service["M", 81] == 5
    assert np.isnan(service["F", 82])


@pytest.mark.parametrize("key", ["config", "scheme", "economy"])
@pytest.mark.slow
def test_overwriting_keeps_a_file_of_settings_that_the_run_reads(key):
    command(f"study=simulate economy=black_scholes {SMALL} study.members_year=3 out=r")
    before = Path("r/restart.yaml").read_bytes()
    command(f"{key}=r/restart.yaml study=mortality out=r overwrite=true")
    assert Path("r/restart.yaml").read_bytes() == before
    assert Path("r/members.csv").exists() == (key == "config")  # Only the whole config reads that file too.
