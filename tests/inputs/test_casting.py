import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subs_platform import InputError


def panel(*amounts, delimiter=";"):
    rows = [("member_id", "date", "amount"), *(("a", "2024-01-01", f'"{amount}"') for amount in amounts)]
    return "\n".join(map(delimiter.join, rows))


def test_ids_are_text(load):
    business = load(usage="customer_id,date,quantity\n007,2024-01-01,1\n7,2024-01-01,2\nNA,2024-01-01,3")
    assert business.rows("select customer_id, quantity from clean.usage order by 2") == [
        ("007", 1),
        ("7", 2),
        ("NA", 3),
    ]


@pytest.mark.parametrize("whole", [30_000, 150_000])
def test_a_first_decimal_after_many_whole_numbers_is_kept(read, whole):
    usage = "customer_id,date,quantity\n" + "7,2024-01-01,1\n" * whole + "007,2024-01-01,0.4\n"
    assert read("usage", "customer_id, quantity", usage=usage)[-2:] == [("7", 1), ("007", 0.4)]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1 234,5", 1234.5), ("1'234.5", 1234.5), ("12,34,567", 1234567),
        ("$1,234.50", 1234.5), ("1.234,50 €", 1234.5), ("EUR 9,99", 9.99), ("(12.50)", -12.5), ("−3", -3),
        ("-$4", -4), ("0,123", 0.123), ("1.5E+3", 1500), ("1.6%", 0.016), ("n/a", None),
    ],
)  # fmt: skip
def test_numbers_as_people_write_them(read, text, number):
    assert read("panel", "amount", panel=panel(text)) == [number]


@pytest.mark.parametrize("text", ["1 2", "1,2,3", "12 GB", "1.2.3", "inf", "1_0x"])
def test_what_is_not_a_number_is_rejected(read, text):
    assert read("panel", "amount", panel=panel(text, 5)) == [5]


@given(st.lists(st.integers(-(10**11), 10**11), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
@settings(max_examples=15)
def test_any_amount_reads_back_in_any_locale(read, cents, marks):
    texts = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert read("panel", "amount", panel=panel(*texts)) == [amount / 100 for amount in cents]


@pytest.mark.parametrize(("text", "delimiter"), [("1.234", ";"), ("1,234", ";"), ("1,234", ",")])
def test_a_number_that_reads_two_ways_stops_and_names_the_setting(read, text, delimiter):
    with pytest.raises(InputError, match=r"panel.csv, line 3, column amount.*decimal ="):
        read("panel", "amount", panel=panel(5, text, delimiter=delimiter))


def test_the_setting_or_the_rest_of_the_column_settles_the_decimal_mark(read):
    assert read("panel", "amount", panel=panel("1.234"), toml='[panel]\ndecimal = ","') == [1234]
    assert read("panel", "amount", panel=panel("1.234", "2,5")) == [1234, 2.5]
    assert read("panel", "amount", panel=panel("1.234", "2.5")) == [1.234, 2.5]
    assert read("panel", "amount", panel=panel("1.234", delimiter=",")) == [1.234]


def test_two_currency_signs_in_one_column_stop(read):
    with pytest.raises(InputError, match=r"line 3, column amount.*currencies"):
        read("panel", "amount", panel=panel("$5", "€5"))


def test_scale_and_defaults(read):
    toml = "[disclosures]\nscale = { subscribers = 1e6, arpu = 100 }\ndefaults = { arpu = 80 }"
    rows = read("disclosures", "subscribers, arpu", disclosures="period_end,subscribers\n2015Q1,13.844", toml=toml)
    assert rows == [(13_844_000, 80)]


def test_plans_take_words_for_limits_flags_and_cycles(read):
    plans = """
        plan_id,fee,allowance,round_up,cycle,anchor
        a,1,,Yes,Annual,Calendar
        b,1,Unlimited,,30 days,
        c,1,5,0,,
    """
    assert read("plans", "allowance, round_up, cycle, anchor", plans=plans) == [
        (math.inf, True, "year", "calendar"),
        (math.inf, False, "30", "start"),
        (5, False, "month", "start"),
    ]


def test_a_trait_is_numeric_only_if_all_of_it_is(read):
    customers = "customer_id,Age (years),zip,size,member\na,30,02139,1,yes\nb,,10001,large,no"
    rows = read("customers", "age_years, zip, size, member", customers=customers)
    assert rows == [(30, "02139", "1", True), (None, "10001", "large", False)]


def test_ids_that_look_the_same_are_the_same(read):
    assert read("customers", "customer_id", customers="customer_id\nZoe\u0308\u00a0K\u200b\nZoë K") == ["Zoë K"]
