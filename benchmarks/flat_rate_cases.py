"""flat_rate on the services of flat_cases.py: how often it answers, its error and its coverage, beside `rebill`.

The question is the change in a year's revenue from today's subscribers, if a plan's fee rises by 15%.
With longer cycles it is asked of those who pay for them. With two tiers, it is asked of each in turn.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.flat_cases import FEE, PLUS_FEE, Case, CycleService, Service, service
from subs_platform.estimation.bootstrap import interval
from subs_platform.models import Fit
from subs_platform.models.flat_rate import Data, Options, evaluate, fit
from subs_platform.models.flat_rate.adviser import FlatRate
from subs_platform.pricing.weighing import with_model_error
from subs_platform.tariffs import Scenario

RISE = 1.15
BOOMS = Case(months=36, customers=800, rain_effect=0, prices_follow_demand=True)
CASES = {
    "met": (Case(), {}),
    "met, faint shifter": (Case(rain_effect=0.09), {}),
    "met, three offers": (Case(has_three_offers=True), {}),
    "drifting tastes": (Case(drift=0.7), {}),
    "switching cost": (Case(switching_cost=0.6), {}),
    "heavy tails": (Case(has_heavy_tails=True), {}),
    "dearer joiners are keener": (Case(joining_premium=0.4), {}),
    "prices follow demand, instrument": (BOOMS, {"shifters": (), "price_instruments": ("cost",)}),
    "prices follow demand, untold": (BOOMS, {"shifters": ()}),
    "yearly, by the year's worth": (Case(months=24, long_cycle=12, foresight=12), {}),
    "yearly, by the month's mood": (Case(months=24, long_cycle=12), {}),
    "yearly, half by habit": (Case(months=24, long_cycle=12, foresight=12, habit=0.5), {}),
    "yearly, no renewal seen": (Case(months=11, long_cycle=12, foresight=12), {}),
    "quarterly": (Case(long_cycle=3, foresight=3), {}),
    "moves, monthly": (Case(has_plus=True, review=1.0), {}),
    "moves, seldom and by some": (Case(has_plus=True, review=0.15, flexible=0.5), {}),
    "moves, by need": (Case(has_plus=True, need=0.02), {}),
}


def questions(case: Case) -> dict[str, float]:
    if case.has_plus:
        return {"solo": FEE * RISE, "plus": PLUS_FEE * RISE}
    return {"team": 2.5 * FEE * RISE} if case.has_three_offers else {"solo": FEE * RISE}


def score(world: Service, result: Fit, plan: str, fee: float) -> dict[str, float]:
    is_asked, is_raised = world.pays & ((world.plan == plan) | world.case.has_plus), world.plan == plan
    if isinstance(world, CycleService):
        is_asked, truth = is_asked & world.is_long, world.revenue_change(plan, fee, only_long=True)
    else:
        truth = world.revenue_change(plan, fee)
    rises = np.where(is_raised, fee - world.price, 0)[is_asked] / world.price[is_asked].sum()
    rebill, offset = rises.sum(), np.abs(rises).sum() - abs(rises.sum())
    row = {"fitted": result.status == "fitted", "rebill_error": 100 * abs(rebill - truth)}
    if result.status != "fitted":
        return row
    scenarios = [Scenario(name="today"), Scenario(name="rise", plans=[{"plan_id": plan, "fee": fee}])]

    def change(draw: int | None) -> float:
        outcomes = (evaluate(result, scenario, draw)["revenue"] for scenario in scenarios)
        before, after = (revenue[is_asked[revenue.index]].sum() for revenue in outcomes)
        return after / before - 1

    estimate, draws = change(None), np.array([change(draw) for draw in range(len(result.draws))])
    lower, upper = interval(estimate, draws)
    errors = {"error": abs(estimate - truth), "bias": estimate - truth, "half_width": (upper - lower) / 2}
    row |= {name: 100 * value for name, value in errors.items()}
    changes = pd.DataFrame({"revenue": [estimate, *draws]})
    published = with_model_error(changes, changes * 0 + 1, pd.Series({"revenue": rebill}), FlatRate.error, offset)[
        "revenue"
    ]
    least, most = interval(estimate, published[1:].to_numpy())
    row |= {"desk_half_width": 50 * (most - least), "desk_coverage": float(least <= truth <= most)}
    return row | {"coverage": float(lower <= truth <= upper), "z": result.diagnostics["slope_z"]}


def replicate(case: Case, options: Options, seed: int) -> list[dict[str, float | str]]:
    world = service(case, seed)
    result = fit(Data(**world.tables, plan_id="solo"), options, seed=seed)
    return [{"plan": plan} | score(world, result, plan, fee) for plan, fee in questions(case).items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--bootstrap", type=int, default=50)
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=list(CASES))
    arguments = parser.parse_args()
    print("Errors are in points of revenue, among the fits that are `fitted`.")
    for name in arguments.cases:
        case, settings = CASES[name]
        options = Options(bootstrap=arguments.bootstrap, traits=(), **settings)
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
        rows = pd.DataFrame([row for seed in seeds for row in replicate(case, options, seed)])
        for plan, means in rows.groupby("plan").mean().iterrows():
            print(f"{name}, {plan}: {means.round(2).to_dict()}", flush=True)


if __name__ == "__main__":
    main()
