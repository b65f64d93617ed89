"""The clean stage of every table but usage, and the count of where each row went."""

import pyarrow as pa

from subs_platform.errors import InputError
from subs_platform.inputs.accounts import EXCLUDED_ROWS, REJECTED_ROWS, ROW_COUNTS
from subs_platform.inputs.raw import Raw, set_aside, show_input
from subs_platform.inputs.schemas import BILLING, CLEAN, OWED_DAYS, PLANS, Input
from subs_platform.inputs.settings import InputSettings
from subs_platform.sql import quoted, script
from subs_platform.store import Connection, Store, conformed, empty, set_variables, value


def write_clean(con: Connection, settings: InputSettings, store: Store, table: Input) -> None:
    raw = show_input(con, store, table)
    dated = f"{table.dated_by} > getvariable('as_of')" if table.dated_by else "false"
    rows = _with_plans_spelt_alike(con, store, table)
    rows = _classed(con, rows) if table is BILLING else f"select *, null::varchar as _why from ({rows})"
    con.execute(f"""
        create temp table sorted as
        select *, case when {dated} then 'after_as_of' when _why is not null then 'excluded' else 'kept' end as _fate
        from ({rows});
        create temp view kept as from sorted where _fate = 'kept'""")
    clean, rows = raw.widened(CLEAN[table.name]), "from kept"
    if table is BILLING:
        rates = {"code": pa.array(settings.fx, pa.string()), "rate": pa.array(settings.fx.values(), pa.float64())}
        con.register("fx", pa.table(rates))
        store.show(con, PLANS)
        con.execute("".join(script("inputs", name) for name in ("plan_versions", "calendar", "billing")))
        rows = "from priced_billing"
    kept = store.write(con, clean, f"from ({conformed(con, clean, rows)}) order by all")
    cells = ", ".join(f"coalesce({quoted(name)}::varchar, '')" for name in raw.headers) or "''"
    excluded = f"""
        select _file as file, _line as line, _why as reason, concat_ws(',', {cells}) as content
        from sorted where _fate = 'excluded'"""
    write_accounts(
        con, store, raw, kept, value(con, "select count(*) from sorted where _fate = 'after_as_of'"), excluded
    )


def _classed(con: Connection, rows: str) -> str:
    set_variables(con, owed_days=OWED_DAYS)
    con.execute(f"create temp view billed as {rows}; {script('inputs', 'kinds')}")
    # A column that names none of our kinds is the user's own, such as a kind of customer.
    unknown = """
        select min((_file, _line, kind)) filter (as_kind(kind) is null and kind is not null) from billed
        having bool_or(as_kind(kind) <> 'recurring' or lower(kind) = 'recurring')"""
    for file, line, kind in (found for (found,) in con.execute(unknown).fetchall() if found):
        cause = f"{kind!r} is not recurring, proration, usage, one_off, credit or refund"
        raise InputError(f"{file}, line {line}, column kind", cause, "Correct it, or leave such rows out with a query")
    return "from classed"


def _with_plans_spelt_alike(con: Connection, store: Store, table: Input) -> str:
    rows = f"input.{table.name}"
    if "plan_id" not in table.names:
        return f"from {rows}"
    store.show(con, PLANS)
    column, listed = ("replaces", rows) if table is PLANS else ("plan_id", "clean.plans where provider is null")
    con.execute(f"""
        create or replace temp view named_plans as select {column} as plan_id from {rows};
        create or replace temp view listed_plans as select plan_id from {listed};
        {script("inputs", "plan_names")}""")
    return f"select given.* replace (spelt as {column}) from {rows} as given left join plan_names on {column} = written"


def write_accounts(con: Connection, store: Store, raw: Raw, kept: int, late: int, excluded: str | None = None) -> None:
    """Count every row of a table, and list those that were set aside."""
    if not raw.files:
        for table in (ROW_COUNTS, REJECTED_ROWS, EXCLUDED_ROWS):
            store.write(con, table, empty(table), raw.table)
        return
    named, listed = f"select '{raw.table}' as table_name, * from", set_aside(raw, store)
    more = value(con, f"select count(*) from ({excluded})") if excluded else 0
    on_purpose = f"select * exclude (kind) from {listed} where kind = 'excluded'" + (
        f" union all {excluded}" if more else ""
    )
    store.write(con, EXCLUDED_ROWS, f"{named} ({on_purpose}) order by file, line", raw.table)
    rejected = store.write(
        con, REJECTED_ROWS, f"{named} {listed} where kind <> 'excluded' order by file, line", raw.table
    )
    counts = {
        "read": raw.read,
        "kept": kept,
        "rejected": rejected,
        "excluded": raw.excluded + more,
        "after_as_of": late,
    }
    store.write(
        con, ROW_COUNTS, f"{named} (select {', '.join(f'{n} as {quoted(k)}' for k, n in counts.items())})", raw.table
    )
