"""The raw stage: read a table's files, set aside what is unreadable or repeated, and record what is left."""

import shutil
from dataclasses import asdict, dataclass, field
from math import inf
from pathlib import Path
from typing import Any

import pyarrow as pa

from subs_platform import __version__
from subs_platform.inputs.casting import Caster
from subs_platform.inputs.readings import LINE
from subs_platform.inputs.schemas import Input
from subs_platform.inputs.sources import Source, find_sources
from subs_platform.inputs.staging import Staged, stage
from subs_platform.settings import Business
from subs_platform.sql import literal, parquet, quoted
from subs_platform.store import Connection, Store, copy, digest
from subs_platform.tables import Column, Table

_OPEN_ENDED = ("end_date", "available_to")


@dataclass
class Raw:
    """What was read for one table. With no `files`, the business does not have it."""

    table: str
    stamp: str
    files: list[dict[str, Any]] = field(default_factory=list)  # name, sha256, rows, staged, typed, headers
    given: list[str] = field(default_factory=list)  # the columns that files or defaults supply
    extras: list[dict[str, Any]] = field(default_factory=list)
    lookalikes: dict[str, str] = field(default_factory=dict)
    read: int = 0
    unreadable: int = 0
    repeats: int = 0
    excluded: int = 0
    months: dict[str, list[Any]] = field(default_factory=dict)  # readable rows, their hash and their last day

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

    def widened(self, table: Table) -> Table:
        return table.plus(*(Column(extra["name"], extra["kind"], extra["meaning"]) for extra in self.extras))

    @property
    def headers(self) -> dict[str, str]:
        return {ours: theirs for file in self.files for ours, theirs in file["headers"].items()}


def load_raw(business: Business, store: Store, table: Input) -> Raw:
    """Files and settings that have not changed are not read again."""
    settings, sources = business.settings, find_sources(business, table.name)
    hashes = [source.sha256() for source in sources]
    names = [source.name for source in sources]
    stamp = digest(__version__, names, hashes, settings.table(table.name).model_dump(), settings.timezone)
    raw = Raw.stored(store, table.name)
    if raw is None or raw.stamp != stamp or (raw.files and not raw.folder(store).exists()):
        raw = Raw(table.name, stamp)
        if sources:
            shutil.rmtree(raw.folder(store), ignore_errors=True)
            raw.folder(store).mkdir(parents=True)
            with store.connect() as con:
                _read(con, raw, business, store, table, dict(zip(sources, hashes, strict=True)))
        store.save(f"raw/{table.name}", asdict(raw))
    for folder in raw.folder(store).parent.glob("*"):
        if folder != raw.folder(store):
            shutil.rmtree(folder, ignore_errors=True)
    return raw


def _read(con: Connection, raw: Raw, business: Business, store: Store, table: Input, hashes: dict[Source, str]) -> None:
    folder = raw.folder(store)
    files = [stage(con, source, table, business.settings, folder / f"{n}.parquet") for n, source in enumerate(hashes)]
    caster = Caster(con, table, business.settings, files)
    raw.given = [column.name for column in caster.columns]
    raw.extras = [{"name": extra.name, "kind": extra.kind, "meaning": extra.meaning} for extra in caster.extras]
    for file in files:
        rows = file.rows + file.filtered + len(file.misshapen) + len(file.totals)
        names = {"staged": file.path.name, "typed": caster.cast(file).name, "headers": file.headers}
        raw.files.append({"name": file.source.name, "sha256": hashes[file.source], "rows": rows, **names})
        raw.lookalikes |= file.lookalikes
        raw.read += rows
        raw.excluded += file.filtered + len(file.totals)

    con.execute(f"create view typed as {_typed(raw, store, table)}")
    _list_repeats(con, raw, table, folder)
    con.execute(f"create view unrepeated as {_without_repeats(raw, store, 'typed')}")
    cells = ", ".join(map(quoted, raw.widened(table).names))
    day = quoted(table.dated_by) if table.dated_by else "null::date"
    profile = con.execute(f"""
        select _problem is null, date_trunc('month', {day})::date, count(*), sum(hash({cells}))::varchar, max({day})
        from unrepeated group by all""").fetchall()
    raw.months = {f"{month:%Y-%m}": [*facts[:2], str(facts[2])] for ok, month, *facts in profile if ok and month}
    problems = sum(rows for ok, _, rows, *_ in profile if not ok)
    raw.unreadable = problems + sum(len(file.misshapen) for file in files)
    _list_set_aside(con, raw, store, files, problems)


def _typed(raw: Raw, store: Store, table: Input) -> str:
    """All declared columns, and why a row is unreadable: a cell's text, a blank, or a value out of range."""
    files = parquet(*raw.paths(store, "typed"))
    given, cells, problems = raw.given, [], ["_problem"]
    for column in raw.widened(table).columns:
        name = quoted(column.name)
        cell = f"null::{column.sql_type}"
        if column.name in given:
            cell = f"tidy({name})" if column.kind == "text" else name
            if column.name in _OPEN_ENDED:
                cell = f"if(year({name}) in (2999, 9999) or not isfinite({name}), null, {name})"
            problems += _range_problems(column, raw.headers.get(column.name, column.name))
        cells.append(f"{cell if column.default is None else f'coalesce({cell}, {literal(column.default)})'} as {name}")
    if "end_date" in table.names and "end_date" in given:
        problems.append("if(end_date < start_date, 'column end_date: ' || end_date || ' is before the start', null)")
    bookkeeping = f"_file, {LINE} as _line, file_row_number as _row, _problem"
    rows = f"select {', '.join(cells)}, {bookkeeping} from {files}"
    return f"select * replace (coalesce({', '.join(problems)}) as _problem) from ({rows})"


def _range_problems(column: Column, header: str) -> list[str]:
    name, tests = quoted(column.name), {}
    if column.kind == "number":
        tests[f"isnan({name})" if column.default == inf else f"not isfinite({name})"] = "is not a finite number"
    if column.kind in ("date", "period"):
        tests[f"{name} not between date '1900-01-01' and date '2199-12-31'"] = "is not a date from 1900 to 2199"
    if column.minimum is not None:
        tests[f"{name} < {column.minimum}"] = f"is below {column.minimum:g}"
    if column.maximum is not None:
        tests[f"{name} > {column.maximum}"] = f"is above {column.maximum:g} (for percentages, set scale to 0.01)"
    where = f"column {header}: "
    blank = [f"if({name} is null, {literal(where + 'the cell is blank')}, null)"] if column.required else []
    return blank + [
        f"if({test}, {literal(where)} || {name} || {literal(' ' + said)}, null)" for test, said in tests.items()
    ]


def _list_repeats(con: Connection, raw: Raw, table: Input, folder: Path) -> None:
    """Of rows that share an event id, the earliest is kept, whatever their order in the file."""
    cells = ", ".join(map(quoted, raw.widened(table).names))
    if "event_id" in table.names and "event_id" in raw.headers:
        shared = "select event_id from typed where event_id is not null group by 1 having count(*) > 1"
        rows, same, order = (f"typed semi join ({shared}) using (event_id)", "event_id", f"date, {cells}, _file, _line")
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


def _without_repeats(raw: Raw, store: Store, rows: str) -> str:
    repeats = parquet(raw.folder(store) / "repeats.parquet")
    return f"from {rows} anti join {repeats} using (_file, _row)" if raw.repeats else f"from {rows}"


def _list_set_aside(con: Connection, raw: Raw, store: Store, files: list[Staged], problems: int) -> None:
    listed = [
        {"kind": kind, "file": file.source.name, "line": line, "reason": reason, "content": content}
        for file in files
        for kind, rows in (("unreadable", file.misshapen), ("excluded", file.totals))
        for line, reason, content in rows
    ]
    types = dict.fromkeys(("kind", "file", "line", "reason", "content"), pa.string()) | {"line": pa.int64()}
    con.register("listed", pa.Table.from_pylist(listed, pa.schema(types)))
    parts = [
        "select 'unreadable' as kind, _file, _line, _problem as reason from typed where _problem is not null"
    ] * bool(problems)
    if raw.repeats:
        parts.append(
            f"select 'repeat' as kind, _file, _line, reason from {parquet(raw.folder(store) / 'repeats.parquet')}"
        )
    query = "from listed"
    if parts:
        query += f"""
            union all select kind, _file, _line, reason, string_agg(content, ' | ')
            from (select *, row_number() over () as id from ({" union all ".join(parts)}))
            join ({_contents(raw, store)}) using (_file, _line) group by id, kind, _file, _line, reason"""
    copy(con, f"from ({query}) order by file, line", raw.folder(store) / "set_aside.parquet")


def _contents(raw: Raw, store: Store) -> str:
    cells = ", ".join(f"coalesce({quoted(name)}::varchar, '')" for name in raw.headers) or "''"
    return (
        f"select _file, {LINE} as _line, concat_ws(',', {cells}) as content from {parquet(*raw.paths(store, 'staged'))}"
    )


def show_input(con: Connection, store: Store, table: Input) -> Raw:
    """Show a table's readable, unrepeated rows to `con` as `input.<table>`, with `_file` and `_line`."""
    raw = Raw.loaded(store, table.name)
    if raw.files:
        rows = _without_repeats(raw, store, f"({_typed(raw, store, table)})")
        readable = f"{rows} where _problem is null" if raw.unreadable else rows
    else:
        columns = ", ".join(f"null::{column.sql_type} as {column.name}" for column in table.columns)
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
    return declared, f"select * replace ({LINE} as _line) from {parquet(*raw.paths(store, 'staged'))}"


def set_aside(raw: Raw, store: Store) -> str:
    """Rows of kind unreadable, repeat or excluded, with file, line, reason and content."""
    return parquet(raw.folder(store) / "set_aside.parquet")
