"""Run a table's `query` setting on one file's text."""

from pathlib import Path

import duckdb
import pyarrow.parquet as pq

from subs_platform.errors import InputError, is_disk_full
from subs_platform.sql import literal, parquet, quoted
from subs_platform.store import database


def run_query(query: str, text: Path, place: str) -> Path:
    """Write the result beside `text`. It has `_line` where the query passes rows through whole.

    The query runs in a database of its own that can touch no other folder, so inputs are never changed.
    """
    result = text.with_suffix(".result")
    names = [name for name in pq.read_schema(text).names if not name.startswith(("_file", "_first_line", "_problem"))]
    cells = ", ".join(f"nullif(trim({quoted(name)}), '') as {quoted(name)}" for name in names if name != "_line")
    with database(text.parent) as con:
        con.execute(f"set timezone = 'UTC'; set allowed_directories = [{literal(text.parent)}]")
        con.execute("set enable_progress_bar = false; set enable_external_access = false")

        def answer(columns: str, name: str) -> tuple[list[str], int]:
            con.execute(f"create or replace view file as select {columns} from {parquet(text)}")
            if (relation := con.sql(query)) is None:
                raise InputError(place, "the query returns no table", "Write one that starts with from or select")
            relation.create(name)
            return relation.columns, len(con.table(name))

        try:
            columns, rows = answer(cells, "plain")
        except duckdb.Error as error:
            if is_disk_full(error):
                raise
            if isinstance(error, duckdb.OutOfMemoryException):
                raise InputError(
                    place, "the query runs out of memory", "Simplify it, or raise SUBS_MEMORY_LIMIT"
                ) from None
            remedy = "Correct the SQL. The table is called file, and its columns are text"
            raise InputError(place, " ".join(str(error).split("\n\n")[0].split()).rstrip("."), remedy) from None
        try:
            has_lines = answer(f"{cells}, _line", "with_lines") == ([*columns, "_line"], rows)
        except duckdb.Error:
            has_lines = False
        con.execute(f"copy {'with_lines' if has_lines else 'plain'} to {literal(result)} (format parquet)")
    return result
