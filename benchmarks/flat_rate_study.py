"""flat_rate on simulated services: Table B.1 of Chou and Kumar, broken assumptions, and false alarms."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from subs_platform.models.flat_rate import Design, Options, fit, simulate

NAMES = ["beta_0", "beta_age", "beta_household", "beta_middle_income", "beta_high_income", "sigma_u", "sigma_u_mu"]
USAGE = ["gamma_z", "mu_type_1", "mu_type_2", "r_type_1", "r_type_2"]
PAPER_BIAS = {
    "one price": dict(
        zip(NAMES + USAGE, [0.338, 0, 0.002, 0.005, 0.002, 0.066, 0.009, 0, 0.002, 0.002, 0, 0], strict=True)
    ),
    "two prices": dict(zip(NAMES + USAGE, [0.014, 0, 0.001, 0, 0.002, 0.005, 0.004, 0, 0, 0, 0, 0], strict=True))
    | {"sigma_u_tenure": 0.001, "delta_tenure": 0.007},
}
TWO_PRICES = Design(prices=(5, 10), sigma_u_tenure=0.5, delta_tenure=-1)
BROKEN = Design(customers=2000, types="continuous", shocks="skewed", month_spread=1.5)
NO_SHIFTER = {
    "an irrelevant shifter": Design(shifter_effect=0, season=0.4),
    "an irrelevant seasonal shifter": Design(shifter_effect=0, season=0.4, regions=1, shifter_season=2),
    "a real shifter in step with the season": Design(season=0.4, regions=1, shifter_season=2),
}


def replicate(design: Design, options: Options, seed: int) -> pd.DataFrame:
    world = simulate(design, seed=seed)
    result = fit(world.data, options, seed=seed)
    truth = world.parameters | {"elasticity": world.elasticity(result.diagnostics.get("price", 10))}
    found = result.estimates[result.estimates["segment"] == "all"].set_index("parameter")
    return found.reindex(list(truth)).assign(truth=pd.Series(truth), status=result.status)


def recovery(runs: list[pd.DataFrame], paper: dict[str, float]) -> pd.DataFrame:
    found = pd.concat(runs).dropna(subset="estimate")
    error = (found["estimate"] - found["truth"]).groupby(level=0, sort=False)
    covered = found["truth"].between(found["lower"].fillna(-np.inf), found["upper"].fillna(np.inf))
    table = pd.DataFrame({"bias": error.mean(), "sd": error.std(), "coverage": covered.groupby(level=0).mean()})
    table["allowed"] = pd.Series(paper) + 3 * error.sem()
    return table.assign(within=(table["bias"].abs() <= table["allowed"]).where(table["allowed"].notna())).round(4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--bootstrap", type=int, default=100)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:

        def study(design: Design, runs: int, **options: object) -> list[pd.DataFrame]:
            return list(pool.map(partial(replicate, design, Options.model_validate(options)), range(1000, 1000 + runs)))

        for name, design in {"one price": Design(), "two prices": TWO_PRICES}.items():
            options = {
                "usage_model": "mixture",
                "switching_cost": design is TWO_PRICES,
                "bootstrap": arguments.bootstrap,
            }
            runs = study(design, arguments.runs, **options)
            fitted = np.mean([run["status"].iloc[0] == "fitted" for run in runs])
            print(
                f"\nTable B.1, {name}; {fitted:.0%} fitted\n{recovery(runs, PAPER_BIAS[name]).to_string()}", flush=True
            )
        runs = study(Design(), arguments.runs, bootstrap=arguments.bootstrap)
        print(f"\nTable B.1, one price, the default route\n{recovery(runs, {}).to_string()}", flush=True)
        error = np.array(
            [
                run.loc["elasticity", "estimate"] / run.loc["elasticity", "truth"] - 1
                for run in study(BROKEN, 50, bootstrap=0)
            ]
        )
        print(f"\nContinuous types, skewed shocks: elasticity off by {error.mean():+.1%} on average,", end=" ")
        print(f"within 15% in {np.mean(np.abs(error) <= 0.15):.0%} of {len(error)} runs")
        for name, design in NO_SHIFTER.items():
            statuses = [run["status"].iloc[0] for run in study(design, arguments.runs, bootstrap=0)]
            print(f"Seasonal demand and {name}: fitted in {statuses.count('fitted')} of {len(statuses)} runs")


if __name__ == "__main__":
    main()
