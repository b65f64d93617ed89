"""`bill_shock` answers for each customer over the next year. They keep their discount on the fee."""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pandas as pd

from subs_platform.models.bill_shock import outlook
from subs_platform.models.bill_shock.projection import MEASURES, Shop, base_paths, coarse
from subs_platform.models.bill_shock.state import state_of
from subs_platform.models.bill_shock.waking import Sleepers
from subs_platform.models.bill_shock.years import Followed, samples
from subs_platform.pricing.advisers import Adviser, Answering, Jolt, Years
from subs_platform.pricing.blending import as_billed, with_the_rest
from subs_platform.pricing.projection import TODAY
from subs_platform.tariffs import Scenario

_SKETCHED_PATHS, _SKETCHED_DRAWS, _FOLLOWED_DRAWS = 1024, 7, 50


@dataclass(frozen=True, eq=False)
class BillShock(Adviser):
    caveat = (
        "Customers are taken to go on misjudging their usage, and to review their plan as seldom as they have. "
        "A rise may wake them, which only its range allows for."
    )

    _followed: dict[int, list[list[Followed]]] = field(default_factory=dict, init=False)

    @property
    def sees_leaving(self) -> bool:
        return state_of(self.fit).structure.leaving

    def why_not(self, scenario: Scenario) -> str | None:
        return outlook.why_not(self.fit, scenario)

    def covers(self, base: pd.DataFrame) -> pd.Series:
        return base["customer_id"].isin(state_of(self.fit).customer_id)

    def _covered(self, base: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """Who is, and the share of their plan's fee that they pay."""
        is_covered = self.covers(base)
        covered = base[is_covered].set_index("customer_id")
        listed = covered["terms"].map(lambda plan: plan.fee).astype(float)
        return is_covered, (covered["price"] / listed).where(listed > 0, 1.0)

    def answer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        is_covered, paid_share = self._covered(base)
        means = outlook.means(self.fit, scenario, paid_share, map=self.map)
        return with_the_rest(means, is_covered, base, replayed, typical_from=0.9)

    def by_customer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        listed = outlook.evaluate(self.fit, scenario, map=self.map).reindex(base["customer_id"])
        return as_billed(listed, self.covers(base), base, replayed)

    def years(self, met: Scenario, offered: Scenario, draws: int) -> Years:
        state, count = state_of(self.fit), min(draws // 2, _FOLLOWED_DRAWS)
        if count not in self._followed:
            self._followed[count] = [samples(state, Shop.of(state, TODAY), count, are_new) for are_new in (False, True)]
        runs = (
            list(self.map(partial(Followed.under, shop=Shop.of(state, scenario)), people))
            for scenario, people in zip((met, offered), self._followed[count], strict=True)
        )
        return Years(*(outlook.recentred(each).swapaxes(0, 1) for each in runs))

    def jolt(self, scenario: Scenario) -> Jolt | None:
        """Those who are woken do now what they would have done when they next reconsidered."""
        state = state_of(self.fit)
        most = self._sleepers.woken(Shop.of(state, scenario))
        return None if most is None else Jolt(most, 1 - state.point.consideration)

    @cached_property
    def _sleepers(self) -> Sleepers:
        return Sleepers.of(state := state_of(self.fit), Shop.of(state, TODAY))

    def switching(self, scenario: Scenario) -> pd.DataFrame:
        return outlook.switching(self.fit, scenario, map=self.map)

    def sketch(self, draws: int, base: pd.DataFrame) -> Answering:
        """Each draw has paths of its own, so that their noise averages out."""
        state, (is_covered, paid_share) = state_of(self.fit), self._covered(base)
        rng, runs = np.random.default_rng([state.seed, 14]), []
        for at, p in enumerate([state.point, *state.draws[: min(draws, _SKETCHED_DRAWS)]]):
            who = np.resize(rng.permutation(len(state.held)), _SKETCHED_PATHS)
            runs.append((p, coarse(state.grid), base_paths(state, p, who, state.seed + 1000 + at), state.held[who]))

        def answer(scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
            shop = Shop.of(state, scenario)
            means = pd.DataFrame(self.map(lambda run: shop.project(*run).measures.mean(axis=1), runs), columns=MEASURES)
            means["revenue"] -= (means["revenue"] - means["overage_revenue"]) * np.nan_to_num(1 - paid_share.mean())
            return with_the_rest(means, is_covered, base, replayed)

        return answer
