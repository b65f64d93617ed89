"""How well quota_dynamics classes simulated users, and its errors beside those of the paper's two-stage estimator."""

import pandas as pd

from subs_platform.models import quota_dynamics
from subs_platform.models.quota_dynamics import Design, Options

NEAR = (0.9, 1.5)  # a month's free usage over the quota
DESIGNS = {
    "near the quota": Design(500, need=NEAR),
    "near, mild price": Design(500, need=NEAR, pain=0.7),
    "half to 1.5 quotas": Design(500),
    "skewed shocks": Design(500, need=NEAR, skew=0.8),
    "no response": Design(500, need=NEAR, skew=0.8, pain=1e-6),
}
SEEDS = range(101, 105)


def classed(design, seed):
    world = quota_dynamics.simulate(design, seed=seed)
    fit = quota_dynamics.fit(world.data, Options(bootstrap=0))
    users, truth = fit.tables["user_parameters"].set_index("customer_id"), world.users
    return {
        "right": (users["behaviour"] == truth["behaviour"]).mean(),
        "undetermined": (users["behaviour"] == "undetermined").mean(),
        "myopic called forward": (users["behaviour"][truth["behaviour"] == "myopic"] == "forward_looking").mean(),
        "fitted": fit.status == "fitted",
    } | {
        f"{name} covered": ((users[name] - truth[name]).abs() < 1.96 * users[f"{name}_std_error"]).mean()
        for name in ("mu", "sigma", "eta")
    }


def against_the_paper():
    world = quota_dynamics.simulate(Design(200, need=NEAR), seed=SEEDS[0])
    fit = quota_dynamics.fit(world.data, Options(published=True, bootstrap=0))
    ours, theirs = (
        fit.tables[name].set_index("customer_id") for name in ("user_parameters", "published_user_estimates")
    )
    print(
        "called forward-looking by the Tobit test:",
        theirs["is_forward_looking"].groupby(world.users["behaviour"]).mean(),
    )
    both = theirs["mu"].notna() & (world.users["behaviour"] == "forward_looking")
    for name, table in (("likelihood", ours), ("two stages", theirs)):
        errors = (table[["mu", "sigma", "eta"]] / world.users[["mu", "sigma", "eta"]] - 1)[both].abs().median()
        print(f"{name}, median relative error over {both.sum()} users:", errors.round(3).to_dict())


if __name__ == "__main__":
    found = {name: pd.DataFrame(classed(design, seed) for seed in SEEDS).mean() for name, design in DESIGNS.items()}
    print(pd.DataFrame(found).round(3).to_string())
    against_the_paper()
