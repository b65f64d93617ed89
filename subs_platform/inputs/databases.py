"""Tables in a user's DuckDB file. It is opened read-only and briefly, as a reader blocks whoever would write to it."""

from pathlib import Path

import duckdb

from subs_platform.errors import InputError, is_disk_full
from subs_platform.inputs.settings import InputSettings
from subs_platform.inputs.sources import Source
from subs_platform.sql import literal, quoted
from subs_platform.store import Connection, Store, copy, database, digest, is_whole

_PART_ROWS = 1 << 21
_LISTED = """
    select table_schema, table_name, table_type = 'VIEW' from information_schema.tables
    where table_catalog = current_database() order by all"""


def fetch(source: Source, table: str, settings: InputSettings, store: Store, folder: Path) -> list[Source]:
    """A file for each run of rows, named after them, so that only new and changed ones are taken again."""
    folder.mkdir(parents=True, exist_ok=True)
    own, remedy = settings.table(table), "Close any program that writes to it, or export it again"
    with database(store.root) as con:
        try:
            _attach(con, source.path, folder, settings.timezone)
            remedy = "Correct it. A view may use only that database's own tables"
            schema, name, is_view = _find(con, source, table, own.table)
            # A query may need all rows at once, and a view's have no numbers.
            parts = _parts(con, f"{quoted(schema)}.{quoted(name)}", is_split=not (is_view or own.query))
            paths = {first: folder / f"{stamp}.parquet" for first, (stamp, _) in parts.items()}
            for first, (_, rows) in parts.items():
                if not is_whole(paths[first]):
                    copy(con, rows, paths[first])
        except duckdb.Error as error:
            if is_disk_full(error):
                raise
            cause = f"it cannot be read as a DuckDB database ({str(error).splitlines()[0]})"
            raise InputError(source.name, cause, remedy) from None
    whole = f"{source.name}, table {name}"
    return [Source(path, f"{whole}, after row {first:,}" if first else whole) for first, path in paths.items()]


def _attach(con: Connection, path: Path, folder: Path, timezone: str) -> None:
    """Then nothing else can be reached, whatever its views name."""
    con.execute(f"""
        set timezone = {literal(timezone)}; set enable_progress_bar = false;
        attach {literal(path.resolve())} as given (type duckdb, read_only); use given;
        set allowed_directories = [{literal(folder)}]; set enable_external_access = false""")


def _find(con: Connection, source: Source, table: str, named: str | None) -> tuple[str, str, bool]:
    listed, wanted = con.execute(_LISTED).fetchall(), (named or table).lower()
    found = [each for each in listed if wanted in (each[1].lower(), f"{each[0]}.{each[1]}".lower())]
    if len(found) != 1:
        names = ", ".join(f"{schema}.{name}" for schema, name, _ in (found or listed)[:20])
        remedy = f"Set {table}.table in subs.toml to one of {names}" if names else "Export it again"
        raise InputError(source.name, f"it has {'several tables' if found else 'no table'} named {wanted}", remedy)
    return found[0]


def _parts(con: Connection, name: str, is_split: bool) -> dict[int, tuple[str, str]]:
    """By the number of rows before it, each part's digest and query."""
    columns = [(column, kind) for column, kind, *_ in con.execute(f"describe {name}").fetchall()]
    is_split = is_split and "rowid" not in (column.lower() for column, _ in columns)
    part = f"rowid // {_PART_ROWS}" if is_split else "0"
    sums = con.execute(f"select {part}, count(*), sum(hash(hash(*columns(*)))) from {name} group by 1 order by 1")
    # Parquet has no integers that wide, and would round them.
    cells = ", ".join(f"{quoted(c)}{'::varchar' * kind.endswith('HUGEINT')} as {quoted(c)}" for c, kind in columns)
    parts, before = {}, 0
    for number, count, checksum in sums.fetchall() or [(0, 0, 0)]:
        span = f"rowid between {number * _PART_ROWS} and {(number + 1) * _PART_ROWS - 1}" if is_split else "true"
        stamp = digest(columns, count, checksum, duckdb.__version__)
        parts[before] = stamp, f"select {cells} from {name} where {span}"
        before += count
    return parts
