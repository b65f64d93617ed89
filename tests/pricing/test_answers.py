from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pricing.toy import PLAN, Linear, desk, forecast, linear

from subs_platform.pricing import weighing
from subs_platform.pricing.advisers import Jolt, Years
from subs_platform.pricing.lives import CLASSES, Life, Lives
from subs_platform.pricing.projection import Turnover
from subs_platform.tariffs import Scenario


def fee(amount, **others):
    return Scenario(name="s", plans=[{"plan_id": "p", "fee": amount}], **others)


def revenue(found):
    return found.results.query("measure == 'revenue'").set_index("model")


def values(found):
    return found.tables["company_value"].set_index("measure")


def todays_values(outlook, **pricing):
    return values(desk(outlook=outlook, **pricing).answer(Scenario(name="current")))["estimate"]


def test_the_change_is_split_into_price_and_leavers():
    found = desk(linear(0.05)).answer(fee(12))
    assert revenue(found)["change"].to_dict() == pytest.approx({"rebill": 2, "model0": 0.8, "recommended": 0.8})
    parts = found.tables["revenue_bridge"].set_index("model").filter(like="_effect").loc["recommended"]
    assert parts.tolist() == pytest.approx([2, 0, 0, -1.2])
    assert set(found.tables["scenario_segments"]["pay_more"]) == {1}


def test_disagreement_widens_the_interval_to_hold_both_models():
    rows = revenue(desk(linear(0.02), linear(0.08)).answer(fee(12)))
    assert rows.at["recommended", "change"] == pytest.approx(0.8)
    assert rows.at["recommended", "change_lower"] < rows.at["model1", "change"]
    assert rows.at["recommended", "change_upper"] > rows.at["model0", "change"]


def test_even_a_certain_model_leaves_room_for_its_own_error():
    row = revenue(desk(linear(0.05, error=0)).answer(fee(12))).loc["recommended"]
    assert (row["change_upper"] - row["change_lower"]) / 2 == pytest.approx(
        1.96 * np.hypot(0.1 * (2 - 0.8), 0.05 * 2), rel=1e-3
    )
    blind = revenue(desk(linear(0, error=0)).answer(fee(12))).loc["recommended"]
    assert blind["change_upper"] - blind["change"] == pytest.approx(1.96 * 0.05 * 2, rel=1e-3)


def test_a_model_that_cannot_express_a_scenario_says_why():
    found = desk(linear(0.05)).answer(Scenario(name="s", alerts=True))
    assert found.results.empty and "No alerts." in set(found.tables["scenario_gaps"]["reason"])


@settings(max_examples=10)
@given(st.floats(0, 0.3), st.booleans())
def test_todays_menu_changes_nothing(slope, keep_existing):
    found = desk(linear(slope), linear(0.1), outlook=forecast()).answer(fee(10, keep_existing=keep_existing))
    for table in (found.results, values(found), found.tables["scenario_forecast"]):
        assert table["change"].abs().max() < 1e-9


def test_a_rise_for_new_customers_only_is_not_free():
    found = desk(linear(0.05), outlook=forecast()).answer(fee(12.5, keep_existing=True))
    assert revenue(found)["change"].abs().max() == 0
    losses = values(found)["estimate"][["signup_loss", "break_even_signup_loss"]]
    assert losses.tolist() == pytest.approx([0.125, 1 - 10 / 12.5])


def test_values_are_geometric_sums():
    month, found = 1.1 ** (-1 / 12), todays_values(forecast(cost=4, cac=20), gross_margin=0.6)
    lifetime = 6 * (1 - (0.9 * month) ** 60) / (1 - 0.9 * month)
    expected = {
        "lifetime_value_all": lifetime,
        "payback_months": 4,  # 6 + 5.4 + 4.86 + 4.37 first passes 20
        "present_customers_value": 100 * 0.9 * month * lifetime,
        "future_customers_value": 10 * (lifetime - 20) * month * (1 - month**60) / (1 - month),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@settings(max_examples=10)
@given(st.floats(0, 1), st.floats(0, 1), st.floats(0.5, 1), st.floats(0, 100))
def test_a_higher_discount_rate_never_raises_a_value(first, second, kept, adds):
    low, high = (todays_values(forecast(kept, adds), annual_discount_rate=rate) for rate in sorted((first, second)))
    assert (high <= low + 1e-9).all()


def errors(*scales):
    rng = np.random.default_rng(1)
    return {f"m{at}": pd.DataFrame(rng.exponential(scale, (300, 2))) for at, scale in enumerate(scales)}


def test_the_more_accurate_model_takes_the_weight():
    weights = weighing.weights(["m0", "m1"], errors(1.5, 1), None, 0)
    assert weighing.among(weights, ["m0", "m1"]) == {"m1": 1}
    assert "m1, which best predicts held-out customers" in weighing.explanation(weights, True, None)


def test_a_model_that_misses_a_past_change_is_not_believed():
    past = weighing.PastChange("the rise", 0.02, 0.01, {"m0": 0.025, "m1": 0.1})
    assert weighing.weights(["m0", "m1"], errors(1.5, 1), past, 0) == {"m0": 1, "m1": 0}
    alone = weighing.weights(["m1"], {}, past, 0)
    assert weighing.explanation(alone, False, past) == "No model is believed, as none predicts the rise."


def worth(adviser, amount):
    lives = Lives({}, {"month": Life(np.full(CLASSES, -np.log(0.9)), np.zeros(CLASSES))}, Lives.none().moves)
    churning = replace(desk(adviser, outlook=forecast()), _turnover=Turnover(lives=lives))
    return values(churning.answer(fee(amount)))


def following(signups=1.0, kept=1.0):
    """A model in which bills rise by 1, and each month so many of those who would have stayed do."""

    class Following(Linear):
        def years(self, met, offered, draws):
            path = np.zeros((4, 1, 24))
            path[0], path[1] = kept ** np.arange(24), 1.0
            return Years(path, path * np.array([signups, 1, 1, 1])[:, None, None])

    return Following(linear(0, error=0).fit)


def test_a_models_own_years_give_its_sign_ups_and_go_on_past_their_end():
    usual = worth(linear(0, error=0), 11)["estimate"]
    more, shorter = (worth(each, 11)["estimate"] / usual for each in (following(signups=1.3), following(kept=0.99)))
    assert more["future_customers_value"] == pytest.approx(1.3, rel=0.01)
    assert more["present_customers_value"] == pytest.approx(1)
    stays = (0.9 / 1.1 ** (1 / 12)) ** np.arange(60)
    assert shorter["present_customers_value"] == pytest.approx(stays @ 0.99 ** np.arange(60) / stays.sum(), abs=1e-3)


def test_a_jolt_lowers_the_range_and_not_the_estimate():
    class Waking(Linear):
        def jolt(self, scenario):
            return Jolt(pd.Series({"subscribers": -0.3, "revenue": -3.3, "overage_revenue": 0, "usage": 0}), 0.9)

    calm = linear(0, error=0)
    before, after = (worth(each, 11).loc["revenue"] for each in (calm, Waking(calm.fit)))
    assert after["change"] == before["change"] and before["change_lower"] > 0 > after["change_lower"]
    assert after["change_upper"] <= before["change_upper"]


def test_where_nobody_can_leave_the_range_allows_for_lost_sign_ups():
    class Captive(Linear):
        sees_leaving = False

    deaf = linear(0, error=0)
    free, captive = (worth(each, 11).loc["future_customers_value"] for each in (deaf, Captive(deaf.fit)))
    assert captive["change"] == pytest.approx(free["change"])
    assert captive["change_lower"] < 0 < free["change_lower"]


def test_a_rise_and_a_cut_that_cancel_are_no_surer_than_the_rise_alone():
    usual = desk(linear(0, error=0), outlook=forecast())
    other = PLAN.model_copy(update={"plan_id": "q"})
    base = usual.base.assign(plan_id=list("ppqq"), terms=[PLAN, PLAN, other, other])
    two = replace(usual, menu={"p": PLAN, "q": other}, base=base)

    def widths(**fees):
        answer = two.answer(Scenario(name="s", plans=[{"plan_id": name, "fee": fee} for name, fee in fees.items()]))
        month = answer.tables["scenario_results"].query("model == 'recommended' and measure == 'revenue'").iloc[0]
        return np.array([row["change_upper"] - row["change_lower"] for row in (month, values(answer).loc["revenue"])])

    assert widths(p=11, q=9) == pytest.approx(2 * widths(p=11), rel=0.1)
