"""The chance that someone who pays today will pay later, when tastes persist."""

import numpy as np
from scipy import special

from subs_platform.estimation.arrays import Floats

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)
_TASTES = np.linspace(-4, 4, 161)


def both_below(a: Floats, b: Floats, correlation: float) -> Floats:
    """The bivariate normal distribution function, by Plackett's integral over the correlation."""
    half = np.arcsin(correlation) / 2
    angle, a2, b2 = half * (_NODES + 1), a[:, None], b[:, None]
    density = np.exp(-(a2**2 + b2**2 - 2 * a2 * b2 * np.sin(angle)) / (2 * np.cos(angle) ** 2))
    return np.maximum(special.ndtr(a) * special.ndtr(b) + density @ _NODE_WEIGHTS * half / (2 * np.pi), 0)


def stays(then: Floats, now: Floats, correlation: float) -> Floats:
    """`then` and `now` are the probit's index at the later choice and at today's."""
    now = np.maximum(now, -5)
    return np.minimum(both_below(then, now, correlation) / special.ndtr(now), 1)


def worth(value: Floats, then: Floats, now: Floats, correlation: float, slope: float) -> Floats:
    """The mean willingness to pay at the later choice, with leavers as zero. `value` is the index at a price of 1."""
    sigma, now = 1 / slope if slope > 0 else np.nan, np.maximum(now, -5)
    with np.errstate(all="ignore"):  # a draw with no response to price has no finite worth
        both = both_below(then + sigma, now + correlation * sigma, correlation)
        return np.exp(value * sigma + sigma**2 / 2) * both / special.ndtr(now)


def response_spread(index: float, correlation: float) -> float:
    """How far a subscriber's response to price varies with their unseen lasting taste, over its mean."""
    own = (np.clip(index, -3, 3) + np.sqrt(correlation) * _TASTES) / np.sqrt(1 - correlation)
    weight, response = np.exp(-(_TASTES**2) / 2) * special.ndtr(own), np.exp(-(own**2) / 2)
    mean, square = (np.average(response**power, weights=weight) for power in (1, 2))
    return float(np.sqrt(max(square / mean**2 - 1, 0)))
