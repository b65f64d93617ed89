"""Draws that are evenly spread in any run of them. Each array has the estimate first."""

from functools import cache

import numpy as np
import scipy  # which loads the slow scipy.stats on first use
from scipy import special

from subs_platform.estimation.arrays import Floats

DRAWS = 400
_STREAMS = 10


@cache
def _points() -> Floats:
    points = scipy.stats.qmc.Sobol(_STREAMS, rng=0).random(512)[:DRAWS]
    return (points.argsort(axis=0).argsort(axis=0) + 0.5) / DRAWS


def even(draws: int, stream: int) -> Floats:
    """Between 0 and 1. Streams are independent of one another."""
    return np.append(0.5, _points()[:draws, stream])


def normal(draws: int, stream: int) -> Floats:
    """Standard normal, scaled so that the 95% interval of all DRAWS of them is the exact one."""
    return special.ndtri(even(draws, stream)) * special.ndtri(0.025) / special.ndtri((0.025 * DRAWS - 0.5) / DRAWS)


def recycled(values: Floats, draws: int, axis: int = 0) -> Floats:
    """The estimate and so many draws, taken again from the first if there are too few."""
    own = values.shape[axis] - 1
    return (
        values
        if own == draws
        else values.take(np.append(0, 1 + np.arange(draws) % own if own else [0] * draws).astype(int), axis)
    )
