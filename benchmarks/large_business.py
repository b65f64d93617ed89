"""A simulated business with 24 monthly files of usage, of any size."""

from pathlib import Path

import duckdb

ROWS_EACH = 100  # per customer in 24 months


def write_month(folder: Path, customers: int, month: int) -> None:
    """Usage is in the order of time, and most rows are a customer's only one that day: the slow case."""
    rows, first = customers * ROWS_EACH // 24, f"(date '2023-01-01' + interval {month} month)::date"
    duckdb.execute(f"""set enable_progress_bar = false; copy (
        select
            'c' || hash(i * 25 + {month}) % {customers} as customer_id,
            {first} + (i * day(last_day({first})) // {rows})::int as date,
            hash(i + 1) % 100000 / 100 as quantity
        from range({rows}) as t(i)
    ) to '{folder / "usage" / f"{month:02}.csv"}'""")


def write_business(folder: Path, customers: int) -> None:
    (folder / "usage").mkdir(parents=True)
    (folder / "subs.toml").write_text("models = []\nhistory_start = 2023-01-01\n")
    (folder / "plans.csv").write_text("plan_id,fee\np0,10\np1,20\n")
    duckdb.execute(f"""copy (
        select 'c' || i as customer_id, date '2023-01-01' - (i % 28)::int as start_date, 'p' || i % 2 as plan_id
        from range({customers}) as t(i)
    ) to '{folder / "billing.csv"}'""")
    for month in range(24):
        write_month(folder, customers, month)
