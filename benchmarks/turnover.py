"""People who come to need a service, stop needing it, and later need it again. No code is the product's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

DAYS, CYCLES, MONTHS_AHEAD = 30, 14, 60
CYCLES_A_MONTH = 365.25 / 12 / DAYS
STARTS = pd.Timestamp("2024-06-01") + pd.to_timedelta(DAYS * np.arange(1 - CYCLES, 2), "D")
AS_OF = str((STARTS[-1] - pd.Timedelta(days=1)).date())
_IN_MARKET = 1 / 3  # of the population


@dataclass(frozen=True)
class Turnover:
    """Each person chooses afresh whenever they enter the market, for the first time or not."""

    churn: float  # a cycle
    is_in_market: np.ndarray  # by person and past cycle

    @classmethod
    def drawn(cls, people: int, rng: np.random.Generator) -> "Turnover":
        churn, states = rng.uniform(0.02, 0.04), [rng.random(people) < _IN_MARKET]
        for _ in range(CYCLES - 1):
            chance = np.where(states[-1], 1 - churn, churn * _IN_MARKET / (1 - _IN_MARKET))
            states.append(rng.random(people) < chance)
        return cls(churn, np.column_stack(states))

    def cycles_ahead(self) -> tuple[np.ndarray, np.ndarray]:
        """By person, the expected cycles of the next five years: in today's spell, and in later ones."""
        ahead, is_in = CYCLES_A_MONTH * np.arange(1, MONTHS_AHEAD + 1), self.is_in_market[:, -1]
        unbroken = is_in * ((1 - self.churn) ** ahead).sum()
        memory = ((1 - self.churn / (1 - _IN_MARKET)) ** ahead).sum()
        every = MONTHS_AHEAD * _IN_MARKET + (is_in - _IN_MARKET) * memory
        return CYCLES_A_MONTH * unbroken, CYCLES_A_MONTH * (every - unbroken)

    def billing(self, plan_ids: np.ndarray) -> pd.DataFrame:
        """A row for each spell of those with a plan. The others' id is empty."""
        edges = np.diff(np.pad(1 * self.is_in_market * (plan_ids != "")[:, None], [(0, 0), (1, 1)]))
        (who, first), (_, stop) = np.nonzero(edges > 0), np.nonzero(edges < 0)
        ends = STARTS[stop].where(stop < CYCLES)
        return pd.DataFrame(
            {"customer_id": who, "start_date": STARTS[first], "end_date": ends, "plan_id": plan_ids[who]}
        )


def usage_table(who: np.ndarray, cycle: np.ndarray, daily: np.ndarray) -> pd.DataFrame:
    """`daily` has a row for each person and cycle given."""
    row, day = np.nonzero(daily.round(3) > 0)
    dates = STARTS[cycle[row]] + pd.to_timedelta(day, "D")
    return pd.DataFrame({"customer_id": who[row], "date": dates, "quantity": daily[row, day].round(3)})
