"""Publish the store as a finished, self-contained DuckDB file, with the report beside it."""

import uuid
from contextlib import suppress
from pathlib import Path

import pandas as pd

from subs_platform import __version__
from subs_platform.inputs.raw import Raw, as_read
from subs_platform.inputs.schemas import CLEAN, CYCLES, INPUTS, SCOPE, SPELLS, USAGE_DAYS
from subs_platform.marts import fits
from subs_platform.marts.schemas import DESK_MARTS, MODEL_MARTS, MODEL_STATUS, MONTHLY_METRICS
from subs_platform.marts.tables.flat_rate import EXPECTED_LEISURE
from subs_platform.models.catalogue import MODELS, skipped
from subs_platform.models.result import Status
from subs_platform.quality.checks import Check
from subs_platform.quality.schemas import CHECKS, EXCLUDED_ROWS, INPUT_FILES, REJECTED_ROWS, ROW_COUNTS
from subs_platform.sql import literal, quoted
from subs_platform.stages import Stages
from subs_platform.store import FORMAT_VERSION, Connection, conformed, empty, replacing
from subs_platform.tables import Column, Table

WAREHOUSE, REPORT = "warehouse.duckdb", "report.html"
# Analysts' tools lag, and DuckDB 1.x cannot read the default format of 2.0.
_STORAGE_VERSION = "v1.0.0"
_VERSIONS = "warehouses"
RUN = Table(
    "quality",
    "run",
    "One row: how these results were made.",
    (
        Column("version", "text", "The version of subs_platform."),
        Column("format_version", "count", "The version of the stored format."),
        Column("settings", "text", "All settings, as JSON."),
    ),
)
DERIVED = (
    SCOPE,
    USAGE_DAYS,
    CYCLES,
    SPELLS,
    MONTHLY_METRICS,
    *MODEL_MARTS.values(),
    EXPECTED_LEISURE,
    *DESK_MARTS,
    REJECTED_ROWS,
    EXCLUDED_ROWS,
    ROW_COUNTS,
)


def publish(stages: Stages) -> None:
    """Both files are complete before either replaces the last good one."""
    from subs_platform.report.page import render  # matplotlib is slow to import

    checks, out = stages.require_all(), stages.store.out
    version = out / _VERSIONS / f"warehouse-{uuid.uuid4().hex[:12]}.duckdb"
    with stages.store.connect() as con, replacing(out / REPORT) as report:
        tables = show_all(con, stages, checks)
        page = render(con, stages.business.folder.name, fits.current_fits(stages.store))
        report.write_text(page, encoding="utf-8")
        with replacing(version) as draft:
            _build(con, tables, draft)
        _link(out / WAREHOUSE, version)


def show_all(con: Connection, stages: Stages, checks: list[Check]) -> list[Table]:
    """Show `con` every table of the warehouse as a view."""
    store, settings = stages.store, stages.business.settings
    raws = [raw for name in INPUTS if (raw := Raw.stored(store, name))]
    tables = [*(raw.widened(CLEAN[raw.table]) for raw in raws), *DERIVED]
    store.show(con, *tables)
    for raw in raws:
        table, rows = as_read(raw, store, INPUTS[raw.table])
        con.execute(f"create view {table} as {conformed(con, table, rows)}")
        tables.append(table)
    present = fits.tables_present(store)
    results = [skipped(name, present, settings.models) or fits.current_fit(store, name) for name in MODELS]
    if any(result.model == "flat_rate" and result.status == Status.FAILED for result in results):
        con.execute(f"create or replace view {EXPECTED_LEISURE} as {empty(EXPECTED_LEISURE)}")
    files = [(raw.table, file["name"], file["sha256"], file["rows"]) for raw in raws for file in raw.files]
    frames = {
        MODEL_STATUS: pd.concat([fits.status_row(result) for result in results]),
        CHECKS: pd.DataFrame(checks).reindex(columns=CHECKS.names),
        INPUT_FILES: pd.DataFrame(files, columns=INPUT_FILES.names),
        RUN: pd.DataFrame([(__version__, FORMAT_VERSION, settings.model_dump_json())], columns=RUN.names),
    }
    for table, frame in frames.items():
        con.register(f"frame_{table.name}", frame)
        con.execute(f"create or replace view {table} as {conformed(con, table, f'from frame_{table.name}')}")
    return list(dict.fromkeys([*tables, *frames]))


def _build(con: Connection, tables: list[Table], path: Path) -> None:
    con.execute(f"attach {literal(path)} as published (type duckdb, storage_version {literal(_STORAGE_VERSION)})")
    for table in tables:
        con.execute(f"create schema if not exists published.{table.schema}")
        con.execute(f"create table published.{table} as from memory.{table}")
        comments = [f"comment on table published.{table} is {literal(table.meaning)}"]
        comments += [
            f"comment on column published.{table}.{quoted(c.name)} is {literal(c.meaning)}" for c in table.columns
        ]
        con.execute(f"begin; {'; '.join(comments)}; commit")
    con.execute("checkpoint published; detach published")


def _link(name: Path, version: Path) -> None:
    """A link gives each warehouse a file name of its own, so no one's leftover log is replayed into it."""
    previous = name.resolve()
    with replacing(name) as draft:
        try:
            draft.symlink_to(version.relative_to(name.parent))
        except OSError:  # no symbolic links here
            version.replace(draft)
        name.with_name(f"{name.name}.wal").unlink(missing_ok=True)
    for old in version.parent.iterdir():
        if not old.name.startswith((version.name, previous.name)):
            with suppress(OSError):  # Windows keeps a file that someone has open
                old.unlink()
