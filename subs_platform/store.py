"""The Parquet files that stages write. An open DuckDB file would block other writers; these never do."""

import hashlib
import json
import mmap
import os
import re
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow.parquet as pq

from subs_platform.errors import InputError, is_disk_full
from subs_platform.ownership import STORE, VERSIONS, leftovers, remove, require_ours
from subs_platform.sql import literal, parquet, quoted, script
from subs_platform.tables import Table

Connection = duckdb.DuckDBPyConnection
FORMAT_VERSION = 1
# Large dictionaries and bloom filters slow the writing of customer ids, and nothing looks them up.
_PARQUET_OPTIONS = "format parquet, compression lz4, dictionary_size_limit 2000, write_bloom_filter false"
_MONTH_PART, _NAMED_PART = re.compile(r"\d{4}-\d\d"), re.compile(r"[a-z_]+")
_PART_NAMES = {"clean.usage": _MONTH_PART} | dict.fromkeys(
    ("clean.cycles", "work.cycle_meters", "work.usage_outside_spells"), re.compile(r"\d{4}-\d\d|all")
)


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:20]


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft that takes the place of `path` only once the block has finished."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.draft")
    try:
        yield draft
        if not draft.is_symlink():
            _flush(draft)
        draft.replace(path)
        with suppress(OSError):  # not every system can flush a folder
            _flush(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    """Without this, a power cut can leave a renamed file empty."""
    handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)


def link(source: Path, target: Path) -> None:
    """Stored files are replaced and never changed, so two names can share one."""
    if not (target.exists() and target.samefile(source)):
        with replacing(target) as draft:
            try:
                draft.hardlink_to(source)
            except OSError:  # no hard links here
                shutil.copyfile(source, draft)


def is_whole(path: Path) -> bool:
    """Whether a Parquet file is there, with the mark that is written last."""
    try:
        with path.open("rb") as stream:
            stream.seek(-4, os.SEEK_END)
            return stream.read() == b"PAR1"
    except OSError:
        return False


def rows_in(paths: Iterable[Path]) -> int:
    return sum(pq.read_metadata(path).num_rows for path in paths)


def fingerprint(path: Path) -> str | None:
    """A file's size and checksum."""
    if not path.is_file():
        return None
    status = path.stat()
    return f"{status.st_size}:{_crc(path, status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns):x}"


@lru_cache(maxsize=1 << 16)
def _crc(path: Path, size: int, *status: int) -> int:
    """Read once for as long as the file's `status` stays the same."""
    if not size:  # an empty file cannot be mapped
        return 0
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return zlib.crc32(content)


@contextmanager
def database(folder: Path) -> Iterator[Connection]:
    """A private in-memory database that keeps to SUBS_MEMORY_LIMIT, and spills inside `folder`."""
    with (
        tempfile.TemporaryDirectory(prefix=".spill-", dir=folder) as spill,
        duckdb.connect(config={"temp_directory": spill, "autoinstall_known_extensions": False}) as con,
    ):
        try:
            con.execute(f"set memory_limit = {literal(os.environ.get('SUBS_MEMORY_LIMIT') or '2GB')}")
        except duckdb.Error:
            raise InputError("SUBS_MEMORY_LIMIT", "it is not an amount of memory", "Write it like 4GB") from None
        yield con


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
    written: list[Path] = field(default_factory=list, compare=False, repr=False)  # since a stage last took the list

    @cached_property
    def root(self) -> Path:
        return self.out / STORE

    def open(self) -> "Store":
        """Create the store if need be. Refuse someone else's folder, and a store from a later version."""
        try:
            require_ours(self.out)
            self.root.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if is_disk_full(error):
                raise
            raise InputError(str(self.out), f"cannot write there ({error.strerror})", "Choose another --out") from None
        stored = self.load("format")
        if stored is None:
            self.save("format", {"version": FORMAT_VERSION})
        elif stored["version"] > FORMAT_VERSION:
            cause = f"its format {stored['version']} is newer than this version's {FORMAT_VERSION}"
            raise InputError(str(self.out), cause, "Upgrade subs_platform, or choose another --out")
        return self

    def load(self, name: str) -> Any:
        """None if it is missing or damaged. Either way, its stage makes it again."""
        try:
            return json.loads((self.root / f"{name}.json").read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return None

    def sweep(self) -> None:
        """Remove what killed runs left, and what is damaged. The caller holds the lock, so nothing is being written."""
        for path in (*leftovers(self.out), *leftovers(self.out / VERSIONS), *leftovers(self.root, deep=True)):
            if not path.name.startswith(".format"):  # that one is written before there is a lock
                remove(path)
        self._discard_damaged()

    def _discard_damaged(self) -> None:
        """A file that has changed since its stage recorded it is removed, so that the stage makes it again."""
        for record in self.root.glob("records/*/*.json"):
            stored = self.load(f"records/{record.parent.name}/{record.stem}")
            for name, then in stored.get("files", {}).items() if isinstance(stored, dict) else ():
                # Earlier versions recorded only a size.
                has_changed = isinstance(then, str) and ".." not in name and self.fingerprints([name])[name] != then
                # An equilibrium or a backfill rewrites a fit on purpose, so one that can be read stays.
                if has_changed and not (name.startswith("fits/") and self.load(name.removesuffix(".json"))):
                    (self.root / name).unlink(missing_ok=True)

    def fingerprints(self, paths: Iterable[Path | str]) -> dict[str, str | None]:
        """Each file's size and checksum, by which to tell later that it is still whole."""
        found = [self.root / path for path in paths]
        return {path.relative_to(self.root).as_posix(): fingerprint(path) for path in found}

    def save(self, name: str, content: Any) -> None:
        with replacing(path := self.root / f"{name}.json") as draft:
            draft.write_text(json.dumps(content, default=str), encoding="utf-8")
        if name.startswith(("fits/", "desk/")):  # made by one stage each, like its tables
            self.written.append(path)

    def path(self, table: Table, part: str = "all") -> Path:
        return self.root / table.schema / table.name / f"{part}.parquet"

    def parts(self, table: Table) -> list[Path]:
        """A user's copy beside them, such as `all (1).parquet`, is no part."""
        name = _PART_NAMES.get(str(table), _NAMED_PART)
        return sorted(path for path in self.path(table).parent.glob("*.parquet") if name.fullmatch(path.stem))

    @contextmanager
    def connect(self, *tables: Table) -> Iterator[Connection]:
        """A private in-memory database that spills to disk, with a view of each of `tables`."""
        with database(self.root) as con:
            con.execute(script("inputs", "setup"))
            self.show(con, *tables)
            yield con

    def show(self, con: Connection, *tables: Table) -> None:
        for table in tables:
            source = parquet(*parts) if (parts := self.parts(table)) else f"({empty(table)})"
            con.execute(f"create or replace view {table} as from {source}")

    def put(self, con: Connection, table: Table, query: str, part: str) -> int:
        """Store a query's rows under the declared columns and types."""
        self.written.append(path := self.path(table, part))
        return copy(con, conformed(con, table, query), path)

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


def rows_of(con: Connection, table: Table, frame: pd.DataFrame | None) -> str:
    """A query for a frame's rows, with exactly the table's columns."""
    if frame is None or frame.empty:
        return empty(table)
    con.register(f"frame_{table.name}", frame)
    return conformed(con, table, f"from frame_{table.name}")


def checksum(con: Connection, table: Table) -> str:
    """Of a shown table's columns and rows, whatever their order."""
    cells = ", ".join(map(quoted, table.names))
    totals = con.execute(f"select count(*), sum(hash({cells})) from {table}").fetchall()
    return digest([(column.name, column.kind) for column in table.columns], totals)


def empty(table: Table) -> str:
    return f"select {', '.join(f'null::{c.sql_type} as {quoted(c.name)}' for c in table.columns)} where false"
