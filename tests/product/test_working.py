"""working.xlsx: a spreadsheet program recalculates it to the valuation's figures, and it opens already calculated."""

import dataclasses
import os
import shutil
import subprocess
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import blank
import cdcjax as package
from command_line import cdcjax, refusal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOFFICE = shutil.which("soffice")
needs_soffice = pytest.mark.skipif(
    not (SOFFICE or os.environ.get("CDCJAX_REQUIRE_SPREADSHEET")), reason="needs LibreOffice"
)
EXAMPLES = Path(__file__).parents[2] / "examples"
LONG = "an id that is far too long for the name of a sheet"
MEMBERS = f"""id,status,sex,age,salary,pension,retirement_age,count
=1+1,active,M,52,30000,4000,65,1
007,active,F,58,35000,9000,65,1
7,deferred,F,55,0,3000,60,1
a/b,deferred,M,61,0,5000,68,3
1e3,pensioner,M,60,0,7000,65,1
12.50,pensioner,F,80,0,11000,65,1
Scheme,dependant,F,70,0,2500,65,1
O'Neil!,active,M,66,20000,6000,65,1
<r>&</r>,active,F,50,25000,0,65,1
{LONG} 1,pensioner,M,99,0,1000,65,1
{LONG} 2,deferred,M,64,0,1000,65,1
gone,deceased,M,70,0,0,65,1
twice,deferred,M,55,0,100,65,1
twice,pensioner,M,70,0,100,65,1
"""
IDS = [line.partition(",")[0] for line in MEMBERS.splitlines()[1:-3]]
SMALL = "study=valuation members.path=members.csv members.entry_age=50 members.closure_year=3"
SMALL += " mortality.table=42 mortality.unisex=true"
COUPLES = "scheme.dependant_share=0.6 members.types={men:{},women:{partner_age_gap:-4,mortality:{scale:0.7}}}"
CASES = {
    "bonus": "members.assets=2000000 scheme.cap=0.01 economy.central_estimate=median",
    "options": f"{COUPLES} scheme=dynamic scheme.pricing=unisex members.assets=700000 members.early_deaths=true "
    "members.cash_share=0.25 scheme.commutation_factor=9 members.retirement_factor=neutral mortality.improvement=0.01 "
    "scheme.asset_charge=0.005 economy.start_cpi_growth=0.06",
    "pots": "scheme=retirement_only scheme.dependant_share=0.5 members.early_deaths=true",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has a run of each case, and one of the example with a cut that is spread."""
    folder = tmp_path_factory.mktemp("working")
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        blank.figures(patch.setattr)
        patch.chdir(folder)
        Path("members.csv").write_text(MEMBERS)
        for name, keys in CASES.items():
            cdcjax([*f"{SMALL} {keys} out={name}".split(), f"study.working=[{','.join(IDS)}]"])
        chosen = pd.read_csv(EXAMPLES / "export.csv").groupby(["Status", "Sex"])["Member ID"].first()
        ids = ",".join(chosen.drop(["Deceased", "Transferred out"], errors="ignore"))
        cdcjax([f"config={EXAMPLES / 'valuation.yaml'}", "members.assets=23e6", f"study.working=[{ids}]", "out=cut"])
    return folder


@pytest.fixture(scope="module")
def recalculated(folder):
    """Each workbook by its case, as LibreOffice finds it. Saving with openpyxl first drops the stored values."""
    for name in (*CASES, "cut"):
        book = openpyxl.load_workbook(folder / name / "working.xlsx")
        book.save(folder / f"{name}.xlsx")
    column(book.worksheets[1], "Death rate")[0].value = 0.5
    book.save(folder / "changed.xlsx")
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [SOFFICE, profile, "--headless", "--convert-to", "xlsx", "--outdir", "out", *folder.glob("*.xlsx")]
    subprocess.run(command, cwd=folder, check=True, capture_output=True, timeout=300)
    return {path.stem: openpyxl.load_workbook(path, data_only=True) for path in (folder / "out").iterdir()}


def named(sheet, name):
    ((_, cell),) = sheet.defined_names[name].destinations
    return sheet[cell.replace("$", "")].value


def column(sheet, heading):
    (top,) = (cell for row in sheet.iter_rows() for cell in row if cell.value == heading)
    return [row[0] for row in sheet.iter_rows(min_row=top.row + 2, min_col=top.column, max_col=top.column)]


def beside(sheet, label):
    (found,) = (cell for row in sheet.iter_rows() for cell in row if cell.value == label)
    return found.offset(column=4)


@pytest.mark.slow
@needs_soffice
@pytest.mark.parametrize("case", [*CASES, "cut"])
def test_libreoffice_recalculates_the_valuations_figures_and_the_stored_ones(case, folder, recalculated):
    result = package.load(folder / case)
    scheme, *sheets = recalculated[case]
    assert named(scheme, "total") == pytest.approx(float(result.assets), abs=0.005)
    assert named(scheme, "left_over") == pytest.approx(0, abs=0.005)
    assert len(sheets) == result.sizes["working_member"]
    for sheet in sheets:
        member = result.isel(row=result.member_id.values.tolist().index(beside(sheet, "Member's id").value))
        assert named(sheet, "total") == pytest.approx(float(member.member_transfer_value), abs=0.005)
        if case == "options" and member.member_years_to_retirement and member.member_pension:
            assert named(sheet, "unisex") == pytest.approx(float(member.member_unisex_transfer_value), abs=0.005)

    stored = openpyxl.load_workbook(folder / case / "working.xlsx", data_only=True)
    for sheet, as_stored in zip(recalculated[case], stored, strict=True):
        for row, stored_row in zip(sheet.values, as_stored.values, strict=True):
            assert list(row) == [
                pytest.approx(cell, rel=1e-9, abs=1e-4) if isinstance(cell, int | float) else cell
                for cell in stored_row
            ]
        differences = [row[6] for row in sheet.values if isinstance(row[7], str) and isinstance(row[6], int | float)]
        assert differences and differences == pytest.approx([0] * len(differences), abs=0.005)


@pytest.mark.slow
@needs_soffice
def test_a_higher_death_rate_lowers_that_members_total_alone(recalculated):
    before, after = ([named(sheet, "total") for sheet in recalculated[name]] for name in ("cut", "changed"))
    assert after.pop(1) < 0.9 * before.pop(1)
    assert after == before


@pytest.mark.slow
@needs_soffice
def test_the_schemes_sheet_has_the_valuations_cash_flows(folder, recalculated):
    assert package.load(folder / "cut").instalments.min() > 0 and package.load(folder / "bonus").bonus > 1
    for case in ("cut", "bonus"):
        payments = [cell.value for cell in column(recalculated[case]["Scheme"], "Expected payments")]
        assert payments == pytest.approx(pd.read_csv(folder / case / "tables" / "cash_flows.csv").total.tolist())
    sheet = recalculated["options"]["Scheme"]
    flows = pd.read_csv(folder / "options" / "tables" / "cash_flows.csv").total
    worth = flows @ [cell.value for cell in column(sheet, "Discount factor")]
    assert named(sheet, "total") + named(sheet, "unreserved") == pytest.approx(worth, abs=0.005)


@pytest.mark.slow
def test_ids_stay_text_and_out_of_the_report_and_a_saved_result_gives_the_same_workbook(folder, blank_figures):
    package.save(package.load(folder / "options"), "again")
    first, again = (openpyxl.load_workbook(Path(run, "working.xlsx")) for run in (folder / "options", "again"))
    assert [list(sheet.values) for sheet in first] == [list(sheet.values) for sheet in again]
    cells = [beside(sheet, "Member's id") for sheet in first.worksheets[1:]]
    assert [(cell.value, cell.data_type) for cell in cells] == [(own, "s") for own in IDS]
    assert first.sheetnames[:5] == ["Scheme", "=1+1", "007", "7", "a b"]
    assert LONG not in (folder / "options" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("study.working=[nobody]", "'nobody', which is not in column id"),
        ("study.working=[07]", "Did you mean '007'?"),
        ("study.working=[7,'7']", "more than once"),
        ("study.working=[twice]", "row 14 and row 15"),
        ("study.working=[gone]", "left out"),
        ("study.working=7", "in brackets"),
        (f"study.working={list(range(51))}".replace(" ", ""), "0 to 50"),
        ("study.working=[7] members.path=null", "members.path"),
    ],
    ids=range(8),
)
def test_a_bad_id_is_refused_with_its_cause(keys, cause):
    Path("members.csv").write_text(MEMBERS)
    assert cause in refusal(f"{SMALL} {keys}")


def test_a_benefit_of_the_users_own_is_refused():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Paying(package.FlatScheme):
        def other_benefits(self):
            return {"funeral_grants": None}

    Path("members.csv").write_text("id,age,pension\n1,70,1000\n")
    with pytest.raises(package.SettingsError, match="funeral_grants"):
        package.run(
            "valuation", Paying(), members=package.Members(start=package.read_members("members.csv")), working=[1]
        )
