from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from businesses import ROOT
from models.bill_shock import plain
from pydantic import ValidationError

from subs_platform.errors import InputError
from subs_platform.models import Fit, Status, bill_shock
from subs_platform.models.bill_shock import Data, Options, debiasing, outlook
from subs_platform.models.bill_shock.adviser import BillShock
from subs_platform.models.bill_shock.state import state_of
from subs_platform.tariffs import Scenario

KNOWN = {"price_sensitivity": 2.7}
QUICK = Options(draws=32, bootstrap=0, fixed=KNOWN)
TODAY, ALERTS = Scenario(name="current"), Scenario(name="alerts", alerts=True)


def estimates(fit):
    return fit.estimates.set_index("parameter")["estimate"]


@pytest.fixture(scope="module")
def two_years():
    return plain.customers(1200, 24, seed=0)


@pytest.fixture(scope="module")
def fitted(two_years):
    cycles, plans = two_years
    fit = bill_shock.fit(
        Data(cycles[cycles["cycle_start"] < "2024"], plans), Options(draws=64, bootstrap=30, fixed=KNOWN)
    )
    return Fit.from_json(fit.to_json())


@pytest.fixture(scope="module")
def small():
    return plain.customers(300, 8, seed=1, consideration=0.15)


@pytest.fixture(scope="module")
def small_fit(small):
    return bill_shock.fit(Data(*small), QUICK)


def test_it_recovers_the_truth_of_a_simulator_that_shares_no_code(fitted):
    rows = fitted.estimates.set_index("parameter").loc[list(plain.TRUTH)].drop("price_sensitivity")
    errors = rows["estimate"] - pd.Series(plain.TRUTH)[rows.index]
    assert fitted.status == Status.FITTED, fitted.reason
    assert (errors.abs() < 3 * rows["std_error"]).all(), errors / rows["std_error"]
    assert (rows["std_error"] < 0.08 * rows["estimate"])[["overconfidence", "consideration"]].all()
    assert "off-peak usage, in-network usage" in fitted.notes[0]


def test_the_year_ahead_is_what_those_customers_go_on_to_do(fitted, two_years):
    cycles, plans = two_years
    ahead = cycles[cycles["cycle_start"] >= "2024"].merge(plans)
    ahead["overage_revenue"] = ahead["overage_price"] * (ahead["usage"] - ahead["allowance"]).clip(lower=0)
    actual = (
        ahead.assign(revenue=ahead["fee"] + ahead["overage_revenue"])
        .groupby("customer_id")[["usage", "revenue", "overage_revenue"]]
        .mean()
    )
    found = bill_shock.evaluate(fitted, TODAY)
    assert found[list(actual)].mean().to_numpy() == pytest.approx(actual.mean().to_numpy(), rel=0.04)
    assert found["usage"].corr(actual["usage"]) > 0.75
    final = ahead[ahead["cycle_start"] == "2024-12-01"]["plan_id"].value_counts(normalize=True)
    shares = outlook.switching(fitted, TODAY).query("from_plan == '(all)'").set_index("to_plan")["share"]
    assert shares[final.index].to_numpy() == pytest.approx(final.to_numpy(), abs=0.04)


def test_scenarios_share_their_random_draws(fitted):
    today = outlook.means(fitted, TODAY)
    same = outlook.means(fitted, Scenario(name="same", plans=[{"plan_id": "small", "fee": 29.99}]))
    change = outlook.means(fitted, ALERTS) - today
    assert len(today) == 31 and today.equals(same)
    assert (change["overage_revenue"] < -1).all() and (change["consumer_surplus"] > 0).all()


def test_a_new_plan_that_nobody_wants_changes_nothing(fitted):
    absurd = Scenario(name="x", plans=[{"plan_id": "gold", "fee": 1e5}])
    assert outlook.means(fitted, absurd).to_numpy() == pytest.approx(outlook.means(fitted, TODAY).to_numpy())


def test_a_wholly_new_menu_is_taken_up(fitted):
    plans = [*({"plan_id": name, "drop": True} for name in plain.MENU), {"plan_id": "flat", "fee": 40}]
    found = bill_shock.evaluate(fitted, Scenario(name="x", plans=plans))
    assert found[["subscribers", "revenue", "overage_revenue"]].mean().to_numpy() == pytest.approx([1, 40, 0])


def test_holders_of_a_dropped_plan_move_at_once(fitted):
    moves = outlook.switching(fitted, Scenario(name="drop", plans=[{"plan_id": "small", "drop": True}]))
    assert "small" not in set(moves["to_plan"])
    assert moves.groupby("from_plan")["share"].sum().to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        ({"month_end_pass": {"days": 4, "fee": 10}}, "do not track"),
        ({"plans": [{"plan_id": "small", "at_limit": "throttle"}]}, "slows"),
        ({"plans": [{"plan_id": "small", "free_off_peak": True}]}, "one band"),
        ({"plans": [{"plan_id": "small", "fee": 90}]}, "would leave"),
        ({"plans": [{"plan_id": "new", "fee": 9, "provider": "Rival"}]}, "rivals"),
    ],
)
def test_it_refuses_what_it_cannot_know(fitted, scenario, reason):
    with pytest.raises(InputError, match=reason):
        bill_shock.evaluate(fitted, Scenario(name="x", **scenario))


def test_predictions_for_other_customers_are_calibrated(fitted):
    cycles, plans = plain.customers(1500, 6, seed=5)
    found = bill_shock.predict(fitted, Data(cycles, plans))
    thirds = found.assign(is_over=found["overage"] > 0).groupby(pd.qcut(found["overage_risk"], 3))
    assert thirds["overage_risk"].mean().to_numpy() == pytest.approx(thirds["is_over"].mean().to_numpy(), abs=0.06)
    peeked = cycles.assign(usage=cycles["usage"].mask(cycles["cycle_start"] == "2023-06-01", 5.0))
    assert bill_shock.predict(fitted, Data(peeked, plans))["expected_usage"].to_numpy() == pytest.approx(
        found["expected_usage"].to_numpy(), rel=1e-6
    )


def test_the_best_plan_follows_true_usage(fitted):
    customers = fitted.tables["bill_shock_customers"]
    usage = customers.groupby("best_plan")["expected_usage"].mean()
    assert usage["metered"] < usage["medium"] and (customers["gain"] >= 0).all()
    assert (customers["gain"] > 0).equals(customers["best_plan"] != customers["plan_id"])


def test_without_inertia_no_beliefs_do_better_than_true_ones(fitted):
    state = state_of(fitted)
    state = replace(state, point=state.point._replace(consideration=1.0, mistakes=0.0), draws=[])
    rows = debiasing.table(state, map).query("measure == 'consumer_surplus' and not alerts")
    surplus = rows.set_index("customers")["estimate"]
    assert surplus["no biases"] > surplus[["no overconfidence", "no mean biases", "as estimated"]].max()
    assert surplus["36 months of learning"] > surplus["12 months of learning"] > surplus["as estimated"]


def test_units_change_no_conclusion(small, small_fit):
    cycles, plans = small
    hours_and_cents = plans.assign(
        fee=plans["fee"] * 100, allowance=plans["allowance"] / 60, overage_price=plans["overage_price"] * 6000
    )
    options = QUICK.model_copy(update={"fixed": {"price_sensitivity": 2.7 / 6000}})
    other = bill_shock.fit(Data(cycles.assign(usage=cycles["usage"] / 60), hours_and_cents), options)
    names = ["overconfidence", "consideration", "conditional_bias"]
    assert other.status == small_fit.status
    assert estimates(other)[names].to_numpy() == pytest.approx(estimates(small_fit)[names].to_numpy(), rel=1e-3)
    found, expected = (outlook.means(fit, ALERTS).iloc[0] for fit in (other, small_fit))
    assert found.to_numpy() == pytest.approx(expected.to_numpy() * [1, 1 / 60, 100, 100, 100], rel=1e-3)


def test_row_order_and_workers_change_nothing(small, small_fit):
    with ThreadPoolExecutor(3) as pool:
        other = bill_shock.fit(Data(*(frame.sample(frac=1, random_state=0) for frame in small)), QUICK, map=pool.map)
    assert other.estimates.equals(small_fit.estimates) and other.state == small_fit.state


def test_choices_that_no_belief_explains_are_counted(small, small_fit):
    cycles, plans = small
    odd = [
        ("worse", 50.0, 280, 0.4, None),
        ("gone", 20.0, 100, 0.3, "2022-01-01"),
        ("hopeless", 200.0, 700, 0.35, None),
    ]
    odd = pd.DataFrame(odd, columns=[*plans, "available_to"])
    moved = cycles["customer_id"].map({"p00000": "worse", "p00001": "worse", "p00002": "gone", "p00003": "hopeless"})
    cycles = cycles.assign(
        plan_id=moved.fillna(cycles["plan_id"]), usage=cycles["usage"].mask(cycles["customer_id"] == "p00004", 0.0)
    )
    fit = bill_shock.fit(Data(cycles, pd.concat([plans, odd])), QUICK)
    assert [fit.diagnostics[name] for name in ("dominated", "unavailable", "never_best")] == [2, 1, 1]
    assert estimates(fit)["overconfidence"] == pytest.approx(estimates(small_fit)["overconfidence"], rel=0.15)


def test_a_sample_is_fitted_and_everyone_scored_with_the_doubt_of_a_prior_on_price_sensitivity(small):
    fit = bill_shock.fit(Data(*small), Options(draws=32, bootstrap=2, sample=200, price_sensitivity_range=(1.5, 4)))
    rows = fit.estimates.set_index("parameter")
    assert fit.status == Status.FITTED and "prior" in fit.reason, fit.reason
    assert rows.loc["price_sensitivity", ["lower", "upper"]].tolist() == pytest.approx([1.5, 4], rel=0.2)
    assert rows.loc["type_mean", "lower"] < plain.TRUTH["type_mean"] < rows.loc["type_mean", "upper"]
    assert len(fit.tables["bill_shock_customers"]) == 300 and "200 of 300" in " ".join(fit.notes)


def test_leaving_for_unseen_rivals_widens_consideration():
    fit = bill_shock.fit(
        Data(*plain.customers(400, 8, seed=2, consideration=0.15, rival=0.0)), QUICK.model_copy(update={"bootstrap": 2})
    )
    row = fit.estimates.set_index("parameter").loc["consideration"]
    assert fit.status == Status.WEAK and "rivals" in fit.remedy
    assert row["estimate"] < 0.11 and row["upper"] > 0.14


@pytest.mark.slow
def test_usage_of_another_shape_is_never_vouched_for():
    assert bill_shock.fit(Data(*plain.customers(500, 6, seed=2, skew=0.8)), QUICK).status in (
        Status.WEAK,
        Status.NOT_IDENTIFIED,
    )


@pytest.mark.parametrize(
    ("unlike", "sign"), [({"attention": 0.5}, "near allowance"), ({"growth": 20.0}, "usage growth")]
)
def test_customers_who_watch_their_balance_or_use_ever_more_are_noticed(unlike, sign):
    fit = bill_shock.fit(Data(*plain.customers(500, 8, seed=3, **unlike)), QUICK)
    assert fit.status != Status.FITTED and sign in fit.reason, fit.reason


def test_no_more_draws_are_spent_on_a_fit_that_does_not_reproduce_the_data():
    fit = bill_shock.fit(Data(*plain.customers(300, 8, seed=3, growth=20.0)), Options(bootstrap=0, fixed=KNOWN))
    assert fit.status == Status.WEAK and fit.diagnostics["draws"] < 400 and "draws" not in fit.remedy


def test_customers_who_joined_before_the_data_still_show_their_overconfidence():
    cycles, plans = plain.customers(500, 12, seed=4, consideration=0.15)
    later = cycles[cycles["cycle_start"] >= "2023-05"].assign(prior_months=4)
    fit = bill_shock.fit(Data(later, plans), QUICK.model_copy(update={"bootstrap": 2}))
    row = fit.estimates.set_index("parameter").loc["overconfidence"]
    assert fit.status == Status.WEAK and "joined before" in fit.reason
    assert row["lower"] < plain.TRUTH["overconfidence"] < row["upper"] < 1


@pytest.mark.parametrize(
    ("change", "status", "reason"),
    [
        (
            lambda c, p: (c.assign(plan_id=c.groupby("customer_id")["plan_id"].transform("first")), p),
            "not_identified",
            "Nobody switches",
        ),
        (lambda c, p: (c.assign(plan_id="small"), p), "not_identified", "one plan"),
        (lambda c, p: (c.assign(usage=0.0), p), "not_identified", "any usage"),
        (lambda c, p: (c[c["cycle_start"] < "2023-03"], p), "not_identified", "three whole cycles"),
        (lambda c, p: (c, p.assign(allowance=np.inf)), "skipped", "charges for usage"),
        (lambda c, p: (c, p.assign(at_limit="throttle")), "skipped", "charges for usage"),
        (lambda c, p: (c[:0], p), "skipped", "No one"),
    ],
)
def test_data_that_cannot_tell_gets_a_status(small, change, status, reason):
    fit = bill_shock.fit(Data(*change(*small)))
    assert (fit.status, len(fit.estimates)) == (status, 0) and reason in fit.reason and fit.remedy


def test_wrong_input_is_named(small):
    cycles, plans = small
    for fixed in ({"beta": 1}, {"consideration": 2}, {"overconfidence": 0}):
        with pytest.raises(ValidationError, match=next(iter(fixed))):
            Options(fixed=fixed)
    for wrong, cause in (
        (cycles.drop(columns="usage"), "lacks usage"),
        (cycles.assign(usage=-1.0), "negative"),
        (pd.concat([cycles, cycles]), "two rows"),
    ):
        with pytest.raises(InputError, match=cause):
            bill_shock.fit(Data(wrong, plans))


def test_a_stored_fit_of_format_1_still_answers():
    fit = Fit.from_json((ROOT / "tests/models/stored/bill_shock-v1.json").read_text(encoding="utf-8"))
    found = bill_shock.evaluate(fit, ALERTS, draw=1)[["subscribers", "revenue", "overage_revenue"]].mean()
    assert found.to_numpy() == pytest.approx([0.521, 17.293, 2.724], rel=0.01)


def test_one_extreme_customer_is_left_out_and_counted(small):
    cycles, plans = small
    heavy = cycles["usage"].mask(cycles["customer_id"] == cycles["customer_id"].iloc[0], 1000 * cycles["usage"].mean())
    found = bill_shock.fit(Data(cycles.assign(usage=heavy), plans), QUICK)
    assert found.state and found.diagnostics["extreme"] == 1


def years(fit, **changes):
    plans = [{"plan_id": name, "fee": plain.MENU[name][0] + change} for name, change in changes.items()]
    return BillShock(fit).years(*[Scenario(name="s", plans=plans)] * 2, 0)


def test_sign_ups_follow_the_fee_only_where_leaving_is_tied_to_price(small_fit):
    def signups(fit, change):
        return years(fit, **dict.fromkeys(plain.MENU, change)).cohort[0, 0, 0]

    state = state_of(small_fit)
    state = replace(
        state, structure=state.structure._replace(leaving=True), point=state.point._replace(outside_value=15)
    )
    choosy = replace(small_fit, state=state.to_json())
    assert signups(choosy, -2) > 1.01 and signups(choosy, 2) < 0.99
    assert signups(choosy, 0) == pytest.approx(1) and signups(small_fit, -2) == pytest.approx(1)


def test_new_customers_shun_a_dearer_plan_at_once_and_todays_only_in_time(small_fit):
    found = years(small_fit, medium=20)
    present, cohort = (each[1, 0] + each[2, 0] for each in (found.present, found.cohort))
    assert present[0] > 2 and present[-1] < present[0] / 2
    assert cohort[0] < present[0] / 2


def test_only_a_rise_may_wake_customers_and_then_they_pay_less(small_fit):
    def jolt(change):
        return BillShock(small_fit).jolt(Scenario(name="s", plans=[{"plan_id": "medium", "fee": 44.99 + change}]))

    assert jolt(0) is None and jolt(-5) is None
    assert jolt(10).most["revenue"] < jolt(2).most["revenue"] < 0
