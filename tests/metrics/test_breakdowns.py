import numpy as np
import pandas as pd
import pytest

from subs_platform.metrics.tables import MONTHLY_METRICS, PLAN_METRICS, RECONCILIATION
from subs_platform.metrics.values import plan_values
from subs_platform.quality.checks import validate
from subs_platform.quality.rules import BREAKDOWN_RULES

BILLING = """
    customer_id,plan_id,start_date,end_date,price,cycle
    grows,basic,2023-01-10,2023-06-10,10,month
    grows,pro,2023-06-10,,30,month
    leaves,basic,2023-01-15,2023-03-15,10,month
    shrinks,pro,2023-01-20,2024-01-20,360,year
    shrinks,pro,2024-01-20,,240,year
    later,basic,2023-02-01,,10,month
"""


def test_retention_by_year_plan_and_cohort(load):
    business = load(billing=BILLING, toml="as_of = 2024-02-29")
    retention = business.rows("select nrr, grr from marts.monthly_metrics offset 11")
    assert retention == [(None, None), pytest.approx((1, 30 / 50)), pytest.approx((1, 40 / 60))]
    by_plan = "select plan_id, cycle, subscribers, mrr, arpu, churn_rate from marts.plan_metrics where month = "
    assert business.rows(by_plan + "'2023-03-01'") == [
        ("basic", "month", 2, 20, 10, 1 / 3),
        ("pro", "year", 1, 30, 30, 0),
    ]
    assert business.rows(by_plan + "'2023-06-01'")[0] == ("basic", "month", 1, 10, 10, 0)
    cohort = "select plan_id, subscribers, retention, revenue_retention from marts.cohort_retention"
    assert business.rows(cohort + " where cohort = '2023-01-01' and months = 5") == [
        (None, 2, 2 / 3, 1.2),
        ("basic", 1, 0.5, 1.5),
        ("pro", 1, 1, 1),
    ]
    assert business.rows("select lifetime_value from marts.plan_values") == [None, None]

    store = business.stages.store
    with store.connect(MONTHLY_METRICS, PLAN_METRICS, RECONCILIATION) as con:
        store.write(con, PLAN_METRICS, f"from {PLAN_METRICS} where plan_id = 'pro'")
        assert [c.name for c in validate(con, "derived", "all", BREAKDOWN_RULES) if not c.passed] == ["plans_add_up"]


def test_each_plan_has_its_own_lifetime_value(load):
    random, rows = np.random.default_rng(1), ["customer_id,plan_id,start_date,end_date,price,cycle"]
    for plan, price, months, leaving in (("basic", 10, 1, 0.1), ("pro", 400, 12, 0.4)):
        for number in range(1500):
            start = pd.Timestamp("2021-01-01") + pd.Timedelta(days=random.integers(1000))
            end = start + pd.DateOffset(months=months * min(random.geometric(leaving), 99))
            rows.append(f"{plan}{number},{plan},{start.date()},{end.date()},{price},{months} months")
    business = load(billing="\n".join(rows), toml="as_of = 2023-12-31")
    values = business.rows("select lower, upper, two_year_revenue from marts.plan_values")
    for (lower, upper, two_years), truth, early in zip(values, (100, 994), (92, 640), strict=True):
        assert lower < truth < upper < 1.6 * lower and two_years == pytest.approx(early, rel=0.05)


def test_intervals_of_lifetime_value_cover():
    random, plans = np.random.default_rng(2), []
    for plan in range(60):
        lives, seen = random.geometric(0.08, 200), random.integers(1, 19, 200)
        counts = [(k, ((lives >= k) & (seen > k)).sum(), ((lives > k) & (seen > k)).sum()) for k in range(18)]
        frame = pd.DataFrame(counts, columns=["renewal", "at_risk", "stayers"]).query("at_risk > 0")
        plans.append(frame.assign(plan_id=plan, cycle="month", cycle_months=1, revenue=8.0, spread=0.0))
    assert plan_values(pd.concat(plans)).eval("lower < 100 < upper").mean() >= 0.9


def test_a_month_that_ends_on_a_former_yearly_plans_renewal_is_billed_like_any_other(load):
    billing = """
        customer_id,plan_id,start_date,end_date
        a,yearly,2024-01-01,2024-10-01
        a,monthly,2024-10-01,
    """
    plans = "plan_id,fee,cycle,allowance,overage_price\nyearly,100,year,50,1\nmonthly,10,month,5,1\n"
    usage = "customer_id,date,quantity\na,2024-01-01,0\na,2024-02-01,30\na,2024-12-05,7\na,2025-01-02,0\n"
    business = load(billing=billing, plans=plans, usage=usage, toml="grain = 'day'")
    billed = business.rows("select month(month), recurring, usage from marts.reconciliation where invoiced > 0")
    assert billed == [(1, 100, 0), (10, 10, 0), (11, 10, 0), (12, 10, 2), (1, 10, 0)]
