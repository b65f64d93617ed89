from dataclasses import replace

import numpy as np
import pytest

from benchmarks.flat_cases import FEE, Case, service
from subs_platform import InputError
from subs_platform.models import Fit
from subs_platform.models.flat_rate import Data, Options, evaluate, fit, predict
from subs_platform.models.flat_rate.evidence import fieller_width
from subs_platform.tariffs import Scenario

THREE_OFFERS = Case(has_three_offers=True)
BOOMS = Case(months=36, customers=800, rain_effect=0, prices_follow_demand=True)


def fitted(case, **options):
    world = service(case, seed=0)
    data = Data(**world.tables, plan_id="solo")
    return world, data, fit(data, Options(**{"bootstrap": 0, "traits": ()} | options))


def estimates(result, segment="all"):
    return result.estimates[result.estimates["segment"] == segment].set_index("parameter")


def errors_off(result):
    """The slope's distance from the true 1 / 0.7, in its standard errors."""
    return result.diagnostics["slope_z"] * (1 - estimates(result).loc["sigma_u", "estimate"] / 0.7)


def revenue_change(world, result, plan, fee):
    scenarios = Scenario(name="today"), Scenario(name="new", plans=[{"plan_id": plan, "fee": fee}])
    outcomes = (evaluate(result, scenario)["revenue"] for scenario in scenarios)
    before, after = (revenue[world.plan[revenue.index] == plan].sum() for revenue in outcomes)
    return after / before - 1


def test_with_a_switching_cost_the_response_is_the_lasting_one():
    world, data, result = fitted(Case(switching_cost=0.6), bootstrap=10)
    memory = estimates(result).loc["memory"]
    assert result.status == "fitted" and 0 < memory["lower"] < memory["estimate"] < memory["upper"] < 0.5
    # The response to one month alone would put this 0.03 too high.
    assert revenue_change(world, result, "solo", 23) == pytest.approx(world.revenue_change("solo", 23), abs=0.018)
    again = predict(Fit.from_json(result.to_json()), data)
    assert again["chance"].mean() == pytest.approx(again["subscribed"].mean(), abs=0.002)


def test_drifting_tastes_are_not_taken_for_a_switching_cost():
    found = estimates(fitted(Case(drift=0.7))[2])["estimate"]
    assert found["memory"] < 0.06 and found["sigma_u"] == pytest.approx(0.7, rel=0.1)


def test_those_who_joined_at_a_higher_price_are_not_compared_with_the_rest():
    world, _, result = fitted(Case(joining_premium=0.4))
    assert result.status == "fitted" and "keener" in " ".join(result.notes)
    assert revenue_change(world, result, "solo", 30) == pytest.approx(world.revenue_change("solo", 30), abs=0.02)


def test_plans_and_currencies_are_studied_together_and_their_prices_identify_nothing():
    world, data, result = fitted(THREE_OFFERS)
    assert result.status == "fitted" and not result.diagnostics["has_price_variation"]
    for plan, fee in (("solo", 23), ("team", 60)):
        assert revenue_change(world, result, plan, fee) == pytest.approx(world.revenue_change(plan, fee), abs=0.01)
    in_euros = estimates(result, "plan_id=solo, currency=EUR").loc["median_wtp", "estimate"]
    assert in_euros == pytest.approx(0.8 * FEE * np.exp(0.1), rel=0.1)
    teams = replace(data, choices=data.choices.query("plan_id == 'team'"))
    alone = predict(result, teams)
    assert alone["chance"].mean() == pytest.approx(alone["subscribed"].mean(), abs=0.005)
    with pytest.raises(InputError, match="more than one currency"):
        fit(replace(data, choices=data.choices.assign(currency=data.choices["start_date"].dt.year)))


def test_a_plan_that_responds_otherwise_makes_the_fit_weak():
    tables = service(THREE_OFFERS, seed=0).tables
    choices = tables["choices"]
    at_random = np.random.default_rng(0).random(len(choices)) < 0.8
    choices["subscribed"] = choices["subscribed"].mask(choices["plan_id"] == "team", at_random)
    result = fit(Data(**tables, plan_id="solo"), Options(bootstrap=0, traits=()))
    assert result.status == "weak" and "plan_id=team" in result.reason


def test_prices_that_followed_demand_are_corrected_by_an_instrument_and_not_by_a_weak_one():
    _, data, result = fitted(BOOMS, price_instruments=("cost",))
    assert result.status == "fitted" and abs(errors_off(result)) < 3
    naive = fit(data, Options(bootstrap=0, traits=(), shifters=(), month_effects=False))
    assert errors_off(naive) < -3
    noise = data.shifters.assign(cost=data.shifters["rain"])
    refused = fit(replace(data, shifters=noise), Options(bootstrap=0, traits=(), price_instruments=("cost",)))
    assert refused.status == "not_identified"
    with pytest.raises(InputError, match=r"price_instruments.*'wages'"):
        fit(data, Options(price_instruments=("wages",)))


def test_a_response_as_faint_as_the_papers_is_fitted():
    result = fitted(Case(rain_effect=0.13))[2]
    assert 2.8 < result.diagnostics["slope_z"] < 4 and result.status == "fitted"


def test_fiellers_interval_is_what_a_test_of_each_ratio_leaves():
    ratios = np.linspace(-5, 20, 250_001)
    kept = ratios[np.abs(1 - ratios) <= 1.959964 * np.hypot(0.3, 0.35 * ratios)]
    assert fieller_width(0.3, 0.35) == pytest.approx(np.ptp(kept), abs=1e-3)
    assert fieller_width(0.1, 0.52) == np.inf
