from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flat_cases import FEE, PLUS_FEE, Case, service
from benchmarks.flat_rate_cases import score
from subs_platform import InputError
from subs_platform.estimation.bootstrap import interval
from subs_platform.models import Fit
from subs_platform.models.flat_rate import Data, Options, evaluate, fit
from subs_platform.tariffs import Scenario

TODAY = Scenario(name="today")


def fitted(case, draws=0):
    world = service(case, seed=0)
    result = fit(Data(**world.tables, plan_id="solo"), Options(bootstrap=draws, traits=()))
    return world, Fit.from_json(result.to_json())


def estimate(result, name):
    return result.estimates.query("parameter == @name")["estimate"].iloc[0]


@pytest.mark.parametrize("months", [3, 12])
def test_every_subscriber_gets_an_answer_whatever_their_cycle(months):
    world, result = fitted(Case(customers=1000, long_cycle=months, foresight=months), draws=20)
    assert sorted(evaluate(result, TODAY).index) == np.flatnonzero(world.pays).tolist()
    found = score(world, result, "solo", 1.15 * FEE)
    assert found["coverage"] and found["error"] < found["rebill_error"]
    assert found["half_width"] > 2 and "borrowed" in " ".join(result.notes)


def test_a_yearly_plan_of_its_own_has_a_fee_of_its_own():
    tables = service(Case(customers=600, long_cycle=12), seed=0).tables
    cycles = tables.pop("long_cycles").assign(plan_id="yearly")
    data, options = Data(**tables, plan_id="solo", long_cycles=cycles), Options(bootstrap=0, traits=())
    result = fit(data, options)
    today = evaluate(result, TODAY)
    then = evaluate(result, Scenario(name="dearer", plans=[{"plan_id": "yearly", "fee": 240}]))
    is_yearly = then["subscribers"] < today["subscribers"]
    held = cycles[(cycles["start_date"] < "2023-07") & (cycles["end_date"] >= "2023-07")]
    assert set(is_yearly.index[is_yearly]) == set(held["customer_id"])
    assert then[~is_yearly].equals(today[~is_yearly])
    assert (then["revenue"] / then["subscribers"])[is_yearly].to_numpy() == pytest.approx(20)
    with pytest.raises(InputError, match="no column renewed"):
        fit(replace(data, long_cycles=cycles.drop(columns="renewed")), options)


def test_a_rise_on_the_dearer_plan_may_send_customers_down_and_not_away():
    world, result = fitted(Case(customers=1000, has_plus=True, review=1.0), draws=50)
    rise = Scenario(name="rise", plans=[{"plan_id": "plus", "fee": 1.15 * PLUS_FEE}])
    change = evaluate(result, rise).sum() / evaluate(result, TODAY).sum() - 1
    assert result.status == "fitted" and estimate(result, "move_response") > 0.6
    found = score(world, result, "plus", 1.15 * PLUS_FEE)
    assert found["error"] < found["rebill_error"] / 3
    assert change["subscribers"] < 0 and change["consumer_surplus"] < 0
    then, today = ([evaluate(result, each, draw)["subscribers"].sum() for draw in range(50)] for each in (rise, TODAY))
    lower, upper = interval(change["subscribers"], np.divide(then, today) - 1)
    assert lower < world.subscriber_change(1.15 * PLUS_FEE) < upper


def test_moves_that_follow_needs_are_not_taken_for_a_response_to_price():
    world, result = fitted(Case(has_plus=True, need=0.02))
    assert estimate(result, "move_response") < 0.25
    assert score(world, result, "plus", 1.15 * PLUS_FEE)["error"] < 1
