"""Copy one input file to Parquet, under our column names and with each row's line.

Cells stay text, except in columns that Parquet input already types.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import duckdb

from subs_platform.errors import InputError, is_disk_full
from subs_platform.inputs import headers, in_place
from subs_platform.inputs.copying import copy_rows, sieve_by_cells, sieve_by_names
from subs_platform.inputs.doubts import Doubt
from subs_platform.inputs.grids import open_grid
from subs_platform.inputs.limits import MOST_ROWS
from subs_platform.inputs.meters import METER, naming_a_meter, unbilled
from subs_platform.inputs.queries import run_query
from subs_platform.inputs.schemas import USAGE, Input
from subs_platform.inputs.settings import InputSettings, TableSettings
from subs_platform.inputs.sieve import Aside
from subs_platform.inputs.sources import Source
from subs_platform.sql import literal, parquet, quoted
from subs_platform.store import Connection, copy, value


@dataclass
class Staged:
    """The file at `path` has the mapped columns, `_file`, `_problem`, and `_line` or `_first_line`."""

    source: Source
    path: Path
    headers: dict[str, str] = field(default_factory=dict)  # our names, each with the file's
    rows: int = 0
    filtered: int = 0  # by the query
    misshapen: list[Aside] = field(default_factory=list)
    excluded: list[Aside] = field(default_factory=list)  # totals and notes
    lookalikes: dict[str, str] = field(default_factory=dict)
    prefers_point: bool = True  # only where commas part the cells is 1.234 surely not a thousand
    encoding: str | None = None
    meter: str | None = None  # the unused column that is staged as METER
    unbilled: list[str] = field(default_factory=list)  # unused columns that would change bills
    view: tuple[str, str] | None = None  # where it is read in place: SQL for our columns, and for its partitions'

    @property
    def place(self) -> in_place.Place | None:
        return in_place.place(self.source, *self.view) if self.view else None

    @property
    def relation(self) -> str:
        return in_place.rows([self.path], [self.place] if self.place else [])


def stage(con: Connection, source: Source, table: Input, settings: InputSettings, path: Path) -> Staged:
    staged, own = Staged(source, path), settings.table(table.name)
    whole = path.with_suffix(".whole")
    if source.ends_with(".parquet"):
        with _as_parquet(con, source) as (relation, types):
            if not own.query:
                _stage_parquet(con, staged, relation, types, table, settings)
                return staged
            cells = ", ".join(f"{quoted(name)}::varchar as {quoted(name)}" for name in types)
            read = copy(con, f"select {cells}, row_number() over () as _line from {relation}", whole)
    else:
        grid = open_grid(source, headers.expected_names(table, own), table.name, own.sheet, own.encoding)
        staged.prefers_point, staged.encoding = grid.delimiter in (",", None), grid.encoding
        header = [*grid.header, *source.partitions_beside(grid.header)]
        places = _distinct_names(header) if own.query else _match(staged, header, table, own)
        sieve = sieve_by_cells(grid) if own.query else sieve_by_names(grid, places, table)
        places |= {} if own.query else _meter(staged, header, places, table)
        staged.rows = read = copy_rows(con, source, grid, places, sieve, whole if own.query else path)
        staged.misshapen, staged.excluded = sieve.misshapen, sieve.excluded
        if not own.query:
            return staged
    result = run_query(own.query, whole, f"subs.toml, setting {table.name}.query, on {source.name}")
    cells = _our_columns(staged, _types(con, parquet(result)), table, settings)
    staged.rows = copy(con, f"select {cells} from {parquet(result)}", path)
    staged.filtered = max(read - staged.rows, 0)
    whole.unlink()
    result.unlink()
    return staged


def _match(staged: Staged, header: list[str], table: Input, settings: TableSettings) -> dict[str, int]:
    places = headers.match_columns(header, table, settings, staged.source.name)
    staged.headers = {name: header[position] for name, position in places.items()}
    staged.lookalikes = headers.lookalikes(header, table, places, settings.defaults)
    return places


def _meter(staged: Staged, header: list[str], places: dict[str, int], table: Input) -> dict[str, int]:
    """The place of a column to stage beside ours, as only its cells tell whether it names several meters."""
    staged.unbilled = [header[at] for at in unbilled(header, places.values(), table)]
    if table is not USAGE or "meter" in places or (at := naming_a_meter(header, places.values())) is None:
        return {}
    staged.meter = header[at]
    return {METER: at}


def meter_doubts(con: Connection, files: list[Staged], table: Input) -> list[Doubt]:
    found, named = [(file, name) for file in files for name in file.unbilled], [file for file in files if file.meter]
    if named and value(con, f"select count(distinct tidy({METER})) > 1 from {parquet(*(f.path for f in named))}"):
        found.insert(0, (named[0], named[0].meter or ""))
    return [("meter" if table is USAGE else "term", f"{file.source.name}, column {name},") for file, name in found[:1]]


def _distinct_names(header: list[str]) -> dict[str, int]:
    names: dict[str, int] = {}
    for position, name in enumerate(header):
        is_taken = name.lower() in ("", "_line", "_file", "_first_line", "_problem", *map(str.lower, names))
        names[f"{name or 'column'}_{position + 1}" if is_taken else name] = position
    return names


def _types(con: Connection, relation: str) -> dict[str, str]:
    return {name: kind for name, kind, *_ in con.execute(f"describe from {relation}").fetchall()}


@contextmanager
def _as_parquet(con: Connection, source: Source) -> Iterator[tuple[str, dict[str, str]]]:
    """Gives the rows and their columns' types. Damage may show only when the rows are read."""
    try:
        types = _types(con, parquet(source.path))
        if len(types) > headers.MOST_COLUMNS or value(con, f"select count(*) from {parquet(source.path)}") > MOST_ROWS:
            cause = f"it has over {headers.MOST_COLUMNS:,} columns or {MOST_ROWS:,} rows"
            raise InputError(source.name, cause, "Keep only those that are needed")
        relation = f"(select *, {_partitions(source, types)} from {parquet(source.path)})"
        yield relation, _types(con, relation)
    except (duckdb.Error, UnicodeError) as error:
        if is_disk_full(error):
            raise
        cause = f"it cannot be read as Parquet ({str(error).splitlines()[0]})"
        raise InputError(source.name, cause, "Export it again") from None


def _partitions(source: Source, header: Iterable[str]) -> str:
    cells = source.partitions_beside(header)
    return ", ".join(f"{literal(cell)}::varchar as {quoted(name)}" for name, cell in cells.items())


def _stage_parquet(
    con: Connection, staged: Staged, relation: str, types: dict[str, str], table: Input, settings: InputSettings
) -> None:
    cells, own = _our_columns(staged, types, table, settings), parquet(staged.source.path)
    rows, header = f"select {cells} from {relation}", _types(con, own)
    staged.rows = value(con, f"select count(*) from {own}")
    if not staged.meter and in_place.may_stay(table, staged.rows, header, _types(con, f"({rows})")):
        staged.view = cells, _partitions(staged.source, header)
        con.execute(f"select min(hash(*columns(*))) from ({rows})")  # so that damage shows now, with the file's name
    copy(con, f"{rows} limit 0" if staged.view else rows, staged.path)


def _our_columns(staged: Staged, types: dict[str, str], table: Input, settings: InputSettings) -> str:
    header = [name for name in types if name != "_line"]
    kinds = (
        {column.name: column.kind for column in table.columns} | dict.fromkeys(table.timed, "timed") | {METER: "text"}
    )
    places = _match(staged, header, table, settings.table(table.name))
    cells = [
        f"{_native(quoted(header[at]), types[header[at]], kinds.get(name), settings.timezone)} as {quoted(name)}"
        for name, at in (places | _meter(staged, header, places, table)).items()
    ]
    line = "_line" if "_line" in types else "null"
    cells += [f"{literal(staged.source.name)} as _file", f"{line}::bigint as _line", "1::bigint as _first_line"]
    return ", ".join([*cells, "null::varchar as _problem"])


def _native(cell: str, sql_type: str, kind: str | None, timezone: str) -> str:
    is_number = bool(re.fullmatch(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|FLOAT|DOUBLE|DECIMAL.*", sql_type))
    if sql_type == "TIMESTAMP WITH TIME ZONE":
        cell = f"timezone({literal(timezone)}, {cell})"
    if kind == "timed" and sql_type.startswith("TIMESTAMP"):
        # A database's last day may pass the year 9999 in another zone.
        return f"if({cell} >= '9999-01-01', '9999-12-31', {cell}::timestamp::varchar)"
    if kind in ("date", "period", "timed") and sql_type.startswith(("DATE", "TIMESTAMP")):
        return f"{cell}::date"
    if kind in ("number", None) and is_number:
        return f"nullif({cell}::double, 'nan')"
    if sql_type in ("FLOAT", "DOUBLE"):  # ids turn into floats in a frame with a gap
        return f"regexp_replace(nullif({cell}, 'nan')::varchar, '\\.0$', '')"
    return f"{cell}::varchar"
