"""Publish the store as a finished, self-contained DuckDB file, with the report beside it."""

import uuid
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from subs_platform.code_versions import code_version
from subs_platform.inputs.accounts import EXCLUDED_ROWS, INPUT_FILES, REJECTED_ROWS, ROW_COUNTS
from subs_platform.inputs.raw import Raw, as_read, input_files
from subs_platform.inputs.schemas import CLEAN, INPUTS
from subs_platform.inputs.stretches import STRETCHES
from subs_platform.ownership import REPORT, VERSION_NAME, VERSIONS, WAREHOUSE, WORKBOOK, remove
from subs_platform.pipeline import documenting, fits, history, warehouse, watching
from subs_platform.pipeline.baseline import Baseline
from subs_platform.pipeline.graph import STAGES
from subs_platform.pipeline.stages import Stages
from subs_platform.quality.checks import Check
from subs_platform.quality.schemas import CHECKS
from subs_platform.registry import MODELS
from subs_platform.store import FORMAT_VERSION, Connection, Store, conformed, digest, replacing, rows_of
from subs_platform.tables import Column, Table
from subs_platform.version import __version__

RUN = Table(
    "quality",
    "run",
    "One row: how these results were made.",
    (
        Column("version", "text", "The version of subs_platform."),
        Column("format_version", "count", "The version of the stored format."),
        Column("settings", "text", "All settings, as JSON."),
    ),
)
# What the stages write, but for the clean inputs, whose columns depend on the files.
DERIVED = (
    *(table for stage in STAGES.values() for table in stage.writes if table not in CLEAN.values()),
    REJECTED_ROWS,
    EXCLUDED_ROWS,
    ROW_COUNTS,
)


def publish(stages: Stages, *, keep_fits: bool = False, is_unattended: bool = False) -> list[Check]:
    """Both files are complete before either replaces the last good one. Returns the checks for drift and staleness.

    With `keep_fits`, new tables may be published beside the fits that were published last.
    """
    store, settings, name = stages.store, stages.business.settings, stages.business.folder.name
    checks = stages.require_all(keep_fits)
    if is_published(stages, keep_fits=True, is_unattended=is_unattended):
        return watched(store)

    from subs_platform.report.page import render  # matplotlib is slow to import
    from subs_platform.report.workbook import write_workbook

    version = _new_version(store)
    earlier, last = store.load("published") or {}, Baseline.last(store)
    changes = watching.row_changes(store, earlier.get("rows", {}))
    with store.connect() as con, replacing(store.out / REPORT) as report, replacing(store.out / WORKBOOK) as book:
        history.show(con, history.latest(store))
        ends = watching.last_days(settings, store, is_unattended)
        show_all(con, stages, checks)
        now, is_refitted = Baseline.of(con, store), earlier.get("fits") != stages.state()
        since = watching.changes_since(last, now, earlier.get("since", {}), is_refitted)
        found = watching.watch(con, settings, ends, _published_fits(stages), changes, since)
        tables = [*show_all(con, stages, checks + found), *history.TABLES]
        report.write_text(render(con, name, fits.current_fits(store)), encoding="utf-8")
        write_workbook(con, book)
        warehouse.write(con, store, tables, version)
        _link(store, version)
    documenting.write_data_docs(stages)
    made = {"stamp": _stamp(stages, is_unattended), "fits": stages.state(), "files": _as_published(store.out)}
    store.save("published", made | {"rows": changes, "since": since, "checks": [asdict(check) for check in found]})
    now.save(store)
    return found


def is_published(stages: Stages, *, keep_fits: bool = False, is_unattended: bool = False) -> bool:
    """Whether a run on the inputs last read would have nothing to do."""
    last = stages.store.load("published") or {}
    is_same = last.get("stamp") == _stamp(stages, is_unattended) and last["files"] == _as_published(stages.store.out)
    return is_same and (keep_fits or stages.are_done(STAGES))


def _stamp(stages: Stages, is_unattended: bool) -> str:
    store, settings = stages.store, stages.business.settings
    watched_for = settings.operations.model_dump(), watching.last_days(settings, store, is_unattended)
    return digest(
        code_version("report", "presentation"),
        stages.state(STAGES),
        history.latest(store),
        watched_for,
        stages.business.folder.name,
    )


def watched(store: Store) -> list[Check]:
    """The checks made at the last publishing."""
    return [Check(**check) for check in (store.load("published") or {}).get("checks", [])]


def _published_fits(stages: Stages) -> list[tuple[str, str, bool]]:
    names = {model: fits.current_path(stages.store, model).stem for model in MODELS}
    return [(m, name[:10], not stages.is_current(f"models/{m}")) for m, name in names.items() if name != "skipped"]


def _as_published(out: Path) -> list[list[int] | None]:
    """Changes if someone removes a published file, or writes to it."""
    paths = [out / name for name in (REPORT, WORKBOOK, documenting.DATA_DOCS, documenting.SUITES)]
    paths += [Path(f"{path}{end}") for path in _both_names(out) for end in ("", ".wal")]
    return [[path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else None for path in paths]


def _both_names(out: Path) -> tuple[Path, Path]:
    return out / WAREHOUSE, (out / WAREHOUSE).resolve()


def show_all(con: Connection, stages: Stages, checks: list[Check]) -> list[Table]:
    """Show `con` every table of the warehouse as a view."""
    store, settings = stages.store, stages.business.settings
    raws = [raw for name in INPUTS if (raw := Raw.stored(store, name))]
    tables = [*(raw.widened(CLEAN[raw.table]) for raw in raws), *DERIVED]
    store.show(con, *tables, STRETCHES)
    for raw in raws:
        table, rows = as_read(raw, store, INPUTS[raw.table])
        con.execute(f"create or replace view {table} as {conformed(con, table, rows)}")
        tables.append(table)
    frames = {
        CHECKS: pd.DataFrame(checks).reindex(columns=CHECKS.names),
        INPUT_FILES: pd.DataFrame(input_files(store), columns=INPUT_FILES.names),
        RUN: pd.DataFrame([(__version__, FORMAT_VERSION, settings.model_dump_json())], columns=RUN.names),
    }
    for table, frame in frames.items():
        con.execute(f"create or replace view {table} as {rows_of(con, table, frame)}")
    return list(dict.fromkeys([*tables, *frames]))


def _new_version(store: Store) -> Path:
    """Listed before it is written, as only listed warehouses are ever removed."""
    version = store.out / VERSIONS / f"warehouse-{uuid.uuid4().hex[:12]}.duckdb"
    listed = store.load(VERSIONS)
    if listed is None:  # of a folder without the list, only the linked warehouse is known to be ours
        listed = VERSION_NAME.findall((store.out / WAREHOUSE).resolve().name)
    store.save(VERSIONS, [*listed, version.name])
    return version


def _link(store: Store, version: Path) -> None:
    """A link gives each warehouse a file name of its own, so no one's leftover log is replayed into it."""
    name = store.out / WAREHOUSE
    previous = name.resolve()
    with replacing(name) as draft:
        try:
            draft.symlink_to(version.relative_to(name.parent))
        except OSError:  # no symbolic links here
            version.replace(draft)
        name.with_name(f"{name.name}.wal").unlink(missing_ok=True)
    listed = [version.with_name(each) for each in store.load(VERSIONS)]
    for old in listed:
        if old.name not in (version.name, previous.name):
            remove(old)
            remove(Path(f"{old}.wal"))
    store.save(VERSIONS, [path.name for path in listed if path.exists()])
