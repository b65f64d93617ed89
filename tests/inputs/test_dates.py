from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from subs_platform import InputError
from subs_platform.inputs.dates import read_day

DAYS = st.dates(date(1969, 1, 1), date(2068, 12, 31))
SPELLINGS = {
    "%Y-%m-%d": True, "%Y/%m/%d": False, "%Y%m%d": False, "%d/%m/%Y": True, "%m/%d/%y": False, "%d.%m.%Y": True,
    "%d %B %Y": False, "%b %d, %Y": True, "%d-%b-%y": False, "%A, %B %d, %Y": True, "%d%b%Y": False,
}  # fmt: skip


def usage(*days):
    return "customer_id,date,quantity\n" + "".join(f'a,"{day}",1\n' for day in days)


@given(DAYS, st.sampled_from(list(SPELLINGS)))
@settings(max_examples=300)
def test_any_day_reads_back_in_any_spelling(day, spelling):
    assert read_day(day.strftime(spelling), day_first=SPELLINGS[spelling]) == day


@given(st.text(max_size=20), st.booleans(), st.booleans())
@settings(max_examples=300)
def test_any_text_is_a_day_or_nothing(text, day_first, as_period):
    day = read_day(text, day_first=day_first, as_period=as_period)
    assert day is None or day.year >= 1900


@pytest.mark.parametrize("text", ["2015Q1", "2015-q1", "Q1 2015", "1Q15", "2015-03", "Mar 2015", "03/2015"])
def test_a_period_is_its_last_day(text):
    assert read_day(text, day_first=True, as_period=True) == date(2015, 3, 31)


@pytest.mark.parametrize("text", ["2023-02-29", "31/04/2024", "452", "1/2/3", "0001-01-01", "Mar-15", "2015Q1"])
def test_impossible_or_partial_days_are_not_read(text):
    assert read_day(text, day_first=True) is None


def test_first_of_month_dates_that_read_both_ways_stop_and_name_the_setting(read):
    files = usage("01/01/2024", "01/02/2024", "01/03/2024")
    with pytest.raises(InputError, match=r"usage.csv, line 3, column date.*date_format = \"%d/%m/%Y\""):
        read("usage", "date", usage=files)
    days = read("usage", "date", usage=files, toml='[usage]\ndate_format = "%d/%m/%Y"')
    assert days == [date(2024, month, 1) for month in (1, 2, 3)]


def test_one_late_row_settles_the_order_for_the_whole_column(read):
    days = read("usage", "date", usage=usage(*["01/02/2024"] * 30_000, "13/02/2024"))
    assert (days[0], days[-1]) == (date(2024, 2, 1), date(2024, 2, 13))


def test_a_column_in_two_orders_stops(read):
    with pytest.raises(InputError, match="ambiguous"):
        read("usage", "date", usage=usage("13/01/2024", "01/13/2024", "01/02/2024"))


def test_another_column_or_file_settles_the_order(read):
    billing = "customer_id,start_date,end_date\na,01/02/2024,03/15/2024"
    assert read("billing", "start_date", billing=billing) == [date(2024, 1, 2)]
    files = {"usage/a.csv": usage("02/01/2024"), "usage/b.csv": usage("13/01/2024")}
    assert read("usage", "date", files) == [date(2024, 1, 2), date(2024, 1, 13)]


def test_text_dates_sort_as_dates_across_new_year(load):
    business = load(usage=usage("12/30/18", "12/31/18", "1/1/19", "1/2/19"))
    assert business.rows("select min(date), max(date) from clean.usage") == [("2018-12-30", "2019-01-02")]
    assert business.rows("select as_of from clean.scope") == ["2019-01-02"]


@pytest.mark.parametrize(
    ("stamp", "zone", "day"),
    [
        ("2024-01-31T23:30:00-05:00", "UTC", "2024-02-01"),
        ("2024-01-31T23:30:00Z", "Europe/Berlin", "2024-02-01"),
        ("2024-02-01 04:30:00+00", "America/New_York", "2024-01-31"),
        ("2024-01-31 23:30", "Asia/Tokyo", "2024-01-31"),
        ("1/31/2024 11:30 PM -0100", "UTC", "2024-02-01"),
        ("1706743800", "Asia/Tokyo", "2024-02-01"),
    ],
)
def test_an_event_at_half_past_eleven_falls_on_the_business_day(read, stamp, zone, day):
    assert read("usage", "date", usage=usage(stamp), toml=f'timezone = "{zone}"') == [date.fromisoformat(day)]


@given(
    st.lists(st.tuples(st.datetimes(datetime(2000, 1, 1), datetime(2030, 1, 1)), st.integers(-48, 56)), min_size=1),
    st.sampled_from(["UTC", "America/Los_Angeles", "Asia/Kolkata", "Australia/Sydney"]),
)
@settings(max_examples=10)
def test_time_zones_agree_with_python(read, events, zone):
    stamps = [at.replace(tzinfo=UTC).astimezone(timezone(timedelta(minutes=15 * offset))) for at, offset in events]
    days = read("usage", "date", usage=usage(*(stamp.isoformat() for stamp in stamps)), toml=f'timezone = "{zone}"')
    assert days == [stamp.astimezone(ZoneInfo(zone)).date() for stamp in stamps]


def test_the_year_9999_means_no_end(read):
    billing = "customer_id,start_date,end_date\na,2024-01-01,9999-12-31"
    assert read("billing", "end_date", billing=billing) == [None]
