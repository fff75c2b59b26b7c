import importlib.resources
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from cdcjax.errors import SettingsError
from cdcjax.membership.life_table import life_table
from cdcjax.readers.life_tables import read_life_table
from shared_files import shared

AGES = range(60, 101)
MALE = [round(0.01 * 1.09 ** (age - 60), 6) for age in AGES]
FEMALE = [round(0.006 * 1.1 ** (age - 60), 6) for age in AGES]
COLLECTION = importlib.resources.files("pymort.table_xml")
ONS, HMD = "ons_national_life_tables.xlsx", "hmd_uk_fltper_1x1.txt"


def lines(pattern):
    """A line for each age, which may use x, male and female q, and the female rate per 1,000 and central rate."""
    return "".join(
        pattern.format(x=age, later=age - 2, male=male, q=q, mille=1000 * q, m=2 * q / (2 - q)) + "\n"
        for age, male, q in zip(AGES, MALE, FEMALE, strict=True)
    )


PLAIN = "age,qx\n" + lines("{x},{q}")
BOTH = "age,male,female\n" + lines("{x},{male},{q}")
YEARS = "UK, Females\n\n Year Age mx qx\n" + lines(" 1999  {x}  0.5  {male}") + lines(" 2000  {x}  {m}  {q}")
CELLS = lines('<Y t="{x}">{q}</Y>')
XML = f"<XTbML><Table><AxisName>Age</AxisName><Values><Axis>{CELLS}</Axis></Values></Table></XTbML>"


def read(content, **choosers):
    Path("table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_life_table("table.csv", **choosers)


@pytest.mark.parametrize(
    ("file", "choosers", "expected"),
    [
        (ONS, {"sheet": "2018-2020", "sex": "male"}, (0.01246, 0.163489)),
        (ONS, {"sheet": "2018–2020", "sex": "Females"}, (0.008113, 0.136466)),
        (ONS, {"sheet": "1980-1982", "sex": "m"}, (0.030132, 0.214623)),
        (HMD, {"year": 2018}, (0.00828, 0.13694)),
        (HMD, {"year": "1922", "sex": "f"}, (0.03304, 0.25273)),
        ("soa_export_t17.csv", {}, (0.01145, 0.16580)),
        ("usa_survivors_lx.csv", {"column": "USSS2007M"}, (0.016729, 0.174024)),
        ("usa_survivors_lx.csv", {"year": 2007, "sex": "male"}, (0.016729, 0.174024)),
        ("rp2014.csv", {"column": "Total Males, Healthy Annuitant"}, (0.011013, 0.135908)),
        ("rp2014.csv", {"column": "Healthy Annuitant", "sex": "male"}, (0.011013, 0.135908)),
    ],
)
def test_published_files(file, choosers, expected):
    table = read_life_table(shared(f"mortality/{file}"), **choosers)
    assert [table.rates[age - table.first_age] for age in (65, 90)] == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    ("content", "choosers"),
    [
        (PLAIN, {}),
        (lines("{x},{q}"), {"columns": {"age": "1"}}),
        ("age,decile,qx\n" + lines("{x},1,{male}") + lines("{x},2,{q}"), {"where": {"decile": 2}}),
        (PLAIN + "\nSource: invented\n", {}),
        (BOTH, {"sex": "F"}),
        (YEARS, {"year": 2000}),
        (YEARS, {"year": "2000", "kind": "m"}),
        ("age,mx\n" + lines("{x},{m}"), {}),
        ("age,death rate\n" + lines("{x},{m}"), {"kind": "m"}),
        ("age,qx per 1000\n" + lines("{x},{mille}"), {}),
        ('"Rates per 1,000"\n\n\nage,rate\n' + lines("{x},{mille}"), {}),
        ("sex,age,qx\n" + lines("M,{x},{male}") + lines("F,{x},{q}"), {"sex": "women"}),
        ("Males\nage,qx\n" + lines("{x},{male}") + "\nFemales\nage,qx\n" + lines("{x},{q}"), {"sex": "female"}),
        (",Males,,Females,\nAge,Ill,Well,Ill,Well\n" + lines("{x},0.2,{male},0.1,{q}"), {"column": "well", "sex": "f"}),
        ("Age,Males,Females\n,qx,qx\n" + lines("{x},{male},{q}"), {"sex": "female"}),
        ("Attained age,Duration 0,Durations 1+\n" + lines("{x},{male},{q}"), {}),
        ("x,q[x],q[x]+1,qx+2\n" + lines("{later},0.1,{male},{q}"), {}),
        (
            "Table # ,1\nRow\\Column,1,2\n" + lines("{x},0.1,0.2") + "\nTable # ,2\nRow\\Column,1\n" + lines("{x},{q}"),
            {},
        ),
        (XML, {}),
        (b"\xef\xbb\xbf" + XML.replace("<Table>", "<Note>é</Note><Table>").encode("cp1252"), {}),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_layouts(content, choosers):
    table = read(content, **choosers)
    assert (table.first_age, table.rates) == (60, pytest.approx(FEMALE, rel=1e-12))
    assert table.source == (("table", str(Path("table.csv").absolute())), *choosers.items())


def test_survivors():
    table = read("age,A\n83,1e+03\n84,900\n85,450\n86,0\n87,0\n")
    assert (table.first_age, table.rates) == (83, pytest.approx((0.1, 0.5, 1)))
    with pytest.raises(SettingsError, match=r"mortality\.kind=l"):
        read("age,A\n84,901\n85,450\n86,0\n")
    assert read("age,A\n84,901\n85,450\n86,0\n", kind="l").rates == pytest.approx((451 / 901, 1))


def test_a_workbook_with_tables_side_by_side():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for name in ("2017-2019", "2018-2020"):
        sheet = book.create_sheet(name)
        sheet.append(["Males", None, None, None, "Females"])
        sheet.append(["age", "mx", "qx", None, "age", "mx", "qx"])
        for age, male, female in zip(AGES, MALE, FEMALE, strict=True):
            sheet.append([age, 0.1, male, None, age, 0.1, female])
    book.save("table.xlsx")
    assert read_life_table("table.xlsx", year=2020, sex="f").rates == tuple(FEMALE)
    with pytest.raises(SettingsError, match=r"mortality.sheet .*2017-2019; 2018-2020.*mortality.sex"):
        read_life_table("table.xlsx", year=2018)


@pytest.mark.parametrize(
    ("content", "choosers", "words"),
    [
        (BOTH, {}, "mortality.sex .one of: male; female"),
        (BOTH, {"sex": "m", "column": "female"}, "mortality.column=female does not match"),
        (YEARS, {}, "mortality.year .one of: 1999; 2000"),
        (YEARS, {"sex": "male"}, "mortality.sex=male does not match"),
        (YEARS, {"year": 2001}, "mortality.year=2001 does not match"),
        (PLAIN, {"kind": "m"}, "mortality.kind=m does not match"),
        (PLAIN, {"sheet": 1}, "not a workbook"),
        (PLAIN.replace("qx", "death rate"), {}, "mortality.kind"),
        (PLAIN.replace("qx", "ex"), {}, "no life table"),
        ("age,rate\n" + lines("{x},{mille}"), {}, "per 1,000"),
        (PLAIN.replace("61,0.0066", "61,x"), {}, "row 3, column qx: 'x' is not a number"),
        (PLAIN.replace("61,0.0066", "61,"), {}, "row 3, column qx: the value is missing"),
        (PLAIN.replace("61,0.0066\n", ""), {}, "skips age 61"),
        (PLAIN.replace("\n100,", "\n1OO,"), {}, "row 42.*'1OO'"),
        ("age,lx\nc. 83,1e+03\n84,900\n85,450\n86,0\n", {}, "row 2.*'c. 83'"),
        (PLAIN + "61,0.2\n", {}, "age 61 comes twice"),
        ("age,rate\n" + lines("{x},0.9"), {}, "does not look like"),
        (lines("{x},{q}"), {}, "'mortality.columns={age: 1}'"),
        ("age,decile,qx\n" + lines("{x},1,{male}") + lines("{x},2,{q}"), {}, "'mortality.where={decile: 1}'"),
        (XML[:-4], {}, "not well-formed"),
        ("", {}, "no life table"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals(content, choosers, words):
    with pytest.raises(SettingsError, match=words):
        read(content, **choosers)


def test_ultimate_rates_by_name_and_from_xtbml():
    for table in (life_table("AM92"), life_table(2360), read_life_table(COLLECTION / "t2360.xml")):
        assert [table.rates[age - table.first_age] for age in (65, 90)] == [0.014243, 0.170247]


def test_factors_filed_as_mortality_are_refused():
    with pytest.raises(SettingsError, match="not death rates"):
        life_table(3139)


@pytest.mark.slow
def test_every_pymort_table_loads_or_is_refused():
    loaded = 0
    for file in COLLECTION.glob("t*.xml"):
        try:
            table = life_table(file.stem[1:])
        except SettingsError as error:
            assert file.stem[1:] in str(error) and "Choose" in str(error)
            continue
        loaded += 1
        text = file.read_text(encoding="utf-8-sig")
        assert re.search(r"<ContentType[^>]*>[^<]*(Mortality|CSO|Life)", text)
        assert not re.search(r"Scale |Factors|Lapse|Waiver", table.name)
        assert np.all(np.array(table.rates[: max(60 - table.first_age, 0)][1:]) < 0.5)
    assert loaded > 1500
