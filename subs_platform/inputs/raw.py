"""The raw stage: read a table's files, set aside what is unreadable or repeated, and record what is left."""

from collections import Counter
from collections.abc import Collection
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from subs_platform.code_versions import code_version
from subs_platform.inputs import doubts, in_place
from subs_platform.inputs.casting import Caster
from subs_platform.inputs.doubts import Doubt
from subs_platform.inputs.memo import Memo
from subs_platform.inputs.readings import LINE
from subs_platform.inputs.remote import fetched_sources, lists_plans
from subs_platform.inputs.schemas import BILLING, INPUTS, USAGE, Input
from subs_platform.inputs.settings import Inputs, InputSettings
from subs_platform.inputs.sources import Source
from subs_platform.inputs.staging import Staged, meter_doubts, stage
from subs_platform.inputs.strays import stray_months
from subs_platform.inputs.systems.reading import stage_exports
from subs_platform.inputs.text import LEGACY_ENCODING
from subs_platform.inputs.typed import typed_rows
from subs_platform.ownership import is_named_by_digest, prune
from subs_platform.sql import parquet, quoted, script
from subs_platform.store import Connection, Store, conformed, copy, digest, is_whole, rows_in, value
from subs_platform.tables import Column, Table

_SHARED_IDS = "shared_ids.parquet"
_LISTS = ("set_aside.parquet", "repeats.parquet", _SHARED_IDS)


@dataclass
class Raw:
    """What was read for one table. With no `files`, the business does not have it."""

    table: str
    stamp: str
    files: list[dict[str, Any]] = field(default_factory=list)  # as _cast and _profile describe them
    given: list[str] = field(default_factory=list)  # the columns that files or defaults supply
    extras: list[dict[str, Any]] = field(default_factory=list)
    lookalikes: dict[str, str] = field(default_factory=dict)
    doubts: list[Doubt] = field(default_factory=list)
    read: int = 0
    unreadable: int = 0
    repeats: int = 0
    excluded: int = 0
    months: dict[str, list[Any]] = field(default_factory=dict)  # readable rows, their hash and their last day
    negatives: int = 0  # rows of usage that correct others
    known_until: str | None = None  # the last day of activity, where later rows are contracts yet to start

    @classmethod
    def stored(cls, store: Store, table: str) -> "Raw | None":
        content = store.load(f"raw/{table}")
        return cls(**content) if content else None

    @classmethod
    def loaded(cls, store: Store, table: str) -> "Raw":
        """For stages after the raw one."""
        return cls(**store.load(f"raw/{table}"))

    def folder(self, store: Store) -> Path:
        return store.root / "raw" / self.table / self.stamp

    def paths(self, store: Store, kind: str) -> list[Path]:
        return [self.folder(store) / file[kind] for file in self.files]

    def relation(self, store: Store, kind: str) -> str:
        """The rows of its staged or typed files."""
        return in_place.rows(self.paths(store, kind), self._places(kind))

    def staged_rows(self, store: Store) -> int:
        return rows_in(self.paths(store, "staged")) + sum(file["rows"] for file in self.files if file.get("place"))

    def _places(self, kind: str = "staged") -> list[in_place.Place]:
        return [file["place"] for file in self.files if file.get("place") and file[kind] == file["staged"]]

    def require_unchanged(self) -> None:
        """Call it between reading the rows and keeping anything made from them."""
        in_place.require_unchanged(self._places())

    def stored_files(self, store: Store) -> list[Path]:
        """What reading the table has left in the store."""
        found = [*self.folder(store).glob("*"), *(store.root / "fetched" / self.table).glob("*")]
        ours = [path for path in found if is_named_by_digest(path) or path.name in _LISTS]
        return [store.root / "raw" / f"{self.table}.json", *sorted(ours)]

    def is_whole(self, store: Store) -> bool:
        lists = {"set_aside.parquet": self.files, "repeats.parquet": self.repeats}
        listed = [self.folder(store) / name for name, is_needed in lists.items() if is_needed]
        stored = [*self.paths(store, "staged"), *self.paths(store, "typed"), *listed]
        return all(map(is_whole, stored)) and all(map(in_place.is_unchanged, self._places()))

    def only(self, files: list[dict[str, Any]]) -> "Raw":
        """For reading some of the files."""
        return replace(self, files=files, given=[n for n in self.given if any(n in file["given"] for file in files)])

    def within(self, months: Collection[str]) -> "Raw":
        """For reading the files that have rows in these months."""
        return self.only([file for file in self.files if set(file["months"]) & set(months)])

    def widened(self, table: Table) -> Table:
        return table.plus(*(Column(extra["name"], extra["kind"], extra["meaning"]) for extra in self.extras))

    @property
    def strays(self) -> list[str]:
        """The months of a few dates far after all others."""
        return stray_months({month: rows for month, (rows, *_) in self.months.items()})

    @property
    def last_days(self) -> dict[str, str]:
        """Of each month but the strays, and those that lie ahead."""
        strays = self.strays
        days = {month: day for month, (*_, day) in self.months.items() if month not in strays}
        if until := self.known_until:
            return {month: min(day, until) for month, day in days.items() if month <= until[:7]}
        return days

    @property
    def filled(self) -> dict[str, int]:
        """The cells of each column that are not blank."""
        return dict(sum((Counter(file["filled"]) for file in self.files), Counter[str]()))

    @property
    def headers(self) -> dict[str, str]:
        return {ours: theirs for file in self.files for ours, theirs in file["headers"].items()}


def input_files(store: Store) -> list[tuple[str, str, str, int, str | None]]:
    """The table, name, hash, rows and encoding of every file last read."""
    raws = [raw for name in INPUTS if (raw := Raw.stored(store, name))]
    return [
        (raw.table, file["name"], file["sha256"], file["rows"], file.get("encoding"))
        for raw in raws
        for file in raw.files
    ]


def tables_present(store: Store) -> list[str]:
    return [name for name in INPUTS if (raw := Raw.stored(store, name)) and raw.files]


def load_raw(business: Inputs, store: Store, table: Input) -> Raw:
    """Files that have not changed are not read again, unless their settings have."""
    settings, found = business.settings, fetched_sources(business, store, table.name)
    hashes = [source.sha256() for source in found.sources]
    sources, copies = doubts.without_copies(found.sources, hashes)
    reading = digest(code_version("inputs"), settings.table(table.name).model_dump(), settings.timezone)
    is_exported = table is BILLING and settings.billing.system is not None
    has_plans = is_exported and lists_plans(business)
    also = (has_plans, settings.currency) if is_exported else ()
    stamp = digest(reading, [source.name for source in found.sources], hashes, found.passed_over, *also)
    raw = earlier = Raw.stored(store, table.name)
    if raw is None or raw.stamp != stamp or not raw.is_whole(store):
        raw = Raw(table.name, stamp, doubts=[*copies, *(("unread", name) for name in found.passed_over)])
        _remove_all_but(store, raw, earlier or raw)
        if sources:
            raw.folder(store).mkdir(parents=True, exist_ok=True)
            memo = Memo(raw.folder(store), earlier.folder(store) if earlier else None)
            with store.connect() as con:
                if is_exported:
                    files, casting = _exported(con, raw, [source for source, _ in sources], settings, memo, has_plans)
                else:
                    files, casting = [_staged(con, memo, *each, reading, table, settings) for each in sources], settings
                _cast(
                    raw, Caster(con, table, casting, files, memo), {source.name: sha256 for source, sha256 in sources}
                )
                raw.doubts += meter_doubts(con, files, table)
                con.execute(f"create view typed as {_typed(raw, store, table)}")
                _list_repeats(con, raw, earlier, store, table)
                _list_set_aside(con, raw, store, table, files, _profile(con, raw, store, table, memo))
                if table is BILLING:
                    raw.known_until = _known_until(con, raw, store, settings)
            raw.doubts += [*doubts.overlaps(raw.files), *doubts.missing_columns(raw.files)]
        raw.require_unchanged()
        store.save(f"raw/{table.name}", asdict(raw))
    _remove_all_but(store, raw)
    return raw


def _known_until(con: Connection, raw: Raw, store: Store, settings: InputSettings) -> str | None:
    con.execute(
        f"create or replace view input.billing as {_without_repeats(raw, store, 'typed')} where _problem is null"
    )
    # A billing system issues an invoice when its period starts, so each of those shows that its day has come.
    given = {"today": date.today(), "may_lapse": not settings.billing.system}
    return next((str(day) for (day,) in con.execute(script("inputs", "known_until"), given).fetchall()), None)


def _remove_all_but(store: Store, *kept: Raw) -> None:
    prune(kept[0].folder(store).parent, keep=[raw.stamp for raw in kept], also=_LISTS)


def _staged(
    con: Connection, memo: Memo, source: Source, sha256: str, reading: str, table: Input, settings: InputSettings
) -> Staged:
    path = memo.folder / f"{digest(reading, source.name, sha256)}.parquet"

    def read() -> dict[str, Any]:
        try:
            staged = stage(con, source, table, settings, path)
        finally:
            source.require_unchanged()
        return {name: found for name, found in vars(staged).items() if name not in ("source", "path")}

    return Staged(source, path, **memo.fact(path.stem, read, needs=path.name))


def _exported(
    con: Connection, raw: Raw, sources: list[Source], settings: InputSettings, memo: Memo, has_plans: bool
) -> tuple[list[Staged], InputSettings]:
    """With the settings to cast them by, as their dates and numbers are no longer written the user's way."""
    try:
        files, found = stage_exports(con, sources, settings, memo.folder, has_plans=has_plans)
    finally:
        for source in sources:
            source.require_unchanged()
    raw.doubts += found
    return files, settings.model_copy(update={"billing": settings.billing.model_copy(update={"date_format": None})})


def _cast(raw: Raw, caster: Caster, hashes: dict[str, str]) -> None:
    raw.given = [column.name for column in caster.columns]
    raw.extras = [{"name": extra.name, "kind": extra.kind, "meaning": extra.meaning} for extra in caster.extras]
    for file in caster.files:
        sha256 = hashes[file.source.name]
        rows = file.rows + file.filtered + len(file.misshapen) + len(file.excluded)
        names = {
            "staged": file.path.name,
            "typed": caster.cast(file).name,
            "headers": file.headers,
            "encoding": file.encoding,
            "place": file.place,
        }
        given = [*file.headers, *caster.own.defaults]
        raw.files.append({"name": file.source.name, "sha256": sha256, "rows": rows, "given": given, **names})
        raw.lookalikes |= file.lookalikes
        raw.read += rows
        raw.excluded += file.filtered + len(file.excluded)
        raw.unreadable += len(file.misshapen)
        if file.encoding == LEGACY_ENCODING and not caster.own.encoding:
            raw.doubts.append(("encoding", file.source.name))
    raw.doubts += caster.doubts


def _profile(con: Connection, raw: Raw, store: Store, table: Input, memo: Memo) -> list[dict[str, Any]]:
    """Count and hash each month's rows, file by file. Returns the files with unreadable or repeated rows."""
    cells = ", ".join(map(quoted, raw.widened(table).names))
    day = quoted(table.dated_by) if table.dated_by else "null::date"
    repeats, flawed = {}, []
    if raw.repeats:
        listed = parquet(raw.folder(store) / "repeats.parquet")
        repeats = dict(con.execute(f"select _file, sum(hash(_row))::varchar from {listed} group by 1").fetchall())
    for file in raw.files:
        rows = _without_repeats(raw, store, f"({_typed(raw.only([file]), store, table)})")
        query = f"""
            select _problem is null, date_trunc('month', {day})::date, count(*), sum(hash({cells})), max({day})
            from ({rows}) group by all"""
        name = digest(file["typed"], raw.extras, repeats.get(file["name"]), duckdb.__version__)
        profile = memo.fact(name, lambda query=query: con.execute(query).fetchall())  # type: ignore[misc]
        months = {month[:7]: facts for is_readable, month, *facts in profile if is_readable and month}
        for month, (count, checksum, last_day) in months.items():
            before = raw.months.get(month, [0, 0, last_day])
            raw.months[month] = [before[0] + count, str(int(before[1]) + checksum), max(before[2], last_day)]
        if table is USAGE and "quantity" in file["given"]:
            negatives = f"select count(*) from {raw.only([file]).relation(store, 'typed')} where quantity < 0"
            raw.negatives += memo.fact(digest(file["typed"], "negatives"), partial(value, con, negatives))
        as_text = conformed(con, *as_read(raw.only([file]), store, table))
        file["filled"] = memo.fact(digest(file["staged"], raw.extras, "filled"), partial(filled_cells, con, as_text))
        file["months"] = sorted(months)
        file["sums"] = {month: (count, str(checksum)) for month, (count, checksum, _) in sorted(months.items())}
        raw.unreadable += (problems := sum(count for is_readable, _, count, *_ in profile if not is_readable))
        if problems or file["name"] in repeats:
            flawed.append(file)
    raw.months = dict(sorted(raw.months.items()))
    return flawed


def filled_cells(con: Connection, rows: str) -> dict[str, int]:
    """By column, for those that have any."""
    names = [name for name in con.sql(rows).columns if not name.startswith("_")]
    counts = ", ".join(f"count(nullif({quoted(name)}::varchar, ''))" for name in names)
    return {name: n for name, n in zip(names, value(con, f"select [{counts}] from ({rows})"), strict=True) if n}


def _typed(raw: Raw, store: Store, table: Input) -> str:
    return typed_rows(
        raw.relation(store, "typed"), replace(table, columns=raw.widened(table).columns), raw.given, raw.headers
    )


def _list_repeats(con: Connection, raw: Raw, earlier: Raw | None, store: Store, table: Input) -> None:
    """Of rows that share an event id, the earliest is kept, whatever their order in the file."""
    cells, folder = ", ".join(map(quoted, raw.widened(table).names)), raw.folder(store)
    if "event_id" in table.names and "event_id" in raw.headers:
        if not _list_shared_ids(con, raw, earlier, store, table):
            return
        rows = f"typed semi join {parquet(folder / _SHARED_IDS)} using (event_id)"
        same, order = "event_id", f"date, {cells}, _file, _line"
        reason = "'a repeat of event ' || event_id"
    elif table.is_keyed:
        rows, same, order, reason = "typed", cells, "_file, _line", "'an exact repeat'"
    else:
        return
    query = f"""
        select _file, _line, _row, {reason} || ', first on line ' || first(_line) over repeats as reason
        from {rows} where _problem is null
        window repeats as (partition by {same} order by {order}) qualify row_number() over repeats > 1"""
    raw.repeats = copy(con, query, folder / "repeats.parquet")


def _list_shared_ids(con: Connection, raw: Raw, earlier: Raw | None, store: Store, table: Input) -> int:
    rows, known = "typed", {file["typed"] for file in earlier.files} if earlier else set()
    new = [file for file in raw.files if file["typed"] not in known]
    if earlier and len(new) < len(raw.files) and is_whole(before := earlier.folder(store) / _SHARED_IDS):
        # An id can be shared only if it was before, or is in a new file.
        suspects = f"from {parquet(before)}"
        if new:
            suspects += f" union all select event_id from ({_typed(raw.only(new), store, table)})"
        rows = f"typed semi join ({suspects}) using (event_id)"
    shared = f"select event_id from {rows} where event_id is not null group by 1 having count(*) > 1"
    return copy(con, shared, raw.folder(store) / _SHARED_IDS)


def _without_repeats(raw: Raw, store: Store, rows: str) -> str:
    repeats = parquet(raw.folder(store) / "repeats.parquet")
    return f"from {rows} anti join {repeats} using (_file, _row)" if raw.repeats else f"from {rows}"


def _list_set_aside(
    con: Connection, raw: Raw, store: Store, table: Input, files: list[Staged], flawed: list[dict[str, Any]]
) -> None:
    listed = [
        {"kind": kind, "file": file.source.name, "line": line, "reason": reason, "content": content}
        for file in files
        for kind, rows in (("unreadable", file.misshapen), ("excluded", file.excluded))
        for line, reason, content in rows
    ]
    types = dict.fromkeys(("kind", "file", "line", "reason", "content"), pa.string()) | {"line": pa.int64()}
    con.register("listed", pa.Table.from_pylist(listed, pa.schema(types)))
    parts = []
    if flawed:
        typed = _typed(raw.only(flawed), store, table)
        parts.append(
            f"select 'unreadable' as kind, _file, _line, _problem as reason from ({typed}) where reason not null"
        )
    if raw.repeats:
        parts.append(
            f"select 'repeat' as kind, _file, _line, reason from {parquet(raw.folder(store) / 'repeats.parquet')}"
        )
    query = "from listed"
    if parts:
        query += f"""
            union all select kind, _file, _line, reason, string_agg(content, ' | ')
            from (select *, row_number() over () as id from ({" union all ".join(parts)}))
            join ({_contents(raw.only(flawed), store)}) using (_file, _line) group by id, kind, _file, _line, reason"""
    copy(con, f"from ({query}) order by file, line", raw.folder(store) / "set_aside.parquet")


def _contents(raw: Raw, store: Store) -> str:
    cells = ", ".join(f"coalesce({quoted(name)}::varchar, '')" for name in raw.headers) or "''"
    return f"select _file, {LINE} as _line, concat_ws(',', {cells}) as content from {raw.relation(store, 'staged')}"


def show_input(con: Connection, store: Store, table: Input, months: Collection[str] | None = None) -> Raw:
    """Show a table's readable, unrepeated rows to `con` as `input.<table>`, with `_file` and `_line`.

    With `months`, files that have no row in them are left out.
    """
    raw = Raw.loaded(store, table.name)
    part = raw if months is None else raw.within(months)
    if part.files:
        rows = _without_repeats(raw, store, f"({_typed(part, store, table)})")
        readable = f"{rows} where _problem is null" if raw.unreadable else rows
    else:
        columns = ", ".join(f"null::{column.sql_type} as {column.name}" for column in table.columns)
        columns += "".join(f", null::int as _clock_{name}" for name in table.timed)
        readable = f"select {columns}, null::varchar as _file, null::bigint as _line where false"
    con.execute(f"create or replace view input.{table.name} as {readable}")
    return raw


def as_read(raw: Raw, store: Store, table: Input) -> tuple[Table, str]:
    """The declaration and the rows of `raw.<table>`."""
    columns = [Column(c.name, "text", f"As read. {c.meaning}") for c in raw.widened(table).columns]
    columns += [Column("_file", "text", "The file."), Column("_line", "count", "The line or row in it.")]
    declared = Table(
        "raw", table.name, f"The {table.name} files' rows as text, under our column names.", tuple(columns)
    )
    if not raw.files:
        return declared, "select null as _file where false"
    return declared, f"select * replace ({LINE} as _line) from {raw.relation(store, 'staged')}"


def set_aside(raw: Raw, store: Store) -> str:
    """Rows of kind unreadable, repeat or excluded, with file, line, reason and content."""
    return parquet(raw.folder(store) / "set_aside.parquet")
