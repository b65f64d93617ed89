from businesses import Loaded
from click.testing import CliRunner

from subs_assets.cli import main

SUBSCRIPTIONS = """
    id,Customer ID,Plan,Quantity,Currency,Interval,Amount,Status,Created (UTC),Start Date (UTC),Trial End (UTC),Canceled At (UTC),Ended At (UTC)
    sub_1,cus_a,team,3,usd,month,10.00,canceled,2024-01-05 09:00,2024-01-05 09:00,,2024-02-10 12:00,2024-03-05 09:00
    sub_2,cus_b,annual,1,usd,year,"1,200.00",active,2024-01-20 23:30,2024-01-20 23:30,2024-02-03 23:30,2024-03-01 08:00,
    sub_3,cus_c,team,1,usd,month,10.00,incomplete_expired,2024-02-01 09:00,2024-02-01 09:00,,,2024-02-02 09:00
    sub_4,cus_d,team,,usd,month,10.00,active,2024-03-31 09:00,2024-03-31 09:00,,,
"""  # noqa: E501
INVOICES = """
    id,Customer,Subscription,Status,Currency,Subtotal,Total Discount Amount,Tax,Total,Period Start (UTC),Period End (UTC),Minimum Line Item Period Start (UTC),Maximum Line Item Period End (UTC)
    in_1,cus_a,sub_1,paid,eur,"0,00",,,"0,00",2024-01-01 10:00,2024-01-01 10:00,2024-01-01 10:00,2024-01-15 10:00
    in_2,cus_a,sub_1,paid,eur,"30,00","5,00","5,00","30,00",2024-01-01 10:00,2024-01-15 10:00,2024-01-15 10:00,2024-02-15 10:00
    in_3,cus_a,sub_1,paid,eur,"36,00",,"7,20","43,20",2024-01-15 10:00,2024-02-15 10:00,2024-02-15 10:00,2024-03-15 10:00
    in_4,cus_a,sub_1,void,eur,"36,00",,,"36,00",2024-02-15 10:00,2024-03-15 10:00,2024-03-15 10:00,2024-04-15 10:00
    in_5,cus_b,,paid,eur,"99,00",,,"99,00",2024-02-01 10:00,2024-02-01 10:00,2024-02-01 10:00,2024-02-01 10:00
"""  # noqa: E501


def drafted(business):
    result = CliRunner().invoke(main, ["init", str(business)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout, Loaded(business).clean()


def test_a_subscription_ends_when_it_ended_and_its_price_counts_seats_and_interval(folder):
    said, business = drafted(folder({"subscriptions.csv": SUBSCRIPTIONS}))
    assert "snapshot with no price history" in said
    assert business.rows("select customer_id, end_date, trial_end, price, cycle from clean.billing") == [
        ("cus_a", "2024-03-05", None, 30, "month"),
        ("cus_b", None, "2024-02-03", 1200, "year"),
        ("cus_d", None, None, 10, "month"),
    ]
    assert business.rows("select mrr from marts.monthly_metrics order by month") == [30, 130, 110]


def test_invoices_are_preferred_and_priced_after_discounts_and_before_tax(folder):
    said, business = drafted(folder({"subscriptions.csv": SUBSCRIPTIONS, "invoices.csv": INVOICES}))
    assert "Warning" not in said
    assert business.rows("select cycle_start, cycle_end, price from clean.cycles") == [
        ("2024-01-15", "2024-02-15", 25),
        ("2024-02-15", "2024-03-15", 36),
    ]
    assert business.rows("select excluded from quality.row_counts") == [2]
