"""Read a system's files with the rules for any file, and stage the rows of billing that they give."""

import tempfile
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from subs_platform.errors import InputError
from subs_platform.inputs.casting import Caster
from subs_platform.inputs.doubts import Doubt
from subs_platform.inputs.headers import plain, snake
from subs_platform.inputs.memo import Memo
from subs_platform.inputs.schemas import BILLING, Input
from subs_platform.inputs.settings import InputSettings
from subs_platform.inputs.sources import Source
from subs_platform.inputs.staging import Staged, stage
from subs_platform.inputs.systems.finding import SYSTEMS, layout_of
from subs_platform.inputs.systems.layouts import Layout, System
from subs_platform.inputs.systems.ledger import Ledger
from subs_platform.inputs.systems.records import Credit, Invoice, Line, Record, Row, Subscription
from subs_platform.inputs.typed import typed_rows
from subs_platform.sql import literal, parquet, quoted
from subs_platform.store import Connection, copy, digest, value
from subs_platform.tables import Column, Kind

_NOT_MONEY = ("quantity", "count", "rate")
_FILLED = ("id", "invoice", "customer", "amount", "total", "issued")  # in each row, where a file needs the column
_WORDS = ("status", "reason", "type", "interval")
_KINDS: dict[str, Kind] = {"datetime": "date", "float": "number", "bool": "flag"}
_OWN = [name for name in (each.name for each in fields(Row)) if name in BILLING.names]
_Found = list[tuple[Source, dict[str, str]]]


def stage_exports(
    con: Connection, sources: Sequence[Source], settings: InputSettings, folder: Path, *, has_plans: bool
) -> tuple[list[Staged], list[Doubt]]:
    """Each file that is read, staged as the rows of billing that come from it."""
    system, by_role = SYSTEMS[settings.billing.system or ""], dict[str, _Found]()
    doubts: list[Doubt] = []
    for source in sources:
        if found := layout_of(source, system, settings.billing):
            by_role.setdefault(found[0].role, []).append((source, found[1]))
        elif not plain(source.path.name).startswith(("customer", "product", "plans")):
            doubts.append(("foreign", source.name))
    if not by_role.keys() & {"invoices", "lines", "subscriptions"}:
        cause = f"no file has the columns of {system.name}'s invoices, line items or subscriptions"
        raise InputError("subs.toml, setting billing.system", cause, "Export them with all columns, to this folder")
    ledger, files = Ledger(), []
    with tempfile.TemporaryDirectory(prefix=".spill-", dir=folder) as scratch:
        for layout in (layout for layout in system.layouts if layout.role in by_role):
            staged, records, in_cents = _read(con, system, layout, by_role[layout.role], settings, Path(scratch))
            # Without a system's own ids, such as in_1, it may be the user's table under the same names.
            if settings.billing.minor_units is None and not any("_" in record.id for record in records[:100]):
                doubts += [("cents", name) for name in in_cents]
            files += staged
            setattr(ledger, layout.role, records)
    _require_subscriptions(by_role)
    if "invoices" not in by_role and "lines" not in by_role:
        doubts.append(("snapshot", by_role["subscriptions"][0][0].name))
    rows: dict[str, list[Row]] = {file.source.name: [] for file in files}
    for row in ledger.rows(keeps_price_ids=has_plans):
        rows[row.source.file].append(row)
    return [_as_billing(con, file, rows[file.source.name], folder) for file in files], doubts


def _require_subscriptions(by_role: dict[str, _Found]) -> None:
    """Or every invoice would pass for a one-off charge."""
    for source, columns in () if "lines" in by_role else by_role.get("invoices", ()):
        if "subscription" not in columns or not columns.keys() & {"starts", "period_ends"}:
            cause = "the invoices do not say which subscription and period they are for"
            raise InputError(source.name, cause, "Export them again with all columns, or add their line items")


def _table(layout: Layout) -> Input:
    types = {each.name: str(each.type) for each in fields(layout.record)}
    columns = [
        Column(name, next((kind for word, kind in _KINDS.items() if word in types[name]), "text"), name)
        for name in layout.columns
    ]
    columns = [replace(column, required=column.name in layout.needs and column.name in _FILLED) for column in columns]
    return Input("raw", BILLING.name, "", tuple(columns), timed=tuple(c.name for c in columns if c.kind == "date"))


def _read(
    con: Connection, system: System, layout: Layout, found: _Found, settings: InputSettings, scratch: Path
) -> tuple[list[Staged], list[Record], list[str]]:
    """The files, their rows, and the names of those that are read as cents."""
    table, zone = _table(layout), settings.timezone if system.is_utc else None
    own = settings.billing.model_copy(update={"defaults": {}})
    reading = settings.model_copy(update={"billing": own, "timezone": "UTC" if zone else settings.timezone})
    files = []
    for source, columns in found:
        mapped = reading.model_copy(update={"billing": own.model_copy(update={"columns": columns})})
        only = replace(table, columns=tuple(column for column in table.columns if column.name in columns))
        files.append(stage(con, source, only, mapped, scratch / f"{digest(source.name)}.parquet"))
    caster, records, in_cents = Caster(con, table, reading, files, Memo(scratch)), [], []
    for file in files:
        names = [name for name in table.names if name in file.headers]
        money = [c.name for c in table.columns if c.kind == "number" and c.name in names and c.name not in _NOT_MONEY]
        is_minor = own.minor_units if own.minor_units is not None else _has_cents(con, system, file, money)
        in_cents += [file.source.name] * is_minor
        cells = ", ".join(_moment(name, zone) if name in table.timed else quoted(name) for name in names)
        rows = typed_rows(parquet(caster.cast(file)), table, names, file.headers)
        for line, problem, *values in con.execute(
            f"select _line, _problem, {cells} from ({rows}) order by 1"
        ).fetchall():
            given = dict(zip(names, values, strict=True))
            record = layout.record(file.source.name, line, **{n: cell for n, cell in given.items() if cell is not None})
            if system.words.get(word := snake(record.status or ""), word) == "draft":
                continue  # an abandoned checkout may have no customer and no date
            if problem := problem or _lack(record):
                file.misshapen.append((line, problem, ",".join("" if cell is None else str(cell) for cell in values)))
                file.rows -= 1
            elif record.is_live is not False and record.is_current is not False and not record.is_deleted:
                records.append(_in_our_words(record, system, money if is_minor else (), settings.currency))
    return files, records, in_cents


def _moment(name: str, zone: str | None) -> str:
    """A day with no time stays the same day in every zone."""
    moment = f"{quoted(name)} + to_seconds(_clock_{name})"
    local = f"timezone({literal(zone)}, timezone('UTC', {moment}))" if zone and zone != "UTC" else moment
    return f"coalesce({local}, {quoted(name)}::timestamp)"


def _has_cents(con: Connection, system: System, file: Staged, money: Sequence[str]) -> bool:
    """Exports for people have words for headers, and decimals. Tables from an API have neither."""
    if not system.has_cents or not money or any(plain(name).endswith("utc") for name in file.headers.values()):
        return False
    if any(" " in name and name != name.lower() for name in file.headers.values()):
        return False
    decimals = " or ".join(rf"regexp_matches({quoted(name)}::varchar, '[.,](\d\d|[1-9])\D*$')" for name in money)
    return not value(con, f"select coalesce(bool_or({decimals}), false) from {parquet(file.path)}")


def _lack(record: Record) -> str | None:
    if isinstance(record, Invoice) and not (record.issued or record.starts or record.period_ends):
        return "the invoice has no date"
    if isinstance(record, Invoice) and {record.total, record.subtotal, record.amount_due, record.before_tax} == {None}:
        return "the invoice has no amount"
    if isinstance(record, Invoice | Line) and record.starts and record.ends and record.ends < record.starts:
        return "the period ends before it starts"
    if isinstance(record, Line) and not (record.issued or record.starts):
        return "the line item has no date"
    if isinstance(record, Subscription) and not (record.starts or record.created or record.period_starts):
        return "the subscription has no start"
    return None


def _in_our_words(record: Record, system: System, in_cents: Sequence[str], currency: str | None) -> Record:
    record.currency = record.currency and record.currency.upper()
    for name in _WORDS:
        if word := getattr(record, name, None):
            setattr(record, name, system.words.get(snake(word), snake(word)))
    unit = 10 ** system.decimals.get(record.currency or currency or "", 2)
    for name in in_cents:
        if (amount := getattr(record, name)) is not None:
            setattr(record, name, amount / unit)
    if isinstance(record, Line):
        system.read_line(record)
    return record


def _as_billing(con: Connection, file: Staged, rows: Sequence[Row], folder: Path) -> Staged:
    cells: dict[str, list[Any]] = {name: [getattr(row, name) for row in rows] for name in _OWN}
    cells["customer_id"] = [row.source.customer for row in rows]
    cells["currency"] = [row.source.currency for row in rows]
    cells["subscription_id"] = [_subscription_id(row) for row in rows]
    cells["invoice_id"] = [row.source.id if isinstance(row.source, Invoice | Credit) else None for row in rows]
    types = {"number": pa.float64(), "date": pa.timestamp("us")}
    kinds = {column.name: column.kind for column in BILLING.columns}
    arrays = {name: pa.array(column, types.get(kinds[name], pa.string())) for name, column in cells.items()}
    con.register("exported", pa.table(arrays | {"_line": pa.array([row.source.line for row in rows], pa.int64())}))
    times = ", ".join(f"strftime({name}, '%Y-%m-%d %H:%M:%S') as {name}" for name in BILLING.timed)
    bookkeeping = f"{literal(file.source.name)} as _file, null::bigint as _first_line, null::varchar as _problem"
    path = folder / f"{digest(file.source.name, folder.name)}.parquet"
    copy(con, f"select * replace ({times}), {bookkeeping} from exported", path)
    headers, unused = {name: name for name in cells}, max(file.rows - len({row.source.line for row in rows}), 0)
    return replace(file, path=path, headers=headers, rows=len(rows), filtered=unused, lookalikes={})


def _subscription_id(row: Row) -> str | None:
    name = row.source.id if isinstance(row.source, Subscription) else row.source.subscription
    return f"{name}:{row.item + 1}" if row.item else name
