"""Customers who pay for a quarter, a year or any cycle longer than a month, and so choose only at renewals.

Nobody foresees a year's weather, so their choices cannot show a response to price. They borrow the monthly
customers' spread of tastes, and their own rate of renewal tells how near the margin they are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from subs_platform.errors import InputError
from subs_platform.estimation.arrays import Floats
from subs_platform.models.flat_rate import staying
from subs_platform.tariffs.plans import DAYS_A_MONTH

_USUAL_RATE, _PRIOR_RENEWALS = 0.7, 4.0
_BORROWING_ERROR = 0.3  # in logs: they chose a longer cycle, so they may be other people
_MOST_CORRELATION = 0.9  # the monthly choices show nothing of how tastes last beyond a year
_LEVELS = np.linspace(-3, 4, 71)


def pack(
    cycles: pd.DataFrame, today: np.datetime64, monthly: pd.Index, draws: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Today's holders, other than the `monthly` subscribers, and by draw all that is in doubt about them."""
    for name in ("customer_id", "start_date", "end_date", "plan_id", "list_price", "renewed"):
        if name not in cycles:
            raise InputError("long_cycles", f"it has no column {name}", "Add it")
    start, end = (pd.to_datetime(cycles[name]) for name in ("start_date", "end_date"))
    served_until = pd.to_datetime(cycles["served_until"]).fillna(end) if "served_until" in cycles else end
    rows = cycles.reindex(columns=["customer_id", "plan_id", "currency", "list_price"]).assign(
        plan_id=cycles["plan_id"].astype(str),
        start=start,
        months=cycles.get("cycle_months", ((end - start).dt.days / DAYS_A_MONTH).round()),
        renewed=cycles["renewed"].astype(float).where(end <= today),
    )
    if not (rows["months"] > 1).all():
        raise InputError("long_cycles", "some cycles last a month or less", "Give those in choices")
    held = rows[(start <= today) & (today < served_until) & (rows["list_price"] > 0)]
    held = held[~held["customer_id"].isin(monthly)].sort_values(["customer_id", "start"])
    held = held.drop_duplicates("customer_id", keep="last")
    if held.empty:
        return {}
    by_kind = held.groupby(["plan_id", "months"])
    kinds = rows.groupby(["plan_id", "months"])["renewed"].agg(["sum", "count"]).loc[by_kind.size().index]
    alike = kinds.groupby("months").transform("sum") - kinds
    usual = (alike["sum"] + _USUAL_RATE * _PRIOR_RENEWALS) / (alike["count"] + _PRIOR_RENEWALS)
    kept = (kinds["sum"] + usual * _PRIOR_RENEWALS).to_numpy()
    lost = kinds["count"].to_numpy() + _PRIOR_RENEWALS - kept
    offer_price = held.groupby(["plan_id", "months", "currency"], dropna=False)["list_price"].transform(_commonest)
    return {
        "kinds": [{"plan_id": plan_id, "months": float(months)} for plan_id, months in kinds.index],
        "seen": int(kinds["count"].sum()),
        "fees": offer_price.groupby(held["plan_id"]).agg(_commonest).to_dict(),
        "base": {
            "customer_id": held["customer_id"].tolist(),
            "kind": by_kind.ngroup().tolist(),
            "price": held["list_price"].tolist(),
            "offer_price": offer_price.tolist(),
        },
        # Each has the estimate first.
        "rates": [(kept / (kept + lost)).tolist(), *rng.beta(kept, lost, (draws, len(kinds))).tolist()],
        "foresight": [0.5, *rng.random(draws).tolist()],
        "strength": [1.0, *rng.lognormal(0, _BORROWING_ERROR, draws).tolist()],
    }


def _commonest(prices: pd.Series) -> float:
    return float(prices.mode().iloc[-1])


def note(packed: dict[str, Any]) -> str:
    return (
        f"{len(packed['base']['kind']):,} subscribers pay for more than a month at a time. Their response is borrowed "
        f"from the monthly ones', given {packed['seen']:,} renewals of their own, and its range is wide."
    )


@dataclass(frozen=True)
class Renewal:
    """The probit of one kind's choice at a renewal, with its `index` at today's price."""

    index: float
    slope: float
    correlation: float
    arrived: float  # the share of the long-run response that comes within a year

    @classmethod
    def of(cls, packed: dict[str, Any], kind: int, row: int, slope: float, lasting: float, memory: float) -> "Renewal":
        """A renewal may turn on that month's mood, or on the whole cycle's mean, in which passing tastes cancel."""
        months = packed["kinds"][kind]["months"]
        variance = lasting + (1 - lasting) / months ** packed["foresight"][row]
        correlation = min(lasting / variance, _MOST_CORRELATION)
        index = np.interp(packed["rates"][row][kind], staying.stays(_LEVELS, _LEVELS, correlation), _LEVELS)
        arrived = 1 - np.mean(memory ** np.arange(1, max(12 // months, 1) + 1))
        return cls(float(index), slope * packed["strength"][row] / np.sqrt(variance), correlation, float(arrived))

    def under(self, ratios: Floats) -> tuple[Floats, Floats]:
        """At prices over today's: the chance of paying, and the surplus over today's price."""
        ratios, back = np.unique(ratios, return_inverse=True)
        now = np.full(len(ratios), self.index)
        then = now - self.slope * self.arrived * np.log(np.maximum(ratios, 1e-6))
        stays = staying.stays(then, now, self.correlation)
        return stays[back], (staying.worth(now, then, now, self.correlation, self.slope) - ratios * stays)[back]
