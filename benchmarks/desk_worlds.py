"""The businesses that the desk is studied on. Each is tuned, on its own truth, so that its best move is a drawn one.

Of any twelve seeds in a row, four call for a cut, two for no change and six for a rise. Half break an assumption.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from benchmarks.flat_worlds import service
from benchmarks.metered_worlds import broadband, carrier
from benchmarks.price_worlds import world
from benchmarks.shock_worlds import provider
from benchmarks.turnover import STARTS

LIMITS = (0.8, 1.25)
_CUT, _NONE, _RISE = (0.72, 0.93), (1.0, 1.0), (1.07, 1.28)
_AIMS = (_CUT, _RISE, _NONE, _RISE, _CUT, _RISE)
_STEP = 1.05


def is_broken(seed):
    return seed // len(_AIMS) % 2 == 1


def aim(seed):
    """The factor on all prices that should be the best."""
    return np.random.default_rng([seed, 25]).uniform(*_AIMS[seed % len(_AIMS)])


def scaled(business, factor):
    return {name: factor * price for name, price in business.fees.items()}


def _slope(business, factor):
    """The elasticity of five years' revenue, at this factor on all prices."""
    low, high = (business.long_run(scaled(business, factor * by)) for by in (1 / _STEP, _STEP))
    return np.log(high / low) / np.log(_STEP**2)


def _tuned(seed, build, low, high):
    """The business whose revenue peaks at the aim, or else the nearer end of the range."""

    def slope(value):
        return _slope(build(value), aim(seed))

    if (at_low := slope(low)) * (at_high := slope(high)) > 0:
        return build(low if abs(at_low) < abs(at_high) else high)
    return build(brentq(slope, low, high, xtol=0.005))


def tiers(seed):
    """The slope is near 1 less a multiple of `response`, so two steps on a small copy will do."""
    build, response = partial(world, seed, improvement=0.35 * is_broken(seed)), 0.7
    for _ in range(2):
        response /= max(1 - _slope(build(response=response, subscribers=800), aim(seed)), 0.2)
    return build(response=response)


def flat(seed):
    return _tuned(seed, partial(service, seed, is_broken(seed)), -1.0, 1.0)


def allowances(seed):
    business = broadband(seed, is_broken(seed))
    return _tuned(seed, lambda level: replace(business, price_level=level), 0.4, 4.0)


def quotas(seed):
    business = carrier(seed, is_broken(seed))
    return _tuned(seed, lambda pain: replace(business, pain=pain), 0.15, 2.0)


def shocks(seed):
    """Tuned on a small copy, and then given enough visitors for about 1,300 to join."""
    small = provider(seed, is_broken(seed), visitors=80)
    small = _tuned(seed, lambda value: replace(small, outside_value=value), -30.0, 50.0)
    visitors = round(80 * 1300 / small.tables["billing"]["customer_id"].nunique())
    return replace(provider(seed, is_broken(seed), visitors), outside_value=small.outside_value)


class Kind(NamedTuple):
    simulate: Callable[[int], Any]
    model: str
    term: str  # that the desk may change
    settings: str


_SINCE = f"history_start = {STARTS[0].date()}\n"
KINDS = {
    "tiers": Kind(tiers, "price_response", "fee", ""),
    "flat": Kind(flat, "flat_rate", "fee", "history_start = 2023-01-01\nflat_rate = { bootstrap = 60 }"),
    "allowances": Kind(allowances, "type_mixture", "fee", _SINCE + "type_mixture = { types = 2048, bootstrap = 60 }"),
    "quotas": Kind(quotas, "quota_dynamics", "overage_price", _SINCE),
    "shocks": Kind(shocks, "bill_shock", "fee", "bill_shock = { draws = 32, bootstrap = 30 }"),
}
