"""Scales of improvement and projected tables, against sums worked person by person."""

import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import blank
import cdcjax
from cdcjax.membership.life_table import life_table
from cdcjax.readers.mortality import with_mortality_read
from cdcjax.readers.projections import read_scales
from command_line import cdcjax as command
from command_line import refusal, summary
from saving import workbook

AGES, YEARS = range(60, 120), range(2022, 2041)
SEXES = {"male": 1.0, "female": 0.7}
PEOPLE = [("male", 67, 1000), ("female", 72, 500), ("male", 88, 300)]


def base(sex, age):
    return SEXES[sex] * min(0.008 * 1.1 ** (age - 60), 0.6)


def pace(sex, age, year):
    """The scale has ages 65 to 100, and takes its nearest past every edge."""
    age, year = min(max(age, 65), 100), min(max(year, YEARS[0]), YEARS[-1])
    return round(SEXES[sex] * (0.02 * math.sin(year + age / 7) + 0.0004 * (110 - age)), 6)


def improved(sex, age, year):
    return base(sex, age) * math.prod(1 - pace(sex, age, each) for each in range(2020, year + 1))


def projected(sex, age, year):
    return improved(sex, age, min(year, YEARS[-1]))


def write(path, rows):
    Path(path).write_text("\n".join(",".join(map(str, row)) for row in rows))
    return path


def grid(sex, rate=pace, ages=range(65, 101), text=lambda rate: rate):
    return [["Age", *YEARS], *([age, *(text(rate(sex, age, year)) for year in YEARS)] for age in ages)]


def long_form(path, rate, ages, heading):
    rows = ((sex, age, year, rate(sex, age, year)) for sex in SEXES for year in YEARS for age in ages)
    return write(path, [("sex", "age", "year", heading), *rows])


@pytest.fixture(autouse=True)
def files(in_an_empty_folder, monkeypatch):
    blank.figures(monkeypatch.setattr)
    write("base.csv", [("age", *SEXES), *((age, *(base(sex, age) for sex in SEXES)) for age in AGES)])
    long_form("scale.csv", pace, range(65, 101), "improvement")
    long_form("projected.csv", projected, AGES, "qx")
    rows = [(sex, age, "pensioner", pension) for sex, age, pension in PEOPLE]
    write("members.csv", [("sex", "age", "status", "accrued_pension"), *rows])


def alive(rate, sex, age, year):
    """The chance of living for 0, 1, 2... more years. Nobody reaches 120."""
    deaths = [rate(sex, age + term, year + term) for term in range(119 - age)]
    return np.pad(np.cumprod([1, *(1 - np.array(deaths))]), (0, age))


SCALE = "mortality.table=base.csv mortality.improvement=scale.csv mortality.base_year=2019"
PROJECTED = "mortality.table=projected.csv mortality.projected=true"
FILE = "members.path=members.csv members.date=2027-03-31"


@pytest.mark.parametrize(("keys", "rate"), [(SCALE, improved), (PROJECTED, projected)])
def test_cohort_life_expectancies_by_sex_and_again_from_the_saved_config(keys, rate):
    command(f"study=mortality {keys} {FILE} out=first")
    command("config=first/config.yaml out=again")
    for sex in SEXES:
        found = summary("first")["types"][sex]
        assert found["cohort_life_expectancy"] == pytest.approx(alive(rate, sex, 65, 2027).sum() - 0.5, rel=1e-10)
        later = alive(rate, sex, 65, 2047).sum() - 0.5
        assert found["cohort_life_expectancy_in_20_years"] == pytest.approx(later, rel=1e-10)
        assert summary("again")["types"][sex] == found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:economy.name")
@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({"table": "base.csv", "improvement": "scale.csv", "base_year": 2019}, improved),
        ({"table": "projected.csv", "projected": True, "year": 2027}, projected),
    ],
)
def test_pensions_and_partners_pensions_are_worth_their_sums(keys, rate):
    """Today 80% of pensioners have a partner, who is of the other sex and 3 years younger."""
    owed = 0
    for sex, age, pension in PEOPLE:
        other = next(each for each in SEXES if each != sex)
        own, partner = alive(rate, sex, age, 2027), alive(rate, other, age - 3, 2027)
        owed += pension * (own + 0.5 * 0.8 * partner * (1 - own)) @ 1.02 ** -np.arange(120.0)
    members = cdcjax.Members(
        start=cdcjax.read_members("members.csv", date="2027-03-31"), mortality=cdcjax.Mortality(**keys)
    )
    scheme = cdcjax.FlatScheme(dependant_share=0.5, initial_risky_share=0, contribution_rate=0.1)
    result = cdcjax.run("valuation", scheme, cdcjax.UKVar(bond_growth=0.0404, cpi_growth=0.02), members)
    assert result.assets.item() == pytest.approx(owed, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [SCALE, PROJECTED])
def test_a_restarted_run_has_the_death_rates_of_its_year(keys):
    write("working.csv", [("sex", "age", "salary", "accrued_pension"), ("M", 80, 30000, 900), ("F", 81, 30000, 900)])
    ages = "members.entry_age=78 members.retirement_age=83 members.closure_year=8 generation=5 scenarios=4"
    command(f"study=simulate economy=constant {ages} {keys} {FILE} members.path=working.csv study.members_year=3 out=a")
    command("config=a/restart.yaml study=mortality out=b")
    expected = alive(improved if keys == SCALE else projected, "female", 83, 2030).sum() - 0.5
    (women,) = (found for name, found in summary("b")["types"].items() if name.casefold().startswith("f"))
    assert women["cohort_life_expectancy"] == pytest.approx(expected, rel=1e-10)


def read(**keys):
    return with_mortality_read(cdcjax.Members(mortality=cdcjax.Mortality(**keys))).mortality


def rates(mortality, **options):
    return mortality.death_rates(np.arange(60, 120)[:, None], np.arange(70), **options)


def test_a_level_scale_is_a_flat_rate():
    flat = life_table(None).death_rates(np.arange(60, 119))[:, None] * 0.985 ** (np.arange(70) + 7.5)
    by_age = write("by_age.csv", [("age", "rate"), *((age, 0.015) for age in AGES)])
    for level in (0.015, {70: 0.015, 90: 0.015}, by_age, write("level.csv", grid("male", lambda *_: "1.5%"))):
        np.testing.assert_allclose(rates(read(improvement=level, elapsed_years=7.5))[:-1], flat, rtol=1e-12)


def test_a_map_is_joined_by_straight_lines():
    ratio = rates(read(improvement={60: 0.02, 100: 0})) / rates(read())
    assert ratio[[0, 10, 50], 3] == pytest.approx([0.98**3, 0.985**3, 1])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_published_scale_is_read_as_pymort_reads_it():
    import pymort

    scale = pymort.MortXML.from_id(3610).Tables[0].Values.vals
    found = rates(read(improvement=3610, base_year=2012, current_year=2027)) / rates(read())
    assert found[10, 20] == pytest.approx(math.prod(1 - scale[70, min(year, 2036)] for year in range(2013, 2048)))


@pytest.mark.parametrize(
    "keys",
    [
        {"improvement": "scale.csv", "realised_improvement": 0.03},
        {"improvement": 3610, "elapsed_years": 0},
        {"table": "projected.csv", "projected": True, "realised_improvement": 0.01},
        {"table": "projected.csv", "projected": True, "year": 2025},
    ],
)
def test_a_restart_with_no_date_goes_on_from_the_same_rates(keys):
    members = with_mortality_read(cdcjax.Members(mortality=cdcjax.Mortality(**keys, current_year=2027)))
    now = members.mortality.for_sex("female")
    later = members.table_for(now.later(4), None)
    assert later.current_year is None
    for realised in (False, True):
        np.testing.assert_allclose(rates(later, realised=realised)[:, :-4], rates(now, realised=realised)[:, 4:])


def test_every_layout_gives_the_same_scale():
    expected = np.array(grid("female"))[1:, 1:].astype(float)
    plain, hundreds = grid("female"), grid("female", text=lambda rate: round(100 * rate, 4))
    layouts = [
        [["CMI_2023_F [1.5%]"], ["Long-term rate of 1.5 per cent"], [], *plain],
        [["", *YEARS], *plain[1:]],
        [["Age \\ Year", *YEARS], ["≤ 65", *plain[1][1:]], *plain[2:]],
        [["Improvements (%)"], *hundreds],
        grid("female", text=lambda rate: f"{100 * rate:.4f}%"),
        [["Year", *range(65, 101)], *list(zip(*plain, strict=True))[1:]],
    ]
    cells = ((age, year, pace("female", age, year)) for age in range(65, 101) for year in YEARS)
    layouts.append([("Age", "Year", "CMI_2023 improvement"), *cells])
    book = workbook({"Notes": [["Invented"]], "CMI_2023_M": grid("male"), "CMI_2023_F": plain})
    for path in (*(write(f"{at}.csv", rows) for at, rows in enumerate(layouts)), "scale.csv", book):
        scale = max(read_scales(path).scales, key=lambda scale: scale.sex == "female")
        assert (scale.first_age, scale.first_year) == (65, 2022)
        np.testing.assert_allclose(scale.array, expected, atol=1e-15)


def test_a_last_year_of_no_improvement_is_kept():
    scale = read_scales(write("stops.csv", grid("male", lambda sex, age, year: 0.01 if year < 2040 else 0))).scales[0]
    assert scale.array[0, -2:].tolist() == [0.01, 0]


def test_the_ons_workbook_is_read_from_its_period_sheets():
    def sheet(sex, kind, level):
        rows = grid(sex, projected, AGES, lambda rate: rate * level)
        return [[f"{kind} mortality rates (qx) per 100,000"], ["age", *(f"Year {year}" for year in YEARS)], *rows[1:]]

    kinds = {"cohort": 8e4, "period": 1e5}
    book = workbook({f"{sex}s {kind} qx": sheet(sex, kind, kinds[kind]) for sex in SEXES for kind in kinds})
    found = read(table=str(book), projected=True, year=2030).for_sex("female").life_expectancy(65)
    assert found == pytest.approx(alive(projected, "female", 65, 2030).sum() - 0.5, rel=1e-10)


def test_later_years_that_go_unused_are_named_and_python_can_project_them():
    table = cdcjax.read_life_table("projected.csv", sex="male", year=2030)
    with pytest.warns(UserWarning, match="2040.*mortality.projected=true"):
        period = cdcjax.run("mortality", members=cdcjax.Members(mortality=table))
    cohort = cdcjax.run("mortality", members=cdcjax.Members(mortality=cdcjax.Mortality(table=table, projected=True)))
    xr.testing.assert_allclose(period.qx, cohort.qx)
    assert cohort.cohort_life_expectancy == pytest.approx(alive(projected, "male", 65, 2030).sum() - 0.5)


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        (grid("male", text=lambda rate: 100 * rate), "", "per cent"),
        (grid("male", text=lambda rate: 1 - rate), "", "factors"),
        (grid("male", projected, AGES), "", "Death rates"),
        (grid("male", ages=range(60, 100, 5)), "", "age 61 in 2022"),
        ([row[:3] + row[4:] for row in grid("male")], "", "year 2024"),
        ([*grid("male")[:-1], [100, *[""] * 18, 0.01]], "", "age 100 in 2022"),
        ([["By year of birth"], *grid("male")], "", "calendar year"),
        (grid("male"), "", "mortality.elapsed_years"),
        (grid("male"), f"mortality.table=base.csv {FILE}", "mortality.base_year"),
        (grid("male"), f"{PROJECTED} {FILE}", "twice"),
        ([], "mortality.improvement=2386", "improvement"),
        ([], "mortality.improvement=2", "0.02"),
        ([], "mortality.projected=true", "S1PMA"),
        ([], f"{PROJECTED} mortality.sex=male", "mortality.year"),
        ([], f"{PROJECTED} mortality.sex=male mortality.year=2050", "2022 to 2040"),
    ],
)
def test_a_basis_that_cannot_be_followed_is_refused_with_its_cause(rows, keys, cause):
    scale = f"mortality.improvement={write('bad.csv', rows)}" * bool(rows)
    assert cause in refusal(f"study=mortality {scale} {keys}")
