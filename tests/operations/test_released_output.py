"""Output folders that releases wrote, without their Dagster records.

Each ran `exported(5)` with the settings `ONE_MODEL`, and then a backfill of April.
"""

import tarfile

import pytest
from businesses import ROOT, Loaded, write_files
from operating import ONE_MODEL, contents, exported, rows

from subs_platform import __version__
from subs_platform.models import Fit, customer_base

COLUMNS = "select schema_name, table_name, column_name, data_type from duckdb_columns() where not internal"
PAST = [f"from history.{table} where as_of < '2024-06-01' order by all" for table in ("fits", "estimates")]


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0", "0.4.0"])
def test_a_further_run_keeps_its_history_whole_and_gives_a_fresh_runs_tables(release, june, tmp_path):
    with tarfile.open(ROOT / f"tests/released/output-{release}.tar.xz") as released:
        released.extractall(tmp_path, filter="data")
    business = Loaded(write_files(tmp_path / "shop", exported(6) | {"toml": ONE_MODEL}))
    out = business.out
    columns = set(rows(out, COLUMNS))
    history = [rows(out, query) for query in PAST]
    stored = {name: (out / name).read_bytes() for (name,) in rows(out, "select stored_as from history.fits")}
    assert len(stored) == 2 and all(history)

    assert contents(business.clean().publish().out) == contents(june.out)
    assert columns <= set(rows(out, COLUMNS))
    assert [rows(out, query) for query in PAST] == history
    versions = rows(out, "select month(as_of), version from history.fits order by 1")
    assert versions == [(4, release), (5, release), (6, __version__)]
    for name, content in stored.items():
        assert (out / name).read_bytes() == content
        assert len(customer_base.predict(Fit.from_json(content.decode())))
