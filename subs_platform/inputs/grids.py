"""Text files and workbooks as numbered rows of text."""

import csv
import gzip
import io
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time
from itertools import islice
from typing import Any, BinaryIO, cast

from python_calamine import CalamineWorkbook

from subs_platform.errors import InputError
from subs_platform.inputs import limits
from subs_platform.inputs.headers import MOST_COLUMNS, find_header, plain
from subs_platform.inputs.sources import WORKBOOK_ENDINGS, Source
from subs_platform.inputs.text import UTF8, chunks, detect_encoding

Rows = Iterator[tuple[int, list[str]]]
_DELIMITERS = ",;\t|"
_SAMPLE_ROWS = 60


@dataclass(frozen=True)
class Grid:
    header: list[str]
    header_line: int
    rows: Callable[[], Rows]  # every row with its first line, from the top of the file
    delimiter: str | None = None
    encoding: str | None = None

    def body(self) -> Rows:
        return ((line, cells) for line, cells in self.rows() if line > self.header_line)


def open_grid(source: Source, expected: Collection[str], table: str, sheet: str | None, encoding: str | None) -> Grid:
    with source.path.open("rb") as stream:
        is_workbook = stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    if is_workbook and not source.ends_with(*WORKBOOK_ENDINGS):
        raise InputError(source.name, "this is a workbook or an archive, not text", "Rename it to .xlsx, or unpack it")
    if source.ends_with(*WORKBOOK_ENDINGS):
        cells = _sheet_cells(source, table, sheet, expected)
        grid = _with_header(lambda: ((n, [_cell_text(c) for c in row]) for n, row in enumerate(cells, 1)), expected)[1]
    else:
        if (found := detect_encoding(lambda: content(source))) != UTF8:
            deque(content(source), 0)  # detection stopped early, and the limits hold for the whole file
        grid = _text_grid(source, expected, encoding or found)
    if not any(grid.header):
        raise InputError(source.name, "the file is empty", "Export it again with a header and rows, or remove it")
    if len(grid.header) > MOST_COLUMNS:
        raise InputError(source.name, f"it has over {MOST_COLUMNS} columns", "Keep only the columns that are needed")
    return grid


def _with_header(rows: Callable[[], Rows], expected: Collection[str], **dialect: str) -> tuple[tuple[int, int], Grid]:
    sample = list(islice(rows(), _SAMPLE_ROWS)) or [(1, [])]
    at, score = find_header([cells for _, cells in sample], expected)
    line, header = sample[at]
    return score, Grid([" ".join(name.replace("\ufeff", "").split()) for name in header], line, rows, **dialect)


def _text_grid(source: Source, expected: Collection[str], encoding: str) -> Grid:
    def reading(delimiter: str) -> tuple[tuple[int, int], Grid]:
        score, grid = _with_header(lambda: _text_rows(source, encoding, delimiter, strict=False), expected)
        return score, Grid(
            grid.header, grid.header_line, lambda: _text_rows(source, encoding, delimiter), delimiter, encoding
        )

    return max(map(reading, _DELIMITERS), key=lambda scored: scored[0])[1]


@contextmanager
def _opened(source: Source) -> Iterator[BinaryIO]:
    try:
        with gzip.open(source.path) if source.ends_with(".gz") else source.path.open("rb") as stream:
            yield cast(BinaryIO, stream)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(source.name, f"the file is damaged or cut short ({error})", "Export it again") from None


def content(source: Source) -> Iterator[bytes]:
    with _opened(source) as stream:
        unpacked, packed = 0, source.path.stat().st_size
        for chunk in chunks(stream):
            limits.check_text(source.name, chunk, unpacked := unpacked + len(chunk), packed)
            yield chunk


def _text_rows(source: Source, encoding: str, delimiter: str, strict: bool = True) -> Rows:
    line = 1
    with _opened(source) as stream:
        try:
            text = io.TextIOWrapper(stream, encoding=encoding, newline="")
            lines = (row.rstrip(" ") if '" ' not in row else _without_padding(row, delimiter) for row in text)
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
            for cells in reader:
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            if strict:
                cause = f"a quotation mark is not closed where it should be ({error})"
                raise InputError(f"{source.name}, line {line}", cause, "Close it, or double it inside quotes") from None
        except (UnicodeError, LookupError) as error:
            cause = f"it cannot be read as {encoding} text ({error})"
            raise InputError(source.name, cause, "Save it as UTF-8, or correct the table's encoding setting") from None


def _without_padding(row: str, delimiter: str) -> str:
    """Drop spaces between a closing quotation mark and the delimiter, which `csv` would refuse."""
    parts = row.split('"')
    for outside in range(2, len(parts), 2):
        if parts[outside].lstrip(" ")[:1] in (delimiter, "\r", "\n"):
            parts[outside] = parts[outside].lstrip(" ")
    return '"'.join(parts)


def sheet_names(source: Source) -> list[str]:
    with _workbook(source) as book:
        return book.sheet_names


@contextmanager
def _workbook(source: Source) -> Iterator[CalamineWorkbook]:
    try:
        if zipfile.is_zipfile(source.path):
            limits.check_workbook(source.name, source.path)
        with CalamineWorkbook.from_path(source.path) as book:
            yield book
    except BaseException as error:
        # A damaged archive fails in many ways, and calamine's panics are no Exception.
        if isinstance(error, InputError | KeyboardInterrupt | SystemExit):
            raise
        raise InputError(
            source.name, f"it cannot be read as a workbook ({error})", "Save it again, or as CSV"
        ) from None


def _sheet_cells(source: Source, table: str, sheet: str | None, expected: Collection[str]) -> list[list[Any]]:
    with _workbook(source) as book:
        names = [name for name in book.sheet_names if name == sheet]
        names = names or [name for name in book.sheet_names if plain(name) == plain(sheet or table)]
        if not names and not sheet:
            tops = {name: book.get_sheet_by_name(name).to_python(nrows=_SAMPLE_ROWS) for name in book.sheet_names}
            filled = [name for name, rows in tops.items() if len(rows) > 1]
            fitting = [name for name in filled if any(plain(str(c)) in expected for row in tops[name] for c in row)]
            names = fitting or filled or book.sheet_names[:1]
        if len(names) != 1:
            cause = f"it has no sheet {sheet!r}" if sheet else f"several sheets could hold the {table} table"
            raise InputError(
                source.name, cause, f"Set {table}.sheet in subs.toml to one of {', '.join(book.sheet_names)}"
            )
        chosen = book.get_sheet_by_name(names[0])
        limits.check_sheet(source.name, *(last + 1 for last in chosen.end or (0, 0)))
        cells = chosen.to_python(skip_empty_area=False)
        for row, column, error in _formula_errors(source, names[0]):
            cells[row - 1][column - 1] = error
        return cells


def _formula_errors(source: Source, sheet: str) -> Iterator[tuple[int, int, str]]:
    """calamine gives #DIV/0! as a blank, which would pass for a default price or an unlimited allowance."""
    if not zipfile.is_zipfile(source.path):
        return
    with zipfile.ZipFile(source.path) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
        if not any(b' t="e"' in part for part in parts):
            return
    import openpyxl  # far slower, so only for workbooks that have errors

    with source.path.open("rb") as stream:
        rows = openpyxl.load_workbook(stream, read_only=True, data_only=True)[sheet]
        rows.reset_dimensions()
        yield from ((c.row, c.column, c.value) for row in rows.iter_rows() for c in row if c.data_type == "e")


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, date | datetime | time) else str(cell)
