"""Validate stored tables: with Great Expectations where they fit in memory, and otherwise in SQL."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

import pandas as pd
import pyarrow as pa

from subs_platform.quality.checks import Check, CheckSpec
from subs_platform.quality.expectations import Expectation, expectations, of_type
from subs_platform.sql import quoted
from subs_platform.store import Connection, value
from subs_platform.tables import Table

MOST_ROWS = 200_000  # for pandas, which takes a second to find the repeated keys among a million
_DECIMALS = 6  # so that rounding takes no share past its limit
_SPECS = (
    CheckSpec("meets_expectations", "error", "Types, ranges, sets and keys are as declared."),
    CheckSpec("distributions_are_plausible", "warn", "Medians are within plausible limits."),
)
_Outcome = dict[str, Any]  # an expectation's configuration, its success and its result
_Judged = list[tuple[Expectation, _Outcome]]


@dataclass(frozen=True)
class Validation:
    """How one table met its suite."""

    table: str
    rows: int
    by_sql: bool
    outcomes: list[_Outcome]


def check_specs(tables: Iterable[Table]) -> list[CheckSpec]:
    """The checks that validating these tables can give."""
    severities = {each.severity for table in tables for each in expectations(table)}
    return [spec for spec in _SPECS if spec.severity in severities]


def validate_tables(con: Connection, stage: str, tables: Iterable[Table]) -> tuple[list[Check], list[Validation]]:
    """Of those of the tables shown to `con` that have rows."""
    checks: list[Check] = []
    validations = []
    for table in tables:
        if not (rows := value(con, f"select count(*) from {table}")):
            continue
        judged = _of_types(table, con.table(str(table)).limit(0).to_arrow_table().schema)
        if all(outcome["success"] for _, outcome in judged):
            judged = judged + _of_values(con, table, by_sql=rows > MOST_ROWS)
        checks += _checks(stage, table, judged)
        validations.append(Validation(str(table), rows, rows > MOST_ROWS, [outcome for _, outcome in judged]))
    return checks, validations


def _checks(stage: str, table: Table, judged: _Judged) -> Iterator[Check]:
    for spec in _SPECS:
        own = [(each, outcome) for each, outcome in judged if each.severity == spec.severity]
        if failed := [each for each, outcome in own if not outcome["success"]]:
            cause = f"it is not so that {', or that '.join(each.meaning for each in failed)}"
            yield spec.failed(stage, table.name, len(failed), str(table), cause, failed[0].remedy)
        elif own:
            yield spec.passed(stage, table.name)


def _rows(table: Table, suite: Sequence[Expectation]) -> str:
    """A query for the columns that the suite looks at. To pandas NaN is missing, so here too it is."""
    cells = []
    for column in table.columns:
        if any(column.name in each.columns for each in suite):
            cell = name = quoted(column.name)
            if column.kind == "number" and column.name not in table.key:
                cell = f"round(nullif({name}, 'nan'), {_DECIMALS})"
            cells.append(f"{cell} as {name}")
    return f"select {', '.join(cells)} from {table}"


def _of_types(table: Table, schema: pa.Schema) -> _Judged:
    given = dict(zip(schema.names, schema.types, strict=True))
    return [
        (each, _of_type(each.kwargs["type_"], given.get(each.columns[0])) | {"expectation": each.configuration})
        for each in expectations(table)
        if not each.breaches
    ]


@cache
def _of_type(wanted: str, given: pa.DataType | None) -> _Outcome:
    """The outcome is the same for every column of one type, and there are hundreds."""
    frame = pa.schema({"cell": given} if given else {}).empty_table().to_pandas(date_as_object=False)
    return _validate(frame, [of_type("cell", wanted, "")])[0]


def _of_values(con: Connection, table: Table, by_sql: bool) -> _Judged:
    if not (suite := [each for each in expectations(table) if each.breaches]):
        return []
    rows = _rows(table, suite)
    if by_sql:
        return _in_sql(con, rows, suite)
    frame = con.execute(rows).df()
    given = frame.count().to_dict()
    suite = [each for each in suite if each.can_judge(given)]
    return list(zip(suite, _validate(frame, suite), strict=True)) if suite else []


def _in_sql(con: Connection, rows: str, suite: Sequence[Expectation]) -> _Judged:
    breaches = ", ".join(f"({each.breaches})::bigint" for each in suite)
    counts, *cells = con.execute(f"select [{breaches}], count(columns(*)) from ({rows})").fetchall()[0]
    given = dict(zip(con.sql(rows).columns, cells, strict=True))
    return [
        (each, {"expectation": each.configuration, "success": not n, "result": {"observed_value": f"{n:,} breach(es)"}})
        for each, n in zip(suite, counts, strict=True)
        if each.can_judge(given)
    ]


def _validate(frame: pd.DataFrame, suite: Sequence[Expectation]) -> list[_Outcome]:
    gx = great_expectations()
    numbered = [each.configuration | {"meta": {"at": at}} for at, each in enumerate(suite)]
    batch = _batches().get_batch({"dataframe": frame})
    validated = batch.validate(gx.ExpectationSuite("table", numbered), result_format="BASIC")
    results = sorted(validated.results, key=lambda result: result.expectation_config.meta["at"])
    return [
        {
            "expectation": each.configuration,
            "success": bool(result.success),
            "result": gx.util.convert_to_json_serializable(result.result),
        }
        for each, result in zip(suite, results, strict=True)
    ]


def great_expectations() -> ModuleType:
    """The library, with its telemetry off. It is slow to import, so that waits until it is needed."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx

    return gx


@cache
def _batches() -> Any:
    gx = great_expectations()
    from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("warehouse")
    return source.add_dataframe_asset("table").add_batch_definition_whole_dataframe("all")
