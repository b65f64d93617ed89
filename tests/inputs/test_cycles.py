import itertools
from datetime import date, timedelta

from dateutil.relativedelta import relativedelta
from hypothesis import given, settings
from hypothesis import strategies as st

CYCLES = "select cycle_start, cycle_end, price from clean.cycles order by customer_id, cycle_start"


def test_a_subscription_from_31_january_renews_on_29_february_then_31_march(load):
    business = load(billing="customer_id,start_date\na,2024-01-31", toml="as_of = 2024-04-30")
    assert business.rows("select cycle_start, is_complete from clean.cycles") == [
        ("2024-01-31", True), ("2024-02-29", True), ("2024-03-31", True), ("2024-04-30", False),
    ]  # fmt: skip


@given(
    st.lists(
        st.tuples(
            st.dates(date(2022, 1, 1), date(2024, 12, 31)),
            st.none() | st.integers(1, 900),
            st.sampled_from(["month", "quarter", "year", "7", "30"]),
        ),
        min_size=15,
        max_size=40,
    )
)
@settings(max_examples=5)
def test_cycles_agree_with_a_plain_calendar(load, spells):
    as_of, rows, expected = date(2024, 12, 31), [], []
    for number, (start, days, cycle) in enumerate(spells):
        end = start + timedelta(days) if days else None
        rows.append(f"{number:02},{start},{end or ''},{cycle}")
        stop = end if end and end <= as_of else date.max
        months = {"month": 1, "quarter": 3, "year": 12}.get(cycle)
        renewals = [
            start + (relativedelta(months=months * n) if months else timedelta(int(cycle) * n)) for n in range(200)
        ]
        expected += [
            (str(day), str(min(renewals[n + 1], stop)), None)
            for n, day in enumerate(renewals)
            if day < stop and day <= as_of
        ]
    billing = "customer_id,start_date,end_date,cycle\n" + "\n".join(rows)
    assert load(billing=billing, toml=f"as_of = {as_of}").rows(CYCLES) == expected


def test_invoice_rows_and_one_spell_give_the_same_cycles(load):
    days = ["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"]
    head, toml = "customer_id,start_date,end_date,price\n", "as_of = 2024-06-30"
    invoices = load(billing=head + "".join(f"a,{a},{b},9\n" for a, b in itertools.pairwise(days)), toml=toml)
    spell = load(billing=head + f"a,{days[0]},{days[-1]},9", toml=toml)
    for query in ("from clean.cycles", "from clean.spells", "from marts.monthly_metrics"):
        assert invoices.rows(query) == spell.rows(query)


def test_thirty_day_invoices_are_not_cut_at_calendar_months(load):
    billing = (
        "customer_id,start_date,end_date\na,2024-01-01,2024-01-31\na,2024-01-31,2024-03-01\na,2024-03-01,2024-03-31"
    )
    assert load(billing=billing).rows("select cycle_end - cycle_start from clean.cycles") == [30, 30, 30]


def test_calendar_plans_renew_on_the_first(load):
    business = load(
        billing="customer_id,start_date\na,2024-01-20",
        plans="plan_id,fee,anchor\np,10,calendar",
        toml="as_of = 2024-02-29",
    )
    assert business.rows(CYCLES) == [("2024-01-20", "2024-02-01", 10), ("2024-02-01", "2024-03-01", 10)]


def test_cycles_count_from_the_first_paid_day(load):
    billing = "customer_id,start_date,trial_end\na,2024-01-01,2024-01-15\nb,2024-01-01,"
    business = load(billing=billing, toml="as_of = 2024-01-31\ntrial_days = 7")
    assert business.rows("select cycle_start from clean.cycles") == ["2024-01-15", "2024-01-08"]


def test_the_later_row_wins_while_it_runs(load):
    billing = "customer_id,start_date,end_date,price\na,2024-02-01,2024-03-01,5\na,2024-01-01,2024-04-01,10"
    business = load(billing=billing, toml="as_of = 2024-06-30")
    assert business.rows("select price from clean.cycles") == [10, 5, 10]
    assert business.warnings() == {"spells_do_not_overlap": 1}


def test_a_change_of_plan_splits_its_cycle_and_keeps_the_renewal_day(load):
    billing = "customer_id,start_date,end_date,price\na,2024-01-05,2024-02-20,10\na,2024-02-20,,20"
    assert load(billing=billing, toml="as_of = 2024-03-31").rows(CYCLES) == [
        ("2024-01-05", "2024-02-05", 10), ("2024-02-05", "2024-02-20", 10),
        ("2024-02-20", "2024-03-05", 20), ("2024-03-05", "2024-04-05", 20),
    ]  # fmt: skip


def test_usage_is_zero_only_where_the_log_covers_and_is_counted_once(load):
    billing = "customer_id,subscription_id,start_date\na,1,2024-01-01\na,2,2024-02-10\nb,3,2024-02-01"
    days = [date(2024, 2, 1) + timedelta(n) for n in range(45)]
    usage = "customer_id,date,quantity\n" + "".join(f"a,{day},1\n" for day in days) + "stranger,2024-02-05,7"
    business = load(billing=billing, usage=usage)
    query = "select subscription_id, usage, usage_is_complete from clean.cycles order by 1, cycle_start"
    assert business.rows(query) == [
        ("1", None, False), ("1", 29, True), ("1", 16, False), ("2", 0, True), ("2", 0, False),
        ("3", 0, True), ("3", 0, False),
    ]  # fmt: skip
    assert business.warnings()["usage_is_inside_spells"] == 1
    assert business.rows("select sum(quantity) from clean.usage") == [52]
