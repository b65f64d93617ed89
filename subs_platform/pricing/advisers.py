"""What the desk asks of a demand model."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats, Map
from subs_platform.estimation.result import Fit, Status
from subs_platform.pricing.rollout import Asked, Reaction
from subs_platform.pricing.spreading import DRAWS, even, recycled
from subs_platform.tariffs import Menu, Plan, Scenario

REBILL, RECOMMENDED = "rebill", "recommended"
Answering = Callable[[Scenario, pd.DataFrame, pd.DataFrame], pd.DataFrame]
# Within a cycle customers meet every price from nothing up to that of overage, so the data reach further below it.
_NEAR = {"fee": (0.9, 1.1), "allowance": (0.8, 1.2), "overage_price": (0.5, 1.25), "base_fee": (0.9, 1.1)}
_FURTHEST = (0.5, 1.25)  # from today, however far the data reach


class Evidence(IntEnum):
    """The kinds, best first. A model answers only where none with a better kind can."""

    RANDOMISED_TEST = 0
    PAST_CHANGES = 1
    USAGE = 2
    ASSUMPTION = 3


@dataclass(frozen=True)
class ModelError:
    """Standard deviations beyond a model's own draws, as shares of its response and of the change with no response."""

    of_response: float
    of_change: float


@dataclass(frozen=True, eq=False)
class Years:
    """A response by measure, draw and month, for two years or more.

    The first measure is subscribers over today's. Fees, overage and usage follow, as changes per subscriber.
    """

    present: Floats  # by months since they met the change
    cohort: Floats  # by months since joining


@dataclass(frozen=True, eq=False)
class Jolt:
    """What news of a change might do at once, beyond a model's answer. It widens the range, and moves no estimate."""

    most: pd.Series  # in the measures of `Adviser.answer`
    lasts: float  # the share of it that is left a month later

    def drawn(self, draws: int) -> pd.DataFrame:
        """Any share of it is as likely as any other."""
        shares = np.append(0.0, recycled(even(min(draws, DRAWS), 3), draws)[1:])
        return pd.DataFrame(np.outer(shares, self.most), columns=self.most.index)


@dataclass(frozen=True, eq=False)
class Adviser:
    """A fit that answers for today's `base`, whose bills with no response are `replayed`.

    It gives the mean month of the first year under a change. The desk lays that out over time.
    """

    fit: Fit
    map: Map = map
    caveat: ClassVar[str] = ""  # what its advice most depends on
    error: ClassVar[ModelError] = ModelError(0.1, 0.05)

    @property
    def evidence(self) -> Evidence:
        return Evidence.USAGE

    @property
    def grounds(self) -> str:
        """What its advice rests on, in a sentence."""
        return f"It rests on {self.fit.model}, which infers the response to price from usage."

    @property
    def learnt_from_prices(self) -> bool:
        """Whether past changes of price shaped its fit, so that they cannot test it."""
        return False

    @property
    def is_trusted(self) -> bool:
        return self.fit.status == Status.FITTED

    @property
    def sees_leaving(self) -> bool:
        """Whether its customers can leave over price."""
        return True

    def has_used_test(self, plan_id: str) -> bool:
        """Whether a randomised test of this plan's fee is among what it was fitted to."""
        return False

    def borrowing(self, scenario: Scenario) -> str | None:
        """A sentence on what its answer takes from other plans, or from a prior."""
        return None

    def covers(self, base: pd.DataFrame) -> pd.Series:
        """The rows of the base whose response it knows. The others count as not responding."""
        return pd.Series(True, base.index)

    def why_not(self, scenario: Scenario) -> str | None:
        raise NotImplementedError

    def answer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        """The measures per member of the base: the estimate, then a row per draw."""
        raise NotImplementedError

    def by_customer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        """The estimate of subscribers, revenue and overage_revenue, by row of the base."""
        raise NotImplementedError

    def market(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame, draws: int) -> pd.DataFrame | None:
        """As `answer`, counting former customers too, if it knows them."""
        return None

    def years(self, met: Scenario, offered: Scenario, draws: int) -> Years | None:
        """If its response goes on changing after the first year. Today's customers meet one menu, new ones another."""
        return None

    def newcomers(self, scenario: Scenario, base: pd.DataFrame, draws: int) -> pd.DataFrame | None:
        """The measures of those whom a better offer would add, per member of the base, where `answer` has none."""
        return None

    def jolt(self, scenario: Scenario) -> Jolt | None:
        return None

    def switching(self, scenario: Scenario) -> pd.DataFrame | None:
        """Rows of `plan_switching`, if its customers choose plans."""
        return None

    def sketch(self, draws: int, base: pd.DataFrame) -> Answering:
        """A quick `answer` for a search: on this sample of the base, from no more than the first `draws`."""
        return lambda *question: self.answer(*question)[: draws + 1]

    def reach(self, today: Plan, term: str) -> tuple[float, float]:
        """The values of a term that the data support."""
        return near_today(today, term)

    def search_range(self, today: Plan, term: str) -> tuple[float, float]:
        """Where a search looks, unless the user gives bounds."""
        now, (low, high) = getattr(today, term), self.reach(today, term)
        return min(max(low, _FURTHEST[0] * now), now), max(min(high, _FURTHEST[1] * now), now)

    def supports(self, today: Plan, plan: Plan) -> bool:
        changed = {term: value for term in _NEAR if (value := getattr(plan, term)) != getattr(today, term)}
        return all(
            self.reach(today, term)[0] - 1e-9 <= value <= self.reach(today, term)[1] + 1e-9
            for term, value in changed.items()
        )


class Paced(Adviser):
    """A fit that tells what customers do at each renewal. The desk works out `answer` and `by_customer` from that."""

    @property
    def learnt_from_prices(self) -> bool:
        return True

    def react(self, asked: Asked, draws: int) -> Reaction:
        """The estimate, then up to so many draws."""
        raise NotImplementedError

    @property
    def knows_signups(self) -> bool:
        return False

    def joining(self, asked: Asked, draws: int) -> Floats:
        """By draw and event, the factor on a group's sign-ups."""
        raise NotImplementedError

    def doubt(self, scenario: Scenario, today: Menu) -> str | None:
        """Why not to go by its answer, though it has one."""
        return None

    def usual_hazards(self) -> dict[tuple[str, str], Floats]:
        """By plan and cycle, the hazard in each class of tenure once past rises have passed."""
        return {}

    def segments(self, traits: pd.DataFrame) -> np.ndarray | int:
        """The number of each customer's segment, where its response differs by one."""
        return 0


def near_today(plan: Plan, term: str) -> tuple[float, float]:
    return _NEAR[term][0] * getattr(plan, term), _NEAR[term][1] * getattr(plan, term)
