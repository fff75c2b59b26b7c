"""Brackets, accents, spaces and commas on the command line."""

import re
import shutil
from pathlib import Path

import pytest
import yaml

import cdcjax as api
from command_line import cdcjax, refusal, summary

pytestmark = pytest.mark.usefixtures("blank_figures")
TABLE = Path(__file__).parents[2] / "examples" / "mortality.csv"
STUDY = ["study=mortality", "mortality.sex=male"]
NAMES = ["table (1)", "Müller", "[2024] men", "Smith, Jones", "O'Brien & Co (£)", "rates(2)", "a=b #1"]


@pytest.fixture
def composed(capsys):
    """The value that a key has once the command line has been read."""

    def value_of(key, *arguments):
        cdcjax([*arguments, "--cfg", "job"])
        value = yaml.safe_load(capsys.readouterr().out)
        for name in key.split("."):
            value = value[name]
        return value

    return value_of


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_key_that_takes_a_file_reads_an_odd_name(name, composed):
    file = f"{name}.csv"
    in_map = f'"{file}"' if re.search(r"[,[#]", name) else file  # A map has its own use for these signs.
    Path(file).touch()
    for suffix, text in ((".yaml", "seed: 7"), (".yml", "name: constant\nbond_growth: 0.03")):
        Path(name + suffix).write_text(text)
    arguments = [
        f"config={name}.yaml",
        f"economy={name}.yml",
        "study=calibrate",
        f"study.path=[{file}, plain.csv,{file}]",
        f"mortality.table={file}",
        f"members.path={file}",
        f"members.partner_mortality={file}",
        f"members.types={{men: {{share: 0.5, mortality: {in_map}}}}}",
        f"members.types.women.partner_mortality.table={file}",
    ]
    members = composed("members", *arguments)
    assert members["path"] == members["partner_mortality"] == file
    assert members["types"] == {
        "men": {"share": 0.5, "mortality": file},
        "women": {"partner_mortality": {"table": file}},
    }
    assert composed("study.path", *arguments) == [file, "plain.csv", file]
    assert composed("study.stresses", "study=stress", f"study.stresses={{crash: {in_map}}}") == {"crash": file}


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("mortality.where", "{country: Côte d'Ivoire}", {"country": "Côte d'Ivoire"}),
        ("mortality.where", "{País: España, year: 2020}", {"País": "España", "year": 2020}),
        ("mortality.where", "{'Area, name': \"Korea, Rep.\"}", {"Area, name": "Korea, Rep."}),
        ("members.columns", "{accrued_pension: Pension (£)}", {"accrued_pension": "Pension (£)"}),
        ("members.columns", "{accrued_pension: [Pre (£), Post]}", {"accrued_pension": ["Pre (£)", "Post"]}),
        ("members.columns.salary", "Pay (£)", "Pay (£)"),
        ("mortality.where", "{País:NO,year:2020}", {"País": "NO", "year": 2020}),
        ("mortality.where.País", "España", "España"),
        ("members.employers.3Rivers.leaves", "4", 4),
        ("mortality.sheet", "2024.10", "2024.10"),
        ("economy.columns", "{Rendite (%): stock_return}", {"Rendite (%)": "stock_return"}),
        ("members.sheet", "[Actifs, Retraités]", ["Actifs", "Retraités"]),
        ("study.path", "[one.csv]", ["one.csv"]),
        ("mortality.column", "[qx]", "[qx]"),
        ("mortality.table", "'table (1).csv'", "table (1).csv"),
        ("mortality.table", r"C:\Tables (old)\men.csv", r"C:\Tables (old)\men.csv"),
        ("title", "Müller, Söhne", "Müller, Söhne"),
        ("out", "Smith, Jones (2)", "Smith, Jones (2)"),
    ],
)
def test_odd_text_means_what_it_says(key, typed, meant, composed):
    assert composed(key, f"{key}={typed}") == meant


def test_a_run_and_a_sweep_read_such_files():
    files = ["Müller (1).csv", "Smith, Jones.csv"]
    for file in files:
        shutil.copy(TABLE, file)
    cdcjax([*STUDY, f"mortality.table={files[0]}", "out=one, alone"])
    assert Path(summary("one, alone")["inputs"][0]["path"]).name == files[0]
    cdcjax(["--multirun", *STUDY, f"mortality.table={','.join(files)}", "out=both, swept"])
    assert api.gather("both, swept")["mortality.table"].values.tolist() == files


@pytest.mark.parametrize(
    "argument",
    ["mortality.where={country: Korea, Rep.}", "study.path=[a (1).csv,b.csv", "members.columns.salary=Pay (£, yearly)"],
)
def test_the_example_in_a_refusal_works(argument):
    example = re.search(r'as in "(.*)"\.$', refusal([argument]))[1]
    cdcjax([example, "--cfg", "job"])


def test_a_label_given_twice_is_refused():
    assert "cannot read" in refusal(["mortality.where={País: España, País: Perú}"])
