"""The clean stage of usage: a file per month, rebuilt only when that month's rows have changed."""

import tempfile
from collections.abc import Callable, Iterator
from datetime import date
from pathlib import Path

from subs_platform.code_versions import code_version
from subs_platform.inputs.clean import write_accounts
from subs_platform.inputs.raw import Raw, show_input
from subs_platform.inputs.schemas import CLEAN, USAGE, USAGE_DAYS
from subs_platform.inputs.settings import InputSettings
from subs_platform.sql import literal, parquet, script
from subs_platform.store import Connection, Store, digest, is_whole, value

_CLEAN = CLEAN["usage"]
_SCRATCH_OPTIONS = "format parquet, compression uncompressed, dictionary_size_limit 0, write_bloom_filter false"
_GROUP_ROWS = 122_880  # DuckDB's default
_MOST_READINGS = 3  # of a row, on average. Splitting costs about as much
_MONTH_STAMPS = "clean/usage_months"


def write_usage(con: Connection, store: Store, as_of: date, is_wanted: Callable[[str], bool]) -> list[str]:
    """Bring the wanted months, named like 2024-03, up to date. Returns the months that are still stale."""
    raw = Raw.loaded(store, USAGE.name)
    corrected = _find_corrections(con, store, raw, as_of)
    current = {
        month: digest(code_version("inputs"), rows, checksum, min(last_day, str(as_of)), corrected.get(month))
        for month, (rows, checksum, last_day) in raw.months.items()
        if month <= f"{as_of:%Y-%m}"
    }
    written = month_stamps(store)
    stale = sorted(month for month in {*current, *written} if current.get(month) != written.get(month))
    if rebuilt := [month for month in stale if is_wanted(month)]:
        store.save(_MONTH_STAMPS, {month: stamp for month, stamp in written.items() if month not in rebuilt})
        _rebuild(con, store, raw, as_of, rebuilt)
        raw.require_unchanged()
        store.save(_MONTH_STAMPS, written | {month: current.get(month) for month in rebuilt})
    store.show(con, _CLEAN)
    return [month for month in stale if month not in rebuilt]


def month_stamps(store: Store) -> dict[str, str]:
    """A digest of the rows of each stored month."""
    stored = store.load(_MONTH_STAMPS) or {}
    return {path.stem: stored.get(path.stem, "") if is_whole(path) else "" for path in store.parts(_CLEAN)}


def _keys(raw: Raw) -> list[str]:
    optional = ("band", "network", "near_boundary", "subscription_id", "meter")
    return ["customer_id", *(name for name in optional if name in raw.given), "date"]


def _find_corrections(con: Connection, store: Store, raw: Raw, as_of: date) -> dict[str, str]:
    """Fill the table `corrections`, if the log has any. Returns a digest of each month's."""
    if not raw.negatives:
        return {}
    show_input(con, store, USAGE)
    keys = _keys(raw)
    names = {"keys": ", ".join(keys), "owner": ", ".join(keys[:-1]), "as_of": literal(as_of)}
    con.execute(f"create temp table corrections as {script('inputs', 'corrections').format(**names)}")
    sums = "select strftime(date, '%Y-%m'), sum(hash(corrections))::varchar from corrections group by 1"
    return dict(con.execute(sums).fetchall())


def _rebuild(con: Connection, store: Store, raw: Raw, as_of: date, months: list[str]) -> None:
    """A month at a time, so that its sums fit in memory."""
    con.execute("set preserve_insertion_order = false")
    keys = ", ".join(_keys(raw))
    # Rounding keeps a sum from depending on the order of its terms.
    total = "if(count(*) = 1, sum(quantity), round(sum(quantity), 9))"
    with tempfile.TemporaryDirectory(prefix=".months-", dir=store.root) as scratch:
        for month, source in _by_month(con, store, raw, as_of, months, Path(scratch)):
            rows = f"select {keys}, {total} as quantity, count(*) as events from {source} group by all"
            store.put(con, _CLEAN, _corrected(rows, raw), month)
            if month not in raw.months or month > f"{as_of:%Y-%m}":
                store.path(_CLEAN, month).unlink()


def _by_month(
    con: Connection, store: Store, raw: Raw, as_of: date, months: list[str], scratch: Path
) -> Iterator[tuple[str, str]]:
    """Each month with its rows. A log that is not in the order of time is split first, so as to be read only once."""
    rows = f"select {', '.join(_keys(raw))}, quantity from input.usage where date <= {literal(as_of)}"
    if _is_in_order(con, store, raw.within(months)):
        for month in months:
            show_input(con, store, USAGE, [month])
            yield month, f"({rows} and date between '{month}-01' and last_day(date '{month}-01'))"
        return
    show_input(con, store, USAGE, months)
    numbers = {month: month.replace("-", "") for month in months}
    numbered = f"select *, year(date) * 100 + month(date) as month from ({rows})"
    options = f"{_SCRATCH_OPTIONS}, partition_by (month), overwrite_or_ignore"
    con.execute(f"copy ({numbered} where month in ({', '.join(numbers.values())})) to {literal(scratch)} ({options})")
    for month, number in numbers.items():
        files = sorted((scratch / f"month={number}").glob("*.parquet"))
        yield month, parquet(*files) if files else "(from input.usage limit 0)"


def _is_in_order(con: Connection, store: Store, raw: Raw) -> bool:
    """Whether reading one month would pass over most of Parquet's groups of rows."""
    if not raw.files:
        return True
    spans = f"""
        select count(*) as size, datediff('month', min(date), max(date)) + 1 as months
        from {raw.relation(store, "typed")} group by _file, file_row_number // {_GROUP_ROWS}"""
    return bool(value(con, f"select sum(size * months) <= {_MOST_READINGS} * sum(size) from ({spans})"))


def _corrected(rows: str, raw: Raw) -> str:
    if not raw.negatives:
        return rows
    is_same = " and ".join(f"summed.{key} is not distinct from corrections.{key}" for key in _keys(raw))
    quantity = "greatest(coalesce(round(quantity + change, 9), quantity), 0) as quantity"
    return f"select summed.* replace ({quantity}) from ({rows}) as summed left join corrections on {is_same}"


def write_usage_days(con: Connection, settings: InputSettings, store: Store) -> None:
    """Sum the log by day, find its grain, and count its rows."""
    as_of = value(con, "select getvariable('as_of')")
    late = [month for month, (*_, last_day) in Raw.loaded(store, USAGE.name).months.items() if last_day > str(as_of)]
    raw = show_input(con, store, USAGE, late)
    store.show(con, _CLEAN)
    grain = settings.grain or value(con, script("inputs", "grain"))
    totals = "sum(events) as events, round(fsum(quantity), 6) as quantity, max(quantity) as largest"
    store.write(
        con, USAGE_DAYS, f"select date, {totals}, '{grain}' as grain from clean.usage group by date order by date"
    )
    kept = value(con, "select coalesce(sum(events), 0) from clean.usage_days")
    write_accounts(
        con, store, raw, kept, value(con, "select count(*) from input.usage where date > getvariable('as_of')")
    )
