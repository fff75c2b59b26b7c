"""Write tables for spreadsheets, in which users' text stays text and never runs as a formula."""

import codecs
import contextlib
import datetime
import io
import math
import numbers
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cdcjax.errors import SettingsError
from cdcjax.readers.formulas import FORMULA

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NAME_LENGTH = 31
_WIDEST = 60
_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
_BATCH = 50_000


def write_csv(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table as CSV, without its index. Text that would start a formula gets an apostrophe in front."""
    safe = table.copy(deep=False)
    for place, dtype in enumerate(table.dtypes):
        if isinstance(dtype, pd.CategoricalDtype):
            safe.isetitem(place, table.iloc[:, place].cat.rename_categories(_guarded))
        elif dtype.kind not in "biufcmM":
            cells = [_guarded(value) for value in table.iloc[:, place].tolist()]
            safe.isetitem(place, pd.Series(cells, table.index, object))
    first = 0 if len(safe) > _BATCH else len(safe)
    head = safe.iloc[:first].to_csv(index=False, header=list(map(_guarded, _names(table))), lineterminator="\r\n")
    parts = [head.encode(), *(_lines(safe.iloc[at : at + _BATCH]) for at in range(first, len(safe), _BATCH))]
    with Path(path).open("wb") as file:
        # Excel needs a byte-order mark to see UTF-8, and other programs are happier without one.
        file.writelines([b"" if all(part.isascii() for part in parts) else codecs.BOM_UTF8, *parts])


def _lines(rows: pd.DataFrame) -> bytes:
    """Return rows as CSV, several times faster than pandas. Unlike pandas, it gives whole numbers no point."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def cells(column: pd.Series) -> Any:
        if column.dtype.kind in "iuf":
            return pa.array(column, from_pandas=True).cast(pa.string())
        text = pa.array(column.astype("string")).cast(pa.string())
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(text, r'[",\r\n]'), quoted, text)

    columns = (pc.fill_null(cells(rows.iloc[:, place]), "") for place in range(rows.shape[1]))
    return "\r\n".join([*pc.binary_join_element_wise(*columns, ",").to_pylist(), ""]).encode()


def write_workbook(tables: dict[str, pd.DataFrame], path: str | Path) -> None:
    """Write a sheet for each table, without its index. Columns take the units that `with_units` gave them."""
    import openpyxl
    from openpyxl.styles import Alignment, Font

    for name, table in tables.items():
        if len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            raise SettingsError(f"Table {name} is too large for an Excel sheet. Write it as CSV.")
    book = openpyxl.Workbook(write_only=True)
    try:
        for name, table in (tables or {"Empty": pd.DataFrame()}).items():
            sheet = book.create_sheet(sheet_name(str(name), book.sheetnames))
            sheet.freeze_panes = "A2"
            styles = []
            widest = _WIDEST * (1 + (table.shape[1] == 1))
            for place, header in enumerate(_names(table)):
                column = table.iloc[:, place]
                style, width = _look(column, table.attrs.get("units", {}).get(header))
                wrapped = {"alignment": Alignment(wrap_text=True, vertical="top")} if width > widest else {}
                styles.append(style | wrapped)
                width = min(max(width, len(str(header))) + 3, widest)
                sheet.column_dimensions[openpyxl.utils.get_column_letter(place + 1)].width = width
            sheet.append([_styled(sheet, header, {"font": Font(bold=True)}) for header in _names(table)])
            for row in table.itertuples(index=False, name=None):
                sheet.append([_styled(sheet, value, style) for value, style in zip(row, styles, strict=True)])
            sheet.close()
    except OSError:
        # Sheets go through temporary files. One left open would fail again, with a traceback, when it is collected.
        for close in (sheet.close, lambda: sheet._writer.close()):
            with contextlib.suppress(Exception):
                close()
        raise
    book.save(content := io.BytesIO())
    Path(path).write_bytes(content.getvalue())


def _names(table: pd.DataFrame) -> list[Any]:
    return [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in table.columns]


def _guarded(value: Any) -> Any:
    return "'" + value if isinstance(value, str) and FORMULA.match(value) else value


def _look(column: pd.Series, unit: str | None) -> tuple[dict[str, Any], int]:
    """Return a column's number format, and the width of its longest value."""
    if column.dtype.kind not in "fiu" or not (unit or column.dtype.kind == "f"):
        return {}, max((len(str(value)) for value in column), default=0)
    largest = float(np.max(np.abs(column.to_numpy(float)), initial=0, where=np.isfinite(column.to_numpy(float))))
    if unit == "percent":
        decimals = 2 if largest >= 0.01 or not largest else 4
        return {"number_format": f"0.{'0' * decimals}%"}, len(f"-{largest:.{decimals}%}")
    if unit == "pounds":
        return {"number_format": '"£"#,##0' + (".00" if largest < 1000 else "")}, len(f"-£{largest:,.2f}")
    return {}, 10


def _styled(sheet: Any, value: Any, style: dict[str, Any]) -> Any:
    cell = _cell(sheet, value)
    if not style or cell is None:
        return cell
    from openpyxl.cell import Cell, WriteOnlyCell

    cell = cell if isinstance(cell, Cell) else WriteOnlyCell(sheet, cell)
    for name, setting in style.items():
        setattr(cell, name, setting)
    return cell


def _cell(sheet: Any, value: Any) -> Any:
    if pd.isna(value) is True:
        return None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return value
    if isinstance(value, datetime.date) and not getattr(value, "tzinfo", None):
        return value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _CONTROL.sub("\ufffd", str(value)))
    cell.data_type = "s"
    if FORMULA.match(cell.value):
        cell.quotePrefix = True  # It stays text when edited, too.
    return cell


def sheet_name(name: str, taken: list[str]) -> str:
    """Return the nearest name that Excel allows a sheet, and that is not taken."""
    base = re.sub(r"[\\/*?:\[\]\x00-\x1f]", " ", name)[:_NAME_LENGTH].strip("' ") or "Sheet"
    used = {"history", *map(str.casefold, taken)}  # Excel keeps History for itself.
    result = base
    number = 1
    while result.casefold() in used:
        number += 1
        result = f"{base[: _NAME_LENGTH - len(str(number)) - 1]} {number}"
    return result
