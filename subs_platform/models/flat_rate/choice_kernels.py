"""Passes over the rows of `Months`, which every bootstrap draw repeats."""

import numpy as np
from scipy import special

from subs_platform.estimation.arrays import Floats, Ints, kernel

_CHUNK = 256  # rows whose columns fit in the fastest cache
_LOWEST, _HIGHEST, _SPACING = -30.0, 40.0, 1 / 256
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


def _normal_table() -> Floats:
    nodes = np.arange(_LOWEST, _HIGHEST + _SPACING, _SPACING)
    log_chance = special.log_ndtr(nodes)
    return np.column_stack([log_chance, np.exp(-(nodes**2) / 2 - _LOG_ROOT_TWO_PI - log_chance)])


NORMAL = _normal_table()  # ln Φ, and its slope: the inverse Mills ratio


@kernel
def probit_terms(
    index: Floats, sign: Floats, weights: Floats, normal: Floats, residual: Floats, curvature: Floats
) -> float:
    """The log-likelihood. It fills in each row's first derivative by the index, and minus its second.

    A Taylor series from the nearest node of `normal` costs a fraction of what the functions themselves do.
    """
    total = 0.0
    for row in range(index.size):
        x = sign[row] * index[row]
        if x > _LOWEST:
            x = x if x < _HIGHEST else _HIGHEST
            at = int((x - _LOWEST) / _SPACING + 0.5)
            node, mills = _LOWEST + at * _SPACING, normal[at, 1]
            first = -mills * (node + mills)
            second = -first * (node + 2 * mills) - mills
            third = -second * (node + 2 * mills) - 2 * first * (1 + first)
            gap = x - node
            log_chance = normal[at, 0] + gap * (mills + gap * (first / 2 + gap * second * (1 / 6)))
            mills += gap * (first + gap * (second / 2 + gap * third * (1 / 6)))
        else:  # the asymptotic series
            small = 1 / (x * x)
            mills = -x / (1 - small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small))))
            log_chance = -x * x / 2 - _LOG_ROOT_TWO_PI - np.log(mills)
        total += weights[row] * log_chance
        residual[row] = weights[row] * sign[row] * mills
        bend = weights[row] * mills * (mills + x)
        curvature[row] = 0.0 if bend < 0 else bend
    return total


@kernel
def add_moments(columns: Floats, weights: Floats, edges: Ints, products: Floats, sums: Floats) -> None:
    """Add X'WX to the lower half of `products`, and X'w to `sums` for the rows between each two `edges`."""
    for group in range(edges.size - 1):
        for start in range(edges[group], edges[group + 1], _CHUNK):
            stop = min(start + _CHUNK, edges[group + 1])
            weight = weights[start:stop]
            for a in range(columns.shape[0]):
                left, total = columns[a, start:stop], 0.0
                for row in range(weight.size):
                    total += weight[row] * left[row]
                sums[group, a] += total
                for b in range(a + 1):
                    right, total = columns[b, start:stop], 0.0
                    for row in range(weight.size):
                        total += weight[row] * left[row] * right[row]
                    products[a, b] += total


@kernel
def fill_lags(values: Floats, follows: np.ndarray, memory: float, lagged: Floats) -> None:
    """A geometric lag, which starts from nothing at each row that `follows` no other."""
    last = 0.0
    for row in range(values.size):
        last = (1 - memory) * values[row] + memory * last if follows[row] else 0.0
        lagged[row] = last


@kernel
def add_mass(starts: np.ndarray, members: np.ndarray, place: Floats, weight: Floats, mass: Floats) -> None:
    """Share each weight between the two bins around its `place`. Segments are the rows of a CSR matrix."""
    for segment in range(starts.size - 1):
        for at in range(starts[segment], starts[segment + 1]):
            row = members[at]
            if not 0 <= place[row] < mass.shape[1] - 1:  # a fit that failed may have no value
                continue
            below = int(place[row])
            above = (place[row] - below) * weight[row]
            mass[segment, below] += weight[row] - above
            mass[segment, below + 1] += above
