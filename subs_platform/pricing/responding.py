"""One model's course under a scenario, with the best that is known of sign-ups."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats
from subs_platform.pricing import assumed, courses
from subs_platform.pricing.advisers import Adviser, Evidence, Paced
from subs_platform.pricing.courses import Course, Joining
from subs_platform.pricing.options import Pricing
from subs_platform.pricing.projection import Case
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


def paced(case: Case, adviser: Paced, present: Floats, signups: Signups | None, draws: int) -> Course:
    """`present` is what `Case.paced` gave."""
    if signups is None:
        elasticity = assumed.unmeasured(_leaving_at_once(case, adviser), draws)
        signups = Signups(partial(assumed.joining, elasticity=elasticity), UNMEASURED)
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
    signups: Floats | None  # over today's, by draw, where they are not taken to respond as `offered`
    newcomers: pd.DataFrame | None  # whom a better offer adds to sign-ups, beyond `offered`


def laid_out(case: Case, means: Means, is_lasting: bool, signups: Signups | None, draws: int) -> Course:
    """A change reaches each customer at their renewal. Sign-ups are taken to respond as the model's market does."""
    today, plain = case.projection.today, case.unresponsive
    met, offered, market, billed = (
        courses.per_subscriber(*pair, draws)
        for pair in (means.met, means.offered, means.market or means.offered, means.billed)
    )
    present = courses.laid_out(today.present, met, courses.progress(*case.present), is_lasting)
    exposure = plain.exposure
    staying = np.maximum(1 + (offered if signups else market)[SUBSCRIBERS], 1e-9) ** exposure
    # What those who stay pay and use, beyond their bill with no response.
    before = courses.per_subscriber(0 * means.offered[0], means.offered[0], draws, of=means.offered[0])
    beyond = (before + offered) / np.maximum(1 + offered[SUBSCRIBERS], 1e-9) - before - billed
    cohort = plain.cohort + (courses.response(*case.entrants, None, signups.joining, draws) if signups else 0)
    cohort = cohort + cohort[SUBSCRIBERS] * beyond * exposure
    ages = np.arange(today.present.shape[2])
    if signups is None:
        cohort = cohort * (staying if means.signups is None else recycled(means.signups, draws)[:, None])
        if means.newcomers is not None:
            added = courses.per_subscriber(0 * means.newcomers, means.newcomers, draws, of=means.offered[0])
            cohort = cohort + plain.cohort[SUBSCRIBERS] * added * exposure
    elif means.market:  # those who join then lapse as today's customers do
        cohort = cohort * staying ** (ages > 0)
    if is_lasting:
        cohort = courses.dwindling(cohort, cohort[SUBSCRIBERS] * staying ** (ages / courses.MEAN_MONTH))
    is_started = (ages + 1 - plain.start).clip(0, 1)
    returning = today.present[SUBSCRIBERS] * np.nan_to_num(market - offered) * is_started * (signups is None)
    return replace(plain, present=present, returning=returning, cohort=cohort)
