"""Write the warehouse's file. Usage and cycles are most of it, so their unchanged parts come from the last one."""

import operator
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from subs_platform.code_versions import code_version
from subs_platform.inputs.raw import Raw, as_read
from subs_platform.inputs.schemas import CLEAN, CYCLES, USAGE
from subs_platform.ownership import VERSIONS
from subs_platform.sql import literal, parquet, quoted
from subs_platform.store import Connection, Store, conformed, digest, fingerprint, replacing
from subs_platform.tables import Table

# Analysts' tools lag, and DuckDB 1.x cannot read the default format of 2.0.
_STORAGE_VERSION = "v1.0.0"
# Text with too many values for a dictionary. Trying one would take a third of the time to write these tables.
_VARIED = {"raw.usage": ("customer_id", "quantity"), "clean.usage": ("customer_id",)}
_RECORD = "warehouse_parts"


@dataclass(frozen=True)
class _Parts:
    """A table whose rows come in parts, in order: a file each, or a month each."""

    stamps: dict[str, str]  # a digest of each part's rows, by its name
    within: Callable[[list[str]], str]  # SQL for whether a row is in these, which are its last parts


class _Update(NamedTuple):
    """The names of the parts to delete from the end of a table, and of those to add."""

    gone: list[str]
    new: list[str]


def write(con: Connection, store: Store, tables: Sequence[Table], path: Path) -> None:
    """From the views of `tables` that `con` has. The rows and their order are those of a file made afresh."""
    raw = Raw.loaded(store, USAGE.name)
    parts = _parts(store, raw)
    with replacing(path) as draft:
        updates = _start_from_last(store, parts, draft)
        con.execute(f"attach {literal(draft)} as published (type duckdb, storage_version {literal(_STORAGE_VERSION)})")
        con.execute("set max_vacuum_tasks = 0")  # merging short row groups would compress every row a second time
        _drop_all_but(con, updates, parts)
        for table in tables:
            if str(table) in updates:
                _append(con, store, raw, table, updates[str(table)].new)
            else:
                _create(con, table)
            _comment(con, table)
        con.execute("checkpoint published; detach published")
        raw.require_unchanged()
        written = {"file": path.name, "fingerprint": fingerprint(draft) if parts else None}
    store.save(_RECORD, written | {"stamps": {table: each.stamps for table, each in parts.items()}})


def _parts(store: Store, raw: Raw) -> dict[str, _Parts]:
    code = code_version("inputs", "pipeline"), raw.extras

    def by_month(table: Table, day: str) -> _Parts:
        months = {path.stem: digest(code, fingerprint(path)) for path in store.parts(table) if path.stem != "all"}
        return _Parts(months, lambda names: f"{day} >= {literal(names[0] + '-01')}")

    files = {file["name"]: digest(code, file["staged"]) for file in raw.files}
    parts = {
        "raw.usage": _Parts(files, lambda names: f"_file in ({', '.join(map(literal, names))})"),
        "clean.usage": by_month(CLEAN[USAGE.name], "date"),
        "clean.cycles": by_month(CYCLES, "cycle_end"),
    }
    return {table: each for table, each in parts.items() if each.stamps}


def _start_from_last(store: Store, parts: Mapping[str, _Parts], draft: Path) -> dict[str, _Update]:
    """Copy the last warehouse, unless someone has written to it. Returns the tables that are worth keeping."""
    last: dict[str, Any] = store.load(_RECORD) or {}
    updates = {}
    for table, each in parts.items():
        before = last.get("stamps", {}).get(table, {})
        is_same = map(operator.eq, before.items(), each.stamps.items())
        if (kept := sum(takewhile(bool, is_same))) > len(before) / 2:  # or deleting would cost more than it saves
            updates[table] = _Update(list(before)[kept:], list(each.stamps)[kept:])
    if updates:
        with suppress(OSError):  # it is gone, or Windows has it locked
            if fingerprint(shutil.copyfile(store.out / VERSIONS / last["file"], draft)) == last["fingerprint"]:
                return updates
    draft.unlink(missing_ok=True)
    return {}


def _drop_all_but(con: Connection, updates: Mapping[str, _Update], parts: Mapping[str, _Parts]) -> None:
    listed = "select schema_name || '.' || table_name from duckdb_tables() where database_name = 'published'"
    for (table,) in con.execute(listed).fetchall():
        if table not in updates:
            con.execute(f"drop table published.{table}")
        elif gone := updates[table].gone:
            con.execute(f"delete from published.{table} where {parts[table].within(gone)}")
    con.execute("checkpoint published")  # so that their blocks are used again


def _create(con: Connection, table: Table) -> None:
    con.execute(f"create schema if not exists published.{table.schema}")
    if not (varied := _VARIED.get(str(table))):
        con.execute(f"create table published.{table} as from memory.{table}")
        return
    columns = (f"{quoted(c.name)} {c.sql_type}{' using compression fsst' * (c.name in varied)}" for c in table.columns)
    con.execute(f"create table published.{table} ({', '.join(columns)})")
    con.execute(f"insert into published.{table} by name from memory.{table}")


def _append(con: Connection, store: Store, raw: Raw, table: Table, names: list[str]) -> None:
    if not names:
        return
    if table.schema == "raw":
        rows = as_read(raw.only([file for file in raw.files if file["name"] in names]), store, USAGE)[1]
    else:
        rows = f"from {parquet(*(store.path(table, month) for month in names))}"
    con.execute(f"insert into published.{table} {conformed(con, table, rows)}")


def _comment(con: Connection, table: Table) -> None:
    comments = [f"comment on table published.{table} is {literal(table.meaning)}"]
    comments += [f"comment on column published.{table}.{quoted(c.name)} is {literal(c.meaning)}" for c in table.columns]
    con.execute(f"begin; {'; '.join(comments)}; commit")
