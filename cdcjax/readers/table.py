"""Open a CSV, text, Excel or Parquet file as people save it.

A file is a list of sheets, and a sheet is numbered rows of text. A reader looks at a sheet's first rows to find its
header. It then takes either the whole `grid`, or the rows under the header as a `Table`, which reads by column.
"""

import contextlib
import csv
import dataclasses
import datetime
import decimal
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Float, Int

from cdcjax.errors import SettingsError
from cdcjax.readers.cells import UNCALCULATED, UNCALCULATED_ADVICE, decimal_mark, parse_number, regular_numbers
from cdcjax.readers.formulas import unguarded
from cdcjax.readers.words import matching

TOP_ROWS = 50
"""The header must be among this many rows that are not blank."""
_MB = 1_000_000
_LONGEST_LINE = 1 << 24
_ROWS_OF_A_SHEET = 1 << 20
_ALIGNED = re.compile(r"^[^,;\t|]+ -?[\d.]+ *$|\d  +\d")

Batch = tuple[Int[np.ndarray, " rows"], dict[int, pa.Array]]
"""The numbers of some rows, and their cells by column."""


class Limit(NamedTuple):
    """How large a file a reader takes. Every limit is far above real files, and is checked before the work it saves."""

    what: str
    advice: str
    megabytes: int = 50
    unpacked_megabytes: int = 200
    """Of a workbook."""
    rows: int = 1_100_000
    cells: int = 10_000_000
    """Of a sheet that is held in memory, with the empty cells between its filled ones."""

    def check(self, place: object, size: float, most: int, unit: str) -> None:
        if size > most:
            raise SettingsError(f"{place} has more than {most:,} {unit}, the limit for {self.what}. {self.advice}")


class Row(NamedTuple):
    number: int
    """As a spreadsheet shows it."""
    cells: list[str]

    @property
    def text(self) -> str:
        """The row as a line of text, such as a title."""
        return " ".join(filter(None, self.cells))


def open_sheets(path: str | Path, limit: Limit) -> list["Sheet"]:
    """Open a file's sheets. Its content says what kind of file it is, since extensions mislead."""
    path = Path(path).expanduser()
    with _reading(path):
        if path.exists() and not path.is_file():
            raise OSError("it is a folder, a pipe or a device")
        limit.check(path, path.stat().st_size / _MB, limit.megabytes, "MB")
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise SettingsError(f"{path} is an old .xls workbook, or has a password. Save it as .xlsx without one.")
        if start.startswith((b"\x1f\x8b", b"%PDF")):
            raise SettingsError(f"{path} is an archive or a PDF. Save the table as CSV or .xlsx.")
        if start == b"PK\x03\x04":
            book = _Workbook(path, limit)
            return [_Worksheet(book, sheet.title) for sheet in book.formulas.worksheets]
        return [_ParquetSheet(path, limit) if start == b"PAR1" else TextSheet(path, limit)]


def open_files(paths: Sequence[str | Path], limit: Limit, sheet: object, key: str) -> list[list["Sheet"]]:
    """Open the sheets of several files. `sheet`, the value of the setting `key`, chooses within those that have it."""
    files = [open_sheets(path, limit) for path in paths]
    if sheet is None:
        return files
    having = [sheets for sheets in files if matching(sheet, [each.name for each in sheets])] or [max(files, key=len)]
    return [[named_sheet(sheets, sheet, key)] if sheets in having else sheets for sheets in files]


def named_sheet(sheets: Sequence["Sheet"], name: object, key: str) -> "Sheet":
    """Return the sheet that the setting `key` names, whatever its letter case and punctuation."""
    names = [sheet.name for sheet in sheets]
    if not any(names):
        raise SettingsError(f"{key}={name} is set, but {sheets[0].path} is not a workbook. Remove the key.")
    if len(found := matching(name, names)) != 1:
        raise SettingsError(f"{key}={name} is not a sheet of {sheets[0].path}. Choose from: {', '.join(names)}.")
    return sheets[found[0]]


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError, pa.ArrowException) as error:
        if reason := getattr(error, "strerror", None):
            raise SettingsError(f"Cannot read {path}: {reason}. Give the path of a CSV or Excel file.") from None
        raise SettingsError(f"Cannot read {path}: {error}. Give a UTF-8 CSV, .xlsx or Parquet file.") from None


class Sheet:
    """The rows of a worksheet, or of a file that has no sheets, as text. Blank rows are left out."""

    name = ""
    """Empty unless the file is a workbook."""
    mark: str | None = "."
    """The decimal mark, or None if nothing shows it."""
    day_zero = datetime.date(1899, 12, 30)
    """The date from which a spreadsheet's serial numbers count. Some workbooks count from 1904."""
    encoding = ""
    """Empty unless the file is text."""

    def __init__(self, path: Path, limit: Limit) -> None:
        self.path = path
        self.limit = limit

    @property
    def place(self) -> str:
        """How messages name the sheet."""
        return f"{self.path}, sheet {self.name}" if self.name else str(self.path)

    @functools.cached_property
    def top(self) -> list[Row]:
        """The first rows, which hold any titles and the header."""
        return list(itertools.islice(self.rows(), TOP_ROWS))

    def rows(self) -> Iterator[Row]:
        raise NotImplementedError

    def grid(self) -> list[Row]:
        """Return every row, padded to one width."""
        rows = []
        width = 0
        for row in self.rows():
            rows.append(row)
            width = max(width, len(row.cells))
            self.limit.check(self.place, width * len(rows), self.limit.cells, "cells")
        return [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows]

    def titles(self, header: Row) -> list[str]:
        return [row.text for row in self.top if row.number < header.number]

    def blocks(self, header: Row, columns: Iterable[int]) -> Iterator["Table"]:
        """Stream some columns of the rows under a header, so that memory need not hold them all."""
        with _reading(self.path):
            for numbers, cells in self._batches(header, sorted(set(columns))):
                self.limit.check(self.place, numbers.max(initial=0) - header.number, self.limit.rows, "rows")
                yield Table(self, header.cells, numbers, cells)

    def table(self, header: Row) -> "Table":
        """Read every row under a header."""
        columns = range(len(header.cells))
        blocks = [block for block in self.blocks(header, columns) if len(block.rows)]
        if not blocks:
            raise SettingsError(f"{self.place} has no rows under its header. Add them.")
        cells = {column: pa.concat_arrays([block.columns[column] for block in blocks]) for column in columns}
        return Table(self, header.cells, np.concatenate([block.rows for block in blocks]), cells)

    def _batches(self, header: Row, columns: list[int]) -> Iterator[Batch]:
        body = [row for row in self.grid() if row.number > header.number]
        cells = {column: pa.array([row.cells[column] for row in body], pa.string()) for column in columns}
        yield np.array([row.number for row in body], int), cells


class TextSheet(Sheet):
    """A file whose cells are divided by commas, semicolons, tabs or bars, or are aligned with spaces."""

    def __init__(self, path: Path, limit: Limit) -> None:
        import charset_normalizer
        import clevercsv

        super().__init__(path, limit)
        with path.open("rb") as file:
            start = file.read(32 * _MB) + file.readline(_MB)
            start += file.read(len(start) % 2)  # A large file is cut at a whole character, even in UTF-16.
        # The high threshold is because a table is not prose, and would otherwise be dismissed as noise.
        match = charset_normalizer.from_bytes(start, cp_isolation=["utf_8", "utf_16", "cp1252"], threshold=10).best()
        if match is None:
            raise UnicodeError("it is not text")
        self.encoding = match.encoding
        self.sample = str(match)[: 1 << 18]
        """The start of the text."""
        lines = list(filter(str.strip, self.sample[:20_000].replace("\0", "").splitlines()))[: 2 * TOP_ROWS]
        dialect = clevercsv.Sniffer().sniff("\n".join(lines), delimiters=list(",;\t|"))
        is_aligned = sum(bool(_ALIGNED.search(line)) for line in lines) > 0.6 * len(lines)
        self._delimiter = " " if is_aligned else (dialect and dialect.delimiter) or ","
        cells = {cell for row in self._split(io.StringIO(self.sample, newline=None)) for cell in row.cells}
        self.mark = decimal_mark(cells) or ("." if self._delimiter == "," else None)

    def rows(self) -> Iterator[Row]:
        with _reading(self.path), self.path.open(encoding=self.encoding) as file:
            yield from self._split(iter(lambda: file.readline(_LONGEST_LINE + 1), ""))

    def _split(self, lines: Iterable[str]) -> Iterator[Row]:
        def checked(line: str) -> str:
            self.limit.check(self.path, len(line), _LONGEST_LINE, "characters in a line")
            return line.strip("\ufeff\x1a")

        lines = map(checked, lines)
        delimiter = self._delimiter
        rows = (
            map(str.split, lines) if delimiter == " " else csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        )
        number = 0
        try:
            for number, cells in enumerate(rows, 1):
                self.limit.check(self.path, number - TOP_ROWS, self.limit.rows, "rows")
                if cells and cells[-1].count(delimiter) >= cells[-1].count("\n") > 4:
                    raise self._open_quote(number)
                if any(cells := [cell.strip() for cell in cells]):
                    yield Row(number, cells)
        except csv.Error:  # The cell outgrew the parser's limit.
            raise self._open_quote(number + 1) from None

    def _open_quote(self, row: int) -> SettingsError:
        return SettingsError(f"{self.path}, row {row} opens a quote that hides later rows. Close it.")

    def _batches(self, header: Row, columns: list[int]) -> Iterator[Batch]:
        """Read with Arrow, which is many times faster than `rows`."""
        import pyarrow.csv

        first = next((row.cells for row in self.rows() if row.number > header.number), None)
        if first is None:
            return
        # Some programs end the header, or else every other row, with a delimiter.
        is_same_but_for_blanks = not any(first[len(header.cells) :]) and not any(header.cells[len(first) :])
        width = len(first if is_same_but_for_blanks else header.cells)
        skipped = []
        ragged = []

        def on_other_width(row: Any) -> str:
            skipped.append(row.number)
            if row.number > header.number and row.text.strip(f' \t\x1a\xa0"{self._delimiter}'):
                ragged.append(row)
            return "skip"

        names = list(map(str, range(width)))
        reader = pyarrow.csv.open_csv(
            self.path,
            pyarrow.csv.ReadOptions(use_threads=False, column_names=names, encoding=self.encoding),
            pyarrow.csv.ParseOptions(
                delimiter=self._delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=on_other_width,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        start = 1
        for batch in itertools.takewhile(lambda _: not ragged, reader):
            numbers = np.setdiff1d(start + np.arange(len(batch) + len(skipped)), skipped, True)[: len(batch)]
            start = numbers.max(initial=start - 1) + 1
            is_body = numbers > header.number
            cells = [self._tidy(numbers, is_body, column, width) for column in batch.columns]
            kept = is_body & np.any([pc.binary_length(column).to_numpy() for column in cells], axis=0)
            blank = pa.repeat("", len(batch))
            yield numbers[kept], {at: (cells[at] if at < width else blank).filter(kept) for at in columns}
        if ragged:
            raise SettingsError(
                f"{self.path}, row {ragged[0].number} has {ragged[0].actual_columns} cells, but the header has "
                f"{width}. Mend or remove the row, and put quotes round any cell that holds {self._delimiter!r}."
            )

    def _tidy(self, numbers: np.ndarray, is_body: np.ndarray, column: pa.Array, width: int) -> pa.Array:
        """Trim a column's cells, and check that none has swallowed a row. Its raw bytes rule that out quickly."""
        raw = column.buffers()[2].to_pybytes() if column.buffers()[2] else b""
        if b"\n" in raw or b"\r" in raw:
            whole_row = rf"[\r\n]([^\r\n]*[{re.escape(self._delimiter)}]){{{width - 1}}}"
            hides_rows = pc.match_substring_regex(column, whole_row).to_numpy(zero_copy_only=False)
            if len(bad := numbers[hides_rows & is_body]):
                raise self._open_quote(bad[0])
        if b'"' in raw:  # Arrow does not see a quote that follows a space as one.
            column = pc.replace_substring_regex(column, r'^ +"([^"]*)" *$', r"\1")
        return pc.utf8_trim_whitespace(column)


class _ParquetSheet(Sheet):
    """A Parquet file. Its header is row 0, so that its records count from 1."""

    def __init__(self, path: Path, limit: Limit) -> None:
        import pyarrow.parquet

        super().__init__(path, limit)
        self._open = functools.partial(pyarrow.parquet.ParquetFile, path, pre_buffer=False)
        with self._open() as file:
            limit.check(path, file.metadata.num_rows, limit.rows, "rows")
            schema = file.schema_arrow
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self._names = sorted(schema.names, key=lambda name: name not in index)  # pandas puts its index last.

    def rows(self) -> Iterator[Row]:
        yield Row(0, ["" if name.startswith("__index_level") else name for name in self._names])
        with _reading(self.path):
            for numbers, columns in self._read(range(len(self._names)), 256):
                records = zip(*(column.to_pylist() for column in columns.values()), strict=True)
                for number, values in zip(numbers.tolist(), records, strict=True):
                    yield Row(number, ["" if value is None or value != value else str(value) for value in values])

    def _batches(self, header: Row, columns: list[int]) -> Iterator[Batch]:
        return self._read(columns, 1 << 16)

    def _read(self, columns: Sequence[int], size: int) -> Iterator[Batch]:
        start = 1
        with self._open() as file:
            for batch in file.iter_batches(size, columns=[self._names[at] for at in columns]):
                yield start + np.arange(len(batch)), {at: batch[self._names[at]] for at in columns}
                start += len(batch)


class _Workbook:
    """An .xlsx file. It is held in memory, so that nothing needs closing."""

    def __init__(self, path: Path, limit: Limit) -> None:
        import openpyxl

        self.path = path
        self.limit = limit
        content = path.read_bytes()
        self._open = lambda **options: openpyxl.load_workbook(io.BytesIO(content), read_only=True, **options)
        with self.reading():
            with zipfile.ZipFile(path) as archive:  # No part is ever unpacked past the size that it declares.
                size = sum(part.file_size for part in archive.infolist())
            limit.check(path, size / _MB, limit.unpacked_megabytes, "MB when unpacked")
            self.formulas = self._open()

    @functools.cached_property
    def values(self) -> Any:
        """The same workbook, with the values that were saved for its formulas."""
        return self._open(data_only=True)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, not values.
                yield
        except SettingsError:
            raise
        except Exception as error:  # A damaged workbook makes openpyxl raise almost anything.
            raise SettingsError(f"Cannot read {self.path} as a workbook: {error}. Save it as .xlsx or CSV.") from None


class _Worksheet(Sheet):
    """Numbers are written exactly, with any per cent sign that the workbook shows, and dates year first."""

    def __init__(self, book: _Workbook, name: str) -> None:
        super().__init__(book.path, book.limit)
        self._book = book
        self.name = name
        self.day_zero = book.formulas.epoch.date()

    @functools.cached_property
    def top(self) -> list[Row]:
        with self._book.reading():
            return list(itertools.islice(self._read(), TOP_ROWS))

    def rows(self) -> Iterator[Row]:
        with self._book.reading():
            return iter(list(self._read()))

    def _read(self) -> Iterator[Row]:
        def numbered(book: Any) -> Iterator[tuple[int, tuple]]:
            book[self.name].reset_dimensions()  # Some programs record the size wrongly, which would cut rows off.
            return enumerate(book[self.name].rows, 1)

        saved = None
        count = 0
        for number, cells in numbered(self._book.formulas):
            count += len(cells)  # A few far-flung cells can make a small file into a vast sheet.
            self.limit.check(self.place, count, self.limit.cells, "cells")
            self.limit.check(self.place, number, _ROWS_OF_A_SHEET, "rows")
            if any(cell.data_type == "f" for cell in cells):
                saved = saved or numbered(self._book.values)
                values = next(row for at, row in saved if at == number)
                # A formula whose result is empty text is saved with the type "str".
                texts = [
                    UNCALCULATED
                    if cell.data_type == "f" and value.value is None and value.data_type != "str"
                    else _text(value)
                    for cell, value in zip(cells, values, strict=True)
                ]
            else:
                texts = list(map(_text, cells))
            while texts and not texts[-1]:
                texts.pop()
            if texts:
                yield Row(number, texts)


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if type(value) in (int, float) and "%" in cell.number_format:
        # A sign that is quoted or escaped is only printed, whereas a bare one also multiplies the number by 100.
        is_scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        return f"{decimal.Decimal(str(value)).scaleb(2 * is_scaled):f}%"
    return "" if value is None else str(value).strip()


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows under a header, by column. Every fault is reported with its file, row and column."""

    sheet: Sheet
    headings: list[str]
    rows: Int[np.ndarray, " rows"]
    """Their numbers, as a spreadsheet shows them."""
    columns: dict[int, pa.Array]

    def only(self, chosen: Bool[np.ndarray, " rows"]) -> Self:
        if chosen.all():
            return self
        columns = {column: cells.filter(chosen) for column, cells in self.columns.items()}
        return dataclasses.replace(self, rows=self.rows[chosen], columns=columns)

    def refuse(self, wrong: Bool[np.ndarray, " rows"], column: int, problem: str | Callable[[int], str]) -> None:
        """Stop at the first wrong row, if there is one. `problem` may be a function of that row's index."""
        if len(bad := np.flatnonzero(wrong)):
            words = problem if isinstance(problem, str) else problem(bad[0])
            others = f" {len(bad) - 1:,} more rows have such a fault." if len(bad) > 1 else ""
            place = f"{self.sheet.place}, row {self.rows[bad[0]]}, column {self.headings[column] or column + 1}"
            raise SettingsError(f"{place}: {words}{others}")

    def text(self, column: int) -> pa.Array:
        return pc.fill_null(self.columns[column].cast(pa.string()), "")

    def distinct(self, column: int, *, filled: bool = False) -> tuple[Int[np.ndarray, " rows"], list[str]]:
        """Return each row's index among a column's distinct texts, and those texts. `filled` refuses a blank."""
        encoded = pc.utf8_trim_whitespace(self.text(column)).dictionary_encode()
        places, texts = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
        if UNCALCULATED in texts:
            self.refuse(places == texts.index(UNCALCULATED), column, UNCALCULATED_ADVICE)
        if filled and "" in texts:
            self.refuse(places == texts.index(""), column, "the cell is empty. Fill it in.")
        if self.sheet.encoding and pc.any(pc.starts_with(encoded.dictionary, "'")).as_py():
            texts = list(map(unguarded, texts))
        return places, texts

    def parsed(self, column: int, parse: Callable[[str], float]) -> Float[np.ndarray, " rows"]:
        """Apply `parse` once to each distinct cell. A ValueError is reported at the first row that causes it."""
        places, texts = self.distinct(column)
        values = np.empty(len(texts))
        for place, text in enumerate(texts):
            try:
                values[place] = parse(text)
            except ValueError as error:
                self.refuse(places == place, column, str(error))
        return values[places]

    def numbers(
        self, column: int, per: float = 1, parse: Callable[[str], float] | None = None
    ) -> Float[np.ndarray, " rows"]:
        """Read a column as `parse_number` does, with NaN for an empty cell. `parse` may read unusual cells instead."""
        cells = self.columns[column]
        if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
            return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / per
        values = regular_numbers(self.text(column), self.sheet.mark, per)
        if values is None:
            return self.parsed(column, parse or (lambda text: parse_number(text, self.sheet.mark, per)))
        return values


def header_of(rows: Sequence[Row]) -> list[str]:
    """Return the row most like a header, for a message about a sheet that was not understood: that with most words."""
    cells = (row.cells for row in rows[:TOP_ROWS])
    return max(cells, key=lambda row: sum(any(map(str.isalpha, cell)) for cell in row), default=[])
