import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import cdcjax
from cdcjax.readers.histories import read_history

every_reader = pytest.mark.parametrize(
    "read", [cdcjax.read_life_table, cdcjax.read_members, cdcjax.read_scenarios, read_history]
)


@every_reader
def test_a_vast_file_is_refused_unread(read):
    with Path("vast.csv").open("wb") as file:
        file.truncate(9 * 10**9)  # A hole, which takes no room.
    with pytest.raises(cdcjax.SettingsError, match=r"more than [\d,]+ MB, the limit"):
        read("vast.csv")
    Path("vast.csv").unlink()


@every_reader
def test_a_workbook_that_unpacks_to_gigabytes_is_refused_unread(read):
    with zipfile.ZipFile("book.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.filelist[0].file_size = 3 * 10**9
    with pytest.raises(cdcjax.SettingsError, match="MB when unpacked"):
        read("book.xlsx")


@pytest.mark.slow
def test_a_few_far_flung_cells_are_refused():
    book = openpyxl.Workbook()
    for row in range(1, 700):
        book.active.cell(row, 16_384, "x")
    book.save("book.xlsx")
    with pytest.raises(cdcjax.SettingsError, match="cells, the limit"):
        cdcjax.read_life_table("book.xlsx")


def test_too_many_members_are_refused():
    pd.DataFrame(dict.fromkeys(["age", "salary", "pension"], True), range(5_000_001)).to_parquet("members.parquet")
    with pytest.raises(cdcjax.SettingsError, match="more than 5,000,000 rows"):
        cdcjax.read_members("members.parquet")


def test_no_reader_imports_a_file_library_before_it_reads():
    libraries = {"openpyxl", "babel", "charset_normalizer", "clevercsv", "pyarrow.csv", "pyarrow.parquet"}
    script = f"import sys, cdcjax.api, cdcjax.readers.histories; print(sorted({libraries} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"
