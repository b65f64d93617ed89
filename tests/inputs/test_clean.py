import random

import pytest
from businesses import Loaded, write_files

from subs_platform import InputError

HEADER = "customer_id,date,quantity\n"


def test_a_repeated_event_counts_once_and_equal_rows_without_an_id_twice(load):
    usage = """
        event_id,customer_id,date,quantity
        e1,a,2024-02-01,5
        e1,a,2024-01-31,5
        ,a,2024-01-31,2
        ,a,2024-01-31,2
    """
    business = load(usage=usage)
    assert business.rows("select date, quantity, events from clean.usage") == [("2024-01-31", 9, 3)]
    assert business.rows("select line, reason from quality.rejected_rows") == [
        (2, "a repeat of event e1, first on line 3")
    ]


def test_usage_is_summed_by_band_and_network(load):
    usage = "customer_id,date,quantity,band,network\n" + "a,2024-01-01,1,Off-Peak,in\n" * 2 + "a,2024-01-01,4,peak,out"
    rows = load(usage=usage).rows("select band, network, quantity from clean.usage order by 3")
    assert rows == [("off_peak", "in", 2), ("peak", "out", 4)]


def test_every_row_is_accounted_for(load):
    billing = """
        customer_id,start_date,end_date
        a,2024-01-01,
        a,2024-01-01,
        b,2024-01-05,2024-01-05
        c,2024-03-01,2024-02-01
        d,2024-07-01,
    """
    business = load(billing=billing, toml="as_of = 2024-06-30\nmax_unreadable_share = 0.2")
    assert business.rows("from quality.row_counts") == [("billing", 5, 1, 2, 1, 1)]
    assert business.rows("select line, reason from quality.excluded_rows") == [(4, "a spell of zero days")]


def test_unreadable_rows_stop_only_past_one_percent(load):
    assert load(usage=HEADER + "a,2024-01-01,1\n" * 99 + "a,soon,1").warnings() == {"every_row_is_readable": 1}
    with pytest.raises(InputError, match=r"usage.csv, line 100, column date: 'soon'.*max_unreadable_share"):
        load(usage=HEADER + "a,2024-01-01,1\n" * 98 + "a,soon,1")


@pytest.mark.parametrize("toml", ["", '[usage]\nquery = "from file where false"'])
def test_a_header_with_no_rows_stops(load, toml):
    with pytest.raises(InputError, match=r"usage.csv: the table is empty"):
        load(usage=HEADER + "a,2024-01-01,1" * bool(toml), toml=toml)


def test_a_folder_with_no_tables_stops(load):
    with pytest.raises(InputError, match="no input table"):
        load({"notes.txt": "hello"})


def test_two_currencies_need_a_rate(load):
    billing = "customer_id,start_date,price,currency\na,2024-01-01,10,usd\nb,2024-01-01,10,EUR"
    with pytest.raises(InputError, match=r"billing.csv, line 3, column currency.*fx = \{ EUR"):
        load(billing=billing)
    business = load(billing=billing, toml='currency = "USD"\nfx = { EUR = 1.08 }')
    assert business.rows("select mrr from marts.monthly_metrics") == [pytest.approx(20.8)]
    assert business.rows("select currency from clean.billing") == ["USD", "EUR"]


def test_as_of_is_the_last_activity_and_not_a_paid_until_date(load):
    business = load(billing="customer_id,start_date,end_date\na,2024-01-01,2025-01-01", usage=HEADER + "a,2024-03-09,1")
    assert business.rows("select as_of from clean.scope") == ["2024-03-09"]
    assert business.rows("select end_date from clean.spells") == [None]


def test_totals_per_cycle_are_detected(load):
    usage = HEADER + "".join(f"{who},2024-{month:02}-15,100\n" for who in "abc" for month in range(1, 7))
    business = load(usage=usage)
    assert set(business.rows("select grain from clean.usage_days")) == {"cycle"}
    assert business.warnings() == {}
    assert "no_day_is_missing" in load(usage=usage, toml='grain = "day"').warnings()


def test_row_order_changes_nothing(load):
    rng = random.Random(0)
    usage = [f"{rng.randrange(5)},2024-01-{rng.randrange(1, 9):02},{rng.random():.4f}\n" for _ in range(400)]
    billing = [f"{n % 5},2024-01-{n + 1:02},2024-02-{n + 1:02},{n}.1\n" for n in range(12)]
    results = []
    for _ in range(2):
        business = load(
            usage=HEADER + "".join(usage), billing="customer_id,start_date,end_date,price\n" + "".join(billing)
        )
        tables = ("clean.usage", "clean.billing", "clean.cycles", "marts.monthly_metrics")
        results.append([business.rows(f"from {table} order by all") for table in tables])
        rng.shuffle(usage), rng.shuffle(billing)
    assert results[0] == results[1]


def test_only_changed_months_are_rebuilt_and_dropped_months_vanish(load):
    business = load(usage=HEADER + "a,2024-01-01,1\na,2024-02-01,2\na,2024-03-01,3\na,2024-04-01,4")
    january = business.out / "store/clean/usage/2024-01.parquet"
    written = january.stat().st_mtime_ns
    write_files(business.folder, {"usage": HEADER + "a,2024-01-01,1\na,2024-02-01,20\na,2024-04-01,4"})
    assert business.clean().rows("select quantity from clean.usage order by date") == [1, 20, 4]
    assert january.stat().st_mtime_ns == written


def test_folder_names_may_hold_quotes_brackets_and_equals_signs(tmp_path):
    folder = write_files(tmp_path / "o'neil [2024] date=x" / "in", {"usage": HEADER + "a,2024-01-01,1"})
    assert Loaded(folder).clean().publish().rows("select date from clean.usage") == ["2024-01-01"]
