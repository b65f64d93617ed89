"""A desk whose customers have linear demand, so that every answer has a closed form."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from subs_platform.models import Fit, Status
from subs_platform.pricing import Desk, Pricing
from subs_platform.pricing.advisers import Adviser
from subs_platform.pricing.forecast import Forecast, Paths
from subs_platform.tariffs import Plan

PLAN = Plan(plan_id="p", fee=10)


@dataclass(frozen=True, eq=False)
class Linear(Adviser):
    """The share who stay is 1 - slope * (fee - 10), so revenue peaks at a fee of 5 + 1 / (2 * slope)."""

    def why_not(self, scenario):
        return "No alerts." if scenario.alerts else None

    def _stay(self, scenario):
        slopes = np.append(self.fit.state["slope"], self.fit.draws["slope"])
        return 1 - slopes * (scenario.changes("p").get("fee", 10) - 10)

    def answer(self, scenario, base, replayed):
        return pd.DataFrame(np.outer(self._stay(scenario), replayed.mean()), columns=replayed.columns)

    def by_customer(self, scenario, base, replayed):
        return replayed * self._stay(scenario)[0]


def linear(slope, error=0.001, draws=None):
    draws = np.random.default_rng(0).normal(slope, error, 400) if draws is None else draws
    return Linear(Fit("linear", Status.FITTED, "", draws=pd.DataFrame({"slope": draws}), state={"slope": slope}))


def forecast(kept=0.9, adds=10.0, cost=None, cac=None, months=60):
    ahead = np.arange(months)[None]
    flows = {"all": np.full((1, months), adds)}, {"all": kept**ahead}
    return Forecast(Paths(pd.Timestamp("2024-12-31"), 100, 100 * kept ** (ahead + 1), *flows, "a toy"), 10, cost, cac)


def desk(*advisers, outlook=None, **pricing):
    base = pd.DataFrame({"customer_id": list("abcd"), "subscription_id": "s", "plan_id": "p", "terms": [PLAN] * 4})
    base = base.assign(price=10.0, list_price=10.0, seats=1.0, usage=3.0)
    named = {f"model{at}": adviser for at, adviser in enumerate(advisers)}
    weights = {name: 1 / len(named) for name in named}
    return Desk({"p": PLAN}, [], base, base[["plan_id"]], named, weights, "Why.", Pricing(**pricing), outlook)
