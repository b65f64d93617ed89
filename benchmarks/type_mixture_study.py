"""Errors and coverage of type_mixture's answers, on simulated markets whose types lie on no grid."""

import math
import sys

import numpy as np
import pandas as pd

from subs_platform.models import type_mixture
from subs_platform.models.type_mixture import Design, outlook
from subs_platform.tariffs import Scenario

COLUMNS = ["mu", "sigma", "kappa1", "kappa2", "beta", "weight"]
CHANGES = [
    ("overage_price", 0.5),
    ("overage_price", 2),
    ("allowance", 0.7),
    ("allowance", 1.5),
    ("allowance", math.inf),
    ("fee", 1.2),
]


def designs(seed):
    rng = np.random.default_rng([seed, 1])
    types = pd.DataFrame(rng.uniform([0.8, 0.35, 0.7, 1, 0.3, 1], [1.3, 0.85, 3, 10, 0.7, 3], (8, 6)), columns=COLUMNS)
    return {
        "Table 13, scattered": Design(subscribers=20_000, cycles=1, variants=3000),
        "smooth": Design(subscribers=20_000, cycles=1, variants=3000, types=types, scatter=0.2),
        "eight sharp types": Design(subscribers=20_000, cycles=1, types=types, scatter=0, grandfathered=0),
    }


def errors(name, design, seed):
    world = type_mixture.simulate(design, seed=seed)
    fit = type_mixture.fit(world.data, type_mixture.Options(bootstrap=100), seed=seed)
    print(name, seed, fit.status, fit.reason, file=sys.stderr)
    found, capped = outlook.population(fit), [plan for plan in design.plans if not plan.is_flat_rate]
    for term, by in CHANGES:
        scenario = Scenario(name="s", plans=[{"plan_id": p.plan_id, term: by * getattr(p, term)} for p in capped])
        for measure in ("usage", "revenue"):
            ratios = found.weights @ found.under(scenario)[measure].to_numpy() / world.truth(scenario)[measure]
            low, high = np.quantile(ratios[1:], [0.025, 0.975])
            yield name, f"{term} x {by}", measure, 100 * abs(ratios[0] - 1), low <= 1 <= high


if __name__ == "__main__":
    seeds = range(100, 100 + int(sys.argv[1]) if sys.argv[1:] else 106)
    rows = [row for seed in seeds for name, design in designs(seed).items() for row in errors(name, design, seed)]
    table = pd.DataFrame(rows, columns=["market", "change", "measure", "error", "covered"])
    table["within_5"] = table["error"] <= 5
    summary = {"error": ["mean", "max"], "within_5": "mean", "covered": "mean"}
    print(table.groupby(["market", "change"]).agg(summary).round(2).to_string())
