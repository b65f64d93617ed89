"""bill_shock on the providers of bill_shock_providers.py, which shares no code with it.

It gives two tables: the parameters' errors against their standard errors, and scenarios beside `rebill`.
Usage: python -m benchmarks.bill_shock_cases FIRST_SEED RUNS [KIND ...]
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.bill_shock_providers import Case, Change, Provider, provider, truth
from subs_platform.estimation.bootstrap import interval
from subs_platform.models import Fit, bill_shock
from subs_platform.models.bill_shock import outlook
from subs_platform.models.bill_shock.adviser import BillShock
from subs_platform.pricing.weighing import with_model_error
from subs_platform.tariffs import Scenario

OPTIONS = bill_shock.Options(draws=64, bootstrap=50)
ASKED = 6  # the runs of each kind that are asked the questions, whose truth takes longer than the fit
ONE_BAND = Case(is_complete=False, price_sensitivity=1.5)
KINDS = {
    "met": Case(),
    "mild": Case(volatility_spread=0.25, drift=25.0, plan_noise=1.0),
    "attention": Case(attention=0.5),
    "prior": ONE_BAND,
    "change": replace(ONE_BAND, repricing=2.0),
    "test": replace(ONE_BAND, repricing=2.0, is_tested=True),
}
QUESTIONS = {
    "alerts": Change(alerts=True),
    "fee": Change("small", (("fee", 39.99),)),
    "allowance": Change("small", (("allowance", 500),)),
    "overage price": Change("small", (("overage_price", 0.25),)),
    "fee, waking half": Change("small", (("fee", 39.99),), wakes=0.5),
}


def scenario_of(change: Change, case: Case) -> Scenario:
    plans = [{"plan_id": change.plan_id} | dict(change.terms)] if change.plan_id else []
    ended = [{"plan_id": "per-minute test", "overage_price": 0.11}] if case.is_tested else []
    return Scenario(name="asked", plans=plans + ended, alerts=change.alerts)


def answers(world: Provider, fit: Fit) -> list[dict]:
    """Errors in the change of usage and of revenue, in percent of today's."""
    today, rows = outlook.means(fit, scenario_of(Change(), world.case)), []
    true_today, adviser = world.year_ahead(Change()), BillShock(fit)
    for question, change in QUESTIONS.items():
        own = outlook.means(fit, scenario_of(change, world.case)) - today
        rebill, true = world.rebilled(change) - world.rebilled(Change()), world.year_ahead(change) - true_today
        published = with_model_error(own, today, rebill, BillShock.error)
        if jolt := adviser.jolt(scenario_of(change, world.case)):
            published += jolt.drawn(len(published) - 1)
        for measure, percent in (100 / true_today).items():
            estimate = own[measure][0]
            narrow, desk = (interval(estimate, each[measure][1:].to_numpy()) for each in (own, published))
            sizes = {"truth": true[measure], "bias": estimate - true[measure], "error": abs(estimate - true[measure])}
            sizes |= {"rebill": abs(rebill[measure] - true[measure]), "half_width": np.ptp(desk) / 2}
            row = {"question": question, "measure": measure} | {name: percent * size for name, size in sizes.items()}
            ends = {"own_covers": narrow, "desk_covers": desk}
            rows.append(row | {name: bool(low <= true[measure] <= high) for name, (low, high) in ends.items()})
    return rows


def replicate(kind: str, seed: int, is_asked: bool) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    world = provider(KINDS[kind], seed)
    fit = bill_shock.fit(bill_shock.Data(world.cycles, world.plans), OPTIONS, seed=seed)
    print(kind, seed, f"{fit.seconds:.0f} s", fit.status, fit.reason, flush=True)
    estimates = fit.estimates.assign(truth=fit.estimates["parameter"].map(truth(world.case))).dropna()
    asked = pd.DataFrame(answers(world, fit) if is_asked and fit.status == "fitted" else [])
    keys = {"kind": kind, "seed": seed, "status": str(fit.status)}
    return pd.DataFrame([keys]), estimates.assign(**keys), asked.assign(**keys)


def report(fits: pd.DataFrame, estimates: pd.DataFrame, asked: pd.DataFrame) -> None:
    """`spread` is the estimates' standard deviation over runs, over their standard error. It should be 1."""
    print(pd.crosstab(fits["kind"], fits["status"]).to_string())
    estimates = estimates.assign(
        covers=estimates["truth"].between(estimates["lower"], estimates["upper"]),
        error=(estimates["estimate"] / estimates["truth"] - 1).abs(),
    )
    groups = estimates.groupby(["kind", "parameter"], sort=False)
    table = groups[["truth", "estimate", "error", "covers"]].mean().assign(runs=groups.size())
    table["spread"] = groups["estimate"].std() / groups["std_error"].agg(lambda errors: np.sqrt(np.mean(errors**2)))
    print(table.round(3).to_string())
    print(table.groupby("kind").agg({"covers": ["mean", "min"], "spread": ["min", "median", "max"]}).round(2))
    if len(asked):
        columns = ["truth", "bias", "error", "rebill", "half_width", "own_covers", "desk_covers"]
        print(asked.groupby(["kind", "question", "measure"], sort=False)[columns].mean().round(2).to_string())
        is_waking = asked["question"].str.contains("waking").rename("waking")
        print(asked.groupby(["kind", is_waking, "measure"], sort=False)[columns[2:]].mean().round(2).to_string())


def main(first_seed: str, runs: str, *kinds: str) -> None:
    seeds = range(int(first_seed), int(first_seed) + int(runs))
    found = [replicate(kind, seed, seed in seeds[:ASKED]) for kind in kinds or KINDS for seed in seeds]
    report(*(pd.concat(part, ignore_index=True) for part in zip(*found, strict=True)))


if __name__ == "__main__":
    main(*sys.argv[1:])
