"""A simulated business: what it would export, and what only its simulator knows."""

import datetime
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from .history import simulate
from .long_run import five_years
from .market import draw_market, improved
from .prices import Version, draw_prices
from .records import billing_table, catalogue, changes_table, plans_table
from .timeline import Timeline
from .traits import Traits, draw_traits
from .truth import Experiment, Truth, measure

# Separate streams, so that overriding a trait leaves unrelated draws as they were.
STREAMS = ("traits", "prices", "market", "history", "rise", "truth")


class World:
    """One business.

    Attributes:
        tables: `billing`, and `plans` unless prices are recorded only in billing.
        as_of: The history's last day.
        changes: The true past changes of fees, a row per plan.
        traits: What was drawn.
        fees: Today's fee per seat and cycle, for each plan on sale.
        tiers: The plans on sale in each tier.
        current_plan: For every plan id ever sold, the one on sale in its place.
    """

    def __init__(self, seed: int, traits: Traits) -> None:
        self._seed = seed
        self._traits = traits
        self._timeline = Timeline.of(traits)
        self._book = draw_prices(traits, self._timeline, _stream(seed, "prices"))
        log_fees = np.log(self._book.fee[self._book.on_sale[self._timeline.first_days + 14, :, 0]])
        self._market = improved(draw_market(traits, _stream(seed, "market")), traits, log_fees)
        self._versions = catalogue(traits, self._timeline, self._book)
        self._tomorrow = int(self._timeline.first_days[traits.months])
        history = simulate(traits, self._timeline, self._book, self._market, _stream(seed, "history"))
        self._base = history.base
        self._signups_a_month = history.last_years_signups / 12
        plans = self._versions[self._versions["is_plan"]]
        on_sale = plans[plans["available_to"].isna()].sort_values("plan_id")
        self.tables: dict[str, pd.DataFrame] = {
            "billing": billing_table(traits, self._timeline, self._versions, history.invoices)
        }
        if traits.record != "billing":
            self.tables["plans"] = plans_table(traits, self._versions)
        self.as_of: datetime.date = self._timeline.dates(self._tomorrow - 1).item()
        self.changes: pd.DataFrame = changes_table(self._versions)
        self.traits: dict[str, Any] = asdict(traits)
        self.fees: dict[str, float] = on_sale.set_index("plan_id")["fee"].to_dict()
        self.tiers: dict[str, list[str]] = on_sale.groupby("tier")["plan_id"].agg(list).to_dict()
        self.current_plan: dict[str, str] = plans.set_index("plan_id")["current_plan_id"].to_dict()

    def truth(self, fees: dict[str, float]) -> Truth:
        """The effect of new fees from the day after as_of. A plan given at today's fee is left alone.

        They reach every holder at their next renewal, including those on an older price or on a plan it replaced.
        """
        new_book = self._book.plus(self._new_versions(fees))
        experiment = Experiment(self._traits, self._timeline, self._market, self._base, self._book, new_book)
        return measure(experiment, _stream(self._seed, "truth"))

    def long_run(self, fees: dict[str, float]) -> float:
        """The sum of the next sixty months' MRR under these fees, with sign-ups, on the same random numbers."""
        book = self._book.plus(self._new_versions(fees))
        experiment = Experiment(self._traits, self._timeline, self._market, self._base, self._book, book)
        return five_years(experiment, self._signups_a_month, _stream(self._seed, "truth"))

    def further_rise(self) -> dict[str, float]:
        """A rise of 10 to 20% on one tier whose price has changed before, or on any tier if none has."""
        rng = _stream(self._seed, "rise")
        rise = rng.uniform(0.1, 0.2)
        tier = rng.choice(sorted(set(self.changes["tier"]) or self.tiers))
        return {plan_id: round(self.fees[plan_id] * (1 + rise), 2) for plan_id in self.tiers[tier]}

    def _new_versions(self, fees: dict[str, float]) -> list[Version]:
        for plan_id, fee in fees.items():
            if plan_id not in self.fees:
                raise ValueError(f"{plan_id!r} is not on sale today. Use one of {list(self.fees)}.")
            if not 0 < fee < np.inf:
                raise ValueError(f"The fee for {plan_id!r} must be a positive number, not {fee}.")
        versions = []
        for number in self._book.on_sale[-1].ravel():
            plan_id = self._versions.at[number, "plan_id"]
            if plan_id in fees and fees[plan_id] != self.fees[plan_id]:
                old = self._book.versions[number]
                fee = old.fee * fees[plan_id] / self.fees[plan_id]
                versions.append(replace(old, day=self._tomorrow, fee=fee, reprices_existing=True))
        return versions


def world(seed: int, **overrides: Any) -> World:
    """Simulate the business that a seed fixes. Overrides name fields of `Traits`."""
    return World(seed, replace(draw_traits(_stream(seed, "traits")), **overrides))


def _stream(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, STREAMS.index(name)])
