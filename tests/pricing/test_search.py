import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pricing.toy import PLAN, Linear, desk, forecast, linear

from subs_platform import InputError
from subs_platform.pricing import Pricing, recommend
from subs_platform.pricing.limits import choices, require_feasible
from subs_platform.tariffs import Scenario


def best(*advisers, **pricing):
    found = recommend(desk(*advisers, **{"fee_range": (6, 22)} | pricing))
    return found.tables["counterfactual_prices"].iloc[0], found.tables["recommendation"].iloc[0]


@pytest.mark.parametrize(("slope", "fee"), [(0.05, 15), (0.25, 7), (0.0625, 13)])
def test_it_finds_the_peak_of_revenue(slope, fee):
    plan, summary = best(linear(slope))
    assert (plan["fee"], summary["decision"]) == (fee, "change")
    assert summary["gain"] == pytest.approx(fee * (1 - slope * (fee - 10)) - 10)
    assert summary["gain_lower"] < summary["gain"] < summary["gain_upper"]


def test_a_cost_raises_the_best_fee_by_half_of_it():
    assert best(linear(0.05), objective="profit", cost_per_customer=1, cost_per_unit=1)[0]["fee"] == 17


def test_customer_value_counts_the_signups_that_a_rise_puts_off():
    fees = [
        best(linear(0.05), objective="customer_value", gross_margin=1, outlook=forecast(cost=0), **extra)[0]["fee"]
        for extra in ({}, {"acquisition_elasticity": -1.3})
    ]
    assert fees[0] == 15 and fees[1] < 13


@pytest.mark.parametrize(
    ("limit", "fee"),
    [({"max_churn": 0.11}, 12), ({"max_bill_increase": 0.3}, 13), ({"bounds": {"p": {"fee": (9, 11)}}}, 11)],
)
def test_limits_bind(limit, fee):
    assert best(linear(0.05), **limit)[0]["fee"] == fee


def test_by_default_it_stays_near_today_and_flags_going_further():
    near, far = best(linear(0.05), fee_range=None)[0], best(linear(0.05))[0]
    assert (near["fee"], near["is_at_limit"], near["extrapolated"], far["extrapolated"]) == (11, True, False, True)


@pytest.mark.parametrize("adviser", [linear(0.1), linear(0.07, error=0.05)], ids=["at the peak", "too unsure"])
def test_keeping_todays_prices_is_an_answer(adviser):
    plan, summary = best(adviser)
    assert (summary["decision"], plan["fee"], summary["gain"]) == ("keep", 10, 0)


def test_a_winner_must_hold_on_draws_that_the_search_never_saw():
    assert best(linear(0.05, draws=np.repeat([0.05, 0.2], [24, 100])))[1]["decision"] == "keep"


def test_models_that_disagree_on_the_direction_leave_prices_alone():
    assert best(linear(0.03), linear(0.12))[1]["decision"] == "keep"


def test_with_no_believed_model_it_cannot_tell():
    assert recommend(desk()).decision == "cannot_tell"


def test_more_churn_on_the_frontier_always_buys_more_gain():
    frontier = recommend(desk(linear(0.05), fee_range=(6, 22))).tables["price_frontier"]
    assert len(frontier) > 3 and (frontier[["churn", "gain"]].diff().dropna() > 0).all(axis=None)


@settings(max_examples=100)
@given(st.floats(1, 50), st.floats(1.5, 50), st.sampled_from([0, 0.49, 0.99]))
def test_new_fees_have_their_ending_and_keep_their_bounds(low, width, ending):
    fees = set(choices(Pricing(fee_range=(low, low + width), price_endings=(ending,)), PLAN, "fee")) - {10}
    assert all(low - 1e-9 <= fee <= low + width + 1e-9 and round(fee % 1, 6) == ending for fee in fees)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"bounds": {"q": {"fee": (1, 2)}}}, "no plan 'q'"),
        ({"fee_range": (12, 14), "max_bill_increase": 0.1}, "max_bill_increase"),
        ({"fee_range": (11.1, 11.4), "price_endings": (0.99,)}, "price_endings"),
    ],
)
def test_limits_that_cannot_be_met_are_refused(limits, cause):
    with pytest.raises(InputError, match=cause):
        require_feasible(Pricing(**limits), {"p": PLAN})


def test_a_plan_that_the_model_mostly_does_not_cover_is_left_alone(monkeypatch):
    monkeypatch.setattr(Linear, "covers", lambda _, base: base["customer_id"] == "a")
    assert recommend(desk(linear(0.05), levers=["fee"])).decision == "cannot_tell"
    gaps = desk(linear(0.05)).answer(Scenario(name="s", plans=[{"plan_id": "p", "fee": 11}])).tables["scenario_gaps"]
    assert gaps["reason"].tolist() == ["model0 knows the response of only 25% of the revenue of p."]
