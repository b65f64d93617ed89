"""One model's course under a scenario, with the best that is known of sign-ups."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats
from subs_platform.pricing import assumed, courses
from subs_platform.pricing.advisers import Adviser, Evidence, Jolt, Paced, Years
from subs_platform.pricing.courses import Course, Joining
from subs_platform.pricing.options import Pricing
from subs_platform.pricing.projection import YEAR, Case
from subs_platform.pricing.rollout import SUBSCRIBERS, thinned
from subs_platform.pricing.spreading import recycled

_SOURCES = {
    Evidence.RANDOMISED_TEST: "Sign-ups respond as measured in your own data.",
    Evidence.PAST_CHANGES: "Sign-ups respond as measured in your own data.",
    Evidence.ASSUMPTION: "Sign-ups have the elasticity that you assumed.",
}
AS_THE_BASE = "It is assumed, not measured, that those who might sign up weigh the menu as your customers do."
UNMEASURED = (
    "Nothing measures sign-ups. The estimate takes them to fall by the share of customers who would leave at once, "
    "and the range allows for an elasticity beyond -1."
)


@dataclass(frozen=True)
class Signups:
    joining: Joining
    source: str


def known_signups(case: Case, advisers: Iterable[Adviser], pricing: Pricing, draws: int) -> Signups | None:
    """From the user's setting, or else from the first of `advisers` that knows."""
    if (given := pricing.acquisition_elasticity) is not None:
        joining = partial(assumed.joining, elasticity=np.full((1, 1), given))
        return Signups(joining, f"Sign-ups have the given elasticity of {given:g}.")
    for_new = case.offered.model_copy(update={"keep_existing": True})
    for adviser in advisers:
        if isinstance(adviser, Paced) and adviser.knows_signups and not adviser.why_not(for_new):
            return Signups(partial(adviser.joining, draws=draws), _SOURCES[adviser.evidence])
    return None


def unmeasured(at_once: float, draws: int) -> Signups:
    return Signups(partial(assumed.joining, elasticity=assumed.unmeasured(at_once, draws)), UNMEASURED)


def paced(case: Case, adviser: Paced, present: Floats, signups: Signups | None, draws: int) -> Course:
    """`present` is what `Case.paced` gave."""
    if signups is None:
        signups = unmeasured(_leaving_at_once(case, adviser), draws)
    plain = case.unresponsive
    cohort = plain.cohort + courses.response(*case.entrants, adviser, signups.joining, draws)
    return replace(plain, present=present, cohort=np.maximum(cohort, 0))


def _leaving_at_once(case: Case, adviser: Paced) -> float:
    """The elasticity of staying at the first renewal under a change."""
    for_all = case if case.met == case.offered else Case(case.projection, case.offered)
    asked = thinned(*for_all.present, 20_000)[0]
    book = asked.book
    weights = book["members"] * book["weight"] * asked.step * asked.is_reached / book["months"] ** 2
    if not weights.any():
        return 0.0
    return min(float(weights @ (book.hazard - adviser.react(asked, 0).hazard[0]) / (weights @ asked.step)), 0.0)


@dataclass(frozen=True, eq=False)
class Means:
    """A model's measures for the mean month of a year, each as a pair: today, and under the scenario."""

    met: tuple[pd.DataFrame, pd.DataFrame]  # for today's base
    offered: tuple[pd.DataFrame, pd.DataFrame]  # the same if nobody were spared
    market: tuple[pd.DataFrame, pd.DataFrame] | None  # with former customers
    billed: tuple[pd.DataFrame, pd.DataFrame]  # as `offered`, with no response
    newcomers: pd.DataFrame | None  # whom a better offer adds to sign-ups, beyond `offered`


def laid_out(case: Case, means: Means, signups: Signups | None, draws: int) -> Course:
    """A change reaches each customer at their renewal. Sign-ups are taken to respond as the model's market does."""
    today, plain = case.projection.today, case.unresponsive
    met, offered, market, billed = (
        courses.per_subscriber(*pair, draws)
        for pair in (means.met, means.offered, means.market or means.offered, means.billed)
    )
    present = today.present + today.present[SUBSCRIBERS] * met * courses.progress(*case.present)
    exposure = plain.exposure
    staying = np.maximum(1 + (offered if signups else market)[SUBSCRIBERS], 1e-9) ** exposure
    # What those who stay pay and use, beyond their bill with no response.
    before = courses.per_subscriber(0 * means.offered[0], means.offered[0], draws, of=means.offered[0])
    beyond = (before + offered) / np.maximum(1 + offered[SUBSCRIBERS], 1e-9) - before - billed
    cohort = plain.cohort + (courses.response(*case.entrants, None, signups.joining, draws) if signups else 0)
    cohort = cohort + cohort[SUBSCRIBERS] * beyond * exposure
    ages = np.arange(today.present.shape[2])
    if signups is None:
        cohort = cohort * staying
        if means.newcomers is not None:
            added = courses.per_subscriber(0 * means.newcomers, means.newcomers, draws, of=means.offered[0])
            cohort = cohort + plain.cohort[SUBSCRIBERS] * added * exposure
    elif means.market:  # those who join then lapse as today's customers do
        cohort = cohort * staying ** (ages > 0)
    is_started = (ages + 1 - plain.start).clip(0, 1)
    returning = today.present[SUBSCRIBERS] * np.nan_to_num(market - offered) * is_started * (signups is None)
    return replace(plain, present=present, returning=returning, cohort=cohort)


def followed(
    case: Case, years: Years, met: tuple[pd.DataFrame, pd.DataFrame], signups: Signups | None, draws: int
) -> Course:
    """`met` has the first year's measures, today and then, which know the base's discounts where `years` do not."""
    today, plain = case.projection.today, case.unresponsive
    present, cohort = (
        courses.prolonged(recycled(each, draws, 1), today.present.shape[2]) for each in (years.present, years.cohort)
    )
    before, after = (each[:1] / max(each["subscribers"][0], 1e-300) for each in met)
    present[1:] += (courses.per_subscriber(before, after, 0) - present[:, :1, :YEAR].mean(axis=2, keepdims=True))[1:]
    present[SUBSCRIBERS] -= 1
    present = courses.since_reached(present, courses.progress(*case.present))
    present[SUBSCRIBERS] = (1 + present[SUBSCRIBERS]).clip(0, 1 / np.maximum(today.present[SUBSCRIBERS], 1e-300))
    if signups:
        added = courses.response(*case.entrants, None, signups.joining, draws)[SUBSCRIBERS]
        joining = 1 + added / np.maximum(plain.cohort[SUBSCRIBERS], 1e-300)
        cohort[SUBSCRIBERS] *= joining / cohort[SUBSCRIBERS, :, :1]
    return replace(
        plain, present=courses.following(today.present, present), cohort=courses.following(today.cohort, cohort)
    )


def jolted(case: Case, course: Course, jolt: Jolt, today: pd.DataFrame, draws: int) -> Course:
    """`today` has the model's own measures."""
    change, subscribers = jolt.drawn(draws), case.projection.today.present[SUBSCRIBERS]
    each = courses.per_subscriber(0 * change, change, draws, of=today.loc[[0] * len(change)].reset_index())
    fading = jolt.lasts ** np.arange(subscribers.shape[1])
    share = courses.since_reached(fading / fading[:YEAR].mean(), courses.progress(*case.present))
    return replace(course, present=course.present + subscribers * each * share)
