"""A small business that grows by the month, and ways to run it and compare what it publishes."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache

import duckdb
import numpy as np
import pandas as pd
import psutil
from businesses import ROOT

SUBS = (sys.executable, "-m", "subs_assets")
NO_MODELS = "models = []\n"
ONE_MODEL = 'models = ["customer_base"]\ncustomer_base.bootstrap = 0\n'
_COMPARED = "columns(lambda name: name not in ('seconds', 'recorded_at'))::varchar"


@cache
def _tables():
    """150 customers from January to June 2024, in two arms of a price test. Some leave, and some join late."""
    rng, count = np.random.default_rng(0), 150
    ids, price = np.array([f"c{n:03}" for n in range(count)]), rng.choice([8, 14], count)
    start = np.datetime64("2024-01") + rng.choice(6, count, p=[0.7, 0.1, 0.05, 0.05, 0.05, 0.05])
    start, end = (day.astype("datetime64[D]") for day in (start, start + rng.geometric(price / 50)))
    billing = {"customer_id": ids, "start_date": start, "end_date": end, "price": price, "test_arm": price}
    days = np.arange("2024-01-01", "2024-07-01", dtype="datetime64[D]")
    who, day = np.nonzero((days >= start[:, None]) & (days < end[:, None]) & (rng.random((count, len(days))) < 0.5))
    usage = {"customer_id": ids[who], "date": days[day], "quantity": rng.gamma(2, 1 + who % 3).round(2)}
    return pd.DataFrame(billing), pd.DataFrame(usage)


def exported(last_month=6):
    """The files as they would have been exported at the end of a month of 2024, with usage by month."""
    (billing, usage), stop = _tables(), pd.Timestamp(2024, last_month + 1, 1)
    billing = billing[billing["start_date"] < stop].assign(end_date=lambda b: b["end_date"].where(b["end_date"] < stop))
    months = usage[usage["date"] < stop].groupby(usage["date"].dt.strftime("usage/%Y-%m.csv"))
    return {name: rows.to_csv(index=False) for name, rows in (("billing.csv", billing), *months)}


def rows(out, query):
    with duckdb.connect(out / "warehouse.duckdb", read_only=True) as con:
        return con.execute(query).fetchall()


def contents(out, schemas=("raw", "clean", "quality", "marts")):
    """Every table's rows, but for timings and the checks that compare one run with another."""
    with duckdb.connect(out / "warehouse.duckdb", read_only=True) as con:
        names = con.execute("select schema_name, table_name from duckdb_tables()").fetchall()
        kept = {"checks": "where stage <> 'published'"}
        return {
            f"{schema}.{name}": con.execute(
                f"select {_COMPARED} from {schema}.{name} {kept.get(name, '')} order by all"
            ).fetchall()
            for schema, name in names
            if schema in schemas
        }


def failed_checks(out):
    return dict(rows(out, "select name, detail from quality.checks where stage = 'published' and not passed"))


def documented(language, start=""):
    """The lines of the operations page's examples."""
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / "operations.md").read_text("utf-8"), re.S)
    return [line for block in blocks for line in block.splitlines() if line.startswith(start)]


def until(is_so, seconds=300, pause=0.2):
    """The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not (found := is_so()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause)
    return found


@contextmanager
def started(command, log, env=None, **options):
    """A process that is killed with all its descendants when the block ends."""
    with log.open("ab") as stream:
        process = subprocess.Popen(
            list(map(str, command)), stdout=stream, stderr=stream, env=os.environ | (env or {}), **options
        )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [process, *psutil.Process(process.pid).children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        process.wait()
