"""What a change does month by month: to today's customers, to former ones who may return, and to sign-ups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from subs_platform.estimation.arrays import Floats
from subs_platform.pricing.advisers import ModelError, Paced
from subs_platform.pricing.rollout import MRR, OVERAGE, SUBSCRIBERS, Asked, Reaction, thinned
from subs_platform.pricing.spreading import normal, recycled

PARTS = ("present", "returning", "cohort")
Joining = Callable[[Asked], Floats]
_MOST_CELLS = 1_200_000  # draws times events


@dataclass(frozen=True, eq=False)
class Course:
    """Arrays are by measure, draw and month."""

    present: Floats  # per member of today's base
    returning: Floats  # the same: former customers, beyond those who return at today's prices
    cohort: Floats  # per sign-up at today's prices, by months since joining
    start: float = 0.0  # months until sign-ups meet the change
    exposure: float = 1.0  # the share of sign-ups' money on the plans that change, over that of the base's

    @classmethod
    def unresponsive(cls, present: Asked, entrants: Asked, start: float) -> "Course":
        totals = present.totals()
        return cls(totals, np.zeros_like(totals), entrants.totals(), start)

    @classmethod
    def level(cls, bill: float, months: int) -> "Course":
        """Customers of whom only the mean bill is known."""
        each = np.array([1.0, bill, 0.0, np.nan])[:, None, None] * np.ones((1, months))
        return cls(each, np.zeros_like(each), each)

    @property
    def draws(self) -> int:
        return max(getattr(self, part).shape[1] for part in PARTS) - 1

    def with_draws(self, draws: int) -> "Course":
        present, returning, cohort = (recycled(getattr(self, part), draws, 1) for part in PARTS)
        return replace(self, present=present, returning=returning, cohort=cohort)


def revenue(totals: Floats) -> Floats:
    return totals[MRR] + totals[OVERAGE]


def response(then: Asked, today: Asked, adviser: Paced | None, joining: Joining | None, draws: int) -> Floats:
    """What customers' reactions add to the totals with none, beyond their reaction to rises that were already due."""
    then, today = thinned(then, today, _MOST_CELLS // (draws + 1))
    if not len(then.step):
        return np.zeros((4, draws + 1, then.book.months))
    factors = recycled(joining(then), draws) if joining else 1.0
    found = then.totals(_reaction(adviser, then, draws), factors) - then.totals()
    if today.step.any():
        found -= today.totals(_reaction(adviser, today, draws)) - today.totals()
    return recycled(found, draws, 1)


def _reaction(adviser: Paced | None, asked: Asked, draws: int) -> Reaction | None:
    if adviser is None:
        return None
    parts = vars(adviser.react(asked, draws))
    return Reaction(**{name: recycled(part, draws) if np.ndim(part) else part for name, part in parts.items()})


def per_subscriber(today: pd.DataFrame, then: pd.DataFrame, draws: int, of: pd.DataFrame | None = None) -> Floats:
    """A model's change per subscriber of its own today, by measure and draw, with an axis for months."""
    change = (then - today).div((today if of is None else of)["subscribers"], axis=0)
    parts = [
        change["subscribers"],
        change["revenue"] - change["overage_revenue"],
        change["overage_revenue"],
        change["usage"],
    ]
    return recycled(np.array(parts, float), draws, 1)[:, :, None]


def progress(then: Asked, today: Asked) -> Floats:
    """By month, the share of a change that has reached today's customers."""
    book = then.book
    final = (then.fee - today.fee)[np.cumsum(np.bincount(book.group))[book.group] - 1]
    share = np.divide(then.fee - today.fee, final, out=1.0 * then.is_reached, where=np.abs(final) > 1e-9)
    weights = np.nan_to_num(today.by_event()[MRR][0]) + 1e-9 * book["members"]
    weights = weights * (np.bincount(book.group, then.is_reached) > 0)[book.group]
    return book.by_month(weights * share) / np.maximum(book.by_month(weights), 1e-300)


def offsetting(then: Asked, today: Asked) -> Floats:
    """By month, the changes in bills that cancel out between rises and cuts, as a share of all bills."""
    book = then.book
    bills, rise = np.nan_to_num(book["weight"] * (book["mrr"] + book["overage"])), book.so_far(then.step - today.step)
    gross, net = book.by_month(bills * np.abs(rise)), np.abs(book.by_month(bills * rise))
    return np.maximum(gross - net, 0) / np.maximum(book.by_month(bills), 1e-9)


def since_reached(path: Floats, share: Floats) -> Floats:
    """By month, the mean over customers of a `path` that each begins when a change reaches them."""
    return path @ np.triu(linalg.toeplitz(np.diff(share, prepend=0.0)))


def prolonged(path: Floats, months: int) -> Floats:
    """One of `Years`. After its end bills stay as they are, and leaving goes on as in its last year."""
    later = np.arange(1, max(months - path.shape[2], 0) + 1)
    rest = np.repeat(path[:, :, -1:], len(later), axis=2)
    rest[SUBSCRIBERS] *= (path[SUBSCRIBERS, :, -1:] / path[SUBSCRIBERS, :, -13:-12]) ** (later / 12)
    return np.concatenate([path, rest], axis=2)[:, :, :months]


def following(today: Floats, path: Floats) -> Floats:
    """Totals under one of `Years`."""
    then = today + today[SUBSCRIBERS] * path * (np.arange(len(path)) != SUBSCRIBERS)[:, None, None]
    return dwindling(then, today[SUBSCRIBERS] * path[SUBSCRIBERS])


def dwindling(totals: Floats, kept: Floats) -> Floats:
    """`totals` scaled to so many subscribers, whose number can only fall."""
    return totals * np.minimum.accumulate(kept, axis=-1) / np.maximum(totals[SUBSCRIBERS], 1e-12)


def with_model_error(
    course: Course, unresponsive: Course, today: Course, error: ModelError, offsets: Mapping[str, Floats]
) -> Course:
    """No model is exactly right, so each draw also misjudges how many stay and join. `offsets` are by part."""
    shocks = normal(course.draws, 8)[:, None]

    def misjudged(part: str) -> Floats:
        then, plain, before = (revenue(getattr(each, part))[0] for each in (course, unresponsive, today))
        with np.errstate(all="ignore"):
            change = np.abs(np.log(plain / before)) + offsets[part]
            spread = np.hypot(error.of_response * np.log(then / plain), error.of_change * change)
        return getattr(course, part) * np.exp(shocks * np.nan_to_num(spread, posinf=0))

    returning = course.returning + error.of_response * shocks * np.abs(course.returning[:, :1])
    return replace(course, present=misjudged("present"), returning=returning, cohort=misjudged("cohort"))


def blend(courses: Mapping[str, Course], weights: Mapping[str, float], chosen: np.ndarray) -> Course:
    """The weighted estimate, and then the draws of the `chosen` models."""
    if len(weights) == 1:
        return courses[next(iter(weights))]
    parts: dict[str, Any] = {}
    for part in PARTS:
        stacked = np.array([getattr(courses[model], part) for model in weights])
        parts[part] = stacked[np.append(0, chosen), :, np.arange(len(chosen) + 1)].swapaxes(0, 1)
        parts[part][:, 0] = np.tensordot(list(weights.values()), stacked[:, :, 0], 1)
    return replace(next(iter(courses.values())), **parts)
