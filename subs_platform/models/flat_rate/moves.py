"""Moves between monthly plans: how common they are, and whether they follow value for money.

More leisure makes a dearer plan better value, as a narrower gap in price would. So moves that follow the shifters
would follow prices, and those that do not are put down to changing needs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.estimation.uncertainty import normal_density
from subs_platform.models.flat_rate.leisure import Leisure
from subs_platform.models.flat_rate.subscription import Equation, log_leisure

_FEWEST_MOVERS = 20
_USUAL_PULL, _PULL_DOUBT = 0.5, 0.5  # the prior for moves' response, over that of leaving
_SHAPE_ERROR = 0.25  # in logs, of carrying one month's moves over to a year's
_LEAST_GAP = 0.2  # of the dearer price. Between plans that cost alike, leisure shows nothing of the response


@dataclass(frozen=True, eq=False)
class Moves:
    """Sums by customer, so that a bootstrap draw is a weighted total. A plan's place is its offer, and none's last."""

    origins: list[int]  # the offers that enough customers moved from
    later: Floats  # by customer, origin and place: months within a year of holding the origin
    uses_cheaper: np.ndarray  # by customer and origin
    pull: Floats  # by customer: the numerator and denominator of the moves' response
    trust: float  # the weight of that estimate against the prior
    customers: int

    @classmethod
    def of(cls, equation: Equation, leisure: Leisure) -> "Moves | None":
        sample = equation.specification.sample
        months, offers, none = sample.months, sample.offers, len(sample.offers)
        place = np.where(months.subscribed, offers.of_month, none)
        before = np.roll(offers.of_month, 1)
        has_moved = months.follows & (offers.of_month != before) & months.subscribed
        origins = [
            at for at in range(none) if len(np.unique(months.customer[has_moved & (before == at)])) >= _FEWEST_MOVERS
        ]
        later = _later(sample.months.customer, months.is_choice, place, origins, none + 1)
        is_seen = later.sum(axis=(0, 2)) > 0
        if not is_seen.any():
            return None
        origins = np.array(origins)[is_seen].tolist()
        cheapest = np.full(sample.customers, np.inf)
        np.minimum.at(cheapest, months.customer, offers.prices[offers.of_month])
        pull = _pull(equation, leisure, place)
        slope = pull[:, 0].sum() / (pull[:, 1].sum() + 1e-300)
        noise = np.sum((pull[:, 0] - slope * pull[:, 1]) ** 2) + 1e-300
        signal = (_PULL_DOUBT * pull[:, 1].sum()) ** 2
        movers = len(np.unique(months.customer[has_moved]))
        trust = float(signal / (signal + noise))
        return cls(origins, later[:, is_seen], cheapest[:, None] < offers.prices[origins], pull, trust, movers)

    def estimate(self, weights: Floats, rng: np.random.Generator | None) -> dict[str, Any]:
        """With `rng`, it also draws what the data leave in doubt."""
        later = np.tensordot(weights, self.later, 1) + 1e-6 * self.later.sum(axis=0)
        flexible = weights @ (self.later[..., -1] * self.uses_cheaper) / (later[:, -1] + 1e-300)
        top, bottom = weights @ self.pull
        prior, shape, falls_back = _USUAL_PULL, 1.0, 0.5
        if rng:
            prior, shape, falls_back = rng.normal(prior, _PULL_DOUBT), rng.lognormal(0, _SHAPE_ERROR), rng.random()
        pull = max(self.trust * top / (bottom + 1e-300) + (1 - self.trust) * prior, 0.0) * shape
        # Draws above the estimate reach everyone, as those never seen on a cheaper plan might take one too.
        falling_back = flexible * falls_back + (1 - flexible) * max(2 * falls_back - 1, 0)
        return {
            "shares": (later / later.sum(axis=1, keepdims=True)).tolist(),
            "falls_back": (falling_back * min(2 * pull, 1)).tolist(),
            "pull": float(pull),
        }

    def note(self) -> str:
        return (
            f"{self.customers:,} customers moved between plans, and scenarios let them. The demand curves and best "
            "prices count them under their first plan, and take all fees to move together."
        )


def _later(customer: Ints, is_choice: np.ndarray, place: Ints, origins: list[int], places: int) -> Floats:
    """Each of the next twelve months counts alike, though fewer are seen far ahead."""
    found = np.zeros((customer[-1] + 1, len(origins), places))
    for at, origin in enumerate(origins):
        held = np.flatnonzero(is_choice & (place == origin))
        for ahead in range(1, 13):
            rows = held[held + ahead < len(place)] + ahead
            rows = rows[(customer[rows] == customer[rows - ahead]) & is_choice[rows]]
            np.add.at(found[:, at], (customer[rows], place[rows]), 1 / max(len(rows), _FEWEST_MOVERS))
    return found


def _pull(equation: Equation, leisure: Leisure, place: Ints) -> Floats:
    """One Newton step of a probit of moving up, and of not moving down, on leisure, in units of the leavers' slope."""
    spec = equation.specification
    prices, rows = np.append(spec.sample.offers.prices, np.nan), spec.rows
    luck = equation.unexplained(log_leisure(spec.sample, leisure))
    before, step = place[rows - 1], np.sign(prices[place[rows]] - prices[place[rows - 1]])
    found = np.zeros((spec.sample.customers, 2))
    for origin in np.unique(before[np.isfinite(step)]):
        paying = np.isfinite(step) & (before == origin)
        centred = luck[paying] - luck[paying].mean()
        for way in (-1, 1):
            has_moved = step[paying] == way
            density = normal_density(special.ndtri(has_moved.mean())) * equation.slope
            parts = np.column_stack([way * centred * (has_moved - has_moved.mean()), centred**2 * density])
            np.add.at(found, spec.customer[paying], parts)
    return found


def holdings(
    drawn: dict[str, Any], at: int, origin: int, before: Floats, after: Floats, slope: Floats
) -> tuple[Floats, Floats]:
    """For holders of the `at`-th origin: the chance of each offer, and the log rise in the price that keeps them.

    `before` and `after` are prices by customer and offer. The chance of holding a plan or any dearer one is a probit,
    whose index moves with the gap in price to wherever the others go. Those who would take a cheaper plan before
    they left mind its price more than their own.
    """
    *shares, gone = drawn["shares"][at]
    shares, pull, falls_back = np.array(shares), drawn["pull"], drawn["falls_back"][at]
    ladder = [int(offer) for offer in np.argsort(before.mean(axis=0)) if shares[offer] > 0 or offer == origin]
    own, rise = ladder.index(origin), np.log(after / before)

    def widening(low: int, high: int) -> Floats:
        gap = np.maximum(before[:, high] - before[:, low], _LEAST_GAP * before[:, high])
        change = (after - before)[:, high] - (after - before)[:, low]
        return pull * np.log(np.maximum(1 + change / gap, 0.05))

    at_least, keeping = [], rise[:, origin]
    for rung, offer in enumerate(ladder):
        if rung > own:
            ways = [(shares[high], widening(origin, high)) for high in ladder[rung:]]
        else:
            fallback = widening(ladder[rung - 1], offer) if rung else rise[:, offer]
            ways = [(shares[low], widening(low, origin)) for low in ladder[:rung]]
            ways += [(gone * falls_back, fallback), (gone * (1 - falls_back) + 1e-12, rise[:, origin])]
        shift = sum(share * change for share, change in ways) / sum(share for share, _ in ways)
        keeping = keeping if rung else np.asarray(shift)
        at_least.append(
            special.ndtr(special.ndtri(np.clip(shares[ladder[rung:]].sum(), 1e-9, 1 - 1e-9)) - slope * shift)
        )
    chances = np.zeros(before.shape)
    chances[:, ladder] = -np.diff(np.minimum.accumulate(at_least), axis=0, append=0).T
    return chances, keeping
