"""Billing and usage to spells, stretches and cycles. A large business's cycles are kept by the month of their end."""

from datetime import date, timedelta
from typing import NamedTuple

from subs_platform.code_versions import code_version
from subs_platform.errors import InputError
from subs_platform.inputs.limits import MOST_CYCLES
from subs_platform.inputs.metering import CYCLE_METERS, show_tariffs
from subs_platform.inputs.schemas import CLEAN, CYCLES, SPELLS, USAGE_DAYS
from subs_platform.inputs.stretches import STRETCHES
from subs_platform.inputs.usage import month_stamps
from subs_platform.sql import script
from subs_platform.store import Connection, Store, digest, fingerprint, set_variables, value
from subs_platform.tables import Column, Table

OUTSIDE_SPELLS = Table(
    "work",
    "usage_outside_spells",
    "The rows of clean.usage that fall in no subscription or trial.",
    (Column("customer_id", "text", "The customer."), Column("date", "date", "The day.")),
)
_IN_PARTS = {
    CYCLES: "from cycles_with_usage order by customer_id, cycle_start, subscription_id",
    CYCLE_METERS: "from meters_by_cycle where exists (from clean.rates) order by all",
    OUTSIDE_SPELLS: "from usage_outside_spells",
}
CYCLES_A_MONTH = 10_000  # with fewer on average, a file for each month costs more than it saves
_CYCLES_AT_ONCE = 2_000_000  # within the default limit on memory
_STAMPS = "clean/cycle_months"


class _Part(NamedTuple):
    """The cycles that end from `since` up to `until`."""

    name: str
    since: date
    until: date


def write_cycles(con: Connection, store: Store, as_of: date) -> None:
    store.show(con, CLEAN["billing"], CLEAN["usage"], USAGE_DAYS)
    show_tariffs(con, store)
    con.execute("".join(script("inputs", name) for name in ("plan_versions", "calendar", "stretches")))
    con.execute("create temp table stretches as from priced_stretches")
    if (cycles := value(con, "select coalesce(sum(cycles), 0) from stretches")) > MOST_CYCLES:
        cause = f"its rows come to over {MOST_CYCLES:,} billing cycles"
        raise InputError("the billing table", cause, "Check its start dates and cycles, or take a sample of customers")
    store.write(con, SPELLS, "from customer_spells order by customer_id, spell")
    store.write(con, STRETCHES, "from stretches order by owner, start_date")
    con.execute(f"{script('inputs', 'claims')} drop table paid; drop table segments; drop table stretches")
    _write_parts(con, store, _stamped(con, store, _parts(con, cycles, as_of), as_of))


def _parts(con: Connection, cycles: int, as_of: date) -> list[_Part]:
    """The last month also has the cycles that are still running."""
    firsts = "generate_series(date_trunc('month', min(start_date)), getvariable('as_of')::timestamp, interval 1 month)"
    months = value(con, f"select {firsts}::date[] from claims") or []
    if not months or cycles < min(CYCLES_A_MONTH * len(months), _CYCLES_AT_ONCE):
        return [_Part("all", date.min, date.max)]
    names, cuts = [f"{month:%Y-%m}" for month in months], [date.min, *months[1:], date.max]
    return list(map(_Part, names, cuts, cuts[1:]))


def _stamped(con: Connection, store: Store, parts: list[_Part], as_of: date) -> dict[_Part, str]:
    """Each with a digest of all that its rows depend on."""
    first_day, last_day, has_totals = con.execute("from log").fetchall()[0]
    meters = con.execute("select meter, has_rate, is_lead from clean.meters order by all").fetchall()
    has_rows = con.execute("select exists (from clean.rates), exists (from clean.billing)").fetchall()
    always = code_version("inputs"), first_day, has_totals, meters, has_rows
    by_month = sorted([*con.execute(script("inputs", "cycle_causes")).fetchall(), *month_stamps(store).items()])
    stamps = {}
    for part in parts:
        end = part.until - timedelta(days=1)
        so_far = [(month, stamp) for month, stamp in by_month if month <= f"{end:%Y-%m}"]
        stamps[part] = digest(always, part, so_far, min(as_of, end), last_day and min(last_day, end))
    return stamps


def _write_parts(con: Connection, store: Store, stamps: dict[_Part, str]) -> None:
    def as_stored(part: _Part) -> str:
        return digest(stamps[part], [fingerprint(store.path(table, part.name)) for table in _IN_PARTS])

    stored = store.load(_STAMPS) or {}
    for part in stamps:
        if stored.get(part.name) != as_stored(part):
            set_variables(con, since=part.since, until=part.until)
            con.execute(script("inputs", "cycles"))
            for table, rows in _IN_PARTS.items():
                store.put(con, table, rows, part.name)
            store.save(_STAMPS, stored := stored | {part.name: as_stored(part)})
    for table in _IN_PARTS:
        kept = [store.path(table, part.name) for part in stamps]
        for path in set(store.parts(table)) - set(kept):
            path.unlink()
        store.written.extend(kept)
    store.show(con, *_IN_PARTS)
