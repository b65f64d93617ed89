"""The Parquet files that stages write. An open DuckDB file would block other writers; these never do."""

import hashlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from subs_platform.errors import InputError
from subs_platform.sql import literal, parquet, quoted, script
from subs_platform.tables import Table

Connection = duckdb.DuckDBPyConnection
FORMAT_VERSION = 1
# Large dictionaries and bloom filters slow the writing of customer ids, and nothing looks them up.
_PARQUET_OPTIONS = "format parquet, compression lz4, dictionary_size_limit 2000, write_bloom_filter false"


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:20]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` only once the block has finished."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.draft")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def copy(con: Connection, query: str, path: Path) -> int:
    with replacing(path) as draft:
        return value(con, f"copy ({query}) to {literal(draft)} ({_PARQUET_OPTIONS})")


def value(con: Connection, query: str) -> Any:
    return con.execute(query).fetchall()[0][0]


def set_variables(con: Connection, **values: Any) -> None:
    for name, item in values.items():
        con.execute(f"set variable {name} = ?", [item])


@dataclass(frozen=True)
class Store:
    out: Path

    @property
    def root(self) -> Path:
        return self.out / "store"

    def open(self) -> "Store":
        """Create the store if need be, and refuse one from a later version."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(str(self.out), f"cannot write there ({error.strerror})", "Choose another --out") from None
        stored = self.load("format")
        if stored is None:
            self.save("format", {"version": FORMAT_VERSION})
        elif stored["version"] > FORMAT_VERSION:
            cause = f"its format {stored['version']} is newer than this version's {FORMAT_VERSION}"
            raise InputError(str(self.out), cause, "Upgrade subs_platform, or choose another --out")
        return self

    def load(self, name: str) -> Any:
        path = self.root / f"{name}.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else None

    def save(self, name: str, content: Any) -> None:
        with replacing(self.root / f"{name}.json") as draft:
            draft.write_text(json.dumps(content, default=str), encoding="utf-8")

    def path(self, table: Table, part: str = "all") -> Path:
        return self.root / table.schema / table.name / f"{part}.parquet"

    def parts(self, table: Table) -> list[Path]:
        return sorted(self.path(table).parent.glob("*.parquet"))

    @contextmanager
    def connect(self, *tables: Table) -> Iterator[Connection]:
        """A private in-memory database that spills to disk, with a view of each of `tables`."""
        with tempfile.TemporaryDirectory(prefix=".spill-", dir=self.root) as spill:
            config: dict[str, Any] = {
                "memory_limit": os.environ.get("SUBS_MEMORY_LIMIT", "2GB"),
                "temp_directory": spill,
                "autoinstall_known_extensions": False,
            }
            with duckdb.connect(config=config) as con:
                con.execute(script("inputs", "setup"))
                self.show(con, *tables)
                yield con

    def show(self, con: Connection, *tables: Table) -> None:
        for table in tables:
            source = parquet(*parts) if (parts := self.parts(table)) else f"({empty(table)})"
            con.execute(f"create or replace view {table} as from {source}")

    def put(self, con: Connection, table: Table, query: str, part: str) -> int:
        """Store a query's rows under the declared columns and types."""
        return copy(con, conformed(con, table, query), self.path(table, part))

    def write(self, con: Connection, table: Table, query: str, part: str = "all") -> int:
        """As `put`, and show the table to `con`."""
        rows = self.put(con, table, query, part)
        self.show(con, table)
        return rows


def conformed(con: Connection, table: Table, query: str) -> str:
    """`query` with exactly the table's columns. Those that it lacks are null."""
    given = con.sql(query).columns
    columns = (
        f"{quoted(c.name) if c.name in given else 'null'}::{c.sql_type} as {quoted(c.name)}" for c in table.columns
    )
    return f"select {', '.join(columns)} from ({query}\n)"


def empty(table: Table) -> str:
    return f"select {', '.join(f'null::{c.sql_type} as {quoted(c.name)}' for c in table.columns)} where false"
