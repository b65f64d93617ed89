"""Write the warehouse's file. Usage is most of it, so what is unchanged of that is carried over from the last one."""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

from subs_platform.code_versions import code_version
from subs_platform.inputs.raw import Raw, as_read
from subs_platform.inputs.schemas import CLEAN, USAGE
from subs_platform.ownership import VERSIONS
from subs_platform.sql import literal, parquet, quoted
from subs_platform.store import Connection, Store, conformed, digest, fingerprint, replacing
from subs_platform.tables import Table

# Analysts' tools lag, and DuckDB 1.x cannot read the default format of 2.0.
_STORAGE_VERSION = "v1.0.0"
_RECORD = "warehouse_parts"


@dataclass(frozen=True)
class _Parts:
    """A table whose rows come in parts, in order: a file each, or a month each."""

    stamps: dict[str, str]  # a digest of each part's rows, by its name
    name: str  # SQL for the name of a row's part


def write(con: Connection, store: Store, tables: Sequence[Table], path: Path) -> None:
    """From the views of `tables` that `con` has. The rows and their order are those of a file made afresh."""
    raw = Raw.stored(store, USAGE.name)
    parts = _parts(store, raw) if raw and raw.files else {}
    with replacing(path) as draft:
        kept = _start_from_last(store, parts, draft)
        con.execute(f"attach {literal(draft)} as published (type duckdb, storage_version {literal(_STORAGE_VERSION)})")
        _drop_all_but(con, kept, parts)
        for table in tables:
            if raw and (names := kept.get(str(table))):
                _append(con, store, raw, table, list(parts[str(table)].stamps)[len(names) :])
            else:
                con.execute(f"create schema if not exists published.{table.schema}")
                con.execute(f"create table published.{table} as from memory.{table}")
            _comment(con, table)
        con.execute("checkpoint published; detach published")
        if raw:
            raw.require_unchanged()
        written = {"file": path.name, "fingerprint": fingerprint(draft) if parts else None}
    store.save(_RECORD, written | {"stamps": {table: each.stamps for table, each in parts.items()}})


def _parts(store: Store, raw: Raw) -> dict[str, _Parts]:
    code = code_version("inputs", "pipeline"), raw.extras
    files = {file["name"]: digest(code, file["staged"]) for file in raw.files}
    months = {path.stem: digest(code, fingerprint(path)) for path in store.parts(CLEAN[USAGE.name])}
    return {"raw.usage": _Parts(files, "_file"), "clean.usage": _Parts(months, "strftime(date, '%Y-%m')")}


def _start_from_last(store: Store, parts: Mapping[str, _Parts], draft: Path) -> dict[str, list[str]]:
    """Copy the last warehouse, unless someone has written to it. Returns the parts that stay, by table."""
    last: dict[str, Any] = store.load(_RECORD) or {}
    kept = {}
    for table, each in parts.items():
        before = list(last.get("stamps", {}).get(table, {}).items())
        same = list(takewhile(lambda pair: pair[0] == pair[1], zip(before, each.stamps.items(), strict=False)))
        if len(same) > len(before) / 2:  # or deleting would cost more than it saves
            kept[table] = [name for (name, _), _ in same]
    if kept:
        with suppress(OSError):  # it is gone, or Windows has it locked
            if fingerprint(shutil.copyfile(store.out / VERSIONS / last["file"], draft)) == last["fingerprint"]:
                return kept
    draft.unlink(missing_ok=True)
    return {}


def _drop_all_but(con: Connection, kept: Mapping[str, list[str]], parts: Mapping[str, _Parts]) -> None:
    listed = "select schema_name || '.' || table_name from duckdb_tables() where database_name = 'published'"
    for (table,) in con.execute(listed).fetchall():
        if table in kept:
            stays = f"{parts[table].name} in (select unnest(?))"
            con.execute(f"delete from published.{table} where not ({stays})", [kept[table]])
        else:
            con.execute(f"drop table published.{table}")
    con.execute("checkpoint published")  # so that their blocks are used again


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
