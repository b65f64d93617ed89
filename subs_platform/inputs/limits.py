"""Limits on size, far above what businesses bring. Each is checked before the memory or the time is spent."""

import re
import zipfile
from pathlib import Path

from subs_platform.errors import InputError

LARGEST_SETTINGS = 1 << 20  # bytes
MOST_ROWS = 2_000_000_000  # in one Parquet file
MOST_CYCLES = 200_000_000
MOST_YEARS = 100  # from the first activity to as_of
_LARGEST_WORKBOOK = 1 << 30  # bytes, unpacked
_MOST_CELLS = 30_000_000
_PACKING, _ANY_PACKING = 200, 1 << 28  # real exports pack some 5 to 30 times; small ones may pack as they like
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,7})(\d{1,10})"[^>/]*>')


def check_text(name: str, chunk: bytes, unpacked: int, packed: int) -> None:
    """`chunk` is the latest few megabytes of the `unpacked` bytes that a file of `packed` bytes has given."""
    if unpacked > max(_ANY_PACKING, _PACKING * packed):
        raise InputError(
            name, f"it unpacks to over {_PACKING} times its size", "Check it, and unpack it if it is sound"
        )
    if len(chunk) >= 4_000_000 and b"\n" not in chunk and b"\r" not in chunk:
        raise InputError(name, "it has a line of over 4 MB", "Export it again as a table, with a line per row")


def check_workbook(name: str, path: Path) -> None:
    """A sheet is held as a full rectangle, so one cell in a far corner would take all memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_WORKBOOK:
            raise InputError(name, "the workbook unpacks to over 1 GB", "Save it as CSV")
        for entry in archive.infolist():
            width = height = 0
            with archive.open(entry) as stream:  # which also refuses an entry that is longer than it claims
                tail = b""
                while chunk := stream.read(1 << 22):
                    if "worksheets/" in entry.filename and (cells := _FILLED_CELL.findall(tail + chunk)):
                        letters, rows = map(set, zip(*cells, strict=True))
                        width, height = max(width, *map(_column, letters)), max(height, *map(int, rows))
                    check_sheet(name, height, width)
                    tail = chunk[-200:]


def check_sheet(name: str, height: int, width: int) -> None:
    if width * height > _MOST_CELLS:
        cause = f"a sheet spans {height:,} rows by {width:,} columns, over {_MOST_CELLS:,} cells"
        raise InputError(name, cause, "Clear any stray cell far from the table, or save it as CSV")


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
