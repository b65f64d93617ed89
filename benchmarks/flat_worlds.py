"""Simulated flat-rate services, whose customers come and go with the weather. No code is the product's."""

from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
import pandas as pd

MONTHS, AHEAD, PEOPLE, REGIONS, FEE = 18, 60, 2400, 6, 20.0
_STARTS = pd.date_range("2023-01-01", periods=MONTHS + AHEAD + 1, freq="MS")


@dataclass
class Service:
    tables: dict[str, pd.DataFrame]
    as_of: str
    worth: np.ndarray  # by person and month ahead
    has_joined: np.ndarray  # the same
    opening: np.ndarray  # the worth of the first month, for those who have yet to hear of the service

    fees = MappingProxyType({"p": FEE})

    def long_run(self, fees):
        """The sum of the next sixty months' revenue."""
        fee = fees.get("p", FEE)
        return float(fee * ((self.worth > fee) & self.has_joined & (self.opening > fee)[:, None]).sum())


def service(seed, has_heavy_tails=False, generosity=None):
    """`generosity` is the log of a typical month's worth over the fee."""
    rng, months = np.random.default_rng([seed, 3]), MONTHS + AHEAD
    spread, personal, drawn = rng.uniform(0.4, 0.9), rng.uniform(0.2, 0.8), rng.uniform(-0.25, 0.6)
    generosity = drawn if generosity is None else generosity
    # Most are there from the start, and a few more arrive each month.
    arrival = np.append(np.zeros(PEOPLE, int), np.repeat(np.arange(1, months), PEOPLE // 100))
    size, region = len(arrival), rng.integers(REGIONS, size=len(arrival))
    days = pd.date_range(_STARTS[0], _STARTS[-1], inclusive="left")
    month_of = _STARTS.searchsorted(days, "right") - 1
    rain = rng.random((REGIONS, len(days))) < rng.beta(1, 1.5, (REGIONS, months))[:, month_of]
    leisure = 1 + 1.2 * rain
    monthly = np.add.reduceat(leisure, days.searchsorted(_STARTS[:-1]), axis=1)
    shocks = rng.standard_t(5, (size, months)) * np.sqrt(0.6) if has_heavy_tails else rng.normal(size=(size, months))
    taste = spread * (np.sqrt(personal) * rng.normal(size=(size, 1)) + np.sqrt(1 - personal) * shocks)
    worth = FEE * monthly[region] / monthly.mean() * np.exp(generosity + taste)
    opening = np.where(arrival == 0, np.inf, worth[np.arange(size), arrival])
    age = np.arange(months) - arrival[:, None]
    pays = ((worth > FEE) | (age == 0)) & (age >= 0) & (opening > FEE)[:, None]

    who, month = np.nonzero(pays[:, :MONTHS])
    billing = pd.DataFrame(
        {"customer_id": who, "start_date": _STARTS[month], "end_date": _STARTS[month + 1], "plan_id": "p"}
    )
    past = month_of < MONTHS
    user, day = np.nonzero(pays[:, month_of[past]] & (rng.random((size, past.sum())) < 0.4))
    hours = rng.lognormal(0, 0.4, size)[user] * leisure[region[user], day] * rng.gamma(4, 0.25, len(day))
    weather = {
        "date": np.tile(days[past], REGIONS),
        "region": np.repeat([*"abcdef"], past.sum()),
        "rain": 1 * rain[:, past].ravel(),
    }
    tables = {
        "billing": billing,
        "plans": pd.DataFrame({"plan_id": ["p"], "fee": FEE}),
        "usage": pd.DataFrame({"customer_id": user, "date": days[day], "quantity": hours.round(2)}),
        "shifters": pd.DataFrame(weather),
        "customers": pd.DataFrame({"customer_id": range(size), "region": np.array([*"abcdef"])[region]}),
    }
    is_known = arrival < MONTHS
    opening = np.where(is_known, np.where(opening > FEE, np.inf, 0), opening)
    return Service(tables, str(days[past][-1].date()), worth[:, MONTHS:], age[:, MONTHS:] >= 0, opening)
