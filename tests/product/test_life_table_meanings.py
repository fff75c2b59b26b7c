"""Life tables whose ages or headings can mislead. The true rate is always 0.012 × 1.105^(age - 65)."""

import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import yaml

from advice import advised
from cdcjax import SettingsError, read_life_table
from command_line import cdcjax, refusal

CASES = Path(__file__).parents[1] / "data" / "cases"
AGES = range(20, 101)


def q(age):
    return 0.012 * 1.105 ** (age - 65)


def written(columns, ages=AGES):
    """A file with a column for each function of age."""
    rows = [list(columns), *([str(value(age)) for value in columns.values()] for age in ages)]
    Path("table.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    return "table.csv"


def assert_true_rates(table, level=1.0):
    assert [table.rates[age - table.first_age] for age in (65, 85)] == pytest.approx(
        [level * q(65), level * q(85)], abs=1e-6
    )


def select(age):
    return 0.6 * q(age)


def ultimate(age):
    return q(age + 2)


def attained(age):
    return age + 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "first_age"), [("select_attained_age", 23), ("select_two_ages", 22), ("px", 20)])
def test_the_cases_that_need_no_keys(name, first_age):
    table = read_life_table(CASES / f"table_{name}.csv")
    assert table.first_age == first_age
    assert_true_rates(table)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "columns",
    [
        {"Issue age": int, "Dur 1": select, "Dur 2": select, "Ult.": ultimate, "Att. Age": attained},
        {"Age": int, "select_1": select, "select_2": select, "qx": ultimate, "Age at death": attained},
        {"Age": int, "Select 1": select, "Ultimate": ultimate, "age": attained},
        {"Attained age": attained, "Age at entry": int, "Select 1": select, "Ultimate": ultimate},
        {"[x]": int, "q[x]": select, "x+2": attained, "q(x+2)": ultimate},
        {"Age [x]": int, "q[x]": select, "Attained age": attained, "qx+2": ultimate},
        {"Iss. Age": int, "1": select, "2": select, "Ult.": ultimate, "Att. Age": attained},
        {"Selection age": int, "Year 1": select, "Year 2": select, "Ultimate": ultimate, "Ultimate age": attained},
        {"x": int, "x+1": lambda age: age + 1, "qx": q},
        {"Age": int, "Probability of dying between ages x and x+1": q},
    ],
    ids=" ".join,
)
def test_a_rate_belongs_to_its_attained_age(columns):
    assert_true_rates(read_life_table(written(columns)))


def test_ultimate_rates_with_no_age_of_their_own_are_asked_about():
    with pytest.raises(SettingsError, match=r"head the ages Attained age.*head the rates qx\+2"):
        read_life_table(written({"Issue age": int, "Select 1": select, "Ultimate": ultimate}))
    with pytest.raises(SettingsError, match="head the ages Attained age"):
        read_life_table(written({"Age": int, "Select 1": select, "Ultimate": ultimate}))
    with warnings.catch_warnings(action="error"):
        assert_true_rates(read_life_table(written({"Issue age": int, "Select 1": select, "qx+2": ultimate})))
        assert_true_rates(read_life_table(written({"Attained age": int, "Select 1": select, "Ultimate": q})))


@pytest.mark.parametrize("label", ["90+", "90 and above", "90 plus"])
def test_an_open_age_is_named_and_the_table_is_extended(label):
    Path("table.csv").write_text((CASES / "table_open_age.csv").read_text().replace("90+", label))
    with pytest.warns(UserWarning, match="stops at age 89.*open age group, 90"):
        assert read_life_table("table.csv").survivors(65).sum() - 0.5 == pytest.approx(18.8, abs=0.1)


def test_an_open_age_of_85_is_enough():
    path = written({"age": lambda age: f"{age}+" if age == 85 else age, "qx": q}, range(20, 86))
    with pytest.warns(UserWarning, match="stops at age 84"):
        assert read_life_table(path).survivors(65).sum() - 0.5 == pytest.approx(18.8, abs=0.1)


def test_two_ages_and_no_sign_of_which_is_meant():
    with pytest.raises(SettingsError, match=r"two ages.*head the rates qx\+2"):
        read_life_table(written({"Age": int, "qx": ultimate, "Attained age": attained}))
    assert_true_rates(read_life_table(written({"Age": int, "qx+2": ultimate, "Attained age": attained})))


@pytest.mark.parametrize("heading", ["monthly qx", "5qx", "cumulative_q"])
def test_rates_for_another_span_are_refused(heading):
    with pytest.raises(SettingsError, match="not rates for one year"):
        read_life_table(written({"age": int, heading: q}))


def test_a_sudden_last_age_is_queried():
    with pytest.warns(UserWarning, match=r"write its age as 90\+"):
        read_life_table(written({"age": int, "qx": lambda age: q(age) if age < 90 else 1}, range(20, 91)))


@pytest.mark.parametrize("kind", [None, "q"])
def test_survivors_may_be_people_who_have_death_rates(kind):
    assert_true_rates(read_life_table(CASES / "table_survivor_heading.csv", column="male_survivor", kind=kind), 1.2)


def test_the_keys_overrule_a_word_in_a_heading():
    path = written({"age": int, "Air force": q})
    with pytest.raises(SettingsError, match=r"mortality\.column and give mortality\.kind"):
        read_life_table(path)
    assert_true_rates(read_life_table(path, column="Air force", kind="q"))


def test_survival_from_a_fixed_age_is_not_px():
    def alive(age):
        return np.prod([1 - q(earlier) for earlier in range(20, age)])

    with pytest.raises(SettingsError, match="does not look like"):
        read_life_table(written({"age": int, "px": alive}))
    assert_true_rates(read_life_table(written({"age": int, "lx": alive})))


def test_stacked_tables_are_listed_and_the_advice_works():
    path = CASES / "table_smoker_status.csv"
    with pytest.raises(SettingsError, match="smoker_status N; smoker_status S") as caught:
        read_life_table(path)
    assert_true_rates(read_life_table(path, **advised(caught.value, "mortality")))
    assert_true_rates(read_life_table(path, column="smoker_status S"), 2)
    assert_true_rates(read_life_table(path, where={"Smoker status": "s"}), 2)
    with pytest.raises(SettingsError, match="Choose from: N; S"):
        read_life_table(path, where={"smoker_status": "X"})
    with pytest.raises(SettingsError, match="Choose from: age; smoker_status; qx"):
        read_life_table(path, where={"smoker": "N"})


def test_a_fault_among_the_rows_kept_has_its_own_row_number():
    lines = (CASES / "table_smoker_status.csv").read_text().splitlines()
    lines[99] = lines[99] + "x"
    Path("table.csv").write_text("\n".join(lines))
    with pytest.raises(SettingsError, match="row 100, column qx"):
        read_life_table("table.csv", where={"smoker_status": "S"})


def test_a_sheet_that_is_passed_over_is_named():
    book = openpyxl.Workbook()
    for name, heading in (("Males", "age"), ("Females", "How old")):
        sheet = book.create_sheet(name)
        for row in ([heading, "qx"], *([age, q(age)] for age in AGES)):
            sheet.append(row)
    book.save("table.xlsx")
    with pytest.warns(UserWarning, match="passed over: Females"):
        read_life_table("table.xlsx")


def test_where_reaches_types_and_partners_and_is_saved(blank_figures):
    keys = ["study=mortality", f"mortality.table={CASES / 'table_smoker_status.csv'}"]
    keys += ["mortality.where={smoker_status: N}", "members.types.others={}"]
    smokers = "members.types.smokers.mortality.where"
    assert f"{smokers} asks for" in refusal([*keys, f"{smokers}={{smoker_status: X}}"])
    partners = "members.partner_mortality.where={smoker_status: S}"
    cdcjax([*keys, f"{smokers}={{smoker_status: S}}", partners, "out=first"])
    cdcjax("config=first/config.yaml out=again")
    for folder in ("first", "again"):
        saved = yaml.safe_load(Path(folder, "config.yaml").read_text())
        assert saved["mortality"]["where"] == {"smoker_status": "N"}
        assert saved["members"]["types"]["smokers"]["mortality"]["where"] == {"smoker_status": "S"}
        assert saved["members"]["partner_mortality"]["where"] == {"smoker_status": "S"}
