import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subs_platform import InputError
from subs_platform.tariffs import Plan, Scenario, rebill

CYCLE = {
    "usage": 250.0,
    "off_peak_usage": 60.0,
    "in_network_usage": 50.0,
    "off_peak_in_network_usage": 20.0,
    "previous_usage": 70.0,
}
BASIC = Plan(plan_id="basic", fee=20, allowance=100, overage_price=0.5)
MENU = {"basic": BASIC, "big": Plan(plan_id="big", fee=60), "yearly": Plan(plan_id="yearly", fee=1200, cycle="year")}
BASE = pd.DataFrame(
    {
        "plan_id": ["basic", "basic", "yearly"],
        "price": [20, 10, 1200],
        "list_price": [20, 20, 1200],
        "usage": [50.0, 300, 120],
    }
)


@pytest.mark.parametrize(
    ("terms", "usage", "overage"),
    [
        ({}, 250, 75),
        ({"allowance": float("inf")}, 250, 0),
        ({"overage_unit": 40}, 250, 1.875),
        ({"overage_unit": 40, "round_up": True}, 250, 2),
        ({"overage_unit": 50, "round_up": True}, 250, 1.5),
        ({"at_limit": "throttle"}, 250, 0),
        ({"at_limit": "stop"}, 100, 0),
        ({"free_off_peak": True}, 250, 45),
        ({"free_off_peak": True, "free_in_network": True}, 250, 30),
        ({"rollover": True}, 250, 60),
        ({"tiers": "200:0.2; 240:0.1"}, 250, 59),
    ],
)
def test_bills_match_arithmetic(terms, usage, overage):
    charges = Plan(**BASIC.model_dump() | terms).charges(pd.DataFrame([CYCLE]))
    assert charges.iloc[0].tolist() == pytest.approx([usage, overage])


@given(
    st.integers(0, 400),
    st.integers(0, 300),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 9)), unique_by=lambda t: t[0], max_size=3),
)
def test_tiers_agree_with_pricing_each_unit_alone(usage, allowance, tiers):
    tiers = sorted(tiers)
    plan = Plan(
        plan_id="p", fee=0, allowance=allowance, overage_price=5, tiers=";".join(f"{at}:{price}" for at, price in tiers)
    )
    each = [[5, *(price for at, price in tiers if at <= unit)][-1] for unit in range(allowance, usage)]
    assert plan.charges(pd.DataFrame({"usage": [float(usage)]}))["overage"].item() == pytest.approx(sum(each))


@pytest.mark.parametrize(
    ("plans", "revenue"),
    [
        ([], [20, 110, 100]),
        ([{"plan_id": "basic", "fee": 30}], [30, 115, 100]),  # the second keeps half off
        ([{"plan_id": "basic", "allowance": 40}], [25, 140, 100]),
        ([{"plan_id": "new", "fee": 1}], [20, 110, 100]),  # nobody responds
        ([{"plan_id": "yearly", "drop": True}], [20, 110, 20]),
        ([{"plan_id": "basic", "drop": True}], [60, 30, 100]),
    ],
)
def test_rebill_replays_usage_by_the_month(plans, revenue):
    assert rebill(BASE, MENU, Scenario(name="s", plans=plans))["revenue"].tolist() == pytest.approx(revenue)


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ([{"plan_id": "gold", "allowance": 5}], "no plan 'gold'"),
        ([{"plan_id": name, "drop": True} for name in MENU], "drops every plan"),
        ([{"plan_id": "big", "fee": 1}] * 2, "twice"),
    ],
)
def test_a_scenario_that_does_not_fit_the_menu_is_refused(plans, message):
    with pytest.raises(InputError, match=message):
        Scenario(name="s", plans=plans).menu(MENU)
