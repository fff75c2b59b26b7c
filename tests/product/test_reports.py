"""What a report says in words, and the tables that go with it."""

import dataclasses
import html
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml

import cdcjax as api
from cdcjax.reporting import formats
from cdcjax.reporting.configs import files_in
from cdcjax.studies.registry import view_of
from command_line import AGES, SMALL, cdcjax, summary

pytestmark = pytest.mark.usefixtures("blank_figures")


def text_of(folder):
    """Without the settings that fold away."""
    page = re.sub(r"<(script|style|details)\b.*?</\1>", "", Path(folder, "report.html").read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


@pytest.mark.parametrize(
    ("kind", "value", "error", "text"),
    [
        ("percent", 0.307912, 0.00084, "30.79% ± 0.08"),
        ("percent", 0.307912, 0.0012, "30.79% ± 0.12"),
        ("percent", 0.307912, 0.031, "31% ± 3"),
        ("percent", -0.00001, 0.004, "0.0% ± 0.4"),
        ("percent", np.nan, np.nan, "-"),
        ("pounds", -1234567, 42000, "-£1,230,000 ± £40,000"),
        ("plain", 12.3456, 0.4, "12.3 ± 0.4"),
        ("gap", -0.013, 0.002, "1.3 ± 0.2 points lower"),
        ("gap", 0.003, 0.002, "too close to call (0.3 ± 0.2 points)"),
    ],
)
def test_a_figure_has_no_more_digits_than_its_error_supports(kind, value, error, text):
    assert getattr(formats, kind)(value, error) == text


def test_a_part_career_is_shown_as_earned_beside_the_scaled_figure(capsys):
    """Today's 80-year-old has served two years, and will serve three more of a full ten."""
    Path("members.csv").write_text("age,salary,accrued_pension,service\n80,30000,700,2\n")
    cdcjax(
        f"study=simulate economy=constant {AGES} generation=2 members.path=members.csv members.date=2025-03-31 out=a"
    )
    scaled = summary("a")["median_lifetime_replacement"]
    for text in (text_of("a"), capsys.readouterr().out):
        assert re.search(rf"Median pension:? {scaled / 2:.2%}\.? Of last salary, as earned, .* retire in 2028", text)
        assert f"Scaled to a full career, the median would be {scaled:.2%}." in text
    pensions = next(iter(view_of(api.load("a")).headlines.values())).iloc[0]
    assert [pensions["Median"], pensions["Median, scaled to a full career"]] == [f"{scaled / 2:.2%}", f"{scaled:.2%}"]
    years = pd.read_csv("a/tables/cuts_by_year.csv")
    assert (years.calendar_year == 2025 + years.year).all()


def test_a_report_opens_with_findings_and_marks_changed_assumptions():
    cdcjax(f"study=simulate economy=black_scholes {SMALL} scheme.cap=0.02 out=run")
    text, result = text_of("run"), summary("run")
    median = formats.percent(result["median_lifetime_replacement"], result["median_lifetime_replacement_se"])
    order = [text.index(words) for words in (f"Median pension {median}", "How to read", "Contents", "Design Flat")]
    assert order == sorted(order)
    assert "Cap on yearly increases over inflation 2% (default: 5%)" in text
    assert "Inflation, a year 2% Pay growth" in text
    assert text.count("Median: The middle outcome") == 1
    assert text.count("How to read it.") == len(list(Path("run/figures").iterdir()))


def test_assumptions_are_in_words():
    cdcjax(
        "study=simulate scheme=retirement_only scheme.saving_final_risky_share=0.3 scheme.dependant_share=0.5 "
        "scheme.asset_charge=0.003 scheme.contribution_charge=0.02 mortality.risk=2 members.deaths=random "
        "members.entrants=100 scenarios=8 out=run"
    )
    text = text_of("run")
    for row in (
        "Design Retirement-only CDC (default: Flat accrual)",
        "The pot's share in growth assets after its taper 30% (default: As the fund's)",
        "Share of the pension that a surviving partner gets 50% (default: 0%)",
        "Members who leave a partner 80% Years by which a partner is younger 3",
        "Charge on assets, a year 0.3% (default: 0%)",
        "Charge on each contribution 2% (default: 0%)",
        "Uncertainty in future death rates 2 times that in England and Wales (default: None)",
        "Deaths each year At random (default: As the life table expects)",
    ):
        assert row in text


def test_tables_are_the_folders_and_the_workbook_holds_them_as_numbers():
    cdcjax(f"study=lifetime_value {SMALL} members.salary=30000 members.entrants=100 excel=true out=priced")
    cdcjax(f"study=simulate economy=black_scholes {SMALL} excel=true out=run")
    for folder in ("priced", "run"):
        tables, book = api.tables(api.load(folder)), openpyxl.load_workbook(f"{folder}/results.xlsx")
        assert {path.stem for path in Path(folder, "tables").iterdir()} == set(tables)
        assert book.sheetnames == ["findings", *tables, "settings"]
        assert re.split("[:.] ", book["findings"]["A2"].value)[0] in text_of(folder)
        for name, table in tables.items():
            sheet = book[name]
            headings, *rows = sheet.values
            pd.testing.assert_frame_equal(pd.read_csv(f"{folder}/tables/{name}.csv"), table.reset_index(drop=True))
            assert (list(headings), sheet.freeze_panes) == (list(table), "A2")
            assert not any(isinstance(value, str) for row in rows for value in row)
            np.testing.assert_allclose(np.array(rows, float), table.to_numpy(float), rtol=1e-14)
            assert all(sheet.column_dimensions[cell.column_letter].width > len(cell.value) for cell in sheet[1])

    def formats_in(folder, name):
        sheet = openpyxl.load_workbook(f"{folder}/results.xlsx")[name]
        return {head.value: cell.number_format for head, cell in zip(sheet[1], sheet[2], strict=True)}

    assert formats_in("run", "summary")["median_lifetime_replacement"] == "0.00%"
    money = formats_in("priced", "lifetime_value")
    assert (money["generation"], money["lifetime_value"]) == ("General", '"£"#,##0')


def test_tables_refuses_what_is_not_a_result():
    with pytest.raises(api.SettingsError, match="not a study's result"):
        api.tables(api.run("theory").gain)


def test_fitted_prices_keep_every_other_term_of_the_scheme():
    priced = f"study=nested scheme=dynamic {SMALL} study.year=5 study.outer=8 study.inner=40"
    cdcjax(f"{priced} scheme.asset_charge=0.004 out=run")
    written, given = yaml.safe_load(Path("run/scheme.yaml").read_text()), summary("run")["settings"]["scheme"]
    terms = [field.name for field in dataclasses.fields(api.DynamicScheme)]
    assert {key: written.get(key, "missing") for key in terms} == {key: given[key] for key in terms}


@pytest.mark.slow
def test_the_prices_of_a_pot_are_not_offered_as_prices_of_accrual():
    cdcjax(f"study=nested scheme=retirement_only {SMALL} study.year=5 study.outer=10 study.inner=200 out=run")
    assert not Path("run/scheme.yaml").exists()
    assert "scheme.yaml" not in text_of("run")


def test_every_kind_of_input_is_found_and_labels_are_not_taken_for_one():
    table = str(Path("partners.csv").absolute())
    settings = {
        "study": {"path": ["a.csv", "b.csv"], "stresses": {"path": {"stock_return": [0]}, "mine": "crash.csv"}},
        "members": {"types": {"path": {"partner_mortality": {"table": table}}}, "columns": {"path": "Route"}},
        "mortality": {"table": "S1PMA"},
    }
    assert list(files_in(settings)) == ["a.csv", "b.csv", "crash.csv", table]


def test_paths_in_a_config_file_are_relative_to_it(capsys):
    Path("inputs").mkdir()
    Path("inputs/partners.csv").write_text("age,qx\n60,0.1\n61,1\n")
    Path("inputs/run.yaml").write_text(
        "study: {name: calibrate, path: [a.csv, b.csv]}\nmembers: {partner_mortality: partners.csv}"
    )
    cdcjax("config=inputs/run.yaml --cfg job")
    config = yaml.safe_load(capsys.readouterr().out)
    paths = [*config["study"]["path"], config["members"]["partner_mortality"]]
    assert [Path(path).absolute() for path in paths] == [
        Path("inputs", name).absolute() for name in ("a.csv", "b.csv", "partners.csv")
    ]
