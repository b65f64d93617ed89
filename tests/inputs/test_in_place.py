import os
import shutil

import duckdb
import pytest
from businesses import Loaded
from operating import contents

from subs_platform import InputError
from subs_platform.inputs import databases, in_place
from subs_platform.pipeline import publishing

BILLING = "customer_id,start_date,price\n0,2024-01-01,5\n1,2024-01-01,5\n"
EVENTS = "select i % 2 as customer_id, date '2024-01-01' + i::int as date, i + 0.5 as quantity from range(60) as t(i)"


def exported(business, name, rows):
    (path := business.folder / name).parent.mkdir(parents=True, exist_ok=True)
    duckdb.execute(f"copy ({rows}) to '{path}'")
    return path


def stored_rows(business):
    files = [str(path) for path in business.out.glob("store/raw/usage/*/" + "[0-9a-f]" * 20 + ".parquet")]
    return duckdb.execute("select count(*) from read_parquet(?, union_by_name = true)", [files]).fetchone()[0]


@pytest.fixture
def lake(folder, monkeypatch):
    monkeypatch.setattr(in_place, "FEWEST_ROWS", 10)
    business = Loaded(folder(billing=BILLING, toml="models = []\nmax_unreadable_share = 0.1"))
    exported(business, "usage/january.parquet", f"from ({EVENTS}) where month(date) = 1")
    return business


def test_parquet_read_where_it_lies_gives_the_tables_of_a_copy(lake, monkeypatch):
    flawed = (
        "select 1 as customer_id, if(i = 3, null, i - 1) as quantity, 'e' || i // 2 as event_id from range(20) t(i)"
    )
    exported(lake, "usage/band=peak/part.parquet", f"select *, date '2024-02-03' as date from ({flawed})")
    exported(lake, "usage/text.csv", "select 0 as customer_id, '13/02/2024' as date, 7 as quantity")
    assert stored_rows(lake.clean().publish()) == 1
    assert lake.rows("select line from quality.rejected_rows where reason like '%blank'") == [4]

    monkeypatch.setattr(in_place, "FEWEST_ROWS", 10**6)
    copied = Loaded(lake.folder, lake.out.with_name("copied")).clean().publish()
    assert stored_rows(copied) == 31 + 20 + 1
    assert contents(lake.out, ["raw", "clean", "quality"]) == contents(copied.out, ["raw", "clean", "quality"])


def test_a_file_replaced_during_a_run_is_not_published_and_the_next_run_reads_it(lake):
    lake.clean().advise()
    exported(lake, "usage/january.parquet", f"select * replace (1 as quantity) from ({EVENTS})")
    with pytest.raises(InputError, match=r"usage/january.parquet.*changed or gone"):
        publishing.publish(lake.stages)
    assert not (lake.out / "warehouse.duckdb").exists()
    assert lake.clean().rows("select sum(quantity) from clean.usage") == [60]


def test_a_file_that_is_touched_or_moved_is_found_again(lake):
    lake.clean()
    os.utime(lake.folder / "usage" / "january.parquet", (0, 0))
    lake.clean()
    moved = Loaded(shutil.move(lake.folder, lake.folder.with_name("moved")), lake.out)
    assert moved.clean().publish().rows("select sum(events) from clean.usage") == [31]


def test_a_damaged_page_is_an_error_that_names_the_file(lake):
    path = lake.folder / "usage" / "january.parquet"
    path.write_bytes(b"PAR1" + bytes(60) + path.read_bytes()[64:])
    with pytest.raises(InputError, match=r"january.parquet.*cannot be read as Parquet"):
        lake.clean()


def database(folder, script, settings=""):
    business = Loaded(folder(billing=BILLING, toml=f"[usage]\nfile = 'shop.duckdb'\n{settings}"))
    with duckdb.connect(business.folder / "shop.duckdb") as con:
        con.execute(script)
    return business


def test_only_the_changed_rows_of_a_duckdb_file_are_taken_again(folder, monkeypatch):
    monkeypatch.setattr(databases, "_PART_ROWS", 25)
    business = database(folder, f"create table Usage as {EVENTS}")
    path = business.folder / "shop.duckdb"
    before = path.read_bytes()
    assert business.clean().rows("select sum(quantity) from clean.usage") == [1800]
    assert path.read_bytes() == before
    fetched = set(business.out.glob("store/fetched/usage/*"))
    with duckdb.connect(path) as con:
        con.execute("update usage set quantity = 0 where quantity = 30.5")
    assert business.clean().rows("select sum(quantity) from clean.usage") == [1769.5]
    assert len(fetched) == 3 and len(fetched & set(business.out.glob("store/fetched/usage/*"))) == 2


def test_a_view_in_a_schema_is_named_by_the_setting(folder):
    wide = "select * replace (customer_id::hugeint + 10000000000000000000000 as customer_id) from main.events"
    script = f"create table events as {EVENTS}; create schema logs; create view logs.events as {wide}"
    business = database(folder, script, "table = 'logs.events'").clean()
    assert business.rows("select distinct customer_id from clean.usage order by 1") == [f"{10**22 + i}" for i in (0, 1)]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (f"create table events as {EVENTS}", "no table named usage.*usage.table.*main.events"),
        ("create schema a; create table a.usage (x int); create table usage (x int)", "several tables named usage"),
        (f"create view usage as from read_text('{__file__}')", "only that database's own tables"),
        (f"create table usage as {EVENTS} limit 0", "the table is empty"),
    ],
)
def test_a_duckdb_file_without_the_table_says_what_is_amiss(folder, script, cause):
    with pytest.raises(InputError, match=cause):
        database(folder, script).clean()


def test_a_views_days_begin_in_the_businesss_time_zone(folder):
    events = "create table events as select 0 as customer_id, timestamptz '2024-01-02 03:00+00' as at_time"
    business = database(
        folder, f"{events}; create view usage as select *, at_time::date as date, 1 as quantity from events"
    )
    settings = business.folder / "subs.toml"
    settings.write_text(f"timezone = 'America/New_York'\n{settings.read_text()}")
    assert business.clean().rows("select date from clean.usage") == ["2024-01-01"]
