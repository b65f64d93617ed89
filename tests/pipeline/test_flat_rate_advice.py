from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from benchmarks import flat_cases
from benchmarks.flat_worlds import FEE, service
from benchmarks.price_study import fitted
from subs_platform.pricing import recommend
from subs_platform.tariffs import Scenario


def test_a_cut_that_wins_back_former_customers_is_advised(tmp_path):
    business = service(1)
    fit, desk = fitted(business, tmp_path / "service", "flat_rate", "flat_rate = { bootstrap = 60 }")
    found, fees = recommend(desk), np.linspace(0.75, 1.25, 11) * FEE
    gains = [business.long_run({"p": fee}) for fee in (found.scenario.changes("p")["fee"], *fees)]
    gains = np.array(gains) / business.long_run({}) - 1
    assert fees[gains[1:].argmax()] < 0.85 * FEE and gains[0] > 0.7 * gains.max()
    summary = found.tables["recommendation"].iloc[0]
    assert summary["returning_gain"] > max(summary["present_gain"], 0)
    assert found.scenario.changes("p")["fee"] == pytest.approx(fit.tables["counterfactual_prices"]["fee"][0], rel=0.15)


def asked(tmp_path, case, plans, change):
    """The world, the desk, and its answer to one change, from invoices."""
    world = flat_cases.service(case, seed=0)
    tables = dict(world.tables)
    invoices = [tables.pop("choices").query("subscribed").assign(cycle="month")]
    invoices += [tables.pop("long_cycles").assign(cycle="year")] if case.long_cycle > 1 else []
    billing = pd.concat(invoices).rename(columns={"list_price": "price"})
    tables["billing"] = billing[["customer_id", "start_date", "end_date", "plan_id", "price", "cycle"]]
    tables["plans"] = pd.DataFrame(plans.items(), columns=["plan_id", "fee"])
    business = SimpleNamespace(tables=tables, as_of="2023-06-30")
    _, desk = fitted(business, tmp_path / "service", "flat_rate", "flat_rate = { bootstrap = 20, traits = [] }")
    return world, desk, desk.answer(Scenario(name="rise", plans=[change]))


def revenue_changes(answer):
    rows = answer.results.query("measure == 'revenue'").set_index("model")
    return rows[["change_lower", "change", "change_upper"]].div(rows["estimate"] - rows["change"], axis=0)


def test_the_desk_answers_for_monthly_and_yearly_customers_together(tmp_path):
    case = flat_cases.Case(customers=700, long_cycle=12, foresight=12)
    world, desk, answer = asked(tmp_path, case, {"solo": 20}, {"plan_id": "solo", "fee": 23})
    lower, change, upper = revenue_changes(answer).loc["recommended"]
    assert desk.advisers["flat_rate"].covers(desk.base).all()
    assert lower < world.revenue_change("solo", 23) < upper < 0.15 and change > 0
    assert "borrow" in answer.tables["scenario_gaps"].set_index("model").loc["flat_rate", "reason"]


@pytest.mark.slow
def test_the_desk_counts_those_who_move_down_over_a_rise(tmp_path):
    case = flat_cases.Case(customers=700, has_plus=True, review=1.0)
    world, desk, answer = asked(tmp_path, case, {"solo": 20, "plus": 32}, {"plan_id": "plus", "fee": 37})
    lower, _, upper = revenue_changes(answer).loc["recommended"]
    assert desk.advisers["flat_rate"].covers(desk.base).all()
    assert lower < world.revenue_change("plus", 37) < upper < revenue_changes(answer).loc["rebill", "change"]
