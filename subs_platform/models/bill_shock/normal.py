"""The normal distribution, for kernels."""

import math

import numpy as np
from scipy import special

from subs_platform.estimation.uncertainty import normal_density
from subs_platform.models.bill_shock.compiling import inlined

_REACH, _STEPS = 8.0, 128.0
_AT = np.arange(-_REACH, _REACH + 2 / _STEPS, 1 / _STEPS)
_POSITIVE_PART = _AT * special.ndtr(_AT) + normal_density(_AT)


@inlined
def exp(x: float) -> float:
    """Held at 50, with a relative error under 1e-7 from -40. Unlike the library's, it lets a loop be vectorised."""
    x = min(max(x, -128.0), 50.0) * (1 / 256)
    y = 1 / 120 + x * (1 / 720 + x * (1 / 5040))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * y))))
    for _ in range(8):
        y *= y
    return y


@inlined
def density(x: float) -> float:
    return 0.3989422804014327 * math.exp(-0.5 * x * x)


@inlined
def below(x: float) -> float:
    return 0.5 * math.erfc(-0.7071067811865476 * x)


@inlined
def quantile(chance: float) -> float:
    """Acklam's rational approximation, with a relative error near 1e-9."""
    tail = min(chance, 1 - chance)
    if tail > 0.02425:
        x = chance - 0.5
        r = x * x
        top = (((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.357751867269) * r
        low = (((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972) * r
        return ((top - 30.66479806614716) * r + 2.506628277459239) * x / ((low - 13.28068155288572) * r + 1)
    r = math.sqrt(-2 * math.log(max(tail, 1e-300)))
    top = (((-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838) * r - 2.549732539343734) * r
    low = (((0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996) * r + 3.754408661907416) * r
    x = ((top + 4.374664141464968) * r + 2.938163982698783) / (low + 1)
    return x if chance < 0.5 else -x


@inlined
def between(low: float, high: float) -> float:
    """Pr(low < Z < high), accurate in either tail."""
    return below(-low) - below(-high) if low > 0 else below(high) - below(low)


@inlined
def truncated(low: float, mass: float, uniform: float) -> float:
    """A quantile of the part of the distribution that starts at `low` and holds `mass`."""
    return -quantile(below(-low) - uniform * mass) if low > 0 else quantile(below(low) + uniform * mass)


@inlined
def censored_mean(mean: float, sd: float) -> float:
    """E max(0, X), read from a table."""
    position = (mean / sd + _REACH) * _STEPS
    if not position < 2 * _REACH * _STEPS:
        return mean
    position = max(position, 0.0)
    cell = int(position)
    return sd * (_POSITIVE_PART[cell] + (position - cell) * (_POSITIVE_PART[cell + 1] - _POSITIVE_PART[cell]))


@inlined
def mean_share(mean: float, sd: float) -> float:
    """The mean of a normal share that is censored at 0 and 1."""
    return censored_mean(mean, sd) - censored_mean(mean - 1, sd)
