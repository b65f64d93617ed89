"""News of a rise may make customers reconsider at once. The paper leaves that out, and a fit cannot see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.models.bill_shock.paths import Paths
from subs_platform.models.bill_shock.projection import MEASURES, Shop, base_paths, coarse
from subs_platform.models.bill_shock.state import State

_PEOPLE = 1024
_WAKES_ALL = 0.25  # a rise in bills that could wake everyone. A smaller one wakes at most its share


@dataclass(frozen=True, eq=False)
class Sleepers:
    """A sample of today's customers, with their mean bill on the plan that they hold."""

    state: State
    paths: Paths
    held: Ints
    bills: Floats

    @classmethod
    def of(cls, state: State, today: Shop) -> "Sleepers":
        who = np.resize(np.random.default_rng([state.seed, 15]).permutation(len(state.held)), _PEOPLE)
        paths, held = base_paths(state, state.point, who, state.seed), state.held[who]
        return cls(state, paths, held, today.bills(state.point, coarse(state.grid), paths, held))

    def woken(self, shop: Shop) -> pd.Series | None:
        """What waking adds to each measure at the most. None if no plan's bills rise."""
        asked = self.state.point, coarse(self.state.grid), self.paths, self.held
        before, after = (np.bincount(self.held, bills)[self.held] for bills in (self.bills, shop.bills(*asked)))
        share = ((after - before) / np.maximum(before, 1e-9) / _WAKES_ALL).clip(0, 1)
        if not share.any():
            return None
        change = shop.project(*asked, are_woken=True).measures - shop.project(*asked).measures
        return pd.Series((change * share).mean(axis=1), MEASURES)
