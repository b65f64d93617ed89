"""What the last publish held, against which a bad export shows: its columns, monthly totals and models."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace

import duckdb

from subs_platform.errors import InputError
from subs_platform.inputs.raw import Raw, filled_cells
from subs_platform.inputs.schemas import INPUTS
from subs_platform.ownership import WAREHOUSE
from subs_platform.settings import Settings
from subs_platform.sql import quoted, script
from subs_platform.store import Connection, Store

_FEW_CELLS = 10  # a column with fewer values may well become blank


@dataclass(frozen=True)
class Baseline:
    cells: dict[str, dict[str, int]] = field(default_factory=dict)  # the filled cells of each table's columns
    totals: list[list[str | float]] = field(default_factory=list)  # measure, month and total of finished months
    statuses: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, con: Connection, store: Store | None = None) -> "Baseline":
        """`con` has a warehouse's tables. With the `store` that they come from, cells need not be counted."""
        cells = {name: Raw.loaded(store, name).filled for name in INPUTS} if store else _filled_in_warehouse(con)
        totals = con.execute(script("pipeline", "monthly_totals")).fetchall()
        statuses = con.execute("select model, status from marts.model_status").fetchall()
        return cls(cells, list(map(list, totals)), dict(statuses))

    @classmethod
    def last(cls, store: Store) -> "Baseline":
        """From the store, as an analyst may lock or edit the warehouse. Earlier versions left only the warehouse."""
        if stored := store.load("baseline"):
            return cls(**stored)
        if (warehouse := store.out / WAREHOUSE).exists():
            with suppress(duckdb.Error), duckdb.connect(warehouse.resolve(), read_only=True) as con:
                return cls.of(con)
        return cls()

    def save(self, store: Store) -> None:
        store.save("baseline", asdict(self))


def _filled_in_warehouse(con: Connection) -> dict[str, dict[str, int]]:
    listed = con.execute("select table_name from information_schema.tables where table_schema = 'raw'").fetchall()
    return {name: filled_cells(con, f"from raw.{quoted(name)}") for (name,) in listed if name in INPUTS}


def require_nothing_gone(settings: Settings, store: Store) -> None:
    accepted = settings.operations.may_be_missing
    gone = [name for name in _gone(store, Baseline.last(store)) if name not in accepted]
    if gone:
        cause = f"the last published warehouse had {' and '.join(gone)}, which the inputs now lack or leave blank"
        remedy = (
            "Check the export. If the change is meant, use subs run with --accept-changes once, "
            "or list the names in operations.may_be_missing"
        )
        raise InputError(f"the {gone[0].split('.')[0]} table", cause, remedy)


def accept_changes(store: Store) -> None:
    """Stop expecting what the inputs last read lack."""
    last = Baseline.last(store)
    gone = _gone(store, last)
    cells = {
        table: {name: count for name, count in columns.items() if f"{table}.{name}" not in gone}
        for table, columns in last.cells.items()
        if table not in gone
    }
    replace(last, cells=cells).save(store)


def _gone(store: Store, last: Baseline) -> list[str]:
    """Named like usage, or billing.end_date."""
    gone = []
    for table, before in last.cells.items():
        raw = Raw.stored(store, table)
        if raw is None or not raw.files:
            gone += [table] if before else []
            continue
        now = raw.filled
        for name, count in before.items():
            is_emptied = name in raw.headers and name not in now and count >= _FEW_CELLS
            if name != "inferred" and (name not in raw.given or is_emptied):  # a better export needs no inference
                gone.append(f"{table}.{name}")
    return gone
