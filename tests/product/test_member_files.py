import datetime
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cdcjax import Members
from cdcjax.errors import SettingsError
from cdcjax.readers.life_tables import read_life_table
from cdcjax.readers.members import read_members
from cdcjax.reporting.spreadsheet import write_csv, write_workbook
from saving import workbook

HEADER = "age,type,count,salary,accrued_pension\n"
CLEAN = HEADER + "40,Café,2.5,31234.5,1200\n70,men,1,0,15000.25\n"
EXPECTED = [[40, 70], ["Café", "men"], [2.5, 1], [31234.5, 0], [1200, 15000.25]]
FORMULAS = ["=1+1", "@x", "+44", "-a", "'=b", "'plain"]


def read(content, **options):
    Path("members.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_members("members.csv", **options)


def contents(members):
    return [column.tolist() for column in (members.age, members.type, members.count, members.salary, members.pension)]


def born(*dates):
    return "DOB,Salary,Pension\n" + "".join(f'"{date}",1,1\n' for date in dates)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace(",", ", ").replace("men", '"men"'),
        CLEAN.replace("é", "e\u0301").replace("men", "men\0"),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("accrued_pension", '"Accrued\npension (£ p.a.)"').replace(",0,", ",,"),
    ],
)
def test_odd_cells_read_alike(content):
    assert contents(read(content)) == EXPECTED


def test_a_guessed_code_page_is_named_where_it_matters():
    with pytest.warns(UserWarning, match="Windows-1252.*Café"):
        assert contents(read(CLEAN.encode("cp1252"))) == EXPECTED


def test_a_no_break_space_does_not_make_another_type():
    assert set(read(HEADER + "40,Acme Ltd,1,1,1\n41,Acme\xa0Ltd,1,1,1\n").type) == {"Acme Ltd"}


def test_130_000_people_keep_their_totals():
    rng, size = np.random.default_rng(0), 130_000
    ages, pensions = rng.integers(20, 100, size), rng.integers(1, 30_000, size)
    sexes, salaries = rng.choice(["M", "m", "F"], size), (ages < 65) * rng.integers(15_000, 90_000, size)
    people = zip(2025 - ages, sexes, salaries, pensions, strict=True)
    rows = "".join(f'28/02/{year},{sex},"£{salary:,}",{pension}\n' for year, sex, salary, pension in people)
    members = Members(start=read("DOB,Type,Salary,Pension\n" + rows, date="2025-03-31"))
    assert not members.problems() and members.start.row[-1] == size + 1
    for group, chosen in zip(members.population().groups, (sexes == "F", sexes != "F"), strict=True):
        expected = np.bincount(ages[chosen], pensions[chosen], 120)[group.ages]
        np.testing.assert_allclose(group.opening.total, expected, rtol=1e-12)
        assert group.pay.total[0].sum() == salaries[chosen].sum()


@pytest.mark.parametrize(
    ("dates", "order"),
    [
        (("1980-03-31", "1980-04-01 00:00:00"), None),
        (("31/03/1980", "01/04/1980"), None),
        (("3/31/80", "4/1/80"), None),
        (("31-Mar-80", "April 1st, 1980"), None),
        (("19800331", "01.04.1980"), "day_first"),
    ],
)
def test_age_is_completed_years(dates, order):
    assert read(born(*dates), date="2025-03-31", date_order=order).age.tolist() == [45, 44]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN + ",,3.5,31234.5,16200.25\n", "row 4, column age: the value is missing"),
        (CLEAN.replace("men", ""), "row 3, column type: the cell is empty"),
        (CLEAN + "55,Total,3.5,31234.5,16200.25\n", "row 4, column type.*totals"),
        ("id,age,salary,pension\n1,40,1,1\n2,,,\n", "row 3, column age: the value is missing"),
        ('age,salary,pension,note\n40,1,1,"a\n41,1,1,b\n', "row 2 opens a quote"),
        (CLEAN.replace("15000.25", ""), "row 3, column accrued_pension: the value is missing"),
        (CLEAN.replace("31234.5", "nan"), "row 2, column salary: 'nan' is not a number"),
        *((CLEAN.replace("1200", f'"{cell}"'), "is not a number") for cell in ("0,05", "1)", "+-5", "1 2")),
        (CLEAN.replace("1200", "-1"), "row 2, column accrued_pension: -1 is not allowed"),
        (CLEAN.replace("salary", "Salary (£000)"), "no column named 'salary'"),
        ("age;salary;pension\n40;30.000;0\n", "row 2, column salary.*ambiguous"),
        (born("01/04/1980"), "row 2, column DOB.*members.date_order"),
        (born("31/03/1980", "03/31/1980"), "row 3, column DOB.*not day_first"),
        (born("31/03/20"), "century"),
        (born("2030-01-01"), "age of -5"),
        (b"\xd0\xcf\x11\xe0", r"\.xls workbook"),
        (b"PK\x03\x04", "as a workbook"),
        ("", "no column"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(content, words):
    with pytest.raises(SettingsError, match=words):
        read(content, date="2025-03-31")


def test_dates_of_birth_need_a_date():
    with pytest.raises(SettingsError, match=r"Set members\.date"):
        read(born("1980-01-01"))


def test_mapped_and_ignored_columns():
    with pytest.warns(UserWarning, match="ignoring columns type"):
        members = read("age,Sex,type,salary,pension,service\n30,F,x,9,,0\n", columns={"type": "sex"})
    assert contents(members) == [[30], ["F"], [1], [9], [0]]
    assert members.source == {"path": str(Path("members.csv").absolute()), "columns": {"type": "sex"}}


def test_workbooks():
    rows = [["Title"], [], ["DOB", "Salary", "Pension"], [datetime.date(1980, 4, 1), "£1,234.50", 1.234]]
    members = read_members(workbook({"A": rows}), date=datetime.date(2025, 3, 31))
    assert (contents(members), members.row.tolist()) == ([[44], [""], [1], [1234.5], [1.234]], [4])
    path = workbook({"A": rows, "B": [["age", "salary", "pension"], [40, "=1+1", 5]]})
    with pytest.raises(SettingsError, match=r"A, B.*members.sheet"):
        read_members(path)
    with pytest.raises(SettingsError, match="sheet B, row 2, column salary: the formula has no saved value"):
        read_members(path, sheet="b")


def test_a_formula_is_read_by_its_saved_value():
    with zipfile.ZipFile(workbook({"A": [["age", "pension"], [70, 1], [71, "=1+1"]]})) as old:
        parts = {name: re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>2</v>", old.read(name)) for name in old.namelist()}
    with zipfile.ZipFile("saved.xlsx", "w") as new:
        for name, content in parts.items():
            new.writestr(name, content)
    assert read_members("saved.xlsx").pension.tolist() == [1, 2]


def test_no_warning_shows_a_persons_pay_or_pension():
    rows = "1,40,31234,5678\n1,41,31234,5678\n2,42,9876543,5678\n3,43,111,765432\n4,44,31234,4321\n"
    with pytest.warns(UserWarning) as caught:
        read("id,age,salary,pension\n" + rows, where={"pension": [5678, 765432]})
    said = " ".join(str(warning.message) for warning in caught).replace(",", "")
    assert len(caught) == 5 and not re.search("31234|5678|9876543|111|765432|4321", said)


def test_written_members_read_back_exactly():
    numbers = np.random.default_rng(0).lognormal(0, 5, len(FORMULAS)).tolist()
    table = pd.DataFrame({"age": 40, "type": FORMULAS, "count": numbers, "salary": numbers, "pension": numbers})
    write_csv(table, "members.csv")
    assert pd.read_csv("members.csv").type.tolist() == ["'=1+1", "'@x", "'+44", "'-a", "''=b", "'plain"]
    assert contents(read_members("members.csv"))[1:] == [FORMULAS, numbers, numbers, numbers]


def test_a_written_workbook_has_no_formulas():
    table = pd.DataFrame({"=name": FORMULAS, "value": -1.5, "gap": np.nan})
    write_workbook({"a/b": table, "A:B": table, "x" * 40: table}, "out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    assert book.sheetnames == ["a b", "A B 2", "x" * 31]
    assert [(cell.value, cell.data_type) for cell in book.active["A"]] == [(text, "s") for text in ["=name", *FORMULAS]]
    assert [cell.value for cell in book.active[2]] == ["=1+1", -1.5, None]


def test_the_examples_load():
    folder = Path(__file__).parents[2] / "examples"
    members = read_members(folder / "members.csv")
    assert set(members.type) == {"men", "women"} and not members.salary[members.age > 64].any()
    assert read_life_table(folder / "mortality.csv", sex="female").last_age == 120
