import duckdb
import pytest
from businesses import Loaded, write_files

from subs_platform.pipeline import warehouse

HEAD = "customer_id,date,quantity\n"


def month(number, quantity=1):
    return {f"usage/{number}.csv": HEAD + f"a,2024-0{number}-03,{quantity}\nb,2024-0{number}-28,2\n"}


def whole(out):
    """Usage as read and as summed, and every table's name and comments."""
    listed = "select schema_name, table_name, column_name, data_type, comment from duckdb_columns() where not internal"
    with duckdb.connect((out / "warehouse.duckdb").resolve(), read_only=True) as con:
        return [con.execute(query).fetchall() for query in ("from raw.usage", "from clean.usage order by date", listed)]


@pytest.fixture
def shop(folder, monkeypatch):
    business = Loaded(folder(month(1) | month(2) | month(3), toml="models = []")).clean().publish()
    business.appended, append = {}, warehouse._append

    def noted(con, store, raw, table, names):
        business.appended[str(table)] = names
        append(con, store, raw, table, names)

    monkeypatch.setattr(warehouse, "_append", noted)
    return business


def test_only_new_and_restated_usage_is_written_and_the_file_is_a_fresh_ones(shop):
    write_files(shop.folder, month(3, quantity=5) | month(4))
    shop.clean().publish()
    assert shop.appended == {"raw.usage": ["usage/3.csv", "usage/4.csv"], "clean.usage": ["2024-03", "2024-04"]}
    fresh = Loaded(shop.folder, shop.out.with_name("fresh")).clean().publish()
    assert whole(shop.out) == whole(fresh.out)

    (shop.folder / "usage" / "2.csv").unlink()
    assert [row[1].month for row in whole(shop.clean().publish().out)[1]] == [1, 1, 3, 3, 4, 4]


def test_what_an_analyst_wrote_to_the_last_warehouse_is_not_carried_over(shop):
    with duckdb.connect((shop.out / "warehouse.duckdb").resolve()) as con:
        con.execute("update clean.usage set quantity = 99")
    write_files(shop.folder, month(4))
    assert sum(row[2] for row in whole(shop.clean().publish().out)[1]) == 12
    assert not shop.appended
