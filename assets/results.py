"""Turn what a stage wrote and checked into Dagster's events."""

from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg

from subs_platform.quality.checks import Check, Rule, raise_first_error
from subs_platform.sql import quoted
from subs_platform.stages import UPSTREAM
from subs_platform.store import Connection, Store, value
from subs_platform.tables import Table

Events = Iterator[dg.MaterializeResult | dg.AssetCheckResult]
_SEVERITIES = {"warn": dg.AssetCheckSeverity.WARN, "error": dg.AssetCheckSeverity.ERROR}


def key(name: str | Table) -> dg.AssetKey:
    return dg.AssetKey(str(name).replace(".", "/").split("/"))


def declared(stage: str, description: str, rules: Sequence[Rule] = ()) -> dict[str, Any]:
    """Arguments for the asset of a stage."""
    return {
        "key": key(stage),
        "group_name": stage.split("/")[0],
        "description": description,
        "deps": [key(name) for name in UPSTREAM[stage]],
        "check_specs": check_specs(stage, rules),
        "kinds": {"duckdb"},
    }


def table_spec(table: Table, after: Sequence[str]) -> dg.AssetSpec:
    """For one of several tables that a stage writes."""
    deps = map(key, after)
    return dg.AssetSpec(key(table), deps=deps, description=table.meaning, group_name=table.schema, kinds={"duckdb"})


def check_specs(stage: str, rules: Sequence[Rule]) -> list[dg.AssetCheckSpec]:
    blocks = not stage.startswith("models/")
    return [
        dg.AssetCheckSpec(
            rule.name, asset=key(stage), description=rule.meaning, blocking=blocks and rule.severity == "error"
        )
        for rule in rules
    ]


def verdicts(stage: str, rules: Sequence[Rule], checks: list[Check]) -> Iterator[dg.AssetCheckResult]:
    """A failed error then fails the step, unless it is a model's: that fails the model alone."""
    by_name = {check.name: check for check in checks}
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
    raise_first_error([check for check in checks if check.stage != "model"])


def stored(store: Store, table: Table) -> dg.MaterializeResult:
    with store.connect(table) as con:
        return summary(con, table, f"from {table}")


def summary(con: Connection, table: Table, rows: str) -> dg.MaterializeResult:
    """The row count, the columns and a preview. The preview is a table, so users' text is never markup."""
    cells = ", ".join(f"{quoted(name)}::varchar" for name in table.names)
    first = con.execute(f"select {cells} from ({rows}) limit 10").fetchall()
    schema = dg.TableSchema([dg.TableColumn(c.name, c.sql_type, c.meaning) for c in table.columns])
    preview = dg.MetadataValue.table(
        [dg.TableRecord(dict(zip(table.names, row, strict=True))) for row in first], schema
    )
    count = value(con, f"select count(*) from ({rows})")
    metadata = {"dagster/row_count": count, "dagster/column_schema": schema, "preview": preview}
    return dg.MaterializeResult(asset_key=key(table), metadata=metadata)
