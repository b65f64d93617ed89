"""A simulated business with its fitted desk and its truth, kept on disk so that it can be judged again."""

import pickle
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.desk_worlds import KINDS, LIMITS, scaled
from benchmarks.price_study import fitted
from subs_platform.pricing import Desk, Pricing
from subs_platform.pricing.gains import gain
from subs_platform.tariffs import Scenario

FACTORS = np.linspace(*LIMITS, 10).round(2)
ASKED = (0.9, 1.1)


@dataclass(frozen=True)
class Case:
    kind: str
    seed: int
    business: Any
    desk: Desk
    usual: float  # five years' true revenue at today's prices
    gains: dict[float, float]  # true, by factor on all prices, as shares of that

    def scenario(self, factor):
        """A plan that another replaced takes its successor's price."""
        prices, term = scaled(self.business, factor), KINDS[self.kind].term
        family = getattr(self.business, "current_plan", {name: name for name in prices})
        plans = [{"plan_id": name, term: prices[now]} for name, now in family.items() if name in self.desk.menu]
        return Scenario(name="asked", plans=plans)

    def true_gain(self, prices):
        return self.business.long_run(prices) / self.usual - 1 if prices else 0.0

    def best_menu(self, *starts):
        """The best prices that a climb on the truth finds, plan by plan. An annual plan moves with its monthly one."""
        today = self.business.fees
        starts = [scaled(self.business, max(self.gains, key=self.gains.get)), *(today | each for each in starts)]
        most, best = max(((self.true_gain(each), each) for each in starts), key=lambda pair: pair[0])
        for step in (1.12, 1.05):
            for family in dict.fromkeys(map(_family, today)):
                for way in (step, 1 / step):
                    while (menu := _moved(best, today, family, way)) != best and (found := self.true_gain(menu)) > most:
                        most, best = found, menu
        return most, best

    def predicted(self, scenario):
        """The desk's change in five years' revenue, as the estimate and draws, and that with no response.

        Both are shares of the true revenue. None if no model is believed on it.
        """
        outcome = self.desk.outcome(scenario, self.desk._believed)
        if not (outcome.course and self.desk.forecast):
            return None
        own, plain = (gain(self.desk, each, 1).total for each in (outcome.course, outcome.case.unresponsive))
        return own / self.usual, plain[0] / self.usual


def _family(plan_id):
    return plan_id.replace("_annual", "")


def _moved(prices, today, family, factor):
    own = [name for name in prices if _family(name) == family]
    return prices | {name: today[name] * np.clip(factor * prices[name] / today[name], *LIMITS) for name in own}


def _limits(desk, business, term):
    # The truth cannot price an older plan apart from its successor, so those stay as they are unless that moves.
    spans = {name: LIMITS if name in business.fees else (1, 1) for name in desk.menu}
    bounds = {name: {term: [end * getattr(desk.menu[name], term) for end in span]} for name, span in spans.items()}
    return Pricing(levers=[term], horizon_months=60, bounds=bounds, max_bill_increase=None if term == "fee" else 1)


def _made(kind, seed):
    simulate, model, term, settings = KINDS[kind]
    business = simulate(seed)
    # The tables' expectations change no figure, and would take much of the study's time.
    unchecked = {"validate_tables": mock.Mock(return_value=([], []))}
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.multiple("subs_platform.pipeline.stages", **unchecked),
        mock.patch.multiple("subs_platform.pipeline.fitting", **unchecked),
    ):
        desk = fitted(business, Path(scratch, "business"), model, settings)[1]
    usual = business.long_run({})
    gains = {float(by): business.long_run(scaled(business, by)) / usual - 1 if by != 1 else 0.0 for by in FACTORS}
    advisers = {name: replace(each, map=map) for name, each in desk.advisers.items()}  # a pool cannot be pickled
    desk = replace(desk, advisers=advisers, pricing=_limits(desk, business, term))
    return Case(kind, seed, business, desk, usual, gains)


def case(kind, seed, folder):
    if not (path := folder / f"{kind}-{seed}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(_made(kind, seed)))
    return pickle.loads(path.read_bytes())
