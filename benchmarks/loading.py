"""Loading simulated usage from CSV into checked, clean monthly files, against DuckDB's bare read of the same file."""

from pathlib import Path

import duckdb

from subs_platform.pipeline.graph import RAW
from subs_platform.pipeline.stages import Stages
from subs_platform.settings import Business
from subs_platform.store import Store

ORDERS = {
    "by date": "'c' || hash(i) % (:rows // 250) as customer_id, date '2023-01-01' + (i * 730 // :rows)::int as date",
    "by customer": "'c' || i // 250 as customer_id, date '2023-01-01' + (hash(i) % 730)::int as date",
}


duckdb.execute("set enable_progress_bar = false")


def write_usage(path: Path, rows: int, order: str) -> None:
    """Most rows are a customer's only one that day, which is the slow case for summing."""
    cells = ORDERS[order].replace(":rows", str(rows))
    duckdb.execute(
        f"copy (select {cells}, hash(i + 1) % 100000 / 100 as quantity from range({rows}) as t(i)) to '{path}'"
    )


def bare_read(path: Path) -> None:
    with duckdb.connect() as con:
        con.execute(f"set enable_progress_bar = false; create table usage as from read_csv('{path}')")


def load(folder: Path) -> int:
    stages = Stages(Business.open(folder), Store(folder / "out").open())
    stages.run_all([*RAW, "clean/scope", "clean/usage"])
    return sum(check.passed for check in stages.run("clean/usage_days"))
