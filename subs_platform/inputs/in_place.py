"""Large Parquet files of usage, which are read where they lie. Their staged file has the columns and no rows."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from subs_platform.errors import InputError
from subs_platform.inputs.schemas import USAGE, Input
from subs_platform.inputs.sources import Source
from subs_platform.sql import parquet

# Each such file is a subquery of its own, and thousands of those cost more than a copy.
FEWEST_ROWS = 1_000_000
Place = dict[str, Any]  # a file's name, path and `found_as`, and the SQL that gives it our columns


def may_stay(table: Input, rows: int, header: Iterable[str], staged_types: Mapping[str, str]) -> bool:
    """Dates and numbers that are text need a copy, to find how they are written."""
    is_typed = (staged_types.get("date"), staged_types.get("quantity")) == ("DATE", "DOUBLE")
    is_numbered = "file_row_number" not in map(str.lower, header)
    return table is USAGE and rows >= FEWEST_ROWS and is_typed and is_numbered


def place(source: Source, cells: str, partitions: str) -> Place:
    found = {"name": source.name, "path": str(source.path.resolve()), "found_as": list(source.found_as or ())}
    return found | {"cells": cells, "partitions": partitions}


def is_unchanged(place: Place) -> bool:
    return list(Source(Path(place["path"]), place["name"]).found_as or ()) == place["found_as"]


def require_unchanged(places: Iterable[Place]) -> None:
    for each in places:
        if not is_unchanged(each):
            cause = "it has changed or gone since it was checked, and a large Parquet file is read where it lies"
            raise InputError(each["name"], cause, "Run again, with the raw assets. Leave it as it is during a run")


def rows(stored: Sequence[Path], places: Sequence[Place]) -> str:
    """A relation with the rows of both kinds of file, and each row's `file_row_number`."""
    if not places:
        return parquet(*stored)
    require_unchanged(places)
    parts = [f"select *, file_row_number from {parquet(*stored)}"]
    for each in places:
        given = f"select *, file_row_number, {each['partitions']} from {parquet(Path(each['path']))}"
        parts.append(f"select {each['cells']}, file_row_number from ({given})")
    return f"({' union all by name '.join(parts)})"
