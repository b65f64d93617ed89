"""Turn what a stage wrote and checked into Dagster's events."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import dagster as dg
import duckdb

from subs_platform.estimation.result import Status
from subs_platform.inputs.raw import Raw, as_read
from subs_platform.inputs.schemas import INPUTS
from subs_platform.pipeline.fitting import MODEL_STAGES
from subs_platform.pipeline.stage import Stage
from subs_platform.pipeline.stages import Stages
from subs_platform.quality.checks import Check, CheckSpec, raise_first_error
from subs_platform.sql import parquet
from subs_platform.store import Connection, conformed, rows_in
from subs_platform.tables import Table

Events = Iterator[dg.MaterializeResult | dg.AssetCheckResult]
_SEVERITIES = {"warn": dg.AssetCheckSeverity.WARN, "error": dg.AssetCheckSeverity.ERROR}
_CAN_TELL = CheckSpec("model_can_tell", "warn", "The model passed its own tests, or does not apply.")


def key(name: str | Table) -> dg.AssetKey:
    return dg.AssetKey(str(name).replace(".", "/").split("/"))


def outputs(stage: Stage) -> dict[dg.AssetKey, Table | None]:
    """A stage's assets, each with its table if it is one."""
    return {key(stage.name): None} | {key(table): table for table in stage.writes}


def check_specs(stage: str, rules: Sequence[CheckSpec]) -> list[dg.AssetCheckSpec]:
    blocks = not stage.startswith("models/")
    return [
        dg.AssetCheckSpec(
            rule.name, asset=key(stage), description=rule.meaning, blocking=blocks and rule.severity == "error"
        )
        for rule in rules
    ]


def rules_of(stage: Stage) -> list[CheckSpec]:
    """A fit's status is a result and no fault, so it is a check only here."""
    return [*stage.checks, *[_CAN_TELL] * (stage.name in MODEL_STAGES)]


def status_checks(stages: Stages, stage: Stage) -> list[Check]:
    if stage.name not in MODEL_STAGES:
        return []
    told = stages.result(stage.name)[1]
    passed = told["status"] in (Status.FITTED, Status.SKIPPED)
    detail = f"{told['status']}: {told['reason']} {told.get('remedy', '')}".strip()
    return [Check("model", stage.name, _CAN_TELL.name, passed, "warn", detail, int(not passed))]


def verdicts(stage: str, rules: Sequence[CheckSpec], checks: list[Check]) -> Iterator[dg.AssetCheckResult]:
    """A failed error then fails the step, unless it is a model's: that fails the model alone."""
    # Each of a stage's tables has a check of its expectations, and one that failed speaks for them all.
    by_name = {check.name: check for check in sorted(checks, key=lambda check: not check.passed)}
    for rule in rules:
        check = by_name.get(rule.name)
        yield dg.AssetCheckResult(
            asset_key=key(stage),
            check_name=rule.name,
            passed=check is None or check.passed,
            severity=_SEVERITIES[rule.severity],
            description=check.detail if check else "There is nothing to check.",
            metadata={"failures": check.failures if check else 0},
        )
    raise_first_error(checks)


def materialised(
    stages: Stages, stage: Stage, chosen: Collection[dg.AssetKey], more: Mapping[str, Any]
) -> Iterator[dg.MaterializeResult]:
    """Each of the stage's chosen assets, with the version of its data."""
    (result, facts), store = stages.result(stage.name), stages.store
    read = INPUTS.get(stage.name.split("/")[1])
    for asset, table in outputs(stage).items():
        if asset not in chosen:
            continue
        metadata = {**facts, **more} if asset == key(stage.name) else {}
        if read and stage.look:
            raw = Raw.loaded(store, read.name)
            metadata |= _summary(*as_read(raw, store, read), raw.staged_rows(store))
        elif table:
            parts = store.parts(table)
            declared = Raw.loaded(store, read.name).widened(table) if read else table
            metadata |= _summary(declared, f"from {parquet(*parts)}", rows_in(parts))
        version = dg.DataVersion(result) if result else None
        yield dg.MaterializeResult(asset_key=asset, metadata=metadata, data_version=version)


def shown(con: Connection, query: str, schema: dg.TableSchema | None = None) -> dg.TableMetadataValue:
    """As a table, so that users' text is never markup."""
    rows = con.execute(query).fetchall()
    names = [name for name, *_ in con.description]
    records = [dg.TableRecord(dict(zip(names, map(_cell, row), strict=True))) for row in rows]
    return dg.MetadataValue.table(records, schema or dg.TableSchema([dg.TableColumn(name) for name in names]))


def _cell(cell: object) -> str | None:
    if isinstance(cell, float):
        cell = round(cell, 2) if abs(cell) >= 10 else float(f"{cell:.4g}")
    return None if cell is None else str(cell).lower() if isinstance(cell, bool) else str(cell)


def _summary(table: Table, rows: str, count: int) -> dict[str, Any]:
    """The row count, the columns and a preview."""
    schema = dg.TableSchema([dg.TableColumn(c.name, c.sql_type, c.meaning) for c in table.columns])
    preview = dg.MetadataValue.table([], schema)
    if count:
        with _previewer().cursor() as con:
            preview = shown(con, conformed(con, table, f"{rows} limit 10"), schema)
    return {"dagster/row_count": count, "dagster/column_schema": schema, "preview": preview}


@cache
def _previewer() -> Connection:
    """Opening a database takes longer than a preview."""
    return duckdb.connect(config={"threads": 1, "enable_external_file_cache": False})
