"""A simulated streaming service with one flat-rate plan, seen from inside."""

import json
from datetime import date

import numpy as np
import pandas as pd

from subs_platform.demo.outsider import as_csv
from subs_platform.models.customer_base import simulate

_LAUNCH, _MONTHS, _POPULATION = date(2022, 1, 1), 36, 12_000
_FEE, _TRIAL_DAYS, _TRIAL_CONVERSION = 12.99, 7, 0.6
_REGIONS = np.array(["east", "north", "south", "west"])
_USAGE = {"weekend": 0.3, "rain": 0.25, "customer_spread": 0.5, "median_hours": 1.2, "active_share": 0.55}


def files(seed: int) -> dict[str, str]:
    rng = np.random.default_rng([seed, 1])
    world = simulate(
        {"initial_acquisition_scale": 0.004},
        population=_POPULATION,
        months=_MONTHS,
        launch=_LAUNCH,
        panel_share=0,
        seed=seed,
    )
    days = pd.date_range(_LAUNCH, world.data.as_of)
    region = rng.integers(len(_REGIONS), size=_POPULATION)
    rain = rng.random((len(days), len(_REGIONS))) < 0.3 + 0.15 * np.cos(days.day_of_year.to_numpy()[:, None] / 58)
    billing = _billing(world.spells, days, rng)
    ids = np.unique(billing["customer_id"])
    tables = {
        "billing": billing,
        "usage": _usage(billing, days, region, rain, rng),
        "plans": pd.DataFrame({"plan_id": ["standard"], "fee": [_FEE]}),
        "customers": pd.DataFrame(
            {"customer_id": ids, "region": _REGIONS[region[ids]], "age": rng.integers(18, 70, len(ids))}
        ),
        "shifters": pd.DataFrame(
            {
                "date": days.repeat(len(_REGIONS)),
                "region": np.tile(_REGIONS, len(days)),
                "rain": rain.ravel().astype(int),
            }
        ),
        "prospects": world.data.prospects,
    }
    truth = {
        "simulated": True,
        "customer_base": {k: v for k, v in world.parameters.items() if "selection" not in k},
        "usage": _USAGE,
    }
    settings = f'# A simulated streaming service.\ncurrency = "USD"\n\n[customer_base]\nlaunch = {_LAUNCH}\n'
    return {f"{name}.csv": as_csv(frame) for name, frame in tables.items()} | {
        "subs.toml": settings,
        "truth.json": json.dumps(truth, indent=2),
    }


def _billing(spells: pd.DataFrame, days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """Each customer renews on a day of their own. A first spell follows a free trial, and some trials lead nowhere."""
    day = pd.to_timedelta(rng.integers(28, size=_POPULATION)[spells["customer_id"]], unit="D")
    paid_from, trial = spells["start_date"] + day, pd.Timedelta(days=_TRIAL_DAYS)
    has_trial = ~spells["customer_id"].duplicated() & (paid_from - trial >= days[0])
    paid = spells.assign(
        start_date=paid_from - has_trial.astype(int) * trial,
        end_date=spells["end_date"] + day,
        trial_end=paid_from.where(has_trial),
    )
    others = np.setdiff1d(np.arange(_POPULATION), spells["customer_id"])
    tried = rng.choice(others, min(len(others), int(has_trial.sum() * (1 / _TRIAL_CONVERSION - 1))), replace=False)
    began = pd.Series(rng.choice(paid.loc[has_trial, "start_date"], len(tried)))
    lapsed = pd.DataFrame(
        {"customer_id": tried, "start_date": began, "end_date": began + trial, "trial_end": began + trial}
    )
    return (
        pd.concat([paid, lapsed])
        .sort_values(["customer_id", "start_date"], ignore_index=True)
        .assign(plan_id="standard")
    )


def _usage(
    billing: pd.DataFrame, days: pd.DatetimeIndex, region: np.ndarray, rain: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    first = (billing["start_date"] - days[0]).dt.days.to_numpy()
    length = (billing["end_date"] - days[0]).dt.days.fillna(len(days)).to_numpy(int) - first
    customer = np.repeat(billing["customer_id"].to_numpy(), length)
    day = np.repeat(first - np.cumsum(length) + length, length) + np.arange(length.sum())
    habit = _USAGE["median_hours"] * rng.lognormal(0, _USAGE["customer_spread"], _POPULATION)
    lift = np.exp(
        _USAGE["weekend"] * (days.day_of_week.to_numpy()[day] >= 5) + _USAGE["rain"] * rain[day, region[customer]]
    )
    hours = np.minimum(habit[customer] * lift * rng.gamma(3, 1 / 3, len(day)), 20).round(2)
    watched = rng.random(len(day)) < _USAGE["active_share"]
    return pd.DataFrame({"customer_id": customer, "date": days[day], "quantity": hours})[watched]
